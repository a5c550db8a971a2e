/* Under a limit on the address space (ulimit -v), a job gets SLOWMODE_OUT_OF_MEMORY and the host lives on.
 * The limit rises in steps until the job fits, so that it runs out in every phase on the way. From there on it must always fit. */
#include "check.h"
#include "mapped.h"

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static void allow_more(double bytes) {
  struct rlimit limit;
  CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
  limit.rlim_cur = (rlim_t)(bytes + mapped_bytes());
  CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
}

typedef struct {
  const char *chain, *method;
  int states, threads;
  /* Whether the limit is set only once a call is under way. Its threads have then been started, and run out too. */
  int is_limited_late;
  /* What is asked after the setup. */
  int32_t (*question)(const slowmode_chain *, const slowmode_hierarchy *, const slowmode_options *);
} job;

#define QUESTION(name) \
  static int32_t name(const slowmode_chain *chain, const slowmode_hierarchy *hierarchy, const slowmode_options *options)

QUESTION(two_modes) {
  slowmode_modes *modes;
  (void)chain, (void)options;
  int32_t status = slowmode_solve(hierarchy, 2, NULL, &modes);
  slowmode_modes_free(modes);
  return status;
}

/* The arrays of the next questions are static, so that only the library can run out. */
enum { MOST_STATES = 10000, MOST_JUMPS = 4 * MOST_STATES };
static double values[MOST_JUMPS], out[MOST_JUMPS], imaginary[MOST_JUMPS];
static int8_t first[MOST_STATES], last[MOST_STATES], most[MOST_STATES];
static int32_t ends[MOST_STATES], halves[MOST_STATES];
static int64_t n, jumps;

static void fill_arrays(const slowmode_chain *chain) {
  OK(slowmode_chain_size(chain, &n, &jumps));
  CHECK(n <= MOST_STATES && jumps <= MOST_JUMPS);
  for (int i = 0; i < MOST_JUMPS; i++) values[i] = i % 7;
  for (int i = 0; i < n; i++) {
    first[i] = i == 0, last[i] = i == n - 1, most[i] = i % 7 > 0;
    ends[i] = first[i] || last[i] ? last[i] : -1, halves[i] = 2 * i >= n;
  }
}

QUESTION(gradients) {
  double time = 5;
  fill_arrays(chain);
  int32_t status = slowmode_stationary_gradient(hierarchy, options, values, n, out, jumps);
  if (!status) status = slowmode_stationary_derivative(hierarchy, options, values, jumps, out, n, NULL);
  if (!status) status = slowmode_reach_rewards_gradient(chain, options, first, NULL, values, NULL, n, out, jumps, NULL);
  if (!status) status = slowmode_reach_probabilities_gradient(chain, options, ends, 2, values, n, out, jumps, NULL);
  if (!status) status = slowmode_propagate_gradient(chain, options, values, &time, 1, values, NULL, n, out, jumps, NULL);
  if (!status) status = slowmode_rate_gradient(hierarchy, options, 0, out, imaginary, jumps, NULL, NULL, NULL);
  return status;
}

QUESTION(kinetics) {
  slowmode_chain *part = NULL;
  slowmode_pathways *pathways = NULL;
  fill_arrays(chain);
  int32_t status = slowmode_passage_moments(chain, options, first, last, 2, out, imaginary, NULL, n);
  if (!status) status = slowmode_chain_censor(chain, options, most, n, NULL, 0, &part);
  if (!status) status = slowmode_flux_between_sets(hierarchy, options, first, last, halves, n, 2, out, NULL, 4);
  if (!status) status = slowmode_dominant_pathways(hierarchy, options, first, last, n, 1, 3, &pathways);
  if (!status) status = slowmode_coarse_chain(hierarchy, options, halves, n, 2, SLOWMODE_HUMMER_SZABO, out, 4, NULL, 0);
  if (!status) status = slowmode_kemeny_constant(hierarchy, options, out);
  slowmode_chain_free(part), slowmode_pathways_free(pathways);
  return status;
}

static int32_t limit_once(const slowmode_progress *progress, void *room) {
  (void)progress;
  if (*(double *)room > 0) allow_more(*(double *)room);
  *(double *)room = 0;
  return 0;
}

static int32_t run(job task, double room) {
  slowmode_options *options = options_for(task.method, task.threads);
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy = NULL;
  if (task.is_limited_late) OK(slowmode_options_set_progress(options, limit_once, &room));
  else allow_more(room);
  int32_t status = slowmode_chain_from_gallery(task.chain, task.states, &chain);
  if (status == SLOWMODE_OK) status = slowmode_setup(chain, options, &hierarchy);
  if (status == SLOWMODE_OK) status = task.question(chain, hierarchy, options);
  slowmode_chain_free(chain), slowmode_hierarchy_free(hierarchy);
  return status;
}

/* Runs the job in a host of its own, with `room` bytes to spare. */
static int32_t limited(job task, double room) {
  int status;
  pid_t host = fork();
  CHECK(host >= 0);
  if (host == 0) {
    status = run(task, room);
    CHECK(status == SLOWMODE_OK || (status == SLOWMODE_OUT_OF_MEMORY && strstr(slowmode_last_error(), "memory")));
    allow_more(1e9);
    NEAR(slowest_rate(grid_hierarchy((grid){2, 1, 2, 6, 0}, "auto", 1)), 8, 1e-10);
    exit(status);
  }
  CHECK(waitpid(host, &status, 0) == host);
  if (!WIFEXITED(status) || WEXITSTATUS(status) == 1) {
    fprintf(stderr, "%s by %s on %d threads with %.0f bytes: wait status %d\n", task.chain, task.method, task.threads, room, status);
    exit(1);
  }
  return WEXITSTATUS(status);
}

/* Returns the least room in which it fits. */
static double runs_out_then_fits(job task) {
  double room = 1e6;
  CHECK(limited(task, room) == SLOWMODE_OUT_OF_MEMORY);
  do CHECK((room *= 1.15) < 4e9);
  while (limited(task, room) != SLOWMODE_OK);
  return room;
}

/* On the way up, the planner changes to elimination, and then threads start. */
static void more_room_never_fails(job task) {
  for (double room = runs_out_then_fits(task); room < 9e8; room *= 1.12) CHECK(limited(task, room) == SLOWMODE_OK);
}

static int32_t count_threads(const slowmode_progress *progress, void *threads) {
  char line[256];
  FILE *status = fopen("/proc/self/status", "r");
  (void)progress;
  CHECK(status);
  while (fgets(line, sizeof line, status) && sscanf(line, "Threads: %d", (int *)threads) != 1) {}
  return fclose(status);
}

/* The threads of the process during a setup that asks for two. */
static int threads_with(double room) {
  slowmode_options *options = options_for("multilevel", 2);
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  int threads = 0;
  OK(slowmode_options_set_progress(options, count_threads, &threads));
  allow_more(room);
  OK(slowmode_chain_from_gallery("tandem_queue", 40000, &chain));
  OK(slowmode_setup(chain, options, &hierarchy));
  slowmode_options_free(options), slowmode_chain_free(chain), slowmode_hierarchy_free(hierarchy);
  return threads;
}

static int32_t never_called(const slowmode_progress *progress, void *unused) {
  (void)unused;
  CHECK(!progress);
  return 1;
}

static void too_many_modes_are_refused_before_any_work(void) {
  slowmode_options *options = options_for("auto", 2);
  slowmode_modes *modes;
  allow_more(5e9);
  slowmode_hierarchy *hierarchy = grid_hierarchy((grid){300, 300, 1, 1, 0}, "auto", 2);
  OK(slowmode_options_set_progress(options, never_called, NULL));
  FAILS(slowmode_solve(hierarchy, 20000, options, &modes), OUT_OF_MEMORY, "20000 vectors of 90000 states, would take 14400.0 MB");
  slowmode_options_free(options), slowmode_hierarchy_free(hierarchy);
}

/* Making a chain is no solve, and has no pool of pages that would take the kept ones over. */
static void kept_pages_make_way(void) {
  slowmode_chain *chain;
  allow_more(5e9);
  OK(slowmode_release_memory(NULL));
  double before = mapped_bytes();
  CHECK(run((job){"tandem_queue", "elimination", 250000, 1, 0, two_modes}, 5e9) == SLOWMODE_OK);
  CHECK(mapped_bytes() > before + 1.5e8);
  allow_more(1e7);
  OK(slowmode_chain_from_gallery("lattice", 500000, &chain));
  slowmode_chain_free(chain);
}

int main(void) {
  slowmode_chain *chain;
  for (int threads = 1; threads <= 2; threads++) {
    runs_out_then_fits((job){"lattice", "multilevel", 40000, threads, threads > 1, two_modes});
    runs_out_then_fits((job){"tandem_queue", "multilevel", 40000, threads, threads > 1, two_modes});
    runs_out_then_fits((job){"tandem_queue", "elimination", 40000, threads, threads > 1, two_modes});
  }
  more_room_never_fails((job){"tandem_queue", "auto", 90000, 2, 0, two_modes});
  runs_out_then_fits((job){"tandem_queue", "elimination", MOST_STATES, 1, 0, gradients});
  runs_out_then_fits((job){"tandem_queue", "elimination", MOST_STATES, 1, 0, kinetics});
  CHECK(threads_with(2e8) == 1 && threads_with(7e8) == 3);
  too_many_modes_are_refused_before_any_work();
  kept_pages_make_way();
  allow_more(1e8);
  FAILS(slowmode_chain_from_triplets_i32(INT32_MAX, 0, NULL, NULL, NULL, 0, SLOWMODE_RATES, &chain), OUT_OF_MEMORY, "MB");
  return 0;
}
