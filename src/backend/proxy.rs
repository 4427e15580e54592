//! The proxy through which a bucket is reached, as the usual variables name it.

use std::net::IpAddr;

use anyhow::Context;
use reqwest::{Client, NoProxy, Proxy, Url};

use super::bucket::trimmed;
use super::client;

/// What never goes through a proxy: this machine, and the addresses of metadata services.
const ALWAYS_DIRECT: &str = "localhost,127.0.0.0/8,::1,169.254.0.0/16,fd00:ec2::/32";

/// A client for `endpoint` that obeys `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY` among
/// `variables`. As in curl, a name in lower case comes first.
pub fn client_for(endpoint: &Url, variables: &[(String, String)]) -> anyhow::Result<Client> {
    let lookup = |wanted: &str| {
        let (name, value) = variables.iter().find(|(name, _)| name == wanted)?;
        Some((name, trimmed(value)?))
    };
    let either_case = |name: &str| lookup(name).or_else(|| lookup(&name.to_ascii_uppercase()));

    let chosen = either_case(&format!("{}_proxy", endpoint.scheme())).or(either_case("all_proxy"));
    let exceptions = exceptions(either_case("no_proxy").map_or("", |(_, list)| list), endpoint);
    let is_direct = is_loopback(endpoint) || exceptions.contains(&"*");
    let Some((name, address)) = chosen.filter(|_| !is_direct) else {
        return Ok(client::builder(endpoint).build()?);
    };

    // Messages leave out the address, which may hold a password.
    let address =
        if address.contains("://") { address.into() } else { format!("http://{address}") };
    let url: Url =
        address.parse().ok().with_context(|| format!("{name} is not like http://HOST:PORT"))?;
    if !matches!(url.scheme(), "http" | "https") {
        tracing::warn!("{name} is not an HTTP proxy, so only buckets in NO_PROXY can be reached");
    }

    let direct = NoProxy::from_string(&format!("{ALWAYS_DIRECT},{}", exceptions.join(",")));
    // The client needs certificates if either the proxy or the bucket speaks TLS.
    let builder = client::builder(if url.scheme() == "https" { &url } else { endpoint });
    Ok(builder.proxy(Proxy::all(url)?.no_proxy(direct)).build()?)
}

/// The entries of a `NO_PROXY` list, with `*.domain` and `host:port` reduced to plain hosts.
fn exceptions<'a>(list: &'a str, endpoint: &Url) -> Vec<&'a str> {
    let port = format!(":{}", endpoint.port_or_known_default().unwrap_or_default());
    let mut hosts = Vec::new();
    for entry in list.split([',', ' ']).filter_map(trimmed) {
        let entry = entry.strip_prefix("*.").unwrap_or(entry);
        hosts.push(entry.strip_suffix(&port).unwrap_or(entry));
    }
    hosts
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']', '.']);
    match host.parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback() || address.is_unspecified(),
        Err(_) => host == "localhost" || host.ends_with(".localhost"),
    }
}

#[test]
fn exceptions_may_have_wildcards_and_ports() {
    let endpoint = "http://a.invalid:9000".parse().unwrap();
    let hosts = exceptions("*.one, two:9000 three:80,\r", &endpoint);
    assert_eq!(hosts, ["one", "two", "three:80"]);
}
