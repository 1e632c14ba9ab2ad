//! Detects packet loss, reordering and duplication from sequence numbers.

/// How far back a late datagram can still be told from a duplicate: 160 ms at 1 Gbit/s.
const WINDOW: u32 = 16_384;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    /// The newest so far, after this many that have not arrived.
    After {
        missing: u32,
    },
    /// One that was counted as missing.
    Late,
    Duplicate,
}

#[derive(Debug)]
pub(super) struct Sequence {
    newest: u32,
    /// One bit for each of the last [`WINDOW`] numbers.
    seen: Box<[u64]>,
}

impl Sequence {
    /// Begins just before `first`.
    pub(super) fn before(first: u32) -> Self {
        Self { newest: first.wrapping_sub(1), seen: vec![0; WINDOW as usize / 64].into() }
    }

    pub(super) fn classify(&mut self, number: u32) -> Order {
        let ahead = number.wrapping_sub(self.newest);
        if ahead > 0 && ahead < u32::MAX / 2 {
            self.forget(self.newest.wrapping_add(1), (ahead - 1).min(WINDOW));
            self.newest = number;
            self.mark(number);
            return Order::After { missing: ahead - 1 };
        }
        let too_old = self.newest.wrapping_sub(number) >= WINDOW;
        if too_old || !self.mark(number) { Order::Late } else { Order::Duplicate }
    }

    /// Clears bits a word at a time, so that a large jump in sequence numbers costs little CPU
    /// time.
    fn forget(&mut self, mut number: u32, mut count: u32) {
        while count > 0 {
            let bits = count.min(64 - number % 64);
            self.seen[(number % WINDOW / 64) as usize] &=
                !(u64::MAX >> (64 - bits) << (number % 64));
            number = number.wrapping_add(bits);
            count -= bits;
        }
    }

    /// Sets a number's bit, and returns what it was.
    fn mark(&mut self, number: u32) -> bool {
        let word = &mut self.seen[(number % WINDOW / 64) as usize];
        let bit = 1 << (number % 64);
        let before = *word & bit != 0;
        *word |= bit;
        before
    }
}

#[cfg(test)]
mod tests {
    use super::Order::{After, Duplicate, Late};
    use super::*;

    #[test]
    fn gaps_late_arrivals_and_copies_are_told_apart_across_the_wrap() {
        for first in [1, u32::MAX - 1] {
            let mut sequence = Sequence::before(first);
            let orders = [0, 3, 1, 1, 3, 4].map(|step| sequence.classify(first.wrapping_add(step)));
            assert_eq!(
                orders,
                [
                    After { missing: 0 },
                    After { missing: 2 },
                    Late,
                    Duplicate,
                    Duplicate,
                    After { missing: 0 }
                ]
            );
        }
    }

    #[test]
    fn a_number_one_window_on_is_not_mistaken_for_a_copy() {
        let mut sequence = Sequence::before(1);
        sequence.classify(1);
        sequence.classify(WINDOW + 2);
        assert_eq!(sequence.classify(WINDOW + 1), Late);
    }
}
