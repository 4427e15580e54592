//! `repair`: all of the background's work, now, with a report.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use super::Maintenance;
use super::report::{LostFile, Report};
use crate::backend::health::State;
use crate::backend::{self, Member};
use crate::catalog::{Title, offload};
use crate::write::target::PiecePlacement;
use crate::write::{Error, PARALLEL_PIECES, ProgressMeter};

/// The most files that a report names.
const MAX_LISTED_FILES: usize = 1000;

/// An audit gives up on a backend after this many reads that got no answer.
const MAX_FAILED_READS: usize = 8;

struct Audit {
    report: Report,
    failed_reads: BTreeMap<usize, usize>,
    mend: bool,
}

impl Maintenance {
    /// Reads every copy. With `mend`, also fills blank backends, moves pieces and sweeps.
    pub async fn repair(&self, mend: bool, meter: &ProgressMeter) -> Result<Report, Error> {
        let mut audit = Audit { report: Report::default(), failed_reads: BTreeMap::new(), mend };
        // The background starts on damage as soon as the audit reports it, and that counts too.
        let (written, swept) = (self.copies_written.get(), self.copies_swept.get());
        self.check_backends(&mut audit).await?;
        if mend {
            self.catalog.begin().await?.checkpoint().await?;
        }

        let names: Vec<_> = self.catalog.peek().titles.keys().cloned().collect();
        meter.start("checking", self.stored_bytes().await);
        let audit = Mutex::new(audit);
        for name in names {
            let Some(title) = self.catalog.peek().titles.get(&name).cloned() else {
                continue;
            };
            let items = self.writer.placements(&title).await;
            let checks: Vec<_> =
                items.iter().map(|item| self.audit(&title, item, &audit, meter)).collect();
            stream::iter(checks).buffered(PARALLEL_PIECES).count().await;
        }
        let mut report = audit.into_inner().report;
        if mend {
            meter.start("copying", 0);
            (_, report.unsettled) = self.place_all_titles(meter).await?;
            meter.start("sweeping", 0);
            self.sweep_everything().await?;
            report.written = (self.copies_written.get() - written) as usize;
            report.swept = (self.copies_swept.get() - swept) as usize;
            report.litter = self.writer.pins.orphans_on(self.catalog.fleet.available(), None);
        }
        report.healthy = report.unsettled == 0 && report.lost == 0 && report.unavailable.is_empty();
        Ok(report)
    }

    /// Finds out who is there, and takes blank backends back into use if asked to.
    async fn check_backends(&self, audit: &mut Audit) -> Result<(), Error> {
        let members = self.catalog.fleet.members();
        let answers =
            join_all(members.iter().map(|member| self.catalog.check_marker(member))).await;
        for (member, answer) in members.iter().zip(answers) {
            let Err(mut error) = answer else { continue };
            let blank = member.state() == State::Blank;
            if audit.mend && (blank || matches!(error, backend::Error::Corrupt(_))) {
                let enlisted = self.catalog.fill_backend(member).await?;
                // A backend that garbles every read is no better for a new marker.
                match enlisted.and(self.catalog.check_marker(member).await) {
                    Ok(()) => {
                        audit.report.filled.push(member.id);
                        continue;
                    }
                    Err(refusal) => error = refusal,
                }
            }
            if blank {
                audit.report.blank.push(member.id);
            }
            audit.report.unavailable.insert(member.id, error.to_string());
        }
        Ok(())
    }

    async fn audit(
        &self,
        title: &Title,
        item: &PiecePlacement,
        audit: &Mutex<Audit>,
        meter: &ProgressMeter,
    ) {
        let _room = self.writer.reserve_bulk_memory(item.piece.len).await;
        let (mut good, mut bad) = (0, 0);
        for member in self.catalog.fleet.among(item.piece.holders) {
            meter.advance(item.piece.len.into());
            let known = audit.lock().verdict_without_reading(member.id);
            let verdict = match known {
                Some(verdict) => verdict,
                None => self.verify(title.id, &item.piece, &member).await,
            };
            if verdict.is_err() && !self.still_names(title, item, &member) {
                good += 1;
                continue;
            }
            let mut audit = audit.lock();
            if audit.mend
                && matches!(verdict, Err(backend::Error::Missing | backend::Error::Corrupt(_)))
            {
                self.reader.damage.report(title.id, &item.piece, member.id);
            }
            *(if verdict.is_ok() { &mut good } else { &mut bad }) += 1;
            audit.count(member.id, verdict);
        }
        let report = &mut audit.lock().report;
        report.misplaced += usize::from(!item.is_settled());
        report.unsettled += usize::from(!item.is_settled() || bad > 0);
        if good == 0 {
            report.lost += 1;
            for path in &item.paths {
                let file = LostFile { title: title.name.to_string(), path: path.to_string() };
                if report.unrecoverable.len() < MAX_LISTED_FILES
                    && !report.unrecoverable.contains(&file)
                {
                    report.unrecoverable.push(file);
                }
            }
        }
    }

    /// A long audit can reach a copy that has been moved or removed since it began.
    fn still_names(&self, title: &Title, item: &PiecePlacement, member: &Member) -> bool {
        let library = self.catalog.peek();
        let now =
            library.titles.get(&title.name).map(|title| item.uses_in(title)).unwrap_or_default();
        now.iter().any(|holders| holders.contains(member.id))
    }

    async fn stored_bytes(&self) -> u64 {
        let library = self.catalog.library();
        let all = library.roster.all();
        offload(library.file_count(), move || {
            library.titles.values().map(|title| title.summary().stored_on(all)).sum()
        })
        .await
    }
}

impl Audit {
    fn verdict_without_reading(&self, backend: usize) -> Option<Result<(), backend::Error>> {
        let why = self.report.unavailable.get(&backend)?.clone();
        Some(Err(if self.report.blank.contains(&backend) {
            backend::Error::Missing
        } else {
            backend::Error::Unreachable(why)
        }))
    }

    fn count(&mut self, backend: usize, verdict: Result<(), backend::Error>) {
        self.report.checked += 1;
        match verdict {
            Ok(()) => {}
            Err(backend::Error::Missing) => self.report.missing += 1,
            Err(backend::Error::Corrupt(_)) => self.report.corrupt += 1,
            Err(error) => {
                let failed_reads = self.failed_reads.entry(backend).or_default();
                *failed_reads += 1;
                if *failed_reads == MAX_FAILED_READS {
                    self.report.unavailable.entry(backend).or_insert(error.to_string());
                }
            }
        }
    }
}
