"""Where the prior, and not the data, limits a parameter; and whether a wider one would help."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kerr_ringdown.likelihood.parameters import KINDS, split_name

from .settings import RANGE_SETTINGS, Settings

# The kinds that set how loud a mode is. They start at 0, and have no natural top.
_SIZES = ("amplitude_scale", "amplitude", "amplitude_ratio", "orthonormal_amplitude")
_KERR = ("final_mass", "final_spin", "delta_f", "delta_tau")

# A posterior presses on a bound where its density there is this fraction of its typical one.
_PRESSURE = 0.4
# A parameter is not measured if its 90 % interval holds this share of its prior; more, for a size.
_FILLED, _FILLED_SIZE = 0.75, 0.84
# A prior whose 90 % interval is under this share of the default range says what the user knows.
_NARROW = 0.4
# A mode is not seen if its amplitude's 5 % point is below this fraction of the median.
_UNSEEN = 0.2
_DRAWS = 4000


class PriorChecks:
    """A posterior's `columns` beside draws from its prior."""

    def __init__(self, settings: Settings, columns: dict[str, np.ndarray]) -> None:
        self._settings, self._columns = settings, columns
        self._drawn = settings.prior.draw(_DRAWS, np.random.default_rng(0))
        self._kinds = {name: split_name(name)[0] for name in settings.prior.sampled}
        kerr = [name for name, kind in self._kinds.items() if kind in _KERR and self._is_wide(name)]
        modes = [label for label in settings.modes if not label.startswith("free")]
        self._degenerate = kerr if len(kerr) > 2 * len(modes) else []

    def _is_wide(self, name: str) -> bool:
        width = np.ptp(np.quantile(self._drawn[name], [0.05, 0.95]))
        return bool(width > _NARROW * np.ptp(KINDS[self._kinds[name]].default_range))

    def _is_unmeasured(self, name: str) -> bool:
        low, high = np.quantile(self._columns[name], [0.05, 0.95])
        filled = np.mean((low < self._drawn[name]) & (self._drawn[name] < high))
        if self._kinds[name] in _SIZES:
            return bool(filled > _FILLED_SIZE)
        if label := split_name(name)[1]:
            least, median = np.quantile(self._columns[f"amplitude_{label}"], [0.05, 0.5])
            if least < _UNSEEN * median:
                return True
        return bool(filled > _FILLED) and self._is_wide(name)

    def _setting(self, name: str) -> str:
        """What the user would change to widen a parameter's prior."""
        kind, (low, high) = self._kinds[name], self._settings.prior.ranges[name]
        if kind == "orthonormal_amplitude" or (low, high) == (
            0,
            self._settings.amplitude_scale_max,
        ):
            return "amplitude_scale_max"
        setting = RANGE_SETTINGS.get(kind)
        given = setting and tuple(getattr(self._settings, setting)) == (low, high)
        return str(setting) if given else f"the prior on {name}"

    def _pressed(self, name: str) -> list[float]:
        kind, values, bounds = (
            self._kinds[name],
            self._columns[name],
            self._settings.prior.ranges[name],
        )
        if kind not in (*_SIZES, *RANGE_SETTINGS):
            return []
        # A tenth of the central 90 % interval typically holds 9 % of the samples.
        window = 0.1 * np.ptp(np.quantile(values, [0.05, 0.95]))
        return [
            bound
            for bound in (bounds[1:] if kind in _SIZES else bounds)
            # Nothing lies beyond a spin of ±1.
            if (kind != "final_spin" or abs(bound) < 1)
            and np.mean(abs(values - bound) < window) > _PRESSURE * 0.09
        ]

    def degeneracy(self) -> str | None:
        """Say so if the Kerr parameters outnumber the frequencies and damping times."""
        if not self._degenerate:
            return None
        *others, last = self._degenerate
        return (
            f"{', '.join(others)} and {last} are not measured: they are degenerate, as each mode "
            "gives only a frequency and a damping time; add a mode without deviations, or fix some"
        )

    def too_faint(self) -> str | None:
        """Say so if the prior allows no signal that the detectors could see."""
        sizes = [name for name, kind in self._kinds.items() if kind in _SIZES]
        faint = np.quantile(self._columns["network_optimal_snr"], 0.95) < 1
        if not (faint and sizes and all(map(self._is_unmeasured, sizes))):
            return None
        return f"the prior allows only signals too faint to see; widen {self._setting(sizes[0])}"

    def limits(self) -> Iterator[str]:
        """One sentence for each parameter whose posterior reaches a bound of its prior."""
        for name in self._kinds:
            if name in self._degenerate or not (pressed := self._pressed(name)):
                continue
            setting, subject = self._setting(name), f"the posterior of {name} presses on"
            if self._is_unmeasured(name):
                yield f"{name} is not measured: its prior sets its posterior, so quote no value"
            elif len(pressed) == 2:
                yield f"{subject} both prior bounds: {setting} limits it"
            else:
                yield f"{subject} the prior bound {pressed[0]:g}; widen {setting}"
