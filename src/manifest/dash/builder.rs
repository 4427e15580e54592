//! The outline of an MPD while it is being read.

use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Outline, Reference};
use crate::manifest::usage::TitleUsage;
use crate::manifest::{limits, url};

pub struct OutlineBuilder<'a> {
    pub usage: &'a mut TitleUsage,
    pub outline: Outline,
}

impl OutlineBuilder<'_> {
    pub fn add_asset(&mut self, base: &str, url: &str, line: u32) -> Result<(), Diagnostic> {
        let asset = self.reference(base, url, line)?;
        self.outline.assets.push(asset);
        Ok(())
    }

    pub fn reference(&mut self, base: &str, url: &str, line: u32) -> Result<Reference, Diagnostic> {
        limits::check_url_length(base.len() + url.len(), line)?;
        self.usage.add_urls(1, base.len() + url.len())?;
        Ok(Reference { url: url::join(base, url), range: None, line })
    }

    pub fn warn(&mut self, warning: Diagnostic) {
        if self.outline.warnings.len() < limits::MAX_WARNINGS {
            self.outline.warnings.push(warning);
        }
    }
}
