"""`stars archive`: a finished study in one file, with a checksum for each part."""

import hashlib
import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import yaml

from stars import __version__
from stars._errors import StarsError
from stars._files import atomic_write, read_npz
from stars.pipeline.job_spec import keys_digest
from stars.study.digests import check_unchanged, fingerprint
from stars.study.entries import as_written
from stars.study.specs import RESULTS
from stars.study.stored_results import ARCHIVE_MANIFEST
from stars.study.study import MANIFESTS, SUMMARY, Study

FORMAT = 1
INPUTS = "stars-inputs"
CONFIG = "stars-config.yaml"
WORKFLOW = ("Snakefile", "config.yaml", "environment.yml", "workflow/rules/*.smk", "profiles/*/*")
# An archive may unpack to so many bytes, or to so many times its size, whichever is more.
MOST_BYTES, MOST_EXPANSION = 200_000_000, 100
UNREADABLE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError, ValueError)


@dataclass(frozen=True)
class ArchiveManifest:
    """Paths are within the archive, except `study`, which is within `root`."""

    format: int
    stars: str
    root: str
    study: str
    # Where the config's paths start, and where the user's modules are imported from.
    folders: list[str]
    python_path: list[str]
    # The files behind the keys `stored` and `best_known`.
    inputs: dict[str, str]
    # The user's code and declared files, and a digest of each library file that the runs used.
    code: list[str]
    library: dict[str, str]
    sha256: dict[str, str]


def archive_study(folder: Path, target: Path) -> ArchiveManifest:
    root = _workflow_folder(folder)
    entry, study = _finished(folder)
    folder = root / study.folder

    def absolute(names: Iterable[str]) -> list[Path]:
        return [Path(os.path.normpath(root / name)) for name in names]

    sources = dict(zip(absolute(entry["sources"]), entry["sources"].values(), strict=True))
    inputs = dict(zip(entry["inputs"], absolute(entry["inputs"].values()), strict=True))
    configs = entry.get("config_files", {})  # release 1.2 did not record them
    _check_sources(
        study, sources, inputs, dict(zip(absolute(configs), configs.values(), strict=True))
    )
    folders = absolute(entry["folders"])
    code = sorted({*filter(Path.is_file, sources), *_named_files(study, folders)})
    # A reader's own CUTEst compiles its SIF files, so their copies need not keep their places.
    sif_names = {f"{problem.short_name}.SIF" for problem in study.problems if problem.compiled}
    sif_files = [file for file in code if file.name in sif_names and not file.is_relative_to(root)]
    code = [file for file in code if file not in sif_files]
    files = [*code, *filter(Path.is_file, absolute(entry["study_files"]))]
    files += [file for pattern in WORKFLOW for file in root.glob(pattern) if file.is_file()]
    files += [folder / name for name in [*entry["outputs"], SUMMARY]] + absolute(entry["run_files"])
    if target.exists() and (
        not _is_archive(target) or any(map(target.samefile, filter(Path.exists, files)))
    ):
        raise StarsError(f"{target} exists and is no earlier archive. Choose another name.")

    base = Path(os.path.commonpath([root, *(file.parent for file in files)]))

    def inside(paths: Iterable[Path]) -> list[str]:
        return [path.relative_to(base).as_posix() for path in paths if path.is_relative_to(base)]

    members = dict(zip(inside(files), files, strict=True))
    input_names = {key: f"{INPUTS}/{key}/{path.name}" for key, path in inputs.items()}
    members |= {input_names[key]: path for key, path in inputs.items()}
    members |= {f"{INPUTS}/cutest/{file.name}": file for file in sif_files}
    homes = [
        home for home in absolute(entry["python_path"]) if any(f.is_relative_to(home) for f in code)
    ]
    config = yaml.safe_dump(
        as_written(entry["config"]), sort_keys=False, allow_unicode=True
    ).encode()
    checksums = {CONFIG: hashlib.sha256(config).hexdigest()}
    manifest = ArchiveManifest(
        format=FORMAT,
        stars=__version__,
        root=inside([root])[0],
        study=folder.relative_to(root).as_posix(),
        folders=inside(folders),
        python_path=inside(homes),
        inputs=input_names,
        code=inside(code),
        library=entry["library"],
        sha256=checksums,
    )
    for path in members.values():
        if not path.is_file():
            raise StarsError(f"{path} is missing. Run the study again, and then archive it.")
    options: dict[str, Any] = {"compresslevel": 1, "strict_timestamps": False}
    with (
        atomic_write(target) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, **options) as archive,
    ):
        archive.writestr(CONFIG, config)
        for name, path in members.items():
            checksums[name] = sha256(path)
            archive.write(path, name, zipfile.ZIP_STORED if _is_mostly_empty(path) else None)
        archive.writestr(ARCHIVE_MANIFEST, json.dumps(asdict(manifest), indent=1))
    return manifest


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return ARCHIVE_MANIFEST in archive.namelist()
    except UNREADABLE:
        return False


def _is_mostly_empty(path: Path) -> bool:
    """Whether it shrinks so much that `unpack` might refuse the archive."""
    if (size := path.stat().st_size) < 1e6:
        return False
    packer = zlib.compressobj(1)
    with path.open("rb") as stream:
        packed = sum(len(packer.compress(part)) for part in iter(lambda: stream.read(2**20), b""))
    return size > MOST_EXPANSION / 2 * (packed + len(packer.flush()))


def _workflow_folder(folder: Path) -> Path:
    """The folder that holds results/. Both results/ and the study's folder may be links."""
    given = Path(os.path.abspath(folder))  # noqa: PTH100
    real = given.resolve()
    for root in [*given.parents[1:2], Path.cwd(), *real.parents[1:2]]:
        if real in [(root / RESULTS / name).resolve() for name in (given.name, real.name)]:
            return root.resolve()
    raise StarsError(
        f"there is no finished study in {folder}, or it is not in the results/ of a workflow. "
        "From the workflow's folder, give one such as results/mine."
    )


def _finished(folder: Path) -> tuple[dict[str, Any], Study]:
    entries = [json.loads(path.read_bytes()) for path in folder.glob(f".work/{MANIFESTS}")]
    if not (entries and "config" in entries[0] and (folder / "report.html").is_file()):
        raise StarsError(
            f"there is no finished study in {folder}. Give a folder such as results/mine, "
            "after Snakemake has run it to its end with this release."
        )
    return entries[0], Study.from_description(read_npz(folder / SUMMARY)[0]["study"])


def _check_sources(
    study: Study, sources: dict[Path, str], inputs: dict[str, Path], configs: dict[Path, str]
) -> None:
    """The archive must hold the very config, code and data that made its runs."""
    advice = "since the study ran. Run it again, and then archive it."
    for path, meaning in sources.items():
        try:
            check_unchanged({str(path): ("unknown", meaning)})
        except StarsError:
            raise StarsError(f"{path} has changed or gone {advice}") from None
    for path, keys in configs.items():
        if path.is_file() and keys_digest(path) != keys:
            raise StarsError(f"{path} has changed {advice}")
    if fingerprint(inputs.values()).digest != study.files_digest:
        raise StarsError(f"{' or '.join(map(str, inputs.values()))} has changed {advice}")


def _named_files(study: Study, folders: list[Path]) -> list[Path]:
    """The Python files under the paths that the config gives. If one is a link, the digests know
    only its target, but a reader of the archive needs the path too.
    """
    found = []
    for source in {reference.rpartition(":")[0] for reference in study.references}:
        if source.endswith(".py") and Path(source).is_absolute():
            raise StarsError(
                f"the config names {source} by an absolute path, which no reader has. "
                "Make it relative, run the study again, and then archive it."
            )
        paths = (Path(os.path.normpath(folder / source)) for folder in folders)
        found += [path for path in paths if source.endswith(".py") and path.is_file()][:1]
    return found


def unpack(source: Path, folder: Path) -> ArchiveManifest:
    """Extract it into an empty folder. Raises, naming the file, if any is not as it was."""
    try:
        archive = zipfile.ZipFile(source)
    except UNREADABLE as error:
        raise StarsError(f"{source} is damaged, or is no archive of a study ({error}).") from None
    with archive:
        unpacked = sum(one.file_size for one in archive.infolist())
        if unpacked > max(MOST_BYTES, MOST_EXPANSION * source.stat().st_size):
            raise StarsError(
                f"{source} would unpack to {unpacked / 1e6:,.0f} MB. The limit is "
                f"{MOST_BYTES / 1e6:.0f} MB, or {MOST_EXPANSION} times an archive's size. If you "
                "trust it, unzip it yourself: load_study opens the study's folder in it."
            )
        manifest = _manifest(source, archive)
        names = [one.filename for one in archive.infolist() if not one.is_dir()]
        for name in sorted(set(names) - {ARCHIVE_MANIFEST, *manifest.sha256}):
            raise StarsError(f"{source} was altered: {name} was added.")
        for name in sorted(manifest.sha256.keys() - set(names)):
            raise StarsError(f"{source} was altered: {name} is missing.")
        if len(names) > len(set(names)):
            twice = next(name for name in names if names.count(name) > 1)
            raise StarsError(f"{source} was altered: it holds {twice} twice.")
        for name, checksum in manifest.sha256.items():
            try:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(name) as packed, (folder / name).open("xb") as file:
                    shutil.copyfileobj(packed, file)
            except UNREADABLE as error:
                raise StarsError(f"cannot extract {name} from {source}: {error}.") from None
            if sha256(folder / name) != checksum:
                raise StarsError(f"{source} was altered: {name} does not match its checksum.")
            if name in manifest.code and archive.getinfo(name).external_attr >> 16 & 0o100:
                (folder / name).chmod(0o755)  # a declared program
    return manifest


def _manifest(source: Path, archive: zipfile.ZipFile) -> ArchiveManifest:
    try:
        content = json.loads(archive.read(ARCHIVE_MANIFEST))
        later = content["format"] > FORMAT
        manifest = None if later else ArchiveManifest(**content)
        paths = [] if manifest is None else _paths(manifest)
    except (*UNREADABLE, KeyError, TypeError, AttributeError) as error:
        raise StarsError(f"{source} has no readable {ARCHIVE_MANIFEST} ({error}).") from None
    if manifest is None:
        raise StarsError(
            f"{source} has format {content['format']}, from a later release. Upgrade stars."
        )
    for name in paths:
        forms = PurePosixPath(name), PureWindowsPath(name)
        if any(form.anchor or ".." in form.parts for form in forms):
            raise StarsError(f"{source} was altered: {name} would lie outside its folder.")
    return manifest


def _paths(manifest: ArchiveManifest) -> list[str]:
    places = [manifest.root, manifest.study, *manifest.folders, *manifest.python_path]
    return list(map(str, [*places, *manifest.inputs.values(), *manifest.sha256]))
