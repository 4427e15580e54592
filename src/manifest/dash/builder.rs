//! The outline of an MPD while it is being read.

use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Link, LinkKind, Outline, Reference};
use crate::manifest::usage::TitleUsage;
use crate::manifest::{limits, url};

/// Collects an MPD's outline, and counts each URL against the title's limits.
pub struct OutlineBuilder<'a> {
    pub usage: &'a mut TitleUsage,
    pub outline: Outline,
}

impl OutlineBuilder<'_> {
    /// Records a file that is not a segment, such as a key or a separate index.
    pub fn add_asset(&mut self, base: &str, url: &str, line: u32) -> Result<(), Diagnostic> {
        let asset = self.reference(base, url, line)?;
        self.outline.assets.push(asset);
        Ok(())
    }

    /// Records media that is in no sequence. `url` may have placeholders.
    pub fn add_pattern(&mut self, base: &str, url: &str, line: u32) -> Result<(), Diagnostic> {
        let pattern = self.reference(base, url, line)?;
        self.outline.patterns.push(pattern);
        Ok(())
    }

    /// Records a file that names more files, both as an asset and as a link.
    pub fn add_link(
        &mut self,
        kind: LinkKind,
        base: &str,
        url: &str,
        line: u32,
    ) -> Result<(), Diagnostic> {
        let reference = self.reference(base, url, line)?;
        self.outline.assets.push(reference.clone());
        self.outline.links.push(Link { kind, reference });
        Ok(())
    }

    /// Counts `url` against the limits, and joins it to `base`.
    pub fn reference(&mut self, base: &str, url: &str, line: u32) -> Result<Reference, Diagnostic> {
        let length = base.len() + url.len();
        limits::check_url_length(length, line)?;
        self.usage.add_urls(1, length)?;
        Ok(Reference { url: url::join(base, url), range: None, line })
    }

    /// Records a warning, unless the outline already has as many as the limit allows.
    pub fn warn(&mut self, warning: Diagnostic) {
        if self.outline.warnings.len() < limits::MAX_WARNINGS {
            self.outline.warnings.push(warning);
        }
    }
}
