"""A workflow's config: the defaults, then the study files, then `--config`.

Snakemake has read the last two already, and may have turned `no` into False or dropped a
duplicate key. So they are read again here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from stars._errors import StarsError
from stars._user_code import find_path
from stars._validation import lower_keys
from stars._yaml import check_size, read_value, read_yaml
from stars.pipeline.snakemake_api import SnakemakeRun
from stars.report.specs import checked_specs
from stars.study.config import Config
from stars.study.study import Study


class _Layer(NamedTuple):
    file: Path | None
    settings: dict[str, Any]


def gather_config(
    defaults: Path, snakemake: SnakemakeRun, config: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Path]]:
    """The merged keys, and the study files that they came from."""
    layers = list(_layers(snakemake, config))
    files = [layer.file for layer in layers if layer.file]
    overrides = {key: value for layer in layers for key, value in layer.settings.items()}
    if name := overrides.pop("study_file", None):
        files.insert(0, find_path(str(name)))
        overrides = lower_keys(read_yaml(files[0])) | overrides
    # Without a name of its own, a study file would replace the outputs of the default study.
    if files:
        overrides.setdefault("study", files[-1].stem)
    return {"study": defaults.stem} | lower_keys(read_yaml(defaults)) | overrides, files


def _layers(snakemake: SnakemakeRun, config: Mapping[str, Any]) -> Iterator[_Layer]:
    """What of `config` came from each source. A module may be given any keys, or none."""
    unexplained = dict(config)

    def passed_on(misread: Mapping[str, Any]) -> list[str]:
        keys = [key for key in misread if key in config and repr(config[key]) == repr(misread[key])]
        for key in keys:
            unexplained.pop(key, None)
        return keys

    for file, misread in snakemake.config_files().items():
        # Comparing the values of a file that holds too many would take for ever.
        check_size(misread, file.name)
        keys = passed_on(misread)
        if keys or not snakemake.skips_config_files:
            templated = b"__use_yte__" in file.read_bytes()
            found = lower_keys(misread if templated else read_yaml(file))
            dropped = lower_keys({key: None for key in misread if key not in keys})
            yield _Layer(file, {key: found[key] for key in found if key not in dropped})

    arguments = snakemake.config_arguments()
    for index, (key, text, misread) in enumerate(arguments):
        if key.lower() in (earlier[0].lower() for earlier in arguments[:index]):
            raise StarsError(f"--config: {key!r} is given twice.")
        # Through Snakemake's Python API the values are not typed, and this text is not theirs.
        if passed_on(misread):
            yield _Layer(None, lower_keys({key: _argument(key, text)}))
    yield _Layer(None, lower_keys(unexplained))


def _argument(key: str, text: str) -> Any:
    if key.lower() in ("study", "study_file") and not text.startswith(("'", '"')):
        return text or None
    return read_value(key, text, f"--config {key}")


def resolve_study(config: Mapping[str, Any], inputs: Mapping[str, str] = {}) -> Study:
    return with_checked_outputs(Config.parse(config).resolve(inputs))


def with_checked_outputs(study: Study) -> Study:
    """Check the entries of `figures` and `tables`. Their classes load Matplotlib and pandas, which
    a study without such entries is spared.
    """
    figures, tables = study.figures, study.tables
    if figures:
        from stars.report.figure_kinds import figure_kind

        figures = checked_specs(study, "figures", figures, figure_kind)
    if tables:
        from stars.report.table_kinds import TableSpec

        tables = checked_specs(study, "tables", tables, lambda entry: TableSpec)
    return replace(study, figures=figures, tables=tables)
