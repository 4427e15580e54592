//! `stripecast status`: shows the backends and titles of a running origin.

use std::process::ExitCode;

use serde::Serialize;

use crate::api::{BackendInfo, Backends, TitleInfo, Titles};
use crate::cli::output::{self, count, size, table};
use crate::cli::remote::Remote;
use crate::ecbc::{Layout, LayoutKind};
use crate::maintenance::Healing;

/// Show the backends, and how many more failures each title can stand
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  stripecast status --check\n  stripecast status --json | jq '.backends[] | select(.state != \"up\")'"
)]
pub struct Status {
    /// Show only the titles that can stand fewer than r more failures, and exit with 1 if there are any
    #[arg(long)]
    check: bool,

    #[command(flatten)]
    remote: Remote,
}

/// What `status` shows: the replies of `/api/backends` and `/api/titles`, as one JSON object.
#[derive(Serialize)]
struct Overview {
    #[serde(flatten)]
    backends: Backends,
    #[serde(flatten)]
    titles: Titles,
}

/// What `status --check` shows.
#[derive(Serialize)]
struct Check {
    /// Whether every title can stand r more failures.
    ok: bool,
    #[serde(flatten)]
    backends: Backends,
    /// The titles that cannot.
    titles: Vec<TitleInfo>,
}

impl Status {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        if self.check {
            return self.run_check(json).await;
        }
        let client = self.remote.client()?;
        let overview =
            Overview { backends: client.backends().await?, titles: client.titles().await? };
        output::report(json, &overview, describe);
        Ok(ExitCode::SUCCESS)
    }

    async fn run_check(self, json: bool) -> anyhow::Result<ExitCode> {
        // Without the token, the check would pass whatever the state of the private titles.
        let client = self.remote.authorized_client().await?;
        let backends = client.backends().await?;
        let titles = client.titles_short_of_copies(backends.layout.params().r()).await?;

        let check = Check { ok: titles.is_empty(), backends, titles };
        output::report(json, &check, describe_check);
        Ok(output::verdict(check.ok))
    }
}

fn describe_check(check: &Check) -> String {
    let failures = count(check.backends.layout.params().r(), "more failure", "more failures");
    if check.ok {
        return format!("Every title can stand {failures}.");
    }
    let titles = count(check.titles.len(), "title", "titles");
    let mut text = format!("{titles} cannot stand {failures}.\n");
    for backend in &check.backends.backends {
        if !backend.state.is_available() && !backend.dead {
            text += &format!("Backend {} is {}.\n", backend.id, backend.state.as_str());
        }
    }
    format!("{text}{}\n{}", advice(&check.backends), title_table(&check.titles))
}

fn describe(overview: &Overview) -> String {
    let Backends { layout, read_only, backends, .. } = &overview.backends;
    let titles = &overview.titles.titles;

    let mut text = format!("{}\n", describe_layout(*layout));
    text.extend(describe_storage(&overview.backends));
    if let Some(reason) = read_only {
        text += &format!("Note: {reason}.\n");
    }

    let headings =
        ["BACKEND", "ROLE", "STATE", "STORED", "READS", "ERRORS", "LATENCY", "ADDRESS", "NOTE"];
    text += &format!("\n{}", table(headings, backends.iter().map(backend_row)));

    text += &advice(&overview.backends);

    if !titles.is_empty() {
        text += &format!("\n{}", title_table(titles));
    }
    text
}

/// Lines that say what the titles take on the backends, and what parity has rebuilt. `None` if the
/// library is empty, or if the origin is of a release that does not add it up.
fn describe_storage(report: &Backends) -> Option<String> {
    let library = report.library.filter(|library| library.bytes > 0)?;
    let mut text = format!(
        "Titles of {} are stored as {} ({})",
        size(library.bytes),
        size(library.stored_bytes),
        overhead(library.stored_bytes, library.bytes)
    );

    // A store that is being converted still has parity under another layout's name.
    if report.layout.kind() == LayoutKind::Parity || library.parity_bytes > 0 {
        text += &format!(
            ", of which {} is parity.\nThis origin has rebuilt {} from parity",
            size(library.parity_bytes),
            count(report.rebuilds as usize, "piece", "pieces")
        );
    }
    Some(text + ".\n")
}

/// The bytes that are stored for each byte of the files, as in "1.50×".
fn overhead(stored_bytes: u64, bytes: u64) -> String {
    if bytes == 0 {
        return "-".into();
    }
    format!("{:.2}×", stored_bytes as f64 / bytes as f64)
}

/// Lines that say what is being done about damaged copies and dead backends, or what to do.
fn advice(report: &Backends) -> String {
    let remedy = match report.read_only {
        None => "run `stripecast repair`",
        Some(_) => "only an origin that writes can repair the store",
    };
    let mut text = String::new();
    for backend in report.backends.iter().filter(|backend| backend.damaged_copies > 0) {
        let copies = count(backend.damaged_copies, "damaged copy", "damaged copies");
        text += &format!("Backend {} has {copies}; {remedy}.\n", backend.id);
    }
    text.extend(describe_healing(report));
    text
}

/// What is being done about the dead backends, if there are any.
fn describe_healing(report: &Backends) -> Option<String> {
    let dead = report.backends.iter().filter(|backend| backend.dead);
    let ids: Vec<String> = dead.map(|backend| backend.id.to_string()).collect();
    let subject = match ids.as_slice() {
        [] => return None,
        [id] => format!("Backend {id} has"),
        _ => format!("Backends {} have", ids.join(", ")),
    };

    let is_parity = report.layout.kind() == LayoutKind::Parity;
    let missing = if is_parity { "missing pieces" } else { "missing copies" };
    let progress = match report.healing? {
        Healing::Copying if report.read_only.is_some() => {
            format!("Only the origin that writes can make the {missing} again.")
        }
        Healing::Copying => format!("The {missing} are being made again on other backends."),
        Healing::Done => format!("The {missing} have been made again on other backends."),
        Healing::NoRoom => {
            format!("There is no room to make the {missing} again. {}", room_advice(report))
        }
    };
    Some(format!("{subject} been out for longer than --heal-after. {progress}\n"))
}

/// Why healing has no room, and what makes some.
fn room_advice(report: &Backends) -> String {
    let needed = report.layout.params().r() + 1;
    let placed = report.backends.iter().filter(|backend| backend.place.is_some());
    let available = placed.filter(|backend| backend.state.is_available()).count();

    let row_backends = report.layout.params().min_backends();
    if report.layout.kind() == LayoutKind::Parity && (needed..row_backends).contains(&available) {
        return format!(
            "Available backends: {available} of the {row_backends} that a row needs.\nBring each \
             backend back, or replace it with `stripecast reshape --add NEW --drain ID`."
        );
    }
    if available >= needed {
        return "The other backends have refused them.\nFree some space on those, or add a backend \
                with `stripecast reshape --add`."
            .into();
    }
    // `reshape` is no remedy here, because its change to the catalog needs r + 1 backends too.
    format!(
        "Available backends: {available} of the {needed} needed.\nBring a backend back, or put an \
         empty one at its address and run `stripecast repair`."
    )
}

fn title_table(titles: &[TitleInfo]) -> String {
    let headings = ["TITLE", "STATE", "SIZE", "STORED", "OVERHEAD", "CAN STAND"];
    table(headings, titles.iter().map(title_row))
}

fn backend_row(backend: &BackendInfo) -> [String; 9] {
    let fault = backend.fault.map(|fault| format!("injected fault {}", serde_json::json!(fault)));
    [
        backend.id.to_string(),
        backend.role.clone(),
        backend.state.as_str().into(),
        size(backend.stored_bytes),
        backend.reads.to_string(),
        backend.errors.to_string(),
        backend.latency_ms.map_or("-".into(), |ms| format!("{ms:.1} ms")),
        backend.address.clone().unwrap_or("-".into()),
        fault.or(backend.problem.clone()).unwrap_or_default(),
    ]
}

fn title_row(title: &TitleInfo) -> [String; 6] {
    let survives = match usize::try_from(title.survives) {
        Ok(failures) => count(failures, "more failure", "more failures"),
        Err(_) => "nothing: parts of it cannot be read now".into(),
    };
    let state = title.state_name().into();
    let bytes = title.bytes + title.recorded_bytes;
    [
        title.name.to_string(),
        state,
        size(bytes),
        size(title.stored_bytes),
        overhead(title.stored_bytes, bytes),
        survives,
    ]
}

/// One line that gives a layout's kind and parameters.
pub(super) fn describe_layout(layout: Layout) -> String {
    let params = layout.params();
    format!(
        "Layout {}: k={}, t={}, r={}, m={}",
        layout.kind(),
        params.k(),
        params.t(),
        params.r(),
        layout.backends()
    )
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// A report on 4 KiB of titles with k=4, t=1 and r=2. The first `dead` of six backends are dead.
    fn report(layout: &str, stored_bytes: u64, parity_bytes: u64, dead: usize) -> Backends {
        let backend = |id: usize| {
            json!({
                "id": id, "place": id, "role": "peer", "dead": id < dead,
                "state": if id < dead { "down" } else { "up" },
                "reads": 0, "read_bytes": 0, "errors": 0, "in_flight": 0, "stored_bytes": 0,
                "takes_faults": false,
            })
        };
        let report = json!({
            "layout": layout, "k": 4, "t": 1, "r": 2, "m": 6, "authorized": true,
            "backends": Vec::from_iter((0..6).map(backend)), "healing": "no_room", "rebuilds": 7,
            "library": {
                "titles": 1, "short_of_copies": 0, "survives": 2,
                "bytes": 4096, "stored_bytes": stored_bytes, "parity_bytes": parity_bytes,
            },
        });
        serde_json::from_value(report).unwrap()
    }

    #[test]
    fn parity_is_mentioned_only_where_a_store_has_it() {
        let storage = |layout, stored, parity| describe_storage(&report(layout, stored, parity, 0));
        assert_eq!(
            storage("parity", 6144, 2048).unwrap(),
            "Titles of 4.00 KiB are stored as 6.00 KiB (1.50×), of which 2.00 KiB is parity.\n\
             This origin has rebuilt 7 pieces from parity.\n"
        );
        assert_eq!(
            storage("ring", 12288, 0).unwrap(),
            "Titles of 4.00 KiB are stored as 12.00 KiB (3.00×).\n"
        );
        assert!(storage("ring", 14336, 2048).unwrap().contains("2.00 KiB is parity"));
    }

    #[test]
    fn a_repair_is_advised_only_where_it_can_work() {
        let mut report = report("ring", 0, 0, 0);
        report.backends[1].damaged_copies = 2;
        assert!(advice(&report).contains("run `stripecast repair`"));
        report.read_only = Some("this origin is read-only".into());
        assert!(advice(&report).contains("only an origin that writes"));
    }

    #[test]
    fn the_advice_on_room_names_what_the_layout_lacks() {
        let advice = |layout, dead| room_advice(&report(layout, 0, 0, dead));
        assert!(advice("parity", 1).contains("5 of the 6 that a row needs"));
        assert!(advice("parity", 4).contains("2 of the 3 needed"));
        assert!(advice("ring", 1).contains("refused"));
    }
}
