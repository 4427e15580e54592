//! Randomly damaged input never causes a panic. It is refused, or its segments lie in their files.

use super::*;

/// A valid playlist with variables, an init segment and byte ranges.
const PLAYLIST: &str = "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:1\n#EXT-X-DEFINE:NAME=\"a\",VALUE=\"f\"\n\
    #EXT-X-MAP:URI=\"{$a}\",BYTERANGE=\"1@0\"\n#EXTINF:2.5,\n#EXT-X-BYTERANGE:2@1\nf\n\
    #EXTINF:1,\n#EXT-X-BYTERANGE:3\n./%66?é\n";
/// A valid SegmentTemplate with a SegmentTimeline.
const TEMPLATE: &str = "<BaseURL>./</BaseURL><SegmentTemplate media='f?$Time%02d$$Number$' \
    timescale='1' startNumber='1' endNumber='9' presentationTimeOffset='0'><SegmentTimeline>\
    <S t='0' d='1' r='1'/><S n='3' d='2' r='-1'/></SegmentTimeline></SegmentTemplate>";
/// A valid SegmentTemplate with a fixed duration.
const UNIFORM: &str = "<SegmentTemplate media='f' duration='2' timescale='1' startNumber='1'/>";
/// A valid SegmentList with byte ranges.
const LIST: &str = "<BaseURL>f</BaseURL><SegmentList duration='1'><Initialization range='0-1'/>\
    <SegmentURL mediaRange='2-'/></SegmentList>";
/// What a digit is replaced with: extreme numbers, and text that has a meaning in a manifest.
const SPLICES: [&[u8]; 10] = [
    b"",
    b"0",
    b"-1",
    b"18446744073709551615",
    b"9223372036854775807",
    b"1e300",
    b"../",
    b"$",
    b"\n",
    b"\xFF\xFF\xFF\xFF",
];

/// A copy of `seed` with one or two random changes.
#[test]
fn mutated_manifests_and_indexes_never_panic() {
    let dash = |content| mpd("mediaPresentationDuration='PT6S'", content).into_bytes();
    let seeds = [
        ("m.mpd", PLAYLIST.into()),
        ("m.mpd", dash(TEMPLATE)),
        ("m.mpd", dash(UNIFORM)),
        ("m.mpd", dash(LIST)),
        ("f", index::nested_mp4()),
        ("f", index::webm()),
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for (name, seed) in seeds {
        let mut accepted = 0;
        for _ in 0..2000 {
            let title = index::title(&[0; 100]).with(name, mutate(&seed, &mut rng));
            let Ok(found) = title.survey() else { continue };
            accepted += 1;
            for segment in found.tracks.iter().flat_map(|track| &track.segments) {
                let size = title.size(&segment.span.path).unwrap();
                let range = segment.span.range.clone().unwrap_or(0..size);
                assert!(!range.is_empty() && range.end <= size);
            }
        }
        assert!(accepted > 100, "too few mutants got past the first checks");
    }
}

fn mutate(seed: &[u8], rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    for _ in 0..rng.usize(1..=2) {
        let mut at = rng.usize(..bytes.len());
        if rng.bool() {
            // Aim at the next digit, because a changed number is what can cause an overflow.
            at += bytes[at..].iter().position(u8::is_ascii_digit).unwrap_or(0);
            bytes.splice(at..=at, SPLICES[rng.usize(..SPLICES.len())].to_vec());
        } else {
            bytes[at] = rng.u8(..);
        }
    }
    bytes
}
