//! Segments that are absent by design, and those that are really missing.

use super::*;

const DROPPED: &str = "xlink:href='urn:mpeg:dash:resolve-to-zero:2013'";

/// A title whose MPD lasts for eight seconds and has `content` in its one Representation.
fn title(content: &str, files: &[&str]) -> Title {
    let document = mpd("mediaPresentationDuration='PT8S'", content);
    Title::default().with("m.mpd", document).with_media(files)
}

/// Whether each segment of the first track is a gap.
fn gaps(title: &Title) -> Vec<bool> {
    title.survey().unwrap().tracks[0].segments.iter().map(|segment| segment.gap).collect()
}

#[test]
fn the_uri_of_a_gap_does_not_matter() {
    for uri in ["/none", "https://a.example/x", "../../x", "{$asked}.ts", "{$undefined}", "."] {
        let text = format!(
            "#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM=\"asked\"\n#EXTINF:2,\n1.ts\n\
             #EXT-X-GAP\n#EXTINF:2,\n{uri}\n#EXTINF:2,\n3.ts\n"
        );
        let title = Title::default().with("a.m3u8", &text).with_media(&["1.ts", "3.ts"]);
        assert_eq!(gaps(&title), [false, true, false], "{uri}");
        assert!(title.survey().unwrap().warnings.is_empty(), "{uri}");

        let pushed = parse(&path("a.m3u8"), text.as_bytes()).unwrap();
        assert_eq!(pushed.listings[0].entries.len(), 3, "{uri}");
    }
}

#[test]
fn failover_content_excuses_only_the_segments_that_it_covers() {
    let template = |spans: &str| {
        format!(
            "<SegmentTemplate media='$Number$' timescale='10' duration='20'>\
             <FailoverContent>{spans}</FailoverContent></SegmentTemplate>"
        )
    };
    let second = template("<FCS t='20' d='20'/>");
    assert_eq!(gaps(&title(&second, &["1", "3", "4"])), [false, true, false, false]);
    assert_eq!(gaps(&title(&second, &["1", "2", "3", "4"])), [false; 4]);
    assert_says(&title(&second, &["1", "4"]).refusal(), &["`3` is missing"]);
    assert_says(&title(&second, &["3", "4"]).refusal(), &["`1` is missing"]);
    assert_eq!(gaps(&title(&template("<FCS t='40'/>"), &["1", "2"])), [false, false, true, true]);

    let list = "<SegmentList duration='4'><FailoverContent><FCS t='4' d='4'/></FailoverContent>\
                <SegmentURL media='a'/><SegmentURL media='b'/></SegmentList>";
    assert_eq!(gaps(&title(list, &["a"])), [false, true]);
}

#[test]
fn media_may_start_or_end_apart_from_its_period() {
    let template = |more| format!("<SegmentTemplate media='$Number$' duration='2' {more}/>");
    for shorter in ["eptDelta='4'", "pdDelta='-4'", "presentationDuration='4'"] {
        let content = template(shorter);
        assert_eq!(title(&content, &["1", "2"]).tracks(), ["v: 1 2"]);
        assert_eq!(title(&content, &["1", "2", "3", "4"]).tracks(), ["v: 1 2 3 4"]);
        assert_says(&title(&content, &["1"]).refusal(), &["`2` is missing"]);
    }
    for longer in ["eptDelta='-4'", "pdDelta='4'"] {
        let files = ["1", "2", "3", "4", "5", "6"];
        assert_eq!(title(&template(longer), &files).tracks(), ["v: 1 2 3 4 5 6"]);
    }
}

#[test]
fn an_element_that_resolves_to_zero_needs_no_files() {
    let gone = "<Representation id='gone'><BaseURL>gone.mp4</BaseURL></Representation>";
    let document = format!(
        "<MPD mediaPresentationDuration='PT10S'><Period>
           <AdaptationSet {DROPPED}>{gone}</AdaptationSet>
           <AdaptationSet><SegmentTemplate media='$Number$' duration='2'/><Representation id='v'>
             <SegmentList {DROPPED}><SegmentURL media='gone'/></SegmentList>
           </Representation></AdaptationSet></Period>
         <Period start='PT4S' {DROPPED}><AdaptationSet>{gone}</AdaptationSet></Period></MPD>"
    );
    let title = Title::default().with("m.mpd", document).with_media(&["1", "2"]);
    assert_eq!(title.tracks(), ["v: 1 2"]);
    assert!(title.survey().unwrap().warnings.is_empty());
}
