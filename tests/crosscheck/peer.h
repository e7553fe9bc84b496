/* GLPK as a peer of kbrs_lp. */
#ifndef PEER_H
#define PEER_H

#include "../../koopbrs.h"

/* With `exact`, GLPK works in rational arithmetic. */
kbrs_status peer_lp(const kbrs_polytope *set, const double *c, int exact, double *value);

#endif
