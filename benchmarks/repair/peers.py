"""Runs libsrt, librist, FFmpeg and GStreamer on either side of the relay."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path as FilePath
from typing import Final, NamedTuple

from benchmarks.repair.relay import LOOPBACK, Path, Recording, Relay, free_ports

DATAGRAM_BYTES: Final = 7 * 188
MEDIA_TYPE, RTX_TYPE, ULPFEC_TYPE, RED_TYPE = 96, 97, 122, 123
_START_LIMIT_S: Final = 20.0
_QUIET_S: Final = 0.8
_SRT_HANDSHAKE: Final = b"\x80\0"
_TRIES: Final = 3
_GST_UDP_OUT: Final = f"udpsink host={LOOPBACK} sync=false async=false port="
_GST_UDP_IN: Final = f"udpsrc address={LOOPBACK} buffer-size=2000000 port="
_H264_CAPS: Final = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H264"


class Clip(NamedTuple):
    """H.264 in a transport stream."""

    file: FilePath
    seconds: float

    def datagrams(self) -> list[bytes]:
        data = self.file.read_bytes()
        starts = range(0, len(data) - DATAGRAM_BYTES + 1, DATAGRAM_BYTES)
        return [data[at : at + DATAGRAM_BYTES] for at in starts]


def encode_clip(file: FilePath, seconds: float, kbps: int) -> Clip:
    """Noise keeps the rate up and makes every datagram unlike the others."""
    source = "testsrc2=size=320x180:rate=25,noise=alls=20:allf=t"
    rate = f"-b:v {kbps}k -maxrate {kbps}k -bufsize {kbps // 4}k"
    command = (
        f"ffmpeg -v error -y -f lavfi -i {source} -t {seconds} -c:v libx264 -preset ultrafast -g 25 {rate}"
    )
    subprocess.run([*command.split(), "-f", "mpegts", str(file)], check=True, stdin=subprocess.DEVNULL)
    return Clip(file, seconds)


def record(recorder: Callable[[Clip], Recording], clip: Clip) -> Recording:
    """Tries again, on other ports, if the peers do not start: another program may have taken a port."""
    for _ in range(_TRIES - 1):
        with suppress(TimeoutError):
            return recorder(clip)
    return recorder(clip)


@contextmanager
def _running(command: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def _is_listening(port: int) -> bool:
    sockets = FilePath("/proc/net/udp").read_text().splitlines()[1:]
    return any(line.split()[1].endswith(f":{port:04X}") for line in sockets)


def _await(relay: Relay, what: str, condition: Callable[[], bool], limit_s: float = _START_LIMIT_S) -> None:
    relay.run(limit_s, condition)
    if not condition():
        raise TimeoutError(f"{what} within {limit_s:g} s")


def _tunnel(relay: Relay, clip: Clip, receiver: str, sender: str, feed: int, latency_ms: int) -> Recording:
    """For tools that take a transport stream on one UDP port and put it out on another."""

    def is_connected() -> bool:
        """SRT sends a keep-alive, and RIST its reports, only once the connection is up."""
        later = [seen for seen in relay.recording.captured if not seen.payload.startswith(_SRT_HANDSHAKE)]
        return {seen.is_reply for seen in later} == {True, False} and _is_listening(feed)

    with closing(relay), ExitStack() as peers:
        peers.enter_context(_running(receiver.split()))
        _await(relay, "the receiver did not listen", lambda: _is_listening(relay.target))
        peers.enter_context(_running(sender.split()))
        _await(relay, "the peers did not connect", is_connected)
        relay.run(0.5)
        datagrams = clip.datagrams()
        relay.feed(datagrams, clip.seconds, feed)
        _await(relay, "the sender did not pass everything on", lambda: relay.media_packets >= len(datagrams))
        relay.run(latency_ms / 1000)
        relay.drain(_QUIET_S)
    return relay.recording


def srt(clip: Clip, path: Path, latency_ms: int, options: str = "") -> Recording:
    """`options` go into both URLs, as in `&passphrase=...`."""
    relay = Relay(path, lambda port, payload: payload[0] < 0x80)
    feed = free_ports()
    settings = f"latency={latency_ms}{options}"
    tool = "srt-live-transmit -q"
    receiver = (
        f"{tool} srt://{LOOPBACK}:{relay.target}?mode=listener&{settings} udp://{LOOPBACK}:{relay.sink}"
    )
    sender = f"{tool} udp://{LOOPBACK}:{feed} srt://{LOOPBACK}:{relay.entry}?{settings}"
    return _tunnel(relay, clip, receiver, sender, feed, latency_ms)


def rist(clip: Clip, path: Path, buffer_ms: int, is_main: bool, options: str = "") -> Recording:
    """`options` go to the sender."""
    at = 8 if is_main else 0
    relay = Relay(path, lambda port, payload: len(payload) > at + 12 and payload[at + 1] & 0x7F == 33)
    feed = free_ports()
    common = f"-v -1 -S 0 -p {int(is_main)}"
    settings = f"buffer={buffer_ms}"
    receiver = (
        f"ristreceiver {common} -i rist://@{LOOPBACK}:{relay.target}?{settings} "
        f"-o udp://{LOOPBACK}:{relay.sink}"
    )
    sender = (
        f"ristsender {common} {options} -i udp://@{LOOPBACK}:{feed} "
        f"-o rist://{LOOPBACK}:{relay.entry}?{settings}"
    )
    return _tunnel(relay, clip, receiver, sender, feed, buffer_ms)


def _broadcast(
    relay: Relay, clip: Clip, receiver: Sequence[str], sender: Sequence[str], latency_ms: int = 0
) -> Recording:
    """For senders that read the file themselves, in real time."""
    with closing(relay), _running(receiver):
        _await(relay, "the receiver did not listen", lambda: _is_listening(relay.target))
        relay.run(0.3)
        with _running(sender):
            _await(relay, "the sender did not send", lambda: relay.media_packets > 0)
            relay.run(clip.seconds)
            relay.drain(_QUIET_S)
            relay.run(latency_ms / 1000)
            relay.drain(_QUIET_S)
    return relay.recording


def _gst(pipeline: str) -> list[str]:
    return ["gst-launch-1.0", "-q", *pipeline.split()]


def _paced(clip: Clip) -> str:
    return f'filesrc location="{clip.file}" ! tsdemux ! h264parse ! identity sync=true'


def _h264_sender(clip: Clip) -> str:
    return f"{_paced(clip)} ! rtph264pay pt={MEDIA_TYPE} ssrc=1234 mtu=600 config-interval=-1"


def fec_2022_1(clip: Clip, path: Path, columns: int, rows: int, sender: str) -> Recording:
    """From `ffmpeg` or `gstreamer`, to GStreamer."""
    relay = Relay(path, lambda port, payload: port % 2 == 0)
    caps = "caps=application/x-rtp,media=video,clock-rate=90000,encoding-name=MP2T"
    receiver = (
        f"rtpst2022-1-fecdec name=fec size-time=5000000000 ! {_GST_UDP_OUT}{relay.sink} "
        f"{_GST_UDP_IN}{relay.target} {caps} ! fec.sink "
        f"{_GST_UDP_IN}{relay.target + 2} {caps} ! fec.fec_0 "
        f"{_GST_UDP_IN}{relay.target + 4} {caps} ! fec.fec_1"
    )
    if sender == "ffmpeg":
        output = f"-c copy -f rtp_mpegts -fec prompeg=l={columns}:d={rows} rtp://{LOOPBACK}:{relay.entry}"
        command = ["ffmpeg", "-v", "error", "-re", "-i", str(clip.file), *output.split()]
    else:
        command = _gst(
            f"{_paced(clip)} ! mpegtsmux alignment=7 ! rtpmp2tpay ssrc=0 ! "
            f"rtpst2022-1-fecenc name=fec columns={columns} rows={rows} ! {_GST_UDP_OUT}{relay.entry} "
            f"fec.fec_0 ! {_GST_UDP_OUT}{relay.entry + 2} fec.fec_1 ! {_GST_UDP_OUT}{relay.entry + 4}"
        )
    return _broadcast(relay, clip, _gst(receiver), command)


def ulpfec(clip: Clip, path: Path, percentage: int, in_red: bool, latency_ms: int = 500) -> Recording:
    relay = Relay(path, lambda port, payload: True)
    wrap = f"rtpredenc pt={RED_TYPE} allow-no-red-blocks=true !" if in_red else ""
    sender = (
        f"{_h264_sender(clip)} ! rtpulpfecenc pt={ULPFEC_TYPE} percentage={percentage} ! {wrap} "
        f"{_GST_UDP_OUT}{relay.entry}"
    )
    receiver = (
        f'{_GST_UDP_IN}{relay.target} caps="{_H264_CAPS},ssrc=(uint)1234" ! rtpreddec pt={RED_TYPE} ! '
        f"rtpstorage name=storage size-time=5000000000 ! rtpjitterbuffer do-lost=true latency={latency_ms} ! "
        f"rtpulpfecdec name=fec pt={ULPFEC_TYPE} ! {_GST_UDP_OUT}{relay.sink}"
    )
    launcher = FilePath(__file__).with_name("ulpfec_receiver.py")
    return _broadcast(relay, clip, [sys.executable, str(launcher), receiver], _gst(sender), latency_ms)


def rtx(clip: Clip, path: Path, latency_ms: int) -> Recording:
    """The receiver's requests go straight to the sender."""
    relay = Relay(path, lambda port, payload: True)
    requests = free_ports()
    types = f"payload-type-map=application/x-rtp-pt-map,{MEDIA_TYPE}=(uint){RTX_TYPE}"
    session = "rtpsession name=session rtp-profile=avpf bandwidth=10000000 rtcp-min-interval=20000000"
    sender = (
        f"{session} {_h264_sender(clip)} ! rtprtxsend {types} max-size-packets=1000 ! session.send_rtp_sink "
        f"session.send_rtp_src ! {_GST_UDP_OUT}{relay.entry} {_GST_UDP_IN}{requests} ! session.recv_rtcp_sink"
    )
    receiver = (
        f"{session} {_GST_UDP_IN}{relay.target} caps={_H264_CAPS},payload={MEDIA_TYPE} ! "
        f"session.recv_rtp_sink session.recv_rtp_src ! rtprtxreceive {types} ! rtpssrcdemux ! "
        f"rtpjitterbuffer do-retransmission=true latency={latency_ms} ! {_GST_UDP_OUT}{relay.sink} "
        f"session.send_rtcp_src ! {_GST_UDP_OUT}{requests}"
    )
    return _broadcast(relay, clip, _gst(receiver), _gst(sender), latency_ms)
