import pytest

from probe.config import load_config
from probe.errors import InputError


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        path = tmp_path / "probe.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(path)

    return load_text


@pytest.fixture
def error(load):
    def message(text):
        with pytest.raises(InputError) as caught:
            load(text)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message
