# The small study of `make bench`, in keys that release 1.2 knows too. It times the pipeline, so it
# leaves out the default algorithm, whose own time would be most of it. overhead.py times that.
study: small-study
problems:
  - {name: ARGLALE, n: 10}
  - {name: ARTIF, n: 10}
  - {name: BROYDN3D, n: 10}
  - {name: CHANDHEQ, n: 10}
  - {name: CUBE, n: 10}
  - {name: INTEGREQ, n: 10}
  - {name: POWELLSG, n: 12}
  - {name: ROSENBR, n: 10}
noise: [additive, multiplicative]
distributions: normal
seeds: 3
budget: 100
variants:
  - {name: "G-STARS-{subspace_dim}", algorithm: paper, samples: 5, sweep: {subspace_dim: [1, 2, 5]}}
  - {name: Nelder-Mead, scipy: Nelder-Mead}
figures:
  - {name: profile, kind: data_profile}
tables:
  - {name: digits}
