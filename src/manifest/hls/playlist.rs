//! HLS playlists (RFC 8216, with the variables, gaps and parts of its second edition).

use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::{self, MAX_VARIABLES};
use crate::manifest::outline::{
    Item, Outline, Reference, Role, Sequence, Variables, duration_from_seconds,
};
use crate::manifest::text::{self, quote};
use crate::manifest::url;
use crate::manifest::usage::{self, TitleUsage};

pub fn is_multivariant(playlist: &[u8]) -> bool {
    text::lines(playlist).any(|(_, line, _)| {
        let mut parts = line.split(|&byte| byte == b':');
        let tag = parts.next().unwrap_or_default().trim_ascii();
        str::from_utf8(tag).is_ok_and(is_multivariant_tag)
    })
}

pub fn read(
    playlist: &str,
    url: &str,
    imports: &Variables,
    usage: &mut TitleUsage,
) -> Result<Outline, Diagnostic> {
    usage.add_track()?;
    check_segment_count(playlist)?;
    let mut parser = PlaylistParser {
        url,
        imports,
        usage,
        line: 0,
        outline: Outline::default(),
        sequence: Sequence::default(),
        multivariant: false,
        ended: false,
        skipped: 0,
        init: None,
        next: PendingTags::default(),
    };
    for (number, line, _) in text::lines(playlist.as_bytes()) {
        parser.line = number;
        usage::check_playlist_count(parser.outline.playlists.len())?;
        match text::trim(&text::decode(line)) {
            "" => {}
            tag if tag.starts_with('#') => {
                let (name, value) = tag.split_once(':').unwrap_or((tag, ""));
                parser.read_tag(name.trim(), value.trim())?;
            }
            uri => parser.read_uri(uri)?,
        }
    }
    parser.finish()
}

/// Counts the segments before any is kept, so that too many cost no memory.
fn check_segment_count(playlist: &str) -> Result<(), Diagnostic> {
    let lines = text::lines(playlist.as_bytes());
    let tags = lines.filter(|(_, line, _)| text::trim(&text::decode(line)).starts_with("#EXTINF"));
    (1..).zip(tags).try_for_each(|(count, (line, ..))| limits::check_segment_count(count, line))
}

struct PlaylistParser<'a> {
    url: &'a str,
    imports: &'a Variables,
    usage: &'a mut TitleUsage,
    line: u32,
    outline: Outline,
    sequence: Sequence,
    multivariant: bool,
    ended: bool,
    skipped: u64,
    init: Option<Arc<Reference>>,
    next: PendingTags,
}

/// What tags have said about the next URI line.
#[derive(Default)]
struct PendingTags {
    /// What the URI will be, and the line that said so.
    kind: Option<(UriKind, u32)>,
    range: Option<ByteRange>,
    gap: bool,
}

enum UriKind {
    Segment(Duration),
    Variant,
}

/// `length[@offset]` (§4.3.2.2).
struct ByteRange {
    length: u64,
    offset: Option<u64>,
}

impl PlaylistParser<'_> {
    fn read_tag(&mut self, name: &str, value: &str) -> Result<(), Diagnostic> {
        self.multivariant |= is_multivariant_tag(name);
        match name {
            "#EXTINF" => {
                let duration = value.split([',', ' ', '\t']).next().unwrap_or_default();
                self.expect_uri(UriKind::Segment(self.duration(name, duration)?))?;
            }
            "#EXT-X-STREAM-INF" => self.expect_uri(UriKind::Variant)?,
            "#EXT-X-BYTERANGE" => self.next.range = Some(self.byte_range(value)?),
            "#EXT-X-GAP" => self.next.gap = true,
            "#EXT-X-MAP" => self.init = Some(Arc::new(self.map(value)?)),
            "#EXT-X-DEFINE" => self.read_define(value)?,
            "#EXT-X-TARGETDURATION" => {
                let target = self.duration(name, value)?;
                self.outline.segment_duration = Some(target).filter(|target| !target.is_zero());
            }
            "#EXT-X-MEDIA-SEQUENCE" => self.sequence.first_number = self.number(name, value)?,
            "#EXT-X-SKIP" => {
                let skipped = attribute(value, "SKIPPED-SEGMENTS").unwrap_or_default();
                self.skipped = self.number("SKIPPED-SEGMENTS", skipped)?;
            }
            "#EXT-X-I-FRAMES-ONLY" => self.sequence.iframes_only = true,
            "#EXT-X-ENDLIST" => self.ended = true,
            "#EXT-X-PLAYLIST-TYPE" => self.ended |= value.eq_ignore_ascii_case("VOD"),
            "#EXT-X-MEDIA" | "#EXT-X-I-FRAME-STREAM-INF" | "#EXT-X-IMAGE-STREAM-INF" => {
                let role = match attribute(value, "TYPE") {
                    Some("VIDEO") => Role::Main,
                    Some("AUDIO") => Role::Audio,
                    _ => Role::Extra,
                };
                self.add_playlist(role, attribute(value, "URI"))?;
            }
            "#EXT-X-PART" if attribute(value, "GAP") == Some("YES") => {}
            "#EXT-X-KEY" | "#EXT-X-SESSION-KEY" | "#EXT-X-SESSION-DATA" | "#EXT-X-PART" => {
                self.add_asset(attribute(value, "URI"))?;
            }
            "#EXT-X-CONTENT-STEERING" => self.add_asset(attribute(value, "SERVER-URI"))?,
            "#EXT-X-DATERANGE" => {
                self.add_playlist(Role::Extra, attribute(value, "X-ASSET-URI"))?;
                self.add_asset(attribute(value, "X-ASSET-LIST"))?;
            }
            // Comments, tags that do not bear on order, and unknown ones (§6.3.1).
            _ => {}
        }
        Ok(())
    }

    fn read_uri(&mut self, uri: &str) -> Result<(), Diagnostic> {
        let next = mem::take(&mut self.next);
        let duration = match next.kind {
            Some((UriKind::Segment(duration), _)) => duration,
            Some((UriKind::Variant, _)) => return self.add_playlist(Role::Main, Some(uri)),
            None => {
                return Err(self.diagnostic(format!(
                    "{} has no #EXTINF or #EXT-X-STREAM-INF before it; add one, or start the \
                     line with # if it is a comment",
                    quote(uri)
                )));
            }
        };
        let mut media = self.reference(uri)?;
        if let Some(range) = next.range {
            let offset = range.offset.unwrap_or_else(|| self.next_offset());
            media.range = Some(self.range(offset, range.length)?);
        }
        self.sequence.items.push(Item { media, init: self.init.clone(), gap: next.gap, duration });
        Ok(())
    }

    fn finish(mut self) -> Result<Outline, Diagnostic> {
        self.check_no_uri_pending()?;
        let mut sequence = self.sequence;
        match sequence.items.first() {
            None if self.multivariant => return Ok(self.outline),
            Some(first) if self.multivariant => {
                let message = "a playlist lists either segments or other playlists, and this one \
                               has both; split it in two";
                return Err(Diagnostic::at_line(first.media.line, message));
            }
            _ => {}
        }
        sequence.first_number = sequence.first_number.saturating_add(self.skipped);
        sequence.edge =
            (sequence.first_number).checked_add(sequence.items.len() as u64).ok_or_else(|| {
                Diagnostic::without_line("segment numbers pass 2^64; lower the media sequence")
            })?;
        self.outline.sequences.push(sequence);
        self.outline.live = !self.ended;
        Ok(self.outline)
    }

    fn expect_uri(&mut self, kind: UriKind) -> Result<(), Diagnostic> {
        self.check_no_uri_pending()?;
        self.next.kind = Some((kind, self.line));
        Ok(())
    }

    fn check_no_uri_pending(&self) -> Result<(), Diagnostic> {
        let message = "no URI follows this tag; add it, or copy the playlist again if it was cut";
        match self.next.kind {
            Some((_, line)) => Err(Diagnostic::at_line(line, message)),
            None => Ok(()),
        }
    }

    /// Where a range with no offset starts. §4.3.2.2 wants the range before it to be of the same
    /// file, but players carry on from its end regardless.
    fn next_offset(&self) -> u64 {
        let last = self.sequence.items.last().map(|item| &item.media);
        last.and_then(|last| last.range.as_ref()).map_or(0, |range| range.end)
    }

    fn map(&mut self, attributes: &str) -> Result<Reference, Diagnostic> {
        let uri = attribute(attributes, "URI")
            .ok_or_else(|| self.diagnostic("#EXT-X-MAP has no URI; name the init segment"))?;
        let mut init = self.reference(uri)?;
        if let Some(range) = attribute(attributes, "BYTERANGE") {
            let range = self.byte_range(&self.substitute(range)?)?;
            init.range = Some(self.range(range.offset.unwrap_or(0), range.length)?);
        }
        Ok(init)
    }

    fn read_define(&mut self, attributes: &str) -> Result<(), Diagnostic> {
        let (name, value) = if let Some(name) = attribute(attributes, "NAME") {
            let value = attribute(attributes, "VALUE").unwrap_or_default();
            (name, Some(self.substitute(value)?))
        } else if let Some(name) = attribute(attributes, "IMPORT") {
            (name, self.imports.get(name).cloned())
        } else if let Some(name) = attribute(attributes, "QUERYPARAM") {
            let mut pairs = url::query(self.url).split(['?', '&']);
            let value = pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
            (name, value.map(url::percent_decode))
        } else {
            return Err(self.diagnostic("#EXT-X-DEFINE has no NAME, IMPORT or QUERYPARAM; add one"));
        };
        if self.outline.variables.len() == MAX_VARIABLES {
            return Err(self.diagnostic(format!(
                "the playlist has more than the limit of {MAX_VARIABLES} variables; use fewer"
            )));
        }
        // A value that only a player will know stands for itself. It is mostly a token in a
        // query, where it does no harm.
        let value = value.unwrap_or_else(|| format!("{{${name}}}"));
        self.usage.add_urls(1, value.len() + self.url.len())?;
        self.outline.variables.insert(name.to_owned(), value);
        Ok(())
    }

    /// Replaces each `{$name}`, once.
    fn substitute(&self, text: &str) -> Result<String, Diagnostic> {
        let mut pieces = text.split("{$");
        let mut result = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let is_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
            match piece.split_once('}') {
                Some((name, rest)) if !name.is_empty() && name.chars().all(is_name) => {
                    let value = self.outline.variables.get(name).ok_or_else(|| {
                        self.diagnostic(format!(
                            "the variable {} is not defined; add an #EXT-X-DEFINE above this line",
                            quote(name)
                        ))
                    })?;
                    result.extend([value, rest]);
                }
                _ => result.extend(["{$", piece]),
            }
            limits::check_url_length(result.len(), self.line)?;
        }
        limits::check_url_length(result.len(), self.line)?;
        Ok(result)
    }

    fn add_playlist(&mut self, role: Role, uri: Option<&str>) -> Result<(), Diagnostic> {
        let playlist = uri.map(|uri| self.reference(uri)).transpose()?;
        self.outline.playlists.extend(playlist.map(|url| (role, url)));
        Ok(())
    }

    fn add_asset(&mut self, uri: Option<&str>) -> Result<(), Diagnostic> {
        let asset = uri.map(|uri| self.reference(uri)).transpose()?;
        self.outline.assets.extend(asset);
        Ok(())
    }

    fn reference(&mut self, uri: &str) -> Result<Reference, Diagnostic> {
        let uri = self.substitute(uri)?;
        self.usage.add_urls(1, self.url.len() + uri.len())?;
        Ok(Reference { url: url::join(self.url, &uri), range: None, line: self.line })
    }

    fn byte_range(&self, value: &str) -> Result<ByteRange, Diagnostic> {
        let (length, offset) = value.split_once('@').unwrap_or((value, ""));
        let offset = Some(offset.trim()).filter(|offset| !offset.is_empty());
        Ok(ByteRange {
            length: self.number("the byte range's length", length.trim())?,
            offset: (offset.map(|n| self.number("the byte range's offset", n))).transpose()?,
        })
    }

    fn range(&self, offset: u64, length: u64) -> Result<Range<u64>, Diagnostic> {
        match offset.checked_add(length) {
            Some(end) if length > 0 && end < u64::MAX => Ok(offset..end),
            _ => Err(self.diagnostic(format!(
                "the byte range {length}@{offset} is empty or too large; correct it"
            ))),
        }
    }

    fn number(&self, what: &str, value: &str) -> Result<u64, Diagnostic> {
        value.parse().map_err(|_| {
            let value = quote(value);
            self.diagnostic(format!("{what} is {value}; write a whole number"))
        })
    }

    fn duration(&self, what: &str, value: &str) -> Result<Duration, Diagnostic> {
        // Muxers write a negative duration where timestamps jump back.
        let number = value.parse::<f64>().ok().filter(|n| n.is_finite());
        number.and_then(|n| duration_from_seconds(n.max(0.0))).ok_or_else(|| {
            let value = quote(value);
            self.diagnostic(format!("{what} is {value}; write a number of seconds"))
        })
    }

    fn diagnostic(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at_line(self.line, message)
    }
}

fn is_multivariant_tag(name: &str) -> bool {
    matches!(name, "#EXT-X-STREAM-INF" | "#EXT-X-I-FRAME-STREAM-INF" | "#EXT-X-MEDIA")
}

/// A value from an attribute list (§4.2), without its quotes.
fn attribute<'a>(list: &'a str, name: &str) -> Option<&'a str> {
    let mut quoted = false;
    let mut pairs = list.split(|c| {
        quoted ^= c == '"';
        c == ',' && !quoted
    });
    pairs.find_map(|pair| {
        let (key, value) = pair.split_once('=')?;
        (key.trim() == name).then(|| value.trim().trim_matches('"'))
    })
}
