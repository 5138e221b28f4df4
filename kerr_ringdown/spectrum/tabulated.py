"""Learning a theory's spectrum from its table, as each mode's ratio to exact Kerr.

The ratio is pinned to 1 where the theory is Kerr, so a table's own error cannot pass for a
deviation.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from string import ascii_lowercase
from typing import Any

import numpy as np

from .._checks import finite, finite_array, positive
from ..learn import AccuracyWarning, Model, gmvp, gmvr
from ..learn._basis import Basis
from ..learn._formula import Region, region_around
from .modes import parse_modes
from .theory import Range, Rows, Theory, check_names, place, pole_of
from .theory_tables import columns_of, frequencies_by_mode, kerr_frequency, tabulated

# How far from Kerr a table may be where it claims to be Kerr. Printed fits are off by 4e-3.
_OFF_KERR = 0.01
_UNITS = {2.0: "2M = 1", 0.5: "M = 2", 1 / (2 * np.pi): "M·f, and not M·ω"}
# A first-order coupling ends where a frequency or a damping rate has changed by this share.
_PERTURBATIVE = 0.5
_ROWS_PER_VARIABLE, _FEW_ROWS, _ROWS_TO_DRAW = 6, 20, 1500
# As shares of the shifts: an error that needs a second look, the least that a table's errors
# count as, and where the search stops.
_ROUGH, _FINEST_ERROR, _ROUND_OFF = 1e-3, 1e-4, 1e-10
_DEGREES = {1: 8, 2: 7, 3: 5, 4: 4, 5: 4}


def learn_spectrum(
    table: Any,
    *,
    kerr: Mapping[str, float] | None = None,
    ranges: Mapping[str, Range] | None = None,
    modes: Any = None,
    coupling: str | None = None,
    imag_sign: int | None = None,
    max_error: float = 0.2,
    length_power: float | None = None,
    name: str = "theory",
    source: str = "",
    **options: Any,
) -> Theory:
    """Learn a theory's frequencies, as formulas for each mode's ratio to exact Kerr.

    Parameters
    ----------
    table : DataFrame, mapping, structured array, path or callable
        The columns ``mode``, ``spin``, any parameters, and ``real`` and ``imag`` of M·ω̃, whose
        sign may be either; optionally ``branch`` and ``error``. With no parameter, the values are
        first-order shifts: M·ω = Kerr's + coupling·shift. A function is called as
        ``table("220", spin=0.7, alpha=0.2)``, and returns NaN where the theory has no black hole.
    kerr : mapping, optional
        The parameters' values at which the theory is Kerr: by default 0, and ``{}`` for nowhere.
    ranges : mapping, optional
        (low, high) for the spin or a parameter, to use part of a table. A function needs one for
        each parameter. A first-order coupling's ends by default where a mode has changed by half.
    modes : str or sequence, optional
        The modes to learn; by default all. A function needs them.
    coupling : str, optional
        The name of a first-order coupling, by default ``alpha``; or of the one that is a length.
    imag_sign : {-1, 1}, optional
        For shifts, which cannot show it: the sign of a damped mode's Im ω. By default -1.
    max_error : float
        Shifts are used up to the spin at which their error passes this share of their usual size.
    length_power : float, optional
        p, if the coupling is ±(ℓ/M)^p. Analyses then have ``length``, in km, and ``redshift``.
    name, source : str
        Kept in the file, for reports.
    **options
        Keywords of `gmvr`, such as `max_degree`.

    Returns
    -------
    Theory

    Examples
    --------
    >>> spin, alpha = np.mgrid[0:0.9:10j, -0.5:0.5:7j].reshape(2, -1)
    >>> omega = kr.frequency(2, 2, 0, spin) * (1 + alpha * spin / 4)
    >>> table = dict(mode="220", spin=spin, alpha=alpha, real=omega.real, imag=-omega.imag)
    >>> spectrum = learn_spectrum(table)
    >>> print(spectrum.formulas["220"])
    d = 0.25*spin*alpha
    >>> print(f"{spectrum('220', spin=0.7, alpha=0.2):.4f}")
    0.5512+0.0836j
    """
    spans = {key: _span(key, ends) for key, ends in (ranges or {}).items()}
    columns = tabulated(table, modes, spans, kerr) if callable(table) else columns_of(table)
    names, tables = frequencies_by_mode(columns)
    is_shift = len(names) == 1
    variables = ("spin", coupling or "alpha") if is_shift else names
    check_names(variables[1:])
    if unknown := ({*spans, *(kerr or ())} - {*variables}) | ({"spin"} & {*(kerr or ())}):
        raise ValueError(f"{min(unknown)} is none of the parameters {', '.join(variables[1:])}")
    tables = _chosen(tables, modes, [spans.get(key, (-np.inf, np.inf)) for key in names])
    formulas, errors = {}, {}
    if is_shift:
        if imag_sign not in (None, -1, 1) or kerr is not None:
            raise ValueError("first-order shifts take no kerr, and an imag_sign of -1 or 1")
        limit = {variables[1]: 0.0}
        for label, rows in tables.items():
            unsigned = rows._replace(shifts=rows.shifts.real + 1j * abs(rows.shifts.imag))
            ratios = _as_ratios(label, unsigned, 1).shifts[:, None] / [1, 2]
            if coupling is None and (abs(ratios - 1) < 0.1).mean(axis=0).max() > 0.7:
                raise ValueError(
                    f"the mode {label} looks like frequencies, but the table has no column for a "
                    "parameter; add one, or if these are first-order shifts, name their coupling"
                )
            rows = _as_ratios(label, rows, imag_sign or -1)
            tables[label] = rows = _trusted(rows, positive("max_error", max_error))
            model, misses = _learned(label, rows, names, {}, options)
            formulas[label] = _times_coupling(label, model, variables[1], spans.get(variables[1]))
            errors[label] = misses * max(map(abs, formulas[label].domain[1]))
    else:
        if imag_sign is not None or (coupling and not length_power):
            raise ValueError(f"coupling and imag_sign are for shifts, but the table has {names[1]}")
        sign, limit = _sign(tables, names), _kerr_limit(tables, names, kerr)
        for label, rows in tables.items():
            tables[label] = rows = _from_kerr(label, _as_ratios(label, rows, sign), names, limit)
            formulas[label], errors[label] = _learned(label, rows, names, limit, options)
    held_out = {n: (float(np.median(each)), float(each.max())) for n, each in errors.items()}
    strides = {label: 1 + len(rows.points) // _ROWS_TO_DRAW for label, rows in tables.items()}
    drawn = {label: _take(tables[label], slice(None, None, k)) for label, k in strides.items()}
    form = "first-order" if is_shift else "table"
    theory = Theory(name, source, formulas, limit, held_out, form, rows=drawn)
    return theory if length_power is None else theory.with_length(length_power, coupling)


def _span(name: str, ends: Any) -> Range:
    pair = finite_array(f"the range of {name}", ends)
    if pair.shape != (2,) or pair[0] >= pair[1]:
        raise ValueError(f"the range of {name} must be (low, high), not {ends!r}")
    return float(pair[0]), float(pair[1])


def _take(rows: Rows, chosen: Any) -> Rows:
    return Rows(*(column[chosen] for column in rows))


def _chosen(tables: dict[str, Rows], modes: Any, spans: list[Range]) -> dict[str, Rows]:
    """The rows of these modes, with their branches, and within these ranges."""
    stems = {label: {label, label.rstrip(ascii_lowercase)} for label in tables}
    wanted = {m.label for m in parse_modes([*tables] if modes is None else modes, free=True)}
    if missing := wanted.difference(*stems.values()):
        raise ValueError(f"the table lacks the mode {min(missing)}; it has {' '.join(tables)}")
    low, high = np.transpose(spans)
    chosen = {}
    for label in (label for label in tables if stems[label] & wanted):
        points = tables[label].points
        chosen[label] = _take(tables[label], ((low <= points) & (points <= high)).all(axis=1))
        _check_count(label, chosen[label].points)
    return chosen


def _check_count(label: str, points: np.ndarray) -> None:
    needed, distinct = _ROWS_PER_VARIABLE * points.shape[1], len(np.unique(points, axis=0))
    if distinct < needed or min(len(np.unique(column)) for column in points.T) < 3:
        raise ValueError(
            f"too few rows: the mode {label} has {distinct} to learn from, and needs {needed}, "
            "with 3 values or more of the spin and of each parameter; drop a constant column"
        )


def _sign(tables: dict[str, Rows], names: tuple[str, ...]) -> int:
    """The sign of Im ω, which every row must share."""
    sign = 1 if np.median(np.concatenate([r.shifts.imag for r in tables.values()])) > 0 else -1
    for label, rows in tables.items():
        if (wrong := (sign * rows.shifts.imag <= 0) | (rows.shifts.real <= 0)).any():
            raise ValueError(
                f"mixed signs: the mode {label} has {rows.shifts[wrong][0]:.4g} at "
                f"{place(names, rows.points[wrong][0])}, but real must be positive and imag of one "
                "sign in all rows; if the mode is unstable or has a pole there, narrow the ranges"
            )
    return sign


def _as_ratios(label: str, rows: Rows, sign: int) -> Rows:
    kerr = kerr_frequency(label, rows.points[:, 0])
    values = rows.shifts if sign > 0 else rows.shifts.conj()
    return Rows(rows.points, values / kerr, rows.errors / abs(kerr))


def _kerr_limit(tables: dict[str, Rows], names: tuple[str, ...], kerr: Any) -> dict[str, float]:
    """The values that were claimed; by default 0, for each parameter that comes near it."""
    points = np.vstack([rows.points for rows in tables.values()])
    claimed = dict.fromkeys(names[1:], 0.0) if kerr is None else kerr
    limit = {name: finite(f"kerr[{name!r}]", value) for name, value in claimed.items()}
    for name, column in zip(names, points.T, strict=True):
        if name in limit and abs(column - limit[name]).min() > np.ptp(column) / 2:
            del limit[name]
    if len(limit) < len(claimed) and not (kerr is None and limit):
        raise ValueError(
            f"the table does not come near Kerr's {place(claimed, claimed.values())}; say where "
            f"the theory is Kerr, as in kerr={{{names[1]!r}: 1}}, or kerr={{}} if it is nowhere"
        )
    return limit


def _from_kerr(label: str, ratios: Rows, names: tuple[str, ...], kerr: dict[str, float]) -> Rows:
    """The rows away from Kerr, as ratio - 1, less the error that the table has at Kerr."""
    points, values = ratios.points, ratios.shifts
    at_kerr = _at_kerr(points, names, kerr)
    on_line = (abs(points - at_kerr) <= 1e-12 * np.ptp(points, axis=0)).all(axis=1)
    if not kerr:
        on_line[:], seen, allowed = False, np.median(abs(values), keepdims=True), 0.5
    elif on_line.any():
        seen, allowed = values[on_line], _OFF_KERR + 3 * ratios.errors[on_line]
    else:
        free = gmvp(points, values, max_degree=4, folds=0)
        seen, allowed = free(at_kerr), _OFF_KERR + 3 * free.uncertainty(at_kerr)
    if (excess := abs(seen - 1) - allowed).max() > 0:
        worst = seen[excess.argmax()]
        units = [text for size, text in _UNITS.items() if (abs(abs(seen) / size - 1) < 0.1).any()]
        where = f" at {place(kerr, kerr.values())}" if kerr else ""
        raise ValueError(
            f"the table does not reduce to Kerr{where}: the mode {label} is {worst:.3f} times "
            "Kerr's; "
            + (f"its units look like {units[0]}; " if units else "")
            + "give M·ω and the spin with M = 1 in every row, and check the labels and kerr="
        )
    if len(np.unique(points[on_line, 0])) >= 3 and abs(seen - 1).max() > 1e-9:
        own = gmvp(points[on_line, 0], seen - 1, max_degree=8, folds=0)
        values = values / (1 + own(np.clip(points[:, 0], *own.domain[0])))
    return _take(ratios._replace(shifts=values - 1), ~on_line)


def _trusted(rows: Rows, max_error: float) -> Rows:
    """The run of spins about the most exact row, in which the errors stay small."""
    rows = _take(rows, np.argsort(rows.points[:, 0]))
    usual = np.median(abs(rows.shifts[rows.errors <= np.median(rows.errors)]))
    runs = np.cumsum(poor := rows.errors > max_error * usual)
    return _take(rows, ~poor & (runs == runs[rows.errors.argmin()]))


def _at_kerr(points: np.ndarray, names: tuple[str, ...], kerr: dict[str, float]) -> np.ndarray:
    """The same points, with the parameters at which the theory is Kerr."""
    return np.where([name in kerr for name in names], [kerr.get(n, 0.0) for n in names], points)


def _region(points: np.ndarray, domain: tuple[Range, ...]) -> Region | None:
    """The hull of the rows, unless they fill their box."""
    region = region_around(points)
    gap = -region.margin(np.array([*product(*domain)])).min()
    # Scattered rows never quite reach the corners, nor need they.
    is_grid = all(2 * len(np.unique(column)) <= len(column) for column in points.T)
    spacing = (len(points) / 2) ** (-1 / len(domain))
    return region if gap > (1e-3 if is_grid else 1.5 * spacing) else None


def _learned(
    label: str, rows: Rows, names: tuple[str, ...], kerr: dict[str, float], options: dict[str, Any]
) -> tuple[Model, np.ndarray]:
    """The formula, and the errors of one that was learned without some rows, at those rows."""
    points, shifts, errors = rows
    covered = np.vstack([points, _at_kerr(points, names, kerr)])
    _check_count(label, covered[: len(points) + 1])
    domain = tuple(zip(covered.min(axis=0).tolist(), covered.max(axis=0).tolist(), strict=True))
    region = _region(covered, domain)
    options = {"max_degree": _DEGREES[len(names)], "names": names, "target": "d", **options}
    # A polynomial that vanishes at one more point than its degree vanishes along the whole line.
    axes = [
        [kerr[name]] if name in kerr else np.linspace(*span, options["max_degree"] + 1).tolist()
        for name, span in zip(names, domain, strict=True)
    ]
    options |= {"domain": domain, "pinned": dict.fromkeys(product(*axes) if kerr else (), 0.0)}
    options.setdefault("accuracy", _FINEST_ERROR / 10 if errors.any() else _ROUND_OFF)

    model = _search(rows, options | {"allow_poles": bool(region)})
    # The learner can bar poles only from a whole box, corners without rows included.
    freer = model if region else None
    if region and (pole_of(replace(model, region=region)) or _has_spike(model, rows, region)):
        model = _search(rows, options)
    options["allow_poles"] = has_poles = model is freer
    if not has_poles and model.errors.relative > _ROUGH and len(points) >= _FEW_ROWS:
        freer = freer or _search(rows, options | {"allow_poles": True})
        pole = pole_of(replace(freer, region=region))
        if pole and freer.errors.relative < model.errors.relative / 100:
            raise ValueError(
                f"the mode {label} has a pole in range, near {pole}; narrow the ranges"
            )
    misfit = abs(model(points) - shifts) - 3 * errors
    # A rational formula can follow a step between two rows of a grid.
    sizes = np.sort(abs(1 + shifts)) if len(names) > 1 else np.ones(2)
    if has_step := (sizes[1:] > 1.5 * sizes[:-1]).any():
        misfit = abs(shifts)
    if has_step or misfit.max() > max(_OFF_KERR, 0.2 * abs(shifts).max()):
        raise ValueError(
            f"no smooth formula fits the mode {label}, least of all at "
            f"{place(names, points[misfit.argmax()])}; look there for mixed units or signs, a "
            "pole, or two branches that need a column 'branch'"
        )
    misses = _misses(rows, options)
    # A formula of more terms than a grid has values can meet them all, and be wild between them.
    if len(points) >= _FEW_ROWS and misses.max() > max(_ROUGH, 30 * misfit.max()):
        options["max_degree"] = (options["max_degree"] + 1) // 2
        if not has_poles and (fewer := _misses(rows, options)).max() < misses.max() / 3:
            model, misses = _search(rows, options), fewer
    model = replace(model, domain=domain, region=region, scatter=None, history=(), refinement=())
    return model, misses


def _search(rows: Rows, options: dict[str, Any]) -> Model:
    points, shifts, errors = rows
    size = float(np.median(abs(shifts))) or 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the held-out error tells the accuracy
        weights = np.maximum(errors / size, _FINEST_ERROR) ** -2
        model = gmvr(points, shifts, weights=weights, **options)
        spins, first = np.unique(points[:, 0], return_index=True)
        is_rough = (abs(model(points) - shifts) > _ROUGH * size + 3 * errors).any()
        if not (is_rough and points.size == len(spins) < _FEW_ROWS):
            return model
        # So few rows are exact values, whose features the learner would take for noise. It
        # learns the cubic spline through them instead: a line plus multiples of |spin - knot|³.
        dense = np.linspace(spins[0], spins[-1], 200)
        at_knots, between = (np.c_[abs(x[:, None] - spins) ** 3, x, x**0] for x in (spins, dense))
        system = np.vstack([at_knots, np.pad(at_knots[:, -2:].T, ((0, 0), (0, 2)))])
        spline = between @ np.linalg.solve(system, np.append(shifts[first], [0, 0]))
        options = {**options, "accuracy": _ROUGH / 2}
        return gmvr(dense, spline, **options)


def _has_spike(model: Model, rows: Rows, region: Region) -> bool:
    """Whether the formula goes far beyond the table's values between its rows."""
    low, high = np.transpose(model.domain)
    probes = np.random.default_rng(0).uniform(low, high, (20_000, len(low)))
    return bool(abs(model(probes[region.margin(probes) > 0])).max() > 1.5 * abs(rows.shifts).max())


def _misses(rows: Rows, options: dict[str, Any]) -> np.ndarray:
    """The errors at rows left out: whole inner values of each variable, lest a grid flatter."""
    ranks = np.transpose([np.unique(column, return_inverse=True)[1] for column in rows.points.T])
    inner, step = (ranks > 0) & (ranks < ranks.max(axis=0)), 4 * ranks.shape[1]
    misses = []
    for start in range(step if len(ranks) < _FEW_ROWS else 1):
        if (held := (inner & ((ranks - ranks.max(axis=0) // 2) % step == start)).any(axis=1)).any():
            model = _search(_take(rows, ~held), options)
            misses.append(model(rows.points[held]) - rows.shifts[held])
    return abs(np.concatenate(misses))


def _times_coupling(label: str, model: Model, name: str, span: Range | None) -> Model:
    """The formula of a first-order shift in the spin, as one in the spin and the coupling."""
    spins = np.linspace(*model.domain[0], 200)
    kerr = kerr_frequency(label, spins)
    shift = kerr * model(spins)
    rates = np.append(shift.real / kerr.real, shift.imag / kerr.imag)
    if span is None:
        top = float(f"{_PERTURBATIVE / max(abs(rates).max(), 1e-6):.2g}")
        span = (-top, top)
    elif not span[0] <= 0 <= span[1] or np.outer(span, rates).min() <= -1:
        raise ValueError(
            f"the range of {name} must hold 0, and keep the mode {label} ringing down, which it "
            f"does for |{name}| < {1 / abs(rates).max():.2g}"
        )
    basis = model.basis
    return replace(
        model,
        names=("spin", name),
        domain=(*model.domain, span),
        basis=Basis(basis.kind, (*basis.origin, 0.0), (*basis.scale, 1.0)),
        _top=tuple(((*powers, 1), value) for powers, value in model._top),
        _bottom=tuple(((*powers, 0), value) for powers, value in model._bottom),
    )
