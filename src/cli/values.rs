//! Sizes, addresses and URLs, as people write them in flags, variables and the config file.

use std::net::{SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::time::Duration;

use reqwest::Url;
use serde::{Deserialize, Deserializer, de};

use crate::api::parse_duration;
use crate::package::video::Ladder;

/// The largest size that can be given: a petabyte.
const MAX_BYTES: f64 = 1e15;

/// The shortest wait for a silent writer. Standbys would not hear of heartbeats in less.
const MIN_TAKEOVER_DELAY: Duration = Duration::from_secs(1);

/// A number of bytes, as in `512MiB`, `2G` or `1.5 GB`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

/// How long to wait before doing something, as in `90s` or `1h30m`. `None` is written `never`.
#[derive(Clone, Copy)]
pub struct Delay(pub Option<Duration>);

/// How long a writer must be silent before a standby takes over.
#[derive(Clone, Copy)]
pub struct TakeoverDelay(pub Duration);

/// Where to listen: `HOST:PORT`, or only a port, which means that port on loopback.
#[derive(Clone, Copy)]
pub struct Address(pub SocketAddr);

/// The scheme, host and port of a site, written as browsers write them in the `Origin` header.
#[derive(Clone)]
pub struct Site(pub String);

/// An HTTP URL to which paths are added. It has no slash at its end.
#[derive(Clone)]
pub struct BaseUrl(pub String);

/// An HTTPS URL.
#[derive(Clone)]
pub struct HttpsUrl(pub String);

/// A DNS name that is not a wildcard, in lower-case ASCII.
#[derive(Clone)]
pub struct Domain(pub String);

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "write a size like 512MiB, 2GB or 0";
        let text = text.trim().to_ascii_lowercase();
        let unit_start = text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len());
        let (number, unit) = text.split_at(unit_start);

        let number: f64 = number.trim().parse().or(Err(ADVICE))?;
        let bytes = number * bytes_in_unit(unit).ok_or(ADVICE)?;
        if (0.0..MAX_BYTES).contains(&bytes) { Ok(Self(bytes as u64)) } else { Err(ADVICE) }
    }
}

/// `kb` is 1000 bytes, whereas `k`, `ki` and `kib` are 1024. The same goes for `m`, `g` and `t`.
fn bytes_in_unit(unit: &str) -> Option<f64> {
    if matches!(unit, "" | "b") {
        return Some(1.0);
    }
    let (prefix, suffix) = unit.split_at_checked(1)?;
    let power = 1 + ["k", "m", "g", "t"].iter().position(|known| *known == prefix)?;
    let base: f64 = match suffix {
        "b" => 1000.0,
        "" | "i" | "ib" => 1024.0,
        _ => return None,
    };
    Some(base.powi(power as i32))
}

impl FromStr for Delay {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.trim().eq_ignore_ascii_case("never") {
            return Ok(Self(None));
        }
        Ok(Self(Some(parse_duration(text)?)))
    }
}

impl FromStr for TakeoverDelay {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let delay = parse_duration(text)?;
        if delay < MIN_TAKEOVER_DELAY {
            Err("write a time of at least 1s")
        } else {
            Ok(Self(delay))
        }
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "write an address like 127.0.0.1:8080, or 0.0.0.0:8080 to be reached \
                              from other machines";
        if let Ok(port) = text.parse::<u16>() {
            return Ok(Self(([127, 0, 0, 1], port).into()));
        }
        // A name like `localhost` may have both kinds of address. IPv4 is preferred.
        let addresses = text.to_socket_addrs().or(Err(ADVICE))?;
        addresses.min_by_key(SocketAddr::is_ipv6).map(Self).ok_or(ADVICE)
    }
}

impl FromStr for Site {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "write one site like https://www.example.com, with no path and no `*`";
        let url = plain_http_url(text).filter(|url| url.path() == "/").ok_or(ADVICE)?;
        Ok(Self(url.origin().ascii_serialization()))
    }
}

impl FromStr for BaseUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "write a URL like https://video.example.com or \
                              https://example.com/video, with no password and no query";
        let url = plain_http_url(text).ok_or(ADVICE)?;
        Ok(Self(url.as_str().trim_end_matches('/').into()))
    }
}

impl FromStr for HttpsUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = plain_http_url(text).filter(|url| url.scheme() == "https");
        Ok(Self(url.ok_or("write a URL that starts with https://")?.into()))
    }
}

impl FromStr for Domain {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str =
            "write a name like video.example.com, and no URL, port, IP address or wildcard";
        if text.contains([':', '/']) {
            return Err(ADVICE);
        }
        let url = plain_http_url(&format!("https://{}", text.trim())).ok_or(ADVICE)?;
        Ok(Self(url.domain().ok_or(ADVICE)?.trim_end_matches('.').into()))
    }
}

/// Parses an HTTP or HTTPS URL that has nothing but one host, a port and a path.
fn plain_http_url(text: &str) -> Option<Url> {
    let url = Url::parse(text.trim()).ok()?;
    let is_plain = matches!(url.scheme(), "http" | "https")
        && !url.host_str()?.contains(['*', ','])
        && url.username().is_empty()
        && url.password().is_none()
        && url.query().is_none()
        && url.fragment().is_none();
    is_plain.then_some(url)
}

/// Parses a value of the config file that is a list, or a text with commas between them.
pub fn list<'de, T, D>(deserializer: D) -> Result<Vec<T>, D::Error>
where
    T: FromStr<Err = &'static str>,
    D: Deserializer<'de>,
{
    let values = entries(toml::Value::deserialize(deserializer)?);
    let mut list = Vec::new();
    for (index, value) in values.iter().enumerate() {
        let wrong = |advice| de::Error::custom(format!("entry {}: {advice}", index + 1));
        for text in value.as_str().unwrap_or_default().split(',') {
            list.push(text.parse().map_err(wrong)?);
        }
    }
    Ok(list)
}

/// Parses a ladder in the config file: a list of heights, or a text with commas between them.
pub fn ladder<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Ladder>, D::Error> {
    let heights = entries(toml::Value::deserialize(deserializer)?).into_iter().map(without_quotes);
    Vec::from_iter(heights).join(",").parse().map(Some).map_err(de::Error::custom)
}

/// The entries of a list. Any other value is taken for a list of one.
fn entries(value: toml::Value) -> Vec<toml::Value> {
    match value {
        toml::Value::Array(values) => values,
        value => vec![value],
    }
}

fn without_quotes(value: toml::Value) -> String {
    match value {
        toml::Value::String(text) => text,
        other => other.to_string(),
    }
}

/// Lets the config file take values of these types as their flags do.
macro_rules! deserialize_like_flags {
    ($($name:ty),+) => {$(
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                number_or_text(deserializer)
            }
        }
    )+};
}

deserialize_like_flags!(Size, Delay, TakeoverDelay, Address, BaseUrl, HttpsUrl);

/// Parses a value of the config file, whether or not it is in quotes.
fn number_or_text<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: FromStr<Err = &'static str>,
    D: Deserializer<'de>,
{
    without_quotes(toml::Value::deserialize(deserializer)?).parse().map_err(de::Error::custom)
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
fn a_site_is_written_as_a_browser_would_send_it() {
    let site = |text: &str| text.parse().ok().map(|Site(site)| site);
    assert_eq!(site(" HTTPS://Shop.Example:443/ ").unwrap(), "https://shop.example");
    assert_eq!(site("http://localhost:3000").unwrap(), "http://localhost:3000");
    assert_eq!(site("https://bücher.example").unwrap(), "https://xn--bcher-kva.example");
    for wrong in ["*", "null", "shop.example", "https://*.example", "https://a.example/player"] {
        assert_eq!(site(wrong), None, "{wrong}");
    }
}

#[test]
fn a_base_url_keeps_its_prefix_and_loses_its_last_slash() {
    let base = |text: &str| text.parse().ok().map(|BaseUrl(url)| url);
    assert_eq!(base("https://a.example/my video/").unwrap(), "https://a.example/my%20video");
    assert_eq!(base("https://a.example").unwrap(), "https://a.example");
    for wrong in ["a.example", "ftp://a.example", "https://me:pw@a.example", "https://a.example?b"]
    {
        assert_eq!(base(wrong), None, "{wrong}");
    }
}

#[test]
fn the_config_file_takes_sites_as_a_list_or_with_commas() {
    let count = |value: toml::Value| {
        list::<Site, _>(value).map(|sites| sites.len()).map_err(|it| it.to_string())
    };
    assert_eq!(count("https://a.example, https://b.example".into()), Ok(2));
    assert_eq!(count(vec!["https://a.example", "https://b.example"].into()), Ok(2));
    let error = count(vec!["https://a.example", "b.example"].into()).unwrap_err();
    assert!(error.starts_with("entry 2: write one site"), "{error}");
}

#[test]
fn the_config_file_takes_a_ladder_as_a_list_or_with_commas() {
    let rungs = |value: toml::Value| ladder(value).ok().flatten().map(|it| it.rungs().to_vec());
    assert_eq!(rungs(vec![360, 720].into()), Some(vec![720, 360]));
    assert_eq!(rungs("720p, 360p".into()), Some(vec![720, 360]));
    assert_eq!(rungs(true.into()), None);
}
