//! Runs the command.

use std::collections::BTreeMap;
pub(crate) use std::fs;
pub(crate) use std::path::{Path, PathBuf};
pub(crate) use std::process::Command;

pub(crate) use tempfile::tempdir;
use trax_testing::Generated;

/// What it printed, or what it complained of.
pub(crate) fn trax(folder: &Path, arguments: &[&str]) -> Result<String, String> {
    let (has_succeeded, [out, err]) = output(folder, arguments);
    if has_succeeded { Ok(out) } else { Err(err) }
}

/// What it said on the side, though it succeeded.
pub(crate) fn warnings(folder: &Path, arguments: &[&str]) -> String {
    let (has_succeeded, [_, err]) = output(folder, arguments);
    assert!(has_succeeded, "{err}");
    err
}

fn output(folder: &Path, arguments: &[&str]) -> (bool, [String; 2]) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_trax"));
    let output =
        command.args(arguments).current_dir(folder).env_remove("DATABASE_URL").output().unwrap();
    assert_ne!(output.status.code(), Some(101), "{output:?}");
    (
        output.status.success(),
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap()),
    )
}

/// Makes `out` in the folder.
pub(crate) fn generate(folder: &Path, schema: &Path, more: &[&str]) -> Result<String, String> {
    trax(
        folder,
        &[
            &[
                "generate",
                "--schema",
                schema.to_str().unwrap(),
                "--output",
                "out",
                "--name",
                "My.App",
            ],
            more,
        ]
        .concat(),
    )
}

/// A project that shares its build with the others. `generate` gets the folder to run in, where it is to make `generated`.
pub(crate) fn project(generate: impl FnOnce(&Path) -> Result<String, String>) -> Generated {
    let project = Generated::project(|root| generate(root.parent().unwrap()).map(drop)).unwrap();
    let project = project.target_dir(Path::new(env!("CARGO_TARGET_TMPDIR")).join("projects"));
    project.locked_to(concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.lock")).unwrap()
}

pub(crate) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// Every file under the folder, by its path from there.
pub(crate) fn files(folder: &Path) -> BTreeMap<String, String> {
    let (mut files, mut next) = (BTreeMap::new(), vec![folder.to_owned()]);
    while let Some(path) = next.pop() {
        if path.is_dir() {
            next.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else {
            files.insert(
                path.strip_prefix(folder).unwrap().display().to_string(),
                fs::read_to_string(&path).unwrap(),
            );
        }
    }
    files
}

#[track_caller]
pub(crate) fn assert_contains(text: &str, words: &str) {
    assert!(text.contains(words), "{words:?} is not in:\n{text}");
}
