/* Inline forms of the common cases of mypyc's run-time helpers. Every other case goes to the helper itself. */

/* Code that only reports an error is moved out of the way of the code that runs. */
__attribute__((cold)) __typeof__(CPy_AddTraceback) CPy_AddTraceback;
__attribute__((cold)) __typeof__(CPy_TypeErrorTraceback) CPy_TypeErrorTraceback;
__attribute__((cold)) __typeof__(CPy_AttributeError) CPy_AttributeError;
__attribute__((cold)) __typeof__(CPyTagged_FromInt64) CPyTagged_FromInt64;

static inline double qoe_float_of_int(CPyTagged x) {
    return likely(CPyTagged_CheckShort(x)) ? (double)CPyTagged_ShortAsSsize_t(x) : CPyFloat_FromTagged(x);
}
#define CPyFloat_FromTagged qoe_float_of_int

static inline CPyTagged qoe_int_of_float(double x) {
    const double limit = (double)(CPY_TAGGED_MAX / 2);
    return likely(-limit < x && x < limit) ? (CPyTagged)(Py_ssize_t)x << 1 : CPyTagged_FromFloat(x);
}
#define CPyTagged_FromFloat qoe_int_of_float

static inline int64_t qoe_divide(int64_t x, int64_t y) {
    return likely(x >= 0 && y > 0) ? x / y : CPyInt64_Divide(x, y);
}
#define CPyInt64_Divide qoe_divide

static inline int64_t qoe_remainder(int64_t x, int64_t y) {
    return likely(x >= 0 && y > 0) ? x % y : CPyInt64_Remainder(x, y);
}
#define CPyInt64_Remainder qoe_remainder

#ifndef Py_GIL_DISABLED
static inline int qoe_has_item(PyObject *list, int64_t index) {
    return likely((uint64_t)index < (uint64_t)PyList_GET_SIZE(list));
}

static inline PyObject *qoe_borrow_item(PyObject *list, int64_t index) {
    return qoe_has_item(list, index) ? PyList_GET_ITEM(list, index) : CPyList_GetItemInt64Borrow(list, index);
}
#define CPyList_GetItemInt64Borrow qoe_borrow_item

static inline PyObject *qoe_item(PyObject *list, int64_t index) {
    return qoe_has_item(list, index) ? Py_NewRef(PyList_GET_ITEM(list, index)) : CPyList_GetItemInt64(list, index);
}
#define CPyList_GetItemInt64 qoe_item
#define CPyList_GetItemShort(list, index) qoe_item(list, CPyTagged_ShortAsSsize_t(index))

static inline int qoe_append(PyObject *list, PyObject *item) {
    Py_ssize_t size = PyList_GET_SIZE(list);
    if (unlikely(size >= ((PyListObject *)list)->allocated))
        return PyList_Append(list, item);
    PyList_SET_ITEM(list, size, Py_NewRef(item));
    Py_SET_SIZE(list, size + 1);
    return 0;
}
#define PyList_Append qoe_append
#endif
