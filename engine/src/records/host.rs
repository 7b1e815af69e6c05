//! Where a process runs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::text::bounded;

const TEXT_LIMIT: usize = 256;

/// Environments, the variable that gives each away, and the one that names an instance of it.
/// More specific ones come first: Cloud Run and Container Apps are built on Kubernetes.
const ENVIRONMENTS: &[(&str, &str, Option<&str>)] = &[
    ("lambda", "AWS_LAMBDA_FUNCTION_NAME", Some("AWS_LAMBDA_LOG_STREAM_NAME")),
    ("ecs", "ECS_CONTAINER_METADATA_URI_V4", None),
    ("ecs", "ECS_CONTAINER_METADATA_URI", None),
    ("cloud-run", "K_SERVICE", None),
    ("azure-container-apps", "CONTAINER_APP_NAME", Some("CONTAINER_APP_REPLICA_NAME")),
    ("azure-app-service", "WEBSITE_SITE_NAME", Some("WEBSITE_INSTANCE_ID")),
    ("kubernetes", "KUBERNETES_SERVICE_HOST", Some("POD_NAME")),
];

/// The machine and process that ran an execution.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Host {
    /// The host name.
    pub name: String,
    /// `lambda`, `ecs`, `cloud-run`, `azure-container-apps`, `azure-app-service`, `kubernetes` or
    /// `server`, told from environment variables.
    pub environment: String,
    /// The platform's name for the instance, or else the host name and process id.
    pub instance_id: String,
    /// The labels given to the builder.
    pub labels: BTreeMap<String, String>,
}

impl Host {
    /// This process's host, from the host name and the environment variables that platforms set.
    #[doc(hidden)]
    pub fn detect(labels: BTreeMap<String, String>) -> Self {
        let name = gethostname::gethostname();
        Self::from_variables(&name.to_string_lossy(), labels, |variable| {
            std::env::var(variable).ok()
        })
    }

    fn from_variables(
        name: &str,
        labels: BTreeMap<String, String>,
        read: impl Fn(&str) -> Option<String>,
    ) -> Self {
        let read = |variable: &str| read(variable).filter(|value| !value.is_empty());
        let found = ENVIRONMENTS.iter().find(|(_, sign, _)| read(sign).is_some());
        let instance = found.and_then(|(_, _, instance)| read((*instance)?));
        Self {
            name: bounded(name, TEXT_LIMIT),
            environment: found.map_or("server", |(environment, ..)| environment).to_owned(),
            instance_id: bounded(
                instance.unwrap_or_else(|| format!("{name}-{}", std::process::id())),
                TEXT_LIMIT,
            ),
            labels,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn detect(variables: &[(&str, &str)]) -> (String, String) {
        let read = |name: &str| {
            variables.iter().find(|(key, _)| *key == name).map(|(_, value)| value.to_string())
        };
        let host = Host::from_variables("box", BTreeMap::new(), read);
        (host.environment, host.instance_id)
    }

    #[test]
    fn the_environment_is_told_from_variables() {
        let lambda = [("AWS_LAMBDA_FUNCTION_NAME", "f"), ("AWS_LAMBDA_LOG_STREAM_NAME", "stream")];
        assert_eq!(detect(&lambda), ("lambda".into(), "stream".into()));
        let pod = [("KUBERNETES_SERVICE_HOST", "k"), ("POD_NAME", "web-1")];
        assert_eq!(detect(&pod), ("kubernetes".into(), "web-1".into()));
        assert_eq!(detect(&[("KUBERNETES_SERVICE_HOST", "k"), ("K_SERVICE", "s")]).0, "cloud-run");
        assert_eq!(
            detect(&[("K_SERVICE", "")]),
            ("server".into(), format!("box-{}", std::process::id()))
        );
    }
}
