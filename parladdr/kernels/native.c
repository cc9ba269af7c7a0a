/* The inner loops that NumPy cannot make fast. sparse.py and brackets.py check shapes and are the only callers.
 *
 * A field is a C-ordered (rows, d) array of doubles, so one pass over a scalar matrix serves all d components. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

/* Chosen when the module loads, so that one build serves login and compute nodes. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && !defined(__INTEL_COMPILER)
#define FOR_EACH_CPU __attribute__((target_clones("fma", "default")))
#else
#define FOR_EACH_CPU
#endif
#define INLINE static inline __attribute__((always_inline))
#define WIDEST 8

typedef struct {
    int64_t rows;
    const int64_t *starts;
    const int32_t *columns;
    const double *values;
} Csr;

enum Mode { ASSIGN, ADD, ADD_TRANSPOSED, SWEEP_DOWN, SWEEP_UP };

/* sum = row i of a, times `width` adjacent components of x. Two running sums hide the latency of an addition. */
INLINE void row_product(Csr a, int64_t i, const double *x, int64_t d, int width, double *sum) {
    double other[WIDEST];
    for (int c = 0; c < width; c++) sum[c] = other[c] = 0;
    int64_t k = a.starts[i], end = a.starts[i + 1];
    for (; k + 1 < end; k += 2) {
        const double *first = x + a.columns[k] * d, *second = x + a.columns[k + 1] * d;
        for (int c = 0; c < width; c++) sum[c] += a.values[k] * first[c];
        for (int c = 0; c < width; c++) other[c] += a.values[k + 1] * second[c];
    }
    if (k < end)
        for (int c = 0; c < width; c++) sum[c] += a.values[k] * x[a.columns[k] * d + c];
    for (int c = 0; c < width; c++) sum[c] += other[c];
}

/* `width` is a constant at every call, so the loops over components unroll into vector instructions. */
INLINE void pass(Csr a, enum Mode mode, const double *restrict x, double *restrict y, const double *weights,
                 double scale, int64_t d, int width) {
    double sum[WIDEST];
    if (mode == ASSIGN)
        for (int64_t i = 0; i < a.rows; i++) {
            row_product(a, i, x, d, width, sum);
            for (int c = 0; c < width; c++) y[i * d + c] = scale * sum[c];
        }
    else if (mode == ADD)
        for (int64_t i = 0; i < a.rows; i++) {
            if (a.starts[i] == a.starts[i + 1]) continue;
            row_product(a, i, x, d, width, sum);
            for (int c = 0; c < width; c++) y[i * d + c] += scale * sum[c];
        }
    else if (mode == ADD_TRANSPOSED)
        for (int64_t i = 0; i < a.rows; i++) {
            for (int c = 0; c < width; c++) sum[c] = scale * x[i * d + c];
            for (int64_t k = a.starts[i]; k < a.starts[i + 1]; k++) {
                double value = a.values[k], *target = y + a.columns[k] * d;
                for (int c = 0; c < width; c++) target[c] += value * sum[c];
            }
        }
    else /* Gauss-Seidel on a y = x */
        for (int64_t n = 0; n < a.rows; n++) {
            int64_t i = mode == SWEEP_DOWN ? n : a.rows - 1 - n;
            row_product(a, i, y, d, width, sum);
            for (int c = 0; c < width; c++) y[i * d + c] += weights[i] * (x[i * d + c] - sum[c]);
        }
}

FOR_EACH_CPU static void passes(Csr a, enum Mode mode, const double *x, double *y, const double *weights,
                                double scale, int64_t d) {
    if (d == 3) {
        pass(a, mode, x, y, weights, scale, 3, 3);
        return;
    }
    int64_t c = 0;
    for (; c + 8 <= d; c += 8) pass(a, mode, x + c, y + c, weights, scale, d, 8);
    for (; c + 4 <= d; c += 4) pass(a, mode, x + c, y + c, weights, scale, d, 4);
    for (; c + 2 <= d; c += 2) pass(a, mode, x + c, y + c, weights, scale, d, 2);
    for (; c < d; c++) pass(a, mode, x + c, y + c, weights, scale, d, 1);
}

/* out += f [x, y] for one triple a < b < c of the algebra's basis with structure constant f. */
INLINE void add_triple(double *restrict out, const double *x, const double *y, int a, int b, int c, double f) {
    double xa = x[a], xb = x[b], xc = x[c], ya = y[a], yb = y[b], yc = y[c];
    out[a] += f * (xb * yc - xc * yb);
    out[b] += f * (xc * ya - xa * yc);
    out[c] += f * (xa * yb - xb * ya);
}

/* At each point, for each term (o, i, j, sign): out[o] += sign scale [x[i], y[j]]. Strides are doubles per point. */
FOR_EACH_CPU static void brackets(int64_t points, int64_t d, double *out, int64_t out_stride, const double *x,
                                  int64_t x_stride, const double *y, int64_t y_stride, const int32_t *terms,
                                  int64_t term_count, const int32_t *triples, const double *constants,
                                  int64_t triple_count, double scale) {
    for (int64_t start = 0; start < points; start += 64) { /* 64 points stay in cache through all the terms */
        int64_t end = start + 64 < points ? start + 64 : points;
        for (const int32_t *term = terms; term < terms + 4 * term_count; term += 4)
            for (int64_t t = 0; t < triple_count; t++) {
                int a = triples[3 * t], b = triples[3 * t + 1], c = triples[3 * t + 2];
                double f = term[3] * scale * constants[t];
                double *o = out + term[0] * d;
                const double *u = x + term[1] * d, *v = y + term[2] * d;
                for (int64_t p = start; p < end; p++)
                    add_triple(o + p * out_stride, u + p * x_stride, v + p * y_stride, a, b, c, f);
            }
    }
}

/* out[n] += the rows `rows[n]` and columns `columns[n]` of a. `place` has an entry per column, 0 before and after. */
static void blocks(Csr a, int64_t count, const int64_t *rows, int64_t height, const int64_t *columns, int64_t width,
                   int32_t *place, double *out) {
    for (int64_t n = 0; n < count; n++, columns += width) {
        for (int64_t j = 0; j < width; j++) place[columns[j]] = (int32_t)j + 1;
        for (int64_t i = 0; i < height; i++, rows++, out += width)
            for (int64_t k = a.starts[*rows]; k < a.starts[*rows + 1]; k++)
                if (place[a.columns[k]]) out[place[a.columns[k]] - 1] += a.values[k];
        for (int64_t j = 0; j < width; j++) place[columns[j]] = 0;
    }
}

static Csr csr_of(const Py_buffer *b) { return (Csr){b[0].len / 8 - 1, b[0].buf, b[1].buf, b[2].buf}; }

static PyObject *release(Py_buffer *buffers, int count) {
    while (count--) PyBuffer_Release(buffers + count);
    Py_RETURN_NONE;
}

static PyObject *py_sparse(PyObject *self, PyObject *args) {
    Py_buffer b[6];
    int mode;
    double scale;
    Py_ssize_t d;
    if (!PyArg_ParseTuple(args, "y*y*y*iy*w*y*dn", b, b + 1, b + 2, &mode, b + 3, b + 4, b + 5, &scale, &d)) return NULL;
    passes(csr_of(b), mode, b[3].buf, b[4].buf, b[5].buf, scale, d);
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

static PyObject *py_brackets(PyObject *self, PyObject *args) {
    Py_buffer b[6];
    Py_ssize_t points, d;
    double scale;
    if (!PyArg_ParseTuple(args, "w*y*y*y*y*y*nnd", b, b + 1, b + 2, b + 3, b + 4, b + 5, &points, &d, &scale)) return NULL;
    if (points)
        brackets(points, d, b[0].buf, b[0].len / 8 / points, b[1].buf, b[1].len / 8 / points, b[2].buf,
                 b[2].len / 8 / points, b[3].buf, b[3].len / 16, b[4].buf, b[5].buf, b[5].len / 8, scale);
    return release(b, 6);
}

static PyMethodDef methods[] = {
    {"sparse", py_sparse, METH_VARARGS, NULL},
    {"blocks", py_blocks, METH_VARARGS, NULL},
    {"brackets", py_brackets, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
