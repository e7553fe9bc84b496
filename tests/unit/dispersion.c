/* The dispersion must be an upper bound, and a close one. */
#include "check.h"

TEST(the_dispersion_of_a_grid_is_exact) {
    const kbrs_range box[] = {{0, 1}, {-1, 8}};
    const kbrs_real weights[] = {16, 1};
    kbrs_real points[25][2], bound = 0;
    for (int k = 0; k < 25; k++) {
        points[k][0] = REAL(k % 5) / 4;
        points[k][1] = REAL(k - k % 5) / 4;
    }
    OK(kbrs_dispersion(ctx, points[0], 25, 2, box, NULL, &bound));
    NEAR(bound, 3, TOLERANCE);
    OK(kbrs_dispersion(ctx, points[0], 25, 2, (const kbrs_range[]){{0, 1}, {0, 5}}, weights,
                       &bound));
    NEAR(bound, 2, TOLERANCE);
}

TEST(scattered_points_are_bounded_from_above_and_closely) {
    enum { POINTS = 40, LEVELS = 41 };
    const kbrs_range box[] = {{0, 1}, {0, 2}, {0, 0.5}};
    const kbrs_real weights[] = {1, 0.5, 2};
    uint32_t random = 5;
    for (int round = 0; round < 4; round++) {
        kbrs_real points[POINTS][3], bound = 0;
        double seen = 0;
        for (int k = 0; k < 3 * POINTS; k++)
            points[k / 3][k % 3] = REAL(uniform(&random, 0, (double)box[k % 3].hi));
        for (int node = 0; node < LEVELS * LEVELS * LEVELS; node++) {
            const int at[] = {node % LEVELS, node / LEVELS % LEVELS, node / LEVELS / LEVELS};
            double nearest = HUGE_VAL;
            for (int k = 0; k < POINTS && nearest > seen; k++) {
                double distance = 0;
                for (int j = 0; j < 3; j++)
                    distance = fmax(distance, fabs((double)(weights[j] * points[k][j]) -
                                                   at[j] / (LEVELS - 1.0)));
                nearest = fmin(nearest, distance);
            }
            seen = fmax(seen, nearest);
        }
        OK(kbrs_dispersion(ctx, points[0], POINTS, 3, box, weights, &bound));
        CHECK((double)bound >= seen && (double)bound <= 1.03 * (seen + 0.5 / (LEVELS - 1)));
    }
}

TEST(one_point_many_times_and_bad_points) {
    const kbrs_range box[] = {{-1, 3}};
    kbrs_real points[100] = {0}, bound = 0;
    OK(kbrs_dispersion(ctx, points, 100, 1, box, NULL, &bound));
    NEAR(bound, 3, TOLERANCE);
    points[41] = REAL(NAN);
    REFUSED(kbrs_dispersion(ctx, points, 100, 1, box, NULL, &bound), "point 42");
    REFUSED(kbrs_dispersion(ctx, points, 0, 1, box, NULL, &bound), "must be points");
}

SUITE(dispersion_suite) {
    RUN(the_dispersion_of_a_grid_is_exact);
    RUN(scattered_points_are_bounded_from_above_and_closely);
    RUN(one_point_many_times_and_bad_points);
}
