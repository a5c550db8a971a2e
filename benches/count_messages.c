/* Preloaded before MPI, it counts the library's messages and their bytes: those between neighbours, and those of reductions. */
#include <mpi.h>
#include <stdint.h>

int64_t sent[2][2];

int MPI_Isend(const void *data, int bytes, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *request) {
  if (type == MPI_BYTE && tag < 2) sent[tag][0]++, sent[tag][1] += bytes;
  return PMPI_Isend(data, bytes, type, to, tag, comm, request);
}
