# A small study that shows the whole pipeline in half a minute to four minutes on two cores.
study: quick
problems:
  - {name: ARGLALE, n: 40}
  - {name: ARTIF, n: 40}
  - {name: ARWHDNE, n: 40}
  - {name: BDQRTIC, n: 40}
  - {name: BROYDN3D, n: 40}
  - {name: CUBE, n: 40}
  - {name: EIGENA, n: 42}
  - {name: EXTROSNB, n: 40}
  - {name: FREUROTH, n: 40}
  - {name: MSQRTA, n: 36}
  - {name: POWELLSG, n: 40}
  - {name: ROSENBR, n: 40}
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
