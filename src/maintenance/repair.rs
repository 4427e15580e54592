//! `repair`: check every copy, run the mover and the sweeper at once, and report the result.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use super::Maintenance;
use super::report::{LostFile, Report};
use crate::backend::health::State;
use crate::backend::{self, Folder, Key, Member};
use crate::catalog::{PIECES, StoredTitle, Title, TitleName, offload};
use crate::write::target::PiecePlacement;
use crate::write::{Error, PARALLEL_PIECES, ProgressMeter};

/// The most lost files that a report lists.
const MAX_LISTED_FILES: usize = 1000;

/// After this many reads that get no answer, an audit stops reading from a backend.
const MAX_FAILED_READS: usize = 8;

/// A check of every copy in the store, while it is under way.
struct Audit {
    report: Report,
    /// For each backend's id, the errors of the reads that got no answer.
    failed_reads: BTreeMap<usize, Vec<backend::Error>>,
    /// Whether to repair the damage that is found, or only to report it.
    fix: bool,
}

impl Maintenance {
    /// Checks every copy. With `fix`, also fills blank backends, moves pieces and deletes orphans.
    pub async fn repair(&self, fix: bool, meter: &ProgressMeter) -> Result<Report, Error> {
        // The report uses the origin's counters, because the background mover starts on damage as
        // soon as the audit finds it, and that work belongs in the report too.
        let written_before = self.copies_written.get();
        let swept_before = self.copies_swept.get();

        let mut audit = Audit { report: Report::default(), failed_reads: BTreeMap::new(), fix };
        self.check_backends(&mut audit).await?;
        if fix {
            // A standby may have lacked only the backends that were just filled.
            self.catalog.take_over_if_writer_is_gone().await?;
            self.catalog.begin().await?.write_snapshot().await?;
        }
        let mut report = self.audit_titles(audit, meter).await;

        if fix {
            meter.start("copying", 0);
            report.unsettled = self.place_all_titles(meter).await?;

            meter.start("sweeping", 0);
            self.sweep_everything().await?;

            report.written = (self.copies_written.get() - written_before) as usize;
            report.swept = (self.copies_swept.get() - swept_before) as usize;
            report.litter = self.writer.pins.orphans_on(self.catalog.fleet.available(), None);
        }
        self.audit_records_and_folders(&mut report).await;

        let all_was_read = report.unavailable.is_empty() && report.unreadable.is_empty();
        report.healthy = all_was_read && report.unsettled == 0 && report.lost == 0;
        Ok(report)
    }

    /// Reads every backend's marker, and notes the backends that are unavailable. An audit that
    /// fixes damage takes back into use those that are blank or have a damaged marker.
    async fn check_backends(&self, audit: &mut Audit) -> Result<(), Error> {
        let members = self.catalog.fleet.members();
        let checks = join_all(members.iter().map(|member| self.catalog.audit_marker(member))).await;

        for (member, check) in members.iter().zip(checks) {
            let Err(mut error) = check else { continue };
            let is_blank = member.state() == State::Blank;

            if audit.fix && (is_blank || matches!(error, backend::Error::Corrupt(_))) {
                let filled = self.catalog.fill_backend(member).await?;
                // Read the new marker back: a backend that corrupts every read is still unusable.
                let read_back = self.catalog.check_marker(member).await;
                match filled.and(read_back) {
                    Ok(()) => {
                        audit.report.filled.push(member.id);
                        continue;
                    }
                    Err(fill_error) => error = fill_error,
                }
            }

            if is_blank {
                audit.report.blank.push(member.id);
            }
            audit.report.unavailable.insert(member.id, error.to_string());
        }
        Ok(())
    }

    /// Checks every copy of every title.
    async fn audit_titles(&self, audit: Audit, meter: &ProgressMeter) -> Report {
        let names: Vec<_> = self.catalog.peek().titles.keys().cloned().collect();
        meter.start("checking", self.stored_bytes().await);

        let audit = Mutex::new(audit);
        for name in names {
            let Some((title, is_whole)) = self.readable_part_of(&name).await else {
                continue;
            };
            if !is_whole {
                audit.lock().report.unsettled += 1;
            }
            let placements = self.writer.target(&title).await.pieces;
            let mut checks = Vec::new();
            for placement in &placements {
                checks.push(self.audit_piece(&title, placement, &audit, meter));
            }
            let has_good_copy: Vec<_> =
                stream::iter(checks).buffered(PARALLEL_PIECES).collect().await;

            let without_copy = placements.iter().zip(has_good_copy).filter(|(_, is_good)| !is_good);
            let without_copy = Vec::from_iter(without_copy.map(|(placement, _)| placement));
            audit.lock().count_lost_pieces(&title, &without_copy);
        }

        // One copy that could not be checked is enough to leave the store's health unknown.
        let Audit { mut report, failed_reads, .. } = audit.into_inner();
        for (backend, errors) in failed_reads {
            if let Some(error) = errors.first() {
                report.unavailable.entry(backend).or_insert(error.to_string());
            }
        }
        report
    }

    /// The title called `name` and true, or if its index cannot be read, only that index and false.
    async fn readable_part_of(&self, name: &TitleName) -> Option<(Arc<Title>, bool)> {
        let stored = self.catalog.peek().titles.get(name)?.clone();
        match (self.reader.title_uncached(&stored).await, stored) {
            (Ok(title), _) => Some((title, true)),
            (Err(_), StoredTitle::Indexed(indexed)) => {
                Some((indexed.without_files().into(), false))
            }
            (Err(_), StoredTitle::Inline(_)) => None,
        }
    }

    /// Notes the backends that answer, but have a catalog record or a folder that cannot be read.
    async fn audit_records_and_folders(&self, report: &mut Report) {
        let mut members = self.catalog.fleet.members().to_vec();
        members.retain(|member| !report.unavailable.contains_key(&member.id));
        let checks = join_all(members.iter().map(|member| self.read_records_and_folders(member)));

        for (member, check) in members.iter().zip(checks.await) {
            if let Err(reason) = check {
                report.unreadable.insert(member.id, reason);
            }
        }
    }

    /// Reads a backend's catalog records, and lists each folder that a scan lists.
    async fn read_records_and_folders(&self, member: &Member) -> Result<(), String> {
        let records = self.catalog.check_records(member).await;
        records.map_err(|error| format!("its catalog: {error}"))?;

        let mut folders = vec![Key::trusted(PIECES), Key::trusted(Folder::TEMP_FOLDER)];
        for title in self.catalog.peek().titles.values() {
            folders.push(Key::trusted(format!("{PIECES}/{}", title.id())));
        }
        for folder in folders {
            member.list(&folder).await.map_err(|error| format!("its folder {folder}: {error}"))?;
        }
        Ok(())
    }

    /// Checks every copy of one piece, and adds the results to the audit. Returns whether any is good.
    async fn audit_piece(
        &self,
        title: &Title,
        placement: &PiecePlacement,
        audit: &Mutex<Audit>,
        meter: &ProgressMeter,
    ) -> bool {
        let piece = &placement.piece;
        let _memory = self.writer.reserve_bulk_memory(piece.len).await;

        let mut has_good_copy = false;
        let mut has_bad_copy = false;
        for member in self.catalog.fleet.among(piece.holders) {
            meter.advance(piece.len.into());
            let known_error = audit.lock().known_error(member.id);
            let result = match known_error {
                Some(error) => Err(error),
                None => self.verify(title.id, piece, &member).await,
            };

            // A long audit can reach a copy that has since been moved or removed. That is no loss.
            if result.is_err() && !self.is_still_holder(title, placement, &member).await {
                has_good_copy = true;
                continue;
            }

            if result.is_ok() {
                has_good_copy = true;
            } else {
                has_bad_copy = true;
            }
            let mut audit = audit.lock();
            if result.as_ref().is_err_and(backend::Error::is_damage) {
                if audit.fix {
                    self.reader.damage.report(title.id, piece, member.id);
                } else {
                    self.reader.damage.note(title.id, piece, member.id);
                }
            }
            audit.count_copy(member.id, result);
        }

        let mut audit = audit.lock();
        if !placement.is_settled() {
            audit.report.misplaced += 1;
        }
        if !placement.is_settled() || has_bad_copy {
            audit.report.unsettled += 1;
        }
        has_good_copy
    }

    /// Whether the latest version of the title names `member` as a holder of the piece.
    async fn is_still_holder(
        &self,
        title: &Title,
        placement: &PiecePlacement,
        member: &Member,
    ) -> bool {
        let uses = match self.readable_part_of(&title.name).await {
            Some((latest, true)) => placement.uses_in(&latest),
            Some((_, false)) => return true,
            None => return false,
        };
        uses.iter().any(|holders| holders.contains(member.id))
    }

    /// The total size of all the copies that the catalog names.
    async fn stored_bytes(&self) -> u64 {
        let library = self.catalog.library();
        let backends = library.roster.all();
        offload(library.item_count(), move || {
            library.titles.values().map(|title| title.summary().stored_on(backends)).sum()
        })
        .await
    }
}

impl Audit {
    /// The error to assume for every copy on a backend that is already known to be unavailable.
    fn known_error(&self, backend: usize) -> Option<backend::Error> {
        let reason = self.report.unavailable.get(&backend)?;
        if self.report.blank.contains(&backend) {
            Some(backend::Error::Missing)
        } else {
            Some(backend::Error::Unreachable(reason.clone()))
        }
    }

    fn count_copy(&mut self, backend: usize, result: Result<(), backend::Error>) {
        self.report.checked += 1;
        match result {
            Ok(()) => {}
            Err(backend::Error::Missing) => self.report.missing += 1,
            Err(backend::Error::Corrupt(_)) => self.report.corrupt += 1,
            Err(_) if self.report.unavailable.contains_key(&backend) => {}
            Err(error) => {
                let failed_reads = self.failed_reads.entry(backend).or_default();
                failed_reads.push(error.clone());
                if failed_reads.len() == MAX_FAILED_READS {
                    self.report.unavailable.entry(backend).or_insert(error.to_string());
                }
            }
        }
    }

    /// Counts those of a title's pieces `without_copy` that a file needs, and that no row can rebuild.
    fn count_lost_pieces(&mut self, title: &Title, without_copy: &[&PiecePlacement]) {
        let unreadable: HashSet<_> = without_copy.iter().map(|it| it.piece.hash).collect();
        for placement in without_copy.iter().filter(|placement| placement.is_content) {
            let mut rows = title.rows.with(placement.piece.hash);
            if !rows.any(|(_, row)| row.can_rebuild_from(|it| !unreadable.contains(&it.hash))) {
                self.count_lost_piece(title, placement);
            }
        }
    }

    fn count_lost_piece(&mut self, title: &Title, placement: &PiecePlacement) {
        self.report.lost += 1;
        let listed = &mut self.report.unrecoverable;
        for path in placement.paths.iter().filter(|path| title.rows.get(path).is_none()) {
            let file = LostFile { title: title.name.to_string(), path: path.to_string() };
            if listed.len() < MAX_LISTED_FILES && !listed.contains(&file) {
                listed.push(file);
            }
        }
    }
}
