"""What any verb of any release has saved: opening it, and drawing it again."""

from __future__ import annotations

import errno
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..studies.kinds import open_saved
from ..studies.runner import REPORT_FILE
from ..studies.store import StepResults
from .declaration import PathLike

if TYPE_CHECKING:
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
        A folder to save them in. A file that is there already is kept.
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
    from ..plots.figures import draw

    return draw(opened(results), None if outdir is None else Path(outdir).expanduser(), pdf=pdf)


def report(results: Any, outdir: PathLike | None = None) -> Path:
    """Write ``report.html``, a page that stands alone, as ``kerr-ringdown report`` does.

    Parameters
    ----------
    results : path, or what a verb or `load` returned
    outdir : path, optional
        A folder that holds no report yet. By default, that of the results.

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


def add_missing(saved: StepResults, *, pdf: bool = False, page: bool = False) -> None:
    """Add the plots that a study's folder lacks, and with `page` its report."""
    from ..plots.figures import draw
    from ..report.page import write_report

    if (folder := saved.folder) is None:
        return
    try:
        fresh = draw(saved, folder, only_missing=True)
        if pdf:
            draw(saved, folder, pdf=True, only_missing=True)
        if page and not (folder / REPORT_FILE).exists():
            write_report(saved, folder, fresh)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EROFS):
            raise
        warnings.warn(f"{folder} lacks some plots, and cannot be written to", stacklevel=2)
