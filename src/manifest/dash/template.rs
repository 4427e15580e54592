//! URL templates (ISO/IEC 23009-1 §5.3.9.4.4).

use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::{self, MAX_TEMPLATE_IDENTIFIERS, MAX_TEMPLATE_WIDTH};
use crate::manifest::text::quote;

/// A template with the Representation's own identifiers filled in.
#[derive(Debug)]
pub struct Template {
    pub line: u32,
    parts: Vec<Part>,
}

#[derive(Debug)]
enum Part {
    Text(String),
    Number { width: usize },
    Time { width: usize },
}

impl Template {
    /// Reads the template in the attribute `name` of `element`.
    pub fn new(
        element: &Element,
        name: &str,
        representation: &Element,
    ) -> Result<Self, Diagnostic> {
        let source = element.url(name)?.unwrap_or_default();
        let diagnostic =
            |problem: &str| element.diagnostic(format!("{}@{name} {problem}", element.name));
        let lacks = |attribute: &str| {
            diagnostic(&format!(
                "needs the @{attribute} of the Representation on line {}; add it",
                representation.line
            ))
        };
        let signs = source.matches('$').count();
        if signs % 2 == 1 {
            return Err(diagnostic("has an unpaired `$`; write `$$` for the sign itself"));
        } else if signs / 2 > MAX_TEMPLATE_IDENTIFIERS {
            return Err(diagnostic(&format!(
                "has more than the limit of {MAX_TEMPLATE_IDENTIFIERS} identifiers; use fewer"
            )));
        }
        let mut parts = Vec::new();
        let mut length = 0;
        for (position, piece) in source.split('$').enumerate() {
            if position % 2 == 0 {
                parts.push(Part::Text(piece.to_owned()));
                continue;
            }
            let (identifier, format) = piece.split_once('%').unwrap_or((piece, "d"));
            let width = width(format).ok_or_else(|| {
                diagnostic(&format!(
                    "has the format {}; write one like `%05d`, at most {MAX_TEMPLATE_WIDTH} wide",
                    quote(piece)
                ))
            })?;
            let part = match identifier {
                "" => Part::Text("$".to_owned()),
                "Number" => Part::Number { width },
                "Time" => Part::Time { width },
                "RepresentationID" => {
                    let id = representation.attribute("id").ok_or_else(|| lacks("id"))?;
                    Part::Text(id.to_owned())
                }
                "Bandwidth" => {
                    let bandwidth = representation.number("bandwidth")?;
                    let bandwidth = bandwidth.ok_or_else(|| lacks("bandwidth"))?;
                    Part::Text(format!("{bandwidth:0width$}"))
                }
                _ => {
                    return Err(diagnostic(&format!(
                        "has the unknown identifier {}; use RepresentationID, Number, Time or \
                         Bandwidth",
                        quote(identifier)
                    )));
                }
            };
            length += part.max_length();
            limits::check_url_length(length, element.line)?;
            parts.push(part);
        }
        let line = element.line;
        Ok(Self { line, parts })
    }

    /// No expansion is longer than this.
    pub fn max_length(&self) -> usize {
        self.parts.iter().map(Part::max_length).sum()
    }

    /// Whether each segment gets a URL of its own.
    pub fn varies_by_segment(&self) -> bool {
        self.parts.iter().any(|part| !matches!(part, Part::Text(_)))
    }

    pub fn expand(&self, number: u64, time: u64) -> String {
        let mut url = String::new();
        for part in &self.parts {
            match *part {
                Part::Text(ref text) => url += text,
                Part::Number { width } => url += &format!("{number:0width$}"),
                Part::Time { width } => url += &format!("{time:0width$}"),
            }
        }
        url
    }
}

impl Part {
    fn max_length(&self) -> usize {
        const U64_DIGITS: usize = 20;
        match *self {
            Part::Text(ref text) => text.len(),
            Part::Number { width } | Part::Time { width } => width.max(U64_DIGITS),
        }
    }
}

fn width(format: &str) -> Option<usize> {
    match format.strip_suffix(['d', 'i', 'u'])? {
        "" => Some(0),
        digits => digits.parse().ok().filter(|&w| w <= MAX_TEMPLATE_WIDTH),
    }
}
