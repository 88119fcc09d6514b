//! Finding the arrays and groups of a store.

use std::path::Path;
use std::sync::Arc;

use super::store::{Store, join};
use crate::error::{Error, Result};
use crate::formats::Progress;
use crate::formats::archive::Archive;
use crate::formats::detect::METADATA;
use crate::formats::json::{Map, Value};
use crate::formats::source::{Members, Work};

/// Links can make a loop.
const MAX_DEPTH: usize = 16;
const MAX_NODES: usize = 200_000;

struct Tree {
    store: Arc<Store>,
    /// The prefix that names start from.
    root: String,
    arrays: Vec<String>,
    groups: Vec<String>,
}

pub(in crate::formats) fn open_folder(path: &Path) -> Result<Box<dyn Members>> {
    Tree::open(Store::Folder(path.to_owned()), String::new())
}

/// A zipped folder has one more level than a store that was written as a zip.
pub(in crate::formats) fn open_archive(archive: Archive) -> Result<Box<dyn Members>> {
    let split = |name: &str| {
        name.rsplit_once('/').map_or((String::new(), name.to_owned()), |(a, b)| (a.to_owned(), b.to_owned()))
    };
    let nodes: Vec<_> =
        archive.names().map(split).filter(|(_, file)| METADATA.contains(&&**file)).map(|(node, _)| node).collect();
    let top = nodes.iter().min_by_key(|node| node.len()).cloned().unwrap_or_default();
    let holds_all =
        nodes.iter().all(|node| node.strip_prefix(&top).is_some_and(|rest| rest.is_empty() || rest.starts_with('/')));
    Tree::open(Store::Zip(archive, Default::default()), if holds_all { top } else { String::new() })
}

impl Tree {
    fn open(store: Store, root: String) -> Result<Box<dyn Members>> {
        let mut tree = Self { store: Arc::new(store), root, arrays: Vec::new(), groups: Vec::new() };
        tree.find("", 0)?;
        if tree.arrays.is_empty() && !tree.is_node(&tree.root) {
            let detail = "it is a folder, but not a Zarr store: it has no zarr.json, .zarray or .zgroup";
            return Err(Error::format(&tree.store.path(""), detail));
        }
        tree.arrays.sort();
        Ok(Box::new(tree))
    }

    fn is_node(&self, prefix: &str) -> bool {
        METADATA.iter().any(|file| self.store.has(&join(prefix, file)))
    }

    fn find(&mut self, name: &str, depth: usize) -> Result<()> {
        let (store, prefix) = (self.store.clone(), join(&self.root, name));
        if depth > MAX_DEPTH || self.arrays.len() + self.groups.len() >= MAX_NODES {
            let why =
                format!("it passes the limit of {MAX_DEPTH} levels of groups, or of {MAX_NODES} groups and arrays");
            return Err(Error::format(&store.path(""), why));
        }
        // One whose metadata is malformed stops only those who ask for it.
        let is_array = match store.json(&join(&prefix, "zarr.json")) {
            Ok(Some(metadata)) => metadata.at("node_type").text() != Some("group"),
            Ok(None) => store.has(&join(&prefix, ".zarray")),
            Err(error) if depth == 0 => return Err(error),
            Err(_) => true,
        };
        if is_array { &mut self.arrays } else { &mut self.groups }.push(name.to_owned());
        let mut visit = |child: &str, is_folder: bool| {
            if is_folder && self.is_node(&join(&prefix, child)) {
                self.find(&join(name, child), depth + 1)
            } else {
                Ok(())
            }
        };
        if is_array { Ok(()) } else { store.list(&prefix, &mut visit) }
    }
}

impl Members for Tree {
    fn names(&self) -> Vec<String> {
        self.arrays.clone()
    }

    fn attributes(&self) -> Result<Map> {
        let mut all = self.store.node(&self.root)?.1;
        for name in self.groups.iter().filter(|name| !name.is_empty()) {
            all.insert(format!("{name}/"), Value::Map(self.store.node(&join(&self.root, name))?.1));
        }
        Ok(all)
    }

    fn visit(&self, name: &str, progress: &mut Progress<'_>, work: Work<'_>) -> Result<()> {
        work(&super::array::open(&self.store, &join(&self.root, name), progress)?, progress)
    }
}
