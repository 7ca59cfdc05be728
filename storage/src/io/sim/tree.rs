//! Simulated directories: the names as they are seen, and as a power cut may leave them.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

use fastrand::Rng;

use super::content::Content;

pub(super) type NodeId = usize;
const ROOT: NodeId = 0;

/// A directory and a name in it.
type Place = (NodeId, String);

#[derive(Clone)]
pub(super) struct Node {
    /// `None` for a directory.
    pub content: Option<Content>,
    pub path: PathBuf,
}

/// A node was created at, moved to or removed from a place, and its directory is not yet synced.
#[derive(Clone)]
struct Change {
    node: NodeId,
    from: Option<Place>,
    to: Option<Place>,
}

#[derive(Clone)]
pub(super) struct Tree {
    pub nodes: Vec<Node>,
    names: BTreeMap<Place, NodeId>,
    durable_names: BTreeMap<Place, NodeId>,
    unsynced: Vec<Change>,
}

fn parts(path: &Path) -> Vec<String> {
    let mut parts = Vec::new();
    for component in path.components() {
        match component {
            Component::Normal(name) => parts.push(name.to_string_lossy().into_owned()),
            Component::ParentDir => drop(parts.pop()),
            _ => {}
        }
    }
    parts
}

/// Each top-level directory stands for a device of its own.
pub(super) fn device_of(path: &Path) -> u64 {
    parts(path).first().map_or(0, |name| u64::from(crc32c::crc32c(name.as_bytes())))
}

impl Tree {
    pub fn new() -> Tree {
        let nodes = vec![Node { content: None, path: "/".into() }];
        Tree { nodes, names: BTreeMap::new(), durable_names: BTreeMap::new(), unsynced: Vec::new() }
    }

    fn walk(&self, parts: Vec<String>) -> io::Result<NodeId> {
        let step = |node, name| self.names.get(&(node, name)).copied().ok_or(ErrorKind::NotFound.into());
        parts.into_iter().try_fold(ROOT, step)
    }

    pub fn find(&self, path: &Path) -> io::Result<NodeId> {
        self.walk(parts(path))
    }

    fn place(&self, path: &Path) -> io::Result<Place> {
        let mut parts = parts(path);
        let name = parts.pop().ok_or(ErrorKind::InvalidInput)?;
        let directory = self.walk(parts)?;
        match self.nodes[directory].content {
            None => Ok((directory, name)),
            Some(_) => Err(ErrorKind::NotADirectory.into()),
        }
    }

    pub fn children(&self, directory: NodeId) -> impl Iterator<Item = (&String, NodeId)> {
        let range = (directory, String::new())..(directory + 1, String::new());
        self.names.range(range).map(|((_, name), node)| (name, *node))
    }

    /// The node and everything below it, parents first.
    pub fn descendants(&self, node: NodeId) -> Vec<NodeId> {
        let below = self.children(node).flat_map(|(_, child)| self.descendants(child));
        std::iter::once(node).chain(below).collect()
    }

    pub fn used_bytes(&self, path: &Path) -> u64 {
        let top = self.walk(parts(path).into_iter().take(1).collect());
        let nodes = top.map(|top| self.descendants(top)).unwrap_or_default();
        nodes.iter().filter_map(|&node| self.nodes[node].content.as_ref()).map(|c| c.length() as u64).sum()
    }

    pub fn create(&mut self, path: &Path, content: Option<Content>) -> io::Result<NodeId> {
        let (place, node) = (self.place(path)?, self.nodes.len());
        self.nodes.push(Node { content, path: path.to_owned() });
        self.names.insert(place.clone(), node);
        self.unsynced.push(Change { node, from: None, to: Some(place) });
        Ok(node)
    }

    pub fn create_directories(&mut self, path: &Path) -> io::Result<()> {
        let mut prefix = PathBuf::from("/");
        for name in parts(path) {
            prefix.push(name);
            match self.find(&prefix) {
                Ok(node) if self.nodes[node].content.is_some() => return Err(ErrorKind::AlreadyExists.into()),
                Ok(_) => {}
                Err(_) => {
                    self.create(&prefix, None)?;
                    self.settle_last();
                }
            }
        }
        Ok(())
    }

    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let (source, target) = (self.place(from)?, self.place(to)?);
        if self.names.get(&target).is_some_and(|&node| self.children(node).next().is_some()) {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        let node = self.names.remove(&source).ok_or(ErrorKind::NotFound)?;
        self.names.insert(target.clone(), node);
        self.unsynced.push(Change { node, from: Some(source), to: Some(target) });
        self.name_paths(node, to.to_owned());
        Ok(())
    }

    pub fn unlink(&mut self, path: &Path) -> io::Result<()> {
        let place = self.place(path)?;
        let node = self.names.remove(&place).ok_or(ErrorKind::NotFound)?;
        self.unsynced.push(Change { node, from: Some(place), to: None });
        Ok(())
    }

    /// Makes the latest change durable.
    pub fn settle_last(&mut self) {
        if let Some(change) = self.unsynced.pop() {
            self.settle(change);
        }
    }

    pub fn sync_directory(&mut self, directory: NodeId) {
        for change in std::mem::take(&mut self.unsynced) {
            if change.from.iter().chain(&change.to).any(|place| place.0 == directory) {
                self.settle(change);
            } else {
                self.unsynced.push(change);
            }
        }
    }

    fn settle(&mut self, change: Change) {
        self.unsynced.retain(|earlier| earlier.node != change.node);
        if change.from.is_some() {
            self.durable_names.retain(|_, node| *node != change.node);
        }
        if let Some(place) = change.to {
            self.durable_names.insert(place, change.node);
        }
    }

    pub fn lose_unsynced(&mut self, random: &mut Rng) {
        for change in std::mem::take(&mut self.unsynced) {
            if random.bool() {
                self.settle(change);
            }
        }
        self.names = self.durable_names.clone();
        self.name_paths(ROOT, "/".into());
        let mut reachable = vec![false; self.nodes.len()];
        self.descendants(ROOT).into_iter().for_each(|node| reachable[node] = true);
        for (node, reachable) in self.nodes.iter_mut().zip(reachable) {
            match &mut node.content {
                Some(content) if reachable => content.lose_unsynced(random),
                content => *content = None,
            }
        }
    }

    fn name_paths(&mut self, node: NodeId, path: PathBuf) {
        let children: Vec<_> = self.children(node).map(|(name, child)| (child, path.join(name))).collect();
        children.into_iter().for_each(|(child, path)| self.name_paths(child, path));
        self.nodes[node].path = path;
    }
}
