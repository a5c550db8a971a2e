# Hitting probabilities and expected rewards until a set is hit, on any chain; moments of passage times; and means under π.

# For each of `n` states, which of the disjoint `sets` it is in, counted from 0; or -1.
function set_of(sets, n::Int)
    numbers = fill(Int32(-1), n)
    for (number, states) in enumerate(sets)
        members = findall(!iszero, flags(states, n, "set $number"))
        isempty(members) && throw(InvalidArgumentError("set $number is empty; give it at least one state"))
        for state in members
            other, numbers[state] = numbers[state] + 1, number - 1
            other == 0 || throw(InvalidArgumentError("the sets $other and $number overlap: state $state is in both"))
        end
    end
    return numbers
end

"""
    reachprobabilities(P, sets; kind, direction, progress, options...)
    reachprobabilities(chain, sets; progress, options...)

The probability, from each state, of reaching each of the `sets` before any other: a column for each set. The chain may
be reducible, and a row sums to less than 1 if the chain may never reach any set from that state. Each set is as for
[`passagetimes`](@ref), and the keywords are as for [`Hierarchy`](@ref).

Throws a [`NotConvergedError`](@ref) unless each entry is right to the tolerance.
"""
function reachprobabilities(chain::Chain, sets; progress = nothing, settings...)
    n, count = chain.states, length(sets)
    numbers, found = set_of(sets, n), zeros(n, count)
    shortfall = asking(settings, progress) do options
        slowmode_reach_probabilities(chain.handle, options, numbers, count, found, length(found))
    end
    return judged(found, shortfall)
end

"""
    reachrewards(P, target; reward = nothing, keywords...)

The expected total reward from each state until `target` is reached; `Inf` if it may never be reached. A state gives its
`reward`, which may have either sign, for each step or unit of time. `nothing` stands for 1, which gives times. The rest
is as for [`reachprobabilities`](@ref).
"""
function reachrewards(chain::Chain, target; reward = nothing, progress = nothing, settings...)
    n = chain.states
    mask, values = flags(target, n, "target"), by_state(reward, n, "the reward")
    return solved(n) do found
        asking(settings, progress) do options
            slowmode_reach_rewards(chain.handle, options, mask, values, found, n)
        end
    end
end

for question in (:reachprobabilities, :reachrewards)
    @eval $question(P::AbstractMatrix{<:Real}, states; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...) =
        closing(chain -> $question(chain, states; keywords...), Chain(P; kind = kind, direction = direction))
end

"""
    passagemoments(P, target = nothing; avoid = (), order = 2, keywords...) -> (; moments, variances, probabilities)

The law of the time T from each state until `target` is reached, given that this happens before `avoid` is. Without a target, T is
the time until a closed class is entered. Column k of `moments` has the means of T^k. `probabilities` has the probability of reaching
the target, and where that is 0 the others are `NaN`. The rest is as for [`reachprobabilities`](@ref).
"""
function passagemoments(chain::Chain, target = nothing; avoid = (), order::Integer = 2, progress = nothing, settings...)
    n = chain.states
    is_target, is_avoided = target === nothing ? C_NULL : flags(target, n, "target"), flags(avoid, n, "avoid")
    moments, variances, probabilities = zeros(n, max(order, 0)), zeros(n), zeros(n)
    shortfall = asking(settings, progress) do options
        slowmode_passage_moments(chain.handle, options, is_target, is_avoided, order, moments, variances, probabilities, n)
    end
    return judged((moments = moments, variances = variances, probabilities = probabilities), shortfall)
end

passagemoments(P::AbstractMatrix{<:Real}, target = nothing; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...) =
    closing(chain -> passagemoments(chain, target; keywords...), Chain(P; kind = kind, direction = direction))

"""
    stationarymean(hierarchy, reward)

The mean under π of a reward of either sign for each state.
"""
function stationarymean(h::Hierarchy, reward::AbstractVector{<:Real})
    values = by_state(reward, h.states, "the reward")
    mean = Ref(0.0)
    shortfall = slowmode_stationary_mean(h.handle, values, h.states, mean)
    # If π has not converged, the setup has thrown that error already.
    return judged(mean[], h.report.converged ? shortfall : nothing)
end

"""
    stationaryprobability(hierarchy, states)

The probability under π of a set of states.
"""
function stationaryprobability(h::Hierarchy, states)
    mask = flags(states, h.states, "the set")
    return output(x -> slowmode_stationary_probability(h.handle, mask, h.states, x), Float64)
end
