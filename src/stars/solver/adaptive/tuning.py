"""The tuning constants of the adaptive algorithm, each with its reason.

Numbers in brackets are equations of docs/background/default-algorithm.md. After a change here,
raise the algorithm's revision and run `make regress`.
"""

import numpy as np

# --------------------------------------------------------------------------------------------------
# Differences in standard deviations σ of the noise, which all parts share
# --------------------------------------------------------------------------------------------------

# A difference of this many σ is more than noise.
SIGNIFICANT = 3.0
# A value that is off by this many σ is an outlier.
FAR_OUT = 5.0
# Two values of one point that are this many σ apart cannot both be right.
CONTRADICTION = 10.0
# A change of this many σ is large enough to measure curvature too.
AMPLE = 30.0
# A lead of this many standard errors in fresh samples counts as confirmed.
CONFIRMED = 2.0

# --------------------------------------------------------------------------------------------------
# Estimating the noise, (1) and (2)
# --------------------------------------------------------------------------------------------------

# σ is fitted to this many of the latest repeats. Each counts this fraction of the next, since the
# noise may fall with f.
NOISE_MEMORY = 12
NOISE_FADING = 0.85
# The standard deviation of normal errors, divided by the scale of the Student's t that fits them.
NORMAL_OVER_T = 1.2
# The samples of one point count as at most this many repeats, so that those at other levels of f
# stay in the memory.
REPEATS_PER_POINT = 4
# Two repeats tie if they differ by less than this fraction of σ.
TIED_REPEATS = 0.01
# Discrete values are given a σ of at least this fraction of the gap between them.
LEAST_OF_QUANTUM = 0.3
# Values are discrete if, among this many of the latest, each level occurs this often on average.
DISCRETE_WINDOW = 20
DISCRETE_REPEATS = 4
# A value that lies this many times their range above the others is a penalty, and no level.
DISCRETE_PENALTY = 100
# If a search's σ is below this fraction of the gap between discrete values, it has taken them for
# exact and must begin again.
MISSED_QUANTUM = 1 / 30
# Values that tie over this fraction of a first step are coarser than rounding.
COARSE_TIES = 1e-4
# While f seems exact, the most surprising sample is repeated whenever the evaluations have grown by
# this factor. That costs an exact function only a few of them.
EXACTNESS_TEST_GROWTH = 3
# The offsets of this many seeds are remembered, and their variance fades by this factor.
OFFSET_MEMORY = 10
OFFSET_FADING = 0.8
# A seed fixes a smooth function if, at this fraction of a step, it leaves less than this fraction
# of the noise.
SEED_TEST_DISTANCE = 0.02
SEED_TEST_SMOOTH = 0.2
# A validation takes at least this many fresh seeds, and the fixed seeds grow by this factor.
SEED_GROWTH = 3
# More seeds are fixed only if the budget still pays for this many (n + 2) points.
POINTS_PER_SEED_COUNT = 5

# --------------------------------------------------------------------------------------------------
# The noise of limited outputs and residuals
# --------------------------------------------------------------------------------------------------

# Noise is taken to be proportional to the output if twice the log-likelihood favours that by this
# much, and its variance is below this fraction of the output's square.
PROPORTIONAL_ODDS = 4.0
MOST_RELATIVE_VARIANCE = 0.25
# A limited output's σ comes from the repeats nearest to its limit, if all repeats together show
# this many times as much, and chance would explain that only about once in this many times.
QUIETER_AT_LIMIT = 4.0
QUIETER_ODDS = 40.0
# Repeats count together if their distances from the limit differ by at most this factor.
NEAR_REPEATS = 3.0
# If this fraction of its repeats tie, a noisy output mostly rests at one value, as a shortage does
# at 0.
RESTING_TIES = 0.25
# An error of this many times the usual one is a spike. Normal noise never gets that far.
SPIKE = 8.0
# This many prediction errors are kept to give the rate of the spikes.
SPIKE_MEMORY = 400
# After a repeat of surprising outputs, the next waits until the evaluations have grown by this
# factor.
OUTPUT_TEST_GROWTH = 1.5
# A limit that binds is tried on this many seeds, or a fifth of the budget, before it counts as
# exact.
LIMIT_SEEDS = 30
# A search begins anew if newly found noise raises the σ of a limited output by this factor.
SIGMA_JUMP = 3.0

# --------------------------------------------------------------------------------------------------
# First steps and bounds, (3)
# --------------------------------------------------------------------------------------------------

# The first step, as a fraction of a variable's size. It is long enough to beat noise, and short of
# a change of sign.
FIRST_MOVE = 0.35
# Entries of x0 within this factor differ by accident. Others differ because their units do.
ALIKE_SIZES = 10.0
# A bound is often a singularity. So a step at a high signal-to-noise ratio, a step under noise and
# a sample point go only these fractions of the way there.
HIGH_SNR_TO_BOUND = 0.9
NOISY_TO_BOUND = 0.5
SAMPLE_TO_BOUND = 0.7
# A trust region reaches at most this fraction of a variable's distance to its bound.
WIDEST_TO_BOUND = 0.5
# Plausible ranges that are this many times as wide as x0 is large do not set the first step.
LOOSE_PLAUSIBLE_RANGES = 50.0
# The search for the scale of f needs a budget of this many values, and tries this many decades.
SCALE_SEARCH_BUDGET = 200
SCALE_SEARCH_DECADES = 4
# A random direction holds about 1/n of the gain, so that search gets one more attempt for each this
# many variables.
VARIABLES_PER_ATTEMPT = 20
# A variable gets a longer first step while it changes f by less than this fraction of what the
# others do, or by less than this many σ.
NEGLIGIBLE_EFFECT = 0.03
UNNOTICED_EFFECT = 6.0

# --------------------------------------------------------------------------------------------------
# The choice of a method
# --------------------------------------------------------------------------------------------------

# Up to this many variables, one regression spans them all. Beyond, a fit costs more time than it
# saves samples.
FULL_SPACE_VARIABLES = 32
# The limit is higher with residuals, since n + 1 samples then give the curvature; with integers,
# which differences cannot see; and with an equality, which is best followed together with the
# bounds.
FULL_SPACE_STRUCTURED_VARIABLES = 200
# With more variables than this, the samples that a regression can hold are too few at the noise
# floor.
FLOOR_HANDOVER_VARIABLES = 12
# In batches, the noise floor counts as reached once values vary by less than this many σ.
NEAR_FLOOR = 100
# The noise has outliers if more than this fraction of the samples is downweighted.
OUTLIER_RATE = 0.03
# The signal is weak if the first central differences are below this many σ.
WEAK_SIGNAL = FAR_OUT
# Stochastic approximation samples at this fraction of all first steps together, or at this many
# radii of the regression's last trust region.
APPROXIMATION_FIRST_STEPS = 0.86
APPROXIMATION_RADII = 1.5
# With a budget of this many (n + 1) values, the regression resolves even a faint polynomial.
RESOLVING_BUDGET = 100

# --------------------------------------------------------------------------------------------------
# The global phase, (5) to (7)
# --------------------------------------------------------------------------------------------------

# It serves up to this many variables, if there are at most this many (n + 1) rounds. With more of
# either, a local model has time to arrive by itself.
GLOBAL_VARIABLES = 16
GLOBAL_ROUNDS = 16
# It holds at most this many samples, which bounds the cost of a fit.
GLOBAL_SAMPLES = 400
# It hands over to the local model only while this many rounds are left.
LOCAL_ROUNDS = 5
# The local model predicts better if its leave-one-out errors are below this fraction of the
# surrogate's. On few samples they differ by less than that by chance.
LOCAL_ERROR_RATIO = 0.5
# With fewer evaluations or rounds than this, it does not test whether shared seeds help.
GLOBAL_SEED_TEST_BUDGET = 40
GLOBAL_SEED_TEST_ROUNDS = 8
# It gives up a shared seed once this many of its samples have failed, and this fraction of them.
SEED_FAILURES = 3
SEED_FAILURE_RATE = 0.25
# The means and standard deviations of the logarithms of the surrogate's hyperparameters. They are
# the variances of three kernels, the noise, the misfit at large values, and the width of the warp.
SURROGATE_PRIOR = np.array([-1, -1, -1, -5, -6, 0])
SURROGATE_PRIOR_WIDTHS = np.array([2, 2, 2, 3, 2, 1])
# A limit is on the mean, so the warp of a limited output stays straight over this many σ.
STRAIGHT_WARP = 20.0
# In the surrogate's standard errors: how far off an outlier is, how far a nominee keeps from a
# limit, and what is added to its mean. These errors are too small near a kink.
SURROGATE_OUTLIER = 5.0
SURROGATE_MARGIN = 2.5
SURROGATE_CAUTION = 0.3
# Beside values that are this many times the run's gain, one model cannot resolve that gain. The
# gain counts as at least this many σ.
RESOLVED_GAINS = 10.0
RESOLVED_LEAST_GAIN = 10.0
# The narrowed region reaches this many times as far as the samples below that height.
NARROWING_MARGIN = 2.0
# Toward a higher sample, f is taken to grow with this power. One round narrows the region by at
# most this factor.
NARROWING_POWER = 4.0
NARROWING_FASTEST = 5.0
# The region's least width, relative to its centre. Rounding would leave a narrower one empty.
NARROWEST = 1e-12
# The surrogate is fitted to the samples within this many times the region.
SURROGATE_REACH = 2.0
# Ranges that are this many times as wide as x0 is large may be far too generous.
LOOSE_RANGES = 8.0
# New points lie in the ranges, or within this fraction of them from the best point.
BEYOND_RANGES = 0.25
# A round is at least this fraction of the samples so far, which bounds the number of fits.
ROUND_FRACTION = 1 / 24
# At most this many of a round's candidates are moved into the domain, since that is slow.
PROJECTED_CANDIDATES = 40
# It takes this many repeats to tell noise from roughness.
ROUGHNESS_REPEATS = 3
# A round of this many points can spare one for a repeat.
WIDE_ROUND = 4
# A round begins with at most this many repeats: of the best sample, of a spike and of the most
# surprising value.
REPEATS_PER_ROUND = 3

# --------------------------------------------------------------------------------------------------
# The regression, (8) to (10)
# --------------------------------------------------------------------------------------------------

# A search keeps this many samples for each term of a quadratic, and this many more, up to a limit
# that bounds the cubic cost of a fit.
SAMPLES_PER_TERM = 4
SPARE_SAMPLES = 40
MOST_SAMPLES = 360
# At a high signal-to-noise ratio, only this fraction of them, the nearest, enter the fit.
HIGH_SNR_SAMPLES = 0.4
# In a poll of integers, the samples within this fraction of the radius do not count toward that
# number.
POLL_CROWDING = 0.3
# A sample is downweighted if its residual exceeds this many standard deviations. After this many
# evaluations the threshold grows, so that the objective stays the mean under skewed noise.
OUTLIER_THRESHOLD = 3.5
OUTLIER_EVALUATIONS = 400
# If more than this fraction of the samples looks wrong, it is the model that is too sure.
MOST_OUTLIERS = 0.35
# A fit is made up to this many times, for as long as it changes a variance by this factor.
FIT_PASSES = 3
FIT_FAR_OFF = 10.0
# The priors' first standard deviations, as fractions of the variation that the first samples show.
FIRST_WIDTHS = np.array([1, 0.5, 0.5, 0.1, 0.02, 0.01, 0.001])
# The Hessian may always change by this fraction from one step to the next.
LEAST_HESSIAN_CHANGE = 0.03
# A prior variance of this many times what the data need leaves its term free.
FREE_VARIANCE = 100.0
# Under noise, the higher terms are held below this fraction of the model's own variation.
HIERARCHY = 0.3
# Under noise, a term keeps this fraction of the one that could hide it, so that it can come back.
# Terms that cost accuracy keep the second.
VARIANCE_FLOOR = 0.1
FAINT_VARIANCE_FLOOR = 1e-5
# A variance needs this many degrees of freedom of evidence to shrink at full speed.
INERTIA = 0.5
# One fit shrinks a variance by at most this factor, or by the second for a term that is there only
# when the data ask for it.
FASTEST_SHRINKING = 0.1
FASTEST_SPARSE_SHRINKING = 0.3
# A value that lies this many times further up than its neighbours, for its distance, is a penalty,
# and as bad as NaN.
GROSS = 1e4
# Samples up to this many radii away show where a hidden constraint is.
HIDDEN_CONSTRAINT_RADII = 5.0
# Its plane comes from a logistic regression with this ridge, after this many of Newton's steps.
LOGISTIC_RIDGE = 1e-3
LOGISTIC_STEPS = 8

# --------------------------------------------------------------------------------------------------
# The models of limited outputs and residuals, (11)
# --------------------------------------------------------------------------------------------------

# These fractions of its diagonal keep the kernel positive definite, without noise and with.
NUGGET = 1e-13
NOISY_NUGGET = 1e-9
# A direction in which the samples extend less than this fraction of the widest gets no slope.
FLAT_DIRECTION = 1e-7
# The variance of each sample's own misfit, as a fraction of the cubic term's.
OUTPUT_MISFIT = 0.1
# MacKay's rule is applied this many times to each output's curvature.
SCALE_ITERATIONS = 5
# The fit refines the measured noise, which counts as this many repeats. Misfit could pass for
# noise, so the variance grows by at most this factor.
OUTPUT_PRIOR_REPEATS = 5
MOST_OUTPUT_NOISE = 6.0
# The nearest samples may lack a limited output's spikes, so its variance falls by at most this
# factor.
LEAST_OUTPUT_NOISE = 0.7
# One fit changes a variance that the outputs share by at most this factor, and within these limits.
FASTEST_SHARED_CHANGE = 3.0
ROUGHNESS_LIMITS = (1e-6, 1.0)
OWN_NOISE_LIMITS = (1e-6, 1.0)
# A limited output needs no model while the samples keep from its limit by this many times their
# range.
LIMIT_SLACK = 3.0

# --------------------------------------------------------------------------------------------------
# The step, (12) to (15)
# --------------------------------------------------------------------------------------------------

# The multipliers λ of the trust-region subproblem, in units of the gradient's length.
DAMPINGS = np.array([1e-9, *np.geomspace(1e-2, 30, 11)])[:, None]
# The longest step at a high signal-to-noise ratio, in radii. Under noise it is 1.
LONGEST_STEP = 2.5
# The rounds of the primal-dual active-set method. What is still out of bounds then is clipped.
ACTIVE_SET_ROUNDS = 8
# The weight of a violation in the subproblem, so that the limits come first.
VIOLATION_PENALTY = 100.0
# SLSQP's iterations, and its tolerance without noise and with.
SLSQP_ITERATIONS = 30
SLSQP_ACCURACY = 1e-12
SLSQP_NOISY_ACCURACY = 1e-7
# A limited output keeps this many standard errors from its limit, which makes over 90% of answers
# feasible in truth. Error beyond σ is misfit, which the next sample removes, so it counts less.
BACK_OFF = 2.5
MISFIT_BACK_OFF = 0.5
# It also keeps this fraction of its change across the region, since the subproblem is solved no
# better.
LEAST_BACK_OFF = 1e-9
# An output that rests at one value cannot get beyond it, so it backs off by at most this fraction
# of the way there.
RESTING_BACK_OFF = 0.8
# A step tries at most this many moves of two integers at once, and this many moves that other
# variables must make up for.
INTEGER_PAIRS = 200
INTEGER_REPAIRS = 2
# A violation counts as at most this many radii, or a flat output would drown all others.
FURTHEST_VIOLATION = 10.0
# A limit binds if the step ends within this many radii of it.
BINDING_RADII = 0.3
# The price of a unit of violation falls by at most this factor in a step.
PRICE_FALL = 0.9
# At a high signal-to-noise ratio, a step is accepted even if it seems this many σ uphill.
ALLOWED_INCREASE = 2.0
# An integer is held while the region reaches less than this fraction of a unit along it, since it
# would round back.
HELD_INTEGER = 0.5
# This many neighbours are tried for each integer before a search ends. That covers both sides and a
# pair.
POLLS_PER_INTEGER = 3

# --------------------------------------------------------------------------------------------------
# The sample points that go with a step
# --------------------------------------------------------------------------------------------------

# Under noise the batch grows while the predicted decrease is below the first of these numbers of
# its own standard deviations, and shrinks beyond the second, by this factor.
UNSURE_DECREASE = 1.5
SURE_DECREASE = 2.5
BATCH_GROWTH = 1.3
# The batch's least and greatest fraction of the evaluations so far.
LEAST_BATCH_FRACTION = 1 / 60
GREATEST_BATCH_FRACTION = 1 / 12
# Its least fraction where limited outputs or residuals matter. Their level takes many samples, and
# their step much time.
OUTPUTS_BATCH_FRACTION = 1 / 16
# Under noisy limits, unsure steps shorten down to this fraction of the radius.
LEAST_REACH = 0.1
# The memory of samples holds at least this many batches. In larger batches, points are replicated.
BATCHES_HELD = 8
# At a high signal-to-noise ratio, a step takes one more sample point for each this many (n + 1)
# evaluations spent.
EXTRA_POINT_EVALUATIONS = 100
# Those points are chosen among this many more random ones, at least this fraction of the radius
# away.
DESIGN_CANDIDATES = 20
DESIGN_RADIUS = 0.7
# The logarithms of their distances differ by up to this much, which tells the cubic terms from the
# slope.
LENGTH_SPREAD = 0.5
# For each this many sample points, one more lies this close to the trial point and measures the
# noise.
POINTS_PER_DUPLICATE = 5
DUPLICATE_DISTANCE = 1e-4
# On a shared seed, noise shows only between points that are this far apart.
SEEDED_DUPLICATE_DISTANCE = 0.1
# A step that gains this fraction of its predicted decrease needs no sample point after it. One that
# gains less than the second has failed.
TRUSTED_RATIO = 0.5
FAILED_RATIO = 0.1
# A σ that was measured at another level of f is checked once the decrease falls to this many times
# it.
NEAR_NOISE = 5.0
# Two points that are this close, in radii, differ by noise alone.
REPEAT_JITTER = 1e-6
# Under noise, one batch in this many is sampled on a second seed.
BATCHES_PER_SEED_TEST = 3

# --------------------------------------------------------------------------------------------------
# The size and shape of the trust region, (16) to (18)
# --------------------------------------------------------------------------------------------------

# A step is good if it gains at least this fraction of the predicted decrease.
GOOD_RATIO = 0.3
# The radius follows a good step's length down to SHRINK, and a poor step's down to COLLAPSE. It
# grows by at most GROW. So it changes slowly enough for its samples to stay of use.
SHRINK = 0.75
COLLAPSE = 0.4
GROW = 1.3
# Beyond this many dimensions it shrinks more slowly, by this power, since the samples take longer
# to renew.
SLOWING_DIMENSION = 5.0
SLOWING_POWER = 0.4
# A prediction that is off by less than this many σ is no reason for a smaller radius.
NOISY_MISS = 5.0
# One sample moves the shape by this fraction of the way to equal curvatures, in three dimensions.
SHAPE_GAIN = 0.17
# The multiples of the radius among which the noise-optimal one is sought.
RADII = np.geomspace(0.25, 4, 17)
# Sample points lie at most this many σ above the centre, since f is seldom quadratic further out.
# Residuals and limited outputs are nearer to linear.
HIGHEST_SAMPLES = 30.0
HIGHEST_OUTPUTS = 300.0
# One model's curvatures are believed up to a hundred times from their mean. This is the logarithm.
LOG_CURVATURE_RANGE = 4.6
# A search has converged once its region is this small beside x.
RESOLUTION = 1e-10
# An exact fit is done once its sum of squares is below the first, or the fraction of it that is
# left to gain is below the second.
PERFECT_FIT = 1e-28
SETTLED_FIT = 1e-13

# --------------------------------------------------------------------------------------------------
# Gradients in random subspaces, (19) and (20)
# --------------------------------------------------------------------------------------------------

# Two points that are this close, in units of the difference step h, differ by noise alone.
DIFFERENCE_JITTER = 1e-5
# This many directions are also sampled at 2h, which shows the error of the differences.
CHECKED_DIRECTIONS = 3
# For each this many directions, one of those is sampled again close by, to measure the noise.
DIRECTIONS_PER_DUPLICATE = 100
# Slopes along random directions are normally distributed, so one that is this many deviations out
# is an outlier.
OUTLYING_SLOPE = 6.0
# A bias below this fraction of a typical slope is no reason for a shorter h.
HARMLESS_BIAS = 0.02
# h moves toward the best of these multiples, by this fraction of the way, where the bias has this
# weight.
STEP_FACTORS = np.geomspace(0.01, 4, 53)
STEP_GAIN = 0.6
BIAS_WEIGHT = 0.7
# The replicates grow while the squared gradient is below the first of these multiples of its noise,
# and shrink beyond the second, by this factor.
LOW_SIGNAL = 2.0
HIGH_SIGNAL = 10.0
REPLICATE_GROWTH = 1.5
# One-sided differences go this fraction of Newton's step along a typical direction. They serve if σ
# is below this fraction of the change in f there.
ONE_SIDED_STEP = 0.2
ONE_SIDED_NOISE = 0.07
# A difference moves each variable by at most this many first steps, or a bounded f would seem free
# of noise.
LONGEST_DIFFERENCE = 3.5
# Nor does it move one by more than this fraction of its bounds, since the folding distorts f there.
LONGEST_DIFFERENCE_IN_BOX = 0.2
# Directions are asked for in blocks of about this many numbers, which bounds the memory.
BLOCK_NUMBERS = 2**17

# --------------------------------------------------------------------------------------------------
# Subspace quasi-Newton steps, (21) to (23)
# --------------------------------------------------------------------------------------------------

# Noise may add this fraction of the mean curvature in one secant update.
SECANT_NOISE = 0.3
# Where no curvature is known yet, it is taken to be this fraction of the mean. BFGS mends one that
# is too low sooner than one that is too high.
ASSUMED_CURVATURE = 0.5
# A secant that is still lost in the noise after this many gradients is given up.
OLDEST_SECANT = 6
# The first sample points in a subspace aim at a second difference of this many σ.
SUBSPACE_SECOND_DIFFERENCE = 100.0
# The search in a subspace may cost this fraction of a gradient, since most of its gain is in its
# first steps. It ends at a step that promises less than this fraction of its gain.
SUBSPACE_COST_FRACTION = 0.12
SUBSPACE_LAST_GAIN = 0.1
# It may always spend this many evaluations, and takes at most this many steps.
LEAST_ALLOWANCE = 12
INNER_STEPS = 8
# The first difference step is tried on this many directions, up to this many times.
DIFFERENCE_TRIALS = 4
# The gradients of at most this many limited outputs join the subspace.
MOST_LIMITS = 8
# The metric stretches an axis within these factors. Beyond them, one bad secant would take many
# gradients to undo.
STRETCH_LIMITS = (1e-4, 1e3)
# This keeps the multipliers' programme solvable where rows repeat or contradict each other.
MULTIPLIER_RIDGE = 1e-8
# The curvature is first measured along this many variables. If those differ by this factor, the
# units are mixed, and all are measured.
SPOT_CHECK = 8
UNEVEN_CURVATURES = 30
# A second difference below this many σ is tried up to this many times, each with a step this many
# times as long.
SCALING_SECOND_DIFFERENCE = 8
SCALING_PASSES = 4
SCALING_STEP_GROWTH = 6

# --------------------------------------------------------------------------------------------------
# Stochastic approximation, (24) to (26)
# --------------------------------------------------------------------------------------------------

# Pure noise would carry x this many times the first difference step, which is within half the
# ranges.
WALK = 1.7
# The last difference step is this fraction of the first, so that it has less bias.
LAST_DIFFERENCE = 0.27
# Once x has come a long way, steps and differences are planned for these fractions of that way, if
# that is more.
STEP_FOR_WAY = 1.5
DIFFERENCE_FOR_WAY = 0.3
# A step has √budget / 8 directions, within these limits.
FEWEST_DIRECTIONS = 2
MOST_DIRECTIONS = 16
# A central difference counts as at most this many times their root mean square.
CLIPPED_DIFFERENCE = 2.5
# The iterate is sampled twice for each this many directions, so that a loss shows.
DIRECTIONS_PER_CHECK = 12
# The first difference step doubles until it changes f by this many σ.
NOTICED_DIFFERENCE = 1.5
# A step of this many directions can spare one to test whether f is a parabola. On a parabola,
# differences have no bias, and may be this many times as long.
PARABOLA_TEST_DIRECTIONS = 4
PARABOLA_LONGER = 2.0
# f counts as a parabola while the curvatures at two lengths agree within this factor.
PARABOLA_AGREEMENT = 1.3
# The differences then lengthen until the second difference is this many times a typical central
# difference.
PARABOLA_VISIBLE = 2.0
# Their length changes by this factor at each test, and earlier tests fade by this factor.
PARABOLA_GROWTH = 1.05
PARABOLA_FADING = 0.97
# An outlier counts as at most this many σ.
PARABOLA_CLIPPED = 4.0

# --------------------------------------------------------------------------------------------------
# Going back to the best point, (27)
# --------------------------------------------------------------------------------------------------

# Comparisons by fresh samples take at most this fraction of the evaluations, and need this many
# pairs.
COMPARISON_FRACTION = 0.1
FEWEST_PAIRS = 5
# A point is safe if it meets its limits by this many standard errors. The search goes back to the
# last safe point after this many (n + 1) values beyond the limits.
SAFE_ERRORS = 1.25
MOST_STRAYED = 10

# --------------------------------------------------------------------------------------------------
# Restarts
# --------------------------------------------------------------------------------------------------

# Progress is reviewed after this many (n + 1) values, or after this fraction of the search so far.
REVIEW_EVALUATIONS = 10
REVIEW_FRACTION = 0.2
# A search crawls if a review finds less than this fraction of the run's gain, yet more than this
# fraction of what the last review found.
CRAWL_GAIN = 1e-4
CRAWL_RATIO = 0.4
# A search that gains less than its error has stalled, once that error is below this fraction of the
# run's gain.
STALLED_ERROR = 0.02
# A restart is given up when a review finds less than this fraction of what it still lacks.
HOPELESS_RESTART = 0.2
# Until the incumbent has converged, restarts get at most this fraction of the evaluations, and none
# runs in this last fraction of the budget.
RESTART_FRACTION = 0.4
CLOSING_FRACTION = 0.25
# A restart needs this many (n + 1) values. Exact fits and lattices converge so soon that the second
# number suffices.
SHORTEST_RESTART = 30
SHORTEST_STRUCTURED_RESTART = 5
# Restarts begin this many first steps away, in turn.
RESTART_REACHES = (5.0, 10.0, 2.0, 15.0)
# A run that has converged ends after this many unsuccessful restarts in a row, which is two and a
# half turns through those distances.
MOST_UNSUCCESSFUL_RESTARTS = 10
# Two points within this fraction of a first step are the same minimum.
SAME_MINIMUM = 1e-3
# A restart must lead by this many standard errors, and by this fraction of the run's gain.
RESTART_LEAD = 4.0
TIED_MINIMA = 1e-9
# On a lattice, a restart tries this many random points to find one that is new.
RESTART_CANDIDATES = 50
# A fit's restarts of up to this many first steps begin around x0, since a rate that has run off has
# no effect.
SHORT_REACH = 2.0

# --------------------------------------------------------------------------------------------------
# Plateaus
# --------------------------------------------------------------------------------------------------

# Values that tie over less than this fraction of a first step only show that the search converges.
PLATEAU_WIDTH = 0.05
# A noisy search gets this fraction of the budget to gain anything at all.
PLATEAU_PATIENCE = 0.25
# A design across the ranges takes at most this fraction of the remaining budget.
PLATEAU_DESIGN_FRACTION = 1 / 3
# A design needs this many points. All designs together have at most this many (n + 1), since faint
# noise can pass for a plateau.
PLATEAU_FEWEST_POINTS = 4
PLATEAU_MOST_POINTS = 40

# --------------------------------------------------------------------------------------------------
# The choice of the answer
# --------------------------------------------------------------------------------------------------

# The noise cannot tell apart two samples that differ by up to this many σ.
TIED_SAMPLES = 3.0
# An estimate of σ counts as at most this many times what repeats show.
MOST_OF_MEASURED = 1.5
# A sample joins the front if it is this many times as far inside the limits as all lower ones.
FRONT_SPACING = 1.1
# The best sample gets this fraction of the final re-evaluation.
BEST_SAMPLE_FRACTION = 0.1
# An order of the samples that has one chance in this many is taken for no chance.
ORDERS = 100
# The local σ is robust and may be from another level of f, so it is worth only this many repeats.
LOCAL_SIGMA_REPEATS = 3
# The few samples at x0 may agree by chance, so their error is at least this many σ.
LEAST_ERROR_AT_X0 = 0.5

# --------------------------------------------------------------------------------------------------
# Moving points into the domain, (4)
# --------------------------------------------------------------------------------------------------

# A projection ends this many roundings inside an inequality, or within this many of a curved
# equality.
PROJECTION_ROUNDINGS = 100
# It takes at most this many of Newton's steps, with slopes from differences of this relative
# length.
PROJECTION_STEPS = 20
CONSTRAINT_DIFFERENCE = 1e-7
# Where no point of the domain is near, these fractions of the way there are tried.
SHORTER_MOVES = (0.3, 0.03)
# At most this many single steps of integers are tried before a mixed-integer programme.
GREEDY_INTEGER_STEPS = 50
# Up to this many variables, the bounds can be afforded as rows of the least-distance problem.
BOUNDS_AS_ROWS = 300
