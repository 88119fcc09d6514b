//! A group's members as a tree of folders. A name becomes a path only through here.
//!
//! `/` in a name nests it. A nested group's attributes are a map in the attribute `NAME/` of the whole.

use std::collections::{BTreeMap, BTreeSet};

use super::json::{Map, Value};

/// Why some text cannot be one folder's or file's name, if it cannot.
pub(super) fn check_part(part: &str) -> Result<(), &'static str> {
    match part {
        "" => Err("a part of it is empty"),
        _ if part.starts_with('.') => Err("a part of it starts with a dot"),
        _ if part.contains(['/', '\\', '\0']) => Err("it has a slash, a backslash or a NUL in it"),
        "zarr.json" => Err("Zarr has a file of that name"),
        _ if part.len() > 250 => Err("a part of it is longer than 250 bytes"),
        _ => Ok(()),
    }
}

/// The attributes of the whole, under `""`, and of each group in it, if the members make a tree.
pub(super) fn groups(names: &[String], attributes: Map) -> Result<BTreeMap<String, Map>, String> {
    let mut groups = BTreeMap::from([(String::new(), Map::new())]);
    for (key, value) in attributes {
        match (key.strip_suffix('/').filter(|name| !name.is_empty()), value) {
            (Some(name), Value::Map(map)) => drop(groups.insert(name.to_owned(), map)),
            (_, value) => drop(groups.entry(String::new()).or_default().insert(key, value)),
        }
    }
    let all: BTreeSet<_> = names.iter().chain(groups.keys().skip(1)).cloned().collect();
    for name in &all {
        let unfit = |why: &str| format!("{name:?} cannot be a name there, since {why}; rename it first");
        name.split('/').try_for_each(check_part).map_err(unfit)?;
        for (end, _) in name.match_indices('/') {
            groups.entry(name[..end].to_owned()).or_default();
        }
    }
    match names.iter().find(|&name| groups.contains_key(name)) {
        Some(name) => Err(format!("{name:?} is both a member and a group of others; rename it first")),
        None => Ok(groups),
    }
}
