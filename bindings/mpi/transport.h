/* What the library for MPI and the core hand to each other. It is private to them, and to our bindings. A change of it takes
 * a new number in the names. src/ranks/foreign.rs declares the same. */
#ifndef SLOWMODE_TRANSPORT_H
#define SLOWMODE_TRANSPORT_H

#include <mpi.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    char *data;
    size_t bytes, rank;
} message;

/* The methods of the trait `Transport`. Each that can fail returns NULL, or the cause; an empty one stands for an interruption. */
typedef struct {
    void *context;
    /* `sharing` is 0 if MPI allows this process no further threads. */
    size_t rank, ranks, sharing;
    const char *(*begin)(void *context);
    /* The messages to receive come first. */
    const char *(*exchange)(void *context, int32_t traffic, const message *messages, size_t receives, size_t sends);
    void (*interrupt)(void *context);
    void (*release)(void *context);
} functions;

/* Collective. Fills `out` in for a communicator, or for its Fortran handle, or returns why it cannot. */
const char *slowmode_mpi_private_open(MPI_Comm comm, functions *out);
const char *slowmode_mpi_private_transport_1(MPI_Fint comm, functions *out);

#endif
