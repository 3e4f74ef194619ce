# In a clone: conda env create -f environment.yml && conda activate rlbp
name: rlbp
channels:
  - conda-forge
dependencies:
  - python=3.11
  # The solvers
  - numpy>=2.0
  - scipy>=1.16
  - numba>=0.63
  - networkx>=3.3
  - cloudpickle>=3
  - tqdm>=4.66
  # Pictures
  - pillow>=11.3
  - tifffile>=2025.5
  - imagecodecs>=2026.3
  # The notebooks
  - jupyterlab>=4.2
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - papermill>=2.6
  - nbformat>=5.10
  - matplotlib-base>=3.10
  - pandas>=2.2
  - pyyaml>=6
  - filelock>=3.24
  # rlbp itself
  - pip
  - pip:
      - -e .
