/* The progress callback runs on the calling thread alone, and can stop every stage. */
#include "check.h"

#include <dirent.h>
#include <pthread.h>

typedef struct {
  pthread_t caller;
  int32_t stop_in; /* the stage to cancel, or -1 */
  int calls, cancelled, most_threads;
} watch;

/* The threads of this process; 1 where there is no way to count them. */
static int threads_now(void) {
#ifdef __linux__
  DIR *tasks = opendir("/proc/self/task");
  int count = 0;
  CHECK(tasks);
  for (struct dirent *task; (task = readdir(tasks));) count += task->d_name[0] != '.';
  closedir(tasks);
  return count;
#else
  return 1;
#endif
}

static int32_t on_progress(const slowmode_progress *progress, void *user_data) {
  watch *w = user_data;
  int threads = threads_now();
  CHECK(pthread_equal(pthread_self(), w->caller) && !w->cancelled);
  CHECK(progress->size == sizeof *progress && progress->iteration >= 0);
  w->calls++;
  if (threads > w->most_threads) w->most_threads = threads;
  return w->cancelled = progress->stage == w->stop_in;
}

static int32_t stop_at_once(const slowmode_progress *progress, void *unused) {
  (void)progress, (void)unused;
  return 1;
}

#define STOPS(call) FAILS(call, CANCELLED, "cancelled")

static void gradients_and_kinetics_stop(void) {
  enum { WIDTH = 30, N = WIDTH * 20 };
  slowmode_chain *part, *chain = grid_chain((grid){WIDTH, N / WIDTH, 2, 1, 1});
  slowmode_options *stop = options_for("auto", 1);
  slowmode_hierarchy *hierarchy;
  slowmode_pathways *pathways;
  int8_t a[N] = {1}, b[N] = {0}, kept[N];
  int32_t ends[N], halves[N];
  double *values = doubles(4 * N), *out = doubles(4 * N), time = 5;
  int64_t jumps;
  b[N - 1] = 1;
  for (int i = 0; i < N; i++) kept[i] = a[i] || b[i], ends[i] = kept[i] ? b[i] : -1, halves[i] = 2 * i / N;
  for (int i = 0; i < 4 * N; i++) values[i] = i % 7;
  OK(slowmode_chain_size(chain, NULL, &jumps));
  OK(slowmode_setup(chain, stop, &hierarchy));
  OK(slowmode_options_set_progress(stop, stop_at_once, NULL));
  STOPS(slowmode_stationary_gradient(hierarchy, stop, values, N, out, jumps));
  STOPS(slowmode_stationary_derivative(hierarchy, stop, values, jumps, out, N, NULL));
  STOPS(slowmode_rate_gradient(hierarchy, stop, 0, out, NULL, jumps, NULL, NULL, NULL));
  STOPS(slowmode_reach_rewards_gradient(chain, stop, b, NULL, values, NULL, N, out, jumps, NULL));
  STOPS(slowmode_reach_probabilities_gradient(chain, stop, ends, 2, values, N, out, jumps, NULL));
  STOPS(slowmode_propagate_gradient(chain, stop, values, &time, 1, values, NULL, N, out, jumps, NULL));
  STOPS(slowmode_passage_moments(chain, stop, b, a, 2, out, NULL, NULL, N));
  STOPS(slowmode_kemeny_constant(hierarchy, stop, out));
  STOPS(slowmode_flux_between_sets(hierarchy, stop, a, b, halves, N, 2, out, NULL, 4));
  STOPS(slowmode_coarse_chain(hierarchy, stop, halves, N, 2, SLOWMODE_HUMMER_SZABO, out, 4, NULL, 0));
  STOPS(slowmode_dominant_pathways(hierarchy, stop, a, b, N, 1, 10, &pathways));
  STOPS(slowmode_chain_censor(chain, stop, kept, N, NULL, 0, &part));
  CHECK(pathways == NULL && part == NULL);

  /* The hierarchy is still whole. If all rates rise by the same amount, pi stays uniform. */
  for (int64_t at = 0; at < jumps; at++) values[at] = 1;
  OK(slowmode_stationary_derivative(hierarchy, NULL, values, jumps, out, N, NULL));
  for (int i = 0; i < N; i++) CHECK(fabs(out[i]) < 1e-6);
  slowmode_hierarchy_free(hierarchy), slowmode_options_free(stop), slowmode_chain_free(chain);
  free(values), free(out);
}

int main(void) {
  slowmode_chain *queue, *chain = grid_chain(LARGE_GRID);
  OK(slowmode_chain_from_gallery("tandem_queue", 40000, &queue));
  for (int threads = 1; threads <= 2; threads++) {
    slowmode_options *options = options_for("multilevel", threads);
    slowmode_hierarchy *hierarchy;
    slowmode_modes *modes;
    watch w = {pthread_self(), SLOWMODE_STAGE_STATIONARY, 0, 0, 0};
    OK(slowmode_options_set_progress(options, on_progress, &w));
    FAILS(slowmode_setup(queue, options, &hierarchy), CANCELLED, "cancelled");
    CHECK(hierarchy == NULL && w.cancelled);

    w.stop_in = SLOWMODE_STAGE_MODES, w.cancelled = 0;
    OK(slowmode_setup(chain, options, &hierarchy));
    FAILS(slowmode_solve(hierarchy, 1, NULL, &modes), CANCELLED, "cancelled");
    CHECK(modes == NULL && w.cancelled);

    /* A cancelled solve leaves the hierarchy whole. */
    w.stop_in = -1, w.cancelled = w.calls = 0;
    NEAR(slowest_rate(hierarchy), grid_rate(LARGE_GRID), 1e-8);
    CHECK(w.calls > 1);
    if (threads == 1) CHECK(w.most_threads == 1);
#ifdef __linux__
    if (threads == 2) CHECK(w.most_threads > 1);
#endif

    w.calls = 0;
    OK(slowmode_options_set_progress(options, NULL, NULL));
    OK(slowmode_solve(hierarchy, 1, options, &modes));
    CHECK(w.calls == 0);
    slowmode_modes_free(modes), slowmode_hierarchy_free(hierarchy), slowmode_options_free(options);
  }
  slowmode_chain_free(queue), slowmode_chain_free(chain);
  gradients_and_kinetics_stop();
  return 0;
}
