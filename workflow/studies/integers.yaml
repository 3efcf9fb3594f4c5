# The functions of `small` with whole numbers: in turn half of them, all but one, half, and all.
study: integers
noise: [additive]
distributions: [normal]
sigma: [0, 1e-2]
seeds: 3
budget: [20, 100]
tolerances: [1e-3]
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/integers
peers:
  - {name: NOMAD, peer: nomad, seeds_at: {100: 0}}
  - {name: CMA-ES, peer: cma-es-integer, first_step: 0.3}
problems:
  - {name: absolute-values, n: 3, integers: 2}
  - {name: ackley, n: 2, integers: 1}
  - {name: box, n: 4, integers: 2, held_out: true}
  - {name: cauchy-loss, n: 3, integers: 3}
  - {name: cigar, n: 6, integers: 3}
  - {name: cone, n: 2, integers: 1, held_out: true}
  - {name: different-powers, n: 5, integers: 3}
  - {name: discus, n: 4, integers: 4}
  - {name: ellipsoid, n: 3, integers: 2, held_out: true}
  - {name: exponential, n: 8, integers: 7}
  - {name: griewank, n: 2, integers: 1}
  - {name: interference, n: 5, integers: 5, held_out: true}
  - {name: largest-entry, n: 2, integers: 1}
  - {name: logistic, n: 10, integers: 9}
  - {name: quartic, n: 3, integers: 2}
  - {name: reciprocal, n: 6, integers: 6, held_out: true}
  - {name: rotated-ellipsoid, n: 4, integers: 2}
  - {name: rotors, n: 4, integers: 3}
  - {name: sphere, n: 12, integers: 6, held_out: true}
  - {name: valley, n: 2, integers: 2}
  - {name: well, n: 3, integers: 2, held_out: true}
