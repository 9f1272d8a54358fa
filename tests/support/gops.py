"""Measured GOPs built by hand, for testing models without packets."""

from models.measurements import BANDS, KIND_I, KIND_P, Frame, Gop


def measured_gop(hits=None, *, number=0, frames=20, p_size=3000, **fields):
    """An I frame and then P frames. `hits` gives the share lost of some of them, by position."""
    gop = Gop()
    gop.number, gop.codec, gop.profile, gop.width, gop.height, gop.fps = number, "h264", 100, 640, 360, 25.0
    damaged_area = 0.0
    for position in range(frames):
        share = (hits or {}).get(position, 0.0)
        frame = Frame()
        frame.index = frame.display = number * frames + position
        frame.is_idr = position == 0 and not fields.get("part")
        frame.kind, frame.size = (KIND_I, 30_000) if frame.is_idr else (KIND_P, p_size)
        frame.past_reference = frame.index - 1
        frame.slices, frame.qp = 4, 27.0
        frame.slices_hit = frame.packets_lost = round(4 * share)
        frame.packets = 4 - frame.packets_lost
        frame.lost_bytes = frame.unusable_bytes = round(frame.size * share)
        frame.is_lost, frame.is_decodable = share == 1, share < 1
        frame.hit_area, frame.hit_bands = float(share), (1 << round(BANDS * share)) - 1
        frame.hit_motion = frame.hit_detail = float(share)
        frame.damaged_area = damaged_area = max(damaged_area, float(share))
        gop.frames.append(frame)
        gop.packets += frame.packets
        gop.packets_lost += frame.packets_lost
    for name, value in fields.items():
        setattr(gop, name, value)
    return gop
