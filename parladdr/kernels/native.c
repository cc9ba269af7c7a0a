/* The inner loops that NumPy cannot make fast. The modules beside this file check shapes, and are its only callers. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "instruction.h"
#include "sparse.h"

/* One build holds the interpreter for each instruction set, so a login node can build for compute nodes. */
#define TARGET
#define BYTES 16
#define SET(name) name##_portable
#include "precisions.h"

#if defined(__x86_64__)
#include <xmmintrin.h>
#define TARGET __attribute__((target("avx2,fma")))
#define BYTES 32
#define SET(name) name##_avx2
#include "precisions.h"

#define TARGET __attribute__((target("avx512f,avx512vl,avx512dq,avx2,fma")))
#define BYTES 64
#define SET(name) name##_avx512
#include "precisions.h"
#endif

typedef void Interpreter(const Batch *, const Call *);

static Interpreter *interpreter(int bytes, int is_single) {
#if defined(__x86_64__)
    if (bytes == 64) return is_single ? run_single_avx512 : run_double_avx512;
    if (bytes == 32) return is_single ? run_single_avx2 : run_double_avx2;
#endif
    return is_single ? run_single_portable : run_double_portable;
}

static PyObject *py_widest_vector(PyObject *self, PyObject *unused) {
    long bytes = 16;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) bytes = 32;
    if (bytes == 32 && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq")) bytes = 64;
#endif
    return PyLong_FromLong(bytes);
}

static Csr csr_of(const Py_buffer *b) { return (Csr){b[0].len / 4 - 1, b[0].buf, b[1].buf, b[2].buf}; }

static PyObject *release(Py_buffer *buffers, int count) {
    while (count--) PyBuffer_Release(buffers + count);
    Py_RETURN_NONE;
}

static PyObject *py_sparse(PyObject *self, PyObject *args) {
    Py_buffer b[6];
    int mode, is_single;
    double scale;
    Py_ssize_t d;
    if (!PyArg_ParseTuple(args, "y*y*y*iy*w*y*dnp", b, b + 1, b + 2, &mode, b + 3, b + 4, b + 5, &scale, &d, &is_single))
        return NULL;
    if (is_single) passes_single(csr_of(b), mode, b[3].buf, b[4].buf, b[5].buf, scale, d);
    else passes_double(csr_of(b), mode, b[3].buf, b[4].buf, b[5].buf, scale, d);
    return release(b, 6);
}

static PyObject *py_blocks(PyObject *self, PyObject *args) {
    Py_buffer b[7];
    Py_ssize_t count, height, width;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*w*w*nnn", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6, &count, &height, &width))
        return NULL;
    blocks(csr_of(b), count, b[3].buf, height, b[4].buf, width, b[5].buf, b[6].buf);
    return release(b, 7);
}

#define MOST_FIELDS 32

/* run(batches, clears outputs, vector bytes, is single, triples, constants, factors, workspace, inputs, outputs) */
static PyObject *py_run(PyObject *self, PyObject *args) {
    Py_buffer b[5 + MOST_FIELDS];
    void *fields[MOST_FIELDS];
    PyObject *inputs, *outputs;
    int clears, bytes, is_single;
    if (!PyArg_ParseTuple(args, "y*pipy*y*y*w*O!O!", b, &clears, &bytes, &is_single, b + 1, b + 2, b + 3, b + 4,
                          &PyList_Type, &inputs, &PyList_Type, &outputs))
        return NULL;
    Py_ssize_t read = PyList_GET_SIZE(inputs), count = read + PyList_GET_SIZE(outputs);
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *field = i < read ? PyList_GET_ITEM(inputs, i) : PyList_GET_ITEM(outputs, i - read);
        if (i == MOST_FIELDS) PyErr_SetString(PyExc_ValueError, "a kernel has too many fields");
        if (i == MOST_FIELDS || PyObject_GetBuffer(field, b + 5 + i, i < read ? PyBUF_SIMPLE : PyBUF_WRITABLE)) {
            Py_DECREF(release(b, 5 + i));
            return NULL;
        }
        fields[i] = b[5 + i].buf;
        if (clears && i >= read) memset(fields[i], 0, b[5 + i].len);
    }
    Call call = {b[2].len / 8, b[1].buf, b[2].buf, b[3].buf, fields, b[4].buf};
#if defined(__x86_64__)
    unsigned control = _mm_getcsr();
    if (is_single) _mm_setcsr(control | 0x8040); /* weak fields reach the denormal numbers, which are slow */
#endif
    for (size_t i = 0; i < b[0].len / sizeof(Batch); i++) interpreter(bytes, is_single)((Batch *)b[0].buf + i, &call);
#if defined(__x86_64__)
    _mm_setcsr(control);
#endif
    return release(b, 5 + count);
}

/* add_rows(to, rows, from, is single): to[rows[i]] += from[i], where rows may repeat. */
static PyObject *py_add_rows(PyObject *self, PyObject *args) {
    Py_buffer b[3];
    int is_single;
    if (!PyArg_ParseTuple(args, "w*y*y*p", b, b + 1, b + 2, &is_single)) return NULL;
    const int64_t *rows = b[1].buf, count = b[1].len / 8, d = count ? b[2].len / count / (is_single ? 4 : 8) : 0;
    if (is_single) add_rows_single(b[0].buf, rows, b[2].buf, count, d);
    else add_rows_double(b[0].buf, rows, b[2].buf, count, d);
    return release(b, 3);
}

static PyObject *py_combine(PyObject *self, PyObject *args) {
    Py_buffer b[4];
    double f[3];
    int is_single;
    if (!PyArg_ParseTuple(args, "w*dy*dy*dy*p", b, f, b + 1, f + 1, b + 2, f + 2, b + 3, &is_single)) return NULL;
    if (is_single) combine_single(b[0].buf, f[0], b[1].buf, f[1], b[2].buf, f[2], b[3].buf, b[0].len / 4);
    else combine_double(b[0].buf, f[0], b[1].buf, f[1], b[2].buf, f[2], b[3].buf, b[0].len / 8);
    return release(b, 4);
}

static PyObject *py_release_freed_memory(PyObject *self, PyObject *unused) {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"release_freed_memory", py_release_freed_memory, METH_NOARGS, NULL},
    {"widest_vector", py_widest_vector, METH_NOARGS, NULL},
    {"run", py_run, METH_VARARGS, NULL},
    {"add_rows", py_add_rows, METH_VARARGS, NULL},
    {"combine", py_combine, METH_VARARGS, NULL},
    {"sparse", py_sparse, METH_VARARGS, NULL},
    {"blocks", py_blocks, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
