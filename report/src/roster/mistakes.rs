//! Collecting a roster's problems in bounded memory.

use std::collections::BTreeSet;

use linegauge_schemas::plan::{Problem, Problems};

const MAX_PROBLEMS: usize = 30;

/// The first problems by row, and a count of all. A row has one at most.
#[derive(Default)]
pub(super) struct Mistakes {
    first: BTreeSet<Problem>,
    count: usize,
}

impl Mistakes {
    pub(super) fn add(&mut self, problem: Problem) {
        self.count += 1;
        self.first.insert(problem);
        if self.first.len() > MAX_PROBLEMS + 1 {
            self.first.pop_last();
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub(super) fn finish(self) -> Result<(), Problems> {
        let mut problems: Vec<_> = self.first.into_iter().collect();
        if let Some(next) = problems.get_mut(MAX_PROBLEMS) {
            let more = self.count - MAX_PROBLEMS;
            next.message = format!("{more} more rows have mistakes, from this one on");
        }
        if problems.is_empty() { Ok(()) } else { Err(Problems(problems)) }
    }
}
