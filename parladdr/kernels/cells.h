/* Runs a formula on blocks of cells, with one cell in each lane of a vector.
 *
 * native.c includes this once for each precision and instruction set, which Real, BYTES, TARGET and N() name.
 * A row of a block's field is d vectors, one for each component in the algebra. */
#define LANES ((int)(BYTES / sizeof(Real)))
#define Vector N(Vector)
typedef Real Vector __attribute__((vector_size(BYTES), aligned(sizeof(Real)), may_alias));

#define KERNEL TARGET static __attribute__((noinline)) void /* apart, so that each has all the registers */

/* ---- Between a block and the rank's (rows, d) arrays, in which `places` are the rows' first entries. ---- */

TARGET INLINE void N(gather_rows)(Vector *restrict to, const Real *field, const uint32_t *places,
                                  const Vector *weights, int64_t rows, int64_t d) {
    for (int64_t row = 0; row < rows; row++, places += LANES)
        for (int64_t c = 0; c < d; c++) {
            Vector value = {0};
#pragma GCC unroll 16
            for (int lane = 0; lane < LANES; lane++) value[lane] = (field + places[lane])[c];
            if (weights) value *= weights[row];
            *to++ = value;
        }
}

/* Only the first `cells` lanes are in use, and the others get zeros. */
KERNEL N(gather)(Vector *to, const Real *field, const uint32_t *places, const Vector *weights, int64_t rows, int64_t d,
                 int64_t cells) {
    if (d == 3) N(gather_rows)(to, field, places, weights, rows, 3);
    else N(gather_rows)(to, field, places, weights, rows, d);
    if (cells >= LANES) return;
    Vector used = {0};
    for (int lane = 0; lane < cells; lane++) used[lane] = 1;
    for (int64_t i = 0; i < rows * d; i++) to[i] *= used;
}

TARGET INLINE void N(scatter_rows)(Real *restrict field, const Vector *x, const uint32_t *places, const Vector *weights,
                                   int64_t rows, int64_t d, int cells, Vector *weighted) {
    for (int64_t row = 0; row < rows; row++, places += LANES, x += d) {
        for (int64_t c = 0; weights && c < d; c++) weighted[c] = weights[row] * x[c];
        const Real *from = (const Real *)(weights ? weighted : x);
        __asm__("" : "+r"(from) : : "memory"); /* loading a lane is quicker than extracting it */
        for (int lane = 0; lane < cells; lane++) {
            Real *restrict to = field + places[lane];
            for (int64_t c = 0; c < d; c++) to[c] += from[c * LANES + lane];
        }
    }
}

KERNEL N(scatter)(Real *field, const Vector *x, const uint32_t *places, const Vector *weights, int64_t rows, int64_t d,
                  int64_t cells) {
    Vector weighted[d];
    if (d == 3 && cells >= LANES) N(scatter_rows)(field, x, places, weights, rows, 3, LANES, weighted);
    else N(scatter_rows)(field, x, places, weights, rows, d, cells < LANES ? cells : LANES, weighted);
}

/* ---- Tables. A panel is up to 4 rows on the same columns, whose sums for a run of 3 vectors fill 12 registers. ---- */

#define EACH(i, count) _Pragma("GCC unroll 4") for (int i = 0; i < count; i++)
#define SHIFTED(pointer, bytes) ((Vector *)((char *)(pointer) + (bytes)))

TARGET INLINE void N(store)(int run, Vector *row, const Vector *sums, const Real *factor, int adds) {
    if (adds) EACH(c, run) row[c] += *factor * sums[c];
    else EACH(c, run) row[c] = *factor * sums[c];
}

/* Panels of one height and one number of columns, which all cells share. `places` has each panel's columns and then its
 * rows, in bytes, and its values come column by column. */
TARGET INLINE void N(shared_panels)(int height, int run, int64_t count, int64_t panels, Vector *to, const Vector *x,
                                    const uint32_t *places, const Real *values, const Real *factor, int adds) {
    for (; panels > 0; panels--, places += height) {
        Vector sums[4][3];
        const Vector *operand = SHIFTED(x, *places++);
        EACH(i, height) EACH(c, run) sums[i][c] = values[i] * operand[c];
        values += height;
        for (int64_t j = 1; j < count; j++, values += height) {
            operand = SHIFTED(x, *places++);
            EACH(i, height) EACH(c, run) sums[i][c] += values[i] * operand[c];
        }
        __asm__("" : "+r"(factor)); /* so that the factor takes no register during the sums */
        EACH(i, height) N(store)(run, SHIFTED(to, places[i]), sums[i], factor, adds);
    }
}

/* One panel in which each lane has its own values, `down` apart from row to row and `across` from column to column. */
TARGET INLINE void N(dense_panel)(int height, int run, int64_t count, Vector *to, const Vector *x, int64_t stride,
                                  const Vector *values, int64_t down, int64_t across, const Real *factor, int adds) {
    Vector sums[4][3] = {0};
    const char *ahead = (const char *)(values + 4 * down);
    for (; count > 0; count--, x += stride, values += across) {
        __builtin_prefetch(ahead, 0, 2), __builtin_prefetch(ahead + 64, 0, 2), ahead += 4 * BYTES;
        EACH(i, height) {
            Vector entry = values[i * down];
            EACH(c, run) sums[i][c] += entry * x[c];
        }
    }
    __asm__("" : "+r"(factor));
    EACH(i, height) N(store)(run, to + i * stride, sums[i], factor, adds);
}

#define PANELS(height, run)                                                                                          \
    KERNEL N(shared_##height##run)(int64_t count, int64_t panels, Vector * to, const Vector *x,                      \
                                   const uint32_t *places, const Real *values, const Real *factor, int adds) {       \
        if (run == 3 && height == 1 && count == 1) N(shared_panels)(1, 3, 1, panels, to, x, places, values, factor, adds); \
        else if (run == 3 && count == 2) N(shared_panels)(height, 3, 2, panels, to, x, places, values, factor, adds); \
        else N(shared_panels)(height, run, count, panels, to, x, places, values, factor, adds);                      \
    }                                                                                                                \
    KERNEL N(dense_##height##run)(int64_t count, Vector * to, const Vector *x, int64_t stride, const Vector *values, \
                                  int64_t down, int64_t across, const Real *factor, int adds) {                      \
        N(dense_panel)(height, run, count, to, x, stride, values, down, across, factor, adds);                       \
    }
#define RUNS(height) PANELS(height, 1) PANELS(height, 2) PANELS(height, 3)
RUNS(1) RUNS(2) RUNS(3) RUNS(4)
#define BY_RUN(kind, height) {N(kind##_##height##1), N(kind##_##height##2), N(kind##_##height##3)}
#define BY_HEIGHT_AND_RUN(kind)                                                     \
    static __typeof__(N(kind##_11)) *const N(kind##_kernels)[4][3] = {BY_RUN(kind, 1), BY_RUN(kind, 2), \
                                                                     BY_RUN(kind, 3), BY_RUN(kind, 4)}
BY_HEIGHT_AND_RUN(shared);
BY_HEIGHT_AND_RUN(dense);

/* `places` lists groups of like panels, each after its height, its number of columns and its number of panels. */
TARGET INLINE void N(shared)(const Instruction *it, Vector *to, const Vector *x, int64_t stride, const Real *factor) {
    const uint32_t *places = it->places;
    const Real *values = it->values;
    for (int64_t group = 0; group < it->count; group++) {
        const int64_t height = places[0], count = places[1], panels = places[2];
        for (int64_t c = 0; c < stride; c += 3)
            N(shared_kernels)[height - 1][stride - c < 3 ? stride - c - 1 : 2](count, panels, to + c, x + c, places + 3,
                                                                               values, factor, it->adds);
        places += 3 + panels * (count + height), values += panels * height * count;
    }
}

TARGET INLINE void N(dense)(const Instruction *it, int64_t block, Vector *to, const Vector *x, int64_t stride,
                            const Real *factor) {
    const int64_t rows = it->rows, count = it->count, down = it->flipped ? 1 : count, across = it->flipped ? rows : 1;
    const Vector *values = (const Vector *)it->values + block * rows * count;
    for (int64_t row = 0; row < rows; row += 4, to += 4 * stride, values += 4 * down)
        for (int64_t c = 0; c < stride; c += 3)
            N(dense_kernels)[rows - row < 4 ? rows - row - 1 : 3][stride - c < 3 ? stride - c - 1 : 2](
                count, to + c, x + c, stride, values, down, across, factor, it->adds);
}

/* A lower triangle of each lane's own, which halves what is read. After a lone first row, if their number is odd, rows
 * come in pairs, with their values column by column. */
TARGET INLINE void N(symmetric_run)(int run, int64_t rows, Vector *restrict to, const Vector *x, int64_t stride,
                                    const Vector *values, Real factor, int adds) {
    if (rows % 2) {
        Vector sums[3];
        EACH(c, run) sums[c] = *values * x[c];
        N(store)(run, to, sums, &factor, adds), values++;
    }
    for (int64_t row = rows % 2; row < rows; row += 2, values += 3) {
        Vector sums[2][3] = {0}, own[2][3], *earlier = to;
        const Vector *operand = x;
        EACH(i, 2) EACH(c, run) own[i][c] = factor * x[(row + i) * stride + c];
        for (int64_t j = 0; j < row; j++, values += 2, earlier += stride, operand += stride) {
            EACH(line, (BYTES + 31) / 32) __builtin_prefetch((const char *)values + 2048 + 64 * line);
            const Vector first = values[0], second = values[1];
            EACH(c, run) {
                sums[0][c] += first * operand[c], sums[1][c] += second * operand[c];
                earlier[c] = earlier[c] + first * own[0][c] + second * own[1][c];
            }
        }
        EACH(i, 2) {
            EACH(c, run) sums[i][c] += values[i] * operand[c] + values[i + 1] * operand[stride + c];
            N(store)(run, earlier + i * stride, sums[i], &factor, adds);
        }
    }
}

KERNEL N(symmetric)(const Instruction *it, int64_t block, Vector *to, const Vector *x, int64_t stride, Real factor) {
    const Vector *values = (const Vector *)it->values + block * it->count;
    for (int64_t c = 0; c < stride; c += 3)
        if (stride - c >= 3) N(symmetric_run)(3, it->rows, to + c, x + c, stride, values, factor, it->adds);
        else if (stride - c == 2) N(symmetric_run)(2, it->rows, to + c, x + c, stride, values, factor, it->adds);
        else N(symmetric_run)(1, it->rows, to + c, x + c, stride, values, factor, it->adds);
}

/* Each lane has its own list of (row, column) pairs, so this is the one product that is not vectorised. */
TARGET INLINE void N(scattered_rows)(const Instruction *it, int64_t block, Real *restrict to, const Real *x,
                                     int64_t stride, Real factor) {
    const uint16_t *places = (const uint16_t *)it->places + block * it->count * LANES * 2;
    const uint16_t *rows = places + it->flipped, *columns = places + !it->flipped;
    const Real *values = (const Real *)it->values + block * it->count * LANES;
    if (!it->adds) memset(to, 0, it->rows * stride * BYTES);
    for (int64_t j = 0; j < it->count; j++, rows += 2 * LANES, columns += 2 * LANES, values += LANES) {
        const Vector entries = factor * *(const Vector *)values;
        for (int lane = 0; lane < LANES; lane++) {
            Real *restrict row = to + rows[2 * lane] * stride * LANES + lane;
            const Real *operand = x + columns[2 * lane] * stride * LANES + lane;
            for (int64_t c = 0; c < stride; c++) row[c * LANES] += entries[lane] * operand[c * LANES];
        }
    }
}

KERNEL N(scattered)(const Instruction *it, int64_t block, Vector *to, const Vector *x, int64_t stride, Real factor) {
    if (stride == 3) N(scattered_rows)(it, block, (Real *)to, (const Real *)x, 3, factor);
    else N(scattered_rows)(it, block, (Real *)to, (const Real *)x, stride, factor);
}

/* ---- Brackets. Component o of the result is a sum of `count` terms ±[x_i, y_j], each listed as (i, j, sign). ---- */

TARGET INLINE void N(bracket_terms)(int count, int is_cross, const Instruction *it, const Call *call,
                                    Vector *restrict to, const Vector *x, const Vector *y, Real factor) {
    const int32_t *widths = it->places, *term = widths + 3;
    const int64_t d = is_cross ? 3 : call->d, points = it->rows, to_stride = widths[0] * d;
    const int adds = it->adds || !is_cross;
    const Real only = factor * (Real)call->constants[0];
    if (!it->adds && !is_cross) memset(to, 0, points * to_stride * BYTES);
    for (int o = 0; o < widths[0]; o++, to += d) {
        const Vector *u[3], *v[3];
        int64_t u_stride[3], v_stride[3];
        for (int t = 0; t < count; t++, term += 3) { /* -[x, y] = [y, x] */
            const int swaps = term[2] < 0;
            (swaps ? v : u)[t] = x + term[0] * d, (swaps ? v_stride : u_stride)[t] = widths[1] * d;
            (swaps ? u : v)[t] = y + term[1] * d, (swaps ? u_stride : v_stride)[t] = widths[2] * d;
        }
        for (int64_t point = 0; point < points; point++) {
            Vector *out = to + point * to_stride;
            for (int64_t n = 0; n < (is_cross ? 1 : call->triple_count); n++) {
                const int32_t *triple = call->triples + 3 * n;
                const int a = is_cross ? 0 : triple[0], b = is_cross ? 1 : triple[1], c = is_cross ? 2 : triple[2];
                const Real f = is_cross ? only : factor * (Real)call->constants[n];
                Vector on_a = {0}, on_b = {0}, on_c = {0};
#pragma GCC unroll 3
                for (int t = 0; t < count; t++) {
                    const Vector *p = u[t] + point * u_stride[t], *q = v[t] + point * v_stride[t];
                    on_a += p[b] * q[c], on_b += p[c] * q[a], on_c += p[a] * q[b];
                    on_a -= p[c] * q[b], on_b -= p[a] * q[c], on_c -= p[b] * q[a];
                }
                if (adds) out[a] += f * on_a, out[b] += f * on_b, out[c] += f * on_c;
                else out[a] = f * on_a, out[b] = f * on_b, out[c] = f * on_c;
            }
        }
    }
}

KERNEL N(brackets)(const Instruction *it, const Call *call, Vector *to, const Vector *x, const Vector *y, Real factor) {
#define TERMS(count)                                                       \
    if (call->d == 3) N(bracket_terms)(count, 1, it, call, to, x, y, factor); /* a multiple of the cross product */ \
    else N(bracket_terms)(count, 0, it, call, to, x, y, factor)
    if (it->count == 1) { TERMS(1); }
    else if (it->count == 2) { TERMS(2); }
    else { TERMS(3); }
}

/* Sums over rows and cells of x_a y_b, in double precision: for all a and b, or added up over a = b. */
KERNEL N(inner)(const Instruction *it, double *sums, const Vector *x, const Vector *y, int64_t d) {
    const int64_t side = it->flipped ? d : 1, length = it->rows * d;
    for (int64_t a = 0; a < side; a++)
        for (int64_t b = 0; b < side; b++) {
            Vector sum = {0};
            double total = 0;
            for (int64_t i = 0; i < length; i += side) sum += x[i + a] * y[i + b];
            for (int lane = 0; lane < LANES; lane++) total += sum[lane];
            sums[a * side + b] += total;
        }
}

KERNEL N(run)(const Batch *batch, const Call *call) {
    const int64_t d = call->d;
    const Instruction *end = batch->instructions + batch->instruction_count;
    Vector *workspace = call->workspace, *held = batch->held;
    /* Each instruction fetches a share of the next block's held values, which would otherwise come from memory late. */
    const int64_t held_bytes = batch->held_rows * d * BYTES, share = held_bytes / (batch->instruction_count + 1) + 1;
    for (int64_t block = 0; block * LANES < batch->cells; block++, held += batch->held_rows * d)
        for (const Instruction *it = batch->instructions; it < end; it++) {
            const char *ahead = (const char *)held + held_bytes + (it - batch->instructions) * share;
            for (int64_t byte = 0; byte < share && share < 1024; byte += 64) __builtin_prefetch(ahead + byte);
#define AT(row) (row < 0 ? held + (-1 - row) * d : workspace + row * d)
            Vector *to = AT(it->to);
            const Vector *x = AT(it->x), *y = AT(it->y);
            const Real factor = call->factors[it->factor];
            switch (it->kind) {
            case GATHER:
            case SCATTER: {
                const uint32_t *places = (const uint32_t *)it->places + block * it->rows * LANES;
                const Vector *weights = it->values ? (const Vector *)it->values + block * it->rows : NULL;
                const int64_t cells = batch->cells - block * LANES;
                if (it->kind == GATHER) N(gather)(to, call->fields[it->width], places, weights, it->rows, d, cells);
                else N(scatter)(call->fields[it->width], x, places, weights, it->rows, d, cells);
                break;
            }
            case COMBINE: {
                const Real first = factor, second = call->factors[it->adds];
                for (int64_t i = 0, length = it->rows * d; i < length; i++) to[i] = first * x[i] + second * y[i];
                break;
            }
            case SHARED: N(shared)(it, to, x, it->width * d, &factor); break;
            case DENSE: N(dense)(it, block, to, x, it->width * d, &factor); break;
            case SYMMETRIC: N(symmetric)(it, block, to, x, it->width * d, factor); break;
            case SCATTERED: N(scattered)(it, block, to, x, it->width * d, factor); break;
            case BRACKET: N(brackets)(it, call, to, x, y, factor); break;
            case INNER: N(inner)(it, call->fields[it->width], x, y, d);
            }
        }
}

#undef LANES
#undef Vector
#undef Real
#undef N
