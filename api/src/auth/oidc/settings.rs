//! The settings of sign-in.

use std::fmt;
use std::future::ready;
use std::time::Duration;

use reqwest::redirect::Policy;
use trax_engine::BoxError;

use super::client::{Client, Registration, SignIn};
use super::jar::{Jar, SameSite};
use super::session::{Sessions, Terms};
use super::site::{Paths, Site};
use crate::auth::error::AuthError;
use crate::auth::jwt::claims::principal_with;
use crate::auth::jwt::{Claims, Jwt, fetch};
use crate::auth::resolver::{Resolution, Resolver};

const MIN_KEY_BYTES: usize = 32;
const HOUR: u64 = 60 * 60;
/// No browser keeps a cookie for longer.
const MAX_LIFETIME: Duration = Duration::from_secs(400 * 24 * HOUR);
const OWN_PARAMETERS: [&str; 9] = [
    "client_id",
    "code_challenge",
    "code_challenge_method",
    "nonce",
    "redirect_uri",
    "response_mode",
    "response_type",
    "scope",
    "state",
];

/// Sign-in at an OpenID provider, by the code flow with PKCE. It leaves the `trax.oidc` cookie.
///
/// ```
/// # use trax_api::*;
/// let oidc = Oidc::new("https://login.example.com", "my-client").scope("email").cookie_key([7; 32]);
/// let auth = Auth::builder().oidc(oidc).build()?;
/// let app = actix_web::App::new().service(auth.sign_in_routes());
/// # Ok::<(), AuthError>(())
/// ```
#[must_use]
pub struct Oidc {
    authority: String,
    id_tokens: Jwt,
    allows_http: bool,
    registration: Registration,
    resolver: Resolver<SignIn>,
    cookie_key: Option<Vec<u8>>,
    cookie_domain: Option<String>,
    terms: Terms,
    paths: Paths,
    public_url: Option<String>,
    trusted_origins: Vec<String>,
}

impl Oidc {
    /// A public client of the provider at this URL, with the scopes `openid` and `profile`.
    pub fn new(authority: impl Into<String>, client_id: impl Into<String>) -> Self {
        let (authority, id) = (authority.into(), client_id.into());
        Self {
            id_tokens: Jwt::authority(&authority, &id),
            authority,
            allows_http: false,
            registration: Registration {
                id,
                secret: None,
                scopes: vec!["openid".into(), "profile".into()],
                parameters: Vec::new(),
                reads_user_info: false,
                signs_out: true,
            },
            resolver: Resolver::new(|sign_in: SignIn| {
                ready(Ok(principal_with(sign_in.claims, &[], &["groups"])))
            }),
            cookie_key: None,
            cookie_domain: None,
            terms: Terms {
                idle: Duration::from_secs(8 * HOUR),
                longest: Duration::from_secs(7 * 24 * HOUR),
                max_bytes: 7000,
                saves_tokens: true,
                same_site: SameSite::Lax,
            },
            paths: Paths::default(),
            public_url: None,
            trusted_origins: Vec::new(),
        }
    }

    /// Makes it a confidential client.
    pub fn client_secret(mut self, secret: impl Into<String>) -> Self {
        self.registration.secret = Some(secret.into());
        self
    }

    /// Asks for one more scope.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.registration.scopes.push(scope.into());
        self
    }

    /// Adds a parameter for the provider's sign-in page, such as `prompt` or Auth0's `audience`.
    pub fn parameter(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.registration.parameters.push((name.into(), value.into()));
        self
    }

    /// Sends an anonymous person who opens a guarded page to this path, with that page as `returnUrl`. Programs still
    /// get 401. With `/trax/signin`, people go straight to the provider.
    pub fn login_page(mut self, path: impl Into<String>) -> Self {
        self.paths.login_page = Some(path.into());
        self
    }

    /// The `SameSite` of the session's cookie: `Lax` by default.
    pub fn same_site(mut self, same_site: SameSite) -> Self {
        self.terms.same_site = same_site;
        self
    }

    /// Adds the claims of the provider's UserInfo endpoint, for one that keeps its ID tokens short.
    pub fn with_user_info(mut self) -> Self {
        self.registration.reads_user_info = true;
        self
    }

    /// Has sign-out remove the cookie and leave the provider out, as one with its own parameters needs.
    pub fn local_sign_out(mut self) -> Self {
        self.registration.signs_out = false;
        self
    }

    /// Lets the provider be reached without TLS, for development.
    pub fn allow_http_metadata(mut self) -> Self {
        (self.id_tokens, self.allows_http) = (self.id_tokens.allow_http_metadata(), true);
        self
    }

    /// How far the provider's clock may be off: 5 minutes by default.
    pub fn clock_skew(mut self, skew: Duration) -> Self {
        self.id_tokens = self.id_tokens.clock_skew(skew);
        self
    }

    /// Adds a condition on the claims of an ID token that is otherwise valid.
    pub fn validate(mut self, accepts: impl Fn(&Claims) -> bool + Send + Sync + 'static) -> Self {
        self.id_tokens = self.id_tokens.validate(accepts);
        self
    }

    /// Names one more claim whose values are roles, such as `cognito:groups` or `realm_access.roles`.
    pub fn role_claim(mut self, name: impl Into<String>) -> Self {
        self.id_tokens = self.id_tokens.role_claim(name);
        self
    }

    /// Finds the principal, once for each sign-in. By default it is a token's, with `groups` as more roles.
    pub fn resolver<Answer>(
        mut self,
        resolve: impl Fn(SignIn) -> Answer + Send + Sync + 'static,
    ) -> Self
    where
        Answer: Future<Output = Resolution> + Send + 'static,
    {
        self.resolver = Resolver::new(resolve);
        self
    }

    /// At least 32 random bytes that encrypt the cookie. Without them, a session is good only in the
    /// process that began it.
    pub fn cookie_key(mut self, key: impl AsRef<[u8]>) -> Self {
        self.cookie_key = Some(key.as_ref().to_vec());
        self
    }

    /// Has the browser send the cookie to all hosts under this domain.
    pub fn cookie_domain(mut self, domain: impl Into<String>) -> Self {
        self.cookie_domain = Some(domain.into());
        self
    }

    /// How large a session's cookies may be together: 7,000 bytes by default.
    pub fn max_cookie_bytes(mut self, bytes: usize) -> Self {
        self.terms.max_bytes = bytes;
        self
    }

    /// Keeps the provider's tokens out of the cookie.
    pub fn without_saved_tokens(mut self) -> Self {
        self.terms.saves_tokens = false;
        self
    }

    /// How long a session lasts without a request: 8 hours by default.
    pub fn idle_timeout(mut self, time: Duration) -> Self {
        self.terms.idle = time;
        self
    }

    /// How long a session lasts at most, and so how old its roles can be: 7 days by default.
    pub fn max_session_age(mut self, time: Duration) -> Self {
        self.terms.longest = time;
        self
    }

    /// Where browsers reach the application. By default each request's `Host` and `Forwarded` say.
    pub fn public_url(mut self, url: impl Into<String>) -> Self {
        self.public_url = Some(url.into());
        self
    }

    /// Lets the pages of another origin write and open sockets with the cookie.
    pub fn trusted_origin(mut self, origin: impl Into<String>) -> Self {
        self.trusted_origins.push(origin.into());
        self
    }

    /// Where sign-in starts, and where the provider returns: `/trax/signin` and `/signin-oidc` by default.
    pub fn sign_in_paths(mut self, start: impl Into<String>, callback: impl Into<String>) -> Self {
        (self.paths.sign_in, self.paths.signed_in) = (start.into(), callback.into());
        self
    }

    /// The same for sign-out: `/trax/signout` and `/signout-callback-oidc` by default.
    pub fn sign_out_paths(mut self, start: impl Into<String>, callback: impl Into<String>) -> Self {
        (self.paths.sign_out, self.paths.signed_out) = (start.into(), callback.into());
        self
    }

    pub(in crate::auth) fn build(self) -> Result<Client, AuthError> {
        let authority = self.authority.clone();
        self.assemble().map_err(|error| AuthError::Oidc { authority, reason: error.to_string() })
    }

    fn assemble(self) -> Result<Client, BoxError> {
        self.check()?;
        if self.cookie_key.is_none() {
            tracing::warn!(
                "no cookie_key is set: sessions end with this process, and no other accepts them"
            );
        }
        let jar = Jar::new(
            self.cookie_key,
            [&self.authority, &self.registration.id],
            self.cookie_domain,
        )?;
        let (id_tokens, authority) = self.id_tokens.discovered()?;
        Ok(Client {
            // A redirect would carry the secret or a token along.
            http: fetch::client(self.allows_http, Policy::none())?,
            allows_http: self.allows_http,
            id_tokens,
            authority,
            registration: self.registration,
            resolver: self.resolver,
            sessions: Sessions { jar, terms: self.terms },
            site: Site::new(self.paths, self.public_url.as_deref(), &self.trusted_origins)?,
        })
    }

    fn check(&self) -> Result<(), BoxError> {
        let Registration { id, secret, parameters, .. } = &self.registration;
        let lifetimes = Duration::from_secs(1)..=MAX_LIFETIME;
        Err(if id.is_empty() || secret.as_ref().is_some_and(String::is_empty) {
            "the client id or secret is empty".into()
        } else if self.cookie_key.as_ref().is_some_and(|key| key.len() < MIN_KEY_BYTES) {
            format!("a cookie key needs at least {MIN_KEY_BYTES} bytes").into()
        } else if !(lifetimes.contains(&self.terms.idle) && lifetimes.contains(&self.terms.longest))
        {
            "a session must last from a second to 400 days".into()
        } else if let Some((name, _)) = parameters
            .iter()
            .find(|(name, _)| name.is_empty() || OWN_PARAMETERS.contains(&name.as_str()))
        {
            format!("the parameter {name:?} cannot be set: sign-in depends on it").into()
        } else if !(1000..=64_000).contains(&self.terms.max_bytes) {
            "max_cookie_bytes must be from 1,000 to 64,000".into()
        } else {
            return Ok(());
        })
    }
}

impl fmt::Debug for Oidc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Oidc").field("authority", &self.authority).finish_non_exhaustive()
    }
}
