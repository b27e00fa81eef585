"""Uncoded QAM through an amplifier and a dispersive channel, with precoding or decision feedback."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import oaconvolve

from fxmodem.models import channel
from fxmodem.models.arrays import Complexes
from fxmodem.models.constellation import Constellation
from fxmodem.models.errors import InputError
from fxmodem.models.precoding import thp
from fxmodem.models.precoding.design import Criterion, Multipath, design

OVERSAMPLING = 4
_SPAN = 32
_SILENCE = 256


@dataclass(frozen=True, eq=False)
class PrecodedLink:
    """`transmitter` acts on the waveform, which is `backoff_db` below an amplitude of 1.

    The receiver takes out the transmitter's mean gain, and with `tracks_phase` its mean phase too.
    """

    constellation: Constellation
    channel: Multipath
    scheme: Literal["thp", "dfe"] = "thp"
    criterion: Criterion = "mmse"
    transmitter: Callable[[Complexes], Complexes] | None = None
    backoff_db: float = 10.0
    tracks_phase: bool = True

    def symbol_error_rate(self, ebn0_db: float, symbols: int = 100_000, seed: int = 1) -> float:
        """Eb is the energy that is received for a bit."""
        if not (pulse := self.channel.pulse):
            raise InputError("this link simulates the waveform, so its channel needs a pulse")
        rng, side = np.random.default_rng(seed), thp.side_of(self.constellation)
        n0 = channel.noise_variance(ebn0_db, self.constellation.bits)
        equaliser, labels = design(self.channel, n0, self.criterion), rng.integers(side**2, size=symbols)
        sent = thp.grid_points(self.constellation)[labels]
        if self.scheme == "thp":
            sent = thp.Precoder(equaliser.response).process({"sample": sent})["sample"]
        level = math.sqrt(np.mean(abs(sent) ** 2))
        spaced = np.zeros((symbols + 2 * _SILENCE) * OVERSAMPLING, np.complex128)
        spaced[_SILENCE * OVERSAMPLING :: OVERSAMPLING][:symbols] = sent / level
        waveform = np.asarray(oaconvolve(spaced, pulse.taps(OVERSAMPLING, _SPAN), "same"), np.complex128)
        if self.transmitter:
            amplified = self.transmitter(waveform * math.sqrt(OVERSAMPLING) * 10 ** (-self.backoff_db / 20))
            gain = np.vdot(waveform, amplified) / np.vdot(waveform, waveform)
            waveform = amplified / (gain if self.tracks_phase else abs(gain))
        received = channel.add_noise(self.channel.echo(waveform, OVERSAMPLING), n0, rng)
        taps, delay = equaliser.front_end(OVERSAMPLING)
        samples = level * oaconvolve(received, taps)[delay + _SILENCE * OVERSAMPLING :: OVERSAMPLING][:symbols]
        receiver = thp.Receiver(side) if self.scheme == "thp" else thp.DecisionFeedback(equaliser.response, side)
        return float(np.mean(receiver.process({"sample": samples})["label"] != labels))
