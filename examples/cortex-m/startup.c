/* From reset to main, for the memory map in board.ld and newlib's semihosting. */
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

extern uint32_t data_image[], data_start[], data_end[], bss_end[], stack_top[];

void initialise_monitor_handles(void);
void reset(void);
int main(void);

void reset(void) {
    const uint32_t *from = data_image;
    for (uint32_t *to = data_start; to < bss_end; to++) *to = to < data_end ? *from++ : 0;
    initialise_monitor_handles();
    const int status = main();
    (void)fflush(stdout);
    _exit(status);
}

static void fault(void) { _exit(99); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};
