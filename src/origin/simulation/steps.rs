//! The random steps of an episode: writes, reads, reshapes, crashes and faults.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::time::Instant;

use super::disks::{DISKS, MARKER, Outage, Sabotage, spec};
use super::encoder::Format;
use super::films::FILMS;
use super::link::{LinkState, SETTLING_TIME};
use super::push_steps::Encoders;
use super::random::{one_in, pick};
use super::world::{GRACE, LIVE_TITLE, READ_ONLY_ORIGIN, TITLES, World, view};
use crate::catalog::{Keep, Role};
use crate::ecbc::{BackendSet, Layout, LayoutKind, Params};
use crate::maintenance::Reshape;
use crate::origin::Origin;
use crate::write::ProgressMeter;

/// The layouts that a store may start with or be reshaped to. Parity has the most ways to go wrong.
const KINDS: [LayoutKind; 5] = [
    LayoutKind::Consecutive,
    LayoutKind::Ring,
    LayoutKind::Batch,
    LayoutKind::Parity,
    LayoutKind::Parity,
];

/// A random layout of one to six backends. In some of these, two quorums need not overlap.
pub fn any_layout() -> Layout {
    let r = pick(&[0, 1, 1, 1, 2, 2]);
    let params = Params::new(fastrand::usize(1..=3), fastrand::usize(1..=2), r).unwrap();
    let m = params.min_backends() + fastrand::usize(..=1);
    Layout::new(pick(&KINDS), params, Some(m)).unwrap()
}

impl World {
    /// Plays an episode: creates a store, takes `steps` random steps with an audit after each, and
    /// at last checks that the store heals and keeps no orphans. With a `stream`, a third of the
    /// steps are its encoders'.
    pub async fn play(
        &mut self,
        steps: u64,
        stream: Option<Format>,
        sabotage: Option<Sabotage>,
    ) -> anyhow::Result<()> {
        self.note(format!("{:?}", self.layout));
        self.create().await?;
        if one_in(3) && self.layout.kind() != LayoutKind::Parity {
            self.rewrite_in_format_1().await?;
        }
        if stream.is_some() && one_in(2) {
            let keep = pick(&[Keep::Seconds(6), Keep::All]);
            let origin = self.origin(0).context("the store is not open")?;
            origin.update_settings(&LIVE_TITLE.parse()?, |settings| settings.keep = keep).await?;
        }
        if one_in(3) {
            self.start_group();
        }
        self.disks.lock().sabotage = sabotage;
        let fault_one_in = pick(&[None, Some(1000), Some(200), Some(40)]);
        let mut encoders = stream.map(Encoders::new);
        for _ in 0..steps {
            self.history.lock().count("step");
            self.disks.lock().fault_one_in = fault_one_in;
            if one_in(100) {
                self.heal().await?;
            } else if let Some(encoders) = &mut encoders
                && one_in(3)
            {
                self.push_step(encoders);
            } else {
                self.step();
            }
            let longest = pick(&[0, 5, 5, 30, 30, 30, 100, 100, 500, 2500]);
            self.run_for(Duration::from_millis(fastrand::u64(..=longest))).await?;
            self.audit()?;
        }

        if let Some(encoders) = &mut encoders {
            self.check_stream_recovers(encoders).await?;
        }
        let origin = self.heal().await?;
        // A listing that hung may keep a removed title in use for a minute.
        let deadline = Instant::now() + Duration::from_secs(90);
        while self.audit_no_orphans().is_err() && Instant::now() < deadline {
            origin.maintenance.sweep_everything().await?;
            self.run_for(GRACE).await?;
        }
        self.audit()?;
        self.audit_no_orphans()
    }

    /// Creates the store. First, any number of origins may race to create it, and crash.
    pub async fn create(&mut self) -> anyhow::Result<()> {
        let maker =
            |crash_countdown| LinkState { crash_countdown, may_mark: true, ..LinkState::default() };
        while one_in(2) {
            for at in 0..fastrand::usize(1..=2) {
                self.start(at, maker(Some(fastrand::u32(1..120))));
                self.run_for(Duration::from_millis(fastrand::u64(..8))).await?;
            }
            self.run_for(Duration::from_millis(100)).await?;
            self.processes = Default::default();
        }
        self.run_for(SETTLING_TIME).await?;
        self.start(0, maker(None));
        self.run_until("the store is made", |world| world.origin(0).is_some()).await?;
        let disks = &self.disks.lock().all[..self.layout.backends()];
        ensure!(
            disks.iter().all(|disk| disk.objects.contains_key(MARKER)),
            "invariant 6: a new store has a backend with no marker"
        );
        Ok(())
    }

    /// Makes one random thing happen. The ranges of the `match` are percentages.
    fn step(&mut self) {
        // One origin does most of the writing. Otherwise the two would only keep fencing each other.
        let writing = if one_in(6) { 1 } else { self.main_writer() };
        let any = fastrand::usize(..=READ_ONLY_ORIGIN);
        let title = pick(&TITLES);
        let disk = fastrand::usize(..DISKS);

        if self.is_group && one_in(8) {
            let event = self.group_step();
            return self.note(event);
        }
        let is_fenced = |origin: Arc<Origin>| origin.catalog.role() == Role::Fenced;
        if self.processes[0].is_none() || self.origin(0).is_some_and(is_fenced) {
            self.start(0, LinkState::default());
            return self.note("origin 0 restarts".into());
        }

        let event = match fastrand::u32(..100) {
            0..2 => {
                for title in TITLES {
                    self.write(writing, title, Some(&FILMS[fastrand::usize(..FILMS.len())]));
                }
                format!("origin {writing} adds every title at once")
            }
            2..26 => {
                let film = &FILMS[fastrand::usize(..FILMS.len())];
                self.write(writing, title, Some(film));
                format!("origin {writing} adds {} as {title}", film.segments)
            }
            26..30 => self.change_settings(writing),
            30..40 => {
                self.write(writing, title, None);
                format!("origin {writing} removes {title}")
            }
            40..48 => {
                self.launch(any, |origin| view(origin, title), "view");
                format!("origin {any} serves {title}")
            }
            48..51 => self.repair(writing),
            51..55 => self.reshape(writing),
            55..60 => {
                let crash_countdown = fastrand::u32(1..pick(&[10, 100, 400]));
                self.change_link(writing, |link| link.crash_countdown = Some(crash_countdown));
                format!("origin {writing} will die in {crash_countdown} crash points")
            }
            60..64 => {
                let crash_countdown = one_in(3).then(|| fastrand::u32(1..300));
                let state = LinkState { crash_countdown, ..LinkState::default() };
                self.start(any, state);
                format!("origin {any} starts, with the countdown {crash_countdown:?}")
            }
            64..66 => {
                let at = fastrand::usize(1..=READ_ONLY_ORIGIN);
                self.processes[at] = None;
                format!("origin {at} is killed")
            }
            66..69 => {
                let cut_off = (0..DISKS).filter(|_| one_in(3)).collect();
                self.change_link(any, |link| link.cut_off = cut_off);
                format!("origin {any} is cut off from {cut_off:?}")
            }
            69..77 => {
                let outage =
                    pick(&[Outage::Down, Outage::Down, Outage::Hung, Outage::Full, Outage::Late]);
                self.disks.lock().all[disk].outage = Some(outage);
                format!("disk {disk} is {outage:?}")
            }
            77..81 => self.damage(disk),
            81..88 => {
                self.disks.lock().all[disk].outage = None;
                self.change_link(any, |link| link.cut_off = BackendSet::EMPTY);
                format!("disk {disk} is back, and origin {any} is not cut off")
            }
            _ => {
                self.end_outages();
                "all disks are back".into()
            }
        };
        self.note(event);
    }

    /// Wipes a disk or corrupts one of its objects, and describes the event. At most r disks may
    /// lose data, so once r are damaged, one of those is damaged again in place of disk `at`.
    fn damage(&mut self, mut at: usize) -> String {
        if self.damaged.len() == self.tolerance {
            let Some(again) = self.damaged.iter().nth(at % self.tolerance.max(1)) else {
                return "nothing can be damaged".into();
            };
            at = again;
        }
        self.damaged.insert(at);
        let disk = &mut self.disks.lock().all[at];
        match fastrand::choice(disk.objects.keys()).cloned() {
            Some(key) if !one_in(3) && !disk.damaged_keys.contains(&key) => {
                disk.rot(&key);
                self.history.lock().count("rot");
                format!("{key} rots on disk {at}")
            }
            _ => {
                disk.wipe();
                self.history.lock().count("wipe");
                format!("disk {at} is wiped")
            }
        }
    }

    /// Starts a repair on origin `at`, and describes the event.
    fn repair(&mut self, at: usize) -> String {
        self.change_link(at, |link| link.may_mark = true);
        let job = |origin: Arc<Origin>| async move {
            let outcome = origin.maintenance.repair(true, &ProgressMeter::default()).await;
            Ok(outcome.map(drop).map_err(|error| error.to_string()))
        };
        self.launch(at, job, "repair");
        format!("origin {at} repairs")
    }

    /// Starts a random reshape on origin `at`, and describes the event.
    fn reshape(&mut self, at: usize) -> String {
        let Some(origin) = self.origin(at) else {
            return "nobody reshapes".into();
        };
        let roster = origin.catalog.peek().roster.clone();
        let request = Reshape {
            k: one_in(2).then(|| fastrand::usize(1..=3)),
            r: one_in(3).then(|| fastrand::usize(self.damaged.len()..=2)),
            layout: one_in(3).then(|| pick(&KINDS)),
            add: (0..DISKS).filter(|_| one_in(4)).map(spec).collect(),
            drain: roster.all().iter().filter(|_| one_in(5)).collect(),
            ..Reshape::default()
        };
        self.tolerance = self.tolerance.min(request.r.unwrap_or(usize::MAX));
        self.change_link(at, |link| link.may_mark = true);
        let event = format!("origin {at} starts {request:?}");
        let job = |origin: Arc<Origin>| async move {
            let outcome = origin.maintenance.reshape(&request, &ProgressMeter::default()).await;
            Ok(outcome.map(drop).map_err(|error| error.to_string()))
        };
        self.launch(at, job, "reshape");
        event
    }

    pub fn end_outages(&mut self) {
        for disk in &mut self.disks.lock().all {
            disk.outage = None;
        }
        for at in 0..=READ_ONLY_ORIGIN {
            self.change_link(at, |link| link.cut_off = BackendSet::EMPTY);
        }
    }

    /// Changes the link of origin `at`, if it is running.
    pub fn change_link(&self, at: usize, change: impl FnOnce(&mut LinkState)) {
        if let Some(process) = &self.processes[at] {
            change(&mut process.link.state.lock());
        }
    }
}
