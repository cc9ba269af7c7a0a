/* Loops over the rows of whole fields, in the precision that Real and N() name. sparse.h includes it for each. */

/* A run of `width` adjacent components, held in registers: 8, 4, 3, 2 or 1. `width` is a constant at every call, so
 * the parts that it does not use compile away. */
typedef Real N(Quad) __attribute__((vector_size(4 * sizeof(Real)), aligned(sizeof(Real)), may_alias));
typedef Real N(Pair) __attribute__((vector_size(2 * sizeof(Real)), aligned(sizeof(Real)), may_alias));
typedef struct {
    N(Quad) low, high;
    N(Pair) pair;
    Real last;
} N(Run);

#define EACH_PART(DO)                      \
    if (width >= 4) DO(N(Quad), low, 0);      \
    if (width == 8) DO(N(Quad), high, 4);     \
    if (width & 2) DO(N(Pair), pair, 0);      \
    if (width & 1) DO(Real, last, width - 1)

/* sum += factor x */
INLINE void N(accumulate)(N(Run) *sum, Real factor, const Real *x, int width) {
#define ACCUMULATE(Type, part, at) sum->part += factor * *(const Type *)(x + at)
    EACH_PART(ACCUMULATE);
}

/* y = keep y + scale (row i of a) x, less scale rhs where there is one. Two running sums hide an addition's latency. */
INLINE void N(row_product)(Csr a, int64_t i, const Real *x, int64_t d, int width, const Real *rhs, int keep,
                        Real scale, Real *y) {
    N(Run) even = {0}, odd = {0};
    const Real *values = a.values;
    int64_t k = a.starts[i], end = a.starts[i + 1];
    if (rhs) N(accumulate)(&odd, -1, rhs, width);
    for (; k + 1 < end; k += 2) {
        N(accumulate)(&even, values[k], x + a.columns[k] * d, width);
        N(accumulate)(&odd, values[k + 1], x + a.columns[k + 1] * d, width);
    }
    if (k < end) N(accumulate)(&even, values[k], x + a.columns[k] * d, width);
#define STORE(Type, part, at) *(Type *)(y + at) = (keep ? *(Type *)(y + at) : (Type){0}) + scale * (even.part + odd.part)
    EACH_PART(STORE);
}

INLINE void N(pass)(Csr a, enum Mode mode, const Real *x, Real *y, const Real *weights, Real scale, int64_t d,
                 int width) {
    if (mode == ASSIGN)
        for (int64_t i = 0; i < a.rows; i++) N(row_product)(a, i, x, d, width, NULL, 0, scale, y + i * d);
    else if (mode == ADD) {
        for (int64_t i = 0; i < a.rows; i++)
            if (a.starts[i] < a.starts[i + 1]) N(row_product)(a, i, x, d, width, NULL, 1, scale, y + i * d);
    } else /* Gauss-Seidel on a y = x */
        for (int64_t n = 0; n < a.rows; n++) {
            int64_t i = mode == SWEEP_DOWN ? n : a.rows - 1 - n;
            N(row_product)(a, i, y, d, width, x + i * d, 1, -weights[i], y + i * d);
        }
}

FOR_EACH_CPU static void N(passes)(Csr a, enum Mode mode, const Real *x, Real *y, const Real *weights,
                                Real scale, int64_t d) {
    if (d == 4) {
        N(pass)(a, mode, x, y, weights, scale, 4, 4);
        return;
    }
    int64_t c = 0;
    for (; c + 8 <= d; c += 8) N(pass)(a, mode, x + c, y + c, weights, scale, d, 8);
    for (; c + 4 <= d; c += 4) N(pass)(a, mode, x + c, y + c, weights, scale, d, 4);
    if (d - c == 3) N(pass)(a, mode, x + c, y + c, weights, scale, d, 3);
    if (d - c == 2) N(pass)(a, mode, x + c, y + c, weights, scale, d, 2);
    if (d - c == 1) N(pass)(a, mode, x + c, y + c, weights, scale, d, 1);
}

static void N(add_rows)(Real *restrict to, const int64_t *rows, const Real *from, int64_t count, int64_t d) {
    for (int64_t i = 0; i < count; i++, from += d) {
        Real *row = to + rows[i] * d;
        if (d == 3) row[0] += from[0], row[1] += from[1], row[2] += from[2];
        else for (int64_t c = 0; c < d; c++) row[c] += from[c];
    }
}

FOR_EACH_CPU static void N(combine)(Real *out, Real a, const Real *x, Real b, const Real *y, Real c, const Real *z,
                                    int64_t count) {
#pragma GCC ivdep
    for (int64_t i = 0; i < count; i++) out[i] = a * x[i] + b * y[i] + c * z[i];
}

#undef Real
#undef N
