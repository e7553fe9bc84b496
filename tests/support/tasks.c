#include "tasks.h"

#include <stdio.h>
#include <string.h>

enum { MOST = 4 /* states or inputs */, HELD_STEPS = 20 };

#define DEGREE (3.14159265358979323846 / 180)

static void slider_rate(size_t n, const double *x, const double *u, double *rate) {
    (void)n;
    rate[0] = x[1];
    rate[1] = u[0];
}

static void rotor_rate(size_t n, const double *x, const double *u, double *rate) {
    (void)n;
    rate[0] = x[1];
    rate[1] = sin(x[0]) + 2 * u[0];
}

static void dial_rate(size_t n, const double *x, const double *u, double *rate) {
    rotor_rate(n, (const double[]){x[0] * DEGREE, x[1]}, u, rate);
    rate[0] /= DEGREE;
}

static void ferry_rate(size_t n, const double *x, const double *u, double *rate) {
    (void)n;
    rate[0] = 0.4 * (1 - x[1] * x[1]) + u[0];
    rate[1] = u[1];
}

static void boiler_rate(size_t n, const double *x, const double *u, double *rate) {
    (void)n;
    rate[0] = x[1] - x[0];
    rate[1] = u[0] - x[1];
}

#define EULER(dt) \
    "[sampling]\nintegrator = euler\ndt = " #dt "\n[problem]\nlift = none\neffort = 0.3\n"

const plant slider = {"slider",
                      "[states]\nx = -1 .. 1\ny = -1 .. 1\n[inputs]\nu = -1 .. 1\n"
                      "[dynamics]\nx' = y\ny' = u\n" EULER(0.1),
                      2,
                      1000,
                      0.1,
                      BY_EULER,
                      slider_rate,
                      NULL};
const plant rotor = {
    "rotor",
    "[states]\ntheta = -pi .. pi\nomega = -2 .. 2\n[inputs]\nu = -1 .. 1\n"
    "[dynamics]\ntheta' = omega\nomega' = sin(theta) + 2*u\n" EULER(0.25) "wrap = theta\n",
    2,
    4000,
    0.25,
    BY_EULER,
    rotor_rate,
    NULL};
const plant dial = {"dial",
                    "[states]\ntheta = 0 .. 360\nomega = -2 .. 2\n[inputs]\nu = -1 .. 1\n"
                    "[dynamics]\ntheta' = omega*180/pi\nomega' = sin(theta*pi/180) + 2*u\n" EULER(
                        0.25) "wrap = theta\n",
                    2,
                    4000,
                    0.25,
                    BY_EULER,
                    dial_rate,
                    NULL};
const plant ferry = {"ferry",
                     "[states]\nx = -1 .. 1\ny = -1 .. 1\n[inputs]\na = -1 .. 1\nb = -1 .. 1\n"
                     "[dynamics]\nx' = 0.4*(1 - y^2) + a\ny' = b\n" EULER(0.25),
                     2,
                     4000,
                     0.25,
                     BY_EULER,
                     ferry_rate,
                     NULL};
const plant boiler = {"boiler",
                      "[states]\nx = 0 .. 1\ny = 0 .. 1\n[inputs]\nrelay = 0 .. 1\n"
                      "[dynamics]\nx' = y - x\ny' = relay - y\n" EULER(0.15),
                      2,
                      2000,
                      0.15,
                      BY_EULER,
                      boiler_rate,
                      NULL};

void task_open(trial *run, const plant *system, const char *lines) {
    char ini[2048];
    plant stated = *system;
    (void)snprintf(ini, sizeof ini, "%s%s", system->ini, lines);
    stated.ini = ini;
    trial_open(run, &stated, 1);
    run->system = system;
}

kbrs_status task_attempt(kbrs_context *ctx, const plant *system, const char *lines,
                         const kbrs_model *model) {
    char ini[2048];
    kbrs_problem *problem = NULL;
    kbrs_result *result = NULL;
    (void)snprintf(ini, sizeof ini, "%s%s", system->ini, lines);
    const kbrs_text text = text_of(ini);
    kbrs_status status = kbrs_parse_problem(ctx, &text, &problem);
    if (status == KBRS_OK) status = kbrs_solve_model(ctx, problem, model, &result);
    kbrs_free(ctx, result);
    kbrs_free(ctx, problem);
    return status;
}

static double turn_of(const trial *run, size_t j) {
    const kbrs_state *state = run->problem->state + j;
    return state->wraps ? (double)state->range.hi - (double)state->range.lo : 0;
}

static double any_turns(trial *run, size_t j) {
    return turn_of(run, j) * floor(uniform(&run->random, -1, 2));
}

void task_sample(trial *run, size_t count, size_t levels) {
    const size_t n = run->problem->states, d = n + run->problem->inputs;
    const kbrs_range range = run->problem->input[d - n - 1].range;
    trial_sample(run, count);
    for (kbrs_real *row = (kbrs_real *)run->samples.data; count-- > 0; row += d + n) {
        double v[2 * MOST] = {0}, before[MOST] = {0}, after[MOST] = {0};
        for (size_t j = 0; j < d; j++) v[j] = (double)row[j];
        plant_step(run->system, v, v + n, before);
        if (levels)
            row[d - 1] = range.lo + (range.hi - range.lo) * (kbrs_real)(count % levels) /
                                        (kbrs_real)(levels - 1);
        v[d - 1] = (double)row[d - 1];
        plant_step(run->system, v, v + n, after);
        for (size_t j = 0; j < n; j++) {
            row[j] += (kbrs_real)any_turns(run, j);
            row[d + j] += (kbrs_real)(after[j] - before[j] + any_turns(run, j));
        }
    }
}

double task_solve(trial *run, const kbrs_model *model) {
    kbrs_context *ctx = &run->ctx;
    kbrs_text file = {NULL, 0, NULL};
    kbrs_result *solved = NULL;
    kbrs_free(ctx, run->result);
    run->result = NULL;
    const int done = (model ? kbrs_solve_model(ctx, run->problem, model, &solved)
                            : kbrs_solve(ctx, run->problem, &run->samples, &solved)) == KBRS_OK &&
                     kbrs_format_result(ctx, solved, KBRS_FORMAT_RESULT, &file) == KBRS_OK &&
                     kbrs_parse_result(ctx, &file, &run->result) == KBRS_OK;
    kbrs_free(ctx, solved);
    kbrs_free(ctx, file.data);
    return done ? (double)kbrs_summarise(run->result).share : -1;
}

int task_passes_check(trial *run, size_t levels) {
    kbrs_text csv = {NULL, 0, NULL}, verdict = csv;
    int passed = 0;
    task_sample(run, 1000, levels);
    if (kbrs_format_samples(&run->ctx, run->problem, &run->samples, &csv) == KBRS_OK)
        kbrs_check(&run->ctx, run->result, &csv, &verdict, &passed);
    kbrs_free(&run->ctx, csv.data);
    kbrs_free(&run->ctx, verdict.data);
    return passed;
}

int task_simulates(trial *run, double x, double y) {
    const kbrs_real from[MOST] = {(kbrs_real)x, (kbrs_real)y};
    kbrs_text csv = {NULL, 0, NULL};
    int arrived = 0;
    kbrs_simulate(&run->ctx, run->problem, run->result, from, &csv, &arrived);
    kbrs_free(&run->ctx, csv.data);
    return arrived;
}

/* Whether some point of the line is strictly within every row. */
static int enters(const kbrs_polytope *set, const double *from, const double *to) {
    double first = 0, last = 1;
    for (size_t i = 0; i < set->rows; i++) {
        const kbrs_real *row = set->data + i * (set->dim + 1);
        double start = -(double)row[set->dim], end = start;
        for (size_t j = 0; j < set->dim; j++) {
            start += (double)row[j] * from[j];
            end += (double)row[j] * to[j];
        }
        if (start >= 0 && end >= 0) return 0;
        if (start >= 0) first = fmax(first, start / (start - end));
        if (end >= 0) last = fmin(last, start / (start - end));
    }
    return first < last;
}

int task_blocked(const trial *run, const double *from, const double *to) {
    const kbrs_problem *problem = run->problem;
    int blocked = 0;
    for (size_t way = 0, rest = 0; rest == 0; way++) { /* up to two turns each way */
        double start[MOST] = {0}, end[MOST] = {0};
        rest = way;
        for (size_t j = 0; j < problem->states; j++) {
            const double turn = turn_of(run, j),
                         shift =
                             turn > 0 ? turn * ((double)(rest % 5) - 2 - floor(from[j] / turn)) : 0;
            start[j] = from[j] + shift;
            end[j] = to[j] + shift;
            rest /= turn > 0 ? 5 : 1;
        }
        for (size_t k = 0; k < problem->obstacle_count; k++)
            blocked |= enters(problem->obstacles + k, start, end);
    }
    return blocked;
}

/* How far x is from the middle of the limits, or of the target: 1 at the edge. */
static double excursion(const trial *run, const double *x, int target) {
    double most = 0;
    for (size_t j = 0; j < run->problem->states; j++) {
        const kbrs_state *state = run->problem->state + j;
        const int stated = target && isfinite(state->target.lo - state->target.hi);
        const kbrs_range range = stated ? state->target : state->range;
        const double turn = turn_of(run, j), lo = (double)range.lo,
                     radius = ((double)range.hi - lo + (range.hi < range.lo ? turn : 0)) / 2,
                     off = x[j] - lo - radius;
        if (turn == 0 || stated)
            most = fmax(most, fabs(turn > 0 ? remainder(off, turn) : off) / radius);
    }
    return most;
}

static int inputs_within(const trial *run, const double *u) {
    for (size_t j = 0; j < run->problem->inputs; j++) {
        const kbrs_range range = run->problem->input[j].range;
        if (!(u[j] >= (double)range.lo && u[j] <= (double)range.hi)) return 0;
    }
    return 1;
}

typedef struct {
    double x[MOST], seen[MOST], u[MOST];
    int steps;
} moment;

/* The bits of `corner` are the signs of the disturbance and the noise. Returns whether the promise
 * is kept. */
static int take_step(trial *run, const moment *now, size_t corner, moment *next) {
    plant_step(run->system, now->x, now->u, next->x);
    for (size_t j = 0; j < run->problem->states; j++) {
        const double sign = corner >> j & 1 ? 1 : -1;
        next->x[j] += sign * (double)run->problem->state[j].disturbance;
        next->seen[j] = next->x[j] + sign * (double)run->problem->state[j].noise;
    }
    next->steps = run->controller(run, next->seen, next->u);
    const int kept = inputs_within(run, now->u) && !task_blocked(run, now->x, next->x) &&
                     excursion(run, next->x, 0) <= 1 &&
                     (next->steps == 0 ? excursion(run, next->x, 1) <= 1
                                       : next->steps > 0 && next->steps < now->steps);
    for (size_t j = 0; j < run->problem->states; j++) { /* lest a float lose its digits */
        const double turn = turn_of(run, j), whole = turn > 0 ? turn * trunc(next->x[j] / turn) : 0;
        next->x[j] -= whole;
        next->seen[j] -= whole;
    }
    return kept;
}

/* It follows the corner that is furthest out, then one that stays the same, then random ones. */
int task_run(trial *run, double *seen, size_t held) {
    const size_t n = run->problem->states, corners = (size_t)1 << n;
    moment now = {{0}, {0}, {0}, 0}, next[1 << MOST];
    memcpy(now.seen, seen, n * sizeof *seen);
    for (size_t j = 0; j < n; j++)
        now.x[j] =
            seen[j] + copysign((double)run->problem->state[j].noise, uniform(&run->random, -1, 1));
    now.steps = run->controller(run, now.seen, now.u);
    for (size_t step = 0, pick = 0; now.steps > 0 || (run->problem->stay && held-- > 0); step++) {
        if (step % 30 == 0 || step / 30 % 3 == 2)
            pick = (size_t)uniform(&run->random, 0, (double)corners);
        for (size_t k = 0; k < corners; k++)
            if (now.steps < 0 || !take_step(run, &now, k, next + k)) return 0;
        for (size_t k = 0; k < corners && step / 30 % 3 == 0; k++)
            if (excursion(run, next[k].x, 1) > excursion(run, next[pick].x, 1)) pick = k;
        now = next[pick];
    }
    memcpy(seen, now.seen, n * sizeof *seen);
    return now.steps == 0;
}

/* With `edge`, the reading is within a millionth of another answer. */
static int find_start(trial *run, int edge, double *x) {
    const size_t n = run->problem->states;
    double other[MOST] = {0}, middle[MOST], u[MOST];
    int level = -1;
    for (int tries = 0; tries < 10000 && level < 0; tries++) {
        trial_random_state(run, x);
        level = run->controller(run, x, u);
    }
    trial_random_state(run, other);
    for (int halving = 0; edge && halving < 20; halving++) {
        for (size_t j = 0; j < n; j++) middle[j] = (double)(kbrs_real)((x[j] + other[j]) / 2);
        memcpy(run->controller(run, middle, u) == level ? x : other, middle, n * sizeof *x);
    }
    return level >= 0;
}

/* The wish is drawn from twice the limits. */
static int by_filter(trial *run, const double *x, double *u) {
    kbrs_real state[MOST] = {0}, input[MOST] = {0};
    int steps = -1;
    for (size_t j = 0; j < run->problem->states; j++) state[j] = (kbrs_real)x[j];
    for (size_t j = 0; j < run->problem->inputs; j++) {
        const kbrs_range range = run->problem->input[j].range;
        input[j] = range.lo + (range.hi - range.lo) * (kbrs_real)uniform(&run->random, -0.5, 1.5);
    }
    if (kbrs_filter(&run->ctx, run->result, state, input, input, &steps) != KBRS_OK) return -1;
    for (size_t j = 0; j < run->problem->inputs; j++) u[j] = (double)input[j];
    return steps;
}

size_t task_violations(trial *run, size_t count) {
    int (*const usual)(trial *, const double *, double *) = run->controller;
    size_t violations = 0;
    for (size_t i = 0; i < count; i++) {
        double x[MOST] = {0};
        run->controller = usual == trial_query && i % 4 > 1 ? by_filter : usual;
        violations += !find_start(run, (int)(i % 2), x) || task_blocked(run, x, x) ||
                      !task_run(run, x, HELD_STEPS);
    }
    run->controller = usual;
    return violations;
}
