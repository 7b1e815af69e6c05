//! Fetches a provider's keys, and follows their rotation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jsonwebtoken::Header;
use reqwest::Url;
use reqwest::redirect::Policy;
use serde::Deserialize;
use tokio::time::Instant;
use trax_engine::BoxError;

use super::dialect::Dialect;
use super::fetch;
use super::keys::{Key, KeySet};

const MAX_KEYS: usize = 100;
/// The most time between two fetches while there are no keys, and so every token is turned away.
const RETRY_PAUSE: Duration = Duration::from_secs(1);
const REFRESH_AFTER: Duration = Duration::from_secs(15 * 60);

#[derive(Clone, Copy)]
pub(super) struct Caching {
    /// The least time between two fetches.
    pub(super) cool_down: Duration,
    /// How long keys serve while the provider is down.
    pub(super) max_age: Duration,
}

/// How an authority is reached.
#[derive(Clone)]
pub(super) struct Lookup {
    pub(super) discovery_url: Option<String>,
    pub(super) allows_http: bool,
    pub(super) caching: Caching,
}

/// What discovery says about signing in.
#[derive(Deserialize)]
#[cfg_attr(not(feature = "oidc"), allow(dead_code))]
pub(in crate::auth) struct Endpoints {
    pub(in crate::auth) authorization_endpoint: Option<String>,
    pub(in crate::auth) token_endpoint: Option<String>,
    pub(in crate::auth) token_endpoint_auth_methods_supported: Option<Vec<String>>,
    pub(in crate::auth) userinfo_endpoint: Option<String>,
    pub(in crate::auth) end_session_endpoint: Option<String>,
}

type Published = (Arc<KeySet>, Arc<Endpoints>);

pub(in crate::auth) struct Authority {
    url: String,
    discovery: Url,
    dialect: Dialect,
    client: reqwest::Client,
    caching: Caching,
    cached: parking_lot::Mutex<Option<(Instant, Published)>>,
    is_down: AtomicBool,
    /// Locked during a fetch.
    last_attempt: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

impl Authority {
    pub(super) fn new(url: &str, dialect: Dialect, lookup: Lookup) -> Result<Self, BoxError> {
        let Lookup { discovery_url, allows_http, caching } = lookup;
        let url = url.trim_end_matches('/').to_owned();
        let discovery = Url::parse(
            &discovery_url.unwrap_or_else(|| format!("{url}/.well-known/openid-configuration")),
        )?;
        match discovery.scheme() {
            "https" => {}
            "http" if allows_http => {}
            _ => return Err("an authority must be HTTPS, unless allow_http_metadata is set".into()),
        }
        Ok(Self {
            url,
            discovery,
            dialect,
            client: fetch::client(allows_http, Policy::default())?,
            caching,
            cached: None.into(),
            is_down: false.into(),
            last_attempt: Arc::default(),
        })
    }

    pub(super) async fn keys_for(self: &Arc<Self>, header: &Header) -> Option<Arc<KeySet>> {
        Some(self.published(|keys| keys.fitting(header).next().is_some()).await?.0)
    }

    #[cfg(feature = "oidc")]
    pub(in crate::auth) async fn endpoints(self: &Arc<Self>) -> Option<Arc<Endpoints>> {
        Some(self.published(|_| true).await?.1)
    }

    /// A token waits for a fetch if no cached key fits it or the keys are old, since one may have
    /// been withdrawn. While the provider is down, a token that an old key fits does not wait.
    async fn published(self: &Arc<Self>, fits: impl Fn(&KeySet) -> bool) -> Option<Published> {
        let fitting = self.usable().filter(|(_, (keys, _))| fits(keys));
        // Each fetch is a task of its own, so that a caller who hangs up does not waste the cool-down.
        match fitting {
            Some((age, keys)) if age < REFRESH_AFTER.min(self.caching.max_age / 2) => Some(keys),
            Some((_, keys)) if self.is_down.load(Ordering::Relaxed) => {
                if let Ok(turn) = Arc::clone(&self.last_attempt).try_lock_owned() {
                    tokio::spawn(Arc::clone(self).refresh(turn));
                }
                Some(keys)
            }
            _ => {
                let turn = Arc::clone(&self.last_attempt).lock_owned().await;
                tokio::spawn(Arc::clone(self).refresh(turn)).await.ok()?;
                self.usable().map(|(_, keys)| keys)
            }
        }
    }

    fn usable(&self) -> Option<(Duration, Published)> {
        let (fetched_at, keys) = self.cached.lock().clone()?;
        Some((fetched_at.elapsed(), keys)).filter(|(age, _)| *age < self.caching.max_age)
    }

    async fn refresh(
        self: Arc<Self>,
        mut last_attempt: tokio::sync::OwnedMutexGuard<Option<Instant>>,
    ) {
        let cool_down = self.caching.cool_down;
        let pause = if self.usable().is_some() { cool_down } else { cool_down.min(RETRY_PAUSE) };
        if last_attempt.is_some_and(|time| time.elapsed() < pause) {
            return;
        }
        let fetched = self.fetch().await;
        self.is_down.store(fetched.is_err(), Ordering::Relaxed);
        match fetched {
            Ok(keys) => *self.cached.lock() = Some((Instant::now(), keys)),
            Err(error) => {
                tracing::warn!(authority = self.url, ?error, "cannot fetch the signing keys")
            }
        }
        *last_attempt = Some(Instant::now());
    }

    async fn fetch(&self) -> Result<Published, BoxError> {
        #[derive(Deserialize)]
        struct Discovery {
            issuer: String,
            jwks_uri: String,
            #[serde(flatten)]
            endpoints: Endpoints,
        }
        #[derive(Deserialize)]
        struct Jwks {
            keys: Vec<serde_json::Value>,
        }

        let Discovery { issuer, jwks_uri, endpoints } =
            fetch::json(self.client.get(self.discovery.clone())).await?;
        if !self.dialect.may_name(&self.url, &issuer) {
            return Err(format!("its issuer is {issuer:?}, not {:?}", self.url).into());
        }
        let Jwks { keys } = fetch::json(self.client.get(jwks_uri)).await?;
        let keys = keys.into_iter().filter_map(Key::published).take(MAX_KEYS).collect();
        Ok((Arc::new(KeySet { issuer, keys }), Arc::new(endpoints)))
    }
}
