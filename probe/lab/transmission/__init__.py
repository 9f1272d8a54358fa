"""A simulated chain: scenes, encoder, packetiser, lossy network and receiver."""
