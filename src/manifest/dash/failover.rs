//! FailoverContent (§5.3.9.7): the times at which the encoder had no proper content.

use std::ops::Range;

use super::xml::Element;

/// The spans of ticks in which a Representation's segments may be absent.
#[derive(Default)]
pub struct FailoverSpans {
    /// Sorted by start. Each end is raised to the latest so far, so the ends are sorted too.
    spans: Vec<Range<u64>>,
}

impl FailoverSpans {
    /// Reads `FCS` elements. One with no `@d` lasts until the next, or to the end of the Period.
    /// One that cannot be read excuses no segment.
    pub fn new(entries: &[&Element]) -> Self {
        let number = |entry: &Element, name| entry.number(name).ok().flatten();
        let mut spans = Vec::new();
        for (position, entry) in entries.iter().enumerate() {
            let Some(start) = number(entry, "t") else {
                continue;
            };
            let next_start = entries.get(position + 1).and_then(|next| number(next, "t"));
            let end = match entry.number("d") {
                Ok(Some(ticks)) => start.saturating_add(ticks),
                Ok(None) => next_start.unwrap_or(u64::MAX),
                Err(_) => continue,
            };
            spans.push(start..end);
        }

        spans.sort_by_key(|span| span.start);
        let mut latest_end = 0;
        for span in &mut spans {
            latest_end = latest_end.max(span.end);
            span.end = latest_end;
        }
        Self { spans }
    }

    /// Whether any span overlaps the segment that starts at `time` and lasts for `ticks`.
    pub fn overlap(&self, time: u64, ticks: u64) -> bool {
        let end = time.saturating_add(ticks);
        let started = self.spans.partition_point(|span| span.start < end);
        self.spans[..started].last().is_some_and(|span| span.end > time)
    }
}
