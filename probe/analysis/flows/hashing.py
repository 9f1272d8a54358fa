"""Hashes addresses without making an object."""

from typing import Final

from mypy_extensions import i64

FIXED_FACTOR: Final = 0x2545_F491  # for results that every run and every worker must agree on


def fold(high: i64, low: i64) -> i64:
    """An address in 32 bits."""
    mixed = high ^ low
    return (mixed ^ mixed >> 32) & 0xFFFF_FFFF


def mix(value: i64, word: i64, factor: i64) -> i64:
    """32 bits from two such words and a factor of 30."""
    product = (value ^ word) * factor
    return (product ^ product >> 29) & 0xFFFF_FFFF
