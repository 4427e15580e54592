//! The value of `--fault`, and its parser.

use std::str::FromStr;
use std::time::Duration;

use serde_json::{Map, Value};

use super::units;
use crate::backend::Fault;

/// The error message for a rule of the wrong form.
const RULE_HELP: &str = "write BACKENDS:MODE[@FROM-UNTIL], like 1:down or 0,2:hang@10s-20s";

/// The error message for an unknown mode, or for parameters that do not suit the mode.
const MODE_HELP: &str = "the mode is down, hang, cut, corrupt, flaky[:error_rate=0.5] or \
                         slow[:latency_ms=200,bytes_per_second=1000000]";

/// A fault as the user writes it: `BACKENDS:MODE[:NAME=VALUE,…][@FROM[-UNTIL]]`.
#[derive(Clone, Debug, PartialEq)]
pub struct FaultRule {
    pub backends: Vec<usize>,
    pub fault: Fault,
    /// When it starts, counted from the start of the run.
    pub from: Duration,
    /// When it ends. `None` means the end of the run.
    pub until: Option<Duration>,
}

impl FromStr for FaultRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (target, period) = text.split_once('@').unwrap_or((text, "0"));
        let (ids, fault) = target.split_once(':').ok_or(RULE_HELP)?;
        let (from, until) = period.split_once('-').unwrap_or((period, ""));

        let mut backends = Vec::new();
        for id in ids.split(',') {
            backends.push(id.trim().parse().map_err(|_| RULE_HELP)?);
        }
        let fault = parse_fault(fault)?;
        let from = units::parse_duration(from)?;
        let until =
            if until.trim().is_empty() { None } else { Some(units::parse_duration(until)?) };

        if until.is_some_and(|until| until <= from) {
            return Err(
                "the fault must end after it starts; both times count from the start of the run"
                    .into(),
            );
        }
        Ok(Self { backends, fault, from, until })
    }
}

/// Parses `MODE[:NAME=VALUE,…]`. It goes through JSON, so that the names are those of the HTTP API.
fn parse_fault(text: &str) -> Result<Fault, String> {
    let mut words = text.split([':', ',']).map(str::trim);
    let mode = words.next().unwrap_or_default().to_lowercase();

    let mut fields = Map::new();
    for parameter in words {
        let (name, value) = parameter.split_once('=').ok_or(MODE_HELP)?;
        let number = value.trim().parse().map_err(|_| MODE_HELP)?;
        fields.insert(name.trim().into(), Value::Number(number));
    }
    let has_parameters = !fields.is_empty();
    fields.insert("mode".into(), mode.into());

    match serde_json::from_value(fields.into()) {
        Ok(fault @ (Fault::Slow { .. } | Fault::Flaky { .. })) => fault.check(),
        Ok(fault) if !has_parameters => Ok(fault),
        _ => Err(MODE_HELP.into()),
    }
}
