//! The build script. It puts Shaka Player, which the watch page uses, where `http/shaka.rs` builds it in.
//!
//! No crate has the player, so it comes from npm, at the version and hash in
//! `static/package-lock.json`. If it cannot be had, the files are left empty and the build goes on.
//! The crate `npm-utils` does the same job, but would compile aws-lc a second time for it.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, process};

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::read::GzDecoder;
use ring::digest::{SHA512, digest};
use serde_json::Value;
use ureq::tls::{RootCerts, TlsConfig};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const LOCK_FILE: &str = "static/package-lock.json";

/// Names the package's tarball or its unpacked folder, for a build with no network. `none` leaves
/// the player out.
const SOURCE_VARIABLE: &str = "STRIPECAST_SHAKA";

/// The files that are taken from the package.
const FILES: [&str; 4] =
    ["package.json", "LICENSE", "dist/controls.css", "dist/shaka-player.ui.js"];

const DEFAULT_REGISTRY: &str = "https://registry.npmjs.org";

/// How long each step up to the reply's headers may take, and how long the whole download may.
const STEP_TIMEOUT: Duration = Duration::from_secs(10);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(120);

/// The largest tarball that is downloaded. That of version 5.3 is under a quarter of this.
const MAX_TARBALL_BYTES: u64 = 128 << 20;

/// How far above `OUT_DIR` Cargo's target folder may be.
const MAX_TARGET_DEPTH: usize = 7;

/// Files that Cargo puts at the top of its target folder.
const TARGET_MARKERS: [&str; 2] = ["CACHEDIR.TAG", ".rustc_info.json"];

/// The package as the lock file pins it.
struct Package {
    version: String,
    integrity: String,
}

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed={LOCK_FILE}");
    println!("cargo::rerun-if-env-changed={SOURCE_VARIABLE}");
    let package = Package::pinned()?;
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    let built_in = out_dir.join("shaka");
    fs::create_dir_all(built_in.join("dist"))?;

    let source = env::var_os(SOURCE_VARIABLE).filter(|source| !source.is_empty());
    let outcome = match source {
        Some(source) if source == "none" => return write_empty_files(&built_in),
        Some(source) => package.take_local(Path::new(&source), &built_in),
        None => package.take_from_registry(&cache_folder(&out_dir), &built_in),
    };

    if let Err(error) = outcome {
        println!(
            "cargo::warning=cannot get shaka-player {}, so the watch page will have only the \
             browser's own controls: {error}",
            package.version
        );
        println!(
            "cargo::warning=each build will try again; set {SOURCE_VARIABLE} to the package's \
             tarball or folder, or to `none`"
        );
        // Cargo runs the script again as long as a file that it depends on is missing.
        println!("cargo::rerun-if-changed={}", out_dir.join("never-written").display());
        write_empty_files(&built_in)?;
    }
    Ok(())
}

impl Package {
    fn pinned() -> Result<Self> {
        let lock: Value = serde_json::from_slice(&fs::read(LOCK_FILE)?)?;
        let entry = &lock["packages"]["node_modules/shaka-player"];
        let field = |name: &str| entry[name].as_str().ok_or(format!("{LOCK_FILE} has no {name}"));
        Ok(Self { version: field("version")?.into(), integrity: field("integrity")?.into() })
    }

    /// Takes the files from a tarball or a folder. Only a tarball has a hash to check.
    fn take_local(&self, source: &Path, destination: &Path) -> Result<()> {
        println!("cargo::rerun-if-changed={}", source.display());
        let outcome = if source.is_dir() {
            self.copy(source, destination)
        } else {
            fs::read(source).map_err(Box::from).and_then(|it| self.unpack(&it, destination))
        };
        outcome.map_err(|error| format!("{}: {error}", source.display()).into())
    }

    /// Takes the files from `cache`, after downloading them if they are not there.
    fn take_from_registry(&self, cache: &Path, destination: &Path) -> Result<()> {
        let hash: String = self.integrity.chars().filter(char::is_ascii_alphanumeric).collect();
        let cached = cache.join(format!("shaka-player-{}-{hash:.24}", self.version));
        if self.copy(&cached, destination).is_ok() {
            return Ok(());
        }
        self.unpack(&self.download()?, destination)?;

        // The rename keeps another build from seeing half of a file. A failure costs only a download.
        let partial = cache.join(format!("shaka-player-{}.partial", process::id()));
        let _ = fs::remove_dir_all(&cached);
        if self.copy(destination, &partial).is_err() || fs::rename(&partial, &cached).is_err() {
            let _ = fs::remove_dir_all(&partial);
        }
        Ok(())
    }

    /// Downloads the tarball. ureq takes its proxy from the usual variables.
    fn download(&self) -> Result<Vec<u8>> {
        if env::var("CARGO_NET_OFFLINE").is_ok_and(|offline| offline == "true") {
            return Err("CARGO_NET_OFFLINE is set".into());
        }
        let registry = env::var("npm_config_registry").or(env::var("NPM_CONFIG_REGISTRY"));
        let registry = registry.as_deref().unwrap_or(DEFAULT_REGISTRY).trim_end_matches('/');
        let url = format!("{registry}/shaka-player/-/shaka-player-{}.tgz", self.version);

        #[allow(deprecated, reason = "a public file with a pinned hash needs no post-quantum TLS")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::PlatformVerifier)
            .unversioned_rustls_crypto_provider(provider.into())
            .build();
        let config = ureq::Agent::config_builder()
            .tls_config(tls)
            .timeout_resolve(Some(STEP_TIMEOUT))
            .timeout_connect(Some(STEP_TIMEOUT))
            .timeout_recv_response(Some(STEP_TIMEOUT))
            .timeout_global(Some(DOWNLOAD_TIMEOUT))
            .build();

        // The message leaves out the URL, which may hold a password.
        let failed = |error| format!("the download from npm's registry failed: {error}");
        let mut response = config.new_agent().get(url).call().map_err(failed)?;
        let body = response.body_mut().with_config().limit(MAX_TARBALL_BYTES);
        Ok(body.read_to_vec().map_err(failed)?)
    }

    /// Checks the hash of `tarball`, and writes its [`FILES`] to `destination`.
    fn unpack(&self, tarball: &[u8], destination: &Path) -> Result<()> {
        let integrity = format!("sha512-{}", BASE64_STANDARD.encode(digest(&SHA512, tarball)));
        if integrity != self.integrity {
            return Err(format!("the tarball's hash is not the one in {LOCK_FILE}").into());
        }

        let mut missing = FILES.to_vec();
        for entry in tar::Archive::new(GzDecoder::new(tarball)).entries()? {
            let mut entry = entry?;
            let path = entry.path()?.into_owned();
            let is_this = |file: &&str| path == Path::new("package").join(file);
            if let Some(index) = missing.iter().position(is_this) {
                let mut file = fs::File::create(destination.join(missing.remove(index)))?;
                std::io::copy(&mut entry, &mut file)?;
            }
            if missing.is_empty() {
                return Ok(());
            }
        }
        Err(format!("the tarball lacks {}", missing.join(" and ")).into())
    }

    /// Copies the [`FILES`] of an unpacked package, if it has the pinned version.
    fn copy(&self, folder: &Path, destination: &Path) -> Result<()> {
        let manifest: Value = serde_json::from_slice(&fs::read(folder.join("package.json"))?)?;
        if manifest["version"] != self.version {
            return Err(format!("it has the version {}", manifest["version"]).into());
        }
        fs::create_dir_all(destination.join("dist"))?;
        for file in FILES {
            // `fs::copy` would also copy the permissions of a read-only file.
            fs::write(destination.join(file), fs::read(folder.join(file))?)?;
        }
        Ok(())
    }
}

/// Cargo's target folder, so that all profiles and tools share one download.
fn cache_folder(out_dir: &Path) -> PathBuf {
    let mut folders = out_dir.ancestors().take(MAX_TARGET_DEPTH);
    let is_target = |folder: &&Path| TARGET_MARKERS.iter().any(|name| folder.join(name).is_file());
    folders.find(is_target).unwrap_or(out_dir).into()
}

fn write_empty_files(destination: &Path) -> Result<()> {
    for file in FILES {
        fs::write(destination.join(file), "")?;
    }
    Ok(())
}
