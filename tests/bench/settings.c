/* What noise, few samples, a small table and a certificate each cost in coverage. */
#include "../support/rig.h"
#include "truth.h"

#include <stdio.h>
#include <stdlib.h>

/* Of Van der Pol's oscillator under Euler's method, within its limits. */
#define SLOPES \
    "[slopes]\nx/x = 1\nx/y = 0.1\nx/u = 0\ny/x = -1.6 .. 1.4\ny/y = 0.475 .. 1.1\ny/u = 0.1\n"
#define CURVATURE "[curvature]\nx = 0\ny = 0\ny/x/x = 0.6\ny/x/y = 0.5\n"

/* Solves and prints a row. With a `noise`, as a share of half of each range, the data is a log. */
static size_t measure(const char *label, const plant *system, size_t samples, double noise,
                      const char *lines) {
    static const char *const bases[] = {"estimated", "certified", "given", "statistical"};
    char text[1024];
    rig bench;
    trial *run = &bench.run;
    rig_open(&bench, system, NOISE_GAUSSIAN, noise, 1);
    (void)snprintf(text, sizeof text, "%s%s", system->ini, lines);
    const kbrs_text ini = text_of(text);
    kbrs_free(&run->ctx, run->problem);
    if (kbrs_parse_problem(&run->ctx, &ini, &run->problem) != KBRS_OK) exit(1);
    if (run->problem->models != KBRS_MODELS_PAPER) run->problem->lift = "auto";
    if (noise > 0) rig_record(&bench, samples);
    else trial_sample(run, samples);
    if (trial_solve(run) != KBRS_OK) return (size_t)printf("%s: %s\n", label, run->ctx.message);
    const kbrs_summary summary = kbrs_summarise(run->result);
    const size_t violations = noise > 0 ? rig_violations(&bench, 500) : trial_violations(run, 500);
    printf("%-10s %-22s %8zu %8.3f %10zu %9zu  %s\n", system->name, label, samples, coverage(run),
           violations, summary.table_bytes / 1000, bases[summary.basis]);
    rig_close(&bench);
    return noise > 0 && violations <= 2 ? 0 : violations; /* the risk allows about one */
}

int main(void) {
    plant euler = vanderpol;
    size_t failures = 0;
    euler.method = BY_EULER;
    printf("plant      setting                 samples coverage violations tables/kB  basis\n");
    failures += measure("noise 0.1%", &pendulum, 5000, 0.001, "");
    failures += measure("noise 0.3%", &pendulum, 5000, 0.003, "");
    failures += measure("max_bytes = 16KB", &pendulum, 50000, 0, "[problem]\nmax_bytes = 16KB\n");
    failures += measure("the paper's recipe", &pendulum, pendulum.samples, 0,
                        "[problem]\nmodels = paper\nbound = lipschitz\n");
    failures += measure("few samples", &vanderpol, 300, 0, "");
    failures += measure("effort = 4", &vanderpol, 50000, 0, "[problem]\neffort = 4\n");
    failures += measure("by Euler's method", &euler, 50000, 0, "");
    failures += measure("and with [curvature]", &euler, 50000, 0, CURVATURE);
    failures += measure("or with [slopes]", &euler, 50000, 0, SLOPES);
    return failures > 0;
}
