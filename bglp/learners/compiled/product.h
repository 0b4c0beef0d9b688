/* The one matrix product: C (m x n vectors) = start + A (m x k words) B (k x n vectors).
   A word is a float, or with `paired` two bfloat16 that are neighbours along k. */
#pragma once
#include "simd.h"

typedef enum { FROM_ZERO, FROM_C, FROM_BIAS } Start;

typedef struct {
    long m, n, k;
    const float *a;
    long a_down, a_across;
    const vec *b; /* B's and C's rows are n vectors apart */
    vec *c;
    Start start;
    const float *bias;
    long bias_down;
} Product;

/* A block of C that stays in registers: `rows` and `columns` are constants wherever it is used.
   Without AVX-512's 32 registers, six rows fit beside two columns but not three. */
#define BLOCK_ROWS (LANES == 16 ? 8 : 6)

INLINE void block(const Product *p, long i, long j, int rows, int columns, int paired) {
    vec sum[BLOCK_ROWS][3];
    vec *c = p->c + i * p->n + j;
    FOR_UNROLLED(r, rows)
        FOR_UNROLLED(v, columns)
            sum[r][v] = p->start == FROM_C      ? c[r * p->n + v]
                        : p->start == FROM_BIAS ? splat(p->bias[(i + r) * p->bias_down])
                                                : splat(0);
    const float *a = p->a + i * p->a_down;
    const vec *b = p->b + j;
    for (long k = p->k; k > 0; k--, a += p->a_across, b += p->n)
        FOR_UNROLLED(r, rows) {
            vec word = splat(a[r * p->a_down]);
            FOR_UNROLLED(v, columns)
                sum[r][v] = paired ? add_pairs(sum[r][v], word, b[v]) : sum[r][v] + word * b[v];
        }
    FOR_UNROLLED(r, rows)
        FOR_UNROLLED(v, columns)
            c[r * p->n + v] = sum[r][v];
}

INLINE void band(const Product *p, long i, int rows, int paired) {
    if (p->n == 1)
        return block(p, i, 0, rows, 1, paired);
    long j = p->n % 2 ? 3 : 0;
    if (j && rows == 6) {
        block(p, i, 0, 3, 3, paired);
        block(p, i + 3, 0, 3, 3, paired);
    } else if (j)
        block(p, i, 0, rows, 3, paired);
    for (; j < p->n; j += 2)
        block(p, i, j, rows, 2, paired);
}

INLINE void multiply(Product p, int paired) {
    long i = 0;
    for (; i + BLOCK_ROWS <= p.m; i += BLOCK_ROWS)
        band(&p, i, BLOCK_ROWS, paired);
    if (i + 4 <= p.m) {
        band(&p, i, 4, paired);
        i += 4;
    }
    if (i + 2 <= p.m) {
        band(&p, i, 2, paired);
        i += 2;
    }
    if (i < p.m)
        band(&p, i, 1, paired);
}
