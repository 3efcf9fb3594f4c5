# QAOA for MaxCut with shot noise, from the ramp start. The value is the approximation ratio.
study: qaoa
seeds: 3
budget: [50, 500]
tolerances: [1e-1]
margin: 0.01
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/qaoa
peers:
  - {name: SPSA, peer: spsa, first_step: 0.1, perturbation: 0.03, seeds_at: {500: 1}}
  - {name: L-BFGS, peer: l-bfgs, first_step: 0.03}
  - {name: CMA-ES, peer: cma-es, first_step: 0.1, noise_handler: false, seeds_at: {500: 1}}
  - name: CMA-ES, large population
    peer: cma-es
    population_factor: 5
    first_step: 0.1
    noise_handler: false
problems:
  - {qaoa: {qubits: 8, depth: 5, shots: 100, graph: 0}}
  - {qaoa: {qubits: 8, depth: 5, shots: 100, graph: 1}}
  - {qaoa: {qubits: 8, depth: 5, shots: 100, graph: 2}, held_out: true}
  - {qaoa: {qubits: 8, depth: 5, shots: 1000, graph: 0}}
  - {qaoa: {qubits: 8, depth: 5, shots: 1000, graph: 1}}
  - {qaoa: {qubits: 8, depth: 5, shots: 1000, graph: 2}, held_out: true}
  - {qaoa: {qubits: 8, depth: 15, shots: 100, graph: 0}}
  - {qaoa: {qubits: 8, depth: 15, shots: 100, graph: 1}}
  - {qaoa: {qubits: 8, depth: 15, shots: 100, graph: 2}, held_out: true}
  - {qaoa: {qubits: 8, depth: 15, shots: 1000, graph: 0}}
  - {qaoa: {qubits: 8, depth: 15, shots: 1000, graph: 1}}
  - {qaoa: {qubits: 8, depth: 15, shots: 1000, graph: 2}, held_out: true}
