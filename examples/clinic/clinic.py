"""One day in a walk-in clinic, and what it costs.

    python clinic.py RECEPTION NURSE DOCTOR LAB SEED

The first four are the patients per hour that each station is staffed to serve. Staff costs money,
and so does the patients' time.
"""

import random
import sys

import simpy

ARRIVALS_PER_HOUR, OPEN_HOURS = 10, 12
# The share of patients who visit a station, and its cost per hour for each unit of its rate.
STATIONS = {"reception": (1, 1), "nurse": (1, 3), "doctor": (0.7, 12), "lab": (0.3, 5)}
COST_PER_PATIENT_HOUR = 20


def visit(env, route, desks, hours_spent):
    arrived = env.now
    for station, hours in route:
        with desks[station].request() as turn:
            yield turn
            yield env.timeout(hours)
    hours_spent.append(env.now - arrived)


def arrivals(env, rates, chance, hours_spent):
    desks = {station: simpy.Resource(env) for station in STATIONS}
    while env.now < OPEN_HOURS:
        # All of a patient's luck is drawn on arrival. So a seed means the same patients whatever
        # the rates, which is what makes common random numbers work.
        route = [
            (station, chance.gammavariate(2, 0.5) / rates[station])
            for station, (share, _) in STATIONS.items()
            if chance.random() < share
        ]
        env.process(visit(env, route, desks, hours_spent))
        yield env.timeout(chance.expovariate(ARRIVALS_PER_HOUR))


def cost_per_hour(rates, seed):
    env, hours_spent = simpy.Environment(), []
    env.process(arrivals(env, rates, random.Random(seed), hours_spent))
    env.run()
    staff = sum(price * rates[station] for station, (_, price) in STATIONS.items())
    return staff + COST_PER_PATIENT_HOUR * sum(hours_spent) / OPEN_HOURS


if __name__ == "__main__":
    *numbers, seed = sys.argv[1:]
    rates = dict(zip(STATIONS, map(float, numbers), strict=True))
    print("cost per hour:", cost_per_hour(rates, int(seed)))
