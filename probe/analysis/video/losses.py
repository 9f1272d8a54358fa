"""Shares each gap out among the frames that it touched, and turns holes into bytes and area."""

import math
from typing import Final

from mypy_extensions import i64

from models.measurements import BANDS
from parsers.mpegts import TS_PAYLOAD_BYTES
from probe.analysis.counters.counters import Counters
from probe.analysis.video.layers import Layers
from probe.analysis.video.layout import Layout
from probe.analysis.video.picture import BASE_LAYER, Gap, Hole, Picture
from probe.analysis.video.sizes import Sizes

# What a frame boundary costs in a transport stream: a PES header, and half a packet of padding.
PES_HEADER_BYTES: Final = 22
PADDING_BYTES: Final = 92
# A continuity counter has four bits, so it cannot see a loss of 16 packets: one turn.
TURN_BYTES: Final = 16 * TS_PAYLOAD_BYTES
MAX_TURNS: Final = 8
TURN_COST: Final = 0.7  # of moving a turn between PIDs, as a negative log likelihood
TURN_ROUNDING: Final = 0.4  # just under a half, so that a doubtful turn is not added
SIZE_SPREAD: Final = 0.25  # of a frame's size around its forecast, as a natural logarithm
MAX_PREFIX_PACKET_BYTES: Final = 64.0  # of a packet with only delimiters and parameter sets
MIN_PREFIX_BYTES: Final = 2.0

# Forecasts of what a hole held.
MIN_WEIGHT_SHARE: Final = 0.02  # of its weight, that a hole keeps after it has been given its least
SMALL_FRAME_SHARE: Final = 0.8  # of its forecast, that a frame of under one packet is taken to have
MIN_TELLING_SPAN: Final = 0.05  # of a picture, that must arrive before its size says anything
MIN_LEFT_OF_USUAL: Final = 0.15  # a hole lacks at least this share of its usual size,
MIN_LEFT_OF_KNOWN: Final = 0.1  # and this share of what it is known to hold
MIN_LEFT_OF_FORECAST: Final = 0.1  # after the stray bytes that follow the gap are taken off
MIN_VIDEO_DIVISOR: Final = 10  # at least a tenth of the bytes lost were video, not headers or padding
WHOLE_PICTURE_SPAN: Final = 0.9  # a slice this large is the picture's only one
MIN_HIT_AREA: Final = 0.002
OTHER_FRAMES_WEIGHT: Final = 0.3  # beside the share of this frame that arrived
# A slice that was sent unfragmented fits one packet, so forecasts flatten as they near its size.
PACKET_KNEE: Final = 0.6
SLOPE_PAST_KNEE: Final = 0.3
MAX_PACKET_FILL: Final = 0.85


class Share:
    """One hole's claim on a gap."""

    def __init__(self, picture: Picture, hole: Hole) -> None:
        self.picture = picture
        self.hole = hole
        self.weight = 0.0
        self.amount: i64 = 0


def apportion(total: i64, shares: list[Share], least: i64) -> None:
    """Set each `amount`, so that they add up to `total`."""
    if total < least * len(shares):
        least = 0
    rest = float(total - least * len(shares))
    weights = [max(share.weight - float(least), MIN_WEIGHT_SHARE * share.weight + 1e-9) for share in shares]
    whole = sum(weights)
    running = 0.0
    given: i64 = 0
    for index, share in enumerate(shares):
        running += weights[index]
        due = i64(rest * running / whole + 0.5)
        share.amount = least + due - given
        given = due


def _padding(share: Share) -> i64:
    """The padding in a frame's last packet: half a packet, or more for a frame smaller than one."""
    if share.picture.size > 0:
        return PADDING_BYTES
    return max(TS_PAYLOAD_BYTES - PES_HEADER_BYTES - i64(SMALL_FRAME_SHARE * share.weight), PADDING_BYTES)


def bands_between(start: float, end: float) -> i64:
    first = min(i64(start * BANDS + 0.5), BANDS - 1)
    last = max(min(i64(end * BANDS + 0.5), BANDS), first + 1)
    return (1 << last) - (1 << first)


class Losses:
    def __init__(self, counters: Counters, is_byte_stream: bool) -> None:
        self.counters = counters
        self.needs_first_slice = False  # HEVC decoders start no picture without it
        self.is_byte_stream = is_byte_stream
        self.layout = Layout()
        self.sizes = Sizes()
        self.layers = Layers()
        self.pictures: i64 = 0
        self.base_packets: i64 = 0

    # Sharing a gap out

    def share(self, gap: Gap, before: Picture | None, lost: list[Picture], after: Picture) -> None:
        shares: list[Share] = []
        if before is not None and gap.tail is not None:
            shares.append(Share(before, gap.tail))
        for picture in lost:
            hole = picture.add_hole(Hole())
            hole.lacks_prefix = not (gap.follows_prefix and picture is lost[0])
            shares.append(Share(picture, hole))
        if gap.head is not None:
            shares.append(Share(after, gap.head))
        for share in shares:
            share.weight = self._expected_bytes(share.picture, share.hole)
            share.picture.is_upstream = share.picture.is_upstream or gap.is_upstream
        if gap.is_upstream and gap.packets == 0:
            self._size_by_forecast(gap, shares)
        elif self.is_byte_stream:
            self._share_bytes(gap, before, shares, after)
        else:
            self._share_packets(gap, shares, after)
        (shares[0].picture if shares else after).bursts += gap.bursts

    def _expected_bytes(self, picture: Picture, hole: Hole) -> float:
        """How much of the hole is still unaccounted for, going by like frames and the rest of this one."""
        if hole.layer != BASE_LAYER:
            return self.sizes.full_payload()
        slicing = self.layout.of(picture.kind)
        span = slicing.byte_share(hole.start, hole.end)
        usual = self.sizes.expected(picture.size_class())
        own_bytes = picture.size - picture.prefix_bytes
        own_span = 1.0
        for other in picture.holes or []:
            own_bytes -= other.stray_bytes + other.first_bytes
            own_span -= slicing.byte_share(other.start, other.end)
        if own_span > MIN_TELLING_SPAN:
            usual = usual * (1.0 - own_span) + float(max(own_bytes, 0))
        known = float(hole.first_bytes + hole.stray_bytes + hole.lost_bytes)
        if not self.is_byte_stream:
            known += float(hole.packets) * self.sizes.full_payload()
        # A frame that is already larger than usual still lost something.
        return max(usual * span - known, MIN_LEFT_OF_USUAL * usual * span, MIN_LEFT_OF_KNOWN * known, 1.0)

    def _size_by_forecast(self, gap: Gap, shares: list[Share]) -> None:
        """No packet count limits what went missing upstream."""
        for share in shares:
            share.hole.lost_bytes += i64(share.weight)
        if shares:
            shares[-1].hole.stray_bytes += gap.stray_bytes
            shares[-1].picture.size += gap.stray_bytes

    def _share_bytes(self, gap: Gap, before: Picture | None, shares: list[Share], after: Picture) -> None:
        if not shares:
            after.packets_lost += gap.packets
            return
        self._choose_turns(gap, shares)
        self._add_unseen_turns(gap, shares)
        starts = len(shares) - (0 if gap.tail is None else 1)
        ends = len(shares) - (1 if gap.head is not None or gap.last_stray_bytes > 0 else 0)
        overhead = PES_HEADER_BYTES * starts + sum([_padding(share) for share in shares[:ends]])
        lost_bytes = max(gap.lost_bytes - overhead, gap.lost_bytes // MIN_VIDEO_DIVISOR, len(shares))
        if len(shares) > 1:
            if gap.tail is not None and gap.tail_bytes > 0:
                self._fix_first_weight(shares, gap.tail_bytes, lost_bytes + gap.stray_bytes)
            last = shares[-1]
            last.weight = max(last.weight - float(gap.last_stray_bytes), MIN_LEFT_OF_FORECAST * last.weight)
        apportion(gap.stray_bytes - gap.last_stray_bytes, shares, 0)
        shares[-1].amount += gap.last_stray_bytes
        for share in shares:
            share.hole.stray_bytes += share.amount
            share.picture.size += share.amount
            if before is not None and share.picture is not before and gap.stray_bytes > 0:
                moved = min(gap.stray_packets * share.amount // gap.stray_bytes, before.packets)
                before.packets -= moved
                share.picture.packets += moved
        apportion(lost_bytes, shares, 1)
        for share in shares:
            share.hole.lost_bytes += share.amount
            share.weight = float(share.amount)
        apportion(gap.packets, shares, 0)
        for share in shares:
            share.hole.packets += share.amount

    def _choose_turns(self, gap: Gap, shares: list[Share]) -> None:
        """The counters cannot tell which PID lost a whole turn of 16 packets.

        Give the video the number of turns that brings its frames nearest to their usual sizes.
        """
        if gap.fewer_turns + gap.more_turns == 0:
            return
        known = float(sum([share.picture.size for share in shares]))
        needed = known + sum([share.weight + PES_HEADER_BYTES + PADDING_BYTES for share in shares])
        best: i64 = 0
        best_cost = 1e9
        for turns in range(-min(gap.fewer_turns, MAX_TURNS), min(gap.more_turns, MAX_TURNS) + 1):
            size = known + float(gap.stray_bytes + gap.lost_bytes + turns * TURN_BYTES)
            cost = TURN_COST * abs(float(turns)) + abs(math.log((size + 1.0) / needed)) / SIZE_SPREAD
            if cost < best_cost:
                best = turns
                best_cost = cost
        gap.lost_bytes += best * TURN_BYTES

    def _add_unseen_turns(self, gap: Gap, shares: list[Share]) -> None:
        """If the lost frames need far more bytes than the counters show, the counters wrapped."""
        if gap.is_sized or not self.counters.delivery.counts_by_continuity:
            return
        whole = sum([share.weight for share in shares if share.picture.size == 0])
        turns = i64((whole - float(gap.lost_bytes + gap.stray_bytes)) / TURN_BYTES + TURN_ROUNDING)
        if turns > 0:
            datagrams = turns * TURN_BYTES // (TS_PAYLOAD_BYTES * self.counters.payloads.media_per_datagram)
            gap.lost_bytes += turns * TURN_BYTES
            gap.packets += datagrams
            self.counters.count_unseen_loss(datagrams)

    def _fix_first_weight(self, shares: list[Share], size: i64, total: i64) -> None:
        """The PES header gave the first hole's size, and the others share the rest."""
        scale = float(max(total - size, 1)) / sum([share.weight for share in shares[1:]])
        for share in shares:
            share.weight *= scale
        shares[0].weight = float(size)

    def _share_packets(self, gap: Gap, shares: list[Share], after: Picture) -> None:
        expected = 0.0
        for share in shares:
            share.weight = self._expected_packets(share.picture, share.hole, share.weight)
            expected += share.weight
        packets = gap.packets
        if gap.head is None and not after.has_role and float(packets) > expected + 0.5:
            # An unreadable frame does not mark its first packet, so the surplus was its start.
            head = after.add_hole(Hole())
            after.slices_received = 0
            shares.append(Share(after, head))
            shares[-1].weight = float(packets) - expected
        elif gap.head is None:
            missing_prefix = i64(self.sizes.of(after).prefix_packets + 0.5) - after.prefix_packets
            harmless = min(max(missing_prefix, 0), packets - len(shares)) if shares else packets
            self._lose_prefix(after, max(harmless, 0))
            packets -= max(harmless, 0)
        if shares:
            apportion(packets, shares, 1)
        for share in shares:
            share.hole.packets += share.amount
            self._split_off_layers(share.picture, share.hole)

    def _expected_packets(self, picture: Picture, hole: Hole, size: float) -> float:
        if hole.layer != BASE_LAYER:
            return max(float(self.layers.get(hole.layer).packets) / float(self.pictures + 1), 1.0)
        sizes = self.sizes.of(picture)
        payload = self.sizes.full_payload()
        per_packet = sizes.packet_size if 0.0 < sizes.packet_size < payload else payload
        if hole.fragment_size > 0 and self.layout.of(picture.kind).span > WHOLE_PICTURE_SPAN:
            per_packet = float(hole.fragment_size)
        return max(size / per_packet, 1.0) + (sizes.prefix_packets if hole.lacks_prefix else 0.0)

    def _lose_prefix(self, picture: Picture, packets: i64) -> None:
        if packets > 0:
            missing = self.sizes.of(picture).prefix_bytes - float(picture.prefix_bytes)
            size = i64(min(max(missing, MIN_PREFIX_BYTES), MAX_PREFIX_PACKET_BYTES * float(packets)))
            picture.packets_lost += packets
            picture.lost_bytes += size
            picture.size += size
            picture.prefix_bytes += size
            picture.prefix_packets += packets

    def _split_off_layers(self, picture: Picture, hole: Hole) -> None:
        """A frame lost whole lost its upper layers too, in their usual proportions."""
        if picture.size > 0 or hole.layer != BASE_LAYER:
            return
        total = float(max(self.base_packets + self.layers.packets, 1))
        packets = float(hole.packets)
        for index, layer in enumerate(self.layers.upper):
            taken = min(i64(packets * float(layer.packets) / total + 0.5), hole.packets - 1)
            if taken > 0:
                upper = picture.add_hole(Hole())
                upper.layer = index + 1
                upper.packets = taken
                hole.packets -= taken

    # Settling a picture

    def settle(self, picture: Picture) -> None:
        """Fill in its sizes and hit area, once every gap around it is shared out."""
        picture.packets = max(picture.packets - picture.extension_packets, 0)
        self.pictures += 1
        self.base_packets += picture.packets
        picture.slices = picture.slices_received
        picture.is_lost = picture.slices_received == 0 and (picture.has_role or picture.size == 0)
        usable = picture.slices_received
        has_start = True
        if picture.holes is not None:
            picture.is_lost = picture.is_lost or (self.is_byte_stream and picture.slices_received == 0)
            for hole in picture.holes:
                if hole.layer != BASE_LAYER:
                    self._settle_upper(picture, hole)
                else:
                    self._settle_base(picture, hole)
                    is_spoilt = hole.first_is_cut and not self.is_byte_stream
                    usable -= 1 if hole.has_first and is_spoilt else 0
                    has_start = has_start and (hole.start > 0.0 or (hole.has_first and not is_spoilt))
            picture.holes = None
        picture.is_decodable = (
            usable > 0 and not picture.lost_parameters and (has_start or not self.needs_first_slice)
        )
        if not picture.is_decodable:
            picture.spoil()
        self.sizes.learn(picture)

    def _settle_upper(self, picture: Picture, hole: Hole) -> None:
        layer = self.layers.get(hole.layer)
        size = hole.lost_bytes or hole.packets * layer.size // max(layer.packets, 1)
        layer.packets_lost += hole.packets
        picture.extension_packets_lost += hole.packets
        picture.extension_lost_bytes += size
        picture.extension_bytes += size

    def _settle_base(self, picture: Picture, hole: Hole) -> None:
        slicing = self.layout.of(picture.kind)
        span = hole.end - hole.start
        first_is_whole = hole.has_first and not hole.first_is_cut
        slices = slicing.slices_in(span)
        if not self.is_byte_stream and not slicing.is_fixed() and hole.fragment_size == 0:
            slices = hole.packets + (1 if hole.has_first else 0)
        if (
            first_is_whole
            and self.layout.has_units_between_slices
            and slices == 1
            and hole.stray_bytes == 0
            and slicing.is_fixed()
            and slicing.samples > 0
        ):
            self._lose_prefix(picture, hole.packets)  # only filler lay between two slices that both came
            return
        hit_slices = max(slices - (1 if first_is_whole else 0), hole.stray_ends, 1)
        if self.is_byte_stream:
            spoilt = hole.lost_bytes + hole.stray_bytes
            kept_share = float(hole.first_bytes) / float(max(hole.first_bytes + spoilt, 1))
            kept_share = min(kept_share, 1.0 / float(slices))
        else:
            if hole.packets > 0 or hole.lost_bytes == 0:
                hole.lost_bytes = i64(self._packet_bytes(picture, hole, hit_slices))
            spoilt = hole.lost_bytes + hole.stray_bytes + (0 if first_is_whole else hole.first_bytes)
            kept_share = 1.0 / float(hit_slices + 1) if first_is_whole else 0.0
        start = hole.start + span * kept_share
        picture.hit_area = min(picture.hit_area + max(hole.end - start, MIN_HIT_AREA), 1.0)
        picture.hit_bands |= bands_between(start, hole.end)
        picture.hit_motion += self.layout.inter.byte_share(start, hole.end)
        picture.hit_detail += self.layout.intra.byte_share(start, hole.end)
        picture.slices += hit_slices - (1 if hole.has_first and hole.first_is_cut else 0)
        picture.slices_hit += hit_slices
        picture.packets_lost += hole.packets
        picture.lost_bytes += hole.lost_bytes
        picture.size += hole.lost_bytes
        picture.unusable_bytes += spoilt

    def _packet_bytes(self, picture: Picture, hole: Hole, slices: i64) -> float:
        """The video bytes in a hole's lost RTP packets. All are full but the last of each unit."""
        sizes = self.sizes.of(picture)
        full = float(hole.fragment_size) if hole.fragment_size > 0 else self.sizes.full_payload()
        packets = hole.packets
        prefix_bytes = 0.0
        if hole.lacks_prefix and packets > 1:
            prefix_packets = min(i64(sizes.prefix_packets + 0.5), packets - min(slices, packets))
            prefix_bytes = min(sizes.prefix_bytes, MAX_PREFIX_PACKET_BYTES) if prefix_packets > 0 else 0.0
            packets -= prefix_packets
        ends = min(max(slices - hole.stray_ends, 0), packets)
        if hole.stray_ends > 0 and hole.end < 1.0 and not self.layout.of(picture.kind).is_fixed():
            ends = 0
        cut_ends = min(ends, packets - ends + (1 if hole.first_is_cut else 0))
        whole_packets = ends - cut_ends
        size = float(packets - ends) * full + float(cut_ends) * full * self.sizes.last_fragment_share
        if whole_packets > 0:
            size += float(whole_packets) * self._whole_packet_bytes(picture, hole, slices, ends, full)
        return max(size + prefix_bytes, 1.0)

    def _whole_packet_bytes(
        self, picture: Picture, hole: Hole, slices: i64, packets: i64, full: float
    ) -> float:
        """The size of a packet that held whole slices."""
        sizes = self.sizes.of(picture)
        if not self.layout.of(picture.kind).is_fixed() and sizes.packet_size > 0.0:
            return min(sizes.packet_size, full)
        slicing = self.layout.of(picture.kind)
        first_is_whole = hole.has_first and not hole.first_is_cut
        start = hole.start + ((hole.end - hole.start) / float(slices + 1) if first_is_whole else 0.0)
        usual = self.sizes.expected(picture.size_class())
        if picture.slices_received > 0:
            own_share = 1.0 - slicing.byte_share(start, hole.end) - picture.hit_area
            own_bytes = float(picture.size - picture.prefix_bytes - picture.unusable_bytes - hole.stray_bytes)
            # The more of this frame arrived, the more its own size outweighs that of other frames.
            usual = (OTHER_FRAMES_WEIGHT * usual + max(own_bytes, 0.0)) / (
                OTHER_FRAMES_WEIGHT + max(own_share, 0.0)
            )
        lost_slices = float(max(slices - hole.stray_ends, 1))
        size = usual * slicing.byte_share(start, hole.end) * lost_slices / float(slices * packets)
        knee = PACKET_KNEE * full
        return size if size < knee else min(knee + SLOPE_PAST_KNEE * (size - knee), MAX_PACKET_FILL * full)
