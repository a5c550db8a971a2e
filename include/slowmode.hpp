// slowmode for C++17: owning handles and exceptions over slowmode.h, which documents each call.
// Copies of a Chain, Hierarchy, Modes or Absorption share one immutable handle, and may be used from several threads.
//
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SLOWMODE_HPP
#define SLOWMODE_HPP

#include <algorithm>
#include <functional>
#include <map>
#include <memory>

#include "slowmode_base.hpp"

namespace slowmode {

enum class Direction : int32_t { outgoing = SLOWMODE_OUTGOING, incoming = SLOWMODE_INCOMING };
enum class Kind : int32_t { probabilities = SLOWMODE_PROBABILITIES, rates = SLOWMODE_RATES, weights = SLOWMODE_WEIGHTS };
enum class Form : int32_t { density = SLOWMODE_DENSITY, observable = SLOWMODE_OBSERVABLE };
enum class Coarsening : int32_t { local_equilibrium = SLOWMODE_LOCAL_EQUILIBRIUM, hummer_szabo = SLOWMODE_HUMMER_SZABO };

/// Settings, by the keys of the C interface: `Options().set("tolerance", 1e-10).set("method", "multilevel")`.
class Options {
 public:
  /// Returns false to cancel. An exception cancels too, and is thrown again once the library has returned.
  using Callback = std::function<bool(const slowmode_progress &)>;

  Options() : handle_(detail::get<slowmode_options *>(slowmode_options_new), slowmode_options_free) {}

  template <class Value>
  Options &set(const std::string &key, const Value &value) {
    if constexpr (std::is_integral_v<Value>)
      detail::check(slowmode_options_set_int(get(), key.c_str(), static_cast<int64_t>(value)));
    else if constexpr (std::is_floating_point_v<Value>)
      detail::check(slowmode_options_set_real(get(), key.c_str(), value));
    else
      detail::check(slowmode_options_set_string(get(), key.c_str(), std::string(value).c_str()));
    return *this;
  }

  /// An empty function removes the callback.
  Options &on_progress(Callback callback) {
    callback_ = std::make_shared<Callback>(std::move(callback));
    detail::check(slowmode_options_set_progress(get(), *callback_ ? relay : nullptr, callback_.get()));
    return *this;
  }

  Options &start_stationary(const std::vector<double> &guess) {
    detail::check(slowmode_options_set_start_stationary(get(), guess.data(), static_cast<int64_t>(guess.size())));
    return *this;
  }

  /// The weight of each state in the search for metastable sets, in place of the option "state_weights".
  Options &state_weights(const std::vector<double> &weights) {
    detail::check(slowmode_options_set_state_weights(get(), weights.data(), static_cast<int64_t>(weights.size())));
    return *this;
  }

  Options &start_modes(Form form, int64_t n, int64_t count, const double *vectors, int64_t leading_dimension) {
    detail::check(slowmode_options_set_start_modes(get(), int32_t(form), n, count, vectors, leading_dimension));
    return *this;
  }

  slowmode_options *get() const noexcept { return handle_.get(); }

 private:
  friend class Absorption;
  friend class Hierarchy;

  static int32_t relay(const slowmode_progress *progress, void *callback) noexcept {
    try {
      return (*static_cast<Callback *>(callback))(*progress) ? 0 : 1;
    } catch (...) {
      detail::pending = std::current_exception();
      return 1;
    }
  }

  std::unique_ptr<slowmode_options, void (*)(slowmode_options *)> handle_;
  std::shared_ptr<Callback> callback_;
};

/// The communicating classes, largest first: `labels` has an element for each state, the other vectors for each class.
struct Classes {
  std::vector<int64_t> labels, sizes, periods;
  std::vector<int32_t> closed;
};

/// A set of states, with one flag for each state.
using States = std::vector<bool>;

/// The law of a first-passage time T, with an element for each time t: P(T <= t), P(T > t), and the derivative of the
/// first, which is P(T = t) in discrete time.
struct FirstPassageLaw {
  std::vector<double> distribution, survival, density;
};

/// The transitions of a chain, in the order that every gradient has. States count from the chain's base.
struct Transitions {
  std::vector<int64_t> from, to;
  std::vector<double> values;
};

/// The derivatives of one number with respect to each of the chain's `transitions()`, and to each entry of the reward or
/// the start, if the call gives those. `error` is the estimate that slowmode.h defines.
struct Gradient {
  std::vector<double> by_transition, by_state;
  double error = 0;
};

/// The law of a passage time T, given that the target is reached. The mean of T^k from state i is element
/// (k - 1) * states + i of `moments`. Where the probability of reaching the target is 0, the others are NaN.
struct PassageMoments {
  std::vector<double> moments, variances, probabilities;
};

struct Censored;

/// A checked Markov chain. Where a name says "jump", it means a transition: a positive off-diagonal entry.
class Chain {
 public:
  /// Takes over a handle of the C interface.
  explicit Chain(slowmode_chain *handle) : handle_(handle, slowmode_chain_free) {}

  template <class Index>
  static Chain from_compressed(int64_t n, const Index *offsets, const Index *indices, const double *values,
                               Direction direction, Kind kind, int32_t base = 0) {
    return make(detail::by_width<Index>(slowmode_chain_from_compressed_i32, slowmode_chain_from_compressed_i64), n,
                offsets, indices, values, base, int32_t(direction), int32_t(kind));
  }

  template <class Index>
  static Chain from_triplets(int64_t n, int64_t count, const Index *from, const Index *to, const double *values,
                             Kind kind, int32_t base = 0) {
    return make(detail::by_width<Index>(slowmode_chain_from_triplets_i32, slowmode_chain_from_triplets_i64), n, count,
                from, to, values, base, int32_t(kind));
  }

  static Chain from_dense(int64_t n, const double *values, int64_t leading_dimension, Direction direction, Kind kind) {
    return make(slowmode_chain_from_dense, n, values, leading_dimension, 0, int32_t(direction), int32_t(kind));
  }

  static Chain from_gallery(const std::string &name, int64_t states) {
    return make(slowmode_chain_from_gallery, name.c_str(), states);
  }

  int64_t states() const {
    int64_t states = 0;
    detail::check(slowmode_chain_size(get(), &states, nullptr));
    return states;
  }
  int64_t jumps() const { return detail::get<int64_t>(slowmode_chain_size, get(), nullptr); }
  /// On several ranks: the number of states on all earlier ranks, and on all ranks together.
  int64_t first_state() const {
    int64_t first = 0;
    detail::check(slowmode_chain_range(get(), &first, nullptr));
    return first;
  }
  int64_t total_states() const { return detail::get<int64_t>(slowmode_chain_range, get(), nullptr); }
  int32_t base() const { return detail::get<int32_t>(slowmode_chain_base, get()); }
  Kind kind() const { return Kind(detail::get<int32_t>(slowmode_chain_kind, get())); }
  bool is_reversible() const { return detail::get<int32_t>(slowmode_chain_is_reversible, get()) != 0; }

  Transitions transitions() const {
    Transitions all;
    all.from = all.to = std::vector<int64_t>(static_cast<size_t>(jumps()));
    all.values = detail::array<double>(jumps(), slowmode_chain_jumps, get(), all.from.data(), all.to.data());
    return all;
  }

  Classes classes() const { return describe(find_classes().get()); }

  /// The chain on one class, and the number that each of its states has in this chain.
  std::pair<Chain, std::vector<int64_t>> restrict_to(int64_t label = 0) const {
    const auto found = find_classes();
    std::vector<int64_t> kept(static_cast<size_t>(states()));
    Chain part = make(slowmode_chain_restrict, get(), found.get(), label, kept.data(), states());
    kept.resize(static_cast<size_t>(part.states()));
    return {std::move(part), std::move(kept)};
  }

  /// The chain that restarts from `to` (uniformly if it is empty) with this probability per step, or at this rate.
  Chain with_restart(double restart, const std::vector<double> &to = {}) const {
    if (!to.empty()) detail::require_length(to.size(), states(), "the distribution of the restart");
    return make(slowmode_chain_with_restart, get(), restart, to.empty() ? nullptr : to.data(), states());
  }

  /// The states that were given no weight at all.
  States dangling() const {
    const auto flags = detail::array<int8_t>(states(), slowmode_chain_dangling, get());
    return States(flags.begin(), flags.end());
  }

  /// The probability of reaching each of the `sets` before any other. Element s * states + i is for state i and set s.
  /// These two throw NotConverged<std::vector<double>> unless each entry is right to the tolerance.
  std::vector<double> reach_probabilities(const std::vector<States> &sets, const Options &options = {}) const {
    const auto count = static_cast<int64_t>(sets.size());
    return detail::solved(count * states(), slowmode_reach_probabilities, get(), options.get(),
                          detail::set_of(sets, states(), base()).data(), count);
  }

  /// The expected total `reward` (the time, if it is empty) until the target is reached. It is infinite where the
  /// target may never be reached.
  std::vector<double> reach_rewards(const States &target, const std::vector<double> &reward = {},
                                    const Options &options = {}) const {
    if (!reward.empty()) detail::require_length(reward.size(), states(), "the reward");
    return detail::solved(states(), slowmode_reach_rewards, get(), options.get(),
                          detail::flags(target, states(), "the target").data(), reward.empty() ? nullptr : reward.data());
  }

  /// The first `order` moments and the variance of the time until the `target` is reached, given that this happens before
  /// `avoid` is. Either set may be an empty vector. Without a target, it is the time until a closed class is entered.
  PassageMoments passage_moments(const States &target = {}, int64_t order = 2, const States &avoid = {},
                                 const Options &options = {}) const {
    const auto is_target = target.empty() ? std::vector<int8_t>() : detail::flags(target, states(), "the target");
    const auto is_avoided = avoid.empty() ? std::vector<int8_t>() : detail::flags(avoid, states(), "the set to avoid");
    PassageMoments law{detail::zeros(order, states()), detail::zeros(states()), detail::zeros(states())};
    const int32_t status =
        slowmode_passage_moments(get(), options.get(), detail::or_null(is_target), detail::or_null(is_avoided), order,
                                 law.moments.data(), law.variances.data(), law.probabilities.data(), states());
    return detail::judged(status, std::move(law));
  }

  /// The chain that is watched only on the `kept` states, with its waiting times.
  Censored censored(const States &kept, const Options &options = {}) const;

  /// The gradient of weights . u, where u is `reach_rewards(target, reward)`. Its `by_state` is with respect to the reward.
  /// Every gradient throws NotConverged unless its error is at most "vector_tolerance".
  Gradient reach_rewards_gradient(const States &target, const std::vector<double> &weights,
                                  const std::vector<double> &reward = {}, const Options &options = {}) const {
    const auto is_target = detail::flags(target, states(), "the target");
    detail::require_length(weights.size(), states(), "the vector of weights");
    if (!reward.empty()) detail::require_length(reward.size(), states(), "the reward");
    Gradient found{detail::zeros(jumps()), detail::zeros(states())};
    const int32_t status =
        slowmode_reach_rewards_gradient(get(), options.get(), is_target.data(), detail::or_null(reward), weights.data(),
                                        found.by_state.data(), states(), found.by_transition.data(), jumps(), &found.error);
    return detail::judged(status, std::move(found));
  }

  /// The gradient of weights . p, where p is `reach_probabilities(sets)`.
  Gradient reach_probabilities_gradient(const std::vector<States> &sets, const std::vector<double> &weights,
                                        const Options &options = {}) const {
    const auto count = static_cast<int64_t>(sets.size());
    const auto set_of = detail::set_of(sets, states(), base());
    detail::require_length(weights.size(), count * states(), "the array of weights");
    Gradient found{detail::zeros(jumps()), {}};
    const int32_t status = slowmode_reach_probabilities_gradient(get(), options.get(), set_of.data(), count, weights.data(),
                                                                 states(), found.by_transition.data(), jumps(), &found.error);
    return detail::judged(status, std::move(found));
  }

  /// The gradient of weights . q, where q is the probability of reaching `b` before `a`.
  Gradient committor_gradient(const States &a, const States &b, const std::vector<double> &weights,
                              const Options &options = {}) const {
    const auto on_b = detail::joined({detail::zeros(states()), weights}, states(), "the vector of weights");
    return reach_probabilities_gradient({a, b}, on_b, options);
  }

  /// The gradient of weights . p, where p is `propagate(Form::density, initial, times)`. Only `with_start` does it have a
  /// `by_state`, which is with respect to `initial` and can take longer.
  Gradient propagate_gradient(const std::vector<double> &initial, const std::vector<double> &times,
                              const std::vector<double> &weights, bool with_start = false,
                              const Options &options = {}) const {
    const auto count = static_cast<int64_t>(times.size());
    detail::require_length(initial.size(), states(), "initial");
    detail::require_length(weights.size(), count * states(), "the array of weights");
    Gradient found{detail::zeros(jumps()), detail::zeros(with_start ? states() : 0)};
    const int32_t status = slowmode_propagate_gradient(get(), options.get(), initial.data(), times.data(), count,
                                                       weights.data(), with_start ? found.by_state.data() : nullptr,
                                                       states(), found.by_transition.data(), jumps(), &found.error);
    return detail::judged(status, std::move(found));
  }

  /// The discounted sum of `b` over all time: the value function of a reward, or for a density the discounted time spent in each state.
  std::vector<double> discounted(Form form, double discount, const std::vector<double> &b, const Options &options = {}) const {
    detail::require_length(b.size(), states(), "b");
    return detail::solved(states(), slowmode_discounted, get(), options.get(), int32_t(form), discount, b.data());
  }

  /// The vector `initial` after each of the `times`. Element k * states + i is for time k and state i. Every call in time
  /// throws NotConverged if it cannot reach a time. Its `partial` has the earlier answers, and NaN for the others.
  std::vector<double> propagate(Form form, const std::vector<double> &initial, const std::vector<double> &times,
                                const Options &options = {}) const {
    detail::require_length(initial.size(), states(), "initial");
    return detail::in_time(times, states(), states(), slowmode_propagate, get(), options.get(), int32_t(form), initial.data());
  }

  /// What `propagate` gives, integrated from 0 to each time t, or summed over the steps 0 to t - 1.
  std::vector<double> accumulate(Form form, const std::vector<double> &initial, const std::vector<double> &times,
                                 const Options &options = {}) const {
    detail::require_length(initial.size(), states(), "initial");
    return detail::in_time(times, states(), states(), slowmode_accumulate, get(), options.get(), int32_t(form), initial.data());
  }

  /// The means of the `observables` from the distribution `initial`, at one time after the other.
  std::vector<double> expectations(const std::vector<double> &initial, const std::vector<std::vector<double>> &observables,
                                   const std::vector<double> &times, bool accumulated = false,
                                   const Options &options = {}) const {
    detail::require_length(initial.size(), states(), "initial");
    const auto all = detail::joined(observables, states(), "an observable");
    std::vector<double> means(times.size() * observables.size());
    const int32_t status =
        slowmode_expectations(get(), options.get(), initial.data(), all.data(), static_cast<int64_t>(observables.size()),
                              times.data(), static_cast<int64_t>(times.size()), accumulated, means.data(), states());
    return detail::judged(status, std::move(means));
  }

  /// The probability from each state of being in the `target` between `earliest` and each of the `times`, without having
  /// been in `avoid` before. That set may be an empty vector. The elements are ordered as for `propagate`.
  std::vector<double> reach_within(const States &target, const States &avoid, double earliest,
                                   const std::vector<double> &times, const Options &options = {}) const {
    const auto is_target = detail::flags(target, states(), "the target");
    const auto is_avoided = detail::flags(avoid.empty() ? States(target.size()) : avoid, states(), "the set to avoid");
    return detail::in_time(times, states(), states(), slowmode_reach_within, get(), options.get(), is_target.data(),
                           is_avoided.data(), earliest);
  }

  /// The law of the time at which the chain is first in the `target`, from the distribution `initial`.
  FirstPassageLaw first_passage_law(const std::vector<double> &initial, const States &target,
                                    const std::vector<double> &times, const Options &options = {}) const {
    detail::require_length(initial.size(), states(), "initial");
    const auto is_target = detail::flags(target, states(), "the target");
    const std::vector<double> zeros(times.size());
    FirstPassageLaw law{zeros, zeros, zeros};
    const int32_t status = slowmode_first_passage_law(get(), options.get(), initial.data(), is_target.data(), times.data(),
                                                      static_cast<int64_t>(times.size()), law.distribution.data(),
                                                      law.survival.data(), law.density.data(), states());
    return detail::judged(status, std::move(law));
  }

  const slowmode_chain *get() const noexcept { return handle_.get(); }

 private:
  template <class Function, class... Arguments>
  static Chain make(Function function, Arguments... arguments) {
    return Chain(detail::get<slowmode_chain *>(function, arguments...));
  }

  std::shared_ptr<slowmode_classes> find_classes() const {
    return {detail::get<slowmode_classes *>(slowmode_chain_classes, get()), slowmode_classes_free};
  }

  Classes describe(const slowmode_classes *found) const {
    int64_t count = 0;
    detail::check(slowmode_classes_count(found, &count, nullptr));
    Classes classes;
    classes.labels = detail::array<int64_t>(states(), slowmode_classes_labels, found);
    classes.sizes.resize(static_cast<size_t>(count));
    classes.closed.resize(static_cast<size_t>(count));
    classes.periods =
        detail::array<int64_t>(count, slowmode_classes_describe, found, classes.sizes.data(), classes.closed.data());
    return classes;
  }

  std::shared_ptr<slowmode_chain> handle_;
};

/// A chain on some of the states of another, in their order. For each of them, `waiting_times` has the mean time that the
/// whole chain takes from there to another of them.
struct Censored {
  Chain chain;
  std::vector<double> waiting_times;
};

inline Censored Chain::censored(const States &kept, const Options &options) const {
  const auto is_kept = detail::flags(kept, states(), "the set of kept states");
  const int64_t count = std::count(kept.begin(), kept.end(), true);
  auto times = detail::zeros(count);
  slowmode_chain *handle = nullptr;
  const int32_t status = slowmode_chain_censor(get(), options.get(), is_kept.data(), states(), times.data(), count, &handle);
  return detail::judged(status, Censored{Chain(handle), std::move(times)});
}

/// A chain from a file, with how it was read. `names` is empty if the states have none.
struct File {
  Chain chain;
  Direction direction;
  int32_t format;
  std::string notes;
  std::vector<std::string> names;
  std::map<std::string, States> labels = {};
  std::map<std::string, std::vector<double>> rewards = {};
};

/// Reads a file. Whatever is left out is worked out from it. `column` holds the values of an edge list.
/// The `attached` files hold labels, rewards or the states.
inline File read(const std::string &path, std::optional<Direction> direction = {}, std::optional<Kind> kind = {},
                 bool undirected = false, int32_t format = SLOWMODE_DETECT, const char *column = nullptr,
                 const std::vector<std::string> &attached = {}) {
  const std::shared_ptr<slowmode_file> file(
      detail::get<slowmode_file *>(slowmode_file_read_column, path.c_str(), format, detail::code(direction),
                                   detail::code(kind), int32_t(undirected), column),
      slowmode_file_free);
  for (const std::string &other : attached) detail::check(slowmode_file_attach(file.get(), other.c_str()));
  const Chain chain(detail::get<slowmode_chain *>(slowmode_file_chain, file.get()));
  int32_t taken = 0;
  std::vector<const char *> names;
  if (detail::get<int32_t>(slowmode_file_describe, file.get(), &format, &taken, nullptr))
    names = detail::array<const char *>(chain.states(), slowmode_file_names, file.get());
  const char *notes = detail::get<const char *>(slowmode_file_notes, file.get());
  File found{chain, Direction(taken), format, notes, std::vector<std::string>(names.begin(), names.end())};
  int64_t labels = 0;
  const int64_t rewards = detail::get<int64_t>(slowmode_file_counts, file.get(), &labels);
  const char *name = "";
  for (int64_t at = 0; at < labels; at++) {
    const auto flags = detail::array<int8_t>(chain.states(), slowmode_file_label, file.get(), at, &name);
    found.labels.emplace(name, States(flags.begin(), flags.end()));
  }
  for (int64_t at = 0; at < rewards; at++) {
    auto values = detail::array<double>(chain.states(), slowmode_file_reward, file.get(), at, &name);
    found.rewards.emplace(name, std::move(values));
  }
  return found;
}

/// How far each mode can be trusted.
struct Quality {
  std::vector<double> residuals, rate_errors, vector_errors;
  std::vector<int32_t> converged;
};

/// Sets numbered from 0 by decreasing weight. The membership of state i in set s is element s * states + i, and
/// element s * count + t of the coarse chain leads from s to t.
struct MetastableSets {
  int64_t count = 0;
  std::vector<double> memberships, weights, coarse_chain;
  std::vector<int64_t> labels;
  double crispness = 0;
  /// The most negative transition rate or probability of the coarse chain; 0 if none is negative.
  double most_negative_entry = 0;
  /// The library's sets, which the three calls below ask. They do not see changes to the members above.
  std::shared_ptr<slowmode_sets> handle = {};

  /// The sets in which the coarse chain stays with at least this probability, for one step or one unit of time.
  std::vector<int64_t> terminal_sets(double stability = 0.96) const {
    const auto is_terminal = detail::array<int32_t>(count, slowmode_sets_terminal, handle.get(), stability);
    std::vector<int64_t> terminal;
    for (size_t set = 0; set < is_terminal.size(); set++)
      if (is_terminal[set]) terminal.push_back(static_cast<int64_t>(set));
    return terminal;
  }
  /// So many sets with the least stationary probability, from the least upwards.
  std::vector<int64_t> initial_sets(int64_t wanted = 1) const {
    std::vector<int64_t> initial(static_cast<size_t>(std::max<int64_t>(wanted, 0)));
    detail::check(slowmode_sets_initial(handle.get(), initial.data(), wanted));
    return initial;
  }
  /// The states that are typical of each set, as `reach_probabilities` takes them.
  std::vector<States> typical_states(int64_t per_set = 30) const {
    const auto set_of =
        detail::array<int32_t>(static_cast<int64_t>(labels.size()), slowmode_sets_typical_states, handle.get(), per_set);
    std::vector<States> typical(static_cast<size_t>(count), States(set_of.size()));
    for (size_t i = 0; i < set_of.size(); i++)
      if (set_of[i] >= 0) typical.at(static_cast<size_t>(set_of[i]))[i] = true;
    return typical;
  }
};

namespace detail {

/// Reads and takes over the sets that a call has handed out with this `status`.
inline MetastableSets sets(int32_t status, slowmode_sets *handle, int64_t states) {
  MetastableSets sets;
  sets.handle.reset(handle, slowmode_sets_free);
  check(status);
  sets.count = get<int64_t>(slowmode_sets_count, handle);
  sets.memberships = array<double>(sets.count * states, slowmode_sets_memberships, handle);
  sets.labels = array<int64_t>(states, slowmode_sets_labels, handle);
  sets.coarse_chain.resize(static_cast<size_t>(sets.count * sets.count));
  sets.weights = array<double>(sets.count, slowmode_sets_coarse_chain, handle, sets.coarse_chain.data(),
                               sets.count * sets.count);
  sets.crispness = get<double>(slowmode_sets_crispness, handle);
  sets.most_negative_entry = get<double>(slowmode_sets_most_negative_entry, handle);
  return judged(status, std::move(sets));
}

}  // namespace detail

/// A real Schur basis, column after column, and its small matrix, row after row.
struct Schur {
  std::vector<double> basis, matrix;
};

/// The slowest modes, numbered from 0 by the modulus of their relaxation rates mu, or as the option "which" says.
/// Densities are the left eigenvectors of a row-stochastic matrix, and observables are its right eigenvectors.
class Modes {
 public:
  int64_t count() const { return detail::get<int64_t>(slowmode_modes_count, get()); }
  std::vector<std::complex<double>> rates() const { return detail::complex_array(count(), slowmode_modes_rates, get()); }
  std::vector<std::complex<double>> eigenvalues() const {
    return detail::complex_array(count(), slowmode_modes_eigenvalues, get());
  }
  std::vector<double> timescales(double lag = 1) const {
    return detail::array<double>(count(), slowmode_modes_timescales, get(), lag);
  }
  bool has(Form form) const { return detail::get<int32_t>(slowmode_modes_has_form, get(), int32_t(form)) != 0; }
  std::vector<std::complex<double>> vector(int64_t mode, Form form = Form::density) const {
    return detail::complex_array(states_, slowmode_modes_vector, get(), mode, int32_t(form));
  }
  /// Entry j of mode m is element m * states + j.
  std::vector<std::complex<double>> dual_densities() const {
    return detail::complex_array(count() * states_, slowmode_modes_dual_densities, get());
  }
  Schur schur() const {
    const int64_t width = count() + 1;
    Schur form{std::vector<double>(static_cast<size_t>(width * states_)), {}};
    form.matrix = detail::array<double>(width * width, slowmode_modes_schur, get(), form.basis.data(), width * states_);
    return form;
  }
  MetastableSets metastable_sets(int64_t count, const Options *options = nullptr) const {
    slowmode_sets *handle = nullptr;
    const int32_t status = slowmode_modes_sets(get(), count, options ? options->get() : nullptr, &handle);
    return detail::sets(status, handle, states_);
  }
  /// The crispness for 2, 3, ... metastable sets.
  std::vector<double> crispness_by_count(const Options *options = nullptr) const {
    return detail::array<double>(count(), slowmode_modes_crispness, get(), options ? options->get() : nullptr);
  }
  Quality quality() const {
    const std::vector<double> zeros(static_cast<size_t>(count()));
    Quality q{zeros, zeros, zeros, {}};
    q.converged = detail::array<int32_t>(count(), slowmode_modes_quality, get(), q.residuals.data(),
                                         q.rate_errors.data(), q.vector_errors.data());
    return q;
  }
  Report report() const { return detail::report(get(), slowmode_modes_report, slowmode_modes_history); }
  const slowmode_modes *get() const noexcept { return handle_.get(); }

 private:
  friend class Hierarchy;
  Modes(slowmode_modes *handle, int64_t states) : handle_(handle, slowmode_modes_free), states_(states) {}

  std::shared_ptr<slowmode_modes> handle_;
  int64_t states_;
};

/// The numbers of states and of transitions on each level, finest first.
struct Levels {
  std::vector<int64_t> states, jumps;
  double operator_complexity = 0;
};

/// The flux from A to B. The vectors have one element for each transition, whose states count from the chain's base.
struct ReactiveFlux {
  std::vector<int64_t> from, to;
  std::vector<double> gross, net;
  double total = 0, rate = 0;
};

/// A path from A to B, whose states count from the chain's base. It carries this net `flux`, and this `share` of the total.
struct Pathway {
  std::vector<int64_t> states;
  double flux = 0, share = 0;
};

/// The reactive flux between sets. Element s * sets + t leads from set s to set t.
struct SetFlux {
  std::vector<double> gross, net;
};

/// A chain whose states are sets, with the probability of each. Element s * sets + t leads from set s to set t.
struct CoarseChain {
  std::vector<double> matrix, weights;
};

/// The derivative of pi in one direction, with its estimated error.
struct Derivative {
  std::vector<double> values;
  double error = 0;
};

/// A relaxation rate, and its derivatives as in a Gradient.
struct RateGradient {
  std::complex<double> rate;
  std::vector<std::complex<double>> by_transition;
  double error = 0;
};

/// A chain with its stationary distribution, ready for any number of solves.
class Hierarchy {
 public:
  /// Finds pi. Throws NotConverged<Hierarchy> unless every entry is right to the tolerance.
  explicit Hierarchy(const Chain &chain, const Options &options = {}) : chain_(chain), callback_(options.callback_) {
    set_up(slowmode_setup, chain.get(), options.get());
  }

  /// A new hierarchy for a chain on the same states, whose sparsity pattern may have changed. The iteration for pi starts
  /// from this hierarchy's pi, and solves start from `modes`. Without `options` it keeps the options of this hierarchy.
  Hierarchy update(const Chain &chain, const Modes *modes = nullptr, const Options *options = nullptr) const {
    Hierarchy next(*this);
    next.chain_ = chain;
    if (options) next.callback_ = options->callback_;
    next.set_up(slowmode_update, get(), modes ? modes->get() : nullptr, chain.get(), options ? options->get() : nullptr);
    return next;
  }

  int64_t states() const { return detail::get<int64_t>(slowmode_hierarchy_states, get()); }
  bool is_reversible() const { return detail::get<int32_t>(slowmode_hierarchy_is_reversible, get()) != 0; }
  std::string notes() const { return detail::get<const char *>(slowmode_hierarchy_notes, get()); }
  double symmetrise_change() const { return detail::get<double>(slowmode_hierarchy_symmetrise_change, get()); }
  std::vector<double> stationary() const { return detail::array<double>(states(), slowmode_stationary, get()); }
  std::vector<double> log_stationary() const { return detail::array<double>(states(), slowmode_log_stationary, get()); }
  /// The mean of a reward under pi, and the probability of a set.
  double mean(const std::vector<double> &reward) const {
    detail::require_length(reward.size(), states(), "the reward");
    // If pi has not converged, the setup has thrown that error already.
    const bool has_pi = report().converged;
    double value = 0;
    const int32_t status = slowmode_stationary_mean(get(), reward.data(), states(), &value);
    return detail::judged(status == SLOWMODE_NOT_CONVERGED && !has_pi ? SLOWMODE_OK : status, value);
  }
  double probability(const States &set) const {
    return detail::get<double>(slowmode_stationary_probability, get(), detail::flags(set, states(), "the set").data(),
                               states());
  }
  Report report() const { return detail::report(get(), slowmode_hierarchy_report, slowmode_hierarchy_history); }

  Levels levels() const {
    int64_t count = 0;
    Levels levels;
    levels.operator_complexity = detail::get<double>(slowmode_hierarchy_levels, get(), &count);
    levels.states.resize(static_cast<size_t>(count));
    levels.jumps = detail::array<int64_t>(count, slowmode_hierarchy_level_sizes, get(), levels.states.data());
    return levels;
  }

  /// The k slowest modes. Throws NotConverged<Modes> unless all are right to the tolerances.
  Modes solve(int64_t k) const { return solve_with(k, nullptr); }
  Modes solve(int64_t k, const Options &options) const { return solve_with(k, options.get()); }

  /// These two throw NotConverged<std::vector<double>> unless each entry is right to the tolerance.
  /// Without `options`, they and the flux use the options of the setup, but not its callback.
  std::vector<double> passage_times(const States &target, const Options *options = nullptr) const {
    const auto flags = detail::flags(target, states(), "the target");
    return options ? detail::solved(states(), slowmode_passage_times_with, get(), options->get(), flags.data())
                   : detail::solved(states(), slowmode_passage_times, get(), flags.data());
  }
  std::vector<double> committor(const States &a, const States &b, bool backward = false,
                                const Options *options = nullptr) const {
    const auto in_a = detail::flags(a, states(), "A"), in_b = detail::flags(b, states(), "B");
    const int32_t time = backward;
    return options ? detail::solved(states(), slowmode_committor_with, get(), options->get(), in_a.data(), in_b.data(), time)
                   : detail::solved(states(), slowmode_committor, get(), in_a.data(), in_b.data(), time);
  }

  ReactiveFlux reactive_flux(const States &a, const States &b, const Options *options = nullptr) const {
    const auto in_a = detail::flags(a, states(), "A"), in_b = detail::flags(b, states(), "B");
    const int64_t jumps = chain_.jumps();
    ReactiveFlux flux;
    flux.from = flux.to = std::vector<int64_t>(static_cast<size_t>(jumps));
    // The values of the transitions serve only to give the flux vectors their length.
    flux.gross = flux.net = detail::array<double>(jumps, slowmode_chain_jumps, chain_.get(), flux.from.data(), flux.to.data());
    const auto ask = [&](auto function, auto... first) {
      return function(first..., in_a.data(), in_b.data(), states(), flux.gross.data(), flux.net.data(), jumps,
                      &flux.total, &flux.rate);
    };
    const int32_t status =
        options ? ask(slowmode_reactive_flux_with, get(), options->get()) : ask(slowmode_reactive_flux, get());
    return detail::judged(status, std::move(flux));
  }

  /// The dominant pathways from A to B by falling flux, until they carry this `share` of the total or number `most`.
  /// Without `options`, this call and the next six use the options of the setup.
  std::vector<Pathway> pathways(const States &a, const States &b, double share = 1, int64_t most = 1000,
                                const Options *options = nullptr) const {
    const auto in_a = detail::flags(a, states(), "A"), in_b = detail::flags(b, states(), "B");
    slowmode_pathways *handle = nullptr;
    const int32_t status = slowmode_dominant_pathways(get(), options ? options->get() : nullptr, in_a.data(), in_b.data(),
                                                      states(), share, most, &handle);
    const std::shared_ptr<slowmode_pathways> owner(handle, slowmode_pathways_free);
    detail::check(status);
    int64_t count = 0;
    const int64_t length = detail::get<int64_t>(slowmode_pathways_count, handle, &count);
    std::vector<int64_t> lengths(static_cast<size_t>(count));
    auto fluxes = detail::zeros(count), shares = detail::zeros(count);
    const auto all = detail::array<int64_t>(length, slowmode_pathways_describe, handle, lengths.data(), fluxes.data(),
                                            shares.data(), count);
    std::vector<Pathway> found;
    auto first = all.begin();
    for (size_t at = 0; at < lengths.size(); first += lengths[at++])
      found.push_back({std::vector<int64_t>(first, first + lengths[at]), fluxes[at], shares[at]});
    return detail::judged(status, std::move(found));
  }

  /// The reactive flux from A to B, summed between disjoint `sets`.
  SetFlux flux_between_sets(const States &a, const States &b, const std::vector<States> &sets,
                            const Options *options = nullptr) const {
    const auto in_a = detail::flags(a, states(), "A"), in_b = detail::flags(b, states(), "B");
    const auto set_of = detail::set_of(sets, states(), chain_.base());
    const auto count = static_cast<int64_t>(sets.size());
    SetFlux flux{detail::zeros(count, count), detail::zeros(count, count)};
    const int32_t status =
        slowmode_flux_between_sets(get(), options ? options->get() : nullptr, in_a.data(), in_b.data(), set_of.data(),
                                   states(), count, flux.gross.data(), flux.net.data(), count * count);
    return detail::judged(status, std::move(flux));
  }

  /// The chain between disjoint `sets`, which may leave out only transient states.
  CoarseChain coarse_chain(const std::vector<States> &sets, Coarsening coarsening = Coarsening::local_equilibrium,
                           const Options *options = nullptr) const {
    const auto set_of = detail::set_of(sets, states(), chain_.base());
    const auto count = static_cast<int64_t>(sets.size());
    CoarseChain coarse{detail::zeros(count, count), detail::zeros(count)};
    const int32_t status =
        slowmode_coarse_chain(get(), options ? options->get() : nullptr, set_of.data(), states(), count, int32_t(coarsening),
                              coarse.matrix.data(), count * count, coarse.weights.data(), count);
    return detail::judged(status, std::move(coarse));
  }

  /// The mean time from any state to a target that is drawn from pi.
  double kemeny_constant(const Options *options = nullptr) const {
    double constant = 0;
    const int32_t status = slowmode_kemeny_constant(get(), options ? options->get() : nullptr, &constant);
    return detail::judged(status, constant);
  }

  /// The gradient of `mean(reward)`. Its `by_state` is with respect to the reward, and so is pi.
  Gradient stationary_gradient(const std::vector<double> &reward, const Options *options = nullptr) const {
    detail::require_length(reward.size(), states(), "the reward");
    Gradient found{detail::zeros(chain_.jumps()), stationary()};
    const int32_t status =
        slowmode_stationary_gradient_with_error(get(), options ? options->get() : nullptr, reward.data(), states(),
                                                found.by_transition.data(), chain_.jumps(), &found.error);
    return detail::judged(status, std::move(found));
  }

  /// The derivative of pi when each of the chain's `transitions()` changes at the rate that `direction` gives it.
  Derivative stationary_derivative(const std::vector<double> &direction, const Options *options = nullptr) const {
    detail::require_length(direction.size(), chain_.jumps(), "the direction");
    Derivative found{detail::zeros(states())};
    const int32_t status = slowmode_stationary_derivative(get(), options ? options->get() : nullptr, direction.data(),
                                                          chain_.jumps(), found.values.data(), states(), &found.error);
    return detail::judged(status, std::move(found));
  }

  /// The gradient of the relaxation rate of a `mode`. A repeated rate has none, and is refused.
  RateGradient rate_gradient(int64_t mode = 0, const Options *options = nullptr) const {
    auto re = detail::zeros(chain_.jumps()), im = re;
    double rate_re = 0, rate_im = 0, error = 0;
    const int32_t status = slowmode_rate_gradient(get(), options ? options->get() : nullptr, mode, re.data(), im.data(),
                                                  chain_.jumps(), &rate_re, &rate_im, &error);
    return detail::judged(status, RateGradient{{rate_re, rate_im}, detail::complex_of(re, im), error});
  }

  /// The solution of the Poisson equation. Without `options`, it and the variance use those of the setup.
  std::vector<double> poisson(Form form, const std::vector<double> &b, const Options *options = nullptr) const {
    detail::require_length(b.size(), states(), "b");
    return detail::solved(states(), slowmode_poisson, get(), options ? options->get() : nullptr, int32_t(form), b.data());
  }
  /// T times the variance of the average of the `reward` over a long time T.
  double asymptotic_variance(const std::vector<double> &reward, const Options *options = nullptr) const {
    detail::require_length(reward.size(), states(), "the reward");
    double variance = 0;
    const int32_t status =
        slowmode_asymptotic_variance(get(), options ? options->get() : nullptr, reward.data(), states(), &variance);
    return detail::judged(status, variance);
  }

  /// The time correlation functions at equilibrium: a matrix for each of the `times`, with a row for each of the `first`
  /// observables. Without `options`, this call and the next three use the options of the setup.
  std::vector<double> correlations(const std::vector<std::vector<double>> &first,
                                   const std::vector<std::vector<double>> &second, const std::vector<double> &times,
                                   const Options *options = nullptr) const {
    const auto a = detail::joined(first, states(), "an observable"), b = detail::joined(second, states(), "an observable");
    const auto rows = static_cast<int64_t>(first.size()), columns = static_cast<int64_t>(second.size());
    return detail::in_time(times, rows * columns, states(), slowmode_correlations, get(), options ? options->get() : nullptr,
                           a.data(), rows, b.data(), columns);
  }

  /// One side of the Chapman-Kolmogorov test: a matrix for each of the `times`, with a row for each starting set.
  /// `memberships` is laid out as in MetastableSets. Without an `other` chain, these are the predictions of this chain.
  /// For the other side, give the chain that was estimated at a longer lag, with the one time 1.
  /// Only a rank without states needs to give the number of `sets`.
  std::vector<double> chapman_kolmogorov(const std::vector<double> &memberships, const std::vector<double> &times,
                                         const Chain *other = nullptr, const Options *options = nullptr,
                                         int64_t sets = 0) const {
    if (states() > 0) sets = static_cast<int64_t>(memberships.size()) / states();
    detail::require_length(memberships.size(), sets * states(), "the array of memberships");
    return detail::in_time(times, sets * sets, states(), slowmode_chapman_kolmogorov, get(),
                           options ? options->get() : nullptr, other ? other->get() : nullptr, memberships.data(), sets);
  }

  /// The total variation distance from pi at each of the `times`, from the distribution `initial`.
  std::vector<double> distances_from_stationary(const std::vector<double> &initial, const std::vector<double> &times,
                                                const Options *options = nullptr) const {
    detail::require_length(initial.size(), states(), "initial");
    return detail::in_time(times, 1, states(), slowmode_distances_from_stationary, get(),
                           options ? options->get() : nullptr, initial.data());
  }

  /// The first time at which that distance is at most the `threshold`. NotConverged<double> holds a lower bound.
  double mixing_time(const std::vector<double> &initial, double threshold = 0.25, const Options *options = nullptr) const {
    detail::require_length(initial.size(), states(), "initial");
    double time = 0;
    const int32_t status =
        slowmode_mixing_time(get(), options ? options->get() : nullptr, initial.data(), states(), threshold, &time);
    return detail::judged(status, time);
  }

  /// Finds metastable sets by PCCA+ or G-PCCA. Without `options`, this call and the next use the options of the setup.
  MetastableSets metastable_sets(int64_t count, const Options *options = nullptr) const {
    slowmode_sets *handle = nullptr;
    const int32_t status = slowmode_metastable_sets(get(), count, options ? options->get() : nullptr, &handle);
    return detail::sets(status, handle, states());
  }
  int64_t suggested_sets(int64_t most, const Options *options = nullptr) const {
    int64_t count = 0;
    const int32_t status = slowmode_suggest_sets(get(), most, options ? options->get() : nullptr, &count);
    return detail::judged(status, count);
  }

  /// Applies one cycle, as the preconditioner of a flexible Krylov solver. Both arrays have `length` elements.
  void precondition(Form form, const double *residual, double *correction, int64_t length) const {
    detail::check(slowmode_precondition(get(), int32_t(form), residual, correction, length));
  }

  const slowmode_hierarchy *get() const noexcept { return handle_.get(); }

 private:
  template <class Function, class... Arguments>
  void set_up(Function function, Arguments... arguments) {
    slowmode_hierarchy *handle = nullptr;
    const int32_t status = function(arguments..., &handle);
    handle_.reset(handle, slowmode_hierarchy_free);
    if (!detail::check(status)) throw NotConverged<Hierarchy>(slowmode_last_error(), *this);
  }

  Modes solve_with(int64_t k, const slowmode_options *options) const {
    const int64_t n = states();
    slowmode_modes *handle = nullptr;
    const int32_t status = slowmode_solve(get(), k, options, &handle);
    return detail::judged(status, Modes(handle, n));
  }

  Chain chain_;
  std::shared_ptr<Options::Callback> callback_;  // the library keeps calling the one of the setup
  std::shared_ptr<slowmode_hierarchy> handle_;
};

/// The distribution after a long time, given that no closed class has been entered, and the rate of absorption from it.
struct QuasiStationary {
  std::vector<double> distribution;
  double rate = 0;
};

/// Any chain with its closed classes, numbered from 0 by decreasing size. Probabilities, times and limits are solved for
/// when asked, and throw NotConverged<std::vector<double>> unless each entry is right to the tolerance.
class Absorption {
 public:
  explicit Absorption(const Chain &chain, const Options &options = {})
      : states_(chain.states()),
        callback_(options.callback_),
        handle_(detail::get<slowmode_absorption *>(slowmode_absorption_new, chain.get(), options.get()),
                slowmode_absorption_free) {}

  int64_t count() const { return detail::get<int64_t>(slowmode_absorption_count, get()); }
  /// The closed class of each state, or -1 if it is transient.
  std::vector<int64_t> labels() const { return detail::array<int64_t>(states_, slowmode_absorption_labels, get()); }
  std::vector<double> probabilities(int64_t label) const {
    return detail::solved(states_, slowmode_absorption_probabilities, get(), label);
  }
  std::vector<double> times() const { return detail::solved(states_, slowmode_absorption_times, get()); }
  std::vector<double> limit(const std::vector<double> &start) const {
    detail::require_length(start.size(), states_, "the start");
    return detail::solved(states_, slowmode_absorption_limit, get(), start.data());
  }
  QuasiStationary quasi_stationary() const {
    QuasiStationary found{std::vector<double>(static_cast<size_t>(states_))};
    const int32_t status = slowmode_absorption_quasi_stationary(get(), found.distribution.data(), states_, &found.rate);
    return detail::judged(status, std::move(found));
  }
  const slowmode_absorption *get() const noexcept { return handle_.get(); }

 private:
  int64_t states_;
  std::shared_ptr<Options::Callback> callback_;
  std::shared_ptr<slowmode_absorption> handle_;
};

/// The answers for a batch, one chain after the other: n entries of pi, k rates, k vectors of n, and a status.
struct Batch {
  std::vector<double> stationary;
  std::vector<std::complex<double>> rates, vectors;
  std::vector<int32_t> statuses;
  /// Why the first chain with another status than SLOWMODE_OK has failed. It is empty if there is none.
  std::string message;
};

/// pi and the k slowest modes of `count` chains of `n` states, as in `slowmode_solve_batch`. The matrices are dense if `offsets`
/// and `indices` are null. A chain that fails throws nothing.
inline Batch solve_batch(int64_t count, int64_t n, const int64_t *offsets, const int64_t *indices, const double *values,
                         Direction direction, Kind kind, int64_t k = 0, const Options &options = {}, int32_t base = 0) {
  // The library refuses the other sizes, and then writes no status.
  const size_t chains = count > 0 && 0 <= k && k < n ? size_t(count) : 0, rates = chains * size_t(k);
  Batch batch{std::vector<double>(chains * size_t(n)), {}, {}, std::vector<int32_t>(chains, -1), {}};
  std::vector<double> re(rates), im(rates), vectors_re(rates * size_t(n)), vectors_im(rates * size_t(n));
  const int32_t status =
      slowmode_solve_batch(n, offsets, indices, values, base, int32_t(direction), int32_t(kind), k, options.get(), batch.stationary.data(),
                           re.data(), im.data(), vectors_re.data(), vectors_im.data(), batch.statuses.data(), count);
  const bool is_whole = status != SLOWMODE_CANCELLED && chains > 0 && batch.statuses[0] >= 0;
  detail::check(is_whole ? SLOWMODE_OK : status);
  if (status != SLOWMODE_OK) batch.message = slowmode_last_error();
  for (size_t at = 0; at < re.size(); at++) batch.rates.emplace_back(re[at], im[at]);
  for (size_t at = 0; at < vectors_re.size(); at++) batch.vectors.emplace_back(vectors_re[at], vectors_im[at]);
  return batch;
}

}  // namespace slowmode

#endif
