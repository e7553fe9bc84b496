/* Our LP against GLPK's, and our Pre against cddlib's in floating point. */
#include "../crosscheck/peer.h"
#include "../support/trial.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <cddlib/setoper.h>

#include <cddlib/cdd.h>

static double now(void) { return (double)clock() / CLOCKS_PER_SEC; }

/* One way to pose LPs on a set. Returns a figure on which the two solvers should agree. */
typedef double workload(kbrs_context *ctx, const kbrs_polytope *set, int to_peer);

/* Nearly all the LPs of a solve come in batches on one set: is each row redundant? GLPK too loads
 * the set once, and goes on from its last basis. Returns the rows that are needed. */
static double in_batches(kbrs_context *ctx, const kbrs_polytope *set, int to_peer) {
    kbrs_polytope reduced = {0, 0, NULL};
    if (!to_peer) {
        if (kbrs_reduce(ctx, set, &reduced) != KBRS_OK) exit(1);
        kbrs_free(ctx, reduced.data);
        return (double)reduced.rows;
    }
    glp_prob *lp = peer_load(set);
    for (int i = 1; i <= (int)set->rows; i++) {
        const double *row = set->data + (size_t)(i - 1) * (set->dim + 1), bound = row[set->dim];
        double value = 0;
        glp_set_row_bnds(lp, i, GLP_UP, 0, bound + 1);
        if (peer_solve(lp, row, 0, &value) == KBRS_OK && value <= bound + 1e-9) continue;
        glp_set_row_bnds(lp, i, GLP_UP, 0, bound);
        reduced.rows++;
    }
    glp_delete_prob(lp);
    return (double)reduced.rows;
}

/* The support along each row, each from cold. */
static double one_by_one(kbrs_context *ctx, const kbrs_polytope *set, int to_peer) {
    double sum = 0, value = 0;
    for (size_t i = 0; i < set->rows; i++) {
        const double *row = set->data + i * (set->dim + 1);
        if ((to_peer ? peer_lp(set, row, 0, &value) : kbrs_lp(ctx, set, row, NULL, NULL, &value)) ==
            KBRS_OK)
            sum += value;
    }
    return sum;
}

/* What a solve thins: the rows that eliminating the input from one of its pieces gives. */
static kbrs_polytope paired_rows(const kbrs_polytope *piece, double *data) {
    const size_t n = piece->dim - 1, width = n + 2;
    kbrs_polytope pairs = {n, 0, data};
    for (size_t k = 0; k < piece->rows * piece->rows; k++) {
        const double *a = piece->data + k / piece->rows * width,
                     *b = piece->data + k % piece->rows * width;
        const int plain = a == b && a[n] == 0;
        double size = 0, *row = data + pairs.rows * (n + 1);
        if (!plain && !(a[n] > 0 && b[n] < 0)) continue;
        for (size_t j = 0; j <= n; j++)
            row[j] = plain ? a[j + (j == n)] : a[j + (j == n)] / a[n] - b[j + (j == n)] / b[n];
        for (size_t j = 0; j < n; j++) size += fabs(row[j]);
        pairs.rows += size > 1e-9;
    }
    return pairs;
}

static void compare_lp(trial *run, const char *label, workload *pose) {
    static double data[1 << 16];
    const size_t pieces = kbrs_summarise(run->result).pieces;
    double seconds[2] = {0, 0}, figures[2] = {0, 0};
    size_t count = 0;
    for (size_t index = 0; pieces > 0 && (index < pieces || count < 30000); index++) {
        kbrs_piece piece;
        if (kbrs_get_piece(&run->ctx, run->result, index % pieces, &piece) != KBRS_OK) exit(1);
        const kbrs_polytope set = paired_rows(&piece.set, data);
        for (int to_peer = 0; to_peer < 2; to_peer++) {
            const double start = now();
            for (int round = 0; round < 4; round++)
                figures[to_peer] += pose(&run->ctx, &set, to_peer);
            seconds[to_peer] += now() - start;
        }
        count += 4 * set.rows;
        kbrs_free(&run->ctx, piece.data);
    }
    printf("%s LPs %s: %.2f us each, %.1f times as fast as GLPK; the answers differ by %.0e\n",
           run->system->name, label, 1e6 * seconds[0] / (double)count, seconds[1] / seconds[0],
           fabs(figures[0] / figures[1] - 1));
}

static void compare_lps(const plant *system) {
    trial run;
    trial_open(&run, system, 1);
    trial_sample(&run, system->samples);
    if (trial_solve(&run) != KBRS_OK) exit(1);
    compare_lp(&run, "as a solve poses them", in_batches);
    compare_lp(&run, "one by one from cold", one_by_one);
    trial_close(&run);
}

/* The rows of Theorem 1 over (z, u), as cddlib writes them: (b, -a). Then u is eliminated. */
static dd_MatrixPtr peer_pre(const kbrs_model *model, dd_MatrixPtr target) {
    const long p = (long)model->lifted, rows = target->rowsize;
    dd_MatrixPtr pairs = dd_CreateMatrix(rows + (long)model->domain.rows, p + 2);
    dd_ErrorType error = dd_NoError;
    pairs->representation = dd_Inequality;
    for (long r = 0; r < rows; r++) {
        mytype *to = pairs->matrix[r], *from = target->matrix[r];
        *to[0] = *from[0];
        for (long i = 0; i < p; i++) {
            *to[0] += *from[1 + i] * model->c[i] - fabs(*from[1 + i]) * model->w[i];
            for (long j = 0; j <= p; j++)
                *to[1 + j] += *from[1 + i] * (j < p ? model->A[i * p + j] : model->B[i]);
        }
    }
    for (long r = 0; r < (long)model->domain.rows; r++)
        for (long j = 0; j <= p + 1; j++)
            *pairs->matrix[rows + r][(j + 1) % (p + 2)] =
                (j <= p ? -1 : 1) * model->domain.data[r * (p + 2) + j];
    dd_MatrixPtr pre = dd_FourierElimination(pairs, &error);
    dd_rowset redundant = dd_RedundantRows(pre, &error);
    dd_MatrixRowsRemove(&pre, redundant);
    set_free(redundant);
    dd_FreeMatrix(pairs);
    dd_FreeMatrix(target);
    return pre;
}

static const double target_rows[] = {1, 0, 0, 0.1, -1, 0, 0, 0.1, 0, 1, 0, 0.1, 0, -1, 0, 0.1};

static size_t ten_steps(kbrs_context *ctx, const kbrs_model *model, int to_peer) {
    const kbrs_polytope inputs = {1, 0, NULL}; /* the model's domain limits them */
    kbrs_polytope set = {3, 4, target_rows}, pre;
    dd_MatrixPtr matrix = dd_CreateMatrix(4, 4);
    for (int k = 0; k < 16; k++)
        *matrix->matrix[k / 4][(k + 1) % 4] = k % 4 < 3 ? -target_rows[k] : target_rows[k];
    for (int step = 0; step < 10; step++) {
        if (to_peer) {
            matrix = peer_pre(model, matrix);
            continue;
        }
        if (kbrs_pre(ctx, model, &set, &inputs, &pre) != KBRS_OK) exit(1);
        if (step > 0) kbrs_free(ctx, set.data);
        set = pre;
    }
    const size_t rows = to_peer ? (size_t)matrix->rowsize : set.rows;
    if (!to_peer) kbrs_free(ctx, set.data);
    dd_FreeMatrix(matrix);
    return rows;
}

static void compare_pre(void) {
    double seconds[2];
    size_t rows[2];
    kbrs_model model;
    trial run;
    trial_open(&run, &duffing, 1);
    trial_sample(&run, duffing.samples);
    if (kbrs_fit(&run.ctx, run.problem, &run.samples, &model) != KBRS_OK) exit(1);
    for (int to_peer = 0; to_peer < 2; to_peer++) {
        const double start = now();
        for (int round = 0; round < 50; round++)
            rows[to_peer] = ten_steps(&run.ctx, &model, to_peer);
        seconds[to_peer] = (now() - start) / 50;
    }
    printf("ten Duffing Pre steps: %.2f ms, %.1f times as fast as cddlib; %zu and %zu rows at the "
           "end\n",
           1e3 * seconds[0], seconds[1] / seconds[0], rows[0], rows[1]);
    kbrs_free(&run.ctx, model.data);
    trial_close(&run);
}

int main(void) {
    dd_set_global_constants();
    compare_lps(&duffing);
    compare_lps(&pendulum);
    compare_pre();
    return 0;
}
