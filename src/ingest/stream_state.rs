//! Whether a pushed title's encoder is still at work. This follows from the catalog and the clock,
//! so every origin says the same, and nothing has to be written when an encoder dies.

use serde::{Deserialize, Serialize};

/// An encoder has stalled once it has been silent for this many segments, and at least this long.
const STALLED_AFTER: (u64, u64) = (3, 5_000_000);

/// The same for its stream to count as ended.
const ENDED_AFTER: (u64, u64) = (10, 60_000_000);

/// The state of a pushed title.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum StreamState {
    Live,
    /// Its manifests say that more is to come, but nothing has for a while.
    Stalled,
    /// Its manifests say so, or it has been stalled for long.
    Ended,
}

impl StreamState {
    /// `is_live` is what the manifests say, and `silence` is the microseconds since the last upload.
    pub fn new(is_live: bool, segment_ms: Option<u32>, silence: u64) -> Self {
        let segment = u64::from(segment_ms.unwrap_or(0)) * 1000;
        let has_lasted = |(segments, least): (u64, u64)| silence >= least.max(segments * segment);
        if !is_live || has_lasted(ENDED_AFTER) {
            Self::Ended
        } else if has_lasted(STALLED_AFTER) {
            Self::Stalled
        } else {
            Self::Live
        }
    }
}

#[test]
fn silence_stalls_a_stream_and_then_ends_it() {
    use StreamState::{Ended, Live, Stalled};
    let after =
        |ms, seconds: [u64; 4]| seconds.map(|it| StreamState::new(true, Some(ms), it * 1_000_000));
    assert_eq!(after(2000, [5, 6, 59, 60]), [Live, Stalled, Stalled, Ended]);
    assert_eq!(after(10_000, [29, 30, 99, 100]), [Live, Stalled, Stalled, Ended]);
    assert_eq!(StreamState::new(false, None, 0), Ended);
}
