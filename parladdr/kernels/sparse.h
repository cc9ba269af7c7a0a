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
    const void *values;
} Csr;

enum Mode { ASSIGN, ADD, SWEEP_DOWN, SWEEP_UP };

#define Real float
#define N(name) name##_single
#include "rows.h"

#define Real double
#define N(name) name##_double
#include "rows.h"

/* out[n] += the rows `rows[n]` and columns `columns[n]` of a. `place` has an entry per column, 0 before and after. */
static void blocks(Csr a, int64_t count, const int64_t *rows, int64_t height, const int64_t *columns, int64_t width,
                   int32_t *place, double *out) {
    for (int64_t n = 0; n < count; n++, columns += width) {
        for (int64_t j = 0; j < width; j++) place[columns[j]] = (int32_t)j + 1;
        for (int64_t i = 0; i < height; i++, rows++, out += width)
            for (int64_t k = a.starts[*rows]; k < a.starts[*rows + 1]; k++)
                if (place[a.columns[k]]) out[place[a.columns[k]] - 1] += ((const double *)a.values)[k];
        for (int64_t j = 0; j < width; j++) place[columns[j]] = 0;
    }
}
