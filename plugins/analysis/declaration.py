"""A verb's keywords, its docstring's parameters and its flags, all made from its settings."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar

from ..fitting.parsing import Setting, settings_of
from ..fitting.request import PARTS, Request
from ..fitting.settings_file import read_settings, settings_text, text_of
from ..studies.runner import Reporter, Workers

PathLike = str | os.PathLike[str]
Value = TypeVar("Value")
_RUN = {
    "outdir": "path\n    A folder for the results. A study that was interrupted resumes in it.",
    "plots": "bool\n    Whether to draw the plots into `outdir`.",
    "config": "path\n    A file of settings, or an earlier ``result.json``. Arguments override it.",
    "pdf": "bool\n    Whether to save the plots as PDF too.",
    "progress": "callable\n    Called with the jobs ``done``, in ``total``, ``failed`` and "
    "``unconverged``.",
}


class Run(NamedTuple):
    """Where a request runs and is saved. `text` is the request as a settings file."""

    text: str
    outdir: PathLike | None = None
    plots: bool = True
    pdf: bool = False
    workers: Workers = Workers()
    progress: Reporter | None = None


def default_text(setting: Setting) -> str:
    """A setting's default in words; empty if it has none."""
    default = setting.default
    is_unknown = isinstance(default, float) and math.isnan(default)
    return setting.shown or ("" if is_unknown or not setting.form else text_of(default))


@dataclass(frozen=True)
class Verb:
    """What a command takes: the parts of every request, less the settings that it is `without`.

    Its own parts are `options`, and `defaults` are text. A study runs on `Workers`.
    """

    options: Sequence[type] = ()
    defaults: Mapping[str, Any] | None = None
    without: Sequence[str] = ()
    is_study: bool = True
    has_pdf: bool = False

    @property
    def groups(self) -> dict[type, dict[str, Setting]]:
        """The settings of each part, with this verb's defaults."""
        shown = {name: str(value) for name, value in (self.defaults or {}).items()}
        return {
            part: {
                name: replace(each, shown=shown.get(name, each.shown))
                for name, each in settings_of(part).items()
                if name not in self.without
            }
            for part in (*PARTS, *self.options, *[Workers] * self.is_study)
        }

    @property
    def settings(self) -> dict[str, Setting]:
        return {name: each for group in self.groups.values() for name, each in group.items()}

    def parse(self, config: PathLike | None, given: Mapping[str, Any]) -> tuple[Request, Workers]:
        """The settings of the file `config`, overridden by those `given`."""
        known = self.settings
        given = {name: value for name, value in given.items() if value is not None}
        if {"modes", "mode_sets"} <= given.keys():
            raise ValueError("give modes or mode_sets, not both")
        values = read_settings(config, known) if config is not None else {}
        values.pop("mode_sets" if "modes" in given else "", None)
        values |= given
        for name in values.keys() & set(self.without):
            raise ValueError(f"{name} does not apply to this command")
        running = {
            n: known[n].parse(n, values.pop(n))
            for n in settings_of(Workers)
            if n in values.keys() & known.keys()
        }
        request = Request.parse(values, self.options, self.defaults or {})
        if self.is_study and request.data.segments:
            raise ValueError("strain: Segments have one start time, so only analyze takes them")
        return request, Workers(**running)

    def __call__(self, body: Callable[[Request, Run], Value]) -> Callable[..., Value]:
        """Make the public function of `body`, which takes the parsed request."""
        own = {"outdir": None, "plots": True, "config": None}
        own |= {"pdf": False} if self.has_pdf else {}
        own |= {"progress": None} if self.is_study else {}

        @wraps(body)
        def verb(strain: Any = None, **keywords: Any) -> Value:
            run: dict[str, Any] = {name: keywords.pop(name, each) for name, each in own.items()}
            request, workers = self.parse(run.pop("config"), {"strain": strain, **keywords})
            return body(
                request, Run(settings_text(request.parts, request.given), workers=workers, **run)
            )

        vars(verb).update(declaration=self)
        return described(verb, self.settings, own)


def described(
    verb: Callable[..., Value], settings: Mapping[str, Setting], own: Mapping[str, Any]
) -> Callable[..., Value]:
    """Give a function its signature and Parameters. The first setting is positional."""
    kind = inspect.Parameter
    first, *others = (
        kind(name, kind.KEYWORD_ONLY, default=each)
        for name, each in {**dict.fromkeys(settings), **own}.items()
    )
    entries = [
        f"{name} : optional\n    {each.meaning}"
        + (f" (default: {text})" if (text := default_text(each)) else "")
        for name, each in settings.items()
    ] + [f"{name} : {_RUN[name]}" for name in own]
    before, _, after = inspect.cleandoc(verb.__doc__ or "").partition("Returns\n")
    verb.__doc__ = before + "\n".join(["Parameters", "-" * 10, *entries, "", "Returns", after])
    signature = inspect.Signature([first.replace(kind=kind.POSITIONAL_OR_KEYWORD), *others])
    vars(verb).update(__signature__=signature)
    return verb
