//! One request to the dashboard: who makes it, and what they may do.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, ResponseError, web};
use trax_actors::Trax;
use trax_engine::__internal::store::Store;
use trax_engine::__internal::train::{SignalEntry, TrainEntry};
use trax_engine::{
    Error, Execution, Manifest, ManifestGroup, NodeId, Principal, QueueStatus, StoreError,
    TrainState,
};
use trax_schema::Access;

use super::cache::Cache;
use super::fields::{Fields, decode};
use super::reply::{Problem, sentence};
use crate::auth::{Auth, Denial, refuse_forgery};
use crate::cookies::cookie;

/// The cookie that holds an API key.
pub(super) const KEY: &str = "trax.key";
const BODY_PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Site {
    pub(super) trax: Trax,
    pub(super) auth: Auth,
    /// Without a slash at its end.
    pub(super) prefix: String,
    operators: Access,
    viewers: Option<Access>,
    queues: Cache<Vec<QueueStatus>>,
    loads: Cache<HashMap<NodeId, u64>>,
    waits: Cache<Vec<(String, String, u64)>>,
}

#[derive(Clone)]
pub(super) struct Visit {
    pub(super) site: Arc<Site>,
    pub(super) request: HttpRequest,
    pub(super) principal: Option<Principal>,
    pub(super) can_act: bool,
    pub(super) query: Fields,
    /// Empty unless it is a POST.
    pub(super) form: Fields,
}

impl Site {
    pub(super) fn new(
        trax: Trax,
        auth: Auth,
        operators: Access,
        viewers: Option<Access>,
        prefix: &str,
    ) -> Self {
        Self {
            trax,
            auth,
            prefix: prefix.to_owned(),
            operators,
            viewers,
            queues: Cache::default(),
            loads: Cache::default(),
            waits: Cache::default(),
        }
    }

    /// Whether the caller may act, if it may come in at all.
    pub(super) async fn admit(&self, caller: Option<&Principal>) -> Result<bool, Denial> {
        let allows = |access| self.auth.rights().allows(access, caller);
        if allows(&self.operators).await {
            return Ok(true);
        }
        match &self.viewers {
            Some(viewers) if allows(viewers).await => Ok(false),
            _ => Err(if caller.is_some() { Denial::Forbidden } else { Denial::Anonymous }),
        }
    }
}

pub(super) fn key_of(request: &HttpRequest) -> Option<String> {
    cookie(request, KEY).map(decode).filter(|key| !key.is_empty())
}

/// A form's encoding takes up to three bytes for one.
pub(super) async fn read_form(
    request: &HttpRequest,
    body: web::Payload,
    limit: usize,
) -> Result<Fields, Problem> {
    refuse_forgery(request, &[]).map_err(|denial| Problem {
        status: denial.status_code(),
        message: sentence(&denial.to_string()),
    })?;
    match tokio::time::timeout(BODY_PATIENCE, body.to_bytes_limited(3 * limit)).await {
        Ok(Ok(Ok(bytes))) => Ok(Fields::read(&bytes)),
        Ok(Err(_)) => Err(Problem {
            status: StatusCode::PAYLOAD_TOO_LARGE,
            message: format!("The form is over the limit of {limit} bytes."),
        }),
        _ => Err(Problem::invalid("The form did not arrive whole.")),
    }
}

impl Visit {
    pub(super) async fn enter(&mut self) -> Result<(), Denial> {
        self.principal =
            match (self.site.auth.principal_of(&self.request).await?, key_of(&self.request)) {
                (None, Some(key)) => self.site.auth.principal_of_key(&key).await?,
                (principal, _) => principal,
            };
        self.can_act = self.site.admit(self.principal.as_ref()).await?;
        Ok(())
    }

    /// Every change leaves a line: who did what, to how many, and the first of them.
    pub(super) fn log(&self, action: &str, count: usize, first: Option<&str>) {
        let by = self.principal.as_ref().map(Principal::id);
        tracing::info!(action, by, count, first, "an action on the dashboard");
    }

    pub(super) async fn manifest(&self, external_id: &str) -> Result<Manifest, Problem> {
        let found = self.trax().scheduler().manifest(external_id).await?;
        Ok(found.ok_or_else(|| Error::unknown_manifest(external_id))?)
    }

    pub(super) async fn group(&self, name: &str) -> Result<ManifestGroup, Problem> {
        let found = self.trax().scheduler().group(name).await?;
        Ok(found.ok_or_else(|| Error::unknown_group(name))?)
    }

    pub(super) async fn with_form(self, body: web::Payload) -> Result<Self, Problem> {
        if self.request.method() != Method::POST {
            return Ok(self);
        } else if !self.can_act {
            return Err(Problem::forbidden("You may look, but not change anything."));
        }
        let largest_input =
            self.trax().__registry().entries().map(|train| train.max_input_bytes).max();
        let form = read_form(&self.request, body, largest_input.unwrap_or(0) + (64 << 10)).await?;
        Ok(Self { form, ..self })
    }

    pub(super) fn trax(&self) -> &Trax {
        &self.site.trax
    }

    pub(super) fn train(&self, name: &str) -> Option<&TrainEntry> {
        self.trax().__registry().get(name).map(|train| &**train)
    }

    /// This page, as a relative link.
    pub(super) fn here(&self) -> String {
        let page = self
            .request
            .path()
            .strip_prefix(&self.site.prefix)
            .unwrap_or_default()
            .trim_start_matches('/');
        self.query.link(if page.is_empty() { "./" } else { page }, "", None::<&str>)
    }

    pub(super) async fn read<T, F>(
        &self,
        read: impl FnOnce(Arc<dyn Store>) -> F,
    ) -> Result<T, Problem>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, StoreError>> + Send + 'static,
    {
        Ok(self.trax().__read(read).await?)
    }

    pub(super) async fn queues(&self) -> Result<Arc<Vec<QueueStatus>>, Problem> {
        Ok(self.site.queues.get(self.trax().queues()).await?)
    }

    pub(super) async fn loads(&self) -> Result<Arc<HashMap<NodeId, u64>>, Problem> {
        self.site.loads.get(self.read(async |store| store.loads().await)).await
    }

    /// How many jobs are asleep, by train and step.
    pub(super) async fn waits(&self) -> Result<Arc<Vec<(String, String, u64)>>, Problem> {
        self.site.waits.get(self.read(async |store| store.waits().await)).await
    }

    /// The queues' figures, if any of these attempts needs them to say why it waits.
    pub(super) async fn queues_for<'a>(
        &self,
        runs: impl IntoIterator<Item = &'a Execution>,
    ) -> Result<Arc<Vec<QueueStatus>>, Problem> {
        let is_needed = runs
            .into_iter()
            .any(|run| run.state == TrainState::Pending && run.suspension.is_none());
        if is_needed { self.queues().await } else { Ok(Arc::default()) }
    }

    /// A job keeps its input and its steps' values whether or not its train's are saved. Unless they are, only those
    /// who may run the train see them.
    pub(super) async fn may_see_values(&self, train: &str) -> bool {
        let is_open = self.train(train).is_some_and(|train| !train.sensitive);
        is_open
            && (self.trax().__saves(train) || self.can_act && self.authorize(train).await.is_ok())
    }

    /// Drops the cached figures after an action, so that the next page shows its effect.
    pub(super) async fn forget(&self) {
        self.site.queues.clear().await;
    }

    pub(super) async fn authorize_signal(
        &self,
        train: &str,
        name: &str,
    ) -> Result<&SignalEntry, Problem> {
        let taker = self.train(train).and_then(|train| Some((train, train.signal(name)?)));
        let (train, signal) =
            taker.ok_or_else(|| Problem::invalid("The job's train does not take that signal."))?;
        let is_allowed =
            self.site.auth.rights().allows_signal(train, signal, self.principal.as_ref()).await;
        if is_allowed {
            Ok(signal)
        } else {
            Err(Problem::forbidden(format!("You are not authorized to send {name}.")))
        }
    }

    /// Nobody may act on a train that this process does not know, because its requirements are unknown too.
    pub(super) async fn authorize(&self, name: &str) -> Result<(), Problem> {
        match self.train(name) {
            Some(train)
                if self.site.auth.rights().allows_train(train, self.principal.as_ref()).await =>
            {
                Ok(())
            }
            Some(_) => Err(Problem::forbidden(format!("You are not authorized to run {name}."))),
            None => Err(Problem::forbidden(format!(
                "This process does not know {name}, so it cannot tell who may run it."
            ))),
        }
    }
}
