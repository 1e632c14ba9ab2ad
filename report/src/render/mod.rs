//! A report as a table, as CSV and as a page.

mod chart;
mod csv;
mod html;
mod words;

pub use chart::{HourChart, PATTERNS, round_up};
pub use csv::csv;
pub use html::{STYLE, fragment, page};
pub use words::{TABLE_HEADER, number, percent};
