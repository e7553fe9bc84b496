/* Obstacles: neither a state nor the line to the next one enters any. */
#include "../support/tasks.h"
#include "check.h"

#define QUAY "[target]\nx = 0.3 .. 0.8\ny = 0.3 .. 0.8\n"
#define WALL "[avoid wall]\nx = 0 .. 1e-4\ny = -0.5 .. 2\n"
#define NOISE "[noise]\nx = 0.002\ny = 0.002\n[disturbance]\ny = 0.004\n"

/* The ferry with the current taken as 0.2, give or take 0.2. */
static const kbrs_real ferry_A[] = {1, 0, 0, 1}, ferry_B[] = {REAL(0.25), 0, 0, REAL(0.25)},
                       ferry_c[] = {REAL(0.05), 0}, ferry_w[] = {REAL(0.0501), 0};
static const kbrs_model ferry_model = {2,       2,       ferry_A,      ferry_B,
                                       ferry_c, ferry_w, {0, 0, NULL}, NULL};

static int steps_from(trial *run, double x, double y) {
    double u[2];
    return trial_query(run, (const double[]){x, y}, u);
}

TEST(the_judge_sees_a_jump_through_a_wall) {
    const double left[] = {-0.1, 0}, right[] = {0.1, 0}, below[] = {0.1, -1.01};
    trial run;
    task_open(&run, &ferry, "horizon = 4\n" QUAY WALL);
    CHECK(task_blocked(&run, left, right) && !task_blocked(&run, left, below));
    run.problem->obstacle_count = 0;
    CHECK(task_solve(&run, &ferry_model) > 0);
    run.problem->obstacle_count = 1;
    CHECK(task_violations(&run, 200) > 10);
    trial_close(&run);
}

/* From (-0.05, 0.5) the way round is 1 down and 0.8 up, at 0.25 a step. */
TEST(a_thin_wall_is_gone_round_under_noise_with_each_bound_and_with_a_model) {
    trial run;
    task_open(&run, &ferry, "horizon = 14\n" QUAY WALL NOISE);
    task_sample(&run, 4000, 0);
    for (int way = 0; way < 4; way++) {
        run.problem->bound = (kbrs_bound)(way % 3);
        const double share = task_solve(&run, way == 3 ? &ferry_model : NULL);
        CHECK(share > 0.9 && task_violations(&run, 200) == 0);
        CHECK(steps_from(&run, -0.05, 0.5) >= 8 && steps_from(&run, -0.001, 0.5) == -1);
        CHECK(task_simulates(&run, -0.05, 0.5));
    }
    CHECK(task_passes_check(&run, 0));
    CHECK(says(&run, KBRS_FORMAT_PIECES_JSON,
               "\"obstacles\": [{\"H\": [[1, 0], [-1, 0], [0, 1], [0, -1]], \"h\": ["));
    CHECK(says(&run, KBRS_FORMAT_PIECES_JSON, ", 2, 0.5]}]"));
    trial_close(&run);
}

TEST(a_wall_from_side_to_side_shuts_off_all_behind_it) {
    trial run;
    task_open(&run, &ferry, "horizon = 12\n" QUAY "[avoid]\n0 <= x + y/4 <= 1e-4\n");
    NEAR(task_solve(&run, &ferry_model), 0.5, 0.02);
    for (int k = 0; k < 2000; k++) {
        double x[2];
        trial_random_state(&run, x);
        CHECK(x[0] + x[1] / 4 > 1e-4 || steps_from(&run, x[0], x[1]) == -1);
    }
    trial_close(&run);
}

TEST(obstacles_may_overlap_each_other_the_limits_and_the_target) {
    for (int stay = 0; stay < 2; stay++) {
        trial run;
        task_open(&run, &ferry,
                  "horizon = 12\n" QUAY NOISE
                  "[avoid spike]\ny >= x - 0.1\ny <= 0.9*x - 0.05\nx >= -0.5\n"
                  "[avoid post]\nx = 0.5 .. 0.6\ny = 0.5 .. 0.6\n[avoid]\nx + y <= -0.9\n[avoid "
                  "far]\nx = 5 .. 6\n");
        run.problem->stay = stay;
        CHECK(task_solve(&run, &ferry_model) > 0.8 && task_violations(&run, 400) == 0);
        CHECK(steps_from(&run, 0.55, 0.55) == -1 && !task_simulates(&run, 0.55, 0.55));
        CHECK(steps_from(&run, 0.4, 0.7) == 0 && says(&run, KBRS_FORMAT_SKETCH, "XXXXXXXX"));
        trial_close(&run);
    }
}

/* Against a wall the slider's safe set is what it would be within limits that end there. */
TEST(a_safe_set_brakes_before_an_obstacle) {
    trial run;
    task_open(&run, &slider, "stay = yes\n[avoid]\nx = 0.5 .. 2\n");
    task_sample(&run, 1000, 0);
    const double share = task_solve(&run, NULL);
    CHECK(task_violations(&run, 200) == 0);
    run.problem->obstacle_count = 0;
    run.problem->state[0].range.hi = REAL(0.5);
    NEAR(share, 0.75 * task_solve(&run, NULL), 0.015);
    trial_close(&run);
}

TEST(a_safe_set_has_every_room_that_walls_make) {
    trial run;
    task_open(&run, &ferry, "stay = yes\n[avoid]\nx = 0 .. 1e-4\n[avoid]\ny = 0.4 .. 0.41\n" NOISE);
    CHECK(task_solve(&run, &ferry_model) > 0.97 && task_violations(&run, 400) == 0);
    trial_close(&run);
}

TEST(a_simulation_that_jumps_a_wall_has_broken_the_promise) {
    trial run;
    task_open(&run, &ferry, "horizon = 14\n" QUAY WALL);
    CHECK(task_solve(&run, &ferry_model) > 0);
    run.problem->state[0].dynamics = "2"; /* from before the wall into the target */
    run.problem->state[1].dynamics = "0";
    CHECK(!task_simulates(&run, -0.05, 0.5) && strstr(run.ctx.message, "broken at step 1"));
    trial_close(&run);
}

TEST(an_obstacle_that_makes_no_sense_is_refused) {
    static const char *const cases[][2] = {
        {QUAY "[avoid]\nx = 0.2 .. 0.9\n", "the target lies inside an obstacle"},
        {"stay = yes\n[avoid]\nx = -2 .. 2\n", "the limits lie inside an obstacle"},
        {QUAY "[avoid]\nx >= 0\nx <= -0.1\n", "obstacle 1 leave nothing to avoid"},
        {"models = paper\n" QUAY WALL, "remove models = paper"},
        {"[avoid rock]\n" QUAY, ":16: this obstacle bounds no state"},
        {QUAY "[avoid rock]\n", ":19: this obstacle bounds no state"},
        {QUAY "[avoid]\nz = 0 .. 1\n", "there is no state \"z\""},
        {QUAY "[avoid]\na = 0 .. 1\n", "a is an input"},
        {QUAY "[avoid]\nx = 0 .. 0\n", "give x a range, however narrow"}};
    for (size_t k = 0; k < COUNT(cases); k++) {
        const kbrs_status status = task_attempt(ctx, &ferry, cases[k][0], &ferry_model);
        REFUSED(status, cases[k][1]);
    }
}

TEST(an_empty_set_blames_obstacles_only_if_they_may_be_the_cause) {
    trial run;
    task_open(&run, &ferry, QUAY "[avoid]\nx = 0.2 .. 0.6\n[avoid]\nx = 0.5 .. 0.9\n");
    CHECK(task_solve(&run, &ferry_model) == 0 &&
          says(&run, KBRS_FORMAT_REPORT, "Obstacles may be in the way"));
    trial_close(&run);
    task_open(&run, &ferry, QUAY "[avoid]\nx = -0.9 .. -0.8\n[noise]\ny = 0.3\n");
    CHECK(task_solve(&run, &ferry_model) == 0 && !says(&run, KBRS_FORMAT_REPORT, "Obstacles"));
    trial_close(&run);
}

/* A place in the picture is 72 + 260 (x + 1) across and 220 - 200 y down. */
TEST(the_picture_has_obstacles_the_held_set_and_the_target) {
    kbrs_text svg;
    trial run;
    task_open(&run, &ferry, "stay = yes\nhorizon = 2\n" QUAY WALL);
    CHECK(task_solve(&run, &ferry_model) > 0);
    OK(kbrs_plot(ctx, run.result, NULL, &svg));
    const char *target = strstr(svg.data, ">target<"), *wall = strstr(svg.data, ">obstacle<");
    CHECK(target && strstr(target, "410.0 160.0") && strstr(target, "540.0 60.0"));
    CHECK(wall && strstr(wall, "332.0 320.0") && strstr(wall, "332.0 20.0"));
    CHECK(strstr(svg.data, ">held set<") && !strstr(svg.data, "empty"));
    kbrs_free(ctx, svg.data);
    trial_close(&run);
}

/* A picture spares most of the controller's walks, and must still agree with it. */
TEST(a_sketch_shows_what_queries_answer) {
    kbrs_text sketch;
    trial run;
    task_open(&run, &ferry, "horizon = 8\n" QUAY "[avoid]\nx = -0.1 .. 0.1\ny = -0.5 .. 2\n");
    CHECK(task_solve(&run, &ferry_model) > 0.4);
    OK(kbrs_format_result(ctx, run.result, KBRS_FORMAT_SKETCH, &sketch));
    const char *line = sketch.data;
    for (int row = 13; row >= 0; row--, line = strchr(line, '\n') + 1) {
        for (int column = 0; column < 60; column++) {
            const int steps = steps_from(&run, (column + 0.5) / 30 - 1, (row + 0.5) / 7 - 1);
            const char shade = line[13 + column];
            CHECK(steps < 0 ? shade == ' ' || shade == 'X' : shade == "@##**+--."[steps]);
        }
    }
    kbrs_free(ctx, sketch.data);
    trial_close(&run);
}

TEST(an_empty_slice_says_so) {
    kbrs_view view = {"y, z", "x = -1", NULL, NULL};
    kbrs_text svg;
    trial run;
    trial_begin(&run, &puck, 1000);
    run.problem->horizon = 1;
    OK(trial_solve(&run));
    for (int empty = 1; empty >= 0; empty--, view.slice = "x = 0") {
        OK(kbrs_plot(ctx, run.result, &view, &svg));
        CHECK(!strstr(svg.data, "This slice is empty") == !empty);
        kbrs_free(ctx, svg.data);
    }
    trial_close(&run);
}

SUITE(obstacles_suite) {
    RUN(the_judge_sees_a_jump_through_a_wall);
    RUN(a_thin_wall_is_gone_round_under_noise_with_each_bound_and_with_a_model);
    RUN(a_wall_from_side_to_side_shuts_off_all_behind_it);
    RUN(obstacles_may_overlap_each_other_the_limits_and_the_target);
    RUN(a_safe_set_brakes_before_an_obstacle);
    RUN(a_safe_set_has_every_room_that_walls_make);
    RUN(a_simulation_that_jumps_a_wall_has_broken_the_promise);
    RUN(an_obstacle_that_makes_no_sense_is_refused);
    RUN(an_empty_set_blames_obstacles_only_if_they_may_be_the_cause);
    RUN(the_picture_has_obstacles_the_held_set_and_the_target);
    RUN(a_sketch_shows_what_queries_answer);
    RUN(an_empty_slice_says_so);
}
