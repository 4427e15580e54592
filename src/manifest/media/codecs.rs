//! The name of a codec as a playlist's `CODECS` gives it (RFC 6381), from an MP4 sample entry.

use super::boxes::{Kind, find, number};

/// The bytes of fixed fields that come before the boxes of a sample entry.
const VIDEO_FIELDS_BYTES: usize = 78;
const AUDIO_FIELDS_BYTES: usize = 28;

/// The object type of MPEG-4 audio, whose own type then follows.
const MPEG4_AUDIO: u8 = 0x40;

/// The name of the codec of a sample entry, or `None` if HLS has no name for it.
pub fn name(kind: Kind, entry: &[u8]) -> Option<String> {
    let format = str::from_utf8(&kind).ok()?;
    let video_config = |kind| find(entry.get(VIDEO_FIELDS_BYTES..)?, &[kind]);
    match format {
        "avc1" | "avc3" => Some(format!("{format}.{:06x}", number(video_config(b"avcC")?, 1, 3)?)),
        "hvc1" | "hev1" => hevc(format, video_config(b"hvcC")?),
        "av01" => av1(video_config(b"av1C")?),
        "vp09" => {
            let &[profile, level, depth] = video_config(b"vpcC")?.get(4..7)? else { return None };
            Some(format!("vp09.{profile:02}.{level:02}.{:02}", depth >> 4))
        }
        "mp4a" => mpeg_audio(audio_config(entry, b"esds")?.get(4..)?),
        "ac-3" | "ec-3" | "alac" | "fLaC" | "Opus" => Some(format.into()),
        _ => None,
    }
}

/// The content of the box `kind` in an audio sample entry.
pub fn audio_config<'a>(entry: &'a [u8], kind: &Kind) -> Option<&'a [u8]> {
    find(entry.get(AUDIO_FIELDS_BYTES..)?, &[kind])
}

/// ISO/IEC 14496-15, annex E.3.
fn hevc(format: &str, config: &[u8]) -> Option<String> {
    let first = *config.get(1)?;
    let space = ["", "A", "B", "C"][usize::from(first >> 6)];
    let tier = if first & 0x20 == 0 { 'L' } else { 'H' };
    let compatibility = (number(config, 2, 4)? as u32).reverse_bits();
    let level = config.get(12)?;
    let mut name = format!("{format}.{space}{}.{compatibility:X}.{tier}{level}", first & 0x1f);

    let constraints = config.get(6..12)?;
    let used = constraints.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    for byte in &constraints[..used] {
        name += &format!(".{byte:02X}");
    }
    Some(name)
}

/// AV1 Codec ISO Media File Format Binding, section 5.
fn av1(config: &[u8]) -> Option<String> {
    let &[profile_and_level, flags] = config.get(1..3)? else { return None };
    let tier = if flags & 0x80 == 0 { 'M' } else { 'H' };
    let depth = match flags & 0x60 {
        0x60 => 12,
        0x40 => 10,
        _ => 8,
    };
    let (profile, level) = (profile_and_level >> 5, profile_and_level & 0x1f);
    Some(format!("av01.{profile}.{level:02}{tier}.{depth:02}"))
}

/// The name of the codec of an ES descriptor.
fn mpeg_audio(bytes: &[u8]) -> Option<String> {
    let object_type = *decoder_config(bytes)?.first()?;
    if object_type != MPEG4_AUDIO {
        return Some(format!("mp4a.{object_type:02X}"));
    }
    let config = number(mpeg4_audio_config(bytes)?, 0, 2)?;
    let audio_type = match config >> 11 {
        31 => 32 + (config >> 5 & 0x3f),
        short => short,
    };
    Some(format!("mp4a.40.{audio_type}"))
}

/// The `AudioSpecificConfig` in an ES descriptor, if that is of MPEG-4 audio.
pub fn mpeg4_audio_config(bytes: &[u8]) -> Option<&[u8]> {
    let decoder = decoder_config(bytes).filter(|decoder| decoder.first() == Some(&MPEG4_AUDIO))?;
    descriptor_content(decoder.get(13..)?)
}

/// The decoder's part of an ES descriptor (ISO/IEC 14496-1, section 7.2.6.5).
fn decoder_config(bytes: &[u8]) -> Option<&[u8]> {
    let stream = descriptor_content(bytes)?;
    let flags = *stream.get(2)?;
    let mut offset = 3;
    if flags & 0x80 != 0 {
        offset += 2; // The id of the stream that this one depends on.
    }
    if flags & 0x40 != 0 {
        offset += 1 + usize::from(*stream.get(offset)?); // A URL.
    }
    if flags & 0x20 != 0 {
        offset += 2; // The id of the stream that has the clock.
    }
    descriptor_content(stream.get(offset..)?)
}

/// All that follows a descriptor's tag and length. Each byte of the length says if another follows.
fn descriptor_content(bytes: &[u8]) -> Option<&[u8]> {
    let length_bytes = 1 + bytes.get(1..)?.iter().position(|byte| byte & 0x80 == 0)?;
    bytes.get(1 + length_bytes..)
}

#[test]
fn names_follow_their_standards() {
    let main_10 = [1, 0x02, 0x20, 0, 0, 0, 0xb0, 0, 0, 0, 0, 0, 123];
    assert_eq!(hevc("hvc1", &main_10).unwrap(), "hvc1.2.4.L123.B0");
    assert_eq!(av1(&[0x81, 0x04, 0x4c]).unwrap(), "av01.0.04M.10");

    let mut he_aac = vec![3, 0x80, 0x80, 0x80, 37, 0, 1, 0, 4, 23, MPEG4_AUDIO];
    he_aac.extend([0; 12].into_iter().chain([5, 2, 0x2b, 0x92]));
    assert_eq!(mpeg_audio(&he_aac).unwrap(), "mp4a.40.5");
}
