"""Recomputes published results."""

import logging
from typing import Any

from fxmodem.models.errors import choose
from fxmodem.published import multibeam, phase, precoding, satellite, shortening, snr

log = logging.getLogger(__name__)

RESULTS = {
    "phase-variance-ratios": phase.variance_ratios,
    "phase-rmse": phase.rmse,
    "phase-wordlength": phase.wordlength,
    "shortening-rate": shortening.rate,
    "shortening-gain": shortening.gain,
    "transmit-filter": shortening.transmit_filter,
    "time-packing": shortening.time_packing,
    "nonlinear-shortening": satellite.nonlinear_shortening,
    "satellite-efficiency": satellite.efficiency,
    "predistortion-loss": satellite.predistortion_loss,
    "thp-loss": precoding.loss,
    "thp-shaping": precoding.shaping,
    "thp-predistortion": precoding.predistortion,
    "multibeam": multibeam.gain,
    "snr-weights": snr.weights,
    "snr-frames": snr.frames,
}


def reproduce(*ids: str) -> list[dict[str, Any]]:
    """Published beside measured values for each of `ids`, or for all results if none is given."""
    results = []
    for name in [choose("result", each, RESULTS) for each in ids] or RESULTS:
        log.info(f"Reproducing {name}")
        outcome = RESULTS[name]()
        verdict = {"ok": not outcome.faults, "message": "; ".join(outcome.faults) or None}
        values = {"published": outcome.published, "measured": outcome.measured}
        results.append({"id": name, **verdict, "claim": outcome.claim, **values})
    return results
