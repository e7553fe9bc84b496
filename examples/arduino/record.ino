/* Shakes the pendulum and prints a log for koopbrs. It swings right round, so keep clear of it.
 * Save ten minutes of the serial port, at 115200 baud, as log.csv.
 *
 * The input must vary on its own, whatever the state: each value is drawn from the whole range, and
 * held for a random time so that both quick and slow motions come up. */
#include "rig.h"

const long LONGEST_HOLD = 8; /* steps; about a quarter of a swing */
const float TOP_SPEED = 9;   /* the limit in swing-up.ini */

void setup() {
    rig_begin();
    Serial.println(F("time,theta,omega,u"));
}

void loop() {
    static float u;
    static long hold;
    float x[2];
    rig_read(x);
    if (--hold <= 0) {
        u = (float)random(-255, 256) / 255;
        hold = random(1, LONGEST_HOLD + 1);
    }
    if (abs(x[1]) > TOP_SPEED - 1 && u * x[1] > 0) u = -u; /* brake, to stay near the limits */
    rig_print(x, rig_drive(u));
    Serial.println();
}
