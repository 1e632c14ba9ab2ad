//! Writes CSV that is safe from formula injection in spreadsheets.

use std::fmt::Display;

/// One row, with its line ending. A cell that a spreadsheet would evaluate gets the apostrophe
/// that marks it as text, unless it is a plain negative number.
pub(crate) fn row<T: AsRef<str>>(cells: impl IntoIterator<Item = T>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .buffer_capacity(512)
        .from_writer(Vec::new());
    let written = writer.write_record(cells.into_iter().map(|cell| as_text(cell.as_ref())));
    written.ok().and_then(|()| writer.into_inner().ok()).expect("writing to memory cannot fail")
}

/// Where lists are separated by semicolons or tabs, a spreadsheet starts a new cell at each.
fn as_text(cell: &str) -> String {
    if cell.starts_with('-') && cell.parse().is_ok_and(f64::is_finite) {
        return cell.to_owned();
    }
    let mut text = String::with_capacity(cell.len());
    for part in cell.split_inclusive([';', '\t', '\r', '\n']) {
        if part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']) {
            text.push('\'');
        }
        text.push_str(part);
    }
    text
}

/// A value, or an empty cell.
pub(crate) fn or_empty(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A value as JSON, without the quotes if it is a string. Null gives an empty cell.
pub(crate) fn word(value: &impl serde::Serialize) -> String {
    match serde_json::to_value(value).unwrap_or_default() {
        serde_json::Value::Null => String::new(),
        serde_json::Value::String(word) => word,
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn formulas_are_marked_as_text_and_other_cells_are_left_alone() {
        let row = super::row([
            "=1+1",
            " @SUM(A1)",
            "a;=B2",
            "-x",
            "007",
            "A, \"B\"",
            "a-b",
            "-1.2",
            "-1+2",
        ]);
        let expected = "'=1+1,' @SUM(A1),a;'=B2,'-x,007,\"A, \"\"B\"\"\",a-b,-1.2,'-1+2\r\n";
        assert_eq!(String::from_utf8(row).unwrap(), expected);
    }
}
