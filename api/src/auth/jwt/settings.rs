//! The settings of one issuer.

use std::fmt;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::DecodingKey;
use jsonwebtoken::crypto::rust_crypto;
use trax_engine::BoxError;

use super::authority::{Authority, Caching};
use super::claims::{Claims, default_principal};
use super::issuer::{Hook, Issuer, Keys};
use super::keys::{Key, KeySet};
use crate::auth::error::AuthError;
use crate::auth::resolver::{Resolution, Resolver};

const MIN_SECRET_BYTES: usize = 32;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// An issuer whose tokens are accepted. They must have `iss`, `aud` and `exp`.
#[must_use]
pub struct Jwt {
    issuer: String,
    audiences: Vec<String>,
    /// `None` for an authority.
    key: Option<Result<DecodingKey, BoxError>>,
    clock_skew: Duration,
    allows_http: bool,
    caching: Caching,
    hooks: Vec<Box<Hook>>,
    resolver: Resolver<Claims>,
}

impl Jwt {
    /// An OpenID provider at this URL. Its keys are found by discovery when the first token comes.
    pub fn authority(url: impl Into<String>, audience: impl Into<String>) -> Self {
        // A build with both of the library's back ends has no default. One that is installed stays.
        let _ = rust_crypto::DEFAULT_PROVIDER.install_default();
        Self {
            issuer: url.into(),
            audiences: vec![audience.into()],
            key: None,
            clock_skew: Duration::from_secs(5 * 60),
            allows_http: false,
            caching: Caching { cool_down: Duration::from_secs(30), max_age: DAY },
            hooks: Vec::new(),
            resolver: Resolver::new(|claims| ready(Ok(default_principal(claims)))),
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
        let key = key.map_err(|_| "the key is no RSA or EC public key in PEM".into());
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
        self.allows_http = true;
        self
    }

    /// The least time between two fetches of an authority's keys: 30 seconds by default.
    pub fn key_cool_down(mut self, time: Duration) -> Self {
        self.caching.cool_down = time;
        self
    }

    /// How long fetched keys serve while the authority is down: a day by default.
    pub fn key_max_age(mut self, time: Duration) -> Self {
        self.caching.max_age = time;
        self
    }

    /// Adds a condition on the claims of a token that is otherwise valid.
    pub fn validate(mut self, accepts: impl Fn(&Claims) -> bool + Send + Sync + 'static) -> Self {
        self.hooks.push(Box::new(accepts));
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

    pub(in crate::auth) fn build(self) -> Result<Issuer, AuthError> {
        let issuer = self.issuer.clone();
        self.assemble().map_err(|error| AuthError::Jwt { issuer, reason: error.to_string() })
    }

    fn assemble(self) -> Result<Issuer, BoxError> {
        let Self {
            issuer: name,
            audiences,
            key,
            clock_skew,
            allows_http,
            caching,
            hooks,
            resolver,
        } = self;
        if name.is_empty() || audiences.iter().any(String::is_empty) {
            return Err("an issuer or an audience is empty".into());
        } else if clock_skew > DAY {
            return Err("the clock skew is over a day".into());
        } else if caching.max_age <= caching.cool_down {
            return Err("key_max_age must be longer than key_cool_down".into());
        }
        let keys = match key {
            Some(key) => {
                Keys::Given(Arc::new(KeySet { issuer: name.clone(), keys: vec![Key::given(key?)] }))
            }
            None => Keys::Published(Arc::new(Authority::new(&name, allows_http, caching)?)),
        };
        Ok(Issuer { name, audiences, keys, clock_skew, hooks, resolver })
    }
}

impl fmt::Debug for Jwt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Jwt").field("issuer", &self.issuer).finish_non_exhaustive()
    }
}
