//! The number of audio channels, from an MP4 sample entry.
//!
//! The entry has a field for that, but for most codecs writers put 2 there whatever the truth. So the
//! number comes from the codec's own configuration.

use super::boxes::{Kind, number};
use super::codecs::{audio_config, mpeg4_audio_config};

/// Where a sample entry has its own count.
const ENTRY_CHANNELS_OFFSET: usize = 16;

/// The audio object type of HE-AAC v2, which makes two channels out of one.
const PARAMETRIC_STEREO: u64 = 29;

/// The channels of each audio coding mode of AC-3, without the one for low frequencies.
const AC3_MODE_CHANNELS: [u8; 8] = [2, 1, 2, 3, 3, 4, 4, 5];

/// `None` if the configuration does not say. HE-AAC v2 that poses as plain AAC counts as one channel.
pub fn count(kind: Kind, entry: &[u8]) -> Option<u8> {
    let count = match &kind {
        b"mp4a" => aac(mpeg4_audio_config(audio_config(entry, b"esds")?.get(4..)?)?),
        b"ac-3" => ac3(audio_config(entry, b"dac3")?),
        b"ec-3" => enhanced_ac3(audio_config(entry, b"dec3")?),
        b"Opus" => audio_config(entry, b"dOps")?.get(1).copied(),
        b"fLaC" | b"alac" => number(entry, ENTRY_CHANNELS_OFFSET, 2)?.try_into().ok(),
        _ => None,
    };
    count.filter(|&count| count > 0)
}

/// Reads an `AudioSpecificConfig` (ISO/IEC 14496-3, section 1.6.2.1). It starts with 5 bits of object
/// type, 4 of sampling rate and 4 of channel layout.
fn aac(config: &[u8]) -> Option<u8> {
    let bits = number(config, 0, 2)?;
    let (object_type, rate, layout) = (bits >> 11, bits >> 7 & 0xf, bits >> 3 & 0xf);
    // A field of all ones is followed by a longer one, so the layout is somewhere else.
    if object_type == 0x1f || rate == 0xf {
        return None;
    }
    match layout {
        1 if object_type == PARAMETRIC_STEREO => Some(2),
        1..=6 => Some(layout as u8),
        7 => Some(8),
        _ => None,
    }
}

/// Reads a `dac3` box (ETSI TS 102 366, annex F.4). Of its 24 bits, 10 come after the coding mode.
fn ac3(config: &[u8]) -> Option<u8> {
    Some(channels_of_mode(number(config, 0, 3)? >> 10))
}

/// The lowest four of `bits` are the coding mode, and a flag for the channel of low frequencies.
fn channels_of_mode(bits: u64) -> u8 {
    AC3_MODE_CHANNELS[(bits >> 1 & 7) as usize] + (bits & 1) as u8
}

/// Reads the first substream of a `dec3` box (ETSI TS 102 366, annex F.6).
fn enhanced_ac3(config: &[u8]) -> Option<u8> {
    let bits = number(config, 2, 3)?;
    // Dependent substreams add channels of their own.
    let dependent_substreams = bits >> 1 & 0xf;
    (dependent_substreams == 0).then(|| channels_of_mode(bits >> 8))
}

#[test]
fn channels_come_from_the_codecs_configuration() {
    assert_eq!(aac(&[0x11, 0x88]), Some(1));
    assert_eq!(aac(&[0x11, 0xb0]), Some(6));
    assert_eq!(aac(&[0xeb, 0x09]), Some(2));
    assert_eq!(aac(&[0x11, 0x80]), None);
    assert_eq!(enhanced_ac3(&[0x0e, 0x00, 0x20, 0x0f, 0x00]), Some(6));
    assert_eq!(enhanced_ac3(&[0x0e, 0x00, 0x20, 0x0f, 0x02, 0x02]), None);
}
