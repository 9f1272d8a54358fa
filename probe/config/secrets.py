"""Reads the files that hold passwords and passphrases. No message shows what is in them."""

from pathlib import Path
from typing import Final

from probe.config.encoding import decode_unicode
from probe.errors import InputError

_MAX_BYTES: Final = 65_535  # of an MQTT password (MQTT 3.1.1 section 3.1.3.5)
_SRT_PASSPHRASE_BYTES: Final = range(10, 81)  # what libsrt accepts


def read_secret(path: Path, key: str, what: str = "password") -> str:
    """The file's first line. `key` is the setting that named the file."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {key} {path}: {error.strerror}") from None
    try:
        text = decode_unicode(data)
    except UnicodeDecodeError as error:
        text = error.object[: error.start].decode(error.encoding, "ignore")
        if "\n" not in text:  # what follows the first line does not matter
            raise InputError(f"{key} {path} is not UTF-8 text") from None
    secret = text.partition("\n")[0].rstrip("\r")
    if not secret:
        raise InputError(f"{key} {path} has no {what} on its first line")
    return secret


def read_passphrase(path: Path) -> bytes:
    passphrase = read_secret(path, "srt_passphrase_file", "passphrase").encode()
    if len(passphrase) not in _SRT_PASSPHRASE_BYTES:
        raise InputError(f"srt_passphrase_file {path}: an SRT passphrase has 10 to 80 characters")
    return passphrase
