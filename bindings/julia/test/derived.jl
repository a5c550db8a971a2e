@testset "moments of passage times" begin
    Q = [-3.0 1 2 0; 1 -5 1 3; 5 0 -7 2; 1 0 0 -1]
    inverse = inv(-Q[1:3, 1:3])
    law = SlowMode.passagemoments(Q, 4; kind = :rates, order = 3)
    @test law.moments[1:3, :] ≈ hcat((factorial(k) * inverse^k * ones(3) for k in 1:3)...) && law.probabilities ≈ ones(4)
    @test law.variances ≈ law.moments[:, 2] - law.moments[:, 1] .^ 2
    given = SlowMode.passagemoments(line(4, 1.0, 1.0), 4; kind = :rates, avoid = 1, order = 1)
    @test given.probabilities ≈ (0:3) / 3 && given.moments[2:4] ≈ [4 / 3, 5 / 6, 0] && isnan(given.moments[1])
    @test SlowMode.passagemoments([0.75 0.25; 0 1]).variances ≈ [12, 0]
    @test occursin("order", thrown(() -> SlowMode.passagemoments(P, 1; order = -1)).message)
    @test SlowMode.kemenyconstant(Hierarchy(Q; kind = :rates)) ≈ real(sum(inv, sort(eigvals(-Q); by = abs)[2:end]))
end

@testset "pathways and the flux between sets" begin
    fork = Hierarchy([0 3 1 0; 0 0 0 5; 0 0 0 5; 1 0 0 0]; kind = :rates)
    paths = SlowMode.pathways(fork, 1, 4)
    @test [path.states for path in paths] == [[1, 2, 4], [1, 3, 4]]
    @test [path.flux for path in paths] ≈ [15, 5] / 29 && paths[1].share ≈ 0.75
    @test SlowMode.pathways(fork, 1, 4; share = 0.5) == SlowMode.pathways(fork, 1, 4; most = 1) == paths[1:1]
    @test SlowMode.pathways(Hierarchy(gallery("lattice", 100)), 1, 2; most = 1)[1].states == [1, 2]
    flux = SlowMode.fluxbetweensets(Hierarchy(line(4, 1.0, 1.0); kind = :rates), 1, 4, [1:2, 3:4])
    @test flux.gross ≈ [0 4; 1 0] / 36 && flux.net ≈ [0 3; 0 0] / 36
    @test occursin("share", thrown(() -> SlowMode.pathways(fork, 1, 4; share = 2)).message)
    @test occursin("state 2 is in both", thrown(() -> SlowMode.fluxbetweensets(fork, 1, 4, [1:2, 2:4])).message)
end

@testset "coarse and censored chains" begin
    Q = [-3.0 1 2 0; 1 -5 1 3; 5 0 -7 2; 1 0 0 -1]
    hierarchy, A = Hierarchy(Q; kind = :rates), [1 0; 1 0; 0 1; 0 1]
    p = stationary(hierarchy)
    weights, coarse = A' * p, SlowMode.coarsechain(hierarchy, [1:2, 3:4])
    @test coarse.weights ≈ weights && coarse.matrix ≈ (A' * Diagonal(p) * Q * A) ./ weights
    truth = ones(2) * weights' - inv(A' * Diagonal(p) * inv(ones(4) * p' - Q) * A) * Diagonal(weights)
    @test SlowMode.coarsechain(hierarchy, [1:2, 3:4]; coarsening = :hummer_szabo).matrix ≈ truth
    @test occursin("state 4 is in no set", thrown(() -> SlowMode.coarsechain(hierarchy, [1:2, 3])).message)
    @test occursin(":hummer_szabo", thrown(() -> SlowMode.coarsechain(hierarchy, [1:4]; coarsening = :other)).message)

    part, kept, gone = SlowMode.censored(Q, [4, 1]; kind = :rates), [1, 4], [2, 3]
    complement = Q[kept, kept] - Q[kept, gone] * (Q[gone, gone] \ Q[gone, kept])
    @test part.states == kept && SlowMode.jumpmatrix(part.chain) ≈ complement - Diagonal(complement)
    @test part.waiting_times ≈ [passagetimes(hierarchy, 4)[1], passagetimes(hierarchy, 1)[4]]
    @test_throws SlowMode.ReducibleError SlowMode.censored([0.75 0.25; 0 1], 1)
end

@testset "terminal and initial sets" begin
    sets = metastablesets(Hierarchy(kron([0.9 0.1; 0.01 0.99], fill(0.5, 2, 2))), 2)
    @test SlowMode.terminalsets(sets) == [1] && SlowMode.terminalsets(sets; stability = 0.8) == [1, 2]
    @test SlowMode.initialsets(sets) == [2] && SlowMode.initialsets(sets; count = 2) == [2, 1]
    @test SlowMode.typicalstates(sets; per_set = 2) == [[3, 4], [1, 2]]
    @test occursin("initial sets is 3", thrown(() -> SlowMode.initialsets(sets; count = 3)).message)
    @test occursin("typical states is 0", thrown(() -> SlowMode.typicalstates(sets; per_set = 0)).message)
end
