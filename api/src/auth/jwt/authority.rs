//! Fetches a provider's keys, and follows their rotation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use jsonwebtoken::Header;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use trax_engine::BoxError;

use super::keys::{Key, KeySet};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;
const MAX_KEYS: usize = 100;
const REFRESH_AFTER: Duration = Duration::from_secs(15 * 60);

#[derive(Clone, Copy)]
pub(super) struct Caching {
    /// The least time between two fetches.
    pub(super) cool_down: Duration,
    /// How long keys serve while the provider is down.
    pub(super) max_age: Duration,
}

pub(super) struct Authority {
    url: String,
    client: reqwest::Client,
    caching: Caching,
    cached: parking_lot::Mutex<Option<(Instant, Arc<KeySet>)>>,
    is_down: AtomicBool,
    /// Locked during a fetch.
    last_attempt: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

impl Authority {
    pub(super) fn new(url: &str, allows_http: bool, caching: Caching) -> Result<Self, BoxError> {
        match reqwest::Url::parse(url)?.scheme() {
            "https" => {}
            "http" if allows_http => {}
            _ => return Err("an authority must be HTTPS, unless allow_http_metadata is set".into()),
        }
        let (url, client) = (url.trim_end_matches('/').to_owned(), client(allows_http)?);
        Ok(Self {
            url,
            client,
            caching,
            cached: None.into(),
            is_down: false.into(),
            last_attempt: Arc::default(),
        })
    }

    /// A token waits for a fetch if no cached key fits it or the keys are old, since one may have
    /// been withdrawn. While the provider is down, a token that an old key fits does not wait.
    pub(super) async fn keys_for(self: &Arc<Self>, header: &Header) -> Option<Arc<KeySet>> {
        let fitting = self.usable().filter(|(_, keys)| keys.fitting(header).next().is_some());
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

    fn usable(&self) -> Option<(Duration, Arc<KeySet>)> {
        let (fetched_at, keys) = self.cached.lock().clone()?;
        Some((fetched_at.elapsed(), keys)).filter(|(age, _)| *age < self.caching.max_age)
    }

    async fn refresh(
        self: Arc<Self>,
        mut last_attempt: tokio::sync::OwnedMutexGuard<Option<Instant>>,
    ) {
        if last_attempt.is_some_and(|time| time.elapsed() < self.caching.cool_down) {
            return;
        }
        let fetched = self.fetch().await;
        self.is_down.store(fetched.is_err(), Ordering::Relaxed);
        match fetched {
            Ok(keys) => *self.cached.lock() = Some((Instant::now(), Arc::new(keys))),
            Err(error) => {
                tracing::warn!(authority = self.url, ?error, "cannot fetch the signing keys")
            }
        }
        *last_attempt = Some(Instant::now());
    }

    async fn fetch(&self) -> Result<KeySet, BoxError> {
        #[derive(Deserialize)]
        struct Discovery {
            issuer: String,
            jwks_uri: String,
        }
        #[derive(Deserialize)]
        struct Published {
            keys: Vec<serde_json::Value>,
        }

        let Discovery { issuer, jwks_uri } =
            self.get(&format!("{}/.well-known/openid-configuration", self.url)).await?;
        if issuer.trim_end_matches('/') != self.url {
            return Err(format!("its issuer is {issuer:?}, not {:?}", self.url).into());
        }
        let Published { keys } = self.get(&jwks_uri).await?;
        Ok(KeySet {
            issuer,
            keys: keys.into_iter().filter_map(Key::published).take(MAX_KEYS).collect(),
        })
    }

    async fn get<T: DeserializeOwned>(&self, url: &str) -> Result<T, BoxError> {
        let mut response = self.client.get(url).send().await?.error_for_status()?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_DOCUMENT_BYTES {
                return Err(format!("{url} is over {MAX_DOCUMENT_BYTES} bytes long").into());
            }
        }
        Ok(serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body))?)
    }
}

/// It keeps no connection, which would belong to the runtime of one server thread.
#[allow(
    deprecated,
    reason = "the PostgreSQL driver already links ring, and aws-lc is slow to build"
)]
fn client(allows_http: bool) -> Result<reqwest::Client, BoxError> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let tls = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::ring::default_provider().into(),
    )
    .with_safe_default_protocol_versions()?
    .with_root_certificates(roots)
    .with_no_client_auth();
    let builder =
        reqwest::Client::builder().tls_backend_preconfigured(tls).https_only(!allows_http);
    Ok(builder.timeout(PATIENCE).pool_max_idle_per_host(0).build()?)
}
