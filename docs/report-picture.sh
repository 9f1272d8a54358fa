#!/bin/sh
# Remakes report.png from the sample, with four seconds cut out of its third channel. Needs qoe-probe, python with the test extra, and chromium on PATH.
set -eu
picture=$(cd "$(dirname "$0")" && pwd)/report.png
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

qoe-probe demo --save-sample "$work/sample.pcap"
python - "$work/sample.pcap" "$work/evening.pcap" <<'END'
import sys
import dpkt

with open(sys.argv[1], "rb") as whole, open(sys.argv[2], "wb") as cut:
    packets, writer = list(dpkt.pcap.Reader(whole)), dpkt.pcap.Writer(cut, snaplen=65535)
    for time, data in packets:
        if not (dpkt.ethernet.Ethernet(data).data.data.dport == 1234 and 3 <= time - packets[0][0] < 7):
            writer.writepkt(data, float(time))
END
cat >"$work/names.yaml" <<'END'
streams:
  - {match: {dst: 239.1.1.1}, name: News}
  - {match: {dst: 239.1.1.2}, name: Sport}
  - {match: {dst: 239.1.1.3}, name: Films}
END
qoe-probe replay "$work/evening.pcap" --config "$work/names.yaml" --name demo --report "$work/report.html"

python - "$work/report.html" "$picture" <<'END'
import io, shutil, sys
from PIL import Image
from playwright.sync_api import sync_playwright

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1240, "height": 1400})
    page.goto(f"file://{sys.argv[1]}")
    caption = page.locator(".stream[open] .chosen").bounding_box()
    height = caption["y"] + caption["height"] + 12
    shot = page.screenshot(clip={"x": 0, "y": 0, "width": 1240, "height": height})
Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, kmeans=1000).save(sys.argv[2], optimize=True)
END
