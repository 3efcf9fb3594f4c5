"""The simulators by name. Their modules need numba, so they are imported only on demand."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from stars._errors import MissingSoftwareError
from stars.problems.problem import Problem


class SimulatorListing(NamedTuple):
    """`kind` is the module that builds it, and `budget` is in evaluations."""

    kind: str
    n: int
    budget: int
    maximize: bool = False
    exact_mean: bool = False


SIMULATORS = {
    "cart-pole": SimulatorListing("policies", 4, 300, maximize=True),
    "pendulum": SimulatorListing("policies", 41, 20_000, maximize=True),
    "acrobot": SimulatorListing("policies", 83, 5_000, maximize=True),
    "regression-net": SimulatorListing("minibatches", 97, 10_000, exact_mean=True),
    "softmax": SimulatorListing("minibatches", 650, 20_000, exact_mean=True),
    "autoencoder": SimulatorListing("minibatches", 1072, 20_000, exact_mean=True),
    "drift-diffusion": SimulatorListing("likelihoods", 6, 400),
    "psychometric": SimulatorListing("likelihoods", 8, 500, exact_mean=True),
    "epidemic": SimulatorListing("moments", 4, 300),
    "stock-market": SimulatorListing("moments", 7, 500),
    "laser": SimulatorListing("machines", 10, 400, maximize=True, exact_mean=True),
    "beamline": SimulatorListing("machines", 16, 1_000, maximize=True),
    "game-engine": SimulatorListing("games", 20, 20_000, maximize=True, exact_mean=True),
    "vqe": SimulatorListing("circuits", 36, 7_200, exact_mean=True),
    "pid-gains": SimulatorListing("controllers", 6, 500),
    "helium": SimulatorListing("walkers", 4, 300),
    "production-line": SimulatorListing("queues", 8, 400),
    "traffic-lights": SimulatorListing("traffic", 11, 1_000),
    "bermudan-put": SimulatorListing("options", 24, 3_000, maximize=True),
    "radiotherapy": SimulatorListing("doses", 117, 6_000, exact_mean=True),
}


def require_numba(name: str) -> None:
    if find_spec("numba") is None:
        raise MissingSoftwareError(f"{name} needs the package numba: install the extra 'field'.")


def build_simulator(name: str) -> Problem:
    require_numba(name)
    module = import_module(f"stars.problems.field.{SIMULATORS[name].kind}")
    return getattr(module, name.replace("-", "_"))()


def simulator_file(name: str) -> Path:
    return Path(__file__).with_name(f"{SIMULATORS[name].kind}.py")
