"""A `build_ext` that compiles on every core, and keeps its results under a digest of what went into them."""

import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Final

from setuptools import Extension
from setuptools.command.build_ext import build_ext

CACHE_VARIABLE: Final = "QOE_PROBE_BUILD_CACHE"


class CachedBuild(build_ext):  # type: ignore[misc]
    """Each source must include only the headers of Python and of mypyc, whose versions the digest covers."""

    def build_extensions(self) -> None:
        self._cache = Path(os.environ.get(CACHE_VARIABLE) or "build/cache").resolve()
        self._cache.mkdir(parents=True, exist_ok=True)
        compiler = subprocess.run(
            [self.compiler.compiler_so[0], "--version"], capture_output=True, check=False
        )
        self._tools = repr(
            (
                sys.version,
                sysconfig.get_platform(),
                version("mypy"),
                compiler.stdout,
                self.compiler.compiler_so,
            )
        )
        self.force = True
        self.parallel = os.cpu_count()
        with ThreadPoolExecutor(os.cpu_count()) as self._pool:
            super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        longest_first = sorted(extension.sources, key=os.path.getsize, reverse=True)
        jobs = {source: self._pool.submit(self._object, source, extension) for source in longest_first}
        objects = [str(jobs[source].result()) for source in extension.sources]
        cached = self._entry(".so", repr((extension.name, self.compiler.linker_so, objects)).encode())
        library = Path(self.get_ext_fullpath(extension.name))
        library.parent.mkdir(parents=True, exist_ok=True)
        if not cached.exists():
            partial = self._partial(cached)
            self.compiler.link_shared_object(objects, str(partial), extra_postargs=extension.extra_link_args)
            partial.replace(cached)
        library.unlink(missing_ok=True)  # a running program may have it mapped
        shutil.copy(cached, library)

    def _object(self, source: str, extension: Extension) -> Path:
        flags = list(extension.extra_compile_args)
        cached = self._entry(".o", repr(flags).encode() + Path(source).read_bytes())
        if not cached.exists():
            partial = self._partial(cached)
            includes = [f"-I{folder}" for folder in (*extension.include_dirs, *self.include_dirs)]
            self.compiler.spawn(
                [*self.compiler.compiler_so, *includes, *flags, "-c", source, "-o", str(partial)]
            )
            partial.replace(cached)
        return cached

    def _entry(self, suffix: str, content: bytes) -> Path:
        return self._cache / (hashlib.sha256(self._tools.encode() + content).hexdigest()[:32] + suffix)

    def _partial(self, entry: Path) -> Path:
        """An interrupted build must leave nothing under the entry's own name."""
        return entry.with_name(f"{os.getpid()}-{entry.name}")
