/* The geometry on awkward sets, against cddlib in rational arithmetic. The peer sees the numbers as
 * they were rounded to kbrs_real, so its answers are exact in either precision. KBRS_NUMERICAL is
 * allowed now and then; a wrong answer never is. */
#include "../support/trial.h"

#define GMPRATIONAL
#include <stdio.h>
#include <stdlib.h>

#include <cddlib/setoper.h>

#include <cddlib/cdd.h>

#define WIDE (sizeof(kbrs_real) > sizeof(float))
#define TOLERANCE (WIDE ? 1e-7 : 2e-3) /* as a share of the size of a row's terms on the set */

enum { ROUNDS = 24, MOST_DIM = 4, MOST_ROWS = 16, WIDTH = MOST_DIM + 2 };

typedef enum { BOX, SPARSE, DENSE, CORNER, ROTATED, TURNED, THIN, SHAPES } shape;
typedef enum { PLAIN, SCALED, OFFSET, PLACINGS } placing;
typedef enum { RIGHT, DOUBTED, WRONG, VERDICTS } verdict;

typedef struct {
    kbrs_context ctx;
    uint32_t random;
    kbrs_polytope set;
    kbrs_real data[MOST_ROWS * WIDTH], c[WIDTH];
    double lo[MOST_DIM], hi[MOST_DIM]; /* the exact bounding box */
} example;

/* A set of size one near the origin, before it is placed and rounded. */
typedef struct {
    size_t dim, rows;
    double row[MOST_ROWS][MOST_DIM + 1];
} draft;

/* The maximum of c . x: infinite if there is none, and negatively so on an empty set. */
static double exact_support(const kbrs_polytope *set, const kbrs_real *c) {
    const size_t n = set->dim;
    if (set->rows == 0) return HUGE_VAL;
    dd_ErrorType error = dd_NoError;
    dd_MatrixPtr matrix = dd_CreateMatrix((long)set->rows, (long)n + 1);
    matrix->representation = dd_Inequality;
    matrix->objective = dd_LPmax;
    for (size_t i = 0; i < set->rows; i++)
        for (size_t j = 0; j <= n; j++)
            mpq_set_d(matrix->matrix[i][(j + 1) % (n + 1)],
                      (j < n ? -1 : 1) * (double)set->data[i * (n + 1) + j]);
    for (size_t j = 0; j < n; j++) mpq_set_d(matrix->rowvec[j + 1], (double)c[j]);
    dd_LPPtr lp = dd_Matrix2LP(matrix, &error);
    dd_LPSolve0(lp, dd_DualSimplex, &error);
    const double value = lp->LPS == dd_Optimal ? mpq_get_d(lp->optvalue)
                         : lp->LPS == dd_Inconsistent || lp->LPS == dd_StrucInconsistent ? -HUGE_VAL
                                                                                         : HUGE_VAL;
    dd_FreeLPData(lp);
    dd_FreeMatrix(matrix);
    return value;
}

static double either_sign(uint32_t *random) { return uniform(random, 0, 1) < 0.5 ? -1 : 1; }

/* Turns the rows in the plane of two axes. */
static void turn(draft *set, size_t a, size_t b, double angle) {
    for (size_t i = 0; i < set->rows; i++) {
        const double first = set->row[i][a], second = set->row[i][b];
        set->row[i][a] = cos(angle) * first - sin(angle) * second;
        set->row[i][b] = sin(angle) * first + cos(angle) * second;
    }
}

/* Every shape starts as a box. ROTATED turns it by right angles, which leaves their residue; TURNED
 * and THIN by any. CORNER is a simplex with a vertex at the origin. */
static void draw_shape(uint32_t *random, shape kind, draft *set) {
    const size_t n = set->dim = (size_t)uniform(random, 2, MOST_DIM + 1);
    const size_t cuts = kind == SPARSE || kind == DENSE ? 4 : kind == CORNER;
    set->rows = 2 * n + cuts;
    for (size_t i = 0; i < 2 * n; i++) {
        set->row[i][i / 2] = i % 2 ? -1 : 1;
        set->row[i][n] = kind == CORNER ? (i % 2 ? 0 : 9) : uniform(random, 0.5, 2);
    }
    for (size_t i = 2 * n; i < set->rows; i++) {
        for (size_t j = 0; j < n; j++)
            if (kind != SPARSE || j == i % n || uniform(random, 0, 1) < 0.3)
                set->row[i][j] = uniform(random, 0.3, 1) * (cuts == 1 ? 1 : either_sign(random));
        set->row[i][n] = uniform(random, 0.3, 1.5);
    }
    if (kind == THIN)
        set->row[0][n] = set->row[1][n] = pow(10, uniform(random, WIDE ? -12 : -5, -2));
    const int askew = kind == TURNED || kind == THIN || (kind == CORNER && either_sign(random) > 0);
    for (size_t a = 0; a < n && (askew || kind == ROTATED); a++)
        turn(set, a, (a + 1) % n,
             askew ? uniform(random, 0, 7) : floor(uniform(random, 0, 5)) * acos(0));
}

/* Puts residue in place of some or all of the zeros: all of about one size, or of many. */
static void add_residue(uint32_t *random, draft *set) {
    const double share = uniform(random, 0.1, 1.4), least = WIDE ? -34 : -20;
    const double usual = uniform(random, least, -4), mixed = either_sign(random);
    for (size_t i = 0; i < set->rows; i++)
        for (size_t j = 0; j <= set->dim; j++)
            if (set->row[i][j] == 0 && uniform(random, 0, 1) < share)
                set->row[i][j] = uniform(random, -1, 1) *
                                 pow(10, mixed > 0 ? uniform(random, least, -4) : usual);
}

static void place(example *it, placing where, draft *set) {
    const size_t n = set->dim;
    const double decades = where == SCALED ? (WIDE ? 6 : 3) : 0;
    for (size_t j = 0; j < n; j++) {
        const double unit = pow(10, uniform(&it->random, -decades, decades));
        const double far = where == OFFSET ? pow(10, uniform(&it->random, -1, WIDE ? 5 : 2)) : 0;
        const double shift = far * floor(uniform(&it->random, -1, 2));
        it->c[j] = (kbrs_real)(uniform(&it->random, -1, 1) / unit);
        for (size_t i = 0; i < set->rows; i++) {
            set->row[i][n] += set->row[i][j] * shift;
            set->row[i][j] /= unit;
        }
    }
    for (size_t i = 0; i < set->rows; i++) {
        const double factor = pow(10, uniform(&it->random, -decades, decades));
        for (size_t j = 0; j <= n; j++)
            it->data[i * (n + 1) + j] = (kbrs_real)(factor * set->row[i][j]);
    }
    it->set = (kbrs_polytope){n, set->rows, it->data};
}

/* Returns whether the set is still there after rounding, as a thin one may not be. */
static int draw_example(example *it, shape kind, placing where) {
    draft set = {0};
    draw_shape(&it->random, kind, &set);
    if (kind != ROTATED) add_residue(&it->random, &set);
    place(it, where, &set);
    for (size_t j = 0; j < set.dim; j++) {
        kbrs_real axis[MOST_DIM] = {0};
        axis[j] = 1;
        it->hi[j] = exact_support(&it->set, axis);
        axis[j] = -1;
        it->lo[j] = -exact_support(&it->set, axis);
        if (!isfinite(it->hi[j] - it->lo[j])) return 0;
    }
    return 1;
}

static double allowance(const example *it, const kbrs_real *c) {
    double size = 0;
    for (size_t j = 0; j < it->set.dim; j++)
        size += fabs((double)c[j]) * fmax(fabs(it->lo[j]), fabs(it->hi[j]));
    return TOLERANCE * size;
}

static verdict judge(kbrs_status status, int right) {
    return status == KBRS_NUMERICAL ? DOUBTED : status == KBRS_OK && right ? RIGHT : WRONG;
}

static const kbrs_real *row_of(const kbrs_polytope *set, size_t i) {
    return set->data + i * (set->dim + 1);
}

static double length_of(const kbrs_real *row, size_t dim) {
    double length = 0;
    for (size_t j = 0; j < dim; j++) length = hypot(length, (double)row[j]);
    return length;
}

static int holds_ball(const example *it, const kbrs_real *centre, double radius) {
    const size_t n = it->set.dim;
    for (size_t i = 0; i < it->set.rows; i++) {
        const kbrs_real *row = row_of(&it->set, i);
        double sum = radius * length_of(row, n);
        for (size_t j = 0; j < n; j++) sum += (double)row[j] * (double)centre[j];
        if (!(sum <= (double)row[n] + allowance(it, row))) return 0;
    }
    return 1;
}

static int lies_in(const example *it, const kbrs_polytope *inner, const kbrs_polytope *outer) {
    for (size_t i = 0; i < outer->rows; i++) {
        const kbrs_real *row = row_of(outer, i);
        if (exact_support(inner, row) > (double)row[outer->dim] + allowance(it, row)) return 0;
    }
    return 1;
}

static verdict try_lp(example *it) {
    kbrs_real x[MOST_DIM] = {0}, value = 0;
    const kbrs_status status = kbrs_lp(&it->ctx, &it->set, it->c, NULL, x, &value);
    const double error = fabs((double)value - exact_support(&it->set, it->c));
    return judge(status, error <= allowance(it, it->c) && holds_ball(it, x, 0));
}

static verdict try_bounding_box(example *it) {
    kbrs_range box[MOST_DIM] = {{0, 0}};
    const kbrs_status status = kbrs_bounding_box(&it->ctx, &it->set, box);
    int right = 1;
    for (size_t j = 0; j < it->set.dim; j++)
        right &= fmax(fabs((double)box[j].lo - it->lo[j]), fabs((double)box[j].hi - it->hi[j])) <=
                 TOLERANCE * fmax(fabs(it->lo[j]), fabs(it->hi[j]));
    return judge(status, right);
}

static verdict try_reduce(example *it) {
    kbrs_polytope out;
    const kbrs_status status = kbrs_reduce(&it->ctx, &it->set, &out);
    if (status != KBRS_OK) return judge(status, 0);
    const int right = lies_in(it, &out, &it->set) && lies_in(it, &it->set, &out);
    kbrs_free(&it->ctx, out.data);
    return judge(status, right);
}

/* The set lies in itself, and not in a half space that just cuts it. */
static verdict try_subset(example *it) {
    const size_t n = it->set.dim;
    const kbrs_polytope half = {n, 1, it->c};
    int itself = 0, cut = 1;
    it->c[n] = (kbrs_real)(exact_support(&it->set, it->c) - 2 * allowance(it, it->c));
    kbrs_status status = kbrs_subset(&it->ctx, &it->set, &it->set, &itself);
    if (status == KBRS_OK) status = kbrs_subset(&it->ctx, &it->set, &half, &cut);
    return judge(status, itself && !cut);
}

/* Taking the set from itself lowers each bound by the support of the row. */
static verdict try_erode(example *it) {
    const size_t n = it->set.dim;
    kbrs_polytope out;
    const kbrs_status status = kbrs_erode(&it->ctx, &it->set, &it->set, &out);
    if (status != KBRS_OK) return judge(status, 0);
    int right = out.rows == it->set.rows;
    for (size_t i = 0; right && i < out.rows; i++) {
        const kbrs_real *row = row_of(&it->set, i);
        const double lowered = (double)row[n] - (double)row_of(&out, i)[n];
        right = fabs(lowered - exact_support(&it->set, row)) <= allowance(it, row);
    }
    kbrs_free(&it->ctx, out.data);
    return judge(status, right);
}

static verdict try_chebyshev(example *it) {
    const size_t n = it->set.dim;
    kbrs_real data[MOST_ROWS * WIDTH], up[WIDTH] = {0}, centre[MOST_DIM] = {0}, radius = 0;
    const kbrs_polytope balls = {n + 1, it->set.rows, data};
    double slack = 0;
    for (size_t i = 0; i < it->set.rows; i++) {
        const kbrs_real *row = row_of(&it->set, i);
        for (size_t j = 0; j <= n; j++) data[i * (n + 2) + j + (j == n)] = row[j];
        data[i * (n + 2) + n] = (kbrs_real)length_of(row, n);
        slack = fmax(slack, allowance(it, row) / length_of(row, n));
    }
    up[n] = 1;
    const kbrs_status status = kbrs_chebyshev(&it->ctx, &it->set, centre, &radius);
    return judge(status, holds_ball(it, centre, (double)radius) &&
                             (double)radius >= exact_support(&balls, up) - slack);
}

/* Under x+ = x + B u with |u| <= 1, Pre is the set swept along B, so each support grows by
 * |c . B|. Some entries of B are residue. */
static verdict try_pre(example *it) {
    const size_t n = it->set.dim;
    const kbrs_real ends[] = {1, 1, -1, 1};
    kbrs_real A[MOST_DIM * MOST_DIM] = {0}, B[MOST_DIM] = {0};
    const kbrs_model model = {.lifted = n, .inputs = 1, .A = A, .B = B};
    const kbrs_polytope inputs = {1, 2, ends};
    kbrs_polytope out;
    for (size_t j = 0; j < n; j++) {
        const double faint = either_sign(&it->random) > 0 ? 1 : cos(acos(0));
        A[j * n + j] = 1;
        B[j] = (kbrs_real)(uniform(&it->random, -0.5, 0.5) * faint * (it->hi[j] - it->lo[j]));
    }
    const kbrs_status status = kbrs_pre(&it->ctx, &model, &it->set, &inputs, &out);
    if (status != KBRS_OK) return judge(status, 0);
    int right = 1;
    for (size_t i = 0; right && i <= it->set.rows; i++) {
        const kbrs_real *c = i < it->set.rows ? row_of(&it->set, i) : it->c;
        double sweep = 0;
        for (size_t j = 0; j < n; j++) sweep += (double)c[j] * (double)B[j];
        const double found = exact_support(&out, c);
        const double excess = found - exact_support(&it->set, c) - fabs(sweep);
        right = excess <= 2 * allowance(it, c) &&
                (excess >= -2 * allowance(it, c) || found == -HUGE_VAL);
    }
    kbrs_free(&it->ctx, out.data);
    return judge(status, right);
}

static const struct {
    const char *name;
    verdict (*attempt)(example *it);
} calls[] = {{"lp", try_lp},         {"bounding_box", try_bounding_box},
             {"reduce", try_reduce}, {"subset", try_subset},
             {"erode", try_erode},   {"chebyshev", try_chebyshev},
             {"pre", try_pre}};

static int check_family(example *it, shape kind, placing where, long rounds) {
    static const char *const shapes[] = {"box",     "sparse", "dense", "corner",
                                         "rotated", "turned", "thin"};
    static const char *const placings[] = {"plain", "scaled", "offset"};
    long counts[VERDICTS] = {0};
    for (long round = 0; round < rounds; round++) {
        it->random = (uint32_t)((round * SHAPES + kind) * PLACINGS + where) * 2654435761U;
        if (!draw_example(it, kind, where)) continue;
        for (size_t k = 0; k < sizeof calls / sizeof *calls; k++) {
            const verdict outcome = calls[k].attempt(it);
            counts[outcome]++;
            if (outcome == WRONG)
                printf("FAIL %s %s %ld: kbrs_%s\n", shapes[kind], placings[where], round,
                       calls[k].name);
        }
    }
    printf("%-8s%-7s %ld right, %ld in doubt, %ld wrong\n", shapes[kind], placings[where],
           counts[RIGHT], counts[DOUBTED], counts[WRONG]);
    return counts[WRONG] == 0 && counts[DOUBTED] * (kind == THIN ? 10 : 50) < counts[RIGHT];
}

/* An argument gives the rounds in each family. */
int main(int argc, char **argv) {
    static example it;
    const long rounds = argc > 1 ? strtol(argv[1], NULL, 10) : ROUNDS;
    int passed = 0;
    kbrs_init(&it.ctx);
    dd_set_global_constants();
    for (int k = 0; k < SHAPES * PLACINGS; k++)
        passed += check_family(&it, (shape)(k / PLACINGS), (placing)(k % PLACINGS), rounds);
    printf("%d passed, %d failed\n", passed, SHAPES * PLACINGS - passed);
    return passed < SHAPES * PLACINGS;
}
