/* The host's traps, flags, rounding and flush-to-zero neither reach the library nor are changed by it. */
#define _GNU_SOURCE
#include "check.h"

#include <fenv.h>

#define TRAPS (FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW)

#ifdef __x86_64__
#include <xmmintrin.h>
#define FLUSH 0x8040u
static void flush_to_zero(void) { _mm_setcsr(_mm_getcsr() | FLUSH); }
static int flushes(void) { return (_mm_getcsr() & FLUSH) == FLUSH; }
#else
#include <fpu_control.h>
#define FLUSH (1u << 24)
static fpu_control_t control(void) {
  fpu_control_t word;
  _FPU_GETCW(word);
  return word;
}
static void flush_to_zero(void) { _FPU_SETCW(control() | FLUSH); }
static int flushes(void) { return (control() & FLUSH) != 0; }
#endif

static int traps, callbacks;

static void check_state(void) {
  CHECK(fegetexcept() == traps && fegetround() == FE_UPWARD && flushes() && fetestexcept(FE_ALL_EXCEPT) == 0);
}

static int32_t on_progress(const slowmode_progress *progress, void *is_checked) {
  if (is_checked) check_state();
  callbacks += progress != NULL;
  return 0;
}

/* Nothing here does arithmetic of its own, so any flag is the library's. */
static void solve(const char *name, const char *method, int threads, double *answer, void *is_checked) {
  slowmode_options *options = options_for(method, threads);
  slowmode_chain *chain;
  slowmode_hierarchy *hierarchy;
  slowmode_modes *modes;
  FAILS(slowmode_options_set_real(options, "tolerance", NAN), INVALID_ARGUMENT, "NaN");
  OK(slowmode_options_set_progress(options, on_progress, is_checked));
  OK(slowmode_chain_from_gallery(name, 160 * 160, &chain));
  OK(slowmode_setup(chain, options, &hierarchy));
  OK(slowmode_log_stationary(hierarchy, answer + 2, 160 * 160));
  OK(slowmode_solve(hierarchy, 1, NULL, &modes));
  OK(slowmode_modes_timescales(modes, 1, answer, 2));
  slowmode_modes_free(modes), slowmode_hierarchy_free(hierarchy), slowmode_chain_free(chain);
  slowmode_options_free(options);
}

int main(void) {
  const char *jobs[][2] = {{"tandem_queue", "multilevel"}, {"tandem_queue", "elimination"}, {"four_wells", "auto"}};
  const int length = 2 + 160 * 160;
  for (int job = 0; job < 6; job++) {
    double *plain = doubles(length), *trapped = doubles(length);
    solve(jobs[job / 2][0], jobs[job / 2][1], 1, plain, NULL);
    feclearexcept(FE_ALL_EXCEPT), fesetround(FE_UPWARD), flush_to_zero();
    /* Most ARM processors have no traps. */
    traps = feenableexcept(TRAPS) == -1 ? 0 : TRAPS;
    solve(jobs[job / 2][0], jobs[job / 2][1], 1 + job % 2, trapped, trapped);
    check_state();
    fesetenv(FE_DFL_ENV);
    CHECK(callbacks > 0 && memcmp(plain, trapped, length * sizeof *plain) == 0);
    free(plain), free(trapped);
  }
  return 0;
}
