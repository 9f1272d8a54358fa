"""Coverage-guided fuzzing of the packet path: `python -m fuzz`."""
