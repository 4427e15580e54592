//! The outline of an MPD while it is being read.

use crate::manifest::diagnostic::Fault;
use crate::manifest::outline::{Outline, Reference};
use crate::manifest::usage::Budget;
use crate::manifest::{limits, url};

pub struct Reader<'a> {
    pub budget: &'a mut Budget,
    pub outline: Outline,
}

impl Reader<'_> {
    pub fn asset(&mut self, base: &str, url: &str, line: u32) -> Result<(), Fault> {
        let asset = self.reference(base, url, line)?;
        self.outline.assets.push(asset);
        Ok(())
    }

    pub fn reference(&mut self, base: &str, url: &str, line: u32) -> Result<Reference, Fault> {
        limits::check_url_length(base.len() + url.len(), line)?;
        self.budget.urls(1, base.len() + url.len())?;
        Ok(Reference { url: url::join(base, url), range: None, line })
    }

    pub fn warn(&mut self, warning: Fault) {
        if self.outline.warnings.len() < limits::MAX_WARNINGS {
            self.outline.warnings.push(warning);
        }
    }
}
