//! An origin's settings. Flags beat variables, which beat the config file.

use std::collections::HashMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, anyhow, bail, ensure};
use clap::builder::BoolishValueParser;
use serde::{Deserialize, Deserializer, de};

use super::logging;
use crate::backend::{Bucket, Spec};
use crate::ecbc::LayoutKind;

const MAX_CONFIG_BYTES: u64 = 1 << 20;

/// What can be said by flag, by variable or in the file. `None` is "not said here".
#[derive(Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    /// Segments in a window [default: 3]
    #[arg(short, env = "STRIPECAST_K", help_heading = "Shape of a new store")]
    pub k: Option<usize>,

    /// Reads from each backend in a round [default: 1]
    #[arg(short, env = "STRIPECAST_T", help_heading = "Shape of a new store")]
    pub t: Option<usize>,

    /// Failures to survive [default: 2]
    #[arg(short, env = "STRIPECAST_R", help_heading = "Shape of a new store")]
    pub r: Option<usize>,

    /// Backends [default: those given, or ⌈k/t⌉+r]
    #[arg(short, env = "STRIPECAST_M", help_heading = "Shape of a new store")]
    pub m: Option<usize>,

    /// consecutive, ring or batch [default: consecutive]
    #[arg(long, env = "STRIPECAST_LAYOUT", help_heading = "Shape of a new store")]
    pub layout: Option<LayoutKind>,

    /// Folder for the token and for emulated backends [default: stripecast-data]
    #[arg(long, env = "STRIPECAST_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,

    /// Once per backend: a folder, http://HOST:PORT or s3://BUCKET/PREFIX [env: STRIPECAST_BACKEND, with commas] [default: emulated]
    #[arg(long, value_name = "SPEC", value_parser = |spec: &str| Ok::<_, String>(Entry { spec: spec.into(), bucket: None }))]
    #[serde(alias = "backends")]
    backend: Vec<Entry>,

    /// Address to listen on [default: 127.0.0.1:8080]
    #[arg(long, env = "STRIPECAST_LISTEN", value_name = "ADDR")]
    pub listen: Option<Address>,

    /// Memory for the cache; 0 turns off read-ahead too [default: 512MiB]
    #[arg(long, env = "STRIPECAST_CACHE", value_name = "SIZE")]
    pub cache: Option<Size>,

    /// How long clients may cache all but live manifests [default: 60]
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
    #[arg(long, env = "STRIPECAST_READ_ONLY", value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    #[serde(alias = "read_only")]
    pub read_only: Option<bool>,

    /// Let faults be injected into real backends
    #[arg(long, env = "STRIPECAST_ALLOW_FAULTS", value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    #[serde(alias = "allow_faults")]
    pub allow_faults: Option<bool>,

    /// How long removed pieces are kept for other origins [default: 30]
    #[arg(long, env = "STRIPECAST_GRACE", value_name = "SECONDS")]
    pub grace: Option<u32>,

    /// Bytes a second to read in search of rot; 0 turns that off [default: 1MiB]
    #[arg(long, env = "STRIPECAST_SCRUB_RATE", value_name = "SIZE")]
    #[serde(alias = "scrub_rate")]
    pub scrub_rate: Option<Size>,

    /// A folder with hls.js and dash.js for the console, loose or in node_modules [default: ask to use a CDN]
    #[arg(long, env = "STRIPECAST_PLAYERS", value_name = "DIR")]
    pub players: Option<PathBuf>,

    /// How log lines are written [default: text]
    #[arg(long, env = "STRIPECAST_LOG_FORMAT", value_name = "FORMAT")]
    #[serde(alias = "log_format")]
    pub log_format: Option<logging::Format>,

    /// Log every request
    #[arg(long, env = "STRIPECAST_ACCESS_LOG", value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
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
struct Entry {
    spec: String,
    bucket: Option<Bucket>,
}

/// A number of bytes, as in `512MiB`, `2G` or `1.5 GB`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

/// Where to listen: `HOST:PORT`, or a port on loopback.
#[derive(Clone, Copy)]
pub struct Address(pub SocketAddr);

impl Settings {
    /// Fills in what flags and variables left unsaid from the config file.
    pub fn complete(self, config: Option<&Path>) -> anyhow::Result<(Self, Backends)> {
        let file = match config {
            Some(path) => {
                Self::read(path).with_context(|| format!("the config file {}", path.display()))?
            }
            None => Self::default(),
        };
        let home = config.and_then(Path::parent).unwrap_or(Path::new(""));
        let (mut from_file, mut buckets) = (Vec::new(), HashMap::new());
        for Entry { spec, bucket } in file.backend {
            let spec =
                if spec.contains(':') { spec } else { home.join(spec).display().to_string() };
            let spec: Spec = spec.parse().context("a backend in the config file")?;
            buckets.extend(bucket.map(|bucket| (spec.clone(), bucket)));
            from_file.push(spec);
        }
        let mut named: Vec<_> = self.backend.into_iter().map(|entry| entry.spec).collect();
        if named.is_empty() {
            let list = std::env::var("STRIPECAST_BACKEND")
                .or_else(|_| std::env::var("STRIPECAST_BACKENDS"));
            named = list
                .unwrap_or_default()
                .split(',')
                .filter(|spec| !spec.trim().is_empty())
                .map(Into::into)
                .collect();
        }
        let specs: Vec<Spec> = named
            .iter()
            .map(|spec| spec.parse())
            .collect::<Result<_, _>>()
            .map_err(|error| super::usage(format!("--backend: {error:#}")))?;
        let settings = Self {
            k: self.k.or(file.k),
            t: self.t.or(file.t),
            r: self.r.or(file.r),
            m: self.m.or(file.m),
            layout: self.layout.or(file.layout),
            data: self.data.or(file.data.map(|data| home.join(data))),
            backend: Vec::new(),
            listen: self.listen.or(file.listen),
            cache: self.cache.or(file.cache),
            max_age: self.max_age.or(file.max_age),
            token: self.token.or(file.token),
            node_token: self.node_token.or(file.node_token),
            read_only: self.read_only.or(file.read_only),
            allow_faults: self.allow_faults.or(file.allow_faults),
            grace: self.grace.or(file.grace),
            scrub_rate: self.scrub_rate.or(file.scrub_rate),
            players: self.players.or(file.players.map(|dir| home.join(dir))),
            log_format: self.log_format.or(file.log_format),
            access_log: self.access_log.or(file.access_log),
        };
        Ok((
            settings,
            Backends { specs: if specs.is_empty() { from_file } else { specs }, buckets },
        ))
    }

    fn read(path: &Path) -> anyhow::Result<Self> {
        ensure!(path.metadata()?.len() <= MAX_CONFIG_BYTES, "it is over {MAX_CONFIG_BYTES} bytes");
        // A stray byte from another code page is harmless in a comment, and refused anywhere else.
        let text = String::from_utf8_lossy(&std::fs::read(path)?).into_owned();
        let garbled = |line: &str| {
            line.split('#').next().is_some_and(|code| code.contains(['\0', '\u{fffd}']))
        };
        if let Some(at) = text.lines().position(garbled) {
            bail!("line {} is not UTF-8; save the file as that", at + 1);
        }
        let text = text.trim_start_matches('\u{feff}');
        // The parser's own message would quote the line, and the line may hold a key.
        toml::from_str(text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message().trim())
        })
    }
}

impl<'de> Deserialize<'de> for Entry {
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

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const WRONG: &str = "write a size like 512MiB, 2GB or 0";
        let text = text.trim().to_ascii_lowercase();
        let (number, unit) =
            text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
        let (prefix, rest) =
            unit.split_at_checked(usize::from(!matches!(unit, "" | "b"))).ok_or(WRONG)?;
        let power =
            ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix).ok_or(WRONG)?;
        let base: f64 = match rest {
            "b" => 1000.0,
            "" | "i" | "ib" => 1024.0,
            _ => return Err(WRONG),
        };
        let bytes = number.trim().parse::<f64>().or(Err(WRONG))? * base.powi(power as i32);
        (0.0..1e15).contains(&bytes).then_some(Self(bytes as u64)).ok_or(WRONG)
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let found = match text.parse::<u16>() {
            Ok(port) => Some(([127, 0, 0, 1], port).into()),
            Err(_) => {
                text.to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6))
            }
        };
        found.map(Self).ok_or("write an address like 127.0.0.1:8080, or 0.0.0.0:8080 to be reached from other machines")
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number_or_text(deserializer)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number_or_text(deserializer)
    }
}

fn number_or_text<'de, T: FromStr<Err = &'static str>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    let value = toml::Value::deserialize(deserializer)?;
    value.as_str().map_or_else(|| value.to_string().parse(), str::parse).map_err(de::Error::custom)
}

#[test]
fn sizes_read_as_people_write_them() {
    for (text, bytes) in
        [("0", 0), ("512MiB", 512 << 20), ("2g", 2 << 30), ("1.5 GB", 1_500_000_000), ("7b", 7)]
    {
        assert_eq!(text.parse(), Ok(Size(bytes)), "{text}");
    }
    for text in ["", "-1", "lots", "1e9", "5 MiBs", "NaN", "1é"] {
        assert!(text.parse::<Size>().is_err(), "{text}");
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
