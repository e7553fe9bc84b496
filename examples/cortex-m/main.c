/* Swings a pendulum up on a bare Cortex-M3:  make run-cortex-m
 * swing.h comes from "koopbrs export". The controller needs no heap and no stdio; printf is here to
 * show the run, through semihosting. */
#include "swing.h"

#include <stdio.h>

/* Stands in for the rig. On hardware, read the sensors and drive the motor instead. */
static void apply_torque(float x[2], float torque) {
    const float omega = x[1] + 0.1f * (15 * sinf(x[0]) + 30 * torque);
    x[0] += 0.1f * x[1];
    x[1] = omega;
}

int main(void) {
    float x[swing_states] = {3.14159265f, 0}, u[swing_inputs];
    int steps = swing_step(x, u);
    for (; steps > 0; steps = swing_step(x, u)) {
        printf("theta %6.3f  omega %6.3f  torque %6.3f  at most %2d steps\n", (double)x[0],
               (double)x[1], (double)u[0], steps);
        apply_torque(x, u[0]);
    }
    puts(steps == 0 ? "upright" : "outside the set");
    return steps != 0;
}
