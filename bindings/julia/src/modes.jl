# What deserialized modes have in place of the library's object: the answer to each question, or the message of its refusal.
struct Answers
    by_name::Dict{Symbol,Any}
end

Base.unsafe_convert(::Type{Ptr{Cvoid}}, ::Answers) =
    throw(InvalidArgumentError("modes that have come through `serialize` cannot be used for this; solve for them again"))

recalled(answers::Answers, name::Symbol) =
    answers.by_name[name] isa String ? throw(InvalidArgumentError(answers.by_name[name])) : deepcopy(answers.by_name[name])

"""
The slowest modes of a chain, ordered by the modulus of their relaxation rates or as the option `which` says.
A conjugate pair is never split, so there can be `k + 1` modes.
`T` is `Float64` unless some mode is complex.

- `rates`: the relaxation rates, or eigenvalues of `I - P` or `-Q`, which stay accurate where an eigenvalue of `P`
  rounds to 1
- `eigenvalues`: `1 .- rates` in discrete time, and `-rates` in continuous time
- `residuals`, `rate_errors`, `vector_errors`, `converged`: how far each mode can be trusted
- `report`: how the solve went

[`densities`](@ref) are the left eigenvectors of the row-stochastic matrix `P`, and [`observables`](@ref) are its right
eigenvectors. See also [`timescales`](@ref).

`values, vectors = modes` gives the eigenvalues and the densities; or the observables, if the solve had `vectors = :observable`.
Modes can be passed to `serialize`.
"""
struct Modes{T<:Union{Float64,ComplexF64}}
    handle::Union{Handle,Answers}
    states::Int
    rates::Vector{T}
    eigenvalues::Vector{T}
    residuals::Vector{Float64}
    rate_errors::Vector{Float64}
    vector_errors::Vector{Float64}
    converged::Vector{Bool}
    report::Report
    # The form of the vectors that destructuring gives.
    form::Symbol
end

# The numbers whose parts `fill(re, im)` writes.
function numbers(fill, count)
    re, im = zeros(count), zeros(count)
    fill(re, im)
    return all(iszero, im) ? re : complex.(re, im)
end

function Modes(handle::Handle, states::Int, form::Symbol)
    count = output(count -> slowmode_modes_count(handle, count), Int64)
    rates = numbers(count) do re, im
        slowmode_modes_rates(handle, re, im, count)
    end
    eigenvalues = numbers(count) do re, im
        slowmode_modes_eigenvalues(handle, re, im, count)
    end
    residuals, rate_errors, vector_errors, converged = zeros(count), zeros(count), zeros(count), zeros(Int32, count)
    slowmode_modes_quality(handle, residuals, rate_errors, vector_errors, converged, count)
    return Modes{eltype(rates)}(handle, states, rates, eigenvalues, residuals, rate_errors, vector_errors,
                                converged .!= 0, modes_report(handle), form)
end

"""
    slowmodes(P, k; start, start_form = :density, keywords...)
    slowmodes(hierarchy, k; start, start_form = :density, keywords...)
    slowmodes(work, P_or_hierarchy, k; keywords...)

The `k` slowest [`Modes`](@ref), not counting π. `P` and the keywords are as for [`Hierarchy`](@ref); with a
hierarchy they override the options of its setup. The columns of `start` are starting vectors. The last form, for a `do`
block, returns `work(modes)` and closes the modes.

Throws a [`NotConvergedError`](@ref) unless all are right to the tolerances.
"""
function slowmodes(h::Hierarchy, k::Integer; progress = h.progress, start = nothing, start_form = :density, settings...)
    chosen = overridden(h, settings)
    handle, shortfall = with_options(chosen) do options
        if start !== nothing
            vectors = Matrix{Float64}(isreal(start) ? hcat(real(start)) : hcat(real(start), imag(start)))
            n, count = size(vectors)
            slowmode_options_set_start_modes(options, code(start_form, FORMS, "start_form"), n, count, vectors, n)
        end
        create(:modes) do out
            watched(() -> slowmode_solve(h.handle, k, options, out), progress)
        end
    end
    form = Symbol(get(chosen, :vectors, :density)) === :observable ? :observable : :density
    return judged(Modes(handle, h.states, form), shortfall)
end

function slowmodes(P::Union{Chain,AbstractMatrix{<:Real}}, k::Integer; start = nothing, start_form = :density, keywords...)
    # After an unconverged setup the solve is unconverged too, and throws with the modes.
    return closing(h -> slowmodes(h, k; start = start, start_form = start_form), first(best_effort(P; keywords...)))
end

slowmodes(work::Function, P::Union{Hierarchy,Chain,AbstractMatrix{<:Real}}, k::Integer; keywords...) =
    closing(work, slowmodes(P, k; keywords...))

Base.close(modes::Modes) = modes.handle isa Handle ? close(modes.handle) : nothing
Base.length(modes::Modes) = length(modes.rates)
Base.show(io::IO, modes::Modes) = print(io, "Modes($(length(modes)) of $(modes.states) states, $(modes.report))")

# The length counts the modes, and not these two items.
Base.IteratorSize(::Type{<:Modes}) = Base.SizeUnknown()
Base.iterate(modes::Modes, item::Int = 1) =
    item == 1 ? (modes.eigenvalues, 2) : item == 2 ? (vectors(modes, modes.form), 3) : nothing

function Base.show(io::IO, ::MIME"text/plain", modes::Modes)
    show(io, modes)
    for (rate, error) in zip(modes.rates, modes.rate_errors)
        print(io, "\n  rate ", round(rate; sigdigits = 10), ", relative error ", round(error; sigdigits = 1))
    end
end

function vectors(modes::Modes{T}, form::Symbol) where {T}
    modes.handle isa Answers && return recalled(modes.handle, form)::Matrix{T}
    columns = Matrix{T}(undef, modes.states, length(modes))
    for mode in 1:length(modes)
        columns[:, mode] = numbers(modes.states) do re, im
            slowmode_modes_vector(modes.handle, mode - 1, code(form, FORMS, "form"), re, im, modes.states)
        end
    end
    return columns
end

"""
    hasform(modes, form)

Whether `:density` or `:observable` vectors were computed. The option `vectors` chooses; a reversible chain has both.
"""
function hasform(modes::Modes, form::Symbol)
    form_code = code(form, FORMS, "form")
    modes.handle isa Answers && return !(modes.handle.by_name[form] isa String)
    return output(has -> slowmode_modes_has_form(modes.handle, form_code, has), Int32) != 0
end

"""
    densities(modes)

One column `x` for each mode, with `transpose(P) * x == eigenvalue * x`, scaled to `sum(abs2.(x) ./ π) == 1`.
"""
densities(modes::Modes) = vectors(modes, :density)

"""
    observables(modes)

One column `f` for each mode, with `P * f == eigenvalue * f`, scaled to `sum(π .* abs2.(f)) == 1`.
"""
observables(modes::Modes) = vectors(modes, :observable)

"""
    dualdensities(modes)

The densities, scaled so that `transpose(dualdensities(modes)) * observables(modes) == I`. A chain that is not
reversible needs `vectors = :both`.
"""
function dualdensities(modes::Modes)
    modes.handle isa Answers && return recalled(modes.handle, :dual)
    count = modes.states * length(modes)
    entries = numbers(count) do re, im
        slowmode_modes_dual_densities(modes.handle, re, im, count)
    end
    return reshape(entries, modes.states, :)
end

"""
    schurform(modes) -> (; basis, matrix)

A real basis of the constant and the observables that is orthonormal under π, and the quasi-triangular matrix with
`P * basis == basis * matrix`.
"""
function schurform(modes::Modes)
    modes.handle isa Answers && return recalled(modes.handle, :schur)
    basis, matrix = zeros(modes.states, length(modes) + 1), zeros(length(modes) + 1, length(modes) + 1)
    slowmode_modes_schur(modes.handle, basis, length(basis), matrix, length(matrix))
    return (basis = basis, matrix = permutedims(matrix))
end

"""
    timescales(modes; lag = 1)

The relaxation times: `-lag / log(abs(eigenvalue))` for steps that take `lag`, or `1 / real(rate)` in continuous time.
"""
function timescales(modes::Modes; lag::Real = 1)
    if modes.handle isa Answers
        0 < lag < Inf || throw(InvalidArgumentError("the lag is $lag; it must be positive and finite"))
        return recalled(modes.handle, :timescales) .* (recalled(modes.handle, :has_lag) ? lag : 1)
    end
    return filled(Float64, length(modes)) do times
        slowmode_modes_timescales(modes.handle, lag, times, length(modes))
    end
end
