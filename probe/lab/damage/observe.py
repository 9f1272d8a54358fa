"""Runs the probe on a dataset's impaired streams and pairs each GOP with what was measured."""

import random
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Final

from models.measurements import Gop
from parsers.sink import LINK_ETHERNET
from probe.common.events import GopDetail
from probe.config import Config
from probe.errors import InputError
from probe.lab.damage.dataset import Encoding, Trial
from probe.lab.transmission.encode import EncodedVideo
from probe.lab.transmission.packetise import Datagram, ethernet_packets, packetise
from probe.records import GopRecord
from probe.scoring.analyzer import Analyzer

_RTP_HEADER: Final = 12
_TIME_SLACK_NS: Final = 1000  # a GOP's time is a float of Unix seconds


@dataclass(frozen=True)
class Observation:
    """One GOP as the probe saw it, beside the truth about the frames that it spans."""

    gop: Gop
    record: GopRecord  # not yet scored
    has_loss: bool  # a lost datagram held some of these frames
    measured: dict[str, list[float]]  # by metric, for each frame in decode order

    @property
    def frames(self) -> int:
        return len(self.measured["mse"])

    def mean(self, metric: str) -> float:
        return fmean(self.measured[metric])


def observe(encoding: Encoding, trial: Trial, encrypt: bool = False) -> list[Observation]:
    """`encrypt` hides the RTP payloads from the probe, as SRTP would."""
    video = encoding.video
    datagrams = packetise(video, trial.packets)
    if len(datagrams) != trial.datagrams:
        raise InputError("the dataset was made with a PyAV that multiplexes differently; make it again")
    lost = set(trial.lost)
    received = [datagram for index, datagram in enumerate(datagrams) if index not in lost]
    hit = {frame for index in lost for frame in datagrams[index].video_bytes}
    details = _details(_encrypted(received) if encrypt else received)
    starts = list(_first_frames([detail.measured for detail in details], received, video))
    observations = []
    for detail, start, end in zip(details, starts, [*starts[1:], len(video.units)], strict=False):
        if start < end:
            shown_at = [unit.pts for unit in video.units[start:end]]
            measured = {name: [values[at] for at in shown_at] for name, values in trial.measured.items()}
            observations.append(
                Observation(detail.measured, detail.record, not hit.isdisjoint(range(start, end)), measured)
            )
    return observations


def analyse(datagrams: list[Datagram]) -> list[Gop]:
    return [detail.measured for detail in _details(datagrams)]


def _details(datagrams: list[Datagram]) -> list[GopDetail]:
    analyzer = Analyzer(Config(probe="lab"), details=True, score=False)
    for packet, time_ns in ethernet_packets(datagrams):
        analyzer.sink.packet(packet, 0, len(packet), LINK_ETHERNET, time_ns)
    analyzer.finish()
    return [event for event in analyzer.drain() if isinstance(event, GopDetail)]


def _encrypted(datagrams: list[Datagram]) -> list[Datagram]:
    noise = random.Random(0).randbytes
    return [
        Datagram(
            each.payload[:_RTP_HEADER] + noise(len(each.payload) - _RTP_HEADER),
            each.time_ns,
            each.video_bytes,
        )
        for each in datagrams
    ]


def _first_frames(gops: list[Gop], received: list[Datagram], video: EncodedVideo) -> Iterator[int]:
    """The true frame at which each GOP starts: one sent around its time, an I frame if there is one."""
    carriers = [datagram for datagram in received if datagram.video_bytes]
    times = [datagram.time_ns for datagram in carriers]
    start = expected = 0
    for gop in gops:
        at = min(bisect_left(times, round(gop.time * 1e9) - _TIME_SLACK_NS), len(times) - 1)
        earliest = max(carriers[at - 1].video_bytes) if at else 0
        latest = max(carriers[min(at + 1, len(times) - 1)].video_bytes)
        candidates = range(max(start, earliest), max(start, latest) + 1)
        intra = [frame for frame in candidates if gop.part == 0 and video.units[frame].kind == "I"]
        start = min((abs(frame - expected), frame) for frame in intra or candidates)[1]
        expected = start + len(gop.frames)
        yield start
