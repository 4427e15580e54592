//! The commands on titles: `add`, `rm`, `ls`, `export` and `key`.

mod add;
mod export;
mod key;
mod list;
mod remove;

pub use add::Add;
pub use export::Export;
pub use key::Key;
pub use list::List;
pub use remove::Remove;
