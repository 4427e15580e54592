//! Why a signed link is refused.

/// The longest token that is read. One with an 8192-bit RSA signature takes about half of this.
pub const MAX_JWT_BYTES: usize = 4096;

/// Why a link is refused. No message repeats any part of the token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("the link's token is over {MAX_JWT_BYTES} bytes; sign one with fewer claims")]
    TooLong,
    #[error("the link's token is not a signed JWT; check that the whole link was copied")]
    Malformed,
    #[error("the link's token has a `crit` header, and this origin knows no extensions")]
    CriticalExtension,
    #[error(
        "this origin has no key for the `alg` and `kid` of the link's token; it takes HS256 with \
         its signing key, and RS256 and ES256 with the keys of --jwks"
    )]
    UnknownKey,
    #[error("the link's signature is wrong; it was altered, or signed with another key")]
    BadSignature,
    #[error(
        "the link's token needs a title's name in `sub`, and seconds since 1970, not \
         milliseconds, in `exp` and in any `nbf` or `iat`"
    )]
    BadClaims,
    #[error(
        "the link's token is for another service; leave out `aud`, or put \"stripecast\" in it"
    )]
    OtherAudience,
    #[error("the link has expired; get a new one")]
    Expired,
    #[error("the link is not valid yet; its `nbf` or `iat` is in the future")]
    NotYetValid,
    #[error("the link has been voided; get a new one")]
    Voided,
    #[error("the title's earlier links have been voided, so a token for it now needs `iat`")]
    Undated,
    #[error("the link was signed for another title")]
    OtherTitle,
}
