/* Sums of decision trees. forest.py describes the arrays, and checks them first. */
#include <stdint.h>

enum { BLOCK = 512, INTERLEAVED = 8 };

/* A block of rows goes through every tree while it is in cache. Rows go several at a time and
   without branching, so that their loads overlap. */
void forest_predict(const float *x, const int32_t *roots, const int32_t *first_output,
                    const int32_t *feature, const float *threshold, const int32_t *children,
                    const float *value, float *result, long rows, long columns, long trees,
                    long width, long outputs) {
    for (long block = 0; block < rows; block += BLOCK)
        for (long tree = 0; tree < trees; tree++)
            for (long first = block; first < block + BLOCK && first < rows; first += INTERLEAVED) {
                const float *line[INTERLEAVED];
                long node[INTERLEAVED], moved;
                for (int i = 0; i < INTERLEAVED; i++) {
                    line[i] = x + (first + i < rows ? first + i : first) * columns;
                    node[i] = roots[tree];
                }
                do {
                    moved = 0;
#pragma GCC unroll 8
                    for (int i = 0; i < INTERLEAVED; i++) {
                        long at = node[i];
                        node[i] = children[2 * at + (line[i][feature[at]] > threshold[at])];
                        moved |= node[i] ^ at;
                    }
                } while (moved);
                for (int i = 0; i < INTERLEAVED && first + i < rows; i++)
                    for (long o = 0; o < width; o++)
                        result[(first + i) * outputs + first_output[tree] + o] +=
                            value[node[i] * width + o];
            }
}
