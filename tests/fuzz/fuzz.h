/* For libFuzzer. Beyond what the sanitizers catch, a reader must free all and explain a refusal. */
#ifndef FUZZ_H
#define FUZZ_H

#include "../../koopbrs.h"

#include <stdlib.h>
#include <string.h>

static void try_input(kbrs_context *ctx, const kbrs_text *input);

static inline int went_well(kbrs_context *ctx, kbrs_status status) {
    if (status != KBRS_OK && !ctx->message[0]) abort();
    ctx->message[0] = 0;
    return status == KBRS_OK;
}

static inline void drop_text(kbrs_context *ctx, kbrs_status status, const kbrs_text *text) {
    if (went_well(ctx, status)) kbrs_free(ctx, text->data);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const kbrs_text input = {(const char *)data, size, "input"};
    kbrs_context ctx;
    kbrs_init(&ctx);
    try_input(&ctx, &input);
    if (ctx.used) abort();
    return 0;
}

#endif
