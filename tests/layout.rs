//! The source keeps its order: a folder uses only those before it, and no files import each other in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// As in docs/ARCHITECTURE.md.
const ORDER: [&str; 31] = [
    "error",
    "machine",
    "ranks",
    "numbers",
    "sparse",
    "dense",
    "graph",
    "krylov",
    "progress",
    "options",
    "call",
    "chain",
    "gallery",
    "sweeps",
    "elimination",
    "multilevel",
    "stationary",
    "modes",
    "projection",
    "paper",
    "evolution",
    "differences",
    "plan",
    "reducible",
    "hierarchy",
    "kinetics",
    "time",
    "gradients",
    "sets",
    "io",
    "ffi",
];

/// The code of each module, by its path, without comments and tests.
fn read(folder: &Path, path: &[String], modules: &mut BTreeMap<Vec<String>, String>) {
    for entry in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
        let own = if name == "mod" { path.to_vec() } else { [path, &[name]].concat() };
        if entry.is_dir() {
            read(&entry, &own, modules);
        } else {
            let text = std::fs::read_to_string(entry).unwrap();
            let lines = text.split("#[cfg(test)]\nmod tests").next().unwrap().lines();
            modules.insert(own, lines.filter(|line| !line.trim_start().starts_with("//")).collect());
        }
    }
}

/// The paths in a tree such as `a::{b, c::d}`, up to the first letter that cannot belong to it.
fn paths(text: &str) -> Vec<Vec<String>> {
    let (mut found, mut open, mut path, mut word) = (Vec::new(), Vec::new(), Vec::new(), String::new());
    for letter in text.chars() {
        if letter.is_alphanumeric() || letter == '_' {
            word.push(letter);
            continue;
        }
        path.extend(Some(std::mem::take(&mut word)).filter(|word| !word.is_empty()));
        match letter {
            ':' => {}
            '{' => open.push(path.clone()),
            _ if open.is_empty() => break,
            ',' => found.push(std::mem::replace(&mut path, open[open.len() - 1].clone())),
            '}' => drop(open.pop()),
            _ => {}
        }
    }
    found.push(path);
    found
}

/// The modules that each module names. What a `mod.rs` only declares or re-exports does not count.
fn imports() -> BTreeMap<Vec<String>, BTreeSet<Vec<String>>> {
    let mut modules = BTreeMap::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut modules);
    let named = |own: &[String], code: &str| {
        let root = if own[0] == "bin" { &own[..2] } else { &[] };
        let mut targets = BTreeSet::new();
        for (start, base) in [("crate::", root), ("super::", &own[..own.len() - 1])] {
            for path in code.split(start).skip(1).flat_map(paths) {
                let path = [base, &path].concat();
                targets.extend(
                    (1..=path.len()).rev().map(|end| path[..end].to_vec()).find(|path| modules.contains_key(path)),
                );
            }
        }
        if code.contains("fn ") {
            targets.extend(modules.keys().filter(|child| child[..child.len() - 1] == *own).cloned());
        }
        targets.remove(own);
        targets
    };
    modules.iter().map(|(own, code)| (own.clone(), named(own, code))).collect()
}

#[test]
fn a_folder_uses_only_those_before_it() {
    let rank = |path: &[String]| ORDER.iter().position(|folder| *folder == path[0]).expect("a folder in ORDER");
    for (own, targets) in imports().iter().filter(|(own, _)| own[0] != "bin" && own[0] != "lib") {
        assert!(
            targets.iter().all(|target| rank(target) <= rank(own)),
            "{own:?} uses one of {targets:?} that comes later"
        );
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut left = imports();
    assert!(left[&["plan", "attempts"].map(String::from)[..]].contains(&["sweeps".to_owned()][..]));
    while let Some(free) = left.keys().find(|own| !left[*own].iter().any(|target| left.contains_key(target))).cloned() {
        left.remove(&free);
    }
    while let Some(unused) = left.keys().find(|own| !left.values().any(|targets| targets.contains(*own))).cloned() {
        left.remove(&unused);
    }
    assert!(left.is_empty(), "a circle among {:?}", left.keys());
}
