//! Which files a lone manifest brings: all that a player may ask for, and no others.

use super::*;

/// Surveys from the first of `texts`. Asserts that the title is `texts` and `media`, without the
/// `private` files that lie beside them.
#[track_caller]
fn assert_brings(texts: &[(&str, &str)], media: &[&str], private: &[&str]) -> Presentation {
    let mut title = Title::default().with_media(media);
    for (name, text) in texts {
        title = title.with(name, text);
    }
    let expected = title.paths();

    let found = survey(&[path(texts[0].0)], &title.with_media(private)).unwrap();
    assert_eq!(Vec::from_iter(found.named.clone()), expected);
    found
}

#[test]
fn a_file_in_place_of_a_playlist_is_served_with_a_warning() {
    let master = "#EXTM3U\n#EXT-X-MEDIA:TYPE=SUBTITLES,URI=\"de.vtt\"\n\
                  #EXT-X-MEDIA:TYPE=SUBTITLES,URI=\"fr.ttml\"\n#EXT-X-MEDIA:TYPE=AUDIO,URI=\"\"\n\
                  #EXT-X-STREAM-INF:BANDWIDTH=1\nvideo\n";
    let video = playlist(&["1.ts"]);
    let texts = [("m.m3u8", master), ("de.vtt", "WEBVTT"), ("fr.ttml", "<tt/>"), ("video", &video)];
    let found = assert_brings(&texts, &["1.ts"], &[]);
    assert_eq!(found.warnings.len(), 2);
    assert_says(&found.warnings[0], &["line 2", "`de.vtt` is not a playlist"]);
}

#[test]
fn interstitials_and_steering_bring_what_they_lead_to() {
    let main = playlist(&["1.ts"])
        + "#EXT-X-DATERANGE:X-ASSET-LIST=\"ads/break.json?n=1\"\n\
           #EXT-X-DATERANGE:X-ASSET-URI=\"logo.mp4\"\n\
           #EXT-X-DATERANGE:X-ASSET-URI=\"https://ads.example/m.m3u8\"\n\
           #EXT-X-CONTENT-STEERING:SERVER-URI=\"s1.json\"\n\
           #EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"2.0.ts\"\n";
    let list = "\u{FEFF}{\"ASSETS\": [\n{\"URI\": \"one/a.m3u8\"}]}";
    let advert = playlist(&["a.ts"]);
    let texts = [
        ("m.m3u8", main.as_str()),
        ("ads/break.json", list),
        ("ads/one/a.m3u8", &advert),
        ("s1.json", r#"{"RELOAD-URI": "s2.json"}"#),
        ("s2.json", r#"{"RELOAD-URI": "s1.json"}"#),
    ];
    let media = ["1.ts", "2.0.ts", "logo.mp4", "ads/one/a.ts"];
    let found = assert_brings(&texts, &media, &["ads/prices.json"]);
    assert_eq!(found.manifests, [path("m.m3u8")]);

    let title = Title::default().with("m.m3u8", &main).with_media(&media);
    let title = title.with("ads/break.json", list);
    assert_says(&title.refusal(), &["ads/break.json, line 2", "`ads/one/a.m3u8` is missing"]);
    let warnings = title.with("ads/break.json", "{").survey().unwrap().warnings;
    assert_says(&warnings.concat(), &["ads/break.json: its JSON cannot be read"]);
}

#[test]
fn templates_that_cannot_be_ordered_bring_the_files_that_match() {
    let parts = "<SegmentTemplate media='$RepresentationID$/$Number%03d$.$SubNumber$.m4s?a=b' \
                 index='$Time$.sidx' initialization='i.mp4' duration='2'/>";
    let media = ["i.mp4", "v/001.1.m4s", "v/1000.12.m4s", "0.sidx"];
    let private = ["v/01.1.m4s", "v/001.01.m4s", "v/001.1.m4s.bak", "w/001.1.m4s", "tax.sidx"];
    assert_brings(&[("m.mpd", &mpd("", parts))], &media, &private);

    for base in ["", "<BaseURL>/vod/film/</BaseURL>"] {
        let by_clock =
            format!("{base}<SegmentTemplate media='s$Number$' initialization='i' duration='2'/>");
        let document = mpd("type='dynamic'", &by_clock);
        assert_brings(&[("m.mpd", &document)], &["i", "s900", "s901"], &["s", "secret"]);
    }
}

#[test]
fn variables_and_rooted_urls_bring_the_files_that_match_but_no_remote_key() {
    let master = "#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM=\"q\"\n#EXT-X-STREAM-INF:\n{$q}/v.m3u8\n\
                  #EXT-X-STREAM-INF:\n/vod/film/a/a.m3u8\n#EXT-X-STREAM-INF:\n{$q}\n";
    let video = "#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM=\"q\"\n#EXTINF:2,\n1-{$q}.ts\n";
    let audio = "#EXTM3U\n#EXT-X-KEY:URI=\"/keys/k.key\"\n#EXT-X-MAP:URI=\"/vod/film/a/i.mp4\"\n\
                 #EXTINF:2,\n/vod/film/a/1.m4s\n";
    let texts = [("m.m3u8", master), ("hd/v.m3u8", video), ("a/a.m3u8", audio)];
    let media = ["hd/1-x.ts", "a/i.mp4", "a/1.m4s"];
    let found = assert_brings(&texts, &media, &["notes", "k.key", "1.m4s", "hd/1-x.txt"]);
    assert_says(&found.warnings.concat(), &["could name any file"]);
}

#[test]
fn a_local_xlink_is_read_as_a_part_of_the_mpd() {
    let document = "<MPD><Period xlink:href='parts/p.xml'/></MPD>";
    let period = "<?xml version='1.0'?><Period duration='PT4S'>\
                  <SegmentTemplate media='$Number$' duration='2'/>\
                  <AdaptationSet xlink:href='set.xml'/></Period>";
    let set = "<AdaptationSet><Representation id='v'/></AdaptationSet>";
    let texts = [("m.mpd", document), ("parts/p.xml", period), ("parts/set.xml", set)];
    let found = assert_brings(&texts, &["1", "2"], &["9"]);
    assert_eq!(found.tracks[0].segments.len(), 2);
    assert!(found.warnings.is_empty());

    let title = Title::default().with("m.mpd", document);
    let circle = title.with("parts/p.xml", "<Period xlink:href='p.xml'/>");
    assert_says(&circle.refusal(), &["limit of 5 links"]);
}

#[test]
fn an_mpd_brings_its_fonts_keys_indexes_copies_and_next_mpd() {
    let content = "<BaseURL>a/</BaseURL><BaseURL>b/</BaseURL>
        <EssentialProperty schemeIdUri='urn:dvb:dash:fontdownload:2014' dvb:url='f.woff'/>
        <SupplementalProperty schemeIdUri='urn:mpeg:dash:mpd-chaining:2016' value='next.mpd'/>
        <ContentProtection><sea:CryptoTimeline keyUriTemplate='k$Number$'/></ContentProtection>
        <SegmentTemplate media='$Number$' duration='2' endNumber='1' initialization='i'
            bitstreamSwitching='$RepresentationID$.bs'>
          <RepresentationIndex sourceURL='all.sidx'/><BitstreamSwitching sourceURL='switch'/>
        </SegmentTemplate>";
    let next = mpd("", "<BaseURL>next.mp4</BaseURL>");
    let media = [
        "a/1",
        "a/i",
        "b/1",
        "b/i",
        "a/f.woff",
        "a/k1",
        "a/v.bs",
        "a/all.sidx",
        "a/switch",
        "a/next.mp4",
    ];
    assert_brings(
        &[("m.mpd", &mpd("", content)), ("a/next.mpd", &next)],
        &media,
        &["b/2", "a/key"],
    );
}

#[test]
fn a_line_with_no_tag_is_served_but_is_in_no_track() {
    let text = playlist(&["1.ts"]) + "0.ts\nmade by hand\n";
    let found = assert_brings(&[("m.m3u8", &text)], &["0.ts", "1.ts"], &[]);
    assert_eq!(found.tracks[0].segments.len(), 1);
    assert_says(&found.warnings[0], &["line 5", "no #EXTINF"]);
}
