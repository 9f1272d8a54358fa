"""GOP measurements to quality."""
