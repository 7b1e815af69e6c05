//! Does what the README says.
#![cfg(test)]

use std::process::Command;

use serde_json::json;
use trax_testing::{Client, Program, TestDatabase, code_blocks, eventually};

#[tokio::test]
async fn the_walkthrough_works() {
    let [report, leaderboard, standing, scan, ban, dead_letters] =
        code_blocks(include_str!("../README.md"), "graphql")[..]
    else {
        panic!("the steps have changed")
    };
    let database = TestDatabase::postgres().await.unwrap();
    let api = Program::start_on(env!("CARGO_BIN_EXE_game-api"), &database).unwrap();
    let anyone = Client::new(api.address().await.unwrap());
    let [arena, admin] =
        ["demo-arena-key", "demo-admin-key"].map(|key| anyone.clone().header("X-Api-Key", key));
    let token = Command::new(env!("CARGO_BIN_EXE_game-token")).arg("ada").output().unwrap().stdout;
    let ada = anyone
        .clone()
        .header("Authorization", &format!("Bearer {}", String::from_utf8(token).unwrap().trim()));
    for (client, step) in [(&anyone, standing), (&ada, report), (&arena, ban), (&arena, scan)] {
        assert!(
            client.query(step).await.unwrap_err().to_string().contains("TRAX_AUTHORIZATION"),
            "{step}"
        );
    }

    let leader = async || {
        anyone.query(leaderboard).await.unwrap()["discover"]["players"]["leaderboard"][0].clone()
    };
    for _ in 0..3 {
        arena.query(report).await.unwrap();
    }
    assert!(leader().await.is_null(), "only the scheduler's process runs jobs");
    let scheduler = Program::start_on(env!("CARGO_BIN_EXE_game-scheduler"), &database).unwrap();
    eventually("three wins", async || (leader().await["wins"] == 3).then_some(())).await;
    assert_eq!(
        ada.query(standing).await.unwrap()["discover"]["players"]["myStanding"],
        json!({ "name": "ada", "rating": 1044 })
    );

    admin.query(scan).await.unwrap();
    eventually("the flag", async || (leader().await["isFlagged"] == true).then_some(())).await;
    admin.query(ban).await.unwrap();
    arena.query(report).await.unwrap();
    let letters = async || admin.query(dead_letters).await.unwrap().to_string();
    eventually("the dead letter", async || letters().await.contains("ada is banned").then_some(()))
        .await;

    let dashboard = Client::new(scheduler.address().await.unwrap());
    assert!(!dashboard.get("/trax/dead-letters").await.unwrap().text.contains("ada is banned"));
    assert!(
        dashboard
            .header("X-Api-Key", "demo-admin-key")
            .get("/trax/dead-letters")
            .await
            .unwrap()
            .text
            .contains("ada is banned")
    );
}
