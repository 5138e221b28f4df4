"""Figures of a learned formula."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from kerr_ringdown.learn import Model
from kerr_ringdown.learn._problem import read_points
from kerr_ringdown.spectrum.theory import Theory

__all__ = ["plot_search", "plot_spectrum", "plot_summary"]

_MOST_MARKERS = 3000
# A logarithmic axis cannot show an error of exactly zero.
_FLOOR = 1e-17


def plot_summary(
    model: Model, x: ArrayLike, f: ArrayLike, validation: tuple[ArrayLike, ArrayLike] | None = None
) -> Figure:
    """The paper's summary figure: the fit over its data, the residuals, and the refinement.

    Parameters
    ----------
    model
        From `gmvp` or `gmvr`.
    x, f
        The samples that it was learned from. Its `outliers` are left out, and periodic values
        are drawn on the branch nearest the formula.
    validation
        Other samples (x, f), whose residuals the histogram then shows.

    Examples
    --------
    >>> import kerr_ringdown as kr
    >>> x = np.linspace(0, 1, 20)
    >>> figure = plot_summary(kr.gmvp(x, np.exp(x)), x, np.exp(x))
    """
    points, values, fitted = _evaluate(model, x, f)
    kept = ~np.isin(np.arange(len(values)), model.outliers)
    points, values, fitted = points[kept], values[kept], fitted[kept]
    figure = Figure(figsize=(13, 5), layout="constrained")
    grid = figure.add_gridspec(2, 3, width_ratios=[1.4, 1, 1])
    shown = slice(None, None, -(-len(values) // _MOST_MARKERS))
    draw = {1: _curve, 2: _surface}.get(len(model.names), _against_each_other)
    axes = figure.add_subplot(grid[:, 0], projection="3d" if draw is _surface else None)
    draw(axes, model, points[shown], values[shown])

    axes = figure.add_subplot(grid[0, 1])
    index = np.flatnonzero(kept)[shown]
    _data_and_fit(axes, index, values[shown], index, fitted[shown])
    _label(axes, "sample", model.target)

    if validation is not None:
        _, values, fitted = _evaluate(model, *validation)
    axes = figure.add_subplot(grid[1, 1])
    _histogram(axes, values - fitted)
    _label(axes, f"{'training' if validation is None else 'validation'} residual", "density")

    _refinement(figure.add_subplot(grid[0, 2]), figure.add_subplot(grid[1, 2]), model)
    return figure


def plot_search(model: Model) -> Figure:
    """The convergence of the greedy search: its error and its number of terms, step by step.

    Parameters
    ----------
    model
        From `gmvp` or `gmvr`.

    Examples
    --------
    >>> import kerr_ringdown as kr
    >>> x = np.linspace(0, 1, 20)
    >>> figure = plot_search(kr.gmvp(x, np.exp(x)))
    """
    degrees, terms, errors = np.transpose(model.history)
    steps, errors = np.arange(1, len(errors) + 1), np.maximum(errors, _FLOOR)
    figure = Figure(figsize=(6.5, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    top.semilogy(steps, errors, color="0.6")
    for degree in np.unique(degrees):
        at = degrees == degree
        top.plot(steps[at], errors[at], "o", markersize=4, label=f"degree ≤ {degree:.0f}")
    top.legend(fontsize="small", ncols=1 + len(set(degrees)) // 10)
    top.set_ylabel("relative error")
    bottom.step(steps, terms, "k", where="mid")
    bottom.set(xlabel="step of the search", ylabel="coefficients")
    for axis in (bottom.xaxis, bottom.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return figure


def plot_spectrum(theory: Theory) -> Figure:
    """Each mode's formula over its table, as the departure d = ω̃/Kerr - 1, and their distance.

    Parameters
    ----------
    theory
        From `learn_spectrum`, and not from a file, which lacks the table.

    Examples
    --------
    >>> spin = np.linspace(0, 0.9, 10)
    >>> table = dict(mode="220", spin=spin, real=0.1 + spin / 5, imag=-spin / 50)
    >>> figure = plot_spectrum(kr.learn_spectrum(table))
    """
    if not theory.rows:
        raise ValueError(f"the spectrum {theory.name} no longer has its table; learn it again")
    figure = Figure(figsize=(12, 0.5 + 2.3 * len(theory.rows)), layout="constrained")
    figure.suptitle(f"{theory.name}: the table (points) and the formulas (lines)", parse_math=False)
    grid, first = figure.subplots(len(theory.rows), 3, squeeze=False), theory.parameters[0]
    for row, (label, (points, shifts, errors)) in zip(grid, theory.rows.items(), strict=True):
        model, is_shift = theory.formulas[label], theory.form == "first-order"
        points = np.c_[points, np.ones(len(points))] if is_shift else points
        colours = {"s": 8, "c": points[:, 1]}
        ranked = points[np.argsort(points[:, 1]), 1:]
        near = np.searchsorted(ranked[:, 0], np.linspace(ranked[0, 0], ranked[-1, 0], 13))
        for axes, part, word in zip(row, (np.real, np.imag), ("Re", "Im"), strict=False):
            dots = axes.scatter(points[:, 0], part(shifts), **colours)
            axes.vlines(points[:, 0], part(shifts) - errors, part(shifts) + errors, "0.7")
            for level in ranked[np.unique(near)]:
                line = np.c_[np.linspace(*model.domain[0], 200), np.tile(level, (200, 1))]
                line = line if is_shift else line[~model.is_outside(line)]
                axes.plot(line[:, 0], part(model(line)), color="C3", linewidth=0.8)
            _label(axes, "spin", f"{label}: {word} d" + f" / {first}" * is_shift)
        row[2].scatter(points[:, 0], np.maximum(abs(model(points) - shifts), _FLOOR), **colours)
        row[2].set(yscale="log", xlabel="spin", ylabel="|formula - table|")
        if not is_shift:
            figure.colorbar(dots, ax=row[2], label=first)
    return figure


def _evaluate(model: Model, x: ArrayLike, f: ArrayLike) -> tuple[np.ndarray, ...]:
    points = read_points(x, model.names)[0]
    fitted, values = model(points), np.ravel(f)
    if not 0 < len(values) == len(fitted) or not np.isfinite(values).all():
        raise ValueError(f"f must hold one finite value for each of the {len(fitted)} points")
    if model.period:
        values = values + model.period * np.round((fitted - values) / model.period)
    return points, values, fitted


def _label(axes: Any, *names: str) -> None:
    """Names are the user's text, so a dollar sign in one must not start mathematics."""
    for axis, name in zip("xyz", names, strict=False):
        getattr(axes, f"set_{axis}label")(name, parse_math=False, usetex=False)


def _data_and_fit(
    axes: Any, at: np.ndarray, values: np.ndarray, along: np.ndarray, fitted: np.ndarray
) -> None:
    parts: list[tuple[Any, str, str, str]] = [(np.real, "", "k", "C3")]
    if np.iscomplexobj(values):
        parts = [(np.real, ", real", "k", "C3"), (np.imag, ", imaginary", "0.6", "C0")]
    for part, suffix, dots, line in parts:
        axes.plot(at, part(values), ".", color=dots, markersize=3, label=f"data{suffix}")
        axes.plot(along, part(fitted), color=line, linewidth=1, label=f"fit{suffix}")


def _curve(axes: Any, model: Model, points: np.ndarray, values: np.ndarray) -> None:
    along = np.linspace(*model.domain[0], 1000)
    _data_and_fit(axes, points[:, 0], values, along, model(along))
    _label(axes, *model.names, model.target)
    axes.legend()


def _surface(axes: Any, model: Model, points: np.ndarray, values: np.ndarray) -> None:
    mesh = np.meshgrid(*(np.linspace(low, high, 40) for low, high in model.domain))
    axes.plot_wireframe(*mesh, model(np.stack(mesh, axis=-1)).real, color="C3", linewidth=0.4)
    axes.scatter(*points.T, values.real, color="k", s=2)
    _label(axes, *model.names, "Re " * np.iscomplexobj(values) + model.target)


def _against_each_other(axes: Any, model: Model, points: np.ndarray, values: np.ndarray) -> None:
    fitted = model(points)
    for part, dots in [(np.real, "k"), (np.imag, "0.6")][: 1 + np.iscomplexobj(values)]:
        axes.plot(part(fitted), part(values), ".", color=dots, markersize=3)
        axes.plot(*[np.sort(part(fitted))[[0, -1]]] * 2, color="C3", linewidth=1)
    _label(axes, f"{model.target}, fit", f"{model.target}, data")


def _histogram(axes: Any, residuals: np.ndarray) -> None:
    """With the uniform and normal densities of the same mean and variance."""
    if np.iscomplexobj(residuals):
        residuals = np.append(residuals.real, residuals.imag)
    mean, spread = residuals.mean(), residuals.std()
    if spread <= 1e-9 * abs(mean):
        axes.axvline(mean, color="0.7", linewidth=6)
        return
    axes.hist(residuals, 25, density=True, color="0.7")
    z = np.linspace(-3, 3, 601)
    uniform, normal = (np.abs(z) < 3**0.5) / 12**0.5, np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    axes.plot(mean + spread * z, uniform / spread, "k", linewidth=1, label="uniform")
    axes.plot(mean + spread * z, normal / spread, "C3", linewidth=1, label="normal")
    axes.legend(fontsize="small")


def _refinement(top: Any, bottom: Any, model: Model) -> None:
    errors = np.array(model.refinement)
    top.plot(errors, "o-", color="k")
    bottom.semilogy(np.maximum(errors[:-1] - errors[-1], _FLOOR), "o-", color="k")
    bottom.sharex(top)
    top.set(ylabel="relative error", xlim=(-0.5, len(errors) - 0.5))
    bottom.set(xlabel="iteration of the refinement", ylabel="excess over the final error")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
