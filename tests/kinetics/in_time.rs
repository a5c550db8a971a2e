//! Vectors at given times by every engine, against closed forms.

use std::f64::consts::TAU;
use std::sync::{Arc, Mutex};

use slowmode::{Complex64, Form, Method, Stage, last_attempts};

use super::*;

const ENGINES: [&str; 4] = ["auto", "uniformisation", "shift-invert", "squaring"];
const ABSOLUTE: f64 = 1e-12;

pub(super) fn unit(states: usize, state: usize) -> Vec<f64> {
    (0..states).map(|i| f64::from(i == state)).collect()
}

#[track_caller]
fn assert_promised(values: &[f64], truth: &[f64], absolute: f64) {
    assert_eq!(values.len(), truth.len());
    for (i, (value, truth)) in values.iter().zip(truth).enumerate() {
        assert!((value - truth).abs() <= TOLERANCE * truth.abs() + absolute, "entry {i} is {value:e}, not {truth:e}");
    }
}

fn ring(states: usize, rate: f64) -> Chain {
    rates_of(states, (0..states).map(|i| (i, (i + 1) % states, rate)))
}

/// The distribution on a one-way ring after a mean number of `steps` from state 0, by its Fourier series.
fn on_ring(states: usize, steps: f64) -> Vec<f64> {
    let term = |i: usize, k: usize| {
        let angle = TAU * (k as f64 - (states / 2) as f64) / states as f64;
        Complex64::new(-2.0 * steps * (angle / 2.0).sin().powi(2), steps * angle.sin() - angle * i as f64).exp().re
    };
    (0..states).map(|i| (0..states).map(|k| term(i, k)).sum::<f64>() / states as f64).collect()
}

/// So many independent machines fail at rate 1 and are repaired at rate 3. The state is the number that are down.
fn machines(count: usize) -> Chain {
    rates_of(count + 1, (0..count).flat_map(|i| [(i, i + 1, (count - i) as f64), (i + 1, i, 3.0 * (i + 1) as f64)]))
}

/// Their binomial distribution at a `time`, if all work at first.
fn machines_down(count: usize, time: f64) -> Vec<f64> {
    let p = -(-4.0 * time).exp_m1() / 4.0;
    let next = |term: &mut f64, k: usize| {
        Some(std::mem::replace(term, *term * (count - k) as f64 / (k + 1) as f64 * p / (1.0 - p)))
    };
    (0..=count).scan((1.0 - p).powi(count as i32), next).collect()
}

fn kronecker(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().flat_map(|a| b.iter().map(move |b| a * b)).collect()
}

#[test]
fn every_engine_gives_the_binomial_distribution_and_its_integral() {
    let (count, times) = (60, [0.0, 1e-3, 0.1, 0.1, 2.0, 300.0]);
    let chain = machines(count);
    let truth: Vec<_> = times.iter().flat_map(|&time| machines_down(count, time)).collect();
    let down: Vec<_> = (0..=count).map(|i| i as f64).collect();
    let integral = |t: f64, i: f64| 15.0 * t + (15.0 - i) * (-4.0 * t).exp_m1() / 4.0;
    let integrals: Vec<_> = times.iter().flat_map(|&t| down.iter().map(move |&i| integral(t, i))).collect();
    for engine in ENGINES {
        let found = chain.propagate(Form::Density, &unit(count + 1, 0), &times, &options(engine)).unwrap();
        assert_promised(&found, &truth, ABSOLUTE);
        assert!(engine == "auto" || last_attempts().iter().any(|attempt| attempt.method.name() == engine));
        assert_promised(
            &chain.accumulate(Form::Observable, &down, &times, &options(engine)).unwrap(),
            &integrals,
            1e-13,
        );
    }
}

#[test]
fn without_an_absolute_tolerance_the_far_tail_is_right() {
    let count = 200;
    for (engine, time) in [("uniformisation", 0.1), ("squaring", 0.1), ("shift-invert", 1e6), ("auto", 1e30)] {
        let mut options = options(engine);
        options.set_real("absolute_tolerance", 0.0).unwrap();
        let found = machines(count).propagate(Form::Density, &unit(count + 1, 0), &[time], &options).unwrap();
        assert_close(&found, &machines_down(count, time), TOLERANCE);
        assert!(found[count] < 1e-120);
    }
}

#[test]
fn chebyshev_polynomials_follow_a_diffusion_in_few_products() {
    let n = 900;
    let mode = |k: usize, i: usize| (TAU / 2.0 * k as f64 * (i as f64 + 0.5) / n as f64).cos();
    let rate = |k: usize| 4.0 * (TAU / 4.0 * k as f64 / n as f64).sin().powi(2);
    let start: Vec<_> = (0..n).map(|i| 2.0 + mode(1, i) + mode(7, i)).collect();
    let steps = |scale: f64| {
        let stays = (0..n).map(move |i| (i, i, 1.0 - scale * if i == 0 || i == n - 1 { 1.0 } else { 2.0 }));
        chain_of(Kind::Probabilities, n, jumps_of(&birth_death(n, scale, scale)).chain(stays))
    };
    // In continuous time, then for a chain that hardly ever stays put, and for a lazy one.
    for (chain, scale, time) in
        [(birth_death(n, 1.0, 1.0), 0.0, 2e4), (steps(0.5), 0.5, 40_001.0), (steps(0.0625), 0.0625, 3e5)]
    {
        let (unit_rate, is_discrete) = if scale > 0.0 { (scale, true) } else { (1.0, false) };
        let left =
            |k: usize| if is_discrete { (time * (-scale * rate(k)).ln_1p()).exp() } else { (-time * rate(k)).exp() };
        let total = |k: usize| (1.0 - left(k)) / (unit_rate * rate(k));
        let at_end: Vec<_> = (0..n).map(|i| 2.0 + left(1) * mode(1, i) + left(7) * mode(7, i)).collect();
        let summed: Vec<_> = (0..n).map(|i| 2.0 * time + total(1) * mode(1, i) + total(7) * mode(7, i)).collect();
        for form in [Form::Density, Form::Observable] {
            assert_close(&chain.propagate(form, &start, &[time], &options("chebyshev")).unwrap(), &at_end, TOLERANCE);
            assert_close(&chain.accumulate(form, &start, &[time], &options("chebyshev")).unwrap(), &summed, TOLERANCE);
            assert!(last_attempts()[0].method == Method::Chebyshev && last_attempts()[0].iterations < 4000);
        }
    }
    // From one state, the planner hands over to the polynomials once the mass has spread.
    let line = birth_death(20, 1.0, 1.0);
    let cube = product(&line, &product(&line, &line));
    let corner = line.propagate(Form::Density, &unit(20, 0), &[400.0], &options("squaring")).unwrap();
    let found = cube.propagate(Form::Density, &unit(8000, 0), &[400.0], &Options::new()).unwrap();
    assert!(last_attempts().iter().any(|attempt| attempt.method == Method::Chebyshev));
    assert_promised(&found, &kronecker(&corner, &kronecker(&corner, &corner)), ABSOLUTE);
    let result = ring(50, 1.0).propagate(Form::Density, &unit(50, 0), &[1e5], &options("chebyshev"));
    assert_refused(result, Status::NotConverged, "reversible");
}

#[test]
fn a_signed_start_of_any_size_is_followed() {
    let chain = rates_of(2, [(0, 1, 1.0), (1, 0, 1.0)]);
    for size in [1e-290, 1.0, 1e308] {
        let found = chain.propagate(Form::Density, &[size, -size], &[0.5], &Options::new()).unwrap();
        assert_near(&found, &[size / 1f64.exp(), -size / 1f64.exp()], TOLERANCE * size);
    }
    assert_eq!(chain.propagate(Form::Density, &[0.0; 2], &[1e300], &Options::new()).unwrap(), [0.0; 2]);
    assert_refused(
        chain.accumulate(Form::Observable, &[1e308; 2], &[10.0], &Options::new()),
        Status::NotConverged,
        "range",
    );
}

/// The clock turns hundreds of times, and shift-and-invert maps its modes next to those that have long decayed.
#[test]
fn a_fast_clock_beside_a_slow_chain_keeps_its_phase() {
    let (phases, count) = (400, 12);
    for time in [0.3, 1.0] {
        let rate = 6e4;
        let chain = product(&ring(phases, rate), &machines(count));
        let truth = kronecker(&on_ring(phases, rate * time), &machines_down(count, time));
        let found = chain.propagate(Form::Density, &unit(chain.states(), 0), &[time], &options("shift-invert"));
        assert_promised(&found.unwrap(), &truth, ABSOLUTE);
    }
}

#[test]
fn a_stiff_chain_costs_no_more_at_a_later_time() {
    let fast = rates_of(101, jumps_of(&machines(100)).map(|(i, j, q)| (i, j, 1e12 * q)));
    let chain = product(&fast, &machines(50));
    let found = chain.propagate(Form::Density, &unit(chain.states(), 0), &[0.2, 1e9], &Options::new()).unwrap();
    let truth = [0.2, 1e9].map(|time| kronecker(&machines_down(100, 1e12 * time), &machines_down(50, time)));
    assert_promised(&found, &truth.concat(), ABSOLUTE);
    assert!(last_attempts().iter().any(|attempt| attempt.method == Method::ShiftInvert && attempt.iterations < 400));
}

#[test]
fn a_long_cycle_is_followed_for_any_number_of_steps() {
    let n = 30_011;
    let cycle = chain_of(Kind::Probabilities, n, (0..n).map(|i| (i, (i + 1) % n, 1.0)));
    let steps = 1_000_000_000_000_003usize;
    let found = cycle.propagate(Form::Density, &unit(n, 0), &[steps as f64], &Options::new()).unwrap();
    assert_promised(&found, &unit(n, steps % n), ABSOLUTE);
    let visits: Vec<_> = (0..n).map(|i| (steps / n + usize::from(i < steps % n)) as f64).collect();
    assert_close(
        &cycle.accumulate(Form::Density, &unit(n, 0), &[steps as f64], &Options::new()).unwrap(),
        &visits,
        TOLERANCE,
    );
}

#[test]
fn a_bipartite_walk_keeps_its_parity() {
    let n = 6000;
    let walk = chain_of(Kind::Weights, n, (0..n).flat_map(|i| [(i, (i + 1) % n, 1.0), ((i + 1) % n, i, 1.0)]));
    let times = [2e6, 1e13 + 1.0];
    // The modes near −1 mirror those near 1.
    let at = |t: f64, i: usize| {
        let mode = |k: i32| {
            let angle = TAU * f64::from(k) / n as f64;
            (t * (-2.0 * (angle / 2.0).sin().powi(2)).ln_1p()).exp() * (angle * i as f64).cos()
        };
        f64::from((t as usize + i).is_multiple_of(2)) * 2.0 * (-20..=20).map(mode).sum::<f64>() / n as f64
    };
    let truth: Vec<_> = times.iter().flat_map(|&t| (0..n).map(move |i| at(t, i))).collect();
    assert_promised(&walk.propagate(Form::Density, &unit(n, 0), &times, &Options::new()).unwrap(), &truth, ABSOLUTE);
}

#[test]
fn a_restart_takes_no_time() {
    // With no other transitions, the chain is still at its start if it has not restarted.
    let n = 300;
    let uniform = 1.0 / n as f64;
    let weights = chain_of(Kind::Weights, n, (0..n).map(|i| (i, i, 1.0))).with_restart(1e-3, None).unwrap();
    for (chain, kept) in
        [(rates_of(n, []).with_restart(1e-3, None).unwrap(), (-2f64).exp()), (weights, 0.999f64.powi(2000))]
    {
        let truth: Vec<_> = unit(n, 7).iter().map(|start| kept * start + (1.0 - kept) * uniform).collect();
        for (engine, form) in
            ENGINES.into_iter().flat_map(|engine| [(engine, Form::Density), (engine, Form::Observable)])
        {
            assert_promised(
                &chain.propagate(form, &unit(n, 7), &[2000.0], &options(engine)).unwrap(),
                &truth,
                ABSOLUTE,
            );
        }
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let chain = product(&machines(200), &birth_death(150, 40.0, 41.0));
    let start = vec![1.0; chain.states()];
    for (chain, engine, time) in [
        (&chain, "uniformisation", 0.2),
        (&chain, "shift-invert", 1e3),
        (&product(&machines(9), &machines(29)), "squaring", 9.0),
    ] {
        let [one, three] = [1, 3].map(|threads| {
            let mut options = options(engine);
            options.set_int("threads", threads).unwrap();
            chain.propagate(Form::Density, &start[..chain.states()], &[time], &options).unwrap()
        });
        assert!(one == three, "{engine}");
    }
}

#[test]
fn progress_shows_the_time_and_can_cancel() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let mut options = options("uniformisation");
    let log = seen.clone();
    options.on_progress(move |progress| {
        log.lock().unwrap().extend((progress.stage == Stage::Time).then_some((progress.iteration, progress.time)));
        progress.time < 2.0
    });
    let result = machines(5).propagate(Form::Density, &unit(6, 0), &[1.0, 2.0, 3.0], &options);
    assert_refused(result, Status::Cancelled, "cancelled");
    let seen = seen.lock().unwrap();
    assert!(seen.contains(&(1, 1.0)) && seen.last().is_some_and(|&(_, time)| time == 2.0), "{seen:?}");
}

#[test]
fn a_time_out_of_reach_is_named_with_those_that_were_reached() {
    let result = machines(5).propagate(Form::Density, &unit(6, 0), &[1.0, 2.0, 1e15], &options("uniformisation"));
    let error = result.clone().unwrap_err();
    let (reached, missed) = error.partial_answer().unwrap().split_at(12);
    assert_promised(reached, &[machines_down(5, 1.0), machines_down(5, 2.0)].concat(), ABSOLUTE);
    assert!(missed.len() == 6 && missed.iter().all(|entry| entry.is_nan()));
    assert_refused(result, Status::NotConverged, "only the first 2 of the 3 times, up to 2.0,");
}

#[test]
fn bad_times_are_refused_by_name() {
    let steps = chain_of(Kind::Weights, 2, [(0, 1, 1.0), (1, 0, 1.0)]);
    let bad = [
        ([2.0, 1.0], "fall from 2.0 to 1.0"),
        ([-1.0, 1.0], "-1.0"),
        ([1.0, f64::NAN], "NaN"),
        ([1.0, f64::INFINITY], "inf"),
        ([1.0, 1.5], "whole"),
    ];
    for (times, words) in bad {
        assert_refused(
            steps.propagate(Form::Density, &[1.0, 0.0], &times, &Options::new()),
            Status::InvalidArgument,
            words,
        );
    }
    assert_refused(
        steps.propagate(Form::Density, &[1.0, f64::NAN], &[1.0], &Options::new()),
        Status::InvalidArgument,
        "state 1",
    );
    assert_refused(Options::new().set_real("absolute_tolerance", -1.0), Status::InvalidArgument, "at least 0");
    assert!(steps.propagate(Form::Density, &[1.0, 0.0], &[], &Options::new()).unwrap().is_empty());
}
