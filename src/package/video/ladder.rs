//! The sizes at which a picture is encoded.

use std::ops::RangeInclusive;
use std::str::FromStr;

/// What `--ladder` means when it is given no heights.
pub const USUAL_LADDER: &str = "1080,720,360";

/// How many heights a ladder may have.
const MAX_RUNGS: usize = 8;

/// The heights that a rung may have, in pixels.
const HEIGHTS: RangeInclusive<u32> = 16..=4320;

/// The heights at which video is encoded, tallest first. Each is called a rung. The rung 720 stands
/// for the largest size that fits in 1280×720, in landscape or in portrait.
#[derive(Clone, Debug)]
pub struct Ladder(Vec<u32>);

/// A picture's size in pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub width: u32,
    pub height: u32,
}

impl Ladder {
    pub fn rungs(&self) -> &[u32] {
        &self.0
    }

    /// The size of `picture` at each rung. It is never enlarged, so all the rungs above it become
    /// one rung at its own size.
    pub fn sizes(&self, picture: Size) -> Vec<Size> {
        // The height of the smallest 16:9 frame that the picture fits in.
        let long_side = f64::from(picture.long_side());
        let own_rung = f64::from(picture.short_side()).max(long_side * 9.0 / 16.0);

        let mut sizes = Vec::new();
        for &rung in &self.0 {
            let factor = (f64::from(rung) / own_rung).min(1.0);
            sizes.push(picture.scaled(factor));
        }
        sizes.dedup_by_key(|size| size.short_side());
        sizes
    }
}

impl Size {
    pub fn short_side(self) -> u32 {
        self.width.min(self.height)
    }

    pub fn long_side(self) -> u32 {
        self.width.max(self.height)
    }

    /// This size, made smaller if it has a side longer than `max_side`.
    pub fn within(self, max_side: u32) -> Self {
        self.scaled((f64::from(max_side) / f64::from(self.long_side())).min(1.0))
    }

    /// This size times `factor`, with each side made even, as 4:2:0 video requires.
    pub fn scaled(self, factor: f64) -> Self {
        let scale = |side: u32| {
            let scaled = (f64::from(side) * factor).round() as u32;
            let even = scaled - scaled % 2;
            even.max(2)
        };
        Self { width: scale(self.width), height: scale(self.height) }
    }
}

impl FromStr for Ladder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let words = text.split([',', ' ']).filter(|word| !word.is_empty());
        let rungs: Option<Vec<u32>> = words.map(parse_height).collect();
        let Some(mut rungs) = rungs.filter(|rungs| (1..=MAX_RUNGS).contains(&rungs.len())) else {
            let (least, most) = HEIGHTS.into_inner();
            return Err(format!(
                "write up to {MAX_RUNGS} heights from {least} to {most}, like 1080,720,360"
            ));
        };
        rungs.sort_unstable_by(|a, b| b.cmp(a));
        Ok(Self(rungs))
    }
}

/// Parses `720` or `720p`, if it is in [`HEIGHTS`].
fn parse_height(word: &str) -> Option<u32> {
    let height = word.trim_end_matches(['p', 'P']).parse().ok()?;
    HEIGHTS.contains(&height).then_some(height)
}

#[test]
fn rungs_fit_the_picture_and_never_enlarge_it() {
    let ladder: Ladder = "360p, 1080,720".parse().unwrap();
    let sizes = |width, height| {
        let sizes = ladder.sizes(Size { width, height });
        Vec::from_iter(sizes.iter().map(|size| (size.width, size.height)))
    };
    assert_eq!(sizes(3840, 2160), [(1920, 1080), (1280, 720), (640, 360)]);
    assert_eq!(sizes(1920, 800), [(1920, 800), (1280, 532), (640, 266)]);
    assert_eq!(sizes(720, 1280), [(720, 1280), (360, 640)]);
    assert_eq!(sizes(321, 181), [(320, 180)]);
    for text in ["", "0", "720,hd", "-720", "99999", &"720,".repeat(9)] {
        assert!(text.parse::<Ladder>().is_err(), "{text:?}");
    }
}
