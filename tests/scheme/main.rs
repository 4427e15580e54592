//! The codes, checked against their definition and an independent max-flow.

mod layouts;
mod matching;
mod oracle;
