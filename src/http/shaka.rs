//! Shaka Player, which the watch page uses: from the build (see `src/build.rs`), or from a folder.

use std::path::Path;

use bytes::Bytes;

use super::asset::{Asset, read_file};

/// A file of the package as the build script left it. It is empty if the package could not be had.
macro_rules! built_in {
    ($path:literal) => {
        Bytes::from_static(include_bytes!(concat!(env!("OUT_DIR"), "/shaka/", $path)))
    };
}

/// The player's files, which are served under `/players`.
pub struct Shaka {
    pub script: Asset,
    pub style: Asset,
    license: Asset,
}

impl Shaka {
    /// The player that was built into the program, if one was.
    pub fn built_in() -> Option<Self> {
        let script = built_in!("dist/shaka-player.ui.js");
        if script.is_empty() {
            return None;
        }
        Some(Self::new(script, &built_in!("dist/controls.css"), built_in!("LICENSE")))
    }

    /// Reads the package `shaka-player` from `folder` or from its `node_modules`, if it is there.
    pub fn find(folder: &Path) -> anyhow::Result<Option<Self>> {
        let packages = ["shaka-player", "node_modules/shaka-player"].map(|path| folder.join(path));
        let Some(package) = packages.iter().find(|package| package.is_dir()) else {
            return Ok(None);
        };
        let script = read_file(&package.join("dist/shaka-player.ui.js"))?;
        let style = read_file(&package.join("dist/controls.css"))?;
        let license = read_file(&package.join("LICENSE"))?;
        Ok(Some(Self::new(script, &style, license)))
    }

    fn new(script: Bytes, style: &[u8], license: Bytes) -> Self {
        Self {
            script: Asset::new("shaka.js", script),
            style: Asset::new("shaka.css", without_web_fonts(&String::from_utf8_lossy(style))),
            license: Asset::new("shaka-license.txt", license),
        }
    }

    pub fn files(&self) -> [&Asset; 3] {
        [&self.script, &self.style, &self.license]
    }
}

/// `style` with a comment in place of each `@font-face` rule, since those name fonts on another host.
fn without_web_fonts(style: &str) -> String {
    let mut parts = style.split("@font-face");
    let mut kept = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        kept += "/* stripecast removed a web font here. */";
        kept += part.split_once('}').map_or("", |(_rule, rest)| rest);
    }
    kept
}

#[test]
fn only_the_web_fonts_are_removed() {
    let style = "a{top:0}@font-face{src:url(https://fonts.example/a)}b{top:1px}@font-face {src:x}";
    let note = "/* stripecast removed a web font here. */";
    assert_eq!(without_web_fonts(style), format!("a{{top:0}}{note}b{{top:1px}}{note}"));
}
