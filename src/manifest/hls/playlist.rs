//! Reads a media playlist or a multivariant playlist, line by line.

use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use chrono::{DateTime, FixedOffset};

use super::syntax::{attribute, is_multivariant_tag};
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::{self, MAX_WARNINGS};
use crate::manifest::matcher::may_be_remote;
use crate::manifest::outline::{
    Alternative, Item, Link, LinkKind, OPEN_END, Outline, PartItem, Reference, Role, Sequence,
    Variables, duration_from_seconds,
};
use crate::manifest::text::{self, quote};
use crate::manifest::url;
use crate::manifest::usage::{self, TitleUsage};

/// Reads the playlist that was found at `url`. `imports` are the variables of its parent playlist.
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
        skipped_segments: 0,
        init: None,
        first_stray_line: None,
        pending: PendingTags::default(),
    };
    for line in text::lines(playlist.as_bytes()) {
        parser.read_line(line.number, text::trim(&text::decode(line.content)))?;
    }
    parser.finish()
}

/// Counts the segments before any is stored, so that refusing too many uses no memory.
fn check_segment_count(playlist: &str) -> Result<(), Diagnostic> {
    let mut count = 0;
    for line in text::lines(playlist.as_bytes()) {
        if text::trim(&text::decode(line.content)).starts_with("#EXTINF") {
            count += 1;
            limits::check_segment_count(count, line.number)?;
        }
    }
    Ok(())
}

/// An attribute that is a number of seconds. `None` if it is missing or is anything else.
fn duration_attribute(attributes: &str, name: &str) -> Option<Duration> {
    duration_from_seconds(attribute(attributes, name)?.parse().ok()?)
}

/// The state of one playlist while it is being read.
pub(super) struct PlaylistParser<'a> {
    /// The playlist's own URL.
    pub(super) url: &'a str,
    /// The variables of the parent playlist.
    pub(super) imports: &'a Variables,
    pub(super) usage: &'a mut TitleUsage,
    /// The number of the line that is being read.
    pub(super) line: u32,
    pub(super) outline: Outline,
    /// The segments so far. `finish` adds them to `outline`.
    sequence: Sequence,
    /// Whether a tag has shown this to be a multivariant playlist.
    multivariant: bool,
    /// Whether a tag has said that no more segments will be added.
    ended: bool,
    /// How many segments `EXT-X-SKIP` says were left out of this delta update.
    skipped_segments: u64,
    /// The latest `EXT-X-MAP`, which applies to every segment after it.
    init: Option<Arc<Reference>>,
    /// The error about the first URI line with no tag before it, in case there is no other kind.
    first_stray_line: Option<Diagnostic>,
    pending: PendingTags,
}

/// The tags that have been read since the last URI line, and that apply to the next one.
#[derive(Default)]
struct PendingTags {
    expected_uri: Option<ExpectedUri>,
    /// From `EXT-X-BYTERANGE`.
    range: Option<ByteRange>,
    /// From `EXT-X-GAP`.
    gap: bool,
    /// From `EXT-X-DISCONTINUITY`.
    is_discontinuous: bool,
}

/// A tag that must be followed by a URI line.
struct ExpectedUri {
    kind: UriKind,
    tag_line: u32,
}

/// What a URI line names.
enum UriKind {
    /// A segment of this duration, after `EXTINF`.
    Segment(Duration),
    /// The playlist of a variant stream, after `EXT-X-STREAM-INF`.
    Variant,
}

/// A byte range as a playlist writes it: `length[@offset]` (§4.3.2.2).
struct ByteRange {
    length: u64,
    offset: Option<u64>,
}

impl PlaylistParser<'_> {
    fn read_line(&mut self, number: u32, content: &str) -> Result<(), Diagnostic> {
        self.line = number;
        usage::check_playlist_count(self.outline.playlists.len())?;

        if content.is_empty() {
            Ok(())
        } else if content.starts_with('#') {
            let (name, value) = content.split_once(':').unwrap_or((content, ""));
            self.read_tag(name.trim(), value.trim())
        } else {
            self.read_uri(content)
        }
    }

    fn read_tag(&mut self, name: &str, value: &str) -> Result<(), Diagnostic> {
        if is_multivariant_tag(name) {
            self.multivariant = true;
        }

        match name {
            "#EXTINF" => {
                let seconds = value.split([',', ' ', '\t']).next().unwrap_or_default();
                let duration = self.parse_duration(name, seconds)?;
                self.expect_uri(UriKind::Segment(duration))?;
            }
            "#EXT-X-STREAM-INF" => self.expect_uri(UriKind::Variant)?,
            "#EXT-X-BYTERANGE" => self.pending.range = Some(self.parse_byte_range(value)?),
            "#EXT-X-GAP" => self.pending.gap = true,
            "#EXT-X-DISCONTINUITY" => self.pending.is_discontinuous = true,
            "#EXT-X-MAP" => self.init = Some(Arc::new(self.read_map(value)?)),
            "#EXT-X-DEFINE" => self.read_define(value)?,
            "#EXT-X-TARGETDURATION" => {
                let target = self.parse_duration(name, value)?;
                self.outline.segment_duration = Some(target).filter(|target| !target.is_zero());
            }
            "#EXT-X-MEDIA-SEQUENCE" => {
                self.sequence.first_number = self.parse_number(name, value)?
            }
            "#EXT-X-SKIP" => {
                let skipped = attribute(value, "SKIPPED-SEGMENTS").unwrap_or_default();
                self.skipped_segments = self.parse_number("SKIPPED-SEGMENTS", skipped)?;
            }
            "#EXT-X-I-FRAMES-ONLY" => self.sequence.iframes_only = true,
            "#EXT-X-ENDLIST" => self.ended = true,
            "#EXT-X-PLAYLIST-TYPE" if value.eq_ignore_ascii_case("VOD") => self.ended = true,
            "#EXT-X-MEDIA" | "#EXT-X-I-FRAME-STREAM-INF" | "#EXT-X-IMAGE-STREAM-INF" => {
                let role = match attribute(value, "TYPE") {
                    Some("VIDEO") => Role::Main,
                    Some("AUDIO") => Role::Audio,
                    _ => Role::Extra,
                };
                self.add_playlist(role, attribute(value, "URI"))?;
                self.add_alternative(value);
            }
            "#EXT-X-PART" => self.read_part(value)?,
            "#EXT-X-SERVER-CONTROL" => {
                self.outline.can_block_reload = attribute(value, "CAN-BLOCK-RELOAD") == Some("YES");
                self.outline.part_hold_back = duration_attribute(value, "PART-HOLD-BACK");
            }
            "#EXT-X-PROGRAM-DATE-TIME" => self.read_date(value),
            "#EXT-X-KEY" | "#EXT-X-SESSION-KEY" | "#EXT-X-SESSION-DATA" => {
                self.outline.has_keys |= attribute(value, "METHOD").is_some_and(|it| it != "NONE");
                self.add_asset(attribute(value, "URI"))?;
            }
            // A hint names a part that the packager may not have written yet.
            "#EXT-X-PRELOAD-HINT" if attribute(value, "TYPE") != Some("KEY") => {
                self.add_pattern(attribute(value, "URI"))?;
            }
            "#EXT-X-CONTENT-STEERING" => self.add_json_link(attribute(value, "SERVER-URI"))?,
            // An interstitial, such as an advertisement, names a playlist or a JSON list of them.
            "#EXT-X-DATERANGE" => {
                self.add_playlist(Role::Extra, attribute(value, "X-ASSET-URI"))?;
                self.add_json_link(attribute(value, "X-ASSET-LIST"))?;
                self.add_asset(attribute(value, "X-URI"))?;
            }
            // Ignore comments, unknown tags (§6.3.1), and tags that do not affect segment order.
            _ => {}
        }
        Ok(())
    }

    fn read_uri(&mut self, uri: &str) -> Result<(), Diagnostic> {
        let tags = mem::take(&mut self.pending);
        let Some(expected) = tags.expected_uri else {
            return self.note_stray_line(uri);
        };
        let duration = match expected.kind {
            UriKind::Segment(duration) => duration,
            UriKind::Variant => return self.add_playlist(Role::Main, Some(uri)),
        };

        let media = match self.segment_reference(uri, tags.range) {
            Ok(media) => media,
            // No player asks for a gap, so a mistake in its URI or its range does no harm.
            Err(_) if tags.gap => {
                self.usage.add_urls(1, 0)?;
                Reference { url: String::new(), range: None, line: self.line }
            }
            Err(error) => return Err(error),
        };
        let init = self.init.clone();
        let PendingTags { gap, is_discontinuous, .. } = tags;
        self.sequence.items.push(Item {
            media,
            init,
            gap,
            is_discontinuous,
            is_failover: false,
            duration,
        });
        Ok(())
    }

    fn segment_reference(
        &mut self,
        uri: &str,
        range: Option<ByteRange>,
    ) -> Result<Reference, Diagnostic> {
        let mut media = self.reference(uri)?;
        if let Some(range) = range {
            let offset = range.offset.unwrap_or(self.previous_range_end());
            media.range = Some(self.checked_range(offset, range.length)?);
        }
        Ok(media)
    }

    /// Handles a URI line with no tag before it. Some players skip such a line and others play
    /// it, so its file is served if there is one.
    fn note_stray_line(&mut self, uri: &str) -> Result<(), Diagnostic> {
        if self.outline.warnings.len() < MAX_WARNINGS {
            let problem = self.diagnostic(format!(
                "{} has no #EXTINF or #EXT-X-STREAM-INF before it, so it is in no track; add one, \
                 or start the line with # if it is a comment",
                quote(uri)
            ));
            self.first_stray_line.get_or_insert_with(|| problem.clone());
            self.outline.warnings.push(problem);
        }
        self.add_pattern(Some(uri))
    }

    fn finish(mut self) -> Result<Outline, Diagnostic> {
        self.check_no_uri_pending()?;
        let lists_nothing = self.sequence.items.is_empty() && self.outline.playlists.is_empty();
        if lists_nothing && let Some(problem) = self.first_stray_line {
            return Err(problem);
        }

        let mut sequence = self.sequence;
        if self.multivariant {
            if let Some(segment) = sequence.items.first() {
                let message = "a playlist lists either segments or other playlists, and this one \
                               has both; split it in two";
                return Err(Diagnostic::at_line(segment.media.line, message));
            }
            return Ok(self.outline);
        }

        sequence.first_number = sequence.first_number.saturating_add(self.skipped_segments);
        let Some(next_number) = sequence.first_number.checked_add(sequence.items.len() as u64)
        else {
            let message = "segment numbers pass 2^64; lower the media sequence";
            return Err(Diagnostic::without_line(message));
        };
        sequence.edge = next_number;

        self.outline.sequences.push(sequence);
        self.outline.live = !self.ended;
        Ok(self.outline)
    }

    fn expect_uri(&mut self, kind: UriKind) -> Result<(), Diagnostic> {
        self.check_no_uri_pending()?;
        self.pending.expected_uri = Some(ExpectedUri { kind, tag_line: self.line });
        Ok(())
    }

    fn check_no_uri_pending(&self) -> Result<(), Diagnostic> {
        let message = "no URI follows this tag; add it, or copy the playlist again if it was cut";
        match &self.pending.expected_uri {
            Some(expected) => Err(Diagnostic::at_line(expected.tag_line, message)),
            None => Ok(()),
        }
    }

    /// Where a byte range with no offset starts. §4.3.2.2 requires the previous range to be in the
    /// same file, but players continue from its end even when it is not.
    fn previous_range_end(&self) -> u64 {
        let previous = self.sequence.items.last().and_then(|item| item.media.range.as_ref());
        previous.map_or(0, |range| range.end)
    }

    /// Reads `EXT-X-PART`. Parts do not affect segment order, so a mistake in the duration or the
    /// byte range refuses nothing.
    fn read_part(&mut self, attributes: &str) -> Result<(), Diagnostic> {
        let mut media = None;
        // A part that is a gap has no file.
        if attribute(attributes, "GAP") != Some("YES")
            && let Some(uri) = attribute(attributes, "URI")
        {
            let file = self.reference(uri)?;
            self.outline.assets.push(file.clone());
            // Unlike a key, a part is looked for in the title even if its URL is remote.
            self.add_pattern(Some(uri).filter(|uri| may_be_remote(uri)))?;
            media = Some(Reference { range: self.part_range(attributes), ..file });
        }

        self.sequence.parts.push(PartItem {
            segment: self.sequence.items.len(),
            media,
            init: self.init.clone(),
            duration: duration_attribute(attributes, "DURATION").unwrap_or_default(),
            is_independent: attribute(attributes, "INDEPENDENT") == Some("YES"),
        });
        Ok(())
    }

    /// A part's byte range. One with no offset starts where the previous part's ends.
    fn part_range(&self, attributes: &str) -> Option<Range<u64>> {
        let range = self.parse_byte_range(attribute(attributes, "BYTERANGE")?).ok()?;
        let previous = self.sequence.parts.last().and_then(|part| part.media.as_ref());
        let previous_end = previous.and_then(|media| media.range.as_ref()).map_or(0, |it| it.end);
        self.checked_range(range.offset.unwrap_or(previous_end), range.length).ok()
    }

    /// Reads `EXT-X-PROGRAM-DATE-TIME`. A date that cannot be read, or is before 1970, is ignored.
    fn read_date(&mut self, value: &str) {
        if let Ok(date) = value.parse::<DateTime<FixedOffset>>()
            && let Ok(micros) = u64::try_from(date.timestamp_micros())
            && let Some(date) = UNIX_EPOCH.checked_add(Duration::from_micros(micros))
        {
            self.sequence.dates.insert(self.sequence.items.len(), date);
        }
    }

    /// Reads `EXT-X-MAP`, which names an init segment.
    fn read_map(&mut self, attributes: &str) -> Result<Reference, Diagnostic> {
        let uri = attribute(attributes, "URI")
            .ok_or_else(|| self.diagnostic("#EXT-X-MAP has no URI; name the init segment"))?;
        let mut init = self.reference(uri)?;
        if let Some(range) = attribute(attributes, "BYTERANGE") {
            let range = self.parse_byte_range(&self.substitute_variables(range)?)?;
            init.range = Some(self.checked_range(range.offset.unwrap_or(0), range.length)?);
        }
        Ok(init)
    }

    fn add_playlist(&mut self, role: Role, uri: Option<&str>) -> Result<(), Diagnostic> {
        // Some packagers write an empty URI for a rendition that is inside the variant stream.
        if let Some(uri) = uri.filter(|uri| !uri.is_empty()) {
            let playlist = self.reference(uri)?;
            self.outline.playlists.push((role, playlist));
        }
        Ok(())
    }

    /// Describes the playlist that was just added, if `attributes` offer it as audio or subtitles.
    fn add_alternative(&mut self, attributes: &str) {
        let text = |name| attribute(attributes, name).map(str::to_owned);
        let is_yes = |name| attribute(attributes, name) == Some("YES");
        if let Some(kind @ ("AUDIO" | "SUBTITLES")) = attribute(attributes, "TYPE")
            && let Some((_, playlist)) = self.outline.playlists.last()
            && playlist.line == self.line
        {
            self.outline.alternatives.push(Alternative {
                url: playlist.url.clone(),
                is_subtitles: kind == "SUBTITLES",
                group: text("GROUP-ID").unwrap_or_default(),
                name: text("NAME").unwrap_or_default(),
                language: text("LANGUAGE"),
                characteristics: text("CHARACTERISTICS"),
                is_default: is_yes("DEFAULT"),
                is_autoselected: is_yes("AUTOSELECT"),
                is_forced: is_yes("FORCED"),
            });
        }
    }

    fn add_asset(&mut self, uri: Option<&str>) -> Result<(), Diagnostic> {
        if let Some(uri) = uri {
            let asset = self.reference(uri)?;
            self.outline.assets.push(asset);
        }
        Ok(())
    }

    /// Records a JSON file, both as an asset and as a file whose own URLs are followed.
    fn add_json_link(&mut self, uri: Option<&str>) -> Result<(), Diagnostic> {
        if let Some(uri) = uri {
            let reference = self.reference(uri)?;
            self.outline.assets.push(reference.clone());
            self.outline.links.push(Link { kind: LinkKind::Json, reference });
        }
        Ok(())
    }

    /// Records media that need not exist. An undefined variable in its URI refuses nothing.
    fn add_pattern(&mut self, uri: Option<&str>) -> Result<(), Diagnostic> {
        if let Some(uri) = uri
            && self.substitute_variables(uri).is_ok()
        {
            let reference = self.reference(uri)?;
            self.outline.patterns.push(reference);
        }
        Ok(())
    }

    /// Fills in the variables of `uri`, counts it against the limits, and joins it to the
    /// playlist's own URL.
    fn reference(&mut self, uri: &str) -> Result<Reference, Diagnostic> {
        let uri = self.substitute_variables(uri)?;
        self.usage.add_urls(1, self.url.len() + uri.len())?;
        Ok(Reference { url: url::join(self.url, &uri), range: None, line: self.line })
    }

    fn parse_byte_range(&self, value: &str) -> Result<ByteRange, Diagnostic> {
        let (length, offset) = value.split_once('@').unwrap_or((value, ""));
        let length = self.parse_number("the byte range's length", length.trim())?;
        let offset = match offset.trim() {
            "" => None,
            offset => Some(self.parse_number("the byte range's offset", offset)?),
        };
        Ok(ByteRange { length, offset })
    }

    fn checked_range(&self, offset: u64, length: u64) -> Result<Range<u64>, Diagnostic> {
        match offset.checked_add(length) {
            Some(end) if length > 0 && end < OPEN_END => Ok(offset..end),
            _ => Err(self.diagnostic(format!(
                "the byte range {length}@{offset} is empty or too large; correct it"
            ))),
        }
    }

    fn parse_number(&self, what: &str, value: &str) -> Result<u64, Diagnostic> {
        value.parse().map_err(|_| {
            let value = quote(value);
            self.diagnostic(format!("{what} is {value}; write a whole number"))
        })
    }

    fn parse_duration(&self, what: &str, value: &str) -> Result<Duration, Diagnostic> {
        let seconds = value.parse::<f64>().ok().filter(|seconds| seconds.is_finite());
        // Muxers write a negative duration where timestamps jump back. It is read as zero.
        let duration = seconds.and_then(|seconds| duration_from_seconds(seconds.max(0.0)));
        duration.ok_or_else(|| {
            let value = quote(value);
            self.diagnostic(format!("{what} is {value}; write a number of seconds"))
        })
    }

    pub(super) fn diagnostic(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at_line(self.line, message)
    }
}
