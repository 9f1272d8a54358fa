"""With several workers, a live stream's FEC, second leg and acknowledgements reach the worker that has it."""

import socket
from contextlib import ExitStack

import dpkt

from tests.support.daemon import Running
from tests.support.mosquitto import wait_until
from tests.support.network import HERE, THERE
from tests.support.repair import over_srt, with_matrix_fec
from tests.support.traffic import MS, merged, on_wire, sent, without

CONFIG = """
analysis: {repair_wait_ms: 10000, stream_report_s: 1}
capture: {buffer_mb: 4}
dual_paths: [{name: news, legs: [{dst: 233.252.0.1}, {dst: 233.252.0.2}]}]
"""
LISTEN = [
    "udp://239.1.1.1:5004?fec&interface=rx0",
    "udp://233.252.0.1:5004?interface=rx0",
    "udp://233.252.0.2:5004?interface=rx0",
]


def test_repair_works_across_workers(wire, tmp_path):
    pairs = sent("rtp-ts")
    frames = merged(
        with_matrix_fec(pairs, {52, 53}, 4, 4),
        on_wire(without(pairs, {30, 31, 32}), dst="233.252.0.1"),
        on_wire(pairs, dst="233.252.0.2"),
        over_srt(sent("udp-ts"), [40], 20 * MS, latency=10_000),
    )
    with ExitStack() as stack:
        sniffer, listener = (
            stack.enter_context(Running(tmp_path / name, "--workers", "3", *options, config=CONFIG))
            for name, options in (
                ("sniffer", ["-i", "rx0"]),
                ("listener", [f"--listen={url}" for url in LISTEN]),
            )
        )
        daemons = [sniffer.ready(), listener.ready()]
        sender = stack.enter_context(wire.sender(source=THERE))
        for frame, _ in frames:
            ip = dpkt.ethernet.Ethernet(frame).data
            dst = socket.inet_ntoa(ip.dst)
            sender.sendto(ip.data.data, (dst if dst.startswith("23") else HERE, ip.data.dport))
        for daemon, expected in zip(daemons, ([1, 2, 3], [2, 3]), strict=True):

            def repaired(daemon=daemon):
                latest = {record["stream"]: record["packets_repaired"] for record in daemon.records("stream")}
                return sorted(latest.values())

            wait_until(lambda expected=expected: repaired() == expected, f"{expected} packets to be repaired")
            daemon.stop()
            assert not any(gop["frames_damaged"] for gop in daemon.records("gop"))
