//! A roster of any size: its text, and an index by which a few agents' rows are read at a time.

use std::collections::BTreeSet;

use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterColumn, RosterImported, RosterQuery};
use linegauge_schemas::plan::{Problem, Problems, ZoneLookup};

use super::columns::{self, Column, Meaning, Overrides};
use super::dates::Dates;
use super::notes::{Notes, Remark, SAME_AGENT};
use super::offsets::Offsets;
use super::rates::Rates;
use super::reader::Reader;
use super::sheet::{Sheet, records};
use super::spellings::Spellings;
use super::{Roster, normalised};

/// One agent's rows are in memory together, so they may have only so many cells.
const MAX_CELLS_OF_AGENT: usize = 100_000;
const MAX_COLUMNS: usize = 1000;

/// A file whose every row has been checked. It takes little more memory than its text.
pub struct RosterFile {
    pub(super) sheet: Sheet,
    pub(super) reader: Reader,
    /// For each row, its agent's normalised name, a space, and its name.
    keys: String,
    /// In the order of their keys.
    pub(super) entries: Vec<Entry>,
    pub(super) skips_bad_rows: bool,
    pub(super) skipped: Notes,
    warnings: Notes,
}

/// Where a row is.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) number: u32,
    start: u32,
    end: u32,
    key_start: u32,
    key_end: u32,
}

impl RosterFile {
    /// The largest file. Once decoded, its offsets still fit 32 bits.
    pub const MAX_BYTES: usize = 512 << 20;

    /// Reads a CSV file as spreadsheets save it.
    pub fn read(
        file: &[u8],
        options: &RosterQuery,
        zones: ZoneLookup<'_>,
    ) -> Result<Self, Problems> {
        let only = |line, message| Problems(vec![Problem { line, message }]);
        if file.len() > Self::MAX_BYTES {
            return Err(only(
                1,
                format!("the file is over {} MiB; split it", Self::MAX_BYTES >> 20),
            ));
        }
        let overrides = Overrides::new(&options.column).map_err(|message| only(1, message))?;
        let sheet = Sheet::read(file, &overrides).map_err(|problem| Problems(vec![problem]))?;
        let header = sheet.header.number;
        let reader =
            reader(&sheet, options, &overrides).map_err(|message| only(header, message))?;

        let mut keys = String::new();
        let mut entries = Vec::new();
        let mut mistakes = Notes::default();
        let mut warnings = Notes::default();
        let mut spellings = Spellings::default();
        let mut bad_agents = BTreeSet::new();
        if let Some(message) = columns::unrecognised_tier(&reader.columns) {
            warnings.add(Remark::new(header, "no column gives a tier", message));
        }
        for record in sheet.rows() {
            if let Some(total) = reader.total(&record.cells) {
                let message = format!("{total:?} is a total and no agent, so it is passed over");
                warnings.add(Remark::new(record.number, "the row is a total", message));
                continue;
            }
            match reader.row(record.number, &record.cells, zones) {
                Ok((row, remarks)) => {
                    remarks.into_iter().for_each(|remark| warnings.add(remark));
                    spellings.check(&row, &mut warnings);
                    let key_start = keys.len() as u32;
                    keys.extend([normalised(&row.agent).as_str(), " ", row.agent.as_str()]);
                    entries.push(Entry {
                        number: record.number as u32,
                        start: record.span.start as u32,
                        end: record.span.end as u32,
                        key_start,
                        key_end: keys.len() as u32,
                    });
                }
                Err(mistake) => {
                    mistakes.add(mistake);
                    let agent = options.skip_bad_rows.then(|| reader.agent(&record.cells));
                    bad_agents.extend(agent.flatten().as_ref().map(normalised));
                }
            }
        }
        let is_bad = |entry: &mut Entry| bad_agents.contains(entry.normalised(&keys));
        for entry in entries.extract_if(.., is_bad) {
            mistakes.add(Remark::new(entry.number.into(), SAME_AGENT, SAME_AGENT));
        }
        if !options.skip_bad_rows || entries.is_empty() {
            mistakes.clone().refuse()?;
        }
        if entries.is_empty() {
            return Err(only(header, "no rows follow the header".to_owned()));
        }
        entries.sort_unstable_by_key(|entry| (entry.key(&keys), entry.number));

        let file = Self {
            sheet,
            reader,
            keys,
            entries,
            skips_bad_rows: options.skip_bad_rows,
            skipped: mistakes,
            warnings,
        };
        let max_rows = MAX_CELLS_OF_AGENT / file.width();
        if let Some(entry) = file.agents().find_map(|rows| rows.get(max_rows)) {
            let message = format!(
                "{} has more than {max_rows} rows, the most for one agent with these columns; keep only the rows that change something",
                file.name(entry)
            );
            return Err(only(entry.number.into(), message));
        }
        Ok(file)
    }

    /// What reading it has shown: its columns, its warnings and the rows that it skipped.
    pub fn summary(&self) -> RosterImported {
        RosterImported {
            columns: self.columns(),
            skipped: self.skipped.clone().into_list(),
            warnings: self.warnings.clone().into_list(),
            ..RosterImported::default()
        }
    }

    /// What each column was taken for.
    fn columns(&self) -> Vec<RosterColumn> {
        let columns = self.reader.columns.iter().map(Column::describe);
        columns.chain(self.reader.offsets.as_ref().map(Offsets::describe)).collect()
    }

    pub(super) fn width(&self) -> usize {
        self.reader.columns.len()
    }

    /// Each agent's rows, with those that spell its name another way.
    pub(super) fn agents(&self) -> impl Iterator<Item = &[Entry]> {
        self.entries.chunk_by(|a, b| a.normalised(&self.keys) == b.normalised(&self.keys))
    }

    /// The rows in groups of whole agents. A group ends once its rows weigh `enough`.
    pub(super) fn groups(
        &self,
        enough: usize,
        weigh: impl Fn(&Entry) -> usize,
    ) -> impl Iterator<Item = Vec<Entry>> {
        let mut agents = self.agents();
        std::iter::from_fn(move || {
            let mut group = Vec::<Entry>::new();
            let mut weight = 0;
            while weight < enough
                && let Some(rows) = agents.next()
            {
                weight += rows.iter().map(&weigh).sum::<usize>();
                group.extend(rows);
            }
            group.sort_unstable_by_key(|entry| entry.number);
            Some(group).filter(|group| !group.is_empty())
        })
    }

    /// Whether some row names this agent in another case, or with other leading zeros.
    pub(super) fn misspells(&self, agent: &Name) -> bool {
        let prefix = normalised(agent) + " ";
        let start = self.entries.partition_point(|entry| entry.key(&self.keys) < prefix.as_str());
        let alike = self.entries[start..].iter();
        alike
            .take_while(|entry| entry.key(&self.keys).starts_with(&prefix))
            .any(|entry| self.name(entry) != agent.as_str())
    }

    pub(super) fn text(&self, entry: &Entry) -> &str {
        &self.sheet.text[entry.start as usize..entry.end as usize]
    }

    pub(super) fn whole(mut self, zones: ZoneLookup<'_>) -> Roster {
        self.entries.sort_unstable_by_key(|entry| entry.number);
        self.rows(&self.entries, zones)
    }

    /// Reads some rows, which must be in the file's order.
    pub(super) fn rows(&self, entries: &[Entry], zones: ZoneLookup<'_>) -> Roster {
        // The parser would strip a byte-order mark from the very start of the text.
        let text: String =
            ["\n"].into_iter().chain(entries.iter().map(|entry| self.text(entry))).collect();
        let rows = records(&text, self.sheet.separator).zip(entries).map(|(record, entry)| {
            let row = self.reader.row(entry.number.into(), &record.cells, zones);
            row.expect("the row has been read once already").0
        });
        let labels = self.reader.columns.iter().filter_map(|column| match &column.meaning {
            Meaning::Rate(key, _) | Meaning::Zone(key) | Meaning::Text(key) => Some(key.clone()),
            Meaning::Agent | Meaning::From | Meaning::Until | Meaning::Ignored => None,
        });
        let labels = labels.chain(self.reader.offsets.as_ref().map(|each| each.label.clone()));
        Roster { columns: self.columns(), labels: labels.collect(), rows: rows.collect() }
    }

    fn name(&self, entry: &Entry) -> &str {
        entry.key(&self.keys).split_once(' ').map_or("", |(_, name)| name)
    }
}

impl Entry {
    fn key<'a>(&self, keys: &'a str) -> &'a str {
        &keys[self.key_start as usize..self.key_end as usize]
    }

    fn normalised<'a>(&self, keys: &'a str) -> &'a str {
        self.key(keys).split_once(' ').map_or("", |(normalised, _)| normalised)
    }
}

/// Finds what the columns mean, and how the file writes its dates and numbers.
fn reader(sheet: &Sheet, options: &RosterQuery, overrides: &Overrides) -> Result<Reader, String> {
    if sheet.header.cells.iter().filter(|cell| !cell.is_empty()).count() > MAX_COLUMNS {
        return Err(format!("the header has more than {MAX_COLUMNS} columns; remove some"));
    }
    let columns = columns::read(&sheet.header.cells, overrides)?;
    let cells = |wanted: fn(&Meaning) -> bool| {
        let chosen: Vec<_> = columns.iter().filter(|column| wanted(&column.meaning)).collect();
        let rows = (!chosen.is_empty()).then(|| sheet.rows()).into_iter().flatten();
        rows.flat_map(move |row| {
            chosen.iter().map(|column| column.cell(&row.cells).to_owned()).collect::<Vec<_>>()
        })
    };
    let dates = Dates::new(
        options.dates,
        cells(|meaning| matches!(meaning, Meaning::From | Meaning::Until)),
    );
    let rates = Rates::new(options, cells(|meaning| matches!(meaning, Meaning::Rate(..))))?;
    Ok(Reader { offsets: Offsets::among(&columns), columns, dates, rates })
}
