# The chain at given times.

const Times = Union{Real,AbstractVector{<:Real}}
const Values = Union{Integer,AbstractVector{<:Real}}

# A value for each state. One state stands for its indicator function.
observable(state::Integer, n::Int, name::String) = Vector{Float64}(flags(state, n, name))
observable(values::AbstractVector{<:Real}, n::Int, name::String) = by_state(values, n, name)

# A value for each state. One state or a mask stands for the uniform distribution on it.
distribution(values, n::Int) = observable(values, n, "initial")

function distribution(mask::AbstractVector{Bool}, n::Int)
    any(mask) || throw(InvalidArgumentError("initial is an empty set; give it at least one state"))
    return observable(mask, n, "initial") ./ count(mask)
end

# One observable as a vector, or several as the columns of a matrix.
columns(values::Values, n::Int, name::String) = observable(values, n, name)

function columns(values::AbstractMatrix{<:Real}, n::Int, name::String)
    size(values, 1) == n || throw(InvalidArgumentError("$name has $(size(values, 1)) rows, not $n"))
    return convert(Matrix{Float64}, values)
end

# The axis that some observables add to an answer. A single vector adds none.
axis(observables::AbstractArray) = size(observables)[2:end]

# Runs `ask(options, times, count, buffer)`, which writes an array of this `shape` for each time, in the order of C.
# Returns the answer, whose first axis is time unless `times` is a number, and the reason why it has not converged.
function in_time(ask, times::Times, shape::Tuple, settings, progress)
    listed = Float64[time for time in (times isa Real ? (times,) : times)]
    buffer = zeros(reverse(shape)..., length(listed))
    shortfall = asking(options -> ask(options, listed, length(listed), buffer), settings, progress)
    table = permutedims(buffer, ndims(buffer):-1:1)
    return (times isa Real ? table[1, map(_ -> :, shape)...] : table), shortfall
end

function vectors_in_time(call, chain::Chain, initial, times; form::Symbol = :density, progress = nothing, settings...)
    n, form_code = chain.states, code(form, FORMS, "form")
    values = form === :density ? distribution(initial, n) : observable(initial, n, "initial")
    ask(options, at, count, found) = call(chain.handle, options, form_code, values, at, count, found, n)
    return judged(in_time(ask, times, (n,), settings, progress)...)
end

"""
    propagate(P, initial, times; form = :density, kind, direction, progress, options...)
    propagate(chain, initial, times; form = :density, progress, options...)

The vector `initial` after each of the `times`: a row for each time, or one vector if `times` is a number. Any chain will do.

For `:density` it is `initial' * exp(t * Q)`, or `initial' * P^t`: where the chain is at time t. For `:observable` it is
`exp(t * Q) * initial`, or `P^t * initial`: the mean of `initial` at time t, from each state. The times must not fall or be
negative, and are whole numbers in discrete time. `initial` may also be one state or a vector of `Bool`, which stands for the
uniform distribution on these states, or for `:observable` for their indicator function.

Each entry is right to the tolerance times the entry that `abs.(initial)` would give, plus `absolute_tolerance` times the sum of
`abs.(initial)`, or for `:observable` its maximum. Otherwise the call throws a [`NotConvergedError`](@ref), whose `partial` has
the answers for the times that were reached, and `NaN` for the others.
"""
propagate(chain::Chain, initial::Values, times::Times; keywords...) =
    vectors_in_time(slowmode_propagate, chain, initial, times; keywords...)

"""
    accumulate(P, initial, times; form = :density, keywords...)

What [`propagate`](@ref) gives, integrated from 0 to each time t, or summed over the steps 0 to t − 1. For `:density` it is the
mean time spent in each state, and for `:observable` the reward that is gathered from each state.
"""
accumulate(chain::Chain, initial::Values, times::Times; keywords...) =
    vectors_in_time(slowmode_accumulate, chain, initial, times; keywords...)

"""
    expectations(P, initial, observables, times; accumulated = false, keywords...)

The means of `observables` at each of the `times`, from the distribution `initial`. One vector gives one value for each time, and
the columns of a matrix give a column each. If they are `accumulated`, the means are integrated as in [`accumulate`](@ref). The
rest is as for [`propagate`](@ref).
"""
function expectations(chain::Chain, initial::Values, observables, times::Times;
                      accumulated::Bool = false, progress = nothing, settings...)
    n = chain.states
    start, values = distribution(initial, n), columns(observables, n, "observables")
    ask(options, at, count, found) =
        slowmode_expectations(chain.handle, options, start, values, size(values, 2), at, count, accumulated, found, n)
    return judged(in_time(ask, times, axis(values), settings, progress)...)
end

"""
    reachwithin(P, target, times; avoid = (), earliest = 0, keywords...)

The probability from each state of being in `target` at some time between `earliest` and each of the `times`, without having been
in `avoid` before. The sets are as for [`passagetimes`](@ref), and the rest is as for [`propagate`](@ref).
"""
function reachwithin(chain::Chain, target, times::Times; avoid = (), earliest::Real = 0, progress = nothing, settings...)
    n = chain.states
    is_target, is_avoided = flags(target, n, "target"), flags(avoid, n, "avoid")
    ask(options, at, count, found) =
        slowmode_reach_within(chain.handle, options, is_target, is_avoided, Float64(earliest), at, count, found, n)
    return judged(in_time(ask, times, (n,), settings, progress)...)
end

"""
    firstpassagelaw(P, initial, target, times; keywords...)

The law of the time T at which the chain is first in `target`, from the distribution `initial`, in any scale. The result has the
fields `distribution` for P(T ≤ t), `survival` for P(T > t), and `density`, which is P(T = t) in discrete time. Each value is
right to the tolerance, down to 1e-250. The rest is as for [`propagate`](@ref).
"""
function firstpassagelaw(chain::Chain, initial::Values, target, times::Times; progress = nothing, settings...)
    n = chain.states
    start, is_target = distribution(initial, n), flags(target, n, "target")
    survival, density = zeros(length(times)), zeros(length(times))
    ask(options, at, count, found) =
        slowmode_first_passage_law(chain.handle, options, start, is_target, at, count, found, survival, density, n)
    reached, shortfall = in_time(ask, times, (), settings, progress)
    shaped(curve) = times isa Real ? curve[1] : curve
    return judged((distribution = reached, survival = shaped(survival), density = shaped(density)), shortfall)
end

for question in (:propagate, :accumulate, :expectations, :reachwithin, :firstpassagelaw)
    @eval $question(P::AbstractMatrix{<:Real}, arguments...; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...) =
        closing(chain -> $question(chain, arguments...; keywords...), Chain(P; kind = kind, direction = direction))
end

"""
    correlations(hierarchy, first, second, times; progress, options...)

The time correlation functions E[a(X₀)·b(Xₜ)] at equilibrium. No mean is subtracted. Two vectors give one value for each time.
If `first` and `second` are matrices, entry `[k, i, j]` belongs to time k, column i of `first` and column j of `second`. Keywords
override the options of the setup. Times and errors are as for [`propagate`](@ref).
"""
function correlations(h::Hierarchy, first, second, times::Times; progress = nothing, settings...)
    a, b = columns(first, h.states, "first"), columns(second, h.states, "second")
    ask(options, at, count, found) =
        slowmode_correlations(h.handle, options, a, size(a, 2), b, size(b, 2), at, count, found, h.states)
    return judged(in_time(ask, times, (axis(a)..., axis(b)...), overridden(h, settings), progress)...)
end

"""
    chapmankolmogorov(hierarchy, memberships, times; other = nothing, keywords...)

One side of the Chapman–Kolmogorov test. `memberships` has a column for each set. Entry `[k, i, j]` is the probability of being in
set j at time k, after a start from π restricted to set i.

Without `other`, these are the predictions of the hierarchy's chain. For the other side, pass the [`Chain`](@ref) that was
estimated at a longer lag as `other`, with the time 1. Keywords are as for [`correlations`](@ref).
"""
function chapmankolmogorov(h::Hierarchy, memberships::AbstractMatrix{<:Real}, times::Times;
                           other::Union{Chain,Nothing} = nothing, progress = nothing, settings...)
    values, sets = columns(memberships, h.states, "memberships"), size(memberships, 2)
    moving = other === nothing ? C_NULL : other.handle
    ask(options, at, count, found) =
        slowmode_chapman_kolmogorov(h.handle, options, moving, values, sets, at, count, found, h.states)
    return judged(in_time(ask, times, (sets, sets), overridden(h, settings), progress)...)
end

"""
    distancesfromstationary(hierarchy, initial, times; keywords...)

The total variation distance from π at each of the `times`, from the distribution `initial`, in any scale. Its absolute error is at
most the tolerance. Keywords are as for [`correlations`](@ref).
"""
function distancesfromstationary(h::Hierarchy, initial::Values, times::Times; progress = nothing, settings...)
    start = distribution(initial, h.states)
    ask(options, at, count, found) =
        slowmode_distances_from_stationary(h.handle, options, start, at, count, found, h.states)
    return judged(in_time(ask, times, (), overridden(h, settings), progress)...)
end

"""
    mixingtime(hierarchy, initial; threshold = 0.25, keywords...)

The first time at which [`distancesfromstationary`](@ref) is at most the `threshold`; `Inf` if a period keeps it above. The
`partial` of a [`NotConvergedError`](@ref) is a lower bound.
"""
function mixingtime(h::Hierarchy, initial::Values; threshold::Real = 0.25, progress = nothing, settings...)
    start, time = distribution(initial, h.states), Ref(0.0)
    shortfall = asking(overridden(h, settings), progress) do options
        slowmode_mixing_time(h.handle, options, start, h.states, Float64(threshold), time)
    end
    return judged(time[], shortfall)
end
