//! What a token says.

use serde_json::{Map, Value};
use trax_engine::Principal;

/// The claims of a token.
pub type Claims = Map<String, Value>;

const IDS: [&str; 3] = [
    "sub",
    "nameidentifier",
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier",
];
const NAMES: [&str; 3] = ["name", "preferred_username", "email"];
const ROLES: [&str; 3] =
    ["role", "roles", "http://schemas.microsoft.com/ws/2008/06/identity/claims/role"];

/// The principal that claims stand for when there is no resolver: `None` if they have no subject.
pub fn default_principal(claims: Claims) -> Option<Principal> {
    principal_with(claims, &[], &[])
}

/// The same, with more claims that hold a name or roles.
pub(in crate::auth) fn principal_with(
    mut claims: Claims,
    names: &[&str],
    roles: &[&str],
) -> Option<Principal> {
    let (names, roles) = ([&NAMES, names].concat(), [&ROLES, roles].concat());
    let first = |names: &[&str]| {
        names.iter().flat_map(|name| texts(&claims, name)).find(|text| !text.is_empty())
    };
    let principal =
        first(&names).into_iter().fold(Principal::new(first(&IDS)?), Principal::with_display_name);
    let principal =
        roles.iter().flat_map(|name| texts(&claims, name)).fold(principal, Principal::with_role);
    claims.retain(|name, _| !["sub", "name"].iter().chain(&roles).any(|mapped| mapped == name));
    Some(
        claims
            .into_iter()
            .fold(principal, |principal, (name, value)| principal.with_claim(name, value)),
    )
}

/// A claim may be one string or a list of them.
pub(in crate::auth) fn texts<'a>(
    claims: &'a Claims,
    name: &str,
) -> impl Iterator<Item = &'a str> + use<'a> {
    let values = match claims.get(name) {
        Some(Value::Array(values)) => values.as_slice(),
        value => value.map(std::slice::from_ref).unwrap_or_default(),
    };
    values.iter().filter_map(Value::as_str)
}

/// The same for a claim that may be nested, as `realm_access.roles` is. A name may itself have dots.
pub(super) fn texts_at<'a>(claims: &'a Claims, path: &str) -> Vec<&'a str> {
    let nested = path.match_indices('.').filter_map(|(dot, _)| {
        Some(texts_at(claims.get(&path[..dot])?.as_object()?, &path[dot + 1..]))
    });
    texts(claims, path).chain(nested.flatten()).collect()
}
