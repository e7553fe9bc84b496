/* What kbrs_check says of the rate of breaches, on a plant whose true rate is known. */
#include "../support/rig.h"
#include "check.h"

enum { MOST_ROWS = 2000 };

/* The model x+ = 0.99 x + 0.05 u. Under a uniform input x is nearly normal, with this deviation. */
#define DEVIATION (0.05 / sqrt(3 * (1 - 0.99 * 0.99)))

static kbrs_status solve_lag(kbrs_context *ctx, kbrs_result **result) {
    const kbrs_real A = REAL(0.99), B = REAL(0.05), w = REAL(0.001);
    const kbrs_model model = {.lifted = 1, .inputs = 1, .A = &A, .B = &B, .w = &w};
    kbrs_problem problem;
    kbrs_problem_defaults(&problem);
    problem.states = problem.inputs = 1;
    problem.horizon = 5;
    problem.state[0].range = problem.input[0].range = (kbrs_range){-1, 1};
    problem.state[0].target = (kbrs_range){REAL(-0.1), REAL(0.1)};
    return kbrs_solve_model(ctx, &problem, &model, result);
}

typedef struct {
    int passed;
    double step, run; /* the limits on the rates of breaches */
} verdict;

/* Checks `rows` samples, given `copies` times. They follow each other in one `run`, or else are
 * independent. The plant breaches its model above `edge`. */
static verdict check_lag(kbrs_context *ctx, const kbrs_result *result, uint32_t seed, int rows,
                         int copies, int run, double edge) {
    static char text[32 * (MOST_ROWS + 1)];
    size_t size = (size_t)snprintf(text, sizeof text, "x1,u1,x1_next\n");
    verdict found = {0, 0, 0};
    kbrs_text said;
    for (int copy = 0; copy < copies; copy++) {
        uint32_t random = seed * 2654435761U;
        double x = 0;
        for (int row = 0; row < rows; row++) {
            if (row == 0 || !run) x = DEVIATION * gaussian(&random);
            const double u = uniform(&random, -1, 1), next = 0.99 * x + 0.05 * u;
            size += (size_t)snprintf(text + size, sizeof text - size, "%.5f,%.4f,%.5f\n", x, u,
                                     next + (x > edge ? 0.01 : 0));
            x = next;
        }
    }
    const kbrs_text csv = text_of(text);
    if (kbrs_check(ctx, result, &csv, &said, &found.passed) != KBRS_OK) return found;
    const char *step = strstr(said.data, "most "), *whole = strstr(said.data, "and at most ");
    if (step) found.step = strtod(step + strlen("most "), NULL) / 100;
    if (whole) found.run = strtod(whole + strlen("and at most "), NULL) / 100;
    kbrs_free(ctx, said.data);
    return found;
}

TEST(independent_samples_are_checked_by_the_rule_of_three) {
    kbrs_result *result = NULL;
    OK(solve_lag(ctx, &result));
    const verdict found = check_lag(ctx, result, 1, 1000, 1, 0, 1);
    CHECK(found.passed && found.step > 2.98 / 1000 && found.step < 4.5 / 1000);
    NEAR(found.run / found.step, 5, 0.05);
    CHECK(!check_lag(ctx, result, 1, 1000, 1, 0, 2.5 * DEVIATION).passed);
    kbrs_free(ctx, result);
}

TEST(repeated_rows_add_nothing_to_a_check) {
    kbrs_result *result = NULL;
    OK(solve_lag(ctx, &result));
    for (int copies = 2; copies <= 50; copies *= 5) {
        const verdict found = check_lag(ctx, result, 1, MOST_ROWS / copies, copies, 0, 1);
        CHECK(found.passed && found.step > 2.9 * copies / MOST_ROWS);
    }
    kbrs_free(ctx, result);
}

/* A normal variable passes 2.33 deviations 1% of the time. Many logs never go there, and counting
 * their rows would put the rate at 0.15%. */
TEST(a_check_of_a_fast_log_counts_its_independent_stretches) {
    kbrs_result *result = NULL;
    int passed = 0, wrong = 0;
    OK(solve_lag(ctx, &result));
    for (uint32_t seed = 1; seed <= 40; seed++) {
        const verdict found = check_lag(ctx, result, seed, MOST_ROWS, 1, 1, 2.33 * DEVIATION);
        passed += found.passed;
        wrong += found.passed && found.step < 0.01;
    }
    CHECK(passed >= 8 && wrong <= 2);
    kbrs_free(ctx, result);
}

/* Checks samples of the lag's model that all have this state, give or take a little. */
static int says_of(kbrs_context *ctx, const kbrs_result *result, int rows, double x, double spacing,
                   const char *words) {
    static char text[32 * (MOST_ROWS + 1)];
    size_t size = (size_t)snprintf(text, sizeof text, "x1,u1,x1_next\n");
    kbrs_text said;
    int passed = 0;
    for (int row = 0; row < rows; row++)
        size += (size_t)snprintf(text + size, sizeof text - size, "%.5f,0,%.5f\n",
                                 x + spacing * row, 0.99 * (x + spacing * row));
    const kbrs_text csv = text_of(text);
    if (kbrs_check(ctx, result, &csv, &said, &passed) != KBRS_OK) return -1;
    const int found = strstr(said.data, words) != NULL;
    kbrs_free(ctx, said.data);
    return found;
}

TEST(a_check_says_when_its_samples_are_too_few) {
    kbrs_result *result = NULL;
    OK(solve_lag(ctx, &result));
    CHECK(says_of(ctx, result, 3, 0.05, 1e-5, "too few to say anything") == 1);
    CHECK(says_of(ctx, result, 3, 0.05, 1e-5, "Passed") == 0);
    const verdict few = check_lag(ctx, result, 1, 3, 1, 0, 1);
    CHECK(few.passed && few.step == 0);
    const verdict some = check_lag(ctx, result, 1, 12, 1, 0, 1);
    CHECK(some.passed && some.step > 0.2 && some.run == 0);
    kbrs_free(ctx, result);
}

TEST(a_check_doubts_the_units_only_of_values_that_spread_far_beyond_the_limits) {
    kbrs_result *result = NULL;
    OK(solve_lag(ctx, &result));
    CHECK(says_of(ctx, result, 300, 57, 0.2, "Are the units") == 1);
    CHECK(says_of(ctx, result, 300, 57, 1e-5, "units") == 0);
    CHECK(says_of(ctx, result, 300, 1.5, 1e-5, "x1 is outside its limits in 300") == 1);
    CHECK(says_of(ctx, result, 300, 1.5, 1e-5, "units") == 0);
    kbrs_free(ctx, result);
}

/* A log of a noisy lag, read ten times in a step. It moves with this gain, and then stands idle. */
static kbrs_text log_lag(uint32_t seed, int moving, double gain, int idle) {
    static char text[4000000];
    size_t size = (size_t)snprintf(text, sizeof text, "x1,u1\n");
    double x = 0, u = 0;
    for (int row = 0; row < moving + idle; row++) {
        if (row % 100 == 0) u = row < moving ? uniform(&seed, -1, 1) : 0;
        size += (size_t)snprintf(text + size, sizeof text - size, "%.4f,%.2f\n",
                                 x + 0.004 * gaussian(&seed), u = round(100 * u) / 100);
        x += 0.05 * (gain * u - x);
    }
    return text_of(text);
}

static int passes(kbrs_context *ctx, const kbrs_result *result, kbrs_text csv) {
    kbrs_text said;
    int passed = 0;
    if (kbrs_check(ctx, result, &csv, &said, &passed) != KBRS_OK) return -1;
    kbrs_free(ctx, said.data);
    return passed;
}

TEST(no_rest_is_long_enough_to_hide_a_changed_plant) {
    const kbrs_text csv = log_lag(1, 20000, 1, 0);
    kbrs_problem problem;
    kbrs_samples samples = {0};
    kbrs_result *result = NULL;
    kbrs_problem_defaults(&problem);
    problem.states = problem.inputs = 1;
    problem.stride = 10;
    problem.risk = REAL(1e-3);
    problem.state[0].range = problem.input[0].range = (kbrs_range){-1, 1};
    problem.state[0].target = (kbrs_range){REAL(-0.2), REAL(0.2)};
    OK(kbrs_parse_samples(ctx, &problem, &csv, &samples));
    OK(kbrs_solve(ctx, &problem, &samples, &result));
    for (uint32_t seed = 2; seed < 4; seed++) {
        for (int idle = 0; idle <= 300000; idle += 300000) {
            CHECK(passes(ctx, result, log_lag(seed, 500, 1, idle)) == 1);
            CHECK(passes(ctx, result, log_lag(seed, 500, 0.85, idle)) == 0);
        }
    }
    kbrs_free(ctx, result);
    kbrs_free(ctx, samples.data);
}

SUITE(verdict_suite) {
    RUN(a_check_says_when_its_samples_are_too_few);
    RUN(a_check_doubts_the_units_only_of_values_that_spread_far_beyond_the_limits);
    RUN(no_rest_is_long_enough_to_hide_a_changed_plant);
    RUN(independent_samples_are_checked_by_the_rule_of_three);
    RUN(repeated_rows_add_nothing_to_a_check);
    RUN(a_check_of_a_fast_log_counts_its_independent_stretches);
}
