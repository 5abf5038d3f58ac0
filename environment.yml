name: bayes-sfa
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.1,<2
  - arviz-base>=1.1,<2
  - arviz-stats>=1.1,<2
  - cloudpickle>=3,<4
  - formulaic>=1.2.1,<2
  - h5netcdf>=1.3,<2
  - h5py>=3.11,<4
  - jinja2>=3.1,<4
  - llvmlite>=0.44,<1
  - matplotlib>=3.10.7,<4
  - numba>=0.61,<1
  - numpy>=2.0,<3
  - nutpie>=0.16.10,<0.17
  - pandas>=3.0,<4
  - pyarrow>=16,<27
  - pymc>=6.0,<7
  - pyreadstat>=1.3.8,<2
  - pytensor>=3.0.2,<4
  - scipy>=1.13,<2
  - xarray>=2025.8
  - pip
  - pip:
      - -e .
