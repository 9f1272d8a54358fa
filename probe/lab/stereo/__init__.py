"""Texture plus depth in the lab: view synthesis, scenes, ground truth and the view models."""
