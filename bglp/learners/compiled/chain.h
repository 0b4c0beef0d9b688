/* Recurrent layers or convolutions, if any, then dense layers, on a tile. chain.py lays out their
   weights. */
#pragma once
#include "perceptron.h"
#include "recurrent.h"
#include "tcn.h"

/* Mirrored in training/native.py. */
typedef struct {
    long steps, channels, features, outputs, cell, relu, directions, training, bfloat16, loss;
    long recurrent_count, recurrent[MOST_LAYERS], dense_count, dense[MOST_LAYERS];
    long convolution_count, convolutions[MOST_CONVOLUTIONS];
    float adversarial, collaborative;
} Plan;

typedef struct {
    long depth, directions, summary;
    Recurrent recurrent[MOST_LAYERS][2];
    row *sequences[MOST_LAYERS + 1],
        *slopes[MOST_LAYERS + 1]; /* the inputs of each recurrent layer */
    Tcn tcn;
    Perceptron head;
    row *window, *features;
} Chain;

static Chain new_chain(Arena *arena, const Plan *plan) {
    Chain c = {plan->recurrent_count, plan->directions, plan->steps * plan->channels};
    long in = plan->channels;
    FOR(i, c.depth) {
        c.sequences[i] = take_rows(arena, plan->steps * in);
        if (i)
            c.slopes[i] = take_rows(arena, plan->steps * in);
        FOR(way, c.directions)
            c.recurrent[i][way] =
                new_recurrent(arena, plan->cell, plan->relu, plan->steps, in, plan->recurrent[i],
                              way, plan->training, plan->bfloat16);
        c.summary = in = c.directions * plan->recurrent[i];
    }
    if (plan->convolution_count) {
        c.tcn = new_tcn(arena, plan->steps, in, plan->convolutions, plan->convolution_count);
        c.summary = c.tcn.sequences[c.tcn.depth].width + in;
    }
    c.head = new_perceptron(arena, c.summary + plan->features, plan->dense, plan->dense_count,
                            plan->outputs, plan->bfloat16);
    c.window = c.depth ? c.sequences[0] : c.tcn.depth ? c.tcn.sequences[0].real : c.head.input;
    c.features = c.head.input + c.summary;
    return c;
}

static void chain_forward(Chain *c) {
    FOR(i, c->depth)
        FOR(way, c->directions) {
            Recurrent *s = &c->recurrent[i][way];
            long own = way * s->units;
            long top = i == c->depth - 1;
            recurrent_forward(s, c->sequences[i], top ? 0 : c->sequences[i + 1] + own,
                              c->directions * s->units);
            if (top)
                copy_rows(c->head.input + own, final_output(s), s->units);
        }
    if (c->tcn.depth) {
        Sequence *window = &c->tcn.sequences[0];
        Sequence *top = &c->tcn.sequences[c->tcn.depth];
        const row *newest = window->padded + (2 * window->pairs - 1) * window->width;
        tcn_forward(&c->tcn);
        copy_rows(c->head.input, top->real, top->width);
        copy_rows(c->head.input + top->width, newest, window->width);
    }
    perceptron_forward(&c->head);
}

static void chain_backward(Chain *c) {
    perceptron_backward(&c->head, 0, c->depth || c->tcn.depth ? c->summary : 0);
    if (c->tcn.depth)
        tcn_backward(&c->tcn, c->head.input_slopes);
    for (long i = c->depth - 1; i >= 0; i--)
        FOR(way, c->directions) {
            Recurrent *s = &c->recurrent[i][way];
            long own = way * s->units;
            long width = c->directions * s->units;
            if (i && !way)
                clear_rows(c->slopes[i], s->steps * s->in);
            if (i == c->depth - 1)
                recurrent_backward(s, c->head.input_slopes + own, 0, width, c->slopes[i]);
            else
                recurrent_backward(s, 0, c->slopes[i + 1] + own, width, c->slopes[i]);
        }
}
