//! Entry points to the private parsers, for `tests/fuzz`. Each panics if a parser accepts input and
//! returns something that breaks its own promises.

use crate::api::{KeepText, Lifetime, parse_duration};
use crate::backend::Spec;
use crate::catalog::record::{self, Name};
use crate::catalog::{IndexedTitle, Moment, Roster, encode_index};
use crate::ecbc::list::List;
use crate::ecbc::{BackendSet, Layout, LayoutKind, Params};
use crate::manifest::media::{
    Description, FragmentScanner, Part, Timing, parts_of, subsegment_durations,
};
use crate::package::subtitles;
use crate::play::{Reload, TimeSpan};
use crate::read::ReadPlan;
use crate::write::target::Target;
use crate::{cli, manifest};

/// Gives `bytes` to the parser called `target`.
pub fn parse(target: &str, bytes: &[u8]) {
    match target {
        "boxes" => boxes(bytes),
        "title" => title_index(bytes),
        "time" => time(bytes),
        "manifest" => manifest(bytes),
        "index" => index(bytes),
        "list" => list(bytes),
        "matrix" => matrix(bytes),
        "record" => catalog_record(bytes),
        "subtitles" => subtitle_file(bytes),
        _ => panic!("there is no fuzz target {target:?}"),
    }
}

/// Reads the bytes as an init segment, as a segment that arrives in chunks, and as a `sidx` box.
fn boxes(bytes: &[u8]) {
    Description::of(bytes);
    subsegment_durations(bytes);

    let mut whole = FragmentScanner::default();
    whole.push(bytes);
    let mut chunked = FragmentScanner::default();
    bytes.chunks(7).for_each(|chunk| chunked.push(chunk));
    assert_eq!(whole.fragments(), chunked.fragments());

    if let Some(timing) = Timing::of(bytes) {
        let parts = parts_of(whole.fragments(), timing);
        assert!(parts.is_sorted_by(|a, b| a.end < b.end));
        assert!(parts.iter().all(|part| part.end <= bytes.len() as u64));
        Part::total_micros(&parts);
    }
}

/// Reads the bytes as a title's index, and does with the title what reads and the mover do.
fn title_index(bytes: &[u8]) {
    let indexed =
        r#"{"name": "t", "id": "0000000000000001", "index": {"pieces": []}, "summary": {}}"#;
    let indexed: IndexedTitle = serde_json::from_str(indexed).expect("the text is a title");
    let Ok(title) = indexed.decode(bytes) else { return };
    assert!(indexed.decode(&encode_index(&title)).is_ok());
    title.summary();

    let layout = Params::new(2, 1, 1).and_then(|it| Layout::new(LayoutKind::Parity, it, None));
    let roster = Roster::new(layout.expect("the shape is valid"), (0..3).map(Spec::Emulated));
    Target::new(&title, &roster).releases(&title, roster.all());
    for track in &title.tracks {
        let segments = Vec::from_iter(track.numbers().take(8));
        let up = roster.all() - BackendSet::of(0);
        let _ = ReadPlan::new(&roster, (&title, track), &segments, up, false);
    }
}

/// Reads the text as each kind of time that a request or a flag can have.
fn time(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let _ = parse_duration(&text);
    let _ = text.parse::<Lifetime>();
    let _ = Reload::parse(&text);
    if let Ok(keep) = text.parse::<KeepText>() {
        assert_eq!(keep.to_string().parse(), Ok(keep));
    }

    let (start, end) = text.split_once('&').unwrap_or((&text, ""));
    if let Ok(span) = TimeSpan::parse(Some(start), Some(end).filter(|end| !end.is_empty())) {
        span.has_ended_by(Moment::default());
    }
}

fn manifest(bytes: &[u8]) {
    let Ok(path) = "a/m.mpd".parse() else { return };
    for listing in manifest::parse(&path, bytes).iter().flat_map(|parsed| &parsed.listings) {
        for entry in listing.entries.iter().chain(&listing.tail) {
            assert!(entry.span.range.as_ref().is_none_or(|range| range.start <= range.end));
        }
    }
}

fn index(bytes: &[u8]) {
    let (size, start) = (bytes.len() as u64, bytes.last().copied().unwrap_or(0).into());
    let mut read =
        |range: std::ops::Range<u64>| Ok(bytes[range.start as usize..range.end as usize].to_vec());
    if start < size {
        for segment in manifest::index::segments(&mut read, size, start..size).unwrap_or_default() {
            assert!(!segment.is_empty() && segment.end <= size);
        }
    }
}

fn list(bytes: &[u8]) {
    if let Ok(items) =
        String::from_utf8_lossy(bytes).parse().and_then(|list: List| list.within(3..1000))
    {
        assert!(!items.is_empty() && items.iter().all(|item| (3..1000).contains(item)));
    }
}

fn matrix(bytes: &[u8]) {
    if let Ok(matrix) = cli::Matrix::parse(bytes) {
        assert!(
            matrix
                .holders
                .iter()
                .flat_map(|holders| holders.iter())
                .all(|backend| backend < matrix.backends)
        );
    }
}

/// Whatever the cues hold, the WebVTT has one block for each, and no markup but the three styles.
fn subtitle_file(bytes: &[u8]) {
    let Ok(parsed) = subtitles::parse(bytes) else { return };
    assert!(parsed.cues.iter().all(|cue| cue.start_ms < cue.end_ms));

    let written = subtitles::to_webvtt(&parsed.cues);
    assert_eq!(written.matches("-->").count(), parsed.cues.len());
    assert_eq!(
        written.lines().filter(|line| line.trim().is_empty()).count(),
        parsed.cues.len() + 1
    );
    for tag in written.split('<').skip(1) {
        let tag = tag.strip_prefix('/').unwrap_or(tag);
        assert!(["i>", "b>", "u>"].iter().any(|style| tag.starts_with(style)));
    }
}

/// Also gives the bytes straight to the record's parser, since no fuzzer would guess a checksum.
fn catalog_record(bytes: &[u8]) {
    let name =
        Name::owner(&String::from_utf8_lossy(bytes)).unwrap_or(Name::Claim(Default::default()));
    record::unframe(&name.key(), bytes);
    let Ok(library) = record::replay(bytes, None) else {
        return;
    };
    for title in library.inline_titles() {
        title.summary();
        title
            .tracks
            .iter()
            .flat_map(|track| &track.segments)
            .for_each(|segment| _ = title.holders_of(segment));
    }
    let again: Vec<_> =
        library.to_changes().filter_map(|change| serde_json::to_vec(&change).ok()).collect();
    assert!(record::replay(&again.concat(), None).is_ok());
}

/// The seeds include every input with which the fuzzer has found a fault.
#[test]
fn every_seed_passes() -> std::io::Result<()> {
    let mut count = 0;
    for folder in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fuzz/seeds"))? {
        let folder = folder?;
        for seed in std::fs::read_dir(folder.path())? {
            parse(&folder.file_name().to_string_lossy(), &std::fs::read(seed?.path())?);
            count += 1;
        }
    }
    assert!(count > 0);
    Ok(())
}
