//! The ways in, and what is refused.

use slowmode::Direction::{Incoming, Outgoing};
use slowmode::{Result, Status};

use super::*;

const ROWS: [f64; 9] = [0.5, 0.2, 0.3, 0.0, 0.4, 0.6, 1.0, 0.0, 0.0];

#[test]
fn every_form_gives_the_same_jumps() {
    let kind = Kind::Probabilities;
    let csr = sprs::CsMat::new((3, 3), vec![0, 3, 5, 6], vec![0, 1, 2, 1, 2, 0], vec![0.5, 0.2, 0.3, 0.4, 0.6, 1.0]);
    let padded_columns = [0.5, 0.0, 1.0, f64::NAN, 0.2, 0.4, 0.0, f64::NAN, 0.3, 0.6, 0.0];
    let chains = [
        Chain::from_sprs(csr.view(), Outgoing, kind),
        Chain::from_sprs(csr.to_csc().view(), Outgoing, kind),
        Chain::from_sprs(csr.transpose_view(), Incoming, kind),
        Chain::from_dense(3, &ROWS, 3, 0, Outgoing, kind),
        Chain::from_dense(3, &padded_columns, 4, 1, Incoming, kind),
        // Unsorted, with a duplicate and a stored zero.
        Chain::from_compressed(
            &[1i64, 4, 7, 9],
            &[3, 2, 1, 3, 1, 2, 1, 1],
            &[0.3, 0.2, 0.5, 0.6, 0.0, 0.4, 0.25, 0.75],
            1,
            Outgoing,
            kind,
        ),
        Chain::from_triplets(
            3,
            &[2, 0, 1, 0, 1, 0],
            &[0, 2, 2, 1, 1, 0],
            &[7.0, 3.0, 6.0, 2.0, 4.0, 5.0],
            0,
            Kind::Weights,
        ),
    ];
    for chain in chains {
        assert_eq!(jumps_of(&chain.unwrap()).collect::<Vec<_>>(), [(0, 1, 0.2), (0, 2, 0.3), (1, 2, 0.6), (2, 0, 1.0)]);
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, status: Status, words: &str) {
    let error = result.unwrap_err();
    assert!(error.status() == status && error.message().contains(words), "{error:?}");
}

#[test]
fn a_bad_matrix_is_refused_with_its_state_and_value() {
    let dense = |values: [f64; 4], kind| Chain::from_dense(2, &values, 2, 1, Outgoing, kind);
    for (values, kind, words) in [
        ([0.5, 0.5, f64::NAN, 0.5], Kind::Probabilities, "from state 2 to state 1 is NaN"),
        ([f64::INFINITY, 1.0, 1.0, 0.0], Kind::Weights, "from state 1 to state 1 is inf"),
        ([1.25, -0.25, 0.5, 0.5], Kind::Probabilities, "negative (-0.25)"),
        ([-1.0, 1.0, 2.0, -2.0], Kind::Probabilities, "pass it as rates"),
        ([0.5, 0.5, 0.5, 0.25], Kind::Probabilities, "state 2 sum to 0.75"),
        ([0.5, 0.5, 0.0, 0.0], Kind::Probabilities, "state 2 has no entries"),
        ([-1.0, 2.0, 1.0, -2.0], Kind::Rates, "direction should be incoming"),
        ([f64::MAX, f64::MAX, 1.0, 0.0], Kind::Weights, "more than a double can hold"),
    ] {
        assert_refused(dense(values, kind), Status::InvalidMatrix, words);
    }
}

#[test]
fn a_long_row_is_checked_in_every_entry() {
    let n = 70;
    for (base, has_diagonal) in [(0, true), (1, true), (1, false)] {
        let row = move |i: usize| (0..n).filter(move |&j| has_diagonal || j != i);
        let length = row(0).count();
        let offsets: Vec<i64> = (0..=n).map(|i| (i * length + base) as i64).collect();
        let indices: Vec<i64> = (0..n).flat_map(row).map(|j| (j + base) as i64).collect();
        let values = vec![1.0 / length as f64; n * length];
        let changed = |change: &dyn Fn(&mut [i64], &mut [f64])| {
            let (mut indices, mut values) = (indices.clone(), values.clone());
            change(&mut indices, &mut values);
            Chain::from_compressed(&offsets, &indices, &values, base, Outgoing, Kind::Probabilities)
        };
        let pairs = (0..n).flat_map(|i| (0..n).filter(move |&j| j != i).map(move |j| (i, j)));
        let expected: Vec<_> = pairs.map(|(i, j)| (i, j, values[0])).collect();
        for at in (0..2 * length).chain((n - 1) * length..n * length) {
            let swapped = changed(&|indices, _| indices.swap(at, at / length * length));
            assert_eq!(jumps_of(&swapped.unwrap()).collect::<Vec<_>>(), expected);
            for (value, words) in [(f64::NAN, "NaN"), (-0.25, "negative"), (0.5, "sum to")] {
                assert_refused(changed(&|_, values| values[at] = value), Status::InvalidMatrix, words);
            }
            for index in [base as i64 - 1, (n + base) as i64, indices[at] + (1 << 32)] {
                assert_refused(changed(&|indices, _| indices[at] = index), Status::InvalidArgument, "outside");
            }
        }
    }
}

#[test]
fn the_mend_for_a_transposed_matrix_is_the_one_that_works() {
    let csr = sprs::CsMat::new((2, 2), vec![0, 2, 4], vec![0, 1, 0, 1], vec![0.9, 0.5, 0.1, 0.5]);
    for matrix in [csr.to_csc(), csr] {
        assert_refused(
            Chain::from_sprs(matrix.view(), Outgoing, Kind::Probabilities),
            Status::InvalidMatrix,
            "should be incoming",
        );
        assert!(Chain::from_sprs(matrix.view(), Incoming, Kind::Probabilities).is_ok());
    }
}

#[test]
fn bad_structure_is_refused() {
    let compressed = |offsets: &[i32], indices: &[i32], base| {
        Chain::from_compressed(offsets, indices, &[1.0; 2], base, Outgoing, Kind::Rates)
    };
    assert_refused(compressed(&[0, 2, 1], &[1, 0], 0), Status::InvalidArgument, "fall from 2 to 1");
    assert_refused(compressed(&[0, 1, 3], &[1, 0], 0), Status::InvalidArgument, "beyond the 2 entries");
    assert_refused(compressed(&[0, 1, 2], &[2, 0], 0), Status::InvalidArgument, "outside 0 to 1");
    assert_refused(compressed(&[0, 1, 2], &[1, 0], 1), Status::InvalidArgument, "first offset");
    assert_refused(compressed(&[], &[], 0), Status::InvalidArgument, "at least one state");
    assert_refused(Chain::from_triplets::<u32>(1 << 40, &[], &[], &[], 0, Kind::Rates), Status::Unsupported, "limits");
}

#[test]
fn bad_options_are_refused() {
    let mut options = Options::new();
    assert_refused(options.set_real("tolerence", 1e-6), Status::InvalidArgument, "unknown option \"tolerence\"");
    assert_refused(options.set_real("tolerance", f64::NAN), Status::InvalidArgument, "NaN");
    assert_refused(options.set_real("threads", 1.5), Status::InvalidArgument, "takes an integer");
    assert_refused(options.set_int("max_iterations", 0), Status::InvalidArgument, "from 1");
    assert_refused(options.set_string("method", "detailed-balance"), Status::InvalidArgument, "multilevel");
}
