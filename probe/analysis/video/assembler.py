"""Groups the units of a stream into pictures, and notes where each loss fell."""

from typing import Final

from mypy_extensions import i64

from parsers.syntax import (
    EXTENSION,
    FILLER,
    INTRA,
    MALFORMED,
    NEUTRAL,
    PREFIX,
    SLICE,
    SLICE_HEADER_BYTES,
    STRAY,
    UNKNOWN,
    VideoSyntax,
)
from probe.analysis.clock import Clock
from probe.analysis.counters.counters import Counters
from probe.analysis.prefetch import State, prefetch
from probe.analysis.video.corruption import Corruption
from probe.analysis.video.headers import Headers
from probe.analysis.video.holes import hole_after_last_slice, hole_at_start, hole_within
from probe.analysis.video.layers import Layers
from probe.analysis.video.layout import Layout
from probe.analysis.video.picture import BASE_LAYER, NO_TIME, Gap, Hole, Picture
from probe.analysis.video.sequencer import Sequencer
from probe.analysis.video.sizes import Sizes
from probe.analysis.video.slices import SliceCursor

# Trust in the sender's end marks rises by one when a mark proves right, and falls faster.
FIRST_TRUST: Final = 2
MAX_TRUST: Final = 16
WRONG_MARK_PENALTY: Final = 4


class Assembler:
    """Slice headers delimit pictures. Timestamps and end marks count only across a loss.

    Strays are bytes that arrive without the start of their slice. In a byte stream a slice is usable
    up to the loss, and strays cannot be placed until the next header. In RTP a slice is usable only
    whole, and each stray fragment has a timestamp.
    """

    def __init__(self, syntax: VideoSyntax, counters: Counters, clock: Clock, sequencer: Sequencer) -> None:
        self.syntax = syntax
        self.delivery = counters.delivery
        self.clock = clock
        self.sequencer = sequencer
        self.layout: Layout = sequencer.losses.layout
        self.sizes: Sizes = sequencer.losses.sizes
        self.layers: Layers = sequencer.losses.layers
        self.declared_layers = Layers()  # that the payload format names; only reported
        self.payloads = counters.payloads
        self.corruption = Corruption(sequencer, counters.delivery, clock)
        self.is_byte_stream = sequencer.losses.is_byte_stream
        self.picture: Picture | None = None
        self.is_reported = False  # the picture went out early because the stream fell silent
        self.gap: Gap | None = None
        self.hole: Hole | None = None
        self.pts: i64 = NO_TIME  # for the next picture
        self.dts: i64 = NO_TIME

        self.role: i64 = NEUTRAL  # of the current unit
        self.follows_slice = False
        self.layer: i64 = BASE_LAYER
        self.unit_is_open = False
        self.unit_packet: i64 = 0
        self.unit_arrival: i64 = 0
        self.fragment_size: i64 = 0
        self.has_prefix = False
        self.prefix_bytes: i64 = 0
        self.prefix_packet: i64 = 0
        self.prefix_arrival: i64 = 0

        self.slice = SliceCursor(syntax)
        self.slice_pts: i64 = NO_TIME
        self.has_ended = False  # by the marker bit, or the padding that ends a PES packet
        self.end_trust: i64 = FIRST_TRUST
        self.timestamps_vary = False  # within a picture
        self.has_filler = False
        self.headers = Headers(syntax)
        self.is_fetched = False  # its state is known to be in the processor's cache
        self.open_state: list[object] = [None, None, None]  # the open picture, its GOP and that one's frames
        self.frame_state: State = (
            syntax,
            *syntax.frame_state(),
            self.headers,
            self.corruption,
            self.slice,
            self.layout,
            self.layout.inter,
            *sequencer.frame_state(),
        )

    # What the depacketisers call

    def fetch_state(self) -> None:
        prefetch(self.frame_state)
        prefetch(self.open_state)

    def mark(self) -> None:
        """A unit starts in the datagram being read."""
        self.unit_packet = self.delivery.packets
        self.unit_arrival = self.delivery.time

    def unit(self, buf: bytes, start: i64, end: i64) -> bool:
        """The first bytes of the unit last marked; False if they are malformed."""
        if not self.has_prefix and not self.is_fetched:
            self.fetch_state()
        role = self.syntax.parse(buf, start, end)
        self.begin(role)
        picture = self.picture
        if (
            self.role == SLICE
            and self.syntax.lacks_parameters
            and picture is not None
            and picture.slices_received == 1
        ):
            picture.unread_header = buf[start : min(end, start + SLICE_HEADER_BYTES)]
        return role != MALFORMED

    def begin(self, role: i64) -> None:
        if role == MALFORMED:
            self.garbage()
        elif self.corruption.score > 0:
            role = self._role_in_noise(role)
        self.follows_slice = self.role == SLICE or self.role == STRAY
        self.role = role
        self.unit_is_open = True
        self.fragment_size = 0
        if role == SLICE:
            self._slice()
        elif role == EXTENSION:
            self._extension()
        elif role == PREFIX and not self.has_prefix:
            self.has_prefix = True
            self.prefix_packet = self.unit_packet
            self.prefix_arrival = self.unit_arrival
        elif role == FILLER:
            self.has_filler = True

    def garbage(self) -> None:
        """Payload came that cannot be this stream's video."""
        if not self.payloads.is_truncated and self.corruption.count_garbage():
            self._hand_over()
            self.picture = None
            self.headers.note_noise()
            self.corruption.begin()
            self.layers.forget_chance_layers()
            self.layer = BASE_LAYER
            self.role = NEUTRAL
        if self.corruption.is_corrupt:
            self.has_prefix = False
            self.prefix_bytes = 0

    def _role_in_noise(self, role: i64) -> i64:
        if role == SLICE:
            syntax = self.syntax
            is_key_frame = syntax.kind == INTRA and syntax.is_first and syntax.qp >= 0.0 and self.has_prefix
            if self.corruption.admits_slice(is_key_frame):
                return SLICE
            self.has_prefix = False
            self.prefix_bytes = 0
            return NEUTRAL
        return NEUTRAL if role == EXTENSION and self.corruption.is_noisy() else role

    def stray_fragment(self, unit_header: i64) -> None:
        """A fragment of a unit whose start never came, or was cut off by the capture."""
        role = self.syntax.parse_fragment(unit_header)
        self.role = NEUTRAL if role == SLICE or role == EXTENSION else role
        self.unit_is_open = True
        if (self.gap is None and self.hole is None) or self.corruption.is_corrupt:
            return
        if role == EXTENSION:
            self.role = EXTENSION
            self._extension()
        elif role == SLICE:
            self.role = STRAY
            if self.gap is not None and self._timestamp_continues():
                self.gap.layer = BASE_LAYER
            self._join_by_timestamp()
            picture = self.picture
            if picture is not None and not picture.has_role:
                self.headers.take_role(picture)

    def data(self, size: i64) -> None:
        """More bytes of the current unit."""
        picture = self.picture
        role = self.role
        if role == PREFIX or (role == NEUTRAL and self.has_prefix):
            self.prefix_bytes += size
        elif role == STRAY and self.gap is not None:
            self.gap.stray_bytes += size
            self.gap.last_stray_bytes += size
        elif picture is None or role == FILLER:
            return
        elif role == EXTENSION:
            picture.extension_bytes += size
            if self.layers.count(self.layer, self.delivery.packets, size):
                picture.extension_packets += 1
        else:
            picture.size += size
            if role == SLICE:
                self.slice.size += size
            elif role == STRAY and self.hole is not None:
                self.hole.stray_bytes += size

    def stuffing(self, size: i64) -> None:
        """So many of the current unit's bytes are zeros that pad the stream."""
        if self.picture is not None and self.role == SLICE:
            self.picture.stuffing += size

    def add_hidden(self, size: i64) -> None:
        if self.picture is not None:
            self.picture.size += size

    def note_payload(self, size: i64) -> None:
        if size > self.sizes.payload:
            self.sizes.payload = size

    def last_fragment(self, size: i64) -> None:
        if self.fragment_size > 0:
            self.sizes.learn_last_fragment(size, self.fragment_size)
        self.end_unit()

    def full_fragment(self, size: i64) -> None:
        self.fragment_size = size
        self.note_payload(size)
        if self.role == STRAY and self.hole is not None:
            self.hole.fragment_size = size

    def end_unit(self) -> None:
        self.unit_is_open = False
        if self.role == STRAY and self.hole is not None:
            self.hole.stray_ends += 1

    def end_picture(self) -> None:
        """The sender marks the picture's end. Such marks are believed while they prove right."""
        self.has_ended = True

    def harmless_loss(self, packets: i64, bursts: i64) -> None:
        """The flow lost datagrams with nothing of this stream in them."""
        self.sequencer.gops.add_harmless_loss(packets, bursts)

    def loss(self, packets: i64, bursts: i64, room: i64, lost_bytes: i64) -> Gap:
        gap = self.gap
        if gap is None:
            gap = self.gap = Gap()
            gap.packets_before = self.delivery.packets
            gap.time = self.delivery.time
            gap.cuts_unit = self.unit_is_open and self.role != FILLER and self.role != NEUTRAL
            gap.follows_prefix = self.has_prefix
            gap.takes_tail = self._lacks_tail(gap.cuts_unit)
            # Layers are sent from the base upwards, so after a whole unit the next layer is due.
            gap.layer = min(self.layer + (0 if gap.cuts_unit else 1), len(self.layers.upper))
            gap.fragment_size = self.fragment_size if gap.cuts_unit else 0
        gap.packets += packets
        gap.bursts += bursts
        gap.room += room
        gap.lost_bytes += lost_bytes
        gap.last_stray_bytes = 0
        self.role = STRAY
        self.has_prefix = False
        self.pts = self.dts = NO_TIME
        self.headers.note_loss()
        return gap

    def upstream_loss(self, packets: i64) -> None:
        """The framing shows that about so many packets went missing before the rest were numbered."""
        if self.gap is None and not self.corruption.is_noisy():
            self.loss(0, 0, packets, packets * i64(self.sizes.full_payload())).is_upstream = True

    def pause(self) -> None:
        """The stream fell silent. A picture cut short waits, since its rest may be lost or only late."""
        picture = self.picture
        if picture is not None and not self.is_reported and self._is_cut_short():
            picture.precedes_silence = True
        else:
            self.flush()

    def holds_picture(self) -> bool:
        return self.picture is not None and not self.is_reported

    def _is_cut_short(self) -> bool:
        if self.gap is not None:
            return self.gap.takes_tail
        if self.unit_is_open and self.role == SLICE and not self.is_byte_stream and self.syntax.knows_roles:
            return True
        return self.end_trust > 0 and not self.has_filler and self._lacks_tail(False)

    def flush(self) -> None:
        """Hand over the open picture. If the stream goes on, the rest of it is only counted."""
        self._hand_over()
        self.corruption.flush()

    def _hand_over(self) -> None:
        if self.gap is not None and self.picture is not None and not self.is_reported:
            self._absorb_gap(self.picture, self.gap)
        elif self.gap is not None:
            self.harmless_loss(self.gap.packets, self.gap.bursts)
            self.gap = None
        self._close(self.delivery.packets)
        self.is_reported = True

    def restart(self) -> None:
        self.flush()
        self.picture = None
        self.has_prefix = False
        self.role = NEUTRAL

    # Slices

    def _slice(self) -> None:
        cursor = self.slice
        picture = self.picture
        second_field = picture is not None and cursor.starts_second_field(picture)
        if picture is None or not (second_field or self._continues(picture)):
            picture = self._open()
            cursor.in_second_field = picture.gap is not None and cursor.has_second_parity()
        else:
            self._continue(picture, second_field)
        start = cursor.locate(self.hole is not None)
        if self.hole is not None:
            self.hole.end = max(start, self.hole.start)
        elif cursor.has_slice():
            self.layout.learn(picture.kind, cursor.start, start, cursor.size)
        elif picture.gap is not None and (cursor.in_second_field or not self.syntax.is_first):
            hole_at_start(picture).end = start
        self.hole = None
        if picture.slices_received == 0:
            self.headers.take(picture, self.sequencer.is_intact())
        cursor.take(picture, start)
        self.layer = BASE_LAYER
        self._used_timestamp()

    def _continues(self, picture: Picture) -> bool:
        after_loss = self.gap is not None or self.hole is not None
        if self.syntax.is_first or (
            after_loss and not self.is_byte_stream and not self._timestamp_continues()
        ):
            return False
        if not self.slice.has_slice():
            return True
        if self.gap is not None and self.is_byte_stream and (self.pts != NO_TIME or not self.gap.takes_tail):
            return False
        return self.slice.is_of(picture) and (not after_loss or self.slice.lies_further_on())

    def _timestamp_continues(self) -> bool:
        if self.timestamps_vary:
            return self.gap is None or self.gap.takes_tail
        return self.pts == self.slice_pts

    def _continue(self, picture: Picture, second_field: bool) -> None:
        if self.gap is not None:
            self.gap.layer = BASE_LAYER
            self._absorb_gap(picture, self.gap)
        else:
            if not self.follows_slice and self.hole is None:
                self.layout.has_units_between_slices = True
            if self.has_ended and not second_field:
                self._judge_end_mark(False)
            if not self.is_byte_stream and not second_field:
                self.timestamps_vary = self.pts != self.slice_pts
        if second_field:
            self.slice.in_second_field = True
            picture.lacks_field = False
        picture.size += self.prefix_bytes

    def _used_timestamp(self) -> None:
        self.slice_pts = self.pts
        self.has_ended = False
        self.has_prefix = False
        self.prefix_bytes = 0
        if self.is_byte_stream:
            self.pts = self.dts = NO_TIME

    def _extension(self) -> None:
        layer = self.layers.number(self.syntax.layer)
        gap = self.gap
        if gap is not None and not self.is_byte_stream:
            if self._timestamp_continues():
                lacks_base = self.layer == BASE_LAYER and self._lacks_slices()
                gap.layer = BASE_LAYER if lacks_base else min(gap.layer, layer)
            self._join_by_timestamp()
            self.hole = None
        self.layer = layer
        self.has_ended = False

    # Losses

    def _lacks_tail(self, cuts_unit: bool) -> bool:
        if self.picture is None or self.is_reported or self.has_prefix or self.role == FILLER:
            return False
        if self.end_trust > 0 and (self.has_ended or not self.has_filler):
            return not self.has_ended
        return cuts_unit or self.layer < len(self.layers.upper) or not self._slices_are_complete()

    def _slices_are_complete(self) -> bool:
        slicing = self.layout.inter if self.picture is None else self.layout.of(self.picture.kind)
        return slicing.is_fixed() and slicing.slices_in(1.0 - max(self.slice.start, 0.0)) == 1

    def _lacks_slices(self) -> bool:
        return self.layout.inter.is_fixed() and not self._slices_are_complete()

    def _judge_end_mark(self, was_right: bool) -> None:
        trust = self.end_trust + (1 if was_right else -WRONG_MARK_PENALTY)
        self.end_trust = max(-MAX_TRUST, min(trust, MAX_TRUST))

    def _join_by_timestamp(self) -> None:
        """Place a unit that has no slice header to go by."""
        picture = self.picture
        gap = self.gap
        if picture is not None and self._timestamp_continues():
            if gap is not None:
                self._absorb_gap(picture, gap)
        elif gap is not None:
            self.hole = hole_at_start(self._open())
        self._used_timestamp()

    def _absorb_gap(self, picture: Picture, gap: Gap) -> None:
        """The gap lies within the picture."""
        self.gap = None
        if self.is_reported:
            self.harmless_loss(gap.packets, gap.bursts)
        else:
            self.hole = hole_within(picture, gap, self.slice, self.hole)

    # Pictures

    def _open(self) -> Picture:
        first_packet = self.prefix_packet if self.has_prefix else self.unit_packet
        gap = self.gap
        previous = self.picture
        if previous is not None and not self.is_reported:
            if gap is not None:
                previous.awaits_gap = True
                if gap.takes_tail:
                    gap.tail = hole_after_last_slice(previous, gap, self.slice, self.hole)
            else:
                self._judge_end_mark(self.has_ended)
                if self.hole is None and self.slice.has_slice():
                    self.layout.learn(previous.kind, self.slice.start, 1.0, self.slice.size)
        if gap is not None and self.is_byte_stream and first_packet > gap.packets_before:
            gap.stray_packets = first_packet - gap.packets_before
        self._close(first_packet)

        picture = self.picture = Picture()
        picture.arrival = self.prefix_arrival if self.has_prefix else self.unit_arrival
        picture.time = picture.arrival - self.clock.offset
        picture.pts = self.pts
        picture.dts = self.dts
        picture.gap = gap
        picture.size = picture.prefix_bytes = self.prefix_bytes
        picture.prefix_packets = self.unit_packet - first_packet
        picture.recovery_frames = self.syntax.recovery_frames
        self.syntax.recovery_frames = UNKNOWN
        self.gap = None
        self.is_reported = False
        self.slice.clear()
        self.open_state[0] = picture
        gop = self.sequencer.gops.open
        if gop is not None and gop is not self.open_state[1]:
            self.open_state[1] = gop
            self.open_state[2] = gop.frames
        return picture

    def _close(self, next_packet: i64) -> None:
        picture = self.picture
        self.hole = None
        if picture is not None and not self.is_reported:
            self.sequencer.add(picture, next_packet)
