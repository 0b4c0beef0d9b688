/* The convolutions of networks/multiscale.py's Tcn. Each is a linear layer on two neighbouring
   steps, and halves the length. */
#pragma once
#include "perceptron.h"

#define MOST_CONVOLUTIONS 12

/* A sequence of odd length starts with a step of zeros, which `real` and `real_slopes` skip. */
typedef struct {
    long pairs, width;
    row *padded, *real, *slopes, *real_slopes;
} Sequence;

typedef struct {
    long depth;
    Linear *layers[MOST_CONVOLUTIONS];
    row *activations[MOST_CONVOLUTIONS];
    Sequence sequences[MOST_CONVOLUTIONS + 1]; /* each layer's input, then the last one's output */
} Tcn;

static Sequence new_sequence(Arena *arena, long steps, long width) {
    Sequence s = {(steps + 1) / 2, width};
    s.padded = take_rows(arena, 2 * s.pairs * width);
    s.slopes = take_rows(arena, 2 * s.pairs * width);
    if (s.padded) {
        s.real = s.padded + steps % 2 * width;
        s.real_slopes = s.slopes + steps % 2 * width;
    }
    return s;
}

static Tcn new_tcn(Arena *arena, long steps, long channels, const long *widths, long depth) {
    Tcn t = {depth};
    t.sequences[0] = new_sequence(arena, steps, channels);
    FOR(i, depth) {
        Sequence *in = &t.sequences[i];
        t.layers[i] = new_linear(arena, 2 * in->width, widths[i], 0);
        t.activations[i] = take_rows(arena, in->pairs * widths[i]);
        t.sequences[i + 1] = new_sequence(arena, in->pairs, widths[i]);
    }
    return t;
}

static void tcn_forward(Tcn *t) {
    FOR(i, t->depth) {
        Sequence *in = &t->sequences[i];
        Sequence *out = &t->sequences[i + 1];
        long n = out->width;
        FOR(step, in->pairs) {
            const row *x = in->padded + 2 * step * in->width;
            row *activation = t->activations[i] + step * n;
            linear_forward(t->layers[i], x, activation);
            relu(activation, n);
            copy_rows(out->real + step * n, activation, n);
            if (in->width == n)
                add_rows(out->real + step * n, x + n, n);
        }
    }
}

/* From the slopes of the last layer's one output. */
static void tcn_backward(Tcn *t, const row *final) {
    copy_rows(t->sequences[t->depth].real_slopes, final, t->sequences[t->depth].width);
    for (long i = t->depth - 1; i >= 0; i--) {
        Sequence *in = &t->sequences[i];
        Sequence *out = &t->sequences[i + 1];
        long n = out->width;
        FOR(step, in->pairs) {
            long pair = 2 * step * in->width;
            row *dx = in->slopes + pair;
            row *dy = out->real_slopes + step * n;
            clear_rows(dx, 2 * in->width);
            if (in->width == n)
                copy_rows(dx + n, dy, n);
            relu_backward(t->activations[i] + step * n, dy, n);
            linear_learn(t->layers[i], in->padded + pair, dy);
            if (i)
                linear_backward(t->layers[i], dy, 0, 2 * in->width, dx, FROM_C);
        }
    }
}
