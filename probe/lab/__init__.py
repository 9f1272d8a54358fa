"""Offline tools that encode, impair, decode, measure and train. The daemon never imports them."""
