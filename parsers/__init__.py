"""Bytes to facts, one module per format."""
