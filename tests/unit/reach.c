/* Pre and the recursion, against sets that are known exactly. */
#include "check.h"

static const kbrs_real cart_A[] = {1, REAL(0.1), 0, 1}, cart_B[] = {0, REAL(0.1)};
static const kbrs_model cart_model = {2, 1, cart_A, cart_B, NULL, NULL, {0, 0, NULL}, NULL};

/* Whether some inputs take the cart to the target in exactly `steps`, with every limit widened by
 * `slack`: one linear program over the whole input sequence, with no projection in it. */
static int cart_arrives(kbrs_context *ctx, const double *x, size_t steps, double slack) {
    kbrs_real data[60 * 11] = {0}, *row = data;
    const kbrs_real c[10] = {0};
    for (size_t k = 1; k <= steps; k++) {
        const double limit = (k < steps ? 1 : 0.15) + slack,
                     coasting[] = {x[0] + 0.1 * (double)k * x[1], x[1], 0};
        for (size_t r = 0; r < 6; r++, row += steps + 1) {
            const double sign = r % 2 ? 1 : -1;
            for (size_t j = 0; j < k; j++)
                row[j] = REAL(sign * (r < 2   ? 0.01 * (double)(k - 1 - j)
                                      : r < 4 ? 0.1
                                              : j + 1 == k));
            row[steps] = REAL((r < 4 ? limit : 1) - sign * coasting[r / 2]);
        }
    }
    const kbrs_polytope set = {steps, 6 * steps, data};
    return kbrs_lp(ctx, &set, c, NULL, NULL, NULL) == KBRS_OK;
}

static void match_the_exact_sets(kbrs_context *ctx, trial *run) {
    size_t claimed = 0;
    for (int k = 0; k < 1500; k++) {
        double x[2], u[1];
        trial_random_state(run, x);
        const int steps = trial_query(run, x, u);
        claimed += steps > 0;
        CHECK((steps == 0) == trial_within(run, x, 1));
        CHECK(steps <= 0 || cart_arrives(ctx, x, (size_t)steps, 0));
        for (int fewer = 1; fewer < (steps < 0 ? 11 : steps); fewer++)
            CHECK(!cart_arrives(ctx, x, (size_t)fewer, WIDE ? -2e-4 : -5e-3));
    }
    CHECK(claimed > 300);
}

TEST(on_a_linear_plant_the_sets_are_the_exact_ones) {
    trial run;
    trial_begin(&run, &cart, 1000);
    OK(trial_solve(&run));
    match_the_exact_sets(ctx, &run);
    trial_close(&run);
}

TEST(a_given_model_needs_no_samples) {
    trial run;
    trial_open(&run, &cart, 1);
    OK(kbrs_solve_model(&run.ctx, run.problem, &cart_model, &run.result));
    CHECK(kbrs_summarise(run.result).basis == KBRS_GIVEN &&
          says(&run, KBRS_FORMAT_REPORT, "model that was supplied"));
    match_the_exact_sets(ctx, &run);
    trial_close(&run);
}

/* x+ = 2x + u + 1 + [-w, w] lands in [-1, 1] for some |u| <= 1 if |2x + 1| <= 2 - w, until w >
 * 1. */
TEST(pre_has_its_closed_form_on_a_line) {
    const kbrs_real A = 2, one = 1, rows[] = {1, 1, -1, 1};
    const kbrs_polytope interval = {1, 2, rows};
    for (int quarters = 0; quarters < 7; quarters++) {
        const kbrs_real w = REAL(quarters) / 4;
        const kbrs_model model = {1, 1, &A, &one, &one, &w, {0, 0, NULL}, NULL};
        kbrs_polytope pre;
        kbrs_range box;
        OK(kbrs_pre(ctx, &model, &interval, &interval, &pre));
        CHECK(kbrs_bounding_box(ctx, &pre, &box) == (w > 1 ? KBRS_INFEASIBLE : KBRS_OK));
        kbrs_free(ctx, pre.data);
        if (w > 1) continue;
        NEAR(box.lo, (w - 3) / 2, TOLERANCE);
        NEAR(box.hi, (1 - w) / 2, TOLERANCE);
    }
}

TEST(units_and_offsets_of_a_million_leave_the_answer_the_same) {
    const double scale[] = {1e6, 1e-6, 1e6}, offset[] = {WIDE ? 1e6 : 0, 0, WIDE ? -1e12 : 0};
    trial plain, moved;
    int differ = 0;
    trial_begin(&plain, &duffing, 1250);
    trial_begin(&moved, &duffing, 1250);
    plain.problem->lift = moved.problem->lift = "none";
    kbrs_range *const ranges[] = {&moved.problem->state[0].range, &moved.problem->state[1].range,
                                  &moved.problem->input[0].range, &moved.problem->state[0].target,
                                  &moved.problem->state[1].target};
    kbrs_real *data = (kbrs_real *)moved.samples.data;
    for (size_t j = 0; j < 5; j++) {
        ranges[j]->lo = REAL((double)ranges[j]->lo * scale[j % 3] + offset[j % 3]);
        ranges[j]->hi = REAL((double)ranges[j]->hi * scale[j % 3] + offset[j % 3]);
        for (size_t k = j; k < 5 * moved.samples.count; k += 5)
            data[k] = REAL((double)data[k] * scale[j % 3] + offset[j % 3]);
    }
    OK(trial_solve(&plain));
    OK(trial_solve(&moved));
    for (int k = 0; k < 5000; k++) {
        double x[2], u[1], v[1];
        trial_random_state(&plain, x);
        const double y[] = {x[0] * scale[0] + offset[0], x[1] * scale[1] + offset[1]};
        const int steps = trial_query(&plain, x, u);
        if (trial_query(&moved, y, v) != steps) differ++;
        else if (steps > 0 && WIDE) NEAR((v[0] - offset[2]) / scale[2], u[0], 0.05);
    }
    CHECK(differ <= (WIDE ? 5 : 50));
    trial_close(&plain);
    trial_close(&moved);
}

TEST(inequalities_and_several_inputs_are_kept_to) {
    trial run;
    trial_begin(&run, &puck, puck.samples);
    OK(trial_solve(&run));
    CHECK(kbrs_summarise(run.result).steps == 5 && trial_violations(&run, 600) == 0);
    trial_close(&run);
}

TEST(each_piece_leads_into_its_successor) {
    trial run;
    trial_begin(&run, &bilinear, 3000);
    run.problem->effort = REAL(0.1);
    OK(trial_solve(&run));
    const size_t pieces = kbrs_summarise(run.result).pieces;
    for (size_t i = 0; i < pieces; i++) {
        kbrs_piece piece;
        kbrs_real v[3], radius = 0;
        double next[2], u[1];
        OK(kbrs_get_piece(ctx, run.result, i, &piece));
        CHECK(piece.set.dim == 3 &&
              (piece.step == 1 ? piece.successor == pieces : piece.successor < i));
        OK(kbrs_chebyshev(ctx, &piece.set, v, &radius));
        CHECK(kbrs_contains(&piece.model.domain, v));
        plant_step(&bilinear, (const double[]){(double)v[0], (double)v[1]},
                   (const double[]){(double)v[2]}, next);
        const int steps = trial_query(&run, next, u);
        CHECK(steps >= 0 && steps < (int)piece.step);
        kbrs_free(ctx, piece.data);
    }
    trial_close(&run);
}

/* The range of x^2 makes a limit on x look redundant, but only for states within the limits. */
TEST(a_lifted_set_does_not_forget_the_limits) {
    trial run;
    trial_begin(&run, &folded, folded.samples);
    OK(trial_solve(&run));
    CHECK(kbrs_summarise(run.result).basis == KBRS_CERTIFIED && trial_violations(&run, 500) == 0);
    trial_close(&run);
}

TEST(a_long_horizon_in_the_plane_stays_within_its_facets) {
    plant slow = cart;
    kbrs_piece last;
    trial run;
    slow.dt = 0.01;
    trial_begin(&run, &slow, 500);
    run.problem->horizon = 60;
    OK(trial_solve(&run));
    OK(kbrs_get_piece(ctx, run.result, kbrs_summarise(run.result).pieces - 1, &last));
    CHECK(last.step == 60 && last.set.dim == 3 && last.set.rows < 110 &&
          trial_violations(&run, 40) == 0);
    kbrs_free(ctx, last.data);
    trial_close(&run);
}

SUITE(reach_suite) {
    RUN(a_long_horizon_in_the_plane_stays_within_its_facets);
    RUN(a_lifted_set_does_not_forget_the_limits);
    RUN(on_a_linear_plant_the_sets_are_the_exact_ones);
    RUN(a_given_model_needs_no_samples);
    RUN(pre_has_its_closed_form_on_a_line);
    RUN(units_and_offsets_of_a_million_leave_the_answer_the_same);
    RUN(inequalities_and_several_inputs_are_kept_to);
    RUN(each_piece_leads_into_its_successor);
}
