//! What a player asks of a live playlist when it reloads it (section 6.2.5).

use super::Error;
use crate::manifest::LiveEdge;

/// The delivery directives of one request.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reload {
    /// From `_HLS_msn`: the reply waits until the playlist has this segment.
    number: Option<u64>,
    /// From `_HLS_part`: it waits only for this part of that segment.
    part: Option<usize>,
    /// From `_HLS_skip`: old segments may be left out.
    pub wants_delta: bool,
}

impl Reload {
    /// Reads the directives in a query, and ignores anything else.
    pub fn parse(query: &str) -> Result<Self, Error> {
        let mut reload = Self::default();
        for (name, value) in query.split('&').filter_map(|pair| pair.split_once('=')) {
            let not_a_number = |_| Error::BadRequest(format!("{name} must be a whole number"));
            match name {
                "_HLS_msn" => reload.number = Some(value.parse().map_err(not_a_number)?),
                "_HLS_part" => reload.part = Some(value.parse().map_err(not_a_number)?),
                "_HLS_skip" => reload.wants_delta = matches!(value, "YES" | "v2"),
                _ => {}
            }
        }
        if reload.part.is_some() && reload.number.is_none() {
            return Err(Error::BadRequest("_HLS_part needs _HLS_msn".into()));
        }
        Ok(reload)
    }

    pub fn is_blocking(&self) -> bool {
        self.number.is_some()
    }

    /// Whether a live playlist that has got to `edge` is new enough.
    pub fn is_met_by(&self, edge: &LiveEdge) -> Result<bool, Error> {
        let Some(number) = self.number else { return Ok(true) };
        if edge.is_far_ahead(number) {
            return Err(Error::BadRequest(format!(
                "_HLS_msn is more than two past the last segment; the next is {}",
                edge.next_number
            )));
        }
        if self.part.is_some_and(|part| edge.is_part_far_ahead(number, part)) {
            let detail = "_HLS_part is more than three parts, and 3 s, past the segment's end";
            return Err(Error::BadRequest(detail.into()));
        }
        Ok(edge.has(number, self.part))
    }
}
