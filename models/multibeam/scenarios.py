"""The 96 beams over Europe of the precoding thesis, and its terminals (Tables 3.1 and 3.2)."""

import numpy as np

from fxmodem.models.errors import choose
from fxmodem.models.multibeam.geometry import Layout

SCENARIOS = ("s1", "s2", "s3", "s4")

# A latitude, and the longitudes of the beams that come next in the numbering.
_CENTRES = (
    (67, (11, 16.25, 21.75, 27.5)),
    (61, (6.5, 10.75, 15, 19.25, 23.5, 27.75)),
    (56.2, (-6.25, -2, 10, 13.75, 17.5, 21.25, 25)),
    (52.25, (-8.9, -5.65, -1.85)),
    (52, (2.2,)),
    (52.25, (5.75, 9.25, 12.75, 16, 19.25, 22.5)),
    (48.75, (-4, -1.25, 2, 5.4, 8.75, 11.9, 14.8, 17.8, 21)),
    (45.5, (-0.9, 2, 4.8, 7.8, 10.8, 13.7, 16.5, 19.3, 22.1)),
    (42.25, (-7.25,)),
    (42.5, (-4.25, -1.25, 1.5, 4.25, 7.25, 10, 12.75, 15.5, 18.25, 20.75, 23.25, 25.75, 28.5, 31.25, 34.25, 37)),
    (39.9, (-7.5,)),
    (39.75, (-4.25, -1.5, 0.75, 3.5, 9.25, 14.5, 17, 19.5, 21.75, 24, 26.5, 29.25, 32, 34.75, 37.5, 40.25, 43.2)),
    (37.75, (-7.75,)),
    (37.25, (-5, -2, 13.5, 16, 22.75, 25, 27.5, 30.25, 32.75, 35.5, 38, 40.75, 43.5)),
    (35, (25, 33.5)),
)
# The beams' numbers from 1, and their terminals' latitudes and longitudes. S3's beam 22 is misprinted as west.
_TERMINALS = {
    "s1": (
        (22, 23, 24, 25, 32, 33, 34, 35, 41, 42),
        (51, 51, 51, 51, 50.5, 50.5, 50.5, 50.5, 46.75, 46.75),
        (7, 11, 11.5, 14.5, 9, 11.9, 15, 16, 11.8, 12.7),
    ),
    "s2": (
        (21, 22, 23, 30, 31, 32, 33, 39, 40, 41),
        (50.2, 53.5, 52, 50, 48.75, 49.5, 48.5, 45, 44.5, 44.5),
        (2.25, 6, 8, 1, 7, 10, 12.5, 6.5, 9.25, 11.5),
    ),
    "s3": (
        (7, 10, 12, 13, 16, 19, 22, 25, 30, 33),
        (63, 61, 58.5, 56.6, 56.4, 54, 52.5, 51, 49.5, 50),
        (12.5, 30, -3, 11, 20.2, -6.5, 5.1, 17.3, 2.5, 12.5),
    ),
}


def scenario(name: str, seed: int = 1) -> Layout:
    """`s1`, `s2` and `s3` have 10 beams, with strong, moderate and weak interference.

    `s4` has all 96. Its terminals were not published, and are drawn from `seed`.
    """
    centres = np.array([(north, east) for north, row in _CENTRES for east in row], float)
    if choose("scenario", name.lower(), SCENARIOS) == "s4":
        return Layout(centres, centres).scattered(np.random.default_rng(seed))
    numbers, *places = _TERMINALS[name.lower()]
    return Layout(centres[np.array(numbers) - 1], np.array(places, float).T)
