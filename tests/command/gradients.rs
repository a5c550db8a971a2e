//! Gradients from the command, against closed forms.

use std::fs;

use serde_json::{Value, json};

use crate::shell::{Folder, assert_close, numbers, says};

/// Two states that swap at the rates a = 2 and b = 6.
const SWAP: &str = "from,to,rate\nup,down,2\ndown,up,6\n";

/// The middle falls to the left at the rate a = 1, and to the right at the rate b = 3.
const FALL: &str = "from,to,rate\nmiddle,left,1\nmiddle,right,3\n";

/// The value of a gradient, followed by the derivative and the elasticity of each transition that is listed.
fn listed(found: &Value) -> Vec<f64> {
    let transitions = found["gradient"]["largest"].as_array().unwrap().iter();
    let pairs: Value = transitions.map(|entry| json!([entry["derivative"], entry["elasticity"]])).collect();
    assert!(found["gradient"]["error"].as_f64().unwrap() <= 1e-6);
    numbers(&json!([found["gradient"]["value"], pairs]))
}

/// The rows of a file of transitions, without their states.
fn written(folder: &Folder, name: &str) -> (String, Vec<f64>) {
    let text = String::from_utf8(folder.bytes(name)).unwrap();
    let (header, rows) = text.split_once('\n').unwrap();
    (header.into(), rows.lines().flat_map(|row| row.split(',').skip(2)).map(|cell| cell.parse().unwrap()).collect())
}

#[test]
fn of_a_stationary_probability_and_a_signed_mean() {
    let folder = Folder::with(SWAP);
    folder.json("gradient chain.csv --probability down --derivatives d.csv", 0);
    let (header, values) = written(&folder, "d.csv");
    assert_eq!(header, "from,to,transition,derivative,elasticity");
    assert_close(&values, &[2.0, 6.0 / 64.0, 0.75, 6.0, -2.0 / 64.0, -0.75]);

    // The mean is -2, and the mean of the absolute reward is 10.
    fs::write(folder.0.path().join("gain.csv"), "up,-8\ndown,16\n").unwrap();
    let found = folder.json("gradient chain.csv --reward-file gain.csv --mean gain --top 0 --derivatives d.npy", 0);
    assert_close(&numbers(&json!([listed(&found), found["gradient"]["scale"]])), &[-2.0, 10.0]);
    assert_close(&folder.npy("d.npy").1, &[0.0, 1.0, 2.0, 2.25, 0.45, 1.0, 0.0, 6.0, -0.75, -0.45]);
}

#[test]
fn of_hitting_times_rewards_and_probabilities() {
    let folder = Folder::with(FALL);
    let time = folder.json("gradient chain.csv --from middle --to left,right --time", 0);
    assert_close(&listed(&time), &[0.25, -0.0625, -0.75, -0.0625, -0.25]);
    assert_eq!(time["gradient"]["largest"][0]["to"], "right");
    fs::write(folder.0.path().join("fee.csv"), "middle,-16\n").unwrap();
    let fee = "gradient chain.csv --from middle --to left,right --reward-file fee.csv --reward fee --top 1";
    assert_close(&listed(&folder.json(fee, 0)), &[-4.0, 1.0, 0.75]);

    // A transition out of an avoided state has no effect.
    fs::write(folder.0.path().join("back.csv"), format!("{FALL}left,middle,5\n")).unwrap();
    let committor = "gradient back.csv --from middle --to right --avoid left --derivatives d.csv";
    assert_close(&listed(&folder.json(committor, 0))[..1], &[0.75]);
    assert_close(&written(&folder, "d.csv").1, &[1.0, -0.1875, -0.25, 3.0, 0.0625, 0.25, 5.0, 0.0, 0.0]);
    let never = folder.json("gradient chain.csv --from left --to right", 0);
    assert_eq!(listed(&never), [0.0; 5]);
}

#[test]
fn of_a_probability_at_a_time() {
    let folder = Folder::with("from,to,rate\nup,down,2\n");
    let survival = (-6f64).exp();
    let found = folder.json("gradient chain.csv --probability up --from up --at 3 --set vector_tolerance=1e-9", 0);
    assert_close(&listed(&found), &[survival, -3.0 * survival, -6.0]);
}

#[test]
fn of_a_real_and_a_complex_relaxation_rate() {
    let folder = Folder::with(SWAP);
    assert_close(&listed(&folder.json("gradient chain.csv --mode 0", 0)), &[8.0, 1.0, 0.75, 1.0, 0.25]);
    let report = String::from_utf8(folder.run("gradient chain.csv --mode 0").stdout).unwrap();
    assert!(report.contains("the relaxation rate of mode 0 is 8.0000000e0") && report.contains("7.5000000e-1"));

    // Each transition of a one-way ring contributes a third of the rate 3/2 ± i·√3/2.
    fs::write(folder.0.path().join("ring.csv"), "from,to,rate\na,b,1\nb,c,1\nc,a,1\n").unwrap();
    let rate = numbers(&folder.json("gradient ring.csv --mode 0 --derivatives d.csv", 0)["gradient"]["value"]);
    assert_close(&[rate[0], rate[1].abs()], &[1.5, 0.75f64.sqrt()]);
    let (header, values) = written(&folder, "d.csv");
    assert_eq!(header, "from,to,transition,derivative_re,derivative_im,elasticity_re,elasticity_im");
    let (re, im, size) = (rate[0] / 3.0, rate[1] / 3.0, 3f64.sqrt());
    assert_close(&values, &[1.0, re, im, re / size, im / size].repeat(3));
    assert!(says(&folder.json("gradient ring.csv --undirected --mode 0", 2), "repeated"));
}

#[test]
fn a_class_keeps_the_names_of_its_states() {
    let folder = Folder::with("from,to,rate\nnew,up,1\nup,down,2\ndown,up,6\n");
    let largest = &folder.json("gradient chain.csv --mode 0 --largest-class", 0)["gradient"]["largest"][0];
    assert_eq!(json!([largest["from"], largest["to"], largest["transition"]]), json!(["down", "up", 6.0]));
    assert!(says(&folder.json("gradient chain.csv --mode 0", 4), "--class 0"));
}

#[test]
fn bad_questions_are_refused() {
    let folder = Folder::with(FALL);
    for (flags, code, cause) in [
        ("--top 3", 2, "--probability"),
        ("--mode 0 --to left", 2, "cannot be used with"),
        ("--probability left --time", 2, "cannot be used with"),
        ("--to left --avoid right --time", 2, "cannot be used with"),
        ("--probability left --from middle", 2, "need --at or --to"),
        ("--probability left --at -1", 2, "-1"),
        ("--mean cost --at 1", 2, "--mean: there is no reward"),
        ("--probability left", 4, "--at"),
        ("--to left --time --from middle", 4, "may never"),
        ("--to left --derivatives chain.csv", 2, "also the input"),
    ] {
        let found = folder.json(&format!("gradient chain.csv {flags}"), code);
        assert!(says(&found, cause), "{flags}: {found}");
    }
}
