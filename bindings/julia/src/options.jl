# Options, and long calls with their progress callback and Ctrl-C.

# The fields that every version of the library has. Later versions append the time.
struct CProgress
    size::Int32
    stage::Int32
    iteration::Int64
    error::Float64
end

# No exception may unwind through the library: it waits here, cancels the call, and is thrown after it.
mutable struct Watch
    listener::Any
    thrown::Any
end

# The library calls back on the calling thread, so the task tells which call a callback belongs to.
function on_progress(progress::Ptr{CProgress}, ::Ptr{Cvoid})::Int32
    watch = get(task_local_storage(), Watch, nothing)
    watch === nothing && return 0
    try
        now = unsafe_load(progress)
        time = now.size > sizeof(CProgress) ? unsafe_load(Ptr{Float64}(progress + sizeof(CProgress))) : 0.0
        verdict = reenable_sigint() do
            watch.listener === nothing && return nothing
            watch.listener((stage = STAGES[now.stage+1], iteration = Int(now.iteration), error = now.error, time = time))
        end
        return verdict === false
    catch exception
        watch.thrown = exception
        return 1
    end
end

function watched(work, listener)
    watch, task = Watch(listener, nothing), current_task()
    # A listener may yield, and the library's frames must stay on their thread.
    sticky, task.sticky = task.sticky, true
    try
        return disable_sigint(() -> task_local_storage(work, Watch, watch))
    catch
        watch.thrown === nothing && rethrow()
        rethrow(watch.thrown)
    finally
        task.sticky = sticky
    end
end

set!(options, key, value::Integer) = slowmode_options_set_int(options, key, value)
set!(options, key, value::Real) = slowmode_options_set_real(options, key, value)
function set!(options, key, value::AbstractVector{<:Real})
    key === :state_weights || throw(InvalidArgumentError("option $key does not take a vector"))
    isempty(value) && throw(InvalidArgumentError("state_weights is empty, but it needs one entry for each state"))
    weights = Vector{Float64}(value)
    return slowmode_options_set_state_weights(options, weights, length(weights))
end
set!(options, key, value) = slowmode_options_set_string(options, key, string(value))

# The names that Julia's iterative solvers use for two options.
const ALIASES = (:tol => :tolerance, :maxiter => :max_iterations)

# The `settings` under the library's own names.
function canonical(settings)
    named = Dict{Symbol,Any}(settings)
    for (alias, key) in ALIASES
        haskey(named, alias) || continue
        haskey(named, key) && throw(InvalidArgumentError("$alias is another name for $key, so do not give both"))
        named[key] = pop!(named, alias)
    end
    return named
end

# Runs `work(options)`, and frees the options after it.
function with_options(work, settings)
    return closing(first(create(out -> slowmode_options_new(out), :options))) do options
        callback = @cfunction(on_progress, Int32, (Ptr{CProgress}, Ptr{Cvoid}))
        slowmode_options_set_progress(options, callback, C_NULL)
        for (key, value) in canonical(settings)
            set!(options, key, value)
        end
        return work(options)
    end
end

# Runs the long call `ask(options)`.
asking(ask, settings, progress) = with_options(options -> watched(() -> ask(options), progress), settings)
