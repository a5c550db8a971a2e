# Smaller chains: between sets, and on some of the states.

"""
    coarsechain(hierarchy, sets; coarsening = :local_equilibrium, keywords...) -> (; matrix, weights)

The chain between disjoint `sets`, which may leave out only transient states. Entry `[s, t]` of the matrix leads from set `s` to
set `t`, and `weights` has the probability of each set. `:local_equilibrium` is right for short times. `:hummer_szabo` is right
for long times, and can give negative entries. Sets, keywords and errors are as for [`passagetimes`](@ref).
"""
function coarsechain(h::Hierarchy, sets; coarsening::Symbol = :local_equilibrium, progress = nothing, settings...)
    n, count = h.states, length(sets)
    numbers, how = set_of(sets, n), code(coarsening, COARSENINGS, "coarsening")
    matrix, weights = zeros(count, count), zeros(count)
    shortfall = asking(overridden(h, settings), progress) do options
        slowmode_coarse_chain(h.handle, options, numbers, n, count, how, matrix, count^2, weights, count)
    end
    return judged((matrix = permutedims(matrix), weights = weights), shortfall)
end

"""
    censored(P, kept; kind, direction, progress, options...) -> (; chain, states, waiting_times)
    censored(chain, kept; progress, options...)

The [`Chain`](@ref) that is watched only on the `kept` states. This is also called the stochastic complement, or graph
transformation. `states` has the index that each of its states has in `P`, in increasing order. `waiting_times` has the mean time
that the whole chain takes from each of them to another one.

Throws a [`NotConvergedError`](@ref) unless each transition and each time is right to the tolerance.
"""
function censored(chain::Chain, kept; progress = nothing, settings...)
    mask = flags(kept, chain.states, "kept")
    states = findall(!iszero, mask)
    times = zeros(length(states))
    handle, shortfall = with_options(settings) do options
        create(:chain) do out
            watched(() -> slowmode_chain_censor(chain.handle, options, mask, chain.states, times, length(times), out), progress)
        end
    end
    return judged((chain = Chain(handle), states = states, waiting_times = times), shortfall)
end

censored(P::AbstractMatrix{<:Real}, kept; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...) =
    closing(chain -> censored(chain, kept; keywords...), Chain(P; kind = kind, direction = direction))
