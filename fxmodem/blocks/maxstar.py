"""The `maxstar` block."""

from typing import TYPE_CHECKING

import numpy as np

from fxmodem.blocks.contract import Block, Stateless
from fxmodem.fixed.maxstar import MaxstarModel, MaxstarParams
from fxmodem.models.arrays import Beats
from fxmodem.models.detection.maxstar import Rule, maxstar
from fxmodem.sim.montecarlo import Metric, Trial

if TYPE_CHECKING:
    from fxmodem.hdl.maxstar import Maxstar

_TRIAL_SAMPLES = 1 << 13
_TYPICAL_GAP = 2.0  # nats; the correction matters only for close rivals


class MaxstarBlock(Block[MaxstarParams]):
    name = "maxstar"
    summary = "The logarithm of a sum of two exponentials, with its table derived from the format"
    params_type = MaxstarParams
    metric = Metric("RMSE", "nat", np.sqrt)
    default_budget = 0.05

    def float_model(self, params: MaxstarParams) -> Stateless:
        rule: Rule = "exact" if params.rule == "table" else "max_log"
        return Stateless(lambda beats: {"maxstar": maxstar(beats["a"], beats["b"], rule)})

    def fixed_model(self, params: MaxstarParams) -> MaxstarModel:
        return MaxstarModel(params)

    def rtl(self, params: MaxstarParams) -> "Maxstar":
        from fxmodem.hdl.maxstar import Maxstar

        return Maxstar(params)

    def stimulus(self, params: MaxstarParams, rng: np.random.Generator) -> Trial:
        full_scale = 2.0 ** (params.formats["input"].integer - 1)
        a = rng.uniform(-full_scale, full_scale, _TRIAL_SAMPLES)
        b = np.clip(a + rng.laplace(0, _TYPICAL_GAP, _TRIAL_SAMPLES), -full_scale, full_scale)
        return Trial({"a": a, "b": b}, np.logaddexp(a, b))

    def score(self, params: MaxstarParams, trial: Trial, outputs: Beats) -> float:
        return float(np.mean((outputs["maxstar"] - trial.truth) ** 2))
