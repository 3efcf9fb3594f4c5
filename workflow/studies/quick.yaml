# A small study that shows the whole pipeline in about two minutes.
study: quick
problems:
  - {name: ARGLALE, n: 20}
  - {name: ARTIF, n: 20}
  - {name: ARWHDNE, n: 20}
  - {name: BDQRTIC, n: 20}
  - {name: BROYDN3D, n: 20}
  - {name: CUBE, n: 20}
  - {name: EIGENA, n: 20}
  - {name: EXTROSNB, n: 20}
  - {name: FREUROTH, n: 20}
  - {name: MSQRTA, n: 16}
  - {name: POWELLSG, n: 20}
  - {name: ROSENBR, n: 20}
noise: [additive, multiplicative]
distributions: [normal]
sigma: 1e-3
seeds: 2
budget: 1000
tolerances: [1e-1]
variants:
  - {name: STARS, algorithm: adaptive}
  - {name: G-STARS-2, algorithm: paper, sketch: gaussian, subspace_dim: 2}
  - {name: G-STARS-5, algorithm: paper, sketch: gaussian, subspace_dim: 5}
  - {name: I-STARS-n, algorithm: paper, sketch: identity}
