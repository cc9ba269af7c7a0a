/* Products and sweeps with one scalar CSR matrix, on all d columns of a C-ordered (rows, d) array in one pass. */

/* Chosen when the module loads, so that one build serves login and compute nodes. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && !defined(__INTEL_COMPILER)
#define FOR_EACH_CPU __attribute__((target_clones("fma", "default")))
#else
#define FOR_EACH_CPU
#endif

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
    if (d == 4) {
        pass(a, mode, x, y, weights, scale, 4, 4);
        return;
    }
    int64_t c = 0;
    for (; c + 8 <= d; c += 8) pass(a, mode, x + c, y + c, weights, scale, d, 8);
    for (; c + 4 <= d; c += 4) pass(a, mode, x + c, y + c, weights, scale, d, 4);
    if (d - c == 3) pass(a, mode, x + c, y + c, weights, scale, d, 3);
    if (d - c == 2) pass(a, mode, x + c, y + c, weights, scale, d, 2);
    if (d - c == 1) pass(a, mode, x + c, y + c, weights, scale, d, 1);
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
