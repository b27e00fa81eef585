"""A published claim beside what was measured."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    """`published` and `measured` share their labels. The claim holds if there are no `faults`."""

    claim: str
    published: Mapping[str, float | str]
    measured: Mapping[str, float]
    faults: list[str]


def misses(published: Mapping[str, float], measured: Mapping[str, float], tolerances: Mapping[str, float]) -> list[str]:
    return [
        f"{label} is {measured[label]:.4g}, not within {tolerances[label]:.2g} of {value:g}"
        for label, value in published.items()
        if not abs(measured[label] - value) <= tolerances[label]
    ]
