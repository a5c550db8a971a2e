@testset "gradients against closed forms" begin
    swap, fall = Hierarchy([0 2; 6 0]; kind = :rates), Chain([0 0 0; 1 0 3; 0 0 0]; kind = :rates)
    mean = SlowMode.stationarygradient(swap, [0, 64])
    @test mean.by_transition ≈ [0 6; -2 0] && mean.by_state ≈ [0.75, 0.25] && mean.error < 1e-10
    @test SlowMode.stationaryderivative(swap, [-64 64; 0 0]).values ≈ [-6, 6]
    @test SlowMode.rategradient(swap).rate ≈ 8 && SlowMode.rategradient(swap).by_transition ≈ [0 1; 1 0]
    cycle = sparse(1:3, [2, 3, 1], ones(3))
    ring = Hierarchy(cycle; kind = :rates)
    second = SlowMode.rategradient(ring, 2)
    @test second.rate ≈ slowmodes(ring, 2).rates[2] && second.by_transition ≈ cycle * second.rate / 3

    middle(left, right) = [0 0 0; left 0 right; 0 0 0]
    time = SlowMode.reachrewardsgradient(fall, [1, 3], [0, 16, 0]; reward = [0, -2, 0])
    @test time.by_transition ≈ middle(2, 2) && time.by_state ≈ [0, 4, 0]
    @test SlowMode.reachprobabilitiesgradient(fall, [1, 3], [0 0; 16 0; 0 0]).by_transition ≈ middle(3, -1)
    @test SlowMode.committorgradient(middle(1, 3), 1, 3, [0, 16, 0]; kind = :rates).by_transition ≈ middle(-3, 1)
    walk = Hierarchy(line(3, 3.0, 1.0); kind = :rates, tolerance = 1e-10)
    committor = SlowMode.committorgradient(walk, 1, 3, [0, 16, 0]).by_transition
    @test committor ≈ middle(-3, 1) && nnz(committor) == 4
    later = SlowMode.propagategradient(fall, 2, 0.5, [0, 2, 0]; vector_tolerance = 1e-9)
    @test later.by_transition ≈ -exp(-2) * middle(1, 1) && later.by_state === nothing

    @test occursin("from state 2 to state 1", thrown(() -> SlowMode.stationaryderivative(ring, cycle')).message)
    @test occursin("no mode 0", thrown(() -> SlowMode.rategradient(ring, 0)).message)
    @test occursin("repeated", thrown(() -> SlowMode.rategradient(Hierarchy(ones(3, 3) / 3))).message)
    @test occursin("(3, 2), not (2, 3)", thrown(() -> SlowMode.propagategradient(fall, 2, 1:2, ones(3, 2))).message)
    @test_throws SlowMode.ReducibleError SlowMode.reachrewardsgradient(fall, 1, [0, 1, 0])
    @test_throws SlowMode.CancelledError SlowMode.reachrewardsgradient(fall, [1, 3], [0, 1, 0]; progress = _ -> false)
    @test thrown(() -> SlowMode.reachrewardsgradient([0 1e-200; 0 0], 2, [1, 0]; kind = :rates)).partial.by_transition[1, 2] == -Inf
end

# The central differences of the number `f(x)` with respect to each of the `values` that `x` stores.
function differences(f, x, values = x)
    return map(eachindex(values)) do at
        value, step = values[at], 1e-6
        values[at] = value + step
        above = f(x)
        values[at] = value - step
        below = f(x)
        values[at] = value
        (above - below) / 2step
    end
end

@testset "pullbacks against central differences: $kind, $direction" for kind in (:rates, :probabilities, :weights),
                                                                       direction in (:outgoing, :incoming)
    W = [1.0 4 0 0.5 0; 0 2 3 0 0.25; 0.5 0 1.5 5 0; 0 1 0 0.5 4; 3 0 0.75 0 1]
    rows = kind === :rates ? W - Diagonal(vec(sum(W; dims = 2))) : kind === :weights ? W : W ./ sum(W; dims = 2)
    M = sparse(direction === :outgoing ? rows : permutedims(rows))
    keywords = (kind = kind, direction = direction, tolerance = 1e-12, vector_tolerance = 1e-9)
    v, reward, start, times = [1, -2, 0.5, 3, -1], [2, -1, 3, 0.5, 1], [0.1, 0.2, 0.3, 0.15, 0.25], [1, 3]
    table = [v reverse(v)]
    agrees(found, truth) = isapprox(found, truth; rtol = 1e-5)
    for (ask, weights) in (
        (M -> SlowMode.stationarypullback(M; keywords...), v),
        (M -> SlowMode.ratepullback(M; keywords...), 2 - 3im),
        (M -> SlowMode.reachrewardspullback(M, 5; keywords...), v),
        (M -> SlowMode.reachrewardspullback(M, 5; reward = reward, keywords...), v),
        (M -> SlowMode.reachprobabilitiespullback(M, [1, 4:5]; keywords...), table),
        (M -> SlowMode.committorpullback(M, 1, 5; keywords...), v),
        (M -> SlowMode.propagatepullback(M, start, times; keywords...), table'),
        (M -> SlowMode.propagatepullback(M, 2, 3; keywords...), v),
    )
        pulled = ask(M)[2](weights)
        found = pulled isa Tuple ? pulled[1] : pulled
        @test (found.colptr, found.rowval) == (M.colptr, M.rowval)
        @test agrees(nonzeros(found), differences(M -> real(dot(weights, ask(M)[1])), M, nonzeros(M)))
        @test iszero(diag(found)) == (kind !== :weights)
    end
    rewards(reward) = SlowMode.reachrewardspullback(M, 5; reward = reward, keywords...)
    @test agrees(rewards(reward)[2](v)[2], differences(reward -> dot(v, rewards(reward)[1]), reward))
    snapshots(start) = SlowMode.propagatepullback(M, start, times; keywords...)
    @test agrees(snapshots(start)[2](table')[2], differences(start -> dot(table', snapshots(start)[1]), start))
end

@testset "the matrices that a pullback takes" begin
    Q, truth = [0 2; 6 0], [0 6; -2 0]
    pulled(Q; keywords...) = SlowMode.stationarypullback(Q; kind = :rates, keywords...)[2]([0, 64])
    @test pulled(Q) isa Matrix && pulled(Q) ≈ truth && pulled(Q'; direction = :incoming) ≈ truth'
    @test pulled(sparse(permutedims(Q))') ≈ truth && pulled(SparseMatrixCSC{Float32,Int32}(sparse(Q))) ≈ truth
    @test SlowMode.ratepullback(Q; kind = :rates)[2](2) ≈ [0 2; 2 0]

    changing, reward = sparse(1.0Q), [4.0, 0]
    _, pullback = SlowMode.reachrewardspullback(changing, 2; reward = reward, kind = :weights)
    nonzeros(changing) .= reward .= 9
    @test pullback([1, 0])[2] ≈ [1, 0] && iszero(pullback([1, 0])[1])

    # The time from state 1 is sum(w) / w[2], and its derivative with respect to w[2] is far below each of its two terms.
    stiff = SlowMode.reachrewardspullback(sparse([1, 1, 2], [1, 2, 2], [1e-20, 1, 0]), 2; kind = :weights)[2]([1, 0])[1]
    @test all(nonzeros(stiff) .≈ [1, -1e-20, 0])

    holed = sparse([1, 2, 3, 1], [2, 3, 1, 3], [1.0, 1, 1, 0])
    for matrix in (holed, Matrix(holed + sparse([2, 3], [1, 2], 1.0, 3, 3))), direction in (:outgoing, :incoming)
        @test occursin("stored zero at [1, 3]", thrown(() -> pulled(matrix; direction = direction)).message)
    end
    @test occursin("pass sparse(P)", thrown(() -> pulled(Symmetric(Q))).message)
    @test occursin("must be square", thrown(() -> pulled(ones(2, 3))).message)
    @test occursin("only a density", thrown(() -> SlowMode.propagatepullback(P, 1, 1; form = :observable)).message)
end
