"""Incidents: each episode of trouble on a stream, told once with its start, length and cause."""
