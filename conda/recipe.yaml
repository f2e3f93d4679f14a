# `make conda` builds this from the checkout, with rattler-build.
package:
  name: napari-primaldual
  version: "0.2.0"

source:
  path: ..

build:
  number: 0
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - napari-primaldual = napari_primaldual._cli.main:main

requirements:
  host:
    - python 3.11.*
    - hatchling >=1.27
    - pip
  # Those of pyproject.toml, but for curvelets, which conda-forge does not have.
  run:
    - python >=3.11
    - click >=8.1.3
    - cloudpickle >=3
    - dask-core >=2025.1
    - distributed >=2025.1
    - imagecodecs >=2024.6.1
    - llvmlite >=0.43
    - magicgui >=0.8.3
    - napari >=0.6
    - numba >=0.60
    - numpy >=2.0.2
    - psutil >=5.9.4
    - pywavelets >=1.6
    - qtpy >=2.4.1
    - scikit-image >=0.23.2
    - scipy >=1.15
    - threadpoolctl >=3.1
    - tifffile >=2025.5.21
    - tqdm >=4.64
    - zarr >=3.1.1

tests:
  - script:
      - npe2 validate napari-primaldual
      - napari-primaldual demo --output demo.png

about:
  summary: Denoise, inpaint, deconvolve, zoom, measure motion and segment microscopy images
  license: BSD-3-Clause
  license_file: LICENSE
