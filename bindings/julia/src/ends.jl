# The terminal and initial ones of some metastable sets, and their typical states, as CellRank defines them.

"""
    terminalsets(sets; stability = 0.96)

The numbers of those [`metastablesets`](@ref) in which the coarse chain stays with at least the probability `stability`. That is
the probability for one step, or for one unit of continuous time.
"""
function terminalsets(sets::NamedTuple; stability::Real = 0.96)
    count = length(sets.weights)
    return findall(!iszero, filled(found -> slowmode_sets_terminal(sets.handle, Float64(stability), found, count), Int32, count))
end

"""
    initialsets(sets; count = 1)

The numbers of the `count` [`metastablesets`](@ref) with the least stationary probability, from the least upwards. The chain must
be irreducible.
"""
initialsets(sets::NamedTuple; count::Integer = 1) =
    filled(found -> slowmode_sets_initial(sets.handle, found, count), Int64, max(count, 0)) .+ 1

"""
    typicalstates(sets; per_set = 30)

For each of the [`metastablesets`](@ref), the indices of its typical states, as [`reachprobabilities`](@ref) takes them. Each set
takes the `per_set` states of its largest memberships. A state that several sets take goes to the one in which its membership is
largest.
"""
function typicalstates(sets::NamedTuple; per_set::Integer = 30)
    n = length(sets.labels)
    numbers = filled(found -> slowmode_sets_typical_states(sets.handle, per_set, found, n), Int32, n)
    return [findall(==(set - 1), numbers) for set in eachindex(sets.weights)]
end
