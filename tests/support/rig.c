#include "rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CELL = 24 }; /* the most characters of one cell, with its comma */

static void *need(void *block) {
    if (!block) exit(1);
    return block;
}

static double half_range(kbrs_range range) { return (double)(range.hi - range.lo) / 2; }

void rig_open(rig *bench, const plant *system, noise_kind noise, double share, uint32_t seed) {
    const kbrs_text ini = text_of(system->ini);
    memset(bench, 0, sizeof *bench);
    trial_open(&bench->run, system, seed);
    if (kbrs_parse_problem(&bench->run.ctx, &ini, &bench->own) != KBRS_OK) exit(1);
    bench->noise = noise;
    bench->length = 40;
    bench->hold = 4;
    for (size_t j = 0; j < system->states; j++)
        bench->sigma[j] = share * half_range(bench->own->state[j].range);
}

size_t rig_close(rig *bench) {
    free(bench->rows);
    free(bench->breaks);
    free(bench->csv);
    kbrs_free(&bench->run.ctx, bench->own);
    return trial_close(&bench->run);
}

static double exponential(uint32_t *random) { return -log(1 - uniform(random, 0, 1)); }

/* Box and Muller's. */
double gaussian(uint32_t *random) {
    const double radius = sqrt(2 * exponential(random));
    return radius * cos(uniform(random, 0, 6.283185307179586));
}

/* With a variance of 1. Two exponentials add up to half a chi-square with 4 degrees of freedom. */
static double student(uint32_t *random) {
    const double first = exponential(random), second = exponential(random);
    return gaussian(random) / sqrt(first + second);
}

void rig_measure(rig *bench, const double *x, double *reading) {
    const kbrs_range first = bench->own->state[0].range;
    const double place = fmax(0, fmin(2, (x[0] - (double)first.lo) / half_range(first)));
    uint32_t *random = &bench->run.random;
    for (size_t j = 0; j < bench->own->states; j++) {
        const double sigma = bench->sigma[j], step = sigma * sqrt(12);
        if (sigma == 0) reading[j] = x[j];
        else if (bench->noise == NOISE_QUANTISED) reading[j] = step * floor(x[j] / step + 0.5);
        else if (bench->noise == NOISE_HEAVY) reading[j] = x[j] + sigma * student(random);
        else if (bench->noise == NOISE_GAUSSIAN) reading[j] = x[j] + sigma * gaussian(random);
        else reading[j] = x[j] + sigma * (1 + 2 * place) / 3 * gaussian(random);
    }
}

static double draw(rig *bench, kbrs_range range, size_t levels) {
    double share = uniform(&bench->run.random, 0, 1);
    if (levels > 1) share = floor(share * (double)levels) / (double)(levels - 1);
    return (double)range.lo + 2 * half_range(range) * share;
}

static void draw_state(rig *bench, double *x) {
    for (size_t j = 0; j < bench->own->states; j++)
        x[j] = draw(bench, bench->own->state[j].range, 0);
}

static int within_limits(const rig *bench, const double *x) {
    for (size_t j = 0; j < bench->own->states; j++) {
        const kbrs_range range = bench->own->state[j].range;
        if (x[j] < (double)range.lo || x[j] > (double)range.hi) return 0;
    }
    return 1;
}

static void new_log(rig *bench, size_t rows) {
    const size_t width = bench->own->states + bench->own->inputs;
    kbrs_log *log = &bench->run.samples.log;
    free(bench->rows);
    free(bench->breaks);
    log->data = bench->rows = need(calloc(rows * width + 1, sizeof *bench->rows));
    log->breaks = bench->breaks = need(calloc(rows + 1, 1));
    log->rows = rows;
    log->period = bench->run.system->dt;
}

void rig_record(rig *bench, size_t rows) {
    const size_t n = bench->own->states, m = bench->own->inputs;
    double x[KBRS_MAX_STATES] = {0}, reading[KBRS_MAX_STATES] = {0}, drawn[KBRS_MAX_INPUTS] = {0};
    double u[RIG_MAX_DELAY + 1][KBRS_MAX_INPUTS] = {{0}}; /* the newest first */
    new_log(bench, rows);
    for (size_t i = 0, age = bench->length, held = 0; i < rows; i++, age++, held--) {
        kbrs_real *row = bench->rows + i * (n + m);
        if (age >= bench->length) {
            draw_state(bench, x);
            if (bench->origin) memcpy(x, bench->origin, n * sizeof *x);
            memset(u, 0, sizeof u);
            bench->breaks[i] = 1;
            age = held = 0;
        }
        if (held == 0) {
            for (size_t j = 0; j < m; j++)
                drawn[j] = draw(bench, bench->own->input[j].range, bench->levels);
            held = (size_t)uniform(&bench->run.random, 1, (double)bench->hold + 1);
        }
        rig_measure(bench, x, reading);
        memmove(u + 1, u, RIG_MAX_DELAY * sizeof u[0]);
        memcpy(u[0], drawn, sizeof drawn);
        if (bench->steer) u[0][0] = bench->steer(reading, drawn[0]);
        for (size_t j = 0; j < n + m; j++) row[j] = (kbrs_real)(j < n ? reading[j] : u[0][j - n]);
        if (!within_limits(bench, x)) age = bench->length;
        u[bench->delay][0] += bench->drift * (2 * (double)i / (double)rows - 1);
        plant_step(bench->run.system, x, u[bench->delay], x);
    }
}

void rig_record_hurried(rig *bench, plant *hurried) {
    *hurried = cart;
    hurried->dt = 0.01;
    rig_open(bench, hurried, NOISE_GAUSSIAN, 0.002, 1);
    bench->length = 300;
    bench->hold = 60;
    rig_record(bench, 3000);
}

kbrs_text rig_csv(rig *bench, int marked) {
    const kbrs_log *log = &bench->run.samples.log;
    const size_t n = bench->own->states, width = n + bench->own->inputs;
    const size_t room = (log->rows + 2) * (width + 2) * CELL;
    free(bench->csv);
    char *const text = bench->csv = need(malloc(room));
    size_t size = (size_t)snprintf(text, room, "%s", marked ? "run,time," : "");
    for (size_t j = 0; j < width; j++)
        size += (size_t)snprintf(text + size, room - size, "%.20s%c",
                                 j < n ? bench->own->state[j].name : bench->own->input[j - n].name,
                                 j + 1 < width ? ',' : '\n');
    for (unsigned long i = 0, run = 0; i < log->rows; i++) {
        run += log->breaks[i];
        if (marked)
            size += (size_t)snprintf(text + size, room - size, "%lu,%.9g,", run,
                                     (double)i * log->period);
        for (size_t j = 0; j < width; j++)
            size += (size_t)snprintf(text + size, room - size, "%.9g%c",
                                     (double)log->data[i * width + j], j + 1 < width ? ',' : '\n');
    }
    const kbrs_text whole = {text, size, "rig.csv"};
    return whole;
}

kbrs_status rig_solve_csv(rig *bench, const char *ini, int marked) {
    const kbrs_text file = text_of(ini), csv = rig_csv(bench, marked);
    trial *run = &bench->run;
    kbrs_samples samples;
    memset(&samples, 0, sizeof samples);
    kbrs_free(&run->ctx, run->problem);
    kbrs_free(&run->ctx, run->result);
    run->problem = NULL;
    run->result = NULL;
    kbrs_status status = kbrs_parse_problem(&run->ctx, &file, &run->problem);
    if (status == KBRS_OK) status = kbrs_parse_samples(&run->ctx, run->problem, &csv, &samples);
    if (status == KBRS_OK) status = kbrs_solve(&run->ctx, run->problem, &samples, &run->result);
    kbrs_free(&run->ctx, samples.data);
    return status;
}

size_t rig_violations(rig *bench, size_t count) {
    trial *run = &bench->run;
    double x[KBRS_MAX_STATES] = {0}, reading[KBRS_MAX_STATES] = {0}, u[KBRS_MAX_INPUTS] = {0};
    size_t kept = 0;
    for (size_t tries = 0, runs = 0; runs < count && tries < 1000 * count; tries++) {
        int steps = KBRS_MAX_HORIZON + 1, before = 0;
        size_t taken = 0;
        for (draw_state(bench, x);; taken++) {
            before = steps;
            rig_measure(bench, x, reading);
            steps = run->controller(run, reading, u);
            if (steps <= 0 || steps >= before) break;
            plant_step(run->system, x, u, x);
        }
        runs += taken > 0;
        kept += taken > 0 && steps == 0;
    }
    return count - kept;
}
