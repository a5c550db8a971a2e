/* A fault on one rank gives every rank the same status and message, and the next call works. */
#include "ranks.h"

#include <sys/resource.h>
#include <unistd.h>

static const grid RING = {300, 60, 1.05, 1.0, 1};

static int is_last(void) { return rank == ranks - 1; }

static void bad_input(void) {
  rows own = grid_rows(RING, 0, 0), bad = own;
  slowmode_chain *chain;
  int64_t entry = own.offsets[own.states] - 1, index = own.indices[entry];
  if (is_last()) own.values[entry] = -1;
  FAILS(agreed(from_rows(MPI_COMM_WORLD, own, 0, &chain)), INVALID_MATRIX, "from state 17999 to state 17699 is negative");
  CHECK(!chain);
  if (is_last()) own.values[entry] = NAN;
  FAILS(agreed(from_rows(MPI_COMM_WORLD, own, 0, &chain)), INVALID_MATRIX, "NaN");
  own.values[entry] = 1;
  /* Its lower half would be a state. */
  if (is_last()) own.indices[entry] += (int64_t)1 << 32;
  FAILS(agreed(from_rows(MPI_COMM_WORLD, own, 0, &chain)), INVALID_ARGUMENT, "state 4294984995, outside 0 to 17999");
  own.indices[entry] = index;
  if (is_last()) bad.values = NULL;
  FAILS(agreed(from_rows(MPI_COMM_WORLD, bad, 0, &chain)), INVALID_ARGUMENT, "values is NULL");
  FAILS(agreed(from_rows(MPI_COMM_WORLD, own, 0, is_last() ? NULL : &chain)), INVALID_ARGUMENT, "out is NULL");
  FAILS(agreed(from_rows(MPI_COMM_WORLD, (rows){0}, 0, &chain)), INVALID_ARGUMENT, "at least one state");
  FAILS(from_rows(MPI_COMM_NULL, own, 0, &chain), INVALID_ARGUMENT, "MPI_COMM_NULL");
  int32_t kind = SLOWMODE_PROBABILITIES;
  FAILS(agreed(slowmode_mpi_chain_from_rows(MPI_COMM_WORLD, own.states, own.offsets, own.indices, own.values, 0, 0, kind, &chain)),
        INVALID_MATRIX, "not 1");

  /* The first and the last state lose their jumps. */
  slowmode_hierarchy *hierarchy;
  for (int way = 0; way < 3; way++) {
    if (rank == 0) own.values[way] = 0;
    if (is_last()) own.values[entry - way] = 0;
  }
  OK(from_rows(MPI_COMM_WORLD, own, 0, &chain));
  FAILS(agreed(slowmode_setup(chain, NULL, &hierarchy)), REDUCIBLE, "2 closed classes");
  CHECK(strstr(slowmode_last_error(), "states 0 and 17999"));
  slowmode_chain_free(chain), free_rows(own);
}

#define REFUSED(call) FAILS(agreed(call), UNSUPPORTED, "gather_memory is 0; raise that option")

/* gathered.py asks the other questions that need one rank. */
static void gathering_is_refused(const slowmode_chain *chain, const slowmode_hierarchy *hierarchy) {
  slowmode_options *options = without_gathering("auto", 1);
  slowmode_hierarchy *other;
  slowmode_absorption *absorption;
  slowmode_sets *sets;
  double constant;
  REFUSED(slowmode_kemeny_constant(hierarchy, options, &constant));
  REFUSED(slowmode_absorption_new(chain, options, &absorption));
  REFUSED(slowmode_metastable_sets(hierarchy, 2, options, &sets));
  OK(slowmode_options_set_string(options, "method", "elimination"));
  REFUSED(slowmode_setup(chain, options, &other));
  CHECK(!absorption && !sets && !other);
  slowmode_options_free(options);
}

static void bad_calls(const slowmode_chain *chain, int64_t n) {
  slowmode_hierarchy *hierarchy;
  slowmode_modes *modes;
  slowmode_options *options = without_gathering("multilevel", 1);
  double *out = doubles(n);
  int8_t *none = calloc((size_t)n, 1);
  OK(slowmode_setup(chain, options, &hierarchy));
  FAILS(agreed(slowmode_stationary(hierarchy, out, n - is_last())), INVALID_ARGUMENT, "needs room");
  FAILS(agreed(slowmode_passage_times(hierarchy, is_last() ? NULL : none, out, n)), INVALID_ARGUMENT, "is_target is NULL");
  FAILS(agreed(slowmode_passage_times(hierarchy, none, out, n)), INVALID_ARGUMENT, "empty");
  FAILS(agreed(slowmode_solve(hierarchy, 18000, NULL, &modes)), INVALID_ARGUMENT, "17999 modes");
  OK(slowmode_options_set_int(options, "max_iterations", 2));
  FAILS(agreed(slowmode_solve(hierarchy, 1, options, &modes)), NOT_CONVERGED, "max_iterations");
  FAILS(agreed(slowmode_modes_vector(modes, 0, SLOWMODE_DENSITY, out, doubles(n), n)), NOT_CONVERGED, "max_iterations");
  if (ranks > 1) {
    slowmode_modes *more;
    FAILS(agreed(slowmode_solve(hierarchy, 1 + is_last(), NULL, &more)), INVALID_ARGUMENT, "same arguments");
    FAILS(agreed(slowmode_solve(hierarchy, 1, is_last() ? options : NULL, &more)), INVALID_ARGUMENT, "same arguments");
    CHECK(agreed(is_last() ? slowmode_stationary(hierarchy, out, n) : slowmode_solve(hierarchy, 1, NULL, &more)) != SLOWMODE_OK);
    FAILS(agreed(slowmode_discounted(chain, NULL, SLOWMODE_DENSITY, 1 + is_last(), doubles(n), out, n)), INVALID_ARGUMENT, "same arguments");
    gathering_is_refused(chain, hierarchy);
  }
  slowmode_modes_free(modes), slowmode_hierarchy_free(hierarchy), slowmode_options_free(options);
  free(out), free(none);
}

static int32_t job(rows own, const slowmode_options *options) {
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy = NULL;
  slowmode_modes *modes = NULL;
  int32_t status = from_rows(MPI_COMM_WORLD, own, 0, &chain);
  if (status == SLOWMODE_OK) status = slowmode_setup(chain, options, &hierarchy);
  if (status == SLOWMODE_OK) status = slowmode_solve(hierarchy, 1, NULL, &modes);
  slowmode_chain_free(chain), slowmode_hierarchy_free(hierarchy), slowmode_modes_free(modes);
  return status;
}

static int32_t count_down(const slowmode_progress *progress, void *left) {
  (void)progress;
  return --*(int *)left < 0;
}

/* One rank after the other cancels, ever later, until the job is done before it does. */
static void cancellation(rows own, int threads) {
  slowmode_options *options = without_gathering("multilevel", threads);
  int32_t status = SLOWMODE_CANCELLED;
  for (int calls = 0; status != SLOWMODE_OK; calls += 1 + calls / 3) {
    int left = rank == calls % ranks ? calls : 1000000;
    OK(slowmode_options_set_progress(options, count_down, &left));
    status = agreed(job(own, options));
    CHECK(status == SLOWMODE_CANCELLED || (status == SLOWMODE_OK && calls > 5));
  }
  slowmode_options_free(options);
}

/* A gathered chain is cancelled by the rank that solves it at any time, and by another rank only at its start. */
static void cancellation_while_gathered(rows own) {
  slowmode_options *options = options_for("elimination", 1);
  for (int canceller = 0; canceller < ranks; canceller += 2) {
    int left = rank != canceller ? 1000000 : rank == 0;
    OK(slowmode_options_set_progress(options, count_down, &left));
    CHECK(agreed(job(own, options)) == SLOWMODE_CANCELLED);
  }
  slowmode_options_free(options);
}

/* The first rank's address space grows in steps until the job fits, so that it runs out in every phase on the way. */
static void want_of_memory(const char *method, int height) {
  rows own = grid_rows((grid){200, height, 1.05, 1.0, 1}, 0, 0);
  slowmode_options *options = options_for(method, 1);
  struct rlimit usual, limit;
  long pages;
  int failures = 0;
  FILE *sizes = fopen("/proc/self/statm", "r");
  CHECK(sizes && fscanf(sizes, "%ld", &pages) == 1 && fclose(sizes) == 0 && getrlimit(RLIMIT_AS, &usual) == 0);
  for (int32_t status = SLOWMODE_OUT_OF_MEMORY; status != SLOWMODE_OK; failures += status != SLOWMODE_OK) {
    limit = usual;
    limit.rlim_cur = (rlim_t)(pages * sysconf(_SC_PAGESIZE)) + (rlim_t)(8e6 + 3e6 * failures);
    CHECK(rank > 0 || setrlimit(RLIMIT_AS, &limit) == 0);
    status = job(own, options);
    CHECK(setrlimit(RLIMIT_AS, &usual) == 0);
    CHECK(agreed(status) == SLOWMODE_OK || (status == SLOWMODE_OUT_OF_MEMORY && strstr(slowmode_last_error(), "memory")));
  }
  CHECK(failures > 3);
  slowmode_options_free(options), free_rows(own);
}

/* Each chain would use up a communicator if the duplicate were not cached, and each communicator if it were not freed. */
static void many_chains(void) {
  rows own = grid_rows((grid){3, 3, 1, 1, 0}, 0, 0);
  MPI_Comm before, after, comm;
  slowmode_chain *chain;
  MPI_Comm_dup(MPI_COMM_WORLD, &before);
  for (int count = 0; count < 40; count++) {
    MPI_Comm_dup(MPI_COMM_WORLD, &comm);
    OK(from_rows(count % 2 ? comm : MPI_COMM_WORLD, own, 0, &chain));
    slowmode_chain_free(chain);
    MPI_Comm_free(&comm);
  }
  MPI_Comm_dup(MPI_COMM_WORLD, &after);
  CHECK(abs(MPI_Comm_c2f(after) - MPI_Comm_c2f(before)) < 10);
  free_rows(own);
}

int main(void) {
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  FAILS(from_rows(MPI_COMM_WORLD, (rows){0}, 0, &chain), INVALID_ARGUMENT, "MPI_Init");
  start_ranks(MPI_THREAD_FUNNELED);
  bad_input();
  want_of_memory("multilevel", 200 * ranks);
  want_of_memory("elimination", 200);
  many_chains();

  /* A chain outlives the caller's communicator, and MPI itself. */
  rows own = grid_rows(RING, 0, 0), large = grid_rows((grid){300, 80 * ranks, 1.05, 1.0, 1}, 0, 0);
  MPI_Comm comm;
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  OK(from_rows(comm, own, 0, &chain));
  MPI_Comm_free(&comm);
  bad_calls(chain, own.states);
  cancellation(own, 1);
  cancellation_while_gathered(own);
  if (ranks < 4) cancellation(large, 2);
  MPI_Finalize();
  if (ranks > 1) FAILS(slowmode_setup(chain, NULL, &hierarchy), INVALID_ARGUMENT, "MPI_Finalize");
  slowmode_chain_free(chain);
  return 0;
}
