//! Proof that a client without the extension is at the address that it claims.
//!
//! A forged Activation needs only a guess at the test port, and Status is not signed, so a peer
//! could be made to flood a third party. The lowest rate's datagrams have random sizes, and a
//! Status reports the bytes that arrived. The rate stays lowest until several in a row are right.

use crate::capacity::wire::Counts;

/// How many datagrams the client has to answer for: five seconds' worth.
const MAX_DATAGRAMS: usize = 100;

/// A guess is right once in 1,171, and the first of a row has a hundred chances.
const REQUIRED_MATCHES: u32 = 4;

/// Loss and reordering cause wrong answers too, so a few are allowed.
const MAX_MISMATCHES: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct AddressValidation {
    sizes: Vec<u64>,
    /// How many answers in a row were right, and where their datagrams ended.
    streak: u32,
    answered: usize,
    mismatches: u32,
}

impl AddressValidation {
    pub(super) fn note_sent(&mut self, payload_bytes: usize) {
        self.sizes.push(payload_bytes as u64);
    }

    /// Takes a trial's counts as an answer, and returns whether the proof is complete.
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
