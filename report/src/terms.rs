//! A report's parameters: the request, with defaults from its profile.

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::{Profile, ReportQuery, Selection};
use linegauge_schemas::calendar::{Window, Zone};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::week::open_minutes;

/// The testing hours of CAF and BEAD.
const TESTING_HOURS: &str = "18:00-24:00";
const DEFAULT_PERIOD: SignedDuration = SignedDuration::from_hours(30 * 24);
const OPERATIONS_PERIOD: SignedDuration = SignedDuration::from_hours(7 * 24);

/// What a report covers, and how it is grouped.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Terms {
    /// The rules that it is modelled on.
    pub profile: Option<Profile>,
    /// The slots that it covers. Both ends of the period are set.
    #[serde(flatten)]
    pub selection: Selection,
    /// The first and the last slot that the report has, which may span less than its period.
    #[schemars(with = "Option<[String; 2]>")]
    #[serde(default)]
    pub covered: Option<[Timestamp; 2]>,
    /// The keys to group by.
    pub by: Vec<Name>,
    /// The local hours that count, if not all.
    #[schemars(with = "Option<String>")]
    #[serde(with = "linegauge_schemas::text::optional")]
    pub window: Option<Window>,
    /// The local hours that are the peak.
    #[schemars(with = "String")]
    #[serde(serialize_with = "spell", deserialize_with = "read")]
    pub peak: Window,
    /// A figure from fewer lines is marked as a small sample (`thin`).
    pub min_lines: u32,
    /// The label by whose number each line counts, if they do not count equally.
    #[serde(default)]
    pub weight: Option<Name>,
}

struct Preset {
    by: &'static [&'static str],
    window: Option<&'static str>,
    peak: &'static str,
    min_lines: u32,
}

impl Preset {
    fn of(profile: Option<Profile>) -> Self {
        let default =
            Self { by: &["isp", "tier"], window: None, peak: "19:00-23:00", min_lines: 30 };
        let filed =
            |by| Self { by, window: Some(TESTING_HOURS), peak: TESTING_HOURS, min_lines: 5 };
        match profile {
            Some(Profile::Caf) => filed(&["isp", "region", "tier"]),
            Some(Profile::Bead) => filed(&["isp", "region", "technology", "tier"]),
            Some(Profile::Fcc) => Self { peak: "mon-fri 19:00-23:00", ..default },
            Some(Profile::Operations) => {
                Self { by: &["region", "technology"], min_lines: 5, ..default }
            }
            _ => default,
        }
    }
}

impl Terms {
    /// Fills in a request's defaults. Fails with a message if the request is invalid.
    pub fn new(selection: &Selection, query: &ReportQuery, now: Timestamp) -> Result<Self, String> {
        let preset = Preset::of(query.profile);
        let window = |text: &str| text.parse::<Window>().expect("a profile's hours are valid");
        let name = |text: &&str| text.parse().expect("a profile's labels are valid");
        let length = if query.profile == Some(Profile::Operations) {
            OPERATIONS_PERIOD
        } else {
            DEFAULT_PERIOD
        };
        let to = selection.to.unwrap_or(Timestamp::constant(now.as_second(), 0).into());
        let end = to.start(&Zone::utc()).unwrap_or(now);
        let from = selection.from.unwrap_or(end.checked_sub(length).unwrap_or(end).into());
        if from.start(&Zone::utc()) >= Some(end) {
            return Err(format!("the period from {from} to {to} is empty"));
        }
        let mut by = if query.by.is_empty() {
            preset.by.iter().map(name).collect()
        } else {
            query.by.clone()
        };
        by.retain(|key| key.as_str() != "all");
        Ok(Self {
            profile: query.profile,
            selection: Selection { from: Some(from), to: Some(to), ..selection.clone() },
            covered: None,
            by,
            window: query.window.clone().or(preset.window.map(window)),
            peak: query.peak.clone().unwrap_or_else(|| window(preset.peak)),
            min_lines: query.min_lines.unwrap_or(preset.min_lines),
            weight: query.weight.clone(),
        })
    }

    /// The keys that group or filter its slots.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &str> {
        let filters = self.selection.label.iter().map(|label| &label.key);
        self.by.iter().chain(filters).map(Name::as_str)
    }

    /// Whether it has the groups of CAF or BEAD, whose regions are states and whose tiers are the
    /// required ones.
    pub(crate) fn has_filed_groups(&self) -> bool {
        let has = |wanted: &str| self.by.iter().any(|key| key.as_str() == wanted);
        self.has_rules() && has("region") && has("tier")
    }

    /// Whether it has BEAD's groups and no others.
    pub(crate) fn is_beads_preset(&self) -> bool {
        self.profile == Some(Profile::Bead)
            && self.by.iter().map(Name::as_str).eq(Preset::of(self.profile).by.iter().copied())
    }

    pub(crate) fn has_verdicts(&self) -> bool {
        self.has_rules() && self.why_no_verdicts().is_none()
    }

    fn has_rules(&self) -> bool {
        matches!(self.profile, Some(Profile::Caf | Profile::Bead))
    }

    /// Why the profile's rules cannot be judged on these terms, if it has rules.
    pub(crate) fn why_no_verdicts(&self) -> Option<String> {
        let hours: Window = Preset::of(self.profile).window?.parse().ok()?;
        let is_same = |window: &Window| open_minutes(window).eq(open_minutes(&hours));
        if !self.window.as_ref().is_some_and(is_same) || self.keys().any(|key| key == "hour") {
            Some(format!("the programme judges the whole of {hours}, and no other hours"))
        } else {
            self.weight.as_ref().map(|_| "the programme does not weight lines".to_owned())
        }
    }

    /// Widens what is covered to some more slots.
    pub(crate) fn cover(&mut self, [first, last]: [Timestamp; 2]) {
        let [earliest, latest] = self.covered.unwrap_or([first, last]);
        self.covered = Some([earliest.min(first), latest.max(last)]);
    }
}

fn spell<S: serde::Serializer>(window: &Window, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(window)
}

fn read<'de, D: serde::Deserializer<'de>>(source: D) -> Result<Window, D::Error> {
    String::deserialize(source)?.parse().map_err(serde::de::Error::custom)
}
