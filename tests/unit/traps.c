/* Data that fits well, and says nothing of what lies between its samples. */
#include "../support/random_plant.h"
#include "check.h"

/* The ripple vanishes where x is -0.8, 0 or 0.8, so there the plant looks linear. */
static void rippled_rate(size_t states, const double *x, const double *u, double *rate) {
    (void)states;
    rate[0] = x[1];
    rate[1] = u[0] + 0.6 * sin(x[0] * acos(-1) / 0.8);
}

static void wavy_rate(size_t states, const double *x, const double *u, double *rate) {
    (void)states;
    rate[0] = x[1];
    rate[1] = u[0] + 0.3 * sin(2.4 * x[0] + 0.9 * u[0] + 1);
}

/* Friction takes up to 0.02 off the speed in a step, and never reverses it. The plant is affine on
 * each side of the narrow band in which it sticks. */
static void sticking_rate(size_t states, const double *x, const double *u, double *rate) {
    (void)states;
    rate[0] = x[1];
    rate[1] = u[0] - fmax(-0.2, fmin(0.2, 10 * x[1] + u[0]));
}

static plant cart_with(void (*rate)(size_t, const double *, const double *, double *)) {
    plant system = cart;
    system.rate = rate;
    return system;
}

static struct {
    size_t axis, strays;
    double size, jitter;
} levels;

static void at_three_levels(trial *run, double *v) {
    double *value = v + levels.axis;
    const double level = levels.size * floor(1.5 * *value + 0.5);
    if (levels.strays > 0) levels.strays--;
    else *value = level + levels.jitter * uniform(&run->random, level < 0 ? 0 : -1, level <= 0);
}

/* Clean levels, then with strays, with jitter, and with both. */
static kbrs_status solve_at_levels(trial *run, const plant *system, size_t axis, uint32_t variant) {
    static const size_t strays[] = {0, 1, 0, 0, 6};
    static const double jitter[] = {0, 0, 0.001, 0.03, 0.004};
    levels.axis = axis;
    levels.size = axis < 2 ? 0.8 : 1;
    levels.strays = strays[variant];
    levels.jitter = jitter[variant];
    trial_open(run, system, variant + 1);
    run->problem->effort = REAL(0.1);
    sample_at(run, 1500, 0, at_three_levels);
    return trial_solve(run);
}

TEST(a_state_at_three_levels_is_not_trusted_between_them) {
    const plant rippled = cart_with(rippled_rate);
    for (uint32_t variant = 0; variant < 5; variant++) {
        double u = 0;
        trial run;
        OK(solve_at_levels(&run, &rippled, 0, variant));
        for (int k = -9; k <= 9; k++)
            CHECK(trial_query(&run, (const double[]){0.2, k / 10.0}, &u) == -1);
        CHECK(promise_held(&run, close_loops(&run, 0, 30)));
        CHECK(says(&run, KBRS_FORMAT_REPORT, "Nothing is claimed of the rest"));
        CHECK(trial_close(&run) == 0);
    }
}

TEST(an_input_at_three_levels_is_switched_despite_strays_and_jitter) {
    for (uint32_t variant = 0; variant < 5; variant++) {
        double x[2], u = 0;
        trial run;
        OK(solve_at_levels(&run, &saturating, 2, variant));
        CHECK(says(&run, KBRS_FORMAT_REPORT, "switches among those alone"));
        CHECK((double)kbrs_summarise(run.result).share > 0.15);
        for (int k = 0; k < 30 && trial_claimed_state(&run, 0, x); k++) {
            trial_query(&run, x, &u);
            NEAR(u, floor(u + 0.5), levels.jitter);
        }
        CHECK(promise_held(&run, close_loops(&run, 0, 60)));
        CHECK(trial_close(&run) == 0);
    }
}

static size_t grid_node, grid_levels;

static void on_grid(trial *run, double *v) {
    (void)run;
    for (size_t j = 0, rest = grid_node++; j < 3; j++, rest /= grid_levels)
        v[j] = 2 * (double)(rest % grid_levels) / (double)(grid_levels - 1) - 1;
}

/* A polynomial of high degree can meet every node, held out or not. */
TEST(a_coarse_grid_is_not_fitted_exactly) {
    const plant wavy = cart_with(wavy_rate);
    for (grid_levels = 4; grid_levels <= 10; grid_levels++) {
        trial run;
        trial_open(&run, &wavy, 1);
        run.problem->effort = REAL(0.1);
        run.problem->horizon = 4;
        sample_at(&run, grid_levels * grid_levels * grid_levels, 0, on_grid);
        OK(trial_solve(&run));
        CHECK(trial_strain(&run, 9) <= 1);
        CHECK(grid_levels < 7 || kbrs_summarise(run.result).useful);
        CHECK(trial_close(&run) == 0);
    }
}

TEST(dry_friction_is_bounded_and_is_no_glitch) {
    const plant sticking = cart_with(sticking_rate);
    for (uint32_t seed = 1; seed <= 4; seed++) {
        trial run;
        trial_open(&run, &sticking, seed);
        run.problem->effort = REAL(0.1);
        trial_sample(&run, (size_t)400 << seed);
        OK(trial_solve(&run));
        CHECK(kbrs_summarise(run.result).useful && !says(&run, KBRS_FORMAT_REPORT, "glitch"));
        CHECK(trial_strain(&run, 15) <= 1 && promise_held(&run, close_loops(&run, 0, 60)));
        CHECK(trial_close(&run) == 0);
    }
}

static void rubbing_rate(size_t states, const double *x, const double *u, double *rate) {
    (void)states;
    rate[0] = x[1];
    rate[1] = 2 * u[0] - x[0] - 0.3 * tanh(100 * x[1]);
}

/* Too few samples lie near the kink for local models to follow it. */
TEST(a_lifting_is_found_for_a_kink_among_few_samples) {
    const plant rubbing = {
        .name = "rubbing",
        .ini = "[problem]\nhorizon = 12\n[states]\nx = -1 .. 1\nv = -1 .. 1\n"
               "[inputs]\nu = -1 .. 1\n[target]\nx = -0.1 .. 0.1\nv = -0.1 .. 0.1\n",
        .states = 2,
        .dt = 0.1,
        .method = BY_RUNGE_KUTTA,
        .rate = rubbing_rate};
    double gained = 0;
    for (uint32_t seed = 1; seed <= 6; seed++) {
        trial run;
        trial_open(&run, &rubbing, seed);
        trial_sample(&run, 500);
        OK(trial_solve(&run));
        gained += (double)kbrs_summarise(run.result).share;
        CHECK(trial_violations(&run, 100) == 0);
        run.problem->lift = "none";
        OK(trial_solve(&run));
        gained -= (double)kbrs_summarise(run.result).share;
        CHECK(trial_close(&run) == 0);
    }
    CHECK(gained > 0.1);
}

/* It may be all that shows of a narrow feature. */
TEST(a_lone_outlier_among_exact_samples_is_kept) {
    for (uint32_t seed = 1; seed <= 2; seed++) {
        trial run;
        trial_open(&run, &cart, seed);
        run.problem->effort = REAL(0.1);
        trial_sample(&run, 600);
        ((kbrs_real *)run.samples.data)[5 * 100 + 4] += REAL(0.05);
        OK(trial_solve(&run));
        CHECK(!says(&run, KBRS_FORMAT_REPORT, "glitch"));
        CHECK(trial_close(&run) == 0);
    }
}

/* Reads 1,000 rows in runs of `length`. The last 400 are `ratio` times as far apart, and each time
 * is off by up to `jitter` of a step. Counts the samples from each part. */
static kbrs_status read_two_rates(kbrs_context *ctx, int length, double ratio, double jitter,
                                  size_t counts[2]) {
    static char text[32768];
    const kbrs_text ini = text_of("[states]\nx = 0 .. 999\n[inputs]\nu = 0 .. 1\n");
    kbrs_problem *problem = NULL;
    kbrs_samples samples = {0};
    uint32_t random = 1;
    size_t size = (size_t)snprintf(text, sizeof text, "run,t,x,u\n");
    for (int row = 0; row < 1000; row++) {
        const double ticks = row < 600 ? row : 600 + ratio * (row - 600);
        size += (size_t)snprintf(text + size, sizeof text - size, "%d,%.6f,%d,0\n", row / length,
                                 (ticks + uniform(&random, -jitter, jitter)) / 50, row);
    }
    const kbrs_text csv = text_of(text);
    kbrs_status status = kbrs_parse_problem(ctx, &ini, &problem);
    if (status == KBRS_OK) status = kbrs_parse_samples(ctx, problem, &csv, &samples);
    counts[0] = counts[1] = 0;
    for (size_t i = 0; i < samples.count; i++) counts[samples.data[3 * i] >= 600]++;
    kbrs_free(ctx, samples.data);
    kbrs_free(ctx, problem);
    return status;
}

/* Either the file is refused, or the rows of one rate are left out. */
TEST(two_time_steps_are_never_taken_for_one_plant) {
    static const double ratios[] = {0.5, 0.8, 0.95, 1.05, 1.2, 1.3, 2};
    static const int lengths[] = {3, 5, 50, 1000};
    size_t counts[2];
    for (size_t k = 0; k < COUNT(ratios) * COUNT(lengths) * 2; k++) {
        const kbrs_status status =
            read_two_rates(ctx, lengths[k / 2 % COUNT(lengths)], ratios[k / 2 / COUNT(lengths)],
                           k % 2 ? 0.003 : 0, counts);
        if (status == KBRS_OK) CHECK(counts[0] == 0 || counts[1] == 0);
        else REFUSED(status, "the same time step");
    }
}

TEST(a_clock_that_only_jitters_has_one_time_step) {
    size_t counts[2];
    for (int length = 5; length <= 500; length *= 10) {
        OK(read_two_rates(ctx, length, 1, 0.08, counts));
        CHECK(counts[0] + counts[1] == (size_t)(1000 - 1000 / length));
    }
}

SUITE(traps_suite) {
    RUN(a_state_at_three_levels_is_not_trusted_between_them);
    RUN(an_input_at_three_levels_is_switched_despite_strays_and_jitter);
    RUN(a_coarse_grid_is_not_fitted_exactly);
    RUN(a_lifting_is_found_for_a_kink_among_few_samples);
    RUN(dry_friction_is_bounded_and_is_no_glitch);
    RUN(a_lone_outlier_among_exact_samples_is_kept);
    RUN(two_time_steps_are_never_taken_for_one_plant);
    RUN(a_clock_that_only_jitters_has_one_time_step);
}
