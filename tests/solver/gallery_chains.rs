//! The gallery's chains against their definitions and closed forms.

use slowmode::{Chain, Kind, Status, gallery};

fn chain(name: &str, states: usize) -> Chain {
    gallery::chain(name, states).unwrap()
}

fn row(chain: &Chain, state: usize) -> Vec<(usize, f64)> {
    chain.jumps_from(state).collect()
}

fn rows(chain: &Chain) -> Vec<Vec<(usize, f64)>> {
    (0..chain.states()).map(|state| row(chain, state)).collect()
}

/// The largest relative difference between the flux into and out of a state.
fn imbalance(chain: &Chain, pi: impl Fn(usize) -> f64) -> f64 {
    let (mut entering, mut leaving) = (vec![0.0; chain.states()], vec![0.0; chain.states()]);
    for (i, total) in leaving.iter_mut().enumerate() {
        for (j, rate) in chain.jumps_from(i) {
            *total += pi(i) * rate;
            entering[j] += pi(i) * rate;
        }
    }
    entering.iter().zip(&leaving).map(|(a, b)| (a / b - 1.0).abs()).max_by(f64::total_cmp).unwrap()
}

#[test]
fn every_chain_is_irreducible_repeatable_and_about_the_size_asked() {
    for name in gallery::names() {
        for states in [4, 5, 7, 30, 1000] {
            let built = chain(name, states);
            assert_eq!(built.classes().unwrap().count(), 1, "{name} {states}");
            assert_eq!(rows(&built), rows(&chain(name, states)), "{name} {states}");
        }
        assert!((900..1100).contains(&chain(name, 1000).states()), "{name}");
    }
}

#[test]
fn reversible_chains_are_the_expected_ones() {
    let reversible: Vec<_> =
        gallery::names().iter().copied().filter(|name| chain(name, 400).is_reversible().unwrap()).collect();
    assert_eq!(
        reversible,
        ["uniform_chain", "weak_link", "lattice", "delaunay", "four_wells", "deep_wells", "birth_death", "box"]
    );
}

#[test]
fn lines_have_their_defined_steps() {
    assert_eq!(row(&chain("uniform_chain", 10), 0), [(1, 1.0)]);
    assert_eq!(row(&chain("weak_link", 10), 4), [(3, 1.0 / 1.001), (5, 0.001 / 1.001)]);
    assert_eq!(row(&chain("complex_chain", 10), 9), [(1, 0.5), (8, 0.5)]);
    assert_eq!(row(&chain("skew_chain", 10), 4), [(3, 0.6), (5, 0.2), (6, 0.2)]);
    assert_eq!(row(&chain("skew_chain", 10), 8), [(7, 0.75), (9, 0.25)]);
    assert_eq!(row(&chain("birth_death", 10), 4), [(3, 1.0), (5, 0.96)]);
}

#[test]
fn grids_have_their_defined_sides_and_steps() {
    assert_eq!(row(&chain("lattice", 100), 11), [(1, 0.25), (10, 0.25), (12, 0.25), (21, 0.25)]);
    let oblong = chain("lattice", 32_768);
    assert_eq!((oblong.states(), oblong.jumps()), (32_768, 2 * (127 * 256 + 128 * 255)));
    assert_eq!(row(&chain("box", 1000), 0), [(1, 1.0), (12, 1.0), (120, 1.0)]);
    assert_eq!(chain("box", 1000).states(), 12 * 10 * 8);
    let queue = chain("tandem_queue", 100);
    assert_eq!((queue.kind(), row(&queue, 34)), (Kind::Rates, vec![(25, 11.0), (33, 10.0), (44, 10.0)]));
    assert_eq!(row(&chain("torus_drift", 100), 0), [(1, 3.0), (11, 1.0), (12, 6.0), (84, 1.0)]);
}

#[test]
fn wells_keep_the_boltzmann_distribution() {
    let side = 30;
    for (name, [a, b]) in [("four_wells", [8.0, 6.0]), ("deep_wells", [32.0, 28.0]), ("stirred_wells", [25.0, 20.0])] {
        let pi = |state: usize| {
            let [x, y] = [state % side, state / side].map(|i| -1.5 + 3.0 * i as f64 / (side - 1) as f64);
            (-a * (x * x - 1.0).powi(2) - 0.3 * x - b * (y * y - 1.0).powi(2) + 0.5 * y).exp()
        };
        assert!(imbalance(&chain(name, side * side), pi) < 1e-12, "{name}");
    }
}

#[test]
fn models_have_their_defined_events() {
    let pi = |state: usize| 1.5f64.powi(-(state as i32 / 10)) * 1.25f64.powi(-(state as i32 % 10));
    assert!(imbalance(&chain("drifting_queues", 100), pi) < 1e-14);
    assert_eq!(row(&chain("toggle_switch", 100), 30).iter().map(|jump| jump.0).collect::<Vec<_>>(), [20, 31, 40]);
    assert_eq!(row(&chain("toggle_switch", 100), 30)[2].1, 10.0 * (0.01 + 0.4));
    let shop = chain("repair_shop", 300);
    assert_eq!((shop.states(), row(&shop, 0)), (3 * 100 - 2 * 10, vec![(1, 0.002 * 9.0), (2, 0.001 * 9.0)]));
    let epidemic = chain("epidemic", 50);
    assert_eq!((epidemic.states(), row(&epidemic, 0)), (55, vec![(1, 1e-4)]));
}

#[test]
fn delaunay_is_a_walk_on_a_triangulation() {
    let walk = chain("delaunay", 5000);
    // By Euler's formula there are 3n − 3 − h edges, with h points on the hull.
    let hull = 3 * 5000 - 3 - walk.jumps() / 2;
    assert!((10..40).contains(&hull), "{hull}");
    assert!(imbalance(&walk, |state| walk.jumps_from(state).len() as f64) < 1e-14);
}

#[test]
fn sampled_wells_have_the_drift_and_spread_of_their_diffusion() {
    let boxes = 1000;
    for (name, wells) in [("sampled_two_wells", 2.0), ("sampled_four_wells", 4.0)] {
        let sampled = chain(name, boxes);
        for i in (200..800).step_by(37) {
            let moment = |power| {
                sampled.jumps_from(i).map(|(j, p)| p * ((j as f64 - i as f64) / 1000.0).powi(power)).sum::<f64>()
            };
            let drift = 0.004 * wells * (std::f64::consts::TAU * wells * (i as f64 + 0.5) / 1000.0).sin();
            // Five standard errors of 20,000 draws.
            assert!((moment(1) - drift).abs() < 1.1e-3, "{name} {i}");
            assert!(((moment(2) - moment(1).powi(2)).sqrt() - 0.03).abs() < 8e-4, "{name} {i}");
        }
    }
}

#[test]
fn unknown_names_and_impossible_sizes_are_refused() {
    assert!(gallery::chain("latice", 100).unwrap_err().message().contains("lattice"));
    assert_eq!(gallery::chain("lattice", 0).unwrap_err().status(), Status::InvalidArgument);
    for name in gallery::names().iter().filter(|name| !name.starts_with("sampled")) {
        for states in [2_000_000_000, usize::MAX] {
            assert_eq!(gallery::chain(name, states).unwrap_err().status(), Status::Unsupported, "{name}");
        }
    }
}
