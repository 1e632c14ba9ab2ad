//! What each column of a roster means.

use linegauge_schemas::Name;
use linegauge_schemas::api::RosterColumn;
use linegauge_schemas::plan::ZONE_LABEL;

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

pub(super) struct Column {
    pub(super) index: usize,
    pub(super) header: String,
    pub(super) meaning: Meaning,
}

pub(super) enum Meaning {
    Agent,
    From,
    Until,
    /// A label that is a rate, and the unit that the header gives.
    Rate(Name, Option<String>),
    Zone(Name),
    Text(Name),
}

impl Column {
    pub(super) fn cell<'a>(&self, cells: &'a [String]) -> &'a str {
        cells.get(self.index).map_or("", String::as_str)
    }

    pub(super) fn describe(&self) -> RosterColumn {
        let meaning = match &self.meaning {
            Meaning::Agent => "agent",
            Meaning::From => "from",
            Meaning::Until => "until",
            Meaning::Rate(key, _) | Meaning::Zone(key) | Meaning::Text(key) => key.as_str(),
        };
        RosterColumn { header: self.header.clone(), meaning: meaning.to_owned() }
    }
}

pub(super) fn names_the_agent(header: &str) -> bool {
    known(&slug(header)) == Some("agent")
}

pub(super) fn read(headers: &[String]) -> Result<Vec<Column>, String> {
    let mut columns: Vec<Column> = Vec::new();
    for (index, header) in headers.iter().enumerate().filter(|(_, header)| !slug(header).is_empty())
    {
        // East Asian keyboards give brackets of their own.
        let meaning = meaning(&header.replace('（', "(").replace('）', ")"))?;
        let column = Column { index, header: header.clone(), meaning };
        let name = column.describe().meaning;
        if let Some(twin) = columns.iter().find(|other| other.describe().meaning == name) {
            return Err(format!(
                "columns {:?} and {header:?} both give {name}; rename or remove one",
                twin.header
            ));
        }
        columns.push(column);
    }
    Ok(columns)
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
                "column {header:?} could be any date; call it \"from\" if the row holds from then"
            ));
        }
        ZONE_LABEL => Meaning::Zone(key(ZONE_LABEL)?),
        rate @ ("tier-down" | "tier-up" | "required-down" | "required-up") => {
            Meaning::Rate(key(rate)?, None)
        }
        other => Meaning::Text(key(other)?),
    })
}

/// Joins a header's words without the `fillers`. CamelCase is split into words too.
fn without(header: &str, fillers: &[&str]) -> String {
    let mut spaced = String::new();
    for letter in header.chars() {
        spaced
            .extend((letter.is_uppercase() && spaced.ends_with(char::is_lowercase)).then_some(' '));
        spaced.push(letter);
    }
    slug(&spaced).split('-').filter(|word| !fillers.contains(word)).collect()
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
