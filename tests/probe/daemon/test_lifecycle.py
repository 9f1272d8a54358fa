import fcntl
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from tests.support.daemon import Running, video_datagrams
from tests.support.mosquitto import program, wait_until


def alerts(daemon, rule, state="firing"):
    return [alert for alert in daemon.records("alert") if (alert["rule"], alert["state"]) == (rule, state)]


@pytest.mark.parametrize("stop_signal", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_every_process_flushes_open_gops_and_exits_0(tmp_path, port, stop_signal):
    with Running(tmp_path, port.option) as daemon:
        workers = daemon.ready().workers
        port.send(video_datagrams())
        for pid in (*workers, daemon.process.pid):
            os.kill(pid, stop_signal)
        assert daemon.exit_status() == 0
    assert len(daemon.records("gop")) == 8
    assert daemon.records("stream")[-1]["packets"] == len(video_datagrams())
    assert daemon.records("capture")[-1]["final"]


def test_a_stream_that_stops_gets_its_last_gop_an_alert_and_then_leaves_the_metrics(tmp_path, port):
    config = "analysis: {stream_timeout_s: 3}\nalerts: {rules: {stream_stopped: {hold_s: 1}}}"
    with Running(tmp_path, port.option, "--http", "0", config=config) as daemon:
        daemon.ready()
        port.send(video_datagrams(), skip={50, 51})
        daemon.wait_for_gops(8)
        metrics = daemon.get("/metrics")[1]
        assert daemon.metric("qoe_stream_packets_lost_total") == [2]
        assert daemon.records("gop")[0]["stream"] in daemon.get("/")[1]
        daemon.wait_for(lambda: alerts(daemon, "stream_stopped"), "the alert")
        daemon.wait_for(lambda: not daemon.metric("qoe_stream_up"), "the series to go")
        assert "qoe_stream_gops_total{" not in daemon.get("/metrics")[1]
        assert daemon.metric("qoe_source_packets_total") == [len(video_datagrams()) - 2]
        assert daemon.get("/healthz")[0] == 200
        assert daemon.get("/healthz", {"Host": "rebound.example"})[0] == 403
        assert "serving http://127.0.0.1:" in daemon.log
        daemon.says("no packet on udp://127.0.0.1").stop()
    subprocess.run([program("promtool"), "check", "metrics"], input=metrics, text=True, check=True)


def test_sighup_applies_a_good_config_and_keeps_the_old_one_otherwise(tmp_path, port):
    rule = "alerts: {rules: {any_gop: {record: gop, field: packets, above: 0}}}\n"
    with Running(tmp_path, port.option, "--http", "0", config="{}") as daemon:
        daemon.ready().reload(rule + "capture: {buffer_mb: 2}")
        daemon.says("these changes need a restart: capture.buffer_mb\n").says("reloaded the config")
        daemon.reload("alrets: {}")
        daemon.says("keeping the old config").says("alrets")
        daemon.reload("models: {damage: /no/such/model}")
        daemon.says("keeping the old config", times=2)
        assert daemon.metric("qoe_reload_refused") == [1]
        port.send(video_datagrams())
        daemon.stop()
    assert alerts(daemon, "any_gop")
    assert daemon.records("gop")[0]["mos"] is not None


def test_systemd_hears_of_each_state_and_no_watchdog_while_a_worker_is_stuck(tmp_path, port):
    address = f"@qoe-probe-test-{os.getpid()}"
    manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind("\0" + address[1:])
    manager.settimeout(60)

    def hear(word):
        while not manager.recv(4096).startswith(word):
            pass

    env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000000"}
    with manager, Running(tmp_path, port.option, "--http", "0", env=env) as daemon:
        assert manager.recv(4096).startswith(b"READY=1\nSTATUS=capturing from udp://")
        hear(b"WATCHDOG=1")
        daemon.process.send_signal(signal.SIGHUP)
        hear(b"RELOADING=1")
        hear(b"READY=1")
        (worker,) = daemon.workers
        os.kill(worker, signal.SIGSTOP)
        try:
            daemon.wait_for(lambda: "stopped answering" in daemon.get("/healthz")[1], "/healthz to fail")
            manager.settimeout(1)
            with pytest.raises(TimeoutError):
                for _ in range(50):
                    manager.recv(4096)
        finally:
            os.kill(worker, signal.SIGCONT)
        manager.settimeout(60)
        hear(b"WATCHDOG=1")
        daemon.stop()
        hear(b"STOPPING=1")


def test_a_dead_worker_ends_the_daemon_after_the_others_have_reported(tmp_path, port):
    with Running(tmp_path, port.option, "--workers", "2") as daemon:
        idle = daemon.ready().workers[1]
        port.send(video_datagrams())
        os.kill(idle, signal.SIGKILL)
        assert daemon.exit_status() == 1
    assert f"worker process {idle} was killed by signal 9" in daemon.log
    assert len(daemon.records("gop")) == 8


def test_workers_do_not_outlive_a_killed_daemon(tmp_path, port):
    with Running(tmp_path, port.option) as daemon:
        (worker,) = daemon.ready().workers
    wait_until(lambda: not Path(f"/proc/{worker}/cwd").exists(), "the worker to end")


def test_a_stalled_stdout_stops_neither_capture_nor_the_exit(tmp_path, port):
    unread, pipe = os.pipe()
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 4096)
    with Running(tmp_path, port.option, "--http", "0", stdout=pipe) as daemon:
        daemon.ready()
        port.send(video_datagrams())
        daemon.wait_for(lambda: daemon.metric("qoe_stream_gops_total") == [8], "all GOPs")
        daemon.process.terminate()
        assert daemon.exit_status() == 1
    assert "standard output is not being read" in daemon.log
    os.close(unread)
    os.close(pipe)


def test_a_closed_stdout_ends_the_daemon(tmp_path, port):
    with Running(tmp_path, port.option, stdout=subprocess.PIPE) as daemon:
        daemon.ready().process.stdout.close()
        port.send(video_datagrams())
        assert daemon.exit_status() == 1
    assert "Exception" not in daemon.log


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "nothing to capture: give --interface"),
        (["--interface", "nosuch0"], "there is no interface 'nosuch0'; choose from lo"),
        (["--listen", "239.1.1.1:5004"], "write udp://ADDRESS:PORT"),
        (["--listen", "udp://127.0.0.1:5004", "--http", "localhost"], "write HOST:PORT"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(tmp_path, arguments, complaint):
    with Running(tmp_path, *arguments) as daemon:
        assert daemon.exit_status() == 2
    (line,) = daemon.log.splitlines()
    assert complaint in line


def test_a_busy_http_port_is_named(tmp_path, port):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        with Running(tmp_path, port.option, "--http", address) as daemon:
            assert daemon.exit_status() == 1
    assert f"cannot serve HTTP on {address}: Address already in use" in daemon.log
