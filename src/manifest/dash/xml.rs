//! A small XML tree that remembers lines, and the typed attributes of an MPD.
//!
//! Namespaces are not resolved: packagers misspell DASH's own, and use prefixes that they never
//! declare. Only XML's five built-in entities are expanded.

use std::fmt::Display;
use std::ops::Range;
use std::time::Duration;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion, escape};

use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::{self, MAX_XML_ATTRIBUTES, MAX_XML_DEPTH, MAX_XML_NODES};
use crate::manifest::outline::{OPEN_END, duration_from_seconds};
use crate::manifest::text::{excerpt, quote};
use crate::manifest::url;

/// The longest number, duration or byte range that is parsed. Each Representation parses the values
/// that it inherits again, so they must be short.
const MAX_PARSED_VALUE_BYTES: usize = 100;

/// The elements whose text is a URL.
const URL_ELEMENTS: [&str; 4] = ["Location", "BaseURL", "ContentSteering", "ImportedMPD"];

/// An XML element, with everything inside it.
#[derive(Debug, Default)]
pub struct Element {
    /// The name without its namespace prefix.
    pub name: Box<str>,
    /// The line of its start tag, counted from 1.
    pub line: u32,
    /// The text inside it. Kept only for [`URL_ELEMENTS`].
    pub text: String,
    attributes: Box<[Attribute]>,
    pub children: Vec<Element>,
}

/// An XML attribute. The name keeps its namespace prefix, and the value is trimmed.
#[derive(Debug)]
struct Attribute {
    name: Box<str>,
    value: Box<str>,
}

/// Reads a document up to the end of its root element, and returns that element.
pub fn parse(document: &str) -> Result<Element, Diagnostic> {
    let document = document.trim_start_matches('\u{FEFF}');
    check_node_count(document)?;

    let mut reader = Reader::from_str(document);
    // The elements whose end tag is still to come, outermost first.
    let mut open: Vec<Element> = Vec::new();
    let mut line = 1;
    let mut previous_position = 0;
    loop {
        let position = reader.buffer_position() as usize;
        line += count_newlines(document, previous_position..position);
        previous_position = position;

        let event = reader.read_event().map_err(|error| malformed(line, error))?;
        if let Event::Start(tag) | Event::Empty(tag) = &event {
            open.push(Element::new(tag, line)?);
            if open.len() > MAX_XML_DEPTH {
                return Err(too_many(line, MAX_XML_DEPTH, "levels of nesting"));
            }
        }

        match event {
            Event::End(_) | Event::Empty(_) => {
                let mut element = open.pop().ok_or_else(|| malformed(line, "a stray end tag"))?;
                let Some(parent) = open.last_mut() else {
                    return Ok(element);
                };
                element.children.shrink_to_fit();
                parent.children.push(element);
            }
            Event::Eof => {
                let Some(element) = open.last() else {
                    return Err(malformed(line, "it has no element"));
                };
                let cause = format!("<{}> is never closed", element.name);
                return Err(malformed(element.line, cause));
            }
            event => {
                if let Some(element) = open.last_mut()
                    && URL_ELEMENTS.contains(&&*element.name)
                {
                    element.append_text(&event)?;
                }
            }
        }
    }
}

/// Counts elements and attributes before any is stored, so that refusing too many uses no memory.
fn check_node_count(document: &str) -> Result<(), Diagnostic> {
    let mut reader = Reader::from_str(document);
    let mut nodes = 0;
    while nodes <= MAX_XML_NODES {
        match reader.read_event() {
            Ok(Event::Start(tag) | Event::Empty(tag)) => {
                nodes += 1 + tag.attributes().with_checks(false).take(MAX_XML_ATTRIBUTES).count();
            }
            // `parse` meets the same error, and reports it with its line.
            Ok(Event::Eof) | Err(_) => return Ok(()),
            Ok(_) => {}
        }
    }

    let line = 1 + count_newlines(document, 0..reader.buffer_position() as usize);
    Err(too_many(line, MAX_XML_NODES, "elements and attributes"))
}

fn count_newlines(document: &str, range: Range<usize>) -> u32 {
    let bytes = document.as_bytes().get(range).unwrap_or_default();
    bytes.iter().filter(|&&byte| byte == b'\n').count() as u32
}

impl Element {
    /// The child elements called `name`, in order.
    pub fn children<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| &*child.name == name)
    }

    /// The first child element called `name`.
    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children(name).next()
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.find_attribute(|key| key == name)
    }

    /// The element's BaseURL, or an empty string.
    ///
    /// Several BaseURLs are alternatives (§5.6.5). The first relative one is preferred, because it
    /// names the copy on this server.
    pub fn base_url(&self) -> &str {
        let alternatives = || self.children("BaseURL").map(|base| base.text.trim());
        let relative = alternatives().find(|base| url::is_relative(base));
        relative.or(alternatives().next()).unwrap_or_default()
    }

    /// The `xlink:href` attribute, whatever prefix it is written with.
    pub fn xlink_href(&self) -> Option<&str> {
        self.prefixed_attribute("href")
    }

    /// The attribute `name` of another namespace, whatever prefix it is written with.
    pub fn prefixed_attribute(&self, name: &str) -> Option<&str> {
        self.find_attribute(|key| key.split_once(':').is_some_and(|(_, local)| local == name))
    }

    /// Sets the line of this element and of everything inside it.
    pub fn set_line(&mut self, line: u32) {
        self.line = line;
        for child in &mut self.children {
            child.set_line(line);
        }
    }

    /// An attribute that holds a URL or a URL template, checked against the limit on length.
    pub fn url(&self, name: &str) -> Result<Option<&str>, Diagnostic> {
        let url = self.attribute(name);
        limits::check_url_length(url.map_or(0, str::len), self.line)?;
        Ok(url)
    }

    /// An attribute that holds a whole number.
    pub fn number(&self, name: &str) -> Result<Option<u64>, Diagnostic> {
        self.parse_attribute(name, "a whole number", |value| value.parse().ok())
    }

    /// An attribute that holds an `xs:duration`.
    pub fn duration(&self, name: &str) -> Result<Option<Duration>, Diagnostic> {
        self.parse_attribute(name, "a duration like PT1M30.5S", parse_duration)
    }

    /// An attribute that holds a byte range, `first-last` or `first-`, as a half-open range.
    pub fn range(&self, name: &str) -> Result<Option<Range<u64>>, Diagnostic> {
        self.parse_attribute(name, "a byte range like 0-499", parse_byte_range)
    }

    /// Reads an attribute with `parse`. If that fails, the error says to write `expected` instead.
    pub fn parse_attribute<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Diagnostic> {
        let Some(value) = self.attribute(name) else {
            return Ok(None);
        };
        if value.len() <= MAX_PARSED_VALUE_BYTES
            && let Some(parsed) = parse(value)
        {
            return Ok(Some(parsed));
        }
        Err(self.diagnostic(format!("{}@{name} is {}; write {expected}", self.name, quote(value))))
    }

    /// An error or a warning at this element's line.
    pub fn diagnostic(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at_line(self.line, message)
    }

    fn find_attribute(&self, name_matches: impl Fn(&str) -> bool) -> Option<&str> {
        let attribute = self.attributes.iter().find(|attribute| name_matches(&attribute.name))?;
        Some(&attribute.value)
    }

    fn new(tag: &BytesStart, line: u32) -> Result<Self, Diagnostic> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            if attributes.len() == MAX_XML_ATTRIBUTES {
                return Err(too_many(line, MAX_XML_ATTRIBUTES, "attributes in a tag"));
            }
            let attribute = attribute.map_err(|error| malformed(line, error))?;
            let name = attribute.key.into_inner();
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.map_err(|_| unknown_entity(line))?;
            attributes.push(Attribute { name: name.into(), value: value.trim().into() });
        }

        Ok(Self {
            name: tag.local_name().into_inner().into(),
            line,
            attributes: attributes.into(),
            ..Self::default()
        })
    }

    fn append_text(&mut self, event: &Event) -> Result<(), Diagnostic> {
        match event {
            Event::Text(text) => self.text.push_str(&text.xml10_content()),
            Event::CData(text) => self.text.push_str(&text.xml10_content()),
            Event::GeneralRef(name) => {
                let entity = format!("&{};", name.xml10_content());
                let text = escape::unescape(&entity).map_err(|_| unknown_entity(self.line))?;
                self.text.push_str(&text);
            }
            _ => {}
        }
        limits::check_url_length(self.text.len(), self.line)
    }
}

fn parse_byte_range(value: &str) -> Option<Range<u64>> {
    let (first, last) = value.split_once('-')?;
    let start = first.trim().parse().ok()?;
    let end = match last.trim() {
        "" => OPEN_END,
        last => last.parse::<u64>().ok()?.checked_add(1)?,
    };
    (start < end).then_some(start..end)
}

/// Parses an `xs:duration` such as `P1DT2M30.5S`. A year is 365 days, and a month is 30.
fn parse_duration(value: &str) -> Option<Duration> {
    const DAY: f64 = 86_400.0;
    const DATE_UNITS: [(char, f64); 3] = [('Y', 365.0 * DAY), ('M', 30.0 * DAY), ('D', DAY)];
    const TIME_UNITS: [(char, f64); 3] = [('H', 3600.0), ('M', 60.0), ('S', 1.0)];

    let value = value.strip_prefix('P').filter(|rest| !rest.is_empty())?;
    let (date, time) = value.split_once('T').unwrap_or((value, ""));

    let mut seconds = 0.0;
    for (mut rest, units) in [(date, DATE_UNITS), (time, TIME_UNITS)] {
        for (letter, seconds_per_unit) in units {
            if let Some((number, after)) = rest.split_once(letter) {
                seconds += seconds_per_unit * number.parse::<f64>().ok()?;
                rest = after;
            }
        }
        if !rest.is_empty() {
            return None;
        }
    }
    duration_from_seconds(seconds)
}

fn malformed(line: u32, cause: impl Display) -> Diagnostic {
    let cause = excerpt(&cause.to_string());
    let remedy = "correct it, or copy the MPD again if it was cut";
    Diagnostic::at_line(line, format!("the XML is malformed: {cause}; {remedy}"))
}

fn unknown_entity(line: u32) -> Diagnostic {
    let message = "an `&` starts none of XML's built-in entities, and no others are expanded; \
                   write `&amp;`, or the entity's own text";
    Diagnostic::at_line(line, message)
}

fn too_many(line: u32, limit: usize, what: &str) -> Diagnostic {
    let message = format!("the XML has more than the limit of {limit} {what}; simplify it");
    Diagnostic::at_line(line, message)
}
