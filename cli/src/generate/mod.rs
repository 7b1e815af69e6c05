//! `trax generate`: a description is read into an [`Api`], which is named and then rendered as Rust.

mod api;
mod graphql;
mod introspection;
mod names;
mod openapi;
mod plan;
mod render;
mod text;

use std::path::PathBuf;

use anyhow::{bail, ensure};
use clap::ValueEnum;

use self::api::Api;
use crate::project::{Dependency, Project};

/// A larger description takes long enough to say so.
const LONG_READ_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// OpenAPI 3.0 or 3.1 as JSON or YAML, or a GraphQL schema as SDL or an introspection result
    #[arg(long, value_name = "FILE")]
    schema: PathBuf,
    /// The folder to make
    #[arg(long, value_name = "DIR")]
    output: PathBuf,
    /// Names the packages NAME-trains and NAME-hub
    #[arg(long)]
    name: String,
    /// What the schema is, if its extension does not say
    #[arg(long = "type", value_name = "TYPE", ignore_case = true)]
    kind: Option<Kind>,
    /// Write into a folder that is not empty, over the files of the same names
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    dependency: Dependency,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Graphql,
    Openapi,
}

impl Options {
    pub(crate) fn run(self) -> anyhow::Result<String> {
        let project = Project::new(&self.output, &self.name, &self.dependency, self.force)?;
        let api = self.read()?;
        ensure!(!api.operations.is_empty(), "{} describes no operation", self.schema.display());
        let next = project.write(render::library(&api))?;
        Ok(format!("Trains: {}. Models: {}.\n{next}", api.operations.len(), api.models.len()))
    }

    fn read(&self) -> anyhow::Result<Api> {
        let (path, kind) = (&self.schema, self.kind()?);
        let source = text::read(path)?;
        if source.len() > LONG_READ_BYTES {
            eprintln!("Reading {}", path.display());
        }
        match (introspection::as_sdl(path, &source)?, kind) {
            (Some(sdl), _) => {
                graphql::read(format!("{}, written as SDL", path.display()).as_ref(), sdl)
            }
            (None, Kind::Graphql) => graphql::read(path, source),
            (None, Kind::Openapi) => openapi::read(path),
        }
    }

    fn kind(&self) -> anyhow::Result<Kind> {
        Ok(match (self.kind, text::extension(&self.schema).as_str()) {
            (Some(kind), _) => kind,
            (_, "graphql" | "graphqls" | "gql" | "sdl") => Kind::Graphql,
            (_, "json" | "yaml" | "yml") => Kind::Openapi,
            _ => bail!(
                "cannot tell what {} is; add --type graphql or --type openapi",
                self.schema.display()
            ),
        })
    }
}
