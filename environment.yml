# conda env create -f environment.yml
name: hpcgaps
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - mpich
  - mpi4py>=4.1
  - h5py>=3.11=mpi_mpich_*
  - numpy>=2.0
  - scipy>=1.13
  - numba>=0.60
  - matplotlib-base>=3.8.4
  - contourpy>=1.2.1
  - astropy-base>=6.1.7
  - chardet>=7.4.3
  - pydantic>=2.8
  - filelock>=3.12
  - jinja2>=3.1
  - threadpoolctl>=3.2
  - tomli-w
  - tqdm>=4.60
  - pip
  - pip:
      - .
