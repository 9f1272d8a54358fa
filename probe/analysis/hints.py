"""What session descriptions said about payload types. A hint only: the payload decides."""

from typing import Final

from mypy_extensions import i64

from parsers.sdp import Media, find_media
from probe.analysis.endpoints import Endpoints

MAX_HINTS: Final = 4096


class Hints:
    def __init__(self) -> None:
        self.media: dict[str, Media] = {}

    def learn(self, message: bytes, src: str, dst: str) -> None:
        for media in find_media(message):
            # SIP and SAP name the receiving port; RTSP names none, and the server sends the media.
            if media.port > 0:
                self._keep(f"{media.address}:{media.port}/{media.payload_type}", media)
            self._keep(f"{src}-{dst}/{media.payload_type}", media)

    def _keep(self, key: str, media: Media) -> None:
        self.media.pop(key, None)
        if len(self.media) >= MAX_HINTS:
            del self.media[next(iter(self.media))]
        self.media[key] = media

    def find(self, endpoints: Endpoints, payload_type: i64) -> list[Media]:
        """The closest match first."""
        if not self.media:
            return []
        places = (
            f"{endpoints.dst}:{endpoints.dport}",
            f"{endpoints.src}-{endpoints.dst}",
            f"{endpoints.src}:{endpoints.sport}",
        )
        keys = [f"{place}/{payload_type}" for place in places]
        return [self.media[key] for key in keys if key in self.media]
