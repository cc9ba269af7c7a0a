/* The inner loops that NumPy cannot make fast. sparse.py and brackets.py check shapes and are the only callers.
 *
 * A field is a C-ordered (rows, d) array of doubles, so one pass over a scalar matrix serves all d components. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

/* Chosen when the module loads, so that one build serves login and compute nodes. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && !defined(__INTEL_COMPILER)
#define FOR_EACH_CPU __attribute__((target_clones("fma", "default")))
#else
#define FOR_EACH_CPU
#endif
#define INLINE static inline __attribute__((always_inline))

typedef struct {
    int64_t rows;
    const int32_t *starts, *columns;
    const double *values;
} Csr;

enum Mode { ASSIGN, ADD, SWEEP_DOWN, SWEEP_UP };

/* A run of `width` adjacent components, held in registers: 8, 4, 3, 2 or 1. `width` is a constant at every call, so
 * the parts that it does not use compile away. */
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef struct {
    Quad low, high;
    Pair pair;
    double last;
} Run;

#define EACH_PART(DO)                      \
    if (width >= 4) DO(Quad, low, 0);      \
    if (width == 8) DO(Quad, high, 4);     \
    if (width & 2) DO(Pair, pair, 0);      \
    if (width & 1) DO(double, last, width - 1)

/* sum += factor x */
INLINE void accumulate(Run *sum, double factor, const double *x, int width) {
#define ACCUMULATE(Type, part, at) sum->part += factor * *(const Type *)(x + at)
    EACH_PART(ACCUMULATE);
}

/* y = keep y + scale (row i of a) x, less scale rhs where there is one. Two running sums hide an addition's latency. */
INLINE void row_product(Csr a, int64_t i, const double *x, int64_t d, int width, const double *rhs, int keep,
                        double scale, double *y) {
    Run even = {0}, odd = {0};
    int64_t k = a.starts[i], end = a.starts[i + 1];
    if (rhs) accumulate(&odd, -1, rhs, width);
    for (; k + 1 < end; k += 2) {
        accumulate(&even, a.values[k], x + a.columns[k] * d, width);
        accumulate(&odd, a.values[k + 1], x + a.columns[k + 1] * d, width);
    }
    if (k < end) accumulate(&even, a.values[k], x + a.columns[k] * d, width);
#define STORE(Type, part, at) *(Type *)(y + at) = (keep ? *(Type *)(y + at) : (Type){0}) + scale * (even.part + odd.part)
    EACH_PART(STORE);
}

INLINE void pass(Csr a, enum Mode mode, const double *x, double *y, const double *weights, double scale, int64_t d,
                 int width) {
    if (mode == ASSIGN)
        for (int64_t i = 0; i < a.rows; i++) row_product(a, i, x, d, width, NULL, 0, scale, y + i * d);
    else if (mode == ADD) {
        for (int64_t i = 0; i < a.rows; i++)
            if (a.starts[i] < a.starts[i + 1]) row_product(a, i, x, d, width, NULL, 1, scale, y + i * d);
    } else /* Gauss-Seidel on a y = x */
        for (int64_t n = 0; n < a.rows; n++) {
            int64_t i = mode == SWEEP_DOWN ? n : a.rows - 1 - n;
            row_product(a, i, y, d, width, x + i * d, 1, -weights[i], y + i * d);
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
    if (d - c == 3) pass(a, mode, x + c, y + c, weights, scale, d, 3);
    if (d - c == 2) pass(a, mode, x + c, y + c, weights, scale, d, 2);
    if (d - c == 1) pass(a, mode, x + c, y + c, weights, scale, d, 1);
}

/* At each point, each term (o, i, j, sign) does out[o] += sign scale [x[i], y[j]]. A stride is the doubles at a point.
 * The algebra is a list of triples a < b < c with their structure constants. */
typedef struct {
    int64_t points, d, out_stride, x_stride, y_stride, term_count, triple_count;
    const int32_t *terms, *triples;
    const double *constants;
    double scale;
} Brackets;

#define ADD_TRIPLE(out, x, y, a, b, c, f)      \
    out[a] += f * (x[b] * y[c] - x[c] * y[b]); \
    out[b] += f * (x[c] * y[a] - x[a] * y[c]); \
    out[c] += f * (x[a] * y[b] - x[b] * y[a]);

/* Every algebra of dimension 3 has a multiple of the cross product. */
FOR_EACH_CPU static void cross_products(Brackets p, double *restrict out, const double *x, const double *y) {
    for (int64_t start = 0; start < p.points; start += 64) /* 64 points stay in cache through all the terms */
        for (const int32_t *term = p.terms; term < p.terms + 4 * p.term_count; term += 4) {
            double f = term[3] * p.scale * p.constants[0];
            for (int64_t n = start; n < start + 64 && n < p.points; n++) {
                double *o = out + n * p.out_stride + 3 * term[0];
                const double *u = x + n * p.x_stride + 3 * term[1], *v = y + n * p.y_stride + 3 * term[2];
                ADD_TRIPLE(o, u, v, 0, 1, 2, f)
            }
        }
}

/* Larger algebras: four points at a time, one in each lane of a vector. */
INLINE void load_lanes(Quad *lanes, const double *field, int64_t stride, const int64_t *n) {
    for (int64_t c = 0; c < stride; c++)
        lanes[c] = (Quad){field[n[0] * stride + c], field[n[1] * stride + c], field[n[2] * stride + c],
                           field[n[3] * stride + c]};
}

FOR_EACH_CPU static void brackets(Brackets p, double *restrict out, const double *x, const double *y) {
    Quad outs[p.out_stride], xs[p.x_stride], ys[p.y_stride];
    for (int64_t start = 0; start < p.points; start += 4) {
        int64_t n[4]; /* spare lanes repeat the last point */
        for (int lane = 0; lane < 4; lane++) n[lane] = start + lane < p.points ? start + lane : p.points - 1;
        load_lanes(outs, out, p.out_stride, n), load_lanes(xs, x, p.x_stride, n), load_lanes(ys, y, p.y_stride, n);
        for (const int32_t *term = p.terms; term < p.terms + 4 * p.term_count; term += 4) {
            Quad *restrict o = outs + term[0] * p.d;
            const Quad *u = xs + term[1] * p.d, *v = ys + term[2] * p.d;
            for (int64_t t = 0; t < p.triple_count; t++) {
                int a = p.triples[3 * t], b = p.triples[3 * t + 1], c = p.triples[3 * t + 2];
                double f = term[3] * p.scale * p.constants[t];
                ADD_TRIPLE(o, u, v, a, b, c, f)
            }
        }
        for (int64_t c = 0; c < p.out_stride; c++)
            for (int lane = 0; lane < 4; lane++) out[n[lane] * p.out_stride + c] = outs[c][lane];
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

static Csr csr_of(const Py_buffer *b) { return (Csr){b[0].len / 4 - 1, b[0].buf, b[1].buf, b[2].buf}; }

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
    if (points && b[5].len) {
        Brackets p = {points, d, b[0].len / 8 / points, b[1].len / 8 / points, b[2].len / 8 / points,
                      b[3].len / 16, b[5].len / 8, b[3].buf, b[4].buf, b[5].buf, scale};
        (d == 3 ? cross_products : brackets)(p, b[0].buf, b[1].buf, b[2].buf);
    }
    return release(b, 6);
}

static PyObject *py_keep_freed_memory(PyObject *self, PyObject *unused) {
#ifdef __GLIBC__
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
#endif
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"keep_freed_memory", py_keep_freed_memory, METH_NOARGS, NULL},
    {"sparse", py_sparse, METH_VARARGS, NULL},
    {"blocks", py_blocks, METH_VARARGS, NULL},
    {"brackets", py_brackets, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
