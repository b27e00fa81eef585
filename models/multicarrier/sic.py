"""Soft interference cancellation on continuous carriers (Barbieri, Fertonani and Colavolpe, section VI)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxmodem.models.arrays import Beats, Complexes, Floats
from fxmodem.models.constellation import Constellation
from fxmodem.models.detection.soft import bit_llrs, point_metrics, soft_symbols
from fxmodem.models.frames import WindowedDetector, columns, on_carriers
from fxmodem.models.multicarrier.lattice import Lattice
from fxmodem.models.multicarrier.rates import interference_power


@dataclass(frozen=True, eq=False)
class Canceller:
    """Takes off the means of the neighbours within `reach` symbols and carriers, and counts their variances as noise.

    With a reach of (0, 0) it is the symbol-by-symbol receiver.
    """

    points: Constellation
    lattice: Lattice
    n0: float
    reach: tuple[int, int] = (1, 1)

    @cached_property
    def stencil(self) -> Complexes:
        return self.lattice.stencil(*self.reach)

    @cached_property
    def floor(self) -> float:
        """The noise, with the interference from beyond the reach."""
        return self.n0 + max(interference_power(self.lattice) - float(np.sum(abs(self.stencil) ** 2)), 0)

    def step(self, received: Complexes, beliefs: Floats, start: int = 0, is_sent: Any = True) -> Floats:
        """One iteration: the log likelihoods by time, carrier and point, from the log probabilities so far.

        `start` is the time of the first row, and `is_sent` is false where there is no symbol.
        """
        (times, carriers), (count, width) = self.reach, received.shape
        means, variances = (
            np.pad(each * is_sent, ((times, times), (carriers, carriers)))
            for each in soft_symbols(self.points, beliefs)
        )
        turn = math.tau * self.lattice.period * self.lattice.spacing * (start + np.arange(count))[:, None]
        cleared, doubt = received.astype(np.complex128), np.full(received.shape, self.floor)
        for (m, i), coupling in np.ndenumerate(self.stencil):
            cleared -= coupling * np.exp(1j * (i - carriers) * turn) * means[m : m + count, i : i + width]
            doubt += abs(coupling) ** 2 * variances[m : m + count, i : i + width]
        return np.asarray(-(abs(cleared[..., None] - self.points.points) ** 2) / doubt[..., None])

    def detect(
        self, received: Complexes, priors: Floats, previous: Floats | None = None, iterations: int = 2, **where: Any
    ) -> Floats:
        """Extrinsic LLRs by time, carrier and bit. Its own `previous` ones spare it from starting afresh."""
        known = point_metrics(self.points, priors)
        likelihoods = np.zeros(1) if previous is None else point_metrics(self.points, previous)
        for _ in range(iterations):
            likelihoods = self.step(received, known + likelihoods, **where)
        return bit_llrs(self.points, known + likelihoods) - priors


class SicStream(WindowedDetector):
    """Takes a `sample` for each carrier in turn, with `prior0`, … and any `previous0`, …."""

    def __init__(self, canceller: Canceller, carriers: int, iterations: int) -> None:
        self._canceller, self._carriers, self._iterations = canceller, carriers, iterations
        training = iterations * (canceller.reach[0] + 1) * carriers
        super().__init__(carriers, training, carriers + training, canceller.points.bits, np.float64)

    def solve(self, inputs: Beats, origin: int, symbols: range, out: NDArray[Any], shift: int) -> None:
        def grid(values: NDArray[Any]) -> NDArray[Any]:
            return on_carriers(values, self._carriers, origin)

        samples, bits = inputs["sample"], len(out)
        priors, previous = (grid(columns(inputs, name, bits)) for name in ("prior", "previous"))
        where = {"start": origin // self._carriers, "is_sent": grid(np.ones(len(samples), bool))}
        llrs = self._canceller.detect(grid(samples), priors, previous, self._iterations, **where).reshape(-1, bits)
        first = symbols.start - origin + origin % self._carriers
        out[:, symbols.start + shift : symbols.stop + shift] = llrs[first : first + len(symbols)].T
