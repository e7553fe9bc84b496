#include "random_plant.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_STATES = 3, MOST_AXES = MOST_STATES + 1, MOST_ROWS = 4096, RUN_ROWS = 25 };

#define DT 0.15

static struct {
    plant system;
    char ini[256];
    double A[MOST_STATES][MOST_AXES], k[MOST_STATES][MOST_AXES];
    double amplitude[MOST_STATES], phase[MOST_STATES];
    kbrs_range slopes[MOST_STATES * MOST_AXES];
    kbrs_real curvature[MOST_STATES * MOST_AXES * MOST_AXES];
    size_t node, levels, axis; /* of a grid, or of the one axis that has clusters */
    double jitter;
    kbrs_real log[MOST_ROWS * MOST_AXES];
    unsigned char breaks[MOST_ROWS];
} drawn;

static void drawn_rate(size_t n, const double *x, const double *u, double *rate) {
    for (size_t i = 0; i < n; i++) {
        double linear = 0, angle = drawn.phase[i];
        for (size_t j = 0; j <= n; j++) {
            linear += drawn.A[i][j] * (j < n ? x[j] : *u);
            angle += drawn.k[i][j] * (j < n ? x[j] : *u);
        }
        rate[i] = linear + drawn.amplitude[i] * (sin(angle) - sin(drawn.phase[i]));
    }
}

/* A chain of integrators with the input at its end, and random terms all over. */
static void draw_plant(uint32_t *random, size_t n) {
    const size_t d = n + 1;
    for (size_t i = 0; i < n; i++) {
        const double size = drawn.amplitude[i] = uniform(random, 0, i + 1 < n ? 0.15 : 0.5);
        drawn.phase[i] = uniform(random, 0, 6);
        for (size_t j = 0; j < d; j++) {
            drawn.A[i][j] = uniform(random, -0.4, 0.4) + (j == i + 1 ? (j < n ? 1 : 2) : 0);
            drawn.k[i][j] = uniform(random, 0, 1) < 0.3 ? 0 : uniform(random, -2.5, 2.5);
        }
        for (size_t j = 0; j < d; j++) {
            const double middle = (j == i) + DT * drawn.A[i][j];
            const double swing = DT * size * fabs(drawn.k[i][j]) + 1e-6;
            drawn.slopes[i * d + j] =
                (kbrs_range){(kbrs_real)(middle - swing), (kbrs_real)(middle + swing)};
            for (size_t l = 0; l < d; l++)
                drawn.curvature[(i * d + j) * d + l] =
                    (kbrs_real)(DT * size * fabs(drawn.k[i][j] * drawn.k[i][l]));
        }
    }
    (void)snprintf(drawn.ini, sizeof drawn.ini,
                   "[problem]\nhorizon = 6\n[states]\nx = -1 .. 1\n%s%s[inputs]\nu = -1 .. 1\n",
                   n > 1 ? "y = -1 .. 1\n" : "", n > 2 ? "z = -1 .. 1\n" : "");
    drawn.system = (plant){"random", drawn.ini, n, 0, DT, BY_EULER, drawn_rate, NULL};
}

/* Within the radius, and at its edge half of the time. */
static double bounded(trial *run, kbrs_real radius) {
    return (double)radius * fmax(-1, fmin(1, uniform(&run->random, -2, 2)));
}

static double sensor_error(trial *run, size_t j, double sigma) {
    const double declared = bounded(run, run->problem->state[j].noise);
    return declared + sigma * gaussian(&run->random);
}

static void advance(trial *run, double *x, const double *u) {
    plant_step(run->system, x, u, x);
    for (size_t j = 0; j < run->problem->states; j++)
        x[j] += bounded(run, run->problem->state[j].disturbance);
}

void sample_at(trial *run, size_t count, double sigma, void (*pick)(trial *run, double *v)) {
    const size_t n = run->problem->states;
    const kbrs_range inputs = run->problem->input[0].range;
    trial_sample(run, count);
    kbrs_real *row = (kbrs_real *)run->samples.data;
    for (size_t i = 0; i < count; i++) {
        double v[KBRS_MAX_STATES + 1] = {0};
        trial_random_state(run, v);
        v[n] = uniform(&run->random, (double)inputs.lo, (double)inputs.hi);
        if (pick) pick(run, v);
        for (size_t j = 0; j < n; j++) *row++ = (kbrs_real)(v[j] + sensor_error(run, j, sigma));
        *row++ = (kbrs_real)v[n];
        advance(run, v, v + n);
        for (size_t j = 0; j < n; j++) *row++ = (kbrs_real)(v[j] + sensor_error(run, j, sigma));
    }
}

static void on_grid(trial *run, double *v) {
    for (size_t j = 0, rest = drawn.node++; j <= run->problem->states; j++, rest /= drawn.levels)
        v[j] = 2 * (double)(rest % drawn.levels) / (double)(drawn.levels - 1) - 1;
}

static void in_clusters(trial *run, double *v) {
    const double level = floor(uniform(&run->random, 0, (double)drawn.levels));
    v[drawn.axis] = 1.8 * level / (double)(drawn.levels - 1) - 0.9 +
                    drawn.jitter * uniform(&run->random, -1, 1);
}

/* Runs from random states, which end on leaving the limits. The input is `dither` times a random
 * one, and feedback for the rest. */
static void record_log(trial *run, size_t rows, double sigma, double dither) {
    const size_t n = run->problem->states;
    double x[MOST_STATES] = {0};
    for (size_t i = 0, length = 0; i < rows; i++, length++) {
        kbrs_real *row = drawn.log + i * (n + 1);
        double feedback = 0;
        drawn.breaks[i] = i == 0 || length == RUN_ROWS || !trial_within(run, x, 0);
        if (drawn.breaks[i]) {
            trial_random_state(run, x);
            length = 0;
        }
        for (size_t j = 0; j < n; j++) {
            row[j] = (kbrs_real)(x[j] + sensor_error(run, j, sigma));
            feedback -= (double)row[j] / (double)n;
        }
        row[n] = (kbrs_real)((1 - dither) * feedback + dither * uniform(&run->random, -1, 1));
        advance(run, x, (const double[]){(double)row[n]});
    }
    run->samples.log = (kbrs_log){rows, drawn.log, drawn.breaks, NULL, DT};
}

static void record(trial *run, const experiment *setup, double sigma) {
    const size_t d = setup->states + 1;
    if (setup->pattern == SCATTER) {
        sample_at(run, setup->samples, sigma, NULL);
    } else if (setup->pattern == GRID) {
        drawn.node = 0;
        drawn.levels = (size_t)pow((double)setup->samples, 1 / (double)d);
        sample_at(run, (size_t)(pow((double)drawn.levels, (double)d) + 0.5), sigma, on_grid);
    } else if (setup->pattern == CLUSTERS) {
        drawn.axis = (size_t)uniform(&run->random, 0, (double)d);
        drawn.levels = (size_t)uniform(&run->random, 2, 7);
        drawn.jitter = pow(10, uniform(&run->random, -4, -1));
        sample_at(run, setup->samples, sigma, in_clusters);
    } else {
        record_log(run, setup->samples < MOST_ROWS ? setup->samples : MOST_ROWS, sigma,
                   setup->pattern == FEEDBACK ? pow(10, uniform(&run->random, -2, -0.3)) : 1);
    }
}

double experiment_open(trial *run, const experiment *setup) {
    uint32_t random = setup->seed * 2246822519U;
    draw_plant(&random, setup->states);
    trial_open(run, &drawn.system, setup->seed);
    const double noise = pow(10, uniform(&random, -3.5, -2.3));
    for (size_t j = 0; j < setup->states; j++) {
        kbrs_state *state = run->problem->state + j;
        state->target = (kbrs_range){(kbrs_real)-0.25, (kbrs_real)0.25};
        if (setup->noise != DECLARED_NOISE) continue;
        state->noise = (kbrs_real)(noise * uniform(&random, 0.2, 1));
        state->disturbance = (kbrs_real)(noise * fmax(uniform(&random, -1, 1), 0));
    }
    if (setup->stated & STATE_SLOPES) run->problem->slopes = drawn.slopes;
    if (setup->stated & STATE_CURVATURE) run->problem->curvature = drawn.curvature;
    const double sigma = setup->noise == UNDECLARED_NOISE ? noise / 2 : 0;
    record(run, setup, sigma);
    return sigma;
}

static int filter_extremes(trial *run, const double *x, double *u) {
    const kbrs_range range = run->problem->input[0].range;
    kbrs_real state[KBRS_MAX_STATES], input = uniform(&run->random, 0, 2) < 1 ? range.lo : range.hi;
    int steps = -1;
    for (size_t j = 0; j < run->problem->states; j++) state[j] = (kbrs_real)x[j];
    if (kbrs_filter(&run->ctx, run->result, state, &input, &input, &steps) != KBRS_OK) exit(1);
    *u = (double)input;
    return steps;
}

/* A promise is of the true state, unless it is statistical or some noise was not declared. */
static int run_from(trial *run, double sigma, double *seen, int filtered, loop_tally *tally) {
    const size_t n = run->problem->states;
    const int of_readings = sigma > 0 || kbrs_summarise(run->result).basis == KBRS_STATISTICAL;
    const kbrs_range inputs = run->problem->input[0].range;
    double x[KBRS_MAX_STATES] = {0}, u = 0;
    const double *promised = of_readings ? seen : x;
    for (size_t j = 0; j < n; j++) x[j] = seen[j] - sensor_error(run, j, sigma);
    for (int before = KBRS_MAX_HORIZON + 1;; tally->steps++) {
        const int steps = filtered ? filter_extremes(run, seen, &u) : trial_query(run, seen, &u);
        if (steps <= 0 || steps >= before) return trial_within(run, promised, 1);
        if (u < (double)inputs.lo || u > (double)inputs.hi) return 0;
        advance(run, x, &u);
        for (size_t j = 0; j < n; j++) seen[j] = x[j] + sensor_error(run, j, sigma);
        if (!trial_within(run, promised, 0)) return 0;
        before = steps;
    }
}

loop_tally close_loops(trial *run, double sigma, size_t count) {
    loop_tally tally = {0, 0, 0};
    double seen[KBRS_MAX_STATES] = {0};
    while (tally.runs < count && kbrs_summarise(run->result).pieces > 0 &&
           trial_claimed_state(run, tally.runs % 3 > 0, seen))
        tally.broken += !run_from(run, sigma, seen, (int)(tally.runs++ % 2), &tally);
    return tally;
}

int promise_held(const trial *run, loop_tally tally) {
    const double mean = (double)run->problem->risk * (double)tally.steps;
    const int statistical = kbrs_summarise(run->result).basis == KBRS_STATISTICAL;
    return (double)tally.broken <= (statistical ? 1 + mean + 4 * sqrt(mean) : 0);
}
