"""The score that decides whether a term earns its place."""

from __future__ import annotations

import math
from dataclasses import dataclass

# Exceeds any log-likelihood, so that scores sort first by kind and then by value.
TIER = 1e10
# Where values sit on a large offset, a small denominator term mimics a numerator term to within
# the noise. The surcharge settles such ties for the numerator.
_SURCHARGE = 0.5


@dataclass(frozen=True)
class Criterion:
    """An extended Bayesian information criterion, cut off at round-off and at a goal.

    Errors are relative: the weighted norm of the residual over that of the values.
    """

    samples: int
    candidates: int
    is_complex: bool
    epsilon: float
    goal: float
    max_terms: int

    @property
    def parts(self) -> int:
        """Real numbers in one value."""
        return 2 if self.is_complex else 1

    @property
    def worst_round_off(self) -> float:
        """No larger error passes as round-off, however much a formula cancels."""
        return max(2e-12, 8 * self.epsilon)

    def round_off(self, magnitude: float) -> float:
        """The error to expect of a sum whose terms' norms add up to `magnitude`."""
        return min(2 * self.epsilon * (1 + magnitude), self.worst_round_off)

    @property
    def price(self) -> float:
        """The score of one term. 2 ln(candidates) pays for having picked the best of many."""
        return self.parts * math.log(self.samples) + 2 * math.log(self.candidates)

    @property
    def handicap(self) -> float:
        """The factor on the squared error that equals the surcharge on a denominator term."""
        return math.exp(_SURCHARGE * self.price / (self.parts * self.samples))

    def score(self, error: float, terms: int, below: int, magnitude: float) -> float:
        """Lower is better. Of formulas that reach round-off or the goal, the shortest wins.

        `terms` counts the free coefficients, and `below` those of them in the denominator.
        """
        if not math.isfinite(error):
            return math.inf
        log_error = math.log(max(error, 1e-30))
        excess = terms - min(self.max_terms, self.samples - 1)
        if excess > 0:
            return TIER + 1e3 * excess + log_error
        if error <= max(self.goal, self.round_off(magnitude)):
            return -TIER + terms + 1e-3 * log_error
        # This keeps a formula from chasing the last few degrees of freedom.
        crowding = self.samples / (self.samples - terms)
        cost = self.price * (terms * crowding + _SURCHARGE * below)
        return 2 * self.parts * self.samples * log_error + cost

    def is_significant(self, error: float, smaller: float, added: int, terms: int) -> bool:
        """Whether `added` more terms, making `terms`, lower the error by more than chance."""
        freedom = self.samples - terms
        if added <= 0 or freedom <= 0:
            return False
        chance = added + 4 * math.sqrt(2 * added * (1 + added / freedom) / self.parts)
        return (error**2 - smaller**2) * freedom > chance * smaller**2


def is_final(score: float) -> bool:
    """Whether a score belongs to a formula that reaches round-off or the goal."""
    return score < -TIER / 2
