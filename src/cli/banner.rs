//! What `serve` prints once it is ready: lines to paste.

use std::io::IsTerminal;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::output::{self, count, quote};
use crate::backend::Spec;
use crate::catalog::{Title, TitleName};
use crate::http::{Store, Token};
use crate::manifest::FilePath;

/// The most titles whose URLs are printed.
const MAX_TITLES: usize = 5;

pub struct Banner {
    url: String,
    token: Token,
    secret: Secret,
    allow_faults: bool,
}

/// Where the token came from.
pub enum Secret {
    Given,
    InFile(PathBuf),
    /// Made for this run, and kept nowhere.
    Fleeting,
}

impl Banner {
    pub fn new(address: SocketAddr, token: Token, secret: Secret, allow_faults: bool) -> Self {
        Self { url: local_url(address), token, secret, allow_faults }
    }

    /// Prints the banner, with examples from `featured` or else from the first title.
    pub fn print(&self, store: &Store, featured: Option<&TitleName>, json: bool) {
        let (url, library) = (&self.url, store.reader.catalog.library());
        let mut titles: Vec<_> = library.titles.values().collect();
        titles.sort_by_key(|title| Some(&title.name) != featured);
        // A secret that the operator keeps elsewhere must not end up in a service's journal.
        let shown = (!matches!(self.secret, Secret::Given) || std::io::stdout().is_terminal())
            .then(|| self.token.reveal());
        let fragment =
            shown.map(|token| format!("#token={}", utf8_percent_encode(token, NON_ALPHANUMERIC)));
        let console = format!("{url}/{}", fragment.unwrap_or_default());
        if json {
            let titles: Vec<_> = titles
                .iter()
                .map(|title| json!({"name": title.name, "urls": self.media_urls(title)}))
                .collect();
            return output::print(
                &json!({"url": url, "console": console, "titles": titles}).to_string(),
            );
        }

        let (layout, params) = (library.roster.layout, library.roster.layout.params());
        let mut text = format!(
            "Serving {} at {url} from {}, of which {} may fail ({}, k={}, t={}).\n\n",
            count(titles.len(), "title", "titles"),
            count(layout.backends(), "backend", "backends"),
            params.r(),
            layout.kind(),
            params.k(),
            params.t(),
        );
        let mut section = |heading: &str, lines: Vec<String>| {
            if !lines.is_empty() {
                text += &format!("# {heading}\n{}\n\n", lines.join("\n"));
            }
        };
        section("Open the console:", vec![console]);
        let urls = titles.iter().take(MAX_TITLES).flat_map(|title| self.media_urls(title));
        section(
            "Play, here or in any HLS or DASH player:",
            urls.map(|url| format!("ffplay {}", quote(&url))).collect(),
        );
        let window = titles.first().and_then(|title| self.window_command(title, params.k()));
        section("Fetch a window of segments, read in parallel:", window.into_iter().collect());
        let first = &library.roster.seats[0];
        if self.allow_faults || matches!(first.spec, Spec::Emulated(_)) {
            section(
                "Take a backend down, and bring it back:",
                self.fault_commands(first.id, shown),
            );
        }
        if titles.is_empty() && store.reader.catalog.writable().is_ok() {
            section("Add a title:", vec![format!("stripecast add PATH --origin {url}")]);
        }
        output::print(&output::printable(&text));
    }

    fn media_urls(&self, title: &Title) -> Vec<String> {
        title.about.manifests.iter().map(|path| media_url(&self.url, &title.name, path)).collect()
    }

    fn window_command(&self, title: &Title, k: usize) -> Option<String> {
        // The track with the most bytes is the one with a picture.
        let bytes =
            |segment| title.pieces_of(segment).iter().map(|piece| piece.len as u64).sum::<u64>();
        let starts = title.tracks.iter().filter_map(|track| Some((track, track.segments.front()?)));
        let (track, segment) = starts.max_by_key(|(_, segment)| bytes(segment))?;
        let last = (track.first + k as u64).min(track.numbers().end) - 1;
        let url = format!(
            "{}/window/{}/{}?segments={}-{last}&init=true",
            self.url,
            title.name.to_url_segment(),
            track.id,
            track.first
        );
        let extension =
            if segment.init.is_some() { Some("mp4".into()) } else { segment.span.path.extension() };
        let file = quote(&format!("window.{}", extension.as_deref().unwrap_or("bin")));
        Some(format!("curl -sS -D - -o {file} {}", quote(&url)))
    }

    fn fault_commands(&self, backend: usize, shown: Option<&str>) -> Vec<String> {
        let header = match (&self.secret, shown) {
            (Secret::InFile(path), _) => {
                let path = std::path::absolute(path).unwrap_or(path.clone());
                format!("\"Authorization: Bearer $(cat {})\"", quote(&path.to_string_lossy()))
            }
            (_, Some(token)) => quote(&format!("Authorization: Bearer {token}")),
            (_, None) => "\"Authorization: Bearer $STRIPECAST_TOKEN\"".into(),
        };
        let url = quote(&format!("{}/api/backends/{backend}/fault", self.url));
        vec![
            format!(r#"curl -X PUT -H {header} -d '{{"mode":"down"}}' {url}"#),
            format!("curl -X DELETE -H {header} {url}"),
        ]
    }
}

/// How this machine reaches a server that listens on `address`.
pub fn local_url(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}

pub fn media_url(origin: &str, title: &TitleName, path: &FilePath) -> String {
    format!("{origin}/media/{}/{}", title.to_url_segment(), path.to_url_path())
}
