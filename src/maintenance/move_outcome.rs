//! What the mover has done for a title, and what is left.

/// The result of one attempt to place a title's pieces.
#[derive(Clone, Copy, Debug, Default)]
pub struct MoveOutcome {
    /// The number of pieces that are still misplaced or have a bad copy, and of rows still to change.
    pub unsettled: usize,
    /// Whether the attempt stopped with work left, because time ran out or the roster changed.
    pub interrupted: bool,
    /// Whether there was anything that the mover could try, with the backends as they were.
    pub(super) had_work: bool,
}

impl MoveOutcome {
    /// Whether another attempt may get further, even if no backend returns.
    pub fn is_worth_retrying(&self) -> bool {
        self.interrupted || (self.had_work && self.unsettled > 0)
    }
}
