import pytest

from tests.support.command import run


def check(tmp_path, text):
    (tmp_path / "probe.yaml").write_text(text, encoding="utf-8")
    return run("check-config", tmp_path / "probe.yaml", env={"PYTHONIOENCODING": "ascii"})


def test_a_good_config_is_summed_up_without_its_password(tmp_path):
    result = check(tmp_path, "probe: zürich\nmqtt: {url: 'mqtt://me:hunter2@127.0.0.1'}")
    assert result.returncode == 0
    assert "is valid" in result.stdout
    assert "mqtt://127.0.0.1:1883" in result.stdout
    assert "hunter2" not in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mqt: {}", "line 1: unknown key 'mqt'; did you mean 'mqtt'?"),
        ("models: {damage: absent-model}", "absent-model"),
        ("mqtt: {url: 'mqtts://127.0.0.1', ca_file: absent.crt}", "absent.crt: No such file"),
    ],
)
def test_a_bad_config_gets_one_line_and_status_2(tmp_path, text, expected):
    result = check(tmp_path, text)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert expected in result.stderr


def test_every_doubt_is_listed_with_its_line(tmp_path):
    result = check(tmp_path, "alerts: {rules: {low_mos: {below: 35}}}\nmqtt: {spool_dir: probe.yaml}")
    assert (result.returncode, result.stdout) == (2, "")
    first, second = result.stderr.splitlines()
    assert "line 1: alerts.rules.low_mos.below" in first and "line 2: mqtt.spool_dir" in second


def test_a_channel_list_is_shown_as_understood_with_every_line_that_is_not_used(tmp_path):
    (tmp_path / "list.M3U").write_text(
        "#EXTINF:-1,News \x1b[31mHD\nudp://@239.1.1.1:1234\n" + "nonsense\n" * 30
    )
    result = run("check-config", tmp_path / "list.M3U")
    assert result.stdout == "1 channel\n  dst=239.1.1.1 dport=1234  News \\x1b[31mHD  [id News-31mHD]\n"
    assert (result.returncode, result.stderr.count("not used")) == (0, 30)


def test_a_lenient_check_needs_no_secrets_and_refuses_only_what_a_reload_would(tmp_path):
    text = (
        "mqtt: {url: 'mqtt://me@127.0.0.1', password_file: absent}\n"
        "streams: [{match: {}, srt_passphrase_file: absent, alerts: {low_mos: {below: 35}}}]\n"
    )
    (tmp_path / "probe.yaml").write_text(text)
    result = run("check-config", "--lenient", tmp_path / "probe.yaml")
    assert result.returncode == 0 and "warning: " in result.stderr
    (tmp_path / "probe.yaml").write_text(text + "models: {damage: absent}")
    assert run("check-config", "--lenient", tmp_path / "probe.yaml").returncode == 2
