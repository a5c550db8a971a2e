/* One hierarchy serves several threads at once, and a forked child, with the same bits. */
#include "check.h"

#include <pthread.h>
#ifndef _WIN32
#include <sys/wait.h>
#include <unistd.h>
#endif

enum { SOLVERS = 3, HANG_SECONDS = 900 };

static slowmode_hierarchy *hierarchy;

static void *solve(void *modes) {
  CHECK(strcmp(slowmode_last_error(), "") == 0); /* another thread's failure is not ours */
  OK(slowmode_solve(hierarchy, 1, NULL, modes));
  return NULL;
}

int main(void) {
  const int n = LARGE_GRID.width * LARGE_GRID.height;
  pthread_t threads[SOLVERS];
  slowmode_modes *modes[SOLVERS];
  double rate, *first = doubles(n), *other = doubles(n);
  hierarchy = grid_hierarchy(LARGE_GRID, "multilevel", 2);
  FAILS(slowmode_stationary(hierarchy, NULL, n), INVALID_ARGUMENT, "NULL");

  for (int t = 0; t < SOLVERS; t++) CHECK(pthread_create(&threads[t], NULL, solve, &modes[t]) == 0);
  for (int t = 0; t < SOLVERS; t++) {
    CHECK(pthread_join(threads[t], NULL) == 0);
    OK(slowmode_modes_rates(modes[t], &rate, NULL, 1));
    NEAR(rate, grid_rate(LARGE_GRID), 1e-8);
    OK(slowmode_modes_vector(modes[t], 0, SLOWMODE_DENSITY, t ? other : first, NULL, n));
    CHECK(t == 0 || memcmp(first, other, sizeof *first * (size_t)n) == 0);
    slowmode_modes_free(modes[t]);
  }
  free(first), free(other);

#ifdef _WIN32
  slowmode_hierarchy_free(hierarchy);
#else
  int status;
  /* The parent has used its threads by now; a pool that outlived the call would hang the child. */
  pid_t child = fork();
  CHECK(child >= 0);
  alarm(HANG_SECONDS);
  CHECK(slowest_rate(hierarchy) == rate);
  slowmode_hierarchy_free(hierarchy);
  if (child > 0) CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 0);
#endif
  return 0;
}
