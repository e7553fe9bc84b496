/* Pairs of rows. The states count upwards, so a sample shows which rows it joins. */
#include "check.h"

static kbrs_status read_log(kbrs_context *ctx, const char *settings, const char *text,
                            kbrs_samples *samples) {
    char ini[200];
    kbrs_problem *problem = NULL;
    (void)snprintf(ini, sizeof ini, "[states]\nx = 0 .. 99\n[inputs]\nu = 0 .. 9\n[problem]\n%s\n",
                   settings);
    const kbrs_text source = text_of(ini), csv = text_of(text);
    kbrs_status status = kbrs_parse_problem(ctx, &source, &problem);
    if (status == KBRS_OK) status = kbrs_parse_samples(ctx, problem, &csv, samples);
    kbrs_free(ctx, problem);
    return status;
}

/* Whether the samples are these, each written as x>x+. Frees them. */
static int joins(kbrs_context *ctx, const kbrs_samples *samples, const char *expected) {
    char pairs[200] = "";
    for (size_t i = 0; i < samples->count; i++)
        (void)snprintf(pairs + strlen(pairs), 40, "%s%g>%g", i ? " " : "",
                       (double)samples->data[3 * i], (double)samples->data[3 * i + 2]);
    kbrs_free(ctx, samples->data);
    return !strcmp(pairs, expected);
}

TEST(no_pair_crosses_a_run_a_gap_or_an_empty_cell) {
    kbrs_samples samples = {0};
    OK(read_log(ctx, "run = batch\ntime = stamp",
                "batch,stamp,x,u\na,0,1,0\na,0.1,2,0\nb,0.2,3,0\n,0.3,4,0\nb,0.9,5,0\nb,1.0,6,\nb,"
                "1.1,7,0\nb,1.2,,0\n"
                "b,1.3,9,0\nb,1.41,10,0\nb,0,11,0\nb,0.1,12,0\nb,,13,0\n",
                &samples));
    CHECK(samples.across_runs == 2 && samples.across_gaps == 1 && samples.incomplete == 4 &&
          samples.lines[1] == 4);
    CHECK(joins(ctx, &samples, "1>2 3>4 5>6 9>10 11>12"));
}

TEST(the_last_row_needs_no_input) {
    kbrs_samples samples = {0};
    OK(read_log(ctx, "", "x,u\n1,0\n2,0\n3\n", &samples));
    CHECK(samples.incomplete == 0 && joins(ctx, &samples, "1>2 2>3"));
}

TEST(usual_time_and_run_columns_are_found_unless_declined) {
    const char *log = "Time,Run,x,u\n2024-02-29 23:59:58,1,1,0\n2024-02-29 "
                      "23:59:59,1,2,0\n2024-03-01 00:00:00,1,3,0\n"
                      "2024-03-01 00:00:09,1,4,0\n2024-03-01 00:00:10,2,5,0\n";
    kbrs_samples found = {0}, declined = {0};
    OK(read_log(ctx, "", log, &found));
    OK(read_log(ctx, "time = none\nrun = none", log, &declined));
    CHECK(joins(ctx, &found, "1>2 2>3") && joins(ctx, &declined, "1>2 2>3 3>4 4>5"));
}

TEST(files_are_joined_without_a_pair_between_them) {
    kbrs_samples samples = {0};
    OK(read_log(ctx, "", "t,x,u\n0,1,0\n1,2,0\n", &samples));
    OK(read_log(ctx, "", "u,x\n0,3\n0,4\nu,x\n0,5\n0,6\n", &samples));
    REFUSED(read_log(ctx, "", "t,x,u\n0,1,0\n2,2,0\n", &samples),
            "a step takes 2 here and 1 in the data before");
    CHECK(joins(ctx, &samples, "1>2 3>4 5>6"));
}

TEST(a_stride_says_when_the_input_was_not_held) {
    kbrs_samples held = {0}, changing = {0};
    OK(read_log(ctx, "stride = 2", "x,u\n1,5\n2,5\n3,7\n4,7\n5,1\n", &held));
    CHECK(held.unheld == 1 && held.averaged == 0 && joins(ctx, &held, "1>3 3>5"));
    OK(read_log(ctx, "stride = 2", "x,u\n1,1\n2,2\n3,3\n4,4\n", &changing));
    CHECK(changing.averaged == 2 && (double)changing.data[1] == 1.5 &&
          joins(ctx, &changing, "1>3 2>4"));
}

TEST(clock_times_are_read_in_their_usual_forms) {
    const char *const logs[] = {
        "t;x;u\n01.03.2024 10:00:59,5;1;0\n01.03.2024 10:01:00,5;2;0\n01.03.2024 "
        "10:01:01,5;3;0\n02.03.2024 10:01:02,5;4;0\n",
        "t,x,u\n11:59 AM,1,0\n12:00 PM,2,0\n12:01 PM,3,0\n1:02 PM,4,0\n",
        "t,x,u\n2024-12-31T23:59:59+01:00,1,0\n2025-01-01T00:00:00+01:00,2,0\n2025-01-01T00:00:01+"
        "01:00,3,0\n,4,0\n"};
    kbrs_samples none = {0};
    for (size_t k = 0; k < COUNT(logs); k++) {
        kbrs_samples samples = {0};
        OK(read_log(ctx, "", logs[k], &samples));
        CHECK(joins(ctx, &samples, "1>2 2>3"));
    }
    REFUSED(read_log(ctx, "", "t,x,u\n9,1,0\n8,2,0\n7,3,0\n6,4,0\n", &none), "runs backwards");
}

SUITE(log_suite) {
    RUN(clock_times_are_read_in_their_usual_forms);
    RUN(no_pair_crosses_a_run_a_gap_or_an_empty_cell);
    RUN(the_last_row_needs_no_input);
    RUN(usual_time_and_run_columns_are_found_unless_declined);
    RUN(files_are_joined_without_a_pair_between_them);
    RUN(a_stride_says_when_the_input_was_not_held);
}
