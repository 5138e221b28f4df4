import numpy as np
import pytest

from kerr_ringdown.learn import load_model
from kerr_ringdown_plugins.cli import main

Q, CHI = np.random.default_rng(0).uniform(0, 1, (2, 60))
E = 3 + 2 * Q * CHI


@pytest.fixture
def learn(tmp_path, capsys, monkeypatch):
    """Save columns as a table, run the command, and return its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(header, columns, *options):
        rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        return main(["learn", "t.csv", *options]), *capsys.readouterr()

    return run


def test_the_formula_is_in_the_users_names(learn):
    status, out, err = learn("q,E,χ eff", [Q, E, CHI], "--target", "e")
    assert (status, out) == (0, "E = 3 + 2*q*'χ eff'\n")
    assert err.startswith("60 rows")


def test_a_complex_rational_is_saved_and_plotted(learn, tmp_path):
    f = 1j / (1 + Q)
    options = ["--target", "f", "--rational", "--save", "m.json", "--plot", "m.png"]
    assert learn("$q^$,f", [Q, f], *options)[0] == 0
    np.testing.assert_allclose(load_model("m.json")(Q), f, rtol=1e-14)
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    status, _, err = learn("q,f", [Q, Q], *options)
    assert status == 1
    assert "m.json already exists" in err
    assert load_model("m.json").names == ("$q^$",)


def test_a_failure_leaves_no_file(learn, tmp_path):
    options = ["--target", "E", "--save", "m.json", "--plot", "m.nonsense"]
    assert learn("q,E", [Q, Q], *options)[0] == 1
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_an_index_and_labels_are_left_out_with_a_warning(learn):
    columns = [range(60), ["run A"] * 60, Q, CHI, E]
    status, out, err = learn(",label,q,chi,E", columns, "--target", "E")
    assert (status, out) == (0, "E = 3 + 2*q*chi\n")
    assert "column 1 looks like a row index" in err
    assert "column 'label' holds no numbers" in err


def test_without_a_header_columns_go_by_number(learn):
    for target in ("3", "x3"):
        assert learn("", [Q, CHI, E], "--target", target)[1] == "x3 = 3 + 2*x1*x2\n"


def test_inputs_weights_and_folds(learn):
    columns = [Q, CHI, np.where(Q > 0.1, E, 99), 1 * (Q > 0.1), [""] * 59 + [1]]
    options = ["--target", "E", "--inputs", "chi", "q", "--weights", "w", "--folds", "3"]
    _, out, err = learn("q,chi,E,w,other", columns, *options)
    assert out == "E = 3 + 2*chi*q\n"
    assert "cross-validated" in err


def test_a_column_name_stays_text_in_exported_code(learn):
    _, out, _ = learn("exit(1),chi,E", [Q, CHI, E], "--target", "E", "--format", "python")
    namespace = {"__builtins__": {}}
    exec(out, namespace)
    np.testing.assert_allclose(namespace["model"](Q, CHI), E)


@pytest.mark.parametrize(
    ("header", "columns", "options", "cause"),
    [
        ("q,F", [Q, E], [], "no column 'E'; its columns are 'q', 'F'"),
        ("", [Q, E], [], "no header line"),
        ("q,E", [["", *Q[1:]], E], [], "line 2 (data row 1), column 'q': the cell is empty"),
        ("q,chi,E", [[f"{q} kg" for q in Q], CHI, E], [], "is not a number"),
        ("q,E", [Q * 1j, E], [], "only the target may be"),
        ("q,q,E", [Q, CHI, E], [], "several columns named 'q'"),
        ("E", [E], [], "no column of numbers"),
        ("q,E", [Q[:2], E[:2]], [], "too few samples"),
        ("q,E", [Q, E], ["--inputs", "E"], "different columns"),
        ("q,E", [Q, E], ["--allow-poles"], "needs --rational"),
    ],
)
def test_a_fault_is_one_line_that_names_it(learn, header, columns, options, cause):
    status, out, err = learn(header, columns, "--target", "E", *options)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err


def test_columns_are_derived_and_rows_chosen(learn):
    batch = np.where(np.arange(60) % 3, "new", "old")
    f = np.where(batch == "new", 1 + (Q / (1 + Q)) ** 2, 7).astype(object)
    f[[0, 1]], f[10] = "", 5
    table = "batch,q,chi,f", [batch, Q, CHI, f]
    options = ["--derive", "s=q/(1+q)", "g=2*f", "--target", "g", "--inputs", "s", "--robust"]
    options += ["--where", "batch == 'new' and 0 <= chi <= 1", "--save", "m.json"]
    status, _, err = learn(*table, *options)
    assert status == 1
    assert "data row 2, column 'f' is empty; --skip-empty" in err
    status, out, err = learn(*table, *options, "--skip-empty")
    assert (status, out) == (0, "g = 2 + 2*s^2\n")
    assert err.startswith("38 of 60 rows")
    assert err.endswith("from 1: 11\n")
    assert load_model("m.json").outliers == (10,)


def test_a_phase_with_known_structure(learn):
    phase = (9 * Q * (1 - CHI**2)) % (2 * np.pi)
    options = ["--target", "phi", "--period", "2*pi", "--odd", "q", "--factor", "1 - chi^2"]
    assert learn("q,chi,phi", [Q, CHI, phase], *options)[1] == "phi = 9*q - 9*q*chi^2\n"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--derive", "s=log(q - 0.5)", "--inputs", "s"], "column 's' is not a finite number"),
        (["--derive", "s=open(q)", "--inputs", "s"], "none of the functions"),
        (["--derive", "q=2*E"], "already a column"),
        (["--derive", "s=2*q"], "needs --inputs"),
        (["--derive", "2*q"], "NAME=EXPRESSION"),
        (["--where", "q"], "takes a condition"),
        (["--where", "q > 5"], "no row"),
        (["--where", "mass > 5"], "no column 'mass'"),
        (["--period", "tau"], "--period takes a number"),
    ],
)
def test_a_bad_expression_names_its_cause(learn, options, cause):
    status, _, err = learn("q,E", [Q, E], "--target", "E", *options)
    assert status == 1
    assert cause in err


def test_numbers_may_name_columns(learn):
    status, out, err = learn("t_hanford,1024,2048", [Q, CHI, E], "--target", "2048")
    assert (status, out) == (0, "'2048' = 3 + 2*t_hanford*'1024'\n")
    assert err.startswith("60 rows")
    assert "held out" in err
    labelled = learn("", [["run"] * 60, Q, CHI, E], "--target", "4")
    assert labelled[1] == "x4 = 3 + 2*x2*x3\n"


def test_a_long_search_shows_its_progress(learn, monkeypatch):
    monkeypatch.setattr("kerr_ringdown_plugins.cli.learn._QUIET_SECONDS", -1)
    assert "terms up to degree 2" in learn("q,chi,E", [Q, CHI, E], "--target", "E")[2]
