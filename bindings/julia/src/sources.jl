# Chains from the gallery and from files.

const NAME_BYTES = 64

"The names that [`gallery`](@ref) takes."
function gallerynames()
    name = zeros(UInt8, NAME_BYTES)
    return map(0:output(count -> @c(gallery_count(count::Ref{Int64})), Int64)-1) do index
        @c gallery_name(index::Int64, name::Ptr{UInt8}, NAME_BYTES::Int64)
        GC.@preserve name unsafe_string(pointer(name))
    end
end

"""
    gallery(name, states)

A model [`Chain`](@ref) with about `states` states; grids round to whole sides.
"""
gallery(name::Union{AbstractString,Symbol}, states::Integer) =
    new_chain(out -> @c(chain_from_gallery(name::Cstring, states::Int64, out::Out)))

code(::Nothing, ::Tuple, ::String) = Int32(-1)  # SLOWMODE_DETECT

"""
    readchain(path; kind, direction, format, undirected = false, column) -> (; chain, format, direction, kind, notes, names)

Reads a chain from a file, which may be gzipped. Keywords that are left out are worked out from the file; `notes`
says what was inferred or ambiguous. `names` is `nothing` unless the file names its states. `column` is the
name or the number of the column that holds the values of an edge list.
"""
function readchain(path::AbstractString; kind = nothing, direction = nothing, format = nothing, undirected::Bool = false,
                   column = nothing)
    file, _ = create(:file) do out
        @c file_read_column(path::Cstring, code(format, FORMATS, "format")::Int32,
                            code(direction, DIRECTIONS, "direction")::Int32, code(kind, KINDS, "kind")::Int32,
                            undirected::Int32, (column === nothing ? Cstring(C_NULL) : string(column))::Cstring, out::Out)
    end
    chain = new_chain(out -> @c(file_chain(file::Ptr{Cvoid}, out::Out)))
    found, rows, named, n = Ref{Int32}(), Ref{Int32}(), Ref{Int32}(), chain.states
    @c file_describe(file::Ptr{Cvoid}, found::Ref{Int32}, rows::Ref{Int32}, C_NULL::Ptr{Int32}, named::Ref{Int32})
    # The strings belong to the file.
    notes, names = GC.@preserve file begin
        text = unsafe_string(output(text -> @c(file_notes(file::Ptr{Cvoid}, text::Ref{Cstring})), Cstring))
        fill_names(list) = @c file_names(file::Ptr{Cvoid}, list::Ptr{Cstring}, n::Int64)
        readlines(IOBuffer(text)), named[] == 0 ? nothing : unsafe_string.(filled(fill_names, Cstring, n))
    end
    close(file)
    return (chain = chain, format = FORMATS[found[]+1], direction = DIRECTIONS[rows[]+1], kind = chain.kind,
            notes = notes, names = names)
end
