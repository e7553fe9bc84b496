#include "trial.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST = KBRS_MAX_STATES + KBRS_MAX_INPUTS + 1 };

double uniform(uint32_t *random, double lo, double hi) {
    uint32_t bits = *random = *random * 747796405U + 2891336453U;
    bits = (bits ^ bits >> 15) * 2246822519U;
    return lo + (hi - lo) * (double)(bits ^ bits >> 13) / 4294967296.0;
}

kbrs_text text_of(const char *text) {
    const kbrs_text whole = {text, strlen(text), "file"};
    return whole;
}

static void require(trial *run, kbrs_status status) {
    if (status == KBRS_OK) return;
    printf("%s: %s\n", run->system->name, run->ctx.message);
    exit(1);
}

static void *take(void *user, size_t size) {
    (void)user;
    return malloc(size);
}

static void give_back(void *user, void *block) {
    (void)user;
    free(block);
}

void trial_open(trial *run, const plant *system, uint32_t seed) {
    const kbrs_text ini = text_of(system->ini);
    memset(run, 0, sizeof *run);
    run->system = system;
    run->random = seed * 2654435761U;
    run->controller = trial_query;
    kbrs_init(&run->ctx);
    run->ctx.allocate = take; /* so that this works under KOOPBRS_NO_MALLOC too */
    run->ctx.release = give_back;
    require(run, kbrs_parse_problem(&run->ctx, &ini, &run->problem));
}

/* Within the radius, and at its edge half of the time. */
static double jitter(trial *run, kbrs_real radius) {
    return radius > 0 ? (double)radius * fmax(-1, fmin(1, uniform(&run->random, -2, 2))) : 0;
}

static void advance(trial *run, double *x, const double *u) {
    plant_step(run->system, x, u, x);
    for (size_t j = 0; j < run->problem->states; j++)
        x[j] += jitter(run, run->problem->state[j].disturbance);
}

static double draw(trial *run, kbrs_range range) {
    return uniform(&run->random, (double)range.lo, (double)range.hi);
}

void trial_random_state(trial *run, double *x) {
    for (size_t j = 0; j < run->problem->states; j++)
        x[j] = draw(run, run->problem->state[j].range);
}

void trial_sample(trial *run, size_t count) {
    const kbrs_problem *problem = run->problem;
    const size_t n = problem->states, m = problem->inputs;
    kbrs_real *row = malloc((count + 1) * (2 * n + m) * sizeof *row);
    double x[MOST] = {0}, u[MOST] = {0};
    if (!row) exit(1);
    free((void *)run->samples.data);
    run->samples.data = row;
    run->samples.count = count;
    for (size_t i = 0; i < count; i++) {
        trial_random_state(run, x);
        for (size_t j = 0; j < m; j++) u[j] = draw(run, problem->input[j].range);
        for (size_t j = 0; j < n; j++)
            *row++ = (kbrs_real)(x[j] + jitter(run, problem->state[j].noise));
        for (size_t j = 0; j < m; j++) *row++ = (kbrs_real)u[j];
        advance(run, x, u);
        for (size_t j = 0; j < n; j++)
            *row++ = (kbrs_real)(x[j] + jitter(run, problem->state[j].noise));
    }
}

kbrs_status trial_solve(trial *run) {
    kbrs_free(&run->ctx, run->result);
    run->result = NULL;
    return kbrs_solve(&run->ctx, run->problem, &run->samples, &run->result);
}

size_t trial_close(trial *run) {
    free((void *)run->samples.data);
    kbrs_free(&run->ctx, run->result);
    kbrs_free(&run->ctx, run->problem);
    return run->ctx.used;
}

int trial_query(trial *run, const double *x, double *u) {
    kbrs_real state[MOST], input[MOST];
    int steps = -1;
    for (size_t j = 0; j < run->problem->states; j++) state[j] = (kbrs_real)x[j];
    require(run, kbrs_query(&run->ctx, run->result, state, input, &steps));
    for (size_t j = 0; j < run->problem->inputs; j++) u[j] = (double)input[j];
    return steps;
}

static int holds(kbrs_range range, double value) {
    return value >= (double)range.lo && value <= (double)range.hi;
}

static int satisfies(const kbrs_polytope *set, const double *x) {
    for (const kbrs_real *row = set->data;
         set->rows && row < set->data + set->rows * (set->dim + 1); row += set->dim + 1) {
        double sum = 0;
        for (size_t j = 0; j < set->dim; j++) sum += (double)row[j] * x[j];
        if (sum > (double)row[set->dim]) return 0;
    }
    return 1;
}

int trial_within(const trial *run, const double *x, int target) {
    const kbrs_problem *problem = run->problem;
    for (size_t j = 0; j < problem->states; j++)
        if (!holds(problem->state[j].range, x[j]) ||
            (target && !holds(problem->state[j].target, x[j])))
            return 0;
    return satisfies(&problem->state_rows, x) && (!target || satisfies(&problem->target_rows, x));
}

int trial_claimed_state(trial *run, int edge, double *x) {
    const size_t n = run->problem->states;
    double outer[MOST] = {0}, middle[MOST], u[MOST];
    int level = -1, steps = 0;
    for (int tries = 0; tries < 100000 && level <= 0; tries++) {
        trial_random_state(run, x);
        level = run->controller(run, x, u);
    }
    for (int tries = 0; edge && tries < 100 && steps >= 0 && steps <= level; tries++) {
        trial_random_state(run, outer);
        steps = run->controller(run, outer, u);
    }
    for (int halving = 0; edge && halving < 20; halving++) {
        for (size_t j = 0; j < n; j++) middle[j] = (x[j] + outer[j]) / 2;
        steps = run->controller(run, middle, u);
        memcpy(steps >= 0 && steps <= level ? x : outer, middle, n * sizeof *x);
    }
    for (size_t j = 0; j < n; j++)
        x[j] = (double)(kbrs_real)x[j]; /* a start is exactly what was asked */
    return level > 0;
}

/* With noise, a start on an edge may be measured outside the set: then nothing was promised. */
static int keeps_promise(trial *run, double *x) {
    const kbrs_problem *problem = run->problem;
    double seen[MOST], u[MOST];
    for (int before = KBRS_MAX_HORIZON + 1; !trial_within(run, x, 1);) {
        for (size_t j = 0; j < problem->states; j++)
            seen[j] = x[j] + jitter(run, problem->state[j].noise);
        const int steps = run->controller(run, seen, u);
        if (steps < 0 && before > KBRS_MAX_HORIZON) return 1;
        if (steps <= 0 || steps >= before || !satisfies(&problem->input_rows, u)) return 0;
        for (size_t j = 0; j < problem->inputs; j++)
            if (!holds(problem->input[j].range, u[j])) return 0;
        advance(run, x, u);
        if (!trial_within(run, x, 0)) return 0;
        before = steps;
    }
    return 1;
}

size_t trial_violations(trial *run, size_t count) {
    size_t violations = 0;
    double x[MOST] = {0};
    for (size_t i = 0; i < count; i++) {
        if (!trial_claimed_state(run, (int)(i % 2), x)) return count;
        violations += !keeps_promise(run, x);
    }
    return violations;
}

static double coordinate(const plant *system, const double *x, size_t i) {
    return i < system->states ? x[i] : system->extra(x);
}

double trial_true_error(trial *run, const kbrs_model *model, size_t i, size_t levels) {
    const size_t n = run->problem->states, p = model->lifted, m = model->inputs;
    kbrs_range box[MOST];
    double worst = 0, v[MOST] = {0}, next[MOST] = {0};
    require(run, kbrs_bounding_box(&run->ctx, &model->domain, box));
    const int boxed = model->domain.rows == 2 * (n + m);
    for (size_t node = 0, rest = 0; rest == 0; node++) {
        rest = node;
        for (size_t j = 0; j < p + m; j++) {
            if (j >= n && j < p) v[j] = coordinate(run->system, v, j);
            if (j >= n && j < p) continue;
            v[j] = (double)box[j].lo +
                   (double)(box[j].hi - box[j].lo) * (double)(rest % levels) / (double)(levels - 1);
            rest /= levels;
        }
        if (!boxed && !satisfies(&model->domain, v)) continue;
        plant_step(run->system, v, v + p, next);
        double error = coordinate(run->system, next, i) - (double)model->c[i];
        for (size_t j = 0; j < p + m; j++)
            error -= v[j] * (double)(j < p ? model->A[i * p + j] : model->B[i * m + j - p]);
        worst = fmax(worst, fabs(error));
    }
    return worst;
}

double trial_strain(trial *run, size_t levels) {
    double worst = 0;
    for (size_t index = 0; index < kbrs_summarise(run->result).pieces; index++) {
        kbrs_piece piece;
        require(run, kbrs_get_piece(&run->ctx, run->result, index, &piece));
        for (size_t i = 0; i < piece.model.lifted; i++)
            worst = fmax(worst,
                         trial_true_error(run, &piece.model, i, levels) / (double)piece.model.w[i]);
        kbrs_free(&run->ctx, piece.data);
    }
    return worst;
}
