//! An origin's settings. Flags beat variables, which beat the config file.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::builder::BoolishValueParser;
use serde::Deserialize;

use super::backend_list::{BackendEntry, Backends};
use super::values::{self, Address, BaseUrl, Delay, Domain, HttpsUrl, Site, Size, TakeoverDelay};
use super::{config_file, logging};
use crate::ecbc::LayoutKind;
use crate::http::DEFAULT_MAX_AGE;
use crate::package::DEFAULT_DATA_FOLDER;
use crate::package::video::{Ladder, USUAL_LADDER};

// The defaults. The help text shows these same constants.
pub const DEFAULT_K: usize = 3;
pub const DEFAULT_T: usize = 1;
pub const DEFAULT_R: usize = 2;
pub const DEFAULT_LAYOUT: LayoutKind = LayoutKind::Consecutive;
pub const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);
pub const DEFAULT_CACHE_MIB: u64 = 512;
pub const DEFAULT_HEAL_AFTER_MINUTES: u64 = 30;
pub const DEFAULT_TAKEOVER_AFTER_SECONDS: u64 = 10;
pub const DEFAULT_GRACE: u32 = 30;
pub const DEFAULT_SCRUB_RATE_MIB: u64 = 1;

// The settings that can be given by flag, by variable or in the config file. `None` means that a
// setting was not given, so that the next source, or else its default, applies.
#[derive(Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    #[arg(help = format!("Segments in a window [default: {DEFAULT_K}]"))]
    #[arg(short, env = "STRIPECAST_K", help_heading = "Shape of a new store")]
    pub k: Option<usize>,

    #[arg(help = format!("Reads from each backend in a round [default: {DEFAULT_T}]"))]
    #[arg(short, env = "STRIPECAST_T", help_heading = "Shape of a new store")]
    pub t: Option<usize>,

    #[arg(help = format!("Failures to survive [default: {DEFAULT_R}]"))]
    #[arg(short, env = "STRIPECAST_R", help_heading = "Shape of a new store")]
    pub r: Option<usize>,

    /// Backends [default: those given, or ⌈k/t⌉+r]
    #[arg(short, env = "STRIPECAST_M", help_heading = "Shape of a new store")]
    pub m: Option<usize>,

    #[arg(help = format!("consecutive, ring, parity or batch [default: {DEFAULT_LAYOUT}]"))]
    #[arg(long, env = "STRIPECAST_LAYOUT", help_heading = "Shape of a new store")]
    pub layout: Option<LayoutKind>,

    #[arg(help = format!("Folder for the token and for emulated backends [default: {DEFAULT_DATA_FOLDER}]"))]
    #[arg(long, env = "STRIPECAST_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,

    /// Once per backend: a folder, http[s]://HOST:PORT or s3://BUCKET/PREFIX [env: STRIPECAST_BACKEND, with commas] [default: emulated]
    #[arg(long, value_name = "SPEC", value_parser = BackendEntry::from_flag)]
    #[serde(alias = "backends")]
    backend: Vec<BackendEntry>,

    #[arg(help = format!("Encode each PATH that is a video file at several heights, never above its own [bare: {USUAL_LADDER}]"))]
    #[arg(long, env = "STRIPECAST_LADDER", value_name = "HEIGHTS")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = USUAL_LADDER)]
    #[serde(deserialize_with = "values::ladder")]
    pub ladder: Option<Ladder>,

    #[arg(help = format!("Address to listen on [default: {DEFAULT_LISTEN}, or 0.0.0.0:443 with --acme]"))]
    #[arg(long, env = "STRIPECAST_LISTEN", value_name = "ADDR")]
    pub listen: Option<Address>,

    /// Speak HTTPS and HTTP/2, with this PEM certificate chain; it is reloaded when it changes
    #[arg(long, env = "STRIPECAST_TLS_CERT", value_name = "FILE", help_heading = "HTTPS")]
    #[serde(alias = "tls_cert")]
    pub tls_cert: Option<PathBuf>,

    /// The certificate's private key, as PEM
    #[arg(long, env = "STRIPECAST_TLS_KEY", value_name = "FILE", help_heading = "HTTPS")]
    #[serde(alias = "tls_key")]
    pub tls_key: Option<PathBuf>,

    /// Get and renew a certificate for this name, or several with commas, and agree to the authority's terms
    #[arg(long, env = "STRIPECAST_ACME", value_name = "DOMAIN", value_delimiter = ',')]
    #[arg(help_heading = "HTTPS")]
    #[serde(deserialize_with = "values::list")]
    pub acme: Vec<Domain>,

    /// The ACME authority to ask [default: Let's Encrypt]
    #[arg(long, env = "STRIPECAST_ACME_DIRECTORY", value_name = "URL", help_heading = "HTTPS")]
    #[serde(alias = "acme_directory")]
    pub acme_directory: Option<HttpsUrl>,

    /// One more authority to trust for nodes, buckets and ACME, as a PEM file
    #[arg(long, env = "STRIPECAST_CA_CERT", value_name = "FILE", help_heading = "HTTPS")]
    #[serde(alias = "ca_cert")]
    pub ca_cert: Option<PathBuf>,

    /// Make every title private, and have the API, the console and /metrics ask for the token
    #[arg(long, env = "STRIPECAST_PRIVATE", switch = true, help_heading = "Private titles")]
    pub private: Option<bool>,

    /// The secret for signed links, by HS256 [default: generated, and kept in the store]
    #[arg(long, env = "STRIPECAST_SIGNING_KEY", value_name = "SECRET", hide_env_values = true)]
    #[arg(help_heading = "Private titles")]
    #[serde(alias = "signing_key")]
    pub signing_key: Option<String>,

    /// Also accept links signed by RS256 or ES256 with the keys of this JSON Web Key Set
    #[arg(long, env = "STRIPECAST_JWKS", value_name = "FILE", help_heading = "Private titles")]
    pub jwks: Option<PathBuf>,

    /// Where users reach the origin, for the URLs that it prints and returns [default: its own address]
    #[arg(long, env = "STRIPECAST_PUBLIC_URL", value_name = "URL")]
    #[serde(alias = "public_url")]
    pub public_url: Option<BaseUrl>,

    /// Once per site whose pages may read, or several with commas [default: any page may]
    #[arg(long, env = "STRIPECAST_CORS_ORIGIN", value_name = "ORIGIN", value_delimiter = ',')]
    #[serde(alias = "cors_origin", deserialize_with = "values::list")]
    pub cors_origin: Vec<Site>,

    #[arg(help = format!("Memory for the cache; 0 turns off read-ahead too [default: {DEFAULT_CACHE_MIB}MiB]"))]
    #[arg(long, env = "STRIPECAST_CACHE", value_name = "SIZE")]
    pub cache: Option<Size>,

    #[arg(help = format!("How long clients may cache all but live manifests [default: {DEFAULT_MAX_AGE}; one segment for pushed files; a year for packaged segments]"))]
    #[arg(long, env = "STRIPECAST_MAX_AGE", value_name = "SECONDS")]
    #[serde(alias = "max_age")]
    pub max_age: Option<u32>,

    /// The secret that changes need [default: generated, and kept in DIR/token]
    #[arg(long, env = "STRIPECAST_TOKEN", hide_env_values = true)]
    pub token: Option<String>,

    /// The secret that nodes want [default: --token, if given]
    #[arg(long, env = "STRIPECAST_NODE_TOKEN", value_name = "TOKEN", hide_env_values = true)]
    #[serde(alias = "node_token")]
    pub node_token: Option<String>,

    /// Be one more origin over the same backends, and write nothing
    #[arg(long, env = "STRIPECAST_READ_ONLY", switch = true)]
    #[serde(alias = "read_only")]
    pub read_only: Option<bool>,

    /// Serve, read-only, what is left after more than r backends are lost; it may be out of date
    #[arg(long, env = "STRIPECAST_SALVAGE", switch = true)]
    pub salvage: Option<bool>,

    /// Be one of a group: forward changes to the writer, and become the writer when there is none
    #[arg(long, env = "STRIPECAST_STANDBY", switch = true, help_heading = "Standby origins")]
    pub standby: Option<bool>,

    /// Where the other origins of the group reach this one [default: from --listen]
    #[arg(long, env = "STRIPECAST_ADVERTISE", value_name = "URL")]
    #[arg(help_heading = "Standby origins")]
    pub advertise: Option<BaseUrl>,

    #[arg(help = format!("How long the writer must be silent before a standby takes over [default: {DEFAULT_TAKEOVER_AFTER_SECONDS}s]"))]
    #[arg(long, env = "STRIPECAST_TAKEOVER_AFTER", value_name = "DURATION")]
    #[arg(help_heading = "Standby origins")]
    #[serde(alias = "takeover_after")]
    pub takeover_after: Option<TakeoverDelay>,

    #[arg(help = format!("How long a backend is down before what it holds is made again elsewhere, or `never` [default: {DEFAULT_HEAL_AFTER_MINUTES}m]"))]
    #[arg(long, env = "STRIPECAST_HEAL_AFTER", value_name = "DURATION")]
    #[serde(alias = "heal_after")]
    pub heal_after: Option<Delay>,

    /// Let faults be injected into real backends
    #[arg(long, env = "STRIPECAST_ALLOW_FAULTS", switch = true)]
    #[serde(alias = "allow_faults")]
    pub allow_faults: Option<bool>,

    #[arg(help = format!("How long removed pieces are kept for other origins [default: {DEFAULT_GRACE}]"))]
    #[arg(long, env = "STRIPECAST_GRACE", value_name = "SECONDS")]
    pub grace: Option<u32>,

    #[arg(help = format!("Bytes a second to read in search of rot; 0 turns that off [default: {DEFAULT_SCRUB_RATE_MIB}MiB]"))]
    #[arg(long, env = "STRIPECAST_SCRUB_RATE", value_name = "SIZE")]
    #[serde(alias = "scrub_rate")]
    pub scrub_rate: Option<Size>,

    /// A folder with hls.js and dash.js for the console, loose or in node_modules, or with shaka-player for the watch page [default: ask to use a CDN]
    #[arg(long, env = "STRIPECAST_PLAYERS", value_name = "DIR")]
    pub players: Option<PathBuf>,

    /// How log lines are written [default: text]
    #[arg(long, env = "STRIPECAST_LOG_FORMAT", value_name = "FORMAT")]
    #[serde(alias = "log_format")]
    pub log_format: Option<logging::Format>,

    /// Log every request
    #[arg(long, env = "STRIPECAST_ACCESS_LOG", switch = true)]
    #[serde(alias = "access_log")]
    pub access_log: Option<bool>,
}

/// Lets `#[arg(switch = true)]` declare a setting that is on or off.
trait Switch {
    fn switch(self, _: bool) -> Self;
}

impl Switch for clap::Arg {
    /// The bare flag means on. Unlike an ordinary flag, it can also be set to `=false`, to override
    /// the config file.
    fn switch(self, _: bool) -> Self {
        self.value_name("BOOL")
            .num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true")
            .value_parser(BoolishValueParser::new())
            .hide_possible_values(true)
    }
}

impl Settings {
    /// Takes from the config file whatever the flags and variables did not set.
    pub fn with_config(self, config: Option<&Path>) -> anyhow::Result<(Self, Backends)> {
        let file = match config {
            Some(path) => config_file::read(path)
                .with_context(|| format!("the config file {}", path.display()))?,
            None => Self::default(),
        };
        // Relative paths in the file start at the file's folder.
        let folder = config.and_then(Path::parent).unwrap_or(Path::new(""));
        let in_folder = |path: Option<PathBuf>| path.map(|path| folder.join(path));

        let backends = Backends::choose(self.backend, file.backend, folder)?;
        let settings = Self {
            k: self.k.or(file.k),
            t: self.t.or(file.t),
            r: self.r.or(file.r),
            m: self.m.or(file.m),
            layout: self.layout.or(file.layout),
            data: self.data.or(in_folder(file.data)),
            backend: Vec::new(),
            ladder: self.ladder.or(file.ladder),
            listen: self.listen.or(file.listen),
            tls_cert: self.tls_cert.or(in_folder(file.tls_cert)),
            tls_key: self.tls_key.or(in_folder(file.tls_key)),
            acme: if self.acme.is_empty() { file.acme } else { self.acme },
            acme_directory: self.acme_directory.or(file.acme_directory),
            ca_cert: self.ca_cert.or(in_folder(file.ca_cert)),
            private: self.private.or(file.private),
            signing_key: self.signing_key.or(file.signing_key),
            jwks: self.jwks.or(in_folder(file.jwks)),
            public_url: self.public_url.or(file.public_url),
            cors_origin: if self.cors_origin.is_empty() {
                file.cors_origin
            } else {
                self.cors_origin
            },
            cache: self.cache.or(file.cache),
            max_age: self.max_age.or(file.max_age),
            token: self.token.or(file.token),
            node_token: self.node_token.or(file.node_token),
            read_only: self.read_only.or(file.read_only),
            salvage: self.salvage.or(file.salvage),
            standby: self.standby.or(file.standby),
            advertise: self.advertise.or(file.advertise),
            takeover_after: self.takeover_after.or(file.takeover_after),
            heal_after: self.heal_after.or(file.heal_after),
            allow_faults: self.allow_faults.or(file.allow_faults),
            grace: self.grace.or(file.grace),
            scrub_rate: self.scrub_rate.or(file.scrub_rate),
            players: self.players.or(in_folder(file.players)),
            log_format: self.log_format.or(file.log_format),
            access_log: self.access_log.or(file.access_log),
        };
        Ok((settings, backends))
    }
}
