"""Puts a feed's datagrams in order, and says where some are missing."""
