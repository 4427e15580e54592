//! The JavaScript players that the pages use, and the folder in which the operator may give them.
//!
//! Without it, the console's hls.js and dash.js come from a CDN, and the watch page's Shaka Player
//! from the build.

use std::path::{Path, PathBuf};

use anyhow::ensure;

use super::asset::{Asset, read_file};
use super::shaka::Shaka;

/// The players that the console can use. The browser tests check that these versions and hashes
/// match the packages in `tests/browser/package.json`.
static LIBRARIES: [PlayerLibrary; 2] = [
    PlayerLibrary {
        name: "hls.js",
        paths: &["hls.js/dist/hls.min.js", "hls.min.js", "hls.js"],
        url: "https://cdn.jsdelivr.net/npm/hls.js@1.7.5/dist/hls.min.js",
        integrity: "sha384-OYXwUsBNRex9vwWB4Qxhv5BJQXmysScivKT6Q/AC3xiCOcczxtUcVMrTZ4DbM7M2",
    },
    PlayerLibrary {
        name: "dash.js",
        paths: &[
            "dashjs/dist/modern/umd/dash.all.min.js",
            "dash.all.min.js",
            "dash.mediaplayer.min.js",
            "dash.js",
        ],
        url: "https://cdn.jsdelivr.net/npm/dashjs@5.3.0/dist/modern/umd/dash.all.min.js",
        integrity: "sha384-zJdwI0qToBQJPUcEHqnveWGDxsPJoRq2tZW+SlOnDIWJHSaTxGGWj511YXK2U1li",
    },
];

/// The players that this origin serves itself.
pub struct Players {
    /// In the order of [`LIBRARIES`]. The console offers to load a missing one from the CDN.
    scripts: [Option<Asset>; 2],
    pub(super) shaka: Option<Shaka>,
}

/// A JavaScript player, and where its script can be had.
pub struct PlayerLibrary {
    pub name: &'static str,
    /// Where to look for the script in the operator's folder: first as npm installs it, then loose.
    paths: &'static [&'static str],
    /// The script on a public CDN.
    pub url: &'static str,
    /// The Subresource Integrity hash of the script at `url`.
    pub integrity: &'static str,
}

impl Default for Players {
    fn default() -> Self {
        Self { scripts: [None, None], shaka: Shaka::built_in() }
    }
}

impl Players {
    /// Reads the players from a `node_modules`, from a folder that has one, or from a folder that
    /// has the console's scripts themselves.
    pub fn find(folder: &Path) -> anyhow::Result<Self> {
        let mut scripts = [None, None];
        for (library, script) in LIBRARIES.iter().zip(&mut scripts) {
            if let Some(path) = library.find(folder) {
                *script = Some(Asset::new(library.name, read_file(&path)?));
            }
        }
        let shaka = Shaka::find(folder)?;
        ensure!(
            shaka.is_some() || scripts.iter().any(Option::is_some),
            "{} has no hls.js, dash.js or Shaka Player; run `npm install hls.js dashjs` there, \
             or put hls.min.js and dash.all.min.js in it",
            folder.display()
        );
        Ok(Self { scripts, shaka: shaka.or_else(Shaka::built_in) })
    }

    /// Whether the watch page has its player.
    pub fn has_shaka(&self) -> bool {
        self.shaka.is_some()
    }

    /// Each of the console's players, with its script if this origin has it.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&'static PlayerLibrary, Option<&Asset>)> {
        LIBRARIES.iter().zip(self.scripts.iter().map(Option::as_ref))
    }

    /// The file that is served as `/players/{name}`.
    pub(super) fn file(&self, name: &str) -> Option<&Asset> {
        let of_shaka = self.shaka.iter().flat_map(Shaka::files);
        self.scripts.iter().flatten().chain(of_shaka).find(|file| file.name == name)
    }
}

impl PlayerLibrary {
    fn find(&self, folder: &Path) -> Option<PathBuf> {
        [folder, &folder.join("node_modules")]
            .iter()
            .flat_map(|root| self.paths.iter().map(|path| root.join(path)))
            .find(|path| path.is_file())
    }
}

#[test]
fn scripts_are_found_however_they_were_installed() -> anyhow::Result<()> {
    use anyhow::Context;

    let found = |paths: &[&str]| {
        let folder = tempfile::tempdir()?;
        for path in paths.iter().map(|path| folder.path().join(path)) {
            std::fs::create_dir_all(path.parent().context("no parent")?)?;
            std::fs::write(path, "")?;
        }
        Players::find(folder.path()).map(|players| players.scripts.map(|script| script.is_some()))
    };
    let npm = LIBRARIES.each_ref().map(|library| library.paths[0]);
    let nested = npm.map(|path| format!("node_modules/{path}"));
    assert_eq!(found(&npm)?, [true, true]);
    assert_eq!(found(&[&nested[0], &nested[1]])?, [true, true]);
    assert_eq!(found(&["hls.min.js", "dash.all.min.js"])?, [true, true]);
    assert_eq!(found(&["hls.js"])?, [true, false]);
    assert!(found(&["video.js"]).is_err_and(|error| error.to_string().contains("npm install")));
    Ok(())
}
