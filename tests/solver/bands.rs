//! Narrow bands with a border, of every shape that has its own loops.

use slowmode::Status;

use super::*;

#[test]
fn every_shape_has_the_right_pi_and_modes() {
    const N: usize = 211;
    for (reach, shortcuts, height) in (1..=4).flat_map(|r| (0..=3).flat_map(move |s| [0.0, 20.0].map(|h| (r, s, h)))) {
        // A peak in the middle leaves the last state unlikely, and the weak link calls for a second shift.
        let log_pi = |i: usize| -height * (2.0 * i as f64 / N as f64 - 0.9).powi(2);
        let weight = |i: usize| if shortcuts == 0 && (90 - reach..90).contains(&i) { 1e-9 } else { 0.5 + noise(i) };
        let path = (0..N - 1).map(|i| (vec![i, i + 1], weight(i)));
        let whirls = (0..N - reach).map(|i| ((i..=i + reach).collect(), weight(i)));
        let chain = from_loops(
            N,
            log_pi,
            path.chain(whirls).chain((0..shortcuts).map(|s| (vec![60 + s, 61 + s, 150 - 9 * s], 0.3))),
        );
        let hierarchy = Hierarchy::new(&chain, &options("auto")).unwrap();
        assert_log_pi(&hierarchy, log_pi);
        let modes = hierarchy.solve(3).unwrap();
        assert_rates(
            &modes,
            Hierarchy::new(&shuffled(&chain), &options("elimination")).unwrap().solve(3).unwrap().rates(),
        );
        assert_vectors(&chain, &hierarchy, &modes);
    }
}

#[test]
fn fill_may_underflow_along_a_ring_with_drift() {
    let hierarchy = Hierarchy::new(&ring(5000, 3.0, 1.0), &options("auto")).unwrap();
    assert_log_pi(&hierarchy, |_| 0.0);
    assert_rates(&hierarchy.solve(2).unwrap(), &slowest(ring_rates(5000, 3.0, 1.0).split_off(1)));
}

#[test]
fn a_band_that_falls_apart_is_seen_to() {
    let without = |cuts: &[(usize, usize)]| {
        rates_of(60, jumps_of(&birth_death(60, 1.0, 1.0)).filter(|jump| !cuts.contains(&(jump.0, jump.1))))
    };
    let error = Hierarchy::new(&without(&[(20, 21), (40, 39)]), &Options::new()).unwrap_err();
    assert_eq!(error.status(), Status::Reducible);
    for (cut, transient, closed) in [((29, 30), 45, 15), ((30, 29), 15, 45)] {
        let pi = Hierarchy::new(&without(&[cut]), &Options::new()).unwrap().stationary().unwrap();
        assert!(pi[transient] == 0.0 && (pi[closed] - 1.0 / 30.0).abs() < 1e-14);
    }
}
