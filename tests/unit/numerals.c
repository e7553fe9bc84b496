/* Numbers in and out of text, against the C library. */
#include "check.h"

TEST(numbers_are_read_as_strtod_reads_them) {
    uint32_t random = 1;
    for (int k = 0; k < 20000; k++) {
        char digits[64];
        const double exact =
            uniform(&random, -1, 1) * pow(10, uniform(&random, -1, 1) * (WIDE ? 300 : 30));
        kbrs_real value = 0;
        (void)snprintf(digits, sizeof digits, "%.*e", k % 19, exact);
        const kbrs_text text = text_of(digits);
        OK(kbrs_parse_numbers(ctx, &text, 1, &value));
        CHECK(value == REAL(strtod(digits, NULL)));
    }
}

TEST(written_numbers_read_back_exactly) {
    enum { ROWS = 2000 };
    static kbrs_real data[5 * ROWS];
    kbrs_samples samples = {0};
    kbrs_text csv;
    trial run;
    trial_open(&run, &cart, 1);
    for (size_t k = 0; k < COUNT(data); k++)
        data[k] = REAL(uniform(&run.random, -1, 1) *
                       pow(10, uniform(&run.random, -1, 1) * (WIDE && k % 2 ? 300 : 12)));
    samples.count = ROWS;
    samples.data = data;
    OK(kbrs_format_samples(ctx, run.problem, &samples, &csv));
    char *at = strchr(csv.data, '\n');
    for (size_t k = 0; k < COUNT(data); k++) CHECK(REAL(strtod(at + 1, &at)) == data[k]);
    kbrs_free(ctx, csv.data);
    trial_close(&run);
}

SUITE(numerals_suite) {
    RUN(numbers_are_read_as_strtod_reads_them);
    RUN(written_numbers_read_back_exactly);
}
