"""One connection to the broker: credentials, TLS, and failures in plain words."""

import asyncio
import logging
import os
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import Any, Final, NoReturn

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from probe.config.mqtt import MqttConfig, parse_broker_url
from probe.config.secrets import read_secret
from probe.errors import InputError, ProbeError

PASSWORD_VARIABLE: Final = "QOE_PROBE_MQTT_PASSWORD"
ANSWER_TIMEOUT_S: Final = 10.0
_GOODBYE_TIMEOUT_S: Final = 2.0
_FIRST_DELAY_S: Final = 0.5
LONGEST_DELAY_S: Final = 8.0
_BAD_CREDENTIALS: Final = ("Not authorized", "Bad user name or password")


class BrokerError(ProbeError):
    """The broker cannot be reached, or the connection broke."""


class BrokerRefusal(BrokerError):
    """A password or certificate is wrong, which waiting does not mend."""


def new_identifier() -> str:
    """Within the 23 letters and digits that every broker must accept (MQTT 3.1.1 section 3.1.3.1)."""
    return f"qoeprobe{secrets.token_hex(7)}"


def back_off() -> Iterator[float]:
    """The pauses between attempts to connect."""
    delay = _FIRST_DELAY_S
    while True:
        yield delay
        delay = min(2 * delay, LONGEST_DELAY_S)


class _LastError(logging.Logger):
    """paho tells only its log why a socket failed. Nothing is printed: we explain failures ourselves."""

    def __init__(self) -> None:
        super().__init__("mqtt", logging.ERROR)
        self.failure: BaseException | None = None

    def handle(self, record: logging.LogRecord) -> None:
        self.failure = next((arg for arg in record.args or () if isinstance(arg, OSError)), self.failure)


class Client(aiomqtt.Client):
    """Fills two gaps in aiomqtt 2, through its private parts.

    It sits out its timeout when the broker hangs up before CONNACK, which is how TLS 1.3 rejects a client
    certificate; and it cannot drop a connection, so a failed attempt would leave its socket open.
    """

    _is_dropped = False

    def _on_disconnect(self, *args: Any, **kwargs: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError("it closed the connection"))
        super()._on_disconnect(*args, **kwargs)

    def _client_connect(self) -> None:
        super()._client_connect()
        if self._is_dropped:  # while this thread was still connecting
            self._shut_socket()

    def _shut_socket(self) -> None:
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)  # paho then reads the end and closes it

    def drop(self) -> None:
        """Hangs up without a goodbye, so that the broker publishes the will."""
        self._is_dropped = True
        self._shut_socket()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()  # or asyncio would log it as never retrieved


class Broker:
    """Raises InputError when a file that the settings name is unusable."""

    def __init__(self, config: MqttConfig) -> None:
        if config.url is None:
            raise InputError("no broker was given: use --mqtt URL, or set mqtt.url in the config")
        self.address = parse_broker_url(config.url)
        self._config = config
        self._password()
        self._tls_context()

    def _password(self) -> str | None:
        path = self._config.password_file
        if self.address.user is None:
            if path is not None:
                raise InputError("mqtt.password_file needs a user in the URL: mqtt://USER@host")
            return None
        password = self.address.password or os.environ.get(PASSWORD_VARIABLE)
        return password or (read_secret(path, "mqtt.password_file") if path else None)

    def _tls_context(self) -> ssl.SSLContext | None:
        if not self.address.tls:
            return None
        config = self._config
        try:
            context = ssl.create_default_context(cafile=config.ca_file)
        except OSError as error:
            raise InputError(f"cannot load mqtt.ca_file {config.ca_file}: {_file_problem(error)}") from None
        if config.ca_file is not None:
            # Python 3.13 demands extensions that a private authority made with plain `openssl req` lacks.
            # The chain, the dates and the host name are verified all the same.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if config.cert_file is not None:
            try:
                context.load_cert_chain(config.cert_file, config.key_file, password=_refuse_encrypted_key)
            except OSError as error:
                files = f"{config.cert_file} with the key {config.key_file or 'inside it'}"
                raise InputError(
                    f"cannot load the client certificate {files}: {_file_problem(error)}"
                ) from None
        return context

    @asynccontextmanager
    async def connect(
        self, identifier: str, will: aiomqtt.Will | None = None, max_incoming: int = 100_000
    ) -> AsyncIterator[Client]:
        """A fresh client, with the password and certificates read anew. Failures become BrokerError."""
        socket_log = _LastError()
        client = self._new_client(identifier, will, max_incoming, socket_log)
        try:
            try:
                await client.__aenter__()
            except aiomqtt.MqttError as error:
                raise self._explain(socket_log.failure or error.__context__ or error) from None
            try:
                yield client
            except (aiomqtt.MqttError, TimeoutError) as error:
                why = ": it stopped answering" if isinstance(error, TimeoutError) else ""
                raise BrokerError(f"lost the MQTT broker at {self.address}{why}") from None
            with suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(_GOODBYE_TIMEOUT_S):
                    await client.__aexit__(None, None, None)
        finally:
            client.drop()

    def _new_client(
        self, identifier: str, will: aiomqtt.Will | None, max_incoming: int, socket_log: logging.Logger
    ) -> Client:
        try:
            password, tls_context = self._password(), self._tls_context()
        except InputError as error:  # they were there at the start
            raise BrokerRefusal(str(error)) from None
        return Client(
            self.address.host,
            self.address.port,
            username=self.address.user,
            password=password,
            tls_context=tls_context,
            identifier=identifier,
            will=will,
            keepalive=self._config.keepalive_s,
            timeout=ANSWER_TIMEOUT_S,
            logger=socket_log,
            max_inflight_messages=0,  # the publisher bounds them
            max_queued_incoming_messages=max_incoming,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def _explain(self, error: BaseException) -> BrokerError:
        broker = f"the MQTT broker at {self.address}"
        if isinstance(error, MqttConnectError):
            if str(error.rc) not in _BAD_CREDENTIALS:
                return BrokerError(f"{broker} refused the connection: {error.rc}")
            why = "wrong user name or password" if self.address.user else "it wants a user name and password"
            return BrokerRefusal(f"{broker} refused the connection as not authorized: {why}")
        if isinstance(error, ssl.SSLCertVerificationError):
            return BrokerRefusal(
                f"cannot verify the TLS certificate of {broker}: {error.verify_message.rstrip('.')}; "
                "check mqtt.ca_file and the host name"
            )
        reason = (getattr(error, "reason", None) or "").lower().replace("_", " ")
        if "alert" in reason and any(
            word in reason for word in ("certificate", "unknown ca", "handshake", "decrypt")
        ):
            return BrokerRefusal(
                f"{broker} rejected our TLS client certificate ({reason}); "
                "check mqtt.cert_file and mqtt.key_file"
            )
        if isinstance(error, TimeoutError):
            return BrokerError(f"cannot reach {broker}: it does not answer")
        if isinstance(error, ssl.SSLError | aiomqtt.MqttError | ConnectionResetError | BrokenPipeError):
            hint = "does it use TLS, and accept our client certificate?"
            hint = hint if self.address.tls else "if it uses TLS, write mqtts://"
            return BrokerError(f"{broker} closed the connection; {hint}")
        return BrokerError(f"cannot reach {broker}: {getattr(error, 'strerror', None) or error}")


def _refuse_encrypted_key() -> NoReturn:
    """OpenSSL would otherwise ask on the terminal, and a daemon would hang."""
    raise InputError("the key of the MQTT client certificate is encrypted; decrypt it with `openssl pkey`")


def _file_problem(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return "they do not belong together" if error.reason == "KEY_VALUES_MISMATCH" else "not in PEM form"
    return error.strerror or str(error)
