using LinearAlgebra, SparseArrays, Test
using SlowMode
using SlowMode: Chain, gallery

const P = [0.9 0.1; 0.3 0.7]

function thrown(work)
    try
        work()
    catch exception
        return exception
    end
    error("nothing was thrown")
end

@testset "SlowMode" begin
    @testset "every form of matrix" begin
        adjoint_of(form) = A -> form(permutedims(A))'
        narrow(A) = SparseMatrixCSC{Float64,Int32}(sparse(A))
        for form in (identity, sparse, narrow, adjoint_of(sparse), adjoint_of(identity), A -> view(A, :, :))
            @test stationary(form(P)) ≈ [0.75, 0.25]
            @test stationary(form(permutedims(P)); direction = :incoming) ≈ [0.75, 0.25]
            @test slowmodes(form([9 1; 6 14]), 1; kind = :weights).rates ≈ [0.4]
            @test occursin("should be incoming", thrown(() -> stationary(form(permutedims(P)))).message)
        end
    end

    @testset "sweeps, and what was tried" begin
        hierarchy = Hierarchy(gallery("repair_shop", 1000); method = "gauss-seidel")
        @test hierarchy.report.method == "gauss-seidel"
        @test occursin(r"^gauss-seidel on \d+ states: solved", only(SlowMode.lastattempts()))
    end

    @testset "everything about a mode" begin
        hierarchy = Hierarchy(P; tolerance = 1e-10, threads = 1, method = :elimination)
        @test logstationary(hierarchy) ≈ logstationary(P) ≈ log.([0.75, 0.25])
        @test SlowMode.isreversible(hierarchy) && SlowMode.levels(hierarchy).states == [2]
        @test startswith(repr(hierarchy), "Hierarchy(2 states, converged by detailed-balance")
        modes = slowmodes(hierarchy, 1)
        @test SlowMode.precondition(hierarchy, [0.4, -1.2], :observable) ≈ [1, -3] rtol = 1e-6
        close(hierarchy)
        close(hierarchy)
        @test_throws SlowMode.InvalidArgumentError stationary(hierarchy)
        GC.gc()
        @test modes.eigenvalues ≈ [0.6]
        @test timescales(modes; lag = 5) ≈ [-5 / log(0.6)]
        @test abs.(observables(modes)) ≈ [1 / √3, √3]
        @test densities(modes) ≈ [0.75, 0.25] .* observables(modes)
        @test SlowMode.hasform(modes, :observable) && all(modes.converged) && modes.rate_errors[1] <= 1e-10
        @test occursin("rate 0.4,", repr("text/plain", modes))
    end

    @testset "a conjugate pair" begin
        ring = sparse(1:7, [2:7; 1], 1.0)
        modes = slowmodes(ring, 1; vectors = :both)
        @test modes.rates ≈ 1 .- cis.([-2π / 7, 2π / 7])
        @test ring * observables(modes) ≈ observables(modes) * Diagonal(modes.eigenvalues) rtol = 1e-6
        @test ring' * densities(modes) ≈ densities(modes) * Diagonal(modes.eigenvalues) rtol = 1e-6
        @test slowmodes(ring, 1; start = densities(modes)).rates ≈ modes.rates
    end

    @testset "several levels, and starting vectors" begin
        n = 600
        queue = spdiagm(1 => fill(0.99, n - 1), -1 => ones(n - 1))
        hierarchy = Hierarchy(queue; kind = :rates, method = :multilevel, start = 0.99 .^ (1:n))
        @test slowmodes(hierarchy, 2).rates ≈ 1.99 .- 2 * sqrt(0.99) .* cos.((1:2) .* π ./ n)
        hierarchy = Hierarchy(gallery("tandem_queue", 3000); method = :multilevel, vectors = :observable)
        cold = slowmodes(hierarchy, 2)
        warm = slowmodes(hierarchy, 2; start = observables(cold), start_form = :observable)
        @test warm.report.iterations < cold.report.iterations == length(cold.report.history)
    end

    @testset "files and classes" begin
        mktempdir() do folder
            write(joinpath(folder, "named.csv"), "a,b,1\nb,c,2\nc,b,6\n")
            file = SlowMode.readchain(joinpath(folder, "named.csv"); kind = :rates)
            @test (file.names, file.format, file.direction) == (["a", "b", "c"], :edges, :outgoing)
            for chain in (file.chain, Chain([0 1 0; 0 0 2; 0 6 0]; kind = :rates))
                @test SlowMode.jumpmatrix(chain) == [0 1 0; 0 0 2; 0 6 0] && !SlowMode.isreversible(chain)
                @test SlowMode.classes(chain) == (labels = [2, 1, 1], sizes = [2, 1], closed = [1, 0], periods = [1, 1])
                part, states = SlowMode.restrict(chain)
                @test states == [2, 3] && slowmodes(part, 1).rates ≈ [8]
            end
        end
        @test "tandem_queue" in SlowMode.gallerynames()
        @test SlowMode.jumpmatrix(gallery(:uniform_chain, 4))[1, 2] == 1
    end

    @testset "mistakes are named" begin
        @test occursin("SlowMode.restrict", (thrown(() -> stationary([1 0; 0 1]))::SlowMode.ReducibleError).message)
        @test_throws SlowMode.InvalidMatrixError stationary(ones(2, 3))
        @test_throws SlowMode.InvalidArgumentError stationary(P; tolerence = 1e-3)
        @test_throws SlowMode.InvalidArgumentError stationary(P; kind = :counts)
        @test_throws SlowMode.InvalidArgumentError slowmodes(P, 2)
        @test_throws SlowMode.FileError SlowMode.readchain("absent.mtx")
        missing_library = withenv(() -> thrown(SlowMode.load_library), "SLOWMODE_LIB" => "absent.so")
        @test occursin("make install", sprint(showerror, missing_library))
    end

    Sys.islinux() && @testset "running out of memory unwinds safely beside Julia's own unwinder" begin
        address_space, limits = 9, zeros(UInt64, 2)  # RLIMIT_AS
        @test ccall(:getrlimit, Cint, (Cint, Ptr{UInt64}), address_space, limits) == 0
        limit(bytes) = ccall(:setrlimit, Cint, (Cint, Ptr{UInt64}), address_space, UInt64[bytes, limits[2]])
        pages = parse(Int, first(split(read("/proc/self/statm", String))))
        @test limit(pages * ccall(:getpagesize, Cint, ()) + 10^9) == 0
        @test_throws SlowMode.AllocationError gallery("uniform_chain", 10^9)
        @test limit(limits[1]) == 0
    end

    @testset "not converging carries the partial result" begin
        chain, hasty = gallery("tandem_queue", 2500), (method = :multilevel, max_iterations = 1)
        @test sum(thrown(() -> stationary(chain; hasty...)).partial) ≈ 1
        @test !(thrown(() -> slowmodes(chain, 1; hasty...)).partial::SlowMode.Modes).report.converged
    end

    @testset "progress and Ctrl-C" begin
        hierarchy, seen = Hierarchy(gallery("lattice", 40_000); method = :multilevel), []
        slowmodes(hierarchy, 1; progress = now -> push!(seen, now))
        @test seen[end].stage == :modes && seen[end].iteration > 1
        @test_throws SlowMode.CancelledError slowmodes(hierarchy, 1; progress = _ -> false)
        @test_throws DomainError slowmodes(hierarchy, 1; progress = _ -> sqrt(-1))

        Base.exit_on_sigint(false)
        empty!(seen)
        press(now) = length(push!(seen, now)) == 1 && ccall(:kill, Cint, (Cint, Cint), getpid(), 2) == 0 || true
        @test_throws InterruptException slowmodes(hierarchy, 8; progress = press)
        @test seen[end].error > 1e-6
    end

    @testset "which, dual bases, a Schur form and sets from modes" begin
        ring = 0.9 * circshift(Matrix(1.0I, 6, 6), (0, 1)) + 0.1 * circshift(Matrix(1.0I, 6, 6), (0, -1))
        @test slowmodes(ring, 1; which = :largest).eigenvalues ≈ [-1]
        modes = slowmodes(ring, 2; vectors = :both)
        @test transpose(SlowMode.dualdensities(modes)) * observables(modes) ≈ I
        form = SlowMode.schurform(modes)
        @test ring * form.basis ≈ form.basis * form.matrix
        @test SlowMode.crispnessbycount(modes) == Dict(3 => metastablesets(modes, 3).crispness)
    end

    @testset "a named column, notes and symmetrise" begin
        path = joinpath(mktempdir(), "columns.csv")
        write(path, "from,to,slow,fast\na,a,0.9,1\na,b,0.1,1\nb,a,0.3,1\nb,b,0.7,1\n")
        hierarchy = Hierarchy(SlowMode.readchain(path; kind = :rates, column = :slow).chain)
        @test stationary(hierarchy) ≈ [0.75, 0.25] && occursin("probabilities", only(SlowMode.notes(hierarchy)))
        rounded = Hierarchy([0 1 1; 1 0 1; 1+6e-7 1 0]; kind = :rates, symmetrise = true)
        @test SlowMode.isreversible(rounded) && abs(SlowMode.symmetrisechange(rounded) - 1e-7) < 1e-12
    end

    if VERSION >= v"1.9"
        @testset "another thread collects garbage during a call" begin
            # A call that blocks on a pipe, which is written only after the collection.
            script = """
                using SlowMode
                pipe = joinpath(mktempdir(), "pipe")
                run(`mkfifo \$pipe`)
                GC.enable(false)  # Julia's own `open` would block a collection too
                reader = Threads.@spawn SlowMode.readchain(pipe)
                open(pipe, "w") do file
                    GC.enable(true)
                    GC.gc()
                    write(file, "a,b\\nb,a\\n")
                end
                exit(fetch(reader).chain.states)"""
            @test run(ignorestatus(`timeout -s KILL 120 $(Base.julia_cmd()) --threads 3 -e $script`)).exitcode == 2
        end
    end

    include("kinetics.jl")
    include("native.jl")
    include("batch.jl")
    include("derived.jl")
    include("gradients.jl")
    include("time.jl")
    include("matrices.jl")
    include("memory.jl")

    @testset "the version, and the example without the package" begin
        @test occursin("version = \"$(SlowMode.library_version())\"", read(joinpath(@__DIR__, "../Project.toml"), String))
        example = Module()
        Base.include(example, joinpath(@__DIR__, "../examples/bare_ccall.jl"))
        @test Core.eval(example, :p) ≈ [0.75, 0.25]
    end
end
