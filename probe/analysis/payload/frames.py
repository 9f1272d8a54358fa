"""What the readers of VP8, VP9 and AV1 in RTP share: from coded frames to pictures and their references."""

from typing import Final

from mypy_extensions import i64

from parsers.coded_frames import WHOLE_STATE, FrameSyntax
from parsers.frame_payload import Descriptor
from parsers.rtp import RtpPacket
from parsers.syntax import MALFORMED, PREFIX, SLICE
from probe.analysis.payload.layer_pattern import MAX_LAYERS, LayerPattern
from probe.analysis.payload.picture_count import PictureCount
from probe.analysis.payload.single import SingleStreamReader
from probe.analysis.stream.streams import Streams
from probe.analysis.video.assembler import Assembler
from probe.analysis.video.picture import NO_TIME, Picture

BASE: Final = 0


class FrameReader(SingleStreamReader):
    """A picture is one unit to the assembler, since receivers decode none that lacks a packet.

    It holds the frame that is shown, and the hidden frames and lower spatial layers before it.
    """

    def __init__(self, streams: Streams, codec: str, descriptor: Descriptor) -> None:
        super().__init__(streams, codec)
        self.descriptor = descriptor
        self.pattern = LayerPattern()
        self.count = PictureCount()
        self.picture: Picture | None = None  # None until this timestamp's first frame
        self.pts: i64 = NO_TIME
        self.is_shown = True  # the picture has had its shown frame
        self.is_complete = False  # and the marker after it
        self.is_key = False
        self.temporal_id: i64 = 0  # of the picture, where 0 also stands for none
        self.layer: i64 = BASE  # of the last packet: spatial id times MAX_LAYERS, plus temporal id
        self.layer_numbers: dict[int, int] = {}
        self.lowest_spatial_id: i64 = 0
        self.has_compound_pictures = False  # of several frames
        self.has_spatial_layers = False
        self.has_lone_hidden_frames = False  # with timestamps and picture ids of their own
        self.follows_loss = False
        self.lost_packets: i64 = 0  # not yet given to a layer
        self.loss_cut_picture = False
        self.key_pts: i64 = NO_TIME
        self.key_interval: i64 = 0

    def read_frames(self, packet: RtpPacket, at: i64, assembler: Assembler) -> None:
        """The video from `at` on. It calls `take_frame` or `take_rest`, and then counts the bytes."""
        raise NotImplementedError

    def starts_picture(self, packet: RtpPacket) -> bool:
        return packet.pts != self.pts

    def unused_buffers(self) -> i64:
        """Those that the frame which is beginning does not use, though its header may list them."""
        return self.pattern.above(self.temporal_id)

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        descriptor = self.descriptor
        at = descriptor.read(packet.buf, packet.start, packet.end, packet.marker)
        if at < 0:
            if packet.end - packet.start == packet.size:
                self.count_odd("a payload descriptor that overruns its packet")
                assembler.garbage()
                return
            # The snap length cut it off, so the timestamps and markers must do.
            at = packet.end
            descriptor.starts = packet.pts != self.pts
            descriptor.ends = packet.marker
        elif not self.follows_loss:
            self.check_fragments(descriptor.starts)
        if self.starts_picture(packet):
            self._next_timestamp(packet.pts, assembler)
        self.read_frames(packet, at, assembler)
        self.note_fragment(descriptor.starts, descriptor.ends or packet.marker)
        self.is_complete = packet.marker and self.is_shown
        size = packet.start + packet.size - at
        if self.layer != BASE or self.lost_packets > 0:
            self._count_layer(assembler, size)
        if self.is_complete:
            assembler.note_payload(size)
            assembler.last_fragment(size)
        else:
            assembler.full_fragment(size)

    def lose(self, packets: i64) -> None:
        self.lost_packets += packets
        self._note_gap()
        super().lose(packets)

    def lose_upstream(self, packets: i64) -> None:
        self._note_gap()
        super().lose_upstream(packets)

    def _note_gap(self) -> None:
        picture = self.picture
        self.follows_loss = True
        self.loss_cut_picture = picture is not None and not self.is_complete
        if self.stream is None or picture is None or self.is_complete:
            return
        self.stream.assembler.has_ended = False  # the marker of a hidden frame ends no picture
        if self.has_spatial_layers or not self.is_shown:
            picture.writes |= self.pattern.next_writes(self.temporal_id)
        if self.has_spatial_layers:
            picture.width = picture.height = 0  # they may be a lower layer's

    def restart(self) -> None:
        super().restart()
        self.picture = None
        self.pts = self.key_pts = NO_TIME
        self.is_shown = True
        self.follows_loss = False
        self.pattern = LayerPattern()
        self.count = PictureCount()

    def _next_timestamp(self, pts: i64, assembler: Assembler) -> None:
        picture = self.picture
        self.pts = pts
        if picture is None:
            return
        if not self.is_shown and not (self.follows_loss and self.count.by_time(pts) > 0):
            self.has_lone_hidden_frames = True
            picture.pts = assembler.slice_pts = self.count.pts = pts
            self.count.picture_id = self.descriptor.picture_id
            return
        self.pattern.add(self.temporal_id, picture.writes, self.is_key)
        self.picture = None

    # What the codecs call

    def parse(self, buf: bytes, start: i64, end: i64, assembler: Assembler) -> i64:
        role = assembler.syntax.parse(buf, start, end)
        if role == MALFORMED and not self.payloads.is_truncated:
            self.count_odd(f"a frame with a bad {assembler.syntax.problem}")
            assembler.garbage()
            self.lose_upstream(1)  # a decoder refuses the frame
        return role

    def take_frame(self, assembler: Assembler) -> None:
        """A frame begins, whose header has just been parsed."""
        syntax = assembler.syntax
        assert isinstance(syntax, FrameSyntax)
        descriptor = self.descriptor
        self.layer = descriptor.spatial_id * MAX_LAYERS + max(descriptor.temporal_id, 0)
        picture = self.picture
        if picture is None:
            picture = self._open(assembler, syntax, True)
        else:
            self.has_compound_pictures = True
            self.has_spatial_layers = self.has_spatial_layers or self.is_shown or descriptor.spatial_id > 0
            self._go_on(assembler)
        if picture is None:
            return
        reads = syntax.frame_reads & ~self.unused_buffers()
        picture.reads |= reads & ~picture.writes
        picture.writes |= 0 if descriptor.is_disposable else syntax.frame_writes
        picture.is_reference = picture.writes != 0
        picture.width = syntax.width
        picture.height = syntax.height
        picture.qp = syntax.qp
        self.is_shown = syntax.is_shown

    def take_rest(self, assembler: Assembler) -> None:
        """More of a frame, whose beginning may have been lost."""
        if not self.follows_loss:
            return
        descriptor = self.descriptor
        if descriptor.temporal_id >= 0:
            self.layer = descriptor.spatial_id * MAX_LAYERS + descriptor.temporal_id
        if self.picture is not None:
            self._go_on(assembler)
            self.is_shown = self.is_shown or not self.has_lone_hidden_frames
        elif isinstance(assembler.syntax, FrameSyntax):
            self._open(assembler, assembler.syntax, False)

    def _go_on(self, assembler: Assembler) -> None:
        if self.follows_loss:
            self.follows_loss = False
            assembler.stray_fragment(0)

    def _open(self, assembler: Assembler, syntax: FrameSyntax, has_header: bool) -> Picture | None:
        descriptor = self.descriptor
        is_key = has_header and syntax.is_key
        if not self.follows_loss and not is_key and not self.has_lone_hidden_frames:
            skipped = self.count.skipped(descriptor, self.pts)
            if skipped > 0:
                self.lose_upstream(skipped)
        follows_loss = self.follows_loss
        lost = self._lost_pictures() if follows_loss else i64(0)
        is_headless = follows_loss and not is_key and not (has_header and self._is_first_frame(lost))
        lost_writes = self.pattern.lose(lost, self.count.of_base_layer(descriptor)) if lost > 0 else i64(0)
        earlier = assembler.picture
        if is_key:
            assembler.begin(PREFIX)  # a key frame is its own parameter set
        if is_headless:
            syntax.is_idr = is_key = not has_header and self._is_key_frame_due()
            assembler.stray_fragment(0)
        else:
            assembler.begin(SLICE)
            if not follows_loss:
                self.lowest_spatial_id = descriptor.spatial_id
        # Amid noise, the assembler opens no picture.
        picture = self.picture = None if assembler.picture is earlier else assembler.picture
        if picture is not None:
            picture.reads = picture.writes = 0
            if follows_loss:
                self._describe_gap(picture, lost_writes, is_headless, is_key)
        self._begin_counting(is_key)
        return picture

    def _begin_counting(self, is_key: bool) -> None:
        self.count.advance(self.descriptor, self.pts, self.follows_loss)
        self.follows_loss = False
        self.is_shown = True
        self.is_key = is_key
        self.temporal_id = max(self.descriptor.temporal_id, 0)
        if is_key:
            self.key_interval = 0 if self.key_pts == NO_TIME else self.pts - self.key_pts
            self.key_pts = self.pts

    # After a loss

    def _exact_lost_pictures(self) -> i64:
        """Negative when the picture ids do not tell."""
        by_id = self.count.by_id(self.descriptor)
        by_time = self.count.by_time(self.pts)
        is_credible = by_id <= self.lost_packets or by_id <= by_time
        return by_id if is_credible and not self.has_lone_hidden_frames else i64(-1)

    def _lost_pictures(self) -> i64:
        exact = self._exact_lost_pictures()
        if exact >= 0:
            return exact
        by_time = self.count.by_time(self.pts)
        return by_time if by_time >= 0 else i64(not self.loss_cut_picture)

    def _is_first_frame(self, lost: i64) -> bool:
        """Whether no frame of this picture lay in the gap before the one that begins here."""
        if self.descriptor.spatial_id > self.lowest_spatial_id:
            return False
        if lost > 0 or self.loss_cut_picture or not self.has_compound_pictures:
            return True
        return self.count.by_id(self.descriptor) == 0  # then the gap held only padding or FEC

    def _is_key_frame_due(self) -> bool:
        return (
            self.key_interval > 0 and abs(self.pts - self.key_pts - self.key_interval) < self.count.step // 2
        )

    def _describe_gap(self, picture: Picture, lost_writes: i64, is_headless: bool, is_key: bool) -> None:
        descriptor = self.descriptor
        picture.lost_writes = lost_writes
        picture.lost_before = self._exact_lost_pictures()
        if not is_headless:
            return
        if not descriptor.is_disposable:
            picture.writes = WHOLE_STATE if is_key else self.pattern.next_writes(descriptor.temporal_id)
        picture.is_reference = picture.writes != 0
        # A key frame stands out by its size, unless hidden frames make other pictures as large.
        picture.has_role = is_key or self.has_compound_pictures or descriptor.is_predicted

    def _count_layer(self, assembler: Assembler, size: i64) -> None:
        layers = assembler.declared_layers
        if self.layer != BASE:
            layers.count(self._layer_number(assembler, self.layer), assembler.unit_packet, size)
        if self.lost_packets > 0:
            is_between = self.descriptor.starts and not self.loss_cut_picture
            layer = self.pattern.lost_layer if is_between else self.layer
            if layer != BASE:
                layers.get(self._layer_number(assembler, layer)).packets_lost += self.lost_packets
            self.lost_packets = 0

    def _layer_number(self, assembler: Assembler, layer: i64) -> i64:
        number = self.layer_numbers.get(layer)
        if number is None or number > len(assembler.declared_layers.upper):
            name = f"S{layer // MAX_LAYERS}T{layer % MAX_LAYERS}"
            number = self.layer_numbers[layer] = assembler.declared_layers.number(name)
        return number
