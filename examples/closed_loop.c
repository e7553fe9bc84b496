/* From arrays of samples to a closed loop:  cc -I.. closed_loop.c -lm && ./a.out */
#define KOOPBRS_IMPLEMENTATION
#include "koopbrs.h"

#include <stdio.h>
#include <stdlib.h>

/* A mass on a softening spring. The library never sees this function, only its samples. */
static void plant(const double x[2], double u, double next[2]) {
    const double speed = x[1] + 0.1 * (u - sin(2 * x[0]));
    next[0] = x[0] + 0.1 * x[1];
    next[1] = speed;
}

int main(void) {
    static double rows[3000][5]; /* x, u, x+ */
    for (int i = 0; i < 3000; i++) {
        for (int j = 0; j < 3; j++) rows[i][j] = 2.0 * rand() / RAND_MAX - 1; /* NOLINT */
        plant(rows[i], rows[i][2], rows[i] + 3);
    }
    const kbrs_samples samples = {.count = 3000, .data = rows[0]};

    kbrs_problem problem;
    kbrs_problem_defaults(&problem);
    problem.states = 2;
    problem.inputs = 1;
    problem.horizon = 15;
    problem.state[0].range = problem.state[1].range = problem.input[0].range = (kbrs_range){-1, 1};
    problem.state[0].target = problem.state[1].target = (kbrs_range){-0.1, 0.1};

    kbrs_context ctx;
    kbrs_result *result = NULL;
    kbrs_init(&ctx);
    if (kbrs_solve(&ctx, &problem, &samples, &result) != KBRS_OK) return puts(ctx.message), 1;

    double x[2] = {0.5, -0.2}, u = 0;
    int steps = -1;
    while (kbrs_query(&ctx, result, x, &u, &steps) == KBRS_OK && steps > 0) {
        printf("x = (%6.3f, %6.3f): at most %2d steps to go, u = %6.3f\n", x[0], x[1], steps, u);
        plant(x, u, x);
    }
    puts(steps == 0 ? "in the target" : "outside the set");
    kbrs_free(&ctx, result);
    return steps != 0;
}
