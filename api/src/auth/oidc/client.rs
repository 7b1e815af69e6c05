//! The application's side of the code flow.

use std::sync::Arc;
use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use reqwest::Url;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use trax_engine::{BoxError, Principal};
use url::form_urlencoded::byte_serialize;

use super::session::{Sessions, Tokens};
use super::site::Site;
use crate::auth::error::Denial;
use crate::auth::jwt::authority::{Authority, Endpoints};
use crate::auth::jwt::claims::texts;
use crate::auth::jwt::{Claims, Issuer, fetch};
use crate::auth::resolver::{Resolver, of_kind};

/// A valid sign-in, for a resolver.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignIn {
    /// The ID token's claims, with those of the UserInfo endpoint if they were asked for.
    pub claims: Claims,
    /// The tokens themselves.
    pub tokens: Tokens,
}

pub(super) struct Registration {
    pub(super) id: String,
    pub(super) secret: Option<String>,
    pub(super) scopes: Vec<String>,
    /// The application's own, for the provider's sign-in page.
    pub(super) parameters: Vec<(String, String)>,
    pub(super) reads_user_info: bool,
    pub(super) signs_out: bool,
}

pub(in crate::auth) struct Client {
    pub(super) http: reqwest::Client,
    pub(super) allows_http: bool,
    pub(super) authority: Arc<Authority>,
    pub(super) id_tokens: Issuer,
    pub(super) registration: Registration,
    pub(super) resolver: Resolver<SignIn>,
    pub(in crate::auth) sessions: Sessions,
    pub(in crate::auth) site: Site,
}

/// What the browser keeps while it is away at the provider.
#[derive(Serialize, Deserialize)]
pub(super) struct Visit {
    pub(super) state: String,
    nonce: String,
    verifier: String,
    callback: String,
    pub(super) destination: String,
    pub(super) began: SystemTime,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("the identity provider cannot be used")]
    Provider(#[from] BoxError),
    #[error("{0}")]
    TooLarge(String),
}

impl Client {
    /// A visit, and the provider's page to send the browser to.
    pub(super) async fn depart(
        &self,
        callback: String,
        destination: String,
    ) -> Result<(Visit, Url), BoxError> {
        let endpoints = self.endpoints().await?;
        let mut url = self.page(named(&endpoints.authorization_endpoint, "authorization")?)?;
        let (state, nonce, verifier) = (random()?, random()?, random()?);
        url.query_pairs_mut().extend_pairs(&self.registration.parameters).extend_pairs([
            ("response_type", "code"),
            ("client_id", &self.registration.id),
            ("redirect_uri", &callback),
            ("scope", &self.registration.scopes.join(" ")),
            ("state", &state),
            ("nonce", &nonce),
            ("code_challenge", &URL_SAFE_NO_PAD.encode(Sha256::digest(&verifier))),
            ("code_challenge_method", "S256"),
        ]);
        Ok((Visit { state, nonce, verifier, callback, destination, began: SystemTime::now() }, url))
    }

    /// Turns the code that the browser brought back into a principal.
    pub(super) async fn redeem(
        &self,
        visit: &Visit,
        code: &str,
    ) -> Result<(Principal, Tokens), Failure> {
        let endpoints = self.endpoints().await?;
        let tokens = self.exchange(&endpoints, visit, code).await?;
        let mut claims = self.id_tokens.verify(&tokens.id_token).await?;
        self.check_claims(&claims, visit)?;
        if self.registration.reads_user_info {
            claims = self.with_user_info(&endpoints, &tokens, claims).await?;
        }
        let secrets = [tokens.id_token.as_str(), &tokens.access_token];
        let roles = self.id_tokens.roles(&claims);
        let principal =
            self.resolver.resolve(SignIn { claims, tokens: tokens.clone() }, &secrets).await?;
        let principal =
            principal.ok_or(Denial::invalid("the ID token stands for no known principal"))?;
        Ok((of_kind(roles.into_iter().fold(principal, Principal::with_role), "oidc"), tokens))
    }

    /// The provider's sign-out page, if it has one and is up.
    pub(super) async fn farewell(
        &self,
        tokens: Option<Tokens>,
        callback: &str,
        state: &str,
    ) -> Option<Url> {
        let endpoints = self.endpoints().await.ok().filter(|_| self.registration.signs_out)?;
        let mut url = self.page(endpoints.end_session_endpoint.as_ref()?).ok()?;
        url.query_pairs_mut()
            .extend_pairs([
                ("client_id", &*self.registration.id),
                ("post_logout_redirect_uri", callback),
                ("state", state),
            ])
            .extend_pairs(tokens.map(|tokens| ("id_token_hint", tokens.id_token)));
        Some(url)
    }

    /// Checks what OpenID requires of an ID token beyond what any other token needs.
    fn check_claims(&self, claims: &Claims, visit: &Visit) -> Result<(), Denial> {
        let is_shared = texts(claims, "aud").count() > 1;
        Err(Denial::invalid(if claims.get("nonce").is_none_or(|nonce| *nonce != visit.nonce) {
            "the ID token's nonce is not this sign-in's"
        } else if claims.get("azp").map_or(is_shared, |party| *party != self.registration.id) {
            "the ID token was issued to another client"
        } else if !claims.contains_key("sub") {
            "the ID token has no subject"
        } else {
            return Ok(());
        }))
    }

    /// A page of the provider's for the browser.
    fn page(&self, url: &str) -> Result<Url, BoxError> {
        match Url::parse(url)? {
            url if url.scheme() == "https" || self.allows_http => Ok(url),
            url => Err(format!("{url} is not HTTPS").into()),
        }
    }

    async fn endpoints(&self) -> Result<Arc<Endpoints>, BoxError> {
        Ok(self.authority.endpoints().await.ok_or("its discovery document cannot be fetched")?)
    }

    async fn exchange(
        &self,
        endpoints: &Endpoints,
        visit: &Visit,
        code: &str,
    ) -> Result<Tokens, BoxError> {
        let Registration { id, secret, .. } = &self.registration;
        let mut request = self.http.post(named(&endpoints.token_endpoint, "token")?);
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &visit.callback),
            ("code_verifier", &visit.verifier),
        ];
        let methods = endpoints.token_endpoint_auth_methods_supported.as_ref();
        let takes_basic = methods
            .is_none_or(|methods| methods.iter().any(|method| method == "client_secret_basic"));
        let encoded = |text: &str| byte_serialize(text.as_bytes()).collect::<String>();
        match secret {
            Some(secret) if takes_basic => {
                request = request.basic_auth(encoded(id), Some(encoded(secret)))
            }
            Some(secret) => form.extend([("client_id", id.as_str()), ("client_secret", secret)]),
            None => form.push(("client_id", id)),
        }
        fetch::json(request.form(&form)).await
    }

    /// Adds the claims of the UserInfo endpoint. Where both have a claim, the signed ID token's value wins.
    async fn with_user_info(
        &self,
        endpoints: &Endpoints,
        tokens: &Tokens,
        signed: Claims,
    ) -> Result<Claims, BoxError> {
        let request = self.http.get(named(&endpoints.userinfo_endpoint, "UserInfo")?);
        let mut claims: Claims = fetch::json(request.bearer_auth(&tokens.access_token)).await?;
        if claims.get("sub") != signed.get("sub") {
            return Err("its UserInfo is about someone else than its ID token".into());
        }
        claims.extend(signed);
        Ok(claims)
    }
}

fn named<'a>(endpoint: &'a Option<String>, name: &str) -> Result<&'a str, BoxError> {
    Ok(endpoint
        .as_deref()
        .ok_or_else(|| format!("its discovery document has no {name} endpoint"))?)
}

fn random() -> Result<String, getrandom::Error> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)?;
    Ok(URL_SAFE_NO_PAD.encode(bytes))
}
