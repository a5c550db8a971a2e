/* A batch of chains against closed forms, with a failure among them, and its refusals. */
#include "check.h"

/* Three switches. The second never moves. */
static const double STACK[] = {0, 1, 3, 0, 0, 0, 0, 0, 0, 2, 2, 0};

static int32_t cancel(const slowmode_progress *progress, void *data) {
  (void)progress, (void)data;
  return 1;
}

int main(void) {
  const int64_t offsets[] = {1, 2, 3}, indices[] = {2, 1}, falling[] = {1, 3, 2};
  const double values[] = {1, 3, 2, 2};
  double pi[6], re[3], im[3], vectors[6];
  int32_t statuses[3];
  slowmode_options *options;

  FAILS(slowmode_solve_batch(2, NULL, NULL, STACK, 0, SLOWMODE_OUTGOING, SLOWMODE_RATES, 1, NULL, pi, re, im, vectors, NULL, statuses, 3),
        REDUCIBLE, "1 of 3 chains failed; the first is chain 1");
  CHECK(statuses[0] == SLOWMODE_OK && statuses[1] == SLOWMODE_REDUCIBLE && statuses[2] == SLOWMODE_OK);
  ARE(pi, 0.75, 0.25);
  ARE(pi + 4, 0.5, 0.5);
  ARE(vectors + 4, 0.5, -0.5);
  NEAR(re[0], 4, 1e-12);
  CHECK(isnan(pi[2]) && isnan(re[1]) && isnan(vectors[3]) && im[2] == 0);

  OK(slowmode_solve_batch(2, offsets, indices, values, 1, SLOWMODE_INCOMING, SLOWMODE_RATES, 0, NULL, pi, NULL, NULL, NULL, NULL, NULL, 2));
  ARE(pi, 0.25, 0.75, 0.5, 0.5);
  OK(slowmode_solve_batch(2, NULL, NULL, NULL, 0, 0, SLOWMODE_RATES, 1, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 0));

#define REFUSED(n, offsets, indices, values, k, count, words)                                                               \
  FAILS(slowmode_solve_batch(n, offsets, indices, values, 1, 0, SLOWMODE_RATES, k, NULL, pi, re, im, NULL, NULL, statuses, count), \
        INVALID_ARGUMENT, words)
  REFUSED(2, offsets, indices, values, 2, 2, "k is 2");
  REFUSED(0, NULL, NULL, STACK, 0, 2, "at least one state");
  REFUSED(2, falling, indices, values, 0, 2, "must not fall");
  REFUSED(2, NULL, indices, values, 0, 2, "offsets is NULL");
  REFUSED(2, offsets, NULL, values, 0, 2, "indices is NULL");
  REFUSED(2, NULL, NULL, NULL, 0, 2, "values is NULL");
  REFUSED(2, NULL, NULL, STACK, 0, -1, "-1");
  ARE(pi, 0.25, 0.75, 0.5, 0.5);

  OK(slowmode_options_new(&options));
  OK(slowmode_options_set_progress(options, cancel, NULL));
  FAILS(slowmode_solve_batch(2, NULL, NULL, STACK, 0, 0, SLOWMODE_RATES, 0, options, pi, NULL, NULL, NULL, NULL, statuses, 3), CANCELLED,
        "cancelled");
  CHECK(statuses[2] == SLOWMODE_CANCELLED && isnan(pi[0]));
  slowmode_options_free(options);
  return 0;
}
