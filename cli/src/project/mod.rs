//! The workspace around a trains library, and `trax new`.

mod dependency;

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, ensure};
use heck::{ToKebabCase, ToSnakeCase};

pub(crate) use self::dependency::Dependency;

/// Paths under the trains library's `src`, with their texts.
pub(crate) type Sources = Vec<(String, String)>;

/// With more files than this, making a project takes long enough to show progress.
const MANY_FILES: usize = 200;

const TEMPLATES: [(&str, &str); 6] = [
    (".gitignore", "/target\n*.db\n*.db-shm\n*.db-wal\n"),
    ("Cargo.toml", include_str!("../../templates/workspace.toml")),
    ("README.md", include_str!("../../templates/README.md")),
    ("hub/Cargo.toml", include_str!("../../templates/hub.toml")),
    ("hub/src/main.rs", include_str!("../../templates/hub.rs")),
    ("trains/Cargo.toml", include_str!("../../templates/trains.toml")),
];

#[derive(clap::Args)]
pub(crate) struct New {
    /// The folder to make. Its last part names the packages
    name: PathBuf,
    /// Write into a folder that is not empty, over the files of the same names
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    dependency: Dependency,
}

pub(crate) struct Project {
    folder: PathBuf,
    name: String,
    dependency: String,
}

impl New {
    pub(crate) fn run(self) -> anyhow::Result<String> {
        let name = self.name.file_name().unwrap_or_default().to_string_lossy();
        let sources = vec![
            ("lib.rs".to_owned(), include_str!("../../templates/lib.rs").to_owned()),
            ("greet.rs".to_owned(), include_str!("../../templates/greet.rs").to_owned()),
        ];
        Project::new(&self.name, &name, &self.dependency, self.force)?.write(sources)
    }
}

impl Project {
    /// Checks the arguments, and writes nothing yet.
    pub(crate) fn new(
        folder: &Path,
        name: &str,
        dependency: &Dependency,
        force: bool,
    ) -> anyhow::Result<Self> {
        let is_plain =
            name.chars().all(|letter| letter.is_ascii_alphanumeric() || " -_.".contains(letter));
        ensure!(
            is_plain
                && name.starts_with(|letter: char| letter.is_ascii_alphabetic())
                && name.len() <= 50,
            "{name:?} cannot name a package: use up to 50 ASCII letters, digits, - and _, and start with a letter"
        );
        ensure!(!folder.exists() || folder.is_dir(), "{} is no folder", folder.display());
        let is_taken = folder.exists()
            && folder.read_dir().map_or(true, |mut entries| entries.next().is_some());
        ensure!(
            force || !is_taken,
            "{} exists and is not empty; --force writes over its files",
            folder.display()
        );
        Ok(Self {
            folder: folder.to_owned(),
            name: name.to_kebab_case(),
            dependency: dependency.toml()?,
        })
    }

    /// Writes the project's files, and returns the text that tells the user what to do next.
    pub(crate) fn write(&self, sources: Sources) -> anyhow::Result<String> {
        let count = sources.len();
        if count > MANY_FILES {
            eprintln!("Writing {count} files");
        }
        let frame = TEMPLATES.map(|(path, template)| (path.to_owned(), self.fill(template)));
        let library = sources.into_iter().map(|(path, text)| (format!("trains/src/{path}"), text));
        for (path, text) in frame.into_iter().chain(library) {
            let path = self.folder.join(path);
            let written = path
                .parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| fs::write(&path, text));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        if let Err(error) = self.format(count) {
            eprintln!(
                "warning: rustfmt is missing or failed, so the code is not formatted: {error}"
            );
        }
        Ok(format!("Made {}. Start it there with `cargo run`.\n", self.folder.display()))
    }

    fn fill(&self, template: &str) -> String {
        let named = template
            .replace("PROJECT-NAME", &self.name)
            .replace("PROJECT_NAME", &self.name.to_snake_case());
        named.replace("TRAX_SOURCE", &self.dependency)
    }

    fn format(&self, count: usize) -> io::Result<()> {
        let mut rustfmt = Command::new("rustfmt");
        rustfmt.args(["--verbose", "--edition", "2024", "hub/src/main.rs", "trains/src/lib.rs"]);
        let mut running = rustfmt.current_dir(&self.folder).stdout(Stdio::piped()).spawn()?;
        let lines = running
            .stdout
            .take()
            .into_iter()
            .flat_map(|output| BufReader::new(output).split(b'\n'));
        let files = lines.map_while(Result::ok).filter(|line| line.starts_with(b"Formatting"));
        for (done, _) in
            files.enumerate().filter(|(done, _)| count > MANY_FILES && done % (count / 10) == 0)
        {
            eprintln!("Formatting: {} of {count} files", done.min(count));
        }
        let status = running.wait()?;
        if status.success() { Ok(()) } else { Err(io::Error::other(status.to_string())) }
    }
}
