//! What changes when a server packages a file that it does not trust: ffmpeg yields to viewers and
//! dies with the server, the file has limits, and all output stays in one folder.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use anyhow::ensure;

use super::ladder::Size;

/// The longest file.
const MAX_HOURS: f64 = 12.0;

/// The largest picture, by its number of pixels: 8192×4320.
const MAX_PIXELS: u64 = 8192 * 4320;

/// Programs that each change one thing about their process, and then become the next program. To do
/// the same here would take `unsafe` code. All but `nice` are from Linux's util-linux.
const WRAPPERS: [&[&str]; 4] = [
    // Be killed when the thread that started the process ends, as it does when the server is killed.
    &["setpriv", "--pdeathsig", "KILL"],
    // Be the first to go when memory runs out.
    &["choom", "-n", "1000", "--"],
    // Take the lowest priority for the disk, and for the processor.
    &["ionice", "-c", "3"],
    &["nice", "-n", "19"],
];

/// The starts of the names of the variables that may hold the server's secrets.
const SECRET_VARIABLES: [&str; 2] = ["STRIPECAST_", "AWS_"];

/// The words of those [`WRAPPERS`] that work on this machine.
static WRAPPER_WORDS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let mut words = Vec::new();
    for wrapper in WRAPPERS {
        let mut trial = Command::new(wrapper[0]);
        trial.args(&wrapper[1..]).arg("true").stdin(Stdio::null());
        if trial.output().is_ok_and(|output| output.status.success()) {
            words.extend(wrapper);
        } else {
            tracing::warn!("ffmpeg runs without `{}`, which does not work here", wrapper.join(" "));
        }
    }
    words
});

tokio::task_local! {
    /// Set while [`confined`] runs.
    static SCRATCH_FOLDER: PathBuf;
}

/// Runs `packaging` under the rules of this file, with its output inside `scratch`. Poll it from one
/// thread, which outlasts it: ffmpeg is killed when the thread that started it ends.
pub async fn confined<T>(scratch: &Path, packaging: impl Future<Output = T>) -> T {
    SCRATCH_FOLDER.scope(scratch.to_owned(), packaging).await
}

/// Whether ffmpeg and ffprobe are both in the `PATH`.
pub fn is_ffmpeg_installed() -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_program = |file: PathBuf| {
        file.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
    };
    let is_found = |name| std::env::split_paths(&path).any(|folder| is_program(folder.join(name)));
    is_found("ffmpeg") && is_found("ffprobe")
}

/// Where temporary folders are made.
pub fn scratch_folder() -> PathBuf {
    SCRATCH_FOLDER.try_with(PathBuf::clone).unwrap_or_else(|_| std::env::temp_dir())
}

/// A command for `program`, which is ffmpeg or ffprobe. The options of its input come next.
pub fn command(program: &str) -> Command {
    if !is_confined() {
        return Command::new(program);
    }

    let words = [&WRAPPER_WORDS[..], &[program]].concat();
    let mut command = Command::new(words[0]);
    // The decoder checks every frame, because a stream can grow after its first pictures.
    command.args(&words[1..]).args(["-max_pixels", &MAX_PIXELS.to_string()]);
    for (name, _) in std::env::vars_os() {
        if SECRET_VARIABLES.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            command.env_remove(name);
        }
    }
    command
}

/// Refuses a confined file that plays for too many `seconds`, or whose `picture` is too large.
pub fn check_limits(seconds: f64, picture: Option<Size>) -> anyhow::Result<()> {
    if !is_confined() {
        return Ok(());
    }
    ensure!(
        seconds <= MAX_HOURS * 3600.0,
        "an uploaded video may last {MAX_HOURS} hours; use `stripecast add` for a longer one"
    );
    if let Some(Size { width, height }) = picture {
        ensure!(
            u64::from(width) * u64::from(height) <= MAX_PIXELS,
            "its picture of {width}×{height} is too large; an upload may have {MAX_PIXELS} pixels"
        );
    }
    Ok(())
}

/// Whether this runs inside [`confined`].
pub fn is_confined() -> bool {
    SCRATCH_FOLDER.try_with(|_| ()).is_ok()
}
