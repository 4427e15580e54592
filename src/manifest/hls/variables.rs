//! The variables of a playlist: defining them, and putting their values into URLs.

use super::playlist::PlaylistParser;
use super::syntax::{attribute, is_variable_name};
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::{self, MAX_VARIABLES};
use crate::manifest::text::quote;
use crate::manifest::url;

impl PlaylistParser<'_> {
    /// Reads `EXT-X-DEFINE`. The value is in the tag, the parent playlist, or this one's own URL.
    pub(super) fn read_define(&mut self, attributes: &str) -> Result<(), Diagnostic> {
        let (name, value) = if let Some(name) = attribute(attributes, "NAME") {
            let value = attribute(attributes, "VALUE").unwrap_or_default();
            (name, Some(self.substitute_variables(value)?))
        } else if let Some(name) = attribute(attributes, "IMPORT") {
            (name, self.imports.get(name).cloned())
        } else if let Some(name) = attribute(attributes, "QUERYPARAM") {
            (name, url::query_parameter(self.url, name))
        } else {
            let message = "#EXT-X-DEFINE has no NAME, IMPORT or QUERYPARAM; add one";
            return Err(self.diagnostic(message));
        };
        if self.outline.variables.len() == MAX_VARIABLES {
            return Err(self.diagnostic(format!(
                "the playlist has more than the limit of {MAX_VARIABLES} variables; use fewer"
            )));
        }

        // If only a player will know the value, leave `{$name}` in the URLs. It is usually an
        // access token in a query, which does not change the file that a URL names.
        let value = value.unwrap_or_else(|| format!("{{${name}}}"));
        self.usage.add_urls(1, value.len() + self.url.len())?;
        self.outline.variables.insert(name.to_owned(), value);
        Ok(())
    }

    /// Replaces each `{$name}` with its value. The values are not searched for more variables.
    pub(super) fn substitute_variables(&self, text: &str) -> Result<String, Diagnostic> {
        let mut pieces = text.split("{$");
        let mut result = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            match piece.split_once('}') {
                Some((name, rest)) if is_variable_name(name) => {
                    result.push_str(self.variable(name)?);
                    result.push_str(rest);
                }
                _ => {
                    result.push_str("{$");
                    result.push_str(piece);
                }
            }
            limits::check_url_length(result.len(), self.line)?;
        }
        limits::check_url_length(result.len(), self.line)?;
        Ok(result)
    }

    fn variable(&self, name: &str) -> Result<&str, Diagnostic> {
        match self.outline.variables.get(name) {
            Some(value) => Ok(value),
            None => Err(self.diagnostic(format!(
                "the variable {} is not defined; add an #EXT-X-DEFINE above this line",
                quote(name)
            ))),
        }
    }
}
