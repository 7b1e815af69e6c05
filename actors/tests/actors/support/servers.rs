//! Servers that one test has to itself.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;
use trax_testing::eventually;
use url::Url;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/postgres");

/// A PostgreSQL that the test may stop.
pub(crate) struct PrivateServer {
    pub(crate) url: String,
    folder: TempDir,
}

impl PrivateServer {
    pub(crate) fn start(options: &[&str]) -> Self {
        let mut server = Self { url: String::new(), folder: tempfile::tempdir_in("/tmp").unwrap() };
        server.url = server.script("start", options);
        server
    }

    pub(crate) fn crash(&self) {
        self.script("stop", &[]);
    }

    pub(crate) fn restart(&self) {
        self.script("start", &[]);
    }

    pub(crate) fn authority(&self) -> PathBuf {
        self.folder.path().join("ca.crt")
    }

    fn script(&self, action: &str, options: &[&str]) -> String {
        let mut script = Command::new(SCRIPT);
        let output = script.arg(action).arg(self.folder.path()).args(options).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

impl Drop for PrivateServer {
    fn drop(&mut self) {
        self.crash();
    }
}

/// Runs one of PostgreSQL's programs, such as `pg_dump`, and gives its output.
pub(crate) fn postgres_tool(name: &str, arguments: &[&str]) -> String {
    let run = |command: &mut Command| {
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    let folder = run(Command::new(SCRIPT).arg("bindir"));
    run(Command::new(PathBuf::from(folder.trim()).join(name)).args(arguments))
}

/// A PgBouncer in transaction mode, which hands its two server sessions out in turn.
pub(crate) struct PgBouncer {
    pub(crate) url: String,
    process: Child,
    _folder: TempDir,
}

impl PgBouncer {
    pub(crate) async fn start(database_url: &str) -> Self {
        let mut url = Url::parse(database_url).unwrap();
        let folder = tempfile::tempdir_in("/tmp").unwrap();
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let (host, server_port) = (url.host_str().unwrap(), url.port().unwrap_or(5432));
        let (user, password) = (url.username(), url.password().unwrap_or_default());
        // It refuses to run as root.
        let run_as =
            if folder.path().metadata().unwrap().uid() == 0 { "user = nobody" } else { "" };
        let settings = format!(
            "[databases]\n* = host={host} port={server_port} user={user} password={password}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
             pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n{run_as}\n"
        );
        let file = folder.path().join("pgbouncer.ini");
        fs::write(&file, settings).unwrap();
        let process = Command::new("pgbouncer")
            .arg(file)
            .stderr(Stdio::null())
            .spawn()
            .expect("pgbouncer on PATH");
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(port)).unwrap();
        let bouncer = Self { url: url.into(), process, _folder: folder };
        eventually("PgBouncer", async || std::net::TcpStream::connect(("127.0.0.1", port)).ok())
            .await;
        bouncer
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}
