"""What the parsers of all video codecs tell about a unit of their bitstream."""

from typing import Final

from mypy_extensions import i64

from parsers.bits import BitReader
from parsers.references import References

# What a unit is to the pictures around it.
SLICE: Final = 0
PREFIX: Final = 1  # comes before a picture's slices: delimiter, parameter set, SEI
NEUTRAL: Final = 2
FILLER: Final = 3
EXTENSION: Final = 4  # a slice of a layer above the base
STRAY: Final = 5  # slice data whose picture is not known
MALFORMED: Final = 6

INTRA: Final = 0
PREDICTED: Final = 1
BIPREDICTED: Final = 2
UNKNOWN: Final = -1

WHOLE_FRAME: Final = 0
TOP_FIELD: Final = 1
BOTTOM_FIELD: Final = 2

# How much of a unit is kept for parsing.
SLICE_HEADER_BYTES: Final = 96
PARAMETER_BYTES: Final = 1024

MAX_SIDE: Final = 16384
MAX_QP: Final = 51

SEI_RECOVERY_POINT: Final = 6
SEI_FRAME_PACKING: Final = 45
# frame_packing_arrangement_type, H.264 table D-8; 6 is 2D.
PACKINGS: Final = (
    "checkerboard",
    "column-interleaved",
    "row-interleaved",
    "side-by-side",
    "top-bottom",
    "frame-sequential",
    "",
    "tiled",
)


class VideoSyntax:
    """Parses units one by one. The slice fields describe the last slice and are reused."""

    def __init__(self) -> None:
        self.bits = BitReader()
        self.problem = ""  # names the field that made the last unit malformed
        self.width: i64 = 0
        self.height: i64 = 0
        self.profile: i64 = 0
        self.stereo = ""
        self.has_parameters = False  # some parameter set has been read
        self.recovery_frames: i64 = UNKNOWN  # set by a recovery point; its taker resets it
        self.layer = ""
        self.order_modulus: i64 = 0
        self.frame_num_modulus: i64 = 0
        self.max_poc_lsb: i64 = 0
        self.initial_qp: i64 = 0  # H.264 only
        self.usual_order_step: i64 = 1  # from one frame to the next
        self.has_fields = False
        self.order_restarts_at_idr = True
        self.knows_roles = True  # False where `is_reference` and `is_idr` are only defaults
        self.pictures_are_fields = False  # each field is coded as a picture of its own
        self.references = References()

        self.kind: i64 = UNKNOWN
        self.is_first = False  # the first slice of a frame or field
        self.is_reference = True
        self.is_idr = False
        self.lacks_parameters = False
        self.pps_id: i64 = 0
        self.position: i64 = 0  # of its first block
        self.blocks: i64 = 0  # in the frame or field; 0 when unknown
        self.field: i64 = WHOLE_FRAME
        self.order: i64 = UNKNOWN  # picture order count, modulo `order_modulus`
        self.frame_num: i64 = UNKNOWN
        self.past_references: i64 = 1
        self.future_references: i64 = 1
        self.qp: float = -1.0

    def wanted(self, first_byte: i64) -> i64:
        """How many bytes `parse` needs of a unit that begins so."""
        return 1

    def parse(self, buf: bytes, start: i64, end: i64) -> i64:
        """Read the unit's first bytes and return what it is."""
        return STRAY

    def parse_fragment(self, unit_header: i64) -> i64:
        """Like `parse`, for a unit of which only the NAL header is known."""
        return STRAY

    def assume_slice(self, is_intra: bool) -> i64:
        """A picture begins whose header cannot be read."""
        self.forget_slice()
        self.is_first = True
        self.is_reference = True
        self.is_idr = False
        if is_intra:
            self.kind = INTRA
        return SLICE

    def twin(self) -> "VideoSyntax | None":
        """A second parser with the same parameter sets, for slices that came before those did."""
        return None

    def follow_references(self, wants_reads: bool, follows_loss: bool) -> bool:
        """Fill in `references`, once for each picture, when its first slice has just been parsed.

        Without `wants_reads` every earlier picture is intact, so `reads` may be left at 0.
        False if this slice does not tell.
        """
        return False

    def frame_state(self) -> tuple[object, ...]:
        """The objects that every picture touches, so that they can be fetched from memory together."""
        return (self.bits, self.references)

    def forget_references(self) -> None:
        """What follows has no bearing on what came before."""

    def note_loss(self) -> None:
        self.recovery_frames = UNKNOWN

    def malformed(self, field: str) -> i64:
        self.problem = field
        return MALFORMED

    def forget_slice(self) -> None:
        self.kind = UNKNOWN
        self.is_first = False
        self.lacks_parameters = False
        self.position = 0
        self.blocks = 0
        self.field = WHOLE_FRAME
        self.order = UNKNOWN
        self.frame_num = UNKNOWN
        self.past_references = 1
        self.future_references = 1
        self.qp = -1.0

    def set_qp(self, qp: i64) -> None:
        if not self.bits.failed and qp <= MAX_QP:
            self.qp = float(qp) if qp > 0 else 0.0

    def read_sei(self, signed_recovery: bool) -> None:
        """H.264 7.3.2.3 and H.265 7.3.5, which number these two messages alike."""
        bits = self.bits
        while bits.has_more() and not bits.failed:
            payload_type = self._sei_number()
            size = self._sei_number()
            message_end = bits.bits_read() + size * 8
            if payload_type == SEI_RECOVERY_POINT:
                frames = bits.se() if signed_recovery else bits.ue()
                self.recovery_frames = frames if frames > 0 else 0
            elif payload_type == SEI_FRAME_PACKING:
                self._read_frame_packing()
            if size > bits.end - bits.at + 8:
                return
            bits.skip(message_end - bits.bits_read())

    def _sei_number(self) -> i64:
        total: i64 = 0
        while True:
            byte = self.bits.u(8)
            total += byte
            if byte != 0xFF:
                return total

    def _read_frame_packing(self) -> None:
        bits = self.bits
        bits.ue()  # frame_packing_arrangement_id
        cancelled = bits.flag()
        arrangement = len(PACKINGS) if cancelled else int(bits.u(7))
        if not bits.failed:
            self.stereo = PACKINGS[arrangement] if arrangement < len(PACKINGS) else ""


class OpaqueSyntax(VideoSyntax):
    """For encrypted video and codecs that we do not parse: every byte is taken for a slice's."""

    def __init__(self) -> None:
        super().__init__()
        self.knows_roles = False

    def parse_fragment(self, unit_header: i64) -> i64:
        return SLICE
