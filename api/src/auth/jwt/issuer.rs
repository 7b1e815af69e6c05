//! Checks a token against the issuer that it names.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::dangerous::insecure_decode_claims;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, Header, Validation};
use serde_json::Value;
use trax_engine::__internal::text::bounded;
use trax_engine::Principal;

use super::authority::Authority;
use super::claims::{Claims, texts, texts_at};
use super::dialect::Dialect;
use super::keys::KeySet;
use crate::auth::error::Denial;
use crate::auth::resolver::{Resolver, of_kind};

const MAX_TOKEN_BYTES: usize = 64 << 10;

pub(super) type Hook = dyn Fn(&Claims) -> bool + Send + Sync;

pub(in crate::auth) struct Issuer {
    pub(super) name: String,
    pub(super) dialect: Dialect,
    pub(super) audiences: Vec<String>,
    pub(super) keys: Keys,
    pub(super) clock_skew: Duration,
    pub(super) hooks: Vec<Arc<Hook>>,
    pub(super) resolver: Resolver<Claims>,
    pub(super) role_claims: Vec<String>,
}

pub(super) enum Keys {
    Given(Arc<KeySet>),
    Published(Arc<Authority>),
}

/// The token's principal, and when the token stops being valid.
pub(in crate::auth) async fn authenticate(
    issuers: &[Issuer],
    token: &str,
) -> Result<(Principal, Option<SystemTime>), Denial> {
    let token = Unverified::read(token)?;
    let mut denial = None;
    // One issuer may be listed twice, as while its secret is being changed.
    for issuer in issuers.iter().filter(|one| one.dialect.may_name(&one.name, token.issuer())) {
        match issuer.check(&token).await {
            Ok(claims) => return issuer.resolve(claims, token.text).await,
            Err(error) => denial = denial.or(Some(error)),
        }
    }
    Err(denial.unwrap_or_else(|| wrong_issuer(token.issuer(), issuers.iter().map(|one| &one.name))))
}

/// A token whose signature is not checked yet. Its contents are only used to choose the keys and the checks.
struct Unverified<'a> {
    text: &'a str,
    header: Header,
    claims: Value,
}

impl<'a> Unverified<'a> {
    fn read(text: &'a str) -> Result<Self, Denial> {
        let read = |text| {
            let (header, claims) =
                (jsonwebtoken::decode_header(text).ok()?, insecure_decode_claims(text).ok()?);
            Some(Self { text, header, claims }).filter(|token| token.claims["iss"].is_string())
        };
        let text = Some(text).filter(|text| text.len() <= MAX_TOKEN_BYTES);
        text.and_then(read).ok_or_else(|| match text.and_then(unsupported_algorithm) {
            Some(name) => {
                Denial::invalid(format!("the token's algorithm {name:?} is not supported"))
            }
            None => Denial::invalid("the token is no signed JWT with an issuer"),
        })
    }

    fn issuer(&self) -> &str {
        self.claims["iss"].as_str().unwrap_or_default()
    }
}

fn unsupported_algorithm(token: &str) -> Option<String> {
    let header = URL_SAFE_NO_PAD.decode(token.split_once('.')?.0).ok()?;
    let header: Value = serde_json::from_slice(&header).ok()?;
    let name = header["alg"]
        .as_str()
        .filter(|name| *name != "none" && name.parse::<Algorithm>().is_err())?;
    Some(bounded(name, 40))
}

fn wrong_issuer<'a>(claimed: &str, known: impl IntoIterator<Item = &'a String>) -> Denial {
    let known: Vec<_> = known.into_iter().map(|name| format!("{name:?}")).collect();
    Denial::invalid(format!(
        "the token's issuer is {:?}, not {}",
        bounded(claimed, 200),
        known.join(" or ")
    ))
}

impl Issuer {
    #[cfg(feature = "oidc")]
    pub(in crate::auth) async fn verify(&self, token: &str) -> Result<Claims, Denial> {
        self.check(&Unverified::read(token)?).await
    }

    async fn check(&self, token: &Unverified<'_>) -> Result<Claims, Denial> {
        let keys = match &self.keys {
            Keys::Given(keys) => Some(Arc::clone(keys)),
            Keys::Published(authority) => authority.keys_for(&token.header).await,
        };
        let keys = keys.ok_or(Denial::Unavailable)?;
        let is_from = |issuer: &str| self.dialect.is_from(issuer, &token.claims);
        if !is_from(&keys.issuer) {
            return Err(wrong_issuer(token.issuer(), [&keys.issuer]));
        }
        let mut validation = Validation::new(token.header.alg);
        validation.set_required_spec_claims(&["exp", "iss"]);
        (validation.leeway, validation.validate_nbf, validation.validate_aud) =
            (self.clock_skew.as_secs(), true, false);
        for key in
            keys.fitting(&token.header).filter(|key| key.issuer.as_deref().is_none_or(is_from))
        {
            match jsonwebtoken::decode::<Claims>(token.text, &key.material, &validation) {
                Ok(signed) => {
                    return self.accept(signed.claims, self.dialect.audience_claim(&token.claims));
                }
                Err(error) => refuse_claims(error.kind())?,
            }
        }
        Err(Denial::invalid("the token's signature is not the issuer's"))
    }

    /// Runs the application's hooks on the claims. A hook that panics counts as a refusal.
    fn accept(&self, claims: Claims, audience: &str) -> Result<Claims, Denial> {
        let passes_hooks = AssertUnwindSafe(|| self.hooks.iter().all(|accepts| accepts(&claims)));
        if !claims.contains_key(audience) {
            Err(Denial::invalid(format!("the token has no valid {audience}")))
        } else if !texts(&claims, audience)
            .any(|named| self.audiences.iter().any(|own| own == named))
        {
            Err(Denial::invalid("the token is for another audience"))
        } else if !catch_unwind(passes_hooks).unwrap_or(false) {
            Err(Denial::invalid("the token's claims are not accepted"))
        } else {
            Ok(claims)
        }
    }

    async fn resolve(
        &self,
        claims: Claims,
        token: &str,
    ) -> Result<(Principal, Option<SystemTime>), Denial> {
        let expiry = claims
            .get("exp")
            .and_then(Value::as_f64)
            .and_then(|exp| Duration::try_from_secs_f64(exp).ok());
        let expires_at = expiry
            .and_then(|expiry| UNIX_EPOCH.checked_add(expiry.saturating_add(self.clock_skew)));
        let roles = self.roles(&claims);
        let principal = self.resolver.resolve(claims, &[token]).await?;
        let principal =
            principal.ok_or(Denial::invalid("the token stands for no known principal"))?;
        Ok((of_kind(roles.into_iter().fold(principal, Principal::with_role), "jwt"), expires_at))
    }

    /// The roles in the claims that the application has named.
    pub(in crate::auth) fn roles(&self, claims: &Claims) -> Vec<String> {
        self.role_claims.iter().flat_map(|path| texts_at(claims, path)).map(str::to_owned).collect()
    }
}

/// Refuses a token for an error about its claims, which arises only under a good signature. After
/// any other error, the next key may still fit.
fn refuse_claims(error: &ErrorKind) -> Result<(), Denial> {
    Err(match error {
        ErrorKind::ExpiredSignature => Denial::invalid("the token has expired"),
        ErrorKind::ImmatureSignature => Denial::invalid("the token is not valid yet"),
        ErrorKind::MissingRequiredClaim(name) | ErrorKind::InvalidClaimFormat(name) => {
            Denial::invalid(format!("the token has no valid {name}"))
        }
        _ => return Ok(()),
    })
}
