"""Finding the value in what a program prints."""

import math
import tracemalloc

import numpy as np
import pytest

from stars.program import values
from stars.program.values import DecimalComma, Unreadable


@pytest.fixture
def read(tmp_path):
    def read(output, pattern=None, encoding="utf-8"):
        (tmp_path / "out").write_bytes(output.encode(encoding))
        return values.read_value(tmp_path / "out", values.compiled(pattern))[0]

    return read


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("3", 3),
        ("step 1\r\nstep 2\r\ncost = -2.5e-3\r\n\r\n", -0.0025),
        ("  1.0D+03\n", 1000),
        (" -.25d-01", -0.025),
        (" 0.1234-100", 0.1234e-100),
        ("  1.0E+00-2.5E+00", -2.5),
        ("COST-0.32E+01", -3.2),
        ("The cost is 4.5.\nDone, no errors.", 4.5),
        ("7.5\nwrote out2.dat with v1.2.3 on x86_64 at 2024-05-01 12:30:01\nngspice-39 done", 7.5),
        ("7.5\n******\n**** the end ****\n100/100 info", 7.5),
        ('{"step": 3, "cost": 1e5}', 1e5),
        ("np.float64(0.25)", 0.25),
        ("cost:0.5", 0.5),
        ("cost....12", 12),
        ("3,0.75", 0.75),
        ("1.5,-2", -2),
        ("1, 2, 3", 3),
        ("yield 93.5%", 93.5),
        ("\x1b[32m−1.5\x1b[0m", -1.5),
        ("10%\r50%\rresult 8", 8),
        ("step 5: NaN", math.nan),
        ("step 5 cost=-nan(ind)", math.nan),
        ("5,-Infinity", math.nan),
        ("5 1.#INF", math.nan),
    ],
)
def test_the_last_number(read, output, expected):
    np.testing.assert_equal(read(output), expected)


@pytest.mark.parametrize("output", ["1,5", "7\ncost: -0,25e-3", "1.234,5", "1,234.5", "1\xa0234,5"])
def test_a_comma_is_never_guessed(read, output):
    with pytest.raises(DecimalComma):
        read(output)


@pytest.mark.parametrize(
    "output", ["", "done", "x1 v2", "step 3 cost = ********", "1 4.7k", "1\u202f234.5", "2 1'234.5"]
)
def test_what_is_no_plain_number_is_refused(read, output):
    with pytest.raises(Unreadable):
        read(output)


@pytest.mark.parametrize(
    ("output", "pattern", "expected"),
    [
        ("drag = 1\ndrag = 2.5\nlift = 3\nin 4 s", "drag", 2.5),
        ("drag: 2.5\r\nend 1", r"^drag: (\S+)$", 2.5),
        ("drag = -1.5D+03 N", r"drag = -?([\d.]+)", -1500),
        ("drag = 1.5e-3", r"drag = (\d+)", 0.0015),
        ("drag = 4.7kN", r"drag = ([\d.]+)kN", 4.7),
        ("12,7.5,3", r"^\d+,([^,]+)", 7.5),
        ("3,250.5", r"^\d+,(.*)", 250.5),
        ("drag...25", r"(\d+)", 25),
        ("drag = -.5", r"(\d+)", -0.5),
        ("run-3 drag 2", r"(run|try)-\d drag (?P<value>\d)", 2),
        ("Total\n  6.5\n9", r"Total\n(.*)", 6.5),
        ("drag = NaN 3", "drag =", math.nan),
    ],
)
def test_a_pattern(read, output, pattern, expected):
    np.testing.assert_equal(read(output, pattern), expected)


@pytest.mark.parametrize(
    ("output", "pattern", "error"),
    [
        ("drag = 1,5", r"drag = ([\d.]+)", DecimalComma),
        ("drag = 1,234.5 N", r"drag = ([\d.]+)", DecimalComma),
        ("drag = 1,234.5 N", r"([\d.]+) N", DecimalComma),
        ("drag = 1.234,5 N", r"drag = ([\d.]+)", DecimalComma),
        ("drag = 1,5 N", r"([\d.]+) N", DecimalComma),
        ("drag = 1,5", "drag", DecimalComma),
        ("drag = 1\ndrag = failed 3", "drag", Unreadable),
        ("lift = 1", "drag", Unreadable),
    ],
)
def test_a_pattern_gives_no_part_of_a_number(read, output, pattern, error):
    with pytest.raises(error):
        read(output, pattern)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert read("Température\r\n21.5 °C\r\n", encoding=encoding) == 21.5


@pytest.mark.parametrize("separator", ["\n", " "])
@pytest.mark.parametrize("pattern", [None, "cost"])
def test_a_number_is_whole_wherever_a_window_ends(read, pattern, separator):
    for length in range(values.WINDOW - 24, values.WINDOW + 4):
        chatter = (f"{separator}chatter" * values.WINDOW)[:length]
        assert read(f"1{separator}cost -123456.75{chatter}", pattern) == -123456.75


@pytest.mark.parametrize("line", [b"chatter without end\n", b"x" * 20])
def test_memory_is_bounded(line, tmp_path):
    (tmp_path / "out").write_bytes(b"cost 2.5\n" + line * 500_000)
    tracemalloc.start()
    try:
        assert values.read_value(tmp_path / "out", values.compiled("cost"))[0] == 2.5
        assert len(values.tail(tmp_path / "out")) < 3000
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()
