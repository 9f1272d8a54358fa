/* What Python has no way to write. Each qoe_NAME is run in place of the Python function NAME. */

static inline char qoe_prefetch(PyObject *objects) {
    if (!PyTuple_CheckExact(objects) && !PyList_CheckExact(objects))
        return 1;
    PyObject **items = PySequence_Fast_ITEMS(objects);
    Py_ssize_t count = PySequence_Fast_GET_SIZE(objects);
    /* An object's size is in its type, so its first cache line must come before the others can be asked for. */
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
    return 1;
}

/* A prefetch reads nothing and cannot fault, so the offset needs no check. */
static inline char qoe_prefetch_byte(PyObject *buf, int64_t at) {
    __builtin_prefetch((const void *)((uintptr_t)buf + offsetof(PyBytesObject, ob_sval) + at));
    return 1;
}

typedef unsigned char qoe_bytes __attribute__((vector_size(16), aligned(1), may_alias));
typedef unsigned short qoe_pairs __attribute__((vector_size(16)));
typedef uint64_t qoe_halves __attribute__((vector_size(16)));

/* Eight pairs of bytes at a time. Unlike the Python, it checks the bounds once, and masks only one bit. */
static inline char qoe_payload_is_plain(PyObject *buf, int64_t start) {
    if (unlikely(start < 0 || start > PyBytes_GET_SIZE(buf) - 184)) {
        PyErr_SetString(PyExc_IndexError, "the payload lies outside its block");
        return 2;
    }
    const unsigned char *data = (const unsigned char *)PyBytes_AS_STRING(buf) + start;
    const qoe_bytes mask = {255, 254, 255, 254, 255, 254, 255, 254, 255, 254, 255, 254, 255, 254, 255, 254};
    qoe_halves found = (qoe_halves)((qoe_pairs)(*(const qoe_bytes *)(data + 168) & mask) == 0);
#pragma GCC unroll 11
    for (int at = 0; at < 176; at += 16)
        found |= (qoe_halves)((qoe_pairs)(*(const qoe_bytes *)(data + at) & mask) == 0);
    return (found[0] | found[1]) == 0 && data[183] != 0;
}
