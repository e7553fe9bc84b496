/* Plants with known dynamics, written in C so that they owe nothing to the library's simulator. */
#ifndef PLANTS_H
#define PLANTS_H

#include <stddef.h>

typedef enum { BY_EULER, BY_RUNGE_KUTTA } stepping;

typedef struct {
    const char *name;
    const char *ini; /* its problem, without data */
    size_t states, samples;
    double dt;
    stepping method;
    void (*rate)(size_t states, const double *x, const double *u, double *rate);
    double (*extra)(const double *x); /* the one term of its lifting, if it has one */
} plant;

extern const plant duffing, pendulum, vanderpol, unicycle, cartpole;
extern const plant cart;     /* a double integrator */
extern const plant puck;     /* linear, with three states, two inputs and inequalities */
extern const plant kinked;   /* a dead zone and a saturating input */
extern const plant steep;    /* a narrow bump in the force */
extern const plant bilinear; /* the input multiplies a state */
extern const plant lopsided; /* states of size 1e-4 and 1e5 */
extern const plant sticky;   /* Coulomb friction: a jump in the force */

extern const plant saturating; /* the force levels off with the input */
extern const plant folded;     /* one state, which is mostly thrown far outside its limits */
extern const plant draining;   /* one state, lifted by a logarithm whose pole is close by */

/* Masses on hardening springs, pushed at both ends. `states` is even; `ini` receives its text. */
plant chain(size_t states, char ini[1024]);

void plant_step(const plant *system, const double *x, const double *u, double *next);

#endif
