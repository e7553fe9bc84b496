/* Chains of masses, from a small start to a small target: whether all of the start is claimed, and
 * what that costs as the states grow. */
#include "../support/trial.h"

#include <stdio.h>
#include <time.h>

enum { RUNS = 2000, SAMPLES = 50000, HORIZON = 60 };

/* The chain is at rest, with every mass displaced by 0.6. */
static void set_task(kbrs_problem *problem) {
    problem->horizon = HORIZON;
    for (size_t j = 0; j < problem->states; j++) {
        const double middle = j % 2 ? 0 : 0.6;
        const kbrs_range start = {(kbrs_real)(middle - 0.02), (kbrs_real)(middle + 0.02)};
        problem->state[j].start = start;
        problem->state[j].target = (kbrs_range){(kbrs_real)-0.2, (kbrs_real)0.2};
    }
}

/* Half of the entries are at an end of their range. */
static void draw_start(trial *run, double *x) {
    for (size_t j = 0; j < run->problem->states; j++) {
        const kbrs_range start = run->problem->state[j].start;
        const double share = fmax(0, fmin(1, uniform(&run->random, -0.5, 1.5)));
        x[j] = (1 - share) * (double)start.lo + share * (double)start.hi;
    }
}

/* Whether the true plant gets from x to the target within `promise` steps and the limits. */
static int arrives(trial *run, double *x, int promise) {
    double u[KBRS_MAX_INPUTS] = {0};
    for (;;) {
        const int steps = trial_query(run, x, u);
        if (steps < 0 || steps > promise || !trial_within(run, x, 0)) return 0;
        if (steps == 0) return trial_within(run, x, 1);
        plant_step(run->system, x, u, x);
        promise = steps - 1;
    }
}

/* Prints a row of the table, and returns whether the start was claimed and every run arrived. */
static int measure(size_t states) {
    char ini[1024];
    const plant system = chain(states, ini);
    double x[KBRS_MAX_STATES] = {0}, u[KBRS_MAX_INPUTS] = {0};
    size_t violations = 0;
    int most_steps = 0;
    trial run;
    trial_open(&run, &system, 1);
    set_task(run.problem);
    trial_sample(&run, SAMPLES);
    const clock_t began = clock();
    if (trial_solve(&run) != KBRS_OK) {
        printf("%zu states: %s\n", states, run.ctx.message);
        trial_close(&run);
        return 0;
    }
    const double seconds = (double)(clock() - began) / CLOCKS_PER_SEC;
    const double megabytes = (double)run.ctx.peak / 1e6;
    const kbrs_summary summary = kbrs_summarise(run.result);
    for (size_t k = 0; k < RUNS; k++) {
        draw_start(&run, x);
        const int promise = trial_query(&run, x, u);
        if (promise > most_steps) most_steps = promise;
        violations += promise < 0 ? summary.useful != 0 : !arrives(&run, x, promise);
    }
    printf("%6zu %8s %6d %10zu %7zu %9zu %8.2f %6.1f\n", states, summary.useful ? "yes" : "no",
           most_steps, violations, summary.pieces, summary.table_bytes / 1000, seconds, megabytes);
    (void)fflush(stdout);
    trial_close(&run);
    return summary.useful && violations == 0;
}

int main(void) {
    int good = 1;
    printf("states  claimed  steps violations  pieces tables/kB  seconds     MB\n");
    for (size_t states = 4; states <= 10; states += 2) good &= measure(states);
    return !good;
}
