//! Made-up titles: a playlist over random bytes.

use std::fmt::Write;
use std::ops::Range;

use tempfile::TempDir;

/// The title `clip`, whose one track is `index` and whose segments are `0.ts`, `1.ts` and so on.
pub struct Clip {
    pub segments: Vec<Vec<u8>>,
    pub path: String,
    _parent: TempDir,
}

impl Clip {
    pub fn new(count: usize, size: usize) -> Self {
        Self::seeded(count, size, 0)
    }

    pub fn seeded(count: usize, size: usize, seed: u64) -> Self {
        let parent = TempDir::new().unwrap();
        let folder = parent.path().join("clip");
        std::fs::create_dir(&folder).unwrap();
        let segments: Vec<_> =
            (0..count).map(|index| noise(size, seed << 32 | index as u64)).collect();
        for (index, segment) in segments.iter().enumerate() {
            std::fs::write(folder.join(format!("{index}.ts")), segment).unwrap();
        }
        std::fs::write(folder.join("index.m3u8"), playlist(0..count, true)).unwrap();
        Self { segments, path: folder.to_str().unwrap().into(), _parent: parent }
    }

    pub fn joined(&self, indexes: impl IntoIterator<Item = usize>) -> Vec<u8> {
        indexes.into_iter().map(|index| &self.segments[index][..]).collect::<Vec<_>>().concat()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(format!("{}/{name}", self.path), bytes).unwrap();
    }

    pub fn tar(&self) -> Vec<u8> {
        let mut builder = tar::Builder::new(Vec::new());
        builder.append_dir_all(".", &self.path).unwrap();
        builder.into_inner().unwrap()
    }
}

/// A media playlist of one-second segments with these numbers.
pub fn playlist(numbers: Range<usize>, ended: bool) -> String {
    let mut text =
        format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{}\n", numbers.start);
    numbers.for_each(|number| writeln!(text, "#EXTINF:1,\n{number}.ts").unwrap());
    text + if ended { "#EXT-X-ENDLIST\n" } else { "" }
}

pub fn noise(size: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; size];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}
