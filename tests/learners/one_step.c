/* Runs both kernels on the files of the working folder, for a CPU on which there is no Python. */
#include <stdio.h>
#include <stdlib.h>

#include "forest.c"
#include "network.c"

static void *load(const char *name) {
    FILE *file = fopen(name, "rb");
    if (!file)
        return 0;
    void *content = malloc(1 << 22);
    return fread(content, 1, 1 << 22, file) < 1 << 22 ? content : 0;
}

static void save(const char *name, const float *values, long count) {
    FILE *file = fopen(name, "wb");
    fwrite(values, sizeof(float), count, file);
    fclose(file);
}

static Network *built(const Plan *plan) {
    long bytes = network_build(plan, 0);
    char *memory = memset(aligned_alloc(64, bytes), 0, bytes);
    network_build(plan, memory);
    return (Network *)memory;
}

int main(void) {
    long *sizes = load("sizes");
    if (load("roots")) {
        float *result = calloc(sizes[0] * sizes[4], sizeof(float));
        forest_predict(load("x"), load("roots"), load("first_output"), load("feature"),
                       load("threshold"), load("children"), load("value"), result, sizes[0],
                       sizes[1], sizes[2], sizes[3], sizes[4]);
        save("forecast", result, sizes[0] * sizes[4]);
        return 0;
    }
    Plan *plan = load("plan");
    long rows = sizes[0], weights = sizes[1];
    Examples data = {load("sequence"), load("static"), load("targets"), load("later"),
                     load("penalties")};
    float *numbers = load("numbers"), *forecast = malloc(rows * plan->outputs * sizeof(float));
    network_predict(built(load("predicting")), numbers, &data, rows, forecast);
    save("forecast", forecast, rows * plan->outputs);
    double loss = network_train(built(plan), numbers, &data, load("rows"), 1, rows, load("adam"));
    save("numbers", numbers, 3 * weights);
    printf("%.9g %s", loss, network_build_name());
}
