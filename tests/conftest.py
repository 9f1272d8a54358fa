import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
# In service the probe survives its own faults; a test must not.
os.environ["QOE_PROBE_STRICT"] = "1"
