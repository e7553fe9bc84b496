/* The input that the controller picks, its admissible set, and the filter. */
#include "check.h"

static void to_reals(const double *from, kbrs_real *to, size_t count) {
    for (size_t j = 0; j < count; j++) to[j] = REAL(from[j]);
}

TEST(the_default_input_is_the_middle_of_the_admissible_ones) {
    trial run;
    trial_begin(&run, &cart, 500);
    OK(trial_solve(&run));
    for (int k = 0; k < 200; k++) {
        double x[2], u[1], next[2], after[1];
        kbrs_real state[2];
        kbrs_polytope inputs;
        kbrs_range range;
        int steps = 0;
        CHECK(trial_claimed_state(&run, 0, x));
        to_reals(x, state, 2);
        OK(kbrs_admissible(ctx, run.result, state, &inputs, &steps));
        OK(kbrs_bounding_box(ctx, &inputs, &range));
        kbrs_free(ctx, inputs.data);
        CHECK(trial_query(&run, x, u) == steps);
        NEAR(u[0], (range.lo + range.hi) / 2, 1e-4);
        plant_step(&cart, x, (const double[]){(double)(k % 2 ? range.lo : range.hi)}, next);
        CHECK(trial_query(&run, next, after) >= 0 && trial_query(&run, next, after) < steps);
    }
    trial_close(&run);
}

/* Distance as the filter measures it: each input against its range. */
static double apart(const kbrs_real *a, const kbrs_real *b) {
    return hypot((double)(a[0] - b[0]), (double)(a[1] - b[1]) / 0.75);
}

TEST(the_filter_gives_the_nearest_admissible_input) {
    size_t untouched = 0;
    trial run;
    trial_begin(&run, &puck, 500);
    run.problem->horizon = 3;
    OK(trial_solve(&run));
    for (int k = 0; k < 300; k++) {
        const kbrs_real wanted[] = {REAL(uniform(&run.random, -1.2, 1.2)),
                                    REAL(uniform(&run.random, -0.7, 1.2))};
        double x[3], next[3], after[2];
        kbrs_real state[3], u[2];
        kbrs_polytope inputs;
        int steps = 0;
        CHECK(trial_claimed_state(&run, 0, x));
        to_reals(x, state, 3);
        OK(kbrs_admissible(ctx, run.result, state, &inputs, &steps));
        OK(kbrs_filter(ctx, run.result, state, wanted, u, &steps));
        for (int node = 0; node < 41 * 41; node++) {
            const kbrs_real other[] = {REAL(node % 41 / 20.0 - 1),
                                       REAL((node - node % 41) / 41.0 * 1.5 / 40 - 0.5)};
            CHECK(!kbrs_contains(&inputs, other) || apart(other, wanted) > apart(u, wanted) - 1e-3);
        }
        kbrs_free(ctx, inputs.data);
        untouched += u[0] == wanted[0] && u[1] == wanted[1];
        plant_step(&puck, x, (const double[]){(double)u[0], (double)u[1]}, next);
        CHECK(trial_query(&run, next, after) >= 0 && trial_query(&run, next, after) < steps);
    }
    CHECK(untouched > 0);
    trial_close(&run);
}

static int hostile_pilot(trial *run, const double *x, double *u) {
    kbrs_real state[KBRS_MAX_STATES], input[KBRS_MAX_INPUTS];
    int steps = -1;
    to_reals(x, state, run->problem->states);
    for (size_t j = 0; j < run->problem->inputs; j++)
        input[j] = REAL(uniform(&run->random, -20, 20));
    if (kbrs_filter(&run->ctx, run->result, state, input, input, &steps) != KBRS_OK) return -1;
    for (size_t j = 0; j < run->problem->inputs; j++) u[j] = (double)input[j];
    return steps;
}

TEST(the_filter_keeps_the_promise_whatever_is_wanted) {
    const plant *const plants[] = {&duffing, &puck, &cartpole};
    for (size_t k = 0; k < COUNT(plants); k++) {
        trial run;
        trial_begin(&run, plants[k], 3000);
        run.problem->effort = REAL(0.02);
        run.controller = hostile_pilot;
        OK(trial_solve(&run));
        CHECK(trial_violations(&run, 200) == 0);
        trial_close(&run);
    }
}

TEST(without_a_promise_the_input_is_still_within_its_limits) {
    const double states[][3] = {
        {(double)NAN, 0, 0}, {0, HUGE_VAL, 0}, {0.6, 0, 0}, {0.49, 1.4, 1.4}, {0.3, -0.3, 0.5}};
    trial run;
    trial_begin(&run, &unicycle, 2000);
    run.problem->horizon = 1;
    OK(trial_solve(&run));
    for (size_t k = 0; k < COUNT(states); k++) {
        double u[2];
        CHECK(trial_query(&run, states[k], u) == (k == 4 ? 0 : -1));
        CHECK(u[0] == (double)REAL(0.2) && u[1] == 0);
    }
    trial_close(&run);
}

SUITE(controller_suite) {
    RUN(the_default_input_is_the_middle_of_the_admissible_ones);
    RUN(the_filter_gives_the_nearest_admissible_input);
    RUN(the_filter_keeps_the_promise_whatever_is_wanted);
    RUN(without_a_promise_the_input_is_still_within_its_limits);
}
