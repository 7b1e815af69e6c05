//! Who is calling, and what they may type.

use anyhow::{Context as _, ensure};
use trax::prelude::*;
use trax::{ApiKeys, Auth, AuthError, Principal};

pub(crate) const MAX_NAME: usize = 80;

/// **Demo keys** for three users. The long ones are those that the client of .NET Trax sends.
pub fn demo_auth() -> Result<Auth, AuthError> {
    let add = |keys: ApiKeys, name: &str| {
        let id = name.to_lowercase();
        let user = Principal::new(&id).with_display_name(name).with_role("User");
        keys.key(format!("{id}-key"), user.clone())
            .key(format!("{id}-key-do-not-use-in-production"), user)
    };
    Auth::builder()
        .api_keys(["Alice", "Bob", "Charlie"].into_iter().fold(ApiKeys::new(), add))
        .build()
}

/// The caller.
#[derive(Clone)]
pub(crate) struct User {
    pub(crate) id: String,
    name: String,
}

/// The first junction of every train.
pub(crate) async fn identify(context: Context) -> anyhow::Result<User> {
    let caller = context.principal().context("nobody is signed in")?;
    Ok(User { id: caller.id().to_owned(), name: caller.display_name().to_owned() })
}

impl User {
    /// An input may name a user, and that must be the caller.
    pub(crate) fn must_be(&self, named: Option<&str>) -> anyhow::Result<()> {
        ensure!(
            named.is_none_or(|named| named == self.id),
            "you are {}, and cannot act as someone else",
            self.id
        );
        Ok(())
    }

    /// What a room is to call them.
    pub(crate) fn display_name<'a>(&'a self, chosen: Option<&'a str>) -> anyhow::Result<&'a str> {
        let name = chosen.unwrap_or(&self.name);
        check_text("a display name", name, MAX_NAME).map(|()| name.trim())
    }
}

pub(crate) fn for_users() -> TrainOptions {
    TrainOptions::new().require_role("User")
}

pub(crate) fn check_text(what: &str, text: &str, limit: usize) -> anyhow::Result<()> {
    ensure!(
        !text.trim().is_empty() && text.chars().count() <= limit,
        "{what} must have 1 to {limit} characters"
    );
    ensure!(!text.contains('\0'), "{what} must not contain NUL");
    Ok(())
}
