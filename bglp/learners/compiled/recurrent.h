/* A recurrent cell run over a tile, and back through time. networks/cells.py has the equations. */
#pragma once
#include "linear.h"

#define PAIRED_RECURRENT_FROM 8

typedef enum { RNN, GRU, LSTM, PEEPHOLE } Cell;

typedef struct {
    Cell cell;
    long relu; /* in place of tanh */
    long steps, in, units, backwards;
    long kept; /* rows of `saved` between steps: 0 when only predicting, so that they stay in cache
                */
    Linear *gates, *from_hidden, *from_input, *peepholes;
    row *joined; /* for each step, the output of the one before and then its own input */
    row *saved;  /* for each step, blocks of `units` rows: the cell's gates and its memory */
    row *carried, *memory_slopes, *slopes, *peephole_slopes;
} Recurrent;

static Recurrent new_recurrent(Arena *arena, Cell cell, long relu, long steps, long in, long units,
                               long backwards, int training, int bfloat16) {
    long blocks = cell == RNN ? 0 : cell == GRU ? 4 : 5;
    long gates = cell == RNN ? 1 : cell == GRU ? 2 : 4;
    int paired = bfloat16 && units >= PAIRED_RECURRENT_FROM;
    Recurrent s = {cell, relu, steps, in, units, backwards, training * blocks * units};
    s.gates = new_linear(arena, units + in, gates * units, paired);
    if (cell == GRU) {
        s.from_hidden = new_linear(arena, units, units, paired);
        s.from_input = new_linear(arena, in, units, paired);
    }
    if (cell == PEEPHOLE) {
        s.peepholes = new_linear(arena, units, 3, 0);
        s.peepholes->biased = 0;
    }
    s.joined = take_rows(arena, (steps + 1) * (units + in));
    s.saved = take_rows(arena, steps * s.kept + blocks * units);
    s.carried = take_rows(arena, units + in);
    s.memory_slopes = take_rows(arena, units);
    s.slopes = take_rows(arena, 4 * units);
    s.peephole_slopes = take_rows(arena, 3 * units);
    return s;
}

INLINE row *joined_at(const Recurrent *s, long step) {
    return s->joined + step * (s->units + s->in);
}
INLINE row *saved_at(const Recurrent *s, long step) {
    return s->saved + (step + 1) * s->kept;
}
INLINE long time_of(const Recurrent *s, long step) {
    return s->backwards ? s->steps - 1 - step : step;
}
INLINE row *final_output(const Recurrent *s) {
    return joined_at(s, s->steps);
}
INLINE float peephole(const Recurrent *s, long gate, long u) {
    return s->peepholes->weight[gate * s->peepholes->pitch + u];
}

INLINE vec activate(vec x, long relu) {
    return relu ? at_least(x, 0) : fast_tanh(x);
}

/* The slope at the activation's input, from that at its output y. */
INLINE vec activate_backward(vec slope, vec y, long relu) {
    return relu ? where(y > 0, slope, splat(0)) : slope * (1 - y * y);
}

INLINE void lstm_forward(Recurrent *s, long step, int has_peepholes) {
    long n = s->units;
    long relu = s->relu;
    row *input_gate = saved_at(s, step);
    row *forget_gate = input_gate + n;
    row *candidate = forget_gate + n;
    row *output_gate = candidate + n;
    row *memory = output_gate + n;
    row *before = memory - s->kept;
    row *output = joined_at(s, step + 1);
    linear_forward(s->gates, joined_at(s, step), input_gate);
    if (!step)
        clear_rows(before, n);
    FOR_ROWS(u, v, n) {
        vec c = before[u][v];
        vec i =
            sigmoid(has_peepholes ? input_gate[u][v] + peephole(s, 0, u) * c : input_gate[u][v]);
        vec f =
            sigmoid(has_peepholes ? forget_gate[u][v] + peephole(s, 1, u) * c : forget_gate[u][v]);
        vec g = activate(candidate[u][v], relu);
        input_gate[u][v] = i;
        forget_gate[u][v] = f;
        candidate[u][v] = g;
        memory[u][v] = f * c + i * g;
    }
    FOR_ROWS(u, v, n) {
        vec c = memory[u][v];
        vec o =
            sigmoid(has_peepholes ? output_gate[u][v] + peephole(s, 2, u) * c : output_gate[u][v]);
        output_gate[u][v] = o;
        output[u][v] = o * activate(c, relu);
    }
}

INLINE void lstm_backward(Recurrent *s, long step, int has_peepholes) {
    long n = s->units;
    long relu = s->relu;
    row *input_gate = saved_at(s, step);
    row *forget_gate = input_gate + n;
    row *candidate = forget_gate + n;
    row *output_gate = candidate + n;
    row *memory = output_gate + n;
    row *before = memory - s->kept;
    row *d = s->slopes;
    row *dp = s->peephole_slopes;
    row *carried = s->carried;
    row *memory_slopes = s->memory_slopes;
    FOR_ROWS(u, v, n) {
        vec i = input_gate[u][v];
        vec f = forget_gate[u][v];
        vec g = candidate[u][v];
        vec o = output_gate[u][v];
        vec c = before[u][v];
        vec activated = activate(memory[u][v], relu);
        vec dh = carried[u][v] * o;
        vec d_o = dh * activated * (1 - o);
        vec dc = memory_slopes[u][v] + activate_backward(dh, activated, relu);
        if (has_peepholes)
            dc += d_o * peephole(s, 2, u);
        vec di = dc * i * g * (1 - i);
        vec df = dc * f * c * (1 - f);
        d[u][v] = di;
        d[n + u][v] = df;
        d[2 * n + u][v] = activate_backward(dc * i, g, relu);
        d[3 * n + u][v] = d_o;
        memory_slopes[u][v] =
            has_peepholes ? dc * f + di * peephole(s, 0, u) + df * peephole(s, 1, u) : dc * f;
        if (has_peepholes) {
            dp[u][v] += di * c;
            dp[n + u][v] += df * c;
            dp[2 * n + u][v] += d_o * memory[u][v];
        }
    }
}

static void gru_forward(Recurrent *s, long step) {
    long n = s->units;
    row *reset = saved_at(s, step);
    row *update = reset + n;
    row *from_hidden = update + n;
    row *candidate = from_hidden + n;
    row *before = joined_at(s, step);
    row *output = joined_at(s, step + 1);
    linear_forward(s->gates, before, reset);
    linear_forward(s->from_hidden, before, from_hidden);
    linear_forward(s->from_input, before + n, candidate);
    FOR_ROWS(u, v, 2 * n)
        reset[u][v] = sigmoid(reset[u][v]);
    FOR_ROWS(u, v, n) {
        vec g = activate(candidate[u][v] + reset[u][v] * from_hidden[u][v], s->relu);
        candidate[u][v] = g;
        output[u][v] = g + update[u][v] * (before[u][v] - g);
    }
}

/* Leaves in `carried` what does not pass through the gates. */
static void gru_backward(Recurrent *s, long step, long wanted) {
    long n = s->units;
    row *reset = saved_at(s, step);
    row *update = reset + n;
    row *from_hidden = update + n;
    row *candidate = from_hidden + n;
    row *before = joined_at(s, step);
    row *carried = s->carried;
    row *d = s->slopes;
    FOR_ROWS(u, v, n) {
        vec r = reset[u][v];
        vec z = update[u][v];
        vec g = candidate[u][v];
        vec dh = carried[u][v];
        vec dg = activate_backward(dh * (1 - z), g, s->relu);
        d[u][v] = dg * r * from_hidden[u][v] * (1 - r);
        d[n + u][v] = dh * z * (before[u][v] - g) * (1 - z);
        d[2 * n + u][v] = dg * r;
        d[3 * n + u][v] = dg;
        carried[u][v] = dh * z;
    }
    linear_learn(s->from_hidden, before, d + 2 * n);
    linear_learn(s->from_input, before + n, d + 3 * n);
    if (wanted)
        linear_backward(s->from_hidden, d + 2 * n, 0, n, carried, FROM_C);
    if (wanted > n)
        linear_backward(s->from_input, d + 3 * n, 0, s->in, carried + n, FROM_ZERO);
}

/* `outputs`, if wanted, has `width` rows for each time, of which this direction fills the first. */
static void recurrent_forward(Recurrent *s, const row *inputs, row *outputs, long width) {
    FOR(step, s->steps) {
        row *joined = joined_at(s, step);
        row *output = joined_at(s, step + 1);
        copy_rows(joined + s->units, inputs + time_of(s, step) * s->in, s->in);
        if (s->cell == RNN) {
            linear_forward(s->gates, joined, output);
            FOR_ROWS(u, v, s->units)
                output[u][v] = activate(output[u][v], s->relu);
        } else if (s->cell == GRU)
            gru_forward(s, step);
        else if (s->cell == LSTM)
            lstm_forward(s, step, 0);
        else
            lstm_forward(s, step, 1);
        if (outputs)
            copy_rows(outputs + time_of(s, step) * width, output, s->units);
    }
}

/* From the slopes of the final output, of every output, or both. Adds to `input_slopes`, if any. */
static void recurrent_backward(Recurrent *s, const row *final, const row *outputs, long width,
                               row *input_slopes) {
    long n = s->units;
    if (final)
        copy_rows(s->carried, final, n);
    else
        clear_rows(s->carried, n);
    clear_rows(s->memory_slopes, n);
    for (long step = s->steps - 1; step >= 0; step--) {
        long wanted = input_slopes ? n + s->in : step ? n : 0;
        if (outputs)
            add_rows(s->carried, outputs + time_of(s, step) * width, n);
        if (s->cell == RNN) {
            const row *h = joined_at(s, step + 1);
            const row *carried = s->carried;
            row *d = s->slopes;
            FOR_ROWS(u, v, n)
                d[u][v] = activate_backward(carried[u][v], h[u][v], s->relu);
        } else if (s->cell == GRU)
            gru_backward(s, step, wanted);
        else if (s->cell == LSTM)
            lstm_backward(s, step, 0);
        else
            lstm_backward(s, step, 1);
        linear_learn(s->gates, joined_at(s, step), s->slopes);
        if (wanted)
            linear_backward(s->gates, s->slopes, 0, wanted, s->carried,
                            s->cell == GRU ? FROM_C : FROM_ZERO);
        if (input_slopes)
            add_rows(input_slopes + time_of(s, step) * s->in, s->carried + n, s->in);
    }
    if (!s->peepholes)
        return;
    FOR(gate, 3)
        FOR(u, n) {
            const vec *slopes = s->peephole_slopes[gate * n + u];
            s->peepholes->gradient[gate * s->peepholes->pitch + u] += total(slopes[0] + slopes[1]);
        }
    clear_rows(s->peephole_slopes, 3 * n);
}
