"""The `mqtt` section."""

from pathlib import Path
from typing import Annotated, Final, NamedTuple
from urllib.parse import unquote, urlsplit

from msgspec import Meta

from probe.config.errors import SettingError
from probe.config.section import Section

DEFAULT_PORTS: Final = {"mqtt": 1883, "mqtts": 8883}
_URL_FORM: Final = "mqtt://[user[:password]@]host[:port], or mqtts:// for TLS"


class BrokerAddress(NamedTuple):
    host: str
    port: int
    tls: bool
    user: str | None
    password: str | None

    def __repr__(self) -> str:
        """Safe to log."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker_url(url: str) -> BrokerAddress:
    """No error quotes the URL, which may hold a password."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise SettingError(
            "the MQTT URL has a bad host or port (a / ? # [ or ] in a password must be percent-encoded)",
            "url",
        ) from None
    if parts.scheme not in DEFAULT_PORTS or not parts.hostname or port == 0:
        raise SettingError(f"the MQTT URL must be {_URL_FORM}", "url")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise SettingError(f"the MQTT URL must end after the port: {_URL_FORM}", "url")
    if parts.password and not parts.username:
        raise SettingError("the MQTT URL has a password but no user", "url")
    return BrokerAddress(
        parts.hostname,
        port or DEFAULT_PORTS[parts.scheme],
        tls=parts.scheme == "mqtts",
        user=unquote(parts.username) if parts.username else None,
        password=unquote(parts.password) if parts.password else None,
    )


class MqttConfig(Section, frozen=True):
    url: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    prefix: Annotated[str, Meta(min_length=1, max_length=200)] = "qoe"
    keepalive_s: Annotated[int, Meta(ge=5, le=3600)] = 15
    queue_size: Annotated[int, Meta(ge=10, le=10_000_000)] = 50_000
    replay_wait_s: Annotated[float, Meta(ge=1, le=86_400)] = 30.0
    spool_dir: Path | None = None

    def __post_init__(self) -> None:
        if self.url is not None and not parse_broker_url(self.url).tls and (self.ca_file or self.cert_file):
            raise SettingError("the config names certificates, so the MQTT URL must begin mqtts://", "url")
        if self.key_file and not self.cert_file:
            raise SettingError("needs a 'cert_file' too", "key_file")
        is_plain = self.prefix.isprintable() and not set(self.prefix) & set("+#")
        if not is_plain or self.prefix.startswith("$") or "" in self.prefix.split("/"):
            raise SettingError(
                "expected topic levels such as 'qoe' or 'site/qoe', without + # or $", "prefix"
            )
