/* A context has a clock that counts the processor's time, or has none. */
#define KOOPBRS_IMPLEMENTATION
#include "koopbrs.h"

#ifdef _WIN32
#include <windows.h>
#endif

#ifdef NO_CLOCK
clock_t __wrap_clock(void);
clock_t __wrap_clock(void) { return (clock_t)-1; }
#endif

int main(void) {
    kbrs_context ctx;
    kbrs_init(&ctx);
#if defined(NO_CLOCK) || defined(__AVR__)
    return ctx.clock != NULL;
#else
    if (!ctx.clock) return 1;
    const double start = ctx.clock(NULL);
#ifdef _WIN32
    Sleep(1000);
#endif
    const double idle = ctx.clock(NULL) - start;
    while (ctx.clock(NULL) < start + idle + 0.05) continue;
    return idle > 0.5;
#endif
}
