//! Entry points to the private parsers, for `tests/fuzz`. Each panics if a parser accepts input and
//! returns something that breaks its own promises.

use crate::catalog::record::{self, Name};
use crate::ecbc::list::List;
use crate::package::subtitles;
use crate::{cli, manifest};

/// Gives `bytes` to the parser called `target`.
pub fn parse(target: &str, bytes: &[u8]) {
    match target {
        "manifest" => manifest(bytes),
        "index" => index(bytes),
        "list" => list(bytes),
        "matrix" => matrix(bytes),
        "record" => catalog_record(bytes),
        "subtitles" => subtitle_file(bytes),
        _ => panic!("there is no fuzz target {target:?}"),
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
