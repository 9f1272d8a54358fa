"""How long a stream's receiver waits for a missing packet."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, RtpPacket
from probe.analysis.clock import MILLISECOND, NEVER, SECOND
from probe.analysis.counters.repair import (
    DUAL_PATH,
    FLEXFEC,
    MATRIX_FEC,
    NOT_KNOWN,
    RED,
    RIST,
    RTX,
    SRT,
    ULPFEC,
)

MAX_WAIT: Final = 10 * SECOND
JITTER_BUFFER: Final = 200 * MILLISECOND  # a delay that any player hides
CLOCK_SAMPLES: Final = 1000  # after so many, libsrt first corrects its clock
MAX_CLOCK_LAG: Final = 500 * MILLISECOND
DRIFT_SPAN: Final = 10 * SECOND  # clocks drift apart, so the quickest packet is looked for anew so often

# What is assumed where neither the traffic nor the config says.
USUAL_WAITS: Final[dict[str, int]] = {
    RTX: 3 * SECOND,  # a browser then gives up and asks for a key frame
    RIST: SECOND,  # the default of librist and GStreamer
    SRT: SECOND,  # for so long a sender keeps a packet, unless the latency is longer
    DUAL_PATH: 500 * MILLISECOND,  # the standard's widest skew is 450 ms
    ULPFEC: 500 * MILLISECOND,
    FLEXFEC: 500 * MILLISECOND,
    RED: 200 * MILLISECOND,
    MATRIX_FEC: 0,  # its receiver waits for a number of packets instead
}


class Receiver:
    def __init__(self, configured_wait: i64) -> None:
        self.configured_wait = configured_wait
        self.usual_wait: i64 = 0
        self.asks_again = False  # by RTX
        self.skew: i64 = 0  # by which a second path is behind the first

    def expect(self, mechanism: str) -> None:
        self.usual_wait = max(self.usual_wait, USUAL_WAITS[mechanism])
        self.asks_again = self.asks_again or mechanism == RTX

    def known_wait(self) -> i64:
        return self.configured_wait

    def wait(self) -> i64:
        known = self.known_wait()
        return self.usual_wait if known == NOT_KNOWN else min(known, MAX_WAIT)

    def freezes(self) -> bool:
        """Whether it stops the picture until a repair comes, as in a call, rather than keep to a latency."""
        return self.asks_again and self.configured_wait == NOT_KNOWN

    def hides(self, delay: i64) -> bool:
        """Whether the picture goes on while a packet is this late. It may take one that is later still."""
        return delay <= JITTER_BUFFER + (i64(0) if self.freezes() else self.wait())

    def restart(self) -> None:
        """What follows has another clock."""

    def observe(self, packet: RtpPacket) -> None:
        """A packet that came at the first try."""

    def on_time(self, packet: RtpPacket, estimate: i64) -> i64:
        """When it would have come at the first try. `estimate` is from its neighbours."""
        return estimate

    def gives_up_at(self, following: RtpPacket, estimate: i64) -> i64:
        """A receiver skips whatever is missing once a later packet has both come and come due."""
        return max(following.arrival, self.on_time(following, estimate) + self.wait())

    def has_given_up(self, sequence: i64, now: i64) -> bool:
        """Whether it has said that it wants nothing before this sequence number."""
        return False

    def round_trip(self) -> i64:
        return NOT_KNOWN


class Sighting:
    """A packet's timestamp, and when it came."""

    def __init__(self) -> None:
        self.timestamp: i64 = 0
        self.arrival: i64 = NEVER

    def expects(self, timestamp: i64) -> i64:
        ticks = signed_step(timestamp - self.timestamp, TIMESTAMP_MODULUS)
        return self.arrival + ticks * 100_000 // 9

    def take_if_quicker(self, packet: RtpPacket) -> None:
        if packet.arrival < self.expects(packet.timestamp):
            self.timestamp = packet.timestamp
            self.arrival = packet.arrival


class SrtSession:
    """What control packets have said about one direction of an SRT connection."""

    def __init__(self) -> None:
        self.latency: i64 = NOT_KNOWN
        self.drops_late_packets = True
        self.acknowledged: i64 = NOT_KNOWN  # the first sequence number that the receiver still wants
        self.acknowledged_at: i64 = NEVER
        self.round_trip: i64 = NOT_KNOWN
        self.handshake = Sighting()  # the sender's
        self.clock_samples: i64 = 0  # that the receiver has had since

    def forget(self) -> None:
        """A new connection begins between the same ports."""
        self.latency = self.acknowledged = self.round_trip = NOT_KNOWN
        self.drops_late_packets = True
        self.handshake = Sighting()
        self.clock_samples = 0

    def has_acknowledged(self, sequence: i64, modulus: i64) -> bool:
        return self.acknowledged >= 0 and signed_step(self.acknowledged - sequence, modulus) > 0


class SrtReceiver(Receiver):
    """It plays each packet a fixed latency after its timestamp."""

    def __init__(self, configured_wait: i64, session: SrtSession) -> None:
        super().__init__(configured_wait)
        self.session = session
        self._quickest = Sighting()
        self._quickest_of_span = Sighting()
        self._span_end: i64 = 0

    def restart(self) -> None:
        self._quickest = Sighting()
        self._quickest_of_span = Sighting()

    def known_wait(self) -> i64:
        return self.configured_wait if self.session.latency == NOT_KNOWN else self.session.latency

    def freezes(self) -> bool:
        return not self.session.drops_late_packets

    def hides(self, delay: i64) -> bool:
        return self._is_told() or super().hides(delay)

    def _is_told(self) -> bool:
        """Its latency is not known, so its acknowledgements have to say what it gave up."""
        return self.known_wait() == NOT_KNOWN and self.session.acknowledged != NOT_KNOWN

    def observe(self, packet: RtpPacket) -> None:
        if packet.arrival >= self._span_end:
            self._span_end = packet.arrival + DRIFT_SPAN
            self._quickest, self._quickest_of_span = self._quickest_of_span, Sighting()
        self._quickest.take_if_quicker(packet)
        self._quickest_of_span.take_if_quicker(packet)

    def on_time(self, packet: RtpPacket, estimate: i64) -> i64:
        return estimate if self._quickest.arrival == NEVER else self._quickest.expects(packet.timestamp)

    def gives_up_at(self, following: RtpPacket, estimate: i64) -> i64:
        if self._is_told() or self.freezes():
            return following.arrival + MAX_WAIT
        return max(following.arrival, self.on_time(following, estimate) + self.wait() + self._clock_lag())

    def _clock_lag(self) -> i64:
        """The receiver sets its clock by the handshake, however late that was, until it knows better."""
        handshake = self.session.handshake
        if (
            self.session.clock_samples >= CLOCK_SAMPLES
            or max(handshake.arrival, self._quickest.arrival) == NEVER
        ):
            return 0
        lag = handshake.arrival - self._quickest.expects(handshake.timestamp)
        return lag if 0 < lag < MAX_CLOCK_LAG else i64(0)

    def has_given_up(self, sequence: i64, now: i64) -> bool:
        return self.session.acknowledged_at <= now and self.session.has_acknowledged(
            sequence - 1, SEQUENCE_MODULUS
        )

    def round_trip(self) -> i64:
        return self.session.round_trip
