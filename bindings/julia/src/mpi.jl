# A chain on MPI ranks.

function transport_entry()
    name = get(ENV, "SLOWMODE_MPI_LIB", versioned_name("slowmode_mpi"))
    try
        return dlsym(dlopen(name), :slowmode_mpi_private_transport_1)
    catch failure
        throw(LibraryNotFoundError("""
            $(sprint(showerror, failure))
            Install the library for MPI as docs/mpi.md says. Then put its folder on the loader's path,
            or set SLOWMODE_MPI_LIB to the file $(plain_name("slowmode_mpi"))."""))
    end
end

"""
    chainfromrows(comm, rows; kind = :probabilities, direction = :outgoing)

A `Chain` whose matrix is spread over the ranks of a communicator, which is given by its Fortran handle. It is collective.

Each rank brings consecutive `rows`, in the order of the ranks, with a column for each state of the whole chain. A
`SparseMatrixCSC` has an offset for each column, so for a large chain give the transpose of one that has the rows as its
columns. Later calls are collective too, and their vectors and sets refer to the rank's own states. See docs/mpi.md.
"""
function chainfromrows(comm::Integer, rows::AbstractMatrix{<:Real}; kind::Symbol = :probabilities, direction::Symbol = :outgoing)
    columns = rows isa Union{Adjoint,Transpose} ? reshape(parent(rows), Val(2)) : transpose(rows)
    slices = convert(SparseMatrixCSC{Float64,Int64}, compressed(columns))
    meaning, transport = (code(direction, DIRECTIONS, "direction"), code(kind, KINDS, "kind")), zeros(UInt, 8)
    cause = ccall(transport_entry(), Ptr{UInt8}, (Cint, Ptr{UInt}), comm, transport)
    cause == C_NULL || throw(InvalidArgumentError(unsafe_string(cause)))
    return new_chain() do out
        slowmode_private_chain_from_rows_1(transport, C_NULL, size(slices, 2), slices.colptr, rowvals(slices),
                                           nonzeros(slices), 1, meaning..., out)
    end
end
