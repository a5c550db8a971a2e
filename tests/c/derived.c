/* Moments, pathways, coarse and censored chains, terminal sets and Kemeny's constant, against closed forms, and their
 * refusals. States count from 1. */
#include "check.h"

#define REFUSED(call, words) FAILS(call, INVALID_ARGUMENT, words)

/* A walk on four states in a row, at rate 1 along each edge. */
static const double WALK[] = {0, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0};
/* From state 1 to state 4 by way of state 2 at rate 3, or by way of state 3 at rate 1. Its pi is (5, 3, 1, 20) / 29. */
static const double FORK[] = {0, 3, 1, 0, 0, 0, 0, 5, 0, 0, 0, 5, 1, 0, 0, 0};
/* The middle state falls to the left at rate 1, and to the right at rate 3. */
static const double FALL[] = {0, 0, 0, 1, 0, 3, 0, 0, 0};

static const int8_t FIRST[] = {1, 0, 0, 0}, LAST[] = {0, 0, 0, 1}, NONE[] = {0, 0, 0, 0};
static const int32_t HALVES[] = {0, 0, 1, 1};

static void moments(void) {
  slowmode_chain *fall = from_rates(3, FALL), *walk = from_rates(4, WALK);
  double means[9], variances[4], probabilities[4];
  OK(slowmode_passage_moments(fall, NULL, NULL, NULL, 3, means, NULL, NULL, 3));
  ARE(means, 0, 1 / 4., 0, 0, 2 / 16., 0, 0, 6 / 64., 0);

  /* Given the end, the time from state 3 is the sum of a geometric number of exponential times. */
  OK(slowmode_passage_moments(walk, NULL, LAST, FIRST, 1, means, variances, probabilities, 4));
  ARE(probabilities, 0, 1 / 3., 2 / 3., 1);
  ARE(means + 1, 4 / 3., 5 / 6., 0);
  ARE(variances + 1, 10 / 9., 31 / 36., 0);
  CHECK(isnan(means[0]) && isnan(variances[0]));

  REFUSED(slowmode_passage_moments(walk, NULL, LAST, NULL, 1, NULL, NULL, NULL, 4), "moments is NULL");
  REFUSED(slowmode_passage_moments(walk, NULL, LAST, NULL, 1, means, NULL, NULL, 3), "4");
  REFUSED(slowmode_passage_moments(walk, NULL, LAST, NULL, 0, means, NULL, NULL, 4), "order is 0");
  REFUSED(slowmode_passage_moments(walk, NULL, LAST, NULL, -1, means, NULL, NULL, 4), "-1");
  REFUSED(slowmode_passage_moments(walk, NULL, LAST, LAST, 1, means, NULL, NULL, 4), "state 4 is in both");
  REFUSED(slowmode_passage_moments(walk, NULL, NONE, NULL, 1, means, NULL, NULL, 4), "empty");
  slowmode_chain_free(fall), slowmode_chain_free(walk);
}

static int64_t count_pathways(const slowmode_hierarchy *hierarchy, double share, int64_t most) {
  slowmode_pathways *pathways;
  int64_t count;
  OK(slowmode_dominant_pathways(hierarchy, NULL, FIRST, LAST, 4, share, most, &pathways));
  OK(slowmode_pathways_count(pathways, &count, NULL));
  slowmode_pathways_free(pathways);
  return count;
}

static void pathways(void) {
  slowmode_chain *restarted, *chain = from_rates(4, FORK);
  OK(slowmode_chain_with_restart(chain, 1, NULL, 4, &restarted));
  slowmode_hierarchy *fork = set_up_and_free(chain), *fresh = set_up_and_free(restarted);
  slowmode_pathways *found, *none;
  int64_t count, length, lengths[2], states[6];
  double fluxes[2], shares[2];
  CHECK(count_pathways(fork, 0.5, 9) == 1 && count_pathways(fork, 0.8, 9) == 2 && count_pathways(fork, 1, 1) == 1);
  OK(slowmode_dominant_pathways(fork, NULL, FIRST, LAST, 4, 1, INT64_MAX, &found));
  none = found;
  REFUSED(slowmode_dominant_pathways(fork, NULL, FIRST, LAST, 4, 1.5, 9, &none), "share");
  CHECK(none == NULL);
  REFUSED(slowmode_dominant_pathways(fork, NULL, FIRST, LAST, 4, NAN, 9, &none), "NaN");
  REFUSED(slowmode_dominant_pathways(fork, NULL, FIRST, LAST, 4, 1, 0, &none), "at least 1");
  REFUSED(slowmode_dominant_pathways(fork, NULL, LAST, LAST, 4, 1, 9, &none), "state 4 is in both");
  REFUSED(slowmode_dominant_pathways(fork, NULL, FIRST, NULL, 4, 1, 9, &none), "in_b is NULL");
  REFUSED(slowmode_dominant_pathways(fork, NULL, FIRST, LAST, 3, 1, 9, &none), "4");
  REFUSED(slowmode_dominant_pathways(fork, NULL, FIRST, LAST, 4, 1, 9, NULL), "out is NULL");
  FAILS(slowmode_dominant_pathways(fresh, NULL, FIRST, LAST, 4, 1, 9, &none), UNSUPPORTED, "restart");

  /* The pathways outlive their hierarchy. */
  slowmode_hierarchy_free(fork), slowmode_hierarchy_free(fresh);
  OK(slowmode_pathways_count(found, &count, &length));
  CHECK(count == 2 && length == 6);
  OK(slowmode_pathways_describe(found, lengths, fluxes, shares, 2, NULL, 0));
  OK(slowmode_pathways_describe(found, NULL, NULL, NULL, 0, states, 6));
  ARE(lengths, 3, 3);
  ARE(states, 1, 2, 4, 1, 3, 4);
  ARE(fluxes, 15 / 29., 5 / 29.);
  ARE(shares, 0.75, 0.25);
  REFUSED(slowmode_pathways_describe(found, NULL, fluxes, NULL, 1, NULL, 0), "room for 2");
  REFUSED(slowmode_pathways_describe(found, NULL, NULL, NULL, 0, states, 5), "room for 6");
  slowmode_pathways_free(found);
}

static void flux_between_sets(void) {
  slowmode_hierarchy *walk = set_up_and_free(from_rates(4, WALK));
  double gross[4], net[4];
  OK(slowmode_flux_between_sets(walk, NULL, FIRST, LAST, HALVES, 4, 2, gross, net, 4));
  ARE(gross, 0, 1 / 9., 1 / 36., 0);
  ARE(net, 0, 1 / 12., 0, 0);
  OK(slowmode_flux_between_sets(walk, NULL, FIRST, LAST, (int32_t[]){1, 0, -1, -1}, 4, 2, NULL, net, 4));
  ARE(net, 0, 0, 1 / 12., 0);
  REFUSED(slowmode_flux_between_sets(walk, NULL, FIRST, LAST, HALVES, 4, 2, gross, NULL, 3), "room for 4");
  REFUSED(slowmode_flux_between_sets(walk, NULL, FIRST, LAST, HALVES, 4, 1, gross, net, 4), "state 3");
  REFUSED(slowmode_flux_between_sets(walk, NULL, FIRST, LAST, NULL, 4, 2, gross, net, 4), "set_of is NULL");
  REFUSED(slowmode_flux_between_sets(walk, NULL, NONE, LAST, HALVES, 4, 2, gross, net, 4), "empty");
  slowmode_hierarchy_free(walk);
}

static void coarse_chains(void) {
  slowmode_hierarchy *walk = set_up_and_free(from_rates(4, WALK)), *fork = set_up_and_free(from_rates(4, FORK));
  const int32_t local = SLOWMODE_LOCAL_EQUILIBRIUM;
  double matrix[4], weights[2];
  OK(slowmode_coarse_chain(fork, NULL, HALVES, 4, 2, local, matrix, 4, weights, 2));
  ARE(matrix, -20 / 8., 20 / 8., 20 / 21., -20 / 21.);
  ARE(weights, 8 / 29., 21 / 29.);
  OK(slowmode_coarse_chain(walk, NULL, HALVES, 4, 2, SLOWMODE_HUMMER_SZABO, matrix, 4, NULL, 0));
  ARE(matrix, -1 / 3., 1 / 3., 1 / 3., -1 / 3.);
  REFUSED(slowmode_coarse_chain(walk, NULL, HALVES, 4, 2, 2, matrix, 4, NULL, 0), "coarsening is 2");
  REFUSED(slowmode_coarse_chain(walk, NULL, HALVES, 4, 2, local, NULL, 4, NULL, 0), "matrix is NULL");
  REFUSED(slowmode_coarse_chain(walk, NULL, HALVES, 4, 2, local, matrix, 3, NULL, 0), "room for 4");
  REFUSED(slowmode_coarse_chain(walk, NULL, HALVES, 4, 2, local, matrix, 4, weights, 1), "room for 2");
  REFUSED(slowmode_coarse_chain(walk, NULL, (int32_t[]){0, 0, -1, 1}, 4, 2, local, matrix, 4, NULL, 0), "state 3 is in no set");
  slowmode_hierarchy_free(walk), slowmode_hierarchy_free(fork);
}

static void censored_chains(void) {
  slowmode_chain *part, *walk = from_rates(4, WALK), *fall = from_rates(3, FALL);
  const int8_t kept[] = {1, 0, 1, 1};
  int64_t from[4], to[4];
  double rates[4], times[3];
  REFUSED(slowmode_chain_censor(walk, NULL, kept, 4, times, 2, &part), "room for 3");
  REFUSED(slowmode_chain_censor(walk, NULL, NONE, 4, NULL, 0, &part), "empty");
  REFUSED(slowmode_chain_censor(walk, NULL, NULL, 4, NULL, 0, &part), "is_kept is NULL");
  REFUSED(slowmode_chain_censor(walk, NULL, kept, 4, NULL, 0, NULL), "out is NULL");
  FAILS(slowmode_chain_censor(fall, NULL, (int8_t[]){1, 1, 0}, 3, NULL, 0, &part), REDUCIBLE, "state 3");
  CHECK(part == NULL);
  OK(slowmode_chain_censor(walk, NULL, FIRST, 4, times, 1, &part));
  CHECK(times[0] == INFINITY);
  slowmode_chain_free(part);

  OK(slowmode_chain_censor(walk, NULL, kept, 4, times, 3, &part));
  slowmode_chain_free(walk), slowmode_chain_free(fall);
  OK(slowmode_chain_jumps(part, from, to, rates, 4));
  ARE(from, 1, 2, 2, 3);
  ARE(to, 2, 1, 3, 2);
  ARE(rates, 0.5, 0.5, 1, 1);
  ARE(times, 3, 1, 1);
  slowmode_chain_free(part);
}

/* Two states are their own sets. The chain stays in them for a unit of time with the probabilities 0.99 and 0.37. */
static void terminal_and_initial_sets(void) {
  slowmode_hierarchy *hierarchy = set_up_and_free(from_rates(2, (double[]){0, 1, 0.01, 0}));
  slowmode_sets *sets;
  int32_t flags[2];
  int64_t initial[3];
  OK(slowmode_metastable_sets(hierarchy, 2, NULL, &sets));
  slowmode_hierarchy_free(hierarchy);
  OK(slowmode_sets_terminal(sets, 0.96, flags, 2));
  ARE(flags, 1, 0);
  OK(slowmode_sets_terminal(sets, 0.3, flags, 2));
  ARE(flags, 1, 1);
  OK(slowmode_sets_initial(sets, initial, 2));
  ARE(initial, 1, 0);
  OK(slowmode_sets_typical_states(sets, 1, flags, 2));
  ARE(flags, 1, 0);

  REFUSED(slowmode_sets_terminal(sets, 96, flags, 2), "stability");
  REFUSED(slowmode_sets_terminal(sets, 0.96, flags, 1), "room for 2");
  REFUSED(slowmode_sets_terminal(sets, 0.96, NULL, 2), "is_terminal is NULL");
  REFUSED(slowmode_sets_initial(sets, initial, 3), "initial sets is 3");
  REFUSED(slowmode_sets_initial(sets, NULL, 1), "initial is NULL");
  REFUSED(slowmode_sets_typical_states(sets, 0, flags, 2), "typical states is 0");
  REFUSED(slowmode_sets_typical_states(sets, 1, flags, 1), "room for 2");
  slowmode_sets_free(sets);
}

static void kemenys_constant(void) {
  slowmode_hierarchy *walk = set_up_and_free(from_rates(4, WALK));
  slowmode_hierarchy *decay = set_up_and_free(from_rates(2, (double[]){0, 1, 0, 0}));
  double constant;
  OK(slowmode_kemeny_constant(walk, NULL, &constant));
  NEAR(constant, 1 / (2 - sqrt(2)) + 1 / 2. + 1 / (2 + sqrt(2)), 1e-12);
  REFUSED(slowmode_kemeny_constant(walk, NULL, NULL), "constant is NULL");
  FAILS(slowmode_kemeny_constant(decay, NULL, &constant), REDUCIBLE, "Kemeny");
  slowmode_hierarchy_free(walk), slowmode_hierarchy_free(decay);
}

int main(void) {
  moments();
  pathways();
  flux_between_sets();
  coarse_chains();
  censored_chains();
  terminal_and_initial_sets();
  kemenys_constant();
  return 0;
}
