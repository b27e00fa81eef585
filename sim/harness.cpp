// Streams beats through a Verilated block at full rate. Python calls it through ctypes.
// IN_BYTES and OUT_BYTES are the sizes of tdata; the host is little-endian, like the beats.
// If FRAMED is 1, a beat has one more byte, for tlast. RELOADS and REGISTERS say which other ports there are.
#include <cstdint>
#include <cstring>

#include "Vtop.h"
#include "verilated.h"

namespace {

struct Harness {
    VerilatedContext context;
    Vtop top{(context.threads(1), &context)};
};

void put(Vtop& top, const uint8_t* beat) {
    std::memcpy(static_cast<void*>(&top.s_axis_tdata), beat, IN_BYTES);
#if FRAMED
    top.s_axis_tlast = beat[IN_BYTES];
#endif
}

void get(const Vtop& top, uint8_t* beat) {
    std::memcpy(beat, &top.m_axis_tdata, OUT_BYTES);
#if FRAMED
    beat[OUT_BYTES] = top.m_axis_tlast;
#endif
}

}  // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT void* harness_open() { return new Harness; }

EXPORT void harness_reset(void* harness) {
    Vtop& top = static_cast<Harness*>(harness)->top;
    top.s_axis_tvalid = 0;
    top.m_axis_tready = 1;
#if RELOADS
    top.s_axis_reload_tvalid = 0;
#endif
#if REGISTERS
    top.s_axil_awvalid = top.s_axil_wvalid = top.s_axil_arvalid = 0;
#endif
    for (int half_clock = 0; half_clock < 8; ++half_clock) {
        top.rst = half_clock < 4;
        top.clk = half_clock & 1;
        top.eval();
    }
}

EXPORT void harness_close(void* harness) { delete static_cast<Harness*>(harness); }

// Sends `inputs` beats and collects `outputs`. Returns the clocks taken, or -1 after `patience`
// clocks on which no beat moved.
EXPORT int64_t harness_stream(void* harness, const uint8_t* in, int64_t inputs, uint8_t* out, int64_t outputs,
                              int64_t patience) {
    Vtop& top = static_cast<Harness*>(harness)->top;
    int64_t clocks = 0;
    for (int64_t sent = 0, received = 0, idle = 0; sent < inputs || received < outputs; ++clocks) {
        top.clk = 0;
        top.s_axis_tvalid = sent < inputs;
        top.m_axis_tready = received < outputs;
        if (sent < inputs) put(top, in + sent * (IN_BYTES + FRAMED));
        top.eval();
        const bool took = top.s_axis_tvalid && top.s_axis_tready;
        const bool gave = top.m_axis_tvalid && top.m_axis_tready;
        if (gave) get(top, out + received * (OUT_BYTES + FRAMED));
        sent += took;
        received += gave;
        idle = took || gave ? 0 : idle + 1;
        if (idle > patience) return -1;
        top.clk = 1;
        top.eval();
    }
    return clocks;
}
