/* The simplex, against closed forms and against every vertex tried by brute force. */
#include "check.h"

static double determinant(const kbrs_real *const rows[3], const size_t columns[3]) {
    double sum = 0;
    for (size_t k = 0; k < 3; k++)
        sum += (double)rows[0][columns[k]] *
               ((double)rows[1][columns[(k + 1) % 3]] * (double)rows[2][columns[(k + 2) % 3]] -
                (double)rows[1][columns[(k + 2) % 3]] * (double)rows[2][columns[(k + 1) % 3]]);
    return sum;
}

/* The best vertex of a bounded set in three dimensions, by Cramer's rule; -inf if it has none. */
static double best_vertex(const kbrs_polytope *set, const kbrs_real c[3]) {
    static const size_t columns[4][3] = {{3, 1, 2}, {0, 3, 2}, {0, 1, 3}, {0, 1, 2}};
    const size_t count = set->rows;
    double best = -HUGE_VAL;
    for (size_t k = 0; k < count * count * count; k++) {
        const kbrs_real *const rows[3] = {set->data + 4 * (k % count),
                                          set->data + 4 * (k / count % count),
                                          set->data + 4 * (k / count / count)};
        if (rows[0] >= rows[1] || rows[1] >= rows[2] || determinant(rows, columns[3]) == 0)
            continue;
        double x[3];
        int inside = 1;
        for (size_t j = 0; j < 3; j++)
            x[j] = determinant(rows, columns[j]) / determinant(rows, columns[3]);
        for (const kbrs_real *row = set->data; row < set->data + 4 * count; row += 4)
            inside &= (double)row[0] * x[0] + (double)row[1] * x[1] + (double)row[2] * x[2] <=
                      (double)row[3] + 1e-9;
        if (inside)
            best = fmax(best, (double)c[0] * x[0] + (double)c[1] * x[1] + (double)c[2] * x[2]);
    }
    return best;
}

/* Small whole coefficients make ties, zero rows, duplicates and flat sets common. With `scaled`,
 * the solver sees each row multiplied by up to 2^30 either way. */
static void agree_with_brute_force(kbrs_context *ctx, int scaled) {
    uint32_t random = 7;
    size_t empty = 0;
    for (int round = 0; round < 600; round++) {
        kbrs_real data[14 * 4] = {0}, seen[14 * 4], c[3], x[3], value = 0;
        const kbrs_polytope set = {3, 14, data}, given = {3, 14, seen};
        for (size_t i = 0; i < 6; i++) {
            data[4 * i + i / 2] = i % 2 ? 1 : -1;
            data[4 * i + 3] = 3;
        }
        for (size_t k = 24; k < COUNT(data); k++)
            data[k] = REAL(floor(uniform(&random, k % 4 == 3 ? -0.5 : -2, 3)));
        for (size_t j = 0; j < 3; j++) c[j] = REAL(floor(uniform(&random, -2, 3)));
        for (size_t i = 0; i < set.rows; i++) {
            const kbrs_real factor = REAL(scaled ? ldexp(1, (int)uniform(&random, -31, 31)) : 1);
            for (size_t k = 4 * i; k < 4 * i + 4; k++) seen[k] = factor * data[k];
        }
        const double truth = best_vertex(&set, c);
        CHECK(kbrs_lp(ctx, &given, c, NULL, x, &value) ==
              (truth > -HUGE_VAL ? KBRS_OK : KBRS_INFEASIBLE));
        empty += truth == -HUGE_VAL;
        if (truth == -HUGE_VAL) continue;
        NEAR(value, truth, TOLERANCE);
        for (const kbrs_real *row = data; row < data + COUNT(data); row += 4)
            CHECK((double)(row[0] * x[0] + row[1] * x[1] + row[2] * x[2] - row[3]) <= TOLERANCE);
    }
    CHECK(empty > 50 && empty < 550);
}

TEST(degenerate_programs_agree_with_brute_force) { agree_with_brute_force(ctx, 0); }
TEST(rows_scaled_by_a_billion_agree_with_brute_force) { agree_with_brute_force(ctx, 1); }

/* A box in any units, with residue of one size in place of its zeros, has its maximum at a corner.
 */
TEST(rounding_residue_does_not_move_a_maximum) {
    uint32_t random = 5;
    int doubted = 0;
    for (int round = 0; round < 500; round++) {
        const size_t n = 2 + (size_t)round % 3;
        const double residue = pow(10, uniform(&random, -30, WIDE ? -12 : -6));
        kbrs_real data[8 * 5], c[4], value = 0;
        const kbrs_polytope box = {n, 2 * n, data};
        double units[4], truth = 0;
        for (size_t j = 0; j < n; j++) {
            units[j] = round % 2 ? pow(10, uniform(&random, -3, 3)) : 1;
            c[j] = REAL(uniform(&random, -1, 1) / units[j]);
        }
        for (size_t i = 0; i < 2 * n; i++) {
            kbrs_real *row = data + i * (n + 1);
            for (size_t j = 0; j < n; j++)
                row[j] = REAL(residue * floor(uniform(&random, -1, 2)) / units[j]);
            row[i / 2] = REAL((i % 2 ? -1 : 1) / units[i / 2]);
            row[n] = REAL(uniform(&random, 0.5, 2));
            truth += fmax((double)(c[i / 2] * row[n] / row[i / 2]), 0);
        }
        const kbrs_status status = kbrs_lp(ctx, &box, c, NULL, NULL, &value);
        doubted += status == KBRS_NUMERICAL;
        CHECK(status == KBRS_NUMERICAL ||
              (status == KBRS_OK && fabs((double)value - truth) <= TOLERANCE));
    }
    CHECK(doubted <= 5);
}

/* Every set holds a ball of radius 0.3 round its centre. */
TEST(a_set_far_from_the_origin_is_not_called_empty) {
    uint32_t random = 9;
    for (int round = 0; round < 10000; round++) {
        const double centre[] = {uniform(&random, -100, 100), uniform(&random, -2, 2)};
        const kbrs_real c[] = {1, 0};
        kbrs_real data[8][3];
        const kbrs_polytope set = {2, 8, data[0]};
        for (size_t i = 0; i < 8; i++) {
            const double angle = i < 4 ? (double)i * acos(0) : uniform(&random, 0, 7);
            data[i][0] = REAL(cos(angle));
            data[i][1] = REAL(sin(angle));
            data[i][2] =
                REAL(cos(angle) * centre[0] + sin(angle) * centre[1] + uniform(&random, 0.3, 2));
        }
        CHECK(kbrs_lp(ctx, &set, c, NULL, NULL, NULL) != KBRS_INFEASIBLE);
    }
}

TEST(beales_cycling_example_ends) {
    const kbrs_real data[] = {0.25, -8, -1, 9,  0, 0.5, -12, -0.5, 3, 0,  0, 0, 1, 0, 1, -1, 0, 0,
                              0,    0,  0,  -1, 0, 0,   0,   0,    0, -1, 0, 0, 0, 0, 0, -1, 0};
    const kbrs_real c[] = {0.75, -20, 0.5, -6};
    const kbrs_polytope set = {4, 7, data};
    kbrs_real value = 0;
    OK(kbrs_lp(ctx, &set, c, NULL, NULL, &value));
    NEAR(value, 1.25, TOLERANCE);
}

TEST(the_klee_minty_cube_reaches_its_far_vertex) {
    enum { N = 7 };
    kbrs_real data[2 * N][N + 1] = {{0}}, c[N], value = 0;
    const kbrs_polytope set = {N, COUNT(data), data[0]};
    for (int i = 0; i < N; i++) {
        for (int j = 0; j <= i; j++) data[i][j] = REAL(j == i ? 1 : ldexp(1, i - j + 1));
        data[i][N] = REAL(pow(5, i + 1));
        data[N + i][i] = -1;
        c[i] = REAL(ldexp(1, N - 1 - i));
    }
    OK(kbrs_lp(ctx, &set, c, NULL, NULL, &value));
    NEAR((double)value / pow(5, N), 1, TOLERANCE);
}

TEST(the_outcomes_are_distinct) {
    const kbrs_real strip[] = {1, 0, 1, -1, 0, 1, 0, 0, 0}, none[] = {0, 0, -1},
                    wild[] = {1, REAL(NAN), 1};
    const kbrs_real across[] = {2, 0}, along[] = {0, 1}, far[] = {100, -7};
    const kbrs_polytope open = {2, 3, strip}, empty = {2, 1, none}, plane = {2, 0, NULL},
                        bad = {2, 1, wild};
    kbrs_real value = 0;
    OK(kbrs_lp(ctx, &open, across, far, NULL, &value));
    NEAR(value, 2, TOLERANCE);
    CHECK(kbrs_lp(ctx, &open, along, NULL, NULL, NULL) == KBRS_UNBOUNDED);
    CHECK(kbrs_lp(ctx, &plane, along, NULL, NULL, NULL) == KBRS_UNBOUNDED);
    CHECK(kbrs_lp(ctx, &empty, along, NULL, NULL, NULL) == KBRS_INFEASIBLE);
    REFUSED(kbrs_lp(ctx, &bad, along, NULL, NULL, NULL), "row 1");
}

SUITE(lp_suite) {
    RUN(degenerate_programs_agree_with_brute_force);
    RUN(rows_scaled_by_a_billion_agree_with_brute_force);
    RUN(rounding_residue_does_not_move_a_maximum);
    RUN(a_set_far_from_the_origin_is_not_called_empty);
    RUN(beales_cycling_example_ends);
    RUN(the_klee_minty_cube_reaches_its_far_vertex);
    RUN(the_outcomes_are_distinct);
}
