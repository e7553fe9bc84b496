/* Plants for holding, obstacles and angles, and a judge of all that is promised of them. */
#ifndef TASKS_H
#define TASKS_H

#include "trial.h"

/* Their problems have limits and [dynamics], and no task. */
extern const plant slider; /* a double integrator */
extern const plant rotor;  /* an arm that goes all the way round, upright at zero */
extern const plant dial;   /* the same in degrees */
extern const plant ferry;  /* crosses a current, with an input for each direction */
extern const plant boiler; /* two lags behind a relay */

/* As trial_open, with these lines added to the plant's problem. */
void task_open(trial *run, const plant *system, const char *lines);

/* Parses such a problem and solves it on a model, for the status and the message alone. */
kbrs_status task_attempt(kbrs_context *ctx, const plant *system, const char *lines,
                         const kbrs_model *model);

/* As trial_sample. Each angle is logged in a turn of its own, and with `levels` the last input
 * takes only so many values. */
void task_sample(trial *run, size_t count, size_t levels);

/* Solves, and goes on with the result as it is read back from its file. Returns the share of the
 * limits that is claimed, or -1 on a failure. Without a model it uses the samples. */
double task_solve(trial *run, const kbrs_model *model);

/* Whether fresh samples pass kbrs_check, and whether kbrs_simulate arrives. */
int task_passes_check(trial *run, size_t levels);
int task_simulates(trial *run, double x, double y);

/* Whether the line between two states enters an obstacle, in any turn of any angle. */
int task_blocked(const trial *run, const double *from, const double *to);

/* Closes the loop from a reading, and with `stay` goes on for `held` steps in the held set. Every
 * step must keep its promise at each corner of the disturbance and the noise. Returns whether all
 * did, and leaves the last reading in `seen`. */
int task_run(trial *run, double *seen, size_t held);

/* Counts the failures among such runs from `count` claimed readings, half of them on an edge.
 * Unless the trial has a controller of its own, half go through kbrs_filter with random wishes. */
size_t task_violations(trial *run, size_t count);

#endif
