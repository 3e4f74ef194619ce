# conda env create -f environment.yml && conda activate rlbp
name: rlbp
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
