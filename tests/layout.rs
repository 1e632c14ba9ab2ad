//! The rules that keep the source easy to find one's way in.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// A module, as the names that lead to it from its crate's root.
type Module = Vec<String>;

/// The modules that each module of a crate names. Tests may use anything.
fn imports(source: &Path) -> BTreeMap<Module, BTreeSet<Module>> {
    let mut texts = BTreeMap::new();
    read_modules(source, &[], &mut texts);
    let mut imports = BTreeMap::new();
    for (module, text) in &texts {
        let named = paths(text).into_iter().filter_map(|path| {
            let mut path = resolve(module, &path)?;
            while !texts.contains_key(&path) {
                path.pop()?;
            }
            Some(path)
        });
        imports.insert(module.clone(), named.collect());
    }
    imports
}

fn read_modules(folder: &Path, parent: &[String], texts: &mut BTreeMap<Module, String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let is_parent = matches!(name, "mod" | "lib" | "main");
        let module = [parent, &[name.to_owned()][..usize::from(!is_parent)]].concat();
        if name == "tests" {
            continue;
        } else if path.is_dir() {
            read_modules(&path, &module, texts);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            let code = code.filter(|line| !line.trim_start().starts_with("//"));
            texts.entry(module).or_default().extend(code.flat_map(|line| [line, "\n"]));
        }
    }
}

/// Every path in some code, with `a::{b, c}` as `a::b` and `a::c`.
fn paths(code: &str) -> Vec<String> {
    let mut paths = Vec::new();
    let mut prefixes = vec![String::new()];
    for piece in
        code.split_inclusive(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter))
    {
        let word =
            piece.trim_end_matches(|letter: char| !letter.is_alphanumeric() && letter != ':');
        let path = prefixes.last().unwrap().clone() + word;
        if piece.ends_with("::{") {
            prefixes.push(path);
            continue;
        }
        paths.push(path);
        if piece.ends_with('}') && prefixes.len() > 1 {
            prefixes.pop();
        }
    }
    paths
}

fn resolve(from: &Module, path: &str) -> Option<Module> {
    let names: Vec<_> = path.split("::").map(str::to_owned).collect();
    let ups = names.iter().take_while(|name| *name == "super").count();
    match (names[0].as_str(), ups) {
        ("crate", _) => Some(names[1..].to_vec()),
        (_, 1..) => Some([&from[..from.len().checked_sub(ups)?], &names[ups..]].concat()),
        _ => None,
    }
}

fn crates() -> Vec<PathBuf> {
    let folders = [".", "support"].into_iter().flat_map(|folder| fs::read_dir(folder).unwrap());
    let sources = folders.map(|entry| entry.unwrap().path().join("src"));
    sources.filter(|source| source.is_dir()).chain(["src".into()]).collect()
}

/// A module and its own submodules may use each other. No others may, directly or through more.
#[test]
fn no_modules_import_each_other() {
    for source in crates() {
        let mut imports = imports(&source);
        for (module, used) in &mut imports {
            used.retain(|other| !module.starts_with(other) && !other.starts_with(module));
        }
        for start in imports.keys() {
            let mut reached = BTreeSet::new();
            let mut next: Vec<_> = imports[start].iter().collect();
            while let Some(module) = next.pop() {
                if reached.insert(module) {
                    next.extend(&imports[module]);
                }
            }
            assert!(!reached.contains(start), "{start:?} in {source:?} is in a cycle");
        }
    }
}

#[test]
fn each_folder_of_the_controller_uses_only_those_below_it() {
    let lowest_first = [
        "threads",
        "refusal",
        "storage",
        "clock",
        "fleet",
        "plans",
        "ledger",
        "metrics",
        "ingest",
        "maintenance",
        "controller",
        "http",
        "console",
        "server",
        "simulation",
    ];
    let level = |module: &Module| lowest_first.iter().position(|name| *name == module[0]).unwrap();
    let imports = imports(Path::new("controller/src"));
    assert!(imports[&vec!["ingest".to_owned()]].contains(&vec!["storage".to_owned()]));
    for (module, used) in imports.iter().filter(|(module, _)| !module.is_empty()) {
        for other in used.iter().filter(|other| !other.is_empty()) {
            assert!(level(other) <= level(module), "{module:?} uses {other:?}");
        }
    }
}
