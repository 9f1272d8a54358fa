"""From transport stream datagrams to elementary streams and transport health."""
