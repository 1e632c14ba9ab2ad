//! The two kinds of value that are used of ClickHouse's RowBinary format. A string has its length
//! before it, in the same variable-length encoding as postcard's.

use anyhow::{Context, Result};

pub(super) fn put_string(output: &mut Vec<u8>, string: impl AsRef<[u8]>) {
    let mut length = [0; 10];
    output.extend_from_slice(
        postcard::to_slice(&string.as_ref().len(), &mut length).expect("ten bytes hold any length"),
    );
    output.extend_from_slice(string.as_ref());
}

pub(super) fn put_number(output: &mut Vec<u8>, number: i64) {
    output.extend(number.to_le_bytes());
}

/// The values of an answer whose columns are all strings, row by row.
pub(super) fn strings<const COLUMNS: usize>(mut answer: &[u8]) -> Result<Vec<[&[u8]; COLUMNS]>> {
    let mut rows = Vec::new();
    while !answer.is_empty() {
        let mut row = [&[][..]; COLUMNS];
        for value in &mut row {
            (*value, answer) =
                postcard::take_from_bytes(answer).context("ClickHouse's answer is cut short")?;
        }
        rows.push(row);
    }
    Ok(rows)
}
