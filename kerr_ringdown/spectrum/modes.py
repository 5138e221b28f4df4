"""Mode labels, and the one parser that reads them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._checks import integer


class Mode(NamedTuple):
    """A Kerr quasi-normal mode. A negative `m` is the counter-rotating one."""

    l: int
    m: int
    n: int

    @property
    def label(self) -> str:
        return f"{self.l}{'m' if self.m < 0 else ''}{abs(self.m)}{self.n}"

    @property
    def parents(self) -> tuple[Mode, ...]:
        """The modes whose frequencies add up to this one's."""
        return (self,)


class QuadraticMode(NamedTuple):
    """The product of two modes, on the spherical harmonic (l₁ + l₂, m₁ + m₂)."""

    first: Mode
    second: Mode

    @property
    def l(self) -> int:  # noqa: E743
        return self.first.l + self.second.l

    @property
    def m(self) -> int:
        return self.first.m + self.second.m

    @property
    def label(self) -> str:
        return f"{self.first.label}x{self.second.label}"

    @property
    def parents(self) -> tuple[Mode, ...]:
        return (self.first, self.second)


class FreeMode(NamedTuple):
    """A damped sinusoid with its own frequency and damping time, on the harmonic (2, 2)."""

    number: int

    @property
    def l(self) -> int:  # noqa: E743
        return 2

    @property
    def m(self) -> int:
        return 2

    @property
    def label(self) -> str:
        return f"free{self.number}"

    @property
    def parents(self) -> tuple[Mode, ...]:
        return ()


class Branch(NamedTuple):
    """One of the modes into which a theory splits a Kerr mode, such as ``220plus``."""

    l: int
    m: int
    n: int
    name: str

    @property
    def label(self) -> str:
        return self.parents[0].label + self.name

    @property
    def parents(self) -> tuple[Mode, ...]:
        return (Mode(self.l, self.m, self.n),)


AnyMode = Mode | QuadraticMode | FreeMode | Branch

_FORMS = "a label is like 220, 2m20 (counter-rotating) or 220x220 (quadratic)"


def checked_mode(l: Any, m: Any, n: Any, name: str = "mode") -> Mode:
    """Return the mode (l, m, n), if there is one."""
    mode = Mode(integer("l", l), integer("m", m), integer("n", n))
    if mode.l < 2 or abs(mode.m) > mode.l or mode.n < 0:
        raise ValueError(
            f"{name}: (l, m, n) = {tuple(mode)} is impossible; a mode has l >= 2, |m| <= l, n >= 0"
        )
    return mode


def _from_label(word: str, name: str) -> AnyMode:
    if free := re.fullmatch(r"free([1-9])", word):
        return FreeMode(int(free[1]))
    if branch := re.fullmatch(r"([0-9]m?[0-9]{2})(?!x$)([a-z]+)", word):
        return Branch(*_from_label(branch[1], name).parents[0], branch[2])
    # A label that went through an ini file or an injection table may have become a float.
    parts = [
        re.fullmatch(r"([0-9])(m[1-9]|[0-9])([0-9])(?:\.0*)?", part) for part in word.split("x")
    ]
    parents = [
        checked_mode(int(part[1]), int(part[2].replace("m", "-")), int(part[3]), name)
        for part in parts
        if part
    ]
    if len(parents) != len(parts) or len(parts) > 2:
        raise ValueError(f"{name}: cannot read the mode {word!r}; {_FORMS}")
    return parents[0] if len(parents) == 1 else QuadraticMode(*parents)


def _read(value: Any, name: str) -> Iterator[AnyMode]:
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, AnyMode):
        yield value
    elif isinstance(value, (str, Real)):
        # Lists also arrive printed, as in "[b'220', b'221']".
        for word in re.sub(r"""b?['"]|[][(),]""", " ", str(value)).split():
            yield _from_label(word, name)
    elif isinstance(value, Iterable):
        items = list(value)
        if len(items) == 3 and all(isinstance(i, Real) and abs(float(i)) < 100 for i in items):
            yield checked_mode(items[0], items[1], items[2], name)
        else:
            for item in items:
                yield from _read(item, name)
    else:
        raise ValueError(f"{name}: cannot read the mode {value!r}; {_FORMS}")


def _distinct(modes: Iterable[AnyMode], name: str, free: bool) -> tuple[AnyMode, ...]:
    seen: dict[object, AnyMode] = {}
    for mode in modes:
        if not (free or mode.parents):
            raise ValueError(f"{name}: {mode.label} is a free sinusoid, which needs a bilby model")
        if isinstance(mode, Branch) and not free:
            raise ValueError(f"{name}: cannot read the mode {mode.label!r}; {_FORMS}")
        identity = tuple(sorted(mode.parents)) if isinstance(mode, QuadraticMode) else mode
        if identity in seen:
            raise ValueError(f"{name}: the mode {mode.label} is listed twice")
        seen[identity] = mode
    if not seen:
        raise ValueError(f"{name} lists no mode; {_FORMS}")
    return tuple(seen.values())


def parse_modes(value: Any, name: str = "modes", *, free: bool = False) -> tuple[AnyMode, ...]:
    """Read labels or (l, m, n) triples, alone or in any container, in the order given.

    With `free`, those that Kerr lacks are read too: free sinusoids, and a theory's branches.
    """
    return _distinct(_read(value, name), name, free)


def parse_keys(keys: Iterable[Any], name: str) -> tuple[AnyMode, ...]:
    """Read one mode from each key. A pair of triples is a quadratic mode."""
    modes = []
    for key in keys:
        found = list(_read(key, name))
        parents = [mode for mode in found if isinstance(mode, Mode)]
        if isinstance(key, tuple) and len(found) == len(parents) == 2:
            found = [QuadraticMode(*parents)]
        if len(found) != 1:
            raise ValueError(f"{name}: the key {key!r} must name one mode; {_FORMS}")
        modes += found
    return _distinct(modes, name, free=False)


def parse_overtone_counts(value: Any) -> tuple[AnyMode, ...]:
    """Read PyCBC's `lmns`, in which the last digit counts overtones: 222 is 220 and 221."""
    modes = []
    for entry in _read(value, "lmns"):
        if not isinstance(entry, Mode) or entry.n == 0:
            raise ValueError(
                f"lmns: the last digit of {entry.label} must count the overtones of one (l, m), "
                "from 1; give exact labels as `modes`"
            )
        modes += [Mode(entry.l, entry.m, overtone) for overtone in range(entry.n)]
    return _distinct(modes, "lmns", free=False)
