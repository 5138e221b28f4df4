"""Learning one mode over all spins, in as few pieces as meet the goals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kerr_ringdown.spectrum.learned_data import Family, reflect
from kerr_ringdown.spectrum.modes import Mode

from . import extremal
from .pieces import learn_piece
from .samples import Samples, join

# Half of the accuracy that is promised for σ.
NEGLIGIBLE_MIXING = 5e-7
_FEWEST_SAMPLES = 24
_QUIET = 1e-8


def learn_family(mode: Mode, corotating: Samples, counter_rotating: Samples) -> Family:
    """Learn the mode (l, m ≥ 0, n) from `samples.follow` of m and of -m.

    The first piece spans j = 0. It starts at j = -1, or for m = 0 is centred. Each piece then
    reaches as far towards j = 1 as it can.
    """
    corotating, approach = extremal.complete(mode, corotating)
    counter_rotating, _ = extremal.complete(mode._replace(m=-mode.m), counter_rotating)
    samples = join(mode.l, corotating, counter_rotating)
    lbars = tuple(np.flatnonzero(np.abs(samples.sigma).max(axis=1) > NEGLIGIBLE_MIXING).tolist())

    def attempt(high: float) -> NDArray | None:
        low = edges[-1] if edges else (-1.0 if mode.m else -high)
        inside = samples[(samples.angle >= low) & (samples.angle <= high)]
        enough = inside.angle.size >= _FEWEST_SAMPLES
        return learn_piece(mode, inside, lbars, approach) if enough else None

    edges: list[float] = []
    pieces: list[NDArray] = []
    while not edges or edges[-1] < 1:
        high, piece = _longest(attempt, _ends(samples, edges[-1] if edges else 0.0))
        edges += [high] if edges else [-1.0 if mode.m else -high, high]
        pieces.append(piece)
    family = Family(tuple(edges), tuple(pieces), lbars, approach is not None)
    if mode.m:
        return family
    other = reflect(family, mode.l)
    return family._replace(
        edges=other.edges[:-2] + family.edges, pieces=other.pieces[:-1] + family.pieces
    )


def _ends(samples: Samples, start: float) -> list[float]:
    """Where a piece from `start` may end: at every 16th training sample, or at j = 1.

    An end is pinned, so none lies where the solver has turned noisy.
    """
    ahead = samples[~samples.held_out & (samples.angle > start)]
    nodes = ahead.angle[np.maximum.accumulate(ahead.noise) < _QUIET]
    return [*nodes[15:-15:16].tolist(), 1.0]


def _longest(
    attempt: Callable[[float], NDArray | None], ends: list[float]
) -> tuple[float, NDArray]:
    """Find by bisection the farthest end for which `attempt` gives a piece."""
    best, low, high = None, -1, len(ends)
    index = high - 1
    while high - low > 1:
        piece = attempt(ends[index])
        if piece is None:
            high = index
        else:
            best, low = piece, index
        index = (low + high) // 2
    if best is None:
        raise ValueError(f"no piece that ends at x = {ends[0]} meets the goals")
    return ends[low], best
