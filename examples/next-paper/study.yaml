# The numerical section of a follow-up paper. docs/guides/publish-a-study.md walks through it.
#   snakemake --cores 2 --configfile examples/next-paper/study.yaml
study: next-paper
problems:
  - {name: ARGLALE, n: 10}
  - {name: ARTIF, n: 10}
  - {name: ARWHDNE, n: 10}
  - {name: BRATU2D, n: 9}
  - {name: BROYDN3D, n: 10}
  - {name: CHANDHEQ, n: 10}
  - {name: CUBE, n: 10}
  - {name: EIGENA, n: 12}
  - {name: INTEGREQ, n: 10}
  - {name: MSQRTA, n: 9}
  - {name: POWELLSG, n: 12}
  - {name: ROSENBR, n: 10}
noise: [additive]
distributions: [normal]
sigma: 1e-3
transforms: [none, rotated]
seeds: 3
budget: 200
tolerances: [1e-2]
job_seconds: 20  # a job for each problem

# All take five samples a point. The published difference steps are for n near 100, so not used.
variants:
  - name: "ANASTAARS-{subspace_dim}"
    python: solvers.py:anastaars
    samples: 5
    sweep: {subspace_dim: [2, 1, 5]}
  - name: "StoDARS-{subspace_dim}"
    python: solvers.py:stodars
    samples: 5
    sweep: {subspace_dim: [2, 1, 5]}
  - name: "G-STARS-{subspace_dim}"
    algorithm: paper
    samples: 5
    fd_step: auto
    sweep: {subspace_dim: [2, 1, 5]}
  - {name: I-STARS-n, algorithm: paper, sketch: identity, samples: 5, fd_step: auto}
stored: cma-es.json.gz
peers:
  - {name: CMA-ES, peer: cma-es, first_step: 0.1, noise_handler: false}

figures:
  - name: profiles
    kind: data_profile
    variants: &main [ANASTAARS-2, StoDARS-2, G-STARS-2, I-STARS-n, CMA-ES]
    x_scale: log
    width: 6.8
    labels:
      ANASTAARS-2: ANASTAARS, $p_0 = 2$
      StoDARS-2: StoDARS, $p = 2$
      G-STARS-2: G-STARS, $p = 2$
      I-STARS-n: I-STARS, $p = n$
  - name: by-p
    kind: sensitivity
    option: subspace_dim
    transform: rotated
    width: 3.3
    labels:
      subspace_dim: Subspace dimension $p$
      ANASTAARS-*: ANASTAARS
      StoDARS-*: StoDARS
      G-STARS-*: G-STARS
tables:
  - {name: digits, rows: problem, variants: *main, transform: rotated, decimals: 1}
  - {name: rotation, rows: variant, columns: transform, variants: *main}
  - {name: significance, kind: comparison, against: ANASTAARS-2, variants: *main}
