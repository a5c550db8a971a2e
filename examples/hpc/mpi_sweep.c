/* A parameter sweep with one chain on each rank at a time: the slowest rate of a queue against its load.
 *
 *   mpicc mpi_sweep.c $(pkg-config --cflags --libs slowmode) -o mpi_sweep
 *   mpirun -n 2 ./mpi_sweep
 *
 * This needs only the plain library, which links no MPI. docs/mpi.md shows one chain on several ranks.
 */
#include <mpi.h>
#include <slowmode.h>
#include <stdio.h>

enum { N = 100, POINTS = 4 };
static const double LOADS[POINTS] = {0.85, 0.9, 0.95, 1.0};

static void check(int32_t status) {
  if (status == SLOWMODE_OK) return;
  fprintf(stderr, "slowmode: %s\n", slowmode_last_error());
  MPI_Abort(MPI_COMM_WORLD, status);
}

static double slowest_rate(double load, const slowmode_options *options) {
  int32_t from[2 * N], to[2 * N], count = 0;
  double values[2 * N], rate;
  for (int32_t i = 0; i + 1 < N; i++) {
    from[count] = i, to[count] = i + 1, values[count++] = load;
    from[count] = i + 1, to[count] = i, values[count++] = 1;
  }
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  slowmode_modes *modes;
  check(slowmode_chain_from_triplets_i32(N, count, from, to, values, 0, SLOWMODE_RATES, &chain));
  check(slowmode_setup(chain, options, &hierarchy));
  check(slowmode_solve(hierarchy, 1, NULL, &modes));
  check(slowmode_modes_rates(modes, &rate, NULL, 1));
  slowmode_modes_free(modes);
  slowmode_hierarchy_free(hierarchy);
  slowmode_chain_free(chain);
  return rate;
}

int main(int argc, char **argv) {
  int rank, ranks;
  double mine[POINTS] = {0}, rates[POINTS];
  slowmode_options *options;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);

  /* The ranks fill the cores already. With one thread the library starts none of its own. */
  check(slowmode_options_new(&options));
  check(slowmode_options_set_int(options, "threads", 1));
  for (int point = rank; point < POINTS; point += ranks) mine[point] = slowest_rate(LOADS[point], options);
  slowmode_options_free(options);

  MPI_Reduce(mine, rates, POINTS, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
  for (int point = 0; rank == 0 && point < POINTS; point++) printf("load %.2f: rate %.9e\n", LOADS[point], rates[point]);
  MPI_Finalize();
  return 0;
}
