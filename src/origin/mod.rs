//! An origin without its HTTP side: it opens the store, runs the background jobs and adds titles.

mod absolute_urls;
mod add;
mod add_error;
mod bucket_check;
mod check;
mod open;
mod parts;
mod settings;
#[cfg(test)]
mod simulation;
mod store_pieces;
mod uploads;
mod viewers;

pub use absolute_urls::AbsoluteUrl;
pub use add::{Added, RemoveError, check_title_precondition};
pub use add_error::AddError;
pub use parts::{Origin, Settings};
pub use uploads::{
    MAX_VIDEO_BYTES, UploadError, UploadRequest, Uploads, remove_abandoned_scratch, save_archive,
};
