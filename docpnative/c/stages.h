/* A value for each of WIDTH stages. An independent loop runs that many at once, where the compiler has vectors and
 * the target a fused multiply-add for them. -DDOCP_SIMD_WIDTH=1 leaves plain C99. */
#if defined(DOCP_SIMD_WIDTH)
#define WIDTH DOCP_SIMD_WIDTH
#elif defined(__GNUC__) && defined(__OPTIMIZE__) && defined(__AVX2__) && defined(__FMA__)
#define WIDTH 4
#elif defined(__GNUC__) && defined(__OPTIMIZE__) && defined(__aarch64__)
#define WIDTH 2
#else
#define WIDTH 1
#endif

/* EACH gives the value whose lane i is f(i, ...). The lanes have the stages k0, k1, ... */
#if WIDTH == 1
typedef double staged;
#define LANE(x, i) (x)
#define EACH(f, ...) (f(0, __VA_ARGS__))
#define FOR_EACH(f, ...) f(0, __VA_ARGS__)
#else
typedef double staged __attribute__((vector_size(8 * WIDTH)));
#define LANE(x, i) (x)[i]
#if WIDTH == 2
#define FOR_EACH(f, ...) f(0, __VA_ARGS__), f(1, __VA_ARGS__)
#else
#define FOR_EACH(f, ...) f(0, __VA_ARGS__), f(1, __VA_ARGS__), f(2, __VA_ARGS__), f(3, __VA_ARGS__)
#endif
#define EACH(f, ...) ((staged){FOR_EACH(f, __VA_ARGS__)})
#endif

/* Lanes beyond the last stage repeat it, and add nothing to the sum. */
#define STAGE_OF(i, k, last) k##i = k + i < last ? k + i : last - 1
#define SUM_LANE(i, sum, x) sum += k + i < last ? LANE(x, i) : 0.0
#define LOAD_LANE(i, array, stride, offset) array[k##i * stride + offset]
#define STORE_LANE(i, array, stride, offset, x) array[k##i * stride + offset] = LANE(x, i)
#define STAGE_LANE(i, type) (type)k##i
#define SAME_LANE(i, x) x
#define ALL(x) EACH(SAME_LANE, x)

#if WIDTH == 1
#define staged_sin sin
#define staged_cos cos
#define staged_exp exp
#else
/* To within two ulps: reduce the argument, and sum a Taylor series. Far out, or for NaN, the C library's value. */
typedef uint64_t staged_bits __attribute__((vector_size(8 * WIDTH)));
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it rounds to an integer, which then lies in the lowest bits */
#define FMA_LANE(i, a, b, c) fma(a[i], b, c[i])
#define CALL_LANE(i, f, x) f(x[i])

HELPER int is_within(staged x, double limit) {
    const staged_bits inside = (staged_bits)(x * x < limit * limit);
    uint64_t all = 1;
    for (int i = 0; i < WIDTH; i++) all &= inside[i];
    return (int)all;
}

/* sin(x + quarters * pi / 2) */
HELPER staged turned_sin(staged x, unsigned quarters) {
    const staged shifted = x * 0.6366197723675814 + ROUNDER, n = shifted - ROUNDER;
    staged r = EACH(FMA_LANE, n, -1.5707963267948966, x);
    r = EACH(FMA_LANE, n, -6.123233995736766e-17, r);
    r = EACH(FMA_LANE, n, 1.4973849048591698e-33, r);
    const staged s = r * r;
    const staged sine = r + r * s * (-1 / 6. + s * (1 / 120. + s * (-1 / 5040. + s * (1 / 362880. + s * (-1 / 39916800.
        + s * (1 / 6227020800. + s * (-1 / 1307674368000. + s * (1 / 355687428096000.))))))));
    const staged cosine = 1. + s * (-1 / 2. + s * (1 / 24. + s * (-1 / 720. + s * (1 / 40320. + s * (-1 / 3628800.
        + s * (1 / 479001600. + s * (-1 / 87178291200. + s * (1 / 20922789888000.))))))));
    const staged_bits quadrant = (staged_bits)shifted + quarters, odd = -(quadrant & 1);
    return (staged)((((staged_bits)cosine & odd) | ((staged_bits)sine & ~odd)) ^ ((quadrant & 2) << 62));
}

HELPER staged near_exp(staged x) {
    const staged shifted = x * 1.4426950408889634 + ROUNDER, n = shifted - ROUNDER;
    staged r = EACH(FMA_LANE, n, -0.6931471805599453, x);
    r = EACH(FMA_LANE, n, -2.3190468138462996e-17, r);
    const staged series = 1. + r * (1. + r * (1 / 2. + r * (1 / 6. + r * (1 / 24. + r * (1 / 120. + r * (1 / 720.
        + r * (1 / 5040. + r * (1 / 40320. + r * (1 / 362880. + r * (1 / 3628800. + r * (1 / 39916800.
        + r * (1 / 479001600. + r * (1 / 6227020800.)))))))))))));
    return (staged)((staged_bits)series + ((staged_bits)shifted << 52));
}

#define STAGED(f, near, limit) \
    static __attribute__((noinline, cold, const, unused)) staged far_##f(staged x) { return EACH(CALL_LANE, f, x); } \
    HELPER staged staged_##f(staged x) { const staged y = near; return is_within(x, limit) ? y : far_##f(x); }
STAGED(sin, turned_sin(x, 0), 1e9)
STAGED(cos, turned_sin(x, 1), 1e9)
STAGED(exp, near_exp(x), 700.0)
#endif
