/* Products with tables, for cells.h. A panel is up to 4 rows on the same columns, whose sums for a run of 3 vectors
 * fill 12 registers. */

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
