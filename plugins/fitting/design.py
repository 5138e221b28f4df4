"""The modes and start that measure best, among those whose predicted bias is within a budget."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .expectation import CANDIDATES, STARTS, VISIBLE, Expectation
from .request import Request
from .scales import Choice

# What a study calls its designs, among its choices.
REMNANT_FIT, KERR_TEST, THEORY_TEST = "the remnant", "the test of Kerr", "the theory"
KERR_RANGES = ("delta_f_range", "delta_tau_range")
# More modes than this take long to sample, and measure no better than a later start.
_MOST_MODES = 6
# In M: a mode that was visible so long before a start may still bias it.
_LATELY = 4.0
# A mode counts as visible if half of the signals show it, or else the loudest sixth.
_SHARES = (0.5, 0.85)
# These can change places with 220 or 330, so each widens a posterior beyond its Fisher matrix.
CLOSE, _AMBIGUITY = {"210", "200", "320", "2m20"}, 1.5
# Any further mode does so a little, and takes longer to sample.
_FURTHER = 1.15
# So does a signal-to-noise ratio near this.
_FAINT = 7.0
Sets = Sequence[Sequence[str]] | None
Offsets = Sequence[float] | None
# In ⟨r, r⟩. A further mode that took all of this would still have a Bayes factor near 1.
_REMAINDER = 12.0
_EVERY_START = tuple(STARTS[STARTS >= 0].tolist())


class Design(NamedTuple):
    """A fit from `start` M after the peak, and its predicted `bias` in σ and `error`."""

    modes: tuple[str, ...]
    deviations: tuple[str, ...]
    start: float
    bias: float
    error: float

    @property
    def label(self) -> str:
        return "+".join(self.modes)

    def choice(self, budget: float) -> Choice:
        """It in words, and why it was chosen."""
        freed = f", with {' and '.join(self.deviations)} free" * bool(self.deviations)
        words = f"{' + '.join(self.modes)} from {self.start:.3g} M after the peak{freed}"
        if self.bias > budget:
            why = f"No predicted bias is under {budget:g}σ. This is the least, {self.bias:.1f}σ."
        else:
            why = (
                "This measures best, of the fits that general relativity predicts to be biased by "
                f"under {budget:g}σ. Its own bias is {self.bias:.2f}σ."
            )
        return Choice(words, why)


def _choices(
    expected: Expectation,
    sets: Sets,
    starts: Offsets,
    needed: Sequence[str],
    known: Sequence[str] = CANDIDATES,
) -> dict[tuple[str, ...], list[float]]:
    """The sets of modes to try, each with its starts.

    Unless they are given, a start's sets have every mode that is visible from it or a little
    earlier, if it is `known`, and those `needed`. Others would only stand in for the merger.
    """
    starts = starts or _EVERY_START
    if sets:
        return {tuple(modes): list(starts) for modes in sets}
    found: dict[tuple[str, ...], list[float]] = {}
    for start, share in product(starts, _SHARES):
        now, before = (
            expected.visible(t * expected.unit, share) for t in (start, max(start - _LATELY, 0))
        )
        apart = [mode for mode in now if mode not in CLOSE]
        for modes, overtone in product((apart, now, {**now, **before}), ([], ["221"])):
            loudest = {*[*modes, *overtone][:_MOST_MODES], *needed}
            label = tuple(dict.fromkeys([*(m for m in known if m in loudest), *needed]))
            found[label] = sorted({*found.get(label, ()), start})
    return found


def _designs(
    expected: Expectation,
    request: Request,
    modes: Sequence[str],
    freed: Sequence[str],
    starts: Sequence[float],
) -> Iterator[Design]:
    ranges = {name: getattr(request.model, name) for name in KERR_RANGES if freed}
    model = request.model.narrowed(modes, freed)
    model = replace(model, deviations=tuple(freed), lowest_frequency=0.0, **ranges)
    if (found := expected.forecast(replace(request, model=model).prior)) is None:
        return
    own = [found.errors[name] for name in found.shifts]
    curves = (
        (found.deviation_bias, np.min(own, axis=0))
        if own
        else (found.remnant_bias, found.remnant_area)
    )
    for start in starts:
        bias, error = (float(np.interp(start, STARTS, curve)) for curve in curves)
        error *= 1 + _FAINT**2 / float(np.interp(start, STARTS, expected.gain((), "220")))
        yield Design(
            tuple(modes),
            tuple(freed),
            start,
            bias,
            error * _FURTHER ** len(modes) * _AMBIGUITY ** len(CLOSE & {*modes}),
        )


def _best(designs: Sequence[Design], budget: float) -> Design | None:
    """The most precise within the budget, or else the least biased."""
    return min(designs, key=lambda d: (max(d.bias, budget), d.error), default=None)


def remnant_design(
    expected: Expectation, request: Request, sets: Sets = None, starts: Offsets = None
) -> Design | None:
    """The best fit of the request's model, among these `sets` and `starts` in M, or else all.

    If the model has deviations it is the best for them. None if no binary predicts these modes.
    """
    freed = request.model.deviations
    theory = request.model.spectrum
    known = [m for m in CANDIDATES if not theory or theory.branches(m)[0] in theory.modes]
    # One mode alone cannot tell a theory's parameter from the mass and the spin.
    second = ["221"] * bool(theory and "221" in known)
    designs = [
        design
        for modes, times in _choices(expected, sets, starts, [*freed, *second], known).items()
        for design in _designs(expected, request, modes, [m for m in freed if m in modes], times)
    ]
    return _best(designs, request.target.max_bias)


def kerr_design(
    expected: Expectation,
    request: Request,
    sets: Sets = None,
    starts: Offsets = None,
    needed: Sequence[str] = (),
) -> Design | None:
    """The best test of Kerr, which frees one mode besides the first, and has those `needed`."""

    def is_there(design: Design) -> bool:
        """Whether most signals show the freed mode, or it is the overtone, which all have."""
        (mode,) = design.deviations
        gains = expected.gain([*design.modes, "221"], mode)
        return mode in ("221", *needed) or np.interp(design.start, STARTS, gains) > VISIBLE * (
            6 if mode in CLOSE else 2
        )

    designs = [
        design
        for modes, times in _choices(expected, sets, starts, needed).items()
        for mode in modes[1:]
        if mode in expected.labels
        for design in _designs(expected, request, modes, [mode], times)
    ]
    return _best([each for each in designs if is_there(each)] or designs, request.target.max_bias)


def search_start(expected: Expectation, earliest: float) -> float:
    """The first start in M from which too little of the merger is left to pass for a mode."""
    for start in (each for each in _EVERY_START if each >= earliest):
        modes = expected.visible(start * expected.unit, _SHARES[-1])
        if np.interp(start, STARTS, expected.remainder(list(modes))) < _REMAINDER:
            return start
    return earliest
