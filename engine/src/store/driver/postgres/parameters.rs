//! What each parameter of a URL means to Trax.

use std::path::PathBuf;
use std::time::Duration;

use crate::model::text::bounded;

/// sqlx reads these, or [`Parameters`] takes them out.
const FOLLOWED: &str = "user password host hostaddr port dbname options application_name statement-cache-capacity \
    sslmode sslrootcert sslcert sslkey channel_binding connect_timeout target_session_attrs pgbouncer";

/// These tune another driver, or a connection in a way that changes neither where it goes nor how safe it is.
const IGNORED: &str = "schema connection_limit pool_timeout socket_timeout statement_cache_size pool_mode supa \
    workaround uselibpqcompat client_encoding fallback_application_name load_balance_hosts sslcompression sslsni \
    sslnegotiation keepalives keepalives_idle keepalives_interval keepalives_count tcp_user_timeout gsslib \
    krbsrvname gssdelegation";

/// What a URL asks for that sqlx does not see to.
#[derive(Clone, Default)]
pub(super) struct Terms {
    pub(super) connect_timeout: Option<Duration>,
    /// A host that takes no writes is passed over.
    pub(super) needs_primary: bool,
    pub(super) is_pooler: bool,
    /// The only authorities that may have issued the server's certificate.
    pub(super) authorities: Option<PathBuf>,
    /// The certificate is checked in place of channel binding, which sqlx lacks.
    pub(super) replaces_binding: bool,
}

/// Names and values in order. As in libpq, the last of a name counts.
#[derive(Default)]
pub(super) struct Parameters(pub(super) Vec<(String, String)>);

impl Parameters {
    pub(super) fn add(&mut self, name: &str, value: &str) -> Result<(), String> {
        let is_in = |names: &str| names.split(' ').any(|known| known == name);
        let (name, value) = match (name, value) {
            ("ssl-mode" | "sslmode", "no-verify")
            | ("ssl", "true" | "require")
            | ("requiressl", "1") => ("sslmode", "require"),
            ("sslaccept", "strict") => ("sslmode", "verify-full"),
            ("ssl-mode", _) => ("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
            ("ssl-cert", _) => ("sslcert", value),
            ("ssl-key", _) => ("sslkey", value),
            // These values ask for nothing that Trax does not do anyway.
            ("gssencmode", "disable" | "prefer")
            | ("ssl_min_protocol_version", "TLSv1" | "TLSv1.1" | "TLSv1.2")
            | ("ssl_max_protocol_version", "TLSv1.3")
            | ("sslaccept", "accept_invalid_certs")
            | ("sslcertmode", "allow")
            | ("ssl", "false")
            | ("requiressl", "0") => return Ok(()),
            _ if is_in(IGNORED) => return Ok(()),
            _ if is_in(FOLLOWED) || name.starts_with("options[") => (name, value),
            _ => return Err(format!("Trax cannot follow its parameter {}", bounded(name, 40))),
        };
        self.0.push((name.to_owned(), value.to_owned()));
        Ok(())
    }

    pub(super) fn take_terms(&mut self) -> Result<Terms, String> {
        let replaces_binding =
            self.take_choice("channel_binding", &["require"], &["prefer", "disable"])?;
        if replaces_binding && self.get("sslmode") == Some("disable") {
            return Err("channel_binding=require needs TLS".to_owned());
        }
        let seconds = self.take("connect_timeout").map(|text| text.parse::<i32>()).transpose();
        let seconds = seconds.map_err(|_| "connect_timeout must be a number of seconds")?;
        Ok(Terms {
            connect_timeout: seconds
                .filter(|count| *count > 0)
                .map(|count| Duration::from_secs(count.unsigned_abs().into())),
            needs_primary: self.take_choice(
                "target_session_attrs",
                &["read-write", "primary"],
                &["any"],
            )?,
            is_pooler: self.take_choice("pgbouncer", &["true"], &["false"])?,
            authorities: self.authorities()?,
            replaces_binding,
        })
    }

    /// The parameters that differ from host to host. One port serves them all.
    pub(super) fn take_hosts(&mut self) -> Result<Vec<Vec<(&'static str, String)>>, String> {
        let lists = ["host", "hostaddr", "port"].map(|name| (name, self.take(name)));
        let lists = lists
            .iter()
            .filter_map(|(name, list)| Some((*name, list.as_ref()?.split(',').collect())));
        let lists: Vec<(_, Vec<_>)> = lists.collect();
        let mut hosts =
            vec![Vec::new(); lists.iter().map(|(_, list)| list.len()).max().unwrap_or(1)];
        for (name, list) in lists {
            if list.len() != hosts.len() && (name, list.len()) != ("port", 1) {
                return Err("its lists of host, hostaddr and port differ in length".to_owned());
            }
            for (host, value) in hosts.iter_mut().zip(list.iter().cycle()) {
                host.extend((!value.is_empty()).then(|| (name, (*value).to_owned())));
            }
        }
        Ok(hosts)
    }

    /// With `system`, libpq insists on checking the host's name, since anyone can get a public certificate.
    fn authorities(&mut self) -> Result<Option<PathBuf>, String> {
        if self.get("sslrootcert") != Some("system") {
            return Ok(self.get("sslrootcert").map(PathBuf::from));
        }
        if self.get("sslmode").is_some_and(|mode| mode != "verify-full") {
            return Err("sslrootcert=system needs sslmode=verify-full".to_owned());
        }
        self.take("sslrootcert");
        self.add("sslmode", "verify-full").map(|()| None)
    }

    fn take_choice(&mut self, name: &str, yes: &[&str], no: &[&str]) -> Result<bool, String> {
        match self.take(name) {
            Some(value) if yes.contains(&value.as_str()) => Ok(true),
            Some(value) if !no.contains(&value.as_str()) => {
                Err(format!("{name} must be one of {}", [yes, no].concat().join(", ")))
            }
            _ => Ok(false),
        }
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().rfind(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    fn take(&mut self, name: &str) -> Option<String> {
        self.0.extract_if(.., |(key, _)| key == name).last().map(|(_, value)| value)
    }
}
