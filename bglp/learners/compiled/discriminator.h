/* The adversary of networks/auxiliary.py. A convolution is a linear layer on a sliding pointer. */
#pragma once
#include "perceptron.h"

enum { TAPS = 3, PAD = TAPS - 1, FIRST_FILTERS = 20, SECOND_FILTERS = 10 };

typedef struct {
    long length;
    Linear *first, *second, *verdict;
    row *series, *low, *high, *series_slopes, *low_slopes, *high_slopes; /* series and low are padded */
} Discriminator;

static Discriminator new_discriminator(Arena *arena, long length) {
    Discriminator d = {length};
    d.first = new_linear(arena, TAPS, FIRST_FILTERS, 0);
    d.second = new_linear(arena, TAPS * FIRST_FILTERS, SECOND_FILTERS, 0);
    d.verdict = new_linear(arena, length * SECOND_FILTERS, 1, 0);
    long padded = PAD + length, low = padded * FIRST_FILTERS, high = length * SECOND_FILTERS;
    d.series = take_rows(arena, padded), d.series_slopes = take_rows(arena, padded);
    d.low = take_rows(arena, low), d.low_slopes = take_rows(arena, low);
    d.high = take_rows(arena, high), d.high_slopes = take_rows(arena, high);
    return d;
}

/* Learn from `series`, whose lanes count by `share`. Leaves the logits and the series' slopes. */
static void discriminate(Discriminator *d, int real, const row share, row logits) {
    row *low = d->low + PAD * FIRST_FILTERS, *low_slopes = d->low_slopes + PAD * FIRST_FILTERS, slope;
    FOR(t, d->length) linear_forward(d->first, d->series + t, low + t * FIRST_FILTERS);
    relu(low, d->length * FIRST_FILTERS);
    FOR(t, d->length) linear_forward(d->second, d->low + t * FIRST_FILTERS, d->high + t * SECOND_FILTERS);
    relu(d->high, d->verdict->in);
    linear_forward(d->verdict, d->high, (row *)logits);

    FOR(i, TILE) lanes(slope)[i] = lanes(share)[i] * (1 / (1 + expf(-lanes(logits)[i])) - real);
    linear_learn(d->verdict, d->high, &slope);
    linear_backward(d->verdict, &slope, 0, d->verdict->in, d->high_slopes, FROM_ZERO);
    relu_backward(d->high, d->high_slopes, d->verdict->in);
    clear_rows(d->low_slopes, (PAD + d->length) * FIRST_FILTERS);
    FOR(t, d->length) {
        const row *dy = d->high_slopes + t * SECOND_FILTERS;
        linear_learn(d->second, d->low + t * FIRST_FILTERS, dy);
        linear_backward(d->second, dy, 0, d->second->in, d->low_slopes + t * FIRST_FILTERS, FROM_C);
    }
    relu_backward(low, low_slopes, d->length * FIRST_FILTERS);
    clear_rows(d->series_slopes, PAD + d->length);
    FOR(t, d->length) {
        const row *dy = low_slopes + t * FIRST_FILTERS;
        linear_learn(d->first, d->series + t, dy);
        if (!real) linear_backward(d->first, dy, 0, TAPS, d->series_slopes + t, FROM_C);
    }
}
