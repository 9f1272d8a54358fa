"""Decrypts SRT with the operator's passphrase (draft-sharabayko-srt-01, section 6)."""

from pathlib import Path
from typing import Any, Final

from mypy_extensions import i64

from parsers.srt import KeyMaterial
from probe.analysis.context import Context
from probe.analysis.endpoints import Endpoints
from probe.config import Config
from probe.config.secrets import read_passphrase
from probe.errors import InputError

PBKDF2_ROUNDS: Final = 2048


def passphrase_file(config: Config, endpoints: Endpoints) -> Path | None:
    """A match may name the listener's address and port, whichever way the video goes."""
    src, dst = endpoints.src, endpoints.dst
    for override in config.streams:
        if override.srt_passphrase_file is not None and (
            override.match.matches_flow(src, dst, endpoints.dport)
            or override.match.matches_flow(dst, src, endpoints.sport)
        ):
            return override.srt_passphrase_file
    return None


class StreamKey:
    """The even or the odd key. It is unwrapped when the first packet needs it."""

    def __init__(self, material: KeyMaterial, is_odd: bool) -> None:
        self.material = material
        self._offset: i64 = material.key_bytes if is_odd and material.has_even else i64(0)
        self._salt_head = material.salt[:10]
        self._salt_tail: i64 = int.from_bytes(material.salt[10:14], "big")
        self._cipher: Any = None
        self._tried_with: Config | None = None

    def is_usable(self, context: Context, endpoints: Endpoints) -> bool:
        if self._cipher is None and self._tried_with is not context.config:
            self._tried_with = context.config
            file = passphrase_file(context.config, endpoints)
            problem = "" if file is None else self._unwrap(file)
            if problem:
                name = endpoints.name()
                context.warn_once(f"srt key {name}", f"{name} stays encrypted: {problem}")
        return self._cipher is not None

    def decrypt(self, sequence: i64, payload: bytes) -> bytes:
        index: int = self._salt_tail ^ sequence
        self._cipher.reset_nonce(self._salt_head + (index << 16).to_bytes(6, "big"))
        plain: bytes = self._cipher.update(payload)
        return plain

    def _unwrap(self, file: Path) -> str:
        """Returns what is wrong, if anything."""
        try:
            from cryptography.hazmat.primitives import ciphers, hashes, keywrap
            from cryptography.hazmat.primitives.kdf import pbkdf2
        except ImportError:
            return "to use its passphrase, run this in the source folder: pip install '.[srt]'"
        material = self.material
        if not material.is_counter_mode:
            return "it uses AES-GCM, and the probe reads only AES-CTR"
        derivation = pbkdf2.PBKDF2HMAC(hashes.SHA1(), material.key_bytes, material.salt[-8:], PBKDF2_ROUNDS)
        try:
            keys = keywrap.aes_key_unwrap(derivation.derive(read_passphrase(file)), material.wrapped)
        except InputError as error:
            return str(error)
        except keywrap.InvalidUnwrap:
            return f"the passphrase in {file} is not the one that its sender uses"
        key = ciphers.algorithms.AES(keys[self._offset : self._offset + material.key_bytes])
        self._cipher = ciphers.Cipher(key, ciphers.modes.CTR(bytes(16))).decryptor()
        return ""


class SrtKeys:
    """The keys of one direction. The sender changes from one to the other, and renews the idle one."""

    def __init__(self) -> None:
        self.even: StreamKey | None = None
        self.odd: StreamKey | None = None

    def learn(self, material: KeyMaterial) -> None:
        if material.has_even and (self.even is None or self.even.material.wrapped != material.wrapped):
            self.even = StreamKey(material, False)
        if material.has_odd and (self.odd is None or self.odd.material.wrapped != material.wrapped):
            self.odd = StreamKey(material, True)

    def forget(self) -> None:
        self.even = self.odd = None
