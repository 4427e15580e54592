//! `stripecast serve`: running an origin.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;

use super::backend_list::Backends;
use super::banner::{Banner, TokenSource};
use super::discover::discover;
use super::listen::{self, Listening};
use super::progress::metered;
use super::settings::{self, Settings};
use super::source::{Ready, TitleSource};
use super::values::{Delay, Size, TakeoverDelay};
use super::{logging, stop, token, usage};
use crate::api::{TitleInfo, Token};
use crate::backend::{Connector, Spec};
use crate::catalog::{Date, OpenError, OpenOptions, Role, StandbyOptions};
use crate::ecbc::{Layout, Params};
use crate::http::{self, LinkKeys, Players, PublicKeys, Server, SigningKey};
use crate::maintenance::{IndexSettings, MaintenanceSettings};
use crate::origin::{self, Added, Origin};
use crate::package::{DEFAULT_DATA_FOLDER, video};
use crate::tls::trust;
use crate::write::{Precondition, ProgressMeter};

/// How long an origin of a group keeps its connections once its port has closed. An encoder does not
/// send an upload again, so one that is on its way must still be taken.
const STANDBY_STOP_DELAY: Duration = Duration::from_secs(1);

/// Serve titles, adding any that are named first
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  stripecast serve media/demo                  five emulated backends, any two of which may fail
  stripecast serve film.mp4                    a video file, packaged with ffmpeg
  stripecast serve films -k 6 -t 2 -r 1        every title in a folder, in another shape
  stripecast serve                             what was added before
  stripecast serve -k 2 -r 1 --backend /mnt/a --backend /mnt/b --backend /mnt/c")]
pub struct Args {
    /// A video file, a manifest, a folder with a manifest at its top, or a folder of such folders and videos
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// A TOML file with the same settings, and each bucket's endpoint and keys
    #[arg(long, env = "STRIPECAST_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,

    #[command(flatten)]
    settings: Settings,
}

impl Args {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let (settings, backends) = self.settings.with_config(self.config.as_deref())?;
        logging::start(settings.log_format.unwrap_or_default());

        // Check everything that was asked for before anything is written.
        let salvage = settings.salvage.unwrap_or(false);
        let read_only = salvage || settings.read_only.unwrap_or(false);
        let given_token = token::given(settings.token.as_deref())?;
        if read_only && !self.paths.is_empty() {
            let advice = "a read-only origin cannot add a PATH; give it to the origin that writes";
            return Err(usage(advice));
        }
        check_standby(&settings, read_only)?;
        if let Some(path) = &settings.ca_cert {
            trust::add_file(path)?;
        }
        let data = settings.data.clone().unwrap_or(DEFAULT_DATA_FOLDER.into());
        let node_token = token::given(settings.node_token.as_deref())?.or(given_token.clone());
        let mut store = store_options(&settings, backends, &data, node_token)?;
        store.read_only = read_only;
        store.salvage = salvage;
        let sources = discover(&self.paths, None)?;
        let packaging = video::Options { ladder: settings.ladder.clone() };
        let players = find_players(settings.players.as_deref())?;
        let link_keys = link_keys(&settings)?;
        for source in &sources {
            source.refuse_data_folder_inside(&data)?;
        }

        let stopping = stop::gracefully();
        let Listening { mut listener, url, local_url } = listen::for_origin(&settings, &data)?;
        let (token, token_source) = choose_token(given_token, &data, read_only)?;
        store.standby = standby_options(&settings, &local_url);
        if store.standby.is_some() {
            listener = listener.with_stop_delay(STANDBY_STOP_DELAY);
            if !matches!(token_source, TokenSource::Given) {
                tracing::warn!("all origins of a group need the same token; give it with --token");
            }
        }
        let allow_faults = settings.allow_faults.unwrap_or(false);
        let public_url = settings.public_url.clone().map(|url| url.0);
        let url = public_url.clone().unwrap_or(url);
        let private = settings.private.unwrap_or(false);
        let banner = Banner {
            url,
            local_url,
            token: token.clone(),
            token_source,
            allow_faults,
            private,
            salvage,
        };
        if !read_only {
            let data = data.clone();
            tokio::task::spawn_blocking(move || origin::remove_abandoned_scratch(&data));
        }
        let http_settings = http::Settings {
            token,
            private,
            link_keys,
            max_age: settings.max_age,
            allow_faults,
            access_log: settings.access_log.unwrap_or(false),
            cors_origins: settings.cors_origin.iter().map(|site| site.0.clone()).collect(),
            public_url,
            players,
            expected_backends: store.specs.len(),
            upload_folder: data,
        };
        let server = Server::new(http_settings, stopping.clone());
        let serving = tokio::spawn(http::serve(server.clone(), listener));

        let start = async {
            let origin = open(&store, &settings).await?;
            server.attach(origin.clone());
            if let Err(error) = origin.catalog.take_over_if_writer_is_gone().await {
                tracing::warn!("this origin cannot act as the writer: {error}");
            }
            tokio::spawn(origin.clone().run_jobs());

            if origin.catalog.role() == Role::Standby {
                log_standby(&origin, !sources.is_empty());
            } else {
                if private && !read_only && server.ensure_signing_key().await.is_err() {
                    tracing::warn!(
                        "the store's signing key could not be written; `sign` will try again"
                    );
                }
                for source in &sources {
                    add(&origin, source, &packaging).await?;
                }
            }
            banner.print(&origin, sources.first().map(|source| &source.name), json).await;
            server.set_ready();
            anyhow::Ok(())
        };
        if let Some(Err(error)) = stopping.run_until_cancelled(start).await {
            if store.standby.is_some() {
                // This origin may have become the writer, and must hand that over.
                stopping.cancel();
                serving.await?;
            }
            return Err(error);
        }
        serving.await?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Refuses settings with which an origin could not be one of a group.
fn check_standby(settings: &Settings, read_only: bool) -> anyhow::Result<()> {
    if settings.standby != Some(true) {
        if settings.advertise.is_some() || settings.takeover_after.is_some() {
            tracing::warn!("--advertise and --takeover-after have no effect without --standby");
        }
        return Ok(());
    }
    if read_only {
        return Err(usage(
            "a standby may become the writer, so --standby goes with neither --read-only nor --salvage",
        ));
    }

    let address = listen::origin_address(settings);
    if settings.advertise.is_none() && address.ip().is_unspecified() {
        return Err(usage(format!(
            "other origins cannot reach this one at {address}; give its URL with --advertise, \
             such as http://10.0.0.1:{}",
            address.port()
        )));
    }
    Ok(())
}

/// `None` unless the origin, which listens at `local_url`, is one of a group.
fn standby_options(settings: &Settings, local_url: &str) -> Option<StandbyOptions> {
    let default_delay = Duration::from_secs(settings::DEFAULT_TAKEOVER_AFTER_SECONDS);
    let TakeoverDelay(takeover_after) =
        settings.takeover_after.unwrap_or(TakeoverDelay(default_delay));
    let url = settings.advertise.clone().map_or(local_url.into(), |url| url.0);
    (settings.standby == Some(true)).then_some(StandbyOptions { url, takeover_after })
}

/// Says that this origin has started as a standby, and so writes nothing yet.
fn log_standby(origin: &Origin, has_paths: bool) {
    match &origin.catalog.peek().writer {
        Some(url) => tracing::info!("this origin is a standby, and leaves changes to {url}"),
        None => tracing::info!("this origin is a standby, and there is no writer yet"),
    }
    if has_paths {
        tracing::warn!(
            "a standby leaves each PATH to the writer; if the writer was not started with it, \
             use `stripecast add`"
        );
    }
}

fn find_players(folder: Option<&Path>) -> anyhow::Result<Players> {
    let players = match folder {
        Some(folder) => {
            Players::find(folder).map_err(|error| usage(format!("--players: {error:#}")))?
        }
        None => Players::default(),
    };
    if !players.has_shaka() {
        tracing::warn!(
            "this build has no Shaka Player, so the watch page has only the browser's own \
             controls; run `npm install shaka-player` in a folder, and name it in --players"
        );
    }
    Ok(players)
}

/// The keys of `--signing-key` and `--jwks`. Warns of those that are weak or of no use.
fn link_keys(settings: &Settings) -> anyhow::Result<LinkKeys> {
    let secret = settings.signing_key.as_deref().map(str::parse::<SigningKey>).transpose();
    let secret = secret.map_err(|error| usage(format!("--signing-key: {error}")))?;
    if let Some(weakness) = secret.as_ref().and_then(SigningKey::weakness) {
        tracing::warn!("{weakness}");
    }

    let Some(path) = &settings.jwks else {
        return Ok(LinkKeys::new(secret, PublicKeys::default()));
    };
    let flag = format!("--jwks {}", path.display());
    let keys = PublicKeys::read(path).map_err(|error| usage(format!("{flag}: {error:#}")))?;
    for reason in &keys.skipped {
        tracing::warn!("{flag}: {reason}");
    }
    Ok(LinkKeys::new(secret, keys))
}

/// The token that was given, or else the one in the data folder. If there is none there, a new one
/// is generated, which a read-only origin does not store.
fn choose_token(
    given: Option<Token>,
    data: &Path,
    read_only: bool,
) -> anyhow::Result<(Token, TokenSource)> {
    if let Some(token) = given {
        return Ok((token, TokenSource::Given));
    }
    let stored = if read_only { token::find(data)? } else { Some(token::find_or_make(data)?) };
    match stored {
        Some(token) => Ok((token, TokenSource::File(token::path(data)))),
        None => Ok((Token::generate()?, TokenSource::Temporary)),
    }
}

/// Where to look for the store, and what shape to give it if it turns out not to exist yet.
fn store_options(
    settings: &Settings,
    Backends { mut specs, buckets }: Backends,
    data: &Path,
    node_token: Option<Token>,
) -> anyhow::Result<OpenOptions> {
    let k = settings.k.unwrap_or(settings::DEFAULT_K);
    let t = settings.t.unwrap_or(settings::DEFAULT_T);
    let r = settings.r.unwrap_or(settings::DEFAULT_R);
    let params = Params::new(k, t, r).map_err(usage)?;
    let kind = settings.layout.unwrap_or(settings::DEFAULT_LAYOUT);

    // A shape that is impossible is no error yet, because a store that exists keeps its own.
    let layout = match (specs.len(), settings.m) {
        (0, m) => Layout::new(kind, params, m).map_err(|error| error.to_string()),
        (given, Some(m)) if given != m => Err(format!("-m is {m}, but {given} backends are given")),
        (given, _) => Layout::new(kind, params, Some(given))
            .map_err(|error| format!("{given} backends are given: {error}")),
    };

    let node_token = node_token.map(|token| token.reveal().into());
    let connector = Connector { data: data.into(), node_token, buckets };
    if specs.is_empty() {
        // Emulate as many backends as the shape needs, and look at any others in the data folder.
        let needed = layout.as_ref().map_or(0, Layout::backends);
        specs = (0..needed).map(Spec::Emulated).collect();
        for spec in connector.emulated() {
            if !specs.contains(&spec) {
                specs.push(spec);
            }
        }
    }
    let connect = Arc::new(connector);
    Ok(OpenOptions {
        connect,
        specs,
        layout,
        read_only: false,
        salvage: false,
        standby: None,
        now: Date::now,
    })
}

/// Opens the origin, waiting for its backends if need be.
async fn open(store: &OpenOptions, settings: &Settings) -> anyhow::Result<Arc<Origin>> {
    let Size(cache_bytes) = settings.cache.unwrap_or(Size(settings::DEFAULT_CACHE_MIB << 20));
    let Size(scrub_rate) =
        settings.scrub_rate.unwrap_or(Size(settings::DEFAULT_SCRUB_RATE_MIB << 20));
    let grace = Duration::from_secs(settings.grace.unwrap_or(settings::DEFAULT_GRACE).into());
    let default_heal_after = Duration::from_secs(settings::DEFAULT_HEAL_AFTER_MINUTES * 60);
    let Delay(heal_after) = settings.heal_after.unwrap_or(Delay(Some(default_heal_after)));
    let origin_settings = origin::Settings {
        cache_bytes: cache_bytes as usize,
        maintenance: MaintenanceSettings {
            grace,
            scrub_rate,
            heal_after,
            indexing: IndexSettings::default(),
        },
        clock: Default::default(),
    };

    let origin = match Origin::open(store, origin_settings).await {
        Ok(origin) => origin,
        Err(OpenError::NoLayout(why)) => return Err(usage(why)),
        Err(error) => return Err(error.into()),
    };
    warn_if_shape_differs(settings, origin.catalog.peek().roster.layout);
    Ok(origin)
}

fn warn_if_shape_differs(settings: &Settings, stored: Layout) {
    let kind = stored.kind();
    let params = stored.params();
    let differs = |asked: Option<usize>, actual| asked.is_some_and(|asked| asked != actual);
    if differs(settings.k, params.k())
        || differs(settings.t, params.t())
        || differs(settings.r, params.r())
        || differs(settings.m, stored.backends())
        || settings.layout.is_some_and(|asked| asked != kind)
    {
        tracing::warn!(
            "the flags differ from the stored shape, which stays: {kind}, k={}, t={}, r={}, m={}; \
             `stripecast reshape` changes it",
            params.k(),
            params.t(),
            params.r(),
            stored.backends()
        );
    }
}

/// Adds a title as `stripecast add` does. A restart should write nothing, so this step is skipped
/// for a title that is stored already, with the same content and no bad copy.
async fn add(
    origin: &Origin,
    source: &TitleSource,
    options: &video::Options,
) -> anyhow::Result<()> {
    let name = source.name.as_str();
    let meter = Arc::<ProgressMeter>::default();
    let intact = metered(name, &meter, origin.title_if_intact(&source.name, &meter)).await;
    let stored =
        origin.catalog.peek().titles.get(&source.name).cloned().filter(|_| intact.is_some());
    let stored = stored.map(|title| TitleInfo::of(origin, &title));

    let mut added = None;
    if let Some(Ready { package, scratch: _scratch }) =
        source.read(options, stored.as_ref()).await?
    {
        let add_if_changed = async {
            let new = origin.prepare(source.name.clone(), package, &meter).await?;
            if intact.is_some_and(|stored| new.is_same_as(&stored)) {
                return Ok(None);
            }
            origin.store(new, &Precondition::default(), &meter).await.map(Some)
        };
        let outcome = metered(name, &meter, add_if_changed).await;
        added = outcome.with_context(|| format!("cannot add {name:?}"))?;
    }

    match added {
        Some(Added::Created) => tracing::info!("added the title {name:?}"),
        Some(Added::Replaced) => tracing::info!("replaced the title {name:?}"),
        None => tracing::info!("the title {name:?} is unchanged"),
    }
    Ok(())
}
