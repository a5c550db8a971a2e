//! Elimination in dense fronts, on chains large enough to be dissected.

use slowmode::{Method, Status, gallery};

use super::*;

/// Loops around each cell of a grid, with the stationary distribution exp(`log_pi`), however steep that is.
fn stirred([width, height]: [usize; 2], log_pi: impl Fn(usize) -> f64) -> Chain {
    let cells = (0..width * (height - 1)).filter(|i| i % width + 1 < width);
    let jumps = cells.flat_map(|i| {
        let path = [i, i + 1, i + 1 + width, i + width];
        let (least, flux) = (path.map(&log_pi).into_iter().fold(f64::MAX, f64::min), 0.5 + noise(i));
        (0..4).map(|at| (path[at], path[(at + 1) % 4], flux * (least - log_pi(path[at])).exp())).collect::<Vec<_>>()
    });
    rates_of(width * height, jumps)
}

#[test]
fn pi_is_right_in_every_entry_at_any_slope() {
    // From fronts that are all plain, to panels that must shrink to one pivot.
    for (sides, slope) in [([90, 70], 0.01), ([90, 70], 9.0), ([20, 300], 40.0), ([50, 45], 300.0)] {
        let log_pi = |i: usize| {
            let [x, y] = [i % sides[0], i / sides[0]].map(|at| at as f64);
            noise(i) - slope * ((x - 17.0).abs() + 0.7 * (y - 11.0).abs().min((y - 40.0).abs() + 0.1))
        };
        let (chain, n) = (stirred(sides, log_pi), sides[0] * sides[1]);
        let hierarchy = Hierarchy::new(&chain, &options("elimination")).unwrap();
        assert_eq!(hierarchy.report().method, Method::Elimination);
        assert_log_pi(&hierarchy, log_pi);
        let original: std::collections::HashMap<_, _> = (0..n).map(|i| (i * 7919 % n, i)).collect();
        assert_log_pi(&Hierarchy::new(&shuffled(&chain), &options("elimination")).unwrap(), |i| log_pi(original[&i]));
    }
}

#[test]
fn hubs_and_parts_that_only_they_join_are_dissected() {
    let (side, parts) = (40, 3);
    let (hub, log_pi) = (parts * side * side, |i: usize| 3.0 * noise(i));
    let cells = (0..hub).filter(|i| i % side + 1 < side && i / side % side + 1 < side);
    let loops = cells.map(|i| (vec![i, i + 1, i + 1 + side, i + side], 1.0));
    let spokes = (0..hub).step_by(3).map(|i| (vec![i, hub], 1e-9));
    let chain = from_loops(hub + 1, log_pi, loops.chain(spokes));
    assert_log_pi(&Hierarchy::new(&chain, &options("elimination")).unwrap(), log_pi);
}

#[test]
fn many_modes_come_from_one_factor() {
    let chain = product(&ring(45, 1.3, 1.0), &ring(38, 1.0, 1.1));
    let hierarchy = Hierarchy::new(&chain, &options("elimination")).unwrap();
    for k in [6, 18] {
        let modes = hierarchy.solve(k).unwrap();
        assert_rates(&modes, &product_rates(&ring_rates(45, 1.3, 1.0), &ring_rates(38, 1.0, 1.1)));
        assert_vectors(&chain, &hierarchy, &modes);
    }
}

#[test]
fn the_factor_that_gave_pi_serves_a_solve_as_a_new_one_does() {
    // π falls by 30 orders of magnitude away from one edge, and a flow runs along that.
    let chain = product(&birth_death(100, 2.0, 1.0), &ring(120, 1.3, 1.0));
    let hierarchy = Hierarchy::new(&chain, &options("elimination")).unwrap();
    let [first, second] = [(); 2].map(|()| hierarchy.solve(2).unwrap());
    assert_rates(&first, &slowest(ring_rates(120, 1.3, 1.0))[1..]);
    assert_vectors(&chain, &hierarchy, &first);
    assert!(first.rates() == second.rates());
    assert!(first.vector(0, Form::Density).unwrap() == second.vector(0, Form::Density).unwrap());
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let chain = gallery::chain("toggle_switch", 330 * 330).unwrap();
    let [one, three] = [1, 3].map(|threads| {
        let mut options = options("elimination");
        options.set_int("threads", threads).unwrap().set_string("vectors", "density").unwrap();
        let hierarchy = Hierarchy::new(&chain, &options).unwrap();
        (hierarchy.log_stationary().unwrap(), hierarchy.solve(5).unwrap().rates().to_vec())
    });
    assert!(one == three);
    // The two genes are alike.
    assert!((0..330 * 330).all(|i| (one.0[i] - one.0[i % 330 * 330 + i / 330]).abs() < 1e-10));
}

#[test]
fn a_factor_beyond_the_memory_limit_is_refused_and_auto_does_without() {
    let (side, chain) = (100, gallery::chain("drifting_queues", 100 * 100).unwrap());
    let limited = |method| Hierarchy::new(&chain, options(method).set_real("elimination_memory", 5e5).unwrap());
    let error = limited("elimination").unwrap_err();
    assert!(error.status() == Status::OutOfMemory && error.message().contains("elimination_memory"), "{error}");
    let hierarchy = limited("auto").unwrap();
    assert_ne!(hierarchy.report().method, Method::Elimination);
    assert_log_pi(&hierarchy, |i| -((i / side) as f64) * 1.5f64.ln() - (i % side) as f64 * 1.25f64.ln());
}

#[test]
fn pi_keeps_its_bits_where_the_factor_fits_only_in_pieces() {
    let (side, chain) = (480, gallery::chain("drifting_queues", 480 * 480).unwrap());
    let solve = |bytes: f64, threads: i64| {
        let mut options = options("elimination");
        Hierarchy::new(
            &chain,
            options.set_real("elimination_memory", bytes).unwrap().set_int("threads", threads).unwrap(),
        )
        .unwrap()
    };
    // The whole factor has 11 million entries.
    let (whole, pieces) = (solve(2e9, 1), [solve(8e7, 1), solve(8e7, 3)]);
    assert_log_pi(&pieces[0], |i| -((i / side) as f64) * 1.5f64.ln() - (i % side) as f64 * 1.25f64.ln());
    assert!(pieces.iter().all(|pieces| pieces.log_stationary().unwrap() == whole.log_stationary().unwrap()));
}
