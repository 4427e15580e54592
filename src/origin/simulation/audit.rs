//! Checks of the storage invariants, numbered as in `docs/format.md`. Invariant 5 is checked by
//! `world::view`, as it reads.

use std::collections::BTreeSet;

use anyhow::{Context, ensure};
use futures_util::FutureExt;
use tokio::task::unconstrained;
use tokio::time::Instant;

use super::disks::{Call, DISKS, JournalEntry, MARKER, disk_at};
use super::films::Film;
use super::indexes::whole_title;
use super::link::{Link, LinkState};
use super::protection::{expected_places, survives};
use super::world::{GRACE, LIVE_TITLE, TITLES, World};
use crate::catalog::record::{Name, Position};
use crate::catalog::{Catalog, Id, Library, Piece, Roster, Title};
use crate::ecbc::BackendSet;

impl World {
    /// Checks the puts and deletes since the last audit. Then checks what a new origin would find
    /// at this instant, with as many disks failed as the store must survive.
    pub fn audit(&mut self) -> anyhow::Result<()> {
        let journal = std::mem::take(&mut self.disks.lock().journal);
        for entry in &journal {
            self.audit_journal_entry(entry)?;
            self.count_record(&entry.call);
        }

        let mut to_cut_off: Vec<_> = (BackendSet::below(DISKS) - self.damaged).iter().collect();
        fastrand::shuffle(&mut to_cut_off);
        // Cut off the store's own disks first, because losing any other would test nothing.
        to_cut_off.sort_by_key(|&at| !self.disks.lock().all[at].objects.contains_key(MARKER));
        to_cut_off.truncate(self.tolerance - self.damaged.len());
        let library = self.recover(to_cut_off.into_iter().collect())?;

        let ids: BTreeSet<_> = library.inline_titles().map(|title| title.id).collect();
        ensure!(ids.len() == library.titles.len(), "invariant 1: two titles share their pieces");
        for name in TITLES {
            let title = whole_title(&library, name);
            let film = title.map(|title| Film::of(title).context("invariant 2: a title is mixed"));
            let version = film.transpose()?.map(|film| film.segments);
            let is_certain = self.history.lock().model.observe(name, version)?;
            if let Some(title) = title {
                self.audit_copies(title, &library.roster, is_certain)?;
            }
        }

        if let Some(title) = whole_title(&library, LIVE_TITLE) {
            self.audit_copies(title, &library.roster, false)?;
            self.count_live_rows(title);
        }
        self.count_healing();
        self.audit_settings(&library)?;
        self.audit_formats(&library.roster)?;
        self.audit_pushes(&library)
    }

    /// Checks that every piece has good copies exactly where the layout wants it, as it must after
    /// a repair. The live title is left to [`Self::audit_live_repair`].
    pub fn audit_layout(&self, library: &Library) -> anyhow::Result<()> {
        let roster = &library.roster;
        let disks = self.disks.lock();
        for title in TITLES.into_iter().filter_map(|name| whole_title(library, name)) {
            let film = Film::of(title).context("invariant 2: a title is mixed")?;
            let expected = expected_places(film, roster);
            let objects = title.objects();
            ensure!(
                expected.keys().all(|hash| objects.contains_key(hash)),
                "invariant 10: {} lacks parity",
                title.name
            );
            for (path, piece) in title.pieces() {
                let loose = roster.layout.loose(piece.hash.seed());
                let wanted = roster.ids(expected.get(&piece.hash).copied().unwrap_or(loose));
                ensure!(
                    piece.holders == wanted,
                    "invariant 7: {path} is on {:?}, not {wanted:?}",
                    piece.holders
                );
                for disk in disks_of(piece, roster)? {
                    let copy = disks.all[disk].objects.get(piece.hash.key(title.id).as_str());
                    ensure!(
                        copy.is_some_and(|copy| Piece::of(copy).hash == piece.hash),
                        "repair left {path} of {} bad on disk {disk}",
                        title.name
                    );
                }
            }
        }
        Ok(())
    }

    /// Checks that a repair has left good copies of the live title's files. They need not be in
    /// place, because the title may have changed since.
    pub fn audit_live_repair(&self, library: &Library) -> anyhow::Result<()> {
        let Some(title) = whole_title(library, LIVE_TITLE) else { return Ok(()) };
        let disks = self.disks.lock();
        for (path, piece) in title.pieces() {
            for disk in disks_of(piece, &library.roster)? {
                let copy = disks.all[disk].objects.get(piece.hash.key(title.id).as_str());
                ensure!(
                    copy.is_some_and(|copy| Piece::of(copy).hash == piece.hash),
                    "repair left {path} of {LIVE_TITLE} bad on disk {disk}"
                );
            }
        }
        Ok(())
    }

    /// Checks that the backends have no piece that the catalog does not name.
    pub fn audit_no_orphans(&self) -> anyhow::Result<()> {
        let library = self.recover(BackendSet::EMPTY)?;
        for seat in &library.roster.seats {
            let disk = &self.disks.lock().all[disk_at(&seat.spec)];
            let mut orphans: BTreeSet<_> = disk.objects.keys().map(String::as_str).collect();
            for title in library.inline_titles() {
                for (_, piece) in title.pieces().filter(|(_, p)| p.holders.contains(seat.id)) {
                    orphans.remove(piece.hash.key(title.id).as_str());
                }
            }
            orphans.retain(|key| key.starts_with("pieces/"));
            ensure!(orphans.is_empty(), "{} keeps {orphans:?}", seat.spec);
        }
        Ok(())
    }

    /// The library that a new origin reads without the disks in `cut_off`.
    pub fn recover(&self, cut_off: BackendSet) -> anyhow::Result<Library> {
        let state = LinkState { cut_off, is_reliable: true, ..LinkState::default() };
        let open_options = self.open_options(&Link::new(&self.disks, state), true);
        let opened = unconstrained(Catalog::open(&open_options)).now_or_never();
        let catalog = opened
            .context("opening waits though every call is answered")?
            .with_context(|| format!("invariant 4: no store without the disks {cut_off:?}"))?;
        self.with_indexes_read(&catalog.peek(), cut_off)
    }

    /// Checks that each piece has enough holders or parity, and that every copy that was not damaged
    /// is there.
    /// `certain` says that every reader must find this version of the title.
    fn audit_copies(
        &mut self,
        title: &Title,
        roster: &Roster,
        certain: bool,
    ) -> anyhow::Result<()> {
        if title.content_pieces().any(|piece| piece.holders.len() <= self.tolerance) {
            self.history.lock().count("audited parity");
        }
        let disks = self.disks.lock();
        for (path, piece) in title.pieces() {
            let name = &title.name;
            let key = piece.hash.key(title.id).to_string();
            let holders = disks_of(piece, roster)?;
            ensure!(
                title.rows.get(path).is_some() || survives(title, piece, roster, self.tolerance),
                "invariant 3: {path} of {name} is only on the disks {holders:?}"
            );
            for at in holders {
                let disk = &disks.all[at];
                ensure!(
                    disk.objects.contains_key(&key) || disk.damaged_keys.contains(&key),
                    "invariant 2: {path} of {name} is named on disk {at}, and is not there"
                );
            }
            if certain {
                self.last_named.insert(key, Instant::now());
            }
        }
        Ok(())
    }

    fn count_live_rows(&self, title: &Title) {
        let in_files: BTreeSet<_> = title.content_pieces().map(|piece| piece.hash).collect();
        for (_, row) in title.rows.iter() {
            let is_whole = row.data().iter().all(|shard| in_files.contains(&shard.hash));
            self.history.lock().count(if is_whole { "live row" } else { "expiring row" });
        }
    }

    /// Checks that a put was well named and allowed, or that a delete waited for the grace period.
    fn audit_journal_entry(&self, entry: &JournalEntry) -> anyhow::Result<()> {
        let disks = &self.disks.lock().all;
        match &entry.call {
            Call::Put(key, bytes) => {
                let is_well_named = match key.as_str().split('/').collect::<Vec<_>>()[..] {
                    ["pieces", title, hash] => {
                        title.parse::<Id>().is_ok() && hash == blake3::hash(bytes).to_hex().as_str()
                    }
                    ["catalog" | "log", name] => Name::owner(name).is_some(),
                    _ => key.as_str() == MARKER,
                };
                ensure!(is_well_named, "invariant 1: {key} is misnamed");
                if key.as_str() == MARKER {
                    let twins = disks.iter().filter(|disk| disk.objects.get(MARKER) == Some(bytes));
                    ensure!(twins.count() <= 1, "invariant 6: two disks have one id");
                    // Any origin may mark a disk that has the first snapshot: a crash interrupted
                    // the creating or filling of an unused store, and the next start finishes it.
                    let disk = entry.disk;
                    let first = Name::Snapshot(Position::default()).key();
                    let was_begun = disks[disk].objects.contains_key(first.as_str());
                    ensure!(
                        entry.may_mark || was_begun || self.began_in_format_1.contains(disk),
                        "invariant 6: disk {disk} was marked unasked"
                    );
                }
            }
            Call::Delete(key) => {
                let key = key.as_str();
                let named = self.last_named.get(key);
                let had_grace = named.is_none_or(|&named| entry.at >= named + GRACE);
                ensure!(had_grace || entry.remains, "invariant 2: {key} had no grace");
            }
            Call::Get(_) | Call::List(_) => {}
        }
        Ok(())
    }
}

/// The disks of the backends that hold `piece`.
fn disks_of(piece: &Piece, roster: &Roster) -> anyhow::Result<BackendSet> {
    let disk = |id| {
        let seat = roster.seats.iter().find(|seat| seat.id == id);
        let seat = seat.with_context(|| format!("invariant 3: backend {id} left with a piece"))?;
        Ok(disk_at(&seat.spec))
    };
    piece.holders.iter().map(disk).collect()
}
