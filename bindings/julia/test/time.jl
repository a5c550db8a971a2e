@testset "vectors and means in time" begin
    Q, times = [-3.0 1 2; 0 -4 4; 5 0 -5], [0, 0.25, 2]
    start, values = [0.5, 0.25, 0.25], [1.0 0; 2 1; 3 5]
    chain, truth = Chain(Q; kind = :rates), vcat((start' * exp(t * Q) for t in times)...)
    @test SlowMode.propagate(Q, start, times; kind = :rates) ≈ truth
    @test SlowMode.propagate(chain, 2, 0.25) ≈ exp(Q / 4)[2, :]
    @test SlowMode.propagate(chain, [true, true, false], 0) == [0.5, 0.5, 0]
    @test SlowMode.propagate(chain, 2, 0.25; form = :observable) ≈ exp(Q / 4)[:, 2]
    @test SlowMode.accumulate(P, 1, 0:2) ≈ [0 0; 1 0; 1.9 0.1]
    @test SlowMode.expectations(chain, start, values, times) ≈ truth * values
    @test SlowMode.expectations(chain, start, values[:, 1], times) ≈ truth * values[:, 1]
    @test SlowMode.expectations(P, 1, [0, 10], 2; accumulated = true) ≈ 1
    @test SlowMode.reachwithin(chain, 3, 0.5; avoid = 2) ≈ [2 / 3 * (1 - exp(-1.5)), 0, 1]
    @test SlowMode.reachwithin(P, 2, [1]; earliest = 1) ≈ [0.1 0.7]
    law = SlowMode.firstpassagelaw(chain, 2, 3, [1e-20, 50])
    @test all([law.distribution[1], law.survival[2], law.density[2]] .≈ [4e-20, exp(-200), 4exp(-200)])
    @test SlowMode.firstpassagelaw(P, 1, 2, 2).density ≈ 0.09

    hierarchy = Hierarchy(chain)
    weighted = Diagonal(stationary(hierarchy))
    @test SlowMode.correlations(hierarchy, values, values, times)[2, :, :] ≈ values' * weighted * exp(Q / 4) * values
    @test SlowMode.correlations(hierarchy, start, values, 0.25) ≈ vec(start' * weighted * exp(Q / 4) * values)
    @test SlowMode.chapmankolmogorov(hierarchy, Matrix(I, 3, 3), 0.25) ≈ exp(Q / 4)
    @test SlowMode.chapmankolmogorov(hierarchy, Matrix(I, 3, 3), 1; other = Chain(exp(Q))) ≈ exp(Q)
    @test SlowMode.distancesfromstationary(Hierarchy(P), 2, 0:3) ≈ 0.75 .* 0.6 .^ (0:3)
    @test SlowMode.mixingtime(Hierarchy(P), 2) == 3

    @test occursin("whole number", thrown(() -> SlowMode.propagate(P, 1, 0.5)).message)
    @test occursin("states are 1 to 3", thrown(() -> SlowMode.propagate(chain, 4, 1)).message)
    @test occursin("2 rows, not 3", thrown(() -> SlowMode.expectations(chain, 1, values', 1)).message)
    partial = thrown(() -> SlowMode.propagate(chain, start, [0.25, 1e15]; method = :uniformisation)).partial
    @test partial[1, :] ≈ truth[2, :] && all(isnan, partial[2, :])
    seen = []
    SlowMode.propagate(chain, 1, times; progress = now -> push!(seen, now))
    @test (seen[end].stage, seen[end].iteration, seen[end].time) == (:time, 3, 2)
    @test_throws SlowMode.CancelledError SlowMode.mixingtime(hierarchy, 1; progress = _ -> false)
end
