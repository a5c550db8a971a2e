/* The library's duplicate of a communicator: failing to make it is a status, and all ranks free it or none does. */
#include "ranks.h"

/* More communicators than an MPI has room for. */
#define TOO_MANY (1 << 20)

static const grid SMALL = {7, 3, 1, 1, 0};

/* Through MPI's profiling interface, the test counts the library's calls and lets one fail on a single rank. */
static int freed, refuses_to_duplicate, refuses_to_cache;

static int refusal(MPI_Comm comm) {
  PMPI_Comm_call_errhandler(comm, MPI_ERR_INTERN);
  return MPI_ERR_INTERN;
}

int MPI_Comm_free(MPI_Comm *comm) {
  freed++;
  return PMPI_Comm_free(comm);
}

int MPI_Comm_dup(MPI_Comm comm, MPI_Comm *duplicate) {
  int status = PMPI_Comm_dup(comm, duplicate);
  return refuses_to_duplicate ? refusal(comm) : status;
}

int MPI_Comm_set_attr(MPI_Comm comm, int key, void *value) {
  return refuses_to_cache ? refusal(comm) : PMPI_Comm_set_attr(comm, key, value);
}

static int has_fatal_errors(MPI_Comm comm) {
  MPI_Errhandler handler;
  MPI_Comm_get_errhandler(comm, &handler);
  int is_fatal = handler == MPI_ERRORS_ARE_FATAL;
  MPI_Errhandler_free(&handler);
  return is_fatal;
}

static void solves_on(MPI_Comm comm, rows own) {
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  OK(from_rows(comm, own, 0, &chain));
  OK(slowmode_setup(chain, NULL, &hierarchy));
  double *pi = doubles(own.states);
  OK(slowmode_stationary(hierarchy, pi, own.states));
  for (int64_t i = 0; i < own.states; i++) NEAR(pi[i], grid_pi(SMALL, (int)(own.first + i)), 1e-12);
  CHECK(has_fatal_errors(comm));
  free(pi), slowmode_hierarchy_free(hierarchy), slowmode_chain_free(chain);
}

static void fails_on_one_rank(rows own, int *refuses, const char *words) {
  MPI_Comm comm;
  slowmode_chain *chain;
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  *refuses = rank == ranks - 1;
  freed = 0;
  FAILS(agreed(from_rows(comm, own, 0, &chain)), INVALID_ARGUMENT, words);
  *refuses = 0;
  CHECK(!chain && has_fatal_errors(comm) && total(freed) == ranks * freed);
  solves_on(comm, own);
  MPI_Comm_free(&comm);
}

/* Frees a communicator while the first ranks, so many of them, still have a chain on it. Returns how many MPI then frees. */
static int freed_with(rows own, int keepers) {
  MPI_Comm comm;
  slowmode_chain *chain;
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  OK(from_rows(comm, own, 0, &chain));
  if (rank >= keepers) slowmode_chain_free(chain);
  freed = 0;
  MPI_Comm_free(&comm);
  if (rank < keepers) slowmode_chain_free(chain);
  return freed;
}

/* The ranks from `first` on use their communicators up. Duplicates of MPI_COMM_SELF take no messages, so that is quick. */
static void used_up(rows own, int first) {
  MPI_Comm comm, *taken = malloc(TOO_MANY * sizeof *taken);
  slowmode_chain *chain;
  int count = 0;
  CHECK(taken);
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  MPI_Comm_set_errhandler(MPI_COMM_SELF, MPI_ERRORS_RETURN);
  while (rank >= first && MPI_Comm_dup(MPI_COMM_SELF, &taken[count]) == MPI_SUCCESS) CHECK(++count < TOO_MANY);
  FAILS(agreed(from_rows(comm, own, 0, &chain)), INVALID_ARGUMENT, "no room for another");
  CHECK(!chain && has_fatal_errors(comm));
  /* Room for a single one is enough. */
  if (count > 0) MPI_Comm_free(&taken[--count]);
  solves_on(comm, own);
  while (count > 0) MPI_Comm_free(&taken[--count]);
  MPI_Comm_free(&comm);
  free(taken);
}

int main(void) {
  start_ranks(MPI_THREAD_FUNNELED);
  rows own = grid_rows(SMALL, 0, 0);
  CHECK(freed_with(own, 0) == 2);
  /* On one rank a chain is an ordinary one, which needs no communicator. */
  CHECK(freed_with(own, 1) == (ranks > 1 ? 1 : 2));
  CHECK(freed_with(own, ranks) == (ranks > 1 ? 1 : 2));
  fails_on_one_rank(own, &refuses_to_duplicate, "no room for another");
  fails_on_one_rank(own, &refuses_to_cache, "no memory");
  for (int first = 0; first < ranks && ranks < 3; first++) used_up(own, first);
  free_rows(own);
  MPI_Finalize();
  return 0;
}
