/* The Duffing controller on an ATmega328P, in the manner of an Arduino sketch:  make run-avr
 * duffing.h comes from "koopbrs export"; its tables stay in flash. Each pass of loop() drives a
 * simulated plant from one start of a grid, and Timer 1 counts the controller's cycles. */
#include "duffing.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdlib.h>

enum { SIDE = 15, PRESCALER = 64 };

static int start, arrived, broken;
static uint32_t calls, cycles, worst;

static void print(const char *text) {
    for (; *text; text++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = (uint8_t)*text;
    }
}

static void print_figure(uint32_t value, const char *label) {
    char digits[11];
    print(ultoa(value, digits, 10));
    print(label);
}

/* Stands in for the rig: one step of 25 ms, by Runge and Kutta. */
static void apply_force(float x[2], float u) {
    float at[2] = {x[0], x[1]}, sum[2] = {0, 0};
    for (int stage = 0; stage < 4; stage++) {
        const float rate[2] = {at[1], 2 * at[0] * (1 - at[0] * at[0]) - 0.5f * at[1] + u};
        for (int j = 0; j < 2; j++) {
            sum[j] += stage % 3 ? 2 * rate[j] : rate[j];
            at[j] = x[j] + (stage < 2 ? 0.0125f : 0.025f) * rate[j];
        }
    }
    for (int j = 0; j < 2; j++) x[j] += 0.025f / 6 * sum[j];
}

static int timed_step(const float x[2], float u[1]) {
    TCNT1 = 0;
    const int steps = duffing_step(x, u);
    const uint32_t spent = (uint32_t)TCNT1 * PRESCALER;
    calls++;
    cycles += spent;
    if (spent > worst) worst = spent;
    return steps;
}

static void setup(void) {
    UBRR0 = 16; /* 57,600 baud at 16 MHz */
    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS11) | _BV(CS10);
}

static void loop(void) {
    const int column = start % SIDE - SIDE / 2, row = start / SIDE - SIDE / 2;
    float x[2] = {0.04f * (float)column, 0.2f * (float)row}, u[1];
    int steps = timed_step(x, u);
    for (int promise = steps; promise > 0; promise = steps < promise ? steps : -1) {
        apply_force(x, u[0]);
        steps = timed_step(x, u);
        arrived += steps == 0;
        broken += steps < 0 || steps >= promise;
    }
    start++;
}

int main(void) {
    setup();
    while (start < SIDE * SIDE) loop();
    print_figure((uint32_t)arrived, " runs arrived, ");
    print_figure((uint32_t)broken, " broke the promise; cycles a call: ");
    print_figure(cycles / calls, " mean, ");
    print_figure(worst, " worst\n");
    cli(); /* sleeping with interrupts off ends the emulator */
    sleep_mode();
    return 0;
}
