//! Follows a low-latency playlist as a player does: a blocking reload, and then each new part.

use std::time::{Duration, Instant};

use bytes::Bytes;
use reqwest::{Client, Url};

use crate::common::{client, eventually, text};

/// A segment's media sequence number, and the index of a part in it.
pub type Position = (u64, u64);

/// The media playlists of a stream.
pub struct Renditions {
    pub video: Url,
    pub audio: Url,
}

/// One connection that follows one media playlist.
pub struct Follower {
    client: Client,
    url: Url,
    /// The first part that no playlist has listed yet.
    pub next: Position,
}

impl Renditions {
    /// Waits until the stream at `url` has run for long enough to list parts.
    pub async fn of(url: &str) -> Self {
        let (client, url) = (client(), Url::parse(url).unwrap());
        let read =
            async |url: &Url| client.get(url.clone()).send().await.unwrap().text().await.unwrap();
        eventually("there is audio", async || read(&url).await.contains("TYPE=AUDIO")).await;

        let playlist = read(&url).await;
        let audio = playlist.lines().find(|line| line.contains("TYPE=AUDIO")).unwrap();
        let video = playlist.lines().last().unwrap();
        let [video, audio] = [video, uri_of(audio)].map(|uri| url.join(uri).unwrap());
        for url in [&video, &audio] {
            eventually("there are parts", async || read(url).await.contains("#EXT-X-PART:")).await;
        }
        Self { video, audio }
    }
}

impl Follower {
    pub async fn join(url: &Url) -> Self {
        let mut follower = Self { client: client(), url: url.clone(), next: (0, 0) };
        let playlist = follower.get(url.clone()).await;
        follower.take_new_parts(&text(&playlist));
        follower
    }

    /// Waits for the next version of the playlist. Returns when it came, and the parts that it added.
    pub async fn advance(&mut self) -> (Instant, Vec<Bytes>) {
        let mut url = self.url.clone();
        url.query_pairs_mut()
            .append_pair("_HLS_msn", &self.next.0.to_string())
            .append_pair("_HLS_part", &self.next.1.to_string());
        let playlist = self.get(url).await;
        let listed_at = Instant::now();

        let mut parts = Vec::new();
        for url in self.take_new_parts(&text(&playlist)) {
            parts.push(self.get(url).await);
        }
        (listed_at, parts)
    }

    /// Follows the playlist for `length`, and returns how many parts it fetched.
    pub async fn count_parts(&mut self, length: Duration) -> usize {
        let (started, mut count) = (Instant::now(), 0);
        while started.elapsed() < length {
            count += self.advance().await.1.len();
        }
        count
    }

    /// The URLs of the parts from `next` on. Moves `next` past them.
    fn take_new_parts(&mut self, playlist: &str) -> Vec<Url> {
        let (mut position, mut urls) = ((0, 0), Vec::new());
        for line in playlist.lines() {
            if let Some(number) = line.strip_prefix("#EXT-X-MEDIA-SEQUENCE:") {
                position = (number.parse().unwrap(), 0);
            } else if line.starts_with("#EXTINF:") {
                position = (position.0 + 1, 0);
            } else if line.starts_with("#EXT-X-PART:") {
                if position >= self.next {
                    urls.push(self.url.join(uri_of(line)).unwrap());
                }
                position.1 += 1;
            }
        }
        self.next = position;
        urls
    }

    async fn get(&self, url: Url) -> Bytes {
        let response = self.client.get(url).send().await.unwrap();
        response.error_for_status().unwrap().bytes().await.unwrap()
    }
}

fn uri_of(tag: &str) -> &str {
    tag.split_once("URI=\"").unwrap().1.split_once('"').unwrap().0
}
