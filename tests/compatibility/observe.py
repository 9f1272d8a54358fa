"""What a program that uses qoe-probe can see of it. The same code observes the release and today's tree."""

import gzip
import inspect
import json
import re
import socket
import time
import typing
from pathlib import Path

import click
import dpkt
import msgspec
from prometheus_client.parser import text_string_to_metric_families

import probe
from probe.cli.main import cli
from probe.config import Config, load_config
from tests.support.command import run
from tests.support.daemon import Running
from tests.support.mosquitto import HOST, Mosquitto, free_port
from tests.support.videos import pictures, write_video

RELEASED = Path(__file__).parent / "released"
CAPTURE = "capture.pcap.gz"
CLIPS = ("a.mkv", "b.mkv", "c.mkv")
DATASET_OPTIONS = ("--encodings", 3, "--trials", 4, "--max-height", 144, "--seed", 630, "--jobs", 1)
VIEW_DATASET_OPTIONS = ("--scenes", 2, "--runs", 2, "--size", 128, 128, "--frames", 24, "--jobs", 1)
ROUTES = ("/", "/metrics", "/healthz")
NEWS, TEXTURE, DEPTH = 5004, 5006, 5008  # destination ports in the capture
HYBRID_SCORE = (
    *("hybrid", "score", RELEASED / CAPTURE, "--texture", TEXTURE, "--depth", DEPTH),
    *("--model", RELEASED / "models/hybrid.json", "--summary"),
)
SIDE_INFORMATION_SCORE = (
    *("reduced-reference", "score", RELEASED / "side-information", RELEASED / "received.mkv"),
    *("--depth", RELEASED / "received-depth.mkv"),
)


def write_clips(folder):
    return [write_video(folder / name, pictures(12, seed=seed)) for seed, name in enumerate(CLIPS)]


def commands(command=cli, words=("qoe-probe",)):
    """Each command's options and arguments, with how many values they take and which."""
    found = {" ".join(words): dict(_parameters(command))}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            found |= commands(command.get_command(context, name), (*words, name))
    return found


def _parameters(command):
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        facts = {
            "values": 0 if getattr(each, "is_flag", False) else each.nargs,
            "repeatable": each.multiple,
            "required": each.required,
            "choices": list(getattr(each.type, "choices", ())),
        }
        position = [f"argument {arguments.index(each) + 1}"] if each in arguments else []
        yield from ((name, facts) for name in position or [*each.opts, *each.secondary_opts])


def config_keys(kind=None, prefix=""):
    kind = kind or msgspec.inspect.type_info(Config)
    keys = set()
    for field in getattr(kind, "fields", ()):
        keys |= {prefix + field.encode_name, *config_keys(field.type, f"{prefix}{field.encode_name}.")}
    parts = [getattr(kind, name, None) for name in ("type", "item_type", "value_type")]
    for part in filter(None, [*parts, *getattr(kind, "types", ())]):
        keys |= set(config_keys(part, prefix))
    return sorted(keys)


def settings(folder):
    """The config in `folder` as it was understood, with paths relative to that folder."""
    encoded = msgspec.json.encode(load_config(folder / "config.yaml"), enc_hook=str).decode()
    return json.loads(encoded.replace(f"{folder}/", ""))


def default_rules():
    return {name: rule.severity for name, rule in Config().alerts.resolved().items()}


def record_fields():
    """The JSON types of each field of each record, null aside."""
    return {
        kind.__struct_config__.tag: {
            field.encode_name: sorted(_json_types(msgspec.json.schema(field.type)))
            for field in msgspec.structs.fields(kind)
        }
        for kind in typing.get_args(probe.Record)
    }


def _json_types(schema):
    if "anyOf" in schema:
        return set().union(*map(_json_types, schema["anyOf"]))
    return {schema.get("type", "string")} - {"null"}


def exports():
    """Each exported name, with a function's parameters or an exception's bases."""

    def shape(value):
        if inspect.isfunction(value):
            return list(inspect.signature(value).parameters)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        return [base.__name__ for base in reversed(value.__mro__)] if is_error else []

    return {name: shape(getattr(probe, name)) for name in probe.__all__}


def csv_columns():
    result = run("replay", RELEASED / CAPTURE, "--format", "csv")
    return result.stdout.partition("\n")[0].split(",")


def replayed(config=None):
    return [msgspec.to_builtins(record) for record in probe.analyze(RELEASED / CAPTURE, config)]


def stream_ids(records):
    return {each["stream"]: each.get("name") for each in records if each["type"] in ("stream", "view")}


def fired(records):
    alerts = (each for each in records if each["type"] == "alert" and each["state"] == "firing")
    return sorted({f"{each['stream']} {each['rule']} {each['severity']}" for each in alerts})


def estimates(records, kind):
    """PSNR and SSIM by stream and GOP. Plain UDP is left out, because its loss is itself an estimate."""
    return {
        f"{each['stream']} {each['gop']}": [each["psnr_db"], each["ssim"]]
        for each in records
        if each["type"] == kind and ":1234" not in each["stream"]
    }


def with_model(folder, name):
    config = folder / f"{name}.yaml"
    config.write_text(f"models: {{damage: {json.dumps(str(RELEASED / 'models' / name))}}}")
    return config


def send_to(ports):
    """Sends at the capture's pace. `ports` maps the capture's ports to the daemon's."""
    with gzip.open(RELEASED / CAPTURE) as file:
        packets = [(when, dpkt.ethernet.Ethernet(data).data.data) for when, data in dpkt.pcap.Reader(file)]
    behind_s = time.monotonic() - float(packets[0][0])
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for when, udp in packets:
            if udp.dport in ports:
                time.sleep(max(0, float(when) + behind_s - time.monotonic()))
                sender.sendto(udp.data, (HOST, ports[udp.dport]))
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.sendto(b"not video", (HOST, ports[NEWS]))


def live(folder):
    """The topics, metrics and routes of a daemon that watches a channel and a texture-plus-depth pair."""
    ports = {original: free_port() for original in (NEWS, TEXTURE, DEPTH)}
    halves = {"texture": {"dport": ports[TEXTURE]}, "depth": {"dport": ports[DEPTH]}}
    config = {
        "capture": {"listen": [f"udp://{HOST}:{port}" for port in ports.values()]},
        "analysis": {"stream_report_s": 1},
        "streams": [{"match": {"dport": ports[NEWS]}, "name": "news"}]
        + [{"match": match, "name": name} for name, match in halves.items()],
        "pairs": [{"name": "studio", "scheme": "sim", **halves}],
        "http": {"listen": f"{HOST}:0"},
    }
    metrics = {}
    with Mosquitto(folder) as broker:
        subscriber = broker.subscribe()
        with Running(folder / "daemon", "--mqtt", broker.url, config=json.dumps(config)) as daemon:

            def scrape():
                for family in text_string_to_metric_families(daemon.get("/metrics")[1]):
                    for sample in family.samples:
                        metrics[sample.name] = {"type": family.type, "labels": sorted(sample.labels)}

            def has_every_kind():
                # Gauges last only while a stream sends, so the traffic goes round until they are seen.
                send_to(ports)
                scrape()
                wanted = ("view_dmos", "stream_delay_factor_seconds", "alert_firing", "skipped_packets_total")
                return all(f"qoe_{name}" in metrics for name in wanted) and daemon.records("stream")

            daemon.ready().wait_for(has_every_kind, "metrics of every kind")
            daemon.wait_for(lambda: daemon.get("/healthz")[0] == 200, "a healthy probe")
            routes = {route: daemon.get(route)[0] for route in ROUTES}
            health = json.loads(daemon.get("/healthz")[1])
            daemon.stop()
        subscriber.catch_up()
    # Which other alerts fire depends on how fast the test runs.
    topics = {m.topic for m in subscriber.messages if not re.search("/alert/(?!packet_loss)", m.topic)}
    return {"topics": sorted(topics), "metrics": metrics, "routes": routes, "healthz": health}
