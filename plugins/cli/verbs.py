"""The commands that analyse strain. Their flags are their functions' declared settings."""

from __future__ import annotations

import argparse
import inspect
from typing import Any

from .. import analysis
from ..analysis.declaration import default_text
from ..fitting.parsing import Setting
from ..fitting.results import record_of
from ..report.contents import contents_of
from ..report.fit import parameter_table, summary_of
from ..report.terminal import as_text
from .progress import ProgressBar


def flags_of(name: str, setting: Setting) -> list[str]:
    """A setting's flags. A switch that is on by default is turned off by its flag."""
    flag = f"--{'no-' * (setting.default is True)}{name.replace('_', '-')}"
    return ["--prior", flag] if name == "priors" else [flag]


def add_setting(group: Any, name: str, setting: Setting) -> None:
    form, default = setting.form, default_text(setting)
    options: dict[str, Any] = {"metavar": form}
    if isinstance(form, tuple):
        options["nargs"] = len(form)
    elif form.endswith("…"):
        options = {"metavar": form.split()[0], "nargs": "+", "action": "extend"}
    elif not form:
        options = {"action": "store_const", "const": not setting.default}
    meaning = setting.meaning + (f" (default: {default})" if default else "")
    group.add_argument(
        *flags_of(name, setting), dest=name, help=meaning.replace("%", "%%"), **options
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--outdir", required=True, metavar="DIR", help="folder for the results")
    parser.add_argument("--no-plots", dest="plots", action="store_false", help="skip the plots")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    verb = getattr(analysis, parser.prog.split()[-1]).declaration
    add_output(parser)
    parser.add_argument("--config", metavar="FILE", help="file of settings; flags override it")
    if verb.has_pdf:
        parser.add_argument("--pdf", action="store_true", help="save the plots as PDF too")
    for part, settings in verb.groups.items():
        group = parser.add_argument_group(part.__name__.lower(), inspect.getdoc(part))
        for name, setting in settings.items():
            add_setting(group, name, setting)


def printed(results: Any) -> str:
    """What the terminal shows of a verb's results. One fit of Kerr is spared its statistics."""
    if hasattr(results, "posterior") and not record_of(results)["settings"]["spectrum"]:
        return as_text(record_of(results), [parameter_table(summary_of(results))], [])
    contents = contents_of(results)
    return as_text(contents.record, contents.tables, contents.findings)


def run(arguments: argparse.Namespace) -> None:
    keywords = dict(vars(arguments))
    verb = getattr(analysis, keywords.pop("command"))
    with ProgressBar(arguments.outdir) as bar:
        results = verb(**keywords, **({"progress": bar} if verb.declaration.is_study else {}))
    print(f"{printed(results)}\n\nSaved in {arguments.outdir}")
