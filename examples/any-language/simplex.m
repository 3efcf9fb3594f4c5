function x = simplex(fun, run, ~)
% fminsearch, with tolerances of 0, and with room in the budget for its last iteration.
% Its best vertex has the least value so far, which is the incumbent of a solver that reports none.
most = run.budget - run.n - 1;
options = optimset('MaxFunEvals', most, 'MaxIter', most, 'TolX', 0, 'TolFun', 0, 'Display', 'off');
x = fminsearch(fun, run.x0, options);
end
