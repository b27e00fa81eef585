"""The `bcjr` and `detector` blocks, and the loss in dB by which both are judged."""

import math
import threading
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fxmodem.blocks import measurements
from fxmodem.blocks.contract import Block, Curve
from fxmodem.fixed.bcjr import BcjrModel, BcjrParams
from fxmodem.fixed.detector import DetectorModel, DetectorParams
from fxmodem.hdl.toolchain.parts import Part
from fxmodem.models.arrays import Beats, Codes
from fxmodem.models.constellation import constellation
from fxmodem.models.errors import InputError
from fxmodem.models.frames import last_flags
from fxmodem.sim.montecarlo import Metric, Trial

if TYPE_CHECKING:
    from fxmodem.hdl.bcjr import Bcjr
    from fxmodem.hdl.detector import Detector
    from fxmodem.models.detection.links import Link
    from fxmodem.models.detection.streaming import BcjrStream, DetectorStream
    from fxmodem.models.nonlinear.satellite import SatelliteLink

P = TypeVar("P", BcjrParams, DetectorParams)

_HIGHEST_RATE = 0.95  # of the bits sent; nearer to them, no change of SNR shows in the rate
_GUARD_DB, _SLOPE_SPAN_DB = 3.0, 1.0
_TRIAL_BRANCHES = 1 << 21
_PRIOR_MEAN = 1.0  # nats
_LEAST_LUTS_A_BIT = 3  # for each branch of a recursion: two carry chains and a choice
_HARDWARE_SETTINGS = ("rule", "training", "fold", "interleave", "reloadable", "reach")


@dataclass(frozen=True)
class _OperatingPoint:
    """Where the stimulus lies, in dB from the design; float's rate there in bits a symbol, and its slope by dB."""

    offset_db: float
    rate: float
    slope: float


def _rate(outputs: Beats, bits: Codes) -> float:
    from fxmodem.models.detection.rates import binned_bit_rate

    return binned_bit_rate([outputs[f"llr{bit}"] for bit in range(len(bits))], bits)


class _SoftDetector(Block[P]):
    """The score is the SNR at which a version of the block would reach float's information rate."""

    metric = Metric("SNR for float's rate", "dB", lambda needed: needed)
    default_budget = 0.1
    search_trials = 8

    def __init__(self) -> None:
        self._points: dict[str, _OperatingPoint] = {}
        self._lock = threading.Lock()

    @abstractmethod
    def _link(self, params: P) -> "Link | SatelliteLink": ...

    @abstractmethod
    def _design_snr_db(self, params: P) -> float: ...

    @abstractmethod
    def _trellis(self, params: P) -> BcjrParams: ...

    def _frames(self, params: P, rng: np.random.Generator, trials: int = 1) -> Callable[[float], Trial]:
        """One frame, at any offset from the design's Es/N0. Its truth is the bits, a row for each of a symbol."""
        points, trellis = constellation(params.constellation), self._trellis(params)
        count = trials * min(max(_TRIAL_BRANCHES // (trellis.branches_a_clock * trellis.fold), 4096), 1 << 14)
        sent = rng.integers(len(points.points), size=count)
        signal, noise = self._link(params).parts(points.points[sent], rng)
        bits, others = points.labels[sent].T.astype(np.int8), {"last": last_flags(count)}
        for bit, row in enumerate(bits if trellis.priors else ()):
            others[f"prior{bit}"] = rng.normal(_PRIOR_MEAN * (1 - 2 * row), math.sqrt(2 * _PRIOR_MEAN))

        def at(offset_db: float) -> Trial:
            columns = (signal + noise * 10 ** (-offset_db / 20)).reshape(count, -1).T
            return Trial(dict(zip(("sample", "halfway"), columns, strict=False)) | others, bits)

        return at

    def _operating_point(self, params: P) -> _OperatingPoint:
        key = repr({name: value for name, value in params.model_dump().items() if name not in _HARDWARE_SETTINGS})
        with self._lock:
            if key not in self._points:
                self._points[key] = self._calibrate(params)
            return self._points[key]

    def _calibrate(self, params: P) -> _OperatingPoint:
        frame = self._frames(params, np.random.default_rng(0), trials=2)

        def rate(offset_db: float) -> float:
            trial = frame(offset_db)
            return _rate(self.float_model(params).process(trial.inputs), trial.truth)

        offset, most = params.snr_offset_db, _HIGHEST_RATE * constellation(params.constellation).bits
        while (reached := rate(offset)) > most:
            offset -= 1 if reached < 1.05 * most else 3
        slope = (rate(offset + _SLOPE_SPAN_DB / 2) - rate(offset - _SLOPE_SPAN_DB / 2)) / _SLOPE_SPAN_DB
        return _OperatingPoint(offset, reached, slope)

    def stimulus(self, params: P, rng: np.random.Generator) -> Trial:
        return self._frames(params, rng)(self._operating_point(params).offset_db)

    def score(self, params: P, trial: Trial, outputs: Beats) -> float:
        point = self._operating_point(params)
        if point.slope < 1e-3:
            raise InputError(
                f"the rate stays at {point.rate:.3g} bits when the noise falls, so no loss can be given in dB. "
                "Interference limits this detector: give it more memory, or lower params.snr_offset_db."
            )
        shortfall = (point.rate - _rate(outputs, trial.truth)) / point.slope
        return self._design_snr_db(params) + point.offset_db + shortfall

    def restated(self, params: P) -> Metric:
        point = self._operating_point(params)
        snr_db = self._design_snr_db(params) + point.offset_db
        return Metric(
            "Information rate", "bit/symbol", lambda needed: point.rate - (needed - snr_db) * point.slope, True
        )

    def guards(self, params: P) -> list[dict[str, Any]]:
        # Noise dithers coarse rounding, so words that suit a weak signal can fail on a stronger one.
        return [{"snr_offset_db": min(params.snr_offset_db + _GUARD_DB, 20.0)}]

    def curve(self, params: P) -> Curve:
        highest = self._operating_point(params.replace(None, snr_offset_db=_GUARD_DB)).offset_db
        offsets = tuple(highest - below for below in (9.0, 7.5, 6.0, 4.5, 3.0, 1.5, 0.0) if highest - below >= -20)
        return Curve("snr_offset_db", f"SNR, from the design's {self._design_snr_db(params):.3g} (dB)", offsets)

    def check_fit(self, params: P, part: Part) -> None:
        trellis = self._trellis(params)
        luts = 3 * _LEAST_LUTS_A_BIT * trellis.state_metric.width * bool(trellis.memory)
        if luts * trellis.branches_a_clock > part.capacity.luts:
            raise InputError(
                f"{trellis.describe_size()}, and the limit on {part.name} is about {int(part.capacity.luts // luts):,} "
                "at these widths. Raise params.fold, or choose a smaller memory or a larger target.part."
            )
        trellis.check_hardware()


class BcjrBlock(_SoftDetector[BcjrParams]):
    name = "bcjr"
    summary = "A sliding-window max* BCJR detector with soft inputs and outputs, foldable"
    params_type = BcjrParams

    def float_model(self, params: BcjrParams) -> "BcjrStream":
        from fxmodem.models.detection.streaming import BcjrStream

        return BcjrStream(params.receiver)

    def fixed_model(self, params: BcjrParams) -> BcjrModel:
        return BcjrModel(params)

    def rtl(self, params: BcjrParams) -> "Bcjr":
        from fxmodem.hdl.bcjr import Bcjr

        params.check_hardware()
        return Bcjr(params)

    def _link(self, params: BcjrParams) -> "Link":
        from fxmodem.models.detection.links import Link

        return Link.of_target(params.g)

    def _design_snr_db(self, params: BcjrParams) -> float:
        return 10 * math.log10(params.g[0].real)

    def _trellis(self, params: BcjrParams) -> BcjrParams:
        return params


class DetectorBlock(_SoftDetector[DetectorParams]):
    name = "detector"
    summary = "A channel-shortening filter and a BCJR detector, for packed, dispersive or nonlinear links"
    params_type = DetectorParams

    def float_model(self, params: DetectorParams) -> "DetectorStream":
        from fxmodem.models.detection.streaming import DetectorStream

        return DetectorStream(params.shortener, params.bcjr.receiver)

    def fixed_model(self, params: DetectorParams) -> DetectorModel:
        return DetectorModel(params)

    def rtl(self, params: DetectorParams) -> "Detector":
        from fxmodem.hdl.detector import Detector

        params.bcjr.check_hardware()
        return Detector(params)

    def prepare(self, settings: dict[str, Any]) -> dict[str, Any]:
        return measurements.with_curve(settings)

    def input_level(self, params: DetectorParams) -> float:
        return params.level

    def _link(self, params: DetectorParams) -> "Link | SatelliteLink":
        return params.link

    def _design_snr_db(self, params: DetectorParams) -> float:
        return params.snr_db if params.amplifier else params.esn0_db

    def _trellis(self, params: DetectorParams) -> BcjrParams:
        return params.bcjr
