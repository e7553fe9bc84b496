/* Solves a problem file and exports its controller, with the optional formats left out. */
#define KOOPBRS_NO_DRAFT
#define KOOPBRS_NO_PLOT
#define KOOPBRS_NO_SIMULATOR
#define KOOPBRS_IMPLEMENTATION
#include "koopbrs.h"

int main(int argc, char **argv) {
    kbrs_context ctx;
    kbrs_text ini = {0}, sketch = {0}, header = {0};
    kbrs_problem *problem = NULL;
    kbrs_samples samples;
    kbrs_result *result = NULL;
    kbrs_init(&ctx);
    return argc != 2 || kbrs_read_file(&ctx, argv[1], KBRS_MAX_PROBLEM_TEXT, &ini) != KBRS_OK ||
           kbrs_parse_problem(&ctx, &ini, &problem) != KBRS_OK || !problem ||
           kbrs_read_samples(&ctx, problem, argv[1], &samples) != KBRS_OK ||
           kbrs_solve(&ctx, problem, &samples, &result) != KBRS_OK || !result ||
           kbrs_format_result(&ctx, result, KBRS_FORMAT_SKETCH, &sketch) != KBRS_BAD_INPUT ||
           kbrs_export(&ctx, result, "ctl", &header) != KBRS_OK ||
           kbrs_write_file(&ctx, "-", &header) != KBRS_OK;
}
