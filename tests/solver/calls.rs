//! Threads, callbacks, starts, reports and the preconditioner.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use slowmode::{Stage, Status, gallery};

use super::*;

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    for name in ["tandem_queue", "delaunay", "skew_chain"] {
        let chain = gallery::chain(name, 40_000).unwrap();
        let [one, three] = [1, 3].map(|threads| {
            let hierarchy = Hierarchy::new(&chain, Options::new().set_int("threads", threads).unwrap()).unwrap();
            let modes = hierarchy.solve(2).unwrap();
            (hierarchy.stationary().unwrap(), modes.rates().to_vec(), modes.vector(1, Form::Density).unwrap())
        });
        assert!(one == three, "{name}");
    }
}

#[test]
fn the_callback_runs_on_the_calling_thread_and_can_cancel() {
    let (chain, caller) = (gallery::chain("tandem_queue", 40_000).unwrap(), std::thread::current().id());
    for stage in [Stage::Setup, Stage::Stationary, Stage::Modes] {
        let (mut options, refusals) = (Options::new(), Arc::new(AtomicUsize::new(0)));
        let counter = refusals.clone();
        options.set_int("threads", 2).unwrap().on_progress(move |progress| {
            assert_eq!(std::thread::current().id(), caller);
            counter.fetch_add(usize::from(progress.stage == stage), Ordering::Relaxed);
            progress.stage != stage
        });
        let error = Hierarchy::new(&chain, &options).and_then(|hierarchy| hierarchy.solve(1)).unwrap_err();
        assert_eq!((error.status(), refusals.load(Ordering::Relaxed)), (Status::Cancelled, 1));
    }
}

#[test]
fn an_unconverged_setup_is_kept_on_request_and_taints_its_modes() {
    let (chain, mut short) = (gallery::chain("tandem_queue", 3000).unwrap(), options("multilevel"));
    short.set_int("max_iterations", 5).unwrap();
    assert_eq!(Hierarchy::new(&chain, &short).unwrap_err().status(), Status::NotConverged);
    let hierarchy = Hierarchy::best_effort(&chain, &short).unwrap();
    assert!(hierarchy.report().iterations() == 5 && hierarchy.report().error > 1e-8);
    let modes = hierarchy.solve_best_effort(1, &options("multilevel")).unwrap();
    assert!(!modes.report().converged() && !modes.quality()[0].converged);
}

#[test]
fn auto_falls_back_on_elimination() {
    let chain = product(&birth_death(120, 1.0, 1.0), &birth_death(100, 1.0, 1.0));
    let modes =
        Hierarchy::new(&chain, options("auto").set_int("max_iterations", 6).unwrap()).unwrap().solve(2).unwrap();
    assert_eq!(modes.report().method.name(), "elimination");
    assert_rates(&modes, &real([120, 100].map(|side| birth_death_rate(side, 1.0, 1.0, 1))));
}

#[test]
fn good_starts_save_iterations_and_bad_ones_cost_no_accuracy() {
    let (chain, mut options) = (gallery::chain("tandem_queue", 3000).unwrap(), Options::new());
    let cold = Hierarchy::new(&chain, options.set_string("method", "multilevel").unwrap()).unwrap();
    let warm = Hierarchy::new(&chain, options.start_stationary(cold.stationary().unwrap()).unwrap()).unwrap();
    assert!(3 * warm.report().iterations() < cold.report().iterations());

    let modes = cold.solve(3).unwrap();
    let density = |mode| modes.vector(mode, Form::Density).unwrap().iter().map(|x| x.re).collect::<Vec<_>>();
    let good =
        cold.solve_with(3, options.start_modes(Form::Density, [0, 1, 2].map(density).to_vec()).unwrap()).unwrap();
    assert!(2 * good.report().iterations() < modes.report().iterations(), "{:?}", good.report());
    let bad = cold.solve_with(1, options.start_modes(Form::Density, [1, 2, 2].map(density).to_vec()).unwrap()).unwrap();
    assert_rates(&bad, modes.rates());
}

#[test]
fn levels_shrink_and_add_up_to_the_complexity() {
    let chain = gallery::chain("lattice", 10_000).unwrap();
    let hierarchy = Hierarchy::new(&chain, &options("multilevel")).unwrap();
    let levels = hierarchy.levels().unwrap();
    assert_eq!((levels[0].states, levels[0].jumps), (10_000, 39_600));
    assert!(levels.len() > 3 && levels.windows(2).all(|pair| 2 * pair[1].states <= pair[0].states + 8));
    assert!((1.2..1.6).contains(&hierarchy.operator_complexity().unwrap()));
}

#[test]
fn cycles_solve_a_linear_system_of_either_form() {
    let chain = gallery::chain("tandem_queue", 2500).unwrap();
    let hierarchy = Hierarchy::new(&chain, &Options::new()).unwrap();
    let (n, pi) = (chain.states(), hierarchy.stationary().unwrap());
    for form in [Form::Observable, Form::Density] {
        let apply = |z: &[f64]| {
            jumps_of(&chain).fold(vec![0.0; n], |mut image, (i, j, q)| {
                image[i] += q * if form == Form::Density { z[i] } else { z[i] - z[j] };
                image[j] -= q * if form == Form::Density { z[i] } else { 0.0 };
                image
            })
        };
        let mut error: Vec<f64> = (0..n).map(|i| (i as f64 / 300.0).cos()).collect();
        let mean: f64 = error.iter().zip(&pi).map(|(e, p)| e * p).sum();
        let weight = |i: usize| if form == Form::Density { pi[i] } else { 1.0 };
        error.iter_mut().enumerate().for_each(|(i, e)| *e = (*e - mean) * weight(i));
        let mut correction = vec![0.0; n];
        for _ in 0..60 {
            hierarchy.precondition(form, &apply(&error), &mut correction).unwrap();
            error.iter_mut().zip(&correction).for_each(|(e, z)| *e -= z);
        }
        assert!((0..n).all(|i| (error[i] / weight(i)).abs() < 1e-6), "{form:?}");
    }
}

#[test]
fn timescales_keep_their_digits() {
    let chain = chain_of(Kind::Probabilities, 2, [(0, 0, 1.0), (0, 1, 1e-20), (1, 0, 3e-20), (1, 1, 1.0)]);
    let modes = Hierarchy::new(&chain, &Options::new()).unwrap().solve(1).unwrap();
    assert!((modes.timescales(10.0)[0] / 2.5e20 - 1.0).abs() < 1e-14);
}

#[test]
fn a_callback_that_panics_ends_the_call_on_any_number_of_threads() {
    let chain = slowmode::gallery::chain("tandem_queue", 40_000).unwrap();
    for threads in 1..=2 {
        let mut options = options("multilevel");
        options.set_int("threads", threads).unwrap().on_progress(|now| now.iteration == 0 || panic!("on purpose"));
        assert_eq!(
            Hierarchy::new(&chain, &options).unwrap_err().message(),
            "the progress callback panicked: on purpose"
        );
    }
}
