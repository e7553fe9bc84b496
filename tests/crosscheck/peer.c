#include "peer.h"

enum { MOST_COLUMNS = 64 };

glp_prob *peer_load(const kbrs_polytope *set) {
    const int n = (int)set->dim;
    int columns[MOST_COLUMNS + 1];
    double entries[MOST_COLUMNS + 1];
    glp_prob *lp = glp_create_prob();
    glp_set_obj_dir(lp, GLP_MAX);
    glp_add_cols(lp, n);
    glp_add_rows(lp, (int)set->rows);
    for (int j = 1; j <= n; j++) {
        glp_set_col_bnds(lp, j, GLP_FR, 0, 0);
        columns[j] = j;
    }
    for (size_t i = 0; i < set->rows; i++) {
        const double *row = set->data + i * (set->dim + 1);
        for (int j = 1; j <= n; j++) entries[j] = row[j - 1];
        glp_set_mat_row(lp, (int)i + 1, n, columns, entries);
        glp_set_row_bnds(lp, (int)i + 1, GLP_UP, 0, row[n]);
    }
    return lp;
}

kbrs_status peer_solve(glp_prob *lp, const double *c, int exact, double *value) {
    glp_smcp settings;
    glp_init_smcp(&settings);
    settings.msg_lev = GLP_MSG_OFF;
    for (int j = glp_get_num_cols(lp); j > 0; j--) glp_set_obj_coef(lp, j, c[j - 1]);
    if (exact ? glp_exact(lp, &settings) : glp_simplex(lp, &settings)) return KBRS_NUMERICAL;
    *value = glp_get_obj_val(lp);
    switch (glp_get_status(lp)) {
    case GLP_OPT: return KBRS_OK;
    case GLP_NOFEAS: return KBRS_INFEASIBLE;
    case GLP_UNBND: return KBRS_UNBOUNDED;
    default: return KBRS_NUMERICAL;
    }
}

kbrs_status peer_lp(const kbrs_polytope *set, const double *c, int exact, double *value) {
    glp_prob *lp = peer_load(set);
    const kbrs_status status = peer_solve(lp, c, exact, value);
    glp_delete_prob(lp);
    return status;
}
