//! Sends jobs and direct runs to a runner's routes.

use std::fmt;
use std::time::{Duration, SystemTime};

use actix_web::http::header::HttpDate;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, RETRY_AFTER};
use reqwest::redirect::Policy;
use reqwest::{Client, Response, StatusCode, Url};
use serde::Serialize;
use serde::de::DeserializeOwned;
use trax_actors::{
    RemoteJobRequest, RemoteJobResponse, RemoteRunRequest, RemoteRunResponse, RunnerError,
    Submitter,
};
use trax_engine::__internal::check;
use trax_engine::__internal::decide::doubling;
use trax_engine::__internal::text::bounded;
use trax_engine::{BoxError, Error, TraceContext};

use super::{EXECUTE, RUN};
use crate::client;

const TRIES: u32 = 5;
const MAX_ANSWER_BYTES: usize = 160 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A [`Submitter`] for a runner's HTTP routes.
///
/// It tries up to five times while the answer is 429, 502 or 503, and follows no redirect.
///
/// ```
/// # use {trax_actors::Remote, trax_api::HttpRunner};
/// let runner = HttpRunner::new("https://runner.example.com")?.header("X-Api-Key", "a long random key")?;
/// let builder = trax_actors::Trax::builder().remote(Remote::new("main", runner).all_trains());
/// # Ok::<(), trax_engine::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct HttpRunner {
    client: Client,
    base: Url,
    paths: [String; 2],
    headers: HeaderMap,
    timeout: Duration,
    run_timeout: Duration,
    back_off: (Duration, Duration),
}

impl HttpRunner {
    /// The runner under this base URL, which may have a path. An error does not repeat it.
    pub fn new(base_url: &str) -> Result<Self, Error> {
        let invalid = |reason: String| Error::invalid_option("runner URL", reason);
        let base = Url::parse(base_url.trim()).map_err(|error| invalid(error.to_string()))?;
        check::require(
            ["http", "https"].contains(&base.scheme()),
            "runner URL",
            "it must start with http:// or https://",
        )?;
        let client = client::builder().and_then(|builder| {
            Ok(builder.redirect(Policy::none()).connect_timeout(CONNECT_TIMEOUT).build()?)
        });
        Ok(Self {
            client: client.map_err(|error| invalid(error.to_string()))?,
            base,
            paths: [EXECUTE, RUN].map(str::to_owned),
            headers: HeaderMap::from_iter([(
                CONTENT_TYPE,
                HeaderValue::from_static("application/json"),
            )]),
            timeout: Duration::from_secs(30),
            run_timeout: Duration::from_secs(21 * 60),
            back_off: (Duration::from_secs(1), Duration::from_secs(30)),
        })
    }

    /// Adds a header to every request, such as its credentials. An error does not repeat the value.
    pub fn header(mut self, name: &str, value: &str) -> Result<Self, Error> {
        let invalid = || {
            Error::invalid_option(
                format!("header {:?}", bounded(name, 100)),
                "its name or its value is not allowed in HTTP",
            )
        };
        let mut value = HeaderValue::from_str(value.trim()).map_err(|_| invalid())?;
        value.set_sensitive(true);
        self.headers.insert(HeaderName::try_from(name).map_err(|_| invalid())?, value);
        Ok(self)
    }

    /// How long to wait for the answer about a queued job: 30 seconds by default. A job that a
    /// runner has taken goes on regardless, and is not sent again.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How long to wait for a direct run: 21 minutes by default, a little over a train's own timeout.
    pub fn run_timeout(self, run_timeout: Duration) -> Self {
        Self { run_timeout, ..self }
    }

    /// The wait after the first try, which doubles, and the longest wait: 1 and 30 seconds by default.
    pub fn back_off(self, first: Duration, longest: Duration) -> Self {
        Self { back_off: (first, longest), ..self }
    }

    /// The routes under the base URL, if they are not `/trax/execute` and `/trax/run`.
    pub fn paths(self, execute: impl Into<String>, run: impl Into<String>) -> Self {
        Self { paths: [execute.into(), run.into()], ..self }
    }

    async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
        trace: Option<&TraceContext>,
        timeout: Duration,
    ) -> Result<T, BoxError> {
        let mut url = self.base.clone();
        url.set_path(&format!(
            "{}/{}",
            self.base.path().trim_end_matches('/'),
            path.trim_start_matches('/')
        ));
        let (body, mut tries) = (serde_json::to_vec(body)?, 1);
        let traces = trace.map(|trace| {
            [("traceparent", Some(trace.traceparent())), ("tracestate", trace.tracestate())]
        });
        loop {
            let request = self
                .client
                .post(url.clone())
                .headers(self.headers.clone())
                .timeout(timeout)
                .body(body.clone());
            let request = traces.iter().flatten().fold(request, |request, (name, value)| {
                value.iter().fold(request, |request, value| request.header(*name, *value))
            });
            // The URL may hold a key.
            let response = request.send().await.map_err(reqwest::Error::without_url)?;
            if tries == TRIES || ![429, 502, 503].contains(&response.status().as_u16()) {
                return read(response).await;
            }
            tokio::time::sleep(self.pause(tries, response.headers())).await;
            tries += 1;
        }
    }

    fn pause(&self, tries: u32, headers: &HeaderMap) -> Duration {
        let (first, longest) = self.back_off;
        let grown = doubling(first, tries, fastrand::f64());
        grown.max(retry_after(headers).unwrap_or_default()).min(longest)
    }
}

impl Submitter for HttpRunner {
    async fn submit(&self, job: &RemoteJobRequest) -> Result<(), BoxError> {
        match self.post(&self.paths[0], job, job.trace.as_ref(), self.timeout).await? {
            RemoteJobResponse { is_error: true, error_message, .. } => {
                Err(error_message.unwrap_or_else(|| "the runner gave no reason".to_owned()).into())
            }
            _ => Ok(()),
        }
    }

    async fn run(&self, request: &RemoteRunRequest) -> Result<RemoteRunResponse, BoxError> {
        self.post(&self.paths[1], request, request.trace.as_ref(), self.run_timeout).await
    }
}

/// Seconds, or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?;
    let until =
        || SystemTime::from(text.parse::<HttpDate>().ok()?).duration_since(SystemTime::now()).ok();
    text.parse().map(Duration::from_secs).ok().or_else(until)
}

#[derive(Debug, thiserror::Error)]
#[error("the runner answered 429 Too Many Requests")]
struct Full(#[source] RunnerError);

async fn read<T: DeserializeOwned>(response: Response) -> Result<T, BoxError> {
    let status = response.status();
    if status == StatusCode::TOO_MANY_REQUESTS {
        return Err(Box::new(Full(RunnerError::Busy)));
    }
    let body =
        client::body(response, if status.is_success() { MAX_ANSWER_BYTES } else { 1 << 20 }).await;
    let body = body.map_err(|error| format!("the runner answered {status}, and {error}"))?;
    let answer = serde_json::from_slice(&body).ok().filter(|_| status.is_success());
    answer.ok_or_else(|| {
        format!("the runner answered {status}: {}", bounded(String::from_utf8_lossy(&body), 2000))
            .into()
    })
}

impl fmt::Debug for HttpRunner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpRunner").field("host", &self.base.host_str()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_heeded_up_to_30_seconds() {
        let runner = HttpRunner::new("http://127.0.0.1").unwrap();
        for (asked, seconds) in [
            ("29", 29),
            ("31", 30),
            ("18446744073709551615", 30),
            ("Fri, 31 Dec 9999 23:59:59 GMT", 30),
        ] {
            let headers = HeaderMap::from_iter([(RETRY_AFTER, HeaderValue::from_static(asked))]);
            assert_eq!(runner.pause(1, &headers), Duration::from_secs(seconds), "{asked}");
        }
    }
}
