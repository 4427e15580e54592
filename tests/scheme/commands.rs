//! `layout`, `verify` and `plan`, run as a user runs them.

use std::process::Command;

use serde::Deserialize;
use serde_json::{Value, json};
use stripecast::ecbc::BackendSet;

use crate::matching::RoutingVector;
use crate::oracle::{assert_reads, columns, vectors};
use crate::verify::VerifyCase;

/// The exit status and the output of one run of the program.
struct CommandResult {
    status: i32,
    stdout: String,
    stderr: String,
}

impl CommandResult {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).expect(&self.stderr)
    }
}

/// Runs the program with the arguments in `line`, in a folder where a file named `code`
/// contains the text `code`.
fn run(line: &str, code: &str) -> CommandResult {
    let folder = tempfile::tempdir().expect("a folder");
    std::fs::write(folder.path().join("code"), code).expect("a file");
    let mut command = Command::new(env!("CARGO_BIN_EXE_stripecast"));
    let output = command.args(line.split(' ')).current_dir(&folder).output().expect("it starts");
    let text = |bytes| String::from_utf8(bytes).expect("UTF-8");
    CommandResult {
        status: output.status.code().expect("no signal"),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// Table II of the paper, as `layout` prints it.
const TABLE_II: &str = "\
# consecutive layout: n=9 m=5 k=3 t=1 r=2
segment    0 1 2 3 4 5 6 7 8
stripe-0   1 . . 1 . . 1 . .
stripe-1   . 1 . . 1 . . 1 .
stripe-2   . . 1 . . 1 . . 1
replica-3  1 1 1 1 1 1 1 1 1
replica-4  1 1 1 1 1 1 1 1 1
# storage 27, lower bound 27: optimal
";

#[test]
fn layout_gives_table_i() {
    let answer = run("layout --layout batch -n 17 -k 10 -t 3 -r 1 --json", "").json();
    let table = json!([
        [1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1],
        [1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1],
        [0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 1],
        [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 1, 1],
        [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1],
    ]);
    assert_eq!(answer["matrix"], table);
    assert_eq!([&answer["storage"], &answer["lower_bound"]], [40, 40]);
    assert_eq!(answer["optimal"], true);
}

#[test]
fn layout_draws_table_ii() {
    let drawn = run("layout -n 9 -k 3 -t 1 -r 2", "").stdout;
    assert!(drawn.starts_with(TABLE_II), "{drawn}");
}

#[test]
fn layout_draws_parity_beside_the_other_layouts() {
    let expected = "\
# parity layout: n=9 m=6 k=4 t=1 r=2
segment   0 1 2 3 4 5 6 7 8
stripe-0  1 . . . 1 . . . 1
stripe-1  . 1 . . . 1 . . .
stripe-2  . . 1 . . . 1 . .
stripe-3  . . . 1 . . . 1 .
parity-4  P P P P P P P P 1
parity-5  P P P P P P P P 1
# P: one parity piece for each row of 4 segments
# storage 15, lower bound 15: optimal

# side by side                           consecutive  ring  parity
# backends in use                        6            6     6
# stored / size, for equal segments      3.00         3.00  1.50
# a window's reads on a backend, all up  ≤ 1          ≤ 1   ≤ 1
# the same, with r down                  ≤ 1          ≤ 1   ≤ 2
# reads for one segment, with r down     ≤ 1          ≤ 1   ≤ 4
";
    assert_eq!(run("layout --layout parity -n 9 -k 4 -t 1 -r 2", "").stdout, expected);
}

#[test]
fn json_keeps_rotating_parity_apart_from_the_copies() {
    let answer = run("layout --layout parity -n 4 -k 4 -t 2 -r 1 -m 4 --json", "").json();
    assert_eq!(answer["matrix"], json!([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]));
    let parity = json!([[0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0]]);
    assert_eq!(answer["parity_matrix"], parity);
    assert_eq!(answer["storage"], 6);

    let comparison = json!([
        {"layout": "consecutive", "backends": 3, "overhead": 2.0,
         "reads": 2, "reads_with_r_down": 2, "segment_reads_with_r_down": 1},
        {"layout": "ring", "backends": 4, "overhead": 2.0,
         "reads": 2, "reads_with_r_down": 2, "segment_reads_with_r_down": 1},
        {"layout": "parity", "backends": 4, "overhead": 1.5,
         "reads": 2, "reads_with_r_down": 3, "segment_reads_with_r_down": 2},
    ]);
    assert_eq!(answer["comparison"], comparison);
}

#[test]
fn verify_and_plan_refuse_a_matrix_with_parity() {
    for shape in ["-n 2 -k 2 -t 1 -r 1", "-n 9 -k 4 -t 1 -r 2", "-n 12 -k 3 -t 1 -r 2 -m 7"] {
        for format in ["", " --json"] {
            let drawn = run(&format!("layout --layout parity {shape}{format}"), "").stdout;
            for line in ["verify code -k 2 -t 1 -r 1", "plan code -t 1 --segments 0"] {
                let outcome = run(line, &drawn);
                assert_eq!((outcome.status, outcome.stdout.as_str()), (1, ""), "{drawn}");
                assert!(outcome.stderr.contains("only plain copies"), "{}", outcome.stderr);
            }
        }
    }
}

#[test]
fn a_parity_layout_with_no_row_to_encode_is_plain_copies() {
    for (n, params) in [(3, "-k 4 -t 1 -r 2"), (6, "-k 2 -t 2 -r 2"), (6, "-k 3 -t 1 -r 0")] {
        let drawn = run(&format!("layout --layout parity -n {n} {params} --json"), "").stdout;
        assert_eq!(run(&format!("verify code {params} --consecutive"), &drawn).status, 0);
    }
}

#[test]
fn optimal_is_said_only_at_the_bound() {
    let answer = run("layout --layout batch -n 24 -k 7 -t 1 -r 0 -m 12 --json", "").json();
    assert!(answer["storage"].as_u64() > answer["lower_bound"].as_u64());
    assert_eq!(answer["optimal"], false);
}

#[test]
fn whatever_layout_prints_can_be_read_back() {
    for n in [1, 2, 3, 12] {
        for (params, m) in [("-k 1 -t 1 -r 0", 1), ("-k 1 -t 1 -r 1", 2), ("-k 3 -t 1 -r 2", 11)] {
            for format in ["", " --json"] {
                let drawn = run(&format!("layout -n {n} {params} -m {m}{format}"), "").stdout;
                let answer = run(&format!("verify code {params} --consecutive --json"), &drawn);
                assert_eq!(answer.json(), json!({"valid": true, "witness": null, "n": n, "m": m}));
            }
        }
    }
}

#[test]
fn a_witness_can_be_pasted_into_plan() {
    let refusal = run("verify code -k 3 -t 1 -r 2", TABLE_II);
    assert!(refusal.stdout.ends_with("segments  0,3\n  down      0,3\n"), "{}", refusal.stdout);
    let plan = run("plan code -t 1 --segments 0,3 --down 0,3", TABLE_II);
    assert!(plan.stdout.ends_with("2 rounds\n"), "{}", plan.stdout);
}

#[test]
fn every_validity_vector_gives_its_answers() {
    /// A line of `validity.jsonl`: a matrix, and whether it serves each kind of batch.
    #[derive(Deserialize)]
    struct Case {
        matrix: Vec<Vec<u8>>,
        k: usize,
        t: usize,
        r: usize,
        any: bool,
        consecutive: bool,
        multiset_p2: bool,
    }
    for (case, line) in vectors::<Case>(include_str!("../vectors/validity.jsonl")) {
        let Case { k, t, r, .. } = case;
        for (flag, consecutive, p, valid) in [
            ("", false, 1, case.any),
            (" --consecutive", true, 1, case.consecutive),
            (" -p 2", false, 2, case.multiset_p2),
        ] {
            let outcome = run(&format!("verify code -k {k} -t {t} -r {r} --json{flag}"), line);
            let answer = outcome.json();
            assert_eq!(
                (&answer["valid"], outcome.status),
                (&json!(valid), i32::from(!valid)),
                "{line}{flag}"
            );
            if !valid {
                let segments = Vec::deserialize(&answer["witness"]["segments"]).unwrap();
                let down = BackendSet::deserialize(&answer["witness"]["down"]).unwrap();
                let verify_case = VerifyCase::new((k, t, r), consecutive, p);
                verify_case.assert_refuted(&columns(&case.matrix), &segments, down);
            }
        }
    }
}

#[test]
fn every_routing_vector_gives_its_plan() {
    /// One read in the output of `plan --json`.
    #[derive(Deserialize)]
    struct Read {
        segment: usize,
        backend: usize,
        round: usize,
    }
    let list = |numbers: &[usize]| Vec::from_iter(numbers.iter().map(usize::to_string)).join(",");
    for (case, line) in RoutingVector::all() {
        let t = case.t;
        let items = list(&case.items);
        let down = list(&Vec::from_iter(case.down));
        let outcome =
            run(&format!("plan code --json -t {t} --segments {items} --down={down}"), line);
        let answer = outcome.json();
        let live = case.live_holders();

        assert_eq!(answer["rounds"], json!(case.rounds), "{line}");
        assert_eq!(outcome.status, i32::from(case.rounds.is_none()));
        if case.rounds.is_some() {
            let reads = Vec::<Read>::deserialize(&answer["reads"]).unwrap();
            assert_eq!(Vec::from_iter(reads.iter().map(|read| read.segment)), case.items);
            assert_reads(
                &live,
                t,
                &Vec::from_iter(reads.iter().map(|read| (read.backend, read.round))),
            );
        } else {
            let lost = case.items.iter().zip(live).filter(|(_, set)| set.is_empty());
            let lost = Vec::from_iter(lost.map(|(segment, _)| segment));
            assert_eq!(answer["witness"], json!({"segments": lost, "backends": []}));
        }
    }
}

#[test]
fn a_bad_file_exits_with_1_and_wrong_usage_with_2() {
    for (line, code, status, cause) in [
        ("verify missing -k 1 -t 1 -r 0", "", 1, "missing"),
        ("verify code -k 1 -t 1 -r 0", "1 0\n1\n0 1", 1, "row 2"),
        ("verify code -k 0 -t 1 -r 0", TABLE_II, 2, "k is 0"),
        ("verify code -k 1 -t 1 -r 0 -p 0", TABLE_II, 2, "-p"),
        ("layout -n 9 -k 3 -t 1 -r 2 -m 4", "", 2, "add backends"),
        ("layout -n 0 -k 3 -t 1 -r 2", "", 2, "n is 0"),
        ("layout -n 4000000000 -k 3 -t 1 -r 2", "", 2, "from 1 to 3200000"),
        ("layout --layout raid -n 9 -k 3 -t 1 -r 2", "", 2, "ring, parity or batch"),
        ("plan code -t 1 --segments 9", TABLE_II, 2, "from 0 to 8"),
        ("plan code -t 1 --segments 0 --down 200", TABLE_II, 2, "from 0 to 4"),
    ] {
        let outcome = run(line, code);
        assert_eq!((outcome.status, outcome.stdout.as_str()), (status, ""), "{line}");
        assert!(outcome.stderr.contains(cause), "{line}: {}", outcome.stderr);
    }
}
