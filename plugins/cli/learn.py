"""``kerr-ringdown learn``: find a formula for one column of a table."""

import argparse
import logging
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from kerr_ringdown._files import atomic_path
from kerr_ringdown.learn import Model
from kerr_ringdown.learn._expression import evaluate

_SAME_IN_PYTHON = (
    *("table", "target", "inputs", "weights", "where", "skip_empty", "decimal", "rational"),
    *("max_degree", "max_terms", "accuracy", "folds", "robust", "factor", "offset"),
)
_QUIET_SECONDS = 1.0  # a quicker search shows no progress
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
    add("--max-degree", type=int, metavar="N", help="the highest degree (default: 6, if it helps)")
    add("--max-terms", type=int, metavar="N", help="the most coefficients to fit")
    add("--accuracy", type=float, help="stop at this relative error (default: at the noise)")
    add("--weights", metavar="COLUMN", help="the column of weights, such as 1/sigma^2")
    add("--folds", type=int, metavar="K", help="cross-validate (default: 5 where rows leave gaps)")
    add("--robust", action="store_true", help="set outlying rows aside, and name them")
    add("--period", metavar="P", help="the target wraps with this period, such as 2*pi")
    add("--factor", metavar="POLYNOMIAL", help="a known factor, such as '1 - delta^2'")
    add("--offset", metavar="POLYNOMIAL", help="a known term: the limit where the factor is zero")
    for parity, effect in (("even", "keeps"), ("odd", "changes")):
        meaning = f"the target {effect} its sign when these inputs change theirs together"
        add(f"--{parity}", nargs="+", action="append", default=[], metavar="INPUT", help=meaning)
    meaning = "further columns, such as 'eta=q/(1+q)^2'"
    add("--derive", nargs="+", action="extend", default=[], metavar="NAME=EXPRESSION", help=meaning)
    meaning = "use only these rows, such as \"q <= 8 and batch == 'B1'\""
    add("--where", action="append", default=[], metavar="CONDITION", help=meaning)
    add("--skip-empty", action="store_true", help="leave out rows that lack a number they need")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if that is ambiguous")
    add("--format", choices=list(_FORMATS), default="text", help="how to print the formula")
    add("--save", type=Path, metavar="MODEL.json", help="write the model, for load_model")
    add("--plot", type=Path, metavar="FIGURE.png", help="write the summary figure")


def run(arguments: argparse.Namespace) -> None:
    """Fit the table; print the formula on standard output, and its errors on standard error."""
    from ..learning import learn

    if arguments.save and arguments.plot and arguments.save.resolve() == arguments.plot.resolve():
        raise ValueError("--save and --plot name the same file")
    with ExitStack() as outputs:
        # Claiming the files first reports a clash before the search, not after it.
        model_path, figure_path = (
            path and outputs.enter_context(atomic_path(path))
            for path in (arguments.save, arguments.plot)
        )
        log, shown = logging.getLogger("kerr_ringdown.learn"), logging.StreamHandler()
        quiet_until = time.time() + _QUIET_SECONDS
        shown.addFilter(lambda record: record.created > quiet_until)
        log.setLevel(logging.INFO)
        log.addHandler(shown)
        outputs.callback(log.removeHandler, shown)
        found = learn(**_keywords(arguments))
        model = found.model
        if figure_path:
            from ..plots.learning import plot_summary

            # The samples are already without their outliers.
            figure = plot_summary(replace(model, outliers=()), found.x, found.f)
            figure.savefig(figure_path, format=figure_path.suffix[1:] or "png")
        if model_path:
            model.save(model_path)
    formula = _FORMATS[arguments.format](model).rstrip()  # type: ignore[operator]
    encoding = sys.stdout.encoding or "utf-8"
    print(formula.encode(encoding, "backslashreplace").decode(encoding))
    print(_summary(model, len(found.f), found.total), file=sys.stderr)


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _SAME_IN_PYTHON}
    options["derive"] = derived = {}
    for text in arguments.derive:
        name, equals, expression = (part.strip() for part in text.partition("="))
        if not (equals and name.isidentifier()):
            raise ValueError(f"--derive takes NAME=EXPRESSION, such as 's=1/q', not {text!r}")
        if name in derived:
            raise ValueError(f"--derive: there is already a column {name!r}")
        derived[name] = expression
    options["symmetry"] = {
        tuple(names): parity for parity in ("even", "odd") for names in getattr(arguments, parity)
    }
    if set(map(frozenset, arguments.even)) & set(map(frozenset, arguments.odd)):
        raise ValueError("--even and --odd name the same variables")
    if arguments.period is not None:
        options["period"] = evaluate(arguments.period, _no_names)
    if arguments.allow_poles:
        if not arguments.rational:
            raise ValueError("--allow-poles needs --rational")
        options["allow_poles"] = True
    return options


def _no_names(name: str) -> None:
    raise ValueError(f"--period takes a number, such as 360 or 2*pi, and {name} is none")


def _summary(model: Model, count: int, total: int) -> str:
    errors = model.errors
    text = f"{count} rows" if count == total else f"{count} of {total} rows"
    text += f"; error: rms {errors.rms:.3g}, largest {errors.maximum:.3g}"
    text += f", relative {errors.relative:.3g}"
    size = errors.rms / (errors.relative or 1.0)
    if errors.cross_validation is not None:
        text += f"; held out: rms {size * errors.cross_validation:.3g}"
        text += f", relative {errors.cross_validation:.3g} (cross-validated)"
    elif errors.leave_one_out is not None:
        text += f"; held out: rms {size * errors.leave_one_out:.3g} (one row at a time)"
    if model.outliers:
        rows = " ".join(str(row + 1) for row in model.outliers)
        text += f"\nset aside as outliers, counting data rows from 1: {rows}"
    return text
