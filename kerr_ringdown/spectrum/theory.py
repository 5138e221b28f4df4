"""A spectrum other than Kerr's, as a value: each mode is exact Kerr times 1 + a formula."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._checks import choice, finite, finite_array, positive
from ..learn._basis import Basis
from ..learn._formula import Errors
from ..learn._model import Model
from ..learn._storage import VERSION, formula_from, formula_values, read_json, write_json
from .fits import frequency
from .learned import FOLDER
from .modes import parse_modes

Range = tuple[float, float]

_FORMS = {
    "table": "M omega = Kerr's * (1 + d)",
    "first-order": "M omega = Kerr's * (1 + d), to first order in the coupling",
    "parspec": "M omega = Kerr's + Re d, and tau/M = Kerr's + Im d; other modes are Kerr's",
}
_RESERVED = ("mode", "length", "redshift", "coverage", "final_mass", "final_spin")
_PROBES, _DESCENTS = 2000, 64


class Rows(NamedTuple):
    """One mode's part of a table: points (rows, variables), ω̃/Kerr - 1, and its error."""

    points: np.ndarray
    shifts: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True, repr=False)
class Theory:
    """A spectrum from `learn_spectrum` or `load_spectrum`. Printing it shows its formulas.

    Attributes
    ----------
    name, source : str
        What it is called, and where its numbers come from.
    formulas : dict of str to Model
        For each mode, d = ω̃/Kerr - 1 in the spin and the parameters. Its `domain` is the mode's.
    kerr : dict of str to float
        The values of parameters at which every mode is exactly Kerr's.
    held_out_error : dict of str to (float, float)
        The median and the largest relative error of each ω̃, at rows kept from a trial search.
    form : {"table", "first-order", "parspec"}
        For "parspec", Re d adds to Kerr's M·ω and Im d to its τ/M.
    length : (str, float) or None
        The parameter that is ±(ℓ/M)^p for a length ℓ and the source-frame mass M, and that p.
    rows : dict
        Some of the table's rows, for plots. They are not saved.

    Examples
    --------
    >>> charged = kr.load_spectrum("kerr-newman")
    >>> charged.modes, charged.parameters, charged.kerr
    (('220', '221', '330'), ('final_charge',), {'final_charge': 0.0})
    """

    name: str
    source: str
    formulas: dict[str, Model] = field(hash=False)
    kerr: dict[str, float] = field(hash=False)
    held_out_error: dict[str, tuple[float, float]] = field(hash=False)
    form: str = "table"
    length: tuple[str, float] | None = None
    rows: dict[str, Rows] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        if self.length and self.kerr.get(self.length[0]) != 0:
            raise ValueError(f"a length needs a coupling that is 0 for Kerr, not {self.length[0]}")

    @property
    def modes(self) -> tuple[str, ...]:
        """The labels of the modes that have formulas."""
        return tuple(self.formulas)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the theory's own parameters."""
        return next(iter(self.formulas.values())).names[1:]

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of the spin and of each parameter that all modes share."""
        return self.select(self.modes).ranges

    def branches(self, label: str) -> list[str]:
        """The labels of the modes into which the theory splits one; else that label alone."""
        return [each for each in self.formulas if re.fullmatch(f"{label}[a-z]*", each)] or [label]

    def select(self, labels: Sequence[str], others: Collection[str] = ()) -> Shifts:
        """The evaluator of some modes. It leaves alone those among them that are in `others`."""
        for label in labels:
            is_kerr = self.form == "parspec" and label[-1].isdigit()
            if not (label in self.formulas or label in others or is_kerr):
                raise ValueError(
                    f"the spectrum {self.name} lacks the mode {label}; "
                    f"it has {' '.join(self.formulas)}"
                )
        return Shifts(self, labels)

    def __call__(self, mode: Any, spin: Any, **parameters: Any) -> Any:
        """M·ω̃ of one mode, with Im ω̃ > 0. The spin and the parameters broadcast together."""
        chosen, *more = parse_modes(mode, "mode", free=True)
        if more or set(parameters) != set(self.parameters):
            raise ValueError(
                f"the spectrum {self.name} takes one mode, the spin and "
                f"{', '.join(self.parameters)}; not {', '.join([repr(mode), *parameters])}"
            )
        point = {"spin": spin, **{name: parameters[name] for name in self.parameters}}
        columns = np.broadcast_arrays(*(finite_array(*item) for item in point.items()))
        shifts = self.select([chosen.label])
        kerr = sum(frequency(*parent, columns[0]) for parent in chosen.parents)
        flat = {name: column.ravel() for name, column in zip(point, columns, strict=True)}
        return shifts(np.reshape(kerr, (-1, 1)), flat).reshape(columns[0].shape)[()]

    def with_length(self, power: float, coupling: str | None = None) -> Theory:
        """The same theory, with its `coupling` set by a length: ±(ℓ/M)^`power`, as ℓ's sign is."""
        if coupling is None and len(self.kerr) != 1:
            raise ValueError(f"name the coupling that is a length: {', '.join(self.parameters)}")
        return replace(self, length=(coupling or next(iter(self.kerr)), positive("power", power)))

    def to_dict(self) -> dict[str, Any]:
        """The content of its file, as JSON values, which `load_spectrum` also takes."""
        content = {"format": "kerr_ringdown.spectrum", "version": VERSION}
        for key in ("name", "source", "form", "kerr", "length", "held_out_error"):
            content[key] = getattr(self, key)
        content["formulas"] = {label: formula_values(f) for label, f in self.formulas.items()}
        return json.loads(json.dumps(content))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write versioned JSON that `load_spectrum` reads back bit for bit."""
        write_json(self.to_dict(), path, overwrite)

    def __repr__(self) -> str:
        return f"<Theory {self.name}: {' '.join(self.modes)}; {', '.join(self.parameters)}>"

    def __str__(self) -> str:
        lines = [f"{self.name}: {self.source}" if self.source else self.name, _FORMS[self.form]]
        if self.kerr:
            lines.append(f"Kerr at {place(self.kerr, self.kerr.values())}")
        if self.length:
            coupling, power = self.length
            lines.append(f"{coupling} = sign(length) * |length / source-frame mass|^{power:g}")
        for label, model in self.formulas.items():
            ranges = zip(model.names, model.domain, strict=True)
            spans = ", ".join(f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in ranges)
            lines += ["", f"{label}: {spans}" + ", within the table's rows" * bool(model.region)]
            if label in self.held_out_error:
                median, most = self.held_out_error[label]
                lines.append(f"  held-out error of omega: median {median:.1e}, largest {most:.1e}")
            lines.append(f"  {model}")
        return "\n".join(lines)


class Shifts:
    """Some modes of a theory, from one product with a vector of powers of its variables."""

    def __init__(self, theory: Theory, labels: Sequence[str]) -> None:
        self._name, self._form, self._labels = theory.name, theory.form, labels
        models = {i: theory.formulas[n] for i, n in enumerate(labels) if n in theory.formulas}
        domains = np.array([m.domain for m in (models or theory.formulas).values()])
        self._low, self._high = domains[..., 0].max(axis=0), domains[..., 1].min(axis=0)
        ends = zip(self._low.tolist(), self._high.tolist(), strict=True)
        self.ranges = dict(zip(("spin", *theory.parameters), ends, strict=True))
        if (self._low >= self._high).any():
            raise ValueError(f"the tables of the modes {' '.join(labels)} have no range in common")
        # A length's round-off must not put an end of the range outside it.
        slack = 1e-12 * (self._high - self._low)
        self._low, self._high = self._low - slack, self._high + slack
        if theory.form == "first-order":  # its coupling's range is only a default
            self._low[1:], self._high[1:] = -np.inf, np.inf
        regions = {m.region.limits.tobytes(): m.region for m in models.values() if m.region}
        self.regions = list(regions.values())

        size = len(self.ranges)
        sides = {i: (m.numerator, m.denominator) for i, m in models.items()}
        terms = sorted({(0,) * size, *(key for both in sides.values() for s in both for key in s)})
        table = np.zeros((len(terms), 2, len(labels)), complex)
        table[0, 1] = 1
        for index, both in sides.items():
            table[..., index] = [[side.get(term, 0) for side in both] for term in terms]
        self._exponents, self._table = np.array(terms), table.reshape(len(terms), -1).view(float)
        self._basis = Basis("monomial", (0.0,) * size, (1.0,) * size)

    def margin(self, points: np.ndarray) -> np.ndarray:
        """As `Region.margin`, for a table that does not fill its ranges; else 1."""
        margin = np.ones(points.shape[:-1])
        for region in self.regions:
            inside = region.margin(points.reshape(-1, len(self.ranges)))
            margin = np.minimum(margin, inside.reshape(margin.shape))
        return margin

    def __call__(self, kerr: np.ndarray, point: Mapping[str, Any]) -> np.ndarray:
        """M·ω̃ from Kerr's, of shape (modes,) or (points, modes), at the spin and parameters."""
        if kerr.ndim == 1:
            x = np.array([*point.values()], float)
            terms = (x**self._exponents).prod(axis=1)
        else:
            x = np.array(np.broadcast_arrays(*point.values())).T
            terms = self._basis.matrix(x, self._exponents)
        covered = ((self._low <= x) & (x <= self._high)).all(axis=-1)
        if self.regions:
            covered &= self.margin(x) >= 0
        if not covered.all():
            spans = ", ".join(f"{n} {a:.6g} to {b:.6g}" for n, (a, b) in self.ranges.items())
            raise ValueError(
                f"{place(point, x[~covered][0])} is outside the range of {self._name}: "
                + spans
                + ", within the rows of its table" * bool(self.regions)
            )
        sums, count = terms.dot(self._table).view(complex), len(self._labels)
        shift = sums[..., :count] / sums[..., count:]
        if self._form == "parspec":
            omega = kerr.real + shift.real + 1j * kerr.imag / (1 + kerr.imag * shift.imag)
        else:
            omega = kerr * (1 + shift)
        if (growing := omega.imag < 0).any():
            raise ValueError(
                f"in the spectrum {self._name}, the mode {self._labels[growing.nonzero()[-1][0]]} "
                f"grows at {place(point, x[growing.any(axis=-1)][0])}, and does not ring down"
            )
        return omega


def place(names: Any, values: Any) -> str:
    """A point, in words."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))


def check_names(parameters: Sequence[str]) -> None:
    """Refuse a name that cannot be a keyword, a column and a prior."""
    for name in parameters:
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) or name in _RESERVED:
            raise ValueError(
                f"{name!r} cannot name a theory's parameter: use letters, digits and _, "
                f"and none of {', '.join(_RESERVED)}"
            )


def pole_of(model: Model) -> str:
    """Where the denominator vanishes within the domain and the region, if it does."""
    low, high = np.transpose(model.domain)
    points = np.random.default_rng(0).uniform(low, high, (_PROBES, len(low)))
    below = replace(model, _top=model._bottom, _bottom=(((0,) * len(low), 1.0),))
    # Newton's method, in shares of the ranges, from the probes that seem nearest to a zero.
    for _ in range(8):
        points = points[~model.is_outside(points)]
        value, slopes = below(points), below.gradient(points) * (high - low)
        distances = abs(value) / np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
        if (distances < 1e-6).any():
            return place(model.names, points[distances.argmin()].round(3))
        best = np.argsort(distances)[:_DESCENTS]
        inverse = np.linalg.pinv(np.stack([slopes.real, slopes.imag], axis=1)[best], 1e-6)
        steps = np.einsum("pvc,cp->pv", inverse, [value.real[best], value.imag[best]])
        points = np.clip(points[best] - steps * (high - low), low, high)
    return ""


def _theory_from(content: dict[str, Any]) -> Theory:
    labels = [mode.label for mode in parse_modes([*content["formulas"]], "formulas", free=True)]
    formulas = {n: Model(**vars(formula_from(content["formulas"][n]))) for n in labels}
    names, *others = {model.names for model in formulas.values()}
    if others or names[0] != "spin" or not set(content["kerr"]) <= set(names[1:]):
        raise ValueError("its formulas need the same variables: the spin, then the parameters")
    check_names(names[1:])
    for label, model in formulas.items():
        if pole := pole_of(model):
            raise ValueError(f"the mode {label} has a pole in range, near {pole}")
    errors, length = content["held_out_error"], content["length"]
    return Theory(
        str(content["name"]),
        str(content["source"]),
        formulas,
        {name: finite("kerr", value) for name, value in content["kerr"].items()},
        {n: (finite("an error", a), finite("an error", b)) for n, (a, b) in errors.items()},
        choice("form", content["form"], _FORMS),
        (str(length[0]), positive("length", length[-1])) if length else None,
    )


def _parspec(name: str, power: int, order: int) -> Theory:
    """Each power of the spin in 220's M·ω and τ/M, up to `order`, times 1 + γ·δ."""
    spins = np.linspace(-0.2, 0.2, 41)
    omega = frequency(2, 2, 0, spins)
    series = np.polynomial.polynomial.polyfit(spins, np.c_[omega.real, 1 / omega.imag], 8)
    deviations = [f"{kind}{n}" for n in range(order + 1) for kind in ("domega", "dtau")]
    names = ("spin", *deviations, *["gamma"] * bool(power))
    terms = tuple(
        ((k // 2, *(int(other in (each, "gamma")) for other in names[1:])), complex(size))
        for k, (each, size) in enumerate(zip(deviations, (series * [1, 1j]).flat, strict=False))
    )
    domain = ((0.0, 0.99), *[(-0.5, 0.5)] * len(deviations), *[(0.0, 1.0)] * bool(power))
    basis, one = Basis("monomial", (0.0,) * len(names), (1.0,) * len(names)), (0,) * len(names)
    model = Model(names, "d", domain, basis, terms, ((one, 1.0),), Errors(0, 0, 0, None), (), ())
    source = "the expansion of Maselli et al., arXiv:1910.12893, as in Carullo, arXiv:2102.05939"
    kerr = dict.fromkeys(["gamma"] if power else deviations, 0.0)
    length = ("gamma", float(power)) if power else None
    return Theory(name, source, {"220": model}, kerr, {}, "parspec", length)


@lru_cache(maxsize=32)
def shipped(name: str) -> Theory | None:
    """The theory that comes with the package under this name, if one does."""
    if match := re.fullmatch("parspec(?:-p([0-8]))?(?:-d([0-2]))?", name):
        return _parspec(name, int(match[1] or 0), int(match[2] or 0))
    return load_spectrum(Path(FOLDER, "kerr_newman.json")) if name == "kerr-newman" else None


@lru_cache(maxsize=32)
def _parsed(path: str, content: bytes) -> Theory:
    """A host asks for the same file at every waveform. The `content` keeps the cache true."""
    return read_json(path, "spectrum", _theory_from)


def load_spectrum(spectrum: Theory | str | os.PathLike[str] | dict[str, Any]) -> Theory:
    """Return a shipped or a saved theory. Nothing in a file is evaluated.

    Parameters
    ----------
    spectrum : str, path, dict or Theory
        ``"kerr-newman"``; ``"parspec"``, or with a length to the power 4 and terms up to the
        spin squared, ``"parspec-p4-d2"``; a file of `Theory.save`; or `Theory.to_dict`'s values.

    Examples
    --------
    >>> omega = load_spectrum("kerr-newman")("220", spin=0.67, final_charge=0.3)
    >>> print(f"{omega:.3f}")
    0.536+0.081j
    """
    if isinstance(spectrum, Theory):
        return spectrum
    if isinstance(spectrum, dict):
        return read_json(spectrum, "spectrum", _theory_from)
    if isinstance(spectrum, (str, bytes, os.PathLike)):
        path = os.path.expanduser(os.fsdecode(spectrum))
        if theory := shipped(path.lower().replace("_", "-")):
            return theory
        if os.path.isfile(path):
            return _parsed(path, Path(path).read_bytes())
    raise ValueError(
        f"spectrum: {spectrum!r:.200} is no file, no result of learn_spectrum, and none of "
        "kerr-newman, parspec and its kin, such as parspec-p4-d1"
    )
