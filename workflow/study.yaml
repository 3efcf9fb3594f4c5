# yaml-language-server: $schema=study.schema.json
#
# A study to start from. Keys that are left out come from config.yaml.
#   stars check study.yaml                         # its mistakes, or its size and time
#   snakemake --cores all --configfile study.yaml  # then open results/mine/report.html
study: mine

problems:
  - {name: ROSENBR, sweep: {n: [5, 10]}}  # a built-in problem, at two sizes
  - {name: CUBE, n: 5}
  - {name: BROYDN3D, n: 5}
  # - {set: more-wild}                    # one of the field's test sets
  # - {python: "mine.py:problem"}         # your own

noise: additive        # or multiplicative. Each of these keys takes a list too.
distributions: normal
sigma: 1e-3
seeds: 3
budget: 100            # evaluations of one run, in units of n + 1
tolerances: 1e-2       # the τ at which a problem counts as solved

# The first variant is tested against each of the others.
variants:
  # - {name: Mine, python: "mine.py:solve", step: 0.1}  # solve(fun, x0, *, budget, rng, step)
  - {name: STARS, algorithm: adaptive}
  - {name: Nelder-Mead, scipy: Nelder-Mead}

# Every study gets a report with profiles and tables. These are more, sized for a paper.
figures:
  - {name: profile, kind: data_profile, progress: incumbent, width: 3.3}
tables:
  - {name: digits, rows: problem}
# default_figures: false  # draw only the figures above, which is quicker
