/* Result files. */
#include "check.h"

TEST(a_stored_result_answers_as_before_and_is_the_same_bytes_every_time) {
    kbrs_text first, second, third;
    trial run, loaded;
    trial_begin(&run, &puck, 500);
    run.problem->lift = "x*y";
    run.problem->models = KBRS_MODELS_LOCAL;
    run.problem->effort = REAL(0.02);
    OK(trial_solve(&run));
    OK(kbrs_format_result(ctx, run.result, KBRS_FORMAT_RESULT, &first));
    OK(trial_solve(&run));
    OK(kbrs_format_result(ctx, run.result, KBRS_FORMAT_RESULT, &second));
    trial_open(&loaded, &puck, 1);
    OK(kbrs_parse_result(&loaded.ctx, &first, &loaded.result));
    OK(kbrs_format_result(ctx, loaded.result, KBRS_FORMAT_RESULT, &third));
    CHECK(first.size == second.size && !memcmp(first.data, second.data, first.size));
    CHECK(first.size == third.size && !memcmp(first.data, third.data, first.size));
    for (int k = 0; k < 1000; k++) {
        double x[3], u[2], v[2];
        trial_random_state(&run, x);
        CHECK(trial_query(&run, x, u) == trial_query(&loaded, x, v) && u[0] == v[0] &&
              u[1] == v[1]);
    }
    kbrs_free(ctx, first.data);
    kbrs_free(ctx, second.data);
    kbrs_free(ctx, third.data);
    CHECK(trial_close(&run) == 0 && trial_close(&loaded) == 0);
}

/* The sample is Duffing's result as the first release wrote it. It must never be made again. */
TEST(a_file_of_version_1_still_keeps_its_promises) {
    kbrs_text file;
    trial run;
    trial_open(&run, &duffing, 1);
    OK(kbrs_read_file(ctx, "tests/formats/version-1.kbrs", KBRS_MAX_TEXT, &file));
    OK(kbrs_parse_result(&run.ctx, &file, &run.result));
    CHECK(kbrs_summarise(run.result).steps == 10 && says(&run, KBRS_FORMAT_REPORT, "1250 used") &&
          says(&run, KBRS_FORMAT_REPORT, "lift = x^3"));
    CHECK(trial_strain(&run, 5) <= 1 && trial_violations(&run, 400) == 0);
    kbrs_free(ctx, file.data);
    trial_close(&run);
}

TEST(a_cut_or_damaged_file_is_refused) {
    kbrs_result *result = NULL;
    kbrs_text file;
    OK(kbrs_read_file(ctx, "tests/formats/version-1.kbrs", KBRS_MAX_TEXT, &file));
    char *bytes = (char *)file.data;
    for (kbrs_text cut = {bytes, 1, "cut.kbrs"}; cut.size < file.size; cut.size += 1 + cut.size / 8)
        REFUSED(kbrs_parse_result(ctx, &cut, &result), "cut.kbrs: the file is cut off");
    for (size_t at = 0; at < file.size; at += 1 + at / 16) {
        bytes[at] ^= 4;
        REFUSED(kbrs_parse_result(ctx, &file, &result), at < 7        ? "not a result file"
                                                        : at / 4 == 2 ? "format version"
                                                        : at / 4 == 3 ? "solve again"
                                                                      : "damaged");
        bytes[at] ^= 4;
    }
    kbrs_free(ctx, file.data);
    REFUSED(kbrs_read_file(ctx, "tests/formats/version-1.kbrs", 100, &file),
            "over the limit of 100 bytes");
}

SUITE(store_suite) {
    RUN(a_stored_result_answers_as_before_and_is_the_same_bytes_every_time);
    RUN(a_file_of_version_1_still_keeps_its_promises);
    RUN(a_cut_or_damaged_file_is_refused);
}
