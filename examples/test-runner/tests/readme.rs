//! Does what the README says.

use std::process::Command;

use serde_json::{Value, json};
use trax_testing::{Client, Program, code_blocks};

#[tokio::test]
async fn the_walkthrough_works_and_only_for_discovered_crates() {
    let [discover, listen, run] =
        code_blocks(include_str!("../README.md"), "graphql").try_into().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_test-runner"));
    command
        .current_dir(&folder)
        .env_remove("DATABASE_URL")
        .env("RUST_BACKTRACE", "1")
        .env("TRAX_LISTEN", "127.0.0.1:0")
        .env("CARGO_TARGET_DIR", folder.path());
    let hub = Program::start(&mut command).unwrap();
    let client = Client::new(hub.address().await.unwrap());

    let projects =
        client.query(discover).await.unwrap()["discover"]["discoverTestProjects"]["projects"]
            .take();
    assert_eq!(
        projects[1],
        json!({ "name": "money", "repoName": "sample", "projectPath": "money/Cargo.toml", "requiresPostgres": false })
    );
    let mut completed = client.subscribe(listen).await.unwrap();
    let job = client.query(run).await.unwrap()["dispatch"]["runTests"]["externalId"].take();
    let event = completed.next().await.unwrap()["onTrainCompleted"].take();
    let report: Value = serde_json::from_str(event["output"].as_str().unwrap()).unwrap();
    let told = json!([
        event["externalId"],
        report["succeeded"],
        report["total"],
        report["passed"],
        report["skipped"],
        report["failedTests"][0]["fullName"]
    ]);
    assert_eq!(told, json!([job, false, 2, 1, 0, "no_cent_is_lost"]));
    let message = report["failedTests"][0]["errorMessage"].as_str().unwrap();
    assert!(
        message.ends_with("right: 7\n") && report["durationSeconds"].as_f64() > Some(0.0),
        "{report}"
    );

    let mut failed =
        client.subscribe("subscription { onTrainFailed { failureReason } }").await.unwrap();
    for (right, wrong) in [("money/Cargo.toml", "../Cargo.toml"), ("\"money\"", "\"--help\"")] {
        client.query(&run.replace(right, wrong)).await.unwrap();
        assert!(
            failed.next().await.unwrap().to_string().contains("no crate with that name and path")
        );
    }
}
