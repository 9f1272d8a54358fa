"""SRT's data and control packets (draft-sharabayko-srt-01, section 3)."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32

SRT_HEADER_BYTES: Final = 16
SRT_SEQUENCE_MODULUS: Final = 1 << 31

# The second word of a data packet.
WHOLE_MESSAGE: Final = 0xC000_0000
EVEN_KEY: Final = 0x0800_0000
ODD_KEY: Final = 0x1000_0000
RETRANSMITTED: Final = 0x0400_0000
MESSAGE_NUMBER: Final = 0x03FF_FFFF  # 0 marks a packet of the optional FEC filter

# The first two bytes of a control packet.
HANDSHAKE: Final = 0x8000
ACK: Final = 0x8002
ACK_OF_ACK: Final = 0x8006
LAST_STANDARD_CONTROL: Final = 0x8007
EXTENDED_CONTROL: Final = 0xFFFF

UNKNOWN: Final = -1
MAX_LIVE_PAYLOAD: Final = 1456

_HANDSHAKE_BYTES: Final = 48
_SETTINGS_REQUEST: Final = 1
_SETTINGS_RESPONSE: Final = 2
_KEY_REQUEST: Final = 3
_KEY_RESPONSE: Final = 4
_FILTER: Final = 7
_DROPS_LATE_PACKETS: Final = 0x08
_KEY_SIGNATURE: Final = b"\x12\x20\x29"  # version 1, keying material, "HAI"
_KEY_HEADER_BYTES: Final = 16
_SALT_BYTES: Final = 16
_WRAPPING_BYTES: Final = 8
_AES_CTR: Final = 2


def is_srt_control(buf: bytes, start: i64, end: i64, size: i64) -> bool:
    """In RTP the two zero bytes would be a sequence number of 0, so one packet proves little."""
    if end - start < SRT_HEADER_BYTES or size % 4 != 0:
        return False
    kind = be16(buf, start)
    subtype = be16(buf, start + 2)
    if kind == EXTENDED_CONTROL:
        return _SETTINGS_REQUEST <= subtype <= _KEY_RESPONSE
    if subtype != 0 or not HANDSHAKE <= kind <= LAST_STANDARD_CONTROL:
        return False
    if kind == HANDSHAKE:
        is_whole = end - start >= SRT_HEADER_BYTES + _HANDSHAKE_BYTES
        return is_whole and be32(buf, start + 4) == 0 and 4 <= be32(buf, start + SRT_HEADER_BYTES) <= 5
    # Other than loss reports, which have a zero here, they are short.
    return size <= SRT_HEADER_BYTES + 32 or be32(buf, start + 4) == 0


def says_nothing(buf: bytes, start: i64) -> bool:
    """Whether a control packet is of a kind that `read_control` learns nothing from."""
    kind = be16(buf, start)
    return kind != HANDSHAKE and kind != ACK and kind != EXTENDED_CONTROL


def may_be_srt_data(buf: bytes, start: i64, end: i64, size: i64) -> bool:
    """A whole message under at most one key. Only a run of them with one socket id is proof."""
    if end - start < SRT_HEADER_BYTES or not 0 < size - SRT_HEADER_BYTES <= MAX_LIVE_PAYLOAD:
        return False
    flags = be32(buf, start + 4)
    has_both_keys = flags & EVEN_KEY != 0 and flags & ODD_KEY != 0
    is_whole = flags & WHOLE_MESSAGE == WHOLE_MESSAGE
    return buf[start] < 0x80 and is_whole and not has_both_keys and be32(buf, start + 12) != 0


class KeyMaterial:
    """Section 3.2.2: the stream's keys, wrapped with a key that comes from the passphrase."""

    def __init__(self, message: bytes, key_bytes: i64) -> None:
        self.has_even = message[3] & 1 != 0
        self.has_odd = message[3] & 2 != 0
        self.is_counter_mode = message[8] == _AES_CTR
        self.key_bytes = key_bytes
        self.salt = message[_KEY_HEADER_BYTES : _KEY_HEADER_BYTES + _SALT_BYTES]
        self.wrapped = message[_KEY_HEADER_BYTES + _SALT_BYTES :]


def read_key_material(message: bytes) -> KeyMaterial | None:
    if len(message) < _KEY_HEADER_BYTES or not message.startswith(_KEY_SIGNATURE):
        return None
    keys: i64 = (message[3] & 1) + (message[3] >> 1 & 1)
    key_bytes: i64 = 4 * message[15]
    if keys == 0 or 4 * message[14] != _SALT_BYTES or key_bytes not in (16, 24, 32):
        return None
    if len(message) != _KEY_HEADER_BYTES + _SALT_BYTES + _WRAPPING_BYTES + keys * key_bytes:
        return None
    return KeyMaterial(message, key_bytes)


class SrtControl:
    """What one control packet says. Each field is UNKNOWN or None if it does not."""

    def __init__(self) -> None:
        self.is_induction = False  # the first step of a new connection
        self.receiving_latency_ms: i64 = UNKNOWN  # of the data that its author receives
        self.sending_latency_ms: i64 = UNKNOWN
        self.drops_late_packets = True
        self.keys: KeyMaterial | None = None
        self.keys_are_own = True  # they are for the data that its author sends
        self.keys_are_peers = True
        self.fec_columns: i64 = 0
        self.fec_rows: i64 = 0
        self.acknowledged: i64 = UNKNOWN  # the first sequence number that the receiver still wants
        self.rtt_us: i64 = UNKNOWN

    def read_handshake(self, buf: bytes, at: i64, end: i64) -> None:
        self.is_induction = be32(buf, at + 20) <= 1
        at += _HANDSHAKE_BYTES
        while at + 4 <= end:
            block_end = at + 4 + 4 * be16(buf, at + 2)
            if block_end <= end:
                self.read_extension(be16(buf, at), buf, at + 4, block_end)
            at = block_end

    def read_extension(self, kind: i64, buf: bytes, at: i64, end: i64) -> None:
        if kind == _KEY_REQUEST or kind == _KEY_RESPONSE:
            self.keys = read_key_material(buf[at:end])
        elif (kind == _SETTINGS_REQUEST or kind == _SETTINGS_RESPONSE) and end - at >= 12:
            self.drops_late_packets = be32(buf, at + 4) & _DROPS_LATE_PACKETS != 0
            self.receiving_latency_ms = be16(buf, at + 8)
            self.sending_latency_ms = be16(buf, at + 10)
        elif kind == _FILTER:
            # Text such as "fec,cols:10,rows:5", with the bytes of each word reversed.
            text = b"".join([buf[word : word + 4][::-1] for word in range(at, end, 4)])
            self.fec_columns = _number_after(text, b",cols:")
            self.fec_rows = _number_after(text, b",rows:")


def _number_after(text: bytes, key: bytes) -> i64:
    """0 if there is none. A minus sign before the rows says only that no row has a packet of its own."""
    digits = text.partition(key)[2].partition(b",")[0].strip(b"-\0")
    return i64(int(digits)) if digits.isdigit() and len(digits) <= 4 else i64(0)


def read_control(buf: bytes, start: i64, end: i64) -> SrtControl:
    """Of a packet for which `is_srt_control` holds."""
    control = SrtControl()
    kind = be16(buf, start)
    at = start + SRT_HEADER_BYTES
    if kind == HANDSHAKE:
        control.read_handshake(buf, at, end)
    elif kind == EXTENDED_CONTROL:
        control.read_extension(be16(buf, start + 2), buf, at, end)
        # The older handshake has one latency, and its response leaves the flag for late packets out.
        control.receiving_latency_ms = control.sending_latency_ms
        control.drops_late_packets = True
        control.keys_are_own = be16(buf, start + 2) == _KEY_REQUEST
        control.keys_are_peers = not control.keys_are_own
    elif kind == ACK and end - at >= 4:
        control.acknowledged = be32(buf, at) & (SRT_SEQUENCE_MODULUS - 1)
        if end - at >= 8:
            control.rtt_us = be32(buf, at + 4)
    return control
