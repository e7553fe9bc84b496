/* GLPK as a peer of kbrs_lp. */
#ifndef PEER_H
#define PEER_H

#include "../../koopbrs.h"

#include <glpk.h>

glp_prob *peer_load(const kbrs_polytope *set);

/* Starts from the basis of the last call. With `exact`, GLPK works in rational arithmetic. */
kbrs_status peer_solve(glp_prob *lp, const double *c, int exact, double *value);

/* Loads, solves and frees. */
kbrs_status peer_lp(const kbrs_polytope *set, const double *c, int exact, double *value);

#endif
