//! Scripted runs of the parity layout: changes of shape, bad parity, and failures during an add.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tokio::time::{sleep, timeout};

use super::disks::{Call, Outage, spec};
use super::films::FILMS;
use super::protection::survives;
use super::script::{SECOND, store};
use super::world::{HEAL_AFTER, World, read_file, view};
use crate::catalog::{Hash, Title};
use crate::ecbc::{BackendSet, LayoutKind};
use crate::maintenance::{Healing, Reshape};
use crate::origin::Origin;
use crate::write::ProgressMeter;

#[tokio::test(start_paused = true)]
async fn no_reshape_ever_leaves_a_piece_less_safe_than_it_was() {
    let (world, origin) = store(2, 1).await;
    add_long_film(&origin).await;
    world.lag(0..7, SECOND / 100);

    let mut best_so_far: HashMap<Hash, usize> = HashMap::new();
    for (layout, k, r, add, drain) in [
        (LayoutKind::Parity, 2, 1, 0..0, 0..0),
        (LayoutKind::Parity, 2, 2, 3..4, 0..0),
        (LayoutKind::Parity, 3, 2, 4..5, 0..0),
        (LayoutKind::Parity, 3, 2, 5..7, 0..1),
        (LayoutKind::Ring, 3, 2, 0..0, 0..0),
        (LayoutKind::Parity, 4, 2, 0..0, 0..0),
        (LayoutKind::Consecutive, 2, 2, 0..0, 0..0),
    ] {
        let (add, drain) = (add.map(spec).collect(), drain.collect());
        let request = Reshape { k: Some(k), r: Some(r), add, drain, ..to(layout) };
        let watch = async {
            loop {
                let (title, roster) = (title(&origin), origin.catalog.peek().roster.clone());
                for piece in title.content_pieces() {
                    let now = (0..=r).rfind(|&it| survives(&title, piece, &roster, it)).unwrap();
                    let before = best_so_far.insert(piece.hash, now).unwrap_or(0);
                    assert!(now >= before, "{piece:?} fell from {before} in {request:?}");
                }
                drop(title);
                sleep(SECOND / 200).await;
            }
        };
        let meter = ProgressMeter::default();
        tokio::select! {
            outcome = origin.maintenance.reshape(&request, &meter) => {
                assert_eq!(outcome.unwrap().unsettled, 0, "{request:?}");
            }
            () = watch => {}
        }
        world.audit_layout(&world.recover(BackendSet::EMPTY).unwrap()).unwrap();
    }
    assert!(best_so_far.values().all(|&failures| failures == 2));
}

#[tokio::test(start_paused = true)]
async fn copies_stay_while_a_backend_spoils_the_parity_that_it_is_given() {
    let (world, origin) = store(3, 1).await;
    add_long_film(&origin).await;
    let original = title(&origin).objects();
    world.call_hook(move |disks, at, call| {
        let Call::Get(key) = call else { return };
        let hash = key.as_str().rsplit('/').next().unwrap().parse();
        let is_parity = hash.is_ok_and(|hash| !original.contains_key(&hash));
        if let Some(bytes) = disks[at].objects.get_mut(key.as_str()).filter(|_| is_parity) {
            *bytes = vec![0; bytes.len()].into();
        }
    });

    let meter = ProgressMeter::default();
    let outcome = origin.maintenance.reshape(&to(LayoutKind::Parity), &meter).await.unwrap();
    assert!(outcome.unsettled > 0);
    assert!(title(&origin).content_pieces().all(|piece| piece.holders.contains(3)));

    world.disks.lock().call_hook = None;
    assert_repairs(&world, &origin).await;
}

#[tokio::test(start_paused = true)]
async fn an_add_falls_back_to_copies_when_a_backend_fails_after_the_parity_is_stored() {
    let (world, origin) = store(3, 1).await;
    origin.maintenance.reshape(&to(LayoutKind::Parity), &ProgressMeter::default()).await.unwrap();
    world.call_hook(|disks, at, call| {
        if at == 3 && matches!(call, Call::Put(key, _) if key.as_str().starts_with("pieces/")) {
            disks[1].outage = Some(Outage::Full);
        }
    });
    add_long_film(&origin).await;

    let added = title(&origin);
    assert!(added.rows.is_empty() && added.pieces().all(|(_, piece)| piece.holders.len() >= 2));
    drop(added);

    world.disks.lock().call_hook = None;
    world.outage(1, None);
    assert_repairs(&world, &origin).await;
}

#[tokio::test(start_paused = true)]
async fn an_origin_that_knows_only_the_copies_finds_the_row_that_replaced_them() {
    let (world, origin) = store(3, 1).await;
    add_long_film(&origin).await;
    let other = world.open().await;
    let old = title(&other);
    origin.maintenance.reshape(&to(LayoutKind::Parity), &ProgressMeter::default()).await.unwrap();
    other.catalog.refresh().await.unwrap();

    world.outage(2, Some(Outage::Down));
    let (path, file) = old.file("c.ts").unwrap();
    let bytes = read_file(&other, &old, path, file).await.unwrap();
    assert_eq!(bytes, FILMS[6].files["c.ts"].bytes);
    assert_eq!(other.reader.metrics.rebuilds.get(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_full_parity_backend_does_not_keep_the_mover_busy() {
    let (world, origin) = store(3, 1).await;
    add_long_film(&origin).await;
    world.outage(3, Some(Outage::Full));
    origin.maintenance.reshape(&to(LayoutKind::Parity), &ProgressMeter::default()).await.unwrap();

    let puts = Arc::new(AtomicUsize::new(0));
    let counted = puts.clone();
    world.call_hook(move |_, _, call| {
        let is_piece = matches!(call, Call::Put(key, _) if key.as_str().starts_with("pieces/"));
        counted.fetch_add(is_piece.into(), Relaxed);
    });
    let _ = timeout(20 * SECOND, origin.maintenance.run_jobs()).await;
    assert!((1..=10).contains(&puts.load(Relaxed)), "{puts:?}");
}

#[tokio::test(start_paused = true)]
async fn an_old_row_is_healed_while_a_dead_backend_holds_up_the_new_one() {
    let (world, origin) = store(2, 1).await;
    let meter = ProgressMeter::default();
    let wide = Reshape { add: (3..6).map(spec).collect(), ..to(LayoutKind::Parity) };
    origin.maintenance.reshape(&wide, &meter).await.unwrap();
    add_long_film(&origin).await;

    world.outage(1, Some(Outage::Down));
    let _ = timeout(2 * SECOND, origin.reader.clone().probe()).await;
    origin
        .maintenance
        .reshape(&Reshape { k: Some(3), ..Reshape::default() }, &meter)
        .await
        .unwrap();
    let _ = timeout(5 * HEAL_AFTER, origin.clone().run_jobs()).await;
    assert_eq!(origin.maintenance.healing().await, Some(Healing::Done));
}

fn to(layout: LayoutKind) -> Reshape {
    Reshape { layout: Some(layout), ..Reshape::default() }
}

async fn add_long_film(origin: &Origin) {
    let name = "one".parse().unwrap();
    origin.add(name, FILMS[6].package(), &Default::default(), &Arc::default()).await.unwrap();
}

fn title(origin: &Origin) -> Arc<Title> {
    origin.catalog.peek().titles["one"].in_memory().unwrap()
}

/// Checks that a repair gives the title exactly its layout, and that it then plays without disk 2.
async fn assert_repairs(world: &World, origin: &Arc<Origin>) {
    // Probes bring back the backends that were marked down.
    let _ = timeout(10 * SECOND, origin.reader.clone().probe()).await;
    let report = origin.maintenance.repair(true, &ProgressMeter::default()).await.unwrap();
    assert!(report.healthy, "{report:?}");
    world.audit_layout(&world.recover(BackendSet::EMPTY).unwrap()).unwrap();
    world.outage(2, Some(Outage::Down));
    view(origin.clone(), "one").await.unwrap().unwrap();
}
