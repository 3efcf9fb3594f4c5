"""CUTEst problems through pycutest.

Each problem has a cache folder of its own. In a shared one, compiling one size deletes another,
and an interrupted compile leaves an entry that fails for ever.
"""

import functools
import hashlib
import importlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stars._errors import MissingSoftwareError, StarsError, unknown
from stars._types import Array
from stars.problems.classified import Classification, constrained_problem
from stars.problems.problem import Problem

GUIDE = "https://jfowkes.github.io/pycutest/_build/html/install.html"
INFINITE = 1e20
CACHE_PACKAGE = "pycutest_cache_holder"
READY = "compiled"
# By pycutest's words for a problem's constraints. Fixed variables are dropped.
TYPES = {"unconstrained": "unconstrained", "fixed": "unconstrained", "bound": "bounds"}
TYPES |= {"adjacency": "linear", "linear": "linear", "quadratic": "nonlinear", "other": "nonlinear"}

# pycutest can set a problem up only once in a process.
_loaded: dict[Path, Problem] = {}


@functools.cache
def sif_folder() -> Path:
    """Where the SIF files are. Raises, saying what is missing, if CUTEst cannot be used."""
    try:
        folder = _import_pycutest(Path(tempfile.gettempdir())).system_paths.get_mastsif_path()
    except ModuleNotFoundError:
        missing = "pycutest is not installed (it is the extra 'cutest')"
    except (OSError, subprocess.CalledProcessError) as error:
        # On macOS, importing pycutest runs `brew`.
        missing = f"pycutest cannot start ({error}). On macOS it needs Homebrew"
    except (ImportError, RuntimeError) as error:
        unset = [name for name in ("CUTEST", "SIFDECODE", "MASTSIF") if name not in os.environ]
        missing = f"{', '.join(unset)} not set" if unset else str(error)
    else:
        return Path(folder)
    raise MissingSoftwareError(f"CUTEst is not available: {missing}. To install it, see {GUIDE}")


@functools.cache
def cutest_classifications() -> dict[str, Classification]:
    """That of every SIF file. One that is missing or cannot be read is empty."""
    names = sorted(path.stem for path in _sif_files().values())
    pycutest = _import_pycutest(Path(tempfile.gettempdir()))
    found = dict.fromkeys(names, Classification())
    for name in names:
        with suppress(LookupError, ValueError):
            facts = pycutest.problem_properties(name)
            is_system = facts["objective"] in ("none", "constant")
            found[name] = Classification(
                "equations" if is_system else TYPES[facts["constraints"]],
                None if facts["n"] == "variable" else facts["n"],
            )
    return found


@functools.cache
def _sif_files() -> dict[str, Path]:
    return {path.stem.upper(): path for path in sif_folder().glob("*.SIF")}


def find_sif_file(name: str, params: Mapping[str, Any]) -> Path:
    """The problem's file, after checking its name and its parameters."""
    files = _sif_files()
    path = files.get(name.strip().upper())
    if path is None:
        hint = str(unknown("CUTEst problem", name, files)).partition(" Choices")[0]
        raise StarsError(f"{hint} Choices: the SIF files in {sif_folder()}.")
    text = path.read_text(errors="replace")
    # Sizes that the file does not list need -force, which would also hide a misspelt parameter.
    settable = re.findall(r"^[ *][IR]E (\S+) .*\$-PARAMETER", text, re.MULTILINE)
    for key in params:
        if key not in settable:
            raise unknown(f"parameter of {path.stem}", key, settable or ["(none)"])
    return path


def compile_problem(name: str, params: Mapping[str, Any], cache: Path) -> None:
    """Compile beside `cache` and move in when done, so that `cache` is whole or absent."""
    if (cache / READY).exists():
        return
    if not shutil.which("gfortran"):
        raise MissingSoftwareError(
            f"cannot compile {name}: gfortran is not on the PATH. See {GUIDE}"
        )
    cache.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache.parent, prefix=".compiling-") as scratch:
        fresh = Path(scratch).resolve() / "cache"
        fresh.mkdir()
        _loaded[cache.resolve()] = _as_problem(name, _import_problem(name, params, fresh))
        (fresh / READY).touch()
        if not (cache / READY).exists():
            shutil.rmtree(cache, ignore_errors=True)
            fresh.rename(cache)


def load_compiled(name: str, params: Mapping[str, Any], cache: Path) -> Problem:
    """A problem that `compile_problem` has put in `cache`."""
    cache = cache.resolve()
    if cache not in _loaded:
        if not (cache / READY).exists():
            raise StarsError(f"{name} has not been compiled into {cache}.")
        _loaded[cache] = _as_problem(name, _import_problem(name, params, cache))
    return _loaded[cache]


def _import_pycutest(cache: Path) -> Any:
    os.environ["PYCUTEST_CACHE"] = str(cache)
    search_path = list(sys.path)
    try:
        return importlib.import_module("pycutest")
    finally:
        sys.path[:] = search_path


def _import_problem(name: str, params: Mapping[str, Any], cache: Path) -> Any:
    pycutest = _import_pycutest(cache)
    # pycutest imports compiled problems from one package, which here has many homes.
    for module in [key for key in sys.modules if key.partition(".")[0] == CACHE_PACKAGE]:
        del sys.modules[module]
    sys.path.insert(0, str(cache))
    importlib.invalidate_caches()
    folder = Path.cwd()
    # As SIF options, not as sifParams: those become part of a module's name, where N/2 cannot.
    settings = ",".join(f"{key}={value}" for key, value in params.items())
    try:
        options = ["-param", settings, "-force"] if params else None
        module = "problem_" + hashlib.sha256(f"{name} {settings}".encode()).hexdigest()[:12]
        return pycutest.import_problem(name, destination=module, sifOptions=options)
    except (ImportError, RuntimeError) as error:
        raise StarsError(f"cannot compile {name} with params {dict(params)}: {error}") from error
    finally:
        sys.path.remove(str(cache))
        os.chdir(folder)


def _as_problem(name: str, compiled: Any) -> Problem:
    x0, bounds = compiled.x0, _limits(compiled.bl, compiled.bu)
    if not compiled.m:
        return Problem(name, x0, f=compiled.obj, bounds=bounds)

    constant = compiled.obj(x0)
    nearby = x0 + 0.01 * np.sin(np.arange(1, compiled.n + 1))
    varies = compiled.obj(np.clip(nearby, *bounds.T)) != constant
    if not np.all(compiled.is_eq_cons) or varies or np.any(compiled.obj(x0, gradient=True)[1]):
        return _with_constraints(name, compiled, bounds)

    def residuals(x: Array) -> Array:
        equations = compiled.cons(x) - compiled.cl
        # Some systems, such as ARGLCLE, keep a constant residual in the objective.
        return np.append(equations, constant) if constant else equations

    return Problem(name, x0, residuals=residuals, bounds=bounds)


def _with_constraints(name: str, compiled: Any, bounds: Array) -> Problem:
    x0, limits = compiled.x0, _limits(compiled.cl, compiled.cu)
    is_limited, is_linear = np.isfinite(limits).any(axis=1), np.array(compiled.is_linear_cons, bool)
    linear, nonlinear = is_limited & is_linear, is_limited & ~is_linear
    values, jacobian = compiled.cons(x0, gradient=True)
    matrix = jacobian[linear]
    lower, upper = limits[linear].T - (values[linear] - matrix @ x0)
    return constrained_problem(
        name,
        x0,
        bounds,
        compiled.obj,
        (matrix, lower, upper),
        lambda x: compiled.cons(x)[nonlinear],
        limits[nonlinear].tolist(),
    )


def _limits(lower: Array, upper: Array) -> Array:
    limits = np.column_stack([lower, upper])
    return np.where(np.abs(limits) < INFINITE, limits, np.copysign(np.inf, limits))
