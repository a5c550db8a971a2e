using Serialization

const RING = [0.8 0.2 0.0 0.0; 0.0 0.7 0.3 0.0; 0.0 0.0 0.9 0.1; 0.4 0.1 0.0 0.5]

function round_trip(value)
    buffer = IOBuffer()
    serialize(buffer, value)
    return deserialize(seekstart(buffer))
end

@testset "eigenvalues and vectors by destructuring" begin
    values, vectors = slowmodes(RING, 2)
    @test RING' * vectors ≈ vectors * Diagonal(values)
    for matrix in (RING, P)
        values, vectors = slowmodes(matrix, 1; vectors = :observable)
        @test matrix * vectors ≈ vectors * Diagonal(values)
    end
    @test length(collect(slowmodes(RING, 3))) == 2
end

@testset "tol and maxiter" begin
    chain = gallery("tandem_queue", 2500)
    loose, strict = (Hierarchy(chain; method = :multilevel, tol = tol) for tol in (1e-3, 1e-10))
    @test loose.report.iterations < strict.report.iterations && strict.report.error <= 1e-10
    @test_throws SlowMode.NotConvergedError slowmodes(strict, 1; maxiter = 1)
    # Either name overrides the other name from the setup.
    @test slowmodes(Hierarchy(chain; method = :multilevel, max_iterations = 100), 1; maxiter = 90).report.converged
    @test occursin("both", thrown(() -> stationary(P; tol = 1e-3, tolerance = 1e-4)).message)
end

@testset "broadcasting" begin
    h = Hierarchy(RING)
    @test passagetimes.(h, 1:2) == [passagetimes(h, 1), passagetimes(h, 2)]
    @test SlowMode.hasform.(slowmodes(h, 1), [:density, :observable]) == [true, false]
    @test absorptionprobabilities.(Absorption([1 0 0; 0.25 0 0.75; 0 0 1]), 1:2) ≈ [[1, 0.25, 0], [0, 0.75, 1]]
end

@testset "ldiv! inverts the matrix as it was given" begin
    for (matrix, direction) in ((RING, :outgoing), (permutedims(RING), :incoming)), flip in (identity, adjoint)
        h, L = flip(Hierarchy(matrix; direction = direction)), flip(I - matrix)
        r = L * [1.0, 5, 2, 3]
        @test L * ldiv!(zeros(4), h, r) ≈ r rtol = 1e-5
        @test ldiv!(h, copy(r)) == h \ r && size(h) == (4, 4) && eltype(h) == Float64
        @test_throws DimensionMismatch ldiv!(zeros(5), h, r)
    end
end

@testset "questions straight from a matrix" begin
    @test passagetimes(P, 1) ≈ [0, 1 / 0.3]
    @test passagetimes(sparse([0 3; 1 0]), 1; kind = :rates, direction = :incoming, tol = 1e-9) ≈ [0, 1 / 3]
    @test committor(RING, 1, 3; backward = true) ≈ committor(Hierarchy(RING), 1, 3; backward = true) != committor(RING, 1, 3)
    @test reactiveflux(Chain(P), 1, 2).total ≈ 0.075 && SlowMode.kemenyconstant(P) ≈ 2.5
    @test metastablesets(P, 2).weights ≈ [0.75, 0.25] && stationarymean(P, [4, 0]) ≈ 3
    @test SlowMode.classes([0 1; 0 0]; kind = :rates).closed |> count == 1
    @test last(SlowMode.restrict([0 1 0; 0 0 2; 0 6 0]; kind = :rates)) == [2, 3] && SlowMode.isreversible(P)
end

@testset "modes survive serialize" begin
    for modes in (slowmodes(RING, 2; vectors = :both), slowmodes([0 1; 3 0], 1; kind = :rates, vectors = :observable))
        copied = round_trip(round_trip(modes))
        for question in (densities, observables, SlowMode.dualdensities, SlowMode.schurform, collect, repr, length)
            @test question(copied) == question(modes)
        end
        @test timescales(copied; lag = 7) ≈ timescales(modes; lag = 7) && copied.report.history == modes.report.history
        @test occursin("serialize", thrown(() -> metastablesets(copied, 2)).message)
        close(copied)
    end
    one_form = round_trip(slowmodes(RING, 1))
    @test !SlowMode.hasform(one_form, :observable) && occursin("vectors", thrown(() -> observables(one_form)).message)
    @test_throws SlowMode.InvalidArgumentError stationary(round_trip(Hierarchy(P)))
    close(round_trip(Hierarchy(P)))
end

@testset "the fields of modes, as Julia's own serialize writes them, still open" begin
    modes, buffer = slowmodes(P, 1), IOBuffer()
    stream = Serializer(buffer)
    Serialization.serialize_type(stream, typeof(modes))
    foreach(at -> serialize(stream, getfield(modes, at)), 1:9)
    @test deserialize(seekstart(buffer)).rates == modes.rates
end
