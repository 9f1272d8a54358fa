"""Real senders and receivers across a lossy path, and how well the probe tells what they repaired."""
