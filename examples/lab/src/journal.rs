//! A file in which probes note that they ran, independently of the database.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::Path;

/// Lines of `EVENT KEY PID`. The default one writes nothing.
#[derive(Debug, Default)]
pub struct Journal(Option<File>);

impl Journal {
    /// Appends to `path`, which other processes may do too.
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(Some(OpenOptions::new().create(true).append(true).open(path)?)))
    }

    /// One write per line, so that lines never interleave and a kill loses none.
    pub(crate) fn note(&self, event: &str, key: &str) -> io::Result<()> {
        let Some(mut file) = self.0.as_ref() else { return Ok(()) };
        let key = key.replace(char::is_control, "\u{fffd}");
        file.write_all(format!("{event} {key} {}\n", std::process::id()).as_bytes())
    }
}
