//! The planner's choices, by its own counts of work, and what it tells of them.

use slowmode::{Attempt, Method, gallery, last_attempts};

use super::*;

fn passes(attempts: &[Attempt]) -> f64 {
    attempts.iter().map(|attempt| attempt.passes).sum()
}

#[test]
fn auto_costs_at_most_twice_the_best_engine() {
    for name in ["toggle_switch", "drifting_queues", "repair_shop", "epidemic", "tandem_queue"] {
        let chain = gallery::chain(name, 30_000).unwrap();
        for chain in [shuffled(&chain), chain] {
            let auto = Hierarchy::new(&chain, &Options::new()).unwrap();
            let truth = Hierarchy::new(&chain, &options("elimination")).unwrap().log_stationary().unwrap();
            assert_log_pi(&auto, |i| truth[i]);
            for method in ["elimination", "multilevel", "gauss-seidel"] {
                let forced =
                    Hierarchy::best_effort(&chain, options(method).set_int("max_iterations", 150).unwrap()).unwrap();
                let (ours, theirs) = (&auto.report().attempts, &forced.report().attempts);
                assert!(
                    !forced.report().converged() || passes(ours) <= 2.0 * passes(theirs),
                    "{name}: {ours:?}, {theirs:?}"
                );
            }
        }
    }
}

#[test]
fn the_report_tells_what_was_left_and_why() {
    let hierarchy = Hierarchy::new(&gallery::chain("toggle_switch", 40_000).unwrap(), &Options::new()).unwrap();
    let [first, .., last] = hierarchy.report().attempts[..] else { panic!("{:?}", hierarchy.report()) };
    assert!(
        first.method == Method::GaussSeidel
            && first.outcome.contains("too slow")
            && first.forecast.unwrap() > last.passes
    );
    assert_eq!((last.method, last.outcome, last.states), (hierarchy.report().method, "solved", 40_000));
    assert_eq!(last_attempts(), hierarchy.report().attempts);

    let modes = hierarchy.solve(1).unwrap();
    let last = *modes.report().attempts.last().unwrap();
    assert!((last.method, last.outcome) == (modes.report().method, "solved") && last.passes > 1.0);
    hierarchy.levels().unwrap();
    assert_eq!(last_attempts(), modes.report().attempts);
}

#[test]
fn sweeps_get_only_a_short_trial_where_long_jumps_hide_a_slow_diffusion() {
    // One-way triangles among near states of a line. It has few layers, but takes thousands of steps to cross.
    let (n, reach) = (60_000, 600);
    let near = |i: usize, seed: usize| {
        i.saturating_sub(reach).min(n - 2 * reach) + (noise(seed) * 2.0 * reach as f64) as usize
    };
    let loops = (0..2 * n).map(|at| (vec![at / 2, near(at / 2, 2 * at), near(at / 2, 2 * at + 1)], 1.0));
    let log_pi = |i: usize| noise(5 * n + i);
    let hierarchy = Hierarchy::new(&from_loops(n, log_pi, loops), &Options::new()).unwrap();
    assert_log_pi(&hierarchy, log_pi);
    let first = hierarchy.report().attempts[0];
    assert!(first.method == Method::GaussSeidel && first.passes < 60.0, "{:?}", hierarchy.report().attempts);
}

#[test]
fn an_update_does_not_seek_again_an_order_that_was_refused() {
    let chain = gallery::chain("tandem_queue", 262_144).unwrap();
    let faster = rates_of(chain.states(), jumps_of(&chain).map(|(i, j, q)| (i, j, q * (1.0 + 0.01 * noise(i)))));
    let first = Hierarchy::new(&chain, &Options::new()).unwrap();
    let second = first.update(&faster, None, first.options()).unwrap();
    let orders = |hierarchy: &Hierarchy| {
        hierarchy.report().attempts.iter().filter(|attempt| attempt.method == Method::Elimination).count()
    };
    assert_eq!((first.report().method, orders(&first), orders(&second)), (Method::Multilevel, 1, 0));
}
