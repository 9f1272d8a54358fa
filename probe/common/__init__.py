"""What every layer shares besides the records."""
