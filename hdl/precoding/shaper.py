"""RTL of the shaper.

Every survivor has a small RAM for its path and one complex multiplier. For each symbol the path is read from
the parent's RAM, a word a clock, and is multiplied and written back as it passes. Taps beyond the depth
act on decided symbols, in more units of the same kind.
"""

from dataclasses import dataclass

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from fxmodem.fixed.precoding.shaper import ShaperParams
from fxmodem.hdl.core.memory import lookup, multiplex, simple_ram, wrapping_increment
from fxmodem.hdl.core.pipeline import hold, register, wire
from fxmodem.hdl.core.stream import StreamComponent, drive_output, paced


@dataclass(frozen=True)
class _Survivor:
    total: Signal
    alive: Signal
    from_upper: Signal
    """Whether its parent is the one in the upper half of the states."""


def _is_less(a: Value, b: Value) -> Value:
    """Of two costs that wrap round."""
    return (a - b)[len(a) - 1]


class _Datapath:
    """`at[c]` is high c clocks after a symbol came in. Word j of a path is asked for at clock j."""

    def __init__(self, m: Module, params: ShaperParams, starts: Value, sample: Value) -> None:
        self._m, self._params, depth = m, params, params.depth
        self._width, self.at = params.formats["symbol"].width, [register(m, starts, "at0", reset=True)]
        for clock in range(1, params.clocks + 1):
            self.at.append(register(m, self.at[-1], f"at{clock}", reset=True))
        self._step, is_reading, self._is_fresh = Signal(range(depth)), Signal(), Signal(init=1)
        m.d.sync += is_reading.eq(starts | is_reading & ~self.at[depth - 1])
        with m.If(is_reading):
            m.d.sync += self._step.eq(wrapping_increment(self._step, depth))
        with m.If(self.at[depth]):
            m.d.sync += self._is_fresh.eq(0)
        self._read_at = wire(m, wrapping_increment(self._step, depth)[: len(self._step)], "read_at")
        self._write_at, self._writes = (
            register(m, self._step, "write_at", 2),
            register(m, is_reading, "writes", 2, True),
        )
        self._sums = register(m, self._writes, "sums", 2, reset=True)

        states = range(params.states)
        self._survivors = [
            _Survivor(
                Signal(params.path_bits, name=f"total{state}", reset_less=True),
                Signal(name=f"alive{state}", init=state == 0),
                Signal(name=f"from_upper{state}", reset_less=True),
            )
            for state in states
        ]
        stored = [Signal(2 * self._width, name=f"stored{state}") for state in states]
        symbols = [Signal(2 * self._width, name=f"symbol{state}", reset_less=True) for state in states]
        # At the last step the RAMs give each path's oldest word, as just rewritten.
        self.decided = hold(m, self.at[depth], multiplex(m, stored, self._leader(), "oldest"), "decided")
        for survivor, word in zip(self._survivors, stored, strict=True):
            sign = hold(m, self.at[depth], word[self._width - 1], "oldest_sign")
            with m.If(self.at[depth + 1] & (sign != self.decided[self._width - 1])):
                m.d.sync += survivor.alive.eq(0)

        shift, half = params.total.fraction - params.axis_bits - 1, 1 << params.formats["coefficient"].fraction - 1
        i, q = (hold(m, starts, sample[part], f"given_{part}") for part in "iq")
        wanted = [
            register(m, (part.shift_left(shift) + half)[: params.total.width], "wanted") for part in (i + q, q - i)
        ]
        common, taps = self._decided_feedback(wanted), self._taps(len(params.feedback) // depth - 1)
        for state, survivor in enumerate(self._survivors):
            words = [
                Mux(self.at[depth], self._branch(symbols, parent, state), stored[parent])
                for parent in self._parents(state)
            ]
            word, feedback = self._unit(f"path{state}", Mux(survivor.from_upper, *words[::-1]), taps)
            m.d.comb += stored[state].eq(word)
            parts = (
                (a - b)[params.total.width - self._width :][: self._width]
                for a, b in zip(common, feedback, strict=True)
            )
            with m.If(self.at[depth + 5]):
                m.d.sync += symbols[state].eq(Cat(parts))
        self._choose(symbols)

    def _parents(self, state: int) -> tuple[int, int]:
        return state >> 1, state + self._params.states >> 1

    def _branch(self, symbols: list[Signal], parent: int, state: int) -> Value:
        """The symbol on the way from `parent` to `state`, by the scrambler 1 + D + D^s."""
        flips = (state ^ parent ^ 2 * parent // self._params.states) & 1
        return symbols[parent] ^ (1 << self._width - 1 | 1 << 2 * self._width - 1) if flips else symbols[parent]

    def _taps(self, unit: int) -> list[Value]:
        m, rows = self._m, self._params.feedback[unit * self._params.depth :][: self._params.depth]
        return [register(m, lookup(m, column.tolist(), self._step, "tap"), "tap", 2) for column in rows.T]

    def _unit(self, name: str, incoming: Value, taps: list[Value]) -> tuple[Value, list[Value]]:
        """What its RAM gives, and the sum of its products, which is whole at clock depth + 4."""
        m, width = self._m, self._params.total.width
        word = register(m, Mux(self._is_fresh, 0, incoming), f"{name}_word")
        parts = word[: self._width].as_signed(), word[self._width :].as_signed()
        (ac, ad), (bc, bd) = ([register(m, part * tap, f"{name}_product") for part in parts] for tap in taps)
        sums = []
        for exact in (ac - bd, ad + bc):
            term, total = register(m, exact, f"{name}_term"), Signal(width, name=f"{name}_sum", reset_less=True)
            with m.If(self.at[3]):
                m.d.sync += total.eq(0)
            with m.Elif(self._sums):
                m.d.sync += total.eq(total + term)
            sums.append(total)
        return simple_ram(m, name, word, self._write_at, self._read_at, self._writes), sums

    def _decided_feedback(self, wanted: list[Value]) -> list[Value]:
        """`wanted` less the interference of the decided symbols, from clock depth + 5."""
        m, params, newest = self._m, self._params, self.decided
        for unit in reversed(range(len(params.feedback) // params.depth - 1)):
            stored = Signal(2 * self._width, name=f"decided{unit}_stored")
            word, sums = self._unit(f"decided{unit}", Mux(self.at[params.depth], newest, stored), self._taps(unit))
            m.d.comb += stored.eq(word)
            newest = hold(m, self.at[params.depth], stored, f"decided{unit}_oldest")
            wanted = [(a - b)[: params.total.width] for a, b in zip(wanted, sums, strict=True)]
        return [register(m, part, "common") for part in wanted]

    def _leader(self) -> Value:
        """The first of the cheapest survivors, a clock later for each bit of a state."""
        m, bits = self._m, self._params.states.bit_length() - 1
        row = [(each.total, each.alive, Const(state, bits)) for state, each in enumerate(self._survivors)]
        while len(row) > 1:
            pairs, row = zip(row[::2], row[1::2], strict=True), []
            for low, high in pairs:
                takes_high = wire(m, high[1] & (~low[1] | _is_less(high[0], low[0])), "takes_high")
                total, alive, state = (
                    register(m, Mux(takes_high, b, a), "leader") for a, b in zip(low, high, strict=True)
                )
                row.append((total, alive, state))
        return row[0][2]

    def _cost(self, symbol: Value) -> Value:
        m, params = self._m, self._params
        tops = (symbol[end - params.coarse_bits : end] for end in (self._width, 2 * self._width))
        # A part's square is that of its complement, which halves the table.
        magnitudes = (top[:-1] ^ top[-1].replicate(len(top) - 1) for top in tops)
        table = params.squares[: len(params.squares) // 2].tolist()
        u, v = (register(m, lookup(m, table, magnitude, "square"), "square") for magnitude in magnitudes)
        energy = register(m, u + v, "energy")
        return (
            energy if params.cost == "energy" else register(m, lookup(m, params.costs.tolist(), energy, "cost"), "cost")
        )

    def _choose(self, symbols: list[Signal]) -> None:
        m, params = self._m, self._params
        for state, survivor in enumerate(self._survivors):
            low, high = (self._survivors[parent] for parent in self._parents(state))
            costs = (
                self._cost(wire(m, self._branch(symbols, parent, state), "branch")) for parent in self._parents(state)
            )
            totals = [
                register(m, (each.total + cost)[: params.path_bits], "through")
                for each, cost in zip((low, high), costs, strict=True)
            ]
            takes_high = wire(m, high.alive & (~low.alive | _is_less(totals[1], totals[0])), "takes_high")
            with m.If(self.at[params.clocks]):
                m.d.sync += [
                    survivor.total.eq(Mux(takes_high, totals[1], totals[0])),
                    survivor.alive.eq(low.alive | high.alive),
                    survivor.from_upper.eq(takes_high),
                ]


class Shaper(StreamComponent):
    """Takes a symbol every `clocks`, and gives the precoded one from `depth` symbols before."""

    def __init__(self, params: ShaperParams) -> None:
        self.params = params
        super().__init__(params, latency=params.depth + 4, samples_per_clock=1 / params.clocks)

    def elaborate(self, platform: object) -> Module:
        m, datapath, params, width = Module(), Module(), self.params, self.params.formats["symbol"].width
        is_free = paced(datapath, self.i.valid, params.clocks)
        search = _Datapath(datapath, params, self.i.valid & is_free, self.i.payload.sample)
        u, v = search.decided[:width].as_signed(), search.decided[width:].as_signed()
        beat = register(datapath, Cat(u - v, u + v), "turned_back")
        m.d.comb += self.i.ready.eq(drive_output(m, self.o, datapath, search.at[params.depth + 2], beat) & is_free)
        return m
