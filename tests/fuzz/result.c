#include "fuzz.h"

static void set_word(char *at, uint32_t word) {
    for (size_t k = 0; k < 4; k++) at[k] = (char)(word >> 8 * k & 0xff);
}

__attribute__((no_sanitize("coverage"))) static uint32_t crc32_of(const char *bytes, size_t size) {
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned char)bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

/* The size and the checksum are put right first, or no change would get past them. */
static void try_input(kbrs_context *ctx, const kbrs_text *input) {
    const kbrs_text csv = {"x,y,u\n0.05,-1,4\n0.03,-0.9,2\n0.2,0,1\n", 36, "csv"};
    char *bytes = malloc(input->size + 1);
    const kbrs_text file = {bytes, input->size, "input"};
    kbrs_result *result = NULL;
    kbrs_text out;
    int passed = 0;
    if (!bytes) return;
    memcpy(bytes, input->data, input->size);
    if (file.size >= 20) set_word(bytes + 12, (uint32_t)file.size);
    if (file.size >= 20) set_word(bytes + file.size - 4, crc32_of(bytes, file.size - 4));
    if (went_well(ctx, kbrs_parse_result(ctx, &file, &result))) {
        for (int format = 0; format <= KBRS_FORMAT_SKETCH; format++)
            drop_text(ctx, kbrs_format_result(ctx, result, (kbrs_format)format, &out), &out);
        drop_text(ctx, kbrs_export(ctx, result, "ctl", &out), &out);
        drop_text(ctx, kbrs_query_csv(ctx, result, &csv, &out), &out);
        drop_text(ctx, kbrs_check(ctx, result, &csv, &out, &passed), &out);
    }
    kbrs_free(ctx, result);
    free(bytes);
}
