"""Reasons to distrust a result, as values. Their sentences are made here, and nothing reads one."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

# By kind. A sentence may use the caution's details, and its parameters as {names}.
_SENTENCES = {
    "misfit": "{names}'s whitened residual has a variance of {variance:.3g}, not 1: the noise "
    "spectrum lacks lines that the data have, or there is a glitch, or these modes do not "
    "describe the signal",
    "unconverged": "the integration has not converged after {evaluations} evaluations "
    "({samples:.0f} effective samples), so trust neither the posterior nor ln B; raise "
    "max_evaluations, or narrow the priors",
    "degenerate": "{names} are not measured: they are degenerate, as each mode gives only a "
    "frequency and a damping time; add a mode without deviations, or fix some",
    "too faint": "the prior allows only signals too faint to see; widen {setting}",
    "no signal": "no signal is found from t0 on (ln B = {log_bayes_factor:.1f}), so nothing is "
    "measured",
    "no transient": "no transient stands out near t0; check t0 and the strain",
    "faint": "the ringdown is too faint from this start",
    "biased": "a signal of general relativity like this one would bias this fit by up to "
    "{sigma:.1f}σ, as these modes are not all of it from this start; start later, or leave the "
    "start and the modes to be chosen",
    "elsewhere": "the loudest transient nearby (SNR {snr:.0f}) peaks {milliseconds:+.1f} ms from "
    "t0, at {time:.4f}: check t0, which is a time at the geocentre, and ra and dec",
    "growing": "the signal still grows after the start, and peaks {milliseconds:.1f} ms after t0, "
    "at {time:.4f}; no ringdown does that, so the result is biased: start at the peak or later",
    "unmeasured": "{names} is not measured: its prior sets its posterior, so quote no value",
    "bound": "the posterior of {names} presses on the prior bound {bound:g}; widen {setting}",
    "bounds": "the posterior of {names} presses on both prior bounds: {setting} limits it",
    "cut": "the theory's table cuts the posterior off: it covers spins from {low:.2g} to "
    "{high:.2g}, and may cover fewer away from Kerr",
    "short": "the segment of {duration:.3g} s is too short for this signal; raise duration",
    "nyquist": "the mode {names} is above the Nyquist frequency in {share:.0%} of the posterior; "
    "raise sample_rate",
    "unconverged trials": "the analyses of {count} trials have not converged, and are counted "
    "too; raise max_evaluations, or narrow the priors",
    "loud trials": "the noise of {count} trials is louder than its spectrum says, which widens "
    "the background; give no psd, so that each stretch has its own, or give other spans",
    "left out": "{names} measured nothing, and so had no part in the combination",
    "measured nothing": "{names} measured nothing, which leaves fewer than two events and no test",
    "other test": "{names} tested another mode, and so had no part in the combination; for one "
    "mode in all, run their studies with the same deviations",
    "summed bias": "the events' predicted biases add up to {sigma:.1f}σ; analyse them with a "
    "smaller max_bias, and leave their starts to be chosen",
    "unconverged population": "the combination has not converged; narrow mean_range and "
    "width_range",
    "same time": "{names} start within a second of each other, in different strain; unless they "
    "are simulations, they are one event, and it is counted twice",
    "mixed models": "the events' analyses left different deviations free, so they test different "
    "models",
    "range end": "the posterior of {names} reaches an end of {setting}",
    "extrapolated": "the prior on {names} cuts off the posterior of {count} of the events where "
    "the population reaches, so their likelihoods are extrapolated; widen that prior",
}
_FOR_USERS = (UserWarning, RuntimeWarning)


class Caution(NamedTuple):
    """A `kind` of fault, the `parameters`, modes or detectors that it concerns, and its numbers.

    A ``text`` among the `details` is the sentence itself: a library's warning, of the kind
    ``"note"``, or what an earlier release stored.
    """

    kind: str
    parameters: tuple[str, ...] = ()
    details: Mapping[str, Any] = {}

    @classmethod
    def note(cls, text: str) -> Caution:
        """A warning that came as words."""
        return cls("note", details={"text": text})

    @property
    def topic(self) -> tuple[str, ...]:
        """Equal for cautions that differ only in their measured numbers."""
        return (str(self),) if self.kind == "note" else (self.kind, *self.parameters)

    def __str__(self) -> str:
        if "text" in self.details:
            return self.details["text"]
        return _SENTENCES[self.kind].format(names=listed(self.parameters, 12), **self.details)


def listed(names: Sequence[str], most: int = 99) -> str:
    """Such as "a, b and c", with a count in place of those beyond the first `most`."""
    *others, last = [*names[:most], *[f"{len(names) - most} more"] * (len(names) > most)] or [""]
    return f"{', '.join(others)} and {last}" if others else last


@contextmanager
def collected_warnings() -> Iterator[list[Caution]]:
    """Hold back this thread's warnings to the user, and yield the list that gathers them."""
    found: list[Caution] = []
    thread = threading.get_ident()

    def collect(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        caution = Caution.note(" ".join(str(message).split()))
        if category in _FOR_USERS and threading.get_ident() == thread and caution not in found:
            found.append(caution)

    with warnings.catch_warnings():
        for category in _FOR_USERS:
            warnings.simplefilter("always", category)
        warnings.showwarning = collect
        yield found
