//! Proof that a client without the extension is at the address that it claims.
//!
//! A forged Activation needs only a guess at the test port, and Status is not signed, so a peer
//! could be made to flood a third party. The lowest rate's datagrams have random sizes, and a
//! Status reports the bytes that arrived. The rate stays lowest until several in a row are right.

use crate::capacity::wire::Counts;

/// How many datagrams the client has to answer for: five seconds' worth.
const MOST_DATAGRAMS: usize = 100;

/// A guess is right once in 1,171, and the first of a row has a hundred chances.
const RIGHT_ANSWERS: u32 = 4;

/// Loss and reordering cause wrong answers too, so a few are allowed.
const MOST_WRONG_ANSWERS: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Proof {
    sizes: Vec<u64>,
    /// How many answers in a row were right, and where their datagrams ended.
    streak: u32,
    answered: usize,
    wrong_answers: u32,
}

impl Proof {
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
            self.wrong_answers += u32::from(start.is_none() || self.streak > 0);
            (self.streak, self.answered) = start.map_or((0, 0), |start| (1, start + count));
        }
        self.streak == RIGHT_ANSWERS
    }

    pub(super) fn has_failed(&self) -> bool {
        self.wrong_answers >= MOST_WRONG_ANSWERS || self.sizes.len() >= MOST_DATAGRAMS
    }
}
