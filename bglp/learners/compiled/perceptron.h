/* Dense layers with ReLU between them. */
#pragma once
#include "linear.h"

#define MOST_LAYERS 6
#define PAIRED_DENSE_FROM 48

typedef struct {
    long depth;
    Linear *layers[MOST_LAYERS + 1];
    row *values[MOST_LAYERS + 2],
        *slopes[MOST_LAYERS + 2]; /* each layer's inputs, then the outputs */
    row *input, *input_slopes, *output, *output_slopes;
} Perceptron;

INLINE void relu(row *x, long n) {
    FOR_ROWS(i, v, n)
        x[i][v] = at_least(x[i][v], 0);
}

INLINE void relu_backward(const row *y, row *slopes, long n) {
    FOR_ROWS(i, v, n)
        slopes[i][v] = where(y[i][v] > 0, slopes[i][v], splat(0));
}

/* Inputs and forecasts need all their digits, so only layers between hidden ones use bfloat16. */
static Perceptron new_perceptron(Arena *arena, long in, const long *hidden, long count, long out,
                                 int bfloat16) {
    Perceptron p = {count + 1};
    p.input = p.values[0] = take_rows(arena, in);
    p.input_slopes = p.slopes[0] = take_rows(arena, in);
    FOR(i, p.depth) {
        long width = i < count ? hidden[i] : out;
        int paired = bfloat16 && 0 < i && i < count && smaller(in, width) >= PAIRED_DENSE_FROM;
        p.layers[i] = new_linear(arena, in, width, paired);
        p.output = p.values[i + 1] = take_rows(arena, width);
        p.output_slopes = p.slopes[i + 1] = take_rows(arena, width);
        in = width;
    }
    return p;
}

static void perceptron_forward(Perceptron *p) {
    FOR(i, p->depth) {
        if (i)
            relu(p->values[i], p->layers[i]->in);
        linear_forward(p->layers[i], p->values[i], p->values[i + 1]);
    }
}

/* Leaves the slopes of n inputs, from `first` on, at the start of `input_slopes`. */
static void perceptron_backward(Perceptron *p, long first, long n) {
    for (long i = p->depth - 1; i >= 0; i--) {
        Linear *l = p->layers[i];
        linear_learn(l, p->values[i], p->slopes[i + 1]);
        if (i || n)
            linear_backward(l, p->slopes[i + 1], i ? 0 : first, i ? l->in : n, p->slopes[i],
                            FROM_ZERO);
        if (i)
            relu_backward(p->values[i], p->slopes[i], l->in);
    }
}
