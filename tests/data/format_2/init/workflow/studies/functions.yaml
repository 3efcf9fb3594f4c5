# STARS against CMA-ES on the 16 unbounded, centred functions that are not the paper's.
study: functions
problems:
  - {name: absolute-values, n: 3}
  - {name: absolute-values, n: 30}
  - {name: ackley, n: 3}
  - {name: ackley, n: 30}
  - {name: cauchy-loss, n: 3}
  - {name: cauchy-loss, n: 30}
  - {name: cigar, n: 3}
  - {name: cigar, n: 30}
  - {name: cone, n: 3, held_out: true}
  - {name: cone, n: 30, held_out: true}
  - {name: different-powers, n: 3}
  - {name: different-powers, n: 30}
  - {name: discus, n: 3}
  - {name: discus, n: 30}
  - {name: ellipsoid, n: 3, held_out: true}
  - {name: ellipsoid, n: 30, held_out: true}
  - {name: exponential, n: 3}
  - {name: exponential, n: 30}
  - {name: griewank, n: 3}
  - {name: griewank, n: 30}
  - {name: largest-entry, n: 3}
  - {name: largest-entry, n: 30}
  - {name: logistic, n: 3}
  - {name: logistic, n: 30}
  - {name: quartic, n: 3}
  - {name: quartic, n: 30}
  - {name: rotated-ellipsoid, n: 3}
  - {name: rotated-ellipsoid, n: 30}
  - {name: sphere, n: 3, held_out: true}
  - {name: sphere, n: 30, held_out: true}
  - {name: valley, n: 3}
  - {name: valley, n: 30}
noise: [{type: additive, sigma: 0}, additive, multiplicative]
distributions: [normal]
sigma: [1e-3, 1e-1]
seeds: 1
budget: 500
tolerances: [1e-3]
variants:
  - {name: STARS}
peers:
  - {name: CMA-ES, peer: cma-es}
