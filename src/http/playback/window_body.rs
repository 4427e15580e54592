//! Laying out the body of a window: its segments, their init segments, and any tar framing.

use bytes::Bytes;

use crate::catalog::{Title, Track};
use crate::manifest::Span;
use crate::read::{BatchPosition, Extent, Extents};

/// A tar archive is made of blocks of this size.
const TAR_BLOCK_BYTES: usize = 512;

/// The two empty blocks that end a tar archive. Padding is taken from here too.
static TAR_END: [u8; 2 * TAR_BLOCK_BYTES] = [0; 2 * TAR_BLOCK_BYTES];

/// The longest extension that an entry of a tar archive keeps from its file.
const MAX_EXTENSION_LEN: usize = 8;

/// What goes into a window's body besides its segments.
#[derive(Clone, Copy)]
pub struct Framing {
    /// The init segment comes first, and again wherever it changes.
    pub with_init: bool,
    /// Each segment is an entry of a tar archive.
    pub as_tar: bool,
}

/// The extents of the body for the segments with these `numbers`, which are read in batches of `k`.
pub fn extents(
    title: &Title,
    track: &Track,
    numbers: &[u64],
    k: usize,
    framing: Framing,
) -> Extents {
    let mut body = WindowBody { title, as_tar: framing.as_tar, extents: Extents::default() };
    let mut last_init = None;
    for (index, &number) in numbers.iter().enumerate() {
        let batch = index / k;
        let Some(segment) = track.segment(number).filter(|segment| !segment.gap) else {
            continue;
        };
        if let Some(init) = &segment.init
            && framing.with_init
            && last_init != Some(init)
        {
            body.push(init, format!("{number:06}.init"), BatchPosition { batch, segment: None });
            last_init = Some(init);
        }
        let position = BatchPosition { batch, segment: Some(number) };
        body.push(&segment.span, format!("{number:06}"), position);
    }

    if framing.as_tar {
        body.extents.push(Extent::Literal(Bytes::from_static(&TAR_END)));
    }
    body.extents
}

/// A body that is being laid out.
struct WindowBody<'a> {
    title: &'a Title,
    as_tar: bool,
    extents: Extents,
}

impl WindowBody<'_> {
    /// Appends the bytes of `span`. In an archive, their entry is called `stem` plus an extension.
    fn push(&mut self, span: &Span, stem: String, position: BatchPosition) {
        let Some(file) = self.title.files.get(&span.path) else {
            return;
        };
        let range = match &span.range {
            Some(range) => range.start.min(file.size())..range.end.min(file.size()),
            None => 0..file.size(),
        };
        let len = range.end.saturating_sub(range.start);

        if self.as_tar {
            self.extents.push(Extent::Literal(tar_header(&entry_name(stem, span), len)));
        }
        self.extents.push_file(&span.path, file, &range, Some(position));
        if self.as_tar {
            let padding = len.next_multiple_of(TAR_BLOCK_BYTES as u64) - len;
            self.extents.push(Extent::Literal(Bytes::from_static(&TAR_END[..padding as usize])));
        }
    }
}

/// Entries are named by number, so that they sort in playback order. Only a short, plain extension
/// is kept from the file's own name, which is a user's text.
fn entry_name(stem: String, span: &Span) -> String {
    let is_plain = |extension: &String| {
        extension.len() <= MAX_EXTENSION_LEN
            && extension.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    match span.path.extension().filter(is_plain) {
        Some(extension) => format!("{stem}.{extension}"),
        None => stem,
    }
}

fn tar_header(name: &str, len: u64) -> Bytes {
    let mut header = tar::Header::new_ustar();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_entry_type(tar::EntryType::Regular);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    header.set_size(len);
    header.set_cksum();
    Bytes::copy_from_slice(header.as_bytes())
}
