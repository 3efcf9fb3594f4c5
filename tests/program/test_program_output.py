"""Finding the value in what a program prints."""

import json
import math
import random
import tracemalloc

import numpy as np
import pytest

from stars.program.reading.fields import Brackets, DecimalComma, TwoReadings, Unreadable
from stars.program.reading.output_file import OutputFile
from stars.program.reading.reader import Reader
from stars.program.text import WINDOW, tail


@pytest.fixture
def read(tmp_path):
    def read(output, pattern=None, encoding="utf-8", first=None):
        reader = Reader(pattern)
        if first is not None:
            (tmp_path / "out").write_text(first)
            reader.read(OutputFile(tmp_path / "out"))
            reader = Reader(pattern, json.loads(json.dumps(reader.learnt)))
        (tmp_path / "out").write_bytes(output.encode(encoding))
        return reader.read(OutputFile(tmp_path / "out")).value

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
        ("cost = (-0.25)", -0.25),
        ("(0.25,)", 0.25),
        ("(1.0, 0.25)", 0.25),
        ("(1.0,0.25)", 0.25),
        ("(1) cost (2) = 0.25", 0.25),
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
        ('run 1 of 1\n{"cost":-12.5}', -12.5),
        ('{\n  "loss": 0.25,\n  "checkpoint": null\n}\n', 0.25),
        ('{"cost": 7, "error": null}', 7),
        ('step 3\n{"msg": "final cost 1.5"}', 1.5),
        ("{'epoch': 3, 'loss':0.5}", 0.5),
        ('{"loss": 0.25, "error": null, "note": "took 3 s", "ok": true}', 0.25),
        ('result: {"x": [1,5], "loss": "0.25"}', 0.25),
        ("cost=0.5 seed=None\nNone", 0.5),
        ("epoch 3 f1:0.95", 0.95),
        ("tensor(0.25, device='cuda:0')", 0.25),
        ("tensor(0.25, device='mps:0', grad_fn=<MulBackward0>)", 0.25),
        ('[1] 0.25\n[1] "done"', 0.25),
        ('[1] "cost: 0.25"', 0.25),
        ("step,cost\n3,125.5", 125.5),
        ("2,99.5\n3,125", 125),
        ("0.5,3,125.5", 125.5),
        ("2024-05-01T12:00:01Z,12", 12),
    ],
)
def test_the_last_number(read, output, expected):
    np.testing.assert_equal(read(output), expected)


@pytest.mark.parametrize(
    "output",
    [
        *["1,5", "7\ncost: -0,25e-3", "1.234,5", "1\xa0234,5"],
        *["cost 1,234.5", "$1,234.5", "-1,234.5", "1,034.5", "1,234,567.5"],
    ],
)
def test_a_comma_is_never_guessed(read, output):
    with pytest.raises(DecimalComma):
        read(output)


def test_a_row_that_could_be_thousands_is_read_with_both_readings_named(tmp_path):
    reader, values = Reader(None), []
    for output in ("3,125.5", "3,871.25", "3,99.5", "4,125.5"):
        (tmp_path / "out").write_text(output)
        values.append(reader.read(OutputFile(tmp_path / "out")))
    assert [one.value for one in values] == [125.5, 871.25, 99.5, 125.5]
    assert "125.5 and not 3125.5" in values[0].warning


@pytest.mark.parametrize("later", ["2,987.5", "3,025.5", "987.5", "-3,125.5", "3,125,500.5"])
def test_such_a_row_is_refused_once_its_readings_could_rank_points_differently(read, later):
    with pytest.raises(DecimalComma):
        read(later, first="3,125.5")


@pytest.mark.parametrize("first", [None, "cost = 7.5"])
@pytest.mark.parametrize("pattern", [None, "cost", r"cost = ([\d.]+)", r"cost = (.*)", r"([\d.]+)"])
@pytest.mark.parametrize(
    "number", ["(1234.25)", "(12)", "(1,234.25)", "($12.50)", "$(12.50)", "( 12.5 EUR)", "(1.5%)"]
)
def test_an_accountants_minus_is_never_read_as_a_plus(read, number, pattern, first):
    with pytest.raises(Brackets):
        read(f"cost = 3\ncost = {number}\n", pattern, first=first)


@pytest.mark.parametrize(
    ("output", "pattern"),
    [("(1234.25)", None), ("1,(2.5)", None), ('{"a": "(2.5)"}', None), ('{"a": "(2.5)"}', "a")],
)
def test_an_accountants_minus_alone_in_a_row_or_in_json(read, output, pattern):
    with pytest.raises(Brackets):
        read(output, pattern)


@pytest.mark.parametrize("name", ["out", "out.csv"])
@pytest.mark.parametrize(
    "output",
    [
        "0,25",
        "cost\n0,25",
        "step,cost\n3,12,5",
        "step;cost\n2;-1234,25",
        "1;1.500,5\n2;1.234,25",
        "01.05.2024\t0,25",
        'step,cost\n1,"1,500.5"\n2,"-1,234.25"',
    ],
)
def test_a_number_in_a_table_is_not_cut_at_its_comma(tmp_path, name, output):
    (tmp_path / name).write_text(output)
    with pytest.raises(DecimalComma):
        Reader(None).read(OutputFile(tmp_path / name))


@pytest.mark.parametrize("output", ["3,125.5", '"a b","c",3,125.5\n', "step,cost\n3,\t125.5"])
def test_commas_part_the_columns_of_a_csv_file(tmp_path, output):
    (tmp_path / "out.csv").write_text(output)
    assert Reader(None).read(OutputFile(tmp_path / "out.csv")).value == 125.5


@pytest.mark.parametrize(
    "output", ["", "done", "x1 v2", "step 3 cost = ********", "1 4.7k", "1\u202f234.5", "2 1'234.5"]
)
def test_what_is_no_plain_number_is_refused(read, output):
    with pytest.raises(Unreadable):
        read(output)


@pytest.mark.parametrize(
    "output",
    [
        '{"epoch": 3, "loss": null}',
        "{'epoch': 3, 'loss': None}",
        '{"time": 1712.5, "msg": "cost = 1.5"}',
    ],
)
def test_a_first_output_with_two_readings_asks_for_a_pattern(read, output):
    with pytest.raises(Unreadable, match="`pattern`"):
        read(output)


def test_a_null_that_is_passed_over_is_named(tmp_path):
    (tmp_path / "out").write_text('{"rate": 0.1, "loss": null}')
    assert "0.1, and not the null" in Reader(None).read(OutputFile(tmp_path / "out")).warning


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
        ("loss:0.25,acc:0.9", "loss", 0.25),
        ("loss=0.25,0.9", "loss", 0.25),
        ("loss,3,125", "loss", 3),
        ("drag = 1.5\ndrag2 = 7.25", "drag", 1.5),
        ("loss: 0.5 val_loss: 0.7 val/loss: 3 loss-scale 8 loss.png", "loss", 0.5),
        ("val_loss: 0.7", "loss", 0.7),
        ("wait = 2\nmax wait = 6", "wait", 2),
        ("wait = 2\nwait 95% = 3", "wait", 2),
        ("drag1.5", "drag", 1.5),
        ("COST-0.32E+01-0.5E+00", "COST", -3.2),
        ("<loss>0.25</loss>", "loss", 0.25),
        ("| loss | 0.25 | 3 |", "loss", 0.25),
        ("loss: tensor([0.25], device='cuda:0')", "loss", 0.25),
        ("{'loss': np.float64(0.25), 'step': 3}", "loss", 0.25),
        ('{"loss": 0.25, "val": {"loss": 3}, "by": "loss 7"}', "loss", 0.25),
        ('{\n "val": {\n  "loss": 3\n },\n "test": {"loss": 4}\n}', "val.loss", 3),
        ('{"loss": 1}\n{"loss": null}', "loss", math.nan),
        ("v(out) = 1.5\nvout = 3", "v(out)", 1.5),
        ("cost [USD]: 12 of 20", "cost [USD]", 12),
        ("drag = 2\nDrag = 3", "[Dd]rag", 3),
        ("loss = 0.5\nloss = -0.25", r"loss = ([\d.]+)", -0.25),
        ("loss = 0.5\nloss = 1e-05", r"loss = (\d+\.\d+)$", 1e-5),
        ("loss = 0.5\nloss = nan", r"loss = ([\d.]+)", math.nan),
        ("loss 0.5\nloss curve saved", r"loss ([\d.]+)", 0.5),
        ("0.5\nsteps 12", r"(\d+\.\d+)", 0.5),
        ("3,125.5", r",([^,\s]+)$", 125.5),
        ("cost (0.25)", r"\((\S+)\)", 0.25),
        ("cost = 2.5 (0.1)", "cost", 2.5),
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
        ("drag = 1.5-", "drag", TwoReadings),
        ("drag = 1.5- N", r"drag = ([\d.]+)", TwoReadings),
        ("drag = 1\ndrag = failed 3", "drag", Unreadable),
        ("lift = 1", "drag", Unreadable),
        ("drag2 = 7.25", "drag", Unreadable),
        ("drag(3) = 7.25", "drag", Unreadable),
        ("drag = 1\ndrag = ****** 3", "drag", Unreadable),
        ("drag = 1\ndrag = ******", r"drag = ([\d.]+)", Unreadable),
        ('{"drag": [3, 2, 1]}', "drag", Unreadable),
        ('{"mean": {"drag": 3}, "std": {"drag": 1}}', "drag", Unreadable),
        ("drag 95% = 3", "drag", Unreadable),
    ],
)
def test_a_pattern_gives_no_part_of_a_number(read, output, pattern, error):
    with pytest.raises(error):
        read(output, pattern)


@pytest.mark.parametrize(
    ("first", "later", "expected"),
    [
        ("cost = 1", "cost = 2\nWarning: 3 retries in 4s", 2),
        ("cost = 1", "cost = 2 (3 retries)", 2),
        ("Mon 12:00 converged, cost 1", "Tue 00:01 not converged, cost 2", 2),
        ("cost 1\ncost written to file", "cost 2\ncost written to file", 2),
        ("iter1 res 9\niter2 res 8\niter3 res 7", "iter1 res 2", 2),
        ("9\n8\n7\n6\n5", "3\n2", 2),
        ("1\n*****", "2\n*****", 2),
        ("3,99.5", "3,125.5", 125.5),
        ('{"step": 3, "loss": 1}', '{"loss": 2, "step": 3}', 2),
        ("/tmp/1-ab/out: 1", "/tmp/2-xyz/out: 2", 2),
    ],
)
def test_a_later_output_is_read_where_the_first_had_its_value(read, first, later, expected):
    assert read(later, first=first) == expected


@pytest.mark.parametrize(
    ("first", "later", "pattern"),
    [
        ("steps 12\n0.5", "steps 12\n********", None),
        ("steps 12\n0.5", "steps 12", None),
        ("12 steps\n0.5", "12 steps", None),
        ("12\n0.5", "12", None),
        ("9\n8\n7\n6\n5", "9\n8\n*****", None),
        ("1 2.5\n2 1.5", "1 2.5\n2", None),
        ("0.5", "Error in cell 1234", None),
        ("initial cost 9\nfinal cost 1", "initial cost 9", None),
        ("cost = 1", "cost = 9\ncost = failed", None),
        ("step 1 loss 9\nstep 2 loss 1", "step 1 loss 9\nstep 2 diverged", None),
        ('{"epoch": 3, "loss": 1}', '{"epoch": 3}', None),
        ('{"rate": 0.1, "loss": null}', '{"rate": 0.2, "loss": 5}', None),
        ('{"epoch": 3, "loss": 1}', '{"epoch": 3, "loss": "failed"}', None),
        ("loss 1 val_loss 2", "val_loss 2", "loss"),
        ('{"loss": 1}', '{"error": "loss 3 diverged"}', "loss"),
    ],
)
def test_chatter_never_stands_in_for_a_missing_value(read, first, later, pattern):
    with pytest.raises(Unreadable):
        read(later, pattern, first=first)


def test_a_pattern_that_ends_several_names_takes_the_last_and_says_so(tmp_path):
    (tmp_path / "out").write_text("train loss 0.5\nval loss 0.7")
    reading = Reader("loss").read(OutputFile(tmp_path / "out"))
    assert reading.value == 0.7 and "'train loss', 'val loss'" in reading.warning


def fortran(value, letter):
    """As E12.5 or D12.5 print: 0.12345E+03, and without the letter from 100 on."""
    digits, exponent = f"{abs(value):.4e}".replace(".", "").split("e")
    exponent = int(exponent) + 1
    text = f"{'-' * (value < 0)}0.{digits}{letter * (abs(exponent) < 100)}{exponent:+03d}"
    return text, float(f"{value:.4e}")


def printed(chance):
    """A number as some language prints it, and the value that this text stands for."""
    value = chance.choice([-1, 1]) * 10 ** chance.uniform(*chance.choice([(-3, 6), (-120, 120)]))
    style = chance.choice(["", "g", ".6f", "e", "+.3E", ".17g", ".7g", "12.4f", ".0f", "E+", "D+"])
    if style in ("E+", "D+"):
        return fortran(value, style[0])
    return format(value, style), float(format(value, style))


LAYOUTS = [
    "@",
    "[1] @",
    "cost = @",
    " COST=@ N",
    "epoch 3 f1:0.5,cost:@",
    "step 7\tcost\t@",
    "The cost is @.",
    "cost: tensor(@, device='cuda:0')",
    "{'n': 4, 'cost': np.float64(@)}",
    '{"epoch":3,"cost":@}',
    '{\n  "epoch": 3,\n  "cost": @,\n  "by": "v2"\n}',
]
CHATTER = ["steps @", "@ cells", "val_cost: @", "cost2 = @", "t=@ dt=@", '{"rate": @}', "x[@] @"]
QUIET = ["done", "v1.2.3 on x86_64", "2024-05-01 12:30:01", "wrote out2.dat", "=== end ===", ""]
NO_VALUE = ["", "********", "NaN", "-nan", "inf", "NA", "null", "None", "failed"]


@pytest.mark.slow
@pytest.mark.parametrize("pattern", [None, "cost", r"cost[ =:\t]+([\d.]+)"])
def test_a_value_among_chatter_is_read_exactly_or_refused(read, pattern):
    chance, exact = random.Random(0), 0

    def lines(kinds):
        chosen = chance.choices(kinds, k=chance.randrange(4))
        return [line.replace("@", printed(chance)[0].strip()) for line in chosen]

    def attempt(*arguments, **options):
        try:
            return read(*arguments, **options)
        except Unreadable:
            return math.nan

    layouts = [one for one in LAYOUTS if pattern is None or ("cost" in one and " is " not in one)]
    chatter = [one for one in CHATTER if pattern in (None, "cost") or "cost" not in one]
    for _ in range(400):
        layout, (text, value) = chance.choice(layouts), printed(chance)
        first = "\n".join([*lines(chatter + QUIET), layout.replace("@", text), *lines(QUIET)])
        found = attempt(first, pattern)
        if math.isnan(found) and pattern not in (None, "cost"):
            continue
        assert found == value, first
        text, value = printed(chance) if chance.random() < 0.6 else (chance.choice(NO_VALUE), None)
        own = [layout.replace("@", text)] * (value is not None or chance.random() < 0.8)
        later = "\n".join([*lines(chatter + QUIET), *own, *lines(chatter + QUIET)])
        found = attempt(later, pattern, first=first)
        assert math.isnan(found) or found == value, (first, later)
        exact += found == value
    assert exact > (200 if pattern in (None, "cost") else 80)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert read("Température\r\n21.5 °C\r\n", encoding=encoding) == 21.5


@pytest.mark.slow
@pytest.mark.parametrize("separator", ["\n", " "])
@pytest.mark.parametrize("pattern", [None, "cost"])
def test_a_number_is_whole_wherever_a_window_ends(read, pattern, separator):
    for length in range(WINDOW - 24, WINDOW + 4):
        chatter = ((separator + "chatter" * 9) * 5000)[:length]
        assert read(f"1{separator}cost -123456.75{chatter}", pattern) == -123456.75


@pytest.mark.parametrize("line", [b"chatter without end\n", b"x" * 20])
def test_memory_is_bounded(line, tmp_path):
    (tmp_path / "out").write_bytes(b"cost 2.5\n" + line * 500_000)
    tracemalloc.start()
    try:
        assert Reader("cost").read(OutputFile(tmp_path / "out")).value == 2.5
        assert len(tail(tmp_path / "out")) < 3000
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()
