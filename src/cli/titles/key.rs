//! `stripecast key`: prints the URL to which an encoder pushes a live title.

use std::process::ExitCode;

use anyhow::Context;

use super::private::{make_private, sign_command};
use crate::api::{IngestKey, KeepText, SettingsPatch};
use crate::catalog::TitleName;
use crate::cli::output::{self, quote};
use crate::cli::remote::Remote;

/// The start of both push commands. Whatever the input, it makes video and sound that browsers play,
/// with a key frame every 2 s, where the segments are cut.
const ENCODE: &str = r"ffmpeg -re -i input.mp4 -sn -c:a aac -ac 2 \
  -c:v libx264 -preset veryfast -pix_fmt yuv420p -vf 'crop=trunc(iw/2)*2:trunc(ih/2)*2' \
  -force_key_frames 'expr:gte(t,n_forced*2)' -sc_threshold 0";

/// Print the URL at which an encoder can push a live title
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  stripecast key match --keep 2h
  url=$(stripecast key match --json | jq -r .url)")]
pub struct Key {
    /// The title, which need not exist yet
    title: TitleName,

    /// Make a new key; the old one stops working at once
    #[arg(long)]
    rotate: bool,

    /// Make the title private, so that it plays only by a signed link
    #[arg(long)]
    private: bool,

    /// How much of the stream to keep: a time like 2h, `all`, or 0 for the encoder's own window
    #[arg(long, value_name = "DURATION")]
    keep: Option<KeepText>,

    #[command(flatten)]
    remote: Remote,
}

impl Key {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.authorized_client().await?;
        if self.private {
            make_private(&client, &self.title).await?;
        }
        if self.keep.is_some() {
            let patch = SettingsPatch { private: None, keep: self.keep };
            let result = client.patch_title(&self.title, &patch).await;
            result.with_context(|| format!("cannot set --keep for {:?}", self.title.as_str()))?;
        }
        let key = client.ingest_key(&self.title, self.rotate).await?.key;

        // Build the URL here and ignore the one in the reply: unless it has been told, an origin
        // behind a proxy does not know the address at which it was reached.
        let origin = client.public_url().await?;
        let title = self.title.to_url_segment();
        let url = format!("{origin}/ingest/{key}/{title}/");

        output::report(json, &IngestKey { key, url }, |key| self.instructions(&origin, &key.url));
        Ok(ExitCode::SUCCESS)
    }

    /// The upload URL, and then commands that push to it and play the stream.
    fn instructions(&self, origin: &str, url: &str) -> String {
        let playlist = quote(&format!("{url}index.m3u8"));
        let mpd = quote(&format!("{url}live.mpd"));
        let clock = quote(&format!("{origin}/time"));
        let play_hls = self.viewer_url(origin, "play", "master.m3u8");
        let play_dash = self.viewer_url(origin, "media", "live.mpd");
        let play_pushed = self.viewer_url(origin, "media", "index.m3u8");
        format!(
            r"{url}

# Push input.mp4 to it:
{ENCODE} \
  -f hls -hls_time 2 -hls_list_size 6 -method PUT \
  {playlist}

# Or push it with low latency:
{ENCODE} -tune zerolatency \
  -f dash -ldash 1 -streaming 1 -seg_duration 2 -frag_type duration -frag_duration 0.2 \
  -use_timeline 0 -window_size 6 -target_latency 1 -utc_timing_url {clock} \
  {mpd}

# Play either push as HLS:
ffplay {play_hls}

# The encoder's own manifest will be at one of these:
# {play_pushed}
# {play_dash}"
        )
    }

    /// A shell word for the URL of `path` under `route`. For a private title, it signs a link.
    fn viewer_url(&self, origin: &str, route: &str, path: &str) -> String {
        let route = format!("/{route}/{}/{path}", self.title.to_url_segment());
        if !self.private {
            return quote(&format!("{origin}{route}"));
        }
        let token = format!("\"$({} --json | jq -r .token)\"", sign_command(&self.title));
        format!("{}/s/{token}{}", quote(origin), quote(&route))
    }
}

#[test]
fn the_console_shows_the_same_push_command() {
    let script = include_str!("../../../static/stream-key.js");
    for line in ENCODE.lines().map(|line| line.trim_matches([' ', '\\'])) {
        assert!(script.contains(&format!("\"{line}\",")), "{line}");
    }
}
