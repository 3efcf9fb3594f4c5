# For conda users: conda env create -f environment.yml. It installs stars too.
name: stars
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - cloudpickle>=3.0
  - jinja2>=3.1
  - loky>=3.4
  - matplotlib-base>=3.9
  - numpy>=2.0
  - pandas>=2.2
  - psutil>=5.9
  - pydantic>=2.9
  - pygments>=2.18
  - pyyaml>=6.0
  - ruamel.yaml>=0.18
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip:
      - snakemake>=9.27,<10
      - snakemake-executor-plugin-slurm>=2.8
      - .
