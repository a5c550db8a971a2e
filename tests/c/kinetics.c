/* Passage times, committors, absorption, metastable sets and updates, against closed forms. */
#include "check.h"

static slowmode_chain *rates(int n, int count, const int32_t *from, const int32_t *to, const double *values) {
  slowmode_chain *chain;
  OK(slowmode_chain_from_triplets_i32(n, count, from, to, values, 1, SLOWMODE_RATES, &chain));
  return chain;
}

static void passage(void) {
  slowmode_hierarchy *walk = grid_hierarchy((grid){3, 1, 1, 1, 0}, "auto", 1);
  int8_t left[] = {1, 0, 0}, right[] = {0, 0, -7}, none[] = {0, 0, 0};
  double out[3], flux[4], net[4], total, rate;
  OK(slowmode_passage_times(walk, right, out, 3));
  NEAR(out[0], 3, 1e-14);
  OK(slowmode_committor(walk, left, right, 0, out, 3));
  CHECK(out[0] == 0 && out[2] == 1);
  NEAR(out[1], 0.5, 1e-14);
  OK(slowmode_committor(walk, left, right, 1, out, 3));
  CHECK(out[0] == 1 && out[2] == 0);
  OK(slowmode_reactive_flux(walk, left, right, 3, flux, net, 4, &total, &rate));
  CHECK(flux[1] == 0 && flux[3] == 0 && net[0] == flux[0]);
  NEAR(flux[2], 1.0 / 6, 1e-14);
  NEAR(total, 1.0 / 6, 1e-14);
  OK(slowmode_reactive_flux(walk, left, right, 3, NULL, NULL, 0, NULL, &rate));
  NEAR(rate, 1.0 / 3, 1e-14);

  FAILS(slowmode_passage_times(NULL, right, out, 3), INVALID_ARGUMENT, "hierarchy");
  FAILS(slowmode_passage_times(walk, NULL, out, 3), INVALID_ARGUMENT, "is_target");
  FAILS(slowmode_passage_times(walk, right, NULL, 3), INVALID_ARGUMENT, "times");
  FAILS(slowmode_passage_times(walk, right, out, 2), INVALID_ARGUMENT, "length 2");
  FAILS(slowmode_passage_times(walk, none, out, 3), INVALID_ARGUMENT, "empty");
  FAILS(slowmode_committor(walk, left, left, 0, out, 3), INVALID_ARGUMENT, "overlap");
  FAILS(slowmode_committor(walk, left, right, 2, out, 3), INVALID_ARGUMENT, "0 or 1");
  FAILS(slowmode_reactive_flux(walk, left, right, 3, flux, NULL, 3, NULL, NULL), INVALID_ARGUMENT, "room for 4");
  slowmode_hierarchy_free(walk);

  /* An answer that falls short is still written. */
  walk = grid_hierarchy((grid){3, 1, 1e-200, 1, 0}, "auto", 1);
  FAILS(slowmode_passage_times(walk, right, out, 3), NOT_CONVERGED, "beyond the range");
  CHECK(isinf(out[0]) && out[2] == 0);
  slowmode_hierarchy_free(walk);
}

static void absorption(void) {
  slowmode_chain *chain = rates(3, 2, (int32_t[]){2, 2}, (int32_t[]){1, 3}, (double[]){1, 3});
  slowmode_absorption *ends;
  int64_t count, labels[3];
  double out[3], start[] = {0, 2, 0};
  OK(slowmode_absorption_new(chain, NULL, &ends));
  slowmode_chain_free(chain);
  OK(slowmode_absorption_count(ends, &count));
  OK(slowmode_absorption_labels(ends, labels, 3));
  CHECK(count == 2 && labels[0] == 0 && labels[1] == -1 && labels[2] == 1);
  OK(slowmode_absorption_probabilities(ends, 1, out, 3));
  NEAR(out[1], 0.75, 1e-14);
  OK(slowmode_absorption_times(ends, out, 3));
  NEAR(out[1], 0.25, 1e-14);
  OK(slowmode_absorption_limit(ends, start, start, 3));
  NEAR(start[2], 0.75, 1e-14);
  FAILS(slowmode_absorption_probabilities(ends, -1, out, 3), INVALID_ARGUMENT, "negative");
  FAILS(slowmode_absorption_limit(ends, start, out, 2), INVALID_ARGUMENT, "2 entries");
  slowmode_absorption_free(ends);
  FAILS(slowmode_absorption_new(NULL, NULL, &ends), INVALID_ARGUMENT, "chain");
  CHECK(!ends);
}

static void sets_and_update(void) {
  int32_t from[] = {1, 2, 2, 3, 3, 4}, to[] = {2, 1, 3, 2, 4, 3};
  slowmode_chain *first = rates(4, 6, from, to, (double[]){1, 1, 1e-9, 1e-9, 1, 1});
  slowmode_chain *second = rates(4, 6, from, to, (double[]){1, 1, 2e-9, 6e-9, 1, 1});
  slowmode_chain *other = rates(4, 5, from, to, (double[]){1, 1, 1, 1, 1});
  slowmode_chain *shorter = rates(3, 4, from, to, (double[]){1, 1, 1, 1});
  slowmode_hierarchy *before, *after;
  slowmode_modes *modes;
  slowmode_sets *sets;
  int64_t count, labels[4];
  double pi[4], memberships[8], matrix[4], weights[2], crispness;
  OK(slowmode_setup(first, NULL, &before));
  OK(slowmode_solve(before, 1, NULL, &modes));
  FAILS(slowmode_update(before, NULL, shorter, NULL, &after), INVALID_ARGUMENT, "same states");
  CHECK(!after);
  OK(slowmode_update(before, modes, other, NULL, &after));
  OK(slowmode_stationary(after, pi, 4));
  ARE(pi, 0, 0, 0, 1);
  slowmode_hierarchy_free(after), slowmode_chain_free(shorter);
  OK(slowmode_update(before, modes, second, NULL, &after));
  slowmode_chain_free(first), slowmode_chain_free(second), slowmode_chain_free(other);
  slowmode_hierarchy_free(before), slowmode_modes_free(modes);
  NEAR(slowest_rate(after), 4e-9, 1e-7);

  OK(slowmode_suggest_sets(after, 3, NULL, &count));
  CHECK(count == 2);
  FAILS(slowmode_metastable_sets(after, 5, NULL, &sets), INVALID_ARGUMENT, "4 states");
  CHECK(!sets);
  OK(slowmode_metastable_sets(after, 2, NULL, &sets));
  slowmode_hierarchy_free(after);
  OK(slowmode_sets_count(sets, &count));
  OK(slowmode_sets_labels(sets, labels, 4));
  CHECK(count == 2 && labels[0] == 0 && labels[1] == 0 && labels[2] == 1 && labels[3] == 1);
  OK(slowmode_sets_memberships(sets, memberships, 8));
  for (int at = 0; at < 8; at++) CHECK(fabs(memberships[at] - (labels[at % 4] == at / 4)) < 1e-7);
  OK(slowmode_sets_crispness(sets, &crispness));
  NEAR(crispness, 1, 1e-7);
  OK(slowmode_sets_coarse_chain(sets, matrix, 4, weights, 2));
  NEAR(matrix[1], 1e-9, 1e-6);
  NEAR(matrix[3], -3e-9, 1e-6);
  NEAR(weights[0], 0.75, 1e-6);
  FAILS(slowmode_sets_memberships(sets, memberships, 7), INVALID_ARGUMENT, "room for 8");
  slowmode_sets_free(sets);
}

static int32_t cancel(const slowmode_progress *progress, void *data) {
  (void)progress, (void)data;
  return 1;
}

/* State 2 falls to state 1 at rate 1, and to state 3 at rate 3. */
static void reach_and_restart(void) {
  slowmode_chain *fall = rates(3, 2, (int32_t[]){2, 2}, (int32_t[]){1, 3}, (double[]){1, 3}), *fresh;
  slowmode_options *options = options_for("auto", 1);
  slowmode_hierarchy *hierarchy;
  slowmode_absorption *ends;
  int8_t outer[] = {1, 0, 1}, first[] = {1, 0, 0}, last[] = {0, 0, 1}, flags[3];
  double out[6], reward[] = {5, 8, 5}, value;
  OK(slowmode_reach_probabilities(fall, NULL, (int32_t[]){0, -1, 1}, 2, out, 6));
  CHECK(out[0] == 1 && out[1] == 0.25 && out[2] == 0 && out[4] == 0.75);
  FAILS(slowmode_reach_probabilities(fall, NULL, (int32_t[]){0, -1, 1}, 2, out, 5), INVALID_ARGUMENT, "room for 6");
  FAILS(slowmode_reach_probabilities(fall, NULL, (int32_t[]){0, -2, 1}, 2, out, 6), INVALID_ARGUMENT, "state 2 is in set -2");
  FAILS(slowmode_reach_probabilities(fall, NULL, NULL, 2, out, 6), INVALID_ARGUMENT, "set_of is NULL");
  OK(slowmode_reach_rewards(fall, NULL, first, NULL, out, 3));
  CHECK(out[0] == 0 && isinf(out[1]) && isinf(out[2]));
  OK(slowmode_reach_rewards(fall, NULL, outer, reward, reward, 3));
  CHECK(reward[0] == 0 && reward[1] == 2);
  OK(slowmode_absorption_new(fall, NULL, &ends));
  OK(slowmode_absorption_quasi_stationary(ends, NULL, 0, &value));
  OK(slowmode_chain_dangling(fall, flags, 3));
  CHECK(value == 4 && !flags[0]);

  FAILS(slowmode_chain_with_restart(fall, 0, NULL, 0, &fresh), INVALID_ARGUMENT, "positive");
  OK(slowmode_chain_with_restart(fall, 4, (double[]){0, 1, 0}, 3, &fresh));
  OK(slowmode_setup(fresh, NULL, &hierarchy));
  OK(slowmode_stationary_mean(hierarchy, reward, 3, &value));
  NEAR(value, 1, 1e-14);
  OK(slowmode_stationary_probability(hierarchy, first, 3, &value));
  NEAR(value, 0.125, 1e-14);
  OK(slowmode_committor_with(hierarchy, NULL, first, last, 0, out, 3));
  NEAR(out[1], 0.75, 1e-14);
  OK(slowmode_options_set_progress(options, cancel, NULL));
  FAILS(slowmode_passage_times_with(hierarchy, options, first, out, 3), CANCELLED, "cancelled");
  FAILS(slowmode_reactive_flux_with(hierarchy, options, first, last, 3, NULL, NULL, 0, NULL, NULL), CANCELLED, "cancelled");
  slowmode_chain_free(fall), slowmode_chain_free(fresh), slowmode_options_free(options);
  slowmode_hierarchy_free(hierarchy), slowmode_absorption_free(ends);
}

/* Two states that swap at rates 2 and 6. */
static void linear_systems(void) {
  slowmode_chain *swap = rates(2, 2, (int32_t[]){1, 2}, (int32_t[]){2, 1}, (double[]){2, 6});
  slowmode_hierarchy *hierarchy;
  const double gain[] = {-8, 24};
  double out[] = {-8, 24}, variance;
  OK(slowmode_discounted(swap, NULL, SLOWMODE_DENSITY, 8, out, out, 2));
  NEAR(out[0], 0.25, 1e-12);
  FAILS(slowmode_discounted(swap, NULL, SLOWMODE_DENSITY, NAN, gain, out, 2), INVALID_ARGUMENT, "the discount is NaN");
  FAILS(slowmode_discounted(swap, NULL, 7, 8, gain, out, 2), INVALID_ARGUMENT, "form");
  FAILS(slowmode_discounted(swap, NULL, SLOWMODE_DENSITY, 8, gain, NULL, 2), INVALID_ARGUMENT, "out is NULL");
  OK(slowmode_setup(swap, NULL, &hierarchy));
  OK(slowmode_poisson(hierarchy, NULL, SLOWMODE_OBSERVABLE, gain, out, 2));
  NEAR(out[1], 3, 1e-12);
  FAILS(slowmode_poisson(hierarchy, NULL, SLOWMODE_OBSERVABLE, NULL, out, 2), INVALID_ARGUMENT, "b is NULL");
  FAILS(slowmode_poisson(hierarchy, NULL, SLOWMODE_OBSERVABLE, (double[]){0, NAN}, out, 2), INVALID_ARGUMENT, "NaN at state 2");
  OK(slowmode_asymptotic_variance(hierarchy, NULL, gain, 2, &variance));
  NEAR(variance, 48, 1e-12);
  slowmode_chain_free(swap), slowmode_hierarchy_free(hierarchy);
}

int main(void) {
  linear_systems();
  reach_and_restart();
  passage();
  absorption();
  sets_and_update();
  return 0;
}
