// The far end of a Verilated bridge's serial port, bit by bit. Python calls it through ctypes.
#include <cstdint>

#include "Vtop.h"
#include "verilated.h"

namespace {

struct Board {
    VerilatedContext context;
    Vtop top{(context.threads(1), &context)};
    int since_start = -1;  // clocks into the byte that the board is sending
    unsigned heard = 0;
};

}  // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT void* board_open() { return new Board; }

EXPORT void board_close(void* board) { delete static_cast<Board*>(board); }

// Runs for the time of `slots` bytes, and sends the `count` of `in` during the first of them.
// Returns how many came into `out`, which must have room for `slots` + 1.
EXPORT int64_t board_run(void* handle, int64_t divisor, int64_t slots, const uint8_t* in, int64_t count, uint8_t* out) {
    Board& board = *static_cast<Board*>(handle);
    int64_t received = 0;
    for (int64_t clock = 0; clock < slots * 10 * divisor; ++clock) {
        const int64_t slot = clock / (10 * divisor), bit = clock / divisor % 10;
        board.top.rx = slot >= count || ((0x200 | in[slot] << 1) >> bit & 1);
        for (int level = 0; level < 2; ++level) {
            board.top.clk = level;
            board.top.eval();
        }
        if (board.since_start < 0 && board.top.tx) continue;
        if (++board.since_start % divisor != divisor / 2) continue;
        board.heard = board.heard >> 1 | board.top.tx << 9;
        if (board.since_start / divisor == 9) {
            if (board.top.tx) out[received++] = board.heard >> 1;
            board.since_start = -1;
        }
    }
    return received;
}
