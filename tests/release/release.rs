//! The folder in which a release is pinned.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Scratch, json_lines, run};

/// Cargo runs tests in their package's folder.
const SUITE: &str = "tests/release";

#[derive(Clone)]
pub(crate) struct Release {
    pub(crate) version: String,
}

impl Release {
    pub(crate) fn all() -> Vec<Self> {
        let entries = fs::read_dir(SUITE).unwrap();
        let mut versions: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .filter(|name| name.starts_with(|first: char| first.is_ascii_digit()))
            .collect();
        assert!(!versions.is_empty(), "no release is pinned in {SUITE}");
        versions.sort();
        versions.into_iter().map(|version| Self { version }).collect()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        Path::new(SUITE).join(&self.version).join(name)
    }

    pub(crate) fn read(&self, name: &str) -> String {
        let path = self.path(name);
        fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
    }

    pub(crate) fn token(&self, name: &str) -> String {
        self.read(&format!("tokens/{name}")).trim().to_owned()
    }

    /// Every record on the gateway, delivered or not.
    pub(crate) fn agent_records(&self) -> Vec<Value> {
        json_lines(&self.read("expected/agent-results.jsonl"))
    }

    /// Copies a data folder, unpacks its databases, and restores the modes that git does not keep.
    pub(crate) fn copy(&self, folder: &str, scratch: &Scratch) -> String {
        let copy = scratch.path(folder);
        run(&format!("cp -R {} {copy}", self.path(folder).display()));
        run(&format!("chmod -R u=rwX,go= {copy}"));
        run(&format!("gzip --decompress --recursive {copy}"));
        copy
    }
}
