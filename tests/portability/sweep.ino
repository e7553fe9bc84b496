/* Times the controller of examples/arduino all over its limits and beyond them, not only along one
 * swing. The readings turn at one steady speed after another. */
#include "pendulum.h"

#include <Arduino.h>

void setup() {
    static pendulum_memory memory;
    uint32_t worst = 0;
    float theta = 0, u[] = {0};
    for (int k = 0; k < 32 * 32; k++) {
        theta += (float)(k / 32 - 16) * 0.033f;
        if (abs(theta) > (float)PI) theta -= theta > 0 ? (float)TWO_PI : -(float)TWO_PI;
        float x[pendulum_states] = {theta};
        const uint32_t start = micros();
        const volatile int steps = pendulum_control(&memory, x, NULL, u);
        const uint32_t spent = micros() - start;
        (void)steps;
        worst = max(worst, spent);
    }
    Serial.begin(115200);
    Serial.println(worst);
}

void loop() {}
