"""
The stationary distribution and slowest modes of large sparse Markov chains.

```julia
P = [0.9 0.1; 0.3 0.7]    # rows are the from-states
stationary(P)             # [0.75, 0.25]
slowmodes(P, 1).rates     # [0.4], which is 1 - eigenvalue
```

`Pkg.add` builds the shared library unless the loader finds one. The environment variable `SLOWMODE_LIB` names another.
"""
module SlowMode

using Libdl, LinearAlgebra, Serialization, SparseArrays

export Hierarchy, stationary, logstationary, slowmodes, densities, observables, timescales
export passagetimes, committor, reactiveflux, metastablesets, suggestedsets
export Absorption, absorptionprobabilities, absorptiontimes, limitdistribution, quasistationary
export chainfromrows, solvebatch
export reachprobabilities, reachrewards, withrestart, stationarymean, stationaryprobability

include("errors.jl")
include("loading.jl")
include("library.jl")
include("calls.jl")
include("memory.jl")
include("matrices.jl")
include("chain.jl")
include("mpi.jl")
include("sources.jl")
include("options.jl")
include("hierarchy.jl")
include("modes.jl")
include("sweep.jl")
include("batch.jl")
include("kinetics.jl")
include("reach.jl")
include("linear.jl")
include("time.jl")
include("absorption.jl")
include("pathways.jl")
include("reduced.jl")
include("ends.jl")
include("gradients.jl")
include("entries.jl")
include("pullbacks.jl")
include("direct.jl")
include("preconditioner.jl")
include("serialization.jl")

# In a broadcast each of these is one object.
Base.broadcastable(object::Union{Chain,Preconditioner,Modes,Absorption}) = Ref(object)

include("precompile.jl")

end
