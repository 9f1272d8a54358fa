"""What the network did to a feed's datagrams. The feed's order keeps these counts."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import NEVER, SECOND

NOT_YET: Final = -1


class Delivery:
    def __init__(self) -> None:
        # What every datagram changes stands together, so that it shares a cache line.
        self.time: i64 = 0  # when the datagram being read arrived
        self.packets: i64 = 0  # read so far, the current one excluded
        self.first_arrival: i64 = NOT_YET
        self.last_arrival: i64 = 0

        self.lost: i64 = 0  # by the network, before any repair
        self.bursts: i64 = 0
        self.longest_burst: i64 = 0
        self._burst: i64 = 0  # the length of the latest
        # What became of the lost ones, as far as it is decided.
        self.repaired: i64 = 0  # they count as read too
        self.spare_lost: i64 = 0  # FEC and padding, which the picture does not need
        self.unrepaired: i64 = 0  # the reader was told of these
        self.hidden_bursts: i64 = 0  # the network's bursts less the reader's
        self.last_loss: i64 = -NEVER  # that the reader was told of
        self.duplicates: i64 = 0
        self.reordered: i64 = 0  # in time to be read
        self.late: i64 = 0  # after their place was given up
        self.strays: i64 = 0  # with a header that is broken, or that fits nowhere
        self.repair_packets: i64 = 0
        self.restarts: i64 = 0
        self.errored_seconds: i64 = 0
        self._errored_second: i64 = NOT_YET
        self.sees_loss = True
        self.counts_by_continuity = False  # there are no sequence numbers

    def arrive(self, time: i64) -> None:
        """A distinct datagram, in order of arrival."""
        if self.first_arrival < 0:
            self.first_arrival = time
        if time > self.last_arrival:
            self.last_arrival = time

    def begin_reading(self, arrival: i64) -> None:
        self.time = arrival

    def count_read(self, packets: i64) -> None:
        self.packets += packets

    def count_loss(self, packets: i64) -> None:
        """A burst that nothing can repair."""
        self.count_network_loss(packets, False)
        self.reach_burst()
        self.count_unrepaired(packets)

    def count_network_loss(self, packets: i64, continues_burst: bool) -> None:
        self.lost += packets
        if not continues_burst:
            self.bursts += 1
            self._burst = 0
        self._burst += packets
        self.longest_burst = max(self.longest_burst, self._burst)

    def reach_burst(self) -> None:
        """Reading has come to one of the network's bursts, which stays hidden unless some of it is lost."""
        self.hidden_bursts += 1

    def count_repaired(self) -> None:
        self.repaired += 1

    def count_spare_lost(self, packets: i64) -> None:
        self.spare_lost += packets

    def count_unrepaired(self, packets: i64) -> None:
        self.unrepaired += packets
        self.hidden_bursts -= 1
        self.last_loss = self.time
        self.count_errored_second()

    def count_duplicates(self, packets: i64) -> None:
        self.duplicates += packets

    def count_reordered(self) -> None:
        self.reordered += 1

    def count_late(self) -> None:
        self.late += 1

    def count_strays(self, packets: i64) -> None:
        self.strays += packets

    def count_repair_packets(self, packets: i64) -> None:
        self.repair_packets += packets

    def count_restart(self) -> None:
        self.restarts += 1

    def count_errored_second(self) -> None:
        second = (self.time - self.first_arrival) // SECOND
        if second > self._errored_second:
            self._errored_second = second
            self.errored_seconds += 1

    def count_by_continuity(self) -> None:
        self.counts_by_continuity = True

    def note_loss_visible(self, is_visible: bool) -> None:
        self.sees_loss = is_visible
