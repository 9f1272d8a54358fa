"""VP8 and VP9 frames into RTP payloads and back (RFC 7741 4.2, RFC 9628 4.2)."""

from collections.abc import Iterator

_FIRST_PICTURE_ID = 0x1234


def payloads(
    frame: bytes, number: int, is_key: bool, size: tuple[int, int], codec: str, limit: int
) -> Iterator[tuple[bytes, int]]:
    """Payloads of at most `limit` bytes, each with the frame bytes that it carries."""
    picture_id = (0x8000 | (_FIRST_PICTURE_ID + number) & 0x7FFF).to_bytes(2)
    start = 0
    while start < len(frame):
        if codec == "vp8":
            descriptor = bytes([0x80 | (start == 0) << 4, 0x80]) + picture_id
        else:
            has_structure = is_key and start == 0
            structure = b"\x10" + size[0].to_bytes(2) + size[1].to_bytes(2) if has_structure else b""
            is_last = start + limit - 3 - len(structure) >= len(frame)
            flags = 0x80 | (not is_key) << 6 | (start == 0) << 3 | is_last << 2 | has_structure << 1
            descriptor = bytes([flags]) + picture_id + structure
        piece = frame[start : start + limit - len(descriptor)]
        yield descriptor + piece, len(piece)
        start += len(piece)


def unwrap(payload: bytes, codec: str) -> tuple[bool, bytes]:
    """Whether the payload starts a frame, and the frame bytes that it carries."""
    try:
        starts, offset = _vp8_descriptor(payload) if codec == "vp8" else _vp9_descriptor(payload)
    except IndexError:
        return False, b""
    return starts, payload[offset:]


def _vp8_descriptor(payload: bytes) -> tuple[bool, int]:
    offset = 1
    if payload[0] & 0x80:
        present, offset = payload[1], 2
        if present & 0x80:
            offset += 1 + (payload[offset] >> 7)
        offset += bool(present & 0x40) + bool(present & 0x30)
    return payload[0] & 0x17 == 0x10, offset


def _vp9_descriptor(payload: bytes) -> tuple[bool, int]:
    flags, offset = payload[0], 1
    is_flexible = flags & 0x10
    if flags & 0x80:
        offset += 1 + (payload[offset] >> 7)
    if flags & 0x20:
        offset += 1 if is_flexible else 2
    if is_flexible and flags & 0x40:
        while payload[offset] & 1:
            offset += 1
        offset += 1
    if flags & 0x02:
        structure = payload[offset]
        offset += 1 + (4 * (1 + (structure >> 5)) if structure & 0x10 else 0)
        if structure & 0x08:
            pictures, offset = payload[offset], offset + 1
            for _ in range(pictures):
                offset += 1 + (payload[offset] >> 2 & 3)
    return bool(flags & 0x08), offset
