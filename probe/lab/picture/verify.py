"""Impairs a loss-free stream, and sets the probe's estimates beside what a decoder shows."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from statistics import fmean

import msgspec

from models.measurements import KIND_I
from probe.common.events import GopDetail
from probe.config import Config
from probe.errors import InputError
from probe.judging.causes import count
from probe.lab.metrics.full_reference import GAUSSIAN_SIZE, mse, psnr_from_mse, ssim
from probe.lab.picture.captured_stream import CapturedStream, choose_stream, listing, why_undecodable
from probe.lab.picture.stamps import frames_of_gops, timeline_of
from probe.lab.transmission.loss import gilbert_elliott, survivors
from probe.lab.transmission.receiver import Decoded, shown
from probe.records import StreamRecord

log = logging.getLogger(__name__)


class Point(msgspec.Struct, frozen=True, kw_only=True):
    """A GOP in which the probe saw loss or the decoder showed damage."""

    loss_setting_pct: float
    run: int
    gop: int
    part: int
    frames: int
    packets_lost: int | None
    measured_psnr_db: float
    estimated_psnr_db: float | None
    estimated_psnr_low_db: float | None
    estimated_psnr_high_db: float | None
    measured_ssim: float
    estimated_ssim: float | None


@dataclass(frozen=True)
class Reference:
    stream: CapturedStream
    timeline: list[int]
    shape: tuple[int, ...]
    spared: int  # datagrams up to the end of the first I frame, before which no viewer has a picture

    def impaired(self, loss_pct: float, burst: float, seed: int) -> CapturedStream:
        """The last datagram is spared too, since its loss would leave no trace."""
        *exposed, last = self.stream.datagrams
        losses = chain(repeat(False, self.spared), gilbert_elliott(loss_pct / 100, burst, seed))
        return replace(self.stream, datagrams=[*survivors(exposed, losses), last])


def stream_to_verify(streams: Sequence[StreamRecord], wanted: str | None) -> StreamRecord:
    """Without a wish: the largest of those that can be decoded and lost nothing."""
    if wanted is not None:
        return choose_stream(streams, wanted, "--stream")
    best = max(
        streams,
        key=lambda s: (
            not why_undecodable(s),
            not (s.packets_lost or s.cc_errors),
            s.packets,
            s.bitrate_kbps or 0,
        ),
    )
    if others := [each for each in streams if each is not best]:
        log.info("taking %s; --stream chooses another: %s", best.stream, listing(others))
    return best


def prepare(stream: CapturedStream, name: str, start_s: float, config: Config) -> Reference:
    record, gops = stream.analyse(config, score=False)
    if record is None or not gops:
        raise InputError(f"that stretch of {name} is too short to be recognised as video")
    if record.packets_lost or record.cc_errors:
        raise InputError(
            f"{name} is not loss-free, so it cannot be the reference: {_losses(record, gops, start_s)}"
        )
    shapes: set[tuple[int, ...]] = set()

    def pictures() -> Iterator[Decoded]:
        for picture in stream.decode():
            shapes.add(picture.luma.shape)
            yield picture

    timeline = timeline_of(pictures())
    if len(timeline) < 2:
        raise InputError(
            f"{name} gives no pictures: the decoder needs an I frame and the parameter sets in the stream "
            "itself, not only in an SDP file; try a longer stretch"
        )
    if len(shapes) > 1:
        raise InputError(f"{name} changes its picture size; keep to one size with --start and --seconds")
    if len(set(timeline)) < len(timeline):
        raise InputError(f"frames of {name} share time stamps, so the two decodes cannot be aligned")
    if min(shape := shapes.pop()) < GAUSSIAN_SIZE:
        raise InputError(f"the pictures of {name} are too small for SSIM")
    return Reference(stream, timeline, shape, _packets_to_first_picture(gops))


def _losses(record: StreamRecord, gops: Sequence[GopDetail], start_s: float) -> str:
    lost = record.packets_lost
    text = f"{count(lost, 'packet')} missing" if lost else count(record.cc_errors or 0, "continuity error")
    best = (0.0, 0.0)
    began: float | None = None
    for gop in gops:
        if gop.record.packets_lost or gop.record.cc_errors:
            began = None
        elif began is not None or gop.record.part == 0:  # a decoder can only start with a GOP
            began = gop.record.time if began is None else began
            best = max(best, (gop.measured.end_time - began, began - gops[0].record.time))
    if best[0] < 1:
        return f"{text}; capture it again, nearer the sender"
    start = math.floor((start_s + best[1]) * 1000) / 1000
    return f"{text}; its longest clean stretch is --start {start:.3f} --seconds {best[0] - 0.1:.1f}"


def _packets_to_first_picture(gops: Sequence[GopDetail]) -> int:
    packets = 0
    for gop in gops:
        for frame in gop.measured.frames:
            packets += frame.packets
            is_recovery_point = gop.record.part == 0 and "partial_gop" not in gop.record.flags
            if frame.kind == KIND_I or is_recovery_point:
                return packets + 1
    return 0


def run_trial(
    reference: Reference, config: Config, loss_pct: float, burst: float, run: int, seed: int
) -> list[Point]:
    impaired = reference.impaired(loss_pct, burst, seed)
    if len(impaired.datagrams) == len(reference.stream.datagrams):
        return []
    screen = shown(impaired.decode(), reference.timeline, reference.shape)
    errors, similarities = [], []
    for sent, seen in zip(reference.stream.decode(), screen, strict=True):
        errors.append(mse(sent.luma, seen))
        similarities.append(ssim(sent.luma, seen))

    _, gops = impaired.analyse(config)
    spans = frames_of_gops([each.measured for each in gops], reference.timeline)
    return [
        Point(
            loss_setting_pct=loss_pct,
            run=run,
            gop=record.gop,
            part=record.part,
            frames=len(span),
            packets_lost=record.packets_lost,
            measured_psnr_db=round(psnr_from_mse(fmean(errors[at] for at in span)), 3),
            estimated_psnr_db=record.psnr_db,
            estimated_psnr_low_db=record.psnr_low_db,
            estimated_psnr_high_db=record.psnr_high_db,
            measured_ssim=round(fmean(similarities[at] for at in span), 6),
            estimated_ssim=record.ssim,
        )
        for record, span in zip((each.record for each in gops), spans, strict=True)
        if span and (record.packets_lost or any(errors[at] for at in span))
    ]
