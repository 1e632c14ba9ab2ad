//! One sheet of an `.xlsx` workbook as CSV, with each row at its own number.

use std::collections::BTreeMap;
use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use linegauge_report::roster::RosterFile;
use linegauge_schemas::api::{DecimalMark, RosterQuery};

type Workbook = Xlsx<Cursor<Vec<u8>>>;

/// The size of a sheet in Excel.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;

/// A spreadsheet keeps 15 digits of a number, so a longer one has lost its last.
const LEAST_ROUNDED: f64 = 1e15;

/// Whether a file is a ZIP archive, as a workbook is.
pub(super) fn is_one(file: &[u8]) -> bool {
    file.starts_with(b"PK\x03\x04")
}

/// Also sets the decimal mark, since that of a workbook's numbers is never in doubt.
pub(super) fn to_csv(
    file: Vec<u8>,
    sheet: Option<&str>,
    options: &mut RosterQuery,
) -> Result<Vec<u8>> {
    let mut workbook = Workbook::new(Cursor::new(file))
        .context("it cannot be read as .xlsx; save it again in that format, or as CSV")?;
    let sheet = choose(&mut workbook, sheet)?;
    // Only the first of merged cells has the value, though it stands beside each of their rows.
    let merged = workbook.merge_cells_by_sheet_name(&sheet)?;
    let last_rows: BTreeMap<_, _> = merged.iter().map(|area| (area.start, area.end.0)).collect();
    let mut carried = BTreeMap::<u32, (u32, String)>::new();

    let mut csv = Vec::new();
    let mut number = 0;
    let mut row = BTreeMap::new();
    let mut cells = workbook.worksheet_cells_reader(&sheet)?;
    while let Some(cell) = cells.next_cell()? {
        let (place, column) = cell.get_position();
        ensure!(
            (number..MAX_ROWS).contains(&place) && column < MAX_COLUMNS,
            "a cell is out of place; save the file again, or as CSV"
        );
        let text = text(cell.get_value(), options.decimal)
            .with_context(|| format!("row {}", place + 1))?;
        if text.is_empty() {
            continue;
        }
        while number < place {
            write(&std::mem::take(&mut row), &mut csv)?;
            number += 1;
            carried.retain(|_, (last, _)| *last >= number);
            row.extend(carried.iter().map(|(column, (_, text))| (*column, text.clone())));
        }
        if let Some(last) = last_rows.get(&(place, column)) {
            carried.insert(column, (*last, text.clone()));
        }
        row.insert(column, text);
    }
    write(&row, &mut csv)?;
    options.decimal.get_or_insert(DecimalMark::Point);
    Ok(csv)
}

/// The sheet of that name, or else the only one that is visible and not empty.
fn choose(workbook: &mut Workbook, wanted: Option<&str>) -> Result<String> {
    let mut names = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec() {
        if wanted.is_some_and(|wanted| wanted.to_lowercase() == sheet.name.to_lowercase()) {
            return Ok(sheet.name);
        }
        if sheet.typ == SheetType::WorkSheet
            && sheet.visible == SheetVisible::Visible
            && workbook.worksheet_cells_reader(&sheet.name)?.next_cell()?.is_some()
        {
            names.push(sheet.name);
        }
    }
    match (wanted, &names[..]) {
        (Some(wanted), _) => bail!("no sheet is named {wanted:?}; it has {names:?}"),
        (None, []) => bail!("its sheets are empty"),
        (None, [only]) => Ok(only.clone()),
        (None, _) => bail!("it has the sheets {names:?}; choose one with --sheet"),
    }
}

fn write(row: &BTreeMap<u32, String>, csv: &mut Vec<u8>) -> Result<()> {
    let Some((&last, _)) = row.last_key_value() else {
        csv.push(b'\n');
        return Ok(());
    };
    let cells = (0..=last).map(|column| row.get(&column).map_or("", String::as_str));
    let mut writer = csv::Writer::from_writer(&mut *csv);
    writer.write_record(cells)?;
    writer.flush()?;
    drop(writer);
    ensure!(
        csv.len() <= RosterFile::MAX_BYTES,
        "the sheet is over {} MiB as text; split it",
        RosterFile::MAX_BYTES >> 20
    );
    Ok(())
}

fn text(cell: &DataRef<'_>, mark: Option<DecimalMark>) -> Result<String> {
    let typed = |text: &str| {
        ensure!(
            mark.is_some() || !is_ambiguous(text),
            "{text:?} is text that could have decimals or thousands; give --decimal point or --decimal comma"
        );
        Ok(text.to_owned())
    };
    Ok(match cell {
        DataRef::String(text) => typed(text)?,
        DataRef::SharedString(text) => typed(text)?,
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.abs() >= LEAST_ROUNDED => {
            format!("{number:E}").replace('E', "E+")
        }
        DataRef::Float(number) => {
            // As the spreadsheet shows it: 0.1 + 0.2 is 0.3.
            let shown = format!("{number:.14e}").parse::<f64>()?.to_string();
            let needs_zero = mark == Some(DecimalMark::Comma) && is_ambiguous(&shown);
            if needs_zero { shown + "0" } else { shown }
        }
        DataRef::DateTime(time) if time.is_datetime() => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        DataRef::DateTime(duration) => duration.as_f64().to_string(),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::Bool(value) => value.to_string().to_uppercase(),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    })
}

/// Whether some text starts with a number like `1,500`, whose mark could be of either kind.
fn is_ambiguous(text: &str) -> bool {
    let number = text.trim_start().split(|letter| !matches!(letter, '0'..='9' | ',' | '.')).next();
    number.and_then(|number| number.split_once([',', '.'])).is_some_and(|(whole, rest)| {
        (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && rest.len() == 3
            && !rest.contains([',', '.'])
    })
}
