"""Compiles the per-packet and per-frame modules with mypyc; the same source runs uncompiled otherwise."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension, setup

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
    "probe/scoring/damage.py",
    "probe/scoring/flags.py",
    "probe/scoring/opinion.py",
)
METADATA_COMMANDS = {"egg_info", "dist_info", "sdist"}  # which need no C

GLUE_NAMES = (
    r"CPyDef_\w+___top_level__|CPyPy_\w+|CPyExec_\w+|CPyInit\w+|CPyGlobalsInit|\w+_trait_vtable_setup"
    r"|(?!CPyDef_)\w+_[gs]et_\w+"
)
GLUE = re.compile(rf"^(?=(?:\w[^\n;=(]*\b)?(?:{GLUE_NAMES})\([^\n;]*\n?\{{$)", re.MULTILINE)
GLUE_MACRO = """#if defined(__GNUC__) && !defined(__clang__)
#define QOE_GLUE __attribute__((optimize("O0")))
#else
#define QOE_GLUE
#endif
"""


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


def spare_glue_from_optimiser(source: Path) -> None:
    """Half of the generated C runs once, or only on calls from Python: optimising it is wasted time."""
    if source.name.startswith("__native"):
        text = source.read_text()
        if not text.startswith(GLUE_MACRO):
            source.write_text(GLUE_MACRO + GLUE.sub("QOE_GLUE ", text))


def extensions() -> list[Extension]:
    if os.environ.get("QOE_PROBE_COMPILE") == "0" or METADATA_COMMANDS.intersection(sys.argv):
        return []
    if not can_build_extensions():
        print("qoe-probe: no C compiler or no Python headers; installing uncompiled", file=sys.stderr)
        return []
    from mypyc.build import mypycify

    paths = sorted(str(p) for pattern in COMPILED for p in Path().glob(pattern) if p.name != "__init__.py")
    # The build environment holds no run-time dependency, so their types are unknown here.
    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    level = os.environ.get("QOE_PROBE_OPTIMIZE", "2")
    modules = mypycify([*flags, *paths], opt_level=level, debug_level="0", group_name="probe.compiled")
    for module in modules:
        for source in module.sources:
            spare_glue_from_optimiser(Path(source))
        # In a shared library these let calls among our functions be inlined, and those to Python be direct.
        module.extra_compile_args = [*module.extra_compile_args, "-fno-semantic-interposition", "-fno-plt"]
    return modules


setup(ext_modules=extensions(), options={"build_ext": {"parallel": os.cpu_count()}})
