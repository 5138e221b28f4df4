import numpy as np
import pytest

from kerr_ringdown.spectrum.modes import parse_keys, parse_modes, parse_overtone_counts


def labels(modes):
    return " ".join(mode.label for mode in modes)


@pytest.mark.parametrize(
    "value",
    [
        "220 331",
        "220,331",
        " 220 ,\t331 ",
        b"220 331",
        "220.0 331.0",
        "['220', '331']",
        "[b'220' b'331']",
        [220, 331],
        [220.0, "331"],
        (b"220", b"331"),
        [(2, 2, 0), [3, 3, 1]],
        np.array([220, 331]),
        np.array([220.0, 331.0], dtype=np.float32),
        np.array(["220", "331"]),
        np.array([b"220", b"331"]),
        np.array("220 331"),
        np.array([[2, 2, 0], [3, 3, 1]]),
    ],
    ids=repr,
)
def test_labels_read_alike_in_every_type(value):
    assert parse_modes(value) == ((2, 2, 0), (3, 3, 1))


@pytest.mark.parametrize("value", [220, 220.0, np.int64(220), np.float64(220), (2, 2, 0)], ids=repr)
def test_one_label(value):
    assert parse_modes(value) == ((2, 2, 0),)


def test_three_labels_are_not_one_triple():
    assert labels(parse_modes((220, 221, 330))) == "220 221 330"


def test_other_kinds_of_mode():
    counter, quadratic, free = parse_modes("2m20 220x3m31 free1", free=True)
    assert counter == (2, -2, 0)
    assert (quadratic.l, quadratic.m, quadratic.parents) == (5, -1, ((2, 2, 0), (3, -3, 1)))
    assert labels([counter, quadratic, free]) == "2m20 220x3m31 free1"
    assert labels(parse_keys([((2, 2, 0), (2, 2, 1)), "2m10"], "a")) == "220x221 2m10"


def test_lmns_counts_overtones():
    assert labels(parse_overtone_counts("223, 331 2m21")) == "220 221 222 330 2m20"


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("230", "impossible"),
        ("110", "impossible"),
        ((2, 2, -1), "impossible"),
        ("22", "cannot read"),
        (220.5, "cannot read"),
        (float("nan"), "cannot read"),
        ("2-20", "cannot read"),
        ("220x220x220", "cannot read"),
        (None, "cannot read"),
        ("", "no mode"),
        ("220 220", "twice"),
        ("220x221 221x220", "twice"),
        ("free1", "free sinusoid"),
    ],
)
def test_bad_labels(value, cause):
    with pytest.raises(ValueError, match=f"modes.*{cause}"):
        parse_modes(value)


@pytest.mark.parametrize("value", ["220", "221x221", "222 221"])
def test_bad_lmns(value):
    with pytest.raises(ValueError, match="lmns"):
        parse_overtone_counts(value)
