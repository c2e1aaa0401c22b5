# For macOS, ARM and clusters, where the PyPI build of DOLFINx does not apply. This file is untested.
#
#     conda env create -f environment.yml && conda activate feemg && pip install --no-deps .
name: feemg
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpi4py
  - c-compiler
  - python-gmsh
  - filelock
  - h5py
  - jinja2
  - matplotlib-base
  - meshio
  - nibabel
  - numba
  - numpy>=2
  - pillow
  - psutil
  - pydantic>=2.9
  - pynrrd
  - pyvista
  - rich
  - scipy>=1.15
  - shapely>=2.1
  - threadpoolctl
  - tomli-w
  - trimesh
  - typer
  - pip
  - pip: [edfio]
