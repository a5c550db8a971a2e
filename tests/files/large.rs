//! Files that are long enough to be read a block at a time. That must change nothing: not an entry, a note or a message.

use std::io::{self, Read};

use slowmode::Status;
use slowmode::io::{ReadOptions, read_from};

/// All that a caller can tell about a text.
fn outcome(text: &str) -> Result<String, String> {
    let file = read_from(text.as_bytes(), &ReadOptions::default()).map_err(|error| error.to_string())?;
    let jumps: Vec<Vec<_>> = (0..file.chain.states()).map(|i| file.chain.jumps_from(i).collect()).collect();
    Ok(format!("{:?}", (jumps, file.kind, file.direction, file.notes, file.names, file.base)))
}

/// Lines that end in a lone CR are never plain, so the parser of the format takes each.
fn assert_same_line_by_line(text: &str) -> bool {
    let slow = outcome(&text.replace('\n', "\r"));
    for text in [text, &text.replace('\n', "\r\n")] {
        let quick = outcome(text);
        assert!(quick == slow, "{:?} against {:?}", quick.as_ref().err(), slow.as_ref().err());
    }
    slow.is_ok()
}

fn value(at: usize) -> String {
    let x = (1.0 + (at * 7919 % 1000) as f64) / 3.0;
    [format!("{x}"), format!("{x:e}"), format!("{x:.2}"), format!("{}", at % 9 + 1)][at % 4].clone()
}

/// A ring of `n` states in each format. The line at `odd.0` has `odd.1` for its field `odd.2`.
fn texts(n: usize, odd: (usize, &str, usize)) -> Vec<String> {
    let lines = |prefix: &str, base: usize, separator: &str| -> String {
        let line = |i: usize| {
            let mut fields = [format!("{prefix}{}", i + base), format!("{prefix}{}", (i + 1) % n + base), value(i)];
            if i == odd.0 {
                fields[odd.2] = odd.1.into();
            }
            fields.join(separator) + "\n"
        };
        (0..n).map(line).collect()
    };
    vec![
        format!("%%MatrixMarket matrix coordinate real general\n{n} {n} {n}\n{}", lines("", 1, " ")),
        format!("ctmc\n{}", lines("", 0, " ")),
        format!("from,to,rate\n{}", lines("", 0, ",")),
        format!("from;to;rate\n{}", lines("s", 0, "; ")),
        lines("", 1, "\t"),
    ]
}

const ODD_FIELDS: &[&str] = &[
    "",
    "0",
    "-0",
    "007",
    "+3",
    "3.0",
    "1e2",
    "-1.5",
    "1,5",
    "1.234",
    "1e-400",
    "1e400",
    "nan",
    "1d3",
    "1/3",
    "2 7",
    "2,7",
    "\"4\"",
    "# 4",
    "4 # no",
    "4\n",
    "4\0",
    "99999999",
    "9999999999",
    "n/a",
    "é",
    "4\u{a0}",
    "s4",
    "1e",
    "\t4",
];

#[test]
fn an_odd_field_means_what_it_means_in_a_short_file() {
    let mut read = 0;
    for (at, odd) in ODD_FIELDS.iter().enumerate() {
        for text in (0..3).flat_map(|field| texts(1300, (1100 + at, odd, field))) {
            read += usize::from(assert_same_line_by_line(&text));
        }
    }
    assert!((100..400).contains(&read), "{read}");
}

#[test]
fn many_blocks_give_every_entry_and_name_the_line_of_a_fault() {
    let n = 250_000;
    for text in texts(n, (n, "", 0)) {
        assert!(assert_same_line_by_line(&text));
    }
    let text = &texts(n, (n - 9, "many", 2))[0];
    assert_eq!(outcome(text).unwrap_err(), format!("line {}: \"many\" is not a number", n - 6));
    let longer = texts(n, (n, "", 0))[0].replacen(&format!(" {n}\n"), &format!(" {}\n", n - 100), 1);
    assert!(outcome(&longer).unwrap_err().starts_with(&format!("line {}: there are more entries", n - 97)));

    let file = read_from(texts(n, (n, "", 0))[2].as_bytes(), &ReadOptions::default()).unwrap();
    assert!((0..n).all(|i| file.chain.jumps_from(i).eq([((i + 1) % n, value(i).parse().unwrap())])));
}

#[test]
fn sorted_entries_give_the_chain_that_they_give_in_any_order() {
    // Some states have no entry, some only stay put, and the rest have a few jumps with or without a diagonal.
    let n = 60_000;
    let row = |i: usize| (i.saturating_sub(i % 3)..n.min(i + i % 5)).filter(move |&j| j != i || !i.is_multiple_of(2));
    let mut lines: Vec<_> =
        (0..n).flat_map(|i| row(i).map(move |j| format!("{} {} {}\n", i + 1, j + 1, 1 + j % 7))).collect();
    let banner = format!("%%MatrixMarket matrix coordinate real general\n{n} {n} {}\n", lines.len());
    let (sorted, path) =
        (banner.clone() + &lines.concat(), std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("sorted.mtx"));
    lines.reverse();
    assert!(outcome(&sorted).unwrap() == outcome(&(banner + &lines.concat())).unwrap());

    std::fs::write(&path, &sorted).unwrap();
    let chain = slowmode::io::read(&path, &ReadOptions::default()).unwrap().chain;
    for i in 0..n {
        let total = row(i).map(|j| 1 + j % 7).sum::<usize>() as f64;
        assert!(chain.jumps_from(i).eq(row(i).filter(|&j| j != i).map(|j| (j, (1 + j % 7) as f64 / total))), "{i}");
        assert_eq!(chain.is_dangling(i), total == 0.0);
    }
}

#[test]
fn dense_rows_are_read_the_same() {
    let n = 1100;
    for (labelled, odd) in [(false, "2"), (true, "2"), (true, ""), (false, "-1"), (true, "1,5"), (false, "0.0")] {
        let cell = |i: usize, j: usize| match (i, j) {
            (1050, 3) => odd.to_string(),
            _ if (i + 1) % n == j || (i + j).is_multiple_of(97) => value(i + j),
            _ => "0".into(),
        };
        let line = |name: String, cells: Vec<String>| if labelled { name + "," } else { String::new() } + &cells.join(",") + "\n";
        let header =
            if labelled { line(String::new(), (0..n).map(|j| format!("s{j}")).collect()) } else { String::new() };
        let rows: String = (0..n).map(|i| line(format!("s{i}"), (0..n).map(|j| cell(i, j)).collect())).collect();
        assert_eq!(assert_same_line_by_line(&(header + &rows)), !["-1", "1,5"].contains(&odd), "{odd}");
    }
}

/// Gives its text on the thread that made it, and then does something else.
struct Failing<'a>(&'a [u8], std::thread::ThreadId, fn() -> io::Result<usize>);

impl Read for Failing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        assert_eq!(std::thread::current().id(), self.1);
        if self.0.is_empty() { self.2() } else { self.0.read(buffer) }
    }
}

#[test]
fn a_reader_that_fails_late_ends_the_call() {
    let text = &texts(150_000, (0, "0", 0))[2];
    let read = |end| read_from(Failing(text.as_bytes(), std::thread::current().id(), end), &ReadOptions::default());
    assert_eq!(read(|| Ok(0)).unwrap().chain.states(), 150_000);
    assert_eq!(
        read(|| Err(io::Error::other("the disk is gone"))).unwrap_err().message(),
        "line 150002: the disk is gone"
    );
    assert_eq!(read(|| panic!("in the reader")).unwrap_err().status(), Status::Internal);
}
