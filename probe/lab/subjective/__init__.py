"""Viewers' scores: reading them, averaging them, and fitting metrics to them."""
