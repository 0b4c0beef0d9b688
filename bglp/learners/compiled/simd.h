/* Vectors as wide as this CPU's.

   Examples go through a network a tile at a time, an example to a lane. So a feature is a `row`
   of two vectors, no layer needs a round width, and weights are only ever broadcast. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 16
#define ZIP(h)                                                                                     \
    h, h + 16, h + 1, h + 17, h + 2, h + 18, h + 3, h + 19, h + 4, h + 20, h + 5, h + 21, h + 6,   \
        h + 22, h + 7, h + 23
#elif defined(__AVX__)
#include <immintrin.h>
#define LANES 8
#define ZIP(h) h, h + 8, h + 1, h + 9, h + 2, h + 10, h + 3, h + 11
#else
#define LANES 4
#define ZIP(h) h, h + 4, h + 1, h + 5
#endif

/* Intel's cores with AMX run the vector bfloat16 product no faster than the float32 one. */
#if defined(__AVX512BF16__) && defined(__AVX512BW__) && !defined(__AMX_BF16__)
#define HAS_BFLOAT16 1
#else
#define HAS_BFLOAT16 0
#endif

#define TILE (2 * LANES)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define FOR(i, n) for (long i = 0, i##_end = (n); i < i##_end; i++)
#define FOR_UNROLLED(i, n)                                                                         \
    UNROLL                                                                                         \
    for (int i = 0; i < (n); i++)
/* Both vectors of each of n rows. */
#define FOR_ROWS(i, v, n)                                                                          \
    FOR(i, n)                                                                                      \
        FOR_UNROLLED(v, 2)

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef int32_t mask __attribute__((vector_size(4 * LANES)));
typedef vec row[2];

INLINE long smaller(long a, long b) {
    return a < b ? a : b;
}
INLINE long round_up(long n, long to) {
    return (n + to - 1) / to * to;
}
INLINE float *lanes(const vec *v) {
    return (float *)v;
}
INLINE void copy_rows(row *to, const row *from, long n) {
    FOR_ROWS(i, v, n)
        to[i][v] = from[i][v];
}
INLINE void add_rows(row *to, const row *from, long n) {
    FOR_ROWS(i, v, n)
        to[i][v] += from[i][v];
}
INLINE void clear_rows(row *to, long n) {
    memset(to, 0, n * sizeof(row));
}
INLINE vec where(mask m, vec a, vec b) {
    return (vec)((m & (mask)a) | (~m & (mask)b));
}

/* Copies the bits: a word may hold two bfloat16, which arithmetic could flush to zero. */
INLINE vec splat(float x) {
    int32_t word;
    memcpy(&word, &x, 4);
    return (vec)((mask){0} + word);
}

/* NaN passes through both, so that a fit that diverges shows it. */
#if LANES == 16
INLINE vec at_least(vec x, float low) {
    return _mm512_max_ps(splat(low), x);
}
INLINE vec at_most(vec x, float high) {
    return _mm512_min_ps(splat(high), x);
}
INLINE vec root(vec x) {
    return _mm512_sqrt_ps(x);
}
#elif LANES == 8
INLINE vec at_least(vec x, float low) {
    return _mm256_max_ps(splat(low), x);
}
INLINE vec at_most(vec x, float high) {
    return _mm256_min_ps(splat(high), x);
}
INLINE vec root(vec x) {
    return _mm256_sqrt_ps(x);
}
#else
INLINE vec at_least(vec x, float low) {
    return where(x < low, splat(low), x);
}
INLINE vec at_most(vec x, float high) {
    return where(x > high, splat(high), x);
}
INLINE vec root(vec x) {
    FOR(i, LANES)
        x[i] = sqrtf(x[i]);
    return x;
}
#endif

INLINE float total(vec x) {
    float sum = 0;
    FOR(i, LANES)
        sum += x[i];
    return sum;
}

/* tanh, within 1.3e-6: a minimax rational fit. */
INLINE vec fast_tanh(vec x) {
    x = at_most(at_least(x, -7), 7);
    vec z = x * x;
    vec p = ((3.99367391e-6f * z + 2.29266085e-3f) * z + 0.123216899f) * z + 1;
    vec q = ((1.43935166e-4f * z + 2.11498154e-2f) * z + 0.45654352f) * z + 1;
    return x * p / q;
}

/* 1/2 + tanh(x/2)/2, with the halves folded into the same coefficients. */
INLINE vec sigmoid(vec x) {
    x = at_most(at_least(x, -14), 14);
    vec z = x * x;
    vec p = ((3.99367391e-6f / 256 * z + 2.29266085e-3f / 64) * z + 0.123216899f / 16) * z + 0.25f;
    vec q = ((1.43935166e-4f / 64 * z + 2.11498154e-2f / 16) * z + 0.45654352f / 4) * z + 1;
    return 0.5f + x * p / q;
}

/* GCC has had Clang's __builtin_shufflevector only since version 12. */
#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

INLINE void transpose(vec square[LANES]) {
    UNROLL
    for (int round = 1; round < LANES; round *= 2) {
        vec zipped[LANES];
        FOR_UNROLLED(i, LANES / 2) {
            vec a = square[i];
            vec b = square[i + LANES / 2];
            zipped[2 * i] = SHUFFLE(a, b, ZIP(0));
            zipped[2 * i + 1] = SHUFFLE(a, b, ZIP(LANES / 2));
        }
        FOR_UNROLLED(i, LANES)
            square[i] = zipped[i];
    }
}

#if HAS_BFLOAT16
/* a then b, rounded to bfloat16, so that each lane holds two neighbours. */
INLINE vec narrow(vec a, vec b) {
    return (vec)_mm512_cvtne2ps_pbh(b, a);
}
/* The same, but lane i holds a[i] and b[i]. */
INLINE vec pair(vec a, vec b) {
    typedef int16_t halves __attribute__((vector_size(64)));
    return (vec)_mm512_permutexvar_epi16((__m512i)(halves){ZIP(0), ZIP(8)}, (__m512i)narrow(a, b));
}
INLINE vec add_pairs(vec sum, vec a, vec b) {
    return _mm512_dpbf16_ps(sum, (__m512bh)a, (__m512bh)b);
}
#else
INLINE vec narrow(vec a, vec b) {
    __builtin_trap();
}
INLINE vec pair(vec a, vec b) {
    __builtin_trap();
}
INLINE vec add_pairs(vec sum, vec a, vec b) {
    __builtin_trap();
}
#endif
