//! Does what the README says.
#![cfg(test)]

use std::fs;
use std::path::Path;
use std::process::Command;

use data_pipeline::{Extract, Folder};
use serde_json::{Value, json};
use tempfile::TempDir;
use trax::{DeadLetterFilter, Trax};
use trax_testing::{AssertFailed, Client, Fixture, Program, eventually};

fn copy_of_the_data() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in ["north.csv", "south.csv", "west.csv"] {
        fs::copy(
            Path::new(env!("CARGO_MANIFEST_DIR")).join("data").join(name),
            folder.path().join(name),
        )
        .unwrap();
    }
    folder
}

fn fixture(folder: &TempDir) -> trax_testing::FixtureBuilder {
    Fixture::of(data_pipeline::register(Trax::builder(), Folder(folder.path().into())))
}

fn read(path: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

#[tokio::test]
async fn the_report_is_published_after_a_failure_and_archived_once() {
    let folder = copy_of_the_data();
    let report = folder.path().join("out/report.json");
    fs::create_dir_all(&report).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_data-pipeline"));
    command
        .arg(folder.path())
        .current_dir(&folder)
        .env_remove("DATABASE_URL")
        .env("TRAX_LISTEN", "127.0.0.1:0");
    let scheduler = Program::start(&mut command).unwrap();
    let dashboard = Client::new(scheduler.address().await.unwrap());

    let failures = async || dashboard.get("/trax/executions?state=failed").await.unwrap().text;
    eventually("the failure", async || {
        failures().await.contains("cannot write out/report.json").then_some(())
    })
    .await;
    fs::remove_dir(&report).unwrap();
    let published = eventually("the report", async || read(&report)).await;
    assert_eq!(
        published,
        json!({ "edition": 1, "cents": { "kettle": 22_400, "mug": 10_200, "teapot": 12_000 } })
    );
    assert_eq!(dashboard.get("/trax/graphql").await.unwrap().status, 404);
}

#[tokio::test]
async fn a_spoilt_file_holds_the_report_up_until_its_dead_letter_is_requeued() {
    let folder = copy_of_the_data();
    let (west, report) = (folder.path().join("west.csv"), folder.path().join("out/report.json"));
    fs::write(&west, "product,quantity,cents\nmug,many,1\n").unwrap();
    let pipeline = fixture(&folder).start().await.unwrap();
    pipeline.drain().await.unwrap();
    let letter = pipeline.wait_for_dead_letter(DeadLetterFilter::open()).await.unwrap();
    assert!(
        letter.reason.contains("west.csv") && letter.reason.contains("line: 2") && !report.exists(),
        "{letter:?}"
    );

    fs::write(&west, "product,quantity,cents\nmug,1,1\n").unwrap();
    pipeline.dead_letters().requeue(letter.id).await.unwrap();
    pipeline.drain().await.unwrap();
    assert_eq!(read(&report).unwrap()["cents"]["mug"], 10_201);
}

#[tokio::test]
async fn files_read_alike_however_they_were_saved() {
    let folder = copy_of_the_data();
    let pipeline = fixture(&folder).without_scheduling().start().await.unwrap();
    let text = "\u{feff}Product\tQuantity\tCents\r\n\"café\"\t 2\t300\r\n\t\t\r\n\r\n";
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [text.as_bytes(), &utf16, b"cents;product;quantity\r300;caf\xe9;2;"] {
        fs::write(folder.path().join("east.csv"), saved).unwrap();
        assert_eq!(pipeline.run(Extract { region: "east".into() }).await.unwrap(), 1);
        let staged = read(&folder.path().join("out/staged/east.json"));
        assert_eq!(staged, Some(json!([{ "product": "café", "quantity": 2, "cents": 300 }])));
    }
    pipeline
        .run(Extract { region: "../north".into() })
        .await
        .assert_failed()
        .saying("letters and digits");
}

#[tokio::test]
async fn an_open_quote_is_named_and_swallows_no_rows() {
    let folder = copy_of_the_data();
    let pipeline = fixture(&folder).without_scheduling().start().await.unwrap();
    for rows in ["1,2,\"mug\n3,4,pot\n", "1,2,\"mug", "1,2,\"mug\n3,4,\"pot\n5,6,cup"] {
        fs::write(
            folder.path().join("east.csv"),
            format!("quantity,cents,product\n7,8,5\" nail\n{rows}"),
        )
        .unwrap();
        pipeline
            .run(Extract { region: "east".into() })
            .await
            .assert_failed()
            .saying("line 3 opens a quote");
    }
}
