//! The subcommands in time, against the closed forms of chains with two or three states.

use std::fs;

use serde_json::{Value, json};

use crate::shell::{Folder, assert_close, numbers, says};

/// π is (3/4, 1/4). The relaxation rate is 8 in `RATES`, and 0.4 in `STEPS`.
fn two_states() -> Folder {
    let folder = Folder::with("from,to,rate\nup,down,2\ndown,up,6\n");
    for (name, text) in [
        ("steps.csv", "from,to,p\nup,up,0.9\nup,down,0.1\ndown,up,0.3\ndown,down,0.7\n"),
        ("later.csv", "from,to,p\nup,up,0.8\nup,down,0.2\ndown,up,0.5\ndown,down,0.5\n"),
        ("swapped.csv", "from,to,p\ndown,up,1\nup,down,1\n"),
        ("gain.csv", "up,-1\ndown,3\n"),
        ("share.csv", "up,1\ndown,3\n"),
    ] {
        fs::write(folder.0.path().join(name), text).unwrap();
    }
    folder
}

const RATES: &str = "chain.csv --kind rates --reward-file gain.csv --reward-file share.csv";
const STEPS: &str = "steps.csv --kind probabilities";

#[track_caller]
fn curve(found: &Value, name: &str) -> Vec<f64> {
    let curves = found["curves"].as_array().unwrap();
    numbers(&curves.iter().find(|curve| curve["name"] == name).unwrap_or_else(|| panic!("{curves:?}"))["values"])
}

#[test]
fn propagate_writes_a_column_for_each_time() {
    let (folder, decay) = (two_states(), (-2f64).exp());
    let found = folder.json(&format!("propagate {RATES} --from down --at 0,0.25 --vectors x.csv"), 0);
    assert_eq!([&found["largest"][0]["state"], &found["largest"][1]["state"]], ["down", "up"]);
    let (header, states, values) = folder.csv("x.csv");
    assert_eq!((header.as_str(), states.join(" ").as_str()), ("state,t_0,t_0.25", "up down"));
    assert_close(&values, &[0.0, 0.75 * (1.0 - decay), 1.0, 0.25 + 0.75 * decay]);
    folder.json(&format!("propagate {RATES} --reward gain --at 0.25 --vectors x.csv"), 0);
    assert_close(&folder.csv("x.csv").2, &[-decay, 3.0 * decay]);
    folder.json(&format!("propagate {STEPS} --from up --at 2 --accumulated --vectors x.npy"), 0);
    assert_close(&folder.npy("x.npy").1, &[1.9, 0.1]);
}

#[test]
fn means_write_a_row_for_each_time() {
    let (folder, decay) = (two_states(), (-2f64).exp());
    let question = format!("means {RATES} --start-by share --at 0,0.25 --mean gain --probability up,down");
    folder.json(&format!("{question} --curves c.csv"), 0);
    let (header, times, values) = folder.csv("c.csv");
    assert_eq!((header.as_str(), times.join(" ").as_str()), ("time,mean(gain),\"probability(up,down)\"", "0 0.25"));
    assert_close(&values, &[2.0, 1.0, 2.0 * decay, 1.0]);
    let found = folder.json(&format!("{question} --accumulated --curves c.npy"), 0);
    assert_close(&curve(&found, "time_in(up,down)"), &[0.0, 0.25]);
    let (header, values) = folder.npy("c.npy");
    assert!(header.contains("(2, 3)"));
    assert_close(&values, &[0.0, 0.0, 0.0, 0.25, (1.0 - decay) / 4.0, 0.25]);
    let report = String::from_utf8(folder.run(&question).stdout).unwrap();
    assert!(report.contains("0.25  2.7067057e-1"), "{report}");
}

#[test]
fn times_are_lists_and_ranges() {
    let folder = two_states();
    let times =
        |chain: &str, at: &str| numbers(&folder.json(&format!("means {chain} --probability up --at {at}"), 0)["times"]);
    assert_eq!(times(RATES, "0..0.4:5"), [0.0, 0.1, 0.2, 0.3, 0.4]);
    assert_eq!(times(RATES, "0,log:1e-3..10:5 --at 10..30:3"), [0.0, 1e-3, 1e-2, 0.1, 1.0, 10.0, 20.0, 30.0]);
    assert_eq!(times(RATES, "0..1").len(), 101);
    assert_eq!(times(STEPS, "0..3"), [0.0, 1.0, 2.0, 3.0]);
    assert_eq!(times(STEPS, "log:1..10:9,1e12"), [1.0, 2.0, 3.0, 4.0, 6.0, 7.0, 10.0, 1e12]);
    for (at, words) in [
        ("1,2.5", "2.5 is not a whole number of steps"),
        ("3,0..9", "fall from 3 to 0"),
        ("-1,2", "not negative"),
        ("nan", "finite"),
        ("9..1", "the range falls"),
        ("log:0..9", "must start above 0"),
        ("0..9:1", "COUNT"),
        ("0..9:1e99", "COUNT"),
        ("0:9", "is not a time"),
        ("1,,2", "is not a time"),
    ] {
        assert!(says(&folder.json(&format!("means {STEPS} --probability up --at {at}"), 2), words), "{at}");
    }
}

#[test]
fn within_takes_an_interval_and_a_set_to_avoid() {
    let folder = Folder::with("from,to,rate\na,goal,1\na,bad,3\ngoal,bad,5\nbad,goal,7\n");
    let question = "within chain.csv --kind rates --from a --to goal --avoid bad --at 0.5";
    let by = |time: f64| (1.0 - (-4.0 * time).exp()) / 4.0;
    let found = folder.json(&format!("{question} --probabilities p.csv"), 0);
    assert_close(&curve(&found, "probability"), &[by(0.5)]);
    assert_close(&folder.csv("p.csv").2, &[by(0.5), 1.0, 0.0]);
    let later = folder.json(&format!("{question} --earliest 0.25"), 0);
    assert_close(&curve(&later, "probability"), &[(-1f64).exp() * (1.0 + by(0.25)) - (-1.25f64).exp()]);
    assert!(says(&folder.json(&format!("{question} --earliest 1"), 2), "before the earliest time"));
}

#[test]
fn a_first_passage_law_is_right_where_it_is_tiny() {
    let folder = two_states();
    folder.json(&format!("first-passage {RATES} --from up --to down --at 1e-20,100 --curves law.csv"), 0);
    let ((header, _, values), tail) = (folder.csv("law.csv"), (-200f64).exp());
    assert_eq!(header, "time,distribution,survival,density");
    assert_close(&values, &[2e-20, 1.0, 2.0, 1.0, tail, 2.0 * tail]);
}

#[test]
fn correlations_and_mixing() {
    let (folder, decay) = (two_states(), (-2f64).exp());
    let found = folder.json(&format!("correlations {RATES} --reward gain --indicator down --at 0,0.25"), 0);
    assert_close(&curve(&found, "correlation(gain -> gain)"), &[3.0, 3.0 * decay]);
    assert_close(&curve(&found, "correlation(down -> gain)"), &[0.75, 0.75 * decay]);
    let found = folder.json(&format!("mixing {STEPS} --from down --at 0..2"), 0);
    assert_close(&curve(&found, "distance"), &[0.75, 0.45, 0.27]);
    assert_eq!(found["mixing"], json!({"threshold": 0.25, "time": 3.0}));
    let found = folder.json(&format!("mixing {RATES} --from down --threshold 0.125"), 0);
    assert_close(&numbers(&found["mixing"]["time"]), &[6f64.ln() / 8.0]);
    assert!(folder.json("mixing swapped.csv --from up", 0)["mixing"]["time"].is_null());
    assert!(says(&folder.json(&format!("mixing {STEPS}"), 2), "--from"));
    assert!(says(&folder.json(&format!("mixing {STEPS} --from up --curves c.csv"), 2), "--at"));
}

#[test]
fn chapman_kolmogorov_puts_predictions_beside_estimates() {
    let folder = two_states();
    let question = format!("chapman-kolmogorov {STEPS} --indicator up --indicator down --at 1,2 --estimate steps.csv");
    let found = folder.json(&format!("{question} --estimate later.csv --curves c.csv"), 0);
    assert_close(&curve(&found, "predicted(up -> down)"), &[0.1, 0.16]);
    assert_close(&curve(&found, "estimated(down -> up)"), &[0.3, 0.5]);
    assert_close(&numbers(&found["largest_difference"]), &[0.04]);
    assert!(folder.csv("c.csv").0.starts_with("time,predicted(up -> up),estimated(up -> up),"));
    let found = folder.json(&format!("chapman-kolmogorov {STEPS} --count 2 --at 2"), 0);
    assert_close(&curve(&found, "predicted(set_1 -> set_0)"), &[0.48]);
    assert!(says(&folder.json(&question, 2), "one file for each time"));
    assert!(says(&folder.json(&format!("{question} --estimate swapped.csv"), 2), "same order"));
    assert!(says(&folder.json(&format!("{question} --estimate later.csv --curves later.csv"), 2), "also the input"));
    assert!(says(&folder.json(&format!("chapman-kolmogorov {STEPS} --at 2"), 2), "--count"));
}

#[test]
fn a_failure_names_its_cause_and_leaves_the_file_alone() {
    let folder = two_states();
    fs::write(folder.0.path().join("c.csv"), "old").unwrap();
    let question = format!("means {RATES} --probability up --curves c.csv --at 0.5,1e15");
    assert!(says(&folder.json(&format!("{question} --start-by gain"), 2), "no negative value"));
    assert!(says(&folder.json(&format!("{question} --mean cost"), 2), "--mean: there is no reward"));
    assert_eq!(folder.bytes("c.csv"), b"old");
    // The times that were reached are kept.
    let partial = folder.json(&format!("{question} --method uniformisation"), 1);
    assert!(says(&partial, "up to 0.5") && partial["curves"][0]["values"][0].is_f64());
    assert!(String::from_utf8(folder.bytes("c.csv")).unwrap().to_lowercase().trim_end().ends_with("nan"));
    let split = Folder::with("from,to,rate\na,b,1\na,c,1\n");
    assert!(says(&split.json("mixing chain.csv --kind rates --from a", 4), "slowmode means"));
}
