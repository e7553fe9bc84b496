/* Seeded plants, ways to sample them, and a judge that closes the loop on what a solve claims. */
#ifndef RANDOM_PLANT_H
#define RANDOM_PLANT_H

#include "rig.h"

typedef enum { SCATTER, GRID, TRAJECTORIES, FEEDBACK, CLUSTERS, PATTERNS } sampling_pattern;
typedef enum { NO_NOISE, DECLARED_NOISE, UNDECLARED_NOISE, NOISES } noise_setting;

enum { STATE_SLOPES = 1, STATE_CURVATURE = 2 };

typedef struct {
    uint32_t seed;
    size_t states, samples; /* one to three states */
    sampling_pattern pattern;
    noise_setting noise;
    unsigned stated; /* which of the plant's true bounds the problem gives */
} experiment;

typedef struct {
    size_t runs, steps, broken;
} loop_tally;

/* Opens a trial on x+ = x + dt (A v + a sin(k . v + phase)), where v = (x, u) and each state has
 * its own terms, and samples it. Returns the deviation of the undeclared noise. The plant and its
 * log are static, so one such trial can be open at a time. */
double experiment_open(trial *run, const experiment *setup);

/* Samples any plant at the points (x, u) that `pick` gives. It is called with a random one. The
 * readings have the problem's noise, and Gaussian noise of deviation `sigma`. */
void sample_at(trial *run, size_t count, double sigma, void (*pick)(trial *run, double *v));

/* Closes the loop from `count` claimed readings, most of them on edges. Every other run goes
 * through kbrs_filter and wants extreme inputs. An empty set gives no runs. */
loop_tally close_loops(trial *run, double sigma, size_t count);

/* Whether no run broke its promise, or on a statistical basis no more than the risk explains. */
int promise_held(const trial *run, loop_tally tally);

#endif
