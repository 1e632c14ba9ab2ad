//! A time zone from two columns with a line's standard and summer offsets, as the FCC gives it.

use linegauge_schemas::Name;
use linegauge_schemas::api::RosterColumn;
use linegauge_schemas::plan::ZONE_LABEL;

use super::columns::{Column, Meaning};

/// The two offsets in minutes, and the zone whose dates of change most such places share. -4 and -3
/// is left out, since Halifax and Santiago have their summers in opposite halves of the year.
const ZONES: [(i32, i32, &str); 18] = [
    (-600, -600, "Pacific/Honolulu"),
    (-600, -540, "America/Adak"),
    (-540, -480, "America/Anchorage"),
    (-480, -420, "America/Los_Angeles"),
    (-420, -420, "America/Phoenix"),
    (-420, -360, "America/Denver"),
    (-360, -300, "America/Chicago"),
    (-300, -240, "America/New_York"),
    (-210, -150, "America/St_Johns"),
    (0, 0, "UTC"),
    (0, 60, "Europe/London"),
    (60, 120, "Europe/Berlin"),
    (120, 180, "Europe/Helsinki"),
    (330, 330, "Asia/Kolkata"),
    (570, 570, "Australia/Darwin"),
    (570, 630, "Australia/Adelaide"),
    (600, 660, "Australia/Sydney"),
    (720, 780, "Pacific/Auckland"),
];

/// The columns of offsets, which are also labels of their own.
pub(super) struct Offsets {
    standard: Column,
    summer: Option<Column>,
    pub(super) label: Name,
}

impl Offsets {
    /// `None` if there are none, or if a column names the zone.
    pub(super) fn among(columns: &[Column]) -> Option<Self> {
        if columns.iter().any(|column| matches!(column.meaning, Meaning::Zone(_))) {
            return None;
        }
        let find = |wanted| columns.iter().find(|each| is_summer(each) == Some(wanted)).cloned();
        Some(Self { standard: find(false)?, summer: find(true), label: ZONE_LABEL.parse().ok()? })
    }

    pub(super) fn describe(&self) -> RosterColumn {
        let headers = [&self.standard].into_iter().chain(&self.summer);
        let headers: Vec<_> = headers.map(|column| column.header.as_str()).collect();
        RosterColumn { header: headers.join(" and "), meaning: ZONE_LABEL.to_owned() }
    }

    /// The zone's name, or `None` if both cells are empty.
    pub(super) fn zone(&self, cells: &[String]) -> Result<Option<String>, String> {
        let standard = self.standard.cell(cells);
        let summer = self.summer.as_ref().map_or("", |column| column.cell(cells));
        if standard.is_empty() && summer.is_empty() {
            return Ok(None);
        }
        let zone = minutes(standard).zip(minutes(summer)).and_then(zone_with);
        zone.map(Some).ok_or_else(|| {
            format!(
                "the standard offset {standard:?} and the summer offset {summer:?} do not tell the time zone, so it is left empty; name it in a column \"timezone\""
            )
        })
    }
}

/// Which of the two offsets a column has, if either.
fn is_summer(column: &Column) -> Option<bool> {
    let Meaning::Text(key) = &column.meaning else { return None };
    let mut rest = key.as_str().replace('-', "");
    let mut take = |words: &[&str]| {
        let before = rest.len();
        words.iter().for_each(|word| rest = rest.replace(word, ""));
        rest.len() < before
    };
    let is_offset = take(&["offset"]);
    let is_summer = take(&["dst", "summer", "daylight"]);
    let is_of_zone = take(&["zone", "tz", "utc", "gmt", "standard", "std", "winter"]);
    take(&["time", "hours", "hrs", "hr"]);
    (is_offset && (is_summer || is_of_zone) && rest.is_empty()).then_some(is_summer)
}

fn zone_with((standard, summer): (i32, i32)) -> Option<String> {
    let named = ZONES.iter().find(|zone| (zone.0, zone.1) == (standard, summer));
    let is_fixed = standard == summer && standard % 60 == 0 && (-720..=840).contains(&standard);
    // The database's fixed zones have POSIX's sign, which is positive to the west.
    let fixed = || is_fixed.then(|| format!("Etc/GMT{:+}", -standard / 60));
    named.map(|zone| zone.2.to_owned()).or_else(fixed)
}

/// Reads `-6`, `-6 hr`, `9.5` or `UTC-06:00`.
fn minutes(cell: &str) -> Option<i32> {
    let cell = cell.to_lowercase().replace(['−', '–'], "-").replace(',', ".").replace(' ', "");
    let cell = cell.trim_start_matches("utc").trim_start_matches("gmt");
    let units = ["hours", "hour", "hrs", "hr", "h"];
    let cell = units.iter().find_map(|unit| cell.strip_suffix(unit)).unwrap_or(cell);
    let (hours, minutes) = cell.split_once(':').unwrap_or((cell, "0"));
    let hours = hours.parse::<f64>().ok().filter(|hours| hours.abs() <= 14.0)?;
    let minutes = f64::from(minutes.parse::<u8>().ok()?);
    Some((hours * 60.0 + minutes.copysign(hours)).round() as i32)
}
