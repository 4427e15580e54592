//! Reading the config file, as people really save it.

use std::path::Path;

use anyhow::{anyhow, bail};
use serde::de::DeserializeOwned;

use crate::tls::read_small_file;

/// The largest config file that is read.
const MAX_CONFIG_BYTES: u64 = 1 << 20;

/// Parses the TOML file at `path`. An error names its line, and never quotes it.
pub fn read<T: DeserializeOwned>(path: &Path) -> anyhow::Result<T> {
    let text = String::from_utf8_lossy(&read_small_file(path, MAX_CONFIG_BYTES)?).into_owned();

    // A byte from another code page is harmless in a comment, and is refused anywhere else.
    for (index, line) in text.lines().enumerate() {
        let before_comment = line.split('#').next().unwrap_or_default();
        if before_comment.contains(['\0', '\u{fffd}']) {
            bail!("line {} is not UTF-8; save the file as that", index + 1);
        }
    }

    let text = text.trim_start_matches('\u{feff}');
    toml::from_str(text).map_err(|error| {
        // The parser's own message would quote the line, and the line may hold a secret.
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let index = before.matches('\n').count();

        // Text that was copied from a web page may have spaces that only look like plain ones.
        let line = text.lines().nth(index).unwrap_or_default();
        let setting = line.split('#').next().unwrap_or_default();
        if setting.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
            return anyhow!("line {}: it has a special space; type it again", index + 1);
        }
        anyhow!("line {}: {}", index + 1, error.message().trim())
    })
}

#[cfg(test)]
mod tests {
    use crate::cli::settings::Settings;

    fn read_k(bytes: &[u8]) -> Result<Option<usize>, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let settings = super::read::<Settings>(file.path()).map_err(|error| error.to_string())?;
        Ok(settings.k)
    }

    #[test]
    fn only_comments_may_be_in_another_code_page() {
        assert_eq!(read_k(b"k = 4 # caf\xe9"), Ok(Some(4)));
        assert!(read_k(b"k = 4\ndata = 'caf\xe9'").unwrap_err().starts_with("line 2 is not UTF-8"));
    }

    #[test]
    fn a_no_break_space_is_named() {
        let error = read_k("k = 4\nr\u{a0}= 1".as_bytes()).unwrap_err();
        assert!(error.starts_with("line 2: it has a special space"), "{error}");
    }
}
