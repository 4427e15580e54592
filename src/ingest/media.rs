//! Looking inside the media that is pushed: sharing a segment as it comes, and reading init segments.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::{Poll, ready};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};

use super::Error;
use super::arrivals::Upload;
use super::growing::UploadState;
use super::parsed::{self, ParsedManifests};
use super::uploads::Ingest;
use crate::catalog::{File, Title};
use crate::manifest::media::{Fragment, FragmentScanner, Timing};
use crate::write::{BodyError, TitleWrite};

/// The most bytes of an init segment that are read.
const MAX_INIT_BYTES: u64 = 1 << 20;

impl Ingest {
    /// Stores a file other than a manifest, and returns it with its fragments, if it is CMAF. Viewers
    /// of a growing file get each chunk on its way.
    pub(super) async fn store_media(
        &self,
        write: &TitleWrite<'_>,
        upload: &Upload,
        mut body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
    ) -> Result<(File, Vec<Fragment>), Error> {
        let wake_viewers = || self.catalog.title_watch.notify(&upload.stream.name);
        let end = |stage| {
            if let Some(growing) = &upload.growing {
                growing.end(stage);
                wake_viewers();
            }
        };
        if upload.growing.is_some() {
            wake_viewers();
        }

        let mut scanner = FragmentScanner::default();
        let observed = stream::poll_fn(|cx| {
            let next = ready!(body.poll_next_unpin(cx));
            match &next {
                Some(Ok(chunk)) => {
                    scanner.push(chunk);
                    if let Some(growing) = &upload.growing
                        && growing.push(chunk, scanner.fragments(), &self.reader.memory)
                    {
                        wake_viewers();
                    }
                }
                Some(Err(_)) => end(UploadState::Broken),
                None => end(UploadState::Whole),
            }
            Poll::Ready(next)
        });
        let file = self.store_body(write, observed, upload.stamp).await?;
        if upload.growing.is_some() {
            // Playlists list these segments already, so they must be recorded in their order.
            upload.stream.wait_for_whole_files_before(upload.stamp).await;
        }
        Ok((file, scanner.fragments().to_vec()))
    }

    /// Reads those init segments of the served MPDs' templates that have not been read yet. One that
    /// cannot be read now is left for the next upload, which must not fail because of it.
    pub(super) async fn read_init_segments(
        &self,
        title: &Arc<Title>,
        manifests: &mut ParsedManifests,
    ) {
        let served = parsed::served(title).filter_map(|(path, file)| manifests.get(path, file));
        let paths = served.flat_map(|manifest| &manifest.unlisted).map(|track| &track.init);
        let inits: Vec<_> = paths.filter_map(|path| title.files.get_key_value(path)).collect();

        let mut timings = HashMap::new();
        for (path, file) in inits {
            let timing = match manifests.media.timings.get(&file.digest()) {
                Some(known) => *known,
                None => match self.reader.read_range(title, path, file, 0..MAX_INIT_BYTES).await {
                    Ok(bytes) => Timing::of(&bytes),
                    Err(_) => continue,
                },
            };
            timings.insert(file.digest(), timing);
        }
        manifests.media.timings = timings;
    }
}
