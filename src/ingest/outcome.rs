//! The result of a pushed request.

/// What became of an upload or a delete that was accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PushOutcome {
    /// The file is served, and the title had none of that name before.
    Created,
    /// The file was replaced or deleted, or there was nothing to do.
    Done,
    /// The change is durable, but viewers do not see it yet.
    Deferred,
}
