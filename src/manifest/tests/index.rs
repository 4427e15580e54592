//! Single-file Representations, divided by an MP4 or WebM index.

use super::*;

/// Marks a `sidx` entry as pointing to another `sidx` box.
const NESTED: u32 = 1 << 31;

/// A `sidx` box. Each of `entries` is a size in bytes, perhaps marked [`NESTED`].
fn sidx(version: u8, first_offset: u8, entries: &[u32]) -> Vec<u8> {
    let mut body = vec![0; if version == 0 { 22 } else { 30 }];
    body[0] = version;
    let offset_end = body.len() - 3;
    body[offset_end] = first_offset;
    body.extend((entries.len() as u16).to_be_bytes());
    for entry in entries {
        body.extend(entry.to_be_bytes().into_iter().chain([0; 8]));
    }
    [&(body.len() as u32 + 8).to_be_bytes(), &b"sidx"[..], &body].concat()
}

/// Ten bytes of init, then an index whose first entry is another index.
pub fn nested_mp4() -> Vec<u8> {
    let outer = sidx(0, 0, &[NESTED | 82, 9]);
    let inner = sidx(1, 3, &[7, 8]);
    [vec![0; 10], outer, inner, vec![0; 27]].concat()
}

/// Cues at byte 10, then two clusters. The first has two cue points.
pub fn webm() -> Vec<u8> {
    let point = |position| [0xBB, 0x85, 0xB7, 0x83, 0xF1, 0x81, position];
    let head = b"\x1A\x45\xDF\xA3\x80\x18\x53\x80\x67\xFF\x1C\x53\xBB\x6B\x95";
    [&head[..], &point(26), &point(26), &point(30), &[0; 10]].concat()
}

/// A title whose one Representation is `file`, with its index at byte 10.
pub fn title(file: &[u8]) -> Title {
    let content = "<BaseURL>f</BaseURL><SegmentBase indexRange='10-'/>";
    let title = Title::default().with("m.mpd", mpd("", content));
    title.with("f", file)
}

#[test]
fn nested_sidx_boxes_give_segments_in_order() {
    let title = title(&nested_mp4());
    assert_eq!(title.tracks(), ["v: f[133..140] f[140..148] f[148..157]"]);
    let first = &title.survey().unwrap().tracks[0].segments[0];
    assert_eq!(show(first.init.as_deref()), "f[0..10]");
}

#[test]
fn cues_give_one_segment_per_cluster() {
    assert_eq!(title(&webm()).tracks(), ["v: f[36..40] f[40..46]"]);
}

#[test]
fn an_index_that_does_not_fit_its_file_is_refused() {
    let empty_segment = [vec![0; 10], sidx(0, 0, &[0])].concat();
    for (file, expected) in [
        (&nested_mp4()[..150], "shorter than its index says"),
        (&nested_mp4()[..50], "cut short or damaged"),
        (&empty_segment, "cut short or damaged"),
        (&webm()[..20], "shorter than its index says"),
        (&[0; 100], "no sidx box or WebM Cues"),
    ] {
        assert_says(&title(file).refusal(), &["m.mpd, line 1", "`f`", expected]);
    }
}
