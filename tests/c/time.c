/* The calls in time, against the closed forms of chains with two or three states. */
#include "check.h"

#define CLOSE(value, truth) CHECK(fabs((value) - (truth)) <= 1e-8 * fabs((double)(truth)) + 1e-12)

static const double FIRST[] = {1, 0}, BOTH[] = {1, 0, 0, 1};
static const int8_t IN_SECOND[] = {0, 1};

static slowmode_chain *dense(int64_t n, const double *rows, int32_t kind) {
  slowmode_chain *chain;
  OK(slowmode_chain_from_dense(n, rows, n, 0, SLOWMODE_OUTGOING, kind, &chain));
  return chain;
}

/* Two states with pi = (3/4, 1/4). In continuous time the relaxation rate is 8, and in discrete time it is 0.4. */
static slowmode_chain *two_states(int32_t kind) {
  const double rates[] = {0, 2, 6, 0}, probabilities[] = {0.9, 0.1, 0.3, 0.7};
  return dense(2, kind == SLOWMODE_RATES ? rates : probabilities, kind);
}

static void closed_forms(int32_t kind) {
  const int is_discrete = kind != SLOWMODE_RATES;
  const double times[] = {0, is_discrete ? 3 : 0.25, is_discrete ? 40 : 2}, gain[] = {-1, 3};
  double density[6], observable[6], spent[6], means[6], gathered[3], within[6], law[3][3], pairs[6], test[12], distances[3];
  slowmode_chain *chain = two_states(kind);
  slowmode_hierarchy *hierarchy;
  OK(slowmode_setup(chain, NULL, &hierarchy));
  OK(slowmode_propagate(chain, NULL, SLOWMODE_DENSITY, FIRST, times, 3, density, 2));
  OK(slowmode_propagate(chain, NULL, SLOWMODE_OBSERVABLE, FIRST, times, 3, observable, 2));
  OK(slowmode_accumulate(chain, NULL, SLOWMODE_DENSITY, FIRST, times, 3, spent, 2));
  OK(slowmode_expectations(chain, NULL, FIRST, BOTH, 2, times, 3, 0, means, 2));
  OK(slowmode_expectations(chain, NULL, FIRST, gain, 1, times, 3, 1, gathered, 2));
  OK(slowmode_reach_within(chain, NULL, IN_SECOND, NULL, 0, times, 3, within, 2));
  OK(slowmode_first_passage_law(chain, NULL, FIRST, IN_SECOND, times, 3, law[0], law[1], law[2], 2));
  OK(slowmode_correlations(hierarchy, NULL, gain, 1, BOTH, 2, times, 3, pairs, 2));
  OK(slowmode_chapman_kolmogorov(hierarchy, NULL, NULL, BOTH, 2, times, 3, test, 2));
  OK(slowmode_distances_from_stationary(hierarchy, NULL, FIRST, times, 3, distances, 2));
  for (int k = 0; k < 3; k++) {
    const double t = times[k], decay = is_discrete ? pow(0.6, t) : exp(-8 * t), total = (1 - decay) / (is_discrete ? 0.4 : 8);
    const double survival = is_discrete ? pow(0.9, t) : exp(-2 * t);
    CLOSE(density[2 * k], (3 + decay) / 4);
    CLOSE(density[2 * k + 1], (1 - decay) / 4);
    CLOSE(observable[2 * k + 1], 3 * (1 - decay) / 4);
    CLOSE(spent[2 * k + 1], (t - total) / 4);
    CLOSE(means[2 * k + 1], (1 - decay) / 4);
    CHECK(fabs(gathered[k] + total) <= 3e-8 * t);
    CLOSE(within[2 * k], 1 - survival);
    CLOSE(within[2 * k + 1], 1);
    NEAR(law[0][k], 1 - survival, 1e-8);
    NEAR(law[1][k], survival, 1e-8);
    NEAR(law[2][k], is_discrete ? (t > 0) * survival / 9 : 2 * survival, 1e-8);
    CHECK(fabs(pairs[2 * k] + 0.75 * decay) < 2e-8 && fabs(pairs[2 * k + 1] - 0.75 * decay) < 2e-8);
    CLOSE(test[4 * k + 1], (1 - decay) / 4);
    CLOSE(test[4 * k + 2], 3 * (1 - decay) / 4);
    CHECK(fabs(distances[k] - decay / 4) < 1e-8);
  }
  double time, in_place[] = {1, 0};
  OK(slowmode_mixing_time(hierarchy, NULL, FIRST, 2, 0.05, &time));
  NEAR(time, is_discrete ? 4 : log(5) / 8, 1e-6);
  OK(slowmode_propagate(chain, NULL, SLOWMODE_DENSITY, in_place, times + 1, 1, in_place, 2));
  CLOSE(in_place[1], density[3]);
  OK(slowmode_first_passage_law(chain, NULL, FIRST, IN_SECOND, times + 1, 1, NULL, &time, NULL, 2));
  CLOSE(time, law[1][1]);
  OK(slowmode_propagate(chain, NULL, SLOWMODE_DENSITY, FIRST, NULL, 0, NULL, 2));

  const double one_step = 1;
  slowmode_chain *other = two_states(SLOWMODE_PROBABILITIES);
  OK(slowmode_chapman_kolmogorov(hierarchy, NULL, other, BOTH, 2, &one_step, 1, test, 2));
  CLOSE(test[2], 0.3);
  slowmode_chain_free(other), slowmode_hierarchy_free(hierarchy), slowmode_chain_free(chain);
}

/* State 0 leads to the target 1 at rate 1, and to state 2 at rate 3. From there the target could be reached too. */
static void an_interval_with_a_set_to_avoid(void) {
  const double rates[] = {0, 1, 3, 0, 0, 5, 0, 7, 0}, earliest = 0.25, time = 0.5;
  const int8_t target[] = {0, 1, 0}, avoided[] = {0, 0, 1};
  double out[3];
  slowmode_chain *chain = dense(3, rates, SLOWMODE_RATES);
  OK(slowmode_reach_within(chain, NULL, target, avoided, earliest, &time, 1, out, 3));
  const double waiting = exp(-4 * earliest), arrived = waiting - exp(-5 * earliest);
  CLOSE(out[0], arrived + waiting * (1 - exp(-4 * (time - earliest))) / 4);
  CLOSE(out[1], exp(-5 * earliest));
  CHECK(out[2] == 0);
  FAILS(slowmode_reach_within(chain, NULL, target, avoided, 1, &time, 1, out, 3), INVALID_ARGUMENT, "before the earliest");
  FAILS(slowmode_reach_within(chain, NULL, target, avoided, NAN, &time, 1, out, 3), INVALID_ARGUMENT, "earliest time is NaN");
  slowmode_chain_free(chain);
}

/* The arguments that the calls have in common. */
typedef struct {
  const slowmode_chain *chain;
  const slowmode_hierarchy *hierarchy;
  const slowmode_options *options;
  const double *vector;
  const int8_t *set;
  const double *times;
  int64_t count;
  double *out;
  int64_t length;
} question;

enum { PROPAGATE, ACCUMULATE, EXPECTATIONS, WITHIN, LAW, CORRELATIONS, TEST, DISTANCES, MIXING, CALLS };

static int32_t ask(int call, question q) {
  switch (call) {
    case PROPAGATE: return slowmode_propagate(q.chain, q.options, SLOWMODE_DENSITY, q.vector, q.times, q.count, q.out, q.length);
    case ACCUMULATE: return slowmode_accumulate(q.chain, q.options, SLOWMODE_DENSITY, q.vector, q.times, q.count, q.out, q.length);
    case EXPECTATIONS: return slowmode_expectations(q.chain, q.options, q.vector, q.vector, 1, q.times, q.count, 0, q.out, q.length);
    case WITHIN: return slowmode_reach_within(q.chain, q.options, q.set, NULL, 0, q.times, q.count, q.out, q.length);
    case LAW: return slowmode_first_passage_law(q.chain, q.options, q.vector, q.set, q.times, q.count, q.out, NULL, NULL, q.length);
    case CORRELATIONS: return slowmode_correlations(q.hierarchy, q.options, q.vector, 1, q.vector, 1, q.times, q.count, q.out, q.length);
    case TEST: return slowmode_chapman_kolmogorov(q.hierarchy, q.options, NULL, q.vector, 1, q.times, q.count, q.out, q.length);
    case DISTANCES: return slowmode_distances_from_stationary(q.hierarchy, q.options, q.vector, q.times, q.count, q.out, q.length);
    default: return slowmode_mixing_time(q.hierarchy, q.options, q.vector, q.length, 0.01, q.out);
  }
}

/* The call refuses the question `good` after this change. */
#define REFUSES(change, words)                    \
  do {                                            \
    question q = good;                            \
    change;                                       \
    FAILS(ask(call, q), INVALID_ARGUMENT, words); \
  } while (0)

static void refusals(void) {
  const double times[] = {1, 2}, falling[] = {2, 1}, negative[] = {-1, 2}, undefined[] = {1, NAN}, endless[] = {1, INFINITY};
  const double fraction[] = {1, 2.5}, zero[] = {0, 0};
  const int8_t empty[] = {0, 0};
  double out[4];
  slowmode_chain *chain = two_states(SLOWMODE_PROBABILITIES);
  slowmode_hierarchy *hierarchy;
  OK(slowmode_setup(chain, NULL, &hierarchy));
  const question good = {chain, hierarchy, NULL, FIRST, IN_SECOND, times, 2, out, 2};
  for (int call = 0; call < CALLS; call++) {
    OK(ask(call, good));
    REFUSES((q.chain = NULL, q.hierarchy = NULL), "is NULL");
    REFUSES((q.vector = NULL, q.set = NULL), "is NULL");
    REFUSES(q.length = 1, "has 2 states");
    REFUSES(q.length = -1, "the length is -1");
    if (call != LAW) REFUSES(q.out = NULL, "is NULL");
    if (call != WITHIN) REFUSES(q.vector = undefined, "NaN at state 1");
    if (call == WITHIN || call == LAW) REFUSES(q.set = empty, "the target is empty");
    if (call == LAW || call >= TEST) REFUSES(q.vector = zero, "zero everywhere");
    if (call == MIXING) continue;
    REFUSES(q.times = NULL, "times is NULL");
    REFUSES(q.count = -1, "the number of times is -1");
    REFUSES(q.times = falling, "the times fall from 2.0 to 1.0");
    REFUSES(q.times = negative, "time number 0 is -1.0");
    REFUSES(q.times = undefined, "time number 1 is NaN");
    REFUSES(q.times = endless, "time number 1 is inf");
    REFUSES(q.times = fraction, "whole number of steps");
  }
  FAILS(slowmode_propagate(chain, NULL, 2, FIRST, times, 2, out, 2), INVALID_ARGUMENT, "form");
  FAILS(slowmode_expectations(chain, NULL, FIRST, BOTH, 0, times, 2, 0, out, 2), INVALID_ARGUMENT, "observables");
  FAILS(slowmode_mixing_time(hierarchy, NULL, FIRST, 2, 1, out), INVALID_ARGUMENT, "the threshold is 1");
  slowmode_hierarchy_free(hierarchy), slowmode_chain_free(chain);
}

typedef struct {
  int cancels;
  double time;
  int64_t answered;
} watch;

static int32_t on_progress(const slowmode_progress *progress, void *user_data) {
  watch *w = user_data;
  if (progress->stage != SLOWMODE_STAGE_TIME) {
    CHECK(progress->time == 0);
    return 0;
  }
  w->time = progress->time, w->answered = progress->iteration;
  return w->cancels;
}

static void progress_and_shortfalls(void) {
  const double times[] = {0.5, 2}, too_late[] = {0.5, 1e15};
  double out[4];
  slowmode_chain *chain = two_states(SLOWMODE_RATES);
  slowmode_options *options = options_for("uniformisation", 1);
  slowmode_hierarchy *hierarchy;
  watch w;
  OK(slowmode_setup(chain, NULL, &hierarchy));
  OK(slowmode_options_set_progress(options, on_progress, &w));
  question q = {chain, hierarchy, options, FIRST, IN_SECOND, times, 2, out, 2};
  for (int call = 0; call < CALLS; call++) {
    q.times = times, w = (watch){1, 0, 0};
    FAILS(ask(call, q), CANCELLED, "cancelled");
    w = (watch){0, 0, 0};
    OK(ask(call, q));
    CHECK(call == MIXING ? w.time > 0 : w.time == 2 && w.answered == 2);
  }

  /* Uniformisation cannot take that many steps, but the earlier time keeps its answer. */
  const int settling[] = {PROPAGATE, ACCUMULATE, EXPECTATIONS, CORRELATIONS, TEST, DISTANCES};
  for (int at = 0; at < 6; at++) {
    const int call = settling[at], width = call <= ACCUMULATE ? 2 : 1;
    q.times = times;
    OK(ask(call, q));
    const double early = out[0];
    q.times = too_late;
    FAILS(ask(call, q), NOT_CONVERGED, "up to 0.5");
    CLOSE(out[0], early);
    CHECK(isnan(out[width]) && isnan(out[2 * width - 1]));
  }
  slowmode_hierarchy_free(hierarchy), slowmode_options_free(options), slowmode_chain_free(chain);
}

int main(void) {
  closed_forms(SLOWMODE_RATES);
  closed_forms(SLOWMODE_PROBABILITIES);
  an_interval_with_a_set_to_avoid();
  refusals();
  progress_and_shortfalls();
  return 0;
}
