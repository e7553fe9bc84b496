/* The diagnosis, and what becomes of a user's text in the picture and the export. */
#include "check.h"

#define SAYS(words) \
    CHECK(says(&run, KBRS_FORMAT_REPORT, words) && says(&run, KBRS_FORMAT_REPORT_JSON, words))

TEST(undeclared_noise_is_found_or_under_another_bound_gets_a_value_near_the_truth) {
    kbrs_text report;
    trial run;
    trial_open(&run, &cart, 1);
    run.problem->state[1].noise = REAL(0.01);
    trial_sample(&run, 3000);
    run.problem->state[1].noise = 0;
    OK(trial_solve(&run));
    SAYS("statistical: the promise is of the readings");
    SAYS("The error in y limits the set the most. It comes mainly from noise");
    run.problem->bound = KBRS_BOUND_EVT;
    OK(trial_solve(&run));
    SAYS("looks noisier than [noise] declares");

    OK(kbrs_format_result(ctx, run.result, KBRS_FORMAT_REPORT_JSON, &report));
    const double suggested = strtod(strstr(strstr(report.data, "or try"), "y = ") + 4, NULL);
    CHECK(suggested >= 0.01 && suggested < 0.03);
    kbrs_free(ctx, report.data);
    trial_close(&run);
}

static double feedback(const double *x, double drawn) {
    (void)drawn;
    return -(x[0] + x[1]) / 2;
}

TEST(data_under_feedback_claims_nothing_and_says_why) {
    trial run;
    trial_begin(&run, &cart, 2000);
    trial_steer(&run, feedback);
    OK(trial_solve(&run));
    CHECK(kbrs_summarise(run.result).pieces == 0);
    SAYS("The input u is nearly a function of the state");
    SAYS("The set is empty at step 1");
    SAYS("sample next");
    trial_close(&run);
}

TEST(the_report_tells_a_poor_fit_from_gaps_in_the_data) {
    trial run;
    trial_begin(&run, &vanderpol, 10000);
    run.problem->models = KBRS_MODELS_GLOBAL;
    run.problem->lift = "none";
    OK(trial_solve(&run));
    SAYS("the error bounds are wider than the set to be hit");
    SAYS("The error in y limits the set the most. It comes mainly from the fit");
    run.problem->models = KBRS_MODELS_AUTO;
    run.problem->bound = KBRS_BOUND_LIPSCHITZ;
    trial_sample(&run, 200);
    OK(trial_solve(&run));
    SAYS("from the gaps between the samples");
    trial_close(&run);
}

/* The area inside the outlines of one path, by the shoelace formula. */
static double area_of(const char *path) {
    double twice = 0, first[2] = {0}, last[2] = {0}, next[2];
    for (char *at = (char *)path; *at != '"'; memcpy(last, next, sizeof last)) {
        const char command = *at++;
        for (size_t j = 0; j < 2; j++) next[j] = command == 'Z' ? first[j] : strtod(at, &at);
        if (command == 'M') memcpy(first, next, sizeof first);
        else twice += last[0] * next[1] - next[0] * last[1];
    }
    return fabs(twice) / 2;
}

TEST(the_picture_has_the_sets_area_and_keeps_text_as_text) {
    kbrs_view view = {"y, x", NULL, NULL, NULL};
    kbrs_text svg;
    trial run;
    trial_begin(&run, &cart, 500);
    run.problem->state[0].column = "<b>\"x\" & \x01\xff</b>";
    OK(trial_solve(&run));
    OK(kbrs_plot(ctx, run.result, &view, &svg));
    NEAR(area_of(strstr(svg.data, "evenodd\" d=\"") + 12) / (520 * 400),
         kbrs_summarise(run.result).share, 0.01);
    CHECK(strstr(
        svg.data,
        "rotate(-90)\" text-anchor=\"middle\">&#60;b&#62;&#34;x&#34; &#38; ?\?&#60;/b&#62;<"));
    kbrs_free(ctx, svg.data);
    view.axes = "x, z";
    REFUSED(kbrs_plot(ctx, run.result, &view, &svg), "axes: there is no state \"z\"");
    CHECK(says(&run, KBRS_FORMAT_SKETCH, "@@@@@@@@"));
    trial_close(&run);
}

TEST(an_export_needs_a_plain_name_and_floats_that_suffice) {
    kbrs_text code;
    trial run;
    trial_begin(&run, &cart, 500);
    OK(trial_solve(&run));
    REFUSED(kbrs_export(ctx, run.result, "a;b", &code), "cannot name a controller");
    for (kbrs_real *row = (kbrs_real *)run.samples.data;
         row < run.samples.data + 5 * run.samples.count; row += 5)
        row[2] += 8192;
    run.problem->input[0].range = (kbrs_range){8191, 8193};
    if (trial_solve(&run) == KBRS_OK)
        REFUSED(kbrs_export(ctx, run.result, "ctl", &code), "single precision is too coarse");
    else CHECK(!WIDE && strstr(run.ctx.message, "single precision is too coarse"));
    trial_close(&run);
}

TEST(a_glitch_is_named_and_so_is_a_missing_slope) {
    const kbrs_range open = {REAL(-INFINITY), REAL(INFINITY)}, wide = {-2, 2};
    const kbrs_range slopes[] = {wide, wide, wide, wide, open, open};
    trial run;
    trial_begin(&run, &cart, 3000);
    ((kbrs_real *)run.samples.data)[5 * 1233 + 4] += REAL(0.3);
    run.problem->slopes = slopes;
    OK(trial_solve(&run));
    SAYS("At sample 1234, the next y is");
    SAYS("The first that it lacks is y/y");
    trial_close(&run);
}

SUITE(report_suite) {
    RUN(a_glitch_is_named_and_so_is_a_missing_slope);
    RUN(undeclared_noise_is_found_or_under_another_bound_gets_a_value_near_the_truth);
    RUN(data_under_feedback_claims_nothing_and_says_why);
    RUN(the_report_tells_a_poor_fit_from_gaps_in_the_data);
    RUN(the_picture_has_the_sets_area_and_keeps_text_as_text);
    RUN(an_export_needs_a_plain_name_and_floats_that_suffice);
}
