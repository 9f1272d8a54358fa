"""What the frame headers of VP8, VP9 and AV1 have in common.

These codecs have no slices. A decoder keeps numbered buffers, and each frame says which of them it
reads and which it replaces. A picture is one frame that is shown, with the hidden frames and lower
spatial layers that come before it.
"""

from typing import Final

from mypy_extensions import i64

from parsers.syntax import INTRA, MAX_SIDE, PREDICTED, SLICE, VideoSyntax

WHOLE_STATE: Final = 0xFFFF
PICTURE_BUFFERS: Final = 0xFF  # the bits above stand for other state, such as learnt probabilities
BUFFER_COUNT: Final = 8


class FrameSyntax(VideoSyntax):
    """The fields describe the last frame header, and are reused."""

    def __init__(self) -> None:
        super().__init__()
        self.bits.escaped = False
        self.is_key = False
        self.is_shown = True
        self.frame_reads: i64 = WHOLE_STATE
        self.frame_writes: i64 = WHOLE_STATE
        self.quantiser: i64 = -1  # the codec's own index; `qp` has it on H.264's scale
        self.is_cut_short = False  # the header goes on beyond the bytes given

    def read_frame(self, buf: bytes, start: i64, end: i64) -> None:
        """Fills in what the bytes tell, and sets `problem` if they cannot be a frame header."""
        self.bits.open(buf, start, end)
        if start < end:
            self.read_header()
        self.is_cut_short = self.bits.failed or start >= end
        if self.is_cut_short:
            self.frame_reads = 0 if self.is_key else WHOLE_STATE
            self.frame_writes = WHOLE_STATE
        self.bits.close()

    def read_header(self) -> None:
        """From `bits`, for the codecs whose headers are plain bits."""
        raise NotImplementedError

    def parse(self, buf: bytes, start: i64, end: i64) -> i64:
        self.assume_frame()
        self.read_frame(buf, start, end)
        if self.problem:
            problem = self.problem
            self.assume_frame()
            return self.malformed(problem)
        self.kind = INTRA if self.is_key else PREDICTED
        self.is_idr = self.is_key
        self.is_reference = self.frame_writes & PICTURE_BUFFERS != 0
        return SLICE

    def parse_fragment(self, unit_header: i64) -> i64:
        return SLICE

    def assume_frame(self) -> None:
        """Until a header says otherwise, a frame is shown, and reads and replaces everything."""
        self.assume_slice(False)
        self.problem = ""
        self.is_key = False
        self.is_shown = True
        self.frame_reads = self.frame_writes = WHOLE_STATE
        self.quantiser = -1
        self.is_cut_short = False

    def assume_key_frame(self) -> None:
        self.kind = INTRA
        self.is_key = self.is_idr = True
        self.frame_reads = 0

    def take_size(self, width: i64, height: i64) -> None:
        if 0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE:
            self.width = width
            self.height = height
            self.has_parameters = True
        else:
            self.problem = "frame size"


class StoredFrame:
    """What a later header may take over from the frame in a buffer. The size is 0 while unknown."""

    def __init__(self) -> None:
        self.width: i64 = 0
        self.height: i64 = 0
        self.qp = -1.0
        self.is_key = False


class StoredFrames:
    def __init__(self) -> None:
        self.frames = [StoredFrame() for _ in range(BUFFER_COUNT)]

    def get(self, index: i64) -> StoredFrame:
        return self.frames[index]

    def store(self, buffers: i64, width: i64, height: i64, qp: float, is_key: bool) -> None:
        for index in range(BUFFER_COUNT):
            if buffers >> index & 1:
                frame = self.frames[index]
                frame.width = width
                frame.height = height
                frame.qp = qp
                frame.is_key = is_key
