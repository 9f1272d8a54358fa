"""Runs each target under atheris for a bounded time. The corpus and any find stay in build/fuzz."""

import argparse
import logging
import os
import subprocess
import sys
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = ("parsers", "models", "probe")


def prefer_source() -> None:
    """atheris sees only Python code, so pass over the compiled modules that lie beside it."""
    for package in PACKAGES:
        for marker in (ROOT / package).rglob("__init__.py"):
            folder = str(marker.parent)
            sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, SOURCE_SUFFIXES))


def fuzz(target: str, seconds: int, folder: Path) -> None:
    import atheris

    os.environ["QOE_PROBE_STRICT"] = "1"  # a fault that the probe would survive is a find
    prefer_source()
    with atheris.instrument_imports(include=["parsers", "probe.analysis"]):
        from fuzz.catalogue import TARGETS
    if target not in TARGETS:
        sys.exit(f"no target named {target}; there are {', '.join(TARGETS)}")

    corpus = folder / target
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[target].seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    logging.disable(logging.WARNING)
    limits = [f"-max_total_time={seconds}", "-timeout=30", "-rss_limit_mb=1500", "-max_len=16384"]
    output = [f"-artifact_prefix={folder / target}-", "-verbosity=0", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), *limits, *output], TARGETS[target].run)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("target", nargs="?", help="default: all, in turn")
    parser.add_argument("--seconds", type=int, default=240, help="in all (default: %(default)s)")
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "build" / "fuzz", help="for the corpus and finds"
    )
    options = parser.parse_args()
    if options.target:
        fuzz(options.target, max(options.seconds, 1), options.folder)
        return 0
    # libFuzzer ends the process, so each target gets its own.
    from fuzz.catalogue import TARGETS

    failed = []
    for target in TARGETS:
        share = TARGETS[target].weight / sum(each.weight for each in TARGETS.values())
        arguments = [
            target,
            f"--seconds={round(options.seconds * share)}",
            f"--folder={options.folder.resolve()}",
        ]
        if subprocess.run([sys.executable, "-m", "fuzz", *arguments], cwd=ROOT, check=False).returncode:
            failed.append(target)
    print(f"faults in: {', '.join(failed)}; see {options.folder}" if failed else "no fault found")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
