"""Steps over the tile layout of an AV1 frame header (AV1 5.9.15), which lies before the quantiser."""

from typing import Final

from mypy_extensions import i64

from parsers.bits import BitReader

MAX_TILE_WIDTH: Final = 4096
MAX_TILE_AREA: Final = 4096 * 2304
MAX_TILES_A_SIDE: Final = 64


def skip_tile_info(bits: BitReader, width: i64, height: i64, superblock_log2: i64) -> None:
    columns = max((width - 1 >> superblock_log2) + 1, 1)  # in superblocks, like every size here
    rows = max((height - 1 >> superblock_log2) + 1, 1)
    widest_allowed = MAX_TILE_WIDTH >> superblock_log2
    fewest_columns_log2 = _doublings(widest_allowed, columns)
    fewest_log2 = max(fewest_columns_log2, _doublings(MAX_TILE_AREA >> 2 * superblock_log2, columns * rows))
    if bits.flag():  # uniform_tile_spacing_flag
        columns_log2 = _read_even_split(bits, fewest_columns_log2, columns)
        rows_log2 = _read_even_split(bits, max(fewest_log2 - columns_log2, 0), rows)
    else:
        columns_log2, widest = _read_uneven_split(bits, columns, widest_allowed)
        area = columns * rows >> (fewest_log2 + 1 if fewest_log2 > 0 else i64(0))
        rows_log2, _ = _read_uneven_split(bits, rows, max(area // widest, 1))
    if columns_log2 + rows_log2 > 0:
        bits.skip(columns_log2 + rows_log2 + 2)  # context_update_tile_id, tile_size_bytes_minus_1


def _doublings(size: i64, target: i64) -> i64:
    count: i64 = 0
    while size << count < target:
        count += 1
    return count


def _read_even_split(bits: BitReader, tiles_log2: i64, length: i64) -> i64:
    most = _doublings(1, min(length, MAX_TILES_A_SIDE))
    while tiles_log2 < most and bits.flag():
        tiles_log2 += 1
    return tiles_log2


def _read_uneven_split(bits: BitReader, length: i64, limit: i64) -> tuple[i64, i64]:
    """The logarithm of the number of tiles, and the largest tile."""
    tiles: i64 = 0
    largest: i64 = 1
    while length > 0 and not bits.failed:
        size = _read_below(bits, min(length, limit)) + 1
        largest = max(largest, size)
        length -= size
        tiles += 1
    return _doublings(1, tiles), largest


def _read_below(bits: BitReader, limit: i64) -> i64:
    """ns(n) of 4.10.7: the smaller values take one bit less."""
    width = _doublings(1, limit + 1)
    short_values = (1 << width) - limit
    value = bits.u(width - 1)
    return value if value < short_values else (value << 1) - short_values + bits.u(1)
