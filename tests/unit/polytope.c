/* Polytopes, in the cases where other libraries have gone wrong. */
#include "check.h"

static const kbrs_real square_rows[] = {1, 0, 1, -1, 0, 1, 0, 1, 1, 0, -1, 1};
static const kbrs_polytope square = {2, 4, square_rows};

TEST(a_needed_row_stays_far_from_the_origin) {
    const kbrs_real far = WIDE ? REAL(1e9) : 1024, nick = REAL(1.0 / 64);
    const kbrs_real data[] = {
        1, 0, far + 1, -1, 0, -far, 0, 1, far + 1, 0, -1, -far, 1, 1, 2 * far + 2 - nick, 1, -1, 2};
    const kbrs_real corner[] = {far + 1, far + 1}, middle[] = {far + REAL(0.5), far + REAL(0.5)};
    const kbrs_polytope set = {2, 6, data};
    kbrs_polytope out;
    OK(kbrs_reduce(ctx, &set, &out));
    CHECK(out.rows >= 5 && !kbrs_contains(&out, corner) && kbrs_contains(&out, middle));
    kbrs_free(ctx, out.data);
}

TEST(duplicates_go_and_nearly_parallel_rows_stay) {
    const kbrs_real tilt = REAL(WIDE ? 1e-7 : 1e-2);
    const kbrs_real data[] = {1, 0, 1, 2, 0,  2, 1, 0,    1, -1, 0, 1,
                              0, 1, 1, 0, -1, 1, 1, tilt, 1, 0,  0, 5};
    const kbrs_polytope set = {2, 8, data};
    kbrs_polytope out;
    OK(kbrs_reduce(ctx, &set, &out));
    CHECK(out.rows == 5);
    kbrs_free(ctx, out.data);
}

TEST(an_unbounded_set_is_not_empty) {
    const kbrs_real data[] = {1, 0, 0, 1, -1, 0, 0, 1, 0, 1, 0, 2, 1, 0, 0, 7};
    const kbrs_polytope set = {3, 4, data}, half = {3, 1, data};
    kbrs_real centre[3], radius = 0;
    kbrs_range box[3];
    kbrs_polytope out;
    OK(kbrs_chebyshev(ctx, &set, centre, &radius));
    NEAR(radius, 1, TOLERANCE);
    CHECK(kbrs_chebyshev(ctx, &half, centre, &radius) == KBRS_UNBOUNDED);
    OK(kbrs_bounding_box(ctx, &set, box));
    CHECK(box[0].lo == -1 && box[1].hi == 2 && isinf(box[1].lo) && isinf(box[2].hi));
    OK(kbrs_project(ctx, &set, 2, &out));
    CHECK(out.rows == 3);
    kbrs_free(ctx, out.data);
}

TEST(a_flat_set_keeps_its_points) {
    const kbrs_real data[] = {1, -1, 0, -1, 1, 0}, on[] = {0.5, 0.5}, off[] = {0.5, 0.25},
                    beyond[] = {2, 2};
    const kbrs_polytope diagonal = {2, 2, data};
    kbrs_real centre[2], radius = 1;
    kbrs_polytope segment;
    OK(kbrs_intersect(ctx, &square, &diagonal, &segment));
    OK(kbrs_chebyshev(ctx, &segment, centre, &radius));
    NEAR(radius, 0, TOLERANCE);
    CHECK(kbrs_contains(&segment, on) && !kbrs_contains(&segment, off) &&
          !kbrs_contains(&segment, beyond));
    kbrs_free(ctx, segment.data);
}

TEST(an_empty_set_stays_empty_and_lies_in_every_set) {
    const kbrs_real data[] = {-1, -1, -3};
    const kbrs_polytope away = {2, 1, data};
    kbrs_polytope empty, shadow;
    kbrs_range box[2];
    int inside = 0;
    OK(kbrs_intersect(ctx, &square, &away, &empty));
    OK(kbrs_project(ctx, &empty, 1, &shadow));
    CHECK(kbrs_bounding_box(ctx, &shadow, box) == KBRS_INFEASIBLE);
    CHECK(kbrs_subset(ctx, &empty, &square, &inside) == KBRS_OK && inside);
    CHECK(kbrs_subset(ctx, &away, &square, &inside) == KBRS_OK && !inside);
    kbrs_free(ctx, empty.data);
    kbrs_free(ctx, shadow.data);
}

TEST(a_minkowski_difference_is_empty_only_when_nothing_fits) {
    const kbrs_real data[] = {-1, 0, -10, 0, -1, 0, 1, 1, 11}; /* a triangle far from the origin */
    const kbrs_polytope triangle = {2, 3, data}, cone = {2, 2, data};
    const kbrs_range snug[] = {{-1, 1}, {0, 0.5}}, wide[] = {{-2, 1}, {0, 0}};
    kbrs_polytope out[4];
    kbrs_range box[2];
    OK(kbrs_erode(ctx, &square, &triangle, out));
    OK(kbrs_bounding_box(ctx, out, box));
    NEAR(box[0].lo, -11, TOLERANCE);
    NEAR(box[0].hi, -10, TOLERANCE);
    NEAR(box[1].hi, 0, TOLERANCE);
    OK(kbrs_erode_box(ctx, &square, snug, out + 1));
    OK(kbrs_bounding_box(ctx, out + 1, box));
    NEAR(box[0].hi - box[0].lo, 0, TOLERANCE);
    NEAR(box[1].hi, 0.5, TOLERANCE);
    OK(kbrs_erode_box(ctx, &square, wide, out + 2));
    OK(kbrs_erode(ctx, &square, &cone, out + 3));
    CHECK(kbrs_bounding_box(ctx, out + 2, box) == KBRS_INFEASIBLE &&
          kbrs_bounding_box(ctx, out + 3, box) == KBRS_INFEASIBLE);
    for (size_t k = 0; k < COUNT(out); k++) kbrs_free(ctx, out[k].data);
}

/* {x = G y : |y| <= 1} in the plane has two edges for each generator, and support sum |c . g|. */
TEST(a_projected_cube_is_its_zonotope_with_no_spare_row) {
    enum { N = 5, DIM = 2 + N };
    uint32_t random = 3;
    for (int round = 0; round < 20; round++) {
        kbrs_real data[4 + 2 * N][DIM + 1] = {{0}}, value = 0;
        const kbrs_polytope set = {DIM, COUNT(data), data[0]};
        kbrs_polytope out, again;
        for (size_t k = 0; k < N; k++) {
            const double angle = ((double)k + uniform(&random, 0.2, 0.8)) * 3.14 / N,
                         length = uniform(&random, 0.5, 2);
            data[2][2 + k] = -(data[0][2 + k] = REAL(length * cos(angle)));
            data[3][2 + k] = -(data[1][2 + k] = REAL(length * sin(angle)));
            data[4 + k][2 + k] = data[4 + k][DIM] = data[4 + N + k][DIM] = 1;
            data[4 + N + k][2 + k] = -1;
        }
        data[0][0] = data[1][1] = -1;
        data[2][0] = data[3][1] = 1;
        OK(kbrs_project(ctx, &set, 2, &out));
        OK(kbrs_project(ctx, &set, 2, &again));
        CHECK(out.rows == (size_t)2 * N &&
              !memcmp(out.data, again.data, out.rows * 3 * sizeof *out.data));
        for (int turn = 0; turn < 30; turn++) {
            const kbrs_real c[] = {REAL(cos(turn)), REAL(sin(turn))};
            double support = 0;
            for (size_t k = 0; k < N; k++)
                support += fabs((double)(c[0] * data[0][2 + k] + c[1] * data[1][2 + k]));
            OK(kbrs_lp(ctx, &out, c, NULL, NULL, &value));
            NEAR(value, support, TOLERANCE);
        }
        kbrs_free(ctx, out.data);
        kbrs_free(ctx, again.data);
    }
}

TEST(the_chebyshev_ball_of_a_triangle_is_its_incircle) {
    const kbrs_real data[] = {-1, 0, 0, 0, -100, 0, 3, 4, 12};
    const kbrs_polytope triangle = {2, 3, data}, other = {3, 0, NULL};
    kbrs_real centre[2], radius = 0;
    kbrs_polytope out;
    OK(kbrs_chebyshev(ctx, &triangle, centre, &radius));
    NEAR(radius, 1, TOLERANCE);
    NEAR(centre[0], 1, TOLERANCE);
    NEAR(centre[1], 1, TOLERANCE);
    REFUSED(kbrs_intersect(ctx, &triangle, &other, &out), "3 dimensions");
}

/* The box |x| <= 3, |y| <= 2, turned about the origin. */
static kbrs_polytope turned_box(double angle, kbrs_real data[12]) {
    const kbrs_polytope box = {2, 4, data};
    for (size_t i = 0; i < 4; i++) {
        data[3 * i] = REAL(cos(angle + (double)i * acos(0)));
        data[3 * i + 1] = REAL(sin(angle + (double)i * acos(0)));
        data[3 * i + 2] = REAL(i % 2 ? 2 : 3);
    }
    return box;
}

static int has_extents(kbrs_context *ctx, const kbrs_polytope *set, double x, double y) {
    kbrs_range box[2];
    return kbrs_bounding_box(ctx, set, box) == KBRS_OK &&
           fabs((double)box[0].lo + x) + fabs((double)box[0].hi - x) <= TOLERANCE * x &&
           fabs((double)box[1].lo + y) + fabs((double)box[1].hi - y) <= TOLERANCE * y;
}

/* Half turns leave the box where it was, with residue such as cos(pi/2) for its zeros. */
TEST(rounding_residue_changes_no_operation) {
    const kbrs_real A[] = {REAL(cos(acos(0))), -1, 1, REAL(cos(acos(0)))}, B[] = {1, A[0]};
    const kbrs_real ends[] = {1, 1, -1, 1};
    const kbrs_model quarter_turn = {.lifted = 2, .inputs = 1, .A = A, .B = B};
    const kbrs_polytope inputs = {1, 2, ends};
    for (int turns = 0; turns < 8; turns++) {
        kbrs_real data[12], centre[2], radius = 0;
        const kbrs_polytope box = turned_box(turns * acos(-1), data);
        kbrs_polytope out[3];
        int inside = 0;
        OK(kbrs_reduce(ctx, &box, out));
        OK(kbrs_erode(ctx, &box, &square, out + 1));
        OK(kbrs_pre(ctx, &quarter_turn, &box, &inputs, out + 2));
        CHECK(has_extents(ctx, out, 3, 2) && has_extents(ctx, out + 1, 2, 1) &&
              has_extents(ctx, out + 2, 2, 4));
        OK(kbrs_chebyshev(ctx, &box, centre, &radius));
        NEAR(radius, 2, TOLERANCE);
        CHECK(kbrs_subset(ctx, &square, &box, &inside) == KBRS_OK && inside);
        CHECK(kbrs_subset(ctx, &box, out + 2, &inside) == KBRS_OK && !inside);
        for (size_t k = 0; k < COUNT(out); k++) kbrs_free(ctx, out[k].data);
    }
}

TEST(a_triangle_with_a_corner_at_the_origin_lies_in_itself) {
    uint32_t random = 11;
    for (int round = 0; round < 300; round++) {
        const double from = uniform(&random, 0, 7), to = from + uniform(&random, 0.2, 2.8);
        const double normals[] = {from - acos(0), to + acos(0), (from + to) / 2};
        kbrs_real data[9] = {0}, smaller[9];
        const kbrs_polytope triangle = {2, 3, data}, other = {2, 3, smaller};
        int inside = 0;
        for (size_t i = 0; i < 3; i++) {
            data[3 * i] = REAL(cos(normals[i]));
            data[3 * i + 1] = REAL(sin(normals[i]));
        }
        data[8] = REAL(pow(10, uniform(&random, -4, 4)));
        memcpy(smaller, data, sizeof data);
        smaller[2 + 3 * (round % 3)] -= data[8] / 100;
        CHECK(kbrs_subset(ctx, &triangle, &triangle, &inside) == KBRS_OK && inside);
        CHECK(kbrs_subset(ctx, &triangle, &other, &inside) == KBRS_OK && !inside);
    }
}

/* A turned square, or its diagonal, against the square with one side moved in. */
TEST(a_protrusion_is_seen_far_from_the_origin) {
    const double protrusion = WIDE ? 1e-4 : 0.1;
    uint32_t random = 17;
    for (int round = 0; round < 200; round++) {
        const double offset = pow(10, uniform(&random, 0, WIDE ? 9 : 3)),
                     angle = uniform(&random, 0, 7);
        kbrs_real data[18], smaller[12];
        const kbrs_polytope whole = {2, 4, data}, diagonal = {2, 6, data}, cut = {2, 4, smaller};
        int inside = 0;
        for (size_t i = 0; i < 6; i++) {
            const double normal = angle + acos(0) * (i < 4 ? (double)i : 0.5),
                         sign = i == 5 ? -1 : 1;
            data[3 * i] = REAL(sign * cos(normal));
            data[3 * i + 1] = REAL(sign * sin(normal));
            data[3 * i + 2] = REAL(sign * offset * (cos(normal) - sin(normal) / 2) + (i < 4));
        }
        memcpy(smaller, data, sizeof smaller);
        smaller[2 + 3 * (round % 4)] -= REAL(protrusion);
        CHECK(kbrs_subset(ctx, &whole, &whole, &inside) == KBRS_OK && inside);
        CHECK(kbrs_subset(ctx, &diagonal, &whole, &inside) == KBRS_OK && inside);
        CHECK(kbrs_subset(ctx, &whole, &cut, &inside) == KBRS_OK && !inside);
        CHECK(kbrs_subset(ctx, &diagonal, &cut, &inside) == KBRS_OK && !inside);
    }
}

/* Two rows that close in on each other at a small angle, and meet at a distance of one from a
 * third. */
TEST(a_thin_set_has_a_finite_bounding_box_or_none) {
    uint32_t random = 13;
    int found = 0;
    for (int round = 0; round < 300; round++) {
        const double width = pow(10, uniform(&random, WIDE ? -13 : -5, -1));
        const double angle = uniform(&random, 0.2, 1.3);
        const kbrs_real c = REAL(cos(angle)), s = REAL(sin(angle));
        const kbrs_real tilted[] = {REAL(cos(angle - 2 * width)), REAL(sin(angle - 2 * width))};
        const kbrs_real data[] = {-c,          -s,         0,         s,          -c,
                                  REAL(width), -tilted[1], tilted[0], REAL(width)};
        const kbrs_polytope wedge = {2, 3, data};
        kbrs_range box[2];
        const kbrs_status status = kbrs_bounding_box(ctx, &wedge, box);
        found += status == KBRS_OK;
        if (status == KBRS_NUMERICAL) continue;
        CHECK(status == KBRS_OK);
        NEAR(box[0].hi, cos(angle), 0.02 + 2 * width);
        NEAR(box[1].hi, sin(angle), 0.02 + 2 * width);
    }
    CHECK(found > 150);
}

SUITE(polytope_suite) {
    RUN(a_needed_row_stays_far_from_the_origin);
    RUN(duplicates_go_and_nearly_parallel_rows_stay);
    RUN(an_unbounded_set_is_not_empty);
    RUN(a_flat_set_keeps_its_points);
    RUN(an_empty_set_stays_empty_and_lies_in_every_set);
    RUN(a_minkowski_difference_is_empty_only_when_nothing_fits);
    RUN(a_projected_cube_is_its_zonotope_with_no_spare_row);
    RUN(the_chebyshev_ball_of_a_triangle_is_its_incircle);
    RUN(rounding_residue_changes_no_operation);
    RUN(a_triangle_with_a_corner_at_the_origin_lies_in_itself);
    RUN(a_protrusion_is_seen_far_from_the_origin);
    RUN(a_thin_set_has_a_finite_bounding_box_or_none);
}
