//! The result of a pushed request.

/// What became of an upload or a delete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PushOutcome {
    Created,
    Done,
    /// Safely noted, but viewers do not see it yet.
    Deferred,
}
