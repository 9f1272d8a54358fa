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
