//! Making a cue's text safe to show.
//!
//! Italics, bold and underlining are kept. The other styling that subtitle formats define, such as
//! `<font>`, is dropped, and its words kept. Anything else that looks like markup is shown as text.

/// The tags that are kept. ASS has codes of the same letters.
const STYLES: [&str; 3] = ["i", "b", "u"];

/// The other tags of SubRip and WebVTT.
const DROPPED_TAGS: [&str; 6] = ["font", "c", "v", "lang", "ruby", "rt"];

/// The longest character reference that is kept, between its `&` and its `;`.
const MAX_REFERENCE_BYTES: usize = 10;

/// Cue text that is being written. Its tags always nest, as some players demand.
#[derive(Default)]
struct Writer {
    text: String,
    /// The styles that the next character is to have.
    wanted: Vec<&'static str>,
    /// The tags that are open in `text`, outermost first.
    open: Vec<&'static str>,
    /// White space that is written only if more text follows, so that no line is blank.
    gap: Option<char>,
}

/// `source` as WebVTT cue text. Since `>` is escaped, it cannot hold `-->`.
pub fn to_cue_text(source: &str) -> String {
    let mut writer = Writer::default();
    let mut rest = source;
    while let Some(c) = rest.chars().next() {
        let after_markup = match c {
            '<' => writer.take_tag(rest),
            '{' => writer.take_codes(rest),
            '&' => writer.take_reference(rest),
            _ => None,
        };
        rest = after_markup.unwrap_or_else(|| {
            writer.push_char(c);
            &rest[c.len_utf8()..]
        });
    }
    writer.close_tags_from(0);
    writer.text
}

/// Whether an ASS code, which SubRip files use too, puts the cue at the top of the picture.
pub fn is_at_top(source: &str) -> bool {
    ["\\an7", "\\an8", "\\an9"].iter().any(|code| source.contains(code))
}

impl Writer {
    /// If `source` starts with a tag of a subtitle format, applies it and returns what follows.
    fn take_tag<'a>(&mut self, source: &'a str) -> Option<&'a str> {
        let (tag, rest) = source.strip_prefix('<')?.split_once('>')?;
        if tag.contains(['<', '\n']) {
            return None;
        }
        let is_start = !tag.starts_with('/');
        let tag = tag.strip_prefix('/').unwrap_or(tag).trim_end().to_ascii_lowercase();
        // WebVTT writes classes after dots, and a speaker or a language after a space.
        let name = tag.split(['.', ' ']).next()?;
        let is_karaoke_time =
            tag.contains(':') && tag.chars().all(|c| matches!(c, '0'..='9' | ':' | '.'));

        if STYLES.contains(&name) && !tag.contains(' ') {
            self.set_style(name, is_start);
        } else if matches!(&*tag, "br" | "br/" | "br /") {
            self.push_char('\n');
        } else if !DROPPED_TAGS.contains(&name) && !is_karaoke_time {
            return None;
        }
        Some(rest)
    }

    /// The same for ASS codes, such as `{\i1\fs20}`.
    fn take_codes<'a>(&mut self, source: &'a str) -> Option<&'a str> {
        let (codes, rest) = source.strip_prefix("{\\")?.split_once('}')?;
        for code in codes.split('\\') {
            match code.split_at_checked(1) {
                Some(("r", _)) => self.wanted.clear(),
                Some((name, "1")) => self.set_style(name, true),
                Some((name, "0" | "")) => self.set_style(name, false),
                _ => {}
            }
        }
        Some(rest)
    }

    /// The same for a character reference, such as `&amp;`. A player shows it as text.
    fn take_reference<'a>(&mut self, source: &'a str) -> Option<&'a str> {
        let (name, rest) = source.strip_prefix('&')?.split_once(';')?;
        let letters = name.strip_prefix('#').unwrap_or(name);
        if !(2..=MAX_REFERENCE_BYTES).contains(&letters.len())
            || !letters.bytes().all(|byte| byte.is_ascii_alphanumeric())
        {
            return None;
        }
        self.push_text(&format!("&{name};"));
        Some(rest)
    }

    fn set_style(&mut self, name: &str, is_on: bool) {
        let Some(style) = STYLES.into_iter().find(|style| *style == name) else { return };
        if !is_on {
            self.wanted.retain(|wanted| *wanted != style);
        } else if !self.wanted.contains(&style) {
            self.wanted.push(style);
        }
    }

    fn push_char(&mut self, c: char) {
        match c {
            '\n' | '\u{2028}' | '\u{2029}' => self.gap = Some('\n'),
            // Some players take a line of any white space for the end of the cue.
            _ if c.is_whitespace() => {
                self.gap = self.gap.or(Some(if c.is_control() { ' ' } else { c }))
            }
            _ if c.is_control() => {}
            '<' => self.push_text("&lt;"),
            '>' => self.push_text("&gt;"),
            '&' => self.push_text("&amp;"),
            _ => self.push_text(c.encode_utf8(&mut [0; 4])),
        }
    }

    /// Writes `text` in the styles that are wanted.
    fn push_text(&mut self, text: &str) {
        let pairs = self.open.iter().zip(&self.wanted);
        let unchanged = pairs.take_while(|(open, wanted)| open == wanted).count();
        self.close_tags_from(unchanged);

        if let Some(gap) = self.gap.take()
            && !self.text.is_empty()
        {
            self.text.push(gap);
        }
        for style in &self.wanted[unchanged..] {
            self.text += &format!("<{style}>");
            self.open.push(style);
        }
        self.text += text;
    }

    fn close_tags_from(&mut self, depth: usize) {
        for style in self.open.drain(depth..).rev() {
            self.text += &format!("</{style}>");
        }
    }
}
