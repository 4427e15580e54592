//! What the store holds and where: the [`Library`], kept on the backends as a replicated log.
//!
//! A change is acknowledged once r+1 backends have it, and a reader asks m−r, so the two always
//! meet. Records are ordered by (epoch, sequence). Before its first change a writer claims a new
//! epoch on both m−r and r+1 backends, and only then reads the log; after each write it looks for
//! newer claims. So of an old writer's record and a new writer's claim, one always sees the other,
//! and no backend needs an atomic compare-and-swap. `docs/format.md` has the whole of it.

mod addresses;
mod claim;
mod commit;
mod copy_latest;
mod create;
mod error;
mod file;
mod fill;
mod follow;
mod gather;
mod handle;
mod identify;
mod library;
mod listing;
mod log_state;
mod marker;
mod name;
mod offload;
mod open;
mod options;
mod piece;
pub mod record;
mod recover;
mod roster;
mod summary;
mod title;
mod track;

pub use claim::DELETE_WINDOW;
pub use commit::Transaction;
pub use error::{Error, Failures, OpenError};
pub use file::{EncoderRun, File, PushRecord};
pub use handle::Catalog;
pub use library::{Change, Library};
pub use name::{Id, TitleName};
pub use offload::offload;
pub use options::OpenOptions;
pub use piece::{Hash, PIECES, Piece, SegmentPosition};
pub use record::Epoch;
pub use roster::{Roster, Seat};
pub use title::{Edit, MAX_FILES, StagedManifest, Title, TitleMetadata, TooManyFiles};
pub use track::{Track, TrackEdit};
