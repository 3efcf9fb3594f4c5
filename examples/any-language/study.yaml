# Solvers in Octave, C and Python on Moré and Wild's problems.
# docs/guides/solver-in-another-language.md explains it.
#   cc -O2 -o examples/any-language/compass examples/any-language/compass.c -lm
#   snakemake --cores 2 --configfile examples/any-language/study.yaml
study: any-language
problems:
  - {set: more-wild}
noise: [multiplicative]
distributions: [normal]
sigma: [0, 1e-2]
seeds: 3
budget: 100
tolerances: [1e-1, 1e-3]

variants:
  - {name: STARS}
  - name: fminsearch
    command: [octave, -q, --norc, --no-history, --eval, stars_serve(@simplex)]
    files: [stars_serve.m, simplex.m]
  - name: Compass search
    command: [./compass]
    files: [compass.c, stars_client.h]
    step: 0.1
  - {name: CMA-ES, peer: cma-es, first_step: 0.3, noise_handler: false}  # as in the study `small`

default_figures: false
figures:
  - {name: by-best-sample, kind: data_profile, progress: sampled}
  - {name: by-incumbent, kind: data_profile, progress: incumbent}
tables:
  - {name: significance, kind: comparison, against: STARS}
