/* An epoch of one member, or its forecasts, without a return to Python. */
#include "chain.h"
#include "discriminator.h"
#include "machine.h"

enum { MSE, RMSE, MAE, HUBER, CAUCHY, GRMSE };

typedef struct {
    const float *sequence, *features, *targets, *later, *penalties;
} Examples;

typedef struct {
    Plan plan;
    Arena arena;
    Chain chain;
    Perceptron successor;
    Discriminator discriminator;
    row *targets, *later, *penalties;
} Network;

/* What computes, for the key and the record of a fit. */
const char *network_build_name(void) {
    return INSTRUCTIONS ", " COMPILER;
}
int network_has_bfloat16(void) {
    return HAS_BFLOAT16;
}

/* Lay a network out in `memory`, which is zeroed and aligned. Without it, only count the bytes. */
long network_build(const Plan *plan, char *memory) {
    Network measured = {0};
    Network *n = memory ? (Network *)memory : &measured;
    n->plan = *plan;
    n->arena.memory = memory;
    take(&n->arena, sizeof(Network));
    n->chain = new_chain(&n->arena, plan);
    long seen = plan->steps * plan->channels + plan->features + plan->outputs;
    if (plan->collaborative)
        n->successor = new_perceptron(&n->arena, seen, (long[]){50, 20}, 2, plan->outputs, 0);
    if (plan->adversarial)
        n->discriminator = new_discriminator(&n->arena, plan->steps + 2 * plan->outputs);
    n->targets = take_rows(&n->arena, plan->outputs);
    n->later = take_rows(&n->arena, plan->outputs);
    n->penalties = take_rows(&n->arena, 3 * plan->outputs);
    return n->arena.used;
}

/* Lines `picks` of a table into the lanes of a tile. */
static void gather(row *tile, const float *table, long width, const int64_t picks[TILE]) {
    if (width < LANES) {
        FOR(lane, TILE)
            FOR(i, width)
                lanes(tile[i])[lane] = table[picks[lane] * width + i];
        return;
    }
    FOR_ROWS(j, v, (width + LANES - 1) / LANES) {
        long first = smaller(j * LANES, width - LANES);
        vec square[LANES];
        FOR_UNROLLED(r, LANES)
            memcpy(&square[r], table + picks[v * LANES + r] * width + first, sizeof(vec));
        transpose(square);
        FOR_UNROLLED(r, LANES)
            tile[first + r][v] = square[r];
    }
}

static void forecast(Network *n, const Examples *data, const int64_t picks[TILE]) {
    gather(n->chain.window, data->sequence, n->plan.steps * n->plan.channels, picks);
    gather(n->chain.features, data->features, n->plan.features, picks);
    chain_forward(&n->chain);
}

/* The Cauchy loss, log(1 + an example's mean squared error), which couples its outputs. */
static float score_cauchy(long outputs, Perceptron *p, const row *targets, const row share) {
    row spread = {0};
    FOR_ROWS(o, v, outputs) {
        vec miss = p->output[o][v] - targets[o][v];
        p->output_slopes[o][v] = 2 * miss / (float)outputs;
        spread[v] += miss * miss / (float)outputs;
    }
    FOR_ROWS(o, v, outputs)
        p->output_slopes[o][v] *= share[v] / (1 + spread[v]);
    float sum = 0;
    FOR(i, TILE)
        sum += lanes(share)[i] * log1pf(lanes(spread)[i]);
    return sum;
}

/* Rises from 0 at u = 0 to 1 at u = 1. */
static vec smooth_step(vec u, vec *slope) {
    vec x = at_most(at_least(2 * u - 1, -1), 1);
    vec size = where(x < 0, -x, x);
    *slope = 2 + x * x * (4 * size - 6);
    return 0.5f + x + x * x * x * (0.5f * size - 1);
}

/* gRMSE's weight of a miss, and its slope, as in training/grmse.py. */
static vec weigh(vec miss, vec too_high, vec too_low, vec mg_dl, vec *slope) {
    vec up, down;
    vec weight = 1 + too_high * smooth_step(miss * mg_dl / 10, &up) +
                 too_low * smooth_step(-miss * mg_dl / 20, &down);
    *slope = mg_dl * (too_high * up / 10 - too_low * down / 20);
    return weight;
}

/* The tile's share of the batch's mean error, whose slopes it leaves at the perceptron's outputs.
   RMSE counts as MSE here, since its root can only be taken once the batch is whole. */
static float score(const Network *n, Perceptron *p, const row *targets, const row share) {
    const Plan *plan = &n->plan;
    if (plan->loss == CAUCHY)
        return score_cauchy(plan->outputs, p, targets, share);
    vec sum = splat(0);
    FOR_ROWS(o, v, plan->outputs) {
        vec miss = p->output[o][v] - targets[o][v];
        vec slope = 2 * miss;
        vec loss = miss * miss;
        if (plan->loss == MAE) {
            slope = where(miss > 0, splat(1), where(miss < 0, splat(-1), splat(0)));
            loss = slope * miss;
        }
        if (plan->loss == HUBER) {
            slope = at_most(at_least(miss, -1), 1);
            loss = slope * (miss - 0.5f * slope);
        }
        if (plan->loss == GRMSE) {
            const row *own = n->penalties + o;
            vec rise, cost = weigh(miss, own[0][v], own[plan->outputs][v],
                                   own[2 * plan->outputs][v], &rise);
            slope = slope * cost + loss * rise;
            loss *= cost;
        }
        vec weight = share[v] / (float)plan->outputs;
        p->output_slopes[o][v] = weight * slope;
        sum += weight * loss;
    }
    return total(sum);
}

static void add_collaborative_loss(Network *n, const row share) {
    long window = n->plan.steps * n->plan.channels;
    long known = window + n->plan.features;
    Perceptron *stem = &n->chain.head;
    Perceptron *next = &n->successor;
    copy_rows(next->input, n->chain.window, window);
    copy_rows(next->input + window, n->chain.features, n->plan.features);
    copy_rows(next->input + known, stem->output, n->plan.outputs);
    perceptron_forward(next);
    score(n, next, n->later, share);
    perceptron_backward(next, known, n->plan.outputs);
    FOR_ROWS(o, v, n->plan.outputs)
        stem->output_slopes[o][v] += n->plan.collaborative * next->input_slopes[o][v];
}

static void add_adversarial_loss(Network *n, const row share) {
    Discriminator *d = &n->discriminator;
    Perceptron *stem = &n->chain.head;
    long horizon = PAD + n->plan.steps;
    long outputs = n->plan.outputs;
    row logits, flip;
    FOR(t, n->plan.steps)
        copy_rows(d->series + PAD + t, n->chain.window + t * n->plan.channels, 1);
    copy_rows(d->series + horizon + outputs, n->later, outputs);
    copy_rows(d->series + horizon, n->targets, outputs);
    discriminate(d, 1, share, logits);
    copy_rows(d->series + horizon, stem->output, outputs);
    discriminate(d, 0, share, logits);
    FOR(i, TILE)
        lanes(flip)[i] = -n->plan.adversarial * expf(fminf(-lanes(logits)[i], 60));
    FOR_ROWS(o, v, outputs)
        stem->output_slopes[o][v] += flip[v] * d->series_slopes[horizon + o][v];
}

static void prefetch(const float *table, long width, int64_t pick) {
    for (long i = 0; i < width + 15; i += 16)
        __builtin_prefetch(table + pick * width + smaller(i, width - 1));
}

/* Learn from `count` rows of a batch. Spare lanes repeat the last row, and count for nothing. */
static float learn_tile(Network *n, const Examples *data, const int64_t *rows, long count,
                        long batch, long left) {
    const Plan *plan = &n->plan;
    int64_t picks[TILE];
    row share;
    FOR(i, TILE) {
        picks[i] = rows[smaller(i, count - 1)];
        lanes(share)[i] = i < count ? 1.0f / batch : 0;
    }
    gather(n->targets, data->targets, plan->outputs, picks);
    if (data->later)
        gather(n->later, data->later, plan->outputs, picks);
    if (data->penalties)
        gather(n->penalties, data->penalties, 3 * plan->outputs, picks);
    forecast(n, data, picks);
    FOR(i, smaller(left - count, TILE)) {
        prefetch(data->sequence, plan->steps * plan->channels, rows[count + i]);
        prefetch(data->features, plan->features, rows[count + i]);
        prefetch(data->targets, plan->outputs, rows[count + i]);
    }
    float loss = score(n, &n->chain.head, n->targets, share);
    if (plan->collaborative)
        add_collaborative_loss(n, share);
    if (plan->adversarial)
        add_adversarial_loss(n, share);
    chain_backward(&n->chain);
    return loss;
}

#define EACH_LINEAR(l, n)                                                                          \
    for (Linear *l = n->arena.linears; l < n->arena.linears + n->arena.count; l++)

/* `numbers` is the flat weights and then Adam's two moments. Returns the mean loss. */
double network_train(Network *n, float *numbers, const Examples *data, const int64_t *rows,
                     long steps, long batch, const Adam *adam) {
    uint64_t mode = flush_denormals();
    float *flat = numbers;
    EACH_LINEAR(l, n) {
        flat = unflatten(l, l->weight, flat);
        round_weights(l);
    }
    EACH_LINEAR(l, n)
        flat = unflatten(l, l->mean, flat);
    EACH_LINEAR(l, n)
        flat = unflatten(l, l->square, flat);
    double sum = 0;
    FOR(step, steps) {
        float loss = 0;
        float scale = 1;
        for (long done = 0; done < batch; done += TILE) {
            long at = step * batch + done;
            loss += learn_tile(n, data, rows + at, smaller(TILE, batch - done), batch,
                               steps * batch - at);
        }
        if (n->plan.loss == RMSE || n->plan.loss == GRMSE) {
            loss = sqrtf(loss + 1e-12f);
            scale = 0.5f / loss;
        }
        if (n->plan.adversarial)
            discriminator_end_batch(&n->discriminator);
        EACH_LINEAR(l, n)
            linear_step(l, adam[step], scale);
        if (!isfinite(sum += loss))
            break;
    }
    flat = numbers;
    EACH_LINEAR(l, n)
        flat = flatten(l, l->weight, flat);
    EACH_LINEAR(l, n)
        flat = flatten(l, l->mean, flat);
    EACH_LINEAR(l, n)
        flat = flatten(l, l->square, flat);
    set_float_mode(mode);
    return sum / steps;
}

void network_predict(Network *n, float *weights, const Examples *data, long count, float *result) {
    uint64_t mode = flush_denormals();
    EACH_LINEAR(l, n)
        weights = unflatten(l, l->weight, weights);
    long outputs = n->plan.outputs;
    for (long first = 0; first < count; first += TILE) {
        int64_t picks[TILE];
        FOR(i, TILE)
            picks[i] = smaller(first + i, count - 1);
        forecast(n, data, picks);
        FOR(i, smaller(TILE, count - first))
            FOR(o, outputs)
                result[(first + i) * outputs + o] = lanes(n->chain.head.output[o])[i];
    }
    set_float_mode(mode);
}
