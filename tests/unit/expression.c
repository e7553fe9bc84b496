/* Expressions, and liftings made of them. */
#include "check.h"

static kbrs_status evaluate(kbrs_context *ctx, const char *expression, kbrs_real *value) {
    const kbrs_text text = text_of(expression);
    return kbrs_parse_numbers(ctx, &text, 1, value);
}

TEST(operators_bind_as_in_mathematics) {
    const struct {
        const char *text;
        double value;
    } cases[] = {{"1 + 2*3", 7},
                 {"-2^2", -4},
                 {"2^3^2", 512},
                 {"2**-1", 0.5},
                 {"8/4/2", 1},
                 {"1 - 2 - 3", -4},
                 {"3*pi/2", 4.71238898038469},
                 {"max(1, min(5, 2))", 2},
                 {"atan2(1, 1)*4", 3.14159265358979},
                 {"ln(exp(2)) + log10(100)", 4},
                 {"abs(-3)*sign(-2)", -3},
                 {"SQRT(16)", 4},
                 {".5e1", 5},
                 {"sin(1)^2 + cos(1)^2 + tanh(1) - sinh(1)/cosh(1)", 1},
                 {"tan(atan(2)) + asin(1) - acos(0)", 2}};
    for (size_t k = 0; k < COUNT(cases); k++) {
        kbrs_real value = 0;
        OK(evaluate(ctx, cases[k].text, &value));
        NEAR(value, cases[k].value, TOLERANCE);
    }
}

TEST(a_bad_expression_says_what_is_wrong) {
    static char deep[4000];
    kbrs_real value = 0;
    REFUSED(evaluate(ctx, "2 *", &value), "at the end of \"2 *\"");
    REFUSED(evaluate(ctx, "(1 + 2", &value), "expected \")\"");
    REFUSED(evaluate(ctx, "2 pi", &value), "expected an operator before \"pi\"");
    REFUSED(evaluate(ctx, "sine(1)", &value), "did you mean \"sin\"");
    REFUSED(evaluate(ctx, "1/0", &value), "not a finite number");
    REFUSED(evaluate(ctx, "1, 2", &value), "found more");
    memset(deep, '(', sizeof deep - 1);
    REFUSED(evaluate(ctx, deep, &value), "nested more than 32");
}

static void cubed(void *user, const kbrs_real x[], kbrs_real extra[]) {
    ++*(size_t *)user;
    extra[0] = x[0] * x[0] * x[0];
}

TEST(a_callback_lifts_as_its_expression_does) {
    size_t calls = 0;
    kbrs_model spelled, called;
    kbrs_text file;
    trial run;
    trial_begin(&run, &duffing, 1250);
    OK(kbrs_fit(ctx, run.problem, &run.samples, &spelled));
    run.problem->lift_callback = cubed;
    run.problem->lift_user = &calls;
    run.problem->lift_count = 1;
    run.problem->models = KBRS_MODELS_LOCAL;
    OK(kbrs_fit(ctx, run.problem, &run.samples, &called));
    for (size_t k = 0; k < 9; k++) NEAR(called.A[k], spelled.A[k], 1e-2);
    NEAR(called.w[2] / spelled.w[2], 1, 0.05);
    OK(trial_solve(&run));
    CHECK(calls > 0 && trial_violations(&run, 100) == 0);
    REFUSED(kbrs_format_result(ctx, run.result, KBRS_FORMAT_RESULT, &file), "callback");
    kbrs_free(ctx, spelled.data);
    kbrs_free(ctx, called.data);
    trial_close(&run);
}

TEST(a_lifting_must_be_defined_on_the_whole_box) {
    const char *const undefined[] = {"sqrt(x)", "1/(x - 0.123456)", "log(y + 1)", "tan(2*x)"};
    kbrs_model model;
    trial run;
    trial_begin(&run, &cart, 200);
    for (size_t k = 0; k < COUNT(undefined); k++) {
        run.problem->lift = undefined[k];
        REFUSED(kbrs_fit(ctx, run.problem, &run.samples, &model), "undefined or unbounded");
    }
    run.problem->lift = "x*u";
    REFUSED(kbrs_fit(ctx, run.problem, &run.samples, &model), "\"u\" is not known");
    run.problem->lift = "1/(x*x - x + 1)"; /* plain intervals would see a pole here */
    OK(kbrs_fit(ctx, run.problem, &run.samples, &model));
    kbrs_free(ctx, model.data);
    trial_close(&run);
}

SUITE(expression_suite) {
    RUN(operators_bind_as_in_mathematics);
    RUN(a_bad_expression_says_what_is_wrong);
    RUN(a_callback_lifts_as_its_expression_does);
    RUN(a_lifting_must_be_defined_on_the_whole_box);
}
