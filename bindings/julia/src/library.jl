# Loading the library, calling it, and owning its handles.

# The position of each word, counted from 0, is the value of its constant in slowmode.h.
const DIRECTIONS = (:outgoing, :incoming)
const KINDS = (:probabilities, :rates, :weights)
const FORMS = (:density, :observable)
const COARSENINGS = (:local_equilibrium, :hummer_szabo)
const STAGES = (:setup, :stationary, :modes, :time)
const FORMATS = (:matrix_market, :transitions, :numpy, :edges, :dense)

function code(word::Symbol, words::Tuple, name::String)
    place = findfirst(==(word), words)
    place === nothing && throw(InvalidArgumentError("$name is :$word; it must be one of $(join(repr.(words), ", "))"))
    return Int32(place - 1)
end

# Loaded on first use, so that the package installs and precompiles without the library.
const LIBRARY = Ref{Ptr{Cvoid}}(C_NULL)

function load_library()
    cause = ""
    for name in library_names()
        try
            return dlopen(name)
        catch failure
            cause = sprint(showerror, failure)
        end
    end
    isfile(BUILD_FAILURE) && (cause *= "\nThe package tried to build the library: " * read(BUILD_FAILURE, String))
    throw(LibraryNotFoundError("""
        $cause
        Install Rust, and run `Pkg.build("SlowMode")`. Or install the library by `make install` or CMake, and
        set SLOWMODE_LIB to the file $(plain_name("slowmode"))."""))
end

function entry(name::Symbol)
    LIBRARY[] == C_NULL && (LIBRARY[] = load_library())
    found = dlsym(LIBRARY[], name; throw_error = false)
    found === nothing || return found
    throw(LibraryNotFoundError("$(dlpath(LIBRARY[])) has no $name, so it is older than this package; run `Pkg.build(\"SlowMode\")`"))
end

# Returns why the answer has not converged, or `nothing` if it has; throws on any other failure.
function check(status::Int32)
    status == 0 && return nothing
    message = unsafe_string(ccall(entry(:slowmode_last_error), Cstring, ()))
    status == 1 && return message
    throw(get(ERRORS, status, InternalError)(replace(message, "slowmode_chain_restrict" => "SlowMode.restrict")))
end

# Calls `f` on plain C values. Since Julia 1.9 a callback may come from a region in which other threads can collect
# garbage, so the call is made in one. Nothing may allocate there, hence the concrete types.
@generated function foreign_call(f::Ptr{Cvoid}, arguments::Vararg{Any,N}) where {N}
    names = [Symbol(:argument, at) for at in 1:N]
    call = :(ccall(f, Int32, $(Expr(:tuple, arguments...)), $(names...)))
    if VERSION >= v"1.9"
        call = quote
            state = ccall(:jl_gc_safe_enter, Int8, ())
            status = $call
            ccall(:jl_gc_safe_leave, Cvoid, (Int8,), state)
            status
        end
    end
    return Expr(:block, (:($(names[at]) = arguments[$at]) for at in 1:N)..., call)
end

# `@c name(a::A, b::B)` converts the arguments to those C types, keeps them alive during the call, and checks its status.
# The generated functions of calls.jl are made of it, and the rest of the package calls those functions.
macro c(call)
    name, arguments = QuoteNode(call.args[1]), call.args[2:end]
    kept = [gensym() for _ in arguments]
    converted = [:($keep = Base.cconvert($(given.args[2]), $(given.args[1]))) for (keep, given) in zip(kept, arguments)]
    plain = [:(Base.unsafe_convert($(given.args[2]), $keep)) for (keep, given) in zip(kept, arguments)]
    # The functions are interpolated, since a parameter of the header may have the same name, as `entry` does.
    return esc(:(let $(converted...)
        $check(GC.@preserve $(kept...) $foreign_call($entry($name), $(plain...)))
    end))
end

# Owns an object of the library. `@c` keeps it alive for the length of a call that it is passed to.
mutable struct Handle
    pointer::Ptr{Cvoid}
    free::Ptr{Cvoid}
end

function Base.close(handle::Handle)
    pointer, handle.pointer = handle.pointer, C_NULL
    pointer == C_NULL || ccall(handle.free, Cvoid, (Ptr{Cvoid},), pointer)
    return nothing
end

function Base.unsafe_convert(::Type{Ptr{Cvoid}}, handle::Handle)
    handle.pointer == C_NULL && throw(InvalidArgumentError("the object has been closed, or has come through `serialize`"))
    return handle.pointer
end

# The object behind a handle never changes, and a second owner would outlive it.
Base.deepcopy_internal(handle::Handle, ::IdDict) = handle

# Runs `make(out)`, which stores a new object such as a :chain in `out`. Returns its handle and what `make` returned.
function create(make, noun::Symbol)
    collect_if_grown()
    out = Ref{Ptr{Cvoid}}(C_NULL)
    handle = finalizer(close, Handle(C_NULL, entry(Symbol(:slowmode_, noun, :_free))))
    try
        return handle, make(out)
    finally
        handle.pointer = out[]
    end
end

# Runs `work(object)`, and frees the object after it instead of leaving that to the garbage collector.
function closing(work, object)
    try
        return work(object)
    finally
        close(object)
    end
end

# The value that `ask(reference)` stores.
function output(ask, ::Type{T}) where {T}
    value = Ref{T}()
    ask(value)
    return value[]
end

# The vector that `fill(buffer)` fills.
function filled(fill, ::Type{T}, length::Integer) where {T}
    buffer = Vector{T}(undef, length)
    fill(buffer)
    return buffer
end

# The answer, unless `check` gave a reason why it has not converged.
judged(answer, shortfall) = shortfall === nothing ? answer : throw(NotConvergedError(shortfall, answer))

# The vector that `fill(buffer)` solves for.
function solved(fill, length::Integer)
    buffer = zeros(length)
    return judged(buffer, fill(buffer))
end

"What this thread's latest solve tried: one line for each method, with the reason why it ended and its cost."
function lastattempts()
    text = Ref{Cstring}()
    slowmode_last_attempts(text)
    return String.(split(unsafe_string(text[]), '\n'; keepempty=false))
end

"The version of the shared library."
function library_version()
    major, minor, patch = Ref{Int32}(), Ref{Int32}(), Ref{Int32}()
    slowmode_version(major, minor, patch)
    return VersionNumber(major[], minor[], patch[])
end
