/* The calls of slowmode_mpi.h, which hand a transport to the core. */
#include "slowmode_mpi.h"
#include "transport.h"

int32_t slowmode_private_chain_from_rows_1(const functions *transport, const char *cause, int64_t local_states,
                                           const int64_t *offsets, const int64_t *indices, const double *values, int32_t base,
                                           int32_t direction, int32_t kind, slowmode_chain **out);

int32_t slowmode_mpi_chain_from_rows(MPI_Comm comm, int64_t local_states, const int64_t *offsets, const int64_t *indices,
                                     const double *values, int32_t base, int32_t direction, int32_t kind, slowmode_chain **out) {
    functions transport;
    const char *cause = slowmode_mpi_private_open(comm, &transport);
    return slowmode_private_chain_from_rows_1(cause ? NULL : &transport, cause, local_states, offsets, indices, values, base,
                                              direction, kind, out);
}

int32_t slowmode_mpi_chain_from_rows_f(MPI_Fint comm, int64_t local_states, const int64_t *offsets, const int64_t *indices,
                                       const double *values, int32_t base, int32_t direction, int32_t kind, slowmode_chain **out) {
    functions transport;
    const char *cause = slowmode_mpi_private_transport_1(comm, &transport);
    return slowmode_private_chain_from_rows_1(cause ? NULL : &transport, cause, local_states, offsets, indices, values, base,
                                              direction, kind, out);
}
