//! The value of `--fault`, and its parser.

use std::str::FromStr;
use std::time::Duration;

use serde_json::{Map, Value};

use super::units;
use crate::backend::Fault;

/// A fault as the user writes it: `BACKENDS:MODE[:NAME=VALUE,…][@FROM[-UNTIL]]`.
#[derive(Clone, Debug, PartialEq)]
pub struct FaultRule {
    pub backends: Vec<usize>,
    pub fault: Fault,
    pub from: Duration,
    pub until: Option<Duration>,
}

impl FromStr for FaultRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "write BACKENDS:MODE[@FROM-UNTIL], like 1:down or 0,2:hang@10s-20s";
        let (what, when) = text.split_once('@').unwrap_or((text, "0"));
        let (backends, fault) = what.split_once(':').ok_or(FORM)?;
        let backends = backends.split(',').map(|id| id.trim().parse().or(Err(FORM)));
        let (from, until) = when.split_once('-').unwrap_or((when, ""));
        let until = Some(until).filter(|until| !until.trim().is_empty());
        let rule = Self {
            backends: backends.collect::<Result<_, _>>()?,
            fault: parse_fault(fault)?,
            from: units::parse_duration(from)?,
            until: until.map(units::parse_duration).transpose()?,
        };
        if rule.until.is_some_and(|until| until <= rule.from) {
            return Err(
                "the fault must end after it starts; both times count from the start of the run"
                    .into(),
            );
        }
        Ok(rule)
    }
}

/// Reads `MODE[:NAME=VALUE,…]` by way of JSON, so that the names are those of the HTTP API.
fn parse_fault(text: &str) -> Result<Fault, String> {
    const MODES: &str = "the mode is down, hang, cut, corrupt, flaky[:error_rate=0.5] or \
                         slow[:latency_ms=200,bytes_per_second=1000000]";
    let mut words = text.split([':', ',']).map(str::trim);
    let mode = words.next().unwrap_or_default().to_lowercase();
    let mut fields = Map::new();
    for setting in words {
        let (name, value) = setting.split_once('=').ok_or(MODES)?;
        fields.insert(name.trim().into(), Value::Number(value.trim().parse().or(Err(MODES))?));
    }
    let has_settings = !fields.is_empty();
    fields.insert("mode".into(), mode.into());
    match serde_json::from_value(fields.into()) {
        Ok(fault @ (Fault::Slow { .. } | Fault::Flaky { .. })) => fault.check(),
        Ok(fault) if !has_settings => Ok(fault),
        _ => Err(MODES.into()),
    }
}
