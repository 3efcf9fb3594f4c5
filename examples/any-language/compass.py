"""Compass search with a step for each variable, as in compass.c and compass_search.m."""

from stars_client import serve


def compass(fun, run, report):
    x, best, spent = list(run.x0), fun(run.x0), 1
    steps = [float(run.options["step"]) * max(1, abs(value)) for value in x]
    i = run.seed % run.n
    while spent < run.budget:
        trial = list(x)
        trial[i] = min(max(x[i] + steps[i], run.lower[i]), run.upper[i])
        value, spent = fun(trial), spent + 1
        if value < best:
            x, best = trial, value
            steps[i] *= 2
            report(x, step=abs(steps[i]))
        else:
            steps[i] *= -0.5
        i = (i + 1) % run.n
    return x


if __name__ == "__main__":
    serve(compass)
