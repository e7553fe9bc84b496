#include "fuzz.h"

static void try_input(kbrs_context *ctx, const kbrs_text *input) {
    kbrs_problem problem;
    kbrs_samples samples = {0};
    kbrs_text out;
    kbrs_problem_defaults(&problem);
    problem.states = problem.inputs = 1;
    problem.state[0].name = "x";
    problem.input[0].name = "u";
    problem.state[0].range = problem.input[0].range = (kbrs_range){-1, 1};
    for (; problem.stride <= 2; problem.stride++)
        went_well(ctx, kbrs_parse_samples(ctx, &problem, input, &samples));
    for (size_t k = 0; k < 3 * samples.count; k++)
        if (!isfinite(samples.data[k])) abort();
    kbrs_free(ctx, samples.data);
    drop_text(ctx, kbrs_draft_problem(ctx, input, &out), &out);
}
