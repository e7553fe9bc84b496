/* A badly tuned PID, kept within its limits:  cc -I.. safety_filter.c -lm && ./a.out */
#define KOOPBRS_IMPLEMENTATION
#include "koopbrs.h"

#include <stdio.h>
#include <stdlib.h>

#define DT 0.1

/* A carriage on a rail that ends at -1 and 1. The library sees only samples of this function. */
static void plant(const double x[2], double u, double next[2]) {
    const double speed = x[1] + DT * (u - 0.2 * x[1] * fabs(x[1]));
    next[0] = x[0] + DT * x[1];
    next[1] = speed;
}

/* Drives towards 0.8, with too little damping. */
static double pid(const double x[2], double *integral) {
    const double error = 0.8 - x[0];
    *integral += DT * error;
    return fmax(-1, fmin(1, 2 * error + 0.3 * *integral - 0.7 * x[1]));
}

int main(void) {
    static double rows[2000][5]; /* x, u, x+ */
    for (int i = 0; i < 2000; i++) {
        for (int j = 0; j < 3; j++) rows[i][j] = 2.0 * rand() / RAND_MAX - 1; /* NOLINT */
        plant(rows[i], rows[i][2], rows[i] + 3);
    }
    const kbrs_samples samples = {.count = 2000, .data = rows[0]};

    kbrs_problem problem;
    kbrs_problem_defaults(&problem);
    problem.states = 2;
    problem.inputs = 1;
    problem.state[0].range = problem.state[1].range = problem.input[0].range = (kbrs_range){-1, 1};
    problem.stay = 1; /* with no target, that asks for the safe set */

    kbrs_context ctx;
    kbrs_result *safe_set = NULL;
    kbrs_init(&ctx);
    if (kbrs_solve(&ctx, &problem, &samples, &safe_set) != KBRS_OK) return puts(ctx.message), 1;

    double furthest[2] = {0, 0};
    for (int filtered = 0; filtered < 2; filtered++) {
        double x[2] = {-0.5, 0}, integral = 0;
        int changed = 0, steps = 0; /* -1 would mean that x is outside the safe set */
        for (int k = 0; k < 300; k++) {
            const double wanted = pid(x, &integral);
            double u = wanted;
            if (filtered && kbrs_filter(&ctx, safe_set, x, &wanted, &u, &steps) != KBRS_OK)
                return 1;
            changed += u != wanted;
            plant(x, u, x);
            furthest[filtered] = fmax(furthest[filtered], fabs(x[0]));
        }
        printf("%-8s  goes out to %.3f and ends at %.3f; %d of 300 inputs were changed\n",
               filtered ? "filtered" : "alone", furthest[filtered], x[0], changed);
    }
    kbrs_free(&ctx, safe_set);
    return !(furthest[0] > 1 && furthest[1] <= 1);
}
