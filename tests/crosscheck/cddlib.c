/* Reduction and projection against cddlib in rational arithmetic. */
#include "../support/trial.h"

#define GMPRATIONAL
#include <stdio.h>

#include <cddlib/setoper.h>

#include <cddlib/cdd.h>

enum { ROUNDS = 400, MOST_DIM = 5, MOST_ROWS = 14 };

/* cddlib writes a row as (b, -a). */
static dd_MatrixPtr to_cdd(const kbrs_polytope *set) {
    dd_MatrixPtr matrix = dd_CreateMatrix((long)set->rows, (long)set->dim + 1);
    matrix->representation = dd_Inequality;
    for (size_t i = 0; i < set->rows; i++)
        for (size_t j = 0; j <= set->dim; j++)
            mpq_set_d(matrix->matrix[i][(j + 1) % (set->dim + 1)],
                      (j < set->dim ? -1 : 1) * set->data[i * (set->dim + 1) + j]);
    return matrix;
}

/* Fourier and Motzkin's elimination, with the redundant rows removed after each column. */
static dd_MatrixPtr exact_shadow(const kbrs_polytope *set, size_t dim) {
    dd_MatrixPtr matrix = to_cdd(set);
    for (dd_ErrorType error = dd_NoError; matrix->rowsize > 0;) {
        dd_rowset redundant = dd_RedundantRows(matrix, &error);
        dd_MatrixRowsRemove(&matrix, redundant);
        set_free(redundant);
        if (matrix->colsize == (long)dim + 1 || matrix->rowsize == 0) break;
        dd_MatrixPtr smaller = dd_FourierElimination(matrix, &error);
        dd_FreeMatrix(matrix);
        matrix = smaller;
    }
    return matrix;
}

/* Whether some row of ours is the exact one, up to its scale and rounding. */
static int has_row(const kbrs_polytope *ours, mytype *exact) {
    const size_t n = ours->dim;
    for (const double *row = ours->data; row < ours->data + ours->rows * (n + 1); row += n + 1) {
        double theirs[MOST_DIM + 1], sizes[2] = {0, 0}, apart = 0;
        for (size_t j = 0; j <= n; j++)
            theirs[j] = j < n ? -mpq_get_d(exact[j + 1]) : mpq_get_d(exact[0]);
        for (size_t j = 0; j < n; j++) {
            sizes[0] += fabs(row[j]);
            sizes[1] += fabs(theirs[j]);
        }
        for (size_t j = 0; j <= n; j++)
            apart += fabs(row[j] / sizes[0] - theirs[j] / sizes[1]) / (1 + fabs(row[j] / sizes[0]));
        if (apart < 1e-9) return 1;
    }
    return 0;
}

/* A set with an inside has one least description, so the two must have the same rows. Small whole
 * entries make duplicates and rows that only touch; every third set lies far from the origin. */
static int agrees(kbrs_context *ctx, uint32_t *random, int round, size_t drop) {
    double data[MOST_ROWS * (MOST_DIM + 1)] = {0};
    const size_t n = (size_t)uniform(random, (double)drop + 1, MOST_DIM + 1);
    const kbrs_polytope set = {n, (size_t)uniform(random, 4, MOST_ROWS + 1), data};
    const double size = round % 2 ? 2 : 50, far = round % 3 ? 0 : 1e4;
    kbrs_polytope ours;
    for (double *row = data; row < data + set.rows * (n + 1); row += n + 1) {
        for (size_t j = 0; j < n; j++) row[j] = floor(uniform(random, -size, size + 1));
        row[n] = floor(uniform(random, 1, size + 1)) + far * row[0];
    }
    if (kbrs_project(ctx, &set, n - drop, &ours) != KBRS_OK) return 0;
    dd_MatrixPtr exact = exact_shadow(&set, n - drop);
    size_t facets = 0, found = 0;
    for (long i = 0; i < exact->rowsize; i++) {
        int says_something = 0;
        for (long j = 1; j < exact->colsize; j++)
            says_something |= mpq_sgn(exact->matrix[i][j]) != 0;
        facets += (size_t)says_something;
        found += says_something && has_row(&ours, exact->matrix[i]);
    }
    const int same = found == facets && ours.rows == facets;
    if (!same)
        printf("FAIL round %d without %zu columns: %zu rows, with %zu of the %zu exact ones\n",
               round, drop, ours.rows, found, facets);
    dd_FreeMatrix(exact);
    kbrs_free(ctx, ours.data);
    return same;
}

int main(void) {
    kbrs_context ctx;
    uint32_t random = 1;
    int passed = 0;
    kbrs_init(&ctx);
    dd_set_global_constants();
    for (size_t drop = 0; drop < 3; drop++)
        for (int round = 0; round < ROUNDS; round++) passed += agrees(&ctx, &random, round, drop);
    printf("%d passed, %d failed\n", passed, 3 * ROUNDS - passed);
    return passed < 3 * ROUNDS;
}
