# Simulators against peers, one of which is stored. The script adds SimOpt's and CUTEst's
# problems where those are installed.
problems:
  - {python: "own.py:plant", evaluations: 60}
  - {qaoa: {qubits: 4, depth: 1}, sweep: {graph: [0, 1]}, evaluations: 60, held_out: true}
  - {name: ROSENBR, n: 10}
noise: additive
distributions: normal
seeds: 3
budget: 200
tolerances: [1e-1, 1e-2]
post_replications: 10
margin: 0.1
variants:
  - {name: Walk, python: "own.py:walk"}
  - {name: Seeded, algorithm: adaptive, seeded: true, most_evaluations: 100}
stored: examples/next-paper/cma-es.json.gz
peers:
  - {name: CMA-ES, peer: cma-es, first_step: 0.1, noise_handler: false}
