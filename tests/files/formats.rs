//! One matrix in every format and as people save it, and what is inferred about a matrix.

use std::io::{Read, Write};

use flate2::{Compression, write::GzEncoder};
use slowmode::Direction::{Incoming, Outgoing};
use slowmode::Kind::{Probabilities, Rates, Weights};
use slowmode::io::{ChainFile, Format, ReadOptions, read, read_from};

/// The matrix that `samples/make.py` writes too.
const COUNTS: [[f64; 4]; 4] = [[4., 3., 0., 1.], [2., 0., 6., 0.], [0., 1., 2., 5.], [7., 0., 1., 0.]];
const NAMES: [&str; 4] = ["open", "half shut", "fermé", "007"];

fn parse(bytes: impl AsRef<[u8]>) -> ChainFile {
    let bytes = bytes.as_ref();
    read_from(bytes, &ReadOptions::default())
        .unwrap_or_else(|error| panic!("{error}\n{}", String::from_utf8_lossy(bytes)))
}

fn parse_with(text: &str, set: impl FnOnce(&mut ReadOptions)) -> ChainFile {
    let mut options = ReadOptions::default();
    set(&mut options);
    read_from(text.as_bytes(), &options).unwrap()
}

fn jumps(file: &ChainFile) -> Vec<(usize, usize, f64)> {
    (0..file.chain.states()).flat_map(|i| file.chain.jumps_from(i).map(move |(j, q)| (i, j, q))).collect()
}

fn has_note(file: &ChainFile, words: &str) -> bool {
    file.notes.iter().any(|note| note.contains(words))
}

fn nonzero() -> impl Iterator<Item = (usize, usize, f64)> {
    (0..16).map(|at| (at / 4, at % 4, COUNTS[at / 4][at % 4])).filter(|entry| entry.2 != 0.0)
}

/// Every row of `COUNTS` sums to 8.
#[track_caller]
fn assert_is_the_chain(file: &ChainFile, context: &str) {
    let expected: Vec<_> = nonzero().filter(|(i, j, _)| i != j).map(|(i, j, count)| (i, j, count / 8.0)).collect();
    assert_eq!(jumps(file), expected, "{context}");
}

fn entries(line: impl Fn(usize, usize, f64) -> String) -> String {
    nonzero().map(|(i, j, count)| line(i, j, count / 8.0) + "\n").collect()
}

fn table(start: impl Fn(usize) -> String, separator: &str, cell: impl Fn(f64) -> String) -> String {
    (0..4).map(|i| start(i) + &COUNTS[i].map(|count| cell(count / 8.0)).join(separator) + "\n").collect()
}

fn comma(p: f64) -> String {
    p.to_string().replace('.', ",")
}

/// The format, the base or `None` for `NAMES`, and the text.
fn texts() -> Vec<(Format, Option<usize>, String)> {
    use Format::{Dense, Edges, MatrixMarket, Transitions};
    let from_zero = entries(|i, j, p| format!("{i} {j} {p}"));
    let from_one = entries(|i, j, p| format!("{} {} {p}", i + 1, j + 1));
    let (bare, plain) = (|_| String::new(), |p: f64| p.to_string());
    let array: String = (0..16).map(|at| format!("{}\n", COUNTS[at % 4][at / 4])).collect();
    let fortran = entries(|i, j, p| format!("  {}\t{}  {:.3}D-01", i + 1, j + 1, p * 10.0));
    // Names are numbered as they first appear.
    let named = |line: &dyn Fn(&str, &str, f64) -> String| {
        let mentions: String = NAMES.iter().map(|name| line(name, name, 0.0) + "\n").collect();
        mentions + &entries(|i, j, p| line(NAMES[i], NAMES[j], p))
    };
    vec![
        (MatrixMarket, Some(1), format!("%%MatrixMarket matrix coordinate real general\n% text\n4 4 10\n{from_one}")),
        (MatrixMarket, Some(1), format!("%%MatrixMarket MATRIX Coordinate Real General\n 4 4  10\n{fortran}")),
        (MatrixMarket, Some(1), format!("%%MatrixMarket matrix array integer general\n4 4\n{array}")),
        (Transitions, Some(0), format!("dtmc\n{from_zero}")),
        (
            Transitions,
            Some(0),
            format!("# Transitions (DTMC)\n4 10\n{}", entries(|i, j, p| format!("{i} {j} {}/8 go", p * 8.0))),
        ),
        (Transitions, Some(1), format!("STATES 4\nTRANSITIONS 10\n{from_one}")),
        (Edges, Some(0), from_zero.clone()),
        (Edges, Some(1), format!("# a comment\n{from_one}")),
        (Edges, Some(1), fortran),
        (Edges, Some(0), entries(|i, j, p| format!("{:.18e} {:.18e} {p:.18e}", i as f64, j as f64))),
        (Edges, Some(0), entries(|i, j, p| format!("{i} {j} {}", comma(p)))),
        (Edges, Some(0), entries(|i, j, p| format!("{i}E+00,{j},{p}"))),
        (Edges, Some(0), entries(|i, j, p| format!("{i} {j}\t{p}"))),
        (Edges, Some(0), format!("a, b, c\n{}", entries(|i, j, p| format!("{i}, {j}, {p}")))),
        (Edges, Some(0), format!("The run of last May\n{from_zero}")),
        (Edges, Some(0), format!("# to from p\n{}", entries(|i, j, p| format!("{j} {i} {p}")))),
        (
            Edges,
            Some(0),
            format!(",Weight,Target,Source,Note\n{}", entries(|i, j, p| format!("{},{p},{j},{i},x", 4 * i + j))),
        ),
        (Edges, None, format!("from,to,probability\n{}", named(&|a, b, p| format!("{a},{b},{p}")))),
        (
            Edges,
            None,
            format!("sep=;\nChannel;;\n;;\nvon;nach;Wert\n{};;\n", named(&|a, b, p| format!("{a};{b};{}", comma(p)))),
        ),
        (Edges, None, named(&|a, b, p| format!("\"{a}\" \"{b}\" {p}"))),
        (Edges, None, named(&|a, b, p| format!("{a}\t{b}\t{}%", p * 100.0))),
        (Dense, Some(1), table(bare, " ", plain)),
        (Dense, Some(1), table(bare, " ", comma)),
        (Dense, Some(1), table(bare, ",", |p| format!("\"{}\"", comma(p)))),
        (Dense, Some(1), format!("Steps\n{}", table(bare, ";", |p| if p == 0.0 { String::new() } else { comma(p) }))),
        (Dense, Some(0), format!("0,1,2,3\n{}", table(bare, ",", plain))),
        (Dense, Some(0), format!(",0,1,2,3\n{}", table(|i| format!("{i},"), ",", plain))),
        (
            Dense,
            Some(1),
            format!("\"\",\"V1\",\"V2\",\"V3\",\"V4\"\n{}", table(|i| format!("\"{}\",", i + 1), ",", plain)),
        ),
        (
            Dense,
            None,
            format!("Title,,,,\nfrom/to,{}\n{}", NAMES.join(","), table(|i| format!("{},", NAMES[i]), ",", plain)),
        ),
        (Dense, None, format!("\"{}\"\n{}", NAMES.join("\" \""), table(|i| format!("\"{}\" ", NAMES[i]), " ", plain))),
        (Dense, None, format!("{}\n{}", NAMES.join(","), table(bare, ",", plain))),
        (Dense, None, table(|i| format!("{}\t", NAMES[i]), "\t", plain)),
    ]
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn as_saved(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let (marked, (first, second)) = (format!("\u{feff}{text}"), text.as_bytes().split_at(20));
    vec![
        ("clean", text.into()),
        ("byte-order mark", marked.as_bytes().into()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("blank lines", format!("\n{}", text.replace('\n', " \n\n  \n")).into()),
        ("no last line end", text.trim_end_matches('\n').into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16(text, u16::to_le_bytes)),
        ("Windows-1252", text.chars().map(|c| c as u8).collect()),
        ("one separate accent", text.replacen('é', "e\u{301}", 1).into()),
        ("gzip", gzip(text.as_bytes())),
        ("gzip in two members", [gzip(first), gzip(second)].concat()),
        ("gzipped UTF-16", gzip(&utf16(&marked, u16::to_le_bytes))),
    ]
}

#[test]
fn every_text_format_gives_the_same_chain_however_it_is_saved() {
    for (format, base, text) in texts() {
        for (how, bytes) in as_saved(&text) {
            let (file, context) = (parse(bytes), format!("{how}:\n{text}"));
            assert_is_the_chain(&file, &context);
            assert_eq!(file.format, format, "{context}");
            match base {
                Some(base) => assert_eq!((file.base, file.names), (base, None), "{context}"),
                None => assert_eq!(file.names.unwrap(), NAMES, "{context}"),
            }
        }
    }
}

#[test]
fn a_stream_may_deliver_one_byte_at_a_time() {
    struct Trickle<'a>(&'a [u8]);
    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            self.0.by_ref().take(1).read(buffer)
        }
    }
    for (how, bytes) in as_saved(&texts()[0].2) {
        assert_is_the_chain(&read_from(Trickle(&bytes), &ReadOptions::default()).unwrap(), how);
    }
}

#[test]
fn every_numpy_format_gives_the_same_chain() {
    for name in ["csr.npz", "csc.npz", "coo.npz", "dia.npz", "bsr.npz", "dense.npz", "dense.npy", "fortran.npy"] {
        let path = format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"));
        let file = read(&path, &ReadOptions::default()).unwrap();
        assert_is_the_chain(&file, name);
        assert_eq!((file.format, file.base), (Format::Numpy, 0));
        assert_is_the_chain(&parse(gzip(&std::fs::read(path).unwrap())), name);
    }
}

#[test]
fn a_tra_file_with_no_mark_is_known_by_its_extension_and_holds_rates() {
    let path = format!("{}/old.TRA.gz", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(&path, gzip(b"2 3\n0 0 9\n0 1 2\n1 0 3\n")).unwrap();
    let file = read(&path, &ReadOptions::default()).unwrap();
    assert_eq!((file.kind, jumps(&file)), (Rates, vec![(0, 1, 2.0), (1, 0, 3.0)]));
}

#[test]
fn symmetric_files_are_mirrored() {
    let walk = [(0, 1, 1.0), (1, 0, 0.5), (1, 2, 0.5), (2, 1, 1.0)];
    assert_eq!(jumps(&parse("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n")), walk);
    assert_eq!(jumps(&parse("%%MatrixMarket matrix array real symmetric\n3 3\n0\n2\n0\n0\n2\n0\n")), walk);
    assert_eq!(jumps(&parse_with("source,target\na,b\nb,c\n", |options| options.undirected = true)), walk);
}

#[test]
fn the_sums_show_the_kind_and_direction() {
    for (text, kind, direction, forth, back) in [
        ("0.9 0.1\n0.3 0.7\n", Probabilities, Outgoing, 0.1, 0.3),
        ("0.9 0.3\n0.1 0.7\n", Probabilities, Incoming, 0.1, 0.3),
        ("-2 2\n5 -5\n", Rates, Outgoing, 2.0, 5.0),
        ("−2 5\n2 −5\n", Rates, Incoming, 2.0, 5.0),
        ("-1.0-100 1.0-100\n1.0+100 -1.0+100\n", Rates, Outgoing, 1e-100, 1e100),
        ("6 2\n5 5\n", Weights, Outgoing, 0.25, 0.5),
        // Both directions sum to 1 within 1e-4, but only one does to rounding.
        ("0.999999 0.000003\n0.000001 0.999997\n", Probabilities, Incoming, 1e-6, 3e-6),
        ("0.33 0.25\n0.66 0.75\n", Weights, Incoming, 0.66 / (0.33 + 0.66), 0.25),
        ("-1e-17 0.5\n1 0.5\n", Probabilities, Incoming, 1.0, 0.5),
    ] {
        let file = parse(text);
        assert_eq!(
            (file.kind, file.direction, jumps(&file)),
            (kind, direction, vec![(0, 1, forth), (1, 0, back)]),
            "{text}"
        );
    }
}

#[test]
fn a_doubly_stochastic_matrix_is_said_to_be_ambiguous_unless_it_is_symmetric() {
    let ring = ".5 .5 0\n0 .5 .5\n.5 0 .5\n";
    assert!(has_note(&parse(ring), "ambiguous"));
    assert_eq!(jumps(&parse(ring))[0], (0, 1, 0.5));
    let turned = parse_with(ring, |options| options.direction = Some(Incoming));
    assert_eq!(jumps(&turned)[0], (0, 2, 0.5));
    assert!(!has_note(&turned, "ambiguous") && !has_note(&parse(".7 .3\n.3 .7\n"), "ambiguous"));
}

#[test]
fn rates_with_no_diagonal_need_a_statement_or_an_option() {
    let with =
        |comment: &str| format!("%%MatrixMarket matrix coordinate real general\n%{comment}\n2 2 2\n1 2 3\n2 1 4\n");
    let unsure = parse(with(" mortality rates were used to pick these weights"));
    assert!(unsure.kind == Weights && has_note(&unsure, "set the kind to rates"));
    assert_eq!(jumps(&parse(with(" rates; in 1/s"))), [(0, 1, 3.0), (1, 0, 4.0)]);
    assert_eq!(jumps(&parse(with(" kind: rates; direction: incoming"))), [(0, 1, 4.0), (1, 0, 3.0)]);
    assert_eq!(parse("From state,To state,Rate (1/s)\n1,2,3\n2,1,4\n").kind, Rates);
    assert_eq!(parse_with(&with(""), |options| options.kind = Some(Rates)).kind, Rates);
    assert_eq!(parse_with(&with("rates"), |options| options.kind = Some(Weights)).kind, Weights);
}

#[test]
fn a_state_with_no_entries_is_named_and_absorbs() {
    let file = parse("from,to,value\nwell,ill,1\nill,well,0.5\nill,dead,0.5\n");
    assert!(has_note(&file, "state \"dead\" has no entries"), "{:?}", file.notes);
    assert_eq!(file.chain.classes().unwrap().closed(), [false, true]);
}

#[test]
fn numbers_with_gaps_are_names_in_rising_order() {
    let file = parse("# FromNodeId\tToNodeId\n2000000000\t30\n30\t7\n7\t2000000000\n");
    assert_eq!(jumps(&file), [(0, 2, 1.0), (1, 0, 1.0), (2, 1, 1.0)]);
    assert_eq!(file.names.unwrap(), ["7", "30", "2000000000"]);
}

#[test]
fn names_keep_their_quotes_separators_and_marks() {
    let file = parse("from,to\n\"a, \"\"b\"\"\",#tag\n#tag,\"two\nlines\"\n\"two\nlines\",1E5\n");
    assert_eq!(file.names.unwrap(), ["a, \"b\"", "#tag", "two\nlines", "1E5"]);
}

#[test]
fn named_rows_may_come_in_any_order() {
    assert_eq!(jumps(&parse(",a,b\nb,.3,.7\na,.9,.1\n")), [(0, 1, 0.1), (1, 0, 0.3)]);
}

#[test]
fn the_format_settles_a_table_that_fits_two() {
    let text = "0 1 2\n1 2 3\n2 0 2\n";
    assert!(read_from(text.as_bytes(), &ReadOptions::default()).unwrap_err().message().contains("edges or dense"));
    assert_eq!(
        jumps(&parse_with(text, |options| options.format = Some(Format::Edges))),
        [(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)]
    );
    assert_eq!(jumps(&parse_with(text, |options| options.format = Some(Format::Dense)))[4], (2, 0, 0.5));
}

#[test]
fn tables_longer_than_the_sample_are_read_whole() {
    for states in (60..70).chain([200]) {
        let ring: Vec<_> = (0..states).map(|i| (i, (i + 1) % states, 1.0)).collect();
        let edges: String = ring.iter().map(|(i, j, _)| format!("s{i},s{j},2\n")).collect();
        let cells = |cell: &dyn Fn(usize) -> String| (0..states).map(cell).collect::<Vec<_>>().join(",") + "\n";
        let row = |i: usize| cells(&|at| u8::from(at == ring[i].1).to_string());
        let named: String = (0..states).map(|i| format!("s{i},{}", row(i))).collect();
        let bare: String = (0..states).map(row).collect();
        let numbered = cells(&|at| at.to_string()) + &bare;
        for text in [edges, format!(",{}{named}", cells(&|at| format!("s{at}"))), named, bare, numbered] {
            assert_eq!(jumps(&parse(text)), ring, "{states}");
        }
    }
}

#[test]
fn doubtful_names_and_numbers_get_a_note() {
    for twin in ["Open", "open.", "ｏｐｅｎ", "op en"] {
        assert!(has_note(&parse(format!("from,to\nopen,shut\nshut,{twin}\n")), "look alike"), "{twin}");
    }
    assert!(!has_note(&parse("from,to\nopen,shut\nshut,open\n"), "look alike"));
    assert!(has_note(&parse("from,to\n1,2\n2,1x\n"), "\"1x\" on line 3"));
    assert!(has_note(&parse("from;to;n\na;b;1.200\nb;a;5\n"), "if it marks thousands"));
    assert!(!has_note(&parse("from;to;n\na;b;1.200\nb;a;0.500\n"), "thousands"));
}
