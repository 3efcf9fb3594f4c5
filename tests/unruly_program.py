"""A program that makes a random search, with any mix of bad habits.

Its steps come from the run's seed, so the function `search` can make the same runs.
"""

import ctypes
import os
import random
import subprocess
import sys
import time

PROGRAM_HABITS = ("opens its output first", "prints", "reports", "exits", "ends lines with CR LF")
# What it does after `after` evaluations, and what the run's failure then says.
PROGRAM_FAILURES = {
    "fails": "exit code 3",
    "segfaults": "signal 11",
    "hangs": "run_seconds",
    "closes its pipes and hangs": "run_seconds",
    "babbles": "cannot read the line 'Iteration 1'",
    "sends too few numbers": "cannot read the line 'f 1.5': expected 2 numbers",
    "sends bytes": "cannot read the line",
    "floods": "cannot read the line 'xxx",
}
PROGRAM_OVERRUNS = ("overruns", "retries for ever", "answers late", "hangs after stop")


def steps(x, seed, budget, batch, overruns, evaluate, report, before_batch=lambda spent: None):
    draw, best, spent = random.Random(seed), float("inf"), 0
    while spent < budget or overruns:
        before_batch(spent)
        size = batch if overruns else min(batch, budget - spent)
        points = [[value + draw.gauss(0, 0.5) for value in x] for _ in range(size)]
        value, point = min(zip(evaluate(points), points, strict=True))
        spent += size
        if value < best:
            x, best = point, value
        report(x)
    return x


def search(fun, x0, *, budget, rng, report, batch, reports, overruns):
    seed, named = int(rng.integers(2**31)), report if reports else list
    return steps(x0.tolist(), seed, budget, batch, overruns, lambda X: list(map(fun, X)), named)


class Stopped(Exception):
    pass


def main(ending, *habits):
    with open("starts", "a") as starts:  # noqa: PTH123
        print(os.getpid(), file=starts)
    order = [("STARS_IN", "r"), ("STARS_OUT", "w")]
    order = order[::-1] if "opens its output first" in habits else order
    pipes = {mode: open(os.environ[name], mode) for name, mode in order}  # noqa: PTH123, SIM115

    def send(*words):
        end = " \r\n\r\n" if "ends lines with CR LF" in habits else "\n"
        print(*words, file=pipes["w"], flush=True, end=end)

    def evaluate(points):
        if "prints" in habits:
            os.write(1, b"\xff f 1 1\n")
        for point in points:
            send("f", *point)
        replies = [pipes["r"].readline() for _ in points]
        if "stop\n" in replies or "" in replies:
            raise Stopped
        return list(map(float, replies))

    def report(x):
        if "reports" in habits:
            send("report", *x)

    def misbehave(spent):
        if ending not in PROGRAM_FAILURES or spent < options["after"]:
            return
        if ending == "fails":
            sys.exit(3)
        if ending == "segfaults":
            ctypes.string_at(0)
        if ending == "closes its pipes and hangs":
            for pipe in pipes.values():
                pipe.close()
        elif ending == "sends bytes":
            os.write(pipes["w"].fileno(), b"f \xff\0 1\n")
        elif ending != "hangs":
            lines = {"babbles": "Iteration 1", "sends too few numbers": "f 1.5"}
            while ending == "floods":
                pipes["w"].write("x" * 2**20)
            send(lines[ending])
        leave_a_daemon()
        time.sleep(600)

    options = {}
    for line in iter(pipes["r"].readline, ""):
        word, *rest = line.split()
        if word == "run":
            _, budget, seed = map(int, rest)
        elif word == "x0":
            x0 = list(map(float, rest))
        elif word == "option":
            options[rest[0]] = int(rest[1])
        elif word == "start":
            overruns = ending in PROGRAM_OVERRUNS
            try:
                found = steps(
                    x0, seed, budget, options["batch"], overruns, evaluate, report, misbehave
                )
                send("answer", *found)
            except Stopped:
                while ending == "retries for ever":
                    send("f", 1, 1)
                    pipes["r"].readline()
                if ending == "answers late":
                    time.sleep(0.05)
                    send("report", 1, 1)
                    send("answer", 1, 1)
                if ending == "hangs after stop":
                    leave_a_daemon()
                    time.sleep(600)
            if "exits" in habits:
                leave_a_daemon()
                return


def leave_a_daemon():
    """It has a session of its own, and its parent is gone."""
    subprocess.run(["sh", "-c", "sleep 600 & echo $! >> daemons"], start_new_session=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
