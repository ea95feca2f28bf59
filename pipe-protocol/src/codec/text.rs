//! Pieces of error messages.

use std::fmt::Display;

/// "a, b, c", for messages that say what is allowed.
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// A client's text, made safe and short enough to repeat in a message or a log.
pub fn quote(text: &str) -> String {
    const LONGEST: usize = 64;
    let start: String = text.chars().take(LONGEST).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}
