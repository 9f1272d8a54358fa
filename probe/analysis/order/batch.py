"""Lets a healthy stream's packets wait, to be read in one go.

With thousands of streams, each one's state has left the processor's cache before its next packet comes, and
fetching it again takes longer than the analysis. A batch fetches it once for many packets. No result changes:
a packet waits only while nothing else looks at its stream, and its events go where they would have been.
"""

from typing import Final

from librt.strings import read_u32_be
from librt.vecs import vec
from mypy_extensions import i64

from parsers.rtp import RTP_HEADER_BYTES, SEQUENCE_MODULUS, RtpPacket
from probe.analysis.context import Context
from probe.analysis.order.sequence import NO_TYPE, SequenceOrder
from probe.analysis.payload.single import SingleStreamReader
from probe.analysis.prefetch import State, prefetch, prefetch_byte
from probe.common.events import Event, Tick

MAX_BATCH_PACKETS: Final = 32
MAX_BATCH_BLOCK: Final = 1 << 20  # bytes; this keeps offsets small enough to be packed

_CLOSED: Final = -1
_VERSION_AND_TYPE: Final = 0xC07F_0000
_VERSION_2: Final = 0x8000_0000
_FIRST_RTCP_TYPE: Final = 64  # with the marker set, these look like RTCP (RFC 5761 4)
_LAST_RTCP_TYPE: Final = 95
_FIELD_BITS: Final = 21
_FIELD_MASK: Final = (1 << 21) - 1
_NUMBERS: Final = 3  # kept for each packet


class LateEvents:
    """The events of packets that were read after a later tick had been told."""

    def __init__(self, context: Context) -> None:
        self.ticks: i64 = 0  # told since the last `put_back`
        self._events = context.events
        self._by_tick: dict[int, list[Event]] = {}

    def take(self, first: i64, tick: i64) -> None:
        """The events from number `first` on belong before that tick."""
        if tick < self.ticks:
            self._by_tick.setdefault(tick, []).extend(self._events[first:])
            del self._events[first:]

    def put_back(self) -> None:
        events = self._events
        at = len(events)
        while self._by_tick:
            at -= 1
            if isinstance(events[at], Tick):
                self.ticks -= 1
                events[at:at] = self._by_tick.pop(self.ticks, [])
        self.ticks = 0


class Batch:
    def __init__(self, order: SequenceOrder, reader: SingleStreamReader, late: LateEvents) -> None:
        self.count: i64 = 0
        self.flow: i64 = 0  # the number of the one whose packets may join
        self.is_listed = False  # among those that may have packets
        self._next_word: i64 = _CLOSED  # the version, payload type and sequence number that may join
        self._ssrc: i64 = 0
        self._largest: i64 = 0
        self._last_arrival: i64 = 0
        self.last_serial: i64 = 0
        self._numbers = vec[i64]([0] * (_NUMBERS * MAX_BATCH_PACKETS))
        self._blocks = vec[bytes]([b""] * MAX_BATCH_PACKETS)
        self._late = late
        self._order = order
        self._reader = reader
        self._state: State = (*order.packet_state(), *reader.packet_state())

    def open(self, largest: i64) -> None:
        """From now on packets of up to this size may wait, if the stream is healthy."""
        self._largest = largest
        self._next_word = _CLOSED
        order, stream = self._order, self._reader.stream
        if stream is None or not stream.tenure.is_at_rest():
            return
        kind = order.plain_type
        is_plain = kind != NO_TYPE and not _FIRST_RTCP_TYPE <= kind <= _LAST_RTCP_TYPE
        if is_plain and kind == order.payload_type and order.is_in_step and order.buffer is None:
            self._next_word = _VERSION_2 | kind << 16 | order.next & (SEQUENCE_MODULUS - 1)
            self._ssrc = order.carrier.ssrc
            self._last_arrival = order.delivery.last_arrival

    def reopen(self) -> None:
        if self._next_word != _CLOSED:
            self.open(self._largest)

    def close(self) -> None:
        self._next_word = _CLOSED

    def add(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64, serial: i64) -> bool:
        """False if the datagram is anything but the stream's next packet."""
        if end - start < RTP_HEADER_BYTES or size > self._largest or arrival < self._last_arrival:
            return False
        word = i64(read_u32_be(buf, start)) & (_VERSION_AND_TYPE | SEQUENCE_MODULUS - 1)
        if word != self._next_word or i64(read_u32_be(buf, start + 8)) != self._ssrc:
            return False
        if self.count == MAX_BATCH_PACKETS or len(buf) > MAX_BATCH_BLOCK or size > MAX_BATCH_BLOCK:
            return False
        self._next_word = word & _VERSION_AND_TYPE | (word + 1) & (SEQUENCE_MODULUS - 1)
        self._last_arrival = arrival
        self.last_serial = serial
        at = _NUMBERS * self.count
        self._numbers[at] = (size << _FIELD_BITS | end) << _FIELD_BITS | start
        self._numbers[at + 1] = arrival
        self._numbers[at + 2] = self._late.ticks
        self._blocks[self.count] = buf
        self.count += 1
        return True

    def read(self) -> None:
        """The packets that wait."""
        count, self.count = self.count, 0
        numbers, blocks, order = self._numbers, self._blocks, self._order
        for index in range(count):
            place = numbers[_NUMBERS * index]
            prefetch_byte(blocks[index], place & _FIELD_MASK)
            prefetch_byte(blocks[index], (place & _FIELD_MASK) + RTP_HEADER_BYTES + 16)
            prefetch_byte(blocks[index], (place >> _FIELD_BITS & _FIELD_MASK) - 1)
        prefetch(self._state)
        stream = self._reader.stream
        assert stream is not None
        events = order.context.events
        packet = RtpPacket()
        stream.assembler.fetch_state()
        stream.assembler.is_fetched = True
        for index in range(count):
            place, arrival = numbers[_NUMBERS * index], numbers[_NUMBERS * index + 1]
            start, end = place & _FIELD_MASK, place >> _FIELD_BITS & _FIELD_MASK
            packet.read(blocks[index], start, end, place >> 2 * _FIELD_BITS, arrival)
            blocks[index] = b""
            told: i64 = len(events)
            order.push(packet)
            if len(events) > told:
                self._late.take(told, numbers[_NUMBERS * index + 2])
        stream.assembler.is_fetched = False
