# The chain rule from the transitions of a chain back to the stored entries of the matrix that it was made from.

# A copy of the stored entries, zeros included. Every entry of a dense matrix is stored.
stored(P::SparseMatrixCSC) = SparseMatrixCSC(size(P)..., copy(P.colptr), rowvals(P)[1:nnz(P)], Vector{Float64}(nonzeros(P)[1:nnz(P)]))
stored(P::Union{Adjoint{<:Real,<:AbstractMatrix},Transpose{<:Real,<:AbstractMatrix}}) = copy(transpose(stored(parent(P))))

function stored(P::StridedMatrix)
    rows, columns = size(P)
    return SparseMatrixCSC(rows, columns, [1 + rows * j for j in 0:columns], repeat(1:rows, columns), vec(Matrix{Float64}(P)))
end

stored(P::AbstractMatrix) =
    throw(InvalidArgumentError("a pullback needs a dense matrix or a SparseMatrixCSC, not a $(nameof(typeof(P))); pass sparse(P)"))

# The stored entries of a caller's matrix, and the chain that they give.
struct Entries
    chain::Chain
    matrix::SparseMatrixCSC{Float64}
    is_dense::Bool
    # The two states of each stored entry.
    from::Vector{Int}
    to::Vector{Int}
end

function Entries(P::AbstractMatrix{<:Real}, kind::Symbol, direction::Symbol)
    matrix = stored(P)
    rows = Vector{Int}(rowvals(matrix))
    columns = Int[j for j in 1:size(matrix, 2) for _ in nzrange(matrix, j)]
    from, to = direction === :incoming ? (columns, rows) : (rows, columns)
    chain = Chain(matrix; kind = kind, direction = direction)
    if count(from .!= to) != chain.jumps
        transitions = closing(jumpmatrix, chain)
        at = findfirst(at -> from[at] != to[at] && iszero(transitions[from[at], to[at]]), eachindex(from))
        at === nothing && throw(InvalidArgumentError("the matrix stores an entry twice; build it with sparse"))
        throw(InvalidArgumentError(
            "the matrix has a stored zero at [$(rows[at]), $(columns[at])], which is no transition and so has no derivative; " *
            "give it a positive value, or leave it out with dropzeros or sparse"))
    end
    return Entries(chain, matrix, !has_pattern(P), from, to)
end

# The cotangent of the caller's matrix, from the derivatives with respect to the transitions, whose rows are the from-states.
function cotangent(entries::Entries, by_transition::SparseMatrixCSC)
    values = Float64[i == j ? 0.0 : by_transition[i, j] for (i, j) in zip(entries.from, entries.to)]
    entries.chain.kind === :weights && through_normalisation!(values, entries)
    matrix = copy(entries.matrix)
    nonzeros(matrix) .= values
    return entries.is_dense ? Matrix(matrix) : matrix
end

# With p = w / sum(w) for the weights w of one state, the derivatives g with respect to p become (g - p · g) / sum(w).
# A constant in g drops out. Taking out the g of the largest weight keeps the digits when its p is nearly 1.
function through_normalisation!(g::Vector{Float64}, entries::Entries)
    n, from, w = entries.chain.states, entries.from, nonzeros(entries.matrix)
    largest, constant, total, mean = zeros(n), zeros(n), zeros(n), zeros(n)
    for (at, i) in enumerate(from)
        if w[at] > largest[i]
            largest[i], constant[i] = w[at], g[at]
        end
    end
    # A state without any weight stays where it is, whatever its diagonal entry becomes. Sums are in units of the largest weight.
    weighted = [at for (at, i) in enumerate(from) if largest[i] > 0]
    for at in weighted
        i = from[at]
        g[at] -= constant[i]
        total[i] += w[at] / largest[i]
        mean[i] += w[at] / largest[i] * g[at]
    end
    for at in weighted
        i = from[at]
        g[at] = (g[at] - mean[i] / total[i]) / total[i] / largest[i]
    end
    return g
end
