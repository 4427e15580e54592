//! An origin's settings. Flags beat variables, which beat the config file.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use clap::builder::BoolishValueParser;
use serde::{Deserialize, Deserializer, de};

use super::values::{self, Address, BaseUrl, Delay, Domain, HttpsUrl, Site, Size, TakeoverDelay};
use super::{logging, usage};
use crate::backend::{Bucket, Spec};
use crate::ecbc::LayoutKind;
use crate::http::DEFAULT_MAX_AGE;
use crate::package::DEFAULT_DATA_FOLDER;
use crate::tls::read_small_file;

/// The largest config file that is read.
const MAX_CONFIG_BYTES: u64 = 1 << 20;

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

/// The backends that were named, and how to reach the buckets that the file describes.
pub struct Backends {
    pub specs: Vec<Spec>,
    pub buckets: HashMap<Spec, Bucket>,
}

/// A backend: its address alone, or a table with `url` and a bucket's settings.
#[derive(Clone)]
struct BackendEntry {
    spec: String,
    bucket: Option<Bucket>,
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
            Some(path) => {
                Self::read(path).with_context(|| format!("the config file {}", path.display()))?
            }
            None => Self::default(),
        };
        // Relative paths in the file start at the file's folder.
        let folder = config.and_then(Path::parent).unwrap_or(Path::new(""));
        let in_folder = |path: Option<PathBuf>| path.map(|path| folder.join(path));

        let mut backends = Backends::from_config(file.backend, folder)?;
        let given = specs_from_flags_or_variable(self.backend)?;
        if !given.is_empty() {
            backends.specs = given;
        }

        let settings = Self {
            k: self.k.or(file.k),
            t: self.t.or(file.t),
            r: self.r.or(file.r),
            m: self.m.or(file.m),
            layout: self.layout.or(file.layout),
            data: self.data.or(in_folder(file.data)),
            backend: Vec::new(),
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

    fn read(path: &Path) -> anyhow::Result<Self> {
        let text = String::from_utf8_lossy(&read_small_file(path, MAX_CONFIG_BYTES)?).into_owned();

        // A byte from another code page is harmless in a comment, and is refused anywhere else.
        for (index, line) in text.lines().enumerate() {
            let before_comment = line.split('#').next().unwrap_or_default();
            if before_comment.contains(['\0', '\u{fffd}']) {
                bail!("line {} is not UTF-8; save the file as that", index + 1);
            }
        }

        let text = text.trim_start_matches('\u{feff}');
        toml::from_str(text).map_err(|error| {
            // The parser's own message would quote the line, and the line may hold a secret.
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            let index = before.matches('\n').count();

            // Text that was copied from a web page may have spaces that only look like plain ones.
            let line = text.lines().nth(index).unwrap_or_default();
            let setting = line.split('#').next().unwrap_or_default();
            if setting.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
                return anyhow!("line {}: it has a special space; type it again", index + 1);
            }
            anyhow!("line {}: {}", index + 1, error.message().trim())
        })
    }
}

impl Backends {
    /// The backends of a config file that lies in `folder`.
    fn from_config(entries: Vec<BackendEntry>, folder: &Path) -> anyhow::Result<Self> {
        let mut backends = Self { specs: Vec::new(), buckets: HashMap::new() };
        for BackendEntry { spec, bucket } in entries {
            let is_url = spec.contains(':');
            let spec = if is_url { spec } else { folder.join(spec).display().to_string() };
            let mut spec: Spec = spec.parse().context("a backend in the config file")?;
            if let Some(bucket) = bucket {
                let endpoint = bucket.endpoint.as_deref().unwrap_or_default();
                let context = format!("the backend {spec} in the config file");
                spec = spec.with_endpoint(endpoint).context(context)?;
                backends.buckets.insert(spec.clone(), bucket);
            }
            backends.specs.push(spec);
        }
        Ok(backends)
    }
}

/// The backends of the `--backend` flags, or if there are none, those of the variable. The variable
/// is read here and not by clap, because it is split at commas and a flag is not.
fn specs_from_flags_or_variable(flags: Vec<BackendEntry>) -> anyhow::Result<Vec<Spec>> {
    let mut texts: Vec<String> = flags.into_iter().map(|entry| entry.spec).collect();
    if texts.is_empty() {
        let variable =
            std::env::var("STRIPECAST_BACKEND").or_else(|_| std::env::var("STRIPECAST_BACKENDS"));
        let list = variable.unwrap_or_default();
        texts = list.split(',').filter(|text| !text.trim().is_empty()).map(Into::into).collect();
    }
    let specs: anyhow::Result<_> = texts.iter().map(|text| text.parse()).collect();
    specs.map_err(|error| usage(format!("--backend: {error:#}")))
}

impl BackendEntry {
    fn from_flag(spec: &str) -> Result<Self, std::convert::Infallible> {
        Ok(Self { spec: spec.into(), bucket: None })
    }
}

impl<'de> Deserialize<'de> for BackendEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wrong = || de::Error::custom("a backend is an address, or a table with its `url`");
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(spec) => Ok(Self { spec, bucket: None }),
            toml::Value::Table(mut table) => {
                let spec = ["url", "spec"]
                    .into_iter()
                    .find_map(|key| table.remove(key))
                    .ok_or_else(wrong)?;
                let bucket = table
                    .try_into()
                    .map_err(|error: toml::de::Error| de::Error::custom(error.message()))?;
                Ok(Self { spec: spec.as_str().ok_or_else(wrong)?.into(), bucket: Some(bucket) })
            }
            _ => Err(wrong()),
        }
    }
}

#[test]
fn only_comments_may_be_in_another_code_page() {
    let read = |bytes: &[u8]| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        Settings::read(file.path()).map(|settings| settings.k).map_err(|error| error.to_string())
    };
    assert_eq!(read(b"k = 4 # caf\xe9"), Ok(Some(4)));
    assert!(read(b"k = 4\ndata = 'caf\xe9'").unwrap_err().starts_with("line 2 is not UTF-8"));
}

#[test]
fn a_no_break_space_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "k = 4\nr\u{a0}= 1").unwrap();
    let error = Settings::read(file.path()).err().unwrap();
    assert!(error.to_string().starts_with("line 2: it has a special space"), "{error}");
}
