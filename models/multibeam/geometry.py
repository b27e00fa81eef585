"""The channel from the beams of a geostationary satellite to their terminals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Floats
from fxmodem.models.errors import InputError

EARTH_KM, ORBIT_KM = 6371.0, 42164.0
MOST_BEAMS = 128
_HALF_POWER = 2.07123


def beam_gain(angle: ArrayLike, half_width: float) -> Floats:
    """The power gain of a tapered aperture at `angle` from its axis: 1 on it, and a half at `half_width`."""
    from scipy.special import jv

    u = np.maximum(abs(_HALF_POWER * np.sin(np.asarray(angle, float)) / math.sin(half_width)), 1e-9)
    return np.asarray((jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3) ** 2)


def _position(places: Floats, radius: float) -> Floats:
    north, east = np.radians(places).T
    return np.asarray(radius * np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]).T)


def _place_name(place: Floats) -> str:
    north, east = place
    return f"{abs(north):g}° {'NS'[int(north < 0)]}, {abs(east):g}° {'EW'[int(east < 0)]}"


@dataclass(frozen=True, eq=False)
class Layout:
    """Beam `centres` and a terminal for each, as rows of latitude and longitude in degrees north and east.

    `half_width_deg` is the angle from a beam's axis at which it has half its power.
    """

    centres: Floats
    terminals: Floats
    satellite_deg: float = 19.2
    half_width_deg: float = 0.2
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.centres)
        if not self.centres.shape == self.terminals.shape == (count, 2) or not 2 <= count <= MOST_BEAMS:
            raise InputError(f"give 2 to {MOST_BEAMS} beams and a terminal for each, by latitude and longitude")
        if len(self.names) not in (0, count):
            raise InputError(f"there are {len(self.names)} names for {count} terminals. Give one each, or none.")
        for kind, places in (("the centre of beam", self.centres), ("terminal", self.terminals)):
            is_legal = (abs(places[:, 0]) <= 90) & (abs(places[:, 1]) <= 360)
            is_seen = _position(np.where(is_legal[:, None], places, 0), 1) @ self._satellite > EARTH_KM
            for index in np.flatnonzero(~(is_legal & is_seen)):
                raise InputError(
                    f"{kind} {index + 1} ({_place_name(places[index])}) is not a place in view of a satellite at "
                    f"{self.satellite_deg:g}° E. Give the latitude first, with south and west negative."
                )

    @property
    def _satellite(self) -> Floats:
        return _position(np.array([0, self.satellite_deg]), ORBIT_KM)

    def _rays(self, places: Floats) -> tuple[Floats, Floats]:
        """The directions from the satellite, and the distances."""
        rays = _position(places, EARTH_KM) - self._satellite
        distances = np.linalg.norm(rays, axis=1)
        return rays / distances[:, None], distances

    @property
    def labels(self) -> list[str]:
        """Each terminal as a message names it: by its number from 1, any name, and its place."""
        names = [f"{name}, " if name else "" for name in self.names] or [""] * len(self.terminals)
        return [f"{k + 1} ({names[k]}{_place_name(place)})" for k, place in enumerate(self.terminals)]

    def channel(self) -> Floats:
        """The amplitude gain to each terminal (a row) from each beam.

        It is 1 on a beam's axis, at the mean distance of the centres. Only free-space loss is counted.
        """
        (axes, reference), (rays, distances) = self._rays(self.centres), self._rays(self.terminals)
        angles = 2 * np.arcsin(np.linalg.norm(rays[:, None] - axes, axis=-1) / 2)
        gains = beam_gain(angles, math.radians(self.half_width_deg))
        return np.asarray(np.sqrt(gains) * (reference.mean() / distances)[:, None])

    def scattered(self, rng: np.random.Generator, reach: float = 0.5) -> "Layout":
        """The same beams, each with its terminal anywhere within `reach` half widths of its axis."""
        axes, count = self._rays(self.centres)[0], len(self.centres)
        across = rng.standard_normal((count, 3))
        across -= axes * np.sum(across * axes, axis=1, keepdims=True)
        angles = reach * math.radians(self.half_width_deg) * np.sqrt(rng.random((count, 1)))
        rays = axes * np.cos(angles) + across / np.linalg.norm(across, axis=1, keepdims=True) * np.sin(angles)
        nearest = -rays @ self._satellite
        inside = np.sqrt(np.maximum(nearest**2 - ORBIT_KM**2 + EARTH_KM**2, 0))
        x, y, z = (self._satellite + (nearest - inside)[:, None] * rays).T
        terminals = np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=1))
        return Layout(self.centres, terminals, self.satellite_deg, self.half_width_deg)
