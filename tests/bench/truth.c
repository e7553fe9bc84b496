#include "truth.h"

#include <stdlib.h>
#include <string.h>

enum { SIDE = 601, INPUT_LEVELS = 15, MOST_MOVES = 32, MOST_ROWS = 512 };

/* How far a value is outside a range, in half-widths of the limits; negative inside. */
static double excess(double value, kbrs_range range, kbrs_range limits) {
    return 2 * fmax(range.lo - value, value - range.hi) / (limits.hi - limits.lo);
}

static double outside(const kbrs_problem *problem, const double *x, int target) {
    double worst = -HUGE_VAL;
    for (size_t j = 0; j < problem->states; j++) {
        const kbrs_state *state = problem->state + j;
        worst = fmax(worst, fmax(excess(x[j], state->range, state->range),
                                 target ? excess(x[j], state->target, state->range) : worst));
    }
    return worst;
}

/* ---- Dynamic programming. The value is at most zero where the target can be reached. ---- */

static double value_at(const kbrs_problem *problem, const float *value, const double *x) {
    size_t cell[2];
    double part[2];
    for (size_t j = 0; j < 2; j++) {
        const kbrs_range range = problem->state[j].range;
        const double place =
            fmin(fmax((x[j] - range.lo) / (range.hi - range.lo), 0), 1) * (SIDE - 1.000001);
        cell[j] = (size_t)place;
        part[j] = place - floor(place);
    }
    const float *at = value + cell[1] * SIDE + cell[0];
    const double below = (double)at[0] + part[0] * (double)(at[1] - at[0]),
                 above = (double)at[SIDE] + part[0] * (double)(at[SIDE + 1] - at[SIDE]);
    return fmax(below + part[1] * (above - below), outside(problem, x, 0));
}

static void program(const trial *run, float *value) {
    static float before[SIDE * SIDE];
    const kbrs_problem *problem = run->problem;
    const kbrs_range across = problem->state[0].range, up = problem->state[1].range,
                     inputs = problem->input[0].range;
    for (size_t step = 0; step <= problem->horizon; step++) {
        memcpy(before, value, sizeof before);
        for (int node = 0; node < SIDE * SIDE; node++) {
            const int column = node % SIDE, row = node / SIDE;
            const double x[] = {across.lo + (across.hi - across.lo) * column / (SIDE - 1),
                                up.lo + (up.hi - up.lo) * row / (SIDE - 1)};
            double best = outside(problem, x, 1), next[2];
            for (int level = 0; step > 0 && level < INPUT_LEVELS; level++) {
                const double u = inputs.lo + (inputs.hi - inputs.lo) * level / (INPUT_LEVELS - 1);
                plant_step(run->system, x, &u, next);
                best = fmin(best, value_at(problem, before, next));
            }
            value[node] = (float)best;
        }
    }
}

/* ---- Shooting, by successive linear programs. Only a run of the true plant counts. ---- */

/* Fills in how far each state is beyond each end of its range on the way. Returns their count. */
static size_t run_inputs(const trial *run, const double *start, const double *moves, size_t steps,
                         double *beyond) {
    const kbrs_problem *problem = run->problem;
    double x[KBRS_MAX_STATES];
    size_t count = 0;
    memcpy(x, start, problem->states * sizeof *x);
    for (size_t k = 0; k < steps; k++) {
        plant_step(run->system, x, moves + k * problem->inputs, x);
        for (size_t j = 0; j < problem->states; j++) {
            const kbrs_range limits = problem->state[j].range,
                             range = k + 1 < steps ? limits : problem->state[j].target;
            beyond[count++] = (x[j] - fmin(range.hi, limits.hi)) / (limits.hi - limits.lo);
            beyond[count++] = (fmax(range.lo, limits.lo) - x[j]) / (limits.hi - limits.lo);
        }
    }
    return count;
}

static int shoot(trial *run, const double *start, size_t steps) {
    static double rows[MOST_ROWS * (MOST_MOVES + 2)];
    const size_t m = run->problem->inputs, n = steps * m, width = n + 2;
    double moves[MOST_MOVES + 1] = {0}, change[MOST_MOVES + 1], c[MOST_MOVES + 1] = {0},
                              beyond[MOST_ROWS], nudged[MOST_ROWS], hope = 0;
    c[n] = -1;
    for (size_t j = 0; j < n; j++)
        moves[j] = (run->problem->input[j % m].range.lo + run->problem->input[j % m].range.hi) / 2;
    for (int round = 0; round < 6 && hope > (round < 2 ? -0.1 : -0.01); round++) {
        const size_t count = run_inputs(run, start, moves, steps, beyond);
        size_t broken = 0;
        memset(rows, 0, (count + 2 * n) * width * sizeof *rows);
        for (size_t i = 0; i < count; i++) {
            broken += beyond[i] > 0;
            rows[i * width + n] = -1;
            rows[i * width + n + 1] = -beyond[i];
        }
        if (!broken) return 1;
        for (size_t j = 0; j < n; j++) {
            double *bounds = rows + (count + 2 * j) * width;
            moves[j] += 1e-6;
            run_inputs(run, start, moves, steps, nudged);
            moves[j] -= 1e-6;
            for (size_t i = 0; i < count; i++) rows[i * width + j] = (nudged[i] - beyond[i]) / 1e-6;
            bounds[j] = 1;
            bounds[n + 1] = run->problem->input[j % m].range.hi - moves[j];
            bounds[width + j] = -1;
            bounds[width + n + 1] = moves[j] - run->problem->input[j % m].range.lo;
        }
        const kbrs_polytope set = {n + 1, count + 2 * n, rows};
        if (kbrs_lp(&run->ctx, &set, c, NULL, change, &hope) != KBRS_OK) return 0;
        for (size_t j = 0; j < n; j++) moves[j] += change[j];
    }
    return 0;
}

double coverage(trial *run) {
    static float value[SIDE * SIDE];
    static const plant *programmed;
    const int planar = run->problem->states == 2 && run->problem->inputs == 1;
    uint32_t random = 12345;
    size_t claimed = 0, able = 0;
    if (planar && programmed != run->system) program(run, value);
    if (planar) programmed = run->system;
    for (int k = 0; k < 100000 && able < (planar ? 20000U : 500U); k++) {
        double x[KBRS_MAX_STATES] = {0}, u[KBRS_MAX_INPUTS];
        for (size_t j = 0; j < run->problem->states; j++)
            x[j] =
                uniform(&random, run->problem->state[j].range.lo, run->problem->state[j].range.hi);
        const int promise = trial_query(run, x, u);
        int reaches =
            promise > 0 || (planar && promise < 0 && value_at(run->problem, value, x) <= 0);
        for (size_t steps = run->problem->horizon; !planar && promise < 0 && steps > 0 && !reaches;
             steps--)
            reaches = shoot(run, x, steps);
        claimed += promise > 0;
        able += (size_t)reaches;
    }
    return (double)claimed / (double)able;
}
