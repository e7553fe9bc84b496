/* Coverage, time and memory with default settings, on random samples. */
#include "truth.h"

#include <stdio.h>
#include <time.h>

static size_t measure(const plant *system) {
    trial run;
    trial_open(&run, system, 1);
    trial_sample(&run, system->samples);
    run.problem->lift = "auto";
    const clock_t start = clock();
    if (trial_solve(&run) != KBRS_OK)
        return (size_t)printf("%s: %s\n", system->name, run.ctx.message);
    const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC,
                 megabytes = (double)run.ctx.peak / 1e6;
    const kbrs_summary summary = kbrs_summarise(run.result);
    const size_t violations = trial_violations(&run, summary.pieces ? 500 : 0);
    printf("%-10s %6zu %8zu %8.3f %10zu %7zu %9zu %8.2f %6.1f  %s\n", system->name, system->states,
           system->samples, coverage(&run), violations, summary.pieces, summary.table_bytes / 1000,
           seconds, megabytes, summary.lift);
    (void)fflush(stdout);
    trial_close(&run);
    return violations;
}

int main(void) {
    const plant *const plants[] = {&duffing, &pendulum, &vanderpol, &unicycle, &cartpole};
    size_t violations = 0;
    printf("plant      states  samples coverage violations  pieces tables/kB  seconds     MB  "
           "lifting\n");
    for (size_t k = 0; k < 5; k++) violations += measure(plants[k]);
    for (size_t states = 2; states <= 10; states += 2) {
        char ini[1024];
        const plant masses = chain(states, ini);
        violations += measure(&masses);
    }
    return violations > 0;
}
