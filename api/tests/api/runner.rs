use std::collections::VecDeque;
use std::time::Instant;

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, web};

use crate::support::*;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Refund;

train!(Refund -> Value = [async |context: Context| json!(context.principal().map(Principal::id))], TrainOptions::new().require_role("Admin"));

fn knowing(url: &str) -> TraxBuilder {
    builder(url).train::<Refund>().auth(&two_keys().build().unwrap())
}

async fn start_runner(url: &str, routes: fn(RunnerRoutesBuilder) -> RunnerRoutesBuilder) -> Api {
    serve_runner(knowing(url), routes).await
}

async fn serve_runner(
    builder: TraxBuilder,
    routes: fn(RunnerRoutesBuilder) -> RunnerRoutesBuilder,
) -> Api {
    let built = Arc::new(std::sync::OnceLock::new());
    let mounted = Arc::clone(&built);
    let route = |trax: &Trax| {
        (built.set(routes(runner(trax)).build().unwrap()), graphql(trax, Access::Public)).1
    };
    Api::mount_with(builder.as_runner(), route, move |config, _| {
        config.service(mounted.get().cloned().unwrap());
    })
    .await
}

async fn post(api: &Api, route: &str, headers: &[&str], body: Value) -> (u16, Value) {
    let reply = api
        .send(
            "POST",
            &format!("/trax/{route}"),
            &[&[JSON], headers].concat(),
            body.to_string().as_bytes(),
        )
        .await;
    (reply.status, serde_json::from_str(&reply.text).unwrap_or_default())
}

fn asking(train: &str, input: Value) -> Value {
    json!({ "trainName": train, "inputJson": input.to_string() })
}

#[tokio::test]
async fn execute_runs_the_stored_job_and_reports_a_failure_in_a_200() {
    let api = start_runner("sqlite::memory:", |routes| routes.execute(Access::role("Admin"))).await;
    let (good, bad) = (
        api.trax.queue(Work::new("stored")).await.unwrap(),
        api.trax.queue(Work::failing()).await.unwrap(),
    );
    let forged = json!({ "metadataId": good.execution_id, "input": "{\"key\":\"forged\"}", "inputType": "Refund" });
    for (headers, status) in [(&[][..], 401), (&[USER], 403)] {
        assert_eq!(post(&api, "execute", headers, forged.clone()).await.0, status);
    }
    let done = json!({ "metadataId": good.execution_id, "isError": false, "errorMessage": null, "exceptionType": null, "stackTrace": null });
    assert_eq!(post(&api, "execute", &[ADMIN], forged).await, (200, done));
    let (status, failed) =
        post(&api, "execute", &[ADMIN], json!({ "metadataId": bad.execution_id })).await;
    assert_eq!(
        (status, &failed["isError"], &failed["errorMessage"]),
        (200, &json!(true), &json!("out of stock"))
    );
    assert_eq!(api.journal.keys(), ["stored", "failing"]);
    assert_eq!(post(&api, "run", &[ADMIN], asking("Work", json!({}))).await.0, 404);
}

#[tokio::test]
async fn a_malformed_request_is_a_4xx() {
    let api = start_runner("sqlite::memory:", |routes| {
        routes.execute(Access::Public).run(Access::Public)
    })
    .await;
    for (route, body, status) in [
        ("execute", json!({}), 400),
        ("execute", json!({ "metadataId": "one" }), 400),
        ("run", json!({ "trainName": "Work" }), 400),
        ("run", json!({ "trainName": "Work", "inputJson": "{" }), 400),
        ("run", asking("Work", json!({ "key": 5 })), 400),
        ("run", asking("Wrok", json!({})), 404),
        ("run", asking("Work", json!({ "key": "x".repeat(1 << 20) })), 413),
    ] {
        let (answered, body) = post(&api, route, &[], body).await;
        assert_eq!((answered, &body["isError"]), (status, &json!(true)), "{body}");
    }
    assert_eq!(api.send("POST", "/trax/execute", &[JSON], b"\xff\xfe").await.status, 400);
    assert_eq!(
        api.send("POST", "/trax/execute", &["Content-Type: text/plain"], b"{\"metadataId\":1}")
            .await
            .status,
        415
    );
    assert!(api.journal.keys().is_empty());
}

#[tokio::test]
async fn run_keeps_a_trains_rules_unless_it_trusts_its_authenticated_callers() {
    let wary = start_runner("sqlite::memory:", |routes| routes.run(Access::Public)).await;
    let trusting =
        start_runner("sqlite::memory:", |routes| routes.run(Access::Public).trust_callers()).await;
    let own = asking("Refund", Value::Null);
    let named = json!({ "trainName": "Refund", "inputJson": "null", "onBehalfOf": { "principal": { "id": "ada" } } });
    for (api, headers, body, expected) in [
        (&wary, &[][..], &own, (401, None)),
        (&wary, &[USER], &own, (403, None)),
        (&wary, &[ADMIN], &own, (200, Some("\"admin\""))),
        (&wary, &[ADMIN], &named, (403, None)),
        (&trusting, &[], &named, (401, None)),
        (&trusting, &[USER], &own, (200, Some("\"user\""))),
        (&trusting, &[USER], &named, (200, Some("\"ada\""))),
    ] {
        let (status, answer) = post(api, "run", headers, body.clone()).await;
        assert_eq!((status, answer["outputJson"].as_str()), expected, "{headers:?} {body}");
    }
    for (api, message) in [(&wary, "an internal error occurred"), (&trusting, "a secret")] {
        let (status, answer) =
            post(api, "run", &[USER], asking("Work", json!({ "panic": true }))).await;
        assert_eq!(
            json!([status, answer["isError"], answer["errorMessage"], answer["failureJunction"]]),
            json!([200, true, message, "perform"])
        );
    }
}

async fn start_hub(url: &str, runner: HttpRunner) -> Trax {
    let remote = Remote::new("main", runner.header("X-Api-Key", "admin-key\n").unwrap())
        .all_trains()
        .direct_runs()
        .retry_delay(Duration::ZERO);
    knowing(url).service(Journal::default()).remote(remote).start().await.unwrap()
}

fn at(api: &Api, path: &str) -> HttpRunner {
    HttpRunner::new(&format!("http://{}{path}", api.address)).unwrap()
}

on_every_store!(shared: a_run_that_outlasts_the_http_timeout_is_not_sent_again);

async fn a_run_that_outlasts_the_http_timeout_is_not_sent_again(database: TestDatabase) {
    let api = start_runner(database.url(), |routes| {
        routes.execute(Access::role("Admin")).run(Access::role("Admin")).trust_callers()
    })
    .await;
    let hub = start_hub(database.url(), at(&api, "/").timeout(Duration::from_millis(500))).await;
    assert_eq!(hub.run(Refund).principal(Principal::new("ada")).await.unwrap(), "ada");
    assert_eq!(hub.run(Refund).await.unwrap(), Value::Null);

    let held = hub.queue(Work::held()).awaitable().await.unwrap();
    until_state(&hub, held.id(), TrainState::InProgress).await;
    assert!(matches!(held.output(Duration::from_secs(3)).await, Err(Error::StillWaiting { .. })));
    hub.cancel(held.id()).await.unwrap();
    assert_eq!(
        (
            until_state(&hub, held.id(), TrainState::Cancelled).await.attempt,
            api.journal.keys().len()
        ),
        (1, 1)
    );
}

#[tokio::test]
async fn a_full_runner_answers_429_until_it_has_room() {
    let full = knowing("sqlite::memory:").max_runner_requests(1);
    let api = serve_runner(full, |routes| routes.run(Access::Public)).await;
    let run = async |work: Work| post(&api, "run", &[], asking("Work", json!(work))).await.0;
    let meanwhile = async {
        let held = eventually("a run", async || {
            api.trax.executions(ExecutionFilter::new()).await.unwrap().pop()
        });
        let held = held.await;
        for _ in 0..100 {
            assert_eq!(run(Work::new("refused")).await, 429);
        }
        api.trax.cancel(held.job_id).await.unwrap();
    };
    assert_eq!(tokio::join!(run(Work::held()), meanwhile).0, 200);
    eventually("room", async || (run(Work::new("later")).await == 200).then_some(())).await;
    assert!(!api.journal.keys().contains(&"refused".to_owned()));
}

#[tokio::test(start_paused = true)]
async fn a_runner_that_never_answers_has_30_seconds_for_a_job_and_21_minutes_for_a_run() {
    // A blocking task keeps the clock still, so the connection is made before any time passes.
    let mute = Arc::new(std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let accept = || {
        let mute = Arc::clone(&mute);
        tokio::task::spawn_blocking(move || {
            mute.accept().inspect(|(peer, _)| _ = peer.peek(&mut [0]))
        })
    };
    let runner = HttpRunner::new(&format!("http://{}", mute.local_addr().unwrap())).unwrap();
    let (began, _peer) = (tokio::time::Instant::now(), accept());
    runner.submit(&RemoteJobRequest::new(1.into())).await.unwrap_err();
    assert_eq!(began.elapsed().as_secs(), 30);

    let (began, _peer) = (tokio::time::Instant::now(), accept());
    runner.run(&RemoteRunRequest::new("Work", "{}")).await.unwrap_err();
    assert_eq!(began.elapsed().as_secs(), 21 * 60);
}

type Seen = Arc<Mutex<Vec<(Instant, Option<String>)>>>;

/// Answers with these statuses in turn, and from then on with the last. It notes each request's time and trace.
async fn scripted(statuses: &[u16], body: &'static [u8]) -> (Api, Seen) {
    let (seen, script) = (Seen::default(), Arc::new(Mutex::new(VecDeque::from(statuses.to_vec()))));
    let noted = Arc::clone(&seen);
    let answer = move |request: HttpRequest| {
        let trace =
            request.headers().get("traceparent").map(|value| value.to_str().unwrap().to_owned());
        noted.lock().unwrap().push((Instant::now(), trace));
        let mut script = script.lock().unwrap();
        let status = if script.len() > 1 { script.pop_front().unwrap() } else { script[0] };
        let wait = if status == 429 { "1" } else { "soon" };
        std::future::ready(
            HttpResponse::build(StatusCode::from_u16(status).unwrap())
                .insert_header(("retry-after", wait))
                .body(body),
        )
    };
    let api = Api::mount_with(
        in_memory(),
        |trax| graphql(trax, Access::Public),
        move |config, _| {
            config.route("/base/trax/execute", web::post().to(answer.clone()));
        },
    );
    (api.await, seen)
}

#[tokio::test]
async fn only_429_502_and_503_are_tried_again_and_retry_after_is_heeded() {
    let mut request = RemoteJobRequest::new(1.into());
    request.trace =
        TraceContext::parse("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01", None);
    for (statuses, tries, is_ok) in [
        (&[429, 502, 503, 200][..], 4, true),
        (&[503], 5, false),
        (&[500], 1, false),
        (&[307], 1, false),
    ] {
        let (api, seen) = scripted(statuses, br#"{"isError":false}"#).await;
        let result =
            at(&api, "/base").back_off(Duration::from_millis(1), NEVER).submit(&request).await;
        let seen = seen.lock().unwrap();
        assert_eq!(
            (seen.len(), result.is_ok(), seen[0].1.as_deref()),
            (tries, is_ok, request.trace.as_ref().map(TraceContext::traceparent))
        );
        assert!(statuses[0] != 429 || seen[1].0 - seen[0].0 >= Duration::from_secs(1));
    }
}

#[tokio::test]
async fn an_answer_of_bytes_that_are_no_text_fails_the_attempt_after_five_dispatches() {
    let (api, seen) = scripted(&[200], b"\xff\xfe\0").await;
    let hub = start_hub("sqlite::memory:", at(&api, "/base")).await;
    let failure =
        until_state(&hub, hub.queue(Work::new("a")).await.unwrap().id, TrainState::Failed)
            .await
            .failure
            .unwrap();
    assert_contains(&failure.message, "the runner answered 200 OK: \u{fffd}\u{fffd}␀");
    assert_eq!(seen.lock().unwrap().len(), 5);
    assert_contains(&hub.run(Refund).await.unwrap_err().to_string(), "404");
}

#[test]
fn a_runners_secrets_are_never_repeated() {
    let runner = HttpRunner::new("https://user:hush@runner.example?key=hush")
        .unwrap()
        .header("Authorization", "hush")
        .unwrap();
    let shown = format!(
        "{runner:?} {:?} {:?}",
        runner.clone().header("X-Key", "hush\r\nX: 1"),
        HttpRunner::new("ftp://hush@host")
    );
    assert!(!shown.contains("hush") && shown.matches("Err").count() == 2, "{shown}");
}
