/* Drafts for seeded logs whose roles are known. Headers give nothing away unless that is the test.
 */
#include "check.h"

#include <stdarg.h>

#define TURN 6.283185307179586

static char csv[400000], drafted[4000];
static size_t csv_size;
static uint32_t seed;
static kbrs_problem *problem;

static void begin(const char *header) {
    seed = 7;
    csv_size = (size_t)snprintf(csv, sizeof csv, "%s\n", header);
}

static void row(int cells, ...) {
    va_list values;
    va_start(values, cells);
    while (cells-- > 0 && csv_size + 32 < sizeof csv)
        csv_size += (size_t)snprintf(csv + csv_size, 32, "%.7g%c", va_arg(values, double),
                                     cells ? ',' : '\n');
    va_end(values);
}

static double noise(double size) {
    return size * (uniform(&seed, -1, 1) + uniform(&seed, -1, 1) + uniform(&seed, -1, 1));
}

/* A mass on a hardening spring. */
static void swing(double x[2], double force, double dt) {
    for (int k = 0; k < 4; k++) {
        x[1] += dt / 4 * (force - x[0] - x[0] * x[0] * x[0] - 0.5 * x[1]);
        x[0] += dt / 4 * x[1];
    }
}

static int cancel(void *user, const char *stage, size_t done, size_t total) {
    (void)user, (void)stage, (void)done, (void)total;
    return 1;
}

/* For a test of the roles alone: its drafts do without their solves. */
static void hurry(kbrs_context *ctx) { ctx->progress = cancel; }

/* Leaves the text in `drafted`, and what it parses to in `problem`, which the test frees. */
static kbrs_status draft_with(kbrs_context *ctx, kbrs_roles roles) {
    const kbrs_text text = {csv, csv_size, "log.csv"};
    kbrs_text out;
    kbrs_free(ctx, problem);
    problem = NULL;
    kbrs_status status = kbrs_draft_with_roles(ctx, &text, &roles, &out);
    if (status != KBRS_OK) return status;
    (void)snprintf(drafted, sizeof drafted, "%s", out.data);
    status = kbrs_parse_problem(ctx, &out, &problem);
    kbrs_free(ctx, out.data);
    return status;
}

static kbrs_status draft(kbrs_context *ctx, const char *states, const char *inputs,
                         const char *time) {
    return draft_with(ctx, (kbrs_roles){states, inputs, time, NULL});
}

static kbrs_status draft_given(kbrs_context *ctx, const char *given) {
    return draft_with(ctx, (kbrs_roles){NULL, NULL, NULL, given});
}

static void end(kbrs_context *ctx) {
    kbrs_free(ctx, problem);
    problem = NULL;
}

/* Whether the names are these, as in "x v | u". */
static int roles_are(const char *wanted) {
    char names[400] = "";
    for (size_t j = 0; j < problem->states + problem->inputs; j++)
        (void)snprintf(names + strlen(names), sizeof names - strlen(names), "%s%s",
                       j == problem->states ? " | "
                       : j                  ? " "
                                            : "",
                       j < problem->states ? problem->state[j].name
                                           : problem->input[j - problem->states].name);
    if (strcmp(names, wanted) != 0) printf("%s", drafted);
    return !strcmp(names, wanted);
}

/* Whether the draft, unedited, gives a set five times its target. */
static int solves(kbrs_context *ctx) {
    const kbrs_text text = {csv, csv_size, "log.csv"};
    kbrs_samples samples = {0};
    kbrs_result *result = NULL;
    double target = 1;
    for (size_t j = 0; j < problem->states; j++) {
        const kbrs_state *state = problem->state + j;
        target *= fmin(1, (double)((state->target.hi - state->target.lo) /
                                   (state->range.hi - state->range.lo)));
    }
    problem->effort = REAL(0.2);
    ctx->progress = NULL;
    const int large = kbrs_parse_samples(ctx, problem, &text, &samples) == KBRS_OK &&
                      kbrs_solve(ctx, problem, &samples, &result) == KBRS_OK &&
                      (double)kbrs_summarise(result).share >= 5 * target;
    kbrs_free(ctx, result);
    kbrs_free(ctx, samples.data);
    return large;
}

typedef enum { WHITE, HELD, SWITCHED, DRIFTING, SINES, FED_BACK } excitation;

static void log_spring(const char *header, excitation kind) {
    double x[2] = {0, 0}, u = 0;
    begin(header);
    for (int k = 0; k < 2000; k++) {
        if (kind == WHITE || (kind == HELD && k % 6 == 0)) u = uniform(&seed, -1, 1);
        if (kind == SWITCHED && k % 3 == 0) u = uniform(&seed, -1, 1) > 0;
        if (kind == DRIFTING) u = 0.95 * u + noise(0.15);
        if (kind == SINES) u = (sin(0.05 * k) + sin(0.13 * k) + sin(0.29 * k) + sin(0.47 * k)) / 3;
        if (kind == FED_BACK) u = -x[0] - 2 * x[1] + sin(0.1 * k) + noise(0.1);
        const double position = x[0] + noise(0.002);
        row(3, position, u, x[1] + noise(0.002));
        swing(x, u, 0.2);
    }
}

TEST(a_draft_finds_the_input_however_it_was_excited) {
    hurry(ctx);
    for (int kind = WHITE; kind <= FED_BACK; kind++) {
        log_spring("a,b,c", (excitation)kind);
        OK(draft(ctx, NULL, NULL, NULL));
        CHECK(roles_are("a c | b"));
    }
    log_spring("voltage,b,power", HELD);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("voltage power | b") && solves(ctx));
    end(ctx);
}

TEST(a_draft_says_why_it_leaves_each_column_out) {
    double x[2] = {0, 0}, u = 0;
    begin(",a,stamp,b,c,d,hum,level,degrees,lap,left");
    for (int k = 0; k < 2000; k++) {
        const int lap = k / 500;
        if (k % 500 == 0) x[0] = x[1] = 0;
        if (k % 6 == 0) u = uniform(&seed, -1, 1);
        const double stamp = 200.0 * k + uniform(&seed, 0, 9);
        row(11, 1.0 * k, x[0], stamp, x[1], u, u, noise(1), 3.0, 57.3 * x[0], 1.0 * lap,
            5000.0 - k);
        swing(x, u, 0.2);
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("a b | c"));
    CHECK(!strcmp(problem->time_column, "stamp") && !strcmp(problem->run_column, "lap"));
    CHECK(strstr(drafted, "column_1 is a time stamp or a counter") &&
          strstr(drafted, "d repeats c"));
    CHECK(strstr(drafted, "hum has no bearing") && strstr(drafted, "level never changes"));
    CHECK(strstr(drafted, "degrees follows from") && strstr(drafted, "left is a time stamp"));
    CHECK(solves(ctx));
    end(ctx);
}

TEST(a_draft_takes_a_set_point_as_the_input_only_for_want_of_another) {
    hurry(ctx);
    for (int cells = 2; cells <= 4; cells += 2) {
        double y = 50, wanted = 0, integral = 50;
        begin(cells == 2 ? "a,b" : "a,b,c,d");
        for (int k = 0; k < 2000; k++) {
            if (k % 60 == 0) wanted = uniform(&seed, 30, 70);
            const double read = y + noise(0.05), error = wanted - read;
            integral += 0.1 * error;
            const double u = fmax(0, fmin(100, 2 * error + integral));
            row(cells, wanted, read, error, u);
            y += 0.05 * (u - y);
        }
        OK(draft(ctx, NULL, NULL, NULL));
        CHECK(cells == 2
                  ? !strcmp(problem->input[0].name, "a")
                  : roles_are("b a | d") && problem->state[1].given && strstr(drafted, "b = a - "));
    }
    end(ctx);
}

TEST(a_draft_derives_the_speed_of_an_encoder_that_wraps) {
    double angle = 0, speed = 0, u = 0;
    begin("t,a,b");
    for (int k = 0; k < 3000; k++) {
        if (k % 5 == 0) u = uniform(&seed, -1, 1);
        row(3, 0.1 * k, TURN / 4096 * floor(4096 * (angle / TURN - floor(angle / TURN))), u);
        speed += 0.1 * (10 * u - speed);
        angle += 0.1 * speed;
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("a a_rate | b") && !strcmp(problem->state[1].derived, "rate(a)"));
    CHECK(problem->state[0].wraps && problem->state[0].range.lo == 0 && solves(ctx));
    NEAR(problem->state[0].range.hi, TURN, 1e-6);
    end(ctx);
}

TEST(a_draft_keeps_the_inputs_that_are_still_on_their_way) {
    double y = 0, u[3] = {0, 0, 0};
    begin("a,b");
    for (int k = 0; k < 2000; k++) {
        u[k % 3] = uniform(&seed, -1, 1);
        row(2, y + noise(0.001), u[k % 3]);
        y += 0.3 * (u[(k + 1) % 3] - y);
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("a b_last b_last2 | b") && problem->stride == 1);
    CHECK(!strcmp(problem->state[2].derived, "delay(b_last)") && solves(ctx));
    end(ctx);
}

/* The heater's square law puts the equilibria off the diagonal, and the sensor's faults read 999.
 */
TEST(a_draft_strides_over_noise_and_aims_where_the_plant_can_rest) {
    double y = 40, u = 0;
    begin("Time (s),1st probe (degC),\"Knob, left\"");
    for (int k = 0; k < 12000; k++) {
        if (k % 100 == 0) u = uniform(&seed, 0, 10);
        row(3, 1.0 * k, k % 3000 == 1500 ? 999 : y + noise(0.03), u);
        y += 0.003 * (20 + 0.6 * u * u - y);
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("column_1st_probe | Knob_left") && problem->stride >= 3);
    CHECK(problem->state[0].range.hi < 80 && strstr(drafted, "can rest") && solves(ctx));
    end(ctx);
}

TEST(a_draft_obeys_the_roles_it_is_given) {
    hurry(ctx);
    log_spring("Pos (m),b,c", HELD);
    OK(draft(ctx, "Pos (m)", "b", "none"));
    CHECK(!strcmp(problem->state[1].derived, "rate(Pos)") && strstr(drafted, "c was not asked"));
    CHECK(!strcmp(problem->time_column, "none"));
    OK(draft(ctx, "c", NULL, NULL));
    CHECK(problem->inputs == 1 && !strcmp(problem->input[0].name, "b"));
    CHECK(!strcmp(problem->state[0].name, "c") && strstr(drafted, "Pos was not asked"));
    OK(draft(ctx, NULL, "c", NULL));
    CHECK(!strcmp(problem->input[0].name, "c") && strstr(drafted, "b behaves like an input"));
    REFUSED(draft(ctx, "pos,speed", NULL, NULL), "no column \"speed\"");
    REFUSED(draft(ctx, "b", "b", NULL), "named twice");
    REFUSED(draft(ctx, "pos,b,c", NULL, NULL), "one for an input");
}

TEST(a_draft_never_loses_a_column_that_it_cannot_read) {
    hurry(ctx);
    double x[2] = {0, 0};
    log_spring("a,b,c", HELD);
    csv_size += (size_t)snprintf(csv + csv_size, 32, "0,jammed,0\n0,0,0\n");
    OK(draft(ctx, NULL, NULL, NULL)); /* as a solve passes over one damaged cell */
    for (int k = 0; k < 60; k++)
        csv_size += (size_t)snprintf(csv + csv_size, 32, "0,jammed,0\n0,0,0\n");
    REFUSED(draft(ctx, NULL, NULL, NULL), "log.csv:2002: column \"b\" holds \"jammed\"");
    begin("a,c,b");
    for (int k = 0; k < 500; k++) {
        const int push = uniform(&seed, -1, 1) > 0;
        csv_size += (size_t)snprintf(csv + csv_size, 64, "%.4f,%.4f,%s\n", x[0], x[1],
                                     push ? "push" : "pull");
        swing(x, push ? 1 : -1, 0.2);
    }
    REFUSED(draft(ctx, NULL, NULL, NULL), "column \"b\" holds text");
}

TEST(a_draft_does_not_take_an_axis_of_a_grid_for_a_counter) {
    begin("n,b,a,c,a_next");
    for (int k = 0; k < 3 * 11 * 21; k++) {
        const int slow = k / 231, middle = k / 21 % 11;
        const double a = middle / 5.0 - 1, c = k % 21 - 10.0;
        row(5, 1.0 * k, slow - 1.0, a, c, a + 0.02 * c + 0.1 * (slow - 1));
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("a | b c") && !strstr(drafted, "stride") && solves(ctx));
    end(ctx);
}

TEST(a_draft_refuses_rows_that_are_in_no_order) {
    begin("a,b");
    for (int k = 0; k < 500; k++) {
        const double a = noise(1);
        row(2, a, noise(1));
    }
    REFUSED(draft(ctx, NULL, NULL, NULL), "no column follows from the rows before it");
}

/* Two masses on springs, each under a smooth feedback of its own, with their speeds logged. */
TEST(a_position_and_its_rate_are_states_whatever_they_are_called) {
    hurry(ctx);
    const char *const headers[] = {"t,a,b,c,d,e,f", "t,q1,q2,dq1,dq2,tau1,tau2"};
    for (size_t k = 0; k < COUNT(headers); k++) {
        double x[2] = {0, 0}, y[2] = {0, 0};
        begin(headers[k]);
        for (int i = 0; i < 3000; i++) {
            const double t = 0.02 * i, push = sin(1.1 * t) + sin(2.3 * t) - x[0] - 0.5 * x[1],
                         pull = sin(0.7 * t) + sin(1.9 * t) - 0.5 * y[0] - y[1],
                         speed = x[1] + noise(0.04);
            row(7, t, x[0], y[0], speed, y[1] + noise(0.04), push, pull);
            swing(x, push + 0.3 * y[0], 0.02);
            swing(y, pull + 0.3 * x[0], 0.02);
        }
        OK(draft(ctx, NULL, NULL, NULL));
        CHECK(problem->inputs == 2 && !strcmp(problem->input[0].name, k ? "tau1" : "e") &&
              !strcmp(problem->input[1].name, k ? "tau2" : "f"));
    }
    end(ctx);
}

TEST(an_input_that_a_state_sums_up_is_no_rate) {
    hurry(ctx);
    double speed = 0, heat = 0, u = 0;
    begin("t,a,b,c");
    for (int k = 0; k < 2000; k++) {
        u = 0.95 * u + noise(0.15);
        row(4, 0.1 * k, speed, u, heat);
        speed += 0.03 * u - 0.002 * speed;
        heat += 0.1 * (speed * speed + speed - heat);
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(problem->inputs == 1 && !strcmp(problem->input[0].name, "b"));
    end(ctx);
}

TEST(two_wheels_on_one_command_share_a_state) {
    double left = 0, right = 0, u = 0;
    begin("a,b,c");
    for (int k = 0; k < 3000; k++) {
        if (k % 12 == 0) u = uniform(&seed, -1, 1);
        const double read = left + noise(0.01);
        row(3, read, -right + noise(0.01), u);
        left += 0.15 * (u - left);
        right += 0.13 * (0.92 * u - right);
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("a | c") && strstr(drafted, "b keeps close to a") && solves(ctx));
    end(ctx);
}

/* A pendulum that a motor spins. Its encoder has so many `counts`, and may count on past a turn. */
static void log_spinning(double counts, int counts_on, double gravity) {
    double angle = 0, speed = 0, u = 0;
    begin("t,a,b");
    for (int k = 0; k < 3000; k++) {
        const double turns = angle / TURN - (counts_on ? 0 : floor(angle / TURN));
        if (k % 5 == 0) u = uniform(&seed, -1, 1);
        row(3, 0.1 * k, counts > 10 ? floor(counts * turns) : counts * turns, u);
        speed += 0.1 * (25 * u - speed - gravity * sin(angle));
        angle += 0.1 * speed;
    }
}

TEST(an_encoder_is_an_angle_whatever_its_counts) {
    hurry(ctx);
    static const double counts[] = {1, 600, 1024, 1440};
    for (size_t k = 0; k < COUNT(counts); k++) {
        log_spinning(counts[k], 0, 4);
        OK(draft(ctx, NULL, NULL, NULL));
        CHECK(problem->state[0].wraps && !strcmp(problem->input[0].name, "b"));
        NEAR(problem->state[0].range.hi - problem->state[0].range.lo, counts[k], 1e-6);
    }
    end(ctx);
}

TEST(an_angle_that_counts_on_wraps_only_if_the_plant_repeats) {
    hurry(ctx);
    log_spinning(TURN, 1, 8);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(problem->state[0].wraps && solves(ctx));
    NEAR(problem->state[0].range.hi - problem->state[0].range.lo, TURN, 1e-6);
    log_spinning(TURN, 1, 0);
    hurry(ctx);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(!problem->state[0].wraps && strstr(drafted, "this was not tried"));
    end(ctx);
}

TEST(a_draft_holds_its_target_with_an_observer_where_the_speed_is_derived) {
    log_spinning(2048, 0, 4);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("a a_rate | b") && problem->observer && problem->stay);
    CHECK(problem->horizon == KBRS_AUTO && !strstr(drafted, "risk") && solves(ctx));
    end(ctx);
}

/* A motor that is switched on and off, and often reaches its top speed of 100. */
TEST(a_draft_leaves_room_for_the_error_where_the_plant_rests) {
    hurry(ctx);
    double speed = 0, u = 0;
    begin("a,b");
    for (int k = 0; k < 5000; k++) {
        if (k % 10 == 0) u = uniform(&seed, 0, 1) < 0.7;
        row(2, speed + noise(1), u);
        speed += 0.3 * (100 * u - speed);
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(problem->state[0].range.hi > 104 && problem->state[0].range.hi < 115);
    CHECK(problem->state[0].range.lo < -4 && problem->state[0].range.lo > -15);
    end(ctx);
}

TEST(a_loop_that_wanders_is_drafted_even_without_a_header) {
    double now = 4000, speed = 0, u = 0;
    begin("");
    for (int k = 0; k < 3000; k++) {
        const double step = round(15 + speed / 17);
        if (k % 10 == 0) u = round(uniform(&seed, 0, 255));
        row(3, now, u, speed + noise(0.5));
        speed = 0.8 * u + (speed - 0.8 * u) * exp(-step / 150);
        now += step;
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("column3 | column2") && !strcmp(problem->time_column, "column1"));
    CHECK(problem->stay && strstr(drafted, "even clock") && solves(ctx));
    end(ctx);
}

/* A room with a heater c, in weather b. Under a thermostat, d is its set point. */
static void log_room(const char *header, int thermostat) {
    double room = 20, weather = 5, power = 0, wanted = 20;
    begin(header);
    for (int k = 0; k < 4000; k++) {
        const double read = room + noise(0.03);
        if (k % 23 == 0) weather = uniform(&seed, 0, 10);
        if (k % 40 == 0) wanted = uniform(&seed, 14, 26);
        if (k % 7 == 0) power = uniform(&seed, 0, 1);
        if (thermostat) power = fmax(0, fmin(1, 0.5 + 0.15 * (wanted - read) + noise(0.15)));
        row(thermostat ? 4 : 3, read, weather, power, wanted);
        room += 0.1 * (weather + 30 * power - room);
    }
}

/* Whether the draft's controller brings the room to each of two set points, and keeps it there. x
 * is the room, the set point and the weather. */
static int follows(kbrs_context *ctx) {
    const kbrs_text text = {csv, csv_size, "log.csv"};
    kbrs_samples samples = {0};
    kbrs_result *result = NULL;
    int good = kbrs_parse_samples(ctx, problem, &text, &samples) == KBRS_OK &&
               kbrs_solve(ctx, problem, &samples, &result) == KBRS_OK;
    for (int goal = 18; goal <= 22 && good; goal += 4) {
        kbrs_real x[] = {20, REAL(goal), 5}, u = 0;
        int steps = 0;
        for (int k = 0; k < 40 && good; k++) {
            good = kbrs_query(ctx, result, x, &u, &steps) == KBRS_OK && steps >= 0;
            for (size_t i = 0; i < problem->stride; i++) x[0] += (x[2] + 30 * u - x[0]) / 10;
        }
        good = good && steps == 0 && fabs((double)x[0] - goal) < 1.5;
    }
    kbrs_free(ctx, result);
    kbrs_free(ctx, samples.data);
    return good;
}

TEST(a_draft_takes_given_values) {
    log_room("a,b,c", 0);
    OK(draft_given(ctx, "goal, b"));
    CHECK(roles_are("a goal b | c") && problem->state[1].given && problem->state[2].given &&
          follows(ctx));
    hurry(ctx);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("a | b c") && strstr(drafted, "--given NAME"));
    REFUSED(draft_given(ctx, "b, c"), "one for an input");
    REFUSED(draft_given(ctx, "b, b"), "named twice");
    REFUSED(draft_given(ctx, "goal, goal"), "named twice");
    REFUSED(draft_given(ctx, "goal, lode"), "no state is left to follow the set point \"lode\"");
    REFUSED(draft_given(ctx, "a goal"), "no name for a set point");
}

TEST(a_logged_set_point_is_told_from_a_disturbance) {
    log_room("a,b,c,d", 1);
    OK(draft_given(ctx, "b, d"));
    CHECK(roles_are("a d b | c") && strstr(drafted, "d = none") && follows(ctx));
    hurry(ctx);
    OK(draft_with(ctx, (kbrs_roles){"a", "c", NULL, "b, d"}));
    CHECK(roles_are("a d b | c") && strstr(drafted, "d = none"));
    log_room("room,weather,power,Set point", 1);
    OK(draft_given(ctx, "weather"));
    CHECK(roles_are("room Set_point weather | power") && strstr(drafted, "room = Set_point - "));
    end(ctx);
}

TEST(a_draft_numbers_the_columns_whose_headers_it_cannot_write) {
    hurry(ctx);
    log_spring("arm\a,2\" valve #1,none (m/s)", HELD);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(problem->states == 2 && !strcmp(problem->input[0].column, "2") && solves(ctx));
    end(ctx);
}

/* A wheel that only goes forwards, with 600 counts to a turn. */
static void log_wheel(int wraps, int cells) {
    double counts = 0, speed = 1000, u = 0;
    begin(cells == 3 ? "t,b,Ticks (n)" : "t,b,Ticks (n),c");
    for (int k = 0; k < 3000; k++) {
        if (k % 8 == 0) u = uniform(&seed, 0.1, 1);
        row(cells, 0.05 * k, u, floor(wraps ? fmod(counts, 600) : counts), speed + noise(5));
        speed += 0.4 * (2000 * u - speed);
        counts += 0.05 * speed;
    }
}

TEST(a_wheel_that_never_stops_is_held_at_a_speed) {
    log_wheel(0, 3);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("Ticks_rate | b") && problem->stay && solves(ctx));
    log_wheel(1, 3);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("Ticks Ticks_rate | b") && problem->stay && isinf(problem->state[0].target.hi));
    hurry(ctx);
    OK(draft_given(ctx, "goal"));
    CHECK(strstr(drafted, "Ticks_rate = goal - "));
    log_wheel(0, 4);
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(roles_are("c | b") && strstr(drafted, "Ticks only counts on"));
    end(ctx);
}

TEST(a_draft_has_no_observer_where_the_runs_are_too_short_for_one) {
    begin("run,a,b");
    for (int run = 0; run < 400; run++) {
        double x[2] = {uniform(&seed, -1, 1), 0};
        for (int k = 0; k < 5; k++) {
            const double u = uniform(&seed, -1, 1);
            row(3, 1.0 * run, x[0] + noise(0.002), u);
            swing(x, u, 0.3);
        }
    }
    OK(draft(ctx, NULL, NULL, NULL));
    CHECK(!strcmp(problem->state[1].derived, "rate(a)") && !problem->observer);
    end(ctx);
}

SUITE(draft_suite) {
    RUN(a_draft_has_no_observer_where_the_runs_are_too_short_for_one);
    RUN(a_wheel_that_never_stops_is_held_at_a_speed);
    RUN(a_draft_numbers_the_columns_whose_headers_it_cannot_write);
    RUN(a_draft_takes_given_values);
    RUN(a_logged_set_point_is_told_from_a_disturbance);
    RUN(a_position_and_its_rate_are_states_whatever_they_are_called);
    RUN(an_input_that_a_state_sums_up_is_no_rate);
    RUN(two_wheels_on_one_command_share_a_state);
    RUN(an_encoder_is_an_angle_whatever_its_counts);
    RUN(an_angle_that_counts_on_wraps_only_if_the_plant_repeats);
    RUN(a_draft_holds_its_target_with_an_observer_where_the_speed_is_derived);
    RUN(a_draft_leaves_room_for_the_error_where_the_plant_rests);
    RUN(a_loop_that_wanders_is_drafted_even_without_a_header);
    RUN(a_draft_finds_the_input_however_it_was_excited);
    RUN(a_draft_says_why_it_leaves_each_column_out);
    RUN(a_draft_takes_a_set_point_as_the_input_only_for_want_of_another);
    RUN(a_draft_derives_the_speed_of_an_encoder_that_wraps);
    RUN(a_draft_keeps_the_inputs_that_are_still_on_their_way);
    RUN(a_draft_strides_over_noise_and_aims_where_the_plant_can_rest);
    RUN(a_draft_obeys_the_roles_it_is_given);
    RUN(a_draft_never_loses_a_column_that_it_cannot_read);
    RUN(a_draft_does_not_take_an_axis_of_a_grid_for_a_counter);
    RUN(a_draft_refuses_rows_that_are_in_no_order);
}
