//! Scripted failures: those that need exact timing, and those that no invariant would reveal.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::poll;
use tokio::time::sleep;

use super::disks::{Call, MARKER, Outage, spec};
use super::link::{Link, LinkState};
use super::script::{SECOND, add, layout, leave_orphans, run_writer_jobs, store};
use super::world::{GRACE, World};
use crate::catalog::Catalog;
use crate::ecbc::BackendSet;
use crate::maintenance::Reshape;
use crate::origin::RemoveError;
use crate::write::ProgressMeter;

#[tokio::test(start_paused = true)]
async fn repair_fills_half_of_a_mirror() {
    let (world, origin) = store(1, 1).await;
    add(&origin).await.unwrap();
    world.disks.lock().all[0].wipe();
    let report = origin.maintenance.repair(true, &ProgressMeter::default()).await.unwrap();
    assert!(report.healthy && report.filled == [0], "{report:?}");
    assert!(world.has_film_without(&[1]));
}

#[tokio::test(start_paused = true)]
async fn origins_that_start_together_make_one_store() {
    for seed in 0..20 {
        fastrand::seed(seed);
        let mut world = World::new(layout(2, 1));
        world.start(0, LinkState::default());
        world.start(1, LinkState::default());
        let open = |world: &World| world.origin(0).and(world.origin(1)).is_some();
        world.run_until("both open", open).await.unwrap();
        add(&world.origin(1).unwrap()).await.unwrap();
        assert!(world.has_film_without(&[0]));
    }
}

#[tokio::test(start_paused = true)]
async fn an_origin_starts_with_every_well_backend_up() {
    let (world, _) = store(3, 2).await;
    for _ in 0..20 {
        assert_eq!(world.open().await.catalog.fleet.up(), BackendSet::below(5));
    }
}

#[tokio::test(start_paused = true)]
async fn every_start_finds_a_change_that_a_crash_left_on_one_well_backend() {
    let (world, origin) = store(3, 2).await;
    add(&origin).await.unwrap();
    world.leave_log_only_on(0);
    for lag in [Duration::ZERO, SECOND / 5].repeat(20) {
        world.lag(0..5, lag);
        assert!(world.open().await.catalog.peek().title("one").is_some());
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_backend_gets_its_copy_of_a_change_though_another_refuses_at_once() {
    for (k, lag) in [(1, SECOND / 10), (2, 3 * SECOND)] {
        let (world, origin) = store(k, 1).await;
        add(&origin).await.unwrap();
        world.leave_log_only_on(0);
        let successor = world.open().await;
        world.lag(1..2, lag);
        world.outage(2, Some(Outage::Full));
        successor.catalog.copy_latest_record().await.unwrap();
        assert!(world.has_film_without(&[0]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_standby_leaves_a_change_in_flight_to_its_writer() {
    let (world, origin) = store(2, 1).await;
    add(&origin).await.unwrap();
    let standby = world.open().await;
    world.lag(1..3, SECOND / 2);
    let precondition = Default::default();
    let removal = origin.remove("one".parse().unwrap(), &precondition);
    let watch = async {
        sleep(SECOND * 3 / 5).await;
        world.lag(1..3, Duration::ZERO);
        standby.catalog.refresh().await.unwrap();
        assert!(standby.catalog.peek().title("one").is_none());
        world.disks.lock().journal.clear();
        standby.catalog.copy_latest_record().await.unwrap();
    };
    tokio::join!(removal, watch).0.unwrap();
    let is_snapshot =
        |call: &_| matches!(call, Call::Put(key, _) if key.as_str().ends_with("snapshot"));
    assert!(!world.disks.lock().journal.iter().any(|entry| is_snapshot(&entry.call)));
}

#[tokio::test(start_paused = true)]
async fn a_change_that_is_served_from_one_backend_gets_its_copies_and_fences_nobody() {
    for returns_late in [false, true] {
        let (world, origin) = store(3, 2).await;
        add(&origin).await.unwrap();
        world.leave_log_only_on(0);
        world.outage(0, returns_late.then_some(Outage::Down));
        let successor = world.open().await;
        let jobs = tokio::spawn(run_writer_jobs(successor.clone()));
        sleep(SECOND).await;
        world.outage(0, None);
        successor.catalog.check_marker(&successor.catalog.fleet.get(0).unwrap()).await.unwrap();
        successor.catalog.refresh().await.unwrap();
        sleep(3 * SECOND).await;
        jobs.abort();
        assert!(world.has_film_without(&[0, 1]));
        origin.remove("one".parse().unwrap(), &Default::default()).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn the_next_write_decides_a_change_that_only_an_absent_backend_has() {
    let (world, origin) = store(3, 2).await;
    add(&origin).await.unwrap();
    world.leave_log_only_on(0);
    world.outage(0, Some(Outage::Down));
    let removal = world.open().await.remove("one".parse().unwrap(), &Default::default()).await;
    assert!(matches!(removal, Err(RemoveError::NoSuchTitle(_))), "{removal:?}");
    world.outage(0, None);
    assert!(world.open().await.catalog.peek().title("one").is_none());
}

#[tokio::test(start_paused = true)]
async fn the_next_start_marks_what_a_crash_left_unmarked() {
    let (world, _) = store(2, 1).await;
    world.disks.lock().all[2].objects.remove(MARKER);
    world.open().await;
    assert!(world.disks.lock().all[2].objects.contains_key(MARKER));
}

#[tokio::test(start_paused = true)]
async fn a_foreign_or_newer_backend_is_refused_by_name() {
    let (world, _) = store(2, 1).await;
    let (other, _) = store(1, 2).await;
    let foreign = other.disks.lock().all[1].objects[MARKER].clone();
    for (marker, why) in [(foreign, "another store"), (r#"{"format":3}"#.into(), "newer")] {
        world.disks.lock().all[1].objects.insert(MARKER.into(), marker);
        let error = format!("{:#}", world.recover(BackendSet::EMPTY).unwrap_err());
        assert!(error.contains("/mnt/1") && error.contains(why), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_first_backend_to_answer_may_be_rotten() {
    let (world, origin) = store(1, 1).await;
    add(&origin).await.unwrap();
    {
        let disk = &mut world.disks.lock().all[0];
        let entry = disk.objects.keys().find(|key| key.starts_with("log/"));
        disk.rot(&entry.unwrap().clone());
    }
    assert!(world.has_film_without(&[]));
}

/// As when a drained disk replaces a dead one, or a fenced writer's marker lands late.
#[tokio::test(start_paused = true)]
async fn repair_fills_a_backend_marked_with_an_id_that_has_no_seat() {
    let (world, origin) = store(2, 1).await;
    add(&origin).await.unwrap();
    let meter = ProgressMeter::default();
    let request = Reshape { add: vec![spec(3)], drain: vec![0], ..Reshape::default() };
    origin.maintenance.reshape(&request, &meter).await.unwrap();
    for (marked_as, filled) in [(2, vec![]), (0, vec![1])] {
        let marker = world.disks.lock().all[marked_as].objects[MARKER].clone();
        world.disks.lock().all[1].objects.insert(MARKER.into(), marker);
        let report = origin.maintenance.repair(true, &meter).await.unwrap();
        assert_eq!((report.healthy, &report.filled), (marked_as == 0, &filled), "{report:?}");
    }
    assert!(world.has_film_without(&[2]));
}

#[tokio::test(start_paused = true)]
async fn repair_by_an_old_roster_leaves_a_rejoined_backend_alone() {
    let (world, origin) = store(2, 1).await;
    add(&origin).await.unwrap();
    let stale = world.open().await;
    let meter = ProgressMeter::default();
    for (add, drain) in [(3, 0), (0, 3)] {
        let request = Reshape { add: vec![spec(add)], drain: vec![drain], ..Reshape::default() };
        origin.maintenance.reshape(&request, &meter).await.unwrap();
    }
    let marker = || world.disks.lock().all[0].objects[MARKER].clone();
    let before = marker();
    stale.maintenance.repair(true, &meter).await.unwrap();
    assert_eq!(marker(), before);
}

#[tokio::test(start_paused = true)]
async fn a_marker_without_a_catalog_has_no_say() {
    let (world, origin) = store(2, 1).await;
    world.outage(2, Some(Outage::Down));
    add(&origin).await.unwrap();
    world.disks.lock().all[0].objects.retain(|key, _| key == MARKER);
    assert!(world.recover(BackendSet::of(1)).is_err());
    assert!(world.has_film_without(&[]));
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_goes_blank_does_not_end_the_log() {
    let (world, origin) = store(2, 1).await;
    origin.catalog.epoch().await.unwrap();
    world.outage(2, Some(Outage::Down));
    add(&origin).await.unwrap();
    world.outage(2, None);
    world.outage(1, Some(Outage::Down));
    world.call_hook(|disks, at, call| {
        if at == 0 && matches!(call, Call::Get(key) if key.as_str().starts_with("log/")) {
            disks[0].wipe();
            disks[1].outage = None;
        }
    });
    let open_options = world.open_options(&Link::new(&world.disks, LinkState::default()), true);
    assert!(Catalog::open(&open_options).await.is_err());
    assert!(world.open().await.catalog.peek().title("one").is_some());
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_goes_blank_does_not_hide_a_claim() {
    let (world, old) = store(2, 1).await;
    add(&old).await.unwrap();
    world.outage(2, Some(Outage::Down));
    world.open().await.catalog.epoch().await.unwrap();
    sleep(SECOND).await;
    world.outage(2, None);
    world.outage(1, Some(Outage::Down));
    world.call_hook(|disks, at, call| {
        if at == 0 && matches!(call, Call::Put(..)) {
            disks[0].wipe();
        }
    });
    assert!(old.remove("one".parse().unwrap(), &Default::default()).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn refused_writes_do_not_fill_the_disk_that_is_left() {
    let (world, origin) = store(1, 1).await;
    add(&origin).await.unwrap();
    sleep(SECOND).await;
    world.outage(1, Some(Outage::Full));
    let before = world.disks.lock().all[0].objects.clone();
    for origin in [origin, world.open().await] {
        for _ in 0..5 {
            assert!(origin.remove("one".parse().unwrap(), &Default::default()).await.is_err());
        }
    }
    assert_eq!(world.disks.lock().all[0].objects, before);
}

#[tokio::test(start_paused = true)]
async fn a_late_delete_finds_no_new_copy() {
    let (world, origin) = store(1, 1).await;
    leave_orphans(&origin).await;
    sleep(GRACE).await;
    world.call_hook(|disks, at, call| {
        let is_sweep = matches!(call, Call::Delete(key) if key.as_str().starts_with("pieces/"));
        disks[at].outage = is_sweep.then_some(Outage::Late);
    });
    origin.maintenance.sweep().await.unwrap();
    add(&origin).await.unwrap();
    sleep(GRACE).await;
    assert_eq!(world.pieces(), 4);
}

#[tokio::test(start_paused = true)]
async fn another_writers_change_restarts_the_grace() {
    let (world, first) = store(2, 1).await;
    leave_orphans(&first).await;
    let second = world.open().await;
    second.maintenance.scan_all_titles().await;
    sleep(GRACE).await;
    leave_orphans(&first).await;
    assert_eq!(second.maintenance.sweep().await.unwrap(), 0);
    second.maintenance.scan_all_titles().await;
    sleep(GRACE).await;
    assert_eq!(second.maintenance.sweep().await.unwrap(), 4);
}

#[tokio::test(start_paused = true)]
async fn orphans_that_another_writer_named_have_their_whole_grace_when_we_remove_them() {
    for (looks_again, spare_copies) in [(false, 0), (true, 2)] {
        let (world, first) = store(2, 1).await;
        leave_orphans(&first).await;
        let second = world.open().await;
        second.maintenance.scan_all_titles().await;
        world.outage(2, Some(Outage::Down));
        add(&first).await.unwrap();
        world.outage(2, None);
        second.catalog.refresh().await.unwrap();
        if looks_again {
            second.maintenance.scan_all_titles().await;
        }
        sleep(GRACE).await;
        second.remove("one".parse().unwrap(), &Default::default()).await.unwrap();
        assert_eq!(second.maintenance.sweep().await.unwrap(), spare_copies);
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_rotten_copy_that_is_named_keeps_its_backend_out() {
    let (world, origin) = store(1, 1).await;
    add(&origin).await.unwrap();
    let title = origin.catalog.peek().titles["one"].inline().unwrap().clone();
    let objects = Vec::from_iter(title.pieces().map(|(_, piece)| piece.object_ref(title.id)));
    let member = origin.catalog.fleet.get(0).unwrap();
    for object in objects.iter().cycle().take(3) {
        member.record_failure(Some(object), "it is rotten".into());
    }
    for object in &objects {
        world.disks.lock().all[0].rot(object.key.as_str());
    }
    tokio::spawn(origin.reader.clone().probe());
    sleep(10 * SECOND).await;
    assert!(!member.is_up());
    origin.remove("one".parse().unwrap(), &Default::default()).await.unwrap();
    sleep(60 * SECOND).await;
    assert!(member.is_up());
}

#[tokio::test(start_paused = true)]
async fn a_response_keeps_its_copies_when_its_title_is_replaced() {
    let (world, origin) = store(2, 1).await;
    add(&origin).await.unwrap();
    let being_sent = origin.catalog.peek().title("one").cloned();
    world.outage(2, Some(Outage::Down));
    add(&origin).await.unwrap();
    world.outage(2, None);
    assert_eq!(origin.maintenance.sweep_everything().await.unwrap(), 0);
    drop(being_sent);
    assert_eq!(origin.maintenance.sweep_everything().await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_failed_reshape_leaves_no_twin() {
    let (world, origin) = store(1, 1).await;
    let join = async |disks: &[usize]| {
        let request =
            Reshape { add: disks.iter().copied().map(spec).collect(), ..Reshape::default() };
        origin.maintenance.reshape(&request, &ProgressMeter::default()).await
    };
    world.outage(3, Some(Outage::Full));
    assert!(join(&[2, 3]).await.is_err());
    join(&[4]).await.unwrap();
    world.recover(BackendSet::EMPTY).unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_deposed_writer_does_not_mark_its_successors_backend() {
    let (world, old) = store(1, 1).await;
    let request = Reshape { add: vec![spec(2)], ..Reshape::default() };
    let meter = ProgressMeter::default();
    let mut paused = pin!(old.maintenance.reshape(&request, &meter));
    while world.disks.lock().all[2].objects.is_empty() {
        assert!(poll!(&mut paused).is_pending());
        sleep(SECOND / 1000).await;
    }
    world.open().await.maintenance.reshape(&request, &meter).await.unwrap();
    let marker = || world.disks.lock().all[2].objects[MARKER].clone();
    let successors = marker();
    assert!(paused.await.is_err());
    assert_eq!(marker(), successors);
}

#[tokio::test(start_paused = true)]
async fn the_mover_lets_no_copy_go_for_a_former_shape() {
    let (world, origin) = store(2, 1).await;
    world.outage(0, Some(Outage::Down));
    add(&origin).await.unwrap();
    world.outage(0, None);
    let id = origin.catalog.peek().titles["one"].id();
    let meter = ProgressMeter::default();
    let request = Reshape { k: Some(1), r: Some(2), ..Reshape::default() };
    let turn = origin.maintenance.moving.lock(id).await;
    let delay = async {
        sleep(SECOND).await;
        drop(turn);
    };
    let stale = async {
        origin.maintenance.place_title(id, None, &meter).await.unwrap();
        origin.catalog.peek().titles["one"].inline().unwrap().clone()
    };
    let (title, reshaped, ()) =
        tokio::join!(stale, origin.maintenance.reshape(&request, &meter), delay);
    assert_eq!(reshaped.unwrap().unsettled, 0);
    assert!(title.pieces().all(|(_, piece)| piece.holders.contains(1)));
}

#[tokio::test(start_paused = true)]
async fn a_move_that_another_has_done_does_not_keep_spare_copies() {
    let (world, origin) = store(2, 1).await;
    world.outage(2, Some(Outage::Down));
    add(&origin).await.unwrap();
    world.outage(2, None);
    let id = origin.catalog.peek().titles["one"].id();
    let meter = ProgressMeter::default();
    let turn = origin.maintenance.moving.lock(id).await;
    let mut first = pin!(origin.maintenance.place_title(id, None, &meter));
    let mut late = pin!(origin.maintenance.place_title(id, None, &meter));
    assert!(poll!(&mut first).is_pending() && poll!(&mut late).is_pending());
    drop(turn);
    first.await.unwrap();
    assert_eq!(origin.maintenance.copies_written.get(), 2);
    origin.maintenance.scan_all_titles().await;
    late.await.unwrap();
    assert_eq!(origin.maintenance.copies_written.get(), 2);
    sleep(GRACE).await;
    assert_eq!(origin.maintenance.sweep().await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_piece_that_cannot_be_helped_is_tried_seldom() {
    let (world, origin) = store(2, 1).await;
    world.outage(0, Some(Outage::Full));
    add(&origin).await.unwrap();
    let tries = Arc::new(AtomicUsize::new(0));
    let count = tries.clone();
    world.call_hook(move |_, _, call| {
        let is_try = matches!(call, Call::Put(key, _) if key.as_str().starts_with("pieces/"));
        if is_try {
            count.fetch_add(1, Relaxed);
        }
    });
    tokio::spawn(run_writer_jobs(origin));
    sleep(60 * SECOND).await;
    assert!((1..30).contains(&tries.load(Relaxed)), "{tries:?}");
}
