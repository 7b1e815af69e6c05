//! Runs `cargo test` for one crate.

use std::process::Stdio;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context as _;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};
use tokio::process::Command;
use trax::Permanent;
use trax::prelude::*;

use crate::discover::{TestProject, TestProjects, discover};
use crate::report::TestReport;

const MAX_LINE_BYTES: u64 = 2000;

/// Tests a crate that `discoverTestProjects` lists.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct RunTests {
    project_name: String,
    project_path: String,
    /// Has no effect: cargo builds what is out of date, and nothing else.
    build: Option<bool>,
}

impl Train for RunTests {
    const NAME: &str = "runTests";
    type Output = TestReport;

    fn route() -> Route<Self> {
        chain![discover, choose, cargo_test]
    }

    fn options() -> TrainOptions {
        TrainOptions::new()
            .queue_only_mutation()
            .broadcast()
            .timeout(Duration::from_secs(30 * 60))
            .retries(|retries| retries.max_attempts(1))
    }
}

/// The caller's text only picks from the list, and never reaches a command.
async fn choose(run: RunTests, found: TestProjects) -> Result<TestProject, Permanent> {
    let is_asked = |project: &TestProject| {
        project.name == run.project_name && project.project_path == run.project_path
    };
    found
        .projects
        .into_iter()
        .find(is_asked)
        .ok_or_else(|| permanent("the workspace has no crate with that name and path"))
}

async fn cargo_test(project: TestProject, context: Context) -> anyhow::Result<TestReport> {
    let mut cargo = Command::new("cargo");
    cargo.args(["test", "--no-fail-fast", "--color=never", "--package", &project.name]);
    cargo.current_dir(project.manifest.parent().context("the manifest has no folder")?);
    cargo.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    // The hub's database is not the project's.
    cargo.env_remove("DATABASE_URL").env_remove("TRAX_LISTEN");
    #[cfg(unix)]
    cargo.process_group(0);

    let (started, mut child) = (Instant::now(), cargo.spawn().context("cannot start cargo")?);
    let (mut group, report) = (Group(child.id()), Mutex::new(TestReport::default()));
    let out = follow(child.stdout.take(), &report, TestReport::read);
    let err = follow(child.stderr.take(), &report, TestReport::keep);
    let ((), (), status) =
        context.cancellable(async { tokio::try_join!(out, err, child.wait()) }).await??;

    group.0 = None;
    let mut report = report.into_inner().unwrap_or_else(PoisonError::into_inner);
    (report.project_name, report.succeeded, report.duration_seconds) =
        (project.name, status.success(), started.elapsed().as_secs_f64());
    report.seconds = report.duration_seconds;
    Ok(report)
}

/// Ends the tests that cargo started too, if the run is cancelled or times out.
struct Group(Option<u32>);

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(id) = self.0.filter(|_| cfg!(unix)) {
            // It fails only if they have all ended.
            let _ = std::process::Command::new("sh")
                .args(["-c", r#"kill -s KILL -- "-$0""#, &id.to_string()])
                .status();
        }
    }
}

async fn follow(
    pipe: Option<impl AsyncRead + Unpin>,
    report: &Mutex<TestReport>,
    take: fn(&mut TestReport, &str),
) -> std::io::Result<()> {
    let Some(mut pipe) = pipe.map(BufReader::new) else { return Ok(()) };
    let mut line = Vec::new();
    while (&mut pipe).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await? > 0 {
        take(
            &mut report.lock().unwrap_or_else(PoisonError::into_inner),
            String::from_utf8_lossy(&line).trim_end(),
        );
        line.clear();
    }
    Ok(())
}
