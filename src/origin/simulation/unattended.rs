//! Scripted runs of origins that are left alone: batches, indexes, takeovers, healing and idling.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::disks::{Call, DISKS, Outage};
use super::films::FILMS;
use super::link::LinkState;
use super::script::{SECOND, layout};
use super::world::{GRACE, HEAL_AFTER, READ_ONLY_ORIGIN, TAKEOVER_AFTER, World, view};
use crate::catalog::{Role, StoredTitle};
use crate::ecbc::BackendSet;
use crate::maintenance::Healing;
use crate::origin::Origin;
use crate::write::ProgressMeter;

#[tokio::test(start_paused = true)]
async fn changes_that_come_together_share_entries_and_a_refusal_spares_the_rest() {
    let (world, origin) = running_store(3, 2).await;
    world.lag(0..5, SECOND / 50);
    let entries = world
        .count_calls(|call| matches!(call, Call::Put(key, _) if key.as_str().ends_with("entry")));

    let make_key =
        |number| origin.ingest.key(format!("t{number}").parse().unwrap(), "k".into(), false);
    let precondition = Default::default();
    let refused = origin.remove("absent".parse().unwrap(), &precondition);
    let (keys, refused) = tokio::join!(join_all((0..100).map(make_key)), refused);

    assert!(refused.is_err() && keys.iter().all(Result::is_ok));
    assert!(entries[0].load(Relaxed) <= 2, "{entries:?}");
    assert_eq!(world.recover(BackendSet::below(2)).unwrap().keys.len(), 100);
}

#[tokio::test(start_paused = true)]
async fn a_sweep_deletes_nothing_that_an_unreadable_index_might_name() {
    let (mut world, origin) = running_store(2, 1).await;
    let stored = origin.catalog.peek().titles["one"].clone();
    let index = stored.index_pieces()[0].clone();
    let key = index.hash.key(stored.id());
    let good_copy =
        world.disks.lock().all[index.holders.first().unwrap()].objects[key.as_str()].clone();

    // An orphan is found while the index can be read, and is due only after the index has rotted.
    let orphan = format!("pieces/{}/{}", stored.id(), "0".repeat(64));
    world.disks.lock().all[0].objects.insert(orphan.clone(), "orphan".into());
    drop(stored);
    origin.maintenance.scan_all_titles().await;
    for holder in index.holders {
        world.disks.lock().all[holder].rot(key.as_str());
    }
    let pieces = world.pieces();
    for _ in 0..3 {
        world.run_for(2 * GRACE).await.unwrap();
        origin.maintenance.sweep_everything().await.unwrap();
    }
    assert_eq!(world.pieces(), pieces);

    let report = origin.maintenance.repair(true, &ProgressMeter::default()).await.unwrap();
    assert_eq!((report.healthy, &*report.unrecoverable[0].path), (false, "(index)"));
    assert_eq!(world.pieces(), pieces);

    // With one good copy back, the other is rewritten and the orphan goes.
    let holder = index.holders.first().unwrap();
    world.disks.lock().all[holder].objects.insert(key.to_string(), good_copy);
    for _ in 0..2 {
        world.run_for(2 * GRACE).await.unwrap();
        assert!(origin.maintenance.repair(true, &ProgressMeter::default()).await.unwrap().healthy);
    }
    assert!(!world.disks.lock().all[0].objects.contains_key(&orphan));
    assert_eq!(world.pieces(), pieces - 1);
}

#[tokio::test(start_paused = true)]
async fn a_dead_backends_copies_are_made_again_and_go_back_when_it_returns() {
    let (mut world, origin) = running_store(3, 2).await;
    let pieces = world.pieces();
    world.outage(4, Some(Outage::Down));
    world.run_for(HEAL_AFTER + 30 * SECOND).await.unwrap();
    assert_eq!(origin.maintenance.healing().await, Some(Healing::Done));
    assert!(matches!(origin.catalog.peek().titles["one"], StoredTitle::Indexed(_)));

    for (first, second) in [(0, 3), (1, 2), (2, 3)] {
        for outage in [Some(Outage::Down), None] {
            world.outage(first, outage);
            world.outage(second, outage);
            origin.reader.empty_cache();
            view(origin.clone(), "one").await.unwrap().unwrap();
        }
    }

    world.outage(4, None);
    world.run_for(60 * SECOND).await.unwrap();
    assert_eq!(origin.maintenance.healing().await, None);
    world.audit_layout(&world.recover(BackendSet::EMPTY).unwrap()).unwrap();
    assert_eq!(world.pieces(), pieces);
}

#[tokio::test(start_paused = true)]
async fn healing_says_when_there_is_no_room() {
    for (k, full) in [(1, None), (2, Some(0))] {
        let (mut world, origin) = running_store(k, 1).await;
        world.outage(k, Some(Outage::Down));
        full.inspect(|&disk| world.outage(disk, Some(Outage::Full)));
        world.run_for(HEAL_AFTER + 30 * SECOND).await.unwrap();
        assert_eq!(origin.maintenance.healing().await, Some(Healing::NoRoom));
    }
}

#[tokio::test(start_paused = true)]
async fn an_idle_writer_is_quiet_and_still_notices_a_backend_return() {
    for has_written in [true, false] {
        let (mut world, _) = running_store(3, 2).await;
        if !has_written {
            world.start(0, LinkState::default());
        }
        world.run_for(30 * SECOND).await.unwrap();

        let calls = world.count_calls(|_| true);
        world.run_for(200 * SECOND).await.unwrap();
        assert!(calls.iter().all(|calls| calls.load(Relaxed) <= 40), "{calls:?}");

        let member = world.origin(0).unwrap().catalog.fleet.get(1).unwrap();
        world.outage(1, Some(Outage::Down));
        world.run_for(100 * SECOND).await.unwrap();
        assert!(!member.is_up());
        world.outage(1, None);
        world.run_for(7 * SECOND).await.unwrap();
        assert!(member.is_up());
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_polls_one_backend_at_a_time_and_finds_a_change_that_only_a_quorum_has() {
    let (mut world, writer) = running_store(3, 2).await;
    world.start(READ_ONLY_ORIGIN, LinkState::default());
    world.run_for(10 * SECOND).await.unwrap();
    let calls = world.count_calls(|_| true);
    world.run_for(100 * SECOND).await.unwrap();
    assert!(calls.iter().all(|calls| calls.load(Relaxed) <= 85), "{calls:?}");

    world.change_link(0, |link| link.cut_off = BackendSet::below(2));
    writer.remove("one".parse().unwrap(), &Default::default()).await.unwrap();
    world.run_for(SECOND * 5 / 2).await.unwrap();
    assert!(world.origin(READ_ONLY_ORIGIN).unwrap().catalog.peek().titles.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_group_keeps_one_writer_until_it_falls_silent_or_resigns() {
    let (mut world, _) = running_store(3, 2).await;
    world.start_group();
    world.run_for(10 * SECOND).await.unwrap();
    let first = world.main_writer();
    let role = |world: &World, at| world.origin(at).unwrap().catalog.role();
    let epoch = async |world: &World, at| world.origin(at).unwrap().catalog.epoch().await.unwrap();

    // The two see different backends, and do not trade places.
    let first_epoch = epoch(&world, first).await;
    world.change_link(first, |link| link.cut_off = BackendSet::below(2));
    world.change_link(1 - first, |link| link.cut_off = [3, 4].into_iter().collect());
    world.run_for(600 * SECOND).await.unwrap();
    assert_eq!(epoch(&world, first).await, first_epoch);

    world.end_outages();
    world.run_for(10 * SECOND).await.unwrap();
    world.change_link(first, |link| link.cut_off = BackendSet::below(DISKS));
    let cut_at = Instant::now();
    world.run_until("a takeover", |world| role(world, 1 - first) == Role::Writer).await.unwrap();
    assert!(cut_at.elapsed() < TAKEOVER_AFTER + 2 * SECOND, "{:?}", cut_at.elapsed());

    world.end_outages();
    world.run_for(10 * SECOND).await.unwrap();
    assert_eq!([first, 1 - first].map(|at| role(&world, at)), [Role::Standby, Role::Writer]);

    world.origin(1 - first).unwrap().resign().await.unwrap();
    sleep(SECOND * 3 / 2).await;
    assert_eq!([first, 1 - first].map(|at| role(&world, at)), [Role::Writer, Role::Standby]);
}

#[tokio::test(start_paused = true)]
async fn a_standby_that_lacks_a_backend_to_take_over_says_so_and_can_repair_it() {
    let (mut world, _) = running_store(1, 1).await;
    world.disks.lock().all[0].wipe();
    world.start_group();
    world.run_for(10 * SECOND).await.unwrap();

    let standby = world.origin(1).unwrap();
    let refusal = standby.catalog.writable().unwrap_err().to_string();
    assert!(refusal.contains("starting to write takes 2 backends"), "{refusal}");
    world.processes[0] = None;
    assert!(standby.maintenance.repair(true, &ProgressMeter::default()).await.unwrap().healthy);
}

#[tokio::test(start_paused = true)]
async fn a_long_sweep_does_not_hold_up_a_handover() {
    let (mut world, _) = running_store(2, 1).await;
    world.start_group();
    world.run_for(10 * SECOND).await.unwrap();
    let first = world.main_writer();
    let writer = world.origin(first).unwrap();
    for number in 0..5000 {
        let orphan = format!("pieces/{}/{number:064}", "1".repeat(16));
        world.disks.lock().all[0].objects.insert(orphan, "orphan".into());
    }
    writer.maintenance.scan_all_titles().await;
    world.lag(0..3, SECOND / 10);
    let before = world.pieces();
    world.run_until("the sweep begins", |world| world.pieces() < before).await.unwrap();

    let started = Instant::now();
    writer.resign().await.unwrap();
    world
        .run_until("a takeover", |world| {
            world.origin(1 - first).unwrap().catalog.writable().is_ok()
        })
        .await
        .unwrap();
    assert!(started.elapsed() < 6 * SECOND && world.pieces() > 4000, "{:?}", started.elapsed());
}

#[tokio::test(start_paused = true)]
async fn filling_a_slow_backend_holds_up_no_commit() {
    let (mut world, origin) = running_store(2, 1).await;
    world.disks.lock().all[0].wipe();
    world.run_for(20 * SECOND).await.unwrap();
    world.lag(0..1, 3 * SECOND);

    let member = origin.catalog.fleet.get(0).unwrap();
    let commit = async {
        sleep(SECOND).await;
        let started = Instant::now();
        origin.ingest.key("live".parse().unwrap(), "key".into(), false).await.unwrap();
        started.elapsed()
    };
    let (filled, commit_time) = tokio::join!(origin.catalog.fill_backend(&member), commit);
    filled.unwrap().unwrap();
    assert!(commit_time < SECOND, "{commit_time:?}");
    assert_eq!(world.recover(BackendSet::of(1)).unwrap().keys.len(), 1);
}

/// A store on k + r disks with one indexed title, whose origin 0 runs its background jobs.
async fn running_store(k: usize, r: usize) -> (World, Arc<Origin>) {
    fastrand::seed(1);
    let mut world = World::new(layout(k, r));
    world.start(0, LinkState { may_mark: true, ..LinkState::default() });
    world.run_until("the store opens", |world| world.origin(0).is_some()).await.unwrap();
    world.write(0, "one", FILMS.last());
    world.run_for(10 * SECOND).await.unwrap();
    let origin = world.origin(0).unwrap();
    (world, origin)
}

impl World {
    /// Counts, by disk, the calls from now on that pass `test`.
    fn count_calls(&self, test: fn(&Call) -> bool) -> Arc<[AtomicUsize; DISKS]> {
        let counts = Arc::<[AtomicUsize; DISKS]>::default();
        let counted = counts.clone();
        self.call_hook(move |_, disk, call| {
            counted[disk].fetch_add(test(call).into(), Relaxed);
        });
        counts
    }
}
