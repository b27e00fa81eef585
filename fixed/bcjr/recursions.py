"""The forward and backward recursions over one window in each SIMD lane: the product's hottest loops.

Each takes `symbols`, with a vector for each step and point, of which the training starts at step `first`.
It leaves in `posteriors` a vector for each step of the window and each state, and uses the row after as scrap.
`weights` is the interference by direction, state, and the other symbol of the branch.
"""

from fxmodem.fixed.core.lanes import COUNT, Lanes, broadcast, load, maxstar, store
from fxmodem.models.arrays import Words
from fxmodem.models.jit import inline, kernel, use_wide_vectors


@inline
def _pair(a: Lanes, b: Lanes, weights: Words, branch: int, head: Lanes, table: Words) -> Lanes:
    return maxstar(a + broadcast(weights, branch), b + broadcast(weights, branch + 1), head, table)


@inline
def _place(done: int, backward: int, training: int) -> tuple[int, int]:
    """The step, and its row of `posteriors`."""
    k = 4 * training - 1 - done if backward else done
    return k, k - training if done >= training else 2 * training


@kernel
def four_binary_states(
    symbols: Words, first: int, training: int, weights: Words, table: Words, posteriors: Words
) -> None:
    """The metrics stay in registers. Both directions run at once, as each step must wait for the one before."""
    use_wide_vectors()
    head, last, row = load(table, 0), 4 * training - 1, 4 * COUNT
    a0 = a1 = load(symbols, 2 * first * COUNT)
    b0 = b1 = load(symbols, 2 * (first + last) * COUNT)
    a2 = a3 = b2 = b3 = zero = a0 - a0
    for done in range(1, 3 * training):
        f0, f1 = _pair(a0, a1, weights, 0, head, table), _pair(a2, a3, weights, 2, head, table)
        a2, a3 = _pair(a0, a1, weights, 4, head, table), _pair(a2, a3, weights, 6, head, table)
        own = load(symbols, 2 * (first + done) * COUNT)
        a0, a1 = f0 + own, f1 + own
        own = load(symbols, 2 * (first + last - done) * COUNT)
        r0, r1 = _pair(b0, b2, weights, 8, head, table), _pair(b0, b2, weights, 10, head, table)
        b2, b3 = _pair(b1, b3, weights, 12, head, table), _pair(b1, b3, weights, 14, head, table)
        b0, b1 = r0 + own, r1 + own
        if done >= training:
            # Until the two meet, each is the first to reach its row.
            met, ahead, behind = done >= 2 * training, (done - training) * row, (last - training - done) * row
            store(posteriors, ahead, f0 + (load(posteriors, ahead) if met else zero))
            store(posteriors, ahead + COUNT, f1 + (load(posteriors, ahead + COUNT) if met else zero))
            store(posteriors, ahead + 2 * COUNT, a2 + (load(posteriors, ahead + 2 * COUNT) if met else zero))
            store(posteriors, ahead + 3 * COUNT, a3 + (load(posteriors, ahead + 3 * COUNT) if met else zero))
            store(posteriors, behind, b0 + (load(posteriors, behind) if met else zero))
            store(posteriors, behind + COUNT, b1 + (load(posteriors, behind + COUNT) if met else zero))
            store(posteriors, behind + 2 * COUNT, b2 + (load(posteriors, behind + 2 * COUNT) if met else zero))
            store(posteriors, behind + 3 * COUNT, b3 + (load(posteriors, behind + 3 * COUNT) if met else zero))


@inline
def _keep(best: Lanes, own: Lanes, backward: int, work: Words, new: int, posteriors: Words, kept: int) -> None:
    store(work, new, best + own)
    store(posteriors, kept, load(posteriors, kept) + (best + own) if backward else best)


@inline
def _sweep(
    symbols: Words,
    first: int,
    shape: tuple[int, int, int],
    backward: int,
    weights: Words,
    table: Words,
    work: Words,
    posteriors: Words,
) -> None:
    bits, older, training = shape
    head, size, others = load(table, 0), 1 << bits, 1 << older
    states = size * others
    old, new, groups = 0, states * COUNT, 2 * states * COUNT
    # States that differ only in the symbol that this step brings in have the same sources.
    stride, apart = (others * COUNT, 1) if backward else (COUNT, others)
    for done in range(3 * training):
        k, kept = _place(done, backward, training)
        own, kept, old, new = (first + k) * size * COUNT, kept * states * COUNT, new, old
        if not done:
            for state in range(states):
                store(work, new + state * COUNT, load(symbols, own + (state >> older) * COUNT))
            continue
        for shared in range(others):
            source, state = (
                (old + shared * COUNT, shared << bits) if backward else (old + (shared << bits) * COUNT, shared)
            )
            a, b = load(work, source), load(work, source + stride)
            if size == 2:
                for _ in range(2):
                    best = _pair(a, b, weights, 2 * (backward * states + state), head, table)
                    at, metric = state * COUNT, load(symbols, own + (state >> older) * COUNT)
                    _keep(best, metric, backward, work, new + at, posteriors, kept + at)
                    state += apart
                continue
            c, d = load(work, source + 2 * stride), load(work, source + 3 * stride)
            if size == 4:
                for _ in range(4):
                    branch = 4 * (backward * states + state)
                    best = _pair(a, b, weights, branch, head, table)
                    best = maxstar(best, _pair(c, d, weights, branch + 2, head, table), head, table)
                    at, metric = state * COUNT, load(symbols, own + (state >> older) * COUNT)
                    _keep(best, metric, backward, work, new + at, posteriors, kept + at)
                    state += apart
                continue
            for _ in range(size):
                for group in range(size // 4):
                    at, branch = source + 4 * group * stride, (backward * states + state) * size + 4 * group
                    left = _pair(load(work, at), load(work, at + stride), weights, branch, head, table)
                    right = _pair(
                        load(work, at + 2 * stride), load(work, at + 3 * stride), weights, branch + 2, head, table
                    )
                    store(work, groups + group * COUNT, maxstar(left, right, head, table))
                # The rest of the tree: each result joins the end of the queue.
                best = head
                for node in range(size // 4 - 1):
                    at = groups + 2 * node * COUNT
                    best = maxstar(load(work, at), load(work, at + COUNT), head, table)
                    store(work, groups + (size // 4 + node) * COUNT, best)
                at, metric = state * COUNT, load(symbols, own + (state >> older) * COUNT)
                _keep(best, metric, backward, work, new + at, posteriors, kept + at)
                state += apart


@kernel
def any_trellis(
    symbols: Words,
    first: int,
    shape: tuple[int, int, int],
    weights: Words,
    table: Words,
    work: Words,
    posteriors: Words,
) -> None:
    """`shape` is a symbol's bits, the other bits of a state, and the training. `work` has 3 vectors a state."""
    use_wide_vectors()
    _sweep(symbols, first, shape, 0, weights, table, work, posteriors)
    _sweep(symbols, first, shape, 1, weights, table, work, posteriors)
