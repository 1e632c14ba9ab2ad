//! Splitting a roster that is too large for one request.

use linegauge_schemas::api::RosterQuery;

use super::index::{Entry, RosterFile};

/// A long run of empty lines has a row of empty cells this often, to stay within a row's size.
const MAX_EMPTY_LINES: u32 = 100_000;

impl RosterFile {
    /// The file as several, each with about `bytes` of rows and with all the rows of its agents.
    /// Empty lines stand for the other rows, so that a problem has its row's true number.
    pub fn parts(&self, bytes: usize) -> impl Iterator<Item = Vec<u8>> {
        self.groups(bytes, |entry| self.text(entry).len()).map(|entries| self.part(&entries))
    }

    /// The options with which each part reads as it does in the whole file, where another part may
    /// be what shows the order of dates or the decimal mark.
    pub fn options_of_parts(&self, given: &RosterQuery) -> RosterQuery {
        RosterQuery {
            dates: self.reader.dates.order,
            decimal: self.reader.rates.mark(),
            ..given.clone()
        }
    }

    fn part(&self, entries: &[Entry]) -> Vec<u8> {
        let mut part = self.sheet.text[self.sheet.header.span.clone()].as_bytes().to_vec();
        let mut previous = 1;
        for entry in entries {
            for number in previous + 1..entry.number {
                part.extend((number % MAX_EMPTY_LINES == 0).then_some(self.sheet.separator));
                part.push(b'\n');
            }
            part.extend(self.text(entry).as_bytes());
            previous = entry.number;
        }
        part
    }
}
