/* The promise on many random plants, for every way of sampling and kind of noise. The arguments are
 * the number of plants, and the first seed. */
#include "../support/random_plant.h"

#include <stdio.h>
#include <stdlib.h>

enum { PLANTS = 240, LOOPS = 600, KINDS = PATTERNS * NOISES };

static const char *const patterns[] = {"scatter", "grid", "trajectories", "feedback", "clusters"};
static const char *const noises[] = {"none", "declared", "undeclared"};

typedef struct {
    size_t plants, with_set, failed;
    double share;
    loop_tally loops;
} totals;

/* Stated bounds are true only where all the noise is declared. */
static experiment experiment_of(uint32_t seed) {
    uint32_t random = seed * 3266489917U;
    experiment setup = {seed, 0, 0, SCATTER, NO_NOISE, 0};
    setup.pattern = (sampling_pattern)(seed % KINDS / NOISES);
    setup.noise = (noise_setting)(seed % NOISES);
    setup.states = (size_t)uniform(&random, 1.7, 3.2);
    setup.samples = (size_t)(250 * pow(16, uniform(&random, 0, 1)));
    if (setup.noise != UNDECLARED_NOISE) setup.stated = (unsigned)fmax(uniform(&random, -5, 4), 0);
    return setup;
}

static void try_plant(uint32_t seed, totals *sum) {
    const experiment setup = experiment_of(seed);
    loop_tally tally = {0, 0, 0};
    trial run;
    const double sigma = experiment_open(&run, &setup);
    run.problem->effort = (kbrs_real)0.5;
    const int solved = trial_solve(&run) == KBRS_OK;
    if (solved) tally = close_loops(&run, sigma, LOOPS);
    if (!solved || !promise_held(&run, tally)) {
        printf("FAIL seed %lu (%s, noise %s, %zu states, %zu samples, stated %u): %zu of %zu runs "
               "broke. %s\n",
               (unsigned long)seed, patterns[setup.pattern], noises[setup.noise], setup.states,
               setup.samples, setup.stated, tally.broken, tally.runs,
               solved ? "" : run.ctx.message);
        sum->failed++;
    }
    sum->plants++;
    sum->with_set += tally.runs > 0;
    sum->share += solved ? (double)kbrs_summarise(run.result).share : 0;
    sum->loops.runs += tally.runs;
    sum->loops.steps += tally.steps;
    sum->loops.broken += tally.broken;
    trial_close(&run);
}

int main(int argc, char **argv) {
    const uint32_t plants = argc > 1 ? (uint32_t)strtoul(argv[1], NULL, 10) : PLANTS;
    const uint32_t first = argc > 2 ? (uint32_t)strtoul(argv[2], NULL, 10) : 0;
    static totals sums[KINDS];
    size_t failed = 0;
    for (uint32_t seed = first; seed < first + plants; seed++) try_plant(seed, sums + seed % KINDS);
    printf("%-13s %-11s %6s %8s %6s %7s %7s %6s\n", "sampling", "noise", "plants", "with set",
           "share", "runs", "steps", "broken");
    for (const totals *sum = sums; sum < sums + KINDS; sum++) {
        printf("%-13s %-11s %6zu %8zu %6.2f %7zu %7zu %6zu\n", patterns[(sum - sums) / NOISES],
               noises[(sum - sums) % NOISES], sum->plants, sum->with_set,
               sum->share / fmax((double)sum->plants, 1), sum->loops.runs, sum->loops.steps,
               sum->loops.broken);
        failed += sum->failed;
    }
    printf("%zu passed, %zu failed\n", plants - failed, failed);
    return failed > 0;
}
