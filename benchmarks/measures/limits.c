/* One core's memory bandwidth and arithmetic peak, in double precision. Prints JSON. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#ifdef __AVX512F__
#define BYTES 64
#elif defined __AVX__
#define BYTES 32
#else
#define BYTES 16
#endif
typedef double vector __attribute__((vector_size(BYTES)));
enum { LANES = BYTES / 8, CHAINS = 12, REPEATS = 5 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Bytes a second for a += s * b over two arrays of that total size: two reads and one write. */
static double bandwidth(size_t bytes) {
    size_t count = bytes / 2 / BYTES, passes = 1 + (1u << 30) / bytes;
    vector *a = aligned_alloc(BYTES, count * BYTES), *b = aligned_alloc(BYTES, count * BYTES);
    if (!a || !b) exit(1);
    for (size_t i = 0; i < count; i++) a[i] = b[i] = (vector){0} + 1;
    double best = 0;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        double start = now();
        for (size_t pass = 0; pass < passes; pass++) {
            for (size_t i = 0; i < count; i++) a[i] += 0.5 * b[i];
            __asm__ volatile("" : : "r"(a), "r"(b) : "memory"); /* or the passes would be merged */
        }
        double rate = 3.0 * count * BYTES * passes / (now() - start);
        if (rate > best) best = rate;
    }
    free(a);
    free(b);
    return best;
}

/* Operations a second, from enough independent multiply-adds to fill the pipelines. */
static double arithmetic(void) {
    const long rounds = 20000000;
    volatile double factor = 0.999, sink;
    double best = 0;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        vector chain[CHAINS], by = (vector){0} + factor;
        for (int k = 0; k < CHAINS; k++)
            for (int lane = 0; lane < LANES; lane++) chain[k][lane] = factor + k + lane;
        double start = now();
        for (long round = 0; round < rounds; round++)
            for (int k = 0; k < CHAINS; k++) chain[k] = chain[k] * by + by;
        for (int k = 0; k < CHAINS; k++)
            for (int lane = 0; lane < LANES; lane++) sink = chain[k][lane];
        double rate = 2.0 * LANES * CHAINS * rounds / (now() - start);
        if (rate > best) best = rate;
    }
    (void)sink;
    return best;
}

int main(void) {
    printf("{\"flops\": %g, \"256 kB\": %g, \"8 MB\": %g, \"512 MB\": %g}\n", arithmetic(), bandwidth(1 << 18),
           bandwidth(1 << 23), bandwidth(1 << 29));
}
