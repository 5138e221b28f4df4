"""Which modes to add to a model: a greedy search of sets, forward and back, and their odds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations

from ..spectrum.modes import Mode, parse_modes

# The candidates that a set adds to the model, in the candidates' order.
Added = tuple[str, ...]
# The data single a mode out if its probability of inclusion is at least this.
SINGLED_OUT = 0.99


def allowed_sets(candidates: Sequence[str], most: int) -> Iterator[Added]:
    """The sets of up to `most` candidates, smallest first.

    An overtone needs the one before it, and a product its parents, if those are candidates.
    """
    needs = {}
    for mode in parse_modes(candidates, free=True):
        earlier = [mode._replace(n=mode.n - 1)] if isinstance(mode, Mode) else mode.parents
        needs[mode.label] = {each.label for each in earlier} & set(candidates)
    for size in range(most + 1):
        for added in combinations(candidates, size):
            if all(needs[label].issubset(added) for label in added):
                yield added


def probabilities(log_evidences: Mapping[Added, float], count: int) -> dict[Added, float]:
    """Each set's share of the posterior, the most probable first.

    Each of the `count` candidates has prior odds of 1 to `count`, so that offering more of them
    does not make a second mode more likely.
    """
    logs = {added: each - len(added) * math.log(count) for added, each in log_evidences.items()}
    weights = {added: math.exp(each - max(logs.values())) for added, each in logs.items()}
    order = sorted(logs, key=logs.__getitem__, reverse=True)
    return {added: weights[added] / sum(weights.values()) for added in order}


def inclusion(shares: Mapping[Added, float], candidates: Sequence[str]) -> dict[str, float]:
    """The probability of the sets that hold each candidate."""
    return {n: min(math.fsum(p for s, p in shares.items() if n in s), 1.0) for n in candidates}


def search(
    log_evidence: Callable[[Added], float], candidates: Sequence[str], most: int
) -> dict[Added, float]:
    """The ln Z of the empty set, and of each that is one mode away from a leader.

    The leaders are the most probable set and, for each mode that would be singled out, the most
    probable one without it. So no mode is named until its best rival has had the same chance.
    """
    allowed = list(allowed_sets(candidates, most))
    tried: dict[Added, float] = {(): log_evidence(())}
    while True:
        shares = probabilities(tried, len(candidates))
        named = [n for n, p in inclusion(shares, candidates).items() if p >= SINGLED_OUT]
        for lacking in (None, *named):
            leader = set(next(added for added in shares if lacking not in added))
            near = [s for s in allowed if len(leader ^ set(s)) == 1 and s not in tried]
            if near := [added for added in near if lacking not in added]:
                tried |= {added: log_evidence(added) for added in near}
                break
        else:
            return tried
