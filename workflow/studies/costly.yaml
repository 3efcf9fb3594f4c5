# Tens of evaluations, or a few wide batches, within known ranges.
study: costly
noise: [additive]
distributions: [normal]
sigma: [0.02]
seeds: 3
tolerances: [1e-1, 1e-2]
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them. The GPSampler needs the extra 'gp-sampler'.
stored: results/reference/costly
peers:
  # It takes 0.1 to 1 s for each point, and most in wide batches.
  - name: GPSampler
    peer: gp-sampler
    seeds_at: {24/1: 1, 48/1: 1, 48/8: 1, 96/24: 1, 192/64: 0}
  - {name: TPE, peer: tpe}
  # It is told the true noise, and spends nothing on estimating the value of its answer.
  - name: PyBADS
    peer: pybads
    options: {noise_size: 0.02, noise_final_samples: 0}
    seeds_at: {48/8: 0, 96/24: 0, 192/64: 0}
  - {name: Random points, peer: random-points}
# Smooth, rough, with whole numbers, with limits, steep. Every third is held out.
problems:
  - {name: branin, budgets: &cells [24/1, 48/1, 48/8, 96/24, 192/64]}
  - {name: camel, budgets: *cells}
  - {name: hartmann-3, budgets: *cells, held_out: true}
  - {name: reactor, budgets: *cells}
  - {name: banana, budgets: *cells}
  - {name: peak, budgets: *cells, held_out: true}
  - {name: hartmann-6, budgets: *cells}
  - {name: three-of-ten, budgets: *cells}
  - {name: big-bowl, budgets: *cells, held_out: true}
  - {name: cliff, budgets: *cells}
  - {name: funnel, budgets: *cells}
  - {name: levy, budgets: *cells, held_out: true}
  - {name: kinks, budgets: *cells}
  - {name: ripples, budgets: *cells}
  - {name: notched-bowl, budgets: *cells, held_out: true}
  - {name: notched-cone, budgets: *cells}
  - {name: notched-loss, budgets: *cells}
  - {name: islands, budgets: *cells, held_out: true}
  - {name: tube, budgets: *cells}
  - {name: vessel, budgets: *cells}
  - {name: servers, budgets: *cells, held_out: true}
  - {name: gorge, budgets: *cells}
  - {name: cauldron, budgets: *cells}
  - {name: runaway, budgets: *cells, held_out: true}
