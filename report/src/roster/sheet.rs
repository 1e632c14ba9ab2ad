//! From a saved file's bytes to a header and rows of cells.

use encoding_rs::WINDOWS_1252;
use linegauge_schemas::plan::Problem;
use linegauge_schemas::text;

use super::columns::names_the_agent;

const SEPARATORS: [u8; 4] = *b",;\t|";

/// A title and notes above the header take no more rows than this.
const MAX_ROWS_ABOVE_HEADER: usize = 50;

/// A row's number and its cells.
pub(super) type Cells = (u64, Vec<String>);

pub(super) struct Sheet {
    pub(super) header: Cells,
    /// Those under the header that are not empty.
    pub(super) rows: Vec<Cells>,
}

impl Sheet {
    pub(super) fn read(file: &[u8]) -> Result<Self, Problem> {
        let problem = |line, message: &str| Problem { line, message: message.to_owned() };
        let text = decode(file).map_err(|message| problem(1, message))?;
        let headers = SEPARATORS.into_iter().filter_map(|separator| {
            let header = rows(&text, separator)
                .take(MAX_ROWS_ABOVE_HEADER)
                .find(|(_, cells)| is_header(cells))?;
            Some((separator, header))
        });
        let Some((separator, header)) = headers.max_by_key(|(_, (_, cells))| cells.len()) else {
            return Err(problem(
                1,
                "found no header; it needs a column named \"agent\" and at least one other",
            ));
        };
        let is_data = |(number, cells): &Cells| {
            *number > header.0 && *cells != header.1 && cells.iter().any(|cell| !cell.is_empty())
        };
        let rows: Vec<_> = rows(&text, separator).filter(is_data).collect();
        // A quote that is never closed would swallow the rows after it.
        let has_odd_quote = text.matches('"').count() % 2 == 1;
        let swallows = |cell: &String| {
            cell.lines()
                .skip(1)
                .any(|line| line.matches(char::from(separator)).count() + 1 >= header.1.len())
        };
        if let Some((number, _)) =
            rows.iter().find(|(_, cells)| has_odd_quote && cells.iter().any(swallows))
        {
            return Err(problem(
                *number,
                "a value runs on into the next row; a closing quote is missing",
            ));
        }
        let width = header.1.iter().rposition(|cell| !cell.is_empty()).unwrap_or(0);
        if let Some((number, _)) =
            rows.last().filter(|(_, cells)| cells.len() <= width && !text.ends_with('\n'))
        {
            return Err(problem(
                *number,
                "the file ends in the middle of this row; it may have been cut short",
            ));
        }
        let garbled =
            rows.iter().find(|(_, cells)| cells.iter().any(|cell| cell.contains('\u{FFFD}')));
        match garbled {
            Some((number, _)) => Err(problem(
                *number,
                "a letter was lost to a wrong encoding; mend it and save the file as UTF-8",
            )),
            None => Ok(Self { header, rows }),
        }
    }
}

fn is_header(cells: &[String]) -> bool {
    cells.iter().filter(|cell| !cell.is_empty()).count() > 1
        && cells.iter().any(|cell| names_the_agent(cell))
}

/// What is neither UTF-8 nor UTF-16 is taken for Windows-1252, unless part of it is UTF-8.
fn decode(file: &[u8]) -> Result<String, &'static str> {
    if file.starts_with(b"PK\x03\x04") || file.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err("this is a spreadsheet's own file; save it as CSV");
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
fn rows(text: &str, separator: u8) -> impl Iterator<Item = Cells> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(separator).has_headers(false).flexible(true);
    let mut number = 0;
    reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok).map(move |record| {
        let start = record.position().map_or(0, |position| position.byte() as usize);
        number += 1 + text.bytes().skip(start).take_while(|byte| *byte == b'\n').count() as u64;
        (number, record.iter().map(unwrap).collect())
    })
}

/// Strips a cell's padding, and the marks with which spreadsheets keep leading zeros.
fn unwrap(cell: &str) -> String {
    let cell = cell.trim_matches(|letter: char| {
        letter.is_whitespace() || matches!(letter, '\u{200B}' | '\u{FEFF}')
    });
    let quoted =
        cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    let marked = cell.strip_prefix('\'').filter(|rest| {
        rest.starts_with(|first: char| first.is_ascii_digit() || "=+-@".contains(first))
    });
    quoted.or(marked).unwrap_or(cell).replace(['\u{A0}', '\u{202F}'], " ")
}
