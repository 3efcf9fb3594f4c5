# The shape of the paper's study: its claims, the theorems, scaling, and a committed reference.
problems:
  - {name: ROSENBR, sweep: {n: [4, 8]}}
  - {name: ARGLALE, n: 5}
noise: [additive, multiplicative]
distributions: [normal, uniform]
sigma: [1e-3, 1e-1]
seeds: 2
budget: 40
tolerances: [1e-2]
theory: true
variants:
  - {name: G-STARS-2, algorithm: paper, subspace_dim: 2, samples: 3}
  - {name: H-STARS-2, algorithm: paper, sketch: hashing, subspace_dim: 2, fd_step: auto}
  - {name: I-STARS-n, algorithm: paper, sketch: identity, samples: 2}
