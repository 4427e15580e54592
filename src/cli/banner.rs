//! What `serve` prints once it is ready: lines to paste.

use std::io::IsTerminal;
use std::path::PathBuf;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::output::{self, count, quote};
use crate::api::Token;
use crate::backend::Spec;
use crate::catalog::{Library, Role, StoredTitle, Title, TitleName};
use crate::manifest::FilePath;
use crate::origin::Origin;

/// The most titles whose URLs are printed.
const MAX_TITLES: usize = 5;

/// What the banner needs to know about the server, apart from its catalog.
pub struct Banner {
    /// Where users reach the origin.
    pub url: String,
    /// Where this machine reaches it. That is `url`, unless a certificate or `--public-url` gives a name.
    pub local_url: String,
    pub token: Token,
    pub token_source: TokenSource,
    pub allow_faults: bool,
    /// Whether every title is private.
    pub private: bool,
    /// Whether the origin serves what is left of a store that has lost too many backends.
    pub salvage: bool,
}

/// Where the token came from.
pub enum TokenSource {
    /// A flag, a variable or the config file.
    Given,
    File(PathBuf),
    /// It was generated for this run, and is not stored.
    Temporary,
}

impl Banner {
    /// Prints the banner, with examples from the title `featured` or else from the first title.
    pub async fn print(&self, origin: &Origin, featured: Option<&TitleName>, json: bool) {
        let library = origin.catalog.library();
        let mut titles: Vec<&StoredTitle> = library.titles.values().collect();
        titles.sort_by_key(|title| Some(title.name()) != featured);

        if json {
            let describe = |title: &&StoredTitle| {
                let private = self.is_private(&library, title);
                let watch = watch_url(&self.url, title.name());
                json!({"name": title.name(), "urls": self.media_urls(title), "watch": watch, "private": private})
            };
            let titles: Vec<_> = titles.iter().map(describe).collect();
            let banner = json!({"url": self.url, "local_url": self.local_url, "console": self.console_url(), "titles": titles});
            output::print(&banner.to_string());
        } else {
            let example = match titles.iter().find(|title| !self.is_private(&library, title)) {
                Some(title) => origin.reader.title(title).await.ok(),
                None => None,
            };
            let is_writable = matches!(origin.catalog.role(), Role::Writer | Role::Standby);
            let text = self.text(&library, &titles, example.as_deref(), is_writable);
            output::print(&output::printable(&text));
        }
    }

    fn text(
        &self,
        library: &Library,
        titles: &[&StoredTitle],
        example: Option<&Title>,
        is_writable: bool,
    ) -> String {
        let roster = &library.roster;
        let layout = roster.layout;
        let params = layout.params();
        let mut text = format!(
            "Serving {} at {} from {}, of which {} may fail ({}, k={}, t={}).\n",
            count(titles.len(), "title", "titles"),
            self.url,
            count(layout.backends(), "backend", "backends"),
            params.r(),
            layout.kind(),
            params.k(),
            params.t(),
        );
        if self.salvage {
            text += "With --salvage, more than that may have failed already. Save each title with \
                     `stripecast export`.\n";
        }
        if self.local_url != self.url {
            text += &format!("On this machine it is at {}.\n", self.local_url);
        }
        if roster.seats.iter().all(|seat| matches!(seat.spec, Spec::Emulated(_))) {
            text += "The backends are folders on this machine that emulate servers. \
                     --backend gives real ones.\n";
        }

        text += &section("Open the console:", [self.console_url()]);
        let (private, open): (Vec<&StoredTitle>, Vec<&StoredTitle>) =
            titles.iter().take(MAX_TITLES).partition(|title| self.is_private(library, title));
        let pages = open.iter().map(|title| watch_url(&self.url, title.name()));
        text += &section("Watch in a browser:", pages);
        let urls = open.iter().flat_map(|title| self.media_urls(title));
        let play_commands = urls.map(|url| format!("ffplay {}", quote(&url)));
        text += &section("Play, here or in any HLS or DASH player:", play_commands);
        let sign_commands = private.iter().map(|title| {
            format!("stripecast sign {} --origin {}", quote(title.name().as_str()), self.url)
        });
        text += &section("Sign a link to a private title:", sign_commands);
        let window = example.and_then(|title| self.window_command(title, params.k()));
        text += &section("Fetch a window of segments, read in parallel:", window);

        let first = &roster.seats[0];
        if self.allow_faults || matches!(first.spec, Spec::Emulated(_)) {
            let commands = self.fault_commands(first.id);
            text += &section("Take a backend down, and bring it back:", commands);
        }
        if titles.is_empty() && is_writable {
            let command = format!("stripecast add PATH --origin {}", self.url);
            text += &section("Add a title:", [command]);
        }
        text
    }

    fn is_private(&self, library: &Library, title: &StoredTitle) -> bool {
        self.private || library.settings_of(title.name().as_str()).private
    }

    /// The token, if it may be printed. One that the operator keeps elsewhere is printed only to a
    /// terminal, so that it does not end up in a service's journal. So is the stored token of an
    /// origin that is private or speaks TLS, which is no demo.
    fn printable_token(&self) -> Option<&str> {
        let is_guarded = match self.token_source {
            TokenSource::Given => true,
            TokenSource::File(_) => self.private || self.local_url.starts_with("https:"),
            TokenSource::Temporary => false,
        };
        (!is_guarded || std::io::stdout().is_terminal()).then(|| self.token.reveal())
    }

    fn console_url(&self) -> String {
        match self.printable_token() {
            Some(token) => {
                format!("{}/#token={}", self.url, utf8_percent_encode(token, NON_ALPHANUMERIC))
            }
            None => format!("{}/", self.url),
        }
    }

    fn media_urls(&self, title: &StoredTitle) -> Vec<String> {
        title
            .summary()
            .manifests
            .iter()
            .map(|path| media_url(&self.url, title.name(), path))
            .collect()
    }

    /// A `curl` command that fetches the first `k` segments of a title.
    fn window_command(&self, title: &Title, k: usize) -> Option<String> {
        // Take the track whose first segment is largest, since that is likely to be video.
        let bytes =
            |segment| title.pieces_of(segment).iter().map(|piece| piece.len as u64).sum::<u64>();
        let starts = title.tracks.iter().filter_map(|track| Some((track, track.segments.front()?)));
        let (track, segment) = starts.max_by_key(|(_, segment)| bytes(segment))?;

        let first = track.first;
        let last = (first + k as u64).min(track.numbers().end) - 1;
        let path = format!("/window/{}/{}", title.name.to_url_segment(), track.id);
        let url = format!("{}{path}?segments={first}-{last}&init=true", self.url);
        let extension =
            if segment.init.is_some() { Some("mp4".into()) } else { segment.span.path.extension() };
        let file = format!("window.{}", extension.as_deref().unwrap_or("bin"));
        Some(format!("curl -sS -D - -o {} {}", quote(&file), quote(&url)))
    }

    /// `curl` commands that take a backend down, and bring it back.
    fn fault_commands(&self, backend: usize) -> [String; 2] {
        let header = match (&self.token_source, self.printable_token()) {
            (TokenSource::File(path), _) => {
                let path = std::path::absolute(path).unwrap_or(path.clone());
                format!("\"Authorization: Bearer $(cat {})\"", quote(&path.to_string_lossy()))
            }
            (_, Some(token)) => quote(&format!("Authorization: Bearer {token}")),
            (_, None) => "\"Authorization: Bearer $STRIPECAST_TOKEN\"".into(),
        };
        let url = quote(&format!("{}/api/backends/{backend}/fault", self.url));
        [
            format!(r#"curl -X PUT -H {header} -d '{{"mode":"down"}}' {url}"#),
            format!("curl -X DELETE -H {header} {url}"),
        ]
    }
}

/// Lines under a heading that is a shell comment, or nothing if there are no lines.
fn section(heading: &str, lines: impl IntoIterator<Item = String>) -> String {
    let lines: Vec<_> = lines.into_iter().collect();
    if lines.is_empty() {
        return String::new();
    }
    format!("\n# {heading}\n{}\n", lines.join("\n"))
}

/// The URL of a title's watch page, on the origin at `origin`.
pub fn watch_url(origin: &str, title: &TitleName) -> String {
    format!("{origin}/watch/{}", title.to_url_segment())
}

/// The URL of a file of a title, on the origin at `origin`.
pub fn media_url(origin: &str, title: &TitleName, path: &FilePath) -> String {
    format!("{origin}/media/{}/{}", title.to_url_segment(), path.to_url_path())
}
