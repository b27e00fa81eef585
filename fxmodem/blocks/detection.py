"""The `bcjr` and `detector` blocks."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, TypeVar

from fxmodem.blocks import measurements
from fxmodem.blocks.soft import SoftDetector
from fxmodem.fixed.bcjr import BcjrModel, BcjrParams
from fxmodem.fixed.detector import DetectorModel, DetectorParams
from fxmodem.hdl.toolchain.parts import Part
from fxmodem.models.constellation import constellation
from fxmodem.models.errors import InputError
from fxmodem.sim.links.link import DetectorLink

if TYPE_CHECKING:
    from fxmodem.hdl.bcjr import Bcjr
    from fxmodem.hdl.detector import Detector
    from fxmodem.models.detection.streaming import BcjrStream, DetectorStream

P = TypeVar("P", BcjrParams, DetectorParams)

_TRIAL_BRANCHES = 1 << 21
_LEAST_LUTS_A_BIT = 3  # for each branch of a recursion: two carry chains and a choice


class _TrellisDetector(SoftDetector[P]):
    @abstractmethod
    def _trellis(self, params: P) -> BcjrParams: ...

    def trial_symbols(self, params: P) -> int:
        trellis = self._trellis(params)
        return min(max(_TRIAL_BRANCHES // (trellis.branches_a_clock * trellis.fold), 4096), 1 << 14)

    def check_fit(self, params: P, part: Part) -> None:
        trellis = self._trellis(params)
        luts = 3 * _LEAST_LUTS_A_BIT * trellis.state_metric.width * bool(trellis.memory)
        if luts * trellis.branches_a_clock > part.capacity.luts:
            raise InputError(
                f"{trellis.describe_size()}, and the limit on {part.name} is about {int(part.capacity.luts // luts):,} "
                "at these widths. Raise params.fold, or choose a smaller memory or a larger target.part."
            )
        trellis.check_hardware()


class BcjrBlock(_TrellisDetector[BcjrParams]):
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

    def link(self, params: BcjrParams) -> DetectorLink:
        from fxmodem.models.detection.links import Link

        return DetectorLink(
            points=constellation(params.constellation),
            snr_db=10 * math.log10(params.g[0].real),
            takes_priors=params.priors,
            parts=Link.of_target(params.g).parts,
        )

    def _trellis(self, params: BcjrParams) -> BcjrParams:
        return params


class DetectorBlock(_TrellisDetector[DetectorParams]):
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
        return measurements.with_taps(measurements.with_curve(settings), "channel")

    def input_level(self, params: DetectorParams) -> float:
        return params.level

    def link(self, params: DetectorParams) -> DetectorLink:
        return DetectorLink(
            points=constellation(params.constellation),
            snr_db=params.snr_db if params.amplifier else params.esn0_db,
            density=params.design_channel.density,
            takes_priors=params.priors,
            is_es_n0=not params.amplifier,
            parts=params.link.parts,
        )

    def designed_for(self, params: DetectorParams, snr_db: float) -> dict[str, Any]:
        return {"snr_db" if params.amplifier else "esn0_db": snr_db}

    def _trellis(self, params: DetectorParams) -> BcjrParams:
        return params.bcjr
