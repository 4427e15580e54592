//! The smallest CMAF files that have all that an origin reads. No decoder could play them.

/// An init segment for H.264 at 640 by 360, with 1,000 ticks in a second.
pub fn video_init() -> Vec<u8> {
    let mut entry = vec![0; 78];
    entry[24..28].copy_from_slice(&[2, 128, 1, 104]);
    entry.extend(mp4_box(b"avcC", &[&[1, 0x64, 0x00, 0x1e]]));
    init(b"vide", mp4_box(b"avc1", &[&entry]))
}

/// An init segment for AC-3 in French, with 1,000 ticks in a second.
pub fn audio_init() -> Vec<u8> {
    init(b"soun", mp4_box(b"ac-3", &[&[0; 28]]))
}

/// A `moof` and an `mdat`, with one sample of this length. Fragments differ if their `seed`s do.
pub fn fragment(milliseconds: u32, is_key_frame: bool, seed: u64) -> Vec<u8> {
    let flags = if is_key_frame { 0 } else { 0x1_0000 };
    let header = mp4_box(b"tfhd", &[&words(&[0x28, 1, milliseconds, flags])]);
    let run = mp4_box(b"trun", &[&words(&[0, 1])]);
    let moof = mp4_box(b"moof", &[&mp4_box(b"traf", &[&header, &run])]);
    [moof, mp4_box(b"mdat", &[&seed.to_be_bytes().repeat(16)])].concat()
}

fn init(handler: &[u8; 4], entry: Vec<u8>) -> Vec<u8> {
    let french = 0x1a41_0000;
    let header = mp4_box(b"mdhd", &[&words(&[0, 0, 0, 1000, 0, french])]);
    let handler = mp4_box(b"hdlr", &[&[0; 8], handler]);
    let entries = mp4_box(b"stsd", &[&words(&[0, 1]), &entry]);
    let information = mp4_box(b"minf", &[&mp4_box(b"stbl", &[&entries])]);
    let track = mp4_box(b"trak", &[&mp4_box(b"mdia", &[&header, &handler, &information])]);
    let defaults = mp4_box(b"mvex", &[&mp4_box(b"trex", &[&words(&[0, 1, 1, 0, 0, 0])])]);
    [mp4_box(b"ftyp", &[b"iso6"]), mp4_box(b"moov", &[&track, &defaults])].concat()
}

fn mp4_box(kind: &[u8; 4], contents: &[&[u8]]) -> Vec<u8> {
    let content = contents.concat();
    [&(8 + content.len() as u32).to_be_bytes()[..], kind, &content].concat()
}

fn words(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}
