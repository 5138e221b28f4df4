"""``kerr-ringdown learn-spectrum``: learn a theory's frequencies from its tables."""

import argparse
from pathlib import Path

from kerr_ringdown._files import atomic_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's options."""
    add = parser.add_argument
    add("tables", nargs="+", type=Path, help="with mode, spin, any parameters, real and imag")
    add("--save", type=Path, default="theory.json", help="for --spectrum (default: %(default)s)")
    add("--plot", type=Path, help="the formulas over the table (default: a PNG beside the file)")
    add("--modes", nargs="+", help="the modes to learn (default: all)")
    meaning = "where the theory is Kerr (default: at 0; with no value, nowhere)"
    add("--kerr", nargs="*", metavar="NAME=VALUE", help=meaning)
    meaning = "the part of the table to use, or a first-order coupling's range"
    add("--ranges", nargs="+", metavar="NAME=LOW:HIGH", help=meaning)
    add("--coupling", metavar="NAME", help="of first-order shifts (default: alpha), or of a length")
    add("--length-power", type=float, metavar="P", help="the coupling is (length/M)^P")
    add("--imag-sign", type=int, help="of a damped mode, in a table of shifts (default: -1)")
    add("--max-error", type=float, help="use shifts while their error is below this (default: 0.2)")
    add("--max-degree", type=int, metavar="N", help="the highest degree of the formulas")
    add("--name", help="what reports call the theory (default: the saved file's name)")
    add("--source", help="the paper or code that the table is from")


def run(arguments: argparse.Namespace) -> None:
    """Learn the spectrum, draw and save it, and print its formulas."""
    from ..learning import learn_spectrum
    from ..plots.learning import plot_spectrum

    options = {name: value for name, value in vars(arguments).items() if value is not None}
    tables, path, _ = (options.pop(name, None) for name in ("tables", "save", "command"))
    plot = options.pop("plot", path.with_suffix(".png"))
    if plot.resolve() == path.resolve():
        raise ValueError("--save and --plot name the same file")
    for flag in {"kerr", "ranges"} & {*options}:
        pairs = (text.partition("=")[::2] for text in options[flag])
        options[flag] = {name: text if flag == "kerr" else text.split(":") for name, text in pairs}
    with atomic_path(path) as spectrum_file, atomic_path(plot) as figure_file:
        theory = learn_spectrum(*tables, **{"name": path.stem, **options})
        plot_spectrum(theory).savefig(figure_file, format=plot.suffix[1:] or "png")
        theory.save(spectrum_file)
    print(f"{theory}\n")
    if theory.form == "first-order":
        sign = "<>"[arguments.imag_sign == 1]
        print(f"The table was read as shifts with M = 1, and Im omega {sign} 0 for a damped mode.")
    print(f"wrote {path} and {plot}")
