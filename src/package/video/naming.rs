//! Naming packaged files after their content.

/// How many hex digits of a hash name a folder. It is not 32, because logs hide a part of a path that
/// has 32 hex digits, taking it for a key.
const NAME_DIGITS: usize = 20;

/// Whether `path`, which is within a packaged title, is in a folder that is named after its content.
/// Such a path never holds other bytes, so caches may keep it for good.
pub fn is_named_by_content(path: &str) -> bool {
    let Some((folder, _)) = path.split_once('/') else {
        return false;
    };
    folder.len() == NAME_DIGITS && folder.bytes().all(|c| matches!(c, b'0'..=b'9' | b'a'..=b'f'))
}
