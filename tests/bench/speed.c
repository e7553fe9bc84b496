/* The pendulum through the CLI against gzip, and its cost on ten times the samples.
 * Usage: bench-speed CLI FOLDER */
#define _POSIX_C_SOURCE 200809L /* NOLINT */
#include "../support/trial.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <time.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* The best of several runs. The command finds the two arguments in $CLI and $FOLDER. */
static double time_command(const char *command, int runs) {
    double best = HUGE_VAL;
    while (runs-- > 0) {
        const double start = now();
        if (system(command) != 0) exit(1); /* NOLINT: running commands is the point */
        best = fmin(best, now() - start);
    }
    return best;
}

static void time_solve(size_t samples, double *seconds, double *bytes) {
    trial run;
    trial_open(&run, &pendulum, 1);
    trial_sample(&run, samples);
    const double start = now();
    if (trial_solve(&run) != KBRS_OK) exit(1);
    *seconds = now() - start;
    *bytes = (double)(run.ctx.peak + samples * 5 * sizeof(double));
    trial_close(&run);
}

int main(int argc, char **argv) {
    double seconds[2], bytes[2];
    struct rusage usage;
    if (argc != 3 || setenv("CLI", argv[1], 1) || setenv("FOLDER", argv[2], 1)) return 2;
    time_command("$CLI sample examples/pendulum.ini | awk -F, -v OFS=, 'NR > 1 { for (i = 1; i <= "
                 "NF; i++) $i = sprintf(\"%.12g\", $i) } 1' >$FOLDER/bench.csv",
                 1);
    time_command("(cat examples/pendulum.ini; echo '[problem]'; echo 'data = bench.csv'; echo "
                 "'lift = sin(theta)') >$FOLDER/bench.ini",
                 1);
    const double gzip = time_command("gzip -6 <$FOLDER/bench.csv >$FOLDER/bench.gz", 5);
    const double solve =
        time_command("$CLI solve $FOLDER/bench.ini -o $FOLDER/bench.kbrs >/dev/null", 5);
    getrusage(RUSAGE_CHILDREN, &usage);
    printf("pendulum from CSV: %.2f s, %.2f times gzip -6; no process held over %.0f MB\n", solve,
           solve / gzip, (double)usage.ru_maxrss / 1024);
    time_solve(pendulum.samples, seconds, bytes);
    time_solve(10 * pendulum.samples, seconds + 1, bytes + 1);
    printf("ten times the samples: %.1f times the time, %.1f times the memory\n",
           seconds[1] / seconds[0], bytes[1] / bytes[0]);
    return 0;
}
