/* koopbrs.h 1.0.0 - backward reachable sets and their controllers, from samples of a plant
 *
 * Given samples (x, u, x+) of a plant with no known model, limits on x and u, and a target, koopbrs
 * finds states from which the target can be reached within the limits, and an input that does it.
 * It follows Balim, Aspeel, Liu and Ozay, "Koopman-inspired Implicit Backward Reachable Sets for
 * Unknown Nonlinear Systems", whose theorems the comments name. It is C99, compiles as C++, and
 * needs libc and libm alone. MIT or public domain: see the foot of the file.
 *
 * QUICK START
 *
 * Define KOOPBRS_IMPLEMENTATION in one file, before the #include, and link with -lm.
 *
 * ```c
 * #define KOOPBRS_IMPLEMENTATION
 * #include "koopbrs.h"
 * #include <stdio.h>
 *
 * int main(void) {
 *     static double rows[400][3]; // x, u, x+: here from a formula, and for you from a rig
 *     for (int i = 0; i < 400; i++) {
 *         const double x = rows[i][0] = sin(i), u = rows[i][1] = sin(0.7 * i * i);
 *         rows[i][2] = x + 0.1 * x * x + 0.2 * u;
 *     }
 *     const kbrs_samples samples = {.count = 400, .data = rows[0]};
 *
 *     kbrs_problem problem;
 *     kbrs_problem_defaults(&problem);
 *     problem.states = problem.inputs = 1;
 *     problem.state[0].range = problem.input[0].range = (kbrs_range){-1, 1};
 *     problem.state[0].target = (kbrs_range){-0.05, 0.05};
 *
 *     kbrs_context ctx;
 *     kbrs_result *result = NULL;
 *     double x = 0.8, u = 0;
 *     int steps = -1;
 *     kbrs_init(&ctx);
 *     if (kbrs_solve(&ctx, &problem, &samples, &result) != KBRS_OK ||
 *         kbrs_query(&ctx, result, &x, &u, &steps) != KBRS_OK)
 *         puts(ctx.message);
 *     printf("apply %g; the target is at most %d steps away\n", u, steps);
 *     kbrs_free(&ctx, result);
 *     return steps < 0;
 * }
 * ```
 *
 * The reference for each function is at its prototype, in [api]. The README describes the settings
 * of a problem, the file formats and the CLI.
 *
 * THE PROMISE
 *
 * A query answers 0 in the target, -1 outside the set, and otherwise k > 0 with an input. After
 * that input the state is within the limits and the answer is lower, so the target is reached in at
 * most k steps. Nothing is promised about staying there. With noise, the query takes the measured
 * state and the promise is of the true one.
 *
 * All of this rests on one thing: that the plant keeps to the error bounds of the models. A result
 * says where those come from (kbrs_basis), and kbrs_check tests them on fresh samples.
 *
 *   estimated  The default. The error is fitted by quadratics on small patches, and what they leave
 *              over is charged several times. Regions without samples are left out. A feature that
 *              falls between the samples can be missed: no method could see it.
 *   certified  From `slopes` or `lipschitz`. If those, the noise and the disturbance are true
 *              bounds, so are the error bounds.
 *   given      The model of kbrs_solve_model.
 *
 * Rounding is paid for in margins, not tracked exactly. That takes IEEE arithmetic (no -ffast-math)
 * and a libm that is good to 4 ulp. With several unknowns the controller searches for its input in
 * a bounded number of moves, and checks what it finds: a failed search would give a higher answer
 * or -1, never an inadmissible input.
 *
 * THE METHOD
 *
 * The lifting psi(x) is the state followed by optional extra coordinates. A model says that
 * psi(x+) - A psi(x) - B u - c lies in a box W, on some domain. Each step backwards takes a
 * polytope of the step before, fits a model on a box round what can reach it, and adds the polytope
 * of states with an input that lands inside whatever the error. Boxes are halved only where trial
 * states show that it pays. A polytope that would have many facets gives some up or, in more
 * than three dimensions, keeps later inputs as unknowns (a plan), so that it grows only slowly.
 *
 * The parts can be used alone. With a model of your own, one step backwards is:
 *
 * ```c
 * #define KOOPBRS_IMPLEMENTATION
 * #include "koopbrs.h"
 *
 * int main(void) { // x+ = 2 x + u + [-0.5, 0.5], with |u| <= 1 and the target |x| <= 1
 *     const double A = 2, B = 1, w = 0.5, rows[] = {1, 1, -1, 1};
 *     const kbrs_model model = {.lifted = 1, .inputs = 1, .A = &A, .B = &B, .w = &w};
 *     const kbrs_polytope interval = {1, 2, rows};
 *     const double inside = 0.74, outside = 0.76;
 *     kbrs_context ctx;
 *     kbrs_polytope pre;
 *     kbrs_init(&ctx);
 *     if (kbrs_pre(&ctx, &model, &interval, &interval, &pre) != KBRS_OK) return 1;
 *     const int right = kbrs_contains(&pre, &inside) && !kbrs_contains(&pre, &outside);
 *     kbrs_free(&ctx, pre.data);
 *     return !right;
 * }
 * ```
 *
 * ERRORS AND MEMORY
 *
 * A function that can fail returns a kbrs_status, and leaves in `ctx.message` where, what and what
 * to do. It then has allocated nothing. The library has no global state, and never prints or exits.
 *
 * Memory comes from malloc, from your hooks in the context, or from one buffer (kbrs_init_buffer).
 * To size a buffer, run the job once in a large one and read `ctx.peak`. Less `effort` needs less.
 *
 * SWITCHES
 *
 *   KOOPBRS_IMPLEMENTATION  compile the functions here
 *   KOOPBRS_STATIC          make them static
 *   KOOPBRS_FLOAT           kbrs_real is float, in every file that includes this one
 *   KOOPBRS_NO_MALLOC       never mention malloc or free
 *   KOOPBRS_NO_STDIO        no file functions, and no clock unless you set one
 *   KOOPBRS_RUNTIME_ONLY    only [controller], which is all that an exported controller uses
 *
 * CONTENTS
 *
 * Search for a tag. Each section calls only those before it. Names that start with kbrsi_ or
 * KBRSI_, and the context's `internal`, are private. Public structs only ever grow at their ends,
 * so zero them or start from their defaults.
 *
 *   interface  [api] [controller]
 *   support    [base] [numerals] [print] [memory] [strings]
 *   geometry   [lp] [scaling] [polytope] [vertices] [union]
 *   lifting    [expression] [interval] [frame] [lifting]
 *   statistics [index] [dispersion] [evt] [quantile] [regression] [smoother]
 *   models     [partition] [pairs] [samples] [support] [learn] [scatter] [patch] [bounds]
 * [estimator] [model] sets       [pre] [result] [query] [piece] [probe] [obstacles] [cover] [merge]
 * [paper] [rounds] [hold] [reach] [dictionary] [advice] [solve] reading    [text] [csv] [columns]
 * [log] [ini] [draft] [simulator] [trial] [check] [store] writing    [diagnosis] [report] [json]
 * [slice] [formats] [svg] [export] [files] terms      [licence]
 */

#ifndef KOOPBRS_H
#define KOOPBRS_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define KBRS_VERSION "1.0.0"

/* ---- [api] --------------------------------------------------------------------------------- */

#ifndef KOOPBRS_RUNTIME_ONLY

#ifndef KOOPBRS_STATIC
#define KBRS_API extern
#elif defined(__GNUC__)
#define KBRS_API static __attribute__((unused))
#else
#define KBRS_API static inline
#endif

#ifdef __cplusplus
extern "C" {
#endif

#ifdef KOOPBRS_FLOAT
#define kbrs_init kbrs_init_float /* so that files which disagree on this switch do not link */
#define kbrs_init_buffer kbrs_init_buffer_float
typedef float kbrs_real;
#else
typedef double kbrs_real;
#endif

#define KBRS_MAX_STATES 16
#define KBRS_MAX_INPUTS 16
#define KBRS_MAX_LIFTED 32 /* the states and the extra coordinates together */
#define KBRS_MAX_HORIZON 1000
#define KBRS_MAX_OBSTACLES 1000
#define KBRS_AUTO 0                /* as a horizon or a stride: the solver chooses */
#define KBRS_MAX_TEXT 1073741824UL /* bytes of one data or result file */
#define KBRS_MAX_PROBLEM_TEXT 1048576UL

typedef enum {
    KBRS_OK,
    KBRS_INFEASIBLE, /* no point satisfies the rows */
    KBRS_UNBOUNDED,  /* the objective has no maximum */
    KBRS_NUMERICAL,  /* an answer failed its check, or the iterations ran out */
    KBRS_BAD_INPUT,
    KBRS_NO_MEMORY,
    KBRS_CANCELLED, /* the progress callback asked to stop */
    KBRS_IO_ERROR
} kbrs_status;

/* All the state of the library. One context serves one thread at a time. */
typedef struct {
    void *(*allocate)(void *user, size_t size); /* aligned as by malloc; NULL when out */
    void (*release)(void *user, void *block);
    /* Optional. Return nonzero to cancel. */
    int (*progress)(void *user, const char *stage, size_t done, size_t total);
    double (*clock)(void *user); /* optional: seconds from any origin, for time limits */
    void *user;
    size_t used;       /* bytes held now */
    size_t peak;       /* most bytes held; with a buffer, how much of it was needed */
    char message[400]; /* where, what and what to do, after any status but KBRS_OK */
    struct {
        struct kbrsi_block *scratch, *vacant;
        char *buffer;
        size_t depth, limit;
        double deadline;
        int late;
    } internal;
} kbrs_context;

/* Prepares a context on malloc and free, and on the C clock unless KOOPBRS_NO_STDIO is set. Under
 * KOOPBRS_NO_MALLOC, set `allocate` and `release` afterwards. A context needs no teardown. */
KBRS_API void kbrs_init(kbrs_context *ctx);

/* Prepares a context that takes all its memory from `buffer`, which must outlive what it makes. */
KBRS_API void kbrs_init_buffer(kbrs_context *ctx, void *buffer, size_t size);

/* Frees what a call on `ctx` returned: a result, a parsed problem, or the `data` of a polytope,
 * model, piece, sample set or text. NULL is allowed. A call that fails returns nothing to free. */
KBRS_API void kbrs_free(kbrs_context *ctx, const void *object);

typedef struct {
    kbrs_real lo, hi;
} kbrs_range;

/* -- Linear programs and polytopes -- */

/* {x : a_i . x <= b_i}. It may be unbounded, flat or empty; with no rows it is the whole space. */
typedef struct {
    size_t dim, rows;
    const kbrs_real *data; /* [rows][dim + 1]: a_i, then b_i */
} kbrs_polytope;

/* Maximises c . x over `set`; `value` is the support function of the set at c. `start` is an
 * optional warm start, such as an earlier answer. `x` and `value` are optional too. KBRS_OK means
 * that feasibility and optimality were checked. Otherwise KBRS_INFEASIBLE, KBRS_UNBOUNDED or
 * KBRS_NUMERICAL. */
KBRS_API kbrs_status kbrs_lp(kbrs_context *ctx, const kbrs_polytope *set, const kbrs_real c[],
                             const kbrs_real start[], kbrs_real x[], kbrs_real *value);

/* The largest ball inside. A flat set has radius 0. KBRS_INFEASIBLE if the set is empty, and
 * KBRS_UNBOUNDED if balls of every size fit. */
KBRS_API kbrs_status kbrs_chebyshev(kbrs_context *ctx, const kbrs_polytope *set, kbrs_real centre[],
                                    kbrs_real *radius);

/* The least box[dim] around the set, infinite where it is unbounded. KBRS_INFEASIBLE if empty,
 * and KBRS_NUMERICAL if it is too thin to tell. */
KBRS_API kbrs_status kbrs_bounding_box(kbrs_context *ctx, const kbrs_polytope *set,
                                       kbrs_range box[]);

/* Whether x satisfies every row as computed, with no tolerance. */
KBRS_API int kbrs_contains(const kbrs_polytope *set, const kbrs_real x[]);

/* Whether `inner` lies in `outer`, up to rounding. */
KBRS_API kbrs_status kbrs_subset(kbrs_context *ctx, const kbrs_polytope *inner,
                                 const kbrs_polytope *outer, int *answer);

/* These five return a new polytope, whose `data` the caller frees. An empty answer is KBRS_OK:
 * ask kbrs_chebyshev. A row goes only on proof that it is redundant.
 *   reduce      the same set without redundant rows
 *   intersect   the common part, reduced
 *   erode_box   the Minkowski difference {x : x + box[dim] lies in set}
 *   erode       the Minkowski difference {x : x + other lies in set}
 *   project     the shadow on the first `dim` coordinates, reduced */
KBRS_API kbrs_status kbrs_reduce(kbrs_context *ctx, const kbrs_polytope *set, kbrs_polytope *out);
KBRS_API kbrs_status kbrs_intersect(kbrs_context *ctx, const kbrs_polytope *set,
                                    const kbrs_polytope *other, kbrs_polytope *out);
KBRS_API kbrs_status kbrs_erode_box(kbrs_context *ctx, const kbrs_polytope *set,
                                    const kbrs_range box[], kbrs_polytope *out);
KBRS_API kbrs_status kbrs_erode(kbrs_context *ctx, const kbrs_polytope *set,
                                const kbrs_polytope *other, kbrs_polytope *out);
KBRS_API kbrs_status kbrs_project(kbrs_context *ctx, const kbrs_polytope *set, size_t dim,
                                  kbrs_polytope *out);

/* -- Dispersion and extreme values -- */

/* An upper bound on the dispersion (Definition 5) of points[count][dim] in box[dim], in the norm
 * max_j weights[j] |v_j|. NULL weights are ones. It is exact on a full grid. Elsewhere it is within
 * 2% in up to about four dimensions, and looser, but still an upper bound, in more. */
KBRS_API kbrs_status kbrs_dispersion(kbrs_context *ctx, const kbrs_real points[], size_t count,
                                     size_t dim, const kbrs_range box[], const kbrs_real weights[],
                                     kbrs_real *bound);

/* F(x) = exp(-(1 + shape (x - location) / scale)^(-1 / shape)): shape < 0 has an upper endpoint. */
typedef struct {
    kbrs_real location, scale, shape;
} kbrs_gev;

/* Fits three or more maxima by probability-weighted moments. Constant data gives scale 0. */
KBRS_API kbrs_status kbrs_gev_fit(kbrs_context *ctx, const kbrs_real maxima[], size_t count,
                                  kbrs_gev *gev);

/* The p-value of the Kolmogorov-Smirnov test, for maxima that the fit has not seen. */
KBRS_API kbrs_status kbrs_gev_test(kbrs_context *ctx, const kbrs_gev *gev, const kbrs_real maxima[],
                                   size_t count, kbrs_real *p_value);

typedef struct {
    kbrs_gev gev;      /* of four fifths of the block maxima */
    kbrs_real p_value; /* of the other fifth; below 0.05, distrust the fit */
    int has_endpoint;  /* if 0, a one-in-a-million quantile stands in for it */
    kbrs_real bound;   /* the endpoint at 95% confidence, and never below a value seen */
} kbrs_tail;

/* Estimates the supremum behind 100 or more values (Remark 1). */
KBRS_API kbrs_status kbrs_estimate_maximum(kbrs_context *ctx, const kbrs_real values[],
                                           size_t count, uint32_t seed, kbrs_tail *tail);

/* Estimates the Lipschitz constant, in the infinity norm, of the function that has values[count] at
 * points[count][dim]. */
KBRS_API kbrs_status kbrs_estimate_lipschitz(kbrs_context *ctx, const kbrs_real points[],
                                             const kbrs_real values[], size_t count, size_t dim,
                                             uint32_t seed, kbrs_tail *tail);

/* -- Problems and samples -- */

typedef enum { KBRS_BOUND_ENVELOPE, KBRS_BOUND_LIPSCHITZ, KBRS_BOUND_EVT } kbrs_bound;

typedef enum {
    KBRS_MODELS_AUTO,
    KBRS_MODELS_GLOBAL,
    KBRS_MODELS_LOCAL,
    KBRS_MODELS_PAPER
} kbrs_models;

typedef enum { KBRS_RK4, KBRS_EULER, KBRS_DISCRETE } kbrs_integrator;

typedef struct {
    const char *name;      /* NULL: x1, x2, ... */
    const char *column;    /* its header in a CSV file; NULL: the name */
    kbrs_range range;      /* the limits */
    kbrs_range target;     /* free by default */
    kbrs_real noise;       /* bound on the sensor error, in the data and at run time */
    kbrs_real disturbance; /* bound on an additive push each step */
    const char *dynamics;  /* an expression; only kbrs_sample and kbrs_simulate read it */
    const char *derived;   /* optional: how it follows from earlier readings, as "rate(angle)" */
    int wraps;             /* it is an angle, and its range is one turn */
} kbrs_state;

typedef struct {
    const char *name; /* NULL: u1, u2, ... */
    const char *column;
    kbrs_range range;
} kbrs_input;

/* Start from kbrs_problem_defaults. A field means what the README says of its problem file key. */
typedef struct {
    size_t states, inputs, horizon;
    kbrs_state state[KBRS_MAX_STATES];
    kbrs_input input[KBRS_MAX_INPUTS];
    kbrs_polytope state_rows, input_rows, target_rows; /* inequalities beyond the ranges */

    /* psi(x) is x followed by extra coordinates: comma-separated expressions, "none" or "auto"
     * (NULL too); or a callback that writes `lift_count` of them. */
    const char *lift;
    void (*lift_callback)(void *user, const kbrs_real x[], kbrs_real extra[]);
    void *lift_user;
    size_t lift_count;

    kbrs_bound bound;
    const kbrs_range *slopes;   /* optional [states][states + inputs]; infinite where unknown */
    const kbrs_real *lipschitz; /* optional, one per coordinate of psi */
    size_t lipschitz_count;
    kbrs_models models;
    kbrs_real effort, threshold, max_gap;
    size_t max_bytes, memory_limit; /* bytes; 0: none */
    double time_limit;              /* seconds; 0: none */
    uint32_t seed;

    /* For reading logs. */
    const char *data, *run_column, *time_column;
    size_t stride;

    /* For the simulator. */
    kbrs_integrator integrator;
    kbrs_real dt;
    size_t samples;
    const kbrs_real *grid; /* optional [states + inputs] spacings, in place of random samples */

    kbrs_real risk; /* the chance in one step of leaving a statistical error bound */
    /* Optional [states][states + inputs][states + inputs]: bounds on the size of each second
     * derivative of x+, infinite where unknown. Of the two entries for a pair, the lesser counts.
     */
    const kbrs_real *curvature;

    int stay; /* hold the target for ever; with no target, the limits */
    size_t obstacle_count;
    const kbrs_polytope *obstacles; /* over the states; nothing enters their insides */

    /* For the simulator again: with a `length` it records a log, in runs of at most so many rows.
     */
    size_t length, hold, levels;
    const kbrs_real *sigma, *resolution; /* optional, [states] each */
} kbrs_problem;

KBRS_API void kbrs_problem_defaults(kbrs_problem *problem);

/* Readings at even intervals, each with the input that was applied from then on. A derived state's
 * own entry is not read, unless its source is a column that is no state or input: then it has that
 * column's reading. */
typedef struct {
    size_t rows;
    const kbrs_real *data;       /* [rows][states + inputs]; NaN where a value is missing */
    const unsigned char *breaks; /* optional: 1 where a row starts a new run, and else 0 */
    const uint32_t *lines;       /* optional: each row's line in its file */
    double period;               /* the time from one row to the next; 0 if unknown */
} kbrs_log;

/* Zero it, then set either `count` and `data`, or `log`. The readers fill the rest. */
typedef struct {
    size_t count;
    const kbrs_real *data; /* [count][states + inputs + states]: x, u, x+ */
    const uint32_t *lines; /* optional: each sample's line in its file */
    double period;         /* the time that a step takes; 0 if unknown */
    size_t across_runs, across_gaps, incomplete, unheld; /* pairs of a log that were left out */
    size_t averaged;        /* pairs that were kept though their input changed within the stride */
    size_t untimed;         /* pairs from a log with no time column, in which no gap can be seen */
    kbrs_log log;           /* what the samples were paired from, if they all were */
    size_t repeated, files; /* these and the next are private */
    const struct kbrsi_file *file;
} kbrs_samples;

/* -- Models -- */

/* A Koopman over-approximation (Definition 2), in the problem's units: for (z, u) in `domain`,
 * psi(x+) - A z - B u - c lies in the box W = [-w, w], where z = psi(x). */
typedef struct {
    size_t lifted, inputs;
    const kbrs_real *A, *B, *c, *w; /* [lifted][lifted], [lifted][inputs], [lifted], [lifted] */
    kbrs_polytope domain;           /* over (z, u); no rows: everywhere */
    const void *data;               /* what to free, if the library made the model */
} kbrs_model;

/* The minimax model over all the limits (equation 9), with W by `problem->bound`. The target and
 * the horizon are not read, and an automatic lifting counts as none. */
KBRS_API kbrs_status kbrs_fit(kbrs_context *ctx, const kbrs_problem *problem,
                              const kbrs_samples *samples, kbrs_model *out);

typedef enum { KBRS_HOLD_B, KBRS_FREE_B } kbrs_adapt;

/* Adapts the model of kbrs_fit to the states in `subdomain` (Theorems 4 and 5). The Lipschitz
 * constants are those of the problem, or else estimated. */
KBRS_API kbrs_status kbrs_fit_local(kbrs_context *ctx, const kbrs_problem *problem,
                                    const kbrs_samples *samples, const kbrs_polytope *subdomain,
                                    kbrs_adapt adapt, kbrs_model *out);

/* One backward step (Theorem 2): {z : some u in inputs has (z, u) in the domain and A z + B u + c +
 * W inside target}. The result may be unbounded or empty; empty is KBRS_OK. */
KBRS_API kbrs_status kbrs_pre(kbrs_context *ctx, const kbrs_model *model,
                              const kbrs_polytope *target, const kbrs_polytope *inputs,
                              kbrs_polytope *out);

/* -- Solving and control -- */

typedef struct kbrs_result kbrs_result;

/* The whole job. An empty set is KBRS_OK with no pieces, and its report says why. The result keeps
 * no pointer into the arguments but the lifting's callback and user pointer. */
KBRS_API kbrs_status kbrs_solve(kbrs_context *ctx, const kbrs_problem *problem,
                                const kbrs_samples *samples, kbrs_result **out);

/* The K-step recursion on a model that the caller already has, and vouches for. */
KBRS_API kbrs_status kbrs_solve_model(kbrs_context *ctx, const kbrs_problem *problem,
                                      const kbrs_model *model, kbrs_result **out);

/* What the guarantee rests on. */
typedef enum {
    KBRS_ESTIMATED,  /* error bounds that were estimated from the samples */
    KBRS_CERTIFIED,  /* the slopes or Lipschitz constants that the problem states */
    KBRS_GIVEN,      /* the model passed to kbrs_solve_model */
    KBRS_STATISTICAL /* bounds on scattered readings, which may be left with the problem's risk */
} kbrs_basis;

typedef enum {
    KBRS_AT_HORIZON,
    KBRS_AT_EMPTY_STEP,
    KBRS_AT_TIME_LIMIT,
    KBRS_AT_MEMORY_LIMIT
} kbrs_stop;

typedef struct {
    size_t states, inputs, lifted, pieces;
    size_t steps; /* the largest promise */
    kbrs_stop stop;
    kbrs_basis basis;
    const char *lift;   /* the extra coordinates in use, as text; owned by the result */
    kbrs_real share;    /* of the state box that is claimed, target included; a sampled estimate */
    size_t table_bytes; /* of the exported tables */
    size_t stride;      /* rows of the log in a step */
    size_t observe_rows, history; /* rows between calls of kbrs_observe, and reals that it needs */
    int useful;                   /* whether the set is more than its target */
} kbrs_summary;

KBRS_API kbrs_summary kbrs_summarise(const kbrs_result *result);

/* A piece claims x if some u and plan put (psi(x), u, plan) in `set`; that u leads into the
 * successor. The plan is the inputs of later steps, scaled to [-1, 1], and is often absent. */
typedef struct {
    size_t step;
    size_t successor; /* a piece's index; for step 1 the target, written as the count of pieces */
    kbrs_polytope set;
    kbrs_model model;
    const void *data; /* the one thing to free */
} kbrs_piece;

KBRS_API kbrs_status kbrs_get_piece(kbrs_context *ctx, const kbrs_result *result, size_t index,
                                    kbrs_piece *out);

/* The controller. `steps` is 0 in the target, -1 outside the set, and otherwise the promise: after
 * the input `u`, the most interior admissible one, it is lower. Without a promise `u` is an input
 * within the limits, zero if that is one. Fails only for lack of memory. */
KBRS_API kbrs_status kbrs_query(kbrs_context *ctx, const kbrs_result *result, const kbrs_real x[],
                                kbrs_real u[], int *steps);

/* As kbrs_query, but `u` is the admissible input nearest to `wanted`, with each input measured
 * against its range. The two arrays may be the same. */
KBRS_API kbrs_status kbrs_filter(kbrs_context *ctx, const kbrs_result *result, const kbrs_real x[],
                                 const kbrs_real wanted[], kbrs_real u[], int *steps);

/* Fills in the derived states of x from its other entries, which are a new row as in a kbrs_log,
 * and from `applied`, the input since the row before. Call it every `observe_rows` rows (see
 * kbrs_summary), which is once a step unless a derived state names a number of rows. Zero `history`
 * at the start of a run. Until that is long enough it returns 0, and leaves a NaN in x, for which
 * the controller answers -1. */
KBRS_API int kbrs_observe(const kbrs_result *result, kbrs_real history[], kbrs_real x[],
                          const kbrs_real applied[]);

/* The admissible inputs (Theorem 1) of the piece that kbrs_query uses at x, for its plan if it has
 * one. The polytope is empty when there is no promise: `steps` is -1, or 0 without `stay`. */
KBRS_API kbrs_status kbrs_admissible(kbrs_context *ctx, const kbrs_result *result,
                                     const kbrs_real x[], kbrs_polytope *out, int *steps);

/* -- Formats -- */

/* Bytes in memory. Texts that the library returns are followed by a zero byte. */
typedef struct {
    const char *data;
    size_t size;
    const char *name; /* optional: what error messages call it */
} kbrs_text;

/* Reads a problem file. The problem owns its strings and arrays; its fields may be changed. */
KBRS_API kbrs_status kbrs_parse_problem(kbrs_context *ctx, const kbrs_text *ini,
                                        kbrs_problem **out);

/* Appends the samples of a CSV file to `samples`, which is zeroed or comes from this function. On
 * failure it is as before. */
KBRS_API kbrs_status kbrs_parse_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                        const kbrs_text *csv, kbrs_samples *samples);

/* Reads exactly `count` comma-separated constant expressions, such as "pi, 0". */
KBRS_API kbrs_status kbrs_parse_numbers(kbrs_context *ctx, const kbrs_text *text, size_t count,
                                        kbrs_real values[]);

/* A commented problem file with the names and ranges of a CSV file. */
KBRS_API kbrs_status kbrs_draft_problem(kbrs_context *ctx, const kbrs_text *csv, kbrs_text *out);

/* Draws samples from the problem's simulator, and writes samples as CSV. */
KBRS_API kbrs_status kbrs_sample(kbrs_context *ctx, const kbrs_problem *problem, kbrs_samples *out);
KBRS_API kbrs_status kbrs_format_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                         const kbrs_samples *samples, kbrs_text *out);

/* Closes the loop on the problem's simulator, with its noise and disturbance, and writes the run as
 * CSV. Unless the run `arrived` as promised, the context's message says what happened. */
KBRS_API kbrs_status kbrs_simulate(kbrs_context *ctx, const kbrs_problem *problem,
                                   const kbrs_result *result, const kbrs_real from[],
                                   kbrs_text *out, int *arrived);

/* Answers each state of a CSV file with a row `steps,<inputs>`. */
KBRS_API kbrs_status kbrs_query_csv(kbrs_context *ctx, const kbrs_result *result,
                                    const kbrs_text *csv, kbrs_text *out);

/* The same through kbrs_filter: the file also has a column for each input, the one wanted. */
KBRS_API kbrs_status kbrs_filter_csv(kbrs_context *ctx, const kbrs_result *result,
                                     const kbrs_text *csv, kbrs_text *out);

/* Tests the fresh samples of a CSV file against the result's error bounds, and writes the verdict.
 * It has `passed` if some sample lies in a model's domain and none breaches a bound, or on a
 * statistical basis no more do than the risk explains. */
KBRS_API kbrs_status kbrs_check(kbrs_context *ctx, const kbrs_result *result, const kbrs_text *csv,
                                kbrs_text *out, int *passed);

typedef enum {
    KBRS_FORMAT_RESULT,      /* the result file, which kbrs_parse_result reads */
    KBRS_FORMAT_REPORT,      /* one screen of text */
    KBRS_FORMAT_REPORT_JSON, /* the same facts as JSON */
    KBRS_FORMAT_PIECES_JSON, /* every model and polytope, for Python or MATLAB */
    KBRS_FORMAT_SKETCH       /* a small picture for a terminal */
} kbrs_format;

/* A result whose lifting is a callback cannot be written as KBRS_FORMAT_RESULT, or exported. */
KBRS_API kbrs_status kbrs_format_result(kbrs_context *ctx, const kbrs_result *result,
                                        kbrs_format format, kbrs_text *out);
KBRS_API kbrs_status kbrs_parse_result(kbrs_context *ctx, const kbrs_text *file, kbrs_result **out);

/* Zero it for the defaults: the first two states, with the others at the middle of the target. */
typedef struct {
    const char *axes;            /* two state names: "theta, omega" */
    const char *slice;           /* values of other states: "p = 0.1, v = 0" */
    const kbrs_text *samples;    /* CSV whose states are drawn as dots */
    const kbrs_text *trajectory; /* CSV whose states are drawn as a path */
} kbrs_view;

/* A self-contained SVG picture. `view` may be NULL. */
KBRS_API kbrs_status kbrs_plot(kbrs_context *ctx, const kbrs_result *result, const kbrs_view *view,
                               kbrs_text *out);

/* A C header that defines NAME_step and NAME_filter in single precision. */
KBRS_API kbrs_status kbrs_export(kbrs_context *ctx, const kbrs_result *result, const char *name,
                                 kbrs_text *out);

#ifndef KOOPBRS_NO_STDIO
/* Reads at most `limit` bytes, or fails. The path "-" is standard input. */
KBRS_API kbrs_status kbrs_read_file(kbrs_context *ctx, const char *path, size_t limit,
                                    kbrs_text *out);

/* Writes beside `path` and renames, so that an old file survives a failure. "-" is standard
 * output. */
KBRS_API kbrs_status kbrs_write_file(kbrs_context *ctx, const char *path, const kbrs_text *text);

/* Reads every file of `problem->data`, relative to the problem file at `problem_path`. */
KBRS_API kbrs_status kbrs_read_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                       const char *problem_path, kbrs_samples *out);
#endif

#ifdef __cplusplus
}
#endif

#endif /* KOOPBRS_RUNTIME_ONLY */

/* ---- [controller] ---------------------------------------------------------------------------
 * From a lifted state to steps and an input, on flat const tables. kbrs_query and every exported
 * controller run this same code, always in single precision and in coordinates scaled to [-1, 1].
 * It stands alone: no heap, no stdio, and sqrtf is all it needs of libm. */

/* A NaN could pass every test, and the margins would not pay for the rounding. */
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || \
    defined(_M_FP_FAST)
#error \
    "koopbrs needs IEEE arithmetic: compile this file without -ffast-math, -Ofast, -ffinite-math-only and /fp:fast"
#endif

/* Tables are declared KBRS_FLASH, found by KBRS_ADDRESS, and read by KBRS_READ_WORD (16 bits) and
 * KBRS_READ_FLOAT. Define any of the four yourself for another kind of memory. */
#if defined(__AVR__)
#include <avr/pgmspace.h>
#elif defined(ESP8266) || defined(ARDUINO_ARCH_ESP8266)
#include <pgmspace.h>
#endif

#if defined(__AVR_HAVE_ELPM__) /* flash goes on past where a pointer ends */
typedef uint32_t kbrs_address;
#define KBRSI_IN_RAM(address) ((const void *)(uintptr_t)(address))
#define KBRSI_FROM_POINTER(pointer) ((kbrs_address)(uintptr_t)(pointer))
#define KBRSI_ADDRESS(table) (__extension__ pgm_get_far_address(table))
#define KBRSI_READ(type, address) (__extension__ pgm_read_##type##_far(address))
#else
typedef const char *kbrs_address;
#define KBRSI_IN_RAM(address) ((const void *)(address))
#define KBRSI_FROM_POINTER(pointer) ((kbrs_address)(pointer))
#define KBRSI_ADDRESS(table) KBRSI_FROM_POINTER(table)
#if defined(__AVR__) || defined(ESP8266) || defined(ARDUINO_ARCH_ESP8266)
#define KBRSI_READ(type, address) pgm_read_##type(address)
#endif
#endif

#ifndef KBRS_ADDRESS
#define KBRS_ADDRESS(table) KBRSI_ADDRESS(table)
#endif
#if !defined(KBRS_FLASH) && defined(KBRSI_READ)
#define KBRS_FLASH PROGMEM
#elif !defined(KBRS_FLASH)
#define KBRS_FLASH
#else
#undef KBRSI_READ /* the tables are wherever the user has put them */
#endif
#if !defined(KBRS_READ_WORD) && defined(KBRSI_READ)
#define KBRS_READ_WORD(address) KBRSI_READ(word, address)
#endif
#if !defined(KBRS_READ_FLOAT) && defined(KBRSI_READ)
#define KBRS_READ_FLOAT(address) KBRSI_READ(float, address)
#endif

#define KBRS_BOX_UNIT 16384 /* a scaled state of one, in a bounding box */

/* The pieces, in order of step.
 *   shapes  four uint16_t for each: its step, state-only rows, rows and width.
 *   boxes   two int16_t for each of its `states`, the ends of a box outside which it claims
 * nothing. values  its state-only rows (b, a) for a . z <= b, then its rows (b, a, g) for a . z + g
 * . y <= b. The `width` unknowns y are the input and then the plan. They are floats with |g| = 1,
 * or if `packed` int16_t. law     if there are `seeds`: floats (c, k) for each input, which c + k .
 * z steers to the middle of the held set. The seeds are the first pieces, and keep the state among
 * themselves. */
typedef struct {
    size_t states, lifted, inputs, pieces, seeds;
    kbrs_address shapes, boxes, values, law;
    int in_flash; /* the arrays were declared KBRS_FLASH */
    int narrow;   /* every width is one, which lets a compiler drop the walk */
    int packed;
} kbrs_controller;

/* Floats of workspace for pieces of at most this many rows and this width. If they are packed and
 * wider than one, add the rows again. */
#define KBRS_TABLE_WORK(rows, width) \
    ((width) < 2 ? 1 : 3 * (rows) + (2 * (width) + 8) * ((width) + 1))

/* The walk below makes at most this many moves. */
#define KBRSI_MOVES(width) (16 * (width) + 16)

#define KBRSI_WALK_ZERO 4e-6f  /* a slope or a multiplier below this is rounding */
#define KBRSI_WALK_GUARD 2e-5f /* a filtered input stays this far inside, to survive its check */
#define KBRSI_FILTER_ROUNDS 12 /* each lets the plan give way a little more */

typedef struct {
    const kbrs_controller *table;
    kbrs_address values;
    size_t step, state_rows, rows, width;
} kbrsi_entry;

static inline uint16_t kbrsi_word(const kbrs_controller *table, kbrs_address at) {
#ifdef KBRS_READ_WORD
    if (table->in_flash) return KBRS_READ_WORD(at);
#endif
    (void)table;
    return *(const uint16_t *)KBRSI_IN_RAM(at);
}

static inline float kbrsi_float(const kbrs_controller *table, kbrs_address at) {
#ifdef KBRS_READ_FLOAT
    if (table->in_flash) return KBRS_READ_FLOAT(at);
#endif
    (void)table;
    return *(const float *)KBRSI_IN_RAM(at);
}

/* The address of the value `count` further on. */
static inline kbrs_address kbrsi_skip(const kbrs_controller *table, kbrs_address at, size_t count) {
    return at + count * (table->packed ? sizeof(int16_t) : sizeof(float));
}

static inline float kbrsi_value(const kbrs_controller *table, kbrs_address at, size_t index) {
    at = kbrsi_skip(table, at, index);
    return table->packed ? (float)(int16_t)kbrsi_word(table, at) : kbrsi_float(table, at);
}

/* The piece at `index`, given where its values start. */
static inline kbrsi_entry kbrsi_entry_at(const kbrs_controller *table, size_t index,
                                         kbrs_address values) {
    const kbrs_address shape = table->shapes + 8 * index;
    kbrsi_entry entry;
    entry.table = table;
    entry.values = values;
    entry.step = kbrsi_word(table, shape);
    entry.state_rows = kbrsi_word(table, shape + 2);
    entry.rows = kbrsi_word(table, shape + 4);
    entry.width = kbrsi_word(table, shape + 6);
    return entry;
}

/* Row `entry->rows` is where the next piece starts. */
static inline kbrs_address kbrsi_entry_row(const kbrsi_entry *entry, size_t row) {
    const size_t state_row_size = entry->table->lifted + 1;
    return kbrsi_skip(entry->table, entry->values,
                      entry->state_rows * state_row_size + row * (state_row_size + entry->width));
}

static inline float kbrsi_table_dot(const kbrs_controller *table, kbrs_address at,
                                    const float *vector, size_t count) {
    float sum = 0;
    for (size_t j = 0; j < count; j++) sum += kbrsi_value(table, at, j) * vector[j];
    return sum;
}

/* b - a . z: what a row leaves for the unknowns. */
static inline float kbrsi_room(const kbrs_controller *table, kbrs_address row, const float *z) {
    return kbrsi_value(table, row, 0) -
           kbrsi_table_dot(table, kbrsi_skip(table, row, 1), z, table->lifted);
}

/* With one unknown the admissible set is an interval. */
static inline int kbrsi_choose_in_interval(const kbrsi_entry *entry, const float *z,
                                           const float *wanted, float *y) {
    const kbrs_controller *table = entry->table;
    kbrs_address row = kbrsi_entry_row(entry, 0);
    float lo = -1, hi = 1;
    for (size_t i = 0; i < entry->rows; i++, row = kbrsi_skip(table, row, table->lifted + 2)) {
        const float room = kbrsi_room(table, row, z),
                    gain = kbrsi_value(table, row, table->lifted + 1);
        const float end = table->packed ? room / gain : gain > 0 ? room : -room;
        if (gain > 0 && end < hi) hi = end;
        if (gain < 0 && end > lo) lo = end;
        if (lo > hi) return 0;
    }
    *y = wanted ? *wanted : (lo + hi) / 2;
    *y = *y < lo ? lo : *y > hi ? hi : *y;
    return 1;
}

/* With more unknowns, a primal active-set walk. It first climbs in (y, t), where t is the distance
 * to the nearest row, and for the filter then descends towards a goal in y alone. Its basis is
 * orthonormal, which is what keeps it accurate in single precision. */
typedef struct {
    const kbrsi_entry *entry;
    size_t size, held;            /* unknowns in this phase; rows that hold with equality */
    float *room, *slack, *rate;   /* [rows]; if they are packed, 1 / |g| follows */
    float *y, *heading, *weights; /* [width + 1] */
    float *goal, *centre, *index; /* [width + 1]; `index` numbers the held rows */
    float *q, *r;                 /* held row k = sum over j <= k of r[k][j] q[j] */
} kbrsi_walk;

static inline kbrs_address kbrsi_walk_row(const kbrsi_walk *walk, size_t row) {
    return kbrsi_skip(walk->entry->table, kbrsi_entry_row(walk->entry, row),
                      walk->entry->table->lifted + 1);
}

/* A value from a row, as it would be if |g| were one. */
static inline float kbrsi_walk_scaled(const kbrsi_walk *walk, size_t row, float value) {
    return walk->entry->table->packed ? value * walk->rate[walk->entry->rows + row] : value;
}

/* g . y. */
static inline float kbrsi_walk_dot(const kbrsi_walk *walk, size_t row, const float *y) {
    return kbrsi_walk_scaled(
        walk, row,
        kbrsi_table_dot(walk->entry->table, kbrsi_walk_row(walk, row), y, walk->entry->width));
}

/* Takes the held rows out of `vector`, adds what it took to `weights` if given, and scales the rest
 * to length one. Returns the length before that. */
static inline float kbrsi_walk_project(const kbrsi_walk *walk, float *vector, float *weights) {
    float length = 0;
    for (size_t k = 0; weights && k < walk->held; k++) weights[k] = 0;
    for (size_t turn = 0; turn < 2 * walk->held; turn++) { /* the second pass mends rounding */
        const size_t k = turn < walk->held ? turn : turn - walk->held;
        const float *q = walk->q + k * walk->size;
        float along = 0;
        for (size_t j = 0; j < walk->size; j++) along += q[j] * vector[j];
        for (size_t j = 0; j < walk->size; j++) vector[j] -= along * q[j];
        if (weights) weights[k] += along;
    }
    for (size_t j = 0; j < walk->size; j++) length += vector[j] * vector[j];
    length = (float)sqrtf(length);
    for (size_t j = 0; length > 0 && j < walk->size; j++) vector[j] /= length;
    return length;
}

static inline void kbrsi_walk_hold(kbrsi_walk *walk, size_t row) {
    float *q = walk->q + walk->held * walk->size, *r = walk->r + walk->held * walk->size;
    const kbrs_address g = kbrsi_walk_row(walk, row);
    for (size_t j = 0; j < walk->size; j++)
        q[j] = j < walk->entry->width
                   ? kbrsi_walk_scaled(walk, row, kbrsi_value(walk->entry->table, g, j))
                   : 1;
    r[walk->held] = kbrsi_walk_project(walk, q, r);
    walk->index[walk->held++] = (float)row;
}

/* Turns `weights` into multipliers and lets go of the most negative. Returns 0 at the optimum. */
static inline int kbrsi_walk_let_go(kbrsi_walk *walk) {
    const size_t held = walk->held;
    size_t worst = held;
    float least = -KBRSI_WALK_ZERO;
    for (size_t k = held; k-- > 0;) {
        for (size_t j = k + 1; j < held; j++)
            walk->weights[k] -= walk->weights[j] * walk->r[j * walk->size + k];
        walk->weights[k] /= walk->r[k * walk->size + k];
        if (walk->weights[k] < least) {
            least = walk->weights[k];
            worst = k;
        }
    }
    walk->held = worst;
    for (size_t k = worst + 1; k < held; k++) kbrsi_walk_hold(walk, (size_t)walk->index[k]);
    return worst < held;
}

/* Moves along the heading by at most `length`, and holds the row that stops the move. */
static inline void kbrsi_walk_move(kbrsi_walk *walk, float length) {
    const kbrsi_entry *entry = walk->entry;
    const float climb = walk->size > entry->width ? walk->heading[entry->width] : 0;
    size_t stop = entry->rows;
    for (size_t i = 0; i < entry->rows; i++) {
        const float rate = climb + kbrsi_walk_dot(walk, i, walk->heading);
        walk->rate[i] = rate;
        if (rate > KBRSI_WALK_ZERO && walk->slack[i] < length * rate) {
            length = walk->slack[i] > 0 ? walk->slack[i] / rate : 0;
            stop = i;
        }
    }
    for (size_t i = 0; i < entry->rows; i++) walk->slack[i] -= length * walk->rate[i];
    for (size_t j = 0; j < walk->size; j++) walk->y[j] += length * walk->heading[j];
    if (stop < entry->rows && walk->held < walk->size) kbrsi_walk_hold(walk, stop);
}

/* Climbs until t exceeds `enough`, or descends to the goal, as `size` says. */
static inline void kbrsi_walk_run(kbrsi_walk *walk, float enough) {
    const size_t width = walk->entry->width;
    const int climbing = walk->size > width;
    walk->held = 0;
    for (size_t move = 0; move < KBRSI_MOVES(width); move++) {
        if (climbing && walk->y[width] > enough) return;
        for (size_t j = 0; j < walk->size; j++)
            walk->heading[j] = climbing ? (float)(j == width) : walk->goal[j] - walk->y[j];
        const float length = kbrsi_walk_project(walk, walk->heading, walk->weights);
        if (length > KBRSI_WALK_ZERO && walk->held < walk->size) {
            kbrsi_walk_project(walk, walk->heading, NULL);
            kbrsi_walk_move(walk, climbing ? 4 * (float)walk->size : length);
        } else if (!kbrsi_walk_let_go(walk)) {
            return;
        }
    }
}

/* Recomputes every slack from y, less `keep`, and returns the least. Only this admits an input. */
static inline float kbrsi_walk_check(const kbrsi_walk *walk, float keep) {
    const kbrsi_entry *entry = walk->entry;
    float least = 1;
    for (size_t i = 0; i < entry->rows; i++) {
        const float slack = walk->room[i] - kbrsi_walk_dot(walk, i, walk->y);
        if (!(slack >= least)) least = slack;
        walk->slack[i] = slack - keep;
    }
    return least;
}

/* From the centre towards `wanted`; falls back on the centre if the answer fails its check. */
static inline void kbrsi_walk_filter(kbrsi_walk *walk, const float *wanted) {
    const size_t width = walk->entry->width, inputs = walk->entry->table->inputs;
    walk->size = width;
    for (size_t j = 0; j < width; j++) walk->centre[j] = walk->y[j];
    for (size_t round = 0; round < (width > inputs ? KBRSI_FILTER_ROUNDS : 1); round++) {
        for (size_t j = 0; j < width; j++) walk->goal[j] = j < inputs ? wanted[j] : walk->y[j];
        kbrsi_walk_check(walk, KBRSI_WALK_GUARD);
        kbrsi_walk_run(walk, 0);
    }
    for (size_t j = 0; j < inputs; j++) {
        const float miss = walk->y[j] - wanted[j];
        if (miss < 2 * KBRSI_WALK_ZERO && miss > -2 * KBRSI_WALK_ZERO) walk->y[j] = wanted[j];
    }
    if (kbrsi_walk_check(walk, 0) >= 0) return;
    for (size_t j = 0; j < width; j++) walk->y[j] = walk->centre[j];
}

static inline void kbrsi_walk_open(kbrsi_walk *walk, const kbrsi_entry *entry, float *work) {
    const size_t size = entry->width + 1;
    walk->entry = entry;
    walk->size = size;
    walk->held = 0;
    walk->y = work;
    walk->heading = work + size;
    walk->weights = work + 2 * size;
    walk->goal = work + 3 * size;
    walk->centre = work + 4 * size;
    walk->index = work + 5 * size;
    walk->q = work + 6 * size;
    walk->r = walk->q + size * size;
    walk->room = walk->r + size * size;
    walk->slack = walk->room + entry->rows;
    walk->rate = walk->slack + entry->rows;
}

/* Climbs from y as it stands. Returns whether it has come to a y that is admissible at z. */
static inline int kbrsi_walk_climb(kbrsi_walk *walk, const float *z, float enough) {
    const kbrsi_entry *entry = walk->entry;
    const kbrs_controller *table = entry->table;
    for (size_t i = 0; i < entry->rows; i++) {
        float square = 0;
        for (size_t j = 0; table->packed && j < entry->width; j++) {
            const float gain = kbrsi_value(table, kbrsi_walk_row(walk, i), j);
            square += gain * gain;
        }
        if (table->packed) walk->rate[entry->rows + i] = 1 / (float)sqrtf(square);
        const float room =
            kbrsi_walk_scaled(walk, i, kbrsi_room(table, kbrsi_entry_row(entry, i), z));
        if (room < 0 && room * room > (float)entry->width) return 0; /* out of any y's reach */
        walk->room[i] = room;
    }
    walk->y[entry->width] = kbrsi_walk_check(walk, 0);
    for (size_t i = 0; i < entry->rows; i++) walk->slack[i] -= walk->y[entry->width];
    kbrsi_walk_run(walk, enough);
    return kbrsi_walk_check(walk, 0) >= 0;
}

static inline int kbrsi_meets_state_rows(const kbrsi_entry *entry, const float *z) {
    const kbrs_controller *table = entry->table;
    for (size_t i = 0; i < entry->state_rows; i++)
        if (!(kbrsi_room(table, kbrsi_skip(table, entry->values, i * (table->lifted + 1)), z) >= 0))
            return 0;
    return 1;
}

/* Whether the piece claims z. If so `work` starts with an admissible y: the nearest to `wanted`, or
 * without one a y at least `enough` inside every row, or as far inside as there is. */
static inline int kbrsi_choose(const kbrsi_entry *entry, const float *z, const float *wanted,
                               float enough, float *work) {
    const kbrs_controller *table = entry->table;
    kbrsi_walk walk;
    if (!kbrsi_meets_state_rows(entry, z)) return 0;
    if (table->narrow || entry->width == 1) return kbrsi_choose_in_interval(entry, z, wanted, work);

    kbrsi_walk_open(&walk, entry, work);
    for (size_t j = 0; j < entry->width; j++) walk.y[j] = 0;
    if (!kbrsi_walk_climb(&walk, z, enough)) return 0;
    if (wanted) kbrsi_walk_filter(&walk, wanted);
    return 1;
}

/* Whether every value is a number of modest size. */
static inline int kbrsi_tame(const float *values, size_t count) {
    for (size_t j = 0; j < count; j++)
        if (!(values[j] > -1e6f && values[j] < 1e6f)) return 0;
    return 1;
}

/* Where z lies on the scale of the bounding boxes, rounded to the nearest. */
static inline void kbrsi_locate_in_boxes(const float *z, size_t states, int16_t *place) {
    for (size_t j = 0; j < states; j++) {
        const float at = z[j] < -1.5f ? -1.5f : z[j] > 1.5f ? 1.5f : z[j];
        place[j] = (int16_t)(at * KBRS_BOX_UNIT + (at < 0 ? -0.5f : 0.5f));
    }
}

static inline int kbrsi_in_box(const kbrs_controller *table, size_t index, const int16_t *place) {
    for (size_t j = 0; j < table->states; j++) {
        const kbrs_address ends = table->boxes + 4 * (index * table->states + j);
        if (place[j] < (int16_t)kbrsi_word(table, ends) ||
            place[j] > (int16_t)kbrsi_word(table, ends + 2))
            return 0;
    }
    return 1;
}

static inline void kbrsi_apply_law(const kbrs_controller *table, const float *z, float *u) {
    kbrs_address at = table->law;
    for (size_t j = 0; j < table->inputs; j++) {
        u[j] = 0;
        for (size_t i = 0; i <= table->lifted; i++, at += sizeof(float))
            u[j] += kbrsi_float(table, at) * (i ? z[i - 1] : 1);
    }
}

/* The least step with a piece that claims z[lifted], or -1. Given `wanted`, u[inputs] is then the
 * nearest admissible input of all such pieces. Otherwise it is the most interior input of the first
 * or, in the held set, the nearest to the law's. `place` is room for the states, and `aim` for the
 * inputs. Exported controllers call this; they check the limits and the target, and do the scaling.
 */
static inline int kbrs_controller_step(const kbrs_controller *table, const float *z,
                                       const float *wanted, float *u, int16_t *place, float *aim,
                                       float *work) {
    kbrs_address values = table->values;
    float nearest = FLT_MAX;
    int steps = -1;
    if (!kbrsi_tame(z, table->lifted)) return -1;
    if (wanted && !kbrsi_tame(wanted, table->inputs)) wanted = NULL;
    if (table->seeds) kbrsi_apply_law(table, z, aim);
    kbrsi_locate_in_boxes(z, table->states, place);
    for (size_t i = 0; i < table->pieces && nearest > 0; i++) {
        const kbrsi_entry entry = kbrsi_entry_at(table, i, values);
        const float *goal = wanted ? wanted : table->seeds && entry.step == 0 ? aim : NULL;
        float distance = 0;
        if (steps >= 0 && ((int)entry.step > steps || (!wanted && i >= table->seeds))) break;
        values = kbrsi_entry_row(&entry, entry.rows);
        if (!kbrsi_in_box(table, i, place) || !kbrsi_choose(&entry, z, goal, 1, work)) continue;
        for (size_t j = 0; goal && j < table->inputs; j++)
            distance += (work[j] - goal[j]) * (work[j] - goal[j]);
        if (distance >= nearest) continue;
        for (size_t j = 0; j < table->inputs; j++) u[j] = work[j];
        nearest = distance;
        steps = (int)entry.step;
    }
    return steps;
}

/* What the controllers exported by version 1.0 have and call: floats, with no boxes or seeds. */
typedef struct {
    size_t lifted, inputs, pieces;
    const uint16_t *shapes;
    const float *values;
    int in_flash, narrow;
} kbrs_table;

static inline int kbrs_table_step(const kbrs_table *table, const float *z, const float *wanted,
                                  float *u, float *work) {
    const kbrs_controller controller = {0,
                                        table->lifted,
                                        table->inputs,
                                        table->pieces,
                                        0,
                                        KBRSI_FROM_POINTER(table->shapes),
                                        0,
                                        KBRSI_FROM_POINTER(table->values),
                                        0,
                                        table->in_flash,
                                        table->narrow,
                                        0};
    return kbrs_controller_step(&controller, z, wanted, u, NULL, NULL, work);
}

#endif /* KOOPBRS_H */

#if defined(KOOPBRS_IMPLEMENTATION) && !defined(KOOPBRS_RUNTIME_ONLY) && !defined(KBRSI_IMPLEMENTED)
#define KBRSI_IMPLEMENTED

/* ---- [base] ---------------------------------------------------------------------------------
 * Arithmetic in the chosen precision, tolerances, and seeded random numbers. */

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#ifndef KOOPBRS_NO_STDIO
#include <errno.h>
#include <stdio.h>
#include <time.h>
#endif

#define KBRSI_R(value) ((kbrs_real)(value))
#ifdef KOOPBRS_FLOAT
#define KBRSI_MATH(name) (kbrs_real) name##f
#else
#define KBRSI_MATH(name) name
#endif
#define KBRSI_INF KBRSI_R(INFINITY)
#define KBRSI_PI KBRSI_R(3.14159265358979323846)
#define KBRSI_NONE ((size_t)-1)
#define KBRSI_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define KBRSI_MAX_AXES (KBRS_MAX_STATES + KBRS_MAX_INPUTS)
#define KBRSI_MAX_COLUMNS (KBRS_MAX_LIFTED + KBRS_MAX_INPUTS)

/* Tolerances, for data of size one. They follow the width of kbrs_real, which is that of a float on
 * some platforms even when it is a double. */
#define KBRSI_BY_PRECISION(wide, narrow) KBRSI_R(sizeof(kbrs_real) > 4 ? (wide) : (narrow))
#define KBRSI_EPSILON KBRSI_BY_PRECISION(2.3e-16, 1.2e-7)
#define KBRSI_TOL_JITTER KBRSI_BY_PRECISION(1e-13, 3e-7)  /* moves rows apart, to break ties */
#define KBRSI_TOL_PIVOT KBRSI_BY_PRECISION(1e-11, 2e-6)   /* a smaller rate stops no move */
#define KBRSI_TOL_OPTIMAL KBRSI_BY_PRECISION(1e-10, 4e-6) /* a smaller slope is level */
#define KBRSI_TOL_EMPTY KBRSI_BY_PRECISION(1e-11, 4e-6)   /* a smaller violation is feasible */
#define KBRSI_TOL_CHECK KBRSI_BY_PRECISION(1e-9, 2e-5)    /* on an answer's residuals */
#define KBRSI_TOL_RANK KBRSI_BY_PRECISION(1e-10, 2e-5)    /* on a pivot of normal equations */
#define KBRSI_TOL_DATA KBRSI_BY_PRECISION(1e-9, 1e-6)     /* no error bound is smaller */
#define KBRSI_TOL_SETS KBRSI_BY_PRECISION(1e-7, 1e-4)     /* each step pays this for the above */

static kbrs_real kbrsi_abs(kbrs_real value) { return KBRSI_MATH(fabs)(value); }
static kbrs_real kbrsi_sqrt(kbrs_real value) { return KBRSI_MATH(sqrt)(value); }
static kbrs_real kbrsi_min(kbrs_real a, kbrs_real b) { return a < b ? a : b; }
static kbrs_real kbrsi_max(kbrs_real a, kbrs_real b) { return a > b ? a : b; }
static size_t kbrsi_fewer(size_t a, size_t b) { return a < b ? a : b; }
static size_t kbrsi_more(size_t a, size_t b) { return a > b ? a : b; }
static int kbrsi_finite(kbrs_real value) { return value > -KBRSI_INF && value < KBRSI_INF; }

static kbrs_real kbrsi_raise(kbrs_real base, unsigned power) {
    kbrs_real product = 1;
    while (power-- > 0) product *= base;
    return product;
}

static kbrs_real kbrsi_dot(const kbrs_real *a, const kbrs_real *b, size_t count) {
    kbrs_real sum = 0;
    for (size_t j = 0; j < count; j++) sum += a[j] * b[j];
    return sum;
}

static void kbrsi_add_scaled(kbrs_real *to, kbrs_real factor, const kbrs_real *from, size_t count) {
    for (size_t j = 0; j < count; j++) to[j] += factor * from[j];
}

static void kbrsi_scale(kbrs_real *values, kbrs_real factor, size_t count) {
    for (size_t j = 0; j < count; j++) values[j] *= factor;
}

static void kbrsi_fill(kbrs_real *values, kbrs_real value, size_t count) {
    for (size_t j = 0; j < count; j++) values[j] = value;
}

static void kbrsi_copy(kbrs_real *to, const kbrs_real *from, size_t count) {
    if (count) memmove(to, from, count * sizeof *to);
}

static kbrs_real kbrsi_norm_1(const kbrs_real *values, size_t count) {
    kbrs_real sum = 0;
    for (size_t j = 0; j < count; j++) sum += kbrsi_abs(values[j]);
    return sum;
}

static kbrs_real kbrsi_norm_2(const kbrs_real *values, size_t count) {
    return kbrsi_sqrt(kbrsi_dot(values, values, count));
}

static kbrs_real kbrsi_norm_max(const kbrs_real *values, size_t count) {
    kbrs_real most = 0;
    for (size_t j = 0; j < count; j++) most = kbrsi_max(most, kbrsi_abs(values[j]));
    return most;
}

/* The index of the first value that is NaN or infinite, or KBRSI_NONE. */
static size_t kbrsi_first_wild(const kbrs_real *values, size_t count) {
    for (size_t j = 0; j < count; j++)
        if (!kbrsi_finite(values[j])) return j;
    return KBRSI_NONE;
}

/* Shell sort: in place, and qsort may allocate. */
static void kbrsi_sort(kbrs_real *values, size_t count) {
    size_t gap = 1;
    while (gap < count / 3) gap = 3 * gap + 1;
    for (; gap > 0; gap /= 3) {
        for (size_t i = gap; i < count; i++) {
            const kbrs_real value = values[i];
            size_t at = i;
            for (; at >= gap && values[at - gap] > value; at -= gap) values[at] = values[at - gap];
            values[at] = value;
        }
    }
}

static kbrs_range kbrsi_range(kbrs_real lo, kbrs_real hi) {
    const kbrs_range range = {lo, hi};
    return range;
}

static kbrs_real kbrsi_middle(kbrs_range range) { return range.lo / 2 + range.hi / 2; }
static kbrs_real kbrsi_radius(kbrs_range range) { return range.hi / 2 - range.lo / 2; }

static kbrs_real kbrsi_magnitude(kbrs_range range) {
    return kbrsi_max(kbrsi_abs(range.lo), kbrsi_abs(range.hi));
}

static kbrs_real kbrsi_clamp(kbrs_real value, kbrs_range range) {
    return kbrsi_min(kbrsi_max(value, range.lo), range.hi);
}

static kbrs_range kbrsi_no_range(void) { return kbrsi_range(KBRSI_INF, -KBRSI_INF); }

static kbrs_range kbrsi_hull(kbrs_range a, kbrs_range b) {
    return kbrsi_range(kbrsi_min(a.lo, b.lo), kbrsi_max(a.hi, b.hi));
}

static kbrs_range kbrsi_include(kbrs_range range, kbrs_real value) {
    return kbrsi_hull(range, kbrsi_range(value, value));
}

static kbrs_range kbrsi_overlap(kbrs_range a, kbrs_range b) {
    return kbrsi_range(kbrsi_max(a.lo, b.lo), kbrsi_min(a.hi, b.hi));
}

static kbrs_range kbrsi_pad(kbrs_range range, kbrs_real by) {
    return kbrsi_range(range.lo - by, range.hi + by);
}

static void kbrsi_unit_box(kbrs_range *box, size_t dim) {
    for (size_t j = 0; j < dim; j++) box[j] = kbrsi_range(-1, 1);
}

/* Scrambles a counter. Random numbers are this on a sequence, so all platforms draw the same. */
static uint32_t kbrsi_hash(uint32_t value) {
    value = (value ^ (value >> 16)) * UINT32_C(0x7feb352d);
    value = (value ^ (value >> 15)) * UINT32_C(0x846ca68b);
    return value ^ (value >> 16);
}

static uint32_t kbrsi_random(uint32_t *state) { return kbrsi_hash(*state += UINT32_C(0x9e3779b9)); }

static size_t kbrsi_random_below(uint32_t *state, size_t count) {
    return (size_t)(((uint64_t)kbrsi_random(state) * count) >> 32);
}

static kbrs_real kbrsi_random_in(uint32_t *state, kbrs_range range) {
    const kbrs_real share = KBRSI_R(kbrsi_random(state) >> 8) / KBRSI_R(16777216.0);
    return kbrsi_clamp(range.lo + share * (range.hi - range.lo), range);
}

/* The k-th of `picks` positions below `count`, one from each equal stretch. A plain stride could
 * fall into step with a grid. */
static size_t kbrsi_spread(size_t k, size_t picks, size_t count) {
    const size_t from = (size_t)((uint64_t)k * count / picks);
    const size_t to = (size_t)((uint64_t)(k + 1) * count / picks);
    return to > from + 1 ? from + (size_t)(kbrsi_hash((uint32_t)k + 1) % (to - from)) : from;
}

/* Point `index` of the additive low-discrepancy sequence on the square roots of the primes. */
static void kbrsi_even_point(size_t index, const kbrs_range *box, size_t dim, kbrs_real *point) {
    static const uint32_t steps[KBRS_MAX_STATES] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                                    0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
                                                    0xcbbb9d5d, 0x629a292a, 0x9159015a, 0x152fecd8,
                                                    0x67332667, 0x8eb44a87, 0xdb0c2e0d, 0x47b5481d};
    for (size_t j = 0; j < dim; j++) {
        const uint32_t phase = (uint32_t)(index + 1) * steps[j];
        point[j] = box[j].lo + (box[j].hi - box[j].lo) * KBRSI_R(phase >> 8) / KBRSI_R(16777216.0);
    }
}

/* ---- [numerals] -----------------------------------------------------------------------------
 * Between numbers and decimal digits, whatever the locale and without stdio. */

/* limb[4..0] * 2^exponent: wide enough to scale by any power of ten and still round correctly. */
typedef struct {
    uint32_t limb[5];
    int exponent;
} kbrsi_wide;

static void kbrsi_wide_times(kbrsi_wide *wide, uint32_t factor) {
    uint64_t carry = 0;
    for (size_t i = 0; i < 5; i++) {
        carry += (uint64_t)wide->limb[i] * factor;
        wide->limb[i] = (uint32_t)carry;
        carry >>= 32;
    }
    if (!carry) return;
    memmove(wide->limb, wide->limb + 1, 4 * sizeof *wide->limb);
    wide->limb[4] = (uint32_t)carry;
    wide->exponent += 32;
}

static void kbrsi_wide_over(kbrsi_wide *wide, uint32_t divisor) {
    uint64_t rest = 0;
    for (size_t i = 5; i-- > 0;) {
        rest = rest << 32 | wide->limb[i];
        wide->limb[i] = (uint32_t)(rest / divisor);
        rest %= divisor;
    }
    if (wide->limb[4]) return;
    memmove(wide->limb + 1, wide->limb, 4 * sizeof *wide->limb);
    wide->limb[0] = (uint32_t)((rest << 32) / divisor);
    wide->exponent -= 32;
}

/* mantissa * 10^power as 64 bits and a binary exponent. The top bit is set, and the lowest is set
 * if any bits were cut. `mantissa` is not zero. */
static uint64_t kbrsi_times_ten_to(uint64_t mantissa, int power, int *exponent) {
    kbrsi_wide wide = {{0, 0, 0, (uint32_t)mantissa, (uint32_t)(mantissa >> 32)}, -96};
    unsigned shift = 0;
    kbrsi_wide_over(&wide, 1);
    while (power != 0) {
        const int digits = abs(power) < 9 ? abs(power) : 9;
        uint32_t factor = 1;
        for (int i = 0; i < digits; i++) factor *= 10;
        if (power > 0) kbrsi_wide_times(&wide, factor);
        else kbrsi_wide_over(&wide, factor);
        power -= power > 0 ? digits : -digits;
    }
    while (!(wide.limb[4] << shift >> 31)) shift++;
    kbrsi_wide_times(&wide, UINT32_C(1) << shift);
    *exponent = wide.exponent + 96 - (int)shift;
    return (uint64_t)wide.limb[4] << 32 | wide.limb[3] |
           (uint64_t)((wide.limb[2] | wide.limb[1] | wide.limb[0]) != 0);
}

static double kbrsi_from_decimal(uint64_t mantissa, long power) {
    static const double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                  1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                  1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    int exponent = 0;
    if (mantissa == 0 || power < -400) return 0;
    if (power > 400) return (double)INFINITY;
    if (mantissa >> 53 == 0 && labs(power) <= 22) /* both are exact, so one rounding */
        return power < 0 ? (double)(int64_t)mantissa / tens[-power]
                         : (double)(int64_t)mantissa * tens[power];
    mantissa = kbrsi_times_ten_to(mantissa, (int)power, &exponent);
    return ldexp((double)mantissa, exponent);
}

static int kbrsi_is_digit(char c) { return c >= '0' && c <= '9'; }

/* Adds an exponent such as "e-7" to `power`, if one starts at `at`. Returns its end. */
static const char *kbrsi_scan_exponent(const char *at, const char *end, long *power) {
    long value = 0;
    if (end - at < 2 || (*at != 'e' && *at != 'E')) return at;
    const char *digit = at + 1 + (at[1] == '-' || at[1] == '+');
    if (digit == end || !kbrsi_is_digit(*digit)) return at;
    for (; digit < end && kbrsi_is_digit(*digit); digit++)
        if (value < 10000000) value = 10 * value + (*digit - '0');
    *power += at[1] == '-' ? -value : value;
    return digit;
}

/* Reads an unsigned number whose decimal mark is `mark`. Returns its end, or NULL. */
static const char *kbrsi_scan_number(const char *at, const char *end, char mark, double *value) {
    const uint64_t full = UINT64_C(1000000000000000000);
    uint64_t mantissa = 0;
    long power = 0;
    size_t digits = 0;
    for (; at < end && kbrsi_is_digit(*at); at++, digits++) {
        if (mantissa < full) mantissa = 10 * mantissa + (uint64_t)(*at - '0');
        else power++;
    }
    if (at < end && *at == mark && !(end - at > 1 && at[1] == mark)) { /* not the ".." of a range */
        for (at++; at < end && kbrsi_is_digit(*at); at++, digits++) {
            if (mantissa >= full) continue;
            mantissa = 10 * mantissa + (uint64_t)(*at - '0');
            power--;
        }
    }
    if (digits == 0) return NULL;
    at = kbrsi_scan_exponent(at, end, &power);
    *value = kbrsi_from_decimal(mantissa, power);
    return at;
}

/* value * 10^power to the nearest integer, which must be below 2^62. `value` is positive. */
static uint64_t kbrsi_to_decimal(double value, int power) {
    int binary = 0, exponent = 0;
    const uint64_t mantissa = (uint64_t)ldexp(frexp(value, &binary), 62);
    const uint64_t scaled = kbrsi_times_ten_to(mantissa, power, &exponent);
    const int drop = 62 - binary - exponent;
    return drop > 64 ? 0 : ((scaled >> (drop - 1)) + 1) >> 1;
}

/* Writes digits * 10^-decimals without an exponent. Returns the length. */
static size_t kbrsi_spell_decimal(char *to, uint64_t digits, int decimals) {
    char reversed[48];
    size_t length = 0;
    for (; decimals < 0; decimals++) reversed[length++] = '0';
    for (int place = 0; digits > 0 || place <= decimals; place++, digits /= 10) {
        if (place == decimals && place > 0) reversed[length++] = '.';
        reversed[length++] = (char)('0' + digits % 10);
    }
    for (size_t i = 0; i < length; i++) to[i] = reversed[length - 1 - i];
    return length;
}

/* Writes a positive number to `precision` significant digits or, for 0, to as few as read back
 * exactly. Returns the length, which is below 32. */
static size_t kbrsi_spell_number(char *to, double value, int precision) {
    int leading = (int)floor(log10(value)), decimals = 0;
    uint64_t digits = 0;
    if (kbrsi_from_decimal(1, leading) > value) leading--;
    for (int wanted = precision ? precision : 15; wanted <= 17; wanted++) {
        decimals = wanted - 1 - leading;
        digits = kbrsi_to_decimal(value, decimals);
        if (precision || kbrsi_from_decimal(digits, -decimals) == value) break;
    }
    for (; digits > 0 && digits % 10 == 0; digits /= 10) decimals--;
    leading = -decimals;
    for (uint64_t rest = digits; rest >= 10; rest /= 10) leading++;
    if (leading >= -4 && leading < 9) return kbrsi_spell_decimal(to, digits, decimals);

    size_t length = kbrsi_spell_decimal(to, digits, leading + decimals);
    to[length++] = 'e';
    if (leading < 0) to[length++] = '-';
    return length + kbrsi_spell_decimal(to + length, (uint64_t)abs(leading), 0);
}

/* ---- [print] --------------------------------------------------------------------------------
 * The part of printf that we need: %s %c %d %zu %f %g and %%, with widths and precisions. Plain %g
 * is the shortest form that reads back exactly. */

#if defined(__clang__)
#define KBRSI_PRINTF(at) __attribute__((format(printf, at, (at) + 1)))
#elif defined(__GNUC__)
#define KBRSI_PRINTF(at) __attribute__((format(gnu_printf, at, (at) + 1)))
#else
#define KBRSI_PRINTF(at)
#endif

/* Counts every byte, and stores those that fit. */
typedef struct {
    char *at;
    size_t size, capacity;
} kbrsi_sink;

static void kbrsi_sink_put(kbrsi_sink *sink, const char *bytes, size_t size) {
    if (size && sink->size < sink->capacity)
        memcpy(sink->at + sink->size, bytes, kbrsi_fewer(size, sink->capacity - sink->size));
    sink->size += size;
}

/* Characters, not bytes, of UTF-8. */
static size_t kbrsi_text_width(const char *text, size_t size) {
    size_t width = 0;
    for (size_t i = 0; i < size; i++) width += ((unsigned char)text[i] & 0xc0) != 0x80;
    return width;
}

/* A negative width pads on the right. */
static void kbrsi_sink_field(kbrsi_sink *sink, const char *text, size_t size, int width) {
    if (width < 0) kbrsi_sink_put(sink, text, size);
    for (size_t i = kbrsi_text_width(text, size); i < (size_t)abs(width); i++)
        kbrsi_sink_put(sink, " ", 1);
    if (width >= 0) kbrsi_sink_put(sink, text, size);
}

static size_t kbrsi_spell_real(char *to, double value, char kind, int precision) {
    const size_t sign = value < 0;
    const double size = fabs(value);
    *to = '-';
    if (!(size <= DBL_MAX)) {
        memcpy(to + sign, size > 0 ? "inf" : "nan", 4);
        return sign + 3;
    }
    if (size == 0) return kbrsi_spell_decimal(to, 0, kind == 'f' ? precision : 0);
    if (kind == 'f' && size < (precision ? 1e9 : 1e18))
        return sign + kbrsi_spell_decimal(to + sign, kbrsi_to_decimal(size, precision), precision);
    return sign + kbrsi_spell_number(to + sign, size, precision);
}

/* A width or a precision: digits, or * for the next argument. */
static int kbrsi_scan_count(const char **format, va_list *arguments) {
    int count = 0;
    if (**format == '*') {
        ++*format;
        return va_arg(*arguments, int);
    }
    for (; kbrsi_is_digit(**format); ++*format) count = 10 * count + (**format - '0');
    return count;
}

/* Prints the conversion that follows a %. Returns the rest of the format. */
static const char *kbrsi_sink_convert(kbrsi_sink *sink, const char *format, va_list *arguments) {
    char digits[48] = "%";
    const char *text = digits;
    size_t size = 1;
    const int left = *format == '-';
    int precision = -1;
    format += left;
    const int width = kbrsi_scan_count(&format, arguments);
    if (*format == '.') {
        format++;
        precision = kbrsi_scan_count(&format, arguments);
    }
    if (*format == 's') {
        text = va_arg(*arguments, const char *);
        for (size = 0; size != (size_t)precision && text[size];) size++;
    } else if (*format == 'c') {
        digits[0] = (char)va_arg(*arguments, int);
    } else if (*format == 'd') {
        size = kbrsi_spell_real(digits, (double)va_arg(*arguments, int), 'f', 0);
    } else if (*format == 'z') {
        size = kbrsi_spell_decimal(digits, va_arg(*arguments, size_t), 0);
        format++;
    } else if (*format != '%') {
        size = kbrsi_spell_real(digits, va_arg(*arguments, double), *format,
                                precision < 0 ? 0 : precision);
    }
    kbrsi_sink_field(sink, text, size, left ? -width : width);
    return format + 1;
}

static void kbrsi_sink_print(kbrsi_sink *sink, const char *format, va_list *arguments) {
    while (*format) {
        const size_t plain = strcspn(format, "%");
        kbrsi_sink_put(sink, format, plain);
        format += plain;
        if (*format) format = kbrsi_sink_convert(sink, format + 1, arguments);
    }
}

/* Appends to the string in to[capacity] as much as fits. */
KBRSI_PRINTF(3) static void kbrsi_append(char *to, size_t capacity, const char *format, ...) {
    kbrsi_sink sink = {to, strlen(to), capacity - 1};
    va_list arguments;
    va_start(arguments, format);
    kbrsi_sink_print(&sink, format, &arguments);
    va_end(arguments);
    to[kbrsi_fewer(sink.size, sink.capacity)] = 0;
}

/* Sets the context's message. Control characters from a user's file do not reach a terminal. */
KBRSI_PRINTF(2) static void kbrsi_say(kbrs_context *ctx, const char *format, ...) {
    char message[sizeof ctx->message] = ""; /* an argument may be the old message */
    kbrsi_sink sink = {message, 0, sizeof message - 1};
    va_list arguments;
    va_start(arguments, format);
    kbrsi_sink_print(&sink, format, &arguments);
    va_end(arguments);
    for (char *at = message; *at; at++)
        if ((unsigned char)*at < ' ' || *at == 0x7f) *at = '?';
    memcpy(ctx->message, message, sizeof message);
}

#define KBRSI_FAIL(status, ...) (kbrsi_say(ctx, __VA_ARGS__), (status))
#define KBRSI_REFUSE(...) KBRSI_FAIL(KBRS_BAD_INPUT, __VA_ARGS__)

#define KBRSI_TRY(call) \
    do { \
        const kbrs_status tried = (call); \
        if (tried != KBRS_OK) return tried; \
    } while (0)

/* ---- [memory] -------------------------------------------------------------------------------
 * Every block belongs to a scope, and KBRSI_SCOPED(call) frees what the call allocated, however it
 * returns. So no error path frees anything. A block outlives its scope only if it is passed up to
 * the scope outside or handed over to the user. The macros expect a `ctx` in sight. */

typedef struct kbrsi_block {
    struct kbrsi_block *next;
    size_t size, depth; /* `size` counts this header */
} kbrsi_block;

#define KBRSI_ALIGN ((size_t)(sizeof(void *) > 4 ? 16 : 8))
#define KBRSI_ROUND_UP(size) (((size) + KBRSI_ALIGN - 1) / KBRSI_ALIGN * KBRSI_ALIGN)
#define KBRSI_HEADER KBRSI_ROUND_UP(sizeof(kbrsi_block))

#ifndef KOOPBRS_NO_MALLOC
static void *kbrsi_malloc(void *user, size_t size) {
    (void)user;
    return malloc(size);
}

static void kbrsi_unmalloc(void *user, void *block) {
    (void)user;
    free(block);
}
#endif

#ifndef KOOPBRS_NO_STDIO
static double kbrsi_clock(void *user) {
    (void)user;
    return (double)clock() / (double)CLOCKS_PER_SEC;
}
#endif

KBRS_API void kbrs_init(kbrs_context *ctx) {
    memset(ctx, 0, sizeof *ctx);
#ifndef KOOPBRS_NO_MALLOC
    ctx->allocate = kbrsi_malloc;
    ctx->release = kbrsi_unmalloc;
#endif
#ifndef KOOPBRS_NO_STDIO
    ctx->clock = kbrsi_clock;
#endif
}

static kbrsi_block *kbrsi_block_at(void *base, size_t offset) {
    return (kbrsi_block *)(void *)((char *)base + offset);
}

KBRS_API void kbrs_init_buffer(kbrs_context *ctx, void *buffer, size_t size) {
    const size_t skip = (KBRSI_ALIGN - (size_t)((uintptr_t)buffer % KBRSI_ALIGN)) % KBRSI_ALIGN;
    kbrs_init(ctx);
    ctx->allocate = NULL;
    ctx->release = NULL;
    if (!buffer || size < skip + KBRSI_HEADER) return;
    ctx->internal.buffer = (char *)buffer;
    ctx->internal.vacant = kbrsi_block_at(buffer, skip);
    ctx->internal.vacant->next = NULL;
    ctx->internal.vacant->size = (size - skip) / KBRSI_ALIGN * KBRSI_ALIGN;
}

/* The snuggest vacancy; they are kept in order of address. The last one, whose size depends on the
 * buffer's, is used only if no other fits: so any buffer that holds the peak is used the same
 * way. */
static kbrsi_block *kbrsi_buffer_take(kbrs_context *ctx, size_t size) {
    kbrsi_block **best = NULL;
    for (kbrsi_block **link = &ctx->internal.vacant; *link; link = &(*link)->next)
        if ((*link)->size >= size && (!best || ((*link)->next && (*link)->size < (*best)->size)))
            best = link;
    if (!best) return NULL;
    kbrsi_block *block = *best;
    *best = block->next;
    if (block->size >= size + KBRSI_HEADER) {
        *best = kbrsi_block_at(block, size);
        (*best)->next = block->next;
        (*best)->size = block->size - size;
        block->size = size;
    }
    ctx->peak = kbrsi_more(ctx->peak, (size_t)((char *)block - ctx->internal.buffer) + size);
    return block;
}

static void kbrsi_buffer_join(kbrsi_block *block) {
    if (!block->next || kbrsi_block_at(block, block->size) != block->next) return;
    block->size += block->next->size;
    block->next = block->next->next;
}

static void kbrsi_buffer_return(kbrs_context *ctx, kbrsi_block *block) {
    kbrsi_block **link = &ctx->internal.vacant, *before = NULL;
    for (; *link && *link < block; link = &before->next) before = *link;
    block->next = *link;
    *link = block;
    kbrsi_buffer_join(block);
    if (before) kbrsi_buffer_join(before);
}

static void kbrsi_block_free(kbrs_context *ctx, kbrsi_block *block) {
    ctx->used -= block->size;
    if (ctx->internal.buffer) kbrsi_buffer_return(ctx, block);
    else ctx->release(ctx->user, block);
}

/* The scratch list runs from the innermost scope outwards. */
static void kbrsi_link(kbrs_context *ctx, kbrsi_block *block, size_t depth) {
    kbrsi_block **link = &ctx->internal.scratch;
    while (*link && (*link)->depth > depth) link = &(*link)->next;
    block->depth = depth;
    block->next = *link;
    *link = block;
}

static kbrsi_block *kbrsi_block_of(const void *memory) {
    return (kbrsi_block *)((uintptr_t)memory - KBRSI_HEADER); /* NOLINT: the cast drops const */
}

static kbrsi_block *kbrsi_unlink(kbrs_context *ctx, const void *memory) {
    kbrsi_block **link = &ctx->internal.scratch, *block = kbrsi_block_of(memory);
    while (*link != block) link = &(*link)->next;
    *link = block->next;
    block->next = NULL;
    return block;
}

/* Uninitialised memory in the scope at `depth`, or NULL with a message. */
static void *kbrsi_allocate_in(kbrs_context *ctx, size_t depth, size_t count, size_t size) {
    const size_t limit = ctx->internal.limit ? ctx->internal.limit : KBRSI_NONE / 2;
    kbrsi_block *block = NULL;
    if (count < limit / size) {
        const size_t bytes = KBRSI_HEADER + KBRSI_ROUND_UP(count * size);
        const int allowed = ctx->used + bytes <= limit;
        if (allowed && ctx->internal.buffer) {
            block = kbrsi_buffer_take(ctx, bytes);
        } else if (allowed && ctx->allocate) {
            block = (kbrsi_block *)ctx->allocate(ctx->user, bytes);
            if (block) block->size = bytes;
        }
    }
    if (!block) {
        kbrsi_say(ctx, "out of memory: %zu bytes are in use and %.0f more were needed", ctx->used,
                  (double)count * (double)size);
        return NULL;
    }
    ctx->used += block->size;
    if (!ctx->internal.buffer) ctx->peak = kbrsi_more(ctx->peak, ctx->used);
    kbrsi_link(ctx, block, depth);
    return kbrsi_block_at(block, KBRSI_HEADER);
}

/* Zeroed memory in the current scope. */
static void *kbrsi_allocate(kbrs_context *ctx, size_t count, size_t size) {
    void *memory = kbrsi_allocate_in(ctx, ctx->internal.depth, count, size);
    return memory ? memset(memory, 0, kbrsi_block_of(memory)->size - KBRSI_HEADER) : NULL;
}

/* a * b, or a size that no allocation grants. */
static size_t kbrsi_product(size_t a, size_t b) {
    return b && a > KBRSI_NONE / 2 / b ? KBRSI_NONE / 2 : a * b;
}

static void kbrsi_discard(kbrs_context *ctx, const void *memory) {
    kbrsi_block_free(ctx, kbrsi_unlink(ctx, memory));
}

/* Room for `needed` items, in the scope that the array already has. NULL leaves it as it was. */
static void *kbrsi_grow(kbrs_context *ctx, void *array, size_t *capacity, size_t needed,
                        size_t size) {
    if (needed <= *capacity) return array;
    const size_t wanted = kbrsi_more(needed, *capacity + *capacity / 2);
    void *larger = kbrsi_allocate_in(ctx, kbrsi_block_of(array)->depth, wanted, size);
    if (!larger) return NULL;
    memcpy(larger, array, *capacity * size);
    kbrsi_discard(ctx, array);
    *capacity = wanted;
    return larger;
}

static void kbrsi_pass_up(kbrs_context *ctx, const void *memory) {
    kbrsi_link(ctx, kbrsi_unlink(ctx, memory), ctx->internal.depth - 1);
}

static void kbrsi_hand_over(kbrs_context *ctx, const void *memory) { kbrsi_unlink(ctx, memory); }

/* Hands over a block so that kbrs_free(owner) frees it too. The owner was handed over before. */
static void kbrsi_hand_over_with(kbrs_context *ctx, const void *owner, const void *memory) {
    kbrsi_block *head = kbrsi_block_of(owner), *block = kbrsi_unlink(ctx, memory);
    block->next = head->next;
    head->next = block;
}

/* Hands over `owner` with every other block of the current scope. */
static void kbrsi_hand_over_scope(kbrs_context *ctx, const void *owner) {
    kbrsi_hand_over(ctx, owner);
    while (ctx->internal.scratch && ctx->internal.scratch->depth == ctx->internal.depth)
        kbrsi_hand_over_with(ctx, owner, kbrsi_block_at(ctx->internal.scratch, KBRSI_HEADER));
}

/* The reverse: an object of the user's joins the current scope. */
static void kbrsi_take_back(kbrs_context *ctx, const void *object) {
    for (kbrsi_block *block = kbrsi_block_of(object), *next; block; block = next) {
        next = block->next;
        kbrsi_link(ctx, block, ctx->internal.depth);
    }
}

KBRS_API void kbrs_free(kbrs_context *ctx, const void *object) {
    for (kbrsi_block *block = object ? kbrsi_block_of(object) : NULL, *next; block; block = next) {
        next = block->next;
        kbrsi_block_free(ctx, block);
    }
}

static kbrs_status kbrsi_leave(kbrs_context *ctx, kbrs_status status) {
    while (ctx->internal.scratch && ctx->internal.scratch->depth == ctx->internal.depth) {
        kbrsi_block *block = ctx->internal.scratch;
        ctx->internal.scratch = block->next;
        kbrsi_block_free(ctx, block);
    }
    ctx->internal.depth--;
    return status;
}

#define KBRSI_SCOPED(call) (ctx->internal.depth++, kbrsi_leave(ctx, (call)))

/* As KBRSI_SCOPED, but a call that succeeds passes up all that it allocated. */
static kbrs_status kbrsi_leave_keeping(kbrs_context *ctx, kbrs_status status) {
    for (kbrsi_block *block = ctx->internal.scratch;
         status == KBRS_OK && block && block->depth == ctx->internal.depth; block = block->next)
        block->depth--;
    return kbrsi_leave(ctx, status);
}

#define KBRSI_ATTEMPT(call) (ctx->internal.depth++, kbrsi_leave_keeping(ctx, (call)))

/* NOLINTBEGIN(bugprone-macro-parentheses): these take types and declare names */

/* Points `pointer` at `count` zeroed items, or returns from the function. */
#define KBRSI_NEW(pointer, type, count) \
    do { \
        (pointer) = (type *)kbrsi_allocate(ctx, (count), sizeof(type)); \
        if (!(pointer)) return KBRS_NO_MEMORY; \
    } while (0)

#define KBRSI_LOCAL(name, type, count) \
    type *name; \
    KBRSI_NEW(name, type, count)

/* A growing array. It lives in the scope that opens it, wherever it grows. */
#define KBRSI_LIST(type) \
    struct { \
        type *at; \
        size_t count, capacity; \
    }

#define KBRSI_OPEN(list, type) \
    do { \
        (list).count = 0; \
        (list).capacity = 4; \
        KBRSI_NEW((list).at, type, 4); \
    } while (0)

#define KBRSI_RESERVE(list, type, extra) \
    do { \
        void *grown = \
            kbrsi_grow(ctx, (list).at, &(list).capacity, (list).count + (extra), sizeof(type)); \
        if (!grown) return KBRS_NO_MEMORY; \
        (list).at = (type *)grown; \
    } while (0)

#define KBRSI_PUSH(list, type, item) \
    do { \
        KBRSI_RESERVE(list, type, 1); \
        (list).at[(list).count++] = (item); \
    } while (0)

/* NOLINTEND(bugprone-macro-parentheses) */

typedef KBRSI_LIST(kbrs_real) kbrsi_reals;
typedef KBRSI_LIST(float) kbrsi_floats;
typedef KBRSI_LIST(uint32_t) kbrsi_words;

/* An index that is kept in bulk: no wider than it need be, nor than a size. */
#if SIZE_MAX < UINT32_MAX
typedef size_t kbrsi_id;
#else
typedef uint32_t kbrsi_id;
#endif
typedef KBRSI_LIST(kbrsi_id) kbrsi_indices;

static kbrs_status kbrsi_push_reals(kbrs_context *ctx, kbrsi_reals *list, const kbrs_real *values,
                                    size_t count) {
    KBRSI_RESERVE(*list, kbrs_real, count);
    kbrsi_copy(list->at + list->count, values, count);
    list->count += count;
    return KBRS_OK;
}

/* Reports progress. KBRS_CANCELLED unwinds the work both when the user asks and when time is up. */
static kbrs_status kbrsi_progress(kbrs_context *ctx, const char *stage, size_t done, size_t total) {
    if (ctx->progress && ctx->progress(ctx->user, stage, done, total)) {
        ctx->internal.late = 0;
        return KBRSI_FAIL(KBRS_CANCELLED, "cancelled");
    }
    ctx->internal.late =
        ctx->internal.deadline > 0 && ctx->clock(ctx->user) > ctx->internal.deadline;
    return ctx->internal.late ? KBRS_CANCELLED : KBRS_OK;
}

/* ---- [strings] ------------------------------------------------------------------------------
 * Stretches of text to read, and a growing text to write. */

typedef struct {
    const char *at, *end;
} kbrsi_span;

static kbrsi_span kbrsi_between(const char *at, const char *end) {
    const kbrsi_span span = {at, end};
    return span;
}

static kbrsi_span kbrsi_whole(const char *text) { return kbrsi_between(text, text + strlen(text)); }
static size_t kbrsi_length(kbrsi_span span) { return (size_t)(span.end - span.at); }

/* The arguments of "%.*s", for at most the start of a span. */
#define KBRSI_SHOW(span) (int)kbrsi_fewer(kbrsi_length(span), 60), (span).at

static int kbrsi_is_blank(char c) { return c == ' ' || c == '\t'; }
static char kbrsi_lower(char c) { return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c); }

static int kbrsi_is_letter(char c) {
    return (kbrsi_lower(c) >= 'a' && kbrsi_lower(c) <= 'z') || c == '_' || (unsigned char)c > 127;
}

static kbrsi_span kbrsi_trim(kbrsi_span span) {
    while (span.at < span.end && kbrsi_is_blank(*span.at)) span.at++;
    while (span.at < span.end && kbrsi_is_blank(span.end[-1])) span.end--;
    return span;
}

/* The first `c`, or the end. */
static const char *kbrsi_find(kbrsi_span span, char c) {
    const char *found = (const char *)memchr(span.at, c, kbrsi_length(span));
    return found ? found : span.end;
}

static int kbrsi_has(kbrsi_span span, char c) { return kbrsi_find(span, c) < span.end; }

static int kbrsi_same(kbrsi_span a, kbrsi_span b) {
    return kbrsi_length(a) == kbrsi_length(b) && !memcmp(a.at, b.at, kbrsi_length(a));
}

static int kbrsi_equals(kbrsi_span span, const char *text) {
    return kbrsi_same(span, kbrsi_whole(text));
}

/* Equal but for the case of ASCII letters. */
static int kbrsi_matches(kbrsi_span span, const char *text) {
    for (; span.at < span.end && *text; span.at++, text++)
        if (kbrsi_lower(*span.at) != kbrsi_lower(*text)) return 0;
    return span.at == span.end && !*text;
}

/* The end of the name that `span` starts with; `span.at` if it starts with none. */
static const char *kbrsi_name_end(kbrsi_span span) {
    const char *at = span.at;
    while (at < span.end && (kbrsi_is_letter(*at) || (at > span.at && kbrsi_is_digit(*at)))) at++;
    return at;
}

/* Takes the next item off a list. Commas inside brackets or double quotes do not separate. */
static kbrsi_span kbrsi_next_item(kbrsi_span *list) {
    const char *from = list->at, *at = from;
    long depth = 0;
    for (int quoted = 0; at < list->end && (*at != ',' || depth > 0 || quoted); at++) {
        quoted ^= *at == '"';
        if (!quoted) depth += (*at == '(') - (*at == ')');
    }
    list->at = at + (at < list->end);
    return kbrsi_trim(kbrsi_between(from, at));
}

/* Edit distance, without regard to case. Long words count as unrelated. */
static size_t kbrsi_distance(kbrsi_span word, const char *other) {
    const size_t length = kbrsi_length(word);
    size_t row[33];
    if (length >= KBRSI_COUNT(row)) return KBRSI_NONE;
    for (size_t j = 0; j <= length; j++) row[j] = j;
    for (; *other; other++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            const size_t change = diagonal + (kbrsi_lower(word.at[j - 1]) != kbrsi_lower(*other));
            diagonal = row[j];
            row[j] = kbrsi_fewer(change, kbrsi_fewer(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

/* Ends the message with the word that was probably meant, or else with all the choices. */
static kbrs_status kbrsi_suggest(kbrs_context *ctx, kbrsi_span word, const char *const *choices,
                                 size_t count) {
    size_t best = KBRSI_NONE, least = kbrsi_length(word) < 4 ? 2 : 3;
    for (size_t i = 0; i < count; i++) {
        const size_t distance = kbrsi_distance(word, choices[i]);
        if (distance >= least || distance >= kbrsi_more(kbrsi_length(word), 1)) continue;
        least = distance;
        best = i;
    }
    if (best != KBRSI_NONE)
        return KBRSI_REFUSE("%s; did you mean \"%s\"?", ctx->message, choices[best]);
    for (size_t i = 0; i < count; i++)
        kbrsi_say(ctx, "%s%s%s", ctx->message, i ? ", " : "; the choices are ", choices[i]);
    return KBRS_BAD_INPUT;
}

/* A terminated copy in the current scope. */
static kbrs_status kbrsi_store(kbrs_context *ctx, kbrsi_span span, const char **out) {
    KBRSI_LOCAL(copy, char, kbrsi_length(span) + 1);
    memcpy(copy, span.at, kbrsi_length(span));
    *out = copy;
    return KBRS_OK;
}

/* Running out of memory is remembered and reported once, at the end. */
typedef struct {
    kbrs_context *ctx;
    kbrsi_sink sink;
    kbrs_status status;
} kbrsi_writer;

static kbrsi_writer kbrsi_new_writer(kbrs_context *ctx) {
    kbrsi_writer out = {ctx, {(char *)kbrsi_allocate(ctx, 256, 1), 0, 256}, KBRS_OK};
    if (!out.sink.at) out.status = KBRS_NO_MEMORY;
    return out;
}

/* Makes room for `size` more bytes and a final zero. Returns whether there is. */
static int kbrsi_writer_room(kbrsi_writer *out, size_t size) {
    if (out->status != KBRS_OK) return 0;
    void *at =
        kbrsi_grow(out->ctx, out->sink.at, &out->sink.capacity, out->sink.size + size + 1, 1);
    if (at) out->sink.at = (char *)at;
    else out->status = KBRS_NO_MEMORY;
    return at != NULL;
}

static void kbrsi_put(kbrsi_writer *out, const char *bytes, size_t size) {
    if (kbrsi_writer_room(out, size)) kbrsi_sink_put(&out->sink, bytes, size);
}

KBRSI_PRINTF(2) static void kbrsi_print(kbrsi_writer *out, const char *format, ...) {
    const size_t start = out->sink.size;
    for (size_t needed = 0; kbrsi_writer_room(out, needed); out->sink.size = start) {
        va_list arguments;
        va_start(arguments, format);
        kbrsi_sink_print(&out->sink, format, &arguments);
        va_end(arguments);
        if (out->sink.size < out->sink.capacity) return;
        needed = out->sink.size - start;
    }
}

/* What was written, as a string in the writer's scope. */
static kbrs_status kbrsi_written(kbrsi_writer *out, const char **text) {
    KBRSI_TRY(out->status);
    out->sink.at[out->sink.size] = 0;
    *text = out->sink.at;
    return KBRS_OK;
}

/* Hands what was written over to the user. */
static kbrs_status kbrsi_deliver(kbrsi_writer *out, kbrs_text *text) {
    KBRSI_TRY(kbrsi_written(out, &text->data));
    text->size = out->sink.size;
    text->name = NULL;
    kbrsi_hand_over(out->ctx, text->data);
    return KBRS_OK;
}

static const char *kbrsi_name_of(const kbrs_text *text) {
    return text->name ? text->name : "input";
}

/* ---- [lp] -----------------------------------------------------------------------------------
 * A dense primal simplex for max c . x over rows a_i . x <= b_i, with few variables and many rows.
 * The basis is `dim` rows that hold with equality. It starts as placeholders that pin each variable
 * where it is, so the walk can start from any feasible point, and lines in the set need no care. */

/* A polytope under construction. */
typedef struct {
    size_t dim, rows;
    kbrs_real *data;
} kbrsi_rows;

static kbrs_real *kbrsi_row(const kbrsi_rows *set, size_t i) {
    return set->data + i * (set->dim + 1);
}

static kbrs_polytope kbrsi_as_polytope(const kbrsi_rows *set) {
    const kbrs_polytope polytope = {set->dim, set->rows, set->data};
    return polytope;
}

/* No rows yet, and zeroed room for `capacity`. */
static kbrs_status kbrsi_new_rows(kbrs_context *ctx, size_t dim, size_t capacity, kbrsi_rows *set) {
    set->dim = dim;
    set->rows = 0;
    KBRSI_NEW(set->data, kbrs_real, kbrsi_product(capacity, dim + 1));
    return KBRS_OK;
}

/* Appends 0 . x <= bound, for the caller to fill in. */
static kbrs_real *kbrsi_add_row(kbrsi_rows *set, kbrs_real bound) {
    kbrs_real *row = kbrsi_row(set, set->rows++);
    kbrsi_fill(row, 0, set->dim);
    row[set->dim] = bound;
    return row;
}

/* Appends the rows of `from`, as constraints on the coordinates that start at `column`. */
static void kbrsi_add_rows(kbrsi_rows *set, kbrs_polytope from, size_t column) {
    for (size_t i = 0; i < from.rows; i++) {
        const kbrs_real *row = from.data + i * (from.dim + 1);
        kbrsi_copy(kbrsi_add_row(set, row[from.dim]) + column, row, from.dim);
    }
}

/* Appends a row for each finite end of the range. */
static void kbrsi_add_range(kbrsi_rows *set, size_t column, kbrs_range range) {
    if (range.hi < KBRSI_INF) kbrsi_add_row(set, range.hi)[column] = 1;
    if (range.lo > -KBRSI_INF) kbrsi_add_row(set, -range.lo)[column] = -1;
}

static kbrsi_rows kbrsi_rows_from(const kbrsi_rows *set, size_t first) {
    const kbrsi_rows rest = {set->dim, set->rows - first, kbrsi_row(set, first)};
    return rest;
}

static kbrs_status kbrsi_copy_rows(kbrs_context *ctx, kbrs_polytope from, size_t spare,
                                   kbrsi_rows *set) {
    KBRSI_TRY(kbrsi_new_rows(ctx, from.dim, from.rows + spare, set));
    kbrsi_add_rows(set, from, 0);
    return KBRS_OK;
}

/* a_i . x for every row. This is the hottest loop, and most sets have three or four dimensions. */
static void kbrsi_multiply(const kbrsi_rows *set, const kbrs_real *x, kbrs_real *out) {
    const size_t n = set->dim, rows = set->rows;
    const kbrs_real *a = set->data;
    if (n == 3 || n == 4) {
        const kbrs_real x0 = x[0], x1 = x[1], x2 = x[2], x3 = n == 4 ? x[3] : 0;
        for (size_t i = 0; i < rows; i++, a += n + 1)
            out[i] = (a[0] * x0 + a[1] * x1) + (a[2] * x2 + a[3] * x3);
    } else {
        for (size_t i = 0; i < rows; i++, a += n + 1) out[i] = kbrsi_dot(a, x, n);
    }
}

/* The rows must be well scaled: see kbrsi_balance. */
typedef struct {
    const kbrsi_rows *set;
    size_t ignored;          /* a row to leave out, or KBRSI_NONE */
    size_t age;              /* pivots since the edges were computed afresh */
    size_t *basis;           /* [dim] rows; KBRSI_NONE is a placeholder */
    kbrs_real *edges;        /* [dim][dim]: edge k raises basis row k by one, and no other */
    kbrs_real *x, *heading;  /* [dim] */
    kbrs_real *duals;        /* [dim]: c as a combination of the basis */
    kbrs_real *slack, *rate; /* [rows] */
} kbrsi_simplex;

/* `capacity` is the most rows that the set will have. */
static kbrs_status kbrsi_new_simplex(kbrs_context *ctx, const kbrsi_rows *set, size_t capacity,
                                     kbrsi_simplex *lp) {
    const size_t n = set->dim;
    lp->set = set;
    lp->ignored = KBRSI_NONE;
    lp->age = 0;
    KBRSI_NEW(lp->basis, size_t, 2 * n);
    KBRSI_NEW(lp->edges, kbrs_real, kbrsi_product(n, n + 3) + 2 * capacity);
    lp->x = lp->edges + n * n;
    lp->heading = lp->x + n;
    lp->duals = lp->heading + n;
    lp->slack = lp->duals + n;
    lp->rate = lp->slack + capacity;
    return KBRS_OK;
}

static void kbrsi_simplex_clear(kbrsi_simplex *lp) {
    const size_t n = lp->set->dim;
    kbrsi_fill(lp->edges, 0, n * n);
    for (size_t k = 0; k < n; k++) {
        lp->basis[k] = KBRSI_NONE;
        lp->edges[k * n + k] = 1;
    }
    lp->age = 0;
}

/* Starts at a feasible point. Each row gets its own tiny extra slack, so that no more than `dim`
 * meet at a vertex: every pivot then gains something, and no basis can come round again. */
static void kbrsi_simplex_start(kbrsi_simplex *lp, const kbrs_real *x) {
    const size_t n = lp->set->dim;
    kbrsi_copy(lp->x, x, n);
    kbrsi_simplex_clear(lp);
    kbrsi_multiply(lp->set, lp->x, lp->slack);
    for (size_t i = 0; i < lp->set->rows; i++) {
        const kbrs_real *row = kbrsi_row(lp->set, i);
        const kbrs_real jitter = KBRSI_R(512 + (kbrsi_hash((uint32_t)i) & 511)) / 1024;
        lp->slack[i] = kbrsi_max(row[n] - lp->slack[i], 0) +
                       KBRSI_TOL_JITTER * jitter * (1 + kbrsi_abs(row[n]));
    }
}

static void kbrsi_simplex_pivot(kbrsi_simplex *lp, size_t k, size_t row) {
    const size_t n = lp->set->dim;
    const kbrs_real *a = kbrsi_row(lp->set, row);
    kbrs_real *edge = lp->edges + k * n;
    kbrsi_scale(edge, 1 / kbrsi_dot(a, edge, n), n);
    for (size_t j = 0; j < n; j++) {
        const kbrs_real along = j == k ? 0 : kbrsi_dot(a, lp->edges + j * n, n);
        if (along != 0) kbrsi_add_scaled(lp->edges + j * n, -along, edge, n);
    }
    lp->basis[k] = row;
    lp->age++;
}

/* Computes the edges afresh, by elimination with pivoting. A dependent row leaves the basis. */
static void kbrsi_simplex_refresh(kbrsi_simplex *lp) {
    const size_t n = lp->set->dim;
    size_t *rows = lp->basis + n;
    memcpy(rows, lp->basis, n * sizeof *rows);
    kbrsi_simplex_clear(lp);
    for (size_t i = 0; i < n; i++) {
        size_t best = KBRSI_NONE;
        kbrs_real largest = KBRSI_TOL_JITTER;
        for (size_t k = 0; k < n && rows[i] != KBRSI_NONE; k++) {
            if (lp->basis[k] != KBRSI_NONE) continue;
            const kbrs_real size =
                kbrsi_abs(kbrsi_dot(kbrsi_row(lp->set, rows[i]), lp->edges + k * n, n));
            if (size <= largest) continue;
            largest = size;
            best = k;
        }
        if (best != KBRSI_NONE) kbrsi_simplex_pivot(lp, best, rows[i]);
    }
    lp->age = 0;
}

/* Heads along the steepest edge whose slope exceeds `level`. Returns it, or KBRSI_NONE. */
static size_t kbrsi_simplex_price(kbrsi_simplex *lp, const kbrs_real *c, kbrs_real level) {
    const size_t n = lp->set->dim;
    size_t best = KBRSI_NONE;
    kbrs_real steepest = level * level, length = 1;
    for (size_t k = 0; k < n; k++) {
        const kbrs_real *edge = lp->edges + k * n;
        const kbrs_real dual = lp->duals[k] = kbrsi_dot(c, edge, n);
        if (dual >= 0 && lp->basis[k] != KBRSI_NONE) continue;
        const kbrs_real square = kbrsi_dot(edge, edge, n);
        if (dual * dual <= steepest * square) continue;
        steepest = dual * dual / square;
        length = square;
        best = k;
    }
    if (best == KBRSI_NONE) return best;
    const kbrs_real factor = (lp->duals[best] > 0 ? 1 : -1) / kbrsi_sqrt(length);
    for (size_t j = 0; j < n; j++) lp->heading[j] = factor * lp->edges[best * n + j];
    return best;
}

/* The row that first stops a move away from basis row k, or KBRSI_NONE. Of rows that stop it at
 * nearly the same place, the one met most squarely wins. */
static size_t kbrsi_simplex_ratio(kbrsi_simplex *lp, size_t k, kbrs_real *length) {
    const size_t n = lp->set->dim, rows = lp->set->rows;
    const kbrs_real give = KBRSI_TOL_JITTER / 4, *slack = lp->slack;
    kbrs_real *rate = lp->rate, urgency = 0, squarest = KBRSI_TOL_PIVOT;
    size_t stop = KBRSI_NONE;
    kbrsi_multiply(lp->set, lp->heading, rate);
    for (size_t j = 0; j < n; j++)
        if (j != k && lp->basis[j] != KBRSI_NONE) rate[lp->basis[j]] = 0;
    if (lp->ignored != KBRSI_NONE) rate[lp->ignored] = 0;
    for (size_t i = 0; i < rows; i++) { /* no branch here: it could not be predicted */
        const kbrs_real approach = KBRSI_R(rate[i] > KBRSI_TOL_PIVOT) * rate[i];
        urgency = kbrsi_max(approach / kbrsi_max(slack[i] + give, give), urgency);
    }
    for (size_t i = 0; i < rows; i++) {
        if ((slack[i] * urgency > rate[i] * (1 + 4 * KBRSI_EPSILON)) | (rate[i] <= squarest))
            continue;
        squarest = rate[i];
        stop = i;
    }
    if (stop == KBRSI_NONE) return stop;
    *length = kbrsi_max(slack[stop], 0) / rate[stop];
    return stop;
}

/* Whether the duals prove optimality: c must be a nonnegative combination of the basis rows. */
static int kbrsi_simplex_proved(kbrsi_simplex *lp, const kbrs_real *c, kbrs_real size) {
    const size_t n = lp->set->dim;
    kbrs_real *rest = lp->heading, total = 0;
    kbrsi_copy(rest, c, n);
    for (size_t k = 0; k < n; k++) {
        if (lp->basis[k] == KBRSI_NONE || lp->duals[k] < 0) lp->duals[k] = 0;
        if (lp->duals[k] == 0) continue;
        kbrsi_add_scaled(rest, -lp->duals[k], kbrsi_row(lp->set, lp->basis[k]), n);
        total += lp->duals[k];
    }
    return kbrsi_norm_max(rest, n) <= KBRSI_TOL_CHECK * size + 16 * KBRSI_EPSILON * total;
}

/* Climbs from the current point. KBRSI_INF for `enough` finds the optimum; otherwise passing that
 * value ends the climb as KBRS_UNBOUNDED too. */
static kbrs_status kbrsi_simplex_climb(kbrsi_simplex *lp, const kbrs_real *c, kbrs_real enough) {
    const size_t n = lp->set->dim, rows = lp->set->rows;
    const kbrs_real size = kbrsi_norm_max(c, n);
    kbrs_real level = KBRSI_TOL_OPTIMAL * size, length = 0;
    for (size_t turn = 0, retries = 0; turn < 20 * (n + rows) + 100; turn++) {
        if (kbrsi_dot(c, lp->x, n) > enough) return KBRS_UNBOUNDED;
        if (lp->age > 30 + n) kbrsi_simplex_refresh(lp);
        const size_t k = kbrsi_simplex_price(lp, c, level);
        if (k == KBRSI_NONE) {
            if (kbrsi_simplex_proved(lp, c, size)) return KBRS_OK;
            if (retries++ == 3) break;
            kbrsi_simplex_refresh(lp);
            level /= 8;
            continue;
        }
        const size_t stop = kbrsi_simplex_ratio(lp, k, &length);
        if (stop == KBRSI_NONE) {
            if (lp->age == 0 || enough < KBRSI_INF) return KBRS_UNBOUNDED;
            kbrsi_simplex_refresh(lp); /* believe a ray only from fresh edges */
            continue;
        }
        kbrsi_add_scaled(lp->x, length, lp->heading, n);
        kbrsi_add_scaled(lp->slack, -length, lp->rate, rows);
        kbrsi_simplex_pivot(lp, k, stop);
    }
    return KBRS_NUMERICAL;
}

/* After KBRS_UNBOUNDED: whether no row leans towards the heading by more than rounding. Otherwise
 * the set may just be too thin to follow to its end. */
static int kbrsi_is_ray(const kbrsi_simplex *lp) {
    const size_t n = lp->set->dim;
    for (size_t i = 0; i < lp->set->rows; i++)
        if (lp->rate[i] > KBRSI_BY_PRECISION(64, 2) * KBRSI_R(n) * KBRSI_EPSILON) return 0;
    return 1;
}

/* After KBRS_OK: the bound on c . x that the duals prove. The jitter has no part in it. */
static kbrs_real kbrsi_simplex_bound(const kbrsi_simplex *lp) {
    const size_t n = lp->set->dim;
    kbrs_real bound = 0;
    for (size_t k = 0; k < n; k++)
        if (lp->duals[k] > 0) bound += lp->duals[k] * kbrsi_row(lp->set, lp->basis[k])[n];
    return bound;
}

/* By how much x breaks its worst row, relative to the size of the numbers in that row. */
static kbrs_real kbrsi_violation(const kbrsi_rows *set, const kbrs_real *x) {
    kbrs_real worst = 0;
    for (size_t i = 0; i < set->rows; i++) {
        const kbrs_real *row = kbrsi_row(set, i);
        const kbrs_real excess = kbrsi_dot(row, x, set->dim) - row[set->dim];
        kbrs_real size = 1;
        if (excess <= 0) continue;
        for (size_t j = 0; j < set->dim; j++) size += kbrsi_abs(row[j] * x[j]);
        worst = kbrsi_max(worst, excess / size);
    }
    return kbrsi_first_wild(x, set->dim) == KBRSI_NONE ? worst : KBRSI_INF;
}

/* Moves x onto the basis rows as they are without jitter, unless that breaks others. Returns the
 * violation that is left. */
static kbrs_real kbrsi_simplex_settle(kbrsi_simplex *lp) {
    const size_t n = lp->set->dim;
    kbrs_real *exact = lp->heading;
    kbrsi_copy(exact, lp->x, n);
    for (size_t k = 0; k < n; k++) {
        if (lp->basis[k] == KBRSI_NONE) continue;
        const kbrs_real *row = kbrsi_row(lp->set, lp->basis[k]);
        kbrsi_add_scaled(exact, row[n] - kbrsi_dot(row, exact, n), lp->edges + k * n, n);
    }
    const kbrs_real after = kbrsi_violation(lp->set, exact);
    const kbrs_real before = after > KBRSI_TOL_JITTER ? kbrsi_violation(lp->set, lp->x) : after;
    if (after <= before) kbrsi_copy(lp->x, exact, n);
    return kbrsi_min(before, after);
}

/* Moves x to where its distance to the nearest row is largest, or is at least `enough`. That
 * distance is the `depth`. KBRS_INFEASIBLE if it is provably negative. Allocates in the scope. */
static kbrs_status kbrsi_deepen(kbrs_context *ctx, const kbrsi_rows *set, kbrs_real enough,
                                kbrs_real *x, kbrs_real *depth) {
    const size_t n = set->dim;
    kbrsi_rows raised;
    kbrsi_simplex lp;
    KBRSI_TRY(kbrsi_new_rows(ctx, n + 1, set->rows + 2, &raised));
    KBRSI_TRY(kbrsi_new_simplex(ctx, &raised, set->rows + 1, &lp));
    kbrs_real *c = kbrsi_row(&raised, set->rows + 1);
    c[n] = 1;
    kbrsi_copy(lp.x, x, n);
    lp.x[n] = kbrsi_min(enough, 1);
    for (size_t i = 0; i < set->rows; i++) {
        const kbrs_real *row = kbrsi_row(set, i), norm = kbrsi_norm_2(row, n);
        if (norm == 0 && row[n] < 0) return KBRS_INFEASIBLE;
        if (norm == 0) continue;
        kbrs_real *to = kbrsi_add_row(&raised, row[n] / norm);
        kbrsi_add_scaled(to, 1 / norm, row, n);
        to[n] = 1;
        lp.x[n] = kbrsi_min(lp.x[n], to[n + 1] - kbrsi_dot(to, x, n));
    }
    *depth = lp.x[n];
    if (*depth >= enough) return KBRS_OK;
    kbrsi_add_range(&raised, n, kbrsi_range(-KBRSI_INF, enough));
    kbrsi_simplex_start(&lp, lp.x);
    KBRSI_TRY(kbrsi_simplex_climb(&lp, c, KBRSI_INF));

    kbrs_real size = 1;
    for (size_t k = 0; k <= n; k++)
        if (lp.duals[k] > 0)
            size += lp.duals[k] * kbrsi_abs(kbrsi_row(&raised, lp.basis[k])[n + 1]);
    *depth = kbrsi_simplex_bound(&lp);
    /* Far from the origin, rounding in the duals alone can make their bound negative. */
    if (kbrsi_max(*depth, 2 * lp.x[n]) < -KBRSI_TOL_EMPTY * size) return KBRS_INFEASIBLE;
    if (kbrsi_simplex_settle(&lp) > KBRSI_TOL_CHECK) return KBRS_NUMERICAL;
    kbrsi_copy(x, lp.x, n);
    return KBRS_OK;
}

/* A simplex on `set` that has started from a feasible point near `start`, or near the origin. */
static kbrs_status kbrsi_feasible_simplex(kbrs_context *ctx, const kbrsi_rows *set,
                                          const kbrs_real *start, kbrsi_simplex *lp) {
    kbrs_real depth = 0;
    KBRSI_TRY(kbrsi_new_simplex(ctx, set, set->rows, lp));
    if (start) kbrsi_copy(lp->x, start, set->dim);
    if (kbrsi_violation(set, lp->x) > 0)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_deepen(ctx, set, 0, lp->x, &depth)));
    kbrsi_simplex_start(lp, lp->x);
    return KBRS_OK;
}

/* Finds the optimum and checks it: the point is feasible and its value meets the duals' bound. */
static kbrs_status kbrsi_simplex_solve(kbrsi_simplex *lp, const kbrs_real *c) {
    const size_t n = lp->set->dim;
    for (int attempt = 0; attempt < 3; attempt++) {
        const kbrs_status status = kbrsi_simplex_climb(lp, c, KBRSI_INF);
        if (status != KBRS_OK)
            return status == KBRS_UNBOUNDED && !kbrsi_is_ray(lp) ? KBRS_NUMERICAL : status;
        const kbrs_real violation = kbrsi_simplex_settle(lp);
        const kbrs_real gap = kbrsi_abs(kbrsi_simplex_bound(lp) - kbrsi_dot(c, lp->x, n));
        const kbrs_real size = (1 + kbrsi_norm_1(lp->x, n)) * kbrsi_norm_max(c, n);
        if (violation <= KBRSI_TOL_CHECK && gap <= KBRSI_TOL_CHECK * size) return KBRS_OK;
        kbrsi_simplex_start(lp, lp->x);
    }
    return KBRS_NUMERICAL;
}

/* The extent of the set along one axis. An end that cannot be proved is infinite, and then
 * `doubted` is set unless a ray shows that it is. */
static kbrs_range kbrsi_proved_extent(kbrsi_simplex *lp, size_t axis, kbrs_real *zeros,
                                      int *doubted) {
    kbrs_real ends[2];
    for (size_t side = 0; side < 2; side++) {
        zeros[axis] = side ? 1 : -1;
        const kbrs_status status = kbrsi_simplex_climb(lp, zeros, KBRSI_INF);
        ends[side] = status == KBRS_OK ? kbrsi_simplex_bound(lp) : KBRSI_INF;
        *doubted |= status != KBRS_OK && !(status == KBRS_UNBOUNDED && kbrsi_is_ray(lp));
    }
    zeros[axis] = 0;
    return kbrsi_range(-ends[0], ends[1]);
}

static kbrs_range kbrsi_extent(kbrsi_simplex *lp, size_t axis, kbrs_real *zeros) {
    int doubted = 0;
    return kbrsi_proved_extent(lp, axis, zeros, &doubted);
}

/* ---- [scaling] ------------------------------------------------------------------------------
 * The simplex's tolerances suit a polytope of size one, so a user's is rescaled to that first. Its
 * coefficients give a guess at its size, but rounding residue such as cos(pi/2) says nothing, and a
 * guess that heeded it would be far out. So faint coefficients are passed over, and where there are
 * any the guess is mended by the set's own extents. */

#define KBRSI_NO_EXPONENT (-30000)
#define KBRSI_RESIDUE_BITS \
    (sizeof(kbrs_real) > 4 ? 40 : 18)                     /* below the largest in a row, as given */
#define KBRSI_FAINT_BITS (sizeof(kbrs_real) > 4 ? 12 : 6) /* the same, once scaled */

/* Passes over the entries that are more than `bits` below the largest coefficient of their row. */
static void kbrsi_drop_faint(int *exponents, size_t rows, size_t dim, const int *shift, int bits) {
    for (int *row = exponents; row < exponents + rows * (dim + 1); row += dim + 1) {
        int largest = KBRSI_NO_EXPONENT;
        for (size_t j = 0; j < dim; j++)
            if (row[j] != KBRSI_NO_EXPONENT && row[j] + shift[j] > largest)
                largest = row[j] + shift[j];
        for (size_t j = 0; j <= dim; j++)
            if (row[j] != KBRSI_NO_EXPONENT && row[j] + shift[j] < largest - bits)
                row[j] = KBRSI_NO_EXPONENT;
    }
}

/* Shifts each column's exponents to their mean offset from their rows. Returns whether any moved.
 */
static int kbrsi_centre_columns(const int *exponents, size_t rows, size_t width, kbrs_real *sums,
                                int *shift) {
    int moved = 0;
    kbrsi_fill(sums, 0, 2 * width);
    for (const int *row = exponents; row < exponents + rows * width; row += width) {
        long sum = 0, count = 0;
        for (size_t j = 0; j < width; j++) {
            sum += row[j] == KBRSI_NO_EXPONENT ? 0 : row[j] + shift[j];
            count += row[j] != KBRSI_NO_EXPONENT;
        }
        const kbrs_real mean = KBRSI_R(sum) / KBRSI_R(count + (count == 0));
        for (size_t j = 0; j < width && count > 1; j++) {
            if (row[j] == KBRSI_NO_EXPONENT) continue;
            sums[j] += KBRSI_R(row[j] + shift[j]) - mean;
            sums[width + j] += 1;
        }
    }
    for (size_t j = 0; j < width; j++) {
        const int excess = (int)(sums[j] / kbrsi_max(sums[width + j], 1));
        shift[j] -= excess;
        moved |= excess != 0;
    }
    return moved;
}

/* Finds binary shifts for the columns, the bounds among them, that bring the entries near one. */
static kbrs_status kbrsi_find_shifts(kbrs_context *ctx, const kbrs_polytope *set, int bits,
                                     int *shift) {
    const size_t width = set->dim + 1;
    KBRSI_LOCAL(exponents, int, kbrsi_product(set->rows, width));
    KBRSI_LOCAL(sums, kbrs_real, 2 * width);
    for (size_t i = 0; i < set->rows * width; i++)
        if (frexp((double)set->data[i], exponents + i) == 0) exponents[i] = KBRSI_NO_EXPONENT;
    kbrsi_drop_faint(exponents, set->rows, set->dim, shift, bits);
    for (int pass = 0; pass < 20 && kbrsi_centre_columns(exponents, set->rows, width, sums, shift);)
        pass++;
    return KBRS_OK;
}

/* A user's polytope, rescaled so that the tolerances fit it: x_j = units[j] * (the new x_j), and
 * each row has its largest coefficient near one. All factors are powers of two, so it is exact. */
typedef struct {
    kbrsi_rows set;
    kbrs_real *units;
} kbrsi_balanced;

static void kbrsi_balance_row(kbrs_real *row, size_t dim) {
    int exponent = 0;
    (void)frexp((double)kbrsi_norm_max(row, dim), &exponent);
    if (exponent != 0) kbrsi_scale(row, KBRSI_R(ldexp(1, -exponent)), dim + 1);
}

static kbrs_status kbrsi_check_polytope(kbrs_context *ctx, const kbrs_polytope *set) {
    const size_t wild = kbrsi_first_wild(set->data, set->rows * (set->dim + 1));
    if (wild == KBRSI_NONE) return KBRS_OK;
    return KBRSI_REFUSE("row %zu of a polytope holds a NaN or an infinity",
                        wild / (set->dim + 1) + 1);
}

/* Fills in the rows for the units in hand. Returns whether none is faint, or far from the origin.
 */
static int kbrsi_apply_units(const kbrs_polytope *set, kbrsi_balanced *out) {
    const size_t n = set->dim;
    const kbrs_real faint = KBRSI_R(ldexp(1, -KBRSI_FAINT_BITS));
    int even = 1;
    out->set.rows = 0;
    kbrsi_add_rows(&out->set, *set, 0);
    for (size_t i = 0; i < set->rows; i++) {
        kbrs_real *row = kbrsi_row(&out->set, i);
        for (size_t j = 0; j < n; j++) row[j] *= out->units[j];
        kbrsi_balance_row(row, n);
        for (size_t j = 0; j <= n; j++) even &= row[j] == 0 || kbrsi_abs(row[j]) > faint;
        even &= kbrsi_abs(row[n]) * faint < 1;
    }
    return even;
}

/* Moves each unit towards the size of the set along its axis, and says whether one was far off. */
static kbrs_status kbrsi_fit_units(kbrs_context *ctx, kbrsi_balanced *out, int *moved) {
    kbrsi_simplex lp;
    KBRSI_LOCAL(zeros, kbrs_real, out->set.dim);
    *moved = 0;
    if (kbrsi_first_wild(out->set.data, out->set.rows * (out->set.dim + 1)) != KBRSI_NONE)
        return KBRS_NUMERICAL;
    KBRSI_TRY(kbrsi_feasible_simplex(ctx, &out->set, NULL, &lp));
    for (size_t j = 0; j < out->set.dim; j++) {
        int doubted = 0; /* as an end is when its unit is far too large */
        const kbrs_range extent = kbrsi_proved_extent(&lp, j, zeros, &doubted);
        const int bounded = doubted || kbrsi_finite(extent.hi - extent.lo);
        const kbrs_real size = kbrsi_max(kbrsi_finite(extent.lo) ? kbrsi_abs(extent.lo) : 0,
                                         kbrsi_finite(extent.hi) ? kbrsi_abs(extent.hi) : 0);
        int exponent = 0;
        (void)frexp((double)size, &exponent);
        /* A set that is flat at zero, to rounding, has no size to go by. */
        if (exponent < 3 && (!bounded || exponent > -3 || size < 64 * KBRSI_EPSILON)) continue;
        if (!bounded && size * KBRSI_TOL_CHECK > 1) continue;
        out->units[j] *= KBRSI_R(ldexp(1, exponent));
        *moved = 1;
    }
    return KBRS_OK;
}

/* Balances from a guess that passes over what is `bits` below the rest of its row. KBRS_INFEASIBLE
 * if the set looks empty at that scale. */
static kbrs_status kbrsi_balance_from(kbrs_context *ctx, const kbrs_polytope *set, int bits,
                                      kbrsi_balanced *out) {
    const size_t n = set->dim;
    KBRSI_LOCAL(shift, int, n + 1);
    KBRSI_TRY(kbrsi_find_shifts(ctx, set, bits, shift));
    for (size_t j = 0; j < n; j++) out->units[j] = KBRSI_R(ldexp(1, shift[j] - shift[n]));
    for (int round = 0, moved = 1; !kbrsi_apply_units(set, out) && moved && round < 4; round++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_fit_units(ctx, out, &moved)));
    return KBRS_OK;
}

/* A set that looks empty is tried again with a guess that heeds only its largest entries. */
static kbrs_status kbrsi_balance(kbrs_context *ctx, const kbrs_polytope *set, kbrsi_balanced *out) {
    const int guesses[] = {KBRSI_RESIDUE_BITS, KBRSI_FAINT_BITS, KBRSI_RESIDUE_BITS};
    kbrs_status status = KBRS_INFEASIBLE;
    KBRSI_TRY(kbrsi_check_polytope(ctx, set));
    KBRSI_TRY(kbrsi_copy_rows(ctx, *set, 1, &out->set));
    KBRSI_NEW(out->units, kbrs_real, set->dim);
    for (size_t k = 0; k < KBRSI_COUNT(guesses) && status != KBRS_OK; k++) {
        status = KBRSI_SCOPED(kbrsi_balance_from(ctx, set, guesses[k], out));
        if (status == KBRS_NO_MEMORY) return status;
    }
    return kbrsi_first_wild(out->set.data, set->rows * (set->dim + 1)) == KBRSI_NONE
               ? KBRS_OK
               : KBRS_NUMERICAL;
}

/* The simplex itself writes no messages: most of its outcomes are not errors to its callers. */
static kbrs_status kbrsi_explain(kbrs_context *ctx, kbrs_status status) {
    if (status == KBRS_INFEASIBLE) kbrsi_say(ctx, "the polytope is empty");
    if (status == KBRS_UNBOUNDED) kbrsi_say(ctx, "the polytope is unbounded in that direction");
    if (status == KBRS_NUMERICAL)
        kbrsi_say(ctx, "a linear program is too ill-conditioned to solve");
    return status;
}

/* Maximises c . x, in the user's units, with a simplex on the balanced set. `point` has room for
 * 2 dim + 1 numbers, and starts with the answer. */
static kbrs_status kbrsi_maximise(const kbrsi_balanced *scaled, kbrsi_simplex *lp,
                                  const kbrs_real *c, kbrs_real *point) {
    const size_t n = scaled->set.dim;
    kbrs_real *objective = point + n;
    for (size_t j = 0; j < n; j++) objective[j] = c[j] * scaled->units[j];
    kbrsi_balance_row(objective, n);
    KBRSI_TRY(kbrsi_simplex_solve(lp, objective));
    for (size_t j = 0; j < n; j++) point[j] = lp->x[j] * scaled->units[j];
    return KBRS_OK;
}

static kbrs_status kbrsi_lp(kbrs_context *ctx, const kbrs_polytope *set, const kbrs_real *c,
                            const kbrs_real *start, kbrs_real *x, kbrs_real *value) {
    const size_t n = set->dim;
    kbrsi_balanced scaled;
    kbrsi_simplex lp;
    if (kbrsi_first_wild(c, n) != KBRSI_NONE)
        return KBRSI_REFUSE("the objective holds a NaN or an infinity");
    KBRSI_TRY(kbrsi_balance(ctx, set, &scaled));
    KBRSI_LOCAL(point, kbrs_real, 2 * n + 1);
    const int warm = start && kbrsi_first_wild(start, n) == KBRSI_NONE;
    for (size_t j = 0; warm && j < n; j++) point[j] = start[j] / scaled.units[j];
    KBRSI_TRY(kbrsi_feasible_simplex(ctx, &scaled.set, point, &lp));
    KBRSI_TRY(kbrsi_maximise(&scaled, &lp, c, point));
    if (value) *value = kbrsi_dot(c, point, n);
    if (x) kbrsi_copy(x, point, n);
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_lp(kbrs_context *ctx, const kbrs_polytope *set, const kbrs_real c[],
                             const kbrs_real start[], kbrs_real x[], kbrs_real *value) {
    return kbrsi_explain(ctx, KBRSI_SCOPED(kbrsi_lp(ctx, set, c, start, x, value)));
}

/* ---- [polytope] -----------------------------------------------------------------------------
 * H-polytopes. Keeping a redundant row is safe and dropping a needed one is a false claim, so a row
 * goes only when the duals of a linear program prove that it may. */

#define KBRSI_MAX_PAIRS 4e6 /* rows that one elimination may form */

static void kbrsi_make_empty(kbrsi_rows *set) {
    set->rows = 0;
    kbrsi_add_row(set, -1);
}

static int kbrsi_is_marked_empty(const kbrsi_rows *set) {
    return set->rows == 1 && set->data[set->dim] < 0 && kbrsi_norm_max(set->data, set->dim) == 0;
}

/* The extents along the first `count` axes. */
static kbrs_status kbrsi_extents(kbrs_context *ctx, const kbrsi_rows *set, size_t count,
                                 kbrs_range *box) {
    kbrsi_simplex lp;
    KBRSI_LOCAL(zeros, kbrs_real, set->dim);
    KBRSI_TRY(kbrsi_feasible_simplex(ctx, set, NULL, &lp));
    for (size_t j = 0; j < count; j++) box[j] = kbrsi_extent(&lp, j, zeros);
    return KBRS_OK;
}

/* The least value of a . x on a box. */
static kbrs_real kbrsi_least_on(const kbrs_real *a, const kbrs_range *box, size_t dim) {
    kbrs_real sum = 0;
    for (size_t j = 0; j < dim; j++)
        if (a[j] != 0) sum += a[j] * (a[j] > 0 ? box[j].lo : box[j].hi);
    return sum;
}

/* Whether the simplex's rows imply `row`. If they fall short by at most `give`, the rows of the
 * proof are pulled in until they do: the set can only shrink. The first `fixed` rows never move. */
static int kbrsi_implied(kbrsi_simplex *lp, const kbrs_real *row, size_t fixed, kbrs_real give) {
    const size_t n = lp->set->dim;
    const kbrs_real rounding = 8 * KBRSI_EPSILON * (1 + kbrsi_abs(row[n]));
    const kbrs_real jitter = 64 * KBRSI_TOL_JITTER * (1 + kbrsi_abs(row[n]));
    kbrs_real movable = 0;
    if (kbrsi_simplex_climb(lp, row, row[n] + give + jitter) != KBRS_OK) return 0;
    const kbrs_real excess = kbrsi_simplex_bound(lp) - row[n];
    if (excess <= rounding) return 1;
    for (size_t k = 0; k < n; k++)
        if (lp->duals[k] > 0 && lp->basis[k] >= fixed) movable += lp->duals[k] * lp->duals[k];
    if (excess > give * kbrsi_sqrt(movable)) return 0;
    for (size_t k = 0; k < n; k++)
        if (lp->duals[k] > 0 && lp->basis[k] >= fixed)
            kbrsi_row(lp->set, lp->basis[k])[n] -= excess * lp->duals[k] / movable;
    return 1;
}

/* How to thin a set of rows. */
typedef struct {
    size_t fixed;   /* leading rows that are known to hold anyway: they stay, and do not move */
    size_t settled; /* leading rows, the fixed among them, that stay without a test */
    kbrs_real give; /* a row may go if pulling others in by this share of the inradius implies it */
} kbrsi_thinning;

/* Brings the rows that pass nearest to x to the front. They are the likeliest to be needed, and the
 * sooner those are known the quicker the others go. */
static kbrs_status kbrsi_order_rows(kbrs_context *ctx, const kbrsi_rows *set, size_t from,
                                    const kbrs_real *x, kbrsi_id *order) {
    enum { BINS = 64 };
    size_t starts[BINS + 1] = {0};
    kbrs_real nearest = KBRSI_INF;
    KBRSI_LOCAL(distance, kbrs_real, set->rows);
    for (size_t i = from; i < set->rows; i++) {
        const kbrs_real *row = kbrsi_row(set, i);
        distance[i] = kbrsi_max(row[set->dim] - kbrsi_dot(row, x, set->dim), KBRSI_TOL_CHECK);
        nearest = kbrsi_min(nearest, distance[i]);
    }
    for (size_t i = from; i < set->rows; i++) {
        distance[i] = (BINS - 1) * (1 - nearest / distance[i]);
        starts[(size_t)distance[i] + 1]++;
    }
    for (size_t bin = 0; bin < BINS; bin++) starts[bin + 1] += starts[bin];
    for (size_t i = from; i < set->rows; i++) order[starts[(size_t)distance[i]]++] = (kbrsi_id)i;
    return KBRS_OK;
}

/* Scales the rows to length one and drops those that say nothing. Returns 0 if one says "false". */
static int kbrsi_normalise(kbrsi_rows *set, size_t from) {
    size_t kept = from;
    for (size_t i = from; i < set->rows; i++) {
        kbrs_real *row = kbrsi_row(set, i);
        const kbrs_real norm = kbrsi_norm_2(row, set->dim);
        if (norm == 0 && row[set->dim] < 0) return 0;
        if (norm == 0) continue;
        kbrsi_scale(row, 1 / norm, set->dim + 1);
        kbrsi_copy(kbrsi_row(set, kept++), row, set->dim + 1);
    }
    set->rows = kept;
    return 1;
}

/* Removes redundant rows in place; an empty set becomes the one row 0 <= -1. Each row is tested
 * against the few kept so far, and those are then tested against each other. */
static kbrs_status kbrsi_thin(kbrs_context *ctx, kbrsi_rows *set, kbrsi_thinning how) {
    const size_t n = set->dim;
    kbrs_real depth = 0;
    kbrsi_rows kept;
    kbrsi_simplex lp;
    KBRSI_LOCAL(inside, kbrs_real, n);
    const kbrs_status status = kbrsi_normalise(set, how.settled)
                                   ? KBRSI_SCOPED(kbrsi_deepen(ctx, set, 1, inside, &depth))
                                   : KBRS_INFEASIBLE;
    if (status == KBRS_INFEASIBLE) kbrsi_make_empty(set);
    if (status != KBRS_OK) return status == KBRS_NO_MEMORY ? status : KBRS_OK;

    /* Of rows that only touch. */
    const kbrs_real rounding = kbrsi_min(64 * KBRSI_TOL_JITTER, depth * 1000 * KBRSI_TOL_CHECK);
    const kbrs_real give = kbrsi_max(kbrsi_max(how.give * depth, rounding), 0);
    KBRSI_LOCAL(order, kbrsi_id, set->rows);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_order_rows(ctx, set, how.settled, inside, order)));
    KBRSI_TRY(kbrsi_new_rows(ctx, n, set->rows, &kept));
    KBRSI_TRY(kbrsi_new_simplex(ctx, &kept, set->rows, &lp));
    kept.rows = how.settled;
    kbrsi_copy(kept.data, set->data, how.settled * (n + 1));
    kbrsi_simplex_start(&lp, inside);
    for (size_t i = 0; i < set->rows - how.settled; i++) {
        const kbrs_real *row = kbrsi_row(set, order[i]);
        if (kbrsi_implied(&lp, row, how.fixed, 0)) continue;
        kbrsi_copy(kbrsi_row(&kept, kept.rows++), row, n + 1);
        kbrsi_simplex_start(&lp, inside);
    }
    for (size_t i = kept.rows; i-- > how.settled;) {
        lp.ignored = i;
        kbrsi_simplex_start(&lp, inside);
        if (!kbrsi_implied(&lp, kbrsi_row(&kept, i), how.fixed, give)) continue;
        kept.rows--;
        kbrsi_copy(kbrsi_row(&kept, i), kbrsi_row(&kept, kept.rows), n + 1);
    }
    set->rows = kept.rows;
    kbrsi_copy(set->data, kept.data, kept.rows * (n + 1));
    return KBRS_OK;
}

/* How many rows eliminating a column gives, before thinning. */
static size_t kbrsi_pairs(const kbrsi_rows *set, size_t column) {
    size_t above = 0, below = 0;
    for (size_t i = 0; i < set->rows; i++) {
        above += kbrsi_row(set, i)[column] > 0;
        below += kbrsi_row(set, i)[column] < 0;
    }
    return kbrsi_product(above, below) + set->rows - above - below;
}

/* Appends the combination of two rows that cancels their last column. What cancels to rounding is
 * zero: rows that are opposite but for rounding must not leave a row with a random direction. */
static void kbrsi_add_combination(kbrsi_rows *out, const kbrs_real *above, const kbrs_real *below) {
    const size_t n = out->dim;
    const kbrs_real span = above[n] - below[n];
    const kbrs_real first = -below[n] / span, second = above[n] / span;
    kbrs_real *row = kbrsi_row(out, out->rows++);
    for (size_t j = 0; j <= n; j++) {
        const size_t from = j + (j == n);
        const kbrs_real a = first * above[from], b = second * below[from];
        row[j] = kbrsi_abs(a + b) > 16 * KBRSI_EPSILON * kbrsi_abs(a) ? a + b : 0;
    }
}

/* Eliminates the last column by Fourier and Motzkin, and thins. The first `how.fixed` rows must not
 * involve that column. Passes the new rows up. */
static kbrs_status kbrsi_eliminate(kbrs_context *ctx, const kbrsi_rows *set, kbrsi_thinning how,
                                   kbrsi_rows *out) {
    const size_t n = set->dim - 1, pairs = kbrsi_pairs(set, n);
    kbrsi_rows all;
    if ((double)pairs > KBRSI_MAX_PAIRS)
        return KBRSI_REFUSE("the projection needs over 4 million rows at once; simplify the set");
    KBRSI_TRY(kbrsi_new_rows(ctx, n, pairs + 1, &all));
    for (size_t i = 0; i < set->rows; i++) {
        const kbrs_real *row = kbrsi_row(set, i);
        if (row[n] == 0) kbrsi_copy(kbrsi_add_row(&all, row[n + 1]), row, n);
        for (size_t k = 0; row[n] > 0 && k < set->rows; k++)
            if (kbrsi_row(set, k)[n] < 0) kbrsi_add_combination(&all, row, kbrsi_row(set, k));
    }
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_thin(ctx, &all, how)));
    KBRSI_TRY(kbrsi_copy_rows(ctx, kbrsi_as_polytope(&all), 1, out));
    kbrsi_pass_up(ctx, out->data);
    return KBRS_OK;
}

/* Projects a thinned set on its first `dim` coordinates, cheapest column first. It stops early,
 * with more than `dim` left, once it has over `most` rows. Overwrites the rows it is given. */
static kbrs_status kbrsi_shadow(kbrs_context *ctx, kbrsi_rows *set, size_t dim, kbrsi_thinning how,
                                size_t most) {
    while (set->dim > dim && set->rows <= most) {
        const size_t last = set->dim - 1;
        size_t cheapest = last;
        kbrsi_rows smaller;
        for (size_t j = dim; j < last; j++)
            if (kbrsi_pairs(set, j) < kbrsi_pairs(set, cheapest)) cheapest = j;
        for (size_t i = 0; i < set->rows; i++) {
            kbrs_real *row = kbrsi_row(set, i);
            const kbrs_real moved = row[cheapest];
            row[cheapest] = row[last];
            row[last] = moved;
        }
        if (kbrsi_is_marked_empty(set)) how.fixed = how.settled = 0;
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_eliminate(ctx, set, how, &smaller)));
        *set = smaller;
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_deliver_rows(kbrs_context *ctx, const kbrsi_rows *set,
                                      kbrs_polytope *out) {
    kbrsi_hand_over(ctx, set->data);
    *out = kbrsi_as_polytope(set);
    return KBRS_OK;
}

static kbrs_status kbrsi_same_dim(kbrs_context *ctx, size_t dim, size_t other) {
    if (dim == other) return KBRS_OK;
    return KBRSI_REFUSE("a polytope has %zu dimensions where %zu are needed", other, dim);
}

static kbrs_status kbrsi_project(kbrs_context *ctx, const kbrs_polytope *set, size_t dim,
                                 kbrs_polytope *out) {
    const kbrsi_thinning exactly = {0, 0, 0};
    kbrsi_balanced scaled;
    if (dim > set->dim) return kbrsi_same_dim(ctx, dim, set->dim);
    KBRSI_TRY(kbrsi_balance(ctx, set, &scaled));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_thin(ctx, &scaled.set, exactly)));
    KBRSI_TRY(kbrsi_shadow(ctx, &scaled.set, dim, exactly, KBRSI_NONE));
    for (size_t i = 0; i < scaled.set.rows; i++) {
        kbrs_real *row = kbrsi_row(&scaled.set, i);
        for (size_t j = 0; j < dim; j++) row[j] /= scaled.units[j];
        kbrsi_balance_row(row, dim);
    }
    return kbrsi_deliver_rows(ctx, &scaled.set, out);
}

KBRS_API kbrs_status kbrs_project(kbrs_context *ctx, const kbrs_polytope *set, size_t dim,
                                  kbrs_polytope *out) {
    return kbrsi_explain(ctx, KBRSI_SCOPED(kbrsi_project(ctx, set, dim, out)));
}

KBRS_API kbrs_status kbrs_reduce(kbrs_context *ctx, const kbrs_polytope *set, kbrs_polytope *out) {
    return kbrs_project(ctx, set, set->dim, out);
}

static kbrs_status kbrsi_intersect(kbrs_context *ctx, const kbrs_polytope *set,
                                   const kbrs_polytope *other, kbrs_polytope *out) {
    kbrsi_rows both;
    KBRSI_TRY(kbrsi_same_dim(ctx, set->dim, other->dim));
    KBRSI_TRY(kbrsi_copy_rows(ctx, *set, other->rows, &both));
    kbrsi_add_rows(&both, *other, 0);
    const kbrs_polytope all = kbrsi_as_polytope(&both);
    return kbrs_reduce(ctx, &all, out);
}

KBRS_API kbrs_status kbrs_intersect(kbrs_context *ctx, const kbrs_polytope *set,
                                    const kbrs_polytope *other, kbrs_polytope *out) {
    return KBRSI_SCOPED(kbrsi_intersect(ctx, set, other, out));
}

/* A ball is round in the user's units, so the columns cannot be balanced first: the radius joins
 * them as one more variable. */
static kbrs_status kbrsi_chebyshev(kbrs_context *ctx, const kbrs_polytope *set, kbrs_real *centre,
                                   kbrs_real *radius) {
    const size_t n = set->dim;
    kbrsi_rows raised;
    KBRSI_TRY(kbrsi_new_rows(ctx, n + 1, set->rows + 1, &raised));
    KBRSI_LOCAL(x, kbrs_real, 2 * n + 2);
    kbrs_real *c = x + n + 1;
    c[n] = 1;
    kbrsi_add_rows(&raised, *set, 0);
    for (size_t i = 0; i < raised.rows; i++) {
        kbrs_real *row = kbrsi_row(&raised, i);
        row[n] = kbrsi_norm_2(row, n);
    }
    kbrsi_add_range(&raised, n, kbrsi_range(0, KBRSI_INF));
    const kbrs_polytope balls = kbrsi_as_polytope(&raised);
    KBRSI_TRY(kbrs_lp(ctx, &balls, c, NULL, x, NULL));
    kbrsi_copy(centre, x, n);
    *radius = kbrsi_max(x[n], 0);
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_chebyshev(kbrs_context *ctx, const kbrs_polytope *set, kbrs_real centre[],
                                    kbrs_real *radius) {
    return KBRSI_SCOPED(kbrsi_chebyshev(ctx, set, centre, radius));
}

static kbrs_status kbrsi_bounding_box(kbrs_context *ctx, const kbrs_polytope *set,
                                      kbrs_range *box) {
    kbrsi_balanced scaled;
    KBRSI_TRY(kbrsi_balance(ctx, set, &scaled));
    kbrsi_simplex lp;
    int doubted = 0;
    KBRSI_LOCAL(zeros, kbrs_real, set->dim);
    KBRSI_TRY(kbrsi_feasible_simplex(ctx, &scaled.set, NULL, &lp));
    for (size_t j = 0; j < set->dim; j++) {
        const kbrs_range extent = kbrsi_proved_extent(&lp, j, zeros, &doubted);
        box[j] = kbrsi_range(extent.lo * scaled.units[j], extent.hi * scaled.units[j]);
    }
    return doubted ? KBRS_NUMERICAL : KBRS_OK;
}

KBRS_API kbrs_status kbrs_bounding_box(kbrs_context *ctx, const kbrs_polytope *set,
                                       kbrs_range box[]) {
    return kbrsi_explain(ctx, KBRSI_SCOPED(kbrsi_bounding_box(ctx, set, box)));
}

KBRS_API int kbrs_contains(const kbrs_polytope *set, const kbrs_real x[]) {
    for (size_t i = 0; i < set->rows; i++) {
        const kbrs_real *row = set->data + i * (set->dim + 1);
        if (!(kbrsi_dot(row, x, set->dim) <= row[set->dim])) return 0;
    }
    return 1;
}

static kbrs_status kbrsi_subset(kbrs_context *ctx, const kbrs_polytope *inner,
                                const kbrs_polytope *outer, int *answer) {
    const size_t n = inner->dim;
    KBRSI_TRY(kbrsi_same_dim(ctx, n, outer->dim));
    KBRSI_TRY(kbrsi_check_polytope(ctx, outer));
    KBRSI_LOCAL(x, kbrs_real, 2 * n + 1);
    kbrsi_balanced scaled;
    kbrsi_simplex lp;
    KBRSI_TRY(kbrsi_balance(ctx, inner, &scaled));
    kbrs_status status = kbrsi_feasible_simplex(ctx, &scaled.set, NULL, &lp);
    *answer = 1;
    for (size_t i = 0; i < outer->rows && *answer && status == KBRS_OK; i++) {
        const kbrs_real *row = outer->data + i * (n + 1);
        kbrs_real size =
            kbrsi_abs(row[n]); /* rounding goes by the size of the set, even at the origin */
        kbrsi_simplex_start(&lp, lp.x);
        status = kbrsi_maximise(&scaled, &lp, row, x);
        for (size_t j = 0; j < n; j++)
            size += kbrsi_abs(row[j]) * kbrsi_max(kbrsi_abs(x[j]), scaled.units[j]);
        *answer = status == KBRS_OK && kbrsi_dot(row, x, n) <= row[n] + KBRSI_TOL_EMPTY * size;
    }
    return status == KBRS_INFEASIBLE || status == KBRS_UNBOUNDED ? KBRS_OK
                                                                 : kbrsi_explain(ctx, status);
}

KBRS_API kbrs_status kbrs_subset(kbrs_context *ctx, const kbrs_polytope *inner,
                                 const kbrs_polytope *outer, int *answer) {
    return KBRSI_SCOPED(kbrsi_subset(ctx, inner, outer, answer));
}

/* Each row gives way by the support of what is taken away: `other`, or else `box`. */
static kbrs_status kbrsi_erode(kbrs_context *ctx, const kbrs_polytope *set, const kbrs_range *box,
                               const kbrs_polytope *other, kbrs_polytope *out) {
    const size_t n = set->dim;
    kbrsi_rows eroded;
    KBRSI_TRY(kbrsi_check_polytope(ctx, set));
    KBRSI_TRY(kbrsi_copy_rows(ctx, *set, 1, &eroded));
    for (size_t i = 0; i < eroded.rows; i++) {
        kbrs_real *row = kbrsi_row(&eroded, i), support = 0;
        const kbrs_status status = other ? kbrs_lp(ctx, other, row, NULL, NULL, &support) : KBRS_OK;
        for (size_t j = 0; !other && j < n; j++)
            if (row[j] != 0) support += row[j] * (row[j] > 0 ? box[j].hi : box[j].lo);
        if (status == KBRS_INFEASIBLE) eroded.rows = 0; /* nothing fits anywhere */
        else if (status == KBRS_UNBOUNDED || !kbrsi_finite(support)) kbrsi_make_empty(&eroded);
        else if (status == KBRS_OK) row[n] -= support;
        else return status;
    }
    return kbrsi_deliver_rows(ctx, &eroded, out);
}

KBRS_API kbrs_status kbrs_erode_box(kbrs_context *ctx, const kbrs_polytope *set,
                                    const kbrs_range box[], kbrs_polytope *out) {
    for (size_t j = 0; j < set->dim; j++)
        if (!(box[j].lo <= box[j].hi)) return KBRSI_REFUSE("side %zu of the box is empty", j + 1);
    return KBRSI_SCOPED(kbrsi_erode(ctx, set, box, NULL, out));
}

KBRS_API kbrs_status kbrs_erode(kbrs_context *ctx, const kbrs_polytope *set,
                                const kbrs_polytope *other, kbrs_polytope *out) {
    KBRSI_TRY(kbrsi_same_dim(ctx, set->dim, other->dim));
    return KBRSI_SCOPED(kbrsi_erode(ctx, set, NULL, other, out));
}

/* ---- [vertices] -----------------------------------------------------------------------------
 * A polytope in a few dimensions as its vertices, made by clipping a box one row at a time. Every
 * vertex is taken to be strictly inside or outside a row, so each lies on exactly `dim` rows, and
 * two that share all but one are joined by an edge. A new vertex lies on an edge, so rounding moves
 * it by rounding alone, however flat the polytope is. */

#define KBRSI_VERTEX_DIM 5
#define KBRSI_MAX_VERTICES 30000 /* a polytope with more is given up as if unbounded */

typedef struct {
    kbrs_real at[KBRSI_VERTEX_DIM], excess; /* over the row in hand */
    uint64_t mask;                          /* a bit for each of its rows, modulo 64 */
    uint16_t rows[KBRSI_VERTEX_DIM];        /* rising; the box's are the first 2 dim */
} kbrsi_vertex;

typedef KBRSI_LIST(kbrsi_vertex) kbrsi_vertices;

/* The vertices from `first` to the end of a list. */
typedef struct {
    size_t dim, first, rows; /* `rows` is how many it has been clipped by, with the box's */
    kbrsi_vertices *list;
} kbrsi_solid;

static int kbrsi_is_empty(const kbrsi_solid *solid) { return solid->first == solid->list->count; }

/* Starts a box at the end of the list. Row 2 j is its upper end on axis j, and 2 j + 1 its lower.
 */
static kbrs_status kbrsi_new_solid(kbrs_context *ctx, const kbrs_range *box, size_t dim,
                                   kbrsi_vertices *list, kbrsi_solid *solid) {
    solid->dim = dim;
    solid->first = list->count;
    solid->rows = 2 * dim;
    solid->list = list;
    KBRSI_RESERVE(*list, kbrsi_vertex, (size_t)1 << dim);
    for (size_t corner = 0; corner < (size_t)1 << dim; corner++) {
        kbrsi_vertex *vertex = list->at + list->count++;
        memset(vertex, 0, sizeof *vertex);
        for (size_t j = 0; j < dim; j++) {
            vertex->at[j] = corner >> j & 1 ? box[j].lo : box[j].hi;
            vertex->rows[j] = (uint16_t)(2 * j + (corner >> j & 1));
            vertex->mask |= UINT64_C(1) << vertex->rows[j];
        }
    }
    return KBRS_OK;
}

/* Sets each vertex's excess a . x - b, and returns their range. */
static kbrs_range kbrsi_excesses(const kbrsi_solid *solid, const kbrs_real *a, kbrs_real b) {
    kbrsi_vertex *const end = solid->list->at + solid->list->count;
    kbrs_real padded[KBRSI_VERTEX_DIM] = {0};
    kbrs_range range = kbrsi_no_range();
    for (size_t j = 0; j < solid->dim; j++) padded[j] = a[j];
    for (kbrsi_vertex *vertex = solid->list->at + solid->first; vertex < end; vertex++) {
        const kbrs_real *x = vertex->at;
        vertex->excess = (padded[0] * x[0] + padded[1] * x[1]) +
                         (padded[2] * x[2] + padded[3] * x[3]) + (padded[4] * x[4] - b);
        range = kbrsi_include(range, vertex->excess);
    }
    return range;
}

/* Where the edge between two vertices meets the row in hand. Returns 0 if they share no edge. */
static int kbrsi_cross_edge(const kbrsi_vertex *in, const kbrsi_vertex *out, size_t dim, size_t row,
                            kbrsi_vertex *made) {
    size_t shared = 0;
    made->mask = UINT64_C(1) << row % 64;
    for (size_t i = 0, k = 0; i < dim && k < dim && shared < dim - 1;) {
        const uint16_t a = in->rows[i], b = out->rows[k];
        if (a == b) made->mask |= UINT64_C(1) << (made->rows[shared++] = a) % 64;
        i += a <= b;
        k += b <= a;
    }
    if (shared < dim - 1) return 0;
    const kbrs_real share = in->excess / (in->excess - out->excess);
    made->rows[shared] = (uint16_t)row;
    for (size_t j = 0; j < KBRSI_VERTEX_DIM; j++)
        made->at[j] = in->at[j] + share * (out->at[j] - in->at[j]);
    return 1;
}

/* Keeps the part where the excesses are not positive. */
static kbrs_status kbrsi_cut_excess(kbrs_context *ctx, kbrsi_solid *solid) {
    kbrsi_vertices *list = solid->list;
    const size_t end = list->count, row = solid->rows++;
    size_t inside = end;
    for (size_t i = solid->first; i < inside; i++) {
        while (i < inside && list->at[i].excess > 0) {
            const kbrsi_vertex outside = list->at[i];
            list->at[i] = list->at[--inside];
            list->at[inside] = outside;
        }
    }
    for (size_t out = inside; out < end; out++) {
        const uint64_t lacks = ~list->at[out].mask;
        for (size_t in = solid->first; in < inside; in++) {
            const uint64_t own = list->at[in].mask & lacks;
            if (own & (own - 1)) continue;
            if (list->count == list->capacity) KBRSI_RESERVE(*list, kbrsi_vertex, 1);
            list->count += (size_t)kbrsi_cross_edge(list->at + in, list->at + out, solid->dim, row,
                                                    list->at + list->count);
        }
    }
    memmove(list->at + inside, list->at + end, (list->count - end) * sizeof *list->at);
    list->count -= end - inside;
    return KBRS_OK;
}

/* Clips by each row in turn, so that row i of the set is the solid's `rows` before the call plus i.
 * Each row gives way by its own hair, under KBRSI_TOL_JITTER, so that no two cut at one place. */
static kbrs_status kbrsi_clip(kbrs_context *ctx, kbrsi_solid *solid, const kbrsi_rows *set) {
    for (size_t i = 0; i < set->rows; i++) {
        const kbrs_real *row = kbrsi_row(set, i);
        const kbrs_real hair =
            KBRSI_TOL_JITTER * KBRSI_R(kbrsi_hash((uint32_t)solid->rows) >> 16) / 65536;
        if (solid->list->count - solid->first > KBRSI_MAX_VERTICES) return KBRS_UNBOUNDED;
        if (kbrsi_excesses(solid, row, row[set->dim] + hair).hi > 0)
            KBRSI_TRY(kbrsi_cut_excess(ctx, solid));
        else solid->rows++;
    }
    return KBRS_OK;
}

/* Starts the part of a set within a box, at the end of the list. */
static kbrs_status kbrsi_solid_of(kbrs_context *ctx, const kbrsi_rows *set, const kbrs_range *box,
                                  kbrsi_vertices *list, kbrsi_solid *solid) {
    KBRSI_TRY(kbrsi_new_solid(ctx, box, set->dim, list, solid));
    return kbrsi_clip(ctx, solid, set);
}

/* The bounding box and the mean of the vertices; either may be NULL. */
static void kbrsi_measure_solid(const kbrsi_solid *solid, kbrs_range *box, kbrs_real *centre) {
    const size_t count = solid->list->count - solid->first;
    for (size_t j = 0; j < solid->dim; j++) {
        kbrs_range range = kbrsi_no_range();
        kbrs_real sum = 0;
        for (size_t i = solid->first; i < solid->list->count; i++) {
            range = kbrsi_include(range, solid->list->at[i].at[j]);
            sum += solid->list->at[i].at[j];
        }
        if (box) box[j] = range;
        if (centre) centre[j] = sum / KBRSI_R(count);
    }
}

/* By how much the solid passes the worst row of a set, or by some row over `enough`. */
static kbrs_real kbrsi_protrusion(const kbrsi_solid *solid, const kbrsi_rows *set,
                                  kbrs_real enough) {
    kbrs_real worst = -KBRSI_INF;
    for (size_t i = 0; i < set->rows && worst <= enough; i++)
        worst = kbrsi_max(worst,
                          kbrsi_excesses(solid, kbrsi_row(set, i), kbrsi_row(set, i)[set->dim]).hi);
    return worst;
}

/* Drops the rows of the set that a solid was made of, but for the `settled`, that no vertex lies
 * on. The vertices' rows are numbered anew to match. */
static kbrs_status kbrsi_keep_facets(kbrs_context *ctx, kbrsi_solid *solid, size_t settled,
                                     kbrsi_rows *set) {
    const size_t offset = 2 * solid->dim;
    kbrsi_vertex *const end = solid->list->at + solid->list->count;
    size_t kept = 0;
    KBRSI_LOCAL(numbers, uint16_t, offset + set->rows);
    for (const kbrsi_vertex *vertex = solid->list->at + solid->first; vertex < end; vertex++)
        for (size_t k = 0; k < solid->dim; k++) numbers[vertex->rows[k]] = 1;
    for (size_t i = 0; i < offset + set->rows; i++) {
        if (!numbers[i] && i >= offset + settled) continue;
        if (i >= offset)
            kbrsi_copy(kbrsi_row(set, kept - offset), kbrsi_row(set, i - offset), set->dim + 1);
        numbers[i] = (uint16_t)kept++;
    }
    for (kbrsi_vertex *vertex = solid->list->at + solid->first; vertex < end; vertex++) {
        vertex->mask = 0;
        for (size_t k = 0; k < solid->dim; k++)
            vertex->mask |= UINT64_C(1) << (vertex->rows[k] = numbers[vertex->rows[k]]) % 64;
    }
    set->rows = kept - offset;
    solid->rows = kept;
    kbrsi_discard(ctx, numbers);
    return KBRS_OK;
}

/* The extents of the part of a set within a box, or KBRS_INFEASIBLE. Allocates in the scope. */
static kbrs_status kbrsi_extents_within(kbrs_context *ctx, const kbrsi_rows *set,
                                        const kbrs_range *box, kbrs_range *extents) {
    kbrsi_vertices list;
    kbrsi_solid solid;
    KBRSI_OPEN(list, kbrsi_vertex);
    KBRSI_RESERVE(list, kbrsi_vertex, 48);
    KBRSI_TRY(kbrsi_solid_of(ctx, set, box, &list, &solid));
    if (kbrsi_is_empty(&solid)) return KBRS_INFEASIBLE;
    kbrsi_measure_solid(&solid, extents, NULL);
    return KBRS_OK;
}

#define KBRSI_MAX_CLIPPED 400 /* rows; a set with more goes to the simplex */

/* The vertices of a set, if it lies well inside the box of radius two; else KBRS_UNBOUNDED. */
static kbrs_status kbrsi_bounded_solid(kbrs_context *ctx, const kbrsi_rows *set,
                                       kbrsi_vertices *list, kbrsi_solid *solid) {
    kbrs_range box[KBRSI_VERTEX_DIM];
    for (size_t j = 0; j < set->dim; j++) box[j] = kbrsi_range(-2, 2);
    list->count = 0;
    KBRSI_TRY(kbrsi_solid_of(ctx, set, box, list, solid));
    for (size_t i = 0; i < list->count; i++)
        if (list->at[i].rows[0] < 2 * set->dim) return KBRS_UNBOUNDED;
    return KBRS_OK;
}

/* As kbrsi_thin, and gives the extents along the first `count` axes. A bounded set in few
 * dimensions takes the quick way, through its vertices, which gives nothing away. */
static kbrs_status kbrsi_thin_in_box(kbrs_context *ctx, kbrsi_rows *set, kbrsi_thinning how,
                                     size_t count, kbrs_range *box) {
    kbrs_range extents[KBRSI_VERTEX_DIM];
    kbrsi_vertices list;
    kbrsi_solid solid;
    kbrs_status status = KBRS_UNBOUNDED;
    kbrsi_unit_box(box, count);
    KBRSI_OPEN(list, kbrsi_vertex);
    if (set->dim <= KBRSI_VERTEX_DIM && set->rows <= KBRSI_MAX_CLIPPED &&
        kbrsi_normalise(set, how.settled))
        status = kbrsi_bounded_solid(ctx, set, &list, &solid);
    if (status == KBRS_OK && kbrsi_is_empty(&solid)) {
        kbrsi_make_empty(set);
    } else if (status == KBRS_OK) {
        kbrsi_measure_solid(&solid, extents, NULL);
        for (size_t j = 0; j < count; j++) box[j] = extents[j];
        status = kbrsi_keep_facets(ctx, &solid, how.settled, set);
    } else if (status == KBRS_UNBOUNDED) {
        KBRSI_TRY(kbrsi_thin(ctx, set, how));
        if (count && !kbrsi_is_marked_empty(set)) status = kbrsi_extents(ctx, set, count, box);
    }
    return status == KBRS_NO_MEMORY ? status : KBRS_OK;
}

/* Two facets that meet, and how far the first one's vertices lie inside the second. */
typedef struct {
    uint16_t row, other;
    kbrs_real depth;
} kbrsi_ridge;

typedef KBRSI_LIST(kbrsi_ridge) kbrsi_ridges;

/* Lists the ridges of each facet in turn, from each side, and where those of each row `start`. */
static kbrs_status kbrsi_find_ridges(kbrs_context *ctx, const kbrsi_solid *solid,
                                     const kbrsi_rows *set, kbrsi_ridges *ridges, size_t *start) {
    const size_t n = solid->dim, count = solid->list->count;
    KBRSI_LOCAL(first, size_t, 2 * set->rows + 2);
    KBRSI_LOCAL(members, kbrsi_id, count * n);
    size_t *seen = first + set->rows + 2;
    for (size_t k = 0; k < count * n; k++) first[solid->list->at[k / n].rows[k % n] - 2 * n + 2]++;
    for (size_t i = 0; i < set->rows; i++) first[i + 2] += first[i + 1];
    for (size_t k = 0; k < count * n; k++)
        members[first[solid->list->at[k / n].rows[k % n] - 2 * n + 1]++] = (kbrsi_id)(k / n);
    ridges->count = 0;
    for (size_t i = 0; i < set->rows; i++) {
        start[i] = ridges->count;
        seen[i] = i + 1;
        for (size_t k = first[i] * n; k < first[i + 1] * n; k++) {
            kbrsi_ridge ridge = {
                (uint16_t)i, (uint16_t)(solid->list->at[members[k / n]].rows[k % n] - 2 * n), 0};
            const kbrs_real *other = kbrsi_row(set, ridge.other);
            if (seen[ridge.other] == i + 1) continue;
            seen[ridge.other] = i + 1;
            for (size_t v = first[i]; v < first[i + 1]; v++)
                ridge.depth = kbrsi_max(
                    ridge.depth, other[n] - kbrsi_dot(other, solid->list->at[members[v]].at, n));
            KBRSI_PUSH(*ridges, kbrsi_ridge, ridge);
        }
    }
    start[set->rows] = ridges->count;
    return KBRS_OK;
}

/* Projects out the last column. A facet of the shadow comes from two facets that meet, one above
 * and one below, so only those are combined. Passes the new rows up. */
static kbrs_status kbrsi_eliminate_by_ridges(kbrs_context *ctx, const kbrsi_solid *solid,
                                             const kbrsi_rows *set, kbrsi_rows *out) {
    const size_t n = set->dim - 1;
    size_t pairs = 0;
    kbrsi_ridges ridges;
    KBRSI_OPEN(ridges, kbrsi_ridge);
    KBRSI_LOCAL(start, size_t, set->rows + 1);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_ridges(ctx, solid, set, &ridges, start)));
    for (size_t k = 0; k < ridges.count; k++)
        if (kbrsi_row(set, ridges.at[k].row)[n] > 0 && kbrsi_row(set, ridges.at[k].other)[n] < 0)
            ridges.at[pairs++] = ridges.at[k];
    KBRSI_TRY(kbrsi_new_rows(ctx, n, 2 * (set->rows + pairs), out));
    for (size_t i = 0; i < set->rows; i++)
        if (kbrsi_row(set, i)[n] == 0)
            kbrsi_copy(kbrsi_add_row(out, kbrsi_row(set, i)[n + 1]), kbrsi_row(set, i), n);
    for (size_t k = 0; k < pairs; k++)
        kbrsi_add_combination(out, kbrsi_row(set, ridges.at[k].row),
                              kbrsi_row(set, ridges.at[k].other));
    kbrsi_pass_up(ctx, out->data);
    return KBRS_OK;
}

/* Where two facets are nearly one, a cut that is at most `give` deep takes both away: in the plane,
 * a chord. Makes such cuts, on pairs that are apart, and so only shrinks the set. It has room for
 * half as many rows again. */
static kbrs_status kbrsi_join_facets(kbrs_context *ctx, kbrsi_solid *solid, kbrsi_rows *set,
                                     size_t fixed, kbrs_real give) {
    const size_t n = set->dim, rows = set->rows;
    kbrsi_ridges ridges;
    KBRSI_OPEN(ridges, kbrsi_ridge);
    KBRSI_LOCAL(start, size_t, rows + 1);
    KBRSI_LOCAL(joined, unsigned char, rows);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_ridges(ctx, solid, set, &ridges, start)));
    for (size_t i = fixed; i < rows; i++) {
        kbrs_real least = give, share = 0;
        size_t partner = i;
        for (const kbrsi_ridge *ridge = ridges.at + start[i];
             ridge < ridges.at + start[i + 1] && !joined[i]; ridge++) {
            const kbrsi_ridge *back = ridges.at + start[ridge->other];
            if (ridge->other < fixed || joined[ridge->other]) continue;
            while (back->other != i) back++;
            const kbrs_real sum = ridge->depth + back->depth + KBRSI_TOL_JITTER,
                            depth = ridge->depth * back->depth / sum;
            if (depth >= least ||
                kbrsi_dot(kbrsi_row(set, i), kbrsi_row(set, ridge->other), n) < KBRSI_R(-0.5))
                continue;
            least = depth;
            share = ridge->depth / sum;
            partner = ridge->other;
        }
        if (partner == i) continue;
        joined[i] = joined[partner] = 1;
        kbrs_real *row = kbrsi_add_row(set, -least * KBRSI_R(1.001) - 8 * KBRSI_TOL_JITTER);
        kbrsi_add_scaled(row, share, kbrsi_row(set, i), n + 1);
        kbrsi_add_scaled(row, 1 - share, kbrsi_row(set, partner), n + 1);
    }
    kbrsi_normalise(set, rows);
    const kbrsi_rows cuts = kbrsi_rows_from(set, rows);
    KBRSI_TRY(kbrsi_clip(ctx, solid, &cuts));
    return kbrsi_keep_facets(ctx, solid, fixed, set);
}

/* Trades facets for volume: by `give` or the share `how.give` of the inradius, and ever more boldly
 * while there are more than `most`. */
static kbrs_status kbrsi_simplify(kbrs_context *ctx, kbrsi_solid *solid, kbrsi_rows *set,
                                  kbrsi_thinning how, kbrs_real give, size_t most) {
    kbrs_real centre[KBRSI_VERTEX_DIM], radius = KBRSI_INF;
    kbrsi_measure_solid(solid, NULL, centre);
    for (size_t i = 0; i < set->rows; i++)
        radius = kbrsi_min(radius, kbrsi_row(set, i)[set->dim] -
                                       kbrsi_dot(kbrsi_row(set, i), centre, set->dim));
    give = kbrsi_max(kbrsi_min(give, radius / 16), how.give * radius);
    for (size_t pass = 0, before = KBRSI_NONE; pass < 40 && !kbrsi_is_empty(solid); pass++) {
        const int crowded = set->rows > most + how.fixed;
        if (!crowded && (pass >= 3 || set->rows + set->rows / 8 >= before)) break;
        if (crowded && set->rows + set->rows / 8 >= before) give = kbrsi_min(2 * give, radius / 4);
        before = set->rows;
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_join_facets(ctx, solid, set, how.fixed, give)));
    }
    return KBRS_OK;
}

/* An inner approximation, with about `most` facets at most, of the shadow of a bounded set on its
 * first `dim` coordinates. The first `how.fixed` rows involve only those. KBRS_UNBOUNDED, with the
 * set as it was or projected part of the way, if this way is not open. Allocates in the scope. */
static kbrs_status kbrsi_inner_shadow(kbrs_context *ctx, kbrsi_rows *set, size_t dim,
                                      kbrsi_thinning how, kbrs_real give, size_t most) {
    kbrsi_vertices list;
    kbrsi_solid solid;
    KBRSI_OPEN(list, kbrsi_vertex);
    for (int projected = 0;; projected = 1) {
        kbrsi_rows smaller;
        if (set->dim > KBRSI_VERTEX_DIM || set->rows > 8 * KBRSI_MAX_CLIPPED) return KBRS_UNBOUNDED;
        if (!kbrsi_normalise(set, how.fixed)) break;
        KBRSI_TRY(kbrsi_bounded_solid(ctx, set, &list, &solid));
        if (kbrsi_is_empty(&solid)) break;
        KBRSI_TRY(kbrsi_keep_facets(ctx, &solid, how.fixed, set));
        if (projected)
            KBRSI_TRY(
                kbrsi_simplify(ctx, &solid, set, how, give, set->dim == dim ? most : 2 * most));
        if (kbrsi_is_empty(&solid)) break;
        if (set->dim == dim) return KBRS_OK;
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_eliminate_by_ridges(ctx, &solid, set, &smaller)));
        *set = smaller;
    }
    set->dim = dim;
    kbrsi_make_empty(set);
    return KBRS_OK;
}

/* ---- [union] --------------------------------------------------------------------------------
 * Grows a polytope within a union of polytopes. It starts as a box and takes the cells of the union
 * away from it, one at a time. Wherever a part is left that no cell covers, the polytope gets a row
 * that cuts that part off. When nothing is left, the polytope is proved to lie in the union. */

#define KBRSI_MAX_CUTS 120
#define KBRSI_MAX_PARTS 1500
#define KBRSI_SEAM \
    (KBRSI_TOL_SETS / 2) /* cells count as this much larger, so that they can abut \
                          */

/* A member of a union. Its rows have length one. */
typedef struct {
    kbrsi_rows set;
    kbrs_range box[KBRSI_VERTEX_DIM];
} kbrsi_cell_of_union;

typedef struct {
    size_t first, count; /* its vertices */
    size_t rows, cuts;   /* as in a solid; how many of the cuts it has had */
    kbrs_real distance;  /* from the centre */
} kbrsi_remainder;

typedef struct {
    const kbrsi_cell_of_union *const *cells;
    size_t count;
    const kbrsi_rows
        *seed; /* what the cuts must leave whole, but for `give`; without one, none is made */
    kbrsi_solid seed_solid;
    kbrs_real give, centre[KBRSI_VERTEX_DIM];
    kbrsi_rows cuts;
    kbrsi_vertices vertices;
    KBRSI_LIST(kbrsi_remainder) parts;
} kbrsi_growth;

/* How far x is inside a cell, if that is over `least`. */
static kbrs_real kbrsi_depth_in(const kbrsi_cell_of_union *cell, const kbrs_real *x,
                                kbrs_real least) {
    const size_t n = cell->set.dim;
    kbrs_real depth = KBRSI_INF;
    for (size_t j = 0; j < n; j++)
        if (x[j] - cell->box[j].lo < least || cell->box[j].hi - x[j] < least) return -KBRSI_INF;
    for (size_t i = 0; i < cell->set.rows && depth > least; i++)
        depth = kbrsi_min(depth,
                          kbrsi_row(&cell->set, i)[n] - kbrsi_dot(kbrsi_row(&cell->set, i), x, n));
    return depth;
}

static const kbrsi_cell_of_union *kbrsi_deepest_cell(const kbrsi_growth *growth,
                                                     const kbrs_real *x) {
    const kbrsi_cell_of_union *best = NULL;
    kbrs_real most = -KBRSI_SEAM / 2;
    for (size_t k = 0; k < growth->count; k++) {
        const kbrs_real depth = kbrsi_depth_in(growth->cells[k], x, most);
        if (depth <= most) continue;
        most = depth;
        best = growth->cells[k];
    }
    return best;
}

/* The row by which the ray from `from` along `heading` leaves a set, and after how many headings.
 */
static const kbrs_real *kbrsi_exit_row(const kbrsi_rows *set, const kbrs_real *from,
                                       const kbrs_real *heading, kbrs_real *time) {
    const kbrs_real *exit_row = NULL;
    *time = KBRSI_INF;
    for (size_t i = 0; i < set->rows; i++) {
        const kbrs_real *row = kbrsi_row(set, i), rate = kbrsi_dot(row, heading, set->dim);
        const kbrs_real room = row[set->dim] - kbrsi_dot(row, from, set->dim);
        if (!(rate > 0) || room >= *time * rate) continue;
        *time = room / rate;
        exit_row = row;
    }
    return exit_row;
}

/* Cuts off an uncovered point, where the ray to it from the centre leaves the union. The row that
 * it leaves by is the best cut, unless that would cut the seed. Then one of the seed's own rows
 * comes in to that place, and a tenth further so that few such cuts are needed. */
static int kbrsi_cut_off_point(kbrsi_growth *growth, const kbrs_real *point) {
    const size_t n = growth->cuts.dim;
    kbrs_real heading[KBRSI_VERTEX_DIM], x[KBRSI_VERTEX_DIM], time = 0, next = 0;
    const kbrs_real *last = NULL;
    for (size_t j = 0; j < n; j++) heading[j] = point[j] - growth->centre[j];
    for (const kbrs_real *row = growth->centre; row && time < 1;) {
        for (size_t j = 0; j < n; j++) x[j] = growth->centre[j] + time * heading[j];
        row = NULL;
        for (size_t k = 0; k < growth->count; k++) {
            if (kbrsi_depth_in(growth->cells[k], x, -KBRSI_SEAM / 2) <= -KBRSI_SEAM / 2) continue;
            const kbrs_real *exit_row =
                kbrsi_exit_row(&growth->cells[k]->set, growth->centre, heading, &next);
            if (!exit_row || next <= time) continue;
            time = next;
            last = row = exit_row;
        }
    }
    if (!last || time >= 1 || growth->cuts.rows >= KBRSI_MAX_CUTS) return 0;
    kbrs_real bound = last[n];
    if (kbrsi_excesses(&growth->seed_solid, last, bound).hi > growth->give) {
        last = kbrsi_exit_row(growth->seed, growth->centre, heading, &next);
        if (!last) return 0;
        const kbrs_real beyond = KBRSI_R(0.9) * (time - next) * kbrsi_dot(last, heading, n);
        bound = last[n] + (beyond > KBRSI_R(2e-3) ? beyond : 0);
    }
    kbrsi_copy(kbrsi_add_row(&growth->cuts, bound), last, n);
    return 1;
}

/* Copies `count` vertices from `first` on to the end of their list. */
static kbrs_status kbrsi_copy_solid(kbrs_context *ctx, kbrsi_solid *solid, size_t first,
                                    size_t count) {
    kbrsi_vertices *list = solid->list;
    KBRSI_RESERVE(*list, kbrsi_vertex, count);
    memcpy(list->at + list->count, list->at + first, count * sizeof *list->at);
    solid->first = list->count;
    list->count += count;
    return KBRS_OK;
}

static kbrs_status kbrsi_push_part(kbrs_context *ctx, kbrsi_growth *growth,
                                   const kbrsi_solid *solid, size_t cuts) {
    kbrsi_remainder part = {solid->first, solid->list->count - solid->first, solid->rows, cuts,
                            KBRSI_INF};
    for (size_t i = solid->first; i < solid->list->count; i++) {
        kbrs_real square = 0;
        for (size_t j = 0; j < solid->dim; j++)
            square += kbrsi_raise(solid->list->at[i].at[j] - growth->centre[j], 2);
        part.distance = kbrsi_min(part.distance, square);
    }
    if (part.count) KBRSI_PUSH(growth->parts, kbrsi_remainder, part);
    return KBRS_OK;
}

/* Lists the parts of a solid that lie outside a cell. */
static kbrs_status kbrsi_subtract_cell(kbrs_context *ctx, kbrsi_growth *growth, kbrsi_solid solid,
                                       const kbrsi_rows *cell) {
    kbrsi_vertices *list = solid.list;
    for (size_t i = 0; i < cell->rows && !kbrsi_is_empty(&solid); i++) {
        const kbrs_real *row = kbrsi_row(cell, i);
        if (kbrsi_excesses(&solid, row, row[cell->dim] + KBRSI_SEAM).hi <= 0) continue;
        const size_t first = solid.first, count = list->count - first;
        kbrsi_solid outside = solid;
        KBRSI_TRY(kbrsi_copy_solid(ctx, &outside, first, count));
        for (size_t k = outside.first; k < list->count; k++) list->at[k].excess *= -1;
        KBRSI_TRY(kbrsi_cut_excess(ctx, &outside));
        KBRSI_TRY(kbrsi_push_part(ctx, growth, &outside, growth->cuts.rows));
        KBRSI_TRY(kbrsi_copy_solid(ctx, &solid, first, count));
        KBRSI_TRY(kbrsi_cut_excess(ctx, &solid));
    }
    list->count = solid.first;
    return KBRS_OK;
}

/* Adds to the cuts, which have room for KBRSI_MAX_CUTS, until they leave only covered parts of the
 * box. The nearest part comes first, since a near cut spares the work behind it. KBRS_NUMERICAL if
 * that takes too long. Allocates in the scope. */
static kbrs_status kbrsi_grow_in_union(kbrs_context *ctx, kbrsi_growth *growth,
                                       const kbrs_range *box) {
    const size_t dim = growth->cuts.dim;
    kbrs_real middle[KBRSI_VERTEX_DIM];
    kbrsi_solid solid;
    KBRSI_OPEN(growth->vertices, kbrsi_vertex);
    KBRSI_OPEN(growth->parts, kbrsi_remainder);
    KBRSI_RESERVE(growth->vertices, kbrsi_vertex, 256);
    KBRSI_TRY(kbrsi_new_solid(ctx, box, dim, &growth->vertices, &solid));
    if (growth->seed) KBRSI_TRY(kbrsi_subtract_cell(ctx, growth, solid, growth->seed));
    else KBRSI_TRY(kbrsi_push_part(ctx, growth, &solid, 0));
    for (size_t turn = 0; growth->parts.count > 0; turn++) {
        size_t nearest = 0;
        for (size_t k = 1; k < growth->parts.count; k++)
            if (growth->parts.at[k].distance < growth->parts.at[nearest].distance) nearest = k;
        const kbrsi_remainder part = growth->parts.at[nearest];
        const kbrsi_rows fresh = kbrsi_rows_from(&growth->cuts, part.cuts);
        growth->parts.at[nearest] = growth->parts.at[--growth->parts.count];
        solid.rows = part.rows;
        KBRSI_TRY(kbrsi_copy_solid(ctx, &solid, part.first, part.count));
        KBRSI_TRY(kbrsi_clip(ctx, &solid, &fresh));
        if (kbrsi_is_empty(&solid)) continue;
        kbrsi_measure_solid(&solid, NULL, middle);
        const kbrsi_cell_of_union *cell = kbrsi_deepest_cell(growth, middle);
        if (turn > KBRSI_MAX_PARTS ||
            (!cell && !(growth->seed && kbrsi_cut_off_point(growth, middle))))
            return KBRS_NUMERICAL;
        KBRSI_TRY(cell ? kbrsi_subtract_cell(ctx, growth, solid, &cell->set)
                       : kbrsi_push_part(ctx, growth, &solid, growth->cuts.rows - 1));
    }

    return KBRS_OK;
}

/* ---- [expression] ---------------------------------------------------------------------------
 * Arithmetic as text, compiled to postfix code and evaluated at a point. */

#define KBRSI_MAX_NESTING 32 /* brackets, signs and powers within one another */
#define KBRSI_MAX_STACK 40
#define KBRSI_MAX_CODE 2000

typedef enum {
    KBRSI_OP_NUMBER,
    KBRSI_OP_VARIABLE,
    KBRSI_OP_ADD, /* from here: two operands */
    KBRSI_OP_SUBTRACT,
    KBRSI_OP_MULTIPLY,
    KBRSI_OP_DIVIDE,
    KBRSI_OP_POW, /* from here: called by name */
    KBRSI_OP_MIN,
    KBRSI_OP_MAX,
    KBRSI_OP_ATAN2,
    KBRSI_OP_SIN, /* from here: one operand */
    KBRSI_OP_COS,
    KBRSI_OP_TAN,
    KBRSI_OP_ASIN,
    KBRSI_OP_ACOS,
    KBRSI_OP_ATAN,
    KBRSI_OP_SINH,
    KBRSI_OP_COSH,
    KBRSI_OP_TANH,
    KBRSI_OP_EXP,
    KBRSI_OP_LOG,
    KBRSI_OP_LOG10,
    KBRSI_OP_SQRT,
    KBRSI_OP_ABS,
    KBRSI_OP_SIGN,
    KBRSI_OP_NEGATE, /* from here: not called by name */
    KBRSI_OP_RAISE   /* to a small positive whole power, by multiplying */
} kbrsi_op;

/* In the order of the operations, from KBRSI_OP_POW. */
static const char *const kbrsi_functions[] = {
    "pow",  "min",  "max",  "atan2", "sin", "cos",   "tan",  "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "exp",   "log", "log10", "sqrt", "abs",  "sign"};

typedef struct {
    kbrsi_op op;
    unsigned index; /* of a variable, or the power */
    kbrs_real number;
} kbrsi_instruction;

typedef KBRSI_LIST(kbrsi_instruction) kbrsi_formula;

static size_t kbrsi_operands(kbrsi_op op) {
    return op < KBRSI_OP_ADD ? 0 : op < KBRSI_OP_SIN ? 2 : 1;
}

static kbrs_real kbrsi_apply(kbrsi_op op, unsigned index, kbrs_real a, kbrs_real b) {
    switch (op) {
    case KBRSI_OP_ADD: return a + b;
    case KBRSI_OP_SUBTRACT: return a - b;
    case KBRSI_OP_MULTIPLY: return a * b;
    case KBRSI_OP_DIVIDE: return a / b;
    case KBRSI_OP_POW: return KBRSI_MATH(pow)(a, b);
    case KBRSI_OP_MIN: return kbrsi_min(a, b);
    case KBRSI_OP_MAX: return kbrsi_max(a, b);
    case KBRSI_OP_ATAN2: return KBRSI_MATH(atan2)(a, b);
    case KBRSI_OP_SIN: return KBRSI_MATH(sin)(a);
    case KBRSI_OP_COS: return KBRSI_MATH(cos)(a);
    case KBRSI_OP_TAN: return KBRSI_MATH(tan)(a);
    case KBRSI_OP_ASIN: return KBRSI_MATH(asin)(a);
    case KBRSI_OP_ACOS: return KBRSI_MATH(acos)(a);
    case KBRSI_OP_ATAN: return KBRSI_MATH(atan)(a);
    case KBRSI_OP_SINH: return KBRSI_MATH(sinh)(a);
    case KBRSI_OP_COSH: return KBRSI_MATH(cosh)(a);
    case KBRSI_OP_TANH: return KBRSI_MATH(tanh)(a);
    case KBRSI_OP_EXP: return KBRSI_MATH(exp)(a);
    case KBRSI_OP_LOG: return KBRSI_MATH(log)(a);
    case KBRSI_OP_LOG10: return KBRSI_MATH(log10)(a);
    case KBRSI_OP_SQRT: return kbrsi_sqrt(a);
    case KBRSI_OP_ABS: return kbrsi_abs(a);
    case KBRSI_OP_SIGN: return KBRSI_R((a > 0) - (a < 0));
    case KBRSI_OP_NEGATE: return -a;
    default: return kbrsi_raise(a, index);
    }
}

static kbrs_real kbrsi_evaluate(const kbrsi_formula *formula, const kbrs_real *variables) {
    kbrs_real below[KBRSI_MAX_STACK + 1], top = 0;
    size_t depth = 0;
    for (size_t i = 0; i < formula->count; i++) {
        const kbrsi_instruction *step = formula->at + i;
        const size_t operands = kbrsi_operands(step->op);
        if (operands == 0) {
            below[depth++] = top;
            top = step->op == KBRSI_OP_NUMBER ? step->number : variables[step->index];
        } else {
            const kbrs_real first = operands == 2 && depth > 0 ? below[--depth] : top;
            top = kbrsi_apply(step->op, step->index, first, top);
        }
    }
    return top;
}

static int kbrsi_mentions(const kbrsi_formula *formula, size_t variable) {
    for (size_t i = 0; i < formula->count; i++)
        if (formula->at[i].op == KBRSI_OP_VARIABLE && formula->at[i].index == variable) return 1;
    return 0;
}

/* The variables that an expression may use. */
typedef struct {
    const char *const *names;
    size_t count;
} kbrsi_names;

/* An exact match wins over one that differs in case. KBRSI_NONE if there is none, or several. */
static size_t kbrsi_look_up(kbrsi_names known, kbrsi_span name) {
    size_t found = KBRSI_NONE, matches = 0;
    for (size_t i = 0; i < known.count; i++) {
        if (kbrsi_equals(name, known.names[i])) return i;
        if (!kbrsi_matches(name, known.names[i])) continue;
        found = i;
        matches++;
    }
    return matches == 1 ? found : KBRSI_NONE;
}

static kbrsi_names kbrsi_names_from(const char *const *names, size_t count) {
    const kbrsi_names known = {names, count};
    return known;
}

/* Which of the known words this is. A refusal calls it a `kind`. */
static kbrs_status kbrsi_identify(kbrs_context *ctx, kbrsi_span word, const char *kind,
                                  kbrsi_names known, size_t *index) {
    *index = kbrsi_look_up(known, word);
    if (*index != KBRSI_NONE) return KBRS_OK;
    kbrsi_say(ctx, "there is no %s \"%.*s\"", kind, KBRSI_SHOW(word));
    return kbrsi_suggest(ctx, word, known.names, known.count);
}

typedef struct {
    kbrsi_span text, rest;
    kbrsi_names variables;
    kbrsi_formula *out;
    size_t nesting, calls, stack;
} kbrsi_parser;

static int kbrsi_accept(kbrsi_parser *parser, const char *token) {
    const size_t size = strlen(token);
    parser->rest = kbrsi_trim(parser->rest);
    if (kbrsi_length(parser->rest) < size || memcmp(parser->rest.at, token, size) != 0) return 0;
    parser->rest.at += size;
    return 1;
}

static kbrs_status kbrsi_expected(kbrs_context *ctx, const kbrsi_parser *parser, const char *what) {
    if (kbrsi_length(parser->rest) == 0)
        return KBRSI_REFUSE("expected %s at the end of \"%.*s\"", what, KBRSI_SHOW(parser->text));
    return KBRSI_REFUSE("expected %s before \"%.*s\" in \"%.*s\"", what, KBRSI_SHOW(parser->rest),
                        KBRSI_SHOW(parser->text));
}

/* Appends an instruction. Operations on numbers are carried out at once. */
static kbrs_status kbrsi_emit(kbrs_context *ctx, kbrsi_parser *parser, kbrsi_op op, size_t index,
                              kbrs_real number) {
    kbrsi_formula *out = parser->out;
    kbrsi_instruction step = {op, (unsigned)index, number};
    const size_t operands = kbrsi_operands(op);
    parser->stack = parser->stack + 1 - operands;
    if (parser->stack > KBRSI_MAX_STACK || out->count >= KBRSI_MAX_CODE)
        return KBRSI_REFUSE("\"%.*s\" is too long or too deep; the limits are %d operations and %d "
                            "pending operands",
                            KBRSI_SHOW(parser->text), KBRSI_MAX_CODE, KBRSI_MAX_STACK);
    if (operands > 0 && out->at[out->count - 1].op == KBRSI_OP_NUMBER) {
        const kbrsi_instruction first = out->at[out->count - operands],
                                last = out->at[out->count - 1];
        if (first.op == KBRSI_OP_NUMBER) {
            step.op = KBRSI_OP_NUMBER;
            step.number = kbrsi_apply(op, 0, first.number, last.number);
            out->count -= operands;
        } else if (op == KBRSI_OP_POW && last.number >= 1 && last.number <= 16 &&
                   last.number == KBRSI_MATH(floor)(last.number)) {
            step.op = KBRSI_OP_RAISE;
            step.index = (unsigned)last.number;
            out->count--;
        }
    }
    if (!kbrsi_finite(step.number))
        return KBRSI_REFUSE("\"%.*s\" has a part that is not a finite number",
                            KBRSI_SHOW(parser->text));
    KBRSI_PUSH(*out, kbrsi_instruction, step);
    return KBRS_OK;
}

/* Whether a number such as 1,234 could be in thousands as well as have a decimal `mark`. */
static int kbrsi_may_be_thousands(kbrsi_span number, char mark) {
    const char *at = kbrsi_find(number, mark);
    return at > number.at && at - number.at <= 3 && *number.at != '0' && number.end - at == 4 &&
           kbrsi_is_digit(at[1]) && kbrsi_is_digit(at[2]) && kbrsi_is_digit(at[3]);
}

/* Outside a function's arguments, a comma between digits can only be a decimal comma. */
static kbrs_status kbrsi_parse_literal(kbrs_context *ctx, kbrsi_parser *parser) {
    const kbrsi_span rest = parser->rest;
    double value = 0;
    const char *end = kbrsi_scan_number(rest.at, rest.end, '.', &value);
    if (!end) return kbrsi_expected(ctx, parser, "a number, a name or \"(\"");
    if (parser->calls == 0 && rest.end - end > 1 && *end == ',' && kbrsi_is_digit(end[1]) &&
        kbrsi_find(rest, '.') >= end) {
        end = kbrsi_scan_number(rest.at, rest.end, ',', &value);
        if (kbrsi_may_be_thousands(kbrsi_between(rest.at, end), ','))
            return KBRSI_REFUSE("the comma in \"%.*s\" could mark decimals or thousands; write a "
                                "point, or leave it out",
                                KBRSI_SHOW(kbrsi_between(rest.at, end)));
    }
    parser->rest.at = end;
    return kbrsi_emit(ctx, parser, KBRSI_OP_NUMBER, 0, KBRSI_R(value));
}

static kbrs_status kbrsi_parse_sum(kbrs_context *ctx, kbrsi_parser *parser);

static kbrs_status kbrsi_parse_call(kbrs_context *ctx, kbrsi_parser *parser, kbrsi_span name) {
    size_t found = 0;
    if (kbrsi_matches(name, "ln")) name = kbrsi_whole("log");
    KBRSI_TRY(kbrsi_identify(ctx, name, "function",
                             kbrsi_names_from(kbrsi_functions, KBRSI_COUNT(kbrsi_functions)),
                             &found));
    const kbrsi_op op = (kbrsi_op)((size_t)KBRSI_OP_POW + found);
    parser->calls++;
    for (size_t left = kbrsi_operands(op); left-- > 0;) {
        KBRSI_TRY(kbrsi_parse_sum(ctx, parser));
        if (!kbrsi_accept(parser, left ? "," : ")"))
            return kbrsi_expected(ctx, parser, left ? "\",\"" : "\")\"");
    }
    parser->calls--;
    return kbrsi_emit(ctx, parser, op, 0, 0);
}

static kbrs_status kbrsi_parse_atom(kbrs_context *ctx, kbrsi_parser *parser) {
    if (kbrsi_accept(parser, "(")) {
        KBRSI_TRY(kbrsi_parse_sum(ctx, parser));
        return kbrsi_accept(parser, ")") ? KBRS_OK : kbrsi_expected(ctx, parser, "\")\"");
    }
    const kbrsi_span name = kbrsi_between(parser->rest.at, kbrsi_name_end(parser->rest));
    if (kbrsi_length(name) == 0) return kbrsi_parse_literal(ctx, parser);
    parser->rest.at = name.end;
    if (kbrsi_accept(parser, "(")) return kbrsi_parse_call(ctx, parser, name);

    const size_t variable = kbrsi_look_up(parser->variables, name);
    if (variable != KBRSI_NONE) return kbrsi_emit(ctx, parser, KBRSI_OP_VARIABLE, variable, 0);
    if (kbrsi_matches(name, "pi") || kbrsi_equals(name, "\xcf\x80"))
        return kbrsi_emit(ctx, parser, KBRSI_OP_NUMBER, 0, KBRSI_PI);
    kbrsi_say(ctx,
              parser->variables.count ? "the name \"%.*s\" is not known here"
                                      : "expected a number and found \"%.*s\"",
              KBRSI_SHOW(name));
    return kbrsi_suggest(ctx, name, parser->variables.names, parser->variables.count);
}

/* A power binds more tightly than a sign before it, and groups to the right. */
static kbrs_status kbrsi_parse_factor(kbrs_context *ctx, kbrsi_parser *parser) {
    if (parser->nesting++ == KBRSI_MAX_NESTING)
        return KBRSI_REFUSE("\"%.*s\" is nested more than %d deep", KBRSI_SHOW(parser->text),
                            KBRSI_MAX_NESTING);
    if (kbrsi_accept(parser, "-")) {
        KBRSI_TRY(kbrsi_parse_factor(ctx, parser));
        KBRSI_TRY(kbrsi_emit(ctx, parser, KBRSI_OP_NEGATE, 0, 0));
    } else if (kbrsi_accept(parser, "+")) {
        KBRSI_TRY(kbrsi_parse_factor(ctx, parser));
    } else {
        KBRSI_TRY(kbrsi_parse_atom(ctx, parser));
        if (kbrsi_accept(parser, "^") || kbrsi_accept(parser, "**")) {
            KBRSI_TRY(kbrsi_parse_factor(ctx, parser));
            KBRSI_TRY(kbrsi_emit(ctx, parser, KBRSI_OP_POW, 0, 0));
        }
    }
    parser->nesting--;
    return KBRS_OK;
}

static kbrs_status kbrsi_parse_product(kbrs_context *ctx, kbrsi_parser *parser) {
    KBRSI_TRY(kbrsi_parse_factor(ctx, parser));
    for (;;) {
        const int times = kbrsi_accept(parser, "*");
        if (!times && !kbrsi_accept(parser, "/")) return KBRS_OK;
        KBRSI_TRY(kbrsi_parse_factor(ctx, parser));
        KBRSI_TRY(kbrsi_emit(ctx, parser, times ? KBRSI_OP_MULTIPLY : KBRSI_OP_DIVIDE, 0, 0));
    }
}

static kbrs_status kbrsi_parse_sum(kbrs_context *ctx, kbrsi_parser *parser) {
    KBRSI_TRY(kbrsi_parse_product(ctx, parser));
    for (;;) {
        const int plus = kbrsi_accept(parser, "+");
        if (!plus && !kbrsi_accept(parser, "-")) return KBRS_OK;
        KBRSI_TRY(kbrsi_parse_product(ctx, parser));
        KBRSI_TRY(kbrsi_emit(ctx, parser, plus ? KBRSI_OP_ADD : KBRSI_OP_SUBTRACT, 0, 0));
    }
}

/* Allocates in the scope. A message says what is wrong; the caller adds where. */
static kbrs_status kbrsi_compile(kbrs_context *ctx, kbrsi_span text, kbrsi_names variables,
                                 kbrsi_formula *out) {
    kbrsi_parser parser = {kbrsi_trim(text), kbrsi_trim(text), variables, out, 0, 0, 0};
    KBRSI_OPEN(*out, kbrsi_instruction);
    KBRSI_TRY(kbrsi_parse_sum(ctx, &parser));
    return kbrsi_length(parser.rest) ? kbrsi_expected(ctx, &parser, "an operator") : KBRS_OK;
}

/* Puts the place before the message of a refusal. */
static kbrs_status kbrsi_within(kbrs_context *ctx, const char *place, kbrs_status status) {
    if (status == KBRS_BAD_INPUT) kbrsi_say(ctx, "%s: %s", place, ctx->message);
    return status;
}

static kbrs_status kbrsi_fold(kbrs_context *ctx, kbrsi_span text, kbrs_real *value) {
    const kbrsi_names none = {NULL, 0};
    kbrsi_formula formula;
    KBRSI_TRY(kbrsi_compile(ctx, text, none, &formula));
    *value = formula.at[0].number;
    return KBRS_OK;
}

static kbrs_status kbrsi_constant(kbrs_context *ctx, kbrsi_span text, kbrs_real *value) {
    return KBRSI_SCOPED(kbrsi_fold(ctx, text, value));
}

/* Adds `sign` times an affine expression to `row`: its coefficients, then its constant. */
static kbrs_status kbrsi_add_affine(kbrs_context *ctx, kbrsi_span text, kbrsi_names variables,
                                    kbrs_real sign, kbrs_real *row) {
    const size_t n = variables.count, size = n + 1;
    kbrsi_formula formula;
    KBRSI_TRY(kbrsi_compile(ctx, text, variables, &formula));
    KBRSI_LOCAL(stack, kbrs_real, (KBRSI_MAX_STACK + 1) * size);
    for (size_t i = 0, depth = 0; i < formula.count; i++) {
        const kbrsi_instruction step = formula.at[i];
        depth = depth + 1 - kbrsi_operands(step.op);
        kbrs_real *a = stack + (depth - 1) * size, *b = a + size;
        if (kbrsi_operands(step.op) == 0) {
            kbrsi_fill(a, 0, size);
            if (step.op == KBRSI_OP_NUMBER) a[n] = step.number;
            else a[step.index] = 1;
        } else if (step.op == KBRSI_OP_NEGATE) {
            kbrsi_scale(a, -1, size);
        } else if (step.op == KBRSI_OP_ADD || step.op == KBRSI_OP_SUBTRACT) {
            kbrsi_add_scaled(a, step.op == KBRSI_OP_ADD ? 1 : -1, b, size);
        } else if (step.op <= KBRSI_OP_DIVIDE && kbrsi_norm_max(b, n) == 0) {
            for (size_t j = 0; j < size; j++) a[j] = kbrsi_apply(step.op, 0, a[j], b[n]);
        } else if (step.op == KBRSI_OP_MULTIPLY && kbrsi_norm_max(a, n) == 0) {
            kbrsi_scale(b, a[n], size);
            kbrsi_copy(a, b, size);
        } else {
            return KBRSI_REFUSE("\"%.*s\" is not linear", KBRSI_SHOW(kbrsi_trim(text)));
        }
    }
    kbrsi_add_scaled(row, sign, stack, size);
    return KBRS_OK;
}

/* ---- [interval] -----------------------------------------------------------------------------
 * An expression on a box: ranges that hold its value and its derivative. Every end is rounded
 * outwards. Where an operation may be undefined, its range is the whole line. */

static kbrs_range kbrsi_anything(void) { return kbrsi_range(-KBRSI_INF, KBRSI_INF); }
static kbrs_range kbrsi_exactly(kbrs_real value) { return kbrsi_range(value, value); }
static int kbrsi_bounded(kbrs_range range) {
    return kbrsi_finite(range.lo) && kbrsi_finite(range.hi);
}
static int kbrsi_holds(kbrs_range range, kbrs_real value) {
    return range.lo <= value && value <= range.hi;
}

/* The range between two computed ends, in either order. */
static kbrs_range kbrsi_outward(kbrs_real a, kbrs_real b) {
    const kbrs_real lo = kbrsi_min(a, b), hi = kbrsi_max(a, b), share = 4 * KBRSI_EPSILON;
    if (!kbrsi_finite(a) || !kbrsi_finite(b)) return kbrsi_anything();
    return kbrsi_range(lo - share * kbrsi_abs(lo), hi + share * kbrsi_abs(hi));
}

static kbrs_range kbrsi_plus(kbrs_range a, kbrs_range b) {
    return kbrsi_outward(a.lo + b.lo, a.hi + b.hi);
}
static kbrs_range kbrsi_minus(kbrs_range a) { return kbrsi_range(-a.hi, -a.lo); }

/* Zero times anything is zero. */
static kbrs_range kbrsi_times(kbrs_range a, kbrs_range b) {
    if (kbrsi_magnitude(a) == 0 || kbrsi_magnitude(b) == 0) return kbrsi_exactly(0);
    return kbrsi_hull(kbrsi_outward(a.lo * b.lo, a.lo * b.hi),
                      kbrsi_outward(a.hi * b.lo, a.hi * b.hi));
}

static kbrs_range kbrsi_reciprocal(kbrs_range a) {
    return kbrsi_holds(a, 0) ? kbrsi_anything() : kbrsi_outward(1 / a.lo, 1 / a.hi);
}

/* Whether the range may hold phase + k * period for a whole k. */
static int kbrsi_meets_phase(kbrs_range a, kbrs_real phase, kbrs_real period) {
    const kbrs_range padded = kbrsi_pad(a, 8 * KBRSI_EPSILON * (1 + kbrsi_magnitude(a)));
    return phase + period * KBRSI_MATH(ceil)((padded.lo - phase) / period) <= padded.hi;
}

/* The range of an operation with one operand: its ends, and any turning point between them. */
static kbrs_range kbrsi_image(kbrsi_op op, unsigned power, kbrs_range a) {
    const kbrs_real crest = op == KBRSI_OP_SIN ? KBRSI_PI / 2 : 0;
    kbrs_range out =
        kbrsi_outward(kbrsi_apply(op, power, a.lo, 0), kbrsi_apply(op, power, a.hi, 0));
    if (op == KBRSI_OP_SIN || op == KBRSI_OP_COS) {
        if (kbrsi_meets_phase(a, crest, 2 * KBRSI_PI)) out = kbrsi_include(out, 1);
        if (kbrsi_meets_phase(a, crest + KBRSI_PI, 2 * KBRSI_PI)) out = kbrsi_include(out, -1);
    }
    if (op == KBRSI_OP_TAN && kbrsi_meets_phase(a, KBRSI_PI / 2, KBRSI_PI)) return kbrsi_anything();
    if (op == KBRSI_OP_RAISE)
        out = kbrsi_times(out, kbrsi_pad(kbrsi_exactly(1), 8 * KBRSI_EPSILON));
    if ((op == KBRSI_OP_RAISE || op == KBRSI_OP_ABS || op == KBRSI_OP_COSH) && kbrsi_holds(a, 0))
        out = kbrsi_include(out, kbrsi_apply(op, power, 0, 0));
    return kbrsi_bounded(a) ? out : kbrsi_anything();
}

static kbrs_range kbrsi_square(kbrs_range a) { return kbrsi_image(KBRSI_OP_RAISE, 2, a); }

/* a^b is monotonic in each operand, on each side of a = 0. */
static kbrs_range kbrsi_power(kbrs_range a, kbrs_range b) {
    const int whole = b.lo == b.hi && b.lo == KBRSI_MATH(floor)(b.lo);
    kbrs_range out = kbrsi_outward(KBRSI_MATH(pow)(a.lo, b.lo), KBRSI_MATH(pow)(a.lo, b.hi));
    out = kbrsi_hull(out, kbrsi_outward(KBRSI_MATH(pow)(a.hi, b.lo), KBRSI_MATH(pow)(a.hi, b.hi)));
    if ((a.lo < 0 && !whole) || (kbrsi_holds(a, 0) && b.lo < 0)) return kbrsi_anything();
    return kbrsi_holds(a, 0) ? kbrsi_include(out, 0) : out;
}

static kbrs_range kbrsi_combine(kbrsi_op op, kbrs_range a, kbrs_range b) {
    if (!kbrsi_bounded(a) || !kbrsi_bounded(b)) return kbrsi_anything();
    switch (op) {
    case KBRSI_OP_ADD: return kbrsi_plus(a, b);
    case KBRSI_OP_SUBTRACT: return kbrsi_plus(a, kbrsi_minus(b));
    case KBRSI_OP_MULTIPLY: return kbrsi_times(a, b);
    case KBRSI_OP_DIVIDE:
        return kbrsi_holds(b, 0) ? kbrsi_anything() : kbrsi_times(a, kbrsi_reciprocal(b));
    case KBRSI_OP_POW: return kbrsi_power(a, b);
    case KBRSI_OP_ATAN2: return kbrsi_outward(-KBRSI_PI, KBRSI_PI);
    default: return kbrsi_range(kbrsi_apply(op, 0, a.lo, b.lo), kbrsi_apply(op, 0, a.hi, b.hi));
    }
}

/* The derivative of an operation with one operand, given its value. */
static kbrs_range kbrsi_derivative(const kbrsi_instruction *step, kbrs_range a, kbrs_range value) {
    const kbrs_range one = kbrsi_exactly(1);
    switch (step->op) {
    case KBRSI_OP_SIN: return kbrsi_image(KBRSI_OP_COS, 0, a);
    case KBRSI_OP_COS: return kbrsi_minus(kbrsi_image(KBRSI_OP_SIN, 0, a));
    case KBRSI_OP_TAN: return kbrsi_plus(one, kbrsi_square(value));
    case KBRSI_OP_ASIN: return kbrsi_reciprocal(kbrsi_image(KBRSI_OP_COS, 0, value));
    case KBRSI_OP_ACOS: return kbrsi_minus(kbrsi_reciprocal(kbrsi_image(KBRSI_OP_SIN, 0, value)));
    case KBRSI_OP_ATAN: return kbrsi_reciprocal(kbrsi_plus(one, kbrsi_square(a)));
    case KBRSI_OP_SINH: return kbrsi_image(KBRSI_OP_COSH, 0, a);
    case KBRSI_OP_COSH: return kbrsi_image(KBRSI_OP_SINH, 0, a);
    case KBRSI_OP_TANH: return kbrsi_plus(one, kbrsi_minus(kbrsi_square(value)));
    case KBRSI_OP_EXP: return value;
    case KBRSI_OP_LOG: return kbrsi_reciprocal(a);
    case KBRSI_OP_LOG10:
        return kbrsi_reciprocal(kbrsi_times(a, kbrsi_image(KBRSI_OP_LOG, 0, kbrsi_exactly(10))));
    case KBRSI_OP_SQRT: return kbrsi_reciprocal(kbrsi_plus(value, value));
    case KBRSI_OP_ABS: return kbrsi_range(a.lo > 0 ? 1 : -1, a.hi < 0 ? -1 : 1);
    case KBRSI_OP_SIGN: return kbrsi_holds(a, 0) ? kbrsi_anything() : kbrsi_exactly(0);
    case KBRSI_OP_NEGATE: return kbrsi_minus(one);
    default:
        return kbrsi_times(kbrsi_exactly(KBRSI_R(step->index)),
                           kbrsi_image(KBRSI_OP_RAISE, step->index - 1, a));
    }
}

/* A value, and its change for a given change in the variables. */
typedef struct {
    kbrs_range value, change;
} kbrsi_jet;

static kbrs_range kbrsi_chain(kbrsi_op op, kbrsi_jet a, kbrsi_jet b, kbrs_range value) {
    kbrs_range by_a = kbrsi_exactly(1), by_b = kbrsi_exactly(op == KBRSI_OP_ADD ? 1 : -1);
    if (op == KBRSI_OP_MIN || op == KBRSI_OP_MAX) return kbrsi_hull(a.change, b.change);
    if (op == KBRSI_OP_MULTIPLY) {
        by_a = b.value;
        by_b = a.value;
    } else if (op == KBRSI_OP_DIVIDE) {
        by_a = kbrsi_reciprocal(b.value);
        by_b = kbrsi_minus(kbrsi_times(value, by_a));
    } else if (op == KBRSI_OP_POW) {
        by_a =
            kbrsi_times(b.value, kbrsi_power(a.value, kbrsi_range(b.value.lo - 1, b.value.hi - 1)));
        by_b = kbrsi_times(value, kbrsi_image(KBRSI_OP_LOG, 0, a.value));
    } else if (op == KBRSI_OP_ATAN2) {
        kbrs_range inverse =
            kbrsi_reciprocal(kbrsi_plus(kbrsi_square(a.value), kbrsi_square(b.value)));
        if (kbrsi_holds(a.value, 0) && b.value.lo < 0) inverse = kbrsi_anything(); /* the jump */
        by_a = kbrsi_times(b.value, inverse);
        by_b = kbrsi_minus(kbrsi_times(a.value, inverse));
    }
    return kbrsi_plus(kbrsi_times(by_a, a.change), kbrsi_times(by_b, b.change));
}

/* With changes of one in a variable and zero in the others, the result's change is a derivative.
 * With `rounding`, each operation also errs by that share, and the change bounds the error. */
static kbrsi_jet kbrsi_jet_once(const kbrsi_formula *formula, const kbrsi_jet *variables,
                                kbrs_real rounding) {
    kbrsi_jet below[KBRSI_MAX_STACK + 1], top = {{0, 0}, {0, 0}};
    size_t depth = 0;
    for (size_t i = 0; i < formula->count; i++) {
        const kbrsi_instruction *step = formula->at + i;
        const kbrsi_jet last = top;
        kbrs_real roundings = step->op >= KBRSI_OP_POW ? 8 : 1; /* what libm may cost */
        if (kbrsi_operands(step->op) == 0) below[depth++] = last;
        if (step->op == KBRSI_OP_VARIABLE) {
            top = variables[step->index];
            roundings = 0;
        } else if (step->op == KBRSI_OP_NUMBER) {
            top.value = kbrsi_exactly(step->number);
            top.change = kbrsi_exactly(0);
            if ((kbrs_real)(float)step->number == step->number) roundings = 0;
        } else if (kbrsi_operands(step->op) == 2 && depth > 0) {
            top.value = kbrsi_combine(step->op, below[--depth].value, last.value);
            top.change = kbrsi_chain(step->op, below[depth], last, top.value);
        } else {
            top.value = kbrsi_image(step->op, step->index, last.value);
            top.change = kbrsi_times(kbrsi_derivative(step, last.value, top.value), last.change);
            if (step->op == KBRSI_OP_RAISE) roundings = KBRSI_R(step->index);
            if (step->op == KBRSI_OP_SQRT && rounding > 0 && !kbrsi_bounded(top.change))
                top.change = kbrsi_pad(kbrsi_exactly(0), kbrsi_sqrt(kbrsi_magnitude(last.change)));
        }
        if (rounding > 0)
            top.change = kbrsi_pad(top.change, rounding * roundings * kbrsi_magnitude(top.value));
    }
    return top;
}

/* Intervals overestimate, so an unbounded answer is tried again on halves, `depth` times over. */
static kbrsi_jet kbrsi_jet_split(const kbrsi_formula *formula, kbrsi_jet *variables, size_t count,
                                 kbrs_real rounding, size_t depth) {
    kbrsi_jet jet = kbrsi_jet_once(formula, variables, rounding);
    size_t used[KBRS_MAX_STATES], uses = 0;
    if ((kbrsi_bounded(jet.value) && kbrsi_bounded(jet.change)) || depth == 0) return jet;
    for (size_t j = 0; j < count; j++)
        if (kbrsi_mentions(formula, j)) used[uses++] = j;
    if (uses == 0) return jet;

    kbrs_range *side = &variables[used[depth % uses]].value;
    const kbrs_range whole = *side;
    side->hi = kbrsi_middle(whole);
    jet = kbrsi_jet_split(formula, variables, count, rounding, depth - 1);
    *side = kbrsi_range(side->hi, whole.hi);
    if (kbrsi_bounded(jet.value)) {
        const kbrsi_jet other = kbrsi_jet_split(formula, variables, count, rounding, depth - 1);
        jet.value = kbrsi_hull(jet.value, other.value);
        jet.change = kbrsi_hull(jet.change, other.change);
    } else {
        jet.change = kbrsi_anything();
    }
    *side = whole;
    return jet;
}

static kbrsi_jet kbrsi_enclose(const kbrsi_formula *formula, kbrsi_jet *variables, size_t count,
                               kbrs_real rounding) {
    return kbrsi_jet_split(formula, variables, count, rounding, 10);
}

/* ---- [frame] --------------------------------------------------------------------------------
 * A checked problem, and the scaling that maps its limits to [-1, 1]. All that follows works in
 * those coordinates, so units and offsets do not matter. An axis is a state or an input, and a
 * point v is (x, u). */

#define KBRSI_MAX_STRIDE 1000
#define KBRSI_USUAL_RISK 1e-4
#define KBRSI_LEAST_RISK 1e-9
#define KBRSI_MOST_RISK 0.1
#define KBRSI_MAX_DRAWN 1e8 /* samples from the simulator */

#define KBRSI_MAX_LAG 10000 /* rows */

typedef enum { KBRSI_MEASURED, KBRSI_RATE, KBRSI_DELAY } kbrsi_derivation;

/* How a state follows from earlier readings. */
typedef struct {
    kbrsi_derivation kind;
    size_t source;      /* an axis; the state itself if its source is another column of the log */
    const char *column; /* the source's name */
    size_t rows;        /* how far back; 0 for one step */
    size_t depth;       /* how many derived states lead up to it, itself included */
} kbrsi_derived;

typedef struct {
    const kbrs_problem *problem;
    size_t states, inputs, axes;
    kbrsi_derived *derived; /* [states] */
    size_t depth;           /* the greatest of theirs */
    const char *names[KBRSI_MAX_AXES];
    kbrs_real centre[KBRSI_MAX_AXES], radius[KBRSI_MAX_AXES];
    kbrs_real noise[KBRSI_MAX_AXES], disturbance[KBRSI_MAX_AXES]; /* scaled; zero for inputs */
    kbrsi_rows cuts;  /* the inequalities among the limits, over scaled v */
    uint32_t wrapped; /* a bit for each state that wraps */
} kbrsi_frame;

KBRS_API void kbrs_problem_defaults(kbrs_problem *problem) {
    memset(problem, 0, sizeof *problem);
    for (size_t j = 0; j < KBRS_MAX_STATES; j++) problem->state[j].target = kbrsi_anything();
    problem->horizon = 10;
    problem->effort = 1;
    problem->threshold = KBRSI_R(0.18);
    problem->seed = 1;
    problem->stride = 1;
    problem->samples = 10000;
    problem->risk = KBRSI_R(KBRSI_USUAL_RISK);
}

static kbrs_range kbrsi_limits_of(const kbrs_problem *problem, size_t axis) {
    return axis < problem->states ? problem->state[axis].range
                                  : problem->input[axis - problem->states].range;
}

/* An angle is worked on in a chart that is centred on its target and runs an eighth of a turn past
 * the far side at each end, so that no set has to end at a seam. Scaled, one turn is twice this. */
#define KBRSI_HALF_TURN KBRSI_R(0.8)

static kbrs_real kbrsi_turn_of(const kbrs_state *state) {
    return state->wraps ? state->range.hi - state->range.lo : 0;
}

/* An angle's target may run downwards, across the seam. One of a whole turn is free. */
static kbrs_range kbrsi_target_of(const kbrs_state *state) {
    kbrs_range target = state->target;
    if (state->wraps && target.lo > target.hi) target.hi += kbrsi_turn_of(state);
    if (state->wraps && !kbrsi_finite(target.hi - target.lo))
        target = kbrsi_overlap(target, state->range);
    return state->wraps && target.hi - target.lo >= kbrsi_turn_of(state) ? kbrsi_anything()
                                                                         : target;
}

/* What is scaled to [-1, 1]. */
static kbrs_range kbrsi_chart_of(const kbrs_problem *problem, size_t axis) {
    const kbrs_state *state = problem->state + axis;
    if (axis >= problem->states || !state->wraps) return kbrsi_limits_of(problem, axis);
    const kbrs_range target = kbrsi_target_of(state);
    return kbrsi_pad(kbrsi_exactly(kbrsi_middle(kbrsi_bounded(target) ? target : state->range)),
                     kbrsi_radius(state->range) / KBRSI_HALF_TURN);
}

/* The value less the whole turns that bring it nearest to `centre`; with no turn, the value. */
static kbrs_real kbrsi_wrap(kbrs_real value, kbrs_real centre, kbrs_real turn) {
    if (turn == 0 || kbrsi_abs(value - centre) <= turn / 2) return value;
    const kbrs_real rest = KBRSI_MATH(fmod)(value - centre, turn);
    return centre + rest - (kbrsi_abs(rest) <= turn / 2 ? 0 : rest > 0 ? turn : -turn);
}

/* An angle within its own range. */
static kbrs_real kbrsi_within_turn(const kbrs_state *state, kbrs_real value) {
    return kbrsi_wrap(value, kbrsi_middle(state->range), kbrsi_turn_of(state));
}

static void kbrsi_wrap_state(const kbrsi_frame *frame, const kbrs_real *x, kbrs_real *out) {
    for (size_t j = 0; j < frame->states; j++)
        out[j] = kbrsi_wrap(x[j], frame->centre[j], kbrsi_turn_of(frame->problem->state + j));
}

/* The scaled limits, with each angle once round. */
static void kbrsi_principal_box(const kbrsi_frame *frame, kbrs_range *box) {
    for (size_t j = 0; j < frame->axes; j++)
        box[j] = kbrsi_pad(kbrsi_exactly(0), frame->wrapped >> j & 1 ? KBRSI_HALF_TURN : 1);
}

/* The k-th of the 3^angles ways to move by a turn or none along each angle, scaled. The first is
 * not to move. Returns 0 past the last. */
static int kbrsi_turns(const kbrsi_frame *frame, size_t k, kbrs_real *shift) {
    for (size_t j = 0; j < frame->states; j++) {
        shift[j] = !(frame->wrapped >> j & 1) || k % 3 == 0 ? 0
                   : k % 3 == 1                             ? 2 * KBRSI_HALF_TURN
                                                            : -2 * KBRSI_HALF_TURN;
        if (frame->wrapped >> j & 1) k /= 3;
    }
    return k == 0;
}

static int kbrsi_has_target(const kbrs_problem *problem) {
    int stated = problem->target_rows.rows > 0;
    for (size_t j = 0; j < problem->states; j++)
        stated |=
            problem->state[j].target.lo > -KBRSI_INF || problem->state[j].target.hi < KBRSI_INF;
    return stated;
}

static kbrs_real kbrsi_risk_of(const kbrs_problem *problem) {
    return problem->risk > 0 ? problem->risk : KBRSI_R(KBRSI_USUAL_RISK);
}

static kbrsi_names kbrsi_first_names(const kbrsi_frame *frame, size_t count) {
    return kbrsi_names_from(frame->names, count);
}

static kbrs_real kbrsi_scaled(const kbrsi_frame *frame, size_t axis, kbrs_real value) {
    return (value - frame->centre[axis]) / frame->radius[axis];
}

static kbrs_real kbrsi_unscaled(const kbrsi_frame *frame, size_t axis, kbrs_real value) {
    return frame->centre[axis] + frame->radius[axis] * value;
}

/* Rewrites a . x <= b, in place, for s where x = centre + radius s. */
static void kbrsi_rescale_row(kbrs_real *a, kbrs_real *b, const kbrs_real *centre,
                              const kbrs_real *radius, size_t count) {
    *b -= kbrsi_dot(a, centre, count);
    for (size_t j = 0; j < count; j++) a[j] *= radius[j];
}

/* The reverse. */
static void kbrsi_unscale_row(kbrs_real *a, kbrs_real *b, const kbrs_real *centre,
                              const kbrs_real *radius, size_t count) {
    for (size_t j = 0; j < count; j++) a[j] /= radius[j];
    *b += kbrsi_dot(a, centre, count);
}

/* Whether a box lies wholly beyond one of the rows. */
static int kbrsi_cut_off(const kbrsi_rows *cuts, const kbrs_range *box) {
    for (size_t i = 0; i < cuts->rows; i++) {
        const kbrs_real *row = kbrsi_row(cuts, i);
        if (kbrsi_least_on(row, box, cuts->dim) > row[cuts->dim]) return 1;
    }
    return 0;
}

static int kbrsi_nonnegative(kbrs_real value) { return value >= 0 && value < KBRSI_INF; }

static kbrs_status kbrsi_check_rows(kbrs_context *ctx, const char *what, const kbrs_polytope *rows,
                                    size_t dim) {
    if (rows->rows == 0) return KBRS_OK;
    KBRSI_TRY(kbrsi_within(ctx, what, kbrsi_same_dim(ctx, dim, rows->dim)));
    return kbrsi_within(ctx, what, kbrsi_check_polytope(ctx, rows));
}

static kbrs_status kbrsi_check_settings(kbrs_context *ctx, const kbrs_problem *problem) {
    if (problem->states < 1 || problem->states > KBRS_MAX_STATES)
        return KBRSI_REFUSE("the problem has %zu states; it needs 1 to %d", problem->states,
                            KBRS_MAX_STATES);
    if (problem->inputs < 1 || problem->inputs > KBRS_MAX_INPUTS)
        return KBRSI_REFUSE("the problem has %zu inputs; it needs 1 to %d", problem->inputs,
                            KBRS_MAX_INPUTS);
    if (problem->horizon > KBRS_MAX_HORIZON)
        return KBRSI_REFUSE("horizon is %zu; it must be 1 to %d", problem->horizon,
                            KBRS_MAX_HORIZON);
    if (!(problem->effort >= KBRSI_R(0.01) && problem->effort <= 100))
        return KBRSI_REFUSE("effort is %.6g; it must be 0.01 to 100", (double)problem->effort);
    if (!kbrsi_nonnegative(problem->threshold) || !kbrsi_nonnegative(problem->max_gap) ||
        !(problem->time_limit >= 0))
        return KBRSI_REFUSE("threshold, max_gap and time_limit cannot be negative");
    if (problem->risk != 0 &&
        !(problem->risk >= KBRSI_R(KBRSI_LEAST_RISK) && problem->risk <= KBRSI_R(KBRSI_MOST_RISK)))
        return KBRSI_REFUSE("risk must be %g to %g", KBRSI_LEAST_RISK, KBRSI_MOST_RISK);
    if (problem->stride > KBRSI_MAX_STRIDE)
        return KBRSI_REFUSE("stride must be 1 to %d", KBRSI_MAX_STRIDE);
    if (problem->obstacle_count > KBRS_MAX_OBSTACLES)
        return KBRSI_REFUSE("there may be at most %d obstacles", KBRS_MAX_OBSTACLES);
    for (size_t k = 0; k < problem->obstacle_count; k++) {
        if (problem->obstacles[k].rows == 0)
            return KBRSI_REFUSE("obstacle %zu has no rows, so it would be everywhere", k + 1);
        KBRSI_TRY(kbrsi_check_rows(ctx, "an obstacle", problem->obstacles + k, problem->states));
    }
    if (problem->models == KBRS_MODELS_PAPER && (problem->stay || problem->obstacle_count))
        return KBRSI_REFUSE(
            "the paper's recipe has no stay and no obstacles; remove models = paper");
    KBRSI_TRY(kbrsi_check_rows(ctx, "state limits", &problem->state_rows, problem->states));
    KBRSI_TRY(kbrsi_check_rows(ctx, "input limits", &problem->input_rows, problem->inputs));
    return kbrsi_check_rows(ctx, "target", &problem->target_rows, problem->states);
}

static kbrs_status kbrsi_check_axis(kbrs_context *ctx, const char *name, kbrs_range range) {
    if (!*name || *kbrsi_name_end(kbrsi_whole(name)) || strlen(name) > 60)
        return KBRSI_REFUSE("\"%.60s\" is not a name: use up to 60 letters, digits and _", name);
    if (kbrsi_finite(range.hi - range.lo) &&
        kbrsi_radius(range) > 1000 * KBRSI_EPSILON * kbrsi_magnitude(range))
        return KBRS_OK;
    return KBRSI_REFUSE("the limits of %s are %.9g .. %.9g; they need two finite, distinct ends in "
                        "rising order",
                        name, (double)range.lo, (double)range.hi);
}

#define KBRSI_MAX_ANGLES 4

static int kbrsi_involves(const kbrs_polytope *set, size_t axis) {
    for (size_t i = 0; i < set->rows; i++)
        if (set->data[i * (set->dim + 1) + axis] != 0) return 1;
    return 0;
}

/* On a circle no angle is above another, so an inequality needs a range to say which turn is meant.
 */
static kbrs_status kbrsi_check_angle(kbrs_context *ctx, kbrsi_frame *frame, size_t axis) {
    const kbrs_problem *problem = frame->problem;
    const kbrs_range target = problem->state[axis].target;
    const char *name = frame->names[axis];
    size_t angles = 0;
    frame->wrapped |= UINT32_C(1) << axis;
    for (size_t j = 0; j <= axis; j++) angles += frame->wrapped >> j & 1;
    if (angles > KBRSI_MAX_ANGLES)
        return KBRSI_REFUSE("at most %d states may wrap", KBRSI_MAX_ANGLES);
    if (kbrsi_involves(&problem->state_rows, axis))
        return KBRSI_REFUSE(
            "%s wraps, so an inequality among the limits makes no sense for it; use an obstacle",
            name);
    if (kbrsi_finite(target.lo) != kbrsi_finite(target.hi) ||
        (kbrsi_involves(&problem->target_rows, axis) &&
         !kbrsi_bounded(kbrsi_target_of(problem->state + axis))))
        return KBRSI_REFUSE("%s wraps, so a bound on one side makes no sense for it; give it a "
                            "range of less than a turn under [target]",
                            name);
    return KBRS_OK;
}

static kbrs_status kbrsi_frame_axis(kbrs_context *ctx, kbrsi_frame *frame, size_t axis) {
    const kbrs_problem *problem = frame->problem;
    const size_t n = frame->states;
    const kbrs_range range = kbrsi_limits_of(problem, axis);
    const char *name = axis < n ? problem->state[axis].name : problem->input[axis - n].name;
    char plain[8] = "";
    kbrsi_append(plain, sizeof plain, "%c%zu", axis < n ? 'x' : 'u',
                 (axis < n ? axis : axis - n) + 1);
    KBRSI_TRY(kbrsi_store(ctx, kbrsi_whole(name ? name : plain), &name));
    KBRSI_TRY(kbrsi_check_axis(ctx, name, range));
    for (size_t j = 0; j < axis; j++)
        if (!strcmp(name, frame->names[j]))
            return KBRSI_REFUSE("the name \"%s\" is used twice", name);
    frame->names[axis] = name;
    frame->centre[axis] = kbrsi_middle(kbrsi_chart_of(problem, axis));
    frame->radius[axis] = kbrsi_radius(kbrsi_chart_of(problem, axis));
    if (axis >= n) return KBRS_OK;
    if (problem->state[axis].wraps) KBRSI_TRY(kbrsi_check_angle(ctx, frame, axis));

    frame->noise[axis] = problem->state[axis].noise / frame->radius[axis];
    frame->disturbance[axis] = problem->state[axis].disturbance / frame->radius[axis];
    if (!kbrsi_nonnegative(frame->noise[axis]) || !kbrsi_nonnegative(frame->disturbance[axis]))
        return KBRSI_REFUSE("the noise and disturbance of %s must be bounds, zero or more", name);
    if (frame->noise[axis] >= 1)
        return KBRSI_REFUSE("the noise of %s is as wide as its limits", name);
    return KBRS_OK;
}

/* Reads "rate(angle)" or "delay(duty, 2)". Allocates in the scope. */
static kbrs_status kbrsi_parse_derived(kbrs_context *ctx, kbrsi_span text, kbrsi_names axes,
                                       size_t states, size_t state, kbrsi_derived *derived) {
    static const char *const kinds[] = {"rate", "delay"};
    const char *open = kbrsi_find(text = kbrsi_trim(text), '(');
    size_t kind = 0;
    kbrs_real rows = 0;
    if (open == text.end || text.end[-1] != ')')
        return KBRSI_REFUSE("expected rate(NAME) or delay(NAME) and found \"%.*s\"",
                            KBRSI_SHOW(text));
    KBRSI_TRY(kbrsi_identify(ctx, kbrsi_trim(kbrsi_between(text.at, open)), "kind of derived state",
                             kbrsi_names_from(kinds, 2), &kind));
    kbrsi_span rest = kbrsi_between(open + 1, text.end - 1), source = kbrsi_next_item(&rest);
    if (kbrsi_length(source) > 2 && *source.at == '"' && source.end[-1] == '"')
        source = kbrsi_between(source.at + 1, source.end - 1);
    if (rest.at < rest.end) KBRSI_TRY(kbrsi_constant(ctx, rest, &rows));
    if (source.at == source.end || (rest.at < rest.end && !(rows >= 1 && rows <= KBRSI_MAX_LAG &&
                                                            rows == KBRSI_MATH(floor)(rows))))
        return KBRSI_REFUSE(
            "\"%.*s\" needs a name, and after it at most a whole number of rows, 1 to %d",
            KBRSI_SHOW(text), KBRSI_MAX_LAG);
    derived->kind = kind ? KBRSI_DELAY : KBRSI_RATE;
    derived->rows = (size_t)rows;
    derived->source = kbrsi_look_up(axes, source);
    if (derived->source == state)
        return KBRSI_REFUSE("%s cannot be derived from itself", axes.names[state]);
    if (derived->source == KBRSI_NONE) derived->source = state;
    if (derived->source >= states && derived->kind == KBRSI_RATE)
        return KBRSI_REFUSE(
            "the rate of the input %s would need the input that is yet to be chosen; use delay(%s)",
            axes.names[derived->source], axes.names[derived->source]);
    return kbrsi_store(ctx, source, &derived->column);
}

static kbrs_status kbrsi_frame_derived(kbrs_context *ctx, kbrsi_frame *frame) {
    const size_t n = frame->states;
    KBRSI_NEW(frame->derived, kbrsi_derived, n);
    for (size_t j = 0; j < n; j++)
        if (frame->problem->state[j].derived)
            KBRSI_TRY(
                kbrsi_within(ctx, frame->names[j],
                             kbrsi_parse_derived(ctx, kbrsi_whole(frame->problem->state[j].derived),
                                                 kbrsi_first_names(frame, frame->axes), n, j,
                                                 frame->derived + j)));
    for (size_t j = 0; j < n; j++) {
        kbrsi_derived *derived = frame->derived + j;
        for (size_t k = j; k < n && frame->derived[k].kind && derived->depth <= n;) {
            derived->depth++;
            k = frame->derived[k].source == k ? n : frame->derived[k].source;
        }
        if (derived->depth > n)
            return KBRSI_REFUSE("%s is derived from states that are derived from each other; start "
                                "from a measured one",
                                frame->names[j]);
        frame->depth = kbrsi_more(frame->depth, derived->depth);
    }
    return KBRS_OK;
}

static size_t kbrsi_stride_of(const kbrsi_frame *frame) {
    return kbrsi_more(frame->problem->stride, 1);
}

/* Allocates in the scope. The frame points to the problem. */
static kbrs_status kbrsi_new_frame(kbrs_context *ctx, const kbrs_problem *problem,
                                   kbrsi_frame *frame) {
    KBRSI_TRY(kbrsi_check_settings(ctx, problem));
    memset(frame, 0, sizeof *frame);
    frame->problem = problem;
    frame->states = problem->states;
    frame->inputs = problem->inputs;
    frame->axes = problem->states + problem->inputs;
    for (size_t j = 0; j < frame->axes; j++) KBRSI_TRY(kbrsi_frame_axis(ctx, frame, j));
    KBRSI_TRY(kbrsi_frame_derived(ctx, frame));
    KBRSI_TRY(kbrsi_new_rows(ctx, frame->axes, problem->state_rows.rows + problem->input_rows.rows,
                             &frame->cuts));
    kbrsi_add_rows(&frame->cuts, problem->state_rows, 0);
    kbrsi_add_rows(&frame->cuts, problem->input_rows, frame->states);
    for (size_t i = 0; i < frame->cuts.rows; i++) {
        kbrs_real *row = kbrsi_row(&frame->cuts, i);
        kbrsi_rescale_row(row, row + frame->axes, frame->centre, frame->radius, frame->axes);
        kbrsi_balance_row(row, frame->axes);
    }
    return KBRS_OK;
}

/* A scaled error that costs the set nothing: small against the target, and even when it is summed
 * over the horizon, small against the limits. */
static kbrs_real kbrsi_negligible(const kbrsi_frame *frame) {
    kbrs_real least =
        KBRSI_R(2e-3) / KBRSI_R(frame->problem->horizon ? frame->problem->horizon : 50);
    for (size_t j = 0; j < frame->states; j++)
        least = kbrsi_min(least, kbrsi_radius(kbrsi_target_of(frame->problem->state + j)) /
                                     frame->radius[j] / 200);
    return least;
}

/* ---- [lifting] ------------------------------------------------------------------------------
 * psi(x): the states (Assumption 1), then extra coordinates from expressions or a callback. Each is
 * scaled by its range over the limits. */

typedef struct {
    const kbrsi_frame *frame;
    size_t extras, size;
    const char *text; /* "none", the list of terms, or NULL for a callback */
    void (*callback)(void *user, const kbrs_real x[], kbrs_real extra[]);
    void *user;
    kbrsi_formula *formulas;            /* [extras], without a callback */
    const char *names[KBRS_MAX_LIFTED]; /* of every coordinate */
    kbrs_real centre[KBRS_MAX_LIFTED], radius[KBRS_MAX_LIFTED];
} kbrsi_lifting;

/* Scaled z from x in the user's units. */
static void kbrsi_lift(const kbrsi_lifting *lift, const kbrs_real *x, kbrs_real *z) {
    const size_t n = lift->frame->states;
    kbrsi_copy(z, x, n);
    if (lift->callback) lift->callback(lift->user, x, z + n);
    else
        for (size_t k = 0; k < lift->extras; k++) z[n + k] = kbrsi_evaluate(lift->formulas + k, x);
    for (size_t i = 0; i < lift->size; i++) z[i] = (z[i] - lift->centre[i]) / lift->radius[i];
}

static void kbrsi_lift_scaled(const kbrsi_lifting *lift, const kbrs_real *point, kbrs_real *z) {
    const kbrsi_frame *frame = lift->frame;
    kbrs_real x[KBRS_MAX_STATES] = {0};
    for (size_t j = 0; j < frame->states; j++) x[j] = kbrsi_unscaled(frame, j, point[j]);
    kbrsi_lift(lift, x, z);
}

/* What a callback shows at some points of the box, widened: an estimate. */
static kbrsi_jet kbrsi_probe_callback(const kbrsi_lifting *lift, size_t i, const kbrs_range *box,
                                      const kbrs_real *change) {
    const size_t n = lift->frame->states;
    kbrsi_jet jet = {kbrsi_no_range(), kbrsi_no_range()};
    kbrs_real point[KBRS_MAX_STATES], z[KBRS_MAX_LIFTED], moved[KBRS_MAX_LIFTED];
    kbrs_range wider[KBRS_MAX_STATES]; /* clamping from it puts points on faces and corners */
    for (size_t j = 0; j < n; j++) wider[j] = kbrsi_pad(box[j], kbrsi_radius(box[j]) / 2);
    for (size_t k = 0; k < 512; k++) {
        kbrs_real step = KBRSI_R(1e-3);
        kbrsi_even_point(k, wider, n, point);
        for (size_t j = 0; j < n; j++) {
            point[j] = kbrsi_clamp(point[j], box[j]);
            if (change[j] != 0 && point[j] > kbrsi_middle(box[j])) step = -kbrsi_abs(step);
        }
        kbrsi_lift_scaled(lift, point, z);
        kbrsi_add_scaled(point, step, change, n);
        kbrsi_lift_scaled(lift, point, moved);
        if (!kbrsi_finite(z[i]) || !kbrsi_finite(moved[i]))
            jet.value = jet.change = kbrsi_anything();
        jet.value = kbrsi_hull(kbrsi_exactly(z[i]), jet.value);
        jet.change = kbrsi_hull(kbrsi_exactly((moved[i] - z[i]) / step), jet.change);
    }
    jet.value = kbrsi_pad(jet.value, kbrsi_radius(jet.value) / 4);
    jet.change = kbrsi_pad(jet.change, kbrsi_magnitude(jet.change) / 4);
    return jet;
}

/* Coordinate i on a box of states, and its slope along `axis` (or KBRSI_NONE), all scaled. */
static kbrsi_jet kbrsi_lift_on(const kbrsi_lifting *lift, size_t i, const kbrs_range *box,
                               size_t axis) {
    const kbrsi_frame *frame = lift->frame;
    const size_t n = frame->states;
    kbrs_real change[KBRS_MAX_STATES] = {0};
    kbrsi_jet x[KBRS_MAX_STATES], jet;
    if (axis < n) change[axis] = 1;
    if (i < n) {
        jet.value = box[i];
        jet.change = kbrsi_exactly(change[i]);
        return jet;
    }
    if (lift->callback) return kbrsi_probe_callback(lift, i, box, change);
    for (size_t j = 0; j < n; j++) { /* the ends of the limits map back exactly */
        const kbrs_range limits = kbrsi_chart_of(frame->problem, j);
        x[j].value = kbrsi_range(limits.lo + frame->radius[j] * (box[j].lo + 1),
                                 limits.hi + frame->radius[j] * (box[j].hi - 1));
        x[j].change = kbrsi_exactly(change[j] * frame->radius[j]);
    }
    const kbrs_range shrink = kbrsi_reciprocal(kbrsi_exactly(lift->radius[i]));
    jet = kbrsi_enclose(lift->formulas + (i - n), x, n, 0);
    jet.value = kbrsi_times(kbrsi_plus(jet.value, kbrsi_exactly(-lift->centre[i])), shrink);
    jet.change = kbrsi_times(jet.change, shrink);
    return jet;
}

/* How far coordinate i moves when each state moves by by[j], within `beyond` of the limits. */
static kbrs_real kbrsi_lift_spread(const kbrsi_lifting *lift, size_t i, const kbrs_real *by,
                                   const kbrs_real *beyond) {
    const size_t n = lift->frame->states;
    kbrs_range box[KBRS_MAX_STATES];
    kbrs_real sum = 0;
    for (size_t j = 0; j < n; j++) box[j] = kbrsi_pad(kbrsi_range(-1, 1), beyond ? beyond[j] : 0);
    for (size_t j = 0; j < n; j++)
        if (by[j] > 0) sum += by[j] * kbrsi_magnitude(kbrsi_lift_on(lift, i, box, j).change);
    return sum;
}

static int kbrsi_lift_is_auto(const kbrs_problem *problem) {
    return !problem->lift_callback &&
           (!problem->lift || kbrsi_matches(kbrsi_trim(kbrsi_whole(problem->lift)), "auto"));
}

/* Compiles the terms of `text`, unscaled as yet. Allocates in the scope. */
static kbrs_status kbrsi_compile_lifting(kbrs_context *ctx, const kbrsi_frame *frame,
                                         const char *text, kbrsi_lifting *lift) {
    const size_t n = frame->states;
    kbrsi_span list = kbrsi_trim(kbrsi_whole(text));
    size_t terms = 1;
    memset(lift, 0, sizeof *lift);
    lift->frame = frame;
    lift->size = n;
    for (size_t i = 0; i < KBRS_MAX_LIFTED; i++) {
        lift->names[i] = i < n ? frame->names[i] : "(callback)";
        lift->centre[i] = i < n ? frame->centre[i] : 0;
        lift->radius[i] = i < n ? frame->radius[i] : 1;
    }
    if (kbrsi_length(list) == 0) list = kbrsi_whole("none");
    KBRSI_TRY(kbrsi_store(ctx, list, &lift->text));
    if (kbrsi_matches(list, "none")) return KBRS_OK;
    for (const char *at = list.at; at < list.end; at++) terms += *at == ',';
    KBRSI_NEW(lift->formulas, kbrsi_formula, kbrsi_fewer(terms, KBRS_MAX_LIFTED));
    for (; kbrsi_length(list) > 0; lift->extras++, lift->size++) {
        const kbrsi_span term = kbrsi_next_item(&list);
        if (lift->size == KBRS_MAX_LIFTED)
            return KBRSI_REFUSE("with the states, there may be at most %d coordinates",
                                KBRS_MAX_LIFTED);
        KBRSI_TRY(
            kbrsi_compile(ctx, term, kbrsi_first_names(frame, n), lift->formulas + lift->extras));
        KBRSI_TRY(kbrsi_store(ctx, term, lift->names + lift->size));
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_scale_lifting(kbrs_context *ctx, kbrsi_lifting *lift) {
    kbrs_range box[KBRS_MAX_STATES];
    kbrsi_unit_box(box, KBRS_MAX_STATES);
    for (size_t i = lift->frame->states; i < lift->size; i++) {
        const kbrs_range value = kbrsi_lift_on(lift, i, box, KBRSI_NONE).value;
        if (!kbrsi_bounded(value))
            return KBRSI_REFUSE(
                "%.60s is undefined or unbounded somewhere within the state limits; "
                "change the term or narrow the limits",
                lift->names[i]);
        if (!(kbrsi_radius(value) > 1000 * KBRSI_EPSILON * kbrsi_magnitude(value)))
            return KBRSI_REFUSE("%.60s is constant within the state limits; remove it",
                                lift->names[i]);
        lift->centre[i] = kbrsi_middle(value);
        lift->radius[i] = kbrsi_radius(value);
    }
    return KBRS_OK;
}

/* A state and the same one a turn on must lift alike. */
static kbrs_status kbrsi_check_periodic(kbrs_context *ctx, const kbrsi_lifting *lift) {
    const size_t n = lift->frame->states;
    kbrs_real x[KBRS_MAX_STATES], z[KBRS_MAX_LIFTED], turned[KBRS_MAX_LIFTED];
    kbrs_range box[KBRS_MAX_STATES];
    for (size_t k = 0; k < 16 * n && lift->extras; k++) {
        if (!(lift->frame->wrapped >> k % n & 1)) continue;
        kbrsi_unit_box(box, n);
        box[k % n].hi = 1 - 2 * KBRSI_HALF_TURN;
        kbrsi_even_point(k, box, n, x);
        kbrsi_lift_scaled(lift, x, z);
        x[k % n] += 2 * KBRSI_HALF_TURN;
        kbrsi_lift_scaled(lift, x, turned);
        for (size_t i = n; i < lift->size; i++)
            if (!(kbrsi_abs(z[i] - turned[i]) <= KBRSI_TOL_SETS / 4))
                return KBRSI_REFUSE("%.60s does not repeat with each turn of %s, which wraps; use "
                                    "its sine or cosine",
                                    lift->names[i], lift->frame->names[k % n]);
    }
    return KBRS_OK;
}

/* The lifting in `text`, or for NULL that of the problem, where "auto" counts as none. Allocates in
 * the scope. */
static kbrs_status kbrsi_new_lifting(kbrs_context *ctx, const kbrsi_frame *frame, const char *text,
                                     kbrsi_lifting *lift) {
    const kbrs_problem *problem = frame->problem;
    const int called = !text && problem->lift_callback;
    if (!text) text = called || kbrsi_lift_is_auto(problem) ? "none" : problem->lift;
    KBRSI_TRY(kbrsi_within(ctx, "lift", kbrsi_compile_lifting(ctx, frame, text, lift)));
    if (called) {
        if (problem->lift_count > KBRS_MAX_LIFTED - frame->states)
            return KBRSI_REFUSE("lift_count: with the states, there may be at most %d coordinates",
                                KBRS_MAX_LIFTED);
        lift->text = NULL;
        lift->callback = problem->lift_callback;
        lift->user = problem->lift_user;
        lift->extras = problem->lift_count;
        lift->size += lift->extras;
    }
    KBRSI_TRY(kbrsi_within(ctx, "lift", kbrsi_scale_lifting(ctx, lift)));
    return kbrsi_within(ctx, "lift", kbrsi_check_periodic(ctx, lift));
}

/* A bound on the error of each scaled z and u in a single-precision controller: the state is
 * rounded, then lifted and scaled with rounded constants, and the input is scaled back. */
static void kbrsi_float_errors(const kbrsi_lifting *lift, kbrs_real *errors) {
    const kbrsi_frame *frame = lift->frame;
    const size_t n = frame->states;
    const kbrs_real unit = KBRSI_R(FLT_EPSILON) / 2;
    kbrsi_jet x[KBRS_MAX_STATES];
    for (size_t j = 0; j < n; j++) {
        x[j].value = kbrsi_chart_of(frame->problem, j);
        x[j].change = kbrsi_pad(kbrsi_exactly(0), unit * kbrsi_magnitude(x[j].value) *
                                                      (frame->wrapped >> j & 1 ? 8 : 1));
    }
    for (size_t i = 0; i < lift->size; i++) {
        const kbrs_real size = kbrsi_abs(lift->centre[i]) + lift->radius[i];
        const kbrs_real error =
            i < n ? kbrsi_magnitude(x[i].change)
            : lift->callback
                ? unit * size
                : kbrsi_magnitude(kbrsi_enclose(lift->formulas + (i - n), x, n, unit).change);
        errors[i] = (error + unit * size) / lift->radius[i] + 4 * unit;
    }
    for (size_t j = n; j < frame->axes; j++)
        errors[lift->extras + j] = 4 * unit * (kbrsi_abs(frame->centre[j]) / frame->radius[j] + 2);
}

/* ---- [index] --------------------------------------------------------------------------------
 * A k-d tree over points, which it reorders. Distances are in a weighted infinity norm. */

typedef struct {
    kbrsi_id from, to; /* its points */
    kbrsi_id upper;    /* the child above the cut, or 0 for a leaf; the other child comes next */
    kbrsi_id axis;
    kbrs_real cut;
} kbrsi_node;

typedef struct {
    size_t count, dim;
    kbrs_real *points; /* [count][dim] */
    kbrsi_id *tags;    /* [count]: where each point came from */
    KBRSI_LIST(kbrsi_node) nodes;
} kbrsi_tree;

static kbrs_real *kbrsi_point(const kbrsi_tree *tree, size_t i) {
    return tree->points + i * tree->dim;
}

/* Cuts the widest axis at the mean, as judged by at most `picks` points. Returns that width. */
static kbrs_real kbrsi_choose_cut(const kbrsi_tree *tree, kbrsi_node *node, size_t picks) {
    const size_t count = node->to - node->from;
    kbrs_range box[KBRSI_MAX_AXES];
    kbrs_real sum[KBRSI_MAX_AXES], widest = 0;
    picks = kbrsi_fewer(picks, count);
    for (size_t j = 0; j < tree->dim; j++) box[j] = kbrsi_no_range();
    kbrsi_fill(sum, 0, KBRSI_MAX_AXES);
    for (size_t k = 0; k < picks; k++) {
        const kbrs_real *point = kbrsi_point(tree, node->from + kbrsi_spread(k, picks, count));
        for (size_t j = 0; j < tree->dim; j++) box[j] = kbrsi_include(box[j], point[j]);
        kbrsi_add_scaled(sum, 1, point, tree->dim);
    }
    for (size_t j = 0; j < tree->dim; j++) {
        if (kbrsi_radius(box[j]) <= widest) continue;
        widest = kbrsi_radius(box[j]);
        node->axis = (kbrsi_id)j;
        node->cut = sum[j] / KBRSI_R(picks);
    }
    return widest;
}

/* Brings the points below the cut to the front, and returns where the others start. */
static kbrsi_id kbrsi_split_points(const kbrsi_tree *tree, const kbrsi_node *node) {
    kbrsi_id below = node->from, above = node->to;
    for (;;) {
        while (below < above && kbrsi_point(tree, below)[node->axis] < node->cut) below++;
        while (below < above && kbrsi_point(tree, above - 1)[node->axis] >= node->cut) above--;
        if (below == above) return below;
        kbrs_real *a = kbrsi_point(tree, below), *b = kbrsi_point(tree, --above);
        const kbrsi_id tag = tree->tags[below];
        tree->tags[below++] = tree->tags[above];
        tree->tags[above] = tag;
        for (size_t j = 0; j < tree->dim; j++) {
            const kbrs_real value = a[j];
            a[j] = b[j];
            b[j] = value;
        }
    }
}

static kbrs_status kbrsi_grow_tree(kbrs_context *ctx, kbrsi_tree *tree, kbrsi_id from, kbrsi_id to,
                                   size_t depth) {
    const size_t at = tree->nodes.count;
    kbrsi_node node = {from, to, 0, 0, 0};
    const int splits =
        to - from > 32 && depth < 48 &&
        (kbrsi_choose_cut(tree, &node, 12) > 0 || kbrsi_choose_cut(tree, &node, KBRSI_NONE) > 0);
    const kbrsi_id middle = splits ? kbrsi_split_points(tree, &node) : from;
    KBRSI_PUSH(tree->nodes, kbrsi_node, node);
    if (middle == from || middle == to) return KBRS_OK;
    KBRSI_TRY(kbrsi_grow_tree(ctx, tree, from, middle, depth + 1));
    tree->nodes.at[at].upper = (kbrsi_id)tree->nodes.count;
    return kbrsi_grow_tree(ctx, tree, middle, to, depth + 1);
}

/* Room for `capacity` points. Fill them in, then call kbrsi_index. */
static kbrs_status kbrsi_new_tree(kbrs_context *ctx, size_t dim, size_t capacity,
                                  kbrsi_tree *tree) {
    tree->count = 0;
    tree->dim = dim;
    if ((uint64_t)capacity >> 31) return KBRSI_REFUSE("there are more than 2^31 samples");
    KBRSI_NEW(tree->points, kbrs_real, kbrsi_product(capacity, dim));
    KBRSI_NEW(tree->tags, kbrsi_id, capacity);
    KBRSI_OPEN(tree->nodes, kbrsi_node);
    return KBRS_OK;
}

static kbrs_status kbrsi_index(kbrs_context *ctx, kbrsi_tree *tree) {
    KBRSI_RESERVE(tree->nodes, kbrsi_node, tree->count / 10);
    return kbrsi_grow_tree(ctx, tree, 0, (kbrsi_id)tree->count, 0);
}

static kbrs_status kbrsi_index_copy(kbrs_context *ctx, const kbrs_real *points, size_t count,
                                    size_t dim, kbrsi_tree *tree) {
    if (count == 0 || dim == 0 || dim > KBRSI_MAX_AXES)
        return KBRSI_REFUSE("there must be points, in 1 to %d dimensions", KBRSI_MAX_AXES);
    const size_t wild = kbrsi_first_wild(points, count * dim);
    if (wild != KBRSI_NONE)
        return KBRSI_REFUSE("point %zu holds a NaN or an infinity", wild / dim + 1);
    KBRSI_TRY(kbrsi_new_tree(ctx, dim, count, tree));
    kbrsi_copy(tree->points, points, count * dim);
    for (; tree->count < count; tree->count++) tree->tags[tree->count] = (kbrsi_id)tree->count;
    return kbrsi_index(ctx, tree);
}

#define KBRSI_NEIGHBOURS 10

/* The distance of a point p is max_j weights[j] (|p_j - centre_j| + half[j]). With the half-widths
 * of a box that is the distance to its farthest corner, and with their negatives to its nearest. */
typedef struct {
    const kbrs_real *weights;
    kbrs_real centre[KBRSI_MAX_AXES], half[KBRSI_MAX_AXES];
    size_t wanted; /* how many neighbours */
    size_t found[KBRSI_NEIGHBOURS];
    kbrs_real enough;                     /* any distance this small ends the search */
    kbrs_real distance[KBRSI_NEIGHBOURS]; /* rising */
} kbrsi_search;

static void kbrsi_search_leaf(const kbrsi_tree *tree, const kbrsi_node *node,
                              kbrsi_search *search) {
    for (size_t i = node->from; i < node->to; i++) {
        const kbrs_real *point = kbrsi_point(tree, i);
        kbrs_real distance = 0;
        size_t at = search->wanted - 1;
        for (size_t j = 0; j < tree->dim; j++)
            distance =
                kbrsi_max(distance, search->weights[j] * (kbrsi_abs(point[j] - search->centre[j]) +
                                                          search->half[j]));
        if (distance >= search->distance[at]) continue;
        for (; at > 0 && search->distance[at - 1] > distance; at--) {
            search->distance[at] = search->distance[at - 1];
            search->found[at] = search->found[at - 1];
        }
        search->distance[at] = distance;
        search->found[at] = i;
    }
}

/* No point under this node is nearer than `least`. */
static void kbrsi_search_node(const kbrsi_tree *tree, size_t at, kbrs_real least,
                              kbrsi_search *search) {
    const kbrsi_node *node = tree->nodes.at + at;
    if (search->distance[search->wanted - 1] <= kbrsi_max(least, search->enough)) return;
    if (!node->upper) {
        kbrsi_search_leaf(tree, node, search);
        return;
    }
    const kbrs_real offset = search->centre[node->axis] - node->cut;
    const kbrs_real across =
        search->weights[node->axis] * (kbrsi_abs(offset) + search->half[node->axis]);
    kbrsi_search_node(tree, offset < 0 ? at + 1 : node->upper, least, search);
    kbrsi_search_node(tree, offset < 0 ? node->upper : at + 1, kbrsi_max(least, across), search);
}

/* The distance of the wanted neighbour, or `limit` if it is no nearer than that. */
static kbrs_real kbrsi_find_nearest(const kbrsi_tree *tree, kbrsi_search *search, kbrs_real limit) {
    kbrsi_fill(search->distance, limit, search->wanted);
    kbrsi_search_node(tree, 0, 0, search);
    return search->distance[search->wanted - 1];
}

static void kbrsi_search_from(kbrsi_search *search, const kbrs_real *weights,
                              const kbrs_real *point, size_t dim) {
    search->weights = weights;
    search->wanted = 1;
    memset(search->found, 0, sizeof search->found);
    search->enough = 0;
    kbrsi_copy(search->centre, point, dim);
    kbrsi_fill(search->half, 0, dim);
}

/* `side` is 1 for the farthest corner of the box, 0 for its centre, and -1 for its nearest
 * point. */
static kbrs_real kbrsi_box_distance(const kbrsi_tree *tree, const kbrs_real *weights,
                                    const kbrs_range *box, kbrs_real side, kbrs_range of_interest) {
    kbrsi_search search;
    kbrsi_search_from(&search, weights, NULL, 0);
    search.enough = of_interest.lo;
    for (size_t j = 0; j < tree->dim; j++) {
        search.centre[j] = kbrsi_middle(box[j]);
        search.half[j] = side * kbrsi_radius(box[j]);
    }
    return kbrsi_find_nearest(tree, &search, of_interest.hi);
}

/* The distance within which nine points in ten have KBRSI_NEIGHBOURS neighbours. */
static kbrs_real kbrsi_spacing(const kbrsi_tree *tree, const kbrs_real *weights) {
    kbrs_real distances[100];
    const size_t picks = kbrsi_fewer(KBRSI_COUNT(distances), tree->count);
    for (size_t k = 0; k < picks; k++) {
        kbrsi_search search;
        kbrsi_search_from(&search, weights, kbrsi_point(tree, kbrsi_spread(k, picks, tree->count)),
                          tree->dim);
        search.wanted = kbrsi_fewer(KBRSI_NEIGHBOURS, tree->count);
        distances[k] = kbrsi_find_nearest(tree, &search, KBRSI_INF);
    }
    kbrsi_sort(distances, picks);
    return picks ? distances[picks * 9 / 10] : 0;
}

/* Appends the points of the leaves that meet the box. */
static kbrs_status kbrsi_gather(kbrs_context *ctx, const kbrsi_tree *tree, size_t at,
                                const kbrs_range *box, kbrsi_indices *found) {
    const kbrsi_node *node = tree->nodes.at + at;
    if (node->upper) {
        if (box[node->axis].lo <= node->cut) KBRSI_TRY(kbrsi_gather(ctx, tree, at + 1, box, found));
        return box[node->axis].hi >= node->cut ? kbrsi_gather(ctx, tree, node->upper, box, found)
                                               : KBRS_OK;
    }
    KBRSI_RESERVE(*found, kbrsi_id, node->to - node->from);
    for (kbrsi_id i = node->from; i < node->to; i++) found->at[found->count++] = i;
    return KBRS_OK;
}

static size_t kbrsi_widest(const kbrs_range *box, const kbrs_real *weights, size_t dim) {
    size_t widest = 0;
    for (size_t j = 1; j < dim; j++)
        if (weights[j] * kbrsi_radius(box[j]) > weights[widest] * kbrsi_radius(box[widest]))
            widest = j;
    return widest;
}

static kbrs_range kbrsi_part(kbrs_range range, kbrs_real cut, int upper) {
    return upper ? kbrsi_range(cut, range.hi) : kbrsi_range(range.lo, cut);
}

/* ---- [dispersion] ---------------------------------------------------------------------------
 * Definition 5 is a supremum, so a maximum over trial points would be too small. Branch and bound
 * gives an upper bound instead, wherever it is stopped. */

#define KBRSI_MAX_LEVELS 4096

typedef struct {
    const kbrsi_tree *tree;
    const kbrs_real *weights;
    const kbrsi_rows *cuts;          /* optional: only what satisfies these counts */
    kbrs_range box[KBRSI_MAX_AXES];  /* the cell in hand */
    kbrs_range bound;                /* on the dispersion */
    kbrs_real where[KBRSI_MAX_AXES]; /* a point that attains bound.lo */
    kbrs_real along[KBRSI_MAX_AXES]; /* every point has a sample this near on each axis at once */
} kbrsi_gaps;

/* The number of values below `value`. */
static size_t kbrsi_rank(const kbrs_real *sorted, size_t count, kbrs_real value) {
    size_t lo = 0;
    while (lo < count) {
        const size_t middle = lo + (count - lo) / 2;
        if (sorted[middle] < value) lo = middle + 1;
        else count = middle;
    }
    return lo;
}

/* Appends the distinct values on an axis in order, or stops after `most` + 1 of them. */
static kbrs_status kbrsi_find_levels(kbrs_context *ctx, const kbrsi_tree *tree, size_t axis,
                                     size_t most, kbrsi_reals *levels, size_t *count) {
    const size_t start = levels->count;
    for (size_t i = 0; i < tree->count && *count <= most; i++) {
        const kbrs_real value = kbrsi_point(tree, i)[axis];
        const size_t at = start + kbrsi_rank(levels->at + start, *count, value);
        if (at < levels->count && levels->at[at] == value) continue;
        KBRSI_RESERVE(*levels, kbrs_real, 1);
        kbrsi_copy(levels->at + at + 1, levels->at + at, levels->count++ - at);
        levels->at[at] = value;
        ++*count;
    }
    return KBRS_OK;
}

/* On a full grid the dispersion is that of the worst axis. Otherwise this changes nothing. */
static kbrs_status kbrsi_grid_gaps(kbrs_context *ctx, kbrsi_gaps *gaps) {
    const kbrsi_tree *tree = gaps->tree;
    size_t counts[KBRSI_MAX_AXES] = {0}, nodes = 1, seen = 0;
    kbrsi_reals levels;
    KBRSI_OPEN(levels, kbrs_real);
    for (size_t j = 0; j < tree->dim; j++) {
        const size_t most =
            kbrsi_fewer(tree->count / nodes / (j + 1 < tree->dim ? 2 : 1), KBRSI_MAX_LEVELS);
        KBRSI_TRY(kbrsi_find_levels(ctx, tree, j, most, &levels, counts + j));
        if (counts[j] > most) return KBRS_OK;
        nodes *= counts[j];
    }
    KBRSI_LOCAL(visited, unsigned char, nodes);
    for (size_t i = 0; i < tree->count; i++) {
        size_t node = 0;
        for (size_t j = 0, start = 0; j < tree->dim; start += counts[j++])
            node = node * counts[j] +
                   kbrsi_rank(levels.at + start, counts[j], kbrsi_point(tree, i)[j]);
        seen += !visited[node];
        visited[node] = 1;
    }
    if (seen < nodes) return KBRS_OK;
    for (size_t j = 0, start = 0; j < tree->dim; start += counts[j++]) {
        kbrs_real largest = -1;
        for (size_t k = 0; k <= counts[j]; k++) {
            const kbrs_real below = k ? levels.at[start + k - 1] : -KBRSI_INF;
            const kbrs_real above = k < counts[j] ? levels.at[start + k] : KBRSI_INF;
            const kbrs_real at = kbrsi_clamp(below / 2 + above / 2, gaps->box[j]);
            const kbrs_real gap = kbrsi_min(at - below, above - at);
            if (gap > largest) gaps->where[j] = at;
            largest = kbrsi_max(largest, gap);
        }
        gaps->along[j] = largest * (1 + 8 * KBRSI_EPSILON);
        gaps->bound.lo = gaps->bound.hi = kbrsi_max(gaps->bound.lo, gaps->weights[j] * largest);
    }
    return KBRS_OK;
}

static void kbrsi_try_gap(kbrsi_gaps *gaps, const kbrs_range *box) {
    const kbrs_range of_interest = {gaps->bound.lo, KBRSI_INF};
    const kbrs_real distance = kbrsi_box_distance(gaps->tree, gaps->weights, box, 0, of_interest);
    if (distance <= gaps->bound.lo || (gaps->cuts && kbrsi_cut_off(gaps->cuts, box))) return;
    gaps->bound.lo = distance;
    for (size_t j = 0; j < gaps->tree->dim; j++) gaps->where[j] = kbrsi_middle(box[j]);
}

/* Bounds the cell in hand, halving it at most `budget` times. Returns how many are left. */
static size_t kbrsi_bound_gaps(kbrsi_gaps *gaps, size_t budget, size_t depth) {
    const kbrs_range of_interest = {kbrsi_max(KBRSI_R(1.02) * gaps->bound.lo, gaps->bound.hi),
                                    KBRSI_INF};
    if (gaps->cuts && kbrsi_cut_off(gaps->cuts, gaps->box)) return budget;
    const kbrs_real upper =
        kbrsi_box_distance(gaps->tree, gaps->weights, gaps->box, 1, of_interest);
    if (upper > of_interest.lo) kbrsi_try_gap(gaps, gaps->box);
    if (upper <= of_interest.lo || budget == 0 || depth == 96) {
        gaps->bound.hi = kbrsi_max(gaps->bound.hi, upper);
        return budget;
    }
    const size_t axis = kbrsi_widest(gaps->box, gaps->weights, gaps->tree->dim),
                 reserve = --budget / 2;
    const kbrs_range whole = gaps->box[axis];
    gaps->box[axis] = kbrsi_part(whole, kbrsi_middle(whole), 0);
    budget = kbrsi_bound_gaps(gaps, budget - reserve, depth + 1);
    gaps->box[axis] = kbrsi_part(whole, kbrsi_middle(whole), 1);
    budget = kbrsi_bound_gaps(gaps, budget + reserve, depth + 1);
    gaps->box[axis] = whole;
    return budget;
}

/* Fills in `bound`, `where` and `along`. */
static kbrs_status kbrsi_measure_gaps(kbrs_context *ctx, kbrsi_gaps *gaps, size_t budget) {
    const size_t dim = gaps->tree->dim;
    uint32_t random = 0;
    gaps->bound = kbrsi_range(0, -1);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_grid_gaps(ctx, gaps)));
    if (gaps->bound.hi < 0) {
        for (size_t k = 0; k < 64; k++) { /* the widest gaps are often in corners */
            kbrs_range corner[KBRSI_MAX_AXES];
            for (size_t j = 0; j < dim; j++)
                corner[j] =
                    kbrsi_exactly(kbrsi_random(&random) & 1 ? gaps->box[j].hi : gaps->box[j].lo);
            kbrsi_try_gap(gaps, corner);
        }
        kbrsi_bound_gaps(gaps, budget, 0);
        for (size_t j = 0; j < dim; j++)
            gaps->along[j] = gaps->bound.hi * (1 + 8 * KBRSI_EPSILON) / gaps->weights[j];
    }
    gaps->bound.hi = kbrsi_max(gaps->bound.hi, 0) * (1 + 8 * KBRSI_EPSILON);
    return KBRS_OK;
}

/* Enough halvings for a tight bound in a few dimensions, and seconds at most in many. */
static size_t kbrsi_ample_budget(const kbrsi_tree *tree) {
    const size_t budget = kbrsi_product(kbrsi_more(tree->count, 4000), 64);
    return tree->dim > 4 ? (size_t)kbrsi_min(KBRSI_R(budget), 100000) : budget;
}

static kbrs_status kbrsi_dispersion(kbrs_context *ctx, const kbrs_real *points, size_t count,
                                    size_t dim, const kbrs_range *box, const kbrs_real *weights,
                                    kbrs_real *bound) {
    kbrs_real ones[KBRSI_MAX_AXES];
    kbrsi_tree tree;
    kbrsi_gaps gaps;
    KBRSI_TRY(kbrsi_index_copy(ctx, points, count, dim, &tree));
    kbrsi_fill(ones, 1, dim);
    gaps.tree = &tree;
    gaps.weights = weights ? weights : ones;
    gaps.cuts = NULL;
    for (size_t j = 0; j < dim; j++) {
        if (!kbrsi_nonnegative(box[j].hi - box[j].lo) || !kbrsi_nonnegative(gaps.weights[j]))
            return KBRSI_REFUSE("axis %zu needs a finite range and a weight of zero or more",
                                j + 1);
        gaps.box[j] = box[j];
    }
    KBRSI_TRY(kbrsi_measure_gaps(ctx, &gaps, kbrsi_ample_budget(&tree)));
    *bound = gaps.bound.hi;
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_dispersion(kbrs_context *ctx, const kbrs_real points[], size_t count,
                                     size_t dim, const kbrs_range box[], const kbrs_real weights[],
                                     kbrs_real *bound) {
    return KBRSI_SCOPED(kbrsi_dispersion(ctx, points, count, dim, box, weights, bound));
}

/* ---- [evt] ----------------------------------------------------------------------------------
 * Extreme value theory (Remark 1). The fit is by probability-weighted moments: it has one monotonic
 * equation to solve, so there is no optimiser to fail. */

#define KBRSI_EVT_LEAST 100 /* values that a tail is estimated from */
#define KBRSI_EVT_RESAMPLES 100

/* Stirling's series, after shifting x up to where it is accurate. Not every libm has tgamma. */
static double kbrsi_gamma(double x) {
    double shifted = 1;
    for (int k = 0; k < 12; k++) shifted *= x + k;
    x += 12;
    const double series = (1 / 12.0 - (1 / 360.0 - 1 / (1260 * x * x)) / (x * x)) / x;
    return exp((x - 0.5) * log(x) - x + series) * 2.5066282746310002 / shifted;
}

static kbrs_gev kbrsi_gev_of_sorted(const kbrs_real *sorted, size_t count) {
    const double n = (double)count;
    double b0 = 0, b1 = 0, b2 = 0, lo = -0.95, hi = 10; /* k is minus the shape */
    kbrs_gev gev = {sorted[count - 1], 0, -1};
    for (size_t i = 0; i < count; i++) {
        const double value = (double)(sorted[i] - sorted[0]) / n, rank = (double)i;
        b0 += value;
        b1 += value * rank / (n - 1);
        b2 += value * rank * (rank - 1) / ((n - 1) * (n - 2));
    }
    if (!(2 * b1 - b0 > 0)) return gev;
    for (int halving = 0; halving < 30; halving++) {
        const double k = (lo + hi) / 2;
        if ((1 - pow(3, -k)) / (1 - pow(2, -k)) > (3 * b2 - b0) / (2 * b1 - b0)) lo = k;
        else hi = k;
    }
    const double k = fabs(lo) < 1e-4 ? 1e-4 : lo, gamma = kbrsi_gamma(1 + k);
    const double scale = (2 * b1 - b0) * k / (gamma * (1 - pow(2, -k)));
    gev.location = sorted[0] + KBRSI_R(b0 + scale * (gamma - 1) / k);
    gev.scale = KBRSI_R(scale);
    gev.shape = KBRSI_R(-k);
    return gev;
}

static double kbrsi_gev_below(const kbrs_gev *gev, kbrs_real x) {
    const double shape = (double)gev->shape, reduced = (double)((x - gev->location) / gev->scale);
    if (shape == 0) return exp(-exp(-reduced));
    if (1 + shape * reduced <= 0) return shape < 0 ? 1 : 0;
    return exp(-pow(1 + shape * reduced, -1 / shape));
}

static kbrs_real kbrsi_kolmogorov_smirnov(const kbrs_gev *gev, const kbrs_real *sorted,
                                          size_t count) {
    const double n = (double)count;
    double distance = 0, p = 0;
    if (!(gev->scale > 0))
        return sorted[0] == gev->location && sorted[count - 1] == gev->location ? 1 : 0;
    for (size_t i = 0; i < count; i++) {
        const double miss = fabs(kbrsi_gev_below(gev, sorted[i]) - ((double)i + 0.5) / n) + 0.5 / n;
        if (miss > distance) distance = miss;
    }
    distance *= sqrt(n) + 0.12 + 0.11 / sqrt(n); /* Stephens' correction for small samples */
    if (distance < 0.2) return 1;
    for (int j = 1; j <= 30; j++) p += (j % 2 ? 2 : -2) * exp(-2 * j * j * distance * distance);
    return kbrsi_clamp(KBRSI_R(p), kbrsi_range(0, 1));
}

/* A shape just below zero puts the endpoint so far out that it says nothing. */
static int kbrsi_has_endpoint(const kbrs_gev *gev) { return gev->shape < KBRSI_R(-0.05); }

static kbrs_real kbrsi_gev_top(const kbrs_gev *gev) {
    const kbrs_real beyond =
        kbrsi_has_endpoint(gev) ? 0 : KBRSI_MATH(pow)(KBRSI_R(1e-6), -gev->shape);
    return gev->location + gev->scale * (beyond - 1) / gev->shape;
}

static kbrs_status kbrsi_check_values(kbrs_context *ctx, const kbrs_real *values, size_t count,
                                      size_t least) {
    const size_t wild = kbrsi_first_wild(values, count);
    if (count < least)
        return KBRSI_REFUSE("too few values: %zu, where the estimate needs %zu", count, least);
    return wild == KBRSI_NONE ? KBRS_OK
                              : KBRSI_REFUSE("value %zu is a NaN or an infinity", wild + 1);
}

/* Fits the maxima, or tests them if there is a `p_value` to fill. */
static kbrs_status kbrsi_gev_on(kbrs_context *ctx, const kbrs_real *maxima, size_t count,
                                kbrs_gev *gev, kbrs_real *p_value) {
    KBRSI_TRY(kbrsi_check_values(ctx, maxima, count, p_value ? 1 : 3));
    KBRSI_LOCAL(sorted, kbrs_real, count);
    kbrsi_copy(sorted, maxima, count);
    kbrsi_sort(sorted, count);
    if (p_value) *p_value = kbrsi_kolmogorov_smirnov(gev, sorted, count);
    else *gev = kbrsi_gev_of_sorted(sorted, count);
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_gev_fit(kbrs_context *ctx, const kbrs_real maxima[], size_t count,
                                  kbrs_gev *gev) {
    return KBRSI_SCOPED(kbrsi_gev_on(ctx, maxima, count, gev, NULL));
}

KBRS_API kbrs_status kbrs_gev_test(kbrs_context *ctx, const kbrs_gev *gev, const kbrs_real maxima[],
                                   size_t count, kbrs_real *p_value) {
    kbrs_gev tested = *gev;
    return KBRSI_SCOPED(kbrsi_gev_on(ctx, maxima, count, &tested, p_value));
}

/* Blocks are drawn once, at random, so the order of the values does not matter and a failed test
 * stays failed. The confidence margin comes from resampling the maxima. */
static kbrs_status kbrsi_estimate_maximum(kbrs_context *ctx, const kbrs_real *values, size_t count,
                                          uint32_t seed, kbrs_tail *tail) {
    const size_t blocks = (size_t)kbrsi_clamp(2 * kbrsi_sqrt(KBRSI_R(count)), kbrsi_range(20, 250));
    const size_t fitted = blocks - blocks / 5, size = count / blocks;
    uint32_t random = kbrsi_hash(seed);
    KBRSI_TRY(kbrsi_check_values(ctx, values, count, KBRSI_EVT_LEAST));
    KBRSI_LOCAL(pool, kbrs_real, count + blocks + KBRSI_EVT_RESAMPLES);
    kbrs_real *maxima = pool + count, *tops = maxima + blocks;
    kbrsi_copy(pool, values, count);
    kbrsi_fill(maxima, -KBRSI_INF, blocks);
    for (size_t i = 0; i < blocks * size; i++) {
        const size_t drawn = i + kbrsi_random_below(&random, count - i);
        maxima[i / size] = kbrsi_max(maxima[i / size], pool[drawn]);
        pool[drawn] = pool[i];
    }
    kbrsi_sort(maxima, fitted);
    kbrsi_sort(maxima + fitted, blocks - fitted);
    tail->gev = kbrsi_gev_of_sorted(maxima, fitted);
    tail->p_value = kbrsi_kolmogorov_smirnov(&tail->gev, maxima + fitted, blocks - fitted);
    tail->has_endpoint = kbrsi_has_endpoint(&tail->gev);
    for (size_t k = 0; k < KBRSI_EVT_RESAMPLES; k++) {
        for (size_t i = 0; i < fitted; i++) pool[i] = maxima[kbrsi_random_below(&random, fitted)];
        kbrsi_sort(pool, fitted);
        const kbrs_gev again = kbrsi_gev_of_sorted(pool, fitted);
        tops[k] = kbrsi_gev_top(&again);
    }
    kbrsi_sort(tops, KBRSI_EVT_RESAMPLES);
    tail->bound = kbrsi_max(kbrsi_gev_top(&tail->gev), tops[KBRSI_EVT_RESAMPLES * 95 / 100]);
    for (size_t i = 0; i < count; i++) tail->bound = kbrsi_max(tail->bound, values[i]);
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_estimate_maximum(kbrs_context *ctx, const kbrs_real values[],
                                           size_t count, uint32_t seed, kbrs_tail *tail) {
    return KBRSI_SCOPED(kbrsi_estimate_maximum(ctx, values, count, seed, tail));
}

/* The tail of the slopes between near pairs of points, with `values` in the tree's order. The pairs
 * lie along diagonals, where slopes in the infinity norm are steepest. A difference counts only
 * beyond `noise`, and a distance may be longer by `misplaced`. `steepest` is the largest slope
 * seen. */
static kbrs_status kbrsi_slope_tail(kbrs_context *ctx, const kbrsi_tree *tree,
                                    const kbrs_real *weights, const kbrs_real *values,
                                    kbrs_real noise, kbrs_real misplaced, uint32_t seed,
                                    kbrs_tail *tail, kbrs_real *steepest) {
    const size_t pairs = (size_t)kbrsi_clamp(4 * KBRSI_R(tree->count), kbrsi_range(400, 60000));
    const kbrs_real spacing = kbrsi_spacing(tree, weights);
    uint32_t random = kbrsi_hash(~seed);
    KBRSI_LOCAL(slopes, kbrs_real, pairs);
    for (size_t k = 0; k < pairs; k++) {
        const size_t first = kbrsi_random_below(&random, tree->count);
        const kbrs_real *point = kbrsi_point(tree, first);
        kbrs_real distance = 0;
        kbrsi_search search;
        kbrsi_search_from(&search, weights, point, tree->dim);
        for (size_t j = 0; j < tree->dim; j++)
            search.centre[j] += (kbrsi_random(&random) & 1 ? spacing : -spacing) / weights[j];
        kbrsi_find_nearest(tree, &search, KBRSI_INF);
        for (size_t j = 0; j < tree->dim; j++)
            distance = kbrsi_max(
                distance, weights[j] * kbrsi_abs(kbrsi_point(tree, search.found[0])[j] - point[j]));
        const kbrs_real rise = kbrsi_abs(values[search.found[0]] - values[first]) - noise;
        slopes[k] = distance > 0 && rise > 0 ? rise / (distance + misplaced) : 0;
    }
    *steepest = kbrsi_norm_max(slopes, pairs);
    return kbrsi_estimate_maximum(ctx, slopes, pairs, seed, tail);
}

static kbrs_status kbrsi_estimate_lipschitz(kbrs_context *ctx, const kbrs_real *points,
                                            const kbrs_real *values, size_t count, size_t dim,
                                            uint32_t seed, kbrs_tail *tail) {
    kbrs_real ones[KBRSI_MAX_AXES], steepest = 0;
    kbrsi_tree tree;
    KBRSI_TRY(kbrsi_check_values(ctx, values, count, KBRSI_EVT_LEAST));
    KBRSI_TRY(kbrsi_index_copy(ctx, points, count, dim, &tree));
    KBRSI_LOCAL(ordered, kbrs_real, count);
    for (size_t i = 0; i < count; i++) ordered[i] = values[tree.tags[i]];
    kbrsi_fill(ones, 1, KBRSI_MAX_AXES);
    return kbrsi_slope_tail(ctx, &tree, ones, ordered, 0, 0, seed, tail, &steepest);
}

KBRS_API kbrs_status kbrs_estimate_lipschitz(kbrs_context *ctx, const kbrs_real points[],
                                             const kbrs_real values[], size_t count, size_t dim,
                                             uint32_t seed, kbrs_tail *tail) {
    return KBRSI_SCOPED(kbrsi_estimate_lipschitz(ctx, points, values, count, dim, seed, tail));
}

/* ---- [quantile] -----------------------------------------------------------------------------
 * An upper confidence limit on a quantile that may lie beyond the data, by peaks over a threshold.
 * The excesses y are fitted by a generalised Pareto law, P(Y > y) = (1 + theta y)^(-1 / xi) with
 * xi >= 0. For squared Mahalanobis distances that spans the tails from Gauss's to Cauchy's. */

/* These were set by simulation, for a limit that holds in about 19 of 20 logs whatever the tail. A
 * heavy tail grows heavier beyond the data, so the caution rises with the xi that is seen, unless
 * the values are so correlated that the limit is wide already. */
#define KBRSI_TAIL_DROP 1.2   /* of the log-likelihood, for a Gaussian tail */
#define KBRSI_HEAVY_DROP 2.5  /* and this much more for a heavy one */
#define KBRSI_HEAVY_XI 0.15   /* is heavy in full, and is added to xi beyond the data */
#define KBRSI_TAIL_PRIOR 5.0  /* per unit of xi: where the data says little, no tail is wild */
#define KBRSI_TAIL_CONFLICT 4 /* of the log-likelihood, between fits at two thresholds */
#define KBRSI_MAX_EXCESSES 8000
#define KBRSI_LEAST_EXCESSES 24

/* How many consecutive values of a series are worth one independent value: one plus twice the sum
 * of the autocorrelations, for as long as they are clearly positive. */
static kbrs_real kbrsi_correlation_time(const kbrs_real *series, size_t count) {
    double mean = 0, variance = 0, time = 1;
    for (size_t k = 0; k < count; k++) mean += (double)series[k] / (double)count;
    for (size_t lag = 0, width = 1; lag <= count / 4; lag += width, width += lag / 16) {
        double sum = 0;
        for (size_t k = lag; k < count; k++)
            sum += ((double)series[k] - mean) * ((double)series[k - lag] - mean);
        if (lag == 0) variance = sum;
        else if (sum > variance * (0.02 + 2 / sqrt((double)count)))
            time += 2 * (double)width * sum / variance;
        else break;
    }
    return KBRSI_R(time);
}

typedef struct {
    double theta, xi, likelihood; /* the best fit */
    double limit;                 /* on the quantile */
} kbrsi_pareto;

static double kbrsi_log_sum(const kbrs_real *top, size_t count, double theta) {
    double sum = 0;
    for (size_t k = 1; k <= count; k++) sum += log(1 + theta * (double)(top[k] - top[0]));
    return sum;
}

static double kbrsi_pareto_likelihood(size_t count, double time, double theta, double xi,
                                      double log_sum) {
    return ((double)count * log(theta / xi) - (1 + 1 / xi) * log_sum) / time -
           KBRSI_TAIL_PRIOR * xi;
}

/* Fits the excesses of top[1 .. count] over top[0]. The limit is the largest value that is passed
 * by the share `rare` of them, among all laws whose likelihood is near the best. */
static kbrsi_pareto kbrsi_fit_pareto(const kbrs_real *top, size_t count, double time, double rare,
                                     double caution) {
    enum { TRIALS = 96 };
    double thetas[TRIALS], sums[TRIALS];
    const double typical = (double)(top[1 + 3 * count / 4] - top[0]);
    kbrsi_pareto best = {1, 1, -(double)INFINITY, (double)top[count]};
    for (size_t t = 0; t < TRIALS && typical > 0; t++) {
        const double step = (double)t, theta = 0.004 / typical * (step + 0.5) * pow(1.05, step);
        const double sum = kbrsi_log_sum(top, count, theta), xi = sum / (double)count;
        const kbrsi_pareto trial = {theta, xi, kbrsi_pareto_likelihood(count, time, theta, xi, sum),
                                    0};
        if (trial.likelihood > best.likelihood) best = trial;
        thetas[t] = theta;
        sums[t] = sum;
    }
    for (size_t t = 0; t < TRIALS && typical > 0; t++) {
        const double least = best.likelihood - KBRSI_TAIL_DROP - caution * KBRSI_HEAVY_DROP;
        double xi = sums[t] / (double)count, step = xi;
        if (kbrsi_pareto_likelihood(count, time, thetas[t], xi, sums[t]) < least) continue;
        for (int halving = 0; halving < 12; halving++) {
            if (kbrsi_pareto_likelihood(count, time, thetas[t], xi + step, sums[t]) >= least)
                xi += step;
            step /= 2;
        }
        const double last = KBRSI_LEAST_EXCESSES / (double)kbrsi_more(count, KBRSI_LEAST_EXCESSES);
        const double edge = rare > last ? rare : last, seen = pow(edge, -xi);
        const double heavier = xi + caution * KBRSI_HEAVY_XI;
        const double quantile =
            (double)top[0] +
            (seen - 1 + seen * xi / heavier * (pow(rare / edge, -heavier) - 1)) / thetas[t];
        if (quantile > best.limit) best.limit = quantile;
    }
    return best;
}

/* A value that at most the share `risk` of such values exceed, with about 95% confidence. Where the
 * data reaches that far, it is an order statistic. Elsewhere it comes from the top third, or from
 * fewer values further out if those contradict that fit or narrow its limit. `time` is the
 * correlation time. */
static kbrs_real kbrsi_upper_quantile(const kbrs_real *sorted, size_t count, kbrs_real time,
                                      kbrs_real risk) {
    const double expected = (double)risk * (double)count;
    const double spare = expected - 1 - 1.7 * sqrt(expected * (double)time);
    const kbrs_real seen = sorted[count - 1 - (spare > 0 ? (size_t)spare : 0)];
    if (expected >= KBRSI_LEAST_EXCESSES * (double)time) return seen;
    size_t used = kbrsi_fewer(count / 3, KBRSI_MAX_EXCESSES);
    const kbrs_real *top = sorted + (count - 1 - used);
    kbrsi_pareto fit = kbrsi_fit_pareto(top, used, (double)time, expected / (double)used, 0);
    const double caution =
        (double)(kbrsi_clamp(KBRSI_R(1.5 * fit.xi / KBRSI_HEAVY_XI - 0.5), kbrsi_range(0, 1)) /
                 (time < 2 ? 1 : time / 2));
    fit = kbrsi_fit_pareto(top, used, (double)time, expected / (double)used, caution);
    for (size_t fewer = used / 4; fewer >= KBRSI_LEAST_EXCESSES; fewer /= 4) {
        const kbrs_real *higher = sorted + (count - 1 - fewer);
        const kbrsi_pareto other =
            kbrsi_fit_pareto(higher, fewer, (double)time, expected / (double)fewer, caution);
        const double theta = fit.theta / (1 + fit.theta * (double)(higher[0] - top[0]));
        const double likelihood = kbrsi_pareto_likelihood(fewer, (double)time, theta, fit.xi,
                                                          kbrsi_log_sum(higher, fewer, theta));
        if (other.likelihood - likelihood <= KBRSI_TAIL_CONFLICT && other.limit >= 0.7 * fit.limit)
            continue;
        fit = other;
        top = higher;
    }
    return kbrsi_max(seen, KBRSI_R(fit.limit));
}

/* ---- [regression] ---------------------------------------------------------------------------
 * Least squares, and the paper's minimax fit. Neither has to be exact: every model is bounded by
 * what it really leaves over. */

typedef struct {
    size_t size, count, dropped; /* features; samples; the first dependent feature, or KBRSI_NONE */
    kbrs_real *gram;   /* lower triangle of [size + 1][size + 1]; the last row is the target's */
    kbrs_real *sample; /* [size + 1]: the features, then the target */
} kbrsi_regression;

static void kbrsi_regression_reset(kbrsi_regression *fit, size_t size) {
    fit->size = size;
    fit->count = 0;
    fit->dropped = KBRSI_NONE;
    kbrsi_fill(fit->gram, 0, (size + 1) * (size + 1));
}

static kbrs_status kbrsi_new_regression(kbrs_context *ctx, size_t size, kbrsi_regression *fit) {
    KBRSI_NEW(fit->sample, kbrs_real, kbrsi_product(size + 1, size + 2));
    fit->gram = fit->sample + size + 1;
    kbrsi_regression_reset(fit, size);
    return KBRS_OK;
}

static kbrs_real *kbrsi_gram_row(const kbrsi_regression *fit, size_t i) {
    return fit->gram + i * (fit->size + 1);
}

/* Adds the sample in `fit->sample`. */
static void kbrsi_regression_add(kbrsi_regression *fit) {
    for (size_t i = 0; i <= fit->size; i++)
        kbrsi_add_scaled(kbrsi_gram_row(fit, i), fit->sample[i], fit->sample, i + 1);
    fit->count++;
}

/* Solves L y = vector in place, for the first `count` features. Dependent ones get zero. */
static void kbrsi_forward(const kbrsi_regression *fit, kbrs_real *vector, size_t count) {
    for (size_t j = 0; j < count; j++) {
        const kbrs_real *row = kbrsi_gram_row(fit, j);
        vector[j] = row[j] > 0 ? (vector[j] - kbrsi_dot(row, vector, j)) / row[j] : 0;
    }
}

/* Cholesky's factor L, in place. A feature that depends on earlier ones is dropped. */
static void kbrsi_regression_factor(kbrsi_regression *fit) {
    for (size_t i = 0; i < fit->size; i++) {
        kbrs_real *row = kbrsi_gram_row(fit, i);
        kbrsi_forward(fit, row, i);
        const kbrs_real pivot = row[i] - kbrsi_dot(row, row, i);
        row[i] = pivot > KBRSI_TOL_RANK * row[i] ? kbrsi_sqrt(pivot) : 0;
        if (row[i] == 0) fit->dropped = kbrsi_fewer(fit->dropped, i);
    }
    kbrsi_forward(fit, kbrsi_gram_row(fit, fit->size), fit->size);
}

/* The sum of squares that the first `features` leave over. */
static kbrs_real kbrsi_unexplained(const kbrsi_regression *fit, size_t features) {
    const kbrs_real *target = kbrsi_gram_row(fit, fit->size);
    return kbrsi_max(target[fit->size] - kbrsi_dot(target, target, features), 0);
}

/* Solves L' y = vector in place. */
static void kbrsi_backward(const kbrsi_regression *fit, kbrs_real *vector) {
    for (size_t j = fit->size; j-- > 0;) {
        const kbrs_real *row = kbrsi_gram_row(fit, j);
        vector[j] = row[j] > 0 ? vector[j] / row[j] : 0;
        kbrsi_add_scaled(vector, -vector[j], row, j);
    }
}

static void kbrsi_regression_solve(const kbrsi_regression *fit, kbrs_real *coefficients) {
    kbrsi_copy(coefficients, kbrsi_gram_row(fit, fit->size), fit->size);
    kbrsi_backward(fit, coefficients);
}

/* A target to explain by the features (1, v, extra coordinates). */
typedef struct {
    const kbrsi_tree *tree;
    const kbrs_real *extra, *target; /* [tree->count][extras], [tree->count] */
    size_t extras;
    const kbrsi_id *picks; /* the samples to use; NULL for all */
    size_t count;
    const kbrs_real *penalty; /* optional, per feature, on its coefficient's size; infinite: zero */
} kbrsi_design;

static size_t kbrsi_features(const kbrsi_design *design) {
    return 1 + design->tree->dim + design->extras;
}
static size_t kbrsi_pick(const kbrsi_design *design, size_t k) {
    return design->picks ? design->picks[k] : k;
}

static void kbrsi_design_row(const kbrsi_design *design, size_t i, kbrs_real *row) {
    row[0] = 1;
    kbrsi_copy(row + 1, kbrsi_point(design->tree, i), design->tree->dim);
    kbrsi_copy(row + 1 + design->tree->dim, design->extra + i * design->extras, design->extras);
}

static kbrs_real kbrsi_residual(const kbrsi_design *design, const kbrs_real *coefficients,
                                size_t i) {
    const size_t dim = design->tree->dim;
    return design->target[i] - coefficients[0] -
           kbrsi_dot(coefficients + 1, kbrsi_point(design->tree, i), dim) -
           kbrsi_dot(coefficients + 1 + dim, design->extra + i * design->extras, design->extras);
}

static kbrs_status kbrsi_least_squares(kbrs_context *ctx, const kbrsi_design *design,
                                       kbrs_real *coefficients) {
    const size_t size = kbrsi_features(design), picks = kbrsi_fewer(design->count, 1024);
    kbrsi_regression fit;
    KBRSI_TRY(kbrsi_new_regression(ctx, size, &fit));
    for (size_t k = 0; k < picks; k++) {
        const size_t i = kbrsi_pick(design, kbrsi_spread(k, picks, design->count));
        kbrsi_design_row(design, i, fit.sample);
        fit.sample[size] = design->target[i];
        kbrsi_regression_add(&fit);
    }
    kbrsi_regression_factor(&fit);
    kbrsi_regression_solve(&fit, coefficients);
    return KBRS_OK;
}

/* Solves the minimax problem on the `held` samples alone, and gives the residual `level` it leaves.
 * The unknowns are the change in the coefficients, the level, and the sizes that are penalised, all
 * in units of the largest residual now, so that tiny errors are fitted as well as large ones. */
static kbrs_status kbrsi_minimax_round(kbrs_context *ctx, const kbrsi_design *design,
                                       const kbrsi_indices *held, kbrs_real unit,
                                       kbrs_real *coefficients, kbrs_real *level) {
    const size_t size = kbrsi_features(design), dim = size + 1 + (design->penalty ? size : 0);
    kbrsi_rows rows;
    kbrsi_simplex lp;
    KBRSI_TRY(kbrsi_new_rows(ctx, dim, 2 * held->count + 4 * size, &rows));
    KBRSI_LOCAL(c, kbrs_real, 2 * dim);
    kbrs_real *start = c + dim;
    c[size] = -1;
    start[size] = 2;
    for (size_t k = 0; k < 2 * held->count; k++) {
        const kbrs_real sign = k % 2 ? 1 : -1;
        kbrs_real *row = kbrsi_add_row(
            &rows, sign * kbrsi_residual(design, coefficients, held->at[k / 2]) / unit);
        kbrsi_design_row(design, held->at[k / 2], row);
        kbrsi_scale(row, sign, size);
        row[size] = -1;
    }
    for (size_t j = 0; j < size; j++) {
        const int frozen = design->penalty && design->penalty[j] == KBRSI_INF;
        for (size_t k = 0; frozen && k < 2 * held->count; k++) kbrsi_row(&rows, k)[j] = 0;
        kbrsi_add_range(&rows, j, kbrsi_range(-1000, 1000));
        for (int sign = -1; design->penalty && !frozen && sign <= 1; sign += 2) {
            kbrs_real *row = kbrsi_add_row(&rows, KBRSI_R(-sign) * coefficients[j] / unit);
            row[j] = KBRSI_R(sign);
            row[size + 1 + j] = -1;
            c[size + 1 + j] = -design->penalty[j];
            start[size + 1 + j] = kbrsi_abs(coefficients[j]) / unit + 1;
        }
    }
    KBRSI_TRY(kbrsi_feasible_simplex(ctx, &rows, start, &lp));
    KBRSI_TRY(kbrsi_simplex_climb(&lp, c, KBRSI_INF));
    kbrsi_add_scaled(coefficients, unit, lp.x, size);
    *level = unit * lp.x[size];
    return KBRS_OK;
}

/* From each stretch of the samples, holds the worst if it exceeds `level`. Gives the worst of
 * all. */
static kbrs_status kbrsi_hold_worst(kbrs_context *ctx, const kbrsi_design *design,
                                    const kbrs_real *coefficients, kbrs_real level,
                                    kbrsi_indices *held, kbrs_real *largest) {
    const size_t stretch = design->count / (3 * kbrsi_features(design)) + 1;
    *largest = 0;
    for (size_t from = 0; from < design->count; from += stretch) {
        const size_t to = kbrsi_fewer(from + stretch, design->count);
        kbrs_real worst = 0;
        size_t at = from;
        for (size_t k = from; k < to; k++) {
            const kbrs_real size =
                kbrsi_abs(kbrsi_residual(design, coefficients, kbrsi_pick(design, k)));
            if (size <= worst) continue;
            worst = size;
            at = k;
        }
        if (worst > level) KBRSI_PUSH(*held, kbrsi_id, (kbrsi_id)kbrsi_pick(design, at));
        *largest = kbrsi_max(*largest, worst);
    }
    return KBRS_OK;
}

/* Equations 9 and 13 by constraint generation: a few dozen samples decide the answer. Each round
 * solves for those held so far, then holds the worst of the rest. */
static kbrs_status kbrsi_minimax(kbrs_context *ctx, const kbrsi_design *design,
                                 kbrs_real *coefficients) {
    const size_t size = kbrsi_features(design);
    kbrs_real trial[1 + KBRSI_MAX_COLUMNS] = {0}, level = 0, least = KBRSI_INF, largest = 0;
    kbrsi_indices held;
    KBRSI_OPEN(held, kbrsi_id);
    if (!design->penalty) KBRSI_TRY(KBRSI_SCOPED(kbrsi_least_squares(ctx, design, trial)));
    for (size_t round = 0; round < 40; round++) {
        const size_t before = held.count;
        KBRSI_TRY(kbrsi_hold_worst(ctx, design, trial, level * KBRSI_R(1.0001), &held, &largest));
        kbrs_real cost = largest;
        for (size_t j = 0; design->penalty && j < size; j++)
            if (trial[j] != 0) cost += design->penalty[j] * kbrsi_abs(trial[j]);
        if (round == 0 || cost < least) kbrsi_copy(coefficients, trial, size);
        least = kbrsi_min(cost, least);
        if (held.count == before || largest < KBRSI_TOL_DATA / 4) break;
        const kbrs_status status =
            KBRSI_SCOPED(kbrsi_minimax_round(ctx, design, &held, largest, trial, &level));
        if (status != KBRS_OK) return status == KBRS_NO_MEMORY ? status : KBRS_OK;
    }
    return KBRS_OK;
}

/* ---- [smoother] -----------------------------------------------------------------------------
 * Sparse nonlinear regression of several outputs at once. Terms are chosen from a library by
 * forward selection, which is Cholesky's method with pivoting on the matrix of their moments. It
 * works in double whatever kbrs_real is, as normal equations need the digits. */

#define KBRSI_POWERS 15       /* Chebyshev polynomials of one axis, from degree zero */
#define KBRSI_FACTORS 4       /* axes in one term */
#define KBRSI_PRODUCTS 224    /* the total degree is as high as this many terms allow */
#define KBRSI_CHOSEN 100      /* terms beyond the quadratics, at most */
#define KBRSI_SIGNIFICANCE 12 /* a term must explain this many times what chance would */
#define KBRSI_RIDGE 1e-11     /* keeps the leverage finite, and huge, off a surface of samples */
#define KBRSI_MANY_LEVELS 17  /* along an axis, to resolve every term */
#define KBRSI_BATCH 4

/* A product of Chebyshev polynomials or, if it has a width, a smooth step along one axis. */
typedef struct {
    uint16_t factor[KBRSI_FACTORS]; /* axis * KBRSI_POWERS + degree */
    size_t degree;
    double centre, width;
} kbrsi_term;

/* Every fit has the first `forced` terms, which are the quadratics: even where the plant looks
 * linear, the leverage then says how well the samples rule out a bend. */
typedef struct {
    size_t dim, forced;
    const kbrs_range *span; /* [dim]: what maps to [-1, 1] */
    KBRSI_LIST(kbrsi_term) terms;
    double *powers; /* [dim][KBRSI_POWERS], at the point in hand */
} kbrsi_library;

static void kbrsi_term_values(const kbrsi_library *library, const kbrs_real *v, double *values) {
    double *const powers = library->powers;
    for (size_t j = 0; j < library->dim; j++) {
        double *t = powers + j * KBRSI_POWERS;
        t[0] = 1;
        t[1] = (double)((v[j] - kbrsi_middle(library->span[j])) / kbrsi_radius(library->span[j]));
        for (size_t k = 2; k < KBRSI_POWERS; k++) t[k] = 2 * t[1] * t[k - 1] - t[k - 2];
    }
    for (size_t k = 0; k < library->terms.count; k++) {
        const kbrsi_term *term = library->terms.at + k;
        const double product = powers[term->factor[0]] * powers[term->factor[1]] *
                               powers[term->factor[2]] * powers[term->factor[3]];
        const double off = product - term->centre;
        values[k] = term->width > 0 ? off / sqrt(off * off + term->width * term->width) : product;
    }
}

/* The highest degree along an axis that was seen at so many levels. A higher one could meet every
 * level and be anything between them, and no held-out sample would show it. */
static size_t kbrsi_top_degree(size_t levels) {
    if (levels >= KBRSI_MANY_LEVELS) return KBRSI_POWERS;
    return levels <= 3 ? levels - 1 : kbrsi_fewer(levels - 2, (size_t)(2 * sqrt((double)levels)));
}

/* Appends each way to spend `left` more degrees on the axes from `axis` on, in the factors from
 * `used` on. */
static kbrs_status kbrsi_add_products_of(kbrs_context *ctx, kbrsi_library *library,
                                         const size_t *levels, kbrsi_term term, size_t used,
                                         size_t axis, size_t left) {
    if (left == 0) KBRSI_PUSH(library->terms, kbrsi_term, term);
    for (; left > 0 && used < KBRSI_FACTORS && axis < library->dim; axis++) {
        for (size_t degree = 1; degree <= kbrsi_fewer(left, kbrsi_top_degree(levels[axis]));
             degree++) {
            term.factor[used] = (uint16_t)(axis * KBRSI_POWERS + degree);
            KBRSI_TRY(kbrsi_add_products_of(ctx, library, levels, term, used + 1, axis + 1,
                                            left - degree));
        }
    }
    return KBRS_OK;
}

/* Steps along an axis, for kinks and saturation: evenly spread, and sharper ones at the plant's own
 * zero, where friction changes sign. */
static kbrs_status kbrsi_add_steps(kbrs_context *ctx, kbrsi_library *library, size_t axis,
                                   kbrs_real zero) {
    const double origin =
        (double)((zero - kbrsi_middle(library->span[axis])) / kbrsi_radius(library->span[axis]));
    kbrsi_term term = {{(uint16_t)(axis * KBRSI_POWERS + 1), 0, 0, 0}, 6, 0, 0.125};
    for (int k = -7; k <= 7; k++) {
        term.centre = k / 8.0;
        KBRSI_PUSH(library->terms, kbrsi_term, term);
    }
    term.centre = origin;
    for (int k = 0; k < 2 && fabs(origin) < 1; k++) {
        term.width /= 2.5;
        KBRSI_PUSH(library->terms, kbrsi_term, term);
    }
    return KBRS_OK;
}

/* Allocates in the scope. */
static kbrs_status kbrsi_new_library(kbrs_context *ctx, size_t dim, const kbrs_range *span,
                                     const size_t *levels, const kbrs_real *zeros,
                                     kbrsi_library *library) {
    kbrsi_term term = {{0, 0, 0, 0}, 0, 0, 0};
    library->dim = dim;
    library->span = span;
    KBRSI_NEW(library->powers, double, dim *KBRSI_POWERS);
    KBRSI_OPEN(library->terms, kbrsi_term);
    for (size_t products = 1; term.degree < KBRSI_POWERS; term.degree++) {
        if (term.degree > 0 && products <= KBRSI_PRODUCTS)
            products = products * (dim + term.degree) / term.degree;
        if (term.degree <= 2 || products <= KBRSI_PRODUCTS)
            KBRSI_TRY(kbrsi_add_products_of(ctx, library, levels, term, 0, 0, term.degree));
        else if (dim <= 8 || term.degree <= 5)
            KBRSI_TRY(kbrsi_add_products_of(ctx, library, levels, term, KBRSI_FACTORS - 1, 0,
                                            term.degree));
        if (term.degree == 2) library->forced = library->terms.count;
    }
    for (size_t j = 0; j < dim && dim <= 8; j++)
        if (levels[j] >= KBRSI_MANY_LEVELS) KBRSI_TRY(kbrsi_add_steps(ctx, library, j, zeros[j]));
    return KBRS_OK;
}

/* Sums of products over samples of (the library's terms, the outputs). */
typedef struct {
    const kbrsi_library *library;
    size_t outputs, size, count, pending;
    double *sums;  /* the lower triangle of [size][size] */
    double *batch; /* [KBRSI_BATCH][size]: samples not yet in the sums */
} kbrsi_moments;

static kbrs_status kbrsi_new_moments(kbrs_context *ctx, const kbrsi_library *library,
                                     size_t outputs, kbrsi_moments *moments) {
    moments->library = library;
    moments->outputs = outputs;
    moments->size = library->terms.count + outputs;
    moments->count = moments->pending = 0;
    KBRSI_NEW(moments->sums, double, kbrsi_product(moments->size, moments->size + KBRSI_BATCH));
    moments->batch = moments->sums + moments->size * moments->size;
    return KBRS_OK;
}

static void kbrsi_flush_moments(kbrsi_moments *moments) {
    const size_t size = moments->size;
    const double *a = moments->batch, *b = a + size, *c = b + size, *d = c + size;
    memset(moments->batch + moments->pending * size, 0,
           (KBRSI_BATCH - moments->pending) * size * sizeof(double));
    for (size_t i = 0; i < size; i++) {
        double *row = moments->sums + i * size;
        const double ai = a[i], bi = b[i], ci = c[i], di = d[i];
        for (size_t j = 0; j <= i; j++) row[j] += (ai * a[j] + bi * b[j]) + (ci * c[j] + di * d[j]);
    }
    moments->pending = 0;
}

static void kbrsi_add_moments(kbrsi_moments *moments, const kbrs_real *v, const kbrs_real *y) {
    double *row = moments->batch + moments->pending++ * moments->size;
    kbrsi_term_values(moments->library, v, row);
    for (size_t i = 0; i < moments->outputs; i++)
        row[moments->size - moments->outputs + i] = (double)y[i];
    moments->count++;
    if (moments->pending == KBRSI_BATCH) kbrsi_flush_moments(moments);
}

/* Turns the moments of a part of the samples into those of the rest. */
static void kbrsi_complement(kbrsi_moments *part, const kbrsi_moments *whole) {
    for (size_t k = 0; k < part->size * part->size; k++)
        part->sums[k] = whole->sums[k] - part->sums[k];
    part->count = whole->count - part->count;
}

static double kbrsi_moment(const kbrsi_moments *moments, size_t i, size_t j) {
    return moments->sums[kbrsi_more(i, j) * moments->size + kbrsi_fewer(i, j)] +
           (i == j && i < moments->library->terms.count ? KBRSI_RIDGE * (double)moments->count : 0);
}

/* A fit. Its library has only the chosen terms, and all of them are forced. */
typedef struct {
    kbrsi_library library;
    size_t outputs;
    double *factor;  /* [terms][terms]: L, where L L' is the matrix of their moments */
    double *weights; /* [outputs][terms] */
    double *values;  /* [terms], at the point in hand */
} kbrsi_smoother;

/* Forward selection under way. Column c is a term or an output. */
typedef struct {
    const kbrsi_moments *moments;
    size_t count, *chosen;
    double *along; /* [chosen][size]: each column's part along each orthonormalised chosen term */
    double *left;  /* [size]: the sum of squares that those leave of it */
    double *cross; /* [outputs][size]: of that remainder with each output's */
} kbrsi_selection;

static void kbrsi_choose_term(kbrsi_selection *so_far, size_t term) {
    const kbrsi_moments *moments = so_far->moments;
    const size_t size = moments->size, first = size - moments->outputs;
    const double least = KBRSI_RIDGE * (double)moments->count;
    const double norm = sqrt(so_far->left[term] > least ? so_far->left[term] : least);
    double *along = so_far->along + so_far->count * size;
    for (size_t c = 0; c < size; c++) along[c] = kbrsi_moment(moments, term, c);
    for (const double *earlier = so_far->along; earlier < along; earlier += size)
        for (size_t c = 0; c < size; c++) along[c] -= earlier[term] * earlier[c];
    for (size_t c = 0; c < size; c++) along[c] = c == term ? norm : along[c] / norm;
    for (size_t c = 0; c < size; c++) {
        so_far->left[c] -= along[c] * along[c];
        for (size_t i = 0; i < moments->outputs; i++)
            so_far->cross[i * size + c] -= along[first + i] * along[c];
    }
    so_far->chosen[so_far->count++] = term;
}

/* The term that explains the most of some output, against the variance that is left of it, with a
 * handicap for its degree. KBRSI_NONE if none passes `threshold`, or all is fitted to `floor`. */
static size_t kbrsi_best_term(const kbrsi_selection *so_far, double threshold, double floor) {
    const kbrsi_moments *moments = so_far->moments;
    const size_t size = moments->size, first = size - moments->outputs;
    const double freedom = (double)(moments->count - so_far->count);
    size_t best = KBRSI_NONE;
    for (size_t i = 0; i < moments->outputs; i++) {
        const double variance = so_far->left[first + i] / freedom;
        for (size_t c = 0; c < first && variance > floor * floor; c++) {
            const double cross = so_far->cross[i * size + c];
            if (so_far->left[c] < 100 * KBRSI_RIDGE * (double)moments->count) continue;
            const double score = cross * cross / so_far->left[c] / variance /
                                 (0.7 + 0.1 * (double)moments->library->terms.at[c].degree);
            if (score <= threshold) continue;
            threshold = score;
            best = c;
        }
    }
    return best;
}

static void kbrsi_solve_selection(const kbrsi_selection *so_far, kbrsi_smoother *fit) {
    const size_t count = so_far->count, size = so_far->moments->size;
    for (size_t k = 0; k < count; k++) {
        fit->library.terms.at[k] = so_far->moments->library->terms.at[so_far->chosen[k]];
        for (size_t j = 0; j <= k; j++)
            fit->factor[k * count + j] = so_far->along[j * size + so_far->chosen[k]];
    }
    for (size_t i = 0; i < fit->outputs; i++) {
        double *weights = fit->weights + i * count;
        for (size_t k = count; k-- > 0;) {
            weights[k] = so_far->along[(k + 1) * size - fit->outputs + i];
            for (size_t j = k + 1; j < count; j++)
                weights[k] -= fit->factor[j * count + k] * weights[j];
            weights[k] /= fit->factor[k * count + k];
        }
    }
}

/* Chooses terms and fits them. `strictness` multiplies what one must explain, and a deviation of
 * `floor` is as good as none. Passes the fit up: one block holds the terms, and one the numbers. */
static kbrs_status kbrsi_select(kbrs_context *ctx, kbrsi_moments *moments, kbrs_real strictness,
                                kbrs_real floor, kbrsi_smoother *fit) {
    const size_t size = moments->size, outputs = moments->outputs,
                 forced = moments->library->forced;
    const size_t most = kbrsi_more(forced, kbrsi_fewer(forced + KBRSI_CHOSEN, moments->count / 3));
    kbrsi_selection so_far = {moments, 0, NULL, NULL, NULL, NULL};
    KBRSI_NEW(so_far.chosen, size_t, most);
    KBRSI_NEW(so_far.along, double, kbrsi_product(most + 1 + outputs, size));
    so_far.left = so_far.along + most * size;
    so_far.cross = so_far.left + size;
    for (size_t c = 0; c < size; c++) {
        so_far.left[c] = kbrsi_moment(moments, c, c);
        for (size_t i = 0; i < outputs; i++)
            so_far.cross[i * size + c] = kbrsi_moment(moments, size - outputs + i, c);
    }
    while (so_far.count < most) {
        const size_t term =
            so_far.count < forced
                ? so_far.count
                : kbrsi_best_term(&so_far, KBRSI_SIGNIFICANCE * (double)strictness, (double)floor);
        if (term == KBRSI_NONE) break;
        kbrsi_choose_term(&so_far, term);
    }
    const size_t count = so_far.count;
    fit->library = *moments->library;
    fit->library.forced = fit->library.terms.count = fit->library.terms.capacity = count;
    fit->outputs = outputs;
    KBRSI_NEW(fit->library.terms.at, kbrsi_term, count);
    KBRSI_NEW(fit->factor, double, kbrsi_product(count, count + outputs + 1));
    fit->weights = fit->factor + count * count;
    fit->values = fit->weights + outputs * count;
    kbrsi_solve_selection(&so_far, fit);
    kbrsi_pass_up(ctx, fit->library.terms.at);
    kbrsi_pass_up(ctx, fit->factor);
    return KBRS_OK;
}

static double kbrsi_double_dot(const double *a, const double *b, size_t count) {
    double even = 0, odd = count % 2 ? a[count - 1] * b[count - 1] : 0;
    for (size_t j = 0; j + 1 < count; j += 2) {
        even += a[j] * b[j];
        odd += a[j + 1] * b[j + 1];
    }
    return even + odd;
}

static void kbrsi_predict(const kbrsi_smoother *fit, const kbrs_real *v, kbrs_real *y) {
    const size_t count = fit->library.terms.count;
    kbrsi_term_values(&fit->library, v, fit->values);
    for (size_t i = 0; i < fit->outputs; i++)
        y[i] = KBRSI_R(kbrsi_double_dot(fit->weights + i * count, fit->values, count));
}

/* The variance of the fit at v, for independent samples of variance one. */
static kbrs_real kbrsi_leverage_at(const kbrsi_smoother *fit, const kbrs_real *v) {
    const size_t count = fit->library.terms.count;
    double *values = fit->values;
    kbrsi_term_values(&fit->library, v, values);
    for (size_t k = 0; k < count; k++) {
        const double *row = fit->factor + k * count;
        values[k] = (values[k] - kbrsi_double_dot(row, values, k)) / row[k];
    }
    const double leverage = kbrsi_double_dot(values, values, count);
    return KBRSI_R(leverage < 1e20 ? leverage : 1e20);
}

/* ---- [partition] ----------------------------------------------------------------------------
 * A tree of boxes that partition the limits. On each leaf an error lies within spread + gap of a
 * quadratic. A leaf whose gap is infinite is unsupported: nothing is known there. */

typedef struct {
    size_t after;     /* the first cell past this one's subtree; for a leaf, the next cell */
    size_t terms;     /* where a leaf's other coefficients start */
    kbrs_real offset; /* the quadratic at the centre of the box */
    kbrs_real spread; /* what the samples show beyond it */
    kbrs_range bend;  /* of its second-order part on the box */
    kbrs_real gap;    /* what may hide between the samples */
} kbrsi_partition_cell;

typedef struct {
    size_t dim, leaves, unsupported;
    KBRSI_LIST(kbrsi_partition_cell) cells;
    KBRSI_LIST(kbrs_range) boxes; /* [cells][dim] */
    /* Of each leaf: the slopes at its centre, then the products of axes j >= k. */
    kbrsi_reals terms;
} kbrsi_partition;

static kbrs_status kbrsi_new_partition(kbrs_context *ctx, size_t dim, kbrsi_partition *partition) {
    partition->dim = dim;
    partition->leaves = partition->unsupported = 0;
    KBRSI_OPEN(partition->cells, kbrsi_partition_cell);
    KBRSI_OPEN(partition->boxes, kbrs_range);
    KBRSI_OPEN(partition->terms, kbrs_real);
    return KBRS_OK;
}

static const kbrs_range *kbrsi_cell_box(const kbrsi_partition *partition, size_t i) {
    return partition->boxes.at + i * partition->dim;
}
static size_t kbrsi_quadratic_terms(size_t dim) { return (dim + 1) * (dim + 2) / 2; }

/* Holds the values of sum products[j][k] t_j t_k, over k <= j and |t_j| <= half[j]. */
static kbrs_range kbrsi_bend_of(const kbrs_real *products, const kbrs_real *half, size_t dim) {
    kbrs_range bend = {0, 0};
    for (size_t j = 0; j < dim; j++) {
        kbrs_real mixed = 0;
        for (size_t k = 0; k < j; k++) mixed += kbrsi_abs(*products++) * half[k];
        const kbrs_real square = *products++ * half[j];
        bend.lo += (kbrsi_min(square, 0) - mixed) * half[j];
        bend.hi += (kbrsi_max(square, 0) + mixed) * half[j];
    }
    return bend;
}

/* Appends a leaf with no terms yet. Adding cells after it and moving its `after` makes it their
 * parent. */
static kbrs_status kbrsi_add_partition_cell(kbrs_context *ctx, kbrsi_partition *partition,
                                            const kbrs_range *box, kbrs_real gap) {
    const kbrsi_partition_cell cell = {
        partition->cells.count + 1, partition->terms.count, 0, 0, {0, 0}, gap};
    partition->boxes.count = partition->cells.count * partition->dim;
    for (size_t j = 0; j < partition->dim; j++) KBRSI_PUSH(partition->boxes, kbrs_range, box[j]);
    KBRSI_PUSH(partition->cells, kbrsi_partition_cell, cell);
    return KBRS_OK;
}

/* The first leaf from `i` on whose inside meets the box, or the count of cells. */
static size_t kbrsi_next_leaf(const kbrsi_partition *partition, const kbrs_range *box, size_t i) {
    while (i < partition->cells.count) {
        const kbrs_range *cell = kbrsi_cell_box(partition, i);
        size_t j = 0;
        while (j < partition->dim && cell[j].lo < box[j].hi && cell[j].hi > box[j].lo) j++;
        if (j < partition->dim) i = partition->cells.at[i].after;
        else if (partition->cells.at[i].after == i + 1) return i;
        else i++;
    }
    return i;
}

#define KBRSI_EACH_LEAF(i, partition, box) \
    for (size_t i = kbrsi_next_leaf(partition, box, 0); (i) < (partition)->cells.count; \
         (i) = kbrsi_next_leaf(partition, box, (i) + 1))

static int kbrsi_is_unsupported(const kbrsi_partition *partition, size_t i) {
    return !(partition->cells.at[i].gap < KBRSI_INF);
}

static void kbrsi_count_leaves(kbrsi_partition *partition) {
    for (size_t i = 0; i < partition->cells.count; i++) {
        if (partition->cells.at[i].after != i + 1) continue;
        partition->leaves++;
        partition->unsupported += (size_t)kbrsi_is_unsupported(partition, i);
    }
}

/* The share of `box` that `part` fills. They overlap. */
static kbrs_real kbrsi_share_of(const kbrs_range *box, const kbrs_range *part, size_t dim) {
    kbrs_real share = 1;
    for (size_t j = 0; j < dim; j++)
        share *= kbrsi_radius(kbrsi_overlap(box[j], part[j])) / kbrsi_radius(box[j]);
    return share;
}

static kbrs_real kbrsi_unsupported_share(const kbrsi_partition *partition, const kbrs_range *box) {
    kbrs_real share = 0;
    if (partition->unsupported == 0) return 0;
    KBRSI_EACH_LEAF (i, partition, box) {
        if (kbrsi_is_unsupported(partition, i))
            share += kbrsi_share_of(box, kbrsi_cell_box(partition, i), partition->dim);
    }
    return share;
}

/* The gaps of the leaves that meet a box, but for the unsupported. */
typedef struct {
    kbrs_range range;
    kbrs_real mean;
    const kbrs_range *worst; /* the box of the leaf with the largest */
} kbrsi_gap_summary;

static kbrsi_gap_summary kbrsi_gaps_on(const kbrsi_partition *partition, const kbrs_range *box) {
    kbrsi_gap_summary gaps = {{KBRSI_INF, 0}, 0, box};
    kbrs_real total = 0;
    KBRSI_EACH_LEAF (i, partition, box) {
        const kbrs_real gap = partition->cells.at[i].gap;
        if (kbrsi_is_unsupported(partition, i)) continue;
        const kbrs_real share = kbrsi_share_of(box, kbrsi_cell_box(partition, i), partition->dim);
        if (gap > gaps.range.hi) gaps.worst = kbrsi_cell_box(partition, i);
        gaps.range = kbrsi_include(gaps.range, gap);
        gaps.mean += share * gap;
        total += share;
    }
    gaps.range.lo = kbrsi_min(gaps.range.lo, gaps.range.hi);
    gaps.mean = total > 0 ? gaps.mean / total : gaps.range.hi;
    return gaps;
}

/* The gap of the leaf that holds a point. */
static kbrs_real kbrsi_gap_at(const kbrsi_partition *partition, const kbrs_real *v) {
    kbrs_range box[KBRSI_MAX_AXES];
    for (size_t j = 0; j < partition->dim; j++)
        box[j] = kbrsi_pad(kbrsi_exactly(kbrsi_clamp(v[j], kbrsi_range(-1, 1))), KBRSI_TOL_SETS);
    const size_t leaf = kbrsi_next_leaf(partition, box, 0);
    return leaf < partition->cells.count ? partition->cells.at[leaf].gap : KBRSI_INF;
}

/* Cuts the box back until it meets no unsupported cell, each time keeping as much as one cut can.
 * Returns whether anything is left. */
static int kbrsi_cut_to_supported(const kbrsi_partition *partition, kbrs_range *box) {
    if (partition->unsupported == 0) return 1;
    KBRSI_EACH_LEAF (i, partition, box) {
        const kbrs_range *hole = kbrsi_cell_box(partition, i);
        kbrs_range best = {0, 0};
        kbrs_real most = 0;
        size_t axis = 0;
        if (!kbrsi_is_unsupported(partition, i)) continue;
        for (size_t k = 0; k < 2 * partition->dim; k++) {
            const size_t j = k / 2;
            const kbrs_range rest =
                kbrsi_part(box[j], k % 2 ? hole[j].hi : hole[j].lo, (int)(k % 2));
            if (kbrsi_radius(rest) <= most * kbrsi_radius(box[j])) continue;
            most = kbrsi_radius(rest) / kbrsi_radius(box[j]);
            best = rest;
            axis = j;
        }
        if (most == 0) return 0;
        box[axis] = best;
    }
    return 1;
}

/* ---- [pairs] --------------------------------------------------------------------------------
 * From the rows of a log to samples: derived states are filled in, and each row is paired with the
 * one a stride later. */

/* What lies between two rows, from the best to the worst but for the first break. */
typedef enum {
    KBRSI_HELD,
    KBRSI_ACROSS_RUNS,
    KBRSI_ACROSS_GAP,
    KBRSI_INCOMPLETE,
    KBRSI_UNHELD
} kbrsi_pairing;

/* Where a file's part of the samples and of the log starts. */
typedef struct kbrsi_file {
    char name[64];
    size_t sample, row;
    int untimed;
} kbrsi_file;

static size_t kbrsi_lag_of(const kbrsi_frame *frame, size_t state) {
    return frame->derived[state].rows ? frame->derived[state].rows : kbrsi_stride_of(frame);
}

/* The most rows that divide a step and every lag: a controller need not read more often. */
static size_t kbrsi_tick_of(const kbrsi_frame *frame) {
    size_t tick = kbrsi_stride_of(frame);
    for (size_t j = 0; j < frame->states; j++) {
        for (size_t other = frame->derived[j].rows; other > 0;) {
            const size_t rest = tick % other;
            tick = other;
            other = rest;
        }
    }
    return tick;
}

/* How many past values, one every `tick` rows, a derived state keeps; and how many of the oldest it
 * averages, which for an input are those of one step. */
static size_t kbrsi_kept_of(const kbrsi_frame *frame, size_t state, size_t tick) {
    return frame->derived[state].kind ? kbrsi_lag_of(frame, state) / tick : 0;
}

static size_t kbrsi_averaged_of(const kbrsi_frame *frame, size_t state, size_t tick) {
    if (frame->derived[state].source < frame->states) return 1;
    return kbrsi_fewer(kbrsi_lag_of(frame, state), kbrsi_stride_of(frame)) / tick;
}

/* The turn of the angle that a rate is of, or 0. */
static kbrs_real kbrsi_source_turn(const kbrsi_frame *frame, size_t state) {
    const size_t source = frame->derived[state].source;
    return source == state ? 0 : kbrsi_turn_of(frame->problem->state + source);
}

/* The time that a rate divides by, where a row takes `period`. */
static kbrs_real kbrsi_lag_time(const kbrsi_frame *frame, size_t state, double period) {
    return KBRSI_R((double)kbrsi_lag_of(frame, state) * (period > 0 ? period : 1));
}

/* A derived state, from its source's value now and its `past` ones: one every `tick` rows, `apart`
 * in memory, and the oldest first. */
static kbrs_real kbrsi_derive(const kbrsi_frame *frame, size_t state, kbrs_real now,
                              const kbrs_real *past, size_t apart, size_t tick, double period) {
    const size_t count = kbrsi_averaged_of(frame, state, tick);
    kbrs_real mean = *past;
    if (frame->derived[state].kind == KBRSI_RATE)
        return kbrsi_wrap(now - *past, 0, kbrsi_source_turn(frame, state)) /
               kbrsi_lag_time(frame, state, period);
    for (size_t k = 1; k < count; k++) mean += (past[k * apart] - *past) / KBRSI_R(count);
    return mean;
}

/* Fills in the derived states of a copy of the log's values. Where a run is too young for one, it
 * is infinite. */
static void kbrsi_derive_log(const kbrsi_frame *frame, const kbrs_log *log, kbrs_real *values) {
    const size_t d = frame->axes;
    for (size_t turn = 0; turn < frame->depth * frame->states; turn++) {
        const size_t j = turn % frame->states, source = frame->derived[j].source;
        const kbrs_real *from = source == j ? log->data : values;
        if (frame->derived[j].depth != 1 + turn / frame->states) continue;
        for (size_t row = 0, age = 0, lag = kbrsi_lag_of(frame, j); row < log->rows; row++, age++) {
            if (log->breaks && log->breaks[row]) age = 0;
            const int young = age < lag || from[(row - lag) * d + source] == KBRSI_INF;
            values[row * d + j] =
                young ? KBRSI_INF
                      : kbrsi_derive(frame, j, from[row * d + source],
                                     from + (row - lag) * d + source, d, 1, log->period);
        }
    }
}

/* What lies between a row and the one a stride later. Gives the mean input. */
static kbrsi_pairing kbrsi_judge_pair(const kbrsi_frame *frame, const kbrs_log *log,
                                      const kbrs_real *values, size_t first, kbrs_real *input) {
    const size_t n = frame->states, d = frame->axes, stride = kbrsi_stride_of(frame);
    const kbrs_real *start = values + first * d;
    kbrsi_pairing verdict = KBRSI_HELD;
    kbrsi_copy(input, start + n, d - n);
    for (size_t k = 0; k < stride; k++) {
        const unsigned mark = log->breaks ? log->breaks[first + k + 1] : 0;
        if (mark) return mark < KBRSI_UNHELD ? (kbrsi_pairing)mark : KBRSI_ACROSS_RUNS;
        for (size_t j = n; j < d; j++) {
            input[j - n] += (start[k * d + j] - start[j]) / KBRSI_R(stride);
            if (start[k * d + j] != start[j]) verdict = KBRSI_UNHELD;
        }
    }
    for (size_t j = 0; j < n; j++)
        if (start[j] == KBRSI_INF && frame->derived[j].kind) return KBRSI_ACROSS_RUNS;
    const int whole = kbrsi_first_wild(start, n) == KBRSI_NONE &&
                      kbrsi_first_wild(input, d - n) == KBRSI_NONE &&
                      kbrsi_first_wild(start + stride * d, n) == KBRSI_NONE;
    return whole ? verdict : KBRSI_INCOMPLETE;
}

/* Samples under construction. */
typedef struct {
    kbrs_samples samples; /* the counts of what was left out */
    kbrsi_reals data;
    kbrsi_words lines;
} kbrsi_pairs_so_far;

/* A pair whose input changed is no sample of the plant, so it is left out where enough were held.
 * Otherwise it gets the mean input, and the report says so. */
static kbrs_status kbrsi_pair_rows(kbrs_context *ctx, const kbrsi_frame *frame, const kbrs_log *log,
                                   int untimed, kbrsi_pairs_so_far *out) {
    const size_t n = frame->states, d = frame->axes, stride = kbrsi_stride_of(frame),
                 before = out->lines.count;
    const kbrs_real *values = log->data;
    kbrs_real input[KBRS_MAX_INPUTS];
    size_t counts[KBRSI_UNHELD + 1] = {0};
    if (frame->depth > 0) {
        KBRSI_LOCAL(filled, kbrs_real, kbrsi_product(log->rows, d));
        kbrsi_copy(filled, log->data, log->rows * d);
        kbrsi_derive_log(frame, log, filled);
        values = filled;
    }
    for (size_t i = 0; i + stride < log->rows; i++)
        counts[kbrsi_judge_pair(frame, log, values, i, input)]++;
    const int averages = counts[KBRSI_HELD] < counts[KBRSI_UNHELD] / (2 * stride) + 1;
    KBRSI_RESERVE(out->data, kbrs_real,
                  kbrsi_product(counts[KBRSI_HELD] + (averages ? counts[KBRSI_UNHELD] : 0), d + n));
    for (size_t i = 0; i + stride < log->rows; i++) {
        const kbrsi_pairing verdict = kbrsi_judge_pair(frame, log, values, i, input);
        if (verdict != KBRSI_HELD && !(averages && verdict == KBRSI_UNHELD)) continue;
        KBRSI_TRY(kbrsi_push_reals(ctx, &out->data, values + i * d, n));
        KBRSI_TRY(kbrsi_push_reals(ctx, &out->data, input, d - n));
        KBRSI_TRY(kbrsi_push_reals(ctx, &out->data, values + (i + stride) * d, n));
        KBRSI_PUSH(out->lines, uint32_t, log->lines ? log->lines[i] : (uint32_t)(i + 1));
    }
    out->samples.untimed += untimed ? out->lines.count - before : 0;
    out->samples.across_runs += counts[KBRSI_ACROSS_RUNS];
    out->samples.across_gaps += counts[KBRSI_ACROSS_GAP];
    out->samples.incomplete += counts[KBRSI_INCOMPLETE];
    *(averages ? &out->samples.averaged : &out->samples.unheld) += counts[KBRSI_UNHELD];
    return KBRS_OK;
}

static kbrs_log kbrsi_part_of_log(const kbrs_log *log, size_t axes, size_t from, size_t to) {
    const kbrs_log part = {to - from, log->data + from * axes,
                           log->breaks ? log->breaks + from : NULL,
                           log->lines ? log->lines + from : NULL, log->period};
    return part;
}

/* The samples of a log at the frame's stride, file by file. Allocates in the scope. */
static kbrs_status kbrsi_pair_log(kbrs_context *ctx, const kbrsi_frame *frame,
                                  const kbrs_samples *given, kbrs_samples *samples) {
    kbrsi_pairs_so_far out;
    memset(&out, 0, sizeof out);
    KBRSI_OPEN(out.data, kbrs_real);
    KBRSI_OPEN(out.lines, uint32_t);
    KBRSI_LOCAL(files, kbrsi_file, given->files + 1);
    for (size_t k = 0; k < kbrsi_more(given->files, 1); k++) {
        if (given->files) files[k] = given->file[k];
        const kbrs_log part =
            kbrsi_part_of_log(&given->log, frame->axes, files[k].row,
                              k + 1 < given->files ? given->file[k + 1].row : given->log.rows);
        files[k].sample = out.lines.count;
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_pair_rows(ctx, frame, &part, files[k].untimed, &out)));
    }
    *samples = out.samples;
    samples->count = out.lines.count;
    samples->data = out.data.at;
    samples->lines = out.lines.at;
    samples->period = given->log.period * (double)kbrsi_stride_of(frame);
    samples->log = given->log;
    samples->files = given->files;
    samples->file = files;
    return KBRS_OK;
}

/* Brings the angles of a sample into the chart, with x+ the short way round from x. */
static void kbrsi_chart_sample(const kbrsi_frame *frame, const kbrs_real *sample, kbrs_real *out) {
    const size_t d = frame->axes;
    kbrsi_copy(out, sample, d);
    kbrsi_wrap_state(frame, sample, out);
    kbrsi_wrap_state(frame, sample + d, out + d);
    for (size_t j = 0; j < frame->states; j++)
        out[d + j] = kbrsi_wrap(out[d + j], out[j], kbrsi_turn_of(frame->problem->state + j));
}

/* Brings all the samples into the chart, and repeats at the end, a turn on, those that it shows
 * twice. Allocates in the scope. */
static kbrs_status kbrsi_chart_samples(kbrs_context *ctx, const kbrsi_frame *frame,
                                       kbrs_samples *samples) {
    const size_t n = frame->states, d = frame->axes;
    kbrs_real shift[KBRS_MAX_STATES];
    kbrsi_pairs_so_far out;
    KBRSI_LIST(kbrsi_file) files;
    KBRSI_OPEN(out.data, kbrs_real);
    KBRSI_OPEN(out.lines, uint32_t);
    KBRSI_OPEN(files, kbrsi_file);
    for (size_t k = 0; kbrsi_turns(frame, k, shift); k++) {
        for (size_t i = 0, file = 0; i < samples->count; i++) {
            int shown = 1;
            for (; file < samples->files && samples->file[file].sample == i; file++) {
                KBRSI_PUSH(files, kbrsi_file, samples->file[file]);
                files.at[files.count - 1].sample = out.lines.count;
            }
            KBRSI_RESERVE(out.data, kbrs_real, d + n);
            kbrs_real *row = out.data.at + out.data.count;
            kbrsi_chart_sample(frame, samples->data + i * (d + n), row);
            for (size_t j = 0; j < n; j++) {
                row[j] += shift[j] * frame->radius[j];
                row[d + j] += shift[j] * frame->radius[j];
                shown &= shift[j] == 0 || kbrsi_abs(kbrsi_scaled(frame, j, row[j])) <= 1;
            }
            if (!shown) continue;
            out.data.count += d + n;
            KBRSI_PUSH(out.lines, uint32_t, samples->lines ? samples->lines[i] : (uint32_t)(i + 1));
        }
    }
    samples->repeated = out.lines.count - samples->count;
    samples->count = out.lines.count;
    samples->data = out.data.at;
    samples->lines = out.lines.at;
    samples->files = files.count;
    samples->file = files.at;
    return KBRS_OK;
}

/* The samples as given or, if only a log is, its pairs; and those in the chart. Allocates in the
 * scope. */
static kbrs_status kbrsi_samples_of(kbrs_context *ctx, const kbrsi_frame *frame,
                                    const kbrs_samples *given, kbrs_samples *samples) {
    *samples = *given;
    if (given->count == 0 && given->log.rows > 0)
        KBRSI_TRY(kbrsi_pair_log(ctx, frame, given, samples));
    return frame->wrapped ? kbrsi_chart_samples(ctx, frame, samples) : KBRS_OK;
}

/* ---- [samples] ------------------------------------------------------------------------------
 * The user's samples, checked, scaled and indexed. */

#define KBRSI_MAX_WINDOWS 8
#define KBRSI_MAX_LEVELS_OF_SWITCH 3

/* The stretches of one axis on which an estimate may be trusted, scaled and in order. */
typedef struct {
    size_t count, levels; /* `levels` is the count if each is about one value, and else 0 */
    kbrs_range at[KBRSI_MAX_WINDOWS];
    kbrs_real level[KBRSI_MAX_LEVELS_OF_SWITCH]; /* in the user's units */
} kbrsi_windows;

typedef struct {
    const kbrsi_frame *frame;
    const kbrs_samples *samples;
    kbrsi_tree tree;        /* the scaled (x, u) that lie within the limits */
    unsigned char *repeats; /* for each point: whether another lies in nearly the same place */
    size_t distinct;        /* points that are no repeat */
    kbrsi_windows *windows; /* [axes] */
    kbrs_real reach[KBRSI_MAX_AXES]; /* how far from a sample an estimate is trusted */
    kbrsi_partition holes;           /* unsupported where no sample is that near */
} kbrsi_dataset;

/* The row (x, u, x+) of point i, in the user's units. */
static const kbrs_real *kbrsi_source(const kbrsi_dataset *dataset, size_t i) {
    return dataset->samples->data +
           dataset->tree.tags[i] * (dataset->frame->axes + dataset->frame->states);
}

static kbrs_real kbrsi_successor(const kbrsi_dataset *dataset, size_t i, size_t state) {
    return kbrsi_scaled(dataset->frame, state,
                        kbrsi_source(dataset, i)[dataset->frame->axes + state]);
}

#define KBRSI_PLACE 80

/* "log.csv:41" for a sample from a file, and otherwise "row 40" of a log or "sample 40". */
static const char *kbrsi_sample_name(const kbrs_samples *samples, size_t row,
                                     char name[KBRSI_PLACE]) {
    size_t file = samples->files;
    while (file > 0 && samples->file[file - 1].sample > row) file--;
    name[0] = 0;
    if (file > 0) kbrsi_append(name, KBRSI_PLACE, "%s:", samples->file[file - 1].name);
    else
        kbrsi_append(name, KBRSI_PLACE, "%s ",
                     samples->log.rows ? "row"
                     : samples->lines  ? "data line"
                                       : "sample");
    kbrsi_append(name, KBRSI_PLACE, "%zu", samples->lines ? (size_t)samples->lines[row] : row + 1);
    return name;
}

/* Takes every sample within the limits, give or take noise and rounding. */
static kbrs_status kbrsi_take_samples(kbrs_context *ctx, kbrsi_dataset *dataset) {
    const kbrsi_frame *frame = dataset->frame;
    const kbrs_samples *samples = dataset->samples;
    const size_t d = frame->axes, width = d + frame->states;
    const size_t wild = kbrsi_first_wild(samples->data, samples->count * width);
    kbrsi_tree *tree = &dataset->tree;
    char name[KBRSI_PLACE];
    if (wild != KBRSI_NONE)
        return KBRSI_REFUSE("%s: %s%s is NaN or infinite; remove that sample",
                            kbrsi_sample_name(samples, wild / width, name),
                            frame->names[wild % width % d], wild % width < d ? "" : "_next");
    KBRSI_TRY(kbrsi_new_tree(ctx, d, samples->count, tree));
    for (size_t row = 0; row < samples->count; row++) {
        kbrs_real *v = kbrsi_point(tree, tree->count);
        int inside = 1;
        for (size_t j = 0; j < d; j++) {
            v[j] = kbrsi_scaled(frame, j, samples->data[row * width + j]);
            inside &= kbrsi_abs(v[j]) <= KBRSI_R(1.0001) + frame->noise[j];
        }
        for (size_t i = 0; i < frame->cuts.rows; i++) {
            const kbrs_real *cut = kbrsi_row(&frame->cuts, i);
            kbrs_real excess = kbrsi_dot(cut, v, d) - cut[d];
            for (size_t j = 0; j < d; j++) excess -= kbrsi_abs(cut[j]) * frame->noise[j];
            inside &= excess <= KBRSI_R(0.0001);
        }
        if (inside) tree->tags[tree->count++] = (kbrsi_id)row;
    }
    return KBRS_OK;
}

/* A log that dwells, or a file given twice, must not pass for many samples. Of those in one cell of
 * a fine grid over the data, only the first counts as distinct; all of them count as evidence. */
static kbrs_status kbrsi_mark_repeats(kbrs_context *ctx, kbrsi_dataset *dataset) {
    const kbrsi_tree *tree = &dataset->tree;
    const size_t slots = tree->count + tree->count / 2 + 1;
    kbrs_range spans[KBRSI_MAX_AXES];
    kbrs_real cells[KBRSI_MAX_AXES];
    KBRSI_LOCAL(seen, uint32_t, slots);
    for (size_t j = 0; j < tree->dim; j++) spans[j] = kbrsi_no_range();
    for (size_t i = 0; i < tree->count; i++)
        for (size_t j = 0; j < tree->dim; j++)
            spans[j] = kbrsi_include(spans[j], kbrsi_point(tree, i)[j]);
    for (size_t j = 0; j < tree->dim; j++)
        cells[j] = KBRSI_R(127.3) / kbrsi_max(kbrsi_radius(spans[j]), KBRSI_TOL_DATA);
    dataset->distinct = 0;
    for (size_t i = 0; i < tree->count; i++) {
        uint32_t key = 0;
        for (size_t j = 0; j < tree->dim; j++)
            key = kbrsi_hash(
                key + 1 +
                (kbrsi_id)((kbrsi_point(tree, i)[j] - spans[j].lo) * cells[j] + KBRSI_R(0.37)));
        size_t slot = (size_t)((uint64_t)key * slots >> 32);
        while (seen[slot] && seen[slot] != (key | 1)) slot = slot + 1 < slots ? slot + 1 : 0;
        dataset->repeats[i] = seen[slot] != 0;
        dataset->distinct += !seen[slot];
        seen[slot] = key | 1;
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_index_dataset(kbrs_context *ctx, kbrsi_dataset *dataset) {
    KBRSI_TRY(kbrsi_index(ctx, &dataset->tree));
    KBRSI_NEW(dataset->repeats, unsigned char, dataset->tree.count);
    return KBRSI_SCOPED(kbrsi_mark_repeats(ctx, dataset));
}

static kbrs_status kbrsi_check_variety(kbrs_context *ctx, const kbrsi_dataset *dataset) {
    const kbrsi_frame *frame = dataset->frame;
    const kbrsi_tree *tree = &dataset->tree;
    const size_t least = kbrsi_more(2 * kbrsi_quadratic_terms(frame->axes),
                                    frame->problem->bound == KBRS_BOUND_EVT ? KBRSI_EVT_LEAST : 0);
    const kbrs_samples *samples = dataset->samples;
    const size_t parted = samples->across_runs + samples->across_gaps;
    if (tree->count < least) {
        kbrsi_say(ctx,
                  "too few samples: %zu of the %zu lie within the limits, and this problem needs "
                  "at least %zu",
                  tree->count, samples->count, least);
        if (samples->incomplete + parted)
            kbrsi_say(ctx, "%s; %zu more had an empty cell, and %zu crossed runs or gaps in time",
                      ctx->message, samples->incomplete, parted);
        return KBRS_BAD_INPUT;
    }
    for (size_t j = 0; j < frame->axes; j++) {
        size_t i = 1;
        while (i < tree->count && kbrsi_point(tree, i)[j] == tree->points[j]) i++;
        if (i == tree->count)
            return KBRSI_REFUSE(
                "the %s %s never varies: it is %.6g in every sample, so its effect cannot be "
                "learned; record data in which it changes",
                j < frame->states ? "state" : "input", frame->names[j],
                (double)kbrsi_source(dataset, 0)[j]);
    }
    if (dataset->distinct >= least) return KBRS_OK;
    return KBRSI_REFUSE(
        "too few samples: the %zu repeat only %zu places, and this problem needs at least %zu",
        tree->count, dataset->distinct, least);
}

/* How far a recorded value may be from the true one. */
static kbrs_real kbrsi_misplacement(const kbrsi_frame *frame, size_t axis) {
    return frame->noise[axis] +
           KBRSI_EPSILON * (kbrsi_abs(frame->centre[axis]) / frame->radius[axis] + 1);
}

/* What the plant and the data's rounding may add to the true successor in a sample. */
static kbrs_real kbrsi_blur(const kbrsi_frame *frame, size_t state) {
    return kbrsi_misplacement(frame, state) + frame->disturbance[state] + KBRSI_TOL_DATA;
}

static kbrs_range kbrsi_stated_slope(const kbrsi_frame *frame, size_t state, size_t axis) {
    if (!frame->problem->slopes) return kbrsi_anything();
    return kbrsi_times(frame->problem->slopes[state * frame->axes + axis],
                       kbrsi_exactly(frame->radius[axis] / frame->radius[state]));
}

static int kbrsi_slopes_complete(const kbrsi_frame *frame, size_t state) {
    for (size_t j = 0; j < frame->axes; j++)
        if (!kbrsi_bounded(kbrsi_stated_slope(frame, state, j))) return 0;
    return 1;
}

/* The stated bound on a second derivative of a state's successor, scaled. */
static kbrs_real kbrsi_stated_curvature(const kbrsi_frame *frame, size_t state, size_t a,
                                        size_t b) {
    const size_t d = frame->axes;
    const kbrs_real *stated = frame->problem->curvature;
    if (!stated) return KBRSI_INF;
    const kbrs_real bound =
        kbrsi_min(stated[(state * d + a) * d + b], stated[(state * d + b) * d + a]);
    return bound >= 0 ? bound * frame->radius[a] * frame->radius[b] / frame->radius[state]
                      : KBRSI_INF;
}

/* One more than the index a * axes + b of the first pair that a state's curvature lacks; else 0. */
static size_t kbrsi_lacking_curvature(const kbrsi_frame *frame, size_t state) {
    for (size_t k = 0; k < frame->axes * frame->axes; k++)
        if (kbrsi_stated_curvature(frame, state, k / frame->axes, k % frame->axes) == KBRSI_INF)
            return k + 1;
    return 0;
}

/* Compares each sample with a neighbour and with a far one, against the slopes of one state. */
static kbrs_status kbrsi_check_slopes(kbrs_context *ctx, const kbrsi_dataset *dataset,
                                      size_t state) {
    const kbrsi_frame *frame = dataset->frame;
    const kbrsi_tree *tree = &dataset->tree;
    kbrs_range slopes[KBRSI_MAX_AXES];
    char names[2][KBRSI_PLACE];
    for (size_t j = 0; j < frame->axes; j++) {
        const kbrs_range stated = frame->problem->slopes[state * frame->axes + j];
        if (!(stated.lo <= stated.hi))
            return KBRSI_REFUSE("the slope %s/%s has no values", frame->names[state],
                                frame->names[j]);
        slopes[j] = kbrsi_stated_slope(frame, state, j);
    }
    for (size_t k = 2; k < 2 * tree->count; k++) {
        const size_t a = k / 2, b = k % 2 ? a - 1 : (size_t)(kbrsi_hash((uint32_t)a) % a);
        const kbrs_real change =
            kbrsi_successor(dataset, a, state) - kbrsi_successor(dataset, b, state);
        kbrs_range allowed = kbrsi_pad(kbrsi_exactly(0), 2 * kbrsi_blur(frame, state));
        for (size_t j = 0; j < frame->axes; j++) {
            const kbrs_range apart =
                kbrsi_exactly(kbrsi_point(tree, a)[j] - kbrsi_point(tree, b)[j]);
            allowed = kbrsi_plus(
                allowed,
                kbrsi_times(slopes[j], kbrsi_pad(apart, 2 * kbrsi_misplacement(frame, j))));
        }
        if (kbrsi_holds(allowed, change)) continue;
        const kbrs_real unit = frame->radius[state];
        return KBRSI_REFUSE(
            "the data contradicts [slopes]: from %s to %s, %s_next changes by %.6g, and the slopes "
            "allow %.6g .. %.6g; widen them, or declare [noise]",
            kbrsi_sample_name(dataset->samples, tree->tags[b], names[0]),
            kbrsi_sample_name(dataset->samples, tree->tags[a], names[1]), frame->names[state],
            (double)(change * unit), (double)(allowed.lo * unit), (double)(allowed.hi * unit));
    }
    return KBRS_OK;
}

/* ---- [support] ------------------------------------------------------------------------------
 * Where the samples support an estimate. A plant that looks linear along one thin path says nothing
 * of the rest, however small its slopes there, so estimated bounds stay out of the holes. */

#define KBRSI_LEAST_REACH KBRSI_R(0.1) /* scaled: 5% of a range */
/* About a level: room for the margins of the controller. */
#define KBRSI_SWITCH_REACH KBRSI_R(0.008)
#define KBRSI_LEVEL_WIDTH KBRSI_R(0.2) /* scaled: a narrower cluster is one value, with jitter */
/* How far past a cluster an estimate may reach, as a share of its width. An input gets next to
 * nothing: actuators saturate, and a controller favours the ends of their range. */
#define KBRSI_STATE_OVERHANG KBRSI_R(0.2)
#define KBRSI_INPUT_OVERHANG KBRSI_R(0.03)

typedef struct {
    kbrs_range span;
    size_t count;
} kbrsi_cluster;

/* Groups the values of an axis wherever no gap is wider than random samples would leave. Strays,
 * too few to show anything, make no cluster. `clusters` is zeroed room for KBRSI_BINS. */
#define KBRSI_BINS 128
static size_t kbrsi_find_clusters(const kbrsi_dataset *dataset, size_t axis,
                                  kbrsi_cluster *clusters) {
    const kbrs_real count = KBRSI_R(dataset->distinct);
    const kbrs_real widest = kbrsi_max(KBRSI_LEAST_REACH, 2 * (KBRSI_MATH(log)(count) + 6) / count);
    size_t joined = 0, kept = 0, largest = 0;
    for (size_t i = 0; i < dataset->tree.count; i++) {
        const kbrs_real value = kbrsi_point(&dataset->tree, i)[axis];
        kbrsi_cluster *bin = clusters + (size_t)kbrsi_clamp((value + 1) * KBRSI_BINS / 2,
                                                            kbrsi_range(0, KBRSI_BINS - 1));
        bin->span = bin->count++ ? kbrsi_include(bin->span, value) : kbrsi_exactly(value);
    }
    for (size_t bin = 0; bin < KBRSI_BINS; bin++) {
        if (clusters[bin].count == 0) continue;
        if (joined > 0 && clusters[bin].span.lo - clusters[joined - 1].span.hi <= widest) {
            clusters[joined - 1].span.hi = clusters[bin].span.hi;
            clusters[joined - 1].count += clusters[bin].count;
        } else {
            clusters[joined++] = clusters[bin];
        }
        largest = kbrsi_more(largest, clusters[joined - 1].count);
    }
    for (size_t k = 0; k < joined; k++)
        if (clusters[k].count >= kbrsi_fewer(largest / 20, 40)) clusters[kept++] = clusters[k];
    return kept;
}

/* The median of the values in a cluster, in the user's units: exact, if most of them agree. */
static kbrs_real kbrsi_level_of(const kbrsi_dataset *dataset, size_t axis, kbrsi_cluster cluster) {
    kbrs_real values[63];
    const size_t picks = kbrsi_fewer(KBRSI_COUNT(values), cluster.count);
    for (size_t i = 0, passed = 0, count = 0; count < picks; i++)
        if (kbrsi_holds(cluster.span, kbrsi_point(&dataset->tree, i)[axis]) &&
            passed++ == kbrsi_spread(count, picks, cluster.count))
            values[count++] = kbrsi_source(dataset, i)[axis];
    kbrsi_sort(values, picks);
    return kbrsi_clamp(values[picks / 2], kbrsi_limits_of(dataset->frame->problem, axis));
}

/* Three clusters cannot show what lies between them, since a parabola fits any three values. So an
 * axis with no more is trusted only at them. With more, the gaps of the usual width are bridged. */
static kbrs_status kbrsi_find_windows(kbrs_context *ctx, const kbrsi_dataset *dataset,
                                      size_t axis) {
    const kbrsi_frame *frame = dataset->frame;
    kbrsi_windows *windows = dataset->windows + axis;
    kbrs_real gaps[KBRSI_BINS / 4] = {0};
    KBRSI_LOCAL(clusters, kbrsi_cluster, KBRSI_BINS);
    const size_t count = kbrsi_find_clusters(dataset, axis, clusters);
    for (size_t k = 1; k < count; k++) gaps[k - 1] = clusters[k].span.lo - clusters[k - 1].span.hi;
    kbrsi_sort(gaps, count - 1);
    const kbrs_real usual = count > KBRSI_MAX_LEVELS_OF_SWITCH ? gaps[(count - 2) / 2] : 0;
    windows->levels = count > 1 && usual == 0 ? count : 0;
    for (size_t k = 0; k < count; k++)
        if (2 * kbrsi_radius(clusters[k].span) > KBRSI_LEVEL_WIDTH) windows->levels = 0;
    for (size_t k = 0; k < count; k++) {
        const kbrs_real share =
            kbrsi_max(axis < frame->states ? KBRSI_STATE_OVERHANG : KBRSI_INPUT_OVERHANG,
                      8 / KBRSI_R(clusters[k].count));
        kbrs_range window = kbrsi_pad(
            clusters[k].span, kbrsi_max(2 * share * kbrsi_radius(clusters[k].span),
                                        kbrsi_max(KBRSI_R(0.75) * usual, KBRSI_SWITCH_REACH)));
        if (windows->levels) windows->level[k] = kbrsi_level_of(dataset, axis, clusters[k]);
        if (windows->levels && axis >= frame->states)
            window = kbrsi_pad(kbrsi_exactly(kbrsi_scaled(frame, axis, windows->level[k])),
                               KBRSI_SWITCH_REACH);
        if (k > 0 && window.lo <= windows->at[windows->count - 1].hi)
            windows->at[windows->count - 1] = kbrsi_hull(windows->at[windows->count - 1], window);
        else if (windows->count < KBRSI_MAX_WINDOWS) windows->at[windows->count++] = window;
    }
    if (windows->levels != windows->count) windows->levels = 0;
    return KBRS_OK;
}

/* The windows that a range meets: gives the first, and returns how many. */
static size_t kbrsi_windows_in(const kbrsi_windows *windows, kbrs_range range, size_t *first) {
    size_t count = 0;
    for (*first = 0; *first < windows->count && windows->at[*first].hi <= range.lo;) ++*first;
    while (*first + count < windows->count && windows->at[*first + count].lo < range.hi) count++;
    return count;
}

/* Draws the ends of a box in to the windows. Returns whether anything is left. */
static int kbrsi_clip_to_windows(const kbrsi_dataset *dataset, kbrs_range *box) {
    for (size_t j = 0, first = 0; j < dataset->frame->axes; j++) {
        const kbrsi_windows *windows = dataset->windows + j;
        const size_t count = kbrsi_windows_in(windows, box[j], &first);
        if (count == 0) return 0;
        box[j] =
            kbrsi_overlap(box[j], kbrsi_hull(windows->at[first], windows->at[first + count - 1]));
    }
    return 1;
}

/* An axis on which the box spans a gap between windows, or KBRSI_NONE. */
static size_t kbrsi_parted_axis(const kbrsi_dataset *dataset, const kbrs_range *box) {
    for (size_t j = 0, first = 0; j < dataset->frame->axes; j++)
        if (kbrsi_windows_in(dataset->windows + j, box[j], &first) > 1) return j;
    return KBRSI_NONE;
}

/* The spacing of an axis that was sampled at three or more evenly spaced levels; otherwise 0. */
static kbrs_real kbrsi_level_spacing(const kbrsi_tree *tree, size_t axis) {
    enum { BINS = 128 };
    unsigned char filled[BINS] = {0};
    kbrs_real runs[BINS / 2];
    size_t count = 0, occupied = 0, last = KBRSI_NONE;
    for (size_t i = 0; i < tree->count; i++)
        filled[(size_t)kbrsi_clamp((kbrsi_point(tree, i)[axis] + 1) * KBRSI_R(BINS) / 2,
                                   kbrsi_range(0, BINS - 1))] = 1;
    for (size_t bin = 0; bin < BINS; bin++) {
        if (!filled[bin]) continue;
        if (occupied++ && bin > last + 1) runs[count++] = KBRSI_R(bin - last);
        last = bin;
    }
    kbrsi_sort(runs, count);
    if (count < 2 || occupied > 3 * (count + 1) ||
        runs[count - 1] > KBRSI_R(1.5) * runs[(count - 1) / 2])
        return 0;
    return (runs[count - 1] + 1) * 2 / KBRSI_R(BINS);
}

/* Partitions the box, halving it at most `budget` times; what is undecided then counts as a hole.
 */
static kbrs_status kbrsi_partition_by_support(kbrs_context *ctx, kbrsi_dataset *dataset,
                                              const kbrs_real *weights, kbrs_range *box,
                                              size_t *budget) {
    const kbrs_range sought = {1, 1 + 8 * KBRSI_EPSILON};
    kbrsi_partition *holes = &dataset->holes;
    const size_t at = holes->cells.count, axis = kbrsi_widest(box, weights, holes->dim);
    const kbrs_range whole = box[axis];
    kbrs_range part[KBRSI_MAX_AXES];
    memcpy(part, box, holes->dim * sizeof *box);
    if (kbrsi_cut_off(&dataset->frame->cuts, box) || !kbrsi_clip_to_windows(dataset, part) ||
        kbrsi_box_distance(&dataset->tree, weights, part, 1, sought) <= 1)
        return kbrsi_add_partition_cell(ctx, holes, box, 0);
    KBRSI_TRY(kbrsi_add_partition_cell(ctx, holes, box, KBRSI_INF));
    if (*budget == 0 || 4 * weights[axis] * kbrsi_radius(whole) <= 1 ||
        kbrsi_box_distance(&dataset->tree, weights, box, -1, sought) > 1)
        return KBRS_OK;

    const size_t reserve = --*budget / 2;
    *budget -= reserve;
    for (int upper = 0; upper < 2; upper++) {
        *budget += upper ? reserve : 0;
        box[axis] = kbrsi_part(whole, kbrsi_middle(whole), upper);
        KBRSI_TRY(kbrsi_partition_by_support(ctx, dataset, weights, box, budget));
    }
    box[axis] = whole;
    kbrsi_partition_cell *cell = holes->cells.at + at;
    if (holes->cells.count == at + 3 && cell[1].gap == cell[2].gap) { /* two halves alike are one */
        cell->gap = cell[1].gap;
        holes->cells.count = at + 1;
    }
    cell->after = holes->cells.count;
    return KBRS_OK;
}

/* A data set of at most `most` of the distinct samples, spread evenly, with the holes of the whole.
 */
static kbrs_status kbrsi_subsample(kbrs_context *ctx, const kbrsi_dataset *whole, size_t most,
                                   kbrsi_dataset *dataset) {
    const size_t picks = kbrsi_fewer(most, whole->distinct);
    kbrsi_tree *tree = &dataset->tree;
    *dataset = *whole;
    if (picks == whole->tree.count) return KBRS_OK;
    KBRSI_TRY(kbrsi_new_tree(ctx, whole->tree.dim, picks, tree));
    for (size_t i = 0, passed = 0, wanted = kbrsi_spread(0, picks, whole->distinct);
         tree->count < picks; i++) {
        if (whole->repeats[i] || passed++ < wanted) continue;
        kbrsi_copy(kbrsi_point(tree, tree->count), kbrsi_point(&whole->tree, i), tree->dim);
        tree->tags[tree->count++] = whole->tree.tags[i];
        wanted = kbrsi_spread(tree->count, picks, whole->distinct);
    }
    return kbrsi_index_dataset(ctx, dataset);
}

/* The reach is what evenly random samples of the same spacing would need, corners included, and at
 * least `least`. */
static kbrs_status kbrsi_find_holes(kbrs_context *ctx, kbrsi_dataset *dataset, kbrs_real least) {
    const size_t d = dataset->frame->axes, count = dataset->tree.count;
    const kbrs_real stated = 2 * dataset->frame->problem->max_gap;
    size_t budget = kbrsi_more(count, 16384);
    kbrs_real weights[KBRSI_MAX_AXES];
    kbrs_range box[KBRSI_MAX_AXES];
    KBRSI_LOCAL(sparse, kbrsi_dataset, 1);
    *sparse = *dataset;
    if (dataset->distinct < count - count / 8)
        KBRSI_TRY(kbrsi_subsample(ctx, dataset, count, sparse));
    kbrsi_fill(weights, 1, KBRSI_MAX_AXES);
    kbrsi_unit_box(box, KBRSI_MAX_AXES);
    const kbrs_real usual = kbrsi_max(least, KBRSI_R(2.4) * kbrsi_spacing(&sparse->tree, weights));
    for (size_t j = 0; j < d; j++) {
        const kbrsi_windows *windows = dataset->windows + j;
        kbrs_real reach = kbrsi_max(usual, kbrsi_level_spacing(&sparse->tree, j));
        for (size_t k = 1; k < windows->levels; k++) /* a sample supports only its own level */
            reach = kbrsi_min(reach, windows->at[k].lo - windows->at[k - 1].hi);
        dataset->reach[j] = stated > 0 ? stated : reach;
        weights[j] = 1 / dataset->reach[j];
    }
    KBRSI_TRY(kbrsi_partition_by_support(ctx, sparse, weights, box, &budget));
    dataset->holes = sparse->holes;
    kbrsi_count_leaves(&dataset->holes);
    return KBRS_OK;
}

/* Allocates in the scope. */
static kbrs_status kbrsi_new_dataset(kbrs_context *ctx, const kbrsi_frame *frame,
                                     const kbrs_samples *samples, kbrsi_dataset *dataset) {
    dataset->frame = frame;
    dataset->samples = samples;

    KBRSI_TRY(kbrsi_take_samples(ctx, dataset));
    KBRSI_TRY(kbrsi_index_dataset(ctx, dataset));
    KBRSI_TRY(kbrsi_check_variety(ctx, dataset));
    for (size_t i = 0; frame->problem->slopes && i < frame->states; i++)
        KBRSI_TRY(kbrsi_check_slopes(ctx, dataset, i));
    KBRSI_NEW(dataset->windows, kbrsi_windows, frame->axes);
    for (size_t j = 0; j < frame->axes; j++) {
        if (frame->problem->max_gap > 0)
            dataset->windows[j].at[dataset->windows[j].count++] = kbrsi_anything();
        else KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_windows(ctx, dataset, j)));
    }
    KBRSI_TRY(kbrsi_new_partition(ctx, frame->axes, &dataset->holes));
    return KBRSI_SCOPED(kbrsi_find_holes(ctx, dataset, KBRSI_LEAST_REACH));
}

/* The dispersion within the limits, in the norm with these weights on the scaled axes. */
static kbrs_status kbrsi_dataset_gaps(kbrs_context *ctx, const kbrsi_dataset *dataset,
                                      const kbrs_real *weights, size_t budget, kbrsi_gaps *gaps) {
    memset(gaps, 0, sizeof *gaps);
    gaps->tree = &dataset->tree;
    gaps->weights = weights;
    gaps->cuts = &dataset->frame->cuts;
    kbrsi_unit_box(gaps->box, KBRSI_MAX_AXES);
    return kbrsi_measure_gaps(ctx, gaps, budget);
}

/* ---- [learn] --------------------------------------------------------------------------------
 * Fits x+ = f(x, u) to all the samples at once, sets glitches aside, and finds each sample's
 * residual under a fit that never saw its stretch of the log. */

#define KBRSI_FIT_PICKS 8000 /* samples on which terms are chosen */
#define KBRSI_FOLDS 8
#define KBRSI_STRICTNESSES 7
#define KBRSI_SHELL 8       /* one sample in this many lies in the outer shell */
#define KBRSI_SPIKE_PAIRS 4 /* steps that one bad reading can spoil, through derived states */
#define KBRSI_NAMED_GLITCHES 5

typedef enum { KBRSI_SPARE, KBRSI_PICKED, KBRSI_OUTLIER, KBRSI_GLITCH } kbrsi_use;

typedef struct {
    kbrsi_dataset *dataset;
    kbrsi_library library;
    kbrsi_smoother fit;
    kbrsi_id *points;     /* [samples]: each row's point, or the count of points if it has none */
    unsigned char *uses;  /* [points], of kbrsi_use */
    kbrs_real *residuals; /* [points][states], scaled */
    kbrs_real deviation[KBRS_MAX_STATES];
    kbrs_real time;                     /* the residuals' correlation time, in samples */
    kbrs_real strictness;               /* how many times more than usual a term must explain */
    kbrs_real edge, inflation;          /* see kbrsi_fit_variance */
    kbrs_real tested;                   /* the highest leverage at which that was tested */
    size_t picks, glitches, events;     /* pairs that were set aside, and the faults behind them */
    size_t outliers;                    /* that were kept */
    int noisy;                          /* whether the samples scatter, outliers aside */
    size_t named[KBRSI_NAMED_GLITCHES]; /* the rows of the first events */
} kbrsi_learner;

/* The variance of the fit at v, in units of the residuals' variance. Within the data it is the
 * leverage, for samples as dependent as these. Where the leverage passes that at the `edge` of the
 * data, it grows as fast as the errors did when the outer shell of the data was left out. */
static kbrs_real kbrsi_fit_variance(const kbrsi_learner *learner, const kbrs_real *v) {
    const kbrs_real leverage = kbrsi_leverage_at(&learner->fit, v);
    return learner->time * leverage + learner->inflation * kbrsi_max(leverage - learner->edge, 0);
}

static void kbrsi_add_point(const kbrsi_dataset *dataset, size_t i, kbrsi_moments *moments) {
    kbrs_real y[KBRS_MAX_STATES];
    for (size_t j = 0; j < dataset->frame->states; j++) y[j] = kbrsi_successor(dataset, i, j);
    kbrsi_add_moments(moments, kbrsi_point(&dataset->tree, i), y);
}

static void kbrsi_find_residual(const kbrsi_learner *learner, const kbrsi_smoother *fit, size_t i) {
    const size_t n = fit->outputs;
    kbrs_real *residual = learner->residuals + i * n;
    kbrsi_predict(fit, kbrsi_point(&learner->dataset->tree, i), residual);
    for (size_t j = 0; j < n; j++)
        residual[j] = kbrsi_successor(learner->dataset, i, j) - residual[j];
}

/* Fits the moments of the picked samples, or of the rest of `whole`. In the scope. */
static kbrs_status kbrsi_fit_moments(kbrs_context *ctx, const kbrsi_learner *learner,
                                     kbrsi_moments *moments, const kbrsi_moments *whole,
                                     kbrsi_smoother *fit) {

    KBRSI_TRY(kbrsi_progress(ctx, "learning", 0, 1));
    kbrsi_flush_moments(moments);
    if (whole) kbrsi_complement(moments, whole);
    return KBRSI_SCOPED(kbrsi_select(ctx, moments, learner->strictness,
                                     kbrsi_negligible(learner->dataset->frame) / 400, fit));
}

/* Picks distinct samples, spread evenly over the tree, and fits them. In the scope. */
static kbrs_status kbrsi_fit_picks(kbrs_context *ctx, kbrsi_learner *learner,
                                   kbrsi_moments *moments) {
    const kbrsi_dataset *dataset = learner->dataset;
    const size_t picks = kbrsi_fewer(dataset->distinct, KBRSI_FIT_PICKS);
    KBRSI_TRY(kbrsi_new_moments(ctx, &learner->library, dataset->frame->states, moments));
    for (size_t i = 0, passed = 0, k = 0; i < dataset->tree.count; i++) {
        const int picked = !dataset->repeats[i] && k < picks &&
                           passed++ == kbrsi_spread(k, picks, dataset->distinct);
        k += (size_t)picked;
        if (learner->uses[i] > KBRSI_PICKED) continue;
        learner->uses[i] = picked ? KBRSI_PICKED : KBRSI_SPARE;
        if (picked) kbrsi_add_point(dataset, i, moments);
    }
    learner->picks = moments->count;
    return kbrsi_fit_moments(ctx, learner, moments, NULL, &learner->fit);
}

static void kbrsi_number_points(const kbrsi_learner *learner) {
    const kbrsi_tree *tree = &learner->dataset->tree;
    for (size_t row = 0; row < learner->dataset->samples->count; row++)
        learner->points[row] = (kbrsi_id)tree->count;
    for (size_t i = 0; i < tree->count; i++) learner->points[tree->tags[i]] = (kbrsi_id)i;
}

/* Copies the values of the points, which lie `stride` apart, in the order of the log. */
static void kbrsi_in_log_order(const kbrsi_learner *learner, const kbrs_real *values, size_t stride,
                               kbrs_real *series) {
    for (size_t row = 0; row < learner->dataset->samples->count; row++)
        if (learner->points[row] < learner->dataset->tree.count)
            *series++ = values[learner->points[row] * stride];
}

/* Finds each state's deviation, and the correlation time of those that matter, outliers aside. */
static kbrs_status kbrsi_measure_residuals(kbrs_context *ctx, kbrsi_learner *learner) {
    const size_t n = learner->fit.outputs, count = learner->dataset->tree.count;
    KBRSI_LOCAL(series, kbrs_real, count);
    learner->time = 1;
    for (size_t j = 0; j < n; j++) {
        kbrsi_in_log_order(learner, learner->residuals + j, n, series);
        for (size_t row = 0, k = 0; row < learner->dataset->samples->count; row++)
            if (learner->points[row] < count)
                series[k++] *= KBRSI_R(learner->uses[learner->points[row]] <= KBRSI_PICKED);
        learner->deviation[j] = kbrsi_norm_2(series, count) / kbrsi_sqrt(KBRSI_R(count));
        if (learner->deviation[j] > kbrsi_negligible(learner->dataset->frame) / 10)
            learner->time = kbrsi_max(learner->time, kbrsi_correlation_time(series, count));
    }
    return KBRS_OK;
}

/* The size of residual that the tail of the bulk, carried on as a power law, would pass in one log
 * in twenty. So heavy-tailed noise has no outliers: it is noise, and the bound pays for it. */
static kbrs_status kbrsi_outlier_limit(kbrs_context *ctx, const kbrsi_learner *learner,
                                       size_t state, kbrs_real *limit) {
    const size_t count = learner->dataset->tree.count, picks = kbrsi_fewer(count, 20000);
    const size_t outer = kbrsi_fewer(kbrsi_more(picks / 100, 8), picks / 20) + 1;
    const kbrs_real least = kbrsi_negligible(learner->dataset->frame);
    KBRSI_LOCAL(sizes, kbrs_real, picks);
    for (size_t k = 0; k < picks; k++)
        sizes[k] =
            least +
            kbrsi_abs(
                learner->residuals[kbrsi_spread(k, picks, count) * learner->fit.outputs + state]);
    kbrsi_sort(sizes, picks);
    const kbrs_real high = sizes[picks - outer],
                    low = sizes[picks - kbrsi_fewer(10 * outer, picks / 2)];
    const kbrs_real decades =
        KBRSI_MATH(log10)(20 * KBRSI_R(outer) * KBRSI_R(count) / KBRSI_R(picks));
    *limit = high * kbrsi_max(KBRSI_MATH(pow)(high / low, decades), 3);
    return KBRS_OK;
}

/* Marks the outliers under the fit in hand, and says whether the marks have changed. */
static kbrs_status kbrsi_mark_outliers(kbrs_context *ctx, kbrsi_learner *learner, kbrs_real *limits,
                                       int *changed) {
    const size_t n = learner->fit.outputs, count = learner->dataset->tree.count;
    for (size_t i = 0; i < count; i++) kbrsi_find_residual(learner, &learner->fit, i);
    for (size_t j = 0; j < n; j++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_outlier_limit(ctx, learner, j, limits + j)));
    *changed = 0;
    for (size_t i = 0; i < count; i++) {
        int outlier = 0;
        for (size_t j = 0; j < n; j++)
            outlier |= kbrsi_abs(learner->residuals[i * n + j]) > limits[j];
        if (outlier == (learner->uses[i] == KBRSI_OUTLIER)) continue;
        learner->uses[i] = outlier ? KBRSI_OUTLIER : KBRSI_SPARE;
        *changed = 1;
    }
    return KBRS_OK;
}

/* The row of the step that starts where this one ends, or KBRSI_NONE. */
static size_t kbrsi_next_step(const kbrsi_frame *frame, const kbrs_samples *samples, size_t row) {
    const size_t width = frame->axes + frame->states;
    for (size_t next = row + 1; next < samples->count && next <= row + kbrsi_stride_of(frame);
         next++)
        if (!memcmp(samples->data + next * width, samples->data + row * width + frame->axes,
                    frame->states * sizeof(kbrs_real)))
            return next;
    return KBRSI_NONE;
}

/* Whether the outlier at `rows[0]` is one bad reading: the steps after it are spoilt too, until the
 * plant turns up where it would have been anyway. A real kink leaves it somewhere else. Returns how
 * many steps were spoilt, with their rows, or 0. */
static size_t kbrsi_trace_spike(const kbrsi_learner *learner, const kbrs_real *limits,
                                size_t *rows) {
    const kbrsi_frame *frame = learner->dataset->frame;
    const size_t n = frame->states, d = frame->axes;
    kbrs_real v[KBRSI_MAX_AXES], next[KBRS_MAX_STATES];
    for (size_t k = 0; k < KBRSI_SPIKE_PAIRS && rows[k] != KBRSI_NONE; k++) {
        const kbrs_real *sample = learner->dataset->samples->data + rows[k] * (d + n);
        const size_t point = learner->points[rows[k]];
        int back = 1;
        if (point < learner->dataset->tree.count && learner->uses[point] != KBRSI_OUTLIER) return 0;
        for (size_t j = 0; j < d; j++)
            v[j] = k > 0 && j < n ? next[j] : kbrsi_scaled(frame, j, sample[j]);
        kbrsi_predict(&learner->fit, v, next);
        for (size_t j = 0; j < n; j++)
            back &= kbrsi_abs(next[j] - kbrsi_scaled(frame, j, sample[d + j])) <= limits[j];
        if (back) return k + 1;
        rows[k + 1] = kbrsi_next_step(frame, learner->dataset->samples, rows[k]);
    }
    return 0;
}

/* Whether an outlier stands alone: no neighbour comes near being one, and no other outlier shares
 * its place along any axis, as those on a kink would. */
static int kbrsi_stands_alone(const kbrsi_learner *learner, const kbrs_real *limits, size_t point) {
    const kbrsi_tree *tree = &learner->dataset->tree;
    const size_t n = learner->fit.outputs;
    const kbrs_real *v = kbrsi_point(tree, point);
    kbrs_real ones[KBRSI_MAX_AXES];
    kbrsi_search search;
    kbrsi_fill(ones, 1, KBRSI_MAX_AXES);
    kbrsi_search_from(&search, ones, v, tree->dim);
    search.wanted = KBRSI_NEIGHBOURS;
    kbrsi_find_nearest(tree, &search, KBRSI_INF);
    for (size_t k = 0; k < KBRSI_NEIGHBOURS * n; k++) {
        const size_t other = search.found[k / n];
        if (other != point && learner->uses[other] != KBRSI_GLITCH &&
            2 * kbrsi_abs(learner->residuals[other * n + k % n]) > limits[k % n])
            return 0;
    }
    for (size_t j = 0; j < tree->dim; j++) {
        size_t neighbours = 0, outliers = 0;
        for (size_t i = 0; i < tree->count; i++) {
            const int beside =
                i != point && kbrsi_abs(kbrsi_point(tree, i)[j] - v[j]) < KBRSI_R(0.04);
            neighbours += (size_t)beside;
            outliers += beside && learner->uses[i] == KBRSI_OUTLIER;
        }
        if (outliers > 1 || (outliers > 0 && neighbours < 200) || neighbours < 3) return 0;
    }
    return 1;
}

static void kbrsi_set_aside(kbrsi_learner *learner, const size_t *rows, size_t count) {
    const size_t first =
        rows[0] < learner->dataset->samples->count - learner->dataset->samples->repeated;
    if (learner->events < KBRSI_NAMED_GLITCHES) learner->named[learner->events] = rows[count > 1];
    learner->events += first;
    for (size_t k = 0; k < count; k++) {
        const size_t point = learner->points[rows[k]];
        if (point == learner->dataset->tree.count) continue;
        learner->uses[point] = KBRSI_GLITCH;
        learner->glitches += first;
        learner->outliers--;
    }
}

/* Spikes are glitches. So are a few lone outliers among noisy samples. Among exact ones, a lone
 * outlier may be all that shows of a narrow feature, and it stays. */
static void kbrsi_mark_glitches(kbrsi_learner *learner, const kbrs_real *limits) {
    const size_t count = learner->dataset->tree.count;
    for (size_t i = 0; i < count; i++) learner->outliers += learner->uses[i] == KBRSI_OUTLIER;
    for (int lone = 0; lone <= learner->noisy; lone++) {
        if (lone && learner->outliers > 3 + kbrsi_fewer(count / 1000, 100)) return;
        for (size_t row = 0; row < learner->dataset->samples->count; row++) {
            size_t rows[KBRSI_SPIKE_PAIRS + 1] = {row};
            const size_t point = learner->points[row];
            if (point == count || learner->uses[point] != KBRSI_OUTLIER) continue;
            const size_t spoilt = lone ? (size_t)kbrsi_stands_alone(learner, limits, point)
                                       : kbrsi_trace_spike(learner, limits, rows);
            if (spoilt) kbrsi_set_aside(learner, rows, spoilt);
        }
    }
}

static kbrs_status kbrsi_screen_round(kbrs_context *ctx, kbrsi_learner *learner, int last,
                                      int *changed) {
    kbrs_real limits[KBRS_MAX_STATES];
    kbrsi_moments moments;
    KBRSI_TRY(kbrsi_fit_picks(ctx, learner, &moments));
    KBRSI_TRY(kbrsi_mark_outliers(ctx, learner, limits, changed));
    if (*changed && !last) return KBRS_OK;
    KBRSI_TRY(kbrsi_measure_residuals(ctx, learner));
    learner->noisy &= kbrsi_norm_max(learner->deviation, learner->fit.outputs) >
                      kbrsi_negligible(learner->dataset->frame) / 8;
    kbrsi_mark_glitches(learner, limits);
    return KBRS_OK;
}

/* Fits without the outliers until they settle, and takes the glitches out of the data set. */
static kbrs_status kbrsi_screen_glitches(kbrs_context *ctx, kbrsi_learner *learner) {
    kbrsi_tree *tree = &learner->dataset->tree;
    size_t kept = 0;
    for (int round = 0, changed = 1; changed && round < 4; round++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_screen_round(ctx, learner, round == 3, &changed)));
    for (size_t i = 0; i < tree->count; i++) {
        if (learner->uses[i] == KBRSI_GLITCH) continue;
        kbrsi_copy(kbrsi_point(tree, kept), kbrsi_point(tree, i), tree->dim);
        tree->tags[kept++] = tree->tags[i];
    }
    memset(learner->uses, KBRSI_SPARE, tree->count);
    if (kept == tree->count) return KBRS_OK;
    tree->count = kept;
    tree->nodes.count = 0;
    KBRSI_TRY(kbrsi_index(ctx, tree));
    kbrsi_number_points(learner);
    return KBRSI_SCOPED(kbrsi_mark_repeats(ctx, learner->dataset));
}

/* The residuals of one fold, under terms that were chosen and fitted without it. The log is cut
 * into stretches with equally many picks, each far longer than the correlation time, and these are
 * dealt to the folds in turn. */
static kbrs_status kbrsi_hold_out(kbrs_context *ctx, const kbrsi_learner *learner,
                                  const kbrsi_moments *whole, size_t fold) {
    const kbrsi_dataset *dataset = learner->dataset;
    const kbrs_real rounds = KBRSI_R(dataset->tree.count) / (KBRSI_FOLDS * 40 * learner->time);
    const size_t length =
        learner->picks / (KBRSI_FOLDS * (size_t)kbrsi_clamp(rounds, kbrsi_range(1, 16))) + 1;
    kbrsi_moments moments;
    kbrsi_smoother fit;
    KBRSI_TRY(kbrsi_new_moments(ctx, whole->library, whole->outputs, &moments));
    for (int fitted = 0; fitted < 2; fitted++) {
        for (size_t row = 0, picks = 0; row < dataset->samples->count; row++) {
            const size_t i = learner->points[row], dealt = picks / length % KBRSI_FOLDS;
            if (i == dataset->tree.count) continue;
            picks += learner->uses[i] == KBRSI_PICKED;
            if (dealt == fold && fitted) kbrsi_find_residual(learner, &fit, i);
            else if (dealt == fold && learner->uses[i] == KBRSI_PICKED)
                kbrsi_add_point(dataset, i, &moments);
        }
        if (!fitted) KBRSI_TRY(kbrsi_fit_moments(ctx, learner, &moments, whole, &fit));
    }
    return KBRS_OK;
}

/* Adds to errors[k] how far off a fit with a strictness of 2^k is, in a quarter of the regions of
 * the tree that it has not seen. */
static kbrs_status kbrsi_try_strictness(kbrs_context *ctx, const kbrsi_learner *learner,
                                        const kbrsi_moments *whole, size_t fold,
                                        kbrs_real *errors) {
    const kbrsi_dataset *dataset = learner->dataset;
    const size_t n = whole->outputs, region = dataset->tree.count / 32 + 1;
    const kbrs_real least = kbrsi_negligible(dataset->frame);
    kbrsi_moments moments;
    kbrsi_smoother fit;
    KBRSI_TRY(kbrsi_new_moments(ctx, whole->library, n, &moments));
    for (size_t i = 0; i < dataset->tree.count; i++)
        if (learner->uses[i] == KBRSI_PICKED && i / region % 4 == fold)
            kbrsi_add_point(dataset, i, &moments);
    kbrsi_flush_moments(&moments);
    kbrsi_complement(&moments, whole);
    for (unsigned k = 0; k < KBRSI_STRICTNESSES; k++) {
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_select(ctx, &moments, kbrsi_raise(2, k), least / 400, &fit)));
        for (size_t i = 0; i < dataset->tree.count; i++) {
            if (learner->uses[i] != KBRSI_PICKED || i / region % 4 != fold) continue;
            kbrsi_find_residual(learner, &fit, i);
            for (size_t j = 0; j < n; j++)
                errors[k] +=
                    kbrsi_raise(learner->residuals[i * n + j] / (learner->deviation[j] + least), 2);
        }
    }
    return KBRS_OK;
}

/* Correlated residuals make idle terms look significant. Then the bar is set by how well whole
 * regions are predicted: as high as it can be at little cost, since few terms extrapolate best. */
static kbrs_status kbrsi_choose_strictness(kbrs_context *ctx, kbrsi_learner *learner,
                                           const kbrsi_moments *whole) {
    kbrs_real errors[KBRSI_STRICTNESSES] = {0}, least = KBRSI_INF;
    for (size_t fold = 0; fold < 4; fold++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_try_strictness(ctx, learner, whole, fold, errors)));
    for (unsigned k = 0; k < KBRSI_STRICTNESSES; k++) {
        least = kbrsi_min(least, errors[k]);
        if (errors[k] <= KBRSI_R(1.2) * least) learner->strictness = kbrsi_raise(2, k);
    }
    return KBRS_OK;
}

/* The leverage that all but one in `rare` of the picked samples stay under. */
static kbrs_status kbrsi_leverage_quantile(kbrs_context *ctx, const kbrsi_learner *learner,
                                           const kbrsi_smoother *fit, size_t rare,
                                           kbrs_real *value) {
    const kbrsi_tree *tree = &learner->dataset->tree;
    size_t count = 0;
    KBRSI_LOCAL(leverages, kbrs_real, learner->picks);
    for (size_t i = 0; i < tree->count; i++)
        if (learner->uses[i] == KBRSI_PICKED)
            leverages[count++] = kbrsi_leverage_at(fit, kbrsi_point(tree, i));
    kbrsi_sort(leverages, count);
    *value = leverages[count - 1 - count / rare];
    return KBRS_OK;
}

/* Leaves out the samples of the highest leverage, chooses terms anew, and compares how far that fit
 * strays from the whole one with how far its own leverage says that it should. */
static kbrs_status kbrsi_test_extrapolation(kbrs_context *ctx, kbrsi_learner *learner,
                                            const kbrsi_moments *whole) {
    const kbrsi_tree *tree = &learner->dataset->tree;
    const kbrs_real least = kbrsi_negligible(learner->dataset->frame) / 10;
    kbrs_real shell = 0, edge = 0, beyond = 1, strayed[KBRS_MAX_STATES] = {0};
    kbrs_real y[KBRS_MAX_STATES], other[KBRS_MAX_STATES];
    kbrsi_moments moments;
    kbrsi_smoother inner;
    KBRSI_TRY(kbrsi_leverage_quantile(ctx, learner, &learner->fit, KBRSI_SHELL, &shell));
    KBRSI_TRY(kbrsi_new_moments(ctx, whole->library, whole->outputs, &moments));
    for (size_t i = 0; i < tree->count; i++) {
        if (learner->uses[i] != KBRSI_PICKED ||
            kbrsi_leverage_at(&learner->fit, kbrsi_point(tree, i)) <= shell)
            continue;
        kbrsi_add_point(learner->dataset, i, &moments);
        learner->uses[i] = KBRSI_OUTLIER;
    }
    KBRSI_TRY(kbrsi_fit_moments(ctx, learner, &moments, whole, &inner));
    KBRSI_TRY(kbrsi_leverage_quantile(ctx, learner, &inner, 100, &edge));
    for (size_t i = 0; i < tree->count; i++) {
        if (learner->uses[i] != KBRSI_OUTLIER) continue;
        const kbrs_real leverage = kbrsi_leverage_at(&inner, kbrsi_point(tree, i));
        const kbrs_real weight = 1 / (1 + leverage); /* or the farthest sample would decide alone */
        kbrsi_predict(&learner->fit, kbrsi_point(tree, i), y);
        kbrsi_predict(&inner, kbrsi_point(tree, i), other);
        beyond += weight * kbrsi_max(leverage - edge, 0);
        learner->tested = kbrsi_max(learner->tested, leverage);
        for (size_t j = 0; j < whole->outputs; j++)
            strayed[j] +=
                weight * (kbrsi_raise((y[j] - other[j]) / (learner->deviation[j] + least), 2) -
                          learner->time * leverage);
        learner->uses[i] = KBRSI_PICKED;
    }
    learner->inflation = 1;
    for (size_t j = 0; j < whole->outputs; j++)
        learner->inflation = kbrsi_max(learner->inflation, strayed[j] / beyond);
    return KBRS_OK;
}

/* Chooses the terms and tests them, then fits them to every distinct sample. Passes that fit up. */
static kbrs_status kbrsi_fit_and_test(kbrs_context *ctx, kbrsi_learner *learner) {
    const kbrsi_dataset *dataset = learner->dataset;
    kbrsi_moments moments;
    KBRSI_TRY(kbrsi_fit_picks(ctx, learner, &moments));
    if (learner->time > 2) {
        KBRSI_TRY(kbrsi_choose_strictness(ctx, learner, &moments));
        KBRSI_TRY(kbrsi_fit_moments(ctx, learner, &moments, NULL, &learner->fit));
    }
    for (size_t fold = 0; fold < KBRSI_FOLDS; fold++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_hold_out(ctx, learner, &moments, fold)));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_measure_residuals(ctx, learner)));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_test_extrapolation(ctx, learner, &moments)));
    const kbrsi_library chosen = learner->fit.library;
    KBRSI_TRY(kbrsi_new_moments(ctx, &chosen, dataset->frame->states, &moments));
    for (size_t i = 0; i < dataset->tree.count; i++)
        if (!dataset->repeats[i]) kbrsi_add_point(dataset, i, &moments);
    kbrsi_flush_moments(&moments);
    return kbrsi_select(ctx, &moments, 1, 0, &learner->fit);
}

/* How many intervals of about a thirtieth of the span it takes to hold the values of an axis. */
static size_t kbrsi_count_levels(const kbrsi_tree *tree, size_t axis, kbrs_range span) {
    const kbrs_real width = kbrsi_max(span.hi - span.lo, KBRSI_TOL_DATA) / KBRSI_BINS;
    unsigned char filled[KBRSI_BINS] = {0};
    size_t levels = 0;
    for (size_t i = 0; i < tree->count; i++)
        filled[(size_t)kbrsi_min((kbrsi_point(tree, i)[axis] - span.lo) / width, KBRSI_BINS - 1)] =
            1;
    for (size_t bin = 0; bin < KBRSI_BINS; bin += filled[bin] ? 4 : 1) levels += filled[bin];
    return levels;
}

/* Allocates in the scope. `noisy` says whether the samples seem to scatter. */
static kbrs_status kbrsi_learn(kbrs_context *ctx, kbrsi_dataset *dataset, int noisy,
                               kbrsi_learner *learner) {
    const kbrsi_frame *frame = dataset->frame;
    kbrs_real zeros[KBRSI_MAX_AXES];
    size_t levels[KBRSI_MAX_AXES];
    KBRSI_LOCAL(span, kbrs_range, frame->axes);
    for (size_t j = 0; j < frame->axes; j++) {
        span[j] = kbrsi_no_range();
        for (size_t i = 0; i < dataset->tree.count; i++)
            span[j] = kbrsi_include(span[j], kbrsi_point(&dataset->tree, i)[j]);
        zeros[j] = kbrsi_scaled(frame, j, 0);
        levels[j] = dataset->windows[j].levels ? dataset->windows[j].levels
                                               : kbrsi_count_levels(&dataset->tree, j, span[j]);
    }
    learner->dataset = dataset;
    learner->strictness = 1;
    learner->noisy = noisy;
    KBRSI_TRY(kbrsi_new_library(ctx, frame->axes, span, levels, zeros, &learner->library));
    KBRSI_NEW(learner->points, kbrsi_id, dataset->samples->count);
    KBRSI_NEW(learner->uses, unsigned char, dataset->tree.count);
    KBRSI_NEW(learner->residuals, kbrs_real, kbrsi_product(dataset->tree.count, frame->states));
    kbrsi_number_points(learner);
    KBRSI_TRY(kbrsi_screen_glitches(ctx, learner));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_fit_and_test(ctx, learner)));
    return KBRSI_SCOPED(kbrsi_leverage_quantile(ctx, learner, &learner->fit, 100, &learner->edge));
}

/* ---- [scatter] ------------------------------------------------------------------------------
 * Bounds what the learnt f leaves over. If the declared noise explains a state's residuals, its
 * bound is that noise, once, plus the error of the fit. For the residuals r of the other states,
 * the bound along any direction h is h . r <= q s(v) sqrt(1 + g(v)^2) |S' h|. Here S S' is their
 * covariance, s their local size and g the fit's own deviation. q is set on held-out data so that,
 * but for the risk, this holds along every state and every axis of S at once, in both senses. So
 * each facet of a set is crossed with about the share 1 / 2n of the risk, and a corner has n
 * facets. What remains is f itself, which is smooth and known: it is sampled afresh for [patch]. */

#define KBRSI_FIT_DEVIATIONS 5 /* of the fit, in a bound that is not statistical */
/* g is trusted up to what it is at the leverage that was tested, within these ends. Where the error
 * that it stands for is harmless, it is trusted further. */
#define KBRSI_SURE_G KBRSI_R(1.5)
#define KBRSI_MAX_G 8
#define KBRSI_HARMLESS_G 30
#define KBRSI_LEARNT_REACH KBRSI_R(0.6) /* scaled: how far from every sample f may be trusted */
#define KBRSI_LEAST_SCALE KBRSI_R(0.2)
#define KBRSI_SCAN_BINS 32
#define KBRSI_SCAN_SCORE 25 /* the squared t statistic that parts a region off */

typedef struct {
    kbrsi_learner learner;
    uint32_t scattered;                   /* a bit for each state that is bounded statistically */
    kbrs_real misfit[KBRS_MAX_STATES];    /* of the others: what f was seen to miss */
    kbrs_real sigma[KBRS_MAX_STATES];     /* the length of each row of S */
    kbrs_real *shape;                     /* S: [states][states], lower triangular */
    kbrs_real quantile, independent;      /* q, and how many independent samples it rests on */
    kbrsi_partition scale, fit_deviation; /* s and g, as the gaps of their leaves */
    kbrs_samples samples;                 /* of f */
    kbrsi_dataset dataset;
} kbrsi_surrogate;

/* Looks for regions in which the mean of a value differs. */
typedef struct {
    const kbrsi_tree *tree;
    const kbrs_real *values; /* [points] */
    kbrs_real time;
    int squares; /* whether a leaf's gap is the root mean square, or the size of the mean */
    kbrsi_partition *partition;
    kbrs_range box[KBRSI_MAX_AXES];
} kbrsi_scan;

/* The slab along an axis whose mean stands out the most, with its score. Values are capped, so that
 * a heavy tail does not pass for a region. */
static kbrs_real kbrsi_best_slab(const kbrsi_scan *scan, const kbrsi_id *points, size_t count,
                                 size_t axis, kbrs_real cap, kbrs_range *slab) {
    const kbrs_range whole = scan->box[axis];
    const double all = (double)count, least = 20 * (double)scan->time;
    double sums[KBRSI_SCAN_BINS + 1] = {0}, counts[KBRSI_SCAN_BINS + 1] = {0}, squares = 0,
                                  best = 0;
    const kbrs_real width = (whole.hi - whole.lo) / KBRSI_SCAN_BINS;
    for (size_t k = 0; k < count; k++) {
        const double value = (double)kbrsi_clamp(scan->values[points[k]], kbrsi_range(-cap, cap));
        const size_t bin =
            1 + (size_t)kbrsi_clamp((kbrsi_point(scan->tree, points[k])[axis] - whole.lo) / width,
                                    kbrsi_range(0, KBRSI_SCAN_BINS - 1));
        sums[bin] += value;
        counts[bin] += 1;
        squares += value * value;
    }
    for (size_t bin = 1; bin <= KBRSI_SCAN_BINS; bin++) {
        sums[bin] += sums[bin - 1];
        counts[bin] += counts[bin - 1];
    }
    const double mean = sums[KBRSI_SCAN_BINS] / all, variance = squares / all - mean * mean;
    for (size_t lo = 0; lo < KBRSI_SCAN_BINS && variance > 0; lo++) {
        for (size_t hi = lo + 1; hi <= KBRSI_SCAN_BINS; hi++) {
            const double inside = counts[hi] - counts[lo],
                         off = sums[hi] - sums[lo] - mean * inside;
            if (inside < least || (lo > 0 && counts[lo] < least) ||
                (hi < KBRSI_SCAN_BINS && all - counts[hi] < least) || inside == all)
                continue;
            const double score = off * off / (variance * inside * (1 - inside / all));
            if (score <= best) continue;
            best = score;
            *slab = kbrsi_range(lo > 0 ? whole.lo + KBRSI_R(lo) * width : whole.lo,
                                hi < KBRSI_SCAN_BINS ? whole.lo + KBRSI_R(hi) * width : whole.hi);
        }
    }
    return KBRSI_R(best);
}

/* Adds the box in hand to the partition, parted into slabs for as long as one stands out. */
static kbrs_status kbrsi_scan_box(kbrs_context *ctx, kbrsi_scan *scan, kbrsi_id *points,
                                  size_t count, size_t depth) {
    const size_t at = scan->partition->cells.count;
    kbrs_real best = KBRSI_SCAN_SCORE * scan->time, mean = 0, size = 0, square = 0;
    kbrs_range slab = {0, 0}, trial = {0, 0};
    size_t axis = KBRSI_NONE;
    for (size_t k = 0; k < count; k++) {
        const kbrs_real value = scan->values[points[k]];
        mean += value / KBRSI_R(count);
        size += kbrsi_abs(value) / KBRSI_R(count);
        square += value * value / KBRSI_R(count);
    }
    KBRSI_TRY(kbrsi_add_partition_cell(
        ctx, scan->partition, scan->box,
        scan->squares ? kbrsi_max(kbrsi_sqrt(square), KBRSI_LEAST_SCALE) : kbrsi_abs(mean)));
    for (size_t j = 0; j < scan->tree->dim && depth < 8; j++) {
        if (kbrsi_radius(scan->box[j]) < (scan->squares ? KBRSI_R(0.05) : KBRSI_R(0.75))) continue;
        const kbrs_real score = kbrsi_best_slab(scan, points, count, j, 3 * size, &trial);
        if (score <= best) continue;
        best = score;
        slab = trial;
        axis = j;
    }
    if (axis == KBRSI_NONE) return KBRS_OK;
    const kbrs_range whole = scan->box[axis];
    const kbrs_real cuts[4] = {whole.lo, slab.lo, slab.hi, whole.hi};
    for (size_t part = 0; part < 3; part++) {
        size_t below = 0;
        if (cuts[part] == cuts[part + 1]) continue;
        for (size_t k = 0; k < count; k++) {
            const kbrsi_id point = points[k];
            if (cuts[part + 1] < whole.hi && kbrsi_point(scan->tree, point)[axis] >= cuts[part + 1])
                continue;
            points[k] = points[below];
            points[below++] = point;
        }
        scan->box[axis] = kbrsi_range(cuts[part], cuts[part + 1]);
        KBRSI_TRY(kbrsi_scan_box(ctx, scan, points, below, depth + 1));
        points += below;
        count -= below;
    }
    scan->box[axis] = whole;
    scan->partition->cells.at[at].after = scan->partition->cells.count;
    return KBRS_OK;
}

static kbrs_status kbrsi_scan_values(kbrs_context *ctx, const kbrsi_learner *learner,
                                     const kbrs_real *values, int squares,
                                     kbrsi_partition *partition) {
    const kbrsi_tree *tree = &learner->dataset->tree;
    KBRSI_LOCAL(series, kbrs_real, tree->count);
    KBRSI_LOCAL(points, kbrsi_id, tree->count);
    KBRSI_LOCAL(scan, kbrsi_scan, 1);
    kbrsi_in_log_order(learner, values, 1, series);
    for (size_t i = 0; i < tree->count; i++) points[i] = (kbrsi_id)i;
    scan->tree = tree;
    scan->values = values;
    scan->time = kbrsi_correlation_time(series, tree->count);
    scan->squares = squares;
    scan->partition = partition;
    kbrsi_unit_box(scan->box, KBRSI_MAX_AXES);
    return kbrsi_scan_box(ctx, scan, points, tree->count, 0);
}

/* What the declared noise and disturbance can add to a state's residual at v. */
static kbrs_real kbrsi_declared_at(const kbrsi_learner *learner, const kbrs_real *v, size_t state) {
    const kbrsi_frame *frame = learner->dataset->frame;
    kbrs_real sum = frame->noise[state] + frame->disturbance[state];
    kbrs_real moved[KBRSI_MAX_AXES], here[KBRS_MAX_STATES], there[KBRS_MAX_STATES];
    kbrsi_predict(&learner->fit, v, here);
    for (size_t j = 0; j < frame->states; j++) {
        if (frame->noise[j] == 0) continue;
        kbrsi_copy(moved, v, frame->axes);
        moved[j] += frame->noise[j];
        kbrsi_predict(&learner->fit, moved, there);
        sum += kbrsi_abs(there[state] - here[state]);
    }
    return sum;
}

/* Decides whether a state scatters, and if not finds its misfit: twice the largest local mean of
 * the residuals, and three times the most by which one passes what noise and the fit's error could
 * do. Noise counts only as far as the other residuals show it, or misfit could hide in a generous
 * declaration. */
static kbrs_status kbrsi_judge_state(kbrs_context *ctx, kbrsi_surrogate *surrogate,
                                     const kbrs_real *fit_deviations, size_t state) {
    const kbrsi_learner *learner = &surrogate->learner;
    const kbrsi_frame *frame = learner->dataset->frame;
    const kbrsi_tree *tree = &learner->dataset->tree;
    const kbrs_real deviation = learner->deviation[state], negligible = kbrsi_negligible(frame);
    const kbrs_real typical = kbrsi_declared_at(learner, kbrsi_point(tree, tree->count / 2), state);
    kbrs_real excess = 0;
    kbrs_range box[KBRSI_MAX_AXES];
    kbrsi_partition means;
    surrogate->scattered |= UINT32_C(1) << state;
    if (deviation > typical + negligible) return KBRS_OK;
    KBRSI_LOCAL(values, kbrs_real, tree->count);
    for (size_t i = 0; i < tree->count; i++) {
        values[i] = learner->residuals[i * frame->states + state];
        const kbrs_real size =
            kbrsi_abs(values[i]) - KBRSI_FIT_DEVIATIONS * deviation * fit_deviations[i];
        excess = kbrsi_max(excess, size - 5 * deviation);
        if (size - frame->noise[state] - frame->disturbance[state] > excess)
            excess =
                kbrsi_max(excess, size - kbrsi_declared_at(learner, kbrsi_point(tree, i), state));
    }
    if (excess > typical / 8 + 3 * negligible) return KBRS_OK;
    KBRSI_TRY(kbrsi_new_partition(ctx, frame->axes, &means));
    KBRSI_TRY(kbrsi_scan_values(ctx, learner, values, 0, &means));
    kbrsi_unit_box(box, KBRSI_MAX_AXES);
    surrogate->misfit[state] = 3 * excess + 2 * kbrsi_gaps_on(&means, box).range.hi;
    surrogate->scattered &= ~(UINT32_C(1) << state);
    return KBRS_OK;
}

/* A residual without the fit's own deviation, and zero for the states that do not scatter. */
static void kbrsi_scatter_of(const kbrsi_surrogate *surrogate, size_t point,
                             kbrs_real fit_deviation, kbrs_real *r) {
    const size_t n = surrogate->learner.fit.outputs;
    for (size_t j = 0; j < n; j++)
        r[j] = surrogate->scattered >> j & 1 ? surrogate->learner.residuals[point * n + j] /
                                                   kbrsi_sqrt(1 + fit_deviation * fit_deviation)
                                             : 0;
}

/* Finds S, and gives each residual's size: its most deviations along a state or an axis of S. A
 * trace is added to each variance, since derived states make the covariance singular. */
static kbrs_status kbrsi_find_shape(kbrs_context *ctx, kbrsi_surrogate *surrogate,
                                    const kbrs_real *fit_deviations, kbrs_real *sizes) {
    const size_t n = surrogate->learner.fit.outputs, count = surrogate->learner.dataset->tree.count;
    const kbrs_real root = kbrsi_sqrt(KBRSI_R(count));
    kbrsi_regression covariance;
    KBRSI_TRY(kbrsi_new_regression(ctx, n, &covariance));
    kbrs_real *const r = covariance.sample;
    for (size_t i = 0; i < count; i++) {
        kbrsi_scatter_of(surrogate, i, fit_deviations[i], r);
        kbrsi_regression_add(&covariance);
    }
    for (size_t j = 0; j < n; j++) kbrsi_gram_row(&covariance, j)[j] *= KBRSI_R(1.001);
    kbrsi_regression_factor(&covariance);
    for (size_t j = 0; j < n; j++) {
        kbrsi_add_scaled(surrogate->shape + j * n, 1 / root, kbrsi_gram_row(&covariance, j), j + 1);
        surrogate->sigma[j] = kbrsi_norm_2(surrogate->shape + j * n, n);
    }
    for (size_t i = 0; i < count; i++) {
        kbrsi_scatter_of(surrogate, i, fit_deviations[i], r);
        for (size_t j = 0; j < n; j++)
            if (r[j] != 0) sizes[i] = kbrsi_max(sizes[i], kbrsi_abs(r[j]) / surrogate->sigma[j]);
        kbrsi_forward(&covariance, r, n);
        sizes[i] = kbrsi_max(sizes[i], root * kbrsi_norm_max(r, n));
    }
    return KBRS_OK;
}

/* Finds S, s and q. */
static kbrs_status kbrsi_calibrate(kbrs_context *ctx, kbrsi_surrogate *surrogate,
                                   const kbrs_real *fit_deviations) {
    const kbrsi_learner *learner = &surrogate->learner;
    const kbrsi_tree *tree = &learner->dataset->tree;
    const size_t count = tree->count;
    KBRSI_LOCAL(sizes, kbrs_real, kbrsi_product(count, 2));
    kbrs_real *const series = sizes + count;
    KBRSI_TRY(kbrsi_find_shape(ctx, surrogate, fit_deviations, sizes));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_scan_values(ctx, learner, sizes, 1, &surrogate->scale)));
    for (size_t i = 0; i < count; i++)
        sizes[i] /= kbrsi_gap_at(&surrogate->scale, kbrsi_point(tree, i));
    kbrsi_in_log_order(learner, sizes, 1, series);
    kbrsi_sort(sizes, count);
    for (size_t i = 0; i < count; i++)
        series[i] = KBRSI_R(series[i] > sizes[count - 1 - count / 50]);
    for (size_t i = 0; i < count; i++) sizes[i] *= sizes[i];
    const kbrs_real time = kbrsi_correlation_time(series, count); /* of the large ones */
    surrogate->independent = KBRSI_R(count) / time;
    surrogate->quantile = kbrsi_sqrt(
        kbrsi_upper_quantile(sizes, count, time, kbrsi_risk_of(learner->dataset->frame->problem)));
    return KBRS_OK;
}

static kbrs_status kbrsi_bound_residuals(kbrs_context *ctx, kbrsi_surrogate *surrogate) {
    const kbrsi_tree *tree = &surrogate->learner.dataset->tree;
    KBRSI_LOCAL(fit_deviations, kbrs_real, tree->count);
    for (size_t i = 0; i < tree->count; i++)
        fit_deviations[i] =
            kbrsi_sqrt(kbrsi_fit_variance(&surrogate->learner, kbrsi_point(tree, i)));
    for (size_t j = 0; j < surrogate->learner.fit.outputs; j++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_judge_state(ctx, surrogate, fit_deviations, j)));
    return surrogate->scattered ? kbrsi_calibrate(ctx, surrogate, fit_deviations) : KBRS_OK;
}

/* The g at which the error of the fit starts to cost the set something, and that at which it is no
 * longer trusted. */
static kbrs_range kbrsi_g_limits(const kbrsi_surrogate *surrogate) {
    const kbrsi_frame *frame = surrogate->learner.dataset->frame;
    const kbrs_real harmless =
        kbrsi_negligible(frame) / KBRSI_FIT_DEVIATIONS /
        (kbrsi_norm_max(surrogate->learner.deviation, frame->states) + KBRSI_TOL_DATA);
    const kbrsi_learner *learner = &surrogate->learner;
    const kbrs_real tested =
        kbrsi_clamp(kbrsi_sqrt((learner->time + learner->inflation) * learner->tested),
                    kbrsi_range(KBRSI_SURE_G, KBRSI_MAX_G));
    return kbrsi_range(kbrsi_max(kbrsi_min(harmless, kbrsi_sqrt(harmless)),
                                 KBRSI_R(surrogate->scattered ? 0.2 : 0.04)),
                       kbrsi_clamp(100 * harmless, kbrsi_range(tested, KBRSI_HARMLESS_G)));
}

/* The range of g over the centre, faces and some corners of a box, and the axis along which it
 * changes the most. */
static kbrs_range kbrsi_g_on(const kbrsi_learner *learner, const kbrs_range *box, size_t *axis) {
    const size_t d = learner->library.dim, corners = (size_t)1 << kbrsi_fewer(d, 5);
    kbrs_real v[KBRSI_MAX_AXES], centre = 0, most = -1;
    kbrs_range range = kbrsi_no_range();
    for (size_t k = 0; k <= 2 * d + corners; k++) {
        const uint32_t corner = (uint32_t)(k - 2 * d - 1), signs = corner % 32 | kbrsi_hash(corner)
                                                                                     << 5;
        for (size_t j = 0; j < d; j++)
            v[j] = k > 2 * d              ? (signs >> j & 1 ? box[j].hi : box[j].lo)
                   : (k + 1) / 2 == j + 1 ? (k % 2 ? box[j].hi : box[j].lo)
                                          : kbrsi_middle(box[j]);
        const kbrs_real fit_deviation = kbrsi_sqrt(kbrsi_fit_variance(learner, v));
        range = kbrsi_include(range, fit_deviation);
        if (k == 0) centre = fit_deviation;
        if (k == 0 || k > 2 * d) continue;
        const kbrs_real change =
            (kbrsi_abs(fit_deviation - centre) + centre / 4) * kbrsi_radius(box[(k - 1) / 2]);
        if (change > most) *axis = (k - 1) / 2;
        most = kbrsi_max(most, change);
    }
    return range;
}

/* Partitions a box by g, halving it at most `budget` times. */
static kbrs_status kbrsi_partition_by_g(kbrs_context *ctx, kbrsi_surrogate *surrogate,
                                        kbrs_range *box, size_t *budget) {
    const kbrs_range limits = kbrsi_g_limits(surrogate);
    const size_t at = surrogate->fit_deviation.cells.count;
    size_t axis = 0;
    const kbrs_range fit_deviation = kbrsi_g_on(&surrogate->learner, box, &axis), whole = box[axis];
    KBRSI_TRY(
        kbrsi_add_partition_cell(ctx, &surrogate->fit_deviation, box,
                                 fit_deviation.hi <= limits.hi ? fit_deviation.hi : KBRSI_INF));
    if (*budget == 0 || fit_deviation.lo > 2 * limits.hi || kbrsi_radius(whole) < KBRSI_R(0.02) ||
        (fit_deviation.hi <= kbrsi_max(limits.lo, KBRSI_R(1.4) * fit_deviation.lo) &&
         fit_deviation.hi <= limits.hi))
        return KBRS_OK;
    const size_t reserve = --*budget / 2;
    *budget -= reserve;
    for (int upper = 0; upper < 2; upper++) {
        *budget += upper ? reserve : 0;
        box[axis] = kbrsi_part(whole, kbrsi_middle(whole), upper);
        KBRSI_TRY(kbrsi_partition_by_g(ctx, surrogate, box, budget));
    }
    box[axis] = whole;
    surrogate->fit_deviation.cells.at[at].after = surrogate->fit_deviation.cells.count;
    return KBRS_OK;
}

/* Draws exact samples of f in and just round the part of the box where it is trusted. */
static kbrs_status kbrsi_resample(kbrs_context *ctx, kbrsi_surrogate *surrogate,
                                  const kbrs_range *box) {
    kbrsi_dataset *dataset = &surrogate->dataset;
    const kbrsi_frame *frame = dataset->frame;
    const size_t n = frame->states, d = frame->axes;
    const size_t wanted = kbrsi_fewer(kbrsi_product(kbrsi_fewer(d * d, 30), 1600),
                                      kbrsi_product(dataset->distinct, 40));
    const kbrs_real most = kbrsi_raise(4 * kbrsi_g_limits(surrogate).hi, 2);
    uint32_t random = 0;
    KBRSI_LOCAL(data, kbrs_real, kbrsi_product(wanted, d + n));
    KBRSI_TRY(kbrsi_new_tree(ctx, d, wanted, &dataset->tree));
    for (size_t tries = 0; tries / 4 < wanted && dataset->tree.count < wanted; tries++) {
        kbrs_real *v = kbrsi_point(&dataset->tree, dataset->tree.count),
                  *row = data + dataset->tree.count * (d + n);
        for (size_t j = 0; j < d; j++) v[j] = kbrsi_random_in(&random, box[j]);
        if (surrogate->fit_deviation.unsupported &&
            kbrsi_gap_at(&surrogate->fit_deviation, v) == KBRSI_INF &&
            kbrsi_fit_variance(&surrogate->learner, v) > most)
            continue;
        kbrsi_predict(&surrogate->learner.fit, v, row + d);
        for (size_t j = 0; j < d + n; j++)
            row[j] = kbrsi_unscaled(frame, j % d, j < d ? v[j] : row[j]);
        dataset->tree.tags[dataset->tree.count] = (kbrsi_id)dataset->tree.count;
        dataset->tree.count++;
    }
    surrogate->samples.count = dataset->tree.count;
    surrogate->samples.data = data;
    dataset->samples = &surrogate->samples;
    return kbrsi_index_dataset(ctx, dataset);
}

/* Finds where f is trusted, and samples it there. Allocates in the scope. */
static kbrs_status kbrsi_map_surrogate(kbrs_context *ctx, kbrsi_surrogate *surrogate) {
    kbrsi_dataset *dataset = &surrogate->dataset;
    kbrs_range box[KBRSI_MAX_AXES];
    size_t budget = 1500;
    *dataset = *surrogate->learner.dataset;
    KBRSI_TRY(kbrsi_new_partition(ctx, dataset->frame->axes, &dataset->holes));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_holes(ctx, dataset, KBRSI_LEARNT_REACH)));
    kbrsi_unit_box(box, KBRSI_MAX_AXES);
    kbrsi_clip_to_windows(dataset, box);
    KBRSI_TRY(kbrsi_partition_by_g(ctx, surrogate, box, &budget));
    kbrsi_count_leaves(&surrogate->fit_deviation);
    return kbrsi_resample(ctx, surrogate, box);
}

/* Learns f and bounds its residuals, in the scope. Glitches leave the data set. */
static kbrs_status kbrsi_new_surrogate(kbrs_context *ctx, kbrsi_dataset *dataset, int noisy,
                                       kbrsi_surrogate *surrogate) {
    KBRSI_TRY(kbrsi_learn(ctx, dataset, noisy, &surrogate->learner));
    KBRSI_NEW(surrogate->shape, kbrs_real, dataset->frame->states * dataset->frame->states);
    KBRSI_TRY(kbrsi_new_partition(ctx, dataset->frame->axes, &surrogate->scale));
    KBRSI_TRY(kbrsi_new_partition(ctx, dataset->frame->axes, &surrogate->fit_deviation));
    return KBRSI_SCOPED(kbrsi_bound_residuals(ctx, surrogate));
}

/* What a state's reading can differ from f by, beyond declared noise, where s and g are as given.
 */
static kbrs_real kbrsi_ellipsoid_radius(const kbrsi_surrogate *surrogate, kbrs_real scale,
                                        kbrs_real fit_deviation) {
    return surrogate->quantile * scale * kbrsi_sqrt(1 + fit_deviation * fit_deviation);
}

/* Without scatter the residuals are mostly the terms that f lacks. Beyond the data those outgrow
 * the terms that it has, so there g counts twice. That is a heuristic. */
static kbrs_real kbrsi_learnt_error(const kbrsi_surrogate *surrogate, size_t state, kbrs_real scale,
                                    kbrs_real fit_deviation) {
    if (surrogate->scattered >> state & 1)
        return kbrsi_ellipsoid_radius(surrogate, scale, fit_deviation) * surrogate->sigma[state];
    return surrogate->misfit[state] + KBRSI_FIT_DEVIATIONS * fit_deviation *
                                          kbrsi_max(fit_deviation, 1) *
                                          surrogate->learner.deviation[state];
}

/* ---- [patch] --------------------------------------------------------------------------------
 * Bounds one coordinate of the global model's error E on a small box, from the samples in and just
 * around it. E is an affine function plus a remainder, and each kind of bound has its own argument
 * for the remainder. */

typedef enum {
    KBRSI_BY_FIT,        /* the estimated envelope */
    KBRSI_BY_SLOPES,     /* the envelope from stated slopes */
    KBRSI_BY_LIPSCHITZ,  /* Theorems 3 and 5 */
    KBRSI_BY_TAIL,       /* extreme values of the residuals */
    KBRSI_BY_REGRESSION, /* the estimated envelope of a learnt f, plus what that leaves over */
    KBRSI_BY_CURVATURE   /* interpolation between samples, under stated second derivatives */
} kbrsi_method;

/* What is known of one coordinate's error. All is scaled but `lipschitz`, which is the user's. */
typedef struct {
    kbrsi_method method;
    kbrs_basis basis;
    kbrs_real noise,
        disturbance; /* how far sensor noise and the disturbance move this coordinate */
    kbrs_real lipschitz;
    kbrs_real gain[KBRS_MAX_STATES]; /* under regression: how far an error in each state moves it */
    kbrs_real scatter; /* the deviation of noise beyond what was declared, if the samples show it */
    kbrs_real spike;   /* the largest residual that stands alone in its patch, and its point */
    size_t spiked;
    /* Tail estimates; those that failed the test; those with no end. */
    size_t tails, unfit, endless;
    kbrsi_partition patches;
} kbrsi_error;

/* The global model, with its error bounded everywhere that the samples allow. A model is a row
 * (A_i, B_i, c_i, w_i) for each coordinate, then a radius rho. W lies within the box [-w, w]: it is
 * the ellipsoid {S t : |t| <= rho} of [scatter], plus the box of what that leaves of w. */
typedef struct {
    const kbrsi_dataset *dataset;
    const kbrsi_surrogate *surrogate; /* optional */
    const kbrsi_lifting *lift;
    kbrs_real *model;    /* w is left at zero */
    kbrsi_error *errors; /* [lift->size] */
    kbrs_real *extra;    /* [samples][extras], while the error model is made */
    kbrsi_gaps *gaps;    /* for Lipschitz bounds: the dispersion, in the user's units */
    kbrs_real slack;     /* for those too: see kbrsi_find_slack */
    kbrs_real *work;     /* for kbrsi_fit_box */
    int adapts;          /* whether a box gets slopes of its own, or keeps the global model's */
    int estimated;       /* whether any coordinate is, so that holes count */
} kbrsi_error_model;

static size_t kbrsi_columns(const kbrsi_lifting *lift) { return lift->size + lift->frame->inputs; }
static size_t kbrsi_model_stride(const kbrsi_lifting *lift) { return kbrsi_columns(lift) + 2; }
static size_t kbrsi_model_size(const kbrsi_lifting *lift) {
    return lift->size * kbrsi_model_stride(lift) + 1;
}

static int kbrsi_is_fitted(kbrsi_method method) {
    return method == KBRSI_BY_FIT || method == KBRSI_BY_REGRESSION;
}

/* Whether a coordinate has patches: the paper bounds it over the whole of the limits at once. */
static int kbrsi_has_patches(const kbrsi_error_model *error_model, kbrsi_method method) {
    return error_model->adapts || (method != KBRSI_BY_LIPSCHITZ && method != KBRSI_BY_TAIL);
}

/* The data set whose windows and holes say where an estimate is trusted. */
static const kbrsi_dataset *kbrsi_support_of(const kbrsi_error_model *error_model) {
    return error_model->surrogate ? &error_model->surrogate->dataset : error_model->dataset;
}

/* Where an axis of v sits among the columns (z, u). */
static size_t kbrsi_column_of(const kbrsi_lifting *lift, size_t axis) {
    return axis < lift->frame->states ? axis : axis + lift->extras;
}

/* How far noise and the disturbance move a measured residual of coordinate i, for this model
 * row. */
static kbrs_real kbrsi_noise_of(const kbrsi_error_model *error_model, size_t i,
                                const kbrs_real *row) {
    kbrs_real sum = error_model->errors[i].noise + error_model->errors[i].disturbance;
    for (size_t l = 0; l < error_model->lift->size; l++)
        sum += kbrsi_abs(row[l]) * error_model->errors[l].noise;
    return sum;
}

/* The work on one coordinate. */
typedef struct {
    const kbrsi_error_model *error_model;
    const kbrsi_tree *tree;
    size_t coordinate;
    kbrsi_error *error;
    const kbrs_real *values; /* E at each sample */
    kbrsi_regression fit;
    kbrs_real *terms;               /* the quadratic of the patch in hand */
    kbrs_real tolerance;            /* a patch this good is not split */
    size_t least;                   /* samples in a patch */
    size_t worst;                   /* the point with the largest residual in the patch in hand */
    kbrs_real noisy, scatter, seen; /* samples in noisy patches, their sum of deviations; all */
} kbrsi_coordinate_fit;

typedef struct {
    kbrs_range box[KBRSI_MAX_AXES];
    const kbrsi_id *samples;
    size_t count, distinct; /* the distinct samples come first, and only they are fitted */
    uint32_t telling; /* a bit for each axis on which a cut has gained, on the way to this patch */
} kbrsi_patch;

static size_t kbrsi_patch_pick(const kbrsi_patch *patch, size_t k, size_t picks) {
    return patch->samples[kbrsi_spread(k, picks, patch->distinct)];
}

/* (1, t), where t is the point in the patch's own coordinates. */
static void kbrsi_affine_features(const kbrsi_patch *patch, const kbrs_real *v, size_t dim,
                                  kbrs_real *features) {
    features[0] = 1;
    for (size_t j = 0; j < dim; j++)
        features[1 + j] = (v[j] - kbrsi_middle(patch->box[j])) / kbrsi_radius(patch->box[j]);
}

/* Follows (1, t) with every product t_j t_k, k <= j. */
static void kbrsi_add_products(kbrs_real *features, size_t dim) {
    kbrs_real *product = features + 1 + dim;
    for (size_t j = 1; j <= dim; j++)
        for (size_t k = 1; k <= j; k++) *product++ = features[j] * features[k];
}

/* Fits a quadratic to at most `picks` samples, and gives the range of its second-order part. */
static kbrs_range kbrsi_fit_quadratic(kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch,
                                      size_t picks) {
    const size_t d = fitting->tree->dim, size = kbrsi_quadratic_terms(d);

    kbrsi_regression *fit = &fitting->fit;
    picks = kbrsi_fewer(picks, patch->distinct);
    kbrsi_regression_reset(fit, size);
    for (size_t k = 0; k < picks; k++) {
        const size_t i = kbrsi_patch_pick(patch, k, picks);
        kbrsi_affine_features(patch, kbrsi_point(fitting->tree, i), d, fit->sample);
        kbrsi_add_products(fit->sample, d);
        fit->sample[size] = fitting->values[i];
        kbrsi_regression_add(fit);
    }
    kbrsi_regression_factor(fit);
    kbrsi_regression_solve(fit, fitting->terms);
    kbrsi_fill(fit->sample, 1, d);
    return kbrsi_bend_of(fitting->terms + 1 + d, fit->sample, d);
}

/* The largest residual of the quadratic, over every sample of the patch. */
static kbrs_real kbrsi_worst_residual(kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch) {
    const size_t d = fitting->tree->dim;
    kbrs_real centre[KBRSI_MAX_AXES], shrink[KBRSI_MAX_AXES], t[KBRSI_MAX_AXES], worst = 0;
    for (size_t j = 0; j < d; j++) {
        centre[j] = kbrsi_middle(patch->box[j]);
        shrink[j] = 1 / kbrsi_radius(patch->box[j]);
    }
    for (size_t k = 0; k < patch->count; k++) {
        const kbrs_real *v = kbrsi_point(fitting->tree, patch->samples[k]),
                        *products = fitting->terms + 1 + d;
        kbrs_real rest = fitting->values[patch->samples[k]] - fitting->terms[0];
        for (size_t j = 0; j < d; products += ++j) {
            t[j] = (v[j] - centre[j]) * shrink[j];
            rest -= t[j] * (fitting->terms[1 + j] + kbrsi_dot(products, t, j + 1));
        }
        if (kbrsi_abs(rest) <= worst) continue;
        worst = kbrsi_abs(rest);
        fitting->worst = patch->samples[k];
    }
    return worst;
}

/* The variance of the fit at the patch's worst corner, for samples of variance one. It grows
 * without bound as the samples retreat from a corner or flatten onto a surface. */
static kbrs_real kbrsi_leverage(const kbrsi_coordinate_fit *fitting) {
    const size_t d = fitting->tree->dim;
    kbrs_real *features = fitting->fit.sample, worst = 0;
    for (uint32_t corner = 0; corner < (UINT32_C(1) << kbrsi_fewer(d, 4)); corner++) {
        const uint32_t signs = corner | kbrsi_hash(corner) << 4;
        features[0] = 1;
        for (size_t j = 0; j < d; j++) features[1 + j] = signs >> j & 1 ? 1 : -1;
        kbrsi_add_products(features, d);
        kbrsi_forward(&fitting->fit, features, fitting->fit.size);
        worst = kbrsi_max(worst, kbrsi_dot(features, features, fitting->fit.size));
    }
    return worst;
}

static kbrs_real kbrsi_deviation(const kbrsi_regression *fit, size_t features) {
    return kbrsi_sqrt(kbrsi_unexplained(fit, features) /
                      KBRSI_R(kbrsi_more(fit->count, features + 1) - features));
}

/* What noise adds to a residual against the affine part of the quadratic in hand. */
static kbrs_real kbrsi_patch_noise(const kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch) {
    const kbrsi_lifting *lift = fitting->error_model->lift;
    kbrs_real row[KBRS_MAX_LIFTED];
    if (fitting->error->method == KBRSI_BY_REGRESSION) return 0;
    kbrsi_copy(row, fitting->error_model->model + fitting->coordinate * kbrsi_model_stride(lift),
               lift->size);
    for (size_t j = 0; j < lift->frame->states; j++)
        row[j] += fitting->terms[1 + j] / kbrsi_radius(patch->box[j]);
    return kbrsi_noise_of(fitting->error_model, fitting->coordinate, row);
}

/* How far declared noise could have moved the quadratic in hand, at the worst corner. */
static kbrs_real kbrsi_fit_error_from_noise(const kbrsi_coordinate_fit *fitting, kbrs_real noise) {
    if (noise == 0) return 0;
    return 5 * kbrsi_min(kbrsi_deviation(&fitting->fit, fitting->fit.size), noise) *
           kbrsi_sqrt(kbrsi_leverage(fitting));
}

/* The estimated envelope. The quadratic carries the slopes and their change out to the corners,
 * where no sample is. What it leaves over is charged several times, the more so the further it
 * extrapolates. What noise could explain is charged once: it might just as well be misfit. */
static kbrs_real kbrsi_estimated_gap(const kbrsi_coordinate_fit *fitting, kbrs_real worst,
                                     kbrs_real noise) {
    const kbrsi_regression *fit = &fitting->fit;
    if (fit->dropped <= fitting->tree->dim) return KBRSI_INF;
    const kbrs_real noise_error = kbrsi_fit_error_from_noise(fitting, noise);
    const kbrs_real times = KBRSI_R(2.2) * kbrsi_sqrt(kbrsi_leverage(fitting) *
                                                      KBRSI_R(fit->count) / KBRSI_R(fit->size));
    /* A learnt f is known to be smooth, so less can hide between its samples. */
    const kbrs_real caution = fitting->error->method == KBRSI_BY_REGRESSION ? times / 3 : times;
    return kbrsi_max(worst, noise_error) + caution * kbrsi_max(worst - noise - noise_error, 0);
}

/* The supremum over a cell of min_i (heights[i] + sum_j slopes[j] |v_j - v_ij|). */
typedef struct {
    const kbrsi_tree *tree;
    const kbrsi_patch *patch;
    const kbrs_real *heights;
    kbrs_real slopes[KBRSI_MAX_AXES];
    kbrs_range cell[KBRSI_MAX_AXES];
    kbrs_range bound; /* on the supremum */
    kbrs_real floor;  /* the highest sample: the tolerance is a share of the excess over it */
} kbrsi_envelope;

/* The cone of one sample over the cell: its lowest and highest value, and that at the centre. */
static kbrs_range kbrsi_cone(const kbrsi_envelope *envelope, size_t k, kbrs_real *centre) {
    const kbrs_real *v = kbrsi_point(envelope->tree, envelope->patch->samples[k]);
    kbrs_range cone = kbrsi_exactly(envelope->heights[k]);
    *centre = cone.lo;
    for (size_t j = 0; j < envelope->tree->dim; j++) {
        const kbrs_real off = kbrsi_abs(v[j] - kbrsi_middle(envelope->cell[j])),
                        half = kbrsi_radius(envelope->cell[j]);
        cone.lo += envelope->slopes[j] * kbrsi_max(off - half, 0);
        cone.hi += envelope->slopes[j] * (off + half);
        *centre += envelope->slopes[j] * off;
    }
    return cone;
}

/* Branch and bound. Any of the samples give a true bound, so those that cannot lower it by much are
 * moved to the back of `near` and forgotten. Returns what is left of `budget`. */
static size_t kbrsi_bound_envelope(kbrsi_envelope *envelope, kbrsi_id *nearby, size_t count,
                                   size_t budget, size_t depth) {
    kbrs_real upper = KBRSI_INF, lower = KBRSI_INF, centre = 0;
    size_t kept = 0;
    for (size_t k = 0; k < count; k++) {
        upper = kbrsi_min(upper, kbrsi_cone(envelope, nearby[k], &centre).hi);
        lower = kbrsi_min(lower, centre);
    }
    envelope->bound.lo = kbrsi_max(envelope->bound.lo, lower);
    const kbrs_real tolerance =
        kbrsi_max(envelope->bound.lo - envelope->floor, 0) / 8 + KBRSI_TOL_DATA;
    if (upper <= kbrsi_max(envelope->bound.lo + tolerance, envelope->bound.hi) ||
        budget < 2 * count || depth == 48) {
        envelope->bound.hi = kbrsi_max(envelope->bound.hi, upper);
        return budget;
    }
    for (size_t k = 0; k < count; k++) {
        const kbrsi_id sample = nearby[k];
        const kbrs_range cone = kbrsi_cone(envelope, sample, &centre);
        if (cone.lo > upper - tolerance / 2 && cone.hi > upper) continue;
        nearby[k] = nearby[kept];
        nearby[kept++] = sample;
    }
    const size_t axis = kbrsi_widest(envelope->cell, envelope->slopes, envelope->tree->dim);
    const size_t reserve = (budget - 2 * count) / 2;
    const kbrs_range whole = envelope->cell[axis];
    envelope->cell[axis] = kbrsi_part(whole, kbrsi_middle(whole), 0);
    budget = kbrsi_bound_envelope(envelope, nearby, kept, reserve, depth + 1);
    envelope->cell[axis] = kbrsi_part(whole, kbrsi_middle(whole), 1);
    budget = kbrsi_bound_envelope(envelope, nearby, kept, budget + reserve, depth + 1);
    envelope->cell[axis] = whole;
    return budget;
}

/* Holds a state's successor over the box. Each sample gives such a range; a few are intersected. */
static kbrs_range kbrsi_successors_of(const kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch,
                                      const kbrs_range *box, size_t state) {
    const kbrsi_frame *frame = fitting->error_model->dataset->frame;
    kbrs_range common = kbrsi_anything();
    for (size_t k = 0, picks = kbrsi_fewer(patch->distinct, 8); k < picks; k++) {
        const size_t anchor = kbrsi_patch_pick(patch, k, picks);
        kbrs_range next =
            kbrsi_pad(kbrsi_exactly(kbrsi_successor(fitting->error_model->dataset, anchor, state)),
                      kbrsi_blur(frame, state));
        for (size_t j = 0; j < frame->axes; j++) {
            const kbrs_range from =
                kbrsi_pad(kbrsi_exactly(-kbrsi_point(fitting->tree, anchor)[j]), frame->noise[j]);
            next = kbrsi_plus(
                next, kbrsi_times(kbrsi_stated_slope(frame, state, j), kbrsi_plus(box[j], from)));
        }
        common = kbrsi_overlap(common, next);
    }
    return common.lo <= common.hi ? common : kbrsi_anything();
}

/* The slopes of E - affine . v on the patch, by the chain rule from the user's slopes of the plant
 * and the interval derivatives of psi. */
static void kbrsi_certified_slopes(const kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch,
                                   const kbrs_real *affine, kbrs_real *slopes) {
    const kbrsi_lifting *lift = fitting->error_model->lift;
    const kbrsi_frame *frame = lift->frame;
    const kbrs_real *row =
        fitting->error_model->model + fitting->coordinate * kbrsi_model_stride(lift);
    const size_t n = frame->states, d = frame->axes;
    kbrs_range here[KBRSI_MAX_AXES], next[KBRS_MAX_STATES], outer[KBRS_MAX_STATES];
    for (size_t j = 0; j < d; j++) {
        here[j] = patch->box[j];
        for (size_t k = 0; k < patch->count; k++)
            here[j] = kbrsi_include(here[j], kbrsi_point(fitting->tree, patch->samples[k])[j]);
        here[j] = kbrsi_pad(here[j], frame->noise[j]);
    }
    for (size_t k = 0; k < n; k++) next[k] = kbrsi_successors_of(fitting, patch, here, k);
    for (size_t k = 0; k < n; k++)
        outer[k] = kbrsi_lift_on(lift, fitting->coordinate, next, k).change;
    for (size_t j = 0; j < d; j++) {
        kbrs_range slope = kbrsi_exactly(-affine[j] - row[kbrsi_column_of(lift, j)]);
        for (size_t k = 0; k < n; k++)
            slope = kbrsi_plus(slope, kbrsi_times(outer[k], kbrsi_stated_slope(frame, k, j)));
        for (size_t l = n; l < lift->size && j < n; l++)
            slope = kbrsi_plus(
                slope, kbrsi_times(kbrsi_exactly(-row[l]), kbrsi_lift_on(lift, l, here, j).change));
        slopes[j] = kbrsi_magnitude(slope);
    }
}

/* The certified envelope: how far the remainder can go beyond `rest`, the values at the samples. */
static kbrs_status kbrsi_certified_gap(kbrs_context *ctx, const kbrsi_coordinate_fit *fitting,
                                       const kbrsi_patch *patch, const kbrs_real *affine,
                                       kbrs_real *rest, kbrs_real *gap) {
    const size_t d = fitting->tree->dim;
    kbrsi_envelope envelope;
    KBRSI_LOCAL(nearby, kbrsi_id, patch->count);
    for (size_t k = 0; k < patch->count; k++) nearby[k] = (kbrsi_id)k;
    envelope.tree = fitting->tree;
    envelope.patch = patch;
    envelope.heights = rest;
    envelope.floor = kbrsi_norm_max(rest, patch->count);
    envelope.bound = kbrsi_exactly(envelope.floor);
    memcpy(envelope.cell, patch->box, sizeof envelope.cell);
    kbrsi_certified_slopes(fitting, patch, affine, envelope.slopes);
    *gap = KBRSI_INF;
    if (kbrsi_first_wild(envelope.slopes, d) != KBRSI_NONE) return KBRS_OK;
    for (int side = 0; side < 2; side++) {
        kbrsi_bound_envelope(&envelope, nearby, patch->count, kbrsi_product(patch->count, 400), 0);
        kbrsi_scale(rest, -1, patch->count);
    }
    *gap = envelope.bound.hi - envelope.floor +
           kbrsi_dot(envelope.slopes, fitting->error_model->dataset->frame->noise, d);
    return KBRS_OK;
}

/* The remainder R = E - the patch's quadratic, whose second derivatives are at most H in size. On a
 * cell with the centre c, R is affine but for |d|' H |d| / 2 at the offset d from c. So for weights
 * l_i(v) that reproduce affine functions, and any others would do as well,
 *     |R(v)| <= sum |l_i(v)| (|R_i| + noise + |d_i|' H |d_i| / 2) + |d|' H |d| / 2.
 * That falls with the square of the spacing of the samples. */
typedef struct {
    const kbrsi_coordinate_fit *fitting;
    const kbrsi_patch *patch;
    kbrsi_patch cell;
    kbrs_real *hessian;        /* H: [dim][dim] */
    kbrs_real *sizes, *bounds; /* [samples]: |R_i| + noise, and with the last term too */
    kbrsi_regression fit;
    kbrs_real gap;
} kbrsi_interpolation;

static kbrs_real kbrsi_taylor_remainder(const kbrs_real *hessian, const kbrs_real *offset,
                                        size_t dim) {
    kbrs_real sum = 0;
    for (size_t j = 0; j < dim; j++) sum += offset[j] * kbrsi_dot(hessian + j * dim, offset, dim);
    return sum / 2;
}

/* The sum above, with the weights of a least squares fit that favours the samples of small bounds.
 * A sample is misplaced by noise, which adds the slope of R times that, and the same weights bound
 * the slope. */
static kbrs_real kbrsi_interpolation_error(kbrsi_interpolation *work, kbrs_real own) {
    const kbrsi_tree *tree = work->fitting->tree;
    const kbrs_real *noise = work->fitting->error_model->dataset->frame->noise;
    const size_t d = tree->dim, count = work->patch->count;
    kbrs_real offset[KBRSI_MAX_AXES], least = KBRSI_INF, sums[2] = {0, 0}, slips[2] = {0, 0};
    kbrs_real *const l = work->fit.sample;
    for (size_t k = 0; k < count; k++) {
        const kbrs_real *v = kbrsi_point(tree, work->patch->samples[k]);
        for (size_t j = 0; j < d; j++)
            offset[j] = kbrsi_abs(v[j] - kbrsi_middle(work->cell.box[j])) + noise[j];
        work->bounds[k] = work->sizes[k] + kbrsi_taylor_remainder(work->hessian, offset, d);
        least = kbrsi_min(least, work->bounds[k]);
    }
    least += own;
    for (unsigned widening = 1; widening <= 3; widening++) {
        const kbrs_real reach = kbrsi_raise(100, widening);
        kbrsi_regression_reset(&work->fit, d + 1);
        for (size_t turn = 0; turn < 2 * count; turn++) {
            const size_t k = turn % count;
            const kbrs_real root = kbrsi_raise(least / (least + work->bounds[k]), 3);
            if (turn == count) kbrsi_regression_factor(&work->fit);
            if (turn == count && (work->fit.dropped != KBRSI_NONE || work->fit.count < 2 * (d + 1)))
                break;
            if (root * reach < 1) continue;
            kbrsi_affine_features(&work->cell, kbrsi_point(tree, work->patch->samples[k]), d, l);
            kbrsi_scale(l, turn < count ? root : root * root, d + 1);
            if (turn < count) kbrsi_regression_add(&work->fit);
            if (turn < count) continue;
            kbrsi_forward(&work->fit, l, d + 1);
            kbrsi_backward(&work->fit, l);
            kbrs_real slip = 0;
            for (size_t j = 0; j < d; j++)
                slip += kbrsi_abs(l[1 + j]) * noise[j] / kbrsi_radius(work->cell.box[j]);
            sums[0] += kbrsi_norm_1(l, d + 1) * work->bounds[k];
            sums[1] += kbrsi_norm_1(l, d + 1);
            slips[0] += slip * work->bounds[k];
            slips[1] += slip;
        }
        if (sums[1] > 0 && slips[1] < KBRSI_R(0.9))
            return sums[0] + sums[1] * slips[0] / (1 - slips[1]);
        sums[0] = sums[1] = slips[0] = slips[1] = 0;
    }
    return KBRSI_INF;
}

/* Raises the gap to hold on the cell in hand, halving that while its own size matters. A bound
 * is `known` already from a larger cell. */
static void kbrsi_interpolate_cell(kbrsi_interpolation *work, kbrs_real known, size_t depth) {
    const size_t d = work->fitting->tree->dim;
    kbrs_real half[KBRSI_MAX_AXES], weights[KBRSI_MAX_AXES];
    for (size_t j = 0; j < d; j++) half[j] = kbrsi_radius(work->cell.box[j]);
    for (size_t j = 0; j < d; j++) weights[j] = kbrsi_dot(work->hessian + j * d, half, d);
    const kbrs_real own = kbrsi_taylor_remainder(work->hessian, half, d);
    const kbrs_real bound = depth < 4 && own > work->gap
                                ? known
                                : kbrsi_min(known, own + kbrsi_interpolation_error(work, own));
    if (bound <= work->gap || depth == 9 || (bound < KBRSI_INF && 8 * own < bound)) {
        work->gap = kbrsi_max(work->gap, bound);
        return;
    }
    const size_t axis = kbrsi_widest(work->cell.box, weights, d);
    const kbrs_range whole = work->cell.box[axis];
    for (int upper = 0; upper < 2 && work->gap < KBRSI_INF; upper++) {
        work->cell.box[axis] = kbrsi_part(whole, kbrsi_middle(whole), upper);
        kbrsi_interpolate_cell(work, bound, depth + 1);
    }
    work->cell.box[axis] = whole;
}

/* The size of the second derivative by axes a >= b of the quadratic in hand. */
static kbrs_real kbrsi_seen_curvature(const kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch,
                                      size_t a, size_t b) {
    return KBRSI_R(a == b ? 2 : 1) *
           kbrsi_abs(fitting->terms[1 + fitting->tree->dim + a * (a + 1) / 2 + b]) /
           (kbrsi_radius(patch->box[a]) * kbrsi_radius(patch->box[b]));
}

/* What noise and rounding add to a residual against the affine part of that quadratic. */
static kbrs_real kbrsi_patch_blur(const kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch) {
    const kbrsi_frame *frame = fitting->error_model->dataset->frame;
    const size_t i = fitting->coordinate;
    return kbrsi_patch_noise(fitting, patch) + kbrsi_blur(frame, i) - frame->noise[i] -
           frame->disturbance[i];
}

/* A bound on the 2-norm of what the stated curvature and noise can add to an affine function, at
 * the samples of the quadratic in hand. */
static kbrs_real kbrsi_stated_remainder(const kbrsi_coordinate_fit *fitting,
                                        const kbrsi_patch *patch) {
    const kbrsi_frame *frame = fitting->error_model->dataset->frame;
    const size_t d = frame->axes, picks = fitting->fit.count;
    const kbrs_real blur = 2 * kbrsi_patch_blur(fitting, patch);
    kbrs_real offset[KBRSI_MAX_AXES], squares = 0;
    for (size_t k = 0; k < picks; k++) {
        const kbrs_real *v = kbrsi_point(fitting->tree, kbrsi_patch_pick(patch, k, picks));
        kbrs_real size = blur;
        for (size_t a = 0; a < d; a++) {
            offset[a] = kbrsi_abs(v[a] - kbrsi_middle(patch->box[a])) + frame->noise[a];
            for (size_t b = 0; b <= a; b++)
                size += kbrsi_stated_curvature(frame, fitting->coordinate, a, b) * offset[a] *
                        offset[b] / KBRSI_R(a == b ? 2 : 1);
        }
        squares += size * size;
    }
    return kbrsi_sqrt(squares);
}

/* The quadratic's second derivatives are mean values of the plant's, to within what it misses by.
 * They are also weighted sums l . E that vanish for an affine E, so they are at most |l| times the
 * stated remainder. Under noise only a large patch shows a contradiction. */
static kbrs_status kbrsi_check_curvature(kbrs_context *ctx, kbrsi_coordinate_fit *fitting,
                                         const kbrsi_patch *patch) {
    const kbrsi_frame *frame = fitting->error_model->dataset->frame;
    const size_t i = fitting->coordinate;
    const kbrs_real worst = kbrsi_worst_residual(fitting, patch) + kbrsi_patch_blur(fitting, patch);
    const kbrs_real missed = 2 * kbrsi_estimated_gap(fitting, worst, 0);
    const kbrs_real remainder = kbrsi_stated_remainder(fitting, patch);
    const kbrsi_regression *fit = &fitting->fit;
    char name[KBRSI_PLACE];
    for (size_t a = 0, term = 1 + frame->axes; a < frame->axes && fit->dropped == KBRSI_NONE; a++) {
        for (size_t b = 0; b <= a; b++, term++) {
            const kbrs_real area = kbrsi_radius(patch->box[a]) * kbrsi_radius(patch->box[b]);
            const kbrs_real seen = kbrsi_seen_curvature(fitting, patch, a, b),
                            stated = kbrsi_stated_curvature(frame, i, a, b);
            kbrsi_fill(fit->sample, 0, fit->size);
            fit->sample[term] = 1;
            kbrsi_forward(fit, fit->sample, fit->size);
            if (seen <= stated + KBRSI_R(a == b ? 4 : 1) * missed / area &&
                (seen <= stated || kbrsi_abs(fitting->terms[term]) <=
                                       kbrsi_norm_2(fit->sample, fit->size) * remainder))
                continue;
            const kbrs_real unit = frame->radius[i] / frame->radius[a] / frame->radius[b];
            return KBRSI_REFUSE(
                "the data contradicts [curvature]: near %s, %s/%s/%s is about %.3g, and the bound "
                "given is %.3g; raise it, or declare [noise]",
                kbrsi_sample_name(fitting->error_model->dataset->samples,
                                  fitting->tree->tags[fitting->worst], name),
                frame->names[i], frame->names[b], frame->names[a], (double)(seen * unit),
                (double)(stated * unit));
        }
    }
    return KBRS_OK;
}

/* The certified gap round the quadratic in hand. */
static kbrs_status kbrsi_curvature_gap(kbrs_context *ctx, const kbrsi_coordinate_fit *fitting,
                                       const kbrsi_patch *patch, kbrs_real worst, kbrs_real *gap) {
    const kbrsi_frame *frame = fitting->error_model->dataset->frame;
    const size_t d = frame->axes, i = fitting->coordinate;
    kbrs_real noise = kbrsi_patch_blur(fitting, patch);
    KBRSI_LOCAL(work, kbrsi_interpolation, 1);
    KBRSI_NEW(work->hessian, kbrs_real, d * d + 2 * patch->count);
    KBRSI_TRY(kbrsi_new_regression(ctx, d + 1, &work->fit));
    for (size_t a = 0; a < d; a++) {
        for (size_t b = 0; b <= a; b++) {
            const kbrs_real seen = kbrsi_seen_curvature(fitting, patch, a, b);
            work->hessian[a * d + b] = work->hessian[b * d + a] =
                seen + kbrsi_stated_curvature(frame, i, a, b);
            noise += seen *
                     (frame->noise[a] * (kbrsi_radius(patch->box[b]) + 1) +
                      frame->noise[b] * (kbrsi_radius(patch->box[a]) + 1)) /
                     KBRSI_R(a == b ? 2 : 1);
        }
    }
    work->fitting = fitting;
    work->patch = patch;
    work->cell = *patch;
    work->sizes = work->hessian + d * d;
    work->bounds = work->sizes + patch->count;
    for (size_t k = 0; k < patch->count; k++) {
        kbrsi_affine_features(patch, kbrsi_point(fitting->tree, patch->samples[k]), d,
                              fitting->fit.sample);
        kbrsi_add_products(fitting->fit.sample, d);
        work->sizes[k] =
            noise + kbrsi_abs(fitting->values[patch->samples[k]] -
                              kbrsi_dot(fitting->terms, fitting->fit.sample, fitting->fit.size));
    }
    kbrsi_interpolate_cell(work, KBRSI_INF, 0);
    *gap = work->gap *
           (1 + KBRSI_R(1e-3) + 1000 * KBRSI_TOL_CHECK); /* for the rounding of the weights */
    if (worst <= *gap + noise) return KBRS_OK;
    char name[KBRSI_PLACE];
    return KBRSI_REFUSE(
        "the data contradicts [curvature]: at %s, %s_next is too far from its neighbours; raise "
        "the bounds, or declare [noise]",
        kbrsi_sample_name(fitting->error_model->dataset->samples,
                          fitting->tree->tags[fitting->worst], name),
        frame->names[i]);
}

/* In the user's units, as Lipschitz constants are. */
static kbrs_real kbrsi_largest_noise(const kbrsi_frame *frame) {
    kbrs_real largest = 0;
    for (size_t j = 0; j < frame->states; j++)
        largest = kbrsi_max(largest, frame->problem->state[j].noise);
    return largest;
}

/* Theorem 5, and with no affine part Theorem 3: (L_E + L_Delta) b. A stated L_E is that of a model
 * fitted without noise, and noise can tilt ours from that one: see kbrsi_find_slack. */
static kbrs_real kbrsi_lipschitz_gap(const kbrsi_error_model *error_model, size_t i,
                                     const kbrs_real *affine) {
    const kbrsi_frame *frame = error_model->dataset->frame;
    kbrs_real known = 0;
    for (size_t j = 0; j < frame->axes; j++)
        known += kbrsi_abs(affine[j]) * (error_model->gaps->along[j] + frame->noise[j]);
    if (error_model->errors[i].basis == KBRS_CERTIFIED)
        known += 2 * error_model->slack *
                 (kbrsi_noise_of(error_model, i,
                                 error_model->model + i * kbrsi_model_stride(error_model->lift)) +
                  KBRSI_TOL_DATA);
    return known + error_model->errors[i].lipschitz *
                       (error_model->gaps->bound.hi + kbrsi_largest_noise(frame)) /
                       error_model->lift->radius[i];
}

static void kbrsi_note_tail(kbrsi_error *error, const kbrs_tail *tail) {
    error->tails++;
    error->unfit += tail->p_value < KBRSI_R(0.05);
    error->endless += !tail->has_endpoint;
}

/* The paper's direct bound: the endpoint of the residuals' sizes. */
static kbrs_status kbrsi_tail_gap(kbrs_context *ctx, const kbrsi_coordinate_fit *fitting,
                                  kbrs_real *rest, size_t count, kbrs_real *gap) {
    const kbrs_real largest = kbrsi_norm_max(rest, count);
    kbrs_tail tail;
    *gap = 0;
    if (largest < KBRSI_TOL_DATA) return KBRS_OK; /* rounding has no tail to speak of */
    for (size_t k = 0; k < count; k++) rest[k] = kbrsi_abs(rest[k]);
    KBRSI_TRY(kbrsi_estimate_maximum(ctx, rest, count,
                                     fitting->error_model->dataset->frame->problem->seed, &tail));
    kbrsi_note_tail(fitting->error, &tail);
    *gap = tail.bound - largest;
    return KBRS_OK;
}

/* The bounds that start from the residuals of the affine part. Recentres the cell on them. */
static kbrs_status kbrsi_bound_remainder(kbrs_context *ctx, const kbrsi_coordinate_fit *fitting,
                                         const kbrsi_patch *patch, const kbrs_real *affine,
                                         kbrsi_partition_cell *cell) {
    kbrs_range seen = kbrsi_no_range();
    KBRSI_LOCAL(rest, kbrs_real, patch->count);
    for (size_t k = 0; k < patch->count; k++) {
        const size_t i = patch->samples[k];
        rest[k] = fitting->values[i] -
                  kbrsi_dot(affine, kbrsi_point(fitting->tree, i), fitting->tree->dim);
        seen = kbrsi_include(seen, rest[k]);
    }
    cell->offset = kbrsi_middle(seen);
    cell->spread = kbrsi_radius(seen);
    for (size_t k = 0; k < patch->count; k++) rest[k] -= cell->offset;
    for (size_t j = 0; j < fitting->tree->dim; j++)
        cell->offset += affine[j] * kbrsi_middle(patch->box[j]);
    if (fitting->error->method == KBRSI_BY_TAIL)
        return kbrsi_tail_gap(ctx, fitting, rest, patch->count, &cell->gap);
    if (fitting->error->method != KBRSI_BY_LIPSCHITZ)
        KBRSI_TRY(kbrsi_certified_gap(ctx, fitting, patch, affine, rest, &cell->gap));
    else cell->gap = kbrsi_lipschitz_gap(fitting->error_model, fitting->coordinate, affine);
    /* At worst, noise hid this much in every sample. */
    cell->gap += kbrsi_patch_noise(fitting, patch);
    return KBRS_OK;
}

/* Residuals that a quadratic explains no better than a plane does are noise. */
static void kbrsi_look_for_noise(kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch) {
    const kbrs_real deviation = kbrsi_deviation(&fitting->fit, fitting->fit.size);
    fitting->seen += KBRSI_R(patch->count);
    if (deviation < KBRSI_R(0.7) * kbrsi_deviation(&fitting->fit, 1 + fitting->tree->dim)) return;
    if (deviation < kbrsi_max(KBRSI_R(1e-5), KBRSI_R(0.7) * kbrsi_patch_noise(fitting, patch)))
        return;
    fitting->noisy += KBRSI_R(patch->count);
    fitting->scatter += KBRSI_R(patch->count) * deviation;
}

/* Makes the patch the newest leaf, from the quadratic in hand, its `bend` and its `worst` residual.
 * The bounds that start from the affine part drop the second-order one. */
static kbrs_status kbrsi_bound_patch(kbrs_context *ctx, kbrsi_coordinate_fit *fitting,
                                     const kbrsi_patch *patch, kbrs_range bend, kbrs_real worst) {
    kbrsi_partition *patches = &fitting->error->patches;
    kbrsi_partition_cell *cell = patches->cells.at + (patches->cells.count - 1);
    const size_t d = patches->dim, count = kbrsi_quadratic_terms(d) - 1;
    kbrsi_look_for_noise(fitting, patch);
    if (worst > fitting->error->spike &&
        2 * worst * worst > kbrsi_unexplained(&fitting->fit, count + 1)) {
        fitting->error->spike = worst;
        fitting->error->spiked = fitting->worst;
    }
    if (!kbrsi_has_patches(fitting->error_model, fitting->error->method))
        kbrsi_fill(fitting->terms, 0, 1 + d);
    KBRSI_TRY(kbrsi_push_reals(ctx, &patches->terms, fitting->terms + 1, count));
    kbrs_real *slopes = patches->terms.at + cell->terms, *product = slopes + d;
    for (size_t j = 0; j < d; j++) {
        slopes[j] /= kbrsi_radius(patch->box[j]);
        for (size_t k = 0; k <= j; k++)
            *product++ /= kbrsi_radius(patch->box[j]) * kbrsi_radius(patch->box[k]);
    }
    const kbrsi_method method = fitting->error->method;
    kbrsi_partition_cell plane = *cell;
    if (kbrsi_is_fitted(method) || method == KBRSI_BY_CURVATURE) {
        cell->offset = fitting->terms[0];
        cell->bend = bend;
        cell->gap = kbrsi_estimated_gap(fitting, worst, kbrsi_patch_noise(fitting, patch));
        if (method != KBRSI_BY_CURVATURE) return KBRS_OK;
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_curvature_gap(ctx, fitting, patch, worst, &cell->gap)));
        if (!kbrsi_slopes_complete(fitting->error_model->dataset->frame, fitting->coordinate))
            return KBRS_OK;
    }
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_bound_remainder(ctx, fitting, patch, slopes, &plane)));
    if (method == KBRSI_BY_CURVATURE && cell->gap <= plane.spread + plane.gap) return KBRS_OK;
    kbrsi_fill(slopes + d, 0, count - d);
    *cell = plane;
    return KBRS_OK;
}

/* ---- [bounds] -------------------------------------------------------------------------------
 * Fits the global model and partitions the limits into patches, for each coordinate apart. A patch
 * is only ever split along an axis that its error depends on, so samples that are thin in eight
 * dimensions are still dense in the two or three that matter. */

#define KBRSI_PATCH_PICKS 256  /* samples that steer a split */
#define KBRSI_PATCH_LEVELS 5   /* distinct values along a split axis: fewer could hide a kink */
#define KBRSI_MAX_PATCHES 4096 /* about; per coordinate */
#define KBRSI_MAX_PATCH_DEPTH 40

/* What affine fits to the two sides of a cut leave over; with an infinite cut, one fit to all. */
static kbrs_real kbrsi_left_by_cut(kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch,
                                   size_t picks, size_t axis, kbrs_real cut) {
    const size_t d = fitting->tree->dim;
    kbrsi_regression *fit = &fitting->fit;
    kbrs_real left = 0;
    for (int upper = 0; upper < 2; upper++) {
        kbrsi_regression_reset(fit, d + 1);
        for (size_t k = 0; k < picks; k++) {
            const size_t i = kbrsi_patch_pick(patch, k, picks);
            if ((kbrsi_point(fitting->tree, i)[axis] >= cut) != upper) continue;
            kbrsi_affine_features(patch, kbrsi_point(fitting->tree, i), d, fit->sample);
            fit->sample[d + 1] = fitting->values[i] - kbrsi_dot(fitting->terms, fit->sample, d + 1);
            kbrsi_regression_add(fit);
        }
        kbrsi_regression_factor(fit);
        left += kbrsi_unexplained(fit, d + 1);
    }
    return left;
}

/* Narrows a patch to `range` on one axis. It keeps the samples out to the first beyond each end and
 * further, the more so the fewer they are, so that no stretch of the patch lies outside them all.
 * `fits` says whether those are enough, and fewer than before. Allocates in the scope. */
static kbrs_status kbrsi_narrow(kbrs_context *ctx, const kbrsi_coordinate_fit *fitting,
                                const kbrsi_patch *patch, size_t axis, kbrs_range range,
                                kbrsi_patch *part, int *fits) {
    const kbrs_real *along = fitting->tree->points + axis;
    const size_t d = fitting->tree->dim;
    kbrs_range window = kbrsi_anything();
    uint32_t filled = 0;
    size_t levels = 0, count = 0;
    for (size_t k = 0; k < patch->count; k++) {
        const kbrs_real at = along[patch->samples[k] * d];
        window.lo = kbrsi_max(window.lo, at <= range.lo ? at : -KBRSI_INF);
        window.hi = kbrsi_min(window.hi, at >= range.hi ? at : KBRSI_INF);
    }
    window =
        kbrsi_pad(window, kbrsi_radius(range) *
                              kbrsi_max(KBRSI_R(0.125), 4 / kbrsi_sqrt(KBRSI_R(patch->distinct))));
    if (fitting->error->method == KBRSI_BY_LIPSCHITZ)
        window = kbrsi_hull(window, kbrsi_pad(range, fitting->error_model->gaps->along[axis]));
    for (size_t k = 0; k < patch->count; k++)
        count += (size_t)kbrsi_holds(window, along[patch->samples[k] * d]);
    KBRSI_LOCAL(samples, kbrsi_id, count + 1);
    *part = *patch;
    part->box[axis] = range;
    part->samples = samples;
    part->count = 0;
    for (size_t k = 0; k < patch->count; k++) {
        samples[part->count] = patch->samples[k];
        part->count += (size_t)kbrsi_holds(window, along[patch->samples[k] * d]);
        if (k < patch->distinct) part->distinct = part->count;
    }
    for (size_t k = 0, picks = kbrsi_fewer(part->distinct, KBRSI_PATCH_PICKS); k < picks; k++) {
        const kbrs_real t = (along[kbrsi_patch_pick(part, k, picks) * d] - kbrsi_middle(range)) /
                            kbrsi_radius(range);
        const uint32_t bit = UINT32_C(1) << (unsigned)kbrsi_clamp(16 + 6 * t, kbrsi_range(0, 31));
        levels += !(filled & bit);
        filled |= bit;
    }
    *fits =
        part->distinct >= fitting->least && count < patch->count && levels >= KBRSI_PATCH_LEVELS;
    if (fitting->error->method == KBRSI_BY_LIPSCHITZ)
        *fits &= 2 * kbrsi_radius(range) >= fitting->error_model->gaps->along[axis];
    return KBRS_OK;
}

static kbrs_status kbrsi_fit_patch(kbrs_context *ctx, kbrsi_coordinate_fit *fitting,
                                   const kbrsi_patch *patch, size_t depth);

/* Fits the two sides of a cut, if both have enough samples. */
static kbrs_status kbrsi_try_cut(kbrs_context *ctx, kbrsi_coordinate_fit *fitting,
                                 const kbrsi_patch *patch, size_t axis, kbrs_real cut,
                                 uint32_t telling, size_t depth, int *done) {
    KBRSI_LOCAL(parts, kbrsi_patch, 2);
    *done = 1;
    for (int upper = 0; upper < 2 && *done; upper++)
        KBRSI_TRY(kbrsi_narrow(ctx, fitting, patch, axis, kbrsi_part(patch->box[axis], cut, upper),
                               parts + upper, done));
    parts[0].telling = parts[1].telling = telling;
    for (int upper = 0; upper < 2 && *done; upper++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_fit_patch(ctx, fitting, parts + upper, depth + 1)));
    return KBRS_OK;
}

/* Proposes a cut on each axis, and adds what affine fits gain by it on `picks` samples, if the best
 * gains over four times what chance would. */
static void kbrsi_weigh_bends(kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch, size_t picks,
                              kbrs_real *cuts, kbrs_real *gains) {
    const size_t d = fitting->tree->dim;
    const kbrs_real before = kbrsi_left_by_cut(fitting, patch, picks, 0, KBRSI_INF);
    kbrs_real found[KBRSI_MAX_AXES];
    for (size_t j = 0; j < d; j++) {
        kbrs_real sum = 0;
        for (size_t k = 0; k < picks; k++)
            sum += kbrsi_point(fitting->tree, kbrsi_patch_pick(patch, k, picks))[j];
        cuts[j] = kbrsi_clamp(sum / KBRSI_R(picks),
                              kbrsi_pad(patch->box[j], -kbrsi_radius(patch->box[j]) / 4));
        found[j] = kbrsi_max(before - kbrsi_left_by_cut(fitting, patch, picks, j, cuts[j]), 0);
    }
    if (kbrsi_norm_max(found, d) * KBRSI_R(picks) > 4 * before * KBRSI_R(d + 1))
        kbrsi_add_scaled(gains, 1, found, d);
}

/* The sum of squares of `rest` that the cubic a b c explains. Repeated factors are Legendre's. */
static kbrs_real kbrsi_cubic_share(const kbrs_real *rest, const kbrs_real *a, const kbrs_real *b,
                                   const kbrs_real *c, size_t picks) {
    const kbrs_real *odd = a == b ? c : a, less = a == c             ? KBRSI_R(0.6)
                                                  : a == b || b == c ? 1 / KBRSI_R(3)
                                                                     : 0;
    kbrs_real along = 0, size = 0;
    for (size_t k = 0; k < picks; k++) {
        const kbrs_real term = a[k] * b[k] * c[k] - less * odd[k];
        along += term * rest[k];
        size += term * term;
    }
    return size > 0 ? along * along / size : 0;
}

/* Credits each axis with the cubic terms in it that stand out of what the quadratic in hand leaves
 * over. They weigh much more than a bend, as they are charged several times and on every box. */
static kbrs_status kbrsi_weigh_cubics(kbrs_context *ctx, const kbrsi_coordinate_fit *fitting,
                                      const kbrsi_patch *patch, size_t picks, kbrs_real *gains) {
    const size_t d = fitting->tree->dim;
    kbrs_real *features = fitting->fit.sample;
    KBRSI_LOCAL(rest, kbrs_real, (d + 1) * picks);
    kbrs_real *t = rest + picks;
    for (size_t k = 0; k < picks; k++) {
        const size_t i = kbrsi_patch_pick(patch, k, picks);
        kbrsi_affine_features(patch, kbrsi_point(fitting->tree, i), d, features);
        kbrsi_add_products(features, d);
        rest[k] =
            fitting->values[i] - kbrsi_dot(fitting->terms, features, kbrsi_quadratic_terms(d));
        for (size_t j = 0; j < d; j++) t[j * picks + k] = features[1 + j];
    }
    const kbrs_real chance = kbrsi_dot(rest, rest, picks) / KBRSI_R(picks);
    for (size_t a = 0; a < d; a++) {
        for (size_t b = 0; b <= a; b++) {
            for (size_t c = 0; c <= b; c++) {
                const kbrs_real share =
                    kbrsi_cubic_share(rest, t + a * picks, t + b * picks, t + c * picks, picks);
                const kbrs_real credit = share > 16 * chance ? 32 * share : 0;
                gains[a] += credit;
                gains[b] += credit;
                gains[c] += credit;
            }
        }
    }
    return KBRS_OK;
}

/* Cuts where that gains the most. If no cut gains, the error is too fine to see from here or is
 * noise. Then only a caller who will `insist` gets a cut: across a wide axis, and by preference one
 * that has gained before. */
static kbrs_status kbrsi_split_patch(kbrs_context *ctx, kbrsi_coordinate_fit *fitting,
                                     const kbrsi_patch *patch, int insist, size_t depth,
                                     int *done) {
    const size_t d = fitting->tree->dim,
                 picks = kbrsi_fewer(patch->distinct, kbrsi_more(KBRSI_PATCH_PICKS, 64 * d));
    KBRSI_LOCAL(cuts, kbrs_real, 2 * d);
    kbrs_real *gains = cuts + d;
    KBRSI_TRY(
        KBRSI_SCOPED(kbrsi_weigh_cubics(ctx, fitting, patch, kbrsi_fewer(picks, 64 * d), gains)));
    kbrsi_weigh_bends(fitting, patch, picks, cuts, gains);
    const kbrs_real worthwhile = kbrsi_norm_max(gains, d) / 4;
    const int clear = worthwhile > 0;
    if (!clear && !insist) return KBRS_OK;
    for (size_t j = 0; !clear && j < d; j++)
        gains[j] = kbrsi_radius(patch->box[j]) * (patch->telling >> j & 1 ? 4 : 1);
    for (size_t tries = 0; tries < d && !*done; tries++) {
        size_t best = 0;
        for (size_t j = 1; j < d; j++) best = gains[j] > gains[best] ? j : best;
        if (gains[best] <= worthwhile) break;
        gains[best] = 0;
        KBRSI_TRY(
            KBRSI_SCOPED(kbrsi_try_cut(ctx, fitting, patch, best, cuts[best],
                                       patch->telling | (uint32_t)clear << best, depth, done)));
    }
    return KBRS_OK;
}

/* How much room is left at the end of a range, beyond what the samples span. */
static kbrs_real kbrsi_bare_end(const kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch,
                                size_t axis, int upper, size_t picks, kbrs_range *span) {
    *span = kbrsi_no_range();
    for (size_t k = 0; k < picks; k++)
        *span = kbrsi_include(*span,
                              kbrsi_point(fitting->tree, kbrsi_patch_pick(patch, k, picks))[axis]);
    return upper ? patch->box[axis].hi - span->hi : span->lo - patch->box[axis].lo;
}

/* Marks as unsupported a wide end of the patch that has no samples, so that it does not spoil the
 * rest. */
static kbrs_status kbrsi_trim_patch(kbrs_context *ctx, kbrsi_coordinate_fit *fitting,
                                    const kbrsi_patch *patch, size_t depth, int *done) {
    for (size_t k = 0; k < 2 * fitting->tree->dim; k++) {
        const size_t axis = k / 2;
        const int upper = (int)(k % 2);
        kbrs_range span;
        if (kbrsi_bare_end(fitting, patch, axis, upper, kbrsi_fewer(patch->distinct, 32), &span) <=
                kbrsi_radius(span) ||
            kbrsi_bare_end(fitting, patch, axis, upper, patch->distinct, &span) <=
                kbrsi_radius(span))
            continue;
        const kbrs_real cut =
            upper ? span.hi + kbrsi_radius(span) / 4 : span.lo - kbrsi_radius(span) / 4;
        if (!(cut > patch->box[axis].lo && cut < patch->box[axis].hi)) continue;
        KBRSI_LOCAL(part, kbrsi_patch, 1);
        *part = *patch;
        *done = 1;
        part->box[axis] = kbrsi_part(patch->box[axis], cut, upper);
        KBRSI_TRY(kbrsi_add_partition_cell(ctx, &fitting->error->patches, part->box, KBRSI_INF));
        part->box[axis] = kbrsi_part(patch->box[axis], cut, !upper);
        return kbrsi_fit_patch(ctx, fitting, part, depth + 1);
    }
    return KBRS_OK;
}

typedef enum { KBRSI_LEAVE_WHOLE, KBRSI_CUT_IF_CLEAR, KBRSI_CUT } kbrsi_verdict;

/* Whether the quadratic in hand calls for a cut. Under noise an estimate is cut only while its
 * halves would still average that out. `worst` is found unless a cut is certain anyway. */
static kbrsi_verdict kbrsi_judge_patch(kbrsi_coordinate_fit *fitting, const kbrsi_patch *patch,
                                       kbrs_real bend, kbrs_real *worst) {
    const kbrsi_method method = fitting->error->method;
    const kbrs_real noise = kbrsi_patch_noise(fitting, patch),
                    tolerance = kbrsi_max(fitting->tolerance, noise / 4);
    const kbrs_real noise_error =
        method == KBRSI_BY_FIT ? kbrsi_fit_error_from_noise(fitting, noise) : 0;
    if (method == KBRSI_BY_SLOPES && patch->distinct > 8 * fitting->least) return KBRSI_CUT;
    if (method == KBRSI_BY_CURVATURE && patch->distinct > 4 * fitting->least) return KBRSI_CUT;
    if (noise_error == 0 && bend > tolerance + noise) return KBRSI_CUT;
    *worst = kbrsi_worst_residual(fitting, patch);
    if (4 * (*worst - KBRSI_R(1.25) * noise - noise_error) > tolerance) return KBRSI_CUT;
    return bend > tolerance && 2 * noise_error <= noise ? KBRSI_CUT_IF_CLEAR : KBRSI_LEAVE_WHOLE;
}

/* Adds the patch to the partition: split if that can tighten it, and else as a leaf. */
static kbrs_status kbrsi_fit_patch(kbrs_context *ctx, kbrsi_coordinate_fit *fitting,
                                   const kbrsi_patch *patch, size_t depth) {
    kbrsi_partition *patches = &fitting->error->patches;
    const kbrsi_method method = fitting->error->method;
    const size_t at = patches->cells.count;
    const size_t picks =
        kbrsi_more(KBRSI_PATCH_PICKS, 4 * kbrsi_quadratic_terms(patches->dim)) *
        (fitting->error->noise + fitting->error->disturbance > 0 && method != KBRSI_BY_REGRESSION
             ? 32
             : 1);
    const int may_cut =
        depth < KBRSI_MAX_PATCH_DEPTH && kbrsi_has_patches(fitting->error_model, method);
    kbrs_real worst = -1;
    int done = 0;
    if (at % 16 == 0)
        KBRSI_TRY(
            kbrsi_progress(ctx, "fitting", fitting->coordinate, fitting->error_model->lift->size));
    KBRSI_TRY(kbrsi_add_partition_cell(ctx, patches, patch->box, 0));
    if (may_cut && kbrsi_is_fitted(method))
        KBRSI_TRY(kbrsi_trim_patch(ctx, fitting, patch, depth, &done));
    if (!done) {
        const kbrs_range bend = kbrsi_fit_quadratic(fitting, patch, picks);
        if (method == KBRSI_BY_CURVATURE) KBRSI_TRY(kbrsi_check_curvature(ctx, fitting, patch));
        const kbrsi_verdict verdict =
            may_cut && patch->distinct >= fitting->least + fitting->least / 2
                ? kbrsi_judge_patch(fitting, patch, kbrsi_radius(bend), &worst)
                : KBRSI_LEAVE_WHOLE;
        if (verdict != KBRSI_LEAVE_WHOLE) {
            KBRSI_TRY(kbrsi_split_patch(ctx, fitting, patch, verdict == KBRSI_CUT, depth, &done));
            if (!done) kbrsi_fit_quadratic(fitting, patch, picks); /* the attempt reused the fit */
        }
        if (!done && worst < 0) worst = kbrsi_worst_residual(fitting, patch);
        if (!done) KBRSI_TRY(kbrsi_bound_patch(ctx, fitting, patch, bend, worst));
    }
    patches->cells.at[at].after = patches->cells.count;
    return KBRS_OK;
}

/* Coordinate i of psi at each sample's successor. */
static kbrs_status kbrsi_lift_successors(kbrs_context *ctx, const kbrsi_error_model *error_model,
                                         size_t i, kbrs_real *values) {
    const kbrsi_dataset *dataset = error_model->dataset;
    kbrs_real z[KBRS_MAX_LIFTED];
    char name[KBRSI_PLACE];
    for (size_t k = 0; k < dataset->tree.count; k++) {
        if (i < dataset->frame->states) z[i] = kbrsi_successor(dataset, k, i);
        else kbrsi_lift(error_model->lift, kbrsi_source(dataset, k) + dataset->frame->axes, z);
        if (!(kbrsi_abs(z[i]) < KBRSI_R(1e12)))
            return KBRSI_REFUSE("%s: %.60s is undefined or huge at the next state; change the "
                                "lifting or remove the sample",
                                kbrsi_sample_name(dataset->samples, dataset->tree.tags[k], name),
                                error_model->lift->names[i]);
        values[k] = z[i];
    }
    return KBRS_OK;
}

static kbrsi_design kbrsi_design_for(const kbrsi_error_model *error_model,
                                     const kbrs_real *target) {
    const kbrsi_tree *tree = &error_model->dataset->tree;
    const kbrsi_design design = {tree, error_model->extra, target, error_model->lift->extras,
                                 NULL, tree->count,        NULL};
    return design;
}

/* Adds the coefficients of a design, (1, v, extras), to a model's row. */
static void kbrsi_add_to_row(const kbrsi_lifting *lift, const kbrs_real *coefficients,
                             kbrs_real *row) {
    const size_t d = lift->frame->axes;
    row[kbrsi_columns(lift)] += coefficients[0];
    for (size_t j = 0; j < d; j++) row[kbrsi_column_of(lift, j)] += coefficients[1 + j];
    kbrsi_add_scaled(row + lift->frame->states, 1, coefficients + 1 + d, lift->extras);
}

/* The extra coordinates of every sample, in the scope. */
static kbrs_status kbrsi_lift_samples(kbrs_context *ctx, kbrsi_error_model *error_model) {
    const kbrsi_dataset *dataset = error_model->dataset;
    const size_t n = dataset->frame->states, extras = error_model->lift->extras;
    kbrs_real z[KBRS_MAX_LIFTED];
    char name[KBRSI_PLACE];
    KBRSI_NEW(error_model->extra, kbrs_real, kbrsi_product(dataset->tree.count, extras));
    for (size_t k = 0; extras && k < dataset->tree.count; k++) {
        kbrsi_lift(error_model->lift, kbrsi_source(dataset, k), z);
        const size_t wild = kbrsi_first_wild(z, n + extras);
        if (wild != KBRSI_NONE)
            return KBRSI_REFUSE(
                "%s: %.60s is undefined there; change the lifting or remove the sample",
                kbrsi_sample_name(dataset->samples, dataset->tree.tags[k], name),
                error_model->lift->names[wild]);
        kbrsi_copy(error_model->extra + k * extras, z + n, extras);
    }
    return KBRS_OK;
}

/* Equation 9 for coordinate i. Leaves the error at each sample in `values`. */
static kbrs_status kbrsi_fit_coordinate(kbrs_context *ctx, kbrsi_error_model *error_model, size_t i,
                                        kbrs_real *values) {
    KBRSI_TRY(kbrsi_lift_samples(ctx, error_model));
    const kbrsi_design design = kbrsi_design_for(error_model, values);
    kbrs_real coefficients[1 + KBRSI_MAX_COLUMNS];
    KBRSI_TRY(kbrsi_lift_successors(ctx, error_model, i, values));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_minimax(ctx, &design, coefficients)));
    for (size_t j = 0; j < kbrsi_features(&design); j++) /* rounding would only breed facets */
        if (kbrsi_abs(coefficients[j]) < KBRSI_TOL_DATA / 8) coefficients[j] = 0;
    for (size_t k = 0; k < design.count; k++) values[k] = kbrsi_residual(&design, coefficients, k);
    kbrsi_add_to_row(error_model->lift, coefficients,
                     error_model->model + i * kbrsi_model_stride(error_model->lift));
    return KBRS_OK;
}

/* The stated constant, tested against the samples, or else an estimate. */
static kbrs_status kbrsi_find_lipschitz(kbrs_context *ctx, const kbrsi_error_model *error_model,
                                        size_t i, const kbrs_real *values) {
    const kbrsi_frame *frame = error_model->dataset->frame;
    const kbrs_real unit = error_model->lift->radius[i];
    const kbrs_real noise = kbrsi_noise_of(
        error_model, i, error_model->model + i * kbrsi_model_stride(error_model->lift));
    kbrsi_error *error = error_model->errors + i;
    kbrs_real steepest = 0;
    kbrs_tail tail;
    KBRSI_TRY(kbrsi_slope_tail(ctx, &error_model->dataset->tree, frame->radius, values,
                               2 * (noise + KBRSI_TOL_DATA),
                               frame->problem->lipschitz ? 2 * kbrsi_largest_noise(frame) : 0,
                               frame->problem->seed, &tail, &steepest));
    error->lipschitz = frame->problem->lipschitz ? frame->problem->lipschitz[i] : tail.bound * unit;
    if (!frame->problem->lipschitz && steepest > 0) kbrsi_note_tail(error, &tail);
    if (error->lipschitz >= steepest * unit && error->lipschitz < KBRSI_INF) return KBRS_OK;
    return KBRSI_REFUSE("the data contradicts lipschitz: the error in %.60s has a slope of %.6g "
                        "between two samples, and "
                        "the constant given is %.6g",
                        error_model->lift->names[i], (double)(steepest * unit),
                        (double)error->lipschitz);
}

/* What the scatter of the readings makes of a coordinate's bound where the data is densest. */
static kbrs_real kbrsi_scatter_floor(const kbrsi_error_model *error_model, size_t i) {
    const kbrsi_error *error = error_model->errors + i;
    kbrs_real sum = error->noise + error->disturbance;
    for (size_t j = 0; j < error_model->lift->frame->states; j++)
        sum += error->gain[j] * kbrsi_learnt_error(error_model->surrogate, j, 1, 0);
    return sum;
}

/* A patch that fits exactly may only have missed the kink that the patch beside it shows, so it is
 * charged a part of each neighbour's gap: about that neighbour's worst residual. */
static kbrs_status kbrsi_share_gaps(kbrs_context *ctx, kbrsi_partition *patches) {
    kbrs_range around[KBRSI_MAX_AXES];
    KBRSI_LOCAL(gaps, kbrs_real, patches->cells.count);
    for (size_t i = 0; i < patches->cells.count; i++) {
        if (patches->cells.at[i].after != i + 1) continue;
        for (size_t j = 0; j < patches->dim; j++)
            around[j] = kbrsi_pad(kbrsi_cell_box(patches, i)[j], KBRSI_TOL_SETS);
        gaps[i] = kbrsi_gaps_on(patches, around).range.hi / 4;
    }
    for (size_t i = 0; i < patches->cells.count; i++)
        patches->cells.at[i].gap = kbrsi_max(patches->cells.at[i].gap, gaps[i]);
    return KBRS_OK;
}

static kbrs_status kbrsi_bound_coordinate(kbrs_context *ctx, const kbrsi_error_model *whole,
                                          size_t i) {
    kbrsi_error_model copy = *whole, *const error_model = &copy;
    if (whole->errors[i].method == KBRSI_BY_REGRESSION) copy.dataset = &whole->surrogate->dataset;
    const kbrsi_tree *tree = &error_model->dataset->tree;
    const size_t terms = kbrsi_quadratic_terms(tree->dim);
    kbrsi_error *error = error_model->errors + i;
    kbrsi_coordinate_fit fitting;
    kbrsi_patch all;
    KBRSI_LOCAL(values, kbrs_real, tree->count);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_fit_coordinate(ctx, error_model, i, values)));
    if (error->method == KBRSI_BY_LIPSCHITZ)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_lipschitz(ctx, error_model, i, values)));
    memset(&fitting, 0, sizeof fitting);
    fitting.error_model = error_model;
    fitting.tree = tree;
    fitting.coordinate = i;
    fitting.error = error;
    fitting.values = values;
    fitting.tolerance = kbrsi_max(
        kbrsi_min(kbrsi_norm_max(values, tree->count), 1) / 1000,
        KBRSI_TOL_SETS + (error_model->adapts ? kbrsi_negligible(error_model->dataset->frame) : 0));
    if (error->method == KBRSI_BY_REGRESSION) /* f may be wild at the edge of its support */
        fitting.tolerance = kbrsi_max(
            kbrsi_min(fitting.tolerance, 2 * kbrsi_negligible(error_model->dataset->frame)),
            kbrsi_scatter_floor(error_model, i) / 64);
    fitting.least =
        kbrsi_more(kbrsi_more(4 * terms, 40), error_model->dataset->distinct / KBRSI_MAX_PATCHES);
    if (error->method == KBRSI_BY_TAIL)
        fitting.least = kbrsi_more(fitting.least, 4 * (size_t)KBRSI_EVT_LEAST);
    KBRSI_TRY(kbrsi_new_regression(ctx, terms, &fitting.fit));
    KBRSI_NEW(fitting.terms, kbrs_real, terms);
    KBRSI_LOCAL(samples, kbrsi_id, tree->count);
    for (size_t k = 0, ends[2] = {0, error_model->dataset->distinct}; k < tree->count; k++)
        samples[ends[error_model->dataset->repeats[k]]++] = (kbrsi_id)k;
    kbrsi_unit_box(all.box, KBRSI_MAX_AXES);
    all.telling = 0;
    all.samples = samples;
    all.count = tree->count;
    all.distinct = error_model->dataset->distinct;
    KBRSI_TRY(kbrsi_fit_patch(ctx, &fitting, &all, 0));
    kbrsi_count_leaves(&error->patches);
    if (error->method == KBRSI_BY_FIT) KBRSI_TRY(kbrsi_share_gaps(ctx, &error->patches));
    if (fitting.noisy > KBRSI_R(0.6) * fitting.seen)
        error->scatter = fitting.scatter / fitting.noisy;
    return KBRS_OK;
}

/* Whether the stated slopes cover all that coordinate i depends on. */
static int kbrsi_certifiable(const kbrsi_lifting *lift, size_t i) {
    const size_t n = lift->frame->states;
    if (lift->callback) return 0; /* its derivatives are unknown */
    for (size_t k = 0; k < n; k++)
        if ((i < n ? k == i : kbrsi_mentions(lift->formulas + (i - n), k)) &&
            !kbrsi_slopes_complete(lift->frame, k))
            return 0;
    return 1;
}

/* Chooses each coordinate's method, and carries noise and the disturbance through psi. */
static kbrs_status kbrsi_plan_errors(kbrs_context *ctx, kbrsi_error_model *error_model,
                                     kbrs_bound bound) {
    const kbrsi_lifting *lift = error_model->lift;
    const kbrsi_frame *frame = lift->frame;
    kbrs_real beyond[KBRS_MAX_STATES];
    for (size_t j = 0; j < frame->states; j++) beyond[j] = frame->noise[j] + frame->disturbance[j];
    KBRSI_NEW(error_model->errors, kbrsi_error, lift->size);
    for (size_t i = 0; i < lift->size; i++) {
        kbrsi_error *error = error_model->errors + i;
        const int curved = bound == KBRS_BOUND_ENVELOPE && lift->size == frame->states &&
                           !kbrsi_lacking_curvature(frame, i);
        const int stated =
            bound == KBRS_BOUND_LIPSCHITZ
                ? frame->problem->lipschitz != NULL
                : curved || (bound == KBRS_BOUND_ENVELOPE && kbrsi_certifiable(lift, i));
        error->method = bound == KBRS_BOUND_LIPSCHITZ ? KBRSI_BY_LIPSCHITZ
                        : bound == KBRS_BOUND_EVT     ? KBRSI_BY_TAIL
                        : curved                      ? KBRSI_BY_CURVATURE
                        : stated                      ? KBRSI_BY_SLOPES
                        : error_model->surrogate      ? KBRSI_BY_REGRESSION
                                                      : KBRSI_BY_FIT;
        error->noise = kbrsi_lift_spread(lift, i, frame->noise, beyond);
        error->disturbance = kbrsi_lift_spread(lift, i, frame->disturbance, beyond);
        /* A mean input is no sample of the plant that the user's constants describe. */
        const int averaged = error_model->dataset && error_model->dataset->samples->averaged;
        error->basis =
            stated && !averaged && !(lift->callback && error->noise + error->disturbance > 0)
                ? KBRS_CERTIFIED
                : KBRS_ESTIMATED;
        for (size_t j = 0; error->method == KBRSI_BY_REGRESSION && j < frame->states; j++) {
            kbrs_real unit[KBRS_MAX_STATES] = {0};
            unit[j] = 1;
            error->gain[j] = kbrsi_lift_spread(lift, i, unit, beyond);
            if (error->gain[j] > 0 && error_model->surrogate->scattered >> j & 1)
                error->basis = KBRS_STATISTICAL;
        }
        error_model->estimated |= error->basis != KBRS_CERTIFIED;
        if (!kbrsi_finite(error->noise + error->disturbance +
                          kbrsi_norm_1(error->gain, frame->states)))
            return KBRSI_REFUSE(
                "lift: %.60s is too steep near the limits to be used with noise or a disturbance",
                lift->names[i]);
    }
    return KBRS_OK;
}

/* The most that a linear function of (z, u) can change over the dispersion, if it is at most one at
 * every sample. Each coefficient is a weighted sum of its values there, by least squares. This is
 * small where the samples fill the limits, and huge where they fill a thin slice. */
static kbrs_status kbrsi_find_slack(kbrs_context *ctx, kbrsi_error_model *error_model) {
    const size_t d = error_model->dataset->frame->axes, n = error_model->dataset->frame->states;
    kbrs_real reach[1 + KBRSI_MAX_COLUMNS] = {0};
    kbrsi_regression fit;
    KBRSI_TRY(kbrsi_lift_samples(ctx, error_model));
    const kbrsi_design design = kbrsi_design_for(error_model, NULL);
    const size_t size = kbrsi_features(&design), picks = kbrsi_fewer(design.count, 2048);
    KBRSI_TRY(kbrsi_new_regression(ctx, size, &fit));
    kbrsi_copy(reach + 1, error_model->gaps->along, d);
    for (size_t k = 0; k < design.extras; k++)
        reach[1 + d + k] =
            kbrsi_min(kbrsi_lift_spread(error_model->lift, n + k, reach + 1, NULL), 2);
    for (size_t turn = 0; turn < 2 * picks; turn++) {
        if (turn == picks) kbrsi_regression_factor(&fit);
        kbrsi_design_row(&design, kbrsi_spread(turn % picks, picks, design.count), fit.sample);
        if (turn < picks) kbrsi_regression_add(&fit);
        if (turn < picks) continue;
        kbrsi_forward(&fit, fit.sample, size);
        kbrsi_backward(&fit, fit.sample);
        for (size_t j = 0; j < size; j++) error_model->slack += kbrsi_abs(fit.sample[j]) * reach[j];
    }
    if (fit.dropped <= d) error_model->slack = 4 / KBRSI_TOL_DATA;
    return KBRS_OK;
}

/* Allocates in the scope. */
static kbrs_status kbrsi_new_error_model(kbrs_context *ctx, const kbrsi_dataset *dataset,
                                         const kbrsi_surrogate *surrogate,
                                         const kbrsi_lifting *lift, kbrs_bound bound, int adapts,
                                         kbrsi_error_model *error_model) {
    const kbrsi_frame *frame = dataset->frame;
    size_t leaves = 0;
    memset(error_model, 0, sizeof *error_model);
    error_model->dataset = dataset;
    error_model->surrogate = surrogate;
    error_model->lift = lift;
    error_model->adapts = adapts;
    if (bound == KBRS_BOUND_LIPSCHITZ) {
        if (frame->problem->lipschitz && frame->problem->lipschitz_count != lift->size)
            return KBRSI_REFUSE("lipschitz has %zu constants, and needs one for each of the %zu "
                                "states and lifted terms",
                                frame->problem->lipschitz_count, lift->size);
        KBRSI_NEW(error_model->gaps, kbrsi_gaps, 1);
        KBRSI_TRY(kbrsi_dataset_gaps(ctx, dataset, frame->radius,
                                     kbrsi_ample_budget(&dataset->tree), error_model->gaps));
    }
    if (bound == KBRS_BOUND_LIPSCHITZ && frame->problem->lipschitz)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_slack(ctx, error_model)));
    KBRSI_TRY(kbrsi_plan_errors(ctx, error_model, bound));
    KBRSI_NEW(error_model->model, kbrs_real, kbrsi_model_size(lift));
    for (size_t i = 0; i < lift->size; i++)
        KBRSI_TRY(kbrsi_new_partition(ctx, frame->axes, &error_model->errors[i].patches));
    for (size_t i = 0; i < lift->size; i++) {
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_bound_coordinate(ctx, error_model, i)));
        leaves = kbrsi_more(leaves, error_model->errors[i].patches.leaves);
    }
    KBRSI_NEW(error_model->work, kbrs_real, kbrsi_product(leaves, 3 * frame->axes + 3));
    return KBRS_OK;
}

/* ---- [estimator] ----------------------------------------------------------------------------
 * Chooses between the two estimates. Patches alone are best on exact, dense samples: they follow a
 * kink, and cost the least. A learnt f pools the whole log, so it is best on noisy, sparse or
 * trajectory data. */

#define KBRSI_SPARSE 20000 /* with more exact samples than this, pooling them gains nothing */

typedef struct {
    kbrsi_dataset dataset;
    const kbrsi_learner *learner;     /* if f was learnt, even in vain */
    const kbrsi_surrogate *surrogate; /* if it is used */
    const kbrsi_error_model *plain;   /* if the bounds without a lifting have been made already */
} kbrsi_evidence;

/* The median, over the samples, of what an estimate adds to a state's bound. */
static kbrs_real kbrsi_typical_gap(const kbrsi_error_model *error_model,
                                   const kbrsi_surrogate *surrogate, size_t state) {
    const kbrsi_tree *tree = &error_model->dataset->tree;
    kbrs_real gaps[63];
    for (size_t k = 0; k < KBRSI_COUNT(gaps); k++) {
        const kbrs_real *v = kbrsi_point(tree, kbrsi_spread(k, KBRSI_COUNT(gaps), tree->count));
        gaps[k] =
            surrogate
                ? kbrsi_learnt_error(surrogate, state,
                                     surrogate->scattered ? kbrsi_gap_at(&surrogate->scale, v) : 0,
                                     kbrsi_sqrt(kbrsi_fit_variance(&surrogate->learner, v)))
                : kbrsi_gap_at(&error_model->errors[state].patches, v);
    }
    kbrsi_sort(gaps, KBRSI_COUNT(gaps));
    return gaps[KBRSI_COUNT(gaps) / 2];
}

static kbrs_real kbrsi_typical_gaps(const kbrsi_error_model *error_model,
                                    const kbrsi_surrogate *surrogate) {
    kbrs_real sum = 0;
    for (size_t j = 0; j < error_model->lift->size; j++)
        if (error_model->errors[j].method == KBRSI_BY_FIT)
            sum += kbrsi_typical_gap(error_model, surrogate, j);
    return sum;
}

/* Whether learning f could do better than these patches, and whether they show `noisy` samples. */
static int kbrsi_worth_learning(const kbrsi_error_model *plain, int *noisy) {
    const kbrsi_dataset *dataset = plain->dataset;
    const kbrs_real negligible = kbrsi_negligible(dataset->frame);
    kbrs_range box[KBRSI_MAX_AXES];
    int fitted = 0, worth = 0;
    kbrsi_unit_box(box, KBRSI_MAX_AXES);
    for (const kbrsi_error *error = plain->errors; error < plain->errors + plain->lift->size;
         error++) {
        if (error->method != KBRSI_BY_FIT) continue;
        fitted = 1;
        *noisy |= error->scatter > negligible / 4;
        worth |= error->noise + error->disturbance > negligible || error->spike > 10 * negligible;
    }
    worth |= *noisy || (dataset->distinct < KBRSI_SPARSE &&
                        kbrsi_typical_gaps(plain, NULL) > 12 * negligible);
    return fitted && (worth || kbrsi_unsupported_share(&dataset->holes, box) > KBRSI_R(0.05));
}

/* Learns f, and keeps it if the samples are noisy or its bounds are the tighter. In the scope. */
static kbrs_status kbrsi_try_learning(kbrs_context *ctx, kbrsi_evidence *evidence, int noisy) {
    const kbrsi_error_model *plain = evidence->plain;
    KBRSI_LOCAL(surrogate, kbrsi_surrogate, 1);
    evidence->plain = NULL;
    KBRSI_TRY(kbrsi_new_surrogate(ctx, &evidence->dataset, noisy, surrogate));
    evidence->learner = &surrogate->learner;
    if (!surrogate->learner.noisy &&
        kbrsi_typical_gaps(plain, surrogate) >
            kbrsi_max(kbrsi_typical_gaps(plain, NULL),
                      surrogate->scattered ? 0 : kbrsi_negligible(plain->dataset->frame))) {
        evidence->plain = surrogate->learner.glitches ? NULL : plain;
        return KBRS_OK;
    }
    KBRSI_TRY(kbrsi_map_surrogate(ctx, surrogate));
    if (surrogate->dataset.distinct >= 4 * kbrsi_quadratic_terms(plain->dataset->frame->axes))
        evidence->surrogate = surrogate;
    return KBRS_OK;
}

/* Completes the evidence of its data set, for bounds that `adapt` or do not. In the scope. */
static kbrs_status kbrsi_choose_estimator(kbrs_context *ctx, kbrsi_evidence *evidence, int adapts) {
    const kbrsi_frame *frame = evidence->dataset.frame;
    int noisy = 0;
    if (frame->problem->bound != KBRS_BOUND_ENVELOPE) return KBRS_OK;
    KBRSI_LOCAL(none, kbrsi_lifting, 1);
    KBRSI_LOCAL(plain, kbrsi_error_model, 1);
    KBRSI_TRY(kbrsi_new_lifting(ctx, frame, "none", none));
    KBRSI_TRY(kbrsi_new_error_model(ctx, &evidence->dataset, NULL, none, KBRS_BOUND_ENVELOPE,
                                    adapts, plain));
    evidence->plain = plain;
    if (!kbrsi_worth_learning(plain, &noisy)) return KBRS_OK;
    const kbrs_status status = KBRSI_ATTEMPT(kbrsi_try_learning(ctx, evidence, noisy));
    if (status == KBRS_OK) return status;
    evidence->learner = NULL;
    /* Within a buffer or a limit that has no room to learn f, the patches will do unless there is
     * noise. */
    return status == KBRS_NO_MEMORY && !noisy && (ctx->internal.buffer || ctx->internal.limit)
               ? KBRS_OK
               : status;
}

/* ---- [model] --------------------------------------------------------------------------------
 * A Koopman over-approximation on any box, from the error model alone. As in Theorem 4, a model
 * that differs from the global one by a known function has the global error plus that function.
 * Here the function is affine in v, so on each patch the sum has a closed-form range. */

/* The patches that meet a box, cut to it: for each, its slopes, centre and half-widths, then the
 * error at that centre, the remainder, and its share of the box. Centres are relative to the
 * box's. */
typedef struct {
    size_t dim, count;
    const kbrs_real *at;
    kbrs_real gap; /* the largest of theirs */
    /* How far the slope on each axis changes within each of the first four, summed. */
    kbrs_real bend[KBRSI_MAX_AXES];
} kbrsi_clipped_patches;

/* Fills in a clipped patch. Where the box takes only a part of the patch, the quadratic is centred
 * anew, and bends less. */
static void kbrsi_clip_patch(const kbrsi_partition *patches, size_t i, const kbrs_range *box,
                             kbrs_real *clip) {
    const size_t d = patches->dim;
    const kbrsi_partition_cell *cell = patches->cells.at + i;
    const kbrs_range *whole = kbrsi_cell_box(patches, i);
    const kbrs_real *slopes = patches->terms.at + cell->terms, *product = slopes + d;
    kbrs_real shift[KBRSI_MAX_AXES], value = cell->offset, share = 1;
    int partial = 0;
    for (size_t j = 0; j < d; j++) {
        const kbrs_range part = kbrsi_overlap(box[j], whole[j]);
        partial |= (part.lo > whole[j].lo) | (part.hi < whole[j].hi);
        shift[j] = kbrsi_middle(part) - kbrsi_middle(whole[j]);
        clip[j] = slopes[j];
        clip[d + j] = kbrsi_middle(part) - kbrsi_middle(box[j]);
        clip[2 * d + j] = kbrsi_radius(part);
        share *= kbrsi_radius(part);
    }
    for (size_t j = 0; partial && j < d; product += ++j) {
        const kbrs_real along = kbrsi_dot(product, shift, j + 1);
        kbrsi_add_scaled(clip, shift[j], product, j + 1);
        clip[j] += along;
        value += (slopes[j] + along) * shift[j];
    }
    const kbrs_range bend = partial ? kbrsi_bend_of(slopes + d, clip + 2 * d, d) : cell->bend;
    clip[3 * d] = value + kbrsi_middle(bend);
    clip[3 * d + 1] = kbrsi_radius(bend) + cell->spread + cell->gap;
    clip[3 * d + 2] = share;
}

static kbrsi_clipped_patches kbrsi_clip_patches(const kbrsi_partition *patches,
                                                const kbrs_range *box, kbrs_real *work) {
    const size_t d = patches->dim;
    kbrsi_clipped_patches clipped = {d, 0, work, 0, {0}};
    KBRSI_EACH_LEAF (i, patches, box) {
        if (kbrsi_is_unsupported(patches, i)) continue;
        kbrs_real *clip = work + clipped.count++ * (3 * d + 3);
        const kbrs_real *product = patches->terms.at + patches->cells.at[i].terms + d;
        kbrsi_clip_patch(patches, i, box, clip);
        for (size_t j = 0; clipped.count <= 4 && j < d; j++) { /* with more, their slopes tell */
            for (size_t k = 0; k <= j; k++, product++) {
                clipped.bend[j] += kbrsi_abs(*product) * clip[2 * d + k];
                clipped.bend[k] += kbrsi_abs(*product) * clip[2 * d + j];
            }
        }
        clipped.gap = kbrsi_max(clipped.gap, patches->cells.at[i].gap);
    }
    return clipped;
}

/* The range of the error less tilt . (v - the box's centre). `across` leads from where it is lowest
 * to where it is highest. */
static kbrs_range kbrsi_tilted_range(const kbrsi_clipped_patches *clipped, const kbrs_real *tilt,
                                     kbrs_real *across) {
    const size_t d = clipped->dim;
    const kbrs_real *patch = clipped->at, *lowest = patch, *highest = patch;
    kbrs_range range = kbrsi_no_range();
    for (size_t k = 0; k < clipped->count; k++, patch += 3 * d + 3) {
        kbrs_real value = patch[3 * d], radius = patch[3 * d + 1];
        for (size_t j = 0; j < d; j++) {
            value -= tilt[j] * patch[d + j];
            radius += kbrsi_abs(patch[j] - tilt[j]) * patch[2 * d + j];
        }
        if (value - radius < range.lo) lowest = patch;
        if (value + radius > range.hi) highest = patch;
        range = kbrsi_hull(range, kbrsi_range(value - radius, value + radius));
    }
    for (size_t j = 0; j < d; j++)
        across[j] = highest[d + j] +
                    (highest[j] > tilt[j] ? highest[2 * d + j] : -highest[2 * d + j]) -
                    lowest[d + j] + (lowest[j] > tilt[j] ? lowest[2 * d + j] : -lowest[2 * d + j]);
    return range;
}

/* The mean of the patches' slopes on each axis, and their variance. */
static void kbrsi_slope_moments(const kbrsi_clipped_patches *clipped, kbrs_real *mean,
                                kbrs_real *variance) {
    const size_t d = clipped->dim, stride = 3 * d + 3;
    kbrs_real total = 0;
    kbrsi_fill(mean, 0, d);
    kbrsi_fill(variance, 0, d);
    for (const kbrs_real *patch = clipped->at; patch < clipped->at + clipped->count * stride;
         patch += stride) {
        const kbrs_real share = patch[3 * d + 2], weight = share > 0 ? share / (total + share) : 0;
        total += share;
        for (size_t j = 0; j < d; j++) {
            const kbrs_real off = patch[j] - mean[j];
            mean[j] += weight * off;
            variance[j] = (1 - weight) * (variance[j] + weight * off * off);
        }
    }
}

/* Improves a tilt towards the minimax one by a few subgradient steps, along the axes on which the
 * slopes vary. The mean slope, where it starts, is already minimax for a quadratic error. */
static kbrs_range kbrsi_refine_tilt(const kbrsi_clipped_patches *clipped, const kbrs_real *variance,
                                    kbrs_real *tilt) {
    const size_t d = clipped->dim;
    kbrs_real trial[KBRSI_MAX_AXES], across[KBRSI_MAX_AXES], gain_bound = KBRSI_R(0.8);
    kbrs_range best = kbrsi_tilted_range(clipped, tilt, across), range = best;
    kbrsi_copy(trial, tilt, d);
    for (int step = 0; step < 6; step++) {
        gain_bound /= 2;
        kbrs_real steepness = 0;
        for (size_t j = 0; j < d; j++) steepness += variance[j] * across[j] * across[j];
        if (!(steepness > 0)) break;
        const kbrs_real fall =
            2 * (kbrsi_radius(range) - (1 - gain_bound / 2) * kbrsi_radius(best));
        for (size_t j = 0; j < d; j++) trial[j] += fall * variance[j] * across[j] / steepness;
        range = kbrsi_tilted_range(clipped, trial, across);
        if (!(kbrsi_radius(range) < kbrsi_radius(best))) continue;
        best = range;
        kbrsi_copy(tilt, trial, d);
    }
    return best;
}

/* An estimate that is nearly exact would miss often, by a little. This costs the set next to
 * nothing. */
#define KBRSI_CAUTION KBRSI_R(1.04)

/* What one w is made of. */
typedef struct {
    kbrs_real gap, noise;     /* the rest is misfit */
    kbrs_real scatter, least; /* the ellipsoid's part of the noise, and its least within the box */
    kbrs_real bend[KBRSI_MAX_AXES]; /* how much of the misfit each axis causes, roughly */
} kbrsi_bound_terms;

/* Fills row i of a model for the box. Returns 0 if no patch meets it. Unsupported cells are passed
 * over: see kbrsi_supported_share. The model holds for measured states, so it answers for every
 * true state near the box. */
static int kbrsi_fit_row(const kbrsi_error_model *error_model, size_t i, const kbrs_range *true_box,
                         kbrs_real *row, kbrsi_bound_terms *row_terms) {
    const kbrsi_lifting *lift = error_model->lift;
    const size_t d = lift->frame->axes, columns = kbrsi_columns(lift);
    const kbrsi_clipped_patches clipped =
        kbrsi_clip_patches(&error_model->errors[i].patches, true_box, error_model->work);
    kbrs_real tilt[KBRSI_MAX_AXES], variance[KBRSI_MAX_AXES], across[KBRSI_MAX_AXES];
    if (clipped.count == 0) return 0;
    kbrsi_copy(row, error_model->model + i * (columns + 2), columns + 2);
    kbrsi_slope_moments(&clipped, tilt, variance);
    if (error_model->adapts) {
        const kbrs_real negligible =
            kbrsi_radius(kbrsi_refine_tilt(&clipped, variance, tilt)) / 64 + KBRSI_TOL_DATA;
        for (size_t j = 0; j < d;
             j++) { /* a coefficient too small to matter would only breed facets */
            const kbrs_real global = row[kbrsi_column_of(lift, j)];
            if (kbrsi_abs(global + tilt[j]) * kbrsi_radius(true_box[j]) < negligible)
                tilt[j] = -global;
        }
    } else {
        kbrsi_fill(tilt, 0, d);
    }
    const kbrs_range range = kbrsi_tilted_range(&clipped, tilt, across);
    row[columns] += kbrsi_middle(range);
    for (size_t j = 0; j < d; j++) {
        row[kbrsi_column_of(lift, j)] += tilt[j];
        row[columns] -= tilt[j] * kbrsi_middle(true_box[j]);
        row_terms->bend[j] =
            (kbrsi_sqrt(variance[j]) + clipped.bend[j] / KBRSI_R(2 * clipped.count)) *
            kbrsi_radius(true_box[j]);
    }
    row_terms->gap = kbrsi_min(clipped.gap, kbrsi_radius(range));
    row_terms->noise = kbrsi_noise_of(error_model, i, row);
    row_terms->scatter = row_terms->least = 0;
    kbrs_real across_level = 0; /* a state's slope at one of its few levels is unknown */
    for (size_t j = 0; error_model->estimated && j < lift->frame->states; j++)
        if (error_model->dataset->windows[j].levels)
            across_level += KBRSI_SWITCH_REACH * (1 + 3 * kbrsi_abs(row[j]));
    row_terms->gap += across_level;
    row[columns + 1] =
        kbrsi_radius(range) * (kbrsi_is_fitted(error_model->errors[i].method) ? KBRSI_CAUTION : 1) +
        row_terms->noise + across_level + KBRSI_TOL_DATA;
    return 1;
}

/* Lays what halving might save of a gap to the axes on which its worst leaf is narrow. */
static void kbrsi_add_error_shares(const kbrsi_gap_summary *gaps, const kbrs_range *box, size_t dim,
                                   kbrs_real saving, kbrs_real *bend) {
    for (size_t j = 0; j < dim; j++)
        bend[j] += saving / 2 * (1 - kbrsi_share_of(box + j, gaps->worst + j, 1));
}

/* Adds what f leaves over to the rows that were fitted to f. A state that scatters has its declared
 * sensor noise in the ellipsoid already, so only what the declaration has beyond that is added. */
static void kbrsi_add_learnt_errors(const kbrsi_error_model *error_model, const kbrs_range *box,
                                    kbrs_real *model, kbrsi_bound_terms *bound_terms) {
    const kbrsi_surrogate *surrogate = error_model->surrogate;
    const size_t n = error_model->lift->frame->states,
                 stride = kbrsi_model_stride(error_model->lift);
    const size_t d = error_model->lift->frame->axes;
    const kbrsi_gap_summary scale = kbrsi_gaps_on(&surrogate->scale, box),
                            fit_deviation = kbrsi_gaps_on(&surrogate->fit_deviation, box);
    model[kbrsi_model_size(error_model->lift) - 1] =
        kbrsi_ellipsoid_radius(surrogate, scale.range.hi, fit_deviation.range.hi);
    for (size_t i = 0; i < error_model->lift->size; i++) {
        const kbrsi_error *error = error_model->errors + i;
        kbrsi_bound_terms *row_terms = bound_terms + i;
        kbrs_real most = 0, least = 0, exact = 0, even = 0, sure = 0;
        for (size_t j = 0; j < n; j++) {
            if (error->gain[j] == 0) continue;
            most += error->gain[j] *
                    kbrsi_learnt_error(surrogate, j, scale.range.hi, fit_deviation.range.hi);
            least += error->gain[j] *
                     kbrsi_learnt_error(surrogate, j, scale.range.lo, fit_deviation.range.lo);
            exact += error->gain[j] * kbrsi_learnt_error(surrogate, j, scale.range.hi, 0);
            even += error->gain[j] *
                    kbrsi_learnt_error(surrogate, j, scale.mean, fit_deviation.range.hi);
            sure += error->gain[j] *
                    kbrsi_learnt_error(surrogate, j, scale.range.hi, fit_deviation.mean);
        }
        kbrsi_add_error_shares(&scale, box, d, most - even, row_terms->bend);
        kbrsi_add_error_shares(&fit_deviation, box, d, most - sure, row_terms->bend);
        row_terms->gap += most - exact;
        if (error->basis == KBRS_STATISTICAL && i < n) {
            const kbrs_real counted = kbrsi_min(row_terms->noise - error->disturbance, most);
            row_terms->scatter = most;
            row_terms->least = least;
            row_terms->noise += exact - counted;
            most -= counted;
        }
        model[(i + 1) * stride - 1] += most;
    }
}

/* Where the true state may be when the measured one is in `box`. */
static void kbrsi_true_box(const kbrsi_frame *frame, const kbrs_range *box, kbrs_range *out) {
    for (size_t j = 0; j < frame->axes; j++)
        out[j] = kbrsi_overlap(kbrsi_pad(box[j], frame->noise[j]), kbrsi_range(-1, 1));
}

static int kbrsi_fit_box(const kbrsi_error_model *error_model, const kbrs_range *box,
                         kbrs_real *model, kbrsi_bound_terms *bound_terms) {
    kbrs_range true_box[KBRSI_MAX_AXES];
    kbrsi_true_box(error_model->dataset->frame, box, true_box);
    for (size_t i = 0; i < error_model->lift->size; i++)
        if (!kbrsi_fit_row(error_model, i, true_box,
                           model + i * kbrsi_model_stride(error_model->lift), bound_terms + i))
            return 0;
    model[kbrsi_model_size(error_model->lift) - 1] = 0;
    if (error_model->surrogate) kbrsi_add_learnt_errors(error_model, true_box, model, bound_terms);
    return 1;
}

/* The k-th of the partitions whose unsupported cells a model must avoid, or NULL past the last. */
static const kbrsi_partition *kbrsi_support_partition(const kbrsi_error_model *error_model,
                                                      size_t k) {
    if (error_model->estimated && k-- == 0) return &kbrsi_support_of(error_model)->holes;
    if (error_model->surrogate && k-- == 0) return &error_model->surrogate->fit_deviation;
    return k < error_model->lift->size ? &error_model->errors[k].patches : NULL;
}

/* Whether the box lies in one window of every axis, where those count. */
static int kbrsi_in_windows(const kbrsi_error_model *error_model, const kbrs_range *box) {
    for (size_t j = 0, first = 0; error_model->estimated && j < error_model->dataset->frame->axes;
         j++) {
        const kbrsi_windows *windows = error_model->dataset->windows + j;
        if (kbrsi_windows_in(windows, box[j], &first) != 1 || box[j].lo < windows->at[first].lo ||
            box[j].hi > windows->at[first].hi)
            return 0;
    }
    return 1;
}

/* About what share of the box has bounds. Exactly 1 if and only if all of it does. */
static kbrs_real kbrsi_supported_share(const kbrsi_error_model *error_model,
                                       const kbrs_range *box) {
    kbrs_range true_box[KBRSI_MAX_AXES];
    kbrs_real missing = 0;
    kbrsi_true_box(error_model->dataset->frame, box, true_box);
    for (size_t k = 0; kbrsi_support_partition(error_model, k); k++)
        missing = kbrsi_max(
            missing, kbrsi_unsupported_share(kbrsi_support_partition(error_model, k), true_box));
    return missing > 0 || !kbrsi_in_windows(error_model, box)
               ? kbrsi_clamp(1 - missing, kbrsi_range(0, KBRSI_R(0.999)))
               : 1;
}

/* Cuts a box back to a part that has bounds throughout. Returns whether there is one. */
static int kbrsi_cut_to_support(const kbrsi_error_model *error_model, kbrs_range *box) {
    const kbrsi_frame *frame = error_model->dataset->frame;
    kbrs_range before[KBRSI_MAX_AXES], after[KBRSI_MAX_AXES];
    for (size_t j = 0, first = 0; error_model->estimated && j < frame->axes; j++) {
        const kbrsi_windows *windows = error_model->dataset->windows + j;
        const size_t count = kbrsi_windows_in(windows, box[j], &first);
        if (count == 0) return 0;
        box[j] = kbrsi_overlap(box[j], windows->at[first + (count - 1) / 2]);
    }
    kbrsi_true_box(frame, box, before);
    kbrsi_true_box(frame, box, after);
    for (size_t k = 0; kbrsi_support_partition(error_model, k); k++)
        if (!kbrsi_cut_to_supported(kbrsi_support_partition(error_model, k), after)) return 0;
    for (size_t j = 0; j < frame->axes; j++) {
        if (after[j].lo > before[j].lo) box[j].lo = after[j].lo + frame->noise[j] + KBRSI_TOL_SETS;
        if (after[j].hi < before[j].hi) box[j].hi = after[j].hi - frame->noise[j] - KBRSI_TOL_SETS;
        if (!(box[j].lo < box[j].hi)) return 0;
    }
    return 1;
}

/* ---- [pre] ----------------------------------------------------------------------------------
 * One step backwards. Projection makes facets multiply, so a set may keep the inputs of later steps
 * as unknowns instead: it is then {z : some plan has (z, plan) in the rows}, and each step adds a
 * fixed number of rows. A constrained zonotope is the same set in other words. */

/* A set to be reached. */
typedef struct {
    kbrsi_rows set; /* over (z, plan) */
    /* [rows][lifted + 1]: how far an error of one in a coordinate moves each row, and then how much
     * less the ellipsoid of radius one moves it than the box round that would. */
    kbrs_real *response;
    size_t piece;    /* the piece whose set it is; KBRSI_NONE for the target or the held set */
    kbrs_range *box; /* [lifted]: holds it */
} kbrsi_goal;

/* Theorem 1: the (z, u, plan) whose successors A z + B u + c + W all lie in the goal. A row h gives
 * way by the support of W, which is sum |h_i| (w_i - rho |S_i|) + rho |S' h|. Appends a row for
 * each of the goal's. */
static void kbrsi_add_preimage(kbrsi_rows *out, const kbrsi_goal *goal, const kbrs_real *model,
                               size_t lifted, size_t inputs) {
    const size_t columns = lifted + inputs;
    for (size_t r = 0; r < goal->set.rows; r++) {
        const kbrs_real *from = kbrsi_row(&goal->set, r);
        const kbrs_real *response = goal->response + r * (lifted + 1);
        kbrs_real *row = kbrsi_add_row(out, from[goal->set.dim] +
                                                response[lifted] * model[lifted * (columns + 2)]);
        for (size_t i = 0; i < lifted; i++) {
            const kbrs_real *line = model + i * (columns + 2);
            kbrsi_add_scaled(row, from[i], line, columns);
            row[out->dim] -= from[i] * line[columns] + response[i] * line[columns + 1];
        }
        kbrsi_copy(row + columns, from + lifted, goal->set.dim - lifted);
    }
}

/* An error in a coordinate is seen before the plan is carried out, so the plan may answer it
 * linearly. Any answer is sound. This one, by reweighted least squares, nearly minimises how far
 * the rows move, each relative to its distance from a point deep inside. */
static kbrs_status kbrsi_plan_responses(kbrs_context *ctx, const kbrsi_goal *goal, size_t lifted) {
    const kbrsi_rows *set = &goal->set;
    const size_t plan = set->dim - lifted;
    kbrs_real depth = 0;
    kbrsi_regression fit;
    KBRSI_TRY(kbrsi_new_regression(ctx, plan, &fit));
    KBRSI_LOCAL(inside, kbrs_real, set->dim + plan);
    kbrs_real *answer = inside + set->dim;
    const kbrs_status status = KBRSI_SCOPED(kbrsi_deepen(ctx, set, 1, inside, &depth));
    if (status != KBRS_OK || !(depth > 0)) return status == KBRS_NO_MEMORY ? status : KBRS_OK;
    for (size_t turn = 0; turn < 4 * lifted; turn++) {
        const size_t i = turn % lifted;
        kbrsi_regression_reset(&fit, plan);
        for (size_t r = 0; r < set->rows; r++) {
            const kbrs_real *row = kbrsi_row(set, r);
            const kbrs_real distance =
                kbrsi_max(row[set->dim] - kbrsi_dot(row, inside, set->dim), depth) / depth;
            const kbrs_real moved =
                turn < lifted ? 1 : kbrsi_abs(goal->response[r * (lifted + 1) + i]) + KBRSI_R(0.02);
            kbrsi_copy(fit.sample, row + lifted, plan);
            fit.sample[plan] = -row[i];
            kbrsi_scale(fit.sample, 1 / (distance * kbrsi_sqrt(moved)), plan + 1);
            kbrsi_regression_add(&fit);
        }
        kbrsi_regression_factor(&fit);
        kbrsi_regression_solve(&fit, answer);
        for (size_t r = 0; r < set->rows; r++) {
            const kbrs_real *row = kbrsi_row(set, r);
            goal->response[r * (lifted + 1) + i] = row[i] + kbrsi_dot(row + lifted, answer, plan);
        }
    }
    return KBRS_OK;
}

/* The matrix S of the ellipsoid, over the first `states` coordinates; none if that is 0. */
typedef struct {
    size_t states;
    const kbrs_real *matrix; /* [states][states], lower triangular */
} kbrsi_ellipsoid;

/* sum |h_i| |S_i| - |S' h|. */
static kbrs_real kbrsi_ellipsoid_saving(kbrsi_ellipsoid shape, const kbrs_real *h) {
    const size_t n = shape.states;
    kbrs_real along[KBRS_MAX_STATES] = {0}, box = 0;
    for (size_t i = 0; i < n; i++) {
        kbrsi_add_scaled(along, h[i], shape.matrix + i * n, n);
        box += kbrsi_abs(h[i]) * kbrsi_norm_2(shape.matrix + i * n, n);
    }
    return box - kbrsi_norm_2(along, n);
}

/* Copies the rows, and their responses, into one block of the scope at `depth`. */
static kbrs_status kbrsi_new_goal(kbrs_context *ctx, size_t depth, kbrs_polytope set, size_t lifted,
                                  kbrsi_ellipsoid shape, kbrsi_goal *goal) {
    goal->set.dim = set.dim;
    goal->set.rows = set.rows;
    goal->set.data = (kbrs_real *)kbrsi_allocate_in(
        ctx, depth, kbrsi_product(set.rows, set.dim + 2 + lifted) + 2 * lifted, sizeof(kbrs_real));
    if (!goal->set.data) return KBRS_NO_MEMORY;
    goal->response = kbrsi_row(&goal->set, set.rows);
    goal->piece = KBRSI_NONE;
    goal->box = (kbrs_range *)(void *)(goal->response + set.rows * (lifted + 1));
    for (size_t i = 0; i < lifted; i++) goal->box[i] = kbrsi_anything();
    kbrsi_copy(goal->set.data, set.data, set.rows * (set.dim + 1));
    for (size_t r = 0; r < set.rows; r++)
        kbrsi_copy(goal->response + r * (lifted + 1), kbrsi_row(&goal->set, r), lifted);
    if (set.dim > lifted) KBRSI_TRY(KBRSI_SCOPED(kbrsi_plan_responses(ctx, goal, lifted)));
    for (size_t r = 0; r < set.rows; r++) {
        kbrs_real *response = goal->response + r * (lifted + 1);
        response[lifted] = kbrsi_ellipsoid_saving(shape, response);
        for (size_t i = 0; i < lifted; i++) response[i] = kbrsi_abs(response[i]);
    }
    return KBRS_OK;
}

/* Ties together the two unknowns of the plan that act most alike on the rows that involve z, as
 * holding an input for two steps would. The set can only shrink. */
static void kbrsi_shorten_plan(kbrsi_rows *set, size_t lifted) {
    size_t keep = lifted, drop = lifted + 1;
    kbrs_real least = KBRSI_INF;
    for (size_t a = lifted; a < set->dim; a++) {
        for (size_t b = a + 1; b < set->dim; b++) {
            kbrs_real aa = 0, ab = 0, bb = 0;
            for (const kbrs_real *row = set->data; row < kbrsi_row(set, set->rows);
                 row += set->dim + 1) {
                if (kbrsi_norm_max(row, lifted) == 0) continue;
                aa += row[a] * row[a];
                ab += row[a] * row[b];
                bb += row[b] * row[b];
            }
            if (kbrsi_sqrt(aa * bb) - ab >= least) continue;
            least = kbrsi_sqrt(aa * bb) - ab;
            keep = a;
            drop = b;
        }
    }
    for (size_t i = 0; i < set->rows; i++) {
        kbrs_real *row = kbrsi_row(set, i), *to = set->data + i * set->dim;
        row[keep] += row[drop];
        kbrsi_copy(to, row, drop);
        kbrsi_copy(to + drop, row + drop + 1, set->dim - drop);
    }
    set->dim--;
}

/* Checks a user's model and lays it out in rows, in the scope. */
static kbrs_status kbrsi_pack_model(kbrs_context *ctx, const kbrs_model *model,
                                    kbrs_real **packed) {
    const size_t p = model->lifted, m = model->inputs;
    KBRSI_TRY(kbrsi_check_rows(ctx, "the model's domain", &model->domain, p + m));
    KBRSI_NEW(*packed, kbrs_real, kbrsi_product(p, p + m + 2) + 1);
    for (size_t i = 0; i < p; i++) {
        kbrs_real *row = *packed + i * (p + m + 2);
        kbrsi_copy(row, model->A + i * p, p);
        if (m) kbrsi_copy(row + p, model->B + i * m, m);
        row[p + m] = model->c ? model->c[i] : 0;
        row[p + m + 1] = model->w ? model->w[i] : 0;
        if (kbrsi_first_wild(row, p + m + 2) != KBRSI_NONE || row[p + m + 1] < 0)
            return KBRSI_REFUSE("row %zu of the model holds a NaN, an infinity or a negative w",
                                i + 1);
    }
    return KBRS_OK;
}

/* Theorem 2. */
static kbrs_status kbrsi_pre(kbrs_context *ctx, const kbrs_model *model,
                             const kbrs_polytope *target, const kbrs_polytope *inputs,
                             kbrs_polytope *out) {
    const size_t p = model->lifted, m = model->inputs;
    kbrs_real *packed = NULL;
    kbrsi_goal goal;
    kbrsi_rows pairs;
    KBRSI_TRY(kbrsi_within(ctx, "target", kbrsi_same_dim(ctx, p, target->dim)));
    KBRSI_TRY(kbrsi_check_rows(ctx, "inputs", inputs, m));
    KBRSI_TRY(kbrsi_pack_model(ctx, model, &packed));
    const kbrsi_ellipsoid none = {0, NULL};
    KBRSI_TRY(kbrsi_new_goal(ctx, ctx->internal.depth, *target, p, none, &goal));
    KBRSI_TRY(kbrsi_new_rows(ctx, p + m, target->rows + inputs->rows + model->domain.rows, &pairs));
    kbrsi_add_preimage(&pairs, &goal, packed, p, m);
    kbrsi_add_rows(&pairs, *inputs, p);
    kbrsi_add_rows(&pairs, model->domain, 0);
    const kbrs_polytope admissible = kbrsi_as_polytope(&pairs);
    return kbrs_project(ctx, &admissible, p, out);
}

KBRS_API kbrs_status kbrs_pre(kbrs_context *ctx, const kbrs_model *model,
                              const kbrs_polytope *target, const kbrs_polytope *inputs,
                              kbrs_polytope *out) {
    return KBRSI_SCOPED(kbrsi_pre(ctx, model, target, inputs, out));
}

/* ---- [result] -------------------------------------------------------------------------------
 * What a solve leaves: the pieces as the controller's tables, each one's model, and notes for the
 * report. A result owns all that it points to. */

/* Why a step was empty. */
typedef enum {
    KBRSI_UNREACHABLE,
    KBRSI_TOO_COARSE,
    KBRSI_UNSAMPLED,
    KBRSI_NO_ROOM,
    KBRSI_NO_REST,
    KBRSI_NO_HOLD
} kbrsi_cause;

/* One coordinate's error, over all pieces. Scaled, but for the Lipschitz constant. */
typedef struct {
    kbrsi_method method;
    kbrs_basis basis;
    size_t tails, unfit, endless;
    kbrs_real largest, typical;   /* of w; the typical one is weighted by what each piece gained */
    kbrs_real misfit, gap, noise; /* how much of the set each part of w costs, in any one unit */
    kbrs_real scatter, lipschitz, spike;
    char spiked[KBRSI_PLACE]; /* where the spike is */
} kbrsi_finding;

#define KBRSI_MAX_HINTS 3
#define KBRSI_PLACES ((size_t)KBRSI_NAMED_GLITCHES * (KBRSI_PLACE + 2))

/* An earlier value that would explain much of the scatter, were it a state. */
typedef struct {
    size_t axis, steps;
    kbrs_real size; /* the largest rate, for a state */
} kbrsi_hint;

/* What the order of a log shows. */
typedef struct {
    size_t glitches, events; /* pairs that were set aside, and the faults behind them */
    size_t jumps;            /* that look like the joins of runs */
    char glitch_places[KBRSI_PLACES], jump_places[KBRSI_PLACES];
    size_t hints;
    kbrsi_hint hint[KBRSI_MAX_HINTS];
    kbrs_real hinted; /* the share of the scatter that the hints leave */
    kbrs_real drift;  /* the share of it that goes with time, if that is much */
    size_t stride;    /* a longer one that was tried and did better, or 0 */
    kbrs_real stride_share;
    size_t
        changes[KBRS_MAX_INPUTS]; /* one more than how often an input changes within runs; else 0 */
} kbrsi_advice;

typedef struct {
    size_t offered, used, across_runs, across_gaps, incomplete, unheld, averaged, untimed;
    size_t unsloped; /* one more than the index of the first pair that [slopes] lacks; else 0 */
    size_t uncurved; /* the same for [curvature] */
    kbrs_stop stop;
    kbrsi_cause cause;
    kbrs_basis basis;
    size_t steps, dropped; /* steps completed; pieces that did not fit in max_bytes */
    size_t switched;       /* a bit for each input that is used only at its few sampled levels */
    size_t single;         /* whether the margins pay for single precision in the user's units */
    kbrs_real period;
    kbrs_real dispersion; /* scaled, or in the user's units under a Lipschitz bound */
    kbrs_real supported;  /* the share of the limits that is not in holes */
    /* The share of an input's variance that the state does not explain. */
    kbrs_real freedom[KBRS_MAX_INPUTS];
    kbrs_range next[KBRSI_MAX_AXES]; /* where more samples would help the most */
    const char *declined;            /* a lifting that was tried and not used, or "" */
    kbrsi_finding *findings;         /* [lifted] */
    kbrs_real *shares;               /* [horizon + 1] */
    size_t stalled;                  /* whether the set is no larger than its target */
    size_t chose_stride;             /* whether the stride was left to us */
    kbrs_real independent;           /* held-out samples behind a statistical bound */
    kbrsi_advice advice;
} kbrsi_notes;

typedef struct {
    size_t successor, domain_rows;
    size_t values, model; /* where its table rows start, and its model followed by its domain */
} kbrsi_record;

/* The values of a switched input, in the user's units; none for any other input. */
typedef struct {
    size_t count;
    kbrs_real at[KBRSI_MAX_LEVELS_OF_SWITCH];
} kbrsi_levels;

static kbrs_real kbrsi_nearest_level(const kbrsi_levels *levels, kbrs_real value) {
    size_t k = 0;
    while (k + 1 < levels->count && value > levels->at[k] / 2 + levels->at[k + 1] / 2) k++;
    return levels->count ? levels->at[k] : value;
}

struct kbrs_result {
    kbrs_problem problem;
    kbrsi_frame frame;
    kbrsi_lifting lift;
    /* For measured states, in the user's units, so that edges are exact. */
    kbrsi_rows limits, target;
    kbrs_real idle[KBRS_MAX_INPUTS];
    kbrsi_levels *levels; /* [inputs] */
    kbrs_real *ellipsoid; /* S: [states][states], scaled; zero unless the basis is statistical */
    kbrs_real errors[KBRSI_MAX_COLUMNS]; /* of each scaled z and u in the controller */
    KBRSI_LIST(kbrsi_record) records;
    kbrsi_rows *obstacles; /* see kbrsi_place_obstacles */
    size_t obstacle_count;
    size_t seeds, packed; /* as in a kbrs_controller; packing is left to the export */
    float *law;
    KBRSI_LIST(uint16_t) shapes;
    KBRSI_LIST(int16_t) boxes;
    kbrsi_floats values;
    kbrsi_reals models;
    kbrsi_notes notes;
    size_t work;    /* floats that the controller needs */
    double seconds; /* this and the next are not stored in files */
    size_t peak;
};

static kbrsi_ellipsoid kbrsi_ellipsoid_of(const kbrs_result *result) {
    const kbrsi_ellipsoid shape = {
        result->notes.basis == KBRS_STATISTICAL ? result->frame.states : 0, result->ellipsoid};
    return shape;
}

static kbrs_controller kbrsi_table_of(const kbrs_result *result) {
    kbrs_controller table;
    memset(&table, 0, sizeof table);
    table.states = result->frame.states;
    table.lifted = result->lift.size;
    table.inputs = result->frame.inputs;
    table.pieces = result->records.count;
    table.seeds = result->seeds;
    table.shapes = KBRSI_FROM_POINTER(result->shapes.at);
    table.boxes = KBRSI_FROM_POINTER(result->boxes.at);
    table.values = KBRSI_FROM_POINTER(result->values.at);
    table.law = KBRSI_FROM_POINTER(result->law);
    return table;
}

static const float *kbrsi_values_of(const kbrs_result *result, size_t index) {
    return result->values.at + result->records.at[index].values;
}

static kbrsi_entry kbrsi_entry_of(const kbrs_result *result, const kbrs_controller *table,
                                  size_t index) {
    return kbrsi_entry_at(table, index, KBRSI_FROM_POINTER(kbrsi_values_of(result, index)));
}

/* The state that a state-only row bounds alone, or KBRSI_NONE. A packed table leaves that to the
 * bounding box. */
static size_t kbrsi_boxed_state(const kbrs_result *result, const float *state_row) {
    size_t state = KBRSI_NONE, count = 0;
    for (size_t i = 0; i < result->lift.size; i++) {
        count += state_row[1 + i] != 0;
        if (state_row[1 + i] != 0) state = i;
    }
    return result->packed && count == 1 && state < result->frame.states ? state : KBRSI_NONE;
}

/* How many values a piece has in the exported table. */
static size_t kbrsi_exported_values(const kbrs_result *result, size_t index) {
    const uint16_t *shape = result->shapes.at + 4 * index;
    const size_t p = result->lift.size;
    size_t count = shape[2] * (p + 1 + shape[3]);
    for (size_t k = 0; k < shape[1]; k++)
        count +=
            kbrsi_boxed_state(result, kbrsi_values_of(result, index) + k * (p + 1)) == KBRSI_NONE
                ? p + 1
                : 0;
    return count;
}

static size_t kbrsi_piece_bytes(const kbrs_result *result, size_t index) {
    return 8 + 4 * result->frame.states +
           (result->packed ? 2 : 4) * kbrsi_exported_values(result, index);
}

static size_t kbrsi_table_bytes(const kbrs_result *result) {
    size_t bytes = result->seeds ? 4 * result->frame.inputs * (result->lift.size + 1) : 0;
    for (size_t i = 0; i < result->records.count; i++) bytes += kbrsi_piece_bytes(result, i);
    return bytes;
}

static kbrs_polytope kbrsi_domain_of(const kbrs_result *result, size_t index) {
    const kbrsi_record *record = result->records.at + index;
    const kbrs_polytope domain = {kbrsi_columns(&result->lift), record->domain_rows,
                                  result->models.at + record->model +
                                      kbrsi_model_size(&result->lift)};
    return domain;
}

static kbrs_status kbrsi_own_text(kbrs_context *ctx, const char **text) {
    return *text ? kbrsi_store(ctx, kbrsi_whole(*text), text) : KBRS_OK;
}

static kbrs_status kbrsi_own_rows(kbrs_context *ctx, kbrs_polytope *set, size_t dim) {
    kbrsi_rows copy;
    set->dim = dim;
    KBRSI_TRY(kbrsi_copy_rows(ctx, *set, 0, &copy));
    set->data = copy.data;
    return KBRS_OK;
}

/* Copies what a result needs of the problem into the scope, and forgets the rest. */
static kbrs_status kbrsi_own_problem(kbrs_context *ctx, kbrs_problem *problem) {
    for (size_t j = 0; j < problem->states; j++) {
        problem->state[j].dynamics = NULL;
        KBRSI_TRY(kbrsi_own_text(ctx, &problem->state[j].derived));
        KBRSI_TRY(kbrsi_own_text(ctx, &problem->state[j].name));
        KBRSI_TRY(kbrsi_own_text(ctx, &problem->state[j].column));
    }
    for (size_t j = 0; j < problem->inputs; j++) {
        KBRSI_TRY(kbrsi_own_text(ctx, &problem->input[j].name));
        KBRSI_TRY(kbrsi_own_text(ctx, &problem->input[j].column));
    }
    KBRSI_TRY(kbrsi_own_text(ctx, &problem->lift));
    KBRSI_TRY(kbrsi_own_text(ctx, &problem->run_column));
    KBRSI_TRY(kbrsi_own_text(ctx, &problem->time_column));
    KBRSI_TRY(kbrsi_own_rows(ctx, &problem->state_rows, problem->states));
    KBRSI_TRY(kbrsi_own_rows(ctx, &problem->input_rows, problem->inputs));
    problem->data = NULL;
    problem->grid = problem->lipschitz = problem->sigma = problem->resolution = NULL;
    problem->slopes = NULL;
    problem->curvature = NULL;
    KBRSI_LOCAL(obstacles, kbrs_polytope, problem->obstacle_count);
    for (size_t k = 0; k < problem->obstacle_count; k++) {
        obstacles[k] = problem->obstacles[k];
        KBRSI_TRY(kbrsi_own_rows(ctx, obstacles + k, problem->states));
    }
    problem->obstacles = obstacles;
    return kbrsi_own_rows(ctx, &problem->target_rows, problem->states);
}

/* Moves each row over x out (1) or in (-1) by what sensor noise can hide. */
static void kbrsi_allow_for_noise(const kbrs_problem *problem, const kbrsi_rows *set,
                                  kbrs_real side) {
    const size_t n = problem->states;
    for (size_t i = 0; i < set->rows; i++) {
        kbrs_real *row = kbrsi_row(set, i), pull = 0;
        for (size_t j = 0; j < n; j++) pull += kbrsi_abs(row[j]) * problem->state[j].noise;
        if (pull > 0) row[n] += side * (pull + 4 * KBRSI_EPSILON * (kbrsi_abs(row[n]) + pull));
    }
}

/* The limits, or the target within them, in the user's units and in the scope. With `measured` they
 * are pulled in so that a measurement inside puts the true state inside. */
static kbrs_status kbrsi_region(kbrs_context *ctx, const kbrs_problem *problem, int target,
                                int measured, kbrsi_rows *set) {
    const size_t n = problem->states;
    KBRSI_TRY(
        kbrsi_new_rows(ctx, n, 2 * n + problem->state_rows.rows + problem->target_rows.rows, set));
    for (size_t j = 0; j < n; j++)
        kbrsi_add_range(
            set, j,
            kbrsi_overlap(target ? kbrsi_target_of(problem->state + j) : kbrsi_anything(),
                          kbrsi_chart_of(problem, j)));
    kbrsi_add_rows(set, problem->state_rows, 0);
    if (target) kbrsi_add_rows(set, problem->target_rows, 0);
    if (measured) kbrsi_allow_for_noise(problem, set, -1);
    return KBRS_OK;
}

/* Appends rows over x in the user's units as scaled rows of length one. */
static void kbrsi_add_scaled_rows(kbrsi_rows *set, const kbrsi_frame *frame,
                                  const kbrsi_rows *from) {
    for (size_t i = 0; i < from->rows; i++) {
        kbrs_real *row = kbrsi_add_row(set, kbrsi_row(from, i)[from->dim]);
        kbrsi_copy(row, kbrsi_row(from, i), from->dim);
        kbrsi_rescale_row(row, row + set->dim, frame->centre, frame->radius, from->dim);
        const kbrs_real norm = kbrsi_norm_2(row, from->dim);
        if (norm > 0) kbrsi_scale(row, 1 / norm, set->dim + 1);
    }
}

/* Appends the inequalities among the input limits, scaled, for inputs that start at `column`. */
static void kbrsi_add_input_cuts(kbrsi_rows *set, const kbrsi_frame *frame, size_t column) {
    for (size_t i = frame->problem->state_rows.rows; i < frame->cuts.rows; i++) {
        const kbrs_real *cut = kbrsi_row(&frame->cuts, i);
        kbrsi_copy(kbrsi_add_row(set, cut[frame->axes]) + column, cut + frame->states,
                   frame->inputs);
    }
}

/* The input for when there is no promise: the nearest to zero on each axis if the limits allow it,
 * and else their centre. */
static kbrs_status kbrsi_find_idle(kbrs_context *ctx, const kbrsi_frame *frame, kbrs_real *idle) {
    const kbrs_problem *problem = frame->problem;
    const size_t m = frame->inputs;
    kbrs_real depth = 0, centre[KBRS_MAX_INPUTS] = {0};
    kbrsi_rows inputs;
    KBRSI_TRY(kbrsi_new_rows(ctx, m, 2 * m + problem->input_rows.rows, &inputs));
    for (size_t j = 0; j < m; j++) kbrsi_add_range(&inputs, j, kbrsi_range(-1, 1));
    kbrsi_add_input_cuts(&inputs, frame, 0);
    const kbrs_status status = kbrsi_deepen(ctx, &inputs, 1, centre, &depth);
    if (status == KBRS_NO_MEMORY) return status;
    if (status != KBRS_OK || depth < KBRSI_R(1e-4))
        return KBRSI_REFUSE(
            "the inequalities among the input limits leave no room; remove or relax one");
    for (size_t j = 0; j < m; j++) idle[j] = kbrsi_clamp(0, problem->input[j].range);
    if (problem->input_rows.rows == 0 ||
        (kbrsi_norm_max(idle, m) == 0 && kbrs_contains(&problem->input_rows, idle)))
        return KBRS_OK;
    for (size_t j = 0; j < m; j++) idle[j] = kbrsi_unscaled(frame, frame->states + j, centre[j]);
    return KBRS_OK;
}

/* Moves a set by `shift` along its first `count` axes. */
static void kbrsi_translate(const kbrsi_rows *set, const kbrs_real *shift, size_t count) {
    for (size_t i = 0; i < set->rows; i++)
        kbrsi_row(set, i)[set->dim] += kbrsi_dot(kbrsi_row(set, i), shift, count);
}

/* Turns a scaled obstacle so that its middle is in the chart. KBRS_INFEASIBLE if it is empty. */
static kbrs_status kbrsi_chart_obstacle(kbrs_context *ctx, const kbrsi_frame *frame,
                                        const kbrsi_rows *set, size_t index) {
    const kbrs_polytope rows = kbrsi_as_polytope(set);
    kbrs_range box[KBRS_MAX_STATES];
    kbrs_real shift[KBRS_MAX_STATES] = {0};
    KBRSI_TRY(kbrsi_extents(ctx, set, set->dim, box));
    for (size_t j = 0; j < frame->states; j++) {
        if (!(frame->wrapped >> j & 1) || !kbrsi_involves(&rows, j)) continue;
        if (!(kbrsi_radius(box[j]) <= KBRSI_R(1.001) * KBRSI_HALF_TURN + frame->noise[j]))
            return KBRSI_REFUSE("%s wraps, so obstacle %zu needs a range of at most a turn for it",
                                frame->names[j], index + 1);
        shift[j] = kbrsi_wrap(kbrsi_middle(box[j]), 0, 2 * KBRSI_HALF_TURN) - kbrsi_middle(box[j]);
    }
    kbrsi_translate(set, shift, frame->states);
    return KBRS_OK;
}

/* Lists the obstacles that meet the limits as the measured state meets them: scaled, with rows of
 * length one, and once for each turn in which the chart shows them. In the scope. */
static kbrs_status kbrsi_place_obstacles(kbrs_context *ctx, kbrs_result *result) {
    const kbrsi_frame *frame = &result->frame;
    kbrs_real shift[KBRS_MAX_STATES];
    kbrs_range box[KBRS_MAX_STATES];
    KBRSI_LIST(kbrsi_rows) list;
    KBRSI_OPEN(list, kbrsi_rows);
    kbrsi_unit_box(box, KBRS_MAX_STATES);
    for (size_t k = 0; k < result->problem.obstacle_count; k++) {
        kbrsi_rows given, scaled, copy;
        KBRSI_TRY(kbrsi_copy_rows(ctx, result->problem.obstacles[k], 0, &given));
        KBRSI_TRY(kbrsi_new_rows(ctx, frame->states, given.rows, &scaled));
        kbrsi_allow_for_noise(&result->problem, &given, 1);
        kbrsi_add_scaled_rows(&scaled, frame, &given);
        const kbrs_polytope rows = kbrsi_as_polytope(&scaled);
        const kbrs_status status = KBRSI_SCOPED(kbrsi_chart_obstacle(ctx, frame, &scaled, k));
        if (status == KBRS_INFEASIBLE)
            return KBRSI_REFUSE("the inequalities of obstacle %zu leave nothing to avoid", k + 1);
        KBRSI_TRY(kbrsi_explain(ctx, status));
        for (size_t turn = 0; kbrsi_turns(frame, turn, shift); turn++) {
            int distinct = 1;
            for (size_t j = 0; j < frame->states; j++)
                distinct &= shift[j] == 0 || kbrsi_involves(&rows, j);
            if (!distinct) continue;
            KBRSI_TRY(kbrsi_copy_rows(ctx, rows, 0, &copy));
            kbrsi_translate(&copy, shift, frame->states);
            if (kbrsi_cut_off(&copy, box)) kbrsi_discard(ctx, copy.data);
            else KBRSI_PUSH(list, kbrsi_rows, copy);
        }
        kbrsi_discard(ctx, given.data);
        kbrsi_discard(ctx, scaled.data);
    }
    result->obstacles = list.at;
    result->obstacle_count = list.count;
    return KBRS_OK;
}

/* Completes a result that has its problem, with no pieces yet. Allocates in the scope. */
static kbrs_status kbrsi_open_result(kbrs_context *ctx, kbrs_result *result, const char *lift) {
    KBRSI_TRY(kbrsi_new_frame(ctx, &result->problem, &result->frame));
    KBRSI_TRY(kbrsi_new_lifting(ctx, &result->frame, lift, &result->lift));
    KBRSI_TRY(kbrsi_region(ctx, &result->problem, 0, 1, &result->limits));
    KBRSI_TRY(kbrsi_region(ctx, &result->problem, 1, 1, &result->target));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_idle(ctx, &result->frame, result->idle)));
    KBRSI_OPEN(result->records, kbrsi_record);
    KBRSI_OPEN(result->shapes, uint16_t);
    KBRSI_OPEN(result->boxes, int16_t);
    KBRSI_TRY(kbrsi_place_obstacles(ctx, result));
    KBRSI_NEW(result->law, float, result->frame.inputs *(result->lift.size + 1));
    KBRSI_OPEN(result->values, float);
    KBRSI_OPEN(result->models, kbrs_real);
    KBRSI_NEW(result->levels, kbrsi_levels, result->frame.inputs);
    KBRSI_NEW(result->ellipsoid, kbrs_real, result->frame.states * result->frame.states);
    KBRSI_NEW(result->notes.findings, kbrsi_finding, result->lift.size);
    KBRSI_NEW(result->notes.shares, kbrs_real, result->problem.horizon + 1);
    result->notes.declined = "";
    result->work = 1;
    return KBRS_OK;
}

/* Forgets every piece from `count` on. */
static void kbrsi_truncate(kbrs_result *result, size_t count) {
    if (count < result->records.count) {
        result->values.count = result->records.at[count].values;
        result->models.count = result->records.at[count].model;
    }
    result->records.count = count;
    result->shapes.count = 4 * count;
    result->boxes.count = 2 * result->frame.states * count;
    if (count < result->seeds) result->seeds = 0;
}

/* A history is a count of the readings so far, then the past values of each derived state's source.
 * This is where those of a state start; for the count of states, it is the size. */
static size_t kbrsi_history_of(const kbrsi_frame *frame, size_t state) {
    size_t start = 1;
    for (size_t j = 0; j < state; j++) start += kbrsi_kept_of(frame, j, kbrsi_tick_of(frame));
    return start;
}

KBRS_API kbrs_summary kbrs_summarise(const kbrs_result *result) {
    const size_t pieces = result->records.count;
    kbrs_summary summary;
    summary.states = result->frame.states;
    summary.inputs = result->frame.inputs;
    summary.lifted = result->lift.size;
    summary.pieces = pieces;
    summary.steps = pieces ? result->shapes.at[4 * (pieces - 1)] : 0;
    summary.stop = result->notes.stop;
    summary.basis = result->notes.basis;
    summary.lift = result->lift.text ? result->lift.text : "(callback)";
    summary.share = result->notes.shares[summary.steps];
    summary.table_bytes = kbrsi_table_bytes(result);
    summary.stride = kbrsi_stride_of(&result->frame);
    summary.observe_rows = kbrsi_tick_of(&result->frame);
    summary.history = kbrsi_history_of(&result->frame, summary.states);
    summary.useful = pieces > 0 && !result->notes.stalled;
    return summary;
}

/* ---- [query] --------------------------------------------------------------------------------
 * A result in the user's units: the controller, and the pieces with their models. */

static int kbrsi_in_obstacle(const kbrs_result *result, const kbrs_real *z) {
    for (size_t k = 0; k < result->obstacle_count; k++) {
        const kbrsi_rows *set = result->obstacles + k;
        size_t i = 0;
        while (i < set->rows &&
               kbrsi_dot(kbrsi_row(set, i), z, set->dim) < kbrsi_row(set, i)[set->dim])
            i++;
        if (i == set->rows) return 1;
    }
    return 0;
}

/* -1 outside the limits or in an obstacle, and 0 in a target that need only be reached. Otherwise
 * 1: the tables decide, from z. */
static int kbrsi_place(const kbrs_result *result, const kbrs_real *reading, float *z) {
    const kbrs_polytope limits = kbrsi_as_polytope(&result->limits),
                        target = kbrsi_as_polytope(&result->target);
    kbrs_real x[KBRS_MAX_STATES], lifted[KBRS_MAX_LIFTED];
    kbrsi_wrap_state(&result->frame, reading, x);
    if (!kbrs_contains(&limits, x)) return -1;
    kbrsi_lift(&result->lift, x, lifted);
    for (size_t i = 0; i < result->lift.size; i++) z[i] = (float)lifted[i];
    if (kbrsi_in_obstacle(result, lifted)) return -1;
    return result->problem.stay || !kbrs_contains(&target, x);
}

/* The controller, on a workspace of `result->work` floats. */
static int kbrsi_control(const kbrs_result *result, const kbrs_real *x, const kbrs_real *wanted,
                         kbrs_real *u, float *work) {
    const kbrsi_frame *frame = &result->frame;
    const kbrs_controller table = kbrsi_table_of(result);
    const size_t n = frame->states;
    float z[KBRS_MAX_LIFTED], wish[KBRS_MAX_INPUTS] = {0}, choice[KBRS_MAX_INPUTS] = {0};
    int steps = kbrsi_place(result, x, z);
    for (size_t j = 0; wanted && j < frame->inputs; j++)
        wish[j] = (float)kbrsi_scaled(frame, n + j, wanted[j]);
    const int tabled = steps > 0;
    float aim[KBRS_MAX_INPUTS];
    int16_t place[KBRS_MAX_STATES];
    if (tabled)
        steps = kbrs_controller_step(&table, z, wanted ? wish : NULL, choice, place, aim, work);
    for (size_t j = 0; j < frame->inputs; j++) {
        const kbrs_real value = wanted && choice[j] == wish[j]
                                    ? wanted[j]
                                    : kbrsi_unscaled(frame, n + j, (kbrs_real)choice[j]);
        u[j] = kbrsi_nearest_level(result->levels + j,
                                   tabled && steps >= 0
                                       ? kbrsi_clamp(value, result->problem.input[j].range)
                                       : result->idle[j]);
    }
    return steps;
}

static kbrs_status kbrsi_filter(kbrs_context *ctx, const kbrs_result *result, const kbrs_real *x,
                                const kbrs_real *wanted, kbrs_real *u, int *steps) {
    KBRSI_LOCAL(work, float, result->work);
    *steps = kbrsi_control(result, x, wanted, u, work);
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_filter(kbrs_context *ctx, const kbrs_result *result, const kbrs_real x[],
                                 const kbrs_real wanted[], kbrs_real u[], int *steps) {
    return KBRSI_SCOPED(kbrsi_filter(ctx, result, x, wanted, u, steps));
}

KBRS_API kbrs_status kbrs_query(kbrs_context *ctx, const kbrs_result *result, const kbrs_real x[],
                                kbrs_real u[], int *steps) {
    return kbrs_filter(ctx, result, x, NULL, u, steps);
}

/* How many readings must come before the first that gives a derived state a value. */
static size_t kbrsi_warm_up(const kbrsi_frame *frame, size_t state) {
    size_t readings = 0;
    for (size_t left = frame->derived[state].depth; left-- > 0;
         state = frame->derived[state].source)
        readings += kbrsi_kept_of(frame, state, kbrsi_tick_of(frame));
    return readings;
}

static int kbrsi_observe(const kbrsi_frame *frame, double period, kbrs_real *history, kbrs_real *x,
                         const kbrs_real *applied) {
    const size_t n = frame->states, tick = kbrsi_tick_of(frame);
    int ready = 1;
    for (size_t turn = 0; turn < frame->depth * n; turn++) {
        const size_t j = turn % n, source = frame->derived[j].source,
                     kept = kbrsi_kept_of(frame, j, tick);
        kbrs_real *past = history + kbrsi_history_of(frame, j);
        if (frame->derived[j].depth != 1 + turn / n) continue;
        const kbrs_real now = source < n ? x[source] : applied[source - n];
        if (source < n) x[j] = kbrsi_derive(frame, j, now, past, 1, tick, period);
        kbrsi_copy(past, past + 1, kept - 1);
        past[kept - 1] = now;
        if (source >= n) x[j] = kbrsi_derive(frame, j, now, past, 1, tick, period);
        if (*history >= KBRSI_R(kbrsi_warm_up(frame, j))) continue;
        x[j] = KBRSI_R(NAN);
        ready = 0;
    }
    *history += KBRSI_R(!ready);
    return ready;
}

/* The time from one row of the log to the next, or 0. */
static double kbrsi_row_period(const kbrs_result *result) {
    return (double)result->notes.period / (double)kbrsi_stride_of(&result->frame);
}

KBRS_API int kbrs_observe(const kbrs_result *result, kbrs_real history[], kbrs_real x[],
                          const kbrs_real applied[]) {
    return kbrsi_observe(&result->frame, kbrsi_row_period(result), history, x, applied);
}

/* A piece's state-only rows and rows over scaled (z, u, plan), with the limits on u, in the scope.
 * The table leaves room round the level of a switched input, and the model's domain does not. */
static kbrs_status kbrsi_piece_rows(kbrs_context *ctx, const kbrs_result *result, size_t index,
                                    size_t spare, kbrsi_rows *set) {
    const kbrs_controller table = kbrsi_table_of(result);
    const kbrsi_entry piece = kbrsi_entry_of(result, &table, index), *entry = &piece;
    const kbrs_polytope domain = kbrsi_domain_of(result, index);
    const size_t p = table.lifted;
    const float *value = kbrsi_values_of(result, index);
    KBRSI_TRY(kbrsi_new_rows(ctx, p + entry->width,
                             entry->state_rows + entry->rows + 2 + domain.rows + spare, set));
    for (size_t i = 0; i < entry->state_rows + entry->rows; i++) {
        kbrs_real *row = kbrsi_add_row(set, (kbrs_real)*value++);
        for (size_t j = 0; j < (i < entry->state_rows ? p : set->dim); j++)
            row[j] = (kbrs_real)*value++;
    }
    if (entry->width == 1) kbrsi_add_range(set, p, kbrsi_range(-1, 1));
    if (result->notes.switched) kbrsi_add_rows(set, domain, 0);
    return KBRS_OK;
}

static kbrs_status kbrsi_admissible(kbrs_context *ctx, const kbrs_result *result,
                                    const kbrs_real *x, kbrs_polytope *out, int *steps) {
    const kbrsi_frame *frame = &result->frame;
    const kbrs_controller table = kbrsi_table_of(result);
    const size_t n = frame->states, m = frame->inputs, p = table.lifted;
    float z[KBRS_MAX_LIFTED];
    kbrsi_rows piece = {0, 0, NULL}, inputs;
    KBRSI_LOCAL(work, float, result->work);
    const int place = kbrsi_place(result, x, z);
    *steps = place ? -1 : 0;
    for (size_t i = 0; place > 0 && kbrsi_tame(z, p) && i < table.pieces && *steps < 0; i++) {
        const kbrsi_entry entry = kbrsi_entry_of(result, &table, i);
        if (!kbrsi_choose(&entry, z, NULL, 1, work)) continue;
        KBRSI_TRY(kbrsi_piece_rows(ctx, result, i, 0, &piece));
        *steps = (int)entry.step;
    }
    KBRSI_TRY(kbrsi_new_rows(ctx, m, piece.rows + 1, &inputs));
    for (size_t i = 0; i < piece.rows; i++) {
        const kbrs_real *from = kbrsi_row(&piece, i);
        if (kbrsi_norm_max(from + p, m) == 0) continue;
        kbrs_real *row = kbrsi_add_row(&inputs, from[piece.dim]);
        for (size_t j = 0; j < piece.dim; j++)
            if (j < p || j >= p + m) row[m] -= from[j] * (kbrs_real)(j < p ? z[j] : work[j - p]);
        kbrsi_copy(row, from + p, m);
        kbrsi_unscale_row(row, row + m, frame->centre + n, frame->radius + n, m);
    }
    if (piece.dim == 0) kbrsi_make_empty(&inputs);
    const kbrs_polytope all = kbrsi_as_polytope(&inputs);
    return kbrs_reduce(ctx, &all, out);
}

KBRS_API kbrs_status kbrs_admissible(kbrs_context *ctx, const kbrs_result *result,
                                     const kbrs_real x[], kbrs_polytope *out, int *steps) {
    return KBRSI_SCOPED(kbrsi_admissible(ctx, result, x, out, steps));
}

/* The centre and radius of each column (z, u). */
typedef struct {
    kbrs_real centre[KBRSI_MAX_COLUMNS], radius[KBRSI_MAX_COLUMNS];
} kbrsi_units;

static kbrsi_units kbrsi_units_of(const kbrsi_lifting *lift) {
    const kbrsi_frame *frame = lift->frame;
    kbrsi_units units;
    kbrsi_copy(units.centre, lift->centre, lift->size);
    kbrsi_copy(units.radius, lift->radius, lift->size);
    kbrsi_copy(units.centre + lift->size, frame->centre + frame->states, frame->inputs);
    kbrsi_copy(units.radius + lift->size, frame->radius + frame->states, frame->inputs);
    return units;
}

static void kbrsi_unscale_rows(const kbrsi_lifting *lift, const kbrsi_rows *set) {
    const kbrsi_units units = kbrsi_units_of(lift);
    for (size_t i = 0; i < set->rows; i++)
        kbrsi_unscale_row(kbrsi_row(set, i), kbrsi_row(set, i) + set->dim, units.centre,
                          units.radius, kbrsi_columns(lift));
}

/* A model and its domain in the user's units, in one block that is handed over. */
static kbrs_status kbrsi_deliver_model(kbrs_context *ctx, const kbrsi_lifting *lift,
                                       const kbrs_real *packed, kbrs_polytope domain,
                                       kbrs_model *out) {
    const size_t p = lift->size, m = lift->frame->inputs;
    const kbrsi_units units = kbrsi_units_of(lift);
    KBRSI_LOCAL(A, kbrs_real, kbrsi_model_size(lift) + domain.rows * (p + m + 1));
    kbrs_real *B = A + p * p, *c = B + p * m, *w = c + p;
    kbrsi_rows rows = {p + m, 0, w + p};
    for (size_t i = 0; i < p; i++) {
        kbrs_real row[KBRSI_MAX_COLUMNS + 2] = {0}, shift = 0;
        kbrsi_add_scaled(row, units.radius[i], packed + i * (p + m + 2), p + m + 2);
        kbrsi_unscale_row(row, &shift, units.centre, units.radius, p + m);
        kbrsi_copy(A + i * p, row, p);
        kbrsi_copy(B + i * m, row + p, m);
        c[i] = row[p + m] + units.centre[i] - shift;
        w[i] = row[p + m + 1] + 4 * KBRSI_EPSILON * (kbrsi_abs(units.centre[i]) + kbrsi_abs(shift));
    }
    kbrsi_add_rows(&rows, domain, 0);
    kbrsi_unscale_rows(lift, &rows);
    const kbrs_model model = {p, m, A, B, c, w, kbrsi_as_polytope(&rows), A};
    kbrsi_hand_over(ctx, A);
    *out = model;
    return KBRS_OK;
}

static kbrs_status kbrsi_get_piece(kbrs_context *ctx, const kbrs_result *result, size_t index,
                                   kbrs_piece *out) {
    const kbrs_controller table = kbrsi_table_of(result);
    kbrsi_rows set;
    if (index >= table.pieces)
        return KBRSI_REFUSE("there is no piece %zu: the result has %zu", index, table.pieces);
    const kbrsi_record *record = result->records.at + index;
    const kbrsi_entry entry = kbrsi_entry_of(result, &table, index);
    KBRSI_TRY(kbrsi_piece_rows(ctx, result, index, result->limits.rows, &set));
    kbrsi_unscale_rows(&result->lift, &set);
    kbrsi_add_rows(&set, kbrsi_as_polytope(&result->limits), 0);
    KBRSI_TRY(kbrsi_deliver_model(ctx, &result->lift, result->models.at + record->model,
                                  kbrsi_domain_of(result, index), &out->model));
    kbrsi_hand_over_with(ctx, out->model.data, set.data);
    out->step = entry.step;
    out->successor = record->successor == KBRSI_NONE ? table.pieces : record->successor;
    out->set = kbrsi_as_polytope(&set);
    out->data = out->model.data;
    out->model.data = NULL;
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_get_piece(kbrs_context *ctx, const kbrs_result *result, size_t index,
                                    kbrs_piece *out) {
    return KBRSI_SCOPED(kbrsi_get_piece(ctx, result, index, out));
}

/* ---- [piece] --------------------------------------------------------------------------------
 * From a goal and a model to a piece of the next step, and the goal that it is in turn.
 *
 * Rounding is paid for twice. The table's rows are pulled in by what single precision can err, so
 * whatever the controller accepts satisfies the exact rows. The goal is pulled in by as much again,
 * so the controller accepts whatever reaches it. */

/* Scaled. A problem that errs more is not for floats. */
#define KBRSI_MAX_FLOAT_ERROR KBRSI_R(1e-3)
/* Per unknown: the walk may fall this short of the centre. */
#define KBRSI_WALK_MARGIN KBRSI_R(4e-5)
#define KBRSI_GIVE KBRSI_R(2e-4) /* a facet may go if that costs this share of the inradius */
#define KBRSI_MAX_FACETS 96      /* a set that would have more keeps a plan instead */
/* A goal may also lose this share of what the inputs move a state in a step, taken as at most: */
#define KBRSI_COARSENESS KBRSI_R(0.03)
#define KBRSI_MOST_STEP KBRSI_R(0.05)
#define KBRSI_MAX_PLAN 24
#define KBRSI_MAX_ROWS 30000

typedef KBRSI_LIST(kbrsi_goal) kbrsi_goals;

/* Trial states, by which pieces are chosen and the set is measured. Three in four lie evenly in the
 * limits; the others crowd round the target, where a small piece can have many descendants. */
typedef struct {
    size_t count;
    float *z;        /* [count][lifted] */
    uint16_t *steps; /* [count]: the promise so far, or one of the two marks */
    size_t claimed;
} kbrsi_probes;

#define KBRSI_UNCLAIMED 0xffffU
#define KBRSI_OFF_LIMITS 0xfffeU

/* The state of the backward recursion. */
typedef struct {
    kbrs_result *result;
    const kbrsi_lifting *lift;
    const kbrsi_error_model *error_model; /* NULL with a given model */
    const kbrs_real *given;               /* that model, scaled, with its domain */
    kbrs_polytope given_domain;
    size_t breadth; /* pieces a step */
    size_t wanted_probes;
    int open_ended; /* whether the horizon is ours to choose */
    size_t step;    /* 0 while the held set is found */
    kbrsi_goals goals, next;
    kbrsi_rows confine;              /* over z: where the pieces of this step must lie */
    int keeps_input;                 /* a new goal keeps its input as a plan */
    const struct kbrsi_paper *paper; /* if its recipe is followed */
    size_t simple;                   /* goals in at most this many dimensions are projected */
    kbrs_real price; /* the share of the probes that a piece must gain, to save bytes */
    int wishes;      /* a probe is a state with an input, and both must be admitted */
    int merges;      /* whether goals grow within the set so far: see [merge] */
    kbrs_real give;  /* how much of a goal may be lost to a merge */
    KBRSI_LIST(kbrsi_cell_of_union) cells; /* that set */
    size_t depth;                          /* the scope that holds the goals */
    kbrsi_probes probes;
    kbrsi_floats scratch, work; /* a piece on trial, and the controller's workspace */
    kbrs_real weight;           /* of the findings so far */
} kbrsi_reach;

static kbrs_status kbrsi_price_floats(kbrs_context *ctx, kbrs_result *result) {
    const size_t columns = kbrsi_columns(&result->lift);
    kbrsi_float_errors(&result->lift, result->errors);
    result->notes.single = 1;
    for (size_t j = 0; j < columns; j++)
        result->notes.single &= result->errors[j] <= KBRSI_MAX_FLOAT_ERROR;
    if (result->notes.single) return KBRS_OK;
    if (sizeof(kbrs_real) == sizeof(float))
        return KBRSI_REFUSE("single precision is too coarse for these limits or this lifting; move "
                            "the origin of each "
                            "state and input near its range, or build without KOOPBRS_FLOAT");
    /* A query scales in full precision, and rounds only then. */
    for (size_t j = 0; j < columns; j++)
        result->errors[j] = kbrsi_min(result->errors[j] * KBRSI_R(1e-8), KBRSI_MAX_FLOAT_ERROR) +
                            4 * KBRSI_R(FLT_EPSILON);
    return KBRS_OK;
}

/* What the controller can err by on a row. Every unknown lies in [-1, 1], and so does z. Packing
 * rounds each entry by half a part in 32767 of the largest, which may be the bound. */
static kbrs_real kbrsi_margin(const kbrs_result *result, const kbrs_real *row, size_t dim) {
    const kbrs_real arithmetic = KBRSI_R(dim + 4) * KBRSI_R(FLT_EPSILON);
    kbrs_real margin = (arithmetic + KBRSI_TOL_SETS) * kbrsi_norm_1(row, dim);
    for (size_t j = 0; j < kbrsi_fewer(dim, kbrsi_columns(&result->lift)); j++)
        margin += kbrsi_abs(row[j]) * result->errors[j];
    if (result->packed) margin += KBRSI_R(dim + 3) / 65000 * kbrsi_norm_max(row, dim + 1);
    return margin;
}

/* How strongly the unknowns enter a row; 0 if so weakly that the row is a state-only row. */
static kbrs_real kbrsi_input_gain(const kbrs_result *result, const kbrs_real *row, size_t dim) {
    const size_t lifted = result->lift.size;
    const kbrs_real input_gain = kbrsi_norm_2(row + lifted, dim - lifted);
    const kbrs_real least = result->packed ? KBRSI_R(2e-4) * kbrsi_norm_max(row, dim + 1)
                                           : KBRSI_R(1e-6) * kbrsi_norm_max(row, lifted);
    return input_gain > least ? input_gain : 0;
}

/* The row's bound as the table has it. A state-only row gives up what its unknowns could have
 * added. */
static kbrs_real kbrsi_table_bound(const kbrsi_reach *reach, const kbrs_real *row, size_t dim) {
    const size_t p = reach->lift->size;
    return row[dim] - kbrsi_margin(reach->result, row, dim) -
           (kbrsi_input_gain(reach->result, row, dim) > 0 ? 0 : kbrsi_norm_1(row + p, dim - p));
}

/* Appends rows over (z, u, plan) to a table, and describes them in `entry`. */
static kbrs_status kbrsi_tabulate(kbrs_context *ctx, const kbrsi_reach *reach,
                                  const kbrsi_rows *set, kbrsi_floats *values, kbrsi_entry *entry) {
    const size_t p = reach->lift->size, dim = set->dim;
    KBRSI_RESERVE(*values, float, set->rows *(dim + 1));
    entry->values = KBRSI_FROM_POINTER(values->at + values->count);
    entry->step = reach->step;
    entry->state_rows = entry->rows = 0;
    entry->width = dim - p;
    for (int state_rows = 1; state_rows >= 0; state_rows--) {
        for (size_t i = 0; i < set->rows; i++) {
            const kbrs_real *row = kbrsi_row(set, i),
                            input_gain = kbrsi_input_gain(reach->result, row, dim),
                            factor = state_rows ? 1 : 1 / input_gain;
            if ((input_gain == 0) != state_rows) continue;
            /* The controller has the limits of one input built in. */
            if (!state_rows && entry->width == 1 && kbrsi_norm_max(row, p) == 0 &&
                row[dim] >= input_gain)
                continue;
            values->at[values->count++] = (float)(factor * kbrsi_table_bound(reach, row, dim));
            for (size_t j = 0; j < (state_rows ? p : dim); j++)
                values->at[values->count++] = (float)(factor * row[j]);
            ++*(state_rows ? &entry->state_rows : &entry->rows);
        }
    }
    return KBRS_OK;
}

/* Where an extra coordinate lies whatever the state. A callback's range is only an estimate. */
static void kbrsi_add_lifted_ranges(kbrsi_rows *set, const kbrsi_lifting *lift) {
    for (size_t i = lift->frame->states; i < lift->size && !lift->callback; i++)
        kbrsi_add_range(set, i, kbrsi_pad(kbrsi_range(-1, 1), KBRSI_TOL_SETS));
}

/* Projects out the input, trading facets for volume ever more boldly until they fit the budget. */
static kbrs_status kbrsi_simplified_shadow(kbrs_context *ctx, kbrsi_rows *set, size_t dim,
                                           kbrsi_thinning how, size_t budget) {
    while (set->dim > dim) {
        KBRSI_TRY(kbrsi_shadow(ctx, set, set->dim - 1, how, KBRSI_NONE));
        for (kbrsi_thinning bolder = how; set->rows > budget + how.fixed && bolder.give < 1;) {
            bolder.give *= KBRSI_R(1.5);
            KBRSI_TRY(KBRSI_SCOPED(kbrsi_thin(ctx, set, bolder)));
        }
    }
    return KBRS_OK;
}

/* In few dimensions facets are nearly parallel, and giving some up costs less than a plan. */
static int kbrsi_simplifies(const kbrsi_reach *reach) {
    return !reach->keeps_input && (reach->lift->size <= reach->simple ||
                                   reach->result->problem.models == KBRS_MODELS_PAPER);
}

/* Projects a goal's rows on z, giving up at most about `give` for fewer facets; or else keeps the
 * input as a plan. Allocates in the scope. */
static kbrs_status kbrsi_project_goal(kbrs_context *ctx, const kbrsi_reach *reach, kbrsi_rows *set,
                                      kbrsi_thinning how, kbrs_real give) {
    const size_t p = reach->lift->size, most = p <= 3 ? KBRSI_MAX_FACETS / 2 : 2 * KBRSI_MAX_FACETS;
    kbrsi_rows shadow;
    kbrs_status status = KBRS_UNBOUNDED;
    if (kbrsi_simplifies(reach)) status = kbrsi_inner_shadow(ctx, set, p, how, give, most);
    if (status != KBRS_UNBOUNDED) return status;
    how.settled = kbrsi_fewer(how.settled, set->rows);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_thin(ctx, set, how)));
    how.settled = how.fixed;
    if (kbrsi_simplifies(reach)) return kbrsi_simplified_shadow(ctx, set, p, how, KBRSI_MAX_FACETS);
    if (reach->keeps_input || set->dim > kbrsi_columns(reach->lift)) return KBRS_OK;
    KBRSI_TRY(kbrsi_copy_rows(ctx, kbrsi_as_polytope(set), 1, &shadow));
    KBRSI_TRY(kbrsi_shadow(ctx, &shadow, p, how, KBRSI_MAX_FACETS));
    if (shadow.dim == p && shadow.rows <= KBRSI_MAX_FACETS) *set = shadow;
    return KBRS_OK;
}

/* Makes a goal of a piece's rows, which lie in `box`: projected on z if that takes few facets, and
 * otherwise with the input joining the plan. `made` is 0 if nothing is left within the margins. */
static kbrs_status kbrsi_make_goal(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_rows *rows,
                                   const kbrs_range *box, kbrs_real give, int *made) {
    const kbrs_result *result = reach->result;
    const size_t p = reach->lift->size, dim = rows->dim, width = dim - p;
    kbrsi_rows set;
    kbrsi_goal goal;
    KBRSI_TRY(kbrsi_new_rows(ctx, dim, 2 * p + rows->rows + result->limits.rows, &set));
    kbrsi_add_lifted_ranges(&set, reach->lift);
    /* The lifted ranges hold only within the limits, so with them the limits must stay. */
    const size_t ranges = set.rows;
    if (ranges) kbrsi_add_scaled_rows(&set, &result->frame, &result->limits);
    kbrsi_thinning how = {set.rows, set.rows + rows->rows, KBRSI_GIVE};
    kbrsi_add_rows(&set, kbrsi_as_polytope(rows), 0);
    if (!ranges) kbrsi_add_scaled_rows(&set, &result->frame, &result->limits);
    for (size_t i = ranges; i < set.rows; i++) {
        kbrs_real *row = kbrsi_row(&set, i);
        const kbrs_real input_gain = kbrsi_input_gain(reach->result, row, dim);
        row[dim] = kbrsi_table_bound(reach, row, dim) - kbrsi_margin(reach->result, row, dim) -
                   (width > 1 ? KBRSI_WALK_MARGIN * KBRSI_R(width) * input_gain : 0);
        if (input_gain == 0) kbrsi_fill(row + p, 0, width);
    }
    KBRSI_TRY(kbrsi_project_goal(ctx, reach, &set, how, give));
    *made = !kbrsi_is_marked_empty(&set);
    if (!*made) return KBRS_OK;

    set = kbrsi_rows_from(&set, ranges);
    while (set.dim > p + KBRSI_MAX_PLAN) kbrsi_shorten_plan(&set, p);
    KBRSI_TRY(kbrsi_new_goal(ctx, reach->depth, kbrsi_as_polytope(&set), p,
                             kbrsi_ellipsoid_of(result), &goal));
    goal.piece = reach->step ? result->records.count : KBRSI_NONE;
    memcpy(goal.box, box, result->frame.states * sizeof *box);
    KBRSI_PUSH(reach->next, kbrsi_goal, goal);
    return KBRS_OK;
}

/* The scaled level to which a box confines input j, or NaN if it is not switched or not confined.
 */
static kbrs_real kbrsi_level_in(const kbrs_result *result, const kbrs_range *box, size_t j) {
    const size_t axis = result->frame.states + j;
    if (!result->levels[j].count || kbrsi_radius(box[axis]) > 2 * KBRSI_SWITCH_REACH)
        return KBRSI_R(NAN);
    const kbrs_real middle = kbrsi_unscaled(&result->frame, axis, kbrsi_middle(box[axis]));
    return kbrsi_clamp(
        kbrsi_scaled(&result->frame, axis, kbrsi_nearest_level(result->levels + j, middle)),
        kbrsi_range(-1, 1));
}

/* Puts the level of each switched input in its place in the rows, and leaves that input free in a
 * narrow window. Whatever the controller finds there, it rounds to the level. Adds up to two rows
 * for each input. */
static void kbrsi_substitute_levels(const kbrs_result *result, const kbrs_range *box,
                                    kbrsi_rows *set) {
    for (size_t j = 0; j < result->frame.inputs; j++) {
        const size_t column = result->lift.size + j;
        const kbrs_real level = kbrsi_level_in(result, box, j);
        size_t kept = 0;
        if (!kbrsi_finite(level)) continue;
        for (size_t i = 0; i < set->rows; i++) {
            kbrs_real *row = kbrsi_row(set, i);
            row[set->dim] -= row[column] * level;
            row[column] = 0;
            if (row[set->dim] < -KBRSI_TOL_DATA || kbrsi_norm_max(row, set->dim) > 0)
                kbrsi_copy(kbrsi_row(set, kept++), row, set->dim + 1);
        }
        set->rows = kept;
        kbrsi_add_range(
            set, column,
            kbrsi_overlap(kbrsi_pad(kbrsi_exactly(level), KBRSI_SWITCH_REACH), kbrsi_range(-1, 1)));
    }
}

/* A model, with where it holds: in the polytope over (z, u), which lies in the box of v. */
typedef struct {
    const kbrs_real *model;
    kbrs_polytope domain;
    const kbrs_range *box;
    size_t sides; /* half-spaces that the successor must lie in too, to pass obstacles */
    const kbrsi_goal *const *side;
} kbrsi_local_model;

/* Appends the rows over (z, u, plan) that lead into a goal: at most those of the domain, the sides
 * and the goal, and two for each input. */
static void kbrsi_add_admissible(kbrsi_rows *set, const kbrs_result *result, const kbrsi_goal *goal,
                                 const kbrsi_local_model *local) {
    kbrsi_add_rows(set, local->domain, 0);
    for (size_t k = 0; k <= local->sides; k++)
        kbrsi_add_preimage(set, k < local->sides ? local->side[k] : goal, local->model,
                           result->lift.size, result->frame.inputs);
    kbrsi_substitute_levels(result, local->box, set);
}

static kbrs_status kbrsi_store_piece(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_rows *rows,
                                     const kbrs_range *box, size_t successor,
                                     const kbrsi_local_model *local) {
    kbrs_result *result = reach->result;
    kbrsi_rows domain;
    kbrsi_entry entry;
    KBRSI_TRY(kbrsi_copy_rows(ctx, local->domain, 2 * result->frame.inputs, &domain));
    for (size_t j = 0; j < result->frame.inputs; j++) {
        const kbrs_real level = kbrsi_level_in(result, local->box, j);
        if (kbrsi_finite(level))
            kbrsi_add_range(&domain, result->lift.size + j, kbrsi_exactly(level));
    }
    const kbrsi_record record = {successor, domain.rows, result->values.count,
                                 result->models.count};
    KBRSI_PUSH(result->records, kbrsi_record, record);
    KBRSI_TRY(kbrsi_tabulate(ctx, reach, rows, &result->values, &entry));
    KBRSI_PUSH(result->shapes, uint16_t, (uint16_t)entry.step);
    KBRSI_PUSH(result->shapes, uint16_t, (uint16_t)entry.state_rows);
    KBRSI_PUSH(result->shapes, uint16_t, (uint16_t)entry.rows);
    KBRSI_PUSH(result->shapes, uint16_t, (uint16_t)entry.width);
    for (size_t k = 0; k < 2 * result->frame.states;
         k++) { /* outwards, and past what z may err by */
        const kbrs_range wider = kbrsi_overlap(
            kbrsi_pad(box[k / 2], result->errors[k / 2] + KBRSI_TOL_SETS), kbrsi_range(-1, 1));
        KBRSI_PUSH(result->boxes, int16_t,
                   (int16_t)((k % 2 ? wider.hi : wider.lo) * KBRS_BOX_UNIT + (k % 2 ? 2 : -2)));
    }
    result->work = kbrsi_more(result->work, KBRS_TABLE_WORK(entry.rows, entry.width));
    KBRSI_TRY(kbrsi_push_reals(ctx, &result->models, local->model, kbrsi_model_size(reach->lift)));
    return kbrsi_push_reals(ctx, &result->models, domain.data, domain.rows * (domain.dim + 1));
}

/* How strongly an error in coordinate i moves the goal's rows, on average. */
static kbrs_real kbrsi_sensitivity(const kbrsi_goal *goal, size_t lifted, size_t i) {
    kbrs_real sum = 0;
    for (size_t r = 0; r < goal->set.rows; r++) sum += goal->response[r * (lifted + 1) + i];
    return sum / KBRSI_R(kbrsi_more(goal->set.rows, 1));
}

/* What a goal may give up for fewer facets: little beside what its input gains it in a step. */
static kbrs_real kbrsi_give(const kbrsi_reach *reach, const kbrsi_goal *goal,
                            const kbrs_real *model) {
    const size_t p = reach->lift->size, stride = kbrsi_model_stride(reach->lift);
    kbrs_real gain = 0;
    for (size_t i = 0; i < p; i++)
        gain += kbrsi_sensitivity(goal, p, i) *
                kbrsi_norm_1(model + i * stride + p, reach->lift->frame->inputs);
    const kbrs_real coarseness =
        kbrsi_min(KBRSI_COARSENESS + 100 * reach->price, 10 * KBRSI_COARSENESS);
    return coarseness * kbrsi_min(gain, KBRSI_MOST_STEP);
}

/* Theorem 2 on a subdomain, which includes the limits of the inputs. The piece `leads` on if a goal
 * is to be made of it. Gives its bounding box. `added` is 0 if it is empty. */
static kbrs_status kbrsi_add_one_piece(kbrs_context *ctx, kbrsi_reach *reach,
                                       const kbrsi_goal *goal, const kbrsi_local_model *local,
                                       int leads, kbrs_range *box, int *added) {
    const kbrs_result *result = reach->result;
    const size_t m = result->frame.inputs, p = reach->lift->size;
    kbrsi_rows set;
    KBRSI_TRY(kbrsi_new_rows(ctx, goal->set.dim + m,
                             2 * (p + m) + result->limits.rows + local->domain.rows + local->sides +
                                 goal->set.rows,
                             &set));
    kbrsi_add_lifted_ranges(&set, reach->lift);
    /* The limits are checked before any table is read. */
    kbrsi_add_scaled_rows(&set, &result->frame, &result->limits);
    for (size_t i = 0; i < set.rows; i++) kbrsi_row(&set, i)[set.dim] += 16 * KBRSI_TOL_JITTER;
    const kbrsi_thinning how = {set.rows, set.rows, KBRSI_GIVE};
    kbrsi_add_admissible(&set, result, goal, local);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_thin_in_box(ctx, &set, how, result->frame.states, box)));
    *added = !kbrsi_is_marked_empty(&set) && set.rows <= KBRSI_MAX_ROWS;
    const kbrsi_rows rows = kbrsi_rows_from(&set, how.fixed);
    if (*added && leads)
        KBRSI_TRY(KBRSI_SCOPED(
            kbrsi_make_goal(ctx, reach, &rows, box, kbrsi_give(reach, goal, local->model), added)));
    return *added ? kbrsi_store_piece(ctx, reach, &rows, box, goal->piece, local) : KBRS_OK;
}

/* The same piece, moved by whole turns. Its successors then lie those turns back, which the model's
 * c makes up for. */
static kbrs_status kbrsi_add_turned_piece(kbrs_context *ctx, kbrsi_reach *reach,
                                          const kbrsi_goal *goal, const kbrsi_local_model *local,
                                          const kbrs_real *shift) {
    const size_t n = reach->lift->frame->states, stride = kbrsi_model_stride(reach->lift);
    kbrs_range box[KBRS_MAX_STATES];
    kbrsi_local_model turned = *local;
    kbrsi_rows domain;
    int added = 0;
    KBRSI_LOCAL(model, kbrs_real, kbrsi_model_size(reach->lift));
    kbrsi_copy(model, local->model, kbrsi_model_size(reach->lift));
    for (size_t i = 0; i < reach->lift->size; i++)
        model[(i + 1) * stride - 2] -= kbrsi_dot(model + i * stride, shift, n);
    KBRSI_TRY(kbrsi_copy_rows(ctx, local->domain, 0, &domain));
    kbrsi_translate(&domain, shift, n);
    turned.model = model;
    turned.domain = kbrsi_as_polytope(&domain);
    return kbrsi_add_one_piece(ctx, reach, goal, &turned, 0, box, &added);
}

/* The controller sees each angle once round, so the part of a piece beyond that is added again, a
 * turn back. */
static kbrs_status kbrsi_add_piece(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_goal *goal,
                                   const kbrsi_local_model *local, int *added) {
    const kbrsi_frame *frame = &reach->result->frame;
    kbrs_range box[KBRS_MAX_STATES];
    kbrs_real shift[KBRS_MAX_STATES];
    KBRSI_TRY(kbrsi_add_one_piece(ctx, reach, goal, local,
                                  reach->step < reach->result->problem.horizon, box, added));
    for (size_t k = 1; *added && kbrsi_turns(frame, k, shift); k++) {
        int seen = 1;
        for (size_t j = 0; j < frame->states; j++) {
            seen &= shift[j] == 0 || (shift[j] > 0 ? -box[j].lo : box[j].hi) >
                                         KBRSI_HALF_TURN - KBRSI_MAX_FLOAT_ERROR;
        }
        if (seen) KBRSI_TRY(KBRSI_SCOPED(kbrsi_add_turned_piece(ctx, reach, goal, local, shift)));
    }
    return KBRS_OK;
}

/* Adds each goal again, a turn on, where the chart shows it twice. */
static kbrs_status kbrsi_turn_goals(kbrs_context *ctx, const kbrsi_reach *reach,
                                    kbrsi_goals *goals) {
    const kbrsi_frame *frame = &reach->result->frame;
    const size_t n = frame->states, count = goals->count;
    kbrs_real shift[KBRS_MAX_STATES];
    for (size_t k = 1; kbrsi_turns(frame, k, shift); k++) {
        for (size_t g = 0; g < count; g++) {
            const kbrsi_goal goal = goals->at[g];
            kbrsi_goal turned;
            kbrsi_rows set;
            int seen = 1;
            for (size_t j = 0; j < n; j++)
                seen &= goal.box[j].lo + shift[j] < 1 && goal.box[j].hi + shift[j] > -1;
            if (!seen) continue;
            KBRSI_TRY(kbrsi_copy_rows(ctx, kbrsi_as_polytope(&goal.set), 2 * n, &set));
            kbrsi_translate(&set, shift, n);
            for (size_t j = 0; j < n; j++)
                if (shift[j] != 0) kbrsi_add_range(&set, j, kbrsi_range(-1, 1));
            KBRSI_TRY(kbrsi_new_goal(ctx, reach->depth, kbrsi_as_polytope(&set), reach->lift->size,
                                     kbrsi_ellipsoid_of(reach->result), &turned));
            kbrsi_discard(ctx, set.data);
            turned.piece = goal.piece;
            for (size_t j = 0; j < n; j++)
                turned.box[j] = kbrsi_plus(goal.box[j], kbrsi_exactly(shift[j]));
            KBRSI_PUSH(*goals, kbrsi_goal, turned);
        }
    }
    return KBRS_OK;
}

/* Appends a box of v as rows over (z, u), and the inequalities among the limits. */
static void kbrsi_add_box(kbrsi_rows *set, const kbrsi_lifting *lift, const kbrs_range *box) {
    const kbrsi_frame *frame = lift->frame;
    for (size_t j = 0; j < frame->axes; j++) kbrsi_add_range(set, kbrsi_column_of(lift, j), box[j]);
    for (size_t i = 0; i < frame->cuts.rows; i++) {
        kbrs_real *row = kbrsi_add_row(set, kbrsi_row(&frame->cuts, i)[frame->axes]);
        for (size_t j = 0; j < frame->axes; j++)
            row[kbrsi_column_of(lift, j)] = kbrsi_row(&frame->cuts, i)[j];
    }
}

static size_t kbrsi_box_rows(const kbrsi_frame *frame) {
    return 2 * frame->axes + frame->cuts.rows;
}

/* The rows over (z, u) of a piece's domain on a box, with room for `spare` more. In the scope. */
static kbrs_status kbrsi_new_domain(kbrs_context *ctx, const kbrsi_reach *reach,
                                    const kbrs_range *box, size_t spare, kbrsi_rows *domain) {
    KBRSI_TRY(kbrsi_new_rows(ctx, kbrsi_columns(reach->lift),
                             kbrsi_box_rows(reach->lift->frame) + reach->given_domain.rows +
                                 reach->confine.rows + spare,
                             domain));
    kbrsi_add_box(domain, reach->lift, box);
    kbrsi_add_rows(domain, reach->given_domain, 0);
    kbrsi_add_rows(domain, kbrsi_as_polytope(&reach->confine), 0);
    return KBRS_OK;
}

/* The model for a box: the one given, or else from the samples. Returns 0 if there is none. */
static int kbrsi_model_on(const kbrsi_reach *reach, const kbrs_range *box, kbrs_real *model,
                          kbrsi_bound_terms *bound_terms) {
    if (reach->error_model) return kbrsi_fit_box(reach->error_model, box, model, bound_terms);
    kbrsi_copy(model, reach->given, kbrsi_model_size(reach->lift));
    return 1;
}

/* Adds a model to the findings, with the weight of what it gained. */
static void kbrsi_note_model(kbrsi_reach *reach, const kbrsi_goal *goal, const kbrs_real *model,
                             const kbrsi_bound_terms *bound_terms, kbrs_real weight) {
    const size_t p = reach->lift->size, stride = kbrsi_model_stride(reach->lift);
    reach->weight += weight;
    for (size_t i = 0; i < p; i++) {
        kbrsi_finding *finding = reach->result->notes.findings + i;
        const kbrs_real w = model[i * stride + stride - 1],
                        cost = weight * kbrsi_sensitivity(goal, p, i);
        finding->largest = kbrsi_max(finding->largest, w);
        finding->typical += (w - finding->typical) * weight / reach->weight;
        finding->gap += cost * bound_terms[i].gap;
        finding->noise += cost * bound_terms[i].noise;
        finding->misfit += cost * kbrsi_max(w - bound_terms[i].gap - bound_terms[i].noise, 0);
    }
}

/* ---- [probe] --------------------------------------------------------------------------------
 * Measures pieces by the trial states that they claim. Probes steer choices and the report; no
 * claim rests on them. */

static int kbrsi_is_even_probe(size_t i) { return i % 4 != 3; }

/* The bounding box of the target, scaled; the limits if noise leaves no target. */
static kbrs_status kbrsi_target_box(kbrs_context *ctx, const kbrs_result *result, kbrs_range *box) {
    kbrsi_rows set;
    kbrsi_unit_box(box, result->frame.states);
    KBRSI_TRY(kbrsi_new_rows(ctx, result->frame.states, result->target.rows, &set));
    kbrsi_add_scaled_rows(&set, &result->frame, &result->target);
    return kbrsi_extents(ctx, &set, set.dim, box) == KBRS_NO_MEMORY ? KBRS_NO_MEMORY : KBRS_OK;
}

static void kbrsi_set_probe(const kbrs_result *result, kbrsi_probes *probes, size_t i,
                            const kbrs_real *scaled) {
    kbrs_real x[KBRS_MAX_STATES];
    for (size_t j = 0; j < result->frame.states; j++)
        x[j] = kbrsi_unscaled(&result->frame, j, scaled[j]);
    const int place = kbrsi_place(result, x, probes->z + i * result->lift.size);
    probes->steps[i] = (uint16_t)(place < 0 ? KBRSI_OFF_LIMITS : place ? KBRSI_UNCLAIMED : 0);
}

static kbrs_status kbrsi_new_probes(kbrs_context *ctx, const kbrs_result *result, size_t count,
                                    kbrsi_probes *probes) {
    const size_t n = result->frame.states, p = result->lift.size;
    kbrs_range target[KBRS_MAX_STATES], box[KBRS_MAX_STATES];
    kbrs_range limits[KBRSI_MAX_AXES];
    kbrsi_principal_box(&result->frame, limits);
    kbrs_real x[KBRS_MAX_STATES], smallest = 1;
    uint32_t random = 0;
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_target_box(ctx, result, target)));
    KBRSI_NEW(probes->z, float, kbrsi_product(count, p));
    KBRSI_NEW(probes->steps, uint16_t, count);
    probes->count = count;
    probes->claimed = 0;
    for (size_t j = 0; j < n; j++)
        smallest = kbrsi_max(kbrsi_min(smallest, kbrsi_radius(target[j])), KBRSI_R(1e-4));
    for (size_t i = 0; i < count; i++) {
        const kbrs_real zoom =
            kbrsi_is_even_probe(i)
                ? KBRSI_INF
                : KBRSI_MATH(pow)(smallest,
                                  -kbrsi_random_in(&random, kbrsi_range(KBRSI_R(0.1), 1)));
        for (size_t j = 0; j < n; j++)
            box[j] = kbrsi_overlap(kbrsi_pad(target[j], (zoom - 1) * smallest), limits[j]);
        kbrsi_even_point(kbrsi_is_even_probe(i) ? i - i / 4 : count + i / 4, box, n, x);
        kbrsi_set_probe(result, probes, i, x);
    }
    return KBRS_OK;
}

/* Whether a piece claims a probe and, if probes have wishes, about the input that it wishes for. */
static int kbrsi_admits(const kbrsi_reach *reach, const kbrsi_entry *entry, kbrsi_id probe) {
    const size_t m = reach->wishes ? reach->lift->frame->inputs : 0;
    float wish[KBRS_MAX_INPUTS];
    uint32_t random = kbrsi_hash((uint32_t)probe);
    for (size_t j = 0; j < m; j++) {
        const kbrsi_frame *frame = reach->lift->frame;
        const kbrs_real drawn = kbrsi_random_in(&random, frame->problem->input[j].range);
        wish[j] = (float)kbrsi_scaled(frame, frame->states + j,
                                      kbrsi_nearest_level(reach->result->levels + j, drawn));
    }
    int admitted = kbrsi_choose(entry, reach->probes.z + probe * reach->lift->size, m ? wish : NULL,
                                0, reach->work.at);
    for (size_t j = 0; admitted && j < m; j++)
        admitted = kbrsi_abs((kbrs_real)(reach->work.at[j] - wish[j])) < KBRSI_R(0.01);
    return admitted;
}

#define KBRSI_CERTIFICATES 64

/* Rows b, a with a . z <= b on the whole piece, each of which has shut out some probe. */
typedef struct {
    float *rows; /* [KBRSI_CERTIFICATES][1 + lifted] */
    size_t count;
} kbrsi_certificates;

/* As kbrsi_choose, for a piece with several unknowns. The walk starts where the last one ended. One
 * that fails has multipliers under which the unknowns cancel (Farkas), and that sum of rows turns
 * many later probes away at a glance. */
static int kbrsi_claims_probe(const kbrsi_entry *entry, const float *z, kbrsi_certificates *known,
                              float *work) {
    const size_t p = entry->table->lifted;
    kbrsi_walk walk;
    if (!kbrsi_meets_state_rows(entry, z)) return 0;
    for (size_t k = kbrsi_fewer(known->count, KBRSI_CERTIFICATES); k-- > 0;) {
        float room = known->rows[k * (p + 1)];
        for (size_t j = 0; j < p; j++) room -= known->rows[k * (p + 1) + 1 + j] * z[j];
        if (room < 0) return 0;
    }
    kbrsi_walk_open(&walk, entry, work);
    if (kbrsi_walk_climb(&walk, z, 0)) return 1;
    float total = 0; /* one, if the walk has ended at its optimum */
    for (size_t k = 0; k < walk.held; k++) total += walk.weights[k];
    if (!(total > 0.999f && total < 1.001f)) return 0;
    float *sum = known->rows + known->count++ % KBRSI_CERTIFICATES * (p + 1);
    for (size_t j = 0; j <= p; j++) {
        sum[j] = 0;
        for (size_t k = 0; k < walk.held; k++)
            sum[j] += walk.weights[k] *
                      kbrsi_value(entry->table, kbrsi_entry_row(entry, (size_t)walk.index[k]), j);
    }
    return 0;
}

/* Brings those of the listed probes that a piece claims to the front, and counts them. */
static kbrs_status kbrsi_sift(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_entry *entry,
                              kbrsi_id *list, size_t *count) {
    const size_t p = reach->lift->size, work = KBRS_TABLE_WORK(entry->rows, entry->width);
    const int walks = entry->width > 1 && !reach->wishes;
    size_t kept = 0;
    KBRSI_RESERVE(reach->work, float, work + (walks ? KBRSI_CERTIFICATES * (p + 1) : 0));
    kbrsi_certificates known = {reach->work.at + work, 0};
    memset(reach->work.at, 0, entry->width * sizeof(float));
    for (size_t k = 0; k < *count; k++) {
        const kbrsi_id probe = list[k];
        if (!(walks ? kbrsi_claims_probe(entry, reach->probes.z + probe * p, &known, reach->work.at)
                    : kbrsi_admits(reach, entry, probe)))
            continue;
        list[k] = list[kept];
        list[kept++] = probe;
    }
    *count = kept;
    return KBRS_OK;
}

/* The same for rows that are not a piece yet. */
static kbrs_status kbrsi_sift_rows(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_rows *set,
                                   kbrsi_id *list, size_t *count) {
    const kbrs_controller table = kbrsi_table_of(reach->result);
    kbrsi_entry entry;
    entry.table = &table;
    reach->scratch.count = 0;
    KBRSI_TRY(kbrsi_tabulate(ctx, reach, set, &reach->scratch, &entry));
    return kbrsi_sift(ctx, reach, &entry, list, count);
}

/* Appends the probes whose mark is `from` or higher, leaving out those off the limits. */
static kbrs_status kbrsi_list_probes(kbrs_context *ctx, const kbrsi_probes *probes, size_t from,
                                     kbrsi_indices *list) {
    KBRSI_RESERVE(*list, kbrsi_id, probes->count);
    for (size_t i = 0; i < probes->count; i++)
        if (probes->steps[i] >= from && probes->steps[i] != KBRSI_OFF_LIMITS)
            list->at[list->count++] = (kbrsi_id)i;
    return KBRS_OK;
}

static void kbrsi_claim(kbrsi_probes *probes, const kbrsi_id *list, size_t count, size_t step) {
    for (size_t k = 0; k < count; k++) {
        if (probes->steps[list[k]] != KBRSI_UNCLAIMED) continue;
        probes->steps[list[k]] = (uint16_t)step;
        probes->claimed++;
    }
}

/* Marks the probes that the stored pieces from `first` on claim. */
static kbrs_status kbrsi_claim_stored(kbrs_context *ctx, kbrsi_reach *reach, size_t first) {
    const kbrs_controller table = kbrsi_table_of(reach->result);
    kbrsi_indices open;
    KBRSI_OPEN(open, kbrsi_id);
    KBRSI_TRY(kbrsi_list_probes(ctx, &reach->probes, KBRSI_UNCLAIMED, &open));
    for (size_t i = first, done = 0; i < table.pieces; i++) {
        const kbrsi_entry entry = kbrsi_entry_of(reach->result, &table, i);
        size_t count = 0;
        for (size_t k = done; k < open.count; k++) { /* those in its box come first */
            const kbrsi_id probe = open.at[k];
            int16_t place[KBRS_MAX_STATES];
            kbrsi_locate_in_boxes(reach->probes.z + probe * table.lifted, table.states, place);
            if (!kbrsi_in_box(&table, i, place)) continue;
            open.at[k] = open.at[done + count];
            open.at[done + count++] = probe;
        }
        KBRSI_TRY(kbrsi_sift(ctx, reach, &entry, open.at + done, &count));
        kbrsi_claim(&reach->probes, open.at + done, count, entry.step);
        done += count;
    }
    return KBRS_OK;
}

static void kbrsi_note_shares(const kbrsi_reach *reach) {
    const size_t horizon = reach->result->problem.horizon;
    kbrs_real *shares = reach->result->notes.shares, total = 0;
    kbrsi_fill(shares, 0, horizon + 1);
    for (size_t i = 0; i < reach->probes.count; i++) {
        if (!kbrsi_is_even_probe(i)) continue;
        total += 1;
        if (reach->probes.steps[i] <= horizon) shares[reach->probes.steps[i]] += 1;
    }
    for (size_t k = 1; k <= horizon; k++) shares[k] += shares[k - 1];
    kbrsi_scale(shares, 1 / kbrsi_max(total, 1), horizon + 1);
    size_t counts[2] = {0, 0}; /* in the target, and claimed beyond it */
    for (size_t i = 0; i < reach->probes.count; i++)
        if (reach->probes.steps[i] <= horizon) counts[reach->probes.steps[i] > 0]++;
    reach->result->notes.stalled =
        20 * counts[1] < counts[0] && kbrsi_has_target(&reach->result->problem);
}

/* ---- [obstacles] ----------------------------------------------------------------------------
 * A step passes a convex obstacle if it starts and ends in one half-space that misses it: so does
 * the line between. The half-spaces on offer lie beyond each facet, and beyond each corner of two.
 */

#define KBRSI_CORNERED_FACETS 8 /* an obstacle with more offers its facets alone */

/* The sides of every obstacle, each as a goal with one row. */
typedef struct {
    kbrsi_goals sides;
    size_t *first; /* [obstacles + 1] */
} kbrsi_passes;

/* Adds the side that lies beyond the sum of two rows, which may be the same. */
static kbrs_status kbrsi_add_side(kbrs_context *ctx, const kbrsi_reach *reach, const kbrs_real *a,
                                  const kbrs_real *b, kbrsi_goals *sides) {
    const size_t n = reach->lift->frame->states, p = reach->lift->size;
    kbrs_real row[KBRS_MAX_LIFTED + 1] = {0};
    const kbrs_polytope set = {p, 1, row};
    kbrsi_goal side;
    for (size_t j = 0; j <= n; j++) row[j < n ? j : p] = -a[j] - b[j];
    const kbrs_real norm = kbrsi_norm_2(row, n);
    if (norm < KBRSI_R(0.2)) return KBRS_OK; /* opposite facets have no corner */
    kbrsi_scale(row, 1 / norm, p + 1);
    row[p] -= 2 * kbrsi_margin(reach->result, row, p);
    KBRSI_TRY(
        kbrsi_new_goal(ctx, ctx->internal.depth, set, p, kbrsi_ellipsoid_of(reach->result), &side));
    KBRSI_PUSH(*sides, kbrsi_goal, side);
    return KBRS_OK;
}

/* Allocates in the scope. */
static kbrs_status kbrsi_new_passes(kbrs_context *ctx, const kbrsi_reach *reach,
                                    kbrsi_passes *passes) {
    const kbrs_result *result = reach->result;
    KBRSI_OPEN(passes->sides, kbrsi_goal);
    KBRSI_NEW(passes->first, size_t, result->obstacle_count + 1);
    for (size_t k = 0; k < result->obstacle_count; k++) {
        const kbrsi_rows *set = result->obstacles + k;
        for (size_t apart = 0; apart < (set->rows <= KBRSI_CORNERED_FACETS ? set->rows : 1);
             apart++)
            for (size_t i = 0; i + apart < set->rows; i++)
                KBRSI_TRY(kbrsi_add_side(ctx, reach, kbrsi_row(set, i), kbrsi_row(set, i + apart),
                                         &passes->sides));
        passes->first[k + 1] = passes->sides.count;
    }
    return KBRS_OK;
}

/* How far a side's row is from holding on a box of states: at best, and at worst. */
static kbrs_range kbrsi_excess_on(const kbrsi_goal *side, const kbrs_range *box, size_t states) {
    kbrs_range excess = kbrsi_exactly(-side->set.data[side->set.dim]);
    for (size_t j = 0; j < states; j++) {
        const kbrs_real a = side->set.data[j];
        if (a != 0)
            excess = kbrsi_range(excess.lo + a * (a > 0 ? box[j].lo : box[j].hi),
                                 excess.hi + a * (a > 0 ? box[j].hi : box[j].lo));
    }
    return excess;
}

/* Holds the successors that a model allows from a box of v, and that lie in a goal. */
static void kbrsi_landing_box(const kbrsi_lifting *lift, const kbrs_real *model,
                              const kbrs_range *box, const kbrsi_goal *goal, kbrs_range *landing) {
    const size_t columns = kbrsi_columns(lift);
    kbrs_range ranges[KBRSI_MAX_COLUMNS];
    for (size_t i = 0; i < columns; i++)
        ranges[i] =
            lift->callback ? kbrsi_anything() : kbrsi_pad(kbrsi_range(-1, 1), KBRSI_TOL_SETS);
    for (size_t j = 0; j < lift->frame->axes; j++) ranges[kbrsi_column_of(lift, j)] = box[j];
    for (size_t i = 0; i < lift->frame->states; i++, model += columns + 2) {
        kbrs_range next =
            kbrsi_pad(kbrsi_exactly(model[columns]), model[columns + 1] + KBRSI_TOL_SETS);
        for (size_t j = 0; j < columns; j++)
            next = kbrsi_plus(next, kbrsi_times(kbrsi_exactly(model[j]), ranges[j]));
        landing[i] = kbrsi_overlap(next, goal->box[i]);
    }
}

/* Whether every step from one box into another passes an obstacle on the same side. */
static int kbrsi_passes_anyway(const kbrsi_passes *passes, size_t obstacle, const kbrs_range *from,
                               const kbrs_range *to, size_t states) {
    for (size_t k = passes->first[obstacle]; k < passes->first[obstacle + 1]; k++)
        if (kbrsi_excess_on(passes->sides.at + k, from, states).hi <= 0 &&
            kbrsi_excess_on(passes->sides.at + k, to, states).hi <= 0)
            return 1;
    return 0;
}

/* ---- [cover] --------------------------------------------------------------------------------
 * Chooses the pieces of one step. A candidate is a goal and a box of (x, u), with the model for
 * that box. It claims some unclaimed probes, and its halves might claim more: all that could reach
 * the goal for some error within its bound. The most promising move comes first, to take a
 * candidate or to halve one, so boxes get small only where that gains something. */

/* Of a box, in each half: pieces that only touch would drift apart. */
#define KBRSI_OVERLAP KBRSI_R(0.6)
#define KBRSI_HALVING_YIELD \
    KBRSI_R(0.7) /* halves are expected to claim this share of what they might */
/* Of the set so far; under models = auto a move must be worth this. */
#define KBRSI_LEAST_GAIN KBRSI_R(5e-5)
/* Multiplications on probes, for each piece that a step may take. */
#define KBRSI_WORK_PER_PIECE KBRSI_R(1e7)
#define KBRSI_LEAST_MISFIT KBRSI_R(0.05) /* of the bound, along an axis that is to be halved */
#define KBRSI_MAX_HALVINGS 24

/* A side of an obstacle that a candidate keeps to, and the choice before it or KBRSI_NONE. */
typedef struct {
    size_t obstacle, side, before;
} kbrsi_choice;

typedef struct {
    size_t goal, halvings, axis; /* `axis` is the one to halve */
    size_t choice;               /* its latest, or KBRSI_NONE */
    size_t obstacle;             /* one in its way, for which it must choose a side first */
    size_t probes, inner, outer; /* in the cover's list: those it claims, then those it might */
    kbrs_real support;
    kbrs_real gain,
        gain_bound; /* upper bounds on the worth of the two moves; negative: ruled out */
} kbrsi_candidate;

typedef struct {
    kbrsi_reach *reach;
    KBRSI_LIST(kbrsi_candidate) candidates;
    KBRSI_LIST(kbrs_range) boxes; /* for each: the model's domain, then the part that can matter */
    const kbrsi_passes *passes;
    KBRSI_LIST(kbrsi_choice) choices;
    const kbrsi_goal **sides; /* [obstacles]: those of the candidate in hand */
    kbrsi_indices probes;
    kbrs_real *model, *optimistic; /* of the candidate in hand; see kbrsi_make_optimistic */
    kbrsi_bound_terms *bound_terms;
    kbrs_real work_done; /* about how many multiplications the probes have cost */
    size_t taken;
} kbrsi_cover;

static kbrs_range *kbrsi_boxes_of(const kbrsi_cover *cover, size_t candidate) {
    return cover->boxes.at + 2 * candidate * cover->reach->lift->frame->axes;
}

/* The best that a smaller box could make of the model in hand: the share `firm` of its noise is
 * still paid for, and the rest of its error works in our favour. */
static void kbrsi_make_optimistic(const kbrsi_cover *cover, kbrs_real firm) {
    const kbrsi_lifting *lift = cover->reach->lift;
    const size_t stride = kbrsi_model_stride(lift), size = kbrsi_model_size(lift);
    kbrsi_copy(cover->optimistic, cover->model, size);
    for (size_t i = 0; i < lift->size; i++) {
        const kbrsi_bound_terms *row_terms = cover->bound_terms + i;
        kbrs_real *w = cover->optimistic + (i + 1) * stride - 1;
        const kbrs_real declared = kbrsi_max(row_terms->noise - row_terms->scatter, 0);
        *w =
            firm * (declared + row_terms->least) - kbrsi_max(*w - declared - row_terms->scatter, 0);
        if (row_terms->scatter > 0)
            cover->optimistic[size - 1] =
                firm * cover->model[size - 1] * row_terms->least / row_terms->scatter;
    }
}

static int kbrsi_model_for(const kbrsi_cover *cover, const kbrs_range *box) {
    if (!kbrsi_model_on(cover->reach, box, cover->model, cover->bound_terms)) return 0;
    kbrsi_make_optimistic(cover, 1);
    return 1;
}

/* How much of the goal the misfit along an axis costs, in the model in hand. */
static kbrs_real kbrsi_error_share(const kbrsi_cover *cover, const kbrsi_goal *goal, size_t axis) {
    const size_t p = cover->reach->lift->size;
    kbrs_real error_share = 0;
    for (size_t i = 0; i < p; i++)
        error_share += kbrsi_sensitivity(goal, p, i) * cover->bound_terms[i].bend[axis];
    return error_share;
}

/* A model on a candidate's box and sides. Allocates in the scope. */
static kbrs_status kbrsi_localise(kbrs_context *ctx, const kbrsi_cover *cover,
                                  const kbrsi_candidate *candidate, const kbrs_range *box,
                                  const kbrs_real *model, kbrsi_local_model *local) {
    const kbrsi_reach *reach = cover->reach;
    kbrsi_rows domain;
    local->model = model;
    local->box = box;
    local->side = cover->sides;
    local->sides = 0;
    for (size_t k = candidate->choice; k != KBRSI_NONE; k = cover->choices.at[k].before)
        cover->sides[local->sides++] = cover->passes->sides.at + cover->choices.at[k].side;
    KBRSI_TRY(kbrsi_new_domain(ctx, reach, box, local->sides, &domain));
    for (size_t k = 0; k < local->sides; k++)
        kbrsi_add_rows(&domain, kbrsi_as_polytope(&local->side[k]->set), 0);
    local->domain = kbrsi_as_polytope(&domain);
    return KBRS_OK;
}

/* A candidate's rows under a model, with room for two more for each coordinate. In the scope. */
static kbrs_status kbrsi_candidate_rows(kbrs_context *ctx, const kbrsi_cover *cover,
                                        const kbrsi_candidate *candidate, const kbrs_range *box,
                                        const kbrs_real *model, kbrsi_rows *set) {
    const kbrsi_reach *reach = cover->reach;
    const kbrsi_goal *goal = reach->goals.at + candidate->goal;
    const size_t m = reach->lift->frame->inputs;
    kbrsi_local_model local;
    KBRSI_TRY(kbrsi_localise(ctx, cover, candidate, box, model, &local));
    KBRSI_TRY(kbrsi_new_rows(
        ctx, goal->set.dim + m,
        local.domain.rows + local.sides + goal->set.rows + 2 * (reach->lift->size + m), set));
    kbrsi_add_admissible(set, reach->result, goal, &local);
    return KBRS_OK;
}

/* Appends, for each extra coordinate, the slab about a plane in which it seems to lie on the
 * box. */
static kbrs_status kbrsi_add_slabs(kbrs_context *ctx, kbrsi_rows *set, const kbrsi_lifting *lift,
                                   const kbrs_range *box) {
    const size_t n = kbrsi_fewer(lift->frame->states, KBRS_MAX_STATES), p = lift->size,
                 points = 16 + 8 * n;
    kbrs_real x[KBRS_MAX_STATES], plane[KBRS_MAX_STATES + 1];
    kbrsi_regression fit;
    KBRSI_TRY(kbrsi_new_regression(ctx, n + 1, &fit));
    KBRSI_LOCAL(z, kbrs_real, points * p);
    for (size_t k = 0; k < points; k++) {
        kbrsi_even_point(k, box, n, x);
        kbrsi_lift_scaled(lift, x, z + k * p);
    }
    for (size_t i = n; i < p; i++) {
        kbrs_range rest = kbrsi_no_range();
        kbrsi_regression_reset(&fit, n + 1);
        for (size_t k = 0; k < points; k++) {
            fit.sample[0] = 1;
            for (size_t j = 0; j < n; j++) fit.sample[1 + j] = z[k * p + j] - kbrsi_middle(box[j]);
            fit.sample[n + 1] = z[k * p + i];
            kbrsi_regression_add(&fit);
        }
        kbrsi_regression_factor(&fit);
        kbrsi_regression_solve(&fit, plane);
        for (size_t k = 0; k < points; k++)
            rest = kbrsi_include(rest, z[k * p + i] - kbrsi_dot(plane + 1, z + k * p, n));
        if (!kbrsi_bounded(rest)) continue;
        kbrsi_add_range(set, i, kbrsi_pad(rest, kbrsi_radius(rest) + KBRSI_TOL_SETS));
        kbrsi_add_scaled(kbrsi_row(set, set->rows - 2), -1, plane + 1, n);
        kbrsi_add_scaled(kbrsi_row(set, set->rows - 1), 1, plane + 1, n);
    }
    return KBRS_OK;
}

/* Shrinks a box to the part that might reach the goal under the model in hand. Gives the share of
 * the misfit that this saves, roughly. KBRS_INFEASIBLE if no part might. Any box would be sound. */
static kbrs_status kbrsi_tighten(kbrs_context *ctx, const kbrsi_cover *cover,
                                 const kbrsi_candidate *candidate, kbrs_range *box,
                                 kbrs_real *saving) {
    const kbrsi_goal *goal = cover->reach->goals.at + candidate->goal;
    const kbrsi_lifting *lift = cover->reach->lift;
    kbrs_real before = 0, after = 0;
    kbrsi_rows set;
    kbrsi_simplex lp;
    KBRSI_TRY(kbrsi_candidate_rows(ctx, cover, candidate, box, cover->optimistic, &set));
    if (lift->extras) KBRSI_TRY(KBRSI_SCOPED(kbrsi_add_slabs(ctx, &set, lift, box)));
    KBRSI_LOCAL(zeros, kbrs_real, set.dim);
    const int quick = set.dim < KBRSI_VERTEX_DIM && set.rows <= KBRSI_MAX_CLIPPED && !lift->extras;
    kbrs_range extents[KBRSI_VERTEX_DIM];
    KBRSI_TRY(quick ? kbrsi_extents_within(ctx, &set, box, extents)
                    : kbrsi_feasible_simplex(ctx, &set, NULL, &lp));
    for (size_t j = 0; j < lift->frame->axes; j++) {
        const kbrs_real error_share = kbrsi_error_share(cover, goal, j),
                        width = kbrsi_radius(box[j]);
        if (error_share < KBRSI_TOL_SETS && goal->set.dim > lift->size &&
            !cover->reach->result->obstacle_count)
            continue;
        const kbrs_range extent =
            quick ? extents[j] : kbrsi_extent(&lp, kbrsi_column_of(lift, j), zeros);
        box[j] =
            kbrsi_overlap(box[j], kbrsi_pad(extent, kbrsi_radius(extent) / 64 + KBRSI_R(1e-4)));
        if (!(box[j].lo < box[j].hi)) return KBRS_INFEASIBLE;
        before += error_share;
        after += error_share * kbrsi_radius(box[j]) / width;
    }
    *saving = before > KBRSI_TOL_SETS ? 1 - after / before : 0;
    return KBRS_OK;
}

/* Fits and tightens in turn. Leaves in hand the model for `domain`; `core` is the part that
 * matters. */
static kbrs_status kbrsi_settle_box(kbrs_context *ctx, const kbrsi_cover *cover,
                                    const kbrsi_candidate *candidate, kbrs_range *domain,
                                    kbrs_range *core) {
    const kbrsi_error_model *error_model = cover->reach->error_model;
    const size_t d = cover->reach->lift->frame->axes;
    kbrs_real saving = 1;
    for (size_t round = 0; saving > KBRSI_R(0.08) && round < 6; round++) {
        if (error_model && error_model->estimated &&
            !kbrsi_clip_to_windows(error_model->dataset, core))
            return KBRS_INFEASIBLE;
        memcpy(domain, core, d * sizeof *core);
        if (!kbrsi_model_for(cover, domain)) return KBRS_INFEASIBLE;
        const int fixed = !error_model ||
                          (!error_model->adapts && kbrsi_supported_share(error_model, domain) == 1);
        if (fixed && (round > 0 || !cover->reach->result->obstacle_count)) break;
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_tighten(ctx, cover, candidate, core, &saving)));
        if (round == 0 && cover->reach->result->obstacle_count)
            saving = 1; /* a tight box meets fewer */
    }
    return KBRS_OK;
}

/* The axis to halve: that of the most misfit, or next to unsupported cells the widest. KBRSI_NONE
 * if none would help. */
static size_t kbrsi_axis_to_halve(const kbrsi_cover *cover, const kbrsi_goal *goal,
                                  const kbrs_range *core, kbrs_real support) {
    const kbrsi_error_model *error_model = cover->reach->error_model;
    const size_t p = cover->reach->lift->size, stride = kbrsi_model_stride(cover->reach->lift);
    size_t axis = error_model && error_model->estimated
                      ? kbrsi_parted_axis(error_model->dataset, core)
                      : KBRSI_NONE;
    kbrs_real most = KBRSI_R(1e-5);
    if (axis != KBRSI_NONE) return axis;
    /* Halving cannot shrink a bound that is all gaps and noise. */
    for (size_t i = 0; support == 1 && i < p; i++)
        most +=
            KBRSI_LEAST_MISFIT * kbrsi_sensitivity(goal, p, i) * cover->model[(i + 1) * stride - 1];
    for (size_t j = 0; error_model && (error_model->adapts || support < 1) &&
                       j < error_model->dataset->frame->axes;
         j++) {
        const kbrs_real worth =
            support < 1 ? kbrsi_radius(core[j]) /
                              kbrsi_min(error_model->dataset->reach[j],
                                        error_model->surrogate ? KBRSI_LEAST_REACH : KBRSI_INF)
                        : kbrsi_error_share(cover, goal, j);
        if (worth <= most || (support < 1 && worth < KBRSI_R(0.25))) continue;
        most = worth;
        axis = j;
    }
    return axis;
}

/* Sifts the candidate's probes by its rows under the model in hand. */
static kbrs_status kbrsi_sift_candidate(kbrs_context *ctx, kbrsi_cover *cover,
                                        const kbrsi_candidate *candidate, const kbrs_range *box,
                                        const kbrs_real *model, size_t *count) {
    kbrsi_rows set;
    KBRSI_TRY(kbrsi_candidate_rows(ctx, cover, candidate, box, model, &set));
    const kbrs_real width = KBRSI_R(set.dim - cover->reach->lift->size);
    cover->work_done +=
        KBRSI_R(*count + 100) * KBRSI_R(set.rows) * (KBRSI_R(set.dim) + width * width);
    return kbrsi_sift_rows(ctx, cover->reach, &set, cover->probes.at + candidate->probes, count);
}

/* Lists those of `count` probes from `from` on that are unclaimed and lie in the box. */
static kbrs_status kbrsi_inherit_probes(kbrs_context *ctx, kbrsi_cover *cover, size_t from,
                                        size_t count, const kbrs_range *box) {
    const kbrsi_reach *reach = cover->reach;
    const size_t n = reach->lift->frame->states, p = reach->lift->size;
    for (size_t k = from; k < from + count; k++) {
        if (cover->probes.count == cover->probes.capacity)
            KBRSI_RESERVE(cover->probes, kbrsi_id, 1);
        const kbrsi_id probe = cover->probes.at[k];
        int inside = reach->probes.steps[probe] == KBRSI_UNCLAIMED;
        for (size_t j = 0; j < n; j++) {
            const kbrs_real x = (kbrs_real)reach->probes.z[probe * p + j];
            inside &= (x >= box[j].lo) & (x <= box[j].hi);
        }
        cover->probes.at[cover->probes.count] = probe;
        cover->probes.count += (size_t)inside;
    }
    return KBRS_OK;
}

/* Notes the unsupported cell that overlaps the box the most, as the place to sample next. Returns
 * whether any does. */
static int kbrsi_note_unsupported(const kbrsi_reach *reach, const kbrs_range *box) {
    const size_t d = reach->lift->frame->axes;
    kbrs_real most = 0;
    for (size_t k = 0; kbrsi_support_partition(reach->error_model, k); k++) {
        const kbrsi_partition *unsupported = kbrsi_support_partition(reach->error_model, k);
        KBRSI_EACH_LEAF (i, unsupported, box) {
            const kbrs_range *hole = kbrsi_cell_box(unsupported, i);
            if (!kbrsi_is_unsupported(unsupported, i) || kbrsi_share_of(box, hole, d) <= most)
                continue;
            most = kbrsi_share_of(box, hole, d);
            for (size_t j = 0; j < d; j++)
                reach->result->notes.next[j] = kbrsi_overlap(box[j], hole[j]);
        }
    }
    return most > 0;
}

/* Notes why a candidate on `box` might come to nothing, in case the whole step does. */
static kbrs_status kbrsi_note_cause(kbrs_context *ctx, const kbrsi_cover *cover,
                                    const kbrsi_candidate *candidate, const kbrs_range *box,
                                    kbrs_range *core, kbrs_status status) {
    const kbrsi_reach *reach = cover->reach;
    kbrsi_notes *notes = &reach->result->notes;
    kbrs_real saving = 0;
    if (candidate->support < 1 && candidate->halvings == 0 && notes->cause != KBRSI_UNSAMPLED &&
        kbrsi_note_unsupported(reach, core))
        notes->cause = KBRSI_UNSAMPLED;
    if (notes->cause != KBRSI_UNREACHABLE) return KBRS_OK;
    if (status == KBRS_OK) notes->cause = KBRSI_TOO_COARSE;
    if (status == KBRS_OK || !reach->error_model || !kbrsi_model_for(cover, box)) return KBRS_OK;
    memcpy(core, box,
           reach->lift->frame->axes * sizeof *box); /* would it lead there but for the noise? */
    kbrsi_make_optimistic(cover, 0);
    status = kbrsi_tighten(ctx, cover, candidate, core, &saving);
    if (status == KBRS_OK)
        notes->cause = kbrsi_clip_to_windows(reach->error_model->dataset, core) ? KBRSI_TOO_COARSE
                                                                                : KBRSI_UNSAMPLED;
    return status == KBRS_NO_MEMORY ? status : KBRS_OK;
}

/* An obstacle that a candidate might meet under the model in hand and has no side for, or
 * KBRSI_NONE. */
static size_t kbrsi_obstacle_in_way(const kbrsi_cover *cover, const kbrsi_candidate *candidate,
                                    const kbrs_range *box) {
    const kbrsi_reach *reach = cover->reach;
    kbrs_range landing[KBRS_MAX_STATES];
    if (reach->result->obstacle_count)
        kbrsi_landing_box(reach->lift, cover->model, box, reach->goals.at + candidate->goal,
                          landing);
    for (size_t obstacle = 0; obstacle < reach->result->obstacle_count; obstacle++) {
        size_t k = candidate->choice;
        while (k != KBRSI_NONE && cover->choices.at[k].obstacle != obstacle)
            k = cover->choices.at[k].before;
        if (k == KBRSI_NONE &&
            !kbrsi_passes_anyway(cover->passes, obstacle, box, landing, reach->lift->frame->states))
            return obstacle;
    }
    return KBRSI_NONE;
}

/* Adds a candidate on `box`, unless no part of it can reach the goal. It starts as its parent. */
static kbrs_status kbrsi_propose(kbrs_context *ctx, kbrsi_cover *cover, kbrsi_candidate candidate,
                                 const kbrs_range *box) {
    const kbrsi_reach *reach = cover->reach;
    const size_t d = reach->lift->frame->axes, inherited = candidate.probes;
    KBRSI_TRY(kbrsi_progress(ctx, reach->step ? "reaching" : "holding",
                             reach->step - (reach->step > 0), reach->result->problem.horizon));
    KBRSI_RESERVE(cover->boxes, kbrs_range, 2 * d);
    kbrs_range *domain = kbrsi_boxes_of(cover, cover->candidates.count), *core = domain + d;
    memcpy(core, box, d * sizeof *box);
    const kbrs_status status = kbrsi_settle_box(ctx, cover, &candidate, domain, core);
    if (status == KBRS_NO_MEMORY) return status;
    candidate.support = reach->error_model ? kbrsi_supported_share(reach->error_model, core) : 1;
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_note_cause(ctx, cover, &candidate, box, core, status)));
    if (status != KBRS_OK) return KBRS_OK;

    candidate.axis =
        kbrsi_axis_to_halve(cover, reach->goals.at + candidate.goal, core, candidate.support);
    candidate.probes = cover->probes.count;
    KBRSI_TRY(kbrsi_inherit_probes(ctx, cover, inherited, candidate.outer, core));
    candidate.outer = cover->probes.count - candidate.probes;
    if (candidate.axis != KBRSI_NONE || reach->result->obstacle_count)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_sift_candidate(ctx, cover, &candidate, core, cover->optimistic,
                                                    &candidate.outer)));
    cover->probes.count = candidate.probes + candidate.outer;

    int usable = !reach->error_model || kbrsi_supported_share(reach->error_model, domain) == 1;
    if (!usable) {
        memcpy(domain, core, d * sizeof *core);
        usable = kbrsi_cut_to_support(reach->error_model, domain) && kbrsi_model_for(cover, domain);
    }
    candidate.obstacle = usable ? kbrsi_obstacle_in_way(cover, &candidate, domain) : KBRSI_NONE;
    candidate.inner = usable ? candidate.outer : 0;
    KBRSI_TRY(KBRSI_SCOPED(
        kbrsi_sift_candidate(ctx, cover, &candidate, domain, cover->model, &candidate.inner)));
    const int halves = candidate.axis != KBRSI_NONE && candidate.support > 0 &&
                       candidate.halvings < KBRSI_MAX_HALVINGS;
    /* Halving may clear the obstacle too, so it comes first while it promises more. */
    if (halves && KBRSI_R(candidate.inner) < KBRSI_HALVING_YIELD * KBRSI_R(candidate.outer) &&
        candidate.obstacle != KBRSI_NONE) {
        candidate.obstacle = KBRSI_NONE;
        usable = 0;
    }
    candidate.gain = usable && candidate.obstacle == KBRSI_NONE ? KBRSI_R(candidate.inner) : -1;
    candidate.gain_bound =
        halves || candidate.obstacle != KBRSI_NONE ? KBRSI_R(candidate.outer) : -1;
    cover->boxes.count += 2 * d;
    KBRSI_PUSH(cover->candidates, kbrsi_candidate, candidate);
    return KBRS_OK;
}

/* Proposes a candidate again for each side on which it might pass the obstacle in its way. */
static kbrs_status kbrsi_choose_sides(kbrs_context *ctx, kbrsi_cover *cover, kbrsi_candidate parent,
                                      const kbrs_range *box) {
    const size_t n = cover->reach->lift->frame->states;
    const kbrs_range *landing = cover->reach->goals.at[parent.goal].box;
    kbrsi_choice choice = {parent.obstacle, cover->passes->first[parent.obstacle], parent.choice};
    for (; choice.side < cover->passes->first[choice.obstacle + 1]; choice.side++) {
        const kbrsi_goal *side = cover->passes->sides.at + choice.side;
        if (kbrsi_excess_on(side, box, n).lo >= 0 || kbrsi_excess_on(side, landing, n).lo >= 0)
            continue;
        parent.choice = cover->choices.count;
        KBRSI_PUSH(cover->choices, kbrsi_choice, choice);
        KBRSI_TRY(kbrsi_propose(ctx, cover, parent, box));
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_halve(kbrs_context *ctx, kbrsi_cover *cover, size_t index) {
    const size_t d = cover->reach->lift->frame->axes;
    kbrsi_candidate parent = cover->candidates.at[index];
    kbrs_range box[KBRSI_MAX_AXES];
    memcpy(box, kbrsi_boxes_of(cover, index) + d, d * sizeof *box);
    cover->candidates.at[index].gain_bound = -1;
    if (parent.obstacle != KBRSI_NONE) return kbrsi_choose_sides(ctx, cover, parent, box);
    const kbrs_range whole = box[parent.axis];
    const kbrs_real length = KBRSI_OVERLAP * (whole.hi - whole.lo);
    const kbrsi_error_model *error_model = cover->reach->error_model;
    const kbrsi_windows *windows = error_model->dataset->windows + parent.axis;
    size_t first = 0;
    const size_t parts = error_model->estimated ? kbrsi_windows_in(windows, whole, &first) : 1;
    parent.halvings++;
    for (size_t k = 0; k < kbrsi_more(parts, 2); k++) {
        box[parent.axis] = parts > 1 ? kbrsi_overlap(whole, windows->at[first + k])
                           : k       ? kbrsi_range(whole.hi - length, whole.hi)
                                     : kbrsi_range(whole.lo, whole.lo + length);
        KBRSI_TRY(kbrsi_propose(ctx, cover, parent, box));
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_take(kbrs_context *ctx, kbrsi_cover *cover, size_t index) {
    kbrsi_reach *reach = cover->reach;
    kbrsi_candidate *candidate = cover->candidates.at + index;
    const kbrsi_goal *goal = reach->goals.at + candidate->goal;
    const kbrs_real gain = candidate->gain;
    const size_t before = reach->result->records.count;
    kbrsi_local_model local;
    int added = 0;
    candidate->gain = -1;
    KBRSI_TRY(
        kbrsi_localise(ctx, cover, candidate, kbrsi_boxes_of(cover, index), cover->model, &local));
    if (kbrsi_model_for(cover, local.box))
        KBRSI_TRY(kbrsi_add_piece(ctx, reach, goal, &local, &added));
    if (reach->result->records.count > before + 1)
        KBRSI_TRY(kbrsi_claim_stored(ctx, reach, before + 1));
    if (added || reach->weight == 0)
        kbrsi_note_model(reach, goal, cover->model, cover->bound_terms, gain + KBRSI_R(0.01));
    if (added)
        kbrsi_claim(&reach->probes, cover->probes.at + candidate->probes, candidate->inner,
                    reach->step);
    cover->taken += (size_t)added;
    return KBRS_OK;
}

/* Counts again what the two moves are worth, now that more is claimed. */
static void kbrsi_recount(const kbrsi_cover *cover, kbrsi_candidate *candidate) {
    size_t inner = 0, outer = 0;
    for (size_t k = 0; k < candidate->outer; k++) {
        const size_t open =
            cover->reach->probes.steps[cover->probes.at[candidate->probes + k]] == KBRSI_UNCLAIMED;
        inner += k < candidate->inner ? open : 0;
        outer += open;
    }
    if (candidate->gain >= 0) candidate->gain = KBRSI_R(inner);
    if (candidate->gain_bound < 0) return;
    candidate->gain_bound = KBRSI_HALVING_YIELD * KBRSI_R(outer) * kbrsi_sqrt(candidate->support);
}

/* The candidate with the best move worth at least `least`, or KBRSI_NONE. Worth only ever falls, so
 * the leader is the best once counting again leaves it in the lead. */
static size_t kbrsi_best_move(const kbrsi_cover *cover, kbrs_real least, int may_halve) {
    for (size_t counted = KBRSI_NONE;;) {
        size_t best = KBRSI_NONE;
        kbrs_real most = least;
        for (size_t i = cover->candidates.count; i-- > 0;) {
            const kbrsi_candidate *candidate = cover->candidates.at + i;
            const kbrs_real worth =
                kbrsi_max(candidate->gain, may_halve ? candidate->gain_bound : -1);
            if (worth < most) continue;
            most = worth;
            best = i;
        }
        if (best == KBRSI_NONE || best == counted) return best;
        kbrsi_recount(cover, cover->candidates.at + best);
        counted = best;
    }
}

static kbrs_status kbrsi_cover_step(kbrs_context *ctx, kbrsi_reach *reach,
                                    const kbrsi_passes *passes) {
    const kbrs_problem *problem = &reach->result->problem;
    const kbrs_real most_work = KBRSI_WORK_PER_PIECE * KBRSI_R(reach->breadth);
    const kbrs_real least =
        kbrsi_max(1 + reach->price * KBRSI_R(reach->probes.count),
                  problem->models == KBRS_MODELS_AUTO
                      ? KBRSI_LEAST_GAIN * KBRSI_R(reach->probes.claimed) / problem->effort
                      : 0);
    kbrs_range box[KBRSI_MAX_AXES];
    kbrsi_cover cover;
    memset(&cover, 0, sizeof cover);
    cover.reach = reach;
    KBRSI_OPEN(cover.candidates, kbrsi_candidate);
    KBRSI_OPEN(cover.boxes, kbrs_range);
    KBRSI_OPEN(cover.probes, kbrsi_id);
    KBRSI_NEW(cover.model, kbrs_real, 2 * kbrsi_model_size(reach->lift));
    cover.optimistic = cover.model + kbrsi_model_size(reach->lift);
    KBRSI_NEW(cover.bound_terms, kbrsi_bound_terms, reach->lift->size);
    KBRSI_TRY(kbrsi_list_probes(ctx, &reach->probes, KBRSI_UNCLAIMED, &cover.probes));
    kbrsi_unit_box(box, KBRSI_MAX_AXES);
    cover.passes = passes;
    KBRSI_OPEN(cover.choices, kbrsi_choice);
    KBRSI_NEW(cover.sides, const kbrsi_goal *, reach->result->obstacle_count);
    kbrsi_candidate root;
    memset(&root, 0, sizeof root);
    root.choice = KBRSI_NONE;
    root.outer = cover.probes.count;
    for (; root.goal < reach->goals.count && cover.work_done <= most_work / 2; root.goal++)
        KBRSI_TRY(kbrsi_propose(ctx, &cover, root, box));
    while (cover.taken < reach->breadth) {
        const int may_halve =
            cover.work_done <= most_work && cover.candidates.count < 32 * reach->breadth;
        const size_t best = kbrsi_best_move(&cover, least, may_halve);
        if (best == KBRSI_NONE) break;
        if (may_halve && cover.candidates.at[best].gain_bound > cover.candidates.at[best].gain)
            KBRSI_TRY(kbrsi_halve(ctx, &cover, best));
        else KBRSI_TRY(KBRSI_SCOPED(kbrsi_take(ctx, &cover, best)));
    }
    /* A set too small for the probes to see may still grow, so any piece is better than none. */
    for (size_t i = 0, most = cover.candidates.count + 64;
         i < cover.candidates.count && cover.taken == 0 && reach->step > 0; i++) {
        if (cover.candidates.at[i].gain >= 0) KBRSI_TRY(KBRSI_SCOPED(kbrsi_take(ctx, &cover, i)));
        if (cover.taken == 0 && cover.candidates.at[i].gain_bound >= 0 &&
            cover.candidates.count < most)
            KBRSI_TRY(kbrsi_halve(ctx, &cover, i));
    }
    return KBRS_OK;
}

/* ---- [merge] --------------------------------------------------------------------------------
 * A successor may land anywhere in the set so far, so a goal need not be one piece. That matters
 * because W wears every side of a goal away, even a side that faces more of the set. So each new
 * goal is grown into its neighbours and into the steps before, and one that another swallows goes.
 */

#define KBRSI_MERGE_REACH KBRSI_R(0.3) /* scaled: how far a goal may grow in one step */

/* The vertices of a goal, at the start of the list. */
static kbrs_status kbrsi_goal_solid(kbrs_context *ctx, const kbrsi_rows *set, kbrsi_vertices *list,
                                    kbrsi_solid *solid) {
    kbrs_range box[KBRSI_VERTEX_DIM];
    for (size_t j = 0; j < set->dim; j++) box[j] = kbrsi_pad(kbrsi_range(-1, 1), KBRSI_TOL_SETS);
    list->count = 0;
    return kbrsi_solid_of(ctx, set, box, list, solid);
}

/* Adds a copy of a goal's rows to the set so far. */
static kbrs_status kbrsi_add_cell(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_rows *set,
                                  kbrsi_vertices *list) {
    kbrsi_cell_of_union cell;
    kbrsi_solid solid;
    KBRSI_TRY(kbrsi_goal_solid(ctx, set, list, &solid));
    if (kbrsi_is_empty(&solid)) return KBRS_OK;
    kbrsi_measure_solid(&solid, cell.box, NULL);
    cell.set = *set;
    cell.set.data = (kbrs_real *)kbrsi_allocate_in(ctx, reach->depth, set->rows * (set->dim + 1),
                                                   sizeof(kbrs_real));
    if (!cell.set.data) return KBRS_NO_MEMORY;
    kbrsi_copy(cell.set.data, set->data, set->rows * (set->dim + 1));
    kbrsi_normalise(&cell.set, 0);
    KBRSI_PUSH(reach->cells, kbrsi_cell_of_union, cell);
    return KBRS_OK;
}

static kbrs_status kbrsi_add_cells(kbrs_context *ctx, kbrsi_reach *reach,
                                   const kbrsi_goals *goals) {
    kbrsi_vertices list;
    KBRSI_OPEN(list, kbrsi_vertex);
    for (size_t g = 0; g < goals->count; g++)
        KBRSI_TRY(kbrsi_add_cell(ctx, reach, &goals->at[g].set, &list));
    return KBRS_OK;
}

static int kbrsi_boxes_meet(const kbrs_range *a, const kbrs_range *b, size_t dim) {
    for (size_t j = 0; j < dim; j++)
        if (a[j].lo > b[j].hi || b[j].lo > a[j].hi) return 0;
    return 1;
}

static int kbrsi_box_within(const kbrs_range *inner, const kbrs_range *outer, size_t dim,
                            kbrs_real give) {
    for (size_t j = 0; j < dim; j++)
        if (inner[j].lo < outer[j].lo - give || inner[j].hi > outer[j].hi + give) return 0;
    return 1;
}

/* Forgets the cells that the newest one holds. */
static kbrs_status kbrsi_drop_swallowed(kbrs_context *ctx, kbrsi_reach *reach,
                                        kbrsi_vertices *list) {
    const kbrsi_cell_of_union newest = reach->cells.at[reach->cells.count - 1];
    const kbrs_real give = 8 * KBRSI_SEAM;
    size_t kept = 0;
    for (size_t k = 0; k + 1 < reach->cells.count; k++) {
        const kbrsi_cell_of_union *cell = reach->cells.at + k;
        kbrsi_solid solid;
        int swallowed = kbrsi_box_within(cell->box, newest.box, newest.set.dim, give);
        if (swallowed) KBRSI_TRY(kbrsi_goal_solid(ctx, &cell->set, list, &solid));
        if (swallowed && kbrsi_protrusion(&solid, &newest.set, give) <= give)
            kbrsi_discard(ctx, cell->set.data);
        else reach->cells.at[kept++] = *cell;
    }
    reach->cells.at[kept] = newest;
    reach->cells.count = kept + 1;
    return KBRS_OK;
}

/* Replaces a goal, whose vertices are in `seed`, by a larger one within the cells. Its rows give
 * way by the seam that the cells were granted. */
static kbrs_status kbrsi_grow_goal(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_solid *seed,
                                   kbrsi_goal *goal) {
    const size_t p = seed->dim;
    kbrs_range box[KBRSI_VERTEX_DIM];
    kbrsi_growth growth;
    kbrsi_solid solid;
    kbrsi_goal grown;
    KBRSI_LOCAL(nearby, const kbrsi_cell_of_union *, reach->cells.count);
    kbrsi_measure_solid(seed, box, growth.centre);
    for (size_t j = 0; j < p; j++)
        box[j] = kbrsi_overlap(kbrsi_pad(box[j], KBRSI_MERGE_REACH), kbrsi_range(-1, 1));
    growth.cells = nearby;
    growth.count = 0;
    for (size_t k = reach->cells.count; k-- > 0;)
        if (kbrsi_boxes_meet(reach->cells.at[k].box, box, p))
            nearby[growth.count++] = reach->cells.at + k;
    growth.seed = &goal->set;
    growth.seed_solid = *seed;
    growth.give = reach->give;
    KBRSI_TRY(kbrsi_new_rows(ctx, p, KBRSI_MAX_CUTS + 2 * p, &growth.cuts));
    const kbrs_status status = kbrsi_grow_in_union(ctx, &growth, box);
    if (status != KBRS_OK) return status == KBRS_NO_MEMORY ? status : KBRS_OK;
    for (size_t j = 0; j < p; j++) kbrsi_add_range(&growth.cuts, j, box[j]);
    for (size_t i = 0; i < growth.cuts.rows; i++) kbrsi_row(&growth.cuts, i)[p] -= 2 * KBRSI_SEAM;
    KBRSI_TRY(kbrsi_goal_solid(ctx, &growth.cuts, seed->list, &solid));
    if (kbrsi_is_empty(&solid)) return KBRS_OK;
    KBRSI_TRY(kbrsi_keep_facets(ctx, &solid, 0, &growth.cuts));
    KBRSI_TRY(kbrsi_new_goal(ctx, reach->depth, kbrsi_as_polytope(&growth.cuts), p,
                             kbrsi_ellipsoid_of(reach->result), &grown));
    grown.piece = goal->piece;
    kbrsi_measure_solid(&solid, grown.box, NULL);
    kbrsi_discard(ctx, goal->set.data);
    *goal = grown;
    KBRSI_TRY(kbrsi_add_cell(ctx, reach, &goal->set, seed->list));
    return kbrsi_drop_swallowed(ctx, reach, seed->list);
}

/* Merges the goals of the next step. */
static kbrs_status kbrsi_merge_goals(kbrs_context *ctx, kbrsi_reach *reach) {
    kbrsi_goals *goals = &reach->next;
    const size_t count = goals->count;
    kbrsi_vertices list;
    kbrsi_solid solid;
    KBRSI_OPEN(list, kbrsi_vertex);
    KBRSI_TRY(kbrsi_add_cells(ctx, reach, goals));
    goals->count = 0;
    for (size_t g = 0; g < count; g++) {
        kbrsi_goal goal = goals->at[g];
        KBRSI_TRY(kbrsi_goal_solid(ctx, &goal.set, &list, &solid));
        int swallowed = kbrsi_is_empty(&solid);
        for (size_t k = 0; k < goals->count && !swallowed; k++)
            swallowed = kbrsi_protrusion(&solid, &goals->at[k].set, reach->give) <= reach->give;
        if (swallowed) {
            kbrsi_discard(ctx, goal.set.data);
            continue;
        }
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_grow_goal(ctx, reach, &solid, &goal)));
        goals->at[goals->count++] = goal;
    }
    return KBRS_OK;
}

/* ---- [paper] --------------------------------------------------------------------------------
 * The paper's local models (Theorems 4 and 5) and its recipe for choosing them, from the samples
 * themselves. `models = paper` follows it, so that its figures can be repeated. */

#define KBRSI_PAPER_ROUNDS 3
#define KBRSI_PAPER_PIECES 32

typedef struct kbrsi_paper {
    kbrsi_error_model error_model; /* with its `extra` */
    kbrs_real *successors;         /* [samples][lifted] */
    kbrs_real *errors;             /* [lifted][samples]: of the global model */
    kbrsi_ellipsoid shape;
} kbrsi_paper;

/* Allocates in the scope. */
static kbrs_status kbrsi_new_paper(kbrs_context *ctx, const kbrsi_error_model *error_model,
                                   kbrsi_paper *paper) {
    const kbrsi_lifting *lift = error_model->lift;
    const kbrsi_tree *tree = &error_model->dataset->tree;
    const size_t n = lift->frame->states, m = lift->frame->inputs, p = lift->size;
    paper->error_model = *error_model;
    paper->shape.states = error_model->surrogate ? n : 0;
    paper->shape.matrix = error_model->surrogate ? error_model->surrogate->shape : NULL;
    KBRSI_TRY(kbrsi_lift_samples(ctx, &paper->error_model));
    KBRSI_NEW(paper->successors, kbrs_real, kbrsi_product(tree->count, p));
    KBRSI_NEW(paper->errors, kbrs_real, kbrsi_product(tree->count, p));
    for (size_t k = 0; k < tree->count; k++) {
        const kbrs_real *v = kbrsi_point(tree, k),
                        *extra = paper->error_model.extra + k * lift->extras;
        kbrsi_lift(lift, kbrsi_source(error_model->dataset, k) + n + m, paper->successors + k * p);
        for (size_t i = 0; i < p; i++) {
            const kbrs_real *row = error_model->model + i * kbrsi_model_stride(lift);
            paper->errors[i * tree->count + k] =
                paper->successors[k * p + i] - kbrsi_dot(row, v, n) -
                kbrsi_dot(row + n, extra, p - n) - kbrsi_dot(row + p, v + n, m) - row[p + m];
        }
    }
    return KBRS_OK;
}

/* Every sample within the dispersion of a polytope of states, and a few more. */
static kbrs_status kbrsi_samples_near(kbrs_context *ctx, const kbrsi_error_model *error_model,
                                      const kbrsi_rows *states, const kbrs_range *box,
                                      kbrsi_indices *nearby) {
    const kbrsi_frame *frame = error_model->dataset->frame;
    const size_t n = frame->states;
    kbrs_real pad[KBRSI_MAX_AXES];
    kbrs_range wider[KBRSI_MAX_AXES];
    kbrsi_rows padded;
    size_t kept = 0;
    for (size_t j = 0; j < frame->axes; j++) {
        pad[j] = error_model->gaps->along[j] + frame->noise[j] + KBRSI_TOL_SETS;
        wider[j] = kbrsi_pad(box[j], pad[j]);
    }
    KBRSI_TRY(kbrsi_gather(ctx, &error_model->dataset->tree, 0, wider, nearby));
    KBRSI_TRY(kbrsi_copy_rows(ctx, kbrsi_as_polytope(states), 0, &padded));
    for (size_t i = 0; i < padded.rows; i++)
        for (size_t j = 0; j < n; j++)
            kbrsi_row(&padded, i)[n] += kbrsi_abs(kbrsi_row(&padded, i)[j]) * pad[j];
    const kbrs_polytope region = kbrsi_as_polytope(&padded);
    for (size_t k = 0; k < nearby->count; k++)
        if (kbrs_contains(&region, kbrsi_point(&error_model->dataset->tree, nearby->at[k])))
            nearby->at[kept++] = nearby->at[k];
    nearby->count = kept;
    return kept ? KBRS_OK : KBRS_INFEASIBLE;
}

/* Theorem 5: for each coordinate, the change to the global model that minimises its largest
 * residual near the subdomain plus what the change adds to the Lipschitz constant. `box` holds the
 * subdomain. */
static kbrs_status kbrsi_adapt_model(kbrs_context *ctx, const kbrsi_paper *paper,
                                     const kbrsi_rows *states, const kbrs_range *box,
                                     kbrs_adapt adapt, kbrs_real *model,
                                     kbrsi_bound_terms *bound_terms) {
    const kbrsi_error_model *error_model = &paper->error_model;
    const kbrsi_lifting *lift = error_model->lift;
    const size_t n = lift->frame->states, d = lift->frame->axes, stride = kbrsi_model_stride(lift);
    kbrs_real penalty[1 + KBRSI_MAX_COLUMNS] = {0}, change[1 + KBRSI_MAX_COLUMNS];
    kbrsi_indices nearby;
    KBRSI_OPEN(nearby, kbrsi_id);
    KBRSI_TRY(kbrsi_samples_near(ctx, error_model, states, box, &nearby));
    for (size_t j = 0; j < d; j++)
        penalty[1 + j] = j >= n && adapt == KBRS_HOLD_B
                             ? KBRSI_INF
                             : error_model->gaps->along[j] + lift->frame->noise[j];
    for (size_t k = 0; k < lift->extras; k++)
        penalty[1 + d + k] = lift->callback
                                 ? KBRSI_INF
                                 : kbrsi_lift_spread(lift, n + k, penalty + 1, lift->frame->noise);
    kbrsi_copy(model, error_model->model, kbrsi_model_size(lift));
    for (size_t i = 0; i < lift->size; i++) {
        kbrsi_design design =
            kbrsi_design_for(error_model, paper->errors + i * error_model->dataset->tree.count);
        kbrs_real *row = model + i * stride, largest = 0;
        design.picks = nearby.at;
        design.count = nearby.count;
        design.penalty = penalty;
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_minimax(ctx, &design, change)));
        for (size_t j = 0; j < kbrsi_features(&design); j++)
            if (kbrsi_abs(change[j]) < KBRSI_TOL_DATA || penalty[j] == KBRSI_INF) change[j] = 0;
        for (size_t k = 0; k < nearby.count; k++)
            largest = kbrsi_max(largest, kbrsi_abs(kbrsi_residual(&design, change, nearby.at[k])));
        kbrsi_add_to_row(lift, change, row);
        bound_terms[i].gap = kbrsi_lipschitz_gap(error_model, i, change + 1);
        for (size_t j = 1 + d; j < kbrsi_features(&design); j++)
            if (change[j] != 0) bound_terms[i].gap += penalty[j] * kbrsi_abs(change[j]);
        /* In the samples, and again at run time. */
        bound_terms[i].noise = 2 * kbrsi_noise_of(error_model, i, row);
        row[stride - 1] = largest + bound_terms[i].gap + bound_terms[i].noise + KBRSI_TOL_DATA;
    }
    return KBRS_OK;
}

/* Turns the rows of `axes` into the eigenvectors of a symmetric matrix, by Jacobi's rotations. */
static void kbrsi_principal_axes(kbrs_real *matrix, kbrs_real *axes, size_t n) {
    for (size_t j = 0; j < n; j++) axes[j * n + j] = 1;
    for (size_t turn = 0; turn < 8 * n * n; turn++) {
        const size_t a = turn / n % n, b = turn % n;
        if (a >= b) continue;
        const kbrs_real angle =
            KBRSI_MATH(atan2)(2 * matrix[a * n + b], matrix[a * n + a] - matrix[b * n + b]) / 2;
        const kbrs_real cosine = KBRSI_MATH(cos)(angle), sine = KBRSI_MATH(sin)(angle);
        for (size_t k = 0; k < 3 * n; k++) { /* the matrix's rows, its columns, then the axes */
            kbrs_real *first = k < n       ? matrix + a * n + k
                               : k < 2 * n ? matrix + (k - n) * n + a
                                           : axes + a * n + k % n;
            kbrs_real *second = first + (b - a) * (k / n == 1 ? 1 : n);
            const kbrs_real old = *first;
            *first = cosine * old + sine * *second;
            *second = cosine * *second - sine * old;
        }
    }
}

/* Appends the box along the principal axes, in the user's units, round the states of the
 * samples. */
static kbrs_status kbrsi_add_oriented_box(kbrs_context *ctx, kbrsi_rows *set,
                                          const kbrsi_dataset *dataset, const kbrsi_id *samples,
                                          size_t count) {
    const size_t n = dataset->frame->states;
    KBRSI_LOCAL(scatter, kbrs_real, 2 * n * n + 2 * n);
    kbrs_real *axes = scatter + n * n, *mean = axes + n * n, *off = mean + n;
    for (size_t k = 0; k < count; k++)
        kbrsi_add_scaled(mean, 1 / KBRSI_R(count), kbrsi_point(&dataset->tree, samples[k]), n);
    for (size_t k = 0; k < count; k++) {
        for (size_t j = 0; j < n; j++)
            off[j] =
                (kbrsi_point(&dataset->tree, samples[k])[j] - mean[j]) * dataset->frame->radius[j];
        for (size_t j = 0; j < n; j++) kbrsi_add_scaled(scatter + j * n, off[j], off, n);
    }
    kbrsi_principal_axes(scatter, axes, n);
    for (kbrs_real *axis = axes; axis < mean; axis += n) {
        kbrs_range along = kbrsi_no_range();
        for (size_t j = 0; j < n; j++) axis[j] *= dataset->frame->radius[j];
        kbrsi_scale(axis, 1 / kbrsi_norm_2(axis, n), n);
        for (size_t k = 0; k < count; k++)
            along =
                kbrsi_include(along, kbrsi_dot(axis, kbrsi_point(&dataset->tree, samples[k]), n));
        /* A few samples fall short of the region that they come from; many do not. */
        along = kbrsi_pad(along, 24 * kbrsi_radius(along) / KBRSI_R(count));
        kbrsi_copy(kbrsi_add_row(set, along.hi), axis, n);
        kbrsi_add_scaled(kbrsi_add_row(set, -along.lo), -1, axis, n);
    }
    return KBRS_OK;
}

/* A part of a goal, with a model and a domain for it. */
typedef struct {
    kbrsi_goal goal;
    kbrsi_rows domain;
    kbrs_real *model;
    kbrsi_bound_terms *bound_terms;
    kbrs_range box[KBRSI_MAX_AXES];
    kbrs_real apart; /* from the parts taken so far */
} kbrsi_option;

typedef KBRSI_LIST(kbrsi_option) kbrsi_options;

/* Fills in the box, the model and the domain (which has room) for a polytope of states within the
 * limits. KBRS_INFEASIBLE if it is empty or the samples do not support any of it. */
static kbrs_status kbrsi_fit_subdomain(kbrs_context *ctx, const kbrsi_paper *paper,
                                       const kbrsi_rows *states, kbrs_adapt adapt,
                                       kbrsi_option *option) {
    const kbrsi_error_model *error_model = &paper->error_model;
    kbrsi_unit_box(option->box, KBRSI_MAX_AXES);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_extents(ctx, states, states->dim, option->box)));
    for (size_t j = 0; j < states->dim; j++)
        option->box[j] = kbrsi_overlap(option->box[j], kbrsi_range(-1, 1));
    if (!kbrsi_cut_to_support(error_model, option->box)) return KBRS_INFEASIBLE;
    kbrsi_add_box(&option->domain, error_model->lift, option->box);
    kbrsi_add_rows(&option->domain, kbrsi_as_polytope(states), 0);
    if (error_model->gaps)
        return kbrsi_adapt_model(ctx, paper, states, option->box, adapt, option->model,
                                 option->bound_terms);
    return kbrsi_fit_box(error_model, option->box, option->model, option->bound_terms)
               ? KBRS_OK
               : KBRS_INFEASIBLE;
}

/* Room for a subdomain of `rows` rows, and that subdomain as the limits so far. In the scope. */
static kbrs_status kbrsi_new_option(kbrs_context *ctx, const kbrsi_lifting *lift, size_t rows,
                                    kbrsi_option *option, kbrsi_rows *states) {
    const size_t n = lift->frame->states;
    KBRSI_TRY(kbrsi_new_rows(ctx, n, rows + 2 * n, states));
    for (size_t j = 0; j < n; j++) kbrsi_add_range(states, j, kbrsi_range(-1, 1));
    KBRSI_TRY(kbrsi_new_rows(ctx, kbrsi_columns(lift), rows + 2 * n + kbrsi_box_rows(lift->frame),
                             &option->domain));
    KBRSI_NEW(option->model, kbrs_real, kbrsi_model_size(lift));
    KBRSI_NEW(option->bound_terms, kbrsi_bound_terms, lift->size);
    option->apart = KBRSI_INF;
    return KBRS_OK;
}

/* The cut through the goal's Chebyshev centre, across the state in which it is longest. */
static kbrs_status kbrsi_paper_cut(kbrs_context *ctx, const kbrsi_lifting *lift,
                                   const kbrsi_rows *goal, size_t *axis, kbrs_real *cut) {
    kbrs_real centre[KBRS_MAX_LIFTED] = {0}, depth = 0;
    kbrs_range box[KBRS_MAX_STATES];
    kbrsi_rows set;
    KBRSI_TRY(kbrsi_copy_rows(ctx, kbrsi_as_polytope(goal), 2 * lift->size, &set));
    for (size_t i = 0; i < lift->size; i++) kbrsi_add_range(&set, i, kbrsi_range(-1, 1));
    KBRSI_TRY(kbrsi_extents(ctx, &set, lift->frame->states, box));
    KBRSI_TRY(kbrsi_deepen(ctx, &set, 1, centre, &depth));
    *axis = kbrsi_widest(box, lift->radius, lift->frame->states);
    *cut = centre[*axis];
    return KBRS_OK;
}

/* Offers the goal whole if its error is within the threshold or the rounds are spent, and otherwise
 * its halves. Reorders `landing`, which has every sample that may land in it. In the scope. */
static kbrs_status kbrsi_paper_offer(kbrs_context *ctx, const kbrsi_paper *paper,
                                     const kbrsi_goal *goal, kbrsi_id *landing, size_t count,
                                     size_t round, kbrsi_options *options) {
    const kbrsi_lifting *lift = paper->error_model.lift;
    const kbrs_polytope set = kbrsi_as_polytope(&goal->set);
    size_t landed = 0, axis = 0;
    kbrs_real size = 0, cut = 0;
    kbrsi_option option;
    kbrsi_rows states, half;
    for (size_t k = 0; k < count; k++) {
        const kbrsi_id sample = landing[k];
        if (!kbrs_contains(&set, paper->successors + sample * lift->size)) continue;
        landing[k] = landing[landed];
        landing[landed++] = sample;
    }
    if (landed <= lift->size) return KBRS_OK;
    KBRSI_TRY(kbrsi_new_option(ctx, lift, 2 * lift->frame->states, &option, &states));
    KBRSI_TRY(KBRSI_SCOPED(
        kbrsi_add_oriented_box(ctx, &states, paper->error_model.dataset, landing, landed)));
    kbrs_status status =
        KBRSI_SCOPED(kbrsi_fit_subdomain(ctx, paper, &states, KBRS_HOLD_B, &option));
    for (size_t i = 0; i < lift->size; i++)
        size += lift->radius[i] * option.model[(i + 1) * kbrsi_model_stride(lift) - 1];
    if (status == KBRS_OK &&
        (size <= lift->frame->problem->threshold || round == KBRSI_PAPER_ROUNDS)) {
        option.goal = *goal;
        KBRSI_PUSH(*options, kbrsi_option, option);
        return KBRS_OK;
    }
    if (status == KBRS_OK)
        status = KBRSI_SCOPED(kbrsi_paper_cut(ctx, lift, &goal->set, &axis, &cut));
    if (status != KBRS_OK) return status == KBRS_NO_MEMORY ? status : KBRS_OK;
    for (int upper = 0; upper < 2; upper++) {
        kbrsi_goal part;
        KBRSI_TRY(kbrsi_copy_rows(ctx, set, 1, &half));
        kbrsi_add_range(&half, axis, kbrsi_part(kbrsi_anything(), cut, upper));
        KBRSI_TRY(kbrsi_new_goal(ctx, ctx->internal.depth, kbrsi_as_polytope(&half), lift->size,
                                 paper->shape, &part));
        part.piece = goal->piece;
        KBRSI_TRY(kbrsi_paper_offer(ctx, paper, &part, landing, landed, round + 1, options));
    }
    return KBRS_OK;
}

/* Of all that the goals offer, keeps those whose domains lie farthest apart. */
static kbrs_status kbrsi_paper_step(kbrs_context *ctx, kbrsi_reach *reach,
                                    const kbrsi_paper *paper) {
    const size_t count = paper->error_model.dataset->tree.count,
                 first = reach->result->records.count;
    const size_t most = (size_t)(KBRSI_PAPER_PIECES * reach->result->problem.effort) +
                        (reach->result->problem.effort < 1);
    kbrsi_options options;
    KBRSI_OPEN(options, kbrsi_option);
    KBRSI_LOCAL(landing, kbrsi_id, count);
    for (size_t g = 0; g < reach->goals.count; g++) {
        KBRSI_TRY(kbrsi_progress(ctx, "reaching", reach->step - 1, reach->result->problem.horizon));
        for (size_t k = 0; k < count; k++) landing[k] = (kbrsi_id)k;
        KBRSI_TRY(kbrsi_paper_offer(ctx, paper, reach->goals.at + g, landing, count, 0, &options));
    }
    reach->result->notes.cause = options.count ? KBRSI_TOO_COARSE : KBRSI_UNREACHABLE;
    while (options.count > 0 && reach->result->records.count < first + most) {
        size_t best = 0;
        int added = 0;
        for (size_t i = 1; i < options.count; i++)
            best = options.at[i].apart > options.at[best].apart ? i : best;
        const kbrsi_option taken = options.at[best];
        options.at[best] = options.at[--options.count];
        const kbrsi_local_model local = {taken.model, kbrsi_as_polytope(&taken.domain), taken.box,
                                         0, NULL};
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_add_piece(ctx, reach, &taken.goal, &local, &added)));
        if (added || reach->weight == 0)
            kbrsi_note_model(reach, &taken.goal, taken.model, taken.bound_terms, 1);
        for (size_t i = 0; added && i < options.count; i++) {
            kbrs_real off[KBRS_MAX_STATES];
            for (size_t j = 0; j < reach->lift->frame->states; j++)
                off[j] = kbrsi_middle(options.at[i].box[j]) - kbrsi_middle(taken.box[j]);
            options.at[i].apart =
                kbrsi_min(options.at[i].apart, kbrsi_norm_2(off, reach->lift->frame->states));
        }
    }
    return kbrsi_claim_stored(ctx, reach, first);
}

/* The global model without a subdomain, and else the adapted one. */
static kbrs_status kbrsi_fit(kbrs_context *ctx, const kbrs_problem *problem,
                             const kbrs_samples *samples, const kbrs_polytope *subdomain,
                             kbrs_adapt adapt, kbrs_model *out) {
    kbrsi_rows given, states;
    kbrsi_error_model error_model;
    kbrsi_paper paper;
    kbrsi_option option;
    KBRSI_LOCAL(frame, kbrsi_frame, 1);
    KBRSI_LOCAL(lift, kbrsi_lifting, 1);
    KBRSI_TRY(kbrsi_new_frame(ctx, problem, frame));
    KBRSI_TRY(kbrsi_new_lifting(ctx, frame, NULL, lift));
    if (subdomain) KBRSI_TRY(kbrsi_check_rows(ctx, "subdomain", subdomain, frame->states));
    KBRSI_LOCAL(evidence, kbrsi_evidence, 1);
    KBRSI_LOCAL(paired, kbrs_samples, 1);
    KBRSI_TRY(kbrsi_samples_of(ctx, frame, samples, paired));
    KBRSI_TRY(kbrsi_new_dataset(ctx, frame, paired, &evidence->dataset));
    if (!subdomain) KBRSI_TRY(kbrsi_choose_estimator(ctx, evidence, 0));
    KBRSI_TRY(kbrsi_new_error_model(ctx, &evidence->dataset, evidence->surrogate, lift,
                                    subdomain ? KBRS_BOUND_LIPSCHITZ : problem->bound, 0,
                                    &error_model));
    KBRSI_TRY(kbrsi_new_option(ctx, lift, subdomain ? subdomain->rows : 0, &option, &states));
    kbrs_status status = KBRS_INFEASIBLE;
    if (subdomain) {
        KBRSI_TRY(kbrsi_copy_rows(ctx, *subdomain, 0, &given));
        kbrsi_add_scaled_rows(&states, frame, &given);
        KBRSI_TRY(kbrsi_new_paper(ctx, &error_model, &paper));
        status = kbrsi_fit_subdomain(ctx, &paper, &states, adapt, &option);
    } else {
        kbrsi_unit_box(option.box, KBRSI_MAX_AXES);
        kbrsi_add_box(&option.domain, lift, option.box);
        if (kbrsi_supported_share(&error_model, option.box) == 1 &&
            kbrsi_fit_box(&error_model, option.box, option.model, option.bound_terms))
            status = KBRS_OK;
    }
    if (status == KBRS_INFEASIBLE)
        return KBRSI_REFUSE(
            "the %s; sample them, or narrow them",
            subdomain ? "subdomain's states lie outside the limits or far from every sample"
                      : "samples leave holes in the limits");
    KBRSI_TRY(kbrsi_explain(ctx, status));
    return kbrsi_deliver_model(ctx, lift, option.model, kbrsi_as_polytope(&option.domain), out);
}

KBRS_API kbrs_status kbrs_fit(kbrs_context *ctx, const kbrs_problem *problem,
                              const kbrs_samples *samples, kbrs_model *out) {
    return KBRSI_SCOPED(kbrsi_fit(ctx, problem, samples, NULL, KBRS_HOLD_B, out));
}

KBRS_API kbrs_status kbrs_fit_local(kbrs_context *ctx, const kbrs_problem *problem,
                                    const kbrs_samples *samples, const kbrs_polytope *subdomain,
                                    kbrs_adapt adapt, kbrs_model *out) {
    return KBRSI_SCOPED(kbrsi_fit(ctx, problem, samples, subdomain, adapt, out));
}

/* ---- [rounds] -------------------------------------------------------------------------------
 * A round of the recursion: pieces for the goals in hand, and then their own goals in hand. */

static void kbrsi_discard_goals(kbrs_context *ctx, kbrsi_goals *goals) {
    while (goals->count > 0) kbrsi_discard(ctx, goals->at[--goals->count].set.data);
}

/* Makes the goals in `next` those in hand. The spent ones are added to `kept`, or else discarded.
 */
static kbrs_status kbrsi_advance_goals(kbrs_context *ctx, kbrsi_reach *reach, kbrsi_goals *kept) {
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_turn_goals(ctx, reach, &reach->next)));
    if (reach->merges) KBRSI_TRY(KBRSI_SCOPED(kbrsi_merge_goals(ctx, reach)));
    for (size_t g = 0; kept && g < reach->goals.count; g++)
        KBRSI_PUSH(*kept, kbrsi_goal, reach->goals.at[g]);
    if (!kept) kbrsi_discard_goals(ctx, &reach->goals);
    const kbrsi_goals spent = reach->goals;
    reach->goals = reach->next;
    reach->next = spent;
    reach->next.count = 0;
    return KBRS_OK;
}

/* Part of max_bytes is left for the code that reads the tables. */
static size_t kbrsi_table_budget(const kbrs_problem *problem) {
    return problem->max_bytes - kbrsi_fewer(problem->max_bytes / 4, 4096);
}

/* Drops the latest pieces until the tables fit, and every goal of this round. A piece leads only
 * into earlier ones, so the rest stand; but the seed's lead into each other, and go together. */
static kbrs_status kbrsi_keep_to_budget(kbrs_context *ctx, kbrsi_reach *reach) {
    kbrs_result *result = reach->result;
    const size_t budget = kbrsi_table_budget(&result->problem);
    size_t count = result->records.count, bytes = kbrsi_table_bytes(result);
    if (bytes <= budget) return KBRS_OK;
    while (count > 0 && bytes > budget) bytes -= kbrsi_piece_bytes(result, --count);
    if (count < result->seeds) count = 0;
    result->notes.dropped += result->records.count - count;
    result->notes.cause = KBRSI_NO_ROOM;
    kbrsi_truncate(result, count);
    kbrsi_discard_goals(ctx, &reach->next);
    for (size_t i = 0; i < reach->probes.count; i++) {
        if (reach->probes.steps[i] != reach->step) continue;
        reach->probes.steps[i] = KBRSI_UNCLAIMED;
        reach->probes.claimed--;
    }
    return kbrsi_claim_stored(ctx, reach, 0);
}

/* A round that fails leaves no pieces. */
static kbrs_status kbrsi_add_round(kbrs_context *ctx, kbrsi_reach *reach,
                                   const kbrsi_passes *passes, int *added) {
    const size_t before = reach->result->records.count;
    reach->result->notes.cause = KBRSI_UNREACHABLE;
    kbrs_status status = KBRSI_SCOPED(reach->paper ? kbrsi_paper_step(ctx, reach, reach->paper)
                                                   : kbrsi_cover_step(ctx, reach, passes));
    if (status == KBRS_OK && reach->result->problem.max_bytes)
        status = KBRSI_SCOPED(kbrsi_keep_to_budget(ctx, reach));
    if (status != KBRS_OK && reach->result->records.count > before)
        kbrsi_truncate(reach->result, before);
    *added = reach->result->records.count > before;
    return status;
}

/* ---- [hold] ---------------------------------------------------------------------------------
 * The seed of the held set: a polytope P in the target that lies within Pre(P), so the state can be
 * kept in it for ever. P starts as a box round a state of rest, and loses whatever Pre(P) lacks
 * until it lacks nothing. A switched plant has no such P as a rule, so its seed is a box that it
 * can be brought back to from all of that box, and the way there. Nothing is kept of an attempt
 * that fails. */

#define KBRSI_RETURNS 40 /* rounds in which a switched plant must come back to its box */
#define KBRSI_SHRINKINGS 400
#define KBRSI_LAW_SHRINKINGS 80
#define KBRSI_SEED_SIZES 7 /* each box is half as large as the one before */

typedef struct {
    kbrsi_reach *reach;
    const kbrsi_passes *passes;
    kbrs_range whole[KBRSI_MAX_AXES];  /* the target's box, and the inputs that are trusted */
    kbrs_range box[KBRSI_MAX_AXES];    /* the part in hand */
    kbrs_real rest[KBRSI_MAX_COLUMNS]; /* a (z, u) that the model keeps where it is */
    kbrsi_rows clear;                  /* over z: a side of each obstacle */
    kbrs_real *model, *law; /* the law is [inputs][lifted + 1], as in a kbrs_controller */
    kbrsi_bound_terms *bound_terms;
} kbrsi_seed;

/* Keeps to the side of each obstacle that the state of rest is furthest into. */
static void kbrsi_clear_obstacles(kbrsi_seed *seed) {
    kbrs_range at[KBRS_MAX_STATES];
    const size_t n = seed->reach->lift->frame->states;
    for (size_t j = 0; j < n; j++) at[j] = kbrsi_exactly(seed->rest[j]);
    seed->clear.rows = 0;
    for (size_t k = 0; k < seed->reach->result->obstacle_count; k++) {
        const kbrsi_goal *best = seed->passes->sides.at + seed->passes->first[k];
        for (const kbrsi_goal *side = best;
             side < seed->passes->sides.at + seed->passes->first[k + 1]; side++)
            if (kbrsi_excess_on(side, at, n).hi < kbrsi_excess_on(best, at, n).hi) best = side;
        kbrsi_add_rows(&seed->clear, kbrsi_as_polytope(&best->set), 0);
    }
}

/* Moves `rest` to the (z, u) in the whole that the model on the box in hand keeps in place, give or
 * take the share `loose` of its error. Its distance to the nearest limit comes first, then that of
 * each axis to its own. The unknowns are z, u, that first distance, and the others. */
static kbrs_status kbrsi_find_rest(kbrs_context *ctx, kbrsi_seed *seed, kbrs_real loose) {
    const kbrsi_lifting *lift = seed->reach->lift;
    const size_t p = lift->size, columns = kbrsi_columns(lift), d = lift->frame->axes,
                 dim = columns + 1 + d;
    kbrsi_rows domain, set;
    if (!kbrsi_model_on(seed->reach, seed->box, seed->model, seed->bound_terms))
        return KBRS_INFEASIBLE;
    KBRSI_TRY(kbrsi_new_domain(ctx, seed->reach, seed->whole, seed->clear.rows, &domain));
    kbrsi_add_rows(&domain, kbrsi_as_polytope(&seed->clear), 0);
    KBRSI_TRY(kbrsi_new_rows(ctx, dim, domain.rows + 4 * p + 2 * d + 1, &set));
    KBRSI_LOCAL(c, kbrs_real, 2 * dim);
    kbrsi_add_rows(&set, kbrsi_as_polytope(&domain), 0);
    for (size_t i = 0; i < set.rows; i++) {
        kbrs_real *row = kbrsi_row(&set, i);
        for (size_t j = 0; j < d; j++)
            row[columns] += kbrsi_abs(row[kbrsi_column_of(lift, j)]) * kbrsi_radius(seed->whole[j]);
    }
    kbrsi_add_lifted_ranges(&set, lift);
    kbrsi_add_range(&set, columns, kbrsi_range(0, KBRSI_INF));
    for (size_t k = 0; k < 2 * p; k++) {
        const kbrs_real *line = seed->model + k / 2 * (columns + 2), sign = k % 2 ? 1 : -1;
        kbrs_real *row =
            kbrsi_add_row(&set, loose * line[columns + 1] + KBRSI_TOL_CHECK - sign * line[columns]);
        kbrsi_add_scaled(row, sign, line, columns);
        row[k / 2] -= sign;
    }
    for (size_t k = 0; k < 2 * d; k++) {
        kbrs_real *row =
            kbrsi_add_row(&set, k % 2 ? seed->whole[k / 2].hi : -seed->whole[k / 2].lo);
        row[kbrsi_column_of(lift, k / 2)] = k % 2 ? 1 : -1;
        row[columns + 1 + k / 2] = kbrsi_radius(seed->whole[k / 2]);
        c[columns + 1 + k / 2] = 1;
    }
    c[columns] = 4 * KBRSI_R(d);
    const kbrs_polytope rows = kbrsi_as_polytope(&set);
    KBRSI_TRY(kbrs_lp(ctx, &rows, c, NULL, c + dim, NULL));
    kbrsi_copy(seed->rest, c + dim, columns);
    return KBRS_OK;
}

/* Puts the box in hand round the state of rest, with this share of the whole. The inputs shrink
 * later. */
static void kbrsi_box_round_rest(kbrsi_seed *seed, kbrs_real share) {
    const kbrsi_lifting *lift = seed->reach->lift;
    for (size_t j = 0; j < lift->frame->axes; j++) {
        const int input = j >= lift->frame->states,
                  switched = input && seed->reach->result->levels[j - lift->frame->states].count;
        const kbrs_real reach = 2 * kbrsi_radius(seed->whole[j]) *
                                (switched ? 1
                                 : input  ? 4 * share
                                          : share);
        const kbrs_real at = kbrsi_clamp(seed->rest[kbrsi_column_of(lift, j)], seed->whole[j]);
        seed->box[j] = kbrsi_overlap(kbrsi_pad(kbrsi_exactly(at), reach), seed->whole[j]);
    }
}

/* Newton's way to a state of rest, from the `start`-th of some points, with models on ever smaller
 * boxes. KBRS_INFEASIBLE if there is none. */
static kbrs_status kbrsi_seek_rest(kbrs_context *ctx, kbrsi_seed *seed, size_t start) {
    const kbrsi_lifting *lift = seed->reach->lift;
    kbrs_real x[KBRS_MAX_STATES];
    kbrsi_even_point(start, seed->whole, lift->frame->states, x);
    for (size_t j = 0; j < lift->frame->axes; j++)
        seed->rest[kbrsi_column_of(lift, j)] =
            start > 0 && j < lift->frame->states ? x[j] : kbrsi_middle(seed->whole[j]);
    seed->clear.rows = 0;
    for (unsigned round = 0; round < 5; round++) {
        kbrsi_box_round_rest(seed, kbrsi_raise(KBRSI_R(0.5), round + 2));
        kbrs_status status = KBRSI_SCOPED(kbrsi_find_rest(ctx, seed, 0));
        if (status == KBRS_INFEASIBLE) status = KBRSI_SCOPED(kbrsi_find_rest(ctx, seed, 1));
        if (status != KBRS_OK) return status == KBRS_NO_MEMORY ? status : KBRS_INFEASIBLE;
        kbrsi_clear_obstacles(seed);
    }
    return KBRS_OK;
}

/* The linear-quadratic regulator of the model in hand, by Riccati's iteration. Each state is
 * weighed against its part of the box in hand, and each input against its own times `effort`. */
static kbrs_status kbrsi_find_law(kbrs_context *ctx, const kbrsi_seed *seed, kbrs_real effort) {
    const kbrsi_lifting *lift = seed->reach->lift;
    const size_t n = lift->frame->states, p = lift->size, m = lift->frame->inputs, columns = p + m;
    kbrsi_regression gains;
    KBRSI_TRY(kbrsi_new_regression(ctx, m, &gains));
    KBRSI_LOCAL(P, kbrs_real, p * p + (p + columns) * columns + p * m);
    kbrs_real *PM = P + p * p, *H = PM + p * columns, *K = H + columns * columns; /* M = [A B] */
    for (size_t round = 0; round < 1000; round++) {
        kbrsi_fill(PM, 0, (p + columns) * columns);
        for (size_t k = 0; k < p * p; k++)
            kbrsi_add_scaled(PM + k / p * columns, P[k], seed->model + k % p * (columns + 2),
                             columns);
        for (size_t k = 0; k < p * columns; k++) /* H = M' P M + diag(Q, R) */
            kbrsi_add_scaled(H + k % columns * columns,
                             seed->model[k / columns * (columns + 2) + k % columns],
                             PM + k / columns * columns, columns);
        for (size_t j = 0; j < n + m; j++)
            H[kbrsi_column_of(lift, j) * (columns + 1)] +=
                1 / kbrsi_raise(kbrsi_radius(seed->box[j]) * (j < n ? 1 : effort), 2);
        if (!(kbrsi_norm_max(H, columns * columns) < KBRSI_R(1e15))) break;
        kbrsi_regression_reset(&gains, m);
        for (size_t j = 0; j < m; j++)
            kbrsi_copy(kbrsi_gram_row(&gains, j), H + (p + j) * columns + p, j + 1);
        kbrsi_regression_factor(&gains);
        for (size_t i = 0; i < p; i++) {
            kbrsi_copy(K + i * m, H + i * columns + p, m);
            kbrsi_forward(&gains, K + i * m, m);
        }
        for (size_t k = 0; k < p * p; k++)
            P[k] = H[k / p * columns + k % p] / 2 + H[k % p * columns + k / p] / 2 -
                   kbrsi_dot(K + k / p * m, K + k % p * m, m);
        for (size_t i = 0; i < p; i++) kbrsi_backward(&gains, K + i * m);
    }
    for (size_t j = 0; j < m; j++) {
        kbrs_real *row = seed->law + j * (p + 1);
        for (size_t i = 0; i < p; i++) row[1 + i] = -K[i * m + j];
        row[0] = seed->rest[p + j] - kbrsi_dot(row + 1, seed->rest, p);
    }
    return KBRS_OK;
}

/* Adds the piece that leads into `set` from the box in hand. */
static kbrs_status kbrsi_add_seed_piece(kbrs_context *ctx, kbrsi_seed *seed,
                                        const kbrsi_rows *set) {
    kbrsi_reach *reach = seed->reach;
    kbrsi_goal goal;
    kbrsi_rows domain;
    int added = 0;
    KBRSI_TRY(kbrsi_new_goal(ctx, ctx->internal.depth, kbrsi_as_polytope(set), set->dim,
                             kbrsi_ellipsoid_of(reach->result), &goal));
    KBRSI_TRY(kbrsi_new_domain(ctx, reach, seed->box, seed->clear.rows, &domain));
    kbrsi_add_rows(&domain, kbrsi_as_polytope(&seed->clear), 0);
    const kbrsi_local_model local = {seed->model, kbrsi_as_polytope(&domain), seed->box, 0, NULL};
    if (reach->weight == 0)
        kbrsi_note_model(reach, &goal, seed->model, seed->bound_terms, KBRSI_R(0.01));
    KBRSI_TRY(kbrsi_add_piece(ctx, reach, &goal, &local, &added));
    return added ? KBRS_OK : KBRS_INFEASIBLE;
}

/* Appends the rows of the new goal that `set` does not imply. If it has kept its input, the law
 * takes the place of that. */
static kbrs_status kbrsi_cut_to_goal(kbrs_context *ctx, const kbrsi_seed *seed, kbrsi_rows *set) {
    const kbrsi_rows *goal = &seed->reach->next.at[0].set, before = *set;
    const size_t p = set->dim;
    kbrsi_simplex lp;
    KBRSI_TRY(kbrsi_feasible_simplex(ctx, &before, seed->rest, &lp));
    for (size_t i = 0; i < goal->rows; i++) {
        const kbrs_real *from = kbrsi_row(goal, i);
        kbrs_real *row = kbrsi_add_row(set, from[goal->dim]);
        kbrsi_copy(row, from, p);
        for (size_t j = 0; p + j < goal->dim; j++) {
            kbrsi_add_scaled(row, from[p + j], seed->law + j * (p + 1) + 1, p);
            row[p] -= from[p + j] * seed->law[j * (p + 1)];
        }
        const kbrs_real norm = kbrsi_norm_2(row, p);
        if (norm > 0) kbrsi_scale(row, 1 / norm, p + 1);
        set->rows -= (size_t)kbrsi_implied(&lp, row, before.rows, 0);
    }
    return KBRS_OK;
}

/* One round: adds the piece for `set`, and cuts the set to what that claims. Each cut goes a little
 * deeper than it must, so that the rounds end. `cuts` is 0 if the piece holds the set. */
static kbrs_status kbrsi_shrink_once(kbrs_context *ctx, kbrsi_seed *seed, kbrsi_rows *set,
                                     kbrs_real deeper, size_t *cuts) {
    const size_t before = set->rows;
    const kbrsi_thinning how = {0, 0, KBRSI_GIVE};
    kbrsi_rows cut;
    KBRSI_TRY(kbrsi_progress(ctx, "holding", 0, 1));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_add_seed_piece(ctx, seed, set)));
    KBRSI_TRY(kbrsi_copy_rows(ctx, kbrsi_as_polytope(set), seed->reach->next.at[0].set.rows, &cut));
    KBRSI_TRY(kbrsi_cut_to_goal(ctx, seed, &cut));
    *cuts = cut.rows - before;
    if (*cuts == 0) return KBRS_OK;
    for (size_t i = before; i < cut.rows; i++) {
        kbrs_real *row = kbrsi_row(&cut, i);
        const kbrs_real room = row[cut.dim] - kbrsi_dot(row, seed->rest, cut.dim);
        if (!(room > 0)) return KBRS_INFEASIBLE;
        row[cut.dim] -= deeper * room;
    }
    KBRSI_TRY(kbrsi_thin_in_box(ctx, &cut, how, 0, NULL));
    if (kbrsi_is_marked_empty(&cut) || cut.rows > KBRSI_MAX_CLIPPED) return KBRS_INFEASIBLE;
    set->rows = 0;
    kbrsi_add_rows(set, kbrsi_as_polytope(&cut), 0);
    return KBRS_OK;
}

/* Shrinks the box in hand to a seed, with any input or only with the law's. Leaves its pieces in
 * the result and their goals in `next`, or else neither. */
static kbrs_status kbrsi_shrink_to_seed(kbrs_context *ctx, kbrsi_seed *seed, int by_law) {
    kbrsi_reach *reach = seed->reach;
    const size_t rounds = by_law || reach->lift->size > 3 ? KBRSI_LAW_SHRINKINGS : KBRSI_SHRINKINGS;
    size_t cuts = 1;
    kbrs_status status = KBRS_OK;
    kbrsi_rows set;
    KBRSI_TRY(kbrsi_new_rows(ctx, reach->lift->size, KBRSI_MAX_CLIPPED, &set));
    kbrsi_add_lifted_ranges(&set, reach->lift);
    for (size_t j = 0; j < reach->lift->frame->states; j++) kbrsi_add_range(&set, j, seed->box[j]);
    reach->keeps_input = by_law;
    for (size_t round = 0; round < rounds && cuts > 0 && status == KBRS_OK; round++) {
        const kbrs_real deeper = KBRSI_R(by_law        ? 2e-3
                                         : set.dim > 3 ? 4e-3
                                                       : 1e-4) *
                                 (1 + KBRSI_R(round) / 8);
        status = KBRSI_SCOPED(kbrsi_shrink_once(ctx, seed, &set, deeper, &cuts));
        if (status == KBRS_OK && cuts == 0) break;
        kbrsi_truncate(reach->result, 0);
        kbrsi_discard_goals(ctx, &reach->next);
    }
    reach->keeps_input = 0;
    return status == KBRS_NO_MEMORY || status == KBRS_CANCELLED ? status : KBRS_OK;
}

/* Whether the cells cover a box of states. */
static kbrs_status kbrsi_covered(kbrs_context *ctx, const kbrsi_reach *reach,
                                 const kbrs_range *states, int *covered) {
    const size_t n = reach->lift->frame->states;
    kbrs_range box[KBRSI_VERTEX_DIM];
    kbrsi_growth growth;
    memset(&growth, 0, sizeof growth);
    KBRSI_LOCAL(cells, const kbrsi_cell_of_union *, reach->cells.count);
    KBRSI_TRY(kbrsi_new_rows(ctx, reach->lift->size, 0, &growth.cuts));
    kbrsi_unit_box(box, KBRSI_VERTEX_DIM);
    memcpy(box, states, n * sizeof *box);
    for (; growth.count < reach->cells.count; growth.count++)
        cells[growth.count] = reach->cells.at + growth.count;
    growth.cells = cells;
    const kbrs_status status = kbrsi_grow_in_union(ctx, &growth, box);
    *covered = status == KBRS_OK;
    return status == KBRS_NO_MEMORY ? status : KBRS_OK;
}

/* Goes backwards from the middle of the box in hand until the pieces cover that. Leaves them in the
 * result and their goals in hand, or else neither. */
static kbrs_status kbrsi_return_to_seed(kbrs_context *ctx, const kbrsi_seed *seed) {
    kbrsi_reach *reach = seed->reach;
    const size_t n = reach->lift->frame->states;
    kbrs_status status = KBRS_OK;
    int covered = 0, added = 1;
    kbrsi_rows set;
    kbrsi_goal goal;
    KBRSI_TRY(kbrsi_new_rows(ctx, reach->lift->size, 2 * n, &set));
    kbrs_range box[KBRS_MAX_STATES];
    for (size_t j = 0; j < n; j++)
        kbrsi_add_range(&set, j, box[j] = kbrsi_pad(seed->box[j], -kbrsi_radius(seed->box[j]) / 2));
    KBRSI_TRY(kbrsi_new_goal(ctx, reach->depth, kbrsi_as_polytope(&set), set.dim,
                             kbrsi_ellipsoid_of(reach->result), &goal));
    memcpy(goal.box, box, n * sizeof *box);
    KBRSI_PUSH(reach->goals, kbrsi_goal, goal);
    for (size_t round = 0; round < KBRSI_RETURNS && added && !covered && status == KBRS_OK;
         round++) {
        status = kbrsi_add_round(ctx, reach, seed->passes, &added);
        if (status == KBRS_OK) status = kbrsi_advance_goals(ctx, reach, NULL);
        if (status == KBRS_OK) status = KBRSI_SCOPED(kbrsi_covered(ctx, reach, box, &covered));
    }
    if (status == KBRS_OK && covered) return KBRS_OK;
    kbrsi_truncate(reach->result, 0);
    kbrsi_discard_goals(ctx, &reach->goals);
    while (reach->cells.count > 0)
        kbrsi_discard(ctx, reach->cells.at[--reach->cells.count].set.data);
    for (size_t i = 0; i < reach->probes.count; i++)
        if (reach->probes.steps[i] == 0) reach->probes.steps[i] = KBRSI_UNCLAIMED;
    reach->probes.claimed = 0;
    return status;
}

/* Tries ever smaller boxes round the state of rest. In few dimensions any input may serve, which
 * gives the largest seed. In more that takes too many facets, and a regulator's input must do. */
static kbrs_status kbrsi_seed_round_rest(kbrs_context *ctx, kbrsi_seed *seed) {
    static const kbrs_real efforts[] = {1, KBRSI_R(0.3), 4};
    kbrsi_reach *reach = seed->reach;
    const kbrs_result *result = reach->result;
    for (unsigned size = 0; size < KBRSI_SEED_SIZES && result->records.count == 0; size++) {
        kbrsi_box_round_rest(seed, kbrsi_raise(KBRSI_R(0.5), size + (size > 0)));
        if (!result->notes.switched && reach->error_model &&
            kbrsi_supported_share(reach->error_model, seed->box) < 1 &&
            !kbrsi_cut_to_support(reach->error_model, seed->box))
            continue;
        if (!kbrsi_model_on(reach, seed->box, seed->model, seed->bound_terms)) continue;
        for (size_t k = 0; k < KBRSI_COUNT(efforts) && result->records.count == 0; k++) {
            KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_law(ctx, seed, efforts[k])));
            if (result->notes.switched) break;
            if (k == 0 && kbrsi_simplifies(reach))
                KBRSI_TRY(KBRSI_SCOPED(kbrsi_shrink_to_seed(ctx, seed, 0)));
            if (result->records.count == 0)
                KBRSI_TRY(KBRSI_SCOPED(kbrsi_shrink_to_seed(ctx, seed, 1)));
        }
        if (result->notes.switched && reach->merges && size < 4)
            KBRSI_TRY(KBRSI_SCOPED(kbrsi_return_to_seed(ctx, seed)));
    }
    return result->records.count && reach->goals.count == 0 ? kbrsi_advance_goals(ctx, reach, NULL)
                                                            : KBRS_OK;
}

/* Leaves a seed's pieces in the result and their goals in hand, or else the cause in its notes. */
static kbrs_status kbrsi_find_seed(kbrs_context *ctx, kbrsi_reach *reach,
                                   const kbrsi_passes *passes) {
    kbrs_result *result = reach->result;
    const size_t p = reach->lift->size, m = result->frame.inputs;
    kbrs_range limits[KBRSI_MAX_AXES];
    KBRSI_LOCAL(seed, kbrsi_seed, 1);
    KBRSI_NEW(seed->model, kbrs_real, kbrsi_model_size(reach->lift) + m * (p + 1));
    KBRSI_NEW(seed->bound_terms, kbrsi_bound_terms, p);
    KBRSI_TRY(kbrsi_new_rows(ctx, p, result->obstacle_count, &seed->clear));
    seed->reach = reach;
    seed->passes = passes;
    seed->law = seed->model + kbrsi_model_size(reach->lift);
    kbrsi_unit_box(seed->whole, KBRSI_MAX_AXES);
    kbrsi_principal_box(&result->frame, limits);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_target_box(ctx, result, seed->whole)));
    for (size_t j = 0; j < result->frame.states; j++)
        seed->whole[j] = kbrsi_overlap(seed->whole[j], limits[j]);
    result->notes.cause = KBRSI_UNSAMPLED;
    if (reach->error_model && reach->error_model->estimated &&
        !kbrsi_clip_to_windows(reach->error_model->dataset, seed->whole))
        return KBRS_OK;
    result->notes.cause = KBRSI_NO_REST;
    for (size_t start = 0, tried = 0; start < 12 && tried < 2 && result->records.count == 0;
         start++) {
        const kbrs_status status = kbrsi_seek_rest(ctx, seed, start);
        if (status == KBRS_INFEASIBLE) continue;
        KBRSI_TRY(status);
        const int unsampled = reach->error_model && kbrsi_note_unsupported(reach, seed->box);
        KBRSI_TRY(kbrsi_seed_round_rest(ctx, seed));
        result->notes.cause = unsampled ? KBRSI_UNSAMPLED : KBRSI_NO_HOLD;
        tried++;
    }
    result->seeds = result->records.count;
    for (size_t k = 0; k < m * (p + 1); k++)
        result->law[k] = (float)kbrsi_clamp(seed->law[k], kbrsi_range(-KBRSI_R(1e4), KBRSI_R(1e4)));
    return KBRS_OK;
}

/* ---- [reach] --------------------------------------------------------------------------------
 * The K-step recursion for one lifting, from the samples or from a given model. */

#define KBRSI_LEAST_PACKED_TARGET KBRSI_R(0.01) /* its half-width, scaled */

/* What to solve for once. */
typedef struct {
    const kbrs_problem *problem;
    const kbrsi_evidence *evidence; /* or else a model */
    const kbrs_model *model;
    const char *lift; /* NULL: the problem's */
    size_t breadth, probes;
    kbrs_real price; /* see kbrsi_reach */
} kbrsi_job;

/* Whether a status is one of the problem's limits, which end the work without failing it. */
static int kbrsi_at_limit(const kbrs_context *ctx, kbrs_status status, kbrs_stop *stop) {
    if (status == KBRS_CANCELLED && ctx->internal.late) *stop = KBRS_AT_TIME_LIMIT;
    else if (status == KBRS_NO_MEMORY && ctx->internal.limit) *stop = KBRS_AT_MEMORY_LIMIT;
    else return 0;
    return 1;
}

/* Refuses a target that lies wholly in one obstacle. */
static kbrs_status kbrsi_check_clear(kbrs_context *ctx, const kbrs_result *result) {
    kbrsi_rows set;
    KBRSI_TRY(kbrsi_new_rows(ctx, result->frame.states, result->target.rows, &set));
    kbrsi_add_scaled_rows(&set, &result->frame, &result->target);
    const kbrs_polytope target = kbrsi_as_polytope(&set);
    for (size_t k = 0; k < result->obstacle_count; k++) {
        const kbrs_polytope obstacle = kbrsi_as_polytope(result->obstacles + k);
        int inside = 0;
        KBRSI_TRY(kbrs_subset(ctx, &target, &obstacle, &inside));
        if (inside)
            return KBRSI_REFUSE("%s inside an obstacle; move the one or the other",
                                kbrsi_has_target(&result->problem) ? "the target lies"
                                                                   : "the limits lie");
    }
    return KBRS_OK;
}

/* Proposition 1: the target, lifted. A float must pass the test for it too. */
static kbrs_status kbrsi_first_goal(kbrs_context *ctx, kbrsi_reach *reach) {
    const kbrs_result *result = reach->result;
    kbrsi_rows set;
    kbrsi_goal goal;
    KBRSI_TRY(kbrsi_new_rows(ctx, reach->lift->size, result->target.rows, &set));
    kbrsi_add_scaled_rows(&set, &result->frame, &result->target);
    for (size_t i = 0; i < set.rows; i++)
        kbrsi_row(&set, i)[set.dim] -= 2 * kbrsi_margin(reach->result, kbrsi_row(&set, i), set.dim);
    KBRSI_TRY(kbrsi_new_goal(ctx, reach->depth, kbrsi_as_polytope(&set), set.dim,
                             kbrsi_ellipsoid_of(result), &goal));
    KBRSI_TRY(kbrsi_target_box(ctx, result, goal.box));
    KBRSI_PUSH(reach->next, kbrsi_goal, goal);
    return KBRS_OK;
}

/* How the set has grown. */
typedef struct {
    size_t rounds;        /* so far */
    size_t last, claimed; /* the last round that added much, and the probes claimed by then */
} kbrsi_growing;

/* A set can pause and then grow again, as when a swing has to turn. It has stopped growing when the
 * last rounds, a fifth of all and at least five, have added next to nothing. */
static int kbrsi_has_converged(const kbrsi_reach *reach, kbrsi_growing *growing) {
    growing->rounds++;
    if (reach->probes.claimed > growing->claimed + growing->claimed / 1000) {
        growing->last = growing->rounds;
        growing->claimed = reach->probes.claimed;
    }
    return growing->rounds >= growing->last + 5 + growing->last / 4;
}

/* Makes the whole held set the goals in hand: its cells if there are any, and else the goals `kept`
 * too, the latest first. */
static kbrs_status kbrsi_aim_at_held_set(kbrs_context *ctx, kbrsi_reach *reach, kbrsi_goals *kept) {
    while (!reach->merges && kept->count > 0)
        KBRSI_PUSH(reach->goals, kbrsi_goal, kept->at[--kept->count]);
    if (!reach->merges) return KBRS_OK;
    kbrsi_discard_goals(ctx, &reach->goals);
    for (size_t k = reach->cells.count; k-- > 0;) {
        kbrsi_goal goal;
        KBRSI_TRY(kbrsi_new_goal(ctx, reach->depth, kbrsi_as_polytope(&reach->cells.at[k].set),
                                 reach->lift->size, kbrsi_ellipsoid_of(reach->result), &goal));
        memcpy(goal.box, reach->cells.at[k].box, reach->lift->size * sizeof *goal.box);
        KBRSI_PUSH(reach->goals, kbrsi_goal, goal);
    }
    return KBRS_OK;
}

/* The pieces so far admit only inputs that lead further in. A safety filter should pass any that
 * stays in the set, so one more round adds pieces for the states and inputs that they turn down. */
static kbrs_status kbrsi_widen_filter(kbrs_context *ctx, kbrsi_reach *reach,
                                      const kbrsi_passes *passes) {
    kbrsi_probes *probes = &reach->probes;
    const size_t claimed = probes->claimed;
    int added = 0;
    KBRSI_LOCAL(marks, uint16_t, probes->count);
    for (size_t i = 0; i < probes->count; i++) {
        marks[i] = probes->steps[i];
        probes->steps[i] =
            (uint16_t)(marks[i] == 0 && i < probes->count / 4 ? KBRSI_UNCLAIMED : KBRSI_OFF_LIMITS);
    }
    reach->wishes = 1;
    kbrs_status status = kbrsi_claim_stored(ctx, reach, 0);
    if (status == KBRS_OK) status = kbrsi_add_round(ctx, reach, passes, &added);
    reach->wishes = 0;
    memcpy(probes->steps, marks, probes->count * sizeof *marks);
    probes->claimed = claimed;
    return status;
}

/* Finds a seed and grows it within the target. All that leads into a held set without leaving the
 * target is held too, so this is sound wherever it stops. */
static kbrs_status kbrsi_hold(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_passes *passes) {
    kbrs_result *result = reach->result;
    const int safe = !kbrsi_has_target(&result->problem);
    kbrsi_growing growing = {0, 0, 0};
    kbrsi_goals kept;
    KBRSI_OPEN(kept, kbrsi_goal);
    if (!safe) reach->confine = reach->next.at[0].set;
    reach->next.count = 0;
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_seed(ctx, reach, passes)));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_claim_stored(ctx, reach, 0)));
    while (result->seeds && !kbrsi_has_converged(reach, &growing) &&
           growing.rounds <= KBRS_MAX_HORIZON) {
        int added = 0;
        KBRSI_TRY(kbrsi_add_round(ctx, reach, passes, &added));
        if (!added) break;
        KBRSI_TRY(kbrsi_advance_goals(ctx, reach, reach->merges ? NULL : &kept));
    }
    reach->confine.rows = 0;
    KBRSI_TRY(kbrsi_aim_at_held_set(ctx, reach, &kept));
    return safe && result->seeds ? KBRSI_SCOPED(kbrsi_widen_filter(ctx, reach, passes)) : KBRS_OK;
}

static kbrs_status kbrsi_recurse(kbrs_context *ctx, kbrsi_reach *reach, const kbrsi_paper *paper) {
    kbrs_result *result = reach->result;
    kbrsi_notes *notes = &result->notes;
    const int noisy = notes->basis == KBRS_STATISTICAL;
    kbrsi_growing growing = {0, 0, 0};
    kbrsi_passes passes;
    reach->depth = ctx->internal.depth;
    reach->paper = paper;
    KBRSI_TRY(kbrsi_new_probes(ctx, result, reach->wanted_probes, &reach->probes));
    kbrsi_pass_up(ctx, reach->probes.z); /* made only now that fitting is over, to lower the peak */
    kbrsi_pass_up(ctx, reach->probes.steps);
    KBRSI_OPEN(reach->goals, kbrsi_goal);
    KBRSI_OPEN(reach->next, kbrsi_goal);
    KBRSI_OPEN(reach->cells, kbrsi_cell_of_union);
    KBRSI_TRY(kbrsi_new_passes(ctx, reach, &passes));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_first_goal(ctx, reach)));
    reach->give = KBRSI_GIVE;
    reach->simple = kbrsi_columns(reach->lift) <= KBRSI_VERTEX_DIM ? 4 : 3;

    reach->merges = !paper && reach->lift->size <= (notes->switched ? reach->simple : 3) &&
                    (noisy || result->problem.stay || result->obstacle_count || notes->switched ||
                     reach->price > 0);
    KBRSI_TRY(result->problem.stay ? kbrsi_hold(ctx, reach, &passes)
                                   : kbrsi_advance_goals(ctx, reach, NULL));
    if (result->problem.stay && !result->seeds) notes->stop = KBRS_AT_EMPTY_STEP;
    if (notes->stop == KBRS_AT_EMPTY_STEP || !kbrsi_has_target(&result->problem)) return KBRS_OK;
    for (reach->step = 1; reach->step <= result->problem.horizon; notes->steps = reach->step++) {
        int added = 0;
        KBRSI_TRY(kbrsi_add_round(ctx, reach, &passes, &added));
        if (!added && ((!reach->open_ended && !notes->dropped) || reach->step == 1))
            notes->stop = KBRS_AT_EMPTY_STEP;
        if (!added) break;
        if (reach->open_ended && kbrsi_has_converged(reach, &growing)) {
            notes->steps = kbrsi_more(growing.last, 1);
            break;
        }
        KBRSI_TRY(kbrsi_advance_goals(ctx, reach, NULL));
    }
    return KBRS_OK;
}

/* Whether each box gets slopes of its own. */
static int kbrsi_adapts(const kbrs_problem *problem) {
    return problem->models != KBRS_MODELS_GLOBAL &&
           !(problem->models == KBRS_MODELS_PAPER && problem->bound == KBRS_BOUND_LIPSCHITZ);
}

/* Notes what the bounds rest on, and what the controller needs to know of them. */
static void kbrsi_note_error_model(const kbrsi_error_model *error_model, kbrs_result *result) {
    const kbrsi_dataset *dataset = error_model->dataset;
    const size_t n = dataset->frame->states;
    kbrsi_notes *notes = &result->notes;
    notes->basis = error_model->estimated ? KBRS_ESTIMATED : KBRS_CERTIFIED;
    notes->dispersion = error_model->gaps ? error_model->gaps->bound.hi : 0;
    for (size_t i = 0; i < error_model->lift->size; i++) {
        const kbrsi_error *error = error_model->errors + i;
        kbrsi_finding *finding = notes->findings + i;
        finding->method = error->method;
        finding->basis = error->basis;
        finding->tails = error->tails;
        finding->unfit = error->unfit;
        finding->endless = error->endless;
        finding->lipschitz = error->lipschitz;
        if (error->basis == KBRS_STATISTICAL) notes->basis = KBRS_STATISTICAL;
        if (error->basis == KBRS_STATISTICAL && i < n) {
            kbrsi_copy(result->ellipsoid + i * n, error_model->surrogate->shape + i * n, n);
            finding->scatter = error_model->surrogate->sigma[i];
        }
        if (error->method == KBRSI_BY_REGRESSION) continue;
        finding->scatter = error->scatter;
        finding->spike = error->spike;
        kbrsi_sample_name(dataset->samples, dataset->tree.tags[error->spiked], finding->spiked);
    }
    for (size_t j = 0; error_model->estimated && j < dataset->frame->inputs; j++) {
        result->levels[j].count = dataset->windows[n + j].levels;
        kbrsi_copy(result->levels[j].at, dataset->windows[n + j].level, result->levels[j].count);
        notes->switched |= (size_t)(result->levels[j].count > 0) << j;
    }
}

/* Where the bounds were too wide for any piece, the target is the place to sample. Unless some were
 * noted on the way, notes those on it, so that the report can name the one to tighten. */
static kbrs_status kbrsi_note_failed_model(kbrs_context *ctx, const kbrsi_reach *reach) {
    const size_t p = reach->lift->size, stride = kbrsi_model_stride(reach->lift);
    kbrs_range box[KBRSI_MAX_AXES], target[KBRS_MAX_STATES];
    KBRSI_LOCAL(model, kbrs_real, kbrsi_model_size(reach->lift));
    KBRSI_LOCAL(terms, kbrsi_bound_terms, p);
    kbrsi_unit_box(box, KBRSI_MAX_AXES);
    KBRSI_TRY(kbrsi_target_box(ctx, reach->result, target));
    for (size_t j = 0; j < reach->lift->frame->states; j++)
        box[j] = kbrsi_overlap(box[j], target[j]);
    memcpy(reach->result->notes.next, box, sizeof box);
    if (reach->weight > 0 || !kbrsi_cut_to_support(reach->error_model, box) ||
        !kbrsi_fit_box(reach->error_model, box, model, terms))
        return KBRS_OK;
    for (size_t i = 0; i < p; i++) {
        kbrsi_finding *finding = reach->result->notes.findings + i;
        const kbrs_real w = model[(i + 1) * stride - 1];
        const kbrs_real room =
            i < reach->lift->frame->states ? kbrsi_min(kbrsi_radius(target[i]), 1) : 1;
        finding->largest = finding->typical = w;
        finding->gap = terms[i].gap / room;
        finding->noise = terms[i].noise / room;
        finding->misfit = kbrsi_max(w - terms[i].gap - terms[i].noise, 0) / room;
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_reach_by_samples(kbrs_context *ctx, kbrsi_reach *reach,
                                          const kbrsi_evidence *evidence) {
    const kbrs_problem *problem = evidence->dataset.frame->problem;
    kbrsi_paper paper;
    KBRSI_LOCAL(error_model, kbrsi_error_model, 1);
    if (evidence->plain && !reach->lift->extras && !reach->lift->callback)
        *error_model = *evidence->plain;
    else
        KBRSI_TRY(kbrsi_new_error_model(ctx, &evidence->dataset, evidence->surrogate, reach->lift,
                                        problem->bound, kbrsi_adapts(problem), error_model));
    reach->error_model = error_model;
    kbrsi_note_error_model(error_model, reach->result);
    if (problem->models == KBRS_MODELS_PAPER) KBRSI_TRY(kbrsi_new_paper(ctx, error_model, &paper));
    KBRSI_TRY(kbrsi_recurse(ctx, reach, problem->models == KBRS_MODELS_PAPER ? &paper : NULL));
    const kbrsi_cause cause = reach->result->notes.cause;
    return reach->result->records.count == 0 &&
                   (cause == KBRSI_TOO_COARSE || cause == KBRSI_NO_HOLD)
               ? kbrsi_note_failed_model(ctx, reach)
               : KBRS_OK;
}

/* Scales the user's model, and widens it for noise and the disturbance. */
static kbrs_status kbrsi_reach_by_model(kbrs_context *ctx, kbrsi_reach *reach,
                                        const kbrs_model *model) {
    const kbrsi_lifting *lift = reach->lift;
    const size_t columns = kbrsi_columns(lift);
    const kbrsi_units units = kbrsi_units_of(lift);
    kbrs_real *packed = NULL;
    kbrsi_rows domain;
    kbrsi_error_model error_model;
    if (model->lifted != lift->size || model->inputs != lift->frame->inputs)
        return KBRSI_REFUSE("the model has %zu coordinates and %zu inputs, and the problem with "
                            "its lifting %zu and %zu",
                            model->lifted, model->inputs, lift->size, lift->frame->inputs);
    KBRSI_TRY(kbrsi_pack_model(ctx, model, &packed));
    KBRSI_TRY(kbrsi_new_rows(ctx, columns, model->domain.rows, &domain));
    memset(&error_model, 0, sizeof error_model);
    error_model.lift = lift;
    KBRSI_TRY(kbrsi_plan_errors(ctx, &error_model, KBRS_BOUND_ENVELOPE));
    for (size_t i = 0; i < lift->size; i++) {
        kbrs_real *row = packed + i * (columns + 2), shift = 0;
        kbrsi_rescale_row(row, &shift, units.centre, units.radius, columns);
        row[columns] -= shift + units.centre[i];
        row[columns + 1] += 4 * KBRSI_EPSILON * (kbrsi_abs(shift) + kbrsi_abs(units.centre[i]));
        kbrsi_scale(row, 1 / units.radius[i], columns + 2);
        row[columns + 1] += kbrsi_noise_of(&error_model, i, row);
        reach->result->notes.findings[i].basis = KBRS_GIVEN;
    }
    kbrsi_add_rows(&domain, model->domain, 0);
    for (size_t r = 0; r < domain.rows; r++) { /* it is the true state that must be in the domain */
        kbrs_real *row = kbrsi_row(&domain, r);
        kbrsi_rescale_row(row, row + columns, units.centre, units.radius, columns);
        for (size_t i = 0; i < lift->size; i++)
            row[columns] -= kbrsi_abs(row[i]) * error_model.errors[i].noise;
        kbrsi_balance_row(row, columns);
    }
    reach->given = packed;
    reach->given_domain = kbrsi_as_polytope(&domain);
    reach->result->notes.basis = KBRS_GIVEN;
    return kbrsi_recurse(ctx, reach, NULL);
}

/* Rounding to 16 bits halves the tables, and costs little unless the target is tiny. */
static kbrs_status kbrsi_choose_packing(kbrs_context *ctx, kbrs_result *result) {
    kbrs_range target[KBRS_MAX_STATES];
    KBRSI_TRY(kbrsi_target_box(ctx, result, target));
    result->packed = 1;
    for (size_t j = 0; j < result->frame.states; j++)
        result->packed &= kbrsi_radius(target[j]) >= KBRSI_LEAST_PACKED_TARGET;
    return KBRS_OK;
}

static kbrs_status kbrsi_fill_result(kbrs_context *ctx, const kbrsi_job *job, kbrs_result *result) {
    KBRSI_LOCAL(reach, kbrsi_reach, 1);
    reach->result = result;
    reach->lift = &result->lift;
    reach->breadth = job->breadth;
    reach->wanted_probes = job->probes;
    reach->open_ended = job->problem->horizon == KBRS_AUTO;
    reach->price = job->price;
    if (job->problem->max_bytes) KBRSI_TRY(KBRSI_SCOPED(kbrsi_choose_packing(ctx, result)));
    KBRSI_TRY(kbrsi_price_floats(ctx, result));
    KBRSI_OPEN(reach->scratch, float);
    KBRSI_OPEN(reach->work, float);

    const kbrs_status status =
        KBRSI_SCOPED(job->evidence ? kbrsi_reach_by_samples(ctx, reach, job->evidence)
                                   : kbrsi_reach_by_model(ctx, reach, job->model));
    if (status != KBRS_OK && !kbrsi_at_limit(ctx, status, &result->notes.stop)) return status;
    if (reach->open_ended && result->notes.stop == KBRS_AT_HORIZON) {
        size_t count = result->records.count;
        while (count > 0 && result->shapes.at[4 * (count - 1)] > result->notes.steps) count--;
        kbrsi_truncate(result, count);
        result->problem.horizon = kbrsi_more(result->notes.steps, 1);
    }

    kbrsi_note_shares(reach);
    return KBRS_OK;
}

static kbrs_status kbrsi_make_result(kbrs_context *ctx, const kbrsi_job *job, kbrs_result **out) {
    KBRSI_LOCAL(result, kbrs_result, 1);
    result->problem = *job->problem;
    if (job->problem->horizon == KBRS_AUTO) result->problem.horizon = KBRS_MAX_HORIZON;
    result->problem.stride = kbrsi_more(job->problem->stride, 1);
    KBRSI_TRY(kbrsi_own_problem(ctx, &result->problem));
    KBRSI_TRY(kbrsi_open_result(ctx, result, job->lift));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_check_clear(ctx, result)));
    result->problem.slopes = job->problem->slopes; /* on loan while the bounds are made */
    result->problem.curvature = job->problem->curvature;
    result->problem.lipschitz = job->problem->lipschitz;
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_fill_result(ctx, job, result)));
    result->problem.slopes = NULL;
    result->problem.lipschitz = result->problem.curvature = NULL;
    kbrsi_hand_over_scope(ctx, result);
    *out = result;
    return KBRS_OK;
}

/* Whether `a` claims more than `b` by the factor `lead`, or as much with smaller tables. */
static int kbrsi_beats(const kbrs_result *a, const kbrs_result *b, kbrs_real lead) {
    const kbrs_summary first = kbrs_summarise(a), second = kbrs_summarise(b);
    return first.share > lead * second.share || (first.share >= second.share && first.pieces > 0 &&
                                                 first.table_bytes < second.table_bytes);
}

typedef struct {
    int won, overflowed; /* whether it is now the best, and whether pieces did not fit max_bytes */
    size_t bytes;
} kbrsi_outcome;

/* Runs the job, and keeps its result in `best` if there is none or it leads by that factor. Once
 * there is a result, running into a limit only ends the attempt. */
static kbrs_status kbrsi_contend(kbrs_context *ctx, const kbrsi_job *job, kbrs_real lead,
                                 kbrs_result **best, kbrsi_outcome *outcome) {
    kbrs_result *result = NULL;
    kbrs_stop stop = KBRS_AT_HORIZON;
    const kbrs_status status = KBRSI_SCOPED(kbrsi_make_result(ctx, job, &result));
    outcome->won = status == KBRS_OK && (!*best || kbrsi_beats(result, *best, lead));
    outcome->overflowed = status != KBRS_OK || result->notes.dropped > 0;
    outcome->bytes = status == KBRS_OK ? kbrsi_table_bytes(result) : 0;
    if (status != KBRS_OK) return *best && kbrsi_at_limit(ctx, status, &stop) ? KBRS_OK : status;
    kbrs_free(ctx, outcome->won ? *best : result);
    if (outcome->won) *best = result;
    return KBRS_OK;
}

/* ---- [dictionary] ---------------------------------------------------------------------------
 * Terms for an automatic lifting, ranked by how much they explain of what a linear model leaves
 * over. That only makes the shortlist: a term is kept for the set that it yields. */

#define KBRSI_TERM_SIZE 320
#define KBRSI_SHORTLIST 2

typedef struct {
    const kbrsi_dataset *dataset;
    size_t picks, features, targets;
    kbrs_real
        *columns; /* [features + targets + 1][picks]: orthonormal; what they leave over; a trial */
    char terms[KBRSI_SHORTLIST][KBRSI_TERM_SIZE];
    kbrs_real scores[KBRSI_SHORTLIST];
} kbrsi_screen;

static const kbrs_real *kbrsi_screen_sample(const kbrsi_screen *screen, size_t k) {
    return kbrsi_source(screen->dataset,
                        kbrsi_spread(k, screen->picks, screen->dataset->tree.count));
}

/* Takes the first `count` columns out of another. Returns the length that is left, or 0 for
 * rounding. */
static kbrs_real kbrsi_orthogonalise(const kbrsi_screen *screen, size_t count, kbrs_real *column) {
    const kbrs_real before = kbrsi_norm_2(column, screen->picks);
    for (const kbrs_real *other = screen->columns; other < screen->columns + count * screen->picks;
         other += screen->picks)
        kbrsi_add_scaled(column, -kbrsi_dot(other, column, screen->picks), other, screen->picks);
    const kbrs_real after = kbrsi_norm_2(column, screen->picks);
    return after > KBRSI_R(1e-5) * before ? after : 0;
}

static kbrs_status kbrsi_new_screen(kbrs_context *ctx, const kbrsi_dataset *dataset,
                                    const kbrsi_lifting *lift, kbrsi_screen *screen) {
    const kbrsi_frame *frame = dataset->frame;
    const size_t picks = kbrsi_fewer(dataset->tree.count, 512), p = lift->size,
                 features = 1 + kbrsi_columns(lift);
    kbrs_real z[1 + KBRSI_MAX_COLUMNS + KBRS_MAX_LIFTED] = {1}, total = 0;
    screen->dataset = dataset;
    screen->picks = picks;
    screen->features = features;
    screen->targets = frame->states;
    KBRSI_NEW(screen->columns, kbrs_real, (features + screen->targets + 1) * picks);
    for (size_t k = 0; k < picks; k++) {
        const kbrs_real *sample = kbrsi_screen_sample(screen, k);
        kbrsi_lift(lift, sample, z + 1);
        for (size_t j = 0; j < frame->inputs; j++)
            z[1 + p + j] = kbrsi_scaled(frame, frame->states + j, sample[frame->states + j]);
        for (size_t j = 0; j < frame->states; j++)
            z[features + j] = kbrsi_scaled(frame, j, sample[frame->axes + j]);
        for (size_t j = 0; j < features + screen->targets; j++)
            screen->columns[j * picks + k] = z[j];
    }
    for (size_t j = 0; j < features + screen->targets; j++) {
        kbrs_real *column = screen->columns + j * picks;
        const kbrs_real length = kbrsi_orthogonalise(screen, kbrsi_fewer(j, features), column);
        if (j < features || length == 0) kbrsi_scale(column, length > 0 ? 1 / length : 0, picks);
        else total += length * length;
    }
    if (total > 0)
        kbrsi_scale(screen->columns + features * picks, 1 / kbrsi_sqrt(total),
                    screen->targets * picks);
    return KBRS_OK;
}

/* Scores a term by the share that it explains. Of terms that tie, the first offered stays ahead. */
static kbrs_status kbrsi_score_term(kbrs_context *ctx, kbrsi_screen *screen, const char *term) {
    const kbrsi_frame *frame = screen->dataset->frame;
    const size_t picks = screen->picks;
    kbrs_real *column = screen->columns + (screen->features + screen->targets) * picks, score = 0;
    kbrsi_formula formula;
    KBRSI_TRY(
        kbrsi_compile(ctx, kbrsi_whole(term), kbrsi_first_names(frame, frame->states), &formula));
    for (size_t k = 0; k < picks; k++)
        column[k] = kbrsi_evaluate(&formula, kbrsi_screen_sample(screen, k));
    const kbrs_real length = kbrsi_orthogonalise(screen, screen->features, column);
    for (size_t j = 0; length > 0 && j < screen->targets; j++) {
        const kbrs_real along =
            kbrsi_dot(column, screen->columns + (screen->features + j) * picks, picks) / length;
        score += along * along;
    }
    for (size_t rank = 0; rank < KBRSI_SHORTLIST; rank++) {
        if (!(score > screen->scores[rank] * KBRSI_R(1.0001))) continue;
        memmove(screen->terms + rank + 1, screen->terms + rank,
                (KBRSI_SHORTLIST - 1 - rank) * KBRSI_TERM_SIZE);
        kbrsi_copy(screen->scores + rank + 1, screen->scores + rank, KBRSI_SHORTLIST - 1 - rank);
        memcpy(screen->terms[rank], term, strlen(term) + 1);
        screen->scores[rank] = score;
        break;
    }
    return KBRS_OK;
}

/* Appends "x", or "(x - 2)" for an origin of 2. The origin is written to within `slack`. */
static void kbrsi_append_shifted(char *term, const char *name, kbrs_real origin, kbrs_real slack) {
    const double digits = ceil(log10((double)(kbrsi_abs(origin) / slack) + 1)) + 1;
    if (kbrsi_abs(origin) <= slack) kbrsi_append(term, KBRSI_TERM_SIZE, "%s", name);
    else
        kbrsi_append(term, KBRSI_TERM_SIZE, "(%s %c %.*g)", name, origin > 0 ? '-' : '+',
                     (int)digits, (double)kbrsi_abs(origin));
}

/* Spells a pattern for up to three states. Of the k-th, A B C are the name, a b c the distance from
 * the middle of its range, and l the distance from just below that range; h is the first one's
 * radius. */
static kbrs_status kbrsi_offer_term(kbrs_context *ctx, kbrsi_screen *screen, const char *pattern,
                                    const size_t *states) {
    const kbrsi_frame *frame = screen->dataset->frame;
    char term[KBRSI_TERM_SIZE] = "";
    for (; *pattern; pattern++) {
        const char letter = (char)(*pattern == '$' ? *++pattern : 0);
        const size_t j = states[kbrsi_lower(letter) == 'b'   ? 1
                                : kbrsi_lower(letter) == 'c' ? 2
                                                             : 0];
        const kbrs_real radius = frame->radius[j];
        if (!letter) kbrsi_append(term, sizeof term, "%c", *pattern);
        else if (letter == 'h') kbrsi_append(term, sizeof term, "%.3g", (double)radius);
        else if (letter == 'l')
            kbrsi_append_shifted(term, frame->names[j], frame->centre[j] - KBRSI_R(1.25) * radius,
                                 radius / 16);
        else
            kbrsi_append_shifted(term, frame->names[j], letter < 'a' ? 0 : frame->centre[j],
                                 radius / 1000);
    }
    return KBRSI_SCOPED(kbrsi_score_term(ctx, screen, term));
}

static kbrs_status kbrsi_screen_terms(kbrs_context *ctx, kbrsi_screen *screen) {
    static const char *const patterns[] = {
        "$a^2",         "$a^3",           "sin($A)",        "cos($A)",        "sqrt($A)",
        "sqrt($l)",     "sin(1.6*$a/$h)", "cos(1.6*$a/$h)", "sin(3.1*$a/$h)", "cos(3.1*$a/$h)",
        "$a*abs($a)",   "$a*$b",          "$a^2*$b",        "$a*sin($B)",     "$a*cos($B)",
        "$a^2*sin($B)", "($A - $B)^3",    "sin($A - $B)",   "$a*$b*$c"};
    const size_t n = screen->dataset->frame->states;
    kbrsi_fill(screen->scores, KBRSI_R(0.15), KBRSI_SHORTLIST); /* less is not worth a trial */
    for (size_t t = 0; t < KBRSI_COUNT(patterns); t++) {
        const int three = strstr(patterns[t], "$c") != NULL,
                  two = strstr(patterns[t], "$b") || strstr(patterns[t], "$B");
        for (size_t k = 0; k < n * (two ? n : 1) * (three ? n : 1); k++) {
            const size_t states[3] = {k % n, k / n % n, k / n / n};
            if (three ? states[0] < states[1] && states[1] < states[2]
                      : !two || states[0] != states[1])
                KBRSI_TRY(kbrsi_offer_term(ctx, screen, patterns[t], states));
        }
    }
    return KBRS_OK;
}

/* Fills the screen's shortlist with terms to add to the lifting in `text`. */
static kbrs_status kbrsi_shortlist(kbrs_context *ctx, const kbrsi_dataset *dataset,
                                   const char *text, kbrsi_screen *screen) {
    KBRSI_LOCAL(lift, kbrsi_lifting, 1);
    memset(screen, 0, sizeof *screen);
    KBRSI_TRY(kbrsi_new_lifting(ctx, dataset->frame, text, lift));
    KBRSI_TRY(kbrsi_new_screen(ctx, dataset, lift, screen));
    return kbrsi_screen_terms(ctx, screen);
}

/* ---- [advice] -------------------------------------------------------------------------------
 * What the samples say of themselves, for the report. Scatter has several causes, and each leaves
 * its own mark on the residuals: a missing state or a delay shows in earlier values, unmarked runs
 * as jumps, and a changing plant as a trend in time. What is left is noise. */

#define KBRSI_HINT_STEPS 6 /* how far back a delayed input is looked for */

/* The share of an input's variance that no quadratic in the state explains. */
static kbrs_status kbrsi_freedom(kbrs_context *ctx, const kbrsi_dataset *dataset, size_t axis,
                                 kbrs_real *freedom) {
    const size_t n = dataset->frame->states, size = kbrsi_quadratic_terms(n);
    const size_t picks = kbrsi_fewer(dataset->tree.count, 1000);
    kbrsi_regression fit;
    KBRSI_TRY(kbrsi_new_regression(ctx, size, &fit));
    for (size_t k = 0; k < picks; k++) {
        const kbrs_real *v =
            kbrsi_point(&dataset->tree, kbrsi_spread(k, picks, dataset->tree.count));
        fit.sample[0] = 1;
        kbrsi_copy(fit.sample + 1, v, n);
        kbrsi_add_products(fit.sample, n);
        fit.sample[size] = v[axis];
        kbrsi_regression_add(&fit);
    }
    kbrsi_regression_factor(&fit);
    *freedom =
        kbrsi_raise(kbrsi_deviation(&fit, size) / (kbrsi_deviation(&fit, 1) + KBRSI_TOL_DATA), 2);
    return KBRS_OK;
}

static void kbrsi_count_changes(const kbrsi_frame *frame, const kbrs_log *log, size_t *changes) {
    for (size_t j = frame->states; j < frame->axes && log->rows > 0; j++) {
        size_t *count = changes + (j - frame->states);
        *count = 1;
        for (size_t row = 1; row < log->rows; row++)
            *count += !(log->breaks && log->breaks[row]) &&
                      kbrsi_abs(log->data[row * frame->axes + j] -
                                log->data[(row - 1) * frame->axes + j]) > 0;
    }
}

static void kbrsi_list_place(const kbrs_samples *samples, size_t row, size_t index, char *places) {
    char name[KBRSI_PLACE];
    if (index < KBRSI_NAMED_GLITCHES)
        kbrsi_append(places, KBRSI_PLACES, "%s%s", index ? ", " : "",
                     kbrsi_sample_name(samples, row, name));
}

/* The residuals of the state that scatters the most, with the steps before each. */
typedef struct {
    const kbrsi_learner *learner;
    size_t state;
    kbrsi_id *before; /* [samples]: the row of the step before, or the count of samples */
} kbrsi_trail;

/* The scaled value that a hint names, before a row; NaN if the run is too young. With no steps, it
 * is the axis times the row's place in the log, or for KBRSI_NONE that place alone. */
static kbrs_real kbrsi_hinted_value(const kbrsi_trail *trail, kbrsi_hint hint, size_t row) {
    const kbrsi_frame *frame = trail->learner->dataset->frame;
    const kbrs_samples *samples = trail->learner->dataset->samples;
    const kbrs_real weight = hint.steps ? 1 : KBRSI_R(row) / KBRSI_R(samples->count) - KBRSI_R(0.5);
    for (size_t k = 0; k < hint.steps && row < samples->count; k++) row = trail->before[row];
    if (row == samples->count) return KBRSI_R(NAN);
    if (hint.axis == KBRSI_NONE) return weight;
    return weight * kbrsi_scaled(frame, hint.axis,
                                 samples->data[row * (frame->axes + frame->states) + hint.axis]);
}

/* The share of the residuals' deviation that is left when these values join the fit. */
static kbrs_status kbrsi_try_hints(kbrs_context *ctx, const kbrsi_trail *trail,
                                   const kbrsi_hint *hints, size_t count, kbrs_real *left) {
    const kbrsi_learner *learner = trail->learner;
    const kbrsi_tree *tree = &learner->dataset->tree;
    const size_t base = 1 + tree->dim, picks = kbrsi_fewer(tree->count, 4000);
    kbrsi_regression fit;
    KBRSI_TRY(kbrsi_new_regression(ctx, base + count, &fit));
    fit.sample[0] = 1;
    for (size_t k = 0; k < picks; k++) {
        const size_t i = kbrsi_spread(k, picks, tree->count);
        kbrsi_copy(fit.sample + 1, kbrsi_point(tree, i), tree->dim);
        for (size_t h = 0; h < count; h++)
            fit.sample[base + h] = kbrsi_hinted_value(trail, hints[h], tree->tags[i]);
        fit.sample[base + count] = learner->residuals[i * learner->fit.outputs + trail->state];
        if (kbrsi_first_wild(fit.sample, base + count) == KBRSI_NONE) kbrsi_regression_add(&fit);
    }
    kbrsi_regression_factor(&fit);
    const kbrs_real before = kbrsi_deviation(&fit, base);
    *left = fit.count > 20 * fit.size && before > kbrsi_negligible(learner->dataset->frame) / 2
                ? kbrsi_deviation(&fit, fit.size) / before
                : 1;
    return KBRS_OK;
}

/* Adds the earlier value that explains the most, if that is more than noise would let it: averaging
 * two noisy readings takes off up to an eighth. Of a state and an input that do about as well, the
 * input wins, as it is free of noise. */
static kbrs_status kbrsi_add_hint(kbrs_context *ctx, const kbrsi_trail *trail,
                                  kbrsi_advice *advice) {
    const kbrsi_frame *frame = trail->learner->dataset->frame;
    kbrsi_hint best = {KBRSI_NONE, 0, 0};
    kbrs_real least = KBRSI_R(0.8) * advice->hinted, left = 1, kept = advice->hinted;
    for (size_t k = 0; k < frame->axes * KBRSI_HINT_STEPS; k++) {
        const kbrsi_hint hint = {k % frame->axes, 1 + k / frame->axes, 0};
        const int state = hint.axis < frame->states;
        if (state && (hint.steps > 1 || frame->derived[hint.axis].kind == KBRSI_DELAY)) continue;
        advice->hint[advice->hints] = hint;
        KBRSI_TRY(
            KBRSI_SCOPED(kbrsi_try_hints(ctx, trail, advice->hint, advice->hints + 1, &left)));
        if (left * KBRSI_R(state ? 1.15 : 1) >= least) continue;
        least = left * KBRSI_R(state ? 1.15 : 1);
        kept = left;
        best = hint;
    }
    const kbrs_samples *samples = trail->learner->dataset->samples;
    for (size_t row = 0; best.axis < frame->states && row < samples->count; row++) {
        const kbrs_real *sample = samples->data + row * (frame->axes + frame->states) + best.axis;
        if (trail->learner->points[row] < trail->learner->dataset->tree.count)
            best.size = kbrsi_max(best.size, kbrsi_abs(sample[frame->axes] - *sample));
    }
    best.size /= KBRSI_R(samples->period > 0 ? samples->period : (double)kbrsi_stride_of(frame));
    advice->hint[advice->hints] = best;
    advice->hints += best.axis != KBRSI_NONE;
    advice->hinted = kept;
    return KBRS_OK;
}

/* Jumps are far larger than the usual residual, and unlike an impact they come anywhere: their
 * nearest neighbours are mostly ordinary. Unlike a heavy tail, few fall just short of that size. */
static kbrs_status kbrsi_find_jumps(kbrs_context *ctx, const kbrsi_learner *learner,
                                    kbrsi_advice *advice) {
    const kbrsi_tree *tree = &learner->dataset->tree;
    const size_t n = learner->fit.outputs, picks = kbrsi_fewer(tree->count, 501);
    kbrs_real ones[KBRSI_MAX_AXES];
    size_t paired = 0, almost = 0;
    KBRSI_LOCAL(sizes, kbrs_real, picks);
    for (size_t k = 0; k < picks; k++)
        sizes[k] = kbrsi_norm_max(learner->residuals + kbrsi_spread(k, picks, tree->count) * n, n);
    kbrsi_sort(sizes, picks);
    kbrsi_fill(ones, 1, KBRSI_MAX_AXES);
    const kbrs_real limit = kbrsi_max(5 * sizes[picks * 3 / 4], KBRSI_R(0.2));
    for (size_t row = 0; row < learner->dataset->samples->count; row++) {
        const size_t i = learner->points[row];
        kbrsi_search search;
        const kbrs_real size = i < tree->count ? kbrsi_norm_max(learner->residuals + i * n, n) : 0;
        almost += size <= limit && 2 * size > limit;
        if (size <= limit) continue;
        kbrsi_search_from(&search, ones, kbrsi_point(tree, i), tree->dim);
        search.wanted = 2;
        kbrsi_find_nearest(tree, &search, KBRSI_INF);
        paired += kbrsi_norm_max(learner->residuals + search.found[1] * n, n) > limit;
        kbrsi_list_place(learner->dataset->samples, row, advice->jumps++, advice->jump_places);
    }
    if (advice->jumps < 2 || 3 * paired > advice->jumps || almost > 2 * advice->jumps)
        advice->jumps = 0;
    return KBRS_OK;
}

static kbrs_status kbrsi_read_residuals(kbrs_context *ctx, const kbrsi_learner *learner,
                                        kbrsi_advice *advice) {
    const kbrsi_frame *frame = learner->dataset->frame;
    const kbrs_samples *samples = learner->dataset->samples;
    kbrsi_hint trend[KBRSI_MAX_AXES + 1];
    kbrsi_trail trail = {learner, 0, NULL};
    kbrs_real left = 1;
    size_t steps = 0;
    KBRSI_NEW(trail.before, kbrsi_id, samples->count);
    for (size_t row = 0; row < samples->count; row++) trail.before[row] = (kbrsi_id)samples->count;
    for (size_t row = 0; row < samples->count; row++) {
        const size_t next = kbrsi_next_step(frame, samples, row);
        if (next != KBRSI_NONE) trail.before[next] = (kbrsi_id)row;
        steps += next != KBRSI_NONE;
    }
    for (size_t j = 0; j < frame->states; j++)
        if (learner->deviation[j] > learner->deviation[trail.state]) trail.state = j;
    if (learner->deviation[trail.state] < kbrsi_negligible(frame) || (!steps && !samples->log.rows))
        return KBRS_OK;
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_find_jumps(ctx, learner, advice)));
    /* Where a log never comes back, held-out residuals show only that f cannot be extrapolated. */
    for (size_t i = 0; i < learner->dataset->tree.count; i++)
        kbrsi_find_residual(learner, &learner->fit, i);
    advice->hinted = 1;
    for (size_t k = 0; k < KBRSI_MAX_HINTS && advice->hints == k && advice->hinted > KBRSI_R(0.01);
         k++)
        KBRSI_TRY(kbrsi_add_hint(ctx, &trail, advice));
    for (size_t j = 0; j <= frame->axes; j++) {
        const kbrsi_hint hint = {j < frame->axes ? j : KBRSI_NONE, 0, 0};
        trend[j] = hint;
    }
    KBRSI_TRY(kbrsi_try_hints(ctx, &trail, trend, frame->axes + 1, &left));
    const kbrs_real chance = 4 * KBRSI_R(frame->axes) * kbrsi_min(learner->time, 20) /
                             KBRSI_R(learner->dataset->tree.count);
    advice->drift = !advice->hints && 1 - left * left > KBRSI_R(0.1) + chance ? 1 - left * left : 0;
    return KBRS_OK;
}

/* The share of the limits where an estimate is trusted. A switched input needs only its levels. */
static kbrs_real kbrsi_share_with_support(const kbrsi_evidence *evidence) {
    const kbrsi_dataset *dataset =
        evidence->surrogate ? &evidence->surrogate->dataset : &evidence->dataset;
    const size_t count = 1000, d = dataset->frame->axes;
    size_t supported = 0;
    uint32_t random = 0;
    for (size_t k = 0; k < count; k++) {
        kbrs_real v[KBRSI_MAX_AXES];
        size_t inside = 0;
        for (size_t j = 0, first = 0; j < d; j++) {
            const kbrsi_windows *windows = dataset->windows + j;
            v[j] = windows->levels && j >= dataset->frame->states
                       ? kbrsi_middle(windows->at[kbrsi_random_below(&random, windows->levels)])
                       : kbrsi_random_in(&random, kbrsi_range(-1, 1));
            inside += kbrsi_windows_in(windows, kbrsi_exactly(v[j]), &first);
        }
        supported += inside == d && kbrsi_gap_at(&dataset->holes, v) < KBRSI_INF &&
                     (!evidence->surrogate ||
                      kbrsi_gap_at(&evidence->surrogate->fit_deviation, v) < KBRSI_INF);
    }
    return KBRSI_R(supported) / KBRSI_R(count);
}

/* Adds what the samples alone show to a result's notes. */
static kbrs_status kbrsi_note_samples(kbrs_context *ctx, const kbrsi_evidence *evidence,
                                      kbrsi_notes *notes) {
    const kbrsi_dataset *dataset = &evidence->dataset;
    const kbrsi_learner *learner = evidence->learner;
    const kbrsi_frame *frame = dataset->frame;
    kbrs_real ones[KBRSI_MAX_AXES];
    KBRSI_LOCAL(gaps, kbrsi_gaps, 1);
    kbrsi_fill(ones, 1, KBRSI_MAX_AXES);
    KBRSI_TRY(kbrsi_dataset_gaps(ctx, dataset, ones, 4096, gaps));
    notes->offered = dataset->samples->count - dataset->samples->repeated;
    for (size_t i = 0; i < dataset->tree.count; i++)
        notes->used += dataset->tree.tags[i] < notes->offered;
    notes->across_runs = dataset->samples->across_runs;
    notes->across_gaps = dataset->samples->across_gaps;
    notes->incomplete = dataset->samples->incomplete;
    notes->unheld = dataset->samples->unheld;
    notes->averaged = dataset->samples->averaged;
    notes->untimed = dataset->samples->untimed;
    for (size_t k = frame->states * frame->axes; frame->problem->slopes && k-- > 0;)
        if (!kbrsi_bounded(frame->problem->slopes[k])) notes->unsloped = k + 1;
    for (size_t i = frame->states; frame->problem->curvature && i-- > 0;)
        if (kbrsi_lacking_curvature(frame, i) && !kbrsi_slopes_complete(frame, i))
            notes->uncurved = i * frame->axes * frame->axes + kbrsi_lacking_curvature(frame, i);
    notes->period = KBRSI_R(dataset->samples->period);
    notes->supported = kbrsi_share_with_support(evidence);
    notes->independent =
        evidence->surrogate
            ? evidence->surrogate->independent * KBRSI_R(notes->used) / KBRSI_R(dataset->tree.count)
            : 0;
    if (frame->problem->bound != KBRS_BOUND_LIPSCHITZ) notes->dispersion = gaps->bound.hi;
    for (size_t j = 0; j < frame->inputs; j++)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_freedom(ctx, dataset, frame->states + j, notes->freedom + j)));
    kbrsi_count_changes(frame, &dataset->samples->log, notes->advice.changes);
    for (size_t j = 0, unset = !(kbrsi_radius(notes->next[0]) > 0); unset && j < frame->axes; j++)
        notes->next[j] =
            kbrsi_overlap(kbrsi_pad(kbrsi_exactly(gaps->where[j]), gaps->bound.lo), gaps->box[j]);
    if (!learner) return KBRS_OK;
    notes->advice.glitches = learner->glitches;
    notes->advice.events = learner->events;
    for (size_t k = 0; k < kbrsi_fewer(learner->events, KBRSI_NAMED_GLITCHES); k++)
        kbrsi_list_place(dataset->samples, learner->named[k], k, notes->advice.glitch_places);
    return kbrsi_read_residuals(ctx, learner, &notes->advice);
}

/* ---- [solve] --------------------------------------------------------------------------------
 * The whole job. Liftings are compared in quick trials: a few steps on a part of the samples. Only
 * the choice comes out of a trial: the final bounds are made afresh from all the samples, and the
 * lifting must then beat the full run without one. */

#define KBRSI_BREADTH 128 /* pieces a step, at an effort of one */
#define KBRSI_MAX_TERMS 4
#define KBRSI_LIFT_SIZE ((size_t)KBRSI_MAX_TERMS * (KBRSI_TERM_SIZE + 2))
#define KBRSI_TRIAL_SAMPLES 16000
#define KBRSI_TRIAL_STEPS 8
#define KBRSI_FIRST_PRICE KBRSI_R(1e-3)
#define KBRSI_PRICES 4 /* runs in the search for one */

static kbrs_status kbrsi_check_target_of(kbrs_context *ctx, const char *name,
                                         const kbrs_state *state) {
    const kbrs_range range = kbrsi_target_of(state), limits = state->range;
    if (!(range.lo < range.hi))
        return KBRSI_REFUSE(
            "the target of %s is %.6g .. %.6g, which has no width; no input can be sure to hit it",
            name, (double)range.lo, (double)range.hi);
    if (state->wraps || (range.lo < limits.hi && range.hi > limits.lo)) return KBRS_OK;
    return KBRSI_REFUSE("the target of %s, %.6g .. %.6g, lies outside its limits, %.6g .. %.6g",
                        name, (double)range.lo, (double)range.hi, (double)limits.lo,
                        (double)limits.hi);
}

static kbrs_status kbrsi_check_target(kbrs_context *ctx, const kbrsi_frame *frame) {
    const kbrs_problem *problem = frame->problem;
    kbrs_real centre[KBRS_MAX_STATES] = {0}, depth = 0;
    kbrsi_rows target, scaled;
    for (size_t j = 0; j < frame->states; j++)
        KBRSI_TRY(kbrsi_check_target_of(ctx, frame->names[j], problem->state + j));
    if (!kbrsi_has_target(problem) && !problem->stay)
        return KBRSI_REFUSE("there is no target: give a range for at least one state under "
                            "[target], or set stay = yes for the safe set");
    KBRSI_TRY(kbrsi_region(ctx, problem, 1, 0, &target));
    KBRSI_TRY(kbrsi_new_rows(ctx, frame->states, target.rows, &scaled));
    kbrsi_add_scaled_rows(&scaled, frame, &target);
    const kbrs_status status = kbrsi_deepen(ctx, &scaled, 1, centre, &depth);
    if (status == KBRS_NO_MEMORY || (status == KBRS_OK && depth > KBRSI_TOL_CHECK)) return status;
    return KBRSI_REFUSE("the target's inequalities leave no room within the limits");
}

/* Adds terms to `text`, which starts empty, for as long as each enlarges the set in `best`. */
static kbrs_status kbrsi_grow_lifting(kbrs_context *ctx, kbrsi_job job, kbrs_result **best,
                                      char *text) {

    int grown = 1;
    KBRSI_LOCAL(screen, kbrsi_screen, 1);
    KBRSI_LOCAL(trial, char, KBRSI_LIFT_SIZE);
    job.lift = trial;
    for (size_t terms = 0; grown && terms < KBRSI_MAX_TERMS && !ctx->internal.late; terms++) {
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_shortlist(ctx, &job.evidence->dataset, text, screen)));
        grown = 0;
        for (size_t rank = 0; rank < KBRSI_SHORTLIST && screen->terms[rank][0]; rank++) {
            kbrsi_outcome outcome;
            trial[0] = 0;
            kbrsi_append(trial, KBRSI_LIFT_SIZE, "%s%s%s", text, terms ? ", " : "",
                         screen->terms[rank]);
            const kbrs_status status = kbrsi_contend(ctx, &job, KBRSI_R(1.005), best, &outcome);
            /* A term that is undefined just loses. */
            if (status != KBRS_BAD_INPUT) KBRSI_TRY(status);
            grown |= outcome.won;
        }
        if (grown) memcpy(text, (*best)->lift.text, strlen((*best)->lift.text) + 1);
    }
    return KBRS_OK;
}

/* Says whether a lifting is worth a full run: the one it writes to `text`, or else the
 * problem's. */
static kbrs_status kbrsi_try_liftings(kbrs_context *ctx, kbrsi_job job, char *text,
                                      kbrs_result **best, int *worthy) {
    kbrsi_outcome outcome;
    KBRSI_LOCAL(thinner, kbrsi_evidence, 1);
    *thinner = *job.evidence;
    KBRSI_TRY(kbrsi_subsample(ctx, &job.evidence->dataset, KBRSI_TRIAL_SAMPLES, &thinner->dataset));
    if (thinner->dataset.tree.count < job.evidence->dataset.tree.count) thinner->plain = NULL;
    job.evidence = thinner;
    KBRSI_LOCAL(shorter, kbrs_problem, 1);
    *shorter = *job.problem;
    if (shorter->horizon == KBRS_AUTO || shorter->horizon > KBRSI_TRIAL_STEPS)
        shorter->horizon = KBRSI_TRIAL_STEPS;
    job.problem = shorter;
    job.breadth = job.breadth / 8 + 1;
    job.probes = job.probes / 4;
    job.lift = "none";
    job.price = job.problem->max_bytes ? KBRSI_FIRST_PRICE : 0;
    KBRSI_TRY(kbrsi_contend(ctx, &job, 1, best, &outcome));
    job.lift = NULL;
    const int automatic = kbrsi_lift_is_auto(job.problem);
    KBRSI_TRY(automatic ? kbrsi_grow_lifting(ctx, job, best, text)
                        : kbrsi_contend(ctx, &job, KBRSI_R(0.995), best, &outcome));
    *worthy = automatic ? text[0] != 0 : outcome.won;
    return KBRS_OK;
}

/* Under max_bytes, searches for the lowest price of a piece at which all of them fit. Dear pieces
 * are few, so those runs are quick, and tables shrink about as the root of the price. */
static kbrs_status kbrsi_full_run(kbrs_context *ctx, kbrsi_job job, kbrs_real lead,
                                  kbrs_result **best) {
    const kbrs_real budget = KBRSI_R(kbrsi_table_budget(job.problem));
    kbrs_range prices = {0, KBRSI_INF}; /* known to be too low, and to be enough */
    kbrsi_outcome outcome;
    if (!job.problem->max_bytes || job.problem->models == KBRS_MODELS_PAPER)
        return kbrsi_contend(ctx, &job, lead, best, &outcome);
    job.price = KBRSI_FIRST_PRICE;
    for (size_t run = 0; run < KBRSI_PRICES && !ctx->internal.late; run++) {
        KBRSI_TRY(kbrsi_contend(ctx, &job, lead, best, &outcome));
        const kbrs_real used = KBRSI_R(outcome.bytes) / budget;
        if (outcome.won) lead = 1;
        if (!outcome.overflowed && (used > KBRSI_R(0.85) || job.price == 0)) break;
        *(outcome.overflowed ? &prices.lo : &prices.hi) = job.price;
        job.price = outcome.overflowed ? 4 * job.price : job.price * used * used;
        if (job.price * KBRSI_R(job.probes) < 1 && prices.lo == 0) job.price = 0;
        if (outcome.overflowed && job.price == 0) prices.lo = KBRSI_R(0.25) / KBRSI_R(job.probes);
        if (prices.lo > 0 && (job.price <= prices.lo || job.price >= prices.hi))
            job.price = kbrsi_sqrt(prices.lo * prices.hi);
    }
    return *best ? KBRS_OK : kbrsi_contend(ctx, &job, lead, best, &outcome);
}

/* A lifting that the problem names is used as it stands, unless `models` is left to us. */
static kbrs_status kbrsi_choose_and_run(kbrs_context *ctx, kbrsi_job job, const kbrsi_lifting *lift,
                                        kbrs_result **best) {
    const kbrs_problem *problem = job.problem;
    const int automatic = kbrsi_lift_is_auto(problem);
    kbrs_result *trial = NULL;
    kbrs_stop stop = KBRS_AT_HORIZON;
    /* A trial would cost as much. */
    int worthy = !automatic && job.evidence->dataset.tree.count <= KBRSI_TRIAL_SAMPLES / 4;
    if (problem->lipschitz || !(automatic || (problem->models == KBRS_MODELS_AUTO && lift->extras)))
        return kbrsi_full_run(ctx, job, 1, best);
    KBRSI_LOCAL(text, char, KBRSI_LIFT_SIZE);
    job.lift = "none";
    KBRSI_TRY(kbrsi_full_run(ctx, job, 1, best));
    /* A lifted term carries the scatter of its states as a box, which local models do not repay.
     * And a lifting would lose what [curvature] has certified. */
    const int settled = (*best)->notes.basis == KBRS_CERTIFIED
                            ? problem->curvature != NULL
                            : (*best)->notes.basis == KBRS_STATISTICAL && automatic &&
                                  problem->models == KBRS_MODELS_AUTO;
    worthy &= !settled;
    const kbrs_status status =
        worthy || settled ? KBRS_OK
                          : KBRSI_SCOPED(kbrsi_try_liftings(ctx, job, text, &trial, &worthy));
    kbrs_free(ctx, trial);
    if (status != KBRS_OK) return kbrsi_at_limit(ctx, status, &stop) ? KBRS_OK : status;
    job.lift = automatic ? text : NULL;
    if (worthy) {
        const kbrs_status full = kbrsi_full_run(ctx, job, automatic ? 1 : KBRSI_R(0.985), best);
        if (full != KBRS_BAD_INPUT || !automatic) KBRSI_TRY(full);
    }
    if (automatic || (*best)->lift.extras) return KBRS_OK;
    KBRSI_TRY(kbrsi_store(ctx, kbrsi_whole(lift->text ? lift->text : "the callback"),
                          &(*best)->notes.declined));
    kbrsi_hand_over_with(ctx, *best, (*best)->notes.declined);
    return KBRS_OK;
}

/* Probes are cheap in the plane, where they also resolve the most. Few samples get few, so that a
 * small problem fits a small machine. */
static size_t kbrsi_count_probes(const kbrs_problem *problem, const kbrsi_evidence *evidence) {
    const kbrsi_dataset *dataset = !evidence             ? NULL
                                   : evidence->surrogate ? &evidence->surrogate->dataset
                                                         : &evidence->dataset;
    const kbrs_real wanted = dataset && problem->models != KBRS_MODELS_GLOBAL
                                 ? kbrsi_raise(KBRSI_R(dataset->samples->count) / 32, 2)
                                 : 0;
    const kbrs_real usual = kbrsi_clamp(wanted, problem->states <= 2 ? kbrsi_range(2048, 65536)
                                                                     : kbrsi_range(8192, 16384));
    return (size_t)kbrsi_clamp(usual * problem->effort, kbrsi_range(512, KBRSI_R(KBRSI_NONE) / 16));
}

static kbrs_status kbrsi_solve(kbrs_context *ctx, const kbrs_problem *problem,
                               const kbrs_samples *samples, const kbrs_model *model,
                               kbrs_result **best) {
    kbrsi_job job = {problem, NULL, model, NULL, 0, 0, 0};
    KBRSI_LOCAL(frame, kbrsi_frame, 1);
    KBRSI_LOCAL(lift, kbrsi_lifting, 1);
    KBRSI_TRY(kbrsi_new_frame(ctx, problem, frame));
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_check_target(ctx, frame)));
    KBRSI_TRY(kbrsi_new_lifting(ctx, frame, NULL, lift));
    job.breadth = (size_t)(KBRSI_BREADTH * problem->effort);
    job.probes = kbrsi_count_probes(problem, NULL);
    if (!samples) return kbrsi_full_run(ctx, job, 1, best);

    KBRSI_LOCAL(evidence, kbrsi_evidence, 1);
    kbrs_stop stop = KBRS_AT_HORIZON;
    KBRSI_LOCAL(paired, kbrs_samples, 1);
    KBRSI_TRY(kbrsi_samples_of(ctx, frame, samples, paired));
    KBRSI_TRY(kbrsi_new_dataset(ctx, frame, paired, &evidence->dataset));
    const kbrs_status status = kbrsi_choose_estimator(ctx, evidence, kbrsi_adapts(problem));
    /* Past the time limit, the run that follows ends at once and says so. */
    if (status != KBRS_OK && !(kbrsi_at_limit(ctx, status, &stop) && stop == KBRS_AT_TIME_LIMIT))
        return status;
    job.evidence = evidence;
    job.probes = kbrsi_count_probes(problem, evidence);
    KBRSI_TRY(kbrsi_choose_and_run(ctx, job, lift, best));
    ctx->internal.limit = 0; /* what is left needs less than the work that has just been freed */
    return KBRSI_SCOPED(kbrsi_note_samples(ctx, evidence, &(*best)->notes));
}

/* Solves on the log at another stride. */
static kbrs_status kbrsi_solve_at_stride(kbrs_context *ctx, const kbrs_problem *problem,
                                         const kbrs_samples *given, size_t stride, int quick,
                                         kbrs_result **best) {
    const size_t limit = ctx->internal.limit;
    KBRSI_LOCAL(changed, kbrs_problem, 1);
    KBRSI_LOCAL(log, kbrs_samples, 1);
    *changed = *problem;
    *log = *given;
    log->count = 0;
    changed->stride = stride;
    if (quick) {
        changed->effort = kbrsi_max(problem->effort / 5, KBRSI_R(0.01));
        changed->horizon = problem->horizon ? problem->horizon : 40;
        changed->max_bytes = 0;
        if (kbrsi_lift_is_auto(problem)) changed->lift = "none";
    }
    const kbrs_status status = kbrsi_solve(ctx, changed, log, NULL, best);
    ctx->internal.limit = limit;
    return status;
}

/* Tries ever longer strides above `*stride`, in quick runs, until two in a row fail to beat the
 * set's
 * `*share`. One that needs mean inputs must beat it by more, as its promise assumes more. */
static kbrs_status kbrsi_search_strides(kbrs_context *ctx, const kbrs_problem *problem,
                                        const kbrs_samples *samples, size_t *stride,
                                        kbrs_real *share) {
    static const size_t strides[] = {1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 500};
    const size_t from = *stride;
    for (size_t k = 0, misses = 0; k < KBRSI_COUNT(strides) && misses < 2 && !ctx->internal.late;
         k++) {
        kbrs_result *trial = NULL;
        kbrs_stop stop = KBRS_AT_HORIZON;
        if (strides[k] <= from) continue;
        if (k > 0 && strides[k] > samples->log.rows / 40) break;
        const kbrs_status status =
            KBRSI_SCOPED(kbrsi_solve_at_stride(ctx, problem, samples, strides[k], 1, &trial));
        const int useful = status == KBRS_OK && trial && kbrs_summarise(trial).useful;
        if (useful &&
            kbrs_summarise(trial).share > *share * KBRSI_R(trial->notes.averaged ? 1.1 : 1.02)) {
            *stride = strides[k];
            *share = kbrs_summarise(trial).share;
            misses = 0;
        } else {
            misses += *stride != from || status != KBRS_OK;
        }
        kbrs_free(ctx, trial);
        if (status != KBRS_OK && status != KBRS_BAD_INPUT)
            return kbrsi_at_limit(ctx, status, &stop) ? KBRS_OK : status;
    }
    return KBRS_OK;
}

/* Chooses the stride if that is left to us. Otherwise, when noise has kept the set small, sees
 * whether a longer one would help, so that the report gives only advice that works. */
static kbrs_status kbrsi_solve_log(kbrs_context *ctx, const kbrs_problem *problem,
                                   const kbrs_samples *samples, kbrs_result **best) {
    size_t stride = problem->stride;
    kbrs_real share = 0;
    if (stride == KBRS_AUTO) {
        KBRSI_TRY(kbrsi_search_strides(ctx, problem, samples, &stride, &share));
        KBRSI_TRY(kbrsi_solve_at_stride(ctx, problem, samples, kbrsi_more(stride, 1), 0, best));
        if (*best) (*best)->notes.chose_stride = 1;
        return KBRS_OK;
    }
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_solve(ctx, problem, samples, NULL, best)));
    if (!*best) return KBRS_OK;
    kbrsi_notes *notes = &(*best)->notes;
    share = kbrs_summarise(*best).share;
    if (notes->basis != KBRS_STATISTICAL || notes->advice.hints || notes->advice.jumps ||
        share > kbrsi_min(3 * notes->shares[0], KBRSI_R(0.5)) + KBRSI_R(0.01))
        return KBRS_OK;
    share *= KBRSI_R(1.2);
    ctx->internal.limit = problem->memory_limit;
    KBRSI_TRY(kbrsi_search_strides(ctx, problem, samples, &stride, &share));
    notes->advice.stride = stride > problem->stride ? stride : 0;
    notes->advice.stride_share = share;
    return KBRS_OK;
}

/* Sets the limits, solves, and lifts them again. */
static kbrs_status kbrsi_solve_within_limits(kbrs_context *ctx, const kbrs_problem *problem,
                                             const kbrs_samples *samples, const kbrs_model *model,
                                             kbrs_result **out) {
    const double start = ctx->clock ? ctx->clock(ctx->user) : 0;
    kbrs_result *best = NULL;
    if (problem->time_limit > 0 && !ctx->clock)
        return KBRSI_REFUSE("a time limit needs a clock in the context");
    ctx->internal.deadline = problem->time_limit > 0 ? start + problem->time_limit : 0;
    ctx->internal.limit = problem->memory_limit;
    const kbrs_status status = KBRSI_SCOPED(samples && samples->log.rows
                                                ? kbrsi_solve_log(ctx, problem, samples, &best)
                                                : kbrsi_solve(ctx, problem, samples, model, &best));
    ctx->internal.deadline = 0;
    ctx->internal.limit = 0;
    ctx->internal.late = 0;
    if (status != KBRS_OK || !best) {
        kbrs_free(ctx, best);
        if (status == KBRS_NO_MEMORY && problem->memory_limit)
            kbrsi_say(ctx, "%s; memory_limit is too small to hold and index the samples",
                      ctx->message);
        return kbrsi_explain(ctx, status);
    }
    best->seconds = ctx->clock ? ctx->clock(ctx->user) - start : 0;
    best->peak = ctx->peak;
    *out = best;
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_solve(kbrs_context *ctx, const kbrs_problem *problem,
                                const kbrs_samples *samples, kbrs_result **out) {
    return kbrsi_solve_within_limits(ctx, problem, samples, NULL, out);
}

KBRS_API kbrs_status kbrs_solve_model(kbrs_context *ctx, const kbrs_problem *problem,
                                      const kbrs_model *model, kbrs_result **out) {
    return kbrsi_solve_within_limits(ctx, problem, NULL, model, out);
}

/* ---- [text] ---------------------------------------------------------------------------------
 * Text as people save it, brought to UTF-8 on the way in and escaped on the way out. */

#define KBRSI_NO_CHARACTER UINT32_C(0x110000)

typedef enum { KBRSI_UTF8, KBRSI_UTF16_LE, KBRSI_UTF16_BE, KBRSI_WINDOWS_1252 } kbrsi_encoding;

/* Takes a character off the text, or one byte if there is no valid character. */
static uint32_t kbrsi_next_utf8(kbrsi_span *text) {
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    const unsigned lead = (unsigned char)*text->at++;
    const size_t more = lead >= 0xf0 ? 3 : lead >= 0xe0 ? 2 : 1;
    uint32_t code = lead & (0x3fU >> more);
    if (lead < 0x80) return lead;
    if (lead < 0xc2 || lead > 0xf4 || kbrsi_length(*text) < more) return KBRSI_NO_CHARACTER;
    for (size_t k = 0; k < more; k++) {
        if (((unsigned char)text->at[k] & 0xc0) != 0x80) return KBRSI_NO_CHARACTER;
        code = code << 6 | ((unsigned char)text->at[k] & 0x3fU);
    }
    if (code < least[more] || code >= KBRSI_NO_CHARACTER || code >> 11 == 0x1b)
        return KBRSI_NO_CHARACTER;
    text->at += more;
    return code;
}

static uint32_t kbrsi_next_utf16(kbrsi_span *text, int big) {
    uint32_t units[2] = {0, 0};
    for (size_t k = 0; k < 2 && (k == 0 || units[0] >> 10 == 0x36); k++) {
        if (kbrsi_length(*text) < 2) {
            text->at = text->end;
            return KBRSI_NO_CHARACTER;
        }
        units[k] = (uint32_t)(unsigned char)text->at[!big] << 8 | (unsigned char)text->at[big];
        text->at += 2;
    }
    if (units[0] >> 11 != 0x1b) return units[0];
    return units[1] >> 10 == 0x37 ? 0x10000 + ((units[0] & 0x3ff) << 10 | (units[1] & 0x3ff))
                                  : KBRSI_NO_CHARACTER;
}

static uint32_t kbrsi_next_character(kbrsi_span *text, kbrsi_encoding encoding) {
    static const uint16_t windows[32] = {
        0x20ac, 0x0081, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
        0x2039, 0x0152, 0x008d, 0x017d, 0x008f, 0x0090, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
        0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0x009d, 0x017e, 0x0178};
    if (encoding == KBRSI_UTF8) return kbrsi_next_utf8(text);
    if (encoding != KBRSI_WINDOWS_1252) return kbrsi_next_utf16(text, encoding == KBRSI_UTF16_BE);
    const unsigned byte = (unsigned char)*text->at++;
    return byte >> 5 == 4 ? windows[byte & 31] : byte;
}

static void kbrsi_put_character(kbrsi_writer *out, uint32_t code) {
    const size_t more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    char bytes[4];
    for (size_t k = more; k > 0; k--, code >>= 6) bytes[k] = (char)(0x80 | (code & 0x3f));
    bytes[0] = (char)(more ? (0xff80U >> more & 0xff) | code : code);
    kbrsi_put(out, bytes, more + 1);
}

/* What word processors and spreadsheets put in place of plain characters; NULL for the rest. */
static const char *kbrsi_plain_form(uint32_t code) {
    switch (code) {
    case 0x200b:
    case 0xfeff: return "";
    case 0x00a0:
    case 0x202f: return " ";
    case 0x2013:
    case 0x2212: return "-";
    case 0x2018:
    case 0x2019: return "'";
    case 0x201c:
    case 0x201d: return "\"";
    case 0x2026: return "..";
    case 0x2264: return "<=";
    case 0x2265: return ">=";
    default: return NULL;
    }
}

static kbrsi_encoding kbrsi_guess_encoding(kbrsi_span text) {
    if (kbrsi_length(text) >= 2) {
        if (!memcmp(text.at, "\xff\xfe", 2) || (text.at[0] && !text.at[1])) return KBRSI_UTF16_LE;
        if (!memcmp(text.at, "\xfe\xff", 2) || (!text.at[0] && text.at[1])) return KBRSI_UTF16_BE;
    }
    while (text.at < text.end)
        if (kbrsi_next_utf8(&text) == KBRSI_NO_CHARACTER) return KBRSI_WINDOWS_1252;
    return KBRSI_UTF8;
}

static int kbrsi_is_ascii(kbrsi_span text) {
    unsigned bits = 0;
    for (size_t i = 0, size = kbrsi_length(text); i < size; i++) bits |= (unsigned char)text.at[i];
    return bits < 0x80 && !kbrsi_has(text, 0);
}

/* A text being read line by line. */
typedef struct {
    const char *name;
    kbrsi_span rest;
    size_t line; /* that `rest` starts on */
    kbrsi_encoding encoding;
} kbrsi_reader;

static kbrs_status kbrsi_check_size(kbrs_context *ctx, const char *name, uint64_t size,
                                    uint64_t limit) {
    return size > limit
               ? KBRSI_REFUSE("%s: the file is over the limit of %.0f bytes", name, (double)limit)
               : KBRS_OK;
}

/* ASCII is read where it lies. Anything else is decoded into the scope. */
static kbrs_status kbrsi_new_reader(kbrs_context *ctx, const kbrs_text *text, uint64_t limit,
                                    kbrsi_reader *reader) {
    kbrsi_span bytes =
        text->size ? kbrsi_between(text->data, text->data + text->size) : kbrsi_whole("");
    reader->name = kbrsi_name_of(text);
    reader->line = 1;
    reader->encoding = KBRSI_UTF8;
    KBRSI_TRY(kbrsi_check_size(ctx, reader->name, text->size, limit));
    /* The end-of-file mark of DOS. */
    if (text->size && text->data[text->size - 1] == 0x1a) bytes.end--;
    reader->rest = bytes;
    if (kbrsi_is_ascii(bytes)) return KBRS_OK;

    kbrsi_writer out = kbrsi_new_writer(ctx);
    reader->encoding = kbrsi_guess_encoding(bytes);
    kbrsi_writer_room(&out, text->size / (reader->encoding == KBRSI_UTF8 ? 1 : 2));
    for (size_t line = 1; bytes.at < bytes.end && out.status == KBRS_OK;) {
        const uint32_t code = kbrsi_next_character(&bytes, reader->encoding);
        const char *plain = kbrsi_plain_form(code);
        if (code == 0 || code == KBRSI_NO_CHARACTER)
            return KBRSI_REFUSE("%s:%zu: this is not plain text; save the file as text in UTF-8 "
                                "(from a spreadsheet, as CSV)",
                                reader->name, line);
        if (plain) kbrsi_put(&out, plain, strlen(plain));
        else kbrsi_put_character(&out, code);
        line += code == '\n';
    }
    KBRSI_TRY(kbrsi_written(&out, &reader->rest.at));
    reader->rest.end = reader->rest.at + out.sink.size;
    return KBRS_OK;
}

static int kbrsi_is_line_end(char c) { return c == '\n' || c == '\r'; }

/* Lines end in LF, CR, CR LF, or the CR CR LF that a text-mode write of CR LF leaves. */
static kbrsi_span kbrsi_next_line(kbrsi_reader *reader) {
    const char *from = reader->rest.at, *at = from, *end = reader->rest.end;
    while (at < end && !kbrsi_is_line_end(*at)) at++;
    const size_t mark = end - at > 2 && !memcmp(at, "\r\r\n", 3) ? 3
                        : end - at > 1 && !memcmp(at, "\r\n", 2) ? 2
                                                                 : at < end;
    reader->rest.at = at + mark;
    reader->line++;
    return kbrsi_between(from, at);
}

static kbrsi_span kbrsi_unquote(kbrsi_span span) {
    const int quoted = kbrsi_length(span) >= 2 && (*span.at == '"' || *span.at == '\'') &&
                       span.end[-1] == *span.at;
    return quoted ? kbrsi_trim(kbrsi_between(span.at + 1, span.end - 1)) : span;
}

/* Puts the file and the line before the message of a refusal. */
static kbrs_status kbrsi_on_line(kbrs_context *ctx, const char *name, size_t line,
                                 kbrs_status status) {
    if (status == KBRS_BAD_INPUT) kbrsi_say(ctx, "%s:%zu: %s", name, line, ctx->message);
    return status;
}

typedef enum {
    KBRSI_FOR_TERMINAL,
    KBRSI_FOR_JSON,
    KBRSI_FOR_XML,
    KBRSI_FOR_C_COMMENT
} kbrsi_audience;

/* Writes a user's text so that it stays text. What cannot be shown becomes a question mark. */
static void kbrsi_put_text(kbrsi_writer *out, const char *text, kbrsi_audience audience) {
    uint32_t last = 0;
    for (kbrsi_span rest = kbrsi_whole(text); rest.at < rest.end;) {
        const uint32_t code = kbrsi_next_utf8(&rest);
        const int steers = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
        const int hidden = code < ' ' || (code >= 0x7f && code < 0xa0) || steers ||
                           code >> 1 == 0x7fff || code == KBRSI_NO_CHARACTER;
        if (audience == KBRSI_FOR_C_COMMENT && (last == '*' || last == '/') &&
            code == '*' + '/' - last)
            kbrsi_put(out, " ", 1);
        if (audience == KBRSI_FOR_JSON && (code == '"' || code == '\\')) kbrsi_put(out, "\\", 1);
        if (audience == KBRSI_FOR_XML && (code == '<' || code == '>' || code == '&' || code == '"'))
            kbrsi_print(out, "&#%d;", (int)code);
        else kbrsi_put_character(out, hidden ? '?' : code);
        last = code;
    }
}

/* ---- [csv] ----------------------------------------------------------------------------------
 * Rows, cells and numbers. The header is found by the names that are wanted of it, and that settles
 * the separator too. */

#define KBRSI_MAX_CELLS 4096    /* in a row */
#define KBRSI_MAX_QUOTED 16384  /* bytes of a cell that runs over several lines */
#define KBRSI_MAX_PREAMBLE 1000 /* lines before the first row */

static const char kbrsi_separators[] = ";\t,| ";

typedef struct {
    KBRSI_LIST(kbrsi_span) cells;
    size_t filled; /* cells up to the last that is not empty */
    size_t line;
} kbrsi_cells;

typedef struct {
    kbrsi_reader reader;
    char separator;
    kbrsi_cells header, row;
    size_t headers;                    /* repeats of the header so far: each starts a run */
    size_t point, comma, proved_comma; /* the first lines with such a decimal mark, or 0 */
} kbrsi_csv;

static int kbrsi_ends_cell(const char *at, const char *end, char separator) {
    return at == end || *at == separator || kbrsi_is_line_end(*at) ||
           (separator == ' ' && *at == '\t');
}

static const char *kbrsi_skip_padding(const char *at, const char *end, char separator) {
    while (at < end && kbrsi_is_blank(*at) && (*at != separator || separator == ' ')) at++;
    return at;
}

/* The end of the quoted cell at `at`, or `at` if it is not one. */
static const char *kbrsi_quoted_end(const char *at, const char *end, char separator) {
    const char *last = end - at > KBRSI_MAX_QUOTED ? at + KBRSI_MAX_QUOTED : end;
    for (const char *next = at + 1; next < last; next++) {
        if (*next != '"') continue;
        if (++next < end && *next == '"') continue;
        return separator == ' ' ||
                       kbrsi_ends_cell(kbrsi_skip_padding(next, end, separator), end, separator)
                   ? next
                   : at;
    }
    return at;
}

/* Takes one row off the reader. A row with too many cells keeps one more than the limit. */
static kbrs_status kbrsi_split_row(kbrs_context *ctx, kbrsi_reader *reader, char separator,
                                   kbrsi_cells *row) {
    const char *at = reader->rest.at, *end = reader->rest.end;
    row->cells.count = row->filled = 0;
    row->line = reader->line;
    for (;; at++) {
        const char *from = at = kbrsi_skip_padding(at, end, separator);
        if (at < end && *at == '"') at = kbrsi_quoted_end(at, end, separator);
        for (const char *inside = from; inside < at; inside++) reader->line += *inside == '\n';
        while (!kbrsi_ends_cell(at, end, separator)) at++;
        const kbrsi_span cell = kbrsi_unquote(kbrsi_trim(kbrsi_between(from, at)));
        KBRSI_PUSH(row->cells, kbrsi_span, cell);
        if (cell.at < cell.end || row->cells.count > KBRSI_MAX_CELLS)
            row->filled = row->cells.count;
        if (at == end || kbrsi_is_line_end(*at) || row->cells.count > KBRSI_MAX_CELLS) break;
    }
    reader->rest.at = at;
    kbrsi_next_line(reader);
    return KBRS_OK;
}

static kbrsi_span kbrsi_cell(const kbrsi_cells *row, size_t column) {
    return column < row->cells.count ? row->cells.at[column] : kbrsi_whole("");
}

static int kbrsi_starts_with(kbrsi_span text, const char *prefix) {
    const size_t size = strlen(prefix);
    return kbrsi_length(text) >= size &&
           kbrsi_matches(kbrsi_between(text.at, text.at + size), prefix);
}

static int kbrsi_is_one_of(kbrsi_span word, const char *list) {
    for (kbrsi_span rest = kbrsi_whole(list); rest.at < rest.end;) {
        const kbrsi_span item = kbrsi_next_item(&rest);
        size_t same = 0;
        while (word.at + same < word.end && item.at + same < item.end &&
               kbrsi_lower(word.at[same]) == item.at[same])
            same++;
        if (same == kbrsi_length(word) && same == kbrsi_length(item)) return 1;
    }
    return 0;
}

/* Steps over the mark of a comment line, if there is one. A spreadsheet's #N/A is a cell. */
static int kbrsi_enter_comment(kbrsi_reader *reader) {
    kbrsi_span rest = reader->rest;
    rest.at = kbrsi_skip_padding(rest.at, rest.end, ' ');
    if (rest.at == rest.end || (*rest.at != '#' && *rest.at != '%' && *rest.at != '/')) return 0;
    if (kbrsi_starts_with(rest, "#N/A") || kbrsi_starts_with(rest, "#DIV/0") ||
        kbrsi_starts_with(rest, "#VALUE!") || kbrsi_starts_with(rest, "#NUM!") ||
        kbrsi_starts_with(rest, "#REF!") || (*rest.at == '/' && !kbrsi_starts_with(rest, "//")))
        return 0;
    for (const char mark = *rest.at; rest.at < rest.end && *rest.at == mark;) rest.at++;
    reader->rest = rest;
    return 1;
}

/* Takes the next row that is not blank or a comment. At the end it has no filled cell. */
static kbrs_status kbrsi_split_next(kbrs_context *ctx, kbrsi_reader *reader, char separator,
                                    kbrsi_cells *row) {
    for (row->filled = 0; row->filled == 0 && reader->rest.at < reader->rest.end;) {
        if (kbrsi_enter_comment(reader)) kbrsi_next_line(reader);
        else KBRSI_TRY(kbrsi_split_row(ctx, reader, separator, row));
    }
    return KBRS_OK;
}

/* The decimal mark that makes the cell a number, or 0. A whole number counts as having a point. */
static char kbrsi_cell_value(kbrsi_span cell, double *value) {
    const int negative = cell.at < cell.end && *cell.at == '-';
    cell.at += negative || (cell.at < cell.end && *cell.at == '+');
    const char mark = (char)(kbrsi_scan_number(cell.at, cell.end, '.', value) == cell.end   ? '.'
                             : kbrsi_scan_number(cell.at, cell.end, ',', value) == cell.end ? ','
                                                                                            : 0);
    if (mark && negative) *value = -*value;
    return mark;
}

static size_t kbrsi_count_numbers(const kbrsi_cells *row) {
    size_t count = 0;
    double value = 0;
    for (size_t k = 0; k < row->filled; k++)
        count += kbrsi_cell_value(row->cells.at[k], &value) != 0;
    return count;
}

static int kbrsi_is_not_finite(kbrsi_span cell) {
    return kbrsi_is_one_of(cell, "nan, -nan, inf, +inf, -inf, infinity, -infinity");
}

/* A cell of the row in hand: NaN if it is empty. */
static kbrs_status kbrsi_read_number(kbrs_context *ctx, kbrsi_csv *csv, size_t column,
                                     double *value) {
    kbrsi_span cell = kbrsi_cell(&csv->row, column);
    const size_t line = csv->row.line;
    *value = (double)NAN;
    if (cell.at == cell.end) return KBRS_OK;
    const char mark = kbrsi_cell_value(cell, value);
    if (!mark || !kbrsi_finite(KBRSI_R(*value)))
        return KBRSI_REFUSE(
            "%s:%zu: column \"%.*s\" holds \"%.*s\"%s; remove the row or leave the cell empty",
            csv->reader.name, line, KBRSI_SHOW(kbrsi_cell(&csv->header, column)), KBRSI_SHOW(cell),
            mark || kbrsi_is_not_finite(cell) ? ", which is not a finite number" : "");
    if (mark == '.' && !csv->point && kbrsi_has(cell, '.')) csv->point = line;
    if (mark == ',' && !csv->comma) csv->comma = line;
    cell.at += *cell.at == '-' || *cell.at == '+';
    if (mark == ',' && (csv->separator == ';' || !kbrsi_may_be_thousands(cell, ',')))
        csv->proved_comma = line;
    if (!csv->point || !csv->comma) return KBRS_OK;
    return KBRSI_REFUSE("%s:%zu: line %zu has a point in a number and line %zu a comma, so one may "
                        "mark thousands; use one "
                        "decimal mark and no other",
                        csv->reader.name, line, csv->point, csv->comma);
}

static int kbrsi_repeats_header(const kbrsi_csv *csv) {
    for (size_t k = 0; k < csv->header.filled; k++)
        if (!kbrsi_same(kbrsi_cell(&csv->row, k), csv->header.cells.at[k])) return 0;
    return 1;
}

/* Moves to the next row. Only a complete last line may be short, as when a log has no last
 * input. */
static kbrs_status kbrsi_next_row(kbrs_context *ctx, kbrsi_csv *csv, int *found) {
    kbrsi_reader *reader = &csv->reader;
    const kbrsi_cells *row = &csv->row;
    KBRSI_TRY(kbrsi_split_next(ctx, reader, csv->separator, &csv->row));
    for (; row->filled && kbrsi_repeats_header(csv); csv->headers++)
        KBRSI_TRY(kbrsi_split_next(ctx, reader, csv->separator, &csv->row));
    *found = row->filled > 0;
    if (!*found && csv->comma && !csv->proved_comma)
        return KBRSI_REFUSE("%s:%zu: the commas in the numbers could mark decimals or thousands; "
                            "save the file with "
                            "decimal points",
                            reader->name, csv->comma);
    if (!*found || (row->cells.count >= csv->header.filled && row->filled <= csv->header.filled))
        return KBRS_OK;

    const int extra = row->filled > csv->header.filled;
    const char *at = reader->rest.at;
    while (at < reader->rest.end && (kbrsi_is_line_end(*at) || kbrsi_is_blank(*at))) at++;
    if (!extra && at == reader->rest.end && kbrsi_is_line_end(reader->rest.at[-1])) return KBRS_OK;
    return KBRSI_REFUSE(
        "%s:%zu: the row has %zu cells and the header %zu; %s", reader->name, row->line,
        extra ? row->filled : row->cells.count, csv->header.filled,
        extra && csv->separator == ','
            ? "if the numbers have decimal commas, separate the cells with semicolons"
        : !extra && at == reader->rest.end ? "the file seems to be cut off, so remove that row"
                                           : "give every row a cell for each column");
}

/* ---- [columns] ------------------------------------------------------------------------------
 * Finds the header of a CSV file, and in it the column of each state and input. */

/* A column is known by its header in the problem, or else by its name. */
typedef struct {
    const char *header, *name, *suffix;
    size_t index, rival; /* KBRSI_NONE if absent; a second column that fits as well */
} kbrsi_column;

static kbrsi_column kbrsi_column_named(const char *header, const char *name, const char *suffix) {
    const kbrsi_column column = {header ? header : name, name, suffix, KBRSI_NONE, KBRSI_NONE};
    return column;
}

static kbrsi_column kbrsi_axis_column(const kbrsi_frame *frame, size_t axis, const char *suffix) {
    const kbrs_problem *problem = frame->problem;
    return kbrsi_column_named(axis < frame->states ? problem->state[axis].column
                                                   : problem->input[axis - frame->states].column,
                              frame->names[axis], suffix);
}

/* "speed" of "speed (m/s)" or "speed [m/s]". */
static kbrsi_span kbrsi_without_unit(kbrsi_span cell) {
    if (cell.at == cell.end || (cell.end[-1] != ')' && cell.end[-1] != ']')) return cell;
    const kbrsi_span name =
        kbrsi_trim(kbrsi_between(cell.at, kbrsi_find(cell, cell.end[-1] == ')' ? '(' : '[')));
    return name.at < name.end ? name : cell;
}

/* Code pages agree on ASCII alone, so in one the other letters of a mostly plain name may
 * differ. */
static int kbrsi_matches_in_ascii(kbrsi_span cell, kbrsi_span name) {
    long plain = 0;
    while (cell.at < cell.end && name.at < name.end) {
        const uint32_t a = kbrsi_next_utf8(&cell), b = kbrsi_next_utf8(&name);
        if ((a < 0x80 || b < 0x80) && a != b) return 0;
        plain += a < 0x80 ? 1 : -1;
    }
    return cell.at == cell.end && name.at == name.end && plain > 0;
}

/* Equal but for case and for the marks between words: "X Next" spells "x_next". */
static int kbrsi_spells(kbrsi_span cell, const char *text) {
    for (;; cell.at++, text++) {
        while (cell.at < cell.end && strchr(" _.", *cell.at)) cell.at++;
        text += strspn(text, " _.");
        if (cell.at == cell.end || kbrsi_lower(*cell.at) != kbrsi_lower(*text))
            return cell.at == cell.end && !*text;
    }
}

/* The name in "x_next", "x next", "next_x" or "x+"; empty if the cell is none of these. */
static kbrsi_span kbrsi_without_next(kbrsi_span cell) {
    const size_t size = kbrsi_length(cell);
    if (size > 1 && (cell.end[-1] == '+')) return kbrsi_between(cell.at, cell.end - 1);
    if (size > 4 && kbrsi_starts_with(kbrsi_between(cell.end - 4, cell.end), "next"))
        return kbrsi_between(cell.at, cell.end - 4 - (strchr(" _-", cell.end[-5]) != NULL));
    return kbrsi_between(size > 4 && kbrsi_starts_with(cell, "next") ? cell.at + 4 : cell.end,
                         cell.end);
}

/* How well a header cell fits a name, or the name of its next value: 0 for not at all, 4 for
 * exactly. */
static int kbrsi_fit_of(const kbrsi_csv *csv, kbrsi_span cell, const char *name, int next) {
    for (int bare = 0; bare < 2; bare++, cell = kbrsi_without_unit(cell)) {
        const kbrsi_span stem = next ? kbrsi_without_next(cell) : cell;
        if (stem.at == stem.end) continue;
        if (!bare && kbrsi_matches(stem, name)) return 3 + kbrsi_equals(stem, name);
        if (kbrsi_spells(stem, name)) return 2;
        if (csv->reader.encoding == KBRSI_WINDOWS_1252 &&
            kbrsi_matches_in_ascii(stem, kbrsi_whole(name)))
            return 1;
    }
    return 0;
}

/* Looks for each column in a row, and counts those that are there. */
static size_t kbrsi_locate(const kbrsi_csv *csv, const kbrsi_cells *header, kbrsi_column *columns,
                           size_t count) {
    size_t found = 0;
    for (kbrsi_column *column = columns; column < columns + count; column++) {
        int best = 0;
        column->index = column->rival = KBRSI_NONE;
        for (size_t k = 0; k < header->filled; k++) {
            const int by_header =
                kbrsi_fit_of(csv, header->cells.at[k], column->header, *column->suffix);
            const int fit =
                by_header ? 4 + by_header
                          : kbrsi_fit_of(csv, header->cells.at[k], column->name, *column->suffix);
            if (fit == 0 || fit < best) continue;
            column->rival = fit == best ? k : KBRSI_NONE;
            if (fit > best) column->index = k;
            best = fit;
        }
        found += best > 0;
    }
    return found;
}

static kbrs_status kbrsi_missing_column(kbrs_context *ctx, const kbrsi_csv *csv,
                                        const kbrsi_column *column) {
    const kbrsi_cells *header = &csv->header;
    char list[200] = "";
    if (2 * kbrsi_count_numbers(header) >= header->filled)
        return KBRSI_REFUSE(
            "there is no header; start the file with a row of names, among them \"%s\"",
            column->header);
    for (size_t k = 0; k < header->filled && k < 50; k++)
        kbrsi_append(list, sizeof list, "%s\"%.*s\"", k ? ", " : "",
                     KBRSI_SHOW(header->cells.at[k]));
    return KBRSI_REFUSE("there is no column \"%.60s%s\" among %s; %s", column->header,
                        column->suffix, list,
                        csv->reader.encoding == KBRSI_WINDOWS_1252
                            ? "the file is in a legacy code page, so save it as UTF-8"
                            : "rename it, or give its header under [columns]");
}

static kbrs_status kbrsi_judge_columns(kbrs_context *ctx, const kbrsi_csv *csv,
                                       const kbrsi_column *columns, size_t count) {
    if (csv->header.filled > KBRSI_MAX_CELLS)
        return KBRSI_REFUSE("there are more than %d columns", KBRSI_MAX_CELLS);
    for (size_t j = 0; j < count; j++) {
        const kbrsi_column *column = columns + j;
        if (column->index == KBRSI_NONE) return kbrsi_missing_column(ctx, csv, column);
        if (column->rival != KBRSI_NONE)
            return KBRSI_REFUSE("columns %zu and %zu could both be \"%.60s%s\"; rename one",
                                column->index + 1, column->rival + 1, column->header,
                                column->suffix);
        for (size_t k = 0; k < j; k++)
            if (columns[k].index == column->index)
                return KBRSI_REFUSE("column %zu would serve as both %s and %s; give each its own",
                                    column->index + 1, columns[k].name, column->name);
    }
    return KBRS_OK;
}

/* Locates the columns in the header, and refuses unless each is there once. */
static kbrs_status kbrsi_require(kbrs_context *ctx, const kbrsi_csv *csv, kbrsi_column *columns,
                                 size_t count) {
    kbrsi_locate(csv, &csv->header, columns, count);
    return kbrsi_on_line(ctx, csv->reader.name, csv->header.line,
                         kbrsi_judge_columns(ctx, csv, columns, count));
}

/* Whether the row in hand gives units rather than values. */
static int kbrsi_is_units_row(const kbrsi_csv *csv) {
    for (size_t k = 0; k < csv->row.filled; k++) {
        const kbrsi_span cell = csv->row.cells.at[k];
        if (kbrsi_is_not_finite(cell) || kbrsi_is_one_of(cell, "n/a, #n/a, na, null, none, ?"))
            return 0;
        if (cell.at < cell.end &&
            kbrsi_is_digit(cell.at[kbrsi_length(cell) > 1 && *cell.at == '-']) &&
            !kbrsi_starts_with(cell, "1/"))
            return 0;
    }
    return csv->row.filled > 1 && csv->row.cells.count >= csv->header.filled &&
           kbrsi_count_numbers(&csv->row) == 0;
}

/* Whether the rows after a line fit it as their header. Leaves the reader after any units. */
static kbrs_status kbrsi_heads_rows(kbrs_context *ctx, kbrsi_csv *csv, int commented, int *fits) {
    kbrsi_reader ahead = csv->reader;
    KBRSI_TRY(kbrsi_split_next(ctx, &ahead, csv->separator, &csv->row));
    if (!commented && kbrsi_is_units_row(csv)) {
        csv->reader = ahead;
        KBRSI_TRY(kbrsi_split_next(ctx, &ahead, csv->separator, &csv->row));
    }
    *fits = csv->row.cells.count >= csv->header.filled && csv->row.filled <= csv->header.filled &&
            kbrsi_count_numbers(&csv->row) > 0;
    return KBRS_OK;
}

/* Takes the line at `from` as the header, and scores it: by the wanted columns that it has, then by
 * whether the rows below fit it, then by whether it has several cells and no numbers. */
static kbrs_status kbrsi_try_header(kbrs_context *ctx, kbrsi_csv *csv, kbrsi_reader from,
                                    char separator, kbrsi_column *columns, size_t count,
                                    size_t *score) {
    const int commented = kbrsi_enter_comment(&from);
    int fits = 0;
    csv->reader = from;
    csv->separator = separator;
    KBRSI_TRY(kbrsi_split_row(ctx, &csv->reader, separator, &csv->header));
    *score = 0;
    if (csv->header.filled == 0) return KBRS_OK;
    const size_t found = kbrsi_locate(csv, &csv->header, columns, count),
                 several = csv->header.cells.count > 1;
    const size_t worded = several && kbrsi_count_numbers(&csv->header) == 0;
    if (found || worded) KBRSI_TRY(kbrsi_heads_rows(ctx, csv, commented, &fits));
    *score = 16 * found + 8 * (size_t)fits + 4 * (size_t)!commented + 2 * worded + several;
    return KBRS_OK;
}

/* Opens a file at its first row, with the best header that comes before any row of numbers. The
 * columns must be there. Allocates in the scope. */
static kbrs_status kbrsi_new_csv(kbrs_context *ctx, const kbrs_text *text, kbrsi_column *columns,
                                 size_t count, kbrsi_csv *csv) {
    kbrsi_reader line;
    size_t best = 0, score = 0;
    char separator = ',';
    memset(csv, 0, sizeof *csv);
    KBRSI_TRY(kbrsi_new_reader(ctx, text, KBRS_MAX_TEXT, &line));
    KBRSI_OPEN(csv->header.cells, kbrsi_span);
    KBRSI_OPEN(csv->row.cells, kbrsi_span);
    kbrsi_reader chosen = line;
    for (size_t numeric = 0;
         line.rest.at < line.rest.end && line.line <= KBRSI_MAX_PREAMBLE && numeric < 20;
         kbrsi_next_line(&line)) {
        for (const char *trial = kbrsi_separators; *trial; trial++) {
            KBRSI_TRY(kbrsi_try_header(ctx, csv, line, *trial, columns, count, &score));
            if (score <= best) continue;
            best = score;
            chosen = line;
            separator = *trial;
        }
        if (best >= (count ? 16 * count + 8 : 10)) break;
        numeric += kbrsi_is_digit(*line.rest.at) || *line.rest.at == '-';
    }
    if (best == 0)
        return KBRSI_REFUSE("%s: the file has no header; it needs a row of names, then a row of "
                            "numbers for each sample",
                            line.name);
    KBRSI_TRY(kbrsi_try_header(ctx, csv, chosen, separator, columns, count, &score));
    return kbrsi_require(ctx, csv, columns, count);
}

/* Reads the first `count` axes of every row into the scope. One that is not given holds a NaN. */
static kbrs_status kbrsi_read_points(kbrs_context *ctx, const kbrsi_frame *frame,
                                     const kbrs_text *text, size_t count, kbrsi_reals *points) {
    kbrsi_column columns[KBRSI_MAX_AXES];
    kbrsi_csv csv;
    int found = 0;
    for (size_t j = 0; j < count; j++) columns[j] = kbrsi_axis_column(frame, j, "");
    KBRSI_OPEN(*points, kbrs_real);
    KBRSI_TRY(kbrsi_new_csv(ctx, text, columns, count, &csv));
    for (;;) {
        KBRSI_TRY(kbrsi_next_row(ctx, &csv, &found));
        if (!found) return KBRS_OK;
        for (size_t j = 0; j < count; j++) {
            double value = (double)NAN;
            if (!kbrsi_is_not_finite(kbrsi_cell(&csv.row, columns[j].index)))
                KBRSI_TRY(kbrsi_read_number(ctx, &csv, columns[j].index, &value));
            KBRSI_PUSH(*points, kbrs_real, KBRSI_R(value));
        }
    }
}

/* ---- [log] ----------------------------------------------------------------------------------
 * Samples from a CSV file: a row each if it has the _next columns, and otherwise pairs of rows. */

/* As shares of the usual interval: one further off is a gap, and a mean further off another rate.
 */
#define KBRSI_TIME_SLACK 0.25
#define KBRSI_RATE_SLACK 0.01

#define KBRSI_TIME_HEADERS "time, timestamp, datetime, seconds, time_s, time_ms, t_s, t_ms, zeit"
#define KBRSI_RUN_HEADERS "run, run_id, episode, trial, experiment, trajectory"

/* A capital T is more often a temperature. */
static int kbrsi_is_time_header(kbrsi_span name) {
    return kbrsi_equals(name, "t") || kbrsi_is_one_of(name, KBRSI_TIME_HEADERS);
}
static int kbrsi_is_clock_header(kbrsi_span name) {
    return kbrsi_is_time_header(name) || kbrsi_matches(name, "step");
}
static int kbrsi_is_run_header(kbrsi_span name) { return kbrsi_is_one_of(name, KBRSI_RUN_HEADERS); }

/* What separates a row of a log from the one before. */
typedef struct {
    double interval; /* NaN if a time is missing; 1 without a time column */
    int restarts;
    size_t line;
} kbrsi_seam;

typedef struct {
    const kbrsi_frame *frame;
    kbrsi_csv csv;
    kbrsi_column columns[KBRSI_MAX_AXES + KBRS_MAX_STATES];
    size_t time, run; /* columns, or KBRSI_NONE */
    kbrsi_pairs_so_far out;
    kbrsi_reals rows; /* these three are the log of every file so far */
    KBRSI_LIST(unsigned char) breaks;
    kbrsi_words lines;
} kbrsi_log;

/* Seconds in "12:30:05.25", perhaps after a date and before AM, PM or a zone. Only differences
 * matter, so a date that is not year-month-day just has to make a gap when it changes. */
static int kbrsi_read_clock(kbrsi_span cell, double *seconds) {
    const char *colon = kbrsi_find(cell, ':'), *at = cell.at;
    double date[3] = {0}, clock[3] = {0}, number = 0;
    size_t dates = 0, clocks = 0;
    while (at < colon) { /* whole numbers up to the hour; the mark 'x' never comes */
        const char *end = kbrsi_is_digit(*at) ? kbrsi_scan_number(at, colon, 'x', &number) : at + 1;
        if (end == colon && kbrsi_is_digit(*at)) clock[clocks++] = number;
        else if (kbrsi_is_digit(*at) && dates < 3) date[dates++] = number;
        at = end;
    }
    for (; clocks > 0 && clocks < 3 && at && at < cell.end && *at == ':'; clocks++)
        at = kbrsi_scan_number(at + 1, cell.end, kbrsi_has(cell, ',') ? ',' : '.', clock + clocks);
    if (clocks < 2 || !at) return 0;
    const kbrsi_span half = kbrsi_trim(kbrsi_between(at, cell.end));
    if (kbrsi_is_one_of(half, "am, pm"))
        clock[0] = fmod(clock[0], 12) + (kbrsi_matches(half, "pm") ? 12 : 0);
    const double year = date[0] - (date[1] < 3), month = date[1] + (date[1] < 3 ? 9 : -3);
    const double days =
        dates ? floor(365.25 * (year - 2000)) + floor(30.6 * month + 0.5) + date[2] : 0;
    *seconds = 86400 * days + 3600 * clock[0] + 60 * clock[1] + clock[2];
    return 1;
}

/* The column that the problem names, or else one with a usual header that has no other use. */
static kbrs_status kbrsi_optional_column(kbrs_context *ctx, const kbrsi_log *log,
                                         const char *header, int (*usual)(kbrsi_span name),
                                         size_t *index) {
    kbrsi_column column = kbrsi_column_named(header, header, "");
    if (header && !kbrsi_matches(kbrsi_whole(header), "none"))
        KBRSI_TRY(kbrsi_require(ctx, &log->csv, &column, 1));
    for (size_t k = log->csv.header.filled; !header && k-- > 0;) {
        int spare = usual(kbrsi_without_unit(log->csv.header.cells.at[k]));
        for (size_t j = 0; j < log->frame->axes; j++) spare &= log->columns[j].index != k;
        if (spare) column.index = k;
    }
    *index = column.index;
    return KBRS_OK;
}

/* At least as many as the rows that are left, unless the line ends are mixed. */
static size_t kbrsi_rows_left(const kbrsi_csv *csv) {
    const kbrsi_span rest = csv->reader.rest;
    const char mark = kbrsi_has(rest, '\n') ? '\n' : '\r';
    size_t count = 1;
    for (size_t i = 0, size = kbrsi_length(rest); i < size; i++) count += rest.at[i] == mark;
    return kbrsi_fewer(count, kbrsi_length(rest) / (2 * csv->header.filled) + 1);
}

/* Appends the first `count` columns of the row in hand. */
static kbrs_status kbrsi_push_row(kbrs_context *ctx, kbrsi_log *log, size_t count,
                                  kbrsi_reals *values) {
    KBRSI_RESERVE(*values, kbrs_real, count);
    for (size_t j = 0; j < count; j++) {
        double value = 0;
        if (log->columns[j].index != KBRSI_NONE)
            KBRSI_TRY(kbrsi_read_number(ctx, &log->csv, log->columns[j].index, &value));
        values->at[values->count++] = KBRSI_R(value);
    }
    return KBRS_OK;
}

/* A sample with an empty cell is left out. */
static kbrs_status kbrsi_read_tuples(kbrs_context *ctx, kbrsi_log *log) {
    const size_t width = log->frame->axes + log->frame->states, rows = kbrsi_rows_left(&log->csv);
    kbrsi_pairs_so_far *out = &log->out;
    if (log->frame->problem->stride > 1)
        return KBRSI_REFUSE(
            "%s: stride needs a log, and this file has _next columns; remove the one or the others",
            log->csv.reader.name);
    KBRSI_RESERVE(out->data, kbrs_real, kbrsi_product(rows, width));
    KBRSI_RESERVE(out->lines, uint32_t, rows);
    for (int found = 0;;) {
        KBRSI_TRY(kbrsi_next_row(ctx, &log->csv, &found));
        if (!found) return KBRS_OK;
        KBRSI_TRY(kbrsi_push_row(ctx, log, width, &out->data));
        if (kbrsi_first_wild(out->data.at + out->data.count - width, width) == KBRSI_NONE) {
            KBRSI_PUSH(out->lines, uint32_t, (uint32_t)log->csv.row.line);
        } else {
            out->data.count -= width;
            out->samples.incomplete++;
        }
    }
}

typedef KBRSI_LIST(kbrsi_seam) kbrsi_seams;

/* A run cell that is left empty continues the run above it. */
static kbrs_status kbrsi_read_series(kbrs_context *ctx, kbrsi_log *log, kbrsi_seams *seams) {
    kbrsi_csv *csv = &log->csv;
    kbrsi_span run = kbrsi_whole("");
    double now = 0;
    KBRSI_OPEN(*seams, kbrsi_seam);
    KBRSI_RESERVE(log->rows, kbrs_real, kbrsi_product(kbrsi_rows_left(csv), log->frame->axes));
    for (int found = 0;;) {
        const double before = now;
        const size_t headers = csv->headers;
        KBRSI_TRY(kbrsi_next_row(ctx, csv, &found));
        if (!found) return KBRS_OK;
        KBRSI_TRY(kbrsi_push_row(ctx, log, log->frame->axes, &log->rows));
        if (log->time == KBRSI_NONE) now += 1;
        else if (!kbrsi_read_clock(kbrsi_cell(&csv->row, log->time), &now) &&
                 kbrsi_read_number(ctx, csv, log->time, &now) != KBRS_OK)
            return KBRSI_REFUSE(
                "%s. A time is a number or has the form 12:30:05; or set time = none",
                ctx->message);
        const kbrsi_span label = kbrsi_cell(&csv->row, log->run);
        const int renamed = label.at < label.end && !kbrsi_same(label, run);
        const kbrsi_seam seam = {now - before, renamed || csv->headers > headers || now < before,
                                 csv->row.line};
        KBRSI_PUSH(*seams, kbrsi_seam, seam);
        if (renamed) run = label;
    }
}

/* The clock of a log. */
typedef struct {
    double period; /* the mean of the intervals that are no gap */
    double jitter; /* by how much one interval differs from the next, but for one in ten */
    double slack;  /* an interval further than this from the period is a gap */
} kbrsi_timing;

static int kbrsi_is_regular(const kbrsi_timing *timing, const kbrsi_seam *seam) {
    return !seam->restarts && fabs(seam->interval - timing->period) <= timing->slack;
}

/* Starts from the median interval within runs. Stamps that are rounded, as whole milliseconds are
 * at 400 Hz, make the intervals differ by a whole tick, and that is no gap. */
static kbrs_status kbrsi_find_timing(kbrs_context *ctx, const kbrsi_log *log,
                                     const kbrsi_seams *seams, kbrsi_timing *timing) {
    const size_t rows = seams->count, picks = kbrsi_fewer(rows, 1001);
    size_t count = 0, pairs = 0, backwards = 0, whole = 0;
    double sum = 0;
    KBRSI_LOCAL(intervals, kbrs_real, 2 * picks + 2);
    kbrs_real *changes = intervals + picks + 1;
    for (size_t k = 1; k < picks; k++) {
        const kbrsi_seam *seam = seams->at + kbrsi_spread(k, picks, rows);
        backwards += seam->interval < 0;
        if (seam->restarts || !(seam->interval >= 0)) continue;
        intervals[count++] = KBRSI_R(seam->interval);
        if (seam > seams->at + 1 && !seam[-1].restarts && seam[-1].interval >= 0)
            changes[pairs++] = KBRSI_R(fabs(seam->interval - seam[-1].interval));
    }
    if (backwards > 2 * count + 1)
        return KBRSI_REFUSE("%s: the time in column \"%.*s\" mostly runs backwards; sort the rows "
                            "oldest first, or set time = none",
                            log->csv.reader.name,
                            KBRSI_SHOW(kbrsi_cell(&log->csv.header, log->time)));
    kbrsi_sort(intervals, count);
    kbrsi_sort(changes, pairs);
    timing->period = (double)intervals[count - (count > 0) - count / 2];
    timing->jitter = (double)changes[pairs * 9 / 10];
    if (count > 0 && !(timing->period > 0))
        return KBRSI_REFUSE("%s: the time mostly stands still from row to row; log it with more "
                            "digits, or set time = none",
                            log->csv.reader.name);
    for (size_t k = 0; k < count && timing->jitter > 0; k++)
        whole += fabs(fmod((double)intervals[k] / timing->jitter + 0.5, 1) - 0.5) < 0.02;
    const int rounded = whole == count && timing->jitter < 0.6 * timing->period;
    timing->slack = KBRSI_TIME_SLACK * timing->period;
    if (rounded && 1.02 * timing->jitter > timing->slack) timing->slack = 1.02 * timing->jitter;
    count = 0;
    for (size_t i = 1; i < rows; i++) {
        if (!kbrsi_is_regular(timing, seams->at + i)) continue;
        sum += seams->at[i].interval - timing->period;
        count++;
    }
    if (count && fabs(sum) > 1e-6 * timing->period * (double)count)
        timing->period += sum / (double)count;
    return KBRS_OK;
}

/* Rows at another rate are those of another plant. A stretch whose mean interval is off by more
 * than jitter explains becomes gaps if such are rare, and otherwise the file is refused. */
static kbrs_status kbrsi_check_rate(kbrs_context *ctx, const kbrsi_log *log,
                                    const kbrsi_timing *timing, kbrsi_seams *seams) {
    size_t off = 0, lines[2] = {0, 0};
    kbrs_range means = kbrsi_no_range();
    for (size_t from = 1, to = 1; from < seams->count; from = kbrsi_more(to, from + 1)) {
        double sum = 0;
        for (to = from;
             to < seams->count && to < from + 100 && kbrsi_is_regular(timing, seams->at + to); to++)
            sum += seams->at[to].interval;
        if (to == from) continue;
        const double count = (double)(to - from), mean = sum / count;
        if (fabs(mean - timing->period) <=
            KBRSI_RATE_SLACK * timing->period + 3 * timing->jitter / sqrt(count))
            continue;
        means = kbrsi_include(means, KBRSI_R(mean));
        lines[0] = means.lo == KBRSI_R(mean) ? seams->at[from].line : lines[0];
        lines[1] = means.hi == KBRSI_R(mean) ? seams->at[from].line : lines[1];
        for (off += to - from; from < to; from++) seams->at[from].interval = 2 * timing->period;
        from--;
    }
    if (off <= seams->count / 20) return KBRS_OK;
    const int slower = (double)means.hi - timing->period > timing->period - (double)means.lo;
    return KBRSI_REFUSE("%s:%zu: a row takes %.4g here, and %.4g on average; all rows need the "
                        "same time step, so keep the runs of one rate",
                        log->csv.reader.name, lines[slower], (double)(slower ? means.hi : means.lo),
                        timing->period);
}

/* A step must be as long in every file. */
static kbrs_status kbrsi_note_period(kbrs_context *ctx, kbrsi_log *log, double period) {
    const double step = period * (double)kbrsi_stride_of(log->frame),
                 earlier = log->out.samples.period;
    if (log->time == KBRSI_NONE || period == 0) return KBRS_OK;
    if (earlier > 0 && fabs(step - earlier) > 2 * KBRSI_RATE_SLACK * earlier)
        return KBRSI_REFUSE("%s: a step takes %.4g here and %.4g in the data before; all samples "
                            "need the same step",
                            log->csv.reader.name, step, earlier);
    if (earlier == 0) log->out.samples.period = step;
    return KBRS_OK;
}

static kbrs_log kbrsi_log_so_far(const kbrsi_log *log) {
    const kbrs_log whole = {log->lines.count, log->rows.at, log->breaks.at, log->lines.at,
                            log->out.samples.period / (double)kbrsi_stride_of(log->frame)};
    return whole;
}

static kbrs_status kbrsi_read_pairs(kbrs_context *ctx, kbrsi_log *log) {
    const kbrsi_frame *frame = log->frame;
    const size_t first = log->lines.count;
    kbrsi_timing timing;
    kbrsi_seams seams;
    KBRSI_TRY(kbrsi_optional_column(ctx, log, frame->problem->time_column, kbrsi_is_time_header,
                                    &log->time));
    KBRSI_TRY(kbrsi_optional_column(ctx, log, frame->problem->run_column, kbrsi_is_run_header,
                                    &log->run));
    KBRSI_TRY(kbrsi_read_series(ctx, log, &seams));
    KBRSI_TRY(kbrsi_find_timing(ctx, log, &seams, &timing));
    KBRSI_TRY(kbrsi_check_rate(ctx, log, &timing, &seams));
    KBRSI_TRY(kbrsi_note_period(ctx, log, timing.period));
    for (const kbrsi_seam *seam = seams.at; seam < seams.at + seams.count; seam++) {
        const kbrsi_pairing mark = seam->restarts || seam == seams.at ? KBRSI_ACROSS_RUNS
                                   : !(seam->interval >= 0)           ? KBRSI_INCOMPLETE
                                   : kbrsi_is_regular(&timing, seam)  ? KBRSI_HELD
                                                                      : KBRSI_ACROSS_GAP;
        KBRSI_PUSH(log->breaks, unsigned char, (unsigned char)mark);
        KBRSI_PUSH(log->lines, uint32_t, (uint32_t)seam->line);
    }
    const kbrs_log whole = kbrsi_log_so_far(log),
                   part = kbrsi_part_of_log(&whole, frame->axes, first, whole.rows);
    return kbrsi_pair_rows(ctx, frame, &part, log->time == KBRSI_NONE, &log->out);
}

/* Opens the file and finds its columns. A log has none for a derived state, though it may have one
 * for its source. A file with _next columns has them all. */
static kbrs_status kbrsi_open_log(kbrs_context *ctx, kbrsi_log *log, const kbrs_text *text,
                                  int *tuples) {
    const kbrsi_frame *frame = log->frame;
    const size_t n = frame->states, d = frame->axes;
    kbrsi_column *const columns = log->columns;
    size_t count = 0;
    for (size_t j = 0; j < d; j++)
        if (j >= n || !frame->derived[j].kind) columns[count++] = kbrsi_axis_column(frame, j, "");
    KBRSI_TRY(kbrsi_new_csv(ctx, text, columns, count, &log->csv));
    for (size_t j = 0; j < d + n; j++)
        columns[j] = kbrsi_axis_column(frame, j % d, j < d ? "" : "_next");
    *tuples = kbrsi_locate(&log->csv, &log->csv.header, columns + d, n) > 0;
    if (*tuples) return kbrsi_require(ctx, &log->csv, columns, d + n);
    for (size_t j = 0; j < d; j++) {
        const kbrsi_derived *derived = j < n && frame->derived[j].kind ? frame->derived + j : NULL;
        if (derived) columns[j] = kbrsi_column_named(NULL, derived->column, "");
        if (!derived || derived->source == j)
            KBRSI_TRY(kbrsi_require(ctx, &log->csv, columns + j, 1));
    }
    return KBRS_OK;
}

/* Copies what the files before gave into the scope. */
static kbrs_status kbrsi_resume_log(kbrs_context *ctx, kbrsi_log *log,
                                    const kbrs_samples *samples) {
    const size_t d = log->frame->axes;
    log->out.samples = *samples;
    KBRSI_OPEN(log->out.data, kbrs_real);
    KBRSI_OPEN(log->out.lines, uint32_t);
    KBRSI_OPEN(log->rows, kbrs_real);
    KBRSI_OPEN(log->breaks, unsigned char);
    KBRSI_OPEN(log->lines, uint32_t);
    KBRSI_TRY(kbrsi_push_reals(ctx, &log->out.data, samples->data,
                               samples->count * (d + log->frame->states)));
    KBRSI_TRY(kbrsi_push_reals(ctx, &log->rows, samples->log.data, samples->log.rows * d));
    for (size_t i = 0; i < samples->count; i++)
        KBRSI_PUSH(log->out.lines, uint32_t, samples->lines ? samples->lines[i] : 0);
    for (size_t i = 0; i < samples->log.rows; i++) {
        KBRSI_PUSH(log->breaks, unsigned char, samples->log.breaks[i]);
        KBRSI_PUSH(log->lines, uint32_t, samples->log.lines[i]);
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_parse_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                       const kbrs_text *text, kbrs_samples *samples) {
    int tuples = 0;
    KBRSI_LOCAL(frame, kbrsi_frame, 1);
    KBRSI_LOCAL(log, kbrsi_log, 1);
    KBRSI_LOCAL(files, kbrsi_file, samples->files + 1);
    KBRSI_TRY(kbrsi_new_frame(ctx, problem, frame));
    log->frame = frame;
    KBRSI_TRY(kbrsi_open_log(ctx, log, text, &tuples));
    KBRSI_TRY(kbrsi_resume_log(ctx, log, samples));
    KBRSI_TRY(KBRSI_SCOPED(tuples ? kbrsi_read_tuples(ctx, log) : kbrsi_read_pairs(ctx, log)));

    kbrsi_file *file = files + samples->files;
    const size_t size = strlen(log->csv.reader.name), most = sizeof file->name - 1;
    for (size_t k = 0; k < samples->files; k++) files[k] = samples->file[k];
    kbrsi_append(file->name, sizeof file->name, "%s",
                 log->csv.reader.name + (size > most ? size - most : 0));
    file->sample = samples->count;
    file->row = samples->log.rows;
    file->untimed = log->time == KBRSI_NONE;
    kbrs_samples all = log->out.samples;
    all.count = log->out.lines.count;
    all.data = log->out.data.at;
    all.lines = log->out.lines.at;
    all.log = kbrsi_log_so_far(log);
    if (tuples || (samples->count && !samples->log.rows)) all.log.rows = 0;
    all.files++;
    all.file = files;
    const void *const parts[] = {all.lines, all.file, all.log.data, all.log.breaks, all.log.lines};
    kbrs_free(ctx, samples->data);
    kbrsi_hand_over(ctx, all.data);
    for (size_t k = 0; k < KBRSI_COUNT(parts); k++) kbrsi_hand_over_with(ctx, all.data, parts[k]);
    *samples = all;
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_parse_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                        const kbrs_text *csv, kbrs_samples *samples) {
    return KBRSI_SCOPED(kbrsi_parse_samples(ctx, problem, csv, samples));
}

/* The states of a log, with a row of NaN between runs. Its inputs are needed only for derived
 * states that have no columns. A counter that falls, such as that of "simulate", starts a run too.
 */
static kbrs_status kbrsi_read_path(kbrs_context *ctx, kbrsi_log *log, const kbrs_text *text,
                                   kbrsi_reals *states) {
    const kbrsi_frame *frame = log->frame;
    const size_t n = frame->states, d = frame->axes;
    kbrs_samples none;
    kbrsi_seams seams;
    kbrsi_timing timing = {1, 0, 0};
    int tuples = 0;
    memset(&none, 0, sizeof none);
    for (size_t j = 0; j < d; j++) log->columns[j] = kbrsi_axis_column(frame, j, "");
    kbrs_status status = kbrsi_new_csv(ctx, text, log->columns, n, &log->csv);
    const int derives = status == KBRS_BAD_INPUT && frame->depth > 0;
    KBRSI_TRY(derives ? kbrsi_open_log(ctx, log, text, &tuples) : status);
    KBRSI_TRY(kbrsi_resume_log(ctx, log, &none));
    KBRSI_TRY(kbrsi_optional_column(ctx, log, derives ? frame->problem->time_column : NULL,
                                    kbrsi_is_clock_header, &log->time));
    KBRSI_TRY(kbrsi_optional_column(ctx, log, derives ? frame->problem->run_column : NULL,
                                    kbrsi_is_run_header, &log->run));
    KBRSI_TRY(kbrsi_read_series(ctx, log, &seams));
    for (size_t i = 0; i < seams.count; i++)
        KBRSI_PUSH(log->breaks, unsigned char, (unsigned char)seams.at[i].restarts);
    KBRSI_LOCAL(values, kbrs_real, log->rows.count + n);
    kbrsi_copy(values, log->rows.at, log->rows.count);
    kbrsi_fill(values + log->rows.count, KBRSI_R(NAN), n);
    if (derives) KBRSI_TRY(kbrsi_find_timing(ctx, log, &seams, &timing));
    const kbrs_log whole = {seams.count, log->rows.at, log->breaks.at, NULL, timing.period};
    if (derives) kbrsi_derive_log(frame, &whole, values);
    for (size_t i = 0; i < seams.count; i++) {
        if (seams.at[i].restarts)
            KBRSI_TRY(kbrsi_push_reals(ctx, states, values + log->rows.count, n));
        KBRSI_TRY(kbrsi_push_reals(ctx, states, values + i * d, n));
    }
    return KBRS_OK;
}

/* ---- [ini] ----------------------------------------------------------------------------------
 * The problem file. It is read three times, so that the sections may come in any order: for the
 * names of the states and inputs, for which of them wrap, and for the rest. */

#define KBRSI_MAX_INEQUALITIES 1000 /* in one section */

typedef enum {
    KBRSI_IN_PROBLEM,
    KBRSI_IN_STATES,
    KBRSI_IN_INPUTS,
    KBRSI_IN_TARGET,
    KBRSI_IN_NOISE,
    KBRSI_IN_DISTURBANCE,
    KBRSI_IN_SLOPES,
    KBRSI_IN_COLUMNS,
    KBRSI_IN_DYNAMICS,
    KBRSI_IN_SAMPLING,
    KBRSI_IN_DERIVED,
    KBRSI_IN_CURVATURE,
    KBRSI_IN_AVOID,
    KBRSI_IN_NOTHING
} kbrsi_section;

static const char *const kbrsi_sections[] = {
    "problem", "states",   "inputs",   "target",  "noise",     "disturbance", "slopes",
    "columns", "dynamics", "sampling", "derived", "curvature", "avoid"};

typedef enum {
    KBRSI_KEY_DATA,
    KBRSI_KEY_HORIZON,
    KBRSI_KEY_LIFT,
    KBRSI_KEY_BOUND,
    KBRSI_KEY_LIPSCHITZ,
    KBRSI_KEY_MODELS,
    KBRSI_KEY_EFFORT,
    KBRSI_KEY_THRESHOLD,
    KBRSI_KEY_MAX_GAP,
    KBRSI_KEY_MAX_BYTES,
    KBRSI_KEY_TIME_LIMIT,
    KBRSI_KEY_MEMORY_LIMIT,
    KBRSI_KEY_SEED,
    KBRSI_KEY_STRIDE,
    KBRSI_KEY_RUN,
    KBRSI_KEY_TIME,
    KBRSI_KEY_RISK,
    KBRSI_KEY_STAY,
    KBRSI_KEY_WRAP,
    KBRSI_KEY_DT, /* from here: of [sampling] */
    KBRSI_KEY_INTEGRATOR,
    KBRSI_KEY_SAMPLES,
    KBRSI_KEY_GRID,
    KBRSI_KEY_LENGTH,
    KBRSI_KEY_HOLD,
    KBRSI_KEY_LEVELS,
    KBRSI_KEY_SIGMA,
    KBRSI_KEY_RESOLUTION
} kbrsi_key;

static const char *const kbrsi_keys[] = {
    "data",      "horizon", "lift",      "bound",      "lipschitz",    "models", "effort",
    "threshold", "max_gap", "max_bytes", "time_limit", "memory_limit", "seed",   "stride",
    "run",       "time",    "risk",      "stay",       "wrap",         "dt",     "integrator",
    "samples",   "grid",    "length",    "hold",       "levels",       "sigma",  "resolution"};

/* In the order of their enums. */
static const char *const kbrsi_bounds[] = {"envelope", "lipschitz", "evt"};
static const char *const kbrsi_recipes[] = {"auto", "global", "local", "paper"};
static const char *const kbrsi_integrators[] = {"rk4", "euler", "discrete"};

typedef struct {
    kbrs_problem *problem;
    const char *names[KBRSI_MAX_AXES]; /* of the states, then the inputs, after the first pass */
    int pass;
    size_t opened;           /* the line of the obstacle in hand */
    kbrsi_indices obstacles; /* where the rows of each start */
    kbrsi_section section;
    size_t line;
    kbrsi_words seen; /* pairs: what was set, and on which line */
    kbrsi_reals
        rows[4]; /* the inequalities of [states], [inputs] and [target]; the obstacles' rows */
    kbrs_range *slopes;
    kbrs_real *curvature; /* as in the problem, then each state's bound for those not listed */
} kbrsi_ini;

static kbrs_status kbrsi_set_once(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span key, size_t item) {
    const uint32_t mark = (uint32_t)ini->section << 16 | (uint32_t)item;
    for (size_t i = 0; i < ini->seen.count; i += 2)
        if (ini->seen.at[i] == mark)
            return KBRSI_REFUSE("%.*s was already set on line %zu; keep one", KBRSI_SHOW(key),
                                (size_t)ini->seen.at[i + 1]);
    KBRSI_PUSH(ini->seen, uint32_t, mark);
    KBRSI_PUSH(ini->seen, uint32_t, (uint32_t)ini->line);
    return KBRS_OK;
}

typedef enum { KBRSI_RISING, KBRSI_OR_SINGLE, KBRSI_OR_FALLING } kbrsi_range_form;

/* "lo .. hi", where an end may be inf or -inf. */
static kbrs_status kbrsi_parse_range(kbrs_context *ctx, kbrsi_span text, kbrsi_range_form form,
                                     kbrs_range *range) {
    text = kbrsi_unquote(text);
    const char *dots = text.at;
    kbrs_real ends[2];
    while (dots < text.end && !kbrsi_starts_with(kbrsi_between(dots, text.end), "..")) dots++;
    if (dots == text.end && form != KBRSI_OR_SINGLE)
        return KBRSI_REFUSE("expected a range such as \"-1 .. 1\" and found \"%.*s\"",
                            KBRSI_SHOW(text));
    if (kbrsi_starts_with(kbrsi_between(dots, text.end), "..."))
        return KBRSI_REFUSE("\"%.*s\" has three dots; write two, with a space on each side",
                            KBRSI_SHOW(text));
    for (size_t side = 0; side < 2; side++) {
        const kbrsi_span end = kbrsi_trim(dots == text.end ? text
                                          : side           ? kbrsi_between(dots + 2, text.end)
                                                           : kbrsi_between(text.at, dots));
        if (kbrsi_is_one_of(end, side ? "inf, +inf" : "-inf"))
            ends[side] = side ? KBRSI_INF : -KBRSI_INF;
        else KBRSI_TRY(kbrsi_constant(ctx, end, ends + side));
    }
    *range = kbrsi_range(ends[0], ends[1]);
    return ends[0] <= ends[1] || form == KBRSI_OR_FALLING
               ? KBRS_OK
               : KBRSI_REFUSE("the range \"%.*s\" runs downwards; put the lower end first",
                              KBRSI_SHOW(text));
}

/* A list of at most `most` numbers. Semicolons may separate them, to leave commas for decimals. */
static kbrs_status kbrsi_parse_list(kbrs_context *ctx, kbrsi_span list, size_t most,
                                    kbrs_real *values, size_t *count) {
    const int semicolons = kbrsi_has(list, ';');
    for (*count = 0; list.at < list.end; ++*count) {
        kbrsi_span item = kbrsi_between(list.at, kbrsi_find(list, ';'));
        if (semicolons) list.at = item.end + (item.end < list.end);
        else item = kbrsi_next_item(&list);
        if (*count == most)
            return KBRSI_REFUSE("expected %zu numbers and found more; write decimals with a point",
                                most);
        KBRSI_TRY(kbrsi_constant(ctx, item, values + *count));
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_parse_exactly(kbrs_context *ctx, kbrsi_span list, size_t count,
                                       kbrs_real *values) {
    size_t found = 0;
    KBRSI_TRY(kbrsi_parse_list(ctx, kbrsi_trim(list), count, values, &found));
    return found == count ? KBRS_OK
                          : KBRSI_REFUSE("expected %zu numbers, separated by commas, and found %zu",
                                         count, found);
}

KBRS_API kbrs_status kbrs_parse_numbers(kbrs_context *ctx, const kbrs_text *text, size_t count,
                                        kbrs_real values[]) {
    return kbrsi_within(ctx, kbrsi_name_of(text),
                        kbrsi_parse_exactly(ctx, kbrsi_between(text->data, text->data + text->size),
                                            count, values));
}

static kbrs_status kbrsi_parse_within(kbrs_context *ctx, kbrsi_span text, double least, double most,
                                      kbrs_real *value) {
    KBRSI_TRY(kbrsi_constant(ctx, text, value));
    if (*value >= KBRSI_R(least) && *value <= KBRSI_R(most)) return KBRS_OK;
    return KBRSI_REFUSE("%.*s is not within %g .. %g", KBRSI_SHOW(text), least, most);
}

/* A whole number, which may end in KB, MB or GB: powers of 1024. */
static kbrs_status kbrsi_parse_count(kbrs_context *ctx, kbrsi_span text, double least, double most,
                                     size_t *count) {
    const kbrsi_span whole = text;
    double unit = 1, value = 0;
    kbrs_real folded = 0;
    if (kbrsi_length(text) > 2 &&
        kbrsi_is_one_of(kbrsi_between(text.end - 2, text.end), "kb, mb, gb")) {
        unit = kbrsi_lower(text.end[-2]) == 'k'   ? 1024.0
               : kbrsi_lower(text.end[-2]) == 'm' ? 1048576.0
                                                  : 1073741824.0;
        text = kbrsi_trim(kbrsi_between(text.at, text.end - 2));
    }
    if (kbrsi_scan_number(text.at, text.end, '.', &value) != text.end) {
        KBRSI_TRY(kbrsi_constant(ctx, text, &folded));
        value = (double)folded;
    } else if (kbrsi_may_be_thousands(text, '.') && unit == 1) {
        return KBRSI_REFUSE("the point in \"%.*s\" could mark thousands; leave it out",
                            KBRSI_SHOW(text));
    }
    value *= unit;
    if (most > (double)KBRSI_NONE) most = (double)KBRSI_NONE;
    if (!(value >= least && value <= most) || value != floor(value))
        return KBRSI_REFUSE("%.*s is not a whole number within %.0f .. %.0f", KBRSI_SHOW(whole),
                            least, most);
    *count = (size_t)value;
    return KBRS_OK;
}

static kbrs_status kbrsi_parse_count_or_auto(kbrs_context *ctx, kbrsi_span text, double most,
                                             size_t *count) {
    *count = KBRS_AUTO;
    return kbrsi_matches(text, "auto") ? KBRS_OK : kbrsi_parse_count(ctx, text, 1, most, count);
}

static kbrs_status kbrsi_check_formula(kbrs_context *ctx, kbrsi_span text, kbrsi_names variables) {
    kbrsi_formula formula;
    return kbrsi_compile(ctx, text, variables, &formula);
}

/* Checks the derived states and the lifting so far, so that a fault is found on its own line. */
static kbrs_status kbrsi_check_so_far(kbrs_context *ctx, const kbrs_problem *problem) {
    KBRSI_LOCAL(frame, kbrsi_frame, 1);
    KBRSI_LOCAL(lift, kbrsi_lifting, 1);
    KBRSI_TRY(kbrsi_new_frame(ctx, problem, frame));
    return kbrsi_new_lifting(ctx, frame, NULL, lift);
}

/* The keys whose value is a list of numbers. */
static kbrs_status kbrsi_set_list(kbrs_context *ctx, kbrs_problem *problem, kbrsi_key key,
                                  kbrsi_span value) {
    size_t count = problem->states + problem->inputs;
    KBRSI_LOCAL(values, kbrs_real, KBRS_MAX_LIFTED);
    if (key == KBRSI_KEY_GRID) {
        problem->grid = values;
        KBRSI_TRY(kbrsi_parse_exactly(ctx, value, count, values));
    } else if (key != KBRSI_KEY_LIPSCHITZ) {
        *(key == KBRSI_KEY_SIGMA ? &problem->sigma : &problem->resolution) = values;
        KBRSI_TRY(kbrsi_parse_exactly(ctx, value, count = problem->states, values));
    } else {
        problem->lipschitz = values;
        KBRSI_TRY(kbrsi_parse_list(ctx, value, KBRS_MAX_LIFTED, values, &count));
        problem->lipschitz_count = count;
    }
    for (size_t j = 0; j < count; j++)
        if (values[j] < 0 || (values[j] == 0 && key == KBRSI_KEY_GRID))
            return KBRSI_REFUSE("number %zu must be positive", j + 1);
    return KBRS_OK;
}

static kbrs_status kbrsi_set_choice(kbrs_context *ctx, kbrs_problem *problem, kbrsi_key key,
                                    kbrsi_span value) {
    const kbrsi_names choices =
        key == KBRSI_KEY_BOUND ? kbrsi_names_from(kbrsi_bounds, KBRSI_COUNT(kbrsi_bounds))
        : key == KBRSI_KEY_MODELS
            ? kbrsi_names_from(kbrsi_recipes, KBRSI_COUNT(kbrsi_recipes))
            : kbrsi_names_from(kbrsi_integrators, KBRSI_COUNT(kbrsi_integrators));
    size_t choice = 0;
    KBRSI_TRY(kbrsi_identify(ctx, value, "choice", choices, &choice));
    if (key == KBRSI_KEY_BOUND) problem->bound = (kbrs_bound)choice;
    else if (key == KBRSI_KEY_MODELS) problem->models = (kbrs_models)choice;
    else problem->integrator = (kbrs_integrator)choice;
    return KBRS_OK;
}

static kbrs_status kbrsi_set_key(kbrs_context *ctx, kbrs_problem *problem, kbrsi_key key,
                                 kbrsi_span value) {
    kbrs_real seconds = 0;
    size_t seed = 0;
    switch (key) {
    case KBRSI_KEY_LIFT: return kbrsi_store(ctx, value, &problem->lift);
    case KBRSI_KEY_DATA: return kbrsi_store(ctx, value, &problem->data);
    case KBRSI_KEY_RUN: return kbrsi_store(ctx, value, &problem->run_column);
    case KBRSI_KEY_TIME: return kbrsi_store(ctx, value, &problem->time_column);
    case KBRSI_KEY_HORIZON:
        return kbrsi_parse_count_or_auto(ctx, value, KBRS_MAX_HORIZON, &problem->horizon);
    case KBRSI_KEY_STRIDE:
        return kbrsi_parse_count_or_auto(ctx, value, KBRSI_MAX_STRIDE, &problem->stride);
    case KBRSI_KEY_LENGTH:
        return kbrsi_parse_count(ctx, value, 2, KBRSI_MAX_DRAWN, &problem->length);
    case KBRSI_KEY_HOLD: return kbrsi_parse_count(ctx, value, 1, KBRSI_MAX_LAG, &problem->hold);
    case KBRSI_KEY_LEVELS:
        return kbrsi_parse_count(ctx, value, 2, KBRSI_MAX_LEVELS, &problem->levels);
    case KBRSI_KEY_SAMPLES:
        return kbrsi_parse_count(ctx, value, 1, KBRSI_MAX_DRAWN, &problem->samples);
    case KBRSI_KEY_MAX_BYTES: return kbrsi_parse_count(ctx, value, 0, 1e15, &problem->max_bytes);
    case KBRSI_KEY_MEMORY_LIMIT:
        return kbrsi_parse_count(ctx, value, 0, 1e15, &problem->memory_limit);
    case KBRSI_KEY_EFFORT: return kbrsi_parse_within(ctx, value, 0.01, 100, &problem->effort);
    case KBRSI_KEY_THRESHOLD: return kbrsi_parse_within(ctx, value, 0, 1e30, &problem->threshold);
    case KBRSI_KEY_WRAP: return KBRS_OK;
    case KBRSI_KEY_STAY:
        problem->stay = kbrsi_is_one_of(value, "yes, true, on, 1");
        if (problem->stay || kbrsi_is_one_of(value, "no, false, off, 0")) return KBRS_OK;
        return KBRSI_REFUSE("expected yes or no and found \"%.*s\"", KBRSI_SHOW(value));
    case KBRSI_KEY_RISK:
        return kbrsi_parse_within(ctx, value, KBRSI_LEAST_RISK, KBRSI_MOST_RISK, &problem->risk);
    case KBRSI_KEY_MAX_GAP: return kbrsi_parse_within(ctx, value, 0, 1, &problem->max_gap);
    case KBRSI_KEY_DT: return kbrsi_parse_within(ctx, value, 1e-30, 1e30, &problem->dt);
    case KBRSI_KEY_LIPSCHITZ:
    case KBRSI_KEY_SIGMA:
    case KBRSI_KEY_RESOLUTION:
    case KBRSI_KEY_GRID: return kbrsi_set_list(ctx, problem, key, value);
    case KBRSI_KEY_TIME_LIMIT:
        KBRSI_TRY(kbrsi_parse_within(ctx, value, 0, 1e9, &seconds));
        problem->time_limit = (double)seconds;
        return KBRS_OK;
    case KBRSI_KEY_SEED:
        KBRSI_TRY(kbrsi_parse_count(ctx, value, 0, 4294967295.0, &seed));
        problem->seed = (uint32_t)seed;
        return KBRS_OK;
    default: return kbrsi_set_choice(ctx, problem, key, value);
    }
}

static kbrs_status kbrsi_read_setting(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span key,
                                      kbrsi_span value) {
    size_t index = 0;
    KBRSI_TRY(kbrsi_identify(ctx, key, "key", kbrsi_names_from(kbrsi_keys, KBRSI_COUNT(kbrsi_keys)),
                             &index));
    const kbrsi_section home = index < KBRSI_KEY_DT ? KBRSI_IN_PROBLEM : KBRSI_IN_SAMPLING;
    if (ini->section != home)
        return KBRSI_REFUSE("%s belongs under [%s]", kbrsi_keys[index], kbrsi_sections[home]);
    KBRSI_TRY(kbrsi_set_once(ctx, ini, key, index));
    KBRSI_TRY(kbrsi_within(ctx, kbrsi_keys[index],
                           kbrsi_set_key(ctx, ini->problem, (kbrsi_key)index,
                                         index == KBRSI_KEY_DATA ? value : kbrsi_unquote(value))));
    return index == KBRSI_KEY_LIFT ? KBRSI_SCOPED(kbrsi_check_so_far(ctx, ini->problem)) : KBRS_OK;
}

/* Names, separated by commas or spaces. */
static kbrs_status kbrsi_read_angles(kbrs_context *ctx, const kbrsi_ini *ini, kbrsi_span list) {
    for (size_t j = 0; list.at < list.end && !kbrsi_matches(list, "none");) {
        kbrsi_span name = kbrsi_between(list.at, list.at);
        while (name.end < list.end && *name.end != ',' && !kbrsi_is_blank(*name.end)) name.end++;
        list.at = name.end + (name.end < list.end);
        if (name.at == name.end) continue;
        KBRSI_TRY(
            kbrsi_within(ctx, "wrap",
                         kbrsi_identify(ctx, name, "state",
                                        kbrsi_names_from(ini->names, ini->problem->states), &j)));
        ini->problem->state[j].wraps = 1;
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_declare_axis(kbrs_context *ctx, const kbrsi_ini *ini, kbrsi_span key,
                                      kbrsi_span value) {
    kbrs_problem *problem = ini->problem;
    const int is_state = ini->section == KBRSI_IN_STATES;
    const char *name = NULL;
    kbrs_range range;
    if ((is_state ? problem->states : problem->inputs) == KBRS_MAX_STATES)
        return KBRSI_REFUSE("there may be at most %d %s", KBRS_MAX_STATES,
                            kbrsi_sections[ini->section]);
    KBRSI_TRY(kbrsi_store(ctx, key, &name));
    KBRSI_TRY(kbrsi_parse_range(ctx, value, KBRSI_RISING, &range));
    KBRSI_TRY(kbrsi_check_axis(ctx, name, range));
    for (size_t j = 0; j < problem->states + problem->inputs; j++)
        if (!strcmp(name, j < problem->states ? problem->state[j].name
                                              : problem->input[j - problem->states].name))
            return KBRSI_REFUSE("the name \"%s\" is used twice", name);
    *(is_state ? &problem->state[problem->states].name : &problem->input[problem->inputs].name) =
        name;
    *(is_state ? &problem->state[problem->states++].range
               : &problem->input[problem->inputs++].range) = range;
    return KBRS_OK;
}

static const char *kbrsi_find_relation(kbrsi_span text) {
    const char *less = kbrsi_find(text, '<');
    return kbrsi_find(kbrsi_between(text.at, less), '>');
}

/* "x + 2*y <= 1", or a chain such as "-1 <= x - y <= 1". */
static kbrs_status kbrsi_read_inequality(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span line) {
    const size_t n = ini->problem->states;
    const kbrsi_names variables = ini->section == KBRSI_IN_INPUTS
                                      ? kbrsi_names_from(ini->names + n, ini->problem->inputs)
                                      : kbrsi_names_from(ini->names, n);
    const int avoids = ini->section == KBRSI_IN_AVOID;
    kbrsi_reals *rows = ini->rows + (avoids ? 3 : ini->section - KBRSI_IN_STATES);
    const size_t first = avoids ? ini->obstacles.at[ini->obstacles.count - 1] : 0;
    kbrsi_span left = kbrsi_between(line.at, kbrsi_find_relation(line));
    while (left.end < line.end) {
        const kbrs_real sign = *left.end == '<' ? 1 : -1;
        kbrs_real row[KBRS_MAX_STATES + 1] = {0};
        kbrsi_span right =
            kbrsi_between(left.end + 1 + (line.end - left.end > 1 && left.end[1] == '='), line.end);
        right.end = kbrsi_find_relation(right);
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_add_affine(ctx, left, variables, sign, row)));
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_add_affine(ctx, right, variables, -sign, row)));
        row[variables.count] = -row[variables.count];
        if (kbrsi_first_wild(row, variables.count + 1) != KBRSI_NONE ||
            kbrsi_norm_max(row, variables.count) == 0)
            return KBRSI_REFUSE("\"%.*s\" needs a variable, and finite coefficients",
                                KBRSI_SHOW(line));
        for (size_t j = 0; j < n && ini->section == KBRSI_IN_STATES; j++)
            if (row[j] != 0 && ini->problem->state[j].wraps)
                return KBRSI_REFUSE("%s wraps, so an inequality among the limits makes no sense "
                                    "for it; use [avoid]",
                                    ini->names[j]);
        if (rows->count - first >= KBRSI_MAX_INEQUALITIES * (variables.count + 1))
            return KBRSI_REFUSE("a section may have at most %d inequalities",
                                KBRSI_MAX_INEQUALITIES);
        KBRSI_TRY(kbrsi_push_reals(ctx, rows, row, variables.count + 1));
        left = right;
    }
    return KBRS_OK;
}

static kbrs_status kbrsi_read_slope(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span key,
                                    kbrsi_span value) {
    const size_t n = ini->problem->states, d = n + ini->problem->inputs;
    const char *slash = kbrsi_find(key, '/');
    size_t state = 0, axis = 0;
    if (slash == key.end)
        return KBRSI_REFUSE("expected a pair such as \"%s/%s\" and found \"%.*s\"", ini->names[0],
                            ini->names[n], KBRSI_SHOW(key));
    KBRSI_TRY(kbrsi_identify(ctx, kbrsi_trim(kbrsi_between(key.at, slash)), "state",
                             kbrsi_names_from(ini->names, n), &state));
    KBRSI_TRY(kbrsi_identify(ctx, kbrsi_trim(kbrsi_between(slash + 1, key.end)), "state or input",
                             kbrsi_names_from(ini->names, d), &axis));
    KBRSI_TRY(kbrsi_set_once(ctx, ini, key, state * d + axis));
    if (!ini->slopes) {
        KBRSI_NEW(ini->slopes, kbrs_range, n * d);
        for (size_t k = 0; k < n * d; k++) ini->slopes[k] = kbrsi_anything();
    }
    return kbrsi_parse_range(ctx, value, KBRSI_OR_SINGLE, ini->slopes + state * d + axis);
}

/* "y/x/u = 0.02", or "y = 0.02" for all of y's that are not listed. */
static kbrs_status kbrsi_read_curvature(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span key,
                                        kbrsi_span value) {
    const size_t n = ini->problem->states, d = n + ini->problem->inputs;
    size_t index[3] = {0, 0, 0}, parts = 0;
    kbrs_real bound = 0;
    kbrsi_span rest = key;
    for (int more = 1; more && parts < 3; parts++) {
        const char *slash = kbrsi_find(rest, '/');
        KBRSI_TRY(kbrsi_identify(ctx, kbrsi_trim(kbrsi_between(rest.at, slash)),
                                 parts ? "state or input" : "state",
                                 kbrsi_names_from(ini->names, parts ? d : n), index + parts));
        more = slash < rest.end;
        rest.at = slash + (more && parts < 2);
    }
    if (parts == 2 || rest.at < rest.end)
        return KBRSI_REFUSE(
            "expected a state, or a triple such as \"%s/%s/%s\", and found \"%.*s\"", ini->names[0],
            ini->names[0], ini->names[n], KBRSI_SHOW(key));
    const size_t a = kbrsi_fewer(index[1], index[2]), b = kbrsi_more(index[1], index[2]);
    KBRSI_TRY(kbrsi_set_once(ctx, ini, key,
                             parts == 1 ? n * d * d + index[0] : (index[0] * d + a) * d + b));
    KBRSI_TRY(kbrsi_parse_within(ctx, value, 0, 1e30, &bound));
    if (!ini->curvature) {
        KBRSI_NEW(ini->curvature, kbrs_real, n * d * d + n);
        kbrsi_fill(ini->curvature, KBRSI_INF, n * d * d + n);
    }
    kbrs_real *matrix = ini->curvature + index[0] * d * d;
    if (parts == 1) ini->curvature[n * d * d + index[0]] = bound;
    else matrix[a * d + b] = matrix[b * d + a] = bound;
    return KBRS_OK;
}

static kbrs_status kbrsi_read_obstacle_range(kbrs_context *ctx, kbrsi_ini *ini, size_t j,
                                             kbrsi_span value) {
    const size_t n = ini->problem->states;
    kbrs_real data[2 * (KBRS_MAX_STATES + 1)];
    kbrsi_rows rows = {n, 0, data};
    kbrs_state state = ini->problem->state[j];
    KBRSI_TRY(kbrsi_parse_range(ctx, value, state.wraps ? KBRSI_OR_FALLING : KBRSI_RISING,
                                &state.target));
    if (state.target.lo == state.target.hi)
        return KBRSI_REFUSE(
            "an obstacle of no width has no inside to avoid; give %s a range, however narrow",
            ini->names[j]);
    if (state.wraps && kbrsi_finite(state.target.lo) != kbrsi_finite(state.target.hi))
        return KBRSI_REFUSE(
            "%s wraps, so a bound on one side makes no sense for it; give it two ends",
            ini->names[j]);
    kbrsi_add_range(&rows, j, kbrsi_target_of(&state));
    return kbrsi_push_reals(ctx, ini->rows + 3, data, rows.rows * (n + 1));
}

/* Ends the obstacle in hand, if there is one. */
static kbrs_status kbrsi_close_obstacle(kbrs_context *ctx, kbrsi_ini *ini) {
    if (ini->section != KBRSI_IN_AVOID || ini->pass < 2 ||
        ini->rows[3].count > ini->obstacles.at[ini->obstacles.count - 1])
        return KBRS_OK;
    ini->line = ini->opened;
    return KBRSI_REFUSE("this obstacle bounds no state, so it would be everywhere; add a line such "
                        "as \"%s = 0 .. 1\"",
                        ini->names[0]);
}

/* "[states]", or "[avoid NAME]" with any name. */
static kbrs_status kbrsi_open_section(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span line) {
    size_t index = 0;
    if (kbrsi_length(line) < 2 || line.end[-1] != ']')
        return KBRSI_REFUSE("expected \"]\" at the end of \"%.*s\"", KBRSI_SHOW(line));
    kbrsi_span name = kbrsi_trim(kbrsi_between(line.at + 1, line.end - 1));
    if (kbrsi_starts_with(name, "avoid") && kbrsi_name_end(name) == name.at + 5)
        name.end = name.at + 5;
    KBRSI_TRY(kbrsi_identify(ctx, name, "section",
                             kbrsi_names_from(kbrsi_sections, KBRSI_IN_NOTHING), &index));
    KBRSI_TRY(kbrsi_close_obstacle(ctx, ini));
    ini->section = (kbrsi_section)index;
    ini->opened = ini->line;
    if (ini->section != KBRSI_IN_AVOID || ini->pass < 2) return KBRS_OK;
    if (ini->obstacles.count == KBRS_MAX_OBSTACLES)
        return KBRSI_REFUSE("there may be at most %d obstacles", KBRS_MAX_OBSTACLES);
    KBRSI_PUSH(ini->obstacles, kbrsi_id, (kbrsi_id)ini->rows[3].count);
    return KBRS_OK;
}

/* The sections whose keys are the names of states. */
static kbrs_status kbrsi_read_property(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span key,
                                       kbrsi_span value) {
    kbrs_problem *problem = ini->problem;
    const size_t n = problem->states, d = n + problem->inputs;
    const int any = ini->section == KBRSI_IN_COLUMNS;
    size_t j = 0;
    if (ini->section == KBRSI_IN_DYNAMICS && key.end[-1] == '\'')
        key = kbrsi_trim(kbrsi_between(key.at, key.end - 1));
    const size_t axis = kbrsi_look_up(kbrsi_names_from(ini->names, d), key);
    if (!any && axis != KBRSI_NONE && axis >= n)
        return KBRSI_REFUSE("%s is an input, and [%s] is for states", ini->names[axis],
                            kbrsi_sections[ini->section]);
    if (axis == KBRSI_NONE && ini->section == KBRSI_IN_DERIVED)
        return KBRSI_REFUSE("a derived state needs limits too: add a line such as \"%.*s = -1 .. "
                            "1\" under [states]",
                            KBRSI_SHOW(key));
    KBRSI_TRY(kbrsi_identify(ctx, key, any ? "state or input" : "state",
                             kbrsi_names_from(ini->names, any ? d : n), &j));
    KBRSI_TRY(kbrsi_set_once(ctx, ini, key,
                             j + (ini->section == KBRSI_IN_AVOID ? n * ini->obstacles.count : 0)));
    switch (ini->section) {
    case KBRSI_IN_AVOID: return kbrsi_read_obstacle_range(ctx, ini, j, value);
    case KBRSI_IN_TARGET:
        KBRSI_TRY(kbrsi_parse_range(ctx, value,
                                    problem->state[j].wraps ? KBRSI_OR_FALLING : KBRSI_RISING,
                                    &problem->state[j].target));
        return kbrsi_check_target_of(ctx, ini->names[j], problem->state + j);
    case KBRSI_IN_NOISE:
        return kbrsi_within(ctx, "noise must be less than half of the state's range",
                            kbrsi_parse_within(ctx, value, 0,
                                               (double)kbrsi_radius(problem->state[j].range),
                                               &problem->state[j].noise));
    case KBRSI_IN_DISTURBANCE:
        return kbrsi_parse_within(ctx, value, 0, 1e30, &problem->state[j].disturbance);
    case KBRSI_IN_DERIVED:
        KBRSI_TRY(kbrsi_store(ctx, value, &problem->state[j].derived));
        return KBRSI_SCOPED(kbrsi_check_so_far(ctx, problem));
    case KBRSI_IN_COLUMNS:
        return kbrsi_store(ctx, kbrsi_unquote(value),
                           j < n ? &problem->state[j].column : &problem->input[j - n].column);
    default:
        KBRSI_TRY(KBRSI_SCOPED(
            kbrsi_check_formula(ctx, kbrsi_unquote(value), kbrsi_names_from(ini->names, d))));
        return kbrsi_store(ctx, kbrsi_unquote(value), &problem->state[j].dynamics);
    }
}

/* A comment starts at a # or ; that opens the line, or that follows a space outside double
 * quotes. */
static kbrsi_span kbrsi_without_comment(kbrsi_span line) {
    const char *at = line.at;
    for (int quoted = 0; at < line.end; at++) {
        quoted ^= *at == '"';
        if (!quoted && (*at == '#' || *at == ';') && (at == line.at || kbrsi_is_blank(at[-1])))
            break;
    }
    return kbrsi_trim(kbrsi_between(line.at, at));
}

static kbrs_status kbrsi_read_ini_line(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_span line) {
    const int declares = ini->section == KBRSI_IN_STATES || ini->section == KBRSI_IN_INPUTS;
    if (*line.at == '[') return kbrsi_open_section(ctx, ini, line);
    if (ini->section == KBRSI_IN_NOTHING)
        return KBRSI_REFUSE("\"%.*s\" is in no section; a problem file starts with one such as "
                            "[problem], and comments with #",
                            KBRSI_SHOW(line));
    if ((declares || ini->section == KBRSI_IN_TARGET || ini->section == KBRSI_IN_AVOID) &&
        kbrsi_find_relation(line) < line.end)
        return ini->pass == 2 ? kbrsi_read_inequality(ctx, ini, line) : KBRS_OK;
    const char *equals = kbrsi_find(kbrsi_between(line.at, kbrsi_find(line, '=')), ':');
    if (equals == line.end || equals == line.at)
        return KBRSI_REFUSE("expected \"key = value\" and found \"%.*s\"", KBRSI_SHOW(line));
    const kbrsi_span key = kbrsi_trim(kbrsi_between(line.at, equals)),
                     value = kbrsi_trim(kbrsi_between(equals + 1, line.end));
    if (value.at == value.end)
        return KBRSI_REFUSE("%.*s has no value; give one or remove the line", KBRSI_SHOW(key));
    if (ini->pass == 1 && ini->section == KBRSI_IN_PROBLEM && kbrsi_matches(key, "wrap"))
        return kbrsi_read_angles(ctx, ini, kbrsi_unquote(value));
    if (ini->pass != (declares ? 0 : 2)) return KBRS_OK;
    if (declares) return kbrsi_declare_axis(ctx, ini, key, value);
    if (ini->section == KBRSI_IN_PROBLEM || ini->section == KBRSI_IN_SAMPLING)
        return kbrsi_read_setting(ctx, ini, key, value);
    if (ini->section == KBRSI_IN_CURVATURE) return kbrsi_read_curvature(ctx, ini, key, value);
    return ini->section == KBRSI_IN_SLOPES ? kbrsi_read_slope(ctx, ini, key, value)
                                           : kbrsi_read_property(ctx, ini, key, value);
}

static kbrs_status kbrsi_read_ini(kbrs_context *ctx, kbrsi_ini *ini, kbrsi_reader reader) {
    const kbrs_problem *problem = ini->problem;
    for (ini->section = KBRSI_IN_NOTHING; reader.rest.at < reader.rest.end;) {
        ini->line = reader.line;
        const kbrsi_span line = kbrsi_without_comment(kbrsi_next_line(&reader));
        const kbrs_status status =
            line.at < line.end ? kbrsi_read_ini_line(ctx, ini, line) : KBRS_OK;
        KBRSI_TRY(kbrsi_on_line(ctx, reader.name, ini->line, status));
    }
    KBRSI_TRY(kbrsi_on_line(ctx, reader.name, ini->opened, kbrsi_close_obstacle(ctx, ini)));
    if (problem->states == 0 || problem->inputs == 0)
        return KBRSI_REFUSE(
            "%s: the problem needs a section [%s] with a line such as \"%s = -1 .. 1\"",
            reader.name, problem->states ? "inputs" : "states", problem->states ? "u" : "x");
    for (size_t j = 0; j < problem->states + problem->inputs; j++)
        ini->names[j] =
            j < problem->states ? problem->state[j].name : problem->input[j - problem->states].name;
    return KBRS_OK;
}

static kbrs_polytope kbrsi_listed_rows(const kbrsi_reals *list, size_t dim) {
    const kbrs_polytope rows = {dim, list->count / (dim + 1), list->at};
    return rows;
}

static kbrs_status kbrsi_parse_problem(kbrs_context *ctx, const kbrs_text *text,
                                       kbrs_problem **out) {
    kbrsi_reader reader;
    kbrsi_ini ini;
    memset(&ini, 0, sizeof ini);
    KBRSI_TRY(kbrsi_new_reader(ctx, text, KBRS_MAX_PROBLEM_TEXT, &reader));
    KBRSI_LOCAL(problem, kbrs_problem, 1);
    kbrs_problem_defaults(problem);
    ini.problem = problem;
    KBRSI_OPEN(ini.seen, uint32_t);
    for (size_t k = 0; k < KBRSI_COUNT(ini.rows); k++) KBRSI_OPEN(ini.rows[k], kbrs_real);
    KBRSI_OPEN(ini.obstacles, kbrsi_id);
    for (; ini.pass < 3; ini.pass++) KBRSI_TRY(kbrsi_read_ini(ctx, &ini, reader));
    KBRSI_LOCAL(obstacles, kbrs_polytope, ini.obstacles.count);
    for (size_t k = ini.obstacles.count; k-- > 0; ini.rows[3].count = ini.obstacles.at[k]) {
        const kbrsi_reals rows = {ini.rows[3].at + ini.obstacles.at[k],
                                  ini.rows[3].count - ini.obstacles.at[k], 0};
        obstacles[k] = kbrsi_listed_rows(&rows, problem->states);
    }
    problem->obstacles = obstacles;
    problem->obstacle_count = ini.obstacles.count;
    problem->state_rows = kbrsi_listed_rows(ini.rows, problem->states);
    problem->input_rows = kbrsi_listed_rows(ini.rows + 1, problem->inputs);
    problem->target_rows = kbrsi_listed_rows(ini.rows + 2, problem->states);
    problem->slopes = ini.slopes;
    problem->curvature = ini.curvature;
    const size_t pairs = (problem->states + problem->inputs) * (problem->states + problem->inputs);
    for (size_t k = 0; ini.curvature && k < problem->states * pairs; k++)
        if (ini.curvature[k] == KBRSI_INF)
            ini.curvature[k] = ini.curvature[problem->states * pairs + k / pairs];
    kbrsi_hand_over_scope(ctx, problem);
    *out = problem;
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_parse_problem(kbrs_context *ctx, const kbrs_text *ini,
                                        kbrs_problem **out) {
    return KBRSI_SCOPED(kbrsi_parse_problem(ctx, ini, out));
}

/* ---- [draft] --------------------------------------------------------------------------------
 * A first problem file for a CSV file. All in it is a guess for the user to check, and says so. */

/* A word of a header that starts with one of these suggests an input. */
#define KBRSI_INPUT_WORDS \
    "input, control, cmd, command, setpoint, force, torque, thrust, throttle, steer, volt, " \
    "power, " \
    "duty, pwm, valve, pump, heat, fan"

typedef enum {
    KBRSI_UNUSED,
    KBRSI_AS_STATE,
    KBRSI_AS_INPUT,
    KBRSI_AS_TIME,
    KBRSI_AS_RUN
} kbrsi_role;

typedef struct {
    const char *header;
    char name[64];
    kbrs_range range;
    size_t numbers, words, rises; /* cells of each kind; numbers above all before them */
    int varied;                   /* whether it has more than two values */
    kbrsi_role role;
} kbrsi_guess;

/* The header without its unit, with an underscore for each stretch that a name cannot hold. */
static void kbrsi_guess_name(kbrsi_guess *guesses, size_t k) {
    char *name = guesses[k].name;
    kbrsi_span rest = kbrsi_without_unit(kbrsi_whole(guesses[k].header));
    for (int parted = 0; rest.at < rest.end && strlen(name) < 40;) {
        const char *at = rest.at;
        const int usable =
            kbrsi_next_utf8(&rest) >= 0xa0 ||
            ((unsigned char)*at < 0x80 && (kbrsi_is_letter(*at) || kbrsi_is_digit(*at)));
        if (usable && (*name ? parted : kbrsi_is_digit(*at)))
            kbrsi_append(name, sizeof guesses->name, "_");
        if (usable) kbrsi_append(name, sizeof guesses->name, "%.*s", (int)(rest.at - at), at);
        parted = !usable;
    }
    int taken = !*name;
    for (size_t j = 0; j < k; j++) taken |= kbrsi_matches(kbrsi_whole(name), guesses[j].name);
    if (taken) kbrsi_append(name, sizeof guesses->name, "_%zu", k + 1);
}

static int kbrsi_sounds_like_input(const char *name) {
    if (kbrsi_starts_with(kbrsi_whole(name), "t_") || kbrsi_starts_with(kbrsi_whole(name), "temp"))
        return 0;
    for (const char *word = name; *word; word++) {
        if (word > name && word[-1] != '_') continue;
        if (kbrsi_lower(*word) == 'u' && (!word[1] || word[1] == '_' || kbrsi_is_digit(word[1])))
            return 1;
        for (size_t size = 3; size <= strlen(word); size++)
            if (kbrsi_is_one_of(kbrsi_between(word, word + size), KBRSI_INPUT_WORDS)) return 1;
    }
    return 0;
}

static kbrs_status kbrsi_scan_columns(kbrs_context *ctx, kbrsi_csv *csv, kbrsi_guess *guesses) {
    for (size_t k = 0; k < csv->header.filled; k++) {
        KBRSI_TRY(kbrsi_store(ctx, csv->header.cells.at[k], &guesses[k].header));
        kbrsi_guess_name(guesses, k);
        guesses[k].range = kbrsi_no_range();
    }
    for (int found = 0;;) {
        KBRSI_TRY(kbrsi_next_row(ctx, csv, &found));
        if (!found) return KBRS_OK;
        for (size_t k = 0; k < csv->row.filled; k++) {
            double value = 0;
            const int numeric =
                kbrsi_cell_value(csv->row.cells.at[k], &value) && kbrsi_finite(KBRSI_R(value));
            const kbrs_range seen = guesses[k].range;
            if (numeric) {
                guesses[k].rises += guesses[k].numbers > 0 && KBRSI_R(value) > seen.hi;
                guesses[k].varied |=
                    seen.lo < seen.hi && KBRSI_R(value) != seen.lo && KBRSI_R(value) != seen.hi;
                guesses[k].range = kbrsi_include(seen, KBRSI_R(value));
            }
            guesses[k].numbers += (size_t)numeric;
            guesses[k].words += !numeric && kbrsi_length(csv->row.cells.at[k]) > 0;
        }
    }
}

/* With _next columns the states are known. In a log, inputs go by their names or else come last. */
static void kbrsi_guess_roles(const kbrsi_csv *csv, kbrsi_guess *guesses, size_t *counts) {
    const size_t count = csv->header.filled;
    size_t last = 0;
    int tuples = 0;
    for (size_t k = 0; k < count; k++)
        tuples |= kbrsi_length(kbrsi_without_next(kbrsi_without_unit(csv->header.cells.at[k]))) > 0;
    for (kbrsi_guess *guess = guesses; guess < guesses + count; counts[guess++->role]++) {
        const kbrsi_span name = kbrsi_whole(guess->name);
        kbrsi_column next = kbrsi_column_named(guess->header, guess->name, "_next");
        const int varies =
            guess->numbers > guess->words && guess->range.lo < guess->range.hi && *guess->header;
        if (tuples && kbrsi_locate(csv, &csv->header, &next, 1) && varies)
            guess->role = KBRSI_AS_STATE;
        else if ((kbrsi_is_time_header(name) ||
                  (guess == guesses && guess->rises + 1 == guess->numbers && guess->rises > 20)) &&
                 !counts[KBRSI_AS_TIME])
            guess->role = KBRSI_AS_TIME;
        else if (kbrsi_is_run_header(name) && !counts[KBRSI_AS_RUN]) guess->role = KBRSI_AS_RUN;
        else if (!varies ||
                 kbrsi_length(kbrsi_without_next(kbrsi_without_unit(kbrsi_whole(guess->header)))) ||
                 kbrsi_is_one_of(name, "index, id, row, step"))
            guess->role = KBRSI_UNUSED;
        else
            guess->role = tuples || !guess->varied || kbrsi_sounds_like_input(guess->name)
                              ? KBRSI_AS_INPUT
                              : KBRSI_AS_STATE;
        if (guess->role == KBRSI_AS_STATE) last = (size_t)(guess - guesses);
    }
    if (tuples || counts[KBRSI_AS_INPUT] || counts[KBRSI_AS_STATE] < 2) return;
    guesses[last].role = KBRSI_AS_INPUT;
    counts[KBRSI_AS_INPUT]++;
}

/* Writes a share of each range about its middle, rounded outwards to about three digits. */
static void kbrsi_draft_ranges(kbrsi_writer *out, const kbrsi_guess *guesses, size_t count,
                               kbrsi_role role, double share) {
    for (const kbrsi_guess *guess = guesses; guess < guesses + count; guess++) {
        if (guess->role != role) continue;
        const double radius = share * (double)kbrsi_radius(guess->range),
                     middle = (double)kbrsi_middle(guess->range);
        const double unit = pow(10, floor(log10(radius)) - 2 + (share < 1));
        kbrsi_print(out, "%s = %.12g .. %.12g\n", guess->name,
                    unit * floor((middle - radius) / unit + 1e-6),
                    unit * ceil((middle + radius) / unit - 1e-6));
    }
}

static void kbrsi_draft_text(kbrsi_writer *out, const char *key, const char *value) {
    const char *quote = strpbrk(value, "#;,") ? "\"" : "";
    kbrsi_print(out, "%s = %s", key, quote);
    kbrsi_put_text(out, value, KBRSI_FOR_TERMINAL);
    kbrsi_print(out, "%s\n", quote);
}

static kbrs_status kbrsi_draft_problem(kbrs_context *ctx, const kbrs_text *text, kbrs_text *draft) {
    size_t counts[KBRSI_AS_RUN + 1] = {0}, renamed = 0;
    kbrsi_column none;
    kbrsi_csv csv;
    KBRSI_TRY(kbrsi_new_csv(ctx, text, &none, 0, &csv));
    const size_t count = csv.header.filled;
    if (kbrsi_count_numbers(&csv.header) == count)
        return KBRSI_REFUSE("%s:%zu: there is no header; start the file with a row of names",
                            csv.reader.name, csv.header.line);
    KBRSI_LOCAL(guesses, kbrsi_guess, count);
    KBRSI_TRY(kbrsi_scan_columns(ctx, &csv, guesses));
    kbrsi_guess_roles(&csv, guesses, counts);
    if (!counts[KBRSI_AS_STATE] || !counts[KBRSI_AS_INPUT])
        return KBRSI_REFUSE("%s: a problem needs columns of numbers that vary, at least one for a "
                            "state and one for an input",
                            csv.reader.name);

    kbrsi_writer out = kbrsi_new_writer(ctx);
    kbrsi_print(
        &out,
        "# A draft from the data. Check the states and inputs, and set the target.\n[problem]\n"
        "# The data's path counts from the folder of this file.\n");
    kbrsi_draft_text(&out, "data", strcmp(csv.reader.name, "stdin") ? csv.reader.name : "-");
    for (size_t k = 0; k < count; k++)
        if (guesses[k].role >= KBRSI_AS_TIME)
            kbrsi_draft_text(&out, guesses[k].role == KBRSI_AS_TIME ? "time" : "run",
                             guesses[k].header);
    kbrsi_print(&out, "horizon = 10     # steps in which to reach the target\n"
                      "# stride = 1     # rows of a log that make one step\n\n"
                      "# The limits, here the ranges in the data. Move a line if its role was "
                      "guessed wrong.\n[states]\n");
    kbrsi_draft_ranges(&out, guesses, count, KBRSI_AS_STATE, 1);
    kbrsi_print(&out, "\n[inputs]\n");
    kbrsi_draft_ranges(&out, guesses, count, KBRSI_AS_INPUT, 1);
    kbrsi_print(&out, "\n# Where to go, here the middle fifth of each range. A state left out is "
                      "free.\n[target]\n");
    kbrsi_draft_ranges(&out, guesses, count, KBRSI_AS_STATE, 0.2);

    for (const kbrsi_guess *guess = guesses; guess < guesses + count; guess++) {
        if ((guess->role != KBRSI_AS_STATE && guess->role != KBRSI_AS_INPUT) ||
            !strcmp(guess->name, guess->header))
            continue;
        if (!renamed++) kbrsi_print(&out, "\n[columns]\n");
        kbrsi_draft_text(&out, guess->name, guess->header);
    }
    return kbrsi_deliver(&out, draft);
}

KBRS_API kbrs_status kbrs_draft_problem(kbrs_context *ctx, const kbrs_text *csv, kbrs_text *out) {
    return KBRSI_SCOPED(kbrsi_draft_problem(ctx, csv, out));
}

/* ---- [simulator] ----------------------------------------------------------------------------
 * The plant of [dynamics], for demos and trials. Nothing that makes a claim reads it. */

#define KBRSI_USUAL_LENGTH 200 /* rows of a run, where derived states call for a log */

typedef struct {
    kbrsi_frame frame;
    kbrsi_formula rates[KBRS_MAX_STATES]; /* none for a derived state that has no line */
    uint32_t random;
} kbrsi_plant;

/* Allocates in the scope. */
static kbrs_status kbrsi_new_plant(kbrs_context *ctx, const kbrs_problem *problem,
                                   kbrsi_plant *plant) {
    const kbrsi_frame *frame = &plant->frame;
    KBRSI_TRY(kbrsi_new_frame(ctx, problem, &plant->frame));
    for (size_t j = 0; j < frame->states; j++) {
        const kbrsi_derived *derived = frame->derived + j;
        if (derived->kind && derived->source == j)
            return KBRSI_REFUSE(
                "%s is derived from %.60s, which [dynamics] cannot simulate; make that a state",
                frame->names[j], derived->column);
        if (!problem->state[j].dynamics && derived->kind) continue;
        if (!problem->state[j].dynamics)
            return KBRSI_REFUSE(
                "there is no plant to simulate: [dynamics] has no line \"%s' = ...\"",
                frame->names[j]);
        KBRSI_TRY(
            kbrsi_within(ctx, "dynamics",
                         kbrsi_compile(ctx, kbrsi_whole(problem->state[j].dynamics),
                                       kbrsi_first_names(frame, frame->axes), plant->rates + j)));
    }
    plant->random = kbrsi_hash(problem->seed);
    if (problem->dt > 0 || problem->integrator == KBRS_DISCRETE) return KBRS_OK;
    return KBRSI_REFUSE("[sampling] needs the length of a step, such as \"dt = 0.1\", or "
                        "\"integrator = discrete\"");
}

/* Within the radius, and at its edge half of the time: that is what tries a bound. */
static kbrs_real kbrsi_jitter(kbrsi_plant *plant, kbrs_real radius) {
    return radius > 0 ? radius * kbrsi_clamp(kbrsi_random_in(&plant->random, kbrsi_range(-2, 2)),
                                             kbrsi_range(-1, 1))
                      : 0;
}

/* Box and Muller's. */
static kbrs_real kbrsi_gaussian(kbrsi_plant *plant) {
    const double share = ((double)kbrsi_random(&plant->random) + 0.5) / 4294967296.0;
    return KBRSI_R(sqrt(-2 * log(share))) *
           KBRSI_MATH(cos)(kbrsi_random_in(&plant->random, kbrsi_range(0, 2 * KBRSI_PI)));
}

static void kbrsi_measure(kbrsi_plant *plant, const kbrs_real *x, kbrs_real *measured) {
    const kbrs_problem *problem = plant->frame.problem;
    for (size_t j = 0; j < problem->states; j++) {
        const kbrs_real step = problem->resolution ? problem->resolution[j] : 0;
        measured[j] = x[j] + kbrsi_jitter(plant, problem->state[j].noise);
        if (problem->sigma) measured[j] += problem->sigma[j] * kbrsi_gaussian(plant);
        if (step > 0) measured[j] = step * KBRSI_MATH(floor)(measured[j] / step + KBRSI_R(0.5));
        measured[j] = kbrsi_within_turn(problem->state + j, measured[j]);
    }
}

/* A value within the limits of an axis; for an input with `levels`, one of those. */
static kbrs_real kbrsi_draw(kbrsi_plant *plant, size_t axis) {
    const kbrs_problem *problem = plant->frame.problem;
    const kbrs_range limits = kbrsi_limits_of(problem, axis);
    if (axis < problem->states || problem->levels < 2)
        return kbrsi_random_in(&plant->random, limits);
    const kbrs_real share =
        KBRSI_R(kbrsi_random_below(&plant->random, problem->levels)) / KBRSI_R(problem->levels - 1);
    return (1 - share) * limits.lo + share * limits.hi;
}

/* Draws the states, or else the inputs, of v until they meet their inequalities. */
static kbrs_status kbrsi_draw_within(kbrs_context *ctx, kbrsi_plant *plant, int states,
                                     kbrs_real *v) {
    const kbrs_problem *problem = plant->frame.problem;
    const size_t from = states ? 0 : problem->states,
                 to = states ? problem->states : plant->frame.axes;
    for (int tries = 0; tries < 30000; tries++) {
        for (size_t j = from; j < to; j++) v[j] = kbrsi_draw(plant, j);
        if (kbrs_contains(states ? &problem->state_rows : &problem->input_rows, v + from))
            return KBRS_OK;
    }
    return KBRSI_REFUSE(
        "the inequalities leave under a thousandth of the ranges to sample; narrow the ranges");
}

/* Where v = (x, u) is `dt` later, with this share of a step's disturbance. */
static kbrs_status kbrsi_advance(kbrs_context *ctx, kbrsi_plant *plant, const kbrs_real *v,
                                 kbrs_real dt, kbrs_real share, kbrs_real *next) {
    const kbrsi_frame *frame = &plant->frame;
    const kbrs_problem *problem = frame->problem;
    const size_t n = frame->states, stages = problem->integrator == KBRS_RK4 ? 4 : 1;
    kbrs_real at[KBRSI_MAX_AXES], rate[KBRS_MAX_STATES], sum[KBRS_MAX_STATES] = {0};
    char place[200] = "";
    kbrsi_copy(at, v, frame->axes);
    for (size_t stage = 0; stage < stages; stage++) {
        for (size_t j = 0; j < n; j++) rate[j] = kbrsi_evaluate(plant->rates + j, at);
        for (size_t j = 0; j < n; j++) at[j] = v[j] + dt * rate[j] / (stage < 2 ? 2 : 1);
        kbrsi_add_scaled(sum, stage % 3 ? 2 : 1, rate, n);
    }
    for (size_t j = 0; j < n; j++) {
        next[j] = problem->integrator == KBRS_DISCRETE ? sum[j]
                                                       : v[j] + dt * sum[j] / (stages > 1 ? 6 : 1);
        next[j] =
            kbrsi_within_turn(problem->state + j,
                              next[j] + share * kbrsi_jitter(plant, problem->state[j].disturbance));
    }
    const size_t wild = kbrsi_first_wild(next, n);
    if (wild == KBRSI_NONE) return KBRS_OK;
    for (size_t j = 0; j < frame->axes; j++)
        kbrsi_append(place, sizeof place, "%s%s = %.6g", j ? ", " : "", frame->names[j],
                     (double)v[j]);
    return KBRSI_REFUSE("dynamics: %s' is undefined or infinite at %s", frame->names[wild], place);
}

/* The levels of each axis of a grid, which includes both ends, and their product. */
static kbrs_status kbrsi_count_grid(kbrs_context *ctx, const kbrsi_frame *frame, size_t *levels,
                                    size_t *count) {
    double total = 1;
    for (size_t j = 0; j < frame->axes; j++) {
        const double spaces =
            ceil((double)(2 * frame->radius[j] / frame->problem->grid[j] * (1 - KBRSI_TOL_DATA)));
        total *= spaces + 1;
        if (!(spaces >= 1 && total <= KBRSI_MAX_DRAWN && total <= (double)KBRSI_NONE))
            return KBRSI_REFUSE("grid needs positive spacings that give at most %.0f samples",
                                KBRSI_MAX_DRAWN);
        levels[j] = (size_t)spaces + 1;
    }
    *count = (size_t)total;
    return KBRS_OK;
}

/* A plant in motion: its true state and input, and what its sensors and their history make of that.
 */
typedef struct {
    kbrsi_plant plant;
    kbrs_real v[KBRSI_MAX_AXES], seen[KBRS_MAX_STATES];
    kbrs_real *history;
    double period; /* of a row */
} kbrsi_motion;

/* Reads the sensors. A derived state with no dynamics of its own is what it is seen to be. */
static void kbrsi_look(kbrsi_motion *motion) {
    const kbrsi_frame *frame = &motion->plant.frame;
    kbrsi_measure(&motion->plant, motion->v, motion->seen);
    kbrsi_observe(frame, motion->period, motion->history, motion->seen, motion->v + frame->states);
    for (size_t j = 0; j < frame->states; j++)
        if (!motion->plant.rates[j].count) motion->v[j] = motion->seen[j];
}

/* Starts at the state in `v`, with a past in which its derived states were as they are now. */
static void kbrsi_start_motion(kbrsi_motion *motion) {
    const kbrsi_frame *frame = &motion->plant.frame;
    kbrsi_measure(&motion->plant, motion->v, motion->seen);
    motion->history[0] = KBRSI_INF;
    for (size_t j = 0; j < frame->states; j++) {
        const size_t kept = kbrsi_kept_of(frame, j, kbrsi_tick_of(frame)),
                     source = frame->derived[j].source;
        kbrs_real *past = motion->history + kbrsi_history_of(frame, j);
        for (size_t k = 0; k < kept; k++) {
            const kbrs_real ago = KBRSI_R(kept - 1 - k) / KBRSI_R(kept);
            past[k] = frame->derived[j].kind == KBRSI_RATE
                          ? motion->seen[source] -
                                motion->v[j] * ago * kbrsi_lag_time(frame, j, motion->period)
                      : source < frame->states && ago == 0 ? motion->seen[source]
                                                           : motion->v[j];
        }
    }
}

/* Runs under random inputs, each held for up to `hold` rows. A run ends on leaving the limits. */
static kbrs_status kbrsi_record_log(kbrs_context *ctx, kbrsi_motion *motion, kbrs_samples *out) {
    const kbrsi_frame *frame = &motion->plant.frame;
    const kbrs_problem *problem = frame->problem;
    const size_t n = frame->states, d = frame->axes,
                 length = problem->length ? problem->length : KBRSI_USUAL_LENGTH;
    kbrs_samples given;
    kbrsi_rows region;
    KBRSI_TRY(kbrsi_region(ctx, problem, 0, 0, &region));
    const kbrs_polytope limits = kbrsi_as_polytope(&region);
    KBRSI_LOCAL(rows, kbrs_real, kbrsi_product(problem->samples, d));
    KBRSI_LOCAL(breaks, unsigned char, problem->samples);
    for (size_t row = 0, age = length, held = 0; row < problem->samples; row++, age++, held--) {
        if (age >= length) {
            KBRSI_TRY(kbrsi_draw_within(ctx, &motion->plant, 1, motion->v));
            kbrsi_start_motion(motion);
            breaks[row] = KBRSI_ACROSS_RUNS;
            age = held = 0;
        }
        if (held == 0) {
            KBRSI_TRY(kbrsi_draw_within(ctx, &motion->plant, 0, motion->v));
            held = 1 + kbrsi_random_below(&motion->plant.random, problem->hold);
        }
        kbrsi_copy(rows + row * d, motion->seen, n);
        kbrsi_copy(rows + row * d + n, motion->v + n, d - n);
        kbrs_real x[KBRS_MAX_STATES];
        kbrsi_wrap_state(frame, motion->v, x);
        if (!kbrs_contains(&limits, x)) age = length;
        if (age >= length) continue;
        KBRSI_TRY(kbrsi_advance(ctx, &motion->plant, motion->v, problem->dt,
                                1 / KBRSI_R(kbrsi_stride_of(frame)), motion->seen));
        kbrsi_copy(motion->v, motion->seen, n);
        if ((age + 1) % kbrsi_tick_of(frame) == 0) kbrsi_look(motion);
        else kbrsi_measure(&motion->plant, motion->v, motion->seen);
    }
    memset(&given, 0, sizeof given);
    given.log.rows = problem->samples;
    given.log.data = rows;
    given.log.breaks = breaks;
    given.log.period = (double)problem->dt;
    KBRSI_TRY(kbrsi_pair_log(ctx, frame, &given, out));
    const void *const parts[] = {out->lines, out->file, rows, breaks};
    kbrsi_hand_over(ctx, out->data);
    for (size_t k = 0; k < KBRSI_COUNT(parts); k++) kbrsi_hand_over_with(ctx, out->data, parts[k]);
    return KBRS_OK;
}

static kbrs_status kbrsi_scatter_samples(kbrs_context *ctx, kbrsi_plant *plant, kbrs_samples *out) {
    const kbrs_problem *problem = plant->frame.problem;
    const size_t n = problem->states, d = plant->frame.axes;
    size_t levels[KBRSI_MAX_AXES], wanted = problem->samples, count = 0;
    kbrs_real v[KBRSI_MAX_AXES] = {0};
    if (problem->grid) KBRSI_TRY(kbrsi_count_grid(ctx, &plant->frame, levels, &wanted));
    KBRSI_LOCAL(data, kbrs_real, kbrsi_product(wanted, d + n));
    for (size_t k = 0; k < wanted; k++) {
        kbrs_real *row = data + count * (d + n);
        for (size_t j = d, node = k; problem->grid && j-- > 0; node /= levels[j]) {
            const kbrs_range limits = kbrsi_limits_of(problem, j);
            v[j] = kbrsi_min(limits.lo + KBRSI_R(node % levels[j]) * problem->grid[j], limits.hi);
        }
        for (int states = 1; !problem->grid && states >= 0; states--)
            KBRSI_TRY(kbrsi_draw_within(ctx, plant, states, v));
        if (!kbrs_contains(&problem->state_rows, v) || !kbrs_contains(&problem->input_rows, v + n))
            continue;
        KBRSI_TRY(kbrsi_advance(ctx, plant, v, problem->dt, 1, row + d));
        kbrsi_measure(plant, v, row);
        kbrsi_copy(row + n, v + n, d - n);
        kbrsi_measure(plant, row + d, row + d);
        count++;
    }
    memset(out, 0, sizeof *out);
    out->count = count;
    out->data = data;
    out->period = (double)problem->dt;
    kbrsi_hand_over(ctx, data);
    return KBRS_OK;
}

/* Allocates in the scope. */
static kbrs_status kbrsi_new_motion(kbrs_context *ctx, const kbrs_problem *problem,
                                    kbrsi_motion *motion) {
    KBRSI_TRY(kbrsi_new_plant(ctx, problem, &motion->plant));
    KBRSI_NEW(motion->history, kbrs_real, kbrsi_history_of(&motion->plant.frame, problem->states));
    motion->period = (double)problem->dt;
    return KBRS_OK;
}

static int kbrsi_records_log(const kbrsi_frame *frame) {
    return frame->problem->length > 0 || frame->depth > 0;
}

static kbrs_status kbrsi_sample(kbrs_context *ctx, const kbrs_problem *problem, kbrs_samples *out) {
    KBRSI_LOCAL(motion, kbrsi_motion, 1);
    KBRSI_TRY(kbrsi_new_motion(ctx, problem, motion));
    if (!kbrsi_records_log(&motion->plant.frame))
        return kbrsi_scatter_samples(ctx, &motion->plant, out);
    if (problem->grid)
        return KBRSI_REFUSE("[sampling] records a log here, which has no grid; remove it");
    return kbrsi_record_log(ctx, motion, out);
}

KBRS_API kbrs_status kbrs_sample(kbrs_context *ctx, const kbrs_problem *problem,
                                 kbrs_samples *out) {
    return KBRSI_SCOPED(kbrsi_sample(ctx, problem, out));
}

/* Each number in full precision, after a comma. */
static void kbrsi_put_cells(kbrsi_writer *out, const kbrs_real *values, size_t count) {
    for (size_t j = 0; j < count; j++) kbrsi_print(out, ",%g", (double)values[j]);
}

static void kbrsi_put_names(kbrsi_writer *out, const char *const *names, size_t count,
                            const char *suffix) {
    for (size_t j = 0; j < count; j++) kbrsi_print(out, ",%s%s", names[j], suffix);
}

/* The columns of a log that a reader will look for. */
static void kbrsi_put_log(kbrsi_writer *out, const kbrsi_frame *frame, const kbrs_log *log) {
    for (size_t row = 0, run = 0, start = 0; row <= log->rows; row++) {
        if (row == 1 || (row > 1 && log->breaks && log->breaks[row - 1])) {
            run++;
            start = row;
        }
        if (row == 0) kbrsi_print(out, "run,time");
        else
            kbrsi_print(out, "%zu,%.12g", run,
                        (double)(row - start) * (log->period > 0 ? log->period : 1));
        for (size_t j = 0; j < frame->axes; j++) {
            const kbrsi_derived *derived =
                j < frame->states && frame->derived[j].kind ? frame->derived + j : NULL;
            int shown = !derived || derived->source == j;
            for (size_t k = 0; derived && k < j; k++)
                shown &= !frame->derived[k].kind ||
                         strcmp(frame->derived[k].column, derived->column) != 0;
            if (!shown) continue;
            if (row == 0)
                kbrsi_print(out, derived ? ",\"%s\"" : ",%s",
                            derived ? derived->column : frame->names[j]);
            else if (!kbrsi_finite(log->data[(row - 1) * frame->axes + j])) kbrsi_print(out, ",");
            else kbrsi_put_cells(out, log->data + (row - 1) * frame->axes + j, 1);
        }
        kbrsi_print(out, "\n");
    }
}

static kbrs_status kbrsi_format_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                        const kbrs_samples *samples, kbrs_text *text) {
    KBRSI_LOCAL(frame, kbrsi_frame, 1);
    KBRSI_TRY(kbrsi_new_frame(ctx, problem, frame));
    const size_t width = frame->axes + frame->states;
    kbrsi_writer out = kbrsi_new_writer(ctx);
    if (samples->log.rows && kbrsi_records_log(frame)) {
        kbrsi_put_log(&out, frame, &samples->log);
        return kbrsi_deliver(&out, text);
    }
    kbrsi_print(&out, "%s", frame->names[0]);
    kbrsi_put_names(&out, frame->names + 1, frame->axes - 1, "");
    kbrsi_put_names(&out, frame->names, frame->states, "_next");
    for (size_t i = 0; i < samples->count; i++) {
        kbrsi_print(&out, "\n%g", (double)samples->data[i * width]);
        kbrsi_put_cells(&out, samples->data + i * width + 1, width - 1);
    }
    kbrsi_print(&out, "\n");
    return kbrsi_deliver(&out, text);
}

KBRS_API kbrs_status kbrs_format_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                         const kbrs_samples *samples, kbrs_text *out) {
    return KBRSI_SCOPED(kbrsi_format_samples(ctx, problem, samples, out));
}

static kbrs_status kbrsi_same_axes(kbrs_context *ctx, const kbrsi_frame *a, const kbrsi_frame *b) {
    int same = a->states == b->states && a->axes == b->axes;
    for (size_t j = 0; same && j < a->axes; j++) same = !strcmp(a->names[j], b->names[j]);
    return same ? KBRS_OK
                : KBRSI_REFUSE("the result has other states or inputs than the problem; solve the "
                               "problem again");
}

/* One step under the input in hand. Where [sampling] records a log, its dt is that of a row. */
static kbrs_status kbrsi_move(kbrs_context *ctx, kbrsi_motion *motion) {
    const kbrsi_frame *frame = &motion->plant.frame;
    const size_t rows = kbrsi_records_log(frame) ? kbrsi_stride_of(frame) : 1;
    for (size_t row = 1; row <= rows; row++) {
        KBRSI_TRY(kbrsi_advance(ctx, &motion->plant, motion->v, frame->problem->dt,
                                1 / KBRSI_R(rows), motion->seen));
        kbrsi_copy(motion->v, motion->seen, frame->states);
        if (row % kbrsi_tick_of(frame) == 0 || row == rows) kbrsi_look(motion);
    }
    return KBRS_OK;
}

#define KBRSI_HELD_STEPS 100 /* for which a run that must stay goes on */

static void kbrsi_tell_outcome(kbrs_context *ctx, int step, int held, int arrived) {
    if (arrived && held > 1)
        kbrsi_say(ctx, "reached the held set in %d steps, and stayed for %d", step + 1 - held,
                  held - 1);
    else if (arrived) kbrsi_say(ctx, "reached the target in %d steps", step);
    else if (step == 0)
        kbrsi_say(ctx, "the start lies outside the set, so there is no promise from there");
    else
        kbrsi_say(ctx,
                  "the promise was broken at step %d: this plant does not keep to the result's "
                  "error bounds",
                  step);
}

static kbrs_status kbrsi_simulate(kbrs_context *ctx, const kbrs_problem *problem,
                                  const kbrs_result *result, const kbrs_real *from, kbrs_text *text,
                                  int *arrived) {
    const size_t n = result->frame.states, d = result->frame.axes;
    kbrsi_rows region;
    KBRSI_LOCAL(solved, kbrs_problem, 1);
    KBRSI_LOCAL(motion, kbrsi_motion, 1);
    KBRSI_LOCAL(work, float, result->work);
    *solved = *problem;
    solved->stride = result->problem.stride;
    KBRSI_TRY(kbrsi_new_motion(ctx, solved, motion));
    KBRSI_TRY(kbrsi_same_axes(ctx, &motion->plant.frame, &result->frame));
    KBRSI_TRY(kbrsi_region(ctx, &result->problem, 1, 0, &region));
    const kbrs_polytope target = kbrsi_as_polytope(&region);
    kbrs_real *const v = motion->v, x[KBRS_MAX_STATES];
    /* The promise is of the true state, if the bounds know of one. */
    const kbrs_real *const promised =
        result->notes.basis == KBRS_STATISTICAL || result->frame.depth ? motion->seen : v;
    kbrsi_writer out = kbrsi_new_writer(ctx);
    kbrsi_print(&out, "step");
    kbrsi_put_names(&out, result->frame.names, d, "");
    kbrsi_print(&out, ",steps\n");
    kbrsi_copy(v, from, n);
    kbrsi_start_motion(motion);
    for (int step = 0, promise = KBRS_MAX_HORIZON + 1, held = 0;; step++) {
        kbrsi_wrap_state(&result->frame, promised, x);
        const int stays = result->problem.stay, there = !stays && kbrs_contains(&target, x);
        const int steps = there ? 0 : kbrsi_control(result, motion->seen, NULL, v + n, work);
        const int acts = steps > 0 || (steps == 0 && stays),
                  kept = steps >= 0 && (steps < promise || steps == 0);
        held += steps == 0;
        *arrived = stays ? kept && held > KBRSI_HELD_STEPS : there;
        kbrsi_print(&out, "%d", step);
        kbrsi_put_cells(&out, promised, n);
        kbrsi_put_cells(&out, v + n, acts ? d - n : 0);
        for (size_t j = n; !acts && j < d; j++) kbrsi_print(&out, ",");
        kbrsi_print(&out, ",%d\n", steps);
        if (*arrived || !kept || !acts) {
            kbrsi_tell_outcome(ctx, step, held, *arrived);
            return kbrsi_deliver(&out, text);
        }
        promise = steps;
        KBRSI_TRY(kbrsi_move(ctx, motion));
    }
}

KBRS_API kbrs_status kbrs_simulate(kbrs_context *ctx, const kbrs_problem *problem,
                                   const kbrs_result *result, const kbrs_real from[],
                                   kbrs_text *out, int *arrived) {
    return KBRSI_SCOPED(kbrsi_simulate(ctx, problem, result, from, out, arrived));
}

/* ---- [trial] --------------------------------------------------------------------------------
 * The controller's answers for the rows of a CSV file. */

static kbrs_status kbrsi_query_csv(kbrs_context *ctx, const kbrs_result *result,
                                   const kbrs_text *csv, int filters, kbrs_text *text) {
    const size_t n = result->frame.states, m = result->frame.inputs, width = filters ? n + m : n;
    kbrs_real u[KBRS_MAX_INPUTS];
    kbrsi_reals rows;
    KBRSI_LOCAL(work, float, result->work);
    KBRSI_TRY(kbrsi_read_points(ctx, &result->frame, csv, width, &rows));
    kbrsi_writer out = kbrsi_new_writer(ctx);
    kbrsi_print(&out, "steps");
    kbrsi_put_names(&out, result->frame.names + n, m, "");
    for (const kbrs_real *x = rows.at; x < rows.at + rows.count; x += width) {
        kbrsi_print(&out, "\n%d", kbrsi_control(result, x, filters ? x + n : NULL, u, work));
        kbrsi_put_cells(&out, u, m);
    }
    kbrsi_print(&out, "\n");
    return kbrsi_deliver(&out, text);
}

KBRS_API kbrs_status kbrs_query_csv(kbrs_context *ctx, const kbrs_result *result,
                                    const kbrs_text *csv, kbrs_text *out) {
    return KBRSI_SCOPED(kbrsi_query_csv(ctx, result, csv, 0, out));
}

KBRS_API kbrs_status kbrs_filter_csv(kbrs_context *ctx, const kbrs_result *result,
                                     const kbrs_text *csv, kbrs_text *out) {
    return KBRSI_SCOPED(kbrsi_query_csv(ctx, result, csv, 1, out));
}

/* ---- [check] --------------------------------------------------------------------------------
 * Tests the error bounds on fresh samples, and says what those show of the rate of breaches. */

#define KBRSI_WORST_ROWS 5

/* How near a sample comes to a bound, at worst: over 1 is a breach, and below 0 means that no
 * model's domain holds it. */
typedef struct {
    kbrs_real ratio, bound;
    size_t coordinate,
        line; /* a `bound` of zero is one along an axis of S that ends in this state */
} kbrsi_strain;

/* The rows of S^-1, each followed by the saving of the ellipsoid along it. In the scope. */
static kbrs_status kbrsi_ellipsoid_axes(kbrs_context *ctx, const kbrs_result *result,
                                        kbrsi_rows *axes) {
    const kbrsi_ellipsoid shape = kbrsi_ellipsoid_of(result);
    const size_t n = shape.states;
    KBRSI_TRY(kbrsi_new_rows(ctx, n, n + 1, axes));
    for (size_t i = 0; i < n; i++) {
        const kbrs_real *row = shape.matrix + i * n;
        kbrs_real *h = kbrsi_add_row(axes, 0);
        h[i] = 1;
        for (size_t k = 0; k < i; k++) kbrsi_add_scaled(h, -row[k], kbrsi_row(axes, k), n);
        kbrsi_scale(h, row[i] > 0 ? 1 / row[i] : 0, n);
        h[n] = kbrsi_ellipsoid_saving(shape, h);
    }
    return KBRS_OK;
}

static kbrsi_strain kbrsi_strain_of(const kbrs_result *result, const kbrsi_rows *axes,
                                    const kbrs_real *sample, size_t line) {
    const kbrsi_frame *frame = &result->frame;
    const size_t n = frame->states, p = result->lift.size, columns = kbrsi_columns(&result->lift);
    kbrs_real here[KBRSI_MAX_COLUMNS], next[KBRS_MAX_LIFTED], error[KBRS_MAX_LIFTED],
        w[KBRS_MAX_LIFTED];
    kbrsi_strain worst = {-1, 0, 0, line};
    kbrsi_lift(&result->lift, sample, here);
    kbrsi_lift(&result->lift, sample + frame->axes, next);
    for (size_t j = n; j < frame->axes; j++) here[p + j - n] = kbrsi_scaled(frame, j, sample[j]);
    for (size_t piece = 0; piece < result->records.count; piece++) {
        const kbrs_polytope domain = kbrsi_domain_of(result, piece);
        const kbrs_real *row = result->models.at + result->records.at[piece].model;
        if (!kbrs_contains(&domain, here)) continue;
        for (size_t i = 0; i < p; i++, row += columns + 2) {
            error[i] = next[i] - kbrsi_dot(row, here, columns) - row[columns];
            if (i < n && frame->wrapped >> i & 1)
                error[i] = kbrsi_wrap(error[i], 0, 2 * KBRSI_HALF_TURN);
            w[i] = row[columns + 1];
        }
        for (size_t k = 0; k < p + axes->rows; k++) {
            const kbrs_real *h = kbrsi_row(axes, k < p ? 0 : k - p);
            kbrs_real bound = k < p ? w[k] : -*row * h[n];
            for (size_t j = 0; k >= p && j < n; j++) bound += kbrsi_abs(h[j]) * w[j];
            const kbrs_real size = kbrsi_abs(k < p ? error[k] : kbrsi_dot(h, error, n));
            const kbrs_real ratio = size == 0 ? 0 : size / bound;
            if (ratio <= worst.ratio) continue;
            worst.ratio = ratio < KBRSI_INF ? ratio : KBRSI_INF;
            worst.bound = k < p ? bound * result->lift.radius[k] : 0;
            worst.coordinate = k < p ? k : k - p;
        }
    }
    return worst;
}

typedef struct {
    size_t tested, breaches;
    size_t events;    /* one bad reading spoils the steps on both sides of it, and counts once */
    double stretches; /* how many independent samples the tested ones are worth */
    kbrsi_strain worst[KBRSI_WORST_ROWS + 1];
} kbrsi_tally;

/* Breaches come where the plant is, so samples are independent only once it has moved on, and not
 * at all if they repeat. `series` has the scaled point and the strain of each tested sample. */
static kbrs_status kbrsi_count_stretches(kbrs_context *ctx, const kbrs_real *series, size_t width,
                                         kbrsi_tally *tally) {
    const size_t count = tally->tested;
    size_t distinct = 0;
    kbrs_real time = 1;
    KBRSI_LOCAL(column, kbrs_real, count + 1);
    for (size_t j = 0; j < 2 * width; j++) { /* a swing forgets its phase sooner than its size */
        for (size_t i = 0; i < count; i++)
            column[i] = kbrsi_raise(kbrsi_min(series[i * width + j / 2], 2), j % 2 ? 2 : 1);
        time = kbrsi_max(time, kbrsi_correlation_time(column, count));
    }
    for (size_t i = 0; i < count; i++) {
        uint32_t key = 0;
        for (size_t j = 0; j + 1 < width; j++)
            key = kbrsi_hash(key + (uint32_t)(4096 * (series[i * width + j] + 2)));
        column[i] = KBRSI_R(key >> 8);
    }
    kbrsi_sort(column, count);
    for (size_t i = 0; i < count; i++) distinct += i == 0 || column[i] != column[i - 1];
    tally->stretches = ceil((double)distinct / (2 * (double)time - 1));
    return KBRS_OK;
}

static kbrs_status kbrsi_tally_samples(kbrs_context *ctx, const kbrs_result *result,
                                       const kbrs_samples *samples, kbrsi_tally *tally) {
    const kbrsi_frame *frame = &result->frame;
    const size_t d = frame->axes,
                 span = samples->log.rows ? kbrsi_stride_of(frame) * (2 + frame->depth) : 1;
    kbrsi_rows axes;
    KBRSI_TRY(kbrsi_ellipsoid_axes(ctx, result, &axes));
    KBRSI_LOCAL(series, kbrs_real, kbrsi_product(samples->count, d + 1));
    memset(tally, 0, sizeof *tally);
    for (size_t k = 0; k < KBRSI_WORST_ROWS; k++) tally->worst[k].ratio = -1;
    for (size_t i = 0, spoilt = 0; i < samples->count; i++) {
        kbrs_real sample[KBRSI_MAX_AXES + KBRS_MAX_STATES];
        kbrsi_chart_sample(frame, samples->data + i * (d + frame->states), sample);
        const kbrsi_strain strain =
            kbrsi_strain_of(result, &axes, sample, (size_t)samples->lines[i]);
        size_t at = KBRSI_WORST_ROWS;
        if (strain.ratio < 0) continue;
        for (size_t j = 0; j <= d; j++)
            series[tally->tested * (d + 1) + j] =
                j < d ? kbrsi_scaled(frame, j, sample[j]) : strain.ratio;
        tally->tested++;
        tally->breaches += strain.ratio > 1;
        if (strain.ratio > 1 && i >= spoilt) {
            tally->events++;
            spoilt = i + span;
        }
        for (; at > 0 && tally->worst[at - 1].ratio < strain.ratio; at--)
            tally->worst[at] = tally->worst[at - 1];
        tally->worst[at] = strain;
    }
    return kbrsi_count_stretches(ctx, series, d + 1, tally);
}

/* The chance that a Poisson count with this mean is below `count`. */
static double kbrsi_poisson_below(double mean, size_t count) {
    double sum = 0, log_term = -mean;
    for (size_t k = 1; k <= count; k++) {
        sum += exp(log_term);
        log_term += log(mean / (double)k);
    }
    return sum;
}

/* An upper limit at 95% on the rate of breaches: that for as many independent samples as there are
 * stretches, with their share of the breaches rounded up. */
static double kbrsi_breach_limit(const kbrsi_tally *tally) {
    const size_t count =
        (size_t)ceil((double)tally->breaches * tally->stretches / (double)tally->tested);
    double mean = (double)count + 1;
    while (kbrsi_poisson_below(mean, count + 1) > 0.05) mean *= 1.002;
    return mean < tally->stretches ? mean / tally->stretches : 1;
}

static void kbrsi_put_worst(kbrsi_writer *out, const kbrs_result *result,
                            const kbrsi_tally *tally) {
    kbrsi_print(out, "%s\n", tally->breaches ? "The worst rows:" : "The rows nearest to a bound:");
    for (const kbrsi_strain *row = tally->worst;
         row < tally->worst + KBRSI_WORST_ROWS && row->ratio > (tally->breaches ? 1 : -1); row++) {
        kbrsi_print(out, "  line %zu: the error in ", row->line);
        kbrsi_put_text(out, result->lift.names[row->coordinate], KBRSI_FOR_TERMINAL);
        if (row->bound > 0)
            kbrsi_print(out, " is %.4g, %.3g times its bound of %.4g\n",
                        (double)(row->ratio * row->bound), (double)row->ratio, (double)row->bound);
        else
            kbrsi_print(out, ", given those in the states before it, is %.3g times its bound\n",
                        (double)row->ratio);
    }
}

static void kbrsi_put_verdict(kbrsi_writer *out, const kbrs_result *result,
                              const kbrsi_tally *tally, int passed) {
    const double risk = (double)kbrsi_risk_of(&result->problem), limit = kbrsi_breach_limit(tally);
    const size_t steps = kbrsi_more(kbrs_summarise(result).steps, 1);
    const int statistical = result->notes.basis == KBRS_STATISTICAL;
    if (statistical)
        kbrsi_print(out, "At the result's risk of %.3g, up to %.2g breaches were to be expected.\n",
                    risk, risk * (double)tally->tested);
    if (!passed) {
        kbrsi_print(out, "FAILED: the guarantee does not hold for this plant. Add these samples to "
                         "the data and\n"
                         "solve again. If the plant has changed, use new data alone.\n");
        return;
    }
    kbrsi_print(out,
                "Passed. The samples are worth about %.0f independent stretches. So with 95%% "
                "confidence at\n"
                "most %.3g%% of steps breach a bound, and at most %.3g%% of runs of %zu steps.\n",
                tally->stretches, 100 * limit,
                100 * (limit * (double)steps < 1 ? limit * (double)steps : 1), steps);
    if (statistical && limit > risk)
        kbrsi_print(out,
                    "That agrees with the risk, but to confirm it takes about %.0f independent "
                    "stretches.\n",
                    3 / risk);
    kbrsi_print(out, "This assumes that the samples are like those met in use, and were not part "
                     "of the data.\n");
}

static kbrs_status kbrsi_check(kbrs_context *ctx, const kbrs_result *result, const kbrs_text *csv,
                               kbrs_text *text, int *passed) {
    kbrs_samples samples;
    kbrsi_tally tally;
    memset(&samples, 0, sizeof samples);
    samples.period = (double)result->notes.period;
    KBRSI_TRY(kbrs_parse_samples(ctx, &result->problem, csv, &samples));
    kbrsi_take_back(ctx, samples.data);
    KBRSI_TRY(kbrsi_tally_samples(ctx, result, &samples, &tally));
    const double expected = (double)kbrsi_risk_of(&result->problem) * (double)tally.tested;
    *passed = tally.tested > 0 &&
              (tally.events == 0 || (result->notes.basis == KBRS_STATISTICAL &&
                                     kbrsi_poisson_below(expected, tally.events) <= 0.95));
    kbrsi_writer out = kbrsi_new_writer(ctx);
    kbrsi_print(
        &out,
        "%zu samples: %zu lie where a model is used, and %zu of those breach its error bound.\n",
        samples.count, tally.tested, tally.breaches);
    if (tally.tested < samples.count / 100)
        kbrsi_print(&out, "That is very few. Are the units those of the problem?\n");
    if (tally.tested == 0) {
        kbrsi_print(&out, "Nothing was tested. Take samples at states in the set, with inputs "
                          "within the limits.\n");
    } else {
        kbrsi_put_worst(&out, result, &tally);
        kbrsi_put_verdict(&out, result, &tally, *passed);
    }
    return kbrsi_deliver(&out, text);
}

KBRS_API kbrs_status kbrs_check(kbrs_context *ctx, const kbrs_result *result, const kbrs_text *csv,
                                kbrs_text *out, int *passed) {
    return KBRSI_SCOPED(kbrsi_check(ctx, result, csv, out, passed));
}

/* ---- [store] --------------------------------------------------------------------------------
 * The result file: the 8 bytes "KOOPBRS\n", the version and the file's size, then the fields in the
 * order of kbrsi_move_result, then the CRC-32 of all before it. Integers have 4 bytes and are
 * little-endian, reals are IEEE doubles and table values IEEE floats, and a string is its length
 * plus one (0 for none) and its bytes. One function both writes and reads, so the two cannot
 * disagree. Version 1 lacks the fields that are moved only from version 2 on. */

#define KBRSI_MAGIC "KOOPBRS\n"
#define KBRSI_FILE_VERSION 2
#define KBRSI_FILE_HEAD 16
#define KBRSI_ANY_COUNT UINT32_MAX

/* Writes to `out` or else reads from `rest`. After a failure it reads zeros. */
typedef struct {
    kbrs_context *ctx;
    kbrsi_writer *out;
    kbrsi_span rest;
    kbrs_status status;
    uint32_t version;
} kbrsi_archive;

static uint32_t kbrsi_crc32(const char *bytes, size_t size) {
    uint32_t table[16], crc = UINT32_MAX;
    for (uint32_t k = 0; k < 16; k++) {
        table[k] = k;
        for (int bit = 0; bit < 4; bit++)
            table[k] = table[k] >> 1 ^ (table[k] & 1 ? UINT32_C(0xedb88320) : 0);
    }
    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned char)bytes[i];
        crc = crc >> 4 ^ table[crc & 15];
        crc = crc >> 4 ^ table[crc & 15];
    }
    return ~crc;
}

static uint32_t kbrsi_word_at(const char *bytes) {
    uint32_t word = 0;
    for (size_t k = 4; k-- > 0;) word = word << 8 | (unsigned char)bytes[k];
    return word;
}

static void kbrsi_set_word(char *bytes, uint32_t word) {
    for (size_t k = 0; k < 4; k++, word >>= 8) bytes[k] = (char)(word & 0xff);
}

/* Fails the reading unless the condition holds. Returns whether all is well so far. */
static int kbrsi_expect(kbrsi_archive *file, int condition) {
    if (!condition && file->status == KBRS_OK) file->status = KBRS_BAD_INPUT;
    return file->status == KBRS_OK;
}

/* Each mover takes the value to write, and returns that or the value read. */
static uint32_t kbrsi_move_word(kbrsi_archive *file, uint32_t word) {
    char bytes[4];
    if (file->out) {
        kbrsi_set_word(bytes, word);
        kbrsi_put(file->out, bytes, 4);
        return word;
    }
    if (!kbrsi_expect(file, kbrsi_length(file->rest) >= 4)) return 0;
    file->rest.at += 4;
    return kbrsi_word_at(file->rest.at - 4);
}

static size_t kbrsi_move_count(kbrsi_archive *file, size_t count, uint64_t most) {
    const uint32_t word = kbrsi_move_word(file, (uint32_t)((uint64_t)count < most ? count : most));
    return kbrsi_expect(file, word <= most && (size_t)word == word) ? (size_t)word : 0;
}

/* The bits are put together by arithmetic, so it does not matter how this platform keeps a
 * double. */
static kbrs_real kbrsi_move_real(kbrsi_archive *file, kbrs_real value) {
    const uint64_t hidden = UINT64_C(1) << 52;
    int exponent = 0;
    const double fraction = kbrsi_finite(value) ? frexp(fabs((double)value), &exponent) : 0;
    uint64_t bits = !kbrsi_finite(value) ? 0x7ff * hidden
                    : fraction == 0      ? 0
                    : exponent < -1021
                        ? (uint64_t)ldexp(fraction, exponent + 1074)
                        : (uint64_t)(exponent + 1021) * hidden + (uint64_t)ldexp(fraction, 53);
    bits |= (uint64_t)(value < 0) << 63;
    const uint32_t low = kbrsi_move_word(file, (uint32_t)bits),
                   high = kbrsi_move_word(file, (uint32_t)(bits >> 32));
    const int biased = (int)(high >> 20 & 0x7ff);
    const uint64_t mantissa = ((uint64_t)high << 32 | low) % hidden + (biased ? hidden : 0);
    const kbrs_real size =
        biased == 0x7ff ? KBRSI_INF : KBRSI_R(ldexp((double)mantissa, biased + !biased - 1075));
    return high >> 31 ? -size : size;
}

/* When writing, these movers store nothing: the result is the caller's, and const. */
#define KBRSI_MOVE(file, field, moved) ((file)->out ? (void)(moved) : (void)((field) = (moved)))

static void kbrsi_move_size(kbrsi_archive *file, size_t *count, uint64_t most) {
    KBRSI_MOVE(file, *count, kbrsi_move_count(file, *count, most));
}

static void kbrsi_move_reals(kbrsi_archive *file, kbrs_real *values, size_t count) {
    for (size_t j = 0; j < count && file->status == KBRS_OK; j++)
        KBRSI_MOVE(file, values[j], kbrsi_move_real(file, values[j]));
}

static void kbrsi_move_range(kbrsi_archive *file, kbrs_range *range) {
    kbrsi_move_reals(file, &range->lo, 1);
    kbrsi_move_reals(file, &range->hi, 1);
}

/* When reading, new room for `count` items, provided that the file has `stored` bytes for each. */
static void *kbrsi_move_array(kbrsi_archive *file, const void *array, size_t count, size_t size,
                              size_t stored) {
    if (file->out) return (void *)(uintptr_t)array; /* NOLINT: the cast drops const */
    if (!kbrsi_expect(file, count <= kbrsi_length(file->rest) / stored)) return NULL;
    void *room = kbrsi_allocate(file->ctx, count + 1, size);
    if (!room) file->status = KBRS_NO_MEMORY;
    return room;
}

static void kbrsi_move_string(kbrsi_archive *file, const char **text) {
    const size_t size = kbrsi_move_count(file, *text ? strlen(*text) + 1 : 0, KBRSI_ANY_COUNT);
    if (size == 0) return;
    char *room = (char *)kbrsi_move_array(file, *text, size - 1, 1, 1);
    if (file->out) kbrsi_put(file->out, *text, size - 1);
    if (file->out || !room) return;
    *text = (const char *)memcpy(room, file->rest.at, size - 1);
    file->rest.at += size - 1;
}

/* A string that has room of its own. */
static void kbrsi_move_chars(kbrsi_archive *file, char *text, size_t capacity) {
    const char *moved = text;
    kbrsi_move_string(file, &moved);
    if (moved == text) return;
    kbrsi_append(text, capacity, "%s", moved);
    kbrsi_discard(file->ctx, moved);
}

static void kbrsi_move_rows(kbrsi_archive *file, kbrs_polytope *set, size_t dim) {
    const size_t rows = kbrsi_move_count(file, set->rows, KBRSI_ANY_COUNT),
                 count = kbrsi_product(rows, dim + 1);
    kbrs_real *data = (kbrs_real *)kbrsi_move_array(file, set->data, count, sizeof *data, 8);
    const kbrs_polytope moved = {dim, rows, data};
    kbrsi_move_reals(file, data, count);
    KBRSI_MOVE(file, *set, moved);
}

static void kbrsi_move_problem(kbrsi_archive *file, kbrs_problem *problem) {
    kbrsi_move_size(file, &problem->states, KBRS_MAX_STATES);
    kbrsi_move_size(file, &problem->inputs, KBRS_MAX_INPUTS);
    kbrsi_move_size(file, &problem->horizon, KBRS_MAX_HORIZON);
    for (kbrs_state *state = problem->state; state < problem->state + problem->states; state++) {
        kbrsi_move_string(file, &state->name);
        kbrsi_move_string(file, &state->column);
        kbrsi_move_range(file, &state->range);
        kbrsi_move_range(file, &state->target);
        kbrsi_move_reals(file, &state->noise, 1);
        kbrsi_move_reals(file, &state->disturbance, 1);
    }
    for (kbrs_input *input = problem->input; input < problem->input + problem->inputs; input++) {
        kbrsi_move_string(file, &input->name);
        kbrsi_move_string(file, &input->column);
        kbrsi_move_range(file, &input->range);
    }
    kbrsi_move_rows(file, &problem->state_rows, problem->states);
    kbrsi_move_rows(file, &problem->input_rows, problem->inputs);
    kbrsi_move_rows(file, &problem->target_rows, problem->states);
    kbrsi_move_string(file, &problem->lift);
    kbrsi_move_string(file, &problem->run_column);
    kbrsi_move_string(file, &problem->time_column);
    kbrsi_move_size(file, &problem->stride, KBRSI_MAX_STRIDE);
    kbrsi_move_size(file, &problem->max_bytes, KBRSI_ANY_COUNT);
    KBRSI_MOVE(file, problem->bound,
               (kbrs_bound)kbrsi_move_count(file, problem->bound, KBRS_BOUND_EVT));
    KBRSI_MOVE(file, problem->models,
               (kbrs_models)kbrsi_move_count(file, problem->models, KBRS_MODELS_PAPER));
    kbrsi_expect(file, problem->horizon > 0 && problem->stride > 0);
    if (file->version < 2) return;
    kbrsi_move_reals(file, &problem->risk, 1);
    for (size_t j = 0; j < problem->states; j++) {
        kbrsi_move_string(file, &problem->state[j].derived);
        KBRSI_MOVE(file, problem->state[j].wraps,
                   (int)kbrsi_move_count(file, problem->state[j].wraps != 0, 1));
    }
    KBRSI_MOVE(file, problem->stay, (int)kbrsi_move_count(file, problem->stay != 0, 1));
    kbrsi_move_size(file, &problem->obstacle_count, KBRS_MAX_OBSTACLES);
    kbrs_polytope *obstacles = (kbrs_polytope *)kbrsi_move_array(
        file, problem->obstacles, problem->obstacle_count, sizeof *obstacles, 4);
    for (size_t k = 0; k < problem->obstacle_count && file->status == KBRS_OK; k++)
        kbrsi_move_rows(file, obstacles + k, problem->states);
    KBRSI_MOVE(file, problem->obstacles, obstacles);
}

static void kbrsi_move_advice(kbrsi_archive *file, const kbrsi_frame *frame, kbrsi_advice *advice) {
    size_t *const counts[] = {&advice->glitches, &advice->events, &advice->jumps, &advice->stride};
    kbrs_real *const reals[] = {&advice->hinted, &advice->drift, &advice->stride_share};
    for (size_t k = 0; k < KBRSI_COUNT(counts); k++)
        kbrsi_move_size(file, counts[k], KBRSI_ANY_COUNT);
    for (size_t k = 0; k < KBRSI_COUNT(reals); k++) kbrsi_move_reals(file, reals[k], 1);
    for (size_t j = 0; j < frame->inputs; j++)
        kbrsi_move_size(file, advice->changes + j, KBRSI_ANY_COUNT);
    kbrsi_move_chars(file, advice->glitch_places, KBRSI_PLACES);
    kbrsi_move_chars(file, advice->jump_places, KBRSI_PLACES);
    kbrsi_move_size(file, &advice->hints, KBRSI_MAX_HINTS);
    for (kbrsi_hint *hint = advice->hint; hint < advice->hint + advice->hints; hint++) {
        kbrsi_move_size(file, &hint->axis, frame->axes - 1);
        kbrsi_move_size(file, &hint->steps, KBRSI_HINT_STEPS);
        kbrsi_move_reals(file, &hint->size, 1);
    }
}

/* What version 2 added after the notes. */
static void kbrsi_move_additions(kbrsi_archive *file, kbrs_result *result) {
    const kbrsi_frame *frame = &result->frame;
    kbrsi_move_size(file, &result->notes.stalled, 1);
    kbrsi_move_size(file, &result->notes.uncurved, frame->states * frame->axes * frame->axes);
    kbrsi_move_size(file, &result->notes.chose_stride, 1);
    kbrsi_move_reals(file, &result->notes.independent, 1);
    kbrsi_move_advice(file, frame, &result->notes.advice);
    kbrsi_move_reals(file, result->ellipsoid, frame->states * frame->states);
    for (size_t j = 0; j < frame->inputs; j++) {
        kbrsi_levels *levels = result->levels + j;
        kbrsi_move_size(file, &levels->count, KBRSI_MAX_LEVELS_OF_SWITCH);
        kbrsi_move_reals(file, levels->at, levels->count);
        for (size_t k = 0; k < levels->count; k++)
            kbrsi_expect(file, kbrsi_holds(result->problem.input[j].range, levels->at[k]));
    }
}

static void kbrsi_move_notes(kbrsi_archive *file, kbrs_result *result) {
    kbrsi_notes *notes = &result->notes;
    size_t *const counts[] = {&notes->offered,     &notes->used,       &notes->across_runs,
                              &notes->across_gaps, &notes->incomplete, &notes->unheld,
                              &notes->averaged,    &notes->dropped,    &notes->switched,
                              &notes->untimed,     &notes->single};
    kbrs_real *const reals[] = {&notes->period, &notes->dispersion, &notes->supported};
    for (size_t k = 0; k < KBRSI_COUNT(counts); k++)
        kbrsi_move_size(file, counts[k], KBRSI_ANY_COUNT);
    for (size_t k = 0; k < KBRSI_COUNT(reals); k++) kbrsi_move_reals(file, reals[k], 1);
    kbrsi_move_size(file, &notes->unsloped, result->frame.states * result->frame.axes);
    kbrsi_move_size(file, &notes->steps, result->problem.horizon);
    KBRSI_MOVE(file, notes->stop,
               (kbrs_stop)kbrsi_move_count(file, notes->stop, KBRS_AT_MEMORY_LIMIT));
    KBRSI_MOVE(file, notes->cause,
               (kbrsi_cause)kbrsi_move_count(file, notes->cause, KBRSI_NO_HOLD));
    KBRSI_MOVE(file, notes->basis,
               (kbrs_basis)kbrsi_move_count(file, notes->basis, KBRS_STATISTICAL));
    kbrsi_move_string(file, &notes->declined);
    kbrsi_move_reals(file, notes->freedom, result->frame.inputs);
    kbrsi_move_reals(file, notes->shares, result->problem.horizon + 1);
    for (size_t j = 0; j < result->frame.axes; j++) kbrsi_move_range(file, notes->next + j);
    for (kbrsi_finding *finding = notes->findings; finding < notes->findings + result->lift.size;
         finding++) {
        kbrs_real *const sizes[] = {&finding->largest,   &finding->typical, &finding->misfit,
                                    &finding->gap,       &finding->noise,   &finding->scatter,
                                    &finding->lipschitz, &finding->spike};
        KBRSI_MOVE(file, finding->method,
                   (kbrsi_method)kbrsi_move_count(file, finding->method, KBRSI_BY_CURVATURE));
        KBRSI_MOVE(file, finding->basis,
                   (kbrs_basis)kbrsi_move_count(file, finding->basis, KBRS_STATISTICAL));
        if (file->version >= 2) kbrsi_move_chars(file, finding->spiked, KBRSI_PLACE);
        else
            kbrsi_append(finding->spiked, KBRSI_PLACE, "data line (or sample) %zu",
                         kbrsi_move_count(file, 0, KBRSI_ANY_COUNT));
        kbrsi_move_size(file, &finding->tails, KBRSI_ANY_COUNT);
        kbrsi_move_size(file, &finding->unfit, KBRSI_ANY_COUNT);
        kbrsi_move_size(file, &finding->endless, KBRSI_ANY_COUNT);
        for (size_t k = 0; k < KBRSI_COUNT(sizes); k++) kbrsi_move_reals(file, sizes[k], 1);
    }
}

/* The shape of a piece, its successor (0 for the target, else the index plus one), and the count of
 * rows in its domain. When reading, it also finds where the piece's values and its model will
 * lie. */
static void kbrsi_move_record(kbrsi_archive *file, kbrs_result *result, size_t index,
                              uint64_t *floats, uint64_t *reals) {
    const size_t p = result->lift.size, m = result->frame.inputs;
    const size_t most[4] = {result->problem.horizon, UINT16_MAX, KBRSI_MAX_ROWS + KBRSI_MAX_AXES,
                            m + KBRSI_MAX_PLAN};
    uint16_t *shape = result->shapes.at + 4 * index;
    kbrsi_record record = result->records.at[index];
    for (size_t k = 0; k < 4; k++)
        KBRSI_MOVE(file, shape[k], (uint16_t)kbrsi_move_count(file, shape[k], most[k]));
    record.successor = kbrsi_move_count(file, record.successor + 1, index) - 1;
    record.domain_rows = kbrsi_move_count(file, record.domain_rows, KBRSI_ANY_COUNT);
    record.values = (size_t)*floats;
    record.model = (size_t)*reals;
    KBRSI_MOVE(file, result->records.at[index], record);
    KBRSI_MOVE(file, result->work,
               kbrsi_more(result->work, KBRS_TABLE_WORK((size_t)shape[2], (size_t)shape[3])));
    *floats += (uint64_t)shape[1] * (p + 1) + (uint64_t)shape[2] * (p + 1 + shape[3]);
    *reals += kbrsi_model_size(&result->lift) + (uint64_t)record.domain_rows * (p + m + 1);
    const size_t before =
        record.successor == KBRSI_NONE ? 0 : result->shapes.at[4 * record.successor];
    kbrsi_expect(file,
                 (shape[0] > before || (result->problem.stay && record.successor == KBRSI_NONE)) &&
                     shape[3] >= m && (index == 0 || shape[0] >= shape[-4]) &&
                     *floats + *reals <= KBRSI_NONE / 8);
}

static void kbrsi_move_floats(kbrsi_archive *file, float *values, size_t count) {
    for (size_t i = 0; i < count && file->status == KBRS_OK; i++) {
        uint32_t bits = 0;
        memcpy(&bits, values + i, sizeof bits);
        bits = kbrsi_move_word(file, bits);
        if (!file->out && kbrsi_expect(file, (bits >> 23 & 0xff) != 0xff))
            memcpy(values + i, &bits, sizeof bits);
    }
}

/* The ends of the bounding boxes, each plus 32768; in version 1 they hold everything. Then the
 * seeds. */
static void kbrsi_move_boxes(kbrsi_archive *file, kbrs_result *result, size_t pieces) {
    const size_t count = 2 * result->frame.states * pieces;
    KBRSI_MOVE(file, result->boxes.at,
               (int16_t *)kbrsi_move_array(file, NULL, count, sizeof(int16_t), 1));
    for (size_t k = 0; k < count && file->status == KBRS_OK; k++) {
        const int32_t end =
            file->version < 2
                ? (k % 2 ? INT16_MAX : INT16_MIN)
                : (int32_t)kbrsi_move_count(
                      file, (size_t)(result->boxes.at[k] - (int32_t)INT16_MIN), UINT16_MAX) +
                      INT16_MIN;
        KBRSI_MOVE(file, result->boxes.at[k], (int16_t)end);
    }
    KBRSI_MOVE(file, result->boxes.count, count);
    if (file->version < 2) return;
    kbrsi_move_size(file, &result->packed, 1);
    kbrsi_move_size(file, &result->seeds, pieces);
    kbrsi_move_floats(file, result->law, result->frame.inputs * (result->lift.size + 1));
}

static void kbrsi_move_pieces(kbrsi_archive *file, kbrs_result *result) {
    const size_t pieces = kbrsi_move_count(file, result->records.count, KBRSI_ANY_COUNT);
    uint64_t floats = 0, reals = 0;
    KBRSI_MOVE(file, result->records.at,
               (kbrsi_record *)kbrsi_move_array(file, NULL, pieces, sizeof(kbrsi_record), 24));
    KBRSI_MOVE(file, result->shapes.at,
               (uint16_t *)kbrsi_move_array(file, NULL, pieces, 4 * sizeof(uint16_t), 24));
    for (size_t i = 0; i < pieces && file->status == KBRS_OK; i++)
        kbrsi_move_record(file, result, i, &floats, &reals);
    KBRSI_MOVE(file, result->values.at,
               (float *)kbrsi_move_array(file, NULL, (size_t)floats, sizeof(float), 4));
    KBRSI_MOVE(file, result->models.at,
               (kbrs_real *)kbrsi_move_array(file, NULL, (size_t)reals, sizeof(kbrs_real),
                                             file->version < 2 ? 4 : 8));
    kbrsi_move_floats(file, result->values.at, (size_t)floats);
    kbrsi_move_boxes(file, result, pieces);
    for (size_t i = 0, size = kbrsi_model_size(&result->lift);
         i < pieces && file->status == KBRS_OK; i++) {
        kbrs_real *model = result->models.at + result->records.at[i].model;
        kbrsi_move_reals(file, model, size - (file->version < 2)); /* which has no radius */
        kbrsi_move_reals(file, model + size,
                         result->records.at[i].domain_rows * (kbrsi_columns(&result->lift) + 1));
    }
    if (file->out || file->status != KBRS_OK) return;
    result->records.count = pieces;
    result->shapes.count = 4 * pieces;
    result->values.count = (size_t)floats;
    result->models.count = (size_t)reals;
}

/* The scaling of psi is stored, since another libm could give the last bit otherwise. */
static kbrs_status kbrsi_move_result(kbrsi_archive *file, kbrs_result *result) {
    const char *lift = result->lift.text;
    kbrsi_move_problem(file, &result->problem);
    kbrsi_move_string(file, &lift);
    if (!file->out && kbrsi_expect(file, lift != NULL))
        file->status = kbrsi_open_result(file->ctx, result, lift);
    KBRSI_TRY(file->status);
    kbrsi_move_reals(file, result->lift.centre, result->lift.size);
    kbrsi_move_reals(file, result->lift.radius, result->lift.size);
    kbrsi_move_notes(file, result);
    if (file->version >= 2) kbrsi_move_additions(file, result);
    kbrsi_move_pieces(file, result);
    return file->status;
}

static kbrs_status kbrsi_need_text_lifting(kbrs_context *ctx, const kbrs_result *result) {
    return result->lift.text ? KBRS_OK
                             : KBRSI_REFUSE("a lifting that is a callback cannot be written out; "
                                            "give it as text, in `lift`");
}

static kbrs_status kbrsi_store_result(kbrsi_writer *out, const kbrs_result *result) {
    kbrs_context *ctx = out->ctx;
    kbrs_result *source = (kbrs_result *)(uintptr_t)result; /* NOLINT: it is only read */
    kbrsi_archive file = {ctx, out, {NULL, NULL}, KBRS_OK, KBRSI_FILE_VERSION};
    KBRSI_TRY(kbrsi_need_text_lifting(ctx, result));
    kbrsi_put(out, KBRSI_MAGIC, 8);
    kbrsi_move_word(&file, KBRSI_FILE_VERSION);
    kbrsi_move_word(&file, 0);
    KBRSI_TRY(kbrsi_move_result(&file, source));
    KBRSI_TRY(out->status);
    KBRSI_TRY(kbrsi_check_size(ctx, "the result", (uint64_t)out->sink.size + 4, KBRS_MAX_TEXT));
    kbrsi_set_word(out->sink.at + KBRSI_FILE_HEAD - 4, (uint32_t)out->sink.size + 4);
    kbrsi_move_word(&file, kbrsi_crc32(out->sink.at, out->sink.size));
    return KBRS_OK;
}

static kbrs_status kbrsi_check_envelope(kbrs_context *ctx, const kbrs_text *text) {
    if (text->size == 0)
        return KBRSI_REFUSE(
            "the file is empty; make a result with \"koopbrs solve problem.ini -o FILE\"");
    if (memcmp(text->data, KBRSI_MAGIC, kbrsi_fewer(text->size, 7)) != 0)
        return KBRSI_REFUSE(
            "this is not a result file; make one with \"koopbrs solve problem.ini -o FILE\"");
    if (text->size < KBRSI_FILE_HEAD + 4)
        return KBRSI_REFUSE("the file is cut off after %zu bytes; solve again", text->size);
    if (text->data[7] != '\n')
        return KBRSI_REFUSE("the file is damaged: its line ends were converted; copy it as binary");
    const uint32_t version = kbrsi_word_at(text->data + 8), size = kbrsi_word_at(text->data + 12);
    if (version < 1 || version > KBRSI_FILE_VERSION)
        return KBRSI_REFUSE("the file has format version %.0f and this koopbrs reads 1 to %d; "
                            "use a newer koopbrs",
                            (double)version, KBRSI_FILE_VERSION);
    if (text->size < size)
        return KBRSI_REFUSE("the file is cut off: it has %zu of its %.0f bytes; solve again",
                            text->size, (double)size);
    if (text->size > size ||
        kbrsi_crc32(text->data, text->size - 4) != kbrsi_word_at(text->data + text->size - 4))
        return KBRSI_REFUSE("the file is damaged: its checksum does not match; solve again");
    return KBRS_OK;
}

static kbrs_status kbrsi_parse_result(kbrs_context *ctx, const kbrs_text *text, kbrs_result **out) {
    KBRSI_TRY(kbrsi_check_envelope(ctx, text));
    kbrsi_archive file = {ctx,
                          NULL,
                          {text->data + KBRSI_FILE_HEAD, text->data + text->size - 4},
                          KBRS_OK,
                          kbrsi_word_at(text->data + 8)};
    KBRSI_LOCAL(result, kbrs_result, 1);
    kbrs_problem_defaults(&result->problem);
    kbrsi_say(ctx, "the file is damaged: its parts do not agree; solve again");
    KBRSI_TRY(kbrsi_move_result(&file, result));
    if (file.rest.at < file.rest.end) return KBRS_BAD_INPUT;
    if (!result->notes.single && sizeof(kbrs_real) == sizeof(float))
        return KBRSI_REFUSE("this result needs double precision; build without KOOPBRS_FLOAT");
    kbrsi_float_errors(&result->lift, result->errors);
    kbrsi_hand_over_scope(ctx, result);
    *out = result;
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_parse_result(kbrs_context *ctx, const kbrs_text *file,
                                       kbrs_result **out) {
    return kbrsi_within(ctx, kbrsi_name_of(file), KBRSI_SCOPED(kbrsi_parse_result(ctx, file, out)));
}

/* ---- [diagnosis] ----------------------------------------------------------------------------
 * What a result rests on, what limits it and what to try, in sentences. */

#define KBRSI_SENTENCE 1600

/* In the order of their enums. */
static const char *const kbrsi_bases[] = {"estimated", "certified", "given", "statistical"};
static const char *const kbrsi_stops[] = {"horizon", "empty step", "time limit", "memory limit"};

/* Receives each finding of the diagnosis, under a short label. */
typedef void kbrsi_listener(kbrsi_writer *out, const char *label, const char *sentence);

/* The least risk that the held-out samples show by themselves, at 95% confidence. */
static kbrs_real kbrsi_risk_shown(const kbrs_result *result) {
    return kbrsi_clamp(3 / result->notes.independent,
                       kbrsi_range(kbrsi_risk_of(&result->problem), 1));
}

static void kbrsi_explain_risk(const kbrs_result *result, char *sentence) {
    const double risk = (double)kbrsi_risk_of(&result->problem),
                 shown = (double)kbrsi_risk_shown(result);
    const size_t steps = kbrs_summarise(result).steps;
    kbrsi_append(
        sentence, KBRSI_SENTENCE,
        "statistical: the promise is of the readings, not of the true state. In one step they "
        "leave the error bounds with a risk of at most %.3g",
        risk);
    if (steps > 1)
        kbrsi_append(sentence, KBRSI_SENTENCE, ", so in %zu steps with at most %.2g", steps,
                     (double)kbrsi_min(KBRSI_R(risk) * KBRSI_R(steps), 1));
    kbrsi_append(sentence, KBRSI_SENTENCE, ". ");
    if (result->problem.stay)
        kbrsi_append(sentence, KBRSI_SENTENCE, "That risk is run again in every step of holding. ");
    kbrsi_append(sentence, KBRSI_SENTENCE, "Held-out data worth %.0f independent steps shows ",
                 (double)result->notes.independent);
    if (shown > risk)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "a risk of %.2g; the remaining factor of %.*f is extrapolated from its tail.",
                     shown, shown < 10 * risk, shown / risk);
    else kbrsi_append(sentence, KBRSI_SENTENCE, "all of that; none is extrapolated.");
    kbrsi_append(sentence, KBRSI_SENTENCE, " Test it on a fresh log with \"koopbrs check\".");
}

static void kbrsi_explain_guarantee(const kbrs_result *result, char *sentence) {
    const char *text = "estimated: the claims hold if the plant bends between the samples no more "
                       "than it does at them. "
                       "Test that on fresh data with \"koopbrs check\", or certify it with "
                       "[curvature] or [slopes].";
    if (result->notes.basis == KBRS_STATISTICAL) {
        kbrsi_explain_risk(result, sentence);
        return;
    }
    int curved = 0;
    for (size_t i = 0; i < result->lift.size; i++)
        curved |= result->notes.findings[i].method == KBRSI_BY_CURVATURE;
    if (result->notes.basis == KBRS_GIVEN)
        text = "given: the claims hold if the plant keeps to the model that was supplied.";
    else if (result->notes.basis == KBRS_CERTIFIED)
        text = result->problem.bound == KBRS_BOUND_LIPSCHITZ
                   ? "certified, given the stated Lipschitz constants, noise and disturbance."
               : curved
                   ? "certified, given the stated bounds on derivatives, noise and disturbance."
                   : "certified, given the stated slopes, noise and disturbance.";
    else if (result->problem.bound == KBRS_BOUND_EVT)
        text = "estimated, and may miss corners: the bounds come from the tail of the residuals "
               "alone. "
               "Test them on fresh data with \"koopbrs check\".";
    kbrsi_append(sentence, KBRSI_SENTENCE, "%s", text);
}

static const char *kbrsi_method_of(const kbrsi_finding *finding) {
    if (finding->basis == KBRS_GIVEN) return "given";
    switch (finding->method) {
    case KBRSI_BY_FIT: return "estimated envelope";
    case KBRSI_BY_SLOPES:
        return finding->basis == KBRS_CERTIFIED ? "envelope certified by [slopes]"
                                                : "envelope from [slopes]";
    case KBRSI_BY_CURVATURE:
        return finding->basis == KBRS_CERTIFIED ? "certified by [curvature]" : "from [curvature]";
    case KBRSI_BY_REGRESSION:
        return finding->basis == KBRS_STATISTICAL ? "statistical" : "estimated by regression";
    case KBRSI_BY_TAIL: return "estimated by extreme values";
    default:
        return finding->basis == KBRS_CERTIFIED ? "certified by Lipschitz constant"
                                                : "estimated Lipschitz constant";
    }
}

static kbrs_real kbrsi_cost_of(const kbrsi_finding *finding) {
    return finding->misfit + finding->gap + finding->noise;
}

/* The coordinate whose error costs the most. */
static size_t kbrsi_bottleneck(const kbrs_result *result) {
    const kbrsi_finding *findings = result->notes.findings;
    size_t worst = 0;
    for (size_t i = 1; i < result->lift.size; i++)
        if (kbrsi_cost_of(findings + i) > kbrsi_cost_of(findings + worst)) worst = i;
    return worst;
}

typedef enum { KBRSI_FROM_FIT, KBRSI_FROM_GAPS, KBRSI_FROM_NOISE } kbrsi_origin;

static kbrsi_origin kbrsi_origin_of(const kbrsi_finding *finding) {
    if (finding->misfit >= finding->gap && finding->misfit >= finding->noise) return KBRSI_FROM_FIT;
    /* Undeclared noise is charged as a gap. */
    const int undeclared = finding->scatter > 0 && finding->method != KBRSI_BY_REGRESSION;
    return finding->gap > finding->noise && !undeclared ? KBRSI_FROM_GAPS : KBRSI_FROM_NOISE;
}

/* Of the bottleneck. Where its noise alone is wider than the target, nothing else matters. */
static kbrsi_origin kbrsi_limiting_origin(const kbrs_result *result) {
    const size_t i = kbrsi_bottleneck(result);
    const kbrsi_finding *finding = result->notes.findings + i;
    if (result->records.count == 0 && i < result->frame.states &&
        finding->largest * result->frame.radius[i] * finding->noise >
            kbrsi_radius(kbrsi_target_of(result->problem.state + i)) * kbrsi_cost_of(finding))
        return KBRSI_FROM_NOISE;
    return kbrsi_origin_of(finding);
}

/* A bound for undeclared noise. A residual has two readings in it, and they are taken as
 * uniform. */
static kbrs_real kbrsi_suggested_noise(const kbrs_result *result, size_t state) {
    return KBRSI_R(1.75) * result->notes.findings[state].scatter * result->frame.radius[state];
}

static void kbrsi_explain_stop(const kbrs_result *result, char *sentence) {
    static const char *const causes[] = {
        "no state within the limits can get there in one step. Widen the input limits or the "
        "target",
        "the error bounds are wider than the set to be hit. Widen the target, or tighten the bound "
        "named below",
        "the states that lead there have too few samples near them. Sample where the report says, "
        "or move the target to where the data is",
        "its pieces do not fit in max_bytes. Raise it",
        "no state there is at rest under any input within the limits. Move or widen the target, or "
        "widen the input limits",
        "the error bounds are more than the inputs can make up for within it. Widen the target or "
        "the input limits, or tighten the bound named below"};
    const kbrsi_notes *notes = &result->notes;
    if (notes->stop != KBRS_AT_EMPTY_STEP)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "The %s ended the work after step %zu of %zu. Those steps are sound.",
                     kbrsi_stops[notes->stop], notes->steps, result->problem.horizon);
    else if (result->problem.stay && !result->seeds)
        kbrsi_append(sentence, KBRSI_SENTENCE, "No part of the %s can be held: %s.",
                     kbrsi_has_target(&result->problem) ? "target" : "limits",
                     causes[notes->cause]);
    else if (notes->steps > 0 && notes->cause != KBRSI_UNSAMPLED)
        kbrsi_append(sentence, KBRSI_SENTENCE, "Step %zu is empty: %s.", notes->steps + 1,
                     notes->cause == KBRSI_UNREACHABLE
                         ? "nothing within the limits leads into the step before"
                         : "the error bounds have worn the pieces away");
    else
        kbrsi_append(sentence, KBRSI_SENTENCE, "%s at step %zu: %s.",
                     result->records.count ? "Growth ends" : "The set is empty", notes->steps + 1,
                     causes[notes->cause]);
}

static void kbrsi_explain_bottleneck(const kbrs_result *result, char *sentence) {
    static const char *const origins[] = {
        "the fit: the plant bends. More effort or a lifting may help",
        "the gaps between the samples. More samples where the report says would help",
        "noise and the disturbance"};
    const size_t worst = kbrsi_bottleneck(result);
    const kbrsi_finding *finding = result->notes.findings + worst;
    if (finding->largest < KBRSI_R(1e-5))
        kbrsi_append(sentence, KBRSI_SENTENCE, "The model errors are too small to limit the set.");
    else
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "The error in %.200s limits the set the most. It comes mainly from %s.",
                     result->lift.names[worst], origins[kbrsi_limiting_origin(result)]);
}

static void kbrsi_explain_next(const kbrs_result *result, char *sentence) {
    const kbrsi_frame *frame = &result->frame;
    for (size_t j = 0; j < frame->axes; j++) {
        const kbrsi_levels *levels =
            j < frame->states ? NULL : result->levels + (j - frame->states);
        const int digits =
            3 + (int)kbrsi_min(
                    KBRSI_MATH(log10)(1 + kbrsi_abs(frame->centre[j]) / frame->radius[j]), 12);
        kbrsi_append(sentence, KBRSI_SENTENCE, "%s%s = ", j ? ", " : "", frame->names[j]);
        for (size_t k = 0; levels && k < levels->count; k++)
            kbrsi_append(sentence, KBRSI_SENTENCE, "%s%.*g", k ? " or " : "", digits,
                         (double)levels->at[k]);
        if (levels && levels->count) continue;
        kbrsi_append(sentence, KBRSI_SENTENCE, "%.*g .. %.*g", digits,
                     (double)kbrsi_unscaled(frame, j, result->notes.next[j].lo), digits,
                     (double)kbrsi_unscaled(frame, j, result->notes.next[j].hi));
    }
}

/* The lines for one missing state. A delay of several steps needs a state for each. */
static void kbrsi_explain_hint(const kbrs_result *result, const kbrsi_hint *hint, size_t from,
                               char *sentence) {
    const char *name = result->frame.names[hint->axis];
    const kbrs_range limits = kbrsi_limits_of(&result->problem, hint->axis);
    const kbrs_real pad = result->notes.switched << result->frame.states >> hint->axis & 1
                              ? kbrsi_radius(limits) / 10
                              : 0;
    if (hint->axis < result->frame.states)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     " Add \"%s_rate = %.2g .. %.2g\" under [states] and \"%s_rate = rate(%s)\" "
                     "under [derived].",
                     name, (double)-hint->size, (double)hint->size, name, name);
    for (size_t k = from + 1; hint->axis >= result->frame.states && k <= hint->steps; k++) {
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     " Add \"%s_%zu = %.6g .. %.6g\" under [states] and \"%s_%zu = delay(%s", name,
                     k, (double)(limits.lo - pad), (double)(limits.hi + pad), name, k, name);
        if (k > 1) kbrsi_append(sentence, KBRSI_SENTENCE, ", %zu", k * result->problem.stride);
        kbrsi_append(sentence, KBRSI_SENTENCE, ")\" under [derived].");
    }
}

static void kbrsi_explain_hints(const kbrs_result *result, char *sentence) {
    const kbrsi_advice *advice = &result->notes.advice;
    const kbrsi_frame *frame = &result->frame;
    size_t listed[KBRSI_MAX_AXES] = {0};
    for (size_t j = 0; j < frame->states; j++)
        listed[frame->derived[j].source] += frame->derived[j].kind == KBRSI_DELAY;
    kbrsi_append(
        sentence, KBRSI_SENTENCE,
        "Much of the scatter is not noise: %s. A trial fit with the lines below left %.2g%% of it.",
        advice->hint[0].axis < frame->states ? "a state is missing" : "an input acts with a delay",
        100 * (double)advice->hinted);
    for (const kbrsi_hint *hint = advice->hint; hint < advice->hint + advice->hints; hint++) {
        kbrsi_explain_hint(result, hint, listed[hint->axis], sentence);
        listed[hint->axis] = kbrsi_more(listed[hint->axis], hint->steps);
    }
}

/* Passes on the sentence, if there is one, and clears it for the next. */
static void kbrsi_tell(kbrsi_writer *out, kbrsi_listener *listener, const char *label,
                       char *sentence) {
    if (*sentence) listener(out, label, sentence);
    *sentence = 0;
}

static void kbrsi_warn_of_input(kbrsi_writer *out, const kbrs_result *result, size_t j,
                                kbrsi_listener *listener, char *sentence) {
    const kbrsi_notes *notes = &result->notes;
    const char *name = result->frame.names[result->frame.states + j];
    const size_t changes = notes->advice.changes[j];
    if (notes->switched >> j & 1)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "The input %s stays near at most three values in the data, so the controller "
                     "switches among those alone. To use the values between, sample them.",
                     name);
    kbrsi_tell(out, listener, "warning", sentence);
    if (changes == 1)
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "The input %s never changes within a run, so a delay in its effect cannot be seen, and "
            "the controller will change it at every step. Record some runs in which it changes.",
            name);
    else if (changes > 1 && changes <= 30 && changes < notes->used / 10)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "The input %s changes only %zu times, so most states are seen under one value "
                     "of it. Record again with a new random value every few steps.",
                     name, changes - 1);
    else if (notes->freedom[j] < KBRSI_R(0.05) && (changes == 0 || changes > notes->used / 4))
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "The input %s is nearly a function of the state, as under feedback, so its own effect "
            "is hard to tell apart. Record again with random changes added to it.",
            name);
    kbrsi_tell(out, listener, "warning", sentence);
}

static void kbrsi_warn_of_data(kbrsi_writer *out, const kbrs_result *result,
                               kbrsi_listener *listener, char *sentence) {
    const kbrsi_notes *notes = &result->notes;
    if (notes->supported < KBRSI_R(0.9))
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "The data covers only %.2g%% of the box of states and inputs. %s",
                     100 * (double)notes->supported,
                     notes->basis == KBRS_CERTIFIED ? "The bounds grow over the rest."
                                                    : "Nothing is claimed of the rest.");
    kbrsi_tell(out, listener, "warning", sentence);
    for (size_t j = 0; j < result->frame.inputs; j++)
        kbrsi_warn_of_input(out, result, j, listener, sentence);
    if (notes->averaged)
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "The input was not held over the stride in %zu pairs, so its mean was used. The "
            "promise assumes that holding that mean does the same. That fails if the plant is not "
            "linear in the input, as with a PWM signal into a heater, so nothing is certified.",
            notes->averaged);
    kbrsi_tell(out, listener, "warning", sentence);
}

/* Tells apart the causes of scatter, with what to do about each. */
static void kbrsi_warn_of_scatter(kbrsi_writer *out, const kbrs_result *result,
                                  kbrsi_listener *listener, char *sentence) {
    const kbrsi_advice *advice = &result->notes.advice;
    if (advice->glitches)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "%zu %s set aside as glitches, at %s%s. Each is far off all that "
                     "the rest of the data does. The promise does not cover such readings.",
                     advice->glitches, advice->glitches > 1 ? "samples were" : "sample was",
                     advice->glitch_places,
                     advice->events > KBRSI_NAMED_GLITCHES ? " and others" : "");
    kbrsi_tell(out, listener, "warning", sentence);
    if (advice->jumps)
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "The state jumps after %zu rows, at %s%s. If runs end there, mark them: give each its "
            "own file, or number them in a column and add \"run = COLUMN\" under [problem].",
            advice->jumps, advice->jump_places,
            advice->jumps > KBRSI_NAMED_GLITCHES ? " and others" : "");
    else if (advice->hints) kbrsi_explain_hints(result, sentence);
    kbrsi_tell(out, listener, "advice", sentence);
    if (advice->stride)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "A step is too short for the noise. Add \"stride = %zu\" under [problem]: a "
                     "trial with it claimed %.2g%% of the box.",
                     advice->stride, 100 * (double)advice->stride_share);
    kbrsi_tell(out, listener, "advice", sentence);
    if (advice->drift > 0)
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "The residuals drift: %.0f%% of their variance goes with time. The promise is of a "
            "plant that does not change. Log what drifts, such as a temperature, as a state.",
            100 * (double)advice->drift);
    kbrsi_tell(out, listener, "warning", sentence);
}

/* What shows where the bounds were made without learning f. */
static void kbrsi_warn_of_patches(kbrsi_writer *out, const kbrs_result *result,
                                  kbrsi_listener *listener, char *sentence) {
    const kbrsi_frame *frame = &result->frame;
    const kbrsi_finding *findings = result->notes.findings;
    for (size_t j = 0; j < frame->states; j++)
        if (findings[j].scatter > kbrsi_negligible(frame) &&
            findings[j].method != KBRSI_BY_REGRESSION)
            kbrsi_append(
                sentence, KBRSI_SENTENCE, "%s %s = %.2g",
                *sentence ? ","
                          : "The data looks noisier than [noise] declares, and this bound covers "
                            "only declared noise. The default bound finds noise by itself; or try",
                frame->names[j],
                (double)(result->problem.state[j].noise + kbrsi_suggested_noise(result, j)));
    if (*sentence) kbrsi_append(sentence, KBRSI_SENTENCE, " under [noise].");
    kbrsi_tell(out, listener, "warning", sentence);
    for (size_t j = 0; j < frame->states; j++) {
        if (findings[j].spike > kbrsi_max(findings[j].typical / 10, KBRSI_R(1e-3)))
            kbrsi_append(sentence, KBRSI_SENTENCE,
                         "At %s, the next %s is %.3g from what its neighbours suggest. It was "
                         "kept, and widens the bound there. It may be all that shows of a real "
                         "kink, such as friction: removing it would then make the claims false.",
                         findings[j].spiked, frame->names[j],
                         (double)(findings[j].spike * frame->radius[j]));
        kbrsi_tell(out, listener, "warning", sentence);
    }
}

static void kbrsi_warn_of_bounds(kbrsi_writer *out, const kbrs_result *result,
                                 kbrsi_listener *listener, char *sentence) {
    const kbrsi_frame *frame = &result->frame;
    size_t tails = 0, unfit = 0, endless = 0;
    for (const kbrsi_finding *finding = result->notes.findings;
         finding < result->notes.findings + result->lift.size; finding++) {
        tails += finding->tails;
        unfit += finding->unfit;
        endless += finding->endless;
    }
    if (unfit || endless)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "Of %zu extreme value fits, %zu failed the Kolmogorov-Smirnov test at 5%% and "
                     "%zu have no "
                     "endpoint. Prefer bound = envelope.",
                     tails, unfit, endless);
    kbrsi_tell(out, listener, "warning", sentence);
    const size_t pair = result->notes.unsloped - 1;
    const size_t triple = result->notes.uncurved - 1, d = frame->axes;
    const int wanting = result->problem.bound == KBRS_BOUND_ENVELOPE &&
                        result->notes.basis != KBRS_CERTIFIED && d > 0;
    if (wanting && triple < frame->states * d * d)
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "To certify the bounds, [curvature] needs every pair, zeros too. The first that it "
            "lacks is %s/%s/%s; a line \"%s = 0\" stands for all the rest of that state's.",
            frame->names[triple / d / d], frame->names[triple / d % d], frame->names[triple % d],
            frame->names[triple / d / d]);
    else if (wanting && pair < frame->states * d)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "To certify the bounds, [slopes] needs every pair, zeros too. The first that "
                     "it lacks is %s/%s.",
                     frame->names[pair / frame->axes], frame->names[pair % frame->axes]);
    kbrsi_tell(out, listener, "warning", sentence);
    kbrs_real narrowest = 1;
    for (size_t j = 0; j < frame->states; j++)
        narrowest = kbrsi_min(narrowest, kbrsi_radius(kbrsi_target_of(result->problem.state + j)) /
                                             frame->radius[j]);
    if (result->notes.stop == KBRS_AT_EMPTY_STEP &&
        narrowest < 100 * (KBRSI_TOL_SETS + 8 * KBRSI_R(FLT_EPSILON)))
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "The target is so small against the limits that the margins for single "
                     "precision wear it away. Widen it, or narrow the limits%s.",
                     sizeof(kbrs_real) > sizeof(float) ? "" : ", or build without KOOPBRS_FLOAT");
    kbrsi_tell(out, listener, "warning", sentence);
    if (!result->notes.single)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "Single precision is too coarse for these limits or this lifting, so the "
                     "controller cannot be exported.");
    kbrsi_tell(out, listener, "warning", sentence);
}

static void kbrsi_diagnose(kbrsi_writer *out, const kbrs_result *result, kbrsi_listener *listener) {
    const kbrsi_notes *notes = &result->notes;
    const kbrsi_finding *worst = notes->findings + kbrsi_bottleneck(result);
    char sentence[KBRSI_SENTENCE] = "";
    if (notes->stop != KBRS_AT_HORIZON) kbrsi_explain_stop(result, sentence);
    kbrsi_tell(out, listener, "stopped", sentence);
    if (notes->stalled && result->records.count > 0)
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "The set is hardly larger than its target, so this controller is of little use.");
    kbrsi_tell(out, listener, "warning", sentence);
    if (notes->basis != KBRS_GIVEN) {
        if (worst->largest > 0) kbrsi_explain_bottleneck(result, sentence);
        kbrsi_tell(out, listener, "bottleneck", sentence);
        kbrsi_warn_of_scatter(out, result, listener, sentence);
        kbrsi_warn_of_data(out, result, listener, sentence);
        kbrsi_warn_of_patches(out, result, listener, sentence);
        if (notes->supported < KBRSI_R(0.9) || kbrsi_limiting_origin(result) == KBRSI_FROM_GAPS ||
            (notes->stop == KBRS_AT_EMPTY_STEP && notes->cause == KBRSI_UNSAMPLED))
            kbrsi_explain_next(result, sentence);
        kbrsi_tell(out, listener, "sample next", sentence);
    }
    kbrsi_warn_of_bounds(out, result, listener, sentence);
}

/* ---- [report] -------------------------------------------------------------------------------
 * One screen on a result, for people. */

#define KBRSI_LABEL_WIDTH 13
#define KBRSI_REPORT_WIDTH 80

/* Continues a line that is `column` wide with words, wrapping them under `margin`. */
static void kbrsi_put_wrapped(kbrsi_writer *out, const char *text, size_t column,
                              const char *margin, kbrsi_audience audience) {
    for (kbrsi_span rest = kbrsi_whole(text); rest.at < rest.end;) {
        char word[256] = "";
        const size_t size = kbrsi_fewer((size_t)(kbrsi_find(rest, ' ') - rest.at), sizeof word - 1),
                     width = kbrsi_text_width(rest.at, size);
        const int wraps = rest.at > text && column + 1 + width > KBRSI_REPORT_WIDTH,
                  spaced = rest.at > text && !wraps;
        if (wraps) kbrsi_print(out, "\n%s", margin);
        kbrsi_put(out, " ", (size_t)spaced);
        kbrsi_put_text(out, (const char *)memcpy(word, rest.at, size), audience);
        column = (wraps ? strlen(margin) : column + (size_t)spaced) + width;
        rest.at += size + (rest.at[size] == ' ');
    }
    kbrsi_print(out, "\n");
}

static void kbrsi_put_paragraph(kbrsi_writer *out, const char *label, const char *sentence) {
    kbrsi_print(out, "%-*s", KBRSI_LABEL_WIDTH, label);
    kbrsi_put_wrapped(out, sentence, KBRSI_LABEL_WIDTH, "             ", KBRSI_FOR_TERMINAL);
}

/* A Lipschitz bound needs the dispersion in the user's units; otherwise it is a share of each
 * range. */
static double kbrsi_reported_dispersion(const kbrs_result *result) {
    return (double)result->notes.dispersion /
           (result->problem.bound == KBRS_BOUND_LIPSCHITZ ? 1 : 2);
}

static size_t kbrsi_outside_limits(const kbrsi_notes *notes) {
    return notes->offered - notes->used - notes->advice.glitches;
}

static void kbrsi_report_samples(kbrsi_writer *out, const kbrs_result *result, char *sentence) {
    const kbrsi_notes *notes = &result->notes;
    const size_t counts[] = {
        kbrsi_outside_limits(notes), notes->across_runs, notes->across_gaps,
        notes->incomplete,           notes->unheld,      notes->advice.glitches};
    static const char *const causes[] = {"outside the limits",       "across runs",
                                         "across gaps in time",      "with an empty cell",
                                         "whose input was not held", "as glitches"};
    kbrsi_append(sentence, KBRSI_SENTENCE, "%zu used", notes->used);
    if (notes->period > 0)
        kbrsi_append(sentence, KBRSI_SENTENCE, ", with a time step of %.4g", (double)notes->period);
    if (notes->chose_stride)
        kbrsi_append(sentence, KBRSI_SENTENCE, "; stride = %zu was chosen", result->problem.stride);
    if (notes->untimed)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "; %zu pairs had no time column to show gaps (see the keys time and run)",
                     notes->untimed);
    for (size_t k = 0, listed = 0; k < KBRSI_COUNT(counts); k++)
        if (counts[k])
            kbrsi_append(sentence, KBRSI_SENTENCE, "%s %zu %s",
                         listed++ ? "," : "; left out:", counts[k], causes[k]);
    kbrsi_tell(out, kbrsi_put_paragraph, "samples", sentence);
    if (result->problem.bound == KBRS_BOUND_LIPSCHITZ)
        kbrsi_append(sentence, KBRSI_SENTENCE, "at most %.4g, in the problem's units",
                     kbrsi_reported_dispersion(result));
    else
        kbrsi_append(sentence, KBRSI_SENTENCE, "at most %.3g%% of each range",
                     100 * kbrsi_reported_dispersion(result));
    kbrsi_tell(out, kbrsi_put_paragraph, "dispersion", sentence);
}

static void kbrsi_report_errors(kbrsi_writer *out, const kbrs_result *result) {
    const kbrsi_lifting *lift = &result->lift;
    size_t width = 10;
    for (size_t i = 0; i < lift->size; i++)
        width = kbrsi_more(width, kbrsi_fewer(strlen(lift->names[i]), 24));
    kbrsi_print(out, "%-*s%-*s  %-9s  %-9s  basis\n", KBRSI_LABEL_WIDTH, "error bound", (int)width,
                "coordinate", "typical", "largest");
    for (size_t i = 0; i < lift->size; i++) {
        const kbrsi_finding *finding = result->notes.findings + i;
        kbrsi_print(out, "%*s", KBRSI_LABEL_WIDTH, "");
        kbrsi_put_text(out, lift->names[i], KBRSI_FOR_TERMINAL);
        kbrsi_print(
            out, "%*s",
            (int)(width + 2 -
                  kbrsi_fewer(kbrsi_text_width(lift->names[i], strlen(lift->names[i])), width)),
            "");
        if (finding->largest > 0)
            kbrsi_print(out, "%-9.3g  %-9.3g  ", (double)(finding->typical * lift->radius[i]),
                        (double)(finding->largest * lift->radius[i]));
        else kbrsi_print(out, "%-9s  %-9s  ", "-", "-");
        kbrsi_print(out, "%s", kbrsi_method_of(finding));
        if (finding->method == KBRSI_BY_LIPSCHITZ)
            kbrsi_print(out, " %.3g", (double)finding->lipschitz);
        kbrsi_print(out, "\n");
    }
}

/* The target's share, and that of up to ten steps. */
static void kbrsi_report_shares(kbrsi_writer *out, const kbrs_result *result, size_t steps) {
    const size_t shown = kbrsi_fewer(steps, 10);
    kbrsi_print(out, "%-*s", KBRSI_LABEL_WIDTH - 1, "step");
    for (size_t k = 0; k <= shown; k++) kbrsi_print(out, "%6zu", k ? k * steps / shown : 0);
    kbrsi_print(out, "\n%-*s", KBRSI_LABEL_WIDTH - 1, "% of the box");
    for (size_t k = 0; k <= shown; k++) {
        const double percent = 100 * (double)result->notes.shares[k ? k * steps / shown : 0];
        kbrsi_print(out, "%6.*f", percent < 1 ? 2 : 1, percent);
    }
    kbrsi_print(out, "\n");
}

static void kbrsi_report(kbrsi_writer *out, const kbrs_result *result) {
    const kbrs_summary summary = kbrs_summarise(result);
    char sentence[KBRSI_SENTENCE] = "";
    if (summary.basis != KBRS_GIVEN) kbrsi_report_samples(out, result, sentence);
    kbrsi_print(out, "%-*slift = ", KBRSI_LABEL_WIDTH, "lifting");
    kbrsi_put_text(out, summary.lift, KBRSI_FOR_TERMINAL);
    kbrsi_print(out, "%s\n",
                kbrsi_lift_is_auto(&result->problem) ? "  # chosen automatically" : "");
    if (*result->notes.declined)
        kbrsi_append(
            sentence, KBRSI_SENTENCE,
            "%.400s was dropped, as the result is better without it; models = local would keep it",
            result->notes.declined);
    kbrsi_tell(out, kbrsi_put_paragraph, "", sentence);
    kbrsi_report_errors(out, result);
    kbrsi_report_shares(out, result, summary.steps);
    if (result->seeds)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     "Step 0 is the %s: the controller keeps the state there for ever.",
                     kbrsi_has_target(&result->problem) ? "part of the target that can be held"
                                                        : "safe set");
    kbrsi_tell(out, kbrsi_put_paragraph, "stay", sentence);
    kbrsi_append(sentence, KBRSI_SENTENCE, "%zu pieces in %zu steps; %zu bytes of tables",
                 summary.pieces, summary.steps, summary.table_bytes);
    if (result->notes.dropped)
        kbrsi_append(sentence, KBRSI_SENTENCE, "; %zu more pieces did not fit in max_bytes",
                     result->notes.dropped);
    kbrsi_tell(out, kbrsi_put_paragraph, "set", sentence);
    for (size_t j = 0; j < summary.states; j++)
        if (result->notes.findings[j].basis == KBRS_STATISTICAL)
            kbrsi_append(sentence, KBRSI_SENTENCE, "%s %s %.2g",
                         *sentence ? "," : "standard deviations in a step:", result->frame.names[j],
                         (double)(result->notes.findings[j].scatter * result->frame.radius[j]));
    kbrsi_tell(out, kbrsi_put_paragraph, "scatter", sentence);
    kbrsi_explain_guarantee(result, sentence);
    kbrsi_tell(out, kbrsi_put_paragraph, "guarantee", sentence);
    kbrsi_diagnose(out, result, kbrsi_put_paragraph);
    if (result->peak)
        kbrsi_print(out, "%-*s%.2f s; peak memory %zu bytes\n", KBRSI_LABEL_WIDTH, "time",
                    result->seconds, result->peak);
}

/* ---- [json] ---------------------------------------------------------------------------------
 * The report and the pieces, for programs. */

static void kbrsi_json_string(kbrsi_writer *out, const char *before, const char *text) {
    kbrsi_print(out, "%s\"", before);
    kbrsi_put_text(out, text, KBRSI_FOR_JSON);
    kbrsi_print(out, "\"");
}

static void kbrsi_json_number(kbrsi_writer *out, const char *before, kbrs_real value) {
    if (kbrsi_finite(value)) kbrsi_print(out, "%s%g", before, (double)value);
    else kbrsi_print(out, "%snull", before);
}

static void kbrsi_json_names(kbrsi_writer *out, const char *before, const char *const *names,
                             size_t count) {
    kbrsi_print(out, "%s[", before);
    for (size_t j = 0; j < count; j++) kbrsi_json_string(out, j ? ", " : "", names[j]);
    kbrsi_print(out, "]");
}

static void kbrsi_json_vector(kbrsi_writer *out, const char *before, const kbrs_real *values,
                              size_t count, size_t stride) {
    kbrsi_print(out, "%s[", before);
    for (size_t j = 0; j < count; j++) kbrsi_json_number(out, j ? ", " : "", values[j * stride]);
    kbrsi_print(out, "]");
}

static void kbrsi_json_matrix(kbrsi_writer *out, const char *before, const kbrs_real *values,
                              size_t rows, size_t columns, size_t stride) {
    kbrsi_print(out, "%s[", before);
    for (size_t i = 0; i < rows; i++)
        kbrsi_json_vector(out, i ? ", " : "", values + i * stride, columns, 1);
    kbrsi_print(out, "]");
}

static void kbrsi_json_polytope(kbrsi_writer *out, const char *before, kbrs_polytope set) {
    kbrsi_print(out, "%s", before);
    kbrsi_json_matrix(out, "{\"H\": ", set.data, set.rows, set.dim, set.dim + 1);
    kbrsi_json_vector(out, ", \"h\": ", set.rows ? set.data + set.dim : NULL, set.rows,
                      set.dim + 1);
    kbrsi_print(out, "}");
}

/* Opens the object with what both documents say. */
static void kbrsi_json_head(kbrsi_writer *out, const kbrs_result *result) {
    const kbrsi_frame *frame = &result->frame;
    kbrsi_json_names(out, "{\n  \"states\": ", frame->names, frame->states);
    kbrsi_json_names(out, ",\n  \"inputs\": ", frame->names + frame->states, frame->inputs);
    kbrsi_json_names(out, ",\n  \"coordinates\": ", result->lift.names, result->lift.size);
    kbrsi_json_string(out, ",\n  \"lift\": ", kbrs_summarise(result).lift);
    kbrsi_json_number(
        out, ",\n  \"period\": ", result->notes.period > 0 ? result->notes.period : KBRSI_INF);
    kbrsi_json_string(out, ",\n  \"basis\": ", kbrsi_bases[result->notes.basis]);
    char sentence[KBRSI_SENTENCE] = "";
    const int statistical = result->notes.basis == KBRS_STATISTICAL;
    kbrsi_explain_guarantee(result, sentence);
    kbrsi_json_string(out, ",\n  \"guarantee\": ", sentence);
    kbrsi_json_number(out,
                      ",\n  \"risk\": ", statistical ? kbrsi_risk_of(&result->problem) : KBRSI_INF);
    kbrsi_json_number(out,
                      ",\n  \"risk_shown\": ", statistical ? kbrsi_risk_shown(result) : KBRSI_INF);
    kbrsi_print(out, ",\n  \"stride\": %zu,\n  \"derived\": {", result->problem.stride);
    for (size_t j = 0, listed = 0; j < frame->states; j++) {
        if (!frame->derived[j].kind) continue;
        kbrsi_json_string(out, listed++ ? ", " : "", frame->names[j]);
        kbrsi_json_string(out, ": ", result->problem.state[j].derived);
    }
    kbrsi_print(out, "},\n  \"stay\": %s,\n  \"wrap\": [", result->problem.stay ? "true" : "false");
    for (size_t j = 0, listed = 0; j < frame->states; j++)
        if (frame->wrapped >> j & 1) kbrsi_json_string(out, listed++ ? ", " : "", frame->names[j]);
    kbrsi_print(out, "]");
}

static void kbrsi_json_finding(kbrsi_writer *out, const char *label, const char *sentence) {
    const int first = out->status == KBRS_OK && out->sink.at[out->sink.size - 1] == '[';
    kbrsi_json_string(out, first ? "\n    {\"kind\": " : ",\n    {\"kind\": ", label);
    kbrsi_json_string(out, ", \"text\": ", sentence);
    kbrsi_print(out, "}");
}

static void kbrsi_json_errors(kbrsi_writer *out, const kbrs_result *result) {
    static const char *const origins[] = {"fit", "gaps", "noise"};
    kbrsi_print(out, ",\n  \"errors\": [");
    for (size_t i = 0; i < result->lift.size; i++) {
        const kbrsi_finding *finding = result->notes.findings + i;
        kbrsi_json_string(
            out, i ? ",\n    {\"coordinate\": " : "\n    {\"coordinate\": ", result->lift.names[i]);
        kbrsi_json_number(out, ", \"typical\": ", finding->typical * result->lift.radius[i]);
        kbrsi_json_number(out, ", \"largest\": ", finding->largest * result->lift.radius[i]);
        kbrsi_json_string(out, ", \"basis\": ", kbrsi_bases[finding->basis]);
        kbrsi_json_string(out, ", \"source\": ", origins[kbrsi_origin_of(finding)]);
        kbrsi_json_number(out, ", \"lipschitz\": ",
                          finding->method == KBRSI_BY_LIPSCHITZ ? finding->lipschitz : KBRSI_INF);
        kbrsi_json_number(out, ", \"undeclared_noise\": ",
                          i < result->frame.states ? kbrsi_suggested_noise(result, i) : KBRSI_INF);
        kbrsi_print(out, "}");
    }
    kbrsi_print(out, "\n  ]");
}

static void kbrsi_json_report(kbrsi_writer *out, const kbrs_result *result) {
    const kbrs_summary summary = kbrs_summarise(result);
    const kbrsi_notes *notes = &result->notes;
    kbrsi_json_head(out, result);
    kbrsi_json_string(out, ",\n  \"bound\": ", kbrsi_bounds[result->problem.bound]);
    kbrsi_json_string(out, ",\n  \"models\": ", kbrsi_recipes[result->problem.models]);
    kbrsi_print(out,
                ",\n  \"samples\": {\"used\": %zu, \"outside_limits\": %zu, \"across_runs\": %zu, "
                "\"across_gaps\": %zu, "
                "\"incomplete\": %zu, \"unheld\": %zu, \"averaged\": %zu, \"glitches\": %zu}",
                notes->used, kbrsi_outside_limits(notes), notes->across_runs, notes->across_gaps,
                notes->incomplete, notes->unheld, notes->averaged, notes->advice.glitches);
    kbrsi_json_number(out, ",\n  \"dispersion\": ", KBRSI_R(kbrsi_reported_dispersion(result)));
    kbrsi_json_number(out, ",\n  \"supported\": ", notes->supported);
    kbrsi_json_errors(out, result);
    kbrsi_json_string(out, ",\n  \"bottleneck\": ", result->lift.names[kbrsi_bottleneck(result)]);
    kbrsi_print(
        out,
        ",\n  \"horizon\": %zu,\n  \"steps\": %zu,\n  \"pieces\": %zu,\n  \"table_bytes\": %zu",
        result->problem.horizon, summary.steps, summary.pieces, summary.table_bytes);
    kbrsi_json_string(out, ",\n  \"stop\": ", kbrsi_stops[notes->stop]);
    kbrsi_json_vector(out, ",\n  \"shares\": ", notes->shares, summary.steps + 1, 1);
    kbrsi_print(out, ",\n  \"diagnosis\": [");
    kbrsi_diagnose(out, result, kbrsi_json_finding);
    kbrsi_print(out, "\n  ]");
    if (result->peak)
        kbrsi_print(out, ",\n  \"seconds\": %.3f,\n  \"peak_bytes\": %zu", result->seconds,
                    result->peak);
    kbrsi_print(out, "\n}\n");
}

static kbrs_status kbrsi_json_pieces(kbrsi_writer *out, const kbrs_result *result) {
    const size_t p = result->lift.size, m = result->frame.inputs;
    kbrsi_json_head(out, result);
    kbrsi_json_polytope(out, ",\n  \"target\": ", kbrsi_as_polytope(&result->target));
    kbrsi_print(out, ",\n  \"obstacles\": [");
    for (size_t k = 0; k < result->problem.obstacle_count; k++)
        kbrsi_json_polytope(out, k ? ", " : "", result->problem.obstacles[k]);
    kbrsi_json_vector(out, "],\n  \"centres\": ", result->frame.centre, result->frame.states, 1);
    kbrs_real shape[KBRS_MAX_STATES * KBRS_MAX_STATES];
    const size_t n = result->frame.states;
    for (size_t k = 0; k < n * n; k++)
        shape[k] = result->ellipsoid[k] * result->frame.radius[k / n];
    kbrsi_json_matrix(out, ",\n  \"S\": ", shape, n, n, n);
    kbrsi_print(out, ",\n  \"pieces\": [");
    for (size_t i = 0; i < result->records.count; i++) {
        kbrs_piece piece;
        memset(&piece, 0, sizeof piece);
        KBRSI_TRY(kbrs_get_piece(out->ctx, result, i, &piece));
        kbrsi_print(out, "%s\n    {\"step\": %zu", i ? "," : "", piece.step);
        kbrsi_json_number(
            out, ", \"successor\": ", piece.successor < i ? KBRSI_R(piece.successor) : KBRSI_INF);
        kbrsi_json_polytope(out, ", \"set\": ", piece.set);
        kbrsi_json_matrix(out, ", \"A\": ", piece.model.A, p, p, p);
        kbrsi_json_matrix(out, ", \"B\": ", piece.model.B, p, m, m);
        kbrsi_json_vector(out, ", \"c\": ", piece.model.c, p, 1);
        kbrsi_json_vector(out, ", \"w\": ", piece.model.w, p, 1);
        kbrsi_json_number(
            out, ", \"rho\": ",
            result->models.at[result->records.at[i].model + kbrsi_model_size(&result->lift) - 1]);
        kbrsi_json_polytope(out, ", \"domain\": ", piece.model.domain);
        kbrsi_print(out, "}");
        kbrs_free(out->ctx, piece.data);
    }
    kbrsi_print(out, "\n  ]\n}\n");
    return KBRS_OK;
}

/* ---- [slice] --------------------------------------------------------------------------------
 * The set on a plane through the states, as the controller itself answers there. */

typedef struct {
    const kbrs_result *result;
    size_t axes[2]; /* with one state, both are 0 */
    kbrs_real x[KBRS_MAX_STATES];
    float *work;
} kbrsi_slice;

#define KBRSI_BLOCKED (-2)

/* The promise at a place given as shares of the two ranges, or KBRSI_BLOCKED in an obstacle. */
static int kbrsi_steps_at(kbrsi_slice *slice, kbrs_real across, kbrs_real up) {
    const kbrsi_frame *frame = &slice->result->frame;
    kbrs_real u[KBRS_MAX_INPUTS], z[KBRS_MAX_STATES];
    for (size_t k = 2; k-- > 0;) {
        const kbrs_range range = frame->problem->state[slice->axes[k]].range;
        slice->x[slice->axes[k]] =
            kbrsi_clamp(range.lo + (k ? up : across) * (range.hi - range.lo), range);
    }
    kbrsi_wrap_state(frame, slice->x, z);
    for (size_t j = 0; j < frame->states; j++) z[j] = kbrsi_scaled(frame, j, z[j]);
    return kbrsi_in_obstacle(slice->result, z)
               ? KBRSI_BLOCKED
               : kbrsi_control(slice->result, slice->x, NULL, u, slice->work);
}

static int kbrsi_is_plotted(const kbrsi_slice *slice, size_t state) {
    return state == slice->axes[0] || state == slice->axes[1];
}

static kbrs_status kbrsi_choose_axes(kbrs_context *ctx, kbrsi_slice *slice, kbrsi_span list) {
    const kbrsi_frame *frame = &slice->result->frame;
    for (size_t k = 0; k < 2; k++)
        KBRSI_TRY(kbrsi_identify(ctx, kbrsi_next_item(&list), "state",
                                 kbrsi_first_names(frame, frame->states), slice->axes + k));
    return list.at == list.end && slice->axes[0] != slice->axes[1]
               ? KBRS_OK
               : KBRSI_REFUSE("name two different states");
}

static kbrs_status kbrsi_fix_states(kbrs_context *ctx, kbrsi_slice *slice, kbrsi_span list) {
    const kbrsi_frame *frame = &slice->result->frame;
    for (size_t j = 0; list.at < list.end;) {
        const kbrsi_span item = kbrsi_next_item(&list);
        const char *equals = kbrsi_find(item, '=');
        if (equals == item.end)
            return KBRSI_REFUSE("expected \"state = value\" and found \"%.*s\"", KBRSI_SHOW(item));
        KBRSI_TRY(kbrsi_identify(ctx, kbrsi_trim(kbrsi_between(item.at, equals)), "state",
                                 kbrsi_first_names(frame, frame->states), &j));
        if (kbrsi_is_plotted(slice, j))
            return KBRSI_REFUSE("%s is an axis of the picture; choose other axes", frame->names[j]);
        const kbrs_range limits = frame->problem->state[j].range;
        KBRSI_TRY(kbrsi_parse_within(ctx, kbrsi_trim(kbrsi_between(equals + 1, item.end)),
                                     (double)limits.lo, (double)limits.hi, slice->x + j));
    }
    return KBRS_OK;
}

/* Allocates in the scope. `view` may be NULL. */
static kbrs_status kbrsi_new_slice(kbrs_context *ctx, const kbrs_result *result,
                                   const kbrs_view *view, kbrsi_slice *slice) {
    const kbrsi_frame *frame = &result->frame;
    kbrs_range target[KBRS_MAX_STATES];
    slice->result = result;
    slice->axes[0] = 0;
    slice->axes[1] = frame->states > 1;
    KBRSI_NEW(slice->work, float, result->work);
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_target_box(ctx, result, target)));
    for (size_t j = 0; j < frame->states; j++)
        slice->x[j] = kbrsi_unscaled(
            frame, j, KBRSI_MATH(floor)(kbrsi_middle(target[j]) * 65536 + KBRSI_R(0.5)) / 65536);
    if (view && view->axes)
        KBRSI_TRY(
            kbrsi_within(ctx, "axes", kbrsi_choose_axes(ctx, slice, kbrsi_whole(view->axes))));
    return view && view->slice
               ? kbrsi_within(ctx, "slice", kbrsi_fix_states(ctx, slice, kbrsi_whole(view->slice)))
               : KBRS_OK;
}

/* "at p = 0, v = 0.5" for the states that are not drawn; "" if there are none. */
static void kbrsi_describe_slice(const kbrsi_slice *slice, char *sentence) {
    for (size_t j = 0; j < slice->result->frame.states; j++)
        if (!kbrsi_is_plotted(slice, j))
            kbrsi_append(sentence, KBRSI_SENTENCE, "%s %s = %.4g", *sentence ? "," : "at",
                         slice->result->frame.names[j], (double)slice->x[j]);
}

static const char *kbrsi_name_of_step_zero(const kbrs_result *result) {
    return !result->problem.stay                ? "target"
           : kbrsi_has_target(&result->problem) ? "held set"
                                                : "safe set";
}

static kbrs_status kbrsi_sketch(kbrsi_writer *out, const kbrs_result *result) {
    enum { COLUMNS = 60 };
    static const char shades[] = "#*+-.";
    const int steps = (int)kbrs_summarise(result).steps, rows = result->frame.states > 1 ? 14 : 1;
    char where[KBRSI_SENTENCE] = "";
    kbrsi_slice slice;
    KBRSI_TRY(kbrsi_new_slice(out->ctx, result, NULL, &slice));
    const kbrs_range across = result->problem.state[0].range,
                     up = result->problem.state[slice.axes[1]].range;
    for (int row = rows; row-- > 0;) {
        if (rows > 1 && (row == 0 || row == rows - 1))
            kbrsi_print(out, "%11.4g |", (double)(row ? up.hi : up.lo));
        else kbrsi_print(out, "%11s |", rows > 1 && row == rows / 2 ? result->frame.names[1] : "");
        for (int column = 0; column < COLUMNS; column++) {
            const int promise =
                kbrsi_steps_at(&slice, (KBRSI_R(column) + KBRSI_R(0.5)) / KBRSI_R(COLUMNS),
                               (KBRSI_R(row) + KBRSI_R(0.5)) / KBRSI_R(rows));
            kbrsi_print(out, "%c",
                        promise == KBRSI_BLOCKED ? 'X'
                        : promise < 0            ? ' '
                        : promise == 0           ? '@'
                                                 : shades[(promise - 1) * 5 / steps]);
        }
        kbrsi_print(out, "|\n");
    }
    kbrsi_describe_slice(&slice, where);
    kbrsi_print(out, "%13s%-20.4g%11s%29.4g\n", "", (double)across.lo, result->frame.names[0],
                (double)across.hi);
    kbrsi_print(out, "%13s@ %s", "", kbrsi_name_of_step_zero(result));
    if (steps) kbrsi_print(out, "; # * + - . from 1 to %d steps", steps);
    kbrsi_print(out, "%s%s%s\n", result->obstacle_count ? "; X obstacle" : "", *where ? "; " : "",
                where);
    return KBRS_OK;
}

/* ---- [formats] ------------------------------------------------------------------------------
 * One door to the ways of writing a result above. */

static kbrs_status kbrsi_format_result(kbrs_context *ctx, const kbrs_result *result,
                                       kbrs_format format, kbrs_text *text) {
    kbrsi_writer out = kbrsi_new_writer(ctx);
    switch (format) {
    case KBRS_FORMAT_RESULT: KBRSI_TRY(kbrsi_store_result(&out, result)); break;
    case KBRS_FORMAT_REPORT: kbrsi_report(&out, result); break;
    case KBRS_FORMAT_REPORT_JSON: kbrsi_json_report(&out, result); break;
    case KBRS_FORMAT_PIECES_JSON: KBRSI_TRY(kbrsi_json_pieces(&out, result)); break;
    case KBRS_FORMAT_SKETCH: KBRSI_TRY(kbrsi_sketch(&out, result)); break;
    default: return KBRSI_REFUSE("there is no format %d", (int)format);
    }
    return kbrsi_deliver(&out, text);
}

KBRS_API kbrs_status kbrs_format_result(kbrs_context *ctx, const kbrs_result *result,
                                        kbrs_format format, kbrs_text *out) {
    return KBRSI_SCOPED(kbrsi_format_result(ctx, result, format, out));
}

/* ---- [svg] ----------------------------------------------------------------------------------
 * The picture. A slice of a lifted set is curved, so its outline is traced on a grid and each
 * crossing is found by bisection. */

#define KBRSI_GRID 160 /* nodes along a side */
#define KBRSI_BANDS 20 /* shades at most */
#define KBRSI_MAX_DOTS 4000
#define KBRSI_PLOT_LEFT 72
#define KBRSI_PLOT_TOP 20
#define KBRSI_PLOT_WIDTH 520
#define KBRSI_PLOT_HEIGHT 400
#define KBRSI_PLOT_BOTTOM (KBRSI_PLOT_TOP + KBRSI_PLOT_HEIGHT)
#define KBRSI_LEGEND_LEFT (KBRSI_PLOT_LEFT + KBRSI_PLOT_WIDTH + 20)

#define KBRSI_TARGET_STYLE "fill=\"#fff\" stroke=\"#000\" stroke-width=\"1.2\""
#define KBRSI_SAFE_STYLE "fill=\"#5ec962\" stroke=\"#000\" stroke-width=\"1.2\""
#define KBRSI_OBSTACLE_STYLE "fill=\"#555\" stroke=\"#000\""
#define KBRSI_PATH_STYLE \
    "fill=\"none\" stroke=\"#d55e00\" stroke-width=\"2\" stroke-linejoin=\"round\""
#define KBRSI_DOT_STYLE \
    "fill=\"none\" stroke=\"#000\" stroke-opacity=\".45\" stroke-width=\"2\" " \
    "stroke-linecap=\"round\""

typedef struct {
    kbrsi_writer out;
    kbrsi_slice slice;
    int16_t *steps;        /* [KBRSI_GRID][KBRSI_GRID] */
    unsigned char *traced; /* likewise: whether the outline left of a node has been drawn */
    int level;             /* the outline in hand is round promises up to this */
} kbrsi_canvas;

static int kbrsi_is_shaded(const kbrsi_canvas *canvas, int i, int j) {
    if (i < 0 || j < 0 || i >= KBRSI_GRID || j >= KBRSI_GRID) return 0;
    return canvas->steps[j * KBRSI_GRID + i] >= 0 &&
           canvas->steps[j * KBRSI_GRID + i] <= canvas->level;
}

static void kbrsi_svg_point(kbrsi_writer *out, char command, kbrs_real across, kbrs_real up) {
    kbrsi_print(out, "%c%.1f %.1f", command, KBRSI_PLOT_LEFT + KBRSI_PLOT_WIDTH * (double)across,
                KBRSI_PLOT_BOTTOM - KBRSI_PLOT_HEIGHT * (double)up);
}

/* Where the outline crosses from a shaded node to its neighbour at (di, dj). */
static void kbrsi_svg_crossing(kbrsi_canvas *canvas, char command, int i, int j, int di, int dj) {
    const kbrs_real cell = 1 / KBRSI_R(KBRSI_GRID - 1);
    const int framed = i + di < 0 || j + dj < 0 || i + di == KBRSI_GRID || j + dj == KBRSI_GRID;
    kbrs_real across = KBRSI_R(i) * cell, up = KBRSI_R(j) * cell, stride = cell;
    for (int halving = 0; halving < 4 && !framed; halving++) {
        stride /= 2;
        const int steps = kbrsi_steps_at(&canvas->slice, across + KBRSI_R(di) * stride,
                                         up + KBRSI_R(dj) * stride);
        if (steps < 0 || steps > canvas->level) continue;
        across += KBRSI_R(di) * stride;
        up += KBRSI_R(dj) * stride;
    }
    kbrsi_svg_point(&canvas->out, command, across, up);
}

/* Walks once round the outline that passes left of a shaded node. (di, dj) points outwards. */
static void kbrsi_svg_outline(kbrsi_canvas *canvas, int i, int j) {
    int di = -1, dj = 0;
    for (char command = 'M'; di != -1 || !canvas->traced[j * KBRSI_GRID + i]; command = 'L') {
        const int ahead_i = -dj, ahead_j = di;
        if (di == -1) canvas->traced[j * KBRSI_GRID + i] = 1;
        kbrsi_svg_crossing(canvas, command, i, j, di, dj);
        if (!kbrsi_is_shaded(canvas, i + ahead_i, j + ahead_j)) { /* round a corner */
            di = ahead_i;
            dj = ahead_j;
            continue;
        }
        i += ahead_i;
        j += ahead_j;
        if (!kbrsi_is_shaded(canvas, i + di, j + dj)) continue;
        i += di; /* into a corner */
        j += dj;
        di = -ahead_i;
        dj = -ahead_j;
    }
    kbrsi_print(&canvas->out, "Z");
}

/* Lightness falls steadily from yellow to purple, so the order survives colour blindness and grey
 * print. */
static void kbrsi_svg_shade(kbrsi_writer *out, int band, int bands) {
    static const unsigned char stops[5][3] = {
        {253, 231, 37}, {94, 201, 98}, {33, 145, 140}, {59, 82, 139}, {68, 1, 84}};
    const int at = bands > 1 ? 399 * (band - 1) / (bands - 1) : 200, share = at % 100;
    if (band == 0) kbrsi_print(out, bands ? KBRSI_TARGET_STYLE : KBRSI_SAFE_STYLE);
    for (size_t k = 0; band > 0 && k < 3; k++)
        kbrsi_print(out, "%s%d%s", k ? "," : "fill=\"rgb(",
                    (stops[at / 100][k] * (100 - share) + stops[at / 100 + 1][k] * share) / 100,
                    k == 2 ? ")\"" : "");
}

/* Draws the sets from the largest down to the target, and a legend entry for each. */
static void kbrsi_svg_bands(kbrsi_canvas *canvas, int steps, int bands) {
    kbrsi_writer *out = &canvas->out;
    for (int band = bands; band >= 0; band--) {
        const int top = KBRSI_PLOT_TOP + 22 + 15 * band;
        canvas->level = band ? band * steps / bands : 0;
        memset(canvas->traced, 0, (size_t)KBRSI_GRID * KBRSI_GRID);
        kbrsi_print(out, "<g ");
        kbrsi_svg_shade(out, band, bands);
        kbrsi_print(
            out,
            "><rect x=\"%d\" y=\"%d\" width=\"20\" height=\"13\"/><path fill-rule=\"evenodd\" d=\"",
            KBRSI_LEGEND_LEFT, top);
        for (int j = 0; j < KBRSI_GRID; j++)
            for (int i = 0; i < KBRSI_GRID; i++)
                if (kbrsi_is_shaded(canvas, i, j) && !kbrsi_is_shaded(canvas, i - 1, j) &&
                    !canvas->traced[j * KBRSI_GRID + i])
                    kbrsi_svg_outline(canvas, i, j);
        kbrsi_print(out, "\"/></g>\n<text x=\"%d\" y=\"%d\" font-size=\"12\">",
                    KBRSI_LEGEND_LEFT + 28, top + 11);
        if (band) kbrsi_print(out, "%d</text>\n", canvas->level);
        else kbrsi_print(out, "%s</text>\n", kbrsi_name_of_step_zero(canvas->slice.result));
    }
    kbrsi_print(out, "<text x=\"%d\" y=\"%d\">steps</text>\n", KBRSI_LEGEND_LEFT,
                KBRSI_PLOT_TOP + 12);
}

/* An obstacle's section with the plane, from its vertices: it may be thinner than the grid. A
 * scaled angle in the chart is `turn` on from where it is drawn. */
static kbrs_status kbrsi_svg_obstacle(kbrs_context *ctx, kbrsi_canvas *canvas,
                                      const kbrsi_rows *obstacle, const kbrs_real *turn) {
    const kbrsi_slice *slice = &canvas->slice;
    const kbrsi_frame *frame = &slice->result->frame;
    const kbrs_range square[2] = {{0, 1}, {0, 1}};
    kbrs_real x[KBRS_MAX_STATES];
    kbrsi_vertices list;
    kbrsi_solid solid;
    kbrsi_rows section;
    KBRSI_OPEN(list, kbrsi_vertex);
    KBRSI_TRY(kbrsi_new_rows(ctx, 2, obstacle->rows, &section));
    kbrsi_wrap_state(frame, slice->x, x);
    for (size_t i = 0; i < obstacle->rows; i++) {
        const kbrs_real *from = kbrsi_row(obstacle, i);
        kbrs_real *row = kbrsi_add_row(&section, from[frame->states]);
        for (size_t j = 0; j < frame->states; j++) {
            const kbrs_range range = frame->problem->state[j].range;
            const int plotted = kbrsi_is_plotted(slice, j);
            const kbrs_real middle = kbrsi_middle(range),
                            nearest = kbrsi_wrap(middle, frame->centre[j],
                                                 kbrsi_turn_of(frame->problem->state + j));
            row[2] -=
                from[j] * (plotted ? kbrsi_scaled(frame, j, range.lo + nearest - middle) + turn[j]
                                   : kbrsi_scaled(frame, j, x[j]));
            if (plotted)
                row[j != slice->axes[0]] = from[j] * (range.hi - range.lo) / frame->radius[j];
        }
    }
    KBRSI_TRY(kbrsi_solid_of(ctx, &section, square, &list, &solid));
    for (size_t done = 0, row = list.count ? list.at[0].rows[0] : 0; done < list.count;
         done++) { /* from edge to edge */
        size_t next = done;
        while (next + 1 < list.count && list.at[next].rows[0] != row &&
               list.at[next].rows[1] != row)
            next++;
        const kbrsi_vertex vertex = list.at[next];
        list.at[next] = list.at[done];
        row = vertex.rows[vertex.rows[0] == row];
        kbrsi_svg_point(&canvas->out, done ? 'L' : 'M', vertex.at[0], vertex.at[1]);
    }
    kbrsi_print(&canvas->out, "%s", list.count ? "Z" : "");
    return KBRS_OK;
}

static kbrs_status kbrsi_svg_obstacles(kbrs_context *ctx, kbrsi_canvas *canvas, int legend) {
    const kbrs_result *result = canvas->slice.result;
    kbrs_real turn[KBRS_MAX_STATES];
    kbrsi_print(&canvas->out,
                "<text x=\"%d\" y=\"%d\" font-size=\"12\">obstacle</text><g " KBRSI_OBSTACLE_STYLE
                "><rect x=\"%d\" y=\"%d\" width=\"20\" height=\"13\"/>\n",
                KBRSI_LEGEND_LEFT + 28, legend + 4, KBRSI_LEGEND_LEFT, legend - 7);
    for (size_t k = 0; k < result->obstacle_count; k++) {
        kbrsi_print(&canvas->out, "<path d=\"");
        for (size_t t = 0; kbrsi_turns(&result->frame, t, turn); t++)
            KBRSI_TRY(KBRSI_SCOPED(kbrsi_svg_obstacle(ctx, canvas, result->obstacles + k, turn)));
        kbrsi_print(&canvas->out, "\"/>\n");
    }
    kbrsi_print(&canvas->out, "</g>\n");
    return KBRS_OK;
}

/* Ticks at multiples of 1, 2 or 5 times a power of ten, and the state's header or name. */
static void kbrsi_svg_axis(kbrsi_canvas *canvas, int upright) {
    kbrsi_writer *out = &canvas->out;
    const kbrs_result *result = canvas->slice.result;
    const size_t state = canvas->slice.axes[upright];
    const double lo = (double)result->problem.state[state].range.lo,
                 span = 2 * (double)result->frame.radius[state];
    const double decade = pow(10, floor(log10(span / 4))), ratio = span / 4 / decade;
    const double gap = decade * (ratio < 2 ? 1 : ratio < 5 ? 2 : 5), first = ceil(lo / gap - 1e-6);
    for (int k = 0; k < 12 && ((first + k) * gap - lo) / span < 1 + 1e-6; k++) {
        const double value = (first + k) * gap, share = (value - lo) / span;
        const double x = KBRSI_PLOT_LEFT + (upright ? 0 : KBRSI_PLOT_WIDTH * share),
                     y = KBRSI_PLOT_BOTTOM - (upright ? KBRSI_PLOT_HEIGHT * share : 0);
        kbrsi_print(out,
                    "<path d=\"M%.1f %.1f%s\" stroke=\"#000\"/><text x=\"%.1f\" y=\"%.1f\" "
                    "font-size=\"12\" text-anchor=\"%s\">%.*g</text>\n",
                    x, y, upright ? "h-5" : "v5", x - 8 * upright, y + (upright ? 4 : 19),
                    upright ? "end" : "middle", sizeof(kbrs_real) > 4 ? 12 : 6, value);
    }
    kbrsi_print(out, "<text transform=\"translate(%d %d)%s\" text-anchor=\"middle\">",
                upright ? 18 : KBRSI_PLOT_LEFT + KBRSI_PLOT_WIDTH / 2,
                upright ? KBRSI_PLOT_TOP + KBRSI_PLOT_HEIGHT / 2 : KBRSI_PLOT_BOTTOM + 40,
                upright ? " rotate(-90)" : "");
    kbrsi_put_text(out, kbrsi_axis_column(&result->frame, state, "").header, KBRSI_FOR_XML);
    kbrsi_print(out, "</text>\n");
}

/* The states of a CSV file, projected on the picture: as dots, or `joined` as a path. */
static kbrs_status kbrsi_svg_states(kbrs_context *ctx, kbrsi_canvas *canvas, const kbrs_text *csv,
                                    int joined, int legend) {
    kbrsi_writer *out = &canvas->out;
    const kbrsi_frame *frame = &canvas->slice.result->frame;
    kbrsi_reals states;
    char command = 'M';
    kbrs_real last[2] = {0, 0};
    KBRSI_LOCAL(log, kbrsi_log, 1);
    KBRSI_OPEN(states, kbrs_real);
    log->frame = frame;
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_read_path(ctx, log, csv, &states)));
    const size_t count = states.count / frame->states,
                 picks = joined ? count : kbrsi_fewer(count, KBRSI_MAX_DOTS);
    kbrsi_print(out,
                "<path %s d=\"M%d %dh%s\"/><text x=\"%d\" y=\"%d\" font-size=\"12\">%s</text>\n",
                joined ? KBRSI_PATH_STYLE : KBRSI_DOT_STYLE, KBRSI_LEGEND_LEFT, legend,
                joined ? "20" : "0m10 0h0m10 0h0", KBRSI_LEGEND_LEFT + 28, legend + 4,
                joined ? "trajectory" : "samples");
    kbrsi_print(
        out, "<path %s clip-path=\"url(#limits)\" d=\"",
        joined ? KBRSI_PATH_STYLE
            " marker-start=\"url(#state)\" marker-mid=\"url(#state)\" marker-end=\"url(#state)\""
               : KBRSI_DOT_STYLE);
    for (size_t k = 0; k < picks; k++) {
        const kbrs_real *x = states.at + kbrsi_spread(k, picks, count) * frame->states;
        kbrs_real at[2];
        for (size_t a = 0; a < 2; a++) {
            const kbrs_state *state = frame->problem->state + canvas->slice.axes[a];
            at[a] = (kbrsi_within_turn(state, x[canvas->slice.axes[a]]) - state->range.lo) /
                    (state->range.hi - state->range.lo);
            if (state->wraps && 2 * kbrsi_abs(at[a] - last[a]) > 1)
                command = 'M'; /* across the seam */
            last[a] = at[a];
        }
        const int drawn = kbrsi_abs(at[0]) < 100 && kbrsi_abs(at[1]) < 100;
        if (drawn) kbrsi_svg_point(out, command, at[0], frame->states > 1 ? at[1] : KBRSI_R(0.5));
        if (drawn && !joined) kbrsi_print(out, "h0");
        command = drawn && joined ? 'L' : 'M';
    }
    kbrsi_print(out, "\"/>\n");
    return KBRS_OK;
}

static kbrs_status kbrsi_plot(kbrs_context *ctx, const kbrs_result *result, const kbrs_view *view,
                              kbrs_text *text) {
    const int steps = (int)kbrs_summarise(result).steps,
              bands = steps < KBRSI_BANDS ? steps : KBRSI_BANDS;
    const int width = KBRSI_LEGEND_LEFT + 100, height = KBRSI_PLOT_BOTTOM + 72,
              legend = KBRSI_PLOT_TOP + 54 + 15 * bands;
    char where[KBRSI_SENTENCE] = "";
    kbrsi_canvas canvas;
    kbrsi_writer *out = &canvas.out;
    KBRSI_TRY(kbrsi_new_slice(ctx, result, view, &canvas.slice));
    KBRSI_NEW(canvas.steps, int16_t, (size_t)KBRSI_GRID * KBRSI_GRID);
    KBRSI_NEW(canvas.traced, unsigned char, (size_t)KBRSI_GRID *KBRSI_GRID);
    for (int j = 0; j < KBRSI_GRID; j++) {
        KBRSI_TRY(kbrsi_progress(ctx, "drawing", (size_t)j, KBRSI_GRID));
        for (int i = 0; i < KBRSI_GRID; i++)
            canvas.steps[j * KBRSI_GRID + i] = (int16_t)kbrsi_steps_at(
                &canvas.slice, KBRSI_R(i) / (KBRSI_GRID - 1), KBRSI_R(j) / (KBRSI_GRID - 1));
    }
    *out = kbrsi_new_writer(ctx);
    kbrsi_print(out,
                "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" viewBox=\"0 "
                "0 %d %d\" "
                "font-family=\"Helvetica, Arial, sans-serif\" font-size=\"14\">\n<title>States "
                "that reach the target, by steps</title>\n"
                "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n",
                width, height, width, height);
    kbrsi_print(out,
                "<defs><clipPath id=\"limits\"><rect x=\"%d\" y=\"%d\" width=\"%d\" "
                "height=\"%d\"/></clipPath>\n"
                "<marker id=\"state\" overflow=\"visible\"><circle r=\"1.6\" fill=\"#d55e00\" "
                "stroke=\"#fff\" stroke-width=\".5\"/></marker></defs>\n",
                KBRSI_PLOT_LEFT, KBRSI_PLOT_TOP, KBRSI_PLOT_WIDTH, KBRSI_PLOT_HEIGHT);
    kbrsi_print(
        out,
        "<path d=\"M%d %dh%dv%dh-%dZ\" fill=\"#f0f0f0\" stroke=\"#000\" stroke-width=\"2\"/>\n",
        KBRSI_PLOT_LEFT, KBRSI_PLOT_TOP, KBRSI_PLOT_WIDTH, KBRSI_PLOT_HEIGHT, KBRSI_PLOT_WIDTH);
    kbrsi_svg_bands(&canvas, steps, bands);
    if (result->obstacle_count) KBRSI_TRY(kbrsi_svg_obstacles(ctx, &canvas, legend + 36));
    for (int upright = 0; upright < 1 + (result->frame.states > 1); upright++)
        kbrsi_svg_axis(&canvas, upright);
    if (view && view->samples)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_svg_states(ctx, &canvas, view->samples, 0, legend + 18)));
    if (view && view->trajectory)
        KBRSI_TRY(KBRSI_SCOPED(kbrsi_svg_states(ctx, &canvas, view->trajectory, 1, legend)));
    kbrsi_describe_slice(&canvas.slice, where);
    kbrsi_print(out, "<text x=\"%d\" y=\"%d\" font-size=\"11\" fill=\"#555\">Error bounds: %s.%s",
                KBRSI_PLOT_LEFT, height - 10, kbrsi_bases[result->notes.basis],
                *where ? " Slice " : "");
    kbrsi_put_text(out, where, KBRSI_FOR_XML);
    kbrsi_print(out, "</text>\n</svg>\n");
    return kbrsi_deliver(out, text);
}

KBRS_API kbrs_status kbrs_plot(kbrs_context *ctx, const kbrs_result *result, const kbrs_view *view,
                               kbrs_text *out) {
    return KBRSI_SCOPED(kbrsi_plot(ctx, result, view, out));
}

/* ---- [export] -------------------------------------------------------------------------------
 * The controller as C: the tables, and kbrsi_control spelled out in single precision. What that
 * rounds was paid for when the tables were made; see [piece]. */

#define KBRSI_STACK_WORK 16 /* floats; a larger workspace is static */

static void kbrsi_c_float(kbrsi_writer *out, const char *before, float value, const char *after) {
    char digits[32] = "";
    kbrsi_append(digits, sizeof digits, "%.9g", (double)value);
    kbrsi_print(out, "%s%s%sf%s", before, digits, strpbrk(digits, ".e") ? "" : ".0", after);
}

/* The nearest float that is not above the value. */
static float kbrsi_float_below(kbrs_real value) {
    const float nearest = (float)value;
    int exponent = 0;
    if ((kbrs_real)nearest <= value) return nearest;
    (void)frexp((double)value, &exponent);
    return nearest -
           (float)ldexp(1, (exponent < FLT_MIN_EXP ? FLT_MIN_EXP : exponent) - FLT_MANT_DIG);
}

static void kbrsi_c_comment(kbrsi_writer *out, const char *label, const char *sentence) {
    kbrsi_print(out, " * %-*s", KBRSI_LABEL_WIDTH - 1, label);
    kbrsi_put_wrapped(out, sentence, KBRSI_LABEL_WIDTH + 2, " *             ", KBRSI_FOR_C_COMMENT);
}

static void kbrsi_c_warning(kbrsi_writer *out, const char *label, const char *sentence) {
    if (!strcmp(label, "warning")) kbrsi_c_comment(out, label, sentence);
}

/* Multiply-adds of trying a piece, with every walk taken to its limit. */
static double kbrsi_piece_work(const kbrs_result *result, size_t index, int filters) {
    const uint16_t *shape = result->shapes.at + 4 * index;
    const double rows = (double)shape[2], size = (double)shape[3] + 1;
    const double walks = 1 + (filters || shape[0] == 0 ? KBRSI_FILTER_ROUNDS : 0),
                 move = rows * (size + 2) + (4 * size + 8) * size * size;
    return (double)kbrsi_exported_values(result, index) +
           (shape[3] > 1 ? walks * (KBRSI_MOVES(size) + 2) * move : 0);
}

/* Holds the work of any call: on a grid over the first two states, the most that the pieces whose
 * boxes meet one cell add up to. */
static double kbrsi_worst_work(const kbrs_result *result, int filters) {
    enum { SIDE = 64 };
    const size_t n = result->frame.states;
    const int32_t width = 2 * KBRS_BOX_UNIT / SIDE;
    double worst = 0;
    for (int32_t cell = 0; cell < SIDE * (n > 1 ? SIDE : 1); cell++) {
        double total = 0;
        for (size_t i = 0; i < result->records.count; i++) {
            int meets = 1;
            for (size_t j = 0; j < kbrsi_fewer(n, 2); j++) {
                const int32_t lo = (j ? cell / SIDE : cell % SIDE) * width - KBRS_BOX_UNIT;
                meets &= result->boxes.at[2 * (i * n + j)] <= lo + width &&
                         result->boxes.at[2 * (i * n + j) + 1] >= lo;
            }
            if (meets) total += kbrsi_piece_work(result, i, filters);
        }
        if (total > worst) worst = total;
    }
    return worst;
}

static size_t kbrsi_exported_work(const kbrs_result *result) {
    return result->work + (result->packed && result->work > 1 ? result->work / 3 : 0);
}

static void kbrsi_c_preface(kbrsi_writer *out, const kbrs_result *result, const char *name) {
    const kbrs_summary summary = kbrs_summarise(result);
    char sentence[KBRSI_SENTENCE] = "";
    kbrsi_print(out,
                "/* A controller written by koopbrs " KBRS_VERSION
                ". Keep koopbrs.h beside it; no macro is needed.\n *\n"
                " *     int %s_step(const float *x, float *u);\n"
                " *     int %s_filter(const float *x, const float *wanted, float *u);\n *\n",
                name, name);
    kbrsi_c_comment(
        out, "returns",
        result->problem.stay
            ? "0 where the state is held for ever: apply u then too, and the answer stays 0. "
              "Otherwise -1 outside the set or for a NaN, and else the promise: the held set is at "
              "most that many steps away, and after u it is fewer. u is always within its limits. "
              "The filter gives the admissible input nearest to the one wanted."
            : "0 in the target, -1 outside the set or for a NaN, and else the promise: the target "
              "is at most that many steps away, and after u it is fewer. u is always within its "
              "limits. The filter gives the admissible input nearest to the one wanted.");
    for (size_t j = 0; j < result->frame.axes; j++) {
        const kbrs_range limits = kbrsi_limits_of(&result->problem, j);
        char label[8] = "";
        kbrsi_append(label, sizeof label, "%c[%zu]", j < summary.states ? 'x' : 'u',
                     j < summary.states ? j : j - summary.states);
        kbrsi_append(sentence, KBRSI_SENTENCE, "%s, within %.6g .. %.6g", result->frame.names[j],
                     (double)limits.lo, (double)limits.hi);
        if (j < summary.states && result->problem.state[j].noise > 0)
            kbrsi_append(sentence, KBRSI_SENTENCE, ", measured to within %.6g",
                         (double)result->problem.state[j].noise);
        if (result->frame.wrapped >> j & 1)
            kbrsi_append(sentence, KBRSI_SENTENCE, ", give or take up to 4,000 turns");
        if (j < summary.states && result->frame.derived[j].kind)
            kbrsi_append(sentence, KBRSI_SENTENCE, ": %.200s, which %s_observe fills in",
                         result->problem.state[j].derived, name);
        kbrsi_tell(out, kbrsi_c_comment, label, sentence);
    }
    kbrsi_append(sentence, KBRSI_SENTENCE,
                 "call it once in each step of the data, and hold u until the next");
    if (result->notes.period > 0)
        kbrsi_append(sentence, KBRSI_SENTENCE, ": every %.4g, in the data's unit of time",
                     (double)result->notes.period);
    kbrsi_tell(out, kbrsi_c_comment, "timing", sentence);
    kbrsi_explain_guarantee(result, sentence);
    kbrsi_append(sentence, KBRSI_SENTENCE,
                 " Rounding is paid for, given IEEE floats, no -ffast-math, and a libm that is "
                 "good to 4 ulp.");
    kbrsi_tell(out, kbrsi_c_comment, "guarantee", sentence);
    kbrsi_diagnose(out, result, kbrsi_c_warning);
    kbrsi_append(sentence, KBRSI_SENTENCE,
                 "%zu pieces in %zu steps, %zu bytes of const tables, %zu bytes of workspace",
                 summary.pieces, summary.steps, summary.table_bytes,
                 4 * kbrsi_exported_work(result));
    if (result->work > KBRSI_STACK_WORK)
        kbrsi_append(sentence, KBRSI_SENTENCE,
                     ". That is static: to be reentrant, pass your own to %s_run", name);
    kbrsi_tell(out, kbrsi_c_comment, "sizes", sentence);
    kbrsi_append(sentence, KBRSI_SENTENCE,
                 "at worst %zu comparisons of integers, then %.0f multiply-adds a step or %.0f for "
                 "the filter, and the lifting: %.1000s",
                 2 * summary.states * summary.pieces, kbrsi_worst_work(result, 0),
                 kbrsi_worst_work(result, 1), summary.lift);
    kbrsi_tell(out, kbrsi_c_comment, "work", sentence);
    kbrsi_print(
        out, " */\n\n#ifndef KBRS_EXPORT_%s\n#define KBRS_EXPORT_%s\n\n#include \"koopbrs.h\"\n\n",
        name, name);
    kbrsi_print(
        out,
        "enum { %s_states = %zu, %s_inputs = %zu, %s_horizon = %zu };\n#define %s_work %zu\n\n",
        name, summary.states, name, summary.inputs, name, summary.steps, name,
        kbrsi_exported_work(result));
}

/* A bounding box, drawn in to the state-only rows that a packed table leaves to it. */
static void kbrsi_c_box(kbrsi_writer *out, const kbrs_result *result, size_t index) {
    const size_t n = result->frame.states;
    int16_t box[2 * KBRS_MAX_STATES];
    memcpy(box, result->boxes.at + 2 * n * index, 2 * n * sizeof *box);
    for (size_t k = 0; k < result->shapes.at[4 * index + 1]; k++) {
        const float *state_row = kbrsi_values_of(result, index) + k * (result->lift.size + 1);
        const size_t j = kbrsi_boxed_state(result, state_row);
        if (j == KBRSI_NONE) continue;
        const kbrs_real at = kbrsi_clamp((kbrs_real)state_row[0] / (kbrs_real)state_row[1 + j],
                                         kbrsi_range(-1.5, 1.5));
        const int16_t end = (int16_t)KBRSI_MATH(floor)(at * KBRS_BOX_UNIT + KBRSI_R(0.5));
        if (state_row[1 + j] > 0 && end < box[2 * j + 1]) box[2 * j + 1] = end;
        if (state_row[1 + j] < 0 && end > box[2 * j]) box[2 * j] = end;
    }
    kbrsi_print(out, "\n   ");
    for (size_t k = 0; k < 2 * n; k++) kbrsi_print(out, " %d,", (int)box[k]);
}

static void kbrsi_c_rows(kbrsi_writer *out, const kbrs_result *result, size_t index) {
    const uint16_t *shape = result->shapes.at + 4 * index;
    const float *row = kbrsi_values_of(result, index);
    for (size_t k = 0, size = 0; k < (size_t)shape[1] + shape[2]; k++, row += size) {
        double largest = (double)FLT_MIN;
        size = result->lift.size + 1 + (k < shape[1] ? 0 : shape[3]);
        if (k < shape[1] && kbrsi_boxed_state(result, row) != KBRSI_NONE) continue;
        for (size_t j = 0; j < size; j++)
            largest = fabs((double)row[j]) > largest ? fabs((double)row[j]) : largest;
        for (size_t j = 0; j < size; j++) {
            if (result->packed)
                kbrsi_print(out, "%s%d,", j ? " " : "\n    ",
                            (int)floor((double)row[j] / largest * INT16_MAX + 0.5));
            else kbrsi_c_float(out, j % 6 ? " " : "\n    ", row[j], ",");
        }
    }
}

/* On AVR no one array may pass 32 KB. */
static void kbrsi_c_tables(kbrsi_writer *out, const kbrs_result *result, const char *name) {
    const size_t pieces = result->records.count, head = 8 + 4 * result->frame.states;
    const size_t law = result->seeds ? result->frame.inputs * (result->lift.size + 1) : 0;
    const size_t values = kbrsi_table_bytes(result) - head * pieces - 4 * law;
    if (kbrsi_more(kbrsi_more(values, 8 * pieces), (head - 8) * pieces) > INT16_MAX)
        kbrsi_print(out,
                    "#ifdef __AVR__\n#error \"%s: on AVR no table may pass 32 KB; solve again with "
                    "max_bytes = 40KB or less\"\n#endif\n\n",
                    name);
    kbrsi_print(out, "static const uint16_t %s_shapes[] KBRS_FLASH = {", name);
    for (size_t i = 0; i < result->shapes.count; i++) {
        size_t number = result->shapes.at[i];
        for (size_t k = 0; i % 4 == 1 && k < result->shapes.at[i]; k++)
            number -= kbrsi_boxed_state(result, kbrsi_values_of(result, i / 4) +
                                                    k * (result->lift.size + 1)) != KBRSI_NONE;
        kbrsi_print(out, "%s%zu,", i % 16 ? " " : "\n    ", number);
    }
    kbrsi_print(out, "\n};\n\nstatic const int16_t %s_boxes[] KBRS_FLASH = {", name);
    for (size_t i = 0; i < pieces; i++) kbrsi_c_box(out, result, i);
    kbrsi_print(out, "\n};\n\nstatic const %s %s_values[] KBRS_FLASH = {",
                result->packed ? "int16_t" : "float", name);
    for (size_t i = 0; i < pieces; i++) kbrsi_c_rows(out, result, i);
    kbrsi_print(out, "%s\n};\n\n", values ? "" : "0");
    if (!law) return;
    kbrsi_print(out, "static const float %s_law[] KBRS_FLASH = {", name);
    for (size_t i = 0; i < law; i++)
        kbrsi_c_float(out, i % 6 ? " " : "\n    ", result->law[i], ",");
    kbrsi_print(out, "\n};\n\n");
}

/* Takes whole turns off a value to bring it nearest to a centre. The turn is split in two, the
 * first part of 12 bits, so that its multiples are exact. */
static void kbrsi_c_wrap(kbrsi_writer *out, const char *value, kbrs_real centre, kbrs_real turn) {
    int exponent = 0;
    const double fraction = frexp((double)turn, &exponent),
                 coarse = ldexp(floor(ldexp(fraction, 12)), exponent - 12);
    kbrsi_print(out, "    turns = (float)floorf((%s", value);
    kbrsi_c_float(out, centre < 0 ? " + " : " - ", (float)kbrsi_abs(centre), ") / ");
    kbrsi_c_float(out, "", (float)turn, " + 0.5f);\n");
    kbrsi_print(out, "    %s = (%s - turns", value, value);
    kbrsi_c_float(out, " * ", (float)coarse, ") - turns");
    kbrsi_c_float(out, " * ", (float)((double)turn - coarse), ";\n");
}

/* One instruction, on the stack t[] whose top it leaves at `at`. */
static void kbrsi_c_instruction(kbrsi_writer *out, const kbrsi_instruction *step, size_t at) {
    const kbrsi_op op = step->op;
    kbrsi_print(out, "    t[%zu] = ", at);
    if (op == KBRSI_OP_NUMBER) kbrsi_c_float(out, "", (float)step->number, "");
    else if (op == KBRSI_OP_VARIABLE) kbrsi_print(out, "x[%d]", (int)step->index);
    else if (op < KBRSI_OP_POW)
        kbrsi_print(out, "t[%zu] %c t[%zu]", at, "+-*/"[op - KBRSI_OP_ADD], at + 1);
    else if (op == KBRSI_OP_MIN || op == KBRSI_OP_MAX)
        kbrsi_print(out, "t[%zu] %c t[%zu] ? t[%zu] : t[%zu]", at, op == KBRSI_OP_MIN ? '<' : '>',
                    at + 1, at, at + 1);
    else if (op == KBRSI_OP_SIGN) kbrsi_print(out, "(float)((t[%zu] > 0) - (t[%zu] < 0))", at, at);
    else if (op == KBRSI_OP_NEGATE) kbrsi_print(out, "-t[%zu]", at);
    else if (op < KBRSI_OP_SIN)
        kbrsi_print(out, "(float)%sf(t[%zu], t[%zu])", kbrsi_functions[op - KBRSI_OP_POW], at,
                    at + 1);
    else if (op != KBRSI_OP_RAISE)
        kbrsi_print(out, "(float)%sf(t[%zu])",
                    op == KBRSI_OP_ABS ? "fabs" : kbrsi_functions[op - KBRSI_OP_POW], at);
    for (unsigned k = 0; op == KBRSI_OP_RAISE && k < step->index; k++)
        kbrsi_print(out, "%st[%zu]", k ? " * " : "", at);
    kbrsi_print(out, ";\n");
}

static void kbrsi_c_scaled(kbrsi_writer *out, kbrs_real centre, kbrs_real radius) {
    kbrsi_c_float(out, centre < 0 ? " + " : " - ", (float)kbrsi_abs(centre), ") / ");
    kbrsi_c_float(out, "", (float)radius, ";\n");
}

static void kbrsi_c_lifting(kbrsi_writer *out, const kbrsi_lifting *lift, const char *name) {
    const size_t n = lift->frame->states;
    size_t deepest = 0;
    for (const kbrsi_formula *formula = lift->formulas;
         lift->extras && formula < lift->formulas + lift->extras; formula++)
        for (size_t k = 0, depth = 0; k < formula->count; k++)
            deepest = kbrsi_more(deepest, depth = depth + 1 - kbrsi_operands(formula->at[k].op));
    kbrsi_print(out,
                "/* psi(x), scaled to [-1, 1]. */\nstatic inline void %s_lift(const float *x, "
                "float *z) {\n",
                name);
    if (deepest) kbrsi_print(out, "    float t[%zu];\n", deepest);
    for (size_t i = 0; i < lift->size; i++) {
        for (size_t k = 0, depth = 0; i >= n && k < lift->formulas[i - n].count; k++) {
            depth = depth + 1 - kbrsi_operands(lift->formulas[i - n].at[k].op);
            kbrsi_c_instruction(out, lift->formulas[i - n].at + k, depth - 1);
        }
        kbrsi_print(out, "    z[%zu] = (%c[%zu]", i, i < n ? 'x' : 't', i < n ? i : 0);
        kbrsi_c_scaled(out, lift->centre[i], lift->radius[i]);
    }
    kbrsi_print(out, "}\n\n");
}

/* Whether the limits have this row too. */
static int kbrsi_is_limit(const kbrs_result *result, const kbrs_real *row) {
    for (size_t i = 0; i < result->limits.rows; i++)
        if (!memcmp(row, kbrsi_row(&result->limits, i), (result->limits.dim + 1) * sizeof *row))
            return 1;
    return 0;
}

/* The test for the limits or the target. A range is tested on x itself, with its end rounded
 * inwards; for the target strictly, so that no state outside is rounded into it. An inequality is
 * tested on z, within the margin that every piece keeps from it. */
static kbrs_status kbrsi_c_region(kbrs_context *ctx, kbrsi_writer *out, const kbrs_result *result,
                                  const kbrsi_rows *region) {
    const size_t n = region->dim;
    const int target = region == &result->target;
    const char *joint = "";
    kbrsi_rows scaled;
    KBRSI_TRY(kbrsi_new_rows(ctx, n, region->rows, &scaled));
    kbrsi_add_scaled_rows(&scaled, &result->frame, region);
    for (size_t i = 0; i < region->rows; i++) {
        const kbrs_real *row = kbrsi_row(region, i), *over_z = kbrsi_row(&scaled, i);
        const int strict = target && row[n] != 0;
        const float end = strict ? (float)row[n] : kbrsi_float_below(row[n]);
        if (target && kbrsi_is_limit(result, row)) continue;
        kbrsi_print(out, "%s", joint);
        joint = " &&\n        ";
        for (size_t j = 0; i < 2 * n && j < n; j++) {
            if (row[j] == 0) continue;
            kbrsi_print(out, "x[%zu] %c%s", j, row[j] > 0 ? '<' : '>', strict ? "" : "=");
            kbrsi_c_float(out, " ", row[j] > 0 ? end : -end, "");
        }
        for (size_t j = 0; i >= 2 * n && j < n; j++) {
            kbrsi_c_float(out, j ? " + " : "", (float)over_z[j], "");
            kbrsi_print(out, " * z[%zu]", j);
        }
        if (i >= 2 * n)
            kbrsi_c_float(out, " <= ",
                          (float)kbrsi_clamp(over_z[n] - kbrsi_margin(result, over_z, n),
                                             kbrsi_range(-100, 100)),
                          "");
    }
    kbrsi_print(out, "%s", *joint ? "" : "1");
    return KBRS_OK;
}

static void kbrsi_c_input(kbrsi_writer *out, const kbrs_result *result, size_t j) {
    const size_t axis = result->frame.states + j;
    const float lo = -kbrsi_float_below(-result->problem.input[j].range.lo),
                hi = kbrsi_float_below(result->problem.input[j].range.hi);
    kbrsi_print(out, "    if (steps %s 0) u[%zu] = ", result->problem.stay ? "<" : "<=", j);
    kbrsi_c_float(out, "", (float)result->idle[j], ";\n");
    kbrsi_print(out,
                "    else if (wanted && y[%zu] == wish[%zu]) u[%zu] = wanted[%zu];\n    else "
                "u[%zu] = y[%zu]",
                j, j, j, j, j, j);
    kbrsi_c_float(out, " * ", (float)result->frame.radius[axis], "");
    kbrsi_c_float(out, " + ", (float)result->frame.centre[axis], ";\n");
    for (int upper = 0; upper < 2; upper++) {
        kbrsi_print(out, "    if (u[%zu] %c ", j, upper ? '>' : '<');
        kbrsi_c_float(out, "", upper ? hi : lo, ")");
        kbrsi_print(out, " u[%zu] = ", j);
        kbrsi_c_float(out, "", upper ? hi : lo, ";\n");
    }
    const kbrsi_levels *levels = result->levels + j;
    for (size_t k = 0; k < levels->count; k++) {
        if (k == 0) kbrsi_print(out, "    u[%zu] = ", j);
        if (k + 1 < levels->count) {
            kbrsi_print(out, "u[%zu] <= ", j);
            kbrsi_c_float(out, "", (float)(levels->at[k] / 2 + levels->at[k + 1] / 2), " ? ");
        }
        const float level = (float)levels->at[k];
        kbrsi_c_float(out, "",
                      level < lo   ? lo
                      : level > hi ? hi
                                   : level,
                      k + 1 < levels->count ? " : " : ";\n");
    }
}

/* One derived state of kbrsi_observe. */
static void kbrsi_c_derived(kbrsi_writer *out, const kbrs_result *result, size_t j) {
    const kbrsi_frame *frame = &result->frame;
    const size_t n = frame->states, tick = kbrsi_tick_of(frame), source = frame->derived[j].source;
    const size_t start = kbrsi_history_of(frame, j) - 1,
                 last = start + kbrsi_kept_of(frame, j, tick) - 1;
    kbrsi_print(out, "    now = %s[%zu];\n", source < n ? "x" : "applied",
                source < n ? source : source - n);
    if (source < n)
        kbrsi_print(out, "    x[%zu] = %spast[%zu];\n", j,
                    frame->derived[j].kind == KBRSI_RATE ? "now - " : "", start);
    if (frame->derived[j].kind == KBRSI_RATE) {
        char value[16] = "";
        kbrsi_append(value, sizeof value, "x[%zu]", j);
        if (kbrsi_source_turn(frame, j) > 0)
            kbrsi_c_wrap(out, value, 0, kbrsi_source_turn(frame, j));
        kbrsi_print(out, "    %s /= ", value);
        kbrsi_c_float(out, "", (float)kbrsi_lag_time(frame, j, kbrsi_row_period(result)), ";\n");
    }
    if (last > start)
        kbrsi_print(out, "    for (size_t k = %zu; k < %zu; k++) past[k] = past[k + 1];\n", start,
                    last);
    kbrsi_print(out, "    past[%zu] = now;\n", last);
    if (source >= n) kbrsi_print(out, "    x[%zu] = past[%zu];\n", j, start);
    if (kbrsi_averaged_of(frame, j, tick) > 1)
        kbrsi_print(
            out,
            "    for (size_t k = 1; k < %zu; k++) x[%zu] += (past[%zu + k] - past[%zu]) / %zu;\n",
            kbrsi_averaged_of(frame, j, tick), j, start, start, kbrsi_averaged_of(frame, j, tick));
    kbrsi_print(out,
                "    if (history->readings < %zu) {\n        x[%zu] = (float)NAN;\n        ready = "
                "0;\n    }\n",
                kbrsi_warm_up(frame, j), j);
}

static void kbrsi_c_observer(kbrsi_writer *out, const kbrs_result *result, const char *name) {
    const kbrsi_frame *frame = &result->frame;
    const size_t n = frame->states;
    char sentence[KBRSI_SENTENCE] = "";
    kbrsi_print(out, "/* Fills in the derived states of x from a new reading of the others.\n *\n");
    kbrsi_append(sentence, KBRSI_SENTENCE,
                 "Zero the history at the start of a run. Then call this every %zu of the %zu rows "
                 "of a step, with the input applied since the last call. Until the history is long "
                 "enough it returns 0 and leaves a NaN, for which the controller answers -1.",
                 kbrsi_tick_of(frame), result->problem.stride);
    for (size_t j = 0; j < n; j++)
        if (frame->derived[j].kind && frame->derived[j].source == j)
            kbrsi_append(sentence, KBRSI_SENTENCE, " Put the reading of %.60s in x[%zu].",
                         frame->derived[j].column, j);
    kbrsi_c_comment(out, "use", sentence);
    kbrsi_print(
        out,
        " */\ntypedef struct {\n    float past[%zu];\n    uint32_t readings;\n} %s_history;\n\n"
        "static inline int %s_observe(%s_history *history, float *x, const float *applied) {\n"
        "    float *const past = history->past, now, turns = 0;\n    int ready = 1;\n    "
        "(void)applied;\n    (void)turns;\n",
        kbrsi_history_of(frame, n) - 1, name, name, name);
    for (size_t turn = 0; turn < frame->depth * n; turn++)
        if (frame->derived[turn % n].depth == 1 + turn / n) kbrsi_c_derived(out, result, turn % n);
    kbrsi_print(out, "    if (!ready) history->readings++;\n    return ready;\n}\n\n");
}

/* The tables keep clear of the obstacles, so only the target needs this test. It errs outwards. */
static kbrs_status kbrsi_c_obstacles(kbrs_context *ctx, kbrsi_writer *out,
                                     const kbrs_result *result) {
    const size_t n = result->frame.states;
    kbrs_range target[KBRS_MAX_STATES];
    KBRSI_TRY(KBRSI_SCOPED(kbrsi_target_box(ctx, result, target)));
    for (const kbrsi_rows *set = result->obstacles;
         set < result->obstacles + result->obstacle_count; set++) {
        if (kbrsi_cut_off(set, target)) continue;
        for (size_t i = 0; i < set->rows; i++) {
            const kbrs_real *row = kbrsi_row(set, i);
            kbrsi_print(out, i ? " ||\n         " : " &&\n        (");
            for (size_t j = 0; j < n; j++) {
                kbrsi_c_float(out, j ? " + " : "", (float)row[j], "");
                kbrsi_print(out, " * z[%zu]", j);
            }
            kbrsi_c_float(
                out, " >= ",
                (float)kbrsi_clamp(row[n] + kbrsi_margin(result, row, n), kbrsi_range(-100, 100)),
                "");
        }
        kbrsi_print(out, ")");
    }
    return KBRS_OK;
}

/* Opens NAME_run, as far as z and the scaled wish. */
static void kbrsi_c_readings(kbrsi_writer *out, const kbrs_result *result, const char *name) {
    const kbrsi_frame *frame = &result->frame;
    const size_t n = frame->states, m = frame->inputs, p = result->lift.size;
    kbrsi_print(
        out,
        "/* `wanted` may be NULL; `work` has %s_work floats. */\n"
        "static inline int %s_run(const float *%s, const float *wanted, float *u, float *work) {\n"
        "    const kbrs_controller table = {%zu, %zu, %zu, %zu, %zu, KBRS_ADDRESS(%s_shapes),\n"
        "        KBRS_ADDRESS(%s_boxes), KBRS_ADDRESS(%s_values), ",
        name, name, frame->wrapped ? "reading" : "x", n, p, m, result->records.count, result->seeds,
        name, name, name);
    if (result->seeds) kbrsi_print(out, "KBRS_ADDRESS(%s_law)", name);
    kbrsi_print(out,
                "%s, 1, %d, %d};\n    float z[%zu], wish[%zu] = {0}, y[%zu] = {0};\n    int16_t "
                "place[%zu];\n    int steps = -1;\n",
                result->seeds ? "" : "0", result->work == 1, (int)result->packed, p, m, m, n);
    if (result->seeds) kbrsi_print(out, "    float aim[%zu];\n", m);
    if (frame->wrapped) kbrsi_print(out, "    float x[%zu], turns;\n", n);
    for (size_t j = 0; j < n && frame->wrapped; j++) {
        char value[16] = "";
        kbrsi_append(value, sizeof value, "x[%zu]", j);
        kbrsi_print(out, "    %s = reading[%zu];\n", value, j);
        if (frame->wrapped >> j & 1)
            kbrsi_c_wrap(out, value, frame->centre[j], kbrsi_turn_of(result->problem.state + j));
    }
    kbrsi_print(out, "    %s_lift(x, z);\n", name);
    for (size_t j = 0; j < m; j++) {
        kbrsi_print(out, "    if (wanted) wish[%zu] = (wanted[%zu]", j, j);
        kbrsi_c_scaled(out, frame->centre[n + j], frame->radius[n + j]);
    }
}

static kbrs_status kbrsi_c_functions(kbrs_context *ctx, kbrsi_writer *out,
                                     const kbrs_result *result, const char *name) {
    kbrsi_c_readings(out, result, name);
    kbrsi_print(out, "    const int within_limits =\n        ");
    KBRSI_TRY(kbrsi_c_region(ctx, out, result, &result->limits));
    if (!result->problem.stay) {
        kbrsi_print(out, ";\n    const int in_target =\n        ");
        KBRSI_TRY(kbrsi_c_region(ctx, out, result, &result->target));
        KBRSI_TRY(kbrsi_c_obstacles(ctx, out, result));
    }
    kbrsi_print(out,
                ";\n    if (within_limits)\n        steps = %skbrs_controller_step(&table, z, "
                "wanted ? wish : NULL, y, place, %s, work);\n",
                result->problem.stay ? "" : "in_target ? 0 : ", result->seeds ? "aim" : "NULL");
    for (size_t j = 0; j < result->frame.inputs; j++) kbrsi_c_input(out, result, j);
    kbrsi_print(out,
                "    return steps;\n}\n\nstatic inline int %s_filter(const float *x, const float "
                "*wanted, float *u) {\n"
                "    %sfloat work[%s_work];\n    return %s_run(x, wanted, u, work);\n}\n\n"
                "static inline int %s_step(const float *x, float *u) { return %s_filter(x, NULL, "
                "u); }\n\n#endif\n",
                name, result->work > KBRSI_STACK_WORK ? "static " : "", name, name, name, name);
    return KBRS_OK;
}

/* Whether every constant of the controller is well within the range of a float. */
static int kbrsi_suits_floats(const kbrs_result *result) {
    const kbrsi_units units = kbrsi_units_of(&result->lift);
    const kbrs_real huge = KBRSI_R(1e30);
    int suits = result->notes.single != 0;
    for (size_t j = 0; j < kbrsi_columns(&result->lift); j++)
        suits &= kbrsi_abs(units.centre[j]) + units.radius[j] < huge && units.radius[j] > 1 / huge;
    for (size_t k = 0; k < result->lift.extras; k++) {
        for (size_t i = 0; i < result->lift.formulas[k].count; i++) {
            const kbrs_real size = kbrsi_abs(result->lift.formulas[k].at[i].number);
            suits &= size == 0 || (size < huge && size > 1 / huge);
        }
    }
    return suits;
}

static kbrs_status kbrsi_export(kbrs_context *ctx, const kbrs_result *result, const char *name,
                                kbrs_text *text) {
    const kbrsi_span span = kbrsi_whole(name);
    if (!*name || *name == '_' || kbrsi_name_end(span) < span.end || !kbrsi_is_ascii(span) ||
        kbrsi_length(span) > 40 || kbrsi_starts_with(span, "kbrs"))
        return KBRSI_REFUSE("\"%.60s\" cannot name a controller: use up to 40 ASCII letters, "
                            "digits and _, starting with a letter and not with kbrs",
                            name);
    KBRSI_TRY(kbrsi_need_text_lifting(ctx, result));
    if (result->records.count == 0)
        return KBRSI_REFUSE("the set is empty, so there is no controller to export");
    if (!kbrsi_suits_floats(result))
        return KBRSI_REFUSE("single precision is too coarse for these limits or this lifting; move "
                            "the origin of each state and input near its range, and solve again");
    kbrsi_writer out = kbrsi_new_writer(ctx);
    kbrsi_c_preface(&out, result, name);
    kbrsi_c_tables(&out, result, name);
    kbrsi_c_lifting(&out, &result->lift, name);
    if (result->frame.depth > 0) kbrsi_c_observer(&out, result, name);
    KBRSI_TRY(kbrsi_c_functions(ctx, &out, result, name));
    return kbrsi_deliver(&out, text);
}

KBRS_API kbrs_status kbrs_export(kbrs_context *ctx, const kbrs_result *result, const char *name,
                                 kbrs_text *out) {
    return KBRSI_SCOPED(kbrsi_export(ctx, result, name, out));
}

/* ---- [files] --------------------------------------------------------------------------------
 * Thin wrappers round stdio. */

#ifndef KOOPBRS_NO_STDIO

static kbrs_status kbrsi_io_error(kbrs_context *ctx, const char *path, const char *verb) {
    return KBRSI_FAIL(KBRS_IO_ERROR, "%.200s: cannot %s it: %s", path, verb,
                      errno ? strerror(errno) : "input or output failed");
}

/* A file that knows its size is refused before it is read. */
static kbrs_status kbrsi_read_stream(kbrs_context *ctx, FILE *file, const char *name, size_t limit,
                                     kbrs_text *text) {
    kbrsi_writer out = kbrsi_new_writer(ctx);
    const long start = ftell(file),
               end = start >= 0 && !fseek(file, 0, SEEK_END) ? ftell(file) : start;
    if (end > start && fseek(file, start, SEEK_SET)) return kbrsi_io_error(ctx, name, "read");
    const int first = getc(file);
    if (first == EOF ? ferror(file) : ungetc(first, file) == EOF)
        return kbrsi_io_error(ctx, name, "read");
    KBRSI_TRY(kbrsi_check_size(ctx, name, end > start ? (uint64_t)(end - start) : 0, limit));
    for (size_t room = (end > start ? (size_t)(end - start) : 0) + 1;
         !feof(file) && kbrsi_writer_room(&out, room); room = 4096) {
        out.sink.size +=
            fread(out.sink.at + out.sink.size, 1, out.sink.capacity - out.sink.size - 1, file);
        if (ferror(file)) return kbrsi_io_error(ctx, name, "read");
        KBRSI_TRY(kbrsi_check_size(ctx, name, out.sink.size, limit));
    }
    if (out.status != KBRS_OK) return KBRSI_FAIL(out.status, "%.200s: %s", name, ctx->message);
    KBRSI_TRY(kbrsi_deliver(&out, text));
    text->name = name;
    return KBRS_OK;
}

KBRS_API kbrs_status kbrs_read_file(kbrs_context *ctx, const char *path, size_t limit,
                                    kbrs_text *out) {
    if (!strcmp(path, "-")) return KBRSI_SCOPED(kbrsi_read_stream(ctx, stdin, "stdin", limit, out));
    FILE *file = fopen(path, "rb");
    if (!file) return kbrsi_io_error(ctx, path, "open");
    const kbrs_status status = KBRSI_SCOPED(kbrsi_read_stream(ctx, file, path, limit, out));
    (void)fclose(file);
    return status;
}

/* Returns whether all was written and the file closed. */
static int kbrsi_write_stream(FILE *file, const kbrs_text *text) {
    if (!file) return 0;
    const int whole = fwrite(text->data, 1, text->size, file) == text->size;
    return !(file == stdout ? fflush(file) : fclose(file)) && whole;
}

/* A name beside `path` that no file has yet, in the scope. */
static kbrs_status kbrsi_spare_name(kbrs_context *ctx, const char *path, const char **out) {
    const size_t capacity = strlen(path) + 16;
    KBRSI_LOCAL(name, char, capacity);
    *out = name;
    for (int k = 0; k < 10000; k++) {
        name[0] = 0;
        kbrsi_append(name, capacity, "%s.%d.tmp", path, k);
        FILE *taken = fopen(name, "rb");
        if (!taken) return KBRS_OK;
        (void)fclose(taken);
    }
    return KBRSI_FAIL(KBRS_IO_ERROR, "%.200s: cannot write it: remove the .tmp files beside it",
                      path);
}

static kbrs_status kbrsi_replace_file(kbrs_context *ctx, const char *path, const kbrs_text *text) {
    const char *fresh = NULL;
    KBRSI_TRY(kbrsi_spare_name(ctx, path, &fresh));
    errno = 0;
    const int written = kbrsi_write_stream(fopen(fresh, "wb"), text);
    if (written && !rename(fresh, path)) return KBRS_OK;
#ifdef _WIN32 /* rename does not replace there, so the old file steps aside */
    const char *old = NULL;
    FILE *existing = written ? fopen(path, "rb") : NULL;
    if (existing && !fclose(existing) && kbrsi_spare_name(ctx, path, &old) == KBRS_OK &&
        !rename(path, old)) {
        const int moved = !rename(fresh, path);
        (void)(moved ? remove(old) : rename(old, path));
        if (moved) return KBRS_OK;
    }
#endif
    const kbrs_status status = kbrsi_io_error(ctx, path, "write");
    (void)remove(fresh);
    return status;
}

KBRS_API kbrs_status kbrs_write_file(kbrs_context *ctx, const char *path, const kbrs_text *text) {
    const int standard = !strcmp(path, "-");
    /* A device must not be replaced. */
    const int device = !strncmp(path, "/dev/", 5) && strncmp(path, "/dev/shm/", 9) != 0;
    errno = 0;
    if (!standard && !device) return KBRSI_SCOPED(kbrsi_replace_file(ctx, path, text));
    return kbrsi_write_stream(standard ? stdout : fopen(path, "wb"), text)
               ? KBRS_OK
               : kbrsi_io_error(ctx, standard ? "stdout" : path, "write");
}

static kbrs_status kbrsi_read_data_file(kbrs_context *ctx, const kbrs_problem *problem,
                                        kbrsi_span folder, kbrsi_span item, kbrs_samples *samples) {
    const int absolute = kbrsi_starts_with(item, "/") || kbrsi_starts_with(item, "\\") ||
                         (kbrsi_length(item) > 1 && item.at[1] == ':');
    kbrsi_writer joined = kbrsi_new_writer(ctx);
    const char *path = NULL;
    kbrs_text text = {NULL, 0, NULL};
    if (!absolute && !kbrsi_equals(item, "-")) kbrsi_put(&joined, folder.at, kbrsi_length(folder));
    for (const char *at = item.at; at < item.end; at++)
        kbrsi_put(&joined, *at == '\\' ? "/" : at, 1);
    KBRSI_TRY(kbrsi_written(&joined, &path));
    KBRSI_TRY(kbrs_read_file(ctx, path, (size_t)KBRS_MAX_TEXT, &text));
    kbrsi_take_back(ctx, text.data);
    return kbrs_parse_samples(ctx, problem, &text, samples);
}

KBRS_API kbrs_status kbrs_read_samples(kbrs_context *ctx, const kbrs_problem *problem,
                                       const char *problem_path, kbrs_samples *out) {
    kbrsi_span folder = kbrsi_whole(problem_path ? problem_path : "");
    memset(out, 0, sizeof *out);
    if (!problem->data)
        return KBRSI_REFUSE(
            "the problem has no data; add a line such as \"data = log.csv\" under [problem]");
    while (folder.end > folder.at && folder.end[-1] != '/' && folder.end[-1] != '\\') folder.end--;
    for (kbrsi_span list = kbrsi_whole(problem->data); list.at < list.end;) {
        const kbrs_status status = KBRSI_SCOPED(
            kbrsi_read_data_file(ctx, problem, folder, kbrsi_unquote(kbrsi_next_item(&list)), out));
        if (status == KBRS_OK) continue;
        kbrs_free(ctx, out->data);
        memset(out, 0, sizeof *out);
        return status;
    }
    return KBRS_OK;
}

#endif /* KOOPBRS_NO_STDIO */

#endif /* KOOPBRS_IMPLEMENTATION */

/* ---- [licence] ------------------------------------------------------------------------------
 * koopbrs is yours under either of the two sets of terms below, as you choose.
 *
 * 1. The MIT License
 *
 * Copyright (c) 2026 The koopbrs authors
 *
 * Permission is hereby granted, free of charge, to any person obtaining a copy of this software and
 * associated documentation files (the "Software"), to deal in the Software without restriction,
 * including without limitation the rights to use, copy, modify, merge, publish, distribute,
 * sublicense, and/or sell copies of the Software, and to permit persons to whom the Software is
 * furnished to do so, subject to the following conditions:
 *
 * The above copyright notice and this permission notice shall be included in all copies or
 * substantial portions of the Software.
 *
 * THE SOFTWARE IS PROVIDED "AS IS", WITHOUT WARRANTY OF ANY KIND, EXPRESS OR IMPLIED, INCLUDING BUT
 * NOT LIMITED TO THE WARRANTIES OF MERCHANTABILITY, FITNESS FOR A PARTICULAR PURPOSE AND
 * NONINFRINGEMENT. IN NO EVENT SHALL THE AUTHORS OR COPYRIGHT HOLDERS BE LIABLE FOR ANY CLAIM,
 * DAMAGES OR OTHER LIABILITY, WHETHER IN AN ACTION OF CONTRACT, TORT OR OTHERWISE, ARISING FROM,
 * OUT OF OR IN CONNECTION WITH THE SOFTWARE OR THE USE OR OTHER DEALINGS IN THE SOFTWARE.
 *
 * 2. Public domain
 *
 * The authors dedicate this software to the public domain, and waive all copyright and related
 * rights in it worldwide, as far as the law allows. Anyone may use, copy, change and distribute it,
 * for any purpose and without credit. It comes with no warranty, and the authors accept no
 * liability.
 */
