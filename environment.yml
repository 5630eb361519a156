# The one list of dependencies. ./run makes a new environment whenever this file changes.
name: fem-ecology
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  # Finite elements and solvers
  - fenics-dolfinx=0.11.0
  - fenics-ufl=2026.1
  - petsc 3.25.* real*
  - petsc4py=3.25
  - slepc4py=3.25
  - libblas * *openblas  # BLIS, the other choice, makes direct solves three times slower on recent processors
  - mpich=5.0
  - mpi4py=4.1
  - c-compiler=2.0
  - python-gmsh=4.15
  # Arrays, algebra and tables
  - numpy=2.5
  - scipy=1.18
  - threadpoolctl=3.7
  - sympy=1.14
  - h5py=3.16
  - pandas=3.0
  - xarray=2026.9
  - netcdf4=1.7
  # Maps
  - shapely=2.2
  - pyproj=3.8
  - rasterio=1.5
  - pyogrio=0.13
  # Pictures; mesalib draws them where there is no display
  - pyvista=0.49
  - mesalib=26.2
  - matplotlib-base=3.11
  - imageio=2.38
  - imageio-ffmpeg=0.6
  # Files and the terminal
  - meshio=5.3
  - python-dateutil=2.9
  - rich=15.0
  - tomli-w=1.2
  - jinja2=3.1
  - psutil=7.2
  # Tests, checks and packaging
  - pytest=9.1
  - pytest-xdist=3.8
  - hypothesis=6.170
  - ruff=0.16
  - mypy=1.20
  - mkdocs=1.6
  - hatchling=1.32
  - python-build=1.6
  - pip
  - pip:
      - import-linter==2.6  # later releases would replace the click that MkDocs needs
