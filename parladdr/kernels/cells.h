/* Runs a formula on blocks of cells, with one cell in each lane of a vector.
 *
 * native.c includes this once for each precision and instruction set, which Real, BYTES, TARGET and N() name.
 * A row of a block's field is d vectors, one for each component in the algebra. */
#define LANES ((int)(BYTES / sizeof(Real)))
#define Vector N(Vector)
typedef Real Vector __attribute__((vector_size(BYTES), aligned(sizeof(Real)), may_alias));

/* ---- Between the rank's (rows, d) arrays and a block. `cells` lanes are in use. ---- */

TARGET INLINE void N(gather)(Vector *restrict to, const Real *field, const int32_t *places, const Vector *weights,
                             int64_t rows, int64_t d, int cells) {
    for (int64_t row = 0; row < rows; row++, places += LANES)
        for (int64_t c = 0; c < d; c++) {
            Vector value = {0};
#pragma GCC unroll 16
            for (int lane = 0; lane < LANES; lane++)
                if (lane < cells) value[lane] = field[places[lane] * d + c];
            if (weights) value *= weights[row];
            *to++ = value;
        }
}

TARGET INLINE void N(scatter)(Real *restrict field, const Vector *x, const int32_t *places, const Vector *weights,
                              int64_t rows, int64_t d, int cells) {
    for (int64_t row = 0; row < rows; row++, places += LANES, x += d) {
        Vector weighted[d];
        if (weights)
            for (int64_t c = 0; c < d; c++) weighted[c] = weights[row] * x[c];
        const Real *from = (const Real *)(weights ? weighted : x);
#pragma GCC unroll 16
        for (int lane = 0; lane < cells; lane++) {
            Real *restrict to = field + places[lane] * d;
            for (int64_t c = 0; c < d; c++) to[c] += from[c * LANES + lane];
        }
    }
}

/* ---- Tables. A panel is up to 4 rows on the same columns, whose sums for 3 vectors fill 12 registers. ---- */

/* With `columns`, all cells share the values, which come column by column. Without, each lane has its own. */
TARGET INLINE void N(panel)(int height, int run, Vector *restrict to, const int32_t *rows, const Vector *x,
                            const int32_t *columns, int64_t count, int64_t stride, const void *values, int64_t down,
                            int64_t across, Real factor, int adds) {
    Vector sums[4][3] = {0};
    for (int64_t j = 0; j < count; j++) {
        const Vector *operand = x + (columns ? columns[j] : j) * stride;
#pragma GCC unroll 4
        for (int i = 0; i < height; i++) {
            Vector entry;
            if (columns) entry = ((const Real *)values)[j * height + i] - (Vector){0};
            else entry = ((const Vector *)values)[i * down + j * across];
#pragma GCC unroll 3
            for (int c = 0; c < run; c++) sums[i][c] += entry * operand[c];
        }
    }
#pragma GCC unroll 4
    for (int i = 0; i < height; i++) {
        Vector *row = to + (columns ? rows[i] : i) * stride;
#pragma GCC unroll 3
        for (int c = 0; c < run; c++)
            if (adds) row[c] += factor * sums[i][c];
            else row[c] = factor * sums[i][c];
    }
}

#define EACH_RUN(height, ...)                                                            \
    for (int64_t c = 0; c < stride; c += 3)                                              \
        if (stride - c >= 3) N(panel)(height, 3, to + c, rows, x + c, __VA_ARGS__);      \
        else if (stride - c == 2) N(panel)(height, 2, to + c, rows, x + c, __VA_ARGS__); \
        else N(panel)(height, 1, to + c, rows, x + c, __VA_ARGS__)
#define PANEL(height, ...)                         \
    if (height >= 4) { EACH_RUN(4, __VA_ARGS__); } \
    else if (height == 3) { EACH_RUN(3, __VA_ARGS__); } \
    else if (height == 2) { EACH_RUN(2, __VA_ARGS__); } \
    else { EACH_RUN(1, __VA_ARGS__); }

/* `places` lists, for each panel: its height, its number of columns, its rows and its columns. */
TARGET INLINE void N(shared)(const Instruction *it, Vector *to, const Vector *x, int64_t stride, Real factor,
                             int adds) {
    const int32_t *places = it->places;
    const Real *values = it->values;
    for (int64_t panel = 0; panel < it->count; panel++) {
        const int32_t height = places[0], count = places[1], *rows = places + 2, *columns = rows + height;
        if (!columns) __builtin_unreachable();
        PANEL(height, columns, count, stride, values, 0, 0, factor, adds)
        places = columns + count, values += height * count;
    }
}

TARGET static void N(dense)(const Instruction *it, int64_t block, Vector *to, const Vector *x, int64_t stride,
                            Real factor) {
    const int64_t height = it->rows, count = it->count, down = it->flipped ? 1 : count, across = it->flipped ? height : 1;
    const Vector *values = (const Vector *)it->values + block * height * count;
    const int32_t *rows = NULL;
    for (int64_t row = 0; row < height; row += 4, to += 4 * stride, values += 4 * down) {
        PANEL(height - row, NULL, count, stride, values, down, across, factor, it->adds)
    }
}

/* Each lane has its own list of (row, column) pairs, so this is the one product that is not vectorised. */
TARGET INLINE void N(scattered)(const Instruction *it, int64_t block, Real *restrict to, const Real *x, int64_t stride,
                                Real factor) {
    const uint16_t *places = (const uint16_t *)it->places + block * it->count * LANES * 2;
    const uint16_t *rows = places + it->flipped, *columns = places + !it->flipped;
    const Real *values = (const Real *)it->values + block * it->count * LANES;
    if (!it->adds) memset(to, 0, it->rows * stride * BYTES);
    for (int64_t j = 0; j < it->count; j++, rows += 2 * LANES, columns += 2 * LANES, values += LANES) {
        const Vector entries = factor * *(const Vector *)values;
#pragma GCC unroll 16
        for (int lane = 0; lane < LANES; lane++) {
            Real *restrict row = to + rows[2 * lane] * stride * LANES + lane;
            const Real *operand = x + columns[2 * lane] * stride * LANES + lane;
            for (int64_t c = 0; c < stride; c++) row[c * LANES] += entries[lane] * operand[c * LANES];
        }
    }
}

/* ---- Brackets. Component o of the result is a sum of `count` terms ±[x_i, y_j], each listed as (i, j, sign). ---- */

TARGET INLINE void N(brackets)(int count, const Instruction *it, const Call *call, Vector *restrict to, const Vector *x,
                               const Vector *y, int64_t d, Real factor) {
    const int32_t *widths = it->places, *term = widths + 3;
    const int64_t points = it->rows, to_stride = widths[0] * d;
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
            const int is_cross = d == 3, adds = it->adds || !is_cross; /* any algebra of dimension 3 has one triple */
            if (!it->adds && !is_cross) memset(out, 0, d * BYTES);
            for (int64_t n = 0; n < (is_cross ? 1 : call->triple_count); n++) {
                const int32_t *triple = call->triples + 3 * n;
                const int a = is_cross ? 0 : triple[0], b = is_cross ? 1 : triple[1], c = is_cross ? 2 : triple[2];
                const Real f = factor * (Real)call->constants[n];
                Vector on_a = {0}, on_b = {0}, on_c = {0};
#pragma GCC unroll 3
                for (int t = 0; t < count; t++) {
                    const Vector *p = u[t] + point * u_stride[t], *q = v[t] + point * v_stride[t];
                    on_a += p[b] * q[c] - p[c] * q[b];
                    on_b += p[c] * q[a] - p[a] * q[c];
                    on_c += p[a] * q[b] - p[b] * q[a];
                }
                if (adds) out[a] += f * on_a, out[b] += f * on_b, out[c] += f * on_c;
                else out[a] = f * on_a, out[b] = f * on_b, out[c] = f * on_c;
            }
        }
    }
}

/* Sums over rows and cells of x_a y_b, in double precision: for all a and b, or added up over a = b. */
TARGET INLINE void N(inner)(const Instruction *it, double *sums, const Vector *x, const Vector *y, int64_t d) {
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

TARGET INLINE void N(run_block)(const Batch *batch, const Call *call, int64_t block, int64_t d) {
    Vector *workspace = call->workspace, *held = (Vector *)batch->held + block * batch->held_rows * d;
    const int64_t left = batch->cells - block * LANES;
    for (const Instruction *it = batch->instructions; it < batch->instructions + batch->instruction_count; it++) {
#define AT(row) (row < 0 ? held + (-1 - row) * d : workspace + row * d)
        Vector *to = AT(it->to);
        const Vector *x = AT(it->x), *y = AT(it->y);
        const Real factor = call->factors[it->factor];
        switch (it->kind) {
        case GATHER:
        case SCATTER: {
            const int32_t *places = (const int32_t *)it->places + block * it->rows * LANES;
            const Vector *weights = it->values ? (const Vector *)it->values + block * it->rows : NULL;
            Real *field = call->fields[it->width];
#define MOVE(how, to, from)                                                 \
    if (left < LANES) N(how)(to, from, places, weights, it->rows, d, left); \
    else if (weights) N(how)(to, from, places, weights, it->rows, d, LANES); \
    else N(how)(to, from, places, NULL, it->rows, d, LANES)
            if (it->kind == GATHER) { MOVE(gather, to, field); }
            else { MOVE(scatter, field, x); }
            break;
        }
        case COMBINE: {
            const Real other = call->factors[it->adds];
            for (int64_t i = 0, length = it->rows * d; i < length; i++) to[i] = factor * x[i] + other * y[i];
            break;
        }
        case SHARED:
            if (d == 3 && it->width == 1 && it->adds) N(shared)(it, to, x, 3, factor, 1);
            else if (d == 3 && it->width == 1) N(shared)(it, to, x, 3, factor, 0);
            else N(shared)(it, to, x, it->width * d, factor, it->adds);
            break;
        case DENSE:
            N(dense)(it, block, to, x, it->width * d, factor);
            break;
        case SCATTERED:
            if (it->width == 1) N(scattered)(it, block, (Real *)to, (const Real *)x, d, factor);
            else N(scattered)(it, block, (Real *)to, (const Real *)x, it->width * d, factor);
            break;
        case BRACKET:
            if (it->count == 1) N(brackets)(1, it, call, to, x, y, d, factor);
            else if (it->count == 2) N(brackets)(2, it, call, to, x, y, d, factor);
            else N(brackets)(3, it, call, to, x, y, d, factor);
            break;
        case INNER:
            N(inner)(it, call->fields[it->width], x, y, d);
        }
    }
}

TARGET static void N(run)(const Batch *batch, const Call *call) {
    for (int64_t block = 0; block * LANES < batch->cells; block++)
        if (call->d == 3) N(run_block)(batch, call, block, 3);
        else N(run_block)(batch, call, block, call->d);
}

#undef LANES
#undef Vector
#undef Real
#undef N
