"""The results of chapter 2 of the precoding thesis, which docs/reproduce.md cites."""

import math
from dataclasses import replace

import numpy as np

from fxmodem.models.arrays import Complexes
from fxmodem.models.constellation import constellation
from fxmodem.models.nonlinear.amplifiers import GeneralisedSaleh
from fxmodem.models.nonlinear.predistorter import Predistorter, inverse_gains
from fxmodem.models.nonlinear.quality import peak_to_average_db
from fxmodem.models.precoding import thp
from fxmodem.models.precoding.design import Multipath, design
from fxmodem.models.precoding.link import PrecodedLink
from fxmodem.models.precoding.shaper import Cost, Shaper
from fxmodem.models.pulses import RootRaisedCosine
from fxmodem.published.outcome import Outcome, misses

_SYMBOLS = 200_000
_LONG_DEPTH = 64


def _urban() -> Multipath:
    return Multipath.of_echoes("urban", RootRaisedCosine(0.3))


def _symbols(name: str) -> Complexes:
    return np.random.default_rng(1).choice(thp.grid_points(constellation(name)), _SYMBOLS)


def _power_db(samples: Complexes) -> float:
    return 10 * math.log10(np.mean(abs(samples) ** 2))


def loss() -> Outcome:
    published = {"4qam": 1.25, "16qam": 0.28, "64qam": 0.06, "256qam": 0.02, "1024qam": 0.0}
    urban = design(_urban(), 1, "zf").response

    def loss_db(name: str, response: Complexes) -> float:
        symbols = _symbols(name)
        return _power_db(thp.Precoder(response).process({"sample": symbols})["sample"]) - _power_db(symbols)

    # The table is the limit for strong interference. That of Table 2.5 is too weak to spread 4-QAM evenly.
    strong = np.convolve(np.convolve(urban, urban), np.convolve(urban, urban))
    measured = {name: loss_db(name, strong) for name in published} | {"4qam on Table 2.5": loss_db("4qam", urban)}
    spectrum, tolerances = _urban().folded_spectrum(), {**dict.fromkeys(published, 0.05), "notch": 0.005}
    published["notch"], measured["notch"] = 0.06, float(spectrum.argmin() / len(spectrum))
    claim = (
        "Table 2.2: the precoding loss in dB under strong interference, within 0.05, measured on the channel of "
        "Table 2.5 four times over. That channel's notch is at 0.06 of the symbol rate."
    )
    return Outcome(claim, published, measured, misses(published, measured, tolerances))


def shaping() -> Outcome:
    response, beats = design(_urban(), 1, "zf").response, {"sample": _symbols("16qam")}
    plain = thp.Precoder(response).process(beats)["sample"]
    gains, peaks = {"energy, gain": 0.42, "fourth power, gain": 0.34}, {"THP, PAR99": 4.12}
    peaks |= {"energy, PAR99": 5.01, "fourth power, PAR99": 4.49}
    measured = {"THP, PAR99": peak_to_average_db(plain, 99)}
    for name, cost in (("energy", Cost()), ("fourth power", Cost("power", q=4))):
        shaped = Shaper(response, depth=_LONG_DEPTH, cost=cost).process(beats)["sample"][_LONG_DEPTH:]
        measured |= {
            f"{name}, gain": _power_db(plain) - _power_db(shaped),
            f"{name}, PAR99": peak_to_average_db(shaped, 99),
        }
    claim = "Table 2.4, in dB: shaping gains at least as much, and the 99% peak-to-average ratios are within 0.2."
    faults = [f"{label} is only {measured[label]:.2f}" for label, value in gains.items() if measured[label] < value]
    return Outcome(claim, gains | peaks, measured, faults + misses(peaks, measured, dict.fromkeys(peaks, 0.2)))


def predistortion() -> Outcome:
    tube = GeneralisedSaleh()

    def predistorted(waveform: Complexes) -> Complexes:
        return tube.normalised(Predistorter(inverse_gains(tube)).process({"sample": waveform})["sample"])

    measured, faults = dict[str, float](), []
    for scheme in ("thp", "dfe"):
        link = PrecodedLink(constellation("16qam"), _urban(), scheme, tracks_phase=False)
        rates = {
            name: replace(link, transmitter=transmitter).symbol_error_rate(ebn0_db, _SYMBOLS)
            for name, transmitter, ebn0_db in (
                ("floor without", tube.normalised, 40),
                ("floor with", predistorted, 40),
                ("at 12 dB, linear", None, 12),
                ("at 12 dB, with", predistorted, 12),
            )
        }
        tracking = replace(link, transmitter=tube.normalised, tracks_phase=True)
        rates["floor without, phase tracked"] = tracking.symbol_error_rate(40, _SYMBOLS)
        measured |= {f"{scheme}, {name}": rate for name, rate in rates.items()}
        if rates["floor without"] < 1e-4:
            faults.append(f"{scheme} has no floor to remove")
        if rates["floor with"] > 1e-5 or rates["at 12 dB, with"] > 1.1 * rates["at 12 dB, linear"]:
            faults.append(f"{scheme} with predistortion is worse than on a linear amplifier")
    claim = (
        "Section 2.5.1: at 10 dB of back-off, predistortion removes the floor in the symbol error rate of 16-QAM "
        "down to 1e-5, and leaves the rate of a linear amplifier, here within 10%. "
        "The height of the floor is not checked."
    )
    published: dict[str, float | str] = {"thp, floor without": 0.03, "dfe, floor without": 0.01}
    return Outcome(
        claim, published | dict.fromkeys(("thp, floor with", "dfe, floor with"), "under 1e-5"), measured, faults
    )
