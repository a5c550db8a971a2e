//! The short paths of small chains: the envelope, the dense eigensolver and batches.

use super::*;

/// The product of a biased ring and a queue, whose π and relaxation rates are known.
fn ring_of_queues(ring_states: usize, room: usize, up: f64) -> Chain {
    let at = move |a: usize, b: usize| b * ring_states + a % ring_states;
    let of_state = move |i: usize| {
        let (a, b) = (i % ring_states, i / ring_states);
        let queue = [(b + 1 < room).then(|| (i, at(a, b + 1), up)), (b > 0).then(|| (i, at(a, b - 1), 1.0))];
        [(i, at(a + 1, b), 0.7), (i, at(a + ring_states - 1, b), 0.2)].into_iter().chain(queue.into_iter().flatten())
    };
    rates_of(ring_states * room, (0..ring_states * room).flat_map(of_state))
}

#[test]
fn every_shape_of_envelope_gives_pi_and_the_modes() {
    for (ring_states, room) in [(3, 2), (3, 3), (4, 4), (7, 5), (8, 8), (9, 7), (17, 6), (23, 21)] {
        for up in [0.6f64, 1.0, 1.5] {
            let hierarchy = Hierarchy::new(&ring_of_queues(ring_states, room, up), &options("auto")).unwrap();
            let pi = hierarchy.stationary().unwrap();
            assert!((0..pi.len()).all(|i| (pi[i] / pi[0] / up.powi((i / ring_states) as i32) - 1.0).abs() < 1e-13));
            let of_queue = |j: usize| match j {
                0 => 0.0,
                _ => 1.0 + up - 2.0 * up.sqrt() * (std::f64::consts::PI * j as f64 / room as f64).cos(),
            };
            let of_ring = ring_rates(ring_states, 0.7, 0.2);
            let mut rates: Vec<_> =
                (0..room).flat_map(|j| of_ring.iter().map(move |rate| (rate + of_queue(j)).norm())).collect();
            rates.sort_by(f64::total_cmp);
            for (found, truth) in hierarchy.solve(4).unwrap().rates().iter().zip(&rates[1..]) {
                assert!((found.norm() / truth - 1.0).abs() < 1e-8, "{ring_states} × {room}, {up}: {found} for {truth}");
            }
        }
    }
}

#[test]
fn a_pi_beyond_the_range_of_a_double_leaves_the_envelope() {
    for up in [1e-30f64, 1e30] {
        let log_pi = Hierarchy::new(&ring_of_queues(9, 20, up), &options("auto")).unwrap().log_stationary().unwrap();
        assert!((0..180).all(|i| (log_pi[i] - log_pi[0] - (i / 9) as f64 * up.ln()).abs() < 1e-10));
    }
}

#[test]
fn the_dense_eigensolver_declines_a_rate_that_it_cannot_resolve() {
    let is_dense = |weak: f64| {
        let chain = rates_of(4, [(0, 1, 1.0), (1, 0, 1.0), (1, 2, weak), (2, 1, weak), (2, 3, 1.0), (3, 2, 1.0)]);
        let modes = Hierarchy::new(&chain, &options("auto")).unwrap().solve(1).unwrap();
        assert_rates(&modes, &real([2.0 * weak / (1.0 + weak + weak.hypot(1.0))]));
        modes.report().attempts[0].outcome.contains("dense")
    };
    assert_eq!([0.1, 1e-12].map(is_dense), [true, false]);
}

#[test]
fn a_batch_on_threads_gives_each_chain_its_own_answer() {
    let chain = |at: usize| Ok(ring_of_queues(5, 4, 0.5 + at as f64 / 500.0));
    let mut on_two = options("auto");
    on_two.set_int("threads", 2).unwrap();
    let answers = slowmode::solve_batch(500, chain, 2, &on_two).unwrap();
    assert!(answers.len() == 500 && answers.iter().all(|answer| answer.status.is_ok()));
    for at in [0, 123, 499] {
        let alone = Hierarchy::new(&chain(at).unwrap(), &options("auto")).unwrap();
        assert_eq!(answers[at].stationary, alone.stationary().unwrap());
        assert_eq!(answers[at].modes.as_ref().unwrap().rates(), alone.solve(2).unwrap().rates());
    }
}
