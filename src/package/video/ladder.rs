//! The sizes at which a picture is encoded.

use std::ops::RangeInclusive;
use std::str::FromStr;

const MAX_RUNGS: usize = 8;
const HEIGHTS: RangeInclusive<u32> = 16..=4320;

/// Heights as people name them, tallest first. 720 is whatever fits 1280×720, either way up.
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

    /// A size for each rung. Those above the picture become one, at its own size.
    pub fn sizes(&self, picture: Size) -> Vec<Size> {
        let long = f64::from(picture.width.max(picture.height));
        let needed = f64::from(picture.short_side()).max(long * 9.0 / 16.0);
        let fit = |&rung: &u32| picture.scaled((f64::from(rung) / needed).min(1.0));
        let mut sizes: Vec<_> = self.0.iter().map(fit).collect();
        sizes.dedup_by_key(|size| size.short_side());
        sizes
    }
}

impl Size {
    pub fn short_side(self) -> u32 {
        self.width.min(self.height)
    }

    /// With even sides, which 4:2:0 needs.
    pub fn scaled(self, factor: f64) -> Self {
        let scale = |side| ((f64::from(side) * factor).round() as u32 & !1).max(2);
        Self { width: scale(self.width), height: scale(self.height) }
    }
}

impl FromStr for Ladder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let height = |word: &str| {
            let height = word.trim_end_matches(['p', 'P']).parse().ok();
            height.filter(|height| HEIGHTS.contains(height))
        };
        let words = text.split([',', ' ']).filter(|word| !word.is_empty());
        let rungs: Option<Vec<u32>> = words.map(height).collect();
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
