/* Swings the pendulum up and balances it. pendulum.h comes from the log of record.ino:
 *
 *     koopbrs solve swing-up.ini -o swing-up.kbrs
 *     koopbrs export swing-up.kbrs --name pendulum -o pendulum.h
 *
 * It prints a log too, with the controller's answer and how long that took. */
#include "pendulum.h"
#include "rig.h"

void setup() {
    rig_begin();
    Serial.println(F("time,theta,omega,u,steps,micros"));
}

void loop() {
    float x[pendulum_states], u[pendulum_inputs];
    rig_read(x);
    const uint32_t start = micros();
    const int steps = pendulum_step(x, u); /* 0 once it is held */
    const uint32_t spent = micros() - start;
    /* Without a promise, head for middling speeds, where there is one. */
    if (steps < 0) u[0] = (abs(x[1]) < 4) == (x[1] > 0) ? 0.5f : -0.5f;
    rig_print(x, rig_drive(u[0]));
    Serial.print(',');
    Serial.print(steps);
    Serial.print(',');
    Serial.println(spent);
}
