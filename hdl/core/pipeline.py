"""Registers and delays for datapaths that never stall. Only valid bits are reset."""

from typing import Any, TypeVar

from amaranth.hdl import Module, Signal, Value

from fxmodem.hdl.core.value import ComplexValue, FixedValue

_Datum = TypeVar("_Datum")


def _twin(value: Any, name: str, reset_less: bool) -> Any:
    if isinstance(value, ComplexValue):
        return ComplexValue(_twin(value.real, f"{name}_i", reset_less), _twin(value.imag, f"{name}_q", reset_less))
    if isinstance(value, FixedValue):
        return FixedValue.signal(value.format, name, reset_less)
    return Signal(Value.cast(value).shape(), name=name, reset_less=reset_less)


def register(m: Module, value: _Datum, name: str, clocks: int = 1, reset: bool = False) -> _Datum:
    """A plain, fixed or complex value, `clocks` later."""
    for clock in range(clocks):
        held = _twin(value, f"{name}_{clock + 1}" if clocks > 1 else name, reset_less=not reset)
        m.d.sync += held.eq(value)
        value = held
    return value


def hold(m: Module, when: Value, value: Value, name: str) -> Signal:
    """What `value` was on the last clock with `when`."""
    held = Signal(value.shape(), name=name, reset_less=True)
    with m.If(when):
        m.d.sync += held.eq(value)
    return held


def wire(m: Module, value: _Datum, name: str) -> _Datum:
    """`value` under a name. Amaranth builds an unnamed expression anew wherever it is used."""
    named: Any = _twin(value, name, reset_less=False)
    m.d.comb += named.eq(value)
    return named  # type: ignore[no-any-return]


class Pipeline:
    """Values that move one stage a clock beside a valid bit.

    `stage` registers the values it is given, and carries along all earlier ones that a later
    stage reads through `pipeline[name]`. Read outside any `If`, or the registers made for it come under that.
    """

    def __init__(self, m: Module, valid: Value, **values: Any) -> None:
        self._m = m
        self._values = {name: (0, value) for name, value in {"valid": valid, **values}.items()}
        self.depth = 0

    def __getitem__(self, name: str) -> Any:
        depth, value = self._values[name]
        for later in range(depth + 1, self.depth + 1):
            value = register(self._m, value, f"{name}_{later}", reset=name == "valid")
        self._values[name] = self.depth, value
        return value

    @property
    def valid(self) -> Value:
        return self["valid"]

    def stage(self, **values: Any) -> None:
        self.depth += 1
        for name, value in values.items():
            self._values[name] = self.depth, register(self._m, value, f"{name}_{self.depth}")
