/* kbrs_lp against GLPK: seeded programs, solved exactly, and the Netlib ones in the folder
 * given. */
#include "../support/trial.h"
#include "peer.h"

#include <stdio.h>
#include <stdlib.h>

typedef enum { RANDOM, DEGENERATE, BADLY_SCALED, FAMILIES } family;

enum { ROUNDS = 3000, MOST_DIM = 8, MOST_ROWS = 40 };

/* Entries are whole, which GLPK takes as they are; it would round others to nearby fractions. Most
 * degenerate rows pass through one point. */
static void draw_program(uint32_t *random, family kind, const kbrs_polytope *set, double *data,
                         double *c) {
    const size_t n = set->dim;
    const double size = kind == DEGENERATE ? 2 : 1000;
    double point[MOST_DIM];
    for (size_t j = 0; j < n; j++) {
        point[j] = floor(uniform(random, -3, 4));
        c[j] = floor(uniform(random, -size, size + 1));
    }
    for (double *row = data; row < data + set->rows * (n + 1); row += n + 1) {
        row[n] = floor(kind == DEGENERATE ? uniform(random, -0.02, 1.3)
                                          : uniform(random, -0.4, 3) * size);
        for (size_t j = 0; j < n; j++) {
            row[j] = floor(uniform(random, -size, size + 1));
            row[n] += row[j] * point[j];
        }
    }
}

/* Rows by 1e-9 to 1e9, and columns by 1e-6 to 1e6. The optimal value stays the same. */
static void scale_badly(uint32_t *random, const kbrs_polytope *set, double *data, double *c) {
    const size_t n = set->dim;
    for (size_t j = 0; j < n; j++) {
        const double factor = pow(10, uniform(random, -6, 6));
        c[j] *= factor;
        for (size_t i = 0; i < set->rows; i++) data[i * (n + 1) + j] *= factor;
    }
    for (size_t i = 0; i < set->rows; i++) {
        const double factor = pow(10, uniform(random, -9, 9));
        for (size_t j = 0; j <= n; j++) data[i * (n + 1) + j] *= factor;
    }
}

static int agree(double a, double b) { return fabs(a - b) <= 1e-7 * (1 + fabs(b)); }

static int check_family(kbrs_context *ctx, family kind) {
    static const char *const names[] = {"random", "degenerate", "badly scaled"};
    uint32_t random = (uint32_t)kind + 1;
    int wrong = 0, outcomes[KBRS_NUMERICAL + 1] = {0};
    for (int round = 0; round < ROUNDS; round++) {
        double data[MOST_ROWS * (MOST_DIM + 1)] = {0}, c[MOST_DIM], ours = 0, theirs = 0;
        const size_t dim = (size_t)uniform(&random, 1, MOST_DIM + 1);
        const kbrs_polytope set = {dim, (size_t)uniform(&random, 1, MOST_ROWS + 1), data};
        draw_program(&random, kind, &set, data, c);
        const kbrs_status expected = peer_lp(&set, c, 1, &theirs);
        if (kind == BADLY_SCALED) scale_badly(&random, &set, data, c);
        const kbrs_status status = kbrs_lp(ctx, &set, c, NULL, NULL, &ours);
        outcomes[expected]++;
        if (status == expected && (status != KBRS_OK || agree(ours, theirs))) continue;
        printf("FAIL %s %d: status %d and value %.12g, where GLPK has %d and %.12g\n", names[kind],
               round, status, ours, expected, theirs);
        wrong++;
    }
    printf("%-12s %d optimal, %d infeasible, %d unbounded: %d differ\n", names[kind],
           outcomes[KBRS_OK], outcomes[KBRS_INFEASIBLE], outcomes[KBRS_UNBOUNDED], wrong);
    return wrong == 0;
}

/* Every finite bound of a row or a column becomes a row of ours. */
static size_t as_inequalities(glp_prob *lp, double *data) {
    const int n = glp_get_num_cols(lp), m = glp_get_num_rows(lp);
    static int columns[4096];
    static double entries[4096];
    size_t rows = 0;
    for (int i = 1; i <= m + n; i++) {
        columns[1] = i - m;
        entries[1] = 1;
        const int count = i <= m ? glp_get_mat_row(lp, i, columns, entries) : 1;
        const double bounds[] = {i <= m ? glp_get_row_ub(lp, i) : glp_get_col_ub(lp, i - m),
                                 -(i <= m ? glp_get_row_lb(lp, i) : glp_get_col_lb(lp, i - m))};
        for (int side = 0; side < 2; side++) {
            if (bounds[side] == DBL_MAX) continue;
            double *row = data + rows++ * (size_t)(n + 1);
            for (int k = 1; k <= count; k++) row[columns[k] - 1] = side ? -entries[k] : entries[k];
            row[n] = bounds[side];
        }
    }
    return rows;
}

static int check_netlib(kbrs_context *ctx, const char *folder, const char *name) {
    char path[512];
    glp_prob *lp = glp_create_prob();
    (void)snprintf(path, sizeof path, "%s/%s.mps", folder, name);
    if (glp_read_mps(lp, GLP_MPS_DECK, NULL, path) || glp_simplex(lp, NULL)) {
        printf("FAIL %s: GLPK cannot solve it; is coinor-libcoinutils-dev installed?\n", path);
        return 0;
    }
    const size_t n = (size_t)glp_get_num_cols(lp);
    double *c = calloc((2 * (n + (size_t)glp_get_num_rows(lp)) + 1) * (n + 1), sizeof *c), ours = 0;
    if (!c) return 0;
    for (size_t j = 0; j < n; j++) c[j] = -glp_get_obj_coef(lp, (int)j + 1);
    const kbrs_polytope set = {n, as_inequalities(lp, c + n), c + n};
    const kbrs_status status = kbrs_lp(ctx, &set, c, NULL, NULL, &ours);
    ours = glp_get_obj_coef(lp, 0) - ours;
    const int same = glp_get_status(lp) == GLP_OPT
                         ? status == KBRS_OK && agree(ours, glp_get_obj_val(lp))
                         : status == KBRS_INFEASIBLE;
    printf("%s%-12s %zu x %zu: status %d and value %.10g; GLPK %.10g\n", same ? "" : "FAIL ", name,
           set.rows, n, status, ours, glp_get_obj_val(lp));
    free(c);
    glp_delete_prob(lp);
    return same;
}

int main(int argc, char **argv) {
    static const char *const netlib[] = {"afiro", "brandy", "e226", "finnis", "galenet"};
    kbrs_context ctx;
    int passed = 0;
    kbrs_init(&ctx);
    glp_term_out(GLP_OFF);
    for (int kind = 0; kind < FAMILIES; kind++) passed += check_family(&ctx, (family)kind);
    for (size_t k = 0; k < 5; k++)
        passed += check_netlib(&ctx, argc > 1 ? argv[1] : ".", netlib[k]);
    printf("%d passed, %d failed\n", passed, FAMILIES + 5 - passed);
    return passed < FAMILIES + 5;
}
