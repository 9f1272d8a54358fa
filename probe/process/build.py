"""Whether this process runs compiled or from plain source."""

import logging
from importlib.machinery import ExtensionFileLoader
from importlib.util import find_spec

log = logging.getLogger(__name__)


def is_compiled() -> bool:
    spec = find_spec("probe.analysis.engine")
    return spec is not None and isinstance(spec.loader, ExtensionFileLoader)


def warn_if_uncompiled() -> None:
    if not is_compiled():
        log.warning(
            "running uncompiled, with the same results but far slower; "
            "reinstall with a C compiler and the Python headers present"
        )
