//! Each fuzz target on its seeds, on random changes to them, and on random bytes.

use proptest::prelude::*;
use proptest::sample::{Index, select};

fn seeds(target: &str) -> Vec<Vec<u8>> {
    let folder = format!("{}/seeds/{target}", env!("CARGO_MANIFEST_DIR"));
    let mut paths: Vec<_> =
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

fn inputs(target: &str) -> impl Strategy<Value = Vec<u8>> + use<> {
    let awkward =
        ["0", "-1", "99999999999999999999", "1e308", ".", ": ", "\n", "[", "null", "\u{feff}", "é"];
    let patch = prop_oneof![
        prop::collection::vec(any::<u8>(), 0..3),
        select(awkward.map(|text| text.as_bytes().to_vec()).to_vec())
    ];
    let edits = prop::collection::vec((any::<Index>(), 0..3usize, any::<bool>(), patch), 0..4);
    let changed = (select(seeds(target)), edits).prop_map(|(mut bytes, edits)| {
        for (place, cut, keeps_length, patch) in edits {
            let start = place.index(bytes.len() + 1);
            let end = (start + if keeps_length { patch.len() } else { cut }).min(bytes.len());
            bytes.splice(start..end, patch);
        }
        bytes
    });
    prop_oneof![9 => changed, 1 => prop::collection::vec(any::<u8>(), 0..300)]
}

macro_rules! properties {
    ($($target:ident),*) => {
        proptest! {
            #![proptest_config(ProptestConfig { cases: 1000, failure_persistence: None, ..ProptestConfig::default() })]
            $(
                #[test]
                fn $target(bytes in inputs(stringify!($target))) {
                    linegauge_fuzz::$target(&bytes);
                }
            )*
        }
    };
}

properties!(config, kernel, mbm, messages, plan, record, roster, stamp, udpstp, values);
