"""The package for Spack 1.0 or later. `packaging/release` writes a copy with the address and checksum of the source archive."""

from spack.package import depends_on, license, variant, version
from spack_repo.builtin.build_systems.cmake import CMakePackage


class Slowmode(CMakePackage):
    """Stationary distribution and slowest modes of large sparse Markov chains."""

    url = "@ARCHIVE_URL@"

    license("MIT OR Apache-2.0")

    version("0.1.0", sha256="@ARCHIVE_SHA256@")

    variant("mpi", default=False, description="Build the library for chains on MPI ranks")

    depends_on("c", type="build")
    depends_on("cmake@3.21:", type="build")
    depends_on("rust@1.88:", type="build")
    depends_on("mpi", when="+mpi")

    def cmake_args(self) -> list[str]:
        return [self.define_from_variant("SLOWMODE_MPI", "mpi")]
