/* An exported controller and nothing else, to measure its code and its stack. */
#include CONTROLLER_FILE

int control(const float *x, const float *wanted, float *u);
int control(const float *x, const float *wanted, float *u) { return FILTER(x, wanted, u); }
