//! A report as a table, as CSV and as a page.

mod chart;
mod csv;
mod format;
mod html;

pub use chart::{HourChart, PATTERNS, round_up};
pub use csv::csv;
pub use format::{TABLE_HEADER, number, percent};
pub use html::{STYLE, fragment, page};
