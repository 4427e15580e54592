//! Content types by extension, for what packagers write.

use axum::http::HeaderValue;

/// Extensions and their types, the commonest first. RFC 8216 and the DASH-IF guidelines name most.
static TYPES: [(&[&str], HeaderValue); 31] = {
    const fn of(name: &'static str) -> HeaderValue {
        HeaderValue::from_static(name)
    }
    [
        (&["m4s", "mp4", "m4v", "cmfv", "fmp4", "mp4v", "m4f", "ismv", "dash"], of("video/mp4")),
        (&["ts", "m2ts", "mts"], of("video/mp2t")),
        (&["m3u8"], of("application/vnd.apple.mpegurl")),
        (&["mpd"], of("application/dash+xml")),
        (&["m4a", "cmfa", "mp4a", "isma"], of("audio/mp4")),
        (&["aac"], of("audio/aac")),
        (&["vtt", "webvtt"], of("text/vtt; charset=utf-8")),
        (&["webm"], of("video/webm")),
        (&["weba"], of("audio/webm")),
        (&["m3u"], of("audio/mpegurl")),
        (&["mp3"], of("audio/mpeg")),
        (&["ac3"], of("audio/ac3")),
        (&["ec3", "eac3"], of("audio/eac3")),
        (&["ac4"], of("audio/ac4")),
        (&["flac"], of("audio/flac")),
        (&["opus", "ogg", "oga"], of("audio/ogg")),
        (&["cmft", "cmfm", "m4t"], of("application/mp4")),
        (&["ttml", "dfxp"], of("application/ttml+xml")),
        (&["srt"], of("application/x-subrip")),
        (&["mov"], of("video/quicktime")),
        (&["mkv"], of("video/x-matroska")),
        (&["jpg", "jpeg"], of("image/jpeg")),
        (&["png"], of("image/png")),
        (&["webp"], of("image/webp")),
        (&["avif"], of("image/avif")),
        (&["gif"], of("image/gif")),
        (&["svg"], of("image/svg+xml")),
        (&["json"], of("application/json")),
        (&["xml"], of("application/xml")),
        (&["html", "htm"], of("text/html; charset=utf-8")),
        (&["txt"], of("text/plain; charset=utf-8")),
    ]
};

/// The content type for a file, by its extension in any letter case.
pub fn of(path: &str) -> HeaderValue {
    let extension = path.rsplit_once('.').unwrap_or_default().1;
    let known = TYPES.iter().find(|(extensions, _)| {
        extensions.iter().any(|known| known.eq_ignore_ascii_case(extension))
    });
    known.map_or(HeaderValue::from_static("application/octet-stream"), |(_, name)| name.clone())
}

/// Whether one of these content types is for text, which is worth compressing.
pub fn is_text(content_type: &HeaderValue) -> bool {
    const ENDINGS: [&[u8]; 4] = [b"mpegurl", b"xml", b"json", b"subrip"];
    let name = content_type.as_bytes();
    name.starts_with(b"text/") || ENDINGS.iter().any(|ending| name.ends_with(ending))
}

#[test]
fn manifests_subtitles_and_json_are_text_and_media_is_not() {
    for path in ["a.m3u8", "a.M3U", "a.mpd", "a.vtt", "a.srt", "a.ttml", "a.json"] {
        assert!(is_text(&of(path)), "{path}");
    }
    for path in ["a.ts", "a.m4s", "a.cmft", "a.aac", "a.webm", "a.jpg", "a.key", "a"] {
        assert!(!is_text(&of(path)), "{path}");
    }
}
