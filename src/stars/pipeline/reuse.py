"""Keeping the slow outputs that a change of the config leaves as they are.

Snakemake deletes a job's outputs before it starts. So when the config changes, those that are still
valid are set aside, and the job that would make them takes them back. That happens only once, so
forcing a job makes all its outputs anew.
"""

from contextlib import suppress
from pathlib import Path

from stars._files import DAMAGED, read_npz
from stars.report.outputs import OUTPUT_KEYS, StudyFiles, StudyOutput
from stars.study.axes import digest
from stars.study.study import SUMMARY, Study

ASIDE = Path(".work/aside")
RULES_WITHOUT_RUNS = ("problem_table", "theory")


def output_digests(study: Study, code: str) -> dict[str, str]:
    """For each lasting output's stem, a digest of all that it is made of, except the runs."""
    common = digest([study.description | dict.fromkeys(OUTPUT_KEYS), code])
    return {
        output.stem: digest([common, repr(output.arguments)])
        for output in StudyFiles(study).outputs
        if output.is_lasting
    }


def set_aside(study: Study, before: dict[str, str], now: dict[str, str]) -> None:
    """Move away the outputs that have the same digest under the old config and the new one."""
    runs = _runs_digest(study)
    for output in StudyFiles(study).outputs:
        if output.stem not in now or before.get(output.stem) != now[output.stem]:
            continue
        files = [study.folder / name for name in output.file_names]
        with suppress(OSError):  # it is then made anew
            # An interrupted study may have figures that are older than its scores.
            scored = (study.folder / SUMMARY).stat().st_mtime
            is_current = runs and min(file.stat().st_mtime for file in files) >= scored
            if is_current or output.rule in RULES_WITHOUT_RUNS:
                _move(files, _aside(study, output, runs))


def take_back(study: Study, rule: str) -> list[str]:
    """Restore what was set aside for this rule, if the runs are the same. Gives those stems."""
    runs, done = "" if rule in RULES_WITHOUT_RUNS else _runs_digest(study), []
    for output in StudyFiles(study).of_rule(rule):
        files = _aside(study, output, runs)
        if all(file.is_file() for file in files):
            _move(files, [study.folder / name for name in output.file_names])
            done.append(output.stem)
    return done


def _aside(study: Study, output: StudyOutput, runs: str) -> list[Path]:
    folder = study.folder / ASIDE / ("any-runs" if output.rule in RULES_WITHOUT_RUNS else runs)
    return [folder / name for name in output.file_names]


def _move(sources: list[Path], targets: list[Path]) -> None:
    for source, target in zip(sources, targets, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


def _runs_digest(study: Study) -> str:
    with suppress(*DAMAGED):
        return read_npz(study.folder / SUMMARY)[0]["runs_digest"]
    return ""
