"""Fits the constants of the headline score, and checks it against viewers."""
