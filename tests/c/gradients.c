/* Gradients against closed forms, and their refusals. The states of the small chains count from 1. */
#include "check.h"

#define REFUSED(call, words) FAILS(call, INVALID_ARGUMENT, words)

/* Two states swap at the rates a = 2 and b = 6. The second has the probability a / (a + b). */
static const double SWAP[] = {0, 2, 6, 0};
/* The middle state falls to the left at the rate a = 1, and to the right at the rate b = 3. */
static const double FALL[] = {0, 0, 0, 1, 0, 3, 0, 0, 0};

static void of_pi(void) {
  slowmode_hierarchy *swap = set_up_and_free(from_rates(2, SWAP));
  const double second[] = {0, 64}, first[] = {64, 0};
  double out[3] = {7, 7, 7}, error = -1;
  REFUSED(slowmode_stationary_gradient(swap, NULL, NULL, 2, out, 2), "reward is NULL");
  REFUSED(slowmode_stationary_gradient(swap, NULL, second, 2, NULL, 2), "out is NULL");
  REFUSED(slowmode_stationary_gradient(swap, NULL, second, 1, out, 2), "reward");
  REFUSED(slowmode_stationary_gradient(swap, NULL, second, 2, out, 1), "room for 2");
  REFUSED(slowmode_stationary_gradient(swap, NULL, (double[]){0, NAN}, 2, out, 2), "state 2");
  REFUSED(slowmode_stationary_derivative(swap, NULL, NULL, 2, out, 2, NULL), "direction is NULL");
  REFUSED(slowmode_stationary_derivative(swap, NULL, first, 1, out, 2, NULL), "direction");
  REFUSED(slowmode_stationary_derivative(swap, NULL, first, 2, out, 1, NULL), "room for 2");
  REFUSED(slowmode_stationary_derivative(swap, NULL, (double[]){0, INFINITY}, 2, out, 2, NULL), "from state 2 to state 1");
  ARE(out, 7, 7, 7);

  OK(slowmode_stationary_gradient(swap, NULL, second, 2, out, 3));
  ARE(out, 6, -2, 7);
  OK(slowmode_stationary_gradient_with_error(swap, NULL, first, 2, out, 2, &error));
  ARE(out, -6, 2);
  CHECK(error >= 0 && error < 1e-10);
  error = -1;
  OK(slowmode_stationary_derivative(swap, NULL, first, 2, out, 3, &error));
  ARE(out, -6, 6, 7);
  CHECK(error >= 0 && error < 1e-10);

  slowmode_hierarchy *whole;
  slowmode_chain *fall = from_rates(3, FALL);
  slowmode_options *options = options_for("auto", 1);
  OK(slowmode_options_set_string(options, "reducible", "whole"));
  OK(slowmode_setup(fall, options, &whole));
  FAILS(slowmode_stationary_gradient(whole, NULL, FALL, 3, out, 2), REDUCIBLE, "closed classes");
  slowmode_hierarchy_free(swap), slowmode_hierarchy_free(whole), slowmode_chain_free(fall), slowmode_options_free(options);
}

/* In a queue, each step to the right multiplies pi by the ratio of its two rates. So the elasticity of the last state's
 * probability with respect to the step from i is the probability of the states up to i, even where that is tiny. */
static void of_a_steep_queue(void) {
  enum { N = 40, JUMPS = 2 * (N - 1) };
  const grid queue = {N, 1, 100, 1, 0};
  slowmode_hierarchy *hierarchy = grid_hierarchy(queue, "auto", 1);
  double last[N] = {0}, out[JUMPS], below = 0;
  last[N - 1] = 1;
  OK(slowmode_stationary_gradient(hierarchy, NULL, last, N, out, JUMPS));
  for (int i = 0; i + 1 < N; i++) {
    below += grid_pi(queue, i);
    NEAR(queue.right * out[2 * i] / grid_pi(queue, N - 1), below, 1e-8);
  }
  slowmode_hierarchy_free(hierarchy);
}

static void of_relaxation_rates(void) {
  slowmode_hierarchy *swap = set_up_and_free(from_rates(2, SWAP));
  slowmode_hierarchy *ring = set_up_and_free(from_rates(3, (double[]){0, 1, 0, 0, 0, 1, 1, 0, 0}));
  slowmode_hierarchy *triangle = set_up_and_free(from_rates(3, (double[]){0, 1, 1, 1, 0, 1, 1, 1, 0}));
  double re[6], im[3], rate[2], conjugate[2], error = -1;
  OK(slowmode_rate_gradient(swap, NULL, 0, re, NULL, 2, rate, NULL, NULL));
  ARE(re, 1, 1);
  ARE(rate, 8);

  /* Each transition of a one-way ring contributes a third of the rate. */
  OK(slowmode_rate_gradient(ring, NULL, 1, re, im, 3, conjugate, conjugate + 1, NULL));
  OK(slowmode_rate_gradient(ring, NULL, 0, re, im, 3, rate, rate + 1, &error));
  NEAR(fabs(rate[1]), sqrt(0.75), 1e-8);
  ARE(conjugate, 1.5, -rate[1]);
  ARE(re, 0.5, 0.5, 0.5);
  ARE(im, rate[1] / 3, rate[1] / 3, rate[1] / 3);
  CHECK(error >= 0 && error < 1e-6);

  REFUSED(slowmode_rate_gradient(ring, NULL, 0, re, NULL, 3, NULL, NULL, NULL), "complex");
  REFUSED(slowmode_rate_gradient(ring, NULL, 0, NULL, im, 3, NULL, NULL, NULL), "re is NULL");
  REFUSED(slowmode_rate_gradient(ring, NULL, 0, re, im, 2, NULL, NULL, NULL), "room for 3");
  REFUSED(slowmode_rate_gradient(ring, NULL, 2, re, im, 3, NULL, NULL, NULL), "no mode 2");
  REFUSED(slowmode_rate_gradient(ring, NULL, -1, re, im, 3, NULL, NULL, NULL), "-1");
  REFUSED(slowmode_rate_gradient(triangle, NULL, 0, re, NULL, 6, NULL, NULL, NULL), "repeated");
  slowmode_hierarchy_free(swap), slowmode_hierarchy_free(ring), slowmode_hierarchy_free(triangle);
}

static void of_hitting_rewards(void) {
  slowmode_chain *fall = from_rates(3, FALL), *slow = from_rates(2, (double[]){0, 1e-200, 0, 0});
  const int8_t ends[] = {1, 0, 1}, left[] = {1, 0, 0}, none[] = {0, 0, 0};
  const double middle[] = {0, 16, 0};
  double out[2], by_reward[3], error = -1;
  OK(slowmode_reach_rewards_gradient(fall, NULL, ends, NULL, middle, NULL, 3, out, 2, NULL));
  ARE(out, -1, -1);
  OK(slowmode_reach_rewards_gradient(fall, NULL, ends, (double[]){5, -2, 5}, middle, by_reward, 3, out, 2, &error));
  ARE(out, 2, 2);
  ARE(by_reward, 0, 4, 0);
  CHECK(error >= 0 && error < 1e-10);

  FAILS(slowmode_reach_rewards_gradient(fall, NULL, left, NULL, middle, NULL, 3, out, 2, NULL), REDUCIBLE, "state 2");
  REFUSED(slowmode_reach_rewards_gradient(fall, NULL, none, NULL, middle, NULL, 3, out, 2, NULL), "empty");
  REFUSED(slowmode_reach_rewards_gradient(fall, NULL, NULL, NULL, middle, NULL, 3, out, 2, NULL), "is_target is NULL");
  REFUSED(slowmode_reach_rewards_gradient(fall, NULL, ends, NULL, NULL, NULL, 3, out, 2, NULL), "weights is NULL");
  REFUSED(slowmode_reach_rewards_gradient(fall, NULL, ends, NULL, middle, by_reward, 2, out, 2, NULL), "3");
  REFUSED(slowmode_reach_rewards_gradient(fall, NULL, ends, NULL, middle, NULL, 3, out, 1, NULL), "room for 2");

  /* The derivative -1e400 is no double. */
  FAILS(slowmode_reach_rewards_gradient(slow, NULL, ends + 1, NULL, middle + 1, NULL, 2, out, 1, &error), NOT_CONVERGED, "range");
  CHECK(out[0] == -INFINITY && error > 1);
  slowmode_chain_free(fall), slowmode_chain_free(slow);
}

static void of_hitting_probabilities(void) {
  slowmode_chain *fall = from_rates(3, FALL);
  const int32_t set_of[] = {0, -1, 1};
  const double on_right[] = {0, 0, 0, 0, 16, 0};
  double out[2], error = -1;
  OK(slowmode_reach_probabilities_gradient(fall, NULL, set_of, 2, on_right, 3, out, 2, &error));
  ARE(out, -3, 1);
  CHECK(error >= 0 && error < 1e-10);
  OK(slowmode_reach_probabilities_gradient(fall, NULL, (int32_t[]){0, -1, -1}, 1, on_right + 3, 3, out, 2, NULL));
  ARE(out, 3, -1);

  REFUSED(slowmode_reach_probabilities_gradient(fall, NULL, NULL, 2, on_right, 3, out, 2, NULL), "set_of is NULL");
  REFUSED(slowmode_reach_probabilities_gradient(fall, NULL, set_of, 2, NULL, 3, out, 2, NULL), "weights is NULL");
  REFUSED(slowmode_reach_probabilities_gradient(fall, NULL, set_of, 1, on_right, 3, out, 2, NULL), "state 3");
  REFUSED(slowmode_reach_probabilities_gradient(fall, NULL, set_of, -2, on_right, 3, out, 2, NULL), "-2");
  REFUSED(slowmode_reach_probabilities_gradient(fall, NULL, set_of, 2, on_right, 3, out, 1, NULL), "room for 2");
  slowmode_chain_free(fall);
}

/* The middle state survives the time t with the probability exp(-(a + b) t). */
static void of_snapshots(void) {
  slowmode_chain *fall = from_rates(3, FALL);
  slowmode_options *options = options_for("auto", 1);
  const double start[] = {0, 1, 0}, times[] = {0.25, 0.5}, weights[] = {0, 1, 0, 0, -3, 0};
  const double slope = -0.25 * exp(-1) + 1.5 * exp(-2);
  double out[2], by_initial[3], error = -1;
  OK(slowmode_options_set_real(options, "vector_tolerance", 1e-9));
  OK(slowmode_propagate_gradient(fall, options, start, times, 2, weights, by_initial, 3, out, 2, &error));
  ARE(out, slope, slope);
  ARE(by_initial, 0, exp(-1) - 3 * exp(-2), 0);
  CHECK(error >= 0 && error <= 1e-9);
  OK(slowmode_propagate_gradient(fall, NULL, start, times, 1, weights, NULL, 3, out, 2, NULL));
  NEAR(out[1], -0.25 * exp(-1), 1e-5);

  REFUSED(slowmode_propagate_gradient(fall, NULL, NULL, times, 2, weights, NULL, 3, out, 2, NULL), "initial is NULL");
  REFUSED(slowmode_propagate_gradient(fall, NULL, start, NULL, 2, weights, NULL, 3, out, 2, NULL), "times is NULL");
  REFUSED(slowmode_propagate_gradient(fall, NULL, start, times, 2, NULL, NULL, 3, out, 2, NULL), "weights is NULL");
  REFUSED(slowmode_propagate_gradient(fall, NULL, start, times, 2, weights, NULL, 3, out, 1, NULL), "room for 2");
  REFUSED(slowmode_propagate_gradient(fall, NULL, start, (double[]){2, 1}, 2, weights, NULL, 3, out, 2, NULL), "fall");
  REFUSED(slowmode_propagate_gradient(fall, NULL, start, times, 1, (double[]){0, 0, NAN}, NULL, 3, out, 2, NULL), "state 3");
  slowmode_chain_free(fall), slowmode_options_free(options);
}

int main(void) {
  of_pi();
  of_a_steep_queue();
  of_relaxation_rates();
  of_hitting_rewards();
  of_hitting_probabilities();
  of_snapshots();
  return 0;
}
