"""Measurements to estimates: fills the quality fields of records from the models."""
