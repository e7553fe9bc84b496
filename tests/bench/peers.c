/* Our LP against GLPK's, and our Pre against cddlib's in floating point. */
#include "../crosscheck/peer.h"
#include "../support/trial.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <cddlib/setoper.h>

#include <cddlib/cdd.h>

static double now(void) { return (double)clock() / CLOCKS_PER_SEC; }

/* Nearly all the LPs of a solve ask whether a row of a piece is redundant, or how far a piece
 * extends. These are those, on a solve's own pieces, each from cold for both solvers. */
static size_t pose_programs(trial *run, int to_peer, double *sum) {
    static double data[4096];
    size_t count = 0;
    for (size_t index = 0; index < kbrs_summarise(run->result).pieces; index++) {
        kbrs_piece piece;
        if (kbrs_get_piece(&run->ctx, run->result, index, &piece) != KBRS_OK) exit(1);
        const size_t width = piece.set.dim + 1;
        const kbrs_polytope set = {piece.set.dim, piece.set.rows, data};
        memcpy(data, piece.set.data, set.rows * width * sizeof *data);
        for (double *row = data; row < data + set.rows * width; row += width, count++) {
            double value = 0;
            row[set.dim] += 1;
            if ((to_peer ? peer_lp(&set, row, 0, &value)
                         : kbrs_lp(&run->ctx, &set, row, NULL, NULL, &value)) == KBRS_OK)
                *sum += value;
            row[set.dim] -= 1;
        }
        kbrs_free(&run->ctx, piece.data);
    }
    return count;
}

static void compare_lp(const plant *system) {
    double seconds[2], sums[2] = {0, 0};
    size_t count = 0;
    trial run;
    trial_open(&run, system, 1);
    trial_sample(&run, system->samples);
    if (trial_solve(&run) != KBRS_OK) exit(1);
    for (int to_peer = 0; to_peer < 2; to_peer++) {
        const double start = now();
        for (count = 0; count < 20000;) count += pose_programs(&run, to_peer, sums + to_peer);
        seconds[to_peer] = now() - start;
    }
    printf("%s LPs: %.2f us each, %.1f times as fast as GLPK; the values differ by %.0e\n",
           system->name, 1e6 * seconds[0] / (double)count, seconds[1] / seconds[0],
           fabs(sums[0] / sums[1] - 1));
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
    compare_lp(&duffing);
    compare_lp(&pendulum);
    compare_pre();
    return 0;
}
