//! Four workers stay under 200 MB, whatever the payloads.

use trax_lab::Probe;
use trax_testing::TestDatabase;

use crate::fleet::{Fleet, until_drained};

/// The jobs wait behind quick ones, so that the pool claims far ahead when it comes to them.
async fn assert_bounded(large: Probe, count: usize) {
    let fleet = Fleet::new(TestDatabase::postgres().await.unwrap());
    let client = fleet.client().await;
    client.queue_many(vec![Probe::default(); 3000]).await.unwrap();
    for _ in 0..count / 20 {
        client.queue_many(vec![large.clone(); 20]).await.unwrap();
    }

    let worker = fleet.start("--role worker --workers 4");
    until_drained(&client).await;
    let status = std::fs::read_to_string(format!("/proc/{}/status", worker.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let megabytes = peak.trim().trim_end_matches(" kB").parse::<u64>().unwrap() / 1000;
    println!("{megabytes} MB");
    assert!(megabytes < 200, "{megabytes} MB");
}

#[tokio::test]
async fn with_large_inputs() {
    assert_bounded(Probe { note: Some("x".repeat(1_000_000)), ..Probe::default() }, 260).await;
}

#[tokio::test]
async fn with_large_outputs() {
    assert_bounded(Probe { output_bytes: Some(900_000), ..Probe::default() }, 300).await;
}
