//! The layouts for windows side by side, so that a user can choose one for a given k, t and r.

use std::fmt;

use serde::Serialize;

use crate::cli::output::table;
use crate::ecbc::{Layout, LayoutKind};

/// The batch layout is left out, because its storage depends on the length of the track.
const COMPARED: [LayoutKind; 3] = [LayoutKind::Consecutive, LayoutKind::Ring, LayoutKind::Parity];

/// What each layout costs for the same k, t, r and m.
#[derive(Serialize)]
pub(super) struct Comparison([Costs; COMPARED.len()]);

/// What one layout costs.
#[derive(Serialize)]
struct Costs {
    layout: LayoutKind,
    /// The backends that hold anything.
    backends: usize,
    /// The bytes stored for each byte of a long track of equal segments.
    overhead: f64,
    /// A bound on a window's reads on one backend, with every backend up.
    reads: usize,
    /// The same bound with any r backends down.
    reads_with_r_down: usize,
    /// The most reads that one segment takes by itself, with any r backends down.
    segment_reads_with_r_down: usize,
}

impl Comparison {
    /// Compares the layouts that have the parameters and the backends of `chosen`.
    pub(super) fn beside(chosen: Layout) -> Self {
        Self(COMPARED.map(|kind| Costs::of(kind, chosen)))
    }
}

impl Costs {
    fn of(kind: LayoutKind, chosen: Layout) -> Self {
        let params = chosen.params();
        let (width, t, r) = (params.width(), params.t(), params.r());
        let has_spares = kind == LayoutKind::Consecutive;
        let with_copies = Self {
            layout: kind,
            backends: if has_spares { params.min_backends() } else { chosen.backends() },
            overhead: (r + 1) as f64,
            reads: t,
            reads_with_r_down: t,
            segment_reads_with_r_down: 1,
        };

        // A row of one segment is kept as copies, and with r = 0 there is nothing to rebuild from.
        let has_parity = kind == LayoutKind::Parity && width > 1 && r > 0;
        if !has_parity {
            return with_copies;
        }
        Self {
            overhead: (width + r) as f64 / width as f64,
            reads_with_r_down: t + 1,
            segment_reads_with_r_down: width,
            ..with_copies
        }
    }
}

/// A table with a column for each layout. Every line is a comment in a matrix file.
impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |label: &str, cell: fn(&Costs) -> String| {
            let [consecutive, ring, parity] = self.0.each_ref().map(cell);
            [label.to_owned(), consecutive, ring, parity]
        };

        let headings = row("side by side", |costs| costs.layout.to_string());
        let rows = [
            row("backends in use", |costs| costs.backends.to_string()),
            row("stored / size, for equal segments", |costs| format!("{:.2}", costs.overhead)),
            row("a window's reads on a backend, all up", |costs| format!("≤ {}", costs.reads)),
            row("the same, with r down", |costs| format!("≤ {}", costs.reads_with_r_down)),
            row("reads for one segment, with r down", |costs| {
                format!("≤ {}", costs.segment_reads_with_r_down)
            }),
        ];
        for line in table(headings.each_ref().map(String::as_str), rows).lines() {
            writeln!(f, "# {line}")?;
        }
        Ok(())
    }
}
