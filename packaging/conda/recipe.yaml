# rattler-build build --recipe packaging/conda -c conda-forge
# One package holds the C library, the command and the Python package, so that the crate is compiled once.
context:
  version: "0.1.0"

package:
  name: slowmode
  version: ${{ version }}

# A feedstock gives the address and the checksum of the source archive here instead.
source:
  path: ../..

build:
  number: 0
  script:
    - if: unix
      then:
        - export CARGO_TARGET_DIR="$SRC_DIR/target" CARGO_PROFILE_RELEASE_DEBUG=false
        - cmake -B build -G Ninja $CMAKE_ARGS -DCMAKE_INSTALL_PREFIX="$PREFIX" -DCMAKE_INSTALL_LIBDIR=lib
      else:
        - set "CARGO_TARGET_DIR=%SRC_DIR%\target"
        - set CARGO_PROFILE_RELEASE_DEBUG=false
        - cmake -B build -G Ninja -DCMAKE_BUILD_TYPE=Release -DCMAKE_INSTALL_PREFIX="%LIBRARY_PREFIX%"
    - cmake --build build
    - cmake --install build
    - python -m pip install --no-deps --no-build-isolation ./bindings/python

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ stdlib("c") }}
    - ${{ compiler("rust") }}
    - cmake >=3.21
    - ninja
  host:
    - python
    - pip
    - hatchling >=1.27
    # Without this, the package could be built for a Python so new that it has no SciPy yet.
    - scipy >=1.10
  run:
    - python
    - numpy >=1.24
    - scipy >=1.10
  run_exports:
    - ${{ pin_subpackage("slowmode", upper_bound="x") }}

tests:
  - package_contents:
      bin: [slowmode]
      include: [slowmode.h, slowmode.hpp, slowmode.f90]
      lib: [slowmode]
  - script:
      - python packaging/smoke.py
      - slowmode --gallery lattice --states 10000 -k 1
    files:
      source: [packaging/smoke.py]

about:
  summary: Stationary distribution and slowest modes of large sparse Markov chains
  license: MIT OR Apache-2.0
  license_file: [LICENSE-MIT, LICENSE-APACHE]
