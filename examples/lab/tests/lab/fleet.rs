//! Lab processes on one database, with one journal.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};

use tempfile::TempDir;
use trax::{ExecutionFilter, TrainState, Trax};
use trax_lab::{Journal, Probe};
use trax_testing::{TestDatabase, eventually};

pub(crate) struct Fleet {
    pub(crate) database: TestDatabase,
    folder: TempDir,
}

impl Fleet {
    pub(crate) fn new(database: TestDatabase) -> Self {
        Self { database, folder: tempfile::tempdir().unwrap() }
    }

    /// Starts a process and does not wait for it to be ready.
    pub(crate) fn spawn(&self, flags: &str) -> Process {
        self.spawn_with(flags, &[])
    }

    /// Starts a process whose clock is off by an amount such as `+10m`.
    pub(crate) fn start_skewed(&self, flags: &str, skew: &str) -> Process {
        // The `faketime` command would stand between us and the process, so it is only asked for its library.
        let library = Command::new("faketime")
            .args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"])
            .output()
            .expect("faketime on PATH");
        assert!(library.status.success(), "{library:?}");
        let library = String::from_utf8(library.stdout).unwrap();
        let variables = [
            ("LD_PRELOAD", library.trim()),
            ("FAKETIME", skew),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ];
        let mut process = self.spawn_with(flags, &variables);
        assert!(process.is_ready(), "it did not start: {}", self.errors());
        // A killed process leaves these, and they stop a later `faketime` that gets the same id.
        for name in ["faketime_shm", "sem.faketime_sem"] {
            let _ = std::fs::remove_file(format!("/dev/shm/{name}_{}", process.0.id()));
        }
        process
    }

    fn spawn_with(&self, flags: &str, variables: &[(&str, &str)]) -> Process {
        let errors = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.folder.path().join("errors"))
            .unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_trax-lab"));
        command
            .args(flags.split_whitespace())
            .arg("--journal")
            .arg(self.folder.path().join("journal"));
        command
            .env("DATABASE_URL", self.database.url())
            .env("TRAX_LISTEN", "127.0.0.1:0")
            .current_dir(self.folder.path());
        Process(
            command
                .envs(variables.iter().copied())
                .stdout(Stdio::piped())
                .stderr(errors)
                .spawn()
                .unwrap(),
        )
    }

    pub(crate) fn start(&self, flags: &str) -> Process {
        let mut process = self.spawn(flags);
        assert!(process.is_ready(), "it did not start: {}", self.errors());
        process
    }

    pub(crate) async fn fill(&self, flags: &str) {
        assert!(self.start(flags).exit().await.success(), "{}", self.errors());
    }

    /// A Trax in the test's own process, which only queues and reads.
    pub(crate) async fn client(&self) -> Trax {
        let builder = trax_lab::trains(Trax::builder(), Journal::default());
        builder
            .database(self.database.url())
            .without_workers()
            .without_scheduler()
            .start()
            .await
            .unwrap()
    }

    /// The journal's events, keys and processes.
    pub(crate) fn lines(&self) -> Vec<(String, String, u32)> {
        let text = std::fs::read_to_string(self.folder.path().join("journal")).unwrap();
        let read = |line: &str| {
            let [event, key, pid] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                panic!("bad line {line:?}")
            };
            (event.to_owned(), key.to_owned(), pid.parse().unwrap())
        };
        text.split_inclusive('\n').filter(|line| line.ends_with('\n')).map(read).collect()
    }

    /// For each key, the processes that noted `event`.
    pub(crate) fn journal(&self, event: &str) -> HashMap<String, Vec<u32>> {
        let mut noted = HashMap::<_, Vec<_>>::new();
        for (_, key, pid) in self.lines().into_iter().filter(|(kind, ..)| kind == event) {
            noted.entry(key).or_default().push(pid);
        }
        noted
    }

    pub(crate) async fn until_started(&self, key: &str, times: usize) -> Vec<u32> {
        let starts = async || self.journal("start").remove(key).filter(|pids| pids.len() >= times);
        eventually(&format!("start {times} of {key}"), starts).await
    }

    /// What all the processes wrote to standard error, but for their notices at start-up.
    pub(crate) fn errors(&self) -> String {
        let all = std::fs::read_to_string(self.folder.path().join("errors")).unwrap();
        all.split_inclusive('\n').filter(|line| !line.contains(" INFO trax::security")).collect()
    }
}

/// A test that fails shows what its processes said last.
impl Drop for Fleet {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let errors =
                std::fs::read_to_string(self.folder.path().join("errors")).unwrap_or_default();
            let lines: Vec<_> = errors.lines().collect();
            eprintln!("{}", lines[lines.len().saturating_sub(40)..].join("\n"));
        }
    }
}

/// It is killed when dropped.
pub(crate) struct Process(Child);

impl Process {
    pub(crate) fn id(&self) -> u32 {
        self.0.id()
    }

    pub(crate) fn is_ready(&mut self) -> bool {
        BufReader::new(self.0.stdout.as_mut().unwrap()).lines().any(|line| line.unwrap() == "ready")
    }

    pub(crate) fn signal(&self, name: &str) {
        let script = ["-c", r#"kill -s "$0" "$1""#, name, &self.id().to_string()];
        assert!(Command::new("sh").args(script).status().unwrap().success());
    }

    pub(crate) fn has_exited(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    pub(crate) async fn exit(mut self) -> ExitStatus {
        eventually("the process to exit", async || self.0.try_wait().unwrap()).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

pub(crate) async fn count(trax: &Trax, state: TrainState) -> u64 {
    trax.count_executions(ExecutionFilter::new().state(state)).await.unwrap()
}

/// It gives up on a queue that has stopped shrinking, and not on a slow machine.
pub(crate) async fn until_drained(trax: &Trax) {
    let unfinished = async || -> u64 {
        let queues = trax.queues().await.unwrap();
        queues.iter().map(|queue| queue.waiting + queue.ready + queue.in_progress).sum()
    };
    let mut left = unfinished().await;
    while left > 0 {
        let goal = left.saturating_sub(50);
        let what = format!("the queue to shrink from {left} jobs to {goal}");
        left =
            eventually(&what, async || Some(unfinished().await).filter(|now| *now <= goal)).await;
    }
}

pub(crate) fn sleeper(key: &str, milliseconds: i32) -> Probe {
    Probe { key: key.to_owned(), sleep_ms: Some(milliseconds), ..Probe::default() }
}
