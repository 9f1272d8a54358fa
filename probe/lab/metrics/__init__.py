"""Picture-domain quality metrics. They need decoded video, so only the lab uses them."""
