"""What any verb of any release has saved: opening it, and drawing it again."""

from __future__ import annotations

import errno
import io
import os
import tempfile
import warnings
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kerr_ringdown._files import write_whole

from ..fitting.result_file import RESULT_FILE, save_result
from ..studies.derived import derive, is_due, mark_of
from ..studies.kinds import open_saved
from ..studies.runner import REPORT_FILE
from ..studies.store import StepResults, is_finished
from .declaration import PathLike

if TYPE_CHECKING:
    from bilby.core.result import Result
    from matplotlib.figure import Figure


def load(folder: PathLike) -> Any:
    """Return what the verb that wrote a folder returned, whichever release that was.

    Nothing in the files is run, and an interrupted run opens as far as it got.

    Parameters
    ----------
    folder : path
        The `outdir` of any command but ``learn``; or the file of one result.

    Examples
    --------
    >>> import tempfile
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = inject(injections=1, samples=100, outdir=folder, plots=False)
    ...     list(load(folder).results)
    ['injection_0000']
    """
    return open_saved(Path(folder).expanduser())


def opened(results: Any) -> Any:
    """The value of a folder, or the value itself."""
    return load(results) if isinstance(results, (str, os.PathLike)) else results


def plot(results: Any, outdir: PathLike | None = None, *, pdf: bool = False) -> dict[str, Figure]:
    """Draw the plots of a result or a folder again, as ``kerr-ringdown plot`` does.

    Parameters
    ----------
    results : path, or what a verb or `load` returned
    outdir : path, optional
        A folder to save them in. A file that is there is kept, unless it is cut short or shows
        an unfinished run.
    pdf : bool
        Whether to save PDF, in place of PNG.

    Returns
    -------
    dict
        The matplotlib figures, by names such as ``"mass_spin"``.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> list(plot(inject(injections=1, samples=100)))
    ['pp']
    """
    from ..plots.figures import figures_of, paper_style

    results, drawn = opened(results), {}
    with paper_style():
        for name, make in figures_of(results).items():
            path = Path(outdir or "", f"{name}.{'pdf' if pdf else 'png'}").expanduser()
            drawn[name] = make()
            if outdir is not None and is_due(path):
                _save(drawn[name], path, results)
    return drawn


def _save(figure: Figure, path: Path, results: Any) -> None:
    from ..plots.common import render

    pdf = path.suffix == ".pdf"  # which is rendered only to a path
    with tempfile.NamedTemporaryFile(suffix=".pdf") if pdf else io.BytesIO() as file:
        render(figure, Path(file.name) if pdf else file)
        file.seek(0)
        derive(path, file.read(), is_final=is_finished(results))


def report(results: Any, outdir: PathLike | None = None) -> Path:
    """Write ``report.html``, a page that stands alone, as ``kerr-ringdown report`` does.

    Parameters
    ----------
    results : path, or what a verb or `load` returned
    outdir : path, optional
        By default, that of the results. A whole report of a finished run is not replaced.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> report(inject(injections=1, samples=100), "page").name
    'report.html'
    """
    from ..report.page import write_report

    is_folder = isinstance(results, (str, os.PathLike)) and Path(results).expanduser().is_dir()
    folder = outdir or (results if is_folder else getattr(results, "folder", None))
    if folder is None:
        raise ValueError("give outdir, a folder for the report")
    return write_report(opened(results), Path(folder).expanduser())


def _add_plots(results: Any, folder: Path, *, pdf: bool = False, page: bool = False) -> None:
    """Add the files that are due, of those asked for now or while the run was unfinished."""
    from ..plots.figures import figures_of, paper_style
    from ..report.page import write_report

    fresh = []
    for (name, make), kind in product(figures_of(results).items(), ("png", "pdf")):
        path = folder / f"{name}.{kind}"
        if (kind == "png" or pdf or mark_of(path).exists()) and is_due(path):
            with paper_style():
                _save(make(), path, results)
            fresh += [name] * (kind == "png")
    path = folder / REPORT_FILE
    if is_due(path) if page else mark_of(path).exists() and not path.exists():
        # Unless it is asked for now, `report` may still replace it.
        write_report(results, folder, fresh, is_final=page)


def save_whole(
    result: Result, folder: Path, files: Mapping[str, bytes], *, plots: bool, page: bool = False
) -> None:
    """Save one result with these other files. If the disk fails, the folder is left as it was."""
    names = [RESULT_FILE, f"{result.label}_result.json", REPORT_FILE, *files]
    if plots:
        from ..plots.figures import figures_of

        names += [f"{name}.png" for name in figures_of(result)]
    new = [folder / name for name in names if not os.path.lexists(folder / name)]
    save_result(result, folder)
    try:
        for name, content in files.items():
            write_whole(folder / name, content)
        if plots:
            _add_plots(result, folder, page=page)
    except OSError:
        for path in new:
            path.unlink(missing_ok=True)
        raise


def add_missing(saved: StepResults, *, pdf: bool = False, page: bool = False) -> None:
    """Add the plots that a study's folder lacks, and with `page` its report."""
    if (folder := saved.folder) is None:
        return
    try:
        _add_plots(saved, folder, pdf=pdf, page=page)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EROFS):
            raise
        warnings.warn(f"{folder} lacks some plots, and cannot be written to", stacklevel=2)
