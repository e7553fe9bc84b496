/* A result file of version 3, with an observer and a set point, as it was first written. */
#include "check.h"
#include "loop.h"

static void motor_rate(size_t states, const double *x, const double *u, double *rate) {
    (void)states;
    rate[0] = x[1];
    rate[1] = 24 * u[0] - 3 * x[1] - 4 * sin(x[0]);
}

static const plant motor = {
    .name = "motor",
    .ini = "[problem]\nstay = yes\n[states]\nangle = -2 .. 2\nspeed = -8 .. 8\n"
           "[given]\ngoal = -1 .. 1\n[derived]\nspeed = rate(angle)\n[inputs]\nduty = -1 .. 1\n",
    .states = 2,
    .dt = 0.05,
    .method = BY_RUNGE_KUTTA,
    .rate = motor_rate,
};

static kbrs_status open_sample(rig *bench) {
    trial *run = &bench->run;
    kbrs_text file = {NULL, 0, NULL};
    rig_open(bench, &motor, NOISE_QUANTISED, 0, 1);
    bench->sigma[0] = 6.283185307179586 / 4096 / sqrt(12);
    kbrs_status status =
        kbrs_read_file(&run->ctx, "tests/formats/version-3.kbrs", KBRS_MAX_TEXT, &file);
    if (status == KBRS_OK) status = kbrs_parse_result(&run->ctx, &file, &run->result);
    kbrs_free(&run->ctx, file.data);
    return status;
}

/* The file has what `koopbrs query` answered: angle, speed, goal, steps and duty on each line. */
TEST(a_file_of_version_3_answers_as_it_did) {
    kbrs_text answers;
    size_t count = 0;
    rig bench;
    OK(open_sample(&bench));
    OK(kbrs_read_file(ctx, "tests/formats/version-3-answers.txt", KBRS_MAX_TEXT, &answers));
    for (char *at = (char *)answers.data; at[0] && at[1]; count++) {
        double x[3] = {0}, duty = 0;
        for (size_t j = 0; j < 3; j++) x[j] = strtod(at, &at);
        CHECK(trial_query(&bench.run, x, &duty) == strtol(at, &at, 10));
        NEAR(duty, strtod(at, &at), 1e-3);
    }
    kbrs_free(ctx, answers.data);
    CHECK(count == 40 && rig_close(&bench) == 0);
}

TEST(a_file_of_version_3_still_holds_its_motor) {
    rig bench;
    loop closed;
    OK(open_sample(&bench));
    loop_open(&closed, &bench);
    for (size_t k = 0; k < 30; k++) {
        closed.given[0] = uniform(&bench.run.random, -1, 1);
        loop_start(&closed, (const double[]){uniform(&bench.run.random, -1.5, 1.5), 0});
        CHECK(loop_run(&closed, 60) == 0);
        NEAR(closed.truth[0], closed.given[0], 0.15);
        NEAR(closed.x[1], closed.truth[1], 0.2); /* the observer's estimate of the speed */
    }
    CHECK(closed.broken == 0 && closed.illegal == 0 && rig_close(&bench) == 0);
}

SUITE(formats_suite) {
    RUN(a_file_of_version_3_answers_as_it_did);
    RUN(a_file_of_version_3_still_holds_its_motor);
}
