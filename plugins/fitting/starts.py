"""Start times, as offsets from t0."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from typing import Any

from kerr_ringdown.units import SOLAR_MASS_SECONDS

from .parsing import words

_FORM = "write them as 0 1 2 ms, or as FIRST:LAST:STEP with ms or M, such as 0:20:2M"
_MOST = 100_000
# All start times share the stretch of data, and so the noise spectrum, around t0.
_FARTHEST_SECONDS, _FARTHEST_MASSES = 8.0, 2000
# A GPS time in a float64 has steps of 0.24 µs.
_CLOSEST_SECONDS = 1e-6


def _expand(name: str, word: str) -> list[Decimal]:
    # Decimals, so that 0:0.3:0.1 ends on 0.3.
    try:
        numbers = [Decimal(part) for part in word.split(":")]
    except InvalidOperation:
        numbers = []
    if len(numbers) not in (1, 3) or not all(
        n.is_finite() and abs(n.adjusted()) < 30 for n in numbers
    ):
        raise ValueError(f"{name}: cannot read {word!r}; {_FORM}")
    if len(numbers) == 1:
        return numbers
    first, last, step = numbers
    if step <= 0 or last < first:
        raise ValueError(f"{name}: {word} must run from FIRST up to LAST, by a positive STEP")
    if (last - first) / step >= _MOST:
        raise ValueError(f"{name}: {word} makes more than {_MOST} start times")
    return [first + index * step for index in range(int((last - first) / step) + 1)]


@dataclass(frozen=True)
class Starts:
    """Ascending `offsets` in `unit`, which is ms, or M: the `reference_mass` in solar masses."""

    offsets: tuple[float, ...]
    unit: str
    reference_mass: float | None = None

    @classmethod
    def parse(cls, name: str, value: Any) -> Starts:
        text = " ".join(words(value))
        units = set(re.findall("ms|M", text))
        numbers = [n for word in re.sub("ms|M", "", text).split() for n in _expand(name, word)]
        if len(units) != 1 or not numbers:
            raise ValueError(f"{name} needs numbers and one unit; {_FORM}")
        return cls(tuple(sorted({float(n) + 0.0 for n in numbers})), units.pop())

    @classmethod
    def parse_one(cls, name: str, value: Any) -> Starts:
        if len((starts := cls.parse(name, value)).offsets) > 1:
            raise ValueError(f"{name} takes one time, such as 6M; scan takes several")
        return starts

    def scaled(self, reference_mass: float | None) -> Starts:
        """The same, with M known, which lets the offsets be checked."""
        if reference_mass is None and self.unit == "M":
            raise ValueError(
                "starts in M need reference_mass, in detector-frame solar masses, as a pilot fit "
                "finds no ringdown at t0"
            )
        starts = replace(self, reference_mass=reference_mass)
        seconds = starts.times
        farthest = max(_FARTHEST_SECONDS, _FARTHEST_MASSES * (starts.mass_seconds or 0))
        if max(map(abs, seconds)) > farthest:
            raise ValueError(
                f"starts are offsets from t0, of at most {farthest:g} s, "
                f"not {max(seconds, key=abs):g} s"
            )
        if any(b - a < 0.999 * _CLOSEST_SECONDS for a, b in pairwise(seconds)):
            raise ValueError("starts: two are under a microsecond apart, finer than GPS times here")
        return starts

    @property
    def times(self) -> list[float]:
        """The offsets in seconds."""
        return [self.seconds(offset) for offset in self.offsets]

    @property
    def mass_seconds(self) -> float | None:
        return None if self.reference_mass is None else self.reference_mass * SOLAR_MASS_SECONDS

    def seconds(self, offset: float) -> float:
        return offset * (self.mass_seconds if self.unit == "M" and self.mass_seconds else 1e-3)

    def job_name(self, label: str, offset: float) -> str:
        return f"{label}_at_{offset:.12g}{self.unit}"

    def grid(self, labels: Iterable[str]) -> dict[str, tuple[str, float]]:
        """The set of modes and the offset of each job, by its name."""
        pairs = [(label, offset) for offset in self.offsets for label in labels]
        return {self.job_name(*pair): pair for pair in pairs}

    def columns(self, offset: float) -> dict[str, float]:
        """The offset in each unit that is known."""
        found = {"start_ms": 1e3 * self.seconds(offset)}
        if self.mass_seconds:
            found["start_M"] = self.seconds(offset) / self.mass_seconds
        return found | {f"start_{self.unit}": offset}

    def __str__(self) -> str:
        return " ".join([*(f"{offset:.15g}" for offset in self.offsets), self.unit])
