//! The methods `aggregation` and `square-stretch` as a caller sees them.

use std::f64::consts::PI;

use faer::Mat;
use slowmode::{Chain, Complex64, Form, Hierarchy, Kind, Method, Modes, Options, Result, Stage, Status, gallery};

const METHODS: [&str; 2] = ["square-stretch", "aggregation"];

/// `settings` is a list of `key=value`.
fn options(method: &str, settings: &str) -> Options {
    let mut options = Options::new();
    options.set_string("method", method).unwrap();
    for (key, value) in settings.split_whitespace().map(|setting| setting.split_once('=').unwrap()) {
        options.set_string(key, value).unwrap();
    }
    options
}

fn solve(chain: &Chain, options: &Options) -> Result<Modes> {
    Hierarchy::new(chain, options)?.solve(1)
}

/// The cycles for the mode alone, after the default setup.
fn attempt(name: &str, states: usize, options: &Options) -> Result<Modes> {
    Hierarchy::new(&gallery::chain(name, states)?, &Options::new())?.solve_best_effort(1, options)
}

/// Seeded numbers in [0, 1).
fn noise(mut state: u64) -> impl FnMut() -> f64 {
    move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / (1u64 << 53) as f64
    }
}

fn from_jumps(states: usize, jumps: &[(usize, usize, f64)]) -> Chain {
    let (from, to): (Vec<_>, Vec<_>) = jumps.iter().map(|jump| (jump.0 as i64, jump.1 as i64)).unzip();
    let rates: Vec<f64> = jumps.iter().map(|jump| jump.2).collect();
    Chain::from_triplets(states, &from, &to, &rates, 0, Kind::Rates).unwrap()
}

fn generator(chain: &Chain) -> Mat<f64> {
    let mut l = Mat::zeros(chain.states(), chain.states());
    for i in 0..chain.states() {
        for (j, jump) in chain.jumps_from(i) {
            l[(i, j)] -= jump;
            l[(i, i)] += jump;
        }
    }
    l
}

/// The slowest rate and its vector by a dense solve; with `at` = 0, the zero rate.
fn dense_mode(chain: &Chain, form: Form, at: usize) -> (Complex64, Vec<Complex64>) {
    let l = generator(chain);
    let eigen = if form == Form::Density { l.transpose().eigen() } else { l.eigen() }.unwrap();
    let mut order: Vec<usize> = (0..chain.states()).collect();
    order.sort_by(|&a, &b| eigen.S()[a].norm().total_cmp(&eigen.S()[b].norm()));
    (eigen.S()[order[at]], eigen.U().col(order[at]).iter().copied().collect())
}

#[track_caller]
fn assert_right(chain: &Chain, hierarchy: &Hierarchy, modes: &Modes, form: Form) {
    let (null, pi) = (dense_mode(chain, Form::Density, 0).1, hierarchy.stationary().unwrap());
    let total: Complex64 = null.iter().sum();
    assert!(pi.iter().zip(&null).all(|(p, exact)| (p / (exact / total).re - 1.0).abs() < 1.01e-8));
    let ((rate, exact), found) = (dense_mode(chain, form, 1), modes.vector(0, form).unwrap());
    assert!((modes.rates()[0] / rate - 1.0).norm() < 1.01e-8, "{} is not {rate}", modes.rates()[0]);
    let weight = |i: usize| if form == Form::Density { 1.0 / pi[i] } else { pi[i] };
    let dot =
        |a: &[Complex64], b: &[Complex64]| (0..pi.len()).map(|i| a[i].conj() * b[i] * weight(i)).sum::<Complex64>();
    let along = dot(&exact, &found) / dot(&exact, &exact);
    let rest: Vec<_> = found.iter().zip(&exact).map(|(found, exact)| found - along * exact).collect();
    assert!(dot(&rest, &rest).re.sqrt() < 1.01e-6);
}

#[track_caller]
fn assert_points_to_auto<T: std::fmt::Debug>(result: Result<T>, status: Status, cause: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.status(), status, "{error}");
    assert!(error.message().contains(cause) && error.message().contains("method auto"), "{error}");
}

#[test]
fn a_long_path_matches_its_closed_form() {
    let n = 3001;
    let chain = gallery::chain("uniform_chain", n).unwrap();
    let hierarchy = Hierarchy::new(&chain, &options("square-stretch", "")).unwrap();
    let (pi, modes) = (hierarchy.stationary().unwrap(), hierarchy.solve(1).unwrap());
    let edges = (n - 1) as f64;
    assert!(pi[1..n - 1].iter().all(|p| (p * edges - 1.0).abs() < 1e-8));
    assert!((modes.rates()[0].re / (2.0 * (PI / edges / 2.0).sin().powi(2)) - 1.0).abs() < 1e-8);
    let f = modes.vector(0, Form::Observable).unwrap();
    let square: f64 = (0..n).map(|i| pi[i] * (f[i].re - 2f64.sqrt() * (PI * i as f64 / edges).cos()).powi(2)).sum();
    assert!(square.sqrt() < 1e-6);

    // The chain is reversible, and still the cycles ran.
    assert_eq!((hierarchy.report().method, modes.report().method), (Method::SquareStretch, Method::SquareStretch));
    assert!(hierarchy.report().iterations() > 0 && hierarchy.is_reversible());
    assert_eq!(hierarchy.levels().unwrap()[1].states, n / 2);
    assert!((1.9..2.0).contains(&hierarchy.operator_complexity().unwrap()));
}

#[test]
fn every_option_changes_the_iteration_and_not_the_answer() {
    let chain = gallery::chain("delaunay", 90).unwrap();
    let common = ["", "relaxation=power", "relaxation=jacobi", "relaxation=jacobi damping=0.5", "aggregate_size=2"];
    let more = ["aggregate_size=8", "aggregate_threshold=0.8", "pre_relaxations=0", "post_relaxations=3"];
    let squaring = ["square_shift=0.5", "stretch=least", "stretch=0.2"];
    for method in METHODS {
        let mut histories = Vec::new();
        let own = if method == "aggregation" { &[][..] } else { &squaring };
        for setting in common.iter().chain(&more).chain(own).chain(&["first_cycle=iterate"]) {
            let base = "coarsest_states=10 pre_relaxations=10 post_relaxations=10 max_iterations=1000";
            let hierarchy = Hierarchy::new(&chain, &options(method, &format!("{base} {setting}"))).unwrap();
            let modes = hierarchy.solve(1).unwrap_or_else(|error| panic!("{method} {setting}: {error}"));
            assert_right(&chain, &hierarchy, &modes, Form::Density);
            assert!(!histories.contains(&modes.report().history), "{method} ignores {setting}");
            histories.push(modes.report().history.clone());
        }
    }
}

#[test]
fn a_chain_that_is_not_reversible_gives_both_forms() {
    let chain = gallery::chain("skew_chain", 100).unwrap();
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method, "vectors=both coarsest_states=16")).unwrap();
        let modes = hierarchy.solve(1).unwrap();
        assert_right(&chain, &hierarchy, &modes, Form::Density);
        assert_right(&chain, &hierarchy, &modes, Form::Observable);
    }
}

#[test]
fn a_random_chain_is_solved_or_sent_to_auto() {
    let (mut solved, mut complex, mut assumption) = (0, 0, 0);
    for seed in 0..150 {
        let (n, mut draw) = (5 + seed as usize % 20, noise(seed));
        let mut jumps = Vec::new();
        for i in 0..n {
            let other = (i + 1 + (draw() * (n - 1) as f64) as usize) % n;
            jumps.extend([(i, (i + 1) % n), ((i + 1) % n, i), (i, other)].map(|(i, j)| (i, j, 0.01 + draw().powi(3))));
        }
        let chain = from_jumps(n, &jumps);
        let settings = "coarsest_states=4 pre_relaxations=2 post_relaxations=2";
        let hierarchy = Hierarchy::new(&chain, &Options::new()).unwrap();
        match hierarchy.solve_with(1, &options(METHODS[seed as usize % 2], settings)) {
            Ok(modes) => {
                assert_right(&chain, &hierarchy, &modes, Form::Density);
                solved += 1;
            }
            Err(error) => {
                assert!(error.message().contains("method auto"), "{error}");
                let is_complex = dense_mode(&chain, Form::Density, 1).0.im != 0.0;
                assert_eq!(error.message().contains("complex"), is_complex, "{error}");
                complex += usize::from(is_complex);
                assumption += usize::from(error.message().contains("assumption on slow processes"));
            }
        }
    }
    assert!(solved >= 60 && complex > 0 && assumption > 0, "{solved} solved, {complex} complex, {assumption} astray");
}

#[test]
fn a_start_at_the_third_eigenvector_ends_at_the_second() {
    let n = 200;
    let third: Vec<f64> = (0..n).map(|i| (2.0 * PI * i as f64 / (n - 1) as f64).cos()).collect();
    for method in METHODS {
        let mut options = options(method, "");
        options.start_modes(Form::Observable, vec![third.clone()]).unwrap();
        let modes = attempt("uniform_chain", n, &options).unwrap();
        assert!(modes.report().converged());
        assert!((modes.rates()[0].re / (1.0 - (PI / (n - 1) as f64).cos()) - 1.0).abs() < 1e-8);
    }
}

#[test]
fn what_the_methods_cannot_do_is_sent_to_auto() {
    for method in METHODS {
        let options = options(method, "");
        let lattice = Hierarchy::new(&gallery::chain("lattice", 100).unwrap(), &options).unwrap();
        assert_points_to_auto(lattice.solve(2), Status::Unsupported, "k is 2");
        assert_eq!(lattice.solve_with(2, &Options::new()).unwrap().count(), 2);
        assert_points_to_auto(attempt("complex_chain", 256, &options), Status::Unsupported, "complex");
        let steep = gallery::chain("birth_death", 20_000).unwrap();
        assert_points_to_auto(Hierarchy::new(&steep, &options), Status::Unsupported, "orders of magnitude");
    }
    let (path, brief) = (gallery::chain("weak_link", 2000).unwrap(), options("aggregation", "max_iterations=2"));
    assert_points_to_auto(Hierarchy::new(&path, &brief), Status::NotConverged, "max_iterations");
    let hierarchy = Hierarchy::new(&path, &Options::new()).unwrap();
    assert_points_to_auto(hierarchy.solve_with(1, &brief), Status::NotConverged, "max_iterations");
    let cramped = options("square-stretch", "elimination_memory=1000");
    assert_points_to_auto(hierarchy.solve_with(1, &cramped), Status::OutOfMemory, "squaring");
}

#[test]
fn a_small_residual_is_not_convergence() {
    let modes =
        attempt("weak_link", 2000, &options("aggregation", "stopping=residual residual_reduction=1e-4")).unwrap();
    assert!(modes.report().history.last().unwrap() <= &1e-4);
    assert!(modes.report().shortfall.as_ref().unwrap().contains("does not bound the error"));
    let exact = attempt("weak_link", 2000, &Options::new()).unwrap().rates()[0].re;
    let error = (modes.rates()[0].re / exact - 1.0).abs();
    assert!(error > 1e-4 && (modes.quality()[0].rate_error / error - 1.0).abs() < 1e-3);
}

#[test]
fn the_smallest_published_rows_are_reproduced() {
    let paper = "stopping=residual max_iterations=50 coarsest_states=32 stretch=0.5";
    for (name, cycles, complexity) in [("uniform_chain", 4, 1.99), ("weak_link", 3, 1.98), ("lattice", 7, 1.67)] {
        let modes = attempt(name, 1024, &options("square-stretch", paper)).unwrap();
        assert!(modes.report().iterations() <= cycles * 3 / 2 + 1, "{name}");
        let entries: Vec<_> = modes.adaptive_levels().iter().map(|level| (level.states + level.jumps) as f64).collect();
        assert!((entries.iter().sum::<f64>() / entries[0] / complexity - 1.0).abs() < 0.2, "{name}");
    }
    for (name, first_cycle) in [("weak_link", "stationary"), ("uniform_chain", "iterate")] {
        let stalled = attempt(name, 1024, &options("aggregation", &format!("{paper} first_cycle={first_cycle}")));
        let history = stalled.unwrap().report().history.clone();
        assert!(history.len() == 50 && history[49] / history[48] > 0.9, "{name}");
    }
}

#[test]
fn tiny_transient_and_star_shaped_chains() {
    for options in METHODS.map(|method| options(method, "coarsest_states=2")) {
        assert_eq!(Hierarchy::new(&from_jumps(1, &[]), &options).unwrap().stationary().unwrap(), [1.0]);
        let pair = solve(&from_jumps(2, &[(0, 1, 2e-200), (1, 0, 6e-200)]), &options).unwrap();
        assert!((pair.rates()[0].re / 8e-200 - 1.0).abs() < 1e-12);
        let leaking = Hierarchy::new(&from_jumps(3, &[(0, 1, 1.0), (1, 2, 1.0), (2, 1, 3.0)]), &options).unwrap();
        assert!(leaking.stationary().unwrap().iter().zip([0.0, 0.75, 0.25]).all(|(p, exact)| (p - exact).abs() < 1e-9));
        // The rate 1 has eleven copies.
        let star: Vec<_> = (1..13).flat_map(|i| [(0, i, 1.0), (i, 0, 1.0)]).collect();
        assert!((solve(&from_jumps(13, &star), &options).unwrap().rates()[0].re - 1.0).abs() < 1e-8);
    }
}

#[test]
fn a_start_is_used_and_a_callback_can_cancel() {
    let chain = gallery::chain("delaunay", 400).unwrap();
    let mut options = options("square-stretch", "pre_relaxations=10 post_relaxations=10");
    let cold = Hierarchy::new(&chain, &options).unwrap();
    let modes = cold.solve(1).unwrap();
    let density = modes.vector(0, Form::Density).unwrap().iter().map(|x| x.re).collect();
    options.start_stationary(cold.stationary().unwrap()).unwrap().start_modes(Form::Density, vec![density]).unwrap();
    let warm = Hierarchy::new(&chain, &options).unwrap();
    assert!(warm.report().iterations() < cold.report().iterations());
    assert!(warm.solve(1).unwrap().report().iterations() < modes.report().iterations());
    options.on_progress(|progress| progress.stage != Stage::Modes);
    assert_eq!(solve(&chain, &options).unwrap_err().status(), Status::Cancelled);
}

#[test]
fn threads_do_not_change_the_bits() {
    let chain = gallery::chain("lattice", 22_500).unwrap();
    let [one, three] = [1, 3].map(|threads| {
        let settings = format!("threads={threads} max_iterations=2 pre_relaxations=10 post_relaxations=10");
        let hierarchy = Hierarchy::best_effort(&chain, &options("square-stretch", &settings)).unwrap();
        let modes = hierarchy.solve_best_effort(1, hierarchy.options()).unwrap();
        (hierarchy.stationary().unwrap(), modes.vector(0, Form::Density).unwrap())
    });
    assert!(one == three);
}

#[test]
fn bad_settings_name_their_key() {
    let bad = "aggregate_size=1 aggregate_size=9 aggregate_size=2.5 aggregate_threshold=1.5 aggregate_threshold=nan \
               relaxation=sor relaxation=1 damping=0 pre_relaxations=-1 post_relaxations=many first_cycle=last \
               square_shift=-0.1 square_shift=big stretch=1 stretch=most stopping=never residual_reduction=0";
    for (key, value) in bad.split_whitespace().map(|setting| setting.split_once('=').unwrap()) {
        let error = Options::new().set_string(key, value).unwrap_err();
        assert_eq!(error.status(), Status::InvalidArgument);
        assert!(error.message().starts_with(&format!("option {key} ")), "{error}");
    }
}
