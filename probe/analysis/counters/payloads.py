"""What reading a feed's payloads has shown. The feed's reader keeps these counts."""

from mypy_extensions import i64


class Payloads:
    def __init__(self) -> None:
        self.malformed: i64 = 0
        self.is_truncated = False  # by the capture's snap length
        self.media_per_datagram: i64 = 1  # transport packets, in a transport stream
        self.has_counters = False  # the continuity counters of a transport stream
        self.missing: i64 = 0  # transport packets, by those counters

    def note_counters(self) -> None:
        self.has_counters = True

    def count_missing(self, packets: i64) -> None:
        self.missing += packets

    def count_malformed(self) -> None:
        self.malformed += 1

    def note_truncated(self) -> None:
        self.is_truncated = True

    def note_media_per_datagram(self, packets: i64) -> None:
        self.media_per_datagram = packets
