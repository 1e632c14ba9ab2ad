//! A report as CSV: a row for each figure, with its coverage beside it.

use linegauge_schemas::Name;

use crate::cell::{or_empty, row, word};
use crate::{Counts, Figure, Report, Section};

const COLUMNS: &str = "from,to,plan,task,method,direction,layer,figure,unit,estimate,interval_low,interval_high,worst,\
    best,plain,required,verdict,lines,lines_known,simulated_lines,thin,slots,slots_known,slots_borrowed";
/// Readers may go by position, so these follow the coverage.
const LAST_COLUMNS: &str =
    "as_filed_share,as_filed_verdict,availability,loss,weight,lines_without_weight";

/// The file, in UTF-8 with the byte-order mark that spreadsheets need to see that.
pub fn csv(report: &Report) -> Vec<u8> {
    let (first_keys, last_keys) = keys(report);
    let groups = first_keys.iter().map(ToString::to_string);
    let outcomes = Counts::default().each().map(|(outcome, _)| outcome.to_string());
    let hours = (0..24).map(|hour| format!("measured_ratio_{hour:02}"));
    let header = groups.chain(COLUMNS.split(',').map(str::to_owned)).chain(outcomes).chain(hours);
    let header = header.chain(LAST_COLUMNS.split(',').map(str::to_owned));
    let header = header.chain(last_keys.iter().map(ToString::to_string));
    let mut file = [b"\xEF\xBB\xBF".to_vec(), row(header)].concat();
    for section in &report.sections {
        for figure in &section.figures {
            file.extend(row(cells(report, section, figure)));
        }
    }
    file
}

/// The groups' keys that start a row, and those that end it. BEAD's rows start as CAF's do.
fn keys(report: &Report) -> (Vec<&Name>, Vec<&Name>) {
    let is_bead = report.terms.is_beads_preset();
    report.terms.by.iter().partition(|key| !is_bead || key.as_str() != "technology")
}

fn cells(report: &Report, section: &Section, figure: &Figure) -> Vec<String> {
    let series = &section.series;
    let coverage = &section.coverage;
    let (first_keys, last_keys) = keys(report);
    let value = |key: &Name| word(&section.group.get(key));
    let mut cells: Vec<_> = first_keys.into_iter().map(value).collect();
    cells.extend([
        or_empty(report.terms.selection.from),
        or_empty(report.terms.selection.to),
        word(&series.plan),
        series.task.to_string(),
        series.method.to_string(),
        word(&series.direction),
        word(&series.layer),
        figure.name.clone(),
        word(&figure.unit),
        or_empty(figure.estimate),
        or_empty(figure.interval.map(|[low, _]| low)),
        or_empty(figure.interval.map(|[_, high]| high)),
        or_empty(figure.worst),
        or_empty(figure.best),
        or_empty(figure.plain),
        or_empty(figure.compliance.map(|rule| rule.required)),
        word(&figure.compliance.map(|rule| rule.verdict)),
        figure.lines.to_string(),
        figure.lines_known.to_string(),
        section.simulated_lines.to_string(),
        figure.thin.to_string(),
        figure.slots.to_string(),
        figure.slots_known.to_string(),
        figure.slots_borrowed.to_string(),
    ]);
    cells.extend(coverage.slots.each().map(|(_, count)| count.to_string()));
    cells.extend(coverage.hours.iter().map(|hour| or_empty(hour.measured_ratio())));
    let as_filed = figure.compliance.and_then(|rule| rule.as_filed);
    cells.extend([
        or_empty(as_filed.map(|filed| filed.share)),
        word(&as_filed.map(|filed| filed.verdict)),
        or_empty(figure.availability),
        or_empty(figure.loss),
        word(&report.terms.weight),
        report.lines_without_weight.to_string(),
    ]);
    cells.extend(last_keys.into_iter().map(value));
    cells
}
