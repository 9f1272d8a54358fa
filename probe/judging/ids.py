"""The ids of alerts and incidents."""

from hashlib import blake2s


def repeatable_id(*facts: object) -> str:
    """Made of the capture's facts alone, so that a replay gives the same ids every time."""
    return blake2s(repr(facts).encode(), digest_size=8).hexdigest()
