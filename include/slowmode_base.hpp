// Part of slowmode.hpp: how the statuses and buffers of slowmode.h become exceptions and vectors.
//
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SLOWMODE_BASE_HPP
#define SLOWMODE_BASE_HPP

#include <complex>
#include <cstdint>
#include <exception>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "slowmode.h"

namespace slowmode {

/// Any status but SLOWMODE_OK, with the library's message.
class Error : public std::runtime_error {
 public:
  Error(int32_t status, const std::string &message) : std::runtime_error(message), status_(status) {}
  int32_t status() const noexcept { return status_; }

 private:
  int32_t status_;
};

/// SLOWMODE_NOT_CONVERGED, with what the call would have returned, which holds the best answer so far.
template <class Result>
class NotConverged : public Error {
 public:
  NotConverged(const std::string &message, Result result)
      : Error(SLOWMODE_NOT_CONVERGED, message), partial(std::move(result)) {}
  Result partial;
};

/// How a setup or a solve went. `history` has the estimated error after each iteration.
struct Report {
  bool converged = false;
  std::string method;
  double error = 0;
  std::vector<double> history;
};

namespace detail {

/// An exception from a progress callback waits here, since it must not unwind through the library.
inline thread_local std::exception_ptr pending;

/// Returns whether the answer has converged, and throws on any other failure.
inline bool check(int32_t status) {
  if (pending) std::rethrow_exception(std::exchange(pending, nullptr));
  if (status != SLOWMODE_OK && status != SLOWMODE_NOT_CONVERGED) throw Error(status, slowmode_last_error());
  return status == SLOWMODE_OK;
}

/// Calls a function whose last argument is its one output.
template <class Output, class Function, class... Arguments>
Output get(Function function, Arguments... arguments) {
  Output output{};
  check(function(arguments..., &output));
  return output;
}

/// Calls a function whose last arguments are a buffer and its length.
template <class Element, class Function, class... Arguments>
std::vector<Element> array(int64_t length, Function function, Arguments... arguments) {
  std::vector<Element> output(static_cast<size_t>(length));
  check(function(arguments..., output.data(), length));
  return output;
}

/// The answer of a call that returned `status`, if it has converged.
template <class Result>
Result judged(int32_t status, Result result) {
  if (!check(status)) throw NotConverged<Result>(slowmode_last_error(), std::move(result));
  return result;
}

/// Like `array`, for a function that solves for the buffer.
template <class Function, class... Arguments>
std::vector<double> solved(int64_t length, Function function, Arguments... arguments) {
  std::vector<double> output(static_cast<size_t>(length));
  const int32_t status = function(arguments..., output.data(), length);
  return judged(status, std::move(output));
}

/// Like `solved`, for a buffer with a row of this `width` for each of the `times`. The function's last arguments are the
/// times, their number, the buffer and the number of `states`.
template <class Function, class... Arguments>
std::vector<double> in_time(const std::vector<double> &times, int64_t width, int64_t states, Function function,
                            Arguments... arguments) {
  std::vector<double> output(times.size() * static_cast<size_t>(width));
  const int32_t status = function(arguments..., times.data(), static_cast<int64_t>(times.size()), output.data(), states);
  return judged(status, std::move(output));
}

/// A buffer of `rows` times `columns` zeros. A negative count gives an empty one, so that the library can refuse it.
inline std::vector<double> zeros(int64_t rows, int64_t columns = 1) {
  if (columns > 0 && rows > INT64_MAX / columns)
    throw Error(SLOWMODE_INVALID_ARGUMENT, "a table of " + std::to_string(rows) + " rows is larger than any memory");
  return std::vector<double>(rows > 0 && columns > 0 ? static_cast<size_t>(rows * columns) : 0);
}

/// An input that may be left out, as it is by an empty vector.
template <class Element>
const Element *or_null(const std::vector<Element> &input) {
  return input.empty() ? nullptr : input.data();
}

/// Refuses an array that has not one element for each state.
inline void require_length(size_t length, int64_t states, const std::string &name) {
  if (length != static_cast<size_t>(states))
    throw Error(SLOWMODE_INVALID_ARGUMENT,
                name + " has " + std::to_string(length) + " entries, not " + std::to_string(states));
}

inline std::vector<int8_t> flags(const std::vector<bool> &set, int64_t states, const std::string &name) {
  require_length(set.size(), states, name);
  return std::vector<int8_t>(set.begin(), set.end());
}

/// Several `vectors` with an element for each state, one after the other.
inline std::vector<double> joined(const std::vector<std::vector<double>> &vectors, int64_t states, const std::string &name) {
  std::vector<double> all;
  for (const std::vector<double> &vector : vectors) {
    require_length(vector.size(), states, name);
    all.insert(all.end(), vector.begin(), vector.end());
  }
  return all;
}

/// The set of each state, or -1. Messages count states from `base`.
inline std::vector<int32_t> set_of(const std::vector<std::vector<bool>> &sets, int64_t states, int32_t base) {
  std::vector<int32_t> found(static_cast<size_t>(states), -1);
  for (size_t set = 0; set < sets.size(); set++) {
    require_length(sets[set].size(), states, "set " + std::to_string(set));
    for (size_t i = 0; i < found.size(); i++) {
      if (!sets[set][i]) continue;
      if (found[i] >= 0)
        throw Error(SLOWMODE_INVALID_ARGUMENT, "the sets " + std::to_string(found[i]) + " and " + std::to_string(set) +
                                                   " overlap: state " + std::to_string(i + size_t(base)) + " is in both");
      found[i] = static_cast<int32_t>(set);
    }
  }
  return found;
}

inline std::vector<std::complex<double>> complex_of(const std::vector<double> &re, const std::vector<double> &im) {
  std::vector<std::complex<double>> output(re.size());
  for (size_t i = 0; i < re.size(); i++) output[i] = {re[i], im[i]};
  return output;
}

/// Calls a function whose last arguments are the real parts, the imaginary parts and their length.
template <class Function, class... Arguments>
std::vector<std::complex<double>> complex_array(int64_t length, Function function, Arguments... arguments) {
  std::vector<double> re(static_cast<size_t>(length));
  const auto im = array<double>(length, function, arguments..., re.data());
  return complex_of(re, im);
}

template <class Handle, class Tell, class History>
Report report(const Handle *handle, Tell tell, History history) {
  const char *method = "";
  int64_t iterations = 0;
  double error = 0;
  const bool converged = check(tell(handle, &method, &iterations, &error));
  return {converged, method, error, array<double>(iterations, history, handle)};
}

template <class Enum>
int32_t code(std::optional<Enum> choice) {
  return choice ? static_cast<int32_t>(*choice) : SLOWMODE_DETECT;
}

/// Picks the call for 32-bit or for 64-bit indices.
template <class Index, class Narrow, class Wide>
auto by_width(Narrow narrow, Wide wide) {
  static_assert(std::is_same_v<Index, int32_t> || std::is_same_v<Index, int64_t>, "indices must be int32_t or int64_t");
  if constexpr (std::is_same_v<Index, int32_t>) return narrow;
  else return wide;
}

}  // namespace detail

/// What this thread's latest solve tried, one method to a line, with the reason why each ended and its cost.
inline std::string last_attempts() {
  const char *text = "";
  detail::check(slowmode_last_attempts(&text));
  return text;
}

/// Returns to the system the freed pages that the library keeps for its next call, and says how many bytes they were.
inline int64_t release_memory() {
  int64_t bytes = 0;
  detail::check(slowmode_release_memory(&bytes));
  return bytes;
}

}  // namespace slowmode

#endif
