//! Moments, pathways, coarse and censored chains, terminal sets and Kemeny's constant, against closed forms.

use std::fs;

use serde_json::json;

use crate::shell::{Folder, assert_close, numbers, says};

/// A walk on four states in a row, at rate 1 along each edge.
const WALK: &str = "from,to,rate\n1,2,1\n2,1,1\n2,3,1\n3,2,1\n3,4,1\n4,3,1\n";

/// From a to d by way of b at rate 3, or by way of c at rate 1. π is (5, 3, 1, 20)/29.
const FORK: &str = "from,to,rate\na,b,3\na,c,1\nb,d,5\nc,d,5\nd,a,1\n";

fn add(folder: &Folder, name: &str, text: &str) {
    fs::write(folder.0.path().join(name), text).unwrap();
}

#[test]
fn moments_are_conditional_on_the_end() {
    let folder = Folder::with("from,to,rate\nmiddle,left,1\nmiddle,right,3\n");
    let summary = |flags: &str| {
        let found = &folder.json(&format!("moments chain.csv {flags}"), 0)["moments"];
        numbers(&json!([found["probability"], found["mean"], found["variance"], found["moments"]]))
    };
    assert_close(&summary("--from middle --order 3"), &[1.0, 0.25, 0.0625, 0.25, 0.125, 6.0 / 64.0]);
    // Given the target, a uniform start was on it with the probability 4/5, and in the middle with 1/5.
    assert_close(&summary("--to left --moments m.csv"), &[1.25 / 3.0, 0.05, 0.0225, 0.05, 0.025]);
    let (header, _, values) = folder.csv("m.csv");
    assert_eq!(header, "state,probability,variance,moment_1,moment_2");
    assert_close(&values[..9], &[0.25, 0.0625, 0.25, 0.125, 1.0, 0.0, 0.0, 0.0, 0.0]);
    assert!(values[9..].iter().all(|value| value.is_nan()));
    assert!(says(&folder.json("moments chain.csv --to left --from right", 4), "no path"));
    assert!(says(&folder.json("moments chain.csv --order 0", 2), "order"));

    add(&folder, "walk.csv", WALK);
    let found = &folder.json("moments walk.csv --from 2 --to 4 --avoid 1", 0)["moments"];
    assert_close(&numbers(&json!([found["probability"], found["mean"]])), &[1.0 / 3.0, 4.0 / 3.0]);
}

#[test]
fn pathways_and_the_flux_between_sets() {
    let folder = Folder::with(FORK);
    let ask = |flags: &str, code| folder.json(&format!("committor chain.csv --from a --to d {flags}"), code);
    let paths = &ask("--pathways 9", 0)["pathways"];
    assert_eq!(json!([paths[0]["states"], paths[1]["states"]]), json!([["a", "b", "d"], ["a", "c", "d"]]));
    assert_close(
        &numbers(&json!([paths[0]["flux"], paths[0]["share"], paths[1]["share"]])),
        &[15.0 / 29.0, 0.75, 0.25],
    );
    for flags in ["--pathways 1", "--pathways 9 --share 0.5"] {
        assert_eq!(ask(flags, 0)["pathways"], json!([paths[0]]));
    }
    let report = folder.run("committor chain.csv --from a --to d --pathways 1").stdout;
    assert!(String::from_utf8(report).unwrap().contains("a > b > d"));

    add(&folder, "side.csv", "a,2\nb,7\nc,-1\nd,7\n");
    for flags in ["--group a --group b,d", "--reward-file side.csv --group-by side"] {
        let flux = &ask(flags, 0)["flux_between_sets"];
        assert_close(&numbers(&json!([flux["gross"], flux["net"]])), &[0.0, 15.0 / 29.0, 0.0, 0.0].repeat(2));
        assert_eq!(flux["sizes"], json!([1, 2]));
    }
    assert!(says(&ask("--group a,b --group b", 2), "state b is in both"));
    assert!(says(&ask("--pathways 1 --share 2", 2), "share"));
    assert!(says(&ask("--share 0.5", 2), "--pathways"));
}

#[test]
fn a_coarse_chain_can_be_read_again() {
    let folder = Folder::with(WALK);
    let local = &folder.json("coarse chain.csv --group 1,2 --group 3,4", 0)["coarse"];
    assert_close(&numbers(&json!([local["matrix"], local["weights"]])), &[-0.5, 0.5, 0.5, -0.5, 0.5, 0.5]);
    folder.json("sets chain.csv --count 2 --labels sets.csv", 0);
    folder.json("coarse chain.csv --reward-file sets.csv --group-by set --hummer-szabo --chain two.csv", 0);
    assert_close(&numbers(&folder.json("two.csv", 0)["rates"]), &[2.0 / 3.0, 0.0]);

    assert!(says(&folder.json("coarse chain.csv --group 1,2 --group 4", 2), "state 3 is in no set"));
    assert!(says(&folder.json("coarse chain.csv", 2), "--group"));
    assert!(says(&folder.json("coarse chain.csv --group 1..4 --chain one.npy", 2), "must end in .csv"));
}

#[test]
fn a_censored_chain_can_be_read_again() {
    let folder = Folder::with(WALK);
    let found = folder.json("censor chain.csv --keep 1,3,4 --chain part.csv --waiting-times w.csv", 0);
    assert_eq!(json!([found["censored"]["states"], found["censored"]["longest_from"]]), json!([3, 1]));
    let (header, states, times) = folder.csv("w.csv");
    assert_eq!((header.as_str(), states.join(",").as_str()), ("state,waiting_time", "1,3,4"));
    assert_close(&times, &[3.0, 1.0, 1.0]);
    let again = folder.json("committor part.csv --reward-file w.csv --from 1 --to 4 --forward q.csv", 0);
    assert_eq!(json!([again["kind"], again["rewards"]]), json!(["rates", ["waiting_time"]]));
    assert_close(&folder.csv("q.csv").2, &[0.0, 2.0 / 3.0, 1.0]);
    assert!(says(&folder.json("censor chain.csv --keep 5", 2), "--keep: there is no state"));
}

#[test]
fn a_censored_chain_keeps_its_names_its_order_and_its_pi() {
    let folder = Folder::with("from,to,count\nz,gone,1\n\"a,b\",z,1\n\"a,b\",\"a,b\",3\ngone,=é,2\n=é,\"a,b\",1\n");
    for restart in ["", " --restart 0.25"] {
        folder.json(&format!("chain.csv -k 0 --pi whole.npy{restart}"), 0);
        folder.json(
            &format!("censor chain.csv --keep z --keep a,b --keep =é --chain part.csv --plain-names{restart}"),
            0,
        );
        assert_eq!(folder.json("part.csv -k 0 --pi part.npy --probability =é", 0)["kind"], "probabilities");
        let whole = folder.npy("whole.npy").1;
        assert_close(&folder.npy("part.npy").1, &[0, 2, 3].map(|state| whole[state] / (1.0 - whole[1])));
    }
    let guarded = folder.json("censor chain.csv --keep z,=é --chain part.csv", 0);
    assert!(guarded["notes"].to_string().contains("--plain-names"));
    folder.json("part.csv --probability '=é", 0);

    add(&folder, "fall.csv", "from,to,rate\nmiddle,left,1\nmiddle,right,3\n");
    folder.json("censor fall.csv --keep left,right --chain ends.csv", 0);
    assert_eq!(folder.json("absorption ends.csv", 0)["classes"]["closed"], 2);
    folder.json("censor fall.csv --keep middle,left", 4);
}

#[test]
fn terminal_and_initial_sets_with_their_typical_states() {
    // The chain stays in the pair a, b with the probability 0.99, and in the pair c, d with 0.9.
    let rows = ["a,.495,.495,.005,.005", "b,.495,.495,.005,.005", "c,.05,.05,.45,.45", "d,.05,.05,.45,.45"];
    let folder = Folder::with(&format!(",a,b,c,d\n{}\n", rows.join("\n")));
    let ends = |flags: &str| folder.json(&format!("sets chain.csv --count 2 {flags}"), 0)["ends"].clone();
    let usual = ends("--ends");
    assert_eq!(json!([usual["terminal"], usual["initial"]]), json!([[0], [1]]));
    assert_eq!(ends("--stability 0.8")["terminal"], json!([0, 1]));
    assert_eq!(ends("--initial 2")["initial"], json!([1, 0]));
    let typical = ends("--per-set 1 --typical t.csv")["typical_states"].clone();
    let (_, states, sets) = folder.csv("t.csv");
    let of_set =
        |set: f64| states.iter().zip(&sets).filter(|pair| *pair.1 == set).map(|pair| pair.0).collect::<Vec<_>>();
    assert_eq!((typical, of_set(-1.0).len()), (json!([of_set(0.0), of_set(1.0)]), 2));
    assert!(of_set(0.0)[0].as_str() < "c" && of_set(1.0)[0].as_str() >= "c");
    assert!(says(&folder.json("sets chain.csv --count 2 --stability 2", 2), "stability"));

    add(&folder, "fall.csv", "from,to,rate\nmiddle,left,1\nmiddle,right,3\n");
    let whole = &folder.json("sets fall.csv --count 2 --reducible whole --ends", 0)["ends"];
    assert_eq!(json!([whole["terminal"], whole["initial"]]), json!([[0, 1], []]));
    folder.json("sets fall.csv --count 2 --reducible whole --initial 1", 4);
}

#[test]
fn kemenys_constant_sums_the_inverse_relaxation_rates() {
    let folder = Folder::with(WALK);
    assert_close(&numbers(&folder.json("chain.csv --kemeny -k 0", 0)["kemeny_constant"]), &[2.5]);
    add(&folder, "cut.csv", "from,to,rate\na,b,3\n");
    assert!(says(&folder.json("cut.csv --kemeny -k 0", 4), "--kemeny"));
}
