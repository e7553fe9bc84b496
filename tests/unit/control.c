/* kbrs_control: the promise where there is one, and a best effort where there is none. */
#include "check.h"
#include "loop.h"

#define PUMP "[inputs]\npump = 0 .. 1\n"
#define TANK PUMP "[problem]\nstay = yes\nhorizon = 40\neffort = 0.25\n[states]\nlevel = 0.1 .. 1\n"
#define FIXED TANK "[target]\nlevel = 0.45 .. 0.55\n"
#define TOLD TANK "[given]\ngoal = 0.3 .. 0.7\n[target]\nlevel = goal - 0.05 .. goal + 0.05\n"
#define RAMPED TOLD "[slew]\npump = 0.2\n"

static void tank_rate(size_t states, const double *x, const double *u, double *rate) {
    (void)states;
    rate[0] = 0.1 * (u[0] - 0.6 * sqrt(fabs(x[0])));
}

static const plant tank = {
    .name = "tank",
    .ini = PUMP "[states]\nlevel = 0.1 .. 1\n",
    .states = 1,
    .dt = 1,
    .method = BY_RUNGE_KUTTA,
    .rate = tank_rate,
};

static kbrs_status solve_tank(rig *bench, loop *closed, const char *ini) {
    rig_open(bench, &tank, NOISE_GAUSSIAN, 0, 1);
    bench->length = 6;
    rig_record(bench, 3000);
    const kbrs_status status = rig_solve_csv(bench, ini, 1);
    if (status != KBRS_OK) return status;
    loop_open(closed, bench);
    closed->given[0] = 0.5;
    return KBRS_OK;
}

TEST(control_answers_as_a_query_does) {
    rig bench;
    loop closed;
    OK(solve_tank(&bench, &closed, FIXED));
    for (int k = 0; k <= 120; k++) {
        const double level = 0.01 * k;
        double pump = 0;
        loop_start(&closed, &level);
        CHECK(loop_run(&closed, 1) == trial_query(&bench.run, &level, &pump));
    }
    CHECK(closed.illegal == 0 && rig_close(&bench) == 0);
}

TEST(control_passes_on_a_wish_that_is_admissible) {
    const kbrs_real wanted = REAL(0.375);
    rig bench;
    loop closed;
    OK(solve_tank(&bench, &closed, FIXED));
    closed.wanted = &wanted;
    loop_start(&closed, (const double[]){0.5});
    CHECK(loop_run(&closed, 1) == 0 && closed.u[0] == wanted);
    CHECK(loop_run(&closed, 200) == 0 && closed.broken == 0 && closed.truth[0] >= 0.45);
    CHECK(rig_close(&bench) == 0);
}

/* With no input, the empty tank would stay empty. */
TEST(control_comes_back_from_outside_the_limits) {
    const char *const problems[] = {FIXED, TOLD, RAMPED};
    const double levels[] = {0, 0.098, 1.002, 1.5};
    for (size_t p = 0; p < COUNT(problems); p++) {
        rig bench;
        loop closed;
        OK(solve_tank(&bench, &closed, problems[p]));
        for (size_t k = 0; k < COUNT(levels); k++) {
            loop_start(&closed, levels + k);
            CHECK(loop_run(&closed, 1) == -1);
            CHECK(loop_run(&closed, 80) == 0);
            NEAR(closed.truth[0], 0.5, 0.05);
        }
        CHECK(closed.broken == 0 && closed.illegal == 0 && rig_close(&bench) == 0);
    }
}

TEST(control_survives_readings_that_are_no_numbers) {
    const char *const problems[] = {TOLD, RAMPED, TOLD "[problem]\nobserver = yes\n"};
    const kbrs_real faults[] = {REAL(NAN), REAL(INFINITY), REAL(-INFINITY), REAL(1e30)};
    for (size_t p = 0; p < COUNT(problems); p++) {
        rig bench;
        loop closed;
        rig_open(&bench, &tank, NOISE_GAUSSIAN, 0.001, 2);
        rig_record(&bench, 4000);
        OK(rig_solve_csv(&bench, problems[p], 1));
        loop_open(&closed, &bench);
        closed.given[0] = 0.5;
        loop_start(&closed, closed.given);
        for (size_t k = 0; k < 2 * COUNT(faults); k++) {
            CHECK(loop_run(&closed, 40) == 0);
            closed.x[k % 2] = faults[k / 2]; /* the level, then the goal */
            CHECK(loop_call(&closed) == -1);
        }
        CHECK(loop_run(&closed, 40) == 0 && closed.illegal == 0);
        CHECK(rig_close(&bench) == 0);
    }
}

TEST(control_goes_towards_a_given_value_that_is_out_of_range) {
    const double goals[] = {0.2, 0.299, 0.701, 0.9};
    rig bench;
    loop closed;
    OK(solve_tank(&bench, &closed, TOLD));
    for (size_t k = 0; k < COUNT(goals); k++) {
        const double nearest = fmax(0.3, fmin(0.7, goals[k]));
        closed.given[0] = goals[k];
        loop_start(&closed, (const double[]){0.5});
        CHECK(loop_run(&closed, 100) == -1);
        CHECK(closed.truth[0] > fmin(goals[k], nearest) - 0.05);
        CHECK(closed.truth[0] < fmax(goals[k], nearest) + 0.05);
    }
    CHECK(closed.promised == 0 && closed.illegal == 0 && rig_close(&bench) == 0);
}

/* Mostly a number around the limits. */
static kbrs_real anything(uint32_t *random) {
    const kbrs_real odd[] = {REAL(NAN), REAL(INFINITY), REAL(-INFINITY), REAL(1e30), REAL(-1e30)};
    const size_t pick = (size_t)uniform(random, 0, 25);
    return pick < COUNT(odd) ? odd[pick] : REAL(uniform(random, -0.5, 1.5));
}

TEST(control_keeps_the_input_within_its_limits_whatever_it_is_told) {
    const char *const problems[] = {FIXED, TOLD, RAMPED};
    for (size_t p = 0; p < COUNT(problems); p++) {
        kbrs_real wanted = 0;
        rig bench;
        loop closed;
        OK(solve_tank(&bench, &closed, problems[p]));
        for (size_t k = 0; k < 20000; k++) {
            for (size_t j = 0; j < 3; j++) closed.x[j] = anything(&bench.run.random);
            wanted = anything(&bench.run.random);
            closed.wanted = k % 2 ? &wanted : NULL;
            loop_call(&closed);
        }
        CHECK(closed.illegal == 0);
        for (size_t k = 0; k < 2000; k++) { /* no slew limit can be kept from such an input */
            closed.x[0] = closed.x[1] = REAL(0.5);
            closed.u[0] = anything(&bench.run.random);
            loop_call(&closed);
            CHECK(closed.u[0] >= 0 && closed.u[0] <= 1);
        }
        CHECK(rig_close(&bench) == 0);
    }
}

SUITE(control_suite) {
    RUN(control_answers_as_a_query_does);
    RUN(control_passes_on_a_wish_that_is_admissible);
    RUN(control_comes_back_from_outside_the_limits);
    RUN(control_survives_readings_that_are_no_numbers);
    RUN(control_goes_towards_a_given_value_that_is_out_of_range);
    RUN(control_keeps_the_input_within_its_limits_whatever_it_is_told);
}
