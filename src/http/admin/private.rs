//! Making a title private, and signing links to it.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::{Body, HttpBody};
use axum::extract::{Path, Query, State};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, StatusCode};
use serde::Deserialize;

use crate::api::{KeepText, Lifetime, SettingsInfo, SettingsPatch, SignRequest, SignedLink};
use crate::catalog::{Title, TitleName, TitleSettings, offload};
use crate::http::access::Access;
use crate::http::auth::Operator;
use crate::http::body;
use crate::http::conditions::precondition;
use crate::http::links::unix_time;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::http::url::flag;
use crate::manifest::{FilePath, excerpt};
use crate::origin::{AbsoluteUrl, Origin};

/// How long signing waits to read a title's manifests. After that it gives no warning about them.
const MANIFEST_CHECK_TIMEOUT: Duration = Duration::from_secs(5);

/// The query of a request for a link.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SignQuery {
    /// How long the link works: seconds, or a time like `15m` or `7d`. By default `1h`.
    #[param(value_type = Option<String>)]
    expires: Option<Lifetime>,
    /// Voids the title's earlier links first.
    #[serde(default, deserialize_with = "flag")]
    rotate: bool,
}

/// Change a title's settings
///
/// The title need not exist yet. Its settings are kept when it is replaced or removed.
#[utoipa::path(
    patch, path = "/api/titles/{title}", tag = "titles", params(("title" = String, Path)), security(("token" = [])),
    request_body = SettingsPatch, responses((status = 200, description = "The settings, now in force.", body = SettingsInfo)),
)]
pub async fn patch(
    State(server): State<Arc<Server>>,
    _: Operator,
    access: Access,
    Opened(origin): Opened,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<SettingsInfo>, Problem> {
    let name: TitleName = name.parse().map_err(Problem::bad_request)?;
    let patch: SettingsPatch = body::json(&headers, body, r#"{"private": true}"#).await?;
    origin.catalog.writable()?;

    if patch.private == Some(true) {
        // The key is made now, so that read-only origins can sign links too.
        server.ensure_signing_key().await?;
    }
    let update = |settings: &mut TitleSettings| {
        settings.private = patch.private.unwrap_or(settings.private);
        settings.keep = patch.keep.map_or(settings.keep, |KeepText(keep)| keep);
    };
    origin.update_settings_if(&name, &precondition(&headers), update).await?;

    if let Some(private) = patch.private {
        let state = if private { "private" } else { "public" };
        tracing::info!("the title {:?} is {state}", name.as_str());
    }
    if patch.keep.is_some() {
        origin.ingest.apply_keep(&name).await?;
    }

    let library = origin.catalog.peek();
    let private = access.is_private(&library, name.as_str());
    let keep = KeepText(library.settings_of(name.as_str()).keep);
    Ok(Json(SettingsInfo { name, private, keep }))
}

/// Sign a link
///
/// The title need not exist yet, or be private.
#[utoipa::path(
    post, path = "/api/titles/{title}/sign", tag = "titles", params(("title" = String, Path), SignQuery), security(("token" = [])),
    request_body = Option<SignRequest>, responses((status = 200, description = "The link.", body = SignedLink)),
)]
pub async fn sign(
    State(server): State<Arc<Server>>,
    _: Operator,
    access: Access,
    Path(name): Path<String>,
    Query(query): Query<SignQuery>,
    head: Head,
    body: Body,
) -> Result<Json<SignedLink>, Problem> {
    let origin = server.origin()?;
    let name: TitleName = name.parse().map_err(Problem::bad_request)?;
    let mut request = SignRequest::default();
    let is_empty = body.is_end_stream() || body.size_hint().exact() == Some(0);
    if !is_empty {
        request = body::json(&head.headers, body, r#"{"expires": "1h"}"#).await?;
    }

    server.ensure_signing_key().await?;
    if request.rotate || query.rotate {
        void_links(origin, &name).await?;
    }
    let title = match access.find_stored(origin, name.as_str()) {
        Ok(stored) => Some(origin.reader.title(&stored).await?),
        Err(_) => None,
    };
    let is_private = access.is_private(&origin.catalog.peek(), name.as_str());
    let warning = warning(&server, origin, title.as_ref(), is_private).await;

    let Lifetime(seconds) = request.expires.or(query.expires).unwrap_or(Lifetime::DEFAULT);
    let expires = unix_time().ceil() as u64 + seconds;
    let token = server.settings.link_keys.sign(&name, expires, &origin.catalog.peek());
    let token = token.ok_or_else(|| {
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the signing key cannot be used")
    })?;

    let base = format!("{}/s/{token}", server.base_url(&head));
    let folder = format!("{base}/media/{}/", name.to_url_segment());
    let watch = format!("{base}/watch/{}", name.to_url_segment());
    let mut manifests = title.map(|title| title.about.manifests.clone()).unwrap_or_default();
    manifests.sort_by_key(|path| path.extension().as_deref() == Some("mpd"));
    let manifest_url = |path: &FilePath| format!("{folder}{}", path.to_url_path());
    let urls: Vec<String> = manifests.iter().map(manifest_url).collect();
    let url = urls.first().cloned().unwrap_or(folder);
    Ok(Json(SignedLink { token, url, urls, watch, expires, warnings: Vec::from_iter(warning) }))
}

/// Voids the links to the title `name` that have been signed so far.
async fn void_links(origin: &Origin, name: &TitleName) -> Result<(), Problem> {
    // An application's `iat` is usually a whole second. So links are voided up to the end of this
    // second, and the reply waits for that. A link that is signed after the reply is then valid.
    let next_second = unix_time() as u64 + 1;
    let void = |settings: &mut TitleSettings| {
        settings.link_generation = settings.link_generation.saturating_add(1);
        settings.links_voided_at = settings.links_voided_at.max(next_second);
    };
    origin.update_settings(name, void).await?;
    tracing::info!("voided the links to the title {:?}", name.as_str());

    let wait = (next_second as f64 - unix_time()).clamp(0.0, 1.0);
    tokio::time::sleep(Duration::from_secs_f64(wait)).await;
    Ok(())
}

/// Why a link to `title` may not do what its signer expects.
async fn warning(
    server: &Server,
    origin: &Origin,
    title: Option<&Arc<Title>>,
    is_private: bool,
) -> Option<String> {
    let Some(title) = title else {
        return Some("there is no such title yet; add its manifest's name to the URL".into());
    };
    if !is_private {
        return Some("the title is not private, so it also plays without a link".into());
    }

    let AbsoluteUrl { manifest, url } = absolute_url(server, origin, title).await?;
    Some(format!(
        "the link will not play: {manifest} names a file of the title by the absolute or rooted \
         URL `{}`, which a player requests without the token; write the manifests with relative URLs",
        excerpt(&url)
    ))
}

/// As [`Origin::find_absolute_url`], but it reads each version of a title only once.
async fn absolute_url(server: &Server, origin: &Origin, title: &Arc<Title>) -> Option<AbsoluteUrl> {
    let summarized = title.clone();
    let digest = offload(title.files.len(), move || summarized.summary().digest).await;
    let version = (title.id, digest);
    let found = server.absolute_urls.get_or_insert_async(&version, origin.find_absolute_url(title));
    tokio::time::timeout(MANIFEST_CHECK_TIMEOUT, found).await.ok()?.ok()?
}
