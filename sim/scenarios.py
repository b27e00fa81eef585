"""What co-simulation sends to a block, and how it stalls the two streams."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxmodem.fixed.core.params import Params
from fxmodem.fixed.core.port import beat_count
from fxmodem.models.arrays import Beats

Stimulus = Callable[[np.random.Generator], Beats]
"""Gives a stretch of a block's typical input, in real units."""

_SOURCE_PAUSES, _SINK_PAUSES = (0.0, 0.1, 0.5), (0.0, 0.3, 0.7, 1.0)


@dataclass(frozen=True)
class Scenario:
    """A stream of codes that starts from reset. A side's pauses are chances of a stall on a clock."""

    name: str
    inputs: Beats
    source_pauses: tuple[float, ...] = (0.0,)
    sink_pauses: tuple[float, ...] = (0.0,)
    block_output: bool = False
    cut_by_reset: bool = False


def typical_codes(params: Params, stimulus: Stimulus, count: int, rng: np.random.Generator) -> Beats:
    pieces: list[Beats] = []
    while sum(map(beat_count, pieces)) < count:
        pieces.append(params.input_port.encode(stimulus(rng)))
    return {name: np.concatenate([piece[name] for piece in pieces])[:count] for name in pieces[0]}


def extreme_codes(params: Params, typical: Beats, rng: np.random.Generator) -> Beats:
    """As many beats as `typical`, in stretches: held and changing extremes, noise and weak signals."""
    count, stretch = beat_count(typical), max(params.group[0], 8)
    stretches = -(-count // stretch)

    def held(values: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(values, stretch)[:count]

    style, shift = held(rng.permutation(stretches) % 8), held(rng.random(stretches) ** 2)
    beats = params.input_port.zeros(count)
    for lane in params.input_port.lanes:
        low, high, width = lane.field.format.min_code, lane.field.format.max_code, lane.field.format.width
        corners = np.clip([low, low + 1, low // 2, -1, 0, 1, high // 2 + 1, high], low, high)
        noise, drop = rng.integers(low, high + 1, count), (shift * width).astype(np.int64)
        styles = [
            held(rng.choice(corners, stretches)),
            held(rng.choice([low, high], stretches)),
            rng.choice(corners, count),
            noise,
            noise >> drop,
            lane.of(typical) >> drop,
            (lane.of(typical) >> 1) + (noise >> drop + 1) * rng.integers(0, 2, count),
            held(rng.choice([low, 0, 0], stretches)),
        ]
        lane.of(beats)[:] = np.choose(style, styles)
    return beats


def default_length(group: int, samples_per_clock: float) -> int:
    """Input beats a scenario: enough groups to fill a block's buffers, within a bearable time."""
    return group * max(min(max(round(2000 * samples_per_clock**0.5) // group, 16), 65536 // group), 2)


def bench_scenarios(params: Params, stimulus: Stimulus, count: int, rng: np.random.Generator) -> list[Scenario]:
    def typical(length: int = count) -> Beats:
        return typical_codes(params, stimulus, length, rng)

    part_way = count // 2 + params.group[0] // 3
    return [
        Scenario("full rate", typical()),
        Scenario("extreme codes", extreme_codes(params, typical(), rng), (0.0, 0.1), (0.0, 0.3)),
        Scenario("blocked output", typical(), block_output=True),
        Scenario("before a reset", typical(part_way), _SOURCE_PAUSES, block_output=True, cut_by_reset=True),
        Scenario("random stalls after a reset", typical(), _SOURCE_PAUSES, _SINK_PAUSES),
    ]


def bulk_scenarios(params: Params, stimulus: Stimulus, total: int, rng: np.random.Generator) -> Iterator[Scenario]:
    """About `total` beats at full rate, in pieces short enough to play again with a waveform."""
    count = params.group[0] * max(32768 // params.group[0], 1)
    for index in range(total // count):
        typical = typical_codes(params, stimulus, count, rng)
        yield Scenario("long run", extreme_codes(params, typical, rng) if index % 2 else typical)
