//! Validates the source address of a client that lacks the extension.
//!
//! A spoofed Activation needs only a guess at the test port, and Status is not signed, so a peer
//! could be made to flood a third party. At the minimum rate, datagrams have random sizes, and each
//! Status reports the bytes that arrived. The rate stays at the minimum until several consecutive
//! reports match what was sent.

use crate::capacity::wire::Counts;

/// Validation fails after this many datagrams, which is five seconds at the minimum rate.
const MAX_DATAGRAMS: usize = 100;

/// A guessed size matches with a probability of 1 in 1,171, and the first report of a streak may
/// match any of a hundred datagrams.
const REQUIRED_MATCHES: u32 = 4;

/// Packet loss and reordering also cause mismatches, so a few are allowed.
const MAX_MISMATCHES: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct AddressValidation {
    sizes: Vec<u64>,
    /// The number of consecutive matching reports, and the index after their last datagram.
    streak: u32,
    answered: usize,
    mismatches: u32,
}

impl AddressValidation {
    pub(super) fn note_sent(&mut self, payload_bytes: usize) {
        self.sizes.push(payload_bytes as u64);
    }

    /// Checks a trial's counts against what was sent, and returns whether the address is now
    /// validated.
    pub(super) fn is_completed_by(&mut self, counts: &Counts) -> bool {
        let count = counts.datagrams as usize;
        if count == 0 || self.has_failed() {
            return false;
        }
        let matches_from = |start: usize| {
            let run = self.sizes.get(start..).and_then(|rest| rest.get(..count));
            run.is_some_and(|run| run.iter().sum::<u64>() == counts.payload_bytes)
        };
        if self.streak > 0 && matches_from(self.answered) {
            self.streak += 1;
            self.answered += count;
        } else {
            let start = (0..self.sizes.len()).find(|start| matches_from(*start));
            self.mismatches += u32::from(start.is_none() || self.streak > 0);
            (self.streak, self.answered) = start.map_or((0, 0), |start| (1, start + count));
        }
        self.streak == REQUIRED_MATCHES
    }

    pub(super) fn has_failed(&self) -> bool {
        self.mismatches >= MAX_MISMATCHES || self.sizes.len() >= MAX_DATAGRAMS
    }
}
