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


def visit(env, route, desks, hours_spent, hours_waited):
    arrived, waited = env.now, 0
    for station, hours in route:
        with desks[station].request() as turn:
            queued = env.now
            yield turn
            waited += env.now - queued
            yield env.timeout(hours)
    hours_spent.append(env.now - arrived)
    hours_waited.append(waited)


def arrivals(env, rates, staff, chance, *records):
    desks = {station: simpy.Resource(env, staff[station]) for station in STATIONS}
    while env.now < OPEN_HOURS:
        # All of a patient's luck is drawn on arrival. So a seed means the same patients whatever
        # the rates, which is what makes common random numbers work.
        route = [
            (station, chance.gammavariate(2, 0.5) / rates[station])
            for station, (share, _) in STATIONS.items()
            if chance.random() < share
        ]
        env.process(visit(env, route, desks, *records))
        yield env.timeout(chance.expovariate(ARRIVALS_PER_HOUR))


def day(rates, staff, seed):
    """Each patient's hours in the clinic, and those of them in queues."""
    env, hours_spent, hours_waited = simpy.Environment(), [], []
    env.process(arrivals(env, rates, staff, random.Random(seed), hours_spent, hours_waited))
    env.run()
    return hours_spent, hours_waited


def cost_per_hour(rates, seed):
    hours_spent, _ = day(rates, dict.fromkeys(STATIONS, 1), seed)
    staff = sum(price * rates[station] for station, (_, price) in STATIONS.items())
    return staff + COST_PER_PATIENT_HOUR * sum(hours_spent) / OPEN_HOURS


if __name__ == "__main__":
    *numbers, seed = sys.argv[1:]
    rates = dict(zip(STATIONS, map(float, numbers), strict=True))
    print("cost per hour:", cost_per_hour(rates, int(seed)))
