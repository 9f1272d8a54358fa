"""A video stream's lifetime, name, totals and records."""
