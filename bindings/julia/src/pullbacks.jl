# Answers with their pullbacks, which any framework for automatic differentiation can wrap.
# A pullback keeps its own copies of the inputs, so the caller may overwrite them before it runs.

mask_of(states, n::Int, name::String) = flags(states, n, name) .!= 0

"""
    stationarypullback(P; kind, direction, progress, options...) -> (π, pullback)

The stationary distribution, and a function that maps a cotangent of it to the cotangent of `P`. That is the gradient of
`dot(cotangent, π)` with respect to the stored entries of `P`. The pullback may be called any number of times.

`P` is a `SparseMatrixCSC`, a dense matrix, or the transpose of either. Its cotangent is a `SparseMatrixCSC` with the same stored
entries, or a `Matrix`. The diagonal of probabilities and of rates is dropped, so its cotangent is zero. Weights are normalised,
so their diagonal has a cotangent too.

A stored zero off the diagonal is no transition and has no derivative, so it is an `InvalidArgumentError`. Every entry of a dense
matrix counts as stored. Both the call and the pullback throw a [`NotConvergedError`](@ref) if they miss their tolerance.
"""
function stationarypullback(P::AbstractMatrix{<:Real}; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...)
    entries = Entries(P, kind, direction)
    h = Hierarchy(entries.chain; keywords...)
    pullback(weights::AbstractVector{<:Real}) = cotangent(entries, stationarygradient(h, weights; progress = h.progress).by_transition)
    return stationary(h), pullback
end

"""
    ratepullback(P, mode = 1; keywords...) -> (rate, pullback)

A relaxation rate that is not repeated. The pullback maps a number `c` to the gradient of `real(conj(c) * rate)`, as ChainRules
expects for a complex rate. The rest is as for [`stationarypullback`](@ref).
"""
function ratepullback(P::AbstractMatrix{<:Real}, mode::Integer = 1; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...)
    entries = Entries(P, kind, direction)
    found = closing(entries.chain) do chain
        Hierarchy(h -> rategradient(h, mode; progress = h.progress), chain; keywords...)
    end
    pullback(weight::Number) = cotangent(entries, real(conj(weight) * found.by_transition))
    return found.rate, pullback
end

"""
    reachrewardspullback(P, target; reward = nothing, keywords...) -> (rewards, pullback)

What [`reachrewards`](@ref) gives, which is the hitting times if there is no `reward`. The pullback returns the cotangents of `P`
and of the reward. Its argument must be zero where the answer is infinite. The rest is as for [`stationarypullback`](@ref).
"""
function reachrewardspullback(P::AbstractMatrix{<:Real}, target; reward = nothing,
                              kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...)
    entries = Entries(P, kind, direction)
    chain = entries.chain
    mask, values = mask_of(target, chain.states, "target"), reward === nothing ? nothing : collect(reward)
    function pullback(weights::AbstractVector{<:Real})
        found = reachrewardsgradient(chain, mask, weights; reward = values, keywords...)
        return cotangent(entries, found.by_transition), found.by_state
    end
    return reachrewards(chain, mask; reward = values, keywords...), pullback
end

"""
    reachprobabilitiespullback(P, sets; keywords...) -> (probabilities, pullback)

What [`reachprobabilities`](@ref) gives, with a column for each set. The rest is as for [`stationarypullback`](@ref).
"""
function reachprobabilitiespullback(P::AbstractMatrix{<:Real}, sets;
                                    kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...)
    entries = Entries(P, kind, direction)
    chain = entries.chain
    masks = [mask_of(states, chain.states, "set $number") for (number, states) in enumerate(sets)]
    pullback(weights::AbstractMatrix{<:Real}) = cotangent(entries, reachprobabilitiesgradient(chain, masks, weights; keywords...).by_transition)
    return reachprobabilities(chain, masks; keywords...), pullback
end

"""
    committorpullback(P, A, B; keywords...) -> (committor, pullback)

The probability from each state of reaching `B` before `A`. The rest is as for [`stationarypullback`](@ref).
"""
function committorpullback(P::AbstractMatrix{<:Real}, A, B; keywords...)
    both, pull_both = reachprobabilitiespullback(P, (A, B); keywords...)
    pullback(weights::AbstractVector{<:Real}) = pull_both([zeros(length(weights)) weights])
    return both[:, 2], pullback
end

"""
    propagatepullback(P, initial, times; keywords...) -> (densities, pullback)

What [`propagate`](@ref) gives for a density, with a row for each time. The pullback returns the cotangents of `P` and of
`initial`. The rest is as for [`stationarypullback`](@ref).
"""
function propagatepullback(P::AbstractMatrix{<:Real}, initial::Values, times::Times;
                           kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...)
    haskey(keywords, :form) && throw(InvalidArgumentError("only a density has a pullback, so there is no keyword form"))
    entries = Entries(P, kind, direction)
    chain = entries.chain
    start, at = copy(distribution(initial, chain.states)), copy(times)
    function pullback(weights::AbstractVecOrMat{<:Real})
        found = propagategradient(chain, start, at, weights; with_start = true, keywords...)
        return cotangent(entries, found.by_transition), found.by_state
    end
    return propagate(chain, start, at; keywords...), pullback
end
