"""One direction of an SRT connection: its data, and what its control packets say of either direction."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32, signed_step
from parsers.other_udp import is_srt_data
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS
from parsers.srt import (
    ACK_OF_ACK,
    EVEN_KEY,
    MESSAGE_NUMBER,
    ODD_KEY,
    RETRANSMITTED,
    SRT_HEADER_BYTES,
    SRT_SEQUENCE_MODULUS,
    UNKNOWN,
    SrtControl,
    is_srt_control,
    may_be_srt_data,
    read_control,
    says_nothing,
)
from probe.analysis.clock import MILLISECOND, NEVER
from probe.analysis.context import Context
from probe.analysis.endpoints import Endpoints
from probe.analysis.flows.sender import Registry
from probe.analysis.flows.srt_fec import SrtFec
from probe.analysis.flows.srt_keys import SrtKeys, passphrase_file
from probe.analysis.flows.srt_sender import CLEAR, SEALED, SrtPacket, SrtSender
from probe.analysis.order.repair.receiver import SrtSession

MAX_CONNECTIONS: Final = 8  # between one pair of ports, that are not known to be video
FIRST_CLIENT_PORT: Final = 32_768  # of those that systems pick by themselves
MAX_STEP: Final = 64  # between two packets that prove a connection
UNMEASURED_RTT_US: Final = 100_000  # what a receiver reports until it has measured one


def _ticks(microseconds: i64) -> i64:
    """As an RTP timestamp of 90 kHz."""
    return microseconds * 9 // 100 & (TIMESTAMP_MODULUS - 1)


class SrtDirection:
    """It is shared by the flows of both directions."""

    def __init__(self) -> None:
        self.session = SrtSession()
        self.keys = SrtKeys()
        self.fec_columns: i64 = 0
        self.fec_rows: i64 = 0


class SrtFlow:
    def __init__(
        self,
        context: Context,
        registry: Registry,
        endpoints: Endpoints,
        own: SrtDirection,
        back: SrtDirection,
    ) -> None:
        self.is_proven = False  # by a control packet, or by a run of data
        self.senders: dict[int, SrtSender] = {}
        self.last_sender: SrtSender | None = None
        self._packet = SrtPacket()
        self._own = own
        self._back = back
        self._context = context
        self._registry = registry
        self._endpoints = Endpoints(endpoints.src, endpoints.sport, endpoints.dst, endpoints.dport)
        # By the ports and not the handshake, so that the stream's id is the same in a capture that lacks it.
        self._endpoints.sender_listens = endpoints.sport < FIRST_CLIENT_PORT <= endpoints.dport
        self._stranger: tuple[i64, i64] = (0, 0)  # the socket and sequence number of the last unplaced packet
        self._has_said_keyless = False

    def take(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> bool:
        """False if it is not SRT."""
        if may_be_srt_data(buf, start, end, size):
            socket = be32(buf, start + 12)
            sender = self.last_sender
            if sender is None or sender.socket != socket:
                sender = self._find_sender(socket, be32(buf, start), is_srt_data(buf, start, end, size))
            if sender is None:
                return False
            is_fec = be32(buf, start + 4) & MESSAGE_NUMBER == 0
            if not is_fec:
                self._take_data(sender, buf, start, end, size, arrival, False)
            if is_fec or sender.fec is not None:
                self._take_for_fec(sender, buf, start, end, size, arrival, is_fec)
            return True
        if not is_srt_control(buf, start, end, size):
            return False
        self.is_proven = True
        self._context.skip("srt_control")
        if be16(buf, start) == ACK_OF_ACK:
            self._own.session.clock_samples += 1
        elif not says_nothing(buf, start):
            self._learn(read_control(buf, start, end), be32(buf, start + 8), arrival)
        return True

    def _find_sender(self, socket: i64, sequence: i64, is_likely: bool) -> SrtSender | None:
        sender = self.senders.get(socket)
        if sender is None:
            last_socket, last_sequence = self._stranger
            self._stranger = (socket, sequence)
            step = signed_step(sequence - last_sequence, SRT_SEQUENCE_MODULUS)
            if socket == last_socket and 0 < step <= MAX_STEP:
                self.is_proven = True
            elif not self.is_proven and not is_likely:
                return None
            self._make_room()
            sender = SrtSender(self._context, self._registry, self._endpoints, socket, self._own.session)
            self.senders[socket] = sender
            if self._own.fec_columns > 0:
                self._start_fec(sender)
        self.last_sender = sender
        return sender

    def _make_room(self) -> None:
        idle = [sender for sender in self.senders.values() if not sender.is_established()]
        if len(idle) >= MAX_CONNECTIONS:
            idle[0].discard(idle[0].undecided_reason())
            del self.senders[idle[0].socket]

    def _start_fec(self, sender: SrtSender) -> SrtFec:
        fec = sender.fec = SrtFec(self._context, self._own.fec_columns, self._own.fec_rows)
        return fec

    def _take_for_fec(
        self, sender: SrtSender, buf: bytes, start: i64, end: i64, size: i64, arrival: i64, is_fec: bool
    ) -> None:
        if is_fec:
            self._context.skip("fec")
        if end - start < size or not self._context.config.analysis.repair:
            return
        fec = sender.fec or self._start_fec(sender)
        if is_fec:
            fec.take_fec(buf, start, end)
            if sender.feed is not None:
                sender.feed.carrier.counters.start_repair().note_matrix(fec.columns, fec.rows)
        else:
            fec.take_data(buf, start, end)
        if fec.decoder.is_waiting():
            for packet in fec.rebuilt():
                self._take_data(sender, packet, 0, len(packet), len(packet), arrival, True)

    def _take_data(
        self, sender: SrtSender, buf: bytes, start: i64, end: i64, size: i64, arrival: i64, is_rebuilt: bool
    ) -> None:
        sequence = be32(buf, start)
        flags = be32(buf, start + 4)
        sender.microseconds += signed_step(be32(buf, start + 8) - sender.microseconds, TIMESTAMP_MODULUS)
        packet = self._packet
        packet.sequence = sequence & (SEQUENCE_MODULUS - 1)
        packet.timestamp = _ticks(sender.microseconds)
        packet.is_resent = flags & RETRANSMITTED != 0
        packet.is_refused = packet.is_resent and self._own.session.has_acknowledged(
            sequence, SRT_SEQUENCE_MODULUS
        )
        packet.is_rebuilt = is_rebuilt
        packet.payload_type = CLEAR
        packet.point_at(buf, start + SRT_HEADER_BYTES, end, size - SRT_HEADER_BYTES, arrival)
        if flags & (EVEN_KEY | ODD_KEY):
            self._decrypt(packet, sequence, flags & ODD_KEY != 0)
        sender.take(packet)

    def _decrypt(self, packet: SrtPacket, sequence: i64, is_odd: bool) -> None:
        key = self._own.keys.odd if is_odd else self._own.keys.even
        if key is not None and key.is_usable(self._context, self._endpoints):
            plain = key.decrypt(sequence, packet.buf[packet.start : packet.end])
            packet.point_at(plain, 0, len(plain), packet.size, packet.arrival)
            return
        packet.payload_type = SEALED
        if key is None and not self._has_said_keyless:
            self._has_said_keyless = True
            if passphrase_file(self._context.config, self._endpoints) is not None:
                name = self._endpoints.name()
                self._context.warn_once(
                    f"srt key {name}",
                    f"{name} stays encrypted until it reconnects or changes its key: "
                    "the passphrase opens a key that was sent before the capture began",
                )

    def _learn(self, control: SrtControl, microseconds: i64, arrival: i64) -> None:
        own, back = self._own, self._back
        if control.is_induction:
            for direction in (own, back):
                direction.session.forget()
                direction.keys.forget()
                direction.fec_columns = direction.fec_rows = 0
        if control.fec_columns > 0:
            own.fec_columns = back.fec_columns = control.fec_columns
            own.fec_rows = back.fec_rows = control.fec_rows
        if control.acknowledged != UNKNOWN:
            back.session.acknowledged = control.acknowledged
            back.session.acknowledged_at = arrival
        if control.rtt_us > 0 and control.rtt_us != UNMEASURED_RTT_US:
            own.session.round_trip = back.session.round_trip = control.rtt_us * 1000
        if control.receiving_latency_ms != UNKNOWN:
            # The two ends agree on the longer of the latencies that they ask for.
            back.session.latency = max(back.session.latency, control.receiving_latency_ms * MILLISECOND)
            own.session.latency = max(own.session.latency, control.sending_latency_ms * MILLISECOND)
            back.session.drops_late_packets = control.drops_late_packets
            if own.session.handshake.arrival == NEVER:
                own.session.handshake.timestamp = _ticks(signed_step(microseconds, TIMESTAMP_MODULUS))
                own.session.handshake.arrival = arrival
        if control.keys is not None and control.keys_are_own:
            own.keys.learn(control.keys)
        if control.keys is not None and control.keys_are_peers:
            back.keys.learn(control.keys)
