"""DVB-S2's own link through a transponder: a data predistorter, and a symbol-by-symbol demapper."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from fxmodem.models import channel
from fxmodem.models.arrays import Bits, Complexes, Floats, magnitude
from fxmodem.models.detection.soft import bit_llrs, weights_of
from fxmodem.models.nonlinear.transponder import Carrier
from fxmodem.sim.links.link import GUARD, Fresh, Link

_ROUNDS, _SEEN = 8, 4096


@dataclass(frozen=True, eq=False, kw_only=True)
class PredistortedLink(Link):
    """The block's output comes `delay` late. The receiver knows the frame's gain, and takes distortion for noise."""

    carrier: Carrier
    delay: int

    def transmit(self, block: Fresh, bits: Bits, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        wanted, count = self.points.map(bits[0]), bits.shape[1]
        labels = rng.integers(len(self.points.points), size=next_fast_len(count + 2 * GUARD)).astype(np.float64)
        labels[GUARD : GUARD + count] = bits[0] @ (1 << np.arange(self.points.bits)[::-1])
        received = self.carrier.matched(block().process({"label": labels})["sample"], rng)[GUARD + self.delay :, 0]
        gain = np.vdot(wanted, received[:count]) / np.vdot(wanted, wanted)
        noise = channel.add_noise(0 * wanted, self.carrier.matched_noise_variance(self.snr_db), rng)
        return received[:count] / gain, noise / gain

    def receive(self, block: Fresh, received: Complexes, noise_gain: float, priors: Floats, previous: Floats) -> Floats:
        distances = magnitude(received[:, None] - self.points.points) ** 2
        variance = max(float(distances.min(axis=1).mean()), 1e-12)
        for _ in range(_ROUNDS):  # of expectation and maximisation
            weights = weights_of(-distances[:_SEEN] / variance)
            variance = max(float(np.mean(np.sum(weights * distances[:_SEEN], axis=1) / weights.sum(axis=1))), 1e-12)
        return bit_llrs(self.points, -distances / variance)[None]
