//! Writing the playlist that lists a title's renditions. There is no I/O here.

use super::Error;
use super::listed::Listing;
use super::span::TimeSpan;
use super::text::{Playlist, SETTLED_MAX_AGE};
use crate::catalog::RenditionHeader;
use crate::manifest::media::Description;
use crate::manifest::write::{PlaylistWriter, Variant};

/// A rendition with what its own bytes say of it, which is nothing for a container that HLS lacks.
pub struct DescribedRendition<'a> {
    pub header: &'a RenditionHeader,
    pub description: Option<Description>,
    pub is_mp4: bool,
}

type Playable<'a> = (&'a RenditionHeader, &'a Description);

/// The playlist of those `renditions` that HLS can carry, each cut to `span`. Fails if leaving out the
/// others would lose all the video, or all the sound.
pub fn write(
    renditions: &[DescribedRendition],
    listing: Option<&Listing>,
    span: TimeSpan,
) -> Result<Playlist, Error> {
    let mut playable: Vec<Playable> = Vec::new();
    let mut problem = None;
    for rendition in renditions {
        match rendition.playable() {
            Ok(description) => playable.push((rendition.header, description)),
            Err(why) => problem = Some(format!("its track {:?} {why}", rendition.header.id)),
        }
    }
    playable.retain(|(_, it)| it.has_video || it.has_audio);
    let has_audio = playable.iter().any(|(_, it)| it.has_audio);
    let (videos, audios): (Vec<_>, Vec<_>) = playable.into_iter().partition(|(_, it)| it.has_video);
    match problem {
        Some(problem) if videos.is_empty() || !has_audio => {
            return Err(Error::Unsupported(problem));
        }
        None if videos.is_empty() && !has_audio => {
            return Err(Error::Unsupported("it has no track of video or audio".into()));
        }
        _ => {}
    }

    let url = |header: &RenditionHeader| format!("{}/index.m3u8{span}", header.id);
    let mut writer = PlaylistWriter::new(false);
    let (variants, group) = if videos.is_empty() { (audios, Vec::new()) } else { (videos, audios) };
    for (index, (header, audio)) in group.iter().enumerate() {
        let listed_language = listing.and_then(|listing| listing.languages.get(&header.id));
        let language = listed_language.or(audio.language.as_ref()).map(String::as_str);
        writer.audio_rendition(&header.id, language, audio.channels, index == 0, &url(header));
    }

    // The title's own subtitle playlists cover all of it, and so do not fit a clip.
    let subtitles = listing.filter(|_| span.is_whole()).map_or(&[][..], |it| &it.subtitles);
    for rendition in subtitles {
        writer.subtitle_rendition(rendition);
    }
    for (header, own) in variants {
        let group = if own.has_audio { &[][..] } else { &group };
        let audio_rate = group.iter().map(|(header, _)| header.peak_rate).max().unwrap_or(0);
        writer.variant(&Variant {
            url: &url(header),
            bandwidth: header.peak_rate.saturating_add(audio_rate).max(1),
            codecs: codecs(own, group).as_deref(),
            resolution: own.resolution,
            has_separate_audio: !group.is_empty(),
            has_subtitles: !subtitles.is_empty(),
        });
    }
    Ok(Playlist::new(writer.finish(), SETTLED_MAX_AGE))
}

/// Every codec that a variant and its audio `group` use, once, if all are known (section 4.4.6.2).
fn codecs(own: &Description, group: &[Playable]) -> Option<String> {
    let mut names = vec![own.codecs.as_deref()?];
    for (_, audio) in group {
        let name = audio.codecs.as_deref()?;
        if !names.contains(&name) {
            names.push(name);
        }
    }
    Some(names.join(","))
}

impl DescribedRendition<'_> {
    fn playable(&self) -> Result<&Description, &'static str> {
        match &self.description {
            None => Err("is in neither MP4 nor MPEG-TS, or is encrypted"),
            Some(it) if it.is_encrypted => Err("is encrypted"),
            Some(it) if self.is_mp4 && it.codecs.is_none() => {
                Err("has a codec that HLS does not carry")
            }
            Some(it) => Ok(it),
        }
    }
}
