# `serialize` for `Modes`, which lets them be saved, or be sent to another process.

# What `serialize` writes. Entries may be added to the dictionary, but must keep their meaning, so that older files still open.
struct SerializedModes
    entries::Dict{Symbol,Any}
end

const PLAIN_FIELDS = (:states, :rates, :eigenvalues, :residuals, :rate_errors, :vector_errors, :converged)

# The answer to a question, or the message of its refusal.
function answer_or_refusal(question)
    try
        return question()
    catch failure
        failure isa SlowModeError || rethrow()
        return failure.message
    end
end

function answers(modes::Modes)
    modes.handle isa Answers && return modes.handle.by_name
    found = Dict{Symbol,Any}(:timescales => timescales(modes), :has_lag => timescales(modes) != timescales(modes; lag = 2))
    for (name, question) in (:density => densities, :observable => observables, :dual => dualdensities, :schur => schurform)
        found[name] = answer_or_refusal(() -> question(modes))
    end
    return found
end

function Serialization.serialize(stream::AbstractSerializer, modes::Modes)
    entries = Dict{Symbol,Any}(name => getfield(modes, name) for name in (PLAIN_FIELDS..., :form))
    entries[:answers] = answers(modes)
    entries[:report] = Dict{Symbol,Any}(name => getfield(modes.report, name) for name in fieldnames(Report))
    return serialize(stream, SerializedModes(entries))
end

function Serialization.deserialize(stream::AbstractSerializer, ::Type{SerializedModes})
    entries = deserialize(stream)
    report = Report((entries[:report][name] for name in fieldnames(Report))...)
    return Modes{eltype(entries[:rates])}(Answers(entries[:answers]), (entries[name] for name in PLAIN_FIELDS)..., report, entries[:form])
end

# A package without the method above wrote the fields themselves, with a closed handle and without the form.
Serialization.deserialize(stream::AbstractSerializer, ::Type{Modes{T}}) where {T} =
    Modes{T}([deserialize(stream) for _ in (:handle, PLAIN_FIELDS..., :report)]..., :density)
