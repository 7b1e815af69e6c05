//! Reads what `cargo test` prints.

use std::collections::VecDeque;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const MAX_LOG_LINES: usize = 60;
const MAX_FAILED_TESTS: usize = 100;
const MAX_TEXT_BYTES: usize = 2000;

/// How a crate's tests went.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TestReport {
    pub(crate) project_name: String,
    /// It compiled, and no test failed.
    pub(crate) succeeded: bool,
    pub(crate) duration_seconds: f64,
    /// The same.
    pub(crate) seconds: f64,
    total: u32,
    passed: u32,
    failed: u32,
    skipped: u32,
    /// The same.
    ignored: u32,
    /// The first hundred.
    failed_tests: Vec<FailedTest>,
    /// The last lines.
    log: VecDeque<String>,
    /// The failed test whose output is being printed.
    #[serde(skip)]
    explained: Option<usize>,
}

/// A test that failed.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct FailedTest {
    full_name: String,
    /// Always `Failed`.
    outcome: String,
    /// Always zero: stable Rust does not time single tests.
    duration_seconds: f64,
    /// The start of what it printed.
    error_message: Option<String>,
    /// The start of its backtrace, if `RUST_BACKTRACE` is set.
    stack_trace: Option<String>,
}

impl TestReport {
    pub(crate) fn read(&mut self, line: &str) {
        if let Some(summary) = line.strip_prefix("test result: ") {
            self.add(summary);
        }
        let failed = line.strip_prefix("test ").and_then(|rest| rest.strip_suffix(" ... FAILED"));
        self.failed_tests.extend(failed.map(FailedTest::named));
        self.failed_tests.truncate(MAX_FAILED_TESTS);
        self.explain(line);
        self.keep(line);
    }

    /// Only adds the line to the log.
    pub(crate) fn keep(&mut self, line: &str) {
        if self.log.len() == MAX_LOG_LINES {
            self.log.pop_front();
        }
        self.log.push_back(line.to_owned());
    }

    /// A failed test's output stands between `---- NAME stdout ----` and the next heading.
    fn explain(&mut self, line: &str) {
        if let Some(name) =
            line.strip_prefix("---- ").and_then(|rest| rest.strip_suffix(" stdout ----"))
        {
            self.explained = self.failed_tests.iter().rposition(|test| test.full_name == name);
        } else if line == "failures:" {
            self.explained = None;
        } else if let Some(test) = self.explained.and_then(|index| self.failed_tests.get_mut(index))
        {
            test.read(line);
        }
    }

    /// As in `ok. 3 passed; 0 failed; 1 ignored; …`.
    fn add(&mut self, summary: &str) {
        for (word, sum) in [
            (" passed", &mut self.passed),
            (" failed", &mut self.failed),
            (" ignored", &mut self.skipped),
        ] {
            let count = summary
                .split_once(word)
                .and_then(|(before, _)| before.rsplit(' ').next()?.parse().ok());
            *sum = sum.saturating_add(count.unwrap_or(0));
            self.total = self.total.saturating_add(count.unwrap_or(0));
        }
        self.ignored = self.skipped;
    }
}

impl FailedTest {
    fn named(name: &str) -> Self {
        Self { full_name: name.to_owned(), outcome: "Failed".to_owned(), ..Self::default() }
    }

    fn read(&mut self, line: &str) {
        let is_trace = self.stack_trace.is_some() || line == "stack backtrace:";
        let text = if is_trace { &mut self.stack_trace } else { &mut self.error_message }
            .get_or_insert_default();
        if !line.is_empty() && text.len() < MAX_TEXT_BYTES {
            text.extend([line, "\n"]);
        }
    }
}
