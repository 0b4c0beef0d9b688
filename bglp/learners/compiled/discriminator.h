/* The adversary of networks/auxiliary.py. A convolution is a linear layer on a sliding pointer. */
#pragma once
#include "perceptron.h"

enum { TAPS = 3, PAD = TAPS - 1, FIRST_FILTERS = 20, SECOND_FILTERS = 10 };

/* Filters whose gradients are summed together, in registers. It divides both counts. */
enum { FILTER_BLOCK = 5 };

/* The weights' gradient is summed within lanes over a batch, which spares transposing each step. */
typedef struct {
    Linear *linear;
    long channels;
    vec *lane_gradient; /* for each filter, its weights and then its bias */
} Convolution;

typedef struct {
    long length;
    Convolution first, second;
    Linear *logit;
    row *series, *low, *high, *series_slopes, *low_slopes,
        *high_slopes; /* series and low are padded */
} Discriminator;

static Convolution new_convolution(Arena *arena, long channels, long filters) {
    Convolution c = {new_linear(arena, TAPS * channels, filters, 0), channels};
    c.lane_gradient = take(arena, filters * (TAPS * channels + 1) * sizeof(vec));
    return c;
}

static void convolution_learn(Convolution *c, const row *x, const row *dy, long length) {
    long filters = c->linear->out;
    long in = c->linear->in;
    long channels = c->channels;
    for (long first = 0; first < filters; first += FILTER_BLOCK) {
        vec *gradient = c->lane_gradient + first * (in + 1);
        FOR(channel, channels) {
            vec sum[FILTER_BLOCK][TAPS] = {0};
            FOR_ROWS(t, v, length)
                FOR_UNROLLED(f, FILTER_BLOCK)
                    FOR_UNROLLED(tap, TAPS)
                        sum[f][tap] +=
                            dy[t * filters + first + f][v] * x[(t + tap) * channels + channel][v];
            FOR_UNROLLED(f, FILTER_BLOCK)
                FOR_UNROLLED(tap, TAPS)
                    gradient[f * (in + 1) + tap * channels + channel] += sum[f][tap];
        }
        vec bias[FILTER_BLOCK] = {0};
        FOR_ROWS(t, v, length)
            FOR_UNROLLED(f, FILTER_BLOCK)
                bias[f] += dy[t * filters + first + f][v];
        FOR_UNROLLED(f, FILTER_BLOCK)
            gradient[f * (in + 1) + in] += bias[f];
    }
}

/* Hand the batch's gradient to the linear layer, ahead of its step. */
static void convolution_end_batch(Convolution *c) {
    Linear *l = c->linear;
    FOR(o, l->out)
        FOR(i, l->in + 1)
            l->gradient[o * l->pitch + i] = total(c->lane_gradient[o * (l->in + 1) + i]);
    memset(c->lane_gradient, 0, l->out * (l->in + 1) * sizeof(vec));
}

static Discriminator new_discriminator(Arena *arena, long length) {
    Discriminator d = {length};
    d.first = new_convolution(arena, 1, FIRST_FILTERS);
    d.second = new_convolution(arena, FIRST_FILTERS, SECOND_FILTERS);
    d.logit = new_linear(arena, length * SECOND_FILTERS, 1, 0);
    long padded = PAD + length;
    long low = padded * FIRST_FILTERS;
    long high = length * SECOND_FILTERS;
    d.series = take_rows(arena, padded);
    d.series_slopes = take_rows(arena, padded);
    d.low = take_rows(arena, low);
    d.low_slopes = take_rows(arena, low);
    d.high = take_rows(arena, high);
    d.high_slopes = take_rows(arena, high);
    return d;
}

/* Learn from `series`, whose lanes count by `share`. Leaves the logits and the series' slopes.
   Each step goes through both layers before the next, while it is still in the nearest cache. */
static void discriminate(Discriminator *d, int real, const row share, row logits) {
    Linear *first = d->first.linear;
    Linear *second = d->second.linear;
    row *low = d->low + PAD * FIRST_FILTERS;
    row *low_slopes = d->low_slopes + PAD * FIRST_FILTERS;
    row slope;
    FOR(t, d->length) {
        linear_forward(first, d->series + t, low + t * FIRST_FILTERS);
        relu(low + t * FIRST_FILTERS, FIRST_FILTERS);
        linear_forward(second, d->low + t * FIRST_FILTERS, d->high + t * SECOND_FILTERS);
        relu(d->high + t * SECOND_FILTERS, SECOND_FILTERS);
    }
    linear_forward(d->logit, d->high, (row *)logits);

    FOR(i, TILE)
        lanes(slope)[i] = lanes(share)[i] * (1 / (1 + expf(-lanes(logits)[i])) - real);
    linear_learn(d->logit, d->high, &slope);
    clear_rows(d->series_slopes, PAD + d->length);
    clear_rows(d->low_slopes + d->length * FIRST_FILTERS, PAD * FIRST_FILTERS);
    for (long t = d->length - 1; t >= 0; t--) {
        row *high_slopes = d->high_slopes + t * SECOND_FILTERS;
        row *window = d->low_slopes + t * FIRST_FILTERS;
        linear_backward(d->logit, &slope, t * SECOND_FILTERS, SECOND_FILTERS, high_slopes,
                        FROM_ZERO);
        relu_backward(d->high + t * SECOND_FILTERS, high_slopes, SECOND_FILTERS);
        clear_rows(window, FIRST_FILTERS);
        linear_backward(second, high_slopes, 0, second->in, window, FROM_C);
        /* No earlier step reaches the last tap of this window, so its slopes are whole. */
        relu_backward(low + t * FIRST_FILTERS, low_slopes + t * FIRST_FILTERS, FIRST_FILTERS);
        if (!real)
            linear_backward(first, low_slopes + t * FIRST_FILTERS, 0, TAPS, d->series_slopes + t,
                            FROM_C);
    }
    convolution_learn(&d->second, d->low, d->high_slopes, d->length);
    convolution_learn(&d->first, d->series, low_slopes, d->length);
}

static void discriminator_end_batch(Discriminator *d) {
    convolution_end_batch(&d->first);
    convolution_end_batch(&d->second);
}
