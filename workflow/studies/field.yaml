# Simulators from the fields that use noisy optimisers, at their own budgets. Needs the extra 'field'.
study: field
seeds: 8
post_replications: 500
tolerances: [1e-1]
variants:
  - {name: STARS}
  - {name: STARS with seeds, seeded: true}
  - {name: STARS with ranges, plausible: true}
  - {name: STARS with ranges and seeds, plausible: true, seeded: true}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/field
peers:
  - {name: CMA-ES, peer: cma-es, first_step: 0.1, noise_handler: false, diagonal_above: 100}
  - {name: CMA-ES with seeds, peer: cma-es, first_step: 0.3, seeded: true, diagonal_above: 100}
  - name: Large CMA-ES
    peer: cma-es
    population_factor: 5
    first_step: 0.3
    noise_handler: false
    diagonal_above: 100
  - name: Large CMA-ES with seeds
    peer: cma-es
    population_factor: 5
    first_step: 0.3
    seeded: true
    diagonal_above: 100
  - {name: ARS, peer: ars, step: 0.3, perturbation: 0.1}
  - {name: Bold ARS, peer: ars, step: 1, perturbation: 0.3}
  - {name: ARS with seeds, peer: ars, step: 0.3, perturbation: 0.3, seeded: true}
  - {name: SPSA, peer: plain-spsa, first_step: 0.03, perturbation: 0.2}
  - {name: SPSA with seeds, peer: plain-spsa, first_step: 0.03, perturbation: 0.2, seeded: true}
  - {name: PyBADS, peer: pybads, most_evaluations: 500, seeds_at: {own: 5}}
  - {name: TPE, peer: tpe, most_evaluations: 1000, seeds_at: {own: 5}}
# The last five are held out. Each is of a kind that no other simulator has.
problems:
  - cart-pole
  - pendulum
  - acrobot
  - regression-net
  - softmax
  - autoencoder
  - drift-diffusion
  - psychometric
  - epidemic
  - stock-market
  - laser
  - beamline
  - game-engine
  - vqe
  - pid-gains
  - {name: helium, held_out: true}
  - {name: production-line, held_out: true}
  - {name: traffic-lights, held_out: true}
  - {name: bermudan-put, held_out: true}
  - {name: radiotherapy, held_out: true}
