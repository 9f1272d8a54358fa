"""Packets to GOP measurements: synchronous, free of I/O, on the capture's clock."""
