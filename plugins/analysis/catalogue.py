"""Many events' studies as one campaign, with one table, one report and a combined test."""

from __future__ import annotations

import gc
import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from kerr_ringdown import __version__

from ..cautions import collected_warnings
from ..fitting import parsing as p
from ..fitting.plan import Plan, binary_posterior, plan
from ..fitting.request import Request
from ..fitting.result_file import REQUEST_FILE, check_outdir, content_of, encoded
from ..fitting.results import versions
from ..fitting.settings_file import read_settings, settings_text
from ..processes import Pool, pool
from ..report.catalogue import as_latex
from ..strain.sources import is_download, is_stored
from ..studies import runner
from ..studies.catalogue import (
    CATALOG_FILE,
    COMBINED_FILE,
    FITS,
    FORMAT_VERSION,
    Budgets,
    CatalogResults,
    Entry,
    combined_test,
)
from ..studies.derived import clear_provisional, derive
from ..studies.event import EventStudy
from ..studies.runner import REPORT_FILE, Progress, Reporter, Workers
from ..studies.store import TABLE, Store, write
from ..tables import as_csv
from .declaration import PathLike, Run, described
from .event_table import OPEN_DATA, read_rows, settings_in
from .folders import add_missing
from .verbs import event, study_event

EVENTS = p.Setting(p.path, "FILE", "a table with a name, strain and any settings for each event")
ENTRY_FILE, LATEX_FILE = "entry.json", "table.tex"
_EVENT = vars(event)["declaration"]
_FLAGS = replace(_EVENT, without=["name"], has_pdf=False)
_COLUMNS = {n: each for n, each in _EVENT.settings.items() if n not in p.settings_of(Workers)}


@dataclass(frozen=True)
class _Study:
    """One row's work, which a worker does whole, from its plan to its page."""

    name: str
    request: Request
    top: Path
    run: Run

    @property
    def place(self) -> str:
        """Its folder. Any name that is no plain word gets a checksum, to keep it apart."""
        plain = re.sub(r"[^A-Za-z0-9_-]", "_", self.name)[:60]
        mark = hashlib.sha256(self.name.encode(errors="replace")).hexdigest()[:8]
        return f"events/{plain if plain == self.name else f'{plain}-{mark}'}"

    @property
    def inputs(self) -> dict[str, Any]:
        """The settings, and each file's size and time. Data in memory leave nothing to go by."""
        data, found = self.request.data, dict[str, Any]()
        sources = [*data.strain.values(), *data.psd.values(), *data.asd.values(), data.posterior]
        for source in (*sources, self.request[EventStudy].inspiral_posterior):
            if not (source is None or is_stored(source) or is_download(source)):
                return {}
            for path in source if isinstance(source, list) else [source] * bool(source):
                with suppress(OSError):  # a finished event needs its files no more
                    found[path] = f"{os.path.getsize(path)} {os.path.getmtime(path)}"
        text = f"{__version__} {self.run.text}".encode(errors="replace")
        return found | {"settings": hashlib.sha256(text).hexdigest()}

    def saved(self) -> Entry | None:
        """The entry of an earlier run, if nothing has changed since."""
        folder, inputs = self.top / self.place, self.inputs
        with suppress(OSError, ValueError, TypeError):
            entry = Entry(**json.loads((folder / ENTRY_FILE).read_bytes()))
            is_whole = (folder / REPORT_FILE).exists() or not self.run.plots
            return entry if is_whole and inputs and inputs.items() <= entry.inputs.items() else None
        return None

    def _located(self, request: Request) -> Request:
        """With the detectors and the time that GWOSC lists for this name, if those are needed."""
        data = request.data
        if not all(map(is_download, data.strain.values())):
            return request
        from gwosc import api, datasets

        name, host = quote(self.name, safe=""), os.environ.get("GWOSC_SERVER_URL", api.DEFAULT_URL)
        if data.strain == OPEN_DATA:
            detectors = sorted(datasets.event_detectors(name, host=host))
            request = request.replace(strain=dict.fromkeys(detectors, "gwosc"))
        if data.posterior is None or request.given & {"t0", "event_time"}:
            return request
        if binary_posterior("posterior", data.posterior, data.posterior_label).rough_time:
            return request
        return request.replace(event_time=datasets.event_gps(name, host=host))

    def _entry(self) -> Entry:
        plans, folder, inputs = list[Plan](), self.top / self.place, self.inputs

        def planned(request: Request) -> Plan:
            plans.append(plan(self._located(request)))
            return plans[0]

        study = study_event(self.request, self.run._replace(outdir=folder), planned)
        step, fits = Budgets(plans[0], self.request.model, study), {}
        if step.requests:
            fits = runner.run([step], folder / FITS, self.run.text, self.run.workers).summaries
        entry = Entry.of(study, fits.values(), name=self.name, folder=self.place, inputs=inputs)
        write(folder / ENTRY_FILE, json.dumps(entry._asdict()).encode())
        return entry

    def __call__(self) -> Entry | str | None:
        """The entry, or why it failed. None on a worker that does not share the disk."""
        if not (self.top / CATALOG_FILE).exists():
            return None
        try:
            with collected_warnings():  # its summary has them
                return self._entry()
        except FileExistsError as error:
            return f"{error}, or remove that folder"
        except (ValueError, OSError) as error:
            return str(error)
        finally:
            gc.collect()  # figures and plans hold their arrays in circles


def _request(own: Mapping[str, Any], flags: Mapping[str, Any]) -> Request:
    """That of a row's `own` settings, with those flags for its empty cells that suit it."""
    unsuited = ("modes", "mode_sets") * bool(own.keys() & {"modes", "mode_sets"})
    unsuited += ("draws", "posterior") * ("posterior" not in {*own, *flags})
    return _EVENT.parse(
        None, {n: v for n, v in flags.items() if not n.startswith(unsuited)} | dict(own)
    )[0]


def _outcomes(studies: Sequence[_Study], workers: Workers) -> Iterator[tuple[_Study, Any]]:
    """Workers take whole events. A lone one, or one that they cannot save, sends them jobs."""
    here = list(studies)
    if len(studies) > 1:
        with pool(workers.processes, workers.scheduler) as opened:
            each, here = Workers(opened.share(len(studies))), []
            tasks = (replace(study, run=study.run._replace(workers=each)) for study in studies)
            for study, outcome in opened.outcomes(tasks, len(studies)):
                if outcome is None:
                    here.append(study)
                else:
                    yield study, outcome
    for study in here:
        yield from Pool(1).outcomes([replace(study, run=study.run._replace(workers=workers))], 1)


def _flags_text(flags: Mapping[str, Any], events: Any) -> str:
    """The settings file. Flags need their rows to be checked, so its parts are left unchecked."""
    parts = [object.__new__(part) for part in _FLAGS.groups]
    for part in parts:
        vars(part).update(p.parsed({n: flags.get(n) for n in p.settings_of(part)}, _EVENT.settings))
    path = events if isinstance(events, str) else "(given in Python)"
    return f"{settings_text(parts, flags.keys())}events = {json.dumps(path)}\n"


def _save(top: Store, record: Mapping[str, Any]) -> CatalogResults:
    content = {"format_version": FORMAT_VERSION, **record}
    write(top.path / CATALOG_FILE, json.dumps(content, indent=1).encode())
    return CatalogResults(top)


def _conclude(top: Store, entries: Sequence[Entry], record: dict[str, Any]) -> None:
    """Combine the events, and take away what showed an earlier state of the catalogue."""
    record |= {"combined": {}, "not_combined": None, "versions": versions()}
    clear_provisional(top.path)
    try:
        result, record["combined"] = combined_test(top, entries, record["max_bias"], record["seed"])
        derive(top.path / COMBINED_FILE, encoded(content_of(result)), is_final=False)
    except ValueError as error:
        record["not_combined"] = str(error)
    _save(top, record)


def catalog(
    events: Any = None,
    *,
    outdir: PathLike | None = None,
    plots: bool = True,
    config: PathLike | None = None,
    progress: Reporter | None = None,
    **given: Any,
) -> CatalogResults:
    """Study many events, and combine their tests of Kerr, as ``kerr-ringdown catalog`` does.

    The `events` may also be a DataFrame or a list of mappings. A row has a ``name``, a column of
    strain for each detector, and any settings of `event`. Keywords fill the empty cells.

    Returns
    -------
    CatalogResults

    Warns
    -----
    UserWarning
        For each row that fails, which does not stop the others.

    Examples
    --------
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = 1e-21 * np.random.default_rng(0).normal(size=32 * 1024)
    >>> row = {"name": "quiet", "H1": TimeSeries(noise, t0=1126259446, sample_rate=1024)}
    >>> found = catalog([row], t0=1126259462, ra=1.95, dec=-1.27, starts="0 ms", modes="220",
    ...                 amplitude_scale_max=5e-21, samples=100, plots=False, processes=1)
    >>> found.table[["name", "selected"]].values.tolist()
    [['quiet', False]]
    """
    flags = {} if config is None else read_settings(config, {"events": EVENTS, **_FLAGS.settings})
    flags |= {n: value for n, value in {"events": events, **given}.items() if value is not None}
    events = p.path("events", flags.pop("events", None))
    flags = settings_in(list(flags.items()), Path.cwd(), _FLAGS.settings)
    values = p.parsed(flags, _FLAGS.settings)
    workers = Workers(**{n: values[n] for n in p.settings_of(Workers) if flags.pop(n, None)})
    (rows, folder), top = read_rows(events, _COLUMNS), Store(outdir)
    if not (top.path / CATALOG_FILE).exists():
        check_outdir(top.path, TABLE, LATEX_FILE, REPORT_FILE, COMBINED_FILE)

    found: dict[str, Any] = {}  # each row's study, and then its entry or why it has none
    for number, cells in enumerate(rows, 1):
        name = " ".join(str(dict(cells).get("name", "")).split())
        try:
            if not name or name.casefold() in map(str.casefold, found):
                name = f"row {number} ({name})".removesuffix(" ()")
                raise ValueError("each row needs a name of its own")
            request = _request(settings_in(cells, folder, _COLUMNS) | {"name": name}, flags)
            run = Run(settings_text(request.parts, request.given), plots=plots and bool(outdir))
            study = _Study(name, request, top.path.absolute(), run)
            found[name] = study.saved() or study
        except (ValueError, OSError) as error:
            found[name] = str(error)

    def report() -> None:
        kinds = [type(each) for each in found.values()]
        if progress:
            progress(Progress(kinds.count(Entry), len(kinds), kinds.count(str), 0))

    with top.locked():
        if not (top.path / CATALOG_FILE).exists():
            _save(top, {"events": [], "failures": {}, "combined": {}})
        before = CatalogResults(top).record
        report()
        for study, each in _outcomes([s for s in found.values() if type(s) is _Study], workers):
            found[study.name] = repr(each) if isinstance(each, Exception) else each
            report()
        entries = [each for each in found.values() if isinstance(each, Entry)]
        failures = {name: each for name, each in found.items() if isinstance(each, str)}
        if not entries:
            raise ValueError("every row has failed: {}: {}".format(*next(iter(failures.items()))))
        record = {"events": [each._asdict() for each in entries], "failures": failures}
        record |= {n: values.get(n, _COLUMNS[n].default) for n in ("max_bias", "seed")}
        if any(before.get(name) != each for name, each in record.items()):
            _conclude(top, entries, record)
        saved = CatalogResults(top)
        derive(top.path / REQUEST_FILE, _flags_text(flags, events).encode(), is_final=False)
        derive(top.path / TABLE, as_csv(saved.rows), is_final=False)
        derive(top.path / LATEX_FILE, as_latex(saved).encode(errors="replace"), is_final=False)
        if outdir is not None and plots:
            add_missing(saved, page=True)  # type: ignore[arg-type]
        elif outdir is not None:
            from ..report.page import write_report

            write_report(saved, top.path)
    for name, why in failures.items():
        warnings.warn(f"{name} has failed: {why}", stacklevel=2)
    return saved


vars(catalog).update(declaration=_FLAGS)
described(
    catalog,
    {"events": EVENTS, **_FLAGS.settings},
    {"outdir": None, "plots": True, "config": None, "progress": None},
)
