//! Writing to standard output.

use std::fmt::{self, Display};
use std::io::{self, Write};

use anyhow::Result;
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

/// Whatever was reading standard output has closed it.
#[derive(Debug)]
pub(crate) struct ReaderGone;

impl Display for ReaderGone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output was closed")
    }
}

impl std::error::Error for ReaderGone {}

/// Prints a line.
pub fn print_line(line: impl Display) -> Result<()> {
    print_bytes(format!("{line}\n").as_bytes())
}

/// Prints a file's content as it is.
pub fn print_bytes(bytes: &[u8]) -> Result<()> {
    let mut output = io::stdout();
    output.write_all(bytes).and_then(|()| output.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => ReaderGone.into(),
        _ => error.into(),
    })
}

/// Prints a value as one line of JSON.
pub fn print_json(value: &impl Serialize) -> Result<()> {
    print_line(serde_json::to_string(value)?)
}

/// Prints rows in aligned columns.
pub fn print_table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    let rows = rows.into_iter().flatten().map(|cell| printable(&cell));
    print_cells(&header.map(str::to_owned).into_iter().chain(rows).collect::<Vec<_>>(), N)
}

fn print_cells(cells: &[String], columns: usize) -> Result<()> {
    let width = |column| {
        cells.iter().skip(column).step_by(columns).map(|cell| cell.width()).max().unwrap_or(0)
    };
    let widths: Vec<_> = (0..columns).map(width).collect();
    let padded =
        |(cell, width): (&String, &usize)| cell.clone() + &" ".repeat(width + 2 - cell.width());
    let line = |row: &[String]| {
        row.iter().zip(&widths).map(padded).collect::<String>().trim_end().to_owned()
    };
    print_line(cells.chunks(columns).map(line).collect::<Vec<_>>().join("\n"))
}

/// Replaces control characters, so that text from an agent or a spreadsheet cannot send terminal
/// escapes.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}
