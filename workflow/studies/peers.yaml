# Adaptive STARS against the best paper variants and other people's solvers. Needs the extra 'peers'.
study: peers
problems: paper
noise: [additive, multiplicative]
distributions: [normal]
sigma: 1e-3
seeds: 3
budget: 1500
tolerances: [1e-1, 1e-2, 1e-3]
variants:
  - {name: STARS, algorithm: adaptive}
  - {name: CMA-ES, peer: cma-es}
  - {name: SPSA, peer: spsa}
  - {name: Direct search, peer: direct-search}
  - {name: G-STARS-1, algorithm: paper, sketch: gaussian, subspace_dim: 1}
  - {name: G-STARS-2, algorithm: paper, sketch: gaussian, subspace_dim: 2}
  - {name: G-STARS-5, algorithm: paper, sketch: gaussian, subspace_dim: 5}
  - {name: I-STARS-n, algorithm: paper, sketch: identity}
