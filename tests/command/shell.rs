//! Runs the command in a folder, and reads what it wrote.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// A folder that holds the file `chain.csv`.
pub struct Folder(pub TempDir);

impl Folder {
    pub fn with(chain: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("chain.csv"), chain).unwrap();
        Self(folder)
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_slowmode"));
        command.args(arguments.split(' ')).current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    #[track_caller]
    pub fn json(&self, arguments: &str, code: i32) -> Value {
        let output = self.run(&format!("{arguments} --json"));
        assert_eq!(output.status.code(), Some(code), "{output:?}");
        let value: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(value["converged"], code == 0);
        value
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    /// The header, the first column and the numbers of a CSV file.
    pub fn csv(&self, name: &str) -> (String, Vec<String>, Vec<f64>) {
        let text = String::from_utf8(self.bytes(name)).unwrap();
        let (header, rows) = text.split_once('\n').unwrap();
        let fields = || rows.lines().map(|row| row.split(','));
        let states = fields().map(|mut row| row.next().unwrap().into()).collect();
        (header.into(), states, fields().flat_map(|row| row.skip(1)).map(|field| field.parse().unwrap()).collect())
    }

    /// The header and the doubles of a .npy file.
    pub fn npy(&self, name: &str) -> (String, Vec<f64>) {
        let bytes = self.bytes(name);
        let start = 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]));
        assert!(bytes.starts_with(b"\x93NUMPY\x01\x00") && start % 64 == 0 && bytes[start - 1] == b'\n');
        let numbers = bytes[start..].chunks(8).map(|number| f64::from_le_bytes(number.try_into().unwrap()));
        (String::from_utf8(bytes[10..start].into()).unwrap(), numbers.collect())
    }
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64]) {
    let close = |(a, b): (&f64, &f64)| a == b || (a - b).abs() <= 1e-7 * b.abs().min(f64::MAX);
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(close), "{found:?} is not {expected:?}");
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![value.as_f64().unwrap()], |items| items.iter().flat_map(numbers).collect())
}

pub fn says(value: &Value, words: &str) -> bool {
    value["error"].as_str().unwrap().contains(words)
}
