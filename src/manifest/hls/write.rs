//! Writing playlists, tag by tag. The caller decides what goes in them, and in which order.

use std::fmt::{Arguments, Display, Write};
use std::ops::Range;
use std::time::Duration;

use chrono::{DateTime, SecondsFormat};

use crate::manifest::media::Part;
use crate::manifest::outline::Alternative;

/// The group that all audio renditions are in.
const AUDIO_GROUP: &str = "audio";

/// The group that all subtitle renditions are in.
const SUBTITLE_GROUP: &str = "subtitles";

/// The text of a playlist. Every URL that it is given must be percent-encoded.
pub struct PlaylistWriter(String);

/// What a live playlist lets a player ask for.
pub struct ServerControl {
    /// How far from the end the segments are that a delta update may skip.
    pub skip_until: Duration,
    /// For a playlist with parts: their target duration, and how far from the end to play.
    pub parts: Option<(Duration, Duration)>,
}

/// One entry of a multivariant playlist.
pub struct Variant<'a> {
    pub url: &'a str,
    /// Bits a second, with the audio's.
    pub bandwidth: u64,
    pub codecs: Option<&'a str>,
    pub resolution: Option<(u16, u16)>,
    /// Whether its sound comes from the audio renditions.
    pub has_separate_audio: bool,
    pub has_subtitles: bool,
}

impl PlaylistWriter {
    /// Version 6 allows `EXT-X-MAP`, and version 9 `EXT-X-SKIP`.
    pub fn new(is_delta: bool) -> Self {
        Self(format!("#EXTM3U\n#EXT-X-VERSION:{}\n", if is_delta { 9 } else { 6 }))
    }

    pub fn finish(self) -> String {
        self.0
    }

    /// `name` may have only letters, digits and the like.
    pub fn audio_rendition(
        &mut self,
        name: &str,
        language: Option<&str>,
        channels: Option<u8>,
        is_default: bool,
        url: &str,
    ) {
        self.push(format_args!(
            "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"{AUDIO_GROUP}\",NAME=\"{name}\""
        ));
        if let Some(language) = language {
            self.push(format_args!(",LANGUAGE={}", quoted(language)));
        }
        if let Some(channels) = channels {
            self.push(format_args!(",CHANNELS=\"{channels}\""));
        }
        let default = if is_default { ",DEFAULT=YES,AUTOSELECT=YES" } else { "" };
        self.line(format_args!("{default},URI=\"{url}\""));
    }

    pub fn subtitle_rendition(&mut self, subtitles: &Alternative) {
        let name = quoted(&subtitles.name);
        self.push(format_args!(
            "#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID=\"{SUBTITLE_GROUP}\",NAME={name}"
        ));
        if let Some(language) = &subtitles.language {
            self.push(format_args!(",LANGUAGE={}", quoted(language)));
        }
        if let Some(characteristics) = &subtitles.characteristics {
            self.push(format_args!(",CHARACTERISTICS={}", quoted(characteristics)));
        }
        let flags = [
            ("DEFAULT", subtitles.is_default),
            ("AUTOSELECT", subtitles.is_autoselected),
            ("FORCED", subtitles.is_forced),
        ];
        for (flag, _) in flags.iter().filter(|(_, is_set)| *is_set) {
            self.push(format_args!(",{flag}=YES"));
        }
        self.line(format_args!(",URI=\"{}\"", subtitles.url));
    }

    pub fn variant(&mut self, variant: &Variant) {
        self.push(format_args!("#EXT-X-STREAM-INF:BANDWIDTH={}", variant.bandwidth));
        if let Some(codecs) = variant.codecs {
            self.push(format_args!(",CODECS=\"{codecs}\""));
        }
        if let Some((width, height)) = variant.resolution {
            self.push(format_args!(",RESOLUTION={width}x{height}"));
        }
        if variant.has_separate_audio {
            self.push(format_args!(",AUDIO=\"{AUDIO_GROUP}\""));
        }
        if variant.has_subtitles {
            self.push(format_args!(",SUBTITLES=\"{SUBTITLE_GROUP}\""));
        }
        self.line(format_args!("\n{}", variant.url));
    }

    /// The numbers are those of the playlist's first segment.
    pub fn media_header(&mut self, target: Duration, number: u64, discontinuities: u64) {
        self.line(format_args!("#EXT-X-TARGETDURATION:{}", target.as_secs()));
        self.line(format_args!("#EXT-X-MEDIA-SEQUENCE:{number}"));
        self.line(format_args!("#EXT-X-DISCONTINUITY-SEQUENCE:{discontinuities}"));
    }

    pub fn server_control(&mut self, control: &ServerControl) {
        let skip_until = seconds(control.skip_until);
        self.push(format_args!(
            "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,CAN-SKIP-UNTIL={skip_until}"
        ));
        if let Some((target, hold_back)) = control.parts {
            self.line(format_args!(",PART-HOLD-BACK={}", seconds(hold_back)));
            self.push(format_args!("#EXT-X-PART-INF:PART-TARGET={}", seconds(target)));
        }
        self.0.push('\n');
    }

    /// Says that the playlist will never change.
    pub fn fixed(&mut self) {
        self.0 += "#EXT-X-PLAYLIST-TYPE:VOD\n";
    }

    /// Has a player begin at the first segment, and not at the live edge.
    pub fn start_at_first_segment(&mut self) {
        self.0 += "#EXT-X-START:TIME-OFFSET=0\n";
    }

    pub fn skip(&mut self, segments: usize) {
        self.line(format_args!("#EXT-X-SKIP:SKIPPED-SEGMENTS={segments}"));
    }

    pub fn discontinuity(&mut self) {
        self.0 += "#EXT-X-DISCONTINUITY\n";
    }

    pub fn map(&mut self, url: impl Display, range: Option<&Range<u64>>) {
        self.push(format_args!("#EXT-X-MAP:URI=\"{url}\""));
        if let Some(Range { start, end }) = range {
            self.push(format_args!(",BYTERANGE=\"{}@{start}\"", end - start));
        }
        self.0.push('\n');
    }

    /// Gives the time of the next segment's start, in microseconds since 1970.
    pub fn date_time(&mut self, micros: u64) {
        self.line(format_args!("#EXT-X-PROGRAM-DATE-TIME:{}", iso_8601(micros)));
    }

    pub fn part(&mut self, part: &Part, url: impl Display) {
        let duration = seconds(Duration::from_micros(part.micros.into()));
        let independent = if part.is_independent { ",INDEPENDENT=YES" } else { "" };
        self.line(format_args!("#EXT-X-PART:DURATION={duration},URI=\"{url}\"{independent}"));
    }

    /// Marks the next segment as having no media.
    pub fn gap(&mut self) {
        self.0 += "#EXT-X-GAP\n";
    }

    pub fn segment(&mut self, duration: Duration, url: impl Display, range: Option<&Range<u64>>) {
        self.line(format_args!("#EXTINF:{},", seconds(duration)));
        if let Some(Range { start, end }) = range {
            self.line(format_args!("#EXT-X-BYTERANGE:{}@{start}", end - start));
        }
        self.line(format_args!("{url}"));
    }

    pub fn preload_hint(&mut self, url: impl Display) {
        self.line(format_args!("#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"{url}\""));
    }

    pub fn rendition_report(&mut self, url: impl Display, number: u64, part: Option<usize>) {
        self.push(format_args!("#EXT-X-RENDITION-REPORT:URI=\"{url}\",LAST-MSN={number}"));
        if let Some(part) = part {
            self.push(format_args!(",LAST-PART={part}"));
        }
        self.0.push('\n');
    }

    pub fn end(&mut self) {
        self.0 += "#EXT-X-ENDLIST\n";
    }

    fn line(&mut self, text: Arguments) {
        self.push(text);
        self.0.push('\n');
    }

    fn push(&mut self, text: Arguments) {
        self.0.write_fmt(text).expect("writing to a String cannot fail");
    }
}

/// A time in microseconds since 1970, in UTC and to the millisecond.
pub fn iso_8601(micros: u64) -> String {
    let time = DateTime::from_timestamp_micros(micros.try_into().unwrap_or(i64::MAX));
    time.unwrap_or_default().to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// `text` as a quoted string, without what would end the string or start a variable.
fn quoted(text: &str) -> String {
    let safe = String::from_iter(text.chars().filter(|&c| c != '"' && !c.is_control()));
    format!("\"{}\"", safe.replace("{$", "{ $"))
}

fn seconds(duration: Duration) -> String {
    format!("{}.{:06}", duration.as_secs(), duration.subsec_micros())
}
