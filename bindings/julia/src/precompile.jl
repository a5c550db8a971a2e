# Runs the usual first calls while the package is precompiled, so that Julia keeps their code.

function warm_up(P, kind::Symbol)
    stationary(P), stationary(P; kind = kind), slowmodes(P, 1), slowmodes(P, 1; kind = kind)
    h = Hierarchy(P; kind = kind, tolerance = 1e-9, vectors = :both)
    modes = slowmodes(h, 2)
    stationary(Hierarchy(P)), stationary(Hierarchy(P; kind = kind)), logstationary(h)
    densities(modes), observables(modes), timescales(modes), repr("text/plain", modes), repr(h)
    passagetimes(h, 1), passagetimes(h, [1]), committor(h, 1, 2), committor(h, [1], [2]), reactiveflux(h, [1], [2])
    reachrewards(P, 1), metastablesets(h, 3)
end

if ccall(:jl_generating_output, Cint, ()) == 1
    # One chain has real modes, and the other a conjugate pair.
    for P in ([0.8 0.2 0.0; 0.1 0.7 0.2; 0.0 0.3 0.7], [0.8 0.2 0.0; 0.0 0.7 0.3; 0.1 0.0 0.9]), form in (identity, sparse)
        try
            warm_up(form(P), :probabilities)
        catch failure
            # The package must install without the library, or with one that is too old for it. The first call then reports that.
            failure isa LibraryNotFoundError || rethrow()
        end
    end
    SURVIVING_BYTES[] = 0
end
