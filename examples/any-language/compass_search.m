function x = compass_search(fun, run, report)
% Compass search with a step for each variable, as in compass.c and compass.py.
x = run.x0;
best = fun(x);
steps = run.options.step * max(1, abs(x));
i = mod(run.seed, run.n) + 1;
for spent = 2:run.budget
    trial = x;
    trial(i) = min(max(x(i) + steps(i), run.lower(i)), run.upper(i));
    value = fun(trial);
    if value < best
        x = trial;
        best = value;
        steps(i) = 2 * steps(i);
        report(x, 'step', abs(steps(i)));
    else
        steps(i) = -0.5 * steps(i);
    end
    i = mod(i, run.n) + 1;
end
end
