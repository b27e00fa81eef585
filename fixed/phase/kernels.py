"""The loops of the phase estimator. Per-sample arrays hold 32-bit codes, one row a block."""

import numpy as np

from fxmodem.fixed.core.jit import inline, kernel, use_wide_vectors
from fxmodem.fixed.core.kernels import Cast, recode
from fxmodem.fixed.microrotation import microrotate
from fxmodem.models.arrays import Codes, Words


@inline
def _round(code: int, how: Cast) -> tuple[int, bool]:
    """`recode` for half-up or floor with saturation, in a third of the instructions."""
    right, left = how.right & 63, how.left & 63
    rounded = (code + how.bias) >> right
    above, below = rounded > how.high >> left, rounded < -(-how.low >> left)
    return (how.high if above else how.low if below else rounded << left), above | below


@kernel
def fold(samples: Codes, largest: int, x: Words, y: Words) -> None:
    """Turn each sample by whole quarter turns into the first quadrant."""
    use_wide_vectors()
    parts, xs, ys = samples.reshape(-1), x.reshape(-1), y.reshape(-1)
    for k in range(len(xs)):
        i, q = parts[2 * k], parts[2 * k + 1]
        along, across = min(abs(i), largest), min(abs(q), largest)
        odd_quadrant = (i ^ q) < 0
        xs[k], ys[k] = (across if odd_quadrant else along), (along if odd_quadrant else across)


@kernel
def round_all(codes: Words, how: Cast, out: Words) -> int:
    use_wide_vectors()
    values, results = codes.reshape(-1), out.reshape(-1)
    overflows = 0
    for k in range(len(values)):
        results[k], overflowed = _round(values[k], how)
        overflows += overflowed
    return overflows


@kernel
def square(x: Words, y: Words, how: Cast, real: Words, imag: Words) -> int:
    """(x + jy)²."""
    use_wide_vectors()
    xs, ys, reals, imags = x.reshape(-1), y.reshape(-1), real.reshape(-1), imag.reshape(-1)
    overflows = 0
    for k in range(len(xs)):
        a, b = xs[k], ys[k]
        reals[k], first = _round(a * a - b * b, how)
        imags[k], second = _round(a * b << 1, how)
        overflows += int(first) + int(second)
    return overflows


@kernel
def power_sums(x: Words, y: Words, how: Cast, sums: Codes) -> None:
    """Σ |r|² and Σ |r|⁴ of each block."""
    use_wide_vectors()
    for block in range(len(x)):
        xs, ys = x[block], y[block]
        second = fourth = 0
        for k in range(len(xs)):
            power = _round(xs[k] * xs[k] + ys[k] * ys[k], how)[0] & 0xFFFF  # the mask allows a narrow multiply
            second += power
            fourth += power * power
        sums[block] = second, fourth


@kernel
def row_sums(codes: Words) -> Codes:
    use_wide_vectors()
    sums = np.empty(len(codes), np.int64)
    for block in range(len(codes)):
        row, total = codes[block], 0
        for k in range(len(row)):
            total += row[k]
        sums[block] = total
    return sums


@kernel
def split_sums(real: Words, imag: Words, angles: Words, thresholds: Codes) -> Codes:
    """Rows of Σ real and Σ imag over the terms whose angle is below their block's threshold."""
    use_wide_vectors()
    sums = np.empty((2, len(real)), np.int64)
    for block in range(len(real)):
        reals, imags, block_angles, threshold = (
            real[block],
            imag[block],
            angles[block],
            np.int32(thresholds[block]),
        )
        total_real = total_imag = 0
        for k in range(len(reals)):
            below = np.int32(-(block_angles[k] < threshold))
            total_real += reals[k] & below
            total_imag += imags[k] & below
        sums[0, block], sums[1, block] = total_real, total_imag
    return sums


@kernel
def solve(real: Codes, imag: Codes, width: int, guard: int, table: Codes, angle_width: int, how: Cast) -> Codes:
    """The angle of each sum, cast by `how` with wrapping, plus half of that range; 0 for a sum of zero.

    Both parts are first shifted alike, so that the larger just fills `width` signed bits.
    """
    x, y, z = np.empty_like(real), np.empty_like(real), np.zeros_like(real)
    for k in range(len(real)):
        significant = (real[k] ^ real[k] >> 63) | (imag[k] ^ imag[k] >> 63)
        excess = 1 - width
        while significant:
            significant >>= 1
            excess += 1
        left, right = max(-excess, 0), max(excess, 0)
        x[k], y[k] = real[k] << left >> right << guard, imag[k] << left >> right << guard
    microrotate(x, y, z, table, angle_width, True)
    for k in range(len(real)):
        z[k] = recode(z[k], how)[0] ^ how.low if x[k] else 0
    return z
