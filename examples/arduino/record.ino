/* Shakes the machine and prints a log for koopbrs. It turns right round, so keep clear of it.
 * Save ten minutes of the serial port, at 115200 baud, as log.csv. For follow.ino, define RIG_SERVO
 * above the #include, and save it as pointer.csv.
 *
 * The input must vary on its own, whatever the state: each value is drawn from the whole range, and
 * held for a random time so that both quick and slow motions come up. */
#include "rig.h"

const long LONGEST_HOLD = 8; /* steps; about a quarter of a swing */
const float TOP_SPEED = 9;   /* the limit in swing-up.ini */

/* The mean speed since the last call. */
static float speed_to(float theta) {
    static float last = theta;
    float change = theta - last;
    last = theta;
    if (change > (float)PI) change -= (float)TWO_PI;
    if (change < -(float)PI) change += (float)TWO_PI;
    return change / (STEP_MICROS / 1e6f);
}

void setup() {
    rig_begin();
    Serial.println(F("time,theta,u"));
}

void loop() {
    static float u;
    static long hold;
    const float theta = rig_read();
    const float speed = speed_to(theta);
    if (--hold <= 0) {
        u = (float)random(-255, 256) / 255;
        hold = random(1, LONGEST_HOLD + 1);
    }
    if (abs(speed) > TOP_SPEED - 1 && u * speed > 0) u = -u; /* brake, to stay near the limits */
    rig_print(theta, rig_drive(u));
    Serial.println();
}
