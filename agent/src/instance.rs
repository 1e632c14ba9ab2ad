//! The id by which the controller tells this agent from a copy of its data folder.

use std::fs::Metadata;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;

use linegauge_schemas::api::Instance;

/// Runs that share a boot and a folder also share the folder's lock, so they cannot overlap, and the
/// controller takes one for the other. Without a boot id, each run counts as another host.
pub(crate) fn new_instance(boot_id: Option<String>, folder: &Metadata) -> Instance {
    let run = fastrand::u64(..);
    let mut host = DefaultHasher::new();
    (boot_id.ok_or(run), folder.dev(), folder.ino()).hash(&mut host);
    Instance { host: host.finish(), run }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_folder_in_the_same_boot_is_the_same_host() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let start = |boot: Option<&str>, folder: usize| {
            new_instance(boot.map(str::to_owned), &folders[folder].path().metadata().unwrap())
        };
        let first = start(Some("a"), 0);
        let restarted = start(Some("a"), 0);
        assert_eq!(restarted.host, first.host);
        assert_ne!(restarted.run, first.run);
        assert_ne!(start(Some("a"), 1).host, first.host);
        // A disk's image has the same device and inode numbers.
        assert_ne!(start(Some("b"), 0).host, first.host);
        assert_ne!(start(None, 0).host, start(None, 0).host);
    }
}
