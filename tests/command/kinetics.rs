//! The subcommands, run as a user runs them, against closed forms.

use std::fs;

use serde_json::json;

use crate::shell::{Folder, assert_close, numbers, says};

/// A walk on four states in a line, at rate 1 along each edge.
const LINE: &str = "from,to,rate\na,b,1\nb,a,1\nb,c,1\nc,b,1\nc,d,1\nd,c,1\n";

/// One way round four numbered states, at rate 1.
const RING: &str = "%%MatrixMarket matrix coordinate real general\n4 4 4\n1 2 1\n2 3 1\n3 4 1\n4 1 1\n";

/// State t is transient; a, b are a closed class with π = (2/3, 1/3); z absorbs.
const REDUCIBLE: &str = "from,to,rate\nt,a,1\nt,z,3\na,b,1\nb,a,2\n";

fn add(folder: &Folder, name: &str, text: &str) {
    fs::write(folder.0.path().join(name), text).unwrap();
}

#[test]
fn passage_times_to_every_form_of_set() {
    let folder = Folder::with(LINE);
    let found = folder.json("passage chain.csv --to d --from a,b --times t.csv", 0);
    assert_close(&numbers(&json!([found["passage"]["longest"], found["passage"]["mean"]])), &[6.0, 5.5]);
    assert_eq!(found["passage"]["longest_from"], "a");
    let (header, states, times) = folder.csv("t.csv");
    assert_eq!((header.as_str(), states.concat().as_str()), ("state,time", "abcd"));
    assert_close(&times, &[6.0, 5.0, 3.0, 0.0]);

    add(&folder, "set.txt", "c\r\n\r\nd\r\n");
    for set in ["c,d", "c..d", "c --to d", "@set.txt"] {
        folder.json(&format!("passage chain.csv --to {set} --times t.npy"), 0);
        assert_close(&folder.npy("t.npy").1, &[3.0, 2.0, 0.0, 0.0]);
    }
    assert!(says(&folder.json("passage chain.csv --to @set.txt --times set.txt", 2), "also the input"));
    assert!(says(&folder.json("passage chain.csv --to @missing.txt", 7), "missing.txt"));
}

#[test]
fn bad_sets_are_refused_by_name_and_leave_no_file() {
    let folder = Folder::with(LINE);
    add(&folder, "ring.mtx", RING);
    for (arguments, cause) in [
        ("chain.csv --from a --to e", "--to: there is no state \"e\"; the states are a..d"),
        ("chain.csv --from b..a --to d", "--from: the range \"b..a\" is empty"),
        ("chain.csv --from , --to d", "--from: it names no state"),
        ("chain.csv --from a..c --to c,d", "state c is in both"),
        ("chain.csv --from a", "--to"),
        ("ring.mtx --kind rates --from 0 --to 2", "the states are 1..4"),
        ("ring.mtx --kind rates --from 1 --to 3..5", "no state \"5\""),
    ] {
        let found = folder.json(&format!("committor {arguments} --forward q.csv"), 2);
        assert!(says(&found, cause) && !folder.0.path().join("q.csv").exists(), "{found}");
    }
}

#[test]
fn committors_flux_and_rate() {
    let folder = Folder::with(LINE);
    folder.json("committor chain.csv --from a --to d --flux flux.npy", 0);
    let (header, rows) = folder.npy("flux.npy");
    assert!(header.contains("(6, 4)"));
    assert_close(&rows[8..16], &[1.0, 2.0, 1.0 / 9.0, 1.0 / 12.0, 2.0, 1.0, 1.0 / 36.0, 0.0]);
    let report = String::from_utf8(folder.run("committor chain.csv --from a --to d").stdout).unwrap();
    assert!(report.contains("rate       1.6666667e-1, or one transition in 6.0000000e0"), "{report}");

    add(&folder, "ring.mtx", RING);
    let files = "--forward f.csv --backward b.csv --flux flux.csv";
    let found = folder.json(&format!("committor ring.mtx --kind rates --from 1 --to 3 {files}"), 0);
    assert_close(&numbers(&json!([found["transition"]["flux"], found["transition"]["rate"]])), &[0.25, 0.5]);
    assert_close(&folder.csv("f.csv").2, &[0.0, 1.0, 1.0, 0.0]);
    assert_close(&folder.csv("b.csv").2, &[1.0, 1.0, 0.0, 0.0]);
    let (header, from, rows) = folder.csv("flux.csv");
    assert_eq!((header.as_str(), from.concat().as_str()), ("from,to,gross,net", "1234"));
    assert_close(&rows, &[2.0, 0.25, 0.25, 3.0, 0.25, 0.25, 4.0, 0.0, 0.0, 1.0, 0.0, 0.0]);
}

#[test]
fn reducible_chains_get_what_they_have() {
    let folder = Folder::with(REDUCIBLE);
    assert!(says(&folder.json("passage chain.csv --to a", 4), "slowmode absorption"));
    assert!(says(&folder.json("passage chain.csv --largest-class --to z", 2), "outside the class"));
    folder.json("passage chain.csv --largest-class --to t..a --times t.npy", 0);
    let times = folder.npy("t.npy").1;
    assert!(times[0].is_nan() && times[2].is_nan());
    assert_close(&[times[1], times[3]], &[0.0, 0.5]);

    let folder = Folder::with("from,to,rate\nt,a,1\nt,b,3\na,b,1\nb,a,2\n");
    assert!(says(&folder.json("passage chain.csv --to t", 4), "cannot be reached"));
    assert!(says(&folder.json("committor chain.csv --from a --to b", 4), "--forward alone"));
    assert!(says(&folder.json("sets chain.csv", 4), "--class 0"));
    assert!(folder.json("committor chain.csv --from a --to b --forward q.csv", 0)["transition"]["rate"].is_null());
    assert_close(&folder.csv("q.csv").2, &[0.75, 0.0, 1.0]);
}

#[test]
fn a_time_beyond_a_double_is_not_converged_and_not_written() {
    let folder = Folder::with("from,to,rate\na,b,1e-200\nb,a,1\nb,c,1e-200\nc,b,1\n");
    assert!(says(&folder.json("passage chain.csv --to c --times t.csv", 1), "beyond the range"));
    assert!(!folder.0.path().join("t.csv").exists());
}

#[test]
fn absorption_numbers_the_classes_as_the_report_does() {
    let folder = Folder::with(REDUCIBLE);
    let files = "--probabilities p.csv --times t.csv --limit limit.csv --classes classes.csv";
    let found = folder.json(&format!("absorption chain.csv --from t {files}"), 0);
    let (likeliest, z) = (&found["absorption"]["ends"][0], folder.csv("classes.csv").2[4]);
    assert_close(&numbers(&json!([likeliest["class"], likeliest["probability"]])), &[z, 0.75]);
    assert_close(&numbers(&found["absorption"]["mean"]), &[0.25]);
    let (header, _, probabilities) = folder.csv("p.csv");
    assert_eq!(header, format!("state,class_0,class_{z}"));
    assert_close(&probabilities, &[0.25, 0.75, 1.0, 0.0, 0.0, 1.0, 1.0, 0.0]);
    assert_close(&folder.csv("t.csv").2, &[0.25, 0.0, 0.0, 0.0]);
    assert_close(&folder.csv("limit.csv").2, &[0.0, 1.0 / 6.0, 0.75, 1.0 / 12.0]);
    assert_close(&numbers(&folder.json("absorption chain.csv", 0)["absorption"]["mean"]), &[0.0625]);
    assert!(says(&folder.json("absorption chain.csv --class 0", 2), "all classes"));
}

#[test]
fn metastable_sets() {
    let folder = Folder::with(".495 .495 .005 .005\n.495 .495 .005 .005\n.015 .015 .485 .485\n.015 .015 .485 .485\n");
    let sets = &folder.json("sets chain.csv --memberships m.csv --labels l.npy", 0)["sets"];
    assert_close(&numbers(&json!([sets["count"], sets["crispness"], sets["weights"]])), &[2.0, 1.0, 0.75, 0.25]);
    assert_close(&numbers(&sets["coarse_chain"]), &[0.99, 0.01, 0.03, 0.97]);
    assert_eq!(folder.npy("l.npy").1, [0.0, 0.0, 1.0, 1.0]);
    let (header, _, memberships) = folder.csv("m.csv");
    assert_eq!(header, "state,set_0,set_1");
    assert_close(&memberships.iter().map(|m| m + 1.0).collect::<Vec<_>>(), &[2.0, 1.0, 2.0, 1.0, 1.0, 2.0, 1.0, 2.0]);

    assert_eq!(sets["most_negative_entry"], 0.0);
    assert_close(&numbers(&folder.json("sets chain.csv --state-weights uniform", 0)["sets"]["weights"]), &[0.5, 0.5]);
    add(&folder, "cells.csv", "state,count\n1,1\n2,0\n3,4\n4,5\n");
    let weighted = folder.json("sets chain.csv --reward-file cells.csv --state-weights count", 0);
    assert_close(&numbers(&weighted["sets"]["weights"]), &[0.9, 0.1]);

    assert_eq!(folder.json("sets --gallery four_wells --states 900", 0)["sets"]["count"], 4);
    add(&folder, "ring.mtx", RING);
    assert!(says(&folder.json("sets ring.mtx --count 2", 2), "conjugate pair"));
}

#[test]
fn a_sweep() {
    let folder = Folder::with("from,to,rate\na,b,2\nb,a,6\n");
    add(&folder, "next.csv", "from,to,rate\na,b,3\nb,a,6\n");
    let steps = &folder.json("sweep chain.csv next.csv --pi pi.csv", 0)["steps"];
    assert_close(&numbers(&json!([steps[0]["rates"], steps[1]["rates"]])), &[8.0, 0.0, 9.0, 0.0]);
    assert_eq!((&steps[1]["file"], folder.csv("pi.csv").0.as_str()), (&json!("next.csv"), "state,pi_0,pi_1"));
    assert_close(&folder.csv("pi.csv").2, &[0.75, 2.0 / 3.0, 0.25, 1.0 / 3.0]);

    add(&folder, "cut.csv", "from,to,rate\na,b,3\n");
    add(&folder, "swapped.csv", "from,to,rate\nb,a,6\na,b,3\n");
    folder.json("sweep chain.csv cut.csv next.csv -k 0 --pi pi.csv", 0);
    assert_close(&folder.csv("pi.csv").2, &[0.75, 0.0, 2.0 / 3.0, 0.25, 1.0, 1.0 / 3.0]);
    for (name, code, cause) in [("cut.csv", 4, "-k 0"), ("swapped.csv", 2, "same order")] {
        let found = folder.json(&format!("sweep chain.csv {name} --pi none.csv"), code);
        assert!(says(&found, name) && says(&found, cause) && !folder.0.path().join("none.csv").exists(), "{found}");
    }
    assert!(says(&folder.json("chain.csv next.csv", 2), "only sweep and batch take several files"));
    assert!(says(&folder.json("sweep cut.csv cut.csv", 4), "-k 0"));
    assert!(says(&folder.json("sweep chain.csv next.csv --pi next.csv", 2), "also the input"));
}

#[test]
fn a_batch_goes_on_past_the_files_that_fail() {
    let folder = Folder::with("from,to,rate\na,b,2\nb,a,6\n");
    add(&folder, "next.csv", "from,to,rate\na,b,3\nb,a,6\n");
    add(&folder, "cut.csv", "from,to,rate\na,b,3\n");
    let chains = &folder.json("batch chain.csv next.csv --pi pi.csv", 0)["chains"];
    assert_close(&numbers(&json!([chains[0]["rates"], chains[1]["rates"]])), &[8.0, 0.0, 9.0, 0.0]);
    assert_close(&folder.csv("pi.csv").2, &[0.75, 2.0 / 3.0, 0.25, 1.0 / 3.0]);

    let found = folder.json("batch absent.csv chain.csv cut.csv next.csv --pi pi.csv", 7);
    let statuses: Vec<_> = (0..4).map(|at| found["chains"][at]["status"].as_str().unwrap()).collect();
    assert_eq!(statuses, ["io", "ok", "reducible", "ok"]);
    assert!(says(&found, "2 of 4 chains failed") && says(&found, "absent.csv"), "{found}");
    assert_eq!(folder.csv("pi.csv").0, "state,pi_0,pi_1,pi_2,pi_3");
    assert_close(&numbers(&found["chains"][3]["rates"]), &[9.0, 0.0]);
}

#[test]
fn a_file_may_have_the_name_of_a_subcommand() {
    let folder = Folder::with(LINE);
    add(&folder, "sets", "from,to,rate\na,b,2\nb,a,6\n");
    for line in ["sets -k 1", "-k 1 sets"] {
        assert_close(&numbers(&folder.json(line, 0)["rates"]), &[8.0, 0.0]);
    }
    assert_eq!(folder.json("sets chain.csv --count 2", 0)["sets"]["count"], 2);
}

#[test]
fn a_table_of_crispness_and_the_bases_of_the_modes() {
    let folder = Folder::with(LINE);
    let table = &folder.json("sets chain.csv --count 4 --table", 0)["crispness_by_count"];
    assert_eq!([&table[0]["count"], &table[2]["count"]], [2, 4]);
    assert_close(&numbers(&json!([table[2]["crispness"]])), &[1.0]);

    let found =
        folder.json("chain.csv -k 1 --which slowest --schur x.npy --observables f.npy --dual-densities d.npy", 0);
    assert_close(&numbers(&json!([found["schur_matrix"][1][1]])), &[2f64.sqrt() - 2.0]);
    assert_eq!(folder.npy("x.npy").1.len(), 8);
    assert_close(&[folder.npy("f.npy").1.iter().zip(folder.npy("d.npy").1).map(|(f, x)| f * x).sum()], &[1.0]);
    assert!(says(&folder.json("chain.csv --which largest", 2), "largest"));
}

#[test]
fn discounted_sums_and_the_poisson_equation() {
    let folder = Folder::with("from,to,rate\na,b,2\nb,a,6\n");
    add(&folder, "gain.csv", "state,gain\na,-8\nb,24\n");
    let reward = "chain.csv --reward-file gain.csv --reward gain --solution x.npy";
    let sum = &folder.json(&format!("discounted {reward} --discount 8"), 0)["discounted"];
    assert_eq!([&sum["least"]["state"], &sum["largest"]["state"]], ["a", "b"]);
    assert_close(&folder.npy("x.npy").1, &[-0.5, 1.5]);
    folder.json(&format!("discounted {reward} --discount 8 --density"), 0);
    assert_close(&folder.npy("x.npy").1, &[0.25, 1.75]);
    assert!(says(&folder.json(&format!("discounted {reward} --discount 0"), 2), "the discount is 0"));
    assert!(says(&folder.json(&format!("discounted {reward} --discount -1"), 2), "the discount is -1"));

    assert_close(&numbers(&folder.json(&format!("poisson {reward}"), 0)["poisson"]["asymptotic_variance"]), &[48.0]);
    assert_close(&folder.npy("x.npy").1, &[-1.0, 3.0]);
    folder.json(&format!("poisson {reward} --density"), 0);
    assert_close(&folder.npy("x.npy").1, &[-2.5, 2.5]);
}
