"""
    Chain(P; kind = :probabilities, direction = :outgoing)
    Chain(work, P; keywords...)

A checked Markov chain, with its own copy of any real matrix. A sparse or structured matrix is never made dense.
The second form, for a `do` block, returns `work(chain)` and closes the chain.

`kind` says what the entries are: `:probabilities` that sum to 1, `:rates` in continuous time (the diagonal may be
left out), or `:weights` such as counts, which are normalised. With `direction = :outgoing` row `i` lists the transitions
out of state `i`; with `:incoming`, it lists the transitions into state `i`. The fields are `states`, `jumps` and `kind`.
A transition is a positive off-diagonal entry; some names in this package call it a jump, and `jumps` is their number.
On several ranks, `states` and `jumps` count this rank's part, which begins at the `first_state` of all `total_states`.
"""
struct Chain
    handle::Handle
    states::Int
    jumps::Int
    kind::Symbol
    # Added to the library's state numbers, which count from 0 in the gallery and in some files.
    shift::Int
    first_state::Int
    total_states::Int
end

function Chain(handle::Handle)
    states, jumps = Ref{Int64}(), Ref{Int64}()
    slowmode_chain_size(handle, states, jumps)
    kind = output(kind -> slowmode_chain_kind(handle, kind), Int32)
    base = output(base -> slowmode_chain_base(handle, base), Int32)
    earlier, total = Ref{Int64}(), Ref{Int64}()
    slowmode_chain_range(handle, earlier, total)
    return Chain(handle, states[], jumps[], KINDS[kind+1], 1 - base, earlier[] + 1, total[])
end

new_chain(make) = Chain(first(create(make, :chain)))

function Chain(P::AbstractMatrix{<:Real}; kind::Symbol = :probabilities, direction::Symbol = :outgoing)
    size(P, 1) == size(P, 2) || throw(InvalidMatrixError("the matrix is $(join(size(P), " by ")); it must be square"))
    rows, kind_code = code(direction, DIRECTIONS, "direction"), code(kind, KINDS, "kind")
    P isa Union{Adjoint,Transpose} && return from_columns(dense_or_compressed(parent(P)), rows, kind_code)
    stored = dense_or_compressed(P)
    try
        return from_columns(stored, 1 - rows, kind_code)
    catch failure
        failure isa InvalidMatrixError || rethrow()
    end
    # The error message speaks of rows and their direction, so the matrix is checked again by the caller's rows.
    return from_columns(copy(transpose(stored)), rows, kind_code)
end

Chain(work::Function, P::AbstractMatrix{<:Real}; keywords...) = closing(work, Chain(P; keywords...))

dense_or_compressed(P::AbstractVecOrMat) = P isa StridedMatrix ? P : compressed(reshape(P, Val(2)))

function from_columns(P::AbstractMatrix, direction, kind)
    n, values = size(P, 1), convert(Matrix{Float64}, P)
    return new_chain() do out
        slowmode_chain_from_dense(n, values, n, 1, direction, kind, out)
    end
end

for (Index, constructor) in ((Int32, :slowmode_chain_from_compressed_i32), (Int64, :slowmode_chain_from_compressed_i64))
    @eval function from_columns(P::SparseMatrixCSC{Float64,$Index}, direction, kind)
        n, offsets, indices, values = size(P, 1), P.colptr, rowvals(P), nonzeros(P)
        if length(offsets) <= n || offsets[1] != 1 || offsets[n+1] - 1 > min(length(indices), length(values))
            throw(InvalidArgumentError("the colptr of the matrix does not fit its size, rowval and nzval"))
        end
        return new_chain() do out
            $constructor(n, offsets, indices, values, 1, direction, kind, out)
        end
    end
end

Base.close(chain::Chain) = close(chain.handle)
Base.show(io::IO, chain::Chain) = print(io, "Chain($(chain.states) states, $(chain.jumps) jumps, $(chain.kind))")

"""
    isreversible(chain)
    isreversible(hierarchy)

Whether detailed balance holds to rounding. A `Chain` must also be irreducible.
"""
isreversible(chain::Chain) =
    output(flag -> slowmode_chain_is_reversible(chain.handle, flag), Int32) != 0

"""
    jumpmatrix(chain)

The off-diagonal entries as a sparse matrix: row `i` has the transitions out of state `i`.
Weights come out as probabilities.
"""
jumpmatrix(chain::Chain) = sparse(triplets(chain)..., chain.states, chain.total_states)

# Added to the library's number of a state of this rank.
own_shift(chain::Chain) = chain.shift + 1 - chain.first_state

function triplets(chain::Chain)
    from, to, values = zeros(Int64, chain.jumps), zeros(Int64, chain.jumps), zeros(chain.jumps)
    slowmode_chain_jumps(chain.handle, from, to, values, chain.jumps)
    return from .+ own_shift(chain), to .+ chain.shift, values
end

# Runs `work(classes, count)` on the library's classes of a chain, and frees them after it.
function with_classes(work, chain::Chain)
    return closing(first(create(out -> slowmode_chain_classes(chain.handle, out), :classes))) do found
        work(found, output(count -> slowmode_classes_count(found, count, C_NULL), Int64))
    end
end

"""
    classes(chain) -> (; labels, sizes, closed, periods)

The communicating classes, numbered from 1 by decreasing size: the class of each state, and for each class its size,
whether no transition leaves it, and its period.
"""
function classes(chain::Chain)
    return with_classes(chain) do found, count
        labels, sizes, closed, periods = zeros(Int64, chain.states), zeros(Int64, count), zeros(Int32, count), zeros(Int64, count)
        slowmode_classes_labels(found, labels, chain.states)
        slowmode_classes_describe(found, sizes, closed, periods, count)
        (labels = labels .+ 1, sizes = sizes, closed = closed .!= 0, periods = periods)
    end
end

"""
    restrict(chain, label = 1) -> (part, states)

The chain on one class, by default the largest, and the index that each of its states has in `chain`.
Transitions that leave the class are dropped. In discrete time, a row that loses any is normalised again.
"""
function restrict(chain::Chain, label::Integer = 1)
    states = zeros(Int64, chain.states)
    part = with_classes(chain) do found, count
        1 <= label <= count || throw(InvalidArgumentError("there is no class $label; the classes are 1 to $count"))
        new_chain() do out
            slowmode_chain_restrict(chain.handle, found, label - 1, states, chain.states, out)
        end
    end
    return part, resize!(states, part.states) .+ own_shift(chain)
end

# One value for each of `n` states; or NULL for `nothing`.
by_state(::Nothing, ::Int, ::String) = Ptr{Float64}(C_NULL)

function by_state(values::AbstractVector{<:Real}, n::Int, name::String)
    length(values) == n || throw(InvalidArgumentError("$name has $(length(values)) entries, not $n"))
    return convert(Vector{Float64}, values)
end

"""
    withrestart(P, restart; to = nothing, kind, direction)
    withrestart(chain, restart; to = nothing)

The [`Chain`](@ref) that restarts from the distribution `to` (by default the uniform one) with this probability per
step, or at this rate. With a restart of 0.15, π is the usual PageRank; a state that was given no weight at all always
restarts. No dense matrix is formed, and `jumps` and `jumpmatrix` still describe the original chain.
"""
function withrestart(chain::Chain, restart::Real; to = nothing)
    weights = by_state(to, chain.states, "the distribution of the restart")
    return new_chain() do out
        slowmode_chain_with_restart(chain.handle, restart, weights, chain.states, out)
    end
end

withrestart(P::AbstractMatrix{<:Real}, restart::Real; to = nothing, meaning...) =
    closing(chain -> withrestart(chain, restart; to = to), Chain(P; meaning...))

"Whether each state was given no outgoing weight at all, like a web page without links."
dangling(chain::Chain) =
    filled(f -> slowmode_chain_dangling(chain.handle, f, chain.states), Int8, chain.states) .!= 0
