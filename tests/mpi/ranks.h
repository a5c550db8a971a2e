/* What the C tests on several ranks share: the rows of a grid, and checks that hold on all ranks. */
#include "../c/check.h"

#include <slowmode_mpi.h>

static int rank, ranks;

typedef struct {
  int64_t first, states, *offsets, *indices;
  double *values;
} rows;

/* The rows of a grid that this rank gets. Uneven parts give nothing to every third rank, and most to the last. */
static inline rows grid_rows(grid g, int is_uneven, int base) {
  int64_t n = (int64_t)g.width * g.height, ends[2], count = 0;
  for (int side = 0; side < 2; side++) {
    int before = rank + side;
    ends[side] = before == ranks ? n : is_uneven ? (before - (before + 2) / 3) * n / (5 * ranks) : before * n / ranks;
  }
  rows own = {ends[0], ends[1] - ends[0], NULL, NULL, NULL};
  if (own.states == 0) return own;
  own.offsets = malloc(sizeof(int64_t) * (size_t)(own.states + 1));
  own.indices = malloc(sizeof(int64_t) * (size_t)(4 * own.states));
  own.values = doubles(4 * own.states);
  CHECK(own.offsets && own.indices);
  for (int64_t i = own.first; i < ends[1]; i++) {
    int64_t x = i % g.width, y = i / g.width;
    int64_t targets[] = {i - x + (x + 1) % g.width, i - x + (x + g.width - 1) % g.width, i + g.width, i - g.width};
    int allowed[] = {g.ring || x + 1 < g.width, g.ring || x > 0, y + 1 < g.height, y > 0};
    double rate[] = {g.right, g.left, 1, 1};
    own.offsets[i - own.first] = count + base;
    for (int way = 0; way < 4; way++)
      if (allowed[way]) own.indices[count] = targets[way] + base, own.values[count++] = rate[way];
  }
  own.offsets[own.states] = count + base;
  return own;
}

static inline int32_t from_rows(MPI_Comm comm, rows own, int base, slowmode_chain **out) {
  return slowmode_mpi_chain_from_rows(comm, own.states, own.offsets, own.indices, own.values, base, SLOWMODE_OUTGOING,
                                      SLOWMODE_RATES, out);
}

static inline slowmode_options *without_gathering(const char *method, int threads) {
  slowmode_options *options = options_for(method, threads);
  OK(slowmode_options_set_real(options, "gather_memory", 0));
  return options;
}

static inline void free_rows(rows own) { free(own.offsets), free(own.indices), free(own.values); }

static inline double total(double own) {
  MPI_Allreduce(MPI_IN_PLACE, &own, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  return own;
}

/* The status of a call, which must be the same on all ranks, as must its message. */
static inline int32_t agreed(int32_t status) {
  char own[600] = {0}, first[600];
  snprintf(own, sizeof own, "%d %.500s", status, status == SLOWMODE_OK ? "" : slowmode_last_error());
  memcpy(first, own, sizeof own);
  MPI_Bcast(first, sizeof first, MPI_CHAR, 0, MPI_COMM_WORLD);
  CHECK(strcmp(first, own) == 0);
  return status;
}

static inline void start_ranks(int thread_level) {
  int provided;
  MPI_Init_thread(NULL, NULL, thread_level, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
}
