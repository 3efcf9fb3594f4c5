"""The tables of the README and of the results page are those of results/reference."""

import pandas as pd
import pytest
import results_tables


@pytest.mark.parametrize("page", results_tables.PAGES, ids=lambda page: page.name)
def test_the_tables_are_current(page):
    text = page.read_text()
    assert "<!-- table: " in text
    assert results_tables.renewed(text) == text, "run benchmarks/results_tables.py"


@pytest.mark.parametrize(
    ("own", "cells"), [(2.5, ["2.5", "2.0"]), (1.98, ["2.0", "2.0"]), (1.5, ["**1.5**", "2.0"])]
)
def test_stars_meets_the_best_peer_and_a_loss_is_bold(own, cells):
    digits = {"STARS": own, "STARS on the sum": 9.0, "Slow": 1.0, "Fast": 2.0}
    assert results_tables.against_best(pd.DataFrame({"digits": digits}), decimals=1) == cells
