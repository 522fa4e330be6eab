#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The solver relies on NaN and infinity. Compile it without -ffast-math, -Ofast and -ffinite-math-only."
#endif

/* Holds an integer, the bits of a double, or an address. */
typedef long long word;
typedef char needs_doubles_of_64_bits[sizeof(double) == 8 && sizeof(word) == 8 ? 1 : -1];

#define ADDRESS(pointer) ((int64_t)(uintptr_t)(pointer))
#define POINTER(type, address) ((type *)(uintptr_t)(address))

/* No result needs the floating-point flags, and a function marked REORDERED may add in any order. Both allow SIMD. */
#if defined(__GNUC__) && __GNUC__ >= 12 && !defined(__clang__) && defined(__OPTIMIZE__)
#pragma GCC optimize("no-trapping-math")
#define REORDERED __attribute__((optimize("associative-math", "no-signed-zeros", "no-trapping-math")))
#define HELPER static inline __attribute__((always_inline))
#elif defined(__GNUC__)
#define REORDERED
#define HELPER static inline __attribute__((unused))
#else
#define REORDERED
#define HELPER static inline
#endif

HELPER int64_t to_bits(double x) { int64_t bits; memcpy(&bits, &x, 8); return bits; }
HELPER double from_bits(int64_t bits) { double x; memcpy(&x, &bits, 8); return x; }
HELPER int64_t to_integer(double x) {
    return fabs(x) < 9223372036854775808.0 ? (int64_t)x : x > 0 ? INT64_MAX : x < 0 ? INT64_MIN : 0;
}

/* As in NumPy, these pass NaN on. */
HELPER double minimum(double a, double b) { return a < b || a != a ? a : b; }
HELPER double maximum(double a, double b) { return a > b || a != a ? a : b; }
HELPER double sign(double a) { return a > 0 ? 1.0 : a < 0 ? -1.0 : a; }

/* The entry of a table that an index stands for. NaN stands for the first. */
HELPER int64_t clamped(double index, int64_t last) {
    return index > 0 ? (index < (double)last ? (int64_t)index : last) : 0;
}

/* Several doubles side by side. */
typedef struct { double lane[LANE_COUNT]; } lanes;
#define EACH_LANE(value) { lanes r; for (int i = 0; i < LANE_COUNT; i++) r.lane[i] = (value); return r; }
HELPER lanes lanes_load(const double *from) EACH_LANE(from[i])
HELPER lanes lanes_convert(double a) EACH_LANE(a)
HELPER lanes lanes_neg(lanes a) EACH_LANE(-a.lane[i])
HELPER lanes lanes_add(lanes a, lanes b) EACH_LANE(a.lane[i] + b.lane[i])
HELPER lanes lanes_sub(lanes a, lanes b) EACH_LANE(a.lane[i] - b.lane[i])
HELPER lanes lanes_mul(lanes a, lanes b) EACH_LANE(a.lane[i] * b.lane[i])
HELPER lanes lanes_div(lanes a, lanes b) EACH_LANE(a.lane[i] / b.lane[i])
HELPER double lanes_sum(lanes a) {
    for (int half = LANE_COUNT / 2; half; half /= 2)
        for (int i = 0; i < half; i++) a.lane[i] += a.lane[i + half];
    return a.lane[0];
}
HELPER void lanes_store(double *to, lanes a) { for (int i = 0; i < LANE_COUNT; i++) to[i] = a.lane[i]; }
