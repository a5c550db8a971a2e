line(n, up, down) = spdiagm(1 => fill(up, n - 1), -1 => fill(down, n - 1))

@testset "passage times and committors" begin
    hierarchy = Hierarchy(line(21, 1.0, 10.0); kind = :rates)
    times = reverse(cumsum(reverse((10.0 .^ (1:20) .- 1) ./ 9)))
    for target in (21, 21:21, Set([21]), (1:21) .== 21)
        @test passagetimes(hierarchy, target) ≈ [times; 0]
    end
    @test all(committor(hierarchy, 1, 21) .≈ (10.0 .^ (0:20) .- 1) ./ (1e20 - 1))
    for (A, cause) in (([], "is empty"), (20:21, "state 21 is in both"), ([0], "states are 1 to 21"), ([true], "not 21"))
        @test occursin(cause, thrown(() -> committor(hierarchy, A, 21)).message)
    end
    @test_throws SlowMode.ReducibleError passagetimes(Hierarchy([0.5 0.5; 0 1]), 1)
    @test thrown(() -> passagetimes(Hierarchy(line(400, 1.0, 10.0); kind = :rates), 400)).partial[1] == Inf
end

@testset "a one-way ring" begin
    ring = Hierarchy(sparse(1:4, [2, 3, 4, 1], ones(4)); kind = :rates)
    @test committor(ring, 1, 3; backward = true) ≈ [1, 1, 0, 0]
    flux = reactiveflux(ring, 1, 3)
    @test flux.total ≈ 0.25 && flux.rate ≈ 0.5 && flux.gross ≈ flux.net ≈ sparse(1:2, 2:3, 0.25, 4, 4)
    @test occursin("conjugate pair", thrown(() -> metastablesets(ring, 2)).message)
end

@testset "absorption" begin
    fall = Absorption([0 0 0; 1 0 3; 0 0 0]; kind = :rates)
    @test fall.count == 2 && fall.labels == [1, 0, 2]
    @test absorptionprobabilities(fall, 2) ≈ [0, 0.75, 1] && absorptiontimes(fall) ≈ [0, 0.25, 0]
    @test limitdistribution(fall, [1, 1, 0]) ≈ [0.625, 0, 0.375]
    @test_throws SlowMode.InvalidArgumentError absorptionprobabilities(fall, 3)
    @test_throws SlowMode.InvalidArgumentError limitdistribution(fall, ones(4))
end

@testset "the sets of a lumpable chain" begin
    coarse = [0.99 0.01; 0.03 0.97]
    hierarchy = Hierarchy(kron(coarse, fill(0.5, 2, 2)))
    sets = metastablesets(hierarchy, suggestedsets(hierarchy, 3))
    @test sets.memberships ≈ [1 0; 1 0; 0 1; 0 1] && sets.labels == [1, 1, 2, 2]
    @test sets.coarse_chain ≈ coarse && sets.weights ≈ [0.75, 0.25] && sets.crispness ≈ 1
    @test sets.most_negative_entry == 0
    @test metastablesets(hierarchy, 2; state_weights = :uniform).weights ≈ [0.5, 0.5]
    @test metastablesets(hierarchy, 2; state_weights = [1, 0, 4, 5]).weights ≈ [0.9, 0.1]
end

@testset "a sweep" begin
    before = Hierarchy([0 6; 2 0]; kind = :rates, direction = :incoming)
    after = SlowMode.update(before, [0 6; 3 0]; modes = slowmodes(before, 1))
    close(before)
    @test stationary(after) ≈ [2, 1] ./ 3 && slowmodes(after, 1).rates ≈ [9]
    @test stationary(SlowMode.update(after, Chain([0 1; 0 0]; kind = :rates))) == [0, 1]
    @test occursin("same states", thrown(() -> SlowMode.update(after, ones(3, 3) - I)).message)
end

@testset "fates, rewards and restarts" begin
    folder = mktempdir()
    write(joinpath(folder, "fall.tra"), "ctmc\n1 0 1\n1 2 3\n")
    write(joinpath(folder, "fall.sta"), "(cost,over)\n0:(0,true)\n1:(8,false)\n2:(0,true)\n")
    file = SlowMode.readchain(joinpath(folder, "fall.tra"); attach = joinpath(folder, "fall.sta"))
    Q, cost = sparse([2, 2], [1, 3], [1.0, 3.0], 3, 3), file.rewards["cost"]
    @test reachprobabilities(Q, [1, [3]]; kind = :rates) == [1 0; 0.25 0.75; 0 1]
    @test_throws SlowMode.InvalidArgumentError reachprobabilities(file.chain, [1:2, 2:3])
    @test reachrewards(file.chain, file.labels["over"]; reward = cost) == [0, 2, 0]
    @test reachrewards(Q, 1; kind = :rates) == [0, Inf, Inf]
    @test quasistationary(Absorption(file.chain)) == (distribution = [0, 1, 0], rate = 4)
    @test slowmodes(file.chain, 1; reducible = :whole).rates ≈ [4]
    fresh = Hierarchy(withrestart(file.chain, 4; to = cost))
    @test stationarymean(fresh, cost) ≈ 4 && stationaryprobability(fresh, 1) ≈ 0.125
    @test_throws SlowMode.NotConvergedError stationarymean(Hierarchy([0 1e-200; 1 0]; kind = :rates), [0, 1e-200])
    @test_throws SlowMode.CancelledError passagetimes(fresh, 1; progress = _ -> false)
    links = withrestart([0 1; 0 0], 0.15; kind = :weights)
    @test stationary(links) ≈ [0.5, 0.925] / 1.425 && SlowMode.dangling(links) == [false, true]
end

@testset "discounted sums, the Poisson equation and signed rewards" begin
    swap, gain = [0 2; 6 0], [-8, 24]
    @test SlowMode.discounted(swap, 8, gain; kind = :rates) ≈ [-0.5, 1.5]
    @test SlowMode.discounted(swap, 8, gain; kind = :rates, form = :density) ≈ [0.25, 1.75]
    @test reachrewards(swap, 2; kind = :rates, reward = gain) == [-4, 0]
    hierarchy = Hierarchy(swap; kind = :rates)
    @test SlowMode.poisson(hierarchy, gain) ≈ [-1, 3] && SlowMode.poisson(hierarchy, gain; form = :density) ≈ [-2.5, 2.5]
    @test SlowMode.asymptoticvariance(hierarchy, gain) ≈ 48
    @test_throws SlowMode.InvalidArgumentError SlowMode.discounted(swap, 0, gain; kind = :rates)
end
