/* The built-in simulator against plants written in C, and checks on fresh samples. */
#include "check.h"

static void give_duffing_dynamics(kbrs_problem *problem, const char *force) {
    problem->state[0].dynamics = "y";
    problem->state[1].dynamics = force;
    problem->dt = REAL(0.025);
    problem->samples = 2000;
}

TEST(samples_follow_the_dynamics_and_a_grid_has_both_ends) {
    const kbrs_real grid[] = {REAL(0.3), 1, 5};
    kbrs_samples samples;
    trial run;
    trial_open(&run, &duffing, 1);
    REFUSED(kbrs_sample(ctx, run.problem, &samples), "[dynamics] has no line \"x' = ...\"");
    give_duffing_dynamics(run.problem, "2*x - 2*x^3 - 0.5*y + u");
    run.problem->grid = grid;
    OK(kbrs_sample(ctx, run.problem, &samples));
    CHECK(samples.count == 60 && 2 * samples.data[0] == -1 && 2 * samples.data[295] == 1);
    for (const kbrs_real *row = samples.data; row < samples.data + 5 * samples.count; row += 5) {
        double next[2];
        plant_step(&duffing, (const double[]){(double)row[0], (double)row[1]},
                   (const double[]){(double)row[2]}, next);
        NEAR(row[3], next[0], WIDE ? 1e-14 : 1e-6);
        NEAR(row[4], next[1], WIDE ? 1e-14 : 1e-6);
    }
    kbrs_free(ctx, samples.data);
    trial_close(&run);
}

/* Simulates and checks a Duffing result on a plant with this force. */
static void try_plant(kbrs_context *ctx, const char *force, int same) {
    const kbrs_real from[] = {REAL(0.05), -1};
    kbrs_text path, csv, verdict;
    kbrs_samples fresh;
    int arrived = -1, passed = -1;
    trial run;
    trial_begin(&run, &duffing, 1250);
    OK(trial_solve(&run));
    give_duffing_dynamics(run.problem, force);
    OK(kbrs_simulate(ctx, run.problem, run.result, from, &path, &arrived));
    CHECK(arrived == same && !strncmp(path.data, "step,x,y,u,steps\n0,0.05", 23) &&
          strstr(ctx->message, same ? "reached" : "broken"));
    OK(kbrs_sample(ctx, run.problem, &fresh));
    OK(kbrs_format_samples(ctx, run.problem, &fresh, &csv));
    OK(kbrs_check(ctx, run.result, &csv, &verdict, &passed));
    CHECK(passed == same && strstr(verdict.data, "  line ") &&
          strstr(verdict.data, same ? "independent stretches" : "FAILED"));
    const double tested = strtod(strchr(verdict.data, ':') + 1, NULL);
    if (same)
        NEAR(strtod(strstr(verdict.data, "most") + 4, NULL), 300 / tested,
             0.01); /* the rule of three */
    const void *const owned[] = {path.data, csv.data, verdict.data, fresh.data};
    for (size_t k = 0; k < COUNT(owned); k++) kbrs_free(ctx, owned[k]);
    trial_close(&run);
}

TEST(the_same_plant_arrives_and_passes_the_check) { try_plant(ctx, "2*x - 2*x^3 - 0.5*y + u", 1); }
TEST(a_weaker_plant_breaks_the_promise_and_fails_the_check) {
    try_plant(ctx, "2*x - 2*x^3 - 0.5*y + u/2", 0);
}

SUITE(simulator_suite) {
    RUN(samples_follow_the_dynamics_and_a_grid_has_both_ends);
    RUN(the_same_plant_arrives_and_passes_the_check);
    RUN(a_weaker_plant_breaks_the_promise_and_fails_the_check);
}
