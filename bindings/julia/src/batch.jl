"""
The answers for a stack of chains. The last dimension of each array counts the chains. A chain that has not converged
has its best answer, and what could not be found is `NaN`.

- `stationary`: π of each chain
- `rates`: its `k` relaxation rates; if `k` cuts a conjugate pair, the second member is left out
- `vectors`: one column for each mode: densities, unless the option `vectors` is `:observable`
- `converged`: whether its whole answer is right to the tolerances
- `failures`: for each other chain, the type of the error that it would throw alone
- `message`: why the first of these has failed, or `nothing`
"""
struct Batch{T<:Union{Float64,ComplexF64}}
    stationary::Matrix{Float64}
    rates::Matrix{T}
    vectors::Array{T,3}
    converged::Vector{Bool}
    failures::Dict{Int,DataType}
    message::Union{String,Nothing}
end

Base.show(io::IO, batch::Batch) = print(io, "Batch($(length(batch.converged)) chains, $(length(batch.failures)) failed)")

const Stack = Union{AbstractArray{<:Real,3},AbstractVector{<:AbstractMatrix{<:Real}}}

# The number of states, the offsets and indices of a common pattern if there is one, and the values by rows.
function by_rows(stack::AbstractArray{<:Real,3})
    size(stack, 1) == size(stack, 2) ||
        throw(InvalidMatrixError("the stack is $(join(size(stack), " by ")); it must be states by states by chains"))
    return size(stack, 1), C_NULL, C_NULL, convert(Array{Float64,3}, permutedims(stack, (2, 1, 3)))
end

function by_rows(matrices::AbstractVector)
    isempty(matrices) && throw(InvalidArgumentError("the list of matrices is empty"))
    n = size(first(matrices), 1)
    all(P -> size(P) == (n, n), matrices) || throw(InvalidMatrixError("all matrices must be $n by $n"))
    entries = [findnz(copy(transpose(compressed(P)))) for P in matrices]
    targets, sources = (reduce(vcat, [own[part] for own in entries]) for part in 1:2)
    pattern = convert(SparseMatrixCSC{Int64,Int64}, sparse(targets, sources, 1, n, n))
    # Each entry of the pattern holds its own place.
    nonzeros(pattern) .= 1:nnz(pattern)
    values = zeros(nnz(pattern), length(matrices))
    for (chain, own) in enumerate(entries), (j, i, value) in zip(own...)
        values[pattern[j, i], chain] = value
    end
    return n, pattern.colptr, rowvals(pattern), values
end

function solve_quietly(stack::Stack, k::Integer; kind = :probabilities, direction = :outgoing, progress = nothing, settings...)
    n, offsets, indices, values = by_rows(stack)
    count, width = size(values)[end], 0 <= k < n ? k : 0
    p, rates, vectors = zeros(n, count), [zeros(width, count) for _ in 1:2], [zeros(n, width, count) for _ in 1:2]
    # The library writes no status if it refuses the whole call.
    statuses = fill(Int32(-1), count)
    meaning = code(direction, DIRECTIONS, "direction"), code(kind, KINDS, "kind")
    message = try
        asking(settings, progress) do options
            slowmode_solve_batch(n, offsets, indices, values, 1, meaning..., k, options, p, rates..., vectors..., statuses, count)
        end
    catch failure
        failure isa SlowModeError && !(failure isa CancelledError) && any(>(0), statuses) || rethrow()
        failure.message
    end
    joined = any(x -> abs(x) > 0, rates[2]) ? parts -> complex.(parts...) : first
    error_of(status) = status == 1 ? NotConvergedError : get(ERRORS, status, InternalError)
    failures = Dict{Int,DataType}(at => error_of(statuses[at]) for at in findall(!iszero, statuses))
    return Batch(p, joined(rates), joined(vectors), Vector(statuses .== 0), failures, message)
end

"""
    solvebatch(stack, k = 0; keywords...)

π and the `k` slowest modes of many chains of one size, as a [`Batch`](@ref). The chains share the library's threads.
`stack` is an array in which `stack[:, :, c]` is chain `c`, or a vector of dense or sparse matrices. The keywords are as
for [`Hierarchy`](@ref), and `progress` is told the number of chains that are done as its `iteration`.

Each chain gets the answer that it would get alone. One that fails does not stop the others and throws nothing: it is
logged as a warning, and `converged` tells which it is. `stationary(stack)` gives π alone, and throws instead.
"""
function solvebatch(stack::Stack, k::Integer = 0; keywords...)
    batch = solve_quietly(stack, k; keywords...)
    batch.message === nothing || @warn batch.message
    return batch
end

function stationary(stack::Stack; keywords...)
    batch = solve_quietly(stack, 0; keywords...)
    isempty(batch.failures) && return batch.stationary
    failure = batch.failures[minimum(keys(batch.failures))]
    throw(failure === NotConvergedError ? NotConvergedError(batch.message, batch.stationary) : failure(batch.message))
end
