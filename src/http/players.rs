//! hls.js and dash.js for the console: from a folder that the operator names, or else from a CDN.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};
use axum::Json;
use axum::extract::{self, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Origin, Problem};

/// A debug build of either player is under 4 MiB.
const MAX_SCRIPT_BYTES: u64 = 32 << 20;

/// The browser tests hold these to the packages that `tests/browser/package.json` pins.
static LIBRARIES: [Library; 2] = [
    Library {
        name: "hls.js",
        paths: &["hls.js/dist/hls.min.js", "hls.min.js", "hls.js"],
        url: "https://cdn.jsdelivr.net/npm/hls.js@1.7.5/dist/hls.min.js",
        integrity: "sha384-OYXwUsBNRex9vwWB4Qxhv5BJQXmysScivKT6Q/AC3xiCOcczxtUcVMrTZ4DbM7M2",
    },
    Library {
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

/// The script of each library that this origin serves itself. By default there is none.
#[derive(Default)]
pub struct Players([Option<Bytes>; 2]);

struct Library {
    name: &'static str,
    /// Where its script may lie: in `node_modules`, or loose.
    paths: &'static [&'static str],
    url: &'static str,
    integrity: &'static str,
}

#[derive(Serialize, ToSchema)]
pub struct PlayerList {
    players: Vec<PlayerInfo>,
}

#[derive(Serialize, ToSchema)]
struct PlayerInfo {
    name: &'static str,
    /// Relative to the console if the origin has the script, and otherwise on a public CDN.
    url: String,
    /// For a script on the CDN, its Subresource Integrity hash.
    integrity: Option<&'static str>,
}

impl Players {
    /// Reads the scripts from a `node_modules`, a folder that has one, or a folder where they lie.
    pub fn find(folder: &Path) -> anyhow::Result<Self> {
        let mut players = Self::default();
        for (library, script) in LIBRARIES.iter().zip(&mut players.0) {
            let Some(path) = library.find(folder) else {
                continue;
            };
            let read = || {
                let fits = path.metadata()?.len() <= MAX_SCRIPT_BYTES;
                ensure!(fits, "it is over {MAX_SCRIPT_BYTES} bytes");
                Ok(std::fs::read(&path)?.into())
            };
            *script = Some(read().with_context(|| format!("cannot read {}", path.display()))?);
        }
        ensure!(
            players.0.iter().any(Option::is_some),
            "{} has neither hls.js nor dash.js; run `npm install hls.js dashjs` there, \
             or put hls.min.js and dash.all.min.js in it",
            folder.display()
        );
        Ok(players)
    }

    /// The scripts on other hosts that the console may load.
    pub(super) fn outside_urls(&self) -> impl Iterator<Item = &'static str> {
        (self.iter()).filter_map(|(library, script)| script.is_none().then_some(library.url))
    }

    fn iter(&self) -> impl Iterator<Item = (&'static Library, &Option<Bytes>)> {
        LIBRARIES.iter().zip(&self.0)
    }
}

impl Library {
    fn find(&self, folder: &Path) -> Option<PathBuf> {
        [folder, &folder.join("node_modules")]
            .iter()
            .flat_map(|root| self.paths.iter().map(|path| root.join(path)))
            .find(|path| path.is_file())
    }
}

/// List the console's players
#[utoipa::path(get, path = "/api/players", tag = "console", responses((status = 200, description = "Where each script comes from.", body = PlayerList)))]
pub async fn list(State(origin): State<Arc<Origin>>) -> Json<PlayerList> {
    let describe = |(library, script): (&Library, &Option<Bytes>)| PlayerInfo {
        name: library.name,
        url: match script {
            Some(_) => format!("players/{}", library.name),
            None => library.url.into(),
        },
        integrity: script.is_none().then_some(library.integrity),
    };
    Json(PlayerList { players: origin.settings.players.iter().map(describe).collect() })
}

/// Get a player's script
#[utoipa::path(get, path = "/players/{name}", tag = "console", params(("name" = String, Path, description = "`hls.js` or `dash.js`.")), responses((status = 200, description = "The script that `--players` found.", content_type = "text/javascript")))]
pub async fn script(
    State(origin): State<Arc<Origin>>,
    extract::Path(name): extract::Path<String>,
) -> Result<Response, Problem> {
    let script = (origin.settings.players.iter())
        .find_map(|(library, script)| script.clone().filter(|_| library.name == name))
        .ok_or_else(|| {
            Problem::not_found("this origin has no such player; --players DIR gives it one")
        })?;
    Ok(([(CONTENT_TYPE, "text/javascript; charset=utf-8")], script).into_response())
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
