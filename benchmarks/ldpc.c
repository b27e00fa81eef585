/* The layered offset min-sum of fixed/min_sum.py, one frame at a time. A baseline only. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static inline int limited(int value, int low, int high) {
    return value < low ? low : value > high ? high : value;
}

void decode(int16_t *sums, int16_t *messages, const int64_t *starts, const int32_t *columns, int checks,
            int iterations, int most, int cap, int offset) {
    int rests[256];
    memset(messages, 0, starts[checks] * sizeof *messages);
    for (int turn = 0; turn < iterations; turn++) {
        for (int check = 0; check < checks; check++) {
            const int32_t *bits = columns + starts[check];
            int16_t *own = messages + starts[check];
            int degree = starts[check + 1] - starts[check], least = most, second = most, parity = 0;
            for (int edge = 0; edge < degree; edge++) {
                int rest = rests[edge] = limited(sums[bits[edge]] - own[edge], -most, most);
                int size = abs(rest), larger = size > least ? size : least;
                second = larger < second ? larger : second;
                least = size < least ? size : least;
                parity ^= rest;
            }
            int to_others = limited(least - offset, 0, cap), to_least = limited(second - offset, 0, cap);
            for (int edge = 0; edge < degree; edge++) {
                int rest = rests[edge], size = abs(rest) == least ? to_least : to_others;
                int sign = (parity ^ rest) >> 31, total = limited(rest + ((size ^ sign) - sign), -most, most);
                own[edge] = total - rest;
                sums[bits[edge]] = total;
            }
        }
    }
}
