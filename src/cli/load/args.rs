//! The flags of `stripecast load`, and the command that they run.

use std::fs::{self, OpenOptions};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use reqwest::Url;

use super::progress::ProgressDisplay;
use crate::backend::client::Protocol;
use crate::catalog::TitleName;
use crate::cli::remote::Remote;
use crate::cli::values::Size;
use crate::cli::{output, stop, usage};
use crate::load::units::parse_duration;
use crate::load::{self, FaultRule, LoadTest, Mode, RandomFaults, Settings, Thresholds, report};

/// The highest value of `--viewers`.
const MAX_VIEWERS: u64 = 50_000;

/// The highest value of `--batch`.
const MAX_BATCH: u64 = 256;

/// The lowest value of `--rate` and `--min-rate`, per second.
const MIN_RATE: f64 = 0.01;

/// The highest value of `--rate` and `--min-rate`, per second.
const MAX_RATE: f64 = 1e6;

/// Batches a second in the windows and scattered modes, unless `--rate` is given.
const DEFAULT_RATE: f64 = 100.0;

/// The defaults of `--ramp` and `--fault-every` are fractions of the run, but no longer than this.
const MAX_DEFAULT_PERIOD: Duration = Duration::from_secs(10);

/// A seed that is chosen at random is below this, so that it is short enough to type.
const RANDOM_SEED_LIMIT: u64 = 1_000_000;

/// Load-test this origin, or any HLS or DASH server
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stripecast load --viewers 200 --duration 2m --random-faults 2 --empty-cache --report load.html
  stripecast load demo --mode windows --rate 500 --fault 0,1:down@10s-20s --max-p99 50ms
  stripecast load http://127.0.0.1:8000/film/master.m3u8 --mode flat")]
pub struct Args {
    /// A manifest's URL on any server, or a title on the origin [default: its first title]
    #[arg(value_name = "URL|TITLE", value_parser = parse_target)]
    target: Option<Target>,
    /// Play the title from /play/TITLE/master.m3u8, which has the low-latency parts
    #[arg(long)]
    play: bool,
    /// Write an HTML page with plots, or just the plots if FILE ends in .svg; repeatable
    #[arg(long, value_name = "FILE")]
    report: Vec<PathBuf>,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    faults: FaultFlags,
    #[command(flatten)]
    thresholds: ThresholdFlags,
    #[command(flatten)]
    remote: Remote,
}

// The flags that say what load to make. (A doc comment on a group would appear in `--help`.)
#[derive(clap::Args)]
#[command(next_help_heading = "Load")]
struct LoadFlags {
    /// What to ask for
    #[arg(long, value_enum, default_value_t = Mode::Viewers)]
    mode: Mode,
    /// How many viewers, or in the other modes, how many connections
    #[arg(long, visible_alias = "connections", alias = "concurrency")]
    #[arg(value_name = "N", default_value_t = 50, value_parser = up_to(MAX_VIEWERS))]
    viewers: usize,
    /// How long to run, like 30s or 2m; a bare number is seconds
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_period)]
    duration: Duration,
    /// Windows or sets a second [default: 100], or a pace for flat mode
    #[arg(long, value_name = "N", value_parser = parse_rate)]
    rate: Option<f64>,
    /// Segments in a window or set [default: the origin's k, or 3]
    #[arg(long, short = 'k', value_name = "N", value_parser = up_to(MAX_BATCH))]
    batch: Option<usize>,
    /// How far ahead of the picture a viewer fetches
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_period)]
    buffer: Duration,
    /// The time over which viewers arrive [default: a quarter of the run, at most 10s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    ramp: Option<Duration>,
    /// A request that has not ended this long after it was due is an error
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_period)]
    timeout: Duration,
    /// Speak HTTP/2, with one connection for each viewer
    #[arg(long)]
    http2: bool,
    /// Repeats the random choices of the run that printed it
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

// The flags that say which backends to break.
#[derive(clap::Args)]
#[command(next_help_heading = "Faults (on a stripecast origin, with its token)")]
struct FaultFlags {
    /// BACKENDS:MODE[@FROM-UNTIL], like 1:down or 0,2:hang@10s-20s; repeatable
    ///
    /// MODE is down, hang, cut, corrupt, flaky[:error_rate=0.5] or
    /// slow[:latency_ms=200,bytes_per_second=1000000].
    #[arg(long, value_name = "RULE")]
    fault: Vec<FaultRule>,
    /// Make N random backends at a time fail, going through every mode
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    random_faults: usize,
    /// The length of a turn of random faults [default: a sixth of the run, at most 10s]
    #[arg(long, value_name = "TIME", requires = "random_faults", value_parser = parse_period)]
    fault_every: Option<Duration>,
    /// Keep emptying the origin's cache, so that reads reach the backends and meet the faults
    #[arg(long)]
    empty_cache: bool,
}

// The flags that say what a run must achieve to pass.
#[derive(clap::Args)]
#[command(next_help_heading = "Thresholds (exit status 1 if one is missed)")]
struct ThresholdFlags {
    /// Requests that may fail
    #[arg(long, value_name = "N", default_value_t = 0)]
    max_errors: u64,
    /// Bodies that may be wrong
    #[arg(long, value_name = "N", default_value_t = 0)]
    max_wrong_bodies: u64,
    /// Times that any viewer's buffer may run dry
    #[arg(long, value_name = "N", default_value_t = 0)]
    max_stalls: u64,
    /// The median latency, like 20ms
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_p50: Option<Duration>,
    /// The 99th percentile
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_p99: Option<Duration>,
    /// The 99.9th percentile
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_p999: Option<Duration>,
    /// The slowest request
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_latency: Option<Duration>,
    /// Requests a second
    #[arg(long, value_name = "N", value_parser = parse_rate)]
    min_rate: Option<f64>,
    /// Bytes a second, like 100MB
    #[arg(long, value_name = "SIZE")]
    min_throughput: Option<Size>,
}

/// What to test: a manifest on any server, or a title on the origin that `--origin` names.
#[derive(Clone)]
enum Target {
    Url(Url),
    Title(TitleName),
}

impl Args {
    pub async fn run(self, json: bool) -> Result<ExitCode> {
        self.check_flags().map_err(usage)?;
        for path in &self.report {
            check_writable(path)?;
        }

        let settings = self.settings().await?;
        let mut progress = ProgressDisplay::new(settings.duration);
        let test = LoadTest::prepare(settings).await?;
        let outcome =
            test.run(stop::requested(), |elapsed, counts| progress.show(elapsed, counts)).await;
        progress.clear();

        output::report(json, &outcome, ToString::to_string);
        for path in &self.report {
            fs::write(path, report::render(&outcome, path)).with_context(|| cannot_write(path))?;
            eprintln!("wrote {}", path.display());
        }
        Ok(output::verdict(outcome.passed))
    }

    /// Refuses flags that are valid one by one, but make no sense together.
    fn check_flags(&self) -> Result<(), String> {
        let LoadFlags { mode, rate, batch, timeout, .. } = self.load;
        let ThresholdFlags { max_p50, max_p99, max_p999, max_latency, .. } = self.thresholds;

        for limit in [max_p50, max_p99, max_p999, max_latency].into_iter().flatten() {
            if limit > timeout {
                return Err(format!(
                    "a latency threshold of {limit:?} cannot be missed, since requests time out \
                     after {timeout:?}; give it a unit, like 250ms, or raise --timeout"
                ));
            }
        }
        if self.play && matches!(self.target, Some(Target::Url(_))) {
            return Err("a URL is played as it is; leave out --play, or give a title".into());
        }
        if mode == Mode::Viewers && rate.is_some() {
            return Err(
                "viewers keep their own pace; use --viewers, or --rate with another --mode".into(),
            );
        }
        if matches!(mode, Mode::Viewers | Mode::Flat) && batch.is_some() {
            return Err(
                "this mode has no batches; use --batch with --mode windows or scattered".into()
            );
        }
        Ok(())
    }

    async fn manifest_url(&self) -> Result<Url> {
        let title = match self.target.clone() {
            Some(Target::Url(url)) => return Ok(url),
            Some(Target::Title(title)) => Some(title),
            None => None,
        };
        if self.play {
            load::play_url(self.remote.origin(), title).await
        } else {
            load::manifest_url(self.remote.origin(), title).await
        }
    }

    /// Fills in the defaults. For a title, that takes a request to the origin for its manifest.
    async fn settings(&self) -> Result<Settings> {
        let Self { load, faults, thresholds, remote, .. } = self;
        remote.trust_ca_cert()?;
        let url = self.manifest_url().await?;

        let default_ramp = (load.duration / 4).min(MAX_DEFAULT_PERIOD);
        let default_turn = (load.duration / 6).min(MAX_DEFAULT_PERIOD);
        let default_rate = match load.mode {
            Mode::Windows | Mode::Scattered => Some(DEFAULT_RATE),
            Mode::Viewers | Mode::Flat => None,
        };

        let random_faults = (faults.random_faults > 0).then(|| RandomFaults {
            at_once: faults.random_faults,
            turn: faults.fault_every.unwrap_or(default_turn),
        });
        let has_faults = random_faults.is_some() || !faults.fault.is_empty();
        let needs_token = has_faults || faults.empty_cache;
        let token = if needs_token { Some(remote.token()?) } else { None };

        Ok(Settings {
            url,
            protocol: if load.http2 { Protocol::Http2 } else { Protocol::Http1 },
            mode: load.mode,
            viewers: load.viewers,
            duration: load.duration,
            rate: load.rate.or(default_rate),
            batch: load.batch,
            buffer: load.buffer,
            ramp: load.ramp.unwrap_or(default_ramp),
            timeout: load.timeout,
            seed: load.seed.unwrap_or_else(|| fastrand::u64(..RANDOM_SEED_LIMIT)),
            faults: faults.fault.clone(),
            random_faults,
            empty_cache: faults.empty_cache,
            token,
            thresholds: thresholds.to_thresholds(),
        })
    }
}

impl ThresholdFlags {
    fn to_thresholds(&self) -> Thresholds {
        Thresholds {
            max_errors: self.max_errors,
            max_wrong_bodies: self.max_wrong_bodies,
            max_stalls: self.max_stalls,
            max_p50: self.max_p50,
            max_p99: self.max_p99,
            max_p999: self.max_p999,
            max_latency: self.max_latency,
            min_rate: self.min_rate,
            min_throughput: self.min_throughput.map(|size| size.0),
        }
    }
}

/// Checks that a report can be written to `path`, so that a bad path is found before the run and
/// not after it. The path is left as it was.
fn check_writable(path: &Path) -> Result<()> {
    let existed = path.symlink_metadata().is_ok();
    let opened = OpenOptions::new().append(true).create(true).open(path);
    opened.with_context(|| cannot_write(path))?;
    if !existed {
        fs::remove_file(path)?;
    }
    Ok(())
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write the report to {}", path.display())
}

/// Text with a slash must be a URL, because a title's name cannot have one.
fn parse_target(text: &str) -> Result<Target, String> {
    if !text.contains('/') {
        return text.parse().map(Target::Title).map_err(|error| error.to_string());
    }
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Target::Url(url)),
        _ => Err("give a URL that starts with http:// or https://, or the name of a title".into()),
    }
}

/// Parses a duration that must not be zero.
fn parse_period(text: &str) -> Result<Duration, String> {
    let period = parse_duration(text)?;
    if period < Duration::from_millis(1) {
        return Err("give 1ms or more".into());
    }
    Ok(period)
}

/// Parses a rate such as `100` or `100/s`.
fn parse_rate(text: &str) -> Result<f64, String> {
    match text.trim().trim_end_matches("/s").parse() {
        Ok(rate) if (MIN_RATE..=MAX_RATE).contains(&rate) => Ok(rate),
        _ => Err(format!("give a number from {MIN_RATE} to {MAX_RATE}")),
    }
}

/// A parser of whole numbers from 1 to `limit`.
fn up_to(limit: u64) -> RangedU64ValueParser<usize> {
    (1..=limit).into()
}
