/* A controller on a state that the compiler cannot see, which is where it suspects array bounds. */
#include "ctl.h"

#include <stdlib.h>

int main(int argc, char **argv) {
    float x[ctl_states], u[ctl_inputs];
    if (argc <= ctl_states) return 2;
    for (int j = 0; j < ctl_states; j++) x[j] = strtof(argv[1 + j], NULL);
    return ctl_step(x, u) < 0;
}
