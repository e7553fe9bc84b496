/* The true reachable set of a known plant, which coverage is measured against. */
#ifndef TRUTH_H
#define TRUTH_H

#include "../support/trial.h"

/* Of the random states outside the target that can truly reach it, the share that is claimed. The
 * truth is by dynamic programming for two states and one input, and otherwise by shooting, which
 * can miss states; a claimed state always counts as able. */
double coverage(trial *run);

#endif
