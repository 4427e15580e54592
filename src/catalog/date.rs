//! The dates of titles and files, which HTTP gives as `Last-Modified`.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

/// How far ahead of the writer's clock a date may be, in seconds. See [`Date::after`].
const MAX_LEAD_SECONDS: u32 = 30;

/// A time in whole seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Date(u32);

impl Date {
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// The date for a version that is made `now`, and takes the place of one dated `previous`.
    ///
    /// It is later than `previous`, even within the same second, so that a date identifies one
    /// version. Fast changes thus run ahead of the clock. They stop at [`MAX_LEAD_SECONDS`], where
    /// versions may share a date. That is safe, as no origin shows a date that is still to come.
    pub(super) fn after(previous: Option<Self>, now: Self) -> Self {
        match previous {
            Some(previous) => previous.plus(1).clamp(now, now.plus(MAX_LEAD_SECONDS)),
            None => now,
        }
    }

    /// The number of seconds since 1970.
    pub fn seconds(self) -> u32 {
        self.0
    }

    /// The date that many `seconds` later.
    pub fn plus(self, seconds: u32) -> Self {
        Self(self.0.saturating_add(seconds))
    }
}

impl From<SystemTime> for Date {
    fn from(time: SystemTime) -> Self {
        let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self(since_1970.as_secs().try_into().unwrap_or(u32::MAX))
    }
}

impl From<Date> for SystemTime {
    fn from(date: Date) -> Self {
        Self::UNIX_EPOCH + Duration::from_secs(date.0.into())
    }
}

#[test]
fn fast_changes_get_later_dates_but_stay_near_the_clock() {
    let now = Date(1000);
    assert_eq!(Date::after(None, now), now);
    assert_eq!(Date::after(Some(Date(5)), now), now);
    assert_eq!(Date::after(Some(now), now), Date(1001));
    assert_eq!(Date::after(Some(Date(u32::MAX)), now), Date(1000 + MAX_LEAD_SECONDS));
}
