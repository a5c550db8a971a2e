/* slowmode on MPI ranks: one chain whose rows are spread over a communicator. docs/mpi.md says more.
 *
 * Link with `pkg-config --cflags --libs slowmode-mpi`, or the CMake target slowmode::mpi.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef SLOWMODE_MPI_H
#define SLOWMODE_MPI_H

#include <mpi.h>

#include "slowmode.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Makes a chain from compressed slices that lie on the ranks of `comm`. It is collective.
 *
 * Each rank brings `local_states` consecutive slices, in the order of the ranks, as for slowmode_chain_from_compressed_i64.
 * Its local_states + 1 `offsets` start at `base`, and its `indices` are those of the whole chain. A rank may have no states,
 * and then needs no arrays. The arrays are copied.
 *
 * Later calls on the chain, its hierarchy and its modes are collective too if they solve, or if they take or give a vector, which
 * has local_states entries. All ranks make them one at a time and in the same order, and all get the same status and message.
 * For what is not distributed, the first rank gathers the chain. That is SLOWMODE_UNSUPPORTED if the chain exceeds the option
 * "gather_memory".
 *
 * MPI must be running. It is only called on the thread that calls the library, and never by a function that frees. Below
 * MPI_THREAD_FUNNELED, the library starts no threads for the chain. */
int32_t slowmode_mpi_chain_from_rows(MPI_Comm comm, int64_t local_states, const int64_t *offsets, const int64_t *indices,
                                     const double *values, int32_t base, int32_t direction, int32_t kind, slowmode_chain **out);

/* The same for the communicator of a Fortran program. */
int32_t slowmode_mpi_chain_from_rows_f(MPI_Fint comm, int64_t local_states, const int64_t *offsets, const int64_t *indices,
                                       const double *values, int32_t base, int32_t direction, int32_t kind, slowmode_chain **out);

#ifdef __cplusplus
}
#endif

#endif
