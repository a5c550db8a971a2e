/* Distributed answers against closed forms, on even and on uneven parts; their bits; and the threads that call MPI. */
#include "ranks.h"

#include <dirent.h>
#include <pthread.h>
#include <unistd.h>

static pthread_t caller;
static long sends;

/* Stands before MPI's own, and so sees every message of the library. */
int MPI_Isend(const void *data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *request) {
  CHECK(pthread_equal(pthread_self(), caller));
  sends++;
  return PMPI_Isend(data, count, type, to, tag, comm, request);
}

static slowmode_hierarchy *set_up(rows own, int base, int threads) {
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  slowmode_options *options = without_gathering("multilevel", threads);
  OK(slowmode_options_set_string(options, "vectors", "both"));
  OK(slowmode_options_set_int(options, "coarsest_states", 20));
  OK(from_rows(MPI_COMM_WORLD, own, base, &chain));
  OK(slowmode_setup(chain, options, &hierarchy));
  slowmode_chain_free(chain), slowmode_options_free(options);
  return hierarchy;
}

/* With detailed balance: pi, the slowest mode, and the chance of reaching the right edge before the left. */
static void reversible(int is_uneven) {
  grid g = LARGE_GRID;
  rows own = grid_rows(g, is_uneven, 1);
  slowmode_hierarchy *hierarchy = set_up(own, 1, 0);
  int64_t n = own.states, states[20];
  double *pi = doubles(n), *f = doubles(n), *committor = doubles(n), rate, norm = 0, mean = 0, probability;
  int8_t *left = calloc((size_t)n + 1, 1), *right = calloc((size_t)n + 1, 1);
  for (int64_t i = 0; i < n; i++) left[i] = (own.first + i) % g.width == 0, right[i] = (own.first + i + 1) % g.width == 0;
  slowmode_modes *modes;
  OK(slowmode_stationary(hierarchy, pi, n));
  OK(slowmode_solve(hierarchy, 1, NULL, &modes));
  OK(slowmode_modes_rates(modes, &rate, NULL, 1));
  OK(slowmode_modes_vector(modes, 0, SLOWMODE_OBSERVABLE, f, NULL, n));
  OK(slowmode_committor(hierarchy, left, right, 0, committor, n));
  OK(slowmode_stationary_probability(hierarchy, left, n, &probability));
  OK(slowmode_hierarchy_level_sizes(hierarchy, states, NULL, 20));
  CHECK(states[0] == g.width * g.height && states[1] < states[0] / 2);
  NEAR(rate, grid_rate(g), 1e-8);
  NEAR(probability, g.height * grid_pi(g, 0), 1e-10);
  for (int64_t i = 0; i < n; i++) {
    double ratio = g.left / g.right, x = (double)((own.first + i) % g.width);
    NEAR(pi[i], grid_pi(g, (int)(own.first + i)), 1e-10);
    NEAR(committor[i], (1 - pow(ratio, x)) / (1 - pow(ratio, g.width - 1)), 1e-8);
    norm += pi[i] * f[i] * f[i], mean += pi[i] * f[i];
  }
  CHECK(fabs(total(norm) - 1) < 1e-10 && fabs(total(mean)) < 1e-6);
  slowmode_modes_free(modes), slowmode_hierarchy_free(hierarchy);
  free(pi), free(f), free(committor), free(left), free(right), free_rows(own);
}

/* Round a ring: a complex pair, and the time to the first column. Returns a digest of the bits. */
static uint64_t drifting(int is_uneven, int threads) {
  grid g = {600, 90, 1.05, 1.0, 1};
  rows own = grid_rows(g, is_uneven, 0);
  slowmode_hierarchy *hierarchy = set_up(own, 0, threads);
  int64_t n = own.states;
  double *times = doubles(n), *re = doubles(n), *im = doubles(n), rates[2][2], angle = 2 * M_PI / g.width;
  int8_t *target = calloc((size_t)n + 1, 1);
  for (int64_t i = 0; i < n; i++) target[i] = (own.first + i) % g.width == 0;
  slowmode_modes *modes;
  OK(slowmode_solve(hierarchy, 1, NULL, &modes));
  OK(slowmode_modes_rates(modes, rates[0], rates[1], 2));
  OK(slowmode_modes_vector(modes, 0, SLOWMODE_OBSERVABLE, re, im, n));
  OK(slowmode_passage_times(hierarchy, target, times, n));
  double decay = (g.right + g.left) * (1 - cos(angle)), turn = (g.right - g.left) * sin(angle);
  CHECK(hypot(rates[0][0] - decay, rates[1][0] - turn) < 1e-8 * hypot(decay, turn));
  uint64_t digest = 0;
  for (int64_t i = 0; i < n; i++) {
    double ratio = g.left / g.right, x = (double)((own.first + i) % g.width), values[] = {times[i], re[i], im[i]};
    NEAR(times[i], (g.width * (1 - pow(ratio, x)) / (1 - pow(ratio, g.width)) - x) / (g.right - g.left), 1e-8);
    NEAR(hypot(re[i], im[i]), 1, 1e-4);
    for (size_t at = 0; at < sizeof values; at++) digest = digest * 1099511628211u + ((unsigned char *)values)[at];
  }
  slowmode_modes_free(modes), slowmode_hierarchy_free(hierarchy);
  free(times), free(re), free(im), free(target), free_rows(own);
  return digest;
}

static int count_threads(void) {
  int count = -2;
  DIR *tasks = opendir("/proc/self/task");
  CHECK(tasks);
  while (readdir(tasks)) count++;
  closedir(tasks);
  return count;
}

static int32_t note_threads(const slowmode_progress *progress, void *count) {
  (void)progress;
  *(int *)count = count_threads();
  return 0;
}

/* The threads that all ranks together start during a setup. */
static double started_threads(int threads, const char *method) {
  rows own = grid_rows((grid){400, 120 * ranks, 1.05, 1, 1}, 0, 0);
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  slowmode_options *options = options_for(method, threads);
  int before = count_threads(), during = 0;
  unsetenv("OMP_NUM_THREADS"), unsetenv("SLOWMODE_NUM_THREADS");
  OK(slowmode_options_set_progress(options, note_threads, &during));
  OK(from_rows(MPI_COMM_WORLD, own, 0, &chain));
  OK(slowmode_setup(chain, options, &hierarchy));
  CHECK(during > 0);
  slowmode_chain_free(chain), slowmode_hierarchy_free(hierarchy), slowmode_options_free(options), free_rows(own);
  return total(during - before);
}

/* Fewer states than ranks. */
static void tiny(void) {
  rows own = grid_rows((grid){2, 1, 2.0, 6.0, 0}, 0, 0);
  slowmode_hierarchy *hierarchy = set_up(own, 0, 1);
  NEAR(slowest_rate(hierarchy), 8, 1e-12);
  slowmode_hierarchy_free(hierarchy), free_rows(own);
}

/* Any argument stands for a program that has promised MPI to have only one thread. */
int main(int count, char **arguments) {
  (void)arguments;
  caller = pthread_self();
  if (count > 1) {
    start_ranks(MPI_THREAD_SINGLE);
    CHECK(started_threads(2, "multilevel") == 0 && started_threads(2, "elimination") == 0);
    return MPI_Finalize();
  }
  start_ranks(MPI_THREAD_FUNNELED);
  for (int is_uneven = 0; is_uneven < 2; is_uneven++) {
    reversible(is_uneven);
    CHECK(drifting(is_uneven, 1) == drifting(is_uneven, 2));
  }
  tiny();
  CHECK(started_threads(0, "multilevel") <= (double)sysconf(_SC_NPROCESSORS_ONLN));
  CHECK(started_threads(2, "multilevel") >= ranks);
  CHECK((sends > 0) == (ranks > 1));
  MPI_Finalize();
  return 0;
}
