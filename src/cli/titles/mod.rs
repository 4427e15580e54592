//! The commands on titles: `add`, `rm`, `ls`, `export`, `key` and `sign`.

mod add;
mod export;
mod key;
mod list;
mod private;
mod remove;
mod sign;

pub use add::Add;
pub use export::Export;
pub use key::Key;
pub use list::List;
pub use remove::Remove;
pub use sign::Sign;
