/* What the C tests share: checks that end the program, and a chain whose answers have closed forms. */
#define _DEFAULT_SOURCE
#define _USE_MATH_DEFINES
#include <math.h>
#include <slowmode.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                                                                   \
  do {                                                                                                     \
    if (!(condition)) {                                                                                    \
      fprintf(stderr, "%s:%d: %s\nlast error: %s\n", __FILE__, __LINE__, #condition, slowmode_last_error()); \
      exit(1);                                                                                             \
    }                                                                                                      \
  } while (0)
#define OK(call) CHECK((call) == SLOWMODE_OK)
/* The call fails with this status, and its message holds these words. */
#define FAILS(call, status, words) CHECK((call) == SLOWMODE_##status && strstr(slowmode_last_error(), words))
#define NEAR(value, truth, relative) CHECK(fabs((value) - (truth)) <= (relative) * fabs((double)(truth)))

/* A walk on a width by height grid, with rates `right` and `left` along x and 1 along y. */
typedef struct {
  int width, height;
  double right, left;
  int ring; /* whether x wraps around, which makes an unequal walk non-reversible */
} grid;

/* Large enough for the library to use its threads and several levels. */
#define LARGE_GRID ((grid){200, 110, 1.01, 1.0, 0})

static inline double *doubles(int64_t count) {
  double *array = calloc((size_t)count + 1, sizeof *array);
  CHECK(array);
  return array;
}

static inline slowmode_chain *grid_chain(grid g) {
  int n = g.width * g.height, count = 0;
  int32_t *from = malloc(4 * sizeof *from * (size_t)n), *to = malloc(4 * sizeof *to * (size_t)n);
  double *rates = doubles(4 * n);
  slowmode_chain *chain;
  CHECK(from && to);
  for (int i = 0; i < n; i++) {
    int x = i % g.width, y = i / g.width;
    int targets[] = {i - x + (x + 1) % g.width, i - x + (x + g.width - 1) % g.width, i + g.width, i - g.width};
    int allowed[] = {g.ring || x + 1 < g.width, g.ring || x > 0, y + 1 < g.height, y > 0};
    double rate[] = {g.right, g.left, 1, 1};
    for (int way = 0; way < 4; way++)
      if (allowed[way]) from[count] = i, to[count] = targets[way], rates[count++] = rate[way];
  }
  OK(slowmode_chain_from_triplets_i32(n, count, from, to, rates, 0, SLOWMODE_RATES, &chain));
  free(from), free(to), free(rates);
  return chain;
}

/* A chain of rates from its dense `rows`. Its states count from 1. */
static inline slowmode_chain *from_rates(int64_t n, const double *rows) {
  slowmode_chain *chain;
  OK(slowmode_chain_from_dense(n, rows, n, 1, SLOWMODE_OUTGOING, SLOWMODE_RATES, &chain));
  return chain;
}

/* Makes the hierarchy of a chain, and frees the chain. */
static inline slowmode_hierarchy *set_up_and_free(slowmode_chain *chain) {
  slowmode_hierarchy *hierarchy;
  OK(slowmode_setup(chain, NULL, &hierarchy));
  slowmode_chain_free(chain);
  return hierarchy;
}

/* The first entries of `values` are the numbers that follow, to an absolute 1e-7. */
#define ARE(values, ...)                                                                              \
  do {                                                                                                \
    const double truth[] = {__VA_ARGS__};                                                             \
    for (size_t at = 0; at < sizeof truth / sizeof *truth; at++) CHECK(fabs((values)[at] - truth[at]) <= 1e-7); \
  } while (0)

static inline double grid_pi(grid g, int state) {
  double ratio = g.right / g.left;
  if (g.ring || ratio == 1) return 1.0 / (g.width * g.height);
  return pow(ratio, state % g.width) * (1 - ratio) / (1 - pow(ratio, g.width)) / g.height;
}

/* The slowest rate of a grid that is no ring, and is wider than high. */
static inline double grid_rate(grid g) {
  return g.right + g.left - 2 * sqrt(g.right * g.left) * cos(M_PI / g.width);
}

static inline slowmode_options *options_for(const char *method, int threads) {
  slowmode_options *options;
  OK(slowmode_options_new(&options));
  OK(slowmode_options_set_string(options, "method", method));
  OK(slowmode_options_set_int(options, "threads", threads));
  return options;
}

static inline slowmode_hierarchy *grid_hierarchy(grid g, const char *method, int threads) {
  slowmode_chain *chain = grid_chain(g);
  slowmode_options *options = options_for(method, threads);
  slowmode_hierarchy *hierarchy;
  OK(slowmode_setup(chain, options, &hierarchy));
  slowmode_chain_free(chain);
  slowmode_options_free(options);
  return hierarchy;
}

static inline double slowest_rate(const slowmode_hierarchy *hierarchy) {
  slowmode_modes *modes;
  double rate;
  OK(slowmode_solve(hierarchy, 1, NULL, &modes));
  OK(slowmode_modes_rates(modes, &rate, NULL, 1));
  slowmode_modes_free(modes);
  return rate;
}
