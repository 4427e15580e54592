//! Whether an MPEG-TS segment has video or audio (ISO/IEC 13818-1, section 2.4.4).

use super::boxes::number;

const PACKET_BYTES: usize = 188;
const SYNC_BYTE: u8 = 0x47;

/// The id of the table that lists a program's streams.
const PROGRAM_MAP: u8 = 2;

/// The stream types of MPEG-1, MPEG-2, H.264, HEVC and VVC.
const VIDEO_TYPES: [u8; 5] = [0x01, 0x02, 0x1b, 0x24, 0x33];

/// The stream types of MPEG audio, AAC in two framings, AC-3 and E-AC-3.
const AUDIO_TYPES: [u8; 6] = [0x03, 0x04, 0x0f, 0x11, 0x81, 0x87];

/// Whether the first program in `bytes` has video, and whether it has audio.
pub fn video_and_audio(bytes: &[u8]) -> Option<(bool, bool)> {
    let packets = bytes.chunks_exact(PACKET_BYTES).take_while(|packet| packet[0] == SYNC_BYTE);
    let table = packets.filter_map(table_in).find(|table| table.first() == Some(&PROGRAM_MAP))?;

    let length_at = |offset| Some(number(table, offset, 2)? as usize & 0xfff);
    // The section ends with a CRC of four bytes.
    let end = (3 + length_at(1)?).saturating_sub(4);
    let mut offset = 12 + length_at(10)?;
    let (mut has_video, mut has_audio) = (false, false);
    while offset < end
        && let (Some(stream_type), Some(extra)) = (table.get(offset), length_at(offset + 3))
    {
        has_video |= VIDEO_TYPES.contains(stream_type);
        has_audio |= AUDIO_TYPES.contains(stream_type);
        offset += 5 + extra;
    }
    Some((has_video, has_audio))
}

/// The table that starts in `packet`, if one may.
fn table_in(packet: &[u8]) -> Option<&[u8]> {
    let starts_unit = packet[1] & 0x40 != 0;
    let has_adaptation_field = packet[3] & 0x20 != 0;
    let payload =
        packet.get(if has_adaptation_field { 5 + usize::from(packet[4]) } else { 4 }..)?;
    let pointer = usize::from(*payload.first().filter(|_| starts_unit)?);
    payload.get(1 + pointer..)
}
