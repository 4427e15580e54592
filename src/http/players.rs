//! hls.js and dash.js for the console: from a folder that the operator names, or else from a CDN.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use bytes::Bytes;

/// The largest script that is read. Even a debug build of either player is under 4 MiB.
const MAX_SCRIPT_BYTES: u64 = 32 << 20;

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

/// The scripts that this origin serves itself, in the order of [`LIBRARIES`]. By default there are
/// none, and the console offers to load them from the CDN.
#[derive(Default)]
pub struct Players([Option<Bytes>; 2]);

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

impl Players {
    /// Reads the scripts from a `node_modules`, from a folder that has one, or from a folder that
    /// has the scripts themselves.
    pub fn find(folder: &Path) -> anyhow::Result<Self> {
        let mut players = Self::default();
        for (library, script) in LIBRARIES.iter().zip(&mut players.0) {
            if let Some(path) = library.find(folder) {
                let read = read_script(&path);
                *script = Some(read.with_context(|| format!("cannot read {}", path.display()))?);
            }
        }
        ensure!(
            players.0.iter().any(Option::is_some),
            "{} has neither hls.js nor dash.js; run `npm install hls.js dashjs` there, \
             or put hls.min.js and dash.all.min.js in it",
            folder.display()
        );
        Ok(players)
    }

    /// Each player, with its script if this origin has it.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&'static PlayerLibrary, Option<&Bytes>)> {
        LIBRARIES.iter().zip(self.0.iter().map(Option::as_ref))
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

fn read_script(path: &Path) -> anyhow::Result<Bytes> {
    ensure!(path.metadata()?.len() <= MAX_SCRIPT_BYTES, "it is over {MAX_SCRIPT_BYTES} bytes");
    Ok(std::fs::read(path)?.into())
}

#[test]
fn scripts_are_found_however_they_were_installed() -> anyhow::Result<()> {
    let found = |paths: &[&str]| {
        let folder = tempfile::tempdir()?;
        for path in paths.iter().map(|path| folder.path().join(path)) {
            std::fs::create_dir_all(path.parent().context("no parent")?)?;
            std::fs::write(path, "")?;
        }
        Players::find(folder.path()).map(|players| players.0.map(|script| script.is_some()))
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
