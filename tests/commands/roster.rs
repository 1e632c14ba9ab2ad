//! Importing workbooks.

use std::io::{Cursor, Write};

use serde_json::json;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::*;

/// A workbook with these sheets, in which style 1 is a date.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |path: &str, text: &str| {
        zip.start_file(path, SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    };
    let relation = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{RELATIONS}/{kind}" Target="{target}"/>"#)
    };
    let mut listed = String::new();
    let mut relations = String::new();
    for (name, xml) in sheets {
        add(&format!("xl/worksheets/{name}.xml"), &format!("<worksheet>{xml}</worksheet>"));
        listed += &format!(r#"<sheet name="{name}" r:id="{name}"/>"#);
        relations += &relation(name, "worksheet", &format!("worksheets/{name}.xml"));
    }
    let root = relation("book", "officeDocument", "xl/workbook.xml");
    add("_rels/.rels", &format!("<Relationships>{root}</Relationships>"));
    add("xl/_rels/workbook.xml.rels", &format!("<Relationships>{relations}</Relationships>"));
    add(
        "xl/workbook.xml",
        &format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>"#),
    );
    add(
        "xl/styles.xml",
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#,
    );
    zip.finish().unwrap().into_inner()
}

/// Cells are parted by `|`. One that starts with `=` is a number, and with `@` a date.
fn sheet(rows: &[(u32, &str)]) -> String {
    let mut xml = String::new();
    for (row, cells) in rows {
        xml += &format!(r#"<row r="{row}">"#);
        for (column, cell) in ('A'..).zip(cells.split('|')).filter(|(_, cell)| !cell.is_empty()) {
            let rest = match cell.split_at(1) {
                ("=", number) => format!("><v>{number}</v>"),
                ("@", days) => format!(r#" s="1"><v>{days}</v>"#),
                _ => format!(r#" t="inlineStr"><is><t>{cell}</t></is>"#),
            };
            xml += &format!(r#"<c r="{column}{row}"{rest}</c>"#);
        }
        xml += "</row>";
    }
    format!("<sheetData>{xml}</sheetData>")
}

#[test]
fn a_workbook_is_read_as_its_sheet_shows_it() {
    let scratch = Scratch::new();
    let data = scratch.path("controller");
    let controller = serve(&data, "127.0.0.1:0");
    controller.logged("listening on ");
    let import = |file: &[u8], flags: &str| {
        format!("linegauge roster import {} {flags} --data {data}", scratch.write("r.xlsx", file))
    };
    let lines = sheet(&[
        (1, "Panel of 2026"),
        (3, "Unit ID|ISP|timezone_offset|timezone_offset_dst|Download|From"),
        (4, "=447|Acme, Inc.|=-6|=-5|=1.544|@46102"),
        (5, "=448||=-7|=-7|=0.30000000000000004|@46102"),
        (8, "=449|Bolt|=-7|=-7|fast"),
    ]) + r#"<mergeCells><mergeCell ref="B4:B5"/></mergeCells>"#;
    let notes = sheet(&[(1, "Agent|Download"), (2, "a|1,500")]);
    let file = workbook(&[("Notes", &notes), ("Lines", &lines), ("Empty", "<sheetData/>")]);

    for (file, flags, expected) in [
        (&file[..], "", r#"the sheets ["Notes", "Lines"]; choose one with --sheet"#),
        (&file, "--sheet Notes", "row 2: \"1,500\" is text that could have decimals"),
        (&file, "--sheet Lines", "has no unit; give --unit Mbit/s"),
        (&file, "--sheet Lines --unit Mbit/s", "row 8: column \"Download\": \"fast\""),
        (&file[..100], "", "cannot be read as .xlsx"),
    ] {
        let refusal = fails_with(2, &import(file, flags));
        assert!(refusal.contains(expected), "{refusal}");
    }

    let flags = "--sheet lines --unit Mbit/s --skip-bad-rows";
    assert!(run(&import(&file, flags)).ends_with("2 agents; 2 changed.\nSkipped 1 row."));
    assert!(run(&import(&file, &format!("{flags} --decimal comma"))).contains("; 0 changed"));
    let listed = json_lines(&run(&format!("linegauge roster list --json --data {data}")));
    let seen = listed.iter().map(|history| {
        let facts = history["facts"].as_array().unwrap();
        let of = |label| &facts.iter().find(|fact| fact["label"] == label).unwrap()["value"];
        json!([history["agent"], facts[0]["from"], of("isp"), of("tier-down"), of("timezone")])
    });
    assert_eq!(
        seen.collect::<Vec<_>>(),
        [
            json!(["447", "2026-03-21T05:00:00Z", "Acme, Inc.", "1.544 Mbit/s", "America/Chicago"]),
            json!(["448", "2026-03-21T07:00:00Z", "Acme, Inc.", "300 kbit/s", "America/Phoenix"]),
        ]
    );
}
