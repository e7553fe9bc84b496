/* Error bounds against the true error, since a closed loop can hide one that is slightly too
 * small. */
#include "check.h"

/* True bounds on the derivatives of one Duffing step within its limits. */
static const kbrs_range duffing_slopes[] = {
    {REAL(0.9999), REAL(1.0008)}, {REAL(0.0247), REAL(0.0250)}, {REAL(0.00030), REAL(0.00032)},
    {REAL(0.005), REAL(0.051)},   {REAL(0.9874), REAL(0.9884)}, {REAL(0.0247), REAL(0.0250)}};

static int by_value(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Fits Duffing on many seeds. Counts the fits with a bound that is too small, and gives the median
 * over the seeds of the loosest bound's ratio to the truth. */
static void fit_duffing(kbrs_context *ctx, const kbrs_range *slopes, uint32_t seeds, int *misses,
                        double *median) {
    double ratios[200] = {0};
    for (uint32_t seed = 0; seed < seeds; seed++) {
        kbrs_model model;
        int missed = 0;
        trial run;
        trial_open(&run, &duffing, seed + 1);
        trial_sample(&run, 1250);
        run.problem->slopes = slopes;
        OK(kbrs_fit(ctx, run.problem, &run.samples, &model));
        for (size_t i = 0; i < 3; i++) {
            const double ratio = (double)model.w[i] / trial_true_error(&run, &model, i, 11);
            missed |= ratio < 1;
            if (WIDE || i == 2) ratios[seed] = fmax(ratios[seed], ratio);
        }
        *misses += missed;
        kbrs_free(ctx, model.data);
        trial_close(&run);
    }
    qsort(ratios, seeds, sizeof *ratios, by_value);
    *median = ratios[seeds / 2];
}

TEST(the_default_bound_seldom_misses_and_is_tight) {
    int misses = 0;
    double median = 0;
    fit_duffing(ctx, NULL, 200, &misses, &median);
    CHECK(misses <= 2 && median >= 1 && median <= 1.4);
}

TEST(a_certified_bound_never_misses) {
    int misses = 0;
    double median = 0;
    fit_duffing(ctx, duffing_slopes, 10, &misses, &median);
    CHECK(misses == 0 && median >= 1);
}

/* On [-1, 1] the best line to x^2 is the constant 1/2, and to x^3 it is 3x/4. */
TEST(the_fit_is_chebyshevs_minimax_one) {
    static kbrs_real data[201 * 5][3];
    kbrs_samples samples = {0};
    kbrs_problem problem;
    kbrs_problem_defaults(&problem);
    problem.states = problem.inputs = 1;
    problem.state[0].range = problem.input[0].range = (kbrs_range){-1, 1};
    samples.count = COUNT(data);
    samples.data = data[0];
    for (int power = 2; power <= 3; power++) {
        kbrs_model model;
        for (int k = 0; k < (int)COUNT(data); k++) {
            data[k][0] = REAL(k % 201 - 100) / 100;
            data[k][1] = REAL((k - k % 201) / 402.0 - 1);
            data[k][2] = REAL(pow((double)data[k][0], power)) + data[k][1] / 2;
        }
        OK(kbrs_fit(ctx, &problem, &samples, &model));
        NEAR(model.A[0], power == 2 ? 0 : 0.75, 1e-3);
        NEAR(model.B[0], 0.5, 1e-3);
        NEAR(model.c[0], power == 2 ? 0.5 : 0, 1e-2);
        CHECK((double)model.w[0] >= 1.0 / (2 * power - 2) &&
              (double)model.w[0] < 1.1 / (2 * power - 2));
        kbrs_free(ctx, model.data);
    }
}

TEST(every_local_bound_holds_on_awkward_plants) {
    const plant *const plants[] = {&kinked, &steep, &bilinear, &lopsided, &sticky, &pendulum};
    for (size_t k = 0; k < COUNT(plants); k++) {
        trial run;
        trial_begin(&run, plants[k], 8000);
        run.problem->models = KBRS_MODELS_LOCAL;
        run.problem->effort = REAL(0.1);
        OK(trial_solve(&run));
        CHECK(kbrs_summarise(run.result).steps == run.problem->horizon &&
              (double)kbrs_summarise(run.result).share > 0.15);
        CHECK(trial_strain(&run, 9) <= 1 && trial_violations(&run, 100) == 0);
        CHECK(trial_close(&run) == 0);
    }
}

TEST(every_kind_of_bound_works_locally_and_says_its_basis) {
    static const kbrs_range slopes[] = {
        {1, 1}, {REAL(0.1), REAL(0.1)}, {0, 0}, {REAL(-1.5), REAL(1.5)}, {1, 1}, {3, 3}};
    static const kbrs_real constants[] = {REAL(1e-3), 3};
    const char *const words[] = {"certified, given the stated slopes",
                                 "certified, given the stated Lipschitz",
                                 "estimated Lipschitz constant", "may miss corners"};
    for (size_t k = 0; k < COUNT(words); k++) {
        trial run;
        trial_begin(&run, &pendulum, 30000);
        run.problem->lift = "none";
        run.problem->horizon = 2;
        run.problem->effort = REAL(0.1);
        run.problem->state[0].target.hi = 1;
        run.problem->state[1].target = (kbrs_range){-2, 2};
        run.problem->slopes = k == 0 ? slopes : NULL;
        run.problem->bound = k == 0  ? KBRS_BOUND_ENVELOPE
                             : k < 3 ? KBRS_BOUND_LIPSCHITZ
                                     : KBRS_BOUND_EVT;
        run.problem->lipschitz = k == 1 ? constants : NULL;
        run.problem->lipschitz_count = 2;
        OK(trial_solve(&run));
        CHECK(kbrs_summarise(run.result).steps == 2 && says(&run, KBRS_FORMAT_REPORT, words[k]));
        CHECK(kbrs_summarise(run.result).basis == (k < 2 ? KBRS_CERTIFIED : KBRS_ESTIMATED));
        CHECK(trial_strain(&run, 9) <= 1 && trial_violations(&run, 100) == 0);
        trial_close(&run);
    }
}

TEST(the_papers_local_fit_is_sound_and_tighter_than_the_global_one) {
    const kbrs_real rows[] = {1, 0, 0.75, -1, 0, -0.25, 0, 1, 0.5, 0, -1, 0.5, 1, 1, 1};
    const kbrs_polytope subdomain = {2, 5, rows};
    kbrs_model global, held, freed;
    trial run;
    trial_begin(&run, &bilinear, 20000);
    run.problem->bound = KBRS_BOUND_LIPSCHITZ;
    OK(kbrs_fit(ctx, run.problem, &run.samples, &global));
    OK(kbrs_fit_local(ctx, run.problem, &run.samples, &subdomain, KBRS_HOLD_B, &held));
    OK(kbrs_fit_local(ctx, run.problem, &run.samples, &subdomain, KBRS_FREE_B, &freed));
    CHECK(held.B[1] == global.B[1] && held.w[1] < global.w[1] && freed.w[1] < held.w[1]);
    NEAR(freed.B[1], 0.1 * (1 + 0.6 * 0.5), 0.01);
    CHECK(trial_true_error(&run, &held, 1, 21) <= (double)held.w[1] &&
          trial_true_error(&run, &freed, 1, 21) <= (double)freed.w[1]);
    kbrs_free(ctx, global.data);
    kbrs_free(ctx, held.data);
    kbrs_free(ctx, freed.data);
    trial_close(&run);
}

TEST(data_that_contradicts_what_was_stated_is_an_error) {
    const kbrs_real flat[] = {0, 0, 0};
    kbrs_range slopes[6];
    kbrs_model model;
    trial run;
    trial_begin(&run, &duffing, 500);
    memcpy(slopes, duffing_slopes, sizeof slopes);
    slopes[3].hi = REAL(0.02);
    run.problem->slopes = slopes;
    REFUSED(kbrs_fit(ctx, run.problem, &run.samples, &model), "contradicts [slopes]");
    run.problem->slopes = NULL;
    run.problem->bound = KBRS_BOUND_LIPSCHITZ;
    run.problem->lipschitz = flat;
    run.problem->lipschitz_count = 3;
    REFUSED(kbrs_fit(ctx, run.problem, &run.samples, &model), "contradicts lipschitz");
    trial_close(&run);
}

TEST(bad_samples_each_get_their_own_error) {
    kbrs_model model;
    trial run;
    trial_begin(&run, &cart, 5);
    REFUSED(kbrs_fit(ctx, run.problem, &run.samples, &model), "too few samples: 5");
    trial_sample(&run, 100);
    kbrs_real *data = (kbrs_real *)run.samples.data;
    for (size_t k = 0; k < 100; k++) data[5 * k + 2] = 0.5;
    REFUSED(kbrs_fit(ctx, run.problem, &run.samples, &model), "the input u never varies");
    data[5 * 41 + 4] = REAL(NAN);
    REFUSED(kbrs_fit(ctx, run.problem, &run.samples, &model), "sample 42: y_next is NaN");
    trial_close(&run);
}

TEST(repeated_samples_do_not_pass_for_many) {
    trial run;
    trial_begin(&run, &pendulum, 10000);
    kbrs_real *data = (kbrs_real *)run.samples.data;
    for (size_t k = 2500; k < 5 * run.samples.count; k++) data[k] = data[k % 2500];
    run.problem->lift = "none";
    run.problem->effort = REAL(0.2);
    OK(trial_solve(&run));
    CHECK((double)kbrs_summarise(run.result).share > 0.5 && trial_strain(&run, 9) <= 1);
    for (size_t k = 50; k < 5 * run.samples.count; k++) data[k] = data[k % 50];
    CHECK(trial_solve(&run) == KBRS_BAD_INPUT && strstr(run.ctx.message, "repeat only 10 places"));
    trial_close(&run);
}

static double nearest_level(const double *x, double drawn) {
    (void)x;
    return floor(drawn + 0.5);
}

TEST(an_input_seen_at_three_levels_is_used_only_there) {
    trial run;
    trial_begin(&run, &saturating, 3000);
    trial_steer(&run, nearest_level);
    run.problem->effort = REAL(0.2);
    OK(trial_solve(&run));
    CHECK(says(&run, KBRS_FORMAT_REPORT, "switches among those alone") &&
          (double)kbrs_summarise(run.result).share > 0.2);
    CHECK(trial_strain(&run, 5) <= 1 && trial_violations(&run, 200) == 0);
    trial_close(&run);
}

/* With few samples the slopes allow a successor below zero, and then no bound may be given. */
TEST(a_certified_bound_near_a_pole_holds_or_is_withheld) {
    size_t given = 0;
    for (uint32_t seed = 1; seed <= 24; seed++) {
        kbrs_model model;
        trial run;
        trial_open(&run, &draining, seed);
        trial_sample(&run, seed < 24 ? draining.samples : 30000);
        if (kbrs_fit(ctx, run.problem, &run.samples, &model) == KBRS_OK) {
            CHECK(trial_true_error(&run, &model, 1, 41) <= (double)model.w[1]);
            kbrs_free(ctx, model.data);
            given++;
        }
        trial_close(&run);
    }
    CHECK(given > 0 && given < 24);
}

TEST(a_disturbance_in_eight_dimensions_does_not_wreck_the_bound) {
    char ini[1024];
    const plant masses = chain(6, ini);
    kbrs_model model;
    trial run;
    trial_open(&run, &masses, 1);
    run.problem->state[1].disturbance = REAL(0.01);
    trial_sample(&run, 20000);
    run.problem->max_gap = 1;
    OK(kbrs_fit(ctx, run.problem, &run.samples, &model));
    const double needed = trial_true_error(&run, &model, 1, 3) + 0.01;
    CHECK((double)model.w[1] >= needed && (double)model.w[1] < 3 * needed);
    kbrs_free(ctx, model.data);
    trial_close(&run);
}

SUITE(model_suite) {
    RUN(a_certified_bound_near_a_pole_holds_or_is_withheld);
    RUN(a_disturbance_in_eight_dimensions_does_not_wreck_the_bound);
    RUN(repeated_samples_do_not_pass_for_many);
    RUN(an_input_seen_at_three_levels_is_used_only_there);
    RUN(the_default_bound_seldom_misses_and_is_tight);
    RUN(a_certified_bound_never_misses);
    RUN(the_fit_is_chebyshevs_minimax_one);
    RUN(every_local_bound_holds_on_awkward_plants);
    RUN(every_kind_of_bound_works_locally_and_says_its_basis);
    RUN(the_papers_local_fit_is_sound_and_tighter_than_the_global_one);
    RUN(data_that_contradicts_what_was_stated_is_an_error);
    RUN(bad_samples_each_get_their_own_error);
}
