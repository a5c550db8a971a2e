# Which way the reactive flux goes.

"""
    pathways(hierarchy, A, B; share = 1, most = 1000, keywords...)

The dominant pathways from `A` to `B`: the widest paths of the net reactive flux, each of which is taken out before the next is
sought. They come by falling flux, until they carry this `share` of the total or number `most`. Each has the fields `states`,
`flux` and `share`. Sets, keywords and errors are as for [`passagetimes`](@ref).
"""
function pathways(h::Hierarchy, A, B; share::Real = 1, most::Integer = 1000, progress = nothing, settings...)
    a, b = flags(A, h.states, "A"), flags(B, h.states, "B")
    handle, shortfall = with_options(overridden(h, settings)) do options
        create(:pathways) do out
            watched(() -> slowmode_dominant_pathways(h.handle, options, a, b, h.states, Float64(share), most, out), progress)
        end
    end
    return judged(closing(found -> read_pathways(found, h.chain.shift), handle), shortfall)
end

function read_pathways(found::Handle, shift::Int)
    count, total = Ref{Int64}(), Ref{Int64}()
    slowmode_pathways_count(found, count, total)
    lengths, fluxes, shares, states = zeros(Int64, count[]), zeros(count[]), zeros(count[]), zeros(Int64, total[])
    slowmode_pathways_describe(found, lengths, fluxes, shares, count[], states, total[])
    ends = cumsum(lengths)
    return [(states = states[ends[at]-lengths[at]+1:ends[at]] .+ shift, flux = fluxes[at], share = shares[at]) for at in 1:count[]]
end

"""
    fluxbetweensets(hierarchy, A, B, sets; keywords...) -> (; gross, net)

The [`reactiveflux`](@ref) from `A` to `B`, summed between disjoint `sets`. Entry `[s, t]` leads from set `s` to set `t`. The net
flux is the excess of the gross flux over the gross flux in the opposite direction, or 0.
"""
function fluxbetweensets(h::Hierarchy, A, B, sets; progress = nothing, settings...)
    n, count = h.states, length(sets)
    a, b, numbers = flags(A, n, "A"), flags(B, n, "B"), set_of(sets, n)
    gross, net = zeros(count, count), zeros(count, count)
    shortfall = asking(overridden(h, settings), progress) do options
        slowmode_flux_between_sets(h.handle, options, a, b, numbers, n, count, gross, net, count^2)
    end
    return judged((gross = permutedims(gross), net = permutedims(net)), shortfall)
end
