//! A report as a page that needs no other file.

use askama::Template;

use super::chart::{HourChart, Marks, PATTERNS, Scale};
use super::format::number;
use crate::{Counts, Figure, Report, Section};

/// The style sheet that a [`fragment`] needs.
pub const STYLE: &str = include_str!("../../templates/style.css");

/// A whole page.
pub fn page(report: &Report) -> askama::Result<String> {
    Page { body: fragment(report)? }.render()
}

/// The part of that page under its heading.
pub fn fragment(report: &Report) -> askama::Result<String> {
    let groups = report.sections.iter().enumerate().map(|(id, section)| Group {
        id,
        name: section.group_name(&report.terms),
        hours: HourChart::new(&section.coverage.hours, 60.0),
        section,
    });
    let groups: Vec<_> = groups.collect();
    let tasks = groups.chunk_by(|a, b| a.section.series == b.section.series);
    Fragment {
        report,
        is_simulated: report.sections.iter().any(|section| section.simulated_lines > 0),
        tasks: tasks.map(|groups| Task { groups, comparisons: comparisons(groups) }).collect(),
    }
    .render()
}

#[derive(Template)]
#[template(path = "page.html")]
struct Page {
    body: String,
}

#[derive(Template)]
#[template(path = "report.html")]
struct Fragment<'a> {
    report: &'a Report,
    is_simulated: bool,
    tasks: Vec<Task<'a>>,
}

struct Task<'a> {
    groups: &'a [Group<'a>],
    comparisons: Vec<Comparison<'a>>,
}

struct Group<'a> {
    id: usize,
    name: String,
    hours: HourChart,
    section: &'a Section,
}

/// One figure, for each group that has it.
struct Comparison<'a> {
    title: &'a str,
    scale_end: String,
    rows: Vec<(&'a Group<'a>, [String; 8], Marks)>,
}

fn comparisons<'a>(groups: &'a [Group<'a>]) -> Vec<Comparison<'a>> {
    let mut kinds: Vec<Vec<(&Group<'_>, &Figure)>> = Vec::new();
    for group in groups {
        for figure in &group.section.figures {
            match kinds.iter_mut().find(|kind| kind[0].1.name == figure.name) {
                Some(kind) => kind.push((group, figure)),
                None => kinds.push(vec![(group, figure)]),
            }
        }
    }
    let compare = |kind: Vec<(&'a Group<'a>, &'a Figure)>| {
        let first = kind[0].1;
        let scale = Scale::fitting(kind.iter().map(|(_, figure)| *figure));
        let rows = kind.iter().map(|(group, figure)| (*group, figure.cells(), scale.marks(figure)));
        Comparison {
            title: &first.title,
            scale_end: number(scale.end, first.unit),
            rows: rows.collect(),
        }
    };
    kinds.into_iter().map(compare).collect()
}
