"""A catalogue of simulated binaries: its table, resuming, failures and the combined test."""

import html
import json
import re
import shutil
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, unquote, urlsplit

import h5py
import numpy as np
import pandas
import pytest
from gwosc.api import v2
from gwpy.timeseries import TimeSeries

from kerr_ringdown_plugins.analysis import catalog, catalogue, event, load
from kerr_ringdown_plugins.analysis.declaration import Run
from kerr_ringdown_plugins.analysis.event_table import read_rows, settings_in
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.fitting.plan import plan
from kerr_ringdown_plugins.fitting.request import Request
from kerr_ringdown_plugins.posteriors.imr import Binary
from kerr_ringdown_plugins.statistics.combination import combination_in
from kerr_ringdown_plugins.studies.catalogue import Budgets, combined_test
from kerr_ringdown_plugins.studies.scan import with_all_modes
from kerr_ringdown_plugins.studies.simulated import GaussianNoise, with_binary

SMALL = {"starts": "14 M", "mode_sets": "220+221", "samples": 100, "trials": 0, "draws": 0}
SMALL |= {"sample_rate": 1024, "duration": 0.125}
FLAGS = [word for n, v in SMALL.items() for word in (f"--{n.replace('_', '-')}", *str(v).split())]
ODD = "=1+1 <b>&_%/../x"
HEADER = "name,H1,L1,posterior,t0,ra,dec"
MASSES = {"a": 50.0, "b": 60.0, "c": 55.0}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def binary(key):
    values = {"mass1": MASSES[key], "mass2": 45.0, "inclination": 2.8}
    return Binary("IMRPhenomT", values | {"distance": 1e5 if key == "c" else 700.0})


def line(name, key):
    t0 = 1400000016.4 + ord(key)
    return f"{name},{key}_H1.hdf5,{key}_L1.hdf5,{key}.csv,{t0},1.95,-1.27"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Two loud binaries and one that cannot be heard, each with samples of its remnant."""
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(3)
    for key in MASSES:
        place = Request.parse({"t0": 1400000016.4 + ord(key), "ra": 1.95, "dec": -1.27, "psi": 0.8})
        noise = GaussianNoise.of(place).recordings(place, rng)
        for detector, series in with_binary(noise, binary(key), place).series.items():
            series.write(folder / f"{key}_{detector}.hdf5")
        samples = {n: x * rng.normal(1, 0.01, 200) for n, x in binary(key).remnant().items()}
        pandas.DataFrame(samples).to_csv(folder / f"{key}.csv", index=False)
    return folder


def table_of(inputs, name, *lines):
    (inputs / name).write_text("\n".join([HEADER, *lines]))
    return inputs / name


@pytest.fixture(scope="module")
def folder(inputs, tmp_path_factory):
    table = table_of(inputs, "events.csv", line("007", "a"), line(ODD, "b"), line("lost", "z"))
    outdir = tmp_path_factory.mktemp("catalog")
    words = ["catalog", str(table), *FLAGS, "--processes", "2", "--no-plots"]
    assert main([*words, "--outdir", str(outdir)]) == 1
    return outdir


def test_the_table_has_each_remnant_and_the_failure_is_named(folder, read):
    found = load(folder)
    assert list(found.table["name"]) == ["007", ODD]
    assert list(found.failures) == ["lost"] and "z.csv" in found.failures["lost"]
    for row, key in zip(read.table(folder), "ab", strict=True):
        truth = binary(key).remnant()["final_mass"]
        assert float(row["binary_final_mass_q50"]) == pytest.approx(truth, rel=0.005)
        low, median, high = (float(row[f"final_mass_q{n}"]) for n in ("05", "50", "95"))
        assert abs(median - truth) < high - low < truth / 2
    assert (
        load(found.studies["007"]).late.interval("final_mass")[1] == found.table.final_mass_q50[0]
    )
    assert "lost has failed" in (folder / "report.html").read_text()


def test_names_stay_text(folder, read):
    assert [row["name"] for row in read.table(folder)] == ["007", f"'{ODD}"]
    page, latex = ((folder / name).read_text() for name in ("report.html", "table.tex"))
    assert html.escape(ODD) in page and ODD not in page
    assert r"{=1+1 \textless{}b\textgreater{}\&\_\%/../x} & 220+221" in latex
    assert re.search(r"\$\d+\^\{\+\d+\}_\{-\d+\}\$", latex)
    assert {each.parent for each in load(folder).studies.values()} == {folder / "events"}


def test_a_smaller_budget_moves_the_combined_test_later(folder):
    found, starts = load(folder), []
    assert combination_in(found.combination).settings.parameters == ("delta_f_221",)
    assert combination_in(found.combination).predicted_bias <= 0.5
    assert combination_in(found.combination).verdicts["common"].outcome != "tension"
    for budget in (0.5, 0.1):
        result, jobs = combined_test(found.store, found.entries, budget, 0)
        assert combination_in(result).predicted_bias <= budget
        starts.append(sum(int(re.search(r"(\d+)M", job)[1]) for job in jobs.values()))
    assert starts[1] > starts[0]
    with pytest.raises(ValueError, match="within the budget"):
        combined_test(found.store, found.entries, 1e-4, 0)


def test_a_mode_that_the_search_finds_likely_is_in_the_fits(inputs, folder):
    values = {"strain": {d: inputs / f"a_{d}.hdf5" for d in ("H1", "L1")}, **SMALL}
    values |= {"posterior": inputs / "a.csv", "t0": 1400000113.4, "ra": 1.95, "dec": -1.27}
    request, study = event.declaration.parse(None, values)[0], load(folder / "events/007")
    study.search = SimpleNamespace(probable=["210", "320"])
    fits = Budgets(plan(with_all_modes(request)), request.model, study).requests.values()
    assert {each.model.modes for each in fits} == {("220", "221", "210", "320")}


def test_adding_a_row_runs_only_that_row(inputs, folder, read, tmp_path, monkeypatch):
    shutil.copytree(folder, outdir := tmp_path / "more")
    before, studied, study = read.stamps(outdir.glob("events/**/*")), [], catalogue.study_event

    def noting(request, *rest):
        studied.append(request.target.name)
        return study(request, *rest)

    monkeypatch.setattr(catalogue, "study_event", noting)
    rows = line("faint", "c"), line("007", "a"), line(ODD, "b"), line("FAINT", "a"), line("", "a")
    options = {"outdir": outdir, "plots": False, "processes": 1, **SMALL}
    found = catalog(table_of(inputs, "more.csv", *rows), **options)
    assert studied == ["faint"] and read.stamps(before) == before
    assert list(found.failures) == ["row 4 (FAINT)", "row 5"]
    assert list(found.table["selected"]) == [False, True, True]
    assert "leaves out faint" in (outdir / "report.html").read_text()
    assert not list(outdir.glob("*.earlier*"))
    # The settings file repeats it, and a row with other data is refused.
    assert len(catalog(config=outdir / "request.ini", outdir=outdir, plots=False).table) == 3
    assert studied == ["faint"]
    found = catalog(table_of(inputs, "other.csv", rows[0], line("007", "b")), **options)
    assert "already holds results" in found.failures["007"]
    assert found.combination is None and not (outdir / "combined.json").exists()


def test_the_page_links_to_the_events(folder, tmp_path):
    shutil.copytree(folder, outdir := tmp_path / "a b#c")
    for each in load(outdir).studies.values():
        (each / "report.html").write_text("")
    assert main(["report", str(outdir), "--outdir", str(tmp_path / "page")]) == 0
    links = re.findall(r'href="([^#"]+)"', (tmp_path / "page/report.html").read_text())
    assert len(set(links)) == 2 and all((tmp_path / "page" / unquote(x)).exists() for x in links)


def test_a_cluster_takes_whole_events(inputs, folder, scheduler, spawn, tmp_path):
    flags = f"worker {scheduler.address} --nthreads 1 --no-nanny {scheduler.loopback}"
    spawn("dask", flags, "--local-directory", tmp_path / "worker")
    options = {"outdir": tmp_path / "out", "plots": False, "scheduler": scheduler.address}
    found = catalog(inputs / "events.csv", **options, **SMALL)
    assert (found.folder / "table.csv").read_bytes() == (folder / "table.csv").read_bytes()
    assert list(found.failures) == ["lost"]


def test_a_worker_without_the_folder_hands_its_event_back(inputs, tmp_path):
    values = {"strain": {"H1": inputs / "c_H1.hdf5"}, "t0": 1400000115.4, "ra": 1, "dec": 1}
    study = catalogue._Study("c", event.declaration.parse(None, values)[0], tmp_path, Run(""))
    assert study() is None and not list(tmp_path.iterdir())


@pytest.fixture
def archive(inputs, monkeypatch, tmp_path):
    """A loopback GWOSC with the binary `a`. No other host can be looked up meanwhile."""
    known = {"shortName": "GW1-v1", "version": 1, "catalog": "confident", "gps": 1400000113.4}
    known["detectors"], files = ["H1", "L1"], {}
    for detector in known["detectors"]:
        series = TimeSeries.read(inputs / f"a_{detector}.hdf5")
        path = tmp_path / f"{detector[0]}-{detector}_GWOSC_4KHZ_R1-{series.t0.value:.0f}-32.hdf5"
        with h5py.File(files.setdefault(detector, path), "w") as file:
            file["meta/Detector"], file["strain/Strain"] = detector, series.value
            file["strain/Strain"].attrs.update(Xstart=series.t0.value, Xspacing=series.dt.value)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url, found = urlsplit(self.path), [known]
            if url.path.endswith("strain-files"):
                name = files[dict(parse_qsl(url.query))["detector"]].name
                found = [{"download_url": f"{address}/{name}"}]
            body = json.dumps({"num_pages": 1, "next": None, "results": found, **known}).encode()
            body = (tmp_path / url.path[1:]).read_bytes() if url.path.endswith("hdf5") else body
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    server, look_up = HTTPServer(("127.0.0.1", 0), Handler), socket.getaddrinfo

    def only_the_server(host, port, *arguments, **options):
        assert (host, port) == server.server_address
        return look_up(host, port, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_the_server)
    monkeypatch.setenv("GWOSC_SERVER_URL", address := f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("GWPY_CACHE", raising=False)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield
    server.shutdown()
    server.server_close()
    v2.JSON_CACHE.clear()


def test_a_name_gwosc_and_a_posterior_are_enough(archive, tmp_path):
    centres = {"mass_1": 50, "mass_2": 45, "ra": 1.95, "dec": -1.27, "theta_jn": 2.8}
    centres |= {"luminosity_distance": 700, "spin_1z": 0.01, "spin_2z": 0.01}
    rng = np.random.default_rng(0)
    samples = pandas.DataFrame({n: x * rng.normal(1, 0.005, 200) for n, x in centres.items()})
    samples.to_csv(tmp_path / "timeless.csv", index=False)
    row = {"name": "GW1", "strain": "gwosc", "posterior": tmp_path / "timeless.csv"}
    found = catalog(pandas.DataFrame([row | {"t0": np.nan}]), processes=1, **SMALL)
    study = load(found.studies["GW1"])
    assert list(study.record["inputs"]) == ["H1", "L1"]
    assert study.identity["t0"] == pytest.approx(1400000113.4, abs=1e-3)
    assert found.table["verdict_remnant"][0] == "agrees"


def test_a_theory_is_combined(inputs):
    found = catalog(inputs / "events.csv", spectrum="kerr-newman", processes=1, **SMALL)
    test = combination_in(found.combination)
    assert test.settings.parameters == ("final_charge",) and test.predicted_bias <= 0.5
    assert "tension" not in [*found.table["verdict_theory"], test.verdicts["common"].outcome]


@pytest.mark.parametrize(
    "text",
    [
        "name,H1,ra,Reference Mass\n1,h.txt,1.5,\n",
        "\ufeffMy events\r\n\r\nName;h1;RA;reference-mass\r\n;;;\r\n# none\r\n1;h.txt;1,5;\r\n",
        "name\tstrain\tra\n1\tH1=h.txt\t1.5\n",
    ],
)
def test_a_table_reads_as_people_save_it(text, tmp_path):
    (tmp_path / "events.csv").write_bytes(text.encode())
    (row,), folder = read_rows(tmp_path / "events.csv", known := event.declaration.settings)
    expected = {"name": "1", "strain": {"H1": str(tmp_path / "h.txt")}, "ra": "1.5"}
    assert settings_in(row, folder, known) == expected


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("name,H1,posterio\na,b,c", "", "did you mean posterior"),
        ("event,H1\na,b", "", "column 'name'"),
        ("name,H1\n", "", "has no rows"),
        ("name,H1\na,b", "--samples 1", "samples must be"),
        ("name,H1\na,b,c", "", "every row has failed: a: its cell 'c' is under no column"),
    ],
)
def test_a_bad_table_is_refused(text, flags, cause, command, tmp_path):
    (tmp_path / "events.csv").write_text(text)
    done = command("catalog", tmp_path / "events.csv", flags, "--outdir", tmp_path / "out")
    assert done.status == 1 and cause in done.err
