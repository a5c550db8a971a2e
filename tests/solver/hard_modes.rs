//! Modes that need more than one Krylov iteration on one factor: far from normal, next to −1, oscillating, and very many.

use super::*;

/// A gene that switches on at the rate 0.25 and off at 0.15. It makes 100 molecules in a lifetime of one, while it is on.
/// The relaxation rates are the whole numbers, and those plus 0.4.
fn telegraph() -> Chain {
    const ROOM: usize = 260;
    let of_count = |m: usize| {
        let switching = [(m, ROOM + m, 0.25), (ROOM + m, m, 0.15)];
        let rest = (m > 0)
            .then(|| [(m, m - 1, m as f64), (ROOM + m, ROOM + m - 1, m as f64), (ROOM + m - 1, ROOM + m, 100.0)]);
        switching.into_iter().chain(rest.into_iter().flatten())
    };
    rates_of(2 * ROOM, (0..ROOM).flat_map(of_count))
}

fn with(key: &str, value: &str) -> Options {
    let mut options = options("auto");
    options.set_string(key, value).unwrap();
    options
}

#[test]
fn modes_that_no_one_scaling_suits_are_refined_one_by_one() {
    let modes = Hierarchy::new(&telegraph(), &options("auto")).unwrap().solve(8).unwrap();
    assert_rates(&modes, &real([0.4, 1.0, 1.4, 2.0, 2.4, 3.0, 3.4, 4.0]));
}

#[test]
fn an_ill_conditioned_rate_is_named_with_the_tolerance_that_could_be_met() {
    let error = Hierarchy::new(&telegraph(), &options("auto")).unwrap().solve(18).unwrap_err();
    assert_eq!(error.status(), slowmode::Status::NotConverged);
    assert!(["ill-conditioned", "could be met"].iter().all(|words| error.message().contains(words)), "{error}");
}

#[test]
fn the_largest_eigenvalues_of_a_long_ring_lie_next_to_minus_one() {
    for n in [3000, 3001] {
        let walk = chain_of(Kind::Probabilities, n, jumps_of(&ring(n, 0.5, 0.5)));
        let modes = Hierarchy::new(&walk, &with("which", "largest")).unwrap().solve(5).unwrap();
        let mut rates: Vec<_> = ring_rates(n, 0.5, 0.5)[1..].iter().map(|rate| rate.re).collect();
        rates.sort_by(|a, b| (1.0 - b).abs().total_cmp(&(1.0 - a).abs()));
        for (found, truth) in modes.rates().iter().zip(rates) {
            assert!(((1.0 - found.re).abs() - (1.0 - truth).abs()).abs() < 1e-13, "{found} for {truth}");
        }
        assert!(modes.rates()[0].re > 1.9);
    }
}

#[test]
fn the_slowest_modes_are_sure_although_many_oscillate_less() {
    let chain = product(&ring(64, 0.25, 0.1), &ring(65, 0.25e-5, 0.1e-5));
    let modes = Hierarchy::new(&chain, &with("which", "slowest")).unwrap().solve(2).unwrap();
    assert_rates(&modes, &slowest(ring_rates(65, 0.25e-5, 0.1e-5).into_iter().skip(1))[..2]);
}

#[test]
fn slices_find_every_copy_of_many_rates() {
    for (across, down) in [(60, 60), (47, 75)] {
        let chain = product(&ring(across, 1.0, 1.0), &ring(down, 1.0, 1.0));
        let modes = Hierarchy::new(&chain, &options("elimination")).unwrap().solve(150).unwrap();
        assert_rates(&modes, &product_rates(&ring_rates(across, 1.0, 1.0), &ring_rates(down, 1.0, 1.0))[..150]);
    }
}

#[test]
fn auto_needs_no_memory_for_a_factor() {
    let chain = product(&product(&ring(30, 1.0, 1.0), &ring(30, 2.0, 2.0)), &ring(30, 3.0, 3.0));
    let mut options = options("auto");
    options.set_real("elimination_memory", 1e3).unwrap();
    assert_rates(&Hierarchy::new(&chain, &options).unwrap().solve(1).unwrap(), &ring_rates(30, 1.0, 1.0)[1..2]);
}
