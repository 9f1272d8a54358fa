"""What the frame analysis needs to know of a codec."""

from collections.abc import Callable
from typing import Final

from parsers.syntax import OpaqueSyntax, VideoSyntax

ENCRYPTED: Final = "encrypted"
UNKNOWN_CODEC: Final = "unknown"


def _opaque_syntax() -> VideoSyntax:
    return OpaqueSyntax()


class Codec:
    def __init__(
        self,
        name: str,
        new_syntax: Callable[[], VideoSyntax] = _opaque_syntax,
        *,
        is_intra_only: bool = False,
        needs_first_slice: bool = False,
    ) -> None:
        self.name = name  # as records spell it
        self.new_syntax = new_syntax
        self.is_intra_only = is_intra_only
        self.needs_first_slice = needs_first_slice  # its decoders start no picture without it
