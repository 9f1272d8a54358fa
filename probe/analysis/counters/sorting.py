"""Keeps a few numbers in order without making an object of each."""

from librt.vecs import append, vec


def insert_sorted(values: vec[float], value: float) -> vec[float]:
    at = len(values)
    values = append(values, value)
    while at > 0 and values[at - 1] > value:
        values[at] = values[at - 1]
        at -= 1
    values[at] = value
    return values
