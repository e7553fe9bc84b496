#include "fuzz.h"

static int stop_soon(void *user, const char *stage, size_t done, size_t total) {
    (void)stage;
    return done > total || ++*(int *)user > 40;
}

/* A problem that parses is also solved, on a small scale. */
static void try_input(kbrs_context *ctx, const kbrs_text *input) {
    kbrs_problem *problem = NULL;
    kbrs_result *result = NULL;
    kbrs_samples samples = {0};
    kbrs_text out;
    int calls = 0;
    if (!went_well(ctx, kbrs_parse_problem(ctx, input, &problem))) return;
    problem->grid = NULL;
    problem->samples = 120;
    problem->effort = 0.01;
    problem->horizon = 2;
    ctx->progress = stop_soon;
    ctx->user = &calls;
    if (problem->states + problem->inputs <= 4 &&
        went_well(ctx, kbrs_sample(ctx, problem, &samples)) &&
        went_well(ctx, kbrs_solve(ctx, problem, &samples, &result)))
        drop_text(ctx, kbrs_format_result(ctx, result, KBRS_FORMAT_REPORT, &out), &out);
    ctx->user = NULL;
    kbrs_free(ctx, result);
    kbrs_free(ctx, samples.data);
    kbrs_free(ctx, problem);
}
