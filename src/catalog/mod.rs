//! What the store holds and where: the [`Library`], kept on the backends as a replicated log.
//!
//! The store has m backends, of which r may be away. A change is acknowledged once r+1 backends
//! have it, and a reader asks m−r, so at least one backend that is asked has the change.
//!
//! Records are ordered by (epoch, sequence). Before its first change, a writer claims a new epoch on
//! max(m−r, r+1) backends, and only then reads the log. After each write it looks for newer claims.
//! So either the new writer reads the old writer's record, or the old writer finds the new claim and
//! does not acknowledge the record. No backend needs an atomic compare-and-swap.
//!
//! `docs/format.md` describes the protocol. Each of its steps has a file:
//!
//! | Step | File |
//! |---|---|
//! | Read | `recover.rs`, called from `open.rs` at a start and from `follow.rs` afterwards |
//! | Claim | `claim.rs` |
//! | Change | `transaction.rs` and `commit.rs` |
//! | Take over | `standby.rs` |
//! | Secure | `copy_latest.rs` |
//! | Fill | `fill.rs` |
//! | Create | `create.rs` |
//! | Upgrade | `upgrade.rs` |

mod addresses;
mod audit;
mod claim;
mod commit;
mod copy_latest;
mod create;
mod date;
mod dating;
mod edit;
mod error;
mod file;
mod fill;
mod follow;
mod format;
mod gather;
mod handle;
mod identify;
mod index;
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
mod recording;
mod recover;
mod redundancy;
mod role;
mod roster;
mod row;
mod settings;
mod shape;
mod standby;
mod stored_title;
mod summarize;
mod summary;
mod title;
mod title_locks;
mod title_watch;
mod track;
mod transaction;
mod upgrade;

pub use claim::DELETE_WINDOW;
pub use date::Date;
pub use edit::Edit;
pub use error::{Error, Failures, OpenError};
pub use file::{EncoderRun, File, PushRecord, Retention, SecondEncoder};
pub use handle::Catalog;
pub use index::{IndexedTitle, LoadedIndex, encode_index};
pub use library::{Change, Library};
pub use name::{Id, TitleName};
pub use offload::{offload, offload_bytes};
pub use options::{OpenOptions, StandbyOptions};
pub use piece::{Hash, PIECES, Piece, SegmentPosition};
pub use record::Epoch;
pub use recording::{
    Moment, Rendition, RenditionEdit, RenditionHeader, Source, TimedSegment, common_target_duration,
};
pub use redundancy::Redundancy;
pub use role::Role;
pub use roster::{Roster, Seat};
pub use row::{Row, Rows};
pub use settings::{Keep, TitleSettings};
pub use shape::Shape;
pub use stored_title::StoredTitle;
pub use summary::{POSTER, THUMBNAILS};
pub use title::{MAX_FILES, StagedManifest, Title, TitleMetadata, TooManyFiles};
pub use title_locks::TitleLocks;
pub use track::{Track, TrackEdit};
pub use transaction::Transaction;
