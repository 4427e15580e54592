//! What a track holds, from its init segment or from the start of one of its segments.

use serde::{Deserialize, Serialize};

use super::boxes::{children, find, number};
use super::{channels, codecs, transport_stream};

/// What a multivariant playlist says of a track.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub has_video: bool,
    pub has_audio: bool,
    /// The names of its codecs, with commas between them. `None` unless all are known.
    pub codecs: Option<String>,
    pub resolution: Option<(u16, u16)>,
    /// The audio's language, as three letters of ISO 639-2.
    pub language: Option<String>,
    /// How many channels the audio has.
    pub channels: Option<u8>,
    pub is_encrypted: bool,
}

/// What an init segment says about the samples of its first track.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    /// Ticks in a second. It is never 0.
    pub timescale: std::num::NonZeroU32,
    /// The duration and the flags of a sample whose fragment gives none.
    pub default_ticks: u32,
    pub default_flags: u32,
}

impl Description {
    /// Reads an MP4 init segment, or the start of a segment of MPEG-TS or of packed audio. `None` for
    /// any other container.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        if let Some(movie) = find(bytes, &[b"moov"]) {
            return Some(Self::of_movie(movie));
        }
        // A segment of packed audio starts with its time, in an ID3 tag (RFC 8216, section 3.4).
        if bytes.starts_with(b"ID3") {
            return Some(Self { has_audio: true, ..Self::default() });
        }
        let (has_video, has_audio) = transport_stream::video_and_audio(bytes)?;
        Some(Self { has_video, has_audio, ..Self::default() })
    }

    fn of_movie(movie: &[u8]) -> Self {
        let mut description = Self::default();
        let mut names = Vec::new();
        for (_, track) in children(movie).filter(|(kind, _)| kind == b"trak") {
            let Some(media) = find(track, &[b"mdia"]) else { continue };
            let entries = find(media, &[b"minf", b"stbl", b"stsd"]).and_then(|it| it.get(8..));
            let Some((kind, entry)) = entries.and_then(|it| children(it).next()) else { continue };

            match find(media, &[b"hdlr"]).and_then(|handler| handler.get(8..12)) {
                Some(b"vide") => {
                    description.has_video = true;
                    let side = |offset| Some(number(entry, offset, 2)? as u16);
                    description.resolution = side(24).zip(side(26));
                }
                Some(b"soun") => {
                    description.has_audio = true;
                    description.channels = channels::count(kind, entry);
                    description.language = find(media, &[b"mdhd"]).and_then(language);
                }
                _ => continue,
            }
            description.is_encrypted |= matches!(&kind, b"encv" | b"enca");
            names.push(codecs::name(kind, entry));
        }

        let names: Option<Vec<String>> = names.into_iter().collect();
        description.codecs = names.map(|names| names.join(","));
        description
    }
}

impl Timing {
    /// `None` unless `init` is an MP4 init segment.
    pub fn of(init: &[u8]) -> Option<Self> {
        let header = find(init, &[b"moov", b"trak", b"mdia", b"mdhd"])?;
        let timescale = number(header, if has_long_times(header) { 20 } else { 12 }, 4)?;
        let defaults = find(init, &[b"moov", b"mvex", b"trex"])?;
        Some(Self {
            timescale: (timescale as u32).try_into().ok()?,
            default_ticks: number(defaults, 12, 4)? as u32,
            default_flags: number(defaults, 20, 4)? as u32,
        })
    }
}

fn has_long_times(media_header: &[u8]) -> bool {
    media_header.first() == Some(&1)
}

/// The language in an `mdhd` box: three letters of five bits each.
fn language(media_header: &[u8]) -> Option<String> {
    let packed = number(media_header, if has_long_times(media_header) { 32 } else { 20 }, 2)?;
    let letters = [10, 5, 0].map(|shift| char::from(0x60 + (packed >> shift & 0x1f) as u8));
    let code = String::from_iter(letters);
    (code != "und" && letters.iter().all(char::is_ascii_lowercase)).then_some(code)
}
