"""The video streams that one feed carries: one in RTP, and any number in a multiplex."""

from mypy_extensions import i64

from probe.analysis.carrier import Carrier
from probe.analysis.context import Context
from probe.analysis.stream.stream import NO_PROGRAMME, VideoStream
from probe.analysis.video.codec import Codec


class Streams:
    def __init__(self, context: Context, carrier: Carrier, codecs: dict[str, Codec]) -> None:
        self.context = context
        self.carrier = carrier
        self.open: list[VideoStream] = []
        self.had_video = False
        self._codecs = codecs

    def codec(self, name: str) -> Codec:
        """One that the table of formats lacks is known by its name alone."""
        return self._codecs.get(name) or Codec(name)

    def add(self, codec: str, pid: i64, programme: i64 = NO_PROGRAMME) -> VideoStream | None:
        """None when there are too many."""
        context = self.context
        if context.open_streams >= context.max_streams:
            context.refuse("max_streams", context.max_streams)
            return None
        stream = VideoStream(context, self.carrier, self.codec(codec), pid, programme)
        self.open.append(stream)
        self.had_video = True
        return stream
