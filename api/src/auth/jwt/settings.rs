//! The settings of one issuer.

use std::fmt;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::DecodingKey;
use jsonwebtoken::crypto::rust_crypto;
use trax_engine::BoxError;

use super::authority::{Authority, Caching, Lookup};
use super::claims::{Claims, default_principal};
use super::dialect::Dialect;
use super::issuer::{Hook, Issuer, Keys};
use super::keys::{Key, KeySet};
use crate::auth::error::AuthError;
use crate::auth::resolver::{Resolution, Resolver};

const MIN_SECRET_BYTES: usize = 32;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// An issuer whose tokens are accepted. They must have `iss`, `aud` and `exp`.
///
/// ```
/// # use trax_api::{Auth, Jwt};
/// let auth = Auth::builder().jwt(Jwt::authority("https://login.example.com", "my-api")).build()?;
/// # Ok::<(), trax_api::AuthError>(())
/// ```
#[must_use]
pub struct Jwt {
    pub(super) issuer: String,
    /// A second authority with the same settings.
    pub(super) alias: Option<String>,
    pub(super) dialect: Dialect,
    pub(super) audiences: Vec<String>,
    /// `None` for an authority.
    pub(super) key: Option<Result<DecodingKey, BoxError>>,
    pub(super) clock_skew: Duration,
    pub(super) lookup: Lookup,
    pub(super) hooks: Vec<Arc<Hook>>,
    pub(super) resolver: Resolver<Claims>,
    pub(super) role_claims: Vec<String>,
}

impl Jwt {
    /// An OpenID provider at this URL. Its keys are found by discovery when the first token comes.
    pub fn authority(url: impl Into<String>, audience: impl Into<String>) -> Self {
        // With both of its back ends built in, the library has no default provider. This keeps one that is installed.
        let _ = rust_crypto::DEFAULT_PROVIDER.install_default();
        Self {
            issuer: url.into(),
            alias: None,
            dialect: Dialect::Standard,
            audiences: vec![audience.into()],
            key: None,
            clock_skew: Duration::from_secs(5 * 60),
            lookup: Lookup {
                discovery_url: None,
                allows_http: false,
                caching: Caching { cool_down: Duration::from_secs(30), max_age: DAY },
            },
            hooks: Vec::new(),
            resolver: Resolver::new(|claims| ready(Ok(default_principal(claims)))),
            role_claims: Vec::new(),
        }
    }

    /// An issuer that signs with a shared secret of at least 32 bytes.
    pub fn symmetric(
        issuer: impl Into<String>,
        audience: impl Into<String>,
        secret: impl AsRef<[u8]>,
    ) -> Self {
        let key = match secret.as_ref() {
            secret if secret.len() < MIN_SECRET_BYTES => {
                Err(format!("a secret needs at least {MIN_SECRET_BYTES} bytes").into())
            }
            secret => DecodingKey::from_secret(secret).map_err(Into::into),
        };
        Self { key: Some(key), ..Self::authority(issuer, audience) }
    }

    /// An issuer with this RSA or EC public key, in PEM.
    pub fn public_key(
        issuer: impl Into<String>,
        audience: impl Into<String>,
        pem: impl AsRef<[u8]>,
    ) -> Self {
        let key = DecodingKey::from_rsa_pem(pem.as_ref())
            .or_else(|_| DecodingKey::from_ec_pem(pem.as_ref()));
        let is_private = String::from_utf8_lossy(pem.as_ref()).contains("PRIVATE KEY");
        let key = key
            .ok()
            .filter(|_| !is_private)
            .ok_or_else(|| "the key is no RSA or EC public key in PEM".into());
        Self { key: Some(key), ..Self::authority(issuer, audience) }
    }

    /// Accepts one more audience.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.audiences.push(audience.into());
        self
    }

    /// How far the issuer's clock may be off, in whole seconds: 5 minutes by default, and a day at most.
    pub fn clock_skew(mut self, skew: Duration) -> Self {
        self.clock_skew = skew;
        self
    }

    /// Lets an authority and its keys be fetched without TLS, for development.
    pub fn allow_http_metadata(mut self) -> Self {
        self.lookup.allows_http = true;
        self
    }

    /// Fetches an authority's discovery document from here, as when its public name does not resolve.
    pub fn discovery_url(mut self, url: impl Into<String>) -> Self {
        self.lookup.discovery_url = Some(url.into());
        self
    }

    /// The least time between two fetches of an authority's keys: 30 seconds by default.
    pub fn key_cool_down(mut self, time: Duration) -> Self {
        self.lookup.caching.cool_down = time;
        self
    }

    /// How long fetched keys serve while the authority is down: a day by default.
    pub fn key_max_age(mut self, time: Duration) -> Self {
        self.lookup.caching.max_age = time;
        self
    }

    /// Adds a condition on the claims of a token that is otherwise valid.
    pub fn validate(mut self, accepts: impl Fn(&Claims) -> bool + Send + Sync + 'static) -> Self {
        self.hooks.push(Arc::new(accepts));
        self
    }

    /// Names one more claim whose values are roles. Dots lead into objects, as in Keycloak's `realm_access.roles`.
    pub fn role_claim(mut self, name: impl Into<String>) -> Self {
        self.role_claims.push(name.into());
        self
    }

    /// Finds a valid token's principal, in place of [`default_principal`].
    pub fn resolver<Answer>(
        mut self,
        resolve: impl Fn(Claims) -> Answer + Send + Sync + 'static,
    ) -> Self
    where
        Answer: Future<Output = Resolution> + Send + 'static,
    {
        self.resolver = Resolver::new(resolve);
        self
    }

    pub(in crate::auth) fn build(self) -> Result<Vec<Issuer>, AuthError> {
        let names = [&self.issuer].into_iter().chain(&self.alias);
        let issuers =
            names.map(|name| self.issuer(name, self.keys(name)?)).collect::<Result<_, _>>();
        issuers.map_err(|error| AuthError::Jwt { issuer: self.issuer, reason: error.to_string() })
    }

    /// The checker of ID tokens, and the authority behind it.
    #[cfg(feature = "oidc")]
    pub(in crate::auth) fn discovered(self) -> Result<(Issuer, Arc<Authority>), BoxError> {
        let authority = self.authority_at(&self.issuer)?;
        Ok((self.issuer(&self.issuer, Keys::Published(Arc::clone(&authority)))?, authority))
    }

    fn authority_at(&self, url: &str) -> Result<Arc<Authority>, BoxError> {
        Authority::new(url, self.dialect, self.lookup.clone()).map(Arc::new)
    }

    fn keys(&self, name: &str) -> Result<Keys, BoxError> {
        let Some(key) = &self.key else { return self.authority_at(name).map(Keys::Published) };
        let key = Key::given(key.as_ref().map_err(ToString::to_string)?.clone());
        Ok(Keys::Given(Arc::new(KeySet { issuer: name.to_owned(), keys: vec![key] })))
    }

    fn issuer(&self, name: &str, keys: Keys) -> Result<Issuer, BoxError> {
        if name.is_empty() || self.audiences.iter().any(String::is_empty) {
            return Err("an issuer or an audience is empty".into());
        } else if self.clock_skew > DAY {
            return Err("the clock skew is over a day".into());
        } else if self.lookup.caching.max_age <= self.lookup.caching.cool_down {
            return Err("key_max_age must be longer than key_cool_down".into());
        }
        Ok(Issuer {
            name: name.to_owned(),
            dialect: self.dialect,
            audiences: self.audiences.clone(),
            keys,
            clock_skew: self.clock_skew,
            hooks: self.hooks.clone(),
            resolver: self.resolver.clone(),
            role_claims: self.role_claims.clone(),
        })
    }
}

impl fmt::Debug for Jwt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Jwt").field("issuer", &self.issuer).finish_non_exhaustive()
    }
}
