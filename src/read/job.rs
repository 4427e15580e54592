//! A piece to read, and what it is read for.

use std::sync::Arc;

use super::extent::PieceRequest;
use super::request_limiter::RequestLimiter;
use crate::catalog::{Piece, Title};
use crate::manifest::FilePath;

/// A piece to read, with the reason for reading it and the limits that apply.
#[derive(Clone)]
pub struct ReadJob {
    pub title: Arc<Title>,
    pub request: PieceRequest,
    pub purpose: Purpose,
    /// Set when the piece is one of several in a response.
    pub limiter: Option<Arc<RequestLimiter>>,
}

/// Why a piece is being read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A client is waiting for it.
    Viewer,
    /// A player is expected to ask for it. The value is the backend that the plan chose.
    ReadAhead(usize),
    /// It is in the row of a piece that is being rebuilt for a client.
    Sibling,
    /// The origin needs it for itself. Such reads yield to viewers and are not counted as theirs.
    Repair,
    /// It is part of an index. A client may be waiting, but the read is not counted as a client's.
    Index,
}

impl ReadJob {
    /// The read of a piece that is no part of a response.
    pub fn alone(title: &Arc<Title>, path: &FilePath, piece: &Piece, purpose: Purpose) -> Self {
        let request = PieceRequest { path: path.clone(), piece: piece.clone(), position: None };
        Self { title: title.clone(), request, purpose, limiter: None }
    }
}

impl Purpose {
    pub fn is_for_client(self) -> bool {
        matches!(self, Self::Viewer | Self::ReadAhead(_) | Self::Sibling)
    }
}
