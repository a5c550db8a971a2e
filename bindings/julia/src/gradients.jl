# Gradients with respect to every transition, and the derivative of π in one direction.

# One value for each transition, in the library's order, as a sparse matrix whose rows are the from-states. Zeros stay stored.
function by_transition(chain::Chain, values::AbstractVector)
    from, to, _ = triplets(chain)
    return sparse(from, to, values, chain.states, chain.total_states)
end

# Runs `ask(options, out, jumps, error)`. Returns the gradient, with the fields of `further`, unless it has not converged.
function differentiated(ask, chain::Chain, settings, progress; further...)
    values, error = zeros(chain.jumps), Ref(0.0)
    shortfall = asking(options -> ask(options, values, chain.jumps, error), settings, progress)
    return judged((; by_transition = by_transition(chain, values), further..., error = error[]), shortfall)
end

# Weights that must have this `shape`, which is the shape of the answer that they weigh.
function weights_like(weights::AbstractArray{<:Real}, shape::Tuple)
    size(weights) == shape || throw(InvalidArgumentError("the weights have the size $(size(weights)), not $shape"))
    return convert(Array{Float64}, weights)
end

"""
    stationarygradient(hierarchy, reward; progress, options...) -> (; by_transition, by_state, error)

The derivatives of the mean of `reward` under π. `by_transition` is a sparse matrix with the pattern of [`jumpmatrix`](@ref),
so its rows are the from-states. The diagonal takes up the change of a transition. For weights, the transitions are the
probabilities that they were normalised to. `by_state` has the derivatives with respect to the reward, which are π.

The elasticity of a transition is its value times its derivative, over the mean of `abs.(reward)`. `error` estimates the sum of
the errors of all elasticities, over 1 + the sum of their absolute values. Throws a [`NotConvergedError`](@ref) unless that is
at most `vector_tolerance`. A `Chain` that the hierarchy was made from must not have been closed.

[`stationarypullback`](@ref) differentiates with respect to the entries of your own matrix instead.
"""
function stationarygradient(h::Hierarchy, reward::Values; progress = nothing, settings...)
    values = observable(reward, h.states, "the reward")
    return differentiated(h.chain, overridden(h, settings), progress; by_state = stationary(h)) do options, out, jumps, error
        slowmode_stationary_gradient_with_error(h.handle, options, values, h.states, out, jumps, error)
    end
end

"""
    stationaryderivative(hierarchy, change; keywords...) -> (; values, error)

The derivative of π when the transition from `i` to `j` changes at the rate `change[i, j]`. The diagonal of `change` is ignored,
and any other entry must be zero where the chain has no transition. The rest is as for [`stationarygradient`](@ref).
"""
function stationaryderivative(h::Hierarchy, change::AbstractMatrix{<:Real}; progress = nothing, settings...)
    n, jumps = h.states, h.chain.jumps
    size(change) == (n, n) || throw(InvalidArgumentError("the change has the size $(size(change)), not $((n, n))"))
    places, direction = by_transition(h.chain, collect(1:jumps)), zeros(jumps)
    for (i, j, value) in zip(findnz(compressed(change))...)
        (i == j || iszero(value)) && continue
        places[i, j] > 0 || throw(InvalidArgumentError("the change has an entry from state $i to state $j, where the chain has no transition"))
        direction[places[i, j]] = value
    end
    values, error = zeros(n), Ref(0.0)
    shortfall = asking(overridden(h, settings), progress) do options
        slowmode_stationary_derivative(h.handle, options, direction, jumps, values, n, error)
    end
    return judged((values = values, error = error[]), shortfall)
end

"""
    rategradient(hierarchy, mode = 1; keywords...) -> (; rate, by_transition, error)

The relaxation rate of a mode, in the order of [`slowmodes`](@ref), and its derivatives. They are complex if the rate is. A
repeated rate has none, and is an `InvalidArgumentError`.
The rest is as for [`stationarygradient`](@ref).
"""
function rategradient(h::Hierarchy, mode::Integer = 1; progress = nothing, settings...)
    1 <= mode < h.states || throw(InvalidArgumentError("there is no mode $mode; the modes count from 1, up to $(h.states - 1)"))
    jumps = h.chain.jumps
    re, im, rate_re, rate_im, error = zeros(jumps), zeros(jumps), Ref(0.0), Ref(0.0), Ref(0.0)
    shortfall = asking(overridden(h, settings), progress) do options
        slowmode_rate_gradient(h.handle, options, mode - 1, re, im, jumps, rate_re, rate_im, error)
    end
    rate, values = iszero(rate_im[]) ? (rate_re[], re) : (complex(rate_re[], rate_im[]), complex.(re, im))
    return judged((rate = rate, by_transition = by_transition(h.chain, values), error = error[]), shortfall)
end

"""
    reachrewardsgradient(P, target, weights; reward = nothing, keywords...) -> (; by_transition, by_state, error)

The derivatives of `dot(weights, reachrewards(P, target; reward))`. `by_state` has those with respect to the reward. A state from
which the target may never be reached must have no weight. `P` and the keywords are as for [`reachrewards`](@ref), and the result
is as for [`stationarygradient`](@ref).
"""
function reachrewardsgradient(chain::Chain, target, weights::AbstractVector{<:Real}; reward = nothing, progress = nothing, settings...)
    n = chain.states
    mask, rewards = flags(target, n, "target"), by_state(reward, n, "the reward")
    values, by_reward = weights_like(weights, (n,)), zeros(n)
    return differentiated(chain, settings, progress; by_state = by_reward) do options, out, jumps, error
        slowmode_reach_rewards_gradient(chain.handle, options, mask, rewards, values, by_reward, n, out, jumps, error)
    end
end

"""
    reachprobabilitiesgradient(P, sets, weights; keywords...) -> (; by_transition, error)

The derivatives of `dot(weights, reachprobabilities(P, sets))`, so `weights` has a column for each set. The rest is as for
[`reachrewardsgradient`](@ref).
"""
function reachprobabilitiesgradient(chain::Chain, sets, weights::AbstractMatrix{<:Real}; progress = nothing, settings...)
    n, count = chain.states, length(sets)
    numbers, values = set_of(sets, n), weights_like(weights, (n, count))
    return differentiated(chain, settings, progress) do options, out, jumps, error
        slowmode_reach_probabilities_gradient(chain.handle, options, numbers, count, values, n, out, jumps, error)
    end
end

"""
    committorgradient(P, A, B, weights; keywords...) -> (; by_transition, error)
    committorgradient(hierarchy, A, B, weights; keywords...)

The derivatives of `dot(weights, q)`, for the probability `q` of reaching `B` before `A`. The rest is as for
[`reachrewardsgradient`](@ref).
"""
function committorgradient(chain::Chain, A, B, weights::AbstractVector{<:Real}; keywords...)
    values = weights_like(weights, (chain.states,))
    return reachprobabilitiesgradient(chain, (A, B), [zero(values) values]; keywords...)
end

committorgradient(h::Hierarchy, A, B, weights; progress = nothing, settings...) =
    committorgradient(h.chain, A, B, weights; progress = progress, overridden(h, settings)...)

"""
    propagategradient(P, initial, times, weights; with_start = false, keywords...) -> (; by_transition, by_state, error)

The derivatives of `dot(weights, propagate(P, initial, times))` for a density. So `weights` has a row for each time, or is a
vector if `times` is a number. `by_state` has the derivatives with respect to `initial`. They can take longer, so it is `nothing`
unless `with_start` is true. The rest is as for [`reachrewardsgradient`](@ref).
"""
function propagategradient(chain::Chain, initial::Values, times::Times, weights::AbstractVecOrMat{<:Real};
                           with_start::Bool = false, progress = nothing, settings...)
    n = chain.states
    start, listed = distribution(initial, n), Float64[time for time in (times isa Real ? (times,) : times)]
    values = times isa Real ? weights_like(weights, (n,)) : permutedims(weights_like(weights, (length(times), n)))
    by_initial = with_start ? zeros(n) : nothing
    return differentiated(chain, settings, progress; by_state = by_initial) do options, out, jumps, error
        slowmode_propagate_gradient(chain.handle, options, start, listed, length(listed), values,
                                    something(by_initial, C_NULL), n, out, jumps, error)
    end
end

for question in (:reachrewardsgradient, :reachprobabilitiesgradient, :committorgradient, :propagategradient)
    @eval $question(P::AbstractMatrix{<:Real}, arguments...; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...) =
        closing(chain -> $question(chain, arguments...; keywords...), Chain(P; kind = kind, direction = direction))
end
