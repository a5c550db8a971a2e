// The C++ header, against closed forms.
#include <slowmode.hpp>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <iostream>

using namespace slowmode;

#define CHECK(condition) \
  if (!(condition)) throw std::logic_error("line " + std::to_string(__LINE__) + ": " #condition)

static bool near(std::complex<double> value, std::complex<double> truth) { return std::abs(value / truth - 1.0) < 1e-8; }

template <class Exception, class Work>
static Exception thrown_by(Work work) {
  try {
    work();
  } catch (const Exception &exception) {
    return exception;
  }
  throw std::logic_error("nothing was thrown");
}

static void two_states(const Chain &chain) {
  CHECK(chain.states() == 2 && chain.jumps() == 2 && chain.kind() == Kind::rates && chain.is_reversible());
  const Hierarchy hierarchy(chain, Options().set("tolerance", 1e-10).set("threads", 1).set("method", "elimination"));
  CHECK(near(hierarchy.stationary()[0], 0.75) && near(hierarchy.log_stationary()[1], std::log(0.25)));
  CHECK(hierarchy.is_reversible() && hierarchy.report().method == "detailed-balance" && hierarchy.levels().states[0] == 2);
  CHECK(last_attempts().find("detailed-balance on 2 states: solved") == 0);
  CHECK(release_memory() >= 0 && release_memory() == 0);
  const Modes modes = hierarchy.solve(1);
  CHECK(near(modes.rates()[0], 8) && near(modes.eigenvalues()[0], -8) && near(modes.timescales()[0], 0.125));
  const auto f = modes.vector(0, Form::observable);
  CHECK(modes.has(Form::observable) && near(f[1] / f[0], -3) && modes.quality().converged[0] && modes.report().converged);
  const double residual[] = {8, -24};
  double correction[2];
  hierarchy.precondition(Form::observable, residual, correction, 2);
  CHECK(std::abs(correction[1] + 3) < 1e-6);
  CHECK(thrown_by<Error>([&] { hierarchy.solve(2); }).status() == SLOWMODE_INVALID_ARGUMENT);
}

static void inputs() {
  const int32_t offsets[] = {0, 1, 2}, indices[] = {1, 0};
  const int64_t from[] = {1, 2}, to[] = {2, 1};
  const double rates[] = {2, 6}, dense[] = {-2, 6, 2, -6};
  two_states(Chain::from_compressed(2, offsets, indices, rates, Direction::outgoing, Kind::rates));
  two_states(Chain::from_triplets(2, 2, from, to, rates, Kind::rates, 1));
  two_states(Chain::from_dense(2, dense, 2, Direction::incoming, Kind::rates));

  std::ofstream("chain.csv") << "a,b,1\nb,c,2\nc,b,6\n";
  const File file = read("chain.csv", Direction::outgoing, Kind::rates);
  CHECK((file.names == std::vector<std::string>{"a", "b", "c"}) && file.format == SLOWMODE_FORMAT_EDGES);
  const Classes classes = file.chain.classes();
  CHECK((classes.labels == std::vector<int64_t>{1, 0, 0}) && classes.closed[0] && !classes.closed[1]);
  const auto [part, states] = file.chain.restrict_to(0);
  CHECK(states.size() == 2 && states[0] == 1 + file.chain.base());
  two_states(part);
}

static void shortfalls_and_callbacks() {
  const Chain queue = Chain::from_gallery("tandem_queue", 2500);
  Options hasty;
  hasty.set("method", "multilevel").set("max_iterations", 1).start_stationary(std::vector<double>(2500, 1.0));
  const Hierarchy rough = thrown_by<NotConverged<Hierarchy>>([&] { Hierarchy(queue, hasty); }).partial;
  CHECK(!rough.report().converged && rough.stationary().size() == 2500);
  CHECK(thrown_by<NotConverged<Modes>>([&] { rough.solve(1); }).partial.count() >= 1);

  // The options are gone by the time of the solve, but their callback must not be.
  const auto stop = [](const slowmode_progress &now) {
    if (now.stage == SLOWMODE_STAGE_MODES) throw std::domain_error("stop");
    return true;
  };
  const Hierarchy watched(queue, Options().set("method", "multilevel").on_progress(stop));
  CHECK(thrown_by<std::domain_error>([&] { watched.solve(1); }).what() == std::string("stop"));
  const auto refuse = [](const slowmode_progress &) { return false; };
  CHECK(thrown_by<Error>([&] { watched.solve(1, Options().on_progress(refuse)); }).status() == SLOWMODE_CANCELLED);
}

static bool all_near(const std::vector<double> &values, const std::vector<double> &truth) {
  const auto same = [](double a, double b) { return std::abs(a - b) < 1e-8; };
  return std::equal(values.begin(), values.end(), truth.begin(), truth.end(), same);
}

static Chain with_rates(int64_t n, const std::vector<double> &rows) {
  return Chain::from_dense(n, rows.data(), n, Direction::outgoing, Kind::rates);
}

static void transitions() {
  const Hierarchy walk(with_rates(3, {0, 1, 0, 1, 0, 1, 0, 1, 0}));
  const States left{true, false, false}, right{false, false, true};
  CHECK(all_near(walk.passage_times(right), {3, 2, 0}) && all_near(walk.committor(left, right), {0, 0.5, 1}));
  CHECK(all_near(walk.committor(left, right, true), {1, 0.5, 0}));
  const ReactiveFlux flux = walk.reactive_flux(left, right);
  CHECK(near(flux.total, 1.0 / 6) && near(flux.rate, 1.0 / 3) && all_near(flux.net, {1.0 / 6, 0, 1.0 / 6, 0}));
  CHECK(flux.from[2] == 1 && flux.to[2] == 2 && near(flux.gross[2], 1.0 / 6));
  CHECK(thrown_by<Error>([&] { walk.committor(left, left); }).status() == SLOWMODE_INVALID_ARGUMENT);
  CHECK(thrown_by<Error>([&] { walk.passage_times(States(2)); }).what() == std::string("the target has 2 entries, not 3"));

  const Hierarchy steep(with_rates(3, {0, 1e-200, 0, 1, 0, 1e-200, 0, 1, 0}));
  CHECK(std::isinf(thrown_by<NotConverged<std::vector<double>>>([&] { steep.passage_times(right); }).partial[0]));
}

static void absorption() {
  const Absorption fall(with_rates(3, {0, 0, 0, 1, 0, 3, 0, 0, 0}));
  CHECK(fall.count() == 2 && (fall.labels() == std::vector<int64_t>{0, -1, 1}));
  CHECK(all_near(fall.probabilities(1), {0, 0.75, 1}) && all_near(fall.times(), {0, 0.25, 0}));
  CHECK(all_near(fall.limit({1, 1, 0}), {0.625, 0, 0.375}));
  CHECK(thrown_by<Error>([&] { fall.limit({1, 1}); }).status() == SLOWMODE_INVALID_ARGUMENT);
}

static void sets_and_a_sweep() {
  const Hierarchy before(with_rates(2, {0, 1, 6, 0}));
  const Modes modes = before.solve(1);
  const Hierarchy after = before.update(with_rates(2, {0, 2, 6, 0}), &modes);
  CHECK(near(after.solve(1).rates()[0], 8) && near(before.solve(1).rates()[0], 7));
  CHECK(all_near(after.update(with_rates(2, {0, 2, 0, 0})).stationary(), {0, 1}));
  CHECK(thrown_by<Error>([&] { after.update(with_rates(1, {0})); }).status() == SLOWMODE_INVALID_ARGUMENT);
  const MetastableSets sets = after.metastable_sets(after.suggested_sets(2));
  CHECK(sets.count == 2 && near(sets.crispness, 1) && (sets.labels == std::vector<int64_t>{0, 1}));
  CHECK(all_near(sets.memberships, {1, 0, 0, 1}) && all_near(sets.weights, {0.75, 0.25}));
  CHECK(all_near(sets.coarse_chain, {-2, 2, 6, -6}) && sets.most_negative_entry == 0);
  CHECK(all_near(after.poisson(Form::observable, {-8, 24}), {-1, 3}) && near(after.asymptotic_variance({-8, 24}), 48));
  Options weighted;
  CHECK(all_near(after.metastable_sets(2, &weighted.state_weights({9, 1})).weights, {0.9, 0.1}));
  const Modes slow = after.solve(1, Options().set("which", "slowest"));
  CHECK(all_near(slow.metastable_sets(2).weights, {0.75, 0.25}) && all_near(slow.crispness_by_count(), {1}));
  CHECK(all_near(slow.schur().matrix, {0, 0, 0, -8}));
  CHECK(near(slow.dual_densities()[0] * slow.vector(0, Form::observable)[0], 0.25));
}

static void a_column_and_notes() {
  std::ofstream("columns.csv") << "from,to,slow,fast\na,a,0.9,1\na,b,0.1,1\nb,a,0.3,1\nb,b,0.7,1\n";
  const Hierarchy hierarchy(slowmode::read("columns.csv", {}, Kind::rates, false, SLOWMODE_DETECT, "slow").chain);
  CHECK(all_near(hierarchy.stationary(), {0.75, 0.25}) && hierarchy.notes().find("probabilities") != std::string::npos);
  const Hierarchy rounded(with_rates(3, {0, 1, 1, 1, 0, 1, 1 + 6e-7, 1, 0}), Options().set("symmetrise", 1));
  CHECK(rounded.is_reversible() && std::abs(rounded.symmetrise_change() - 1e-7) < 1e-12);
}

static void fates_and_a_restart() {
  std::ofstream("fall.tra") << "ctmc\n1 0 1\n1 2 3\n";
  std::ofstream("fall.lab") << "0=\"left\" 1=\"right\"\n0: 0\n2: 1\n";
  std::ofstream("cost.srew") << "1 8\n";
  const File file = slowmode::read("fall.tra", {}, {}, false, SLOWMODE_DETECT, nullptr, {"fall.lab", "cost.srew"});
  const States left = file.labels.at("left"), right = file.labels.at("right");
  CHECK(all_near(file.chain.reach_probabilities({left, right}), {1, 0.25, 0, 0, 0.75, 1}));
  CHECK(all_near(file.chain.discounted(Form::observable, 4, {4, -8, 0}), {1, -0.875, 0}));
  CHECK(all_near(file.chain.reach_rewards({true, false, true}, file.rewards.at("cost")), {0, 2, 0}));
  CHECK(near(Absorption(file.chain).quasi_stationary().rate, 4) && !file.chain.dangling()[0]);
  const Hierarchy fresh(file.chain.with_restart(4, {0, 1, 0}));
  const Options options;
  CHECK(near(fresh.mean(file.rewards.at("cost")), 4) && near(fresh.probability(left), 0.125));
  CHECK(near(fresh.committor(left, right, false, &options)[1], 0.75) && near(fresh.passage_times(left, &options)[1], 1.75));
  CHECK(near(fresh.reactive_flux(left, right, &options).total, 0.375));
  try {
    file.chain.reach_probabilities({left, left});
    CHECK(false);
  } catch (const Error &error) {
    CHECK(std::string(error.what()).find("overlap") != std::string::npos);
  }
}

static void in_time() {
  const double rows[] = {0.9, 0.1, 0.3, 0.7};
  const Chain chain = Chain::from_dense(2, rows, 2, Direction::outgoing, Kind::probabilities);
  const States first{true, false}, second{false, true};
  CHECK(all_near(chain.propagate(Form::density, {1, 0}, {1, 2}), {0.9, 0.1, 0.84, 0.16}));
  CHECK(all_near(chain.accumulate(Form::observable, {1, 0}, {2}), {1.9, 0.3}));
  CHECK(all_near(chain.expectations({1, 0}, {{0, 1}, {2, 2}}, {1, 2}), {0.1, 2, 0.16, 2}));
  CHECK(all_near(chain.expectations({1, 0}, {{0, 1}}, {3}, true), {0.26}));
  CHECK(all_near(chain.reach_within(second, {}, 0, {2}), {0.19, 1}));
  CHECK(all_near(chain.reach_within(second, first, 2, {2}), {0, 0.49}));
  const FirstPassageLaw law = chain.first_passage_law({1, 0}, second, {2});
  CHECK(near(law.distribution[0], 0.19) && near(law.survival[0], 0.81) && near(law.density[0], 0.09));
  const Hierarchy hierarchy(chain);
  CHECK(all_near(hierarchy.correlations({{4, 0}}, {{1, 0}, {0, 1}}, {1}), {2.7, 0.3}));
  CHECK(all_near(hierarchy.chapman_kolmogorov({1, 0, 0, 1}, {2}), {0.84, 0.16, 0.48, 0.52}));
  const Chain swap = with_rates(2, {0, 2, 6, 0});
  CHECK(near(hierarchy.chapman_kolmogorov({1, 0, 0, 1}, {1}, &swap)[1], (1 - std::exp(-8)) / 4));
  CHECK(all_near(hierarchy.distances_from_stationary({0, 1}, {0, 2}), {0.75, 0.27}) && hierarchy.mixing_time({0, 1}) == 3);

  CHECK(thrown_by<Error>([&] { chain.expectations({1, 0}, {{1}}, {1}); }).status() == SLOWMODE_INVALID_ARGUMENT);
  CHECK(thrown_by<Error>([&] { hierarchy.chapman_kolmogorov({1, 0, 1}, {1}); }).status() == SLOWMODE_INVALID_ARGUMENT);
  double reached = 0;
  Options options;
  options.set("method", "uniformisation").on_progress([&](const slowmode_progress &now) {
    reached = std::max(reached, now.time);
    return true;
  });
  const auto too_far = [&] { swap.propagate(Form::density, {1, 0}, {5, 1e15}, options); };
  const auto partial = thrown_by<NotConverged<std::vector<double>>>(too_far).partial;
  CHECK(near(partial[0], 0.75) && std::isnan(partial[2]) && reached >= 5);
}

template <class Work>
static bool is_refused(const std::string &words, Work work) {
  const Error error = thrown_by<Error>(work);
  return error.status() == SLOWMODE_INVALID_ARGUMENT && std::string(error.what()).find(words) != std::string::npos;
}

static void gradients() {
  const Chain swap = with_rates(2, {0, 2, 6, 0});
  const Hierarchy hierarchy(swap);
  const Transitions all = swap.transitions();
  CHECK(all.from[1] == 1 && all.to[1] == 0 && all_near(all.values, {2, 6}));
  const Gradient mean = hierarchy.stationary_gradient({0, 64});
  CHECK(all_near(mean.by_transition, {6, -2}) && all_near(mean.by_state, {0.75, 0.25}) && mean.error < 1e-10);
  CHECK(all_near(hierarchy.stationary_derivative({64, 0}).values, {-6, 6}));
  CHECK(near(hierarchy.rate_gradient().rate, 8) && near(hierarchy.rate_gradient().by_transition[1], 1));
  const RateGradient ring = Hierarchy(with_rates(3, {0, 1, 0, 0, 0, 1, 1, 0, 0})).rate_gradient(1);
  CHECK(near(std::abs(ring.rate.imag()), std::sqrt(0.75)) && near(ring.by_transition[2], ring.rate / 3.0));

  const Chain fall = with_rates(3, {0, 0, 0, 1, 0, 3, 0, 0, 0});
  const States left{true, false, false}, right{false, false, true}, ends{true, false, true};
  const Gradient time = fall.reach_rewards_gradient(ends, {0, 16, 0});
  CHECK(all_near(time.by_transition, {-1, -1}) && all_near(time.by_state, {0, 4, 0}));
  CHECK(all_near(fall.reach_rewards_gradient(ends, {0, 16, 0}, {0, -2, 0}).by_transition, {2, 2}));
  CHECK(all_near(fall.reach_probabilities_gradient({left, right}, {0, 16, 0, 0, 0, 0}).by_transition, {3, -1}));
  CHECK(all_near(fall.committor_gradient(left, right, {0, 16, 0}).by_transition, {-3, 1}));
  const double survival = std::exp(-2);
  Options tight;
  tight.set("vector_tolerance", 1e-9);
  const Gradient later = fall.propagate_gradient({0, 1, 0}, {0, 0.5}, {5, 0, 0, 0, 1, 0}, true, tight);
  CHECK(all_near(later.by_transition, {-survival / 2, -survival / 2}) && all_near(later.by_state, {5, survival, 0}));
  CHECK(fall.propagate_gradient({0, 1, 0}, {1}, {0, 1, 0}).by_state.empty());

  CHECK(is_refused("direction has 1 entries, not 2", [&] { hierarchy.stationary_derivative({1}); }));
  CHECK(is_refused("weights has 2 entries, not 3", [&] { fall.committor_gradient(left, right, {0, 1}); }));
  CHECK(is_refused("weights has 3 entries, not 6", [&] { fall.propagate_gradient({0, 1, 0}, {1, 2}, {0, 1, 0}); }));
  CHECK(is_refused("repeated", [&] { Hierarchy(with_rates(3, {0, 1, 1, 1, 0, 1, 1, 1, 0})).rate_gradient(); }));
  const auto beyond_doubles = [&] { with_rates(2, {0, 1e-200, 0, 0}).reach_rewards_gradient({false, true}, {1, 0}); };
  CHECK(std::isinf(thrown_by<NotConverged<Gradient>>(beyond_doubles).partial.by_transition[0]));
}

static void moments_pathways_and_smaller_chains() {
  const Chain fall = with_rates(3, {0, 0, 0, 1, 0, 3, 0, 0, 0});
  CHECK(all_near(fall.passage_moments().moments, {0, 0.25, 0, 0, 0.125, 0}));
  const PassageMoments law = fall.passage_moments({true, false, false}, 1, {false, false, true});
  CHECK(all_near(law.probabilities, {1, 0.25, 0}) && near(law.variances[1], 0.0625) && std::isnan(law.moments[2]));
  CHECK(is_refused("order", [&] { fall.passage_moments({}, -1); }));

  const Hierarchy fork(with_rates(4, {0, 3, 1, 0, 0, 0, 0, 5, 0, 0, 0, 5, 1, 0, 0, 0}));
  const States a{true, false, false, false}, b{false, false, false, true};
  const std::vector<States> halves{{true, true, false, false}, {false, false, true, true}};
  const auto paths = fork.pathways(a, b);
  CHECK(paths.size() == 2 && (paths[1].states == std::vector<int64_t>{0, 2, 3}) && near(paths[1].share, 0.25));
  CHECK(near(paths[0].flux, 15.0 / 29) && fork.pathways(a, b, 0.5).size() == 1 && fork.pathways(a, b, 1, 1).size() == 1);
  CHECK(all_near(fork.flux_between_sets(a, b, halves).net, {0, 20.0 / 29, 0, 0}));

  const Chain line = with_rates(4, {0, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0, 1, 0, 0, 1, 0});
  const Hierarchy walk(line);
  const CoarseChain local = walk.coarse_chain(halves);
  CHECK(all_near(local.matrix, {-0.5, 0.5, 0.5, -0.5}) && all_near(local.weights, {0.5, 0.5}));
  CHECK(near(walk.coarse_chain(halves, Coarsening::hummer_szabo).matrix[1], 1.0 / 3) && near(walk.kemeny_constant(), 2.5));
  const auto [part, waiting_times] = line.censored({true, false, true, true});
  CHECK(all_near(part.transitions().values, {0.5, 0.5, 1, 1}) && all_near(waiting_times, {3, 1, 1}));
  CHECK(is_refused("empty", [&] { line.censored(States(4)); }));

  const MetastableSets sets = Hierarchy(with_rates(2, {0, 0.01, 1, 0})).metastable_sets(2);
  using Numbers = std::vector<int64_t>;
  CHECK(sets.terminal_sets() == Numbers{0} && (sets.terminal_sets(0.3) == Numbers{0, 1}));
  CHECK(sets.initial_sets() == Numbers{1} && (sets.initial_sets(2) == Numbers{1, 0}));
  CHECK((sets.typical_states(1) == std::vector<States>{{true, false}, {false, true}}));
  CHECK(is_refused("initial sets is 3", [&] { sets.initial_sets(3); }));
}

static void a_batch() {
  const double stack[] = {0, 1, 3, 0, 0, 0, 0, 0};
  const Batch batch = solve_batch(2, 2, nullptr, nullptr, stack, Direction::outgoing, Kind::rates, 1);
  CHECK((batch.statuses == std::vector<int32_t>{SLOWMODE_OK, SLOWMODE_REDUCIBLE}) && batch.message.find("chain 1") != std::string::npos);
  CHECK(near(batch.stationary[0], 0.75) && near(batch.rates[0].real(), 4) && batch.vectors.size() == 4);
  CHECK(is_refused("k is 2", [&] { solve_batch(2, 2, nullptr, nullptr, stack, Direction::outgoing, Kind::rates, 2); }));
}

int main() {
  try {
    in_time();
    fates_and_a_restart();
    inputs();
    shortfalls_and_callbacks();
    transitions();
    absorption();
    sets_and_a_sweep();
    a_column_and_notes();
    a_batch();
    gradients();
    moments_pathways_and_smaller_chains();
  } catch (const std::exception &failure) {
    std::cerr << failure.what() << '\n';
    return 1;
  }
}
