"""Runs a GStreamer pipeline whose `fec` element shares the packets that its `storage` element keeps.

gst-launch cannot hand an object from one element to another, which rtpulpfecdec needs.
"""

import ctypes
import signal
import sys

_PLAYING = 4


def main(description: str) -> None:
    gst, gobject = ctypes.CDLL("libgstreamer-1.0.so.0"), ctypes.CDLL("libgobject-2.0.so.0")
    gst.gst_parse_launch.restype = gst.gst_bin_get_by_name.restype = ctypes.c_void_p
    gst.gst_init(None, None)
    pipeline = ctypes.c_void_p(gst.gst_parse_launch(description.encode(), None))
    storage, fec = (ctypes.c_void_p(gst.gst_bin_get_by_name(pipeline, name)) for name in (b"storage", b"fec"))
    shared = ctypes.c_void_p()
    gobject.g_object_get(storage, b"internal-storage", ctypes.byref(shared), None)
    gobject.g_object_set(fec, b"storage", shared, None)
    gst.gst_element_set_state(pipeline, _PLAYING)
    signal.pause()


if __name__ == "__main__":
    main(sys.argv[1])
