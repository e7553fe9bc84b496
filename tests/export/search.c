/* search COUNT LO HI ...: at random states in these ranges, a controller named ctl must answer
 * with its search tree exactly as it does without. Prints the most table entries that a step reads
 * either way. The four macros for tables in other memories do the hiding and the counting. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int hide_tree;
static long reads;

#define KBRS_FLASH
#define KBRS_ADDRESS(table) (hide_tree && strstr(#table, "_tree") ? NULL : (const char *)(table))
#define KBRS_READ_WORD(address) (reads++, *(const uint16_t *)(const void *)(address))
#define KBRS_READ_FLOAT(address) (reads++, *(const float *)(const void *)(address))
#include "ctl.h"

static float draw(uint32_t *state, const char *lo, const char *hi) {
    *state = *state * 1664525 + 1013904223;
    const double share = *state / 4294967296.0;
    return (float)((1 - share) * strtod(lo, NULL) + share * strtod(hi, NULL));
}

int main(int argc, char **argv) {
    long most[2] = {0, 0}, claimed = 0, differ = 0;
    uint32_t random = 1;
    if (argc != 2 + 2 * ctl_states) return 2;
    for (long k = strtol(argv[1], NULL, 10); k > 0; k--) {
        float x[ctl_states], wanted[ctl_inputs], u[2][ctl_inputs];
        int steps[2];
        for (int j = 0; j < ctl_states; j++) x[j] = draw(&random, argv[2 + 2 * j], argv[3 + 2 * j]);
        for (int j = 0; j < ctl_inputs; j++) wanted[j] = draw(&random, "-1", "1");
        for (hide_tree = 0; hide_tree < 2; hide_tree++) {
            reads = 0;
            steps[hide_tree] = ctl_filter(x, k % 4 ? NULL : wanted, u[hide_tree]);
            if (k % 4 && reads > most[hide_tree]) most[hide_tree] = reads;
        }
        claimed += steps[0] >= 0;
        differ += steps[0] != steps[1];
        for (int j = 0; j < ctl_inputs; j++) differ += u[0][j] != u[1][j];
    }
    printf("%ld claimed, %ld differ; at worst %ld reads, and %ld without the tree\n", claimed,
           differ, most[0], most[1]);
    return differ || !claimed || most[0] >= most[1];
}
