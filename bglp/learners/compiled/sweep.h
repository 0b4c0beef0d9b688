/* A recurrent cell run over a tile, and back through time. networks/recurrent.py has the equations. */
#pragma once
#include "linear.h"

#define PAIRED_SWEEP_FROM 8

typedef enum { RNN, GRU, LSTM, PEEPHOLE } Cell;

typedef struct {
    Cell cell;
    long relu; /* in place of tanh */
    long steps, in, units, backwards;
    long kept; /* rows of `saved` between steps: 0 when only predicting, so that they stay in cache */
    Linear *gates, *recalled, *fresh, *peepholes;
    row *joined; /* for each step, the output of the one before and then its own input */
    row *saved;  /* for each step, blocks of `units` rows: the cell's gates and its memory */
    row *carried, *memory_slopes, *slopes, *peephole_slopes;
} Sweep;

static Sweep new_sweep(Arena *arena, Cell cell, long relu, long steps, long in, long units, long backwards, int training, int bfloat16) {
    long blocks = cell == RNN ? 0 : cell == GRU ? 4 : 5, gates = cell == RNN ? 1 : cell == GRU ? 2 : 4;
    int paired = bfloat16 && units >= PAIRED_SWEEP_FROM;
    Sweep s = {cell, relu, steps, in, units, backwards, training * blocks * units};
    s.gates = new_linear(arena, units + in, gates * units, paired);
    if (cell == GRU) {
        s.recalled = new_linear(arena, units, units, paired);
        s.fresh = new_linear(arena, in, units, paired);
    }
    if (cell == PEEPHOLE) (s.peepholes = new_linear(arena, units, 3, 0))->biased = 0;
    s.joined = take_rows(arena, (steps + 1) * (units + in));
    s.saved = take_rows(arena, steps * s.kept + blocks * units);
    s.carried = take_rows(arena, units + in), s.memory_slopes = take_rows(arena, units);
    s.slopes = take_rows(arena, 4 * units), s.peephole_slopes = take_rows(arena, 3 * units);
    return s;
}

INLINE row *joined_at(const Sweep *s, long step) { return s->joined + step * (s->units + s->in); }
INLINE row *saved_at(const Sweep *s, long step) { return s->saved + (step + 1) * s->kept; }
INLINE long time_of(const Sweep *s, long step) { return s->backwards ? s->steps - 1 - step : step; }
INLINE row *final_output(const Sweep *s) { return joined_at(s, s->steps); }
INLINE float peep(const Sweep *s, long gate, long u) { return s->peepholes->weight[gate * s->peepholes->pitch + u]; }

INLINE vec activate(vec x, long relu) { return relu ? at_least(x, 0) : squash(x); }

/* The slope at the activation's input, from that at its output y. */
INLINE vec activate_backward(vec slope, vec y, long relu) {
    return relu ? where(y > 0, slope, splat(0)) : slope * (1 - y * y);
}

INLINE void lstm_forward(Sweep *s, long step, int peeps) {
    long n = s->units, relu = s->relu;
    row *input_gate = saved_at(s, step), *forget_gate = input_gate + n, *candidate = forget_gate + n, *output_gate = candidate + n;
    row *memory = output_gate + n, *before = memory - s->kept, *output = joined_at(s, step + 1);
    linear_forward(s->gates, joined_at(s, step), input_gate);
    if (!step) clear_rows(before, n);
    FOR_ROWS(u, v, n) {
        vec c = before[u][v];
        vec i = sigmoid(peeps ? input_gate[u][v] + peep(s, 0, u) * c : input_gate[u][v]);
        vec f = sigmoid(peeps ? forget_gate[u][v] + peep(s, 1, u) * c : forget_gate[u][v]);
        vec g = activate(candidate[u][v], relu);
        input_gate[u][v] = i, forget_gate[u][v] = f, candidate[u][v] = g, memory[u][v] = f * c + i * g;
    }
    FOR_ROWS(u, v, n) {
        vec c = memory[u][v], o = sigmoid(peeps ? output_gate[u][v] + peep(s, 2, u) * c : output_gate[u][v]);
        output_gate[u][v] = o, output[u][v] = o * activate(c, relu);
    }
}

INLINE void lstm_backward(Sweep *s, long step, int peeps) {
    long n = s->units, relu = s->relu;
    row *input_gate = saved_at(s, step), *forget_gate = input_gate + n, *candidate = forget_gate + n, *output_gate = candidate + n;
    row *memory = output_gate + n, *before = memory - s->kept, *d = s->slopes, *dp = s->peephole_slopes;
    row *carried = s->carried, *memory_slopes = s->memory_slopes;
    FOR_ROWS(u, v, n) {
        vec i = input_gate[u][v], f = forget_gate[u][v], g = candidate[u][v], o = output_gate[u][v], c = before[u][v];
        vec shown = activate(memory[u][v], relu), dh = carried[u][v] * o;
        vec d_o = dh * shown * (1 - o), dc = memory_slopes[u][v] + activate_backward(dh, shown, relu);
        if (peeps) dc += d_o * peep(s, 2, u);
        vec di = dc * i * g * (1 - i), df = dc * f * c * (1 - f);
        d[u][v] = di, d[n + u][v] = df, d[2 * n + u][v] = activate_backward(dc * i, g, relu), d[3 * n + u][v] = d_o;
        memory_slopes[u][v] = peeps ? dc * f + di * peep(s, 0, u) + df * peep(s, 1, u) : dc * f;
        if (peeps) dp[u][v] += di * c, dp[n + u][v] += df * c, dp[2 * n + u][v] += d_o * memory[u][v];
    }
}

static void gru_forward(Sweep *s, long step) {
    long n = s->units;
    row *reset = saved_at(s, step), *update = reset + n, *recalled = update + n, *candidate = recalled + n;
    row *before = joined_at(s, step), *output = joined_at(s, step + 1);
    linear_forward(s->gates, before, reset);
    linear_forward(s->recalled, before, recalled);
    linear_forward(s->fresh, before + n, candidate);
    FOR_ROWS(u, v, 2 * n) reset[u][v] = sigmoid(reset[u][v]);
    FOR_ROWS(u, v, n) {
        vec g = activate(candidate[u][v] + reset[u][v] * recalled[u][v], s->relu);
        candidate[u][v] = g, output[u][v] = g + update[u][v] * (before[u][v] - g);
    }
}

/* Leaves in `carried` what does not pass through the gates. */
static void gru_backward(Sweep *s, long step, long wanted) {
    long n = s->units;
    row *reset = saved_at(s, step), *update = reset + n, *recalled = update + n, *candidate = recalled + n;
    row *before = joined_at(s, step), *carried = s->carried, *d = s->slopes;
    FOR_ROWS(u, v, n) {
        vec r = reset[u][v], z = update[u][v], g = candidate[u][v], dh = carried[u][v];
        vec dg = activate_backward(dh * (1 - z), g, s->relu);
        d[u][v] = dg * r * recalled[u][v] * (1 - r), d[n + u][v] = dh * z * (before[u][v] - g) * (1 - z);
        d[2 * n + u][v] = dg * r, d[3 * n + u][v] = dg, carried[u][v] = dh * z;
    }
    linear_learn(s->recalled, before, d + 2 * n);
    linear_learn(s->fresh, before + n, d + 3 * n);
    if (wanted) linear_backward(s->recalled, d + 2 * n, 0, n, carried, FROM_C);
    if (wanted > n) linear_backward(s->fresh, d + 3 * n, 0, s->in, carried + n, FROM_ZERO);
}

/* `outputs`, if wanted, has `width` rows for each time, of which this sweep fills the first. */
static void sweep_forward(Sweep *s, const row *inputs, row *outputs, long width) {
    FOR(step, s->steps) {
        row *joined = joined_at(s, step), *output = joined_at(s, step + 1);
        copy_rows(joined + s->units, inputs + time_of(s, step) * s->in, s->in);
        if (s->cell == RNN) {
            linear_forward(s->gates, joined, output);
            FOR_ROWS(u, v, s->units) output[u][v] = activate(output[u][v], s->relu);
        } else if (s->cell == GRU) gru_forward(s, step);
        else s->cell == LSTM ? lstm_forward(s, step, 0) : lstm_forward(s, step, 1);
        if (outputs) copy_rows(outputs + time_of(s, step) * width, output, s->units);
    }
}

/* From the slopes of the final output, of every output, or both. Adds to `input_slopes`, if any. */
static void sweep_backward(Sweep *s, const row *final, const row *outputs, long width, row *input_slopes) {
    long n = s->units;
    final ? copy_rows(s->carried, final, n) : clear_rows(s->carried, n);
    clear_rows(s->memory_slopes, n);
    for (long step = s->steps - 1; step >= 0; step--) {
        long wanted = input_slopes ? n + s->in : step ? n : 0;
        if (outputs) add_rows(s->carried, outputs + time_of(s, step) * width, n);
        if (s->cell == RNN) {
            const row *h = joined_at(s, step + 1), *carried = s->carried;
            row *d = s->slopes;
            FOR_ROWS(u, v, n) d[u][v] = activate_backward(carried[u][v], h[u][v], s->relu);
        } else if (s->cell == GRU) gru_backward(s, step, wanted);
        else s->cell == LSTM ? lstm_backward(s, step, 0) : lstm_backward(s, step, 1);
        linear_learn(s->gates, joined_at(s, step), s->slopes);
        if (wanted) linear_backward(s->gates, s->slopes, 0, wanted, s->carried, s->cell == GRU ? FROM_C : FROM_ZERO);
        if (input_slopes) add_rows(input_slopes + time_of(s, step) * s->in, s->carried + n, s->in);
    }
    if (!s->peepholes) return;
    FOR(gate, 3) FOR(u, n) {
        const vec *slopes = s->peephole_slopes[gate * n + u];
        s->peepholes->gradient[gate * s->peepholes->pitch + u] += total(slopes[0] + slopes[1]);
    }
    clear_rows(s->peephole_slopes, 3 * n);
}
