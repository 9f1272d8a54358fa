"""From a channel list to named streams, over real multicast between two private namespaces."""

import re
import socket
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.daemon import Running, send, video_datagrams
from tests.support.mosquitto import program
from tests.support.network import THERE, ip

PORT = 5004


def group(number):
    return f"239.1.{number // 250}.{number % 250 + 1}"


def write_list(folder, numbers):
    folder.mkdir(exist_ok=True)
    lines = [f'#EXTINF:-1 group-title="All",Channel {n}\nrtp://@{group(n)}:{PORT}\n' for n in numbers]
    (folder / "line-up.m3u").write_text("#EXTM3U\n" + "".join(lines))
    return folder / "line-up.m3u"


def joined(interface="rx0"):
    shown = subprocess.check_output([program("ip"), "-4", "maddress", "show", "dev", interface], text=True)
    return set(re.findall(r"\b23[29]\.[\d.]+", shown))


def send_to_all(wire, numbers, datagrams):
    with wire.sender() as sender:
        for datagram in datagrams:
            for number in numbers:
                sender.sendto(datagram, (group(number), PORT))
            time.sleep(0.01)


def seen(daemon):
    return {record["stream"] for record in daemon.records("gop")}


def test_fifty_groups_become_fifty_named_streams_with_one_command(tmp_path, wire):
    playlist = write_list(tmp_path, range(50))
    with Running(tmp_path, "--channels", playlist) as daemon:
        daemon.ready()
        assert joined() == set(map(group, range(50)))
        send_to_all(wire, range(50), video_datagrams(3))
        daemon.wait_for(lambda: len(seen(daemon)) == 50, "fifty streams")
        daemon.stop()
    streams = {(r["stream"], r["name"], r["dst"]) for r in daemon.records("stream")}
    assert streams == {(f"Channel-{n}", f"Channel {n}", group(n)) for n in range(50)}


def test_a_reload_joins_additions_leaves_removals_and_keeps_the_rest(tmp_path, wire):
    playlist = write_list(tmp_path, [0, 1])
    config = "channels: line-up.m3u\nalerts: {rules: {stream_missing: {hold_s: 0}}}"
    datagrams = video_datagrams(4)

    def missing(state):
        return {
            r["stream"]
            for r in daemon.records("alert")
            if (r["rule"], r["state"]) == ("stream_missing", state)
        }

    with (
        Running(tmp_path, "--join-on", "rx0", "--http", "0", config=config) as daemon,
        wire.sender() as sender,
    ):
        daemon.ready().wait_for(lambda: missing("firing") == {"Channel-0", "Channel-1"}, "two alerts")
        send(sender, (group(0), PORT), datagrams[:30])
        write_list(tmp_path, [0, 2])
        daemon.reload(config)
        send(sender, (group(0), PORT), datagrams[30:])
        daemon.says("reloaded the config").says("1 added, 1 removed")
        assert joined() == {group(0), group(2)}
        daemon.wait_for(lambda: "Channel-1" in missing("cleared"), "the removed channel's alert to clear")
        send(sender, (group(2), PORT), datagrams)
        daemon.wait_for(lambda: seen(daemon) == {"Channel-0", "Channel-2"}, "the added channel")

        playlist.write_text("#EXTM3U\n")  # as a download that was cut short leaves it
        daemon.reload(config)
        daemon.says("keeping the old config")
        status, answer = daemon.get("/healthz")
        assert status == 503 and "no channel that can be used" in answer
        assert joined() == {group(0), group(2)}
        daemon.stop()
    totals = {r["stream"]: (r["packets"], r["packets_lost"]) for r in daemon.records("stream") if r["final"]}
    assert totals["Channel-0"] == (len(datagrams), 0)


def test_a_thousand_groups_under_the_usual_soft_limit_of_files(tmp_path, wire):
    playlist = write_list(tmp_path, range(1000))
    limit = (program("prlimit"), "--nofile=1024:4096")
    with Running(tmp_path, "--channels", playlist, "--http", "0", wrapper=limit) as daemon:
        daemon.ready()
        assert len(joined()) == 1000
        send_to_all(wire, [0, 999], video_datagrams(3))
        daemon.wait_for(lambda: seen(daemon) == {"Channel-0", "Channel-999"}, "the first and the last")
        daemon.wait_for(
            lambda: daemon.metric("qoe_source_packets_total") == [2 * len(video_datagrams(3))], "one count"
        )
        daemon.says("of the 1000 addresses in line-up.m3u").stop()
    assert daemon.log.count("\n") < 15


def test_the_limit_that_is_in_the_way_is_named(tmp_path, wire):
    playlist = write_list(tmp_path, range(1000))
    with Running(
        tmp_path, "--channels", playlist, wrapper=(program("prlimit"), "--nofile=1024:1024")
    ) as daemon:
        assert daemon.exit_status() == 2
    assert "the limit is 1024; raise it (ulimit -n 2100" in daemon.log

    Path("/proc/sys/net/ipv4/igmp_max_memberships").write_text("0")  # of this test's namespace alone
    with Running(tmp_path, "--channels", playlist) as daemon:
        assert daemon.exit_status() == 1
    assert "net.ipv4.igmp_max_memberships" in daemon.log


def test_one_bad_address_is_reported_and_the_others_are_watched(tmp_path, wire):
    (tmp_path / "list.csv").write_text(
        f"name,address\nAway,10.9.0.77:{PORT}\nHere,{THERE}@232.1.1.1:{PORT}\n"
    )
    with (
        Running(tmp_path, "--channels", tmp_path / "list.csv", "--http", "0") as daemon,
        wire.sender() as sender,
    ):
        status, answer = daemon.ready().get("/healthz")
        assert status == 503
        assert (
            "1 of the 2 addresses in list.csv, such as udp://10.9.0.77:5004: that is not an address" in answer
        )
        send(sender, ("232.1.1.1", PORT), video_datagrams(3))
        daemon.wait_for(lambda: seen(daemon) == {"Here"}, "the good channel")
        ip("addr add 10.9.0.77/24 dev rx0")
        daemon.says("list.csv is back").stop()


@pytest.mark.parametrize(("options", "groups"), [((), set()), (("--join-on", "rx0"), {group(0)})])
def test_sniffing_joins_only_when_asked_and_counts_each_packet_once(tmp_path, wire, options, groups):
    with Running(tmp_path, "--channels", write_list(tmp_path, [0]), "-i", "rx0", *options) as daemon:
        daemon.ready()
        assert joined() == groups
        send_to_all(wire, [0], video_datagrams(3))
        daemon.wait_for_gops(2)
        daemon.stop()
    totals = daemon.records("stream")[-1]
    assert (totals["name"], totals["packets"], totals["duplicates"]) == (
        "Channel 0",
        len(video_datagrams(3)),
        0,
    )


def test_listen_takes_the_fec_ports_too(tmp_path, wire):
    url = f"udp://{group(0)}:{PORT}?interface=rx0&fec"
    with Running(tmp_path, "--listen", url, "--http", "0") as daemon, wire.sender(socket.AF_INET) as sender:
        daemon.ready()
        for offset in range(6):
            sender.sendto(b"hello", (group(0), PORT + offset))
        daemon.wait_for(lambda: daemon.metric("qoe_source_packets_total") == [3], "three packets")
        daemon.stop()
    assert daemon.records("capture")[-1]["packets"] == 3
