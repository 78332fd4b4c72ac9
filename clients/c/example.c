/* Stream a 1 MHz source at x = 2 mm, z = 20 mm to the service of examples/probe.toml.
 *
 *     cc clients/c/example.c -o example -lzmq -lm && ./example [ADDRESS]
 */
#include <math.h>

#include "stratapam.h"

enum { CHANNELS = 64, SAMPLES = 512, FRAMES = 20 };
static const double RATE = 8e6, PITCH = 0.5e-3, SOUND_SPEED = 1500, PI = 3.141592653589793;

/* Stands in for the driver's read. */
static void acquire(int16_t block[SAMPLES][CHANNELS], int first_sample) {
    for (int channel = 0; channel < CHANNELS; channel++) {
        double range = hypot((channel - (CHANNELS - 1) / 2.0) * PITCH - 2e-3, 20e-3);
        for (int n = 0; n < SAMPLES; n++) {
            double emitted = (first_sample + n) / RATE - range / SOUND_SPEED;
            block[n][channel] = (int16_t)lround(100 / range * sin(2 * PI * 1e6 * emitted));
        }
    }
}

int main(int argc, char **argv) {
    static int16_t block[SAMPLES][CHANNELS];
    const char *address = argc > 1 ? argv[1] : "tcp://127.0.0.1:5555";
    int failed = 0;

    stratapam_publisher *publisher = stratapam_open(address, "probe", RATE, STRATAPAM_CONNECT);
    if (!publisher) {
        fprintf(stderr, "%s: %s\n", address, stratapam_error());
        return 1;
    }
    stratapam_set_scale(publisher, 0.01); /* pascals for each count */
    if (stratapam_wait(publisher, 10000) != 1) {
        fprintf(stderr, "no service listens at %s\n", address);
        failed = 1;
    }
    for (int frame = 0; frame < FRAMES && !failed; frame++) {
        acquire(block, frame * SAMPLES);
        failed = stratapam_send(publisher, block, "i2", SAMPLES, CHANNELS, 0) != 0;
        if (failed) fprintf(stderr, "frame %d: %s\n", frame, stratapam_error());
    }
    stratapam_close(publisher);
    return failed;
}
