name: bayes-sfa
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.3,<2
  - formulaic>=1.2,<2
  - h5netcdf>=1.9,<2
  - h5py>=3.16,<4
  - jinja2>=3.1,<4
  - matplotlib>=3.11,<4
  - numba>=0.68,<1
  - numpy>=2.5,<3
  - nutpie>=0.16.11,<0.17
  - pandas>=3.1,<4
  - pyarrow>=26,<27
  - pymc>=6.5,<7
  - pytensor>=3.4.1,<4
  - scipy>=1.18,<2
  - xarray>=2026.12
  - pip
  - pip:
      - -e .
