"""The demo's sample capture. `python -m probe.lab.transmission.sample` generates it."""

from pathlib import Path

DEMO_CAPTURE = Path(__file__).with_name("demo.pcap.gz")
