//! Does what the README says.
#![cfg(test)]

use chrono::{DateTime, Utc};
use serde_json::{Value, json};
use trax_testing::{Client, Program, TestDatabase, code_blocks, eventually};

#[tokio::test]
async fn the_walkthrough_works() {
    let [queues, charge, history] = code_blocks(include_str!("../README.md"), "graphql")[..] else {
        panic!("the steps have changed")
    };
    let database = TestDatabase::postgres().await.unwrap();
    let hub = Program::start_on(env!("CARGO_BIN_EXE_energy-hub"), &database).unwrap();
    let client = Client::new(hub.address().await.unwrap());
    let waiting =
        json!([{ "trainName": "forecastSolar", "waiting": 2, "ready": 2, "workerNodes": 0 }]);
    eventually("the forecasts to wait", async || {
        (client.query(queues).await.unwrap()["operations"]["queues"] == waiting).then_some(())
    })
    .await;

    let workers = [(); 2]
        .map(|()| Program::start_on(env!("CARGO_BIN_EXE_energy-worker"), &database).unwrap());
    for worker in &workers {
        worker.line_with("Working as node").await.unwrap();
    }
    client.query(charge).await.unwrap();
    let completed =
        async || client.query(history).await.unwrap()["operations"]["executions"]["items"].take();
    let runs = eventually("all seven jobs", async || {
        completed().await.as_array().filter(|runs| runs.len() == 7).cloned()
    })
    .await;
    let session = |cents: &str| {
        runs.iter()
            .find(|run| run["name"] == "chargeVehicle" && run["output"].to_string().contains(cents))
            .unwrap()
    };
    let time = |time: &Value| time.as_str().unwrap().parse::<DateTime<Utc>>().unwrap();
    assert!(time(&session("2800")["endTime"]) <= time(&session("1400")["startTime"]), "{runs:#?}");
    assert!(client.get("/trax/groups").await.unwrap().text.contains("forecast"));
}
