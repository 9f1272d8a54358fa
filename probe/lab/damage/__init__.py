"""Datasets, training and evaluation of the damage models."""
