"""Hand-written H.264 and MPEG-2 headers, for what the encoders at hand cannot make: field pictures.

The data after each header is noise, which nothing here decodes.
"""

import random
import re


def u(value, width):
    return format(value, f"0{width}b")


def ue(value):
    return "0" * ((value + 1).bit_length() - 1) + format(value + 1, "b")


def se(value):
    return ue(2 * value - 1 if value > 0 else -2 * value)


def packed(*fields):
    bits = "".join(fields)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def noise(size, seed=0):
    """Without zeros, so without start codes."""
    return random.Random(seed).randbytes(size).replace(b"\0", b"\xaa")


def nal(header, *fields, size=0):
    body = packed(*fields, "1") + noise(size, "".join(fields))
    return bytes([header]) + re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", body)


def interlaced_parameter_sets():
    """Main profile, 720x576, 4 bits of frame_num and 8 of picture order count; QP 26."""
    sps = [
        u(77, 8),
        u(0, 8),
        u(30, 8),
        ue(0),
        ue(0),
        ue(0),
        ue(4),
        ue(2),
        "0",
        ue(44),
        ue(17),
        "0",
        "0",
        "1",
        "0",
        "0",
    ]
    pps = [ue(0), ue(0), "0", "0", ue(0), ue(0), ue(0), "0", u(0, 2), se(0), se(0), se(0), "0", "0", "0"]
    return [nal(0x67, *sps), nal(0x68, *pps)]


def h264_slice(kind, frame_num, order, structure="frame", idr=False, size=300):
    """One slice for the parameter sets above, with QP 30. B slices are no references."""
    fields = [ue(0), ue("PBI".index(kind)), ue(0), u(frame_num % 16, 4)]
    fields += [{"frame": "0", "top": "10", "bottom": "11"}[structure], ue(0) * idr, u(order % 256, 8)]
    fields += [{"I": "", "P": "00", "B": "1000"}[kind], "" if kind == "B" else "00" if idr else "0", se(4)]
    return nal(0x65 if idr else 0x01 if kind == "B" else 0x41, *fields, size=size)


def mpeg2_sequence():
    """720x576 at 25 frames a second, interlaced, and a closed GOP header."""
    header = packed(u(720, 12), u(576, 12), u(2, 4), u(3, 4), u(10000, 18), "1", u(112, 10), "000")
    extension = packed(u(1, 4), u(0x48, 8), "0", u(1, 2), u(0, 16), "1", u(0, 8), u(0, 8))
    return b"\0\0\1\xb3" + header + b"\0\0\1\xb5" + extension + b"\0\0\1\xb8" + packed(u(1 << 12, 25), "10")


def mpeg2_picture(kind, temporal_reference, structure):
    vectors = {"I": "", "P": "0111", "B": "01110111"}[kind]
    header = packed(u(temporal_reference, 10), u(" IPB".index(kind), 3), u(0xFFFF, 16), vectors, "0")
    code = {"top": 1, "bottom": 2, "frame": 3}[structure]
    extension = packed(u(8, 4), u(0x1111, 16), u(0, 2), u(code, 2), u(0, 10))
    rows = [
        b"\0\0\1" + bytes([row + 1, 8 << 3 | 3]) + noise(12, row) for row in range(36 if code == 3 else 18)
    ]
    return b"\0\0\1\0" + header + b"\0\0\1\xb5" + extension + b"".join(rows)
