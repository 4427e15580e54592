//! `stripecast serve`: putting an origin together.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;

use super::banner::{Banner, Secret};
use super::input::{Ready, TitleSource};
use super::progress::metered;
use super::settings::{Address, Backends, Settings, Size};
use super::{logging, stop, token, usage};
use crate::backend::{Connector, Spec};
use crate::catalog::{OpenError, OpenOptions};
use crate::ecbc::{Layout, LayoutKind, Params};
use crate::http::{self, Origin, Players, Store, Token};
use crate::maintenance::MaintenanceSettings;
use crate::origin::Added;
use crate::package::video;
use crate::write::ProgressMeter;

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
    video: video::Options,

    /// Serve, read-only, what is left after more than r backends are lost; it may be out of date
    #[arg(long)]
    salvage: bool,

    #[command(flatten)]
    settings: Settings,
}

impl Args {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let (mut settings, backends) = self.settings.complete(self.config.as_deref())?;
        settings.read_only = self.salvage.then_some(true).or(settings.read_only);
        logging::start(settings.log_format.unwrap_or_default());
        let (read_only, given) =
            (settings.read_only.unwrap_or(false), token::given(settings.token.as_deref())?);
        if read_only && !self.paths.is_empty() {
            return Err(usage(
                "a read-only origin cannot add a PATH; give it to the origin that writes",
            ));
        }
        let data = settings.data.clone().unwrap_or(token::DEFAULT_DATA.into());
        let node_token = token::given(settings.node_token.as_deref())?.or(given.clone());
        let opening = OpenOptions {
            salvage: self.salvage,
            ..opening(&settings, backends, data.clone(), node_token)?
        };
        let inputs = TitleSource::discover(&self.paths, None)?;
        let players = settings.players.as_deref().map(Players::find).transpose();
        let players = players.map_err(|error| usage(format!("--players: {error:#}")))?;
        inputs.iter().try_for_each(|input| input.keep_out(&data))?;

        let stopping = stop::gracefully();
        let listener = bind(
            settings.listen.map_or(([127, 0, 0, 1], 8080).into(), |Address(address)| address),
        )?;
        let (token, secret) = match (given, read_only) {
            (Some(token), _) => (token, Secret::Given),
            (None, false) => (token::find_or_make(&data)?, Secret::InFile(token::path(&data))),
            (None, true) => match token::find(&data)? {
                Some(token) => (token, Secret::InFile(token::path(&data))),
                None => (Token::generate()?, Secret::Fleeting),
            },
        };
        let banner = Banner::new(
            listener.local_addr()?,
            token.clone(),
            secret,
            settings.allow_faults == Some(true),
        );
        let routes = http::Settings {
            token,
            max_age: settings.max_age.unwrap_or(60),
            allow_faults: settings.allow_faults.unwrap_or(false),
            access_log: settings.access_log.unwrap_or(false),
            players: players.unwrap_or_default(),
            spool: Some(data),
        };
        let origin = Origin::new(routes, stopping.clone());
        let server = tokio::spawn(origin.clone().serve(listener));

        let start = async {
            let store = open(&opening, &settings).await?;
            origin.attach(store.clone());
            for input in &inputs {
                add(&store, input, &self.video).await?;
            }
            banner.print(&store, inputs.first().map(|input| &input.name), json);
            origin.announce();
            anyhow::Ok(())
        };
        stopping.run_until_cancelled(start).await.transpose()?;
        server.await?;
        Ok(ExitCode::SUCCESS)
    }
}

pub fn bind(address: std::net::SocketAddr) -> anyhow::Result<TcpListener> {
    http::listen(address)
        .with_context(|| format!("cannot listen on {address} (choose another with --listen)"))
}

fn opening(
    settings: &Settings,
    Backends { mut specs, buckets }: Backends,
    data: PathBuf,
    node_token: Option<Token>,
) -> anyhow::Result<OpenOptions> {
    let params =
        Params::new(settings.k.unwrap_or(3), settings.t.unwrap_or(1), settings.r.unwrap_or(2))
            .map_err(usage)?;
    let kind = settings.layout.unwrap_or(LayoutKind::Consecutive);
    let asked = Layout::new(kind, params, settings.m);
    let connector =
        Connector { data, node_token: node_token.map(|token| token.reveal().into()), buckets };

    // These matter only if there turns out to be no store yet.
    let layout = match (specs.len(), settings.m) {
        (0, _) => asked.map_err(|error| error.to_string()),
        (given, Some(m)) if given != m => Err(format!("-m is {m}, but {given} backends are given")),
        (given, _) => Layout::new(kind, params, Some(given))
            .map_err(|error| format!("{given} backends are given: {error}")),
    };
    if specs.is_empty() {
        specs = (0..layout.as_ref().map_or(0, Layout::backends)).map(Spec::Emulated).collect();
        let others: Vec<_> =
            connector.emulated().into_iter().filter(|spec| !specs.contains(spec)).collect();
        specs.extend(others);
    }
    Ok(OpenOptions {
        connect: Arc::new(connector),
        specs,
        layout,
        read_only: settings.read_only.unwrap_or(false),
        salvage: false,
    })
}

/// Opens the store, waiting for its backends if need be, and starts its background work.
async fn open(opening: &OpenOptions, settings: &Settings) -> anyhow::Result<Store> {
    let tuning = crate::origin::Settings {
        cache_bytes: settings.cache.map_or(512 << 20, |Size(bytes)| bytes as usize),
        maintenance: MaintenanceSettings {
            grace: Duration::from_secs(settings.grace.unwrap_or(30).into()),
            scrub_rate: settings.scrub_rate.map_or(1 << 20, |Size(bytes)| bytes),
        },
    };
    let origin = match crate::origin::Origin::open(opening, tuning).await {
        Ok(origin) => origin,
        Err(OpenError::NoShape(why)) => return Err(usage(why)),
        Err(error) => return Err(error.into()),
    };
    warn_of_differences(settings, origin.catalog.peek().roster.layout);
    tokio::spawn(origin.clone().run_jobs());
    Ok(Store(origin))
}

fn warn_of_differences(settings: &Settings, stored: Layout) {
    let (kind, params) = (stored.kind(), stored.params());
    let (k, t, r, m) = (params.k(), params.t(), params.r(), stored.backends());
    let numbers = [(settings.k, k), (settings.t, t), (settings.r, r), (settings.m, m)];
    if numbers.iter().any(|&(asked, is)| asked.is_some_and(|asked| asked != is))
        || settings.layout.is_some_and(|asked| asked != kind)
    {
        tracing::warn!(
            "the flags differ from the stored shape, which stays: {kind}, k={k}, t={t}, r={r}, m={m}; \
             `stripecast reshape` changes it"
        );
    }
}

async fn add(store: &Store, input: &TitleSource, options: &video::Options) -> anyhow::Result<()> {
    let (name, meter) = (input.name.as_str(), Arc::<ProgressMeter>::default());
    let stored = store.reader.catalog.library().titles.get(name).cloned();
    let recipe = stored.and_then(|title| title.about.recipe.clone());
    let added = match input.read(options, recipe.as_deref()).await? {
        Some(Ready { package, scratch: _held }) => {
            let added = store.add(input.name.clone(), package, false, &meter);
            metered(name, &meter, added).await
        }
        None => Ok(Added::Unchanged),
    };
    match added.with_context(|| format!("cannot add {name:?}"))? {
        Added::Created => tracing::info!("added the title {name:?}"),
        Added::Replaced => tracing::info!("replaced the title {name:?}"),
        Added::Unchanged => tracing::info!("the title {name:?} is unchanged"),
    }
    Ok(())
}
