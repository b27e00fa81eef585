"""The bit-true detector: a shortening filter, and a BCJR detector for its target."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pydantic

from fxmodem.fixed.bcjr import BcjrModel, BcjrParams
from fxmodem.fixed.bcjr.params import TrellisParams, check_size, only
from fxmodem.fixed.core.array import FixedArray
from fxmodem.fixed.core.format import Format
from fxmodem.fixed.core.params import Knob, Signal, Table
from fxmodem.fixed.core.port import FLAG, LAST, Field, Port
from fxmodem.fixed.fir import FirModel, FirParams, Taps, complex_taps
from fxmodem.models import pulses
from fxmodem.models.arrays import Beats, Codes
from fxmodem.models.constellation import constellation
from fxmodem.models.detection.trellis import alphabet_for
from fxmodem.models.errors import InputError
from fxmodem.models.frames import AlignedFilter, frame_pieces

if TYPE_CHECKING:
    from fxmodem.models.detection.links import Link
    from fxmodem.models.detection.shortening import Shortener

MOST_REACH, MOST_CHANNEL_TAPS = 128, 128
_NEGLIGIBLE_MISS = 1e-3  # of the noise at the filter's output: 0.004 dB
_INPUT_PEAK = 4  # times the RMS level of I or of Q


class _Channel(NamedTuple):
    """The settings that the design follows from, and that a reload can change."""

    channel: tuple[float | tuple[float, float], ...] | None
    pulse: str
    roll_off: float
    bandwidth: float
    duration: float
    packing: float
    esn0_db: float


@lru_cache(maxsize=16)
def _design(given: _Channel, memory: int) -> tuple["Link", "Shortener"]:
    from fxmodem.models.detection.links import Link

    n0 = 10 ** (-given.esn0_db / 10)
    if given.channel:
        taps = complex_taps(given.channel)
        link = Link.of_taps(taps, n0 * float(np.sum(abs(taps) ** 2)))
    else:
        shapes: dict[str, Callable[[], pulses.Pulse]] = {
            "rrc": lambda: pulses.RootRaisedCosine(given.roll_off),
            "rc": lambda: pulses.RaisedCosine(given.roll_off),
            "gaussian": lambda: pulses.Gaussian(given.bandwidth),
            "rectangular": lambda: pulses.Rectangular(given.duration),
            "prolate": lambda: pulses.Prolate(given.duration, given.bandwidth),
        }
        link = Link.of_pulse(shapes[given.pulse](), given.packing, n0)
    return link, link.shorten(memory)


@lru_cache(maxsize=256)
def _filter(given: _Channel, memory: int, reach: int | None, delay: int | None = None) -> "Shortener":
    link, ideal = _design(given, memory)
    for each in (*range(32), *range(32, MOST_REACH + 1, 16)) if reach is None else (reach,):
        design, missed = link.finite(ideal, 2 * each + 1, delay if given.channel else each)
        if missed < _NEGLIGIBLE_MISS * ideal.target[0].real:
            break
    # A pulse's filter is symmetric but for rounding.
    return design if given.channel else replace(design, front=np.asarray(design.front + design.front[::-1]) / 2)


class FrontParams(FirParams):
    """The detector's filter. Two flags ride along with each sample, and the taps may be any that fit."""

    reloadable: bool = False
    symmetric: bool = False

    def check(self) -> None:
        self.check_coefficients()

    def declare_ports(self) -> tuple[Port, Port]:
        riders = Field("keep", FLAG, "flag"), LAST
        samples, filtered = super().declare_ports()
        return Port(*samples, *riders), Port(*filtered, *riders)

    @property
    def pairs_taps(self) -> bool:
        return self.symmetric if self.reloadable else super().pairs_taps

    @cached_property
    def total(self) -> Format:
        if not self.reloadable:
            return super().total
        product = self.formats["input"] * self.formats["coefficient"]
        return product.summed(len(self.ideal_taps) * (1 + self.coefficients.is_complex))


class DetectorParams(TrellisParams):
    """A receiver for a channel with memory, given by its taps or by a pulse that is sent too fast."""

    channel: Taps = pydantic.Field(None, description="taps, one a symbol; without them, the pulse makes the channel")
    pulse: Literal["rrc", "rc", "gaussian", "rectangular", "prolate"] = pydantic.Field(
        "rrc", description="whose matched filter gives the input"
    )
    roll_off: float = pydantic.Field(0.2, ge=0, le=1, description="of rrc and rc")
    bandwidth: float = pydantic.Field(0.5, ge=0.1, le=2, description="of gaussian and prolate, in Nyquist rates")
    duration: float = pydantic.Field(1.0, ge=0.5, le=10, description="of rectangular and prolate, in Nyquist periods")
    packing: float = pydantic.Field(0.75, ge=0.1, le=2, description="τ: the symbol period in Nyquist periods")
    esn0_db: float = pydantic.Field(5.0, ge=-10, le=60, description="that the filter and the target are designed for")
    memory: int = pydantic.Field(2, ge=0, le=64, description="L: earlier symbols in the trellis")
    reach: int | None = pydantic.Field(None, ge=0, le=MOST_REACH, description="the filter has 2·reach + 1 taps")
    reloadable: bool = pydantic.Field(False, description="whether the filter and target can be changed at run time")

    @cached_property
    def _given_channel(self) -> _Channel:
        if self.channel:
            if len(self.channel) > MOST_CHANNEL_TAPS:
                raise InputError(f"params.channel has {len(self.channel)} taps, and the limit is {MOST_CHANNEL_TAPS}")
            for name in _Channel._fields[1:-1]:
                if getattr(self, name) != type(self).model_fields[name].default:
                    raise InputError(f"params.{name} describes a pulse, but params.channel is given. Remove one.")
        taps = complex_taps(self.channel or (1.0,)).astype(np.complex128)
        check_size(len(alphabet_for(constellation(self.constellation), taps).points), self.memory, "memory")
        return _Channel(*(getattr(self, name) for name in _Channel._fields))

    @property
    def link(self) -> "Link":
        return _design(self._given_channel, self.memory)[0]

    @property
    def shortener(self) -> "Shortener":
        """The optimum, whose filter has no limit on its length."""
        return _design(self._given_channel, self.memory)[1]

    @property
    def finite(self) -> "Shortener":
        """The same target behind the filter that is built."""
        return _filter(self._given_channel, self.memory, self.reach)

    @property
    def level(self) -> float:
        """The RMS level of the input, for symbols of unit energy."""
        return math.sqrt(self.link.spectrum.mean())

    def _trellis(self, formats: Mapping[str, Format], **settings: Any) -> BcjrParams:
        target = self.shortener.target.copy()
        target[0] = target[0].real
        return BcjrParams(formats, constellation=self.constellation, target=target, **settings)

    @cached_property
    def bcjr(self) -> BcjrParams:
        """The detector after the filter."""
        formats = {name: self.formats[name] for name in ("gain", "metric", "llr")}
        shared = {name: getattr(self, name) for name in ("rule", "training", "fold", "interleave", "reloadable")}
        return self._trellis({"input": self.formats["filtered"], **formats}, **shared)

    @cached_property
    def front(self) -> FrontParams:
        formats = {name: self.formats[name] for name in ("input", "coefficient")}
        settings = {"fold": self.fold, "reloadable": self.reloadable, "symmetric": not self.channel}
        return FrontParams({**formats, "output": self.formats["filtered"]}, taps=self.finite.front, **settings)

    def declare_signals(self, chosen: Mapping[str, Format]) -> Iterator[Signal]:
        integer = math.ceil(math.log2(_INPUT_PEAK * self.level / math.sqrt(2))) + 1
        yield Signal("input", Format(True, 10, 10 - integer), "the samples, for symbols of unit energy", "scale", 3, 17)
        integer = math.floor(math.log2(abs(self.finite.front.view(np.float64)).max())) + 2
        yield Signal("coefficient", Format(True, 11, 11 - integer), "the filter's taps", "scale", 3, 18)
        sample, *others = self._trellis({}).signals
        yield replace(sample, name="filtered", meaning="z, the filter's output", integer="clipped")
        yield from (replace(signal, meaning=signal.meaning.removesuffix(", and the priors")) for signal in others)

    def check(self) -> None:
        _ = self.front, self.bcjr  # each checks itself

    def declare_ports(self) -> tuple[Port, Port]:
        return Port(Field("sample", self.formats["input"], "complex"), LAST), self.bcjr.output_port

    @property
    def knobs(self) -> tuple[Knob, ...]:
        return Knob("reach", 0, MOST_REACH, len(self.finite.front) // 2), *self.bcjr.knobs

    @property
    def lag(self) -> int:
        return self.finite.delay + self.bcjr.lag

    @property
    def tables(self) -> tuple[Table, ...]:
        if not self.reloadable:
            return ()
        taps = self.front.coefficients
        return Table("taps", replace(taps, codes=taps.codes[: self.front.multiplied])), *self.bcjr.tables

    def tables_for(self, **settings: Any) -> dict[str, Any]:
        stated = {name: getattr(self, name) for name in (*_Channel._fields, "constellation", "memory")}
        other = DetectorParams(**{**stated, **only(settings, *_Channel._fields)})
        design = _filter(other._given_channel, self.memory, len(self.finite.front) // 2, self.finite.delay)
        is_complex = self.front.coefficients.is_complex
        if bool(other.channel) != bool(self.channel) or (design.front.imag.any() and not is_complex):
            kind = "a pulse" if not self.channel else "complex taps" if is_complex else "real taps"
            raise InputError(f"this design was built for {kind}, and can be reloaded only for the same")
        taps = (design.front if is_complex else design.front.real)[: self.front.multiplied]
        return {"taps": taps, **self.bcjr.tables_for(target=other.bcjr.target)}


class DetectorModel:
    """Takes the codes of `sample`, and gives those of `llr0`, `llr1`, …, one beat a symbol."""

    def __init__(self, params: DetectorParams) -> None:
        self.params = params
        self._bcjr = BcjrModel(params.bcjr)
        self._filter = AlignedFilter(self._start_filter, params.finite.delay)
        self._taps: FixedArray = params.front.coefficients
        self._waiting: Mapping[str, Codes] | None = None
        self.overflows: Counter[str] = self._bcjr.overflows

    def reload(self, tables: Mapping[str, Codes]) -> None:
        """Take new codes for `params.tables`: at once between frames, or else when the open one ends."""
        self._waiting = tables

    def _start_filter(self) -> Callable[[Beats], Beats]:
        if self._waiting:
            given, self._waiting = self._waiting, None
            mirrored = given["taps"][: len(self._taps.codes) - len(given["taps"])][::-1]
            self._taps = replace(self._taps, codes=np.concatenate([given["taps"], mirrored]))
            self._bcjr.reload(given)
        model = FirModel(self.params.front, self._taps)

        def process(beats: Beats) -> Beats:
            filtered = model.process(beats)
            self.overflows["filtered"] += model.overflows.pop("output")
            return filtered

        return process

    def process(self, beats: Beats) -> Beats:
        pieces = [self._bcjr.process(self._filter.feed(each["sample"], ended)) for each, ended in frame_pieces(beats)]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
