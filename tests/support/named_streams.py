"""Three streams whose names come from a config, a service table and an SDP."""

import json
import struct

from tests.support import traffic
from tests.support.packets import DST
from tests.support.transport_stream import pid_of, split, table

SDT_PID = 0x11
ORIGINS = ("config", "service", "sdp")
# A formula, markup, topic wildcards, a label's quotes, a terminal command and a direction override.
HOSTILE = '=1+1;@x,"</script><img src=x onerror=alert(1)>/+/#\\"} 1 \x1b[2J\u202e'


def name_from(origin):
    return f"{HOSTILE} {origin}"


def config(port, **keys):
    """JSON is YAML, and spells out the control characters."""
    return json.dumps({"streams": [{"match": {"dport": port}, "name": name_from("config")}], **keys})


def service_table(name):
    """One television service, named in UTF-8 (EN 300 468 5.2.3, 6.2.33 and table A.3)."""
    text = b"\x15" + name.encode()
    descriptor = bytes([0x48, len(text) + 3, 1, 0, len(text)]) + text
    service = struct.pack(">HBH", 1, 0xFC, 0x8000 | len(descriptor)) + descriptor
    return table(0x42, 1, b"\0\1\xff" + service)


def renamed(stream):
    section = (b"\0" + service_table(name_from("service"))).ljust(184, b"\xff")
    return b"".join(p[:4] + section if pid_of(p) == SDT_PID else p for p in split(stream))


def announcement(port, address):
    """A SIP request that carries the SDP."""
    body = traffic.sdp(traffic.video(), port=port, address=address)
    body = body.replace(b"Studio 1", name_from("sdp").encode())
    head = f"INVITE sip:b@example.net SIP/2.0\r\nContent-Type: application/sdp\r\nContent-Length: {len(body)}"
    return head.encode() + b"\r\n\r\n" + body


def lossy_datagrams(ports, address=DST):
    """(port, payload, time) for the three `ports`, in the order of ORIGINS; each stream loses packets."""
    plain = traffic.sent("rtp")
    multiplex = [(data[:12] + renamed(data[12:]), time) for data, time in traffic.sent("rtp-ts")]
    found = [(ports[2], announcement(ports[2], address), traffic.START - traffic.MS)]
    for port, pairs in zip(ports, (plain, multiplex, plain), strict=True):
        lost = range(len(pairs) // 2, len(pairs) // 2 + 6, 2)
        found += [(port, *pair) for pair in traffic.without(pairs, lost)]
    return sorted(found, key=lambda datagram: datagram[2])
