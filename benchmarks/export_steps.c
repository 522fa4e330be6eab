/* For export.py: steps FILE STEPS ROUNDS. The file has a state for each step, as doubles.
 * Prints each step's least seconds and its control, and then the bytes of stack that were used. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "docp_solver.h"

enum { MOST_STEPS = 1000, PAINT = 0xA5 };

static docp_workspace w;
static double x[MOST_STEPS][DOCP_NX], u[MOST_STEPS][DOCP_NU], least[MOST_STEPS];
static int steps, rounds;
static _Alignas(4096) unsigned char stack[1 << 22];
static unsigned char *top;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void *run(void *unused) {
    top = __builtin_frame_address(0);
    docp_init(&w);
    for (int turn = 0; turn < rounds; turn++) {
        docp_reset(&w);
        for (int k = 0; k < steps; k++) {
            const double started = now();
            docp_step(&w, x[k], u[k]);
            const double seconds = now() - started;
            if (turn == 0 || seconds < least[k]) least[k] = seconds;
        }
    }
    return unused;
}

int main(int count, char **arguments) {
    FILE *file = count == 4 ? fopen(arguments[1], "rb") : NULL;
    if (!file) return 2;
    steps = atoi(arguments[2]), rounds = atoi(arguments[3]);
    if (steps > MOST_STEPS || (int)fread(x, sizeof *x, steps, file) != steps) return 2;

    pthread_t thread;
    pthread_attr_t attributes;
    memset(stack, PAINT, sizeof stack);
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, sizeof stack);
    if (pthread_create(&thread, &attributes, run, NULL) || pthread_join(thread, NULL)) return 1;

    for (int k = 0; k < steps; k++) {
        printf("%.9g", least[k]);
        for (int i = 0; i < DOCP_NU; i++) printf(" %.17g", u[k][i]);
        puts("");
    }
    const unsigned char *deepest = stack;
    while (*deepest == PAINT) deepest++;
    printf("%td\n", top - deepest);
    return 0;
}
