/* A linear layer on a tile: forwards, backwards and its Adam step. */
#pragma once
#include "product.h"

#define MOST_LINEARS 64
#define QUEUE 64 /* words of a weight gradient's sum that are gathered before multiplying */

/* Each output has `pitch` floats: its weights, its bias, then zeros. */
typedef struct {
    long in, out, pitch;
    int biased, paired;
    float *weight, *mean, *square, *gradient;
    float *paired_by_input, *paired_by_output; /* the weights in bfloat16 */
    row *pairs;
    vec *queued_slopes, *queued_inputs;
    long queued;
} Linear;

/* Memory is handed out from one zeroed block. Without a block this only measures the need. */
typedef struct {
    char *memory;
    long used, count;
    Linear linears[MOST_LINEARS]; /* in the order of the weights' flat layout */
} Arena;

static void *take(Arena *arena, long bytes) {
    void *start = arena->memory ? arena->memory + arena->used : 0;
    arena->used += round_up(bytes, 64);
    return start;
}

static row *take_rows(Arena *arena, long n) {
    return take(arena, n * sizeof(row));
}

static Linear *new_linear(Arena *arena, long in, long out, int paired) {
    Linear *l = &arena->linears[arena->count++];
    *l = (Linear){in, out, round_up(in + 1, LANES), .biased = 1, .paired = HAS_BFLOAT16 && paired};
    long bytes = round_up(out, 2) * l->pitch * sizeof(float);
    l->weight = take(arena, bytes);
    l->gradient = take(arena, bytes);
    l->mean = take(arena, bytes);
    l->square = take(arena, bytes);
    l->queued_slopes = take(arena, out * QUEUE * sizeof(float));
    l->queued_inputs = take(arena, QUEUE * l->pitch * sizeof(float));
    if (l->paired) {
        l->paired_by_input = take(arena, bytes / 2);
        l->paired_by_output = take(arena, bytes / 2);
        l->pairs = take_rows(arena, (in > out ? in : out) / 2 + 1);
    }
    return l;
}

static const vec *pair_rows(Linear *l, const row *x, long n) {
    FOR_ROWS(i, v, n / 2)
        l->pairs[i][v] = pair(x[2 * i][v], x[2 * i + 1][v]);
    FOR_ROWS(i, v, n % 2)
        l->pairs[n / 2][v] = pair(x[n - 1][v], splat(0));
    return *l->pairs;
}

static void linear_forward(Linear *l, const row *x, row *y) {
    Product p = {l->out, 2,  l->in,     l->weight,         l->pitch, 1,
                 *x,     *y, FROM_BIAS, l->weight + l->in, l->pitch};
    if (!l->paired)
        return multiply(p, 0);
    p.k = (l->in + 1) / 2;
    p.a = l->paired_by_input;
    p.a_down = l->pitch / 2;
    p.b = pair_rows(l, x, l->in);
    multiply(p, 1);
}

/* The slopes of n inputs from `first` on, given the outputs' slopes. */
static void linear_backward(Linear *l, const row *dy, long first, long n, row *dx, Start start) {
    Product p = {n, 2, l->out, l->weight + first, 1, l->pitch, *dy, *dx, start};
    if (!l->paired)
        return multiply(p, 0);
    p.k = (l->out + 1) / 2;
    p.a = l->paired_by_output + first;
    p.b = pair_rows(l, dy, l->out);
    multiply(p, 1);
}

static void flush_queue(Linear *l) {
    Product p = {l->out,           l->pitch / LANES,   l->queued, lanes(l->queued_slopes), QUEUE, 1,
                 l->queued_inputs, (vec *)l->gradient, FROM_C};
    if (l->queued && l->paired)
        multiply(p, 1);
    else if (l->queued)
        multiply(p, 0);
    l->queued = 0;
}

/* Vector v of a row, or the whole row in one vector of bfloat16. */
INLINE vec words(const row x, int v, int paired) {
    return paired ? narrow(x[0], x[1]) : x[v];
}

INLINE void enqueue(Linear *l, const row *x, const row *dy, int v, int paired) {
    const row one = {splat(1), splat(1)};
    long in = l->in;
    long across = l->pitch / LANES;
    vec *slopes = l->queued_slopes + l->queued / LANES;
    vec *inputs = l->queued_inputs + l->queued * across;
    FOR(o, l->out)
        slopes[o * (QUEUE / LANES)] = words(dy[o], v, paired);
    FOR(j, across) {
        vec square[LANES];
        FOR_UNROLLED(r, LANES) {
            long i = j * LANES + r;
            square[r] = i < in    ? words(x[i], v, paired)
                        : i == in ? words(one, v, paired)
                                  : splat(0);
        }
        transpose(square);
        FOR_UNROLLED(r, LANES)
            inputs[r * across + j] = square[r];
    }
    if ((l->queued += LANES) == QUEUE)
        flush_queue(l);
}

/* Add this tile's share to the weights' gradient. */
static void linear_learn(Linear *l, const row *x, const row *dy) {
    if (l->paired)
        return enqueue(l, x, dy, 0, 1);
    FOR(v, 2)
        enqueue(l, x, dy, v, 0);
}

static void round_weights(Linear *l) {
    if (!l->paired)
        return;
    const vec *w = (vec *)l->weight;
    long across = l->pitch / LANES;
    long pairs = (l->out + 1) / 2;
    FOR(j, pairs * across)
        ((vec *)l->paired_by_input)[j] = narrow(w[2 * j], w[2 * j + 1]);
    FOR(o, pairs)
        FOR(j, across)
            ((vec *)l->paired_by_output)[o * across + j] =
                pair(w[2 * o * across + j], w[(2 * o + 1) * across + j]);
}

typedef struct {
    float size, epsilon, shrink;
} Adam;

static void linear_step(Linear *l, Adam adam, float gradient_scale) {
    flush_queue(l);
    vec *w = (vec *)l->weight;
    vec *g = (vec *)l->gradient;
    vec *m = (vec *)l->mean;
    vec *s = (vec *)l->square;
    FOR(j, l->out * l->pitch / LANES) {
        vec slope = gradient_scale * g[j];
        vec mean = 0.9f * m[j] + 0.1f * slope;
        vec square = 0.999f * s[j] + 0.001f * slope * slope;
        w[j] = adam.shrink * w[j] - adam.size * mean / (root(square) + adam.epsilon);
        m[j] = mean;
        s[j] = square;
        g[j] = splat(0);
    }
    round_weights(l);
}

/* The flat layout has a layer's weights, then its biases. Both return where the next one starts. */
static float *unflatten(const Linear *l, float *padded, float *flat) {
    memset(padded, 0, l->out * l->pitch * sizeof(float));
    FOR(o, l->out) {
        memcpy(padded + o * l->pitch, flat, l->in * sizeof(float));
        flat += l->in;
    }
    FOR(o, l->biased * l->out)
        padded[o * l->pitch + l->in] = *flat++;
    return flat;
}

static float *flatten(const Linear *l, const float *padded, float *flat) {
    FOR(o, l->out) {
        memcpy(flat, padded + o * l->pitch, l->in * sizeof(float));
        flat += l->in;
    }
    FOR(o, l->biased * l->out)
        *flat++ = padded[o * l->pitch + l->in];
    return flat;
}
