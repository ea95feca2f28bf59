//! `Status` is a tree of dictionaries and lists that grows with the product, so both ends treat it as JSON.
//! Integers travel as `x`, objects as `a{sv}`, and lists, which hold objects, as `aa{sv}`. Nulls are left out.

use serde_json::{Map, Value as Json};
use zbus::Variant;

use crate::codec::{Dict, Reader, integer};

pub fn json_to_dict(object: &Json) -> Dict<'_> {
    let entries = object.as_object().into_iter().flatten();
    entries.filter_map(|(key, value)| Some((key.as_str(), to_variant(value)?))).collect()
}

fn to_variant(value: &Json) -> Option<Variant<'_>> {
    Some(match value {
        Json::Null => return None,
        Json::Bool(value) => (*value).into(),
        Json::Number(number) if number.is_f64() => number.as_f64()?.into(),
        Json::Number(number) => number.as_i64().unwrap_or(i64::MAX).into(),
        Json::String(text) => text.as_str().into(),
        Json::Array(items) => items.iter().map(json_to_dict).collect::<Vec<_>>().into(),
        Json::Object(_) => json_to_dict(value).into(),
    })
}

pub fn dict_to_json(dict: &Dict<'_>) -> Json {
    to_object(Reader::new(dict))
}

fn to_object(reader: Reader<'_>) -> Json {
    reader.into_entries().into_iter().map(|(key, value)| (key.to_owned(), to_json(value))).collect::<Map<_, _>>().into()
}

fn to_json(variant: &Variant<'_>) -> Json {
    match variant {
        Variant::Bool(value) => (*value).into(),
        Variant::F64(value) => (*value).into(),
        Variant::Str(text) => text.as_str().into(),
        Variant::Array(items) => items.inner().iter().map(to_json).collect(),
        Variant::Dict(_) => Reader::nested(variant).map_or(Json::Null, to_object),
        _ => integer(variant).and_then(serde_json::Number::from_i128).map_or(Json::Null, Json::Number),
    }
}
