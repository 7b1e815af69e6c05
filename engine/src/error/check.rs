//! The ranges of settings and arguments.

use std::time::Duration;

use super::Error;

/// The highest priority of a job or a group. The lowest is 0.
pub const MAX_PRIORITY: i16 = 31;

/// A century, which every clock and column can add to the present.
pub const MAX_DURATION: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

const MAX_COUNT: usize = 1_000_000;
const MAX_NAME: usize = 200;
const MAX_KEY: usize = 255;
const MAX_TAGS: usize = 32;

/// Checks that a priority is from 0 to 31, and narrows it to the type that is stored.
pub fn priority(priority: i32) -> Result<i16, Error> {
    let in_range =
        i16::try_from(priority).ok().filter(|priority| (0..=MAX_PRIORITY).contains(priority));
    in_range.ok_or(Error::InvalidPriority { priority })
}

/// A duration that may be zero.
pub fn delay(name: &str, value: Duration) -> Result<Duration, Error> {
    require(value <= MAX_DURATION, name, "it must be at most 100 years").map(|()| value)
}

/// A duration that must not be zero.
pub fn period(name: &str, value: Duration) -> Result<Duration, Error> {
    require(value >= Duration::from_millis(1), name, "it must be at least a millisecond")?;
    delay(name, value)
}

/// Checks that a limit or a count is from 1 to 1,000,000. The error calls it `name`.
pub fn count(name: &str, value: usize) -> Result<usize, Error> {
    require((1..=MAX_COUNT).contains(&value), name, "it must be from 1 to 1,000,000")
        .map(|()| value)
}

/// Text that is stored as a key and shown to operators.
pub fn name(what: &str, value: &str) -> Result<(), Error> {
    let fits = (1..=MAX_NAME).contains(&value.len())
        && value.trim() == value
        && !value.contains(char::is_control);
    let shown = crate::model::text::bounded(value, MAX_NAME);
    require(
        fits,
        &format!("{what} {shown:?}"),
        "it must have 1 to 200 bytes, no control characters and no spaces at its ends",
    )
}

/// Checks all the tags of a job, and gives them in order and without repeats.
pub fn tags(tags: impl IntoIterator<Item = String>) -> Result<Vec<String>, Error> {
    let mut tags = Vec::from_iter(tags);
    tags.sort_unstable();
    tags.dedup();
    if tags.len() > MAX_TAGS {
        return Err(Error::limit_reached("tags of one job", MAX_TAGS));
    }
    tags.iter().try_for_each(|tag| name("tag", tag)).map(|()| tags)
}

/// A job's own tags, and as many of its parent's as fit. Those of a kind that it has itself give way first, so that a
/// job which queues its own successor with the tag `page:2` in the end loses `page:1` and keeps `tenant:acme`.
pub fn tags_with(own: Vec<String>, inherited: &[String]) -> Result<Vec<String>, Error> {
    fn kind(tag: &str) -> &str {
        tag.split_once(':').map_or(tag, |(kind, _)| kind)
    }
    let own = tags(own)?;
    let mut others = Vec::from_iter(inherited.iter().filter(|tag| !own.contains(tag)).cloned());
    others.sort_by_key(|other| own.iter().any(|tag| kind(tag) == kind(other)));
    tags(own.into_iter().chain(others).take(MAX_TAGS))
}

/// A unique key or a limit key. The error does not quote it, since it may be sensitive.
pub fn key(name: &str, value: &str) -> Result<(), Error> {
    require(
        (1..=MAX_KEY).contains(&value.len()) && !value.contains('\0'),
        name,
        "it must have 1 to 255 bytes and no NUL",
    )
}

/// Fails with `Error::InvalidOption` for the setting `name`, unless `holds` is true.
pub fn require(holds: bool, name: &str, reason: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::invalid_option(name, reason)) }
}
