//! URL templates, such as `$RepresentationID$/$Number%05d$.m4s` (ISO/IEC 23009-1 §5.3.9.4.4).

use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::{self, MAX_TEMPLATE_IDENTIFIERS, MAX_TEMPLATE_WIDTH};
use crate::manifest::pattern::number_placeholder;
use crate::manifest::text::quote;

/// The most decimal digits that a segment's number or time can have.
const U64_DIGITS: usize = 20;

/// A URL template in which `$RepresentationID$` and `$Bandwidth$` are already filled in.
#[derive(Debug)]
pub struct Template {
    /// The line of the element that holds it.
    pub line: u32,
    parts: Vec<Part>,
}

/// A piece of a template. A number is padded with zeros to `width` digits.
#[derive(Debug)]
enum Part {
    Text(String),
    Number { width: usize },
    Time { width: usize },
    SubNumber { width: usize },
}

/// The attribute that holds a template, and the Representation that it is read for.
struct TemplateAttribute<'a> {
    element: &'a Element,
    name: &'a str,
    representation: &'a Element,
}

impl Template {
    /// Reads the template in the attribute `name` of `element`.
    pub fn new(
        element: &Element,
        name: &str,
        representation: &Element,
    ) -> Result<Self, Diagnostic> {
        let attribute = TemplateAttribute { element, name, representation };
        let source = element.url(name)?.unwrap_or_default();
        attribute.check_dollar_signs(source)?;

        let mut parts = Vec::new();
        let mut substituted_length = 0;
        // Splitting at `$` gives literal text and identifiers in turn.
        for (position, piece) in source.split('$').enumerate() {
            if position % 2 == 0 {
                parts.push(Part::Text(piece.to_owned()));
            } else {
                let part = attribute.parse_identifier(piece)?;
                substituted_length += part.max_length();
                limits::check_url_length(substituted_length, element.line)?;
                parts.push(part);
            }
        }
        Ok(Self { line: element.line, parts })
    }

    /// The length of the longest URL that [`Self::expand`] can return.
    pub fn max_length(&self) -> usize {
        self.parts.iter().map(Part::max_length).sum()
    }

    /// Whether each segment gets a URL of its own.
    pub fn varies_by_segment(&self) -> bool {
        self.parts.iter().any(|part| !matches!(part, Part::Text(_)))
    }

    /// Whether each segment is split into several files, which `$SubNumber$` counts.
    pub fn has_sub_number(&self) -> bool {
        self.parts.iter().any(|part| matches!(part, Part::SubNumber { .. }))
    }

    /// The URL with a placeholder for each number, which stands for every segment.
    pub fn pattern(&self) -> String {
        let mut url = String::new();
        for part in &self.parts {
            match *part {
                Part::Text(ref text) => url += text,
                Part::Number { width } | Part::Time { width } | Part::SubNumber { width } => {
                    url += &number_placeholder(width);
                }
            }
        }
        url
    }

    /// The URL of the segment with this number and start time.
    pub fn expand(&self, number: u64, time: u64) -> String {
        let mut url = String::new();
        for part in &self.parts {
            match *part {
                Part::Text(ref text) => url += text,
                Part::Number { width } => url += &format!("{number:0width$}"),
                Part::Time { width } => url += &format!("{time:0width$}"),
                Part::SubNumber { width } => url += &number_placeholder(width),
            }
        }
        url
    }
}

impl Part {
    fn max_length(&self) -> usize {
        match *self {
            Part::Text(ref text) => text.len(),
            Part::Number { width } | Part::Time { width } | Part::SubNumber { width } => {
                width.max(U64_DIGITS)
            }
        }
    }
}

impl TemplateAttribute<'_> {
    fn check_dollar_signs(&self, source: &str) -> Result<(), Diagnostic> {
        let signs = source.matches('$').count();
        if signs % 2 == 1 {
            return Err(self.diagnostic("has an unpaired `$`; write `$$` for the sign itself"));
        }
        if signs / 2 > MAX_TEMPLATE_IDENTIFIERS {
            return Err(self.diagnostic(&format!(
                "has more than the limit of {MAX_TEMPLATE_IDENTIFIERS} identifiers; use fewer"
            )));
        }
        Ok(())
    }

    /// Parses the text between two `$` signs, such as `Number%05d`.
    fn parse_identifier(&self, piece: &str) -> Result<Part, Diagnostic> {
        let (identifier, format) = piece.split_once('%').unwrap_or((piece, "d"));
        let Some(width) = parse_width(format) else {
            return Err(self.diagnostic(&format!(
                "has the format {}; write one like `%05d`, at most {MAX_TEMPLATE_WIDTH} wide",
                quote(piece)
            )));
        };

        match identifier {
            "" => Ok(Part::Text("$".to_owned())),
            "Number" => Ok(Part::Number { width }),
            "SubNumber" => Ok(Part::SubNumber { width }),
            "Time" => Ok(Part::Time { width }),
            "RepresentationID" => match self.representation.attribute("id") {
                Some(id) => Ok(Part::Text(id.to_owned())),
                None => Err(self.representation_lacks("id")),
            },
            "Bandwidth" => match self.representation.number("bandwidth")? {
                Some(bandwidth) => Ok(Part::Text(format!("{bandwidth:0width$}"))),
                None => Err(self.representation_lacks("bandwidth")),
            },
            _ => Err(self.diagnostic(&format!(
                "has the unknown identifier {}; use RepresentationID, Number, Time or Bandwidth",
                quote(identifier)
            ))),
        }
    }

    fn representation_lacks(&self, attribute: &str) -> Diagnostic {
        self.diagnostic(&format!(
            "needs the @{attribute} of the Representation on line {}; add it",
            self.representation.line
        ))
    }

    fn diagnostic(&self, problem: &str) -> Diagnostic {
        self.element.diagnostic(format!("{}@{} {problem}", self.element.name, self.name))
    }
}

/// The width in a format such as `05d`. `None` if the format is unknown or too wide.
fn parse_width(format: &str) -> Option<usize> {
    match format.strip_suffix(['d', 'i', 'u'])? {
        "" => Some(0),
        digits => digits.parse().ok().filter(|&width| width <= MAX_TEMPLATE_WIDTH),
    }
}
