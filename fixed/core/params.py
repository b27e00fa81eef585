"""The parameter object of a block: validated settings and named formats."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from fxmodem.fixed.core.array import FixedArray, quantize
from fxmodem.fixed.core.format import Format
from fxmodem.fixed.core.port import Port
from fxmodem.fixed.core.settings import Settings, faults_by_key
from fxmodem.models.arrays import Beats, Codes
from fxmodem.models.errors import InputError, suggest

RELOAD_BITS = 32


@dataclass(frozen=True)
class Signal:
    """A named format. `integer` says what decides its integer bits.

    `range`: the search gives it the fewest with which it never overflows. `clipped`: it may also saturate,
    as far as that costs next to nothing. `scale`: they set the block's scale, so only the user changes them.
    `exact`: the algorithm needs those of the default.
    """

    name: str
    default: Format
    meaning: str
    integer: Literal["range", "clipped", "scale", "exact"] = "range"
    min_width: int = 2
    max_width: int = 24

    def check(self, chosen: Format) -> Format:
        width = min(max(chosen.width, self.min_width), self.max_width)
        if chosen.width != width:
            fault = f"it takes {self.min_width} to {self.max_width} bits"
        elif chosen.signed != self.default.signed:
            fault = f"it must be {'signed' if self.default.signed else 'unsigned'}"
        elif self.integer == "exact" and chosen.integer != self.default.integer:
            fault = f"its width less its fraction bits must be {self.default.integer}"
        elif abs(chosen.integer) > 32:
            fault = "its width less its fraction bits must be within ±32"
        else:
            return chosen
        raise InputError(
            f"formats.{self.name} is {chosen}, but {fault} ({self.meaning}). Try {self.default.with_width(width)}."
        )


@dataclass(frozen=True)
class Knob:
    """A whole-number setting that buys accuracy with hardware, and that the search may change."""

    name: str
    low: int
    high: int
    value: int


@dataclass(frozen=True)
class Table:
    """Coefficients that can be reloaded at run time, with the values they have until then."""

    name: str
    initial: FixedArray


def only(settings: dict[str, Any], *names: str) -> dict[str, Any]:
    """The `settings` of a reload, if they are among the `names` that one can change."""
    if fixed := [name for name in settings if name not in names]:
        raise InputError(f"{fixed[0]} cannot change at run time; what can is {', '.join(names)}")
    return settings


class Params(Settings):
    """Settings as keywords, and `formats` by signal name; those left out take their defaults.

    A subclass declares its settings as fields, and derives every other format and table once,
    in cached properties. The bit-true model and the RTL both read them from here.
    """

    _given: dict[str, Format] = PrivateAttr()

    def __init__(self, /, formats: Mapping[str, Format | str] | None = None, **settings: Any) -> None:
        with faults_by_key(type(self), "params."):
            super().__init__(**settings)
        self._given = {}
        for name, text in (formats or {}).items():
            try:
                self._given[name] = Format.parse(text)
            except InputError as error:
                raise InputError(f"formats.{name}: {error}") from None
        for name in self._given:
            if name not in self.formats:
                raise InputError(f"formats.{name} is not a signal with these settings. {suggest(name, self.formats)}")
        self.check()

    @classmethod
    def checked_alone(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        """All settings, with the defaults of those left out. Each is checked, but not whether they go together."""
        unfinished = cls.__new__(cls)
        with faults_by_key(cls, "params."):
            Settings.__init__(unfinished, **settings)
        return unfinished.model_dump()

    @abstractmethod
    def declare_signals(self, chosen: Mapping[str, Format]) -> Iterator[Signal]:
        """Yield the named formats. `chosen` holds those yielded so far, so defaults can follow them."""

    @abstractmethod
    def declare_ports(self) -> tuple[Port, Port]:
        """The input and the output stream."""

    def check(self) -> None:
        """Raise `InputError` if the settings and formats do not go together."""

    @cached_property
    def _resolved(self) -> tuple[tuple[Signal, ...], dict[str, Format]]:
        signals: list[Signal] = []
        chosen: dict[str, Format] = {}
        for signal in self.declare_signals(chosen):
            signals.append(signal)
            width = min(max(signal.default.width, signal.min_width), signal.max_width)
            chosen[signal.name] = signal.check(self._given.get(signal.name, signal.default.with_width(width)))
        return tuple(signals), chosen

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self._resolved[0]

    @property
    def formats(self) -> Mapping[str, Format]:
        return MappingProxyType(self._resolved[1])

    @property
    def pinned_formats(self) -> Mapping[str, Format]:
        """The formats that were given, which a search leaves alone."""
        return MappingProxyType(self._given)

    @property
    def knobs(self) -> tuple[Knob, ...]:
        return ()

    @cached_property
    def _ports(self) -> tuple[Port, Port]:
        return self.declare_ports()

    @property
    def input_port(self) -> Port:
        return self._ports[0]

    @property
    def output_port(self) -> Port:
        return self._ports[1]

    @property
    def group(self) -> tuple[int, int]:
        """So many input beats give so many output beats."""
        return 1, 1

    @property
    def samples_a_beat(self) -> int:
        """So many of the input's first fields are consecutive samples of one signal."""
        return 1

    @property
    def lag(self) -> int:
        """The input beats whose output waits for more input, or for the end of the frame."""
        return 0

    def output_count(self, inputs: int, open_frame: int | None = None) -> int:
        """The output beats that the first `inputs` input beats give, if the last `open_frame` are in an open frame."""
        waiting = min(inputs if open_frame is None else open_frame, self.lag)
        return (inputs - waiting) // self.group[0] * self.group[1]

    @property
    def first_need(self) -> int:
        """The input beats that the first output needs."""
        return self.group[0] + self.lag

    @property
    def counted(self) -> tuple[str, ...]:
        """The signals whose overflows the RTL counts, if the design has registers."""
        return ()

    @property
    def controls(self) -> tuple[Table, ...]:
        """Single numbers that a register can change at any time. The bit-true model takes them through `adjust`."""
        return ()

    @property
    def tables(self) -> tuple[Table, ...]:
        """What the reload port takes, in order. Without tables there is no such port."""
        return ()

    def tables_for(self, **settings: Any) -> Mapping[str, NDArray[Any]]:
        """The real values of `tables` that would make this hardware work with other settings."""
        raise NotImplementedError

    def reload_codes(self, **settings: Any) -> dict[str, Codes]:
        """The codes of `tables` for other settings, which a bit-true model's `reload` takes."""
        if not self.tables:
            raise InputError("this design has nothing to reload; see params.reloadable")
        values, codes = self.tables_for(**settings), {}
        for table in self.tables:
            quantised = quantize(values[table.name], table.initial.format, "half_even")
            if quantised.overflows:
                raise InputError(
                    f"with {settings}, the {table.name} table reaches {abs(values[table.name]).max():.3g}, which "
                    f"{table.initial.format} cannot hold. Build the design for the largest values."
                )
            codes[table.name] = quantised.codes
        return codes

    def reload_words(self, codes: Mapping[str, Codes]) -> Codes:
        """What to send to the reload port for `codes`: one 32-bit word a number."""
        return np.concatenate([codes[table.name].ravel() for table in self.tables]) & (1 << RELOAD_BITS) - 1

    def replace(self, formats: Mapping[str, Format | str] | None = None, **settings: Any) -> Self:
        """A copy with some settings or formats changed."""
        stated = self.model_dump(exclude_unset=True)
        return type(self)({**self._given, **(formats or {})}, **{**stated, **settings})

    @property
    def stated(self) -> dict[str, Any]:
        """The keywords that make these parameters again."""
        return {
            "formats": {name: str(each) for name, each in self._given.items()},
            **self.model_dump(exclude_unset=True),
        }


class Model(Protocol):
    """A stream processor. Any cutting of the input into calls gives the same output."""

    def process(self, beats: Beats) -> Beats: ...


class BitTrueModel(Model, Protocol):
    """A model on integer codes, with the count of overflows so far by signal name."""

    overflows: Counter[str]
