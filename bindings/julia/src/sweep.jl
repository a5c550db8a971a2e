"""
    SlowMode.update(hierarchy, P; modes, keywords...)
    SlowMode.update(work, hierarchy, P; modes, keywords...)

A new [`Hierarchy`](@ref) for `P`, a matrix or a `Chain` on the same states. Its pattern may have changed. The iteration
for π starts from the π of `hierarchy`, and solves start from `modes` if they are given. Keywords that are left out,
including `kind` and `direction`, keep the values that they have in `hierarchy`.
The second form, for a `do` block, returns `work` of the new hierarchy and closes it.
"""
update(h::Hierarchy, chain::Chain; keywords...) = update_from(h, chain, Source(false, h.source.direction); keywords...)

update(h::Hierarchy, P::AbstractMatrix{<:Real}; kind::Symbol = h.chain.kind, direction::Symbol = h.source.direction, keywords...) =
    update_from(h, Chain(P; kind = kind, direction = direction), Source(true, direction); keywords...)

update(work::Function, h::Hierarchy, P::Union{Chain,AbstractMatrix{<:Real}}; keywords...) = closing(work, update(h, P; keywords...))

function update_from(h::Hierarchy, chain::Chain, source::Source; modes::Union{Modes,Nothing} = nothing,
                     progress = h.progress, settings...)
    previous = modes === nothing ? C_NULL : modes.handle
    return new_hierarchy(chain, source, overridden(h, settings), progress) do options, out
        slowmode_update(h.handle, previous, chain.handle, options, out)
    end
end
