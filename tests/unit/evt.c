/* Extreme values, on samples of known distributions. */
#include "check.h"

enum { MANY = 4000 };
static kbrs_real values[MANY];

/* The inverse of the distribution function, with location 3 and scale 2. */
static void draw_gev(uint32_t *random, double shape, size_t count) {
    for (size_t k = 0; k < count; k++)
        values[k] = REAL(3 + 2 * (pow(-log(uniform(random, 1e-9, 1)), -shape) - 1) / shape);
}

TEST(a_fit_recovers_the_parameters_and_the_sign_of_the_shape) {
    const double shapes[] = {-0.8, -0.3, 1e-6, 0.2};
    uint32_t random = 1;
    for (size_t k = 0; k < COUNT(shapes); k++) {
        kbrs_gev gev;
        draw_gev(&random, shapes[k], MANY);
        OK(kbrs_gev_fit(ctx, values, MANY, &gev));
        NEAR(gev.shape, shapes[k], 0.05);
        NEAR(gev.location, 3, 0.12);
        NEAR(gev.scale, 2, 0.12);
    }
}

TEST(no_sample_size_gives_nonsense) {
    uint32_t random = 2;
    for (size_t count = 3; count < 300; count++) {
        kbrs_gev gev;
        draw_gev(&random, -0.3, count);
        OK(kbrs_gev_fit(ctx, values, count, &gev));
        CHECK(gev.scale >= 0 && gev.scale < 10 && gev.location > -3 && gev.location < 10);
        if (count >= 40) NEAR(gev.shape, -0.3, 0.35);
    }
}

TEST(the_ks_test_rejects_at_its_level_and_spots_a_wrong_fit) {
    const kbrs_gev right = {3, 2, REAL(-0.3)}, wrong = {5, 2, REAL(-0.3)};
    uint32_t random = 3;
    int rejected = 0;
    for (int round = 0; round < 1000; round++) {
        kbrs_real p_value = 0;
        draw_gev(&random, -0.3, 100);
        OK(kbrs_gev_test(ctx, &right, values, 100, &p_value));
        rejected += (double)p_value < 0.05;
        OK(kbrs_gev_test(ctx, &wrong, values, 100, &p_value));
        CHECK((double)p_value < 0.01);
    }
    CHECK(rejected > 25 && rejected < 80);
}

TEST(the_endpoint_has_a_margin_and_is_never_below_a_value) {
    int covered = 0;
    for (uint32_t seed = 1, random = 4; seed <= 40; seed++) {
        kbrs_tail tail;
        for (size_t k = 0; k < MANY; k++) values[k] = REAL(1 - sqrt(uniform(&random, 0, 1)));
        OK(kbrs_estimate_maximum(ctx, values, MANY, seed, &tail));
        for (size_t k = 0; k < MANY; k++) CHECK(tail.bound >= values[k]);
        CHECK(tail.has_endpoint && (double)tail.bound < 1.5);
        covered += tail.bound >= 1;
    }
    CHECK(covered >= 34);
}

TEST(ties_constants_and_endless_tails_are_reported) {
    uint32_t random = 5;
    kbrs_tail tail;
    for (size_t k = 0; k < MANY; k++) values[k] = 7;
    OK(kbrs_estimate_maximum(ctx, values, MANY, 1, &tail));
    CHECK(tail.bound == 7 && tail.gev.scale == 0);
    for (size_t k = 0; k < MANY; k++) values[k] = REAL(k % 160 == 0);
    OK(kbrs_estimate_maximum(ctx, values, MANY, 1, &tail));
    CHECK(tail.bound >= 1 && isfinite(tail.bound) && (double)tail.p_value < 0.05);
    draw_gev(&random, 0.4, MANY);
    OK(kbrs_estimate_maximum(ctx, values, MANY, 1, &tail));
    CHECK(!tail.has_endpoint);
    REFUSED(kbrs_estimate_maximum(ctx, values, 99, 1, &tail), "too few");
}

TEST(a_lipschitz_estimate_is_near_the_constant) {
    static kbrs_real points[MANY][2];
    uint32_t random = 6;
    kbrs_tail tail;
    for (size_t k = 0; k < MANY; k++) {
        points[k][0] = REAL(uniform(&random, -2, 2));
        points[k][1] = REAL(uniform(&random, -2, 2));
        values[k] = REAL(sin(2 * (double)points[k][0])) + points[k][1];
    }
    OK(kbrs_estimate_lipschitz(ctx, points[0], values, MANY, 2, 1, &tail));
    NEAR(tail.bound, 3, 0.15);
}

SUITE(evt_suite) {
    RUN(a_fit_recovers_the_parameters_and_the_sign_of_the_shape);
    RUN(no_sample_size_gives_nonsense);
    RUN(the_ks_test_rejects_at_its_level_and_spots_a_wrong_fit);
    RUN(the_endpoint_has_a_margin_and_is_never_below_a_value);
    RUN(ties_constants_and_endless_tails_are_reported);
    RUN(a_lipschitz_estimate_is_near_the_constant);
}
