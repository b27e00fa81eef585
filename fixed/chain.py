"""Blocks in series, as the parameters and the bit-true model of one block."""

import bisect
import contextlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, TypeVar

import numpy as np
import pydantic

from fxmodem.fixed.core.array import FixedArray
from fxmodem.fixed.core.format import Format, Overflow
from fxmodem.fixed.core.params import Knob, Params, Signal, Table
from fxmodem.fixed.core.port import LAST, Field, Port, beat_count
from fxmodem.models.arrays import Beats, BlockCutter, Codes
from fxmodem.models.errors import InputError

_Named = TypeVar("_Named", Signal, Knob, Table)
_Value = TypeVar("_Value")


def of_stage(stage: str, values: Mapping[str, _Value]) -> dict[str, _Value]:
    """Those of `values` whose keys begin with the name of `stage`, without it."""
    return {key.partition(".")[2]: value for key, value in values.items() if key.partition(".")[0] == stage}


@contextlib.contextmanager
def faults_of(stage: str) -> Iterator[None]:
    """Put the stage's name into the keys that a refusal names."""
    try:
        yield
    except InputError as error:
        message, keys = re.subn(r"\b(params|formats)\.(?=\w)", rf"\1.{stage}.", str(error))
        raise InputError(message if keys else f"{stage}: {message}") from None


@dataclass(frozen=True)
class Joint:
    """Brings the field `source` of one stage to the field `target` of the next, rounding half to even."""

    source: Field
    target: Field

    @property
    def overflow(self) -> Overflow:
        return "wrap" if self.target.kind == "angle" else "saturate"

    @property
    def is_exact(self) -> bool:
        return self.source.format | self.target.format == self.target.format


def _joints(before: str, given: Port, after: str, wanted: Port) -> list[Joint]:
    """Fields meet by name. A stage that takes only one has the first that the stage before it gives."""
    joints = []
    for target in wanted.data_fields:
        fallback = given.fields[0] if len(wanted.data_fields) == 1 else None
        source = next((field for field in given if field.name == target.name), fallback)
        if source is None or (source.kind != target.kind and {source.kind, target.kind} != {"llr", "real"}):
            offer = ", ".join(f"{field.name} ({field.kind})" for field in given.data_fields)
            raise InputError(
                f"{after} takes {target.name} ({target.kind}), and {before} gives {offer}. "
                "Change the order or the settings."
            )
        joints.append(Joint(source, target))
    return joints


class ChainParams(Params):
    """Every name is that of a stage, a dot, and the stage's own. `chain_of` makes the class for some stages."""

    members: ClassVar[Mapping[str, type[Params]]]

    @cached_property
    def stages(self) -> dict[str, Params]:
        stages, settings = {}, self.model_dump(exclude_unset=True)
        for name, kind in self.members.items():
            with faults_of(name):
                stages[name] = kind(of_stage(name, self.pinned_formats), **of_stage(name, settings))
        return stages

    def _gathered(self, pick: Callable[[Params], tuple[_Named, ...]]) -> tuple[_Named, ...]:
        return tuple(
            replace(each, name=f"{name}.{each.name}") for name, stage in self.stages.items() for each in pick(stage)
        )

    def declare_signals(self, chosen: Mapping[str, Format]) -> Iterator[Signal]:
        yield from self._gathered(lambda stage: stage.signals)

    @cached_property
    def joints(self) -> dict[str, list[Joint]]:
        """By the stage that they lead into."""
        return {
            after: _joints(before, first.output_port, after, second.input_port)
            for (before, first), (after, second) in pairwise(self.stages.items())
        }

    @cached_property
    def is_framed(self) -> bool:
        return any(stage.input_port.is_framed for stage in self.stages.values())

    def check(self) -> None:
        _, has_frames = self.joints, False
        for name, stage in self.stages.items():
            has_frames |= stage.input_port.is_framed
            if self.is_framed and (stage.group[1] > 1 or (has_frames and stage.group[0] > 1)):
                raise InputError(
                    f"{name} gives {stage.group[1]} beats for {stage.group[0]}, and this chain has frames. There a "
                    "stage may only decimate, and only before the first with frames. Split the chain."
                )

    def declare_ports(self) -> tuple[Port, Port]:
        stages, marks = list(self.stages.values()), [LAST] * self.is_framed
        return Port(*stages[0].input_port.data_fields, *marks), Port(*stages[-1].output_port.data_fields, *marks)

    @cached_property
    def shares(self) -> dict[str, Fraction]:
        """The beats that reach each stage for one that enters the chain."""
        shares, share = {}, Fraction(1)
        for name, stage in self.stages.items():
            shares[name], share = share, share * Fraction(stage.group[1], stage.group[0])
        return shares

    @cached_property
    def group(self) -> tuple[int, int]:
        groups = [self.shares[name] / stage.group[0] for name, stage in self.stages.items()]
        inputs = math.lcm(*(each.denominator for each in groups))
        return inputs, int(inputs * groups[-1]) * list(self.stages.values())[-1].group[1]

    @property
    def samples_a_beat(self) -> int:
        return next(iter(self.stages.values())).samples_a_beat

    @property
    def lag(self) -> int:
        return sum(math.ceil(stage.lag / self.shares[name]) for name, stage in self.stages.items())

    def output_count(self, inputs: int, open_frame: int | None = None) -> int:
        closed = 0 if open_frame is None else inputs - open_frame
        for stage in self.stages.values():
            inputs, closed = stage.output_count(inputs, inputs - closed), stage.output_count(closed, 0)
        return inputs

    @property
    def first_need(self) -> int:
        return bisect.bisect_left(range(self.group[0] + self.lag + 1), 1, key=self.output_count)

    @property
    def knobs(self) -> tuple[Knob, ...]:
        return self._gathered(lambda stage: stage.knobs)

    @property
    def tables(self) -> tuple[Table, ...]:
        return self._gathered(lambda stage: stage.tables)

    @property
    def controls(self) -> tuple[Table, ...]:
        return self._gathered(lambda stage: stage.controls)

    @property
    def counted(self) -> tuple[str, ...]:
        names = []
        for name, stage in self.stages.items():
            can_clip = any(not joint.is_exact and joint.overflow != "wrap" for joint in self.joints.get(name, ()))
            names += [f"{name}.{each}" for each in ("input",) * can_clip + stage.counted]
        return tuple(names)

    def tables_for(self, **settings: Any) -> dict[str, Any]:
        reloadable = [name for name, stage in self.stages.items() if stage.tables]
        if strays := [key for key in settings if key.partition(".")[0] not in reloadable]:
            raise InputError(f"{strays[0]} is not a setting of a stage that reloads; those are {', '.join(reloadable)}")
        return {
            f"{name}.{table}": values
            for name in reloadable
            for table, values in self.stages[name].tables_for(**of_stage(name, settings)).items()
        }


def chain_of(members: Mapping[str, type[Params]]) -> type[ChainParams]:
    fields: dict[str, Any] = {
        f"{stage}.{name}": (field.annotation, field)
        for stage, kind in members.items()
        for name, field in kind.model_fields.items()
    }
    made: type[ChainParams] = pydantic.create_model("Chain", __base__=ChainParams, **fields)  # type: ignore[type-var]
    made.members = dict(members)
    return made


class Series:
    """Passes beats through the `models` of the stages, in real units. It takes `last` round those without frames."""

    def __init__(self, params: ChainParams, models: Mapping[str, Any]) -> None:
        self.params, self._models = params, models
        self._cutters = {name: BlockCutter(stage.group[0]) for name, stage in params.stages.items()}
        self._marks = {name: np.zeros(0, bool) for name in models}

    def _join(self, stage: str, joint: Joint, values: Any) -> Any:
        return values

    def _step(self, name: str, beats: Beats) -> Beats:
        if not self.params.is_framed or self.params.stages[name].input_port.is_framed:
            return self._models[name].process(beats)  # type: ignore[no-any-return]
        outputs = self._models[name].process({key: values for key, values in beats.items() if key != "last"})
        ends = self._cutters[name].cut({"last": beats.get("last", np.zeros(beat_count(beats), bool))})["last"]
        marks, count = np.append(self._marks[name], ends.any(axis=1)), beat_count(outputs)
        self._marks[name] = marks[count:]
        return {**outputs, "last": marks[:count]}

    def process(self, beats: Beats) -> Beats:
        for name in self._models:
            if joints := self.params.joints.get(name):
                marks = {"last": beats["last"]} if self.params.is_framed else {}
                beats = {j.target.name: self._join(name, j, beats[j.source.name]) for j in joints} | marks
            beats = self._step(name, beats)
        return beats


class ChainModel(Series):
    """The same on codes."""

    def __init__(self, params: ChainParams, models: Mapping[str, Any]) -> None:
        super().__init__(params, models)
        self.overflows: Counter[str] = Counter()

    def _join(self, stage: str, joint: Joint, values: Any) -> Any:
        given = FixedArray(np.asarray(values, np.int64), joint.source.format, joint.source.kind == "complex")
        taken = given.cast(joint.target.format, "half_even", joint.overflow)
        self.overflows[f"{stage}.input"] += taken.overflows * (joint.overflow != "wrap")
        return taken.codes

    def _step(self, name: str, beats: Beats) -> Beats:
        outputs, overflows = super()._step(name, beats), self._models[name].overflows
        self.overflows.update({f"{name}.{signal}": count for signal, count in overflows.items()})
        overflows.clear()
        return outputs

    def reload(self, tables: Mapping[str, Codes]) -> None:
        for name, model in self._models.items():
            if own := of_stage(name, tables):
                model.reload(own)

    def adjust(self, name: str, code: int) -> None:
        stage, _, control = name.partition(".")
        self._models[stage].adjust(control, code)
