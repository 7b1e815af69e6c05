//! Finds what a caller presents.

use actix_web::http::header::{AUTHORIZATION, HeaderMap};
use serde_json::Value;

use super::error::Denial;

/// What a caller has presented. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone, Default)]
pub(crate) struct Credentials {
    pub(super) api_key: Option<String>,
    pub(super) bearer: Option<String>,
}

/// The kinds of credential that are ours to check. A header of another kind may be meant for
/// someone else's middleware.
#[derive(Clone, Copy)]
pub(super) struct Schemes<'a> {
    /// The name of their header.
    pub(super) api_keys: Option<&'a str>,
    pub(super) jwt: bool,
    pub(super) oidc: bool,
}

impl Credentials {
    pub(super) fn in_headers(headers: &HeaderMap, schemes: Schemes<'_>) -> Result<Self, Denial> {
        let api_key = schemes.api_keys.map(|name| single(headers, name)).transpose()?.flatten();
        let authorization =
            if schemes.jwt { single(headers, AUTHORIZATION.as_str())? } else { None };
        Ok(Self {
            api_key: api_key.map(str::to_owned),
            bearer: authorization.and_then(bearer).map(str::to_owned),
        })
    }

    /// From a socket's `connection_init`, where `authToken` may be of either kind, and a key may go by its header's name.
    pub(super) fn in_payload(payload: &Value, schemes: Schemes<'_>) -> Result<Self, Denial> {
        let text = |name: &str| match &payload[name] {
            Value::Null => Ok(None),
            Value::String(text) => Ok(Some(bearer(text).unwrap_or(text.trim()).to_owned())),
            _ => Err(Denial::invalid(format!("{name} is not a string"))),
        };
        let mut found = Self { api_key: text("apiKey")?, bearer: text("bearer")? };
        if let Some(token) = text("authToken")? {
            let is_jwt =
                schemes.jwt && (schemes.api_keys.is_none() || token.split('.').count() == 3);
            put(if is_jwt { &mut found.bearer } else { &mut found.api_key }, token)?;
        }
        let names = payload.as_object().into_iter().flat_map(|payload| payload.keys());
        for name in names
            .filter(|name| schemes.api_keys.is_some_and(|header| name.eq_ignore_ascii_case(header)))
        {
            text(name)?.into_iter().try_for_each(|key| put(&mut found.api_key, key))?;
        }
        found.api_key.take_if(|_| schemes.api_keys.is_none());
        found.bearer.take_if(|_| !schemes.jwt);
        Ok(found)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.api_key.is_none() && self.bearer.is_none()
    }
}

fn put(place: &mut Option<String>, secret: String) -> Result<(), Denial> {
    let is_consistent = *place.get_or_insert_with(|| secret.clone()) == secret;
    if is_consistent { Ok(()) } else { Err(Denial::invalid("there are two of one kind")) }
}

fn single<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>, Denial> {
    let mut values = headers.get_all(name);
    let (Some(value), second) = (values.next(), values.next()) else { return Ok(None) };
    if second.is_some() {
        return Err(Denial::invalid(format!("there is more than one {name} header")));
    }
    let text =
        value.to_str().map_err(|_| Denial::invalid(format!("the {name} header is not ASCII")))?;
    Ok(Some(text.trim()))
}

fn bearer(authorization: &str) -> Option<&str> {
    let (scheme, token) = authorization.split_once(' ').unwrap_or((authorization, ""));
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}
