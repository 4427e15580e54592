//! Helpers for writing HTML and SVG.

use std::fmt::{self, Display, Write};

/// Appends a formatted line to a `String`.
macro_rules! push_line {
    ($out:expr, $($format:tt)*) => {{
        $out.push_str(&format!($($format)*));
        $out.push('\n');
    }};
}
pub(super) use push_line;

/// The CSS class that colours a result green or red.
pub fn verdict_class(is_good: bool) -> &'static str {
    if is_good { "good" } else { "bad" }
}

/// Displays its content escaped, so that it is safe inside an element or a quoted attribute.
pub struct Escaped<T>(pub T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for c in self.0.to_string().chars() {
            match c {
                '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c))?,
                // XML cannot hold these, even escaped.
                '\0'..' ' | '\u{FFFE}' | '\u{FFFF}' => f.write_char(char::REPLACEMENT_CHARACTER)?,
                _ => f.write_char(c)?,
            }
        }
        Ok(())
    }
}

#[test]
fn text_stays_text() {
    let shown = Escaped("<a b='c'>\"&\u{1b}é").to_string();
    assert_eq!(shown, "&#60;a b=&#39;c&#39;&#62;&#34;&#38;\u{FFFD}é");
}
