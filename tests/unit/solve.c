/* The whole job: recipes, liftings, noise, and the limits that a user can set on it. */
#include "check.h"

static double share_of(const trial *run) { return (double)kbrs_summarise(run->result).share; }

static void begin_quick_pendulum(trial *run, size_t samples) {
    trial_begin(run, &pendulum, samples);
    run->problem->lift = "none";
    run->problem->effort = REAL(0.2);
}

TEST(local_models_swing_the_pendulum_up_where_a_global_one_cannot) {
    const double hanging[] = {3.141592653589793, 0};
    double u[1];
    trial run;
    begin_quick_pendulum(&run, 10000);
    OK(trial_solve(&run));
    CHECK(trial_query(&run, hanging, u) >= 12 && share_of(&run) > 0.64 &&
          trial_violations(&run, 400) == 0);
    run.problem->models = KBRS_MODELS_GLOBAL;
    OK(trial_solve(&run));
    CHECK(trial_query(&run, hanging, u) == -1);
    trial_close(&run);
}

TEST(the_papers_recipe_is_sound) {
    trial run;
    trial_begin(&run, &pendulum, 20000);
    run.problem->models = KBRS_MODELS_PAPER;
    run.problem->bound = KBRS_BOUND_LIPSCHITZ;
    run.problem->horizon = 4;
    OK(trial_solve(&run));
    CHECK(kbrs_summarise(run.result).steps >= 2 && trial_strain(&run, 9) <= 1 &&
          trial_violations(&run, 200) == 0);
    trial_close(&run);
}

TEST(an_automatic_lifting_helps_and_can_be_pasted_back) {
    char terms[512];
    trial run;
    trial_begin(&run, &pendulum, 5000);
    run.problem->models = KBRS_MODELS_GLOBAL;
    run.problem->lift = "none";
    OK(trial_solve(&run));
    const double plain = share_of(&run);
    run.problem->lift = "auto";
    OK(trial_solve(&run));
    const double chosen = share_of(&run);
    CHECK(chosen > plain && strstr(kbrs_summarise(run.result).lift, "sin(theta)") &&
          trial_violations(&run, 200) == 0);
    (void)snprintf(terms, sizeof terms, "%s", kbrs_summarise(run.result).lift);
    run.problem->lift = terms;
    OK(trial_solve(&run));
    CHECK(share_of(&run) == chosen);
    trial_close(&run);
}

TEST(the_promise_holds_for_the_true_state_under_noise) {
    trial run;
    trial_open(&run, &pendulum, 1);
    run.problem->state[0].noise = REAL(0.002);
    run.problem->state[1].noise = run.problem->state[1].disturbance = REAL(0.01);
    run.problem->lift = "none";
    run.problem->effort = REAL(0.2);
    trial_sample(&run, 20000);
    OK(trial_solve(&run));
    CHECK(share_of(&run) > 0.5 && trial_violations(&run, 1000) == 0 &&
          !says(&run, KBRS_FORMAT_REPORT, "noisier"));
    trial_close(&run);
}

TEST(many_states_keep_a_plan_in_place_of_facets) {
    char ini[1024];
    const plant masses = chain(6, ini);
    kbrs_piece last;
    trial run;
    trial_begin(&run, &masses, 20000);
    run.problem->horizon = 6;
    run.problem->effort = REAL(0.03);
    OK(trial_solve(&run));
    OK(kbrs_get_piece(ctx, run.result, kbrs_summarise(run.result).pieces - 1, &last));
    CHECK(last.step == 6 && last.set.dim > 6 + 2 && last.set.rows < 200 &&
          trial_violations(&run, 100) == 0);
    kbrs_free(ctx, last.data);
    trial_close(&run);
}

TEST(the_input_range_is_split_where_its_effect_depends_on_the_state) {
    size_t narrowed = 0;
    trial run;
    trial_begin(&run, &unicycle, 20000);
    run.problem->effort = REAL(0.4);
    run.problem->horizon = 4;
    OK(trial_solve(&run));
    for (size_t i = 0; i < kbrs_summarise(run.result).pieces; i++) {
        kbrs_piece piece;
        kbrs_range box[5];
        OK(kbrs_get_piece(ctx, run.result, i, &piece));
        OK(kbrs_bounding_box(ctx, &piece.model.domain, box));
        narrowed += (double)(box[3].hi - box[3].lo) < 0.6;
        kbrs_free(ctx, piece.data);
    }
    CHECK(narrowed > 0 && trial_strain(&run, 4) <= 1 && trial_violations(&run, 200) == 0);
    trial_close(&run);
}

static void stay_near_the_samples(kbrs_context *ctx, kbrs_models models) {
    double x[2], u[1];
    trial run;
    trial_open(&run, &cart, 1);
    run.problem->state[0].range.hi = 0.25;
    trial_sample(&run, 5000);
    run.problem->state[0].range.hi = 1;
    run.problem->models = models;
    OK(trial_solve(&run));
    CHECK(share_of(&run) > 0.1 && says(&run, KBRS_FORMAT_REPORT, "The data covers only"));
    for (int k = 0; k < 2000; k++) {
        trial_random_state(&run, x);
        CHECK(x[0] < 0.6 || trial_query(&run, x, u) == -1);
    }
    trial_close(&run);
}

TEST(nothing_is_claimed_far_from_the_samples) {
    stay_near_the_samples(ctx, KBRS_MODELS_AUTO);
    stay_near_the_samples(ctx, KBRS_MODELS_GLOBAL);
}

TEST(max_bytes_is_kept_to_and_spent_well) {
    trial run;
    begin_quick_pendulum(&run, 5000);
    OK(trial_solve(&run));
    const double whole = share_of(&run);
    run.problem->max_bytes = kbrs_summarise(run.result).table_bytes / 2;
    OK(trial_solve(&run));
    CHECK(kbrs_summarise(run.result).table_bytes <= run.problem->max_bytes &&
          share_of(&run) > 0.9 * whole);
    CHECK(trial_violations(&run, 400) == 0);
    run.problem->max_bytes = 10;
    OK(trial_solve(&run));
    CHECK(kbrs_summarise(run.result).pieces == 0 &&
          says(&run, KBRS_FORMAT_REPORT, "do not fit in max_bytes"));
    trial_close(&run);
}

/* Time is the step in hand, so no test depends on the machine's speed. */
static int note_step(void *user, const char *stage, size_t done, size_t total) {
    if (!strcmp(stage, "reaching") && done < total) *(double *)user = (double)done;
    return 0;
}

static double read_step(void *user) { return *(double *)user; }
static int cancel_at_step_three(void *user, const char *stage, size_t done, size_t total) {
    return note_step(user, stage, done, total) || read_step(user) == 3;
}

TEST(a_time_limit_returns_the_sound_steps_so_far) {
    double now = 0;
    trial run;
    begin_quick_pendulum(&run, 5000);
    run.ctx.user = &now;
    run.ctx.progress = note_step;
    run.ctx.clock = read_step;
    run.problem->time_limit = 4.5;
    OK(trial_solve(&run));
    CHECK(kbrs_summarise(run.result).stop == KBRS_AT_TIME_LIMIT &&
          kbrs_summarise(run.result).steps == 5);
    CHECK(says(&run, KBRS_FORMAT_REPORT, "time limit ended the work after step 5") &&
          trial_violations(&run, 200) == 0);
    now = 0;
    run.ctx.progress = cancel_at_step_three;
    CHECK(trial_solve(&run) == KBRS_CANCELLED && !run.result && trial_close(&run) == 0);
}

TEST(a_memory_limit_returns_the_sound_steps_so_far) {
    size_t cut_short = 0;
    trial run;
    trial_begin(&run, &unicycle, 4000);
    run.problem->effort = REAL(0.1);
    OK(trial_solve(&run));
    for (size_t peak = run.ctx.peak, tenths = 9; tenths > 6; tenths--) {
        run.problem->memory_limit = peak / 10 * tenths;
        run.ctx.peak = 0;
        OK(trial_solve(&run));
        CHECK(run.ctx.peak <= run.problem->memory_limit &&
              kbrs_summarise(run.result).stop == KBRS_AT_MEMORY_LIMIT);
        if (kbrs_summarise(run.result).pieces == 0) continue;
        CHECK(trial_violations(&run, 50) == 0);
        cut_short++;
    }
    run.problem->memory_limit = 1000;
    CHECK(cut_short > 0 && trial_solve(&run) == KBRS_NO_MEMORY && trial_close(&run) == 0);
}

TEST(a_bad_target_is_refused) {
    kbrs_result *result = NULL;
    trial run;
    trial_begin(&run, &cart, 100);
    run.problem->state[1].target = (kbrs_range){2, 3};
    REFUSED(kbrs_solve(ctx, run.problem, &run.samples, &result), "lies outside its limits");
    run.problem->state[0].target = run.problem->state[1].target =
        (kbrs_range){REAL(-INFINITY), REAL(INFINITY)};
    REFUSED(kbrs_solve(ctx, run.problem, &run.samples, &result), "there is no target");
    trial_close(&run);
}

SUITE(solve_suite) {
    RUN(local_models_swing_the_pendulum_up_where_a_global_one_cannot);
    RUN(the_papers_recipe_is_sound);
    RUN(an_automatic_lifting_helps_and_can_be_pasted_back);
    RUN(the_promise_holds_for_the_true_state_under_noise);
    RUN(many_states_keep_a_plan_in_place_of_facets);
    RUN(the_input_range_is_split_where_its_effect_depends_on_the_state);
    RUN(nothing_is_claimed_far_from_the_samples);
    RUN(max_bytes_is_kept_to_and_spent_well);
    RUN(a_time_limit_returns_the_sound_steps_so_far);
    RUN(a_memory_limit_returns_the_sound_steps_so_far);
    RUN(a_bad_target_is_refused);
}
