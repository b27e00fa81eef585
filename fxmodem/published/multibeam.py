"""The result of chapter 3 of the precoding thesis, which docs/reproduce.md cites."""

import math

from fxmodem.models.constellation import constellation
from fxmodem.models.multibeam.design import Scheme
from fxmodem.models.multibeam.link import MultibeamLink
from fxmodem.models.multibeam.scenarios import scenario
from fxmodem.published.outcome import Outcome

_TARGET = 1e-4
_ROUGH, _FINE = 1 << 16, 1 << 21
_LOW_DB, _HIGH_DB, _TOLERANCE_DB = 11, 12, 2
_LINEAR: tuple[Scheme, ...] = ("zf", "mmse")
_WRAPPED: tuple[Scheme, ...] = ("fischer", "joham", "joham_mmse")


def _required_db(link: MultibeamLink) -> float:
    """The Eb/N0 for the target, between the whole decibels on either side of it."""
    ebn0_db = next(each for each in range(60) if link.bit_error_rate(each, _ROUGH) < 4 * _TARGET) - 1
    above = link.bit_error_rate(ebn0_db, _FINE)
    while (below := link.bit_error_rate(ebn0_db + 1, _FINE)) > _TARGET:
        ebn0_db, above = ebn0_db + 1, below
    return ebn0_db + math.log(above / _TARGET) / math.log(above / below)


def gain() -> Outcome:
    channel, measured, leads = scenario("s1").channel(), dict[str, float](), []
    for name in ("qpsk", "16qam"):
        linear, wrapped = (
            {scheme: _required_db(MultibeamLink(constellation(name), channel, scheme)) for scheme in schemes}
            for schemes in (_LINEAR, _WRAPPED)
        )
        leads.append(f"{name}, least lead")
        measured |= {f"{name}, Eb/N0 of {scheme}": value for scheme, value in (linear | wrapped).items()}
        measured[leads[-1]] = min(linear.values()) - max(wrapped.values())
        measured[f"{name}, greatest lead"] = min(linear.values()) - min(wrapped.values())
    claim = (
        f"Section 3.5: in S1 at a bit error rate of 1e-4, THP is {_LOW_DB} to {_HIGH_DB} dB ahead of linear "
        f"precoding, here within {_TOLERANCE_DB} dB. The lead checked is the one that every THP design has."
    )
    faults = [
        f"{lead} is {measured[lead]:.1f} dB"
        for lead in leads
        if not _LOW_DB - _TOLERANCE_DB <= measured[lead] <= _HIGH_DB + _TOLERANCE_DB
    ]
    return Outcome(claim, dict.fromkeys(leads, f"{_LOW_DB} to {_HIGH_DB}"), measured, faults)
