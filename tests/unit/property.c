/* The promise on random plants, one for each way of sampling and kind of noise. bench/property.c
 * tries many more. */
#include "../support/random_plant.h"
#include "check.h"

static void hold_on_every_pattern(kbrs_context *ctx, noise_setting noise) {
    size_t with_set = 0;
    for (uint32_t pattern = 0; pattern < PATTERNS; pattern++) {
        const experiment setup = {pattern * NOISES + noise,  2,     400,
                                  (sampling_pattern)pattern, noise, 0};
        trial run;
        const double sigma = experiment_open(&run, &setup);
        run.problem->effort = REAL(0.1);
        run.problem->lift = "none";
        OK(trial_solve(&run));
        const loop_tally tally = close_loops(&run, sigma, 120);
        CHECK(promise_held(&run, tally));
        with_set += tally.runs > 0;
        CHECK(trial_close(&run) == 0);
    }
    CHECK(with_set >= 3);
}

TEST(random_plants_keep_the_promise_on_exact_samples) { hold_on_every_pattern(ctx, NO_NOISE); }

TEST(random_plants_keep_the_promise_under_declared_noise) {
    hold_on_every_pattern(ctx, DECLARED_NOISE);
}

TEST(random_plants_keep_the_promise_under_undeclared_noise) {
    hold_on_every_pattern(ctx, UNDECLARED_NOISE);
}

/* A fit to exact samples on a thin slice is far better on it than beside it. */
TEST(bounds_hold_beside_an_exact_log_under_feedback) {
    static const uint32_t cases[][3] = {{144, 2, 259}, {624, 1, 2541}, {654, 2, 628}};
    for (size_t k = 0; k < COUNT(cases); k++) {
        const experiment setup = {cases[k][0], cases[k][1], cases[k][2], FEEDBACK, NO_NOISE, 0};
        trial run;
        experiment_open(&run, &setup);
        run.problem->effort = REAL(0.1);
        run.problem->lift = "none";
        OK(trial_solve(&run));
        CHECK(trial_strain(&run, 5) <= 1);
        CHECK(trial_close(&run) == 0);
    }
}

/* Without this, the tests above would pass with a judge that sees nothing. */
TEST(the_judge_sees_a_plant_that_has_changed) {
    const experiment setup = {1, 2, 400, SCATTER, NO_NOISE, 0};
    trial run;
    experiment_open(&run, &setup);
    run.problem->effort = REAL(0.1);
    OK(trial_solve(&run));
    plant slower = *run.system;
    slower.dt *= 0.9;
    run.system = &slower;
    CHECK(!promise_held(&run, close_loops(&run, 0, 120)));
    CHECK(trial_close(&run) == 0);
}

SUITE(property_suite) {
    RUN(random_plants_keep_the_promise_on_exact_samples);
    RUN(random_plants_keep_the_promise_under_declared_noise);
    RUN(random_plants_keep_the_promise_under_undeclared_noise);
    RUN(bounds_hold_beside_an_exact_log_under_feedback);
    RUN(the_judge_sees_a_plant_that_has_changed);
}
