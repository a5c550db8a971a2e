# A hierarchy as the preconditioner of a Krylov package: `ldiv!` and `\` apply one cycle for `I - P` or `-Q`, as that matrix was given.

# The preconditioner for the transposed matrix.
struct TransposedHierarchy
    parent::Hierarchy
end

const Preconditioner = Union{Hierarchy,TransposedHierarchy}

Base.transpose(h::Hierarchy) = TransposedHierarchy(h)
Base.transpose(h::TransposedHierarchy) = h.parent
Base.adjoint(h::Preconditioner) = transpose(h)

Base.eltype(::Type{<:Preconditioner}) = Float64
Base.size(h::Hierarchy) = (h.states, h.states)
Base.size(h::TransposedHierarchy) = size(h.parent)
Base.size(h::Preconditioner, axis::Integer) = axis <= 2 ? size(h)[axis] : 1

Base.:\(h::Hierarchy, r::AbstractVector{<:Real}) = precondition(h, r, h.source.direction === :outgoing ? :observable : :density)
Base.:\(h::TransposedHierarchy, r::AbstractVector{<:Real}) =
    precondition(h.parent, r, h.parent.source.direction === :outgoing ? :density : :observable)

function LinearAlgebra.ldiv!(z::AbstractVector, h::Preconditioner, r::AbstractVector{<:Real})
    length(z) == size(h, 1) || throw(DimensionMismatch("the result has $(length(z)) entries, not $(size(h, 1))"))
    return copyto!(z, h \ r)
end

LinearAlgebra.ldiv!(h::Preconditioner, r::AbstractVector{<:Real}) = ldiv!(r, h, r)
