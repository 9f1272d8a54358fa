"""The other end of the broker: what all probes say, as one table."""
