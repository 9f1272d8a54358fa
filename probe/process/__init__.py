"""This process and its workers."""
