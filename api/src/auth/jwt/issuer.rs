//! Checks a token against the issuer that it names.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jsonwebtoken::dangerous::insecure_decode_claims;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Header, Validation};
use serde_json::Value;
use trax_engine::__internal::bounded;
use trax_engine::Principal;

use super::authority::Authority;
use super::claims::Claims;
use super::keys::KeySet;
use crate::auth::error::Denial;
use crate::auth::resolver::{Resolver, of_kind};

const MAX_TOKEN_BYTES: usize = 64 << 10;

pub(super) type Hook = dyn Fn(&Claims) -> bool + Send + Sync;

pub(in crate::auth) struct Issuer {
    pub(super) name: String,
    pub(super) audiences: Vec<String>,
    pub(super) keys: Keys,
    pub(super) clock_skew: Duration,
    pub(super) hooks: Vec<Box<Hook>>,
    pub(super) resolver: Resolver<Claims>,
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
    let (header, claimed) =
        peek(token).ok_or(Denial::invalid("the token is no signed JWT with an issuer"))?;
    let mut denial = None;
    // One issuer may be listed twice, as while its secret is being changed.
    for issuer in
        issuers.iter().filter(|one| one.name.trim_end_matches('/') == claimed.trim_end_matches('/'))
    {
        match issuer.verify(token, &header, &claimed).await {
            Ok(claims) => return issuer.resolve(claims, token).await,
            Err(error) => denial = denial.or(Some(error)),
        }
    }
    Err(denial.unwrap_or_else(|| wrong_issuer(&claimed, issuers.iter().map(|one| &one.name))))
}

/// Nothing that this reads is trusted: it only chooses the keys.
fn peek(token: &str) -> Option<(Header, String)> {
    let header =
        jsonwebtoken::decode_header(Some(token).filter(|token| token.len() <= MAX_TOKEN_BYTES)?)
            .ok()?;
    let claims: Value = insecure_decode_claims(token).ok()?;
    Some((header, claims["iss"].as_str()?.to_owned()))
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
    async fn verify(&self, token: &str, header: &Header, claimed: &str) -> Result<Claims, Denial> {
        let keys = match &self.keys {
            Keys::Given(keys) => Some(Arc::clone(keys)),
            Keys::Published(authority) => authority.keys_for(header).await,
        };
        let keys = keys.ok_or(Denial::invalid("the issuer's keys cannot be fetched"))?;
        if keys.issuer != claimed {
            return Err(wrong_issuer(claimed, [&keys.issuer]));
        }
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["aud", "exp", "iss"]);
        validation.set_audience(&self.audiences);
        (validation.leeway, validation.validate_nbf) = (self.clock_skew.as_secs(), true);
        for key in keys.fitting(header) {
            match jsonwebtoken::decode::<Claims>(token, &key.material, &validation) {
                Ok(token) if self.hooks.iter().all(|accepts| accepts(&token.claims)) => {
                    return Ok(token.claims);
                }
                Ok(_) => return Err(Denial::invalid("the token's claims are not accepted")),
                Err(error) => refuse_claims(error.kind())?,
            }
        }
        Err(Denial::invalid("the token's signature is not the issuer's"))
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
        let principal = self.resolver.resolve(claims, token).await?;
        Ok((
            of_kind(
                principal.ok_or(Denial::invalid("the token stands for no known principal"))?,
                "jwt",
            ),
            expires_at,
        ))
    }
}

/// Claims are only checked under a good signature. After any other error the next key may fit.
fn refuse_claims(error: &ErrorKind) -> Result<(), Denial> {
    Err(match error {
        ErrorKind::ExpiredSignature => Denial::invalid("the token has expired"),
        ErrorKind::ImmatureSignature => Denial::invalid("the token is not valid yet"),
        ErrorKind::InvalidAudience => Denial::invalid("the token is for another audience"),
        ErrorKind::MissingRequiredClaim(name) | ErrorKind::InvalidClaimFormat(name) => {
            Denial::invalid(format!("the token has no valid {name}"))
        }
        _ => return Ok(()),
    })
}
