"""From RTP packets to ordered payloads."""
