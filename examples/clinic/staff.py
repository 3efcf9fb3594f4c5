"""One day in the clinic of clinic.py, with whole numbers of staff who work at a fixed pace.

python staff.py RECEPTION NURSE DOCTOR LAB SEED
"""

import sys
from statistics import mean

from clinic import day

PATIENTS_PER_HOUR = {"reception": 12, "nurse": 4, "doctor": 2, "lab": 2}
WAGES_PER_HOUR = {"reception": 20, "nurse": 35, "doctor": 90, "lab": 30}


def outputs(staff, seed):
    _, hours_waited = day(PATIENTS_PER_HOUR, staff, seed)
    return {
        "wages": sum(wage * staff[station] for station, wage in WAGES_PER_HOUR.items()),
        "wait": 60 * mean(hours_waited),
        "longest": 60 * max(hours_waited),
    }


if __name__ == "__main__":
    *numbers, seed = map(int, sys.argv[1:])
    for name, value in outputs(dict(zip(WAGES_PER_HOUR, numbers, strict=True)), seed).items():
        print(f"{name}: {value}")
