//! The Dockerfile and its ignore file.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::files::{REPOSITORY, read, values};
use crate::common::{Server, client, program, text};

#[test]
fn the_copied_files_are_not_ignored_and_make_a_crate() {
    let ignore_file = read("Dockerfile.dockerignore");
    let sent: BTreeSet<_> = values(&ignore_file, "!").into_iter().collect();
    assert_eq!(copied_paths(), sent.iter().map(|path| path.to_string()).collect());

    assert!(sent.contains("static"), "the pages are built into the program");

    let context = TempDir::new().unwrap();
    for path in sent {
        let source = Path::new(REPOSITORY).join(path);
        assert!(source.exists(), "{path} is not in the repository");
        symlink(source, context.path().join(path)).unwrap();
    }
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--offline", "--no-deps", "--format-version", "1"])
        .current_dir(&context)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
}

#[test]
fn the_image_is_built_with_the_rust_that_the_crate_names() {
    let tag = format!("rust:{}-", env!("CARGO_PKG_RUST_VERSION"));
    assert!(values(&read("Dockerfile"), "FROM ")[0].starts_with(&tag));
}

#[tokio::test]
async fn the_images_command_serves_and_keeps_its_state_in_the_volume() {
    let dockerfile = read("Dockerfile");
    assert_eq!(values(&dockerfile, "ENTRYPOINT "), [r#"["stripecast"]"#]);
    let arguments: Vec<String> = serde_json::from_str(values(&dockerfile, "CMD ")[0]).unwrap();

    let volume = TempDir::new().unwrap();
    let mut variables = variables();
    let data = variables.insert("STRIPECAST_DATA".into(), volume.path().display().to_string());
    assert_eq!(data.unwrap(), values(&dockerfile, "VOLUME ")[0]);
    let listen = variables.insert("STRIPECAST_LISTEN".into(), "127.0.0.1:0".into());
    assert_eq!(listen.unwrap(), format!("0.0.0.0:{}", values(&dockerfile, "EXPOSE ")[0]));

    let origin = Server::start(program().args(arguments).envs(variables));
    let reply = client().get(format!("{}/healthz", origin.url)).send().await.unwrap();
    assert_eq!(reply.status(), 200);
    assert!(volume.path().join("token").exists() && volume.path().join("backend-0").exists());
}

/// The variables that the image sets.
pub fn variables() -> BTreeMap<String, String> {
    let dockerfile = read("Dockerfile");
    let pairs = values(&dockerfile, "ENV ").into_iter().map(|pair| pair.split_once('=').unwrap());
    pairs.map(|(name, value)| (name.into(), value.into())).collect()
}

/// The paths that the Dockerfile copies from the repository.
fn copied_paths() -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    for arguments in values(&read("Dockerfile"), "COPY ") {
        let (sources, _destination) = arguments.rsplit_once(' ').unwrap();
        if !sources.starts_with("--from=") {
            paths.extend(sources.split(' ').map(String::from));
        }
    }
    paths
}
