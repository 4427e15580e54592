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

/// Keeps a value that many Representations inherit cheap to read again.
const MAX_PARSED_VALUE_BYTES: usize = 100;

#[derive(Debug, Default)]
pub struct Element {
    /// Without its prefix.
    pub name: Box<str>,
    pub line: u32,
    pub text: String,
    attributes: Box<[(Box<str>, Box<str>)]>,
    children: Vec<Element>,
}

/// Reads a document up to the end of its root element.
pub fn parse(document: &str) -> Result<Element, Diagnostic> {
    let document = document.trim_start_matches('\u{FEFF}');
    check_size(document)?;
    let mut reader = Reader::from_str(document);
    let mut open: Vec<Element> = Vec::new();
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = reader.buffer_position() as usize;
        let passed = document.as_bytes().get(counted..position);
        line += passed.map_or(0, |bytes| bytes.iter().filter(|&&b| b == b'\n').count()) as u32;
        counted = position;

        let event = reader.read_event().map_err(|e| malformed(line, e))?;
        if let Event::Start(tag) | Event::Empty(tag) = &event {
            open.push(Element::new(tag, line)?);
            if open.len() > MAX_XML_DEPTH {
                return Err(too_many(line, MAX_XML_DEPTH, "levels of nesting"));
            }
        }
        match (event, open.last_mut()) {
            (Event::End(_) | Event::Empty(_), _) => match (open.pop(), open.last_mut()) {
                (Some(mut element), Some(parent)) => {
                    element.children.shrink_to_fit();
                    parent.children.push(element);
                }
                (root, _) => return root.ok_or_else(|| malformed(line, "a stray end tag")),
            },
            (Event::Eof, Some(element)) => {
                let cause = format!("<{}> is never closed", element.name);
                return Err(malformed(element.line, cause));
            }
            (Event::Eof, None) => return Err(malformed(line, "it has no element")),
            (event, Some(element)) if &*element.name == "BaseURL" => element.append(&event)?,
            _ => {}
        }
    }
}

/// Counts the nodes before any is kept, so that too many cost no memory.
fn check_size(document: &str) -> Result<(), Diagnostic> {
    let (mut reader, mut nodes) = (Reader::from_str(document), 0);
    while nodes <= MAX_XML_NODES {
        match reader.read_event() {
            Ok(Event::Start(tag) | Event::Empty(tag)) => {
                nodes += 1 + tag.attributes().with_checks(false).take(MAX_XML_ATTRIBUTES).count();
            }
            Ok(Event::Eof) | Err(_) => return Ok(()),
            Ok(_) => {}
        }
    }
    let passed = document.bytes().take(reader.buffer_position() as usize);
    let line = 1 + passed.filter(|&byte| byte == b'\n').count() as u32;
    Err(too_many(line, MAX_XML_NODES, "elements and attributes"))
}

impl Element {
    pub fn children<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Element> {
        (self.children.iter()).filter(move |child| &*child.name == name)
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children(name).next()
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.find(|key| key == name)
    }

    /// `xlink:href`, under whatever prefix.
    pub fn xlink_href(&self) -> Option<&str> {
        self.find(|key| key.ends_with(":href"))
    }

    pub fn url(&self, name: &str) -> Result<Option<&str>, Diagnostic> {
        let url = self.attribute(name);
        limits::check_url_length(url.map_or(0, str::len), self.line)?;
        Ok(url)
    }

    pub fn number(&self, name: &str) -> Result<Option<u64>, Diagnostic> {
        self.parse_attribute(name, "a whole number", |value| value.parse().ok())
    }

    /// An `xs:duration`.
    pub fn duration(&self, name: &str) -> Result<Option<Duration>, Diagnostic> {
        self.parse_attribute(name, "a duration like PT1M30.5S", parse_duration)
    }

    /// `first-last` or `first-`, made half-open.
    pub fn range(&self, name: &str) -> Result<Option<Range<u64>>, Diagnostic> {
        self.parse_attribute(name, "a byte range like 0-499", |value| {
            let (first, last) = value.split_once('-')?;
            let end = match last.trim() {
                "" => OPEN_END,
                last => last.parse::<u64>().ok()?.checked_add(1)?,
            };
            Some(first.trim().parse().ok()?..end).filter(|range| !range.is_empty())
        })
    }

    /// An attribute as `parse` reads it, or a fault that says what was `expected`.
    pub fn parse_attribute<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Diagnostic> {
        let Some(value) = self.attribute(name) else {
            return Ok(None);
        };
        let short = Some(value).filter(|value| value.len() <= MAX_PARSED_VALUE_BYTES);
        short.and_then(parse).map(Some).ok_or_else(|| {
            let (element, value) = (&self.name, quote(value));
            self.diagnostic(format!("{element}@{name} is {value}; write {expected}"))
        })
    }

    pub fn diagnostic(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at_line(self.line, message)
    }

    fn find(&self, wanted: impl Fn(&str) -> bool) -> Option<&str> {
        let mut attributes = self.attributes.iter();
        attributes.find_map(|(key, value)| wanted(key).then_some(&**value))
    }

    fn new(tag: &BytesStart, line: u32) -> Result<Self, Diagnostic> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            if attributes.len() == MAX_XML_ATTRIBUTES {
                return Err(too_many(line, MAX_XML_ATTRIBUTES, "attributes in a tag"));
            }
            let attribute = attribute.map_err(|e| malformed(line, e))?;
            let key = attribute.key.into_inner();
            let value = (attribute.normalized_value(XmlVersion::Implicit1_0))
                .map_err(|_| unknown_entity(line))?;
            attributes.push((key.into(), value.trim().into()));
        }
        Ok(Self {
            name: tag.local_name().into_inner().into(),
            line,
            attributes: attributes.into(),
            ..Self::default()
        })
    }

    fn append(&mut self, event: &Event) -> Result<(), Diagnostic> {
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

fn parse_duration(value: &str) -> Option<Duration> {
    const DAY: f64 = 86_400.0;
    const DATE: [(char, f64); 3] = [('Y', 365.0 * DAY), ('M', 30.0 * DAY), ('D', DAY)];
    const TIME: [(char, f64); 3] = [('H', 3600.0), ('M', 60.0), ('S', 1.0)];
    let value = value.strip_prefix('P').filter(|rest| !rest.is_empty())?;
    let (date, time) = value.split_once('T').unwrap_or((value, ""));
    let mut total = 0.0;
    for (mut rest, units) in [(date, DATE), (time, TIME)] {
        for (letter, unit) in units {
            if let Some((number, after)) = rest.split_once(letter) {
                total += unit * number.parse::<f64>().ok()?;
                rest = after;
            }
        }
        if !rest.is_empty() {
            return None;
        }
    }
    duration_from_seconds(total)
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
