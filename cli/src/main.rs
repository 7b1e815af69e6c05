//! The `trax` command.

mod cron;
mod database;
mod generate;
mod project;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

/// Starts Trax projects, and looks after their databases.
#[derive(Parser)]
#[command(name = "trax", version)]
enum Command {
    /// Makes a small working project
    #[command(after_help = "Example:\n  trax new shop --trax-path ../trax")]
    New(project::New),
    /// Makes a project with a train for each operation of an OpenAPI or GraphQL description
    #[command(
        after_help = "Example:\n  trax generate --schema payments.yaml --output payments --name Payments"
    )]
    Generate(generate::Options),
    /// Brings a database's tables up to date
    #[command(
        after_help = "Examples:\n  trax migrate --database-url sqlite://trax.db\n  trax migrate --sql > trax.sql"
    )]
    Migrate(database::Migrate),
    /// Shows a cluster's queues, processes and dead letters
    #[command(after_help = "Example:\n  DATABASE_URL=postgres://localhost/shop trax status")]
    Status(database::Status),
    /// Prints when a cron expression fires next, in UTC
    #[command(after_help = "Example:\n  trax cron '0 9 * * MON-FRI' --tz Europe/Berlin --count 3")]
    Cron(cron::Options),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let output = match Command::parse() {
        Command::New(options) => options.run(),
        Command::Generate(options) => options.run(),
        Command::Migrate(options) => options.run().await,
        Command::Status(options) => options.run().await,
        Command::Cron(options) => options.run(),
    };
    match output.and_then(|text| print(&text)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Prints to standard output. A reader such as `head` may close the pipe early, which is no error.
fn print(text: &str) -> anyhow::Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
