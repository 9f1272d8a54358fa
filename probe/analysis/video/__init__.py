"""From the units of one video stream to its frames, GOPs and damage."""
