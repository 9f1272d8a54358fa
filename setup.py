"""Compiles the per-packet and per-frame modules with mypyc; the same source runs uncompiled otherwise."""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension, setup

sys.path.insert(0, str(Path(__file__).parent))  # a build front end leaves the project off the path

from buildtools.cached_build import CachedBuild
from buildtools.units import write_units

COMPILED = (
    "parsers/*.py",
    "probe/analysis/**/*.py",
    "models/measurements.py",
    "models/coding.py",
    "models/features.py",
    "models/freezes.py",
    "models/g1070.py",
    "models/opinion.py",
    "models/propagation.py",
    "probe/judging/alerts/engine.py",
    "probe/judging/alerts/subject.py",
    "probe/judging/alerts/symptoms.py",
    "probe/judging/alerts/watcher.py",
    "probe/judging/incidents/tracker.py",
    "probe/judging/monitor.py",
    "probe/judging/twins.py",
    "probe/scoring/analyzer.py",
    "probe/scoring/damage.py",
    "probe/scoring/flags.py",
    "probe/scoring/opinion.py",
    "probe/scoring/scorer.py",
    "probe/scoring/stream_score.py",
)
METADATA_COMMANDS = {"egg_info", "dist_info", "sdist"}  # which need no C


def can_build_extensions() -> bool:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "check.c")
        source.write_text("#include <Python.h>\n")
        command = [*compiler, "-I", sysconfig.get_path("include"), "-fsyntax-only", str(source)]
        try:
            return subprocess.run(command, capture_output=True, check=False).returncode == 0
        except OSError:
            return False


def extensions() -> list[Extension]:
    if os.environ.get("QOE_PROBE_COMPILE") == "0" or METADATA_COMMANDS.intersection(sys.argv):
        return []
    if not can_build_extensions():
        print("qoe-probe: no C compiler or no Python headers; installing uncompiled", file=sys.stderr)
        return []
    from mypyc.build import mypycify

    paths = sorted(str(p) for pattern in COMPILED for p in Path().glob(pattern) if p.name != "__init__.py")
    # An isolated build has no run-time dependency, so no build may depend on their types.
    flags = ["--config-file=", "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    level = os.environ.get("QOE_PROBE_OPTIMIZE", "2")
    modules: list[Extension] = mypycify(
        [*flags, *paths], opt_level=level, debug_level="0", group_name="probe.compiled", multi_file=True
    )
    library = modules[0]  # the others only load it
    generated = [Path(source) for source in library.sources if Path(source).name.startswith("__native_")]
    (main,) = [path for path in generated if path.name == "__native_compiled.c"]
    units = write_units([path for path in generated if path != main], main, Path("build/units"))
    runtime = [source for source in library.sources if Path(source) not in generated]
    library.sources = [*map(str, units), *runtime]
    # In a shared library these let calls among our functions be inlined, and those to Python be direct.
    library.extra_compile_args = [*library.extra_compile_args, "-fno-semantic-interposition", "-fno-plt"]
    return modules


setup(ext_modules=extensions(), cmdclass={"build_ext": CachedBuild})
