//! Questions that have no answer get a status, and a message that names the cause.

use slowmode::{Absorption, gallery};

use super::*;

#[test]
fn sets_must_fit_and_be_neither_empty_nor_overlapping() {
    let chain = Chain::from_triplets(3, &[1, 2, 3], &[2, 3, 1], &[1.0; 3], 1, Kind::Rates).unwrap();
    let (hierarchy, none, first, both) = (setup(&chain), [false; 3], [true, false, false], [true, true, false]);
    assert_refused(hierarchy.passage_times(&none), Status::InvalidArgument, "the target is empty");
    assert_refused(hierarchy.passage_times(&[true]), Status::InvalidArgument, "has 1 flags, but the chain has 3");
    assert_refused(hierarchy.committor(&none, &first), Status::InvalidArgument, "A is empty");
    assert_refused(hierarchy.backward_committor(&first, &none), Status::InvalidArgument, "B is empty");
    assert_refused(hierarchy.reactive_flux(&first, &both), Status::InvalidArgument, "state 1 is in both");
    assert_refused(hierarchy.metastable_sets(1), Status::InvalidArgument, "at least 2");
    assert_refused(hierarchy.metastable_sets(4), Status::InvalidArgument, "has 3 states");
    assert_refused(hierarchy.suggested_sets(1), Status::InvalidArgument, "most is 1");
}

#[test]
fn transient_states_limit_the_questions() {
    let chain = Chain::from_triplets(4, &[1, 2, 3, 4], &[2, 3, 4, 3], &[1.0; 4], 1, Kind::Rates).unwrap();
    let (hierarchy, only) = (setup(&chain), |state: usize| set(4, |i| i == state));
    assert_refused(hierarchy.passage_times(&only(1)), Status::Reducible, "cannot be reached from state 3");
    assert_refused(hierarchy.committor(&only(0), &only(1)), Status::Reducible, "cannot be reached from state 3");
    assert_refused(hierarchy.backward_committor(&only(2), &only(3)), Status::Reducible, "transient");
    assert_refused(hierarchy.reactive_flux(&only(2), &only(3)), Status::Reducible, "transient");
    assert_refused(hierarchy.metastable_sets(2), Status::Reducible, "transient");
    assert_refused(hierarchy.suggested_sets(2), Status::Reducible, "transient");
}

#[test]
fn absorption_checks_its_class_and_its_start() {
    let chain = Chain::from_triplets(3, &[2, 2], &[1, 3], &[1.0; 2], 1, Kind::Rates).unwrap();
    let absorption = Absorption::new(&chain, &Options::new()).unwrap();
    assert_refused(absorption.probabilities(2), Status::InvalidArgument, "0 to 1");
    assert_refused(absorption.limit(&[1.0]), Status::InvalidArgument, "has 1 entries");
    assert_refused(absorption.limit(&[1.0, -1.0, 0.0]), Status::InvalidArgument, "-1 at state 2");
    assert_refused(absorption.limit(&[1.0, 0.0, f64::NAN]), Status::InvalidArgument, "NaN at state 3");
    assert_refused(absorption.limit(&[0.0; 3]), Status::InvalidArgument, "zero everywhere");
    let strict = Absorption::new(&chain, Options::new().set_real("tolerance", 1e-17).unwrap()).unwrap();
    assert_refused(strict.times(), Status::NotConverged, "above the tolerance");
}

#[test]
fn an_unconverged_setup_gives_no_converged_answer() {
    let chain = gallery::chain("tandem_queue", 900).unwrap();
    let hierarchy =
        Hierarchy::best_effort(&chain, options("multilevel").set_int("max_iterations", 2).unwrap()).unwrap();
    assert_refused(hierarchy.passage_times(&set(900, |i| i == 0)), Status::NotConverged, "unconverged setup");
}
