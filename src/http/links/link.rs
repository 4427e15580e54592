//! What a link's token claims, and whether that still holds.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::Deserialize;
use serde_json::Value;

use super::error::LinkError;
use crate::catalog::{TitleName, TitleSettings};

/// How far ahead of this origin's clock a signer's may be. It does not apply to `exp`.
const LEEWAY_SECONDS: f64 = 30.0;

/// What `aud` must include, if a token has it (RFC 7519, section 4.1.3).
const AUDIENCE: &str = "stripecast";

/// A later time than this, which is in the year 5138, must have been written in milliseconds.
const MAX_SECONDS: f64 = 1e11;

/// The claims of a token whose signature is good. Times are seconds since 1970, and may have a
/// fraction. Other claims are ignored.
#[derive(Debug, Deserialize)]
pub struct Link {
    #[serde(rename = "sub")]
    pub title: TitleName,
    #[serde(rename = "exp")]
    expires: f64,
    #[serde(rename = "nbf")]
    not_before: Option<f64>,
    #[serde(rename = "iat")]
    issued: Option<f64>,
    /// Whom the token is for: a text, or a list of them.
    #[serde(rename = "aud", default)]
    audience: Value,
    /// The title's [`TitleSettings::link_generation`], in a token that an origin signed.
    #[serde(rename = "sc_gen")]
    generation: Option<u32>,
}

impl Link {
    /// Checks that the link may be used at the time `now`, given its title's `settings`.
    pub(super) fn check(&self, settings: &TitleSettings, now: f64) -> Result<(), LinkError> {
        if self.expires > MAX_SECONDS {
            return Err(LinkError::BadClaims);
        }
        let is_for_this_origin = match &self.audience {
            Value::Null => true,
            Value::Array(audiences) => audiences.iter().any(|audience| audience == AUDIENCE),
            audience => audience == AUDIENCE,
        };
        if !is_for_this_origin {
            return Err(LinkError::OtherAudience);
        }
        if now >= self.expires {
            return Err(LinkError::Expired);
        }
        // A token that claims to be issued in the future would outlast a rotation.
        let mut starts = self.not_before.into_iter().chain(self.issued);
        if starts.any(|start| now + LEEWAY_SECONDS < start) {
            return Err(LinkError::NotYetValid);
        }

        let is_voided = match (self.generation, self.issued) {
            (Some(generation), _) => generation < settings.link_generation,
            (None, Some(issued)) => issued < settings.links_voided_at as f64,
            // Such a token may be older than the rotation, which must void every earlier link.
            (None, None) if settings.link_generation > 0 => return Err(LinkError::Undated),
            (None, None) => false,
        };
        if is_voided { Err(LinkError::Voided) } else { Ok(()) }
    }

    /// The whole seconds until the link expires.
    pub fn seconds_left(&self) -> u32 {
        (self.expires - unix_time()) as u32
    }
}

/// The time in seconds since 1970.
pub fn unix_time() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}
