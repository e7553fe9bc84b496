/* A controller written by koopbrs 1.0.0. Keep koopbrs.h beside it; no macro is needed.
 *
 *     int wide_step(const float *x, float *u);
 *     int wide_filter(const float *x, const float *wanted, float *u);
 *
 * returns     0 in the target, -1 outside the set or for a NaN, and else the
 *             promise: the target is at most that many steps away, and after u
 *             it is fewer. u is always within its limits. The filter gives the
 *             admissible input nearest to the one wanted.
 * x[0]        x, within -1 .. 1
 * x[1]        y, within -1 .. 1
 * x[2]        z, within -1 .. 1
 * u[0]        a, within -1 .. 1
 * u[1]        b, within -0.5 .. 1
 * timing      call it once in each step of the data, and hold u until the next:
 *             every 0.2, in the data's unit of time
 * guarantee   estimated: the claims hold if the plant bends between the samples
 *             no more than it does at them. Test that on fresh data with
 *             "koopbrs check", or certify it with [slopes]. Rounding is paid
 *             for, given IEEE floats, no -ffast-math, and a libm that is good
 *             to 4 ulp.
 * sizes       2 pieces in 2 steps, 984 bytes of const tables, 324 bytes of
 *             workspace. That is static: to be reentrant, pass your own to
 *             wide_run
 * work        at worst 32582 multiply-adds a step and 420662 for the filter,
 *             and the lifting: -x^2/3 + max(sin(y), abs(z))*min(2^x, 1.5) -
 *             sign(y + 2)*sqrt(x + 2)
 */

#ifndef KBRS_EXPORT_wide
#define KBRS_EXPORT_wide

#include "koopbrs.h"

enum { wide_states = 3, wide_inputs = 2, wide_horizon = 2 };
#define wide_work 81

static const uint16_t wide_shapes[] KBRS_FLASH = {
    1, 6, 11, 2, 2, 6, 15, 2,
};

static const float wide_values[] KBRS_FLASH = {
    0.346542865f, 1.0f, 0.0f, 0.0f, 0.0f, 0.37859416f,
    -1.0f, 0.0f, 0.0f, 0.0f, 0.576991439f, 0.0f,
    1.0f, 0.0f, 0.0f, 0.566735029f, 0.0f, -1.0f,
    0.0f, 0.0f, 0.631393433f, 0.0f, 0.0f, 1.0f,
    0.0f, 0.733957529f, 0.0f, 0.0f, -1.0f, 0.0f,
    4.11100245f, 22.2222214f, 4.44444466f, 0.0f, 0.0f, 0.0f,
    1.0f, 4.77766895f, -22.2222214f, -4.44444466f, 0.0f, 0.0f,
    0.0f, -1.0f, 2.52371812f, -10.2857141f, -1.90476191f, 9.52380943f,
    0.0f, 0.0f, 1.0f, 3.19038463f, 10.2857141f, 1.90476191f,
    -9.52380943f, 0.0f, 0.0f, -1.0f, 1.49997509f, 0.0f,
    -5.0f, -0.5f, 0.0f, -1.0f, 0.0f, 1.49997509f,
    0.0f, 5.0f, 0.5f, 0.0f, 1.0f, 0.0f,
    0.999998152f, 0.0f, 0.0f, 0.0f, 0.0f, 0.0f,
    -1.0f, 0.759997487f, 0.0f, 0.0f, 0.0f, 0.0f,
    0.800000012f, 0.600000024f, 0.999998212f, 0.0f, 0.0f, 0.0f,
    0.0f, 1.0f, 0.0f, 0.999998212f, 0.0f, 0.0f,
    0.0f, 0.0f, -1.0f, 0.0f, 0.999998152f, 0.0f,
    0.0f, 0.0f, 0.0f, 0.0f, 1.0f, 0.544474244f,
    1.0f, 0.0f, 0.0f, 0.0f, 0.612737358f, -1.0f,
    0.0f, 0.0f, 0.0f, 0.874812603f, 0.0f, 1.0f,
    0.0f, 0.0f, 0.843753695f, 0.0f, -1.0f, 0.0f,
    0.0f, 0.774593353f, 0.0f, 0.0f, 1.0f, 0.0f,
    0.982618511f, 0.0f, 0.0f, -1.0f, 0.0f, 5.73848629f,
    26.1904545f, 10.116313f, -6.99744987f, 0.0f, 0.999635696f, 0.0269901641f,
    5.75647974f, -26.1904545f, -10.116313f, 6.99744987f, 0.0f, -0.999635696f,
    -0.0269901641f, 3.57067633f, 16.6090965f, 6.64363861f, 0.332181931f, 0.0f,
    0.664363861f, 0.747409344f, 3.083956f, -10.6417723f, -3.81635952f, 8.9904623f,
    0.0f, -0.366957664f, 0.930237651f, 4.56722212f, -16.6090965f, -6.64363861f,
    -0.332181931f, 0.0f, -0.664363861f, -0.747409344f, 4.34629011f, 10.6417723f,
    3.81635952f, -8.9904623f, 0.0f, 0.366957664f, -0.930237651f, 3.39192128f,
    -8.94061565f, -6.27348709f, -0.716969967f, 0.0f, -0.896212459f, -0.443625152f,
    4.76599407f, 7.76693773f, -1.89242482f, -7.46308374f, 0.0f, -0.666346729f,
    -0.745642006f, 2.4678576f, -0.0398879722f, 4.98599672f, 0.997199297f, 0.0f,
    0.997199297f, 0.0747899488f, 2.5177176f, 0.0398879722f, -4.98599672f, -0.997199297f,
    0.0f, -0.997199297f, -0.0747899488f, 0.999998212f, 0.0f, 0.0f,
    0.0f, 0.0f, -1.0f, 0.0f, 0.999998152f, 0.0f,
    0.0f, 0.0f, 0.0f, 0.0f, 1.0f, 0.999998152f,
    0.0f, 0.0f, 0.0f, 0.0f, 0.0f, -1.0f,
    0.759997487f, 0.0f, 0.0f, 0.0f, 0.0f, 0.800000012f,
    0.600000024f, 0.999998212f, 0.0f, 0.0f, 0.0f, 0.0f,
    1.0f, 0.0f,
};

/* psi(x), scaled to [-1, 1]. */
static inline void wide_lift(const float *x, float *z) {
    float t[4];
    z[0] = (x[0] - 0.0f) / 1.0f;
    z[1] = (x[1] - 0.0f) / 1.0f;
    z[2] = (x[2] - 0.0f) / 1.0f;
    t[0] = x[0];
    t[0] = t[0] * t[0];
    t[0] = -t[0];
    t[1] = 3.0f;
    t[0] = t[0] / t[1];
    t[1] = x[1];
    t[1] = (float)sinf(t[1]);
    t[2] = x[2];
    t[2] = (float)fabsf(t[2]);
    t[1] = t[1] > t[2] ? t[1] : t[2];
    t[2] = 2.0f;
    t[3] = x[0];
    t[2] = (float)powf(t[2], t[3]);
    t[3] = 1.5f;
    t[2] = t[2] < t[3] ? t[2] : t[3];
    t[1] = t[1] * t[2];
    t[0] = t[0] + t[1];
    t[1] = x[1];
    t[2] = 2.0f;
    t[1] = t[1] + t[2];
    t[1] = (float)((t[1] > 0) - (t[1] < 0));
    t[2] = x[0];
    t[3] = 2.0f;
    t[2] = t[2] + t[3];
    t[2] = (float)sqrtf(t[2]);
    t[1] = t[1] * t[2];
    t[0] = t[0] - t[1];
    z[3] = (t[0] + 0.782692075f) / 1.28269207f;
}

/* `wanted` may be NULL; `work` has wide_work floats. */
static inline int wide_run(const float *x, const float *wanted, float *u, float *work) {
    const kbrs_table table = {4, 2, 2, wide_shapes, wide_values, 1, 0};
    float z[4], wish[2] = {0}, y[2] = {0};
    int steps = -1;
    wide_lift(x, z);
    if (wanted) wish[0] = (wanted[0] - 0.0f) / 1.0f;
    if (wanted) wish[1] = (wanted[1] - 0.25f) / 0.75f;
    const int within_limits =
        x[0] <= 1.0f &&
        x[0] >= -1.0f &&
        x[1] <= 1.0f &&
        x[1] >= -1.0f &&
        x[2] <= 1.0f &&
        x[2] >= -1.0f &&
        0.707106769f * z[0] + 0.707106769f * z[1] + 0.0f * z[2] <= 0.77781564f;
    const int in_target =
        x[0] < 0.200000003f &&
        x[0] > -0.200000003f &&
        x[1] < 0.300000012f &&
        x[1] > -0.300000012f &&
        0.707106769f * z[0] + 0.0f * z[1] + -0.707106769f * z[2] <= 0.212130204f &&
        -0.707106769f * z[0] + 0.0f * z[1] + 0.707106769f * z[2] <= 0.212130204f;
    if (within_limits) steps = in_target ? 0 : kbrs_table_step(&table, z, wanted ? wish : NULL, y, work);
    if (steps <= 0) u[0] = 0.0f;
    else if (wanted && y[0] == wish[0]) u[0] = wanted[0];
    else u[0] = y[0] * 1.0f + 0.0f;
    if (u[0] < -1.0f) u[0] = -1.0f;
    if (u[0] > 1.0f) u[0] = 1.0f;
    if (steps <= 0) u[1] = 0.0f;
    else if (wanted && y[1] == wish[1]) u[1] = wanted[1];
    else u[1] = y[1] * 0.75f + 0.25f;
    if (u[1] < -0.5f) u[1] = -0.5f;
    if (u[1] > 1.0f) u[1] = 1.0f;
    return steps;
}

static inline int wide_filter(const float *x, const float *wanted, float *u) {
    static float work[wide_work];
    return wide_run(x, wanted, u, work);
}

static inline int wide_step(const float *x, float *u) { return wide_filter(x, NULL, u); }

#endif
