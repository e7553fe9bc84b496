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

/* Whether a log gives these pairs at this period, and the reader says these words of it. */
static int reads_as(kbrs_context *ctx, const char *log, const char *pairs, double period,
                    const char *words) {
    kbrs_samples samples = {0};
    if (read_log(ctx, "", log, &samples) != KBRS_OK) return 0;
    const int said = strstr(samples.remarks, words) != NULL;
    return joins(ctx, &samples, pairs) && said && fabs(samples.period - period) <= 1e-4 * period;
}

TEST(a_time_is_noticed_under_its_usual_headers) {
    const char *const headers[] = {"millis",       "micros()",    "ms",
                                   "time_us",      "__time",      "X_Value",
                                   "header.stamp", "Elapsed [s]", "time_boot_ms"};
    for (size_t k = 0; k < COUNT(headers); k++) {
        char log[100];
        (void)snprintf(log, sizeof log, "x,u,%s\n1,0,5\n2,0,10\n3,0,15\n4,0,90\n5,0,95\n",
                       headers[k]);
        CHECK(reads_as(ctx, log, "1>2 2>3 4>5", 5, "the time is"));
    }
    CHECK(reads_as(ctx, "x,u,loop_time\n1,0,9\n2,0,7\n3,0,8\n4,0,6\n", "1>2 2>3 3>4", 0, ""));
    CHECK(reads_as(
        ctx, "9:00:00.0 -> x,u,ms\n9:00:00.4 -> 1,0,5\n9:00:00.5 -> 2,0,10\n9:00:00.9 -> 3,0,15\n",
        "1>2 2>3", 5, "the time is \"ms\""));
}

TEST(times_have_the_unit_that_they_show) {
    kbrs_samples none = {0};
    CHECK(reads_as(ctx, "t,x,u\n7:59.5,1,0\n8:00.0,2,0\n8:00.5,3,0\n", "1>2 2>3", 0.5, ""));
    CHECK(reads_as(ctx, "t,x,u\n59:58,1,0\n59:59,2,0\n1:00:00,3,0\n", "1>2 2>3", 1, "minutes and"));
    CHECK(reads_as(ctx, "t (mm:ss),x,u\n7:59,1,0\n8:00,2,0\n", "1>2", 1, ""));
    CHECK(reads_as(ctx, "t (hh:mm),x,u\n7:59,1,0\n8:00,2,0\n", "1>2", 60, ""));
    REFUSED(read_log(ctx, "", "t,x,u\n7:59,1,0\n8:00,2,0\n", &none), "\"t (mm:ss)\" or");
    CHECK(reads_as(ctx, "t,x,u\n500ms,1,0\n1 sec,2,0\n0.025 min,3,0\n", "1>2 2>3", 0.5,
                   "to seconds"));
}

/* Reads 400 rows, a `step` apart but stamped in bursts, of which every `lost`-th is missing. */
static kbrs_status read_stamped(kbrs_context *ctx, const char *header, const char *format,
                                double step, int burst, int lost, kbrs_samples *samples) {
    static char log[16000];
    size_t size = (size_t)snprintf(log, 40, "%s", header);
    for (int i = 0; i < 400; i++)
        if (i % lost != lost - 1)
            size += (size_t)snprintf(log + size, 40, format, (int)(step * (i - i % burst)));
    memset(samples, 0, sizeof *samples);
    const kbrs_status status = read_log(ctx, "", log, samples);
    kbrs_free(ctx, samples->data);
    return status;
}

TEST(rounded_and_bunched_stamps_are_no_gaps) {
    const double steps[] = {2.5, 1000 / 300.0, 1000 / 490.0, 1000 / 600.0, 1.25};
    kbrs_samples samples;
    for (size_t k = 0; k < COUNT(steps); k++) {
        OK(read_stamped(ctx, "ms,x,u\n", "%d,1,0\n", steps[k], 1, 201, &samples));
        CHECK(samples.count == 397 && samples.across_gaps == 1);
        NEAR(samples.period, steps[k], 0.01);
    }
    OK(read_stamped(ctx, "ms,x,u\n", "%d,1,0\n", 10, 1, 5, &samples));
    CHECK(samples.count == 240 && samples.period == 10);
    OK(read_stamped(ctx, "x,u\n", "9:00:00.%03d -> 1,0\n", 2, 4, 999, &samples));
    CHECK(samples.count == 399);
    NEAR(samples.period, 0.002, 0.00002);
}

TEST(runs_are_found_by_ids_counters_and_blank_lines) {
    const char *const logs[] = {"id,x,u\n7,1,0\n7,2,0\n7,3,0\n4,4,0\n4,5,0\n",
                                "x,u,Batch No\n1,0,a\n2,0,a\n3,0,a\n4,0,b\n5,0,b\n",
                                "x,step,u\n1,0,0\n2,1,0\n3,2,0\n4,0,0\n5,1,0\n",
                                "x,u\n1,0\n2,0\n3,0\n\n4,0\n5,0\n",
                                "x,u\n\n1,0\n\n2,0\n\n3,0\n\n\n4,0\n\n5,0\n",
                                "x:1,u:0\nx:2,u:0\nx:3,u:0\nRestarting\nx:4,u:0\nx:5,u:0\n"};
    for (size_t k = 0; k < COUNT(logs); k++) {
        kbrs_samples declined = {0};
        CHECK(reads_as(ctx, logs[k], "1>2 2>3 4>5", 0, "2 runs were found"));
        OK(read_log(ctx, "run = none", logs[k], &declined));
        CHECK(joins(ctx, &declined, k + 1 < COUNT(logs) ? "1>2 2>3 3>4 4>5" : "1>2 2>3 4>5"));
    }
    CHECK(reads_as(ctx, "id,x,u\n1,1,0\n2,2,0\n3,3,0\n", "1>2 2>3", 0, ""));
    CHECK(reads_as(ctx, "t,x,u\n1,1,0\nBattery low\n2,2,0\n\n3,3,0\n", "1>2 2>3", 1, "skipped"));
}

TEST(signals_on_separate_rows_are_put_on_one_clock) {
    const char *const logs[] = {
        "t,x,u\n0,1,\n0.1,,5\n2,2,\n2.1,,6\n4,3,\n4.1,,7\n",
        "t,x,u\n0,,5\n-0.1,1\n2,,6\n1.9,2\n4,,7\n3.9,3\n",
        "t,x,u,y\n0,1,5,0\n0.5,,,0\n1,,5,0\n1.5,,,0\n2,2,6,0\n3,NaN,6,0\n4,3,7,0\n",
        "t,signal,value\n0,x,1\n2,x,2\n4,x,3\n0,u,5\n2,u,6\n4,u,7\n",
        ">t:0\n>x:1\n>u:5\n>t:2\n>x:2\n>u:6\n>t:4\n>x:3\n>u:7\n"};
    for (size_t k = 0; k < COUNT(logs); k++) {
        kbrs_samples samples = {0};
        OK(read_log(ctx, "", logs[k], &samples));
        CHECK(samples.count == 2 && samples.data[1] == 5 && samples.data[4] == 6);
        CHECK(strstr(samples.remarks, "on the clock of x") && joins(ctx, &samples, "1>2 2>3"));
        NEAR(samples.period, 2, 1e-6);
    }
}

TEST(fast_states_are_interpolated_and_fast_inputs_averaged) {
    kbrs_samples samples = {0};
    OK(read_log(ctx, "[states]\ny = 0 .. 99",
                "t,x,y,u\n0,1,0,2\n3,,30,\n4,,,6\n6,,60,\n8,2,,0\n9,,90,\n12,,120,4\n15,,150,\n"
                "16,3,,0\n18,,180,\n",
                &samples));
    CHECK(samples.count == 2 && samples.averaged == 2 &&
          strstr(samples.remarks, "y was interpolated"));
    const double expected[] = {1, 0, 4, 2, 80, 2, 80, 2, 3, 160};
    for (size_t k = 0; k < COUNT(expected); k++) NEAR(samples.data[k], expected[k], 1e-4);
    kbrs_free(ctx, samples.data);
}

TEST(what_cannot_be_put_on_one_clock_is_refused) {
    kbrs_samples none = {0};
    REFUSED(read_log(ctx, "", "t_x,x,t_u,u\n0,1,0,0\n1,2,2,0\n2,3,4,0\n", &none),
            "hold different times");
    REFUSED(read_log(ctx, "", "x,u\n1,\n2,\n3,\n4,\n", &none), "\"u\" has no numbers");
}

SUITE(log_suite) {
    RUN(a_time_is_noticed_under_its_usual_headers);
    RUN(times_have_the_unit_that_they_show);
    RUN(rounded_and_bunched_stamps_are_no_gaps);
    RUN(runs_are_found_by_ids_counters_and_blank_lines);
    RUN(signals_on_separate_rows_are_put_on_one_clock);
    RUN(fast_states_are_interpolated_and_fast_inputs_averaged);
    RUN(what_cannot_be_put_on_one_clock_is_refused);
    RUN(clock_times_are_read_in_their_usual_forms);
    RUN(no_pair_crosses_a_run_a_gap_or_an_empty_cell);
    RUN(the_last_row_needs_no_input);
    RUN(usual_time_and_run_columns_are_found_unless_declined);
    RUN(files_are_joined_without_a_pair_between_them);
    RUN(a_stride_says_when_the_input_was_not_held);
}
