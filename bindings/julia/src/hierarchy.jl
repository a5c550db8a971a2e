"""
How a setup or a solve went: whether it `converged`, the `method` that gave the answer, its `iterations`, the
estimated relative `error` of the worst entry of π or of the worst relaxation rate, and that error's `history`.
"""
struct Report
    converged::Bool
    method::String
    iterations::Int
    error::Float64
    history::Vector{Float64}
end

for noun in (:hierarchy, :modes)
    report, history = Symbol(:slowmode_, noun, :_report), Symbol(:slowmode_, noun, :_history)
    @eval function $(Symbol(noun, :_report))(handle::Handle)
        method, count, error = Ref{Cstring}(), Ref{Int64}(), Ref{Float64}()
        shortfall = $report(handle, method, count, error)
        errors = zeros(count[])
        $history(handle, errors, count[])
        return Report(shortfall === nothing, unsafe_string(method[]), count[], error[], errors)
    end
end

function Base.show(io::IO, report::Report)
    print(io, report.converged ? "converged" : "not converged", " by $(report.method) in $(report.iterations) iterations")
end

# Whether a hierarchy made its chain and so must close it, and the direction of the matrix behind that chain.
struct Source
    owned::Bool
    direction::Symbol
end

"""
    Hierarchy(P; kind, direction, progress, start, options...)
    Hierarchy(chain; progress, start, options...)
    Hierarchy(work, P_or_chain; keywords...)

A chain with its stationary distribution, ready for any number of calls to [`slowmodes`](@ref).

`kind` and `direction` are as for [`Chain`](@ref). `progress` is called with `(; stage, iteration, error, time)` as the
work goes on, and cancels it by returning `false`. `start` is a guess at π. Other keywords are the library's
options, such as `tolerance`, `method`, `vectors` and `threads`. `tol` and `maxiter` are other names for `tolerance` and
`max_iterations`. The fields are `states` and `report`.

Throws a [`NotConvergedError`](@ref) unless every entry of π is right to the tolerance. `close` frees the memory at
once, which otherwise waits for the garbage collector. So does the last form, which returns `work(hierarchy)`:

```julia
p = Hierarchy(Q; kind = :rates) do hierarchy
    stationary(hierarchy)
end
```
"""
struct Hierarchy
    handle::Handle
    states::Int
    report::Report
    settings::Dict{Symbol,Any}
    progress::Any
    chain::Chain
    source::Source
end

Hierarchy(chain::Chain; keywords...) = set_up(chain, Source(false, :outgoing); keywords...)

Hierarchy(P::AbstractMatrix{<:Real}; kind::Symbol = :probabilities, direction::Symbol = :outgoing, keywords...) =
    set_up(Chain(P; kind = kind, direction = direction), Source(true, direction); keywords...)

Hierarchy(work::Function, P::Union{Chain,AbstractMatrix{<:Real}}; keywords...) = closing(work, Hierarchy(P; keywords...))

function set_up(chain::Chain, source::Source; progress = nothing, start = nothing, settings...)
    return new_hierarchy(chain, source, canonical(settings), progress) do options, out
        if start !== nothing
            guess = convert(Vector{Float64}, start)
            slowmode_options_set_start_stationary(options, guess, length(guess))
        end
        slowmode_setup(chain.handle, options, out)
    end
end

# The hierarchy that `make(options, out)` stores in `out`.
function new_hierarchy(make, chain::Chain, source::Source, settings::Dict{Symbol,Any}, progress)
    handle, shortfall = try
        with_options(settings) do options
            create(out -> watched(() -> make(options, out), progress), :hierarchy)
        end
    catch
        source.owned && close(chain)
        rethrow()
    end
    return judged(Hierarchy(handle, chain.states, hierarchy_report(handle), settings, progress, chain, source), shortfall)
end

# The settings of the setup, with `settings` in place of some.
overridden(h::Hierarchy, settings) = merge(h.settings, canonical(settings))

# The hierarchy, converged or not, and the error if not.
function best_effort(P; keywords...)
    try
        return Hierarchy(P; keywords...), nothing
    catch failure
        failure isa NotConvergedError && failure.partial isa Hierarchy || rethrow()
        return failure.partial, failure
    end
end

function Base.close(hierarchy::Hierarchy)
    hierarchy.source.owned && close(hierarchy.chain)
    close(hierarchy.handle)
end

Base.show(io::IO, hierarchy::Hierarchy) = print(io, "Hierarchy($(hierarchy.states) states, $(hierarchy.report))")

"""
    stationary(P; keywords...)
    stationary(hierarchy)

The stationary distribution, with every entry right to the tolerance. `P` and the keywords are as for
[`Hierarchy`](@ref).
"""
stationary(h::Hierarchy) =
    filled(p -> slowmode_stationary(h.handle, p, h.states), Float64, h.states)

"""
    logstationary(P; keywords...)
    logstationary(hierarchy)

The logarithm of the stationary distribution, which is right even where that underflows.
"""
logstationary(h::Hierarchy) =
    filled(p -> slowmode_log_stationary(h.handle, p, h.states), Float64, h.states)

for distribution in (:stationary, :logstationary)
    @eval function $distribution(P::Union{Chain,AbstractMatrix{<:Real}}; keywords...)
        hierarchy, failure = best_effort(P; keywords...)
        values = closing($distribution, hierarchy)
        failure === nothing || throw(NotConvergedError(failure.message, values))
        return values
    end
end

isreversible(h::Hierarchy) =
    output(flag -> slowmode_hierarchy_is_reversible(h.handle, flag), Int32) != 0

"Remarks on the input: that its transition rates look like probabilities, or that it is reversible up to rounding."
notes(h::Hierarchy) =
    readlines(IOBuffer(unsafe_string(output(text -> slowmode_hierarchy_notes(h.handle, text), Cstring))))

"The largest relative change that the option `symmetrise` made to an off-diagonal entry; 0 if it made none."
symmetrisechange(h::Hierarchy) =
    output(change -> slowmode_hierarchy_symmetrise_change(h.handle, change), Float64)

"""
    levels(hierarchy) -> (; states, jumps, operator_complexity)

The numbers of states and of transitions on each level, finest first. The operator complexity is the number of
transitions on all levels, divided by the number on the finest level.
"""
function levels(h::Hierarchy)
    count, complexity = Ref{Int64}(), Ref{Float64}()
    slowmode_hierarchy_levels(h.handle, count, complexity)
    states, jumps = zeros(Int64, count[]), zeros(Int64, count[])
    slowmode_hierarchy_level_sizes(h.handle, states, jumps, count[])
    return (states = states, jumps = jumps, operator_complexity = complexity[])
end

"""
    precondition(hierarchy, residual, form)

Applies one cycle, as the preconditioner of a flexible Krylov solver. With `L = I - P` or `-Q`, it approximates the `z` with
`L * z == residual` and `dot(π, z) == 0` for `:observable`, or `L' * z == residual` and `sum(z) == 0` for `:density`.

`hierarchy \\ residual` and `ldiv!` do the same for the `L` of the matrix as it was given, and `hierarchy'` serves its transpose.
"""
function precondition(h::Hierarchy, residual::AbstractVector{<:Real}, form::Symbol)
    length(residual) == h.states || throw(InvalidArgumentError("the residual has $(length(residual)) entries, not $(h.states)"))
    r, z = convert(Vector{Float64}, residual), zeros(h.states)
    slowmode_precondition(h.handle, code(form, FORMS, "form"), r, z, h.states)
    return z
end
