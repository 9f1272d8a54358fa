"""Wrote the files in released/, apart from config.yaml. They stand for what users have: never rewrite them.

It runs against version 0.1.0 only. Copy this folder into a checkout of commit 21085ac, and there run

    python -m tests.compatibility.write_release
"""

import gzip
import io
import json
import shutil
import tempfile
from pathlib import Path

from probe.lab.encode import EncoderSettings, encode
from probe.lab.packetise import Flow, PacketSettings, ethernet_packets, packetise

from probe.sources.pcap_writer import PcapWriter
from tests.compatibility import observe
from tests.compatibility.observe import RELEASED
from tests.support.daemon import Running
from tests.support.mosquitto import HOST, free_port
from tests.support.videos import lab, lab_json, noisy, pictures, write_video

FLOWS = (
    ("rtp-ts", Flow("192.0.2.1", 40_000, "239.1.1.1", observe.NEWS)),
    ("rtp", Flow("192.0.2.2", 40_002, "239.1.1.2", 5002)),
    ("udp-ts", Flow("192.0.2.3", 40_004, "239.1.1.3", 1234)),
    ("rtp", Flow("192.0.2.4", 40_006, "198.51.100.4", observe.TEXTURE)),
    ("rtp", Flow("192.0.2.4", 40_008, "198.51.100.4", observe.DEPTH)),
)
LOST_AT = (0.3, 0.55, 0.7)  # shares of the way through each flow


def write_capture():
    packets = []
    for seed, (carriage, flow) in enumerate(FLOWS):
        video = encode(pictures(60, 176, 144, seed), EncoderSettings(fps=25, gop=10, qp=38))
        settings = PacketSettings(carriage=carriage, ssrc=0x51DE0001 + seed, max_payload=200)
        sent = list(ethernet_packets(packetise(video, settings), flow))
        lost = {round(share * len(sent)) + seed for share in LOST_AT}
        packets += [packet for index, packet in enumerate(sent) if index not in lost]
    file = io.BytesIO()
    writer = PcapWriter(file)
    for packet, time_ns in sorted(packets, key=lambda timed: timed[1]):
        writer.write(packet, time_ns)
    (RELEASED / observe.CAPTURE).write_bytes(gzip.compress(file.getvalue(), mtime=0))


def write_datasets_and_models(work):
    clips = observe.write_clips(work)
    lab("dataset", *clips, "-o", RELEASED / "dataset", *observe.DATASET_OPTIONS)
    lab("view", "dataset", *clips, "-o", RELEASED / "view-dataset", *observe.VIEW_DATASET_OPTIONS)
    lab("train", RELEASED / "dataset", "-o", work, "--all-clips", "--jobs", 1)
    # The view models need more runs than are worth keeping.
    more = ("--scenes", 3, "--runs", 8, "--size", 128, 128, "--frames", 64, "--jobs", 1)
    lab("view", "dataset", *clips, "-o", work / "views", *more)
    lab("view", "train", work / "views", "-o", work, "--all-clips", "--jobs", 1)
    lab("hybrid", "train", RELEASED / "view-dataset", work / "hybrid.json", "--jobs", 1)
    (RELEASED / "models").mkdir()
    for name in ("damage.onnx", "paper.onnx", "view-sim.onnx", "hybrid.json"):
        shutil.copy(work / name, RELEASED / "models")


def write_side_information(work):
    sent, depth = pictures(3, 96, 80), pictures(3, 96, 80, seed=1)
    write_video(RELEASED / "received.mkv", [noisy(picture, 6) for picture in sent])
    write_video(RELEASED / "received-depth.mkv", [noisy(picture, 3) for picture in depth])
    videos = write_video(work / "sent.mkv", sent), write_video(work / "depth.mkv", depth)
    lab("reduced-reference", "extract", videos[0], RELEASED / "side-information", "--depth", videos[1])


def write_spool(work):
    """A daemon that never reached its broker leaves its alerts behind."""
    port = free_port()
    config = json.dumps({"streams": [{"match": {"dport": port}, "name": "news"}]})
    options = ("--listen", f"udp://{HOST}:{port}", "--mqtt", f"mqtt://{HOST}:{free_port()}")
    with Running(work / "spooling", *options, config=config, name="edge-1") as daemon:
        daemon.ready()
        observe.send_to({observe.NEWS: port})
        daemon.wait_for(lambda: "stream_stopped" in str(daemon.records("alert")), "the alerts")
        daemon.stop()
    shutil.copy(work / "spooling/state/alerts-edge-1.json", RELEASED)


def write_json(name, content):
    """One line for each entry of each part."""
    parts = []
    for part, entries in content.items():
        if isinstance(entries, dict):
            lines, ends = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()], "{}"
        else:
            lines, ends = map(json.dumps, entries), "[]"
        parts.append(f'"{part}": {ends[0]}\n  ' + ",\n  ".join(lines) + f"\n{ends[1]}")
    (RELEASED / name).write_text("{\n" + ",\n".join(parts) + "\n}\n")


def main(work):
    write_capture()
    write_datasets_and_models(work)
    write_side_information(work)
    write_spool(work)
    configured = observe.replayed(RELEASED / "config.yaml")
    interface = {
        "commands": observe.commands(),
        "config_keys": observe.config_keys(),
        "default_rules": observe.default_rules(),
        "record_fields": observe.record_fields(),
        "csv_columns": observe.csv_columns(),
        "stream_ids": observe.stream_ids(observe.replayed()),
        "exports": observe.exports(),
    }
    write_json("interface.json", interface | observe.live(work))
    results = {
        "settings": observe.settings(RELEASED),
        "stream_ids": observe.stream_ids(configured),
        "alerts": observe.fired(configured),
        "view-sim.onnx": observe.estimates(configured, "view"),
        "hybrid.json": lab_json(*observe.HYBRID_SCORE),
        "side-information": lab_json(*observe.SIDE_INFORMATION_SCORE),
    }
    for name in ("damage.onnx", "paper.onnx"):
        results[name] = observe.estimates(observe.replayed(observe.with_model(work, name)), "gop")
    write_json("results.json", results)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
