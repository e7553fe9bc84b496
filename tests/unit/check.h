/* A test is a function; a file lists its tests with SUITE, and main.c lists the files. */
#ifndef CHECK_H
#define CHECK_H

#include "../support/trial.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Each test gets a fresh context, and fails if it leaves memory in it. */
#define TEST(name) static void name(kbrs_context *ctx)
#define RUN(name) run_test(#name, name)
#define SUITE(name) \
    void name(void); \
    void name(void)

/* A check that fails ends the function it is in. */
#define CHECK(condition) \
    do { \
        if (!(condition)) { \
            fail_test(ctx, __FILE__, __LINE__, #condition); \
            return; \
        } \
    } while (0)

#define OK(call) CHECK((call) == KBRS_OK)
#define REFUSED(call, words) CHECK((call) == KBRS_BAD_INPUT && strstr(ctx->message, words))
#define NEAR(a, b, tolerance) CHECK(fabs((double)(a) - (double)(b)) <= (tolerance))

#define WIDE (sizeof(kbrs_real) > sizeof(float))
#define TOLERANCE (WIDE ? 1e-8 : 2e-3)
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define REAL(value) ((kbrs_real)(value))

void run_test(const char *name, void (*test)(kbrs_context *ctx));
void fail_test(const kbrs_context *ctx, const char *file, int line, const char *condition);

/* A trial with the plant's own problem and this many samples. */
void trial_begin(trial *run, const plant *system, size_t samples);

/* Replaces the input of each sample of a plant with two states, and steps the plant again. */
void trial_steer(trial *run, double (*input)(const double *x, double drawn));

/* Whether the result, in this format, holds these words, wherever its lines break. */
int says(trial *run, kbrs_format format, const char *words);

/* The number after these words in a JSON report, or NaN. */
double json_number(trial *run, const char *words);

#endif
