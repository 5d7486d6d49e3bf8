# conda env create -f environment.yml && conda activate lasbmpc-lite
# Conda provides Python. The packages are those of pyproject.toml, at the versions of requirements.lock.
name: lasbmpc-lite
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c requirements.lock
      - -e .[learn,baselines,notebooks,dask]
