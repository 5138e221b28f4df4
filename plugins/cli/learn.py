"""``kerr-ringdown learn``: find a formula for one column of a table."""

from __future__ import annotations

import argparse
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from kerr_ringdown._files import atomic_path
from kerr_ringdown.learn import Model, gmvp, gmvr
from kerr_ringdown_plugins.tables import Table, read_table

_FORMATS = {
    "text": Model.formula,
    "latex": Model.to_latex,
    "python": Model.to_python,
    "c": Model.to_c,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's options."""
    add = parser.add_argument
    add("table", type=Path, help="a text table; without a header, the columns are x1, x2, ...")
    add("--target", required=True, metavar="COLUMN", help="the column to find a formula for")
    add("--inputs", nargs="+", metavar="COLUMN", help="the variables (default: all other columns)")
    add("--rational", action="store_true", help="seek a ratio of polynomials")
    add("--allow-poles", action="store_true", help="let a ratio have poles among the data")
    add("--max-degree", type=int, default=6, metavar="N", help="the highest degree (default: 6)")
    add("--max-terms", type=int, metavar="N", help="the most coefficients to fit")
    add("--accuracy", type=float, help="stop at this relative error (default: at the noise)")
    add("--weights", metavar="COLUMN", help="the column of weights, such as 1/sigma^2")
    add("--folds", type=int, metavar="K", help="cross-validate on K folds")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="'.' or ',', if the table is ambiguous",
    )
    add("--format", choices=list(_FORMATS), default="text", help="how to print the formula")
    add("--save", type=Path, metavar="MODEL.json", help="write the model, for load_model")
    add("--plot", type=Path, metavar="FIGURE.png", help="write the summary figure")


def run(arguments: argparse.Namespace) -> None:
    """Fit the table; print the formula on standard output, and its errors on standard error."""
    if arguments.allow_poles and not arguments.rational:
        raise ValueError("--allow-poles needs --rational")
    if arguments.save and arguments.plot and arguments.save.resolve() == arguments.plot.resolve():
        raise ValueError("--save and --plot name the same file")
    with ExitStack() as outputs:
        # Claiming the files first reports a clash before the search, not after it.
        model_path, figure_path = (
            path and outputs.enter_context(atomic_path(path))
            for path in (arguments.save, arguments.plot)
        )
        x, f, options = _problem(arguments)
        model = (gmvr if arguments.rational else gmvp)(x, f, **options)
        if model_path:
            model.save(model_path)
        if figure_path:
            from kerr_ringdown_plugins.plots.learning import plot_summary

            plot_summary(model, x, f).savefig(figure_path, format=figure_path.suffix[1:] or "png")
    formula = _FORMATS[arguments.format](model).rstrip()  # type: ignore[operator]
    encoding = sys.stdout.encoding or "utf-8"
    print(formula.encode(encoding, "backslashreplace").decode(encoding))
    errors = model.errors
    summary = f"{len(f)} rows; error: rms {errors.rms:.3g}, largest {errors.maximum:.3g}"
    summary += f", relative {errors.relative:.3g}"
    if errors.cross_validation is not None:
        summary += f", cross-validated {errors.cross_validation:.3g}"
    print(summary, file=sys.stderr)


def _problem(arguments: argparse.Namespace) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """The points, the values, and the learner's options."""
    table = read_table(arguments.table, decimal=arguments.decimal, expected=arguments.target)
    names = table.names or tuple(f"x{index + 1}" for index in range(table.width))
    target = _find(table, arguments.target)
    weights = None if arguments.weights is None else _find(table, arguments.weights)
    f = table.column(target)
    if arguments.inputs:
        inputs = [_find(table, name) for name in arguments.inputs]
    else:
        others = (index for index in range(table.width) if index not in (target, weights))
        inputs = [index for index in others if _is_variable(table, index)]
    if not inputs:
        raise ValueError(
            f"{table.source} has no column of numbers to fit {names[target]!r} against"
        )
    if len({target, weights, *inputs}) < len(inputs) + 2:
        raise ValueError("the target, the weights and each input must be different columns")
    labels = [names[index] or f"x{index + 1}" for index in inputs]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"{table.source} has several columns named {repeated[0]!r}; rename them")
    options = {
        "max_degree": arguments.max_degree,
        "max_terms": arguments.max_terms,
        "accuracy": arguments.accuracy,
        "folds": arguments.folds,
        "weights": None if weights is None else _real(table, weights, names[weights]),
        "names": labels,
        "target": names[target] or f"x{target + 1}",
    }
    if arguments.allow_poles:
        options["allow_poles"] = True
    return np.column_stack([_real(table, index, names[index]) for index in inputs]), f, options


def _find(table: Table, key: str) -> int:
    """A column by its name, or by its number from 1 where no column has that name."""
    digits = key.lower().removeprefix("x") if table.names is None else key
    if digits.isdecimal() and key not in (table.names or ()) and 1 <= int(digits) <= table.width:
        return int(digits) - 1
    try:
        return table.index(key)
    except ValueError as error:
        raise ValueError(f"{error}; a column's number, from 1, also selects it") from None


def _is_variable(table: Table, index: int) -> bool:
    name = table.names[index] if table.names else None
    if table.is_text(index):
        reason = "holds no numbers"
    elif name == "" and index == 0 and not (table.column(0).real % 1).any():
        reason = "looks like a row index"
    else:
        return True
    warnings.warn(f"column {name or index + 1!r} {reason}, and is left out", stacklevel=1)
    return False


def _real(table: Table, index: int, name: str) -> np.ndarray:
    column = table.column(index)
    if column.imag.any():
        row = int(np.argmax(column.imag != 0)) + 1
        raise ValueError(
            f"{table.source}: column {name!r} is complex in data row {row}, and only the target "
            "may be; choose the variables with --inputs"
        )
    return column.real
