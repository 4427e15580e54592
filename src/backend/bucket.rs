//! The settings of a bucket, from the config file and the `AWS_*` variables.

use anyhow::{Context, bail, ensure};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Setting};
use reqwest::Url;
use serde::Deserialize;

/// How to reach one bucket. What is left out comes from the usual `AWS_*` variables.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Bucket {
    pub endpoint: Option<String>,
    pub region: Option<String>,
    #[serde(alias = "access_key_id")]
    pub access_key_id: Option<String>,
    #[serde(alias = "secret_access_key")]
    pub secret_access_key: Option<String>,
    #[serde(alias = "session_token")]
    pub session_token: Option<String>,
    /// Allows the client to get keys from the cloud's metadata service. It never does otherwise.
    #[serde(default, alias = "instance_credentials")]
    pub instance_credentials: bool,
}

impl Bucket {
    /// The configuration of a client for the bucket `name`, and the endpoint that it will call.
    /// These settings override the `AWS_*` ones among `variables`.
    pub(super) fn configure(
        &self,
        name: &str,
        variables: &[(String, String)],
    ) -> anyhow::Result<(AmazonS3Builder, Url)> {
        let mut builder = self.merge(variables)?;

        let has_id = builder.get_config_value(&Setting::AccessKeyId).is_some();
        let has_secret = builder.get_config_value(&Setting::SecretAccessKey).is_some();
        if has_id && !has_secret {
            bail!(
                "no secret for the key of the bucket {name}: set AWS_SECRET_ACCESS_KEY, or \
                 secret-access-key in the config file"
            );
        }
        if !has_id && (has_secret || !self.instance_credentials) {
            bail!(
                "no keys for the bucket {name}: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
                 or give this backend its keys in the config file"
            );
        }

        let given = builder.get_config_value(&Setting::S3Endpoint);
        let Some(given) = given.or(builder.get_config_value(&Setting::Endpoint)) else {
            return Ok((builder, "https://s3.amazonaws.com".parse()?));
        };
        let endpoint = parse_endpoint(&given)?;
        builder = builder.with_config(Setting::S3Endpoint, &endpoint);
        Ok((builder, endpoint.parse()?))
    }

    /// The `AWS_*` variables and then these settings, each trimmed and checked.
    fn merge(&self, variables: &[(String, String)]) -> anyhow::Result<AmazonS3Builder> {
        let own_keys = [&self.access_key_id, &self.secret_access_key];
        let has_own_keys = own_keys.into_iter().flatten().any(|key| trimmed(key).is_some());

        let mut given = Vec::new();
        for (name, value) in variables {
            if name.starts_with("AWS_")
                && let Ok(setting) = name.to_ascii_lowercase().parse::<Setting>()
                // The environment's session token belongs to the environment's keys.
                && !(has_own_keys && setting == Setting::Token)
            {
                given.push((setting, name.as_str(), trimmed(value)));
            }
        }
        for (setting, name, value) in [
            (Setting::S3Endpoint, "endpoint", &self.endpoint),
            (Setting::Region, "region", &self.region),
            (Setting::AccessKeyId, "access-key-id", &self.access_key_id),
            (Setting::SecretAccessKey, "secret-access-key", &self.secret_access_key),
            (Setting::Token, "session-token", &self.session_token),
        ] {
            given.push((setting, name, value.as_deref().and_then(trimmed)));
        }

        // Only the value that wins is checked, so that an overridden variable does no harm.
        let mut builder = AmazonS3Builder::new();
        let mut decided = Vec::new();
        for (setting, name, value) in given.into_iter().rev() {
            if let Some(value) = value
                && !decided.contains(&setting)
            {
                check(setting, name, value)?;
                builder = builder.with_config(setting, value);
                decided.push(setting);
            }
        }
        Ok(builder)
    }
}

/// Fails if `value` could not go into a request. The message leaves out the value, which may be a
/// secret.
fn check(setting: Setting, name: &str, value: &str) -> anyhow::Result<()> {
    let is_allowed = |c: char| match setting {
        Setting::Region | Setting::DefaultRegion => c.is_ascii_alphanumeric() || "-_.".contains(c),
        Setting::AccessKeyId | Setting::Token => c.is_ascii_graphic(),
        _ => !c.is_control(),
    };
    if let Some(index) = value.chars().position(|c| !is_allowed(c)) {
        bail!("character {} of {name} cannot be sent to a bucket; type the value again", index + 1);
    }
    Ok(())
}

/// `value` without the spaces, line ends and byte order marks around it, unless nothing is left.
pub fn trimmed(value: &str) -> Option<&str> {
    let value = value.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}".contains(c));
    (!value.is_empty()).then_some(value)
}

/// Checks an endpoint, and returns its one spelling. That holds no secret.
pub fn parse_endpoint(text: &str) -> anyhow::Result<String> {
    const FORM: &str = "a bucket's endpoint is like https://HOST or http://HOST:PORT";
    let url: Url = trimmed(text).and_then(|text| text.parse().ok()).context(FORM)?;
    ensure!(matches!(url.scheme(), "http" | "https"), FORM);
    ensure!(url.as_str().parse::<hyper::Uri>().is_ok(), FORM);

    let has_credentials = !url.username().is_empty() || url.password().is_some();
    let has_suffix = url.query().is_some() || url.fragment().is_some();
    ensure!(!has_credentials && !has_suffix, "{FORM}, with no keys or query in it");
    Ok(url.as_str().trim_end_matches('/').into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn configure(file: &str, variables: &[(&str, &str)]) -> anyhow::Result<AmazonS3Builder> {
        let variables: Vec<_> = variables.iter().map(|&(n, v)| (n.into(), v.into())).collect();
        let bucket: Bucket = toml::from_str(file).unwrap();
        Ok(bucket.configure("films", &variables)?.0)
    }

    #[test]
    fn keys_in_the_file_drop_only_the_session_token() {
        let variables = [
            ("AWS_SECRET_ACCESS_KEY", "\u{feff}hush\r"),
            ("AWS_SESSION_TOKEN", "other"),
            ("AWS_DEFAULT_REGION", "north-1 "),
            ("AWS_ENDPOINT_URL", " http://Site:9000/\r\n"),
            ("AWS_ENDPOINT_URL_S3", ""),
            ("AWS_UNSIGNED_PAYLOAD", "true\r"),
        ];
        let builder = configure("access-key-id = ' me '\nregion = ''", &variables).unwrap();
        let value = |setting| builder.get_config_value(&setting);
        assert_eq!(value(Setting::AccessKeyId).unwrap(), "me");
        assert_eq!(value(Setting::SecretAccessKey).unwrap(), "hush");
        assert_eq!(value(Setting::Region).unwrap(), "north-1");
        assert_eq!(value(Setting::S3Endpoint).unwrap(), "http://site:9000");
        assert_eq!(value(Setting::UnsignedPayload).unwrap(), "true");
        assert_eq!(value(Setting::Token), None);
    }

    #[test]
    fn unusable_values_are_named_and_not_shown() {
        let keys = [("AWS_ACCESS_KEY_ID", "me"), ("AWS_SECRET_ACCESS_KEY", "hush")];
        for (file, wanted) in [
            ("session-token = \"hush\\nhush\"", "character 5 of session-token"),
            ("region = 'north 1'", "character 6 of region"),
            ("endpoint = 'https://me:hush@site'", "no keys or query"),
            ("endpoint = 'site:9000'", "https://HOST"),
        ] {
            let error = configure(file, &keys).unwrap_err().to_string();
            assert!(error.contains(wanted) && !error.contains("hush"), "{error}");
        }
        let error = configure("", &[("AWS_ACCESS_KEY_ID", "\r")]).unwrap_err();
        assert!(error.to_string().starts_with("no keys"));
    }
}
