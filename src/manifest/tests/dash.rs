//! MPDs: addressing, inheritance, live windows, and what is refused.

use super::*;

/// The attribute that makes an MPD live.
const DYNAMIC: &str = "type='dynamic'";

fn read(document: &str) -> Result<Manifest, Error> {
    parse(&path("m.mpd"), document.as_bytes())
}

/// The attribute that gives an MPD this length.
fn lasting(seconds: f64) -> String {
    format!("mediaPresentationDuration='PT{seconds}S'")
}

/// A SegmentTemplate with the `S` elements `entries`.
fn timeline(media: &str, entries: &str) -> String {
    format!(
        "<SegmentTemplate media='{media}'><SegmentTimeline>{entries}</SegmentTimeline>\
         </SegmentTemplate>"
    )
}

#[test]
fn each_way_of_addressing_gives_its_segments() {
    for (content, expected) in [
        (
            "<SegmentTemplate media='$RepresentationID$/$Bandwidth%04d$$$$Number%02d$' \
             duration='3' startNumber='0'/>",
            "v/0800$00 v/0800$01",
        ),
        (
            "<SegmentTemplate media='$Time$' duration='30' timescale='10' \
             presentationTimeOffset='7'/>",
            "7 37",
        ),
        ("<SegmentTemplate media='$Number$' duration='1' endNumber='2'/>", "1 2"),
        ("<SegmentTemplate media='all.vtt'/>", "all.vtt"),
        (&timeline("$Time$", "<S t='1' d='1' r='1'/><S t='4' d='2'/>"), "1 2 4"),
        (&timeline("$Time$", "<S d='1' r='-1'/><S t='2' d='2' r='-1'/>"), "0 1 2 4"),
        (&timeline("$Number$", "<S d='1'/><S n='5' d='1' r='1'/>"), "1 5 6"),
        (&timeline("$Time$", "<S t='900' d='3' r='1'/>"), "900 903"),
        (
            "<BaseURL>a&amp;b.mp4</BaseURL><SegmentList><SegmentURL mediaRange='5-9'/>\
             <SegmentURL media='c.mp4'/></SegmentList>",
            "a&b.mp4[5..10] c.mp4",
        ),
        ("<BaseURL>//cdn/a</BaseURL><BaseURL> a.vtt </BaseURL>", "a.vtt"),
    ] {
        let manifest = read(&mpd(&lasting(6.0), content)).unwrap();
        assert_eq!(spans(&manifest.listings[0].entries), expected, "{content}");
    }
}

#[test]
fn representations_inherit_attribute_by_attribute() {
    let document = "\u{FEFF}<d:MPD mediaPresentationDuration='P0Y0M0DT0H1M'><BaseURL>a/</BaseURL>
        <Period id='one'><BaseURL>b/file</BaseURL>
        <SegmentTemplate media='$RepresentationID$$Number$' initialization='i$RepresentationID$'/>
        <AdaptationSet><SegmentTemplate duration='20'/>
          <Representation id='x'><BaseURL>../c/</BaseURL></Representation>
          <Representation id='y'><SegmentTemplate startNumber='5'/></Representation>
        </AdaptationSet></Period>
        <Period start='PT40S'><AdaptationSet><SegmentTemplate duration='20' media='x3'/>
          <Representation id='x'/></AdaptationSet></Period></d:MPD>";
    let title = Title::default().with("m.mpd", document).with_media(&[
        "a/c/ix", "a/c/x1", "a/c/x2", "a/c/x3", "a/b/iy", "a/b/y5", "a/b/y6", "a/x3",
    ]);
    let expected = ["one-x: a/c/x1 a/c/x2", "one-y: a/b/y5 a/b/y6", "1-x: a/x3"];
    assert_eq!(title.tracks(), expected);

    let utf16 = Vec::from_iter(document.encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!(title.with("m.mpd", utf16).tracks(), expected);
}

#[test]
fn the_files_settle_what_a_rounded_length_leaves_open() {
    let title = |seconds, files: &[&str]| {
        let template = "<SegmentTemplate media='$Number$' duration='2'/>";
        let title = Title::default().with("m.mpd", mpd(&lasting(seconds), template));
        title.with_media(files)
    };
    assert_eq!(title(4.0, &["1", "2"]).tracks(), ["v: 1 2"]);
    assert_eq!(title(4.0, &["1", "2", "3", "4"]).tracks(), ["v: 1 2 3"]);
    assert_eq!(title(2.5, &["1", "2", "3"]).tracks(), ["v: 1 2"]);
    assert!(title(4.0, &["1", "2"]).survey().unwrap().warnings.is_empty());

    let short = title(4.1, &["1", "2"]);
    assert_eq!(short.tracks(), ["v: 1 2"]);
    assert_says(&short.survey().unwrap().warnings[0], &["`3`", "missing"]);
    assert_says(&title(4.0, &["1"]).refusal(), &["m.mpd, line 2", "`2`"]);
    assert_says(&title(4.1, &["1", "3"]).refusal(), &["`2` is missing"]);
}

#[test]
fn a_live_window_keeps_its_id_and_moves_its_edge() {
    let version = |attributes: &str, entries| {
        let manifest = read(&mpd(attributes, &timeline("$Time$", entries))).unwrap();
        let listing = &manifest.listings[0];
        (manifest.live, listing.id.clone(), listing.edge)
    };
    let id = || "v".to_owned();
    assert_eq!(version(DYNAMIC, "<S t='0' d='2' r='2'/>"), (true, id(), 6));
    assert_eq!(version(DYNAMIC, "<S t='4' d='2' r='1'/>"), (true, id(), 8));
    let last = "<S t='6' d='2'/><S d='1'/>";
    assert_eq!(version(&lasting(8.0), last), (false, id(), 9));
}

#[test]
fn what_cannot_be_ordered_gets_a_warning() {
    let template = "<SegmentTemplate media='$Number$' duration='2'/>";
    for (attributes, content, expected) in [
        (DYNAMIC, template, "time of day"),
        (DYNAMIC, &timeline("$Time$", "<S d='1' r='-1'/>"), "time of"),
        ("", template, "how long its Period is"),
        ("", "", "names no media"),
        ("", "<BaseURL>http://a.example/v.mp4</BaseURL>", "outside"),
        ("", "<SegmentList xlink:href='list.xml'/>", "xlink"),
    ] {
        let title = Title::default().with("m.mpd", mpd(attributes, content));
        let found = title.survey().unwrap();
        assert!(found.tracks.is_empty());
        assert_says(&found.warnings[0], &[expected, "served but not ordered"]);
    }
}

#[test]
fn a_broken_or_greedy_mpd_is_refused_by_line_and_cause() {
    let one = "<S d='1'/>";
    let nested = "<a>".repeat(100);
    for (content, expected) in [
        ("<a></b>", "the XML is malformed"),
        ("<a b='&c;'/>", "write `&amp;`"),
        (&nested, "limit of 64 levels"),
        (&format!("<MPD>{}", "<a b=''/>".repeat(1_000_000)), "limit of 2000000 elements"),
        ("<SegmentBase timescale='0'/>", "SegmentBase@timescale is `0`"),
        ("<SegmentTemplate media='a' duration='0'/>", "under one tick"),
        ("<SegmentList><SegmentURL mediaRange='9-1'/></SegmentList>", "like 0-499"),
        (&timeline("$Nmber$", one), "unknown identifier `Nmber`"),
        (&timeline("$Number", one), "unpaired"),
        (&timeline("$Number%0999999999d$", one), "at most 64 wide"),
        (&timeline("../$Time$", one), "climbs out"),
        (&timeline("$Time$", "<S/>"), "S has no @d"),
        (&timeline("$Time$", "<S d='1' r='9000000000'/>"), "limit of 1000000"),
        (&timeline("$Time$", "<S t='18446744073709551615' d='1'/>"), "2^64"),
    ] {
        let error = read(&mpd(DYNAMIC, content)).unwrap_err().to_string();
        assert_says(&error, &["m.mpd, line 2: ", expected]);
    }
    for (document, expected) in [
        ("<html/>", "not MPD"),
        ("<MPD>\n<Period>", "line 2: the XML is malformed: <Period> is never closed"),
        (&mpd("mediaPresentationDuration='8s'", ""), "like PT1M30.5S"),
    ] {
        assert_says(&read(document).unwrap_err().to_string(), &[expected]);
    }
}

#[test]
fn representations_that_share_a_huge_timeline_are_counted_together() {
    let refusal = |media: &str, representations| {
        let shared = timeline(media, "<S d='1' r='999999'/>");
        let all = "<Representation/>".repeat(representations);
        let set = format!("<AdaptationSet>{shared}{all}</AdaptationSet>");
        Title::default().with("m.mpd", format!("<MPD><Period>{set}</Period></MPD>")).refusal()
    };
    assert_says(&refusal("$Time$", 5), &["limit of 4000000 segments"]);
    assert_says(&refusal(&"a".repeat(1000), 1), &["expanded URLs"]);
}

#[test]
fn shared_segments_are_one_track_and_other_ids_do_not_clash() {
    let list = |name| mpd("", &format!("<BaseURL>{name}</BaseURL>"));
    let title = Title::default()
        .with("a.mpd", list("1.mp4"))
        .with("b.mpd", list("2.mp4"))
        .with("c.mpd", list("3.mp4"))
        .with("My Film (2020) ü.m3u8", playlist(&["1.mp4"]))
        .with_media(&["1.mp4", "2.mp4", "3.mp4"]);
    let expected = ["My-Film-2020-u: 1.mp4", "v: 2.mp4", "c-v: 3.mp4"];
    assert_eq!(title.tracks(), expected);
}

#[test]
fn an_outline_keeps_hosts_and_queries() {
    let content = format!("<BaseURL>hd/</BaseURL>{}", timeline("$Time$?k=1", "<S d='1'/>"));
    let url = "http://a.example:81/x/m.mpd?s=/2";
    let outline = Outline::read(mpd("", &content).as_bytes(), url, &BTreeMap::new()).unwrap();
    let media = &outline.sequences[0].items[0].media;
    assert_eq!(media.url, "http://a.example:81/x/hd/0?k=1");
}

#[test]
fn a_representation_has_its_own_codecs_or_those_of_its_adaptation_set() {
    let document = "<MPD><Period><SegmentTemplate media='$RepresentationID$'/>
        <AdaptationSet codecs='avc1.64001f'>
          <Representation id='inherits'/><Representation id='own' codecs='avc1.640028'/>
        </AdaptationSet>
        <AdaptationSet><Representation id='none'/></AdaptationSet></Period></MPD>";
    let outline = Outline::read(document.as_bytes(), "", &BTreeMap::new()).unwrap();
    let codecs = outline.sequences.iter().map(|sequence| sequence.codecs.as_deref());
    assert_eq!(Vec::from_iter(codecs), [Some("avc1.64001f"), Some("avc1.640028"), None]);
}
