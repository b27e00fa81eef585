"""Blocks in series, as one block with one stimulus and one metric."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fxmodem.blocks.contract import Block, Curve, Picture
from fxmodem.fixed.chain import ChainModel, ChainParams, Series, chain_of, faults_of
from fxmodem.fixed.core.port import beat_count
from fxmodem.hdl.toolchain.parts import Part
from fxmodem.models.arrays import Beats
from fxmodem.models.errors import InputError, suggest
from fxmodem.models.frames import joined, last_flags
from fxmodem.sim.montecarlo import Metric, Trial

if TYPE_CHECKING:
    from fxmodem.hdl.chain import Chain

log = logging.getLogger(__name__)

_LEAST_GROUPS = 4
_TAIL = 1024  # beats of silence, which bring out what the filters hold
_POOR_MATCH = 0.01


class ChainBlock(Block[ChainParams]):
    """Judged by how far its first output lies from float's, on the first stage's stimulus."""

    name = "chain"
    metric = Metric("Error against float", "%", lambda error: 100 * np.sqrt(error))
    default_budget = 0.5
    search_trials = 16

    def __init__(self, stages: Mapping[str, Block[Any]]) -> None:
        self.stages, self._first = stages, next(iter(stages))
        self.summary = f"A chain of {', '.join(stages)}"
        self.params_type = chain_of({name: block.params_type for name, block in stages.items()})
        self.has_rtl = all(block.has_rtl for block in stages.values())
        self.follows_float = all(block.follows_float for block in stages.values())
        self.fingerprint = "".join(block.fingerprint for block in stages.values())

    def prepare(self, settings: dict[str, Any]) -> dict[str, Any]:
        prepared: dict[str, Any] = {}
        for name, own in settings.items():
            if name not in self.stages or not isinstance(own, dict):
                raise InputError(f"params.{name} must be the table of a stage's settings. {suggest(name, self.stages)}")
            with faults_of(name):
                prepared |= _prefixed(name, self.stages[name].prepare(own))
        return prepared

    def defaults_for(self, part: Part) -> dict[str, Any]:
        defaults = (_prefixed(name, block.defaults_for(part)) for name, block in self.stages.items())
        return {key: value for each in defaults for key, value in each.items()}

    def float_model(self, params: ChainParams) -> Series:
        return Series(params, {name: block.float_model(params.stages[name]) for name, block in self.stages.items()})

    def fixed_model(self, params: ChainParams) -> ChainModel:
        return ChainModel(params, {name: each.fixed_model(params.stages[name]) for name, each in self.stages.items()})

    def require_rtl(self) -> None:
        for block in self.stages.values():
            block.require_rtl()

    def rtl(self, params: ChainParams) -> "Chain":
        from fxmodem.hdl.chain import Chain

        self.require_rtl()
        return Chain(params, {name: block.rtl(params.stages[name]) for name, block in self.stages.items()})

    def check_fit(self, params: ChainParams, part: Part) -> None:
        for name, block in self.stages.items():
            with faults_of(name):
                block.check_fit(params.stages[name], part)

    def held_inputs(self, params: ChainParams) -> dict[str, float]:
        return self.stages[self._first].held_inputs(params.stages[self._first])

    def input_level(self, params: ChainParams) -> float | None:
        return self.stages[self._first].input_level(params.stages[self._first])

    def stimulus(self, params: ChainParams, rng: np.random.Generator) -> Trial:
        pieces: list[Beats] = []
        while sum(map(beat_count, pieces)) < _LEAST_GROUPS * params.group[0]:
            pieces.append(self.stages[self._first].stimulus(params.stages[self._first], rng).inputs)
        inputs = _ended(params, joined(*pieces))
        field = params.output_port.fields[0]
        truth = self.float_model(params).process(inputs)[field.name]
        most = field.format.full_scale if field.kind == "llr" else None  # these are meant to saturate
        return Trial(inputs, np.clip(truth, -most, most) if most else truth)

    def score(self, params: ChainParams, trial: Trial, outputs: Beats) -> float:
        field = params.output_port.fields[0]
        error, power = outputs[field.name] - trial.truth * 1.0, float(np.mean(abs(trial.truth) ** 2))
        if field.kind == "llr":
            error = np.clip(outputs[field.name], *np.array([-1, 1]) * abs(trial.truth).max()) - trial.truth
        if field.kind == "angle":
            span = math.tau * 2.0**field.format.integer
            error, power = (error + span / 2) % span - span / 2, span**2 / 12
        return float(np.mean(abs(error) ** 2) / max(power, 1e-30))


class JudgedChain(ChainBlock):
    """Judged by the stimulus and the metric of one stage. All others are undone in float, as the far end would."""

    def __init__(self, stages: Mapping[str, Block[Any]], judge: str) -> None:
        super().__init__(stages)
        self._name, self._judge, names = judge, stages[judge], list(stages)
        self._before, self._after = names[: names.index(judge)], names[names.index(judge) + 1 :]
        self.metric, self.default_budget = self._judge.metric, self._judge.default_budget
        self.search_trials = self._judge.search_trials
        self._has_checked = False

    def _undone(self, params: ChainParams, names: list[str], beats: Beats) -> Beats:
        for name in reversed(names):
            own = params.stages[name]
            samples = self.stages[name].undo(own, next(iter(beats.values())))
            beats = {own.input_port.fields[0].name: samples}
        return beats

    def stimulus(self, params: ChainParams, rng: np.random.Generator) -> Trial:
        trial = self._judge.stimulus(params.stages[self._name], rng)
        wanted = trial.inputs
        if self._after and not params.is_framed:
            wanted = joined(wanted, {name: np.zeros(_TAIL, values.dtype) for name, values in wanted.items()})
        inputs = self._undone(params, self._before, wanted)
        if self._before and not self._has_checked:
            self._has_checked = True
            self._check_match(params, inputs, next(iter(wanted.values())))
        return Trial(_ended(params, inputs), trial.truth, trial)

    def _check_match(self, params: ChainParams, inputs: Beats, wanted: Any) -> None:
        front = Series(params, {name: self.stages[name].float_model(params.stages[name]) for name in self._before})
        arrived = next(iter(front.process(inputs).values()))
        error = np.mean(abs(arrived - wanted[: len(arrived)]) ** 2) / np.mean(abs(wanted) ** 2)
        if error > _POOR_MATCH:
            log.warning(
                f"Even in float, the stimulus of {self._name} comes through {', '.join(self._before)} with an error of "
                f"{100 * math.sqrt(error):.0f}%. Check their gains and bands."
            )

    def _seen(self, params: ChainParams, trial: Trial, outputs: Beats) -> tuple[Any, Trial, Beats]:
        """The judge's parameters, its trial, and its outputs as the far end has them."""
        own = params.stages[self._name]
        assert trial.inner
        if self._after:
            samples = next(iter(self._undone(params, self._after, outputs).values()))
            outputs = {own.output_port.fields[0].name: samples[: own.output_count(beat_count(trial.inner.inputs), 0)]}
        return own, trial.inner, outputs

    def score(self, params: ChainParams, trial: Trial, outputs: Beats) -> float:
        return self._judge.score(*self._seen(params, trial, outputs))

    def pictures(self, params: ChainParams, trial: Trial, outputs: Beats) -> list[Picture]:
        return self._judge.pictures(*self._seen(params, trial, outputs))

    def input_level(self, params: ChainParams) -> float | None:
        if not self._before:
            return super().input_level(params)
        samples = next(iter(self.stimulus(params, np.random.default_rng(0)).inputs.values()))
        return math.sqrt(np.mean(abs(samples) ** 2))

    def guards(self, params: ChainParams) -> list[dict[str, Any]]:
        return [_prefixed(self._name, guard) for guard in self._judge.guards(params.stages[self._name])]

    def curve(self, params: ChainParams) -> Curve | None:
        own = self._judge.curve(params.stages[self._name])
        return own and replace(own, setting=f"{self._name}.{own.setting}")

    def restated(self, params: ChainParams) -> Metric | None:
        return self._judge.restated(params.stages[self._name])


def _prefixed(stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{stage}.{key}": value for key, value in settings.items()}


def _ended(params: ChainParams, inputs: Beats) -> Beats:
    """As one frame of whole groups, if the chain has frames."""
    if not params.is_framed:
        return inputs
    count = beat_count(inputs) // params.group[0] * params.group[0]
    return {name: values[:count] for name, values in inputs.items()} | {"last": last_flags(count)}


@cache
def chain(stages: tuple[tuple[str, Block[Any]], ...]) -> ChainBlock:
    """If all stages but one can be undone, that one is the judge."""
    others = [name for name, block in stages if type(block).undo is Block.undo]
    return JudgedChain(dict(stages), others[0]) if len(others) == 1 else ChainBlock(dict(stages))
