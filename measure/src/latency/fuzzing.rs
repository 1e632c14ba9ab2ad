use linegauge_schemas::PeerKey;

use super::wire::Mode;
use super::{Probe, Reflector};
use crate::fuzz_fixtures::{NOW, SENDER};

/// Fuzzes a STAMP packet, as a probe and as a reply. A reply identifies its probe and is never
/// itself reflected, so two reflectors cannot form a loop.
pub fn stamp(bytes: &[u8]) {
    let keys = [PeerKey { id: 0, key: "fuzz".to_owned() }];
    for keys in [None, Some(&keys[..])] {
        let mode = Mode::new(keys.and_then(<[_]>::first));
        let mut reflector = Reflector::new(keys);
        mode.read_answer(bytes);
        let probe = Probe { from: SENDER, at: NOW, hop_limit: 64 };
        let mut packet = bytes.to_vec();
        if reflector.reflect(probe, &mut packet, || NOW) {
            let answer = mode.read_answer(&packet).expect("our own answer can be read");
            assert_eq!(answer.sender_sequence.to_be_bytes(), bytes[..4]);
            assert!(!reflector.reflect(probe, &mut packet, || NOW));
        }
    }
}
