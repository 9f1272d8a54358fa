"""From transport stream packets to elementary streams and transport health."""
