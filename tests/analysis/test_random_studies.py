"""Random studies against tests/naive.py. To run more: STARS_TEST_CASES=0:1000."""

import json
import random
import shutil
from pathlib import Path
from statistics import median

import matplotlib as mpl
import naive
import numpy as np
import pandas as pd
import pytest
from random_studies import cases, made_up_runs, random_config, write_code

import stars
from stars.analysis import scores
from stars.analysis.simulators import value_rows, verdict_rows
from stars.analysis.summaries import failure_counts, result_rows, scaling_rows
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.pipeline.loading import LoadedStudy
from stars.pipeline.packing import pack
from stars.report.figures import write_figures
from stars.report.formats import OutputTable, write_table
from stars.report.outputs import StudyFiles
from stars.report.page import write_report
from stars.report.table_kinds import chosen_table
from stars.report.tables import write_run_tables
from stars.runs.facts import gather
from stars.runs.runner import compute
from stars.study.axes import NoiseSetting, budget_text
from stars.study.settings import main_settings, settings
from stars.study.stored_results import StoredRun, save_stored

pytestmark = pytest.mark.usefixtures("scratch")


def close(found, expected):
    return found == pytest.approx(expected, abs=1e-9, nan_ok=True)


def as_computed(run):
    (reached_at, best), (named_at, named) = (np.array(run[k]).T for k in ("samples", "incumbents"))
    kept = [*naive.AXES, "problem", "variant", "seed", "f0", "f_final", "evaluations", "failure"]
    return (
        {key: run[key] for key in kept}
        | {"reached_at": reached_at, "best": best, "incumbent_at": named_at, "incumbent": named}
        | {"f_best": best[-1], "cut_off": False, "final_stderr": 0.0, "gain_stderr": 0.0}
        | {"violation": None}
    )


def made_up_study(seed):
    """The product's results and the naive runs. Half the peers are stored, with fewer seeds."""
    write_code()
    config, draw = random_config(seed), random.Random(seed)
    stored = []
    if config["peers"] and draw.random() < 0.5:
        earlier = resolve_study(config | {"seeds": draw.randint(1, config["seeds"])})
        stored = [run for run in made_up_runs(earlier, seed) if run["peer"]]
        answers = [StoredRun.of_run(as_computed(run)) for run in stored]
        save_stored(Path("rows.gz"), gather(earlier, [])._replace(answers=answers))
        config["stored"] = "rows.gz"
    study = resolve_study(config)
    computed = made_up_runs(study, seed)
    results = LoadedStudy(study, gather(study, []), list(map(as_computed, computed)))
    return results, naive.scored(computed + stored)


def in_setting(runs, setting):
    wanted = setting._asdict()
    distributions = wanted.pop("distributions")
    return [r for r in runs if r["distribution"] in distributions and wanted.items() <= r.items()]


def check_profiles(results, runs, draw):
    study = results.study
    setting, tau = draw.choice(settings(study)), study.main_tolerance
    variants = ["A", "Twin", *draw.sample(study.variant_names[2:], draw.randint(0, 1))]
    progress = draw.choice([{}, {"progress": "incumbent"}])
    keys = setting.columns | {"distribution": setting.distributions, "variants": variants}
    keys |= {"budget": budget_text(setting.budget)} | progress
    costs = naive.with_costs(in_setting(runs, setting), variants, tau, study.f_star, **progress)
    for found, axis, chosen, share in [
        (results.data_profile(**keys), "budget", costs, naive.data_profile),
        (
            results.performance_profile(**keys),
            "ratio",
            naive.with_ratios(costs),
            naive.performance_profile,
        ),
    ]:
        assert set(found.variant) == {run["variant"] for run in chosen}
        for row in found[::7].itertuples():
            assert close(row.solved, share(chosen, row.variant, getattr(row, axis))), row
        assert (found.low <= found.solved).all() and (found.solved <= found.high).all()
        twins = [found[found.variant == name].drop(columns="variant") for name in ("A", "Twin")]
        assert (twins[0].to_numpy() == twins[1].to_numpy()).all()


def check_results_table(results, runs, draw):
    study, rows = results.study, iter(result_rows(results))
    for setting in settings(study):
        own = in_setting(runs, setting)
        costs = naive.with_costs(own, study.variant_names, study.main_tolerance, study.f_star)
        for name in (name for name in study.variant_names if naive.of(costs, name)):
            row = next(rows)
            expected = {"variant": name}
            for key in (
                key for key in row if key.startswith("solved_at_") and row[key] is not None
            ):
                expected[key] = naive.data_profile(costs, name, float(key[10:]))
            answered = naive.mean(naive.of(costs, name), lambda run: run["answered"])
            expected["solved_by_returned_point"] = answered
            assert close({key: row[key] for key in expected}, expected)
    assert next(rows, None) is None


def check_scores(results, runs, draw):
    study, tau = results.study, results.study.main_tolerance
    measures = {
        f"percent_solved_{tau:g}": lambda run: 100.0 * (run["left"] <= tau),
        "digits": lambda run: run["digits"],
        "percent_worse": lambda run: 100.0 * (run["f_final"] > run["f0"]),
    }

    def noise(run):
        name = str(NoiseSetting(*(run[axis] for axis in naive.AXES[:3])))
        return name if run["transform"] == "none" else f"{name}, {run['transform']}"

    by_noise = scores.noise_rows(study, results.table)
    for row in scores.score_rows(study, results.table) + draw.sample(
        by_noise, min(9, len(by_noise))
    ):
        if row["variant"] == scores.BEST_PEER:
            continue
        beside = [
            run
            for run in runs
            if row["part"] in ("all", "held out" if run["held_out"] else "tuning")
            and budget_text(run["budget"]) == row["budget"]
            and row.get("noise", noise(run)) == noise(run)
        ]
        own = naive.of(naive.shared(beside, naive.case), row["variant"])
        expected = {key: naive.mean(own, measure) for key, measure in measures.items()}
        expected["digits_stderr"] = naive.stderr(own, measures["digits"])
        assert close({key: row[key] for key in expected}, expected), row
    failed = sum(bool(run["failure"]) for run in runs)
    assert sum(row["runs"] for row in failure_counts(results)) == failed


def check_chosen_tables(results, runs, draw):
    study, tau = results.study, results.study.main_tolerance
    names = dict(zip((one.identity for one in study.problems), study.problem_names, strict=True))
    axis = draw.choice(["problem", "problem", "budget", "sigma", "transform"])
    variants = ["A", *draw.sample(study.variant_names[1:], 2)]
    axes = dict(zip(["rows", "columns"], draw.sample([axis, "variant"], 2), strict=True))
    rows, _ = chosen_table(results, axes | {"variants": variants, "value": "solved"})

    def line(run):
        return {"problem": names[run["problem"]], "budget": budget_text(run["budget"])}.get(
            axis, run[axis]
        )

    def solved(run):
        return 100.0 * (run["left"] <= tau)

    lines = naive.grouped(naive.of(runs, *variants), line) | {"mean": naive.of(runs, *variants)}
    for row in rows:
        own = naive.of(naive.shared(lines[row[axis]], naive.case), row["variant"])
        expected = [naive.mean(own, solved), naive.stderr(own, solved), len(own)]
        assert close([row["solved"], row["stderr"], row["runs"]], expected), row


def check_comparisons(results, runs, draw):
    study, problems = results.study, naive.grouped(runs, lambda run: run["problem"])
    by_digits = np.mean([own[0]["minimum"] is not None for own in problems.values()]) >= 0.5
    other = draw.choice(study.variant_names[2:])
    groups = [in_setting(runs, one) for one in settings(study)] + [runs]
    expected = list(filter(None, (naive.comparison(own, "A", other, by_digits) for own in groups)))
    if not expected:
        with pytest.raises(stars.StarsError, match="have no run on the same problem"):
            results.compare("A", other)
        return
    found = results.compare("A", other)
    columns = ["lead", "p_raw", "wins", "losses", "problems"]
    assert close(found[columns].to_numpy(float), np.array(expected))
    assert set(results.compare("A", "Twin").verdict) == {"undecided"}


def check_simulators_and_sizes(results, runs, draw):
    study = results.study
    names = dict(zip(study.problem_names, (one.identity for one in study.problems), strict=True))

    def mean_value(row, variant):
        place = names[row["problem"]], row["budget"]
        beside = [run for run in runs if (run["problem"], budget_text(run["budget"])) == place]
        own = naive.of(naive.shared(beside, naive.case), variant)
        return naive.mean(own, lambda run: run["value"])

    for row in value_rows(study, results.table):
        assert close(row["mean"], mean_value(row, row["variant"]))
    for row in verdict_rows(study, results.table):
        peers = [mean_value(row, one.name) for one in study.all_variants if one.peer]
        best = min(mean for mean in peers if mean is not None)
        assert close(row["lead"], best - mean_value(row, row["variant"]))

    bowls = [one for one in study.problems if one.family == "problems.py:bowl"]
    if rows := scaling_rows(results):
        shown = [in_setting(runs, one) for one in main_settings(settings(study, bowls))]
        keys = study.variant_names, study.main_tolerance, study.f_star
        costs = [run for own in shown for run in naive.with_costs(own, *keys)]
        groups = naive.grouped(costs, lambda run: (run["variant"], run["problem"])).values()
        groups = [own for own in groups if own[0]["problem"] in [one.identity for one in bowls]]
        expected = [median(run["cost"] for run in own) for own in groups]
        assert sorted(row["evaluations_to_solve"] for row in rows) == sorted(expected)


CHECKS = [check_profiles, check_results_table, check_scores, check_chosen_tables]
CHECKS += [check_comparisons, check_simulators_and_sizes]


@pytest.mark.parametrize("seed", cases(quick=8, slow=30))
def test_every_number_is_that_of_the_definitions(seed):
    results, runs = made_up_study(seed)
    for check in CHECKS:
        check(results, runs, random.Random(seed))


@pytest.mark.parametrize("seed", cases(quick=1, slow=2))
def test_twins_tie_whatever_the_packing_and_the_order(seed):
    write_code()
    config = random_config(seed)
    config |= {key: config[key][:1] for key in ("noise", "distributions", "sigma", "transforms")}
    config |= {"problems": config["problems"][:2], "budget": [2]}
    turned = {key: config[key][::-1] for key in ("problems", "variants", "peers")}
    tables = []
    for changes, seconds in [({}, 1e6), (turned | {"seeds_per_file": 1}, 0)]:
        study = resolve_study(config | changes)
        for job in pack(study, seconds, 1).jobs.values():
            compute(job.groups)
        jobs.collect(study)
        runs = stars.load_study(study.folder).runs
        keys = ["variant", "problem", "n", *naive.AXES, "seed"]
        outcome = ["evaluations", "f_best", "f_final", "failure", "digits"]
        tables.append(runs.set_index(keys).sort_index()[outcome])
        shutil.rmtree("results")
    pd.testing.assert_frame_equal(*tables)
    pd.testing.assert_frame_equal(tables[0].loc["A"], tables[0].loc["Twin"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", cases(quick=2))
def test_every_output_can_be_made(seed, monkeypatch):
    # Saving takes most of the time, and the figures are whole by then.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    results, _ = made_up_study(seed)
    study, draw = results.study, random.Random(seed)
    for kind in ("data_profile", "performance_profile", "convergence", "sensitivity"):
        keys = {"name": kind, "kind": kind, "variants": draw.sample(study.variant_names, 2)}
        keys |= {
            "problems": study.problem_names[:2],
            "progress": draw.choice(["sampled", "incumbent"]),
        }
        if kind == "sensitivity":
            keys |= {
                "progress": "sampled",
                "option": draw.choice(["sigma", "budget"]),
                "value": "solved",
            }
        study.figures.append(keys)
    study.tables.append({"name": "main", "value": "value"})
    with mpl.rc_context():
        write_run_tables(results)
        write_figures(results)
        write_figures(results, "convergence")
    outputs = StudyFiles(study)
    write_table(study.folder / "tables/table1", OutputTable([{"no": 1}]))
    outputs.provenance.write_text(
        json.dumps(
            dict.fromkeys(
                ["date", "git_commit", "git_modified", "cpu", "cores", "system", "config"]
            )
            | {"versions": {}}
        )
    )
    write_report(results)
    lacking = {path.name for path in outputs.all_files if not path.exists()}
    assert lacking <= {"runs.csv", "profiles.csv"} and "nan%" not in outputs.report.read_text()
