#include "fuzz.h"

/* As a constant, as a lifting, whose range is found by intervals, and as an inequality. */
static void try_input(kbrs_context *ctx, const kbrs_text *input) {
    static const char *const places[] = {"[problem]\nlift = ", "[target]\n0 <= "};
    static char ini[20000];
    kbrs_real value = 0;
    if (went_well(ctx, kbrs_parse_numbers(ctx, input, 1, &value)) && !isfinite(value)) abort();
    for (size_t k = 0; k < 2 && input->size < 16385; k++) {
        const char *head = "[states]\nx = -1 .. 2\ny = 0.5 .. 9\n[inputs]\nu = 0 .. 1\n";
        const kbrs_text text = {ini, strlen(head) + strlen(places[k]) + input->size, "input"};
        kbrs_problem *problem = NULL;
        memcpy(ini, head, strlen(head) + 1);
        memcpy(ini + strlen(head), places[k], strlen(places[k]) + 1);
        memcpy(ini + text.size - input->size, input->data, input->size);
        if (went_well(ctx, kbrs_parse_problem(ctx, &text, &problem))) kbrs_free(ctx, problem);
    }
}
