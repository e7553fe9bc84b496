/* Times the controller of examples/arduino all over its limits, not only along one swing. */
#include "pendulum.h"

#include <Arduino.h>

void setup() {
    uint32_t worst = 0;
    for (int k = 0; k < 32 * 32; k++) {
        const float x[] = {(float)(k / 32 - 16) * 0.196f, (float)(k % 32 - 16) * 0.56f};
        float u[1];
        const uint32_t start = micros();
        const volatile int steps = pendulum_step(x, u);
        const uint32_t spent = micros() - start;
        (void)steps;
        worst = max(worst, spent);
    }
    Serial.begin(115200);
    Serial.println(worst);
}

void loop() {}
