"""Reads ordered payloads, and hands their units to the streams that they belong to."""
