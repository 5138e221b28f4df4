"""The page: what it says, and what a browser makes of it."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from kerr_ringdown_plugins.analysis import inject, load, report
from kerr_ringdown_plugins.cautions import Caution
from kerr_ringdown_plugins.cli import main
from kerr_ringdown_plugins.report.contents import contents_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WIDTHS = (1280, 360)
# The page forbids scripts, so it is measured from outside, in a frame of each width.
PROBE = """<script>onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(each => [each.naturalWidth, each.width, each.alt]),
    addresses: [...page.querySelectorAll("[src], [href]")].map(
      each => (each.getAttribute("src") ?? each.getAttribute("href")).slice(0, 10)),
    scripts: page.querySelectorAll("script, [onerror]").length,
    sections: Object.fromEntries(
      [...page.querySelectorAll("section")].map(each => [each.id, each.textContent])),
  }));
  document.body.textContent = JSON.stringify(found);
}</script>"""


@pytest.fixture(scope="module")
def page(scanned, hostile, tmp_path_factory):
    scan = load(scanned.folder)
    scan.record["posterior"]["label"] = f"</td><script>{hostile}</script>"
    scan.at("220", 0).cautions.append(Caution.note(f"</li>{hostile}"))
    return report(scan, tmp_path_factory.mktemp("page") / hostile)


@pytest.fixture(scope="module")
def in_chromium(page, tmp_path_factory):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    folder, source = tmp_path_factory.mktemp("browser"), html.escape(page.read_text("utf-8"))
    frames = "".join(f'<iframe width="{width}" srcdoc="{source}"></iframe>' for width in WIDTHS)
    (folder / "frames.html").write_text(f'<meta charset="utf-8">{PROBE}{frames}', "utf-8")
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", *(f"--disable-{each}" for each in off)]
    flags += [f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = [browser, *flags, "--dump-dom", (folder / "frames.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    return json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))


def test_it_stands_alone_wide_and_narrow(in_chromium, page):
    assert page.stat().st_size < 3e6
    for width, found in zip(WIDTHS, in_chromium, strict=True):
        assert found["overflow"] == 0 and len(found["images"]) == 5
        for decoded, shown, alt in found["images"]:
            assert decoded >= shown > min(0.8 * width, 500) and len(alt) > 20
        assert all(each.startswith(("#", "data:image")) for each in found["addresses"])
        assert " ".join(found["sections"]) == "findings warnings figures tables settings command"


def test_labels_and_paths_stay_text(in_chromium, hostile, scanned):
    found = in_chromium[0]
    assert found["scripts"] == 0
    assert f"</li>{hostile}" in found["sections"]["warnings"]
    assert f"</td><script>{hostile}</script>" in found["sections"]["settings"]
    assert f"{hostile}/H1.hdf5" in found["sections"]["settings"]
    assert scanned.record["choices"]["mass_range"]["reason"] in found["sections"]["settings"]
    assert (scanned.folder / "request.ini").read_text() in found["sections"]["command"]


def test_a_report_is_never_overwritten(page, scanned, capsys):
    before = page.read_bytes()
    assert main(["report", str(scanned.folder), "--outdir", str(page.parent)]) == 1
    assert "report.html" in capsys.readouterr().err and page.read_bytes() == before


def test_the_tables_hold_the_scans_numbers(scanned):
    table, rows = contents_of(scanned).tables[1], scanned.table.query("modes == '220+221'")
    for head, column, error in (
        ("start (M)", "start_M", 0),
        ("mass (M☉)", "final_mass_q50", 0.5),
        ("ln B over 220", "log_bayes_factor_over_220", 0.05),
        ("significance of 221", "significance_221", 0.051),
    ):
        cells = [re.search(r"[-\d.]+", row[table.heads.index(head)])[0] for row in table.rows]
        assert list(map(float, cells)) == pytest.approx(list(rows[column]), abs=error)


def test_a_scan_claims_only_what_converged_fits_show(scanned):
    scan = load(scanned.folder)
    assert "3σ or more from zero at no start" in " ".join(contents_of(scan).findings)
    scan.at("220+221", 3).statistics["significance_221_is_bound"] = True
    assert "only a lower bound at 3 M" in " ".join(contents_of(scan).findings)
    for offset in (-3, 0, 6):
        scan.at("220+221", offset).statistics["significance_221"] = 4.0
    assert "3σ or more from zero at -3 to 0 and 6 M" in " ".join(contents_of(scan).findings)
    vars(scan.at("220+221", 6))["converged"] = False
    vars(scan.at("220", -3))["log_bayes_factor"] = 0.0
    text = " ".join(contents_of(scan).findings)
    assert "from zero at -3 to 0 M." in text and "220 finds a ringdown (ln B ≥ 3) at 0 to 6" in text


def test_an_unfinished_scan_says_so(scanned, tmp_path):
    folder = shutil.copytree(scanned.folder, tmp_path / "scan")
    (folder / "jobs" / "220_at_3M.json").unlink()
    assert "unfinished: it lacks 220_at_3M" in contents_of(load(folder)).warnings[0]
    shutil.rmtree(folder / "jobs")
    with pytest.raises(ValueError, match="no finished job"):
        report(folder)


def test_injections_pass_or_fail(tmp_path):
    options = {"samples": 100, "duration": 0.05, "processes": 1, "plots": False}
    found = inject(injections=3, outdir=tmp_path, **options)
    assert main(["report", str(tmp_path)]) == 0
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "3 injections passes" in text and "only a gross error" in text
    for job in found.summaries.values():
        job.ranks["final_mass"] = 1.0
    assert re.search("fails.*of final_mass", contents_of(found).findings[0])
