//! Reads a URL as libpq and the providers write it.

use percent_encoding::percent_decode_str;
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use super::parameters::{Parameters, Terms};
use crate::error::Error;

const ESCAPE: &str = "percent-encode any of @ / ? # in the password";

/// Where a database is, and what a connection to it must meet.
#[derive(Clone)]
pub(crate) struct Address {
    /// The settings for each host, in the order to try them.
    pub(super) hosts: Vec<PgConnectOptions>,
    pub(super) terms: Terms,
}

impl From<PgConnectOptions> for Address {
    fn from(options: PgConnectOptions) -> Self {
        Self { hosts: vec![options], terms: Terms::default() }
    }
}

impl Address {
    /// An error quotes nothing that could be part of a password.
    pub(crate) fn parse(url: &str) -> Result<Self, Error> {
        Self::read(url).map_err(|reason| Error::InvalidUrl { reason })
    }

    fn read(url: &str) -> Result<Self, String> {
        let mut parameters = split(url)?;
        let mut terms = parameters.take_terms()?;
        let hosts = parameters.take_hosts()?;
        terms.needs_primary |= hosts.len() > 1;
        let for_host = |own: Vec<(&str, String)>| {
            let mut url = Url::parse("postgres://").map_err(|error| error.to_string())?;
            url.query_pairs_mut().extend_pairs(&parameters.0).extend_pairs(own);
            let options = PgConnectOptions::from_url(&url).map_err(|error| error.to_string())?;
            Ok::<_, String>(secured(options, &terms))
        };
        let hosts = hosts.into_iter().map(for_host).collect::<Result<_, _>>()?;
        Ok(Self { hosts, terms })
    }
}

/// As in libpq, a file of authorities makes `require` check the certificate.
fn secured(options: PgConnectOptions, terms: &Terms) -> PgConnectOptions {
    let mode = match (options.get_ssl_mode(), terms.authorities.is_some()) {
        (PgSslMode::VerifyFull, _) => PgSslMode::VerifyFull,
        (PgSslMode::Require | PgSslMode::VerifyCa, true) => PgSslMode::VerifyCa,
        _ if terms.replaces_binding => PgSslMode::VerifyFull,
        // sqlx would never use TLS, even where the server insists.
        (PgSslMode::Allow, _) => PgSslMode::Prefer,
        (mode, _) => mode,
    };
    options.ssl_mode(mode)
}

/// Turns every part of a URL into a parameter. The `url` crate reads neither several hosts nor a user without a host.
fn split(url: &str) -> Result<Parameters, String> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, name) = rest.split_once('/').unwrap_or((rest, ""));
    // The rest of a password with such a character would be read as a host or a name, which errors show.
    if name.contains('@') || url.contains('#') {
        return Err(format!("it has a stray @ or #; {ESCAPE}"));
    }
    let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = hosts.split(',').map(split_port).unzip();
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    if !ports.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b',')) {
        return Err(format!("its port is no number; {ESCAPE}"));
    }

    let mut parameters = Parameters::default();
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", name),
    ];
    for (key, value) in parts.into_iter().filter(|(_, value)| !value.is_empty()) {
        let value = percent_decode_str(value).decode_utf8();
        parameters.add(key, &value.map_err(|_| format!("its {key} is not UTF-8"))?)?;
    }
    for (key, value) in url::form_urlencoded::parse(query.as_bytes()) {
        parameters.add(&key, &value).map_err(|reason| match query.contains('@') {
            true => format!("it has a parameter that Trax cannot follow; {ESCAPE}"),
            false => reason,
        })?;
    }
    Ok(parameters)
}

fn split_port(host: &str) -> (&str, &str) {
    host.rsplit_once(':').filter(|_| !host.ends_with(']')).unwrap_or((host, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summary(url: &str) -> String {
        let Address { hosts, terms } = Address::read(url).unwrap();
        let place = |host: &PgConnectOptions| match host.get_socket() {
            Some(socket) => socket.display().to_string(),
            None => format!("{}:{}", host.get_host(), host.get_port()),
        };
        let flags = [(terms.needs_primary, " primary"), (terms.is_pooler, " pooler")];
        format!(
            "{}@{}/{} {:?}{}",
            hosts[0].get_username(),
            hosts.iter().map(place).collect::<Vec<_>>().join(","),
            hosts[0].get_database().unwrap(),
            hosts[0].get_ssl_mode(),
            flags.iter().filter_map(|(is_set, word)| is_set.then_some(*word)).collect::<String>()
        )
    }

    #[test]
    fn what_providers_hand_out_is_read() {
        for (url, expected) in [
            (
                "u:p@ep-pooler.example/db?sslmode=require&channel_binding=require",
                "u@ep-pooler.example:5432/db VerifyFull",
            ),
            (
                "u.ref:p@h:6543/db?pgbouncer=true&connection_limit=1&schema=public",
                "u.ref@h:6543/db Prefer pooler",
            ),
            (
                "u:p@h/db?sslmode=verify-full&sslrootcert=system&sslnegotiation=direct",
                "u@h:5432/db VerifyFull",
            ),
            ("u:p@h/db?sslrootcert=system", "u@h:5432/db VerifyFull"),
            ("u:p@h/db?sslaccept=strict", "u@h:5432/db VerifyFull"),
            ("u:p@h/db?sslmode=require&sslrootcert=bundle.pem", "u@h:5432/db VerifyCa"),
            ("u:p@h/db?sslmode=no-verify&connect_timeout=30&keepalives=1", "u@h:5432/db Require"),
            ("u@server:p@h/db?ssl=true", "u@server@h:5432/db Require"),
            (
                "u:p@/db?host=/cloudsql/project:region:one",
                "u@/cloudsql/project:region:one/db Prefer",
            ),
            ("u@%2Frun%2Fpostgresql/a%20b?sslmode=allow", "u@/run/postgresql/a b Prefer"),
            ("u:p@h/db?target_session_attrs=read-write", "u@h:5432/db Prefer primary"),
            ("u:p@a:1,[::1],c:3/db", "u@a:1,[::1]:5432,c:3/db Prefer primary"),
            ("/db?user=u@x&host=a,b&port=7", "u@x@a:7,b:7/db Prefer primary"),
        ] {
            assert_eq!(summary(&format!("postgres://{url}")), expected);
        }
    }

    #[test]
    fn what_cannot_be_followed_is_refused_by_name() {
        for query in [
            "colour=red",
            "sslcrl=revoked.pem",
            "gssencmode=require",
            "require_auth=scram-sha-256",
            "ssl_min_protocol_version=TLSv1.3",
            "target_session_attrs=standby",
            "connect_timeout=soon",
            "channel_binding=require&sslmode=disable",
            "sslrootcert=system&sslmode=require",
            "port=1,2,3&host=a,b",
        ] {
            let reason = Address::read(&format!("postgres://u:p@h/db?{query}")).err().unwrap();
            assert!(reason.contains(query.split('=').next().unwrap()), "{reason}");
        }
    }
}
