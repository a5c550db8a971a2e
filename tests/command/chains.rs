//! The command, run as a user runs it, against closed forms.

use std::f64::consts::PI;
use std::fs;
use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::shell::{Folder, assert_close, numbers, says};

/// π is (3/4, 1/4) and the one rate is 0.4.
const TWO_STATES: &str = "0.9 0.1\n0.3 0.7\n";

/// State t is transient; a, b are a closed class with π = (2/3, 1/3) and rate 3; z absorbs.
const REDUCIBLE: &str = "from,to,rate\nt,a,1\nt,z,1\na,b,1\nb,a,2\n";

#[test]
fn the_report_says_what_was_taken_and_found() {
    let output = Folder::with("0.9 0.3\n0.1 0.7\n").run("chain.csv");
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
    for words in [
        "2 states, 2 transitions",
        "probabilities, incoming",
        "irreducible",
        "7.500000e-1",
        "4.0000000e-1",
        "6.0000000e-1",
        "1.957615e0",
    ] {
        assert!(text.contains(words), "{words} is not in\n{text}");
    }
}

#[test]
fn gallery_rates_match_their_closed_form_by_each_method() {
    let rates: Vec<_> = (1..=4).flat_map(|m| [2.0 * (PI * f64::from(m) / 3998.0).sin().powi(2), 0.0]).collect();
    for method in ["multilevel", "elimination"] {
        let arguments =
            format!("--gallery uniform_chain --states 2000 -k 4 --method {method} --threads 2 --tolerance 1e-9");
        let found = Folder::with("").json(&arguments, 0);
        assert_close(&numbers(&found["rates"]), &rates);
        assert_eq!((&found["states"], &found["modes"]["method"]), (&json!(2000), &json!(method)));
        assert_eq!(found["classes"]["largest"][0]["period"], 2);
    }
}

#[test]
fn verbose_and_the_json_tell_what_was_tried() {
    let (folder, model) = (Folder::with(REDUCIBLE), "--gallery toggle_switch --states 40000 -k 2");
    let text = |arguments: &str| String::from_utf8(folder.run(arguments).stdout).unwrap();
    assert!(!text(model).contains("tried"));
    let verbose = text(&format!("{model} --verbose"));
    assert!(verbose.contains("for pi, gauss-seidel on 40000 states") && verbose.contains("too slow"), "{verbose}");
    assert!(verbose.contains("for modes, "), "{verbose}");
    let found = folder.json("--gallery repair_shop -k 0 --method gauss-seidel", 0);
    let attempt = &found["attempts"][0];
    assert_eq!([&attempt["job"], &attempt["method"], &attempt["outcome"]], ["pi", "gauss-seidel", "solved"]);
    assert!(attempt["iterations"] == found["stationary"]["iterations"] && attempt["passes"].as_f64().unwrap() > 10.0);
    assert!(
        text("absorption chain.csv --kind rates --verbose").contains("for absorption times, elimination on 1 states")
    );
}

#[test]
fn pi_and_vectors_are_written_with_the_files_own_numbers() {
    let folder = Folder::with(TWO_STATES);
    let found = folder.json("chain.csv --lag 2 --pi pi.csv --log-pi log.npy --densities x.csv --observables f.npy", 0);
    assert_close(&numbers(&found["timescales"]), &[-2.0 / 0.6f64.ln()]);
    let (header, states, pi) = folder.csv("pi.csv");
    assert_eq!((header.as_str(), states), ("state,pi", vec!["1".to_string(), "2".into()]));
    assert_close(&pi, &[0.75, 0.25]);
    let (header, log_pi) = folder.npy("log.npy");
    assert!(header.contains("'<f8'") && header.contains("(2,)"));
    assert_close(&log_pi, &[0.75f64.ln(), 0.25f64.ln()]);
    let (header, f) = folder.npy("f.npy");
    assert!(header.contains("(2, 1)"));
    assert_close(&f, &[f[0].signum() / 3f64.sqrt(), -f[0].signum() * 3f64.sqrt()]);
    assert_close(&folder.csv("x.csv").2, &[0.75 * f[0], 0.25 * f[1]]);
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 5);
}

#[test]
fn a_complex_pair_is_written_whole() {
    let folder = Folder::with("from,to,rate\n0,1,1\n1,2,1\n2,0,1\n");
    let found = folder.json("chain.csv -k 1 --observables f.npy --densities x.csv", 0);
    assert_close(&numbers(&found["rates"]), &[1.5, 0.75f64.sqrt(), 1.5, -0.75f64.sqrt()]);
    assert_eq!(folder.csv("x.csv").0, "state,mode_0_re,mode_0_im,mode_1_re,mode_1_im");
    let (header, f) = folder.npy("f.npy");
    assert!(header.contains("'<c16'") && header.contains("(3, 2)"));
    assert_close(&f.chunks(2).map(|z| z[0].hypot(z[1])).collect::<Vec<_>>(), &[1.0; 6]);
}

#[test]
fn log_pi_goes_beyond_the_range_of_a_double() {
    let folder = Folder::with("");
    let found = folder.json("--gallery birth_death --states 30000 -k 0 --log-pi log.npy", 0);
    assert_eq!(found["rates"], json!([]));
    assert_close(&folder.npy("log.npy").1[29_999..], &[0.04f64.ln() + 29_999.0 * 0.96f64.ln()]);
}

#[test]
fn an_infinite_timescale_is_null() {
    let found = Folder::with("from,to\na,b\nb,a\n").json("chain.csv --lag 1e308", 0);
    assert_close(&numbers(&found["rates"]), &[2.0, 0.0]);
    assert_eq!(found["timescales"], json!([null]));
}

#[test]
fn a_reducible_chain_is_described_and_refused() {
    let folder = Folder::with(REDUCIBLE);
    let found = folder.json("chain.csv --classes classes.csv --pi pi.csv", 4);
    assert!(found["status"] == "reducible" && says(&found, "--largest-class"));
    assert_eq!(["count", "closed", "transient_states"].map(|key| found["classes"][key].clone()), [3, 2, 1]);
    assert!(found["notes"].to_string().contains("z\\\" has no entries"));
    assert_eq!(folder.bytes("classes.csv"), b"state,class,closed\nt,1,0\na,0,1\nz,2,1\nb,0,1\n");
    assert!(!folder.0.path().join("pi.csv").exists());
}

#[test]
fn one_class_or_each_closed_class_can_be_solved() {
    let folder = Folder::with(REDUCIBLE);
    let found = folder.json("chain.csv --largest-class --pi pi.csv", 0);
    assert_eq!((&found["states"], &found["input_states"]), (&json!(2), &json!(4)));
    assert_eq!(found["stationary"]["most_probable"][1]["state"], "b");
    assert_close(&numbers(&found["rates"]), &[3.0, 0.0]);
    assert_close(&folder.csv("pi.csv").2, &[0.0, 2.0 / 3.0, 0.0, 1.0 / 3.0]);
    folder.json("chain.csv --class 2 --pi pi.csv", 0);
    assert_close(&folder.csv("pi.csv").2, &[0.0, 0.0, 1.0, 0.0]);
    folder.json("chain.csv --each-closed-class --pi pi.csv", 0);
    assert_eq!(folder.csv("pi.csv").0, "state,class,pi");
    assert_close(&folder.csv("pi.csv").2, &[1.0, 0.0, 0.0, 2.0 / 3.0, 2.0, 1.0, 0.0, 1.0 / 3.0]);
    assert!(says(&folder.json("chain.csv --class 3", 2), "no class 3"));
}

#[test]
fn transient_states_allow_pi_but_not_modes() {
    let folder = Folder::with("from,to,rate\nt,a,1\na,b,1\nb,a,2\n");
    folder.json("chain.csv -k 0 --log-pi log.csv", 0);
    assert_close(&folder.csv("log.csv").2, &[f64::NEG_INFINITY, (2.0f64 / 3.0).ln(), -(3f64.ln())]);
    assert!(says(&folder.json("chain.csv -k 1", 4), "-k 0"));
}

#[test]
fn names_stay_text_in_a_spreadsheet() {
    let names = ["=1+1", "007", "MARCH1", "1E5", "3-4", "TRUE", "'q", "E2", "12", "état"];
    let ring: String = (0..10).map(|i| format!("{},{}\n", names[i], names[(i + 1) % 10])).collect();
    let folder = Folder::with(&format!("from,to\n{ring}"));
    folder.json("chain.csv -k 0 --pi pi.csv", 0);
    let (header, states, _) = folder.csv("pi.csv");
    assert_eq!(header, "\u{feff}state,pi");
    assert_eq!(states, ["12", "'=1+1", "'007", "'MARCH1", "'1E5", "'3-4", "'TRUE", "''q", "E2", "état"]);
    folder.json("chain.csv -k 0 --pi pi.csv --plain-names", 0);
    assert_eq!(folder.csv("pi.csv").1[1], "=1+1");

    let folder = Folder::with("from,to\n\"a,\"\"b\",\"a,\"\"b\"\n");
    folder.json("chain.csv --pi pi.csv", 0);
    assert_eq!(folder.bytes("pi.csv"), b"state,pi\n\"a,\"\"b\",1\n");
}

#[test]
fn error_values_and_timestamps_stay_text_too() {
    let names = ["#N/A", "#DIV/0!", "2024-01-05T10:30:00", "2024-01-05T10:30:00.5Z", "2024-01-05T10:30+01:00"];
    let star: String =
        names.iter().map(|name| format!("#tag,{name}\n\"{name}\",#tag\n").replacen("#tag", "\"#tag\"", 1)).collect();
    let folder = Folder::with(&format!("from,to\n{star}"));
    folder.json("chain.csv -k 0 --pi pi.csv", 0);
    let states = folder.csv("pi.csv").1;
    assert!(
        states.contains(&"#tag".into()) && names.iter().all(|name| states.contains(&format!("'{name}"))),
        "{states:?}"
    );
}

#[test]
fn a_column_is_chosen_and_notes_are_given_once() {
    let folder = Folder::with("from,to,slow,fast\na,a,0.9,1\na,b,0.1,1\nb,a,0.3,1\nb,b,0.7,1\n");
    assert!(says(&folder.json("chain.csv", 7), "--column"));
    let answer = folder.json("chain.csv --column slow --kind rates -k 1", 0);
    assert_close(&numbers(&answer["rates"]), &[0.4, 0.0]);
    assert_eq!(answer["notes"].to_string().matches("as probabilities do").count(), 1);

    let folder = Folder::with("from,to,rate\na,b,1\nb,a,1\nb,c,1\nc,b,1\na,c,1\nc,a,1.0000006\n");
    assert!(folder.json("chain.csv --kind rates", 0)["notes"].to_string().contains("symmetrise=1"));
    let answer = folder.json("chain.csv --kind rates --set symmetrise=1", 0);
    assert!(answer["reversible"] == true && (numbers(&answer["symmetrise_change"])[0] - 1e-7).abs() < 1e-12);
}

#[test]
#[cfg(target_os = "linux")]
fn a_huge_line_under_a_memory_limit_is_a_status() {
    use std::io::Write;
    for (start, piece) in
        [("", "1,"), ("", "a "), ("# ", "b "), ("a,b,", "1"), ("a,b,\"", "x,"), ("from,to\na,b\n", ",")]
    {
        for megabytes in [8, 15] {
            let folder = Folder::with("");
            let file = std::fs::File::create(folder.0.path().join("line.gz")).unwrap();
            let mut packed = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
            write!(packed, "{start}{}\na,b\nb,a\n", piece.repeat((megabytes << 20) / piece.len())).unwrap();
            packed.finish().unwrap();
            let mut limited = std::process::Command::new("sh");
            limited.args(["-c", "ulimit -v 300000 && exec \"$0\" line.gz", env!("CARGO_BIN_EXE_slowmode")]);
            let output = limited.current_dir(folder.0.path()).output().unwrap();
            assert!(matches!(output.status.code(), Some(0..=8)), "{start}{piece}…: {}", output.status);
        }
    }
}

#[test]
fn falling_short_of_the_tolerance_is_a_failure_with_the_best_answer() {
    let found = Folder::with("")
        .json("--gallery tandem_queue --states 2500 -k 1 --method multilevel --set max_iterations=1", 1);
    assert!(found["status"] == "not_converged" && !found["rates"].as_array().unwrap().is_empty());
}

#[test]
fn failures_have_a_status_a_message_and_valid_json() {
    let folder = Folder::with(TWO_STATES);
    for (arguments, code, words) in [
        ("absent.mtx", 7, "absent.mtx"),
        ("chain.csv --kind rates --format mtx", 7, "line 1"),
        ("chain.csv --kind probabilities --direction incoming", 3, "should be outgoing"),
        ("chain.csv -k 2", 2, "mode"),
        ("chain.csv -k -1", 2, "-1"),
        ("chain.csv --nonsense", 2, "--nonsense"),
        ("chain.csv --states 5", 2, "--states"),
        ("chain.csv --method fast", 2, "multilevel"),
        ("chain.csv --set tolerence=1e-3", 2, "unknown option"),
        ("chain.csv --lag 0", 2, "positive"),
        ("chain.csv --pi absent/pi.csv", 7, "cannot be written"),
        ("chain.csv --pi pi.xlsx", 2, ".csv or .npy"),
        ("chain.csv --pi ./chain.csv", 2, "also the input"),
        ("chain.csv --pi a.csv --log-pi a.csv", 2, "another output"),
        ("chain.csv -k 0 --densities x.csv", 2, "no modes"),
    ] {
        let found = folder.json(arguments, code);
        assert!(says(&found, words), "{arguments}: {found}");
        assert!(String::from_utf8(folder.run(arguments).stderr).unwrap().contains(words), "{arguments}");
    }
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 1);
    assert_eq!(folder.bytes("chain.csv"), TWO_STATES.as_bytes());
}

#[test]
fn a_closed_pipe_stops_neither_the_work_nor_the_files() {
    let folder = Folder::with("");
    let mut command = folder.command("- --pi pi.csv");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(TWO_STATES.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    assert_close(&folder.csv("pi.csv").2, &[0.75, 0.25]);
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_the_old_file_whole() {
    let folder = Folder::with("old");
    let script = "trap '' XFSZ; ulimit -f 1; exec \"$0\" --gallery lattice --states 900 -k 0 --pi chain.csv";
    let mut shell = std::process::Command::new("sh");
    let output =
        shell.args(["-c", script, env!("CARGO_BIN_EXE_slowmode")]).current_dir(folder.0.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(7), "{output:?}");
    assert_eq!(folder.bytes("chain.csv"), b"old");
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 1);
}
