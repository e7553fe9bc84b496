/* Solves a known plant from its samples, and judges the answer against the truth. */
#ifndef TRIAL_H
#define TRIAL_H

#include "../../koopbrs.h"
#include "plants.h"

typedef struct trial {
    const plant *system;
    kbrs_context ctx;
    kbrs_problem *problem;
    kbrs_samples samples;
    kbrs_result *result;
    uint32_t random;
    int (*controller)(struct trial *run, const double *x, double *u); /* kbrs_query unless set */
} trial;

double uniform(uint32_t *random, double lo, double hi);
kbrs_text text_of(const char *text);

/* Parses the plant's problem, or exits. Change `problem`, then sample and solve. */
void trial_open(trial *run, const plant *system, uint32_t seed);
void trial_sample(trial *run, size_t count); /* at random within the limits, with the noise */
kbrs_status trial_solve(trial *run);
size_t trial_close(trial *run); /* returns the bytes that are still held */

int trial_query(trial *run, const double *x, double *u);
void trial_random_state(trial *run, double *x);
int trial_within(const trial *run, const double *x, int target);

/* A random state that is claimed. With `edge`, one within a millionth of leaving its step's set. */
int trial_claimed_state(trial *run, int edge, double *x);

/* Closes the loop from `count` claimed states, half of them on edges. Counts the runs that break a
 * limit or the promise; a start that cannot be found counts too. */
size_t trial_violations(trial *run, size_t count);

/* The largest true error of coordinate i, on a grid of the model's domain that has its corners. */
double trial_true_error(trial *run, const kbrs_model *model, size_t i, size_t levels);

/* The largest ratio of a true error to its bound, over every piece. */
double trial_strain(trial *run, size_t levels);

#endif
