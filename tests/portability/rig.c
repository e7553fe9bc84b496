/* rig SKETCH.elf SECONDS: an Uno under simavr, wired as in examples/arduino/rig.h to the pendulum
 * of examples/swing-up.ini. That starts hanging, and moves on while the sketch computes. The serial
 * port goes to stdout. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <avr_adc.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#define PI 3.14159265358979323846

enum { HERTZ = 16000000, TICK = 1600, MILLIVOLTS = 5000 };
enum { PORTB = 0x25, TCCR1A = 0x80, OCR1AL = 0x88 };

typedef struct {
    double theta, omega;
    uint32_t random;
} pendulum;

/* Pin 9 is on timer 1 unless it is fully on or off. The motor feels the mean of its pulses. */
static double input_of(const avr_t *avr) {
    const double duty =
        avr->data[TCCR1A] & 0x80 ? avr->data[OCR1AL] / 255.0 : avr->data[PORTB] >> 1 & 1;
    return avr->data[PORTB] & 1 ? -duty : duty;
}

/* Sets a pin to a share of the supply, give or take 2 mV. */
static void sense(avr_t *avr, pendulum *plant, int pin, double share) {
    plant->random = plant->random * 1664525 + 1013904223;
    const double level = MILLIVOLTS * share + 4 * (plant->random / 4294967296.0 - 0.5);
    /* simavr converts by 1023 / 5000, and the chip by 1024 / 5000. */
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, pin),
                  (uint32_t)lround(fmin(fmax(level * 1024 / 1023, 0), MILLIVOLTS)));
}

/* Leapfrog. */
static avr_cycle_count_t move(avr_t *avr, avr_cycle_count_t now, void *user) {
    pendulum *plant = user;
    const double dt = (double)TICK / HERTZ;
    plant->omega += dt * (14 * sin(plant->theta) - 0.1 * plant->omega + 10 * input_of(avr));
    plant->theta = remainder(plant->theta + dt * plant->omega, 2 * PI);
    sense(avr, plant, ADC_IRQ_ADC0, 0.5 + plant->theta / (2 * PI));
    sense(avr, plant, ADC_IRQ_ADC1, 0.5 + plant->omega / 20);
    return now + TICK;
}

static void receive(avr_irq_t *irq, uint32_t byte, void *user) {
    (void)irq;
    fputc((int)byte, user);
}

static void stop_on_error(avr_t *avr, const int level, const char *format, va_list arguments) {
    (void)avr;
    if (level != LOG_ERROR) return;
    vfprintf(stderr, format, arguments);
    exit(1);
}

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    pendulum plant = {PI, 0, 1};
    uint32_t flags = 0;
    avr_global_logger_set(stop_on_error);
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (argc != 3 || !avr || elf_read_firmware(argv[1], &firmware) || avr_init(avr)) return 2;
    avr_load_firmware(avr, &firmware);
    avr->frequency = HERTZ;
    avr->vcc = avr->avcc = avr->aref = MILLIVOLTS;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT),
                            receive, stdout);
    avr_cycle_timer_register(avr, TICK, move, &plant);
    for (const double end = strtod(argv[2], NULL) * HERTZ; (double)avr->cycle < end;)
        if (avr_run(avr) == cpu_Crashed) return 1;
    return 0;
}
