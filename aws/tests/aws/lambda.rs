use std::process::{Command, Stdio};

use std::net::SocketAddr;

use actix_web::{HttpResponse, web};
use trax_testing::{LocalLambda, TestHost};

use crate::support::*;

/// This test's own program, started again as the function.
fn start_function(lambda: &LocalLambda, database: &TestDatabase) -> Process {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["--exact", "lambda::a_function_takes_jobs_and_runs_and_survives_a_freeze"])
        .stdout(Stdio::null());
    Process(lambda.as_function(&mut command).env("DATABASE_URL", database.url()).spawn().unwrap())
}

fn runner(address: SocketAddr) -> LambdaRunner {
    LambdaRunner::new(client!(aws_sdk_lambda, format!("http://{address}")), "runner")
}

fn signal(process: &Process, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", r#"kill -s "$0" "$1""#, name, &process.0.id().to_string()])
            .status()
            .unwrap()
            .success()
    );
}

#[tokio::test]
async fn a_function_takes_jobs_and_runs_and_survives_a_freeze() {
    if std::env::var_os("AWS_LAMBDA_RUNTIME_API").is_some() {
        let trax =
            builder(&std::env::var("DATABASE_URL").unwrap()).as_runner().start().await.unwrap();
        return Function::new(&trax)
            .trust_callers()
            .serve_or(async || Err("not on Lambda"))
            .await
            .unwrap();
    }
    let (service, database) = (
        LocalLambda::start(Duration::from_secs(4)).unwrap(),
        TestDatabase::postgres().await.unwrap(),
    );
    let (mut function, hub) = (
        start_function(&service, &database),
        start_hub(&database, runner(service.address())).await,
    );
    let queue = async |chore| hub.queue(chore).awaitable().await.unwrap();
    assert_eq!(queue(Chore::Answer(0)).await.output(PATIENCE).await.unwrap(), "nobody");
    assert_eq!(hub.run(Chore::Fail).await.unwrap_err().failure().unwrap().message, "declined");
    assert!(hub.run(Chore::Answer((6 << 20) - 1000)).await.unwrap().ends_with(" nobody"));
    assert!(
        hub.run(Chore::Answer(6 << 20))
            .await
            .unwrap_err()
            .to_string()
            .contains("over Lambda's limit")
    );
    assert_eq!(
        hub.run(Chore::Hang).await.unwrap_err().failure().unwrap().kind,
        FailureKind::Timeout
    );
    assert_eq!(
        queue(Chore::Hang).await.output(PATIENCE).await.unwrap_err().failure().unwrap().kind,
        FailureKind::Timeout
    );

    // Its event arrives although the function is frozen as soon as it has answered.
    let events = hub.__subscribe(Interest::Lifecycle {
        state: Some(TrainState::Completed),
        train: None,
        job: None,
    });
    assert_eq!(hub.run(Chore::Answer(0)).principal(Principal::new("ada")).await.unwrap(), "ada");
    signal(&function, "STOP");
    while !matches!(tokio::time::timeout(PATIENCE, events.next()).await.unwrap(), Some(Notice::Lifecycle(event)) if event.output() == Some("ada".to_owned()))
    {
    }
    eventually("its lease to end", async || (hub.nodes().await.unwrap().len() == 1).then_some(()))
        .await;

    let job = queue(Chore::Answer(1)).await;
    signal(&function, "CONT");
    assert_eq!(job.output(PATIENCE).await.unwrap(), " nobody");

    let garbage = client!(aws_sdk_lambda, format!("http://{}", service.address()))
        .invoke()
        .function_name("runner");
    let garbage = garbage
        .invocation_type("RequestResponse".into())
        .payload(b"{}".to_vec().into())
        .send()
        .await
        .unwrap();
    let error: Value = serde_json::from_slice(garbage.payload.unwrap().as_ref()).unwrap();
    assert_eq!(
        (garbage.function_error.as_deref(), &error["errorType"]),
        (Some("Unhandled"), &json!("InvalidEvent"))
    );

    queue(Chore::Block).await;
    assert!(
        !eventually("the process to end", async || function.0.try_wait().unwrap()).await.success()
    );
}

#[tokio::test]
async fn a_200_with_the_function_error_header_is_a_failure_with_its_details() {
    let fail = async |body: web::Payload| {
        body.to_bytes().await.unwrap();
        let error = json!({ "errorType": "Runtime.ExitError", "errorMessage": "exit status 1", "stackTrace": ["main"] });
        HttpResponse::Ok().insert_header(("x-amz-function-error", "Unhandled")).json(error)
    };
    let service =
        TestHost::configured(move |config| _ = config.default_service(web::to(fail))).unwrap();
    let database = TestDatabase::memory().await.unwrap();
    let hub = start_hub(&database, runner(service.address()).wait_for_jobs()).await;
    let queued = hub.queue(Chore::Answer(0)).awaitable().await.unwrap().output(PATIENCE).await;
    for error in [queued.unwrap_err(), hub.run(Chore::Answer(0)).await.unwrap_err()] {
        assert!(error.to_string().contains("Runtime.ExitError: exit status 1\nmain"), "{error}");
    }
    for (bytes, words) in [((6 << 20) - 100, "ExitError"), (6 << 20, "over Lambda's limit")] {
        let request = RemoteRunRequest::new("chore", "x".repeat(bytes));
        let error = runner(service.address()).run(&request).await.unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[tokio::test]
async fn a_throttled_function_counts_as_busy() {
    let throttle = async || {
        HttpResponse::TooManyRequests()
            .insert_header(("x-amzn-errortype", "TooManyRequestsException"))
            .json(json!({ "Reason": "ConcurrentInvocationLimitExceeded", "Type": "User" }))
    };
    let service =
        TestHost::configured(move |config| _ = config.default_service(web::to(throttle))).unwrap();
    let request = RemoteRunRequest::new("chore", "{}");
    let error = runner(service.address()).run(&request).await.unwrap_err();
    assert!(matches!(error.downcast_ref(), Some(RunnerError::Busy)), "{error}");
}

#[tokio::test]
async fn off_lambda_a_function_serves_locally_or_says_why_it_cannot() {
    let function = Function::new(&builder("sqlite::memory:").as_runner().start().await.unwrap());
    assert_eq!(
        function.clone().serve_or(async || Err("local")).await.unwrap_err().to_string(),
        "local"
    );
    assert!(function.serve().await.unwrap_err().to_string().contains("AWS_LAMBDA_RUNTIME_API"));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_never_answered_ends_after_sixteen_minutes() {
    let mute = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = client!(aws_sdk_lambda, format!("http://{}", mute.local_addr().unwrap()));
    let timeouts = aws_sdk_lambda::config::timeout::TimeoutConfig::disabled();
    let config = client.config().to_builder().timeout_config(timeouts).build();
    let runner = LambdaRunner::new(aws_sdk_lambda::Client::from_conf(config), "runner");
    let began = tokio::time::Instant::now();
    let error = runner.run(&RemoteRunRequest::new("chore", "{}")).await.unwrap_err();
    assert_eq!(
        (error.to_string(), began.elapsed().as_secs()),
        ("Lambda gave no answer".into(), 16 * 60)
    );
}
