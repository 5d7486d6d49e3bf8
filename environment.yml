# conda env create -f environment.yml && conda activate lasbmpc-lite
# Conda provides Python, and ECOS, which has no wheel for Arm on PyPI.
# The other packages are those of pyproject.toml, at the versions of requirements.lock.
name: lasbmpc-lite
channels:
  - conda-forge
dependencies:
  - python=3.11
  - ecos
  - pip
  - pip:
      - -c requirements.lock
      - -e .[learn,baselines,notebooks,dask]
