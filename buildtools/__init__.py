"""What `setup.py` needs to compile in parallel, and only what changed. It is not installed."""
