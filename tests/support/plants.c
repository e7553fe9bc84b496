#include "plants.h"

#include <math.h>
#include <stdio.h>

#define RATE(name) static void name(size_t n, const double *x, const double *u, double *rate)

/* Most plants here are a position, its speed, and a force. */
#define SECOND_ORDER(name, force) \
    RATE(name) { \
        (void)n; \
        rate[0] = x[1]; \
        rate[1] = (force); \
    }

#define UNIT_PROBLEM \
    "[problem]\nhorizon = 10\nlift = none\n[states]\nx = -1 .. 1\ny = -1 .. 1\n" \
    "[inputs]\nu = -1 .. 1\n[target]\nx = -0.15 .. 0.15\ny = -0.15 .. 0.15\n"

SECOND_ORDER(duffing_rate, 2 * x[0] - 2 * x[0] * x[0] * x[0] - 0.5 * x[1] + u[0])
SECOND_ORDER(pendulum_rate, 15 * sin(x[0]) + 30 * u[0])
SECOND_ORDER(vanderpol_rate, (1 - x[0] * x[0]) * x[1] - x[0] + u[0])
SECOND_ORDER(cart_rate, u[0])
SECOND_ORDER(kinked_rate,
             fmax(fabs(x[0]) - 0.23, 0) - 0.4 * fabs(x[1] - 0.31) + fmax(fmin(1.4 * u[0], 1), -1))
SECOND_ORDER(steep_rate,
             0.8 * exp(-60 * ((x[0] - 0.3) * (x[0] - 0.3) + (x[1] + 0.4) * (x[1] + 0.4))) + u[0])
SECOND_ORDER(bilinear_rate, (1 + 0.6 * x[0]) * u[0] - 0.3 * x[0] * x[1])
SECOND_ORDER(sticky_rate, u[0] - (x[1] > 0 ? 0.1 : -0.1))

SECOND_ORDER(saturating_rate, tanh(2 * u[0]))

RATE(folded_rate) {
    (void)n;
    rate[0] = -2.9 * x[0] - 0.9 * x[0] * x[0] + 0.15 * u[0];
}

RATE(draining_rate) {
    (void)n;
    rate[0] = 0.5 - 0.7 * x[0] + 0.38 * u[0];
}

RATE(lopsided_rate) {
    (void)n;
    rate[0] = 1e-9 * x[1];
    rate[1] = 1e5 * (u[0] / 300 + 0.5 * sin(2e4 * x[0]));
}

RATE(puck_rate) {
    (void)n;
    rate[0] = x[1] + 0.3 * u[1];
    rate[1] = 0.5 * x[2] + u[0];
    rate[2] = u[1] - 0.4 * x[0];
}

RATE(unicycle_rate) {
    (void)n;
    rate[0] = u[0] * cos(x[2]);
    rate[1] = u[0] * sin(x[2]);
    rate[2] = u[1];
}

RATE(cartpole_rate) {
    const double s = sin(x[2]), c = cos(x[2]);
    (void)n;
    rate[0] = x[1];
    rate[1] = (u[0] + 0.05 * x[3] * x[3] * s - 0.98 * s * c) / (1 + 0.1 * s * s);
    rate[2] = x[3];
    rate[3] = 19.6 * s - 2 * c * rate[1];
}

RATE(chain_rate) {
    for (size_t j = 0; j < n; j += 2) {
        rate[j] = x[j + 1];
        rate[j + 1] = -0.5 * x[j + 1] + (j == 0 ? u[0] : 0) + (j + 2 == n ? u[1] : 0);
    }
    for (size_t j = 0; j + 2 < n; j += 2) {
        const double stretch = x[j + 2] - x[j], pull = stretch * (1 + 0.05 * stretch * stretch);
        rate[j + 1] += pull;
        rate[j + 3] -= pull;
    }
}

static double square(const double *x) { return x[0] * x[0]; }
static double logarithm(const double *x) { return log(x[0]); }
static double cube(const double *x) { return x[0] * x[0] * x[0]; }
static double sine(const double *x) { return sin(x[0]); }
static double damping(const double *x) { return x[0] * x[0] * x[1]; }

const plant duffing = {
    "duffing",
    "[problem]\nhorizon = 10\nlift = x^3\n[states]\nx = -0.5 .. 0.5\ny = -1.5 .. 1.5\n"
    "[inputs]\nu = -5 .. 5\n[target]\nx = -0.1 .. 0.1\ny = -0.1 .. 0.1\n",
    2,
    1250,
    0.025,
    BY_RUNGE_KUTTA,
    duffing_rate,
    cube};

const plant pendulum = {
    "pendulum",
    "[problem]\nhorizon = 15\nlift = sin(theta)\n[states]\ntheta = 0 .. 3*pi/2\nomega = -6 .. 4\n"
    "[inputs]\nu = -0.35 .. 0.35\n[target]\ntheta = 0 .. 0.2\nomega = -0.5 .. 0.5\n",
    2,
    298690,
    0.1,
    BY_EULER,
    pendulum_rate,
    sine};

const plant vanderpol = {
    "vanderpol",
    "[problem]\nhorizon = 20\nlift = x^2*y\n[states]\nx = -2.5 .. 2.5\ny = -3 .. 3\n"
    "[inputs]\nu = -1.5 .. 1.5\n[target]\nx = -0.3 .. 0.3\ny = -0.3 .. 0.3\n",
    2,
    50000,
    0.1,
    BY_RUNGE_KUTTA,
    vanderpol_rate,
    damping};

const plant unicycle = {
    "unicycle",
    "[problem]\nhorizon = 8\nlift = none\n[states]\nx = -2.2 .. 0.5\ny = -1.5 .. 1.5\n"
    "h = -1.5 .. 1.5\n[inputs]\nv = 0.2 .. 1\nw = -1 .. 1\n"
    "[target]\nx = -0.3 .. 0.3\ny = -0.3 .. 0.3\nh = -0.5 .. 0.5\n",
    3,
    200000,
    0.25,
    BY_EULER,
    unicycle_rate,
    NULL};

const plant cartpole = {
    "cartpole",
    "[problem]\nhorizon = 10\nlift = none\n[states]\np = -0.8 .. 0.8\nv = -1.5 .. 1.5\n"
    "a = -0.3 .. 0.3\nw = -2 .. 2\n[inputs]\nf = -10 .. 10\n"
    "[target]\np = -0.4 .. 0.4\nv = -0.6 .. 0.6\na = -0.08 .. 0.08\nw = -0.5 .. 0.5\n",
    4,
    200000,
    0.05,
    BY_EULER,
    cartpole_rate,
    NULL};

const plant puck = {
    "puck",
    "[problem]\nhorizon = 5\nlift = none\n[states]\nx = -1 .. 1\ny = -1 .. 1\nz = -1 .. 1\n"
    "x + y <= 1.1\n[inputs]\na = -1 .. 1\nb = -0.5 .. 1\na + b <= 1.2\n"
    "[target]\nx = -0.2 .. 0.2\ny = -0.3 .. 0.3\n-0.3 <= z - x <= 0.3\n",
    3,
    3000,
    0.2,
    BY_EULER,
    puck_rate,
    NULL};

const plant lopsided = {
    "lopsided",
    "[problem]\nhorizon = 10\nlift = none\n[states]\nx = -1e-4 .. 1e-4\ny = -1e5 .. 1e5\n"
    "[inputs]\nu = -300 .. 300\n[target]\nx = -1.5e-5 .. 1.5e-5\ny = -1.5e4 .. 1.5e4\n",
    2,
    5000,
    0.1,
    BY_RUNGE_KUTTA,
    lopsided_rate,
    NULL};

const plant cart = {"cart", UNIT_PROBLEM, 2, 1000, 0.1, BY_EULER, cart_rate, NULL};
const plant kinked = {"kinked", UNIT_PROBLEM, 2, 5000, 0.1, BY_EULER, kinked_rate, NULL};
const plant steep = {"steep", UNIT_PROBLEM, 2, 5000, 0.1, BY_EULER, steep_rate, NULL};
const plant bilinear = {"bilinear",     UNIT_PROBLEM,  2,   5000, 0.1,
                        BY_RUNGE_KUTTA, bilinear_rate, NULL};
const plant sticky = {"sticky", UNIT_PROBLEM, 2, 5000, 0.1, BY_EULER, sticky_rate, NULL};

const plant saturating = {"saturating", UNIT_PROBLEM,    2,   5000, 0.1,
                          BY_EULER,     saturating_rate, NULL};

const plant folded = {"folded",
                      "[problem]\nhorizon = 4\nlift = x^2\nmodels = local\n[states]\nx = -1 .. "
                      "1\n[inputs]\nu = -1 .. 1\n"
                      "[target]\nx = 0.11 .. 0.55\n[slopes]\nx/x = -3.71 .. -0.09\nx/u = 0.15\n",
                      1,
                      4000,
                      1,
                      BY_EULER,
                      folded_rate,
                      square};

const plant draining = {"draining",
                        "[problem]\nlift = log(x)\n[states]\nx = 0.02 .. 2\n[inputs]\nu = -1 .. 1\n"
                        "[slopes]\nx/x = -1.7 .. 2.3\nx/u = 0.38\n",
                        1,
                        30,
                        1,
                        BY_EULER,
                        draining_rate,
                        logarithm};

plant chain(size_t states, char ini[1024]) {
    const plant system = {"chain", ini, states, 200000, 0.15, BY_EULER, chain_rate, NULL};
    size_t size = (size_t)snprintf(
        ini, 1024, "[problem]\nhorizon = 10\nlift = none\n[inputs]\nf = -2 .. 2\ng = -2 .. 2\n");
    for (int j = 0; j < (int)states; j++)
        size += (size_t)snprintf(ini + size, 1024 - size,
                                 "[states]\nx%d = -1 .. 1\n[target]\nx%d = -0.4 .. 0.4\n", j, j);
    return system;
}

void plant_step(const plant *system, const double *x, const double *u, double *next) {
    const size_t n = system->states;
    const double dt = system->dt;
    double k[4][16], at[16];
    system->rate(n, x, u, k[0]);
    for (size_t stage = 1; stage < 4 && system->method == BY_RUNGE_KUTTA; stage++) {
        for (size_t j = 0; j < n; j++) at[j] = x[j] + (stage < 3 ? dt / 2 : dt) * k[stage - 1][j];
        system->rate(n, at, u, k[stage]);
    }
    for (size_t j = 0; j < n; j++)
        next[j] = x[j] + dt * (system->method == BY_EULER
                                   ? k[0][j]
                                   : (k[0][j] + 2 * k[1][j] + 2 * k[2][j] + k[3][j]) / 6);
}
