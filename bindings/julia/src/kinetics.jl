# Passage times, committors, the reactive flux and metastable sets.

# One flag for each of `n` states, from a mask or from indices.
function flags(mask::AbstractVector{Bool}, n::Int, name::String)
    length(mask) == n || throw(InvalidArgumentError("the mask $name has $(length(mask)) entries, not $n"))
    return Vector{Int8}(mask)
end

function flags(states, n::Int, name::String)
    mask = zeros(Int8, n)
    for state in states
        if !(state isa Integer && !(state isa Bool) && 1 <= state <= n)
            throw(InvalidArgumentError("$name holds $(repr(state)), but the states are 1 to $n; a mask must be a vector of Bool"))
        end
        mask[state] = 1
    end
    return mask
end

"""
    passagetimes(hierarchy, target; progress, options...)

The mean first passage time from each state to `target`, in steps or in the unit of the rates. A set of states is a
vector of `Bool`, one index, or any collection of indices. Keywords override the options of the setup, and only this
`progress` is called.

Throws a [`NotConvergedError`](@ref) unless each time is right to the tolerance.
"""
function passagetimes(h::Hierarchy, target; progress = nothing, settings...)
    mask = flags(target, h.states, "target")
    return solved(h.states) do t
        asking(overridden(h, settings), progress) do options
            slowmode_passage_times_with(h.handle, options, mask, t, h.states)
        end
    end
end

"""
    kemenyconstant(hierarchy; keywords...)

The mean time from any state to a target that is drawn from π, which is the sum of the inverses of all relaxation rates. It takes
a factor of the chain, and is an `UnsupportedError` if that is out of reach. Keywords are as for [`passagetimes`](@ref).
"""
function kemenyconstant(h::Hierarchy; progress = nothing, settings...)
    constant = Ref(0.0)
    shortfall = asking(options -> slowmode_kemeny_constant(h.handle, options, constant), overridden(h, settings), progress)
    return judged(constant[], shortfall)
end

"""
    committor(hierarchy, A, B; backward = false, keywords...)

The probability, from each state, of reaching `B` before `A`; or, `backward`, that the stationary chain was last in `A`
rather than in `B`. Sets, keywords and errors are as for [`passagetimes`](@ref).
"""
function committor(h::Hierarchy, A, B; backward::Bool = false, progress = nothing, settings...)
    a, b = flags(A, h.states, "A"), flags(B, h.states, "B")
    return solved(h.states) do q
        asking(overridden(h, settings), progress) do options
            slowmode_committor_with(h.handle, options, a, b, backward, q, h.states)
        end
    end
end

"""
    reactiveflux(hierarchy, A, B; keywords...) -> (; gross, net, total, rate)

The flux of the paths that go from `A` to `B` without returning to `A`. `gross` and `net` are sparse matrices whose rows
are the from-states. `total` is the number of transitions in a step or a unit of time, and `rate` is `total` divided by the
fraction of the time in which `A` was visited more recently than `B`.
A `Chain` that the hierarchy was made from must not have been closed.
"""
function reactiveflux(h::Hierarchy, A, B; progress = nothing, settings...)
    n, jumps = h.states, h.chain.jumps
    a, b, (from, to, _) = flags(A, n, "A"), flags(B, n, "B"), triplets(h.chain)
    gross, net, total, rate = zeros(jumps), zeros(jumps), Ref(0.0), Ref(0.0)
    shortfall = asking(overridden(h, settings), progress) do options
        slowmode_reactive_flux_with(h.handle, options, a, b, n, gross, net, jumps, total, rate)
    end
    matrix(values) = dropzeros!(sparse(from, to, values, n, h.chain.total_states))
    return judged((gross = matrix(gross), net = matrix(net), total = total[], rate = rate[]), shortfall)
end

"""
    metastablesets(hierarchy, count; keywords...) -> (; memberships, labels, weights, coarse_chain, crispness, most_negative_entry)
    metastablesets(modes, count; keywords...)

`count` metastable sets by PCCA+, or by G-PCCA if the chain is not reversible, in order of decreasing weight. `memberships`
has a column for each set, and `labels` has the set in which each state's membership is largest. Keywords override
the setup's options: `which` chooses the modes, and `state_weights` is `:stationary`, `:uniform` or a vector.
A last field `handle` keeps the library's copy for [`terminalsets`](@ref), [`initialsets`](@ref) and [`typicalstates`](@ref).

Throws a [`NotConvergedError`](@ref), which names counts that work, unless the sets are sound: each is the label of some
state, the memberships are well conditioned, and the coarse chain is close to a Markov chain.
A count that would split a conjugate pair is an `InvalidArgumentError`; see [`suggestedsets`](@ref).
"""
function metastablesets(h::Hierarchy, count::Integer; progress = h.progress, settings...)
    handle, shortfall = with_options(overridden(h, settings)) do options
        create(:sets) do out
            watched(() -> slowmode_metastable_sets(h.handle, count, options, out), progress)
        end
    end
    return judged(read_sets(handle, h.states), shortfall)
end

function metastablesets(modes::Modes, count::Integer; progress = nothing, settings...)
    handle, shortfall = with_options(settings) do options
        create(:sets) do out
            watched(() -> slowmode_modes_sets(modes.handle, count, options, out), progress)
        end
    end
    return judged(read_sets(handle, modes.states), shortfall)
end

"""
    crispnessbycount(modes; keywords...)

The crispness for each number of sets that these modes serve, as a `Dict`. A number that would split a conjugate pair, or
for which no sound sets are found, is left out.
"""
function crispnessbycount(modes::Modes; progress = nothing, settings...)
    values = zeros(length(modes))
    with_options(settings) do options
        watched(progress) do
            slowmode_modes_crispness(modes.handle, options, values, length(values))
        end
    end
    return Dict(at + 1 => value for (at, value) in enumerate(values) if !isnan(value))
end

function read_sets(sets::Handle, n::Int)
    count = output(count -> slowmode_sets_count(sets, count), Int64)
    memberships, labels, weights, coarse = zeros(n, count), zeros(Int64, n), zeros(count), zeros(count, count)
    slowmode_sets_memberships(sets, memberships, length(memberships))
    slowmode_sets_labels(sets, labels, n)
    slowmode_sets_coarse_chain(sets, coarse, length(coarse), weights, count)
    crispness = output(value -> slowmode_sets_crispness(sets, value), Float64)
    entry = output(value -> slowmode_sets_most_negative_entry(sets, value), Float64)
    return (memberships = memberships, labels = labels .+ 1, weights = weights, coarse_chain = permutedims(coarse),
            crispness = crispness, most_negative_entry = entry, handle = sets)
end

"""
    suggestedsets(hierarchy, most; keywords...)

The number of sets, from 2 to `most`, at which the relaxation rates have their largest relative gap.
It splits no conjugate pair.
"""
function suggestedsets(h::Hierarchy, most::Integer; progress = h.progress, settings...)
    count = Ref{Int64}(0)
    shortfall = with_options(overridden(h, settings)) do options
        watched(() -> slowmode_suggest_sets(h.handle, most, options, count), progress)
    end
    return judged(Int(count[]), shortfall)
end
