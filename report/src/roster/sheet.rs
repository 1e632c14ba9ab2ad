//! From a saved file's bytes to a header and rows of cells.

use std::io::Read;
use std::ops::Range;

use encoding_rs::WINDOWS_1252;
use linegauge_schemas::plan::Problem;
use linegauge_schemas::text;
use unicode_normalization::UnicodeNormalization;

use super::columns::Overrides;

const SEPARATORS: [u8; 4] = *b",;\t|";

/// What a spreadsheet shows in place of a formula's value.
pub(super) const FORMULA_ERRORS: [&str; 7] =
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"];

/// A title and notes above the header take no more rows than this.
const MAX_ROWS_ABOVE_HEADER: usize = 50;

/// A row takes many times its size in memory while it is read.
const MAX_ROW_BYTES: u64 = 1 << 20;

/// One row of the file.
#[derive(Clone)]
pub(super) struct Record {
    /// Its number, as a spreadsheet shows it.
    pub(super) number: u64,
    /// Where it is in the text.
    pub(super) span: Range<usize>,
    pub(super) cells: Vec<String>,
    /// Whether it is over `MAX_ROW_BYTES`, and so may have been read only in part.
    is_too_long: bool,
}

/// A file's text. Its rows are parsed anew each time, since as cells they are far larger.
pub(super) struct Sheet {
    pub(super) text: String,
    pub(super) separator: u8,
    pub(super) header: Record,
}

impl Sheet {
    pub(super) fn read(file: &[u8], overrides: &Overrides) -> Result<Self, Problem> {
        let text = decode(file).map_err(|message| problem(1, message))?;
        let headers = SEPARATORS.into_iter().filter_map(|separator| {
            let header = records(&text, separator)
                .take(MAX_ROWS_ABOVE_HEADER)
                .find(|record| is_header(&record.cells, overrides))?;
            Some((separator, header))
        });
        let Some((separator, header)) = headers.max_by_key(|(_, header)| header.cells.len()) else {
            return Err(problem(
                1,
                "found no header; it needs a column named \"agent\" and at least one other, so rename the column of names or give --column HEADER=agent",
            ));
        };
        let sheet = Self { text, separator, header };
        sheet.check()?;
        Ok(sheet)
    }

    /// Those under the header that are not empty.
    pub(super) fn rows(&self) -> impl Iterator<Item = Record> {
        records(&self.text, self.separator).filter(|record| {
            let is_data = record.number > self.header.number
                && record.cells != self.header.cells
                && record.cells.iter().any(|cell| !cell.is_empty());
            is_data || record.is_too_long
        })
    }

    /// Looks for damage to the file as a whole.
    fn check(&self) -> Result<(), Problem> {
        let headers = &self.header.cells;
        // A quote that is never closed would swallow the rows after it.
        let has_odd_quote = self.text.matches('"').count() % 2 == 1;
        let swallows = |cell: &String| {
            cell.lines()
                .skip(1)
                .any(|line| line.matches(char::from(self.separator)).count() + 1 >= headers.len())
        };
        let mut garbled = None;
        let mut last = None;
        for row in self.rows() {
            if has_odd_quote && row.cells.iter().any(swallows) {
                let message = "a value runs on into the next row; a closing quote is missing";
                return Err(problem(row.number, message));
            }
            if row.is_too_long {
                let message = "the row is over 1 MiB long; a closing quote may be missing";
                return Err(problem(row.number, message));
            }
            if row.cells.iter().any(|cell| !cell.is_ascii() && cell.contains('\u{FFFD}')) {
                garbled.get_or_insert(row.number);
            }
            last = Some(row);
        }
        let width = headers.iter().rposition(|cell| !cell.is_empty()).unwrap_or(0);
        if let Some(row) = last.filter(|row| row.cells.len() <= width && !self.text.ends_with('\n'))
        {
            let message = "the file ends in the middle of this row; it may have been cut short";
            return Err(problem(row.number, message));
        }
        let message = "a letter was lost to a wrong encoding; mend it and save the file as UTF-8";
        garbled.map_or(Ok(()), |number| Err(problem(number, message)))
    }
}

fn problem(line: u64, message: &str) -> Problem {
    Problem { line, message: message.to_owned() }
}

fn is_header(cells: &[String], overrides: &Overrides) -> bool {
    cells.iter().filter(|cell| !cell.is_empty()).count() > 1
        && cells.iter().any(|cell| overrides.names_the_agent(cell))
}

/// What is neither UTF-8 nor UTF-16 is taken for Windows-1252, unless part of it is UTF-8.
fn decode(file: &[u8]) -> Result<String, &'static str> {
    if file.starts_with(b"PK\x03\x04") || file.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err(
            "this is a spreadsheet's own file; save it as CSV, or give an .xlsx file to `linegauge roster import`",
        );
    }
    let is_utf16 = matches!(file, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, ..] | [_, 0, ..]);
    let has_utf8 = file.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    Ok(if is_utf16 || has_utf8 {
        text::decode(file)
    } else {
        text::decode(WINDOWS_1252.decode_without_bom_handling(file).0.as_bytes())
    })
}

/// Rows are numbered as a spreadsheet does: an empty one counts, and a line break in a cell does not.
pub(super) fn records(text: &str, separator: u8) -> impl Iterator<Item = Record> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    let mut reader = builder.from_reader(text.as_bytes().take(0));
    let mut record = csv::ByteRecord::new();
    let mut number = 0;
    let mut has_ended = false;
    std::iter::from_fn(move || {
        if has_ended {
            return None;
        }
        let start = reader.position().byte() as usize;
        // The margin is more than the parser reads ahead, so a row that is not too long is never cut.
        reader.get_mut().set_limit(MAX_ROW_BYTES + (64 << 10));
        let is_read = reader.read_byte_record(&mut record).ok()?;
        let end = reader.position().byte() as usize;
        let is_too_long = (end - start) as u64 > MAX_ROW_BYTES;
        has_ended = reader.get_ref().limit() == 0;
        let empty_rows = text.as_bytes()[start..].iter().take_while(|byte| **byte == b'\n').count();
        number += 1 + empty_rows as u64;
        (is_read || is_too_long).then(|| Record {
            number,
            span: start + empty_rows..end,
            cells: record.iter().map(|cell| unwrap(&String::from_utf8_lossy(cell))).collect(),
            is_too_long,
        })
    })
}

/// Strips a cell's padding, and the marks with which spreadsheets keep leading zeros. Accents are
/// composed, as keyboards give them, since macOS may save them apart from their letters.
fn unwrap(cell: &str) -> String {
    let cell = cell.trim_matches(|letter: char| {
        letter.is_whitespace()
            || letter.is_control()
            || matches!(letter, '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}' | '\u{FEFF}')
    });
    let quoted =
        cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    let marked = cell.strip_prefix('\'').filter(|rest| {
        rest.starts_with(|first: char| first.is_ascii_digit() || "=+-@".contains(first))
    });
    let cell = quoted.or(marked).unwrap_or(cell);
    if cell.is_ascii() {
        cell.to_owned()
    } else {
        cell.replace(['\u{A0}', '\u{202F}'], " ").nfc().collect()
    }
}
