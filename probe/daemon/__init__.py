"""`qoe-probe run`: worker processes capture and analyse; the main process alerts and publishes."""
