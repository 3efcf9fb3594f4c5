"""Files as people type and save them."""

import math

import pytest

from stars import StarsError
from stars._yaml import read_yaml


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_yaml(path)

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("seeds: 010", {"seeds": 10}),
        ("name: no", {"name": "no"}),
        ("a: [{Name: 1.10, label: 007}]", {"a": [{"Name": "1.10", "label": "007"}]}),
        ("study: 2026-01-01", {"study": "2026-01-01"}),
        ("command: [a, 1.50, on]", {"command": ["a", "1.50", "on"]}),
        ("no: 1\n1.10: 2", {"no": 1, "1.10": 2}),
        ("a: [1e-3, 1.0e3, .5, 0x10, 1_000, −2]", {"a": [1e-3, 1e3, 0.5, 16, 1000, -2]}),
        ("a: [-.inf, ~, no, On, 'no', !!str 1]", {"a": [-math.inf, None, False, True, "no", "1"]}),
        ("seeds: [0,1,2]\nsigma: [0,1e-3]", {"seeds": [0, 1, 2], "sigma": [0, 1e-3]}),
        ("a: &a {n: 1, N: 2}\nb: {<<: *a, n: 3}", {"a": {"n": 1, "N": 2}, "b": {"n": 3, "N": 2}}),
        ('{\n\t"seeds": 2,\n\t"a": [1,2]\n}', {"seeds": 2, "a": [1, 2]}),
    ],
)
def test_values_are_read_as_typed(read, text, expected):
    assert repr(read(text)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variants: []\nvariants: []", "'variants' is given twice, first on line 1"),
        ("seeds: 1\nSeeds: 2", "'Seeds' is given twice"),
        ("a:\n- {p: 1, p: 2}", "'p' is given twice"),
        ("\nsigma: [0,001]", "0,001 is ambiguous"),
        ("\nsigma: [0,1]", "0,1 is ambiguous"),
        ("\nsigma: 0,001", "0,001 is ambiguous"),
        ("\nbudget: 1,500", "1,500 is ambiguous"),
        ("\nscale: [0,5, 1,5]", "0,5 is ambiguous"),
        ("\nv: {gamma: 1,5}", "1,5 is ambiguous"),
        ("\ntime: 1:30", "1:30 is ambiguous"),
        ("a:\n\tb: 1", ".*not tabs"),
        ("\na: !b", "put !b in quotes"),
        ("\na: \x01", r"remove the character U\+0001"),
        ("\nname: é".encode("cp1252"), "the byte 0xE9 .*Windows-1252. Save it as UTF-8"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_line(read, text, message):
    with pytest.raises(StarsError, match=f"mine.yaml, line 2: {message}"):
        read(text)


@pytest.mark.parametrize("text", ["", "- a", "a: &a [*a]"])
def test_a_file_without_keys_is_refused(read, text):
    with pytest.raises(StarsError, match=r"mine\.yaml"):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_in_any_form(read, encoding):
    assert read("name: Δ₀\r\nseeds: 2\r\n".encode(encoding)) == {"name": "Δ₀", "seeds": 2}
