//! What a subtitle stream's tags, or a subtitle file's name, say about it. No I/O.

use super::probe::Stream;
use super::{label, language};

/// How a player is to offer some subtitles.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SubtitleTags {
    /// An RFC 5646 tag.
    pub language: Option<String>,
    /// Safe between quotes in a playlist.
    pub title: Option<String>,
    pub is_default: bool,
    /// Whether they have only what every viewer needs, such as speech in another language.
    pub is_forced: bool,
    /// Whether they describe sounds too, for the deaf and hard of hearing.
    pub is_sdh: bool,
}

impl SubtitleTags {
    pub fn of_stream(stream: &Stream) -> Self {
        Self {
            language: stream.tag("language").and_then(language::tag),
            // MP4 calls a track's title its name.
            title: stream.tag("title").or(stream.tag("name")).and_then(label::from_title),
            is_default: stream.has_disposition("default"),
            is_forced: stream.has_disposition("forced"),
            is_sdh: stream.has_disposition("hearing_impaired"),
        }
    }

    /// From the `words` between the film's name and the extension, such as `pt-BR.forced`.
    pub fn of_file_name(words: &str) -> Self {
        let mut tags = Self::default();
        let mut title = Vec::new();
        for word in words.split('.') {
            match &*word.to_ascii_lowercase() {
                "default" => tags.is_default = true,
                "forced" => tags.is_forced = true,
                "sdh" | "cc" => tags.is_sdh = true,
                // Alone it is Hindi. After a language it stands for "hearing impaired".
                "hi" if tags.language.is_some() => tags.is_sdh = true,
                _ => match language::named_by(word) {
                    Some(tag) if tags.language.is_none() => tags.language = Some(tag),
                    _ => title.push(word),
                },
            }
        }
        tags.title = label::from_title(&title.join(" "));
        tags
    }

    /// The name in a player's menu, which other tracks may have too.
    pub fn label(&self) -> String {
        if let Some(title) = &self.title {
            return title.clone();
        }
        let language = self.language.as_deref().unwrap_or("Subtitles");
        let forced = if self.is_forced { " (forced)" } else { "" };
        let sdh = if self.is_sdh { " (SDH)" } else { "" };
        format!("{language}{forced}{sdh}")
    }
}

#[test]
fn a_file_name_gives_a_language_flags_and_a_title() {
    for (words, language, label) in [
        ("", None, "Subtitles"),
        ("pt_BR.FORCED", Some("pt-br"), "pt-br (forced)"),
        ("German", Some("de"), "de"),
        ("hi", Some("hi"), "hi"),
        ("eng.hi", Some("en"), "en (SDH)"),
        ("old.\"cut\".fr", Some("fr"), "old cut"),
    ] {
        let tags = SubtitleTags::of_file_name(words);
        assert_eq!((tags.language.as_deref(), &*tags.label()), (language, label));
    }
}
