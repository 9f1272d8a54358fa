"""Fills the quality fields of records from the models."""
