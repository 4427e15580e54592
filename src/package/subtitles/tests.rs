//! Subtitle files as people save them.

use super::{markup::to_cue_text, parse};

const PLAIN: &str = "1\n00:00:01,000 --> 00:00:02,500\nCafé “noir”\n42\n\n\
                     2\n00:01:03,000 --> 01:00:04,000\nBye\n";

/// Each cue as `start-end text`.
fn cues(file: impl AsRef<[u8]>) -> Vec<String> {
    let cues = parse(file.as_ref()).unwrap().cues;
    cues.iter().map(|cue| format!("{}-{} {}", cue.start_ms, cue.end_ms, cue.text)).collect()
}

fn problems(file: impl AsRef<[u8]>) -> String {
    parse(file.as_ref()).unwrap().problems().unwrap_or_default()
}

#[test]
fn every_encoding_gives_the_same_cues() {
    let expected = ["1000-2500 Café “noir”\n42", "63000-3604000 Bye"];
    for text in [PLAIN.to_owned(), format!("\u{feff}{PLAIN}")] {
        let little = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
        let big = Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes));
        for bytes in [text.into_bytes(), little, big] {
            assert_eq!(cues(&bytes), expected);
            assert_eq!(problems(&bytes), "");
        }
    }

    let (windows, ..) = encoding_rs::WINDOWS_1252.encode(PLAIN);
    assert_eq!(cues(&windows), expected);
    assert!(problems(&windows).starts_with("line 3: this is not UTF-8"));
}

#[test]
fn every_layout_gives_the_same_cues() {
    let unnumbered = PLAIN.replace("1\n00:", "00:").replace("\n2\n", "\n");
    for file in [
        PLAIN.replace('\n', "\r\n"),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace('\n', "\r\r\n"),
        PLAIN.replace('\n', " \t\n"),
        PLAIN.replace('\n', "\n\n"),
        PLAIN.replace("\n\n", "\n"),
        PLAIN.replace(',', "."),
        PLAIN.replace(',', ":"),
        PLAIN.replace(" --> ", "->"),
        PLAIN.replace("-->", "—>"),
        PLAIN.replace(",500", ",5 X1:10 X2:20").replace(",000", ""),
        format!("\n\n{}", PLAIN.trim_end()),
        unnumbered.replace("\n\n", "\n"),
        format!("WEBVTT\nKind: captions\n\nNOTE a\nb\n\nSTYLE\n::cue {{}}\n\nname\n{unnumbered}"),
        unnumbered,
    ] {
        assert_eq!(cues(&file), cues(PLAIN), "{file:?}");
        assert_eq!(problems(&file), "", "{file:?}");
    }
}

#[test]
fn what_is_left_out_is_named_by_its_line() {
    for (more, expected) in [
        ("3\n00:00:61,000 --> 00:01:02,000\nx", "line 11: left out a cue, since \"00:00:61,000"),
        ("3\n00:00:05,000 00:00:06,000\nx", "line 11: left out a cue, since"),
        ("3\n00:00:05,000 --> 00:0", "line 11: left out a cue, since"),
        ("3\n00:00:06,000 --> 00:00:05,000\nx", "line 11: left out a cue that does not end after"),
        ("3\nNo times", "line 10: left out text that has no times"),
        (&format!("00:05.000 --> 00:06.000\n{}", "x".repeat(5000)), "line 10: left out a cue of"),
    ] {
        let file = format!("{PLAIN}\n{more}");
        assert_eq!(cues(&file), cues(PLAIN), "{more}");
        assert!(problems(&file).starts_with(expected), "{}", problems(&file));
    }

    let error = |file: &[u8]| parse(file).err().unwrap().to_string();
    assert!(error(b"\nDear diary").contains("line 2: left out text that has no times"));
    assert_eq!(error(b"WEBVTT\n"), "it has no text to show");
    assert_eq!(error(&vec![b'\n'; super::MAX_FILE_BYTES + 1]), "it is larger than 16 MiB");
}

#[test]
fn only_three_styles_stay_markup() {
    for (source, expected) in [
        ("<I>a</I> <b.loud>b</b> <u>c", "<i>a</i> <b>b</b> <u>c</u>"),
        ("<i>a<b>b</i>c</b></u>", "<i>a<b>b</b></i><b>c</b>"),
        ("<font color=\"red\">a</font> <v Ann><c.x>b</c><00:01.000>", "a b"),
        ("{\\an8\\i1}a{\\i0} {b}", "<i>a</i> {b}"),
        ("<script>x()</script>", "&lt;script&gt;x()&lt;/script&gt;"),
        ("<img src=x onerror=y()>", "&lt;img src=x onerror=y()&gt;"),
        ("<b onclick=y()>a", "&lt;b onclick=y()&gt;a"),
        ("a < b & c &amp; d", "a &lt; b &amp; c &amp; d"),
        ("a --<font>> b --<i></i>>", "a --&gt; b --&gt;"),
        ("a\n<font>\n\u{a0}\n<br><br>STYLE\x1b", "a\nSTYLE"),
    ] {
        assert_eq!(to_cue_text(source), expected);
    }
}

#[test]
fn ass_gives_its_words_and_not_its_drawings() {
    let file = "[Script Info]\n[V4+ Styles]\nFormat: Name, Fontname\n[Events]\n\
                Format: Start, End, Style, Text\n\
                Comment: 0:00:00.00,0:00:09.00,Main,Not shown\n\
                Dialogue: 0:00:03.00,0:00:04.00,Main,{\\p1}m 0 0 l 9 9{\\p0}\n\
                Dialogue: 0:00:01.50,0:00:02.00,Main,{\\pos(1,2)\\i1}Well,{\\r}{note}\\N\\Nyes\n\
                Dialogue: soon\n";
    assert_eq!(cues(file), ["1500-2000 <i>Well,</i>\nyes"]);
    assert!(problems(file).starts_with("line 9: "));
}

#[test]
fn cues_are_written_in_order_and_keep_their_places() {
    let file = "WEBVTT\n\n00:03.000 --> 00:04.000 region:a align:left size:<b>\nb\n\n\
                00:01.000 --> 00:02.000\n{\\an8}a";
    let written = super::to_webvtt(&parse(file.as_bytes()).unwrap().cues);
    let (_, body) = written.split_once("\n\n").unwrap();
    assert_eq!(
        body,
        "00:00:01.000 --> 00:00:02.000 line:0\na\n\n00:00:03.000 --> 00:00:04.000 align:left\nb\n\n"
    );
}
