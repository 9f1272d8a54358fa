"""Capture files to records, in one process or several."""
