//! What each column of a roster means.

use linegauge_schemas::Name;
use linegauge_schemas::api::RosterColumn;
use linegauge_schemas::plan::ZONE_LABEL;

const IGNORE: &str = "ignore";

/// Each column's canonical name, followed by its aliases.
const NAMES: [&[&str]; 13] = [
    &["agent", "agent-name", "agent-id", "gateway", "gateway-id", "gateway-name", "unit-id"],
    &[
        "from",
        "effective",
        "effective-from",
        "valid-from",
        "since",
        "start",
        "as-of",
        "effective-start",
    ],
    &[
        "until",
        "to",
        "effective-to",
        "effective-until",
        "valid-to",
        "valid-until",
        "end",
        "effective-end",
    ],
    &["isp", "isp-name", "provider", "operator", "carrier"],
    &["technology", "tech", "access-technology"],
    &["region"],
    &[ZONE_LABEL, "time-zone", "tz"],
    &["tier-down", "down", "download", "downstream", "downlink", "dl"],
    &["tier-up", "up", "upload", "upstream", "uplink", "ul"],
    &["required-down", "required-download"],
    &["required-up", "required-upload"],
    &["location-id", "hubb-location-id"],
    &["subscriber-id"],
];

#[derive(Clone)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) header: String,
    pub(super) meaning: Meaning,
}

#[derive(Clone)]
pub(super) enum Meaning {
    Agent,
    From,
    Until,
    /// A label that is a rate, and the unit that the header gives.
    Rate(Name, Option<String>),
    Zone(Name),
    Text(Name),
    Ignored,
}

impl Column {
    pub(super) fn cell<'a>(&self, cells: &'a [String]) -> &'a str {
        cells.get(self.index).map_or("", String::as_str)
    }

    pub(super) fn is_identifier(&self) -> bool {
        match &self.meaning {
            Meaning::Text(key) => key.as_str().ends_with("-id"),
            meaning => matches!(meaning, Meaning::Agent),
        }
    }

    pub(super) fn describe(&self) -> RosterColumn {
        let meaning = match &self.meaning {
            Meaning::Agent => "agent",
            Meaning::From => "from",
            Meaning::Until => "until",
            Meaning::Ignored => IGNORE,
            Meaning::Rate(key, _) | Meaning::Zone(key) | Meaning::Text(key) => key.as_str(),
        };
        RosterColumn { header: self.header.clone(), meaning: meaning.to_owned() }
    }
}

/// The meanings that the operator has given, each with its header.
pub(super) struct Overrides(Vec<(String, Meaning)>);

impl Overrides {
    pub(super) fn new(given: &[String]) -> Result<Self, String> {
        let mut overrides = Self(Vec::new());
        for text in given {
            let (header, name) = text
                .rsplit_once('=')
                .filter(|(header, name)| !header.trim().is_empty() && !slug(name).is_empty())
                .ok_or_else(|| format!("--column {text:?} is not like \"Line ID=agent\""))?;
            if overrides.of(header).is_some() {
                return Err(format!("--column gives {header:?} two meanings; leave one out"));
            }
            let meaning = if slug(name) == IGNORE { Meaning::Ignored } else { meaning(name)? };
            overrides.0.push((header.to_owned(), meaning));
        }
        Ok(overrides)
    }

    pub(super) fn names_the_agent(&self, header: &str) -> bool {
        match self.of(header) {
            Some(meaning) => matches!(meaning, Meaning::Agent),
            None => known(&slug(header)) == Some("agent"),
        }
    }

    fn of(&self, header: &str) -> Option<&Meaning> {
        self.0.iter().find(|(given, _)| is_same(given, header)).map(|(_, meaning)| meaning)
    }
}

/// Case and punctuation do not count, unless a header is all punctuation, like `#`.
fn is_same(given: &str, header: &str) -> bool {
    given.trim() == header || (!slug(given).is_empty() && slug(given) == slug(header))
}

pub(super) fn read(headers: &[String], overrides: &Overrides) -> Result<Vec<Column>, String> {
    let is_absent = |given: &&String| !headers.iter().any(|header| is_same(given, header));
    if let Some(given) = overrides.0.iter().map(|(given, _)| given).find(is_absent) {
        let headers: Vec<_> = headers.iter().filter(|header| !header.is_empty()).collect();
        return Err(format!("--column names {given:?}, but the headers are {headers:?}"));
    }
    let mut columns: Vec<Column> = Vec::new();
    for (index, header) in headers.iter().enumerate() {
        // East Asian keyboards give brackets of their own.
        let plain = header.replace('（', "(").replace('）', ")");
        let meaning = match overrides.of(header).cloned() {
            Some(Meaning::Rate(key, None)) => {
                Meaning::Rate(key, split_unit(&plain).1.map(str::to_owned))
            }
            Some(meaning) => meaning,
            None if slug(header).is_empty() => continue,
            None => meaning(&plain)?,
        };
        let column = Column { index, header: header.clone(), meaning };
        let name = column.describe().meaning;
        if !matches!(column.meaning, Meaning::Ignored)
            && let Some(twin) = columns.iter().find(|other| other.describe().meaning == name)
        {
            return Err(format!(
                "columns {:?} and {header:?} both give {name}; rename one, or give --column \"{header}={IGNORE}\"",
                twin.header
            ));
        }
        columns.push(column);
    }
    Ok(columns)
}

/// Says so if no column gives a tier in some direction, while one that became a plain label seems to.
pub(super) fn unrecognised_tier(columns: &[Column]) -> Option<String> {
    let has_word = |column: &Column, stems: &[&str]| {
        slug(&words(&column.header)).split('-').any(|word| stems.contains(&word))
    };
    let is_up = |column: &Column| {
        has_word(column, &["up", "upload", "upstream", "uplink", "ul"])
            && !has_word(column, &["down", "download"])
    };
    let is_rate = |column: &Column| {
        split_unit(&column.header).1.is_some()
            || has_word(column, &["down", "download", "downstream", "downlink", "dl"])
            || has_word(column, &["upload", "upstream", "uplink", "ul"])
            || has_word(column, &["speed", "tier", "bandwidth", "advertised"])
    };
    ["down", "up"].into_iter().find_map(|direction| {
        let tier = format!("tier-{direction}");
        let mut plain = columns.iter().filter(|column| matches!(column.meaning, Meaning::Text(_)));
        let header = &plain.find(|each| is_rate(each) && is_up(each) == (direction == "up"))?.header;
        columns.iter().all(|column| column.describe().meaning != tier).then(|| {
            format!(
                "no column gives {tier}, and {header:?} is taken for a plain label; if it is the advertised rate, give --column \"{header}={direction}\""
            )
        })
    })
}

/// A column that is not known becomes a label of its own name.
fn meaning(header: &str) -> Result<Meaning, String> {
    let key =
        |name: &str| name.parse::<Name>().map_err(|error| format!("column {header:?}: {error}"));
    let (rest, unit) = split_unit(header);
    let rate = without(rest, &["speed", "rate", "advertised", "max", "maximum", "in"]);
    if let Some(rate) = known(&rate).filter(|name| name.ends_with("-down") || name.ends_with("-up"))
    {
        return Ok(Meaning::Rate(key(rate)?, unit.map(str::to_owned)));
    }
    let name = slug(header);
    // A remark in brackets, such as a date's format, is no part of the name.
    let bare = without(header.split(['(', '[']).next().unwrap_or(header), &["date"]);
    Ok(match known(&name).or(known(&bare)).unwrap_or(&name) {
        "agent" => Meaning::Agent,
        "from" => Meaning::From,
        "until" => Meaning::Until,
        "date" => {
            return Err(format!(
                "column {header:?} could be any date; give --column \"{header}=from\" if the row holds from then"
            ));
        }
        ZONE_LABEL => Meaning::Zone(key(ZONE_LABEL)?),
        rate @ ("tier-down" | "tier-up" | "required-down" | "required-up") => {
            Meaning::Rate(key(rate)?, None)
        }
        other => Meaning::Text(key(other)?),
    })
}

/// Joins a header's words without the `fillers`.
fn without(header: &str, fillers: &[&str]) -> String {
    slug(&words(header)).split('-').filter(|word| !fillers.contains(word)).collect()
}

/// Splits CamelCase into words.
fn words(header: &str) -> String {
    let mut spaced = String::new();
    for letter in header.chars() {
        spaced
            .extend((letter.is_uppercase() && spaced.ends_with(char::is_lowercase)).then_some(' '));
        spaced.push(letter);
    }
    spaced
}

/// Takes the unit off a header such as `Down (Mbit/s)`, `download_mbps` or `DownloadMbps`.
fn split_unit(header: &str) -> (&str, Option<&str>) {
    let glued = ["kbps", "Kbps", "Mbps", "mbps", "Gbps", "gbps"]
        .into_iter()
        .find_map(|unit| Some((header.strip_suffix(unit)?, Some(unit))));
    if let Some(parts) = glued {
        return parts;
    }
    let header = header.trim_end_matches([')', ']', ' ']);
    let split = header.rsplit_once([' ', '_', '-', '(', '[', ',', '\n']);
    let is_unit = |word: &str| {
        ["bps", "/s", "bit", "bits"].iter().any(|end| word.to_lowercase().ends_with(end))
    };
    split
        .filter(|(_, unit)| is_unit(unit))
        .map_or((header, None), |(rest, unit)| (rest, Some(unit)))
}

/// The canonical name of a column, ignoring the separators between words.
fn known(slug: &str) -> Option<&'static str> {
    let joined = |name: &str| name.replace('-', "");
    NAMES
        .iter()
        .find(|names| names.iter().any(|name| joined(name) == joined(slug)))
        .map(|names| names[0])
}

/// Lower-case words joined by dashes.
fn slug(header: &str) -> String {
    let header = header.to_lowercase();
    let words =
        header.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-")
}
