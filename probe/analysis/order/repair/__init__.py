"""Repair: what a receiver gets back of the packets that the network lost, and whether it does in time."""
