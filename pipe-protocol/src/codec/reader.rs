use std::collections::BTreeMap;

use zbus::Variant;

use super::text::{list, quote};
use super::value::{Mismatch, Value};
use crate::{Error, ErrorKind};

/// An `a{sv}`.
pub type Dict<'a> = BTreeMap<&'a str, Variant<'a>>;

/// Takes typed values out of an `a{sv}`, with errors that name the key.
pub struct Reader<'a> {
    unread: Vec<(&'a str, &'a Variant<'a>)>,
    known: Vec<&'static str>,
}

impl<'a> Reader<'a> {
    pub fn new(dict: &'a Dict<'_>) -> Self {
        Self { unread: dict.iter().map(|(key, value)| (*key, value)).collect(), known: Vec::new() }
    }

    /// `None` unless the variant is an `a{sv}`.
    pub fn nested(variant: &'a Variant<'_>) -> Option<Self> {
        let Variant::Dict(dict) = variant else { return None };
        let entries = dict.iter().map(|entry| match entry {
            (Variant::Str(key), Variant::Variant(value)) => Some((key.as_str(), &**value)),
            _ => None,
        });
        Some(Self { unread: entries.collect::<Option<_>>()?, known: Vec::new() })
    }

    pub(crate) fn into_entries(self) -> Vec<(&'a str, &'a Variant<'a>)> {
        self.unread
    }

    pub fn raw(&mut self, key: &'static str) -> Option<&'a Variant<'a>> {
        self.known.push(key);
        let index = self.unread.iter().position(|(name, _)| *name == key)?;
        Some(self.unread.remove(index).1)
    }

    pub fn optional<T: Value>(&mut self, key: &'static str) -> Result<Option<T>, Error> {
        self.optional_as(key, ErrorKind::InvalidArgument)
    }

    pub fn required<T: Value>(&mut self, key: &'static str) -> Result<T, Error> {
        self.optional(key)?.ok_or_else(|| ErrorKind::InvalidArgument.because(format!("{key} is required")))
    }

    /// `bad_value` is the error for a value that has the right type but is not among those allowed.
    pub fn optional_as<T: Value>(&mut self, key: &'static str, bad_value: ErrorKind) -> Result<Option<T>, Error> {
        let Some(variant) = self.raw(key) else { return Ok(None) };
        let wrong_type = |found: String| {
            ErrorKind::InvalidArgument.because(format!("{key} must have the type {}, {found}", T::signature()))
        };
        T::from_variant(variant).map(Some).map_err(|mismatch| match mismatch {
            Mismatch::Type => wrong_type(format!("not {}", variant.value_signature())),
            Mismatch::Range(value) => wrong_type(format!("which cannot hold {value}")),
            Mismatch::Value(reason) => bad_value.because(format!("{key}: {reason}")),
        })
    }

    /// Refuses any key that was not asked for.
    pub fn finish(self) -> Result<(), Error> {
        match self.unread.first() {
            None => Ok(()),
            Some((key, _)) => Err(ErrorKind::InvalidArgument.because(format!(
                "unknown key {}; the keys are {}",
                quote(key),
                list(&self.known)
            ))),
        }
    }

    pub fn read_all<T>(mut self, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        let value = read(&mut self)?;
        self.finish()?;
        Ok(value)
    }
}
