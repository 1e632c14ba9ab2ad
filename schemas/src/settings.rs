//! Settings files, which supply values for a command's flags.

pub use crate::yaml::Setting;

use crate::plan::Problems;
use crate::text;
use crate::yaml::{MAX_BYTES, Node};

/// Reads a YAML file of settings, by the same rules as a plan.
pub fn read(file: &[u8]) -> Result<Vec<Setting>, Problems> {
    if file.len() > MAX_BYTES {
        return Err(Problems::one(1, format!("the file is larger than {} KiB", MAX_BYTES / 1024)));
    }
    let mut settings = Vec::new();
    Node::parse(&text::decode(file))?.leaves("", &mut settings)?;
    let other_version = settings
        .extract_if(.., |each| each.key == "version")
        .find(|each| each.values.as_ref().is_none_or(|values| values != &["1"]));
    match other_version {
        Some(version) => {
            Err(Problems::one(version.line, "this release knows only \"version: 1\"".to_owned()))
        }
        None => Ok(settings),
    }
}
