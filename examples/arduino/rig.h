/* The pendulum's wiring, shared by both sketches so that the controller meets what the log saw.
 * This is the file to change for your own rig. */
#ifndef RIG_H
#define RIG_H

#include <Arduino.h>

const uint8_t ANGLE_PIN = A0; /* a Hall sensor with one turn over 0 to 5 V; 2.5 V is upright */
const uint8_t SPEED_PIN = A1; /* a gyro or tachometer with -10 to 10 rad/s over 0 to 5 V */
const uint8_t DUTY_PIN = 9, DIRECTION_PIN = 8; /* the motor's driver */
const uint32_t STEP_MICROS = 50000;

/* -1 to 1. Returns what the motor gets, which has 255 levels each way. */
inline float rig_drive(float u) {
    const int duty = (int)(255 * abs(u) + 0.5f);
    digitalWrite(DIRECTION_PIN, u < 0);
    analogWrite(DUTY_PIN, duty);
    return (float)(u < 0 ? -duty : duty) / 255;
}

inline void rig_begin() {
    pinMode(DIRECTION_PIN, OUTPUT);
    rig_drive(0);
    Serial.begin(115200);
}

/* Waits for the next step, and reads the angle and the speed. */
inline void rig_read(float x[2]) {
    static uint32_t last = micros();
    while (micros() - last < STEP_MICROS) yield();
    last += STEP_MICROS;
    x[0] = ((float)analogRead(ANGLE_PIN) - 511.5f) * (float)(TWO_PI / 1024);
    x[1] = ((float)analogRead(SPEED_PIN) - 511.5f) * (20.0f / 1024);
}

/* Starts a row of the log: time,theta,omega,u. It fits the port's buffer, so this does not wait. */
inline void rig_print(const float x[2], float u) {
    static uint32_t row;
    const float cells[] = {x[0], x[1], u};
    Serial.print((float)row++ * (STEP_MICROS / 1e6f), 2);
    for (const float cell : cells) {
        Serial.print(',');
        Serial.print(cell, 4);
    }
}

#endif
