"""Order and loss in plain UDP, which only the transport stream's own counters show."""
