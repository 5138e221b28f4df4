"""One stand-alone page for what any verb has saved."""

from __future__ import annotations

import base64
import io
import os
import shlex
import struct
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from kerr_ringdown import __version__
from kerr_ringdown._files import free_folder

from ..cautions import collected_warnings
from ..fitting.result_file import REQUEST_FILE, RESULT_FILE
from ..plots.common import render
from ..plots.figures import figures_of, paper_style
from ..studies.derived import derive, is_due
from ..studies.kinds import verb_of
from ..studies.runner import REPORT_FILE
from ..studies.store import is_finished
from .captions import Caption, caption_of
from .contents import contents_of
from .provenance import provenance_tables


class _Picture(NamedTuple):
    name: str
    caption: Caption
    png: str  # in base 64
    width: int
    height: int


def _pictures(results: Any, saved: dict[str, Path]) -> list[_Picture]:
    pictures = []
    for name, make in figures_of(results).items():
        if name in saved:
            png = saved[name].read_bytes()
        else:
            with paper_style():
                render(make(), stream := io.BytesIO())
            png = stream.getvalue()
        size = struct.unpack_from(">II", png, 16)  # from PNG's header
        pictures.append(
            _Picture(name, caption_of(name, results), base64.b64encode(png).decode(), *size)
        )
    return pictures


def _repeat(results: Any, record: Mapping[str, Any]) -> tuple[str | None, str | None]:
    """The command that repeats a run, and the text of the settings file that it names."""
    text, path = record.get("request"), None
    if store := getattr(results, "store", None):
        saved = store.path / REQUEST_FILE
        text = saved.read_text("utf-8") if saved.exists() else None
        path = saved if text and not store.is_temporary else None
    elif text is None:  # a job, or a result of an earlier release, serves as its own settings
        job = record.get("job", {}).get("name")
        saved = Path(results.outdir, f"{job}.json" if job else RESULT_FILE)
        path = saved if saved.exists() else None
    elif (saved := Path(results.outdir, REQUEST_FILE)).exists():
        path = saved if saved.read_text("utf-8") == text else None
    if not (text or path):
        return None, None
    config = str(path.absolute()) if path else REQUEST_FILE
    words = ["kerr-ringdown", verb_of(results), "--config", config, "--outdir", "repeated"]
    return shlex.join(words), text


def write_report(
    results: Any, folder: Path, fresh: Collection[str] = (), *, is_final: bool = True
) -> Path:
    """Write `REPORT_FILE` in `folder`, never over a whole and final one, and return its path.

    `fresh` names the figures that have just been saved there as PNG, and need no second drawing.
    Any other file there may show an earlier state of the run.
    """
    import jinja2

    path, is_final = folder / REPORT_FILE, is_final and is_finished(results)
    free_folder(folder, [] if is_due(path) else [REPORT_FILE])
    contents = contents_of(results)
    with collected_warnings() as cautions:
        pictures = _pictures(results, {name: path.with_name(f"{name}.png") for name in fresh})
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    text = environment.from_string(template).render(
        page=contents,
        warnings=list(dict.fromkeys([*contents.warnings, *map(str, cautions)])),
        pictures=pictures,
        provenance=provenance_tables(contents.settings, contents.record),
        repeat=_repeat(results, contents.record),
        relative=lambda target: os.path.relpath(target, folder),
        release=__version__,
    )
    # A file's name need not be valid UTF-8.
    derive(path, text.encode(errors="backslashreplace"), is_final=is_final)
    return path
