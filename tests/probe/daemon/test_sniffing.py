import os
import shlex
import signal
import socket
import stat
import sys
import time
from pathlib import Path

import pytest

from tests.support.daemon import ROOT, Running, replay, send, video_datagrams
from tests.support.mosquitto import program
from tests.support.network import HERE, ip

GROUP = ("239.1.1.1", 5004)
SNIFF, LISTEN = "--interface=rx0", "--listen=udp://239.1.1.1:5004?interface=rx0"
NOBODY = 65534
CAP_NET_RAW = 1 << 13


def loss_alerts(daemon):
    return {alert["rule"] for alert in daemon.records("alert")} - {"capture_drops", "stream_stopped"}


@pytest.mark.parametrize("source", [SNIFF, LISTEN])
def test_the_hosts_own_drops_are_published_and_flagged_but_page_nobody(wire, tmp_path, source):
    video, sender = video_datagrams(24), wire.sender()
    with Running(tmp_path, source, config="capture: {buffer_mb: 1}") as daemon:
        (worker,) = daemon.ready().workers
        send(sender, GROUP, video[:100])
        daemon.wait_for_gops(1)
        os.kill(worker, signal.SIGSTOP)
        for _ in range(3000):
            sender.sendto(bytes(1400), GROUP if source == LISTEN else (HERE, 9))
        send(sender, GROUP, video[100:160])
        os.kill(worker, signal.SIGCONT)
        daemon.says("this host dropped")
        send(sender, GROUP, video[160:])
        daemon.stop()
    damaged = [gop for gop in daemon.records("gop") if gop["packets_lost"] or gop["frames_damaged"]]
    assert damaged
    assert all("capture_drops" in gop["flags"] for gop in damaged)
    assert daemon.records("capture")[-1]["capture_drops"] >= 60
    assert not loss_alerts(daemon)


def test_a_pause_that_the_ring_absorbs_leaves_no_trace(wire, tmp_path):
    video, sender = video_datagrams(), wire.sender()
    with Running(tmp_path, SNIFF) as daemon:
        (worker,) = daemon.ready().workers
        for index, datagram in enumerate(video):
            if index in (20, len(video) - 20):
                os.kill(worker, signal.SIGSTOP if index == 20 else signal.SIGCONT)
            sender.sendto(datagram, GROUP)
            time.sleep(2.5 / len(video))
        ended = time.time()
        daemon.stop()
    gops = daemon.records("gop")
    assert [(gop["frames"], gop["packets_lost"]) for gop in gops] == [(10, 0)] * 8
    assert [gop["time"] for gop in gops] == sorted(gop["time"] for gop in gops if gop["time"] < ended)
    assert not loss_alerts(daemon)


def test_an_interface_that_is_down_or_made_again_is_picked_up(wire, tmp_path):
    video = video_datagrams()
    ip("link set rx0 down")
    with (
        Running(tmp_path / "sniffer", SNIFF, "--workers", "2", "--http", "0") as sniffer,
        Running(tmp_path / "listener", LISTEN, "--http", "0") as listener,
    ):
        daemons = [daemon.ready().says("interface rx0 is down") for daemon in (sniffer, listener)]

        def wait_for_health(status):
            for daemon in daemons:
                daemon.wait_for(lambda daemon=daemon: daemon.get("/healthz")[0] == status, f"status {status}")

        def send_from_port_4000(datagrams):
            with wire.far.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                sender.bind(("", 4000))
                send(sender, GROUP, datagrams)

        wait_for_health(503)
        ip("link set rx0 up")
        wait_for_health(200)
        send_from_port_4000(video[:70])
        ip("link del rx0")
        wait_for_health(503)
        wire.plug()
        wait_for_health(200)
        send_from_port_4000(video[80:])
        for daemon in daemons:
            daemon.stop()
    for daemon in daemons:
        (stream,) = [record for record in daemon.records("stream") if record["final"]]
        assert stream["packets"] == len(video) - 10
        assert not loss_alerts(daemon)


def test_the_packets_around_an_alert_are_saved(wire, tmp_path):
    config = "capture: {evidence: {directory: saved, after_s: 0.5, before_s: 60}}"
    with Running(tmp_path, SNIFF, "--workers", "2", config=config) as daemon:
        daemon.ready()
        send(wire.sender(), (GROUP[0], 5006), video_datagrams())
        send(wire.sender(), GROUP, video_datagrams(), skip={50, 51})
        daemon.says("5004_pid256.pcap").stop()
    saved = min((tmp_path / "saved").glob("*5004_pid256.pcap"))
    (stream,) = [record for record in replay(saved) if record["type"] == "stream"]
    assert (stream["dport"], stream["packets_lost"]) == (5004, 2)


def as_nobody(staging, capabilities):
    """A command prefix. An interpreter or checkout in a private home is shown through private mounts."""
    needed = sorted({Path(path).resolve() for path in (sys.base_prefix, sys.prefix, ROOT)})
    closed = {
        path: next(up for up in reversed(path.parents) if not up.stat().st_mode & stat.S_IXOTH)
        for path in needed
        if not all(up.stat().st_mode & stat.S_IXOTH for up in path.parents)
    }
    held = {path: staging / f"held{number}" for number, path in enumerate(closed)}
    steps = [
        *(["mount", "--bind", "--mkdir", path, held[path]] for path in closed),
        *(["mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", top] for top in set(closed.values())),
        *(["mount", "--bind", "--mkdir", held[path], path] for path in closed),
    ]
    script = "".join(f"{shlex.join(map(str, step))}; " for step in steps) + 'cd "$PWD"; exec "$@"'
    sets = [f"--{name}=-all{capabilities}" for name in ("inh-caps", "ambient-caps", "bounding-set")]
    user = [f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "--no-new-privs"]
    return [program("unshare"), "--mount", "sh", "-ec", script, "sh", program("setpriv"), *user, *sets]


def status_of(pid):
    fields = dict(line.split(":\t", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return set(fields["Uid"].split()), int(fields["CapPrm"], 16)


def test_an_unprivileged_user_with_only_cap_net_raw_captures(wire, tmp_path):
    wrapper = as_nobody(tmp_path, ",+net_raw")
    with Running(tmp_path, SNIFF, "--filter", "udp", "--workers", "2", wrapper=wrapper) as daemon:
        daemon.ready()
        assert status_of(daemon.process.pid) == ({str(NOBODY)}, CAP_NET_RAW)
        assert [status_of(pid) for pid in daemon.workers] == [({str(NOBODY)}, 0)] * 2
        send(wire.sender(), GROUP, video_datagrams())
        daemon.stop()
    assert len(daemon.records("gop")) == 8


def test_without_the_capability_sniffing_says_what_to_do_and_listening_works(wire, tmp_path):
    with Running(tmp_path, SNIFF, wrapper=as_nobody(tmp_path, "")) as daemon:
        assert daemon.exit_status() == 1
    assert "needs CAP_NET_RAW" in daemon.log
    with Running(tmp_path, LISTEN, wrapper=as_nobody(tmp_path, "")) as daemon:
        daemon.ready()
        send(wire.sender(), GROUP, video_datagrams())
        daemon.stop()
    assert len(daemon.records("gop")) == 8
