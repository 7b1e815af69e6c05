//! A real binary, run beside a test.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use crate::database::TestDatabase;
use crate::error::TestError;
use crate::wait::{PATIENCE, Timer};

const MAX_LINES: usize = 2000;
const MAX_LINE_BYTES: u64 = 16 << 10;

type Lines = Arc<Mutex<VecDeque<String>>>;

/// A child process, killed when this is dropped. It keeps the last 2,000 lines of its output and errors.
#[derive(Debug)]
pub struct Program {
    child: Child,
    lines: Lines,
    readers: Vec<JoinHandle<()>>,
}

impl Program {
    /// Starts it, such as `Command::new(env!("CARGO_BIN_EXE_hub"))`.
    pub fn start(command: &mut Command) -> Result<Self, TestError> {
        let started =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let refused = |error| {
            TestError::Setup(format!("cannot start {}: {error}", command.get_program().display()))
        };
        let mut program =
            Self { child: started.map_err(refused)?, lines: Lines::default(), readers: Vec::new() };
        program.readers.extend(
            program.child.stdout.take().map(|pipe| follow(pipe, &program.lines)).transpose()?,
        );
        program.readers.extend(
            program.child.stderr.take().map(|pipe| follow(pipe, &program.lines)).transpose()?,
        );
        Ok(program)
    }

    /// Starts a binary on this database, which it finds in `DATABASE_URL`, and with a free port in `TRAX_LISTEN`.
    pub fn start_on(binary: impl AsRef<OsStr>, database: &TestDatabase) -> Result<Self, TestError> {
        let variables = [("DATABASE_URL", database.url()), ("TRAX_LISTEN", "127.0.0.1:0")];
        Self::start(Command::new(binary).envs(variables))
    }

    /// The first line that has this text, once there is one. It fails if the program ends without.
    pub async fn line_with(&self, text: &str) -> Result<String, TestError> {
        self.find(&format!("a line with {text:?}"), |line| {
            line.contains(text).then(|| line.to_owned())
        })
        .await
    }

    /// The first address that it prints as `http://IP:PORT`. So it can listen on port 0.
    pub async fn address(&self) -> Result<SocketAddr, TestError> {
        self.find("an http:// address", |line| {
            line.split_once("http://")?.1.split(['/', ' ']).next()?.parse().ok()
        })
        .await
    }

    /// What it has printed so far.
    pub fn output(&self) -> String {
        self.lines.lock().iter().flat_map(|line| [line, "\n"]).collect()
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    async fn find<T>(&self, what: &str, read: impl Fn(&str) -> Option<T>) -> Result<T, TestError> {
        let timer = Timer::new(PATIENCE);
        loop {
            let has_ended = self.readers.iter().all(JoinHandle::is_finished);
            if let Some(found) = self.lines.lock().iter().find_map(|line| read(line)) {
                return Ok(found);
            }
            if has_ended {
                return Err(TestError::unexpected(what, self.output() + "(the program ended)"));
            }
            if !timer.pause().await {
                return Err(TestError::Timeout {
                    what: what.to_owned(),
                    waited: PATIENCE,
                    seen: self.output(),
                });
            }
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        // Both calls fail only if the process is already gone.
        let _ = (self.child.kill(), self.child.wait());
        if thread::panicking() {
            eprintln!("process {} printed:\n{}", self.id(), self.output());
        }
    }
}

fn follow(pipe: impl Read + Send + 'static, lines: &Lines) -> std::io::Result<JoinHandle<()>> {
    let (mut pipe, lines, mut line) = (BufReader::new(pipe), Arc::clone(lines), Vec::new());
    thread::Builder::new().spawn(move || {
        while pipe
            .by_ref()
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut line)
            .is_ok_and(|read| read > 0)
        {
            let mut lines = lines.lock();
            if lines.len() == MAX_LINES {
                lines.pop_front();
            }
            lines.push_back(String::from_utf8_lossy(&line).trim_end().to_owned());
            line.clear();
        }
    })
}
