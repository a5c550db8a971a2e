@testset "a batch" begin
    P = [0.9 0.1; 0.3 0.7]
    stack = cat(P, [1.0 0.0; 0.0 1.0], [0.5 0.5; 0.25 0.75]; dims = 3)
    for given in (stack, [sparse(stack[:, :, at]) for at in 1:3])
        batch = @test_logs (:warn, r"1 of 3 chains failed; the first is chain 2") solvebatch(given, 1; vectors = :observable)
        @test batch.converged == [true, false, true] && batch.failures == Dict(2 => SlowMode.ReducibleError)
        @test batch.stationary[:, [1, 3]] ≈ [3/4 1/3; 1/4 2/3] && all(isnan, batch.stationary[:, 2])
        @test batch.rates[1, [1, 3]] ≈ [0.4, 0.75] && P * batch.vectors[:, 1, 1] ≈ 0.6 * batch.vectors[:, 1, 1]
    end
    @test stationary([P, P]) ≈ [0.75 0.75; 0.25 0.25]
    @test solvebatch([[0 1 0; 0 0 1; 1 0 0]], 1; kind = :rates).rates ≈ fill(1.5 + sqrt(0.75) * im, 1, 1)
    @test_throws SlowMode.ReducibleError stationary(stack)
    @test_throws SlowMode.InvalidArgumentError solvebatch(stack, 2)
    @test_throws SlowMode.InvalidMatrixError solvebatch([P, ones(3, 3)])
end
