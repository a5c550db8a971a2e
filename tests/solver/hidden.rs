//! Small differences that add up to a large one, or that hide among many like states.

use super::*;

/// A line with a slight `bias`, and a first state that is joined to all others by negligible rates.
fn line_with_hub(n: usize, bias: f64) -> Chain {
    let line = (1..n).flat_map(|i| [(i, i + 1, 1.0 + bias), (i + 1, i, 1.0)]);
    rates_of(n + 1, line.chain((1..=n).flat_map(|i| [(0, i, 1e-30), (i, 0, 1e-30)])))
}

#[test]
fn imbalances_that_add_up_along_the_flux_are_in_the_estimate() {
    for (n, bias, tolerance) in
        [(20_000, 2e-10, 1e-8), (20_000, 1e-12, 1e-8), (20_000, 1e-14, 1e-8), (20_000, 1e-15, 1e-11)]
    {
        let mut options = Options::new();
        let hierarchy =
            Hierarchy::new(&line_with_hub(n, bias), options.set_real("tolerance", tolerance).unwrap()).unwrap();
        let pi = hierarchy.stationary().unwrap();
        let error = ((pi[n] / pi[1]).ln() - (n - 1) as f64 * ((1.0 + bias) - 1.0f64).ln_1p()).abs() / 2.0;
        assert!(
            error <= tolerance && (!hierarchy.is_reversible() || error <= hierarchy.report().error),
            "{bias}: {error}"
        );
    }
}

#[test]
fn a_large_landscape_with_rounded_rates_stays_reversible() {
    let side = 400;
    let energy = |i: usize| 100.0 + 20.0 * ((i % side) as f64 / 30.0).sin() * ((i / side) as f64 / 40.0).cos();
    let grid = product(&birth_death(side, 1.0, 1.0), &birth_death(side, 1.0, 1.0));
    let rate = |i: usize, j: usize| (energy(i) - (energy(i) + energy(j)) / 2.0).exp();
    let hierarchy =
        Hierarchy::new(&rates_of(side * side, jumps_of(&grid).map(|(i, j, _)| (i, j, rate(i, j)))), &Options::new());
    assert!(hierarchy.as_ref().unwrap().is_reversible());
    assert_log_pi(&hierarchy.unwrap(), |i| -energy(i));
}

/// Like `arms` that hang on one state. The rates of one arm are `slower` by a share, and the slowest mode lives on that arm.
/// An arm is a line of so many states; with a `twist`, a one-way rate leads from its end to its start.
fn star(arms: usize, length: usize, twist: f64, slower: f64) -> Chain {
    let arm = |arm: usize| {
        let (first, speed) = (1 + arm * length, if arm == arms / 3 { 1.0 - slower } else { 1.0 });
        let line = (first + 1..first + length).flat_map(move |i| [(i - 1, i, speed), (i, i - 1, speed)]);
        line.chain([(0, first, 1.0 / arms as f64), (first, 0, speed), (first + length - 1, first, twist * speed)])
    };
    rates_of(1 + arms * length, (0..arms).flat_map(arm))
}

#[test]
fn the_slowest_mode_is_found_on_one_of_many_like_arms() {
    for (arms, length, twist) in [(30_000, 1, 0.0), (2_000, 6, 0.3), (400, 40, 0.0)] {
        // With equal arms, the modes that vanish at the centre have the rates of one arm, and are the slowest.
        let equal =
            Hierarchy::new(&star(3, length, twist, 0.0), &Options::new()).unwrap().solve(1).unwrap().rates()[0].re;
        for slower in [1e-5, 1e-6, 2e-7] {
            let chain = star(arms, length, twist, slower);
            for (method, k) in [("auto", 1), ("auto", 3), ("multilevel", 1), ("multilevel", 3)] {
                let options = options(method);
                let modes = Hierarchy::new(&chain, &options).unwrap().solve_best_effort(k, &options).unwrap();
                // Cycles cannot always separate so large a cluster, and must then say so.
                if method == "multilevel" && !modes.report().converged() {
                    continue;
                }
                assert!(modes.report().converged(), "{:?}", modes.report());
                let rate = modes.rates()[0].re;
                // The centre couples the odd arm to the others, which changes its rate by a share of about slower/arms.
                let error = (rate / equal - (1.0 - slower)).abs();
                assert!(error < 1e-8 + 2.0 * slower / arms as f64, "{arms} arms, {slower}, {method}, {k}: {error}");
            }
        }
    }
}

#[test]
fn a_slightly_slower_mode_of_a_complete_graph_is_found() {
    let n = 600;
    for slower in [1e-4, 1e-5, 1e-6, 2e-7] {
        // The rates between the halves are lower. The mode that tells them apart has the rate 1 − slower.
        let rate = |i: usize, j: usize| (if i % 2 == j % 2 { 1.0 } else { 1.0 - slower }) / n as f64;
        let chain =
            rates_of(n, (0..n * n).filter(|at| at / n != at % n).map(|at| (at / n, at % n, rate(at / n, at % n))));
        for which in ["nearest", "slowest"] {
            let hierarchy = Hierarchy::new(&chain, Options::new().set_string("which", which).unwrap()).unwrap();
            assert_rates(&hierarchy.solve(1).unwrap(), &real([1.0 - slower]));
        }
    }
}

/// Two queues with unlimited servers, whose π falls to 1e-600. Beyond 360 customers the first one runs at this `speed`.
fn queues_with_far_tails(speed: f64) -> Chain {
    let queue = |n: usize, service: f64| {
        let pace = |i: usize| service * if i > 360 { speed } else { 1.0 };
        rates_of(n, (1..n).flat_map(|i| [(i - 1, i, 4.0 * pace(i)), (i, i - 1, i as f64 * pace(i))]))
    };
    product(&queue(400, 1.0), &queue(40, 1.3))
}

#[test]
fn cycles_accept_modes_beside_invisible_tails_only_if_those_are_left_soon() {
    let options = options("multilevel");
    let solve = |speed: f64| {
        Hierarchy::new(&queues_with_far_tails(speed), &options).unwrap().solve_best_effort(1, &options).unwrap()
    };
    assert_rates(&solve(1.0), &real([1.0]));
    // The far tail has a mode of its own, with a relaxation rate of about 0.3.
    let (hidden, exact) = (solve(1e-3), Hierarchy::new(&queues_with_far_tails(1e-3), &Options::new()).unwrap());
    let exact = exact.solve(1).unwrap().rates()[0].re;
    assert!(exact < 0.5);
    assert!(!hidden.report().converged() || (hidden.rates()[0].re / exact - 1.0).abs() < 1e-8, "{:?}", hidden.rates());
}
