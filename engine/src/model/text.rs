//! Makes text from user code fit to store and to show.

use std::any::Any;
use std::fmt::{self, Write};

const CUT_MARK: &str = "… [cut]";

/// Formats at most `limit` bytes, cut at a character boundary and marked if there was more.
///
/// NUL becomes `␀`, because PostgreSQL refuses it in text.
pub fn bounded(value: impl fmt::Display, limit: usize) -> String {
    let mut out = Bounded { text: String::new(), limit, cut: false };
    // An error here is our own stop at the limit, or a broken `Display` whose start is still useful.
    let _ = write!(out, "{value}");
    if out.cut {
        out.text.push_str(CUT_MARK);
    }
    out.text
}

struct Bounded {
    text: String,
    limit: usize,
    cut: bool,
}

impl Write for Bounded {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        for c in piece.chars().map(|c| if c == '\0' { '␀' } else { c }) {
            self.cut |= self.text.len() + c.len_utf8() > self.limit;
            if self.cut {
                return Err(fmt::Error);
            }
            self.text.push(c);
        }
        Ok(())
    }
}

/// The text that a panic was raised with.
pub fn panic_message(payload: &(dyn Any + Send)) -> &str {
    let text = payload.downcast_ref::<&str>().copied();
    text.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("a panic without a message")
}

/// A type's name without its modules: `app::Service<dyn app::Mailer>` becomes `Service<dyn Mailer>`.
pub fn short_type_name(full: &str) -> String {
    let is_boundary = |c: char| !(c.is_alphanumeric() || "_:{}".contains(c));
    full.split_inclusive(is_boundary).filter_map(|path| path.rsplit("::").next()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_between_characters_and_marked() {
        assert_eq!(bounded("🚂🚂🚂", 12), "🚂🚂🚂");
        assert_eq!(bounded("🚂🚂🚂", 11), "🚂🚂… [cut]");
        assert_eq!(bounded("a\0b", 10), "a␀b");
    }

    #[test]
    fn type_names_lose_their_modules() {
        assert_eq!(short_type_name("a::Service<dyn b::c::Mailer>"), "Service<dyn Mailer>");
        assert_eq!(short_type_name("(a::B, u8)"), "(B, u8)");
        assert_eq!(short_type_name("app::orders::charge"), "charge");
    }
}
