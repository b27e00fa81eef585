"""The PSK and APSK constellations of DVB-S2 (ETSI EN 302 307-1, section 5.4), and one 64APSK of DVB-S2X (307-2)."""

# Points in the order of their labels, as ring:degrees. Ring 1 is the innermost.
_POINTS = {
    "8psk": ("1:45 1:0 1:180 1:225 1:90 1:315 1:135 1:270 "),
    "16apsk": ("2:45 2:315 2:135 2:225 2:15 2:345 2:165 2:195 2:75 2:285 2:105 2:255 1:45 1:315 1:135 1:225 "),
    "32apsk": (
        "2:45 2:75 2:315 2:285 2:135 2:105 2:225 2:255 3:22.5 3:67.5 3:315 3:270 3:135 3:90 3:202.5 3:247.5 "
        "2:15 1:45 2:345 1:315 2:165 1:135 2:195 1:225 3:0 3:45 3:337.5 3:292.5 3:157.5 3:112.5 3:180 3:225 "
    ),
}

# Here an angle is in halves of its ring's step: 4, 12, 20 and 28 points.
_64APSK = (
    "4:7 4:49 4:21 4:35 4:13 4:43 4:15 4:41 4:1 4:55 4:27 4:29 1:1 1:7 1:3 1:5 4:9 4:47 4:19 4:37 4:11 4:45 "
    "4:17 4:39 3:1 3:39 3:19 3:21 2:1 2:23 2:11 2:13 4:5 4:51 4:23 4:33 3:9 3:31 3:11 3:29 4:3 4:53 4:25 4:31 "
    "2:5 2:19 2:7 2:17 3:5 3:35 3:15 3:25 3:7 3:33 3:13 3:27 3:3 3:37 3:17 3:23 2:3 2:21 2:9 2:15"
)
_POINTS["64apsk"] = " ".join(f"{p[0]}:{int(p[2:]) * 180 / (8 * int(p[0]) - 4)}" for p in _64APSK.split())

# The radii of the outer rings over the innermost, by code rate.
_RING_RATIOS: dict[str, dict[str, tuple[float, ...]]] = {
    "16apsk": {"2/3": (3.15,), "3/4": (2.85,), "4/5": (2.75,), "5/6": (2.7,), "8/9": (2.6,), "9/10": (2.57,)},
    "32apsk": {"3/4": (2.84, 5.27), "4/5": (2.72, 4.87), "5/6": (2.64, 4.64), "8/9": (2.54, 4.33), "9/10": (2.53, 4.3)},
    "64apsk": {"11/15": (2.4, 4.3, 7.0)},
}

NAMES = ("8psk", *(f"{family}-{rate}" for family, rates in _RING_RATIOS.items() for rate in rates))


def polar_points(name: str) -> list[tuple[float, float]]:
    """The radius and degrees of each point of one of `NAMES`, in the order of their labels."""
    family, _, rate = name.partition("-")
    radii = (1.0, *(_RING_RATIOS[family][rate] if rate else ()))
    pairs = (point.split(":") for point in _POINTS[family].split())
    return [(radii[int(ring) - 1], float(degrees)) for ring, degrees in pairs]
