"""The fixed timetable of the phase estimator. Clock 0 takes a block's last sample.

The iterations work on successive blocks at once and share one solver. Each has its own clock in
a period of `block_length`, so nothing inside arbitrates or waits.
"""

import itertools
from dataclasses import dataclass

from fxmodem.fixed.phase import PhaseParams
from fxmodem.hdl.microrotation import CordicCore

FOLD_LATENCY = 2
SQUARE_LATENCY = 3
"""From the operands of a square to its rounded and limited result."""
SUM_LATENCY = 2
"""From the clock on which an iteration turns to the next block, to its sum for the last one."""
READ_LEAD = 2
"""How long before the first iteration turns to a block the buffer is told to read it."""


@dataclass(frozen=True)
class Schedule:
    period: int
    polar: int
    """When a block's last sample is written to the buffer."""
    tick: int
    """When the start of a block is held, and the first chance to begin on it."""
    first_turn: int
    """When the first iteration turns to the block."""
    solver: int
    """The latency of the solver, padded until no two requests meet."""
    iterative: bool
    result: int
    """When the estimate leaves the solver."""

    @property
    def hop(self) -> int:
        """How far each iteration runs behind the one before."""
        return self.period + SUM_LATENCY + self.solver

    @property
    def buffer_depth(self) -> int:
        """A block can wait a whole period for its tick while the next one arrives."""
        return 2 * self.period + max(self.first_turn - self.polar, 0) + 2


def normaliser_shifts(width: int) -> list[int]:
    """Shifts that together can bring a single significant bit to the top of `width`."""
    return [1 << bit for bit in reversed(range((width - 1).bit_length()))]


def solver_latency(params: PhaseParams, iterative: bool) -> int:
    return 1 + len(normaliser_shifts(params.total.width)) + CordicCore.latency_of(params.solver, iterative) + 1


def statistics_latency(params: PhaseParams) -> int:
    """When a block's starting sum and its presence flag are complete."""
    return FOLD_LATENCY + {"supplied": 7, "4p": 7, "c8": 16}[params.start]


def plan_schedule(params: PhaseParams) -> Schedule:
    period, supplied = params.block_length, params.start == "supplied"
    requests = params.iterations + (not supplied)
    polar = FOLD_LATENCY + max(params.stages, SQUARE_LATENCY) + 1 if params.iterations else 0
    tick = statistics_latency(params) + 1
    # The first sample must be in the buffer before it is read.
    least_wait = max(polar - period + READ_LEAD + 1 - tick, READ_LEAD)

    def free_of_conflict(latency: int, interval: int) -> bool:
        slots = sorted(request * (latency + SUM_LATENCY) % period for request in range(requests))
        return all(later - slot >= interval for slot, later in itertools.pairwise([*slots, slots[0] + period]))

    # The iterative solver is a fraction of the size, so it is used wherever the block leaves it time.
    latency = max(solver_latency(params, True), least_wait)
    iterative = free_of_conflict(latency, CordicCore.latency_of(params.solver, True))
    while not (iterative or free_of_conflict(latency, 1)):
        latency += 1
    first_turn = tick + (least_wait if supplied else latency)
    result = first_turn + params.iterations * (period + SUM_LATENCY + latency)
    return Schedule(period, polar, tick, first_turn, latency, iterative, result)
