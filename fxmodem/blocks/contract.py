"""All that the tools know of a block."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from fxmodem.fixed.core.params import BitTrueModel, Model, Params
from fxmodem.fixed.core.settings import choices_of
from fxmodem.hdl.toolchain.parts import Part
from fxmodem.models.arrays import Beats, Floats
from fxmodem.models.errors import InputError
from fxmodem.sim.links.link import Link
from fxmodem.sim.montecarlo import Metric, Trial

if TYPE_CHECKING:
    from fxmodem.hdl.core.stream import StreamComponent

P = TypeVar("P", bound=Params)


@dataclass(frozen=True)
class Curve:
    """A setting of the stimulus over which the report plots the metric."""

    setting: str
    label: str
    values: tuple[float, ...]


@dataclass(frozen=True)
class Picture:
    """A plot for the report: x and y by the name of each series, as lines or as `dots`."""

    caption: str
    x_label: str
    y_label: str
    series: Mapping[str, tuple[Floats, Floats]]
    dots: bool = False


@dataclass(frozen=True)
class Stateless:
    """A function of beats as a `Model`."""

    process: Callable[[Beats], Beats]


class Block(ABC, Generic[P]):
    """Ties together the three versions of a block, its stimulus and its metric."""

    name: str
    summary: str
    params_type: type[P]
    metric: Metric
    default_budget: float
    search_trials: int = 32
    """Trials on which each candidate is measured; the winner is confirmed on four times as many."""
    follows_float: bool = True
    """Whether the bit-true output stays near float's, sample by sample."""
    has_rtl: bool = True
    fingerprint: str = ""
    """A hash of its source, for a block from outside fxmodem."""

    def prepare(self, settings: dict[str, Any]) -> dict[str, Any]:
        """A design's settings, with those that end in `_file` replaced by what their files hold."""
        return settings

    def defaults_for(self, part: Part) -> dict[str, Any]:
        """Settings that follow from the target, unless the design gives them."""
        return {}

    @abstractmethod
    def float_model(self, params: P) -> Model:
        """The reference, on real units."""

    @abstractmethod
    def fixed_model(self, params: P) -> BitTrueModel:
        """The bit-true model, on codes."""

    def rtl(self, params: P) -> "StreamComponent":
        """The hardware. Import Amaranth here, so that commands without it start quickly."""
        self.require_rtl()
        raise NotImplementedError(f"{type(self).__name__} must define rtl, or set has_rtl = False")

    def require_rtl(self) -> None:
        if not self.has_rtl:
            raise InputError(
                f"the block {self.name} has no RTL. It works with explore, and with run and sweep in float or fixed."
            )

    @abstractmethod
    def stimulus(self, params: P, rng: np.random.Generator) -> Trial:
        """Typical input. It must not depend on knobs, or on formats beyond their `scale` integer bits."""

    @abstractmethod
    def score(self, params: P, trial: Trial, outputs: Beats) -> float:
        """A figure of one trial whose mean over trials gives the metric, such as a mean square error."""

    def undo(self, params: P, samples: NDArray[Any]) -> NDArray[Any]:
        """The input for which the far end has these outputs. With it, a chain can be judged by another stage."""
        raise NotImplementedError

    def link(self, params: P) -> Link:
        """The link around the block, for sweeps and for a coded budget."""
        raise InputError(f"the block {self.name} is not part of a link that carries bits, so it has no error rate")

    def designed_for(self, params: P, snr_db: float) -> dict[str, Any]:
        """The settings that design the block for that SNR of its link."""
        return {}

    def input_level(self, params: P) -> float | None:
        """The RMS level to which `run` scales a recording; None where its values mean what they say."""
        return None

    def held_inputs(self, params: P) -> dict[str, float]:
        """What `run` gives each input field after the first, where the file has no column for it."""
        return {}

    def guards(self, params: P) -> list[dict[str, Any]]:
        """Other settings of the stimulus under which the budget must hold too."""
        return []

    def curve(self, params: P) -> Curve | None:
        return None

    def pictures(self, params: P, trial: Trial, outputs: Beats) -> list[Picture]:
        """What the report shows of the bit-true `outputs` for one trial."""
        return []

    def restated(self, params: P) -> Metric | None:
        """The metric in a second unit, as a function of its value."""
        return None

    def check_fit(self, params: P, part: Part) -> None:
        """Raise `InputError` if the design is plainly too large for `part`, before any long work on it."""

    def describe(self) -> dict[str, Any]:
        """The block's entry in `fxmodem blocks`, with the formats of its default design."""
        settings = []
        for name, field in self.params_type.model_fields.items():
            choices = choices_of(field.annotation)
            meaning = f"{field.description}: {', '.join(map(str, choices))}" if choices else field.description
            settings.append({"name": name, "default": field.default, "meaning": meaning})
        params = self.params_type()
        return {
            "name": self.name,
            "summary": self.summary,
            "rtl": self.has_rtl,
            "metric": {"name": self.metric.name, "unit": self.metric.unit, "budget": self.default_budget},
            "settings": settings,
            "formats": [
                {"name": s.name, "default": str(params.formats[s.name]), "meaning": s.meaning} for s in params.signals
            ],
        }
