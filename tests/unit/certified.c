/* A result is called certified only if the stated bounds prove it. */
#include "../support/random_plant.h"
#include "check.h"

/* The paper's pendulum has omega+ = omega + 1.5 sin(theta) + 3 u, and theta+ is linear. */
#define PENDULUM \
    "[problem]\nhorizon = 3\neffort = 0.1\nlift = none\n[states]\ntheta = 0 .. 3*pi/2\n" \
    "omega = -6 .. 4\n[inputs]\nu = -0.35 .. 0.35\n[target]\ntheta = 0 .. 1\nomega = -2 .. 2\n"
#define CURVED(bend) PENDULUM "[curvature]\ntheta = 0\nomega = 0\nomega/theta/theta = " bend "\n"
#define SLOPED \
    PENDULUM "[slopes]\ntheta/theta = 1\ntheta/omega = 0.1\ntheta/u = 0\n" \
             "omega/theta = -1.5 .. 1.5\nomega/omega = 1\nomega/u = 3\n"

static kbrs_status solve_pendulum(trial *run, const char *ini, size_t samples) {
    static plant stated;
    stated = pendulum;
    stated.ini = ini;
    trial_begin(run, &stated, samples);
    return trial_solve(run);
}

static int certified(const trial *run) {
    return kbrs_summarise(run->result).basis == KBRS_CERTIFIED;
}

TEST(curvature_certifies_with_and_without_noise) {
    static const char *const problems[] = {
        CURVED("1.5"), CURVED("1.5") "[noise]\ntheta = 0.002\nomega = 0.01\n",
        CURVED("1.5") "[disturbance]\nomega = 0.02\n", SLOPED "[curvature]\nomega = 1.5\n"};
    for (size_t k = 0; k < COUNT(problems); k++) {
        trial run;
        OK(solve_pendulum(&run, problems[k], 1000));
        CHECK(certified(&run) && says(&run, KBRS_FORMAT_REPORT, "certified by [curvature]"));
        CHECK(kbrs_summarise(run.result).useful && trial_strain(&run, 9) <= 1);
        CHECK(promise_held(&run, close_loops(&run, 0, 60)));
        CHECK(trial_close(&run) == 0);
    }
}

/* What a certified bound on x+ = u / 2 allows for a bend between so many even values of x. */
static double gap_of_line(kbrs_context *ctx, size_t levels) {
    static kbrs_real data[5 * 161][3];
    const kbrs_real curvature[] = {1, 0, 0, 0};
    const kbrs_samples samples = {.count = 5 * levels, .data = data[0]};
    kbrs_problem problem;
    kbrs_model model;
    kbrs_problem_defaults(&problem);
    problem.states = problem.inputs = 1;
    problem.state[0].range = problem.input[0].range = (kbrs_range){-1, 1};
    problem.curvature = curvature;
    for (size_t k = 0; k < samples.count; k++) {
        const size_t along = k / 5;
        data[k][0] = REAL(2 * along) / REAL(levels - 1) - 1;
        data[k][1] = REAL(k % 5) / 2 - 1;
        data[k][2] = data[k][1] / 2;
    }
    if (kbrs_fit(ctx, &problem, &samples, &model) != KBRS_OK) return (double)NAN;
    const double gap = (double)model.w[0];
    kbrs_free(ctx, model.data);
    return gap;
}

/* Arcs of either sign in turn, with a second derivative of 1, meet samples h apart and stray by
 * h^2 / 8. No true bound is smaller. */
TEST(the_curvature_gap_falls_with_the_square_of_the_spacing) {
    const double coarse = gap_of_line(ctx, 21), fine = gap_of_line(ctx, 81);
    CHECK(coarse >= 0.1 * 0.1 / 8 && fine >= 0.025 * 0.025 / 8);
    CHECK(coarse < 0.1 * 0.1 * 4 && fine < coarse / 8);
}

TEST(data_that_contradicts_the_curvature_is_an_error) {
    static const char *const problems[] = {
        CURVED("0"), CURVED("0.7"), CURVED("0.1") "[noise]\nomega = 0.001\n",
        PENDULUM "[curvature]\ntheta = 0\nomega = 0\nomega/omega/omega = 1.5\n"};
    trial run;
    for (size_t k = 0; k < COUNT(problems); k++) {
        CHECK(solve_pendulum(&run, problems[k], 1000) == KBRS_BAD_INPUT);
        CHECK(strstr(run.ctx.message, "contradicts [curvature]"));
        CHECK(trial_close(&run) == 0);
    }
}

TEST(one_sample_or_undeclared_noise_can_contradict_the_curvature) {
    trial run;
    OK(solve_pendulum(&run, CURVED("1.5"), 2000));
    ((kbrs_real *)run.samples.data)[5 * 77 + 4] += REAL(0.5);
    CHECK(trial_solve(&run) == KBRS_BAD_INPUT && strstr(run.ctx.message, "sample 78"));
    sample_at(&run, 2000, 0.01, NULL);
    CHECK(trial_solve(&run) == KBRS_BAD_INPUT && strstr(run.ctx.message, "[curvature]"));
    CHECK(trial_close(&run) == 0);
}

TEST(curvature_with_a_pair_missing_certifies_nothing) {
    trial run;
    OK(solve_pendulum(&run, PENDULUM "[curvature]\ntheta = 0\nomega/theta/theta = 1.5\n", 1000));
    CHECK(!certified(&run) && says(&run, KBRS_FORMAT_REPORT, "lacks is omega/theta/omega"));
    CHECK(trial_close(&run) == 0);
}

#define STRIDED(stated) \
    "[states]\nx = -1 .. 1\ny = -1 .. 1\n[inputs]\nu = -1 .. 1\n[target]\ny = -0.3 .. 0.3\n" \
    "[disturbance]\nx = 0.011\ny = 1e-5\n" \
    "[problem]\neffort = 0.1\nlift = none\nhorizon = 2\nstride = 2\n" stated

/* Each of these bounds is true of the cart, with the input held for two rows. */
TEST(a_stride_that_averaged_its_inputs_is_not_certified) {
    static const char *const problems[] = {
        STRIDED("[slopes]\nx/x = 1\nx/y = 0.2\nx/u = 0.01\ny/x = 0\ny/y = 1\ny/u = 0.2\n"),
        STRIDED("[curvature]\nx = 0\ny = 0\n"), STRIDED("bound = lipschitz\nlipschitz = 0, 0\n")};
    for (size_t k = 0; k < 2 * COUNT(problems); k++) {
        const int held = (int)(k % 2);
        rig bench;
        rig_open(&bench, &cart, NOISE_GAUSSIAN, 0, 1);
        bench.hold = held ? 6 : 1;
        rig_record(&bench, 600);
        OK(rig_solve_csv(&bench, problems[k / 2], 1));
        CHECK(certified(&bench.run) == held);
        CHECK(says(&bench.run, KBRS_FORMAT_REPORT, "its mean was used") == !held);
        CHECK(rig_close(&bench) == 0);
    }
}

static double thickness;

static void under_feedback(trial *run, double *v) {
    (void)run;
    v[2] = (1 - thickness) * (0.3 * v[0] - 0.6 * v[1]) + thickness * v[2];
}

/* Noise tilts a fit to a thin slice by far more than its own size. */
TEST(a_lipschitz_constant_of_zero_on_a_thin_slice_claims_nothing_false) {
    const kbrs_real zeros[] = {0, 0};
    for (uint32_t decades = 0; decades <= 3; decades++) {
        trial run;
        trial_open(&run, &cart, decades + 1);
        thickness = pow(0.1, decades);
        run.problem->effort = REAL(0.1);
        run.problem->state[0].noise = run.problem->state[1].noise = REAL(0.001);
        run.problem->bound = KBRS_BOUND_LIPSCHITZ;
        run.problem->lipschitz = zeros;
        run.problem->lipschitz_count = 2;
        sample_at(&run, 600, 0, under_feedback);
        OK(trial_solve(&run));
        CHECK(decades > 0 || (certified(&run) && kbrs_summarise(run.result).useful));
        CHECK(trial_strain(&run, 3) <= 1 && promise_held(&run, close_loops(&run, 0, 60)));
        CHECK(trial_close(&run) == 0);
    }
}

TEST(true_bounds_on_random_plants_are_certified_and_hold) {
    for (uint32_t seed = 0; seed < 6; seed++) {
        const experiment setup = {seed,
                                  2,
                                  400,
                                  (sampling_pattern)(seed % PATTERNS),
                                  seed % 2 ? DECLARED_NOISE : NO_NOISE,
                                  1 + seed % 3};
        trial run;
        experiment_open(&run, &setup);
        run.problem->effort = REAL(0.1);
        run.problem->lift = "none";
        OK(trial_solve(&run));
        CHECK(certified(&run) && trial_strain(&run, 5) <= 1);
        CHECK(promise_held(&run, close_loops(&run, 0, 60)));
        CHECK(trial_close(&run) == 0);
    }
}

SUITE(certified_suite) {
    RUN(curvature_certifies_with_and_without_noise);
    RUN(the_curvature_gap_falls_with_the_square_of_the_spacing);
    RUN(data_that_contradicts_the_curvature_is_an_error);
    RUN(one_sample_or_undeclared_noise_can_contradict_the_curvature);
    RUN(curvature_with_a_pair_missing_certifies_nothing);
    RUN(a_stride_that_averaged_its_inputs_is_not_certified);
    RUN(a_lipschitz_constant_of_zero_on_a_thin_slice_claims_nothing_false);
    RUN(true_bounds_on_random_plants_are_certified_and_hold);
}
