//! Upgrading the format 1 fixture, with a crash before and after every backend call.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::disks::{Call, Disk, Outage};
use super::link::{Link, LinkState, SETTLING_TIME};
use super::world::{World, origin_on};
use crate::catalog::{self, Catalog, Change, Edit, Library, TitleSettings};
use crate::ecbc::{BackendSet, Layout, LayoutKind, Params};

/// The number of backends in the fixture, of which one may be lost.
const BACKENDS: usize = 3;

/// Long enough for any change or background job to finish.
const MINUTE: Duration = Duration::from_secs(60);

#[tokio::test(start_paused = true)]
async fn a_crash_at_any_call_of_an_upgrade_leaves_a_whole_store() {
    for down in [None, Some(0), Some(1), Some(2)] {
        let mut formats_after_crashes = Vec::new();
        for crash_point in 1.. {
            fastrand::seed(1);
            let world = fixture();
            let original = world.recover(BackendSet::EMPTY).unwrap();
            world.set_outage(down, Some(Outage::Down));

            let (link, catalog) = world.open_catalog(false).await;
            link.state.lock().crash_countdown = Some(crash_point);
            let outcome = timeout(MINUTE, make_private(&catalog)).await;
            let is_acknowledged = matches!(outcome, Ok(Ok(())));
            sleep(SETTLING_TIME).await;
            world.assert_whole(&original, is_acknowledged);
            formats_after_crashes.push(world.recover(BackendSet::EMPTY).unwrap().format);

            // The next writer finishes the upgrade, and then the backend that was down returns.
            let (_, catalog) = world.open_catalog(false).await;
            make_private(&catalog).await.unwrap();
            assert_eq!(catalog.format(), 2);
            world.assert_whole(&original, true);
            world.set_outage(down, None);
            let _ = timeout(
                Duration::from_secs(4),
                origin_on(&catalog, world.clock(), Default::default()).run_jobs(),
            )
            .await;
            let is_upgraded = |disk: &Disk| disk.has_new_record() && !disk.has_old_marker();
            assert!(world.disks.lock().all[..BACKENDS].iter().all(is_upgraded));
            world.assert_whole(&original, true);

            if !link.is_dead() {
                break;
            }
        }
        assert!(formats_after_crashes.contains(&1) && formats_after_crashes.contains(&2));
    }
}

#[tokio::test(start_paused = true)]
async fn a_writer_upgrades_by_itself_once_enough_backends_are_up() {
    let world = fixture();
    let (_, catalog) = world.open_catalog(false).await;
    let origin = origin_on(&catalog, world.clock(), Default::default());
    world.set_outage(Some(0), Some(Outage::Down));
    world.set_outage(Some(1), Some(Outage::Down));
    let _ = timeout(MINUTE, origin.clone().run_jobs()).await;
    assert_eq!(catalog.format(), 1);

    world.set_outage(Some(0), None);
    let _ = timeout(MINUTE, origin.run_jobs()).await;
    assert_eq!(catalog.format(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_backend_that_returns_after_a_restart_gets_the_new_marker() {
    let world = fixture();
    world.set_outage(Some(1), Some(Outage::Down));
    make_private(&world.open_catalog(false).await.1).await.unwrap();

    let (_, catalog) = world.open_catalog(false).await;
    world.set_outage(Some(1), None);
    let _ =
        timeout(MINUTE, origin_on(&catalog, world.clock(), Default::default()).run_jobs()).await;
    assert!(!world.disks.lock().all[1].has_old_marker());
}

#[tokio::test(start_paused = true)]
async fn a_follower_writes_nothing_and_follows_through_the_upgrade() {
    let world = fixture();
    let (_, follower) = world.open_catalog(true).await;
    let _ =
        timeout(MINUTE, origin_on(&follower, world.clock(), Default::default()).run_jobs()).await;
    assert_eq!(follower.format(), 1);
    assert!(world.disks.lock().journal.is_empty());

    let (_, writer) = world.open_catalog(false).await;
    make_private(&writer).await.unwrap();
    follower.refresh().await.unwrap();
    assert_eq!(follower.library(), writer.library());
    assert!(follower.peek().inline_titles().all(|title| title.added.is_some()));

    for entry in &world.disks.lock().journal {
        if let Call::Put(key, _) | Call::Delete(key) = &entry.call {
            assert!(!key.as_str().starts_with("pieces/"), "{key} was moved");
        }
    }
}

/// A world whose disks hold `tests/stores/format-1`.
fn fixture() -> World {
    let layout = Layout::new(LayoutKind::Consecutive, Params::new(2, 1, 1).unwrap(), None);
    let world = World::new(layout.unwrap());
    for (at, disk) in world.disks.lock().all[..BACKENDS].iter_mut().enumerate() {
        let folder = format!("{}/tests/stores/format-1/backend-{at}", env!("CARGO_MANIFEST_DIR"));
        for entry in walkdir::WalkDir::new(&folder) {
            let path = entry.unwrap().into_path();
            if path.is_file() {
                let key = path.strip_prefix(&folder).unwrap().to_str().unwrap();
                disk.objects.insert(key.into(), std::fs::read(&path).unwrap().into());
            }
        }
    }
    world
}

/// Makes a title private and sets the signing key, in one commit.
async fn make_private(catalog: &Arc<Catalog>) -> Result<(), catalog::Error> {
    let settings = TitleSettings { private: true, ..TitleSettings::default() };
    let change = Change::Settings { name: "match".parse().unwrap(), settings };
    catalog.begin().await?.commit(vec![change, Change::SigningKey("secret".into())]).await
}

/// Everything in `library` that format 1 has too.
fn format_1_content(library: &Library) -> Vec<Change> {
    let mut changes = Vec::new();
    for change in library.to_changes() {
        match change {
            Change::Put { name, id, content } => {
                let content = Edit { added: None, modified: None, ..content };
                changes.push(Change::Put { name, id, content });
            }
            Change::Settings { .. } | Change::SigningKey(_) | Change::Sweeping(_) => {}
            other => changes.push(other),
        }
    }
    changes
}

impl World {
    async fn open_catalog(&self, read_only: bool) -> (Link, Arc<Catalog>) {
        let link = Link::new(&self.disks, LinkState::default());
        let catalog = Catalog::open(&self.open_options(&link, read_only)).await.unwrap();
        (link, Arc::new(catalog))
    }

    fn set_outage(&self, disk: Option<usize>, outage: Option<Outage>) {
        if let Some(disk) = disk {
            self.disks.lock().all[disk].outage = outage;
        }
    }

    /// Checks that a new origin finds all of `original`, whichever backend it cannot reach.
    fn assert_whole(&self, original: &Library, must_be_private: bool) {
        self.audit_formats(&original.roster).unwrap();
        for lost in 0..=BACKENDS {
            let library = self.recover(BackendSet::of(lost)).unwrap();
            assert_eq!(format_1_content(&library), format_1_content(original));
            let is_private = library.settings_of("match").private;
            assert!(is_private || !must_be_private);
            assert_eq!(library.signing_key.as_deref(), is_private.then_some("secret"));
        }

        let disks = &self.disks.lock().all;
        assert!(!disks.iter().any(|disk| disk.has_new_record() && disk.has_old_marker()));
        for title in original.inline_titles() {
            for (_, piece) in title.pieces() {
                let key = piece.hash.key(title.id);
                assert!(
                    piece.holders.iter().all(|at| disks[at].objects.contains_key(key.as_str()))
                );
            }
        }
    }
}
