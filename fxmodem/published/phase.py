"""The results of chapter 5 of the thesis that docs/reproduce.md cites."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fxmodem.fixed import Format
from fxmodem.fixed.phase import PhaseModel, PhaseParams
from fxmodem.models import adc, channel, phase
from fxmodem.models.arrays import Complexes, Floats
from fxmodem.models.constellation import constellation
from fxmodem.models.jit import parallel_map
from fxmodem.published.outcome import Outcome, misses

_PHASE, _EBN0_DB = np.radians(20), 30
_BLOCK_LENGTHS = {"32qam": 1024, "128qam": 2048}
_BATCHES, _BLOCKS_A_BATCH = 125, 32
_SETTINGS: dict[str, dict[str, Any]] = {
    "4P": {"iterations": 0},
    "C8": {"start": "c8", "iterations": 0},
    "J1 from 4P": {},
    "J2 from 4P": {"method": "j2"},
    "J1 from C8": {"start": "c8"},
}

_Estimator = Callable[[Complexes], Floats]


def variance_ratios() -> Outcome:
    sizes = (16, 64, 256, 1024, 32, 128, 512, 2048)
    table: dict[Any, tuple[float, ...]] = {
        "j1": (2.01, 0.93, 0.81, 0.79, 0.06, 0.06, 0.05, 0.05),
        "j2": (2.01, 0.98, 0.86, 0.84, 0.09, 0.08, 0.08, 0.08),
    }
    published, measured = {}, {}
    for method, ratios in table.items():
        for size, ratio in zip(sizes, ratios, strict=True):
            label, name = f"{size}qam {method.upper()}", f"{size}qam"
            published[label] = ratio
            measured[label] = phase.asymptotic_variance(name, method) / phase.asymptotic_variance(name, "4p")
    claim = "Table 5.1: the asymptotic variance of J1 and J2 over that of 4P, without noise, within 0.01."
    return Outcome(claim, published, measured, misses(published, measured, dict.fromkeys(published, 0.01)))


def _rmse_degrees(name: str, estimators: Mapping[str, _Estimator]) -> dict[str, float]:
    """All the estimators on the same blocks, at the level that the converter is set for."""
    points, level = constellation(name), 1 / adc.full_scale(name)

    def batch(index: int) -> list[float]:
        rng = np.random.default_rng([1, index])
        symbols = points.draw(rng, (_BLOCKS_A_BATCH, _BLOCK_LENGTHS[name])) * np.exp(1j * _PHASE)
        received = level * channel.add_noise(symbols, channel.noise_variance(_EBN0_DB, points.bits), rng).ravel()
        return [float(np.mean(phase.wrap_quadrant(each(received) - _PHASE) ** 2)) for each in estimators.values()]

    errors = np.degrees(np.sqrt(np.mean(parallel_map(batch, _BATCHES), axis=0)))
    return {f"{name} {label}": float(error) for label, error in zip(estimators, errors, strict=True)}


def _in_float(name: str, label: str, samples: Complexes) -> Floats:
    return phase.PhaseEstimator(_BLOCK_LENGTHS[name], **_SETTINGS[label]).process({"sample": samples})["phase"]


def rmse() -> Outcome:
    cases = {
        "32qam": {"4P": 3.2, "C8": 0.71, "J1 from 4P": 0.81, "J2 from 4P": 0.98},
        "128qam": {"4P": 2.4, "C8": 0.91, "J1 from C8": 0.58, "J1 from 4P": 1.2},
    }
    published: dict[str, float] = {}
    measured: dict[str, float] = {}
    for name, values in cases.items():
        published |= {f"{name} {label}": value for label, value in values.items()}
        measured |= _rmse_degrees(name, {label: partial(_in_float, name, label) for label in values})
    tolerances = {label: 0.08 * value for label, value in published.items()}
    tolerances["128qam J1 from 4P"] = 0.2 * published["128qam J1 from 4P"]  # rare false maxima set this one
    claim = (
        "Figure 5.7: RMSE in degrees at 20° and an Eb/N0 of 30 dB, within 8% (20% for the last). "
        "The reference values are an independent calculation of that figure."
    )
    return Outcome(claim, published, measured, misses(published, measured, tolerances))


def _at_width(name: str, label: str, bits: int) -> _Estimator:
    """`bits` in every format, with the binary point after the first wherever the block leaves it free."""
    params = PhaseParams(constellation=name, block_length=_BLOCK_LENGTHS[name], **_SETTINGS[label])
    params = params.replace(
        {
            s.name: s.default.with_width(bits) if s.integer == "exact" else Format(s.default.signed, bits, bits - 1)
            for s in params.signals
        }
    )

    def estimate(samples: Complexes) -> Floats:
        codes = PhaseModel(params).process(params.input_port.encode({"sample": samples}))
        return params.output_port.decode(codes)["phase"]

    return estimate


def wordlength() -> Outcome:
    labels = ("J1 from 4P", "J2 from 4P", "C8")
    published: dict[str, str] = {}
    measured: dict[str, float] = {}
    faults = []
    for name in _BLOCK_LENGTHS:
        ideal = _rmse_degrees(name, {label: partial(_in_float, name, label) for label in labels})
        for bits in (10, 8):
            fixed = _rmse_degrees(name, {label: _at_width(name, label, bits) for label in labels})
            ratios = {f"{label}, {bits} bits": fixed[label] / ideal[label] for label in ideal}
            measured |= ratios
            published |= dict(zip(ratios, ["holds" if bits == 10 else "less"] * 2 + ["most"], strict=True))
            *iterative, c8 = ratios.values()
            if bits == 10 and max(iterative) > 1.1:
                faults.append(f"J1 or J2 loses {max(iterative) - 1:.0%} on {name} at 10 bits")
            if c8 <= max(iterative):
                faults.append(f"C8 does not lose the most on {name} at {bits} bits")
    claim = (
        "Section 5.6.2, as an order: at 10 bits throughout J1 and J2 hold (within 10%), and C8 loses the most. "
        "Measured is the RMSE over that of float. C8 loses far less here than in the thesis: see docs/reproduce.md."
    )
    return Outcome(claim, published, measured, faults)
