/* The wiring and the timing, shared by the sketches so that a controller meets what the log saw.
 * This is the file to change for your own rig. */
#ifndef RIG_H
#define RIG_H

#include <Arduino.h>

const uint8_t A_PIN = 2, B_PIN = 3;            /* a quadrature encoder */
const uint8_t DUTY_PIN = 9, DIRECTION_PIN = 8; /* the motor's driver */
const int COUNTS = 2048;                       /* edges of A and B in one turn */

/* The motor gets each input DELAY_MICROS after the reading, however quick the sketch was. The log
 * then shows the delay, and the observer learns it. It must be longer than the controller's worst
 * call, and shorter than a step. The sketches print the time of each call, as "micros". */
#ifdef RIG_SERVO
const uint32_t STEP_MICROS = 150000, DELAY_MICROS = 110000;
#else
const uint32_t STEP_MICROS = 50000, DELAY_MICROS = 40000;
#endif

static volatile int rig_count = COUNTS / 2; /* it hangs at power-up, and 0 is upright */
static uint32_t rig_step_start;

inline void rig_move(bool forward) {
    rig_count = (rig_count + (forward ? 1 : COUNTS - 1)) % COUNTS;
}
inline void rig_on_edge_of_a() { rig_move(digitalRead(A_PIN) != digitalRead(B_PIN)); }
inline void rig_on_edge_of_b() { rig_move(digitalRead(A_PIN) == digitalRead(B_PIN)); }

inline void rig_wait(uint32_t micros_into_step) {
    while (micros() - rig_step_start < micros_into_step) yield();
}

inline void rig_begin() {
    pinMode(DIRECTION_PIN, OUTPUT);
    analogWrite(DUTY_PIN, 0);
    attachInterrupt(digitalPinToInterrupt(A_PIN), rig_on_edge_of_a, CHANGE);
    attachInterrupt(digitalPinToInterrupt(B_PIN), rig_on_edge_of_b, CHANGE);
    Serial.begin(115200);
    rig_step_start = micros();
}

/* Waits for the next step, and returns the angle, from -pi to pi. */
inline float rig_read() {
    rig_wait(STEP_MICROS);
    rig_step_start += STEP_MICROS;
    noInterrupts();
    const int count = rig_count;
    interrupts();
    return (float)(count < COUNTS / 2 ? count : count - COUNTS) * (float)(TWO_PI / COUNTS);
}

/* Waits out the delay, and applies u, from -1 to 1. Returns what the motor gets, which has 255
 * levels each way. */
inline float rig_drive(float u) {
    const int duty = (int)(255 * abs(u) + 0.5f);
    rig_wait(DELAY_MICROS);
    digitalWrite(DIRECTION_PIN, u < 0);
    analogWrite(DUTY_PIN, duty);
    return (float)(u < 0 ? -duty : duty) / 255;
}

/* Starts a row of the log: time,theta,u. It fits the port's buffer, so this does not wait. */
inline void rig_print(float theta, float u) {
    static uint32_t row;
    const float cells[] = {theta, u};
    Serial.print((float)row++ * (STEP_MICROS / 1e6f), 2);
    for (const float cell : cells) {
        Serial.print(',');
        Serial.print(cell, 4);
    }
}

#endif
