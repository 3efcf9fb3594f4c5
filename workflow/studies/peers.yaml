# The paper's 40 problems, with n near 100, against other people's solvers and the paper's own.
study: peers
noise: [additive, multiplicative]
distributions: [normal]
sigma: 1e-3
seeds: 3
budget: [10, 100, 1500]
tolerances: [1e-3]
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/peers
peers:
  - {name: L-BFGS, peer: l-bfgs, first_step: 0.3}
  - name: CMA-ES
    peer: cma-es
    first_step: 0.03
    noise_handler: false
    seeds_at: {100: 1, 1500: 0}
  - name: CMA-ES, large population
    peer: cma-es
    population_factor: 5
    first_step: 0.1
    noise_handler: false
    seeds_at: {100: 1, 1500: 1}
  - {name: SPSA, peer: spsa, first_step: 0.1, seeds_at: {100: 1, 1500: 0}}
  - {name: Direct search, peer: direct-search, seeds_at: {100: 1, 1500: 0}}
  - {name: G-STARS-2, algorithm: paper, sketch: gaussian, subspace_dim: 2}
  - {name: I-STARS-n, algorithm: paper, sketch: identity}
problems:
  - {name: ARGLALE}
  - {name: ARGLBLE}
  - {name: ARGLCLE, held_out: true}
  - {name: ARTIF}
  - {name: ARWHDNE}
  - {name: BDQRTIC, held_out: true}
  - {name: BDVALUES}
  - {name: BRATU2D}
  - {name: BRATU2DT, held_out: true}
  - {name: BRATU3D}
  - {name: BROWNALE}
  - {name: BROYDN3D, held_out: true}
  - {name: BROYDNBD}
  - {name: CBRATU2D}
  - {name: CHANDHEQ, held_out: true}
  - {name: CHEBYQAD}
  - {name: ConnBand}
  - {name: CUBE, held_out: true}
  - {name: EIGENA}
  - {name: EIGENB}
  - {name: EIGENC, held_out: true}
  - {name: EXTROSNB}
  - {name: FREUROTH}
  - {name: INTEGREQ, held_out: true}
  - {name: MANCINO}
  - {name: MOREBV}
  - {name: MSQRTA, held_out: true}
  - {name: MSQRTB}
  - {name: OSCIGRNE}
  - {name: Penalty2, held_out: true}
  - {name: PENLT1NE}
  - {name: POWELLSE}
  - {name: POWELLSG, held_out: true}
  - {name: ROSENBR}
  - {name: SPMSQRT}
  - {name: SROSENBR, held_out: true}
  - {name: VARDIMNE}
  - {name: VarTrig}
  - {name: YATP1SQ, held_out: true}
  - {name: YATP2SQ}
