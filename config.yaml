# The experiment of Section 6 of the paper. docs/reference/study-config.md explains every key.
study: paper
problems: paper
noise: [additive, multiplicative]
distributions: [normal, uniform]
sigma: 1e-3
seeds: 20
budget: 1500  # times n + 1
tolerances: [1e-1, 1e-2, 1e-3]
variants:
  - {name: G-STARS-1, algorithm: paper, sketch: gaussian, subspace_dim: 1}
  - {name: G-STARS-2, algorithm: paper, sketch: gaussian, subspace_dim: 2}
  - {name: G-STARS-5, algorithm: paper, sketch: gaussian, subspace_dim: 5}
  - {name: G-STARS-10, algorithm: paper, sketch: gaussian, subspace_dim: 10}
  - {name: G-STARS-20, algorithm: paper, sketch: gaussian, subspace_dim: 20}
  - {name: G-STARS-n, algorithm: paper, sketch: gaussian, subspace_dim: n, max_subspace_dim: 100}
  - {name: I-STARS-n, algorithm: paper, sketch: identity}
  - {name: H-STARS-5, algorithm: paper, sketch: hashing, subspace_dim: 5}
