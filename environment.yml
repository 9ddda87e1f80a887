name: psi4_diagccmc
channels:
  - conda-forge
dependencies:
  - psi4>=1.9
  - python>=3.10,<3.14 # QCSchema version 1 has no models from 3.14 on
  - pip
  - h5py
  - matplotlib-base
  - numba
  - platformdirs
  - scipy
  - threadpoolctl
  - tqdm
