/* Prints what two controllers, as version 1.0 exported them, answer with the header at hand. What
 * they answered with their own is in tests/formats/version-1-answers.txt. */
#include "../formats/version-1-narrow.inc"
#include "../formats/version-1-wide.inc"

#include <stdio.h>

int main(void) {
    for (int k = 0; k < 60; k++) {
        const float x[] = {(float)(k % 7 - 3) / 11, (float)(k % 9 - 4) / 7, (float)(k % 5 - 2) / 5};
        const float wanted[] = {(float)(k % 4) - 1.5f, 0.25f};
        float u[3];
        const int first = narrow_filter(x, k % 2 ? wanted : NULL, u),
                  second = wide_filter(x, k % 2 ? wanted : NULL, u + 1);
        printf("%d %.4f %d %.4f %.4f\n", first, (double)u[0], second, (double)u[1], (double)u[2]);
    }
    return 0;
}
