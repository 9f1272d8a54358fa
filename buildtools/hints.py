"""The body of `probe.analysis.prefetch`: hints to the processor, which Python has no way to write."""

import re
from typing import Final

_EMPTY_PREFETCH: Final = re.compile(
    r"^(char CPyDef_prefetch___prefetch\(PyObject \*(\w+)\) \{)$", re.MULTILINE
)
# An object's size is in its type, so its first cache line must come before the others can be asked for.
_BODY: Final = r"""\1
    if (PyTuple_CheckExact(\2) || PyList_CheckExact(\2)) {
        PyObject **items = PySequence_Fast_ITEMS(\2);
        Py_ssize_t count = PySequence_Fast_GET_SIZE(\2);
        for (Py_ssize_t n = 0; n < count; n++) {
            __builtin_prefetch(items[n], 1);
            __builtin_prefetch((char *)items[n] + 64, 1);
        }
        for (Py_ssize_t n = 0; n < count; n++) {
            Py_ssize_t size = Py_TYPE(items[n])->tp_basicsize;
            for (Py_ssize_t at = 128; at < size + 48; at += 64)
                __builtin_prefetch((char *)items[n] + at, 1);
            if (PyList_CheckExact(items[n]))
                __builtin_prefetch(((PyListObject *)items[n])->ob_item, 1);
        }
    }"""


def with_hints(code: str) -> str:
    return _EMPTY_PREFETCH.sub(_BODY, code)
