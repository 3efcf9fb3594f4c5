"""Influenza in a boarding school: how many boys are in bed on each of 14 days.

    python outbreak.py CONTACTS DAYS_ABOUT DAYS_IN_BED SEED

An infected boy is up and about for a while, with so many infectious contacts a day. Then he is in
bed, where he infects nobody.
"""

import json
import random
import sys

BOYS, FIRST_CASES, DAYS, STEPS_PER_DAY = 763, 3, 14, 20


def in_bed(contacts, days_about, days_in_bed, seed):
    chance = random.Random(seed)
    # All of a boy's luck is drawn beforehand, so a seed means the same boys whatever the inputs.
    # He falls ill once his exposure has passed his resistance.
    resistances = sorted(chance.expovariate(1) for _ in range(BOYS - FIRST_CASES))
    healthy = [
        (resistance, chance.gammavariate(4, 0.25), chance.gammavariate(4, 0.25))
        for resistance in reversed([0] * FIRST_CASES + resistances)
    ]
    exposure, stays = 0, []
    for step in range(-STEPS_PER_DAY, DAYS * STEPS_PER_DAY):
        now = step / STEPS_PER_DAY
        while healthy and healthy[-1][0] <= exposure:
            _, about, ill = healthy.pop()
            to_bed = now + about * days_about
            stays.append((to_bed, to_bed + ill * days_in_bed))
        infectious = sum(now < to_bed for to_bed, _ in stays)
        exposure += contacts * infectious / BOYS / STEPS_PER_DAY
    days = range(1, DAYS + 1)
    return {f"day{day}": sum(first <= day < last for first, last in stays) for day in days}


if __name__ == "__main__":
    *numbers, seed = sys.argv[1:]
    print(json.dumps(in_bed(*map(float, numbers), int(seed))))
