"""The settings of one analysis, checked once."""
# ruff: noqa: RUF009, as `setting` wraps dataclasses.field

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import cached_property
from typing import Any

from kerr_ringdown._checks import LARGEST_STRAIN, above, choice, finite, integer, positive, within
from kerr_ringdown.likelihood.model import RingdownModel
from kerr_ringdown.likelihood.parameters import KINDS, Range, split_name
from kerr_ringdown.likelihood.toeplitz import check_size
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.spectrum.fits import DEFAULT_FITS, FIT_SETS

from ..strain.cutting import FIRST_SAMPLES
from ..strain.detectors import gps_seconds, radians
from .priors import AMPLITUDE_PRIORS, ORDERS, build_prior

SAMPLED, NATIVE = "sample", "native"
# In Hz: the rate of downloads and of simulated noise, unless the analysis needs more.
OPEN_DATA_RATE = 4096.0

# The setting that holds the range of each kind of parameter, such as mass_range.
RANGE_SETTINGS = {
    name: f"{name.removeprefix('final_')}_range"
    for name, kind in KINDS.items()
    if kind.role == "spectrum"
}

# Those that say how a segment is made from strain.
CONDITIONING_SETTINGS = ("sample_rate", "duration", "f_min", "first_sample")

_CHOICES: dict[str, Collection[str]] = {
    "fits": FIT_SETS,
    "first_sample": FIRST_SAMPLES,
    "amplitude_prior": AMPLITUDE_PRIORS,
    "order": ORDERS,
}

# Limits far above real use, past which a run would go on for hours or exhaust the memory.
_MOST_MODES = 24
_HIGHEST_RATE = 2.0**17


def setting(default: Any, form: str | tuple[str, str], meaning: str) -> Any:
    """A field, with the `form` of its value on the command line and its `meaning`."""
    return field(default=default, metadata={"form": form, "meaning": meaning})


def _range_setting(kind: str, meaning: str) -> Any:
    return setting(KINDS[kind].default_range, ("LO", "HI"), f"uniform prior on {meaning}")


def asks_native_rate(values: Mapping[str, Any]) -> bool:
    """Whether these unchecked settings leave the sample rate to the data."""
    return str(values.get("sample_rate")).lower() == NATIVE


def parse_range(name: str, value: Any) -> Range:
    pair = value.replace(",", " ").strip("[]() ").split() if isinstance(value, str) else value
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be two numbers, low and high, not {value!r}") from None
    low, high = finite(name, low), finite(name, high)
    if low > high:
        raise ValueError(f"{name} must run from low to high, not from {low:g} to {high:g}")
    return low, high


def _angle(name: str, value: Any, limit: float) -> float | str | None:
    if value is None or (isinstance(value, str) and value == SAMPLED):
        return value
    return radians(name, finite(f"{name} (radians, or '{SAMPLED}')", value), limit)


@dataclass(frozen=True)
class Settings:
    """All that decides a result, apart from the data. Any value may be given as text."""

    t0: float = setting(None, "GPS", "start time at the geocentre, or in a detector as H1=GPS")
    ra: float = setting(None, "RAD", "right ascension")
    dec: float = setting(None, "RAD", "declination")
    psi: float | str | None = setting(
        None, "RAD", f"polarisation angle, or '{SAMPLED}'; needed with an inclination"
    )
    modes: tuple[str, ...] = setting(("220",), "MODE", "such as 220 221 2m20 220x220 free1")
    inclination: float | str | None = setting(
        None, "RAD", f"ties the polarisations; '{SAMPLED}' for an isotropic prior (default: free)"
    )
    mass_range: Range = _range_setting("final_mass", "the detector-frame mass, in solar masses")
    spin_range: Range = _range_setting("final_spin", "the spin")
    amplitude_scale_max: float = setting(
        KINDS["amplitude_scale"].default_range[1], "STRAIN", "top of the prior on each mode's scale"
    )
    amplitude_prior: str = setting("gaussian", "KIND", " or ".join(AMPLITUDE_PRIORS))
    priors: Any = setting(
        None, "NAME=KIND:ARGS", "any other priors, such as amplitude_220=loguniform:1e-24:1e-19"
    )
    deviations: tuple[str, ...] = setting((), "MODE", "modes that may depart from Kerr")
    delta_f_range: Range = _range_setting("delta_f", "fractional deviations in frequency")
    delta_tau_range: Range = _range_setting("delta_tau", "fractional deviations in damping time")
    frequency_range: Range = _range_setting("frequency", "free sinusoids' frequencies, in Hz")
    damping_time_range: Range = _range_setting("damping_time", "their damping times, in seconds")
    order: str = setting("frequency", "BY", f"what orders free sinusoids: {' or '.join(ORDERS)}")
    sample_rate: float = setting(
        2048.0, "HZ", f"rate of the analysed data, or '{NATIVE}' for the strain's own"
    )
    duration: float = setting(0.2, "SECONDS", "length of the analysed data")
    f_min: float = setting(20.0, "HZ", "low end of the band")
    first_sample: str = setting(
        "nearest", "WHICH", "where a segment begins: nearest, next, or midpoint (smooth in t0)"
    )
    fits: str = setting(DEFAULT_FITS, "NAME", "learned or london2018")
    samples: int = setting(10_000, "N", "least number of effective samples")
    max_evaluations: int = setting(5_000_000, "N", "give up converging after about this many")
    seed: int = setting(0, "N", "one seed gives one result")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Settings:
        """The settings with these names, where None stands for the default."""
        known = [each.name for each in fields(cls)]
        for name in values:
            if name not in known:
                guess = "".join(f"; did you mean {n}?" for n in get_close_matches(name, known, 1))
                raise ValueError(f"there is no setting {name!r}{guess}")
        return cls(**{name: value for name, value in values.items() if value is not None})

    def __post_init__(self) -> None:
        if missing := [name for name in ("t0", "ra", "dec") if getattr(self, name) is None]:
            raise ValueError(f"give {', '.join(missing)}")
        for name, options in _CHOICES.items():
            value = getattr(self, name)
            value = value.strip().lower() if isinstance(value, str) else value
            object.__setattr__(self, name, choice(name, value, options))
        model = self.model
        checked: dict[str, Any] = {
            "t0": gps_seconds(self.t0),
            "ra": radians("ra", finite("ra", self.ra), 2 * math.pi),
            "dec": radians("dec", finite("dec", self.dec), math.pi / 2),
            "psi": _angle("psi", self.psi, 2 * math.pi),
            "inclination": _angle("inclination", self.inclination, math.pi + 0.01),
            "modes": model.labels,
            "deviations": model.deviations,
            "f_min": within("f_min", finite("f_min", self.f_min), 0.0),
        }
        for name in RANGE_SETTINGS.values():
            checked[name] = parse_range(name, getattr(self, name))
        for name in ("amplitude_scale_max", "sample_rate", "duration"):
            checked[name] = positive(name, getattr(self, name))
        for name, least in (("samples", 100), ("max_evaluations", 1), ("seed", 0)):
            checked[name] = integer(name, getattr(self, name))
            within(name, float(checked[name]), least)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_together(model)

    def _check_together(self, model: RingdownModel) -> None:
        within("spin_range", self.spin_range, -1.0, 1.0)
        within("samples", float(self.samples), 100, 1e6)
        within("sample_rate", self.sample_rate, 0, _HIGHEST_RATE)
        check_size(round(self.duration * self.sample_rate))
        if len(self.modes) > _MOST_MODES:
            raise ValueError(f"modes: {len(self.modes)} modes are past the limit of {_MOST_MODES}")
        for name in ("mass_range", "frequency_range", "damping_time_range"):
            above(name, getattr(self, name), 0.0)
        for name in ("delta_f_range", "delta_tau_range"):
            above(f"{name}, to keep frequencies and damping times positive,", vars(self)[name], -1)
        if self.amplitude_scale_max > LARGEST_STRAIN:
            raise ValueError(
                f"amplitude_scale_max is a strain, such as 5e-20, not {self.amplitude_scale_max:g}"
            )
        if self.inclination is not None and self.psi is None:
            raise ValueError(f"with an inclination, give psi in radians or as '{SAMPLED}'")
        if self.inclination is None and self.psi == SAMPLED:
            raise ValueError("psi cannot be sampled with free polarisation; give an inclination")
        ordering = RANGE_SETTINGS[self.order]
        if len(model.free) > 1 and len(set(getattr(self, ordering))) == 1:
            raise ValueError(f"{ordering} must have some width, to order the free sinusoids")
        if len(model.free) < 2 and self.order != Settings.order:
            raise ValueError("order has no effect without two free sinusoids")
        used = {split_name(name)[0] for name in model.spectrum_names}
        for kind, name in RANGE_SETTINGS.items():
            if kind not in used and getattr(self, name) != KINDS[kind].default_range:
                raise ValueError(f"{name} has no effect with these modes and deviations")
        if not self.prior.sampled:
            raise ValueError("the priors fix every parameter, which leaves nothing to estimate")

    @cached_property
    def model(self) -> RingdownModel:
        return RingdownModel(self.modes, self.deviations, self.fits)

    @property
    def conditioning(self) -> dict[str, Any]:
        """The keywords of `condition`."""
        return {name: getattr(self, name) for name in CONDITIONING_SETTINGS}

    @property
    def fixed_psi(self) -> float:
        """The polarisation angle at which the antenna patterns are computed."""
        return self.psi if isinstance(self.psi, float) else 0.0

    @cached_property
    def prior(self) -> Prior:
        ranges = {
            name: getattr(self, RANGE_SETTINGS[split_name(name)[0]])
            for name in self.model.spectrum_names
        }
        if self.inclination is not None:
            for name, angle in (("theta_jn", self.inclination), ("psi", self.psi)):
                ranges[name] = KINDS[name].default_range if angle == SAMPLED else (angle, angle)
        for label in self.modes:
            ranges[f"amplitude_scale_{label}"] = (0.0, self.amplitude_scale_max)
        return build_prior(
            self.model,
            ranges,
            free_polarization=self.inclination is None,
            amplitude_prior=self.amplitude_prior,
            priors=self.priors,
            order=self.order,
            setting_names={
                **RANGE_SETTINGS,
                "amplitude_scale": "amplitude_scale_max",
                "theta_jn": "inclination",
                "psi": "psi",
            },
        )
