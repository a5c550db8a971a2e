# Runs under mpirun. It calls Open MPI by its Fortran entries, as MPI.jl is not a dependency.
using Libdl, SlowMode, SparseArrays, Test

dlopen("libmpi.so.40", RTLD_GLOBAL | RTLD_LAZY)
const FORTRAN, WORLD = dlopen("libmpi_mpifh.so.40", RTLD_GLOBAL | RTLD_LAZY), 0

function of_world(name)
    value = Ref{Cint}()
    ccall(dlsym(FORTRAN, name), Cvoid, (Ref{Cint}, Ref{Cint}, Ref{Cint}), WORLD, value, 0)
    return value[]
end

ccall(dlsym(FORTRAN, :mpi_init_), Cvoid, (Ref{Cint},), 0)
rank, ranks, n = of_world(:mpi_comm_rank_), of_world(:mpi_comm_size_), 5000
own = rank * n ÷ ranks + 1:(rank + 1) * n ÷ ranks
Q = spdiagm(1 => ones(n - 1), -1 => ones(n - 1))
hierarchy = Hierarchy(chainfromrows(WORLD, Q[own, :]; kind = :rates))
@test stationary(hierarchy) ≈ fill(1 / n, length(own))
@test slowmodes(hierarchy, 1).rates[1] ≈ 4sin(π / 2n)^2
@test passagetimes(hierarchy, own .== 1) ≈ (own .- 1) .* (2n .- own) ./ 2
@test SlowMode.jumpmatrix(hierarchy.chain) == Q[own, :] && hierarchy.chain.first_state == first(own)
@test reactiveflux(hierarchy, own .== 1, own .== n; gather_memory = 0).net ≈ spdiagm(1 => fill(1 / n / (n - 1), n - 1))[own, :]
@test SlowMode.kemenyconstant(hierarchy) ≈ (n^2 - 1) / 6
@test_throws SlowMode.InvalidMatrixError chainfromrows(WORLD, transpose((rank == 0 ? -Q : Q)[:, own]); kind = :rates)
ccall(dlsym(FORTRAN, :mpi_finalize_), Cvoid, (Ref{Cint},), 0)
