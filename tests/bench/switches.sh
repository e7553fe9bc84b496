#!/bin/sh
# What each switch leaves of the code of a program that only solves a linear program.
# Usage: switches.sh FOLDER
for switch in "" NO_STDIO NO_DRAFT NO_PLOT NO_SIMULATOR NO_FORMATS STATIC; do
    ${CC:-cc} -std=c99 -Os -I. -DKOOPBRS_IMPLEMENTATION ${switch:+-DKOOPBRS_$switch} -x c - -o "$1/switched" -lm <<'END' || exit 1
#include "koopbrs.h"
int main(void) {
    const kbrs_real rows[] = {1, 1}, c[] = {1};
    const kbrs_polytope set = {1, 1, rows};
    kbrs_context ctx;
    kbrs_init(&ctx);
    return kbrs_lp(&ctx, &set, c, NULL, NULL, NULL);
}
END
    size "$1/switched" | awk -v name="${switch:-no switch}" 'NR == 2 { printf "%-12s %4.0f KB of code\n", name, $1 / 1024 }'
done
